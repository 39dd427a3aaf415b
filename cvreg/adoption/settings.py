"""Change a model's constants without an edit to its file.

A file's constants are changed in its syntax tree, as an editor would change them in its text. So
whatever the file works out from a constant follows, be it another constant, a default argument or a
class's field.

A setting that changes nothing would give identical scenarios under different labels. So a name is
refused unless the code reads it, and nothing else assigns it first.
"""

from __future__ import annotations

import ast
import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from cvreg.adoption.texts import dotted, in_scope, top_level
from cvreg.errors import CvregError, listing

# The global through which changed code finds a setting's value.
HOOK = "__cvreg_setting__"
Trees = Mapping[str, ast.Module]  # by the name of the file or cell
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)


class Site(NamedTuple):
    """Where a name gets its value: an expression, or a statement that assigns other names too."""

    name: str
    node: ast.expr | ast.Assign


def checked_settings(settings: object) -> dict[str, Any]:
    """The settings, with ``params["rate"]`` written as ``params.rate``."""
    if not isinstance(settings, Mapping) or not all(isinstance(name, str) for name in settings):
        raise CvregError(f'Give settings by name, as in settings={{"STAFF": 3}}; got {settings!r}.')
    return {re.sub(r"\[['\"]?(.*?)['\"]?\]", r".\1", name): settings[name] for name in settings}


def assignment(statement: ast.AST) -> tuple[list[ast.expr], ast.expr] | None:
    """The targets and the value of a plain or annotated assignment."""
    if isinstance(statement, ast.Assign):
        return statement.targets, statement.value
    if isinstance(statement, ast.AnnAssign) and statement.value:
        return [statement.target], statement.value
    return None


def is_constant(node: ast.AST, constants: Iterable[str] = ()) -> bool:
    """Whether `node` is made of literals and `constants` alone."""
    return all(
        part.id in constants
        if isinstance(part, ast.Name)
        else not isinstance(part, ast.Call | ast.Attribute | ast.Subscript)
        for part in ast.walk(node)
    )


class Code:
    """The model's own files, as the places that can be set and the names that are read.

    Parameters
    ----------
    trees
        The files and cells.
    modules
        For each of them that is imported, the name of its module.
    entry
        The names that a run begins with; None if it is the top level of a script.
    """

    def __init__(
        self, trees: Trees, modules: Mapping[str, str], entry: Iterable[str] | None = None
    ) -> None:
        self.trees, self.entry = trees, entry
        self.bodies = {
            file: [
                s
                for s in tree.body
                if not is_guard(s) or not (entry is not None or file in modules)
            ]
            for file, tree in trees.items()
        }
        self._calls: dict[str, list[ast.Call]] = defaultdict(list)
        self._files: dict[ast.AST, str] = {}
        for file, body in self.bodies.items():
            for node in (node for statement in body for node in ast.walk(statement)):
                self._files[node] = file
                if isinstance(node, ast.Call):
                    self._calls[last_word(dotted(node.func) or "")].append(node)
        self.sites: dict[str, list[Site]] = defaultdict(list)
        for file, body in self.bodies.items():
            for site in self._sites(body, f"{modules[file]}." if file in modules else ""):
                self.sites[site.name].append(site)
        for call in self._calls["add_argument"]:
            flags = [each.value for each in call.args if isinstance(each, ast.Constant)]
            name = f"args.{max(map(str, flags), key=len, default='').lstrip('-').replace('-', '_')}"
            for default in (each.value for each in call.keywords if each.arg == "default"):
                self.sites[name].append(Site(name, default))

    def _sites(self, body: list[ast.stmt], owner: str) -> Iterator[Site]:
        for statement in top_level(body):
            if isinstance(statement, ast.ClassDef):
                yield from self._sites(statement.body, f"{owner}{statement.name}.")
            elif isinstance(statement, ast.FunctionDef):
                yield from _sites_of_function(statement, owner)
            elif found := assignment(statement):
                for target in found[0]:
                    yield from _sites_of_value(target, found[1], owner, statement)

    def matches(self, name: str) -> list[str]:
        """The full names that `name` may be short for."""
        ending = [full for full in self.sites if full.endswith(f".{name}")]
        return [name] if name in self.sites else ending

    def resolve(self, name: str, model: str, others: Iterable[str] = ()) -> list[Site]:
        """The places to change for `name`. `others` are more names to suggest."""
        found = self.matches(name)
        if len(found) > 1:
            raise CvregError(f"{name!r} could be any of {listing(found)}. Set one of those.")
        if not found:
            raise no_such_setting(name, model, [*others, *self.constants()])
        full = found[0]
        if not self._is_read(full):
            raise CvregError(
                f"{model} assigns {full!r} but never uses it, so setting it would change nothing. "
                + nearest(name, filter(self._is_read, self.constants()))
            )
        passed = self._arguments(full)
        other = self._overwriting(full)
        if len({ast.unparse(site.node) for site in passed}) > 1:
            other = passed[-1].node
        if other:
            raise CvregError(
                f"{full!r} gets another value at {self.place(other)} ({_first_line(other)}), so "
                "the setting would not take effect. Set what that line reads, or edit the line."
            )
        return self.sites[full] + passed

    def constants(self) -> list[str]:
        """The names worth suggesting: not those of objects that the code makes, or of tallies."""

        def is_plain(node: ast.AST) -> bool:
            made = isinstance(node, ast.Call) and not _CONVERSIONS & mentions_in(node.func)
            return not made and ast.unparse(node) not in ("[]", "{}")

        return [name for name, own in self.sites.items() if is_plain(own[0].node)]

    def place(self, node: Any) -> str:
        return f"{Path(self._files[node]).name}, line {node.lineno}"

    def _arguments(self, full: str) -> list[Site]:
        """What calls pass in place of a default, if `full` is an argument or a class's field."""
        callee, _, name = full.rpartition(".")
        definitions = [node for node in self._files if isinstance(node, _DEFINITIONS)]
        for definition in (each for each in definitions if each.name == last_word(callee)):
            if name in (names := _parameters(definition)):
                at = names.index(name)
                return [
                    Site(full, node)
                    for call in self._calls[definition.name]
                    for node in call.args[at : at + 1]
                    + [each.value for each in call.keywords if each.arg == name]
                    if not isinstance(node, ast.Starred) and full not in map(dotted, ast.walk(node))
                ]
        return []

    def _overwriting(self, full: str) -> ast.AST | None:
        """A loop or a function that always assigns `full` anew, whatever it held."""
        spellings = {full, full.partition(".")[2]} - {""}  # inside its module, and outside it
        owner = last_word(full.rpartition(".")[0])
        functions = [node for node in self._files if isinstance(node, ast.FunctionDef)]
        for function in (each for each in functions if each.name in self.used()):
            shared = {n for s in in_scope(function) if isinstance(s, ast.Global) for n in s.names}
            for name, statement in _always_assigned(function.body):
                if name in spellings and (name in shared or "." in name):
                    return statement
        for kind in (n for n in self._files if isinstance(n, ast.ClassDef) and n.name == owner):
            ours = {site.node for site in self.sites[full]}
            for method in (each for each in kind.body if getattr(each, "name", "") == "__init__"):
                for name, statement in _always_assigned(method.body):  # type: ignore[attr-defined]
                    hides = name == f"self.{last_word(full)}" and ours.isdisjoint(
                        ast.walk(statement)
                    )
                    if hides and last_word(full) not in mentions_in(statement):
                        return statement
        for body in self.bodies.values():
            loops: list[ast.stmt] = [s for s in top_level(body) if isinstance(s, ast.For)]
            for name, statement in _always_assigned(loops):
                if name == full:
                    return statement
        return None

    def _is_read(self, full: str) -> bool:
        owner, _, name = full.rpartition(".")
        for function in (n for n in self._files if isinstance(n, ast.FunctionDef)):
            if function.name == last_word(owner):
                return function.name in self.used() and _is_argument_read(function, name)
        return name in self.used() or f"{last_word(owner)}.*" in self.used()

    def used(self) -> set[str]:
        """The names that a run may read: those at its start, and all that these lead to."""
        if not hasattr(self, "_used"):
            waiting, behind = set(self.entry or ()), defaultdict[str, set[str]](set)
            constants: set[str] = set()
            for statement in (s for body in self.bodies.values() for s in top_level(body)):
                found = assignment(statement)
                if isinstance(statement, _DEFINITIONS) and not _has_own_decorator(statement):
                    behind[statement.name] |= mentions_in(statement)
                elif found and is_constant(found[1], constants):
                    for name in (n.id for n in ast.walk(statement) if is_stored(n)):  # type: ignore[attr-defined]
                        constants.add(name)
                        behind[name] |= mentions_in(statement)
                else:
                    waiting |= mentions_in(statement)
            for body in self.bodies.values():  # the tests of if, and the items of with
                blocks = [n for s in body for n in (s, *in_scope(s)) if isinstance(n, _BLOCKS)]
                heads = [h for n in blocks for h in getattr(n, "items", None) or [n.test]]  # type: ignore[union-attr]
                waiting.update(*map(mentions_in, heads))
            self._used: set[str] = set()
            while waiting:
                self._used.add(name := waiting.pop())
                waiting |= behind[name] - self._used
        return self._used


_BLOCKS = (ast.If, ast.With)


def _sites_of_value(target: ast.expr, value: ast.expr, owner: str, whole: Any) -> Iterator[Site]:
    several = len(getattr(whole, "targets", ())) > 1
    if isinstance(target, ast.Tuple | ast.List):
        paired = isinstance(value, ast.Tuple | ast.List) and len(value.elts) == len(target.elts)
        if paired and not several:
            for each, own in zip(target.elts, value.elts, strict=True):  # type: ignore[attr-defined]
                yield from _sites_of_value(each, own, owner, whole)
        else:
            yield from (Site(owner + n.id, whole) for n in target.elts if isinstance(n, ast.Name))
    elif (name := dotted(target)) and name not in map(dotted, ast.walk(value)):
        # ``HOURS = HOURS * 60`` derives a value, and must go on doing so.
        if not several:
            yield from _sites_of_entries(owner + name, value)
        elif isinstance(target, ast.Name):
            yield Site(owner + name, whole)


def _sites_of_entries(name: str, value: ast.expr) -> Iterator[Site]:
    yield Site(name, value)
    entries: list[tuple[Any, ast.expr]] = []
    if isinstance(value, ast.Dict):
        keys = [getattr(key, "value", None) for key in value.keys]
        entries = list(zip(keys, value.values, strict=True))
    elif isinstance(value, ast.Call) and last_word(dotted(value.func) or "") in _MAPPINGS:
        entries = [(each.arg, each.value) for each in value.keywords]
    for key, entry in entries:
        if isinstance(key, str):
            yield from _sites_of_entries(f"{name}.{key}", entry)


_CONVERSIONS = {"input", "int", "float"}
_MAPPINGS = ("dict", "SimpleNamespace")


def _sites_of_function(function: ast.FunctionDef, owner: str) -> Iterator[Site]:
    """Its defaults, and the constants that it begins with. A constructor's are its class's."""
    owner += "" if function.name == "__init__" else f"{function.name}."
    defaults = defaults_of(function)
    yield from (Site(owner + name, default) for name, default in defaults.items())
    stored = [dotted(node) for node in ast.walk(function) if is_stored(node, attributes=True)]
    for statement in function.body:
        if (found := assignment(statement)) and (name := dotted(found[0][0])):
            own = name.removeprefix("self.") if function.name == "__init__" else name
            fixed = is_constant(found[1]) or "input" in mentions_in(found[1])
            if fixed and stored.count(name) == 1 and "." not in own and len(found[0]) == 1:
                yield from _sites_of_entries(owner + own, found[1])


def defaults_of(function: ast.FunctionDef) -> dict[str, ast.expr]:
    given = function.args
    positional = zip((given.posonlyargs + given.args)[::-1], given.defaults[::-1], strict=False)
    pairs = [*positional, *zip(given.kwonlyargs, given.kw_defaults, strict=True)]
    return {argument.arg: default for argument, default in pairs if default}


def _parameters(definition: ast.FunctionDef | ast.ClassDef) -> list[str]:
    """What a call of it takes, in order. A class without a constructor is taken as a dataclass."""
    if isinstance(definition, ast.FunctionDef):
        given = definition.args
        names = [each.arg for each in given.posonlyargs + given.args + given.kwonlyargs]
        return names[1:] if names[:1] == ["self"] else names
    for member in definition.body:
        if isinstance(member, ast.FunctionDef) and member.name == "__init__":
            return _parameters(member)
    fields = [each for each in definition.body if isinstance(each, ast.AnnAssign)]
    return [ast.unparse(f.target) for f in fields if "ClassVar" not in ast.unparse(f.annotation)]


def check_read(function: ast.FunctionDef, names: Iterable[str], model: str) -> None:
    for name in names:
        if name in _parameters(function) and not _is_argument_read(function, name):
            raise CvregError(
                f"{model} takes {name!r} but never uses it, so setting it would change nothing."
            )


def _is_argument_read(function: ast.FunctionDef, name: str) -> bool:
    loaded = {n.id for n in ast.walk(function) if isinstance(n, ast.Name) and not is_stored(n)}
    return not loaded.isdisjoint((name, "locals", "vars"))


def _always_assigned(body: list[ast.stmt]) -> Iterator[tuple[str, ast.stmt]]:
    """The names that `body` assigns under no condition, and without reading them."""
    for statement in body:
        if any(isinstance(node, ast.Yield) for node in ast.walk(statement)):
            return  # What follows happens later in simulated time.
        if isinstance(statement, ast.For):
            yield from ((dotted(n) or "", statement) for n in ast.walk(statement.target))
            yield from _always_assigned(statement.body)
        elif found := assignment(statement):
            read = set(map(dotted, ast.walk(found[1])))
            names = (dotted(target) for target in found[0])
            yield from ((name, statement) for name in names if name and name not in read)


def mentions_in(node: ast.AST, hidden: frozenset[str] = frozenset()) -> set[str]:
    """The globals, attributes and keys that `node` reads; ``x.*`` if it takes all of ``x``.

    To print a name is not to use it.
    """
    if isinstance(node, ast.FunctionDef):
        inside = list(in_scope(node))
        own = {n.id for n in inside if is_stored(n)} | set(_parameters(node))  # type: ignore[attr-defined]
        own -= {name for n in inside if isinstance(n, ast.Global) for name in n.names}
        head = [mentions_in(part, hidden) for part in (node.args, *node.decorator_list)]
        return set().union(*head, *(mentions_in(each, hidden | own) for each in node.body))
    if isinstance(node, ast.Name):
        return set() if is_stored(node) or node.id in hidden else {node.id, f"{node.id}.*"}
    if isinstance(node, ast.Constant):
        return {node.value} if isinstance(node.value, str) else set()
    if isinstance(node, ast.alias):
        return {node.name} if node.asname else set()
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Dict):
        children = list(node.values)
    elif isinstance(node, ast.Call) and dotted(node.func) == "print":
        children = [part for each in node.args for part in _computed(each)]
    names = set().union(*(mentions_in(child, hidden) for child in children))
    if isinstance(node, ast.AugAssign):
        names.add(last_word(dotted(node.target) or ""))
    elif isinstance(node, ast.Call):
        names.discard(f"{dotted(node.func)}.*")
    elif isinstance(node, ast.Attribute | ast.Subscript):
        key = node.attr if isinstance(node, ast.Attribute) else getattr(node.slice, "value", None)
        if isinstance(key, str) and not hasattr(dict, key):
            names.discard(f"{last_word(dotted(node.value) or '')}.*")
        if isinstance(key, str):
            stored = isinstance(node.ctx, ast.Store)
            names = names - {key} if stored else names | {key, f"{key}.*"}
    return names


def _computed(printed: ast.AST) -> list[ast.AST]:
    """The parts of a printed expression that are more than a name."""
    if isinstance(printed, ast.JoinedStr):
        return [part for each in printed.values for part in _computed(getattr(each, "value", each))]
    return [printed] if isinstance(printed, ast.AST) and not dotted(printed) else []


def is_stored(node: ast.AST, attributes: bool = False) -> bool:
    kinds = (ast.Name, ast.Attribute) if attributes else ast.Name
    return isinstance(node, kinds) and isinstance(node.ctx, ast.Store)  # type: ignore[attr-defined]


def is_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and "__name__ == '__main__'" in ast.unparse(statement.test)


def _has_own_decorator(definition: ast.FunctionDef | ast.ClassDef) -> bool:
    """A decorator may register a function that nothing names."""
    return any("dataclass" not in ast.unparse(each) for each in definition.decorator_list)


def last_word(name: str) -> str:
    return name.rpartition(".")[2]


def _first_line(node: ast.AST) -> str:
    return ast.unparse(node).partition("\n")[0].removesuffix(":")


def no_such_setting(name: str, model: str, known: Iterable[str]) -> CvregError:
    return CvregError(f"{model} has no setting {name!r}. {nearest(name, known)}")


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence with the known names that are most like `name`, or else the first of them."""
    names = [each for each in dict.fromkeys(known) if each != name and each[0] not in "_*"]

    def likeness(other: str) -> float:
        pairs = ((name, other), (last_word(name), last_word(other)))
        return max(difflib.SequenceMatcher(None, a.lower(), b.lower()).ratio() for a, b in pairs)

    if close := [each for each in sorted(names, key=likeness)[::-1][:3] if likeness(each) > 0.6]:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"It has {listing(names)}." if names else "It assigns no constant that can be set."


class _Editor(ast.NodeTransformer):
    def __init__(self, sites: Mapping[str, list[Site]]) -> None:
        self._changes: dict[ast.AST, list[tuple[str, str]]] = defaultdict(list)
        for name, own in sites.items():
            for site in own:
                self._changes[site.node].append((name, last_word(site.name)))

    def visit(self, node: ast.AST) -> Any:
        if node not in self._changes:
            return self.generic_visit(node)
        lines = [f"{variable} = {HOOK}({name!r})" for name, variable in self._changes[node]]
        statements: list[Any] = ast.parse("\n".join(lines)).body
        for new in (new for statement in statements for new in ast.walk(statement)):
            ast.copy_location(new, node)
        return [node, *statements] if isinstance(node, ast.stmt) else statements[-1].value


def edit(code: Code, names: Iterable[str], model: str) -> None:
    """Change the trees of `code`, so that they ask `HOOK` for the value of each of `names`."""
    editor = _Editor({name: code.resolve(name, model) for name in names})
    for tree in code.trees.values():
        editor.visit(tree)
