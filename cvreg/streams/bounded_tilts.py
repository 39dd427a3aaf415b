"""Tilts that leave their family: of a uniform, and of any finite discrete distribution.

They stand apart because they need `scipy.stats`, which ``import cvreg`` must not load.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from cvreg.errors import CvregError

_MOST_VALUES = 10**6


class _TiltedUniform(stats.rv_continuous):
    """The density on (0, 1) that is proportional to ``exp(t * x)``.

    The formulas are written for ``t < 0``, where nothing overflows, and reflected.
    """

    def _argcheck(self, t: Any) -> Any:
        return np.isfinite(t) & (t != 0)

    def _logpdf(self, x: Any, t: Any) -> Any:
        return -abs(t) * np.where(t < 0, x, 1 - x) - np.log(special.exprel(-abs(t)))

    def _pdf(self, x: Any, t: Any) -> Any:
        return np.exp(self._logpdf(x, t))

    def _cdf(self, x: Any, t: Any) -> Any:
        near = np.expm1(-abs(t) * np.where(t < 0, x, 1 - x)) / np.expm1(-abs(t))
        return np.where(t < 0, near, 1 - near)

    def _ppf(self, u: Any, t: Any) -> Any:
        near = np.log1p(np.where(t < 0, u, 1 - u) * np.expm1(-abs(t))) / -abs(t)
        return np.clip(np.where(t < 0, near, 1 - near), 0, 1)

    def _stats(self, t: Any) -> tuple[Any, None, None, None]:
        return _uniform_mean(t), None, None, None


def _uniform_mean(t: Any) -> Any:
    # 1/2 + coth(t/2)/2 - 1/t, whose terms cancel near 0, where it is 1/2 + t/12.
    small = np.abs(t) < 1e-3
    safe = np.where(small, 1.0, t)
    return 0.5 + np.where(small, t / 12, 0.5 / np.tanh(safe / 2) - 1 / safe)


def tilt_bounded(distribution: Any, theta: Any, mean: Any) -> Any:
    family = getattr(distribution, "dist", distribution)
    uniform = family.name == "uniform"
    ends = distribution.support() if uniform or isinstance(family, stats.rv_discrete) else None
    if ends is None or not np.isfinite(ends).all():
        raise CvregError(
            f"tilt does not know how to tilt {family.name!r}. It takes "
            "a frozen norm, expon, gamma, erlang, chi2, uniform, poisson, geom, nbinom or finite "
            "discrete distribution. Any other proposal can go straight to importance()."
        )
    low, high = ends
    if np.ndim(low) or np.ndim(theta) or np.ndim(mean):
        raise CvregError("This distribution is tilted by single numbers only, not by arrays.")
    return (_uniform if uniform else _finite)(distribution, low, high, theta, mean)


def _uniform(distribution: Any, low: float, high: float, theta: Any, mean: Any) -> Any:
    width = high - low
    t = theta * width if mean is None else _solve(_uniform_mean, (mean - low) / width)
    if t == 0:
        return distribution
    return _TiltedUniform(a=0, b=1, name="tilted_uniform")(t, loc=low, scale=width)


def _finite(distribution: Any, low: float, high: float, theta: Any, mean: Any) -> Any:
    listed = getattr(distribution, "dist", distribution)
    if hasattr(listed, "xk"):
        values, p = listed.xk + (low - listed.xk[0]), listed.pk
    elif high - low < _MOST_VALUES:
        values = np.arange(low, high + 1)
        p = distribution.pmf(values)
    else:
        raise CvregError(f"tilt takes at most {_MOST_VALUES:,} values. Use a continuous uniform.")
    values, logs = values[p > 0], np.log(p[p > 0])
    if mean is not None:
        if not values[0] < mean < values[-1]:
            raise CvregError(f"mean must lie between {values[0]} and {values[-1]}; got {mean!r}.")
        width = high - low
        theta = _solve(lambda t: special.softmax(logs + t * values / width) @ values, mean) / width
    return stats.rv_discrete(values=(values, special.softmax(logs + theta * values)))


def _solve(mean_at: Callable[[float], Any], mean: float) -> float:
    """The tilt that gives `mean`, which rises with it."""
    reach = 1.0
    while not mean_at(-reach) <= mean <= mean_at(reach):
        reach *= 4
    return float(optimize.brentq(lambda t: mean_at(t) - mean, -reach, reach))
