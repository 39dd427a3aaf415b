"""What the names in a formula stand for, and what an expression comes to on a table.

A name is a column first, and otherwise a variable of the calling code.

An expression should work row by row, since the interval ignores the sampling error of anything
taken from other rows, such as ``x.mean()``. No list of names could tell, as any function may take a
mean. But a value that depends on its own row alone is the same when the other rows are taken away,
so `_Subsets` takes them away and looks.
"""

import builtins
import sys
import warnings
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.values import NotANumberError, as_floats
from cvreg.errors import CvregError, suggest
from cvreg.formula.columns import as_dates, as_numbers, match_name, refuse_infinite, row_name
from cvreg.formula.expression import Expression, Name
from cvreg.formula.operators import (
    CONSTANTS,
    FUNCTIONS,
    OPERATORS,
    MisuseError,
    Search,
    as_array,
    infinite_in,
    missing_in,
    operand,
)
from cvreg.formula.origin import FormulaError, quote
from cvreg.formula.parsing import Variable

_MEANT = {
    "mean": "the response alone: wait",
    "median": "quantile(wait, 0.5)",
    "percentile": "quantile(wait, 0.95)",
    **dict.fromkeys(("std", "stdev", "var"), "sd(wait)"),
}
_COMPREHENSIONS = ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")
_GENERATORS = (np.random.Generator, np.random.RandomState)
_SINGLE_ROWS = 12
_SAMPLE = 50


def caller_variables() -> Mapping[str, Any]:
    """The variables of the nearest caller outside cvreg."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cvreg."):
        frame = frame.f_back
    layers = [frame.f_locals]
    while frame.f_back and frame.f_code.co_name in _COMPREHENSIONS:
        frame = frame.f_back
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


class Scope:
    """Names that stand for columns first, and otherwise for the caller's variables."""

    def __init__(self, columns: list[Hashable], variables: Mapping[str, Any]) -> None:
        self.columns = columns
        self.variables = variables
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def column(self, name: Name | None) -> Hashable | None:
        if name is None or name.role == "function":
            return None
        try:
            label = match_name(name.text, self.columns)
        except CvregError as error:
            raise name.origin.error(str(error)) from None
        if label is not None and str(label) != name.text and self._is_variable(name.text):
            self.note(
                f"{name.text} was read as the column {label!r}, not as the variable {name.text}. "
                f"For the variable, give it another name; for the column, write {quote(label)}."
            )
        return label

    def _is_variable(self, text: str) -> bool:
        value = self.variables.get(text, CONSTANTS.get(text))
        return not (value is None or callable(value) or isinstance(value, ModuleType))

    def label(self, variable: Variable) -> str:
        """A variable's name in results: its column's, or else its expression as typed."""
        bare = variable.expression.bare
        if bare is None or variable.held:
            return variable.origin.text
        column = self.column(bare)
        return bare.text if column is None else str(column)

    def outside(self, name: Name) -> Any:
        """The value of a name that is no column."""
        if name.role == "function":
            return self._function(name)
        for known in (self.variables, CONSTANTS):
            if name.text in known:
                return known[name.text]
        raise name.origin.error(
            f"No column named {name.text!r}. {suggest(name.text, self.columns)}"
        )

    def _function(self, name: Name) -> Any:
        own = self.variables.get(name.text)
        # `from math import *` must not stop log(wait) from working on a column.
        if callable(own) and name.text != "I" and getattr(own, "__module__", "") != "math":
            return own
        if name.text in ("max", "min"):
            raise name.origin.error(f"For rows, write {name.text}imum(a, b).")
        if name.estimand is not None:
            raise name.origin.error(
                f"{name.text}() is a whole response, which only a constant may scale or shift, "
                f"such as: 100 * {name.estimand.example or name.text + '(wait)'} ~ 1"
            )
        found = FUNCTIONS.get(name.text) or own or getattr(builtins, name.text, None)
        if not callable(found):
            advice = suggest(name.text, FUNCTIONS, most=30)
            advice = f"Write {_MEANT[name.text]} ~ ..." if name.text in _MEANT else advice
            raise name.origin.error(f"No function named {name.text!r}. {advice}")
        return found


def run(expression: Expression, values: dict[str, Any]) -> Any:
    """Evaluate an expression, given the value of each of its names' keys.

    The code adds to `values` those of its parts that decide which rows are missing.
    """
    values |= OPERATORS | values
    try:
        with np.errstate(all="ignore"):
            return eval(expression.code, values)
    except MisuseError as error:
        raise expression.origin.error(str(error)) from None
    except CvregError:
        raise
    except Exception as error:
        raise expression.origin.error(
            f"This cannot be worked out ({type(error).__name__}: {error}). Correct it, or "
            "compute it as a column first."
        ) from error


class TableScope(Scope):
    """Evaluates expressions on a table, which if `chunked` is only a part of the data."""

    def __init__(
        self, table: pd.DataFrame, variables: Mapping[str, Any], *, chunked: bool = False
    ) -> None:
        super().__init__(table.columns.tolist(), variables)
        self.table = table
        self.chunked = chunked

    def numbers(self, expression: Expression, mean_of: Expression | None = None) -> Array:
        """One number, or one for each row; NaN where a value that it needs is missing.

        `mean_of` is the control, if the expression is its mu. A bare column is returned
        unchecked for infinities, to save a pass over it.
        """
        column = self.column(expression.bare)
        if column is not None:
            return as_numbers(self.table[column])
        if expression.constant is not None:
            return np.asarray(expression.constant)
        values, result = self._evaluate(expression)
        missing = np.zeros(result.shape, dtype=bool)
        if result.ndim:
            self._refuse_infinite(expression, values)
            gaps = Search(values, missing_in, len(result))
            missing = gaps.rows(expression.needs)
            if np.isnan(result).any():  # where(served > 0, wait, nan) keeps the gaps of wait
                inputs = tuple(name.key for name in expression.names)
                missing |= np.isnan(result) & gaps.rows(inputs)
        self._refuse_undefined(result, ~np.isfinite(result) & ~missing, expression)
        if self._uses_other_rows(expression, values, result, mean_of):
            self._report_other_rows(expression, is_mean=mean_of is not None)
        return np.where(missing, np.nan, result)

    def _evaluate(self, expression: Expression) -> tuple[dict[str, Any], Array]:
        """The result, and the values that it came from, by key."""
        values = {name.key: self._value(name) for name in expression.names}
        values |= {"<part>": self._in_order, "<index>": self.table.index}
        longer = [key for key, value in values.items() if self._covers_table(value)]
        if longer:
            # A longer Series is cut to the table's rows only if it must be: its mean is of all.
            with suppress(FormulaError):
                return values, self._shaped(run(expression, values), expression)
            values |= {key: values[key].reindex(self.table.index) for key in longer}
        return values, self._shaped(run(expression, values), expression)

    def _value(self, name: Name) -> Any:
        label = self.column(name)
        if label is not None:
            return _column_value(self.table[label], name)
        value = self._in_order(self.outside(name))
        if isinstance(value, list) and name.role in ("number", "container", "text"):
            return as_array(value)
        if name.role in ("number", "text") and self._has_other_labels(value):
            raise _misaligned(name)
        return value

    def _has_other_labels(self, value: Any) -> bool:
        index = self.table.index
        fits = isinstance(value, pd.Series) and len(value) == len(index)
        return fits and not value.index.equals(index)

    def _covers_table(self, value: Any) -> bool:
        index = self.table.index
        if not isinstance(value, pd.Series) or value.index.equals(index):
            return False
        return value.index.is_unique and bool(index.isin(value.index).all())

    def _in_order(self, value: Any) -> Any:
        """A Series with the table's labels, in the table's order."""
        if self._has_other_labels(value) and self._covers_table(value):
            return value.reindex(self.table.index)
        return value

    def _shaped(self, value: Any, expression: Expression) -> Array:
        try:
            if isinstance(value, str) or value is None:
                raise TypeError
            result = as_floats(value, "This")
        except (TypeError, CvregError) as error:
            if isinstance(error, NotANumberError) and error.position:
                raise expression.origin.error(str(error)) from None
            bare = expression.bare
            raise expression.origin.error(
                f"This is a {type(value).__name__}, not a number or a column of numbers. "
                + (suggest(bare.text, self.columns) if bare else "Convert it to numbers.")
            ) from None
        if result.shape not in ((), (len(self.table),)):
            raise expression.origin.error(
                f"This has shape {result.shape}, but the table has {len(self.table):,} rows. "
                "Give one number, or one for each row."
            )
        for name in expression.names if self._has_other_labels(value) else ():
            source = self._value(name)
            if isinstance(source, pd.Series) and source.index.equals(value.index):
                raise _misaligned(name)
        return result

    def _refuse_infinite(self, expression: Expression, values: Mapping[str, Any]) -> None:
        for name in expression.names:
            value = values[name.key]
            if np.any(infinite_in(value)) and (label := self.column(name)) is not None:
                others = {other.key: None for other in expression.names if other is not name}
                needed = Search({**values, **others}, infinite_in, len(value))
                rows = needed.rows(expression.needs)
                refuse_infinite(np.where(rows, value, 0.0), self.table[label])

    def _refuse_undefined(self, result: Array, undefined: Mask, expression: Expression) -> None:
        if not undefined.any():
            return
        position = int(undefined.argmax())
        where = f" in {row_name(self.table.index, position)}" if result.ndim else ""
        raise expression.origin.error(
            f"This comes to {result.flat[position]}{where}. Change the expression so that it "
            "is always a finite number."
        )

    def _uses_other_rows(
        self,
        expression: Expression,
        values: Mapping[str, Any],
        result: Array,
        mean_of: Expression | None,
    ) -> bool:
        named = {name.key: values[name.key] for name in expression.names}
        own_functions = any(
            name.role == "function" and named[name.key] is not FUNCTIONS.get(name.text)
            for name in expression.names
        )
        draws = expression.draws or any(isinstance(value, _GENERATORS) for value in named.values())
        if (expression.elementary and not own_functions) or draws or not len(self.table):
            return False
        columns = [named[name.key] for name in expression.names if self.column(name) is not None]
        controls = [self._value(name) for name in mean_of.names] if mean_of else []

        def is_data(value: Any) -> bool:
            if any(value is column for column in columns):
                return True
            if isinstance(value, pd.DataFrame) and not value.index.equals(self.table.index):
                return False  # its columns are, once they have been put in order
            if self.chunked:
                return isinstance(value, pd.Series) and value.index.equals(self.table.index)
            # A pilot study as long as this one may rightly give a mu, a beta or an se.
            return bool(result.ndim) or _shares_a_column(value, [self.table, *controls])

        named |= {"<part>": self._in_order, "<index>": self.table.index}
        subsets = _Subsets(partial(run, expression), named, is_data, len(self.table))
        return subsets.uses_other_rows(result, more_rows=self.chunked)

    def _report_other_rows(self, expression: Expression, *, is_mean: bool) -> None:
        if self.chunked:
            raise expression.origin.error(
                "This uses a whole column, not one row at a time, so it would change from chunk "
                "to chunk. Use a constant known beforehand, or pass the data as one table."
            )
        if is_mean:
            self.note(
                f"mu={expression.origin.text} is computed from these data, so the control cannot "
                "correct their sampling error, and the interval is too narrow. Use the true mean "
                "of its distribution."
            )
        else:
            self.note(
                f"{expression.origin.text} uses a whole column, not one row at a time. The "
                "interval leaves out the sampling error of what is taken from other rows, so it "
                "may be too narrow. Use a constant known beforehand, or for total over total "
                "write ratio(a, b)."
            )


def _column_value(column: pd.Series, name: Name) -> Any:
    """A column as an expression sees it: with its own methods only where one is called."""
    kind = column.dtype.kind
    if kind == "M":
        return column
    if name.role == "text":
        if kind in "fiub" and column.notna().any():
            raise name.origin.error(
                f"The column {column.name!r} holds numbers, which never equal text. Leave out the "
                "quotes."
            )
        return column.to_numpy(dtype=object, na_value=None)
    if name.role == "object":
        return pd.Series(as_numbers(column), column.index) if kind in "fiub" else column
    if kind in "iu":
        return operand(column.array)
    try:
        return as_numbers(column)
    except CvregError:
        if (dates := as_dates(column)) is None:
            raise
        return dates


def _misaligned(name: Name) -> FormulaError:
    return name.origin.error(
        f"The index of {name.text} is not the table's. Align the two, or pass "
        f"{name.text}.to_numpy() to match them by position."
    )


@dataclass(frozen=True)
class _Subsets:
    """An expression that has been worked out on `size` rows.

    Attributes
    ----------
    run
        Works it out from its values, by key.
    is_data
        Whether a value with an entry for each row belongs to the data, and is cut with them.
    """

    run: Callable[[dict[str, Any]], Any]
    values: Mapping[str, Any]
    is_data: Callable[[Any], bool]
    size: int

    def uses_other_rows(self, result: Array, *, more_rows: bool) -> bool:
        """Whether `result` differs from what some rows give alone.

        With `more_rows` elsewhere, these may be too alike to show it, so others are made up.
        """
        whole = np.broadcast_to(result, self.size)
        finite = whole[np.isfinite(whole)]
        # Sums taken in another order differ in their last digits.
        tolerance = 1e-6 * float(np.ptp(finite)) if finite.size else 0.0
        trials = [(rows, False) for rows in self._subsets(whole)]
        for rows, with_strangers in trials + [(np.array([0]), True)] * more_rows:
            alone = self._on(rows, with_strangers)
            if alone is not None and not _agree(alone, whole[rows], tolerance):
                again = self._on(rows, with_strangers)  # code that draws at random never agrees
                return again is not None and _agree(alone, again, tolerance)
        return False

    def _subsets(self, result: Array) -> Iterator[Indices]:
        """A spread of rows, then singly those in which a cap, a rank or a filled gap would show."""
        yield np.arange(self.size - 1, -1, -max(2, self.size // _SAMPLE))
        telling = [0, self.size - 1]
        named = (value for key, value in self.values.items() if key != "<index>")
        inputs = (operand(value) for value in named if self._has_rows(value))
        for values in map(np.asarray, (result, *inputs)):
            if values.ndim == 1 and values.dtype == float and not (gaps := np.isnan(values)).all():
                telling += map(int, (np.nanargmax(values), np.nanargmin(values), gaps.argmax()))
            if len(telling) > 10 * _SINGLE_ROWS:
                break
        for row in list(dict.fromkeys(telling))[:_SINGLE_ROWS]:
            yield np.array([row])

    def _has_rows(self, value: Any) -> bool:
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
        return isinstance(shape, tuple) and shape[:1] == (self.size,)

    def _on(self, rows: Indices, with_strangers: bool) -> Array | None:
        """The values in `rows`; None if the code cannot work on so few, which tells nothing."""
        taken = np.append(rows, [0, 0]) if with_strangers else rows

        def cut(value: Any) -> Any:
            if not (self._has_rows(value) and self.is_data(value)):
                return value
            if isinstance(value, list | tuple):
                return [value[row] for row in taken]
            part = value.iloc[taken] if hasattr(value, "iloc") else value[taken]
            return _estranged(part) if with_strangers else part

        values = {key: cut(value) for key, value in self.values.items()}
        values["<index>"] = self.values["<index>"][taken]
        if len(taken) != self.size:  # or a part of what was cut would be cut again
            values["<part>"] = lambda value: cut(self.values["<part>"](value))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                result = as_floats(self.run(values))
            except ValueError:
                return None
        if result.shape in ((), taken.shape):
            return np.broadcast_to(result, taken.shape)[: len(rows)]
        return result[rows] if result.shape == (self.size,) and len(rows) == 1 else None


def _estranged(values: Any) -> Any:
    """The values with the last two moved, one up and one down."""
    if not isinstance(values, np.ndarray | pd.Series) or values.dtype != float:
        return values
    return values * [1, 2, 0.5] + [0, 1, -0.25]


def _agree(first: Array, second: Array, tolerance: float) -> bool:
    return bool(np.allclose(first, second, rtol=1e-12, atol=tolerance, equal_nan=True))


def _shares_a_column(value: Any, others: list[Any]) -> bool:
    """Whether a column of `value` has the numbers of a column in one of `others`."""
    known = [numbers for other in others for numbers in _numeric_columns(other)]
    return any(
        np.array_equal(numbers, other, equal_nan=True)
        for numbers in _numeric_columns(value)
        for other in known
    )


def _numeric_columns(value: Any) -> list[Array]:
    if isinstance(value, pd.DataFrame):
        return [as_floats(column) for _, column in value.items() if column.dtype.kind in "fiubm"]
    try:
        numbers = as_floats(value)
    except ValueError:
        return []
    return list(numbers.T) if numbers.ndim == 2 else [numbers]
