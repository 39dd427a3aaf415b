"""The methods of NumPy's ``Generator`` and ``RandomState``, and SciPy's ``rvs``."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from cvreg.adoption.laws import law
from cvreg.adoption.laws.law import Law, NoLaw, of_family, of_scipy
from cvreg.adoption.laws.python import gamma, lognormal, weibull
from cvreg.recording import families

# Those whose moments SciPy has in closed form. Another is heard by the draws it is made from.
SCIPY_NAMES = frozenset(
    {
        *("bernoulli", "beta", "betabinom", "binom", "chi2", "erlang", "expon", "gamma", "geom"),
        *("gumbel_r", "halfnorm", "hypergeom", "invgamma", "invgauss", "laplace", "logistic"),
        *("lognorm", "lomax", "nbinom", "norm", "pareto", "poisson", "powerlaw", "randint"),
        *("rayleigh", "t", "triang", "truncnorm", "uniform", "weibull_min"),
    }
)


def _integers(
    low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
) -> Law:
    low, high = (0, low) if high is None else (low, high)
    return law.integers(low, np.subtract(high, 0 if endpoint else 1))


def _choice(
    a: Any,
    size: Any = None,
    replace: bool = True,
    p: Any = None,
    axis: int = 0,
    shuffle: Any = True,
) -> Law:
    population = np.asarray(a)
    if population.ndim > 1 or population.dtype.kind not in "biufUSO":
        raise NoLaw("it chooses among rows, dates or records")
    if not replace and size is not None and np.prod(size) > 1:
        raise NoLaw("it draws without replacement")
    if population.ndim == 0:
        if p is None:
            return law.integers(0, int(population) - 1)
        population = np.arange(int(population))
    single = law.pick(population, p)
    return single if size is None else law.several(single)


def _located(name: str) -> Callable[..., Law]:
    return lambda loc=0.0, scale=1.0, size=None: of_scipy(name, loc=loc, scale=scale)


def _wald(mean: Any, scale: Any, size: Any = None) -> Law:
    return of_scipy("invgauss", np.divide(mean, scale), scale=scale)


def _hypergeometric(ngood: Any, nbad: Any, nsample: Any, size: Any = None) -> Law:
    return of_scipy("hypergeom", np.add(ngood, nbad), ngood, nsample)


def _standard(figures: Law) -> Callable[..., Law]:
    """For a method whose arguments say only how many values to give, and of which type."""
    return lambda *_, **__: figures


LAWS: dict[str, Callable[..., Law]] = {
    **dict.fromkeys(("rand", "random", "random_sample"), _standard(law.uniform(0.0, 1.0))),
    **dict.fromkeys(("randn", "standard_normal"), _standard(law.normal(0.0, 1.0))),
    **dict.fromkeys(("integers", "randint"), _integers),
    "beta": lambda a, b, size=None: of_family(families.BETA, a, b),
    "binomial": lambda n, p, size=None: of_family(families.BINOMIAL, n, p),
    "chisquare": lambda df, size=None: gamma(np.divide(df, 2), 2.0),
    "choice": _choice,
    "exponential": lambda scale=1.0, size=None: law.exponential(scale),
    "gamma": lambda shape, scale=1.0, size=None: gamma(shape, scale),
    "geometric": lambda p, size=None: of_family(families.GEOMETRIC, p),
    "gumbel": _located("gumbel_r"),
    "hypergeometric": _hypergeometric,
    "laplace": _located("laplace"),
    "logistic": _located("logistic"),
    "lognormal": lambda mean=0.0, sigma=1.0, size=None: lognormal(mean, sigma),
    "multivariate_normal": lambda mean, *_, **__: Law(law.real(mean), math.nan),
    "negative_binomial": lambda n, p, size=None: of_family(families.NEGATIVE_BINOMIAL, n, p),
    "normal": lambda loc=0.0, scale=1.0, size=None: law.normal(loc, scale),
    "pareto": lambda a, size=None: of_scipy("lomax", a),
    "poisson": lambda lam=1.0, size=None: of_family(families.POISSON, lam),
    "power": lambda a, size=None: of_family(families.BETA, a, 1.0),
    "rayleigh": lambda scale=1.0, size=None: of_scipy("rayleigh", scale=scale),
    "standard_exponential": _standard(law.exponential(1.0)),
    "standard_gamma": lambda shape, *_, **__: gamma(shape, 1.0),
    "standard_t": lambda df, size=None: of_scipy("t", df),
    "triangular": lambda left, mode, right, size=None: of_family(
        families.TRIANGULAR, left, mode, right
    ),
    "uniform": lambda low=0.0, high=1.0, size=None: law.uniform(low, high),
    "wald": _wald,
    "weibull": lambda a, size=None: weibull(1.0, a),
}


def rvs(name: str, /, *given: Any, **named: Any) -> Law:
    """The law of ``scipy.stats.<name>.rvs``: its shapes, then loc, then scale, then size."""
    family = getattr(stats, name)
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    order = [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
    values = dict(zip(order, given, strict=False)) | named
    loc, scale = values.get("loc", 0), values.get("scale", 1)
    if isinstance(family, stats.rv_discrete) and np.any(np.mod(loc, 1)):
        raise NoLaw("its shift is rounded")
    return of_scipy(name, *(values[shape] for shape in shapes), loc=loc, scale=scale)
