"""Scrambled Sobol points, and the rotation that suits them to a path of normal steps.

A block of Sobol points fills the unit cube far more evenly than chance would, above all in its
first coordinates. Coordinate j of point i is the exclusive or of that coordinate's *direction
numbers*, one for each bit that is set in i. SciPy supplies those numbers.

Each coordinate is scrambled anew for each block: its direction numbers are multiplied by a random
lower-triangular matrix of bits, and its points are shifted by random bits (Matousek, 1998). The
points stay as even as they were, each one taken alone is uniform on the cube, and blocks are
independent. SciPy scrambles in the same way, but its set-up takes longer than a typical block,
and its numbers for one coordinate depend on how many others there are.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

MOST_DIMENSIONS = 21_201  # as many as SciPy has direction numbers for
_LONGEST_BY_MATRIX = 128  # Up to here, a matrix product is faster than the fast transform.
_BITS = 52
_ONE = np.float64(1).view(np.uint64)


def scrambled_points(first: int, size: int, uniforms: np.ndarray) -> np.ndarray:
    """Coordinates from `first` on of `size` points, shaped (coordinates, blocks, size).

    Parameters
    ----------
    uniforms : (coordinates, blocks, bits_of(size) + 1)
        The randomness of each scrambling: the columns of its matrix, and its shift.
    """
    count, bits = len(uniforms), bits_of(size)
    # Rounded up, so that few tables are made.
    dimensions = min(2 ** bits_of(max(first + count, 64)), MOST_DIMENSIONS)
    digits = _direction_digits(dimensions, bits)[first : first + count, None]
    random = (uniforms * 2.0**_BITS).astype(np.uint64)
    diagonal = np.uint64(1) << np.arange(_BITS - 1, _BITS - 1 - bits, -1, dtype=np.uint64)
    columns = diagonal | (random[..., :bits] & (diagonal - np.uint64(1)))
    directions = np.bitwise_xor.reduce(digits * columns[..., None, :], axis=-1)

    # The bits are those of a float between 1 and 2, which saves converting them.
    points = np.empty((*uniforms.shape[:2], size), np.uint64)
    points[..., 0] = random[..., bits] | _ONE
    for bit in range(bits):
        start, stop = 2**bit, min(2 ** (bit + 1), size)
        np.bitwise_xor(
            points[..., : stop - start], directions[..., bit, None], points[..., start:stop]
        )
    values = points.view(np.float64)
    values -= 1 - 2.0 ** -(_BITS + 1)
    return values


def bits_of(size: int) -> int:
    """How many bits it takes to number `size` points."""
    return (size - 1).bit_length()


@lru_cache(maxsize=16)
def _direction_digits(dimensions: int, bits: int) -> np.ndarray:
    """The binary digits of the direction numbers, as (dimensions, numbers, digits)."""
    from scipy.stats import qmc

    # SciPy's points come in Gray-code order, in which point 2**(k + 1) - 1 is direction number k.
    engine, numbers = qmc.Sobol(dimensions, scramble=False), []
    for bit in range(bits):
        engine.fast_forward(2**bit if bit == 0 else 2**bit - 1)
        numbers.append(engine.random(1)[0])
    return (np.transpose(numbers)[..., None] * 2.0 ** np.arange(1, bits + 1) % 2) >= 1


def rotated(normals: np.ndarray, shape: tuple[int, ...], axis: int | None = None) -> np.ndarray:
    """Standard normals of `shape`, from as many along the last axis of `normals`.

    Any orthogonal map leaves them independent and standard. This one takes them as the steps of a
    random walk along `axis`, by default the longest, and gives the first of `normals` to the slow
    waves that decide where the walk goes. Step j of d is

        sqrt(2 / d) * sum over k of z[k] * cos(pi * (2j + 1) * (2k + 1) / 4d),

    the cosine transform of type IV. Its waves are the derivatives of the principal components of
    Brownian motion.
    """
    lead = normals.shape[:-1]
    axis = shape.index(max(shape)) if axis is None else axis
    waves = normals.reshape(*lead, shape[axis], *shape[:axis], *shape[axis + 1 :])
    waves = np.moveaxis(waves, len(lead), -1)
    if shape[axis] <= _LONGEST_BY_MATRIX:
        steps = (waves.reshape(-1, shape[axis]) @ _cosines(shape[axis])).reshape(waves.shape)
    else:
        steps = _cosine_transform(waves)
    return np.moveaxis(steps, -1, len(lead) + axis)


def _cosine_transform(waves: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.dct(waves, type=4, norm="ortho")


@lru_cache(maxsize=16)
def _cosines(count: int) -> np.ndarray:
    return _cosine_transform(np.eye(count))
