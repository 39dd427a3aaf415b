"""Are these batch means independent, and jointly normal?"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from cvreg.arrays import Array, norm

_NULL_SAMPLES = 4_000
_MOST_FOR_NORMALITY = 500  # batches; with more, the mean is normal whatever they are


def von_neumann(steps: float, k: int) -> tuple[float, float]:
    """Fishman's C, which is near the lag-one correlation, and its one-sided p-value.

    `steps` is the sum of squared successive differences over the centred sum of squares. For
    k independent normal values, C = 1 - steps / 2 has mean 0 and variance (k - 2) / (k**2 - 1)
    (von Neumann's ratio, as Fishman applied it to batch means).
    """
    c = 1 - steps / 2
    return c, float(special.ndtr(-c / math.sqrt((k - 2) / (k * k - 1))))


def independence(means: Array) -> tuple[float, float]:
    """Fishman's test on a series that varies, of three or more values."""
    return von_neumann((norm(np.diff(means)) / norm(means - means.mean())) ** 2, len(means))


def serial_notes(steps: float, n: int) -> list[str]:
    """A note when rows that were taken for independent runs clearly are not."""
    c, p = von_neumann(steps, n) if n >= 10 else (0.0, 1.0)
    if p > 1e-4 or c < 0.05:
        return []
    return [
        f"Neighbouring rows are serially correlated ({c:.2f}), so they are not independent runs "
        'and the interval is too narrow. Fit one long run with batch="auto", the rows of '
        "several runs with unit=, and stacked scenarios each on its own. Independent runs "
        "that were merely sorted are fine."
    ]


def normality(means: Array) -> tuple[float, float] | None:
    """Malkovich and Afifi's W and its p-value, for (variables, batches) that all vary.

    W is Shapiro and Wilk's statistic in the direction of the farthest point. That
    direction is chosen from the data, so the univariate p-value would reject most normal
    samples; W is affine invariant, so its null distribution is simulated instead.
    Returns None when the batches are too few, or too many, to judge.
    """
    centred = means - means.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(axis=1, keepdims=True, initial=0.0)
    basis, lengths, _ = np.linalg.svd(centred.T, full_matrices=False)
    basis = basis[:, lengths > 1e-7 * lengths.max(initial=0.0)]
    k, dimensions = basis.shape
    if not dimensions or not max(dimensions + 4, 6) <= k <= _MOST_FOR_NORMALITY:
        return None
    w = float(_statistic(basis[None])[0])
    return w, float(np.searchsorted(_null(k, dimensions), w) + 1) / (_NULL_SAMPLES + 1)


def _statistic(bases: Array) -> Array:
    """W for samples given as orthonormal bases of their centred columns, (B, k, d).

    W = (a @ sorted(u))**2 / (u @ u), with a the weights and u the projections on the row that
    is farthest in Mahalanobis distance, which in such a basis is the longest row.
    """
    farthest = bases[np.arange(len(bases)), (bases**2).sum(axis=2).argmax(axis=1)]
    projected = np.sort(np.einsum("bkd,bd->bk", bases, farthest), axis=1)
    return (projected @ _coefficients(bases.shape[1])) ** 2 / (projected**2).sum(axis=1)


@lru_cache(maxsize=256)
def _null(k: int, dimensions: int) -> Array:
    rng = np.random.default_rng([k, dimensions])
    parts = []
    for _ in range(_NULL_SAMPLES // 500):
        samples = rng.standard_normal((500, k, dimensions))
        parts.append(_statistic(np.linalg.qr(samples - samples.mean(axis=1, keepdims=True))[0]))
    return np.sort(np.concatenate(parts))


def _coefficients(k: int) -> Array:
    """Royston's approximation to the Shapiro-Wilk weights, for k of at least 6.

    SciPy does not expose them, and ``scipy.stats.shapiro`` takes one sample at a time: it gives
    the same W, but about 40 times slower on the 4,000 samples of one null distribution.
    """
    scores = special.ndtri((np.arange(1, k + 1) - 0.375) / (k + 0.25))
    # The two outer weights are corrected by polynomials in 1 / sqrt(k); the rest keep a @ a = 1.
    corrections = [
        np.polyval([-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0], k**-0.5),
        np.polyval([-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0], k**-0.5),
    ]
    ends = scores[-2:] / norm(scores) + corrections
    middle = scores[2:-2] / norm(scores[2:-2]) * math.sqrt(1 - 2 * ends @ ends)
    return np.concatenate([-ends[::-1], middle, ends])
