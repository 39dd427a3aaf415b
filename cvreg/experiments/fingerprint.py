"""Recognise a model again, so that a checkpoint or a worker does not go on with another.

Replaying a saved run shows most changes, but not one that only rare runs feel, such as a new
threshold. So a model is also known by its code, its arguments and the variables that it reads.
Comments, layout and the function's own name do not count.

`Description` turns any value into text that is the same in every process, and differs when the
value does. `Survey` walks the model, and files a digest of each finding under the path by which it
got there, such as ``model/serve/limit``. `Comparison` sets two walks side by side. Released
checkpoints hold these digests and paths, so neither may change.
"""

from __future__ import annotations

import contextlib
import copyreg
import logging
import re
import sys
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial, partialmethod
from hashlib import blake2b
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from cvreg.experiments import fingerprint_v1, hooks
from cvreg.experiments.inspection import (
    CODE,
    GENERATORS,
    PLAIN,
    attributes_of,
    closure_of,
    generator_state,
    is_bookkeeping,
    is_constant,
    is_distribution,
    is_frozen,
    is_global_generator,
    is_installed,
    is_opaque,
    read_code,
    wrapped_functions,
)

_MOST_OBJECTS, _DEEPEST = 10_000, 40
# What a SciPy distribution holds besides its parameters. It changes with use or by release.
_SCIPY_EXTRAS = re.compile(r"^__|cache|random_state|rng|_ctor_param|_parse_arg|^_size$|vec")

# A mapping or an object up to this size is filed item by item, so that a counter in it does
# not hide the parameter beside it.
_MOST_ITEMS, _LEVELS = 40, 2

SCHEME = 2
# Compiled code is comparable only within one version of Python.
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def digest(content: object) -> str:
    return blake2b(ascii(content).encode(), digest_size=8).hexdigest()


class Description:
    """The text of one value.

    Parameters
    ----------
    refer
        Gives the text of a function, class or module within the value.

    Attributes
    ----------
    complete
        False if some part, such as an open connection, has no text.
    """

    def __init__(self, value: object, refer: Callable[[Any], str]) -> None:
        self._refer = refer
        self._open: list[int] = []
        self._allowance = _MOST_OBJECTS
        self.complete = True
        self.text = self._of(value)

    def _of(self, value: Any) -> str:
        if type(value) in PLAIN:
            return repr(value)
        if id(value) in self._open:
            return f"enclosing {self._open.index(id(value))}"
        self._allowance -= 1
        if self._allowance < 0 or len(self._open) > _DEEPEST:
            return self._unknown(value)
        self._open.append(id(value))
        try:
            return self._compound(value)
        except Exception:  # It runs other people's methods, and must never cost an experiment.
            return self._unknown(value)
        finally:
            self._open.pop()

    def _unknown(self, value: object) -> str:
        self.complete = False
        return type(value).__name__

    def _compound(self, value: Any) -> str:
        kind = type(value)
        if kind in (tuple, list):
            return self._items(value)
        if kind in (dict, MappingProxyType):
            return f"{{{self._items(list(value))}: {self._items(list(value.values()))}}}"
        if isinstance(value, set | frozenset):
            return f"{{{', '.join(sorted(map(self._of, value)))}}}"
        if isinstance(value, CODE):
            return self._refer(value)
        if isinstance(value, Enum):
            return self._items((kind, value.name, value.value))
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
            return str(value.item())
        if isinstance(value, PurePath):
            return repr(value.as_posix())
        if isinstance(value, MethodType):
            return self._items((value.__func__, value.__self__))
        if isinstance(value, GENERATORS):
            if is_global_generator(value):  # Its state is an accident of the process.
                return "global generator"
            return self._of(generator_state(value))
        return self._object(value)

    def _items(self, items: tuple[Any, ...] | list[Any]) -> str:
        if PLAIN.issuperset(map(type, items)):
            return repr(list(items))
        if len(items) > _MOST_OBJECTS:
            return self._unknown(items)
        return f"[{', '.join(map(self._of, items))}]"

    def _array(self, array: np.ndarray) -> str:
        if isinstance(array, np.ma.MaskedArray):
            return self._items((array.filled(), np.ma.getmaskarray(array)))
        if array.dtype.hasobject:
            return f"{array.shape} {self._items(array.ravel().tolist())}"
        return f"{array.shape} {array.dtype} {blake2b(array.tobytes()).hexdigest()}"

    def _object(self, value: Any) -> str:
        pandas: Any = sys.modules.get("pandas")
        if pandas and isinstance(value, pandas.DataFrame):
            return self._items((value.columns, value.index, [c for _, c in value.items()]))
        if pandas and isinstance(value, pandas.Series):
            return self._items((value.name, value.index, value.to_numpy()))
        if pandas and isinstance(value, pandas.Index):
            return self._array(value.to_numpy())
        if is_distribution(value):
            return self._items((type(value), dict(self._parameters(value))))
        if isinstance(value, logging.Logger) or value is sys.stdout or value is sys.stderr:
            return "output"
        # From Python 3.14 on a partial has __get__ too, but it is more than its function.
        binds = hasattr(type(value), "__get__") and not isinstance(value, partial | partialmethod)
        if binds and (inner := wrapped_functions(value)):
            return self._items(inner)
        try:
            return self._as_pickled(value)
        except Exception:
            return self._items((type(value), vars(value))) if vars(value) else self._unknown(value)

    def _parameters(self, distribution: Any) -> Iterator[tuple[str, Any]]:
        for name, value in sorted(vars(distribution).items()):
            if isinstance(value, GENERATORS) and not is_global_generator(value):
                continue
            if not _SCIPY_EXTRAS.search(name) and (is_distribution(value) or not callable(value)):
                yield name, value

    def _as_pickled(self, value: Any) -> str:
        """What `pickle` would store. Unlike its bytes, this has one order and takes lambdas."""
        if isinstance(value, Iterator):  # Reducing one may use it up, and is deprecated.
            return self._unknown(value)
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return recipe
        return self._items([list(p) if isinstance(p, Iterator) else p for p in recipe])


class Survey:
    """What a model is made of.

    Attributes
    ----------
    code, arguments, variables
        Digests by path: of functions; of arguments that cannot change while the model runs;
        and of all other values, which the model itself might have changed.
    unknown
        The paths of values that have no complete description.
    opaque
        The paths of variables that are objects with one digest for all they hold.
    plain
        The paths of variables that are numbers, text or tuples of them.
    imported
        The digests of the functions that are not a script's, by module and name.
    """

    def __init__(self, model: object) -> None:
        self.code: dict[str, str] = {}
        self.arguments: dict[str, str] = {}
        self.variables: dict[str, str] = {}
        self.unknown: list[str] = []
        self.opaque: set[str] = set()
        self.plain: set[str] = set()
        self.imported: dict[str, str] = {}
        self._home: set[str] = set()
        self._paths: dict[int, tuple[str, object]] = {}
        self._globals: set[tuple[int, str]] = set()
        self._names: set[str] = {"__call__"}
        self._assigned: list[tuple[str | None, frozenset[str]]] = []
        self._waiting: deque[tuple[str, Any]] = deque()

        parts = hooks.identity(model)
        with self._guard("model"):
            if parts is model:
                self._model("model", model)
            else:
                for index, part in enumerate(parts if isinstance(parts, tuple) else (parts,)):
                    self._part(f"model/argument {index}", part)
        while self._waiting:
            path, code = self._waiting.popleft()
            with self._guard(path):
                self._visit(path, code)

    @contextlib.contextmanager
    def _guard(self, path: str) -> Iterator[None]:
        """An object that resists inspection is unknown; it must never cost an experiment."""
        try:
            yield
        except Exception:
            self.unknown.append(path)

    def assigned_names(self) -> set[str]:
        """The names that the model's code assigns to: its scratch space, not its parameters."""
        # A method that nothing names, such as a setter, is there for the user to call.
        used = (names for method, names in self._assigned if not method or method in self._names)
        return set().union(*used)

    def _part(self, path: str, part: Any) -> None:
        if callable(part) and not isinstance(part, type):
            self._model(path, part)
        else:
            self._argument(path, part)

    def _model(self, path: str, model: Any) -> None:
        if isinstance(model, partial):
            for name, value in [*enumerate(model.args), *sorted(model.keywords.items())]:
                self._argument(f"{path}/argument {name}", value)
            self.arguments[f"{path}/partial"] = digest((len(model.args), sorted(model.keywords)))
            self._model(f"{path}/function", model.func)
        elif isinstance(model, MethodType):
            self._model(f"{path}/method", model.__func__)
            self._model(f"{path}/self", model.__self__)
        elif isinstance(model, CODE):
            for function in [model, *wrapped_functions(model)]:
                self._home.add(getattr(function, "__module__", ""))
            self.code[f"{path}/kind"] = digest(self._refer(path, model, first=True))
        else:
            self._model(f"{path}/class", type(model))
            file = self._argument if is_frozen(model) else self._variable
            attributes = attributes_of(model)
            for name, value in attributes.items():
                file(f"{path}/{name}", value)
            if not attributes:
                file(path, model)

    def _argument(self, path: str, value: Any) -> None:
        if is_constant(value):
            self.arguments[path] = self._digest(path, value, first=True)
        else:
            self.arguments[path] = "changeable"
            self._variable(path, value)

    def _variable(self, path: str, value: Any, levels: int = _LEVELS) -> None:
        items = self._items(value) if levels else None
        if items is None or len(items) > _MOST_ITEMS:
            self.variables[path] = self._digest(path, value)
            if is_opaque(value):
                self.opaque.add(path)
            elif PLAIN.issuperset(map(type, value if type(value) is tuple else [value])):
                self.plain.add(path)
            return
        self.variables[path] = self._digest(path, (type(value), list(items)))
        for key, item in items.items():
            self._variable(f"{path}:{key}", item, levels - 1)

    def _items(self, value: Any) -> dict[Any, Any] | None:
        if type(value) is dict:
            return value if all(type(key) is str for key in value) else None
        if all(kind is object or self._is_users(kind) for kind in type(value).__mro__):
            return attributes_of(value)
        return None

    def _digest(self, path: str, value: Any, first: bool = False) -> str:
        found: list[object] = []

        def refer(code: Any) -> str:
            found.append(code)
            return self._refer(f"{path}#{len(found)}", code, first)

        description = Description(value, refer)
        if not description.complete:
            self.unknown.append(path)
        return digest(description.text)

    def _refer(self, path: str, code: Any, first: bool) -> str:
        """The text that stands for a function, class or module, which is then visited in turn."""
        if not isinstance(code, CodeType) and not self._is_users(code):
            # A library may be rewritten between releases, and its models must still resume.
            if isinstance(code, FunctionType) and id(code) not in self._paths:
                self._paths[id(code)] = path, code
                self._waiting.append((path, code))
            return str(code.__name__)
        if id(code) not in self._paths:
            self._paths[id(code)] = path, code
            # Code reached through data goes last, so that data do not move the other paths.
            (self._waiting.appendleft if first else self._waiting.append)((path, code))
        return self._paths[id(code)][0]

    def _is_users(self, code: Any) -> bool:
        if isinstance(code, FunctionType):
            module = code.__globals__.get("__name__")  # A wrapper's __module__ is borrowed.
        else:
            module = code.__name__ if isinstance(code, ModuleType) else code.__module__
        package = str(module).partition(".")[0]
        return package != "cvreg" and (module in self._home or not is_installed(str(module)))

    def _visit(self, path: str, code: Any) -> None:
        if isinstance(code, CodeType):
            self.code[path] = digest(read_code(code).tokens)
        elif isinstance(code, type):
            self._class(path, code)
        elif isinstance(code, FunctionType):
            self._function(path, code)

    def _class(self, path: str, kind: type) -> None:
        bases = [self._refer(f"{path}/{base.__name__}", base, True) for base in kind.__bases__]
        methods = []
        for name, member in list(vars(kind).items()):
            if name.startswith("__annotate"):
                continue
            if isinstance(member, FunctionType) or (
                hasattr(type(member), "__get__") and wrapped_functions(member)
            ):
                self.code[f"{path}/{name}"] = self._digest(f"{path}/{name}", member, first=True)
                methods.append(name)
            elif not hasattr(type(member), "__get__") and not is_bookkeeping(name):
                self._outer(f"{path}/{name}", member)
        self.code[path] = digest((bases, sorted(methods)))

    def _function(self, path: str, function: FunctionType) -> None:
        if not self._is_users(function):
            for name, value in closure_of(function):
                if callable(value) or not wrapped_functions(function):
                    self._variable(f"{path}/{name}", value)
            return
        code, namespace = function.__code__, function.__globals__
        reading = read_code(code)
        self.code[path] = digest(reading.tokens)
        if namespace.get("__name__") != "__main__" and "<" not in function.__qualname__:
            self.imported[f"{namespace.get('__name__')}.{function.__qualname__}"] = self.code[path]
        self._names |= reading.names
        is_method = code.co_varnames[:1] in (("self",), ("cls",))
        self._assigned.append((code.co_name if is_method else None, reading.assigned))
        positional = code.co_varnames[: code.co_argcount][::-1]
        defaults = dict(zip(positional, (function.__defaults__ or ())[::-1], strict=False))
        for name, value in (defaults | (function.__kwdefaults__ or {})).items():
            self._argument(f"{path}/argument {name}", value)
        for name, value in closure_of(function):
            self._outer(f"{path}/{name}", value, reading.names)
        self._read(path, namespace, reading.outer, reading.names)

    def _read(self, path: str, namespace: dict[str, Any], read: Any, names: frozenset[str]) -> None:
        for name in read:
            if name not in namespace or name.startswith("__"):
                continue
            # Each function reads other attributes of a module.
            is_module = isinstance(namespace[name], ModuleType)
            key = id(namespace), f"{name} {hash(names)}" if is_module else name
            if key not in self._globals:
                self._globals.add(key)
                self._outer(f"{path}/{name}", namespace[name], names)

    def _outer(self, path: str, value: Any, names: frozenset[str] = frozenset()) -> None:
        if not isinstance(value, CODE):
            self._variable(path, value)
            return
        self.code[f"{path}/kind"] = digest(self._refer(path, value, first=True))
        self.variables[path] = "code"  # To be told from None, or a number, in its place.
        if isinstance(value, ModuleType) and self._is_users(value):
            self._read(path, vars(value), sorted(names), names)


def name_in(path: str) -> str:
    """The variable that a path ends in: ``limits`` for ``model/serve/limits:hard``."""
    return path.partition(":")[0].rpartition("/")[2].partition("#")[0]


def fingerprint(model: object) -> dict[str, Any]:
    """Digests of a model, as a checkpoint's header stores them."""
    survey = Survey(model)
    assigned = survey.assigned_names()

    def is_parameter(path: str) -> bool:
        return assigned.isdisjoint([name_in(path), *path.split(":")[1:]])

    return {
        "scheme": SCHEME,
        "python": _PYTHON,
        "code": survey.code,
        "arguments": survey.arguments,
        "variables": {path: text for path, text in survey.variables.items() if is_parameter(path)},
        "unknown": list(filter(is_parameter, survey.unknown)),
    }


class Comparison:
    """A model against the fingerprint in a file. Make it before any run of the model.

    Attributes
    ----------
    difference
        What certainly makes this another model, if anything.
    """

    def __init__(self, saved: dict[str, Any], model: object, now: dict[str, Any]) -> None:
        self._saved, self._model, self._now = saved, model, now
        self._same_python = saved.get("python") == _PYTHON
        self.difference: str | None = None
        if "scheme" not in saved:
            as_then = fingerprint_v1.fingerprint(model)
            self.difference = fingerprint_v1.difference(saved, as_then)
            self._changed = fingerprint_v1.changed_variables(saved, as_then)
            self._unknown = fingerprint_v1.unseen_values(model)
            return
        self._changed = _changed_paths(saved["variables"], now["variables"])
        self._unknown = [*saved["unknown"], *now["unknown"]]
        self.difference, _ = between(saved, now)

    def doubts(self) -> tuple[set[str], set[str]]:
        """The names of what has changed, and of what cannot be compared.

        Call it after a run of the model: whatever that run changed is scratch space. But an
        object that only filled a cache may have other parameters too, so that one is unknown.
        """
        if not (self._changed or self._unknown):
            return set(), set()
        after = Survey(self._model)
        scratch = _changed_paths(self._now["variables"], after.variables)
        mixed = after.opaque.intersection(scratch, self._changed)
        if "scheme" not in self._saved:  # It files variables by their bare names.
            scratch = list(map(name_in, scratch))
        changed, unknown = (
            {name_in(path) for path in paths if path not in scratch}
            for paths in (self._changed, self._unknown)
        )
        return changed, unknown | set(map(name_in, mixed))

    @property
    def other_python(self) -> str | None:
        """The version that compiled the saved code, if that keeps it from being compared."""
        return None if self._same_python or not self._now["code"] else self._saved.get("python")


def between(saved: dict[str, Any], now: dict[str, Any]) -> tuple[str | None, set[str]]:
    """What certainly tells two fingerprints' models apart, and the variables that differ."""
    if "scheme" not in saved or "scheme" not in now:
        return None, set()
    difference = None
    if arguments := _changed_paths(saved["arguments"], now["arguments"]):
        difference = f"its arguments differ{_name_in_brackets(arguments)}"
    elif saved["python"] == now["python"] and (code := _changed_paths(saved["code"], now["code"])):
        difference = f"its code differs{_name_in_brackets(code)}"
    elif saved["code"] and saved["code"].keys().isdisjoint(now["code"]):
        difference = "its code differs"  # A function has become a partial, say.
    return difference, set(map(name_in, _changed_paths(saved["variables"], now["variables"])))


def imported_parts(model: object) -> dict[str, str]:
    """Digests of what another process may have otherwise, by path.

    A worker gets the functions of a script or notebook as they are here, but imports a module for
    itself. It may have done so before an edit, and it misses whatever was set since the import.
    Only code and plain values are taken, since their digests are sure to survive the journey.
    """
    survey = Survey(model)
    assigned = survey.assigned_names()
    values = {
        path: survey.variables[path]
        for path in survey.plain
        if assigned.isdisjoint([name_in(path), *path.split(":")[1:]])
    }
    return values | {f"{_PYTHON}/{name}": text for name, text in survey.imported.items()}


def _changed_paths(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [path for path, text in now.items() if before.get(path, text) != text]


def _name_in_brackets(paths: list[str]) -> str:
    name = name_in(paths[0].removesuffix("/kind")).removeprefix("argument ")
    plain = name.isidentifier() and name not in ("model", "partial", "function", "method")
    return f" ({name})" if plain else ""
