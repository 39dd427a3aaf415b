"""Find the responses in what a model returns, or in the variables that a script leaves.

A result is a tree of mappings, objects, tables and lists, and a response is a path through it to
numbers. ``("stats", "waits", EACH)`` is the list ``stats["waits"]``, and ``("patients", EACH,
"stay")`` is every patient's stay. A path with `EACH` gives one value a customer.

One run cannot show whether three numbers are three measures or three customers, nor which numbers
are constants. And all runs must have the same responses. So pilot runs with different seeds are
taken as `Sample`s, a `Layout` is chosen from them, and every real run is read by that.
"""

from __future__ import annotations

import dataclasses
import math
import reprlib
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from enum import Enum
from numbers import Real
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays.values import as_floats
from cvreg.errors import CvregError, listing, suggest, warn
from cvreg.experiments.inspection import attributes_of, is_installed, is_installed_file
from cvreg.streams.named import RESERVED

Responses = Callable[[Any], Any] | tuple[str, ...] | None
Path = tuple[Any, ...]
EACH = ...
# An array or a numbered mapping this short, and alike in all pilots, gives a response a place.
_SHORT = 12
# A mapping with more keys than this is a collection of customers, whatever its keys.
_MOST_KEYS = 50
_DEEPEST = 6
# So many items from each end of a list show what all its items hold.
_GLANCE = 25
_LISTS = (list, deque, tuple, set, np.ndarray, pd.Series)


class Attribute(str):
    """A step of a path that leads into an object."""


class Place(int):
    """A step of a path that is a position in a tuple or an array."""


class Label(str):
    """A step that stands for a key such as an enum's member, which a script makes in each run."""


def checked_responses(responses: object) -> Responses:
    if responses is None or callable(responses):
        return responses
    listed = isinstance(responses, Iterable) and not isinstance(responses, str | Mapping)
    names: tuple[Any, ...] = tuple(responses) if listed else (responses,)  # type: ignore[arg-type]
    if not names or not all(isinstance(name, str) for name in names):
        raise CvregError(
            "responses must be a list of names, or a function of what the model returns, such as "
            f"lambda result: {{'wait': result.wait}}; got {reprlib.repr(responses)}."
        )
    return names


def is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "biufm"
    return isinstance(value, Real | np.bool_ | Decimal | timedelta) and not isinstance(value, Enum)


@dataclass
class Sample:
    """All the numbers in one result.

    Attributes
    ----------
    values
        By path, a number or a copy of the values.
    labels
        For each container that can be read both by key and as a collection, its keys.
    settled
        For each mapping or object, the keys that need no second look: all but the empty ones.
    visited
        Every path that was tried, in order.
    """

    values: dict[Path, Any] = field(default_factory=dict)
    labels: dict[Path, tuple[Any, ...]] = field(default_factory=dict)
    settled: dict[Path, frozenset[Any]] = field(default_factory=dict)
    visited: list[Path] = field(default_factory=list)

    @classmethod
    def of(cls, result: Any) -> Sample:
        sample, result = cls(), _as_tree(result)
        seen: dict[int, Any] = {}
        # Breadth first, so that a list which is also deep inside an object gets its short name.
        waiting: deque[tuple[Path, list[Any]]] = deque([((), [result])])
        while waiting:
            path, held = waiting.popleft()
            sample.visited.append(path)
            with suppress(Exception):  # A script's odd object must not cost its other results.
                if any(map(is_number, held)):
                    value = _read(result, path)
                    as_floats(value)  # A whole number may be too large for a float.
                    sample.values[path] = value
                elif len(path) < _DEEPEST:
                    if EACH not in path:
                        again = id(held[0]) in seen
                        seen[id(held[0])] = held[0]
                        if again and (
                            Attribute in map(type, path) or _is_the_models(held[0], path)
                        ):
                            continue
                    waiting.extend(sample._branches(path, held))
        return sample

    def _branches(self, path: Path, held: list[Any]) -> Iterator[tuple[Path, list[Any]]]:
        keyed, items = defaultdict(list), []
        for value in held:
            parts, pooled = _parts(value, path), _is_collection(value, path)
            if EACH in path and pooled and parts is not None:
                # Rows of one length are records, such as (time, level). Others are lists of values.
                alike = len(held) > 1 and all(_length(other) == len(parts) for other in held)
                parts, pooled = (parts, False) if alike else (None, True)
            elif pooled and parts is not None:
                self.labels[path] = tuple(parts)
            if parts is not None and EACH not in path:
                self.settled[path] = frozenset(key for key in parts if not _is_empty(parts[key]))
            for key, part in (parts or {}).items():
                keyed[key].append(part)
            if pooled:
                every: Any = value if isinstance(value, np.ndarray) else list(_items(value))
                items += [*every[:_GLANCE], *every[_GLANCE:][-_GLANCE:]]
        if items:
            yield (*path, EACH), items[: 8 * _GLANCE]
        yield from (((*path, key), parts) for key, parts in keyed.items())


def _as_tree(result: Any) -> Any:
    if isinstance(result, pd.DataFrame) and len(result) == 1:
        result = result.iloc[0]
    return dict(result.items()) if _is_keyed_series(result) else result


def _is_keyed_series(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.index.inferred_type != "integer"


def _parts(value: Any, path: Path) -> dict[Any, Any] | None:
    """What `value` holds by key, place or attribute; None if it is not to be read that way."""
    if isinstance(value, pd.DataFrame):
        return {name: column for name, column in value.items() if column.dtype.kind != "M"}
    if isinstance(value, Mapping | pd.Series):
        if path and len(value) > (_SHORT if _is_numbered(value) else _MOST_KEYS):
            return None
        unlabelled = isinstance(value, pd.Series) and not _is_keyed_series(value)
        if unlabelled and (path or len(value) > _MOST_KEYS):
            return None
        return {key if _is_plain(key) else Label(_word(key)): part for key, part in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(map(Attribute, value._fields), value, strict=True))
    if isinstance(value, tuple | np.ndarray) or (isinstance(value, list) and path[-1:] in _ROWS):
        short = _length(value) <= _SHORT or (isinstance(value, tuple) and not path)
        return {Place(at): part for at, part in enumerate(value)} if short else None
    if _is_the_models(value, path):
        own = vars(value) if isinstance(value, type | ModuleType) else attributes_of(value)
        return {Attribute(name): own[name] for name in own if not name.startswith("_")}
    return None


# A list has places only as the whole result, or as a row of another. Elsewhere lists grow.
_ROWS = ((), (EACH,))


def _is_plain(key: Any) -> bool:
    if type(key) is tuple:
        return all(map(_is_plain, key))
    return key is None or type(key) in (str, int, float, bool) or isinstance(key, np.generic)


def _is_collection(value: Any, path: Path) -> bool:
    """Whether `value` may hold one item a customer."""
    if isinstance(value, Mapping):
        counts = isinstance(value, Counter) and len(value) <= _SHORT
        return not counts and (_is_numbered(value) or (bool(path) and len(value) > _MOST_KEYS))
    if isinstance(value, tuple):
        return bool(path) and not hasattr(value, "_fields") and len(value) > _SHORT
    # A table's column is one, whatever its rows are called.
    labelled = _is_keyed_series(value) and len(value) <= _MOST_KEYS and path[-1:] != (value.name,)
    return _length(value) < math.inf and not labelled


def _is_numbered(mapping: Any) -> bool:
    """Whether the keys count things, as 7 and ``"Customer 7"`` do, and don't name measures."""
    first = [key for key, _ in zip(mapping.keys(), range(_SHORT), strict=False)]
    stems = {key.rstrip("0123456789") if isinstance(key, str) else type(key) for key in first}
    return len(stems) == 1 and stems != {tuple} and stems.isdisjoint(first)


def _is_the_models(value: Any, path: Path) -> bool:
    """Whether this is an object whose attributes are worth reading."""
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        return len(path) == 1 and bool(file) and not is_installed_file(str(file))
    kind = value if isinstance(value, type) else type(value)
    if issubclass(kind, (*_LISTS, Mapping, Enum)) or (EACH in path and path[-1] is not EACH):
        return False  # An entity's other objects are its surroundings.
    ours = kind.__module__.partition(".")[0] == "cvreg" or is_installed(kind.__module__)
    return not ours or kind is SimpleNamespace or dataclasses.is_dataclass(value) or not path


def _length(value: Any) -> float:
    return (
        len(value) if isinstance(value, _LISTS) and getattr(value, "ndim", None) != 0 else math.inf
    )


def _is_empty(value: Any) -> bool:
    size = len(value) if isinstance(value, Mapping | pd.DataFrame) else _length(value)
    return value is None or not size


def _items(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return value.values()
    return value if isinstance(value, _LISTS) and not is_number(value) else (value,)


def _step(value: Any, key: Any) -> Any:
    if type(key) is Attribute:
        return getattr(value, key, None)
    try:
        if type(key) is Place:
            return value[int(key)]
        if type(key) is Label:
            key = next((own for own in value.keys() if _word(own) == key), key)  # noqa: SIM118
        # What was never counted was counted 0 times. Asking a defaultdict would add the key.
        counts = isinstance(value, Counter) or getattr(value, "default_factory", 0) in (int, float)
        return value.get(key, 0 if counts else None)
    except (AttributeError, LookupError, TypeError):
        return None


def _read(result: Any, path: Path) -> Any:
    """The number at `path`, or an array of them. What this run lacks is NaN, or is left out."""
    held = [result]
    for at, key in enumerate(path):
        if key is not EACH:
            held = [_step(value, key) for value in held]
        elif len(held) == 1 and _is_numeric(held[0]) and set(path[at:]) == {EACH}:
            return _numbers(held[0])
        else:
            held = [item for value in held for item in _items(value)]
    if EACH in path:
        return _numbers(held)
    if isinstance(held[0], _LISTS) and not is_number(held[0]):
        return _numbers(list(held[0]))
    return held[0] if is_number(held[0]) else math.nan


def _is_numeric(array: Any) -> bool:
    return isinstance(array, np.ndarray | pd.Series) and array.dtype.kind in "biufm"


def _numbers(values: Any) -> Any:
    if not _is_numeric(values):
        values = [value for value in values if type(value) is float or is_number(value)]
    array = np.array(as_floats(values), ndmin=1).ravel()
    return math.inf if np.isinf(array).any() else array


def differ(values: Sequence[Any]) -> bool:
    """Whether what the pilots had at one path is not all the same. None is nothing."""
    if any(value is None for value in values):
        return not all(value is None for value in values)
    first, *rest = (as_floats(value) for value in values)
    return not all(np.array_equal(first, other, equal_nan=True) for other in rest)


def paths_in(samples: Sequence[Sample]) -> list[Path]:
    """The paths to read, with each container read the way that all the samples bear out."""

    def suits(path: Path) -> bool:
        for at, key in enumerate(path):
            labels = [sample.labels.get(path[:at]) for sample in samples]
            known = next(filter(None, labels), None)
            if known is None:
                continue
            alike = all(set(own or ()) == set(known) for own in labels)
            # The mean of an array is kept even so, for it may be a few customers' after all.
            numbered = type(known[0]) is Label or _is_numbered(dict.fromkeys(known))
            both = type(known[0]) is Place or not numbered
            if (alike and not both) if key is EACH else not alike:
                return False
        return True

    found = dict.fromkeys(path for sample in samples for path in sample.values)
    ranks = {path: at for sample in samples[::-1] for at, path in enumerate(sample.visited)}
    # In the order in which the model holds them: each path after those of its elder siblings.
    return sorted(filter(suits, found), key=lambda p: [ranks[p[: n + 1]] for n in range(len(p))])


def name_of(path: Path) -> str:
    """The keys of a path, joined by ``_``. Places count from 1, after ``value`` at the top."""
    words = [key + 1 if type(key) is Place else key for key in path if key is not EACH]
    if not words or type(next(key for key in path if key is not EACH)) is Place:
        words.insert(0, "value")
    return "_".join(map(_word, words))


def _word(key: Any) -> str:
    return "_".join(map(str, key)) if isinstance(key, tuple) else str(key)


def named(paths: Iterable[Path], taken: Iterable[str] = ()) -> dict[str, Path]:
    """Each path under a name of its own. The shortest path has the first claim to a name."""
    paths, names, used = list(paths), {}, {*RESERVED, *taken}
    for path in sorted(paths, key=len):
        name = name_of(path)
        while name in used:
            name += "_"
        used.add(name)
        names[path] = name
    return {names[path]: path for path in paths}


@dataclass(frozen=True)
class Layout:
    """Where each response is in a result, and which keys the pilots have accounted for."""

    paths: dict[str, Path]
    settled: dict[Path, frozenset[Any]]

    @classmethod
    def of(cls, samples: Sequence[Sample], paths: dict[str, Path]) -> Layout:
        watched = {path[:at] for path in paths.values() for at in range(len(path))} | {()}
        pooled = {path[: path.index(EACH)] for path in paths.values() if EACH in path}
        settled: dict[Path, frozenset[Any]] = {}
        for sample in samples:
            for path in sample.settled.keys() & watched - pooled:
                settled[path] = settled.get(path, frozenset()) | sample.settled[path]
        return cls(paths, settled)

    def read(self, result: Any) -> dict[str, Any]:
        tree = _as_tree(result)
        return {name: _read(tree, path) for name, path in self.paths.items()}

    def warn_of_others(self, result: Any) -> None:
        """Say so if this run has numbers where the pilots had none."""
        tree = _as_tree(result)
        for path, known in self.settled.items():
            value = tree
            for key in path:
                value = _step(value, key)
            parts = _parts(value, path) or {}
            for key in parts.keys() - known:
                if Sample.of({key: parts[key]}).values:
                    warn(
                        f"Some runs have numbers in {name_of((*path, key))!r}, but the pilot runs "
                        "had none, so it is not among the responses. To estimate it, make every "
                        "run give it, with NaN where there is no value."
                    )


def chosen(result: Any, responses: Callable[[Any], Any]) -> dict[str, Any]:
    """The responses that a function picks out of `result`."""
    picked = responses(result)
    parts = top_level_of(picked)
    if parts is None:
        raise CvregError(
            f"responses must give named numbers, such as {{'wait': 1.5}}; got {shown(picked)}."
        )
    return flattened(parts)


def flattened(parts: Mapping[str, Any]) -> dict[str, Any]:
    """What was asked for by name, with each mapping or table in it opened up."""
    flat: dict[str, Any] = {}
    for name, value in parts.items():
        if isinstance(value, Mapping | pd.DataFrame):
            sample = Sample.of({name: value})
            flat |= {key: sample.values[path] for key, path in named(paths_in([sample])).items()}
        else:  # The table has columns of its own with some names.
            flat[f"{name}_" if name in RESERVED else name] = value
    return flat


def top_level_of(result: Any) -> dict[str, Any] | None:
    """The named parts of a result; None for a list, or an object that is more than a record."""
    if is_number(result):
        return {"value": result}
    result = _as_tree(result)
    record = dataclasses.is_dataclass(result) and not isinstance(result, type)
    if record or isinstance(result, Mapping | pd.Series | pd.DataFrame | tuple):
        return {name_of((key,)): part for key, part in (_parts(result, ()) or {}).items()}
    return None


def variables_of(result: Any) -> dict[str, Any]:
    """The names that an expression for a response may use."""
    return top_level_of(result) or dict(getattr(result, "__dict__", {}))


def look_up(result: Any, name: str) -> Any:
    """The part of `result` that has this name, which may lead through others: ``stats.waits``."""
    parts = top_level_of(result)
    if parts is not None and name in parts:
        return parts[name]
    if not isinstance(result, Mapping | pd.Series | pd.DataFrame) and hasattr(result, name):
        return getattr(result, name)
    owner, dot, rest = name.partition(".")
    if dot:
        return look_up(look_up(result, owner), rest)
    raise no_response(name, parts or dir(result))


def no_response(name: str, known: Iterable[str]) -> CvregError:
    offered = [each for each in known if not each.startswith("_")]
    return CvregError(f"The model's results have no {name!r}. {suggest(name, offered)}")


def shown(result: Any) -> str:
    if isinstance(result, pd.DataFrame):
        return f"a table with the columns {listing(result)}"
    return reprlib.repr(result)
