"""Writing a file so that no crash leaves half of it."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

DRAFT = ".jaxnum-*.tmp"  # the name of a file until it is whole


@contextlib.contextmanager
def write_atomically(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A reader finds the old file or the whole new one, whenever the process is stopped."""
    draft = path.with_name(DRAFT.replace("*", secrets.token_hex(8)))
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if overwrite and path.exists():
            draft.chmod(path.stat().st_mode)
        if overwrite or not _link(draft, path):
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _link(draft: Path, path: Path) -> bool:
    """Unlike a rename, a link fails if the file has appeared meanwhile. Not every disk has them."""
    try:
        os.link(draft, path)
    except OSError:
        if path.exists():
            raise FileExistsError(path) from None
        return False
    return True
