"""The files of a checkpoint. docs/sweep.md fixes their format.

Runs need no lock to share a folder. The description is written once and never replaced, and each
run writes rows only to files of its own, with random names.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxnum import __version__
from jaxnum._core import JaxnumWarning, warn
from jaxnum._files import DRAFT, write_atomically
from jaxnum._messages import listing, quote
from jaxnum.sweep._rows import Block

_FORMAT = 1
_VERSIONS = {"jaxnum": __version__, "jax": jax.__version__}
_DESCRIPTION = "sweep.json"
_ROWS = "rows-*.npz"
# The keys that identify a sweep, and how to say that one differs.
_IDENTITY = {
    "members": "another number of members",
    "parameters": "other parameters",
    "function": "another function, or other constants or precision in it",
    "results": "other results",
}


class Folder:
    """A folder that belongs to one sweep. Opening it claims it, if it is new or empty."""

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        self.path, self._identity = path, identity
        # Each file of rows carries this, so that one copied from another sweep cannot pass.
        self._id = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        if path.exists() and not path.is_dir():
            raise self._refusal("is a file")
        path.mkdir(parents=True, exist_ok=True)
        # Listed first: whatever another run has added by now, it added after the description.
        names = sorted(entry.name for entry in path.iterdir() if not entry.match(DRAFT))
        if not (path / _DESCRIPTION).exists():
            if names:
                raise self._refusal(f"holds other files ({listing(map(quote, names), 3)})")
            self._describe()
        self._check_description()

    def read(self) -> Iterator[Block]:
        """The saved rows. A member may come twice, if two runs computed it."""
        for path in sorted(self.path.glob(_ROWS)):
            try:
                with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream) as file:
                    owner = file["id"].item()
                    block = self._block(file) if owner == self._id else None
            except Exception as error:  # damage to a zip file shows in a dozen ways
                message = f"{path} cannot be read ({error}), so its rows are computed again"
                warn(f"{message}; you may delete it", JaxnumWarning)
                continue
            if block is None:
                raise self._refusal(f"holds {path.name}, which belongs to another sweep")
            yield block

    def write(self, name: str, block: Block) -> None:
        """Create or replace the file of rows with this name."""
        # NPY has no name for types such as bfloat16, so they go as raw bytes.
        columns: dict[str, Any] = {
            f"result_{i}": x.view(f"V{x.itemsize}") if x.dtype.isbuiltin == 2 else x
            for i, x in enumerate(block.columns)
        }
        with write_atomically(self.path / _ROWS.replace("*", name), overwrite=True) as stream:
            np.savez(stream, id=self._id, members=block.members, **columns)

    def _block(self, file: Any) -> Block:
        members, columns = file["members"], []
        for i, result in enumerate(self._identity["results"]):
            column = file[f"result_{i}"].view(result["dtype"])
            columns.append(column.reshape(len(members), *result["shape"]))
        return Block(members, columns)

    def _describe(self) -> None:
        description = {"format": _FORMAT, "id": self._id, **_VERSIONS, **self._identity}
        try:
            with write_atomically(self.path / _DESCRIPTION, overwrite=False) as stream:
                stream.write(json.dumps(description, indent=2).encode() + b"\n")
        except FileExistsError:
            pass  # another run was first, and its description counts

    def _check_description(self) -> None:
        try:
            found = json.loads((self.path / _DESCRIPTION).read_bytes())
        except ValueError:
            found = None
        if not isinstance(found, dict) or not found.keys() >= {"format", "jaxnum", "jax"}:
            raise self._refusal(f"holds a {_DESCRIPTION} that is damaged, or not jaxnum's")
        writers = f"jaxnum {found['jaxnum']} and JAX {found['jax']}"
        if found["format"] != _FORMAT:
            raise self._refusal(f"has format {found['format']}, which needs {writers}")
        for key, difference in _IDENTITY.items():
            if found.get(key) != self._identity[key]:
                if key == "function" and any(found[name] != _VERSIONS[name] for name in _VERSIONS):
                    difference += f" (an upgrade can cause this; it was written with {writers})"
                raise self._refusal(f"holds a sweep with {difference}")

    def _refusal(self, fault: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {fault}; choose a new or empty folder")


def as_path(checkpoint: Any) -> Path:
    """The folder that the argument names, wherever the process moves later."""
    name = os.fspath(checkpoint) if isinstance(checkpoint, os.PathLike) else checkpoint
    if not isinstance(name, str) or not name or "://" in name:
        raise ValueError(f"checkpoint must be the path of a folder, got {checkpoint!r:.60}")
    return Path(name).expanduser().absolute()
