"""Change the constants of a function that is already in memory.

Its module cannot be compiled and run again, as `settings` does for a file: it may be the very
program that is running, or a notebook. So the names are set for the length of each run. What the
module derives from them is found in its text, and worked out once more, statement by statement.
"""

from __future__ import annotations

import ast
import inspect
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from cvreg.adoption.patches import Patches
from cvreg.adoption.settings import (
    Code,
    assignment,
    check_read,
    defaults_of,
    is_guard,
    is_stored,
    last_word,
    mentions_in,
    no_such_setting,
)
from cvreg.adoption.texts import dotted, in_scope, top_level
from cvreg.errors import CvregError, listing, warn
from cvreg.experiments.inspection import reachable, read_code


def _unwrapped(function: Any) -> Any:
    """The plain function behind a partial, a method, a decorator or a callable object."""
    while not isinstance(function, FunctionType) or hasattr(function, "__wrapped__"):
        inner = [getattr(function, name, None) for name in ("func", "__func__", "__wrapped__")]
        inner.append(vars(type(function)).get("__call__"))
        if not (found := [each for each in inner if callable(each)]):
            return None
        if found[0] is function or inspect.ismethoddescriptor(found[0]):
            return None
        function = found[0]
    return function


def globals_of(function: Any) -> dict[str, Any]:
    return getattr(_unwrapped(function), "__globals__", {})


def check_arguments(function: Any, names: Iterable[str], model: str) -> None:
    """Refuse an argument that the function's text shows it to ignore."""
    with suppress(OSError, TypeError, SyntaxError):
        definition = ast.parse(textwrap.dedent(inspect.getsource(_unwrapped(function)))).body[0]
        if isinstance(definition, ast.FunctionDef):
            check_read(definition, names, model)


def changes_for(
    function: Any, settings: Mapping[str, Any], model: str, arguments: Iterable[str]
) -> dict[str, Any]:
    """By dotted name from the function's globals: the settings, and what follows from them."""
    variables = globals_of(function)
    functions = [p.value for p in reachable(function) if isinstance(p.value, FunctionType)]
    read = set().union(*(read_code(each.__code__).names for each in functions))
    read |= {each.__name__ for each in functions}
    read |= {text for each in functions for text in each.__code__.co_consts if type(text) is str}
    by_module: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in settings.items():
        module, _, rest = name.partition(".")
        outside = rest and isinstance(variables.get(module), ModuleType)
        by_module[module if outside else ""][rest if outside else name] = value
    changes = {}
    for module, own in by_module.items():
        namespace = vars(variables[module]) if module else variables
        for name, value in _changes_in(namespace, own, read, model, arguments).items():
            changes[f"{module}.{name}" if module else name] = value
    return changes


def _changes_in(
    variables: dict[str, Any],
    settings: dict[str, Any],
    read: set[str],
    model: str,
    arguments: Iterable[str],
) -> dict[str, Any]:
    code = _code_of(variables, read)
    changes = {}
    for name, value in settings.items():
        full = name
        if code and code.matches(name):
            sites = code.resolve(name, model)
            full = sites[0].name
            if len(sites) > len(code.sites[full]) or not _exists(variables, full):
                raise CvregError(
                    f"{full!r} can be changed only in the model's text. Adopt the function by its "
                    f"file, as in adopt('{Path(variables['__file__']).name}:{model}')."
                )
        elif not _exists(variables, name):
            known = code.constants() if code else read.intersection(variables)
            raise no_such_setting(name, model, [*arguments, *known])
        elif last_word(name) not in read and "." not in name:
            raise CvregError(f"{model} never uses {name!r}, so setting it would change nothing.")
        changes[full] = value
    if code is None:
        numbers = [name for name in sorted(read) if type(variables.get(name)) in (int, float)]
        if others := [name for name in numbers if name not in changes]:
            warn(
                f"The text of {model}'s module cannot be read, so {listing(others)} keep their "
                f"values. If any was worked out from {listing(changes)}, set it too."
            )
        return changes
    patches = Patches()
    try:
        apply(patches, variables, changes)
        stale = {last_word(name) for name in changes}
        replaced = {site.node for name in changes for site in code.sites.get(name, ())}
        for tree in code.trees.values():
            for name, node, value in _derived(tree.body, "", variables, stale, code):
                if node not in replaced:
                    changes[name] = value
                    apply(patches, variables, {name: value})
    finally:
        patches.undo()
    return changes


def _code_of(variables: dict[str, Any], read: set[str]) -> Code | None:
    with suppress(KeyError, OSError, TypeError, SyntaxError):
        module = sys.modules[variables["__name__"]]
        if vars(module) is variables:
            tree = ast.parse(inspect.getsource(module))
            return Code({variables["__file__"]: tree}, {}, read)
    return None


def _derived(
    body: list[ast.stmt], owner: str, variables: dict[str, Any], stale: set[str], code: Code
) -> Iterator[tuple[str, ast.expr, Any]]:
    """Work out again, in order, each value that the model uses and that reads a `stale` name."""

    def evaluate(node: ast.expr) -> Any:
        inside = dict(vars(_owner(variables, f"{owner}_"))) if owner else None
        return eval(compile(ast.Expression(node), "<setting>", "eval"), variables, inside)

    for statement in top_level([each for each in body if not is_guard(each)]):
        found, mentions = assignment(statement), mentions_in(statement)
        if stale.isdisjoint(mentions) and not isinstance(statement, ast.ClassDef):
            continue
        if isinstance(statement, ast.ClassDef):
            inner = f"{owner}{statement.name}."
            if _exists(variables, inner[:-1]):
                yield from _derived(statement.body, inner, variables, stale, code)
            stored = {node.id for node in in_scope(statement) if is_stored(node)}  # type: ignore[attr-defined]
            stale.update([statement.name] if stale & (mentions | stored) else [])
        elif isinstance(statement, ast.FunctionDef):
            stale.add(statement.name if not statement.name.startswith("__") else "")
            for name, default in defaults_of(statement).items():
                if stale & mentions_in(default):
                    yield f"{owner}{statement.name}.{name}", default, evaluate(default)
        elif "cvreg" not in mentions:
            targets = [n for n in ast.walk(statement) if is_stored(n, attributes=True)]
            names = [
                name for name in map(dotted, targets) if name and last_word(name) in code.used()
            ]
            if found and all(map(dotted, found[0])) and _needed(found[0], code):
                value = evaluate(found[1])
                stale.update(last_word(str(dotted(target))) for target in found[0])
                yield from ((f"{owner}{dotted(target)}", found[1], value) for target in found[0])
            elif names and _needed(targets, code):
                raise CvregError(
                    f"{code.place(statement)} works out {listing(names)} from a setting, and "
                    "cannot be repeated in memory. Adopt the function by its file, as in "
                    "adopt('FILE.py:NAME')."
                )


def _needed(targets: Iterable[ast.AST], code: Code) -> bool:
    """Whether the model reads one of `targets`, itself or through the module's other values."""
    wanted, statements = set(code.entry or ()), list(top_level(*code.bodies.values()))
    for statement in reversed(statements):
        stored = {last_word(dotted(n) or "") for n in ast.walk(statement) if is_stored(n, True)}
        if wanted & (stored if assignment(statement) else {getattr(statement, "name", None)}):
            wanted |= mentions_in(statement)
    return any(last_word(dotted(target) or "") in wanted for target in targets)


def _owner(variables: dict[str, Any], name: str) -> Any:
    return reduce(_member, name.split(".")[:-1], variables)


def _member(owner: Any, key: str) -> Any:
    return owner[key] if isinstance(owner, dict) else getattr(owner, key)


def _exists(variables: dict[str, Any], name: str) -> bool:
    with suppress(KeyError, AttributeError):
        owner = _owner(variables, name)
        if last_word(name) not in _defaults_in_memory(owner):
            _member(owner, last_word(name))
        return True
    return False


def _defaults_in_memory(owner: Any) -> dict[str, Any]:
    function = owner.__init__ if isinstance(owner, type) else owner  # type: ignore[misc]
    if not isinstance(function, FunctionType):
        return {}
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    defaults = function.__defaults__ or ()
    positional = zip(names[len(names) - len(defaults) :], defaults, strict=True)
    return dict(positional) | (function.__kwdefaults__ or {})


def apply(patches: Patches, variables: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Set each dotted name until `patches` are undone. A worker lacks those that nothing reads."""
    for name, value in changes.items():
        if not _exists(variables, name):
            continue
        owner, key = _owner(variables, name), last_word(name)
        if key in (defaults := _defaults_in_memory(owner)):  # A dataclass's field is one too.
            function = owner.__init__ if isinstance(owner, type) else owner  # type: ignore[misc]
            named = function.__kwdefaults__ or {}
            patches.later(setattr, function, "__defaults__", function.__defaults__)
            patches.later(setattr, function, "__kwdefaults__", function.__kwdefaults__)
            defaults[key] = value
            function.__defaults__ = tuple(defaults[each] for each in defaults if each not in named)
            function.__kwdefaults__ = {each: defaults[each] for each in named}
        if isinstance(owner, dict):
            patches.later(owner.__setitem__, key, owner[key])
            owner[key] = value
        elif hasattr(owner, key):
            put = setattr if isinstance(owner, type) else object.__setattr__  # even if frozen
            patches.later(put, owner, key, getattr(owner, key))
            put(owner, key, value)
