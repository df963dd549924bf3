"""Which column a name means."""

from typing import NamedTuple

from jaxnum._messages import TRANSPOSE, InputError, listing, quote
from jaxnum.datasets._reading._cells import cell_at, filled, simplify, text
from jaxnum.datasets._reading._dates import are_dates
from jaxnum.datasets._reading._layout import Layout

_TALLEST_HEADING = 10  # rows


class Wanted(NamedTuple):
    """A column to read.

    Attributes:
        option: The option that names it, for messages.
        names: Its name or number, or the usual names to try. None at all means the only series.
        required: Whether its absence is an error.
    """

    option: str
    names: tuple[str, ...] = ()
    required: bool = True


class UnknownColumnError(InputError):
    """The table has no such column, though another sheet may."""


def find_column(layout: Layout, wanted: Wanted) -> int | None:
    """The index of a column."""
    for name in wanted.names:
        if len(matches := _matches(layout, name)) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{quote(name)} names columns {listing(i + 1 for i in matches)}; give "
                f"{wanted.option} one of these numbers"
            )
    if not wanted.names and len(layout.series) == 1:
        return layout.series[0]
    if not wanted.required:
        return None
    if len(wanted.names) == 1:
        problem = f"there is no column {quote(wanted.names[0])}"
    elif wanted.names:
        problem = f"no column is called {listing(wanted.names)}, so give {wanted.option}"
    else:
        problem = f"choose a column with {wanted.option}"
    if _runs_across(layout, wanted):
        problem += f"; {TRANSPOSE}"
    raise UnknownColumnError(f"{problem}; {_describe_columns(layout)}")


def column_name(layout: Layout, column: int, wanted: Wanted) -> str:
    """The column's name that was asked for, or its main one, or failing both its number."""
    asked = set(map(simplify, wanted.names))
    found = next((name for name in _headings(layout, column) if simplify(name) in asked), "")
    return found.removeprefix("# ") or layout.label(column) or f"column {column + 1}"


def _headings(layout: Layout, column: int) -> list[str]:
    """Each cell above a column, and each run of them, since a heading may take several rows."""
    rows = sorted(layout.header, key=lambda row: row.number)
    parts = [part for row in rows if (part := text(cell_at(row, column)))]
    return [
        " ".join(parts[first : first + size])
        for size in range(1, _TALLEST_HEADING + 1)
        for first in range(len(parts) - size + 1)
    ]


def _matches(layout: Layout, name: str) -> list[int]:
    """Try the main names, as written and then loosely, before the rest of the header."""
    columns = range(max(len(row.cells) for row in layout.header + layout.sample))
    main = [[text(cell_at(row, i)) for row in layout.header[:1]] for i in columns]
    for names in (main, [_headings(layout, i) for i in columns]):
        for spell in (str.strip, simplify):
            matches = [i for i in columns if spell(name) in filter(None, map(spell, names[i]))]
            if matches:
                return matches
    return [i for i in columns if name.strip() == str(i + 1)]


def _runs_across(layout: Layout, wanted: Wanted) -> bool:
    """Whether the series seem to be rows: named at their left, dated above, or long and bare."""
    if not layout.header:
        return len(layout.series) > 2 * len(layout.sample)
    words = {simplify(cell) for row in layout.sample for cell in filled(row)}
    named = any(simplify(name) in words and not name.isdecimal() for name in wanted.names)
    return not layout.dates and (named or are_dates([layout.label(i) for i in layout.series]))


def _describe_columns(layout: Layout) -> str:
    if not layout.header:
        return (
            f"no header was found, so give a number from 1 to {layout.width}, or the row of the "
            "names with --header-row"
        )
    names = [
        quote(layout.label(i)) if layout.label(i) else f"number {i + 1}"
        for i in range(layout.width)
        if i in layout.kinds or layout.label(i)
    ]
    return f"the columns are {listing(names)}"
