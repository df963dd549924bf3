"""Tables whose dates run across the columns, so that a series is a row."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from jaxnum._messages import listing, quote
from jaxnum.datasets._reading._body import Body, second_table
from jaxnum.datasets._reading._cells import Kind, Row, Sheet, is_number, kind, text
from jaxnum.datasets._reading._date_columns import (
    YEAR,
    counts_periods,
    is_date,
    is_year,
    names_dates,
    to_dates,
)
from jaxnum.datasets._reading._dates import Dates
from jaxnum.datasets._reading._layout import Layout
from jaxnum.datasets._reading._numbers import Column
from jaxnum.datasets._reading._options import NotFoundError, Options, Wanted, simplify
from jaxnum.datasets._reading._selection import choose_rows, find_units, is_called
from jaxnum.datasets._reading._summaries import first_span

_LOWEST_HEADER = 40  # rows
_LEAST_STEMS = 4  # fewer names such as gdp2010 may be series with different base years


def read_across(
    sheet: Sheet, head: list[Row], wanted: list[Wanted], options: Options
) -> Body | None:
    """The wanted rows, or None unless a row of the head dates the columns."""
    rest: Iterable[Row] = sheet.rows
    if any(re.match(r".*,.*\\", row.text(0)) for row in head):  # Eurostat's freq,unit,geo\TIME
        head, rest = list(map(_unpack, head)), map(_unpack, rest)
    if not (found := _find_dates(head)):
        return None
    header, periods, years = found
    labels = [i for i in range(len(header[0].cells)) if i not in periods]
    under = (row for row in head if row.number == header[-1].number + 1)
    if years is None and any(map(names_dates, header[-1].filled)):  # TIME, above GEO
        header += [row for row in under if not any(row.text(i) for i in periods)]
    layout = Layout({}, dates=list(periods), header=header, start=header[-1].number + 1)
    table = _one_table(itertools.chain(head, rest), layout, options)
    rows = [
        row
        for row in choose_rows(table, layout, options)
        if (years is None or is_year(row.cell(years))) and any(map(row.text, periods))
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
        if len(set(times)) < len(matches) or (series.required and not matches):
            called = f" and is called {listing(map(quote, series.names))}" * bool(series.names)
            held = f"{len(matches):,} rows hold series" if matches else f"no row has values{called}"
            raise NotFoundError(f"the dates run across the columns, and {held}{units}")
        if matches:
            chosen[series] = matches

    lead = next(iter(chosen.values()))
    if any(len(matches) != len(lead) for matches in chosen.values()):
        return None
    undated = [i for i in labels if min(periods) < i < max(periods) and not header[0].text(i)]
    if any(is_number(row.cell(i)) for row in lead for i in undated):
        raise NotFoundError(f"row {header[0].number} leaves columns of numbers without their date")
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
    beside = (header[0].text(i) for i in labels if i > min(periods))
    if unread := [name for name in beside if re.search(YEAR, name)]:
        notes.append(f"Left out {listing(map(quote, unread))}, which cannot be read as one period.")
    return Body(columns, dates, sheet.delimiter, neighbours, notes)


def _one_table(rows: Iterable[Row], layout: Layout, options: Options) -> Iterator[Row]:
    """The rows within --rows, which must not head another table with other dates."""
    (first, last), names, column = options.rows, layout.header[0], layout.dates[0]
    for row in rows:
        if max(first or 1, layout.start) <= row.number <= (last or row.number):
            is_header = row.cells[:column] == names.cells[:column] and is_date(row.cell(column))
            if is_header and any(names.cells[:column]) and row.cells != names.cells:
                raise NotFoundError(second_table(row.number, row.number - 1))
            yield row


def _unpack(row: Row) -> Row:
    return Row(row.number, [*row.text(0).split(","), *row.cells[1:]])


def _called(rows: list[Row], labels: list[int], name: str) -> list[Row]:
    names = {simplify(name)}
    return [row for row in rows if any(is_called(row.cell(i), names) for i in labels)]


def _find_dates(head: list[Row]) -> tuple[list[Row], dict[int, str], int | None] | None:
    """The header, each column's date, and a column of years if the header has only their parts."""
    for row, below in itertools.pairwise(row for row in head[:_LOWEST_HEADER] if row.filled):
        columns = range(max(len(row.cells), len(below.cells)))
        above, under = ([each.text(i) for i in columns] for each in (row, below))
        has_more = sum(map(bool, under)) > 2 * len(set(above))
        numbered = has_more and counts_periods(filter(is_number, under))
        parts = [cell or "?" for cell in under] if numbered else _words(under)
        if periods := _periods(to_dates(above, parts), above):  # years above their quarters
            return [row, below], periods, None
        periods = _periods(to_dates(above), above) or _periods(to_dates(_unstemmed(above)), above)
        years = None if periods else next((i for i in columns if is_year(under[i])), None)
        if years is not None:  # months, beside their years
            parts = ["?"] * (years + 1) + _words(above[years + 1 :])
            # A second year shows whether I to IV are quarters. M1, M2 and M3 fill none: money.
            dates = to_dates([2000] * len(parts) + [2001] * len(parts), parts * 2).take(columns)
            periods = _periods(dates._replace(labels=np.array(above, object)), above, months=12)
        if periods and Kind.DATE not in map(below.kind, periods):
            return [row], periods, years
        if sum(kind(cell) is Kind.NUMBER and not is_date(cell) for cell in above) > 1:
            break  # the data has begun
    return None


def _periods(dates: Dates, names: list[str], months: int = 0) -> dict[int, str]:
    """The dates by column, if most columns have one, they are in order and they cover `months`."""
    found = np.flatnonzero(dates.known).tolist()
    if len(found) < 2 or 2 * len(found) <= len(set(names[found[0] :]) - {""}):
        return {}
    finest = dates.finest
    if finest.spans.sum() < months or 2 * abs(finest.directions.sum()) <= len(finest.directions):
        return {}
    usual = dates.labels[found[len(found) // 2]]
    return {i: dates.labels[i] for i in found if not first_span([usual, dates.labels[i]])}


def _words(cells: list[str]) -> list[str]:
    """Whatever is no word gives way to a mark that no date holds."""
    return [cell if kind(cell) is Kind.TEXT else "?" for cell in cells]


def _unstemmed(names: list[str]) -> list[str]:
    """Without the name of the series, as in Stata's gdp1997 or Statistics Sweden's BNP 2015K1."""
    stems = [match[1] for name in names if (match := re.match(rf"(\D*){YEAR}", name))]
    is_shared = len(stems) >= _LEAST_STEMS and len(set(stems)) == 1
    return [name.removeprefix(stems[0]) for name in names] if is_shared else names
