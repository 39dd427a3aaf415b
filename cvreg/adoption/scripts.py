"""What a script has to show when it ends, and which of that is a result.

A script returns nothing. Its results are in its globals, in the variables of a ``main()`` that it
calls, or only in what it prints. Among them lie its constants, which are no answer. A number counts
as a constant if all of these hold: the pilot runs agree on it, it was there before the first random
draw, and no line of the script changes it. The last keeps a count of rare events that happened to
stay at zero in the pilots. Arithmetic on constants gives constants.
"""

from __future__ import annotations

import ast
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from cvreg.adoption.process import MOST_EVENTS
from cvreg.adoption.responses import Attribute, Path, Sample, differ, paths_in
from cvreg.adoption.settings import assignment, is_constant, is_stored, last_word
from cvreg.adoption.texts import dotted, in_scope, top_level
from cvreg.arrays.values import as_floats

# The global through which a function of the script hands in its variables.
KEEPER = "__cvreg_keeper__"
# Calls that only show what they are given, or end with it.
_PASSING = ("print", "display", "exit", "SystemExit")
_SEEDING = re.compile(r"\b(seed|default_rng|Random|RandomState)$")
_GROWING = ("append", "appendleft", "extend", "add", "insert", "update", "setdefault", "pop")


class Leftovers(dict[str, Any]):
    """A script's globals, with the variables of its ``main()``.

    It `printed` that text, and wrote the `events` from inside the processes of a simulation.
    """

    printed = ""
    events: Sequence[str] = ()

    def public(self) -> dict[str, Any]:
        return {name: value for name, value in self.items() if not name.startswith("_")}


class Keeper:
    """Holds on to the frames of functions that ran once, so that their variables outlive them."""

    def __init__(self) -> None:
        self._frames: dict[Any, FrameType | None] = {}
        self._returned: dict[str, Any] = {}

    def enter(self) -> None:
        frame = sys._getframe(1)
        self._frames[frame.f_code] = None if frame.f_code in self._frames else frame

    def returned(self, function: str, value: Any) -> Any:
        if value is not None:
            self._returned[function] = value
        return value

    def leftovers(self, variables: dict[str, Any]) -> Leftovers:
        found = Leftovers(variables)
        for function, value in self._returned.items():
            found[f"{function}_result"] = value
        for frame in filter(None, self._frames.values()):
            function = frame.f_code.co_name
            for name, value in () if function in self._returned else frame.f_locals.items():
                name = type(value).__name__.lower() if name == "self" else name
                if found.get(name, value) is not value:
                    name = f"{function}_{name}"
                found[name] = value
        return found


def _mains(trees: Sequence[ast.Module]) -> Iterator[tuple[ast.Call, ast.FunctionDef]]:
    """The calls of the script's own functions that are in no loop, and whose value is not kept."""
    functions = defaultdict(list)
    for node in (node for tree in trees for node in ast.walk(tree)):
        process = any(isinstance(part, ast.Yield | ast.YieldFrom) for part in in_scope(node))
        if isinstance(node, ast.FunctionDef) and not process:
            functions[node.name].append(node)
    waiting, seen = [tree.body for tree in trees], set()
    while waiting:
        for statement in top_level(waiting.pop()):
            call = getattr(statement, "exc", None) or getattr(statement, "value", None)
            if not isinstance(statement, ast.Expr | ast.Raise) or not isinstance(call, ast.Call):
                continue
            passing = last_word(dotted(call.func) or "") in _PASSING
            for each in call.args if passing else [call]:
                callee = getattr(each, "func", None)
                for function in functions[getattr(callee, "attr", getattr(callee, "id", ""))]:
                    yield each, function  # type: ignore[misc]
                    waiting += [] if function in seen else [function.body]
                    seen.add(function)


def only_defines(tree: ast.Module) -> bool:
    """Whether the top level of a file does no more than import, define, calculate and seed."""
    nodes = list(in_scope(tree))
    calls = [dotted(node.func) or "" for node in nodes if isinstance(node, ast.Call)]
    loops = any(isinstance(node, ast.For | ast.While | ast.comprehension) for node in nodes)
    return not loops and all(_ARITHMETIC.fullmatch(name) or _SEEDING.search(name) for name in calls)


def keep_variables(trees: Sequence[ast.Module]) -> None:
    """Make the script's main functions hand `KEEPER` their variables, or what they return."""
    found = list(_mains(trees))
    for function in {function for _, function in found}:
        statement = ast.parse(f"{KEEPER}.enter()").body[0]
        for node in ast.walk(statement):
            ast.copy_location(node, function.body[0])
        function.body.insert(int(ast.get_docstring(function) is not None), statement)
    for call, function in dict(found).items():
        returns = [node.value for node in in_scope(function) if isinstance(node, ast.Return)]
        if all(value is None or is_constant(value) for value in returns):  # an exit status
            continue
        inner = ast.copy_location(ast.Call(call.func, call.args, call.keywords), call)
        outer: Any = ast.parse(f"{KEEPER}.returned({function.name!r})", mode="eval").body
        for node in ast.walk(outer):
            ast.copy_location(node, call)
        call.func, call.args, call.keywords = outer.func, [*outer.args, inner], []


class Habits:
    """What the text of a script says about its variables.

    Attributes
    ----------
    formulas
        The variables that are imported or calculated by arithmetic, with those that they read.
    counters
        The variables of loops that run to their end.
    changed
        The variables, attributes and keys that some line changes after they were made.
    """

    def __init__(self, script: Sequence[ast.Module], others: Iterable[ast.Module]) -> None:
        self.formulas: dict[str, set[str]] = {}
        self.counters: set[str] = set()
        self.changed: set[str] = set()
        self._trees = script
        whole = ast.Module([statement for tree in script for statement in tree.body], [])
        mains = list(dict.fromkeys(function for _, function in _mains(script)))
        for tree in (whole, *others):
            self._find_changes(tree)
        computed = self._read_scope(whole).union(*map(self._read_scope, mains))
        for name in computed | self.changed:
            self.formulas.pop(name, None)
        self.counters -= computed

    def _read_scope(self, scope: ast.Module | ast.FunctionDef) -> set[str]:
        """Note the scope's formulas and counters, and return its other variables."""
        explained: set[ast.AST] = set()
        for statement in scope.body:
            if (found := assignment(statement)) and (
                read := _operands(found[1], self.changed)
            ) is not None:
                stored = [node for node in ast.walk(statement) if is_stored(node)]
                for name in (str(dotted(node)) for node in stored):
                    self.formulas.setdefault(name, set()).update(read)
                explained.update(stored)
        for node in in_scope(scope):
            if isinstance(node, ast.ImportFrom):
                self.formulas.update((each.asname or each.name, set()) for each in node.names)
            elif isinstance(node, ast.For):
                stored = [each for each in ast.walk(node.target) if is_stored(each)]
                if not any(isinstance(each, ast.Break) for each in in_scope(node)):
                    self.counters.update(str(dotted(each)) for each in stored)
                explained.update(stored)
        others = [node for node in in_scope(scope) if is_stored(node) and node not in explained]
        return {str(dotted(node)) for node in others}

    def _find_changes(self, tree: ast.Module) -> None:
        made = {
            node for statement in tree.body if assignment(statement) for node in ast.walk(statement)
        }
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and node.name in ("__init__", "__post_init__"):
                made.update(
                    each
                    for each in ast.walk(node)
                    if dotted(getattr(each, "value", node)) == "self"
                )
            if isinstance(node, ast.Module | ast.FunctionDef):
                stored = Counter(dotted(n) for n in in_scope(node) if is_stored(n))
                once = Counter(
                    dotted(n)
                    for each in node.body
                    if (found := assignment(each)) and is_constant(found[1])
                    for n in ast.walk(each)
                    if is_stored(n)
                )
                self.changed.update(
                    str(n) for n, count in stored.items() if count > max(once[n], 1)
                )
            if isinstance(node, ast.Global | ast.Nonlocal):
                self.changed.update(node.names)
            elif isinstance(node, ast.AugAssign):
                self.changed.add(_changed_name(node.target))
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _GROWING:
                self.changed.add(_changed_name(node.func.value))  # type: ignore[attr-defined]
        for node in ast.walk(tree):
            stores = isinstance(getattr(node, "ctx", None), ast.Store)
            if stores and isinstance(node, ast.Attribute | ast.Subscript) and node not in made:
                self.changed.add(_changed_name(node))

    def temporaries(self) -> set[str]:
        """The variables that a loop assigns afresh each time round, and that nothing else names."""
        whole = [statement for tree in self._trees for statement in tree.body]
        mains = dict.fromkeys(function for _, function in _mains(self._trees))
        inside, outside = set(), set()
        for statement in top_level(whole + [each for main in mains for each in main.body]):
            looping = isinstance(statement, ast.For | ast.While)
            nodes = [] if isinstance(statement, ast.FunctionDef) else in_scope(statement)
            for name in (node for node in nodes if isinstance(node, ast.Name)):
                if not looping:
                    outside.add(name.id)
                elif is_stored(name):
                    inside.add(name.id)
            if isinstance(statement, ast.For) and dotted(statement.target) not in self.counters:
                outside.add(str(dotted(statement.target)))  # It tells where the loop broke off.
        return inside - outside

    def replications(self) -> str | None:
        """The name that counts the script's own replications; empty if a number does, else None."""
        for node in (node for tree in self._trees for node in ast.walk(tree)):
            call = node.iter if isinstance(node, ast.For | ast.comprehension) else None
            if isinstance(call, ast.Call) and dotted(call.func) == "range":
                counts = [
                    name for each in call.args for name in map(dotted, ast.walk(each)) if name
                ]
                names = [dotted(node.target) or "", *counts[:1]]  # type: ignore[attr-defined]
                if any(_REPLICATION.fullmatch(last_word(name)) for name in names):
                    return counts[0] if counts else ""
        return None


_REPLICATION = re.compile(
    r"(n|no|num|number|total)?_?(of_)?(run|rep|replica(te|tion)?|repeat|seed)s?"
    r"(_?(no|num|number|id))?",
    re.IGNORECASE,
)


def _operands(formula: ast.expr, changed: set[str]) -> set[str] | None:
    """The variables that `formula` reads; None if it might draw, or reads what may change."""
    if any(_changed_name(node) in changed for node in ast.walk(formula)):
        return None
    callees = [node.func for node in ast.walk(formula) if isinstance(node, ast.Call)]
    if not all(_ARITHMETIC.fullmatch(dotted(callee) or "") for callee in callees):
        return None
    names = {node.id for node in ast.walk(formula) if isinstance(node, ast.Name)}
    return names - {str(dotted(callee)).partition(".")[0] for callee in callees}


_ARITHMETIC = re.compile(r"abs|float|int|len|max|min|round|sum|(math|np)\.\w+")


def _changed_name(target: ast.AST) -> str:
    """The key that is assigned; or the container, if the key is not written out."""
    while isinstance(target, ast.Subscript | ast.Attribute):
        key = (
            target.attr if isinstance(target, ast.Attribute) else getattr(target.slice, "value", 0)
        )
        if isinstance(key, str) and key not in ("loc", "iloc", "at", "iat"):
            return key
        target = target.value
    return getattr(target, "id", "")


def results_among(samples: Sequence[Sample], start: Sample, habits: Habits) -> list[Path]:
    """The paths that are results. `start` is what there was at a pilot's first draw."""
    paths = paths_in(samples)
    varying = {path for path in paths if differ([each.values.get(path) for each in samples])}
    lively = {path[:-1] for path in varying if len(path) > 1}

    def can_change(path: Path) -> bool:
        value = samples[0].values.get(path)
        if path in varying or (path in start.values and differ([start.values[path], value])):
            return True
        words = [key for key in path if isinstance(key, str)]
        # Attributes have owners that change for other reasons; the keys of a table don't.
        own = words[-1:] if type(words[-1]) is Attribute else words[-2:]
        # A zero among results that vary may be counted up under another name.
        tally = path[:-1] in lively and type(path[-1]) is not Attribute and not np.any(value)
        return tally or not habits.changed.isdisjoint(own)

    changing = set(filter(can_change, paths))
    late = {path for path in paths if path not in start.values and Attribute not in map(type, path)}
    steady = {path[0] for path in paths} - {path[0] for path in changing} - habits.counters
    constants = steady - {path[0] for path in late}
    for name, operands in habits.formulas.items():
        if name in steady and operands <= constants:
            constants.add(name)
    passed_over = constants | habits.counters
    found = changing | late
    return [path for path in paths if path in found and path[0] not in passed_over]


class Figure(NamedTuple):
    """A number in a script's printing: in which line, at which of its appearances, and where."""

    line: str
    appearance: int
    place: int


_NUMBER = re.compile(
    r"(?<![\w.])(-?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:[eE][-+]?\d+)?)(?!\.?\d)"
)
# A line that appears more often than this is a log, not a report.
_MOST_APPEARANCES = 6
_MOST_WORDS = 6
_CLAUSE = re.compile(r"[,;|]|\band\b")
_FILLER = re.compile("an?|are|at|be|for|in|is|of|on|the|to|was|were|with|np|float64")


def figures_in(text: str) -> dict[Figure, str]:
    """Each number in `text`, as it was printed. A line is known by its words."""
    figures, seen = {}, Counter[str]()
    for line in text.splitlines():
        pieces = _NUMBER.split(line)
        form = "\0".join(" ".join(words.split()) for words in pieces[::2])
        for place, number in enumerate(pieces[1::2]):
            figures[Figure(form, seen[form], place)] = number.replace(",", "")
        seen[form] += 1
    return figures


def reported(texts: Sequence[str]) -> Iterator[tuple[str, Figure, list[str]]]:
    """Each printed number that varies between pilots: its name, if any, its place and values."""
    pilots = [figures_in(text) for text in texts]
    counts = [Counter(figure.line for figure in own if not figure.place) for own in pilots]
    heading: list[str] = []
    for figure, first in pilots[0].items():
        appearances = {own[figure.line] for own in counts}
        pieces = figure.line.split("\0")
        # Two numbers in a row are in a table, whose columns are named elsewhere.
        if len(appearances) > 1 or max(appearances) > _MOST_APPEARANCES or "" in pieces[1:-1]:
            continue
        values, before = [own[figure] for own in pilots], pieces[figure.place]
        label = _words(_CLAUSE.split(before)[-1])
        if not label and (_words(before) or not (before or figure.place)):
            label = _words(_CLAUSE.split(pieces[figure.place + 1])[0])  # "12 customers left"
        heading = heading if figure.place else []
        if len(set(values)) > 1:
            name = "_".join(["printed", *(heading + label)[-_MOST_WORDS:]])
            yield name if label or heading else "", figure, values
        elif max(appearances) > 1:
            heading += [*_words(before), first]  # "With 3 tellers the wait is 1.52"


def logged(events: Sequence[str]) -> dict[str, Any]:
    """For each kind of line in a log of events, its count and the numbers that follow its words."""
    found: dict[str, Any] = {}
    for figure, number in figures_in("".join(events)).items() if len(events) <= MOST_EVENTS else ():
        kind = "_".join(["printed", *_words(figure.line)[:_MOST_WORDS]])
        found[f"{kind}_count"] = figure.appearance + 1
        if words := _words(figure.line.split("\0")[figure.place]):
            name = "_".join(["printed", *words[-_MOST_WORDS:]])
            found.setdefault(name, []).append(float(number))
    return found


def _words(text: str) -> list[str]:
    words = re.findall(r"[^\W\d]\w*", text.lower())
    return [word for word in words if not _FILLER.fullmatch(word)]


def is_printed_as(values: Sequence[Any], printed: Sequence[str]) -> bool:
    """Whether each pilot printed that value, or that list's mean, perhaps as a percentage."""
    if any(value is None or not np.size(value) for value in values):
        return False
    means = [float(np.mean(as_floats(value))) for value in values]
    steps = [0.51 * 10.0 ** -len(text.partition(".")[2]) for text in printed]
    return any(
        all(abs(scale * m - float(t)) <= s for m, t, s in zip(means, printed, steps, strict=True))
        for scale in (1, 100)
    )
