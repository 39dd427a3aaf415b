"""What to write in place of a name from NumPy or `random` that streams do not have.

Each name is a descriptor that raises AttributeError. A ``__getattr__`` could say the same,
but it would double the cost of every draw.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from numpy.random import Generator, RandomState

_SEEDED = "A stream needs no seed or state: pass seed= to replicate() or Streams()."
_INSTEAD = {
    "betavariate": "beta(a, b)",
    "binomialvariate": "binomial(n, p)",
    "bytes": "integers(256, size=length).astype('uint8').tobytes()",
    "chisquare": "gamma(df / 2, 2)",
    "choices": "choice(items, size=k, p=probabilities), with weights that add up to 1",
    "expovariate": "exponential(1 / rate), which takes the mean",
    "f": "draw(scipy.stats.f(dfnum, dfden))",
    "gammavariate": "gamma(shape, scale)",
    "gauss": "normal(mu, sigma)",
    "getrandbits": "integers(2**k), for up to 53 bits",
    "gumbel": "draw(scipy.stats.gumbel_r(loc, scale))",
    "hypergeometric": "draw(scipy.stats.hypergeom(ngood + nbad, ngood, nsample))",
    "laplace": "draw(scipy.stats.laplace(loc, scale))",
    "logistic": "draw(scipy.stats.logistic(loc, scale))",
    "lognormvariate": "lognormal(mu, sigma)",
    "logseries": "draw(scipy.stats.logser(p))",
    "multivariate_hypergeometric": "choice(items, size=nsample, replace=False), and count each",
    "multivariate_normal": "normal(size=len(mean)) @ np.linalg.cholesky(cov).T + mean",
    "noncentral_chisquare": "draw(scipy.stats.ncx2(df, nonc))",
    "noncentral_f": "draw(scipy.stats.ncf(dfnum, dfden, nonc))",
    "normalvariate": "normal(mu, sigma)",
    "pareto": "draw(scipy.stats.lomax(a))",
    "paretovariate": "draw(scipy.stats.pareto(alpha))",
    "permuted": "permutation(row) for each row",
    "power": "beta(a, 1)",
    "rand": "random(size=shape)",
    "randbytes": "integers(256, size=n).astype('uint8').tobytes()",
    "randint": "integers(low, high), with endpoint=True to include high as random.randint does",
    "randn": "normal(size=shape)",
    "random_integers": "integers(low, high, endpoint=True)",
    "random_sample": "random(size)",
    "randrange": "integers(start, stop), or choice(range(start, stop, step))",
    "ranf": "random(size)",
    "rayleigh": "draw(scipy.stats.rayleigh(scale=scale))",
    "sample": "choice(items, size=k, replace=False)",
    "standard_cauchy": "draw(scipy.stats.cauchy())",
    "standard_t": "draw(scipy.stats.t(df))",
    "tomaxint": "integers(2**53)",
    "vonmises": "draw(scipy.stats.vonmises(kappa, loc=mu))",
    "vonmisesvariate": "draw(scipy.stats.vonmises(kappa, loc=mu))",
    "wald": "draw(scipy.stats.invgauss(mean / scale, scale=scale))",
    "weibullvariate": "weibull(shape) * scale",
    "zipf": "draw(scipy.stats.zipf(a))",
}
_SENTENCES = {
    **dict.fromkeys(("seed", "get_state", "set_state", "getstate", "setstate"), _SEEDED),
    **dict.fromkeys(
        ("bit_generator", "default_rng", "Random", "SystemRandom"),
        "For a generator of your own, which gives no control, use np.random.default_rng(rng.seed).",
    ),
    "spawn": "Every name is an independent stream: use rng['first'], rng['second'] and so on.",
}
_NAMES = {*dir(Generator), *dir(RandomState), *random.__all__, *_INSTEAD, *_SENTENCES, "bernoulli"}


class _Advice:
    def __init__(self, name: str, advice: str) -> None:
        self._name, self.__doc__ = name, f"Not available. {advice}"
        self._advice = advice

    def __get__(self, instance: object, owner: type) -> NoReturn:
        raise AttributeError(f"{owner.__name__} has no {self._name!r}. {self._advice}")


def _for_stream(name: str) -> str:
    instead = _INSTEAD.get(name, "draw(distribution), with a distribution from scipy.stats")
    return _SENTENCES.get(name) or f"Write rng['name'].{instead}."


def _for_streams(name: str) -> str:
    call = _INSTEAD.get(name, f"{name}(...)")
    return _SENTENCES.get(name) or f"Draw from a named stream, as in rng['service'].{call}."


def _base(advise: Callable[[str], str], names: set[str]) -> type:
    """A base class with the advice for `names`. A subclass's own methods override it."""
    advice = {name: _Advice(name, advise(name)) for name in names if not name.startswith("_")}

    def listed(self: object) -> list[str]:
        return [name for name in object.__dir__(self) if name not in advice or hasattr(self, name)]

    # These names are NumPy's and not members, so tools that list cvreg's must pass over them.
    return type("Advice", (), {**advice, "__dir__": listed, "__module__": "numpy", "__slots__": ()})


if TYPE_CHECKING:
    StreamAdvice = object
    StreamsAdvice = object
else:
    StreamAdvice = _base(_for_stream, _NAMES)
    StreamsAdvice = _base(_for_streams, _NAMES | {"draw", "importance"})
