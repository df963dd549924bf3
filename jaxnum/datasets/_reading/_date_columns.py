"""Which columns date a table's rows."""

import itertools
import re
import statistics
from collections.abc import Sequence

from jaxnum.datasets._reading._cells import Cell, Kind, Row, cell_at, kind, simplify, text
from jaxnum.datasets._reading._dates import are_dates, count_dates, is_year, read_calendar

_DATE_NAME = re.compile(
    r"(f|fiscal)?year|yr|jahr|ann[ée]e|a[ñn]o|anno|yyyy(q|mm|mmdd)?"
    r"|date|datum|period|time|timeperiod|quarter|month"
)
# Each entry refines the one before it, by the first of its names that the table has.
_PART_NAMES = (
    (
        r"m|mm|mo|mon|month|mth|monat|mois|mes",
        r"q|qtr|quarter|quartal|trimestre|period|half|semester|week",
    ),
    (r"dd?|day|doy|tag|jour|d[ií]a",),
    (r"time|hour",),
    (r"minute",),
)
_PART = re.compile(r"q[1-4]|m[01]\d|jan(uary)?|dec(ember)?", re.IGNORECASE)
_PERIODS_A_YEAR = (4, 12)
_ROMAN_QUARTERS = {"I": "1", "II": "2", "III": "3", "IV": "4"}


def find_date_columns(labels: list[str], rows: list[Row]) -> list[int]:
    """The columns that tell most rows apart as dates; a time of export is the same in all."""
    names = list(map(simplify, labels))
    named = [i for i, name in enumerate(names) if names_dates(name)]
    others = [i for i in range(len(names)) if i not in named and _looks_dated(i, rows)]
    best, most = [], 1
    for column in named + others:
        if not are_dates([cell_at(row, column) for row in rows]):
            continue
        parts = [column, *_finer_parts(column, names, rows)]
        for size in range(1, len(parts) + 1):
            dates = join_dates([[cell_at(row, i) for row in rows] for i in parts[:size]])
            if (distinct := count_dates(dates)) > most:
                best, most = parts[:size], distinct
        if most == len(rows):
            break
    return best


def names_dates(label: str) -> bool:
    """Whether a column of this name usually holds dates."""
    return _DATE_NAME.fullmatch(simplify(label)) is not None


def join_dates(parts: Sequence[list[Cell]]) -> list[Cell]:
    """One date for each row, such as "1999 4" from a column of years and one of quarters."""
    if len(parts) == 1:
        return parts[0]
    texts = ([_ROMAN_QUARTERS.get(cell, cell) for cell in map(text, part)] for part in parts)
    return list(map(" ".join, zip(*texts, strict=True)))


def periods_a_year(columns: list[int], rows: list[Row]) -> int | None:
    """4 or 12, if quarters or months bear only their year and no column tells units apart."""
    if len(columns) != 1 or not is_year(cell_at(rows[0], columns[0])):
        return None
    years = itertools.groupby(cell_at(row, columns[0]) for row in rows)
    size = statistics.mode(len(list(run)) for _, run in years)
    if size not in _PERIODS_A_YEAR:
        return None
    others = (i for i in range(len(rows[0].cells)) if i not in columns)
    return None if any(len({cell_at(row, i) for row in rows}) == size for i in others) else size


def number_periods(years: list[Cell], size: int) -> list[Cell]:
    """Dates such as "1999 4", for `size` rows a year. The first year may begin late."""
    dates: list[Cell] = []
    for year, run in itertools.groupby(years):
        length = len(list(run))
        first = 1 if dates else max(size - length, 0) + 1
        dates += [f"{text(year)} {min(first + i, size)}" for i in range(length)]
    return dates


def _looks_dated(column: int, rows: list[Row]) -> bool:
    """Without a name that says so, numbers near 2000 may as well be prices."""
    first = cell_at(rows[0], column)
    if kind(first) is not Kind.NUMBER or not are_dates([first]):
        return kind(first) is Kind.DATE
    cells = [cell_at(row, column) for row in rows]
    if column == 0:
        stamps = [text(cell) for cell in cells if kind(cell) is Kind.NUMBER]
        rising = sorted(stamps)
        if stamps in (rising, rising[::-1]) or read_calendar(list(dict.fromkeys(rising))).months:
            return True
    return all(map(is_year, cells)) and any(read_calendar(c).months for c in (cells, cells[::-1]))


def _finer_parts(column: int, names: list[str], rows: list[Row]) -> list[int]:
    """The columns that divide a year into months and days, or a day into hours."""
    yearly = is_year(cell_at(rows[0], column))
    parts = []
    for patterns in _PART_NAMES if yearly else _PART_NAMES[2:]:
        found = (
            i
            for pattern in patterns
            for i, name in enumerate(names)
            if re.fullmatch(pattern, name) and i != column and _is_part(cell_at(rows[0], i))
        )
        parts += [i for i in [next(found, None)] if i is not None]
    if parts or not yearly:
        return parts
    beside = {text(cell_at(row, column + 1)) for row in rows}
    counted = beside in ({str(i + 1) for i in range(n)} for n in _PERIODS_A_YEAR)
    # Under another name, 1 to 4 could be regions.
    return [column + 1] if any(map(_PART.fullmatch, beside)) or (counted and not any(names)) else []


def _is_part(cell: Cell) -> bool:
    """A column called M may hold money rather than months."""
    return re.fullmatch(r"[a-zA-Z]*\d{0,3}|\d\d?:.*", text(cell)) is not None
