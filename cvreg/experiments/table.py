"""Outcomes to a table, and the design that goes with it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays.digests import EMPTY
from cvreg.arrays.traces import Trace
from cvreg.design import Design, RecordedStream
from cvreg.experiments import inputs
from cvreg.experiments.outcomes import LIKELIHOOD_RATIO, Outcome
from cvreg.experiments.record import Record

_NO_DRAWS = (0, 0.0, 0.0, np.nan)


def tabulate(record: Record) -> tuple[pd.DataFrame, Design]:
    """The table of the runs: by run, then by system, so that more runs only add rows."""
    settings, outcomes, count = record.settings, record.outcomes, record.count
    rows = _Rows(outcomes, count, len(settings.systems))
    run = np.arange(count)
    if rows.systems > 1:
        run = run.repeat(rows.systems)
    size, numbers = settings.sampling.block_size, pd.Series(run, copy=False)
    columns: dict[str, Any] = {"run": numbers, "unit": run // size if size > 1 else _twin(numbers)}
    if settings.named:
        system = np.arange(len(run)) % rows.systems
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
    design = Design(
        unit="unit",
        by="system" if settings.named else None,
        paired=rows.systems > 1 and settings.common,
        likelihood_ratio=LIKELIHOOD_RATIO if weighted else None,
        streams=streams,
        responses=responses,
        traces=_traces(outcomes, settings.systems),
        cautions=_cautions(record),
        factors=settings.factors,
        sequences=_sequences(rows),
    )
    return pd.DataFrame(columns, copy=False), design


def _sequences(rows: _Rows) -> dict[str, Any]:
    kept = [outcome.sequences or {} for outcome in rows.outcomes]
    names = dict.fromkeys(name for own in kept for name in own)
    return {name: rows.column([own.get(name, EMPTY) for own in kept], object) for name in names}


def _cautions(record: Record) -> dict[Any, tuple[str, ...]] | None:
    cautions = {}
    for name, outcomes in record.by_system().items():
        notes = [inputs.unseen_note(outcomes, record.count), inputs.without_control(outcomes)]
        if told := (*record.dependence[name], *filter(None, notes)):
            cautions[name] = told
    return cautions or None


def tabulate_inputs(record: Record) -> pd.DataFrame:
    rows = [
        (name, *row)
        for name, outcomes in record.by_system().items()
        for row in inputs.input_rows(outcomes, record.count)
    ]
    table = pd.DataFrame(rows, columns=["system", *inputs.COLUMNS]).astype({"draws": float})
    return table if record.settings.named else table.drop(columns="system")


def _traces(outcomes: Sequence[Outcome], systems: tuple[Any, ...]) -> dict[Any, list[Trace]] | None:
    traces: dict[Any, list[Trace]] = {name: [] for name in systems}
    for outcome in outcomes:
        if outcome.trace is None:
            return None
        traces[systems[outcome.system]].append(outcome.trace)
    return traces


def _twin(column: pd.Series) -> pd.Series:
    """An independent copy. From pandas 3 on it takes no memory until one of the two is changed."""
    return column.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


class _Rows:
    """Where each outcome's values go in a column."""

    def __init__(self, outcomes: Iterable[Outcome], count: int, systems: int) -> None:
        self.systems, self.length = systems, count * systems
        self.outcomes = sorted(outcomes, key=lambda outcome: outcome.system)
        self._moves: list[tuple[slice, int | slice]] = []
        self._counts: dict[tuple[int, ...], pd.Series] = {}
        at = 0
        # Neighbouring single runs move as one list; a range moves as its own array.
        for (system, ranged), group in groupby(
            self.outcomes, key=lambda outcome: (outcome.system, isinstance(outcome.run, range))
        ):
            runs = [outcome.run for outcome in group]
            if ranged:
                self._moves += [(self._rows(r, system), at + i) for i, r in enumerate(runs)]
            else:
                whole = range(runs[0], runs[-1] + 1)
                self._moves.append((self._rows(whole, system), slice(at, at + len(runs))))
            at += len(runs)

    def _rows(self, runs: range, system: int) -> slice:
        return slice(runs.start * self.systems + system, runs.stop * self.systems, self.systems)

    def column(self, values: Sequence[Any], dtype: type = float) -> np.ndarray:
        """A column from one value for each of `outcomes`."""
        if len(values) == 1 and isinstance(values[0], np.ndarray):
            return values[0]
        column: np.ndarray = np.empty(self.length, dtype=dtype)
        for rows, source in self._moves:
            column[rows] = values[source]
        return column

    def counts(self, values: tuple[int, ...]) -> pd.Series:
        """A column of draw counts. Streams often have the same ones."""
        if values not in self._counts:
            self._counts[values] = pd.Series(self.column(values, np.int64), copy=False)
            return self._counts[values]
        return _twin(self._counts[values])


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
