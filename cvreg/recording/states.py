"""The state of a system at each draw: what can be watched, and how it is read.

A long service matters more when the queue is long. For any state S that is read before the draw,
the sum of ``S * (value - mean)`` over a run still has mean zero, and is a far better control than
the plain sum. A model draws millions of times, so each state is reduced to a function that is
cheap to call, and the function that logs a draw is compiled for the states that it reads.
"""

import struct
import sys
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache, partial
from keyword import iskeyword
from typing import Any

import numpy as np

from cvreg.arrays import Array, Indices
from cvreg.arrays.values import as_float
from cvreg.errors import CvregError

Reader = Callable[[], Any]
MOST_TIMED = 12  # This bounds a run's memory. Streams that come later are left out.
_MOST_UNDER_WAY = 2_000
_MOST_BYTES = 2**18


def _is_simpy(thing: Any, kind: str) -> bool:
    # Nothing of SimPy's can exist before SimPy is imported, and importing it is not free.
    simpy = sys.modules.get("simpy")
    return simpy is not None and isinstance(thing, getattr(simpy, kind))


def clock_reader(clock: Any) -> Reader:
    if _is_simpy(clock, "Environment"):
        return partial(getattr, clock, "_now")
    if not callable(clock):
        raise CvregError(
            f"watch()'s clock must be a SimPy environment or a function that returns the time; got "
            f"{clock!r}. Give states by name, as in rng.watch(env, desk=desk)."
        )
    return clock


def state_readers(name: str, state: Any) -> dict[str, Reader]:
    """A resource is two states, since a draw matters differently once all its places are taken."""
    if _is_simpy(state, "Resource"):
        return {f"{name} queue": state.queue.__len__, f"{name} busy": state.users.__len__}
    # Those waiting for an item count as a shortage. Models often assign `items` a new list.
    if _is_simpy(state, "Store"):
        return {name: lambda: len(state.items), f"{name} queue": state.get_queue.__len__}
    if _is_simpy(state, "Container"):
        return {name: partial(getattr, state, "_level"), f"{name} queue": state.get_queue.__len__}
    if not callable(state):
        raise CvregError(
            f"watch() cannot follow {name}={state!r}, which would never change. Give a SimPy "
            f"resource, store or container, or a function, as in {name}=lambda: shop.stock."
        )
    return {name: state}


def checked_reading(name: str, reader: Reader) -> float:
    """One reading as a float, or an error that names the state."""
    try:
        return as_float(reader(), "Its value", clock=name == "clock")
    except Exception as error:
        raise CvregError(
            f"The watched {name} cannot be read ({type(error).__name__}: {error}). It must return "
            "one number whenever the model draws, and at the end of the run."
        ) from error


# A loop over the states, or a call for each, would double the cost of a row. So the source is
# written out, with attributes and lengths read in place.
_SOURCE = """
def make(stream, log, pack, flush, careful_row, {names}):
    def note(deviation, variance, duration=0.0):
        nonlocal log
        try:
            log += pack(stream, deviation, variance, duration, {readings})
        except Exception:
            log += careful_row(stream, deviation, variance, duration)
        if len(log) > {most}:
            flush()
    return note
"""


def row_writer(
    stream: int,
    readers: Sequence[Reader],
    log: bytearray,
    flush: Callable[[], None],
    careful_row: Callable[..., bytes],
) -> Callable[..., None]:
    """A function that appends a row of doubles to `log`, and calls `flush` when that is full.

    `careful_row` takes over when a reading is not a plain number.
    """
    forms, objects = zip(*map(in_place, readers), strict=True)
    make, pack = _compiled(forms)
    return make(stream, log, pack, flush, careful_row, *objects)


def in_place(reader: Any) -> tuple[str, Any]:
    """An expression that does the reader's work, and the object for its ``{}``."""
    if type(reader) is partial and reader.func is getattr and len(reader.args) == 2:
        owner, name = reader.args
        if name.isascii() and name.isidentifier() and not iskeyword(name):
            return f"{{}}.{name}", owner
    owner = getattr(reader, "__self__", None)
    if isinstance(owner, list | deque) and reader.__name__ == "__len__":
        return "len({})", owner
    return "{}()", reader


@cache
def _compiled(forms: tuple[str, ...]) -> tuple[Callable[..., Any], Callable[..., bytes]]:
    names = [f"source{number}" for number in range(len(forms))]
    readings = ", ".join(form.format(name) for form, name in zip(forms, names, strict=True))
    namespace: dict[str, Any] = {}
    exec(_SOURCE.format(names=", ".join(names), readings=readings, most=_MOST_BYTES), namespace)
    return namespace["make"], struct.Struct(f"{4 + len(forms)}d").pack


class TimeLeft:
    """How much of each stream's draws has yet to elapse, if they are durations.

    A queue's length does not say when the next customer comes, or when the server will be free.
    The draws already made do. A draw of v at time t has max(t + v - now, 0) left, and a stream's
    total is a state like any other. For a stream that draws no durations it is merely of no use.

    Attributes
    ----------
    streams
        The numbers of the streams that have drawn a positive value, in that order.
    """

    def __init__(self) -> None:
        self.streams: list[int] = []
        # The draws that are still under way, with their ends counted from the latest row.
        self._columns: Indices = np.zeros(0, np.intp)
        self._ends: Array = np.zeros(0)

    def before(self, streams: Indices, durations: Array, times: Array) -> Array:
        """Each stream's total just before each row, as (streams, rows).

        `times` are counted from the last row of the batch before.
        """
        rows = np.flatnonzero(durations > 0)
        columns = self._columns_for(streams[rows])
        rows, columns = rows[columns >= 0], columns[columns >= 0]
        if not len(rows) + len(self._ends):
            return np.zeros((len(self.streams), len(times)))
        ends = np.concatenate([self._ends, times[rows] + durations[rows]])
        first = np.concatenate([np.zeros_like(self._columns), rows + 1])
        columns = np.concatenate([self._columns, columns])
        # A draw counts from the row after its own, until the first row at or after its end.
        stop = np.maximum(np.searchsorted(times, ends), first)
        going = np.flatnonzero(stop == len(times))[-_MOST_UNDER_WAY:]
        self._columns, self._ends = columns[going], ends[going] - times[-1]

        shape = len(self.streams), len(times) + 1
        changes = np.concatenate([first, stop]) + np.tile(columns * shape[1], 2)
        signs = np.repeat([1.0, -1.0], len(ends))
        count, total = (
            np.bincount(changes, steps, shape[0] * shape[1]).reshape(shape)[:, :-1].cumsum(axis=1)
            for steps in (signs, signs * np.tile(ends, 2))
        )
        total -= count * times
        total *= count > 0  # exactly zero, not round-off
        return total

    def _columns_for(self, streams: Indices) -> Indices:
        """Each stream's place in `streams`, or -1 if there was no room for it."""
        counts = np.bincount(streams, minlength=max(self.streams, default=0) + 1)
        new = [stream for stream in np.flatnonzero(counts).tolist() if stream not in self.streams]
        new.sort(key=lambda stream: (streams == stream).argmax())
        self.streams = [*self.streams, *new][:MOST_TIMED]
        places = np.full(len(counts), -1)
        places[self.streams] = np.arange(len(self.streams))
        return places[streams]
