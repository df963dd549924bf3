"""Rows that are no observations: totals, statistics and notes."""

import collections
import re

from jaxnum.datasets._reading._cells import Cell, Kind, Row, cell_at, filled, is_number, kind, text
from jaxnum.datasets._reading._dates import are_dates
from jaxnum.datasets._reading._layout import Layout

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?\s*", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|median|std|st\.? ?dev|standard deviation"
    r"|variance|min(imum)?|max(imum)?|count|obs(ervations)?|source|notes?)\b",
    re.IGNORECASE,
)
_SPAN = re.compile(r"(1[89]|20)\d\d.{0,4}([-–—]| to ) ?(1[89]|20)\d\d|\d{3}0'?s\b")
_MOST_STATISTICS = 10  # rows under a table, such as its means over several periods


def is_subtotal(row: Row, layout: Layout) -> bool:
    """Whether a row that begins with a word sums up others, unless that word is a category."""
    label = str(row.cells[0])
    if layout.key == 0:
        return not any(map(str.isdigit, label)) and any(map(is_number, row.cells))
    return _TOTAL.fullmatch(label) is not None


def is_category(row: Row, times: int, size: int, layout: Layout) -> bool:
    """Whether a label such as "Total", which `times` of `size` rows have, names a series."""
    dated = are_dates([cell_at(row, column) for column in layout.dates[:1]])
    return times > 1 and layout.key != 0 and (dated or 2 * times > size)


def first_span(dates: list[Cell]) -> int | None:
    """The position of a label such as 1980-2019 or 1990s among the dates of single periods."""
    first = str(dates[0])
    if _SPAN.search(first):
        return None
    odd = (i for i, date in enumerate(dates) if isinstance(date, str) and len(date) != len(first))
    return next((i for i in odd if _SPAN.search(str(dates[i]))), None)


def remove_footer(
    tail: collections.deque[Row], layout: Layout, columns: list[int], last: int | None
) -> list[Row]:
    """Take notes and summaries off the end, unless the user's range ends on a number."""
    footer: list[Row] = []
    while tail:
        row = tail[-1]
        if row.number == last and all(is_number(cell_at(row, column)) for column in columns):
            break
        size = 1 if _is_remark(tail, layout, columns) else _statistics_set_apart(tail, layout)
        if not size:
            break
        footer += [tail.pop() for _ in range(size)]
    return [row for row in reversed(footer) if filled(row)]


def _is_remark(tail: collections.deque[Row], layout: Layout, columns: list[int]) -> bool:
    row = tail[-1]
    if any(first_span([cell_at(tail[0], i), cell_at(row, i)]) for i in layout.dates[:1]):
        return True
    labels = [text(cell) for cell in row.cells if kind(cell) is Kind.TEXT]
    dated = layout.key is not None and kind(cell_at(row, layout.key)) in (Kind.NUMBER, Kind.DATE)
    if dated and any(kind(cell_at(row, column)) is not Kind.TEXT for column in columns):
        return len(labels) > len(layout.kinds) and not layout.is_data(row)
    if not dated and _has_summary_label(tail, layout):
        return True
    # A mistyped last value such as "12.5p" stays, so that it is reported as an error.
    mistyped = any(re.fullmatch(r"[-+]?\d\S*", text(cell_at(row, i))) for i in columns)
    return not (layout.is_data(row) or (mistyped and len(labels) <= 1 and layout.key is None))


def _has_summary_label(tail: collections.deque[Row], layout: Layout) -> bool:
    for column, cell in enumerate(tail[-1].cells):
        if (_SUMMARY.fullmatch if column else _SUMMARY.match)(text(cell)):
            times = sum(cell_at(row, column) == cell for row in tail)
            if not is_category(tail[-1], times, len(tail), layout):
                return True
    return False


def _statistics_set_apart(tail: collections.deque[Row], layout: Layout) -> int:
    """How many last rows stand below an empty one and lack the label or date that the data has."""

    def lacks(row: Row, above: Row) -> bool:
        if text(cell_at(above, 0)) and not text(cell_at(row, 0)):
            return True
        kinds = [(kind(cell_at(row, i)), kind(cell_at(above, i))) for i in layout.dates[:1]]
        return any(usual in (Kind.NUMBER, Kind.DATE) and own is not usual for own, usual in kinds)

    for size in range(1, min(_MOST_STATISTICS + 1, len(tail))):
        above = tail[-size - 1]
        if tail[-size].number > above.number + 1:
            return size if all(lacks(tail[-i - 1], above) for i in range(size)) else 0
    return 0
