"""The last two steps of every verb: a sample's units become estimates, and those become fits.

Plain means take one pass of `estimate_all`. Any other estimand is first turned into one value a
unit, fitted as a mean in the same way, and then has the last word on its estimate and interval.
"""

from collections.abc import Callable, Container, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from cvreg.batching import Batches
from cvreg.batching.hypotheses import serial_notes
from cvreg.estimands.estimand import Arguments, Estimand, Fitted, scaled
from cvreg.estimands.linearisation import Linearisation
from cvreg.estimands.quantile import Quantile
from cvreg.estimation.analysis import estimate_all
from cvreg.estimation.diagnostics import ZERO_WIDTH, weight_notes
from cvreg.estimation.methods import METHODS
from cvreg.fitting.options import Options
from cvreg.formula.evaluation import Target
from cvreg.preparation.observations import Key
from cvreg.preparation.pairing import Pair, pairing_ratios
from cvreg.preparation.reduction import Sample, Study, naming
from cvreg.results import Fit
from cvreg.results.building import build_fit, build_paired_quantiles, crude_fit
from cvreg.results.records import system_name


def fits_of(study: Study[Options], key: Key) -> list[Fit]:
    """One group's fit of each response."""
    sample = study.samples[key]
    with naming(study.by, key):
        if not sample.targets:
            return analyse(sample, study.options, study.notes)
        return _estimand_fits(Linearisation.of(sample), study.options, study.notes)


def analyse(
    sample: Sample, options: Options, notes: list[str], lopsided: Container[int] = ()
) -> list[Fit]:
    """A fit of the mean of each response. `notes` are the cautions raised so far."""
    units, batching = sample.units, sample.batching
    failed = isinstance(options.batch, Batches) and batching and batching.normal is False
    procedure = options.procedure(normal=not failed, filtered=sample.filtered)
    fits = []
    for j, result in enumerate(estimate_all(units, procedure, sample.traced, lopsided=lopsided)):
        own = [*notes, *sample.notes, *result.notes]
        if sample.unchecked and not result.exact:
            own += serial_notes(sample.squared_steps(result.weights, result.adjusted), len(units))
        fits.append(build_fit(units, j, result, options.level, batching, own))
    return fits


def paired_fits(
    first: Sample,
    second: Sample,
    systems: tuple[Hashable, Hashable],
    options: Options,
    notes: list[str],
) -> list[Fit]:
    """The first system minus the second, for each response. Their units are aligned."""
    pair = Pair((system_name(systems[0]), system_name(systems[1])))
    if first.targets:
        a, b = Linearisation.of(first), Linearisation.of(second)
        fits = _differences(a, b, pair, systems, options, notes)
        first, second = a.sample, b.sample
    else:
        fits = analyse(pair.sample(first, second), options, notes)
    return [
        replace(fit, pairing_variance_ratio=ratio, _systems=systems)
        for fit, ratio in zip(fits, pairing_ratios(first, second), strict=True)
    ]


def _estimand_fits(plain: Linearisation, options: Options, notes: list[str]) -> list[Fit]:
    refined, companions = _refined(plain, options)
    fits = analyse(refined.sample, options, notes, plain.lopsided)
    for j, data in enumerate(plain.arguments):
        if not (target := data.target).wording:
            continue
        start, fit = plain.estimands[j], fits[j]
        crude = crude_fit(plain.sample.units, j, fit.level)
        crude, fitted = _concluded(crude, target, start.concluded)
        if start.own_interval and (start.is_scarce or not fit.controls):
            fit = _without_controls(fit, crude, named=bool(fitted.name))
        else:
            fit, fitted = _concluded(fit, target, refined.estimands[j].concluded)
        cautions = _cautions(start, data, fitted, companions[j], options)
        count = data.pool.count if start.pooled else 0
        fits[j] = _named(fit, crude, target, cautions, start, count)
    return fits


def _differences(
    first: Linearisation,
    second: Linearisation,
    pair: Pair,
    systems: tuple[Hashable, Hashable],
    options: Options,
    notes: list[str],
) -> list[Fit]:
    """The differences between the estimands' values are fitted, as those of means are.

    A quantile's interval is not that of its values, so the two systems' own are combined instead.
    """
    plain, fits = pair.sample(first.sample, second.sample), {}
    if quantiles := [j for j, own in enumerate(first.estimands) if isinstance(own, Quantile)]:
        own = [_estimand_fits(system, options, notes) for system in (first, second)]
        for j in quantiles:
            fits[j] = build_paired_quantiles(own[0][j], own[1][j], systems, plain.notes)
    if others := [j for j in range(len(first.estimands)) if j not in fits]:
        (a, of_a), (b, of_b) = _refined(first, options), _refined(second, options)
        differences = analyse(pair.sample(a.sample, b.sample), options, notes, first.lopsided)
    for j in others:
        fits[j], target = differences[j], replace(first.source.targets[j], shift=0.0)
        if not target.wording:
            continue
        system, baseline = first.estimands[j], second.estimands[j]
        conclude = partial(system.concluded_difference, baseline)
        crude, fitted = _concluded(crude_fit(plain.units, j, options.level), target, conclude)
        if system.is_scarce or baseline.is_scarce:
            fit = _without_controls(fits[j], crude, named=bool(fitted.name))
        else:
            conclude = partial(a.estimands[j].concluded_difference, b.estimands[j])
            fit, _ = _concluded(fits[j], target, conclude)
        cautions = pair.addressed(
            _plain_cautions(first, j, of_a[j], options),
            _plain_cautions(second, j, of_b[j], options),
        )
        count = sum(own.arguments[j].pool.count for own in (first, second)) if system.pooled else 0
        fits[j] = _named(fit, crude, target, cautions, system, count)
    return [fits[j] for j in sorted(fits)]


def _refined(plain: Linearisation, options: Options) -> tuple[Linearisation, list[Fitted | None]]:
    """The estimands linearised at the adjusted estimates, and the estimate of each companion.

    Linearising at the plain ones leaves an error of order 1 / n. That would be small beside the
    plain standard error, but not beside what strong controls leave of it.
    """
    estimands, targets = list(plain.estimands), plain.source.targets
    for estimand in estimands:
        estimand.check(options.method.name, plain.source.units.controls)
    # The point need only be near, so nothing is resampled or fitted robustly to find it.
    method = METHODS["ols"] if options.method.refit else options.method
    pilot = replace(options, method=method, interval="auto")
    companions: list[Fitted | None] = [None] * len(targets)
    if any(estimand.companion() is not estimand for estimand in estimands):
        companions[:] = map(_fitted, analyse(plain.companions(), pilot, []), targets)
    if not plain.source.units.controls or not any(estimand.refines for estimand in estimands):
        return plain, companions
    for j, fit in enumerate(analyse(plain.sample, pilot, [], plain.lopsided)):
        own = _fitted(fit, targets[j])
        estimands[j] = estimands[j].refined(own, companions[j] or own)
    return Linearisation(plain.source, estimands), companions


def _fitted(fit: Fit, target: Target) -> Fitted:
    """A fit as its estimand sees it. The errors of estimated means are part of its interval."""
    residuals = None
    if target.kind and target.kind.pooled and (units := fit._units):
        adjusted = units.y - fit._betas @ units.c if fit._held_out is None else fit._held_out
        residuals = (adjusted - adjusted.mean()) / target.scale
    interval = scaled(fit._whole_interval, 1 / target.scale)
    estimate = (fit.estimate - target.shift) / target.scale
    return Fitted(estimate, interval, fit.level, bool(fit.controls), residuals)


def _concluded(
    fit: Fit, target: Target, conclude: Callable[[Fitted], Fitted]
) -> tuple[Fit, Fitted]:
    """The fit with the estimate and interval that its estimand concludes from it."""
    before = _fitted(fit, target)
    after = conclude(before)
    if after is before:
        return fit, after
    assert fit._units is not None
    estimate = target.scale * after.estimate + target.shift
    values = fit._units.values.copy()  # so that the adjusted values average to the estimate
    values[fit._units.response_row] += estimate - fit.estimate
    fit = replace(
        fit,
        estimate=estimate,
        interval=after.name or fit.interval,
        _sampling=scaled(after.interval, target.scale),
        _cautious_sampling=None,
        _mean_errors=(),
        _units=replace(fit._units, values=values),
    )
    return fit, after


def _without_controls(fit: Fit, crude: Fit, *, named: bool) -> Fit:
    """The `crude` fit, with the account of how `fit` was made."""
    return replace(
        crude,
        interval=crude.interval if named else fit.interval,
        notes=without_constancy_notes(fit) if crude.std_error else fit.notes,
        batching=fit.batching,
        selection=None if fit.controls else fit.selection,
    )


def without_constancy_notes(fit: Fit) -> tuple[str, ...]:
    """The notes, but for those on a response that never varied."""
    return tuple(
        own for own in fit.notes if ZERO_WIDTH not in own and "no event was seen" not in own
    )


def _named(
    fit: Fit, crude: Fit, target: Target, cautions: list[str], estimand: Estimand, count: int
) -> Fit:
    """The fit under its estimand's name, beside the one without controls."""
    words: dict[str, Any] = {"_estimand": target.wording}
    words["_quantile_of" if isinstance(estimand, Quantile) else "_pooled"] = count
    notes = [note for note in fit.notes if not (ZERO_WIDTH in note and fit.std_error)]
    notes = list(dict.fromkeys([*notes, *cautions]))
    return replace(fit, notes=tuple(notes), _crude=replace(crude, **words), **words)


def _plain_cautions(
    plain: Linearisation, j: int, companion: Fitted | None, options: Options
) -> list[str]:
    """The cautions about one system of a pair, which has no fit of its own."""
    estimand, data = plain.estimands[j], plain.arguments[j]
    crude = _fitted(crude_fit(plain.sample.units, j, options.level), data.target)
    return _cautions(estimand, data, estimand.concluded(crude), companion, options)


def _cautions(
    estimand: Estimand, data: Arguments, fitted: Fitted, companion: Fitted | None, options: Options
) -> list[str]:
    parts = () if options.likelihood_ratio is None else estimand.weighted_parts(data)
    degenerate = [note for part in parts for note in weight_notes(part, data.units.noun)]
    return degenerate[:1] + estimand.notes(data, fitted, companion)
