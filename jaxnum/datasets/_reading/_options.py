"""What a user can say about a file, and how much of it is read."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from jaxnum._messages import InputError

T = TypeVar("T")
MAX_BYTES, MAX_ROWS = 10**9, 10**7

# The delimiter and the layout are inferred from the first rows: fewer of them in a wide table.
_HEAD_ROWS, _LEAST_HEAD_ROWS, _HEAD_CELLS = 1000, 50, 10_000


class Options(NamedTuple):
    """None leaves a matter to be inferred. Rows count from 1, as a spreadsheet shows them."""

    where: tuple[tuple[str, str], ...] = ()
    sheet: str | None = None
    rows: tuple[int | None, int | None] = (None, None)
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    ignore_dates: bool = False


class Wanted(NamedTuple):
    """A column to read."""

    option: str  # that names it, for messages
    names: tuple[str, ...] = ()  # its name or number, or the usual names; none for the only series
    required: bool = True


class NotFoundError(InputError):
    """The table lacks the wanted column or rows, though another sheet may have them."""


def simplify(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]|^[#%]", "", unicodedata.normalize("NFKC", name).casefold())


def look_up(name: str, *ranks: list[list[str]]) -> list[int]:
    """Which sheets or columns have a name: as written, simplified, or else as a number from 1.

    A rank lists the names of each of them, and counts only if the ranks before it have no match.
    """
    for names, spell in itertools.product(ranks, (str, str.strip, simplify)):
        spelled = (filter(None, map(spell, each)) for each in names)
        if matches := [i for i, each in enumerate(spelled) if spell(name) in each]:
            return matches
    return [i for i in range(len(ranks[0])) if name.strip() == str(i + 1)]


def check_size(rows: int = 0, size: int = 0) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} rows, which is the limit")
    if size > MAX_BYTES:
        raise InputError(f"unpacked, it is past the limit of {MAX_BYTES:,} bytes")


def take_head(rows: Iterator[T], cells: Callable[[T], int]) -> list[T]:
    """Advance through the rows that inference looks at; `cells` tells about how many one has."""
    head, total = [], 0
    for row in rows:
        head.append(row)
        total += cells(row)
        if len(head) >= (_HEAD_ROWS if total < _HEAD_CELLS else _LEAST_HEAD_ROWS):
            break
    return head
