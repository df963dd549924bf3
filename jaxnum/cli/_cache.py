"""The folder in which the command keeps compiled code from run to run."""

import contextlib
import glob
import os
import re
import stat
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH
_OPEN_TO_OTHERS = stat.S_IXGRP | stat.S_IXOTH
# JAX's warning, between its failure to read an entry and its attempt to write one.
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def trusted_folder(chosen: str | None) -> str | None:
    """The user's choice or the default, unless it cannot exist or others could put code in it."""
    if chosen and "://" in chosen:
        return chosen  # remote storage has rules of its own
    try:
        folder = Path(chosen) if chosen else _users_cache() / "jaxnum"
        for level in (folder.parent, folder):  # `parents` would leave the first to the umask
            level.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()  # or a link could be turned elsewhere after the check
        risk = _risk(folder)
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    if risk is None:
        return str(folder)
    warnings.warn(
        f"not using the cache {folder}, which holds code to run, because {risk}; delete it, or set "
        "JAX_COMPILATION_CACHE_DIR to a folder that only you can write",
        RuntimeWarning,
        stacklevel=1,
    )
    return None


def _users_cache() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home())
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _risk(folder: Path) -> str | None:
    """How another user could have put code in the folder, if one could."""
    if sys.platform == "win32":
        return None  # it has access lists, of which the owner and the mode tell nothing
    user, status = os.geteuid(), folder.stat()
    if status.st_uid != user:
        return "it belongs to another user"
    if status.st_mode & _WRITABLE_BY_OTHERS:
        return "other users can write to it"
    for parent in folder.parents:
        mode = parent.stat().st_mode
        if mode & stat.S_IWOTH and not mode & stat.S_ISVTX:
            return f"anyone can replace what is in {parent}"
    # A file's mode matters only to those who may enter the folder.
    exposed = (status.st_mode & _OPEN_TO_OTHERS) << 1
    for entry in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):
            status = entry.stat()
            if status.st_uid != user or status.st_mode & exposed:
                return f"another user can change its file {entry.name}"
    return None


@contextlib.contextmanager
def replacing_damaged_entries(folder: str | None) -> Iterator[None]:
    """Delete an entry that JAX fails to read, or it would never write that entry again."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def intercept(message: Warning | str, *where: Any) -> None:
            if folder and (unreadable := _UNREADABLE.match(str(message))):
                _delete_damaged(Path(folder), unreadable[1])
            else:
                show(message, *where)

        warnings.showwarning = intercept
        # A cache that cannot be read or written costs time, and changes no result.
        warnings.filterwarnings("ignore", ".*compilation cache")
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        yield


def _delete_damaged(folder: Path, program: str) -> None:
    """The warning names only the program, which has an entry for each size.

    Where JAX compresses with Zstandard, none passes as intact, and each is compiled once more.
    """
    for entry in folder.glob(f"{glob.escape(program)}-*-cache"):
        with contextlib.suppress(OSError):
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:
                entry.unlink()
