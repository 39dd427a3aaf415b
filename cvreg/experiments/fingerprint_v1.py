"""The fingerprint of format 1, by which its checkpoints are still recognised.

The digests must come out as they did when those files were written, so this code keeps
its blind spots. `unseen_values` names the values that fall in them.
"""

from __future__ import annotations

import contextlib
import dataclasses
import dis
import sys
from collections.abc import Iterator
from functools import lru_cache, partial
from hashlib import blake2b
from logging import Logger
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_OPERATORS = ("BINARY_", "INPLACE_", "UNARY_", "COMPARE_OP", "IS_OP", "CONTAINS_OP")
_VARIABLES = frozenset(dis.hasname + dis.haslocal + dis.hasfree)


def fingerprint(model: object) -> dict[str, Any]:
    """Digests of a model, as a checkpoint's header stores them."""
    survey = _Survey()
    survey.visit(model)
    return {
        # Compiled code is comparable only within one version of Python.
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "code": _digest(survey.code),
        "arguments": _digest(survey.arguments),
        "variables": {
            name: _digest(text)
            for name, text in survey.variables.items()
            if name not in survey.assigned
        },
    }


def difference(saved: dict[str, Any], now: dict[str, Any]) -> str | None:
    """What certainly makes this another model, if anything."""
    if saved.get("arguments") != now["arguments"]:
        return "its arguments differ"
    if saved.get("python") == now["python"] and saved.get("code") != now["code"]:
        return "its code differs"
    return None


def changed_variables(saved: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Outer variables that have another value. They need not affect the results."""
    before = saved.get("variables", {})
    return [name for name, value in now["variables"].items() if before.get(name, value) != value]


def unseen_values(model: object) -> list[str]:
    """The arguments and outer variables of which the fingerprint holds no full digest."""
    survey = _Survey()
    survey.visit(model)
    return [name for name in survey.unseen if name not in survey.assigned and name[:2] != "__"]


class _Survey:
    """A walk over a model, and the functions and classes of its own module that it names."""

    def __init__(self) -> None:
        self.code: list[str] = []
        self.arguments: list[str | None] = []
        self.variables: dict[str, str] = {}
        self.assigned: set[str] = set()
        self.unseen: list[str] = []
        self._seen: dict[int, object] = {}

    def visit(self, thing: Any) -> None:
        if id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        if isinstance(thing, partial):
            self._given(*thing.args, **thing.keywords)
            self.visit(thing.func)
        elif isinstance(thing, MethodType):
            self.visit(thing.__func__)
            self.visit(thing.__self__)
        elif isinstance(thing, FunctionType):
            self._function(thing)
        elif isinstance(thing, type):
            for member in vars(thing).values():
                if isinstance(member, FunctionType) and member.__module__ == thing.__module__:
                    self.visit(member)
        else:
            self._instance(thing)

    def _given(self, /, *values: Any, **named: Any) -> None:
        for name, value in [*enumerate(values), *sorted(named.items())]:
            if isinstance(value, list | dict | set):
                # The model itself may have changed it, so this is no proof of another model.
                self._note(f"argument {name}", str(_text(value)))
            else:
                self.arguments.append(f"{name}={_text(value)}")
            if isinstance(value, FunctionType | partial):
                self.visit(value)
            elif _is_unseen(value):
                self.unseen.append(f"argument {name}")

    def _instance(self, thing: Any) -> None:
        if dataclasses.is_dataclass(thing) and _frozen(thing):
            self._given(**{f.name: getattr(thing, f.name) for f in dataclasses.fields(thing)})
        else:
            for name, value in getattr(thing, "__dict__", {}).items():
                self._variable(name, value)
        self.visit(type(thing))

    def _function(self, function: FunctionType) -> None:
        # Our own models may be rewritten between releases, and must still resume.
        if (function.__module__ or "").partition(".")[0] == "cvreg":
            return
        tokens, read, assigned = _read_code(function.__code__)
        self.code += tokens
        self.assigned |= assigned
        self._given(*(function.__defaults__ or ()), **(function.__kwdefaults__ or {}))
        outer = {name: function.__globals__[name] for name in read if name in function.__globals__}
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with contextlib.suppress(ValueError):  # A cell that is still empty.
                outer[name] = cell.cell_contents
        for name, value in outer.items():
            if isinstance(value, FunctionType | type) and value.__module__ == function.__module__:
                self.visit(value)
            else:
                self._variable(name, value)

    def _variable(self, name: str, value: Any) -> None:
        # Lists and dicts are as often a model's scratch space as its parameters.
        if not isinstance(value, list | dict | set) and (text := _text(value)) is not None:
            self._note(name, text)
        skipped = bool(value) if isinstance(value, list | dict | set) else _is_unseen(value)
        if skipped and not callable(value) and not isinstance(value, ModuleType | Logger):
            self.unseen.append(name)

    def _note(self, name: str, text: str) -> None:
        self.variables[name] = self.variables.get(name, "") + text


def _is_unseen(value: Any) -> bool:
    if type(value).__module__ == "dataclasses":  # A marker in a generated __init__.
        return False
    if dataclasses.is_dataclass(value) and not isinstance(value, type) and _frozen(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    items = value if isinstance(value, tuple | list | set | frozenset) else [value]
    return any(_text(item) is None for item in items)


def _frozen(instance: Any) -> bool:
    return bool(instance.__dataclass_params__.frozen)


@lru_cache(maxsize=256)
def _read_code(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...], frozenset[str]]:
    """A function's names, constants and operators; the globals it reads; what it assigns."""
    tokens, read, assigned = [], [], set()
    for step in _instructions(code):
        if step.opcode in dis.hasconst:
            tokens.append(str(_text(step.argval)))
        elif step.opcode in _VARIABLES:
            tokens.append(str(step.argval))
        elif step.opname.startswith(_OPERATORS) or step.opname == "LOAD_SMALL_INT":
            tokens.append(f"{step.opname} {step.arg}")
        elif "_IF_" in step.opname:
            tokens.append(step.opname.rpartition("_IF_")[2])
        if step.opname == "LOAD_GLOBAL":
            read.append(step.argval)
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF") or (
            step.opname == "STORE_ATTR" and not code.co_name.endswith("init__")
        ):
            assigned.add(step.argval)
    return tuple(tokens), tuple(read), frozenset(assigned)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def _text(value: Any, depth: int = 5) -> str | None:
    """A value as text that is the same in every process; None if it has no such text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | complex | str | bytes | range):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return f"{value.shape} {blake2b(value.tobytes()).hexdigest()}"
    if dataclasses.is_dataclass(value) and not isinstance(value, type) and _frozen(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        value = list(value.items())
    if not depth or not isinstance(value, tuple | list | set | frozenset):
        return None
    parts = [str(_text(item, depth - 1)) for item in value]
    return f"({', '.join(parts if isinstance(value, tuple | list) else sorted(parts))})"


def _digest(content: object) -> str:
    return blake2b(ascii(content).encode(), digest_size=8).hexdigest()
