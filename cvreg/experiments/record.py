"""The finished part of an experiment."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cvreg.experiments.dependence import dependence
from cvreg.experiments.outcomes import Outcome
from cvreg.experiments.systems import Settings


@dataclass
class Record:
    """Whole blocks of runs, with every system, from run 0 on.

    Attributes
    ----------
    fingerprints
        What identifies each system's model, should the experiment be resumed.
    count
        The number of runs of each system.
    """

    settings: Settings
    fingerprints: list[dict[str, Any]]
    outcomes: list[Outcome] = field(default_factory=list)
    count: int = 0
    converged: bool | None = None
    _room: Outcome | None = None

    def add(self, outcomes: list[Outcome]) -> None:
        """Append whole blocks, whose outcomes are in order of run and then system."""
        last = outcomes[-1].run
        self.outcomes += outcomes
        self.count = last.stop if isinstance(last, range) else last + 1
        self.converged = None

    def add_range(self, outcomes: list[Outcome], stop: int) -> None:
        """Append a vectorized call's outcomes, on the way to `stop` runs.

        A lone system's calls are copied into arrays that have room for all its runs, and
        that later serve as the table's columns. Keeping each call's small arrays instead
        doubles the time of a cheap model, all of it spent on getting fresh memory.
        """
        new = outcomes[0]
        if len(outcomes) == 1 and not self.count:
            self._room = new.remade(
                range(stop), lambda like: np.empty((stop, *like.shape[1:]), like.dtype)
            )
        room = self._room
        if room is None or new.run.stop > room.run.stop or new.layout() != room.layout():
            self._room = None
            self.add(outcomes)
            return
        for target, values in zip(room.arrays(), new.arrays(), strict=True):
            target[new.run.start : new.run.stop] = values
        if self.count and room.rare and new.rare:
            for name, listed in new.rare.items():
                for outcome, (rate, runs) in listed.items():
                    room.rare[name][outcome] = rate, room.rare[name][outcome][1] + runs
        self.outcomes, self.count = [room.part(0, new.run.stop)], new.run.stop

    def first(self, count: int) -> Record:
        """A record of the first `count` runs, which must end where an outcome does."""
        kept = self.outcomes.copy()
        while kept and kept[-1].runs.start >= count:
            kept.pop()
        return Record(self.settings, self.fingerprints, kept, count)

    def by_system(self) -> dict[Any, list[Outcome]]:
        """Each system's outcomes, under its name."""
        names = self.settings.systems
        return {name: self.outcomes[index :: len(names)] for index, name in enumerate(names)}

    @cached_property
    def dependence(self) -> dict[Any, list[str]]:
        """Each system's signs of dependent runs. Ask only once no more runs will be added."""
        size, systems = self.settings.sampling.block_size, len(self.settings.systems)
        with np.errstate(all="ignore"):
            return {
                name: dependence(outcomes, size, systems) if outcomes else []
                for name, outcomes in self.by_system().items()
            }
