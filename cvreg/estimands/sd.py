"""``sd(y)``: the standard deviation of all the values.

The variance v is the mean of (y - m)², for the mean m. By the delta method a value counts for the
standard deviation s as

    s + ((y - m)² - s²) / (2 s).

The interval is formed for the variance, by the gamma interval of `skewed`, and its root is taken.
Like one on the log scale, that stays above zero and reaches farther upwards.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from cvreg.arrays import ROUNDING, Array
from cvreg.errors import counted
from cvreg.estimands.estimand import Arguments, Estimand, Fitted, scaled
from cvreg.estimands.skewed import GammaInterval, stepped, steps
from cvreg.preparation.pools import Pool

_REACH = 2.0  # set on M/M/1 queues and exponential values, where a reach of 1 covered 84% to 94%
_FEWEST_CARRYING = 5  # units
_LEAST_LEFT = 1 / 16  # of the plain variance, where controls would take it to zero or below


@dataclass(frozen=True)
class StandardDeviation(Estimand):
    """s is `value`, and m is `mean`. `bessel` is what the error of m takes off v, over s²."""

    example = "sd(cost)"
    wording = "standard deviation of {0}"
    refines = own_interval = True

    pool: Pool
    mean: float
    value: float
    bessel: float = 0.0

    @classmethod
    def of(cls, data: Arguments) -> StandardDeviation:
        pool, first = data.pool, float(data.pool.values[0])
        # Likelihood ratios need not sum to one, but a mean's weights must.
        mean = first + float(pool.weights @ (pool.values - first) / pool.weights.sum())
        largest = float(abs(pool.values - mean).max())
        if largest <= ROUNDING * abs(mean):
            return cls(pool, mean, 0.0)
        n = max(pool.count, 2)
        variance = pool.mean(((pool.values - mean) / largest) ** 2) * n / (n - 1)
        return cls(pool, mean, largest * math.sqrt(variance), 1 / n)

    def values(self, pool: Pool) -> Array:
        squares = pool.linearised(((pool.values - self.mean) / (self.value or 1.0)) ** 2)
        return self.value * (1 + squares + self.bessel) / 2

    def round_off(self) -> float:
        return ROUNDING * abs(self.mean)

    def companion(self) -> Estimand:
        return _PooledMean()

    def refined(self, own: Fitted, companion: Fitted) -> StandardDeviation:
        """Centred on the adjusted mean, whose smaller error takes less off the variance."""
        if not self.value:
            return self
        value = self.value * math.sqrt(self._variance(own.estimate))
        bessel = min((companion.interval.std_error / value) ** 2, self.bessel)
        return replace(self, mean=companion.estimate, value=value, bessel=bessel)

    def _variance(self, mean: float) -> float:
        """v / s², from the mean of the units' values."""
        return max(2 * mean / self.value - 1, _LEAST_LEFT)

    def concluded(self, fitted: Fitted) -> Fitted:
        if not self.value:
            return fitted
        variance, slope = self._variance(fitted.estimate), 2 / self.value
        step = _REACH * slope * steps(fitted)[1]
        gamma = GammaInterval(variance, scaled(fitted.interval, slope), step)
        interval, estimate = scaled(RootInterval(gamma), self.value), self.value * variance**0.5
        return fitted._replace(estimate=estimate, interval=interval, name="gamma")

    def concluded_difference(self, baseline: Estimand, fitted: Fitted) -> Fitted:
        return stepped(fitted, _REACH)

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        """A variance that a few units make up may be far larger than any sample of them shows."""
        squares = self.pool.totals(((self.pool.values - self.mean) / (self.value or 1.0)) ** 2)
        carrying = squares.sum() ** 2 / (squares @ squares) if self.value else math.inf  # Kish's
        if carrying >= _FEWEST_CARRYING:
            return []
        return [
            f"The {data.target.wording} rests on about {counted(round(carrying), data.units.noun)}"
            ", so if the output has a long tail, the interval may cover too rarely. To have 10 "
            f"takes {data.effort(10 / carrying * len(data.units))}."
        ]


class _PooledMean(Estimand):
    def values(self, pool: Pool) -> Array:
        return pool.linearised(pool.values)


@dataclass(frozen=True)
class RootInterval:
    """The interval about the square root of an estimate."""

    square: GammaInterval

    @cached_property
    def _root(self) -> float:
        return math.sqrt(self.square.mean)

    @property
    def std_error(self) -> float:
        return self.square.std_error / (2 * self._root)

    @property
    def df(self) -> float:
        return self.square.df

    def margins(self, level: float) -> tuple[float, float]:
        (below, above), mean = self.square.margins(level), self.square.mean
        return self._root - math.sqrt(max(mean - below, 0)), math.sqrt(mean + above) - self._root
