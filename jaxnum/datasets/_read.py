"""One series from a file."""

import os
import warnings
from typing import Any, NamedTuple

import numpy as np

import jaxnum
from jaxnum.datasets import _reading


class Series(NamedTuple):
    """A series from a file, oldest first."""

    values: np.ndarray
    dates: np.ndarray | None
    notes: tuple[str, ...]


def read(path: str | os.PathLike[str], column: str | None = None, **options: Any) -> Series:
    """Read one series from a file. The keywords are the options of the command line."""
    wanted = _reading.Wanted("--column", () if column is None else (column,))
    data = _reading.read(os.fspath(path), [wanted], _reading.Options(**options))
    for note in data.notes:
        warnings.warn(note, jaxnum.JaxnumWarning, stacklevel=2)
    dates = np.array(data.dates) if data.dates else None
    return Series(data.values["--column"], dates, tuple(data.notes))
