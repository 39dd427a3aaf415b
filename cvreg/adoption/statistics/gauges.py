"""Follow one resource, store or container of SimPy, Ciw or salabim through a run.

Whatever the simulator, a *gauge* ends with the same `Usage`: the areas under a few step
functions, and the waits. An area is brought up to date just before its level changes. Its clock
starts at the end of the warm-up, so nothing earlier is counted and no event has to be scheduled.
Gauges only read, and so the model's results stay as they were.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from cvreg.adoption.statistics import Statistics

SERVICE = ("utilization", "queue", "wait", "served")
# Unlimited servers have no utilization, so the mean number in use stands in its place.
_UNLIMITED = ("level", "queue", "wait", "served")
_LEVEL = ("level",)


@dataclass
class Usage:
    """What happened at one resource after the warm-up.

    Attributes
    ----------
    figures
        The responses that it has, by the ends of their names.
    busy, capacity, queue, level
        Integrals over time: of the units in use, the units on duty, the requests that wait, and
        the contents.
    waits
        Of each request, as it is granted.
    served, reneged, waiting
        How many requests were released by their holder, left the queue unserved, and still wait.
    """

    figures: tuple[str, ...] = SERVICE
    busy: float = 0.0
    capacity: float = 0.0
    queue: float = 0.0
    level: float = 0.0
    waits: array[float] = field(default_factory=lambda: array("d"))
    served: int = 0
    reneged: int = 0
    waiting: int = 0


class Gauge(Protocol):
    def usage(self, end: float) -> Usage:
        """The whole run's, given the time at which it ended."""


# ---- SimPy ----
#
# It keeps no statistics, but every grant and release passes through a resource's _do_put or
# _do_get. Those are wrapped on the instance, so a subclass's own versions are followed too.

_GAUGE, _ASKED = "_cvreg_gauge", "_cvreg_asked"


class _SimPyGauge:
    def __init__(self, resource: Any, start: float, queue: str) -> None:
        self.resource, self.env, self._queue_name = resource, resource._env, queue
        self.start = self.since = start
        self.totals = Usage()
        self._do_put, self._do_get = resource._do_put, resource._do_get
        vars(resource).update({_GAUGE: self, "_do_put": self.do_put, "_do_get": self.do_get})

    def detach(self) -> None:
        for name in (_GAUGE, "_do_put", "_do_get"):
            vars(self.resource).pop(name, None)

    def advance(self, now: float) -> None:
        """Add the time from `since` to `now`, which is later, to the areas."""
        raise NotImplementedError

    def do_put(self, event: Any) -> Any:
        raise NotImplementedError

    def do_get(self, event: Any) -> Any:
        raise NotImplementedError

    def usage(self, end: float) -> Usage:
        if end > self.since:
            self.advance(end)
        self.totals.waiting = len(getattr(self.resource, self._queue_name))
        return self.totals


class _Resource(_SimPyGauge):
    def __init__(self, resource: Any, start: float) -> None:
        super().__init__(resource, start, "put_queue")
        if resource.capacity == math.inf:
            self.totals.figures = _UNLIMITED

    def advance(self, now: float) -> None:
        resource, totals, held = self.resource, self.totals, now - self.since
        self.since = now
        totals.busy += len(resource.users) * held
        totals.queue += len(resource.put_queue) * held
        totals.capacity += resource._capacity * held

    def do_put(self, request: Any) -> Any:
        now = self.env._now
        if now > self.since:
            self.advance(now)
        proceed = self._do_put(request)
        if now >= self.start and request.triggered:
            self.totals.waits.append(now - getattr(request, _ASKED, now))
        return proceed

    def do_get(self, release: Any) -> Any:
        now = self.env._now
        if now > self.since:
            self.advance(now)
        # One that was pre-empted, or never granted, is released too but holds nothing.
        holders = len(self.resource.users)
        proceed = self._do_get(release)
        if now >= self.start:
            self.totals.served += holders - len(self.resource.users)
        return proceed

    def usage(self, end: float) -> Usage:
        totals = super().usage(end)
        totals.level = totals.busy
        return totals


class _Stock(_SimPyGauge):
    """A store or a container. It is a *pool*, as of staff, if what is taken mostly comes back.

    A put is a return if that very item is out. Where items are alike, as in a container, it
    must also come from the process that took it. Any other put enlarges the pool.
    """

    def __init__(self, resource: Any, start: float, may_be_pool: bool) -> None:
        super().__init__(resource, start, "get_queue")
        self._has_items, self._may_be_pool = hasattr(resource, "items"), may_be_pool
        self._distinct: bool | None = None  # settled at the first get
        # The items are kept, or a new one could take over the id of one that is gone.
        self._loans: dict[Any, list[Any]] = {}
        self._out = self._returns = self._additions = 0

    def advance(self, now: float) -> None:
        resource, totals, held = self.resource, self.totals, now - self.since
        self.since = now
        totals.level += (len(resource.items) if self._has_items else resource._level) * held
        if self._may_be_pool:
            totals.busy += self._out * held
            totals.queue += len(resource.get_queue) * held

    def do_get(self, get: Any) -> Any:
        now = self.env._now
        if now > self.since:
            self.advance(now)
        proceed = self._do_get(get)
        if self._may_be_pool and get.triggered:
            if self._distinct is None:
                stock = [get.value, *self.resource.items] if self._has_items else []
                self._distinct = 0 < len(set(map(id, stock))) == len(stock)
            taken = get.value if self._has_items else get.amount
            self._loans.setdefault(self._loan(get, taken), []).append(taken)
            self._out += 1 if self._has_items else taken
            if now >= self.start:
                self.totals.waits.append(now - getattr(get, _ASKED, now))
        return proceed

    def do_put(self, put: Any) -> Any:
        now = self.env._now
        if now > self.since:
            self.advance(now)
        proceed = self._do_put(put)
        if self._distinct is not None and put.triggered:
            given = put.item if self._has_items else put.amount
            if taken := self._loans.get(loan := self._loan(put, given)):
                taken.pop()
                if not taken:
                    del self._loans[loan]
                self._out -= 1 if self._has_items else given
                self._returns += 1
                self.totals.served += now >= self.start
            else:
                self._additions += 1
        return proceed

    def _loan(self, event: Any, thing: Any) -> Any:
        """What a get and its return have in common."""
        if self._has_items:
            thing = id(thing.item if type(thing).__name__ == "PriorityItem" else thing)
        return thing if self._distinct else (event.proc, thing)

    def usage(self, end: float) -> Usage:
        totals = super().usage(end)
        totals.capacity = totals.busy + totals.level
        totals.figures = (*SERVICE, *_LEVEL) if self._returns > self._additions else _LEVEL
        return totals


class _Capacity:
    """Models change ``_capacity`` for shifts. With no ``__get__``, reading it stays as it was."""

    def __set__(self, resource: Any, capacity: float) -> None:
        gauge = vars(resource).get(_GAUGE)
        if gauge and gauge.env._now > gauge.since:
            gauge.advance(gauge.env._now)
        vars(resource)["_capacity"] = capacity


def _timed_from_its_start(original: Callable[..., None]) -> Callable[..., None]:
    @wraps(original)
    def __init__(event: Any, resource: Any, *given: Any, **named: Any) -> None:
        if gauge := getattr(resource, _GAUGE, None):
            event._cvreg_asked = now = gauge.env._now
            if now > gauge.since:
                gauge.advance(now)
        original(event, resource, *given, **named)

    return __init__


def _counting_reneges(original: Callable[[Any], None]) -> Callable[[Any], None]:
    @wraps(original)
    def cancel(event: Any) -> None:
        if not event.triggered:
            if gauge := getattr(event.resource, _GAUGE, None):
                if (now := gauge.env._now) > gauge.since:
                    gauge.advance(now)
                gauge.totals.reneged += now >= gauge.start
            original(event)

    return cancel


def _follow_simpy(statistics: Statistics, simpy: Any) -> None:
    watch, kinds = statistics.watch, simpy.resources
    gauges: list[_SimPyGauge] = []

    def follow(made: Any) -> None:
        place = statistics.place(made, made._env, made._env._now)
        if isinstance(made, simpy.Resource):
            gauges.append(_Resource(made, place.start))
        else:
            gauges.append(_Stock(made, place.start, statistics.may_serve(place)))
        place.gauge = gauges[-1]

    watch.when_made(simpy.Environment, lambda env: statistics.begin(env, lambda: env.now))
    for kind in (simpy.Resource, simpy.Store, simpy.Container):
        watch.when_made(kind, follow)
    patches = statistics.patches
    patches.later(lambda: [gauge.detach() for gauge in gauges])
    patches.set(simpy.Resource, "_capacity", _Capacity())
    for kind in (kinds.resource.Request, kinds.store.StoreGet, kinds.container.ContainerGet):
        patches.set(kind, "__init__", _timed_from_its_start(kind.__init__))
        patches.set(kind, "cancel", _counting_reneges(kind.cancel))


# ---- Levels that a simulator announces ----


class _Area:
    """The integral of a level that is told each new value, from `start` on."""

    def __init__(self, start: float, level: float) -> None:
        self.since, self.level, self._area = start, level, 0.0

    def set(self, now: float, level: float) -> None:
        if now > self.since:
            self._area += self.level * (now - self.since)
            self.since = now
        self.level = level

    def until(self, end: float) -> float:
        self.set(end, self.level)
        return self._area


def _after(statistics: Statistics, owner: Any, method: str, action: Callable[..., Any]) -> None:
    """For this run, pass the first argument of each call of one object's method to `action`."""
    original = getattr(owner, method)

    def followed(value: Any, *given: Any, **named: Any) -> None:
        original(value, *given, **named)
        action(value)

    statistics.patches.set(owner, method, followed)


# ---- Ciw ----
#
# It keeps a record of every visit, so all but the servers on duty is worked out after the run.


class _Node:
    def __init__(self, statistics: Statistics, node: Any, start: float) -> None:
        self._node, self._start = node, start
        self._on_duty = _Area(start, len(getattr(node, "servers", ())))
        for method in ("add_new_servers", "kill_server") if node.schedule else ():
            _after(statistics, node, method, self._count_servers)

    def _count_servers(self, _: Any) -> None:
        self._on_duty.set(float(self._node.simulation.current_time), len(self._node.servers))

    def usage(self, end: float) -> Usage:
        node, start = self._node, self._start
        unlimited = math.isinf(node.c) or node.slotted
        usage = Usage(_UNLIMITED if unlimited else SERVICE, capacity=self._on_duty.until(end))
        for joined, began, left, outcome in self._requests(end):
            granted = began == began
            if left >= start:
                usage.queue += max((began if granted else left) - max(joined, start), 0.0)
                usage.busy += left - max(began, start) if granted else 0.0
                usage.served += outcome == "service"
                usage.reneged += outcome == "renege"
                usage.waiting += outcome == "present" and not granted
                if began >= start:
                    usage.waits.append(began - joined)
        usage.level = usage.busy
        return usage

    def _requests(self, end: float) -> Iterator[tuple[float, float, float, str]]:
        """When each joined the queue, began its service (or NaN) and left; and how it ended."""
        number = self._node.id_number
        for node in self._node.simulation.nodes[1:]:
            for customer in node.all_individuals:
                # After an interruption, the records still give the first arrival.
                back = -math.inf
                for visit in customer.data_records:
                    if visit.node == number and visit.record_type not in ("baulk", "rejection"):
                        joined, back = max(float(visit.arrival_date), back), float(visit.exit_date)
                        yield joined, float(visit.service_start_date), back, visit.record_type
                if node is self._node:
                    began = customer.service_start_date
                    joined = max(float(customer.arrival_date), back)
                    yield joined, math.nan if began is False else float(began), end, "present"


def _follow_ciw(statistics: Statistics, ciw: Any) -> None:
    def follow(simulation: Any) -> None:
        statistics.begin(simulation, lambda: float(simulation.current_time))
        for node in simulation.transitive_nodes:
            place = statistics.place(node, simulation, 0.0, f"node_{node.id_number}", node.c)
            place.gauge = _Node(statistics, node, place.start)

    statistics.watch.when_made(ciw.Simulation, follow)


# ---- salabim ----
#
# It tells its monitors of every change. The model may reset those or switch them off, so what
# they are told is followed, and not what they keep.


class _Monitored:
    """A queue, a store, a resource, or an anonymous resource, which is a container."""

    def __init__(self, statistics: Statistics, made: Any, start: float, salabim: Any) -> None:
        self._statistics, self._env, self._start = statistics, made.env, start
        self._areas: dict[str, _Area] = {}
        self._granting = True
        if isinstance(made, salabim.Store):
            self.totals = Usage(_LEVEL)
            self._follow("level", made.length)
        elif isinstance(made, salabim.Queue):
            self.totals = Usage(("queue", "wait"))
            self._follow("queue", made.length)
            _after(statistics, made.length_of_stay, "tally", self._waited)
        elif made._anonymous:
            self.totals = Usage(_LEVEL)
            self._follow("level", made.available_quantity)
        else:
            self.totals = Usage(_UNLIMITED if made.capacity() == math.inf else SERVICE)
            self._follow("capacity", made.capacity)
            self._follow("queue", made.requesters().length)
            self._areas["busy"] = self._areas["level"] = _Area(start, made.claimed_quantity())
            self._granting = False
            _after(statistics, made.claimed_quantity, "tally", self._claimed)
            _after(statistics, made.requesters().length_of_stay, "tally", self._left_requesters)
            _after(statistics, made.claimers().length_of_stay, "tally", lambda _: self.count(1))

    def _follow(self, name: str, monitor: Any) -> None:
        area, env = self._areas.setdefault(name, _Area(self._start, monitor())), self._env
        _after(self._statistics, monitor, "tally", lambda level: area.set(env._now, level))

    def _claimed(self, quantity: float) -> None:
        # A request that is granted claims its units just before it leaves the queue.
        self._granting = quantity > self._areas["busy"].level
        self._areas["busy"].set(self._env._now, quantity)

    def _left_requesters(self, wait: float) -> None:
        if self._granting:
            self._waited(wait)
        else:
            self.totals.reneged += self._env._now >= self._start
        self._granting = False

    def _waited(self, wait: float) -> None:
        if self._env._now >= self._start:
            self.totals.waits.append(wait)

    def count(self, served: int) -> None:
        if self._env._now >= self._start:
            self.totals.served += served

    def usage(self, end: float) -> Usage:
        for name, area in self._areas.items():
            setattr(self.totals, name, area.until(end))
        self.totals.waiting = int(self._areas["queue"].level) if "queue" in self._areas else 0
        return self.totals


def _follow_salabim(statistics: Statistics, salabim: Any) -> None:
    watch, release = statistics.watch, salabim.Component._release
    gauges: dict[int, _Monitored] = {}

    def follow(made: Any) -> None:
        if statistics.is_the_models(made):
            # An object that was given no name is called after its class, and numbered.
            given = not made.name().startswith(f"{type(made).__name__.lower()}.")
            name = made.name() if given else None
            place = statistics.place(made, made.env, made.env._now, name, made.capacity())
            place.gauge = gauges[id(made)] = _Monitored(statistics, made, place.start, salabim)

    @wraps(release)
    def release_or_bump(component: Any, resource: Any, *given: Any, **named: Any) -> None:
        if named.get("bumped_by") and id(resource) in gauges:
            gauges[id(resource)].count(-1)  # It is about to leave the claimers, but unserved.
        release(component, resource, *given, **named)

    watch.when_made(salabim.Environment, lambda env: statistics.begin(env, lambda: env._now), True)
    watch.when_made(salabim.Resource, follow)
    watch.when_made(salabim.Queue, follow)
    statistics.patches.set(salabim.Component, "_release", release_or_bump)


SIMULATORS = {"simpy": _follow_simpy, "ciw": _follow_ciw, "salabim": _follow_salabim}
