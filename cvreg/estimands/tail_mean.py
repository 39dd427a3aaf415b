"""``tail_mean(loss, p)``: the mean beyond the p quantile, also called expected shortfall or CVaR.

With q the p quantile, a value y counts as

    q + max(y - q, 0) / (1 - p),

whose mean is the tail mean (Rockafellar and Uryasev, 2000). That mean is least at the true q, so an
error in q has no effect of the first order, and ties at q need no care. Below p = 0.5 it is the
mean of the lower tail, by the mirror image. The mean excess over q has the gamma interval of
`skewed`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from cvreg.arrays import ROUNDING, Array
from cvreg.estimands.estimand import Arguments, Estimand, Fitted, scaled
from cvreg.estimands.quantile import Quantile, QuantileInterval
from cvreg.estimands.skewed import GammaInterval, stepped, steps
from cvreg.estimation.intervals import TInterval
from cvreg.preparation.pools import Pool

_REACH = 1.5  # set on M/M/1 queues, where a reach of 1 covered as little as 90%


@dataclass(frozen=True)
class TailMean(Estimand):
    """The tail begins at `quantile`."""

    takes = "a response and a probability"
    example = "tail_mean(loss, 0.95)"
    wording = "{p:.12g} tail mean of {0}"
    has_probability = own_interval = True

    quantile: Quantile

    @classmethod
    def of(cls, data: Arguments) -> TailMean:
        return cls(Quantile.of(data))

    @property
    def _sign(self) -> int:
        return 1 if self.quantile.is_upper else -1

    def _excesses(self, pool: Pool) -> Array:
        beyond = self._sign * (pool.values - self.quantile.cut.value)
        return np.maximum(beyond, 0) / self.quantile.tail

    def values(self, pool: Pool) -> Array:
        return self.quantile.cut.value + self._sign * pool.linearised(self._excesses(pool))

    def round_off(self) -> float:
        return ROUNDING * abs(self.quantile.cut.value) / self.quantile.tail

    @property
    def is_scarce(self) -> bool:
        return self.quantile.is_scarce

    @cached_property
    def _bounds(self) -> QuantileInterval:
        """The interval of the quantile itself, without controls."""
        quantile, n = self.quantile, len(self.quantile.pool.sizes)
        error = TInterval(quantile.scale * math.sqrt(quantile.sampling_variance()), n - 1)
        fitted = quantile.concluded(Fitted(quantile.cut.value, error, 0.95, controlled=False))
        return cast(QuantileInterval, fitted.interval)

    def concluded(self, fitted: Fitted) -> Fitted:
        sign, start = self._sign, self.quantile.cut.value
        excess = max(sign * (fitted.estimate - start), 0.0)
        gamma = GammaInterval(
            excess, scaled(fitted.interval, sign), _REACH * steps(fitted)[sign > 0]
        )
        interval = scaled(TailInterval(gamma, self._bounds.scaled(sign)), sign)
        return fitted._replace(estimate=start + sign * excess, interval=interval, name="gamma")

    def concluded_difference(self, baseline: Estimand, fitted: Fitted) -> Fitted:
        assert isinstance(baseline, TailMean)
        below, above = [own._hidden(fitted.level) for own in (baseline, self)][:: self._sign]
        return stepped(fitted, _REACH, (below, above))

    def _hidden(self, level: float) -> float:
        """How much farther out it may be than paired values show.

        It is unbounded if the quantile is. And if the quantile may lie among tied values, such as
        costs of zero, an error in it no longer cancels between systems. That error is the rise of
        the values' mean as q moves to an end of its interval. A step counts about three times, so
        this is a third of it.
        """
        quantile, pool = self.quantile, self.quantile.pool
        near, far = self._bounds.margins(level)[:: self._sign]
        if math.isinf(near + far):
            return far if math.isinf(far) else 0.0
        end = quantile.cut.value - self._sign * near
        if pool.mean(np.isclose(pool.values, end, rtol=0, atol=1e-9 * near)) < quantile.tail:
            return 0.0
        beyond = self._sign * (pool.values - quantile.cut.value)
        at = [
            move + pool.mean(np.maximum(beyond - move, 0)) / quantile.tail
            for move in (-near, 0, far)
        ]
        return (max(at) - at[1]) / 3

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        """Its quantile's: the same values are too few for both."""
        wording = Quantile.wording.format(*data.names, p=data.probability)
        data = replace(data, target=replace(data.target, wording=wording))
        return self.quantile.notes(data, fitted, companion)

    def weighted_parts(self, data: Arguments) -> Array:
        return data.pool.totals(self._excesses(data.pool))[None]


@dataclass(frozen=True)
class TailInterval:
    """The interval of an upper tail's `excess`, which is open wherever its `quantile`'s is.

    Then so few values lie in the tail that the tail mean is only known to exceed the quantile.
    """

    excess: GammaInterval
    quantile: QuantileInterval

    @property
    def std_error(self) -> float:
        return self.excess.std_error or self.quantile.error * any(self.margins(0.95))

    @property
    def df(self) -> float:
        return self.excess.df

    def margins(self, level: float) -> tuple[float, float]:
        below, above = self.quantile.margins(level)
        if math.isinf(above) or not self.excess.mean:
            return self.excess.mean + below, max(above, self.excess.inner.margins(level)[1])
        return self.excess.margins(level)
