"""Slopes averaged over many regressions, each weighted by how well it predicts the data.

The weight is Bayes's evidence, or marginal likelihood, with the error variance integrated out
(MacKay, 1992). Every logarithm of evidence here is relative to the regression on nothing.

All of it is done for the sample without each fold in turn, and then whole, as one batch.
Shapes: c copies of the sample, q controls, r responses. The degrees of freedom are (c, r).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from cvreg.arrays import Array, Indices

_CHUNK = 50_000  # units that are converted to 64-bit floats at a time
# Penalties for each control, with their prior weights. The smallest serve only a fit that is
# all but exact, and must not count for much when there are more controls than units.
_PENALTIES = 10.0 ** np.r_[-12, -10, -8, -6, -5, -4:2.1:0.5]
_PENALTY_PRIOR = np.where(_PENALTIES < 9e-4, 0.02, 1.0)
_SIGNALS = 10.0 ** np.r_[0, 0.7, 1.4, 2.1, 3, 4, 6, 9, 12]  # Zellner's g
_SIGNAL_PRIOR = np.array([1, 1, 1, 1, 0.7, 0.3, 0.1, 0.01, 0.01])
MOST_CHOSEN = 8  # controls in a subset
_ROUND_OFF = 1e-14
_EMPTY = 1 / 3  # the prior probability that no control is of use
_SPARSE = 0.25  # of the rest, that only a few are
_MOST_SEARCHED = 200


def fold_count(n: int) -> int:
    """Ten, but fewer in a sample so large that half of it fits as well as the whole."""
    return min(n, 10) if n <= 2_000 else 4 if n <= 20_000 else 2


class Folds:
    """Copy f of the sample lacks fold f, and the last copy lacks nothing.

    Parameters
    ----------
    unshrunk : (units, terms)
        Controls to fit by least squares. They and the intercept are regressed out of everything.
    """

    def __init__(self, unshrunk: Array) -> None:
        n = len(unshrunk)
        self.count = fold_count(n)
        self.of_unit: Indices = np.arange(n) % self.count
        self.kept = self.of_unit != np.arange(self.count + 1)[:, None]
        spreads = unshrunk.std(axis=0)
        self._scale = np.where(spreads > 0, spreads, 1.0)
        self._basis = np.c_[np.ones(n), (unshrunk - unshrunk.mean(axis=0)) / self._scale]
        gram = self._products(self._basis, self._basis)
        self._inverse = np.linalg.pinv(gram, rcond=1e-10, hermitian=True)
        self.df: Array = self.kept.sum(axis=1) - np.einsum("cij,cji->c", gram, self._inverse)

    def gram(self, columns: Array) -> Array:
        """Each copy's cross-products of the columns' residuals, as (copies, q, q)."""
        shared = self._products(self._basis, columns)
        return self._products(columns, columns) - shared.swapaxes(1, 2) @ self._inverse @ shared

    def residuals(self, values: Array) -> Array:
        """The residuals of values shaped ([copies,] units, r); zero for the units left out."""
        return (values - self._basis @ self._coefficients(values)) * self.kept[:, :, None]

    def slopes(self, values: Array) -> Array:
        """Each copy's least-squares slopes on the unshrunk controls, as (copies, terms, r)."""
        return self._coefficients(values)[:, 1:] / self._scale[:, None]

    def _coefficients(self, values: Array) -> Array:
        return self._inverse @ (self._basis.T @ (values * self.kept[:, :, None]))

    def _products(self, left: Array, right: Array) -> Array:
        parts = np.zeros((self.count + 1, left.shape[1], right.shape[1]))
        for fold in range(self.count):
            for start in range(fold, len(left), _CHUNK * self.count):
                rows = slice(start, start + _CHUNK * self.count, self.count)
                parts[fold] += left[rows].T.astype(float) @ right[rows].astype(float)
        return parts.sum(axis=0) - parts


def times(columns: Array, weights: Array) -> Array:
    """``columns @ weights``, without a 64-bit copy of all the columns at once."""
    chunks = range(0, len(columns), _CHUNK)
    return np.concatenate([columns[at : at + _CHUNK] @ weights for at in chunks], axis=-2)


def products(columns: Array, residuals: Array) -> Array:
    """``columns.T @ residuals`` in each copy, as (copies, q, r)."""
    chunks = (slice(at, at + _CHUNK) for at in range(0, len(columns), _CHUNK))
    return np.sum([columns[rows].T.astype(float) @ residuals[:, rows] for rows in chunks], axis=0)


class Posterior(NamedTuple):
    """`log_evidence` and `effective`, the degrees of freedom spent, are (c, r).

    `slopes` is (c, q, r).
    """

    log_evidence: Array
    slopes: Array
    effective: Array


def normalised(logs: Array, axis: int | tuple[int, ...] = 0) -> tuple[Array, Array]:
    """Weights in proportion to ``exp(logs)``, and the logarithm of their total."""
    top = logs.max(axis=axis, keepdims=True)
    weights = np.exp(logs - top)
    total = weights.sum(axis=axis, keepdims=True)
    return weights / total, (top + np.log(total)).squeeze(axis)


def ridge(spectrum: tuple[Array, Array], products: Array, df: Array, controls: int) -> Posterior:
    """A normal prior on all the slopes, for when many controls matter a little.

    With the Gram matrix's eigenvalues d and the projections b of X'y on its eigenvectors, and
    y'y = 1, a penalty k has log evidence

        -1/2 sum(log(1 + d / k)) - df/2 log(1 - sum(b**2 / (d + k))).
    """
    eigenvalues, vectors = spectrum
    real = eigenvalues > _ROUND_OFF * eigenvalues[:, -1:].clip(min=1)
    d = np.where(real, eigenvalues, 0.0)
    b = vectors.swapaxes(1, 2) @ products * real[:, :, None]
    penalties = controls * _PENALTIES[:, None]
    inverse = 1 / (d[:, None, :] + penalties)  # (c, penalties, q)
    unexplained = (1 - inverse @ (b * b)).clip(min=_ROUND_OFF)
    logs = np.log(_PENALTY_PRIOR / _PENALTY_PRIOR.sum()) + 0.5 * np.log(inverse * penalties).sum(2)
    weights, evidence = normalised(logs[:, :, None] - df[:, None] / 2 * np.log(unexplained), axis=1)
    factors = inverse.swapaxes(1, 2) @ weights
    return Posterior(evidence, vectors @ (factors * b), np.einsum("cq,cqr->cr", d, factors))


def subsets(gram: Array, products: Array, df: Array, most: int) -> Posterior:
    """Small subsets under Zellner's prior, for when a few controls matter a lot.

    A subset of k controls that explains the share R2 has log evidence

        -k/2 log(1 + g) - df/2 log(1 - R2 g / (1 + g)),

    and slopes g / (1 + g) times those of least squares (Liang and others, 2008). Sizes are
    equally likely, as are the subsets of one size. Those tried are the steps of a forward
    search, with every candidate for the last place.
    """
    c, q, r = products.shape
    most = max(min(q, most), 1)
    copies, responses = np.ogrid[:c, :r]
    own = np.einsum("cqq->cq", gram)[:, None, :]
    # After the chosen controls are regressed out: each one's product with y and with itself.
    left, length = products.swapaxes(1, 2).copy(), np.repeat(own, r, axis=1)
    # The chosen controls' orthonormal directions: as slopes, and their products with controls.
    directions, loadings = np.zeros((2, c, r, most, q))
    chosen_slopes, explained = np.zeros((c, r, q)), np.zeros((c, r))
    shrink, prior = _SIGNALS / (1 + _SIGNALS), np.log(_SIGNAL_PRIOR / _SIGNAL_PRIOR.sum())
    logs, slopes, effective = [], [], []
    for size in range(1, most + 1):
        usable = length > 1e-9 * own + _ROUND_OFF * df[..., None]
        step = np.where(usable, left / np.where(usable, length, 1.0), 0.0)
        shares = (explained[..., None] + step * left).clip(max=1 - _ROUND_OFF)
        ways = gammaln(q + 1) - gammaln(size + 1) - gammaln(q - size + 1)
        fit = df[..., None, None] / 2 * np.log1p(-shares[..., None] * shrink)
        candidates = prior - size / 2 * np.log1p(_SIGNALS) - fit - 1e6 * ~usable[..., None]
        weights, evidence = normalised(candidates, axis=(2, 3))
        kept = weights @ shrink
        added = _as_slopes(kept * step, directions, loadings)
        logs.append(evidence - ways - np.log(most))
        slopes.append(kept.sum(axis=2, keepdims=True) * chosen_slopes + added)
        effective.append(size * kept.sum(axis=2))

        best = (step * left).argmax(axis=2)
        at = (copies, responses, best)
        scale = np.where(usable[at], 1 / np.sqrt(length[at].clip(min=1e-300)), 0.0)[..., None]
        direction = _as_slopes(np.eye(q)[best], directions, loadings) * scale
        loading, projection = direction @ gram, left[at][..., None] * scale
        directions[:, :, size - 1], loadings[:, :, size - 1] = direction, loading
        chosen_slopes += projection * direction
        explained += projection[..., 0] ** 2
        left -= projection * loading
        length -= loading * loading
    weights, evidence = normalised(np.array(logs))
    return Posterior(
        evidence,
        np.einsum("kcr,kcrq->cqr", weights, np.array(slopes)),
        (weights * effective).sum(axis=0),
    )


def _as_slopes(on_residuals: Array, directions: Array, loadings: Array) -> Array:
    """Slopes on the controls' residuals after the chosen ones, as slopes on the controls."""
    overlaps = loadings @ on_residuals[..., None]
    return on_residuals - (overlaps * directions).sum(axis=2)


class Tiers:
    """Controls in order of promise: tier t is the first ``ends[t]`` columns.

    A few good controls would drown among hundreds of doubtful ones, so each tier is a regression
    of its own. The regression on nothing, and subsets of at most `most` of the first `searched`
    columns, compete with them.

    Parameters
    ----------
    columns : (units, controls)
        Each with a root mean square of 1.
    """

    def __init__(
        self,
        columns: Array,
        ends: Sequence[int],
        searched: int,
        folds: Folds,
        most: int = MOST_CHOSEN,
    ) -> None:
        self._columns, self._folds = columns, folds
        self._most = min(most, int(folds.df.min()) // 2)
        self._ends = sorted(set(ends) - {0})
        n = len(columns)
        searched = searched if 1 < searched <= _MOST_SEARCHED else 0
        gram = folds.gram(columns[:, : max([searched, *(end for end in self._ends if end <= n)])])
        self._searched = gram[:, :searched, :searched]
        self._spectra = [
            np.linalg.eigh(gram[:, :end, :end]) if end <= n else _wide(columns[:, :end], folds)
            for end in self._ends
        ]

    def posterior(self, y: Array) -> Posterior:
        """For responses shaped ([copies,] units, r). Evidence is comparable between them."""
        residuals = self._folds.residuals(y)
        df = self._folds.df[:, None]
        length = np.sqrt(np.einsum("cnr,cnr->cr", residuals, residuals)).clip(min=1e-150)
        xy = products(self._columns, residuals) / length[:, None]
        parts = [
            ridge(spectrum, xy[:, :end], df, end)
            for spectrum, end in zip(self._spectra, self._ends, strict=True)
        ]
        priors = [(1 - _EMPTY) / len(parts)] * len(parts) if parts else []
        if searched := self._searched.shape[1]:
            parts.append(subsets(self._searched, xy[:, :searched], df, self._most))
            priors = [prior * (1 - _SPARSE) for prior in priors] + [(1 - _EMPTY) * _SPARSE]
        logs = [
            np.log(prior) + part.log_evidence for prior, part in zip(priors, parts, strict=True)
        ]
        weights, evidence = normalised(np.array([*logs, np.full(length.shape, np.log(_EMPTY))]))
        slopes, effective = np.zeros(xy.shape), np.zeros(length.shape)
        for weight, part in zip(weights, parts, strict=False):
            slopes[:, : part.slopes.shape[1]] += weight[:, None] * part.slopes
            effective += weight * part.effective
        evidence -= df * np.log(length)
        return Posterior(evidence, slopes * length[:, None], effective)


def _wide(columns: Array, folds: Folds) -> tuple[Array, Array]:
    """The spectrum of more controls than units, found in the space that the units span."""
    basis, triangle = np.linalg.qr(columns.T.astype(float))
    eigenvalues, vectors = np.linalg.eigh(folds.gram(triangle.T))
    return eigenvalues, basis @ vectors


def standardised(columns: Array) -> Array:
    """Scale each column, in place, by its root mean square about zero. Returns the scales.

    A control's known mean is zero. If the sample lies far from that, as when a rare event never
    happened, its spread says little, and this scale shrinks it all the more.
    """
    scales = np.ones(columns.shape[1])
    for j in range(0, columns.shape[1], 16):
        block = columns[:, j : j + 16]
        block[:, ~np.isfinite(block).all(axis=0)] = 0
        largest = np.maximum(block.max(axis=0), -block.min(axis=0))
        largest[largest == 0] = 1
        block /= largest
        root = np.sqrt(np.einsum("nq,nq->q", block, block, dtype=float) / len(block))
        root[root == 0] = 1
        block /= root
        scales[j : j + 16] = largest * root
    return scales
