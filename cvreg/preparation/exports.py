"""A table that was once ``runs.data``, and has lost its design.

A stream ``x`` left three columns: the average draw ``x``, the number of draws ``x_n``, and
``x_cv``, the sum of (draw - mean). The average of a random number of draws is a biased control,
so the sum must be used, whichever way the formula asks for ``x``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices
from cvreg.arrays.units import Rows, typical_mean
from cvreg.design import RecordedStream
from cvreg.formula import Formula
from cvreg.formula.columns import as_numbers, match_name, named_column
from cvreg.formula.origin import quote
from cvreg.formula.parsing import ControlTerm
from cvreg.preparation.sources import Arrangement

_ROUNDED = 1e-2  # share of a column's spread that writing it with few digits may have moved it


@dataclass(frozen=True)
class ExportedStream:
    """`means` is the mean of one draw in each row, or None if it changed from draw to draw."""

    counts: Array
    means: Array | None


def exported_streams(table: pd.DataFrame) -> dict[str, ExportedStream]:
    """The streams whose columns are in the table. ``x_cv`` alone could be anything."""
    columns = table.columns.tolist()
    names = [name[:-3] for name in columns if isinstance(name, str) and name.endswith("_cv")]
    streams = {}
    for name in names:
        own = [name, f"{name}_n", f"{name}_cv"]
        if any(columns.count(part) != 1 or table[part].dtype.kind not in "fiub" for part in own):
            continue
        averages, counts, totals = (as_numbers(table[part]) for part in own)
        means = _draw_means(table, averages, counts, totals)
        # A coefficient of variation is also called _cv, but it is never negative.
        if means is not None or (_has_run_columns(table) and (totals < 0).any()):
            streams[name] = ExportedStream(counts, means)
    return streams


def streams_without_mu(
    streams: Mapping[str, ExportedStream], formula: Formula, means: Mapping[str, float]
) -> dict[str, RecordedStream]:
    """The streams that the formula asks for without a mean, which their ``_cv`` supplies."""
    wanted = dict.fromkeys(streams, bool(formula.dot or formula.auto) and not means)
    for term in formula.controls:
        bare = term.variable.expression.bare
        name = match_name(bare.text.removesuffix("_cv"), streams) if bare else None
        if bare and name is not None:
            unstated = term.mu is None and match_name(name, means) is None
            wanted[name] = unstated and not bare.text.endswith("_cv")
    return {name: RecordedStream(f"{name}_cv", f"{name}_n", {}) for name in wanted if wanted[name]}


def summing_draws(rows: Rows, streams: Mapping[str, ExportedStream]) -> Rows:
    """The rows with each stream's control as a sum, and with the mean that it was drawn with."""
    controls, draws, means = list(rows.controls), list(rows.draws), list(rows.means)
    values = rows.values.copy()
    for j, control in enumerate(controls):
        stream = streams.get(control.name)
        if stream is None or stream.means is None:
            continue
        if control.recorded:
            # Rows may have been left out since the export, so the mean is tested like any other.
            controls[j] = replace(control, mu=typical_mean(stream.means), recorded=False)
            means[j] = stream.means
        elif draws[j] is None and not rows.held[j]:
            values[j] = np.where(stream.counts == 0, 0.0, values[j] * stream.counts)
            draws[j] = stream.counts
    return replace(
        rows, controls=tuple(controls), values=values, draws=tuple(draws), means=tuple(means)
    )


def average_notes(table: pd.DataFrame, formula: Formula, rows: Rows) -> list[str]:
    """A note for each stream whose average is still a control, as in ``cv(60 * gap, mu=60)``."""
    pairs = zip(rows.controls, rows.draws, strict=True)
    averages = [control.name for control, draws in pairs if draws is None and not control.recorded]
    names = [name for term in formula.controls for name in _names_in(term) if term.n is None]
    written = [name for name in names if any(name in average for average in averages)]
    return [
        f"{name!r} seems to be the average of a random number of draws, which is a biased control. "
        f"Use their sum: cv({quote(name + '_cv')}, mu=0) if the table has that column, or else add "
        f"n={quote(name + '_n')} to its cv()."
        for name in dict.fromkeys([*written, *averages])
        if _has_random_count(table, name)
    ]


def _names_in(term: ControlTerm) -> list[str]:
    expression = term.variable.expression
    return [] if expression.bare else [name.text for name in expression.names]


def _has_random_count(table: pd.DataFrame, name: str) -> bool:
    """By the stream's count; or without that, by a sum that is not in step with the average."""
    if f"{name}_n" not in table and f"{name}_cv" not in table:
        return False
    averages, counts, totals = (_numbers(table, f"{name}{end}") for end in ("", "_n", "_cv"))
    if averages is None:
        return False
    if counts is not None:
        return bool((counts % 1 == 0).all() and counts.nunique() > 1)
    return totals is not None and bool((totals < 0).any() and 0.5 < totals.corr(averages) < 0.9999)


def _numbers(table: pd.DataFrame, name: str) -> pd.Series | None:
    column = table.get(name)
    return column if isinstance(column, pd.Series) and column.dtype.kind in "fiu" else None


def lost_design_notes(table: pd.DataFrame, options: Arrangement, exported: bool) -> list[str]:
    """A note on the parts of the design that `Runs` would supply and the call leaves out."""
    if not _has_run_columns(table) or not (exported or "likelihood_ratio" in table):
        return []
    one_run = pd.DataFrame({"unit": table["unit"], "run": table["run"]}).drop_duplicates()
    needed = {
        'likelihood_ratio="likelihood_ratio"': "likelihood_ratio" in table
        and options.likelihood_ratio is None,
        'unit="unit"': options.unit is None and not one_run["unit"].is_unique,
        'by="system"': "system" in table and _pools_systems(table, options.by),
    }
    if not any(needed.values()):
        return []
    return [
        "This table looks like the data of cvreg's Runs, whose design it does not carry, so the "
        "answer may be wrong. Pass the Runs themselves, or add "
        f"{', '.join(argument for argument in needed if needed[argument])}."
    ]


def lacks_runs(table: pd.DataFrame, positions: Indices | None) -> bool:
    """Whether there are gaps in the run numbers of these rows, or of all."""
    if (numbers := _numbers(table, "run")) is None:
        return False
    numbers = numbers if positions is None else numbers.iloc[positions]
    return bool(len(numbers) and numbers.max() - numbers.min() >= numbers.nunique())


def _pools_systems(table: pd.DataFrame, by: tuple[Any, ...]) -> bool:
    groups = [named_column(table, name, "by").astype(str).to_numpy() for name in by]
    systems = table["system"].astype(str).groupby(groups or np.zeros(len(table)))
    return bool(systems.nunique().max() > 1)


def _has_run_columns(table: pd.DataFrame) -> bool:
    return "run" in table.columns and "unit" in table.columns and table.columns.is_unique


def _draw_means(table: pd.DataFrame, averages: Array, counts: Array, totals: Array) -> Array | None:
    """mean = average - total / count, if that is one number for each system."""
    with np.errstate(all="ignore"):
        implied = pd.Series(np.where(counts > 0, averages - totals / counts, np.nan))
    if implied.count() < 2 or np.isinf(implied).any():
        return None
    systems = np.zeros(len(table))
    if table.columns.tolist().count("system") == 1:
        systems = pd.factorize(table["system"].astype(str))[0]
    means = implied.groupby(systems).transform("median")
    scatter = (averages - means).std()
    if not (implied - means).abs().max() <= _ROUNDED * scatter or scatter == 0:
        return None
    return means.map({mean: float(f"{mean:.12g}") for mean in means.unique()}).to_numpy()
