"""The arguments of a stream's ``choice``, ``permutation`` and ``shuffle``.

They take lists of anything, and must give back the very items, where NumPy would turn a mixed
list into text. A model makes the same choice many times, so its weights are remembered.
"""

from __future__ import annotations

from collections import deque
from enum import EnumMeta
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from cvreg.errors import CvregError
from cvreg.recording.choices import LONGEST_REMEMBERED, EvenWeights, Weights, unfit_probabilities

_LONGEST_KEY = 64  # items in a list that is its own key to the cache
_LARGEST_TABULATED_COUNT = 64
_LISTS, _UNORDERED = frozenset({list, tuple}), frozenset({dict, set, frozenset})
_PLAIN = frozenset({int, float, str, bool})


def choices(a: Any, p: Any) -> tuple[Any, Weights | EvenWeights]:
    """The items that these arguments of ``choice`` stand for, and their weights."""
    kind = type(a)
    if p is None:
        if kind is int:
            return _of_count(a)
    elif type(p) in _UNORDERED:
        raise CvregError(f"choice() needs p as a list, in the order of the items; got {p!r}.")
    if kind in _LISTS and len(a) <= _LONGEST_KEY and _PLAIN.issuperset(map(type, a)):
        try:
            return a, _of_plain_items(None if p is None else tuple(p), *a)
        except TypeError:
            pass  # An odd p, which the checks below describe.
    items = _items(a)
    if isinstance(items, range):
        if p is None:
            return items, _of_range(items)
        if len(items) <= _LONGEST_KEY:
            return choices(tuple(items), p)
    return items, _weights(items, p)


def take(items: Any, positions: Any) -> Any:
    """The items at an array of positions, as an array."""
    if isinstance(items, range):
        return items.start + items.step * positions
    return (items if isinstance(items, np.ndarray) else as_array(items))[positions]


def item_of(array: np.ndarray, position: int) -> Any:
    """One item of an array: Python's own number or text, and anything else as it is stored."""
    if array.ndim > 1:
        return array[position].copy()
    return array.item(position) if array.dtype.kind in "biufcUS" else array[position]


def _items(a: Any) -> Any:
    """`a` as a list, a tuple, a range or an array."""
    if isinstance(a, np.ndarray) and a.ndim == 0:
        a = a.item()
    items: Any = a
    if isinstance(a, Integral) and not isinstance(a, np.timedelta64):
        items = range(int(a))
    elif isinstance(a, deque | EnumMeta):
        items = list(a)
    elif not isinstance(a, list | tuple | range):
        items = np.asarray(a)
    if isinstance(items, range) and max(abs(items.start), abs(items.stop)) > 2**53:
        raise CvregError(f"choice() takes whole numbers up to 2**53; got {a!r}.")
    if getattr(items, "ndim", 1) == 0 or len(items) == 0:
        raise CvregError(f"choice() needs a list of items, or a positive count; got {a!r}.")
    return items


def as_array(items: Any) -> np.ndarray:
    # NumPy would turn a mix into text, an enum into its value, and take sequences apart.
    kinds = set(map(type, items))
    text = kinds <= {str, np.str_}
    numbers = all(issubclass(kind, np.number) for kind in kinds - {int, float, bool})
    return np.array(items) if text or numbers else np.fromiter(items, object, len(items))


@lru_cache(maxsize=256, typed=True)
def _of_plain_items(p: tuple[float, ...] | None, *items: Any) -> Weights:
    scores, labels = _plain_scores(*items)
    return Weights(scores, _probabilities(p, len(items)), labels)


@lru_cache(maxsize=256, typed=True)
def _plain_scores(*items: Any) -> tuple[np.ndarray, Any]:
    """Remembered apart from the probabilities, which may change from draw to draw."""
    scores = _scores(_items(items))
    return (np.arange(len(items), dtype=float), items) if scores is None else (scores, None)


@lru_cache(maxsize=256)
def _of_count(count: int) -> tuple[range, Weights | EvenWeights]:
    items = _items(count)
    return items, _of_range(items)


@lru_cache(maxsize=256)
def _of_range(items: range) -> Weights | EvenWeights:
    return EvenWeights(items) if len(items) > _LARGEST_TABULATED_COUNT else _weights(items, None)


def _weights(items: Any, p: Any) -> Weights:
    scores, chances = _scores(items), _probabilities(p, len(items))
    keys = [None if array is None else array.tobytes() for array in (scores, chances)]
    make = _of_bytes if len(items) <= LONGEST_REMEMBERED else _of_bytes.__wrapped__
    return make(len(items), *keys)


@lru_cache(maxsize=64)
def _of_bytes(count: int, scores: bytes | None, p: bytes | None) -> Weights:
    chances = None if p is None else np.frombuffer(p)
    if scores is None:
        return Weights(np.arange(count, dtype=float), chances, ())
    return Weights(np.frombuffer(scores), chances, None)


def _scores(items: Any) -> np.ndarray | None:
    """The items as floats, if they are all finite numbers."""
    if isinstance(items, range):
        return np.arange(items.start, items.stop, items.step).astype(float)
    if not isinstance(items, np.ndarray):
        if not all(issubclass(kind, int | float | np.number) for kind in set(map(type, items))):
            return None
        items = np.array(items)
    numeric = items.ndim == 1 and items.dtype.kind in "biuf" and np.isfinite(items).all()
    return items.astype(float, copy=False) if numeric else None


def _probabilities(p: Any, count: int) -> np.ndarray | None:
    if p is None:
        return None
    try:
        array = np.asarray(p, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (count,):
        raise unfit_probabilities(count, p)
    return array


def random_order(uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A permutation along the last axis, and each position's mean given those before it.

    Sorting independent uniforms makes every order equally likely. Each position is then
    uniform on those not yet taken: itself and all that follow it.
    """
    order = np.argsort(uniforms, axis=-1, kind="stable")
    count = order.shape[-1]
    return order, order[..., ::-1].cumsum(axis=-1)[..., ::-1] / np.arange(count, 0, -1)


def to_permute(x: Any, runs: tuple[int, ...]) -> np.ndarray:
    """The argument of ``permutation`` as an array that has the leading shape `runs`."""
    if isinstance(x, Integral) and not isinstance(x, np.timedelta64):
        array = np.arange(int(x))
    elif isinstance(x, list | tuple | deque | EnumMeta):
        array = _list_as_array(list(x))
    else:
        array = np.asarray(x)
    if array.ndim == 0:
        raise CvregError(f"permutation() needs a list of items, or a count; got {x!r}.")
    return np.broadcast_to(array, (*runs, len(array))) if array.ndim == 1 else array


def _list_as_array(items: list[Any]) -> np.ndarray:
    """Rows of one length make a table, as in NumPy. Other items stay as they are."""
    kinds = set(map(type, items))
    rows = kinds <= {list, tuple, np.ndarray} and len(set(map(len, items))) == 1
    return np.array(items) if rows else as_array(items)


def checked_axis(array: np.ndarray, axis: Any, runs: tuple[int, ...]) -> int:
    """The position in `array` of `axis`, which counts within one run's share."""
    if array.shape[: len(runs)] != runs or array.ndim == len(runs):
        rows = f", with one row for each of the {runs[0]} runs" if runs else ""
        raise CvregError(f"Only an array of items{rows} can be reordered; got shape {array.shape}.")
    axes = array.ndim - len(runs)
    if not isinstance(axis, Integral) or not -axes <= int(axis) < axes:
        raise CvregError(f"axis must be a whole number from {-axes} to {axes - 1}; got {axis!r}.")
    return len(runs) + int(axis) % axes


def reorder(array: np.ndarray, order: np.ndarray, axis: int) -> np.ndarray:
    """A copy of `array` in which each run's items along `axis` follow that run's `order`."""
    if order.ndim == 1:
        return array.take(order, axis=axis)
    others = tuple(other for other in range(1, array.ndim) if other != axis)
    return np.take_along_axis(array, np.expand_dims(order, others), axis)
