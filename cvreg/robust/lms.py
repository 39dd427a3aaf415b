"""Least median of squares (Rousseeuw, 1984): scale, search, flag the outliers and refit.

The raw fit minimises the h-th smallest squared residual, so n - h rows may be anywhere. It is
also inefficient, so it serves to flag outliers, and least squares refits the rest. With k rows
within `cutoff` times the first scale s0, those beyond `cutoff` times s are the outliers:

    s0 = 1.4826 * (1 + 5 / (n - p)) * sqrt(objective)
    s = sqrt(sum(r**2 over those k rows) / (k - p))
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvreg.errors import CvregError, check_count, counted, suggest
from cvreg.robust.search import Problem, SubsetSolver, count_subsets, exact_search, random_search

_SEARCHES = ("auto", "exact", "random")
_DEFAULT_SUBSETS = 20_000
_AUTO_EXACT_SUBSETS = 120_000
_MOST_EXACT_SUBSETS = 10**9
_NORMAL_SCALE = 1.4826  # a normal's standard deviation over its median absolute deviation


@dataclass(frozen=True, eq=False)
class RobustFit:
    """What `least_median_of_squares` found.

    Attributes
    ----------
    coef, intercept : ndarray of shape (q,), float
        Least squares on the inliers; the raw fit if ``reweight=False``.
    raw_coef, raw_intercept : ndarray of shape (q,), float
        The fit that minimises the objective.
    objective : float
        The raw fit's h-th smallest squared residual. Being a square, it is 0 or infinite
        for residuals beyond about 1e-160 or 1e154; the other results are not affected.
    scale : float
        Robust standard deviation of the raw fit's residuals; 0 for an exact fit.
    inliers : ndarray of bool, shape (n,)
        Rows within ``cutoff * scale`` of the raw fit.

    Examples
    --------
    >>> fit = least_median_of_squares([[1], [2], [3], [4], [5]], [2, 4, 6, 8, 99])
    >>> fit.inliers.tolist(), fit.scale
    ([True, True, True, True, False], 0.0)
    """

    coef: np.ndarray
    intercept: float
    raw_coef: np.ndarray
    raw_intercept: float
    objective: float
    scale: float
    inliers: np.ndarray


def least_median_of_squares(
    x: ArrayLike,
    y: ArrayLike,
    *,
    quantile: int | None = None,
    search: str = "auto",
    n_subsets: int | None = None,
    reweight: bool = True,
    cutoff: float = 2.5,
    fit_intercept: bool = True,
    seed: int | np.random.Generator | None = 0,
) -> RobustFit:
    """Fit the plane whose h-th smallest squared residual is least.

    A constant column, or one that is a combination of earlier ones, gets slope 0 and does
    not count among the p coefficients.

    Parameters
    ----------
    x : array of shape (n, q)
        Predictors; q may be 0.
    y : array of shape (n,)
    quantile : int, optional
        h, a count of rows from p + 1 to n. The default, ``(n + p + 1) // 2``, withstands
        the most outliers.
    search : {"auto", "exact", "random"}
        ``"auto"`` is exact up to 120,000 subsets of p + 1 rows, and random beyond.
    n_subsets : int, optional
        Subsets that a random search draws; by default 20,000. If the
        exact search needs no more than this, it is used.
    reweight : bool
        Whether to refit the inliers by least squares.
    cutoff : float
        Rows further than this many scales from the raw fit are outliers.
    fit_intercept : bool
    seed : int, Generator or None
        For the random search. None draws fresh entropy.

    Examples
    --------
    >>> x = np.arange(1.0, 17.0)
    >>> fit = least_median_of_squares(x[:, None], np.append(x[:-1], 1000))
    >>> fit.coef.round(6), np.flatnonzero(~fit.inliers)
    (array([1.]), array([15]))
    """
    _check_options(search, n_subsets, cutoff, seed, reweight=reweight, fit_intercept=fit_intercept)
    table = _as_table(x, y)
    # A wild row or a nearly singular subset may overflow. Such a candidate simply loses.
    with np.errstate(all="ignore"):
        scaled = standardise(table, fit_intercept)
        h = _rows_to_cover(quantile, table.shape[1], len(scaled.table) - 1 + bool(fit_intercept))
        problem = Problem(scaled.table, h, bool(fit_intercept))
        fit = _finish(problem, scaled, _search(problem, search, n_subsets, seed), cutoff, reweight)
    numbers = [*fit.coef, *fit.raw_coef, fit.intercept, fit.raw_intercept, fit.scale]
    if not all(map(math.isfinite, numbers)):
        raise CvregError(
            "The fit is too large for floating point, because the sizes of the values differ "
            "too much. Rescale x or y."
        )
    return fit


def _check_options(search: str, n_subsets: Any, cutoff: Any, seed: Any, **flags: Any) -> None:
    if not isinstance(search, str) or search not in _SEARCHES:
        raise CvregError(f"There is no search {search!r}. {suggest(search, _SEARCHES)}")
    if n_subsets is not None:
        check_count("n_subsets", n_subsets)
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not float(cutoff) > 0:
        raise CvregError(f"cutoff must be a positive number, such as 2.5; got {cutoff!r}.")
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, minimum=0)
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise CvregError(f"{name} must be True or False; got {flag!r}.")


def _as_table(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """The columns of x and then y, as the rows of one array."""
    try:
        x, y = (np.asarray(each).astype(float, casting="same_kind", copy=False) for each in (x, y))
    except (TypeError, ValueError) as error:
        raise CvregError("x and y must be arrays of real numbers. Convert them first.") from error
    if x.ndim != 2 or y.shape != x.shape[:1] or not len(y):
        raise CvregError(
            f"x must have shape (n, q) and y shape (n,), with n > 0; got {x.shape} and {y.shape}."
        )
    table = np.empty((x.shape[1] + 1, len(y)))
    table[:-1], table[-1] = x.T, y
    if not np.isfinite(table).all():
        bad = np.flatnonzero(~np.isfinite(table).all(axis=0))
        raise CvregError(
            f"Missing or infinite values in {counted(len(bad), 'row')}, first at position "
            f"{bad[0]}. Drop or fill them."
        )
    return table


def _rows_to_cover(quantile: int | None, n: int, p: int) -> int:
    if n <= p:
        raise CvregError(
            f"Least median of squares needs more rows than coefficients; got {counted(n, 'row')}. "
            "Add rows, or use fewer columns."
        )
    if quantile is None:
        return (n + p + 1) // 2
    if not isinstance(quantile, int | np.integer) or not p < quantile <= n:
        raise CvregError(
            f"quantile is the number of rows the fit must cover: a whole number from {p + 1} "
            f"to {n} for these data; got {quantile!r}."
        )
    return int(quantile)


def _search(problem: Problem, search: str, n_subsets: int | None, seed: Any) -> np.ndarray:
    if problem.q == 0:
        return np.zeros(0)
    total, n_subsets = count_subsets(problem), int(n_subsets or _DEFAULT_SUBSETS)
    if search == "exact" and total > _MOST_EXACT_SUBSETS:
        raise CvregError(
            f"An exact search of {problem.n:,} rows for {counted(problem.p, 'coefficient')} "
            f"would try more than {_MOST_EXACT_SUBSETS:,} subsets. Use search='random'."
        )
    if search == "exact" or total <= max(n_subsets, _AUTO_EXACT_SUBSETS * (search == "auto")):
        return exact_search(problem)
    return random_search(problem, n_subsets, np.random.default_rng(seed))


def _finish(
    problem: Problem, scaled: Scaled, slopes: np.ndarray, cutoff: float, reweight: bool
) -> RobustFit:
    residuals = problem.residuals(slopes[None])
    intercept = problem.intercepts(residuals)[0]
    residuals = residuals[0] - intercept
    distances = np.abs(residuals)
    distances[distances <= scaled.rounding(slopes)] = 0
    radius = np.partition(distances, problem.h - 1)[problem.h - 1]
    scale = _scale(problem, distances, radius, cutoff)
    inliers = (distances <= cutoff * scale) | (distances == 0)
    raw = scaled.restore(slopes, intercept)
    final = raw[0].copy(), raw[1]
    if reweight:
        step = _correction(problem, residuals, inliers)
        final = scaled.restore(slopes + step[:-1], intercept + step[-1])
    unit = scaled.spread[-1]
    return RobustFit(*final, *raw, float((radius * unit) ** 2), float(scale * unit), inliers)


def _scale(problem: Problem, distances: np.ndarray, radius: float, cutoff: float) -> float:
    """Rousseeuw and Leroy's two-stage estimate of the errors' standard deviation."""
    if radius == 0:
        return 0.0
    first = _NORMAL_SCALE * (1 + 5 / (problem.n - problem.p)) * radius
    # The strip's own rows always count, so a small cutoff still leaves degrees of freedom.
    kept = distances[distances <= max(cutoff * first, radius)] / radius
    return radius * np.sqrt(kept @ kept / (len(kept) - problem.p))


def _correction(problem: Problem, residuals: np.ndarray, inliers: np.ndarray) -> np.ndarray:
    """From the raw fit to least squares on the inliers; a slope they leave open stays put."""
    if not inliers.any():
        return np.zeros(problem.q + 1)
    block = problem.table.compress(inliers, axis=1)
    block[-1] = residuals[inliers]
    return SubsetSolver(block[..., None], problem.centred).fits[:, 0]


# ---- A common scale for the columns, without those that add nothing ----
#
# The searches see only data with median 0 and a typical deviation of 1. That makes their
# tolerances mean the same for any units, and keeps the digits of a column near 1e9 or 1e-250.

_ROUNDING = 8 * float(np.finfo(float).eps)
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Scaled:
    """The useful columns of x, then y, each as ``(column - centre) / spread``."""

    table: np.ndarray  # (useful + 1, n)
    useful: np.ndarray  # mask over the columns of x
    centre: np.ndarray
    spread: np.ndarray

    def restore(self, slopes: np.ndarray, intercept: float) -> tuple[np.ndarray, float]:
        """A fit in the data's own units, with slope 0 for each column left out."""
        coef = np.zeros(len(self.useful))
        coef[self.useful] = slopes * self.spread[-1] / self.spread[:-1]
        shift = self.centre[-1] - coef[self.useful] @ self.centre[:-1]
        return coef, float(intercept * self.spread[-1] + shift)

    def rounding(self, slopes: np.ndarray) -> np.ndarray:
        """For each row, the largest residual that rounding alone could explain."""
        stored = _ROUNDING / 4 * np.abs(self.centre / self.spread)
        errors = stored[:, None] + 1e-12 * (1 + np.abs(self.table))
        return np.abs(slopes) @ errors[:-1] + errors[-1]


def standardise(table: np.ndarray, centred: bool) -> Scaled:
    """Scale `table`, whose rows are the columns of x and then y."""
    centre = _medians(np.sort(table)) if centred else np.zeros(len(table))
    table = table - centre[:, None]
    deviations = np.sort(np.abs(table))
    noise = _ROUNDING * np.abs(centre)
    spread = _spreads(deviations, noise)
    table /= spread[:, None]
    useful = deviations[:-1, -1] > noise[:-1]
    if np.count_nonzero(useful) > 1:
        useful[useful] = _independent(table[:-1][useful], (noise / spread)[:-1][useful], centred)
    kept = np.append(useful, True)
    return Scaled(table[kept], useful, centre[kept], spread[kept])


def _medians(ordered: np.ndarray) -> np.ndarray:
    n = ordered.shape[1]
    return ordered[:, (n - 1) // 2] / 2 + ordered[:, n // 2] / 2


def _spreads(deviations: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Median deviations; for a column that is mostly one value, that of its other values."""
    spread = _medians(deviations)
    for column in np.flatnonzero(spread <= noise):
        others = deviations[column, deviations[column] > noise[column]]
        spread[column] = others[len(others) // 2] if len(others) else noise[column] or 1.0
    return spread


def _independent(x: np.ndarray, noise: np.ndarray, centred: bool) -> np.ndarray:
    """Mask of the columns that are no combination of those before them."""
    # Shrinking a row leaves the rank alone, and stops one wild row from making all look alike.
    shrink = 1 / np.maximum(np.abs(x).max(axis=0), 1)
    x = x * shrink
    sizes = np.sqrt(np.einsum("jn,jn->j", x, x))
    if centred:
        x -= np.outer(x @ shrink / (shrink @ shrink), shrink)
    blur = noise * np.sqrt(shrink @ shrink)
    independent = np.zeros(len(x), dtype=bool)
    for j, column in enumerate(x):
        size = np.sqrt(column @ column)
        independent[j] = size > _COLLINEAR * sizes[j] + blur[j]
        if independent[j] and j + 1 < len(x):
            shares = x[j + 1 :] @ column / size**2
            x[j + 1 :] -= np.outer(shares, column)
            blur[j + 1 :] += np.abs(shares) * blur[j]
    return independent
