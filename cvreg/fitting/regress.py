"""`regress`: the effects of factors on a response.

The response and the controls take the same steps as in `fit`. Then the units meet the factors in
one of two ways, both in `cvreg.estimation.regression`:

- *Point by point.* Each design point is fitted as `fit` would, and the estimates are regressed on
  the factors. This serves ``auto()``, ratios and shares. It also serves common random numbers,
  under which one slope for all points would cancel out of every effect and gain nothing.
- *Jointly.* One least-squares fit has the factors and the controls. This serves independent runs,
  for which it agrees with statsmodels, and designs with too few runs a point for the first way.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cvreg.arrays import Array, Indices, norm
from cvreg.arrays.units import Units, make_units
from cvreg.errors import CvregError, counted, general, listing, warn
from cvreg.estimands import ESTIMANDS, read_formula
from cvreg.estimands.linearisation import unit_values
from cvreg.estimation.analysis import Procedure, prepare
from cvreg.estimation.diagnostics import ZERO_WIDTH, weight_notes
from cvreg.estimation.regression import (
    Columns,
    Effects,
    Points,
    fit_jointly,
    fit_points,
    jackknife_deviations,
    lack_of_fit,
)
from cvreg.estimation.screening import check_means
from cvreg.fitting.analysis import fits_of
from cvreg.fitting.options import Options, checked
from cvreg.formula import FormulaError, caller_variables, split_factors, with_quoting_hint
from cvreg.formula.factors import Factors, point_name, read_terms
from cvreg.preparation.observations import observe
from cvreg.preparation.pairing import pairing_notes
from cvreg.preparation.points import Layout, lay_out
from cvreg.preparation.reduction import Sample, Study
from cvreg.preparation.sources import Source, open_data
from cvreg.results import Fit
from cvreg.results.building import build_set
from cvreg.results.records import Coefficient
from cvreg.results.regression import Regression

_SPARE = 5  # units a point, beyond one for each control, for the point to have slopes of its own
_MOST_POINTS = 2_000  # that are fitted one by one where a joint fit would do
_LACK_OF_FIT = 0.001  # the chance of that note for a right formula and normal data
_IMBALANCE = 1e-4  # likewise for the note on a control whose mean follows the factors
_SKEWED = 2.8  # standard errors; normal data pass it once in 200 times
_FEW = 50  # units a point, above which skew does not matter
# Advice that `fit` can follow and `regress` cannot.
_FOREIGN = re.compile(r'\b(by|select|method|batch|warmup|time|likelihood_ratio)=|"cautious"')
_FROM_THE_DATA = ("is computed from these data", "equals its mu to rounding")


def regress(
    formula: str,
    data: Any,
    *,
    means: Mapping[str, float] | None = None,
    pair: str | None = None,
    unit: str | None = None,
    interval: str = "hc3",
    level: float = 0.95,
    missing: str | None = None,
) -> Regression:
    """Estimate the effects of factors on a response, with the help of controls.

    Parameters
    ----------
    formula
        Such as ``"cost ~ C(policy) * staff + auto()"``. ``cv()``, ``auto()`` and ``.`` are
        controls, as in `fit`. Every other term is patsy's, with patsy's column names. The one
        response is a mean; at replicated design points it may be a ``ratio()`` or a ``share()``.
    data
        `Runs`, such as those of a `grid`, or a table or path as for `fit`.
    means
        Known means by name, for ``cv(x)``, ``.`` and ``auto()``. A mean that differs between
        design points goes in the formula, as in ``cv(service, mu=mean_service)``.
    pair
        In a table, the column of seeds that design points shared. `Runs` know their own.
    unit
        In a table, the column whose rows form one run or block. Those of each design point are
        averaged. A label that occurs at several points counts as in `pair`.
    interval
        ``"hc3"`` lets the variance differ between design points. Its intervals allow for skew,
        too, unless the runs are independent, have fixed controls and show none: they are then
        Student's on the residual degrees of freedom. ``"classical"`` is always Student's, and
        for independent runs assumes one variance.
    level
        The intervals' confidence level.
    missing
        ``"drop"`` or ``"raise"``. Tables drop by default, and `Runs` raise.

    Returns
    -------
    Regression

    Examples
    --------
    >>> import cvreg
    >>> def shop(rng, staff, policy):
    ...     work = rng["work"].exponential(1.0, size=50).mean()
    ...     return {"cost": work * (30 - 4 * staff) + 5 * (policy == "rush")}
    >>> runs = cvreg.replicate(cvreg.grid(shop, staff=[2, 3, 4], policy=["calm", "rush"]), n=20)
    >>> cvreg.regress("cost ~ C(policy) + staff + auto()", runs).params.round(1).to_dict()
    {'Intercept': 30.0, 'C(policy)[T.rush]': 5.0, 'staff': -4.0}
    """
    settings: dict[str, Any] = {"means": means, "unit": unit, "level": level, "missing": missing}
    return regression_of(formula, data, pair=pair, interval=interval, **settings)


def regression_of(
    formula: str,
    data: Any,
    *,
    trusted: bool = True,
    pair: str | None = None,
    interval: str = "hc3",
    **settings: Any,
) -> Regression:
    """`regress`, for a formula that may come from the command line."""
    if interval not in ("hc3", "classical"):
        raise CvregError(f'interval must be "hc3" or "classical"; got {interval!r}.')
    if not isinstance(formula, str):
        raise CvregError(
            'The formula comes first and is text, such as "wait ~ C(policy) * staff"; got a '
            f"{type(formula).__name__}."
        )
    source = open_data(data)
    options, pair = _options(source, pair, checked(**settings))
    try:
        controls, right = split_factors(formula)
        parsed = read_formula(controls, trusted=trusted, names=source.names)
        terms, columns = read_terms(right, source.table, caller_variables() if trusted else None)
        layout = lay_out(observe(parsed, source, options), source, columns, pair)
        factors = Factors(terms, layout.points, layout.counts)
        by_point = _goes_by_point(layout, interval)
        study, *keys = layout.reduced(by_point=by_point)
        analyse = _by_point if by_point else _jointly
        found, plain = analyse(study, factors, *keys, classical=interval == "classical")
    except FormulaError as error:
        raise with_quoting_hint(error, source.names) from error.__cause__
    except CvregError as error:
        raise CvregError(_own_advice(str(error))) from error.__cause__
    found.notes += _design_notes(layout, source, factors, found)
    about = {"Formula": formula, **(getattr(source.design, "about", None) or {})}
    result = _result(study, factors, found, interval, about)
    if result.controls:
        result = replace(result, _crude=_result(study, factors, plain, interval, about))
    for note in result.notes:
        warn(note)
    return result


def _options(source: Source, pair: str | None, options: Options) -> tuple[Options, str | None]:
    design = source.design
    if source.more is not None:
        raise CvregError("regress needs all the rows at once. Join them: pandas.concat(chunks).")
    if design is not None and design.recording is not None:
        raise CvregError("This is one long run, which has no factors. Use fit for its mean.")
    if design is not None and pair not in (None, design.paired and design.unit):
        raise CvregError("Runs know whether they are paired. Leave out pair=.")
    if design is not None or pair is None:
        return options, None
    source.labels(pair, "pair", [])
    return replace(options, unit=pair if options.unit is None else options.unit), pair


def _goes_by_point(layout: Layout[Options], interval: str) -> bool:
    """Which of the two ways to take. What neither can do is refused."""
    seen, fewest = layout.seen, int(layout.counts.min())
    rows = next(iter(seen.groups.values())).rows  # type: ignore[union-attr]
    responses = [target.name for target in seen.targets] or rows.responses
    if len(responses) > 1:
        raise CvregError(f"regress takes one response, not {listing(responses)}. Call it for each.")
    if seen.automatic and interval == "classical":
        raise CvregError(
            "The classical interval does not allow for what auto() learns from the data. Leave out "
            "interval=."
        )
    target = seen.targets[0] if seen.targets else None
    smooth = ESTIMANDS["ratio"], ESTIMANDS.get("share")
    if target and target.wording and target.kind not in smooth:
        raise CvregError(
            f"regress takes a mean, a ratio or a share. The {target.wording} has lopsided "
            "errors, which do not carry over to its effects. Use compare, or make it a "
            "response of each run."
        )
    enough = fewest >= _SPARE + sum(control.beta is None for control in rows.controls)
    if target and target.wording:
        if not (enough or (seen.automatic and fewest >= _SPARE)) or layout.splits_systems:
            raise CvregError(
                f"The {target.wording} must be estimated at each design point, and one has only "
                f"{counted(fewest, 'run')}. Add runs, or regress each run's own value, in I()."
            )
        return True
    if seen.automatic and seen.design is not None:
        if layout.splits_systems or fewest < 2:
            raise CvregError(
                "auto() adjusts the runs of each design point, so it needs several, with the same "
                "factors. Here a point has one, or a factor varies from run to run, and auto() "
                "could take its effect away. List the controls with cv()."
            )
        return True
    if layout.splits_systems or len(layout.points) > _MOST_POINTS or not enough:
        return False
    return seen.automatic or (layout.paired and not layout.repeats_points)


@dataclass
class _Found:
    """What either way comes to."""

    effects: Effects
    points: Points
    remarks: list[str]
    notes: list[str]
    controls: tuple[str, ...] = ()
    coefficients: list[Coefficient] = field(default_factory=list)


def _by_point(
    study: Study[Options],
    factors: Factors,
    point: Indices,
    replication: Indices,
    *,
    classical: bool,
) -> tuple[_Found, _Found]:
    """With controls, and without."""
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
    remarks = [_errors_remark(points.paired, by_point=True)]
    own = ["Each design point has its own slopes for the controls."] * bool(names)
    notes = [note for note in build_set(fitted, study.by).notes if ZERO_WIDTH not in note]
    found = _Found(effects, points, remarks + own, notes, tuple(dict.fromkeys(names)))
    return found, _Found(without, plain, remarks, [])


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
        return deviations, 0.0 if deviations.any() else error
    deviations = fit._held_out - fit._held_out.mean()
    if not norm(deviations):
        return deviations, error
    # The allowance for outcomes that no run had may concern one point alone. The rest is shared.
    unseen = min(max(fit._allowance) / 2, error)
    seen = error * np.sqrt(1 - (unseen / error) ** 2) if error else 0.0
    return deviations * (seen / norm(deviations)), unseen


def _jointly(
    study: Study[Options],
    factors: Factors,
    point: Indices,
    replication: Indices,
    *,
    classical: bool,
) -> tuple[_Found, _Found]:
    """With controls, and without."""
    samples = list(map(unit_values, study.samples.values()))
    units, weighted = _pooled(samples), study.options.likelihood_ratio is not None
    assert units.values is not None
    paired = bool(replication.max() + 1 < len(replication))
    regressand, notes = prepare(units, Procedure(weighted=True))  # the means are tested below
    assert regressand.values is not None
    notes = [*study.notes, *(note for sample in samples for note in sample.notes), *notes]
    x = factors.matrix if len(point) == len(factors.points) else factors.matrix[point]
    y, shared = units.values[-1], replication if paired else None
    plain, few = Points.of(y, point, replication), 3 <= factors.counts.min() <= _FEW

    def settled(effects: Effects, adjusted: Array) -> _Found:
        points = plain if adjusted is y else Points.of(adjusted, point, replication)
        skewed = few and any(abs(own.skew_score()) > _SKEWED for own in (points, plain))
        if not classical and (paired or skewed):
            effects = replace(effects, strata=points.strata())
        remarks = [_errors_remark(paired, by_point=False, classical=classical)]
        if effects.strata is not None and not paired:
            remarks.append("The runs are skewed, and the intervals allow for that.")
        return _Found(effects, points, remarks, [])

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
    for j, control in enumerate(units.controls):
        if j in errors or control.beta is not None:
            mu = control.mu if len(samples) == 1 or not control.recorded else np.nan
            figures = mu, mu + float(units.moments.mean[j]), betas[j], errors.get(j, np.nan), np.nan
            found.coefficients.append(Coefficient(control.name, *figures, j not in errors))
        elif j in regressand.candidates:
            notes.append(
                f"The control {control.name!r} follows from the factors, so it was dropped."
            )
    found.controls = tuple(term.name for term in found.coefficients)
    if weighted:
        notes += weight_notes(y, units.noun)
    else:
        tested = [j for j, control in enumerate(units.controls) if control.name in found.controls]
        notes += check_means(_by_replication(units, replication) if paired else units, tested)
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


def _imbalance_notes(units: Units, balance: dict[int, float], factors: Factors) -> Iterator[str]:
    """One mu may be right on average and wrong at every point, which the usual test cannot see."""
    for j, p in balance.items():
        if p < _IMBALANCE and factors.counts.min() > 2 and not units.controls[j].recorded:
            yield (
                f"The mean of the control {units.controls[j].name!r} differs between design points "
                "by more than its mu does, so it takes away part of the factors' effects. Give "
                "each point's own mean as a column: cv(x, mu=column)."
            )


def _errors_remark(paired: bool, *, by_point: bool, classical: bool = False) -> str:
    if paired:
        return "The design points are paired, so the errors come from the replications."
    if by_point:
        return "The design points are independent, and each has its own error."
    kind = "classical, with one variance for all" if classical else "HC3"
    return f"The runs are taken as independent, and the errors are {kind}."


def _design_notes(
    layout: Layout[Options], source: Source, factors: Factors, found: _Found
) -> Iterator[str]:
    """Signs that the formula, or the runs' independence, is not as it was taken to be."""
    points, design = found.points, source.design
    misses = points.means - factors.matrix @ found.effects.params
    if lack_of_fit(factors.matrix, points) < _LACK_OF_FIT:
        worst = int((np.abs(misses) * np.sqrt(factors.counts)).argmax())
        unused = [name for name in (design.factors if design else ()) if name not in factors.points]
        unused = [name for name in unused if source.table[name].nunique() > 1]
        remedy = "Add a curve or an interaction, as in I(x ** 2), bs(x, df=4), C(x) or x * z."
        if unused or factors.points.duplicated().any():
            remedy = f"The systems also differ in {listing(unused or ['system'])}: add that too."
        place = f" at {point_name(factors.points, worst)}" if factors.points.size else ""
        yield (
            f"Lack of fit (p < {_LACK_OF_FIT}): the formula misses the design points' own means "
            f"by more than chance would, as{place}, where it gives "
            f"{general(points.means[worst] - misses[worst], 4)} for "
            f"{general(points.means[worst], 4)}. The intervals are for the nearest such formula, "
            f"not for the true means. {remedy}"
        )
    if not found.effects.root.any():
        yield (
            "The formula fits every run exactly, so the intervals have zero width. That does not "
            "prove them certain: a rare outcome may not have happened yet."
        )
    if design is None and layout.unit is None and len(layout.points) > 1:
        yield from _pairing_notes(layout, source)


def _pairing_notes(layout: Layout[Options], source: Source) -> list[str]:
    """The first two design points are looked at, as `compare` looks at two systems."""
    if layout.counts[:2].min() < 3:
        return []
    first, second = map(unit_values, layout.first_two())
    notes = pairing_notes(source, first, second, layout.seen.options)
    return [note.replace("systems were compared", "design points were taken") for note in notes]


def _own_advice(text: str) -> str:
    """A message of `fit`, without the sentences that name an argument which `regress` lacks."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join([sentences[0], *(own for own in sentences[1:] if not _FOREIGN.search(own))])


def _result(
    study: Study[Options], factors: Factors, found: _Found, interval: str, about: Mapping[str, str]
) -> Regression:
    sample, points, remarks = next(iter(study.samples.values())), found.points, found.remarks
    noun = "block" if sample.units.runs_each > 1 else "run"
    size = counted(len(points.point), noun)
    if points.paired:
        size = counted(int(points.replication.max()) + 1, "replication")
    if factors.counts.max() > 1:
        size = f"{counted(len(factors.points), 'design point')}, {size}"
    notes = [note for note in found.notes if not any(sign in note for sign in _FROM_THE_DATA)]
    if len(notes) < len(found.notes) and found.coefficients:
        # As in an A/B test with a baseline: one slope serves all, so mu cancels from each effect.
        remarks = [
            *remarks,
            "A control's mu was taken from these data. That does no harm to the effects, but the "
            "intercept and the predictions are for this sample's mean of it.",
        ]
    else:
        notes = found.notes
    if len(factors.kept) < len(factors.info.column_names):
        remarks = [*remarks, "The spline holds a constant, so other coefficients would fit alike."]
    return Regression(
        response=sample.responses[0],
        nobs=len(points.point),
        level=study.options.level,
        interval=interval,
        _factors=factors,
        _effects=found.effects,
        _means=points.means,
        _errors=points.std_errors,
        _size=size,
        _remarks=tuple(remarks),
        controls=found.controls,
        notes=tuple(dict.fromkeys(map(_own_advice, notes))),
        _coefficients=tuple(found.coefficients),
        _about=about,
    )
