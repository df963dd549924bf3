"""Rows that are no observations: totals, statistics and notes."""

import collections
import re
from collections.abc import Sequence

from jaxnum._messages import count, quote
from jaxnum.datasets._reading._cells import Cell, Kind, Row, cells_of, is_number, kind, text
from jaxnum.datasets._reading._layout import Layout

_MOST_STATISTICS = 10  # rows under a table, such as its means over several periods
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?\s*", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|median|std|st\.? ?dev|standard deviation"
    r"|variance|min(imum)?|max(imum)?|count|obs(ervations)?|source|notes?)\b",
    re.IGNORECASE,
)
_SPAN = re.compile(r"(1[89]|20)\d\d.{0,4}([-–—]| to ) ?(1[89]|20)\d\d|\d{3}0'?s\b")


def is_subtotal(row: Row, layout: Layout) -> bool:
    """Whether a row that begins with a word sums up others, unless that word is a category."""
    label = str(row.cells[0])
    if layout.key == 0:
        return not any(map(str.isdigit, label)) and row.has_numbers
    return _TOTAL.fullmatch(label) is not None


def is_category(row: Row, times: int, size: int, layout: Layout) -> bool:
    """Whether a label such as "Total", which `times` of `size` rows have, names a series."""
    return times > 1 and layout.key != 0 and (layout.is_dated(row) or 2 * times > size)


def first_span(dates: Sequence[Cell]) -> int | None:
    """The position of a label such as 1980-2019 or 1990s among the dates of single periods."""
    first = str(dates[0])
    odd = (i for i, date in enumerate(dates) if isinstance(date, str) and len(date) != len(first))
    spans = (i for i in odd if _SPAN.search(str(dates[i])))
    return None if _SPAN.search(first) else next(spans, None)


def remove_footer(
    tail: collections.deque[Row], layout: Layout, columns: list[int], last: int | None
) -> list[str]:
    """Take notes and summaries off the end, unless the user's range ends on a number."""
    footer: list[Row] = []
    while tail:
        if tail[-1].number == last and all(is_number(tail[-1].cell(i)) for i in columns):
            break
        if not (size := _is_remark(tail, layout, columns) or _statistics_set_apart(tail, layout)):
            break
        footer += [row for _ in range(size) if (row := tail.pop()).filled]
    return [
        f"Left out {count(len(footer), 'row')} below the data, from row {row.number}: "
        f"{quote(' '.join(row.filled))}."
        for row in footer[-1:]
    ]


def _is_remark(tail: collections.deque[Row], layout: Layout, columns: list[int]) -> bool:
    row = tail[-1]
    if any(first_span([tail[0].cell(i), row.cell(i)]) for i in layout.dates[:1]):
        return True
    labels = [cell for cell in row.cells if kind(cell) is Kind.TEXT]
    keyed = layout.key is not None and row.kind(layout.key) in (Kind.NUMBER, Kind.DATE)
    for column, cell in enumerate([] if keyed else row.cells):
        if (_SUMMARY.fullmatch if column else _SUMMARY.match)(text(cell)):
            times = sum(other.cell(column) == cell for other in tail)
            if not is_category(row, times, len(tail), layout):
                return True
    if layout.is_dated(row) and len(row.cells) == len(tail[0].cells):
        return False
    if keyed and any(row.kind(column) is not Kind.TEXT for column in columns):
        return len(labels) > len(layout.kinds) and not layout.is_data(row)
    # A mistyped last value such as "12.5x" stays, so that it is reported as an error.
    mistyped = any(re.fullmatch(r"[-+]?\d\S*", row.text(i)) for i in columns)
    return not (layout.is_data(row) or (mistyped and len(labels) <= 1 and layout.key is None))


def _statistics_set_apart(tail: collections.deque[Row], layout: Layout) -> int:
    """How many last rows stand below an empty one and lack the label or date that the data has."""

    def lacks(row: Row, above: Row) -> bool:
        unlabelled = above.text(0) and not row.text(0)
        return bool(unlabelled) or (layout.is_dated(above) and not layout.is_dated(row))

    for size in range(1, min(_MOST_STATISTICS + 1, len(tail))):
        above = tail[-size - 1]
        if tail[-size].number > above.number + 1:
            dates = (cells_of([above, tail[-size]], i) for i in layout.dates[:1])
            apart = all(lacks(tail[-i - 1], above) for i in range(size))
            return size if apart or any(map(first_span, dates)) else 0
    return 0
