"""From a path to columns of numbers."""

import itertools
import os
import re
import sys
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxnum._messages import InputError, listing, quote
from jaxnum.datasets._reading._body import collect
from jaxnum.datasets._reading._cells import Cell, Kind, Row, cell_at, kind, text
from jaxnum.datasets._reading._date_columns import number_periods, periods_a_year
from jaxnum.datasets._reading._dates import Jump, read_calendar, runs_backwards
from jaxnum.datasets._reading._layout import Layout, NoTableError, find_layout
from jaxnum.datasets._reading._names import UnknownColumnError, Wanted, column_name, find_column
from jaxnum.datasets._reading._numbers import Column, to_numbers
from jaxnum.datasets._reading._options import MAX_BYTES, Options, take_head
from jaxnum.datasets._reading._text import ALIGNED, SPACES, detect_encoding, text_rows
from jaxnum.datasets._reading._workbook import workbook_rows

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF": "a PDF; save the table as CSV",
    b"PAR1": "a Parquet file; export it as CSV",
    b"MATLAB 5": "a MAT-file; export it with writetable",
    b"<stata_dta>": "a Stata file; export it with `export delimited`",
    b"<!DOCTYPE": "a web page; download the table as CSV",
}
_USUAL_CODES = (-99.99, -999.0, -9999.0)  # for a missing value, as in Kenneth French's files
_SLIP = re.compile(r"\d[.,]\d+$|^[-+]?inf(inity)?$", re.IGNORECASE)  # no unit looks like these
_TALL_HEADER = 3  # rows; the description of a column in such a header may run on beside the data


class Data(NamedTuple):
    """Columns over the same rows, oldest first, with NaN for each missing value.

    Attributes:
        values: By the option that asked for the column.
        names: What the file calls them, by the same options.
        rows: The file's number of each row.
        sheet: The sheet's title, for a workbook.
        notes: Whatever was inferred or left out, in sentences.
        dates: The date of each row; none if the file has no dates.
        months: The length of a period, if the dates run by months, quarters or years.
        jumps: Where such dates do not follow each other.
    """

    values: dict[str, np.ndarray]
    names: dict[str, str]
    rows: np.ndarray
    sheet: str | None
    notes: list[str]
    dates: list[Cell]
    months: int | None
    jumps: list[Jump]


class _Table(NamedTuple):
    rows: Iterator[Row]
    layout: Layout
    columns: dict[Wanted, int]
    delimiter: str | None = None
    sheet: str | None = None
    notes: tuple[str, ...] = ()


def read(path: str, wanted: list[Wanted], options: Options) -> Data:
    """Read columns from a text file or a workbook, whatever its extension, or "-" for stdin."""
    try:
        content = _content(path)
        open_table = _open_workbook if content.startswith(b"PK\x03\x04") else _open_text
        return _extract(open_table(content, wanted, options), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _content(path: str) -> bytes:
    if path == "-":
        return _bounded(sys.stdin.buffer)
    with open(path, "rb") as stream:
        if (size := os.fstat(stream.fileno()).st_size) > MAX_BYTES:
            raise InputError(f"it has {size:,} bytes, past the limit of {MAX_BYTES:,}")
        return _bounded(stream)


def _bounded(stream: BinaryIO) -> bytes:
    """A pipe states no size."""
    chunks, size = [], 0
    while chunk := stream.read(2**24):
        chunks.append(chunk)
        if (size := size + len(chunk)) > MAX_BYTES:
            raise InputError(f"it has more than {MAX_BYTES:,} bytes, which is the limit")
    return b"".join(chunks)


def _open_text(content: bytes, wanted: list[Wanted], options: Options) -> _Table:
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"it is {description}")
    if options.sheet is not None:
        raise InputError("--sheet is for workbooks, and this is a text file")
    rows, delimiter, notes = text_rows(content, options)
    try:
        return _locate(rows, wanted, options, delimiter)._replace(notes=notes)
    except UnknownColumnError as error:
        if options.encoding or detect_encoding(content):
            raise
        raise InputError(
            f"{error}; the file is not in UTF-8, so if the names look wrong give its encoding, as "
            "in --encoding cp1251"
        ) from None


def _open_workbook(content: bytes, wanted: list[Wanted], options: Options) -> _Table:
    """Without --sheet, the one sheet that has the wanted columns."""
    found, failures, tables = {}, {}, []
    for title, rows in workbook_rows(content, options.sheet).items():
        try:
            found[title] = _locate(rows, wanted, options, None)._replace(sheet=title)
        except (UnknownColumnError, NoTableError) as error:
            failures[title] = f"in sheet {quote(title)}, {error}"
            if isinstance(error, NoTableError):
                continue
        tables.append(title)
    if len(tables) > 1 and not all(column.names for column in wanted):
        raise InputError(
            f"choose one of the sheets {listing(map(quote, tables))} with --sheet, or a column "
            f"with {wanted[0].option}"
        )
    if len(found) > 1:
        raise InputError(f"choose one of the sheets {listing(map(quote, found))} with --sheet")
    if not found:
        raise InputError("; ".join(failures.values()) or "it has no visible sheet")
    return found.popitem()[1]


def _locate(
    rows: Iterator[Row], wanted: list[Wanted], options: Options, delimiter: str | None
) -> _Table:
    rows = itertools.dropwhile(lambda row: row.number < (options.header_row or 0), rows)
    head = take_head(rows, lambda row: len(row.cells))
    layout = find_layout(head, options.header_row, delimiter in (SPACES, ALIGNED))
    found = {column: find_column(layout, column) for column in wanted}
    columns = {column: index for column, index in found.items() if index is not None}
    return _Table(itertools.chain(head, rows), layout, columns, delimiter)


def _extract(table: _Table, options: Options) -> Data:
    layout, indices = table.layout, list(table.columns.values())
    body = collect(table.rows, layout, indices, options.rows, table.delimiter)
    dates = [] if options.ignore_dates or set(indices) & set(layout.dates) else body.dates
    backwards = runs_backwards(dates)
    order = slice(None, None, -1 if backwards else 1)
    neighbours = [cell_at(row, i) for i in layout.series for row in layout.sample]
    values, names, notes = {}, {}, [*table.notes, *body.notes]
    for (wanted, index), cells in zip(table.columns.items(), body.columns, strict=True):
        column = Column(column_name(layout, index, wanted), body.rows, cells)
        notes += _header_notes(column, layout, index) + _blank_description(column, layout, index)
        numbers, remarks = to_numbers(column, neighbours, table.delimiter, options)
        if np.isnan(numbers).all():
            hint = "; formulas count only once a spreadsheet has saved their values"
            raise InputError(
                f"{quote(column.name)} has no numbers in rows {body.rows[0]} to {body.rows[-1]}"
                + (hint if table.sheet else "")
            )
        notes += remarks + _code_notes(column.name, numbers)
        values[wanted.option], names[wanted.option] = numbers[order], column.name
    if backwards:
        notes.append("The dates run backwards, so the rows were read from the last to the first.")
    rows, dates = np.array(body.rows[order]), dates[order]
    if dates and (size := periods_a_year(layout.dates, layout.sample)):
        dates = number_periods(dates, size)
        notes.append(f"Took the {size} rows of each year for consecutive periods.")
    return Data(values, names, rows, table.sheet, notes, dates, *read_calendar(dates))


def _header_notes(column: Column, layout: Layout, index: int) -> list[str]:
    """Under a name, a first value such as "about 5" looks like a unit such as "2005 dollars"."""
    notes = []
    for row in layout.header[1:]:
        label = text(cell_at(row, index))
        if row.number < layout.header[0].number or label == column.name:
            continue
        if len(layout.kinds) == layout.width == 1 and _SLIP.search(label):
            raise InputError(
                f"row {row.number} holds {quote(label)}, which is not a number; correct it, or if "
                f"it belongs to the header give --header-row {row.number}"
            )
        if any(map(str.isdigit, label)):
            notes.append(f"Took {quote(label)} in row {row.number} for a part of the header.")
    return notes


def _blank_description(column: Column, layout: Layout, index: int) -> list[str]:
    """Empty the cells in which a tall header runs on, above a series that begins later."""
    lowest = max(layout.header, key=lambda row: row.number, default=None)
    if lowest is None or len(layout.header) < _TALL_HEADER or not text(cell_at(lowest, index)):
        return []
    words = list(itertools.takewhile(lambda cell: kind(cell) is Kind.TEXT, column.cells))
    if not words or column.rows[0] != layout.start or len(words) == len(column.cells):
        return []
    column.cells[: len(words)] = [""] * len(words)
    description = quote(" ".join(map(text, words)))
    return [f"Took {description} from row {layout.start} for a part of the header."]


def _code_notes(name: str, numbers: np.ndarray) -> list[str]:
    return [
        f"{quote(name)} holds {code:g}, read as a number. If it stands for a missing value, give "
        f"--missing {code:g}."
        for code in _USUAL_CODES
        if (numbers == code).any()
    ]
