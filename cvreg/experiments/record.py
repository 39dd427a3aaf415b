"""The finished runs of an experiment, keyed by run number and system.

`replicate` makes every system's runs from 0 up, which is the case that must be fast. But any set of
keys is a record: `choose` gives some systems fewer runs, a slice starts anywhere, and a damaged
file has gaps. A sum holds the runs of several seeds, and numbers those of each seed on from those
of the one before, so that a number still names one set of random numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvreg.design import Probe
from cvreg.errors import CvregError, listing, warn
from cvreg.experiments.dependence import dependence
from cvreg.experiments.fingerprint import between
from cvreg.experiments.outcomes import Outcome, count_runs
from cvreg.experiments.systems import Settings


class Probing(NamedTuple):
    """All of a system's probes, as they stood `after` so many of its runs."""

    after: int
    system: int
    probes: tuple[Probe, ...]


@dataclass
class Record:
    """Outcomes in order of run and then of system, and what is known of how they were made.

    Attributes
    ----------
    fingerprints
        What identifies each system's model, should the experiment be resumed.
    count
        The number of replications: the runs of each system, if the record is `complete`.
    complete
        Whether every system has all the runs from 0 up to `count`.
    seeds
        In a sum, each seed with the number that its run 0 has.
    files
        Digests of the other files that the model reads, by their path from the checkpoint.
    about
        The model's name and settings, for a report.
    notes
        Cautions for every fit to repeat.
    edited, filtered, hidden
        Whether the user changed values that the model gave, or removed runs from among the others;
        and the columns that the user removed.
    """

    settings: Settings
    fingerprints: list[dict[str, Any]]
    outcomes: list[Outcome] = field(default_factory=list)
    count: int = 0
    converged: bool | None = None
    _room: Outcome | None = None
    complete: bool = True
    sequential: bool = False
    seeds: tuple[tuple[int, int], ...] = ()
    probings: tuple[Probing, ...] = ()
    files: dict[str, str] | None = None
    about: dict[str, str] | None = None
    overhead: float | None = None
    notes: tuple[str, ...] = ()
    edited: bool = False
    filtered: bool = False
    hidden: tuple[str, ...] = ()

    def __len__(self) -> int:
        """The number of runs of all systems together."""
        if self.complete:
            return self.count * len(self.settings.systems)
        return count_runs(self.outcomes)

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
        return replace(self, outcomes=kept, count=count, converged=None, _room=None)

    def holding(self, outcomes: Iterable[Outcome], **changes: Any) -> Record:
        """A record of the same experiment, with any other outcomes."""
        ordered = sorted(outcomes, key=lambda outcome: (outcome.runs.start, outcome.system))
        count = rows = stop = 0
        for outcome in ordered:
            runs = outcome.runs
            rows += len(runs)
            count += max(runs.stop - max(runs.start, stop), 0)
            stop = max(stop, runs.stop)
        complete = rows == stop * len(self.settings.systems)
        changes = {"complete": complete, "converged": None, "_room": None} | changes
        return replace(self, outcomes=ordered, count=count, **changes)

    def numbers(self) -> np.ndarray:
        """The numbers of the replications, in order."""
        return np.arange(self.count) if self.complete else np.unique(numbers_of(self.outcomes))

    def sliced(self, positions: slice) -> Record:
        """Every system's runs in some of the replications."""
        size, numbers = self.settings.sampling.block_size, self.numbers()
        wanted = np.zeros(numbers.max(initial=0) + 1, bool)
        wanted[numbers[positions]] = True
        if (
            size > 1
            and np.isin(numbers[~wanted[numbers]] // size, numbers[positions] // size).any()
        ):
            raise CvregError(
                f"{self.settings.sampling!r} made these runs in blocks of {size}, which only "
                f"count together. Slice at multiples of {size}, as in runs[:{size}]."
            )
        kept = []
        for outcomes in self.by_system().values():
            own = [
                part
                for outcome in outcomes
                for part in outcome.where(wanted[outcome.runs.start : outcome.runs.stop])
            ]
            # Only the first runs name their distributions.
            kept += [first._replace(distributions=outcomes[0].distributions) for first in own[:1]]
            kept += own[1:]
        return self.holding(kept)

    def joined(self, other: Record) -> Record:
        """The runs of both records, which must be different runs of one experiment."""
        _check_same_experiment(self, other)
        by_seed = self._by_seed()
        for seed, outcomes in other._by_seed().items():
            own = by_seed.setdefault(seed, [])
            if len(shared := np.intersect1d(numbers_of(own), numbers_of(outcomes))):
                raise CvregError(
                    f"Both hold run {shared[0]} of seed {seed}, and a run that counts twice makes "
                    "the interval too narrow. Make the new runs with another seed=, or raise n=."
                )
            own += outcomes
        joined, seeds, start = [], [], 0
        size = self.settings.sampling.block_size
        for seed, outcomes in by_seed.items():
            seeds.append((seed, start))
            joined += [outcome.renumbered(start) for outcome in outcomes]
            start += size * (int(numbers_of(outcomes).max(initial=-1)) // size + 1)
        probed = {probing.system for probing in self.probings}
        return self.holding(
            joined,
            seeds=tuple(seeds) if len(seeds) > 1 else (),
            probings=(*self.probings, *(own for own in other.probings if own.system not in probed)),
            notes=tuple(dict.fromkeys(self.notes + other.notes)),
            sequential=self.sequential or other.sequential,
            edited=self.edited or other.edited,
            filtered=self.filtered or other.filtered,
        )

    def _by_seed(self) -> dict[int, list[Outcome]]:
        """Each seed's outcomes, under the numbers that they were made with."""
        seeds = self.seeds or ((self.settings.seed, 0),)
        stops = [*(start for _, start in seeds[1:]), math.inf]
        return {
            seed: [
                outcome.renumbered(-start)
                for outcome in self.outcomes
                if start <= outcome.runs.start < stop
            ]
            for (seed, start), stop in zip(seeds, stops, strict=True)
        }

    def by_system(self) -> dict[Any, list[Outcome]]:
        """The outcomes of each system that has any, under its name."""
        groups: list[list[Outcome]] = [[] for _ in self.settings.systems]
        for outcome in self.outcomes:
            groups[outcome.system].append(outcome)
        return {name: own for name, own in zip(self.settings.systems, groups, strict=True) if own}

    def probes(self) -> dict[Any, tuple[Probe, ...]]:
        """The latest probes of each system that has any, under its name."""
        in_order = sorted(self.probings, key=lambda probing: probing.after)
        return {self.settings.systems[own.system]: own.probes for own in in_order}

    @cached_property
    def dependence(self) -> dict[Any, list[str]]:
        """Each system's signs of dependent runs. Ask only once no more runs will be added."""
        size, systems = self.settings.sampling.block_size, len(self.settings.systems)
        with np.errstate(all="ignore"):
            return {
                name: dependence(outcomes, size, systems)
                for name, outcomes in self.by_system().items()
            }


def numbers_of(outcomes: Iterable[Outcome]) -> np.ndarray:
    """The number of each of their runs, in their order."""
    ends = np.array([(o.runs.start, o.runs.stop) for o in outcomes], np.int64).reshape(-1, 2)
    lengths = ends[:, 1] - ends[:, 0]
    return np.arange(lengths.sum()) + (ends[:, 1] - lengths.cumsum()).repeat(lengths)


def _check_same_experiment(first: Record, second: Record) -> None:
    def refusal(how: str) -> CvregError:
        return CvregError(
            f"Only runs of one experiment can be added, and {how}. Fit each on its own. To compare "
            "models, run them together: replicate({'one': a, 'two': b})."
        )

    if setting := first.settings.difference(replace(second.settings, seed=first.settings.seed)):
        raise refusal(f"the first were made with {setting}")
    theirs = second.by_system()
    for name, (mine, *_) in first.by_system().items():
        if name in theirs and (odd := mine.responses.keys() ^ theirs[name][0].responses.keys()):
            raise refusal(f"only one of these has {listing(sorted(odd))}")
    changed: set[str] = set()
    for difference, variables in map(between, first.fingerprints, second.fingerprints):
        if difference:
            raise refusal(f"the second are of another model: {difference}")
        changed |= variables
    if changed:
        warn(
            f"The model reads {listing(sorted(changed))}, which changed between these runs. If "
            "that affects its results, their sum mixes two systems."
        )
