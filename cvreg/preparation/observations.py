"""A table's usable rows as arrays, split into one group a fit."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices
from cvreg.arrays.units import Rows
from cvreg.design import Design
from cvreg.errors import CvregError
from cvreg.estimation.estimands.pools import Pool
from cvreg.formula import Evaluated, Formula, TableScope, evaluate
from cvreg.formula.columns import as_clock, finite_numbers, named_column, row_name
from cvreg.formula.parsing import Target
from cvreg.preparation.arrangement import Arrangement
from cvreg.preparation.estimands.sequences import averaged_notes, sequence_pools, with_empty_runs
from cvreg.preparation.labels import as_label
from cvreg.preparation.rows import exports
from cvreg.preparation.rows.missing import (
    Dropped,
    as_event_log,
    check_steps_are_placed,
    usable_rows,
)
from cvreg.preparation.tables import Source

Key = tuple[Hashable, ...]


@dataclass(frozen=True)
class Group:
    """The rows of one scenario.

    Attributes
    ----------
    units, weights
        Each row's unit label and likelihood ratio, where there are any.
    positions
        Where the rows are in the table; None for all of it.
    system
        The key of these rows' system in their `Design`.
    """

    rows: Rows
    units: pd.Series | None
    weights: Array | None
    positions: Indices | None
    system: Hashable


@dataclass(frozen=True)
class Observations:
    """`by` has the grouping columns' own names; without any, the one key is ``()``.

    `sequences` has, for a quantile of a response with many values a row, those of every row.
    """

    groups: dict[Key, Group]
    by: tuple[Hashable, ...]
    dropped: Dropped
    notes: list[str]
    targets: tuple[Target, ...]
    sequences: dict[int, Pool]


def observe(
    formula: Formula, source: Source, options: Arrangement, variables: Mapping[str, Any]
) -> Observations:
    table, design = source.table, source.design
    evaluated, sequences = _evaluate(formula, source, options, variables), {}
    if design is not None and design.sequences:
        sequences = sequence_pools(formula, table, design, variables)
        evaluated = with_empty_runs(evaluated, sequences)
        evaluated.notes.extend(averaged_notes(formula, design, variables))
    rows, missing, notes = evaluated.rows, evaluated.missing, evaluated.notes
    notes = notes + exports.average_notes(table, formula, rows)
    if missing and any(rows.held) and options.missing != "raise":
        rows, cautions = as_event_log(rows)
        missing, notes = {}, notes + cautions

    by = [source.labels(name, "by", notes) for name in options.by]
    units = None if options.unit is None else source.labels(options.unit, "unit", notes)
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
        check_steps_are_placed(table, rows, gaps)
    for name, blank in gaps:
        missing[str(name)] = missing.get(str(name), False) | blank
    keep, dropped = usable_rows(table, missing, options.missing, design)

    groups = {}
    for key, index in _positions(by).items():
        system = None
        if design is not None and design.by is not None and index is not None:
            system = as_label(table[design.by].iloc[index[0]])
        if keep is not None:
            index = np.flatnonzero(keep) if index is None else index[keep[index]]
        groups[key] = Group(
            _with_own_means(rows if index is None else rows.take(index), design, system),
            units if units is None or index is None else units.iloc[index],
            weights if weights is None or index is None else weights[index],
            index,
            system,
        )
    names = tuple(column.name for column in by)
    return Observations(groups, names, dropped, notes, evaluated.targets, sequences)


def _evaluate(
    formula: Formula, source: Source, options: Arrangement, variables: Mapping[str, Any]
) -> Evaluated:
    """The formula's variables, with the streams of a design or of an exported table."""
    scope = TableScope(source.table, variables, chunked=source.more is not None)
    if source.design is not None:
        return evaluate(formula, scope, options.means, source.design.streams)
    found = exports.exported_streams(source.table)
    streams = exports.streams_without_mu(found, formula, options.means) if found else {}
    evaluated = evaluate(formula, scope, options.means, streams)
    evaluated.notes.extend(exports.lost_design_notes(source.table, options, bool(found)))
    if not found:
        return evaluated
    rows = exports.summing_draws(evaluated.rows, found)
    blanks = dict(zip(rows.names, np.isnan(rows.values), strict=True))
    missing = {name: blanks.get(name, gaps) for name, gaps in evaluated.missing.items()}
    missing |= {name: gaps for name, gaps in blanks.items() if gaps.any()}
    return replace(evaluated, rows=rows, missing=missing)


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
