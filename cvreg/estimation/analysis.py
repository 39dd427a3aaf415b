"""Units in, estimates out: the steps that every verb shares, on arrays alone.

`estimate_all` screens the controls, takes off those with a fixed coefficient, lets a rule choose
among the rest, has the method find slopes, and looks the interval up in `INTERVALS`.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cvreg.arrays import Array, Indices, Mask, norm, spread
from cvreg.arrays.moments import Moments, Replicas, Reweighter
from cvreg.arrays.units import Control, Units, mean_errors
from cvreg.auto.candidates import Traced
from cvreg.errors import CvregError, counted
from cvreg.estimation.diagnostics import (
    crowding_notes,
    shape_notes,
    unseen_notes,
    weight_notes,
    zero_width_note,
)
from cvreg.estimation.intervals import INTERVALS, Guarded, Interval, TInterval, cautious
from cvreg.estimation.least_squares import LeastSquares, least_squares
from cvreg.estimation.methods import AUTO, METHODS, Method
from cvreg.estimation.problem import Problem, Regressand, Repeats, Shrinkage, Solution
from cvreg.estimation.screening import check_means, estimated_mean_notes, recorded_doubt, screen
from cvreg.selection import Candidates, Choice, Selector

_FEWEST_TO_SELECT = 4
_FEWEST_TO_SHRINK = 4  # units, beyond one for each unshrunk term
_MOST_CANDIDATES = 1_000
_ROUGH_SHAPES = ("classical", "hc3", "leave-one-out", "pseudovalues")


@dataclass(frozen=True)
class Procedure:
    """What to do with the units, and what their values do not show.

    Attributes
    ----------
    weighted
        Whether they carry importance weights, under which a control's mean cannot be tested.
    normal
        False for batch means that failed the test of normality.
    filtered
        Whether runs were taken out, perhaps for what happened in them.
    """

    method: Method = METHODS["ols"]
    interval: str = "auto"
    level: float = 0.95
    seed: int = 0
    select: Selector | None = None
    weighted: bool = False
    normal: bool = True
    filtered: bool = False


@dataclass(frozen=True)
class Estimate:
    """One response's result. `used` indexes the units' controls, fixed ones included.

    Attributes
    ----------
    weights
        The adjusted response is ``weights @ variables``, less an automatic `shrinkage`.
    beta_errors, p_values
        NaN where a coefficient is fixed, or did not come from least squares.
    adjusted
        Each unit's adjusted value, unless the units are gone or least squares fits them exactly.
    net_variance_ratio
        Their sample variance over the response's.
    cautious
        The cautious interval about the same value, where a note casts doubt on `interval`.
    held_out
        After shrinkage, each unit adjusted by what was fitted without it.
    allowance
        What the interval allows below and above, at 95%, for outcomes that no unit has shown.
    choice, candidates
        What ``select=`` chose, and from which of the units' controls.
    """

    value: float
    interval: Interval
    method: str
    interval_name: str
    used: Indices
    weights: Array
    beta_errors: Array
    p_values: Array
    outliers: Mask | None
    adjusted: Array | None
    net_variance_ratio: float
    exact: bool
    notes: list[str]
    cautious: Interval | None = None
    shrinkage: Shrinkage | None = None
    held_out: Array | None = None
    allowance: tuple[float, float] = (0.0, 0.0)
    choice: Choice | None = None
    candidates: Sequence[int] = ()


def estimate_all(
    units: Units,
    procedure: Procedure,
    traced: Sequence[Traced] | None = None,
    *,
    lopsided: Container[int] = (),
) -> list[Estimate]:
    """An estimate for each response. `traced` is None unless the formula has ``auto()``.

    The `lopsided` responses are so by nature, as those of quantiles are. Their own intervals allow
    for that, but need a standard error that does not take their variance for constant.
    """
    if traced is not None:
        procedure = _with_auto(procedure, units)
    regressand, notes = prepare(units, procedure, traced)
    choice, repeats = _select(regressand, procedure)
    method, default, remarks = _settle(procedure, regressand)
    notes += [*(choice.notes if choice else ()), *remarks]
    q, problems = len(regressand.candidates), []
    for response in range(len(units.responses)):
        chosen = np.arange(q) if choice is None else np.flatnonzero(choice.chosen[response])
        columns = [*chosen, q + response]
        fit = least_squares(regressand.moments.take(columns), regressand.noise[columns])
        problems.append(Problem(fit, chosen, response, repeats, method.refit))
    estimates = []
    for problem, solution in zip(problems, method.solutions(regressand, problems), strict=True):
        is_mean = problem.response not in lopsided
        interval = default if is_mean or default != "classical" else "leave-one-out"
        interval = interval if procedure.interval == "auto" else procedure.interval
        own = replace(procedure, method=method, interval=interval)
        estimates.append(_estimate(regressand, problem, solution, own, choice, notes, is_mean))
    return estimates


def _with_auto(procedure: Procedure, units: Units) -> Procedure:
    if procedure.method.name != "ols":
        raise CvregError(
            f"auto() shrinks its own slopes, so it cannot go with "
            f"method={procedure.method.name!r}. Leave out method=, or list the controls with cv()."
        )
    if procedure.interval not in ("auto", *AUTO.allows):
        raise CvregError(
            f"interval={procedure.interval!r} does not allow for what auto() learns from the data. "
            'Leave out interval=, or use interval="leave-one-out" to do without the allowance for '
            "skew."
        )
    listed = any(control.beta is None and not control.automatic for control in units.controls)
    return replace(procedure, method=AUTO, select=procedure.select if listed else None)


def prepare(
    units: Units, procedure: Procedure, traced: Sequence[Traced] | None = None
) -> tuple[Regressand, list[str]]:
    """Drop the controls that add nothing, test the means, and take off the fixed terms."""
    n, controls = len(units), units.controls
    fixed = [j for j, control in enumerate(controls) if control.beta is not None]
    fitted = [j for j, control in enumerate(controls) if control.beta is None]
    shrunk = [j for j in fitted if procedure.method.shrinks or controls[j].automatic]
    free = [j for j in fitted if j not in shrunk]
    if n < 2 or (n < 3 and (units.moments.spreads() > units.noise)[free].any()):
        raise too_few(n, units.noun, [controls[j] for j in free])
    if len(free) > _MOST_CANDIDATES:
        raise CvregError(f"{len(free):,} controls are over the limit of {_MOST_CANDIDATES:,}.")
    kept, notes = screen(units, free)
    if procedure.select is None and n < len(kept) + 2:
        raise too_few(n, units.noun, [controls[j] for j in kept], units.values is not None)
    if procedure.select is not None and n < _FEWEST_TO_SELECT:
        raise CvregError(
            f"Choosing controls needs at least {counted(_FEWEST_TO_SELECT, units.noun)}, and there "
            f"are {n}. Add more."
        )
    if not procedure.weighted:
        notes += check_means(units, sorted(kept + fixed))
    notes += estimated_mean_notes([controls[j] for j in sorted(kept + fixed)])
    heavy = {name for system in traced or () for name in system.heavy}
    tested = [
        j for j in (*kept, *fixed, *shrunk) if (controls[j].origin or controls[j].name) not in heavy
    ]
    doubt = not procedure.weighted and recorded_doubt(units, tested, filtered=procedure.filtered)
    if doubt:
        effect = (
            "The estimate may be biased."
            if traced is None
            else "auto() therefore used no controls."
        )
        notes.append(f"{doubt[0]} {effect} {doubt[1]}")
    if (too_small := n < _FEWEST_TO_SHRINK + len(kept)) and shrunk:
        fewest = counted(_FEWEST_TO_SHRINK + len(kept), units.noun)
        notes.append(f"Shrinkage needs at least {fewest}, so its controls were not used.")
    if too_small or (doubt and traced is not None):
        shrunk, traced = [], traced and ()
    shrunk, cautions = _screen_shrunk(units, shrunk, kept, procedure)
    return replace(subtract_fixed(units, kept), shrunk=shrunk, traced=traced), notes + cautions


def _screen_shrunk(
    units: Units, shrunk: list[int], listed: list[int], procedure: Procedure
) -> tuple[list[int], list[str]]:
    """A stream that a sampling plan made constant is no fault, and gets no note."""
    if not shrunk:
        return [], []
    varying = units.moments.spreads() > units.noise
    stated = [j for j in shrunk if not units.controls[j].recorded]
    kept, notes = screen(units, [*listed, *stated]) if stated else ([], [])
    kept = [j for j in kept if j in stated]
    if not procedure.weighted:
        notes += check_means(units, kept)
    return [j for j in shrunk if varying[j] and (j in kept or j not in stated)], notes


def too_few(n: int, noun: str, controls: Sequence[Control], selectable: bool = False) -> CvregError:
    q = sum(control.beta is None for control in controls)
    what = f"{counted(q, 'control')} need{'s' * (q == 1)}" if q else "A mean's interval needs"
    fewer = ", or use fewer controls" if q > 1 and n > 3 else ""
    if fewer and selectable:
        fewer = ', use fewer controls, or let select="auto" choose'
    return CvregError(
        f"{what} at least {counted(q + 2, noun)}, and there {'is' if n == 1 else 'are'} {n}. "
        f"Add more{fewer}."
    )


def subtract_fixed(units: Units, candidates: list[int]) -> Regressand:
    """A fixed coefficient costs no degree of freedom, so its term is taken off first."""
    q, m = len(units.controls), len(units.noise)
    kept = [*candidates, *range(q, m)]
    fixed = np.array([control.beta or 0.0 for control in units.controls])
    if len(kept) == m:
        return Regressand(units, candidates, units.moments, units.values, units.noise)
    weights = np.eye(m)[kept]
    weights[len(candidates) :, :q] = -fixed
    noise = np.abs(weights) @ units.noise
    noise[len(candidates) :] += 1e-14 * np.abs(fixed) @ units.moments.spreads()[:q]
    if units.values is None:
        return Regressand(units, candidates, units.moments.transform(weights), None, noise)
    values = weights @ units.values
    return Regressand(units, candidates, Moments.of(values), values, noise)


def candidates_of(regressand: Regressand) -> tuple[Candidates, Replicas]:
    """What a selection rule needs to choose on the whole sample."""
    units, values = regressand.units, regressand.values
    assert values is not None
    controls = [units.controls[j] for j in regressand.candidates]
    names = tuple(control.name for control in controls)
    candidates = Candidates(names, units.responses, len(units), mean_errors(controls), units.noun)
    # Round-off in a constant response must not pass for something to explain.
    varying = regressand.moments.spreads() > regressand.noise
    whole = Reweighter(
        values if varying.all() else np.where(varying[:, None], values, values[:, :1])
    )
    return candidates, whole(np.ones((1, len(units))))


def _select(regressand: Regressand, procedure: Procedure) -> tuple[Choice | None, Repeats | None]:
    """The choice of controls, and the means to repeat it."""
    if regressand.values is None:
        return None, None
    q, rule = len(regressand.candidates), procedure.select
    cost = len(regressand.values) ** 2
    repeats = Repeats(regressand.values, q, None, cost, procedure.method.singly, procedure.seed)
    if rule is None:
        return None, repeats
    candidates, whole = candidates_of(regressand)
    if q:
        choose = partial(rule.choose, candidates)
        repeats = replace(repeats, choose=choose, cost=cost + rule.cost(candidates))
    return rule.explain(candidates, whole), repeats


def _settle(procedure: Procedure, regressand: Regressand) -> tuple[Method, str, list[str]]:
    """The method for this sample, and the interval that it has unless another is asked for."""
    method, notes = procedure.method, []
    if not procedure.normal and not method.jointly:
        notes.append("The batch means failed the normality test at every batch size tried.")
        if method.name == "ols" and regressand.candidates:
            method = METHODS["jackknife"]
            notes[0] += " Least squares is biased then, so the jackknife was used."
    selected = procedure.select is not None and regressand.candidates
    return method, method.interval_after_selection if selected else method.interval, notes


def _estimate(
    regressand: Regressand,
    problem: Problem,
    solution: Solution,
    procedure: Procedure,
    choice: Choice | None,
    notes: list[str],
    check_shape: bool,
) -> Estimate:
    """A solution with its interval and notes, in terms of the units' own variables."""
    units, response, shrinkage = regressand.units, problem.response, solution.shrinkage
    interval = INTERVALS[procedure.interval](problem, solution)
    exact = not (interval.std_error if shrinkage else problem.fit.sigma)
    interval, allowance = _guarded(interval, solution, units, response)

    q = len(units.controls)
    fitted = np.array(regressand.candidates, dtype=np.intp)[solution.used]
    weights, errors, p_values = np.zeros(len(units.noise)), np.full(q, np.nan), np.full(q, np.nan)
    weights[:q] = [-(control.beta or 0.0) for control in units.controls]
    weights[fitted], weights[q + response] = -solution.beta, 1.0
    for j, slope in solution.shrunk_slopes.items():
        weights[j] = -slope
    if solution.regression is not None:
        errors[fitted] = solution.regression.beta_errors
        p_values[fitted] = solution.regression.p_values
    in_use = {*fitted.tolist(), *solution.shrunk_slopes}
    used = [
        j for j, control in enumerate(units.controls) if control.beta is not None or j in in_use
    ]
    adjusted = None if units.values is None or (exact and not shrinkage) else weights @ units.values
    ratio = net_variance_ratio(units, response, weights)
    if shrinkage and shrinkage.automatic and adjusted is not None:
        adjusted -= shrinkage.adjustments.sum(axis=0)
        plain = plain_mean(units, response).sigma
        ratio = (spread(adjusted) / plain) ** 2 if plain else 1.0

    notes, doubts = notes + solution.notes, []
    rough = adjusted is not None and procedure.interval in _ROUGH_SHAPES and not shrinkage
    if not shrinkage:
        notes += _interval_notes(problem, procedure.interval, units.noun)
    if interval.std_error == 0:
        notes.append(_zero_width(units, response, procedure.level))
    elif not shrinkage:
        if check_shape and rough and adjusted is not None:
            doubts = shape_notes(problem, _residuals(problem, solution, adjusted))
        if solution.regression is not None:
            doubts += crowding_notes(len(fitted), len(units), units.noun, cautious=rough)
        notes += doubts
        if check_shape and len(fitted) and not procedure.weighted:
            open_to_auto = units.values is not None and procedure.method.name == "ols"
            notes += unseen_notes(units, response, interval.std_error, auto=open_to_auto)
    if procedure.weighted and units.values is not None:
        notes += weight_notes(units.values[q + response], units.noun)
    return Estimate(
        value=solution.estimate,
        interval=interval,
        method=procedure.method.name,
        interval_name=procedure.interval,
        used=np.array(used, dtype=np.intp),
        weights=weights,
        beta_errors=errors[used],
        p_values=p_values[used],
        outliers=solution.outliers,
        adjusted=adjusted,
        net_variance_ratio=ratio,
        exact=exact,
        notes=notes,
        cautious=cautious(problem, solution) if doubts and rough else None,
        shrinkage=shrinkage,
        held_out=solution.cross_fit.held_out if solution.cross_fit else None,
        allowance=allowance,
        choice=choice,
        candidates=regressand.candidates,
    )


def _guarded(
    interval: Interval, solution: Solution, units: Units, response: int
) -> tuple[Interval, tuple[float, float]]:
    """The interval with the solution's allowance, and what that adds at 95%, in quadrature."""
    allowance = solution.allowance
    if allowance is None or not (allowance.below or allowance.above or allowance.plain):
        return interval, (0.0, 0.0)
    guarded = Guarded(interval, allowance.below, allowance.above)
    if not allowance.plain:
        return guarded, (allowance.below, allowance.above)
    plain = plain_mean(units, response)
    offset = plain.estimate - solution.estimate
    guarded = replace(guarded, plain=TInterval(plain.std_error, plain.df), offset=offset)
    pairs = zip(guarded.margins(0.95), interval.margins(0.95), strict=True)
    below, above = (math.sqrt(whole - own) * math.sqrt(whole + own) for whole, own in pairs)
    return guarded, (below, above)


def plain_mean(units: Units, response: int) -> LeastSquares:
    """The fit without any control."""
    column = [len(units.controls) + response]
    return least_squares(units.moments.take(column), units.noise[column])


def net_variance_ratio(units: Units, response: int, weights: Array) -> float:
    """The adjusted values' sample variance over the response's."""
    column = len(units.controls) + response
    before, after = norm(units.moments.root[:, column]), norm(units.moments.root @ weights)
    if before <= units.noise[column]:
        return 1.0 if after <= np.abs(weights) @ units.noise else np.inf
    return (after / before) ** 2


def _residuals(problem: Problem, solution: Solution, adjusted: Array) -> Array:
    if solution.regression is problem.fit:
        return adjusted - problem.fit.estimate
    return problem.deletion.residuals


def _zero_width(units: Units, response: int, level: float) -> str:
    plain = plain_mean(units, response)
    value = None if plain.sigma else plain.estimate
    return zero_width_note(units.responses[response], len(units), value, level)


def _interval_notes(problem: Problem, interval: str, noun: str) -> list[str]:
    selected = problem.sample is not None and problem.sample.choose is not None
    if interval == "published":
        return [
            "The published interval treats the adjusted values as independent, so it is too "
            'narrow. method="lms" gives robust slopes with an honest interval.'
        ]
    notes = []
    if selected and interval in ("classical", "hc3"):
        notes.append(
            f"The {interval} interval ignores that the controls were chosen from these data, so it "
            'is too narrow after selection. Leave interval="auto" to allow for that.'
        )
    if interval not in ("classical", "bootstrap") and (count := problem.deletion.pivotal.sum()):
        notes.append(
            f"{counted(int(count), noun)} with leverage 1 alone decide{'s' * int(count == 1)} a "
            "control's slope, which therefore cannot be checked. The interval leaves that control "
            f"out along with the {noun}. Add runs, or drop the control."
        )
    return notes
