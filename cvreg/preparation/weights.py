"""Importance weights on the responses and controls.

With a likelihood ratio L and a control c whose mean under the target is mu, the variable
L (c - a) - (mu - a) has mean zero for any constant a, the *anchor*. The plain choice a = mu
inherits the tail of L, which for a rare event is so long that a sample never shows it. The
control's sample mean is then far from zero, and regression carries that into the estimate.
An anchor at the value that c takes where L is large, 0 for an indicator, has no such tail.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from cvreg.arrays import Array, norm, spread
from cvreg.arrays.units import Rows, Units, make_units, mean_draws
from cvreg.errors import plural_of

_RARE = 1e-3  # chance that a sound normal control's mean looks too far from zero
_FEWEST, _AMPLE = 5, 30  # units that carry a control's variance
_HEAVIEST = 5  # rows

Reduce = Callable[[Rows], tuple[Units, list[str]]]


def weighted_units(rows: Rows, weights: Array, reduce: Reduce) -> tuple[Units, list[str]]:
    """The units that `reduce` makes of the weighted rows, each control in its better form."""
    q = len(rows.controls)
    weighted = rows.values * weights
    plain, notes = reduce(replace(rows, values=weighted))
    if not q or len(plain) < 3 or (weights == 1).all():
        return plain, notes
    support = [_support(plain, j) for j in range(q)]
    ample = min(_AMPLE, len(plain) / 3)
    if min(support) >= ample or (min(support) > 0 and _are_mild(weights)):
        return plain, notes

    shifted = weighted.copy()
    shifted[:q] -= np.outer(_anchors(rows, weights), weights - 1)
    anchored, _ = reduce(replace(rows, values=shifted))
    assert plain.values is not None
    assert anchored.values is not None
    values, kept, fewest = plain.values.copy(), [], min(_FEWEST, len(plain) / 10)
    for j, control in enumerate(rows.controls):
        other = _support(anchored, j)
        if support[j] < min(ample, other):
            values[j], support[j] = anchored.values[j], other
        if support[j] >= fewest:
            kept.append(j)
        else:
            notes = [*notes, _left_out_note(control.name, plain.noun, control.recorded)]
    variables = [*kept, *range(q, len(values))]
    units = make_units(
        tuple(plain.controls[j] for j in kept),
        plain.responses,
        values[variables],
        noise=plain.noise[variables],
        labels=plain.labels,
        runs_each=plain.runs_each,
        noun=plain.noun,
    )
    return units, notes


def _are_mild(weights: Array) -> bool:
    """Whether L has shown its mean of 1, and its tail is short.

    The tail is judged by quantiles, since the sample's variance is smallest just when the tail
    has been missed. For lognormal weights the bound is a spread of 1.2 in log L.
    """
    error = spread(weights) / math.sqrt(len(weights))
    if not weights.any() or abs(weights.mean() - 1) > 3 * error + 1e-9:
        return False
    median, high = np.quantile(weights[weights > 0], [0.5, 0.95])
    return bool(high <= median * math.exp(1.645 * 1.2))


def _anchors(rows: Rows, weights: Array) -> Array:
    """a - mu for each control: a is the value that the heaviest rows share, or else zero."""
    heaviest = rows.values[: len(rows.controls), np.argsort(weights)[-_HEAVIEST:]]
    zero = np.nan_to_num([-control.mu for control in rows.controls]) * mean_draws(rows.draws)
    return np.where(np.ptp(heaviest, axis=1) == 0, heaviest[:, 0], zero)


def _support(units: Units, j: int) -> float:
    """How many units carry a control's variance: (sum d²)² / sum d⁴, for deviations d.

    That is n / 3 for normal data. It is zero if the sample mean shows that a tail is missing.
    """
    assert units.values is not None
    n, mean = len(units), float(units.moments.mean[j])
    deviations = units.values[j] - mean
    length = norm(deviations)
    if length <= units.noise[j] * math.sqrt(n):
        return math.inf if abs(mean) <= units.noise[j] else 0.0
    error = math.hypot(length / math.sqrt(n * (n - 1)), units.controls[j].se)
    if 2 * special.stdtr(n - 1, -abs(mean) / error) < _RARE:
        return 0.0
    return 1 / float(((deviations / length) ** 4).sum())


def _left_out_note(name: str, noun: str, recorded: bool) -> str:
    doubt = "" if recorded else " A wrong mu looks the same."
    return (
        f"The control {name!r} was left out: under the importance weights its mean rests on a few "
        f"{plural_of(noun)}, or on outcomes not yet seen, so it would bias the estimate.{doubt}"
    )
