"""One pass over a table's rows, which keeps the wanted cells and finds where the data ends."""

import collections
from collections.abc import Iterable
from typing import NamedTuple

from jaxnum._messages import InputError, count, quote
from jaxnum.datasets._reading._cells import Cell, Kind, Row, cell_at, filled, is_comment, kind, text
from jaxnum.datasets._reading._date_columns import join_dates
from jaxnum.datasets._reading._layout import Layout
from jaxnum.datasets._reading._summaries import first_span, is_category, is_subtotal, remove_footer
from jaxnum.datasets._reading._text import ALIGNED, SPACES

_LONGEST_FOOTER = 1000  # rows
_TALLEST_TITLE = 4  # rows between an empty one and the names of a further table


class Body(NamedTuple):
    """The rows of data: their numbers, the cells of each wanted column, any dates, and notes."""

    rows: list[int]
    columns: list[list[Cell]]
    dates: list[Cell]
    notes: list[str]


def collect(
    rows: Iterable[Row],
    layout: Layout,
    columns: list[int],
    span: tuple[int | None, int | None],
    delimiter: str | None,
) -> Body:
    """Read the rows within `span`, with their dates. A workbook has no delimiter."""
    first, last = max(span[0] or 1, layout.start), span[1]
    one_column = max(len(filled(row)) for row in layout.sample + layout.header) == 1
    width, spaced = layout.width, delimiter in (SPACES, ALIGNED)
    check_width = delimiter is not None and (bool(layout.header) or spaced)

    def is_missing_period(empty: Row) -> bool:
        """Not where a date or a label would have stood in it, nor for a bare line in a table."""
        has_cells = one_column or len(empty.cells) > 1 or delimiter is None
        return has_cells and layout.key is None and 0 in layout.kinds

    numbers: list[int] = []
    stored = columns + layout.dates
    kept: list[list[Cell]] = [[] for _ in stored]
    tail: collections.deque[Row] = collections.deque(maxlen=_LONGEST_FOOTER)
    doubts: list[tuple[int, str]] = []
    names = layout.header[0].cells if layout.header else None
    total, totals = None, 0
    empty = 0  # the number of the latest empty row
    for row in rows:
        number, cells = row
        if number < first:
            continue
        if last is not None and number > last:
            break
        lead = cells[0] if cells else ""
        if isinstance(lead, str) and not lead[:1].isdigit():
            if is_comment(row):
                continue
            set_apart = empty > 0 and number - empty <= _TALLEST_TITLE
            if not lead.strip() and not filled(row):
                empty = number
                if not is_missing_period(row):
                    continue
            elif numbers and (cells == names or (set_apart and _is_names(row, columns))):
                doubts.append(_second_table(number, (empty if set_apart else number) - 1))
            elif lead[:1].isalpha() and is_subtotal(row, layout):
                total, totals = total or row, totals + 1
        if check_width and len(cells) != width and (spaced or any(map(text, cells[width:]))):
            fault = f"has {count(len(cells), 'cell')} where the table has {width}"
            doubts.append(_doubt(number, fault))
        numbers.append(number)
        for column, store in zip(stored, kept, strict=True):
            store.append(cells[column] if column < len(cells) else "")
        if lead != "" or any(cell != "" for cell in cells):
            tail.append(row)

    footer = remove_footer(tail, layout, columns, last)
    if not tail:
        raise InputError(_nothing_left(span, layout.start))
    while numbers[-1] > tail[-1].number:
        numbers.pop()
    kept = [store[: len(numbers)] for store in kept]
    dates, notes = kept[len(columns) :], []
    if total and not is_category(total, totals, len(numbers), layout):
        doubts.append(_amid(total.number, total.cells[0]))
    elif total and totals < len(numbers):
        notes.append(
            f"Read {count(totals, 'row')} of {quote(total.cells[0])}, from row {total.number}, "
            "along with the others."
        )
    if dates and (i := first_span(dates[0])) is not None:
        doubts.append(_amid(numbers[i], dates[0][i]))
    if doubts and min(doubts)[0] <= numbers[-1]:
        raise InputError(min(doubts)[1])
    if footer:
        notes.append(
            f"Left out {count(len(footer), 'row')} below the data, from row {footer[0].number}: "
            f"{quote(' '.join(filled(footer[0])))}."
        )
    return Body(numbers, kept[: len(columns)], join_dates(dates), notes)


def _nothing_left(span: tuple[int | None, int | None], start: int) -> str:
    if not any(span):
        return f"every row from {start} on looks like a note or a summary; give --rows FIRST:LAST"
    asked = ":".join(str(end or "") for end in span)
    return (
        f"--rows {asked} holds no data; it counts rows as a spreadsheet does, and the data begins "
        f"in row {start}"
    )


def _doubt(number: int, fault: str) -> tuple[int, str]:
    return number, f"row {number} {fault}; correct it, or choose other rows with --rows"


def _amid(number: int, label: Cell) -> tuple[int, str]:
    return _doubt(number, f"({quote(text(label))}) is a summary amid the data")


def _second_table(number: int, end: int) -> tuple[int, str]:
    return number, (
        f"row {number} begins a second table; give --rows :{end} for the first, or --header-row "
        f"{number} for the second"
    )


def _is_names(row: Row, columns: list[int]) -> bool:
    kinds = [kind(cell) for cell in filled(row)]
    named = any(kind(cell_at(row, column)) is Kind.TEXT for column in columns)
    return named and len(kinds) > 1 and set(kinds) == {Kind.TEXT}
