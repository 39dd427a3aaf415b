"""``quantile(y, p)``: the least value with at least the share p of all the values up to it.

**One value a unit.** A quantile is a question about a mean: what share of the values lies beyond a
cut? A unit with N values, B of them above the cut, has the excess

    e = (B - (1 - p) N) / mean(N),

whose expectation is zero just when the cut is at the p quantile. Controls adjust the mean of e
like any other mean, and the cut moves until that is zero. The unit's value is cut + scale * e,
where the scale is one over the density (Bahadur, 1966). The scale only puts coefficients and
standard errors in the response's units; the estimate and its interval do not depend on it.

**The interval.** Among m independent values, the number below the p quantile is binomial. So a
value with a share s below it is too low to be the quantile if that binomial is rarely as small as m
s, and likewise too high. For a plain sample this is the exact interval from order statistics. With
controls, or with values that come in runs, m is the effective size that the share's standard error
implies. That inverts an interval for the share, as Woodruff (1952) did, and needs no density. Its
ends are observed values.

**A difference** between two quantiles is bounded from their own bounds, joined by their
correlation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from cvreg.arrays import ROUNDING, Array, norm, spread
from cvreg.arrays.units import Control
from cvreg.errors import CvregError, level_text, plural_of
from cvreg.estimands.estimand import Arguments, Estimand, Fitted
from cvreg.estimation.comparisons import Errors
from cvreg.estimation.intervals import Difference, Interval
from cvreg.preparation.pools import Pool

_SLACK = 1e-14  # 19 of 20 values are a share of 0.95, however that is rounded
FEWEST_BEYOND = 10  # values, to fit controls to
_FEWEST_UNITS_BEYOND = 6
_MOST_ODDS = 4.0  # the factor by which one step may move the odds of the cut
# Long waits come in bursts, so a run's share of them has a long tail, and a sample that lacks the
# bursts looks both low and precise. On that side the variance counts for Satterthwaite's
# 2 n / (kurtosis - 1) degrees of freedom, at a kurtosis of 5. That was set on M/M/1 queues.
_TAIL_DF = 0.5
_MOST_STEP = 2.0  # in log odds
_MOST_CLUSTERING = 4.0  # a sampling plan can leave next to no variance at one cut
_REACH = 12  # standard errors, within which values are kept as possible ends
_MOST_KEPT = 4096
# Fibonacci's lattice of 1,597 points, as pairs of independent normal scores.
_LATTICE = special.ndtri((np.outer([1, 987], np.arange(1597)) % 1597 + 0.5) / 1597)


class Cut(NamedTuple):
    """A place in a distribution: at `value`, with a `fraction` of its ties counted as below.

    `mass` is the share of all those ties.
    """

    value: float
    fraction: float
    mass: float


@dataclass(frozen=True)
class Distribution:
    """Distinct `values` in order. ``shares[i]`` is below value i, and ``[i + 1]`` up to it."""

    values: Array
    shares: Array

    @classmethod
    def of(cls, pool: Pool, *, from_above: bool) -> Distribution:
        """Likelihood ratios need not sum to one, so only the tail of interest is summed.

        A proposal that reaches that tail has wild weights in the other (Glynn, 1996).
        """
        if (pool.weights == 1).all():
            values, weights = np.unique(pool.values, return_counts=True)
        else:
            present = pool.weights > 0
            values, places = np.unique(pool.values[present], return_inverse=True)
            weights = np.bincount(places, pool.weights[present])
        if from_above:
            return cls(values, 1 - np.append(np.cumsum(weights[::-1])[::-1], 0) / pool.sizes.sum())
        return cls(values, np.append(0, np.cumsum(weights)) / pool.sizes.sum())

    def index(self, share: float) -> int:
        """Of the least value with at least this share up to it."""
        return min(int(np.searchsorted(self.shares[1:], share - _SLACK)), len(self.values) - 1)

    def quantile(self, share: float) -> float:
        return float(self.values[self.index(share)])

    def cut(self, share: float) -> Cut:
        """The place that has exactly this share below it, as if ties were broken at random."""
        at = self.index(share)
        below, mass = float(self.shares[at]), float(self.shares[at + 1] - self.shares[at])
        fraction = min(max((share - below) / mass, 0.0), 1.0) if mass else 1.0
        return Cut(float(self.values[at]), fraction, mass)


@dataclass(frozen=True)
class Quantile(Estimand):
    """The `probability` quantile of a pool of units, cut where its own share is `position`."""

    takes = "a response and a probability"
    example = "quantile(wait, 0.95)"
    wording = "{p:.12g} quantile of {0}"
    has_probability = refines = own_interval = True

    probability: float
    pool: Pool
    distribution: Distribution
    position: float
    scale: float = 1.0

    @classmethod
    def of(cls, data: Arguments) -> Quantile:
        pool, probability = data.pool, data.probability
        distribution = Distribution.of(pool, from_above=probability >= 0.5)
        plain = cls(probability, pool, distribution, probability)
        return replace(plain, scale=plain._sparsity())

    @cached_property
    def cut(self) -> Cut:
        return self.distribution.cut(self.position)

    @property
    def is_upper(self) -> bool:
        return self.probability >= 0.5

    @property
    def tail(self) -> float:
        """The probability of a value beyond the quantile, on its rarer side."""
        return min(self.probability, 1 - self.probability)

    def values(self, pool: Pool) -> Array:
        excess = (pool.totals(self._beyond(pool)) - self.tail * pool.sizes) / pool.sizes.mean()
        return self.cut.value + self.scale * (excess if self.is_upper else -excess)

    def round_off(self) -> float:
        return ROUNDING * self.scale * self.tail

    def check(self, method: str, controls: Sequence[Control]) -> None:
        super().check(method, controls)
        for control in controls:
            if control.beta is not None:
                raise CvregError(
                    f"The control {control.name!r} has a fixed beta, which cannot go with "
                    "quantile(): there it would adjust the share of values beyond the quantile. "
                    "Leave out beta=."
                )

    def refined(self, own: Fitted, companion: Fitted) -> Quantile:
        return self if self.is_scarce else self._moved(own.estimate)

    def concluded(self, fitted: Fitted) -> Fitted:
        point = self._moved(fitted.estimate) if fitted.controlled else self
        error, df = fitted.interval.std_error, fitted.interval.df
        exact = self.pool.is_simple and not fitted.controlled
        interval = _exact_interval(point, error) if exact else _estimated_interval(point, error, df)
        name = "order-statistic" if exact else ""
        return fitted._replace(estimate=interval.estimate, interval=interval, name=name)

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        """Whether too few values lie beyond the cut, and the runs that would do."""
        what, n, noun = data.target.wording, len(data.units), data.units.noun
        margins = fitted.interval.margins(fitted.level)
        ends = [
            self._open_end(data, fitted.level, end) for end in (0, 1) if margins[end] == math.inf
        ]
        side, units = "above" if self.is_upper else "below", self.units_beside[self.is_upper]
        if self.is_scarce:
            seen = math.floor(self.values_beyond + 1e-6)
            loss = ", so the controls were not used" if data.units.controls else ""
            return [
                f"The {what} has too few values {side} it{loss}: {seen} of {self.pool.count:,}, by "
                f"rank. To have {FEWEST_BEYOND} takes {data.effort(n * self._shortage)}.",
                *ends,
            ]
        if ends or self.pool.is_simple or not 0 < units < min(_FEWEST_UNITS_BEYOND, n):
            return ends
        return [
            f"The values {side} the {what} come from too few {plural_of(noun)}, only {units}, so "
            f"the interval may cover too rarely. To have {FEWEST_BEYOND} takes "
            f"{data.effort(FEWEST_BEYOND / units * n)}."
        ]

    @property
    def _shortage(self) -> float:
        """How many times the data it would take to have enough values beyond the cut."""
        return FEWEST_BEYOND / (self.values_beyond or self.tail * self.pool.count)

    def _open_end(self, data: Arguments, level: float, end: int) -> str:
        # Some unit must be sure to reach the quantile: (1 - chance)**n <= alpha / 2.
        needed = math.log((1 - level) / 2) / math.log1p(-min(_reaching_chances(self)[end], 0.99))
        n, cause = len(data.units), f"the {data.target.wording} may lie beyond every value seen"
        if not self.pool.is_simple and end == self.is_upper:
            # That chance is a bound, and far too low where a unit has many values.
            likely = n * FEWEST_BEYOND / max(self.units_beside[end], 1)
            needed = min(needed, max(likely, n * self._shortage))
            cause += f", since too few {plural_of(data.units.noun)} reach that far"
        side = "upper" if bool(end) == (data.target.scale > 0) else "lower"
        return (
            f"The {level_text(level)} interval has no {side} end: {cause}. An end takes "
            f"{data.effort(max(needed, n + 1))}."
        )

    def weighted_parts(self, data: Arguments) -> Array:
        return self.weights_beyond()[None]

    def _moved(self, mean: float) -> Quantile:
        """The cut moved to where the share is p, given the units' adjusted mean.

        The controls are taken to correct the odds of the distribution function by one factor
        nearby, which keeps it increasing and between 0 and 1.
        """
        wanted = special.logit(self.probability)
        share = self.probability - (mean - self.cut.value) / self.scale
        most = math.log(_MOST_ODDS)
        step = np.clip(wanted - special.logit(np.clip(share, 0, 1)), -most, most)
        return replace(self, position=float(special.expit(special.logit(self.position) + step)))

    @cached_property
    def values_beyond(self) -> float:
        """How many observations lie beyond the cut. Ties are shared out."""
        pool = self.pool
        return pool.count * (float(self._beyond(pool).mean()) if pool.tilted else self.tail)

    @property
    def is_scarce(self) -> bool:
        return self.values_beyond < FEWEST_BEYOND - 1e-6

    @cached_property
    def units_beside(self) -> tuple[int, int]:
        """How many units have a value below the cut, and how many one above it."""
        pool, value = self.pool, self.cut.value
        below, above = pool.totals(pool.values < value), pool.totals(pool.values > value)
        return int(np.count_nonzero(below)), int(np.count_nonzero(above))

    def weights_beyond(self) -> Array:
        """Each unit's B."""
        return self.pool.totals(self._beyond(self.pool))

    def sampling_variance(self) -> float:
        """Of the plain share beyond the cut."""
        sizes, totals = self.pool.sizes, self.weights_beyond()
        residuals = (totals - totals.sum() / sizes.sum() * sizes) / sizes.mean()
        return spread(residuals) ** 2 / len(sizes)

    def binomial_variance(self) -> float:
        """Of one value's count beyond the cut. Sharing out ties takes a part of it away."""
        _, fraction, mass = self.cut
        whole = self.position * (1 - self.position)
        return max(whole - fraction * (1 - fraction) * mass, 1e-9 * whole)

    @property
    def one_value(self) -> float:
        """The share that one value beyond the cut makes up."""
        return self.tail / max(self.values_beyond, 1.0)

    def _beyond(self, pool: Pool) -> Array:
        value, fraction, _ = self.cut
        if self.is_upper:
            return (pool.values > value) + (1 - fraction) * (pool.values == value)
        return (pool.values < value) + fraction * (pool.values == value)

    def _sparsity(self) -> float:
        """The slope of the quantile function, across two standard errors either way.

        Where all those values tie, it reaches out to the next one.
        """
        distribution, p = self.distribution, self.probability
        reach = max(2 * math.sqrt(self.sampling_variance()), self.one_value)
        low, high = max(p - reach, 0.0), min(p + reach, 1.0)
        first, last = distribution.index(low), distribution.index(high)
        if first == last:
            first, last = max(first - 1, 0), min(last + 1, len(distribution.values) - 1)
        width = float(distribution.values[last] - distribution.values[first])
        return width / (high - low) or abs(self.cut.value) or 1.0


def _exact_interval(quantile: Quantile, error: float) -> QuantileInterval:
    """For a simple pool without controls. `error` is that of the units' mean."""
    n = quantile.pool.count
    return _interval(quantile, n, (math.inf, math.inf), error, n - 1)


def _estimated_interval(quantile: Quantile, error: float, df: float) -> QuantileInterval:
    """The interval, given the standard error of the units' adjusted mean.

    The effective size is Korn and Graubard's (1998): one value's variance over the share's. The
    variance of one more value is added to that of the count, since an error of zero may only
    mean that the exception has not been seen.
    """
    p, one_value = quantile.probability, quantile.one_value
    unshared = quantile.position * (1 - quantile.position) / quantile.binomial_variance()
    variance, dfs = (error / quantile.scale) ** 2 * unshared, (df, df)
    if not quantile.pool.is_simple:
        variance *= _deeper_clustering(quantile)
        dfs = (df, _TAIL_DF * df) if quantile.is_upper else (_TAIL_DF * df, df)
    size = p * (1 - p) / (variance + one_value**2)
    if quantile.is_scarce:  # too few to show that they are better than independent ones
        size = min(size, quantile.values_beyond / quantile.tail or size)
    return _interval(quantile, size, dfs, math.hypot(error, quantile.scale * one_value), df)


def _reaching_chances(quantile: Quantile) -> tuple[float, float]:
    """The chances that a unit has a value up to the quantile, and that it has one from it up.

    They are at least one value's. What the sample shows beyond that is cut by a standard error.
    """
    p, n = quantile.probability, len(quantile.pool.sizes)
    if quantile.pool.is_simple:
        return p, 1 - p
    below, above = ((k - math.sqrt(k * (1 - k / n))) / n for k in quantile.units_beside)
    if quantile.pool.tilted:  # a proposal may hardly ever reach one side
        return max(below, 1 / n), max(above, 1 / n)
    return max(below, p), max(above, 1 - p)


def _deeper_clustering(quantile: Quantile) -> float:
    """By what factor values cluster more at the interval's inner end, where more units count.

    The design effect at the cut rests on few units, and cannot show a burst that is longer than
    all that lies beyond the cut.
    """
    variance, u = quantile.sampling_variance(), quantile.position
    if not variance:
        return 1.0
    step = 2 * math.sqrt(variance) / (u * (1 - u)) * (-1 if quantile.is_upper else 1)
    share = float(special.expit(special.logit(u) + min(max(step, -_MOST_STEP), _MOST_STEP)))
    inner = replace(quantile, position=share)
    at_cut = variance / quantile.binomial_variance()
    return min(
        max(inner.sampling_variance() / inner.binomial_variance() / at_cut, 1.0), _MOST_CLUSTERING
    )


def _interval(
    quantile: Quantile, size: float, dfs: tuple[float, float], error: float, df: float
) -> QuantileInterval:
    units, p = len(quantile.pool.sizes), quantile.probability
    chances = _reaching_chances(quantile)
    sides = [Side(own, (1 - chance) ** units) for own, chance in zip(dfs, chances, strict=True)]
    shift = special.logit(p) - special.logit(quantile.position)
    bounds = _inverted(quantile.distribution, p, shift, size, sides)
    return QuantileInterval(quantile.cut.value, *bounds, error, df)


class Bounds(NamedTuple):
    """Ever farther `ends` on one side, and the normal score of the confidence that each holds.

    The last end is infinite.
    """

    ends: Array
    scores: Array

    def at(self, score: Array | float) -> Array:
        return self.ends[np.searchsorted(self.scores, score)]


class Side(NamedTuple):
    """What is known for one end of an interval.

    Attributes
    ----------
    df
        The degrees of freedom of the effective size; infinite where the size is known.
    missed
        The chance that no unit has a value on this side of the quantile. The most extreme value
        is a bound with at least that confidence.
    """

    df: float
    missed: float


def _inverted(
    distribution: Distribution, p: float, shift: float, size: float, sides: Sequence[Side]
) -> tuple[Bounds, Bounds]:
    """The lower and upper bounds. The controls add `shift` to the distribution's log odds."""
    reach = _REACH * (math.sqrt(p * (1 - p) / size) + _REACH / size)
    first, last = (
        distribution.index(float(_shifted(share, -shift))) for share in (p - reach, p + reach)
    )
    near = np.linspace(first, last, min(last - first + 1, _MOST_KEPT)).round()
    kept = np.unique(np.r_[0, near, len(distribution.values) - 1]).astype(np.intp)
    values, ties = distribution.values[kept], np.diff(distribution.shares)[kept]
    # Value k of n is an upper bound unless k or more lie below the quantile, and a lower bound
    # unless n - k + 1 or more lie above it. Of tied values, the last and the first count.
    up_to = _shifted(distribution.shares[kept] + ties, shift)
    from_on = 1 - _shifted(distribution.shares[kept], shift)
    return (
        _bounds(values[::-1], _at_least(from_on[::-1], size, 1 - p), sides[0], -math.inf),
        _bounds(values, _at_least(up_to, size, p), sides[1], math.inf),
    )


def _shifted(shares: Array | float, shift: float) -> Array:
    shares = np.clip(shares, 0.0, 1.0)
    return special.expit(special.logit(shares) + shift) if shift else shares


def _at_least(shares: Array, size: float, p: float) -> Array:
    """P(Binomial(size, p) >= size * share), for sizes and counts that need not be whole."""
    counts = np.maximum(size * shares, 1e-9)
    return special.betainc(counts, size * (1 - shares) + 1, p)


def _bounds(ends: Array, failures: Array, side: Side, open_end: float) -> Bounds:
    if side.df < math.inf:
        failures = special.stdtr(side.df, special.ndtri(failures))
    failures[-1] = min(failures[-1], side.missed)
    scores = np.maximum.accumulate(-special.ndtri(failures))
    return Bounds(np.append(ends, open_end), np.append(scores, math.inf))


@dataclass(frozen=True, eq=False)
class QuantileInterval:
    """The interval about a quantile's `estimate`, whose `error` is by the delta method."""

    estimate: float
    lower: Bounds
    upper: Bounds
    error: float
    df: float

    @cached_property
    def std_error(self) -> float:
        return _shown_error(self.error, self.margins(0.95))

    def margins(self, level: float) -> tuple[float, float]:
        score = special.ndtri((1 + level) / 2)
        below, above = self.deviations(np.array([-score, score])).tolist()
        return 0.0 - below, above

    def scaled(self, factor: float) -> QuantileInterval:
        """The interval about `factor` times the estimate."""
        sides = [Bounds(factor * own.ends, own.scores) for own in (self.lower, self.upper)]
        lower, upper = sides if factor > 0 else sides[::-1]
        return QuantileInterval(
            factor * self.estimate, lower, upper, abs(factor) * self.error, self.df
        )

    def deviations(self, scores: Array) -> Array:
        """From the estimate to the bounds with these normal scores, negative for lower ones."""
        lower = np.minimum(self.lower.at(-scores), self.estimate)
        upper = np.maximum(self.upper.at(scores), self.estimate)
        return np.where(scores < 0, lower, upper) - self.estimate


def _shown_error(error: float, margins: tuple[float, float]) -> float:
    """An interval that ties close to a point has no error, and one with an open end no bound."""
    width = sum(margins)
    return error if 0 < width < math.inf else width


@dataclass(frozen=True, eq=False)
class QuantileDifference:
    """One quantile minus another, whose estimates have this `correlation`."""

    first: QuantileInterval
    second: QuantileInterval
    correlation: float = 0.0
    paired: bool = False

    def paired_by(self, first: Array, second: Array) -> QuantileDifference:
        """The difference of estimates with these adjusted values in the same units."""
        r = float(_correlations(np.array([first, second]))[0, 1])
        return replace(self, correlation=r, paired=True)

    @cached_property
    def std_error(self) -> float:
        a, b = self.first.error, self.second.error
        # a² + b² - 2 r a b, without squaring either.
        error = math.hypot(a - b, math.sqrt(2 * (1 - self.correlation) * a) * math.sqrt(b))
        return _shown_error(error, self.margins(0.95))

    @property
    def df(self) -> float:
        a, b = self.first, self.second
        if self.paired or math.isinf(a.std_error + b.std_error):
            return min(a.df, b.df)
        return Difference(a, b).df

    def margins(self, level: float) -> tuple[float, float]:
        return _difference_range(self.first, self.second, self.correlation, level)


def _difference_range(
    first: QuantileInterval, second: QuantileInterval, correlation: float, level: float
) -> tuple[float, float]:
    """How far one quantile minus another may lie below and above its estimate.

    Each quantile's bounds at all levels make a distribution for it. Those are joined by
    correlated normal scores, and the margins are quantiles of the difference.
    """
    tail = (1 - level) / 2
    # A wider normal, weighted back, has points to spare in the tails at any level.
    width = max(1.0, -special.ndtri(tail) / 1.5)
    weights = np.exp((1 - width * width) * (_LATTICE * _LATTICE).sum(axis=0) / 2)
    own, other = width * _LATTICE
    with np.errstate(invalid="ignore"):
        gaps = first.deviations(own) - second.deviations(
            correlation * own + math.sqrt(1 - correlation * correlation) * other
        )
    return _exceeded(-gaps, weights, tail), _exceeded(gaps, weights, tail)


def _exceeded(gaps: Array, weights: Array, tail: float) -> float:
    """What the gaps exceed with chance `tail`. One between two open ends could be anything."""
    gaps = np.where(np.isnan(gaps), math.inf, gaps)
    order = np.argsort(-gaps)
    at = np.searchsorted(np.cumsum(weights[order]), tail * weights.sum())
    return max(0.0, float(gaps[order[at]]))


def _correlations(adjusted: Array) -> Array:
    """Between the rows of `adjusted`; a constant row goes with no other."""
    centred = adjusted - adjusted[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    centred /= np.array([[norm(row) or 1.0] for row in centred])
    products = (centred @ centred.T).clip(-1, 1)
    np.fill_diagonal(products, 1.0)
    return products


def difference_of(first: Interval, second: Interval) -> Interval:
    """The interval for one independent estimate minus another, of any kind."""
    if isinstance(first, QuantileInterval) and isinstance(second, QuantileInterval):
        return QuantileDifference(first, second)
    return Difference(first, second)


@dataclass(frozen=True)
class QuantileErrors(Errors):
    """Each pair is bounded as in `QuantileDifference`.

    Attributes
    ----------
    sign
        -1 where the estimates were negated to make larger better.
    adjusted : (k, units)
        For paired systems, with matching units in the same column.
    """

    sign: int
    adjusted: Array | None

    @cached_property
    def _quantiles(self) -> list[QuantileInterval]:
        return cast(list[QuantileInterval], self.intervals)

    @cached_property
    def correlations(self) -> Array:
        k = len(self.intervals)
        return np.eye(k) if self.adjusted is None else _correlations(self.adjusted)

    @property
    def root(self) -> Array:
        variances, axes = np.linalg.eigh(self.correlations)
        errors = np.array([interval.error for interval in self._quantiles])
        return errors[:, None] * axes * np.sqrt(variances.clip(min=0))

    def allowances(self, i: int, tail: float) -> Array:
        own, level = self._quantiles[i], 1 - 2 * tail
        rivals = zip(self._quantiles, self.correlations[i], strict=True)
        margins = np.array([_difference_range(own, rival, r, level) for rival, r in rivals])
        return margins[:, int(self.sign > 0)]
