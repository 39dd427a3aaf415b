"""Record choices from a list, at a cost that does not grow with its length.

The generator is asked for a *position*, which uses its numbers exactly as asking for the item
would, and the model gets the item at that position. The control is the score that a snapshot of
the list has there, minus the snapshot's mean. A number scores itself, and anything else its
position. The snapshot is taken before the draw, so the control has mean zero even if the model has
since changed the list. A stale snapshot only makes it a poorer control.

So a short list is compared with its snapshot at each draw. A long one is recognised by three of its
items, and its snapshot is dropped when a draw shows that it is stale.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Sized
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from cvreg.adoption.adapters import NO_MEAN, PYTHON, distribution_of, pick
from cvreg.adoption.draws import Given, Method, Named, Source
from cvreg.adoption.generators import Unrecorded
from cvreg.adoption.inputs import IMMUTABLE, MOST_HELD, Calls, Inputs, Log, Numbers, Origin, floats
from cvreg.arrays import Indices
from cvreg.recording.choices import Picked

_LONGEST_COMPARED = 256
# A choice among more things than this is of an agent or a place, and its position says little.
_MOST_LABELS = 12
_MOST_SNAPSHOTS = 32  # for one line in one run
_TOO_MANY = "it chooses among too many things"
_UNKNOWN = "its arguments are not understood"
_EXACT = {float, np.float64}  # A list of these becomes an array without fail.
_LISTS = (list, tuple, str)


class Population:
    """A snapshot of the things to choose from.

    Attributes
    ----------
    items
        A copy to compare with, if they are numbers or text.
    reason
        Why a choice among them gives no control; if it does, each item's score is in `scores`.
    weighted
        The batch for choices among them by a short list of weights, once there has been one.
    """

    __slots__ = ("items", "labelled", "mean", "reason", "scores", "weighted")

    def __init__(self, items: Any) -> None:
        typed = type(items) is np.ndarray and items.dtype.kind != "O"
        kinds = {items.dtype.type} if typed else set(map(type, items))
        numbers = all(issubclass(kind, Real | np.bool_) for kind in kinds)
        compared = (numbers or kinds == {str}) and len(items) <= _LONGEST_COMPARED
        self.items = items[:] if compared else None
        self.labelled, self.reason, self.mean = not numbers, "", math.nan
        self.scores: Any = ()
        self.weighted: Picks | None = None
        if numbers and len(items) > _LONGEST_COMPARED:
            scores = np.array(items, dtype=float) if typed or kinds <= _EXACT else items
            found, self.reason = distribution_of(pick, (scores,), {})
            if found:
                self.scores = np.asarray(scores, dtype=float)
                self.mean = math.nan if found.is_constant() else found.mean
            return
        if not numbers and len(items) > _MOST_LABELS:
            self.reason = _TOO_MANY
            return
        if numbers:
            try:
                self.scores = tuple(map(float, items))
            except OverflowError:
                self.scores = (math.inf,)
        else:
            # Equal texts are one outcome. Other things may not compare.
            positions: dict[Any, int] = {}
            keys = (item if isinstance(item, str | bytes | Real) else (id(item),) for item in items)
            self.scores = tuple(float(positions.setdefault(key, at)) for at, key in enumerate(keys))
        if not math.isfinite(total := sum(self.scores)):
            self.reason = NO_MEAN
        elif min(self.scores) < max(self.scores):  # With no choice, the mean stays NaN.
            self.mean = total / len(items)


class Picks(Numbers):
    """Choices, whose `values` are scores and whose `arguments` are each call's mean or weights."""

    __slots__ = ("sizes",)

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.sizes: list[int] = []

    def report(self, rows: Indices, inputs: Inputs) -> None:
        width = len(self.arguments) // len(rows)
        single = len(self.values) == len(rows)
        sizes = None if single else np.array(self.sizes)
        first: Any = tuple(self.arguments[:width])
        if list(first) * len(rows) != self.arguments:
            first = floats(self.arguments).reshape(-1, width)
            first = first if sizes is None else first.repeat(sizes, axis=0)
        values = floats(self.values)
        self._report(Calls(rows, values, sizes, [first]), inputs)
        self.sizes.clear()


def _of_means(means: Any) -> Picked:
    """Choices of which only the mean was kept."""
    found = Picked(np.arange(2.0), None, str)
    found.mean = means[0] if isinstance(means, tuple) else means[:, 0]
    return found


def _of_weights(population: Population, cumulative: bool, fixed: Any, weights: Any) -> Any:
    weights = np.asarray(weights if fixed is None else fixed, dtype=float)
    scores = population.scores
    items = list(map(str, scores)) if population.labelled else np.asarray(scores)
    found = pick(items, np.diff(weights, prepend=0) if cumulative else weights)
    found.score = None
    return found


class Choosing(Source):
    """A source for one of the methods that choose. Those below say how each is called."""

    __slots__ = ("_last", "_long", "_means", "_ranges", "_snapshots")

    def __init__(self, method: Method, origin: Origin, log: Log) -> None:
        super().__init__(method, origin._replace(telling=False), log)
        self._last = Population((0,))
        self._long: dict[Any, Any] = {}
        self._snapshots = 0
        self._means = Picks(log, self.origin, _of_means)
        # A choice among evenly spaced whole numbers is a draw like any other.
        self._ranges = Source(_RANGES, self.origin, log)

    def record(self, value: Any, given: Given, named: Named) -> Any:
        """A call of another kind is made as it stands, and gives no control."""
        self.skip(value, distribution_of(self.method.adapter, given, named)[1] or _UNKNOWN)
        return value

    def _population(self, items: Any) -> Population:
        if type(items) is range:
            items = np.arange(items.start, items.stop, items.step)
        if len(items) > _LONGEST_COMPARED:
            key = _three_of(items)
            return self._snapshot(key, Population, items) or _CHANGED if key else _THINGS
        items = items.tolist() if type(items) is np.ndarray else items
        if not self._is_last(items):
            self._last = Population(items)
        return self._last

    def _is_last(self, items: Any) -> bool:
        try:
            return type(items) is type(self._last.items) and items == self._last.items
        except Exception:  # An item that is an array, for one, has no single answer.
            return False

    def _snapshot(self, key: Any, make: Callable[[Any], Any], items: Any) -> Any:
        """What was made of a long list, or None if too many have been taken."""
        if key not in self._long and self._snapshots < _MOST_SNAPSHOTS:
            self._snapshots += 1
            self._long[key] = make(items)
        return self._long.get(key)

    def _record(
        self, items: Any, positions: Any, value: Any, weights: Any = None, cumulative: bool = False
    ) -> None:
        """Record the positions in `items` that gave `value`: a list, or a long flat array."""
        population = self._population(items)
        if population.reason:
            return self.skip(value, population.reason)
        scores, batch = population.scores, self._means
        if population.mean != population.mean or not len(positions):
            return None
        if type(scores) is np.ndarray and scores[positions[0]] != items[positions[0]]:
            self._long.pop(_three_of(items), None)
        figures: Any = (population.mean,)
        if weights is not None:
            batch, figures = self._weighted(population, weights, cumulative)
        if type(positions) is np.ndarray:
            values = np.asarray(scores)[positions].reshape(value.shape)
            found = batch.adapter(tuple(figures))
            return self._add_whole(self.origin, values, found, later=values.size < MOST_HELD)
        batch.note(batch.number)
        batch.values += map(scores.__getitem__, positions)
        batch.sizes.append(len(positions))
        batch.arguments += figures
        return self.log.flush() if len(batch.values) + len(batch.arguments) > MOST_HELD else None

    def _weighted(self, population: Population, weights: Any, cumulative: bool) -> tuple[Any, Any]:
        """The batch for a call with these weights, and what it must keep of them."""
        scores, long = population.scores, len(weights) > _LONGEST_COMPARED
        key = (population if long else scores, population.labelled, cumulative)
        batch = self._batches.get(key)
        if batch is None and len(self._batches) < _MOST_SNAPSHOTS:
            fixed = _copied(weights) if long else None
            adapter = partial(_of_weights, population, cumulative, fixed)
            batch = self._batches[key] = Picks(self.log, self.origin, adapter)
        if batch and not long:
            population.weighted = None if cumulative else batch
            return batch, weights.tolist() if type(weights) is np.ndarray else weights
        if batch and _are_equal(batch.adapter.args[2], weights):
            return batch, (0.0,)
        # The list keeps changing, so its rare items are not worth following.
        chances = np.array(weights if type(weights) is np.ndarray else list(weights), dtype=float)
        chances = np.diff(chances, prepend=0) if cumulative else chances
        with np.errstate(all="ignore"):
            mean = float(chances @ scores / chances.sum()) if chances.min() >= 0 else math.nan
        return self._means, (mean,)


class Choice(Choosing):
    """``random.choice(seq)``."""

    __slots__ = ()

    def call(self, given: Given, named: Named) -> Any:
        (items,) = given
        if type(items) is range:
            return self._ranges.record(self.draw(items), (items.start, items.stop, items.step), {})
        if not ((type(items) in _LISTS or _is_flat(items)) and len(items)):
            return super().call(given, named)
        position = self.draw(range(len(items)))
        self._record(items, (position,), None)
        return items[position]


class Choices(Choosing):
    """``random.choices(population, weights, cum_weights=, k=)``."""

    __slots__ = ()

    def call(self, given: Given, named: Named) -> Any:
        if not given and "population" in named:
            named = dict(named)
            given = (named.pop("population"),)
        items: Any = given[0] if given else None
        weights = given[1] if len(given) > 1 else named.get("weights")
        if type(weights) is list and (batch := self._last.weighted) and self._is_last(items):
            positions = self.draw(range(len(items)), *given[1:], **named)
            if len(positions) == 1 and len(batch.arguments) < MOST_HELD:  # the commonest call
                batch.note(batch.number)
                batch.values.append(self._last.scores[positions[0]])
                batch.sizes.append(1)
                batch.arguments += weights
                return [items[positions[0]]]
            self._record(items, positions, None, weights)
            return [items[at] for at in positions]
        totals = named.get("cum_weights")
        if type(items) is range and weights is None and totals is None:
            value = self.draw(*given, **named)
            self._ranges.record(np.array(value), (items.start, items.stop, items.step), {})
            return value
        if not (
            (type(items) in _LISTS or type(items) is range or _is_flat(items))
            and len(items)
            and (weights is None or type(weights) is list or isinstance(weights, Sized))
            and (totals is None or type(totals) in _LISTS or _is_flat(totals))
        ):
            return super().call(given, named)
        if totals is not None and len(totals) > _LONGEST_COMPARED:
            return self._search(items, totals, given, named)
        positions = self.draw(range(len(items)), *given[1:], **named)
        self._record(
            items, positions, None, weights if totals is None else totals, totals is not None
        )
        return [items[at] for at in positions]

    def _search(self, items: Any, totals: Any, given: Given, named: Named) -> Any:
        """With long running totals a draw is quicker than a comparison with their snapshot.

        So the uniforms are caught, and the control is what they would have chosen from that.
        """
        generator, uniforms = getattr(self.draw, "__self__", None), list[float]()
        key = _three_of(totals)
        snapshot = key and self._snapshot(("totals", key), _Snapshot, totals)
        if not snapshot or not isinstance(generator, Unrecorded):
            positions = recorded = self.draw(range(len(items)), *given[1:], **named)
            snapshot = totals
        else:

            def uniform() -> float:
                uniforms.append(generator.random())
                return uniforms[-1]

            draw = partial(self.draw.__func__, SimpleNamespace(random=uniform))  # type: ignore[attr-defined]
            positions = draw(range(len(items)), *given[1:], **named)
            recorded = [bisect(snapshot, u * snapshot[-1], 0, len(items) - 1) for u in uniforms]
            if recorded != positions:
                del self._long["totals", key]
        self._record(items, recorded, None, snapshot, cumulative=True)
        return [items[at] for at in positions]


class NumpyChoice(Choosing):
    """NumPy's ``choice(a, size, replace, p)``."""

    __slots__ = ()

    def call(self, given: Given, named: Named) -> Any:
        arguments = dict(zip(("a", "size", "replace", "p"), given, strict=False)) | dict(named)
        items, size, p = arguments.pop("a", None), arguments.get("size"), arguments.get("p")
        replaced = arguments.get("replace", True)
        usual = len(arguments) + 1 == len(given) + len(named) and "axis" not in named
        if not usual or not (size is None or _has_length(size, replaced)):
            return super().call(given, named)
        if isinstance(items, int | np.integer):
            value = self.draw(*given, **named)
            if p is None:
                self._ranges.record(value, (0, items, 1), {})
            else:
                self._record(range(items), _listed(value), value, np.asarray(p))
            return value
        array = np.asarray(items)  # as NumPy does
        if not (_is_flat(array) and len(array)):
            return super().call(given, named)
        positions = self.draw(len(array), **arguments)
        value = array[positions]
        self._record(array, _listed(positions), value, None if p is None else np.asarray(p))
        return value


def _has_length(size: Any, replaced: Any) -> bool:
    """Whether `size` asks for an array, of values that do not depend on each other."""
    if type(size) is tuple:
        return bool(size and (replaced or math.prod(size) <= 1))
    return isinstance(size, int | np.integer) and bool(replaced or size <= 1)


def _is_flat(items: Any) -> bool:
    return type(items) is np.ndarray and items.ndim == 1 and items.dtype.kind in "biufUSO"


def _listed(positions: Any) -> Any:
    if type(positions) is not np.ndarray:
        return [positions]
    return positions.ravel() if positions.size > _LONGEST_COMPARED else positions.ravel().tolist()


def _three_of(items: Any) -> tuple[Any, ...] | None:
    """What a long list of numbers is recognised by; None if it holds other things."""
    three = items[0], items[len(items) // 2], items[-1]
    return (len(items), *three) if IMMUTABLE.issuperset(map(type, three)) else None


class _Snapshot(list[Any]):
    """A copy of the model's list, which nothing changes."""


def _copied(weights: Any) -> Any:
    if type(weights) is _Snapshot:
        return weights
    return weights.copy() if type(weights) is np.ndarray else list(weights)


def _are_equal(kept: Any, weights: Any) -> bool:
    if kept is weights:
        return True
    if type(kept) is np.ndarray or type(weights) is np.ndarray:
        return np.array_equal(kept, weights)
    return kept == (weights if type(weights) is list else list(weights))


_RANGES = Method("numpy", "", "", PYTHON["randrange"])
_THINGS, _CHANGED = Population([None] * (_MOST_LABELS + 1)), Population((0,))
_CHANGED.reason = "it chooses from a long list that keeps changing"
SOURCES = {
    ("random", "choice"): Choice,
    ("random", "choices"): Choices,
    ("numpy", "choice"): NumpyChoice,
}
