"""A formula and a table to named arrays.

The responses are evaluated as they stand. A control needs its known mean, which may come from its
``cv()``, from ``means=`` or from a recorded stream, and ``.`` and ``auto()`` stand for every
control that has one. Each row then holds the sum of (draw - mu) over its draws, whose mean is zero
even when their number is random.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from cvreg.arrays import Array, Mask
from cvreg.arrays.units import Control, Rows, typical_mean
from cvreg.arrays.values import NotANumberError, as_float
from cvreg.design import RecordedStream
from cvreg.errors import CvregError, suggest
from cvreg.formula.columns import as_numbers, match_name, refuse_infinite, row_name
from cvreg.formula.expression import Expression, Signature
from cvreg.formula.origin import quote
from cvreg.formula.parsing import ControlTerm, EstimandTerm, Formula, Variable, column_variable
from cvreg.formula.scope import Scope, TableScope

_TWICE = "This response is listed twice."
Evaluate = Callable[[Expression, Expression | None], Array]  # an expression, and whose mu it is


@dataclass(frozen=True)
class Target:
    """One thing to estimate: `scale` times an estimand, plus `shift`.

    Attributes
    ----------
    name
        Its key in results.
    columns
        The evaluated responses that it is made of.
    kind, wording
        The estimand, and words such as ``"0.95 quantile of wait"``; None and empty for a mean.
    """

    name: str
    columns: tuple[int, ...]
    kind: Signature | None = None
    wording: str = ""
    probability: float | None = None
    scale: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True)
class Evaluated:
    """Every row of the table; `missing` marks, by name, the variables that have gaps."""

    rows: Rows
    missing: dict[str, Mask]
    notes: list[str]
    targets: tuple[Target, ...] = ()  # empty if all the responses are means


def evaluate(
    formula: Formula,
    scope: TableScope,
    means: Mapping[str, float],
    streams: Mapping[str, RecordedStream],
) -> Evaluated:
    """Copy each control and response, once, into one matrix."""
    responses = response_names(formula, scope)
    outcomes = [scope.numbers(response.expression) for response in formula.responses]
    terms, notes = TermSettler(scope, scope.numbers, means, streams).settle(formula)
    values = np.empty((len(terms) + len(responses), len(scope.table)))
    with np.errstate(all="ignore"):
        draws = tuple(_fill(term, scope, row) for term, row in zip(terms, values, strict=False))
        for response, outcome, row in zip(
            formula.responses, outcomes, values[len(terms) :], strict=True
        ):
            if not outcome.ndim:
                _check_constant(response)
            row[:] = outcome
        sums = values @ np.ones(values.shape[1])
    controls = tuple(term.control for term in terms)
    variables = [*(settled.term.variable for settled in terms), *formula.responses]
    row_means = tuple(term.mu if term.mu.ndim else None for term in terms)
    held = tuple(variable.held for variable in variables)
    rows = Rows(controls, responses, values, draws, row_means, held, scope.table.index)
    names = [*(control.name for control in controls), *responses]
    suspect = np.flatnonzero(~np.isfinite(sums))
    if len(suspect):
        _refuse_infinities(formula, terms, scope)
    missing = {names[j]: _gaps(names[j], values[j]) for j in suspect}
    targets = targets_of(formula, scope, scope.numbers)
    return Evaluated(rows, missing, scope.notes + notes, targets)


def _check_constant(response: Variable) -> None:
    """Only a ratio may have a constant for an argument, as in ``ratio(1, gap)`` for a rate."""
    if response.kind is not None and response.kind.arity > 1:
        return
    advice = ""
    for name in response.expression.names:
        if name.estimand is not None:
            advice = f" {name.text} is your own function here; rename it to use cvreg's."
    raise response.origin.error(f"This is one number. A response needs one a row.{advice}")


def _fill(settled: SettledTerm, scope: TableScope, out: Array) -> Array | None:
    """Write each row's sum of (draw - mu) to `out`, and return its number of draws."""
    if settled.stream is not None:
        out[:] = as_numbers(scope.table[settled.stream.total])
        return as_numbers(scope.table[settled.stream.count])
    term = settled.term
    np.subtract(scope.numbers(term.variable.expression), settled.mu, out=out)
    if term.n is None:
        return None
    draws = np.broadcast_to(scope.numbers(term.n), out.shape)
    if (draws < 0).any():
        position = int((draws < 0).argmax())
        raise term.n.origin.error(
            f"n counts draws, but it is {draws[position]:g} in "
            f"{row_name(scope.table.index, position)}. Name the column of counts."
        )
    out *= draws
    out[draws == 0] = 0.0  # the average of no draws is missing, but their sum is not
    return draws


def _refuse_infinities(formula: Formula, terms: list[SettledTerm], scope: TableScope) -> None:
    expressions = [response.expression for response in formula.responses] + [
        expression
        for term in (settled.term for settled in terms if settled.stream is None)
        for expression in (term.variable.expression, term.mu, term.n)
        if expression is not None
    ]
    for expression in expressions:
        if (label := scope.column(expression.bare)) is not None:
            refuse_infinite(as_numbers(scope.table[label]), scope.table[label])


def _gaps(name: str, values: Array) -> Mask:
    gaps = np.isnan(values)
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(values[~gaps].sum()):
            raise CvregError(f"{name!r} is too large to add up. Express it in larger units.")
    return gaps


@dataclass(frozen=True)
class SettledTerm:
    """A control whose mean is known: `mu` is a number or one a row. A `stream` has its own."""

    term: ControlTerm
    control: Control
    mu: Array
    stream: RecordedStream | None = None


def checked_means(means: Any) -> dict[str, float]:
    if means is None:
        return {}
    if not hasattr(means, "items"):
        raise CvregError(
            f'means= maps names to numbers, such as {{"service": 1.5}}; got {means!r}.'
        )
    return {str(name): _checked_mean(name, mean) for name, mean in means.items()}


def _checked_mean(name: Any, mean: Any) -> float:
    with suppress(NotANumberError):
        if not isinstance(mean, str) and math.isfinite(number := as_float(mean)):
            return number
    raise CvregError(f"means[{name!r}] must be a finite number; got {mean!r}.")


def response_names(formula: Formula, scope: Scope) -> tuple[str, ...]:
    formula.with_responses(())  # refuses a dot that nobody could spell out
    names = [scope.label(response) for response in formula.responses]
    for position, name in enumerate(names):
        if name in names[:position] and not formula.has_estimands:
            raise formula.responses[position].origin.error(_TWICE)
    return tuple(names)


def targets_of(formula: Formula, scope: Scope, evaluate: Evaluate) -> tuple[Target, ...]:
    """What to estimate from the responses; nothing, if they are all plain means."""
    targets: dict[str, Target] = {}
    numbered = enumerate(formula.responses if formula.has_estimands else ())
    for _, group in groupby(numbered, key=lambda item: id(item[1].part_of or item[1])):
        columns, parts = zip(*group, strict=True)
        term, labels = parts[0].part_of, [scope.label(part) for part in parts]
        target = Target(labels[0], columns)
        if term is not None:
            scale, shift = _scale_and_shift(term, evaluate)
            p, wording = term.probability and _probability(term.probability, evaluate), ""
            if term.kind is not None:
                wording = term.kind.wording.format(*labels, p=p)
                wording = f"value of {term.origin.text}" if term.scaling else wording
            target = Target(term.origin.text, columns, term.kind, wording, p, scale, shift)
        if targets.setdefault(target.name, target) is not target:
            raise (term or parts[0]).origin.error(_TWICE)
    return tuple(targets.values())


def _scale_and_shift(term: EstimandTerm, evaluate: Evaluate) -> tuple[float, float]:
    scale, shift = 1.0, 0.0
    for sign, constant in term.scaling:
        if constant is None:
            scale, shift = -scale, -shift
            continue
        number = evaluate(constant, None)
        if number.ndim:
            raise constant.origin.error(
                "Only a constant may scale or shift an estimand, and this has a value in each row. "
                "Write its number, or move it inside the brackets."
            )
        if sign in "+-":
            shift += float(number if sign == "+" else -number)
        elif number == 0:
            raise constant.origin.error("A scale cannot be zero. Give another number.")
        else:
            scale, shift = (
                float(x * number if sign == "*" else x / number) for x in (scale, shift)
            )
    return scale, shift


def _probability(expression: Expression, evaluate: Evaluate) -> float:
    p = evaluate(expression, None)
    if not p.ndim and 0 < p < 1:
        return float(p)
    if not p.ndim and p in (0, 1):
        advice = "No sample bounds the least or greatest value that is possible."
    else:
        advice = f"For {p:g}%, write {p / 100:.12g}." if not p.ndim and 1 < p < 100 else ""
    raise expression.origin.error(
        f"The probability is one number between 0 and 1, such as 0.95. {advice}".strip()
    )


@dataclass(frozen=True)
class TermSettler:
    """Everything that can tell a control's mean."""

    scope: Scope
    evaluate: Evaluate
    means: Mapping[str, float]
    streams: Mapping[str, RecordedStream]

    def settle(self, formula: Formula) -> tuple[list[SettledTerm], list[str]]:
        """The formula's controls, and any caution about them."""
        terms = [self._settle(term) for term in formula.controls]
        if formula.dot or formula.auto:
            terms += self._unlisted_terms(formula, {term.control.name for term in terms})
        names = [settled.control.name for settled in terms]
        for settled in terms:
            if settled.control.beta is not None and names.count(settled.control.name) > 1:
                raise settled.term.origin.error("This control is listed twice. Keep one.")
        if self.means and not any(match_name(name, self.means) for name in names):
            return terms, ["means= was not used. Write ~ . or cv(name) to use those controls."]
        return terms, []

    def _unlisted_terms(self, formula: Formula, listed: set[str]) -> list[SettledTerm]:
        """What ``.`` or ``auto()`` stands for: every stream, and every name in ``means=``."""
        origin = formula.auto or formula.dot
        assert origin is not None
        names = list(self.streams)
        responses = [self.scope.label(own) for own in formula.responses if own.part_of is None]
        for name in self.means:
            label = match_name(name, self.streams) or match_name(name, self.scope.columns)
            if label is None:
                raise origin.error(
                    f"means= names {name!r}, which is no column. "
                    + suggest(name, self.scope.columns)
                )
            if str(label) not in (*names, *responses):
                names.append(str(label))
        if not names and formula.dot:
            raise origin.error(
                "The dot stands for every control with a known mean, and there is none. Pass "
                'means={"service": 1.5}, or write ~ 1 for the plain mean.'
            )
        variables = [column_variable(name) for name in names if name not in listed]
        terms = [self._settle(ControlTerm(variable, variable.origin)) for variable in variables]
        if formula.auto:
            return [replace(term, control=replace(term.control, automatic=True)) for term in terms]
        return terms

    def _settle(self, term: ControlTerm) -> SettledTerm:
        bare = term.variable.expression.bare
        stream_name = match_name(bare.text, self.streams) if bare else None
        name = stream_name or self.scope.label(term.variable)
        mu = self._stated_mean(term, name)
        control = Control(name, math.nan, self._number(term.beta), self._number(term.se) or 0.0)
        if term.se is not None and control.se < 0:
            raise term.se.origin.error("A standard error cannot be negative.")
        if stream_name is not None:
            return self._stream_term(term, control, mu)
        if mu is None:
            self._check_names(term)
            raise term.origin.error(
                f"This control has no known mean. Write cv({term.variable.origin.text}, mu=...), "
                f"or pass means={{{name!r}: ...}}."
            )
        return SettledTerm(term, replace(control, mu=typical_mean(mu)), mu)

    def _check_names(self, term: ControlTerm) -> None:
        """Raise the error for an unknown name, which says more than one about its mean."""
        for name in term.variable.expression.names:
            if self.scope.column(name) is None:
                self.scope.outside(name)

    def _stated_mean(self, term: ControlTerm, name: str) -> Array | None:
        key = match_name(name, self.means)
        if term.mu is None:
            return None if key is None else np.asarray(self.means[key])
        mu = self.evaluate(term.mu, term.variable.expression)
        if key is not None and not np.allclose(mu, self.means[key], rtol=1e-9, atol=0):
            raise term.mu.origin.error(
                f"This contradicts means=, which gives {self.means[key]:g}. Keep one of them."
            )
        return mu

    def _stream_term(self, term: ControlTerm, control: Control, mu: Array | None) -> SettledTerm:
        name = control.name
        stream = self.streams[name]
        advice = f"Write cv({quote(name)}), which uses the stream's own record."
        if control.se > 0:
            raise term.origin.error(f"A stream's mean is exact, so it takes no se=. {advice}")
        if term.n is not None and self.scope.column(term.n.bare) != stream.count:
            raise term.n.origin.error(f"A stream counts its own draws. {advice}")
        for mean in stream.means.values():
            if mu is not None and not np.allclose(mu, mean, rtol=1e-6, atol=1e-12):
                known = "a mean that varies" if math.isnan(mean) else f"mean {mean:.10g}"
                raise term.origin.error(
                    f"The stream {name!r} was drawn with {known}, not mu={mu.flat[0]:g}. {advice}"
                )
        mean = next(iter(stream.means.values()), math.nan)
        return SettledTerm(term, replace(control, mu=mean, recorded=True), np.asarray(0.0), stream)

    def _number(self, expression: Expression | None) -> float | None:
        if expression is None:
            return None
        values = self.evaluate(expression, None)
        if not values.size or not np.isfinite(values).all() or values.min() != values.max():
            raise expression.origin.error("This must be one finite number for all rows.")
        return float(values.flat[0])
