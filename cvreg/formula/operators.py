"""What a compiled expression calls as it runs, and which of its rows are then missing.

Each operand is converted by `cvreg.arrays.values` where it is used, not where it is named, so a
caller's variable can still be an index, or an argument of the caller's own function.

A row is missing if it needs a value that is. Most code needs all its inputs. ``where()`` needs only
the branch it takes, and ``and`` and ``or`` need no more than a side that decides them (Kleene's
logic, as in R and SQL).
"""

import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import partial, reduce
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from cvreg.arrays import Mask
from cvreg.arrays.values import NotANumberError, as_float, as_floats, is_date

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda value: value,
    "abs": np.abs,
    "ceil": np.ceil,
    "clip": np.clip,
    "cos": np.cos,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "isnan": np.isnan,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "where": np.where,
}

CONSTANTS: dict[str, Any] = {"np": np, "pi": np.pi, "bool": bool, "float": float, "int": int}

# An expression that calls one of these has decided for itself what a missing value means.
MISSING_AWARE = frozenset(
    {"isfinite", "isna", "isnan", "isnull", "notna", "notnull"}
    | {"bfill", "combine_first", "ffill", "fillna", "filled", "nan_to_num"}
    | {"fmax", "fmin", "nanmax", "nanmean", "nanmedian", "nanmin", "nansum"}
)

# Terms that are no functions, with the advice for one that is used as if it were.
PLACED = {
    "cv": "cv() is a whole term, such as: wait ~ cv(service, mu=1.5)",
    "auto": "auto() is a whole term after the ~, such as: wait ~ auto()",
    "cbind": "cbind() lists the responses, such as: cbind(wait, cost) ~ 1",
    "time_average": "time_average() goes outermost, such as: time_average(I(queue > 0)) ~ 1",
}

_EXACT = 2**53  # floats hold every integer up to here
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    # A float overflows at once, where a tower of integers would never finish.
    "Pow": lambda base, exponent: (_rounded(base) * 1.0) ** _rounded(exponent),
}
_ASSOCIATIVE = (
    *(np.maximum, np.minimum, np.fmax, np.fmin, np.add, np.multiply),
    *(np.logical_and, np.logical_or, np.hypot, np.logaddexp),
)
Needs: TypeAlias = tuple["str | Gate", ...]  # a text is the key of one value


class MisuseError(ValueError):
    """Code that would run, but not do what it seems to. The message says what to write."""


def operand(value: Any) -> Any:
    """`value` as floats if it holds numbers or durations; anything else as it is.

    Integers too long for floats, such as times in nanoseconds, become Python's own, so that
    their differences are exact and nothing wraps around.
    """
    if type(value) is np.ndarray and value.dtype == float:
        return value
    if isinstance(value, Decimal | timedelta | np.timedelta64 | np.bool_) or value is pd.NA:
        return as_float(value)
    if isinstance(value, np.integer | np.floating):
        return value.item()
    if isinstance(value, pd.Series):
        return pd.Series(_array_operand(value), value.index)
    if isinstance(value, np.ndarray) or _is_column(value):
        return _array_operand(value)
    return value


def _is_column(value: Any) -> bool:
    return hasattr(value, "to_numpy") and len(getattr(value, "shape", ())) == 1


def _array_operand(values: Any) -> Any:
    kind = getattr(values.dtype, "kind", None) or np.asarray(values).dtype.kind
    if kind in "MSUc" or (kind == "O" and any(isinstance(cell, str) for cell in np.ravel(values))):
        return values
    try:
        numbers = as_floats(values)
    except NotANumberError:
        return values
    if kind in "iuO" and (np.abs(numbers) >= _EXACT).any():
        cells = np.array(values.to_list() if hasattr(values, "to_list") else values, dtype=object)
        cells[np.isnan(numbers)] = np.nan
        return cells
    return numbers


def _rounded(value: Any) -> Any:
    """Long integers as floats, which is all that most functions take."""
    if isinstance(value, np.ndarray | pd.Series) and value.dtype == object:
        cells = np.ravel(value)
        if all(isinstance(cell, int | float) for cell in cells):
            return value.astype(float)
    return value


def _holds_dates(value: Any) -> bool:
    return is_date(value) or getattr(getattr(value, "dtype", None), "kind", "") == "M"


def _arithmetic(value: Any, *steps: Any) -> Any:
    """``value op right op right ...``, from the left."""
    for name, other in zip(steps[::2], steps[1::2], strict=True):
        left, right = operand(value), operand(other)
        if name in ("Add", "Sub") and _holds_dates(left) != _holds_dates(right):
            left, right = (
                side if _holds_dates(side) else pd.to_timedelta(side, unit="s")
                for side in (left, right)
            )
        value = _ARITHMETIC[name](left, right)
    return value


def _compared(value: Any) -> Any:
    value = operand(value)
    if isinstance(value, float | np.ndarray) and not np.ndim(value) and value != value:
        raise MisuseError("Nothing can be compared with a missing value. To find one, use isnan().")
    return value


def _call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    if isinstance(function, np.ufunc):
        if any("d" in types.partition("->")[0] for types in function.types):
            arguments = tuple(_rounded(operand(argument)) for argument in arguments)
        if len(arguments) > function.nin:  # NumPy would write its result into the next one
            if function not in _ASSOCIATIVE:
                raise MisuseError(_too_many(function))
            return reduce(function, arguments)
    elif any(function is known for known in FUNCTIONS.values()):
        if function is np.clip and len(arguments) > 3:
            raise MisuseError("clip() takes a value and two limits. Leave out the rest.")
        arguments = tuple(_rounded(operand(argument)) for argument in arguments)
    elif isinstance(owner := getattr(function, "__self__", None), pd.Series):
        # To pandas, wait.fillna(backup) needs a Series, though a column comes as an array.
        arguments = tuple(_series(_rounded(_widened(value)), owner.index) for value in arguments)
        keywords = {name: _series(value, owner.index) for name, value in keywords.items()}
    elif str(getattr(function, "__module__", "")).startswith(("numpy", "scipy")):
        arguments = tuple(_rounded(_widened(_in_seconds(argument))) for argument in arguments)
    else:
        arguments = tuple(_rounded(_widened(argument)) for argument in arguments)
    return function(*arguments, **keywords)


def _series(value: Any, index: pd.Index | None) -> Any:
    """An array with a value for each row as a Series; anything else as it is."""
    if index is not None and type(value) is np.ndarray and value.shape == (len(index),):
        return pd.Series(value, index)
    return value


def _in_seconds(value: Any) -> Any:
    """Durations as seconds, but integers as they are: to NumPy they may be positions."""
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return operand(value)
    return value


def _widened(value: Any) -> Any:
    """Narrow integers as 64-bit ones, which do not wrap around at 256."""
    dtype = getattr(value, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind in "iu" and dtype.itemsize < 8
    return value.astype(np.int64) if narrow else value


def _too_many(function: np.ufunc) -> str:
    count = "one argument" if function.nin == 1 else f"{function.nin} arguments"
    advice = "For another base, write log(x) / log(base)." if function is np.log else ""
    return f"{function.__name__}() takes {count}. {advice or 'Leave out the rest.'}"


def truth(value: Any) -> Any:
    """A condition as booleans. What it is in a row with a missing value does not matter."""
    return np.not_equal(operand(value), 0)


def _joined(function: Callable[[Any, Any], Any], *conditions: Any) -> Any:
    return reduce(function, map(truth, conditions))


def as_array(values: list[Any]) -> Any:
    """A caller's list as an array, so that ``2 * values`` doubles and does not repeat it."""
    if not {int, float, bool, str}.issuperset(map(type, values)):
        with suppress(ValueError):
            return as_floats(values)
    with suppress(ValueError):
        return np.array(values)
    return values


# What rewritten code calls; no formula can spell these names.
OPERATORS: dict[str, Any] = {
    "<number>": operand,
    "<compared>": _compared,
    "<arithmetic>": _arithmetic,
    "<call>": _call,
    "<series>": _series,
    "<index>": None,  # the rows' labels, which a table supplies
    "<and>": partial(_joined, np.logical_and),
    "<or>": partial(_joined, np.logical_or),
    "<not>": lambda condition: np.logical_not(truth(condition)),
    "<part>": lambda value: value,  # an attribute or an item; a table lines it up with its rows
}


@dataclass(frozen=True)
class Gate:
    """Code that needs some of its `branches` only, as the values under `keys` decide.

    A "choice" has one branch for each condition, and then one for when none holds.
    """

    kind: Literal["and", "or", "choice"]
    keys: tuple[str, ...]
    conditions: tuple[Needs, ...]
    branches: tuple[Needs, ...] = ()


def missing_in(value: Any) -> Any:
    if isinstance(value, np.ndarray | pd.Series) or hasattr(value, "to_numpy"):
        return np.asarray(pd.isna(np.asarray(operand(value))))
    return False


def infinite_in(value: Any) -> Any:
    is_float = isinstance(value, np.ndarray | pd.Series) and value.dtype == float
    return np.isinf(np.asarray(value)) if is_float else False


@dataclass(frozen=True)
class Search:
    """Finds the rows that need a faulty value. `values` are what an evaluation left, by key."""

    values: Mapping[str, Any]
    faults: Callable[[Any], Any]
    size: int

    def rows(self, needs: Needs) -> Mask:
        found = np.zeros(self.size, dtype=bool)
        for need in needs:
            if isinstance(need, Gate):
                found |= self._through(need)
            elif getattr(value := self.values.get(need), "shape", None) == found.shape:
                found |= self.faults(value)
        return found

    def _through(self, gate: Gate) -> Mask:
        unknown = [self.rows(needs) for needs in gate.conditions]
        branches = [self.rows(needs) for needs in gate.branches]
        holds = [np.asarray(truth(self.values.get(key))) for key in gate.keys]
        if any(condition.shape not in ((), (self.size,)) for condition in holds):
            return np.any(unknown + branches, axis=0)
        if gate.kind == "choice":
            found = branches[-1]
            for j in reversed(range(len(holds))):
                found = unknown[j] | np.where(holds[j], branches[j], found)
            return found
        decisive = gate.kind == "or"
        decided = [(side == decisive) & ~gaps for side, gaps in zip(holds, unknown, strict=True)]
        return np.any(unknown, axis=0) & ~np.any(decided, axis=0)
