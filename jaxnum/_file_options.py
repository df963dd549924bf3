"""The options for reading a file, as text. The command and `datasets.read` share them."""

import codecs
import math
import re
from typing import NoReturn

from jaxnum._messages import InputError, quote

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": "\0"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def _refuse(allowed: str, text: str) -> NoReturn:
    raise InputError(f"must be {allowed}, got {quote(text)}")


def _where(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    return (name, value) if name.strip() and equals else _refuse("NAME=VALUE", text)


def _rows(text: str) -> tuple[int | None, int | None]:
    match = re.fullmatch(r"([1-9]\d*)?[:-]([1-9]\d*)?", text)
    first, last = (int(end) if end else None for end in match.groups()) if match else (None, None)
    if not (first or last) or (first or 1) > (last or math.inf):
        _refuse("FIRST:LAST, FIRST: or :LAST, with 1 <= FIRST <= LAST", text)
    return first, last


def _header_row(text: str) -> int:
    return int(text) if text.strip().isdecimal() else _refuse("a whole number of at least 0", text)


def _decimal(text: str) -> str:
    return _DECIMALS.get(text.lower()) or _refuse("point or comma", text)


def _delimiter(text: str) -> str:
    character = _DELIMITERS.get(text.lower(), text)
    if len(character) != 1 or character in '"\r\n':
        _refuse("one character, tab, space or none", text)
    return character


def _encoding(text: str) -> str:
    try:
        "a".encode(text)
    except LookupError:
        _refuse("the name of a text encoding, such as cp1252", text)
    return codecs.lookup(text).name


PARSERS = {
    "where": _where,
    "sheet": str,
    "rows": _rows,
    "header_row": _header_row,
    "missing": str,
    "decimal": _decimal,
    "delimiter": _delimiter,
    "encoding": _encoding,
}
