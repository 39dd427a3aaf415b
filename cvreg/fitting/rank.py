"""`rank`: every set of controls, best first."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cvreg.batching import Batches
from cvreg.errors import warn
from cvreg.estimands import read_formula
from cvreg.estimands.linearisation import unit_values
from cvreg.estimation.analysis import candidates_of, prepare
from cvreg.fitting.options import checked
from cvreg.formula import Formula
from cvreg.preparation.observations import observe
from cvreg.preparation.reduction import naming, reduce_to_units
from cvreg.preparation.sources import open_data
from cvreg.selection import Criterion
from cvreg.selection.best_subset import BestSubset


def rank(
    formula: str | Formula,
    data: Any,
    *,
    max_controls: int | None = None,
    weights: Mapping[str, float] | Sequence[float] | None = None,
    means: Mapping[str, float] | None = None,
    unit: str | None = None,
    by: str | Sequence[str] | None = None,
    batch: int | str | Batches | None = None,
    warmup: float | str | None = None,
    time: str | None = None,
    likelihood_ratio: str | None = None,
    missing: str | None = None,
) -> pd.DataFrame:
    """Every set of the formula's controls, best first by Caris and Janssens's criterion.

    Parameters
    ----------
    formula, data, means, unit, by, batch, warmup, time, likelihood_ratio, missing
        As for `fit`. Terms with a fixed ``beta`` are taken off first, and are not listed.
    max_controls, weights
        As for `Criterion`.

    Returns
    -------
    DataFrame
        Columns ``controls`` (a tuple), ``size`` and ``criterion``. No controls scores 1. Each
        scenario or system has its own ranking, led by the columns that name it.

    Examples
    --------
    >>> import cvreg
    >>> formula = "wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)"
    >>> cvreg.rank(formula, cvreg.datasets.load("queue"))["controls"].tolist()
    [('service', 'interarrival'), ('service',), ('interarrival',), ()]
    """
    rule = BestSubset(Criterion(max_controls, weights))
    options = checked(
        select=rule,
        means=means,
        unit=unit,
        by=by,
        batch=batch,
        warmup=warmup,
        time=time,
        likelihood_ratio=likelihood_ratio,
        missing=missing,
    )
    source = open_data(data)
    parsed = read_formula(formula, names=source.names)
    observations = observe(parsed, source, options)
    study = reduce_to_units(observations)
    tables, notes = [], list(study.notes)
    for key, sample in study.samples.items():
        with naming(study.by, key):
            regressand, cautions = prepare(unit_values(sample).units, study.options.procedure())
            choice = rule.explain(*candidates_of(regressand), rows=None)
        notes += [*sample.notes, *cautions, *choice.notes]
        tables.append(table := pd.DataFrame(choice.tables[0]))
        for place, (name, label) in enumerate(zip(study.by, key, strict=True)):
            table.insert(place, f"by_{name}" if name in table else name, [label] * len(table))
    for note in dict.fromkeys(notes):
        warn(note)
    return pd.concat(tables, ignore_index=True)
