"""Distributions that pick from a list, or share a total among its places.

Their outcomes need not be numbers, so each has a *score* for the control to add up: a number
stands for itself, and anything else for its position in the list.
"""

from __future__ import annotations

import math
import reprlib
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cvreg.errors import CvregError, counted
from cvreg.recording.distributions import Distribution, judge_tail, special, widened
from cvreg.recording.families import BETA, BINOMIAL, INTEGERS
from cvreg.recording.rare import MOST_LISTED, Rare, rare_values

LONGEST_REMEMBERED = 10_000
_MOST_PARTS = 8  # of a vector that get a control each; neighbours are merged beyond that


class Picked(Distribution):
    """One of `scores`, picked by a model's own generator.

    The list may be another at every draw, so unlike `Weights` this works out little but the mean.
    `chances` may have a row for each of many draws.
    """

    heavy = False

    def __init__(
        self, scores: np.ndarray, chances: np.ndarray | None, label: Callable[[float], str]
    ) -> None:
        # Where there is no choice, the control would be rounding error.
        if chances is None or chances.ndim == 1:
            possible = scores if chances is None else scores[chances > 0]
            self.variance = 0.0 if possible.min() == possible.max() else math.nan
            self.mean = float(scores.sum() / len(scores) if chances is None else chances @ scores)
            self.rare = () if chances is None else rare_values(scores, chances, label)
            return
        lowest = np.where(chances > 0, scores, math.inf).min(axis=-1, keepdims=True)
        self.variance = np.where(((chances > 0) & (scores > lowest)).any(axis=-1), math.nan, 0.0)
        self.mean = chances @ scores
        values = np.unique(scores).tolist() if len(scores) <= MOST_LISTED else []
        each = [(value, chances @ (scores == value)) for value in values]
        self.rare = tuple(
            Rare(label(value), p * (p < 0.5), value) for value, p in each if (p[p < 0.5] > 0).any()
        )


class Weights:
    """Each position's probability, and the score that the control adds up for it.

    `labels` is None if the scores are the items themselves. Otherwise the scores are positions,
    and `labels` holds the items to name in a note, or is empty.
    """

    def __init__(self, scores: np.ndarray, p: np.ndarray | None, labels: Any) -> None:
        self.scores, self._labels = scores, labels
        self.p = np.full(len(scores), 1 / len(scores)) if p is None else _check_probabilities(p)
        self.mean = float((self.p * scores).sum())
        cumulative = self.p.cumsum()
        self._cumulative = cumulative / cumulative[-1]
        # For single draws: a view's items are Python's floats, which are faster than NumPy's.
        self._bounds: Any = self._cumulative.data
        self._scores: Any = scores.data

    def pick(self, u: float) -> tuple[int, float]:
        """One draw's position and score."""
        position = bisect_left(self._bounds, u)
        return position, self._scores[position]

    def positions(self, uniforms: np.ndarray) -> np.ndarray:
        return self._cumulative.searchsorted(uniforms)

    def score(self, positions: Any) -> Any:
        return self.scores[positions]

    @cached_property
    def variance(self) -> float:
        """As `judge_tail` gives it."""
        with np.errstate(all="ignore"):
            deviations = self.scores - self.mean
            squares = deviations * deviations
            weighted = self.p * squares
            variance = weighted.sum()
            skewness = weighted @ deviations / variance**1.5
            return judge_tail(variance, skewness, weighted @ squares / variance**2 - 3, True)[0]

    @cached_property
    def rare(self) -> tuple[Rare, ...]:
        count, labels = len(self.scores), self._labels
        # Far-out positions of things that are not numbers matter no more than the others.
        if count > (LONGEST_REMEMBERED if labels is None else MOST_LISTED):
            return ()
        if labels is None:
            return rare_values(self.scores, self.p)
        if labels:
            # Draws are told apart by position, so an item listed twice cannot be followed.
            once = [labels.count(label) == 1 for label in labels]
            return rare_values(self.scores[once], self.p[once], lambda at: repr(labels[int(at)]))
        return rare_values(self.scores, self.p, "item {:.0f}".format)

    def without_replacement(self, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions drawn one by one along the last axis, and each draw's conditional mean."""
        _check_enough(uniforms.shape[-1], int(np.count_nonzero(self.p)))
        left = np.tile(self.p, (*uniforms.shape[:-1], 1))
        positions, means = np.empty(uniforms.shape, dtype=np.intp), np.empty(uniforms.shape)
        for draw in range(uniforms.shape[-1]):
            cumulative = left.cumsum(axis=-1)
            mass = cumulative[..., -1]
            means[..., draw] = (left * self.scores).sum(axis=-1) / mass
            positions[..., draw] = (cumulative < (uniforms[..., draw] * mass)[..., None]).sum(-1)
            np.put_along_axis(left, positions[..., draw, None], 0.0, axis=-1)
        return positions, means


class EvenWeights:
    """`Weights` for the equally likely numbers of a long range, without a table."""

    rare: tuple[Rare, ...] = ()

    def __init__(self, items: range) -> None:
        self._start, self._step, self._count = float(items.start), float(items.step), len(items)
        self.mean = self.score((self._count - 1) / 2)
        self.variance = INTEGERS.at(0, self._count).variance * self._step**2
        self._sums, self._terms = _running_sum(self._count)

    def pick(self, u: float) -> tuple[int, float]:
        position = math.ceil(np.interp(u * self._sums[-1], self._sums, self._terms)) - 1
        return position, self.score(position)

    def positions(self, uniforms: Any) -> np.ndarray:
        terms = np.interp(uniforms * self._sums[-1], self._sums, self._terms)
        return np.ceil(terms).astype(np.int64) - 1

    def score(self, positions: Any) -> Any:
        return self._start + self._step * positions

    def without_replacement(self, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _check_enough(uniforms.shape[-1], self._count)
        left = self._count - np.arange(uniforms.shape[-1])
        positions = np.ceil(uniforms * left).astype(np.int64) - 1  # So far, among those left.
        for run in np.ndindex(positions.shape[:-1]):
            taken: list[int] = []
            for draw, rank in enumerate(positions[run].tolist()):
                # taken[i] - i positions are still free below the i-th one taken.
                skipped = bisect_left(range(draw), rank + 1, key=lambda i: taken[i] - i)
                positions[(*run, draw)] = rank + skipped
                insort(taken, rank + skipped)
        gone = positions.cumsum(axis=-1, dtype=float) - positions
        return positions, self.score((self._count * (self._count - 1) / 2 - gone) / left)


class Composition:
    """A Dirichlet vector, or with `trials` a multinomial one, along the last axis.

    Its entries have a fixed total, so the sum of their deviations is always zero. Each part but
    the first gives a control of its own instead. A part is a beta or a binomial draw, and so is
    each entry's share of what the earlier ones left, which gives the inverse.
    """

    def __init__(self, weights: Any, trials: Any = None) -> None:
        try:
            given, weights = weights, widened(weights)
            sound = weights.ndim and weights.size and 0 <= weights.min() <= weights.max() < math.inf
        except (OverflowError, TypeError, ValueError):
            sound = False
        if trials is None and not (sound and weights.any(axis=-1).all()):
            raise CvregError(
                f"dirichlet() needs a list of positive numbers; got {reprlib.repr(given)}."
            )
        if trials is not None:
            # As in NumPy, the last chance is what the others leave.
            if not sound or (rest := 1 - weights[..., :-1].sum(-1, keepdims=True)).min() < -1e-6:
                raise CvregError(
                    "multinomial() needs a list of probabilities that add up to 1; got "
                    f"{reprlib.repr(given)}."
                )
            weights = np.concatenate([weights[..., :-1], np.maximum(rest, 0)], axis=-1)
            trials = BINOMIAL.at(trials, 0.5).parameters[0]
        self.weights, self.trials = weights, trials

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Vectors from uniforms that have one entry fewer."""
        left: Any = np.full(u.shape[:-1], 1.0 if self.trials is None else self.trials)
        entries = []
        for at in range(u.shape[-1]):
            own, later = self.weights[..., at], self.weights[..., at + 1 :].sum(axis=-1)
            if self.trials is None:
                share = special().betaincinv(own, later, u[..., at])
                entries.append(left * np.where(own * later > 0, share, own > 0))
            else:
                chance = own / np.where(own > 0, own + later, 1.0)
                entries.append(BINOMIAL.quantile(u[..., at], left, chance))
            left = left - entries[-1]
        vectors = np.stack([*entries, left], axis=-1)
        return vectors if self.trials is None else vectors.astype(np.int64)

    def parts(self, name: str, values: Any) -> Iterator[tuple[str, np.ndarray, Distribution]]:
        """The name, values and distribution of each part that gives a control."""
        count, total = self.weights.shape[-1], self.weights.sum(axis=-1)
        step = -(-count // _MOST_PARTS)
        for start in range(step, count, step):
            stop = min(start + step, count)
            own = self.weights[..., start:stop].sum(axis=-1)[()]
            if self.trials is not None:
                distribution = BINOMIAL.at(self.trials, np.minimum(own / total, 1.0))
            elif np.all((own > 0) & (own < total)):
                distribution = BETA.at(own, total - own)
            else:
                continue
            label = f"{name}[{start}]" if stop == start + 1 else f"{name}[{start}:{stop}]"
            yield label, np.asarray(np.asarray(values)[..., start:stop].sum(axis=-1)), distribution


def _running_sum(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners of ``cumsum([1 / count] * count)``: the sums, and their numbers of terms.

    A seed must give the positions that a table would, round-off included. Between two powers
    of two every addition rounds alike, so the sums lie on a few dozen straight lines.
    """
    if count > 2**32:  # No table was ever this long.
        return np.array([0.0, 1.0]), np.array([0.0, count])
    chance, total, terms = 1 / count, 0.0, 0
    corners = [(total, terms)]
    while terms < count:
        rise = (total + chance) - total
        steady = (total + rise + chance) - (total + rise) == rise
        room = int((2.0 ** math.frexp(total)[1] - total) / rise) - 1 if total and steady else 0
        steps = min(room, count - terms)
        total, terms = (
            (total + steps * rise, terms + steps) if steps > 1 else (total + chance, terms + 1)
        )
        corners.append((total, terms))
    sums, counts = np.array(corners).T.copy()
    return sums, counts


def _check_probabilities(p: np.ndarray) -> np.ndarray:
    if not (p.min() >= 0 and abs((total := p.sum()) - 1) < 1e-6):
        raise unfit_probabilities(len(p), p.tolist())
    return p / total


def unfit_probabilities(count: int, p: Any) -> CvregError:
    return CvregError(
        f"choice() needs p to hold {counted(count, 'probability', 'probabilities')} "
        f"that add up to 1; got {reprlib.repr(p)}."
    )


def _check_enough(wanted: int, possible: int) -> None:
    if wanted > possible:
        raise CvregError(
            f"choice() cannot take {wanted} of {counted(possible, 'possible item')} "
            "with replace=False."
        )
