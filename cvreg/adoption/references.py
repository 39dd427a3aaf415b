"""Redirect the references to generators, and to their methods, that were made before the run.

``from random import expovariate``, a module's ``rng = default_rng(42)`` and a scenario's own
generators all lead past the wrappers. They are looked for among the globals of loaded modules, and
in whatever the model can reach. The search is made once, and each run swaps what it found. A
reference that is missed draws as usual, and gives no control.
"""

from __future__ import annotations

import random
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import BuiltinMethodType, MethodType, ModuleType
from typing import Any

from cvreg.adoption import wrappers
from cvreg.adoption.generators import NUMPY_GLOBAL, Generator, RandomState
from cvreg.adoption.patches import Patches
from cvreg.adoption.plan import Cache
from cvreg.experiments.inspection import CLOSED, Place, reachable

# Packages whose globals are redirected, but whose code is too large to follow.
_LARGE = frozenset({"ciw", "mesa", "networkx", "salabim", "sim_tools", "sklearn"})
_PLAIN = (Generator, RandomState)
_METHODS = (MethodType, BuiltinMethodType)


def _library_of(value: Any) -> str | None:
    """``"random"`` or ``"numpy"``, if `value` leads to its draws past the wrappers."""
    owner = type(value.__self__ if type(value) in _METHODS else value)
    if owner in _PLAIN or id(value) in wrappers.WRAPPERS_BY_ID:
        return "numpy"
    return "random" if type(value) in _METHODS and issubclass(owner, random.Random) else None


class ModuleIndex:
    """Which globals of the loaded modules are such references. Each module is read once."""

    def __init__(self) -> None:
        self._names: dict[str, tuple[str, ...]] = {}
        self._holders: dict[str, tuple[str, ...]] = {}

    def forget(self) -> None:
        self._names, self._holders = {}, {}

    def references(self) -> Iterator[tuple[dict[str, Any], str]]:
        if len(self._names) != len(sys.modules):
            modules, known = dict(sys.modules), self._names
            self._names = {
                name: known[name] if name in known else _references_in(name, module)
                for name, module in modules.items()
            }
            self._holders = {module: names for module, names in self._names.items() if names}
        for module, names in self._holders.items():
            variables = getattr(sys.modules.get(module), "__dict__", {})
            yield from ((variables, name) for name in names if name in variables)


def _references_in(name: str, module: Any) -> tuple[str, ...]:
    if name.partition(".")[0] in CLOSED or type(module) is not ModuleType:
        return ()
    return tuple(name for name, value in list(vars(module).items()) if _library_of(value))


MODULES = ModuleIndex()


class Redirection:
    """The swaps of one run.

    Parameters
    ----------
    aliases
        By ``id``, generators that stand for others: a pickled model holds copies of the globals.
    ignored
        The libraries whose references stay plain. Copies of the globals are swapped even so.
    """

    def __init__(
        self, patches: Patches, aliases: Mapping[int, Any], ignored: Collection[str]
    ) -> None:
        self._patches, self._aliases, self._ignored = patches, aliases, ignored
        self._wrappers: dict[int, Any] = {id(NUMPY_GLOBAL): wrappers.GLOBAL}

    def in_modules(self) -> None:
        for variables, name in MODULES.references():
            self._swap(partial(variables.get, name), partial(variables.__setitem__, name))

    def in_model(self, model: Any, cache: Cache) -> Any:
        """What to call in place of `model`, which is what its target has loaded."""
        parts = model if type(model) is tuple else (model,)
        if cache.model is None or list(map(id, parts)) != list(map(id, cache.model[0])):
            holder = [model]
            cache.model, cache.places = (parts, holder), _places_in(holder)
        for place in cache.places:
            self._swap(place.get, place.put)
        return cache.model[1][0]

    def _swap(self, get: Callable[[], Any], put: Callable[[Any], object]) -> None:
        with suppress(LookupError, TypeError):  # The model has since taken its holder apart.
            value = get()
            if library := _library_of(value):
                wrapper = self._replacement(value, library in self._ignored)
                self._patches.later(_put_back, value, wrapper, get, put)
                put(wrapper)

    def _replacement(self, value: Any, plain: bool) -> Any:
        if id(value) in wrappers.WRAPPERS_BY_ID:
            return value if plain else wrappers.WRAPPERS_BY_ID[id(value)]
        if type(value) in _METHODS:
            return getattr(self._replacement(value.__self__, plain), value.__name__, value)
        value = self._aliases.get(id(value), value)
        if plain or type(value) not in _PLAIN:
            return value
        if id(value) not in self._wrappers:
            self._wrappers[id(value)] = wrappers.wrapped(value)
        return self._wrappers[id(value)]


def _places_in(holder: list[Any]) -> list[Place]:
    def enter(value: Any) -> bool:
        code = callable(value) and hasattr(value, "__qualname__") and type(value) is not MethodType
        large = code and str(value.__module__).partition(".")[0] in _LARGE
        return not large and not _library_of(value)

    return [place for place in reachable(holder, enter=enter) if _library_of(place.value)]


def _put_back(
    value: Any, wrapper: Any, get: Callable[[], Any], put: Callable[[Any], object]
) -> None:
    # What the model itself has put there since is its own affair.
    with suppress(LookupError, TypeError):
        if get() is wrapper:
            put(value)
