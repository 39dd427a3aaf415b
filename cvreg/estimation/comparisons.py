"""Multiple comparisons with the best of k systems, where larger is better.

Hsu's (1984) constrained intervals need one thing: allowances w[i, j] such that, for each i,

    P(theta[i] - theta[j] <= estimate[i] - estimate[j] + w[i, j] for every j) >= level.

Only the true best system's row has to hold, so the price is that of k - 1 one-sided comparisons,
and not of all k (k - 1) / 2 pairs. Each pair has its own standard error and degrees of freedom,
so the systems need not have equal variances. `Errors` gives those bounds, for
independent or paired systems, and `Tails` the chance with which each may fail.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from cvreg.arrays import ROUNDING, Array, Mask, skewness
from cvreg.estimation.intervals import Interval, willink

# Standard errors by which output must be skewed to count as such. Normal output passes one time in
# five, and then gets wider bounds. At 1.65, five paired exponential systems of 10 runs covered 90%.
_SKEW_SHOWN = 1.28
_DRAWS = 2**14  # each is used with its negative; at 95% they fix the level to about 0.12 points
_FEWEST_BEYOND = 100  # draws beyond a quantile, for it to be trusted
_MOST_SIMULATED = 300  # systems; the work grows with the square


class Skew(NamedTuple):
    """Each system's number of units, and the skewness that it is taken to have."""

    units: Array
    values: Array


def shared_skew(samples: Sequence[Array], paired: bool) -> Skew | None:
    """The skewness of the systems' output, or None if it may well be normal.

    The samples that mislead are those without a run from the long tail, and they show little of
    their skew. So each system is taken to be at least as skewed as the systems are on average.
    """
    n = np.array([len(own) for own in samples], dtype=float)
    varying = np.array([np.ptp(own) > ROUNDING * abs(own[0]) and len(own) > 2 for own in samples])
    if not varying.any():
        return None
    skews = np.array([skewness(own) for own in samples]) * varying
    scores = skews[varying] / _skew_error(n[varying])
    # Paired systems show much the same skew, so they count as one sample.
    together = abs(scores.mean()) * (1 if paired else math.sqrt(len(scores)))
    if together < _SKEW_SHOWN and np.abs(scores).max() < -special.ndtri(0.005 / len(scores)):
        return None
    mean = skews[varying].mean()
    return Skew(n, np.where(np.abs(skews) > abs(mean), skews, mean))


def _skew_error(n: Array) -> Array:
    """The standard deviation of a normal sample's skewness."""
    return np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))


def skewed_reach(t: Array, skew: Array, n: Array) -> Array:
    """How many standard errors an upper bound needs, where Student's has t.

    A skew g of n values moves it out by g (2 t² + 1) / (6 sqrt(n)) (Johnson, 1978). As in
    `LeaningInterval`, few values count for more skew than they show, and the bound at most doubles.
    """
    shift = np.minimum(1 + 50 / n, 3.5) * skew * (2 * t * t + 1) / (6 * np.sqrt(n))
    return t + np.clip(shift, 0, t)


@dataclass(frozen=True)
class Errors(ABC):
    """The errors of k estimates.

    Attributes
    ----------
    intervals
        Each system's own, from its runs alone.
    mean_errors : (k, sources)
        What each estimated mean (``se=``) adds to each system. Systems may share one.
    skew
        That of the systems' output, signed so that larger is better, from `shared_skew`; None to
        take it for normal.
    """

    intervals: Sequence[Interval]
    mean_errors: Array
    skew: Skew | None = field(default=None, kw_only=True)

    @cached_property
    def std_errors(self) -> Array:
        return np.array([interval.std_error for interval in self.intervals])

    @cached_property
    def df(self) -> Array:
        return np.array([interval.df for interval in self.intervals], dtype=float)

    @property
    def shrinkage(self) -> float:
        """The share by which the comparisons' correlations are moved towards zero."""
        return 0.0

    @property
    @abstractmethod
    def root(self) -> Array:
        """A (k, m) matrix whose product with its transpose is their covariance."""

    @abstractmethod
    def allowances(self, i: int, tail: float) -> Array:
        """For each j, what theta[i] - theta[j] exceeds its estimate by with chance `tail`."""


@dataclass(frozen=True)
class IndependentErrors(Errors):
    """Systems with their own random numbers: Welch's bound for each pair, as in `Difference`.

    `sign` is -1 where the estimates were negated to make larger better.
    """

    sign: int
    _by_tail: dict[float, Array] = field(default_factory=dict)

    @property
    def root(self) -> Array:
        return np.hstack([np.diag(self.std_errors), self.mean_errors])

    def allowances(self, i: int, tail: float) -> Array:
        errors, df = self.std_errors, self.df
        # Welch and Satterthwaite: 1 / df = sum of (share of the variance)**2 / (own df).
        # The angle gives the shares without squares, and for errors of zero or infinity too.
        angles = np.arctan2(errors, errors[i])
        pair_df = 1 / (np.cos(angles) ** 4 / df[i] + np.sin(angles) ** 4 / df)
        below, above = self._one_sided_errors(tail)
        spreads = np.hypot(np.hypot(above[i], below), _distances(self.mean_errors, i))
        t = -special.stdtrit(pair_df, tail)
        if self.skew is None:
            return t * spreads
        # Third cumulants add, and the rival's counts against.
        units, skews = self.skew
        lean = np.cos(angles) ** 3 * skews[i] - np.sin(angles) ** 3 * skews
        n = np.where(errors > errors[i], units, units[i])
        return np.maximum(t * spreads, skewed_reach(t, lean, n) * np.hypot(errors, errors[i]))

    def _one_sided_errors(self, tail: float) -> Array:
        """An own interval that reaches beyond Student's counts as a larger error on that side."""
        if tail not in self._by_tail:
            margins = np.array([interval.margins(1 - 2 * tail) for interval in self.intervals])
            self._by_tail[tail] = (margins.T / -special.stdtrit(self.df, tail))[:: self.sign]
        return self._by_tail[tail]


@dataclass(frozen=True)
class PairedErrors(Errors):
    """Systems with common random numbers: Student's bound on each pair's differences.

    A system's adjusted values understate its error, as their slopes were fitted to them. Its own
    standard error says by what factor, and a pair takes the larger of its two factors. For least
    squares on shared controls, this is exactly the regression of the differences.

    Attributes
    ----------
    adjusted : (k, units)
        With matching units in the same column.
    cautious
        Whether to allow for the differences' skewness, by Willink's correction, even without
        `skew`.
    steps
        How many more extreme units to allow for, as `cvreg.estimands.skewed` does for a difference.
    unseen : (k, 2)
        What each system's 95% interval allows below and above for outcomes that no run has shown.
    """

    adjusted: Array
    cautious: bool
    unseen: Array | None = None
    steps: float = 0.0

    @cached_property
    def _deviations(self) -> Array:
        """Scaled so that a row's length is the standard error of its mean."""
        n = self.adjusted.shape[1]
        centred = self.adjusted - self.adjusted.mean(axis=1, keepdims=True)
        centred[self.std_errors == 0] = 0.0  # round-off
        return centred / math.sqrt(n * (n - 1))

    @cached_property
    def _factors(self) -> Array:
        lengths = _lengths(self._deviations)
        return np.divide(self.std_errors, lengths, out=np.zeros_like(lengths), where=lengths > 0)

    @cached_property
    def _unpaired(self) -> Array:
        """The errors that the adjusted values do not show, as (k, sources)."""
        unseen = np.diag(np.where(self._factors == 0, self.std_errors, 0.0))
        return np.hstack([self.mean_errors, unseen[:, unseen.any(axis=0)]])

    @property
    def shrinkage(self) -> float:
        # Each comparison has its own estimated error, and a few units show many systems as more
        # alike than they are. Without this, 50 normal systems of 20 runs cover a point too little.
        return 3 / (3 + float(self.df.min()))

    @property
    def root(self) -> Array:
        if not np.isfinite(self.std_errors).all():
            return np.diag(self.std_errors)
        return np.hstack([self._deviations * self._factors.max(), self._unpaired])

    def allowances(self, i: int, tail: float) -> Array:
        differences = self._deviations[i] - self._deviations
        lengths = _lengths(differences)
        t = -special.stdtrit(np.minimum(self.df[i], self.df), tail)
        reach = t
        scores = differences / np.where(lengths > 0, lengths, 1.0)[:, None]
        if self.cautious or self.skew:
            # a = skew / (6 sqrt(n)) = sum(d**3) / (6 |d|**3); the upper end is at -G(-t).
            leans = (scores * scores * scores).sum(axis=1) / 6
            reach = np.maximum(t, [-willink(-r, a) for r, a in zip(t, leans, strict=True)])
        if self.skew:
            # A difference leans as the noisier system does, as far as it moves with both systems.
            (units, skews), sums = self.skew, self._deviations[i] + self._deviations
            moves = (scores * sums).sum(axis=1) / np.maximum(_lengths(sums), 1e-300)
            lean = np.maximum(
                6 * np.sqrt(units) * leans, moves * np.where(moves > 0, skews[i], skews)
            )
            reach = np.maximum(reach, skewed_reach(t, lean, units))
        if self.steps:
            step = self.steps * (scores.max(axis=1) + scores.min(axis=1)).clip(min=0)
            reach = np.maximum(reach, t * np.hypot(1, step) + step)
        with np.errstate(invalid="ignore"):  # an open interval has an infinite error
            sampling = reach * lengths * np.maximum(self._factors[i], self._factors)
            allowances = np.hypot(sampling, t * _distances(self._unpaired, i))
        if self.unseen is not None:
            allowances = np.hypot(allowances, np.hypot(self.unseen[i, 1], self.unseen[:, 0]))
        return np.where(np.isnan(allowances), math.inf, allowances)


def _lengths(rows: Array) -> Array:
    """Euclidean lengths, scaled first so that squares neither underflow nor overflow."""
    scale = np.abs(rows).max(initial=0.0) or 1.0
    return scale * np.linalg.norm(rows / scale, axis=1)


def _distances(rows: Array, i: int) -> Array:
    return _lengths(rows - rows[i])


@dataclass(frozen=True)
class Standings:
    """Each system's `lead` over the best of the others, with bounds that hold together."""

    lead: Array
    low: Array
    high: Array
    contending: Mask


@dataclass
class Tails:
    """The chance that each of k - 1 comparisons may fail, for any to fail with chance `alpha`.

    It is Dunnett's, for normal errors with the estimated correlations. scipy's multivariate_t
    would integrate in k - 1 dimensions at every step of k searches, and has one df for all pairs.
    One seeded sample of the errors serves every system.
    """

    errors: Errors
    k: int
    alpha: float

    @property
    def bonferroni(self) -> float:
        return self.alpha / (self.k - 1)

    @cached_property
    def _root(self) -> Array | None:
        """The errors' root in at most k columns; None where simulation cannot help."""
        if not 2 < self.k <= _MOST_SIMULATED or 2 * _DRAWS * self.alpha < _FEWEST_BEYOND:
            return None
        root = self.errors.root
        if not np.isfinite(root).all() or not root.any():
            return None
        root = root / np.abs(root).max()
        return np.transpose(np.linalg.qr(root.T, mode="r")) if root.shape[1] > self.k else root

    @cached_property
    def _draws(self) -> Array:
        assert self._root is not None
        return self._root @ np.random.default_rng(0).standard_normal((self._root.shape[1], _DRAWS))

    @cached_property
    def _own_noise(self) -> Array:
        """What each comparison shares with no other."""
        if not (share := self.errors.shrinkage):
            return np.zeros(self.k)
        return math.sqrt(share) * np.random.default_rng(1).standard_normal((self.k, _DRAWS))

    def for_system(self, i: int) -> float:
        if self._root is None:
            return self.bonferroni
        spreads = np.linalg.norm(self._root - self._root[i], axis=1)
        rivals = np.flatnonzero(spreads > 1e-9)
        if len(rivals) < 2:
            return self.alpha
        largest, smallest = np.full(_DRAWS, -math.inf), np.full(_DRAWS, math.inf)
        shared = math.sqrt(1 - self.errors.shrinkage)
        for j in rivals:
            scores = (self._draws[j] - self._draws[i]) * (shared / spreads[j]) + self._own_noise[j]
            np.maximum(largest, scores, out=largest)
            np.minimum(smallest, scores, out=smallest)
        critical = np.quantile(np.r_[largest, -smallest], 1 - self.alpha)
        return float(np.clip(special.ndtr(-critical), self.bonferroni, self.alpha))


def compare_with_best(
    estimates: Array,
    errors: Errors,
    level: float,
    feasible: Mask | None = None,
    infeasible: Mask | None = None,
) -> Standings:
    """Hsu's intervals, in the form that allows each system its own critical value.

    high[i] = max(0, min over j of (gap[i, j] + w[i, j])); i contends unless that min is negative.
    low[i] = min(0, min over contenders j of (gap[i, j] - w[j, i])). In both, j is not i.

    Under constraints, only a system shown to be `feasible` can rule another out, and one shown to
    be `infeasible` takes no part. A figure that has no such rival is NaN.
    """
    k = len(estimates)
    possible = np.ones(k, dtype=bool) if infeasible is None else ~infeasible
    if possible.sum() < 2:
        undefined = np.full(k, math.nan)
        return Standings(undefined, undefined, undefined, possible)
    gaps = estimates[:, None] - estimates
    gaps[np.abs(gaps) <= ROUNDING * np.abs(estimates)] = 0.0
    others = ~np.eye(k, dtype=bool)
    rivals = others if feasible is None else others & feasible
    tails, upper = Tails(errors, k, 1 - level), np.zeros((k, k))
    for i in np.flatnonzero(possible).tolist():
        upper[i] = upper_bounds(i, gaps[i], tails, rivals[i])
    highest = upper.min(axis=1, where=rivals, initial=math.inf)
    contending = possible & (highest >= 0)
    lead = gaps.min(axis=1, where=rivals, initial=math.inf)
    low = (-upper.T).min(axis=1, where=others & contending, initial=0.0) + 0.0
    defined = np.where(possible & rivals.any(axis=1), 1.0, math.nan)
    return Standings(lead * defined, low * defined, np.maximum(highest, 0.0) * defined, contending)


def upper_bounds(i: int, gaps: Array, tails: Tails, rivals: Mask | bool = True) -> Array:
    """gap[i, j] + w[i, j] for each j."""
    upper = gaps + tails.errors.allowances(i, tails.bonferroni)
    # A system that Bonferroni's wider bounds rule out needs no finer ones.
    ruled_out = upper.min(where=rivals, initial=0.0) < 0
    return upper if ruled_out else gaps + tails.errors.allowances(i, tails.for_system(i))
