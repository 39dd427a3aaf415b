"""The values of all the units together, for estimands that are not made of means.

A quantile of customers' waits needs every wait, and the unit that it belongs to. The values may be
the rows of a table, the levels of a log weighted by how long they held, or the sequences that a
model returned, which are kept as digests. All become a `Pool`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.digests import Digest
from cvreg.arrays.units import Rows
from cvreg.batching import Batching
from cvreg.batching.series import Series
from cvreg.design import Design
from cvreg.formula import Formula, TableScope
from cvreg.formula.columns import as_numbers
from cvreg.formula.parsing import Variable
from cvreg.formula.scope import Scope


@dataclass(frozen=True)
class Pool:
    """Values, each in a numbered group such as a run or a batch.

    Attributes
    ----------
    weights
        What each value counts for: a number of customers, a duration or a likelihood ratio.
    sizes : (groups,)
        What each group's values are a share of. That is the sum of their weights, unless these
        are likelihood ratios.
    count
        The number of observations behind the values.
    tilted
        Whether the values were drawn by importance sampling.
    """

    values: Array
    weights: Array
    groups: Indices
    sizes: Array
    count: int
    tilted: bool = False

    @classmethod
    def of(cls, values: Array, groups: Indices, size: int, weights: Array | None = None) -> Pool:
        """`size` is the number of groups."""
        weights = np.ones(len(values)) if weights is None else weights
        return cls(values, weights, groups, _sums(groups, weights, size), len(values))

    @property
    def is_simple(self) -> bool:
        """Whether each group is one unweighted value, so that counts are binomial."""
        alone = len(self.values) == len(self.sizes) == self.count
        return alone and bool((self.sizes == 1).all() and (self.weights == 1).all())

    def regrouped(self, groups: Indices, size: int) -> Pool:
        """The pool with group g made part of ``groups[g]``, or left out if that is negative."""
        wanted = groups >= 0
        sizes = _sums(groups[wanted], self.sizes[wanted], size)
        if wanted.all():
            return replace(self, groups=groups[self.groups], sizes=sizes)
        kept = wanted[self.groups]
        count = round(self.count * sizes.sum() / (self.sizes.sum() or 1.0))
        members = self.values[kept], self.weights[kept], groups[self.groups[kept]]
        return Pool(*members, sizes, count, self.tilted)

    def of_rows(self, rows: Indices) -> Pool:
        """Some groups' values. Each group's lie together, which spares a search of them all."""
        starts, stops = np.searchsorted(self.groups, [rows, rows + 1])
        lengths, sizes = stops - starts, self.sizes[rows]
        groups = np.repeat(np.arange(len(rows)), lengths)
        places = np.arange(len(groups)) + (stops - np.cumsum(lengths))[groups]
        return Pool(self.values[places], self.weights[places], groups, sizes, int(sizes.sum()))

    def weighted(self, ratios: Array, units: Indices) -> Pool:
        """The pool with a likelihood ratio for each group, which is part of one of `units`.

        A size that all units share is known. One that varies has a mean to estimate.
        """
        known = np.ptp(np.bincount(units, self.sizes)) == 0
        weights, sizes = self.weights * ratios[self.groups], self.sizes * (1 if known else ratios)
        return replace(self, weights=weights, sizes=sizes, tilted=bool((ratios != 1).any()))

    def totals(self, counted: Array | Mask) -> Array:
        """Each group's weight, with each value counted by the given fraction."""
        return _sums(self.groups, self.weights * counted, len(self.sizes))

    def mean(self, counted: Array | Mask) -> float:
        """The pooled mean of something that each value has."""
        return float(self.weights @ counted / self.sizes.sum())

    def linearised(self, counted: Array | Mask) -> Array:
        """m + (total - m size) / mean(size) for each group, which average to that `mean` m."""
        mean = self.mean(counted)
        return mean + (self.totals(counted) - mean * self.sizes) / self.sizes.mean()


def _sums(groups: Indices, weights: Array, size: int) -> Array:
    return np.bincount(groups, weights, size).astype(float, copy=False)


def recorded_pools(
    by_cell: Mapping[int, Pool], edges: Array, batching: Batching
) -> tuple[dict[int, Pool], dict[int, Pool]]:
    """A recorded run's pools without its warm-up: by batch, and by cell."""
    starts = edges[:-1]
    first = int(np.searchsorted(starts, batching.edges[0]))
    numbers, batches = np.arange(len(starts)) - first, _batch_at(starts[first:], batching.edges)
    kept = {place: pool.regrouped(numbers, len(batches)) for place, pool in by_cell.items()}
    return {place: pool.regrouped(batches, batching.count) for place, pool in kept.items()}, kept


def in_batches(series: Series, variable: int, k: int) -> Pool:
    """One variable of a long run, in k batches."""
    rows, edges = series.data, series.edges(k)
    assert isinstance(rows, Rows)
    values = rows.values[variable]
    places = np.arange(len(rows)) if rows.clock is None else rows.clock
    if rows.held[variable]:  # a level counts for as long as it holds, in each batch that it spans
        times = np.union1d(places[places > edges[0]], edges)
        levels = values[np.searchsorted(places, times[:-1], side="right") - 1]
        return Pool.of(levels, _batch_at(times[:-1], edges), k, np.diff(times))
    kept = np.arange(len(rows) - series.observations, len(rows))
    observed = rows.observed[variable - len(rows.controls)] if rows.observed else None
    kept = kept if observed is None else kept[observed[kept] > 0]
    return Pool.of(values[kept], _batch_at(places[kept], edges), k)


def _batch_at(places: np.ndarray, edges: Array) -> Indices:
    return np.searchsorted(edges[1:-1], places, side="right")


def joined(runs: list[Pool]) -> Pool:
    """Pools of one group each, as one pool."""
    values = np.concatenate([run.values for run in runs])
    weights = np.concatenate([run.weights for run in runs])
    groups = np.repeat(np.arange(len(runs)), [len(run.values) for run in runs])
    return Pool.of(values, groups, len(runs), weights)


def sequence_pools(
    formula: Formula, table: pd.DataFrame, design: Design, variables: Mapping[str, Any]
) -> dict[int, Pool]:
    """For each pooled response with many values a row, those values by row of the table."""
    scope = Scope(list(design.recording.series if design.recording else table.columns), variables)
    pools, kept = {}, design.sequences or {}
    for place in formula.pooled:
        response = formula.responses[place]
        name = _sequence_in(response, scope, design)
        if name is None:
            continue
        digests = kept[name]
        if design.recording is None:
            _check_means(response, table[name], digests)
        pool = _pool(digests)
        own = TableScope(pd.DataFrame({name: pool.values}), variables)
        pools[place] = replace(pool, values=own.numbers(response.expression))
    return pools


def _sequence_in(response: Variable, scope: Scope, design: Design) -> str | None:
    columns = {scope.column(name) for name in response.expression.names} - {None}
    found = [name for name in design.sequences or () if name in columns]
    if design.recording is not None and not found:
        raise response.origin.error(
            "Only totals of this were kept, and this estimand needs the values. steady_state() "
            "keeps those of a tally, and a station's waits and times. For anything else, fit a "
            'table of the observations with batch="auto".'
        )
    if found and len(columns) > 1:
        raise response.origin.error(
            f"The values of {found[0]!r} are kept in order of size, so they cannot be matched with "
            "another response's. Work this out in the model, and report it as its own sequence."
        )
    return found[0] if found else None


def _check_means(response: Variable, column: pd.Series, digests: Sequence[Digest]) -> None:
    means = np.array([digest.mean for digest in digests])
    if not np.array_equal(means, as_numbers(column), equal_nan=True):
        raise response.origin.error(
            f"{column.name!r} is a sequence in some runs and one number in others, or its column "
            "was changed after the runs. Return a sequence from every run of every system."
        )


def _pool(digests: Sequence[Digest]) -> Pool:
    values, counts = zip(*(digest.points() for digest in digests), strict=True)
    rows = np.repeat(np.arange(len(digests)), list(map(len, values)))
    pool = Pool.of(np.concatenate(values), rows, len(digests), np.concatenate(counts, dtype=float))
    return replace(pool, count=int(pool.sizes.sum()))
