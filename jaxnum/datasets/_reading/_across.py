"""Tables whose dates run across the columns, so that a series is a row."""

import itertools
from collections.abc import Iterable

import numpy as np

from jaxnum._messages import count, listing, quote
from jaxnum.datasets._reading._body import Body
from jaxnum.datasets._reading._cells import Kind, Row, Sheet, kind, text
from jaxnum.datasets._reading._date_columns import is_date, is_year, names_dates, to_dates
from jaxnum.datasets._reading._layout import Layout
from jaxnum.datasets._reading._numbers import Column
from jaxnum.datasets._reading._options import NotFoundError, Options, Wanted, simplify
from jaxnum.datasets._reading._selection import choose_rows, find_units, is_called

_LOWEST_HEADER = 40  # rows


def read_across(
    sheet: Sheet, head: list[Row], wanted: list[Wanted], options: Options
) -> Body | None:
    """The wanted rows, or None unless a row of the head dates the columns."""
    rest: Iterable[Row] = sheet.rows
    packed = next((row for row in head if "\\" in row.text(0)), None)
    if packed and "," in str(packed.cells[0]):  # Eurostat's first cell is freq,unit,geo\TIME
        head, rest = list(map(_unpack, head)), map(_unpack, rest)
    if not (found := _find_dates(head)):
        return None
    header, periods, years = found
    labels = [i for i in range(len(header[0].cells)) if i not in periods]
    under = (row for row in head if row.number == header[-1].number + 1)
    if years is None and any(map(names_dates, header[-1].filled)):  # TIME, above GEO
        header += [row for row in under if not any(row.text(i) for i in periods)]
    layout = Layout({}, header=header, start=header[-1].number + 1)
    first, last = options.rows
    rows = [
        row
        for row in choose_rows(itertools.chain(head, rest), layout, options)
        if (first or 1) <= row.number <= (last or row.number)
        and (years is None or is_year(row.cell(years)))
        and any(row.text(i) for i in periods)
    ]
    if years is not None and to_dates([row.cells[years] for row in rows]).run_backwards:
        rows.reverse()
    chosen: dict[Wanted, list[Row]] = {}
    for series in wanted:
        tried = (_called(rows, labels, name) for name in series.names)
        matches = next(filter(None, tried), []) if series.names else rows
        times = [years is None or row.cells[years] for row in matches or rows]
        cells = {i: [row.cell(i) for row in matches or rows] for i in labels}
        units = find_units(layout, times, cells).advice or "; choose one with --rows"
        if len(set(times)) < len(matches):
            problem = f"{count(len(matches), 'row')} hold series"
        elif not matches and series.required:
            called = f" and is called {listing(map(quote, series.names))}" * bool(series.names)
            problem = f"no row has values{called}"
        else:
            chosen |= {series: matches} if matches else {}
            continue
        raise NotFoundError(f"the dates run across the columns, and {problem}{units}")

    lead = next(iter(chosen.values()))
    if any(len(matches) != len(lead) for matches in chosen.values()):
        return None
    prefixes = ["" if years is None else text(row.cells[years]) + " " for row in lead]
    dates = to_dates([prefix + period for prefix in prefixes for period in periods.values()])
    numbers, columns = np.repeat([row.number for row in lead], len(periods)), {}
    for series, matches in chosen.items():
        stub = matches[0].cells[: min(periods) if years is None else years]
        name = ", ".join(filter(None, map(text, stub)))
        cells = [row.cell(i) for row in matches for i in periods]
        columns[series.option] = Column(name or "the table", numbers, cells)
    neighbours = [row.cell(i) for row in head if row.number >= layout.start for i in periods]
    parts = listing(map(quote, periods.values()), 4)
    notes = [f"Read the columns {parts} as the parts of each year."] * (years is not None)
    return Body(columns, dates, sheet.delimiter, neighbours, notes)


def _unpack(row: Row) -> Row:
    return Row(row.number, [*row.text(0).split(","), *row.cells[1:]])


def _called(rows: list[Row], labels: list[int], name: str) -> list[Row]:
    names = {simplify(name)}
    return [row for row in rows if any(is_called(row.cell(i), names) for i in labels)]


def _find_dates(head: list[Row]) -> tuple[list[Row], dict[int, str], int | None] | None:
    """The header, each column's date, and a column of years if the header has only their parts."""
    for row, below in itertools.pairwise(head[:_LOWEST_HEADER]):
        columns = range(max(len(row.cells), len(below.cells)))
        above, under = ([r.text(i) for i in columns] for r in (row, below))
        years = next((i for i in columns if is_year(under[i])), None)
        words = [cell if kind(cell) is Kind.TEXT else "?" for cell in under]
        parts = [cell if kind(cell) is Kind.TEXT else "?" for cell in above]
        for header, dates, column in [
            ([row, below], to_dates(above, words), None),  # years above their quarters
            ([row], to_dates(above), None),
            ([row], to_dates([2000] * len(above), parts), years),  # months, beside their years
        ]:
            found = np.flatnonzero(dates.known).tolist()
            is_grid = dates.labels[0].startswith("2000 ") and column == years and len(header) == 1
            found = [i for i in found if not is_grid or (years is not None and i > years)]
            if len(found) > 1 and 2 * len(found) > sum(map(bool, above[found[0] :])):
                values = [under[i] for i in found if len(header) == 1]
                finest = dates.take(dates.known & (dates.spans == dates.spans[found].min()))
                turns = finest.directions
                is_whole = not is_grid or finest.spans.sum() >= 12  # M1, M2 and M3 are money
                if (
                    is_whole
                    and abs(turns.sum()) > len(turns) / 2
                    and Kind.DATE not in map(kind, values)
                ):
                    labels = above if is_grid else dates.labels
                    return header, {i: labels[i] for i in found}, column
        if sum(kind(cell) is Kind.NUMBER and not is_date(cell) for cell in above) > 1:
            break  # the data has begun
    return None
