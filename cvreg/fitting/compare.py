"""`compare`: each system's mean minus a baseline's."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from cvreg.errors import CvregError, warn
from cvreg.fitting.options import checked
from cvreg.fitting.systems import Systems
from cvreg.formula import Formula
from cvreg.preparation.reduction import naming
from cvreg.results import FitSet
from cvreg.results.building import build_set


def compare(
    formula: str | Formula,
    data: Any,
    *,
    between: str | Sequence[str] = "system",
    pair: str | None = None,
    baseline: Hashable | None = None,
    **options: Any,
) -> FitSet:
    """Estimate each system's mean, or other estimand, minus a baseline's.

    Parameters
    ----------
    formula, data
        As for `fit`.
    between
        Column, or columns, that name each row's system. In a `grid` it may be one factor,
        whose levels are then compared within each level of the others.
    pair
        Column that matches runs made with the same random numbers. Their differences are then
        regressed on both systems' controls. Without it the systems count as independent, and
        their fits are combined as in Welch's test. `Runs` know whether they are paired.
    baseline
        The system to subtract; by default the first. In a `grid`, a tuple or a mapping of its
        factors' values, or its label.
    **options
        Any other argument of `fit`.

    Examples
    --------
    >>> import cvreg
    >>> data = {"system": ["old"] * 3 + ["new"] * 3, "seed": [1, 2, 3] * 2,
    ...         "wait": [4.0, 6.0, 9.0, 3.1, 4.9, 8.0]}
    >>> round(cvreg.compare("wait ~ 1", data, pair="seed")["new"].estimate, 6)
    -1.0
    """
    systems = Systems.of(formula, data, between, pair, checked(**options))
    study, baseline = systems.study, systems.baseline(baseline)
    bases = {systems.scenario(key): key for key in study.samples if systems.system(key) == baseline}
    fits = {}
    for key in study.samples:
        with naming(study.by, key):
            if systems.scenario(key) not in bases:
                raise CvregError(f"The baseline {baseline!r} has no rows here. Choose another.")
        if (base := bases[systems.scenario(key)]) != key:
            fits[key] = systems.difference(key, base)
    result = build_set(fits, study.by, baseline, len(systems.between), systems.about)
    result = replace(
        result,
        _fit_each=lambda: build_set({key: systems.fits(key) for key in study.samples}, study.by),
    )
    for note in result.notes:
        warn(note)
    return result
