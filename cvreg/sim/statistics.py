"""Statistics in constant memory: over observations (tallies) and over time (accumulators)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from math import inf, isfinite, nan
from typing import Any, NamedTuple, Protocol

from cvreg.arrays.digests import Collector
from cvreg.errors import CvregError

# By name, the functions that read a state. A traced run calls each at every draw, so they are
# built-in callables, which take a third of the time of Python's own.
States = dict[str, Callable[[], float]]


class Timekeeper(Protocol):
    """What a statistic needs of its simulation."""

    _now: Any  # SimPy's own field, which is read far faster than the property `now`

    @property
    def warmup(self) -> float: ...


class Total(NamedTuple):
    """A mean as two running sums, so that differences give the mean of any part of a run.

    Attributes
    ----------
    numerator, denominator
        The sums since the warm-up.
    timed
        Whether the denominator is the elapsed time. Otherwise it is random, such as a count.

    Examples
    --------
    >>> earlier, later = Total(6.0, 2.0, timed=True), Total(18.0, 5.0, timed=True)
    >>> later.mean
    3.6
    >>> (later.numerator - earlier.numerator) / (later.denominator - earlier.denominator)
    4.0
    """

    numerator: float
    denominator: float
    timed: bool

    @property
    def mean(self) -> float:
        """The ratio, or NaN before there is anything to average."""
        return self.numerator / self.denominator if self.denominator else nan


class Statistic(ABC):
    """Something that reports figures, counted from the end of the warm-up."""

    _OBSERVED: tuple[str, ...] = ()  # the figures that are means of values which can be kept

    def __init__(self, sim: Timekeeper, name: str) -> None:
        self._sim = sim
        self._kept: dict[str, Collector] = {}
        self.name = name
        self._restart()

    def results(self) -> dict[str, float]:
        """Every figure so far, by name. One with no observation behind it is NaN."""
        means = {figure: total.mean for figure, total in self._totals().items()}
        for figure, values in self._kept.items():
            means[figure] = values.reported(means[figure])
        return {**means, **self._others()}

    def _totals(self) -> dict[str, Total]:
        # Recording never asks whether the warm-up is over, which keeps it fast. What the
        # warm-up gathered is thrown away at its end, and whenever someone looks before then.
        if self._warming:
            restart(self)
        return self._means()

    def _keep(self, figure: str, value: float) -> None:
        if figure in self._kept:
            self._kept[figure].add(value)

    def _states(self) -> States:
        """What the trace should follow."""
        return {}

    @property
    def _warming(self) -> bool:
        return bool(self._sim._now < self._sim.warmup)

    @property
    def _elapsed(self) -> float:
        return max(0.0, self._sim._now - self._sim.warmup)

    @abstractmethod
    def _restart(self) -> None:
        """Forget the history, and keep the state."""

    @abstractmethod
    def _means(self) -> dict[str, Total]:
        """The figures that are ratios of running sums."""

    @abstractmethod
    def _others(self) -> dict[str, float]:
        """The other figures. Always called straight after `_means`."""

    def _finite(self, value: Any) -> float:
        try:
            if isfinite(value):
                return float(value)
        except TypeError:
            pass
        raise CvregError(f"{self.name!r} takes one finite number at a time; got {value!r}.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"


# Users see a statistic's figures. Its simulation uses these functions.


def restart(statistic: Statistic) -> None:
    statistic._restart()
    for values in statistic._kept.values():
        values.clear()


def observed_figures(statistic: Statistic) -> tuple[str, ...]:
    return statistic._OBSERVED


def kept_values(statistic: Statistic) -> dict[str, Collector]:
    """By figure, the values being kept. To keep another's, add a collector."""
    return statistic._kept


def totals_of(statistic: Statistic) -> dict[str, Total]:
    return statistic._totals()


def states_of(statistic: Statistic) -> States:
    return statistic._states()


def _figure(name: str, doc: str) -> Any:
    return property(lambda self: self.results()[name], doc=doc)


class Tally(Statistic):
    """Statistics of observed values, such as times in the system.

    Made by `Simulation.tally`. Its figures are ``mean``, ``min``, ``max``, ``variance``,
    ``count`` and ``total``. For quantiles, see `Simulation.keep_values`.

    Examples
    --------
    >>> from cvreg.sim import Simulation
    >>> tally = Simulation().tally("time")
    >>> for value in (1, 2, 6):
    ...     tally.observe(value)
    >>> tally.mean, tally.variance, tally.count
    (3.0, 7.0, 3)
    """

    mean = _figure("mean", "The mean of the observations.")
    min = _figure("min", "The least observation.")
    max = _figure("max", "The greatest observation.")
    variance = _figure("variance", "The sample variance, with divisor count - 1.")
    count = _figure("count", "The number of observations.")
    total = _figure("total", "The sum of the observations.")
    _OBSERVED = ("mean",)
    _min: float
    _max: float

    def observe(self, value: float) -> None:
        """Record one value. True and False count as 1 and 0."""
        value = self._finite(value)
        self._count += 1
        self._total += value
        # Welford's update keeps its digits where a sum of squares would cancel.
        step = value - self._centre
        self._centre += step / self._count
        self._squares += step * (value - self._centre)
        if value < self._min:
            self._min = value
        if value > self._max:
            self._max = value
        if self._kept:
            self._keep("mean", value)

    def _restart(self) -> None:
        self._count = 0
        self._total = self._centre = self._squares = 0.0
        self._min, self._max = inf, -inf

    def _means(self) -> dict[str, Total]:
        return {"mean": Total(self._total, self._count, timed=False)}

    def _others(self) -> dict[str, float]:
        count = self._count
        return {
            "min": self._min if count else nan,
            "max": self._max if count else nan,
            "variance": self._squares / (count - 1) if count > 1 else nan,
            "count": count,
            "total": self._total,
        }


class Accumulator(Statistic):
    """Time-weighted statistics of a level that holds until it is changed, such as a stock.

    Made by `Simulation.accumulator`. Its figures are ``mean``, ``min``, ``max``,
    ``variance`` and ``last``.

    Examples
    --------
    >>> from cvreg.sim import Simulation
    >>> sim = Simulation()
    >>> stock = sim.accumulator("stock", initial=10)
    >>> sale = sim.schedule_at(1, stock.add, -4)
    >>> sim.run(until=4)
    >>> stock.mean, stock.value
    (7.0, 6.0)
    """

    mean = _figure("mean", "The mean level over time.")
    min = _figure("min", "The lowest level, however briefly it held.")
    max = _figure("max", "The highest level, however briefly it held.")
    variance = _figure("variance", "The variance of the level over time.")
    _min: float
    _max: float

    def __init__(self, sim: Timekeeper, name: str, initial: float) -> None:
        self.name = name
        self._value = self._finite(initial)
        super().__init__(sim, name)
        self._since = min(sim._now, sim.warmup)  # the initial level has held all along

    @property
    def value(self) -> float:
        """The level now."""
        return self._value

    def set(self, value: float) -> None:
        """Change the level to `value`."""
        value = self._finite(value)
        self._span, self._area, self._squares = self._until_now()
        self._value, self._since = value, self._sim._now
        if value < self._min:
            self._min = value
        elif value > self._max:
            self._max = value

    def add(self, change: float) -> None:
        """Change the level by `change`, which may be negative."""
        self.set(self._value + self._finite(change))

    def _states(self) -> States:
        return {self.name: partial(getattr, self, "_value")}

    def _until_now(self) -> tuple[float, float, float]:
        """Time covered, the level's integral, and that of its squared deviation (West)."""
        held, span = self._sim._now - self._since, self._span
        squares = self._squares
        if span:
            squares += (self._value - self._area / span) ** 2 * held * span / (span + held)
        return span + held, self._area + self._value * held, squares

    def _restart(self) -> None:
        self._since = self._sim._now
        self._span = self._area = self._squares = 0.0
        self._min = self._max = self._value

    def _means(self) -> dict[str, Total]:
        return {"mean": Total(self._until_now()[1], self._elapsed, timed=True)}

    def _others(self) -> dict[str, float]:
        span, _, squares = self._until_now()
        return {
            "min": nan if self._warming else self._min,
            "max": nan if self._warming else self._max,
            "variance": squares / span if span else nan,
            "last": self._value,
        }
