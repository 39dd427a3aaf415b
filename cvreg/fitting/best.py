"""`best`: the best of several systems, and those that cannot be ruled out.

Each system is fitted on its own, and set against the others by Hsu's method (see
`cvreg.estimation.comparisons`). Constraints are further responses of the same fit.

All the verdicts hold together, by Bonferroni's inequality. Half of the chance of error goes to the
comparisons, unless the objective has no noise. The rest is shared between the systems and the
constraints; each of those verdicts can be wrong in only one direction. If none is wrong, then every
system called feasible is so, and only those may rule another out.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvreg.arrays import ROUNDING, Array
from cvreg.errors import CvregError, general, group_label, listing, warn
from cvreg.estimands import read_formula
from cvreg.estimands.quantile import QuantileErrors, QuantileInterval
from cvreg.estimation.comparisons import (
    Errors,
    IndependentErrors,
    PairedErrors,
    Skew,
    compare_with_best,
    shared_skew,
    skewed_reach,
)
from cvreg.estimation.intervals import t_quantile
from cvreg.fitting.analysis import without_constancy_notes
from cvreg.fitting.options import Options, checked
from cvreg.fitting.systems import Systems
from cvreg.formula import Constraint, Formula, parse_constraints, with_more_responses
from cvreg.preparation.observations import Key
from cvreg.preparation.sources import open_data
from cvreg.results import Best, Fit
from cvreg.results.best import Check, Standing

_SIGNS = {"max": 1, "min": -1}
_SKEW_AWARE = ("cautious", "bootstrap")
_STEPS = 3.0  # without them, bounds on the tail means and deviations of M/M/1 queues held 90%
_MOST_JUDGED = 10  # systems, in choosing between auto() and no controls
_MOST_ADVISED = 3  # undecided systems


def best(
    formula: str | Formula,
    data: Any,
    *,
    goal: str,
    subject_to: str | Iterable[str] = (),
    between: str | Sequence[str] = "system",
    pair: str | None = None,
    level: float = 0.95,
    **options: Any,
) -> Best:
    """Find the system with the best mean, and those that cannot be ruled out.

    Each system is fitted as by `fit`, and set against the best of the others by Hsu's method.

    Parameters
    ----------
    formula, data
        As for `fit`, with one response.
    goal
        ``"min"`` if a low response is best, or ``"max"``.
    subject_to
        Constraints such as ``"share(wait < 15) >= 0.9"``: an estimand, ``<=`` or ``>=``, and a
        number. They use the formula's controls. The winner is the best system shown to meet them.
    between
        Column that names each row's system, or a list of columns that do so together.
    pair
        Column that matches runs made with the same random numbers. Without it the systems count
        as independent. `Runs` know their systems, and whether they are paired.
    level
        The probability that the contenders include the true best, and that every verdict on a
        constraint is right.
    **options
        Any other argument of `fit`, except `by`. The bounds allow for skew where the output shows
        some, unless ``interval="classical"``.

    Returns
    -------
    Best
        It has ``winner``, ``contenders``, ``feasible``, ``infeasible``, ``undecided``,
        ``summary()``, ``to_frame()``, ``plot()`` and ``report(path)``. A system of a `grid` is
        named by its key there.

    Examples
    --------
    >>> import cvreg
    >>> data = {"system": ["a", "b", "c"] * 3, "cost": [5, 4, 9, 6, 5, 11, 4, 5, 10]}
    >>> choice = cvreg.best("cost ~ 1", data, goal="min")
    >>> choice.winner, choice.contenders
    ('b', ('b', 'a'))
    >>> data["wait"] = [2.1, 9.0, 1.0, 2.0, 9.2, 1.1, 1.9, 9.1, 0.9]
    >>> choice = cvreg.best("cost ~ 1", data, goal="min", subject_to="wait <= 5")
    >>> choice.winner, choice.infeasible
    ('a', ('b',))
    """
    settings = checked(level=level, **options)
    _check_arguments(goal, settings)
    source = open_data(data)
    objective = read_formula(formula, names=source.names)
    constraints = parse_constraints(subject_to, objective)
    whole, places = with_more_responses(objective, [own.response for own in constraints])
    systems = Systems.of(whole, source, between, pair, settings)
    _check_one_choice(systems, max(places, default=0))
    systems, cautions = systems.aligned()

    sign = _SIGNS[goal]
    fits = {key: systems.fits(key)[0] for key in systems.samples}
    fits, remarks = _most_precise(fits, sign, systems)
    keys = _best_first(fits, sign)
    ranked = [fits[key] for key in keys]
    measures = [[systems.fits(key)[place] for key in keys] for place in places]
    noisy = sum(not _is_fixed(own, systems) for own in measures)
    is_fixed = bool(constraints) and _is_fixed(ranked, systems)
    for_checks = (1 - level) / (1 if is_fixed else 2)
    tail = for_checks / (len(keys) * max(noisy, 1))
    checks = [_checks(*own, tail, systems) for own in zip(constraints, measures, strict=True)]
    level += for_checks if noisy and not is_fixed else 0.0
    ranked = list(map(_as_fixed, ranked)) if is_fixed else ranked
    standings = _standings(systems, keys, ranked, checks, sign, level)

    cautions += remarks + _runs_to_decide(standings, constraints, systems.by)
    cautions += systems.pairing_notes(*keys[:2]) if len(keys) > 1 else []
    key_column = source.design.by if source.design and source.design.factors else None
    about = systems.about | {"Formula": objective.text}
    result = Best(
        standings,
        key_column,
        systems.by,
        goal,
        systems.paired,
        (*cautions,),
        constraints,
        _about=about,
    )
    for note in result.notes:
        warn(note)
    return result


def _check_arguments(goal: object, options: Options) -> None:
    if not isinstance(goal, str) or goal not in _SIGNS:
        raise CvregError(f'goal must be "min" (lower is better) or "max"; got {goal!r}.')
    if options.level <= 0.5:
        raise CvregError(f"level must be above 0.5 to rule systems out; got {options.level}.")
    if options.by:
        raise CvregError(
            "best makes one choice among all the systems, so it takes no by=. To choose within a "
            "scenario, pass only its rows or systems. If several columns name a system, list them "
            "all in between=."
        )


def _check_one_choice(systems: Systems, constrained: int) -> None:
    if systems.between != systems.by:
        raise CvregError(
            f"The systems of these runs differ in {listing(systems.by)}, and best chooses among "
            "them all. Leave out between=."
        )
    responses = next(iter(systems.samples.values())).responses[: -constrained or None]
    if len(responses) > 1:
        raise CvregError(
            f"best ranks the systems by one response, and this formula has {listing(responses)}. "
            "Keep one and bound the others with subject_to=, or weigh them into one, as in "
            "I(wait + 20 * staff)."
        )


def _most_precise(
    fits: dict[Key, Fit], sign: int, systems: Systems
) -> tuple[dict[Key, Fit], list[str]]:
    """The fits, or those without ``auto()`` if they compare the leader with the rest more tightly.

    Common numbers may cancel nearly all the noise of a difference. Slopes that are fitted to each
    system on its own then put more back than they take away.
    """
    if (
        not systems.formula.auto
        or len(fits) < 2
        or not any(fit.controls and fit.crude.std_error for fit in fits.values())
    ):
        return fits, []
    plain = {
        key: replace(fit.crude, notes=fit.notes, batching=fit.batching) for key, fit in fits.items()
    }
    keys, widths = _best_first(plain, sign), []
    tail = (1 - fits[keys[0]].level) / (len(keys) - 1)
    for own in (fits, plain):
        errors = _joint_errors([own[key] for key in keys], sign, systems)
        behind = [errors.allowances(i, tail)[0] for i in range(1, min(len(keys), _MOST_JUDGED))]
        widths.append(sum(behind) + errors.allowances(0, tail)[1:_MOST_JUDGED].sum())
    if widths[0] <= widths[1]:
        return fits, []
    return plain, [
        "auto() would have widened the bounds on the differences between these systems, so they "
        "were compared without controls."
    ]


def _best_first(fits: dict[Key, Fit], sign: int) -> list[Key]:
    """Round-off decides no tie. Sorting also frees the seeded critical values from row order."""
    top = max(sign * fit.estimate for fit in fits.values())
    tie = top - ROUNDING * abs(top)
    return sorted(fits, key=lambda key: -min(sign * fits[key].estimate, tie))


def _is_fixed(fits: list[Fit], systems: Systems) -> bool:
    """Whether a response is set by the design, as the cost of staff is, and has no noise.

    One that is the same in every system, or only ever 0 or 1, may be an event not yet seen.
    """
    if any(fit.crude.half_width() for fit in fits):
        return False
    values = {fit.estimate for fit in fits}
    return fits[0].response in systems.by or (len(values) > 1 and not values <= {0, 1})


def _as_fixed(fit: Fit) -> Fit:
    return replace(fit.crude if fit.std_error else fit, notes=without_constancy_notes(fit))


def _checks(constraint: Constraint, fits: list[Fit], tail: float, systems: Systems) -> list[Check]:
    """Each system against one constraint, by bounds that each fail with chance `tail`."""
    is_fixed, skew = _is_fixed(fits, systems), _skew(fits, 1, systems)
    ranges = [np.ptp(fit._units.y) for fit in fits if fit._units and fit.crude.std_error]
    checks = []
    for i, fit in enumerate(map(_as_fixed, fits) if is_fixed else fits):
        margins = np.array(fit._margins(1 - 2 * tail))
        if skew is not None and not (fit._quantile_of or fit._pooled):
            t = np.full(2, t_quantile(fit.df, 1 - 2 * tail))
            reach = skewed_reach(t, skew.values[i] * np.array([-1, 1]), skew.units[i])
            margins = np.maximum(margins, reach * fit.std_error)
        if not (is_fixed or fit.crude.std_error or fit._quantile_of):
            # What never varied may yet: by as much as in another system, as often as n runs can
            # miss.
            margins = margins.clip(min(ranges, default=1.0) * -math.log(tail) / fit.nobs)
        low, high = fit.estimate - float(margins[0]), fit.estimate + float(margins[1])
        slack = ROUNDING * abs(constraint.bound)
        if constraint.operator == "<=":
            passes, fails = high <= constraint.bound + slack, low > constraint.bound + slack
        else:
            passes, fails = low >= constraint.bound - slack, high < constraint.bound - slack
        met = passes if passes or fails else None
        checks.append(Check(fit, low, high, met))
    return checks


def _standings(
    systems: Systems,
    keys: list[Key],
    fits: list[Fit],
    checks: list[list[Check]],
    sign: int,
    level: float,
) -> tuple[Standing, ...]:
    """Each system's difference from the best of the others, its bounds, and whether it contends."""
    own_checks = [tuple(column[i] for column in checks) for i in range(len(keys))]
    feasible = np.array([all(check.met for check in own) for own in own_checks])
    infeasible = np.array([any(check.met is False for check in own) for own in own_checks])
    estimates, errors = (
        sign * np.array([fit.estimate for fit in fits]),
        _joint_errors(fits, sign, systems),
    )
    found = compare_with_best(estimates, errors, level, feasible, infeasible)
    ends = (found.low, found.high)[::sign]
    figures = (sign * np.array([found.lead, *ends]) + 0.0).T.tolist()  # + 0 turns -0 into 0
    in_grid = systems.source.design is not None and systems.source.design.factors
    return tuple(
        Standing(key if in_grid else systems.system(key), key, fit, lead, low, high, contends, own)
        for key, fit, (lead, low, high), contends, own in zip(
            keys, fits, figures, found.contending.tolist(), own_checks, strict=True
        )
    )


def _runs_to_decide(
    standings: Sequence[Standing], constraints: Sequence[Constraint], by: tuple[Hashable, ...]
) -> list[str]:
    """What it would take to decide the undecided systems that matter, if their estimates held."""
    advice = []
    for own in [own for own in standings if own.contends and own.feasible is None][:_MOST_ADVISED]:
        times = max(
            _shortfall(check, constraint.bound) ** 2
            for constraint, check in zip(constraints, own.checks, strict=True)
            if check.met is None
        )
        effort = (
            f"about {general(max(times, 1.1), 2)} times the runs"
            if times < 100
            else "far more runs"
        )
        advice.append(f"{group_label(by, own.group)} would take {effort}")
    return [f"To reach a verdict on the targets, {'; '.join(advice)}."] if advice else []


def _shortfall(check: Check, bound: float) -> float:
    """The margin towards the bound, over the distance to it."""
    estimate = check.fit.estimate
    end = check.high if bound > estimate else check.low
    return min((end - estimate) / (bound - estimate), 1e6) if bound != estimate else 1e6


def _skew(fits: list[Fit], sign: int, systems: Systems) -> Skew | None:
    if systems.study.options.interval == "classical" or not all(fit._units for fit in fits):
        return None
    return shared_skew([sign * fit._units.y for fit in fits if fit._units], systems.paired)


def _joint_errors(fits: list[Fit], sign: int, systems: Systems) -> Errors:
    intervals, mean_errors = [fit._sampling for fit in fits], _mean_errors(fits)
    matched = np.array([_unit_values(fit) for fit in fits]) if systems.paired else None
    if isinstance(intervals[0], QuantileInterval):
        return QuantileErrors(intervals, mean_errors, sign, matched)
    skew = _skew(fits, sign, systems)
    if matched is None or not all(math.isfinite(fit.half_width()) for fit in fits):
        return IndependentErrors(intervals, mean_errors, sign, skew=skew)
    cautious = any(fit.interval in _SKEW_AWARE for fit in fits)
    steps = _STEPS if fits[0]._pooled else 0.0
    unseen = np.array([fit._allowance[::sign] for fit in fits])
    return PairedErrors(intervals, mean_errors, sign * matched, cautious, unseen, steps, skew=skew)


def _unit_values(fit: Fit) -> Array:
    """Only held-out values show what the errors of auto()'s slopes add to a difference."""
    held_out = fit._held_out if fit._automatic and not fit._quantile_of else None
    return fit.adjusted.to_numpy() if held_out is None else held_out


def _mean_errors(fits: list[Fit]) -> Array:
    """What each estimated mean adds to each system's error, as (systems, sources)."""
    own: list[dict[Hashable, float]] = [dict(fit._mean_errors) for fit in fits]
    sources = dict.fromkeys(source for errors in own for source in errors)
    return np.array([[errors.get(source, 0.0) for source in sources] for errors in own])
