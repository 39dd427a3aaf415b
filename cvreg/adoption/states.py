"""Find a model's clock and states, which make the controls far stronger.

A simulator's clock and queues are found as it makes them. A hand-written event loop has only
variables, so those that the user names are read from the model's frames at each draw.

Any number that the model held before a draw is a valid weight for it. So a state that is misread,
stale or missing costs precision, and never biases an estimate.
"""

from __future__ import annotations

import inspect
import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial, wraps
from threading import get_ident
from types import CodeType, FrameType
from typing import Any

import numpy as np

from cvreg.adoption.draws import Uniform
from cvreg.adoption.listener import THREAD
from cvreg.adoption.patches import Patches
from cvreg.adoption.plan import Plan
from cvreg.adoption.sites import Call, is_entry, is_library, is_ours, package_of
from cvreg.arrays.values import as_float
from cvreg.streams.named import Streams, recorder_of

# More resources than this under one name are watched as their sum, which is read at every draw.
_MOST_APART, _MOST_SUMMED = 6, 20
_NUMBERS = (int, float, np.integer, np.floating)
Reader = Callable[[], float]


class Watch:
    """The clock and states that one run has made so far.

    Attributes
    ----------
    now
        The present simulation's time; None until there is one.
    counts
        How many states were made under each name.
    used
        The simulators of which it made an object.
    patches, thread
        Those of the run.
    variables
        Those that ``clock=`` and ``watch=`` name, if they name any.
    """

    def __init__(self, rng: Streams, plan: Plan, patches: Patches) -> None:
        self._recorder, self._plan = recorder_of(rng), plan
        self.patches, self.thread = patches, get_ident()
        self.now: Reader | None = None
        self.counts: Counter[str] = Counter()
        self.used: set[str] = set()
        self.variables: Variables | None = None
        self._sums: dict[str, list[Reader]] = {}
        self._installed: set[str] = set()

    def install(self) -> None:
        """Watch the simulators that are loaded. Call it again after another has been imported."""
        for name in self._plan.simulators - self._installed:
            if name in sys.modules:
                self._installed.add(name)
                _SIMULATORS[name](self, sys.modules[name])

    def follow_variables(self) -> None:
        clock, states = self._plan.options.clock, self._plan.options.watch
        if not (clock or states):
            return
        self.variables = Variables((clock, *states) if clock else states)
        self.patches.later(setattr, self.variables, "running", False)
        readers = self.variables.readers()
        if clock:
            self.now = readers.pop(0)
        if self._recorder:
            self._recorder.watch(self.now, dict(zip(states, readers, strict=True)))

    def clock(self, now: Reader, environment: Any = None) -> None:
        if self._plan.options.clock:
            return
        self.now = now
        if self._recorder:
            self._recorder.watch(environment or now, {})

    def state(self, name: str, read: Reader, resource: Any = None) -> None:
        self.counts[name] += 1
        count, expected = self.counts[name], self._plan.resources.get(name, 1)
        if not self._recorder:
            return
        if max(count, expected) <= _MOST_APART:
            numbered = f"{name} {count}" if max(count, expected) > 1 else name
            self._recorder.watch(None, {numbered: read if resource is None else resource})
        elif name not in self._sums:
            readers = self._sums[name] = [read]
            self._recorder.watch(None, {f"{name} (all)": lambda: sum([r() for r in readers])})
        elif len(self._sums[name]) < _MOST_SUMMED:
            self._sums[name].append(read)

    def when_made(self, kind: type, action: Callable[[Any], object], early: bool = False) -> None:
        """Call `action` with each new instance, after its ``__init__`` unless `early`."""
        original = kind.__init__  # type: ignore[misc]

        @wraps(original)
        def __init__(instance: Any, /, *given: Any, **named: Any) -> None:
            self.used.add(kind.__module__.partition(".")[0])
            if early and get_ident() == self.thread:
                action(instance)
            original(instance, *given, **named)
            if not early and get_ident() == self.thread:
                action(instance)

        self.patches.set(kind, "__init__", __init__)

    def label_draws(self, kind: type, method: str, label: str, key: str) -> None:
        """Name the draws made inside `method` by `label`, filled in with `key`.

        That is an expression, in which ``{0}`` is the instance and ``{1}`` its first argument.
        """
        original = getattr(kind, method)
        if original.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
            return  # Someone else has wrapped it.
        labelled = _labeller(original.__code__, key)(original, THREAD, {}, label)
        self.patches.set(kind, method, wraps(original)(labelled))


@cache
def _labeller(code: CodeType, key: str) -> Callable[..., Any]:
    """Makes wrappers with the method's own parameters, which cost a third of ``*given``."""
    names = code.co_varnames[: code.co_argcount]
    source = f"""
def make(original, thread, trees, label):
    def labelled({", ".join(names)}):
        outer, at = thread.sites, {key.format(*names)}
        if thread.listener is None:
            return original({", ".join(names)})
        if at not in trees:
            trees[at] = thread.listener.sites_of(label.format(at))
        thread.sites = trees[at]
        try:
            return original({", ".join(names)})
        finally:
            thread.sites = outer
    labelled.__defaults__ = original.__defaults__
    return labelled
"""
    namespace = {"__name__": __name__}
    exec(compile(source, __file__, "exec"), namespace)
    return namespace["make"]  # type: ignore[return-value]


# Variables


class Variables:
    """Reads expressions such as ``self.stock`` in the model's frames, from the innermost outwards.

    One that is out of reach at a draw is read from the object that last held it.

    Attributes
    ----------
    found
        The names that have given a number.
    rises, falls
        How often the first of them has gone up and down.
    known
        The variables of the code that has drawn, for an error to suggest.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.found: set[str] = set()
        self.rises = self.falls = 0
        self.running = True  # After the run, the frames are no longer the model's.
        self.known: dict[str, None] = {}
        self._roots = [re.split(r"[.\[]", name)[0] for name in names]
        # `Options` has checked that each is only a name with attributes and constant keys.
        self._getters = [
            eval(f"lambda {root}: {name}") for root, name in zip(self._roots, names, strict=True)
        ]
        self._holders: list[Any] = [None] * len(names)
        self._values = [math.nan] * len(names)
        self._locals: dict[int, tuple[Any, list[int] | None]] = {}
        self._globals: dict[int, dict[str, Any]] = {}

    def readers(self) -> list[Reader]:
        """One for each name. The first reads them all, and must be called first."""
        return [
            self._read,
            *(partial(self._values.__getitem__, at) for at in range(1, len(self.names))),
        ]

    def _read(self) -> float:
        wanted, before = set(range(len(self.names))), self._values[0]
        frame: FrameType | None = sys._getframe(2) if self.running else None
        while frame and wanted:
            _, held = self._locals.get(id(frame.f_code)) or self._meet(frame)
            if held is None:
                break
            if held:
                self._take(frame.f_locals, held, wanted)
            frame = frame.f_back
        if wanted:
            for variables in self._globals.values():
                self._take(variables, list(wanted), wanted)
            for at in wanted:
                self._evaluate(at, self._holders[at])
        self.rises += self._values[0] > before
        self.falls += self._values[0] < before
        return self._values[0]

    def _meet(self, frame: FrameType) -> tuple[Any, list[int] | None]:
        """The frame's code, and the names that begin with a local of it. None ends the search."""
        code, held = frame.f_code, list[int]()
        if not is_library(frame):
            own = (*code.co_varnames, *code.co_cellvars, *code.co_freevars)
            held = [at for at, root in enumerate(self._roots) if root in own]
            self._globals[id(frame.f_globals)] = frame.f_globals
            self.known |= dict.fromkeys((*own, *frame.f_globals.keys() & set(code.co_names)))
        self._locals[id(code)] = code, None if is_entry(code) else held
        return self._locals[id(code)]

    def _take(self, variables: Any, held: list[int], wanted: set[int]) -> None:
        for at in held:
            if at in wanted and self._evaluate(at, variables.get(self._roots[at])):
                wanted.remove(at)

    def _evaluate(self, at: int, holder: Any) -> bool:
        try:
            value = self._getters[at](holder)
            self._values[at] = value if type(value) is float or type(value) is int else _size(value)
        except Exception:  # It is another object of the same name, or has no value yet.
            return False
        self._holders[at] = holder
        self.found.add(self.names[at])
        return True


def _size(value: Any) -> float:
    """A number, or the length of a collection. Raises an error for anything else."""
    if isinstance(
        value, Uniform
    ):  # Its comparison is yet to be recorded, and no state may know it.
        return math.nan
    if hasattr(value, "qsize"):
        return value.qsize()
    if value is None or isinstance(value, str):
        raise TypeError
    sized = hasattr(value, "__len__") and getattr(value, "ndim", None) != 0
    return len(value) if sized else as_float(value, "It", clock=True)


# Simulators


def maker(instance: Any) -> FrameType:
    """The frame that asked for `instance`, beyond its own and its base classes' ``__init__``."""
    frame = sys._getframe(1)
    while frame.f_back and (is_ours(frame.f_code) or _is_initialising(frame, instance)):
        frame = frame.f_back
    return frame


def _is_initialising(frame: FrameType, instance: Any) -> bool:
    code = frame.f_code
    if code.co_name != "__init__" or not code.co_argcount:
        return False
    return frame.f_locals.get(code.co_varnames[0]) is instance


def variable_for(instance: Any) -> str:
    """The model's name for an object that it is making."""
    frame = maker(instance)
    return Call(frame.f_code, frame.f_lasti).target() or type(instance).__name__.lower()


def _simpy(watch: Watch, simpy: Any) -> None:
    def resource(made: Any) -> None:
        watch.state(variable_for(made), lambda: len(made.users) + len(made.queue), made)

    watch.when_made(simpy.Environment, lambda env: watch.clock(lambda: env.now, env))
    watch.when_made(simpy.Resource, resource)
    watch.when_made(
        simpy.Container, lambda made: watch.state(variable_for(made), lambda: made.level, made)
    )
    watch.when_made(
        simpy.Store, lambda made: watch.state(variable_for(made), lambda: len(made.items), made)
    )


def _ciw(watch: Watch, ciw: Any) -> None:
    def simulation(made: Any) -> None:
        watch.clock(partial(getattr, made, "current_time", 0.0))

    def node(made: Any) -> None:
        watch.state(f"node {made.id_number}", partial(getattr, made, "number_of_individuals"))

    # The first arrivals are drawn while the simulation is being made.
    watch.when_made(ciw.Simulation, simulation, early=True)
    watch.when_made(ciw.Node, node)
    watch.label_draws(ciw.ArrivalNode, "inter_arrival", "node {} arrivals", "{1}")
    watch.label_draws(ciw.ArrivalNode, "batch_size", "node {} batches", "{1}")
    watch.label_draws(ciw.Node, "get_service_time", "node {} service", "{0}.id_number")
    watch.label_draws(ciw.Node, "next_node", "node {} routing", "{0}.id_number")


def is_the_models(made: Any) -> bool:
    """Whether the model is making this, since salabim's own objects make queues too."""
    frame = maker(made)
    return package_of(frame) != "salabim" or frame.f_code.co_name != "__init__"


def _salabim(watch: Watch, salabim: Any) -> None:
    def resource(made: Any) -> None:
        claims, waiting = made.claimed_quantity, made.requesters()
        watch.state(made.base_name(), lambda: claims() + len(waiting))

    def queue(made: Any) -> None:
        if is_the_models(made):
            watch.state(made.base_name(), made.__len__)

    def environment(made: Any) -> None:
        if not getattr(made, "isfrozen", False):
            watch.clock(made.now)

    watch.when_made(salabim.Environment, environment)
    watch.when_made(salabim.Resource, resource)
    watch.when_made(salabim.Queue, queue)


def _mesa(watch: Watch, mesa: Any) -> None:
    def model(made: Any) -> None:
        # A model of events takes no steps. Since Mesa 3.4 it has a time; before, a simulator had.
        names = [name for name in ("time", "steps", "_steps") if hasattr(made, name)]

        def now() -> Any:
            time = getattr(vars(made).get("simulator"), "time", None) or getattr(made, names[0])
            return time if isinstance(time, _NUMBERS) else 0.0

        if names:
            watch.clock(now)

    def collector(made: Any) -> None:
        for name, column in made.model_vars.items():
            watch.state(str(name), partial(_latest, column))

    watch.when_made(mesa.Model, model)
    watch.when_made(mesa.DataCollector, collector)


def _latest(column: list[Any]) -> Any:
    return column[-1] if column and isinstance(column[-1], _NUMBERS) else 0.0


_SIMULATORS = {"simpy": _simpy, "ciw": _ciw, "salabim": _salabim, "mesa": _mesa}
