"""What a cell can mean, and the plainest type that holds a column of such meanings.

A cell is judged without its neighbours, so ``1,234`` keeps both of its values here. `columns`
chooses between them.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "NA", "na", "N/A", "n/a", "N/a", "n.a.", "N.A.", "#N/A", "#NA", "<NA>", "\\N"}
    | {"NaN", "nan", "NAN", "-nan", "-NaN", "-nan(ind)", "1.#QNAN", "-1.#IND"}
    | {"NULL", "null", "Null", "None", "none", "missing", "Missing"}
)
# These usually mean "missing" too, but a spreadsheet's accounting format shows zero as a dash.
PLACEHOLDERS = frozenset({"-", "--", "---", "–", "—", ".", "?"})
TRUTH = {"true": True, "false": False}

_SHORT = 64
_CURRENCIES = "$€£¥₹"
_UNIT_ENDS = ("]", "%", *_CURRENCIES)  # spares most cells a pattern that backtracks
_UNIT_AFTER = re.compile(rf"(.*\d)\s?(\[[^\[\]]+\]|[%{_CURRENCIES}])")
_UNIT_BEFORE = re.compile(rf"([-+−]?)([{_CURRENCIES}])\s?(.*\d)")
# As spreadsheets, R, Python and pandas write them. Two fields could be hours or minutes: not those.
_DURATION = re.compile(
    r"(?:(-?\d{1,4}) days?,? )?([-+]?)(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII
)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    decimal, group = re.escape(decimal), re.escape(group)
    western = rf"[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(
        rf"[+-]?(?:(?:\d+(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?"
        rf"|(?:{western}{indian})(?:{decimal}\d+)?)",
        re.ASCII,
    )


_POINT, _COMMA = _grammar(".", ","), _grammar(",", ".")
_FROM_POINT = str.maketrans("", "", ", '’")
_FROM_COMMA = str.maketrans(",", ".", ". '’")


class Number(NamedTuple):
    """A cell's value under each decimal mark; None where it is no number under that mark."""

    point: float | None
    comma: float | None

    def under(self, mark: str) -> float | None:
        return self.point if mark == "." else self.comma

    @property
    def proves(self) -> str | None:
        """The decimal mark, if only one makes the cell a number."""
        return "." if self.comma is None else "," if self.point is None else None

    @property
    def ambiguous(self) -> bool:
        """Whether it is like 1,234: a different number under each mark."""
        return self.proves is None and self.point != self.comma


def number(text: str) -> Number | None:
    """The number that `text` spells, if any."""
    if not text.isascii():  # no-break spaces, full-width digits and the typographic minus
        text = "".join(map(_plain_character, text))
    point = float(text.translate(_FROM_POINT)) if _POINT.fullmatch(text) else None
    comma = float(text.translate(_FROM_COMMA)) if _COMMA.fullmatch(text) else None
    if point is not None or comma is not None:
        return Number(point, comma)
    return Number(float(text), float(text)) if _INFINITY.fullmatch(text) else None


@lru_cache(maxsize=256)
def _plain_character(character: str) -> str:
    if unicodedata.category(character) == "No":  # 10² is not 102
        return character
    return {"−": "-", "∞": "inf"}.get(character) or unicodedata.normalize("NFKC", character)


def with_unit(text: str) -> tuple[str, str] | None:
    """The number and the unit of a cell like ``4.5[min]``, ``50%`` or ``-$3``."""
    if text.endswith(_UNIT_ENDS) and (after := _UNIT_AFTER.fullmatch(text)):
        digits, unit = after.groups()
    elif before := _UNIT_BEFORE.fullmatch(text):
        digits, unit = before[1] + before[3], before[2]
    else:
        return None
    return (digits, unit) if number(digits) else None


def seconds(text: str) -> float | None:
    """The length of a duration such as ``26:15:00`` or ``1 day, 2:15:00``, if `text` is one."""
    if not (found := _DURATION.fullmatch(text)):
        return None
    days, sign, hours, minutes, rest = found.groups()
    clock = 3600 * int(hours) + 60 * int(minutes) + float(rest.replace(",", "."))
    return 86_400 * int(days or 0) + (-clock if sign == "-" else clock)


def is_number(text: str) -> bool:
    """Whether `text` is a number in any notation, with or without a unit."""
    return _is_number_cached(text) if len(text) < _SHORT else _is_number(text)


def _is_number(text: str) -> bool:
    if text.removeprefix("-").replace(".", "", 1).isdecimal():  # most cells, so spare the patterns
        return True
    if text.isalpha():
        return bool(_INFINITY.fullmatch(text))
    return bool(_POINT.fullmatch(text) or number(text) or with_unit(text))


# Guessing the delimiter, the header and the layout asks about the same cells many times.
_is_number_cached = lru_cache(maxsize=4096)(_is_number)


def is_word(text: str) -> bool:
    """Whether `text` is neither a number nor a way to leave one out."""
    return text not in MISSING and text not in PLACEHOLDERS and not is_number(text)


# ---- When numbers would merge labels that the text tells apart: 1.1 and 1.10, or 007 and 7 ----

# Above this, a float cannot hold every whole number.
LARGEST_EXACT = 2**53
# Labels are short and few. These bounds let the quick way look for them at almost no cost.
LABEL_BYTES, MOST_LABELS = 7, 2000
FIRST_CELLS, _FEW = 100, 20
# Among labels, these name a setting, such as no limit on a queue.
NAMES_OF_NOTHING = ("None", "none")

_NO_FRACTION = re.compile(r"[.,]0{0,2}$|(?<=\d)\.0+$")
_DECORATION = re.compile(r"[^\de]")


def _digits(cell: object) -> str:
    """What sets a spelling apart. Programs write one label as 2 and as 2.0, so those are alike."""
    return _DECORATION.sub("", _NO_FRACTION.sub("", str(cell).lower()))


def merges(cells: Iterable[object], values: Iterable[object]) -> bool:
    """Whether two `cells` that are spelled differently have one of the `values`."""
    first: dict[object, object] = {}
    for cell, value in zip(cells, values, strict=True):
        if isinstance(value, (int, float)) and value == value:
            other = first.setdefault(value, cell)
            if other != cell and _digits(other) != _digits(cell):
                return True
    return False


def as_text(cells: Iterable[object], values: Iterable[object]) -> list[object]:
    """The text of each cell, or NaN where its value is missing."""
    pairs = zip(map(str, cells), values, strict=True)
    return [text if value == value or text in NAMES_OF_NOTHING else np.nan for text, value in pairs]


def opens_like_labels(first_cells: Sequence[object]) -> bool:
    """Whether a column's first cells are short, and either few or alike as numbers."""
    distinct = {str(cell).strip() for cell in first_cells if cell == cell} - {""}
    if not _are_short(distinct):
        return False
    if len(distinct) <= min(_FEW, len(first_cells) / 2):
        return True
    spelled = {cell: value for cell in distinct if (value := number(cell))}
    return merges(spelled, (value.point or value.comma for value in spelled.values()))


def repeats_like_labels(column: pd.Series, cells: Collection[object], codes: np.ndarray) -> bool:
    """Whether the distinct `cells` of a column each name several rows, as scenarios do."""
    if len(cells) > MOST_LABELS or not _are_short(cells):
        return False
    counts = pd.Series(np.bincount(codes[codes >= 0])).groupby(list(map(str, cells))).sum()
    repeated = bool((counts.drop("", errors="ignore") > 1).all())
    return repeated and opens_like_labels(column.iloc[:FIRST_CELLS].tolist())


def _are_short(cells: Iterable[object]) -> bool:
    return all(len(str(cell).encode()) <= LABEL_BYTES for cell in cells)


# ---- A frame's columns: their blanks, their replacement, and their plainest types ----

_FEW_ROWS = 200


def is_blank(column: pd.Series) -> np.ndarray:
    """Which cells are empty, or were made missing."""
    if column.dtype.kind != "O":
        return column.isna().to_numpy(bool)
    if column.dtype == object and len(column) < _FEW_ROWS:  # a sheet may have thousands of these
        return np.array(
            [pd.isna(cell) or not str(cell).strip() for cell in column.to_numpy()], bool
        )
    blanks = [cell for cell in column.unique() if isinstance(cell, str) and not cell.strip()]
    return (column.isna() | column.isin(blanks)).to_numpy(bool)


def with_columns(frame: pd.DataFrame, columns: dict[Any, Any]) -> pd.DataFrame:
    """`frame` with new values in some columns, and no copy of the others."""
    if not columns:
        return frame
    values = {name: columns.get(name, column) for name, column in frame.items()}
    return pd.DataFrame(values, index=frame.index, copy=False)


def with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with integers in the columns of floats that need no more."""
    floats = {name: column for name, column in table.items() if column.dtype.kind == "f"}
    whole = {
        name: column.astype(np.int64)
        for name, column in floats.items()
        if (column.abs() < LARGEST_EXACT).all() and (column % 1 == 0).all()
    }
    return with_columns(table, whole)


def narrow_type(values: np.ndarray) -> Any:
    """Objects as integers, floats or truth values, if they all are."""
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in ("integer", "integer-na"):
        return _whole_numbers(values)
    if kind == "boolean" and not pd.isna(values).any():
        return values.astype(bool)
    numeric = ("floating", "mixed-integer-float", "boolean", "empty")
    return values.astype(float) if kind in numeric else values


def _whole_numbers(values: np.ndarray) -> Any:
    """The plainest type that keeps every digit: as a float, a long seed would lose some."""
    gaps = pd.isna(values)
    low, high = values[~gaps].min(), values[~gaps].max()
    if gaps.any() and max(high, -low) < LARGEST_EXACT:
        return np.where(gaps, np.nan, values).astype(float)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            filled = np.where(gaps, 0, values).astype(dtype)
            return pd.arrays.IntegerArray(filled, gaps) if gaps.any() else filled
    return values
