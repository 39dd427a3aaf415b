"""Signs in a sample that its interval deserves less trust than it claims. They change no number."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from cvreg.arrays import Array, norm
from cvreg.arrays.units import Units
from cvreg.auto.unseen import blind_allowance
from cvreg.errors import counted
from cvreg.estimation.problem import Problem

ZERO_WIDTH = "the interval has zero width"

_EACH_SIGN = 0.01  # chance that normal data show one given sign
_FEWEST_CROWDED = 7  # controls
_LARGE = 2_000  # units; curvature's bias is negligible beyond


def shape_notes(problem: Problem, residuals: Array) -> list[str]:
    """A note when skew, curvature or one unit would upset a t interval."""
    n = len(residuals)
    if problem.fit.df < 3 or problem.fit.sigma == 0:
        return []
    scaled = residuals / norm(residuals)
    squares = scaled * scaled
    signs = {
        "skewed": _is_skewed(math.sqrt(n) * float(squares @ scaled), n),
        "curved": n <= _LARGE and _is_curved(problem, scaled),
        "dominated by one value": _is_dominated(problem, squares),
    }
    if not any(signs.values()):
        return []
    *others, last = (sign for sign, shown in signs.items() if shown)
    found = f"{', '.join(others)} and {last}" if others else last
    return [
        f'The residuals are {found}, so this interval may cover too rarely. interval="cautious" '
        "allows for that."
    ]


def unseen_notes(units: Units, response: int, std_error: float, *, auto: bool) -> list[str]:
    """A note when an interval is under a third of what ``auto()`` would allow for the unseen.

    `auto` says whether that term is open to this fit.
    """
    n, whole = len(units), units.moments.spreads()[len(units.controls) + response]
    if 6 * std_error >= blind_allowance(whole, n):
        return []
    return [
        f"The controls explain {units.responses[response]!r} almost wholly in these "
        f"{counted(n, units.noun)}. If the model has a rare outcome that none of them had, such as "
        "a breakdown or a penalty, this interval is far too narrow."
        + " auto() allows for that."
        * auto
    ]


def crowding_notes(q: int, n: int, noun: str, *, cautious: bool) -> list[str]:
    """A note when there are so many controls that errors in their slopes add up to a bias.

    Unless the data are normal, least squares has a bias of the order of q / n, which is small
    beside a standard error only while q² is small beside n. Portier and Segers (2018) study this.
    `cautious` says whether that interval is open to this fit, and not yet in use.
    """
    if q < _FEWEST_CROWDED or q * q <= n:
        return []
    return [
        f"{q:,} controls are many for {counted(n, noun)}: errors in their slopes can bias the "
        "estimate, and the interval may cover too rarely. Use fewer controls"
        + (', or interval="cautious".' if cautious else ".")
    ]


def _is_skewed(skew: float, n: int) -> bool:
    """Significant, and large enough to move a t statistic at this n."""
    error = math.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))  # of a normal sample's skewness
    return abs(skew) > max(2.8 * error, 0.06 * math.sqrt(n))


def _is_curved(problem: Problem, scaled: Array) -> bool:
    """Ramsey's test: does the square of the fitted values explain the residuals?"""
    fit = problem.fit
    centred = problem.c - fit.control_means[:, None]
    fitted = fit.beta @ centred
    length = norm(fitted)
    if length == 0:
        return False
    square = (fitted / length) ** 2 - 1 / fit.n
    scores = fit.whitener.T @ centred
    own = square - (scores @ square) @ scores
    if own @ own < 1e-12 / fit.n:
        return False
    share = min(float(own @ scaled) ** 2 / float(own @ own), 1.0)
    return share > 0.05 and special.betainc((fit.df - 1) / 2, 0.5, 1 - share) < _EACH_SIGN


def _is_dominated(problem: Problem, shares: Array) -> bool:
    """One residual holds much of the sum of squares, and more than chance would give any."""
    unit = int(shares.argmax())
    if shares[unit] < 0.1:
        return False
    studentized = min(shares[unit] / (1 - problem.deletion.leverages[unit]), 1.0)
    p = special.betainc((problem.fit.df - 1) / 2, 0.5, 1 - studentized)
    return len(shares) * p < _EACH_SIGN


def weight_notes(weighted: Array, noun: str) -> list[str]:
    """A note when few units carry an importance-sampling estimate.

    It is judged on |L y|, since L alone is rightly lopsided for a rare event.
    """
    length = norm(weighted)
    if length == 0:
        return []
    # Kish's effective sample size, (sum |x|)² / sum x².
    n, effective = len(weighted), (float(np.abs(weighted).sum()) / length) ** 2
    if effective >= min(n / 5, max(30, 0.002 * n), 200):
        return []
    return [
        f"The importance weights are degenerate: about {effective:.0f} of {counted(n, noun)} carry "
        "the estimate, so its interval cannot be trusted. Choose a proposal that reaches the "
        "outcomes that matter more often, or add runs."
    ]


def zero_width_note(name: str, n: int, value: float | None, level: float) -> str:
    """Why a standard error is zero. `value` is the response's, if it never varied."""
    if value is None:
        return (
            f"The controls explain {name!r} exactly, so {ZERO_WIDTH}. That is right "
            "only if the relation holds for every possible run, and not just for these."
        )
    bound = 1 - (1 - level) ** (1 / n)  # solves (1 - p)**n = 1 - level
    seen = "0 throughout: no event was seen" if value == 0 else f"constant at {value:.6g}"
    return (
        f"{name!r} is {seen}, so {ZERO_WIDTH}. That does not prove it certain: an "
        f"outcome with probability up to {bound:.2g} could have been missed in {n:,} tries."
    )
