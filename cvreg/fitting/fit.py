"""`fit`: the estimate of each response.

Every verb takes the same five steps, each in a package of its own: parse the formula, evaluate it
on the data, reduce the rows to independent units, estimate, and build the result.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from cvreg.batching import Batches
from cvreg.errors import warn
from cvreg.estimands import read_formula
from cvreg.fitting.analysis import fits_of
from cvreg.fitting.options import checked
from cvreg.formula import Formula
from cvreg.preparation.observations import observe
from cvreg.preparation.reduction import reduce_to_units
from cvreg.preparation.sources import open_data
from cvreg.results import Fit, FitSet
from cvreg.results.building import build_set
from cvreg.selection import Criterion, Stepwise


def fit(
    formula: str | Formula,
    data: Any,
    *,
    means: Mapping[str, float] | None = None,
    select: str | Criterion | Stepwise | None = None,
    method: Any = "ols",
    interval: str = "auto",
    batch: int | str | Batches | None = None,
    warmup: float | str | None = None,
    time: str | None = None,
    unit: str | None = None,
    by: str | Sequence[str] | None = None,
    likelihood_ratio: str | None = None,
    missing: str | None = None,
    level: float = 0.95,
    seed: int = 0,
) -> Fit | FitSet:
    """Estimate each response's mean, or another estimand, using controls with known means.

    Parameters
    ----------
    formula
        Such as ``"wait ~ cv(service, mu=1.5)"``. It is Python code, and sees your variables.
        ``"wait ~ auto()"`` uses every control that the data offer, shrunk, with the cautious
        interval; ``". ~ auto()"`` does so for every response of `Runs`.
        With ``cv(x, mu=..., n=count)``, `count` must hold every draw started, not only those
        of finished customers. Before the ``~``, ``ratio(cost, served)`` is total over total.
        ``quantile(wait, 0.95)``, ``share(wait < 15)``, ``tail_mean(loss, 0.95)`` and ``sd(cost)``
        are of all the rows, or of the values of all the runs where a model returned a sequence. A
        constant may scale or shift any of them, as in ``100 * share(wait < 15)``.
    data
        A pandas or Polars DataFrame, a mapping of arrays, a path, `Runs`, `BatchMeans`, or an
        iterator of DataFrames (constant memory; plain least squares only).
    means
        Known means by name, for ``cv(x)``, ``.`` and ``auto()``.
    select
        ``"criterion"``, ``"stepwise"``, ``"auto"``, a `Criterion` or a `Stepwise`.
    method
        ``"ols"``, ``"ridge"`` (slopes shrunk as in ``auto()``), ``"jackknife"``, ``"split"``,
        ``"lms"``, ``"caris-janssens"``, or a scikit-learn linear regressor.
    interval
        ``"classical"``, ``"hc3"``, ``"leave-one-out"``, ``"cautious"`` or ``"bootstrap"``.
        ``"auto"`` is classical for a fixed least-squares formula, and leave-one-out after
        selection or a robust fit. Every ``"auto"`` is our best current choice, and may improve.
    batch
        For the rows of one long run: a number of batches, ``"auto"`` or a `Batches`.
    warmup
        Rows to delete from the start (time units with `time`), or ``"auto"``.
    time
        The clock column: batch by time, not by count.
    unit
        Column whose rows form one independent unit, such as the customers of a run.
    by
        Column or columns: one fit for each scenario.
    likelihood_ratio
        Column of importance weights.
    missing
        ``"drop"`` or ``"raise"``. Tables drop by default, and `Runs` raise. With `Runs` or
        ``auto()``, a run that lacks only a response still counts for the controls.
    level
        The intervals' confidence level.
    seed
        For the bootstrap and for robust searches.

    Returns
    -------
    Fit or FitSet
        A `FitSet` for several responses, or with `by`.

    Examples
    --------
    >>> import cvreg
    >>> queue = cvreg.datasets.load("queue")
    >>> fit = cvreg.fit("wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)", queue)
    >>> fit.controls, fit.std_error < fit.crude.std_error
    (('service', 'interarrival'), True)
    >>> median = cvreg.fit("quantile(wait, 0.5) ~ cv(service, mu=1.5)", queue)
    >>> median.estimate in queue["wait"].tolist()
    True
    """
    options = checked(
        means=means,
        select=select,
        method=method,
        interval=interval,
        batch=batch,
        warmup=warmup,
        time=time,
        unit=unit,
        by=by,
        likelihood_ratio=likelihood_ratio,
        missing=missing,
        level=level,
        seed=seed,
    )
    source = open_data(data)
    parsed = read_formula(formula, names=source.names)
    observations = observe(parsed, source, options)
    study = reduce_to_units(observations)
    keys = list(study.samples)
    if all(isinstance(label, Real) for key in keys for label in key):
        keys.sort()
    fits = {key: fits_of(study, key) for key in keys}
    result = fits[()][0] if not study.by and len(fits[()]) == 1 else build_set(fits, study.by)
    for note in result.notes:
        warn(note)
    return result
