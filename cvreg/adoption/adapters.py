"""Map the arguments of a generator's method to a row of the table of distributions.

An adapter has the method's own parameters, and knows nothing of means or tails. Where those
parameters are numbers it also takes arrays, with one entry for each of many calls. A method with
no adapter passes through, and gives no control.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence, Sized
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from cvreg.recording import families
from cvreg.recording.choices import Composition, Picked
from cvreg.recording.distributions import Distribution, Shifted, real, widened
from cvreg.recording.families import scipy_family
from cvreg.recording.rare import departure

Adapter = Callable[..., Any]
NO_MEAN = "it has no known, finite mean"
# Those whose moments SciPy has in closed form. Another is recorded by the draws it is made from.
SCIPY_NAMES = frozenset(
    {
        *("bernoulli", "beta", "betabinom", "binom", "chi2", "erlang", "expon", "gamma", "geom"),
        *("gumbel_r", "halfnorm", "hypergeom", "invgamma", "invgauss", "laplace", "logistic"),
        *("lognorm", "lomax", "nbinom", "norm", "pareto", "poisson", "powerlaw", "randint"),
        *("rayleigh", "t", "triang", "truncnorm", "uniform", "weibull_min"),
    }
)
# A choice among more things than this is of an agent or a place, and its position says little.
_MOST_LABELS = 12
# The mean of a list is worked out at every draw, since the list may have changed.
_MOST_VALUES = 10_000
_MOST_INTEGERS = 10**8


class NoDistribution(Exception):
    """A call that gives no control. The message says why, and never depends on the draw."""


def distribution_of(
    adapter: Adapter | None, given: Sequence[Any], named: Mapping[str, Any]
) -> tuple[Any, str]:
    """A call's `Distribution` or `Composition`; or None, and why it gives no control."""
    if adapter is None:
        return None, NO_MEAN
    try:
        found = adapter(*given, **named)
    except NoDistribution as error:
        return None, str(error)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        # The generator took arguments that we do not understand. The model must go on.
        return None, NO_MEAN
    mean = 0.0 if isinstance(found, Composition) else found.mean
    finite = math.isfinite(mean) if isinstance(mean, float) else np.isfinite(mean).all()
    return (found, "") if finite else (None, NO_MEAN)


def event(chance: Any) -> Distribution:
    """Whether a uniform lies below a threshold."""
    chance = real(chance)
    found = Distribution(families.BERNOULLI, (chance,), chance)
    below, above = "a value below its threshold", "a value above its threshold"
    found.rare = departure(0, chance, below) + departure(1, 1 - chance, above)
    found.variance, found.heavy = math.nan, False
    return found


# Python's own methods take a negative rate or deviation, and ends in either order. So these three
# shift a standard distribution, which asks nothing of the parameters.


def _exponential(scale: Any) -> Distribution:
    return Shifted(families.EXPONENTIAL.at(1.0), scale=scale)


def _normal(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Distribution:
    return Shifted(families.NORMAL.at(0.0, 1.0), loc, scale)


def _uniform(low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Distribution:
    low, high = real(low), real(high)
    found = Shifted(families.UNIFORM.at(0.0, 1.0), low, high - low)
    found.mean = (low + high) / 2  # which rounds better
    return found


def _range(start: Any, stop: Any = None, step: Any = 1) -> Distribution:
    start, stop = (0, start) if stop is None else (start, stop)
    if any(np.asarray(end).dtype.kind not in "iuO" for end in (start, stop)):
        raise NoDistribution("its ends are not whole numbers")
    count = np.ceil((real(stop) - real(start)) / real(step))
    if np.max(count) > _MOST_INTEGERS:
        raise NoDistribution("its range is that of a seed, not of an input")
    return Shifted(families.INTEGERS.at(0, count), start, step)


def _integers(
    low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
) -> Distribution:
    low, high = (0, low) if high is None else (low, high)
    return _range(low, families.after(high) if endpoint else high)


def _triangular(low: Any = 0.0, high: Any = 1.0, mode: Any = None) -> Distribution:
    low, high = real(low), real(high)
    mode = (low + high) / 2 if mode is None else mode
    return families.TRIANGULAR.at(np.minimum(low, high), mode, np.maximum(low, high))


def _of_scipy(name: str, *shapes: Any, loc: Any = 0.0, scale: Any = 1.0) -> Distribution:
    if name == "norm":  # The table's own row can be rotated.
        return _normal(loc, scale)
    return Shifted(scipy_family(name).at(*shapes), loc, scale)


def _located(name: str) -> Adapter:
    return lambda loc=0.0, scale=1.0, size=None: _of_scipy(name, loc=loc, scale=scale)


def _standard(distribution: Distribution) -> Adapter:
    """For a method whose arguments say only how many values to give, and of which type."""
    return lambda *_, **__: distribution


def _correlated_normal(mean: Any, *_: Any, **__: Any) -> Distribution:
    # The entries' sum has a known mean. Its variance is not the sum of theirs.
    found = _normal(mean)
    found.variance = math.nan
    return found


def pick(population: Any, weights: Any = None) -> Distribution:
    """One of `population`. A number stands for itself, and anything else for its position.

    `weights` may have a row for each of many draws.
    """
    if len(population) > _MOST_VALUES and not isinstance(population, np.ndarray):
        raise NoDistribution("it chooses among too many things")
    positions: dict[Any, int] = {}
    if isinstance(population, np.ndarray) and population.dtype.kind in "biuf":
        scores = population.astype(float, copy=False)
    elif all(issubclass(kind, Real) for kind in set(map(type, population))):
        scores = np.array(population, dtype=float)
    elif len(population) <= _MOST_LABELS:
        scores = np.array([positions.setdefault(_key(x), at) for at, x in enumerate(population)])
    else:
        raise NoDistribution("it chooses among too many things")
    chances = None if weights is None else widened(weights)
    if chances is not None:
        if chances.shape[-1:] != scores.shape or chances.min() < 0:
            raise NoDistribution("its weights are not chances")
        chances = chances / chances.sum(axis=-1, keepdims=True)
    if not positions:
        return Picked(scores, chances, "{:.12g}".format)

    def score(items: Any) -> np.ndarray:
        flat = items.ravel() if isinstance(items, np.ndarray) else items
        return np.array([positions[_key(item)] for item in flat], dtype=float)

    found = Picked(scores, chances, "the choice at index {:g}".format)
    found.score = score
    return found


def _key(item: Any) -> Any:
    # Text is made anew when it is read from an array or a string. Other things may not compare.
    return item if isinstance(item, str | bytes | Real) and item == item else ("at", id(item))


def _python_choice(seq: Any) -> Distribution:
    if isinstance(seq, range):
        return _range(seq.start, seq.stop, seq.step)
    # Another container may be indexed by label, or make a new object each time it is read.
    flat = isinstance(seq, np.ndarray) and seq.ndim == 1 and seq.dtype.kind in "biufUSO"
    if not flat and type(seq) not in (list, tuple, str):
        raise NoDistribution("it chooses from something other than a list")
    return pick(seq)


def _python_choices(
    population: Any, weights: Any = None, *, cum_weights: Any = None, k: int = 1
) -> Distribution:
    if cum_weights is not None:
        weights = np.diff(cum_weights, prepend=0)
    even = _python_choice(population)
    if weights is None:
        return even
    if not isinstance(weights, Sized):
        raise NoDistribution("its weights can be read only once")
    return pick(population, list(weights))  # type: ignore[call-overload]


def _numpy_choice(
    a: Any,
    size: Any = None,
    replace: bool = True,
    p: Any = None,
    axis: int = 0,
    shuffle: Any = True,
) -> Distribution:
    population = np.asarray(a)
    # A column of periods or intervals makes new objects each time, which could not be told apart.
    remade = population.dtype.kind == "O" and getattr(a, "dtype", object) != np.dtype(object)
    remade = remade and not all(isinstance(item, str | Real) for item in population.flat)
    if population.ndim > 1 or population.dtype.kind not in "biufUSO" or remade:
        raise NoDistribution("it chooses among rows, dates or records")
    if not replace and size is not None and np.prod(size) > 1:
        raise NoDistribution("it draws without replacement")
    if population.ndim == 0:
        return _range(int(population)) if p is None else pick(np.arange(int(population)), p)
    return pick(population, p)


# The methods of ``random.Random``. Given arrays, some add one draw to every entry, so that the
# entries are not independent. Such a call must be kept from its adapter.
PYTHON: dict[str, Adapter] = {
    "betavariate": lambda alpha, beta: families.BETA.at(alpha, beta),
    "binomialvariate": lambda n=1, p=0.5: families.BINOMIAL.at(n, p),
    "choice": _python_choice,
    "choices": _python_choices,
    "expovariate": lambda lambd=1.0: _exponential(1 / lambd),
    "gammavariate": lambda alpha, beta: families.GAMMA.at(alpha, beta),
    "gauss": lambda mu=0.0, sigma=1.0: _normal(mu, sigma),
    "lognormvariate": lambda mu, sigma: families.LOGNORMAL.at(mu, sigma),
    "normalvariate": lambda mu=0.0, sigma=1.0: _normal(mu, sigma),
    "paretovariate": lambda alpha: _of_scipy("pareto", alpha),
    "randint": lambda a, b: _range(a, families.after(b)),
    "random": _standard(_uniform()),
    "randrange": _range,
    "triangular": _triangular,
    "uniform": lambda a, b: _uniform(a, b),
    "weibullvariate": lambda alpha, beta: Shifted(families.WEIBULL.at(beta), scale=alpha),
}

# The methods of NumPy's ``Generator`` and ``RandomState``.
NUMPY: dict[str, Adapter] = {
    **dict.fromkeys(("rand", "random", "random_sample"), _standard(_uniform())),
    **dict.fromkeys(("randn", "standard_normal"), _standard(families.NORMAL.at(0.0, 1.0))),
    **dict.fromkeys(("integers", "randint"), _integers),
    "beta": lambda a, b, size=None: families.BETA.at(a, b),
    "binomial": lambda n, p, size=None: families.BINOMIAL.at(n, p),
    "chisquare": lambda df, size=None: families.GAMMA.at(real(df) / 2, 2.0),
    "choice": _numpy_choice,
    "dirichlet": lambda alpha, size=None: Composition(alpha),
    "exponential": lambda scale=1.0, size=None: _exponential(scale),
    "gamma": lambda shape, scale=1.0, size=None: families.GAMMA.at(shape, scale),
    "geometric": lambda p, size=None: families.GEOMETRIC.at(p),
    "gumbel": _located("gumbel_r"),
    "hypergeometric": lambda ngood, nbad, nsample, size=None: _of_scipy(
        "hypergeom", real(ngood) + real(nbad), ngood, nsample
    ),
    "laplace": _located("laplace"),
    "logistic": _located("logistic"),
    "lognormal": lambda mean=0.0, sigma=1.0, size=None: families.LOGNORMAL.at(mean, sigma),
    "multinomial": lambda n, pvals, size=None: Composition(pvals, n),
    "multivariate_normal": _correlated_normal,
    "negative_binomial": lambda n, p, size=None: families.NEGATIVE_BINOMIAL.at(n, p),
    "normal": _normal,
    "pareto": lambda a, size=None: _of_scipy("lomax", a),
    "poisson": lambda lam=1.0, size=None: families.POISSON.at(lam),
    "power": lambda a, size=None: families.BETA.at(a, 1.0),
    "rayleigh": lambda scale=1.0, size=None: _of_scipy("rayleigh", scale=scale),
    "standard_exponential": _standard(families.EXPONENTIAL.at(1.0)),
    "standard_gamma": lambda shape, *_, **__: families.GAMMA.at(shape, 1.0),
    "standard_t": lambda df, size=None: _of_scipy("t", df),
    "triangular": lambda left, mode, right, size=None: families.TRIANGULAR.at(left, mode, right),
    "uniform": _uniform,
    "wald": lambda mean, scale, size=None: _of_scipy(
        "invgauss", real(mean) / real(scale), scale=scale
    ),
    "weibull": lambda a, size=None: families.WEIBULL.at(a),
}


def rvs(name: str, /, *given: Any, **named: Any) -> Distribution:
    """The adapter of ``scipy.stats.<name>.rvs``: its shapes, then loc, then scale, then size."""
    family = getattr(stats, name)
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    order = [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
    values = dict(zip(order, given, strict=False)) | named
    loc, scale = values.get("loc", 0), values.get("scale", 1)
    if isinstance(family, stats.rv_discrete) and np.any(np.mod(loc, 1)):
        raise NoDistribution("its shift is rounded")
    return _of_scipy(name, *(values[shape] for shape in shapes), loc=loc, scale=scale)
