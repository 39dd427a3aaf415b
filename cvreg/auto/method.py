"""The method behind ``auto()`` and ``method="ridge"``: units and traces to shrunk estimates."""

import math
from collections.abc import Sequence

import numpy as np

from cvreg.arrays import Array, skewness, spread
from cvreg.arrays.units import Units
from cvreg.auto.adjustment import Adjuster
from cvreg.auto.candidates import (
    SUMS,
    Block,
    Offer,
    Traced,
    offer_of,
    offer_of_long_run,
    paired_offer,
)
from cvreg.errors import plural_of
from cvreg.estimation.problem import CrossFit, Problem, Regressand, Shrinkage, Solution

# What is left below this share of a response's spread is round-off. A trace has 32-bit floats.
_EXACT, _EXACT_WITH_TRACE = 1e-9, 1e-5


def shrink(regressand: Regressand, problems: Sequence[Problem]) -> list[Solution]:
    """Shrink all the responses of a sample together, so that learning is done once."""
    units, values, q = regressand.units, regressand.values, len(regressand.candidates)
    assert values is not None
    n, automatic = len(units), regressand.traced is not None
    plain, offer, notes = _offered(regressand)
    # Listed controls are fitted along with the rest, or else chosen and taken off first.
    selected = problems[0].repeats.choose is not None
    rest = np.array([p.y - p.fit.beta @ p.c if selected else p.y for p in problems])
    rest[(regressand.moments.spreads() <= regressand.noise)[q:]] = 0.0
    adjuster = Adjuster(offer, values[: 0 if selected else q].T)
    solutions = []
    for problem, adjustment in zip(problems, adjuster.adjustments(rest.T), strict=True):
        beta = problem.fit.beta if selected else adjustment.unshrunk_slopes
        adjusted = problem.y - beta @ problem.c - adjustment.by_stream.sum(axis=0)
        held_out = (problem.held_out if selected else problem.y) - adjustment.held_out
        whole = units.moments.spreads()[len(units.controls) + problem.response]
        own, noise = spread(held_out), regressand.noise[q + problem.response]
        error = math.hypot(own / math.sqrt(n), adjustment.slope_error)
        if own <= (_EXACT_WITH_TRACE if adjuster.traced else _EXACT) * whole + noise:
            error = 0.0
        skews = [skewness(held_out), skewness(problem.y)]
        if offer.learned and error:
            skews.append(-skews[1] * _overshoot(own / whole, n))
        shrinkage = Shrinkage(
            shares=tuple(zip(adjuster.streams, _shares(adjustment.by_stream), strict=True)),
            adjustments=adjustment.by_stream,
            n_controls=adjuster.n_controls,
            effective=adjustment.effective,
            states=offer.states,
            automatic=automatic,
        )
        slopes = {} if automatic else dict(zip(plain, adjustment.slopes.tolist(), strict=True))
        solutions.append(
            Solution(
                float(adjusted.mean()),
                problem.chosen,
                beta,
                notes=notes,
                shrinkage=shrinkage,
                shrunk_slopes=slopes,
                cross_fit=CrossFit(held_out, error, tuple(skews)),
            )
        )
    return solutions


def _overshoot(left: float, n: int) -> float:
    """How much of the response's skew may be reversed, if the share `left` of its spread remains.

    A learned control that explains nearly everything takes too much off a run more extreme than
    those it learned from. A sample without such a run gives no sign of that. The constants were
    chosen on M/M/1 queues, where the interval otherwise covered 90% at 50 runs.
    """
    return max(1 - 3 * left, 0.0) * min(n / 25, 2)


def _offered(regressand: Regressand) -> tuple[list[int], Offer, list[str]]:
    """The shrunk controls that are fit to use, all that is on offer, and any cautions."""
    units, traced = regressand.units, regressand.traced or ()
    assert units.values is not None
    controls = units.controls
    streams = {j: (traced and controls[j].origin) or controls[j].name for j in regressand.shrunk}
    heavy = {name for system in traced for name in system.heavy}
    plain = [j for j in regressand.shrunk if streams[j] not in heavy]
    sums = Offer(tuple(Block(streams[j], SUMS, units.values[j, :, None]) for j in plain))
    learned = [_learned(system, units) for system in traced]
    offer = sums + (paired_offer(*learned) if len(learned) == 2 else sum(learned, Offer()))
    notes = list(dict.fromkeys(system.note for system in traced if system.note))
    if traced and not offer.blocks and not controls:
        notes.append(
            f"auto() found no controls, so this is the plain mean of the {plural_of(units.noun)}. "
            + traced[0].remedy
        )
    return plain, offer, notes


def _learned(traced: Traced, units: Units) -> Offer:
    if traced.cells is not None:
        return offer_of_long_run(*traced.cells)
    if not traced.traces:
        return Offer()
    size = int(units.runs_each)  # a unit's label is the number of its block of runs
    return offer_of(traced.traces, np.asarray(units.labels, np.intp)[:, None] * size + range(size))


def _shares(by_stream: Array) -> list[float]:
    """Each stream's covariance with the whole adjustment, over the whole's variance."""
    centred = by_stream - by_stream.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(initial=0.0) or 1.0
    covariances = (centred @ centred.sum(axis=0)).clip(min=0)
    return (covariances / (covariances.sum() or 1.0)).tolist()
