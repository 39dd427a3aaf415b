"""Follow one resource, store or container of SimPy, Ciw or salabim through a run.

Whatever the simulator, a *gauge* ends with the same `Usage`: the areas under a few step
functions, and the waits. An area is brought up to date just before its level changes. Its clock
starts at the end of the warm-up, so nothing earlier is counted and no event has to be scheduled.
No gauge changes a state or the order of events, and so the model's results stay as they were.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import wraps
from itertools import filterfalse, repeat
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from cvreg.adoption.states import is_the_models
from cvreg.arrays import Array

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

    def enter(self, times: Array, start: float, *, over: Any = True, served: Any = True) -> None:
        """Add requests, as rows of when they joined the queue, were granted (or NaN), and left.

        One that is not `over` leaves at the end of the run. One that is granted and over may
        not have been `served`, if it was pre-empted.
        """
        joined, began, left = times
        granted, late = ~np.isnan(began), left >= start
        first, second, third = np.maximum([joined, np.where(granted, began, left), left], start)
        self.queue += (second - first).sum()
        self.busy = self.level = self.busy + (third - second).sum()
        self.waits.frombytes((began - joined)[began >= start].tobytes())
        self.served += int(np.count_nonzero(late & granted & over & served))
        self.reneged += int(np.count_nonzero(late & ~granted & over))
        self.waiting += int(np.count_nonzero(~granted & np.logical_not(over)))


class Gauge(Protocol):
    def usage(self, end: float) -> Usage:
        """The whole run's, given the time at which it ended."""


class _Area:
    """The integral of a level that is told each new value, from `start` on."""

    def __init__(self, start: float, level: float) -> None:
        self.since, self.level, self._area = start, level, 0.0

    def set(self, now: float, level: float) -> None:
        if now > self.since:
            self._area += float(self.level) * (float(now) - float(self.since))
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

    statistics.watch.patches.set(owner, method, followed)


# ---- SimPy ----
#
# It keeps no statistics. But a resource goes through its queue, in _trigger_put, at the moment of
# every request and of every release, and a store does in _trigger_get. Those are wrapped on the
# instance, so a subclass's own versions are followed too. To add up the areas in the wrapper
# slowed an M/M/1 queue by a quarter. So it only notes times, which NumPy adds up now and then.

_GAUGE = "_cvreg_gauge"
_MOST_KEPT = 300  # requests that are over, but are kept alive until they are added up


class _SimPyGauge(ABC):
    """The wrappers are its methods, so that a copy of the resource gets a copy of them."""

    def __init__(self, resource: Any, start: float, **wrappers: Any) -> None:
        self.resource, self.env, self.start = resource, resource._env, start
        self.totals = Usage()
        self.on_duty = _Area(start, resource._capacity)
        self._attached = {_GAUGE: self, **wrappers}
        vars(resource).update(self._attached)

    def detach(self) -> None:
        for name, ours in self._attached.items():
            if vars(self.resource).get(name) is ours:
                del vars(self.resource)[name]

    def renege(self, event: Any) -> None:  # noqa: B027
        """`event` has just left its queue."""

    @abstractmethod
    def usage(self, end: float) -> Usage: ...


class _Resource(_SimPyGauge):
    """Notes when each request is made and given up. SimPy itself notes when it is granted.

    Any resource but a `plain` one may pre-empt, or have rules of its own.
    """

    def __init__(self, resource: Any, start: float, plain: bool) -> None:
        self._asked: dict[Any, float] = {}
        self._ended: dict[Any, float] = {}
        self._preempted: set[Any] = set()
        self._plain = plain
        self._trigger_put, self._do_put = resource._trigger_put, resource._do_put
        wrappers = {} if plain else {"_do_put": self._do_put_or_preempt}
        super().__init__(resource, start, _trigger_put=self.trigger_put, **wrappers)
        if resource._capacity == math.inf:
            self.totals.figures = _UNLIMITED

    def trigger_put(self, release: Any) -> None:
        resource = self.resource
        queue = resource.put_queue
        if release is not None:
            if len(ended := self._ended) > _MOST_KEPT:
                self._add_up()
            ended.setdefault(getattr(release, "request", None), self.env._now)
        elif queue:
            newest, asked = queue[-1], self._asked
            if newest in asked:  # The newest has gone ahead of it, by its priority.
                newest = next(filterfalse(asked.__contains__, reversed(queue)), None)
            if newest is not None:
                asked[newest] = self.env._now
        # SimPy's own resources grant nothing while they are full. To spare them the attempt pays
        # for a good part of the above.
        if not self._plain or (queue and len(resource.users) < resource._capacity):
            self._trigger_put(release)

    def _do_put_or_preempt(self, request: Any) -> Any:
        holders = [*self.resource.users]
        proceed = self._do_put(request)
        if request.triggered and len(self.resource.users) <= len(holders):
            for ousted in filterfalse(self.resource.users.__contains__, holders):
                self._ended[ousted] = self.env._now
                self._preempted.add(ousted)
        return proceed

    def renege(self, event: Any) -> None:
        self._ended[event] = self.env._now

    def _add_up(self, final: bool = False) -> None:
        """Enter the requests that are over and forget them; if `final`, the others as well."""
        asked, ended, now = self._asked, self._ended, self.env._now
        present = [*self.resource.users, *self.resource.put_queue]
        going_on = {request: asked.pop(request) for request in present if request in asked}
        times = [
            list(asked.values()),
            [request.usage_since for request in asked],
            list(map(ended.get, asked, repeat(now))),
        ]
        ousted = self._preempted
        served = np.array([request not in ousted for request in asked], bool) if ousted else True
        self.totals.enter(np.array(times, dtype=float), self.start, served=served)
        if final and going_on:
            times = [[time, request.usage_since, now] for request, time in going_on.items()]
            self.totals.enter(np.array(times, dtype=float).reshape(-1, 3).T, self.start, over=False)
        for kept in (asked, ended, self._preempted):
            kept.clear()
        asked.update(going_on)

    def usage(self, end: float) -> Usage:
        self._add_up(final=True)
        self.totals.capacity = self.on_duty.until(end)
        return self.totals


class _Stock(_SimPyGauge):
    """A store or a container, of which only the level is wanted.

    That is read before each change, since a model may fill ``items`` directly at the start.
    """

    def __init__(self, resource: Any, start: float, **wrappers: Any) -> None:
        self._has_items, self._since = hasattr(resource, "items"), start
        self._do_put, self._do_get = resource._do_put, resource._do_get
        wrappers = wrappers or {"_do_get": self.do_get}
        super().__init__(resource, start, _do_put=self.do_put, **wrappers)
        self.totals.figures = _LEVEL

    def _advance(self, now: float) -> None:
        level = len(self.resource.items) if self._has_items else self.resource._level
        self.totals.level += float(level) * (float(now) - self._since)
        self._since = float(now)

    def do_put(self, put: Any) -> Any:
        if self.env._now > self._since:
            self._advance(self.env._now)
        return self._do_put(put)

    def do_get(self, get: Any) -> Any:
        if self.env._now > self._since:
            self._advance(self.env._now)
        return self._do_get(get)

    def usage(self, end: float) -> Usage:
        self._advance(max(end, self._since))
        return self.totals


class _Pool(_Stock):
    """One that may lend things out, such as staff. It does if what is taken mostly comes back.

    A put is a return if that very item is out. Where items are alike, as in a container, it
    must also come from the process that took it. Any other put enlarges the pool.
    """

    def __init__(self, resource: Any, start: float) -> None:
        self._trigger_get = resource._trigger_get
        super().__init__(resource, start, _trigger_get=self.trigger_get)
        self._distinct: bool | None = None  # settled at the first get
        # The items are kept, or a new one could take over the id of one that is gone.
        self._loans: dict[Any, list[Any]] = {}
        self._asked: dict[Any, float] = {}  # when each of those in the queue joined it
        self._out = self._queued = self._returns = self._additions = 0

    def _advance(self, now: float) -> None:
        resource, totals, held = self.resource, self.totals, float(now) - self._since
        self._since = float(now)
        totals.level += (len(resource.items) if self._has_items else float(resource._level)) * held
        totals.busy += float(self._out) * held
        totals.queue += self._queued * held

    def renege(self, event: Any) -> None:
        if self._asked.pop(event, None) is not None:
            self._advance(max(self.env._now, self._since))
            self._queued -= 1
            self.totals.reneged += self.env._now >= self.start

    def trigger_get(self, put: Any) -> None:
        queue = self.resource.get_queue
        if not queue:
            return self._trigger_get(put)
        now, before = self.env._now, [*queue]
        if put is None:
            if now > self._since:
                self._advance(now)
            self._asked.setdefault(queue[-1], now)
        self._trigger_get(put)
        self._queued = len(queue)
        granted = len(before) - self._queued
        for get in before:
            if not granted:
                break
            if hasattr(get, "_ok"):  # It has succeeded.
                granted -= 1
                taken = get._value if self._has_items else get.amount
                if self._distinct is None:
                    stock = [taken, *self.resource.items] if self._has_items else []
                    self._distinct = 1 < len(set(map(id, stock))) == len(stock)
                loans = self._loans.setdefault(self._loan(get, taken), [])
                if loans:  # What is out twice is a kind of item, such as "part", and no one item.
                    self._distinct = False
                loans.append(taken)
                self._out += 1 if self._has_items else taken
                wait = now - self._asked.pop(get, now)
                if now >= self.start:
                    self.totals.waits.append(wait)
        return None

    def do_put(self, put: Any) -> Any:
        if (now := self.env._now) > self._since:
            self._advance(now)
        proceed = self._do_put(put)
        if self._distinct is not None and hasattr(put, "_ok"):
            given = put.item if self._has_items else put.amount
            if taken := self._loans.pop(loan := self._loan(put, given), None):
                if len(taken) > 1:
                    self._loans[loan] = taken[1:]
                self._out -= 1 if self._has_items else given
                self._returns += 1
                self.totals.served += now >= self.start
            else:
                self._additions += 1
        return proceed

    def _loan(self, event: Any, thing: Any) -> Any:
        """What a get and its return have in common."""
        if self._has_items:  # A PriorityItem is a tuple, which is made anew for each put.
            thing = id(getattr(thing, "item", thing) if isinstance(thing, tuple) else thing)
        return thing if self._distinct else (event.proc, thing)

    def usage(self, end: float) -> Usage:
        totals = super().usage(end)
        totals.capacity, totals.waiting = totals.busy + totals.level, self._queued
        if self._returns > self._additions:
            totals.figures = (*SERVICE, *_LEVEL)
        return totals


class _Capacity:
    """Models change ``_capacity`` for shifts. With no ``__get__``, reading it stays as it was."""

    def __set__(self, resource: Any, capacity: float) -> None:
        if gauge := vars(resource).get(_GAUGE):
            gauge.on_duty.set(gauge.env._now, capacity)
        vars(resource)["_capacity"] = capacity


def _counting_reneges(original: Callable[[Any], None], pending: Any) -> Callable[[Any], None]:
    @wraps(original)
    def cancel(event: Any) -> None:
        if event._value is pending:  # Every ``with`` ends here, mostly with nothing to cancel.
            original(event)
            if gauge := getattr(event.resource, _GAUGE, None):
                gauge.renege(event)

    return cancel


def _follow_simpy(statistics: Statistics, simpy: Any) -> None:
    watch, patches, base = statistics.watch, statistics.watch.patches, simpy.resources.base
    gauges: list[_SimPyGauge] = []

    def follow(made: Any) -> None:
        place = statistics.place(made, made._env, made._env._now)
        if isinstance(made, simpy.Resource):
            plain = type(made) in (simpy.Resource, simpy.PriorityResource)
            gauges.append(_Resource(made, place.start, plain))
        else:
            gauges.append((_Pool if statistics.may_serve(place) else _Stock)(made, place.start))
        place.gauge = gauges[-1]

    def detach() -> None:
        for gauge in gauges:
            gauge.detach()

    watch.when_made(simpy.Environment, lambda env: statistics.begin(env, lambda: env.now))
    for kind in (simpy.Resource, simpy.Store, simpy.Container):
        watch.when_made(kind, follow)
    patches.later(detach)
    patches.set(simpy.Resource, "_capacity", _Capacity())
    for kind in (base.Put, base.Get):
        patches.set(kind, "cancel", _counting_reneges(kind.cancel, simpy.events.PENDING))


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
        requests = list(self._requests(end))
        times = np.array([request[:3] for request in requests], dtype=float).reshape(-1, 3).T
        outcomes = np.array([request[3] for request in requests], dtype=str)
        usage.enter(times, start, over=outcomes != "present", served=outcomes == "service")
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
        if is_the_models(made):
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
    statistics.watch.patches.set(salabim.Component, "_release", release_or_bump)


SIMULATORS = {"simpy": _follow_simpy, "ciw": _follow_ciw, "salabim": _follow_salabim}
