"""Keep what a model does to the process inside its run.

A script is written for a process of its own. It changes the folder, silences warnings, replaces
``sys.stdout``, sets up logging and asks questions, and expects all that to end when it does. A
process for each run would cost more than most runs take. So each setting in `_STATE` is read before
a run and put back after it, and the standard streams are replaced by proxies that the model may
close, wrap or keep without harm to the real ones.
"""

from __future__ import annotations

import atexit
import builtins
import decimal
import inspect
import io
import linecache
import logging
import os
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from threading import get_ident
from types import FrameType
from typing import Any

import numpy as np

from cvreg.adoption.patches import Patches
from cvreg.experiments.inspection import is_installed_file

# A model's results come at the end of what it prints, after any log of events.
_MOST_WRITES = 2000
MOST_EVENTS = 200_000
_MOST_PROMPT_LINES = 12
# A loop that catches the end of input and asks again would never end.
_MOST_REFUSALS = 20
_PROCESS = inspect.CO_GENERATOR | inspect.CO_COROUTINE


def _folder() -> str | None:
    with suppress(OSError):  # It may have been deleted.
        return os.getcwd()
    return None


def _put_environment(saved: Mapping[Any, Any]) -> None:
    variables: Any = os.environ
    wanted = {variables.decodekey(key): variables.decodevalue(saved[key]) for key in saved}
    for name in variables.keys() - wanted.keys():
        del variables[name]
    variables.update(wanted)


def _put_filters(saved: list[Any]) -> None:
    warnings.resetwarnings()  # This also makes Python forget what the old filters decided.
    warnings.filters[:] = saved  # type: ignore[index]


def _put_numpy(saved: tuple[Any, ...]) -> None:
    np.seterr(**saved[0])
    np.seterrcall(saved[1])
    np.set_printoptions(**{key: saved[2][key] for key in saved[2] if key != "override_repr"})


def _arithmetic() -> tuple[Any, ...]:
    context = decimal.getcontext()
    return context.prec, context.rounding


def _put_arithmetic(saved: tuple[Any, ...]) -> None:
    context = decimal.getcontext()
    context.prec, context.rounding = saved


def _put_signals(saved: Mapping[int, Any]) -> None:
    for number, handler in saved.items():
        if handler is not None:
            signal.signal(number, handler)


def _loggers() -> Iterator[logging.Logger]:
    yield logging.root
    named = list(logging.root.manager.loggerDict.values())
    yield from (logger for logger in named if isinstance(logger, logging.Logger))


def _logging() -> tuple[int, dict[logging.Logger, tuple[Any, ...]]]:
    return logging.root.manager.disable, {
        logger: (logger.handlers[:], logger.level, logger.propagate, logger.disabled)
        for logger in _loggers()
        if logger.handlers or logger.level or logger.disabled or not logger.propagate
    }


def _put_logging(saved: tuple[int, dict[logging.Logger, tuple[Any, ...]]]) -> None:
    for logger in _loggers():
        # A library that was first imported during the run keeps the handler that silences it.
        silent = [each for each in logger.handlers if type(each) is logging.NullHandler]
        before = saved[1].get(logger, (silent, logging.NOTSET, True, False))
        logger.handlers, logger.level, logger.propagate, logger.disabled = before[0][:], *before[1:]
    logging.disable(saved[0])


class _PandasOptions:
    """pandas has no call that reads all its options, and a copy costs more than a comparison."""

    copy: Any = None

    def __call__(self) -> Any:
        now = getattr(sys.modules.get("pandas._config.config"), "_global_config", None)
        if now != self.copy:
            self.copy = deepcopy(now)
        return self.copy

    def put(self, saved: dict[str, Any], prefix: str = "") -> None:
        now = self()
        for key in filter(None, prefix.split(".")):
            now = now[key]
        for key, value in saved.items():
            if isinstance(value, dict):
                self.put(value, f"{prefix}{key}.")
            elif now[key] != value:
                sys.modules["pandas"].set_option(prefix + key, value)


def _plot_style() -> dict[str, Any] | None:
    style = getattr(sys.modules.get("matplotlib"), "rcParams", None)
    # Reading the backend through rcParams would choose one.
    return style and {**dict(dict.items(style)), "backend": None}


def _put_plot_style(saved: dict[str, Any]) -> None:
    style = sys.modules["matplotlib"].rcParams
    dict.update(style, {key: saved[key] for key in saved if key != "backend"})


_PANDAS = _PandasOptions()
# How to read each setting of the process, and how to put it back. None is one that can't be read.
_STATE: dict[str, tuple[Callable[[], Any], Callable[[Any], object]]] = {
    "folder": (_folder, os.chdir),
    "path": (lambda: sys.path[:], lambda saved: setattr(sys, "path", saved[:])),
    "environment": (lambda: dict(getattr(os.environ, "_data", {})), _put_environment),
    "warnings": (lambda: list(warnings.filters), _put_filters),
    "numpy": (lambda: (np.geterr(), np.geterrcall(), np.get_printoptions()), _put_numpy),
    "decimal": (_arithmetic, _put_arithmetic),
    "recursion": (sys.getrecursionlimit, sys.setrecursionlimit),
    "errors": (lambda: sys.excepthook, lambda saved: setattr(sys, "excepthook", saved)),
    "signals": (
        lambda: {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)},
        _put_signals,
    ),
    "logging": (_logging, _put_logging),
    "pandas": (_PANDAS, _PANDAS.put),
    "plots": (_plot_style, _put_plot_style),
}


def state() -> dict[str, Any]:
    """The settings of the process that a model may change."""
    return {name: read() for name, (read, _) in _STATE.items()}


def put_state(wanted: Mapping[str, Any]) -> None:
    """Give the process these settings, as `state` read them."""
    for name, value in wanted.items():
        read, put = _STATE[name]
        if value is not None and read() != value:
            put(value)


def begin_logging_afresh(patches: Patches) -> None:
    """A script finds logging unconfigured, and the handlers that it makes end with it."""
    old = {handler for logger in _loggers() for handler in logger.handlers}

    def close_handlers() -> None:
        for handler in {each for logger in _loggers() for each in logger.handlers} - old:
            handler.close()

    patches.later(close_handlers)
    if logging.root.handlers or logging.root.level != logging.WARNING:
        logging.root.handlers = []
        logging.root.setLevel(logging.WARNING)


@contextmanager
def exit_functions() -> Iterator[None]:
    """Call at the end of a script what it has registered to be called at exit."""
    register, stack = atexit.register, ExitStack()

    def for_this_run(function: Any, /, *given: Any, **named: Any) -> Any:
        ours = not is_installed_file(sys._getframe(1).f_code.co_filename)
        return (stack.callback if ours else register)(function, *given, **named)

    try:
        atexit.register = for_this_run  # type: ignore[assignment]
        with stack:
            yield
    finally:
        atexit.register = register


class NoAnswer(EOFError):
    """The model asked for input, and there was none."""


@dataclass
class Answers:
    """The lines of standard input that a model has read. Only the process that adopted it asks."""

    lines: list[str] = field(default_factory=list)
    process: int = field(default_factory=os.getpid)


class Console:
    """What the standard streams do during the present run. A process has one run at a time.

    Attributes
    ----------
    printed
        The latest writes to standard output, but none from inside a simulation's processes.
    events
        The writes from inside them, up to one more than `MOST_EVENTS`.
    """

    def __init__(self) -> None:
        self.thread: int | None = None
        self.quiet = False
        self.printed: deque[str] = deque(maxlen=_MOST_WRITES)
        self.events: list[str] = []
        self._prompt: deque[str] = deque(maxlen=4 * _MOST_PROMPT_LINES)
        self._answers, self._read = Answers(), 0
        self._real: dict[str, Any] = {}
        self._input = builtins.input

    def begin(self, patches: Patches, quiet: bool, answers: Answers) -> None:
        self._real = {name: getattr(sys, name) for name in ("stdin", "stdout", "stderr")}
        self._input, self._answers, self._read, self.quiet = builtins.input, answers, 0, quiet
        self.printed.clear()
        self.events = []
        self._prompt.clear()
        patches.later(setattr, self, "thread", None)
        self.thread = get_ident()
        patches.set(sys, "stdin", _Input(sys.stdin))
        patches.set(sys, "stdout", _Output(sys.stdout, kept=True))
        patches.set(sys, "stderr", _Output(sys.stderr))
        patches.set(builtins, "input", self.input)
        show_warning = warnings.showwarning

        def show_aloud(*given: Any, **named: Any) -> None:
            with self._aloud():
                show_warning(*given, **named)

        patches.set(warnings, "showwarning", show_aloud)

    def keep(self, text: str, frame: FrameType | None) -> None:
        """Note what the code in `frame` has printed."""
        self._prompt.append(text)
        if frame and "-packages" in frame.f_code.co_filename:  # a library's own report
            return
        while frame and frame.f_code.co_name != "call_model":
            if frame.f_code.co_flags & _PROCESS:
                if len(self.events) <= MOST_EVENTS:
                    self.events.append(text)
                return
            frame = frame.f_back
        self.printed.append(text)

    def input(self, prompt: object = "") -> str:
        """Stands in for the built-in function, which a notebook's kernel has replaced too."""
        if get_ident() != self.thread or sys._getframe(1).f_globals.get("__name__") in _DEBUGGERS:
            with self._aloud():
                return self._input(prompt)
        self._prompt.append(str(prompt))
        if line := sys.stdin.readline():
            return line.removesuffix("\n")
        caller = sys._getframe(1)
        line = linecache.getline(caller.f_code.co_filename, caller.f_lineno)
        if line.lstrip().startswith("input("):  # a pause, whose answer is not kept
            return ""
        if self._read > len(self._answers.lines) + _MOST_REFUSALS:
            raise SystemExit from NoAnswer()
        raise NoAnswer

    def line(self) -> str:
        """The next line of input: the one that earlier runs got, or else a new one."""
        lines = self._answers.lines
        ended = lines[-1:] == [""] or os.getpid() != self._answers.process
        if self._read >= len(lines) and not ended:
            lines.append(self._ask())
        self._prompt.clear()
        self._read += 1
        return lines[self._read - 1] if self._read <= len(lines) else ""

    def _ask(self) -> str:
        # A question is often printed first, and asked with no prompt.
        shown = "".join(self._prompt).splitlines(keepends=True)
        prompt = "".join(shown[-_MOST_PROMPT_LINES if self.quiet else -1 :])
        with self._aloud(), suppress(EOFError, OSError, NotImplementedError, AttributeError):
            if getattr(self._input, "__self__", None) is not builtins:
                return f"{self._input(prompt)}\n"
            print(prompt, end="", file=sys.stderr, flush=True)
            line = str(sys.stdin.readline())
            if not sys.stdin.isatty():  # No terminal has echoed the answer.
                print(line.rstrip("\n"), file=sys.stderr)
            return line
        return ""

    @contextmanager
    def _aloud(self) -> Iterator[None]:
        streams = Patches()
        try:
            for name, stream in self._real.items():
                streams.set(sys, name, stream)
            yield
        finally:
            streams.undo()


_DEBUGGERS = ("cmd", "pdb")
CONSOLE = Console()


class _Input(io.TextIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return CONSOLE.line() if get_ident() == CONSOLE.thread else self._stream.readline(size)

    def read(self, size: int | None = -1, /) -> str:
        return "".join(iter(self.readline, ""))


class _Output:
    """A stream that is silent for a quiet model's thread. A log handler may keep it for later."""

    closed = False

    def __init__(self, stream: Any, kept: bool = False) -> None:
        self._stream, self._kept = stream, kept

    def write(self, text: Any) -> int:
        if get_ident() == CONSOLE.thread:
            if self._kept:
                CONSOLE.keep(text, sys._getframe(1))
            if CONSOLE.quiet:
                return len(text)
        return len(text) if self._stream is None else int(self._stream.write(text) or 0)

    def writelines(self, lines: Any) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        if self._stream is not None:
            self._stream.flush()

    @property
    def buffer(self) -> _Bytes:
        return _Bytes(self)

    def detach(self) -> _Bytes:
        return self.buffer

    def fileno(self) -> int:
        return _spare_descriptor(None if CONSOLE.quiet else self._stream.fileno())

    def close(self) -> None:
        """The real stream stays open."""

    def reconfigure(self, **settings: Any) -> None:
        """The real stream stays as it is."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Bytes(io.RawIOBase):
    """What a model that chooses its own encoding wraps."""

    def __init__(self, text: _Output) -> None:
        # The wrapper may hold text back until after the run.
        self._text, self._muted = text, CONSOLE.quiet and get_ident() == CONSOLE.thread

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        if not self._muted or get_ident() == CONSOLE.thread:
            self._text.write(bytes(data).decode(errors="replace"))
        return len(data)


_SPARES: dict[int | None, tuple[int, os.stat_result]] = {}


def _spare_descriptor(real: int | None) -> int:
    """A copy of a descriptor, or one that discards. Whoever opens it as a file will close it."""
    with suppress(KeyError, OSError):
        spare, opened = _SPARES[real]
        if os.path.samestat(os.fstat(spare), opened):
            return spare
    spare = os.open(os.devnull, os.O_WRONLY) if real is None else os.dup(real)
    _SPARES[real] = spare, os.fstat(spare)
    return spare


def hide_plots(patches: Patches) -> None:
    """A window would stop every run until it was closed, and a browser would get a tab for each."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        patches.later(_close_new_figures, pyplot, set(pyplot.get_fignums()))
        for owner, name in ((pyplot, "show"), (pyplot, "pause"), (pyplot.Figure, "show")):
            patches.set(owner, name, _do_nothing)
    if plotly := sys.modules.get("plotly.io"):
        patches.set(plotly, "show", _do_nothing)


def _do_nothing(*given: Any, **named: Any) -> None:
    return None


def _close_new_figures(pyplot: Any, old: set[int]) -> None:
    for number in set(pyplot.get_fignums()) - old:
        pyplot.close(number)


@dataclass
class Traffic:
    """The files that a run writes, and those of them that it then reads."""

    written: dict[str, None] = field(default_factory=dict)
    read_back: dict[str, None] = field(default_factory=dict)

    def install(self, patches: Patches) -> None:
        original = builtins.open

        def watched(file: Any, mode: str = "r", *given: Any, **named: Any) -> Any:
            if isinstance(file, str | os.PathLike):
                path = os.path.abspath(file)
                if set(mode) & set("wax+"):
                    self.written[path] = None
                elif path in self.written:
                    self.read_back[path] = None
            return original(file, mode, *given, **named)

        patches.set(builtins, "open", watched)
        patches.set(io, "open", watched)
