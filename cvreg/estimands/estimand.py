"""What an estimand must say for itself: one value a unit, whose mean is the estimate.

Control variates adjust means, and nothing else. But near its true value almost any estimator is a
mean: of the estimate plus each unit's *influence* on it (the delta method). So an estimand is
linearised at its plain estimate, those values are fitted like any response, and every method,
interval and design works for it unchanged.

Only `of` and `values` must be written, or `weights` for a function of means. The rest let an
estimand do better than the first order: `refined` moves it to the adjusted estimate, `concluded`
gives it an interval of its own, and `notes` says when the data are too few for it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from cvreg.arrays import Array
from cvreg.arrays.units import Control, Units
from cvreg.errors import CvregError, general, plural_of
from cvreg.estimation.intervals import Interval
from cvreg.formula.evaluation import Target
from cvreg.preparation.pools import Pool


@dataclass(frozen=True)
class Arguments:
    """What one estimand is taken of: its `target`'s columns among the responses of `units`."""

    target: Target
    units: Units
    _pool: Pool | None = None

    @property
    def pool(self) -> Pool:
        """Every value, with its unit. Only a `pooled` estimand has them."""
        assert self._pool is not None
        return self._pool

    @property
    def probability(self) -> float:
        assert self.target.probability is not None
        return self.target.probability

    @property
    def names(self) -> list[str]:
        return [self.units.responses[column] for column in self.target.columns]

    @property
    def variables(self) -> list[int]:
        """Their places among the units' variables."""
        return [len(self.units.controls) + column for column in self.target.columns]

    def effort(self, units: float) -> str:
        """So many units in the user's terms, such as ``about 72 runs``."""
        noun, each = self.units.noun, self.units.runs_each
        if noun == "batch":
            return f"a run about {general(max(units / len(self.units), 1.1), 2)} times as long"
        runs = math.ceil(math.ceil(units - 1e-6) * each)
        return f"about {runs:,} {plural_of('run' if each > 1 else noun)}"


class Fitted(NamedTuple):
    """An estimate and its interval, before any constant scales them.

    Attributes
    ----------
    controlled
        Whether any control was used.
    residuals
        Each unit's adjusted value less their mean; None where no units were kept.
    name
        What to call the interval, if it is the estimand's own.
    """

    estimate: float
    interval: Interval
    level: float
    controlled: bool
    residuals: Array | None = None
    name: str = ""


@dataclass(frozen=True)
class Estimand:
    """An estimand, at the point where it is linearised.

    Attributes
    ----------
    takes, example
        For the error when it is called wrongly.
    wording
        Its name in a sentence: a format for its responses' names, and for ``p``.
    arity, has_probability
        How many responses it takes, and whether a probability follows them.
    pooled
        Whether it needs every value, and so has `values`. Otherwise it has `weights`.
    refines
        Whether `refined` or `notes` needs a first fit.
    own_interval
        Whether `concluded` allows for lopsided values. They then get no note for being so.
    """

    takes: ClassVar[str] = "one response"
    example: ClassVar[str] = ""
    wording: ClassVar[str]
    arity: ClassVar[int] = 1
    has_probability: ClassVar[bool] = False
    pooled: ClassVar[bool] = True
    refines: ClassVar[bool] = False
    own_interval: ClassVar[bool] = False

    @classmethod
    def of(cls, data: Arguments) -> Estimand:
        """The estimand at its estimate without controls."""
        raise NotImplementedError

    def values(self, pool: Pool) -> Array:
        """One value for each group of the pool."""
        raise NotImplementedError

    def weights(self) -> tuple[Array, float]:
        """w and b, such that a unit's value is ``w @ (its means of the arguments) + b``."""
        raise NotImplementedError

    def round_off(self) -> float:
        """The spread that round-off could give `values`, beyond that of storing them."""
        return 0.0

    @property
    def is_scarce(self) -> bool:
        """Whether too few values bear on it for controls to be fitted."""
        return False

    def check(self, method: str, controls: Sequence[Control]) -> None:
        """Refuse a method or a control that would give a wrong answer."""
        if method == "caris-janssens":
            raise CvregError(
                'method="caris-janssens" takes the median of the runs\' adjusted values, and this '
                "estimand has no value in one run. Leave out method=."
            )
        if method == "lms" and self.own_interval:
            raise CvregError(
                'method="lms" would take the values in the tail for outliers, and fit its slopes '
                "to the rest, though they are what this estimate rests on. Leave out method=."
            )

    def companion(self) -> Estimand:
        """A second thing that `refined` and `notes` need an estimate of."""
        return self

    def refined(self, own: Fitted, companion: Fitted) -> Estimand:
        """The estimand linearised at the estimates that controls gave."""
        return self

    def concluded(self, fitted: Fitted) -> Fitted:
        """The estimate and interval that follow from those of the values' mean."""
        return fitted

    def concluded_difference(self, baseline: Estimand, fitted: Fitted) -> Fitted:
        """The same, from the mean of paired differences between two systems' values."""
        return fitted

    def notes(self, data: Arguments, fitted: Fitted, companion: Fitted | None) -> list[str]:
        """Cautions about the concluded estimate."""
        return []

    def weighted_parts(self, data: Arguments) -> Array:
        """The unit totals that it rests on, in which degenerate importance weights would show."""
        if self.pooled:
            return data.pool.totals(data.pool.values)[None]
        assert data.units.values is not None
        return data.units.values[data.variables]


@dataclass(frozen=True)
class Scaled:
    """The interval about `factor` times an estimate."""

    inner: Interval
    factor: float

    @property
    def std_error(self) -> float:
        return abs(self.factor) * self.inner.std_error

    @property
    def df(self) -> float:
        return self.inner.df

    def margins(self, level: float) -> tuple[float, float]:
        below, above = (abs(self.factor) * margin for margin in self.inner.margins(level))
        return (below, above) if self.factor > 0 else (above, below)


def scaled(interval: Interval, factor: float) -> Interval:
    """An interval that has a ``scaled`` of its own keeps its kind."""
    if factor == 1:
        return interval
    return interval.scaled(factor) if hasattr(interval, "scaled") else Scaled(interval, factor)
