"""``share(wait < 15)``: the share of all the values for which a condition holds.

Pooled over runs it is a ratio. With the share s, a unit with N values, K of which count, has the
value

    z = s + (K - s N) / mean(N).

Whichever outcome is rarer is the one that is counted. For one value a unit and no controls, the
interval is Clopper and Pearson's exact one. Otherwise it is the gamma interval of `skewed`, which
stays between 0 and 1, and has a width even if every customer passed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from cvreg.arrays import ROUNDING, Array
from cvreg.errors import CvregError, counted
from cvreg.estimands.estimand import Arguments, Estimand, Fitted, scaled
from cvreg.estimands.skewed import GammaInterval, stepped, steps
from cvreg.estimation.intervals import Widened
from cvreg.preparation.pools import Pool

_FEWEST_VALUES, _FEWEST_UNITS = 10, 5  # with the rarer outcome, to fit controls to


@dataclass(frozen=True)
class Share(Estimand):
    """`rare` is the rarer of the outcomes 1 and 0."""

    takes = "one condition"
    example = "share(wait < 15)"
    wording = "share with {0}"
    own_interval = True

    pool: Pool
    rare: int

    @classmethod
    def of(cls, data: Arguments) -> Share:
        pool = data.pool
        if len(others := pool.values[(pool.values != 0) & (pool.values != 1)]):
            raise CvregError(
                f"share() takes a condition, and {data.names[0]} has values such as "
                f"{others[0]:.4g}. Compare it with a number, as in: share({data.names[0]} < 15)"
            )
        return cls(pool, int(pool.weights @ pool.values <= pool.weights @ (1 - pool.values)))

    def values(self, pool: Pool) -> Array:
        rarer = pool.linearised(pool.values == self.rare)
        return rarer if self.rare else 1 - rarer

    def round_off(self) -> float:
        return ROUNDING * self.pool.mean(self.pool.values == self.rare)

    @cached_property
    def _seen(self) -> tuple[float, int]:
        """How many values have the rarer outcome, and in how many units."""
        pool, hits = self.pool, self.pool.values == self.rare
        count = pool.count * (float(hits.mean()) if pool.tilted else pool.mean(hits))
        return count, int(np.count_nonzero(pool.totals(hits)))

    @property
    def is_scarce(self) -> bool:
        values, units = self._seen
        return values < _FEWEST_VALUES - 1e-6 or units < min(_FEWEST_UNITS, len(self.pool.sizes))

    @property
    def _one_value(self) -> float:
        """The share that one more value with the rarer outcome would add."""
        seen, pool = self._seen[0], self.pool
        return pool.mean(pool.values == self.rare) / seen if seen else 1 / pool.count

    @property
    def _burst(self) -> float:
        """By how many such values an unseen unit is taken to outdo the worst one seen.

        Long waits come together. The root of a unit's size lies between one value and all of them.
        It was set on M/M/1 queues, where the worst unit seen alone covered as little as 83%.
        """
        return math.sqrt(self.pool.count / len(self.pool.sizes))

    def concluded(self, fitted: Fitted) -> Fitted:
        estimate, inner = min(max(fitted.estimate, 0.0), 1.0), fitted.interval
        if self.pool.is_simple and not fitted.controlled:
            exact = BinomialInterval(estimate, self.pool.count, inner.std_error or self._one_value)
            return fitted._replace(estimate=estimate, interval=exact, name="Clopper-Pearson")
        sign, rarer = (1, estimate) if self.rare else (-1, 1 - estimate)
        step = max(steps(fitted)[self.rare], self._one_value) + self._one_value * (self._burst - 1)
        if fitted.controlled:  # which may seem to explain every value, until the exception comes
            inner = Widened(inner, self._one_value)
        interval = scaled(GammaInterval(rarer, scaled(inner, sign), step, most=1.0), sign)
        return fitted._replace(estimate=estimate, interval=interval, name="gamma")

    def concluded_difference(self, baseline: Estimand, fitted: Fitted) -> Fitted:
        assert isinstance(baseline, Share)
        least = [min(self._one_value, baseline._one_value)] * 2
        for own, side in ((self, self.rare), (baseline, 1 - baseline.rare)):
            if own.is_scarce:
                least[side] = max(least[side], own._one_value * own._burst)
        return stepped(fitted, 1, (least[0], least[1]))

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        (values, units), pool, noun = self._seen, self.pool, data.units.noun
        if not self.is_scarce or (pool.is_simple and not data.units.controls):
            return []
        note = (
            f"{data.names[0]} {'holds' if self.rare else 'fails'} for only {values:,.0f} of "
            f"{counted(pool.count, 'value')}"
        ).replace("only 0 of", "none of the")
        if units and not pool.is_simple:
            note += f", in {counted(units, noun)}"
        note += ", so the controls were not used." if data.units.controls else "."
        if not pool.is_simple:
            note += (
                f" The interval allows for a burst of {self._burst:.0f} in one {noun}, but not for "
                f"a rare {noun} that is wholly unlike these {len(data.units):,}."
            )
        return [note]

    def weighted_parts(self, data: Arguments) -> Array:
        return self.pool.totals(self.pool.values == self.rare)[None]


@dataclass(frozen=True)
class BinomialInterval:
    """Clopper and Pearson's (1934), for a `share` of `n` independent trials."""

    share: float
    n: int
    std_error: float

    @property
    def df(self) -> float:
        return self.n - 1

    def margins(self, level: float) -> tuple[float, float]:
        k, tail = round(self.share * self.n), (1 - level) / 2
        low, from_one = (
            float(special.betaincinv(own, self.n - own + 1, tail)) if own else 0.0
            for own in (k, self.n - k)
        )
        return self.share - low, 1 - from_one - self.share
