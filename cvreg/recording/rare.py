"""The rare outcomes of a stream, and whether they have occurred.

Runs in which a failure never happened agree closely with each other, and say nothing of its
cost. Only the stream knows that it could have happened.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

MOST_LISTED = 16  # outcomes of one distribution
_MOST_OUTCOMES = 64  # of a stream whose distribution keeps changing
_MOST_RUNS = 10

Record = dict[str, dict[str, tuple[float, Any]]]
"""By stream and outcome: its expected count in a run, and the first runs that saw it."""


class Rare(NamedTuple):
    """The event that a draw is `value` or, if `equal` is false, that it is anything else."""

    label: str
    chance: Any
    value: float
    equal: bool = True

    def moved(self, value: float) -> Rare:
        """The same event, once a shift has taken its value to `value`."""
        label = self.label.replace(f"{self.value:.12g}", f"{value:.12g}")
        return self._replace(label=label, value=value)


def rare_values(
    values: np.ndarray, chances: np.ndarray, label: Callable[[float], str] = "{:.12g}".format
) -> tuple[Rare, ...]:
    """The rare outcomes among `values`, which may repeat."""
    if len(values) > MOST_LISTED:
        values, positions = np.unique(values, return_inverse=True)
        chances = np.bincount(positions, chances)
    if len(values) > MOST_LISTED:
        # Most of a long list goes unseen in any experiment. List the values that would matter.
        with np.errstate(all="ignore"):
            shares = chances * (values - chances @ values) ** 2
            weighty = shares > shares.sum() / 8
        values, chances = values[weighty], chances[weighty]
    merged: dict[float, float] = {}
    for value, chance in zip(values.tolist(), chances.tolist(), strict=True):
        merged[value] = merged.get(value, 0.0) + chance
    return tuple(Rare(label(value), p, value) for value, p in merged.items() if 0 < p < 0.5)


def departure(usual: float, chance: Any, label: str = "") -> tuple[Rare, ...]:
    """A count's one rare outcome: anything but `usual`, wherever that has a `chance` under 1/2."""
    chance = chance * (chance < 0.5)
    possible = chance.any() if isinstance(chance, np.ndarray) else chance > 0
    return (Rare(label or f"anything but {usual:.12g}", chance, usual, False),) if possible else ()


class Sightings:
    """One stream's rare outcomes: how often each was expected, and where it was seen.

    Single draws from one distribution only add to `draws` and `values`, which is fast.
    """

    __slots__ = ("_expected", "_seen", "draws", "rare", "values")

    def __init__(self) -> None:
        self._expected: dict[str, float] = {}
        self._seen: dict[str, Any] = {}
        self.rare: tuple[Rare, ...] = ()
        self.draws = 0
        self.values: set[float] = set()

    def switch(self, rare: tuple[Rare, ...]) -> None:
        """Book the single draws so far; the next ones have the outcomes `rare`."""
        for label, chance, value, equal in self.rare:
            hit = value in self.values
            self._book(label, chance * self.draws, hit if equal else len(self.values) > hit)
        self.rare, self.draws = rare, 0
        self.values.clear()

    def add_many(self, rare: tuple[Rare, ...], values: np.ndarray, runs: tuple[int, ...]) -> None:
        """Book draws shaped ``(*runs, ...)``."""
        draws = values.size // (runs[0] if runs else 1)
        for label, chance, value, equal in rare:
            if not runs and self._seen.get(label) and type(chance) is float:
                self._expected[label] += chance * draws
                continue
            hits = values == value if equal else values != value
            if isinstance(chance, np.ndarray):
                hits, chance = hits & (chance > 0), chance.mean()
            self._book(label, chance * draws, hits.reshape(*runs, -1).any(axis=-1))

    def record(self, run: int | range) -> dict[str, tuple[float, Any]]:
        self.switch(())
        record = {}
        for label, seen in self._seen.items():
            if isinstance(run, range):
                runs = tuple((np.flatnonzero(seen)[:_MOST_RUNS] + run.start).tolist())
            else:
                runs = (run,) if seen else ()
            record[label] = (float(self._expected[label]), runs)
        return record

    def _book(self, label: str, expected: float, seen: Any) -> None:
        if label in self._seen:
            self._expected[label] += expected
            self._seen[label] = self._seen[label] | seen
        elif len(self._seen) < _MOST_OUTCOMES:
            self._expected[label], self._seen[label] = expected, seen


def rare_within(record: Record, runs: int | range) -> Record:
    """The record of some of a vectorized call's runs."""
    kept = runs if isinstance(runs, range) else (runs,)
    return {
        stream: {
            label: (expected, tuple(run for run in seen if run in kept))
            for label, (expected, seen) in outcomes.items()
        }
        for stream, outcomes in record.items()
    }


def pool_rare(
    records: Iterable[tuple[int, Mapping[str, Mapping[str, Sequence[Any]]]]],
) -> dict[str, dict[str, tuple[float, int]]]:
    """By stream and outcome: its expected count in all runs, and how many saw it, up to 10.

    Each record comes with the number of runs that it stands for.
    """
    pooled: dict[str, dict[str, tuple[float, int]]] = {}
    for count, record in records:
        for stream, outcomes in record.items():
            totals = pooled.setdefault(stream, {})
            for label, (expected, runs) in outcomes.items():
                before, seen = totals.get(label, (0.0, 0))
                totals[label] = (before + count * expected, min(seen + len(runs), _MOST_RUNS))
    return pooled
