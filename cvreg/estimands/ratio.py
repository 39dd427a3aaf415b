"""``ratio(a, b)``: the ratio of two means, by the delta method.

With means A and B and their ratio R, a unit with values a and b has the value

    z = R + (a - R b) / B.

The mean of z is R, and its standard error is R's. Adjusting z for controls adjusts a and b alike.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cvreg.arrays import ROUNDING, Array
from cvreg.errors import CvregError, counted
from cvreg.estimands.estimand import Arguments, Estimand, Fitted
from cvreg.estimands.mean import Mean
from cvreg.estimation.intervals import Interval, t_quantile

_CLEAR_OF_ZERO = 3  # standard errors


@dataclass(frozen=True)
class Ratio(Estimand):
    """R, and the `denominator` B."""

    takes = "a numerator and a denominator"
    example = "ratio(cost, served)"
    wording = "ratio of {0} to {1}"
    arity = 2
    pooled = False
    refines = True

    value: float
    denominator: float

    @classmethod
    def of(cls, data: Arguments) -> Ratio:
        moments = data.units.moments
        numerator, denominator = moments.mean[data.variables].tolist()
        if abs(denominator) <= ROUNDING * moments.spreads()[data.variables[1]]:
            raise CvregError(
                f"The mean of {data.names[1]!r} is zero, so {data.target.name} has no value. Add "
                "runs if it is rarely other than zero, or else check the denominator."
            )
        return cls(numerator / denominator, denominator)

    def weights(self) -> tuple[Array, float]:
        return np.array([1.0, -self.value]) / self.denominator, self.value

    def companion(self) -> Mean:
        return Mean((0.0, 1.0))

    def refined(self, own: Fitted, companion: Fitted) -> Ratio:
        """The ratio of the adjusted means, from the adjusted mean of z and that of b.

        The first is R + (A' - R B') / B, and so A' / B' is R + (that - R) B / B'.
        """
        denominator = companion.estimate
        if not denominator / self.denominator > 0:
            return self  # B is lost in its own error, which has a note
        step = (own.estimate - self.value) * (self.denominator / denominator)
        return replace(self, value=self.value + step, denominator=denominator)

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        """If B may be zero, no finite interval holds R (Fieller, 1954).

        With few degrees of freedom in B's own error, Student's t asks for more than three of them.
        """
        assert companion is not None
        mean, error = companion.estimate, companion.interval.std_error
        clear = max(_CLEAR_OF_ZERO, t_quantile(companion.interval.df, max(0.99, fitted.level)))
        if abs(mean) >= clear * error:
            return []
        return [
            f"The mean of the denominator {data.names[1]!r} is {mean:.3g}, only "
            f"{abs(mean) / error:.1f} standard errors from zero, so the ratio may lie far outside "
            "this interval. Add runs."
        ]


@dataclass(frozen=True)
class MeanWherePresent(Ratio):
    """The mean of a response that only `present` of the `n` units have.

    It is the ratio of (y, or else 0) to (1 where there is a y). Only those units show its spread.
    """

    present: int = 0
    n: int = 0

    @classmethod
    def of(cls, data: Arguments) -> MeanWherePresent:
        assert data.units.values is not None
        present = int(np.count_nonzero(data.units.values[data.variables[1]]))
        if present < 2:
            raise CvregError(
                f"{data.target.name!r} has a value in {counted(present, data.units.noun)}, and an "
                "interval needs 2. Add runs."
            )
        ratio = Ratio.of(data)
        return cls(ratio.value, ratio.denominator, present, len(data.units))

    def concluded(self, fitted: Fitted) -> Fitted:
        return fitted._replace(interval=FromFewer(fitted.interval, self.present, self.n))

    def concluded_difference(self, baseline: Estimand, fitted: Fitted) -> Fitted:
        assert isinstance(baseline, MeanWherePresent)
        return min(self, baseline, key=lambda own: own.present).concluded(fitted)

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        """None: a mean of values that were seen cannot lie far outside them."""
        return []


@dataclass(frozen=True)
class FromFewer:
    """An interval from n units, of which k have a residual. Without controls it is their own."""

    inner: Interval
    k: int
    n: int

    @property
    def _bessel(self) -> float:
        return math.sqrt(self.k / (self.k - 1) * (self.n - 1) / self.n)

    @property
    def std_error(self) -> float:
        return self._bessel * self.inner.std_error

    @property
    def df(self) -> float:
        return min(self.inner.df, self.k - 1)

    def margins(self, level: float) -> tuple[float, float]:
        reach = self._bessel * t_quantile(self.df, level) / t_quantile(self.inner.df, level)
        below, above = self.inner.margins(level)
        return reach * below, reach * above
