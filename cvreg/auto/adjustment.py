"""From responses and candidate controls to each unit's adjustment.

A response is often close to a linear function of what a run shows: the mean wait is nearly the
area under the queue. So the work has two steps.

1. Regress the response on those observables. There is little noise in that, and ten runs settle
   it. The same combination of the observables' learned controls is the *composite* control.
2. Shrink on all the controls both the response, and the response less the composite. The evidence
   weighs those two as well.

The result is kept only as far as the held-out folds bear it out. The evidence assumes that all
runs are about equally noisy. They are not when most end early, as most epidemics do: the controls
can then pass through the few long runs, and only runs that had no part in the fit show the mistake.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvreg.arrays import Array, norm, spread
from cvreg.auto.candidates import FIRST, SUMS, TIERS, Candidates
from cvreg.auto.shrinkage import (
    MOST_CHOSEN,
    Folds,
    Posterior,
    Tiers,
    normalised,
    standardised,
    times,
)

# The composite is taken off whole or not at all. Multiples in between and beyond gained nothing.
_MULTIPLES, _MULTIPLE_PRIOR = np.array([0, 1]), np.array([0.1, 0.9])
_MOST_BESIDE_LEARNED = 5  # controls in a subset; larger ones only cost time there
# Where runs end early, the held-out estimate is unbiased only if the share kept is all but fixed.
# Without this, an epidemic's bias was half a standard deviation, and its coverage 90%.
_UNEVEN_HALF = 100  # units at which half of the adjustment is kept
# The held-out risk, over that without the adjustment, at which all of it is kept, and none.
# Without this, one wild slope made a branching process's interval four times the plain one.
_ALL_KEPT, _NONE_KEPT = 1.0, 2.5
_OVERFIT_WEIGHT = 3
_LEAST_DOUBT, _MOST_DOUBT = 0.3, 1.5
_MOST_DOUBLES = 10_000_000  # beyond this many, controls are held as 32-bit floats
_MOST_AT_ONCE = 4_000_000  # values in the copies of the responses that are fitted together


@dataclass(frozen=True)
class Adjustment:
    """What the controls take off one response.

    Attributes
    ----------
    by_stream : (streams, units)
        Each stream's part, with the slopes from all the units. Unshrunk terms are not in it.
    held_out : (units,)
        The whole adjustment, unshrunk terms included, with slopes from the other folds.
    overfit, slope_error
        As in `HeldOut`.
    slopes, unshrunk_slopes
        Of the candidates' plain sums, in its order, and of the unshrunk terms.
    effective
        The degrees of freedom that shrinkage spent.
    """

    by_stream: Array
    held_out: Array
    overfit: float
    slope_error: float
    slopes: Array
    unshrunk_slopes: Array
    effective: float


class Adjuster:
    """The work that all the responses of a sample share.

    Parameters
    ----------
    unshrunk : (units, terms)
        Controls to fit by least squares.
    """

    def __init__(self, candidates: Candidates, unshrunk: Array) -> None:
        self.candidates, self._unshrunk, self._folds = candidates, unshrunk, Folds(unshrunk)
        self.streams = candidates.streams
        n = len(unshrunk)
        tiers = [[block for block in candidates.blocks if block.tier == tier] for tier in TIERS]
        parts = [[block.columns for block in blocks] for blocks in tiers]
        self._sums = np.concatenate([np.zeros((n, 0)), *parts[SUMS]], axis=1)
        # Learned controls come straight after the sums, so both are the composite's columns.
        parts[FIRST][:0] = [learned.controls.sum(axis=2) for learned in candidates.learned]
        ends = np.cumsum([sum(part.shape[1] for part in own) for own in parts]).tolist()
        self.n_controls: int = ends[-1]
        self.traced: bool = self.n_controls > self._sums.shape[1]
        self._columns = np.concatenate(
            [np.zeros((n, 0)), *(part for own in parts for part in own)],
            axis=1,
            dtype=float if n * self.n_controls <= _MOST_DOUBLES else np.float32,
        )
        self._scales = standardised(self._columns)
        most = _MOST_BESIDE_LEARNED if candidates.learned else MOST_CHOSEN
        self._tiers = Tiers(self._columns, ends, ends[FIRST], self._folds, most)
        self._ordered = [block for blocks in tiers for block in blocks]
        if candidates.learned:
            values = np.concatenate(
                [self._sums, *(one.values for one in candidates.learned)], axis=1
            )
            values -= values.mean(axis=0)
            self._value_scales = standardised(values)
            self._link = Tiers(values, [values.shape[1]], values.shape[1], self._folds, most)

    def adjustments(self, y: Array) -> list[Adjustment]:
        """One for each column of `y`, which is (units, responses)."""
        y = y - y.mean(axis=0)
        scales = standardised(y)
        step = max(_MOST_AT_ONCE // (self._folds.kept.size * len(_MULTIPLES)), 1)
        found = []
        for at in range(0, y.shape[1], step):
            posterior = self._posterior(y[:, at : at + step])
            for j, scale in enumerate(scales[at : at + step]):
                slopes, effective = posterior.slopes[..., j] * scale, posterior.effective[-1, j]
                found.append(self._adjustment(y[:, at + j] * scale, slopes, float(effective)))
        return found

    def _posterior(self, y: Array) -> Posterior:
        if not self.candidates.learned:
            return self._tiers.posterior(y)
        q, (n, r), m = len(self._value_scales), y.shape, len(_MULTIPLES)
        link = self._link.posterior(y).slopes * (self._scales[:q] / self._value_scales)[:, None]
        composite = self._columns[:, :q] @ link
        rests = y[:, None] - _MULTIPLES[:, None] * composite[:, :, None]
        rests = rests.reshape(-1, n, m * r)
        fitted = self._tiers.posterior(rests)
        logs = fitted.log_evidence.reshape(-1, m, r) + np.log(_MULTIPLE_PRIOR)[:, None]
        weights, evidence = normalised(logs, axis=1)
        slopes = np.einsum("cmr,cqmr->cqr", weights, fitted.slopes.reshape(len(logs), -1, m, r))
        slopes[:, :q] += (_MULTIPLES @ weights)[:, None] * link
        return Posterior(evidence, slopes, (weights * fitted.effective.reshape(-1, m, r)).sum(1))

    def _adjustment(self, y: Array, slopes: Array, effective: float) -> Adjustment:
        """`slopes` is (copies, controls)."""
        folds = self._folds
        unshrunk = folds.slopes(y[:, None])[..., 0]
        taken = times(self._columns, slopes.T).T
        displaced = folds.slopes(taken[..., None])[..., 0]  # of the unshrunk terms' slopes
        taken -= displaced @ self._unshrunk.T
        shrunk = held_out(taken, folds)
        by_unshrunk = unshrunk @ self._unshrunk.T
        rest = y - held_out(by_unshrunk, folds).taken
        kept = share_to_keep(rest, shrunk, effective)
        if self.candidates.uneven and (plain := spread(rest)):
            left = min(2 * spread(rest - shrunk.taken) / plain, 1.0) ** 2
            kept *= len(y) / (len(y) + _UNEVEN_HALF * left)
        whole = held_out(kept * taken + by_unshrunk, folds)
        own = kept * slopes[-1] / self._scales
        return Adjustment(
            by_stream=self._by_stream(own),
            held_out=whole.taken,
            overfit=kept * shrunk.overfit,
            slope_error=whole.slope_error,
            slopes=own[: self._sums.shape[1]],
            unshrunk_slopes=unshrunk[-1] - kept * displaced[-1],
            effective=kept * effective,
        )

    def _by_stream(self, slopes: Array) -> Array:
        parts = np.zeros((len(self.streams), len(self._columns)))
        at = self._sums.shape[1]
        for learned in self.candidates.learned:
            own = slopes[at : at + learned.controls.shape[1]]
            rows = [self.streams.index(name) for name in learned.streams]
            parts[rows] += np.einsum("t,nts->sn", own, learned.controls)
            at += len(own)
        rest = np.r_[: self._sums.shape[1], at : len(slopes)]
        for block in self._ordered:
            places, rest = np.split(rest, [block.columns.shape[1]])
            weights = slopes[places] * self._scales[places]
            if len(places):
                columns = self._columns[:, places[0] : places[-1] + 1]
                parts[self.streams.index(block.stream)] += times(columns, weights[:, None])[:, 0]
        return parts


class HeldOut(NamedTuple):
    """An adjustment made with the slopes from the other folds.

    Attributes
    ----------
    taken : (units,)
        What it takes off each unit.
    overfit
        How much more the slopes from all the units take off the mean. Those slopes have seen
        the controls that they multiply, so this estimates the bias that they cause.
    slope_error
        The jackknife's estimate of the error that uncertain slopes add to the mean.
    """

    taken: Array
    overfit: float
    slope_error: float


def held_out(taken: Array, folds: Folds) -> HeldOut:
    """`taken` is (copies, units): the adjustment under each copy's slopes."""
    own, means = taken[folds.of_unit, np.arange(taken.shape[1])], taken.mean(axis=1)
    error = norm(means[:-1] - means[:-1].mean()) * (1 - 1 / folds.count) ** 0.5
    return HeldOut(own, float(means[-1] - own.mean()), error)


def share_to_keep(y: Array, adjustment: HeldOut, effective: float) -> float:
    """From 1, if the held-out risk is below that of the plain mean of `y`, down to 0.

    One slope that fails on one extreme run is usually sound all the same, and many slopes are
    not. So the risk counts for more, the more `effective` degrees of freedom were spent.
    """
    plain = spread(y)
    if not plain:
        return 1.0
    spreads = spread(y - adjustment.taken), adjustment.slope_error / 2, adjustment.overfit
    left, slopes, overfit = (np.array(spreads) / plain) ** 2
    risk = left + len(y) * (slopes + _OVERFIT_WEIGHT * overfit)
    risk *= np.clip(effective / 2, _LEAST_DOUBT, _MOST_DOUBT)
    return float(np.clip((_NONE_KEPT - risk) / (_NONE_KEPT - _ALL_KEPT), 0, 1))
