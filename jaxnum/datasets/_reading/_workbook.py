"""Rows of cells from an xlsx workbook, through openpyxl."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from jaxnum._messages import InputError, listing, quote, require_extra
from jaxnum.datasets._reading._cells import Cell, Row, simplify
from jaxnum.datasets._reading._options import MAX_BYTES, MAX_ROWS


def workbook_rows(content: bytes, sheet: str | None) -> dict[str, Iterator[Row]]:
    """The rows of the named sheet, or of every visible one, produced as they are needed."""
    with _as_input_errors():
        _check_archive(zipfile.ZipFile(io.BytesIO(content)))
        require_extra("reading xlsx", "openpyxl", "excel")
        import openpyxl

        # openpyxl remarks on styles and page headers, which have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets: dict[str, Any] = {page.title: page for page in book.worksheets}
    if sheet is None:
        chosen = [title for title, page in sheets.items() if page.sheet_state == "visible"]
    else:
        chosen = [title for title in sheets if title == sheet]
        chosen = chosen or [title for title in sheets if simplify(title) == simplify(sheet)]
        chosen = chosen or [title for i, title in enumerate(sheets, 1) if str(i) == sheet]
        if not chosen:
            raise InputError(
                f"there is no sheet {quote(sheet)}; the sheets are {listing(map(quote, sheets))}"
            )
    return {title: _rows(sheets[title]) for title in chosen}


def _check_archive(archive: zipfile.ZipFile) -> None:
    if not any(name.startswith("xl/") and name.endswith("book.xml") for name in archive.namelist()):
        raise InputError("it is a zip archive but no xlsx workbook; save the table as xlsx or CSV")
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes, past the limit of {MAX_BYTES:,}")


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a smaller range than they fill
    with _as_input_errors():
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MAX_ROWS:
                raise InputError(f"it has more than {MAX_ROWS:,} rows, which is the limit")
            yield Row(number, list(map(_cell, values)))


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else str(value)


@contextlib.contextmanager
def _as_input_errors() -> Iterator[None]:
    """A damaged workbook fails in zip, XML or openpyxl code, with errors of many types."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"the workbook is damaged ({error}); save it again") from error
