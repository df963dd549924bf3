"""One pass over a table's rows, which keeps the wanted cells and leaves out notes and totals."""

import collections
import functools
import itertools
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxnum._messages import InputError, count, quote
from jaxnum.datasets._reading._cells import (
    Cell,
    Kind,
    Row,
    Sheet,
    cell_at,
    cells_of,
    filled,
    is_comment,
    is_number,
    kind,
    text,
)
from jaxnum.datasets._reading._date_columns import to_dates
from jaxnum.datasets._reading._dates import Dates
from jaxnum.datasets._reading._layout import Layout
from jaxnum.datasets._reading._numbers import Column
from jaxnum.datasets._reading._options import Options, Wanted
from jaxnum.datasets._reading._selection import Units, column_name, find_units

_SLIP = re.compile(r"\d[.,]\d+$|^[-+]?inf(inity)?$", re.IGNORECASE)  # no unit looks like these
_TALL_HEADER = 3  # rows; the description of a column in such a header may run on beside the data
_LONGEST_FOOTER = 1000  # rows
_TALLEST_TITLE = 4  # rows between an empty one and the names of a further table
_MOST_STATISTICS = 10  # rows under a table, such as its means over several periods
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?\s*", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|median|std|st\.? ?dev|standard deviation"
    r"|variance|min(imum)?|max(imum)?|count|obs(ervations)?|source|notes?)\b",
    re.IGNORECASE,
)
_SPAN = re.compile(r"(1[89]|20)\d\d.{0,4}([-–—]| to ) ?(1[89]|20)\d\d|\d{3}0'?s\b")


class Doubt(NamedTuple):
    """An error, unless its row is left out."""

    row: int
    message: str
    renames: bool = False  # the columns below it, which makes it an error for those rows too


class Body(NamedTuple):
    """The rows of data."""

    columns: dict[str, Column]  # by the option that asked for them
    dates: Dates | None
    delimiter: str | None
    neighbours: list[Cell]  # other numbers of the table, which show its decimal mark
    notes: Sequence[str] = ()
    doubts: Sequence[Doubt] = ()
    units: Callable[[np.ndarray, Any], Units] = lambda rows, times: Units("", True)


def collect(
    sheet: Sheet,
    layout: Layout,
    wanted: dict[Wanted, int],
    options: Options,
    again: Callable[[], Sheet],
) -> Body:
    """Read the rows within --rows, with their dates. A panel is read `again` for its units."""
    first, last = max(options.rows[0] or 1, layout.start), options.rows[1]
    one_column = max(len(filled(row)) for row in layout.sample + layout.header) == 1
    columns, width = list(wanted.values()), layout.width
    delimiter, spaced = sheet.delimiter, sheet.is_spaced
    check_width = delimiter is not None and (bool(layout.header) or spaced)
    unlabelled = layout.key is None and 0 in layout.kinds
    numbers: list[int] = []
    kept: dict[int, list[Cell]] = {column: [] for column in [*columns, *layout.dates]}
    tail: collections.deque[Row] = collections.deque(maxlen=_LONGEST_FOOTER)
    names = layout.header[0] if layout.header else Row(0, [])
    doubts, total, totals = [], None, 0
    empty = 0  # the number of the latest empty row
    for row in sheet.rows:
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
                # It is a missing period, unless it would have had a label or is a bare line.
                if not (unlabelled and (one_column or len(cells) > 1 or delimiter is None)):
                    continue
            elif numbers and (cells == names.cells or (set_apart and _is_names(row, columns))):
                message = (
                    f"row {number} begins a second table; give --rows "
                    f":{(empty if set_apart else number) - 1} for the first, or --header-row "
                    f"{number} for the second"
                )
                renames = any(cell_at(row, i) != cell_at(names, i) for i in columns)
                doubts.append(Doubt(number, message, renames))
            elif lead[:1].isalpha() and _is_subtotal(row, layout):
                total, totals = total or row, totals + 1
        if check_width and len(cells) != width and (spaced or any(map(text, cells[width:]))):
            doubts.append(_doubt(number, f"has {count(len(cells), 'cell')}, and the table {width}"))
        numbers.append(number)
        for column, store in kept.items():
            store.append(cells[column] if column < len(cells) else "")
        if lead != "" or any(cell != "" for cell in cells):
            tail.append(row)

    notes = [*sheet.notes, *_remove_footer(tail, layout, columns, last)]
    if not tail and not any(options.rows):
        raise InputError(f"every row from {first} on looks like a note or a summary; give --rows")
    if not tail:
        raise InputError(
            f"--rows holds no data; it counts rows as a spreadsheet does, and the data begins in "
            f"row {layout.start}"
        )
    size = int(np.searchsorted(numbers, tail[-1].number)) + 1
    for store in (numbers, *kept.values()):
        del store[size:]
    if total and not _is_category(total, totals, size, layout):
        doubts.append(_doubt(total.number, f"({quote(total.cells[0])}) is a summary amid the data"))
    elif total and totals < size:
        where = f"of {quote(total.cells[0])}, from row {total.number}"
        notes.append(f"Read {count(totals, 'row')} {where}, along with the others.")
    dates = [kept[column] for column in layout.dates]
    if dates and (i := _first_span(dates[0])) is not None:
        doubts.append(_doubt(numbers[i], f"({quote(dates[0][i])}) is a summary amid the data"))
    found = {}
    for each, i in wanted.items():
        found[each.option] = Column(column_name(layout, i, each), np.array(numbers), kept[i])
        notes += _header_notes(found[each.option], layout, i)
    times = to_dates(*dates) if dates and set(columns).isdisjoint(layout.dates) else None
    neighbours = [cell for i in layout.series for cell in cells_of(layout.sample, i)]
    units = functools.partial(_read_units, again, layout, set(kept))
    return Body(found, times, delimiter, neighbours, notes, doubts, units)


def _read_units(
    start: Callable[[], Sheet], layout: Layout, taken: set[int], rows: np.ndarray, times: Any
) -> Units:
    """Words may name the units of a panel, and so may whole numbers that recur."""
    whole = (i for i in layout.kinds if all(text(c).isdigit() for c in cells_of(layout.sample, i)))
    words = (i for i in range(layout.width) if i not in layout.kinds)
    labels: dict[int, list[Cell]] = {i: [] for i in (*words, *whole) if i not in taken}
    chosen = set(rows.tolist())
    for row in start().rows if labels else ():
        for i, cells in labels.items() if row.number in chosen else ():
            cells.append(sys.intern(text(cell_at(row, i))))
    recur = {i: c for i, c in labels.items() if i not in layout.kinds or 2 * len(set(c)) <= len(c)}
    return find_units(layout, times, recur)


def _header_notes(column: Column, layout: Layout, index: int) -> list[str]:
    """Under a name, a first value such as "about 5" looks like a unit such as "2005 dollars".

    This also empties the cells in which a tall header runs on, above a series that begins later.
    """
    taken = []
    for row in layout.header[1:]:
        label = text(cell_at(row, index))
        if row.number < layout.header[0].number or label == column.name:
            continue
        if len(layout.kinds) == layout.width == 1 and _SLIP.search(label):
            raise InputError(
                f"row {row.number} holds {quote(label)}, which is not a number; correct it, or if "
                f"it belongs to the header give --header-row {row.number}"
            )
        taken += [(label, row.number)] if any(map(str.isdigit, label)) else []
    if len(layout.header) >= _TALL_HEADER and text(cell_at(max(layout.header), index)):
        words = list(itertools.takewhile(lambda cell: kind(cell) is Kind.TEXT, column.cells))
        if words and column.rows[0] == layout.start and len(words) < len(column.cells):
            column.cells[: len(words)] = [""] * len(words)
            taken.append((" ".join(map(text, words)), layout.start))
    return [f"Took {quote(label)} in row {row} for a part of the header." for label, row in taken]


def _doubt(number: int, fault: str) -> Doubt:
    return Doubt(number, f"row {number} {fault}; correct it, or choose other rows with --rows")


def _is_names(row: Row, columns: list[int]) -> bool:
    kinds = [kind(cell) for cell in filled(row)]
    named = any(kind(cell_at(row, column)) is Kind.TEXT for column in columns)
    return named and len(kinds) + (row.cells[0] == "") > 1 and set(kinds) == {Kind.TEXT}


def _is_subtotal(row: Row, layout: Layout) -> bool:
    """Whether a row that begins with a word sums up others, unless that word is a category."""
    label = str(row.cells[0])
    if layout.key == 0:
        return not any(map(str.isdigit, label)) and any(map(is_number, row.cells))
    return _TOTAL.fullmatch(label) is not None


def _is_category(row: Row, times: int, size: int, layout: Layout) -> bool:
    """Whether a label such as "Total", which `times` of `size` rows have, names a series."""
    return times > 1 and layout.key != 0 and (layout.is_dated(row) or 2 * times > size)


def _first_span(dates: Sequence[Cell]) -> int | None:
    """The position of a label such as 1980-2019 or 1990s among the dates of single periods."""
    first = str(dates[0])
    odd = (i for i, date in enumerate(dates) if isinstance(date, str) and len(date) != len(first))
    return (
        None if _SPAN.search(first) else next((i for i in odd if _SPAN.search(str(dates[i]))), None)
    )


def _remove_footer(
    tail: collections.deque[Row], layout: Layout, columns: list[int], last: int | None
) -> list[str]:
    """Take notes and summaries off the end, unless the user's range ends on a number."""
    footer: list[Row] = []
    while tail:
        if tail[-1].number == last and all(is_number(cell_at(tail[-1], i)) for i in columns):
            break
        if not (size := _is_remark(tail, layout, columns) or _statistics_set_apart(tail, layout)):
            break
        footer += filter(filled, [tail.pop() for _ in range(size)])
    return [
        f"Left out {count(len(footer), 'row')} below the data, from row {row.number}: "
        f"{quote(' '.join(filled(row)))}."
        for row in footer[-1:]
    ]


def _is_remark(tail: collections.deque[Row], layout: Layout, columns: list[int]) -> bool:
    row = tail[-1]
    if any(_first_span([cell_at(tail[0], i), cell_at(row, i)]) for i in layout.dates[:1]):
        return True
    labels = [cell for cell in row.cells if kind(cell) is Kind.TEXT]
    keyed = layout.key is not None and kind(cell_at(row, layout.key)) in (Kind.NUMBER, Kind.DATE)
    for column, cell in enumerate([] if keyed else row.cells):
        if (_SUMMARY.fullmatch if column else _SUMMARY.match)(text(cell)):
            times = sum(cell_at(other, column) == cell for other in tail)
            if not _is_category(row, times, len(tail), layout):
                return True
    if layout.is_dated(row) and len(row.cells) == len(tail[0].cells):
        return False
    if keyed and any(kind(cell_at(row, column)) is not Kind.TEXT for column in columns):
        return len(labels) > len(layout.kinds) and not layout.is_data(row)
    # A mistyped last value such as "12.5x" stays, so that it is reported as an error.
    mistyped = any(re.fullmatch(r"[-+]?\d\S*", text(cell_at(row, i))) for i in columns)
    return not (layout.is_data(row) or (mistyped and len(labels) <= 1 and layout.key is None))


def _statistics_set_apart(tail: collections.deque[Row], layout: Layout) -> int:
    """How many last rows stand below an empty one and lack the label or date that the data has."""

    def lacks(row: Row, above: Row) -> bool:
        unlabelled = text(cell_at(above, 0)) and not text(cell_at(row, 0))
        return bool(unlabelled) or (layout.is_dated(above) and not layout.is_dated(row))

    for size in range(1, min(_MOST_STATISTICS + 1, len(tail))):
        above = tail[-size - 1]
        if tail[-size].number > above.number + 1:
            dates = (cells_of([above, tail[-size]], i) for i in layout.dates[:1])
            apart = all(lacks(tail[-i - 1], above) for i in range(size))
            return size if apart or any(map(_first_span, dates)) else 0
    return 0
