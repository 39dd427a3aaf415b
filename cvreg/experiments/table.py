"""Outcomes to a table with its design, and an edited table back to outcomes.

``runs.data`` is an ordinary DataFrame, and people rescale it, sort it and drop rows from it. A fit
reads that table, but each run's trace and sequences stay in the record. So before a fit or a save
the table is compared with the one that was handed out, each row is linked to its run again, and
the record follows the edits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvreg.arrays.digests import EMPTY, Digest
from cvreg.arrays.traces import Trace
from cvreg.design import Design, RecordedStream
from cvreg.errors import CvregError, counted
from cvreg.experiments import inputs
from cvreg.experiments.outcomes import LIKELIHOOD_RATIO, Outcome, count_runs
from cvreg.experiments.record import Probing, Record, numbers_of

_NO_DRAWS = (0, 0.0, 0.0, np.nan)
STOPPED = (
    "choose() stopped these runs when their results were clear, so the estimates lean in favour of "
    "the winner and against the others. For unbiased figures, replicate with another seed."
)
_UNLINKED = (
    "The rows of runs.data no longer match the runs that were made: some were added or renumbered, "
    "or their units or controls were changed"
)


def tabulate(
    record: Record, cautions: dict[Any, tuple[str, ...]] | None = None
) -> tuple[pd.DataFrame, Design]:
    """The table of the runs: by run, then by system, so that more runs only add rows.

    The `cautions` are the record's own, unless others are given.
    """
    settings, outcomes, rows = record.settings, record.outcomes, _Rows(record)
    size, run = settings.sampling.block_size, rows.run
    numbers = pd.Series(run, copy=False)
    columns: dict[str, Any] = {"run": numbers, "unit": run // size if size > 1 else twin(numbers)}
    if settings.named:
        system = rows.column([outcome.system for outcome in rows.outcomes], np.intp)
        columns["system"] = pd.Index(settings.systems).take(system)
        for factor, levels in zip(
            settings.factors, zip(*settings.levels, strict=True), strict=True
        ):
            columns[factor] = pd.Index(levels).take(system)
    returned = dict.fromkeys(name for outcome in outcomes for name in outcome.responses)
    responses = tuple(name for name in returned if name not in settings.factors)
    for name in responses:
        columns[name] = rows.column(
            [outcome.responses.get(name, np.nan) for outcome in rows.outcomes]
        )
    # A proposal that misses part of its target can shift the mean of any weighted control.
    centred = not any(outcome.uncovered for outcome in outcomes)
    streams = {}
    for name in sorted({name for outcome in outcomes for name in outcome.streams}):
        recorded = _add_stream(columns, name, rows, settings.systems, centred)
        if recorded is not None:
            streams[name] = recorded
    weighted = any(outcome.log_ratio is not None for outcome in outcomes)
    if weighted:
        logs = [
            0.0 if outcome.log_ratio is None else outcome.log_ratio for outcome in rows.outcomes
        ]
        with np.errstate(over="ignore"):
            columns[LIKELIHOOD_RATIO] = np.exp(rows.column(logs))
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.added or ()):
        cells = [(outcome.added or {}).get(name, np.nan) for outcome in rows.outcomes]
        columns[name] = pd.Series(rows.column(cells, object)).infer_objects()
    for name in record.hidden:
        columns.pop(name, None)
    unseen = {name: inputs.unseen_events(own) for name, own in rows.by_system.items()}
    design = Design(
        unit="unit",
        by="system" if settings.named else None,
        paired=rows.systems > 1 and settings.common,
        likelihood_ratio=LIKELIHOOD_RATIO if weighted else None,
        streams=_with_columns(streams, columns),
        responses=responses,
        traces=_traces(rows.by_system, size, record.complete),
        cautions=(cautions_of(record) if cautions is None else cautions) or None,
        factors=settings.factors,
        sequences=_sequences(rows),
        units=None
        if record.complete
        else {name: np.unique(numbers_of(own) // size) for name, own in rows.by_system.items()},
        probes=record.probes() or None,
        unseen={name: events for name, events in unseen.items() if events} or None,
        filtered=record.filtered,
        sequential=record.sequential,
        about=about(record),
    )
    return pd.DataFrame(columns, copy=False), design


def _sequences(rows: _Rows) -> dict[str, Any]:
    kept = [outcome.sequences or {} for outcome in rows.outcomes]
    names = dict.fromkeys(name for own in kept for name in own)
    return {name: rows.column([own.get(name, EMPTY) for own in kept], object) for name in names}


def _with_columns(streams: Any, columns: Any) -> dict[str, RecordedStream]:
    return {
        name: stream
        for name, stream in streams.items()
        if stream.total in columns and stream.count in columns
    }


def cautions_of(record: Record) -> dict[Any, tuple[str, ...]]:
    cautions = {}
    for name, outcomes in record.by_system().items():
        notes = [
            inputs.unseen_note(outcomes),
            inputs.without_control(outcomes),
            STOPPED if record.sequential else None,
        ]
        if told := (*record.notes, *record.dependence[name], *filter(None, notes)):
            cautions[name] = told
    return cautions


def about(record: Record) -> dict[str, str]:
    settings = record.settings
    sampling = repr(settings.sampling).strip("'")
    runs = f"{record.count:,}"
    if len(settings.systems) > 1:
        sampling += f", with {'common' if settings.common else 'separate'} random numbers"
        runs = f"{runs} of each system" if record.complete else f"{len(record):,} in all"
    seeds = ", ".join(str(seed) for seed, _ in record.seeds or [(settings.seed, 0)])
    return {**(record.about or {}), "Sampling": sampling, "Seed": seeds, "Runs": runs}


def tabulate_inputs(record: Record) -> pd.DataFrame:
    rows = [
        (name, *row)
        for name, outcomes in record.by_system().items()
        for row in inputs.input_rows(outcomes, count_runs(outcomes))
    ]
    table = pd.DataFrame(rows, columns=["system", *inputs.COLUMNS]).astype({"draws": float})
    return table if record.settings.named else table.drop(columns="system")


def _traces(
    by_system: dict[Any, list[Outcome]], size: int, complete: bool
) -> dict[Any, list[Trace]] | None:
    """None unless every run has one, and every block is whole."""
    traces: dict[Any, Any] = {}
    for name, outcomes in by_system.items():
        traces[name] = [outcome.trace for outcome in outcomes]
        if None in traces[name]:
            return None
        if not complete and size * len(np.unique(numbers_of(outcomes) // size)) > count_runs(
            outcomes
        ):
            return None
    return traces


def twin(column: Any) -> Any:
    """An independent copy. From pandas 3 on it takes no memory until one of the two is changed."""
    return column.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


class _Rows:
    """Where each outcome's values go in a column."""

    def __init__(self, record: Record) -> None:
        self.systems, self.length = len(record.settings.systems), len(record)
        self.by_system = record.by_system()
        self.outcomes = [outcome for own in self.by_system.values() for outcome in own]
        self._moves: list[tuple[slice, int | slice]] = []
        self._counts: dict[tuple[int, ...], pd.Series] = {}
        # A complete record's values go straight to their rows. Others are sorted afterwards.
        self._order = None
        if record.complete:
            self.run = np.arange(record.count)
            self.run = self.run.repeat(self.systems) if self.systems > 1 else self.run
        else:
            numbers = numbers_of(self.outcomes)
            self._order = np.argsort(numbers, kind="stable")
            self.run = numbers[self._order]
        at = filled = 0
        # Neighbouring single runs move as one list; a range moves as its own array.
        for (system, ranged), group in groupby(
            self.outcomes, key=lambda outcome: (outcome.system, isinstance(outcome.run, range))
        ):
            runs = [outcome.run for outcome in group]
            moves: list[tuple[int, int, int | slice]]
            if ranged:
                moves = [(own.start, len(own), at + i) for i, own in enumerate(runs)]
            else:
                moves = [(runs[0], len(runs), slice(at, at + len(runs)))]
            for first, count, source in moves:
                start, step = (
                    (first * self.systems + system, self.systems)
                    if record.complete
                    else (filled, 1)
                )
                self._moves.append((slice(start, start + count * step, step), source))
                filled += count
            at += len(runs)

    def places(self) -> list[np.ndarray]:
        """The rows of each of `outcomes`."""
        owner = self.column(range(len(self.outcomes)), np.intp)
        return np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])

    def column(self, values: Sequence[Any], dtype: type = float) -> np.ndarray:
        """A column from one value for each of `outcomes`."""
        if len(values) == 1 and isinstance(values[0], np.ndarray):
            return values[0]
        column: np.ndarray = np.empty(self.length, dtype=dtype)
        for rows, source in self._moves:
            column[rows] = values[source]
        return column if self._order is None else column[self._order]

    def counts(self, values: tuple[int, ...]) -> pd.Series:
        """A column of draw counts. Streams often have the same ones."""
        if values not in self._counts:
            self._counts[values] = pd.Series(self.column(values, np.int64), copy=False)
            return self._counts[values]
        return twin(self._counts[values])


def _add_stream(
    columns: dict[str, Any], name: str, rows: _Rows, systems: tuple[Any, ...], centred: bool
) -> RecordedStream | None:
    """Add a stream's columns; describe its control, if it has one."""
    counts, sums, totals, means = zip(
        *(outcome.streams.get(name, _NO_DRAWS) for outcome in rows.outcomes), strict=True
    )
    count, total = rows.counts(counts), rows.column(totals)
    if name not in columns:
        with np.errstate(invalid="ignore"):
            drawn = rows.column(sums)
            columns[name] = drawn if set(counts) == {1} else drawn / count.to_numpy()
    columns[f"{name}_n"] = count
    if not centred or not (all(map(math.isfinite, means)) or np.isfinite(total.sum())):
        return None
    columns[f"{name}_cv"] = total
    by_system: dict[Any, float] = {}
    for outcome, draws, mean in zip(rows.outcomes, counts, means, strict=True):
        # Runs from a checkpoint may have worked the same mean out with other round-off.
        first = by_system.setdefault(systems[outcome.system], mean) if draws else mean
        if draws and not math.isclose(first, mean, rel_tol=1e-14):
            by_system[systems[outcome.system]] = np.nan
    return RecordedStream(total=f"{name}_cv", count=f"{name}_n", means=by_system)


class Edited(NamedTuple):
    """An edited table, with its design. `record` is None if the rows have lost their runs."""

    table: pd.DataFrame
    design: Design
    record: Record | None


def unlinked() -> CvregError:
    return CvregError(
        f"{_UNLINKED}. Undo that, or use the table alone, as in runs.data.to_csv(path)."
    )


def follow_edits(
    record: Record, before: pd.DataFrame, design: Design, data: pd.DataFrame
) -> Edited:
    """What has become of a record, now that its table `before` has been edited into `data`."""
    if {"run", "unit", "system"}.intersection(data.index.names).difference(data.columns):
        data = data.reset_index()
    links = _links(before, design, data)
    if links is None:
        if not {design.unit, design.by, *design.factors} <= {None, *data.columns}:
            raise unlinked()
        note = f"{_UNLINKED}. So the table is fitted as it stands, without the runs' traces."
        systems = data["system"].unique() if design.by in data else [None]
        design = replace(
            design,
            streams=_with_columns(design.streams, data),
            responses=tuple(name for name in design.responses if name in data),
            traces=None,
            probes=None,
            filtered=design.filtered or len(data) < len(before),
            cautions={name: (note, *(design.cautions or {}).get(name, ())) for name in systems},
        )
        return Edited(data, design, None)
    old = before.iloc[links]
    # What tells the runs apart and weighs them is needed, whether or not the user wants to see it.
    keys = ["run", design.unit, design.by, design.likelihood_ratio, *design.factors]
    data = data.assign(**{key: old[key].to_numpy() for key in keys if key and key not in data})
    record = _with_edits(record, before, design, data, links)
    _, design = tabulate(record)
    if design.sequences:
        order = np.argsort(np.argsort(links))
        kept: dict[str, Any] = {
            name: np.asarray(own)[order] for name, own in design.sequences.items()
        }
        design = replace(design, sequences=kept)
    return Edited(data, design, record)


def _is_same(first: pd.Series, second: pd.Series) -> bool:
    mine, theirs = first.to_numpy(), second.to_numpy()
    try:
        return bool(((mine == theirs) | (pd.isna(mine) & pd.isna(theirs))).all())
    except (TypeError, ValueError):  # Cells that cannot be compared are not those that we made.
        return False


def _is_renamed(before: pd.Series, after: pd.Series) -> bool:
    """Systems and levels may be renamed, but not merged or split."""
    return len(set(zip(before, after, strict=True))) == before.nunique() == after.nunique()


def _links(before: pd.DataFrame, design: Design, data: pd.DataFrame) -> np.ndarray | None:
    """The row that each row of `data` once was: by its run and system, or else by its index.

    A trace belongs with its run's controls, so those must still be what they were.
    """
    if not data.columns.is_unique:
        return None
    keys = ["run", *filter(None, [design.by])]
    candidates = []
    if set(keys) <= set(data.columns):
        known, wanted = (pd.MultiIndex.from_frame(table[keys]) for table in (before, data))
        candidates.append(known.get_indexer(wanted))
    controls = [name for own in design.streams.values() for name in (own.total, own.count)]
    fixed = [name for name in ("unit", *controls) if name in data]
    if data.index.nlevels == 1:
        # An index may have been reset, so some figures of the runs themselves must bear it out.
        links = before.index.get_indexer(data.index)
        old, own = before.iloc[links], data.columns.intersection([*design.responses, *controls])
        if any(old[name].nunique() > 1 and _is_same(old[name], data[name]) for name in own):
            candidates.append(links)
    for links in candidates:
        if (links < 0).any() or not pd.Index(links).is_unique:
            continue
        old = before.iloc[links]
        labels = [name for name in (design.by, *design.factors) if name in data]
        if all(_is_renamed(old[name], data[name]) for name in labels) and all(
            _is_same(old[name], data[name]) for name in fixed
        ):
            return links
    return None


def _with_edits(
    record: Record, before: pd.DataFrame, design: Design, data: pd.DataFrame, links: np.ndarray
) -> Record:
    old = before.iloc[links]
    changed = [
        name
        for name in data.columns
        if name != design.by and (name not in old or not _is_same(old[name], data[name]))
    ]
    hidden = [name for name in before.columns if name not in data]
    rewritten = {*changed, *hidden}.intersection(before.columns)
    # Columns in the order of the rows before. Removed rows get any value, and are then dropped.
    source, kept = np.zeros(len(before), np.intp), np.zeros(len(before), bool)
    source[links], kept[links] = np.arange(len(links)), True
    responses, added = {}, {}
    for name in changed if len(links) else ():
        if name in design.responses and pd.api.types.is_numeric_dtype(data[name]):
            responses[name] = data[name].to_numpy(float, na_value=np.nan)[source]
        else:
            added[str(name)] = data[name].to_numpy(object)[source]
    lines = {
        name: _line_through(old[name].to_numpy(), responses[name][links])
        for name in responses.keys() & (design.sequences or {}).keys()
    }
    rows, outcomes = _Rows(record), []
    for outcome, places in zip(rows.outcomes, rows.places(), strict=True):
        at = places if isinstance(outcome.run, range) else places[0]
        own = {name: values[at] for name, values in responses.items()}
        sequences = {
            name: _moved(digests, own[name], *line) if (line := lines.get(name)) else digests
            for name, digests in (outcome.sequences or {}).items()
            if name not in hidden
        }
        outcomes += outcome._replace(
            responses={
                name: value
                for name, value in (outcome.responses | own).items()
                if name not in hidden
            },
            sequences=sequences or None,
            added=(outcome.added or {}) | {name: cells[at] for name, cells in added.items()}
            or None,
        ).where(kept[places])
    settings = record.settings
    if design.by:
        names = dict(zip(old["system"].tolist(), data["system"].tolist(), strict=True))
        settings = replace(
            settings,
            systems=tuple(names.get(name, name) for name in settings.systems),
            mirror=tuple(names.get(name, name) for name in settings.mirror),
        )
    filtered = _is_filtered(kept, before["system"] if design.by else None)
    note = (
        f"{len(before) - len(links):,} of {counted(len(before), 'run')} were removed from "
        "runs.data. If they were picked by their results, the controls no longer have mean zero, "
        "and would bias the estimate: fit with ~ 1. To pick by position, slice, as in runs[:20]."
    )
    return record.holding(
        outcomes,
        settings=settings,
        probings=tuple(_without(rewritten, probing) for probing in record.probings),
        converged=record.converged if kept.all() and not rewritten else None,
        edited=record.edited or bool(rewritten),
        filtered=record.filtered or filtered,
        hidden=(*record.hidden, *hidden),
        notes=(*record.notes, note) if filtered else record.notes,
    )


def _is_filtered(kept: np.ndarray, system: pd.Series | None) -> bool:
    """Whether a system lost runs other than its first and last ones, which a slice would drop."""
    groups = (
        [kept]
        if system is None
        else [own.to_numpy() for _, own in pd.Series(kept).groupby(system.to_numpy(), sort=False)]
    )
    return any(np.diff(own, prepend=False, append=False).sum() > 2 for own in groups)


def _without(responses: set[str], probing: Probing) -> Probing:
    """Probes know nothing of a response that has been edited."""

    def others(figures: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in figures.items() if name not in responses}

    probes = (
        probe._replace(responses=others(probe.responses), misses=others(probe.misses))
        for probe in probing.probes
    )
    return probing._replace(probes=tuple(probes))


def _line_through(before: np.ndarray, after: np.ndarray) -> tuple[float, float] | None:
    """The scale and shift of an edit that changed only the units, and so applies to each value."""
    known = np.isfinite(before)
    if len(np.unique(before[known])) < 3 or not np.isfinite(after[known]).all():
        return None
    low, high = np.nanargmin(before), np.nanargmax(before)
    scale = (after[high] - after[low]) / (before[high] - before[low])
    shift, rounding = after[low] - scale * before[low], 1e-12 * np.abs(after[known]).max()
    if scale <= 0 or np.abs(scale * before + shift - after)[known].max() > rounding:
        return None
    return scale, shift if abs(shift) > rounding else 0.0


def _moved(digests: Any, means: Any, scale: float, shift: float) -> Any:
    if isinstance(digests, Digest):
        return replace(digests, values=scale * digests.values + shift, mean=float(means))
    moved = [_moved(*own, scale, shift) for own in zip(digests, means, strict=True)]
    return np.array(moved, dtype=object)
