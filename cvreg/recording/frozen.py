"""A row's answers for any distribution object of SciPy's, frozen or of the newer kind.

The rows of the table are known to be right. This object may be any that a user can make, so
its answers are checked: SciPy applies a formula for the mean where there is no mean, and its
quantiles can be NaN or fall outside the support.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property
from math import inf, nan
from typing import Any

import numpy as np

from cvreg.errors import CvregError
from cvreg.recording.distributions import NUMBERS, judge_tail
from cvreg.recording.rare import Rare, departure, rare_values

# These have every moment, and a plain formula for the mean. Checking that would double the cost
# of a model that freezes one anew for each draw.
_TRUSTED = {
    *("beta", "erlang", "expon", "gamma", "norm", "triang", "uniform"),
    *("bernoulli", "binom", "geom", "nbinom", "poisson", "randint"),
}


class Frozen:
    """A user's distribution, with the answers that are slow to get remembered."""

    def __init__(self, source: Any) -> None:
        quantile = getattr(source, "ppf", None) or getattr(source, "icdf", None)
        unfrozen = isinstance(source, type) or bool(getattr(source, "shapes", None))
        if quantile is None or (unfrozen and not hasattr(source, "xk")):
            raise CvregError(
                "Expected a SciPy distribution with its parameters, such as "
                f"scipy.stats.gamma(2, scale=3); got {source!r}."
            )
        self.source = _widen_parameters(source)
        self._quantile = quantile if self.source is source else self.source.ppf
        self._trusted = is_named(source) and source.dist.name in _TRUSTED
        self.covered: tuple[Frozen | None, bool] = (None, False)  # the last target checked

    @cached_property
    def name(self) -> str:
        family = getattr(self.source, "dist", self.source)
        return str(getattr(family, "name", None) or type(family).__name__)

    def quantile(self, uniforms: Any) -> np.ndarray:
        """SciPy's quantiles, moved into the support if round-off or an edge case left it."""
        values = np.asarray(self._quantile(uniforms))
        low, high = self.support
        if ((values >= low) & (values <= high)).all():
            return values
        inside = np.clip(values, low, high)
        with np.errstate(invalid="ignore"):
            slack = 1 if self.discrete else 1e-6 * (abs(inside) + abs(self.median))
            near = (values == inside) | (abs(values - inside) <= slack)
        if not near.all():
            raise CvregError(
                f"SciPy gave {values[~near].flat[0]} as a value of {self.name}, which it cannot "
                "take. Its quantile function fails at these parameters: rescale them, or use "
                "one of the stream's own methods."
            )
        return inside

    @cached_property
    def median(self) -> Any:
        median = np.asarray(self._quantile(0.5), dtype=float)
        if np.isnan(median).any():
            raise CvregError("SciPy rejects this distribution's parameters: its median is NaN.")
        return np.clip(median, *self.support)

    @cached_property
    def support(self) -> tuple[Any, Any]:
        return self.source.support() if hasattr(self.source, "support") else (-inf, inf)

    @cached_property
    def mean(self) -> Any:
        """The mean; NaN if there is none, or if SciPy's cannot be right."""
        with np.errstate(all="ignore"):
            mean = np.asarray(self.source.mean(), dtype=float)
            if self._trusted and np.isfinite(mean).all():
                return mean if mean.ndim else float(mean)
            (low, high), median = self.support, self.median
            # Half of the values lie on each side of the median (Markov's inequality).
            slack = 1e-9 * abs(median)
            possible = (mean >= (low + median) / 2 - slack) & (mean <= (high + median) / 2 + slack)
        mean = np.where(possible & np.isfinite(mean) & (self._tail_index > 1.0001), mean, nan)
        return mean if mean.ndim else float(mean)

    @cached_property
    def tail(self) -> tuple[Any, Any]:
        """The variance and whether the tail is heavy, as `judge_tail` gives them."""
        (low, high), index = self.support, self._tail_index
        heavy = np.isnan(self.mean) | (index <= 3.0001)
        moments = None if heavy.all() else self._moments()
        if moments is None:
            return nan, heavy
        variance, skewness, excess = moments
        bounded = (np.isfinite(low) & np.isfinite(high)) | (self.discrete & (index == inf))
        with np.errstate(all="ignore"):
            variance, skewed = judge_tail(
                np.where(variance >= 0, variance, nan)[()],
                skewness,
                np.where(index > 4.0001, excess, inf)[()],
                bounded,
            )
        return variance, heavy | skewed

    @cached_property
    def discrete(self) -> bool:
        # The newer objects have both a pmf and a pdf, whatever their kind.
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(self.source).__mro__):
            return True
        return hasattr(self.source, "logpmf") and not hasattr(self.source, "logpdf")

    @cached_property
    def listed(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and probabilities of an ``rv_discrete(values=...)``, frozen or not."""
        family = getattr(self.source, "dist", self.source)
        if not hasattr(family, "xk") or np.ndim(self.support[0]):
            return None
        return family.xk + (self.support[0] - family.xk[0]), family.pk

    @cached_property
    def rare(self) -> tuple[Rare, ...]:
        if self.listed:
            return rare_values(*self.listed)
        if not self.discrete:
            return ()
        # A value with over half of the probability is the median.
        usual = np.unique(self.median).tolist()[:4]
        return sum((departure(x, 1 - np.exp(self.log_density(x))) for x in usual), ())

    def log_density(self, values: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.source.logpmf(values) if self.discrete else self.source.logpdf(values)

    @cached_property
    def _tail_index(self) -> Any:
        """The order from which moments are infinite: a, if the density falls as x**-(a + 1)."""
        index: Any = inf
        if self._trusted or not hasattr(self.source, "logpmf" if self.discrete else "logpdf"):
            return index
        for sign, end in zip((-1, 1), self.support, strict=True):
            if np.isinf(end).any():
                index = np.minimum(index, self._index_towards(sign))
        return index

    def _index_towards(self, sign: int) -> Any:
        median = self.median
        # Whole numbers must stay exact; other values go far enough to tell a lognormal apart.
        far, step = (1e9, 1e2) if self.discrete else (1e20 * (1 + abs(median)), 1e5)
        distances = np.stack([np.broadcast_to(far * step**k, median.shape) for k in range(3)])
        try:
            with _quietly():
                logs = self.log_density(median + sign * distances)
                near_index, far_index = (logs[:-1] - logs[1:]) / np.log(step) - 1
                power_law = (far_index > 0) & (abs(far_index - near_index) < 1e-3)
        except Exception:  # A density not written for such values.
            return inf
        return np.where(power_law, far_index, inf)

    def _moments(self) -> tuple[Any, ...] | None:
        """The variance, skewness and excess kurtosis; None if SciPy does not have them."""
        source = self.source
        if _integrates_moments(source):
            return None
        try:
            with _quietly() as doubts:
                if hasattr(source, "stats"):
                    moments = tuple(source.stats(moments="vsk"))
                else:
                    moments = source.variance(), source.skewness(), source.kurtosis() - 3
        except Exception:  # The draw itself needs none of these, so it must not fail for them.
            return None
        # A sum or an integral that did not converge would bias the squares.
        return None if doubts else moments


Distribution = Frozen  # the name in pickles of releases 0.1 and 0.2


def _integrates_moments(source: Any) -> bool:
    """Whether SciPy has no formula for the moments. Its integration can take minutes."""
    stats = sys.modules.get("scipy.stats")
    family = type(getattr(source, "dist", source))
    if stats is None or not issubclass(family, stats.rv_continuous):
        return False
    # These are the documented methods by which a subclass supplies its moments.
    hooks = ("_stats", "_munp")
    return all(getattr(family, hook) is getattr(stats.rv_continuous, hook) for hook in hooks)


@contextmanager
def _quietly() -> Iterator[list[Any]]:
    """Collect the warnings of a calculation that the user did not ask for."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        yield caught


def is_named(source: Any) -> bool:
    """Whether `source` is one of the families in `scipy.stats`, frozen."""
    family = getattr(source, "dist", None)
    namesake = getattr(sys.modules.get("scipy.stats"), str(getattr(family, "name", "")), None)
    return namesake is not None and type(namesake) is type(family)


def _widen_parameters(source: Any) -> Any:
    """`source`, frozen again if a parameter is of a type so narrow that SciPy would overflow."""

    def narrow(parameter: Any) -> bool:
        dtype = getattr(parameter, "dtype", None)
        return isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype.itemsize < 8

    def wide(parameter: Any) -> Any:
        if not narrow(parameter):
            return parameter
        return parameter.astype(float if parameter.dtype.kind == "f" else np.int64)

    given = (*getattr(source, "args", ()), *getattr(source, "kwds", {}).values())
    if not hasattr(source, "dist") or not any(map(narrow, given)):
        return source
    return source.dist(*map(wide, source.args), **{k: wide(x) for k, x in source.kwds.items()})


_RECENT: dict[Hashable, tuple[Any, Frozen]] = {}


def as_frozen(source: Any) -> Frozen:
    """The `Frozen` of `source`; the same one while a model keeps using it."""
    # Each entry keeps its source alive, so no other object can have taken its id.
    if known := _RECENT.get(id(source)):
        return known[1]
    # A model that freezes its distribution in every run should not be checked in every run.
    key: Hashable = id(source)
    if is_named(source) and NUMBERS.issuperset(map(type, (*source.args, *source.kwds.values()))):
        key = (source.dist.name, source.args, *source.kwds.items())
    frozen = _RECENT[key][1] if key in _RECENT else Frozen(source)
    # Arrays of parameters are large, and can be changed in place.
    if np.ndim(frozen.mean) == 0:
        if len(_RECENT) >= 256:
            _RECENT.clear()
        _RECENT[id(source)] = _RECENT[key] = (source, frozen)
    return frozen
