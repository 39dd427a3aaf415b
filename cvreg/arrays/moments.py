"""Means and cross-products of several variables: all that least squares needs.

`Moments` keeps the centred cross-products as a square root, ``root.T @ root``. Nothing is ever
squared, so tiny and huge data keep their digits, and two samples merge by stacking.

Leaving units out and resampling them are both weights on the units. `Replicas` sums each such copy
of a sample into a small matrix of cross-products, on which selection and least squares run for
hundreds of copies in a few array operations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cvreg.arrays import Array, Indices

_BLOCK = 4096  # units at a time, so that a block stays in the processor's cache
_SAFE_PIVOT = 1e-2  # a Cholesky factor loses about eps / pivot**2 of relative precision
SINGULAR = 1e-11  # the share of a variable's variance that counts as none left


@dataclass(frozen=True)
class Moments:
    """`n` observations of m variables: `mean` has shape (m,), `root` (at most m, m)."""

    n: int
    mean: Array
    root: Array

    @classmethod
    def of(cls, values: Array) -> Moments:
        """The moments of `values`, shaped (variables, observations)."""
        if values.shape[1] <= _BLOCK:
            return _by_qr(values)
        return _by_cholesky(values) or reduce(cls.merge, map(_by_qr, _blocks(values)))

    def merge(self, other: Moments) -> Moments:
        n = self.n + other.n
        gap = other.mean - self.mean
        stacked = np.vstack([self.root, other.root, math.sqrt(self.n * other.n / n) * gap])
        return Moments(n, self.mean + gap * (other.n / n), triangle(stacked))

    def take(self, variables: Sequence[int]) -> Moments:
        index = np.array(variables, dtype=np.intp)
        return Moments(self.n, self.mean[index], self.root[:, index])

    def transform(self, weights: Array) -> Moments:
        """The moments of ``weights @ variables``."""
        return Moments(self.n, weights @ self.mean, self.root @ weights.T)

    def spreads(self) -> Array:
        """Each variable's sample standard deviation."""
        return np.hypot.reduce(self.root, axis=0, initial=0.0) / math.sqrt(max(self.n - 1, 1))


def triangle(matrix: Array) -> Array:
    """The upper triangular R with the same cross-products as `matrix`."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _blocks(values: Array) -> list[Array]:
    return [values[:, start : start + _BLOCK] for start in range(0, values.shape[1], _BLOCK)]


def _by_qr(values: Array) -> Moments:
    n = values.shape[1]
    # Centring twice makes the mean of equal values that very value.
    centred = values - values[:, :1]
    offset = centred.sum(axis=1) / n
    centred -= offset[:, None]
    return Moments(n, values[:, 0] + offset, triangle(centred.T))


def _by_cholesky(values: Array) -> Moments | None:
    """The quick way for long data; None where it would lose digits."""
    m, n = values.shape
    shift = values[:, :: n // 256].mean(axis=1, keepdims=True)
    products, sums = np.zeros((m, m)), np.zeros(m)
    buffer, ones = np.empty((m, _BLOCK)), np.ones(_BLOCK)
    with np.errstate(all="ignore"):
        for block in _blocks(values):
            centred = np.subtract(block, shift, out=buffer[:, : block.shape[1]])
            products += centred @ centred.T
            sums += centred @ ones[: block.shape[1]]
    lengths = np.sqrt(np.diag(products))
    if not ((lengths > 1e-100) & (lengths < 1e100)).all():
        return None
    scaled = (products - np.outer(sums, sums) / n) / np.outer(lengths, lengths)
    try:
        root = np.linalg.cholesky(scaled).T
    except np.linalg.LinAlgError:
        return None
    if np.diag(root).min() < _SAFE_PIVOT:
        return None
    return Moments(n, shift[:, 0] + sums / n, root * lengths)


@dataclass(frozen=True)
class Replicas:
    """B copies of a sample of m variables: the controls first, then the responses.

    Attributes
    ----------
    n, distinct : (B,)
        Units in each copy, with and without repeats.
    mean, length : (B, m)
        Means, and roots of the centred sums of squares (zero for a constant).
    correlation : (B, m, m)
        A constant's row and column are zero.
    """

    n: Array
    distinct: Indices
    mean: Array
    length: Array
    correlation: Array


class Reweighter:
    """Makes `Replicas` of `values`, shaped (variables, units)."""

    def __init__(self, values: Array) -> None:
        # A copy that leaves out an extreme unit keeps its digits about a median.
        self._centre = np.median(values[:, :: 1 + values.shape[1] // 1000], axis=1)
        centred = values - self._centre[:, None]
        largest = np.abs(centred).max(axis=1)
        self._scale = np.where(largest > 0, largest, 1.0)
        self._scaled = centred / self._scale[:, None]

    def __call__(self, weights: Array) -> Replicas:
        """One copy for each row of `weights`, shaped (B, units)."""
        n = weights.sum(axis=1)
        mean = weights @ self._scaled.T / n[:, None]
        products = self._products(weights)
        uncentred = np.einsum("bii->bi", products).copy()
        products -= n[:, None, None] * mean[:, :, None] * mean[:, None, :]
        squares = np.einsum("bii->bi", products)
        length = np.sqrt(np.where(squares > 1e-12 * uncentred, squares, 0.0))
        inverse = reciprocal(length)
        return Replicas(
            n=n,
            distinct=np.count_nonzero(weights, axis=1),
            mean=self._centre + mean * self._scale,
            length=length * self._scale,
            correlation=products * inverse[:, :, None] * inverse[:, None, :],
        )

    def _products(self, weights: Array) -> Array:
        scaled = self._scaled
        m, n = scaled.shape
        if m < len(weights):
            pairs = (scaled[:, None, :] * scaled[None, :, :]).reshape(m * m, n)
            return (weights @ pairs.T).reshape(-1, m, m)
        return (scaled * weights[:, None, :]) @ scaled.T


def reciprocal(values: Array, *, above: float = 0.0) -> Array:
    """``1 / values`` where they exceed `above`, and zero elsewhere."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > above)


def sweep(matrices: Array, copies: Indices, pivots: Indices | int) -> None:
    """Put a control into the regressions of some `copies`, or take it out, in place.

    This is Goodnight's sweep, which undoes itself. With the controls S swept, entry
    [S, S] is the inverse of their cross-products, [S, y] holds the slopes and [y, y]
    the residual sum of squares. Sweeping j changes any [i, y] by -[i, j][j, y] / [j, j].
    """
    each = np.arange(len(copies))
    block = matrices[copies]
    inverse = 1 / block[each, pivots, pivots]
    row = block[each, pivots, :] * inverse[:, None]
    column = block[each, :, pivots]
    block -= column[:, :, None] * row[:, None, :]
    block[each, pivots, :] = row
    block[each, :, pivots] = -column * inverse[:, None]
    block[each, pivots, pivots] = inverse
    matrices[copies] = block
