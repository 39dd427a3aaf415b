"""What the runs show of their random inputs: which gave controls, and which outcomes never came.

Runs in which a rare outcome never happened agree closely with each other, and say nothing of its
cost. The streams know its chance, so they can say that it is missing.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cvreg.design import ScarceEvent
from cvreg.errors import counted
from cvreg.experiments.outcomes import DESCRIBED_RUNS, Outcome, count_runs
from cvreg.recording.rare import pool_rare

COLUMNS = ("name", "distribution", "place", "draws", "reason")
_NO_MEAN = "a draw has no known, finite mean"
_UNCOVERED = "a proposal leaves out values of its target"
_MOST_LISTED = 8

# One or two sightings of a rare event say almost nothing of how much its effect varies.
ENOUGH_SIGHTINGS = 5
_RARE = 0.05
_MOST_TOLD = 3
# The outcomes that mean that what a stream is named after has happened.
_HAPPENINGS = ("1", "True", "anything but 0")


def input_rows(outcomes: Sequence[Outcome], count: int) -> list[tuple[Any, ...]]:
    """A row of `COLUMNS` for each input of one system that made `count` runs."""
    draws: Counter[tuple[str, str, str, str]] = Counter()
    for outcome in outcomes:
        for source in outcome.inputs:
            draws[source.name, source.distribution, source.place, source.reason] += source.draws
    described = {name for name, *_ in draws}
    laws: dict[str, str] = {}
    for outcome in outcomes[:DESCRIBED_RUNS]:
        laws = {name: law for name, law in (outcome.distributions or {}).items() if law} | laws
    for name, reason, total in _own_streams(outcomes):
        if name not in described:
            draws[name, laws.get(name, ""), "", reason] = total
    return [(*key[:3], total / count, key[3]) for key, total in draws.items()]


def _own_streams(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, str, int]]:
    """The name of each of rng's streams, why it gave no control, and its draws in all."""
    draws: Counter[str] = Counter()
    meanless = set()
    for outcome in outcomes:
        for name, (count, _, total, mean) in outcome.streams.items():
            draws[name] += count * len(outcome.runs)
            if not (math.isfinite(mean) or np.isfinite(total).all()):
                meanless.add(name)
    uncovered = any(outcome.uncovered for outcome in outcomes)
    for name in sorted(draws):
        yield name, _UNCOVERED if uncovered else _NO_MEAN if name in meanless else "", draws[name]


def without_control(outcomes: Sequence[Outcome]) -> str | None:
    """A sentence that lists what one system drew from its own generators to no avail."""
    names: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        for source in outcome.inputs:
            if source.reason:
                names.setdefault(source.reason, {})[source.name or source.place] = None
    if not names:
        return None
    groups = [f"{_short_list(list(group))} ({why.rstrip('.')})" for why, group in names.items()]
    inputs = counted(len({name for group in names.values() for name in group}), "input")
    return f"{inputs} gave no control: {'; '.join(groups)}. See runs.inputs."


def _short_list(names: list[str]) -> str:
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def describe(event: ScarceEvent, count: int) -> str:
    """``breakdown (2% a run) never happened in these 20 runs``."""
    stream, outcome, rate, sightings = event
    what = stream if outcome in _HAPPENINGS else f"{stream} drawing {outcome}"
    if rate < 0.001:
        often = f"once in {1 / rate:,.0f} runs"
    else:
        often = f"{100 * rate:.2g}% a run" if rate < 0.5 else "expected in most runs"
    seen = f"happened in only {sightings} of" if sightings else "never happened in"
    return f"{what} ({often}) {seen} these {counted(count, 'run')}"


def scarce_events(outcomes: Sequence[Outcome], count: int) -> list[ScarceEvent]:
    """What one system's `count` runs have shown too seldom, the likeliest first."""
    pooled = pool_rare((len(outcome.runs), outcome.rare) for outcome in outcomes if outcome.rare)
    events = []
    for stream, listed in pooled.items():
        for outcome, (expected, sightings) in listed.items():
            rate = expected / count
            # A die that has not shown a four is no surprise, but a coin with no head is.
            enough = ENOUGH_SIGHTINGS if rate < _RARE else 1 if len(listed) <= 2 else 0
            if rate > 0 and sightings < enough:
                events.append(ScarceEvent(stream, outcome, rate, sightings))
    return sorted(events, key=lambda event: -event.rate)


def unseen_events(outcomes: Sequence[Outcome]) -> list[ScarceEvent]:
    if not any(outcome.rare for outcome in outcomes):
        return []
    return [own for own in scarce_events(outcomes, count_runs(outcomes)) if not own.sightings]


def unseen_note(outcomes: Sequence[Outcome]) -> str | None:
    if not (unseen := unseen_events(outcomes)):
        return None
    count = count_runs(outcomes)
    told = "; ".join(describe(event, count) for event in unseen[:_MOST_TOLD])
    if len(unseen) > _MOST_TOLD:
        told += f"; nor did {counted(len(unseen) - _MOST_TOLD, 'more outcome')}"
    return f"{told}, so the estimate leaves out any effect of that. Make more runs."
