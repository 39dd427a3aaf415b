"""One call's distribution, and the ways to work it out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from cvreg.recording.distributions import NUMBERS, Family, judge_tail, widened
from cvreg.recording.rare import Rare, departure, rare_values

# A choice among more things than this is of an agent or a place, and its position says little.
_MOST_LABELS = 12
# The mean of a list is worked out at every draw, since the list may have changed.
_MOST_VALUES = 10_000
_MOST_INTEGERS = 10**8


class NoLaw(Exception):
    """A call that gives no control. The message says why, and never depends on the draw."""


class Law(NamedTuple):
    """The distribution of a call's result. Each figure is a number, or an array that fits it.

    Attributes
    ----------
    variance
        As `judge_tail` gives it.
    cdf
        Only for a heavy tail, whose control is the uniform behind the draw.
    score
        Turns a result that is not a number into one.
    ends
        Only for a uniform draw between two numbers.
    rare
        The outcomes whose absence from all runs should be noticed.
    """

    mean: Any
    variance: Any
    cdf: Callable[[Any], Any] | None = None
    score: Callable[[Any], Any] | None = None
    ends: tuple[float, float] | None = None
    rare: tuple[Rare, ...] = ()

    def is_plain(self) -> bool:
        return isinstance(self.mean, float) and isinstance(self.variance, float)

    def is_constant(self) -> bool:
        return self.variance == 0 if isinstance(self.variance, float) else not np.any(self.variance)


def real(parameter: Any) -> Any:
    return float(parameter) if type(parameter) in NUMBERS else widened(parameter)[()]


def exponential(scale: Any) -> Law:
    scale = real(scale)
    return Law(scale, scale * scale)


def normal(mean: Any, deviation: Any) -> Law:
    deviation = real(deviation)
    return Law(real(mean), deviation * deviation)


def uniform(low: Any, high: Any) -> Law:
    low, high = real(low), real(high)
    plain = isinstance(low, float) and isinstance(high, float) and low < high
    return Law((low + high) / 2, (high - low) ** 2 / 12, ends=(low, high) if plain else None)


def integers(first: Any, last: Any, step: int = 1) -> Law:
    if any(np.asarray(end).dtype.kind not in "iuO" for end in (first, last)):
        raise NoLaw("its ends are not whole numbers")
    first, last = real(first), real(last)
    count = (last - first) / step + 1
    if np.max(count) > _MOST_INTEGERS:
        raise NoLaw("its range is that of a seed, not of an input")
    variance = step**2 * (count**2 - 1) / 12
    return Law((first + last) / 2, np.where(count == 2, math.nan, variance)[()])


def of_family(family: Family, *given: Any, scale: Any = 1.0, cdf: Any = None) -> Law:
    """`scale` times a draw from one of the streams' own families."""
    plain = NUMBERS.issuperset(map(type, given))
    law = family.at(*given)
    scale, heavy = real(scale), law.heavy if plain else np.any(law.heavy)
    return Law(law.mean * scale, law.variance * scale**2, cdf if heavy else None, rare=law.rare)


def of_scipy(name: str, *shapes: Any, loc: Any = 0.0, scale: Any = 1.0) -> Law:
    shapes, loc, scale = tuple(map(real, shapes)), real(loc), real(scale)
    plain = all(isinstance(shape, float) for shape in shapes)
    mean, variance, heavy, usual, chance = (_remembered_moments if plain else _moments)(
        name, shapes
    )

    def cdf(value: Any) -> Any:
        return getattr(stats, name).cdf((value - loc) / scale, *shapes)

    rare = departure(loc + usual, chance) if plain and isinstance(loc, float) else ()
    return Law(loc + scale * mean, variance * scale**2, cdf if heavy else None, rare=rare)


def _moments(name: str, shapes: tuple[Any, ...]) -> tuple[Any, Any, bool, Any, Any]:
    """The mean, `judge_tail`'s answers, a count's commonest value, and the chance of another."""
    family = getattr(stats, name)
    counts = isinstance(family, stats.rv_discrete)
    with np.errstate(all="ignore"):
        mean, variance, skewness, kurtosis = (
            np.asarray(moment)[()] for moment in family.stats(*shapes, moments="mvsk")
        )
        bounded = counts or np.isfinite(family.support(*shapes)).all()
        variance, heavy = judge_tail(variance, skewness, kurtosis, bounded)
        usual = np.rint(mean)
        chance = 1 - family.pmf(usual, *shapes) if counts else 1.0
    return mean, variance, bool(np.any(heavy)), usual, chance


_remembered_moments = lru_cache(maxsize=1024)(_moments)


def pick(population: Sequence[Any] | np.ndarray, weights: Any = None) -> Law:
    """One of `population`. A number stands for itself, and anything else for its position."""
    if len(population) > _MOST_VALUES and not isinstance(population, np.ndarray):
        raise NoLaw("it chooses among too many things")
    score, label = None, "{:.12g}".format
    if isinstance(population, np.ndarray) and population.dtype.kind in "biuf":
        values = population.astype(float, copy=False)
    elif all(issubclass(kind, Real) for kind in set(map(type, population))):
        values = np.array(population, dtype=float)
    elif len(population) <= _MOST_LABELS:
        positions: dict[Any, int] = {}
        values = np.array(
            [positions.setdefault(_key(item), at) for at, item in enumerate(population)]
        )

        def score(item: Any) -> int:
            return positions[_key(item)]

        label = "the choice at index {:g}".format
    else:
        raise NoLaw("it chooses among too many things")
    possible = values
    rare: tuple[Rare, ...] = ()
    if weights is None:
        mean = values.sum() / len(values)
    else:
        chances = widened(weights)
        if chances.shape != values.shape or chances.min() < 0:
            raise NoLaw("its weights are not chances")
        chances = chances / chances.sum()
        mean, possible = chances @ values, values[chances > 0]
        rare = rare_values(values, chances, label)
    # Where there is no choice, the control would be rounding error.
    variance = 0.0 if possible.min() == possible.max() else math.nan
    return Law(float(mean), variance, score=score, rare=rare)


def several(law: Law) -> Law:
    """`pick`'s law, for a call that returns a list or an array of the things picked."""
    score = law.score

    def scores(items: Any) -> np.ndarray:
        flat = items.ravel() if isinstance(items, np.ndarray) else items
        return np.array([score(item) for item in flat] if score else flat, dtype=float)

    return law._replace(score=scores)


def _key(item: Any) -> Any:
    # Text is made anew when it is read from an array or a string. Other things may not compare.
    return item if isinstance(item, str | bytes | Real) and item == item else ("at", id(item))
