"""`rank`: every set of controls, best first."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cvreg.errors import CvregError, warn
from cvreg.estimands import read_formula
from cvreg.estimands.linearisation import unit_values
from cvreg.estimation.analysis import candidates_of, prepare
from cvreg.fitting.options import checked
from cvreg.formula import Formula
from cvreg.preparation.observations import observe
from cvreg.preparation.reduction import reduce_to_units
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
) -> pd.DataFrame:
    """Every set of the formula's controls, best first by Caris and Janssens's criterion.

    Parameters
    ----------
    formula, data, means, unit
        As for `fit`. Terms with a fixed ``beta`` are taken off first, and are not listed.
    max_controls, weights
        As for `Criterion`.

    Returns
    -------
    DataFrame
        Columns ``controls`` (a tuple), ``size`` and ``criterion``. No controls scores 1.

    Examples
    --------
    >>> import cvreg
    >>> formula = "wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)"
    >>> cvreg.rank(formula, cvreg.datasets.load("queue"))["controls"].tolist()
    [('service', 'interarrival'), ('service',), ('interarrival',), ()]
    """
    rule = BestSubset(Criterion(max_controls, weights))
    options = checked(select=rule, means=means, unit=unit)
    source = open_data(data)
    parsed = read_formula(formula, names=source.names)
    observations = observe(parsed, source, options)
    study = reduce_to_units(observations)
    if study.by:
        raise CvregError(
            'These runs hold several systems. fit(..., select="criterion") ranks each one\'s '
            "controls, in its selection.table."
        )
    sample = unit_values(study.samples[()])
    regressand, notes = prepare(sample.units, study.options.procedure())
    choice = rule.explain(*candidates_of(regressand), rows=None)
    for note in (*study.notes, *sample.notes, *notes, *choice.notes):
        warn(note)
    return pd.DataFrame(choice.tables[0])
