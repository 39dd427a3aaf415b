"""``ratio(a, b)``: the ratio of two means, by the delta method (Cochran, 1977, chapter 6).

With means A and B and their ratio R, a unit with values a and b has the value

    z = R + (a - R b) / B.

The mean of z is R, and its standard error is R's. Adjusting z for controls adjusts a and b alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvreg.arrays import ROUNDING, Array
from cvreg.errors import CvregError
from cvreg.estimands.estimand import Arguments, Estimand, Fitted
from cvreg.estimands.mean import Mean
from cvreg.estimation.intervals import t_quantile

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
        return Ratio(self.value + step, denominator)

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
