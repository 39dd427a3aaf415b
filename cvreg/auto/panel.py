"""Many runs' traces as arrays of one shape, with common stretches, streams and states."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cvreg.arrays import Array, Mask
from cvreg.arrays.traces import COUNT, PLAIN_TERMS, TIME_LEFT, Timeline, Trace, coarser, merged

_MOST_STREAMS, _MOST_STATES, _MOST_TIMED = 32, 20, 12  # runs may each have had others


@dataclass(frozen=True)
class Panel:
    """The arrays of `Timeline`, with a leading axis of runs.

    `states` are the watched ones. They come first in `sums`, and alone have `areas`. The edges
    are parted into `times`, `watched` and `time_left`.

    After a run has ended its sums and areas are zero, its edges stand still, and it is not
    `alive`. `counted` (stretches,) is the share of each stretch that follows the warm-up.
    """

    streams: tuple[str, ...]
    states: tuple[str, ...]
    sums: np.ndarray
    times: Array
    watched: Array
    time_left: Array
    areas: np.ndarray
    alive: Mask
    counted: Array


def panel_of(lines: Sequence[Timeline | None]) -> Panel | None:
    """None if no run was watched while it drew."""
    drawn = [line for line in lines if line is not None and line.streams]
    if not drawn:
        return None
    width = max(line.width for line in drawn)
    lines = [line and coarser(line, width) for line in lines]
    streams = _commonest((name for line in drawn for name in line.streams), _MOST_STREAMS)
    names = [name for line in drawn for name in line.states]
    watched = _commonest((name for name in names if not name.endswith(TIME_LEFT)), _MOST_STATES)
    timed = _commonest((name for name in names if name.endswith(TIME_LEFT)), _MOST_TIMED)
    states = watched + timed
    shape = len(lines), max(len(line.sums) for line in lines if line)
    # Each has a spare last place, where whatever is not kept goes.
    sums = np.zeros((*shape, len(streams) + 1, PLAIN_TERMS + len(states) + 1), np.float32)
    edges = np.zeros((shape[0], shape[1] + 1, len(states) + 2), np.float32)
    areas = np.zeros((*shape, len(states) + 1), np.float32)
    alive = np.zeros(shape, bool)
    for run, line in enumerate(lines):
        if line is None:
            continue
        k, rows, columns = len(line.sums), _at(line.streams, streams), _at(line.states, states)
        terms = np.concatenate([np.arange(PLAIN_TERMS), PLAIN_TERMS + columns])
        sums[run][:k, rows[:, None], terms] = line.sums
        edges[run][: k + 1, np.append(0, 1 + columns)] = line.edges
        edges[run, k:] = edges[run, k]
        areas[run][:k, columns], alive[run, :k] = line.areas, True
    warmup = float(np.median([line.warmup for line in drawn]))
    counted = np.clip(np.arange(1, shape[1] + 1) - warmup / width, 0, 1)
    times, levels, left = np.split(_finite(edges[..., :-1]), [1, 1 + len(watched)], axis=2)
    sums, areas = _finite(sums[:, :, :-1, :-1]), _finite(areas[..., : len(watched)])
    return Panel(streams, watched, sums, times[..., 0], levels, left, areas, alive, counted)


def _commonest(names: Iterable[str], most: int) -> tuple[str, ...]:
    return tuple(name for name, _ in Counter(names).most_common(most))


@lru_cache(256)
def _at(names: tuple[str, ...], kept: tuple[str, ...]) -> np.ndarray:
    """Each name's place among those kept, or the spare one after them."""
    return np.array([kept.index(name) if name in kept else len(kept) for name in names], np.intp)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, copy=False, nan=0.0, posinf=0.0, neginf=0.0)


def draw_counts(traces: Sequence[Trace]) -> Array:
    """Each run's number of draws of each input, as (runs, inputs); up to an eighth too high."""
    runs = []
    for trace in traces:
        line = trace.timeline
        counts = Counter(
            dict(zip(line.streams, line.sums[..., COUNT].sum(0), strict=True)) if line else {}
        )
        placed = {name: own.width * own.sums.shape[-2] for name, own in trace.positions.items()}
        runs.append(counts | Counter(placed))  # an array of draws counts once on the timeline
    names = list(dict.fromkeys(name for counts in runs for name in counts))
    return np.array([[counts[name] for name in names] for counts in runs], dtype=float)


def position_names(traces: Sequence[Trace]) -> list[str]:
    return list(_commonest((name for trace in traces for name in trace.positions), _MOST_STREAMS))


def position_sums(traces: Sequence[Trace], name: str) -> np.ndarray:
    """One stream's `Positions` in all the runs, as (runs, stretches, terms)."""
    own = [trace.positions.get(name) for trace in traces]
    width = max(found.width for found in own if found)
    stretches = max(-(-found.sums.shape[-2] * found.width // width) for found in own if found)
    starts = np.cumsum([0, *(trace.runs for trace in traces)])
    if len(own) == 1 and own[0] and own[0].sums.ndim == 3:
        return own[0].sums
    terms = min(found.sums.shape[-1] for found in own if found)  # older runs recorded fewer
    sums = np.zeros((starts[-1], stretches, terms), np.float32)
    for start, stop, found in zip(starts, starts[1:], own, strict=False):
        if found:
            wider = merged(found.sums.swapaxes(0, -2), width // found.width).swapaxes(0, -2)
            sums[start:stop, : wider.shape[-2]] = wider[..., :terms]
    return sums
