"""Responses that a model does not report itself: the statistics of its resources.

Over the time T from the end of the warm-up to the end of the simulation,

    <name>_utilization   integral of the units in use / integral of the units on duty
    <name>_queue         integral of the requests that wait / T
    <name>_level         integral of the contents / T
    <name>_wait          for each request granted in that time, how long it waited
    <name>_served        the requests that their holders released in that time

A request that reneges, or still waits at the end, is in the queue's length but has no wait. One
that is pre-empted is not served, and has another wait if it asks again. Waits are chosen by the
time of the grant: those that both began and ended within T would be short ones too often.

Every run must give the same responses, in every process. So a pilot run settles their `Layout`:
the names, which stores are pools, and which of a script's simulations are of one system.
"""

from __future__ import annotations

import dis
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from cvreg.adoption.sites import is_entry, is_ours, package_of
from cvreg.adoption.states import Watch, maker, variable_for
from cvreg.adoption.statistics.gauges import SIMULATORS, Gauge, Usage
from cvreg.adoption.statistics.names import Name, identifier, names_of
from cvreg.errors import counted, listing

# More resources of one list, or more systems, than this are reported together.
_MOST_APART = 12
_MOST_SEARCHED = 200  # resources of one variable whose surroundings are kept, to name them by
_NOTABLE_SHARE = 0.05  # of a resource's requests, left waiting at the end
_SEED = re.compile("seed|rand|rng", re.IGNORECASE)

# A resource from run to run: its system, its variable, and its number among that variable's.
# The number None stands for any that the pilot did not make.
Key = tuple[int, str, int | None]


class Layout(NamedTuple):
    """What a pilot run settles for all runs. It can be pickled.

    Attributes
    ----------
    systems
        For each simulation that a run makes, the number of the system that it simulates.
    names
        What each resource is reported as. Several may share a name.
    figures
        For each name, the ends of the names of its responses.
    """

    systems: tuple[int, ...]
    names: dict[Key, str]
    figures: dict[str, tuple[str, ...]]

    def system_of(self, simulation: int) -> int:
        if simulation < len(self.systems):
            return self.systems[simulation]
        return -1 if any(self.systems) else 0

    def name_of(self, place: Place) -> str | None:
        system = self.system_of(place.simulation.number)
        names, variable = self.names, place.variable
        return names.get((system, variable, place.number)) or names.get((system, variable, None))


@dataclass(eq=False)
class _Simulation:
    """One environment. `arguments` are those of the model's calls that led to it."""

    environment: Any
    number: int
    now: Callable[[], float]
    arguments: dict[str, Any]
    places: list[Place] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


@dataclass(eq=False)
class Place:
    """One resource of one simulation. Its statistics begin at `start`."""

    resource: Any
    simulation: _Simulation
    variable: str
    number: int
    named: bool
    capacity: Any
    made: float
    start: float
    frames: list[FrameType]
    gauge: Gauge | None = None


class Statistics:
    """Measures one run: `install` it before the model is called, and read it afterwards.

    Parameters
    ----------
    layout
        A pilot's `layout()`. Without it, this run settles its own.
    """

    def __init__(self, watch: Watch, warmup: float, layout: Layout | None = None) -> None:
        self.watch, self._warmup, self._layout = watch, warmup, layout
        self._simulations: dict[int, _Simulation] = {}
        self._usages: dict[Place, Usage] = {}
        self._lengths: dict[_Simulation, float] = {}

    def install(self) -> None:
        for name, follow in SIMULATORS.items():
            if name in sys.modules:
                follow(self, sys.modules[name])

    # What the gauges' hooks call.

    def begin(self, environment: Any, now: Callable[[], float]) -> None:
        arguments = {} if self._layout else _arguments(environment)
        simulation = _Simulation(environment, len(self._simulations), now, arguments)
        self._simulations.setdefault(id(environment), simulation)

    def place(
        self, resource: Any, environment: Any, now: float, name: str | None = None, size: Any = None
    ) -> Place:
        """Enter a new resource. It has a `name` if its simulator gave it one."""
        if id(environment) not in self._simulations:  # It was made before the run.
            self.begin(environment, lambda: environment._now)
        simulation = self._simulations[id(environment)]
        variable = name or variable_for(resource)
        number = simulation.counts[variable]
        simulation.counts[variable] += 1
        searched = not (self._layout or name) and number < _MOST_SEARCHED
        frames = list(_model_frames(resource)) if searched else []
        size = resource._capacity if size is None else size
        start = float(max(now, self._warmup))
        place = Place(resource, simulation, variable, number, bool(name), size, now, start, frames)
        simulation.places.append(place)
        return place

    def may_serve(self, place: Place) -> bool:
        """Whether a store may be a pool, which takes more time to follow."""
        layout = self._layout
        return not layout or "served" in layout.figures.get(layout.name_of(place) or "", ())

    # What is read after the run.

    def responses(self) -> dict[str, Any]:
        """The figures, resource by resource. One with nothing behind it is NaN."""
        layout, responses = self.layout(), {}
        for name, places in self._by_name().items():
            simulations = {place.simulation for place in places}
            usages = [self._usages[place] for place in places]
            length = sum(self._lengths[simulation] for simulation in simulations)
            for figure in layout.figures[name]:
                responses[f"{name}_{figure}"] = _figure(figure, usages, length, len(simulations))
        return responses

    def layout(self) -> Layout:
        self._finish()
        if self._layout is None:
            self._layout = self._settled()
        return self._layout

    def notes(self) -> list[str]:
        """What a reader of this run's figures should know."""
        layout, notes = self.layout(), []
        waiting, reneged = [], []
        for name, places in self._by_name().items():
            if "wait" in layout.figures[name]:
                usages = [self._usages[place] for place in places]
                left = sum(usage.waiting for usage in usages)
                if left > max(_NOTABLE_SHARE * sum(len(usage.waits) for usage in usages), 5):
                    waiting.append(name)
                if any(usage.reneged for usage in usages):
                    reneged.append(name)
        if waiting:
            notes.append(
                f"Many requests for {listing(waiting, most=4)} were still waiting when a pilot run "
                f"ended. They count in {waiting[0]}_queue, but {waiting[0]}_wait has only those "
                "that were granted."
            )
        if reneged:
            notes.append(
                f"Some requests for {listing(reneged, most=4)} leave the queue unserved. They "
                f"count in {reneged[0]}_queue until then, but {reneged[0]}_wait has only those "
                "that were granted."
            )
        if idle := [n for n, own in layout.figures.items() if "queue" in own and "wait" not in own]:
            notes.append(
                f"A pilot run granted no request for {listing(idle, most=4)}, so no waits are "
                "reported there."
            )
        return notes + self._simulation_notes(layout)

    def _simulation_notes(self, layout: Layout) -> list[str]:
        if len(self._lengths) < 2:
            return []
        made = f"Each run makes {counted(len(self._lengths), 'simulation')}"
        if not any(layout.systems):
            return [
                f"{made}, and a resource's statistics are pooled over them. If they are different "
                "scenarios, that describes none: make one a run, and vary it with settings=."
            ]
        firsts = {layout.system_of(each.number): each for each in reversed(self._lengths)}
        settings = {system: _settings(each) for system, each in sorted(firsts.items())}
        common = set.intersection(*(set(own.items()) for own in settings.values()))
        shown = [
            f"sim{system + 1} has "
            + ", ".join(
                f"{key} {value}" for key, value in own.items() if (key, value) not in common
            )
            for system, own in settings.items()
            if set(own.items()) - common
        ]
        return [f"{made}, of {len(firsts)} systems, which are reported apart: {'; '.join(shown)}."]

    def _finish(self) -> None:
        """Read the gauges of the simulations that ran beyond the warm-up."""
        for simulation in self._simulations.values():
            if simulation.places and simulation not in self._lengths:
                end, start = float(simulation.now()), simulation.places[0].start
                if start < end < math.inf:
                    self._lengths[simulation] = end - start
                    self._usages |= {p: p.gauge.usage(end) for p in simulation.places if p.gauge}

    def _by_name(self) -> dict[str, list[Place]]:
        layout = self.layout()
        groups: dict[str, list[Place]] = {name: [] for name in layout.figures}
        for place in self._usages:
            if name := layout.name_of(place):
                groups[name].append(place)
        return groups

    def _settled(self) -> Layout:
        systems = _systems(list(self._simulations.values()), set(self._lengths))
        names: dict[Key, str] = {}
        for system in sorted(set(systems)):
            first = next((s for s in self._lengths if systems[s.number] == system), None)
            suffix = f"_sim{system + 1}" if any(systems) else ""
            for (variable, number), name in _names(first).items() if first else ():
                names[system, variable, number] = name + suffix
        layout = Layout(systems, names, {})
        for place, usage in self._usages.items():
            if reported := layout.name_of(place):
                known = layout.figures.get(reported, ())
                # A response that no run is likely to have would only stand in the way of a fit.
                own = [figure for figure in usage.figures if figure != "wait" or usage.waits]
                layout.figures[reported] = max(known, tuple(own), key=len)
        return layout


def _figure(figure: str, usages: list[Usage], length: float, simulations: int) -> Any:
    if figure == "wait":
        return np.concatenate([np.empty(0), *(np.asarray(usage.waits) for usage in usages)])
    if figure == "utilization":
        total, over = sum(u.busy for u in usages), sum(u.capacity for u in usages)
    else:
        total = sum(getattr(usage, figure) for usage in usages)
        over = simulations if figure == "served" else length
    return float(total / over) if over else math.nan


def _model_frames(made: Any) -> Iterator[FrameType]:
    """The model's calls that led to `made`, from the innermost."""
    frame: FrameType | None = maker(made)
    while frame and not is_entry(frame.f_code):
        if not is_ours(frame.f_code) and package_of(frame) not in SIMULATORS:
            yield frame
        frame = frame.f_back


def _arguments(environment: Any) -> dict[str, Any]:
    """The numbers and words that those calls were given or are looping over, but for seeds."""
    found = {}
    for frame in _model_frames(environment):
        code, values = frame.f_code, frame.f_locals
        given = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        for name in (*given, *_loop_variables(frame)):
            if isinstance(values.get(name), Real | str) and not _SEED.search(name):
                found[name] = values[name]
    return found


def _loop_variables(frame: FrameType) -> Iterator[str]:
    """The variables of the ``for`` loops that a frame is inside."""
    inside = False
    for step in dis.get_instructions(frame.f_code):
        if step.opname == "FOR_ITER":
            inside = step.offset < frame.f_lasti < step.argval
        elif inside and step.opname.startswith("STORE"):
            yield from step.argval if isinstance(step.argval, tuple) else (step.argval,)
        elif step.opname not in ("UNPACK_SEQUENCE", "EXTENDED_ARG"):
            inside = False


def _settings(simulation: _Simulation) -> dict[str, Any]:
    """What may set a simulation apart: its arguments, and the capacities that it starts with."""
    capacities: Counter[str] = Counter()
    for place in simulation.places:
        if place.made == simulation.places[0].made:
            capacities[f"{place.variable} capacity"] += place.capacity
    return {**simulation.arguments, **capacities}


def _systems(simulations: list[_Simulation], measured: set[_Simulation]) -> tuple[int, ...]:
    """Number the systems. Simulations with the same settings are replications of one."""
    ran = [simulation for simulation in simulations if simulation in measured]
    for name in {name for simulation in ran for name in simulation.arguments}:
        values = {simulation.arguments.get(name) for simulation in ran}
        counts = values in ({*range(len(values))}, {*range(1, len(values) + 1)})
        if counts and all(type(value) is not bool for value in values):  # the replications
            for simulation in ran:
                simulation.arguments.pop(name)
    numbers: dict[frozenset[tuple[str, Any]], int] = {}
    found = {s: numbers.setdefault(frozenset(_settings(s).items()), len(numbers)) for s in ran}
    return tuple(found.get(s, 0) if len(numbers) <= _MOST_APART else 0 for s in simulations)


def _names(simulation: _Simulation) -> dict[tuple[str, int | None], str]:
    """By variable and number, what each resource of one simulation is reported as."""
    by_variable = defaultdict(list)
    for place in simulation.places:
        by_variable[place.variable].append(place)
    names: dict[tuple[str, int | None], str] = {}
    owners: dict[str, Any] = {}
    for variable, places in by_variable.items():
        found = _names_under(variable, places)
        sizes = Counter(name.group for name in found)
        # How many are made as the clock runs may be a matter of chance.
        passing = places[-1].made > places[0].made
        for place, name in zip(places, found, strict=True):
            together = passing or sizes[name.group] > _MOST_APART
            text, owner = (name.group, variable) if together else (name.own, place)
            while owners.setdefault(text, owner) != owner:
                text += "_"
            names[variable, place.number] = text
            if together and len(sizes) == 1:
                names[variable, None] = text
    return names


def _names_under(variable: str, places: list[Place]) -> list[Name]:
    """A variable's own name will do for its one resource. A class's name is no variable's."""
    assigned = places[0].named or variable != type(places[0].resource).__name__.lower()
    if assigned and len(places) == 1:
        return [Name(identifier(variable), identifier(variable))]
    frames = dict.fromkeys(frame for place in places for frame in place.frames)
    scopes = [frame.f_locals for frame in frames]
    scopes += {id(frame.f_globals): frame.f_globals for frame in frames}.values()
    return names_of([place.resource for place in places], variable, scopes)
