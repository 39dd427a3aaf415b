"""Tell apart the resources that one line of a model makes.

A resource is called after the variable that it is assigned to. That is not enough for
``[Resource(env) for _ in range(3)]``, or for the ``self.server`` of several stations. These are
called after the way to them from the model's variables: ``tills[0]`` gives ``tills_0``,
``rooms["triage"]`` gives ``triage``, and ``drill.server`` gives ``drill_server``.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum
from types import ModuleType
from typing import Any, NamedTuple

from cvreg.experiments.inspection import dict_of

# The search is made in a pilot run only. These bounds keep it short beside a model's own data.
_DEEPEST, _MOST_ITEMS, _MOST_OBJECTS = 4, 1000, 20_000
_LIBRARIES = frozenset({"builtins", "ciw", "cvreg", "numpy", "pandas", "salabim", "simpy"})


class _Step(NamedTuple):
    """A variable or an attribute; or, if `keyed`, a place in a list or a key of a mapping."""

    word: str
    keyed: bool = False


Path = tuple[_Step, ...]


class Name(NamedTuple):
    """What one resource is called, and what it is called together with its like."""

    own: str
    group: str


def identifier(text: str) -> str:
    """`text` as a name that a formula can use without quotes."""
    name = re.sub(r"\W+", "_", text).strip("_")
    return name if name[:1].isalpha() else f"resource_{name}".rstrip("_")


def names_of(
    resources: Sequence[Any], variable: str, scopes: Iterable[Mapping[str, Any]]
) -> list[Name]:
    """Names for `resources`, which were all assigned to `variable`, from the model's `scopes`."""
    ways = _ways_to(resources, scopes)
    # A loop's variable leads to one of them only, and their list to all. So the likeliest way
    # is that whose shape leads to the most.
    reach = Counter(shape for paths in ways for shape in set(map(_shape, paths)))
    best = [max(paths, key=lambda p: (reach[_shape(p)], -len(p)), default=()) for paths in ways]
    names = []
    for number, path in enumerate(best):
        name = _name(path, [other for other in best if other and other is not path])
        if not path:
            name = Name(f"{variable}_{number}" if len(best) > 1 else variable, variable)
        names.append(Name(*map(identifier, name)))
    return names


def _shape(path: Path) -> tuple[str, ...]:
    return tuple("" if step.keyed else step.word for step in path)


def _name(path: Path, others: list[Path]) -> Name:
    """The end of `path`, from its first key, or from as far back as tells it from the `others`."""
    start = next((at for at, step in enumerate(path) if step.keyed), max(len(path) - 1, 0))
    keyed = bool(path) and path[start].keyed
    holder = max(start - keyed, 0)
    if keyed and not (path[start].word[:1].isalpha() and len(path[start].word) > 1):
        start = holder  # A number or a letter says nothing without the name of its list.
    while start and any(other[start - len(path) :] == path[start:] for other in others):
        start -= 1
    own = [step.word for step in path[start:] if step.word != "self"]
    group = [step.word for step in path[min(start, holder) :] if not step.keyed]
    return Name("_".join(own), "_".join(word for word in group if word != "self"))


def _ways_to(resources: Sequence[Any], scopes: Iterable[Mapping[str, Any]]) -> list[list[Path]]:
    """For each resource, the paths that lead to it and, in other scopes, to no other."""
    wanted = {id(resource): number for number, resource in enumerate(resources)}
    ends: dict[Path, set[int]] = defaultdict(set)
    waiting: deque[tuple[Path, Any]] = deque(
        ((_Step(name),), value) for scope in scopes for name, value in _named(scope)
    )
    for _ in range(_MOST_OBJECTS):
        if not waiting:
            break
        path, value = waiting.popleft()
        if id(value) in wanted:
            ends[path].add(wanted[id(value)])
        elif len(path) < _DEEPEST and len(waiting) < _MOST_OBJECTS:
            waiting.extend(((*path, step), part) for step, part in _parts(value))
    ways: list[list[Path]] = [[] for _ in resources]
    for path, numbers in ends.items():
        if len(numbers) == 1:
            ways[min(numbers)].append(path)
    return ways


def _named(scope: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    return ((name, value) for name, value in scope.items() if not str(name).startswith(("__", ".")))


def _parts(value: Any) -> list[tuple[_Step, Any]]:
    kind = type(value)
    if issubclass(kind, dict | list | tuple):
        if len(value) > _MOST_ITEMS:
            return []
        if hasattr(kind, "_fields"):
            return [(_Step(name), part) for name, part in zip(value._fields, value, strict=True)]
        items = dict.items(value) if issubclass(kind, dict) else _labelled(value)
        parts = [(key, part) for key, part in items if not isinstance(part, int | float | str)]
        return [(_Step(str(k.name if isinstance(k, Enum) else k), True), p) for k, p in parts]
    if kind is ModuleType or _is_library(value if issubclass(kind, type) else kind):
        return []
    return [(_Step(name), part) for name, part in _named(dict(dict_of(value)))]


def _is_library(kind: type) -> bool:
    return str(kind.__module__).partition(".")[0] in _LIBRARIES


def _labelled(items: Sequence[Any]) -> Iterable[tuple[Any, Any]]:
    """Each item of a list under its ``name``, if all have one of their own, else its place."""
    labels = [dict_of(item).get("name") for item in items]
    named = all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
    return zip(labels, items, strict=True) if named else enumerate(items)
