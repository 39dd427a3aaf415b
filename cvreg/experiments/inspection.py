"""The one way to look inside a model: at its compiled code, and at the objects that it holds.

A model is seldom a pure function. It reads globals, closes over variables, and is handed lists and
scenario objects, any of which may be a parameter, a random generator or state left by the last run.
Checkpoints, workers, grids and adoption all need to find these:

- `read_code` says what a function's code does and names. It reads bytecode, since a worker has no
  source for a notebook's functions.
- `reachable` walks from the model to every `Place` that holds a value.
- `preserved` uses that walk to undo what a call has changed.

The walk stops at the standard library and the large numerical packages, whose objects are not the
model's to look into.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import dis
import math
import os
import random
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from enum import Enum
from functools import lru_cache, partial
from itertools import islice, pairwise
from operator import getitem, setitem
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from cvreg.recording.sums import Sums, control_of
from cvreg.streams.named import Streams

GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.SeedSequence)
# With those, everything whose state says which random numbers come next.
SOURCES = (*GENERATORS, np.random.BitGenerator, Streams, Sums)
CODE = (FunctionType, CodeType, ModuleType, type)
PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range})
# Packages whose code and objects the walk does not enter.
CLOSED = sys.stdlib_module_names - {"__main__"} | {
    *("cvreg", "distributed", "joblib", "matplotlib", "numpy", "pandas", "scipy", "simpy")
}
_ATOMS = PLAIN | {np.float64, np.int64}

_NAMING = frozenset(dis.hasname + dis.haslocal + dis.hasfree)
_JUMPING = frozenset(dis.hasjrel + dis.hasjabs)
_PADDING = ("NOP", "RESUME", "EXTENDED_ARG", "NOT_TAKEN")
_PLAIN_JUMPS = ("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_ABSOLUTE")
# What a class body stores about itself, and where in the file it stands.
_INCIDENTAL = ("__doc__", "__qualname__", "__firstlineno__", "__module__")

_PLAIN_PACKAGES = ("builtins", "collections", "itertools", "numpy", "random", "_io", "cvreg")
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
# One lock for each value that is being preserved, by its id.
_IN_USE: WeakValueDictionary[int, Any] = WeakValueDictionary()


class Reading(NamedTuple):
    """A function's code, with that of the functions and classes defined inside it.

    Attributes
    ----------
    tokens
        Every instruction with its operand.
    outer
        The global variables that it reads.
    names
        Every global, attribute and imported name in it.
    assigned
        The outer variables and attributes that it assigns to.
    imports
        The modules that it imports as it runs.
    """

    tokens: tuple[str, ...]
    outer: tuple[str, ...]
    names: frozenset[str]
    assigned: frozenset[str]
    imports: frozenset[str]


@lru_cache(maxsize=1024)
def read_code(code: CodeType) -> Reading:
    tokens: list[str] = []
    outer: list[str] = []
    names = set(code.co_names)
    assigned: set[str] = set()
    steps = list(dis.get_instructions(code))
    imports = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
    starts = {}
    jumps = {}
    for step, following in pairwise([*steps, steps[-1]]):
        starts[step.offset] = len(tokens)
        if step.opname in _PADDING or _is_incidental(step, following):
            continue
        if isinstance(step.argval, CodeType):
            inner = read_code(step.argval)
            tokens.append(repr(inner.tokens))
            outer += inner.outer
            names |= inner.names
            imports |= inner.imports
            assigned |= inner.assigned - set(code.co_cellvars)
            continue
        if step.opcode in _JUMPING:
            jumps[len(tokens)] = step.argval
        tokens += _tokens(step, code)
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            outer.append(step.argval)
        elif _assigns_outside(step, code):
            assigned.add(step.argval)
    # Where a jump lands is what indentation decides. Whether the compiler shortens a jump
    # to a jump depends on the layout, so every such chain is followed to its end.
    onward = {at: starts[to] for at, to in jumps.items() if tokens[at] == "JUMP"}
    for at, offset in jumps.items():
        target = starts[offset]
        for _ in onward:
            target = onward.get(target, target)
        tokens[at] += f" {target}"
    return Reading(
        tuple(tokens),
        tuple(dict.fromkeys(outer)),
        frozenset(names),
        frozenset(assigned),
        frozenset(imports),
    )


def _is_incidental(step: dis.Instruction, following: dis.Instruction) -> bool:
    if following.opname == "MAKE_FUNCTION":  # Python 3.10 loads the function's full name first.
        return step.opname == "LOAD_CONST" and isinstance(step.argval, str)
    return any(at.opname == "STORE_NAME" and at.argval in _INCIDENTAL for at in (step, following))


def _assigns_outside(step: dis.Instruction, code: CodeType) -> bool:
    if step.opname == "STORE_DEREF":
        return step.argval in code.co_freevars
    if step.opname == "STORE_ATTR":
        return not code.co_name.endswith("init__")
    return step.opname == "STORE_GLOBAL"


def _tokens(step: dis.Instruction, code: CodeType) -> list[str]:
    if step.opcode in dis.hasconst and step.arg is not None:
        # Not argval, which Python 3.11 leaves unknown for the keywords of a call.
        constant = code.co_consts[step.arg]
        return [repr(sorted(map(repr, constant)) if type(constant) is frozenset else constant)]
    if step.opcode in _NAMING:
        # From Python 3.13 on, two neighbouring accesses on one line share an instruction.
        verbs = [word for word in step.opname.split("_") if word in ("LOAD", "STORE")]
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        return [f"{verb} {name}" for verb, name in zip(verbs or [step.opname], names, strict=False)]
    if step.opcode in _JUMPING:
        return ["JUMP" if step.opname in _PLAIN_JUMPS else step.opname]
    return [f"{step.opname} {step.arg}"]


@lru_cache(maxsize=1024)
def is_installed(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    if module == "__main__" or file is None:
        return module.partition(".")[0] in sys.stdlib_module_names
    return is_installed_file(file)


def is_installed_file(path: str) -> bool:
    return path.startswith(_STANDARD_LIBRARY) or "-packages" + os.sep in path


def closure_of(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # A cell that is still empty.
            yield name, cell.cell_contents


def attributes_of(instance: Any) -> dict[str, Any]:
    """What an object holds. Its own ``__getattr__`` is not asked: a proxy answers to any name."""
    slots = [name for kind in type(instance).__mro__ for name in vars(kind).get("__slots__", ())]
    held = {}
    for name in slots:
        if not name.startswith("__"):
            with contextlib.suppress(AttributeError):  # A slot that is still empty.
                held[name] = object.__getattribute__(instance, name)
    return held | dict_of(instance)


def dict_of(instance: Any) -> dict[str, Any]:
    try:
        return object.__getattribute__(instance, "__dict__")
    except AttributeError:
        return {}


def is_bookkeeping(name: str) -> bool:
    """Whether Python put this in a class: ``__module__``, an enum's ``_member_map_``."""
    return name.startswith("_abc_") or (name.startswith("_") and name.endswith("_"))


def is_frozen(instance: Any) -> bool:
    return dataclasses.is_dataclass(instance) and instance.__dataclass_params__.frozen  # type: ignore[union-attr]


def is_constant(value: Any) -> bool:
    """Whether a run cannot have changed this. A hash by value is Python's sign of that."""
    if value is None or isinstance(value, (*CODE, np.ndarray, slice)):
        return True
    if isinstance(value, MethodType) or type(value).__hash__ is object.__hash__:
        return is_distribution(value)
    if isinstance(value, tuple):
        return all(map(is_constant, value))
    if is_frozen(value):
        return all(map(is_constant, attributes_of(value).values()))
    with contextlib.suppress(Exception):
        hash(value)
        return not callable(value)
    return False


def is_opaque(value: Any) -> bool:
    """Whether this may hold both parameters and a cache, as a number or a list of results can't."""
    return type(value).__module__.partition(".")[0] not in _PLAIN_PACKAGES


def is_distribution(value: object) -> bool:
    modules = (kind.__module__ for kind in type(value).__mro__)
    return any(str(module).startswith("scipy.stats") for module in modules)


def is_global_generator(value: object) -> bool:
    return value is random.random.__self__ or value is np.random.random.__self__  # type: ignore[attr-defined]


def wrapped_functions(value: object) -> list[Any]:
    """The functions behind a decorator, a property, or a static or class method."""
    names = ("__wrapped__", "fget", "fset", "func")
    return [inner for name in names if callable(inner := getattr(value, name, None))]


def generator_state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, np.random.SeedSequence | np.random.BitGenerator):
        return generator.state
    if isinstance(generator, Streams):
        return generator.controls()
    if isinstance(generator, Sums):
        return control_of(generator)
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()


class Place(NamedTuple):
    """Where a value is held: a variable, an attribute, an argument or an item.

    Attributes
    ----------
    name
        The variable or argument through which the model gets there.
    value
        What it held when it was found.
    get, put
        Read it now, and replace it. A tuple or a bound method is rebuilt in its own place.
    """

    name: str
    value: Any
    get: Callable[[], Any]
    put: Callable[[Any], object]


def reachable(
    root: object,
    *,
    code: bool = True,
    closed: Collection[str] = CLOSED,
    most: float = 5000,
    enter: Callable[[Any], bool] | None = None,
) -> Iterator[Place]:
    """The places that `root` leads to, the nearest first, beginning with its own.

    Numbers and text are left out where they are items of a container.

    Parameters
    ----------
    code
        Whether to follow functions to the variables that they name, and objects to their classes.
    closed
        The packages whose functions, classes and objects are not entered.
    most
        How many objects to enter, and how many items of each.
    enter
        Says which values to look into; by default, all.
    """
    waiting = deque([_item("", [root], 0)])
    seen: dict[int, object] = {}
    while waiting:
        place = waiting.popleft()
        yield place
        value = place.value
        if type(value) in _ATOMS or id(value) in seen or len(seen) >= most:
            continue
        seen[id(value)] = value  # Holding it keeps its id from being used again.
        with contextlib.suppress(Exception):  # Other people's objects must never cost a run.
            if enter is None or enter(value):
                waiting.extend(_contents(place, closed, most))
                if code:
                    waiting.extend(_named_by(place, closed))


def _item(name: str, holder: Any, key: Any) -> Place:
    # A defaultdict would make a missing key anew.
    get = partial(dict.get if isinstance(holder, dict) else getitem, holder, key)
    return Place(name, get(), get, partial(setitem, holder, key))


def _attribute(name: str, owner: Any, key: str) -> Place:
    if isinstance(owner, type):
        return Place(
            name, vars(owner)[key], partial(vars(owner).get, key), partial(setattr, owner, key)
        )
    get = partial(getattr, owner, key, None)
    return Place(name, get(), get, partial(object.__setattr__, owner, key))  # even if frozen


def _part(name: str, whole: Place, index: int, split: Any, join: Any) -> Place:
    """Part of a value that cannot change, and which ``join(parts)`` makes again."""

    def put(new: Any) -> None:
        parts = list(split(whole.get()))
        parts[index] = new
        whole.put(join(parts))

    return Place(name, split(whole.value)[index], lambda: split(whole.get())[index], put)


def _contents(place: Place, closed: Collection[str], most: float) -> Iterator[Place]:
    """The data that a value holds."""
    name, value = place.name, place.value
    if isinstance(value, dict | list | deque | tuple):
        if not _ATOMS.issuperset(map(type, value.values() if isinstance(value, dict) else value)):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            for key, item in islice(items, int(min(most, len(value)))):
                if type(item) in _ATOMS:
                    continue
                if isinstance(value, tuple):
                    yield _part(name, place, key, tuple, partial(tuple.__new__, type(value)))
                else:
                    yield _item(name or str(key), value, key)
    elif isinstance(value, partial):
        state = list(value.__reduce__()[2])

        def put(index: int, new: Any) -> None:
            state[index] = new
            value.__setstate__(tuple(state))  # type: ignore[attr-defined]

        for index, key in enumerate(("func", "args", "keywords")):
            yield Place("", state[index], partial(getattr, value, key), partial(put, index))
    elif isinstance(value, MethodType):
        for index in range(2):
            yield _part(name, place, index, _function_and_owner, lambda parts: MethodType(*parts))
    elif isinstance(value, BuiltinMethodType) and isinstance(value.__self__, SOURCES):
        yield _part(name, place, 0, _owner, lambda parts: getattr(parts[0], value.__name__))
    elif is_distribution(value):  # Of SciPy's objects, only the way to their generators.
        for key, held in vars(value).items():
            if isinstance(held, GENERATORS) or is_distribution(held):
                yield _attribute(name, value, key)
    if _is_open_object(value, closed):
        if type(value).__dictoffset__:  # It has a __dict__.
            yield _attribute(name, value, "__dict__")
        for key in attributes_of(value).keys() - dict_of(value).keys():
            yield _attribute(name or key, value, key)


def _function_and_owner(method: Any) -> tuple[Any, Any]:
    return method.__func__, method.__self__


def _owner(method: Any) -> tuple[Any]:
    return (method.__self__,)


def _named_by(place: Place, closed: Collection[str]) -> Iterator[Place]:
    """The variables that a function or class names, and an object's class."""
    value = place.value
    if isinstance(value, FunctionType):
        if _package(value.__globals__.get("__name__")) in closed:  # It may be a decorator.
            yield from (_item(place.name, [inner], 0) for inner in wrapped_functions(value))
            return
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # A cell that is still empty.
                yield _attribute(name, cell, "cell_contents")
        yield from _defaults(value)
        reading = read_code(value.__code__)
        for name in dict.fromkeys((*reading.outer, *sorted(reading.assigned))):
            if name in value.__globals__:
                yield (found := _item(name, value.__globals__, name))
                if isinstance(module := found.value, ModuleType):
                    known = () if _package(module.__name__) in closed else vars(module)
                    used = sorted(reading.names.intersection(known))
                    yield from (_item(key, vars(module), key) for key in used)
    elif isinstance(value, type):
        for base in value.__mro__:
            if _package(base.__module__) not in closed:
                for name, member in list(vars(base).items()):
                    if isinstance(member, FunctionType) or not is_bookkeeping(name):
                        yield _attribute(name, base, name)
    elif _is_open_object(value, closed):
        yield _item(place.name, [type(value)], 0)
    elif hasattr(type(value), "__get__"):  # A property, a static method, a cached function.
        yield from (_item(place.name, [inner], 0) for inner in wrapped_functions(value))


def _defaults(function: FunctionType) -> Iterator[Place]:
    if function.__kwdefaults__:
        yield _attribute("", function, "__kwdefaults__")
    whole = _attribute("", function, "__defaults__")
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    for index in range(-len(whole.value or ()), 0):
        yield _part(names[index], whole, index, tuple, tuple)


def _package(module: object) -> str:
    return str(module).partition(".")[0]


def _is_open_object(value: Any, closed: Collection[str]) -> bool:
    if isinstance(value, (*CODE, *SOURCES, Enum)):
        return False
    return type(value) is SimpleNamespace or _package(type(value).__module__) not in closed


class Undoing(list[Callable[[], object]]):
    """The calls that `preserved` will make; `cancel` lets the changes stand."""

    cancel = list.clear


@contextlib.contextmanager
def preserved(*values: object, code: bool = False) -> Iterator[Undoing]:
    """Put back, in place, whatever the block changes in `values` and in all that they hold.

    Handing the block a deep copy would break ``policy is FIFO``, fail on a lock, and give every
    run the same numbers from a generator. So generators are left to move on, and so is an object
    that holds one, since it may keep a buffer of draws. With `code`, the variables that functions
    name are put back too. Threads take turns with a value.
    """
    undoing = Undoing()
    with contextlib.ExitStack() as locks:
        for value in values:
            if type(value) in _ATOMS:
                continue
            places = reachable(value, code=code, most=math.inf, enter=_holds_no_generator)
            with (lock := _IN_USE.setdefault(id(value), threading.RLock())):
                if own := [undo for place in places for undo in _undoing(place, code)]:
                    locks.enter_context(lock)
            undoing += own
        try:
            yield undoing
        finally:
            for undo in reversed(undoing):
                undo()


def detached(result: Any) -> Any:
    """A model's result, with its own copy of any list or array that `preserved` may put back."""
    with contextlib.suppress(Exception):  # If it cannot be copied, it is not all numbers anyway.
        return copy.deepcopy(result)
    return result


def _holds_no_generator(value: Any) -> bool:
    held = attributes_of(value).values() if _is_open_object(value, CLOSED) else ()
    return not any(isinstance(item, SOURCES) for item in held)


def _undoing(place: Place, code: bool) -> Iterator[Callable[[], object]]:
    """The calls that will make a place's value what it is now."""
    value, pandas = place.value, sys.modules.get("pandas")
    if code:
        yield lambda: place.get() is value or place.put(value)
    if isinstance(value, list | bytearray):
        yield partial(setitem, value, slice(None), value[:])
    elif isinstance(value, dict | set | deque):
        saved = list(value.items() if isinstance(value, dict) else value)
        yield partial(_refill, value, saved)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        if not isinstance(value, np.memmap):  # That is a file, which may not fit in memory.
            yield partial(value.__setitem__, ..., value.copy())
    elif pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        before = value.copy()
        yield lambda: value.equals(before) or value.__init__(before)
    elif _is_open_object(value, CLOSED) and _holds_no_generator(value):
        for key, held in attributes_of(value).items():
            if key not in dict_of(value):  # A slot.
                yield partial(object.__setattr__, value, key, held)


def _refill(container: Any, saved: list[Any]) -> None:
    container.clear()
    if isinstance(container, dict):
        for key, item in saved:  # A Counter's update would count the pairs.
            container[key] = item
    elif isinstance(container, set):
        container.update(saved)
    else:
        container.extend(saved)
