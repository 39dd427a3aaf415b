"""A SimPy environment that knows its random streams, its warm-up and its statistics."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from keyword import iskeyword
from typing import TypeVar

from simpy import Event

from cvreg.arrays.digests import Collector
from cvreg.errors import CvregError, listing, suggest, warn
from cvreg.sim.clock import WARMUP_END, Alarm, Clock, Times
from cvreg.sim.stations import Queue, Station, Visit
from cvreg.sim.statistics import (
    Accumulator,
    Statistic,
    Tally,
    Total,
    kept_values,
    observed_figures,
    restart,
    states_of,
    totals_of,
)
from cvreg.streams.named import Streams, recorder_of

Kind = TypeVar("Kind", bound=Statistic)
Figure = TypeVar("Figure")


class Simulation(Clock):
    """A `simpy.Environment` with queues, stations and statistics.

    Its stations, queues and accumulators are watched for ``auto()``, as by `Streams.watch`.

    Parameters
    ----------
    rng : Streams, optional
        The random streams that `cvreg.replicate` passes to a model.
    warmup : float
        The time at which all statistics, and the streams' controls, start to count.

    Examples
    --------
    >>> sim = Simulation()
    >>> desk = sim.station("desk", service=3)
    >>> sim.arrivals(2, desk.arrive, count=3)
    >>> sim.run()
    >>> sim.now, sim.results()["desk_wait"]
    (11.0, 1.0)
    """

    def __init__(self, rng: Streams | None = None, warmup: float = 0) -> None:
        super().__init__(warmup)
        if rng is not None and not hasattr(rng, "restart_controls"):
            raise CvregError(
                "rng must be the streams that replicate() passes to a model, or "
                f"cvreg.Streams(seed=...); got {rng!r}."
            )
        self._rng = rng
        # A vectorized model's trace has no states, since its runs share their draws' calls.
        self._recorder = recorder_of(rng) if isinstance(rng, Streams) and not rng.shape else None
        if self._recorder:
            self._recorder.watch(self, {})
        self._statistics: dict[str, Statistic] = {}
        self._keys: dict[str, tuple[str, str]] = {}  # result key: statistic, figure
        if self._warmup:
            Alarm(self, self._warmup, WARMUP_END, self._end_warmup)

    @property
    def rng(self) -> Streams:
        """The random streams: ``sim.rng["service"].exponential(1.5)``."""
        if self._rng is None:
            raise CvregError(
                "This simulation has no random streams. Make it with Simulation(rng), where rng "
                "is the model's argument or cvreg.Streams(seed=...)."
            )
        return self._rng

    def tally(self, name: str) -> Tally:
        """A new `Tally`. In `results` its mean is `name`, beside ``name_max`` and the rest."""
        return self._register(Tally(self, name))

    def accumulator(self, name: str, *, initial: float = 0) -> Accumulator:
        """A new `Accumulator` at the level `initial`. In `results` its mean is `name`."""
        return self._register(Accumulator(self, name, initial))

    def queue(self, name: str, *, discipline: str = "fifo", capacity: int | None = None) -> Queue:
        """A new `Queue`, for a model that does its own serving. See `station` for the options."""
        return self._register(Queue(self, name, discipline, capacity))

    def station(
        self,
        name: str,
        *,
        channels: int = 1,
        discipline: str = "fifo",
        capacity: int | None = None,
        service: Times | None = None,
        on_leave: Callable[[Visit], object] | None = None,
    ) -> Station:
        """A new `Station`. Its figures appear in `results` as ``name_wait`` and so on.

        Parameters
        ----------
        channels : int
            How many customers it can serve at once.
        discipline : {"fifo", "lifo", "priority"}
            Who leaves the queue next.
        capacity : int, optional
            Places to wait in, not counting the channels. Zero is allowed; None is no limit.
        service : float, callable or iterable, optional
            Service times: a constant, a function called as each service starts, or recorded
            times. Without it, every customer must bring one.
        on_leave : callable, optional
            Called with the `Visit` at the end of each service, to send the customer on.
        """
        queue = Queue(self, name, discipline, capacity)
        return self._register(Station(self, queue, channels, service, on_leave))

    def alias(self, **keys: str) -> None:
        """Report figures under further names, in both `results` and `totals`.

        Examples
        --------
        >>> sim = Simulation()
        >>> sales = sim.tally("sale")
        >>> sim.alias(revenue="sale_total")
        >>> sales.observe(5)
        >>> sim.results()["revenue"]
        5.0
        """
        for key in keys.values():
            if key not in self._keys:
                raise CvregError(f"No result named {key!r}. {suggest(key, self._keys)}")
        self._claim({name: self._keys[key] for name, key in keys.items()})

    def keep_values(self, *keys: str) -> None:
        """Keep the values behind some results, so that ``quantile()`` can pool them.

        Call it before the run. Each of these results is still a number, the mean, but a model
        that returns it unchanged has returned the sequence of its values. Memory stays bounded.

        Parameters
        ----------
        *keys
            Names in `results`: a tally's mean, a queue's or a station's ``wait`` and
            ``wait_if_queued``, or a station's ``time``.

        Examples
        --------
        >>> import cvreg
        >>> def model(rng):
        ...     sim = Simulation(rng)
        ...     desk = sim.station("desk", service=lambda: rng["service"].exponential(0.5))
        ...     sim.arrivals(lambda: rng["arrival"].exponential(1.0), desk.arrive)
        ...     sim.keep_values("desk_wait")
        ...     sim.run(until=100)
        ...     return sim.results()
        >>> fit = cvreg.fit("quantile(desk_wait, 0.25) ~ 1", cvreg.replicate(model, 10))
        >>> fit.estimate  # half the customers do not wait at all
        0.0
        """
        keepable = keepable_results(self)
        choices = f"Choose from {listing(keepable)}." if keepable else "Make a tally or a station."
        if not keys:
            raise CvregError(f"Name the results whose values to keep. {choices}")
        for key in keys:
            if key not in keepable:
                raise CvregError(f"{key!r} is not a result that is the mean of values. {choices}")
            if key not in collectors_of(self) and self.totals()[key].denominator:
                raise CvregError(f"{key!r} has had values already. Call keep_values before that.")
        start_keeping(self, keys)

    def results(self) -> dict[str, float]:
        """Every figure since the warm-up, in a flat dict that a model can return as it is.

        A figure with no observation behind it is NaN.
        """
        if self._now <= self._warmup and self._warmup:
            warn(
                f"The run has not gone beyond its warm-up of {self._warmup:g}, so there is "
                "nothing to report. Run for longer, or shorten the warm-up."
            )
        return self._by_key(Statistic.results)

    def totals(self) -> dict[str, Total]:
        """The numerator and denominator of every mean in `results`, since the warm-up.

        Examples
        --------
        >>> sim = Simulation()
        >>> stock = sim.accumulator("stock", initial=3)
        >>> sim.run(until=2)
        >>> sim.totals()
        {'stock': Total(numerator=6.0, denominator=2.0, timed=True)}
        """
        return self._by_key(totals_of)

    def _by_key(self, report: Callable[[Statistic], dict[str, Figure]]) -> dict[str, Figure]:
        figures = {name: report(statistic) for name, statistic in self._statistics.items()}
        return {
            key: figures[name][figure]
            for key, (name, figure) in self._keys.items()
            if figure in figures[name]
        }

    def _register(self, statistic: Kind) -> Kind:
        name = statistic.name
        if not isinstance(name, str) or not name.isidentifier() or iskeyword(name):
            raise CvregError(
                f"{name!r} cannot name a statistic, since formulas must be able to use it. "
                "Use letters, digits and underscores, such as 'front_desk'."
            )
        if name in self._statistics:
            raise CvregError(
                f"The name {name!r} is already taken by {self._statistics[name]!r}. Keep the "
                "object that the first call returned, or choose another name."
            )
        figures = statistic.results()
        self._claim({name if f == "mean" else f"{name}_{f}": (name, f) for f in figures})
        self._statistics[name] = statistic
        if self._recorder and (states := states_of(statistic)):
            self._recorder.watch(None, states)
        return statistic

    def _claim(self, keys: dict[str, tuple[str, str]]) -> None:
        for key in keys:
            if key in self._keys:
                owner = self._statistics[self._keys[key][0]]
                raise CvregError(
                    f"The result {key!r} is already taken by {owner!r}. Choose another name."
                )
        self._keys.update(keys)

    def _end_warmup(self, _: Event) -> None:
        for statistic in self._statistics.values():
            restart(statistic)
        if self._rng is not None:
            self._rng.restart_controls()


def keepable_results(sim: Simulation) -> list[str]:
    """The results that are means of values which can be kept."""
    keys = sim._keys.items()
    return [
        key for key, (name, figure) in keys if figure in observed_figures(sim._statistics[name])
    ]


def start_keeping(sim: Simulation, keys: Iterable[str]) -> None:
    for name, figure in map(sim._keys.__getitem__, keys):
        kept_values(sim._statistics[name]).setdefault(figure, Collector())


def collectors_of(sim: Simulation) -> dict[str, Collector]:
    """The values being kept, by result. An alias shares its original's."""
    return sim._by_key(kept_values)
