"""Recording one long run in constant memory."""

import math
from array import array
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvreg.arrays import Array
from cvreg.arrays.values import NotANumberError, as_float, as_floats
from cvreg.design import Design, RecordedSeries, Recording
from cvreg.errors import CvregError, check_count

_CELLS_A_BATCH = 32  # finer than batches, so a warm-up can be cut and no tail is lost
_ON_EDGE = 1e-9  # of a cell; a time on an edge falls the same way on any scale


class _Track:
    """One series: its sums about its first value, and its counts, in each cell."""

    __slots__ = ("counts", "level", "origin", "sums", "time", "timed")

    def __init__(self, cells: int, timed: bool, time: float, value: float) -> None:
        self.sums, self.counts = array("d", bytes(8 * cells)), array("d", bytes(8 * cells))
        self.timed, self.time, self.origin, self.level = timed, time, value, 0.0

    def halve(self) -> None:
        for cells in map(np.asarray, (self.sums, self.counts)):
            half = len(cells) // 2
            cells[:half] = cells[::2] + cells[1::2]
            cells[half:] = 0.0


class BatchMeans:
    """Records a run as it goes, for `fit`, without keeping its observations.

    It keeps totals over a fixed number of time intervals, and doubles their length
    whenever they fill up. Any simulator can call it. Times may be numbers, durations or dates;
    the last two count in seconds.

    Parameters
    ----------
    max_batches
        The number of batches that `fit` tries first.

    Examples
    --------
    >>> import cvreg, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> recorder = cvreg.BatchMeans()
    >>> for time in range(6000):
    ...     size = rng.exponential(2.0)
    ...     recorder.observe("size", time, size)
    ...     recorder.observe("cost", time, 3 * size + rng.normal())
    >>> round(cvreg.fit("cost ~ cv(size, mu=2)", recorder).estimate, 1)
    6.0
    """

    def __init__(self, max_batches: int = 60) -> None:
        self.max_batches = check_count("max_batches", max_batches, minimum=10)
        self._cells = self.max_batches * _CELLS_A_BATCH
        self._tracks: dict[str, _Track] = {}
        self._start = self._end = math.nan
        self._width = 0.0

    def __repr__(self) -> str:
        span = f", time {self._start:g} to {self._end:g}" if self._tracks else ""
        return f"<BatchMeans of {list(self._tracks)}{span}>"

    def observe(self, name: str, time: ArrayLike, value: ArrayLike) -> None:
        """Record one value, such as a customer's wait; or arrays of times and values."""
        if not (isinstance(time, float | int) and isinstance(value, float | int)):
            self._observe_many(name, time, value)
            return
        track = self._track(name, False, time, value)
        cell = self._cell(time)
        track.sums[cell] += value - track.origin
        track.counts[cell] += 1
        track.time = time

    def hold(self, name: str, time: float, level: float) -> None:
        """Record that a level, such as a queue's length, holds from `time` until changed.

        The last level holds until the latest time recorded under any name.
        """
        try:
            time, level = as_float(time, "The time", clock=True), as_float(level, "The level")
        except NotANumberError as error:
            raise CvregError(f"hold({name!r}, ...) takes two numbers. {error}") from None
        if math.isnan(time) or math.isnan(level):
            raise CvregError(f"hold({name!r}, ...) takes two numbers, both finite; one is missing.")
        track = self._track(name, True, time, level)
        self._integrate(track, time, track.sums, track.counts)
        track.time, track.level = time, level - track.origin

    def _observe_many(self, name: str, time: Any, value: Any) -> None:
        try:
            times, values = np.broadcast_arrays(
                as_floats(time, "The time", clock=True), as_floats(value, "The value")
            )
        except ValueError as error:
            cause = f" {error}" if isinstance(error, CvregError) else ""
            raise CvregError(
                f"observe({name!r}, ...) takes a time and a number, or equally long arrays of "
                f"them.{cause}"
            ) from None
        times, values = times.ravel(), values.ravel()
        if not len(times):
            return
        earlier = np.append(times[0], times[:-1])
        if len(faults := np.flatnonzero(~np.isfinite(times + values) | (times < earlier))):
            raise _bad_record(name, times[faults[0]], values[faults[0]], earlier[faults[0]])
        track = self._track(name, False, float(times[0]), float(values[0]))
        self._cell(float(times[(times > self._start).argmax()]))
        self._cell(float(times[-1]))
        cells = (np.maximum(times - self._start, 0) / (self._width or 1) + _ON_EDGE).astype(np.intp)
        np.asarray(track.sums)[:] += np.bincount(cells, values - track.origin, self._cells)
        np.asarray(track.counts)[:] += np.bincount(cells, minlength=self._cells)
        track.time = float(times[-1])

    def _track(self, name: str, timed: bool, time: float, value: float) -> _Track:
        track = self._tracks.get(name)
        if not math.isfinite(time + value) or (track is not None and time < track.time):
            raise _bad_record(name, time, value, track.time if track else time)
        if track is None:
            if not isinstance(name, str):
                raise CvregError(f"A series is named by text; got {name!r}.")
            if not self._tracks:
                self._start = self._end = time
            track = self._tracks[name] = _Track(self._cells, timed, time, value)
        elif track.timed != timed:
            raise CvregError(f"{name!r} was given to both observe and hold. Use two names.")
        return track

    def _cell(self, time: float) -> int:
        """The cell of `time`, after making room for it."""
        if time <= self._start:
            return 0
        if time > self._end:
            self._end = time
            # The first step sets the scale, so the unit of time decides nothing.
            self._width = self._width or (time - self._start) / 2**20
            while (time - self._start) / self._width + _ON_EDGE >= self._cells:
                self._width *= 2
                for track in self._tracks.values():
                    track.halve()
        return int((time - self._start) / self._width + _ON_EDGE)

    def _integrate(self, track: _Track, until: float, sums: Any, counts: Any) -> None:
        last, begin = self._cell(until), track.time
        for cell in range(self._cell(begin), last + 1):
            end = until if cell == last else self._start + (cell + 1) * self._width
            sums[cell] += track.level * (end - begin)
            counts[cell] += end - begin
            begin = end

    def __cvreg_table__(self) -> tuple[pd.DataFrame, Design]:
        if not self._width:
            raise CvregError("The recorder covers no time yet. Call observe or hold during a run.")
        used = self._cell(self._end) + 1
        edges = np.minimum(self._start + self._width * np.arange(used + 1), self._end)
        columns: dict[str, Array] = {"start": edges[:-1], "end": edges[1:]}
        series = {}
        for name, track in self._tracks.items():
            sums, counts = np.array(track.sums), np.array(track.counts)
            if track.timed:
                self._integrate(track, self._end, sums, counts)
            kept = series[name] = RecordedSeries(
                f"sum {name}", f"n {name}", track.timed, track.origin
            )
            columns[kept.total], columns[kept.count] = sums[:used], counts[:used]
        recording = Recording("start", "end", series, self.max_batches)
        return pd.DataFrame(columns), Design(recording=recording)


def _bad_record(name: str, time: float, value: float, earlier: float) -> CvregError:
    if math.isfinite(time + value):
        return CvregError(
            f"The clock of {name!r} goes backwards, from {earlier:g} to {time:g}. Record in time "
            "order, and use one recorder a run."
        )
    return CvregError(
        f"{name!r} was given {value} at time {time}. Record finite numbers only, and leave out "
        "those that are missing or masked."
    )
