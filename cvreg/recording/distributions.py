"""What cvreg must know of a distribution, to draw from it and to make a control of it.

A `Family` is one row of the table in ``families.py``, and a `Distribution` is a row at given
parameters. Named streams, listening and supplying all ask it the same four things:

mean
    A draw's deviation from it is the control.
variance
    ``deviation**2 / variance - 1`` is a second control.
tail
    Either control harms once a few draws dominate its sum: the runs then look steadier than they
    are. A heavy-tailed draw is recorded as the uniform behind it, which is bounded.
inverse
    The quantile function turns one uniform into one value, so that runs which share their
    uniforms stay in step.

Parameters may be arrays, so that a whole run's draws are worked out at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property, lru_cache
from importlib import import_module
from math import inf, nan
from numbers import Real
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from cvreg.errors import CvregError
from cvreg.recording.rare import Rare

NUMBERS = frozenset({float, int, np.float64, np.int64})
# A lognormal has this skewness at sigma = 1.25, a Pareto at index 3.4, a Weibull at shape 0.38.
_MOST_SKEWNESS = 13.2
# An exponential has 6, and a lognormal 12 at sigma = 0.62.
_MOST_EXCESS_KURTOSIS = 12.0


@cache
def special() -> ModuleType:
    """`scipy.special`, which takes too long to load for ``import cvreg``."""
    return import_module("scipy.special")


@dataclass(frozen=True, eq=False)
class Family:
    """A row of the table. Its functions take parameters in NumPy's order, as numbers or arrays.

    Attributes
    ----------
    rule, valid
        Which parameters are allowed: in words, and as a test.
    moments
        The variance, the skewness and the excess kurtosis.
    quantile
        ``quantile(u, *parameters)``.
    cdf
        ``cdf(value, *parameters)``. Only a family whose tail can be heavy needs it.
    from_normal
        ``from_normal(z, *parameters)``, where a value is a function of one standard normal.
    kind
        The type of one value.
    bounded
        As `judge_tail` takes it, or a function of the parameters that says so.
    rare
        The outcomes whose absence should be noticed.
    exact
        Whether whole parameters must stay integers, as a float would round them.
    finite
        Whether the parameters must be finite. The end of a truncated distribution need not be.
    """

    name: str
    rule: str
    valid: Callable[..., Any]
    mean: Callable[..., Any]
    moments: Callable[..., tuple[Any, Any, Any]]
    quantile: Callable[..., Any]
    cdf: Callable[..., Any] | None = None
    from_normal: Callable[..., Any] | None = None
    kind: type = float
    bounded: bool | Callable[..., Any] = False
    rare: Callable[..., tuple[Rare, ...]] | None = None
    exact: bool = False
    finite: bool = True

    def at(self, *given: Any) -> Distribution:
        """The distribution with these parameters, which are checked."""
        if NUMBERS.issuperset(map(type, given)):
            return at_numbers(self, *given)  # type: ignore[return-value]
        with np.errstate(all="ignore"):
            parameters = self._arrays(given)
            return Distribution(self, parameters, self.mean(*parameters)[()])

    def _numbers(self, given: tuple[Any, ...]) -> tuple[Any, ...]:
        try:
            numbers = tuple(map(float, given))
        except OverflowError:
            self._refuse(given)
        if self.finite and not all(map(math.isfinite, numbers)):
            self._refuse(given)
        if self.exact:
            numbers = tuple(int(number) if number % 1 == 0 else number for number in given)
        if not self.valid(*numbers):
            self._refuse(given)
        return numbers

    def _arrays(self, given: tuple[Any, ...]) -> tuple[np.ndarray, ...]:
        try:
            arrays = tuple(widened(parameter, self.exact) for parameter in given)
        except (OverflowError, TypeError, ValueError):
            self._refuse(given)
        shapes = [array.shape for array in arrays]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise CvregError(f"{self.name}()'s parameters do not fit together: {shapes}.") from None
        finite = not self.finite or all(np.isfinite(array).all() for array in arrays)
        if not (finite and np.all(self.valid(*arrays))):
            self._refuse(given)
        return arrays

    def _refuse(self, given: tuple[Any, ...]) -> NoReturn:
        with np.printoptions(threshold=6):
            shown = ", ".join(repr(x) if isinstance(x, str) else str(x) for x in given)
        message = f"{self.name}() needs finite numbers with {self.rule}; got {shown}."
        raise CvregError(message) from None


@lru_cache(maxsize=1024, typed=True)
def at_numbers(family: Family, *given: Any) -> Distribution | None:
    """`Family.at` for plain numbers, remembered: a model draws with the same ones many times."""
    if not NUMBERS.issuperset(map(type, given)):
        return None
    with np.errstate(all="ignore"):
        parameters = family._numbers(given)
        return Distribution(family, parameters, float(family.mean(*parameters)))


class Distribution:
    """A family at given parameters. Each figure is a number, or an array that fits the draws.

    All but the mean is worked out when first asked for, since only a trace needs it.

    Attributes
    ----------
    variance, heavy
        As `judge_tail` gives them. `tail` has both.
    rare
        The outcomes whose absence from all runs should be noticed.
    score
        Only where the values are not numbers: turns a sequence of them into an array that is.
    """

    loc: Any = 0.0
    score: Callable[[Any], np.ndarray] | None = None

    def __init__(self, family: Family, parameters: tuple[Any, ...], mean: Any) -> None:
        self.family, self.parameters, self.mean = family, parameters, mean

    @cached_property
    def tail(self) -> tuple[Any, Any]:
        family, bounded = self.family, self.family.bounded
        with np.errstate(all="ignore"):
            # NumPy's floats give an infinite or NaN moment where Python's would raise.
            numbers = tuple(map(np.float64, self.parameters))
            return judge_tail(
                *family.moments(*numbers), bounded(*numbers) if callable(bounded) else bounded
            )

    @cached_property
    def variance(self) -> Any:
        return self.tail[0]

    @cached_property
    def heavy(self) -> Any:
        return self.tail[1]

    @cached_property
    def rare(self) -> tuple[Rare, ...]:
        if self.family.rare is None:
            return ()
        with np.errstate(all="ignore"):
            return self.family.rare(*self.parameters)

    def quantile(self, u: Any) -> Any:
        return self.family.quantile(u, *self.parameters)

    def cdf(self, values: Any) -> Any:
        """NaN if the row has none."""
        return self.family.cdf(values, *self.parameters) if self.family.cdf else values * nan

    def uniform_behind(self, values: Any) -> tuple[Any, Any]:
        """The uniforms of which `values` are the quantiles, and their variance.

        A gamma of shape 0.002 rounds a quarter of its values to zero, and their uniforms are lost.
        So all values that close to `loc` get the middle of their range of uniforms. That keeps
        the mean at 1/2, and takes a twelfth of the range's cube off the variance.
        """
        near = 1e-30 * abs(self.mean - self.loc) + 1e-9 * abs(self.loc)
        with np.errstate(all="ignore"):
            low, high = self.cdf(self.loc - near), self.cdf(self.loc + near)
            uniforms = np.where(abs(values - self.loc) <= near, (low + high) / 2, self.cdf(values))
        return uniforms, (1 - abs(high - low) ** 3) / 12

    def is_plain(self) -> bool:
        """Whether every draw has the same mean and variance."""
        return isinstance(self.mean, float) and isinstance(self.variance, float)

    def is_constant(self) -> bool:
        return self.variance == 0 if isinstance(self.variance, float) else not np.any(self.variance)


class Shifted(Distribution):
    """The distribution of ``loc + scale * value``. A negative scale turns the inverse around."""

    def __init__(self, standard: Distribution, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.standard, self.loc, self.scale = standard, real(loc), real(scale)
        super().__init__(
            standard.family, standard.parameters, self.loc + self.scale * standard.mean
        )

    @cached_property
    def tail(self) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            return self.standard.variance * self.scale * self.scale, self.standard.heavy

    @cached_property
    def rare(self) -> tuple[Rare, ...]:
        if not isinstance(self.loc + self.scale, float):
            return ()
        return tuple(rare.moved(self.loc + self.scale * rare.value) for rare in self.standard.rare)

    def quantile(self, u: Any) -> Any:
        return self.loc + self.scale * self.standard.quantile(u)

    def cdf(self, values: Any) -> Any:
        return self.standard.cdf((values - self.loc) / self.scale)


def judge_tail(
    variance: Any, skewness: Any, excess_kurtosis: Any, bounded: Any = False
) -> tuple[Any, Any]:
    """The variance to report with a draw, and whether the draw is heavy-tailed.

    The variance is NaN where squares would make a poor control, and 0 for a constant.

    Parameters
    ----------
    variance, skewness, excess_kurtosis
        Numbers or arrays; infinite or NaN where the distribution has no such moment.
    bounded
        Whether the values are limited, or counts with a light tail. Their skewness comes
        from a rare outcome, which is just what a control should record.

    Examples
    --------
    >>> judge_tail(4.0, 2.0, 6.0), judge_tail(0.75, inf, inf)
    ((4.0, False), (nan, True))
    """
    constant = variance == 0
    light = constant | ((variance < inf) & (bounded | (abs(skewness) <= _MOST_SKEWNESS)))
    # Pearson's inequality, kurtosis >= skewness**2 + 1, is an equality only for two values,
    # whose squared deviation is a linear function of the deviation.
    many_values = excess_kurtosis + 2 > skewness * skewness * (1 + 1e-9) + 1e-9
    sound = constant | (light & many_values & (excess_kurtosis <= _MOST_EXCESS_KURTOSIS))
    if isinstance(sound, np.ndarray):
        return np.where(sound, variance, nan), np.logical_not(light)
    return float(variance) if sound else nan, not light


def widened(parameter: Any, exact: bool = False) -> np.ndarray:
    """Real numbers as an array of 64 bits, in which sums and products do not wrap around."""
    array = np.asarray(parameter)
    kind = array.dtype.kind
    objects = kind == "O" and all(isinstance(cell, Real | Decimal) for cell in array.flat)
    masked = hasattr(parameter, "mask") and np.ma.is_masked(parameter)
    if masked or not (kind in "biuf" or objects):
        raise TypeError("not real numbers")
    whole = exact and kind in "biu" and (array.dtype != np.uint64 or (array < 2**63).all())
    return array.astype(np.int64 if whole else float, copy=False)


def real(parameter: Any) -> Any:
    """A float, or an array of them."""
    return float(parameter) if type(parameter) in NUMBERS else widened(parameter)[()]
