"""The second step of every verb: a formula is evaluated on the data, once.

What comes of it is arrays, in one group for each fit, on which all later steps work. A table gives
each group its rows. Chunks are summed as they pass, so that memory does not grow with their number,
and a recorded run gives the totals that it kept.

A row with a blank is dropped, unless that would change the path of a level, or move the mean of a
recorded control.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, Generic

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.moments import Moments
from cvreg.arrays.units import Cells, Control, Rows
from cvreg.design import Design
from cvreg.errors import CvregError, counted, listing
from cvreg.formula import (
    Evaluated,
    Formula,
    FormulaError,
    TableScope,
    caller_variables,
    evaluate,
    with_quoting_hint,
)
from cvreg.formula.columns import as_clock, finite_numbers, named_column, row_name
from cvreg.formula.evaluation import Target
from cvreg.formula.recorded import evaluate_recording
from cvreg.formula.scope import Scope
from cvreg.preparation import exports
from cvreg.preparation.labels import as_label, common_spellings
from cvreg.preparation.pools import Pool, sequence_pools
from cvreg.preparation.repeats import run_numbers
from cvreg.preparation.sources import (
    Arrangement,
    Given,
    Source,
    for_chunks,
    for_recording,
    for_runs,
    for_table,
)

Key = tuple[Hashable, ...]


@dataclass(frozen=True)
class Group:
    """The rows of one scenario.

    Attributes
    ----------
    units, weights, numbers
        Each row's unit label, likelihood ratio, and seed or run number, where there are any.
    positions
        Where the rows are in the table; None for all of it.
    system
        The key of these rows' system in their `Design`.
    sequences
        For a pooled response with other than one value a row, those of every row of the table.
    filtered
        Whether runs with recorded controls were taken out, perhaps for what happened in them.
    """

    rows: Rows
    units: pd.Series | None
    weights: Array | None
    numbers: np.ndarray | None
    positions: Indices | None
    system: Hashable
    sequences: Mapping[int, Pool]
    filtered: bool

    def take(self, index: Indices) -> Group:
        """Some of its rows."""
        return replace(
            self,
            rows=self.rows.take(index),
            units=None if self.units is None else self.units.iloc[index],
            weights=None if self.weights is None else self.weights[index],
            numbers=None if self.numbers is None else self.numbers[index],
            positions=index if self.positions is None else self.positions[index],
        )


@dataclass(frozen=True)
class Segment:
    """What is kept of successive rows that went by in chunks.

    Attributes
    ----------
    moments, steps
        Of the rows and of the differences between neighbours; None where there are none.
    ends : (variables, 2)
        The first and last row.
    draws
        Each control's total number of draws.
    """

    controls: tuple[Control, ...]
    responses: tuple[str, ...]
    moments: Moments | None
    steps: Moments | None
    ends: Array
    draws: Array

    @classmethod
    def of(cls, rows: Rows) -> Segment:
        values, n = rows.values, len(rows)
        return cls(
            rows.controls,
            rows.responses,
            Moments.of(values) if n else None,
            Moments.of(np.diff(values, axis=1)) if n > 1 else None,
            values[:, [0, -1] if n else []],
            np.array([n if draws is None else draws.sum() for draws in rows.draws], dtype=float),
        )

    def followed_by(self, later: Segment) -> Segment:
        if self.moments is None or later.moments is None:
            return later if self.moments is None else self
        share = later.moments.n / (self.moments.n + later.moments.n)
        controls = []
        for mine, theirs in zip(self.controls, later.controls, strict=True):
            if (mine.beta, mine.se) != (theirs.beta, theirs.se):
                raise CvregError(
                    f"beta or se of {mine.name!r} differs between chunks. Give numbers."
                )
            controls.append(replace(mine, mu=mine.mu + share * (theirs.mu - mine.mu)))
        steps = Moments.of(later.ends[:, :1] - self.ends[:, 1:])
        for part in filter(None, (self.steps, later.steps)):
            steps = steps.merge(part)
        return Segment(
            tuple(controls),
            self.responses,
            self.moments.merge(later.moments),
            steps,
            np.column_stack([self.ends[:, 0], later.ends[:, 1]]),
            self.draws + later.draws,
        )


@dataclass(frozen=True)
class RecordedRun:
    """One long run that was kept as totals, with the values of each pooled response by cell."""

    cells: Cells
    pools: Mapping[int, Pool]


@dataclass
class Dropped:
    """A count of the rows left out for missing values."""

    rows: int = 0
    of: int = 0
    names: list[str] = field(default_factory=list)
    blocks: bool = False

    def add(self, other: Dropped) -> None:
        self.rows, self.of = self.rows + other.rows, self.of + other.of
        self.names = list(dict.fromkeys(self.names + other.names))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add the count to an error, which the dropped rows may well have caused."""
        try:
            yield
        except CvregError as error:
            if not self.rows:
                raise
            raise CvregError(f"{error} ({self._count()}.)") from None

    def _count(self) -> str:
        return (
            f"Dropped {self.rows:,} of {counted(self.of, 'row')} for missing values in "
            f"{listing(self.names)}{', each with its whole block' if self.blocks else ''}"
        )

    def notes(self) -> list[str]:
        if not self.rows:
            return []
        return [
            f"{self._count()}. If they are not missing at random, mu may not hold for the rest, "
            "which biases the estimate."
        ]


@dataclass(frozen=True)
class Observations(Generic[Given]):
    """The formula's variables, in one group for each value of the `by` columns.

    Attributes
    ----------
    by
        The grouping columns' own names; without any, the one key is ``()``.
    options
        The arguments, with those that a design supplies.
    targets
        What to estimate from the responses; empty if they are all plain means.
    automatic
        Whether the formula has ``auto()``.
    responses_of
        For runs, the responses' values in other rows of their table, as (responses, rows).
    """

    groups: Mapping[Key, Group | Segment | RecordedRun]
    by: tuple[Hashable, ...]
    options: Given
    notes: list[str]
    targets: tuple[Target, ...]
    dropped: Dropped = field(default_factory=Dropped)
    design: Design | None = None
    automatic: bool = False
    responses_of: Callable[[pd.DataFrame], Array] | None = None


def observe(formula: Formula, source: Source, options: Given) -> Observations[Given]:
    """Evaluate a formula on data of any kind."""
    design, variables = source.design, caller_variables() if formula.trusted else {}
    try:
        if design is not None and design.recording is not None:
            seen = _observe_recording(formula, source, options, variables)
        elif source.more is not None:
            seen = _observe_chunks(formula.with_responses(()), source, options, variables)
        else:
            formula = formula.with_responses(design.responses if design else ())
            if design is not None:
                options = for_runs(options, design, source.table, held=formula.has_levels)
            options = for_table(options, held=formula.has_levels)
            seen = _observe_table(formula, source, options, variables)
            seen = replace(seen, responses_of=partial(_responses_of, formula, variables))
    except FormulaError as error:
        raise with_quoting_hint(error, source.names) from error.__cause__
    if not seen.groups:
        raise CvregError("There are no rows to fit; at least 2 are needed in each group.")
    notes = source.notes_for(options) + seen.notes + seen.dropped.notes()
    return replace(seen, notes=notes, design=design, automatic=formula.auto is not None)


def _responses_of(formula: Formula, variables: Mapping[str, Any], table: pd.DataFrame) -> Array:
    scope = TableScope(table, variables)
    values = (scope.numbers(response.expression) for response in formula.responses)
    return np.array([np.broadcast_to(own, len(table)) for own in values])


def _observe_recording(
    formula: Formula, source: Source, options: Given, variables: Mapping[str, Any]
) -> Observations[Given]:
    table, design = source.table, source.design
    assert design is not None
    assert design.recording is not None
    options = for_recording(options, design.recording.max_batches)
    cells, targets, notes = evaluate_recording(formula, table, design, options.means, variables)
    run = RecordedRun(cells, sequence_pools(formula, table, design, variables))
    return Observations({(): run}, (), options, notes, targets)


def _observe_chunks(
    formula: Formula, source: Source, options: Given, variables: Mapping[str, Any]
) -> Observations[Given]:
    remedy = "needs all the rows at once. Join the chunks first: pandas.concat(chunks)."
    if formula.auto:
        raise formula.auto.error(f"auto() {remedy}")
    for response in formula.responses:
        if response.part_of and response.kind and response.kind.pooled:
            raise response.origin.error(f"{response.part_of.origin.text} {remedy}")
    options = for_table(for_chunks(options), held=formula.has_levels)
    segments: dict[Key, Segment] = {}
    dropped = Dropped()
    notes: list[str] = []
    for table in chain([source.table], source.more or ()):
        seen = _observe_table(formula, replace(source, table=table), options, variables)
        dropped.add(seen.dropped)
        notes += [note for note in seen.notes if note not in notes]
        for key, group in seen.groups.items():
            assert isinstance(group, Group)
            _extend(segments, key, Segment.of(group.rows))
    return replace(seen, groups=_join_spellings(segments, seen.by), notes=notes, dropped=dropped)


def _observe_table(
    formula: Formula, source: Source, options: Given, variables: Mapping[str, Any]
) -> Observations[Given]:
    table, design = source.table, source.design
    evaluated, exported = _evaluate(formula, source, options, variables)
    sequences: dict[int, Pool] = {}
    if design is not None and design.sequences:
        sequences = sequence_pools(formula, table, design, variables)
        evaluated = _with_empty_runs(evaluated, sequences)
        evaluated.notes.extend(_averaged_notes(formula, design, variables))
    notes = evaluated.notes + exports.average_notes(table, formula, evaluated.rows)
    by = [source.labels(name, "by", notes) for name in options.by]
    units = None if options.unit is None else source.labels(options.unit, "unit", notes)

    rows, missing, targets = evaluated.rows, evaluated.missing, evaluated.targets
    if missing and options.missing != "raise":
        if any(rows.held):
            rows, cautions = _as_event_log(rows)
            missing, notes = {}, notes + cautions
        elif _dropping_biases(rows, formula, design, options, by, units):
            rows, targets, cautions = _where_present(rows, targets, sequences)
            blanks = zip(rows.controls, np.isnan(rows.values), strict=False)
            missing, notes = {control.name: gaps for control, gaps in blanks}, notes + cautions
    gaps = [
        (column.name, column.isna().to_numpy()) for column in (*by, units) if column is not None
    ]
    weights = None
    if options.time is not None:
        column = named_column(table, options.time, "time")
        rows = replace(rows, clock=(clock := as_clock(column)))
        gaps.append((column.name, np.isnan(clock)))
    if options.likelihood_ratio is not None:
        column = named_column(table, options.likelihood_ratio, "likelihood_ratio")
        gaps.append((column.name, np.isnan(weights := _weights(column))))
    if any(rows.held) and options.missing is None:
        _check_steps_are_placed(table, rows, gaps)
    for name, blank in gaps:
        missing[str(name)] = missing.get(str(name), False) | blank
    keep, dropped = _usable_rows(table, missing, options.missing, design)

    numbers, filtered = None if design else run_numbers(table), bool(design and design.filtered)
    whole, groups = Group(rows, units, weights, numbers, None, None, sequences, filtered), {}
    for key, index in _positions(by).items():
        system = None
        if design is not None and design.by is not None and index is not None:
            system = as_label(table[design.by].iloc[index[0]])
        if keep is not None:
            index = np.flatnonzero(keep) if index is None else index[keep[index]]
        group = whole if index is None else whole.take(index)
        groups[key] = replace(
            group,
            rows=_with_own_means(group.rows, design, system),
            system=system,
            filtered=exports.lacks_runs(table, index) if exported else filtered,
        )
    names = tuple(column.name for column in by)
    return Observations(groups, names, options, notes, targets, dropped)


def _dropping_biases(
    rows: Rows,
    formula: Formula,
    design: Design | None,
    options: Arrangement,
    by: list[pd.Series],
    units: pd.Series | None,
) -> bool:
    """Whether the rows are runs that should be kept, though they lack a response.

    A table under a fixed formula loses them all the same, as it would in ``lm``.
    """
    if design is None:
        if not (formula.auto and rows.controls) or options.given("batch", "warmup", "time"):
            return False
        return units is None or not pd.MultiIndex.from_arrays([*by, units]).has_duplicates
    if rows.controls or not design.paired or units is None:
        return bool(rows.controls)
    # One system would lose the runs in which another has no value.
    absent, labels = np.isnan(rows.values).any(axis=0), units.to_numpy()
    return bool(np.isin(labels[~absent], labels[absent]).any())


def _where_present(
    rows: Rows, targets: tuple[Target, ...], sequences: dict[int, Pool]
) -> tuple[Rows, tuple[Target, ...], list[str]]:
    """Keep the runs that lack a response, as runs with no observation of it.

    Without them the controls would no longer have their known means: a run that has no wait had few
    arrivals. So a mean becomes the ratio of (y, or else 0) to (1 where there is a y), and each part
    is adjusted over all the runs. A pooled estimand gets its values in `sequences`.
    """
    q, names, notes = len(rows.controls), list(rows.responses), []
    values, own = list(rows.values), list(targets or map(Target, names, zip(range(len(names)))))
    for j, target in enumerate(own):
        absent = np.isnan([values[q + column] for column in target.columns]).any(axis=0)
        if not absent.any():
            continue
        if absent.all():
            raise CvregError(f"{target.name!r} is missing in every run. Supply its values.")
        if target.kind is None:
            wording, columns = f"mean of {target.name} where present", (*target.columns, len(names))
            own[j] = replace(target, columns=columns, wording=wording)
            names.append(f"{target.name} is present")
            values.append(1.0 - absent)
        elif target.kind.pooled:
            column, present = target.columns[0], np.flatnonzero(~absent)
            sequences[column] = Pool.of(values[q + column][present], present, len(rows))
        for column in target.columns:
            values[q + column] = np.where(absent, 0.0, values[q + column])
        notes.append(
            f"{target.name!r} is missing in {absent.sum():,} of {counted(len(rows), 'run')}. The "
            "estimate is for those that have it; the others are kept, to avoid a bias."
        )
    if not notes:
        return rows, targets, []
    held = (False,) * len(values)
    return replace(rows, responses=tuple(names), values=np.array(values), held=held), (*own,), notes


def _with_empty_runs(evaluated: Evaluated, pools: Mapping[int, Pool]) -> Evaluated:
    """A run without customers has no mean, but nothing is missing from the pool."""
    rows, names = evaluated.rows, evaluated.rows.names
    filled = [len(rows.controls) + place for place in pools]
    rows.values[filled] = np.nan_to_num(rows.values[filled])
    needed = {name for variable, name in enumerate(names) if variable not in filled}
    missing = {name: gaps for name, gaps in evaluated.missing.items() if name in needed}
    return replace(evaluated, missing=missing)


def _averaged_notes(formula: Formula, design: Design, variables: Mapping[str, Any]) -> list[str]:
    """A note where a term that looks meant for each customer gets only their mean."""
    scope, notes = Scope(list(design.sequences or ()), variables), []
    for place, response in enumerate(formula.responses):
        name = next(filter(None, map(scope.column, response.expression.names)), None)
        if name is None or place in formula.pooled:
            continue
        if response.part_of is not None and response.kind is not None:
            notes.append(
                f"{response.part_of.origin.text} uses each run's mean of {name!r}, not its total. "
                "For total over total, return the totals from the model."
            )
        elif not response.expression.arithmetic:
            notes.append(
                f"{response.origin.text} is applied to each run's mean of {name!r}, not to each of "
                "its values. For the share of values that meet a condition, write share(...); for "
                "anything else, work it out in the model and return it as a response."
            )
    return notes


def _evaluate(
    formula: Formula, source: Source, options: Arrangement, variables: Mapping[str, Any]
) -> tuple[Evaluated, bool]:
    """The formula's variables, and whether a control is the stream of an exported table."""
    scope = TableScope(source.table, variables, chunked=source.more is not None)
    if source.design is not None:
        return evaluate(formula, scope, options.means, source.design.streams), False
    found = exports.exported_streams(source.table)
    streams = exports.streams_without_mu(found, formula, options.means) if found else {}
    evaluated = evaluate(formula, scope, options.means, streams)
    evaluated.notes.extend(exports.lost_design_notes(source.table, options, bool(found)))
    if not found:
        return evaluated, False
    rows = exports.summing_draws(evaluated.rows, found)
    blanks = dict(zip(rows.names, np.isnan(rows.values), strict=True))
    missing = {name: blanks.get(name, gaps) for name, gaps in evaluated.missing.items()}
    missing |= {name: gaps for name, gaps in blanks.items() if gaps.any()}
    exported = any(control.name.removesuffix("_cv") in found for control in rows.controls)
    return replace(evaluated, rows=rows, missing=missing), exported


def _weights(column: pd.Series) -> Array:
    weights = finite_numbers(column)
    if (weights < 0).any():
        position = int((weights < 0).argmax())
        raise CvregError(
            f"A likelihood ratio cannot be negative, but {column.name!r} is {weights[position]:g} "
            f"in {row_name(column.index, position)}. If these are logarithms, take exp() first."
        )
    return weights


def _positions(by: list[pd.Series]) -> dict[Key, Indices | None]:
    """Each group's rows, in order of appearance; None stands for every row."""
    if not by:
        return {(): None}
    labelled = np.flatnonzero(np.logical_and.reduce([column.notna().to_numpy() for column in by]))
    if not len(labelled):
        return {}
    codes = np.zeros(len(labelled), dtype=np.intp)
    for column in by:
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own[labelled])[0]
    order = labelled[np.argsort(codes, kind="stable")]
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    firsts = [part[0] for part in parts]
    keys = zip(*(map(as_label, column.iloc[firsts].tolist()) for column in by), strict=True)
    return dict(zip(keys, parts, strict=True))


def _with_own_means(rows: Rows, design: Design | None, system: Hashable) -> Rows:
    """Each stream's control with this system's own mean."""
    if design is None or design.by is None:
        return rows
    controls = tuple(
        replace(control, mu=design.streams[control.name].means.get(system, math.nan))
        if control.recorded
        else control
        for control in rows.controls
    )
    return replace(rows, controls=controls)


def _usable_rows(
    table: pd.DataFrame, missing: dict[str, Mask], policy: str | None, design: Design | None
) -> tuple[Mask | None, Dropped]:
    """The rows to keep, or None for all of them. `missing` marks each variable's blanks."""
    missing = {name: gaps for name, gaps in missing.items() if gaps.any()}
    if not missing:
        return None, Dropped(of=len(table))
    if policy == "raise":
        name, gaps = next(iter(missing.items()))
        raise CvregError(
            f"{name!r} is missing in {counted(int(gaps.sum()), 'row')}, first in "
            f"{row_name(table.index, int(gaps.argmax()))}. Supply the values, or pass "
            'missing="drop" for an estimate from the rows that have them.'
        )
    lost = np.logical_or.reduce(list(missing.values()))
    blocks = False
    if design is not None and design.unit is not None:
        names = [design.unit] if design.paired or design.by is None else [design.by, design.unit]
        block = table.groupby(names, sort=False, observed=True).ngroup().to_numpy()
        whole = np.isin(block, block[lost])
        lost, blocks = whole, bool(whole.sum() > lost.sum())
    return ~lost, Dropped(int(lost.sum()), len(table), list(missing), blocks)


def _as_event_log(rows: Rows) -> tuple[Rows, list[str]]:
    """Keep every row of a log with levels: each variable counts where it is filled in.

    Dropping a row would erase a step in a level's path. Blanks in the levels themselves are
    left for `carry_levels`, which sees one run at a time.
    """
    blanks, q = np.isnan(rows.values), len(rows.controls)
    values = rows.values.copy()
    counts = [*rows.draws, *[None] * len(rows.responses)]
    levels: list[str] = []
    others: list[str] = []
    for j in np.flatnonzero(blanks.any(axis=1)):
        if blanks[j].all():
            raise CvregError(f"{rows.names[j]!r} is missing in every row. Supply its values.")
        (levels if rows.held[j] else others).append(rows.names[j])
        if not rows.held[j]:
            values[j, blanks[j]] = 0.0
            count = counts[j]
            counts[j] = np.where(blanks[j], 0.0, 1.0 if count is None else count)
    notes = []
    if others:
        notes.append(
            f"Rows with a missing value in {listing(others)} were kept, since the time average "
            "needs them. Such a blank counts as no observation."
        )
    if levels:
        notes.append(f"Where {listing(levels)} is missing, the level before was taken to hold.")
    return replace(rows, values=values, draws=tuple(counts[:q]), observed=tuple(counts[q:])), notes


def _check_steps_are_placed(
    table: pd.DataFrame, rows: Rows, gaps: Sequence[tuple[Hashable, Mask]]
) -> None:
    """Refuse a level without its time, run or group: the level before would seem to go on."""
    steps = ~np.isnan(rows.values[np.flatnonzero(rows.held)]).all(axis=0)
    for name, blank in gaps:
        if (lost := blank & steps).any():
            raise CvregError(
                f"{name!r} is missing in {counted(int(lost.sum()), 'row')} with a level, first in "
                f"{row_name(table.index, int(lost.argmax()))}, so the time average's path is "
                'unknown. Fill it in, or pass missing="drop" if those rows are no part of it.'
            )


def _extend(segments: dict[Key, Segment], key: Key, segment: Segment) -> None:
    segments[key] = segments[key].followed_by(segment) if key in segments else segment


def _join_spellings(segments: dict[Key, Segment], by: tuple[Hashable, ...]) -> dict[Key, Segment]:
    """One segment for each group, though its label was 2 in one chunk and "2" in the next."""
    spellings = [
        common_spellings(list(dict.fromkeys(key[place] for key in segments)), name)
        for place, name in enumerate(by)
    ]
    joined: dict[Key, Segment] = {}
    for key, segment in segments.items():
        labels = zip(spellings, key, strict=True)
        _extend(joined, tuple(spelling.get(label, label) for spelling, label in labels), segment)
    return joined
