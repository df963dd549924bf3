"""What a user can say about a file, and how much of it is read."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

MAX_BYTES = 10**9  # of a file, and of a workbook's contents once unpacked
MAX_ROWS = 10**7

# The delimiter and the layout are inferred from the first rows: fewer of them in a wide table.
_HEAD_ROWS, _LEAST_HEAD_ROWS, _HEAD_CELLS = 1000, 50, 10_000


@dataclasses.dataclass(frozen=True)
class Options:
    """None leaves a matter to be inferred. Rows count from 1, as a spreadsheet shows them."""

    sheet: str | None = None
    rows: tuple[int | None, int | None] = (None, None)
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    ignore_dates: bool = False


def take_head(rows: Iterator[T], cells: Callable[[T], int]) -> list[T]:
    """Advance through the rows that inference looks at; `cells` tells about how many one has."""
    head, total = [], 0
    for row in rows:
        head.append(row)
        total += cells(row)
        if len(head) >= (_HEAD_ROWS if total < _HEAD_CELLS else _LEAST_HEAD_ROWS):
            break
    return head
