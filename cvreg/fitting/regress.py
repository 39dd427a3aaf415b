"""`regress`: the effects of factors on a response.

The response and the controls take the same steps as in `fit`: parse, evaluate, reduce to units. The
factors give each unit its design point and a row of the design matrix. `cvreg.fitting.effects` then
estimates in one of two ways, and the result gets a note where the formula does not fit.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvreg.errors import CvregError, counted, general, listing, warn
from cvreg.estimands import read_formula
from cvreg.estimands.linearisation import unit_values
from cvreg.estimands.ratio import Ratio
from cvreg.estimands.share import Share
from cvreg.estimation.regression import (
    lack_of_fit,
)
from cvreg.fitting.effects import Found, by_point, jointly
from cvreg.fitting.options import Options, checked
from cvreg.formula import FormulaError, caller_variables, quote, split_factors, with_quoting_hint
from cvreg.formula.factors import Factors, point_name, read_terms
from cvreg.preparation.observations import observe
from cvreg.preparation.pairing import pairing_notes
from cvreg.preparation.points import Layout, lay_out
from cvreg.preparation.reduction import Study
from cvreg.preparation.sources import Source, open_data
from cvreg.results.regression import Regression

_SPARE = 5  # units a point, beyond one for each control, for the point to have slopes of its own
_MOST_POINTS = 2_000  # that are fitted one by one where a joint fit would do
_LACK_OF_FIT = 0.001  # the chance of that note for a right formula and normal data
# Advice that `fit` can follow and `regress` cannot.
_FOREIGN = re.compile(r'\b(by|select|method|batch|warmup|time|likelihood_ratio)=|"cautious"')
# Notes of `fit` that are false alarms here: the factors tell the systems apart, and see `_result`.
_POOLS_SYSTEMS = 'or add by="system".'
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
        too, unless a table's rows are independent, have fixed controls and show none: they are
        then Student's on the residual degrees of freedom, as in statsmodels. ``"classical"`` is
        always Student's, and for independent runs assumes one variance.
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
    >>> def desk(rng, load, servers):
    ...     return cvreg.models.MMC(servers=servers, service=5 * load * servers, length=500)(rng)
    >>> runs = cvreg.replicate(cvreg.grid(desk, load=[0.5, 0.6], servers=[1, 2]), n=20)
    >>> model = cvreg.regress("wait ~ C(servers) * center(load) + auto()", runs)
    >>> model.params.index.tolist()
    ['Intercept', 'C(servers)[T.2]', 'center(load)', 'C(servers)[T.2]:center(load)']
    >>> bool(model.bse["center(load)"] < model.crude.bse["center(load)"])
    True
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
        one_by_one = _goes_by_point(layout, interval)
        study, *keys = layout.reduced(by_point=one_by_one)
        analyse = by_point if one_by_one else jointly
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
    if target and target.kind not in (None, Ratio, Share):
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


def _design_notes(
    layout: Layout[Options], source: Source, factors: Factors, found: Found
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
        place = point_name(factors.points, worst) or "one of them"
        yield (
            f"Lack of fit (p < {_LACK_OF_FIT}): the formula misses the design points' own means "
            f"by more than chance would, as at {place}, where it gives "
            f"{general(points.means[worst] - misses[worst], 4)} for "
            f"{general(points.means[worst], 4)}. The intervals are for the nearest such formula, "
            f"not for the true means. {remedy}"
        )
    if not found.effects.root.any():
        yield (
            "The formula fits every run exactly, so the intervals have zero width. That does not "
            "prove them certain: a rare outcome may not have happened yet."
        )
    inputs = set(design.streams) - {*design.factors, *design.responses} if design else set()
    for name in sorted(inputs & set(factors.points)):
        yield f"{name!r} is a random input, taken as a factor. A control is cv({quote(name)})."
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
    text = re.sub(r"(Pass the Runs themselves), or add .*", r"\1.", text)
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join([sentences[0], *(own for own in sentences[1:] if not _FOREIGN.search(own))])


def _result(
    study: Study[Options], factors: Factors, found: Found, interval: str, about: Mapping[str, str]
) -> Regression:
    sample, points, remarks = next(iter(study.samples.values())), found.points, found.remarks
    noun = "block" if sample.units.runs_each > 1 else "run"
    size = counted(len(points.point), noun)
    if points.paired:
        size = counted(int(points.replication.max()) + 1, "replication")
    if len(factors.counts) > 1 and factors.counts.max() > 1:
        size = f"{counted(len(factors.points), 'design point')}, {size}"
    notes = [note for note in found.notes if not note.endswith(_POOLS_SYSTEMS)]
    harmless = [note for note in notes if any(sign in note for sign in _FROM_THE_DATA)]
    if harmless and found.coefficients:
        notes = [note for note in notes if note not in harmless]
        # As in an A/B test with a baseline: one slope serves all, so mu cancels from each effect.
        remarks = [
            *remarks,
            "A control's mu was taken from these data. That does no harm to the effects, but the "
            "intercept and the predictions are for this sample's mean of it.",
        ]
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
