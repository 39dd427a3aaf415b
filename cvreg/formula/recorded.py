"""A formula on a run that was kept only as totals.

An expression applies to each observation, and those are gone. Only a linear one can be
worked out from totals, so the names evaluate to symbols that allow nothing else.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from cvreg.arrays import Array
from cvreg.arrays.units import Cells, Totals
from cvreg.design import Design, RecordedSeries
from cvreg.formula.columns import match_name
from cvreg.formula.evaluation import SettledTerm, Target, TermSettler, response_names, targets_of
from cvreg.formula.expression import Expression
from cvreg.formula.operators import operand
from cvreg.formula.parsing import Formula, Variable
from cvreg.formula.scope import Scope, run


class _NotLinear(ArithmeticError):
    pass


@dataclass(frozen=True, eq=False)
class _Linear:
    """``weights @ series + constant``."""

    weights: Array
    constant: float = 0.0

    def __add__(self, other: Any) -> _Linear:
        if isinstance(other, _Linear):
            return _Linear(self.weights + other.weights, self.constant + other.constant)
        return _Linear(self.weights, self.constant + _number(other))

    def __mul__(self, other: Any) -> _Linear:
        return _Linear(self.weights * _number(other), self.constant * _number(other))

    def __truediv__(self, other: Any) -> _Linear:
        return self * (1 / _number(other))

    def __neg__(self) -> _Linear:
        return self * -1

    def __sub__(self, other: Any) -> _Linear:
        return self + -other

    def __rsub__(self, other: Any) -> _Linear:
        return -self + other

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise _NotLinear

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # NumPy's functions raise, and its numbers defer to the above
    __eq__ = __ne__ = __bool__ = __array__ = _refuse


def _number(value: Any) -> float:
    if not isinstance(value, Real):
        raise _NotLinear
    return float(value)


class _RecordedScope(Scope):
    def __init__(self, series: Mapping[str, RecordedSeries], variables: Mapping[str, Any]) -> None:
        super().__init__(list(series), variables)
        self.series = list(series.values())

    def linear(self, expression: Expression) -> _Linear:
        values = {}
        for name in expression.names:
            label = self.column(name)
            if label is None:
                values[name.key] = self.outside(name)
            else:
                values[name.key] = _Linear(np.eye(len(self.columns))[self.columns.index(label)])
        recorded = any(isinstance(value, _Linear) for value in values.values())
        try:
            result = operand(run(expression, values))
            return result if recorded else _Linear(np.zeros(len(self.columns))) + result
        except (_NotLinear, ValueError):
            if not recorded:
                raise expression.origin.error("This must be one finite number.") from None
            raise expression.origin.error(
                "Only totals of this run were kept, so a nonlinear expression cannot be applied "
                "to its observations. Record the value of this expression as a series of its own."
            ) from None

    def number(self, expression: Expression, mean_of: Expression | None) -> Array:
        linear = self.linear(expression)
        if linear.weights.any() or not np.isfinite(linear.constant):
            raise expression.origin.error("This must be one finite number.")
        return np.asarray(linear.constant)

    def response(self, variable: Variable) -> _Linear:
        """A pooled estimand is taken of the kept values, so its series serves only for batching."""
        labels = [label for label in map(self.column, variable.expression.names) if label]
        if variable.kind and variable.kind.pooled and not variable.expression.arithmetic and labels:
            return _Linear(np.eye(len(self.columns))[self.columns.index(labels[0])])
        return self.variable(variable)

    def variable(self, variable: Variable) -> _Linear:
        linear = self.linear(variable.expression)
        if not isinstance(linear, _Linear) or not linear.weights.any():
            raise variable.origin.error("Name a recorded series here.")
        if variable.held and not all(self.series[j].timed for j in np.flatnonzero(linear.weights)):
            raise variable.origin.error(
                "This was recorded as observations, not as a level. Record it with hold(), or "
                "leave out time_average()."
            )
        return linear


def evaluate_recording(
    formula: Formula,
    table: pd.DataFrame,
    design: Design,
    means: Mapping[str, float],
    variables: Mapping[str, Any],
) -> tuple[Cells, tuple[Target, ...], list[str]]:
    """The totals of the formula's controls and of the series its responses need."""
    recording = design.recording
    assert recording is not None
    scope = _RecordedScope(recording.series, variables)
    inputs = [*design.streams, *means]
    outputs = [name for name in recording.series if match_name(name, inputs) is None]
    formula = formula.with_responses(outputs or list(recording.series))
    responses = [scope.response(response) for response in formula.responses]
    terms, notes = TermSettler(scope, scope.number, means, design.streams).settle(formula)
    mix = np.array([response.weights for response in responses])
    offset = mix @ [series.origin for series in scope.series] + [
        response.constant for response in responses
    ]
    used = np.flatnonzero(mix.any(axis=0))
    series = [scope.series[j] for j in used]
    columns = [_control_totals(term, scope, table) for term in terms]
    columns += [
        (table[source.total].to_numpy(), table[source.count].to_numpy()) for source in series
    ]
    cells = Cells(
        controls=tuple(term.control for term in terms),
        responses=response_names(formula, scope),
        totals=Totals(*(np.array(part, dtype=float) for part in zip(*columns, strict=True))),
        edges=np.append(table[recording.start], table[recording.end].iloc[-1]),
        mix=mix[:, used],
        offset=offset,
        held=tuple(source.timed for source in series),
        deleted=recording.deleted,
    )
    targets = targets_of(formula, scope, scope.number)
    return cells, targets, scope.notes + notes


def _control_totals(
    settled: SettledTerm, scope: _RecordedScope, table: pd.DataFrame
) -> tuple[Array, Array]:
    if settled.stream is not None:
        return table[settled.stream.total].to_numpy(), table[settled.stream.count].to_numpy()
    term = settled.term
    if term.n is not None:
        raise term.n.origin.error("The recorder counts the draws itself. Leave out n=.")
    linear = scope.variable(term.variable)
    if np.count_nonzero(linear.weights) > 1:
        raise term.variable.origin.error(
            "Each recorded series has its own number of draws. Give each its own cv()."
        )
    j = int(np.flatnonzero(linear.weights)[0])
    series, weight = scope.series[j], linear.weights[j]
    counts = table[series.count].to_numpy()
    gap = weight * series.origin + linear.constant - settled.mu
    return weight * table[series.total].to_numpy() + gap * counts, counts
