"""Intervals for a mean that rests on a few extreme units, as shares, tail means and variances do.

A sample that happens to lack such units looks both low and precise, and shows little of its skew,
so Student's interval misses on the long side. Fay and Feuer's (1997) interval for a weighted sum of
rare events allows for that. With the estimate m, its variance v, and the *step* w that one more
extreme unit would add, the lower end is a quantile of the gamma distribution with mean m and
variance v, and the upper end one of that with mean m + w and variance v + w². For a plain count,
where w = 1 and v = m, this is the exact Poisson interval.

The step is that of the most extreme unit seen, times a *reach* where the values have no bound,
since the next extreme is then a larger one. Student's degrees of freedom set the quantiles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy import special

from cvreg.estimands.estimand import Fitted
from cvreg.estimation.intervals import Interval, t_quantile


def steps(fitted: Fitted) -> tuple[float, float]:
    """How far one more unit like the lowest, or like the highest, would move the estimate."""
    assert fitted.residuals is not None
    n = len(fitted.residuals)
    return -float(fitted.residuals.min()) / n, float(fitted.residuals.max()) / n


@dataclass(frozen=True)
class GammaInterval:
    """About a `mean` between 0 and `most`, whose values have the interval `inner`."""

    mean: float
    inner: Interval
    step: float
    most: float = math.inf

    @property
    def std_error(self) -> float:
        return self.inner.std_error or self.step

    @property
    def df(self) -> float:
        return self.inner.df

    def margins(self, level: float) -> tuple[float, float]:
        t, (below, above) = t_quantile(self.df, level), self.inner.margins(level)
        low = _gamma_quantile(self.mean, below / t, -t)
        high = _gamma_quantile(
            self.mean + self.step, math.hypot(self.inner.std_error, self.step), t
        )
        return max(self.mean - low, 0.0), min(max(high - self.mean, above), self.most - self.mean)


def _gamma_quantile(mean: float, deviation: float, score: float) -> float:
    """At the normal `score`, of the gamma distribution with this mean and standard deviation."""
    if deviation <= 1e-6 * mean or mean == 0:
        return max(mean + score * deviation, 0.0)
    shape, inverse = (
        (mean / deviation) ** 2,
        special.gammainccinv if score > 0 else special.gammaincinv,
    )
    return mean * float(inverse(shape, max(special.ndtr(-abs(score)), 1e-300))) / shape


@dataclass(frozen=True)
class SteppedInterval:
    """The same allowance for a difference, which has no floor: a step below, and one above."""

    inner: Interval
    steps: tuple[float, float]

    @property
    def std_error(self) -> float:
        return self.inner.std_error or min(self.steps)

    @property
    def df(self) -> float:
        return self.inner.df

    def margins(self, level: float) -> tuple[float, float]:
        t = t_quantile(self.df, level)
        below, above = (
            math.hypot(margin, t * step) + step
            for margin, step in zip(self.inner.margins(level), self.steps, strict=True)
        )
        return below, above


def stepped(fitted: Fitted, reach: float, least: tuple[float, float] = (0.0, 0.0)) -> Fitted:
    """A paired difference, with a step on the side to which it leans, or else the `least` ones.

    Only what one extreme has over the other counts, which spares a symmetric difference. That is
    less than a whole step, so it reaches one further.
    """
    below, above = steps(fitted)
    lean = (reach + 1) * (above - below)
    interval = SteppedInterval(fitted.interval, (max(-lean, least[0]), max(lean, least[1])))
    return fitted._replace(interval=interval, name="skew-corrected")
