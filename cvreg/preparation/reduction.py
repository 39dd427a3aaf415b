"""The third step of every verb: each group's rows become independent units.

Everything later sees one value a unit, whatever the design. A unit is a row by default. With
``unit=`` it is the rows that share a label, such as the customers of one run or the runs of one
block, and in one long run it is a batch. `cvreg.arrays.units` has the arithmetic.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Generic

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices, norm
from cvreg.arrays.moments import Moments
from cvreg.arrays.units import Rows, Totals, Units, each_row, from_totals, group_totals, make_units
from cvreg.batching import Batching
from cvreg.batching.procedure import batch_means, record, warmed_up
from cvreg.batching.series import CellSeries, Series, series_of
from cvreg.design import Design
from cvreg.errors import CvregError, counted, group_label
from cvreg.estimation.analysis import too_few
from cvreg.formula.evaluation import Target
from cvreg.preparation.observations import Group, Key, Observations, RecordedRun, Segment
from cvreg.preparation.pools import Pool, in_batches, joined, recorded_pools
from cvreg.preparation.repeats import repeat_notes
from cvreg.preparation.sources import Arrangement, Given
from cvreg.preparation.traced import Traced, probe_notes, traced_recording, traced_runs
from cvreg.preparation.weights import weighted_units

_ROUND_OFF = 1e-9  # of the range between units
_BRIEF = 0.05  # the share of a run that may be given up while a level is still unknown


@dataclass(frozen=True)
class Sample:
    """The units of one fit, and what became known while forming them.

    Attributes
    ----------
    unchecked
        Whether the units are rows that were merely assumed to be independent.
    steps
        For chunks, the moments of the differences between successive rows.
    system
        The key of these runs' system in their `Design`; None without systems.
    positions
        Where a group's rows are in a plain table.
    traced
        With ``auto()``, what it may learn from: one entry, or one for each of two paired systems.
    filtered
        Whether runs were taken out, so that recorded controls may not have mean zero.
    targets
        What to estimate from the units' responses; empty if they are all plain means.
    pools, cell_pools
        By response, the values of a pooled estimand: grouped by unit, and for a recorded run also
        by cell, from which ``auto()`` learns.
    """

    units: Units
    batching: Batching | None = None
    notes: list[str] = field(default_factory=list)
    unchecked: bool = False
    steps: Moments | None = None
    system: Hashable = None
    positions: Indices | None = None
    traced: tuple[Traced, ...] | None = None
    filtered: bool = False
    targets: tuple[Target, ...] = ()
    pools: Mapping[int, Pool] = field(default_factory=dict)
    cell_pools: Mapping[int, Pool] = field(default_factory=dict)

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of what is to be estimated."""
        return tuple(target.name for target in self.targets) or self.units.responses

    def only(self, labels: pd.Index) -> Sample:
        """The sample of the units with these labels, in their order."""
        assert self.units.values is not None
        if labels.equals(self.units.labels):
            return self
        places, numbers = self.units.labels.get_indexer(labels), np.full(len(self.units), -1)
        numbers[places] = np.arange(len(places))
        values = self.units.values[:, places]
        units = replace(self.units, values=values, moments=Moments.of(values), labels=labels)
        pools = {key: pool.regrouped(numbers, len(places)) for key, pool in self.pools.items()}
        return replace(self, units=units, pools=pools)

    def squared_steps(self, weights: Array, combined: Array | None) -> float:
        """Successive differences of `combined`, ``weights @ variables``, over its variation."""
        if combined is not None:
            return (norm(np.diff(combined)) / norm(combined - combined.mean())) ** 2
        length = norm(self.units.moments.root @ weights)
        assert self.steps is not None
        drift = float(self.steps.mean @ weights) / length
        return (norm(self.steps.root @ weights) / length) ** 2 + self.steps.n * drift**2


@dataclass(frozen=True)
class Study(Generic[Given]):
    """The data as independent units, one sample for each value of the `by` columns."""

    samples: dict[Key, Sample]
    by: tuple[Hashable, ...]
    options: Given
    notes: list[str]


@contextmanager
def naming(by: tuple[Hashable, ...], key: Key) -> Iterator[None]:
    """Say in which group an error arose."""
    try:
        yield
    except CvregError as error:
        if not key:
            raise
        raise CvregError(f"For {group_label(by, key)}: {error}") from None


def reduce_to_units(seen: Observations[Given]) -> Study[Given]:
    seen, samples = _with_origins(seen), {}
    for key, group in seen.groups.items():
        with naming(seen.by, key), seen.dropped.explaining():
            if isinstance(group, Segment):
                sample = _reduce_segment(group)
            elif isinstance(group, RecordedRun):
                sample = _reduce_recorded(group, seen)
            else:
                sample = _reduce_group(group, seen)
        samples[key] = replace(sample, targets=seen.targets) if seen.targets else sample
    return Study(samples, seen.by, seen.options, seen.notes)


def _reduce_segment(segment: Segment) -> Sample:
    if segment.moments is None or segment.steps is None:
        raise too_few(segment.moments.n if segment.moments else 0, "row", segment.controls)
    per_draw = segment.moments.n / np.where(segment.draws > 0, segment.draws, segment.moments.n)
    scale = np.diag(np.r_[per_draw, np.ones(len(segment.responses))])
    units = make_units(segment.controls, segment.responses, segment.moments.transform(scale))
    return Sample(units, unchecked=True, steps=segment.steps.transform(scale))


def _reduce_recorded(run: RecordedRun, seen: Observations[Given]) -> Sample:
    recording, options, series = (
        seen.design.recording if seen.design else None,
        seen.options,
        CellSeries(run.cells),
    )
    assert recording is not None
    assert options.batch is not None
    units, batching, notes = batch_means(series, options.batch, options.warmup)
    traced = (traced_recording(recording, series, batching),) if seen.automatic else None
    pools, by_cell = recorded_pools(run.pools, run.cells.edges, batching)
    return Sample(units, batching, notes, traced=traced, pools=pools, cell_pools=by_cell)


def _reduce_group(group: Group, seen: Observations[Given]) -> Sample:
    options, design = seen.options, seen.design
    totalled = [column for target in seen.targets if target.wording for column in target.columns]
    sample = _reduce_rows(group, options, design, totalled)
    # The formula's own responses, without the columns that mark where one is present.
    marks = sum(own.kind is None and len(own.columns) > 1 for own in seen.targets)
    responses, evaluate = sample.units.responses[: -marks or None], seen.responses_of
    if seen.automatic:
        weighted = options.likelihood_ratio is not None
        traced = traced_runs(
            design, sample.system, weighted=weighted, responses=responses, evaluate=evaluate
        )
        sample = replace(sample, traced=(traced,))
    elif found := probe_notes(design, sample.system, sample.units, responses, evaluate):
        sample = replace(sample, notes=sample.notes + found)
    pooled = [own.columns[0] for own in seen.targets if own.kind and own.kind.pooled]
    pools = {column: _pool(group, column, sample, options) for column in pooled}
    return replace(sample, pools=pools, filtered=group.filtered)


def _pool(group: Group, column: int, sample: Sample, options: Arrangement) -> Pool:
    """One response's values in the units of `sample`."""
    rows = group.rows
    sequences = group.sequences.get(column)
    variable = len(rows.controls) + column
    if sample.batching is not None:
        series = series_of(_carry_levels(rows))[0].starting_at(sample.batching.edges[0])
        return in_batches(series, variable, sample.batching.count)
    if options.time is not None or options.warmup:
        runs, _ = _runs_after_warmup(rows, group.units, options)
        return joined([in_batches(run, variable, 1) for run in runs])
    everyone = np.arange(len(rows))
    if sequences is None:
        pool = Pool.of(rows.values[variable], everyone, len(rows))
    else:
        pool = sequences if group.positions is None else sequences.of_rows(group.positions)
    units = everyone if group.units is None else pd.factorize(group.units)[0]
    if group.weights is not None:
        pool = pool.weighted(group.weights, units)
    return pool.regrouped(units, len(sample.units))


def _reduce_rows(
    group: Group, options: Arrangement, design: Design | None, pooled: Sequence[int]
) -> Sample:
    """One scenario's sample. Rows with a `design` are runs that are known to be independent.

    For the `pooled` responses every row counts alike, and for the others every unit.
    """
    rows, labels = group.rows, group.units
    if not len(rows):
        raise too_few(0, "row", rows.controls)
    if labels is None and (options.batch is not None or options.warmup is not None):
        return _one_long_run(_carry_levels(rows), options)

    def reduce(rows: Rows) -> tuple[Units, list[str]]:
        if labels is None:
            return each_row(rows), []
        return _labelled_units(rows, labels, options, pooled, designed=design is not None)

    weights = group.weights
    units, notes = reduce(rows) if weights is None else weighted_units(rows, weights, reduce)
    if design is not None:
        cautions = (design.cautions or {}).get(group.system, ())
        return Sample(units, notes=[*cautions, *notes], system=group.system)
    notes += repeat_notes(units, group.numbers if labels is None else None)
    return Sample(units, notes=notes, unchecked=labels is None, positions=group.positions)


def _one_long_run(rows: Rows, options: Arrangement) -> Sample:
    whole, notes = series_of(rows)
    if options.batch is not None:
        units, batching, cautions = batch_means(whole, options.batch, options.warmup)
        return Sample(units, batching, notes + cautions)
    series, cautions = warmed_up(whole, options.warmup)
    batching = record(whole, series, series.observations, passed=not cautions)
    units = each_row(rows.take(slice(int(series.deleted), None)))
    return Sample(replace(units, noun="row"), batching, cautions, unchecked=True)


def _labelled_units(
    rows: Rows, labels: pd.Series, options: Arrangement, pooled: Sequence[int], *, designed: bool
) -> tuple[Units, list[str]]:
    """`designed` rows are whole runs, in blocks; others are the parts of runs."""
    codes, index = pd.factorize(labels)
    sizes = np.bincount(codes)
    notes: list[str] = []
    if options.time is None and not options.warmup:
        totals = group_totals(rows, codes, len(index))
    else:
        runs, notes = _runs_after_warmup(rows, labels, options)
        totals = _totals_of_runs(runs, index, rows, options.unit)
    if not designed:
        notes += _count_draws_once(rows, codes, totals)
    runs_each = int(sizes.max()) if designed else 1
    noun = "run" if designed and runs_each == 1 else "unit"
    index = index.rename(labels.name)
    return from_totals(rows, totals, index, pooled, runs_each=runs_each, noun=noun), notes


def _count_draws_once(rows: Rows, codes: Indices, totals: Totals) -> list[str]:
    """Where all a unit's rows repeat one draw, put that draw in `totals` in place of its sum.

    The sum of (draw - mu) has mean zero only if each draw enters once. Repeated, it is weighted
    by the number of rows, which may well depend on it.
    """
    notes, summed = [], False
    for j, draws in enumerate(rows.draws):
        drawn = slice(None) if draws is None else draws > 0
        values, unit = rows.values[j, drawn], codes[drawn]
        own = np.zeros(len(totals))
        own[unit] = values
        # A value worked out anew for each row differs by round-off.
        if (np.abs(own[unit] - values) <= _ROUND_OFF * np.ptp(own)).all():
            totals.sums[j], totals.counts[j] = own, 0.0
            totals.counts[j, unit] = 1.0 if draws is None else draws[drawn]
        elif not rows.held[j]:
            summed = True
            if _repeats_draws(values, unit):
                notes.append(
                    f"The control {rows.controls[j].name!r} repeats its value over several rows of "
                    "a unit. If that is one draw, it is counted too often, which can bias the "
                    "estimate. Add a column that is 1 on a draw's first row and 0 on the others, "
                    "and name it with n= in cv()."
                )
    sizes = np.bincount(codes)
    if summed and sizes.min() < sizes.max():
        notes.append(
            f"The units differ in size ({sizes.min():,} to {sizes.max():,} rows), so each control "
            "is the sum of (value - mu) over a unit. That sum must hold every draw started: an "
            "export that lists only finished customers leaves out the long job still in service, "
            "which biases the estimate."
        )
    return notes


def _repeats_draws(values: Array, unit: Indices) -> bool:
    """Whether values come in stretches of unequal length, though they hardly ever recur."""
    starts = np.flatnonzero(np.r_[True, (np.diff(values) != 0) | (np.diff(unit) != 0)])
    if not 10 <= len(starts) <= 0.7 * len(values):
        return False
    uneven = np.ptp(np.diff(starts, append=len(values))) > 0
    return bool(uneven and len(np.unique(values[starts])) > 0.8 * len(starts))


def _runs_after_warmup(
    rows: Rows, labels: pd.Series, options: Arrangement
) -> tuple[list[Series], list[str]]:
    """Each unit as a run of its own, which loses its own start."""
    runs: list[Series] = []
    sorting: list[str] = []
    for label, run in _rows_by_label(labels).items():
        try:
            series, cautions = series_of(_carry_levels(rows.take(run)))
            runs.append(series.after(float(options.warmup)) if options.warmup else series)
        except CvregError as error:
            raise CvregError(f"In {options.unit} {label}: {error}") from None
        sorting = sorting or cautions
    return runs, sorting


def _rows_by_label(labels: pd.Series) -> dict[Hashable, Indices]:
    codes, index = pd.factorize(labels)
    order = np.argsort(codes, kind="stable")
    return dict(zip(index, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def _totals_of_runs(runs: list[Series], index: pd.Index, rows: Rows, unit: str) -> Totals:
    parts = [run.totals(1) for run in runs]
    sums, counts = zip(*((part.sums, part.counts) for part in parts), strict=True)
    totals = Totals(np.hstack(sums), np.hstack(counts))
    if len(unseen := np.argwhere(totals.counts[len(rows.controls) :].T == 0)):
        run, response = unseen[0]
        raise CvregError(
            f"In {unit} {index[run]}: {rows.responses[response]!r} is missing in every row used. "
            "Fit it on its own."
        )
    return totals


def _with_origins(seen: Observations[Given]) -> Observations[Given]:
    """The groups, told from when a warm-up counts on their clock.

    A run's first row is its first event, which comes some time after its start, and later in a slow
    scenario. So the start is judged from all the runs together, unless the scenarios follow one
    another on the clock, as days do.
    """
    options, spans = seen.options, {}
    if options.time is None or isinstance(options.warmup, str) or not options.warmup:
        return seen
    groups = {key: own for key, own in seen.groups.items() if isinstance(own, Group) and own.rows}
    for key, group in groups.items():
        clock = group.rows.clock
        assert clock is not None
        runs = [slice(None)] if group.units is None else _rows_by_label(group.units).values()
        spans[key] = np.array([(clock[run].min(), clock[run].max()) for run in runs])
    scenarios = np.array([(own.min(), own.max()) for own in spans.values()])
    apart = len(spans) < 2 or _follow_one_another(scenarios)
    notes = []
    for keys in ([key] for key in spans) if apart else [list(spans)]:
        origin, cautions = _origin(np.vstack([spans[key] for key in keys]), options)
        notes += cautions
        for key in keys:
            groups[key] = replace(groups[key], rows=replace(groups[key].rows, origin=origin))
    return replace(seen, groups={**seen.groups, **groups}, notes=seen.notes + notes)


def _follow_one_another(spans: Array) -> bool:
    firsts, lasts = spans.T
    latest_start = np.quantile(firsts, 0.75, method="higher")
    return bool(latest_start >= np.quantile(lasts, 0.5, method="lower"))


def _origin(spans: Array, options: Arrangement) -> tuple[float | None, list[str]]:
    """When runs with these first and last rows began; None if each has its own start."""
    if _follow_one_another(spans):
        return None, []
    (firsts, lasts), warmup, notes = spans.T, float(options.warmup or 0), []
    origin = float(firsts.min())
    if 0 <= origin <= max(0.01 * lasts.max(), 3 * np.ptp(firsts)):
        origin = 0.0  # the earliest event is no further from zero than chance would put it
    elif 0 < origin < warmup:
        notes.append(
            f"The warm-up was counted from the first row, at time {origin:g}. To have it end at "
            f"time {warmup:g}, pass warmup={warmup - origin:g}."
        )
    if 4 * (late := int((firsts > origin + warmup).sum())) > len(spans):
        notes.append(
            "The warm-up counts from one time for all runs, and was over before the first row of "
            f"{counted(late, 'run')}. If each run has its own start, subtract it from "
            f"{options.time!r}."
        )
    return origin, notes


def _carry_levels(rows: Rows) -> Rows:
    """One run with each blank level filled by the one before, from where all are known."""
    levels = np.flatnonzero(rows.held)
    if rows.clock is None or not np.isnan(rows.values[levels]).any():
        return rows
    order = np.argsort(rows.clock, kind="stable")
    values = rows.values.copy()
    for j in levels:
        values[j, order] = pd.Series(values[j, order]).ffill().to_numpy()
    unknown = np.isnan(values[levels])
    starts = np.where(unknown, np.inf, rows.clock).min(axis=1)
    if np.isinf(starts.max()) or np.ptp(starts) > _BRIEF * np.ptp(rows.clock):
        raise CvregError(
            f"{rows.names[levels[starts.argmax()]]!r} is missing from the start, so its path is "
            "unknown. Fill in its starting level."
        )
    return replace(rows, values=values).take(np.flatnonzero(~unknown.any(axis=0)))
