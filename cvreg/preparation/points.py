"""For a regression: each unit's design point and replication.

A design point is one combination of the factors' values, within one system if the data are `Runs`.
A unit is a row, or the rows of one point that share a label of ``unit=`` or ``pair=``. Units that
share such a label across points make one replication, and are never taken as independent: they may
have had the same random numbers, or be customers of the same run.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np
import pandas as pd

from cvreg.arrays import Indices
from cvreg.errors import CvregError, counted
from cvreg.formula.columns import row_name
from cvreg.preparation.observations import Dropped, Group, Key, Observations
from cvreg.preparation.reduction import Sample, Study, reduce_to_units
from cvreg.preparation.sources import Given, Source


@dataclass(frozen=True)
class Layout(Generic[Given]):
    """The usable rows of the observations' groups, one group after another.

    Attributes
    ----------
    points
        The factors' values at each design point.
    rows
        Each row's place in the table.
    point, unit, replication
        Each row's, numbered from 0 in order of appearance. `unit` is None if every row is one.
    """

    seen: Observations[Given]
    points: pd.DataFrame
    rows: Indices
    point: Indices
    unit: Indices | None
    replication: Indices

    @property
    def counts(self) -> Indices:
        """The number of units at each point."""
        return np.bincount(self.point if self.unit is None else self.point[firsts(self.unit)])

    @property
    def paired(self) -> bool:
        return self.unit is not None and bool(self.replication.max() < self.unit.max())

    @property
    def repeats_points(self) -> bool:
        """Whether a replication has several units at one point."""
        return bool(distinct_rows([self.point, self.replication]).max() + 1 < self.counts.sum())

    @property
    def splits_systems(self) -> bool:
        """Whether a factor varies between the runs of one system, as a random input does."""
        return self.seen.design is not None and len(self.points) > len(self.seen.groups)

    def reduced(self, *, by_point: bool) -> tuple[Study[Given], Indices, Indices]:
        """The samples, and the point and replication of each of their units, in order."""
        seen, order = self.seen, np.arange(len(self.rows))
        if seen.design is None and by_point:
            order = np.argsort(self.point, kind="stable")
            seen = replace(seen, groups=dict(self._by_point(order)), by=tuple(self.points.columns))
        elif seen.design is None or self.splits_systems:
            ends = np.cumsum([len(group.rows) for group in _groups(seen)])
            parts = zip(seen.groups, _groups(seen), np.split(order, ends[:-1]), strict=True)
            groups = {key: self._labelled(group, part) for key, group, part in parts}
            seen = replace(seen, groups=groups)
        if self.unit is not None:
            order = order[firsts(pd.factorize(self.unit[order])[0])]
        return reduce_to_units(seen), self.point[order], self.replication[order]

    def first_two(self) -> list[Sample]:
        """The samples of a table's first two design points."""
        (whole,) = _groups(self.seen)
        parts: dict[Key, Indices] = {
            (point,): np.flatnonzero(self.point == point) for point in (0, 1)
        }
        groups = {key: self._labelled(whole.take(part), part) for key, part in parts.items()}
        return list(
            reduce_to_units(replace(self.seen, groups=groups, by=("point",))).samples.values()
        )

    def _by_point(self, order: Indices) -> Iterator[tuple[Key, Group]]:
        (whole,) = _groups(self.seen)
        keys = self.points.itertuples(index=False, name=None) if self.points.size else [()]
        parts = np.split(order, np.cumsum(np.bincount(self.point))[:-1])
        for key, part in zip(keys, parts, strict=True):
            yield key, self._labelled(whole.take(part), part)

    def _labelled(self, group: Group, part: Indices) -> Group:
        return group if self.unit is None else replace(group, units=pd.Series(self.unit[part]))


def lay_out(
    seen: Observations[Given], source: Source, factors: pd.DataFrame, pair: str | None
) -> Layout[Given]:
    """`factors` has a row for each of the table's. `pair` is a table's column of shared seeds."""
    notes = list(seen.notes)
    seeds = None if pair is None else source.labels(pair, "pair", notes)
    needed = {str(name): column for name, column in factors.items()}
    seen = _without_blanks(
        replace(seen, notes=notes), source, needed | ({} if seeds is None else {str(pair): seeds})
    )
    groups = _groups(seen)
    rows = np.concatenate([_positions(group) for group in groups])
    if not len(rows):
        raise CvregError(" ".join(["There are no rows to fit.", *seen.notes]))
    system = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
    if len(groups) > 1 or len(rows) < len(factors):
        factors = factors.iloc[rows]
    point = distinct_rows([system, *(factors[name] for name in factors.columns)])
    unit, replication = None, np.arange(len(rows))
    if groups[0].units is not None:
        label = pd.factorize(pd.concat([group.units for group in groups]))[0]
        replication = label if seeds is None else pd.factorize(seeds.iloc[rows])[0]
        if seen.design is not None and not seen.design.paired:
            replication = distinct_rows([system, label])
        unit = distinct_rows([point, label, replication])
    points = factors if point[-1] == len(point) - 1 else factors.iloc[firsts(point)]
    return Layout(seen, points.reset_index(drop=True), rows, point, unit, replication)


def distinct_rows(columns: list[pd.Series | Indices]) -> Indices:
    """A number for each row, from 0 in order of appearance, which equal rows share."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        try:
            own, distinct = pd.factorize(column)
        except TypeError:
            name = getattr(column, "name", "")
            raise CvregError(f"The factor {name!r} holds lists. Give one value a row.") from None
        codes = pd.factorize(codes * len(distinct) + own)[0] if codes.any() else own
        if codes[-1] == len(codes) - 1:  # every row differs already
            break
    return codes


def firsts(codes: Indices) -> Indices:
    """Where each number first occurs, among numbers given in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _groups(seen: Observations[Given]) -> list[Group]:
    return [group for group in seen.groups.values() if isinstance(group, Group)]


def _positions(group: Group) -> Indices:
    return np.arange(len(group.rows)) if group.positions is None else group.positions


def _without_blanks(
    seen: Observations[Given], source: Source, columns: dict[str, pd.Series]
) -> Observations[Given]:
    """A table's rows that lack a factor or a seed are dropped, like those with no response."""
    blanks = {
        name: gaps for name, column in columns.items() if (gaps := column.isna().to_numpy()).any()
    }
    if not blanks:
        return seen
    if seen.options.missing == "raise" or seen.design is not None:
        name, gaps = next(iter(blanks.items()))
        raise CvregError(
            f"{name!r} is missing in {counted(int(gaps.sum()), 'row')}, first in "
            f"{row_name(source.table.index, int(gaps.argmax()))}. Supply the values"
            + (', or pass missing="drop".' if seen.design is None else ".")
        )
    (group,) = _groups(seen)
    lost = np.logical_or.reduce(list(blanks.values()))[_positions(group)]
    notes = Dropped(int(lost.sum()), len(source.table), list(blanks)).notes()
    groups: dict[Key, Group] = {(): group.take(np.flatnonzero(~lost))}
    return replace(seen, groups=groups, notes=seen.notes + notes)
