"""How a model that is a function is called, and how a failure is traced to its own line.

A run has three steps, between which the listener goes to work. `Target.enter` sets the process up
as the model expects it, `Target.load` gives the model's objects, and `Target.call_model` calls it.
`files.File` does the same for a script.
"""

from __future__ import annotations

import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from typing import Any

from cvreg.adoption import overrides, process
from cvreg.adoption.generators import NUMPY_GLOBAL, PYTHON_GLOBAL
from cvreg.adoption.patches import Patches
from cvreg.errors import CvregError, listing, warn
from cvreg.experiments.inspection import detached, is_installed_file, preserved

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_WRITTEN_FOR_STREAMS = "'int' object is not subscriptable"
_SEED_TOO_LARGE = "Seed must be between 0 and 2**32"
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NAME_OF_A_COUNT = re.compile(r"(n|nb|no|num|number|count)_.*|.*_count", re.IGNORECASE)
_NAME_OF_A_SEED = re.compile(
    r".*seed.*|(.*_)?(rand|random|p?rng)(_.*|state)?|_.*|[irs]|index|idx|"
    r"(run|rep|replicat(e|ion)|trial|iteration|stream)(_?(no|num|number|id|index|idx|set))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Target:
    """A function of a seed or of nothing.

    Attributes
    ----------
    factors
        The settings, whether `adopt` or a grid gave them.
    arguments, changes
        What `refreshed` made of them: the function's keywords, and values by dotted name.
    """

    function: Callable[..., Any] | None
    factors: dict[str, Any] = field(default_factory=dict)
    # Pickling ``from random import expovariate`` copies the generator behind it. These are copied
    # along, so that a worker can tell which copies stand for its own global generators.
    global_generators: tuple[Any, Any] = (PYTHON_GLOBAL, NUMPY_GLOBAL)
    quiet: bool = True
    answers: process.Answers = field(default_factory=process.Answers)
    changes: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(type(self)(None)), **state)  # A pickle of 0.2.0 has fewer fields.

    def enter(self, patches: Patches) -> None:
        """Set up what the model expects to find around it, until `patches` are undone."""
        patches.later(process.put_state, process.state())
        process.CONSOLE.begin(patches, self.quiet, self.answers)
        if self.quiet:
            process.hide_plots(patches)
        if self.changes and self.function:
            overrides.apply(patches, overrides.globals_of(self.function), self.changes)

    def imports_afresh(self, module: str) -> bool:
        """Whether importing `module` is part of every run."""
        return False

    def is_loaded(self) -> bool:
        return True

    def load(self) -> Any:
        return (self.function, self.arguments)

    def aliases(self) -> dict[int, Any]:
        return dict(
            zip(map(id, self.global_generators), (PYTHON_GLOBAL, NUMPY_GLOBAL), strict=True)
        )

    def call_model(self, loaded: Any, seed: int) -> Any:
        """The model's result. Frames of this name mark the top of the model's own stack."""
        function, arguments = loaded
        if "_taker" not in vars(self):  # A signature takes longer to read than some models to run.
            found = _seed_taker(function, arguments, str(self))
            vars(self)["_taker"] = found and (found.name, found.kind is found.POSITIONAL_ONLY)
        name, by_place = vars(self)["_taker"] or (None, False)
        named = {name: seed} if name and not by_place else {}
        mutable = [v for v in self.factors.values() if not isinstance(v, Number | str | None)]
        try:
            with refusing_silence(), preserved(*mutable):
                result = function(*[seed] * by_place, **named, **arguments)
                return detached(result) if mutable else result
        except (AttributeError, TypeError) as error:
            if "'int' object" in str(error) and named.keys() - {"seed"}:
                error.seed_argument = next(iter(named))  # type: ignore[union-attr]
            raise

    def seed_argument(self, loaded: Any) -> str | None:
        """The name under which the function that `load` gave gets the seed."""
        taker = loaded and _seed_taker(loaded[0], loaded[1], str(self))
        return taker.name if taker else None

    def refreshed(self) -> Target:
        """The target as an experiment will run it. Raises an error if a setting is of no use."""
        assert self.function is not None
        taken = _keywords(self.function)
        arguments = {
            name: value
            for name, value in self.factors.items()
            if name in taken or ("**" in taken and "." not in name)
        }
        others = {name: value for name, value in self.factors.items() if name not in arguments}
        changes = others and overrides.changes_for(self.function, others, str(self), taken)
        return replace(self, arguments=arguments, changes=changes)

    def check_arguments(self) -> None:
        """Refuse a setting that is an argument which the function ignores."""
        if self.function:
            overrides.check_arguments(self.function, self.arguments, str(self))

    def bound(self, factors: dict[str, Any]) -> Target:
        if "seed" in factors and not self.is_script:
            raise CvregError("seed cannot be a factor: each run is given its own.")
        return replace(self, factors=self.factors | factors)

    @property
    def is_script(self) -> bool:
        """Whether the result is the variables that a script leaves."""
        return False

    def identity(self) -> tuple[Any, ...]:
        """What identifies the code and its arguments to a checkpoint."""
        assert self.function is not None
        return (partial(self.function, **self.arguments) if self.arguments else self.function,)

    def __str__(self) -> str:
        function = getattr(self.function, "func", self.function)
        return getattr(function, "__name__", type(function).__name__)


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # Compiled code may not say.
        seed = inspect.Parameter("seed", inspect.Parameter.POSITIONAL_ONLY)
        return [seed, inspect.Parameter("others", inspect.Parameter.VAR_KEYWORD)]


def _keywords(function: Callable[..., Any]) -> list[str]:
    """The names of the function's arguments, with ``**`` if it takes any others."""
    return ["**" if each.kind is each.VAR_KEYWORD else each.name for each in _parameters(function)]


def _seed_taker(
    function: Callable[..., Any], arguments: dict[str, Any], model: str
) -> inspect.Parameter | None:
    """Where `function` takes the seed: as ``seed``, or as its first required argument, or not."""
    if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
        raise CvregError(
            f"{model} is one process of a simulation. Adopt the function that builds the "
            "simulation, runs it and returns its results."
        )
    free = [
        parameter
        for parameter in _parameters(function)
        if parameter.name not in arguments
        and parameter.kind in (*_POSITIONAL, parameter.KEYWORD_ONLY)
    ]
    required = [parameter for parameter in free if parameter.default is parameter.empty]
    taker = next(
        iter([parameter for parameter in free if parameter.name == "seed"] + required), None
    )
    if unfilled := [parameter.name for parameter in required if parameter is not taker]:
        assert taker is not None
        if not _NAME_OF_A_SEED.fullmatch(taker.name):
            unfilled.insert(0, taker.name)
        raise CvregError(f"{model} needs {listing(unfilled)}. Give {_as_settings(unfilled)}.")
    return taker


def _as_settings(names: list[str]) -> str:
    return "settings={" + ", ".join(f'"{name}": ...' for name in names) + "}"


def check_seed_argument(name: str | None, model: str) -> None:
    """Before any call, since a model that takes the seed for a count of customers never ends."""
    counts = bool(name and _NAME_OF_A_COUNT.fullmatch(name) and not name.endswith("seed"))
    if name and (counts or not _NAME_OF_A_SEED.fullmatch(name)):
        warn(
            f"{model} gets each run's seed, a number up to 2**31, as {name!r}"
            f"{', which seems to be a count' * counts}. If that is not a seed, give "
            f"{_as_settings([name])}. If it is, call it seed."
        )


@contextmanager
def refusing_silence() -> Iterator[None]:
    """A question that nobody answers is the user's to mend, and no failure to replay."""
    try:
        yield
    except (process.NoAnswer, SystemExit) as error:
        if isinstance(error, SystemExit) and not isinstance(error.__cause__, process.NoAnswer):
            raise
        raise CvregError(
            "The model calls input(), and there is no answer to read. Type or pipe the answers, "
            'one a line, or give the variable its value with settings={"NAME": ...}.'
            + _deepest_line(_outside_frames(error))
        ) from None


def explain(error: BaseException) -> str:
    """The error, with the deepest line of the model's own that it passed through."""
    if isinstance(error.__cause__, SystemExit):
        error = error.__cause__
    if is_refusal(error):
        return str(error)
    text, frames = f"{type(error).__name__}: {error}", _outside_frames(error)
    if not frames:
        return text
    text += _deepest_line(frames)
    if str(error) == _WRITTEN_FOR_STREAMS and "rng[" in text:
        text += "\nA model that draws from rng['name'] goes to cvreg.replicate as it is."
    elif str(error).startswith(_SEED_TOO_LARGE):
        text += (
            "\nA run's seed may be as large as 2**31. If the model multiplies it, adopt a function "
            "that passes a smaller one, such as seed % 10**7."
        )
    elif argument := getattr(error, "seed_argument", None):
        text += (
            f"\nThe run's seed, a whole number, was passed as {argument!r}. If that is something "
            "else, adopt a small function of the seed that calls this one."
        )
    elif isinstance(error, ModuleNotFoundError):
        text += f"\nThe model runs in {sys.executable}. Install that module there."
    return text


def _deepest_line(frames: list[traceback.FrameSummary]) -> str:
    frame = ([frame for frame in frames if _is_the_users(frame.filename)] or frames)[-1]
    file, cell = re.split(r"(?=, cell \d+$)|$", frame.filename, maxsplit=1)
    place = f'\n  File "{file}"{cell}, line {frame.lineno}, in {frame.name}'
    return f"{place}\n    {frame.line}" if frame.line else place


def is_refusal(error: BaseException) -> bool:
    """Whether cvreg itself turned the model down, before or after the model's own code ran."""
    return isinstance(error, CvregError) and not _outside_frames(error)


def _outside_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames: list[traceback.FrameSummary] = []
    cause: BaseException | None = error
    while cause is not None:  # SimPy raises a copy of a process's error, from the original.
        frames += traceback.extract_tb(cause.__traceback__)
        cause = cause.__cause__ if type(cause.__cause__) is type(cause) else None
    ours = (_PACKAGE, inspect.getfile(contextmanager))
    return [frame for frame in frames if not frame.filename.startswith(ours)]


def _is_the_users(filename: str) -> bool:
    return not is_installed_file(filename) and not filename.endswith((".pyx", ".pxd", ">"))
