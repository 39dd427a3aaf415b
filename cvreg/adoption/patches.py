"""Changes that last for one run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

_MISSING = object()


class Patches:
    """Each change is listed before it is made, so that an interrupt between the two is safe."""

    def __init__(self) -> None:
        self._undoings: list[Callable[[], object]] = []

    def set(self, owner: Any, name: str, value: Any) -> None:
        """Set an attribute of a class or a module, which may so far have inherited it."""
        self.set_all(owner, {name: value})

    def set_all(self, owner: Any, values: Mapping[str, Any]) -> None:
        own = vars(owner)
        self.later(_put_back, owner, {name: own.get(name, _MISSING) for name in values})
        for name, value in values.items():
            setattr(owner, name, value)

    def swap(self, module: ModuleType, pairs: Mapping[str, tuple[Any, Any]]) -> None:
        """For each name, put the second of its pair where the module still has the first."""
        variables = vars(module)
        found = {name: old for name, (old, _) in pairs.items() if variables.get(name) is old}
        self.later(variables.update, found)
        variables.update({name: pairs[name][1] for name in found})

    def later(self, undo: Callable[..., object], *arguments: Any) -> None:
        """`undo` must be harmless to call twice."""
        self._undoings.append(partial(undo, *arguments))

    def undo(self) -> None:
        try:
            while self._undoings:
                self._undoings[-1]()
                self._undoings.pop()
        except BaseException as error:
            # After a second Ctrl-C the same step is tried again. One that fails is given up.
            if isinstance(error, Exception):
                self._undoings.pop()
            self.undo()
            raise


def _put_back(owner: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if value is not _MISSING:
            setattr(owner, name, value)
        elif name in vars(owner):
            delattr(owner, name)
