"""The effects of factors: least squares on a design, with errors that fit how it was run.

Unit i has the design row x[i], controls c[i] centred on their known means, and a response y[i].
Units of one *replication* may share random numbers; different replications are independent. There
are two estimators, and both end in each replication's influence on the coefficients.

`fit_jointly` regresses y on x and c together. Its errors come from leaving out one replication at
a time, which for single units is HC3 (MacKinnon and White, 1985).

`fit_points` regresses the design points' own estimates on x, weighted by their numbers of units.
Each point may then have its own slopes, or its own ``auto()``. With no controls and equal counts,
this is Kleijnen's method: fit the coefficients once for each replication, and take their mean.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from cvreg.arrays import ROUNDING, Array, Indices, norm
from cvreg.arrays.moments import Moments, triangle
from cvreg.errors import CvregError, counted
from cvreg.estimation.least_squares import deletion, least_squares

_BLOCK = 4096  # rows at a time, so that a block stays in the processor's cache
_MOST_KEPT = 2_000  # replications whose influence is kept; with more, Student's interval is right
_PIVOTAL = 1e-8  # one minus a leverage that is 1 but for round-off
_COLLINEAR = 1e-7  # the share of a control's length that must be its own
_MOST_WEIGHED = 400  # points in the weighted test of lack of fit, whose cost is cubic
_FEWEST_TO_WEIGH = 5  # units at a point, for its variance to be worth a weight
_LEAST_ERROR = 0.03  # of the largest, so that a point that never varied does not weigh all


class Bounds(NamedTuple):
    """Estimates of some combinations of the coefficients. `lean` is as in `Effects.bounds`."""

    estimate: Array
    std_error: Array
    df: Array
    lean: Array

    def ends(self, level: float) -> tuple[Array, Array]:
        t = special.stdtrit(self.df, (1 + level) / 2)
        below, above = (_reach(t, side * self.lean) * self.std_error for side in (-1, 1))
        return self.estimate - below, self.estimate + above

    def p_values(self) -> Array:
        """One minus the level at which each interval just reaches zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.nan_to_num(np.abs(self.estimate) / self.std_error, posinf=1e100)
        low, high = distance / 2, distance / 0.9
        for _ in range(60):
            middle = (low + high) / 2
            short = _reach(middle, -np.sign(self.estimate) * self.lean) < distance
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return 2 * special.stdtr(self.df, -high)


def _reach(t: Array, lean: Array) -> Array:
    """Johnson's (1978) quantile t + lean (2 t² + 1), kept between 0.9 t and 2 t."""
    return t + np.clip(lean * (2 * t * t + 1), -0.1 * t, t)


@dataclass(frozen=True)
class Effects:
    """Coefficients, whose covariance is ``root.T @ root``.

    Attributes
    ----------
    df
        The degrees of freedom of an F test, and the most that an interval has.
    strata
        If given, the first rows of `root` are the replications' influences, and replications with
        one number here ran the same design points. Intervals then allow for skew, and for
        variances that differ.
    geometry
        For dependent units, a root of inv(X'X), which defines the hypotheses of type II.
    residual_squares
        For independent units, the residual sum of squares.
    plain_root
        The `root` without controls, if there were any.
    """

    params: Array
    root: Array
    df: float
    strata: Indices | None = None
    geometry: Array | None = None
    residual_squares: float = np.nan
    plain_root: Array | None = None

    def bounds(self, rows: Array) -> Bounds:
        """For each combination ``rows[i] @ params``.

        With d the replications' influences on one, v[s] the share of sum(d²) in stratum s and
        n[s] its size, df = 1 / sum(v² / n) - 1: Satterthwaite's rule, exact for one stratum.

        The lean is sum(d³) / (6 |d|³), which is skew / (6 sqrt(n)). Controls hide skew, so it is
        averaged with that of the fit without them. The samples that miss show little of their skew,
        so it counts 1 + 25 / n times, and at most 3.5. Both rules were tuned on normal and gamma
        data and on M/M/1 queues, whose slopes Student's interval covers 88% of the time at n = 10.
        """
        parts = [self._bounds(rows[at : at + _BLOCK]) for at in range(0, len(rows) or 1, _BLOCK)]
        return Bounds(*map(np.concatenate, zip(*parts, strict=True)))

    def _bounds(self, rows: Array) -> Bounds:
        influence = self.root @ rows.T
        errors = np.hypot.reduce(influence, axis=0, initial=0.0)
        df, lean = np.full(len(rows), float(self.df)), np.zeros(len(rows))
        # What cancels in a combination, as shared noise does in a difference, leaves round-off.
        errors[errors <= 1e-13 * np.abs(rows) @ np.hypot.reduce(self.root, initial=0.0)] = 0.0
        if self.strata is not None:
            scores = _standardised(influence)[: len(self.strata)]
            shares = np.zeros((self.strata.max() + 1, len(rows)))
            np.add.at(shares, self.strata, scores**2)
            n = 1 / (shares**2 / np.bincount(self.strata)[:, None]).sum(axis=0).clip(min=1e-12)
            df, cubes = (n - 1).clip(1, self.df), scores**3
            if self.plain_root is not None:
                cubes = (cubes + _standardised(self.plain_root @ rows.T)[: len(cubes)] ** 3) / 2
            lean = cubes.sum(axis=0) / 6 * np.minimum(1 + 25 / n, 3.5)
        return Bounds(rows @ self.params, errors, df, lean)

    def type_two(self, term: Sequence[int], higher: Sequence[int]) -> tuple[float, float, float]:
        """F, its denominator's degrees of freedom and p, for the columns of one term.

        The hypothesis is the part of the term's and its `higher` relatives' coefficients that is
        uncorrelated with the latter. Dependent units get Hotelling's form of the test.
        """
        basis = self.root if self.geometry is None else self.geometry
        rows = np.eye(len(self.params))[list(term)]
        rows[:, list(higher)] = -np.linalg.lstsq(basis[:, higher], basis[:, term], rcond=None)[0].T
        k, df = len(term), self.df
        influence, distance = self.root @ rows.T, rows @ self.params
        scale = np.hypot.reduce(influence, axis=0, initial=0.0)
        if self.geometry is not None:
            df = float(np.mean(self.bounds(rows).df)) - k + 1
        if df < 1 or not scale.all() or np.linalg.matrix_rank(influence / scale, 1e-10) < k:
            return np.nan, np.nan, np.nan
        scores = linalg.solve_triangular(triangle(influence / scale), distance / scale, trans="T")
        f = float(scores @ scores) / k * (1 if self.geometry is None else df / (df + k - 1))
        return f, df, float(special.fdtrc(k, df, f))


def _standardised(columns: Array) -> Array:
    lengths = np.hypot.reduce(columns, axis=0, initial=0.0)
    return columns / np.where(lengths > 0, lengths, np.inf)


def tall_triangle(matrix: Array) -> Array:
    """The R of a QR decomposition, a block of rows at a time, which is faster for long data."""
    blocks = [triangle(matrix[at : at + _BLOCK]) for at in range(0, len(matrix), _BLOCK)]
    return blocks[0] if len(blocks) == 1 else triangle(np.vstack(blocks))


class Joint(NamedTuple):
    """A fit on design and controls together.

    Attributes
    ----------
    used
        The controls that the design and the earlier controls do not explain.
    shift
        The coefficients of a constant, by which an error in a control's mean reaches the others.
    balance
        For each control used, the p-value of its mean being the same at every design point.
    pivotal
        How many units have leverage 1, so that their own variance is unknown.
    """

    effects: Effects
    used: list[int]
    beta: Array
    beta_errors: Array
    shift: Array
    balance: Array
    pivotal: int


@dataclass(frozen=True)
class Columns:
    """A design `x` of full rank, as (units, p), beside `values`, as (variables, units).

    One QR decomposition of them all serves the fits with and without controls.
    """

    x: Array
    values: Array

    def blocks(self, variables: Sequence[int]) -> Iterator[Array]:
        """The design, these variables and a column of ones, a few rows at a time."""
        for at in range(0, len(self.x), _BLOCK):
            x, values = self.x[at : at + _BLOCK], self.values[variables, at : at + _BLOCK]
            yield np.vstack([x.T, values, np.ones(len(x))]).T

    @cached_property
    def _whole(self) -> Array:
        return triangle(np.vstack(list(map(triangle, self.blocks(range(len(self.values)))))))

    def triangle(self, variables: Sequence[int]) -> Array:
        """The R of what `blocks` gives."""
        p = self.x.shape[1]
        return triangle(self._whole[:, [*range(p), *(p + j for j in variables), -1]])

    def independent(self, controls: Sequence[int]) -> list[int]:
        """Those of the controls that the design and the earlier ones do not explain."""
        kept: list[int] = []
        for j in controls:
            column, k = self.triangle([*kept, j])[:, -2], self.x.shape[1] + len(kept)
            if k >= len(column) or abs(column[k]) > _COLLINEAR * norm(column):
                kept.append(j)
        return kept


def fit_jointly(
    columns: Columns,
    controls: Sequence[int],
    response: int,
    replication: Indices | None,
    *,
    classical: bool = False,
) -> Joint:
    """Regress one variable on the design and others. Without `replication`, all units differ."""
    (n, p), used = columns.x.shape, columns.independent(controls)
    k = p + len(used)
    if n <= k:
        raise CvregError(
            f"{k} coefficients need at least {k + 1} runs to have errors, and there are {n}. Add "
            "runs, or drop terms."
        )
    # With [x, c, y] = QR, the coefficients are inv(R) Q'y, and Q = [x, c] inv(R).
    r = columns.triangle([*used, response])
    inverse = linalg.solve_triangular(r[:k, :k], np.eye(k))
    params, left = inverse @ r[:k, k], abs(float(r[k, k]))
    left *= left > ROUNDING * (np.abs(params) @ np.hypot.reduce(r[:, :k], axis=0))  # an exact fit
    sigma, pivotal = left / math.sqrt(n - k), 0
    blocks = (
        (block[:, :k] @ inverse, (block[:, k] - block[:, :k] @ params) / (sigma or math.inf))
        for block in columns.blocks([*used, response])
    )
    if replication is not None:
        if (df := min(int(replication.max()) - len(used), n - k)) < 1 and used:
            raise CvregError(
                f"{counted(len(used), 'control')} and their errors need {len(used) + 2} "
                f"replications, and there are {replication.max() + 1}. Add more, or drop controls."
            )
        basis, residuals = map(np.concatenate, zip(*blocks, strict=True))
        scores = _without_each_replication(basis, residuals, replication, p)
        scores = scores if len(scores) <= _MOST_KEPT else tall_triangle(scores)
    elif classical:
        scores = np.eye(k)
    else:
        scores, pivotal = _without_each_unit(blocks)
    root = sigma * scores @ inverse.T
    effects = Effects(params[:p], root[:, :p], n - k, residual_squares=left * left)
    if replication is not None:
        effects = Effects(params[:p], root[:, :p], df, geometry=inverse[:p].T)
    errors, shift = np.hypot.reduce(root[:, p:], axis=0, initial=0.0), inverse[:p] @ r[:k, -1]
    return Joint(effects, used, params[p:], errors, shift, _balance(r, p, n), pivotal)


def _without_each_unit(blocks: Iterator[tuple[Array, Array]]) -> tuple[Array, int]:
    """How leaving out each unit moves the coefficients, q e / (1 - h), and how many have h = 1.

    Those are taken to have a residual of average size. Of many units only a root is returned.
    """
    products, pivotal, n = np.zeros(()), 0, 0
    for basis, residuals in blocks:
        free = 1 - np.einsum("nk,nk->n", basis, basis)
        basis *= np.where(free < _PIVOTAL, 1.0, residuals / free.clip(min=_PIVOTAL))[:, None]
        products = products + basis.T @ basis
        pivotal, n = pivotal + int((free < _PIVOTAL).sum()), n + len(basis)
    if n <= _MOST_KEPT:  # one block
        return basis, pivotal
    values, vectors = np.linalg.eigh(products)
    return (vectors * np.sqrt(values.clip(min=0))).T, pivotal


def _balance(r: Array, p: int, n: int) -> Array:
    """The F test of each control on the design, given the R of [design, controls, y, 1]."""
    controls = r[:, p:-2] / np.hypot.reduce(r[:, p:-2], axis=0)
    explained = (controls[:p] ** 2).sum(axis=0) - (r[:, -1] @ controls) ** 2 / n
    f = explained.clip(min=0) / max(p - 1, 1) / (controls[p:] ** 2).sum(axis=0) * (n - p)
    return special.fdtrc(max(p - 1, 1), n - p, f)


def _without_each_replication(
    basis: Array, residuals: Array, replication: Indices, p: int
) -> Array:
    """How leaving out each replication moves the coefficients: Q' inv(I - Q Q') e on its rows.

    They are scaled by sqrt((G - 1) / G) for G replications, as in the jackknife.
    """
    sizes, order = np.bincount(replication), np.argsort(replication, kind="stable")
    starts, shifts = np.cumsum(sizes) - sizes, np.zeros((len(sizes), basis.shape[1]))
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for chunk in np.array_split(alike, 1 + len(alike) * size // _BLOCK):
            rows = order[starts[chunk, None] + np.arange(size)]
            left, values, right = np.linalg.svd(basis[rows], full_matrices=False)
            free = 1 - values**2
            if (free < _PIVOTAL).any():
                _check_terms_are_replicated(basis[rows, :p])
            moved = np.einsum("gs,gsk->gk", residuals[rows], left) * values
            shifts[chunk] = np.einsum(
                "gk,gkj->gj", moved / np.where(free < _PIVOTAL, np.inf, free), right
            )
    return shifts * np.sqrt(1 - 1 / len(sizes))


def _check_terms_are_replicated(designs: Array) -> None:
    if (1 - np.linalg.svd(designs, compute_uv=False) ** 2 < _PIVOTAL).any():
        raise CvregError(
            "A coefficient rests on one replication alone, so its error is unknown. Run every "
            "level of each factor in two replications at least, and keep the seeds out of the "
            "formula."
        )


@dataclass(frozen=True)
class Points:
    """Each design point's estimate, and each unit's part in its error.

    Attributes
    ----------
    deviations : (units,)
        A unit's influence on its point's estimate. Their squares add up to its variance.
    point, replication : (units,)
        Both are numbered from 0.
    extra : (errors, points)
        Further errors, which no unit shows: those of estimated means, and of outcomes not seen.
    """

    means: Array
    deviations: Array
    point: Indices
    replication: Indices
    extra: Array

    @classmethod
    def of(cls, values: Array, point: Indices, replication: Indices) -> "Points":
        counts = np.bincount(point)
        means = np.bincount(point, values) / counts
        deviations = values - means[point]
        deviations[np.abs(deviations) <= 1e-14 * np.abs(values)] = 0.0
        scale = np.sqrt(counts * (counts - 1.0)).clip(min=1)
        return cls(means, deviations / scale[point], point, replication, np.zeros((0, len(means))))

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.point)

    @property
    def paired(self) -> bool:
        return bool(self.replication.max() + 1 < len(self.point))

    @cached_property
    def std_errors(self) -> Array:
        scale = np.abs(self.deviations).max() or 1.0
        errors = scale * np.sqrt(np.bincount(self.point, (self.deviations / scale) ** 2))
        return np.hypot(errors, np.hypot.reduce(self.extra, axis=0, initial=0.0))

    @property
    def root(self) -> sparse.csr_array:
        """Each replication's influence on each point's mean, and then each extra error's."""
        own = sparse.csr_array((self.deviations, (self.replication, self.point)))
        return sparse.vstack([own, sparse.csr_array(self.extra)], format="csr")

    def strata(self) -> Indices | None:
        """Replications that ran the same points share a number; None if there are very many."""
        if self.replication.max() >= _MOST_KEPT:
            return None
        marks = np.random.default_rng(0).integers(2**24, size=len(self.means))
        return np.unique(np.bincount(self.replication, marks[self.point]), return_inverse=True)[1]

    def skew_score(self) -> float:
        """The points' sample skewnesses together, in standard errors under normality."""
        n, errors = self.counts, self.std_errors
        scores = self.deviations / np.where(errors > 0, errors, np.inf)[self.point]
        skews = np.bincount(self.point, scores**3) * np.sqrt(n)
        variance = (6 * (n - 2).clip(min=0) / ((n + 1) * (n + 3))).sum()
        return float(skews.sum() / np.sqrt(variance)) if variance else 0.0


def jackknife_deviations(y: Array, c: Array) -> Array:
    """Each unit's influence on the control-variate estimate, as `Points` has them."""
    moments = Moments.of(np.vstack([c, y]))
    shifts = deletion(least_squares(moments, ROUNDING * np.abs(moments.mean)), y, c).shifts
    return (shifts - shifts.mean()) * np.sqrt(1 - 1 / len(y))


def fit_points(
    x: Array, points: Points, plain: Points | None, terms: Sequence[list[int]]
) -> Effects:
    """`x` is (points, p). `plain` has the same points without controls, if controls may do harm.

    Common numbers can make a difference far more precise than either point, and each point's own
    adjustment then adds more noise than it removes. So each of the `terms`, made orthogonal to
    those before it, keeps the share of its adjustment that minimises its estimated variance.
    """
    root = np.sqrt(points.counts)[:, None]
    basis, r = np.linalg.qr(x * root)
    weights = basis * root
    scores, influence = points.means @ weights, points.root @ weights
    if plain is not None:
        before_influence = replace(plain, extra=0 * points.extra).root @ weights
        kept = np.ones(len(scores))
        for term in terms:
            taken = (before_influence - influence)[:, term]
            if length := norm(taken.ravel()):
                kept[term] = (
                    ((before_influence[:, term] / length) * (taken / length)).sum().clip(0, 1)
                )
        scores += (1 - kept) * (plain.means @ weights - scores)
        influence += (1 - kept) * (before_influence - influence)
    inverse, strata = linalg.solve_triangular(r, np.eye(len(r))), points.strata()
    influence = tall_triangle(influence) if strata is None else influence
    df = min(points.replication.max(), len(points.point) - len(x))
    return Effects(inverse @ scores, influence @ inverse.T, float(df), strata, inverse.T)


def lack_of_fit(x: Array, points: Points) -> float:
    """The p-value of the hypothesis that the points' true means lie in the span of `x`.

    A queue's quiet points are far more precise than its busy ones, and show a bend best. So each
    point is weighted by its own error, and Q is the sum of the squared weighted residuals. With T
    their covariance, Q / tr(T) is about F on tr(T)² / tr(T²) degrees of freedom (Box, 1954), which
    also holds under common numbers. For independent points the denominator's are Johansen's (1980).
    With few units a point, this is the classical test against pure error.
    """
    counts, errors, k = points.counts, points.std_errors, len(x) - x.shape[1]
    pure = int((counts - 1).sum())
    if k < 1 or pure < 1 or (points.paired and (counts.min() < 2 or len(x) > _MOST_WEIGHED)):
        return np.nan
    weighed = counts.min() >= _FEWEST_TO_WEIGH and len(x) <= _MOST_WEIGHED and errors.any()
    weights = 1 / errors.clip(min=_LEAST_ERROR * errors.max()) if weighed else np.sqrt(counts)
    scale = np.abs(points.means * weights).max() or 1.0
    basis = np.linalg.qr(x * weights[:, None])[0]
    values = points.means * weights / scale
    misfit = norm(values - basis @ (basis.T @ values))
    if misfit <= 1e-9:
        return 1.0
    if not (weighed or points.paired):
        variance = ((errors / scale) ** 2 * counts * (counts - 1)).sum() / pure
        return float(special.fdtrc(k, pure, misfit**2 / k / variance)) if variance else 0.0
    residual_maker = np.eye(len(x)) - basis @ basis.T
    root = points.root @ sparse.diags_array(weights / scale)
    spectrum = np.linalg.eigvalsh(residual_maker @ (root.T @ root).toarray() @ residual_maker)
    if spectrum.sum() <= 0:
        return 0.0
    first = spectrum.sum() ** 2 / (spectrum @ spectrum)
    second = first * (counts.min() - 1)
    if not points.paired:
        second = k * (k + 2) / 3 / (np.diag(residual_maker) ** 2 / (counts - 1)).sum()
    return float(special.fdtrc(first, second, misfit**2 / spectrum.sum()))
