"""One response's estimation problem, and what a method makes of it.

An honest interval repeats the whole procedure, the choice of controls included: without each
unit, or on resamples. `Repeats` does that once for all the responses of a sample. A `Problem`
hands one response's share of it to a method, which returns a `Solution`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.moments import SINGULAR, Moments, Replicas, Reweighter, reciprocal, sweep
from cvreg.arrays.units import Units
from cvreg.estimation.least_squares import Deletion, LeastSquares, deletion

if TYPE_CHECKING:
    from cvreg.auto.candidates import Traced

_ALWAYS_SINGLY = 30  # units; up to here each is left out alone, whatever that costs
_NEVER_SINGLY = 500
_FEWEST_FOLDS, _MOST_FOLDS = 10, 20
_FOLD_BUDGET = 3_000_000  # array elements for all folds' searches together
_CHUNK = 400_000  # array elements in one group of copies

Choose = Callable[[Replicas], Mask]
Refit = Callable[[Array, Array, int], Array]  # (y, c, seed) to slopes


@dataclass(frozen=True)
class Regressand:
    """The `candidates` among the units' controls, then each response less its fixed terms.

    Attributes
    ----------
    shrunk
        The units' controls whose slopes are shrunk. They are not among the `candidates`.
    traced
        With ``auto()``, what it may learn from: one entry, or one for each of two paired systems.
    """

    units: Units
    candidates: list[int]
    moments: Moments
    values: Array | None
    noise: Array
    shrunk: Sequence[int] = ()
    traced: Sequence[Traced] | None = None


@dataclass(frozen=True)
class Refits:
    """Least squares on B copies: `chosen` and `beta` are (B, responses, controls).

    `means` is (B, controls + responses), and `errors` (B, responses) holds the classical
    standard error of the prediction at the whole sample's control means.
    """

    chosen: Mask
    beta: Array
    means: Array
    errors: Array


@dataclass(frozen=True)
class Repeats:
    """The repetitions for one sample, shared by its responses.

    Attributes
    ----------
    values : (controls + responses, units)
    choose
        The selection rule, or None to keep every control.
    cost
        Array elements in one use of `choose`.
    singly
        The most units that a costly fitting method can afford to leave out one by one.
    """

    values: Array
    n_controls: int
    choose: Choose | None
    cost: int
    singly: int | None
    seed: int

    @property
    def n(self) -> int:
        return self.values.shape[1]

    @cached_property
    def folds(self) -> Indices:
        """The fold of each unit. Every unit is its own while that is affordable."""
        affordable = _FOLD_BUDGET // max(self.cost, 1)
        singly = max(_ALWAYS_SINGLY, min(affordable, self.singly or _NEVER_SINGLY))
        count = self.n if self.n <= singly else min(max(affordable, _FEWEST_FOLDS), _MOST_FOLDS)
        return np.arange(self.n) % count

    @cached_property
    def deleted(self) -> Refits:
        """The fit without each fold."""
        count = int(self.folds.max()) + 1
        return self._refit(
            (self.folds != np.arange(count)[part, None]).astype(float)
            for part in self._parts(count)
        )

    @property
    def n_resamples(self) -> int:
        return 999 if self.cost < 500_000 and self.singly is None else 399

    def resamples(self) -> Iterator[Indices]:
        """The bootstrap's rows, in groups shaped (resamples, units); the same each time."""
        rng = np.random.default_rng(self.seed)
        for part in self._parts(self.n_resamples):
            yield rng.integers(self.n, size=(part.stop - part.start, self.n))

    @cached_property
    def resampled(self) -> Refits:
        """The fit on each resample."""
        return self._refit(_counts(rows) for rows in self.resamples())

    def _parts(self, count: int) -> list[slice]:
        m = len(self.values)
        size = max(1, _CHUNK // max(self.cost, m * m, self.n * (m if self.n * m > 5_000 else 1)))
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def _refit(self, groups: Iterator[Array]) -> Refits:
        reweight = Reweighter(self.values)
        centre = self.values[: self.n_controls].mean(axis=1)
        parts = [_regress(reweight(weights), self.choose, centre) for weights in groups]
        return Refits(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _counts(rows: Indices) -> Array:
    offsets = rows + rows.shape[1] * np.arange(len(rows))[:, None]
    return np.bincount(offsets.ravel(), minlength=rows.size).reshape(rows.shape).astype(float)


def _regress(
    replicas: Replicas, choose: Choose | None, centre: Array
) -> tuple[Mask, Array, Array, Array]:
    copies, m = replicas.mean.shape
    q = len(centre)
    chosen = np.ones((copies, m - q, q), dtype=bool) if choose is None else choose(replicas)
    beta, errors = np.zeros((copies, m - q, q)), np.zeros((copies, m - q))
    inverse = reciprocal(replicas.length[:, :q])
    gaps = (replicas.mean[:, :q] - centre) * inverse
    for response in range(m - q):
        used = np.flatnonzero(chosen[:, response].any(axis=0))
        index = [*used, q + response]
        matrices = replicas.correlation[:, index][:, :, index]
        inside = chosen[:, response, used]
        for j in range(len(used)):
            inside[:, j] &= matrices[:, j, j] > SINGULAR
            sweep(matrices, np.flatnonzero(inside[:, j]), j)
        length, gap = replicas.length[:, q + response], gaps[:, used] * inside
        beta[:, response, used] = matrices[:, :-1, -1] * inside * inverse[:, used] * length[:, None]
        distance = np.einsum("bi,bij,bj->b", gap, matrices[:, :-1, :-1], gap)
        left = np.where(matrices[:, -1, -1] > SINGULAR, matrices[:, -1, -1], 0.0)
        variance = left * reciprocal(replicas.n - inside.sum(axis=1) - 1)
        errors[:, response] = length * np.sqrt(variance * (1 / replicas.n + np.abs(distance)))
    return chosen, beta, replicas.mean, errors


@dataclass(frozen=True)
class Problem:
    """The arrays of one response, with the work that methods and intervals share.

    Attributes
    ----------
    fit
        Least squares on the `chosen` candidates.
    sample
        None when the units are gone and only `fit` is left.
    refit
        How to get slopes from part of the sample; None for least squares.
    """

    fit: LeastSquares
    chosen: Indices
    response: int
    sample: Repeats | None
    refit: Refit | None

    @property
    def repeats(self) -> Repeats:
        assert self.sample is not None
        return self.sample

    @property
    def y(self) -> Array:
        return self.repeats.values[self.repeats.n_controls + self.response]

    @property
    def candidates(self) -> Array:
        return self.repeats.values[: self.repeats.n_controls]

    @cached_property
    def c(self) -> Array:
        """The chosen controls, as (q, n)."""
        everything = len(self.chosen) == self.repeats.n_controls
        return self.candidates if everything else self.candidates[self.chosen]

    @cached_property
    def deletion(self) -> Deletion:
        return deletion(self.fit, self.y, self.c)

    @cached_property
    def held_out(self) -> Array:
        """z[i] = y[i] - beta @ c[i], with the whole procedure repeated without unit i."""
        if self.repeats.choose is None and self.refit is None:
            return self.deletion.held_out
        folds, deleted = self.repeats.folds, self.repeats.deleted
        beta = deleted.beta[:, self.response]
        if self.refit is not None:
            chosen = enumerate(deleted.chosen[:, self.response])
            beta = np.array([self.slopes(folds != fold, mask) for fold, mask in chosen])
        return self.y - np.einsum("nj,jn->n", beta[folds], self.candidates)

    def slopes(self, units: Mask | Indices, chosen: Mask) -> Array:
        """The method's slopes from some units, with zero for each control not `chosen`."""
        assert self.refit is not None
        beta = np.zeros(len(chosen))
        if chosen.any():
            c = self.candidates[chosen][:, units]
            beta[chosen] = self.refit(self.y[units], c, self.repeats.seed)
        return beta


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """What the shrunk controls did. Fixed and unshrunk terms are no part of it.

    Attributes
    ----------
    shares
        Each stream or control, with its share of the variance removed. They sum to 1, or are all 0.
    adjustments : (shares, units)
        What each takes off each unit's response.
    n_controls
        How many controls were shrunk; one stream may give many.
    effective
        The degrees of freedom that they spent.
    states
        The watched states that were used.
    automatic
        True for ``auto()``. With ``method="ridge"`` the shrunk terms have coefficients too.
    stateless
        Whether the runs made many draws, but showed no state to weigh them by.
    """

    shares: tuple[tuple[str, float], ...]
    adjustments: Array
    n_controls: int
    effective: float
    states: tuple[str, ...] = ()
    automatic: bool = True
    stateless: bool = False


@dataclass(frozen=True)
class CrossFit:
    """What a method that leaves out folds by itself hands to the intervals.

    Attributes
    ----------
    held_out : (units,)
        Each unit, adjusted by what was fitted without its fold.
    std_error
        Of the estimate, the errors of the slopes included.
    skews, inflation
        What the cautious interval allows for, as in `LeaningInterval`.
    """

    held_out: Array
    std_error: float
    skews: tuple[float, ...]
    inflation: float | None


@dataclass(frozen=True)
class Allowance:
    """How far a 95% interval must reach `below` and `above` for outcomes that no unit has shown.

    With `plain`, it must also include the interval without controls.
    """

    below: float
    above: float
    plain: bool


@dataclass(frozen=True)
class Solution:
    """A point estimate, with the candidates it `used` and their slopes.

    Attributes
    ----------
    regression
        The least-squares fit behind the slopes, where they came from one.
    shrunk_slopes
        Those of shrunk terms that the formula lists, by their place among the units' controls.
    """

    estimate: float
    used: Indices
    beta: Array
    regression: LeastSquares | None = None
    outliers: Mask | None = None
    notes: list[str] = field(default_factory=list)
    shrinkage: Shrinkage | None = None
    shrunk_slopes: dict[int, float] = field(default_factory=dict)
    cross_fit: CrossFit | None = None
    allowance: Allowance | None = None
