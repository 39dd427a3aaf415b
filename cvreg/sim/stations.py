"""Waiting lines, and stations: a line in front of identical parallel channels.

A mean over time is an area over the elapsed time. Each area is brought up to date just before
its level changes, so a run of any length takes constant memory.
"""

from __future__ import annotations

from bisect import insort
from collections import deque
from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from math import inf, nan
from numbers import Integral, Real
from typing import Any, Literal

from simpy import Event

from cvreg.errors import CvregError, check_count, suggest, warn
from cvreg.sim.clock import (
    DEPARTURE,
    LAZY,
    Alarm,
    Clock,
    Times,
    check_function,
    check_time,
    refuse_lazy,
    time_source,
)
from cvreg.sim.statistics import (
    States,
    Statistic,
    Timekeeper,
    Total,
    kept_values,
    restart,
    states_of,
    totals_of,
)

DISCIPLINES = ("fifo", "lifo", "priority")


class Queue(Statistic):
    """A waiting line that keeps its own statistics. Made by `Simulation.queue`.

    ``len(queue)`` is its length now, and `results` has these figures:

    ======================  ========================================================
    ``queue_length``        mean length over time; ``queue_length_max``, the longest
    ``wait``                mean wait of all who left or skipped it; ``wait_max``
    ``wait_if_queued``      mean wait of those who joined it and left
    ``arrivals``            attempts to join; ``arrival_rate``, per unit of time
    ``accepted_rate``       arrivals that were not lost, per unit of time
    ``lost``                arrivals turned away; ``loss_rate``, per unit of time
    ``loss_probability``    ``lost / arrivals``
    ``no_wait``             arrivals that skipped it
    ``full``                share of the time with no room
    ``duration``            time since the warm-up
    ======================  ========================================================

    Examples
    --------
    >>> from cvreg.sim import Simulation
    >>> sim = Simulation()
    >>> orders = sim.queue("orders", capacity=1)
    >>> orders.put("first"), orders.put("second")
    (True, False)
    >>> sim.run(until=3)
    >>> orders.get()
    ('first', 3.0)
    """

    _OBSERVED = ("wait", "wait_if_queued")

    def __init__(self, sim: Timekeeper, name: str, discipline: str, capacity: float | None) -> None:
        if not isinstance(discipline, str) or discipline.lower() not in DISCIPLINES:
            hint = suggest(str(discipline).lower(), DISCIPLINES)
            raise CvregError(f"Unknown discipline {discipline!r}. {hint}")
        self.discipline = discipline.lower()
        unlimited = capacity is None or capacity == inf
        self.capacity = inf if unlimited else check_count("capacity", capacity, minimum=0)
        self._ranked = self.discipline == "priority"
        self._tickets = count()  # equal priorities leave in the order they came
        self._entries: Any  # of (priority, ticket, item, time of joining)
        self._pop: Callable[[], Any]
        if self._ranked:
            self._entries = []
            self._pop = partial(heappop, self._entries)
        else:
            self._entries = deque()
            self._pop = self._entries.popleft if self.discipline == "fifo" else self._entries.pop
        super().__init__(sim, name)
        self._since = min(sim._now, sim.warmup)  # it has been empty all along

    def _restart(self) -> None:
        self._since = self._sim._now
        self._longest = len(self._entries)
        self._arrivals = self._lost = self._skipped = self._removed = 0
        self._area = self._time_full = self._waited = self._longest_wait = 0.0

    def __len__(self) -> int:
        return len(self._entries)

    def put(self, item: Any = None, *, priority: float = 0) -> bool:
        """Add `item`, or return False if there is no room.

        The lowest `priority` leaves first; the other disciplines ignore it.
        """
        if self._ranked:
            check_priority(priority)
        self._arrivals += 1
        length = len(self._entries)
        if length >= self.capacity:
            self._lost += 1
            return False
        now = self._sim._now
        self._area += length * (now - self._since)
        self._since = now
        if length >= self._longest:
            self._longest = length + 1
        if self._ranked:
            heappush(self._entries, (priority, next(self._tickets), item, now))
        else:
            self._entries.append((0, 0, item, now))
        return True

    def get(self) -> tuple[Any, float]:
        """Remove the next item. Returns it and how long it waited."""
        length = len(self._entries)
        if not length:
            raise CvregError(f"The queue {self.name!r} is empty. Check len() before get().")
        now = self._sim._now
        self._area += length * (now - self._since)
        if length >= self.capacity:
            self._time_full += now - self._since
        self._since = now
        _, _, item, joined = self._pop()
        wait = now - joined
        self._removed += 1
        self._waited += wait
        if wait > self._longest_wait:
            self._longest_wait = wait
        if self._kept:
            self._keep("wait", wait)
            self._keep("wait_if_queued", wait)
        return item, wait

    def skip(self) -> None:
        """Count an arrival that had no need to join, as a wait of zero."""
        self._arrivals += 1
        self._skipped += 1
        if self._kept:
            self._keep("wait", 0.0)

    def _states(self) -> States:
        return {f"{self.name} queue": self._entries.__len__}

    def _means(self) -> dict[str, Total]:
        elapsed, held, length = self._elapsed, self._sim._now - self._since, len(self)
        full = self._time_full + (held if length >= self.capacity else 0.0)
        return {
            "queue_length": Total(self._area + length * held, elapsed, timed=True),
            "wait": Total(self._waited, self._removed + self._skipped, timed=False),
            "wait_if_queued": Total(self._waited, self._removed, timed=False),
            "arrival_rate": Total(self._arrivals, elapsed, timed=True),
            "accepted_rate": Total(self._arrivals - self._lost, elapsed, timed=True),
            "loss_rate": Total(self._lost, elapsed, timed=True),
            "loss_probability": Total(self._lost, self._arrivals, timed=False),
            "full": Total(full, elapsed, timed=True),
        }

    def _others(self) -> dict[str, float]:
        return {
            "queue_length_max": nan if self._warming else self._longest,
            "wait_max": self._longest_wait if self._removed + self._skipped else nan,
            "arrivals": self._arrivals,
            "lost": self._lost,
            "no_wait": self._skipped,
            "duration": self._elapsed,
        }


def check_priority(priority: Any) -> None:
    if priority.__class__ is not int and (not isinstance(priority, Real) or priority != priority):
        raise CvregError(f"priority must be a number, and the lowest goes first; got {priority!r}.")


Outcome = Literal["lost", "queued", "served"]


class Visit:
    """One customer's stay at a station, as ``on_leave`` and `Station.visit` hand it over.

    Attributes
    ----------
    customer
        Whatever was passed on arrival.
    outcome : str
        What happened on arrival: ``"served"``, ``"queued"`` or ``"lost"``.
    arrived, started, left : float
        Clock times. A lost customer never starts or leaves, so those are NaN.
    service : float
        The service time, without any interruptions.
    channel : int or None
        The channel that served.

    Examples
    --------
    >>> from cvreg.sim import Simulation
    >>> sim = Simulation()
    >>> desk = sim.station("desk", service=2, on_leave=print)
    >>> sim.arrivals(1, desk.arrive, count=2)
    >>> sim.run()
    <Visit of None: served, arrived 1, started 1, left 3>
    <Visit of None: queued, arrived 2, started 3, left 5>
    """

    __slots__ = ("arrived", "channel", "customer", "left", "outcome", "service", "started")

    def __init__(self, customer: Any, arrived: float) -> None:
        self.customer = customer
        self.arrived = arrived
        self.outcome: Outcome = "served"
        self.started = self.left = self.service = nan
        self.channel: int | None = None

    @property
    def wait(self) -> float:
        """The time in the queue."""
        return self.started - self.arrived

    @property
    def time(self) -> float:
        """The time from arrival to departure."""
        return self.left - self.arrived

    def __repr__(self) -> str:
        return (
            f"<Visit of {self.customer!r}: {self.outcome}, arrived {self.arrived:g}, "
            f"started {self.started:g}, left {self.left:g}>"
        )


Status = Literal["idle", "busy", "stopped"]


class _Stay(Visit):
    """A visit, with what its station must remember until it is over."""

    __slots__ = ("_done", "_due", "_service")
    _done: Event | None
    _due: float
    _service: Any


class Station(Statistic):
    """A queue served by parallel channels, numbered from 0. Made by `Simulation.station`.

    `results` has the figures of a `Queue`, where ``full`` is the share of the time at which
    an arrival would be lost, and these:

    ==========================  ====================================================
    ``working``                 mean number of channels that are serving
    ``available``               mean number that are serving or ready to
    ``utilization``             ``working / channels``
    ``utilization_available``   ``working / available``
    ``departures``              services completed
    ``time``                    their mean time from arrival to departure
    ==========================  ====================================================

    Examples
    --------
    >>> from cvreg.sim import Simulation
    >>> sim = Simulation()
    >>> desk = sim.station("desk", capacity=1, service=3)
    >>> desk.arrive(), desk.arrive(), desk.arrive()
    ('served', 'queued', 'lost')
    >>> sim.run()
    >>> desk.results()["wait"]
    1.5
    """

    _sim: Clock
    _OBSERVED = ("wait", "wait_if_queued", "time")

    def __init__(
        self,
        sim: Clock,
        queue: Queue,
        channels: int,
        service: Times | None,
        on_leave: Callable[[Visit], object] | None,
    ) -> None:
        self.channels = check_count("channels", channels)
        self.on_leave = on_leave
        self._queue, self._queue_length = queue, queue._entries.__len__  # no Python call
        self._label = f"A service time at {queue.name!r}"
        self._service = None if service is None else time_source(self._label, service)
        self._idle = list(range(self.channels))  # sorted: the lowest number serves first
        self._working = 0
        self._ending: list[Alarm | None] = [None] * self.channels
        self._stopped: set[int] = set()
        self._interrupted: dict[int, tuple[_Stay, float]] = {}
        super().__init__(sim, queue.name)
        self._kept = kept_values(queue)  # which records the waits
        self._since = min(sim._now, sim.warmup)  # it has been idle all along

    @property
    def on_leave(self) -> Callable[[Visit], object] | None:
        """The function called with each finished `Visit`. Assign it to close a loop."""
        return self._on_leave

    @on_leave.setter
    def on_leave(self, action: Callable[[Visit], object] | None) -> None:
        if action is not None:
            check_function("on_leave", action)
        self._on_leave = action

    @property
    def waiting(self) -> int:
        """The number of customers in the queue now."""
        return len(self._queue)

    @property
    def working(self) -> int:
        """The number of channels that are serving now."""
        return self._working

    def arrive(
        self,
        customer: Any = None,
        *,
        service: float | Callable[[], float] | None = None,
        priority: float = 0,
    ) -> Outcome:
        """Bring a customer. Returns ``"served"`` (at once), ``"queued"`` or ``"lost"``.

        Parameters
        ----------
        customer
            Anything; it comes back as ``visit.customer``.
        service : float or callable, optional
            This customer's service time, in place of the station's.
        priority : float
            In a priority queue the lowest goes first. Nobody is pushed out of service.
        """
        return self._admit(_Stay(customer, self._sim._now), None, service, priority)

    def visit(
        self,
        customer: Any = None,
        *,
        service: float | Callable[[], float] | None = None,
        priority: float = 0,
    ) -> Event:
        """`arrive` for a SimPy process: an event that gives the `Visit` once it is over.

        A lost customer gets it at once. Interrupting the process does not withdraw the
        customer from the station.

        Examples
        --------
        >>> from cvreg.sim import Simulation
        >>> sim = Simulation()
        >>> desk = sim.station("desk")
        >>> def customer():
        ...     visit = yield desk.visit(service=2)
        ...     print(visit.outcome, visit.left)
        >>> sim.run(until=sim.process(customer()))
        served 2.0
        """
        done = Event(self._sim)
        visit = _Stay(customer, self._sim._now)
        if self._admit(visit, done, service, priority) == "lost":
            done.succeed(visit)
        return done

    def status(self, channel: int = 0) -> Status:
        """Whether a channel is ``"idle"``, ``"busy"`` or ``"stopped"``."""
        if not isinstance(channel, Integral) or not 0 <= channel < self.channels:
            raise CvregError(
                f"{self.name!r} has no channel {channel!r}: its channels are numbered from 0 "
                f"to {self.channels - 1}."
            )
        if channel in self._stopped:
            return "stopped"
        return "idle" if self._ending[channel] is None else "busy"

    def stop(self, channel: int = 0, *, interrupt: bool = False) -> Status:
        """Take a channel out of use until `resume`. Returns its status before the call.

        A service in progress is completed first. With ``interrupt=True`` it halts instead,
        and its remainder is served on the same channel after `resume`.
        """
        before = self.status(channel)
        self._advance()
        self._stopped.add(channel)
        ending = self._ending[channel]
        if before == "idle":
            self._idle.remove(channel)
        elif interrupt and ending is not None:
            self._sim.cancel(ending)
            visit = ending._value
            self._interrupted[channel] = visit, visit._due - self._sim._now
            self._ending[channel] = None
            self._working -= 1
        return before

    def resume(self, channel: int = 0) -> Status:
        """Put a channel back in use. Returns its status before; warns unless it was stopped."""
        before = self.status(channel)
        if before != "stopped":
            warn(f"Channel {channel} of {self.name!r} was not stopped, so resume() did nothing.")
            return before
        self._stopped.remove(channel)
        if self._ending[channel] is None:  # or else it is still on its last service
            self._advance()
            self._working += 1
            if channel in self._interrupted:
                visit, remainder = self._interrupted.pop(channel)
                self._serve(visit, channel, remainder)
            else:
                self._take_next(channel)
        return before

    def _admit(self, visit: _Stay, done: Event | None, service: Any, priority: float) -> Outcome:
        if service is None:
            service = self._service
            if service is None:
                raise CvregError(
                    f"No service time at {self.name!r}. Pass service= to station(), or with "
                    "each customer."
                )
        elif not callable(service):
            service = check_time(self._label, service)
        visit._service, visit._done = service, done
        if not self._idle:
            visit.outcome = "queued" if self._queue.put(visit, priority=priority) else "lost"
            return visit.outcome
        if self._queue.discipline == "priority":
            check_priority(priority)
        duration = self._begin(visit)
        self._queue.skip()
        self._advance()
        self._working += 1
        self._serve(visit, self._idle.pop(0), duration)
        return "served"

    def _begin(self, visit: _Stay) -> float:
        """Draw the service time only now, so that its control holds no unserved customer."""
        duration = visit._service
        if duration.__class__ is not float:
            try:
                duration = check_time(self._label, duration())
            except StopIteration:
                raise CvregError(
                    f"{self.name!r} has run out of service times. Give one for every customer."
                ) from None
        visit.started, visit.service = self._sim._now, duration
        return duration

    def _serve(self, visit: _Stay, channel: int, duration: float) -> None:
        visit.channel = channel
        visit._due = due = self._sim._now + duration
        self._ending[channel] = Alarm(self._sim, due, DEPARTURE, self._finish, visit)

    def _take_next(self, channel: int) -> None:
        """Keep a working channel busy, or else let it rest."""
        stopped = channel in self._stopped
        if self._queue_length() and not stopped:
            visit = self._queue.get()[0]
            self._serve(visit, channel, self._begin(visit))
            return
        self._advance()
        self._working -= 1
        self._ending[channel] = None
        if not stopped:
            insort(self._idle, channel)

    def _finish(self, ending: Event) -> None:
        visit = ending._value
        visit.left = now = self._sim._now
        self._departures += 1
        self._time += now - visit.arrived
        if self._kept:
            self._keep("time", now - visit.arrived)
        # The channel moves on first, so a customer sent back here joins the end of the queue.
        self._take_next(visit.channel)
        if self._on_leave is not None and type(result := self._on_leave(visit)) in LAZY:
            refuse_lazy("on_leave", result)
        if visit._done is not None:
            done, visit._done = visit._done, None
            done.succeed(visit)

    def _advance(self) -> None:
        """Bring the channels' time integrals up to now, before their state changes."""
        now = self._sim._now
        held, self._since = now - self._since, now
        self._working_area += self._working * held
        if self._idle:
            self._idle_area += len(self._idle) * held
        else:
            self._time_blocked += held

    def _restart(self) -> None:
        restart(self._queue)
        self._since = self._sim._now
        self._departures = 0
        self._time = self._working_area = self._idle_area = self._time_blocked = 0.0

    def _states(self) -> States:
        return {**states_of(self._queue), f"{self.name} busy": partial(getattr, self, "_working")}

    def _means(self) -> dict[str, Total]:
        elapsed, held = self._elapsed, self._sim._now - self._since
        working = self._working_area + self._working * held
        available = working + self._idle_area + len(self._idle) * held
        means = totals_of(self._queue)
        if self._queue.capacity == 0:
            blocked = self._time_blocked + (0.0 if self._idle else held)
            means["full"] = Total(blocked, elapsed, timed=True)
        return {
            **means,
            "working": Total(working, elapsed, timed=True),
            "available": Total(available, elapsed, timed=True),
            "utilization": Total(working / self.channels, elapsed, timed=True),
            "utilization_available": Total(working, available, timed=False),
            "time": Total(self._time, self._departures, timed=False),
        }

    def _others(self) -> dict[str, float]:
        return {**self._queue._others(), "departures": self._departures}
