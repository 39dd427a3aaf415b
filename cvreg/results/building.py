"""The last step of every verb: the estimates get their names and labels, and become results."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvreg.arrays import spread
from cvreg.arrays.units import Units
from cvreg.batching import Batching
from cvreg.estimands.quantile import QuantileDifference, difference_of
from cvreg.estimation.analysis import Estimate, plain_mean
from cvreg.estimation.intervals import Difference, Stretched, TInterval
from cvreg.estimation.problem import Shrinkage
from cvreg.results.fit import Fit
from cvreg.results.fitset import Entry, FitSet
from cvreg.results.records import Coefficient, Selection, UnitValues, system_name, tag_control
from cvreg.selection import Choice


def build_fit(
    units: Units,
    response: int,
    result: Estimate,
    level: float,
    batching: Batching | None,
    notes: list[str],
) -> Fit:
    crude = crude_fit(units, response, level)
    used, betas = result.used.tolist(), (0.0 - result.weights[result.used]).tolist()
    controls = [units.controls[j] for j in used]
    figures = (units.moments.mean[used], result.beta_errors, result.p_values)
    coefficients = tuple(
        Coefficient(term.name, term.mu, term.mu + gap, beta, error, p, term.beta is not None)
        for term, beta, gap, error, p in zip(
            controls, betas, *(column.tolist() for column in figures), strict=True
        )
    )
    errors = [
        (term.error_source, beta * term.se) for term, beta in zip(controls, betas, strict=True)
    ]
    outliers = () if result.outliers is None else tuple(np.flatnonzero(result.outliers).tolist())
    choice = result.choice
    return replace(
        crude,
        estimate=result.value,
        method=result.method,
        interval=result.interval_name,
        net_variance_ratio=result.net_variance_ratio,
        selection=_selection(choice, result.candidates, units, response) if choice else None,
        outliers=None if result.outliers is None else units.labels[result.outliers],
        batching=batching,
        notes=tuple(dict.fromkeys(notes)),
        _sampling=result.interval,
        _cautious_sampling=result.cautious,
        _coefficients=coefficients,
        _mean_errors=_totals_by_source(errors),
        _units=crude._units and replace(crude._units, control_rows=tuple(used), outliers=outliers),
        _crude=crude,
        _shrinkage=result.shrinkage,
        _held_out=result.held_out,
        _allowance=result.allowance,
    )


def crude_fit(units: Units, response: int, level: float) -> Fit:
    """The plain mean of one response."""
    plain, row = plain_mean(units, response), len(units.controls) + response
    return Fit(
        response=units.responses[response],
        estimate=plain.estimate,
        nobs=len(units),
        level=level,
        method="ols",
        interval="classical",
        _sampling=TInterval(plain.std_error, plain.df),
        _noun=units.noun,
        _runs_each=units.runs_each,
        _units=None if units.values is None else UnitValues(units.values, units.labels, row, ()),
    )


def _totals_by_source(
    errors: Iterable[tuple[Hashable, float]],
) -> tuple[tuple[Hashable, float], ...]:
    totals: dict[Hashable, float] = defaultdict(float)
    for source, error in errors:
        if error:
            totals[source] += error
    return tuple(totals.items())


def _selection(choice: Choice, candidates: Sequence[int], units: Units, response: int) -> Selection:
    names = tuple(units.controls[j].name for j in candidates)
    chosen = tuple(names[j] for j in np.flatnonzero(choice.chosen[response]))
    weights = None
    if choice.weights is not None:
        weights = dict(zip(units.responses, choice.weights.tolist(), strict=True))
    return Selection(choice.rule, names, chosen, choice.exact, choice.tables[response], weights)


def build_difference(first: Fit, second: Fit, systems: tuple[Hashable, Hashable]) -> Fit:
    """One independent fit minus another."""
    parts = list(zip((first, second), systems, (1, -1), strict=True))
    shares = np.array([first.crude.std_error, second.crude.std_error])
    shares = (shares / shares.max()) ** 2 if 0 < shares.max() < np.inf else np.ones(2)
    ratios = np.array([first.net_variance_ratio, second.net_variance_ratio])
    cautious = None
    if first._cautious or second._cautious:
        cautious = Difference(*((fit._cautious or fit)._sampling for fit in (first, second)))
    shared = set(first.notes) & set(second.notes)
    return Fit(
        response=first.response,
        _estimand=first._estimand,
        _quantile_of=first._quantile_of + second._quantile_of,
        _pooled=first._pooled + second._pooled,
        estimate=first.estimate - second.estimate,
        nobs=first.nobs + second.nobs,
        level=first.level,
        method=first.method,
        interval=first.interval,
        net_variance_ratio=float(np.average(ratios[shares > 0], weights=shares[shares > 0])),
        notes=tuple(
            dict.fromkeys(
                note if note in shared else f"In {system_name(system)}: {note}"
                for fit, system, _ in parts
                for note in fit.notes
            )
        ),
        _sampling=difference_of(first._sampling, second._sampling),
        _cautious_sampling=cautious,
        _noun=first._noun,
        _runs_each=first._runs_each,
        _coefficients=tuple(
            term._replace(name=tag_control(term.name, system), beta=sign * term.beta)
            for fit, system, sign in parts
            for term in fit._coefficients
        ),
        _mean_errors=_totals_by_source(
            (source, sign * error) for fit, _, sign in parts for source, error in fit._mean_errors
        ),
        _crude=first._crude and build_difference(first.crude, second.crude, systems),
        _systems=systems,
        _parts=(first, second),
    )


def build_paired_quantiles(
    first: Fit, second: Fit, systems: tuple[Hashable, Hashable], notes: list[str]
) -> Fit:
    """One system's quantile minus another's, from the same random numbers."""
    paired = _paired(build_difference(first, second, systems))
    return replace(paired, notes=tuple(dict.fromkeys([*paired.notes, *notes])))


def _paired(difference: Fit) -> Fit:
    """A difference that was built from two fits as if they were independent, told otherwise."""
    first, second = difference._parts
    assert isinstance(difference._sampling, QuantileDifference)
    a, b = first._kept_units("difference"), second._kept_units("difference")
    values = np.vstack([a.c, b.c, a.y - b.y])
    adjusted = first.adjusted.to_numpy(), second.adjusted.to_numpy()
    before = spread(values[-1])
    return replace(
        difference,
        nobs=first.nobs,
        _noun="pair",
        _sampling=difference._sampling.paired_by(*adjusted),
        net_variance_ratio=(spread(np.subtract(*adjusted)) / before) ** 2 if before else 1.0,
        _shrinkage=_joint_shrinkage(difference),
        _units=UnitValues(values, a.labels, len(values) - 1, tuple(range(len(values) - 1))),
        _crude=difference._crude and _paired(difference._crude),
        _parts=(),
    )


def _joint_shrinkage(difference: Fit) -> Shrinkage | None:
    signed = zip(difference._parts, difference._systems or (), (1, -1), strict=True)
    found = [(part._shrinkage, system, sign) for part, system, sign in signed if part._shrinkage]
    if not found:
        return None
    shares = dict(difference._shares)
    adjustments = {name: np.zeros(difference._parts[0].nobs) for name in shares}
    for own, system, sign in found:
        for (name, _), taken in zip(own.shares, own.adjustments, strict=True):
            adjustments[name if own.automatic else tag_control(name, system)] += sign * taken
    return Shrinkage(
        tuple(shares.items()),
        np.array(list(adjustments.values())),
        n_controls=sum(own.n_controls for own, *_ in found),
        effective=max(own.effective for own, *_ in found),
        states=tuple(dict.fromkeys(state for own, *_ in found for state in own.states)),
        automatic=found[0][0].automatic,
        stateless=all(own.stateless for own, *_ in found),
    )


def build_set(
    fits: dict[tuple[Hashable, ...], list[Fit]],
    by: tuple[Hashable, ...],
    baseline: Hashable | None = None,
    between: int = 1,
    about: Mapping[str, str] | None = None,
) -> FitSet:
    """In a comparison, the last `between` columns of `by` name the system."""
    entries = tuple(Entry(group, fit) for group, own in fits.items() for fit in own)
    return FitSet(entries, by, baseline, between, about)


def with_note(result: Fit | FitSet, note: str) -> Fit | FitSet:
    return _change_fits(result, lambda fit: replace(fit, notes=(*fit.notes, note)))


def stretched(result: Fit | FitSet, factor: float, name: str) -> Fit | FitSet:
    """The result with intervals `factor` times as wide, under another name."""

    def stretch(fit: Fit) -> Fit:
        cautious = fit._cautious_sampling and Stretched(fit._cautious_sampling, factor)
        sampling = Stretched(fit._sampling, factor)
        return replace(fit, interval=name, _sampling=sampling, _cautious_sampling=cautious)

    return _change_fits(result, stretch)


def _change_fits(result: Fit | FitSet, change: Callable[[Fit], Fit]) -> Fit | FitSet:
    if isinstance(result, Fit):
        return change(result)
    entries = tuple(Entry(group, change(fit)) for group, fit in result._entries)
    return replace(result, _entries=entries)
