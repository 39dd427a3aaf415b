"""Rows become independent units here, and nowhere else.

A unit is a replication, an antithetic pair, a block of runs or a batch. Whatever the
design, everything after this module sees one value a unit.

A control is always the *sum* of (draw - mu) over a unit's draws, divided by the mean
number of draws a unit. The sum has mean zero even when the number of draws is random
(Wald's identity), which a unit's own average has not; the divisor keeps beta per draw.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvreg.arrays import ROUNDING, Array, Indices, Mask, spread
from cvreg.arrays.moments import Moments

# Variation below these shares of a variable's spread before averaging is round-off.
_CANCELLED_CONTROL = 1e-8
_CANCELLED_RESPONSE = 1e-13


@dataclass(frozen=True)
class Control:
    """What is known of one control.

    Attributes
    ----------
    mu
        The mean of one draw; NaN where a stream's mean varied.
    beta
        A fixed coefficient, or None to estimate it.
    se
        The standard error of `mu`.
    recorded
        Whether a stream recorded it, so that `mu` is right by construction.
    origin
        In a comparison, the control's name within its own system.
    automatic
        Whether ``auto()`` brought it in, so that its coefficient is shrunk.
    """

    name: str
    mu: float
    beta: float | None = None
    se: float = 0.0
    recorded: bool = False
    origin: str | None = None
    automatic: bool = False

    @property
    def error_source(self) -> tuple[str, float, float]:
        """Equal for controls whose means are one estimate, and so share its error."""
        return self.origin or self.name, self.mu, self.se


@dataclass(frozen=True)
class Rows:
    """A table as arrays. Variables are in one order throughout: controls, then responses.

    Attributes
    ----------
    values : (variables, rows)
        For a control, the row's sum of ``draw - mu``.
    draws
        For each control, the draws in each row; None means one.
    means
        For each control, its mu in each row; None where all rows share one.
    held
        For each variable, whether it is a level that holds until the next row.
    labels
        The table's index.
    clock
        Each row's time, if there is one.
    observed
        For each response, 1 in the rows that have it and 0 elsewhere; None means every row.
        It is empty but for an event log with blanks.
    origin
        When the run began, if that is known from other runs on the same clock.
    """

    controls: tuple[Control, ...]
    responses: tuple[str, ...]
    values: Array
    draws: tuple[Array | None, ...]
    means: tuple[Array | None, ...]
    held: tuple[bool, ...]
    labels: Any
    clock: Array | None = None
    observed: tuple[Array | None, ...] = ()
    origin: float | None = None

    def __len__(self) -> int:
        return self.values.shape[1]

    @property
    def names(self) -> tuple[str, ...]:
        return (*(control.name for control in self.controls), *self.responses)

    def take(self, index: Indices | Mask | slice) -> Rows:
        def part(columns: tuple[Array | None, ...]) -> tuple[Array | None, ...]:
            return tuple(None if column is None else column[index] for column in columns)

        means = part(self.means)
        return replace(
            self,
            controls=tuple(
                control if mu is None else replace(control, mu=typical_mean(mu))
                for control, mu in zip(self.controls, means, strict=True)
            ),
            values=self.values[:, index],
            draws=part(self.draws),
            observed=part(self.observed),
            means=means,
            labels=self.labels[index],
            clock=None if self.clock is None else self.clock[index],
        )

    def noise(self) -> Array:
        """For each variable, the spread that could be left by averaging it to a constant."""
        step = 1 + len(self) // 10_000
        spreads = np.array([spread(row[::step]) for row in self.values])
        spreads[: len(self.controls)] *= _CANCELLED_CONTROL / mean_draws(self.draws)
        spreads[len(self.controls) :] *= _CANCELLED_RESPONSE
        return spreads


@dataclass(frozen=True)
class Totals:
    """Each variable's sum and count (or duration) in each group, as (variables, groups)."""

    sums: Array
    counts: Array

    def __len__(self) -> int:
        return self.sums.shape[1]

    def merged(self, starts: Indices) -> Totals:
        """Neighbouring groups added up; a new one begins at each of `starts`."""
        return Totals(*(np.add.reduceat(part, starts, axis=1) for part in (self.sums, self.counts)))

    def values(self, n_controls: int, *, pooled: bool) -> Array:
        """One value a group: a response's own mean, or its share in the pooled ratio.

        The pooled values R + (sum - R * count) / mean(count) average exactly to
        R = total / count, and their spread gives R's standard error.
        """
        q = n_controls
        typical = self.counts.mean(axis=1, keepdims=True)
        typical[typical == 0] = 1.0
        values = self.sums / typical
        if pooled:
            ratio = values[q:].mean(axis=1, keepdims=True)
            values[q:] += ratio * (1 - self.counts[q:] / typical[q:])
        else:
            values[q:] = self.sums[q:] / self.counts[q:]
        return values


@dataclass(frozen=True)
class Cells:
    """One long run as totals over short time intervals, between `edges`.

    The totals are of the controls, then of recorded series. The responses are
    ``mix @ series + offset``, and `held` marks the series that are levels. `deleted` is a
    warm-up that went by before the first edge.
    """

    controls: tuple[Control, ...]
    responses: tuple[str, ...]
    totals: Totals
    edges: Array
    mix: Array
    offset: Array
    held: tuple[bool, ...]
    deleted: float


@dataclass(frozen=True)
class Units:
    """Independent observations: controls (centred on mu), then responses.

    Attributes
    ----------
    values : (variables, units)
        None when the data went by in chunks and left only their `moments`.
    noise : (variables,)
        The spread that round-off alone could give.
    runs_each
        How much simulation one unit is, in runs (for a batch, in rows or time).
    """

    controls: tuple[Control, ...]
    responses: tuple[str, ...]
    moments: Moments
    values: Array | None
    noise: Array
    labels: Any = None
    runs_each: float = 1
    noun: str = "run"

    def __len__(self) -> int:
        return self.moments.n


def make_units(
    controls: tuple[Control, ...],
    responses: tuple[str, ...],
    data: Array | Moments,
    *,
    noise: Array | float = 0.0,
    labels: Any = None,
    runs_each: float = 1,
    noun: str = "run",
) -> Units:
    """Units from their values, adding the round-off of storing them to `noise`."""
    moments, values = (data, None) if isinstance(data, Moments) else (Moments.of(data), data)
    size = np.abs(moments.mean)
    size[: len(controls)] += [
        0.0 if math.isnan(control.mu) else abs(control.mu) for control in controls
    ]
    noise = noise + ROUNDING * size
    return Units(controls, responses, moments, values, noise, labels, runs_each, noun)


def typical_mean(mu: Array) -> float:
    """One figure for a known mean that may differ from row to row."""
    if not mu.ndim:
        return float(mu)
    present = mu[np.isfinite(mu)]
    return float(present[0] + (present - present[0]).mean()) if present.size else math.nan


def mean_draws(draws: Sequence[Array | None]) -> Array:
    """Each control's mean number of draws a row; one where it has none at all."""
    return np.array([1.0 if count is None else count.mean() or 1.0 for count in draws])


def each_row(rows: Rows) -> Units:
    """Every row is a unit."""
    values = rows.values
    if any(count is not None for count in rows.draws):
        values = values / np.r_[mean_draws(rows.draws), np.ones(len(rows.responses))][:, None]
    return make_units(rows.controls, rows.responses, values, labels=rows.labels)


def group_totals(rows: Rows, groups: Indices, count: int) -> Totals:
    """Totals of the rows in each of `count` numbered groups."""
    sizes = np.bincount(groups, minlength=count).astype(float)
    draws = [*rows.draws, *(rows.observed or [None] * len(rows.responses))]
    return Totals(
        np.array([np.bincount(groups, row, count) for row in rows.values]),
        np.array([sizes if own is None else np.bincount(groups, own, count) for own in draws]),
    )


def from_totals(
    rows: Rows, totals: Totals, labels: Any, pooled: Sequence[int], *, runs_each: float, noun: str
) -> Units:
    """A unit for each group of rows, which estimates the mean of the units' means.

    For the `pooled` responses it estimates total over count.
    """
    q = len(rows.controls)
    values = totals.values(q, pooled=False)
    if variables := [q + response for response in pooled]:
        values[variables] = totals.values(q, pooled=True)[variables]
    return make_units(
        rows.controls,
        rows.responses,
        values,
        noise=rows.noise(),
        labels=labels,
        runs_each=runs_each,
        noun=noun,
    )


def mean_errors(controls: Sequence[Control]) -> Array:
    """How errors in estimated means reach the controls, as (errors, controls).

    They add ``|errors @ beta|**2`` to the variance.
    """
    sources = [control.error_source for control in controls]
    distinct = [source for source in dict.fromkeys(sources) if source[2] > 0]
    shares = [[own[2] * (own == source) for own in sources] for source in distinct]
    return np.array(shares, dtype=float).reshape(len(distinct), len(controls))
