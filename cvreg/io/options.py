"""The arguments of `read`: their checks, and how each is typed on a command line."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from types import MappingProxyType
from typing import Any

from cvreg.errors import CvregError, check_count, suggest
from cvreg.io.findings import argument

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_CHOICES = {
    "decimal": (".", ","),
    "thousands": (",", ".", " ", "'"),
    "summary_rows": ("auto", "drop", "keep"),
    "rows": ("runs", "observations"),
}


@dataclass
class Options:
    """The arguments of one call to `read`, checked and in one form each."""

    sheet: str | int | None = None
    layout: str | None = None
    rows: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | str | None = "auto"
    names: Any = None
    skip_lines: Any = None
    na_values: Any = None
    summary_rows: str = "auto"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise CvregError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        if isinstance(self.sheet, bool) or not isinstance(self.sheet, (str, Integral, type(None))):
            raise CvregError(f"sheet must be one sheet's name or position; got {self.sheet!r}.")
        self.delimiter = _delimiter(self.delimiter)
        self.decimal = _decimal(self.decimal, self.thousands)
        self.header = _header(self.header)
        self.names = [str(name) for name in _several(self.names)]
        self.na_values = frozenset(str(value).strip() for value in _several(self.na_values))
        self.skip_lines = _line_numbers(self.skip_lines)

    def also(self, name: str, value: Any) -> str:
        """How to add `value` to ``skip_lines`` or ``na_values``, and keep what was given."""
        values = sorted({*getattr(self, name), value})
        return argument(name, value if name == "na_values" and len(values) == 1 else values)


def _several(value: object) -> list[object]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _delimiter(value: object) -> str | None:
    if value is None:
        return None
    mark = _DELIMITER_NAMES.get(value, value) if isinstance(value, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise CvregError(
            f"delimiter must be one ASCII character, or comma, semicolon, tab or space; "
            f"got {value!r}."
        )
    return mark


def _decimal(decimal: str | None, thousands: str | None) -> str | None:
    if decimal is not None and decimal == thousands:
        raise CvregError(f"decimal and thousands cannot both be {decimal!r}. Give only one.")
    return decimal or {",": ".", ".": ","}.get(thousands or "")


def _header(value: object) -> int | str | None:
    if value is None or value is False:
        return None
    if value == "auto":
        return "auto"
    if isinstance(value, Integral) and int(value) >= 1:
        return int(value)
    raise CvregError(
        "header must be the number of the line that names the columns, counted from 1, "
        f"or none if no line does; got {value!r}."
    )


def _line_numbers(value: object) -> frozenset[int]:
    if isinstance(value, Integral):
        # pandas reads a bare number as a count of lines, so it must not pass as a line number.
        raise CvregError(
            f"skip_lines takes a list of line numbers, such as [{value}]. To skip the lines "
            "above the table, give the line of its column names as header=."
        )
    return frozenset(check_count("Each of skip_lines", line) for line in _several(value))


@dataclass(frozen=True)
class Option:
    """How one argument of `read` is explained, and typed on a command line."""

    help: str
    parse: Callable[[str], object] = str


def _parse_header(text: str) -> object:
    if text.lower() in ("none", "no", "false"):
        return None
    return _header(int(text) if text.isdecimal() else text)


def _parse_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _parse_lines(text: str) -> list[int]:
    lines: list[int] = []
    for item in _parse_list(text):
        if not (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,7}))?", item)):
            raise CvregError(f"--skip-lines takes line numbers, such as 2,40-45; got {text!r}.")
        lines += range(int(span[1]), int(span[2] or span[1]) + 1)
    return lines


OPTIONS: Mapping[str, Option] = MappingProxyType(
    {
        "sheet": Option("a workbook's sheet, by name or by position from 0"),
        "layout": Option("the tool's layout, or 'table' to read the cells as they stand"),
        "rows": Option("'runs' or 'observations', where a NetLogo or OMNeT++ file holds both"),
        "encoding": Option("the text encoding, such as utf-8 or cp1252"),
        "delimiter": Option("what separates columns: a character, 'tab' or 'space'", _delimiter),
        "decimal": Option("the decimal mark: '.' or ','"),
        "thousands": Option("the mark between thousands"),
        "header": Option("the line that names the columns, from 1, or 'none'", _parse_header),
        "names": Option("names for the columns, separated by commas", _parse_list),
        "skip_lines": Option("lines to leave out, such as 2,40-45", _parse_lines),
        "na_values": Option("more spellings of a missing value, separated by commas", _parse_list),
        "summary_rows": Option("'drop' or 'keep' the rows that look like totals or averages"),
    }
)
