"""A model that is given as a path: a script, a notebook, or a function in a file.

A script runs as ``python script.py`` would run it from its own folder: in a new module that is
``__main__``, with its folder first on the path. The modules beside it are its own. They are in
``sys.modules`` only during a run, since the caller or another model may have a ``config.py`` too,
and a script imports them afresh in each run.
"""

from __future__ import annotations
import __future__

import ast
import copy
import importlib
import inspect
import linecache
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from cvreg.adoption import process, settings
from cvreg.adoption.patches import Patches
from cvreg.adoption.scripts import KEEPER, Habits, Keeper, Leftovers, keep_variables, only_defines
from cvreg.adoption.targets import Target, refusing_silence
from cvreg.adoption.texts import Part, dotted, imports_in, in_scope, neighbours, read_model
from cvreg.errors import CvregError, suggest, warn
from cvreg.experiments.inspection import is_installed_file

# What a model may draw with, and the module whose windows must then stay shut.
_PLOTTERS = {"matplotlib": "matplotlib.pyplot", "pylab": "pylab", "plotly": "plotly.io"}


@dataclass
class _Loaded:
    """A file whose function is adopted: its modules, and what loading did to the process."""

    modules: dict[str, ModuleType]
    state: dict[str, Any]


_LOADED: dict[tuple[Any, ...], _Loaded] = {}


@dataclass(frozen=True)
class File(Target):
    """A script, or the function called `name` in a file. Workers get the text that was read.

    Attributes
    ----------
    parts, modules
        The file or its cells, and the modules beside it that it imports.
    skipped
        A notebook's lines that are not Python.
    version
        The code of all those, without comments or layout.
    folder
        The working directory of a run.
    plotters
        The plotting modules that the code imports.
    key
        Tells apart the values of `changes`, for a function's module is loaded once with each.
    objection
        Why only the process that adopted it may run it, if that is so.
    """

    path: str = ""
    name: str | None = None
    parts: tuple[Part, ...] = ()
    modules: tuple[Part, ...] = ()
    skipped: tuple[str, ...] = ()
    version: tuple[str, ...] = ()
    folder: str = os.curdir
    plotters: tuple[str, ...] = ()
    key: bytes = b""
    objection: str = ""

    @property
    def is_script(self) -> bool:
        return self.name is None

    def refreshed(self) -> File:
        parts, skipped = read_model(self.path)
        seen: set[Path] = set()
        modules = tuple(each for part in parts for each in neighbours(part, self._home, seen))
        trees = [part.tree() for part in parts + modules]
        packages = {name.partition(".")[0] for tree in trees for name in imports_in(tree)}
        read = replace(
            self,
            parts=parts,
            modules=modules,
            skipped=tuple(skipped),
            version=tuple(map(ast.unparse, trees)),
            folder=self._folder_for(trees),
            plotters=tuple(_PLOTTERS[name] for name in sorted(packages & _PLOTTERS.keys())),
        )
        read = read._with_settings_sorted() if self.factors else read
        known = {*read._packages, read._module_name}
        if any(name.partition(".")[0] not in known for name in read._loaded().modules):
            read.unload()  # Modules from another folder were not read here, and may have changed.
        return read

    def _folder_for(self, trees: list[ast.Module]) -> str:
        """The file's own folder, unless the paths that it names lead as well from the caller's."""
        values = [getattr(node, "value", None) for tree in trees for node in ast.walk(tree)]
        texts = [v for v in (*values, *self.factors.values()) if isinstance(v, str | os.PathLike)]
        paths = {path for path in map(str, texts) if path.strip("./\\") and not os.path.isabs(path)}

        def leads(folder: Path) -> tuple[int, int]:
            """A bare word counts for less, since "data" may be no path at all."""
            found = [path for path in paths if os.path.exists(folder / path)]
            return sum(not path.isidentifier() for path in found), len(found)

        here = leads(Path())
        return os.getcwd() if any(here) and here >= leads(self._home) else str(self._home)

    def _with_settings_sorted(self) -> File:
        """With each setting as an argument of the function, or as a change to the code."""
        code, function = self._code(), self._function()
        given = function.args if function else None
        taken = [each.arg for each in given.args + given.kwonlyargs] if given else []

        def is_argument(name: str) -> bool:
            if self.is_script or not name.isidentifier():
                return False
            return name in taken or bool(given.kwarg) if given else not code.matches(name)

        arguments = {name: value for name, value in self.factors.items() if is_argument(name)}
        changes = {name: value for name, value in self.factors.items() if name not in arguments}
        for name in changes:
            code.resolve(name, str(self), taken)
        try:
            key = pickle.dumps(changes)
        except Exception:
            key = uuid.uuid4().bytes
        return replace(self, arguments=arguments, changes=changes, key=key)

    def check_arguments(self) -> None:
        if function := self._function():
            settings.check_read(function, self.arguments, str(self))

    def _functions(self) -> dict[str, ast.FunctionDef]:
        statements = [statement for part in self.parts for statement in part.tree().body]
        return {each.name: each for each in statements if isinstance(each, ast.FunctionDef)}

    def _function(self) -> ast.FunctionDef | None:
        return self._functions().get(str(self.name))

    def outermost_functions(self) -> list[str]:
        """The functions that nothing else in the file names, but for a simulation's processes."""
        trees = [part.tree() for part in self.parts]
        named = {dotted(node) for tree in trees for node in ast.walk(tree)}
        return [
            name
            for name, function in self._functions().items()
            if name not in named and not any(isinstance(n, ast.Yield) for n in in_scope(function))
        ]

    def runnable(self) -> File:
        """A script that does nothing but define one model stands for that function."""
        if self.is_script and all(only_defines(part.tree()) for part in self.parts):
            functions = self.outermost_functions()
            if len(functions) == 1:
                warn(f"{self} only defines functions, so {self}:{functions[0]} is run.")
                return replace(self, name=functions[0])
        return self

    def _code(self) -> settings.Code:
        return _code(self.parts, self.modules, self._home, self.name)

    def habits(self) -> Habits:
        return Habits([part.tree() for part in self.parts], [part.tree() for part in self.modules])

    def can_set(self, name: str) -> bool:
        with suppress(CvregError):
            return bool(self._code().resolve(name, str(self)))
        return False

    @cached_property
    def _home(self) -> Path:
        return Path(self.path).parent

    @cached_property
    def _packages(self) -> set[str]:
        """The top-level names under which the modules beside the file are imported."""
        names = {_module_name(part, self._home) for part in self.modules if part.name != self.path}
        return {name.partition(".")[0] for name in names} - {"cvreg"}

    def _compiled(self) -> dict[str, CodeType]:
        return _compiled(
            self.parts, self.modules, self._home, self.name, tuple(self.changes), str(self)
        )

    def enter(self, patches: Patches) -> None:
        if self.objection and os.getpid() != self.answers.process:
            raise CvregError(self.objection)
        for module in self.plotters if self.quiet else ():
            with suppress(ImportError):  # The model will meet the error itself.
                importlib.import_module(module)
        super().enter(patches)
        with suppress(OSError):  # A worker on another machine has the text, but not the folder.
            os.chdir(self.folder)
        patches.set(sys, "path", [str(self._home), *sys.path])
        patches.set(sys, "argv", [self.path])
        patches.set(sys, "meta_path", [_Finder(self), *sys.meta_path])
        loaded = self._loaded()
        self._hide_namesakes(patches)
        patches.later(self._put_away, set(sys.modules), set(sys.path[1:]), loaded.modules)
        sys.modules.update(loaded.modules | sys.modules)
        process.put_state(loaded.state)
        if self.is_script:
            process.begin_logging_afresh(patches)

    def _loaded(self) -> _Loaded:
        key = (self.path, self.parts, self.modules, self.key)
        return _Loaded({}, {}) if self.is_script else _LOADED.setdefault(key, _Loaded({}, {}))

    def unload(self) -> None:
        """Make the next run import the function's file afresh."""
        self._loaded().modules.clear()

    def _hide_namesakes(self, patches: Patches) -> None:
        """Set aside the caller's modules that have the names of the model's own."""
        for package in self._packages & sys.modules.keys():
            file = str(getattr(sys.modules[package], "__file__", None))
            if self.is_script or not file.startswith(str(self._home / package)):
                names = [name for name in sys.modules if name.partition(".")[0] == package]
                patches.later(sys.modules.update, {name: sys.modules[name] for name in names})
                for name in names:
                    del sys.modules[name]

    def _put_away(self, before: set[str], path: set[str], own: dict[str, ModuleType]) -> None:
        folders = {os.path.abspath(folder) for folder in sys.path if folder not in path}
        new = sys.modules.keys() - before
        # A namespace package can tell its folders only while its parent is there.
        for name in [name for name in new if _is_from(name, folders | {str(self._home)})]:
            own[name] = sys.modules.pop(name)
        if self._module_name in new:
            own[self._module_name] = sys.modules.pop(self._module_name)

    def imports_afresh(self, module: str) -> bool:
        return self.is_script and module.partition(".")[0] in self._packages

    def is_loaded(self) -> bool:
        return self.is_script or self._module_name in sys.modules

    @property
    def _module_name(self) -> str:
        # Dataclasses look their module up by name, and the file's own may be taken.
        return f"adopted_{Path(self.path).stem}"

    def load(self) -> Any:
        if self.name is None:
            return None
        if not self.is_loaded():
            self._import()
        variables = vars(sys.modules[self._module_name])
        if not callable(variables.get(self.name)):
            known = [name for name, value in variables.items() if inspect.isfunction(value)]
            raise CvregError(
                f"{Path(self.path).name} has no function {self.name!r}. {suggest(self.name, known)}"
            )
        return (variables[self.name], self.arguments)

    def _import(self) -> None:
        before = process.state()
        module = sys.modules[self._module_name] = self._new_module(self._module_name)
        try:
            with refusing_silence():
                for part in self.parts:
                    exec(self._compiled()[part.name], vars(module))
        except BaseException:
            del sys.modules[self._module_name]
            raise
        # The module will not be run again, so each later run starts from what it has set.
        after = process.state()
        self._loaded().state = {name: after[name] for name in after if after[name] != before[name]}

    def _new_module(self, name: str) -> ModuleType:
        module = ModuleType(name)
        vars(module).update({"__file__": self.path, settings.HOOK: self.setting})
        if self.parts[0].name != self.path:
            vars(module).update(_NOTEBOOK)
            for part in self.parts:  # so that a traceback can show the line
                lines = part.text.splitlines(keepends=True)
                linecache.cache[part.name] = (len(part.text), None, lines, part.name)
        return module

    def setting(self, name: str) -> Any:
        """A value for the code. A list or a table that it changes must not reach the next run."""
        value = self.changes[name]
        with suppress(Exception):
            return copy.deepcopy(value)
        return value

    def call_model(self, loaded: Any, seed: int) -> Any:
        if loaded is not None:
            return super().call_model(loaded, seed)
        callers, module, compiled = (
            sys.modules["__main__"],
            self._new_module("__main__"),
            self._compiled(),
        )
        setattr(module, KEEPER, Keeper())
        try:
            sys.modules["__main__"] = module
            with refusing_silence(), process.exit_functions():
                for part in self.parts:
                    exec(compiled[part.name], vars(module))
        except SystemExit as stop:
            # ``sys.exit(main())`` passes on whatever main returns, which may be its results.
            if isinstance(stop.code, int | str) and stop.code != 0:
                raise
        finally:
            sys.modules["__main__"] = callers
        return variables_in(module)

    def identity(self) -> tuple[Any, ...]:
        return (*self.version, self.name, *sorted(self.arguments.items()))

    def __str__(self) -> str:
        return Path(self.path).name + (f":{self.name}" if self.name else "")


class _Shell:
    """Takes the calls that a notebook makes to IPython, and does nothing."""

    def __getattr__(self, name: str) -> Any:
        return lambda *given, **named: None


_NOTEBOOK = {"display": lambda *shown, **options: print(*shown), "get_ipython": _Shell}


def variables_in(module: ModuleType) -> Leftovers:
    """What the script that runs, or ran, as `module` has to show."""
    with suppress(Exception):  # It may be any object of the script's.
        sys.stdout.flush()
    keeper: Keeper = getattr(module, KEEPER)
    found = keeper.leftovers(vars(module))
    found.printed = "".join(map(str, process.CONSOLE.printed))
    found.events = process.CONSOLE.events
    return found


class _Finder:
    """Imports the modules beside a file from the text that was read, with the settings in it."""

    def __init__(self, file: File) -> None:
        self._file = file

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in self._file._packages or name in sys.builtin_module_names:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and spec.origin in self._file._compiled():
            spec.loader = _Loader(name, spec.origin)
            spec.loader.file = self._file
        return spec


class _Loader(SourceFileLoader):
    file: File

    def exec_module(self, module: ModuleType) -> None:
        vars(module)[settings.HOOK] = self.file.setting
        exec(self.file._compiled()[self.path], vars(module))


def _is_from(name: str, folders: set[str]) -> bool:
    """Whether the module `name` is Python text that was found in one of `folders`."""
    package, module = name.partition(".")[0], sys.modules[name]
    spec = getattr(module, "__spec__", None)
    if spec is None or package == "cvreg":
        return False
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    stems = tuple(os.path.join(folder, package) for folder in folders)
    # Compiled modules cannot be imported twice.
    python = not spec.origin or spec.origin.endswith(".py")
    return python and any(
        os.path.abspath(place).startswith(stems) and not is_installed_file(place)
        for place in places
    )


def _module_name(part: Part, home: Path) -> str:
    return re.sub(
        r"\.__init__$", "", ".".join(Path(part.name).relative_to(home).with_suffix("").parts)
    )


def _code(
    parts: Sequence[Part], modules: Sequence[Part], home: Path, function: str | None
) -> settings.Code:
    own = {part.name for part in parts}
    names = {part.name: _module_name(part, home) for part in modules if part.name not in own}
    trees = {part.name: part.tree() for part in (*parts, *modules)}
    return settings.Code(trees, names, [function] if function else None)


@lru_cache(maxsize=16)
def _compiled(
    parts: tuple[Part, ...],
    modules: tuple[Part, ...],
    home: Path,
    function: str | None,
    changed: tuple[str, ...],
    model: str,
) -> dict[str, CodeType]:
    code = _code(parts, modules, home, function)
    settings.edit(code, changed, model)
    if function is None:
        keep_variables([code.trees[part.name] for part in parts])
    compiled = dict(_in_turn(code, parts))
    for module in modules:
        compiled = dict(_in_turn(code, [module])) | compiled
    return compiled


def _in_turn(code: settings.Code, parts: Sequence[Part]) -> Iterator[tuple[str, CodeType]]:
    """Compile parts that share a module. An import from ``__future__`` holds for later cells."""
    flags = 0
    for part in parts:
        compiled = compile(code.trees[part.name], part.name, "exec", flags, dont_inherit=True)
        flags |= compiled.co_flags & __future__.annotations.compiler_flag
        yield part.name, compiled


def split_path(model: str | os.PathLike[str]) -> tuple[str, str | None]:
    """The file and the function of ``clinic.py:single_run``. A path may have colons of its own."""
    text = os.path.expanduser(model)
    path, colon, name = text.rpartition(":")
    if not colon or not name.isidentifier() or os.path.isfile(text):
        return os.path.abspath(text), None
    return os.path.abspath(path), name
