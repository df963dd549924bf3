"""What one cell holds: a number, a date, a missing value, text or nothing."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from jaxnum.datasets._reading._date_forms import looks_like_date

Cell: TypeAlias = str | float  # only a workbook has cells that are numbers already


Kind = enum.Enum("Kind", ["EMPTY", "MISSING", "NUMBER", "DATE", "TEXT"])

# Eurostat's letters, those of SDMX, and marks in brackets. Never a multiplier: 5k, 5 m, 5B or 5 bn.
FLAG = r"\s?[(\[][^\W\d][\w.,]{0,5}[)\]]|\s?[*†]+|\s(?!bn)[bcdefinprsuvz]{1,3}|\s?[eprEPR]|\s[AF]"
_MISSING = re.compile(
    r"\(?(n[./]?[ad]\.?|nan)\)?|null|none|missing|<na>|\.[a-z]|:\s?@?[a-z]{1,3}|[(\[][a-z][)\]]"
    rf"|(\.{{1,3}}|[…:/]|[-–—]{{1,3}})({FLAG})?"
    r"|#(n/[ad].*|nv|na|div/0!|value!|wert!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)

# Full-width forms and typographic minus signs. NFKC would also turn the footnote of 12² into 122.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    map(ord, "−–‑"), ord("-")
)


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other}'’\s])(?:\d\d(?P=group))*\d{{3}}"
    return re.compile(
        r"(?P<open>\()?(?P<sign>[-+])?\s?(?:[$€£¥₹]\s?(?P<inner>[-(])?)?"
        rf"(?=[{mark}]?\d)(?P<whole>\d*|{grouped}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eEdD](?P<power>[-+]?\d{{1,4}}))?"
        rf"(?:\s?(?:(?P<percent>%)|[$€£¥₹]))?(?P<close>[-)])?(?:\s*(?:{FLAG}))?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}


def is_missing(text: str) -> bool:
    """Whether stripped text is empty, or one of the usual ways to write "no value"."""
    return not text or _MISSING.fullmatch(text) is not None


def to_number(text: str, mark: str) -> float | None:
    """The value of text whose decimal mark is `mark`, or None if it is no such number."""
    match = _NUMBER[mark].fullmatch((text if text.isascii() else text.translate(_TO_ASCII)).strip())
    if match is None:
        return None
    parts = match.groupdict("")
    sign = _SIGNS.get(parts["open"] + parts["sign"] + parts["inner"] + parts["close"])
    if sign is None:
        return None
    whole = parts["whole"].replace(parts["group"], "")
    # Moving the exponent rounds once, so that 5.2% is exactly the float 0.052.
    power = int(parts["power"] or 0) - 2 * bool(parts["percent"])
    return float(f"{sign}{whole}.{parts['fraction']}e{power}")


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return not isinstance(cell, str) or any(to_number(cell, m) is not None for m in ".,")


def kind(cell: Cell) -> Kind:
    """Classify a cell."""
    if is_number(cell):
        return Kind.NUMBER
    if not (content := text(cell)):
        return Kind.EMPTY
    if is_missing(content):
        return Kind.MISSING
    return Kind.DATE if looks_like_date(content) else Kind.TEXT


def text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it, on one line."""
    return " ".join(cell.split()) if isinstance(cell, str) else repr(cell).removesuffix(".0")


class Row(NamedTuple):
    """A row's number in the file, and its cells."""

    number: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        """A row may end before its last empty cells."""
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        """One cell as text."""
        return text(self.cell(column))

    def kind(self, column: int) -> Kind:
        """What one cell holds."""
        return kind(self.cell(column))

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return list(filter(None, map(text, self.cells)))

    @property
    def has_numbers(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        """Whether the row begins with `#`, and not as #N/A or the rank #1 does."""
        first = str(self.cell(0))
        return first.startswith("#") and not first[1:2].isdigit() and not is_missing(first.strip())


class Sheet(NamedTuple):
    """One pass over a table, with what its format tells."""

    rows: Iterator[Row]
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    header_row: int | None = None
    hint: str = ""  # for a name that is not found

    @property
    def is_spaced(self) -> bool:
        """Whether blanks part the cells, so that an empty cell leaves no trace."""
        return self.delimiter in (" ", "  ")


def cells_of(rows: list[Row], column: int) -> list[Cell]:
    """One column of the rows."""
    return [row.cell(column) for row in rows]
