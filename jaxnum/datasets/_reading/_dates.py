"""What a column of dates says: which way time runs, where it jumps, and where it has no order."""

import itertools
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnum.datasets._reading._cells import MONTHS, Cell, Kind, kind, text

_MOST = 0.8  # of the steps must agree; a two-digit year jumps forward at the turn of a century
_MID_MONTH = range(8, 24)  # days that are no first or last working day of a month
_CENTURY = 1200  # months
_SAMPLE = 1000  # dates, which tell the direction and whether there is a calendar
_YEAR = r"(1[5-9]|2[01])\d\d"
_SORTS_AS_TEXT = re.compile(r"\d{4}[-+\d/.: TZ]*")


class Jump(NamedTuple):
    """A row whose date does not follow the one before it."""

    position: int
    skipped: int  # periods; none where the date repeats or goes back
    before: str
    after: str


class Calendar(NamedTuple):
    """The months in a period, and the jumps. Days and weeks, with their holidays, have neither."""

    months: int | None
    jumps: list[Jump]


def is_year(cell: Cell) -> bool:
    """Whether the cell could be a year and nothing more."""
    return re.fullmatch(_YEAR, text(cell)) is not None


def are_dates(cells: Sequence[Cell]) -> bool:
    """Whether most cells could be dates."""
    return 2 * sum(_time(cell, True) is not None for cell in cells) > len(cells)


def count_dates(cells: list[Cell]) -> int:
    """The number of different dates."""
    return sum(_time(cell, True) is not None for cell in set(cells))


def runs_backwards(cells: list[Cell]) -> bool:
    """Whether the dates fall, however day and month are told apart, and so rise under neither."""
    cells, falls, rises = cells[:_SAMPLE], False, False
    for day_first in (True, False):
        times = [time for cell in cells if (time := _time(cell, day_first))]
        steps = [
            later < earlier for earlier, later in itertools.pairwise(times) if later != earlier
        ]
        if steps and 2 * len(times) > len(cells):
            falls |= sum(steps) >= _MOST * len(steps)
            rises |= sum(steps) <= (1 - _MOST) * len(steps)
    return falls and not rises


def read_calendar(cells: list[Cell]) -> Calendar:
    """Where dates that run by months, quarters or years skip, repeat or go back."""
    months, periods = _periods(cells[:_SAMPLE])
    if months and len(cells) > _SAMPLE:
        months, periods = _periods(cells)
    jumps = [
        Jump(int(i) + 1, max(round(periods[i]) - 1, 0), text(cells[i]), text(cells[i + 1]))
        for i in np.flatnonzero(periods != 1)
    ]
    return Calendar(months, jumps)


def find_disorder(cells: list[Cell]) -> tuple[int, str] | None:
    """The first date that fails to come after the one before it, and what the dates do there."""
    if _rise_as_text(cells):
        return None
    faults = []
    for day_first in (True, False):
        if (fault := _first_fault(cells, day_first)) is None:
            return None
        faults.append(fault)
    return max(faults)


def _rise_as_text(cells: list[Cell]) -> bool:
    """A quick answer for ISO dates, which long files mostly have."""
    dates = list(map(str, cells))
    alike = len(set(map(len, dates))) == 1 and _SORTS_AS_TEXT.fullmatch(dates[0]) is not None
    return alike and all(map(operator.lt, dates, dates[1:]))


def _first_fault(cells: list[Cell], day_first: bool) -> tuple[int, str] | None:
    dated = ((i, text(c), time) for i, c in enumerate(cells) if (time := _time(c, day_first)))
    for (_, before, earlier), (i, after, later) in itertools.pairwise(dated):
        if _format(before, earlier) != _format(after, later):
            return i, f"change their format from {before} to {after}"
        if later == earlier:
            return i, f"repeat {after}"
        if later < earlier and (earlier[0], later[0]) != (99, 0):
            return i, f"go back from {before} to {after}"
    return None


def _format(date: str, time: tuple[float, ...]) -> tuple[int, int, list[str]]:
    """What tells years, quarters, months and days apart. The BLS calls a year's average M13."""
    digits = len(str(int(time[0]))) if len(time) == 1 else 0
    return min(len(time), 3), digits, re.findall(r"q|m13", date.lower())


def _periods(cells: list[Cell]) -> tuple[int | None, np.ndarray]:
    """The months in a period and the periods between dates, in their most regular reading."""
    dates = list(dict.fromkeys(cells))
    readings: list[tuple[int | None, np.ndarray]] = []
    for day_first in (True, False):
        times = [_time(date, day_first) for date in dates]
        for months in _as_months(times) if len(dates) > 1 and all(times) else []:
            by_date = dict(zip(dates, months, strict=True))
            steps = np.diff([by_date[cell] for cell in cells])
            steps = steps % _CENTURY if max(months) <= _CENTURY else steps
            if (usual := np.median(steps)) > 0 and np.mean(steps == usual) >= _MOST:
                readings.append((int(usual), steps / usual))
    return min(readings, key=lambda reading: np.sum(reading[1] != 1), default=(None, np.ones(0)))


def _as_months(times: list) -> list[np.ndarray]:
    """Each way to count months from keys of `_time`, whose second part may be a quarter."""
    if len(set(map(len, times))) != 1:
        return []
    year, *parts = np.array(times, float).T
    decimal_years = []
    if not parts and year.max() < 10_000:  # 1959.25, or 1959.12 for December, or 1959.4
        decimal_years, (year, rest) = [np.round(12 * year)], np.divmod(np.round(100 * year), 100)
        parts = [rest if np.any(rest % 10) else rest / 10]
    elif not parts:  # 19594, 195912 or 19591231
        digits = len(f"{year.max():.0f}") - 4
        year, rest = np.divmod(year, 10**digits)
        parts = list(np.divmod(rest, 100)) if digits == 4 else [rest]
    if len(parts) > 1 and np.ptp(parts[1]) and np.isin(parts[1], _MID_MONTH).any():
        return []
    return decimal_years + [12 * year + k * parts[0] for k in (1, 3, 6) if k * parts[0].max() <= 12]


def _time(cell: Cell, day_first: bool) -> tuple[float, ...] | None:
    """A key that orders dates of one format."""
    content = text(cell).lower()
    if re.fullmatch(_YEAR + r"(\.\d+|\d{1,2}|\d{4})?", content):
        return (float(content),)  # 1959, 1959.25, 195901 and the like
    if kind(content) is not Kind.DATE:
        return None
    if content.endswith(("am", "pm")):
        noon = 12 * content.endswith("pm")
        content = re.sub(r"(?<= )\d\d?(?=:)", lambda hour: str(int(hour[0]) % 12 + noon), content)
    numbers = list(map(int, re.findall(r"\d+", content)))
    month = [i for i, name in enumerate(MONTHS) if name in content]
    if numbers[0] >= 1000:
        return (numbers[0], *month, *numbers[1:])
    year = min(2 - len(month), len(numbers) - 1)
    before = numbers[:year][::-1] if day_first else numbers[:year]
    return (numbers[year], *month, *before, *numbers[year + 1 :])
