"""The methods of ``random.Random``."""

from __future__ import annotations

from collections.abc import Callable, Sized
from typing import Any

import numpy as np
from scipy import special

from cvreg.adoption.laws import law
from cvreg.adoption.laws.law import Law, NoLaw
from cvreg.recording import families


def gamma(shape: Any, scale: Any) -> Law:
    def cdf(value: Any) -> Any:
        return special.gammainc(shape, value / np.asarray(scale))

    return law.of_family(families.GAMMA, shape, scale, cdf=cdf)


def lognormal(mu: Any, sigma: Any) -> Law:
    def cdf(value: Any) -> Any:
        return special.ndtr((np.log(value) - mu) / sigma)

    return law.of_family(families.LOGNORMAL, mu, sigma, cdf=cdf)


def weibull(scale: Any, shape: Any) -> Law:
    def cdf(value: Any) -> Any:
        return -np.expm1(-np.power(value / scale, shape))

    return law.of_family(families.WEIBULL, shape, scale=scale, cdf=cdf)


def _randrange(start: int, stop: int | None = None, step: int = 1) -> Law:
    values = range(start) if stop is None else range(start, stop, step)
    return law.integers(values[0], values[-1], step)


def _triangular(low: float = 0.0, high: float = 1.0, mode: float | None = None) -> Law:
    mode = (low + high) / 2 if mode is None else mode
    return law.of_family(families.TRIANGULAR, min(low, high), mode, max(low, high))


def _choice(seq: Any) -> Law:
    if isinstance(seq, range):
        return law.integers(seq[0], seq[-1], seq.step)
    # Another container may be indexed by label, or make a new object each time it is read.
    flat = isinstance(seq, np.ndarray) and seq.ndim == 1 and seq.dtype.kind in "biufUSO"
    if not flat and type(seq) not in (list, tuple, str):
        raise NoLaw("it chooses from something other than a list")
    return law.pick(seq)


def _choices(population: Any, weights: Any = None, *, cum_weights: Any = None, k: int = 1) -> Law:
    if cum_weights is not None:
        weights = np.diff(cum_weights, prepend=0)
    single = _choice(population)
    if weights is not None:
        if not isinstance(weights, Sized):
            raise NoLaw("its weights can be read only once")
        single = law.pick(population, list(weights))  # type: ignore[call-overload]
    return law.several(single)


def _of_one_number(law_of: Callable[..., Law]) -> Callable[..., Law]:
    """``gauss(means, 1)`` adds one draw to a whole array, whose values are then not independent."""

    def checked(*given: Any, **named: Any) -> Law:
        found = law_of(*given, **named)
        if not found.is_plain() and (np.ndim(found.mean) or np.ndim(found.variance)):
            raise NoLaw("it spreads one draw over an array")
        return found

    return checked


_LAWS: dict[str, Callable[..., Law]] = {
    "betavariate": lambda alpha, beta: law.of_family(families.BETA, alpha, beta),
    "binomialvariate": lambda n=1, p=0.5: law.of_family(families.BINOMIAL, n, p),
    "choice": _choice,
    "choices": _choices,
    "expovariate": lambda lambd=1.0: law.exponential(1 / lambd),
    "gammavariate": lambda alpha, beta: gamma(alpha, beta),
    "gauss": lambda mu=0.0, sigma=1.0: law.normal(mu, sigma),
    "lognormvariate": lognormal,
    "normalvariate": lambda mu=0.0, sigma=1.0: law.normal(mu, sigma),
    "paretovariate": lambda alpha: law.of_scipy("pareto", alpha),
    "randint": lambda a, b: law.integers(a, b),
    "random": lambda: law.uniform(0.0, 1.0),
    "randrange": _randrange,
    "triangular": _triangular,
    "uniform": lambda a, b: law.uniform(a, b),
    "weibullvariate": lambda alpha, beta: weibull(alpha, beta),
}
LAWS = {name: _of_one_number(law_of) for name, law_of in _LAWS.items()}
