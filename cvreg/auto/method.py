"""The method behind ``auto()`` and ``method="ridge"``: units and traces to shrunk estimates.

The units are dealt into folds. With a[i] the adjustment of unit i by slopes from all the units,
and h[i] that by slopes from the other folds, ``auto()`` estimates

    mean(y) - mean(a) / 3 - 2 mean(h) / 3,

and takes its standard error from y - h, so that it includes the errors of learning. The manual's
page "How auto() works" has all the equations.

``method="ridge"`` reports its slopes, so its estimate is mean(y - a). It deals its folds in the
order of the rows, and has a wider allowance for skew in place of one for unseen outcomes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from cvreg.arrays import Array, Indices, skewness, spread
from cvreg.auto.adjustment import Adjuster, Adjustment
from cvreg.auto.candidates import (
    SUMS,
    Block,
    Candidates,
    candidates_of_long_run,
    candidates_of_runs,
    paired_candidates,
)
from cvreg.auto.unseen import MANY_DRAWS, blind_allowance, exposure, probed_allowance
from cvreg.errors import counted, listing, plural_of
from cvreg.estimation.least_squares import slopes
from cvreg.estimation.problem import Allowance, CrossFit, Problem, Regressand, Shrinkage, Solution

# What is left below this share of a response's spread is round-off. A trace has 32-bit floats.
_EXACT, _EXACT_WITH_TRACE = 1e-9, 1e-5
# The weight of the held-out adjustment. At 0 the bias passed a quarter of a standard deviation
# twice as often in the study, and at 1 the squared error was 4% larger.
_HELD_OUT = 2 / 3
_LONG_TABLE = 2_000  # rows; beyond, that bias is negligible, and the few folds would add noise


def shrink(regressand: Regressand, problems: Sequence[Problem]) -> list[Solution]:
    """Shrink all the responses of a sample together, so that learning is done once."""
    values, q = regressand.values, len(regressand.candidates)
    assert values is not None
    order = _order(regressand)
    plain, candidates, notes = _candidates(regressand, order)
    # Listed controls are fitted along with the rest, or else chosen and taken off first.
    selected = problems[0].repeats.choose is not None
    rest = np.array([own.y - own.fit.beta @ own.c if selected else own.y for own in problems])
    rest[(regressand.moments.spreads() <= regressand.noise)[q:]] = 0.0
    adjuster = Adjuster(candidates, values[: 0 if selected else q, order].T)
    back = order if isinstance(order, slice) else np.argsort(order)
    solutions = []
    for problem, found in zip(problems, adjuster.adjustments(rest[:, order].T), strict=True):
        found = replace(found, by_stream=found.by_stream[:, back], held_out=found.held_out[back])
        beta = problem.fit.beta if selected else found.unshrunk_slopes
        held_out = (problem.held_out if selected else problem.y) - found.held_out
        solution = _solution(regressand, problem, adjuster, found, beta, held_out)
        if regressand.traced is None:
            listed = dict(zip(plain, found.slopes.tolist(), strict=True))
            solutions.append(replace(solution, notes=notes, shrunk_slopes=listed))
        else:
            allowance, cautions = _allowance(regressand, problem, candidates, held_out)
            solutions.append(replace(solution, notes=notes + cautions, allowance=allowance))
    return solutions


def _solution(
    regressand: Regressand,
    problem: Problem,
    adjuster: Adjuster,
    found: Adjustment,
    beta: Array,
    held_out: Array,
) -> Solution:
    n, automatic, candidates = len(held_out), regressand.traced is not None, adjuster.candidates
    by_stream, own = found.by_stream, spread(held_out)
    # Half of the jackknife's error, which overlaps the held-out values' own, and overstates that
    # of a choice among models.
    error = math.hypot(own / math.sqrt(n), found.slope_error / 2)
    if automatic:
        if adjuster.traced or n <= _LONG_TABLE:
            by_stream = by_stream - _HELD_OUT * found.overfit / max(len(by_stream), 1)
        cross_fit = CrossFit(held_out, error, (skewness(held_out),), 1.0)
    else:
        skews = skewness(held_out), skewness(problem.y)
        cross_fit = CrossFit(held_out, math.hypot(error, found.overfit), skews, None)
    units, row = regressand.units, len(regressand.candidates) + problem.response
    whole = units.moments.spreads()[len(units.controls) + problem.response]
    if own <= (_EXACT_WITH_TRACE if adjuster.traced else _EXACT) * whole + regressand.noise[row]:
        cross_fit = replace(cross_fit, std_error=0.0)
    shrinkage = Shrinkage(
        shares=tuple(zip(candidates.streams, _shares(by_stream), strict=True)),
        adjustments=by_stream,
        n_controls=adjuster.n_controls,
        effective=found.effective,
        states=candidates.states,
        automatic=automatic,
        stateless=not candidates.states and sum(candidates.draws.values()) >= MANY_DRAWS,
    )
    estimate = float((problem.y - beta @ problem.c - by_stream.sum(axis=0)).mean())
    return Solution(estimate, problem.chosen, beta, shrinkage=shrinkage, cross_fit=cross_fit)


def _allowance(
    regressand: Regressand, problem: Problem, candidates: Candidates, held_out: Array
) -> tuple[Allowance, list[str]]:
    """What the interval allows for outcomes that no unit has shown, and a word on it."""
    units, traced, y = regressand.units, regressand.traced or (), problem.y
    name, n, whole, left = units.responses[problem.response], len(y), spread(y), spread(held_out)
    if whole <= regressand.noise[len(regressand.candidates) + problem.response]:
        whole = left = 0.0
    surprises, weight = [system.surprises for system in traced], 1.0
    if candidates.learned:
        weight = exposure(
            n, candidates.draws, _linear_share(regressand, y), [*chain(*surprises)], name
        )
    removed = whole * math.sqrt(max(1 - (left / whole) ** 2, 0)) if whole else 0.0
    blind = blind_allowance(removed, n, weight)
    runs = round(n * units.runs_each)
    probed, finding = probed_allowance(surprises, name, runs)
    sides, margin = np.hypot(blind, probed), 2 * left / math.sqrt(n)
    unseen = list(dict.fromkeys(stream for system in traced for stream in system.unseen))
    notes = []
    if probed.max() > max(blind, margin) / 3:
        notes.append(
            f"{finding} The interval allows for such outcomes, which {counted(runs, 'run')} are "
            "too few to measure. Make more runs."
        )
    if unseen and removed:
        notes.append(
            f"Nothing is known of what the unseen outcome of {listing(unseen)} does to {name!r}, "
            "so the interval claims no more than the one without controls, and includes it."
        )
    elif blind > 3 * margin and not notes:
        how = "exactly" if left < 1e-4 * whole else "almost wholly"
        notes.append(
            f"The controls explain {name!r} {how} in these {counted(n, units.noun)}. The "
            "interval's width is mostly an allowance for an outcome too rare to have been seen. "
            f"More {plural_of(units.noun)} would narrow it."
        )
    elif not (whole or sides.any()) and y[0] in (0, 1) and candidates.blocks and len(traced) == 1:
        # Such a response is mostly an event or a count, and one unit of it is all the scale it has.
        sides[int(y[0] == 0)] = bound = 1 - 0.05 ** (1 / n)
        notes.append(
            f"{name!r} is {y[0]:.0f} throughout: no event was seen. The interval's width allows "
            f"for one of size 1 with probability up to {bound:.2g}, but not for a larger one."
        )
    return Allowance(float(sides[0]), float(sides[1]), bool(unseen and removed)), notes


def _linear_share(regressand: Regressand, y: Array) -> float:
    """The adjusted R² of y on the inputs' plain sums; 0 if there are too few units to tell."""
    units, n = regressand.units, len(y)
    assert units.values is not None
    if not regressand.shrunk or n < len(regressand.shrunk) + 3 or not spread(y):
        return 0.0
    sums = units.values[regressand.shrunk]
    residuals = y - slopes(y, sums) @ sums
    return 1 - (spread(residuals) / spread(y)) ** 2 * (n - 1) / (n - 1 - len(sums))


def _order(regressand: Regressand) -> Indices | slice:
    """The order in which the units are dealt into folds. For ``auto()`` it is not the rows'.

    Runs have their numbers. Other units are ordered by the low digits of a mix of their controls,
    which is as good as at random, and then by their responses.
    """
    units, traced = regressand.units, regressand.traced
    assert units.values is not None
    if traced is None or any(system.cells for system in traced):
        return slice(None)
    if any(system.traces for system in traced):
        labels = np.asarray(units.labels)
        return slice(None) if (np.diff(labels) > 0).all() else np.argsort(labels)
    keys, spreads = np.zeros((2, len(units))), units.moments.spreads()
    fitted, q = sorted([*regressand.candidates, *regressand.shrunk]), len(units.controls)
    for place, j in enumerate(fitted):
        keys[1] += units.values[j] / spreads[j] * math.sqrt(place + 2)
    for j in (np.flatnonzero(spreads[q:]) + q).tolist():
        keys[0] += units.values[j] / spreads[j] * math.sqrt(j + 2)
    keys[1] = keys[1] * 1000 % 1
    return np.lexsort(keys)


def _candidates(
    regressand: Regressand, order: Indices | slice
) -> tuple[list[int], Candidates, list[str]]:
    """The shrunk controls that are fit to use, all the candidates, and any cautions."""
    units, traced = regressand.units, regressand.traced or ()
    assert units.values is not None
    controls = units.controls
    streams = {j: (traced and controls[j].origin) or controls[j].name for j in regressand.shrunk}
    heavy = {name for system in traced for name in system.heavy}
    plain = [j for j in regressand.shrunk if streams[j] not in heavy]
    sums = Candidates(tuple(Block(streams[j], SUMS, units.values[j, order, None]) for j in plain))
    learned = []
    for system in traced:
        if system.cells is not None:
            learned.append(candidates_of_long_run(*system.cells))
        elif system.traces:
            blocks = np.asarray(units.labels, np.intp)[order]  # a unit's label is its block
            blocks = blocks if system.blocks is None else np.searchsorted(system.blocks, blocks)
            size = int(units.runs_each)
            learned.append(candidates_of_runs(system.traces, blocks[:, None] * size + range(size)))
    candidates = sums + (
        paired_candidates(*learned) if len(learned) == 2 else sum(learned, Candidates())
    )
    notes = list(dict.fromkeys(system.note for system in traced if system.note))
    if traced and not candidates.blocks and not controls:
        notes.append(
            f"auto() found no controls, so this is the plain mean of the {plural_of(units.noun)}. "
            + traced[0].remedy
        )
    return plain, candidates, notes


def _shares(by_stream: Array) -> list[float]:
    """Each stream's covariance with the whole adjustment, over the whole's variance."""
    centred = by_stream - by_stream.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(initial=0.0) or 1.0
    covariances = (centred @ centred.sum(axis=0)).clip(min=0)
    return (covariances / (covariances.sum() or 1.0)).tolist()
