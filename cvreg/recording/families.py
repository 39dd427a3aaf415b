"""The table of distributions: continuous ones, then counts, then any family of SciPy's.

A new distribution is one `Family` here. A method of `Stream` then offers it to named streams,
and a line in ``adoption/adapters.py`` to models with generators of their own.

Saved runs are extended by later releases, so a quantile must keep its value to the last digit.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, lru_cache
from math import inf
from typing import Any

import numpy as np

from cvreg.recording.distributions import Family, special, widened
from cvreg.recording.rare import Rare, departure

_LARGEST_TABULATED_POISSON = 1e4
_LARGEST_COUNT = 2.0**53  # Beyond it, floats skip whole numbers.


def _exponential(u: Any, scale: Any) -> Any:
    values = 1.0 - u
    values = np.log(values, out=values if isinstance(values, np.ndarray) else None)
    values *= -1.0 * scale
    return values


def _triangular(u: Any, left: Any, mode: Any, right: Any) -> Any:
    width = right - left
    rising = left + (u * width * (mode - left)) ** 0.5
    falling = right - ((1 - u) * width * (right - mode)) ** 0.5
    if isinstance(u, float):
        return rising if u * width <= mode - left else falling
    return np.where(u * width <= mode - left, rising, falling)


def _triangular_moments(left: Any, mode: Any, right: Any) -> tuple[Any, Any, Any]:
    peak = (mode - left) / (right - left)
    spread = 1 - peak + peak * peak
    skewness = 2**0.5 * (1 - 2 * peak) * (1 + peak) * (2 - peak) / (5 * spread**1.5)
    return (right - left) ** 2 * spread / 18, skewness, -0.6


def _gamma(u: Any, shape: Any, scale: Any) -> Any:
    values = scale * special().gammaincinv(shape, u)
    # A sum of no exponentials is 0, as in NumPy; SciPy answers NaN.
    if isinstance(shape, float) and shape > 0:
        return values
    return np.where(shape > 0, values, 0.0)


def _lognormal_moments(mean: Any, sigma: Any) -> tuple[Any, Any, Any]:
    excess = np.expm1(sigma**2)
    w = excess + 1
    variance = excess * np.exp(2 * mean + sigma**2)
    return variance, (w + 2) * excess**0.5, w**4 + 2 * w**3 + 3 * w**2 - 6


def _weibull_moments(a: Any) -> tuple[Any, Any, Any]:
    # From the raw moments, E[X**k] = gamma(1 + k / a). For a large shape their differences
    # cancel, so the skewness and kurtosis, which have settled by then, are taken at a = 100.
    gamma = special().gamma
    m1, m2, m3, m4 = (gamma(1 + k / np.minimum(a, 100.0)) for k in (1, 2, 3, 4))
    spread = m2 - m1**2
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / spread**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / spread**2
    # Beyond a = 1e5 the variance has lost its digits too, and gives no control.
    excess = np.where(a < 1e5, kurtosis - 3, inf)[()]
    return gamma(1 + 2 / a) - gamma(1 + 1 / a) ** 2, skewness, excess


def _beta_moments(a: Any, b: Any) -> tuple[Any, Any, Any]:
    n, product = a + b, a * b
    skewness = 2 * (b - a) * (n + 1) ** 0.5 / ((n + 2) * product**0.5)
    excess = 6 * ((a - b) ** 2 * (n + 1) - product * (n + 2)) / (product * (n + 2) * (n + 3))
    return (a / n) * (b / n) / (n + 1), skewness, excess


UNIFORM = Family(
    "uniform",
    "low <= high, a finite distance apart",
    valid=lambda low, high: (low <= high) & (high - low < inf),
    mean=lambda low, high: low * 0.5 + high * 0.5,
    moments=lambda low, high: ((high - low) ** 2 / 12, 0.0, -1.2),
    quantile=lambda u, low, high: low + (high - low) * u,
    bounded=True,
)
EXPONENTIAL = Family(
    "exponential",
    "scale >= 0",
    valid=lambda scale: scale >= 0,
    mean=lambda scale: scale,
    moments=lambda scale: (scale**2, 2.0, 6.0),
    quantile=_exponential,
)
NORMAL = Family(
    "normal",
    "scale >= 0",
    valid=lambda loc, scale: scale >= 0,
    mean=lambda loc, scale: loc,
    moments=lambda loc, scale: (scale**2, 0.0, 0.0),
    quantile=lambda u, loc, scale: loc + scale * special().ndtri(u),
    from_normal=lambda z, loc, scale: loc + scale * z,
)
LOGNORMAL = Family(
    "lognormal",
    "sigma >= 0",
    valid=lambda mean, sigma: sigma >= 0,
    mean=lambda mean, sigma: np.exp(mean + sigma * sigma / 2),
    moments=_lognormal_moments,
    quantile=lambda u, mean, sigma: np.exp(mean + sigma * special().ndtri(u)),
    cdf=lambda x, mean, sigma: special().ndtr((np.log(np.maximum(x, 0)) - mean) / sigma),
    from_normal=lambda z, mean, sigma: np.exp(mean + sigma * z),
)
GAMMA = Family(
    "gamma",
    "shape >= 0 and scale >= 0",
    valid=lambda shape, scale: (shape >= 0) & (scale >= 0),
    mean=lambda shape, scale: shape * scale,
    moments=lambda shape, scale: (shape * scale**2, 2 / shape**0.5, 6 / shape),
    quantile=_gamma,
    cdf=lambda x, shape, scale: special().gammainc(shape, np.maximum(x, 0) / scale),
)
TRIANGULAR = Family(
    "triangular",
    "left <= mode <= right and left < right",
    valid=lambda left, mode, right: (left <= mode) & (mode <= right) & (left < right),
    mean=lambda left, mode, right: (left + mode + right) / 3,
    moments=_triangular_moments,
    quantile=_triangular,
    bounded=True,
)
WEIBULL = Family(
    "weibull",
    "a > 0",
    valid=lambda a: a > 0,
    mean=lambda a: special().gamma(1 + 1 / a),
    moments=_weibull_moments,
    quantile=lambda u, a: (-np.log(1.0 - u)) ** (1 / a),
    cdf=lambda x, a: -np.expm1(-(np.maximum(x, 0) ** a)),
)
BETA = Family(
    "beta",
    "a > 0 and b > 0",
    valid=lambda a, b: (a > 0) & (b > 0) & (a + b < inf),
    mean=lambda a, b: a / (a + b),
    moments=_beta_moments,
    quantile=lambda u, a, b: special().betaincinv(a, b, u),
    bounded=True,
)


def _search(
    cdf: Callable[..., Any], u: Any, n: Any, p: Any, mean: Any, variance: Any, most: Any
) -> Any:
    """The first count from 0 to `most` at which ``cdf(count, n, p)`` reaches `u`, by bisection.

    Cantelli's inequality puts it between ``mean - sd * sqrt((1 - u) / u)`` and
    ``mean + sd * sqrt(u / (1 - u))``.
    """
    deviation, odds = variance**0.5, (u / (1 - u)) ** 0.5
    low, high = mean - deviation / odds, mean + deviation * odds
    if isinstance(u, float):
        counts = range(max(math.floor(low), 0), int(min(math.ceil(high), most)))
        return counts.start + bisect_left(counts, u, key=lambda count: cdf(count, n, p))
    if np.ndim(mean) == 0 and u.size > 2:
        ends = (float(u.min()), float(u.max()))
        law = tuple(map(float, (n, p, mean, variance, most)))
        first, last = (_search(cdf, end, *law) for end in ends)
        if last - first < u.size:  # One table is less work than a search for each draw.
            return first + cdf(np.arange(first, last), n, p).searchsorted(u)
    bounds = np.maximum(np.floor(low), 0), np.minimum(np.ceil(high), most)
    low, high, flat, n, p = (array.flatten() for array in np.broadcast_arrays(*bounds, u, n, p))
    unsettled = np.flatnonzero(low < high)
    while unsettled.size:
        middle = low[unsettled] + (high[unsettled] - low[unsettled]) // 2
        reached = cdf(middle, n[unsettled], p[unsettled]) >= flat[unsettled]
        high[unsettled[reached]] = middle[reached]
        low[unsettled[~reached]] = middle[~reached] + 1
        unsettled = unsettled[low[unsettled] < high[unsettled]]
    return low.astype(np.int64).reshape(np.shape(u))


def _binomial_cdf(count: Any, n: Any, p: Any) -> Any:
    # P(X > k) = I_p(k + 1, n - k). Written in p, since 1 - p would round a tiny one away.
    return 1.0 - special().betainc(count + 1.0, n - count, p)


def _binomial(u: Any, n: Any, p: Any) -> Any:
    return _search(_binomial_cdf, u, n, p, n * p, n * p * (1 - p), n)


def _binomial_moments(n: Any, p: Any) -> tuple[Any, Any, Any]:
    variance = n * p * (1 - p)
    return variance, (1 - 2 * p) / variance**0.5, (1 - 6 * p * (1 - p)) / variance


def _binomial_rare(n: Any, p: Any) -> tuple[Rare, ...]:
    any_success = departure(0, 1 - (1 - p) ** n)
    return any_success if np.ndim(n) else any_success + departure(float(n), 1 - p**n)


def _negative_binomial_cdf(count: Any, n: Any, p: Any) -> Any:
    return special().betainc(n, count + 1.0, p)  # P(X <= k) = I_p(n, k + 1)


def _negative_binomial(u: Any, n: Any, p: Any) -> Any:
    mean = n * (1 - p) / p
    return _search(_negative_binomial_cdf, u, n, p, mean, mean / p, _LARGEST_COUNT)


def _negative_binomial_moments(n: Any, p: Any) -> tuple[Any, Any, Any]:
    failures = n * (1 - p)
    return failures / p**2, (2 - p) / failures**0.5, 6 / n + p**2 / failures


def _geometric(u: Any, p: Any) -> Any:
    # The first k with 1 - (1 - p)**k >= u.
    log1p = special().log1p
    return np.int64(np.maximum(np.ceil(log1p(-u) / log1p(-p)), 1))


@lru_cache(maxsize=64)
def _poisson_table(lam: float) -> np.ndarray:
    return special().pdtr(np.arange(int(lam + 10 * lam**0.5 + 40)), lam)


def _poisson(u: Any, lam: Any) -> Any:
    if (isinstance(lam, float) or lam.ndim == 0) and lam <= _LARGEST_TABULATED_POISSON:
        return _poisson_table(float(lam)).searchsorted(u)
    # From the Cornish-Fisher approximation, walk to the first count whose cdf reaches u.
    z, cdf = special().ndtri(u), special().pdtr
    count = np.maximum(np.floor(lam + z * lam**0.5 + (z * z + 2) / 6), 0)
    while (short := cdf(count, lam) < u).any():
        count = count + short
    while (over := (count > 0) & (cdf(np.maximum(count - 1, 0), lam) >= u)).any():
        count = count - over
    return count.astype(np.int64)


def _integers(u: Any, low: Any, high: Any) -> Any:
    return np.int64(u * (high - low)) + np.int64(low)


def after(high: Any) -> Any:
    """``high + 1``, without wrapping around. What is no number is left for `INTEGERS` to refuse."""
    if isinstance(high, int | np.integer):
        return int(high) + 1
    try:
        return widened(high, exact=True) + 1
    except (OverflowError, TypeError, ValueError):
        return high


def _valid_integers(low: Any, high: Any) -> Any:
    width = high - low  # Negative if it wrapped around.
    within = (low * 1.0 >= -(2.0**63)) & (high * 1.0 <= 2.0**63)
    if isinstance(low, int) and isinstance(high, int):
        within = low >= -(2**63) and high <= 2**63
    return (low < high) & (width > 0) & (width <= 2**53) & (low % 1 + high % 1 == 0) & within


def _integer_moments(low: Any, high: Any) -> tuple[Any, Any, Any]:
    square = (high - low) ** 2
    return np.maximum(square - 1, 0) / 12, 0.0, -1.2 * (square + 1) / (square - 1)


POISSON = Family(
    "poisson",
    "0 <= lam <= 1e15",
    valid=lambda lam: (lam >= 0) & (lam <= 1e15),
    mean=lambda lam: lam,
    moments=lambda lam: (lam, lam**-0.5, 1 / lam),
    quantile=_poisson,
    kind=int,
    bounded=True,
    rare=lambda lam: departure(0, -np.expm1(-lam)),
)
INTEGERS = Family(
    "integers",
    "whole low < high that fit in 64 bits, at most 2**53 apart",
    valid=_valid_integers,
    mean=lambda low, high: low + (high - low - 1) / 2,
    moments=_integer_moments,
    quantile=_integers,
    kind=int,
    bounded=True,
    exact=True,
)
BERNOULLI = Family(
    "bernoulli",
    "0 <= p <= 1",
    valid=lambda p: (p >= 0) & (p <= 1),
    mean=lambda p: p,
    moments=lambda p: _binomial_moments(1.0, p),
    quantile=lambda u, p: (u > 1 - p) * 1,
    kind=int,
    bounded=True,
    rare=lambda p: departure(0, p, "1") + departure(1, 1 - p, "0"),
)
BINOMIAL = Family(
    "binomial",
    "a whole 0 <= n <= 1e15 and 0 <= p <= 1",
    valid=lambda n, p: (n >= 0) & (n <= 1e15) & (n % 1 == 0) & (p >= 0) & (p <= 1),
    mean=lambda n, p: n * p,
    moments=_binomial_moments,
    quantile=_binomial,
    kind=int,
    bounded=True,
    rare=_binomial_rare,
)
GEOMETRIC = Family(
    "geometric",
    "1e-15 <= p <= 1",
    valid=lambda p: (p >= 1e-15) & (p <= 1),
    mean=lambda p: 1 / p,
    moments=lambda p: _negative_binomial_moments(1.0, p),
    quantile=_geometric,
    kind=int,
    bounded=True,
    rare=lambda p: departure(1, 1 - p),
)
NEGATIVE_BINOMIAL = Family(
    "negative_binomial",
    "n > 0, 1e-12 <= p <= 1 and a mean of at most 1e12",
    valid=lambda n, p: (n > 0) & (p >= 1e-12) & (p <= 1) & (n * (1 - p) <= 1e12 * p),
    mean=lambda n, p: n * (1 - p) / p,
    moments=_negative_binomial_moments,
    quantile=_negative_binomial,
    kind=int,
    bounded=True,
    rare=lambda n, p: departure(0, 1 - p**n),
)


@cache
def scipy_family(name: str) -> Family:
    """The row of ``scipy.stats.<name>``, with its shapes as parameters.

    SciPy's formulas are taken on trust, so this is for families that have them in closed form.
    """
    from scipy import stats

    family = getattr(stats, name)
    counts = isinstance(family, stats.rv_discrete)

    def rare(*shapes: Any) -> tuple[Rare, ...]:
        if any(map(np.ndim, shapes)):
            return ()
        usual = np.rint(family.mean(*shapes))
        return departure(usual, 1 - family.pmf(usual, *shapes))

    def quantile(u: Any, *shapes: Any) -> Any:
        # For some counts SciPy searches in Python, at milliseconds a value. A table is faster.
        if name in ("betabinom", "hypergeom") and not any(map(np.ndim, shapes)):
            low, high = family.support(*shapes)
            return low + family.pmf(np.arange(low, high), *shapes).cumsum().searchsorted(u)
        return family.ppf(u, *shapes)

    return Family(
        name,
        "shapes that SciPy allows",
        valid=lambda *shapes: ~np.isnan(family.support(*shapes)[0]),
        mean=family.mean,
        moments=lambda *shapes: tuple(
            np.asarray(m)[()] for m in family.stats(*shapes, moments="vsk")
        ),
        quantile=quantile,
        cdf=family.cdf,
        kind=int if counts else float,
        bounded=counts or (lambda *shapes: np.isfinite(family.support(*shapes)).all()),
        rare=rare if counts else None,
        finite=False,
    )
