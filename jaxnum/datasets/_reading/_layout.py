"""Where a table begins, what its columns hold, and which rows name them."""

import collections
import dataclasses
import itertools
import re
import statistics
from collections.abc import Sequence

from jaxnum._messages import InputError
from jaxnum.datasets._reading._cells import Kind, Row, kind, text
from jaxnum.datasets._reading._date_columns import find_date_columns, is_date, names_dates
from jaxnum.datasets._reading._options import NotFoundError

_LONGEST_PREAMBLE = 20  # rows like "Base year,2015" above the header; a longer run is data
_VALUES = (Kind.NUMBER, Kind.DATE)


class NoTableError(NotFoundError):
    """There are no rows of numbers."""


@dataclasses.dataclass
class Layout:
    """A table, as its first rows show it."""

    kinds: dict[int, Kind]  # the columns that hold mostly numbers or mostly dates
    key: int | None = None  # the column that dates or counts the rows
    dates: Sequence[int] = ()  # the columns that make up a date, such as a year and a quarter
    header: list[Row] = dataclasses.field(default_factory=list)  # the main names come first
    start: int = 1  # the number of the first row of data
    sample: list[Row] = dataclasses.field(default_factory=list)  # the first rows of data

    def is_data(self, row: Row) -> bool:
        """Whether the row has values where the table does, as titles, names and notes have not."""
        kinds = [row.kind(column) for column in self.kinds]
        if row.is_comment or (not row.text(0) and Kind.NUMBER not in kinds):
            return False
        if self.key == 0 and kinds[0] is Kind.TEXT:
            # "2016 (est.)" still dates a row, where "Total" does not.
            return any(map(str.isdigit, row.text(0))) and Kind.NUMBER in kinds
        # Above a series, a date is its name or the day of its release.
        kinds = [
            Kind.TEXT if i and held is Kind.DATE and self.kinds[i] is Kind.NUMBER else held
            for i, held in zip(self.kinds, kinds, strict=True)
        ]
        values, words = sum(k in _VALUES for k in kinds), kinds.count(Kind.TEXT)
        if not values:
            return Kind.MISSING in kinds and not words
        return values + kinds.count(Kind.MISSING) >= words

    def is_dated(self, row: Row) -> bool:
        """Whether the row has a date where the data has, and something beside it."""
        return any(is_date(row.cell(i)) for i in self.dates[:1]) and len(row.filled) > 1

    def date_by(self, sample: list[Row]) -> None:
        """Take these rows as the sample, and find their dates."""
        self.sample = sample
        self.dates = find_date_columns([self.label(i) for i in range(self.width)], sample)
        dated = 0 in self.kinds and 0 in self.dates[:1] and self.is_dated(sample[0])
        self.key = 0 if dated else _key(self.kinds, sample)

    @property
    def width(self) -> int:
        """The number of columns."""
        return max(len(row.cells) for row in self.header or self.sample)

    @property
    def series(self) -> list[int]:
        """The columns of numbers that neither count nor date the rows."""
        numeric = [i for i, held in self.kinds.items() if held is Kind.NUMBER and i != self.key]
        return [i for i in numeric if i not in self.dates] or numeric

    def label(self, column: int) -> str:
        """The column's main name, if it has one."""
        names = (row.text(column) for row in self.header if row.number >= self.header[0].number)
        return next(filter(None, names), "").removeprefix("# ")


def find_layout(head: list[Row], header_row: int | None, equal_widths: bool) -> Layout:
    """Infer the layout from the first rows. Between blanks, rows of data have `equal_widths`."""
    rows = [row for row in head if row.filled]
    if not rows:
        raise NoTableError("it is empty" if not header_row else f"it ends before row {header_row}")
    named = [row for row in rows[:1] if row.number == header_row]
    if header_row and not named:
        raise InputError(f"--header-row is {header_row}, but that row is empty")
    rows = rows[len(named) :]
    layout = Layout(_column_kinds(rows))
    layout.key = _key(layout.kinds, rows)
    data = [i for i, row in enumerate(rows) if layout.is_data(row)]
    if equal_widths:
        data = _below_titles(rows, data)
    if header_row is None:
        data = _below_preamble(rows, data)
    if not data:
        raise NoTableError("it has no rows of numbers")
    layout.sample = [rows[i] for i in data]
    for first in range(data[0], -1, -1):
        layout.start = rows[first].number
        if header_row is None:
            layout.header = _header(rows[:first], layout, equal_widths)
        elif named:
            layout.header = named + rows[:first]
        if first == data[0]:  # the names help to find the dates, which may show earlier data
            layout.date_by(layout.sample)
        if not first or not _is_dated_data(rows[first - 1], named + rows[: first - 1], layout):
            break
    return layout


def _is_dated_data(row: Row, above: list[Row], layout: Layout) -> bool:
    """A dated row is data, whatever it holds, unless it is the one row that has the names."""
    numeric = all(row.kind(i) is Kind.NUMBER for i in layout.series[:1])
    if not layout.is_dated(row) or not (numeric or len(row.cells) == len(layout.sample[0].cells)):
        return False
    named = any(all(other.text(i) for i in layout.series) for other in above)
    return named or any(re.match(r"[-\d.,]+ ", row.text(i)) for i in layout.series)


def _column_kinds(rows: list[Row]) -> dict[int, Kind]:
    tallies: dict[int, collections.Counter[Kind]] = collections.defaultdict(collections.Counter)
    for row in rows:
        kinds = list(map(kind, row.cells))
        if not row.is_comment and any(k in _VALUES for k in kinds):
            for column, held in enumerate(kinds):
                tallies[column][held] += 1
    return {
        column: max(_VALUES, key=tally.__getitem__)
        for column, tally in sorted(tallies.items())
        if tally[Kind.NUMBER] + tally[Kind.DATE] > tally[Kind.TEXT]
    }


def _key(kinds: dict[int, Kind], rows: list[Row]) -> int | None:
    """The column that tells rows apart: the first of dates, or a first column that counts."""
    if dated := [column for column, held in kinds.items() if held is Kind.DATE]:
        return dated[0]
    if 0 not in kinds or len(kinds) == 1:
        return None
    labels = [text(row.cells[0]) for row in rows if row.kind(0) is Kind.NUMBER]
    if not all(re.fullmatch(r"\d+|[12]\d{3}\.\d{1,4}", label) for label in labels):
        return None
    counts = list(map(float, labels))
    return 0 if counts in (sorted(counts), sorted(counts, reverse=True)) else None


def _below_titles(rows: list[Row], data: list[int]) -> list[int]:
    """Between blanks, a title such as "1959 to 2009" splits into cells like a row of data."""
    widths = collections.Counter(len(rows[i].cells) for i in data)

    def is_title(i: int) -> bool:
        cells = rows[i].cells
        return Kind.TEXT in map(kind, cells) and widths[len(cells)] < max(widths.values())

    return list(itertools.dropwhile(is_title, data))


def _below_preamble(rows: list[Row], data: list[int]) -> list[int]:
    """Rows that look like data and are not: "Base year,2015" above the header, numbers as names."""
    groups = itertools.groupby(range(data[0], len(rows)) if data else (), set(data).__contains__)
    runs = [[rows[i] for i in run] for _, run in groups]  # of data and of other rows, in turns
    while data and _is_preamble(runs[0], [row.filled for row in rows[: data[0]]], runs[1:]):
        data, runs = data[len(runs[0]) :], runs[2:]
    return data[1:] if data and _has_numbers_as_names(rows[data[0]], data[0] > 0) else data


def _is_preamble(run: list[Row], earlier: list[list[str]], later: list[list[Row]]) -> bool:
    if len(later) < 2 or not len(run) < min(max(map(len, later[1::2])), _LONGEST_PREAMBLE):
        return False
    width, names = max(len(row.filled) for row in run), max(later[0], key=lambda r: len(r.filled))
    if width > 2 or names.filled in earlier:
        return False
    if len(names.filled) > width and all(kind(name) is Kind.TEXT for name in names.filled):
        return True
    set_apart = later[0][-1].number - run[-1].number > len(later[0])
    return set_apart and all(row.kind(0) is Kind.TEXT for row in run)


def _has_numbers_as_names(row: Row, below_text: bool) -> bool:
    """Years across the top, the 0, 1, 2 of pandas, or the (1), (2) under the names of a table."""
    labels = row.filled
    if labels == [f"({i + 1})" for i in range(len(labels))]:
        return len(labels) > 1
    labels = list(itertools.dropwhile(lambda label: kind(label) is Kind.TEXT, labels))
    if not labels or not all(map(str.isdecimal, labels)):
        return False
    first = int(labels[0])
    if list(map(int, labels)) != list(range(first, first + len(labels))):
        return False
    if first == 0:
        return not below_text and (len(labels) > 1 or not row.text(0))
    return 1800 <= first <= 2200 and len(labels) > (2 if below_text else 1)


def _header(above: list[Row], layout: Layout, equal_widths: bool) -> list[Row]:
    """Of the rows above the data, those that name columns; first the one that names the most."""
    if equal_widths:
        # Without a cell for each column, a name's position does not tell its column.
        usual = statistics.mode(len(row.cells) for row in layout.sample)
        for number, cells in above[-1:] if is_date(layout.sample[0].cells[0]) else []:
            if len(cells) == usual - 1 and not names_dates(text(cells[0])):
                return [Row(number, ["", *cells])]  # the dates have no name
        return [row for row in above if len(row.cells) == usual][::-1]
    if any(len(row.filled) > 1 for row in layout.sample):
        above = [row for row in above if len(row.filled) > 1 or not row.text(0)]
    if not above:
        return []
    block = [row.number - i for i, row in enumerate(above)]  # constant along adjacent rows

    def rank(i: int) -> tuple[bool, int, int, int]:
        remark = above[i].is_comment or above[i].text(0).endswith(":")
        return not remark, len(above[i].filled), block[i], i if remark else -i

    main = max(range(len(above)), key=rank)
    others = [row for i, row in enumerate(above) if i != main and block[i] >= block[main]]
    return [above[main], *reversed(others)]
