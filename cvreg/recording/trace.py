"""Record where in a run each draw fell, and what state the system was in.

``arrays/traces.py`` defines the sums, and says why they have mean zero. This module adds them up
as a run goes on, in memory that does not grow with its length. Each stream reports to a `Channel`
of the run's `Recorder`, which sends a draw one of two ways:

- If nothing is watched, a draw's position in its stream stands for time (`PositionSums`).
- Otherwise the draw, the clock and the states go into a row of the `Log`. Whenever that grows
  long, NumPy sums it into segments of the clock (`TimelineSums`).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cvreg.arrays import Array, Indices
from cvreg.arrays.traces import (
    PLAIN_TERMS,
    TIME_LEFT,
    Positions,
    Timeline,
    Trace,
    coarser,
    merged,
    squares,
)
from cvreg.errors import CvregError
from cvreg.recording.states import (
    Reader,
    TimeLeft,
    checked_reading,
    clock_reader,
    row_writer,
    state_readers,
)

# These bound a run's memory. Later streams give only their sums, and later states are left out.
MOST_STREAMS, MOST_STATES = 32, 20
_MOST_POSITION_SEGMENTS, _MOST_TIME_SEGMENTS = 16, 32
_MOST_VECTORIZED_SEGMENTS = 16  # of all streams together: 128 bytes a run
_NARROWEST = 2.0**-60
_PENDING = 4096
# The weights of earlier draws in `RECENT`, which is taken of a stream's first draws only, to bound
# its cost. A base-stock loop's explained variance rose from 0.38 to 0.77 with this rate of decay.
_RATE, _MOST_RECENT = 0.7, 8192
_DECAY = _RATE ** np.arange(16)
BULK = 16  # in a watched run, an array this long is recorded by position as well
# A row of the log: these five, and then each watched state.
_STREAM, _DEVIATION, _VARIANCE, _DURATION, _TIME, _STATES = range(6)


class Channel:
    """Where one stream reports its draws, before the model has seen them.

    A deviation must have mean zero whatever happened before it. Its variance is NaN where
    squares would make a poor control, or is not known.

    Attributes
    ----------
    note
        ``note(deviation, variance, duration=0.0)`` for one draw; `duration` is its value, if that
        may be a length of time. Look it up each time: watching replaces it.
    heavy
        Set by a stream whose own sum is too heavy-tailed to be a control.
    """

    __slots__ = ("_pending", "_positions", "_runs", "_serial", "heavy", "note", "watched")
    recorded = True

    def __init__(self, runs: tuple[int, ...], serial: bool) -> None:
        self._runs, self._serial, self.heavy, self.watched = runs, serial, False, False
        self._pending: list[float] = []
        self._positions: PositionSums | None = None
        self.note: Callable[..., None] = self._note_position

    def note_many(self, deviations: Any, variances: Any) -> None:
        """Draws made at once, shaped ``(*runs, ...)``; `variances` broadcasts to that."""
        deviations = np.asarray(deviations, dtype=float)
        if self.watched:
            # They share one state, so they count as one draw.
            known = np.broadcast_to(variances, deviations.shape)
            self.note(float(deviations.sum()), float(known.sum()))
        if not self.watched or deviations.size >= BULK:
            self.note_positions(deviations, variances)

    def note_positions(self, deviations: Array, variances: Any) -> None:
        self._flushed().add(deviations, variances)

    def _note_position(self, deviation: float, variance: float, duration: float = 0.0) -> None:
        self._pending += deviation, variance
        if len(self._pending) > _PENDING:
            self._flushed()

    def _flushed(self) -> PositionSums:
        if self._positions is None:
            self._positions = PositionSums(self._runs, self._serial)
        if self._pending:
            pairs, self._pending = self._pending, []
            self._positions.add_singles(pairs[::2], pairs[1::2])
        return self._positions

    def positions(self) -> PositionSums | None:
        """The draws that were recorded by position, if any were."""
        return self._flushed() if self._pending else self._positions


class _Unrecorded(Channel):
    __slots__ = ()
    recorded = False

    def note_positions(self, deviations: Array, variances: Any) -> None:
        pass

    def _note_position(self, deviation: float, variance: float, duration: float = 0.0) -> None:
        pass


class Recorder:
    """Collects the `Trace` of a run, or of a vectorized range of `runs`.

    Attributes
    ----------
    before_change
        Set by whoever holds rows back for `add_rows`. It is called while they still fit: before
        other states are watched, the warm-up ends or the timeline is cut.
    serial
        Whether successive draws of a stream are independent, as `RECENT` needs. Those of different
        paths are not, once a plan has spread them.
    most_streams
        Streams beyond so many give only their sums.
    """

    most_streams = MOST_STREAMS
    serial = True
    before_change: Callable[[], object] | None = None

    def __init__(self, runs: tuple[int, ...]) -> None:
        self._runs = runs
        self._channels: dict[str, Channel] = {}
        self._log: Log | None = None

    def channel(self, name: str) -> Channel:
        channel = self._channels.get(name)
        if channel is None:
            full = len(self._channels) >= self.most_streams
            channel = self._channels[name] = (_Unrecorded if full else Channel)(
                self._runs, self.serial
            )
            if self._log is not None and not full:
                self._connect(self._log, name, channel)
        return channel

    def watch(self, clock: Any, states: Mapping[str, Any]) -> None:
        """Add states, and set the clock unless it is None. It may be called again at any time."""
        if self._runs:
            raise CvregError(
                "watch() follows one run, and a vectorized model makes many at once. Leave it out "
                "(auto() still uses each draw's position), or leave out vectorized=True."
            )
        readers = {
            label: reader
            for name, state in states.items()
            for label, reader in state_readers(name, state).items()
        }
        if clock is None and not readers:
            return
        self._catch_up()
        self._log = self._log or Log()
        self._log.follow(None if clock is None else clock_reader(clock), readers)
        for name, channel in itertools.islice(self._channels.items(), self.most_streams):
            self._connect(self._log, name, channel)

    @staticmethod
    def _connect(log: Log, name: str, channel: Channel) -> None:
        def first_note(*draw: float) -> None:  # Draws that come in bulk need no writer.
            channel.note = log.writer(name)
            channel.note(*draw)

        log.number(name)
        channel.note, channel.watched = first_note, True

    def readers(self) -> list[Reader]:
        """The clock and then the states; none if the run is not watched."""
        return [] if self._log is None else self._log.readers()

    def read(self) -> list[float]:
        """What `readers` give now, checked: a value that is no number is NaN, or an error."""
        return [] if self._log is None else self._log.read()

    def add_rows(
        self, names: Sequence[str], streams: Indices, figures: Array, readings: Array
    ) -> None:
        """Add many draws to the timeline, in the order in which they were made.

        Parameters
        ----------
        streams : (draws,)
            Each draw's place in `names`.
        figures : (3, draws)
            What `Channel.note` takes. A draw of variance 0 is left out.
        readings : (readers, draws)
            What `readers` gave before each draw.
        """
        if self._log is not None:
            self._log.add_rows(names, streams, figures, readings)

    def add_positions(self, name: str, deviations: Array, variances: Any) -> None:
        """Record many draws of one input by position. A draw of variance 0 is left out."""
        if not self.channel(name).recorded:
            return
        if np.ndim(variances) and not variances.all():
            deviations, variances = deviations[variances != 0], variances[variances != 0]
        if deviations.size and np.any(variances):
            self.channel(name).note_positions(deviations, variances)

    def _catch_up(self) -> None:
        if self.before_change:
            self.before_change()

    def restart(self) -> None:
        """Mark the end of the warm-up."""
        self._catch_up()
        if self._log is not None:
            self._log.end_warmup()

    def cut(self) -> Timeline | None:
        """The timeline since the last cut, for a long run that is kept in segments of its own."""
        self._catch_up()
        return None if self._log is None else self._log.cut()

    def heavy(self) -> tuple[str, ...]:
        return tuple(name for name, channel in self._channels.items() if channel.heavy)

    def finish(self) -> Trace:
        self._catch_up()
        sums = {
            name: positions
            for name, channel in self._channels.items()
            if (positions := channel.positions()) is not None
        }
        while self._runs and sum(map(len, sums.values())) > max(
            _MOST_VECTORIZED_SEGMENTS, len(sums)
        ):
            max(sums.values(), key=len).coarsen()
        finished = {name: own.finish() for name, own in sums.items()}
        if self._runs and self._channels and not finished:
            # Only its sums say how many runs a range's trace holds.
            nothing = np.zeros((*self._runs, 1, 2), np.float32)
            finished[next(iter(self._channels))] = Positions(1, nothing)
        return Trace(finished, self.cut(), self.heavy())


class PositionSums:
    """Keeps at most 16 segments, whose width doubles as the draws go on."""

    def __init__(self, runs: tuple[int, ...], serial: bool) -> None:
        self._runs = runs
        self._width, self._count = 1, 0
        self._latest = np.zeros(len(_DECAY)) if serial and not runs else None  # scaled deviations
        # Runs come last, so that a vectorized draw adds to one block of memory.
        self._sums = np.zeros((0, 2 if self._latest is None else 3, *runs), np.float32)

    def add_singles(self, deviations: list[float], variances: list[float]) -> None:
        """As `add`. NumPy would take longer over a run's few draws than a short model does."""
        if self._count or self._latest is None or len(deviations) > _MOST_POSITION_SEGMENTS:
            self.add(np.array(deviations), np.array(variances))
            return
        rows, scaled, memory = [], [], 0.0
        for deviation, variance in zip(deviations, variances, strict=True):
            known = 0 < variance < math.inf
            z = deviation / variance**0.5 if known else 0.0
            rows.append((deviation, z * z - known, z * memory))
            scaled.append(z)
            memory = _RATE * memory + z
        self._count, self._latest[-len(rows) :] = len(rows), scaled
        with np.errstate(over="ignore"):
            self._sums = np.array(rows, np.float32)

    def add(self, deviations: np.ndarray, variances: Any) -> None:
        """Add draws shaped ``(*runs, ...)``."""
        shape = (*self._runs, deviations.size // math.prod(self._runs))
        start, self._count = self._count, self._count + shape[-1]
        while self._count > _MOST_POSITION_SEGMENTS * self._width:
            self.coarsen()
        first, stop = start // self._width, -(-self._count // self._width)
        if stop > len(self._sums):
            grown = np.zeros((stop, *self._sums.shape[1:]), np.float32)
            grown[: len(self._sums)] = self._sums
            self._sums = grown
        cuts = np.arange(first * self._width - start, shape[-1], self._width)
        cuts[:1] = 0
        with np.errstate(all="ignore"):
            terms = [deviations, squares(deviations, variances)]
            if self._latest is not None and start < _MOST_RECENT:
                terms.append(self._recent(deviations, variances, _MOST_RECENT - start))
            for term, values in enumerate(terms):
                values = values.reshape(shape)
                if len(cuts) < shape[-1]:
                    values = np.add.reduceat(values, cuts, axis=-1)
                self._sums[first:stop, term] += values.T

    def _recent(self, deviations: Array, variances: Any, room: int) -> Array:
        """Each draw's part in `RECENT`."""
        scaled = (deviations / np.sqrt(variances)).ravel()[:room]
        scaled[~np.isfinite(scaled)] = 0.0
        known = np.concatenate([self._latest, scaled])  # type: ignore[arg-type]
        self._latest = known[-len(_DECAY) :]
        scaled *= np.correlate(known[:-1], _DECAY[::-1], "valid")
        return scaled if deviations.size <= room else np.pad(scaled, (0, deviations.size - room))

    def __len__(self) -> int:
        return len(self._sums)

    def coarsen(self) -> None:
        self._width, self._sums = 2 * self._width, merged(self._sums)

    def finish(self) -> Positions:
        return Positions(self._width, self._sums.transpose(2, 0, 1) if self._runs else self._sums)


class Log:
    """Reads the clock and the states at each draw, and keeps their sums in bounded memory."""

    def __init__(self) -> None:
        self._waiting: list[Array] = []  # rows from `add_rows`, which come before those below
        self._bytes = bytearray()
        self._streams: dict[str, int] = {}
        self._states: dict[str, Reader] = {}
        self._places: dict[str, int] = {}  # of all states, in the order in which they came
        self._clock: Reader = itertools.count().__next__
        self._time_left: TimeLeft | None = None  # durations mean nothing to a count of draws
        self._origin: float | None = None  # the clock's reading at our time zero
        self._now = self._warmup = 0.0
        self._sums = TimelineSums()

    def follow(self, clock: Reader | None, states: Mapping[str, Reader]) -> None:
        """Change what is read. Writers made before must be replaced."""
        self._flush()
        if clock is not None:
            self._clock, self._origin, self._time_left = clock, None, TimeLeft()
        for name, reader in states.items():
            if name in self._states or len(self._states) < MOST_STATES:
                self._states[name] = reader

    def number(self, name: str) -> int:
        """A stream's place in the timeline."""
        return self._streams.setdefault(name, len(self._streams))

    def writer(self, name: str) -> Callable[..., None]:
        """The function that logs one draw of a stream."""
        return row_writer(
            self.number(name), self.readers(), self._bytes, self._flush, self._careful_row
        )

    def readers(self) -> list[Reader]:
        return [self._clock, *self._states.values()]

    def read(self) -> list[float]:
        """The clock and the states, with every reading checked."""
        readers = {"clock": self._clock} | {f"state {k!r}": v for k, v in self._states.items()}
        return [checked_reading(name, reader) for name, reader in readers.items()]

    def add_rows(
        self, names: Sequence[str], streams: Indices, figures: Array, readings: Array
    ) -> None:
        """As `Recorder.add_rows`."""
        self._flush()
        numbers = np.array([self._streams.get(name, -1) for name in names], dtype=float)
        columns = np.empty((_TIME + len(readings), len(streams)))
        columns[_STREAM], columns[_DEVIATION:_TIME], columns[_TIME:] = (
            numbers[streams],
            figures,
            readings,
        )
        kept = (columns[_STREAM] >= 0) & (columns[_VARIANCE] != 0)
        # They wait for the closing row, which would take as long to sum up by itself.
        self._waiting = [columns if kept.all() else columns.compress(kept, axis=1)] * bool(
            kept.any()
        )

    def end_warmup(self) -> None:
        self._close()
        self._warmup = self._now

    def cut(self) -> Timeline:
        """All since the last cut. The next timeline starts here, at its own time zero."""
        self._close()
        line, self._sums = self._sums.line, TimelineSums()
        with np.errstate(over="ignore"):
            arrays = [array.astype(np.float32) for array in (line.sums, line.edges, line.areas)]
        names = tuple(self._streams), tuple(self._places)
        finished = Timeline(line.width, self._warmup, *names, *arrays)
        self._origin, self._now, self._warmup = (self._origin or 0.0) + self._now, 0.0, 0.0
        return finished

    def _close(self) -> None:
        """Log the state as it is now, with no draw."""
        self._bytes.extend(self._careful_row(-1, 0.0, 0.0, 0.0))
        self._flush()

    def _careful_row(self, stream: int, *draw: float) -> bytes:
        return np.array([stream, *draw, *self.read()], dtype=float).tobytes()

    def _flush(self) -> None:
        parts, self._waiting = self._waiting, []
        if self._bytes:
            parts.append(
                np.frombuffer(self._bytes).reshape(-1, _STATES + len(self._states)).T.copy()
            )
            self._bytes.clear()
        if parts:
            self._add(np.hstack(parts) if len(parts) > 1 else parts[0])

    def _add(self, columns: Array) -> None:
        with np.errstate(all="ignore"):
            columns[_VARIANCE] = squares(columns[_DEVIATION], columns[_VARIANCE])
            # A state that has no value yet, such as an average of nothing, weighs nothing.
            columns[~np.isfinite(columns)] = 0.0
            streams, before = columns[_STREAM].astype(np.intp), self._now
            times = self._elapsed(columns[_TIME])
            levels = dict(zip(self._states, columns[_STATES:], strict=True))
            if self._time_left is not None:
                left = self._time_left.before(streams, columns[_DURATION], times - before)
                names = list(self._streams)
                for stream, level in zip(self._time_left.streams, left, strict=True):
                    levels[names[stream] + TIME_LEFT] = level
            seen = self._in_places(times, levels)
            self._sums.add(streams, columns[_DEVIATION:_TIME], seen, len(self._streams))

    def _in_places(self, times: Array, levels: Mapping[str, Array]) -> Array:
        """The times, and under them a row for each state."""
        places = [self._places.setdefault(name, len(self._places)) for name in levels]
        seen = np.zeros((1 + len(self._places), len(times)))
        seen[0] = times
        for place, level in zip(places, levels.values(), strict=True):
            seen[1 + place] = level
        return seen

    def _elapsed(self, readings: Array) -> Array:
        """Time since the first draw. It stands still while a clock goes back."""
        if self._origin is None:
            self._origin = float(readings[0]) - self._now
        elapsed = np.maximum.accumulate(np.maximum(readings - self._origin, self._now))
        self._now = float(elapsed[-1])
        return elapsed


class TimelineSums:
    """Sums rows of the log into at most 32 segments, whose width doubles as time goes on.

    A state is seen only when something is drawn. So a segment opens with its first draw, and an
    area is the trapezoid rule's between successive draws.
    """

    def __init__(self) -> None:
        sums = np.zeros((0, 0, PLAIN_TERMS))
        self.line = Timeline(_NARROWEST, 0.0, (), (), sums, np.zeros((1, 1)), np.zeros((0, 0)))
        self._opened = 0  # segments that had a row before those being added
        self._last: Array | None = None  # the time and states of the latest row

    def add(self, streams: Indices, draws: Array, seen: Array, stream_count: int) -> None:
        """Add rows of the log. A last one of stream -1 only shows the state.

        Parameters
        ----------
        draws : (3, rows)
            The deviations, their `squares` and the durations.
        seen : (1 + states, rows)
            The time and the states.
        """
        self._make_room(float(seen[0, -1]), stream_count, len(seen) - 1)
        segment = (seen[0] / self.line.width).astype(np.intp)
        drawn = slice(len(streams) - (streams[-1] < 0))
        cell = segment[drawn] * stream_count + streams[drawn]
        terms = [*draws[:, drawn], None, *(seen[1:, drawn] * draws[0, drawn])]
        cells = self.line.sums.reshape(-1, len(terms))
        for term, weights in enumerate(terms):
            cells[:, term] += np.bincount(cell, weights, len(cells))
        self._add_levels(seen, segment)

    def _make_room(self, time: float, streams: int, states: int) -> None:
        width = max(self.line.width, 2.0 ** math.frexp(time / _MOST_TIME_SEGMENTS)[1] * (time > 0))
        old = coarser(self.line, width)
        count = int(time / width) + 1
        self._opened = len(old.sums)
        sums = np.zeros((count, streams, PLAIN_TERMS + states))
        edges, areas = np.zeros((count + 1, 1 + states)), np.zeros((count, states))
        for new, kept in zip((sums, edges, areas), (old.sums, old.edges, old.areas), strict=True):
            new[tuple(map(slice, kept.shape))] = kept
        self.line = old._replace(sums=sums, edges=edges, areas=areas)

    def _add_levels(self, seen: Array, segment: Indices) -> None:
        line, last = self.line, len(segment) - 1
        firsts = np.searchsorted(segment, np.arange(len(line.edges))).clip(max=last)
        line.edges[self._opened :] = seen[:, firsts[self._opened :]].T
        if self._last is not None:
            before = seen[:, 0].copy()
            before[: len(self._last)] = self._last
            line.areas[self._opened - 1] += (before + seen[:, 0])[1:] * (seen[0, 0] - before[0]) / 2
        self._last = seen[:, -1].copy()
        # Twice the area from each row to the next, and a zero after the last.
        slices = seen[1:].copy()
        slices[:, :-1] += seen[1:, 1:]
        slices *= np.diff(seen[0], append=seen[0, -1])
        totals = np.add.reduceat(slices, firsts[:-1], axis=1)
        line.areas[...] += (totals * (firsts[1:] > firsts[:-1])).T / 2
