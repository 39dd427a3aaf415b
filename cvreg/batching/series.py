"""One long run, cut on demand into any number of batches of about equal length.

No row is dropped to make the batches equal. Their values are linearised about the pooled
ratio, total over count, so unequal counts bias nothing.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from cvreg.arrays import ROUNDING, Array, Indices
from cvreg.arrays.units import Cells, Control, Rows, Totals, group_totals
from cvreg.errors import CvregError, counted

_MSER_GROUP = 5


class Series(ABC):
    """Lengths are in rows, or in time units if the series is `timed`."""

    timed = True
    data: Rows | Cells

    @property
    def controls(self) -> tuple[Control, ...]:
        return self.data.controls

    @property
    @abstractmethod
    def observations(self) -> int:
        """The most batches that could be formed."""

    @property
    @abstractmethod
    def deleted(self) -> float:
        """The length of the warm-up that is gone."""

    @abstractmethod
    def edges(self, k: int) -> Array:
        """Where each of k batches starts, and the last one ends."""

    @abstractmethod
    def totals(self, k: int) -> Totals: ...

    @abstractmethod
    def starting_at(self, edge: float) -> Series: ...

    def after(self, warmup: float) -> Series:
        """The series without its warm-up."""
        first, last = self.edges(1)
        start = self.zero() + warmup
        if start >= last:
            unit = "time units" if self.timed else "rows"
            raise CvregError(
                f"warmup={warmup:g} leaves nothing of a run of {last - self.zero():g} {unit}. "
                "Shorten the warm-up, or run for longer."
            )
        return self.starting_at(max(start, first))

    def zero(self) -> float:
        """Where the run began: at 0 if the clock starts close to it, else at its first row."""
        first, last = self.edges(1)
        return _zero(first, last)

    def values(self, totals: Totals) -> Array:
        """The controls and responses in each batch."""
        values, q = totals.values(len(self.controls), pooled=True), len(self.controls)
        return np.vstack([values[:q], self._responses(values[q:])])

    def local_means(self, k: int) -> Array:
        """Each response's own mean in each of k segments; NaN where there is none."""
        with np.errstate(invalid="ignore"):
            means = self.totals(k).values(len(self.controls), pooled=False)
        return self._responses(means[len(self.controls) :])

    def _responses(self, series: Array) -> Array:
        return series

    def fine(self) -> tuple[Array, Array]:
        """The responses as means of about five observations, and their edges."""
        k = max(self.observations // _MSER_GROUP, 1)
        return self.values(self.totals(k))[len(self.controls) :], self.edges(k)

    def noise(self) -> Array | float:
        return self.data.noise() if isinstance(self.data, Rows) else 0.0


def _zero(first: float, last: float) -> float:
    return 0.0 if 0 <= first <= 0.01 * last else first


def even_starts(size: int, k: int) -> Indices:
    """k + 1 positions that cut `size` things into parts differing by at most one."""
    return np.arange(k + 1) * size // k


@dataclass(frozen=True)
class CountSeries(Series):
    """Rows in order, from `first` on."""

    data: Rows
    first: int = 0
    timed = False

    @property
    def observations(self) -> int:
        return len(self.data) - self.first

    @property
    def deleted(self) -> int:
        return self.first

    def zero(self) -> float:
        return 0

    def edges(self, k: int) -> Array:
        return self.first + even_starts(self.observations, k) * 1.0

    def totals(self, k: int) -> Totals:
        edges = self.first + even_starts(self.observations, k)
        sizes = np.diff(edges).astype(float)
        draws = [*self.data.draws, *[None] * len(self.data.responses)]
        counts = [sizes if n is None else np.add.reduceat(n, edges[:-1]) for n in draws]
        return Totals(np.add.reduceat(self.data.values, edges[:-1], axis=1), np.array(counts))

    def starting_at(self, edge: float) -> Series:
        return replace(self, first=int(edge))

    def fine(self) -> tuple[Array, Array]:
        k = self.observations // _MSER_GROUP
        whole = self.data.values[len(self.controls) :, self.first : self.first + k * _MSER_GROUP]
        means = whole.reshape(len(whole), k, _MSER_GROUP).mean(axis=2)
        return means, self.first + _MSER_GROUP * np.arange(k + 1.0)


@dataclass(frozen=True)
class TimeSeries(Series):
    """Rows with a clock that never goes back, from time `start` on."""

    data: Rows
    clock: Array
    start: float

    @property
    def observations(self) -> int:
        return len(self.clock) - int(self._rows_before(np.array([self.start]))[0])

    @property
    def deleted(self) -> float:
        return self.start - self.zero() if self.start > self.clock[0] else 0.0

    def zero(self) -> float:
        if self.data.origin is not None:
            return self.data.origin
        return _zero(float(self.clock[0]), float(self.clock[-1]))

    def edges(self, k: int) -> Array:
        return np.linspace(self.start, self.clock[-1], k + 1)

    def totals(self, k: int) -> Totals:
        edges = self.edges(k)
        bounds = np.append(self._rows_before(edges[:-1]), len(self.clock))
        rows = self.data.take(slice(bounds[0], None))
        totals = group_totals(rows, np.repeat(np.arange(k), np.diff(bounds)), k)
        for j in np.flatnonzero(self.data.held):
            levels, durations = self.data.values[j], np.diff(edges)
            # The area under a step function is linear between its steps, so it interpolates.
            areas = np.append(0.0, np.cumsum((levels[:-1] - levels[0]) * np.diff(self.clock)))
            totals.sums[j] = np.diff(np.interp(edges, self.clock, areas)) + levels[0] * durations
            totals.counts[j] = durations
        return totals

    def starting_at(self, edge: float) -> Series:
        return replace(self, start=edge)

    def _rows_before(self, edges: Array) -> Indices:
        # A row on an edge must fall on the same side however the clock is scaled.
        slack = 1e-14 * max(abs(self.clock[0]), abs(self.clock[-1]))
        return np.searchsorted(self.clock, edges - slack)


@dataclass(frozen=True)
class CellSeries(Series):
    """A recorded run, from cell `first` on. Batches are whole numbers of cells."""

    data: Cells
    first: int = 0

    @property
    def _cells(self) -> int:
        return len(self.data.totals) - self.first

    @property
    def _fewest(self) -> float:
        counts = self.data.totals.counts[len(self.controls) :, self.first :].sum(axis=1)
        return float(counts[~np.array(self.data.held)].min(initial=math.inf))

    @property
    def observations(self) -> int:
        return int(min(self._cells, self._fewest))

    @property
    def deleted(self) -> float:
        edges = self.data.edges
        if not self.first:
            return self.data.deleted
        return float(edges[self.first] - _zero(edges[0], edges[-1]))

    def edges(self, k: int) -> Array:
        return self.data.edges[self.first + even_starts(self._cells, k)]

    def totals(self, k: int) -> Totals:
        return self.data.totals.merged(self.first + even_starts(self._cells, k)[:-1])

    def starting_at(self, edge: float) -> Series:
        slack = 1e-14 * np.abs(self.data.edges).max()
        first = int(np.searchsorted(self.data.edges, edge - slack))
        return replace(self, first=min(first, len(self.data.totals) - 1))

    def _responses(self, series: Array) -> Array:
        mixed = [weights[weights != 0] @ series[weights != 0] for weights in self.data.mix]
        return np.array(mixed) + self.data.offset[:, None]

    def fine(self) -> tuple[Array, Array]:
        k = max(int(min(self._cells, self._fewest / _MSER_GROUP)), 1)
        return self.values(self.totals(k))[len(self.controls) :], self.edges(k)


# ---- Putting a table's rows in time order, where only one order makes sense ----

_LOCAL = 0.05  # the share of the run by which a row may be late, short of a restart


def series_of(rows: Rows) -> tuple[Series, list[str]]:
    """The rows as a series by count or by time, and a note if they had to be sorted."""
    if rows.clock is None:
        return CountSeries(rows), []
    clock, notes = rows.clock, []
    backwards = np.flatnonzero(np.diff(clock) < 0) + 1
    if len(backwards):
        _refuse_ambiguous(rows, clock, int(backwards[0]))
        order = np.argsort(clock, kind="stable")
        rows, clock = rows.take(order), clock[order]
        notes.append(
            f"The clock goes backwards at {counted(len(backwards), 'row')}, each time only a "
            "little, so the rows were sorted by it."
        )
    if clock[0] == clock[-1]:
        raise CvregError(f"The clock never moves from {clock[0]:g}. Name the column of times.")
    return TimeSeries(rows, clock, float(clock[0])), notes


def _refuse_ambiguous(rows: Rows, clock: Array, position: int) -> None:
    lateness = np.maximum.accumulate(clock) - clock
    restarts = lateness.max() > _LOCAL * np.ptp(clock)
    if restarts:
        position = int(lateness.argmax())
        cause = (
            "If these are several runs, name their column with unit=. If they are several "
            "scenarios, fit each with by=. If they are one run, sort the rows first."
        )
    elif any(rows.held) and len(np.unique(clock)) < len(clock):
        cause = "Some rows share a time, so the order of the levels is unknown. Sort them first."
    else:
        return
    raise CvregError(
        f"The clock goes backwards, from {clock[:position].max():g} to {clock[position]:g} in row "
        f"{rows.labels[position]}. {cause}"
    )


# ---- How much of the start to delete, by the marginal standard error rule on means of five ----

_LEFT_OUT = 5  # the last mean alone always scores zero, and the last few score near it


def mser_scores(means: Array) -> Array:
    """For each d, the sum of squares of ``means[d:]`` about their mean, over (k - d)**2.

    The scores share an arbitrary factor, which keeps their squares in range.
    """
    centred = (means - means[len(means) // 2 :].mean())[::-1]
    centred /= np.abs(centred).max() or 1.0
    kept = np.arange(1.0, len(means) + 1)
    squares = np.maximum(np.cumsum(centred**2) - np.cumsum(centred) ** 2 / kept, 0.0)
    return (squares / kept**2)[::-1][:-_LEFT_OUT]


def without_transient(series: Series) -> tuple[Series, bool]:
    """The series after the longest warm-up that any response needs, and whether it settled.

    A minimum in the second half means that the run is too short to tell; the best point of
    the first half is used then.
    """
    responses, edges = series.fine()
    k = responses.shape[1]
    if k < 2 * _LEFT_OUT:
        raise CvregError(
            f'warmup="auto" needs at least {10 * _LEFT_OUT} observations; there are '
            f"{series.observations}. Run for longer, or give the warm-up as a number."
        )
    cut, settled = 0, True
    for means in responses:
        if np.ptp(means) > ROUNDING * np.abs(means).max():
            scores = mser_scores(means)
            settled &= bool(scores.argmin() <= k // 2)
            cut = max(cut, int(scores[: k // 2 + 1].argmin()))
    return series.starting_at(float(edges[cut])), settled
