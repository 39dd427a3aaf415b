"""`best`: the best of several systems, and those that cannot be ruled out."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from cvreg.arrays import ROUNDING, Array
from cvreg.errors import CvregError, listing, warn
from cvreg.estimands.quantile import QuantileErrors, QuantileInterval
from cvreg.estimation.comparisons import Errors, IndependentErrors, PairedErrors, compare_with_best
from cvreg.fitting.options import Options, checked
from cvreg.fitting.systems import Systems
from cvreg.formula import Formula
from cvreg.preparation.observations import Key
from cvreg.results import Best, Fit
from cvreg.results.best import Standing

_SIGNS = {"max": 1, "min": -1}
_SKEW_AWARE = ("cautious", "bootstrap")


def best(
    formula: str | Formula,
    data: Any,
    *,
    goal: str,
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
    between
        Column that names each row's system, or a list of columns that do so together.
    pair
        Column that matches runs made with the same random numbers. Without it the systems count
        as independent. `Runs` know their systems, and whether they are paired.
    level
        The probability that the contenders include the true best.
    **options
        Any other argument of `fit`, except `by`.

    Returns
    -------
    Best
        It has ``winner``, ``contenders``, ``summary()``, ``to_frame()``, ``plot()`` and
        ``report(path)``. A system of a `grid` is named by its key there.

    Examples
    --------
    >>> import cvreg
    >>> data = {"system": ["a", "b", "c"] * 3, "cost": [5, 4, 9, 6, 5, 11, 4, 5, 10]}
    >>> choice = cvreg.best("cost ~ 1", data, goal="min")
    >>> choice.winner, choice.contenders
    ('b', ('b', 'a'))
    """
    settings = checked(level=level, **options)
    _check_arguments(goal, settings)
    systems = Systems.of(formula, data, between, pair, settings)
    _check_one_choice(systems)
    systems, cautions = systems.aligned()
    fits = {key: systems.fits(key)[0] for key in systems.samples}
    sign = _SIGNS[goal]
    fits = _best_first(fits, sign)
    if len(fits) > 1:
        cautions += systems.pairing_notes(*list(fits)[:2])

    design = systems.source.design
    key_column = design.by if design and design.factors else None
    standings = tuple(
        Standing(key if key_column else systems.system(key), key, fit, *figures)
        for (key, fit), figures in zip(
            fits.items(), _standings(list(fits.values()), sign, systems.paired), strict=True
        )
    )
    result = Best(
        standings, key_column, systems.by, goal, systems.paired, (*cautions,), _about=systems.about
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


def _check_one_choice(systems: Systems) -> None:
    study = systems.study
    if systems.between != study.by:
        raise CvregError(
            f"The systems of these runs differ in {listing(study.by)}, and best chooses among "
            "them all. Leave out between=."
        )
    responses = next(iter(study.samples.values())).responses
    if len(responses) > 1:
        raise CvregError(
            f"best ranks the systems by one response, and this formula has {listing(responses)}. "
            "Keep one, or weigh them into one, as in I(wait + 20 * staff)."
        )


def _best_first(fits: dict[Key, Fit], sign: int) -> dict[Key, Fit]:
    """Round-off decides no tie. Sorting also frees the seeded critical values from row order."""
    top = max(sign * fit.estimate for fit in fits.values())
    tie = top - ROUNDING * abs(top)
    return dict(sorted(fits.items(), key=lambda item: -min(sign * item[1].estimate, tie)))


def _standings(
    fits: list[Fit], sign: int, paired: bool
) -> Iterator[tuple[float, float, float, bool]]:
    """Each system's difference from the best of the others, its bounds, and whether it contends."""
    estimates = sign * np.array([fit.estimate for fit in fits])
    found = compare_with_best(estimates, _joint_errors(fits, sign, paired), fits[0].level)
    low, high = (found.low, found.high)[::sign]
    # Adding zero turns -0.0 into 0.0.
    differences, lows, highs = (sign * np.array([found.lead, low, high]) + 0.0).tolist()
    return zip(differences, lows, highs, found.contending.tolist(), strict=True)


def _joint_errors(fits: list[Fit], sign: int, paired: bool) -> Errors:
    intervals, mean_errors = [fit._sampling for fit in fits], _mean_errors(fits)
    matched = None
    if paired:
        adjusted = [fit.adjusted for fit in fits]
        matched = np.array([own.reindex(adjusted[0].index).to_numpy() for own in adjusted])
    if isinstance(intervals[0], QuantileInterval):
        return QuantileErrors(intervals, mean_errors, sign, matched)
    if matched is None:
        return IndependentErrors(intervals, mean_errors, sign)
    cautious = any(fit.interval in _SKEW_AWARE for fit in fits)
    return PairedErrors(intervals, mean_errors, sign * matched, cautious)


def _mean_errors(fits: list[Fit]) -> Array:
    """What each estimated mean adds to each system's error, as (systems, sources)."""
    own: list[dict[Hashable, float]] = [dict(fit._mean_errors) for fit in fits]
    sources = dict.fromkeys(source for errors in own for source in errors)
    return np.array([[errors.get(source, 0.0) for source in sources] for errors in own])
