"""The step that every verb shares: a sample's units become estimates, and those get names."""

from collections.abc import Container

from cvreg.arrays.units import Units
from cvreg.batching import Batches
from cvreg.batching.hypotheses import serial_notes
from cvreg.estimation import analysis
from cvreg.estimation.analysis import Procedure, candidates_of, estimate_all
from cvreg.estimation.problem import Regressand
from cvreg.fitting.options import Options
from cvreg.preparation.reduction import Sample
from cvreg.results import Fit
from cvreg.results.building import build_fit, build_selection

__all__ = ["analyse", "candidates_of", "prepare"]


def analyse(
    sample: Sample, options: Options, notes: list[str], quantiles: Container[int] = ()
) -> list[Fit]:
    """One fit for each response. `notes` are the cautions raised so far."""
    units, batching = sample.units, sample.batching
    failed = isinstance(options.batch, Batches) and batching and batching.normal is False
    procedure = _procedure(options, normal=not failed)
    fits = []
    for j, result in enumerate(estimate_all(units, procedure, sample.traced, lopsided=quantiles)):
        own = [*notes, *sample.notes, *result.notes]
        if sample.unchecked and not result.exact:
            own += serial_notes(sample.squared_steps(result.weights, result.adjusted), len(units))
        offered = Regressand(units, list(result.candidates), units.moments, None, units.noise)
        fit = build_fit(
            units,
            j,
            result,
            result.method,
            result.interval_name,
            options.level,
            batching=batching,
            selection=result.choice and build_selection(result.choice, offered, j),
            net_variance_ratio=result.net_variance_ratio,
            notes=tuple(dict.fromkeys(own)),
            _shrinkage=result.shrinkage,
            _held_out=result.held_out,
            _allowance=result.allowance,
        )
        fits.append(fit)
    return fits


def prepare(units: Units, options: Options) -> tuple[Regressand, list[str]]:
    return analysis.prepare(units, _procedure(options))


def _procedure(options: Options, *, normal: bool = True) -> Procedure:
    weighted = options.likelihood_ratio is not None
    return Procedure(
        options.method,
        options.interval,
        options.level,
        options.seed,
        options.select,
        weighted,
        normal,
    )
