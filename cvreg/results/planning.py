"""How many runs a precision needs.

The half-width of n runs is taken to be t(df(n)) * hypot(error * sqrt(have / n), mean_error): the
runs' own error shrinks with the square root, and that of estimated means does not. A variance of
zero is no ground for a plan, since a rare outcome may not have happened yet.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from cvreg.errors import CvregError, counted
from cvreg.estimation.intervals import t_quantile

if TYPE_CHECKING:
    from cvreg.results.fit import Fit


_OUT_OF_REACH = 1e18  # units
_CONSTANT = 1e-14  # a standard error this small, over the estimate, is rounding


def runs_needed(fit: Fit, half_width: float | None, relative: float | None) -> int:
    """The smallest n with ``t(df(n)) * hypot(error * sqrt(have / n), mean_error) <= target``."""
    target = _target(fit, half_width, relative)
    have = fit.nobs / len(fit._samples)
    if fit._quantile_of and not fit.half_width():  # so many values tie that it is known already
        return _in_runs(fit, have)
    _check_variance_was_seen(fit)
    spent = fit.nobs - fit.df
    # A cautious or bootstrap interval reaches farther than its standard error says.
    reach = sum(fit._sampling.margins(fit.level)) / 2 / t_quantile(fit.df, fit.level)
    if not math.isfinite(reach):
        raise CvregError(
            "This interval has an open end, so it cannot say how many runs are needed. Add runs "
            "until it has both; the fit's notes say more."
        )

    def is_enough(n: int) -> bool:
        df = max(fit.df, n * fit.nobs / have - spent) if n > have else fit.df * n / have
        error = math.hypot(reach * math.sqrt(have / n), fit._mean_error)
        return t_quantile(df, fit.level) * error <= target * (1 + 1e-12)

    low = high = _fewest_units(fit)
    while not is_enough(high):
        low, high = high + 1, high * 2
        if high > _OUT_OF_REACH:
            raise _unreachable(fit, target, is_relative=half_width is None)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle + 1, high)
    return _in_runs(fit, high)


def _in_runs(fit: Fit, units: float) -> int:
    return math.ceil(units * fit._runs_each + (fit.batching.warmup if fit.batching else 0))


def _fewest_units(fit: Fit) -> int:
    if any(sample._shrinkage for sample in fit._samples):
        return math.ceil(max(sample._slopes_spent for sample in fit._samples)) + 3
    return len(fit._coefficients) + 2


def _target(fit: Fit, half_width: float | None, relative: float | None) -> float:
    if (half_width is None) == (relative is None):
        raise CvregError("Give exactly one of half_width= and relative=.")
    name, value = ("relative", relative) if half_width is None else ("half_width", half_width)
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise CvregError(f"{name} must be a positive number; got {value!r}.")
    return float(value) * (abs(fit.estimate) if half_width is None else 1.0)


def _check_variance_was_seen(fit: Fit) -> None:
    """A variance of zero may only mean that the rare outcome has not happened yet."""
    if fit._sampling.std_error or all(map(_is_exact_formula, fit._samples)):
        return
    what = "differed from what its controls predict" if fit.crude.std_error else "varied"
    raise CvregError(
        f"{fit.response!r} never {what} in {counted(fit.nobs, fit._noun)}, so there is no variance "
        "to plan from: a rare outcome may not have happened yet. Add runs until it has, or make it "
        "more frequent by importance sampling."
    )


def _is_exact_formula(fit: Fit) -> bool:
    """Many different values, all fitted exactly, show a formula. A few show only an event."""
    if not fit.crude.std_error:
        return False
    return fit._units is None or len(np.unique(fit._units.y)) > fit.nobs / 2


def unseen_step(fit: Fit, *, absolute: bool) -> float:
    """By how much an event that has not happened yet might change a run; 0 if there is variance.

    Equal values do not prove a constant, nor do a few that controls match prove a formula.
    Where the response shows no step of its own, it is 1, or for a relative target its size.
    """
    size = abs(fit.estimate)
    if fit._quantile_of:  # its interval allows for what was not seen
        return 0.0
    if fit.crude.std_error <= _CONSTANT * size:
        shifted = abs(fit.estimate - fit.crude.estimate) > _CONSTANT * size
        return 1.0 if absolute else max(size, float(shifted))
    if fit.std_error or fit._units is None or _is_exact_formula(fit):
        return 0.0
    return float(np.ptp(fit._units.y))


def _unreachable(fit: Fit, target: float, *, is_relative: bool) -> CvregError:
    if fit._mean_errors:
        return CvregError(
            f"No number of runs gives a half-width of {target:.3g}: the estimated means (se=) "
            f"alone give {fit._mean_error * t_quantile(1e9, fit.level):.3g}. Estimate them "
            "more precisely."
        )
    remedy = "Give a larger half_width=."
    if is_relative:
        remedy = "Give a larger relative=, or for an estimate near zero give half_width= instead."
    return CvregError(f"A half-width of {target:.3g} is out of reach. {remedy}")
