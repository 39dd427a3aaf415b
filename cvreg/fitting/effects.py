"""The two ways in which a regression's units meet its factors.

- *Point by point.* Each design point is fitted as `fit` would, and the estimates are regressed on
  the factors. This serves ``auto()``, ratios and shares. It also serves common random numbers,
  under which one slope for all points would cancel out of every effect and gain nothing.
- *Jointly.* One least-squares fit has the factors and the controls. This serves independent runs,
  for which it agrees with statsmodels, and designs with too few runs a point for the first way.

`cvreg.estimation.regression` has the arithmetic of both.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cvreg.arrays import Array, Indices, norm
from cvreg.arrays.units import Units, make_units
from cvreg.errors import counted
from cvreg.estimands.linearisation import unit_values
from cvreg.estimation.analysis import Procedure, prepare
from cvreg.estimation.diagnostics import ZERO_WIDTH, unseen_notes, weight_notes
from cvreg.estimation.intervals import t_quantile
from cvreg.estimation.regression import (
    Columns,
    Effects,
    Points,
    fit_jointly,
    fit_points,
    jackknife_deviations,
)
from cvreg.estimation.screening import check_means, recorded_doubt
from cvreg.fitting.analysis import fits_of
from cvreg.fitting.options import Options
from cvreg.formula.factors import Factors
from cvreg.preparation.reduction import Sample, Study
from cvreg.results import Fit
from cvreg.results.building import build_set
from cvreg.results.records import Coefficient

_IMBALANCE = 1e-4  # the chance of that note where each control's mu is right
_SKEWED = 2.8  # standard errors; normal data pass it once in 200 times
_FEW = 50  # units a point, above which skew does not matter


@dataclass
class Found:
    """What either way comes to."""

    effects: Effects
    points: Points
    remarks: list[str]
    notes: list[str]
    controls: tuple[str, ...] = ()
    coefficients: list[Coefficient] = field(default_factory=list)


def by_point(
    study: Study[Options],
    factors: Factors,
    point: Indices,
    replication: Indices,
    *,
    classical: bool,
) -> tuple[Found, Found]:
    """Regress the points' own fits on the design: with controls, and without."""
    x = factors.matrix
    study = replace(study, options=replace(study.options, interval="cautious"))
    fitted = {key: fits_of(study, key) for key in study.samples}
    fits = [own[0] for own in fitted.values()]
    points = _points_of(fits, point, replication)
    plain = _points_of([fit.crude for fit in fits], point, replication)
    automatic = any(fit._automatic for fit in fits)
    terms = list(factors.term_columns.values())
    effects = fit_points(x, points, plain if automatic and points.paired else None, terms)
    without = fit_points(x, plain, None, terms)
    slopes = max(int((~fit._is_fixed).sum()) for fit in fits)
    effects = replace(effects, df=max(effects.df - slopes, 1), plain_root=without.root)
    if classical:
        effects, without = replace(effects, strata=None), replace(without, strata=None)
    names = [term.name for fit in fits for term in fit._coefficients]
    names += ["auto()"] * any(fit._automatic and fit.controls for fit in fits)
    remarks = [_errors_remark(points.paired, one_by_one=True)]
    own = ["Each design point has its own slopes for the controls."] * bool(names)
    notes = [note for note in build_set(fitted, study.by).notes if ZERO_WIDTH not in note]
    found = Found(effects, points, remarks + own, notes, tuple(dict.fromkeys(names)))
    return found, Found(without, plain, remarks, [])


def _points_of(fits: Sequence[Fit], point: Indices, replication: Indices) -> Points:
    deviations, unseen = zip(*map(_errors_of, fits), strict=True)
    errors = [dict(fit._mean_errors) for fit in fits]
    sources = dict.fromkeys(source for own in errors for source in own)
    extra = [[own.get(source, 0.0) for own in errors] for source in sources]
    extra += [error * (np.arange(len(fits)) == j) for j, error in enumerate(unseen) if error]
    means = np.array([fit.estimate for fit in fits])
    return Points(
        means, np.concatenate(deviations), point, replication, np.reshape(extra, (-1, len(fits)))
    )


def _errors_of(fit: Fit) -> tuple[Array, float]:
    """Each unit's influence on one point's estimate, and the error that no unit shows."""
    error, units, fixed = fit._sampling.std_error, fit._kept_units("effects"), fit._is_fixed
    if fit._held_out is None or not fit._shrinkage:
        y = units.y - fit._betas[fixed] @ units.c[fixed]
        deviations = jackknife_deviations(y, units.c[~fixed]) * bool(error)
        if fit._pooled:  # a share's interval allows for failures that no run had
            error = fit.half_width() / t_quantile(fit.df, fit.level)
            return deviations, max(error - norm(deviations), 0.0)
        return deviations, 0.0 if deviations.any() else error
    deviations = fit._held_out - fit._held_out.mean()
    if not norm(deviations):
        return deviations, error
    # The allowance for outcomes that no run had may concern one point alone. The rest is shared.
    unseen = min(max(fit._allowance) / 2, error)
    seen = error * np.sqrt(1 - (unseen / error) ** 2) if error else 0.0
    return deviations * (seen / norm(deviations)), unseen


def jointly(
    study: Study[Options],
    factors: Factors,
    point: Indices,
    replication: Indices,
    *,
    classical: bool,
) -> tuple[Found, Found]:
    """One least-squares fit of all the units: with controls, and without."""
    samples = list(map(unit_values, study.samples.values()))
    units, weighted = _pooled(samples), study.options.likelihood_ratio is not None
    assert units.values is not None
    paired = bool(replication.max() + 1 < len(replication))
    regressand, notes = prepare(units, Procedure(weighted=True))  # the means are tested below
    assert regressand.values is not None
    notes = [*study.notes, *(note for sample in samples for note in sample.notes), *notes]
    x = factors.matrix if len(point) == len(factors.points) else factors.matrix[point]
    y, shared = units.values[-1], replication if paired else None
    few = 3 <= factors.counts.min() <= _FEW

    def settled(effects: Effects, adjusted: Array) -> Found:
        points = Points.of(adjusted, point, replication)
        # A table's independent rows keep statsmodels' intervals, unless they are clearly skewed.
        cautious = few and (len(samples) > 1 or abs(points.skew_score()) > _SKEWED)
        if not classical and (paired or cautious):
            effects = replace(effects, strata=points.strata())
        remarks = [_errors_remark(paired, one_by_one=False, classical=classical)]
        if effects.strata is not None and not paired:
            remarks.append("The intervals allow for skew, and for the few runs at each point.")
        return Found(effects, points, remarks, [])

    q = len(regressand.candidates)
    columns = Columns(x, np.vstack([regressand.values, y]))  # y less its fixed terms, then y
    joint = fit_jointly(columns, range(q), q, shared, classical=classical)
    betas = np.array([control.beta or 0.0 for control in units.controls])
    used = [regressand.candidates[j] for j in joint.used]
    betas[used] = joint.beta
    estimated = [beta * own.se for beta, own in zip(betas, units.controls, strict=True) if own.se]
    root = np.vstack([joint.effects.root, np.outer(estimated, joint.shift)])
    found = settled(replace(joint.effects, root=root), y - betas @ units.values[:-1])
    errors = dict(zip(used, joint.beta_errors.tolist(), strict=True))
    in_use = [j for j, own in enumerate(units.controls) if j in errors or own.beta is not None]
    for j in in_use:
        control = units.controls[j]
        mu = control.mu if len(samples) == 1 or not control.recorded else np.nan
        figures = mu, mu + float(units.moments.mean[j]), betas[j], errors.get(j, np.nan), np.nan
        found.coefficients.append(Coefficient(control.name, *figures, j not in errors))
    found.controls = tuple(term.name for term in found.coefficients)
    notes += [
        f"The control {units.controls[j].name!r} follows from the factors, so it was dropped."
        for j in regressand.candidates
        if j not in used
    ]
    if weighted:
        notes += weight_notes(y, units.noun)
    else:
        tested = _by_replication(units, replication) if paired else units
        notes += _mean_notes(tested, in_use, filtered=any(own.filtered for own in samples))
        notes += _imbalance_notes(units, dict(zip(used, joint.balance, strict=True)), factors)
    if joint.pivotal:
        notes.append(
            f"{counted(joint.pivotal, units.noun)} with leverage 1 alone decide"
            f"{'s' * (joint.pivotal == 1)} a coefficient, so the others' variance was used for "
            "that. Replicate every design point."
        )
    found.notes = notes
    if not found.controls:
        return found, found
    without = fit_jointly(columns, (), q + 1, shared, classical=classical).effects
    found.effects = replace(found.effects, plain_root=without.root)
    if used and not weighted and (left := joint.effects.residual_squares) > 0:
        residuals = make_units((), units.responses, (y - x @ without.params)[None], noun=units.noun)
        error = math.sqrt(left / joint.effects.df / len(y))
        found.notes += unseen_notes(residuals, 0, error, auto=len(samples) > 1 and not classical)
    return found, settled(without, y)


def _pooled(samples: list[Sample]) -> Units:
    """All the units as one sample. With too few a point, the controls of ``auto()`` are plain."""
    units = samples[0].units
    controls = tuple(replace(control, automatic=False) for control in units.controls)
    if len(samples) == 1:
        return replace(units, controls=controls)
    values = np.hstack([np.asarray(sample.units.values) for sample in samples])
    noise = np.max([sample.units.noise for sample in samples], axis=0)
    return make_units(controls, units.responses, values, noise=noise, noun=units.noun)


def _by_replication(units: Units, replication: Indices) -> Units:
    totals = np.array([np.bincount(replication, row) for row in np.asarray(units.values)])
    values = totals / np.bincount(replication).mean()
    return make_units(units.controls, units.responses, values, noise=units.noise)


def _mean_notes(units: Units, controls: list[int], *, filtered: bool) -> list[str]:
    """The tests of the controls' means that `fit` makes, on independent replications."""
    notes = check_means(units, controls)
    if doubt := recorded_doubt(units, controls, filtered=filtered):
        notes.append(f"{doubt[0]} The estimates may be biased. {doubt[1]}")
    return notes


def _imbalance_notes(units: Units, balance: dict[int, float], factors: Factors) -> Iterator[str]:
    """One mu may be right on average and wrong at every point, which the usual test cannot see."""
    for j, p in balance.items():
        if p < _IMBALANCE and factors.counts.min() > 2 and not units.controls[j].recorded:
            yield (
                f"The mean of the control {units.controls[j].name!r} differs between design points "
                "by more than its mu does, so it takes away part of the factors' effects. Give "
                "each point's own mean as a column: cv(x, mu=column)."
            )


def _errors_remark(paired: bool, *, one_by_one: bool, classical: bool = False) -> str:
    if paired:
        return "The design points are paired, so the errors come from the replications."
    if one_by_one:
        return "The design points are independent, and each has its own error."
    kind = "classical, with one variance for all" if classical else "HC3"
    return f"The runs are taken as independent, and the errors are {kind}."
