"""Caris and Janssens's criterion, and the search for the set of controls with the lowest.

With q controls and n runs, a response keeps about the share (1 - R²) (n - 2) / (n - q - 2) of its
plain variance. The criterion is a weighted mean of those shares, so that one set of controls can
be chosen for several responses.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import comb
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.moments import SINGULAR, Replicas, reciprocal, sweep
from cvreg.errors import CvregError, check_count, counted, listing, suggest
from cvreg.selection.problem import EXACT_FIT, Candidates, Choice, limit_notes, size_limit


def loss_factor(n: int, q: float) -> float:
    """How much estimating q coefficients from n normal units inflates the variance.

    It is (n - 2) / (n - q - 2), from Lavenberg and Welch (1981).
    """
    if q == 0:
        return 1.0
    return (n - 2) / (n - q - 2) if n > q + 2 else math.inf


def criterion(r_squared: ArrayLike, weights: ArrayLike, nobs: int, n_controls: int) -> float:
    """Caris and Janssens's criterion, from summary figures. Lower is better.

    It is ``sum(w * (1 - R²)) * (n - 2) / (n - q - 2)``. Using no controls scores 1.

    Parameters
    ----------
    r_squared
        Each response's squared multiple correlation with the controls.
    weights
        Each response's weight; they are scaled to sum to 1.
    nobs, n_controls
        n and q.

    Examples
    --------
    >>> round(criterion([0.9, 0.5], [0.75, 0.25], nobs=7, n_controls=1), 4)
    0.25
    """
    q = check_count("n_controls", n_controls, minimum=0)
    n = check_count("nobs", nobs, minimum=q + 3 if q else 2)
    if hasattr(r_squared, "keys") and hasattr(weights, "keys"):
        by_name: Any = r_squared
        names = tuple(by_name.keys())
        r_squared, weights = [by_name[name] for name in names], response_weights(weights, names)
    explained, shares = _numbers(r_squared, "r_squared"), _shares(weights)
    if not ((explained >= 0) & (explained <= 1)).all():
        raise CvregError(f"r_squared must lie from 0 to 1; got {explained}. Square correlations.")
    if len(shares) != len(explained):
        raise CvregError(f"Give {len(explained)} weights, one a response; got {len(shares)}.")
    return float(shares @ (1 - explained)) * loss_factor(n, q)


@dataclass(frozen=True)
class Criterion:
    """Choose the set of controls with the lowest `criterion`, for all responses together.

    Parameters
    ----------
    max_controls
        The largest set to consider; by default n - 3.
    weights
        By response name (those left out get none) or in the formula's order. By default
        the responses' coefficients of variation.
    adjusted
        Use adjusted R², which is slower to take a control that fits by chance.

    Examples
    --------
    >>> import cvreg
    >>> formula = "wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)"
    >>> rule = cvreg.Criterion(max_controls=1)
    >>> cvreg.fit(formula, cvreg.datasets.load("queue"), select=rule).controls
    ('service',)
    """

    max_controls: int | None = None
    weights: Mapping[str, float] | Sequence[float] | None = None
    adjusted: bool = False

    def __post_init__(self) -> None:
        if self.max_controls is not None:
            check_count("max_controls", self.max_controls, minimum=0)
        if self.weights is not None:
            _shares(self.weights)


def _numbers(values: Any, name: str) -> Array:
    if isinstance(values, Mapping):
        values = list(values.values())
    try:
        return np.asarray(values, dtype=float).reshape(-1)
    except (TypeError, ValueError):
        raise CvregError(f"{name} must be numbers, one a response; got {values!r}.") from None


def _shares(weights: Any) -> Array:
    numbers = _numbers(weights, "weights")
    if not (np.isfinite(numbers).all() and (numbers >= 0).all() and numbers.sum() > 0):
        raise CvregError(
            f"weights must be finite, not negative and not all zero; got {numbers.tolist()}."
        )
    return numbers / numbers.sum()


def response_weights(weights: Any, responses: tuple[str, ...]) -> Array:
    """A ``weights=`` argument in the order of the responses, scaled to sum to 1."""
    if hasattr(weights, "keys"):
        weights = dict(weights)
        for name in weights:
            if name not in responses:
                raise CvregError(
                    f"weights names {name!r}, which is no response. {suggest(name, responses)}"
                )
        weights = [weights.get(name, 0.0) for name in responses]
    shares = _shares(weights)
    if len(shares) != len(responses):
        raise CvregError(f"Give {len(responses)} weights, one a response; got {len(shares)}.")
    return shares


# ---- Scoring the subsets, in many copies of the sample at once ----
#
# The exact search walks the controls in order. For each subset of those seen so far it keeps the
# cross-products of the rest, given that subset; taking the next control in is one elimination step
# on all of them together. Most subsets are met near the end, where the matrices are tiny, so a
# subset costs a few operations whatever its size.

ALWAYS_EXACT = 20  # candidates
_EXACT_BUDGET = 20_000_000  # array elements; about a fifth of a second

Item = TypeVar("Item")


@dataclass(frozen=True)
class Objective:
    """Score = unexplained * factors[size] + the cost of estimated means.

    Attributes
    ----------
    matrices : (B, controls + errors, controls + responses)
        The controls' rows of the correlation matrix, then the error rows, with each
        response's column scaled by the root of its weight.
    factors : (B, largest size + 1)
        Infinite for a size that a copy cannot afford.
    """

    matrices: Array
    factors: Array
    n_controls: int

    @property
    def limit(self) -> int:
        return self.factors.shape[1] - 1


@lru_cache(maxsize=256)
def exact_cost(q: int, limit: int, r: int) -> int:
    """Array elements in an exact search; counting stops once it is clearly too many."""
    total = 0
    for seen in range(q):
        growing = sum(comb(seen, size) for size in range(min(limit, seen + 1)))
        total += growing * (q - seen) * (q - seen + r)
        if q > ALWAYS_EXACT and total > _EXACT_BUDGET:
            break
    return total


def is_exact(q: int, limit: int, r: int) -> bool:
    return q <= ALWAYS_EXACT or exact_cost(q, limit, r) <= _EXACT_BUDGET


@dataclass(frozen=True)
class Subsets:
    """Subsets in the search's order. Each is an earlier one, its parent, plus a control."""

    parents: Indices
    added: Indices
    sizes: Indices

    def masks(self, index: Indices, q: int) -> Mask:
        masks = np.zeros((len(index), q), dtype=bool)
        while index.any():
            masks[np.flatnonzero(index), self.added[index[index > 0]]] = True
            index = self.parents[index]
        return masks

    def tuples(self, index: Indices, names: tuple[Item, ...]) -> list[tuple[Item, ...]]:
        if len(index) < len(self.sizes) // 8:
            return members(self.masks(index, len(names)), names)
        every: list[tuple[Item, ...]] = [()]
        for parent, added in zip(self.parents[1:].tolist(), self.added[1:].tolist(), strict=True):
            every.append((*every[parent], names[added]))
        return [every[position] for position in index.tolist()]


def members(masks: Mask, names: tuple[Item, ...]) -> list[tuple[Item, ...]]:
    return [tuple(names[j] for j in np.flatnonzero(mask)) for mask in masks]


def score_all(objective: Objective) -> tuple[Subsets, Array]:
    """Every subset up to the size limit, and the scores as (subsets, B)."""
    q, limit = objective.n_controls, objective.limit
    copies = len(objective.matrices)
    state = np.ascontiguousarray(objective.matrices.transpose(1, 2, 0))[:, :, None, :]
    left = np.ones((1, copies))
    ids = sizes = np.zeros(1, dtype=np.intp)
    found, count = [(ids, ids, sizes, left)], 1
    for control in range(q if limit else 0):
        rest = q - control - 1
        slopes = state[0, 1:] * reciprocal(state[0, 0], above=SINGULAR)
        explained = np.einsum("rsb,rsb->sb", slopes[rest:], state[0, 1 + rest :])
        new_left = np.where(state[0, 0] > SINGULAR, left - explained, np.inf)
        scores = np.maximum(new_left, EXACT_FIT) * objective.factors.T[sizes + 1]
        if len(state) > rest + 1:
            errors = state[1 + rest :, 1 + rest :] - state[1 + rest :, :1] * slopes[rest:]
            scores += (errors**2).sum(axis=(0, 1))
        found.append((ids, np.full(len(ids), control), sizes + 1, scores))
        new_ids = np.arange(count, count + len(ids))
        count += len(ids)
        if rest:
            grows = slice(None) if control + 1 < limit else np.flatnonzero(sizes + 1 < limit)
            state = _branch(state, slopes, grows)
            left = np.concatenate([left, new_left[grows]])
            ids = np.concatenate([ids, new_ids[grows]])
            sizes = np.concatenate([sizes, sizes[grows] + 1])
    parents, added, sizes, scores = (np.concatenate(part) for part in zip(*found, strict=True))
    return Subsets(parents, added, sizes), scores


def _branch(state: Array, slopes: Array, grows: slice | Indices) -> Array:
    """The states without the leading control, then those of `grows` with it."""
    without = state[1:, 1:]
    slopes, old = slopes[:, grows], state.shape[2]
    both = np.empty((*without.shape[:2], old + slopes.shape[1], state.shape[3]))
    both[:, :, :old] = without
    taken = np.multiply(state[1:, :1, grows], slopes, out=both[:, :, old:])
    np.subtract(without[:, :, grows], taken, out=taken)
    return both


def descend(objective: Objective) -> tuple[Mask, list[tuple[Mask, Array]]]:
    """From no controls, add or drop the one that lowers the score most, until none does.

    Returns the final sets as (B, controls) and, for the first copy, each set on the way
    with the scores of its neighbours.
    """
    q = objective.n_controls
    matrices = objective.matrices.copy()
    factors = np.pad(objective.factors, ((0, 0), (0, 1)), constant_values=np.inf)
    inside = np.zeros((len(matrices), q), dtype=bool)
    left, score = np.ones(len(matrices)), np.ones(len(matrices))
    moving, path = np.arange(len(matrices)), []
    while len(moving):
        new_left, errors = _after_toggling(matrices[moving], inside[moving], left[moving])
        sizes = inside[moving].sum(axis=1, keepdims=True) + np.where(inside[moving], -1, 1)
        scores = np.maximum(new_left, EXACT_FIT) * factors[moving[:, None], sizes] + errors
        if moving[0] == 0:
            path.append((inside[0].copy(), scores[0]))
        best = scores.argmin(axis=1)
        better = np.flatnonzero(scores.min(axis=1) < score[moving] * (1 - 1e-9))
        moving, best = moving[better], best[better]
        left[moving], score[moving] = new_left[better, best], scores[better, best]
        inside[moving, best] ^= True
        sweep(matrices, moving, best)
    return inside, path


def _after_toggling(matrices: Array, inside: Mask, left: Array) -> tuple[Array, Array]:
    """The unexplained share and the cost of estimated means, were each control toggled."""
    q = inside.shape[1]
    pivots = np.einsum("bjj->bj", matrices[:, :q, :q])
    slopes = matrices[:, :q, q:] * reciprocal(pivots, above=SINGULAR)[:, :, None]
    change = np.einsum("bjr,bjr->bj", slopes, matrices[:, :q, q:])
    new_left = np.where(
        pivots > SINGULAR, left[:, None] + np.where(inside, change, -change), np.inf
    )
    errors = matrices[:, q:, None, q:] - matrices[:, q:, :q, None] * slopes[:, None]
    return new_left, (errors**2).sum(axis=(1, 3))


# ---- The selectors ----

_TABLE_ROWS = 5_000
_STRICTEST = 3.0


@dataclass(frozen=True)
class BestSubset:
    """The `Selector` that carries out a `Criterion`."""

    rule: Criterion

    def choose(self, candidates: Candidates, replicas: Replicas) -> Mask:
        objective = self._objective(candidates, replicas)
        if self._is_exact(candidates):
            subsets, scores = score_all(objective)
            chosen = subsets.masks(scores.argmin(axis=0), objective.n_controls)
        else:
            chosen, _ = descend(objective)
        return np.repeat(chosen[:, None, :], len(candidates.responses), axis=1)

    def explain(
        self, candidates: Candidates, sample: Replicas, rows: int | None = _TABLE_ROWS
    ) -> Choice:
        objective, exact = self._objective(candidates, sample), self._is_exact(candidates)
        table = (_exact_table if exact else _descent_table)(objective, candidates.controls, rows)
        chosen = np.array([name in table["controls"][0] for name in candidates.controls], bool)
        notes = limit_notes(candidates, self.rule.max_controls) + self._weight_notes(
            candidates, sample
        )
        if not exact:
            notes.append(
                f"{len(candidates.controls)} candidates have too many subsets to try, so controls "
                "were added or dropped one at a time until none lowered the criterion. A better "
                "set may exist; a small max_controls makes the search exact."
            )
        if self.rule.max_controls is None and 2 * chosen.sum() > candidates.n:
            notes.append(
                f"The best set has {chosen.sum()} controls for only "
                f"{counted(candidates.n, candidates.noun)}. So many can fit by chance, and leave "
                "the estimate worse than the plain mean. Limit them with "
                "select=Criterion(max_controls=...), or max_controls= in rank; or fit with "
                'select="auto".'
            )
        r = len(candidates.responses)
        rule = "adjusted criterion" if self.rule.adjusted else "criterion"
        weights = self._weights(candidates, sample)[0]
        return Choice(rule, np.tile(chosen, (r, 1)), (table,) * r, exact, weights, notes)

    def cost(self, candidates: Candidates) -> int:
        q, limit = len(candidates.controls), self._limit(candidates)
        if self._is_exact(candidates):
            return exact_cost(q, limit, len(candidates.responses))
        return q * q * limit

    def _limit(self, candidates: Candidates) -> int:
        return size_limit(candidates, self.rule.max_controls)

    def _is_exact(self, candidates: Candidates) -> bool:
        q, r = len(candidates.controls), len(candidates.responses)
        return is_exact(q, self._limit(candidates), r)

    def _objective(self, candidates: Candidates, replicas: Replicas) -> Objective:
        q = len(candidates.controls)
        matrices = np.concatenate([replicas.correlation[:, :q], candidates.error_rows(replicas)], 1)
        matrices[:, :, q:] *= np.sqrt(self._weights(candidates, replicas))[:, None, :]
        size = np.arange(self._limit(candidates) + 1)
        factors = self._factors(candidates, replicas, size)
        factors[size > replicas.distinct[:, None] - 3] = np.inf
        factors[:, 0] = 1.0
        return Objective(matrices, factors, q)

    def _factors(self, candidates: Candidates, replicas: Replicas, size: Indices) -> Array:
        """What 1 - R² is multiplied by for a set of each size k, as (B, sizes)."""
        n = replicas.n[:, None]
        factors = (n - 2) / np.maximum(n - size - 2, 1)  # the loss factor
        if self.rule.adjusted:  # 1 - adjusted R² = (1 - R²) (n - 1) / (n - k - 1)
            factors *= (n - 1) / np.maximum(n - size - 1, 1)
        return factors

    def _weights(self, candidates: Candidates, replicas: Replicas) -> Array:
        """Weights as (B, responses). A mean within a standard error of zero counts as one."""
        q, r = len(candidates.controls), len(candidates.responses)
        if self.rule.weights is not None:
            return np.tile(
                response_weights(self.rule.weights, candidates.responses), (len(replicas.n), 1)
            )
        n = replicas.n[:, None]
        spread = replicas.length[:, q:] / np.sqrt(n - 1)
        variation = spread * reciprocal(np.maximum(abs(replicas.mean[:, q:]), spread / np.sqrt(n)))
        total = variation.sum(axis=1, keepdims=True)
        return np.where(total > 0, variation * reciprocal(total), 1 / r)

    def _weight_notes(self, candidates: Candidates, sample: Replicas) -> list[str]:
        q, n = len(candidates.controls), candidates.n
        lengths = sample.length[0, q:]
        near_zero = np.abs(sample.mean[0, q:]) < 3 * lengths / math.sqrt(n * (n - 1))
        near_zero &= np.abs(sample.mean[0, q:]) < lengths / math.sqrt(n - 1) / 1.5
        names, notes = np.array(candidates.responses, dtype=object), []
        if self.rule.weights is None and len(names) > 1 and near_zero.any():
            notes.append(
                f"The mean of {listing(names[near_zero])} is near zero, so weights from "
                "coefficients of variation are meaningless. Set them with "
                "select=Criterion(weights=...), or weights= in rank."
            )
        if not lengths.all():
            notes.append(
                f"{listing(names[lengths == 0])} has no variance, so it has no say in the choice."
            )
        return notes


@dataclass(frozen=True)
class Automatic(BestSubset):
    """``select="auto"``: the adjusted criterion, with a charge for the size of the search.

    The criterion is fair to one set, but the best of many looks good by chance. A useless set
    of k controls leaves a share below x unexplained with a probability of the order of
    x ** ((n - k - 1) / 2), so the best of m sets leaves about m ** (-2 / (n - k - 1)). The score
    is therefore multiplied by m ** (g / (n - k - 1)), as in Chen and Chen's (2008) extended BIC.
    Here m = 2 * comb(q, k); the 2 keeps a charge on the only set of its size.

    A control taken by chance costs much with few runs and little with many, while one that is
    missed costs as much as ever. So the strictness g = 4 sqrt(q) / (n - k - 2), at most 3,
    fades as runs are added. Its constants were tuned on normal data.
    """

    rule: Criterion = field(default_factory=lambda: Criterion(adjusted=True))

    def _limit(self, candidates: Candidates) -> int:
        """Half of the degrees of freedom are left for the interval."""
        return size_limit(candidates, (candidates.n - 1) // 2)

    def _factors(self, candidates: Candidates, replicas: Replicas, size: Indices) -> Array:
        q, n = len(candidates.controls), replicas.n[:, None]
        log_sets = math.log(2) - math.log(q + 1) - special.betaln(q - size + 1, size + 1)
        strictness = np.minimum(4 * math.sqrt(q) / np.maximum(n - size - 2, 1), _STRICTEST)
        evidence = np.maximum(n - size - 1, 1) * self._distinct_responses(candidates, replicas)
        charge = np.exp(strictness * log_sets / evidence)
        return super()._factors(candidates, replicas, size) * charge

    def _distinct_responses(self, candidates: Candidates, replicas: Replicas) -> Array:
        """How many independent responses the weighted ones are worth, as (B, 1).

        A set seldom fits several by chance. The count is Satterthwaite's, 1 / sum(wi wj rij²).
        """
        q, weights = len(candidates.controls), self._weights(candidates, replicas)
        shared = np.einsum("bi,bij,bj->b", weights, replicas.correlation[:, q:, q:] ** 2, weights)
        return np.clip(reciprocal(shared), 1, len(candidates.responses))[:, None]


def _table(controls: list[tuple[str, ...]], sizes: Any, scores: Array) -> dict[str, Any]:
    return {"controls": controls, "size": sizes, "criterion": scores}


def _exact_table(objective: Objective, names: tuple[str, ...], rows: int | None) -> dict[str, Any]:
    subsets, columns = score_all(objective)
    scores = columns[:, 0]
    shown = np.flatnonzero(np.isfinite(scores))
    if rows is not None and len(shown) > rows:
        shown = shown[scores[shown] <= np.partition(scores[shown], rows)[rows]]
    order = shown[np.argsort(scores[shown], kind="stable")][:rows]
    return _table(subsets.tuples(order, names), subsets.sizes[order], scores[order])


def _descent_table(
    objective: Objective, names: tuple[str, ...], rows: int | None
) -> dict[str, Any]:
    (final,), path = descend(objective)
    seen: dict[tuple[str, ...], float] = {(): 1.0}
    for inside, scores in path:
        neighbours = members(inside ^ np.eye(len(names), dtype=bool), names)
        scored = zip(neighbours, scores, strict=True)
        seen.update((subset, score) for subset, score in scored if score < math.inf)
    (best,) = members(final[None], names)
    order = sorted(seen, key=lambda subset: (subset != best, seen[subset]))[:rows]
    return _table(
        order, [len(subset) for subset in order], np.array([seen[subset] for subset in order])
    )
