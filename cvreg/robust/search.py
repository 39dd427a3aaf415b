"""The search for the narrowest strip that holds h rows, exact or random.

Least median of squares minimises the h-th smallest of |y - x @ slopes - intercept|, which is the
radius of a strip around the plane. For given slopes, the best intercept is the middle of the
shortest window of h sorted residuals, so only the slopes are searched for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np

CELLS = 1 << 16  # numbers worked on at once: bounds the memory, and fits a processor's cache


@dataclass(frozen=True)
class Problem:
    """Scaled data, with the number of rows to cover and whether there is an intercept."""

    table: np.ndarray  # (q + 1, n): the columns of x, then y
    h: int
    centred: bool

    @property
    def n(self) -> int:
        return self.table.shape[1]

    @property
    def q(self) -> int:
        return len(self.table) - 1

    @property
    def p(self) -> int:
        return self.q + self.centred

    def residuals(self, slopes: np.ndarray) -> np.ndarray:
        """``y - x @ slopes``, a row for each row of `slopes`."""
        weights = np.ones((len(slopes), self.q + 1))
        np.negative(slopes, out=weights[:, :-1])
        return weights @ self.table

    def design(self) -> np.ndarray:
        """Rows (x, 1, -y), whose product with (slopes, intercept, 1) is minus the residual."""
        design = np.ones((self.q + 2, self.n))
        design[:-2], design[-1] = self.table[:-1], -self.table[-1]
        return design.T

    def radii(self, slopes: np.ndarray) -> np.ndarray:
        """For each row of `slopes`, the h-th smallest absolute residual at the best intercept."""
        radii = np.empty(len(slopes))
        step = max(1, CELLS // self.n)
        for start in range(0, len(slopes), step):
            residuals = self.residuals(slopes[start : start + step])
            if self.centred:
                residuals.sort()
                widths = self._widths(residuals)
                shortest = widths.argmin(axis=1)  # twice as fast as min on short rows
                radii[start : start + step] = widths[np.arange(len(widths)), shortest] / 2
            else:
                np.abs(residuals, out=residuals).partition(self.h - 1)
                radii[start : start + step] = residuals[:, self.h - 1]
        return radii

    def intercepts(self, residuals: np.ndarray) -> np.ndarray:
        """The middle of each row's shortest window of h residuals."""
        if not self.centred:
            return np.zeros(len(residuals))
        ordered = np.sort(residuals)
        each, first = np.arange(len(ordered)), first_smallest(self._widths(ordered))
        return ordered[each, first] / 2 + ordered[each, first + self.h - 1] / 2

    def deviations(self, slopes: np.ndarray) -> np.ndarray:
        """Residuals about the middle of each strip."""
        residuals = self.residuals(slopes)
        residuals -= self.intercepts(residuals)[:, None]
        return residuals

    def _widths(self, ordered: np.ndarray) -> np.ndarray:
        return ordered[:, self.h - 1 :] - ordered[:, : self.n - self.h + 1]


def first_smallest(values: np.ndarray) -> np.ndarray:
    """Like argmin on the last axis, but ties are not left to rounding, and NaN never wins."""
    least = np.fmin.reduce(values, axis=-1, keepdims=True)
    return (values <= least * (1 + 1e-9) + 1e-14).argmax(axis=-1)


# ---- Least squares on many subsets of rows at once ----
#
# The subsets lie along the last axis of every array, so each step of the arithmetic is one long
# NumPy loop. For systems this small that is several times as fast as LAPACK, and a singular subset
# cannot stop the rest.

_SINGULAR = 1e-22  # share of a column's sum of squares


@lru_cache(maxsize=32)
def numbered_subsets(n: int, size: int, start: int, stop: int) -> np.ndarray:
    """Subsets `start` to `stop` of ``range(n)`` in colexicographic order, one a column."""
    binomials = [np.arange(n)]
    for _ in range(size - 1):
        binomials.append(np.minimum(np.cumsum(binomials[-1]) - binomials[-1], stop))
    numbers = np.arange(start, stop)
    rows = np.empty((size, stop - start), dtype=np.intp)
    for place in reversed(range(size)):
        rows[place] = np.searchsorted(binomials[place], numbers, side="right") - 1
        numbers -= binomials[place][rows[place]]
    rows.flags.writeable = False
    return rows


def random_subsets(rng: np.random.Generator, n: int, size: int, count: int) -> np.ndarray:
    """`count` uniform subsets of ``range(n)``, one a column, by Floyd's algorithm."""
    limits = np.arange(n - size + 1, n + 1)
    rows = (rng.random((size, count)) * limits[:, None]).astype(np.intp)
    for place in range(1, size):
        rows[place, (rows[:place] == rows[place]).any(axis=0)] = limits[place] - 1
    return rows


class SubsetSolver:
    """Least squares on many subsets, by modified Gram-Schmidt.

    `block` has shape (columns, rows, subsets), with y as its last column, and is overwritten.
    A column that is redundant within a subset gets slope 0 there.

    Attributes
    ----------
    fits : (columns, subsets)
        The slopes, and then the intercept.
    residuals : (rows, subsets)
    """

    def __init__(self, block: np.ndarray, centred: bool) -> None:
        self._basis, self.residuals, self._centred = block[:-1], block[-1], centred
        floors = _SINGULAR * np.einsum("jkm,jkm->jm", self._basis, self._basis)
        fits = np.zeros((len(block), block.shape[2]))
        if centred:
            means = np.add.reduce(block, axis=1) / block.shape[1]
            block -= means[:, None]
            self._means, fits[-1] = means[:-1], means[-1]
        self._squares, self._shares = [], []
        for j, column in enumerate(self._basis):
            products = np.einsum("km,jkm->jm", column, block[j:])
            squares = np.where(products[0] > floors[j], products[0], np.inf)
            shares = products[1:] / squares
            block[j + 1 :] -= shares[:, None] * column
            fits[j] = shares[-1]
            self._squares.append(squares)
            self._shares.append(shares[:-1])
        self.fits = self._back_substitute(fits)

    def refit(self, y: np.ndarray) -> np.ndarray:
        """The fits for another `y`, of shape (rows, subsets), which is overwritten."""
        fits = np.zeros_like(self.fits)
        if self._centred:
            fits[-1] = np.add.reduce(y) / len(y)
            y -= fits[-1]
        for j, column in enumerate(self._basis):
            fits[j] = np.einsum("km,km->m", column, y) / self._squares[j]
            y -= fits[j] * column
        return self._back_substitute(fits)

    def _back_substitute(self, fits: np.ndarray) -> np.ndarray:
        for j in reversed(range(len(self._basis) - 1)):
            fits[j] -= np.einsum("jm,jm->m", self._shares[j], fits[j + 1 : -1])
        if self._centred:
            fits[-1] -= np.einsum("jm,jm->m", self._means, fits[:-1])
        return fits


def subset_slopes(block: np.ndarray, centred: bool) -> np.ndarray:
    """Slopes of the last column of `block` on the others, a row a subset."""
    return SubsetSolver(block, centred).fits[:-1].T


# ---- The exact search: the minimax fit of every subset of p + 1 rows ----
#
# The best strip is the minimax fit of the h rows it holds, and a minimax fit is fixed by p + 1
# rows that lie on its edges. With e their least-squares residuals, the strip's radius is sum(e**2)
# / sum(|e|), and each row lies on the edge given by the sign of its e.

_MOST_FREE_ROWS = 8  # each one doubles the work; any further ones go in the strip's middle


def count_subsets(problem: Problem) -> int:
    """How many subsets the exact search tries."""
    return comb(problem.n, problem.p + 1)


def exact_search(problem: Problem) -> np.ndarray:
    """The slopes of the narrowest strip."""
    size, total = problem.p + 1, count_subsets(problem)
    step = max(1, min(CELLS // 2 // size, 8 * CELLS // max(problem.n, size * size)))
    best = np.zeros(problem.q)
    bound = problem.radii(best[None])[0]
    for start in range(0, total, step):
        rows = numbered_subsets(problem.n, size, start, min(start + step, total))
        for fits, radii in _minimax_fits(problem, rows, bound):
            slopes = _narrowest_covering(problem, fits, radii)
            if len(slopes):
                reached = np.append(bound, problem.radii(slopes))
                if winner := first_smallest(reached):
                    best, bound = slopes[winner - 1], reached[winner]
        if bound <= 1e-14:
            break
    return best


def _minimax_fits(
    problem: Problem, rows: np.ndarray, bound: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of fits and their radii, for the subsets whose radius is under `bound`."""
    solver = SubsetSolver(problem.table.take(rows, axis=1), problem.centred)
    errors = solver.residuals
    sizes = np.abs(errors)
    radii = np.einsum("km,km->m", errors, errors) / (sizes.sum(axis=0) + 1e-300)
    hopeful = radii < bound * (1 - 1e-9)
    shifts = np.copysign(radii, errors)
    free = sizes < 1e-8 * radii
    tied = free.any(axis=0) & hopeful
    if tied.any():
        yield from _either_edge(problem, rows[:, tied], shifts[:, tied], free[:, tied])
        hopeful &= ~tied
    fits = solver.fits - solver.refit(shifts)
    yield fits.compress(hopeful, axis=1), radii[hopeful]


def _either_edge(
    problem: Problem, rows: np.ndarray, shifts: np.ndarray, free: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ties in x leave rows with e = 0, which may lie on either edge: try every way."""
    radii = np.abs(shifts[0])
    places = np.cumsum(free, axis=0) - 1
    ways = 1 << np.minimum(places[-1] + 1, _MOST_FREE_ROWS)
    ends = np.cumsum(ways)
    step = max(1, CELLS // max(problem.n, len(rows) ** 2))
    for start in range(0, ends[-1], step):
        numbers = np.arange(start, min(start + step, ends[-1]))
        subset = np.searchsorted(ends, numbers, side="right")
        place = places.take(subset, axis=1)
        sides = 1 - 2 * (numbers >> place.clip(0, _MOST_FREE_ROWS) & 1)
        chosen = sides * (place < _MOST_FREE_ROWS) * radii[subset]
        block = problem.table.take(rows.take(subset, axis=1), axis=1)
        block[-1] -= np.where(free.take(subset, axis=1), chosen, shifts.take(subset, axis=1))
        yield SubsetSolver(block, problem.centred).fits, radii[subset]


def _narrowest_covering(problem: Problem, fits: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Slopes of the narrowest strips that hold h rows. Counting finds them with no sort."""
    distances = problem.design() @ np.vstack([fits, np.ones(len(radii))])
    # The slack keeps rows on the edge inside; the caller measures the survivors exactly.
    reach = radii * 1.0001 + 1e-11
    inside = np.abs(distances, out=distances) <= reach
    counts = inside.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(problem.n))
    covering = counts >= problem.h
    return fits[:-1, covering & (radii <= reach[covering].min(initial=np.inf))].T


# ---- The random search: exact fits through p random rows, the best of which are polished ----
#
# Any subset free of outliers gives a rough fit near the right one. Two kinds of step improve it.
# Least squares on the rows inside a strip moves it to the middle of the good data. Fits that put p
# + 1 rows near its edges exactly on them then narrow it, as the exact search would. The effort
# spent on polishing grows with the number of subsets asked for.

_FEW_COLUMNS = 5
_MANY_ROWS = 200


def random_search(problem: Problem, n_subsets: int, rng: np.random.Generator) -> np.ndarray:
    """The slopes of the narrowest strip found."""
    starts, trials, rounds = _effort(problem, n_subsets)
    slopes, radii = _rough_fits(problem, n_subsets, starts, rng)
    # With few rows, edge fits do almost as well alone, so a short search skips least squares.
    for _ in range(3 if problem.n >= _MANY_ROWS else int(rounds > 2)):
        _improve(problem, slopes, radii, _concentrate(problem, slopes))
    widest, narrowest = 2 * problem.p + math.sqrt(problem.n), problem.p + 3
    for done in range(rounds):
        # Many strips and long steps at first; in the end, the best few and short steps.
        left = 1 - done / (rounds - 1)
        best = _narrowest_distinct(radii, max(2, round(starts / 6 ** (1 - left))))
        slopes, radii = slopes[best], radii[best]
        pool = min(problem.n, round(narrowest * (widest / narrowest) ** left))
        _improve(problem, slopes, radii, _edge_fits(problem, slopes, radii, pool, trials, rng))
    return slopes[first_smallest(radii)]


def _effort(problem: Problem, n_subsets: int) -> tuple[int, int, int]:
    """Strips to polish, edge fits to try in a round, and rounds.

    A large table gets fewer of each: they cost more, and least squares has left less to gain.
    """
    copies = 16 * CELLS / problem.table.size  # how many times the table fits the working memory
    rounds = max(min(n_subsets // 1000, 10, int(16 * copies)), 2)
    starts = min(max(rounds * n_subsets // 400, 8), 200, max(int(copies), 2))
    trials = min(max(n_subsets // 10, 128), 2000, max(int(16 * copies), 16))
    return starts, trials, rounds


def _rough_fits(
    problem: Problem, n_subsets: int, keep: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and radii of the `keep` best fits through p random rows."""
    slopes = np.zeros((1, problem.q))
    if problem.q > _FEW_COLUMNS:
        # Fits through p rows grow rough with p, and least squares is often the better start.
        slopes = subset_slopes(problem.table[..., None].copy(), problem.centred)
    step = max(1, min(10_000, 16 * CELLS // problem.p**2))
    for start in range(0, n_subsets, step):
        rows = _draw(problem, min(step, n_subsets - start), rng)
        fits = SubsetSolver(problem.table.take(rows, axis=1), problem.centred).fits.T
        slopes = np.concatenate([slopes, _promising(problem, fits, keep, rng)])
        radii = problem.radii(slopes)
        best = _narrowest_distinct(radii, keep)
        slopes = slopes[best]
    return slopes, radii[best]


def _draw(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """Subsets of p rows. Each has a row for every rare indicator, or it would be singular."""
    rows = random_subsets(rng, problem.n, problem.p, count)
    for place, column in enumerate(problem.table[:-1]):
        if 2 * np.count_nonzero(column) < problem.n:
            rows[place] = rng.choice(np.flatnonzero(column), count)
    return rows


def _narrowest_distinct(radii: np.ndarray, keep: int) -> np.ndarray:
    """Positions of the `keep` smallest radii. Equal ones are almost surely the same strip."""
    order = radii.argsort()
    ordered = radii[order]
    new = np.ones(len(order), dtype=bool)
    new[1:] = ordered[1:] > ordered[:-1] * (1 + 1e-6)
    return order[new][:keep]


def _improve(problem: Problem, slopes: np.ndarray, radii: np.ndarray, found: np.ndarray) -> None:
    """Replace each strip, in place, by the best of its share of `found` if that is narrower."""
    reached = problem.radii(found).reshape(len(slopes), -1)
    winners = first_smallest(reached) + np.arange(0, len(found), reached.shape[1])
    reached = reached.take(winners)
    better = reached < radii * (1 - 1e-9)
    slopes[better], radii[better] = found[winners[better]], reached[better]


def _concentrate(problem: Problem, slopes: np.ndarray) -> np.ndarray:
    """Least squares on the h rows inside each strip."""
    rows = np.abs(problem.deviations(slopes)).argpartition(problem.h - 1)[:, : problem.h]
    return subset_slopes(problem.table.take(rows, axis=1).swapaxes(1, 2), problem.centred)


def _edge_fits(
    problem: Problem,
    slopes: np.ndarray,
    radii: np.ndarray,
    pool: int,
    trials: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each strip, fits that put p + 1 of the `pool` rows nearest its edges on them."""
    deviations = problem.deviations(slopes)
    # The rows that fixed a strip tie. A slight tilt orders them by position, not by rounding.
    gaps = np.abs(np.abs(deviations) / radii[:, None] - 1) + np.arange(problem.n) / problem.n / 1e4
    near = np.sort(gaps.argpartition(pool - 1)[:, :pool])
    strip = np.arange(len(slopes)).repeat(max(1, trials // len(slopes)))
    rows = near[strip, random_subsets(rng, pool, problem.p + 1, len(strip))]
    # Regressing on the side as well solves y = x @ slopes + intercept + side * radius.
    sides = np.sign(deviations[strip, rows])
    block = np.concatenate([sides[None], problem.table.take(rows, axis=1)])
    return subset_slopes(block, problem.centred)[:, 1:]


# ---- Discarding most random fits without sorting their residuals ----
#
# A fit's score is the sum of its absolute residuals, each capped at the radius of a strip already
# in hand. One that would beat that strip has many residuals under the cap, and so a low score. The
# score only ranks, so single precision and a sample of the rows are enough.

_FIRST_ROWS = 256
_PILOT_FITS = 64
_CHEAP = 20_000  # with fewer residuals than this, sorting them all costs less


def _promising(
    problem: Problem, fits: np.ndarray, keep: int, rng: np.random.Generator
) -> np.ndarray:
    """Slopes of at least `keep` of the `fits`, each a row of slopes and then the intercept."""
    size = _FIRST_ROWS
    while len(fits) > keep and len(fits) * problem.n > _CHEAP:
        sample = problem if problem.n < 2 * size else _sample(problem, size, rng)
        fits = fits[_scores(sample, fits).argsort()[: max(len(fits) // 8, keep)]]
        if sample is problem:
            break
        size *= 4
    return fits[:, :-1]


def _sample(problem: Problem, size: int, rng: np.random.Generator) -> Problem:
    table = problem.table.take(rng.choice(problem.n, size, replace=False), axis=1)
    return Problem(table, max(problem.h * size // problem.n, size // 8), problem.centred)


def _scores(problem: Problem, fits: np.ndarray) -> np.ndarray:
    cap = np.float32(np.fmin.reduce(problem.radii(fits[:_PILOT_FITS, :-1]), initial=1e9) + 1e-5)
    design = problem.design().clip(-1e15, 1e15).astype(np.float32)
    weights = np.ones((problem.q + 2, len(fits)), dtype=np.float32)
    weights[:-1] = fits.T
    scores = np.empty(len(fits))
    step = max(1, CELLS // problem.n)
    for start in range(0, len(fits), step):
        losses = design @ weights[:, start : start + step]
        np.abs(losses, out=losses).clip(np.float32(0), cap, out=losses)
        scores[start : start + step] = losses.sum(axis=0)
    return scores
