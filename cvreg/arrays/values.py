"""Values to floats, in one place: whatever holds a number becomes a float with one meaning.

- A masked value, None, ``pd.NA`` and NaT are missing, and become NaN.
- A duration counts in seconds, whatever unit it is stored in.
- A date is no quantity. Only a clock may hold one, as seconds since 1970 in UTC.
- Integers of any width become floats before any arithmetic, so they cannot wrap around.
- True and False are 1 and 0, and text that spells a number is that number.

``np.asarray(values, float)`` gets the first three wrong without a word.
"""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np

from cvreg.arrays import Array
from cvreg.errors import CvregError

_PLAIN = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
_WORDS = dict.fromkeys(("", "na", "n/a", "nan", "null", "none", "<na>"), math.nan) | {
    "true": 1.0,
    "false": 0.0,
}
_SECOND = np.timedelta64(1, "s")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class NotANumberError(CvregError):
    """A value with no meaning as a number: `cell`, at the index `position` of its array."""

    cell: Any = None
    position: tuple[int, ...] = ()


def as_float(value: Any, name: str = "The value", *, clock: bool = False) -> float:
    """One value as a float, NaN if it is missing. `name` opens the error's sentence.

    >>> as_float(np.timedelta64(1500, "ms")), as_float(np.ma.masked)
    (1.5, nan)
    """
    if type(value) is float:
        return value
    try:
        return _number(value, clock)
    except (TypeError, ValueError, OverflowError):
        raise _refusal(name, value, ()) from None


def as_floats(values: Any, name: str = "The data", *, clock: bool = False) -> Array:
    """One value or an array-like of any shape as floats. It may share the input's memory.

    >>> as_floats(np.ma.masked_equal([1, -999, 3], -999))
    array([ 1., nan,  3.])
    """
    if type(values) is np.ndarray and values.dtype.kind in "fiub":
        return values.astype(float, copy=False)
    return _numbers(values, name, clock, ())


def is_date(value: Any) -> bool:
    """Whether one value is a point in time, which only a clock may hold."""
    return isinstance(value, date | np.datetime64) and value == value  # NaT is just missing


def is_blank(value: Any) -> bool:
    """Whether one value stands for a missing one."""
    if isinstance(value, str):
        return math.isnan(_WORDS.get(value.strip().lower(), 0.0))
    try:
        return math.isnan(_number(value, True))
    except (TypeError, ValueError, OverflowError):
        return False


def _numbers(values: Any, name: str, clock: bool, at: tuple[int, ...]) -> Array:
    if isinstance(values, Sequence) and not isinstance(values, str | bytes):
        return _from_sequence(values, name, clock, at)
    if isinstance(values, np.ma.MaskedArray) and not values.dtype.names:
        present = ~np.ma.getmaskarray(values)
        numbers = np.full(values.shape, np.nan)
        numbers[present] = _numbers(np.asarray(values)[present], name, clock, at)
        return numbers
    array = np.asarray(values)
    kind = array.dtype.kind
    if kind in "fiub":
        return array.astype(float, copy=False)
    if kind == "M" and clock:
        return np.asarray((array - np.datetime64(0, "s")) / _SECOND)
    if kind == "m" and np.datetime_data(array.dtype)[0] not in ("Y", "M"):
        return np.asarray(array / _SECOND)
    numbers = np.empty(array.size)
    for position, cell in enumerate(array.flat):
        try:
            numbers[position] = _number(cell, clock)
        except (TypeError, ValueError, OverflowError):
            index = map(int, np.unravel_index(position, array.shape))
            raise _refusal(name, cell, (*at, *index)) from None
    return numbers.reshape(array.shape)


def _from_sequence(values: Sequence[Any], name: str, clock: bool, at: tuple[int, ...]) -> Array:
    """NumPy would drop the items' masks, and force one type on durations and numbers."""
    if _PLAIN.issuperset(map(type, values)):
        try:
            return np.array(values, dtype=float)
        except OverflowError:
            pass  # the search below names the value
    items = [_numbers(item, name, clock, (*at, i)) for i, item in enumerate(values)]
    if len({item.shape for item in items}) > 1:
        raise CvregError(f"{name} has rows of unequal length. Give an array of numbers.")
    return np.array(items)


def _number(cell: Any, clock: bool) -> float:
    if type(cell) in _PLAIN:
        return float(cell)
    if isinstance(cell, str):
        return _from_text(cell, clock)
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return math.nan
    if isinstance(cell, np.ndarray):
        if cell.ndim:
            raise TypeError
        return math.nan if np.ma.is_masked(cell) else _number(np.asarray(cell)[()], clock)
    if isinstance(cell, timedelta | date | np.timedelta64 | np.datetime64):
        return _seconds(cell, clock)
    if hasattr(cell, "as_py"):  # an Arrow scalar
        return _number(cell.as_py(), clock)
    if isinstance(cell, complex | np.complexfloating | np.void | bytes):
        raise TypeError
    return float(cell)


def _from_text(text: str, clock: bool) -> float:
    word = text.strip()
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    if "_" in word:  # float() would read "1_2" as 12
        raise ValueError
    try:
        return float(word)
    except ValueError:
        if not clock:
            raise
    return _seconds(datetime.fromisoformat(word.replace("Z", "+00:00")), clock)


def _seconds(time: Any, clock: bool) -> float:
    if hasattr(time, "to_numpy"):  # pandas keeps nanoseconds, and gives a zoned time in UTC
        time = time.to_numpy()
    if isinstance(time, timedelta):
        return time.total_seconds()
    if time != time:
        return math.nan
    if isinstance(time, np.timedelta64):
        return float(time / _SECOND)
    if not clock:
        raise TypeError
    if isinstance(time, np.datetime64):
        return float((time - np.datetime64(0, "s")) / _SECOND)
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    return (time.replace(tzinfo=time.tzinfo or timezone.utc) - _EPOCH).total_seconds()


def _refusal(name: str, cell: Any, position: tuple[int, ...]) -> NotANumberError:
    cell = str(cell) if isinstance(cell, str) else cell
    if is_date(cell):
        problem = "a date, not a quantity. Subtract the start from it, to get a duration."
    elif isinstance(cell, np.timedelta64):
        problem = "in months or years, which have no fixed length. Give it in days."
    elif isinstance(cell, int):
        cell, problem = math.inf, "too large to work with. Express it in larger units."
    else:
        problem = "not a number. Give a number or a duration."
    shown = repr(cell) if len(repr(cell)) <= 60 else f"a {type(cell).__name__}"
    where = f"holds {shown} at {list(position)}" if position else f"is {shown}"
    error = NotANumberError(f"{name} {where}, which is {problem}")
    error.cell, error.position = cell, position
    return error
