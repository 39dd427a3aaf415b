"""Time control on SimPy's event loop: schedule a call, cancel it, end the run.

SimPy's calendar is a heap, from which nothing can be taken out. So a cancelled event is marked,
and dropped when it comes to the top. Times are checked before they reach the heap, whose order
a NaN would corrupt.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from heapq import heapify, heappop, heappush
from inspect import isgeneratorfunction
from itertools import repeat
from math import inf
from numbers import Real
from types import AsyncGeneratorType, CoroutineType, GeneratorType
from typing import Any, NoReturn

import numpy as np
from simpy import Environment, Event, Timeout
from simpy.core import StopSimulation
from simpy.events import NORMAL, URGENT

from cvreg.errors import CvregError, check_count

Times = float | Callable[[], float] | Iterable[float]
"""Successive lengths of time: a constant, a function to call for each, or an iterable."""


LAZY = frozenset({GeneratorType, CoroutineType, AsyncGeneratorType})
"""What a call returns when the body of its function has not run yet."""


def check_time(name: str, value: Any) -> float:
    """`value` as a float, if it is one finite number that is not negative."""
    if value.__class__ is float and 0.0 <= value < inf:
        return value
    if getattr(value, "ndim", 0):
        raise CvregError(
            f"{name} must be one number; got an array of shape {value.shape}. The event loop "
            "makes one run at a time: draw without size=, and leave out vectorized=True."
        )
    try:
        if 0 <= value < inf:
            return float(value)
    except TypeError:
        pass
    raise CvregError(f"{name} must be a finite number, zero or more; got {value!r}.")


def time_source(name: str, times: Times) -> Callable[[], float]:
    """A function that gives the next time, and raises StopIteration when none is left."""
    if callable(times):
        return times
    if isinstance(times, Iterable) and not isinstance(times, str):
        return iter(times).__next__
    constant: Iterator[float] = repeat(check_time(name, times))
    return constant.__next__


def check_function(name: str, value: object) -> None:
    if not callable(value):
        raise CvregError(
            f"{name} must be a function to call later, such as desk.arrive without its "
            f"parentheses; got {value!r}. For a generator, use sim.process()."
        )
    if isgeneratorfunction(value):
        raise CvregError(
            f"{name} is a generator function, so calling it would do nothing. Pass a function "
            "that starts it as a process, with sim.process(customer())."
        )


def refuse_lazy(name: str, result: Any) -> NoReturn:
    """For a function that only made a generator, which `check_function` cannot see."""
    if isinstance(result, CoroutineType):
        result.close()  # Or else Python adds a warning of its own.
    raise CvregError(
        f"{name} returned the {type(result).__name__} {result.__name__}(), which nothing would "
        f"run. Start a generator as a process, as in lambda: sim.process({result.__name__}(...))."
    )


# Events due at the same moment happen in this order. The warm-up ends before a run
# pauses, and a departure frees its place before an arrival asks for one.
WARMUP_END, PAUSE, DEPARTURE, ORDINARY = URGENT - 1, URGENT, (URGENT + NORMAL) / 2, NORMAL

_simpy_step = Environment.step


class Alarm(Event):
    """An event that goes on the calendar at an exact time, as it is made."""

    _ok = True

    def __init__(
        self, clock: Clock, time: float, order: Any, callback: Callable, value: Any = None
    ) -> None:
        self.env = clock
        self.callbacks = [callback]
        self._value = value
        heappush(clock._queue, (time, order, next(clock._eid), self))


class Clock(Environment):
    """The part of `Simulation` that controls time."""

    def __init__(self, warmup: float = 0) -> None:
        super().__init__(0.0)
        self._warmup = check_time("warmup", warmup)
        self.terminated = False
        self._cancelled = 0  # cancelled events that are still on the calendar

    @property
    def warmup(self) -> float:
        """The time at which statistics start to count."""
        return self._warmup

    def schedule_at(self, time: float, action: Callable[..., object], *args: object) -> Event:
        """Call ``action(*args)`` at `time`. Returns an event, to `cancel` or to wait for.

        Examples
        --------
        >>> from cvreg.sim import Simulation
        >>> sim = Simulation()
        >>> opening = sim.schedule_at(9, print, "open")
        >>> sim.run()
        open
        """
        time = check_time("The time of an event", time)
        if time < self._now:
            raise CvregError(
                f"Cannot schedule an event in the past: time {time} is before now, {self._now}. "
                "For a delay from now, use schedule_in()."
            )
        check_function("action", action)

        def call(_: Event) -> None:
            if type(result := action(*args)) in LAZY:
                refuse_lazy("action", result)

        return Alarm(self, time, ORDINARY, call)

    def schedule_in(self, delay: float, action: Callable[..., object], *args: object) -> Event:
        """Call ``action(*args)`` after `delay`; otherwise the same as `schedule_at`."""
        return self.schedule_at(self._now + check_time("A delay", delay), action, *args)

    def arrivals(
        self,
        intervals: Times,
        action: Callable[[], object],
        *,
        first: float | None = None,
        count: int | None = None,
    ) -> None:
        """Call ``action()`` again and again, such as a station's `arrive`.

        Parameters
        ----------
        intervals : float, callable or iterable
            The time before each call: a constant, a function that draws it, or recorded
            times, with which the calls end.
        first : float, optional
            The time from now to the first call, in place of the first interval.
        count : int, optional
            The most calls to make.

        Examples
        --------
        >>> from cvreg.sim import Simulation
        >>> sim = Simulation()
        >>> sim.arrivals([1, 2.5], lambda: print(sim.now))
        >>> sim.run()
        1.0
        3.5
        """
        next_interval = time_source("An interval", intervals)
        check_function("action", action)
        left = inf if count is None else check_count("count", count)
        if count is None and isinstance(intervals, Real) and intervals == 0:
            raise CvregError(
                "Endless arrivals at intervals of 0 would stop the clock. Pass count=."
            )

        def plan() -> None:
            try:
                interval = check_time("An interval", next_interval())
            except StopIteration:
                return
            Alarm(self, self._now + interval, ORDINARY, arrive)

        def arrive(_: Event) -> None:
            nonlocal left
            left -= 1
            if left:
                plan()
            if type(result := action()) in LAZY:
                refuse_lazy("action", result)

        if first is None:
            plan()
        else:
            Alarm(self, self._now + check_time("first", first), ORDINARY, arrive)

    def cancel(self, event: Event) -> bool:
        """Take a scheduled call or a timeout off the calendar; it never moves the clock.

        Returns False if the event has already happened or been cancelled. A process that
        waits for a cancelled event sleeps until it is interrupted.

        Examples
        --------
        >>> from cvreg.sim import Simulation
        >>> sim = Simulation()
        >>> sim.cancel(sim.schedule_at(9, print, "open"))
        True
        >>> sim.run()
        >>> sim.now
        0.0
        """
        if not isinstance(event, (Alarm, Timeout)) or event.env is not self:
            raise CvregError(
                "cancel() takes what this simulation's schedule_at(), schedule_in() or timeout() "
                f"returned; got {event!r}. To stop a process, call its interrupt()."
            )
        if event.processed or _is_cancelled(event) or hasattr(event, "_happened"):
            return False
        vars(event)["_cancelled"] = True
        if hasattr(event, "_endless"):
            return True
        self._cancelled += 1
        if 2 * self._cancelled > len(self._queue):  # far-off deadlines must not pile up
            self._queue[:] = [entry for entry in self._queue if not _is_cancelled(entry[3])]
            heapify(self._queue)
            self._cancelled = 0
        return True

    def terminate(self) -> None:
        """End the run for good, as soon as the current event is over."""
        self.terminated = True

    def run(self, until: float | Event | None = None) -> Any:
        """Run until a time or an event, or else until nothing is left to happen.

        As in SimPy, events due exactly at `until` are left for the next call, which
        carries on from there.
        """
        if self.terminated:
            raise CvregError(
                f"This simulation was terminated at time {self._now:g} and cannot go on. To pause "
                "a run, use run(until=...); to start again, make a new Simulation."
            )
        if until is None or isinstance(until, Event):
            try:
                return super().run(until)
            except AssertionError:  # SimPy assumes that a scheduled event always happens
                endless = hasattr(until, "_endless")
                if until is None or self._queue or not (endless or _is_cancelled(until)):
                    raise
                fate = "never comes" if endless else "was cancelled"
                raise CvregError(
                    f"The event given as until= {fate}, and nothing is left to happen. "
                    "To end a run early, use terminate()."
                ) from None
        time = check_time("until", until)
        if time <= self._now:
            raise CvregError(f"until must be later than now, {self._now:g}; got {until!r}.")
        pause = Alarm(self, time, PAUSE, StopSimulation.callback)
        try:
            return super().run()
        finally:
            self.cancel(pause)  # after an exception, it would cut the next run short

    def step(self) -> None:
        """Process the next event that has not been cancelled."""
        if self.terminated:
            raise StopSimulation(None)
        if self._cancelled:
            self._drop_cancelled()
        _simpy_step(self)

    def peek(self) -> float:
        """The time of the next event that has not been cancelled, or infinity."""
        self._drop_cancelled()
        return inf if self.terminated else super().peek()

    def timeout(self, delay: float = 0, value: Any = None) -> Timeout:
        """SimPy's timeout, which here refuses a NaN as well as a negative delay.

        One of infinite length never happens, so it never moves the clock.
        """
        forever = isinstance(delay, (float, np.floating)) and delay == inf
        return Timeout(self, delay if forever else check_time("A delay", delay), value)

    def schedule(self, event: Event, priority: Any = NORMAL, delay: float = 0) -> None:
        """SimPy's own way onto the calendar. Models use `schedule_at`."""
        if not 0 <= delay < inf:
            if delay != inf:
                check_time("A delay", delay)
            vars(event)["_endless"] = True
            return
        if priority < URGENT:
            # SimPy puts the event that ended a run back, for the callbacks that it cut short.
            vars(event)["_happened"] = True
        heappush(self._queue, (self._now + delay, priority, next(self._eid), event))

    def _drop_cancelled(self) -> None:
        while self._cancelled and _is_cancelled(self._queue[0][3]):
            heappop(self._queue)
            self._cancelled -= 1


def _is_cancelled(event: Event) -> bool:
    return hasattr(event, "_cancelled")
