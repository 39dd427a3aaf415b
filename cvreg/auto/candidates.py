"""The candidate controls of a sample, in tiers, with the stream that each comes from.

Write e for a draw less its mean. The sum of w * e over a run has mean zero for any weight w that is
fixed before the draw (Henderson and Glynn, 2002), and every candidate is such a sum. A few good
ones would drown among hundreds, so they come in tiers of falling promise:

- `SUMS`: each stream's plain sum, and a table's columns;
- `FIRST`: the controls learned in `dynamics`; each stream's squares, and its draws times those just
  before them, which tell of several high demands in a row;
- `SMOOTH`: sums weighted by each state, by time, or by a slow wave over the draws' positions;
- `RICH`: the rest of the trace.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import fft

from cvreg.arrays import Array, Indices
from cvreg.arrays.traces import COUNT, SQUARES, SUM, TIME_LEFT, Timeline, Trace, mean_zero, merged
from cvreg.auto.dynamics import (
    MOST_STREAMS,
    Observables,
    Panel,
    calm_weights,
    commonest,
    observables_of,
    panel_of,
    state_terms,
)
from cvreg.auto.shrinkage import fold_count, ridge, standardised
from cvreg.auto.unseen import Surprise

SUMS, FIRST, SMOOTH, RICH = TIERS = range(4)
_MOST_RICH = 600  # a tier costs the cube of its size
_COUNTED = 200  # runs whose draws are counted
_UNEVEN = 0.6  # the coefficient of variation of a run's number of draws
_CANCELLED = 1e-5  # of a run's own spread; 32-bit sums leave about 1e-7
ENDS = "first and last state"
# A state's variance over the sum of its squared changes tends to 0 in a steady state. It is 1/6 on
# average for a random walk, and under _SETTLED once in thousands. A counter's is far above both.
_SETTLED, _DRIFTING = 0.012, 0.1
_GIVE_MEANS = 'Give the known means of columns, as in means={"service": 1.5}.'


@dataclass(frozen=True)
class Traced:
    """One system's record.

    Attributes
    ----------
    traces
        Of all its runs, in order.
    blocks
        The numbers of the blocks that those runs make up; None if they count from 0.
    cells
        For one long run: its cells' timeline, their responses as (cells, responses), and the
        cell at which each batch starts.
    heavy
        Streams whose own sums are too heavy-tailed to use.
    surprises
        What its probes found.
    unseen
        The inputs with an outcome of known chance that neither a run nor a probe has had.
    note, remedy
        Why there is less to learn from than there could be; what to do if there is nothing.
    """

    traces: Sequence[Trace] = ()
    cells: tuple[Timeline, Array, Indices] | None = None
    heavy: frozenset[str] = frozenset()
    note: str = ""
    remedy: str = _GIVE_MEANS
    blocks: Indices | None = None
    surprises: Sequence[Surprise] = ()
    unseen: Sequence[str] = ()


class Block(NamedTuple):
    """Controls of one stream and tier, as (units, controls)."""

    stream: str
    tier: int
    columns: np.ndarray


@dataclass(frozen=True)
class Candidates:
    """The candidate controls of a sample.

    Attributes
    ----------
    learned
        An entry for each watched system.
    draws
        Each input's mean number of draws a run.
    uneven
        Whether some runs draw far less than others, as when they end early.
    """

    blocks: tuple[Block, ...] = ()
    learned: tuple[Observables, ...] = ()
    states: tuple[str, ...] = ()
    draws: Mapping[str, float] = field(default_factory=dict)
    uneven: bool = False

    @property
    def streams(self) -> tuple[str, ...]:
        names = [block.stream for block in self.blocks]
        return tuple(dict.fromkeys(names + [name for one in self.learned for name in one.streams]))

    def __add__(self, other: Candidates) -> Candidates:
        states = tuple(dict.fromkeys(self.states + other.states))
        return Candidates(
            self.blocks + other.blocks,
            self.learned + other.learned,
            states,
            {**other.draws, **self.draws},
            self.uneven or other.uneven,
        )


def candidates_of_runs(traces: Sequence[Trace], runs: Indices) -> Candidates:
    """The traces' candidates for units made of `runs`, which is (units, runs in a unit)."""
    units, size = runs.shape
    chosen = runs.ravel()
    whole = len(chosen) == sum(trace.runs for trace in traces) and (np.diff(chosen) == 1).all()
    blocks = [
        block
        for name in position_names(traces)
        for block in _by_position(
            name, position_sums(traces, name)[slice(None) if whole else chosen]
        )
    ]
    candidates = Candidates()
    if any(trace.timeline for trace in traces) and (
        panel := panel_of([traces[run].timeline for run in chosen.tolist()])
    ):
        blocks += _by_time(panel)
        found = observables_of(panel, np.repeat(np.arange(units) % fold_count(units), size))
        values = found.values.reshape(units, size, -1).mean(axis=1)
        found = replace(found, values=values, controls=_by_unit(found.controls, size))
        candidates = Candidates((), (found,), panel.states)
    blocks = [block._replace(columns=_by_unit(block.columns, size)) for block in blocks]
    if any(trace.runs != 1 for trace in traces[:_COUNTED]):  # vectorized runs all draw alike
        return replace(candidates, blocks=tuple(blocks))
    counts = [draw_counts(traces[run]) for run in chosen[:_COUNTED]]
    lengths, totals = np.array([own.total() for own in counts]), sum(counts, Counter[str]())
    return replace(
        candidates,
        blocks=tuple(blocks),
        draws={name: total / len(counts) for name, total in totals.items()},
        uneven=bool(lengths.std() > _UNEVEN * lengths.mean()),
    )


def paired_candidates(first: Candidates, second: Candidates) -> Candidates:
    """For the difference between two systems, which follows the differences in what they show."""
    if not (first.learned and second.learned):
        return first + second
    a, b = first.learned[0], second.learned[0]
    names = [name for name in a.names if name in b.names]
    streams = tuple(dict.fromkeys(a.streams + b.streams))
    values = np.zeros((len(a.values), len(names)))
    controls = np.zeros((*values.shape, len(streams)))
    for own, sign in ((a, 1), (b, -1)):
        at = [own.names.index(name) for name in names]
        values += sign * own.values[:, at]
        controls[:, :, [streams.index(name) for name in own.streams]] += sign * own.controls[:, at]
    return Candidates(learned=(Observables(streams, values, controls),)) + first + second


def _by_position(name: str, sums: np.ndarray) -> Iterator[Block]:
    """The cosine transform orders the segments' contrasts from smooth to rough."""
    waves = fft.dct(sums, axis=1, norm="ortho")
    yield Block(name, FIRST, waves[:, 0])
    yield Block(name, SMOOTH, waves[:, 1:3, SUM])
    yield Block(name, RICH, waves[:, 3:, SUM])
    yield Block(name, RICH, waves[:, 1:, SQUARES])


def _by_time(panel: Panel) -> Iterator[Block]:
    """Each sum over the run: unweighted, with a trend, and weighted towards the end."""
    draws = mean_zero(panel.sums)
    _, segments, streams, terms = draws.shape
    time = (np.arange(segments) + 0.5) / segments
    weights = np.array([np.ones(segments), time - 0.5, time**6], np.float32)
    sums = np.einsum("wk,nkst->swnt", weights, draws, optimize=True)
    for name, (plain, trend, late) in zip(panel.streams, sums, strict=True):
        yield Block(name, FIRST, plain[:, [SUM, SQUARES]])
        yield Block(name, SMOOTH, np.c_[plain[:, SQUARES + 1 :], trend[:, SUM]])
        rich = np.c_[trend[:, SUM + 1 :], late]
        yield Block(name, RICH, rich if 3 * streams * terms <= _MOST_RICH else late[:, [SUM]])


def _by_unit(values: np.ndarray, size: int) -> np.ndarray:
    """Each unit's mean. What a sampling plan has cancelled is round-off, and becomes zero."""
    if size == 1:
        return values
    means = values.reshape(len(values) // size, size, *values.shape[1:]).mean(axis=1)
    return np.where(np.abs(means).max(axis=0) > _CANCELLED * np.abs(values).max(axis=0), means, 0)


def draw_counts(trace: Trace) -> Counter[str]:
    """A run's number of draws of each input; up to an eighth too high."""
    counts = Counter({name: own.width * len(own.sums) for name, own in trace.positions.items()})
    if line := trace.timeline:  # on which an array of draws counts once
        timed = line.sums[..., COUNT].sum(axis=0).astype(int).tolist()
        counts |= Counter(dict(zip(line.streams, timed, strict=True)))
    return counts


def position_names(traces: Sequence[Trace]) -> list[str]:
    return list(commonest((name for trace in traces for name in trace.positions), MOST_STREAMS))


def position_sums(traces: Sequence[Trace], name: str) -> np.ndarray:
    """One stream's `Positions` in all the runs, as (runs, segments, terms)."""
    own = [trace.positions.get(name) for trace in traces]
    width = max(found.width for found in own if found)
    segments = max(-(-found.sums.shape[-2] * found.width // width) for found in own if found)
    starts = np.cumsum([0, *(trace.runs for trace in traces)])
    if len(own) == 1 and own[0] and own[0].sums.ndim == 3:
        return own[0].sums
    terms = min(found.sums.shape[-1] for found in own if found)  # older runs recorded fewer
    sums = np.zeros((starts[-1], segments, terms), np.float32)
    for start, stop, found in zip(starts, starts[1:], own, strict=False):
        if found:
            wider = merged(found.sums.swapaxes(0, -2), width // found.width).swapaxes(0, -2)
            sums[start:stop, : wider.shape[-2]] = wider[..., :terms]
    return sums


def candidates_of_long_run(line: Timeline, y: Array, starts: Indices) -> Candidates:
    """For batches of one long run that begin at the cells `starts`; `y` is (cells, responses).

    In a steady state, Poisson's equation splits a cell's total into three parts:

        total = rate * length + (a weighted sum of its draws) + h(first state) - h(last state).

    The last two have mean zero, and regressing the totals on the sums of draws and on the changes
    in the states and their squares finds both.
    """
    cells, batches = len(y), len(starts)
    draws = np.nan_to_num(mean_zero(line.sums), posinf=0.0, neginf=0.0)
    states = line.edges[:, 1:]
    wandering = states.var(axis=0) / (np.diff(states, axis=0) ** 2).sum(axis=0).clip(min=1e-300)
    timed = np.array([name.endswith(TIME_LEFT) for name in line.states], bool)
    kept = wandering < _DRIFTING
    watched = states[:, kept & ~timed]
    changes = np.diff(state_terms(watched, states[:, kept & timed])[0], axis=0)
    columns = np.c_[draws.reshape(cells, -1), changes].astype(float)
    standardised(columns)
    folds = np.repeat(np.arange(batches) % fold_count(batches), np.diff(starts, append=cells))
    slopes = _cross_fitted(columns, y, calm_weights(watched[:-1], np.ones(cells, bool)), folds)
    # The change in a state has mean zero only if the state keeps coming back.
    sources = (*line.streams, ENDS) if (wandering[kept] < _SETTLED).all() else line.streams
    source = np.minimum(np.arange(columns.shape[1]) // draws.shape[2], len(line.streams))
    parts = [
        np.einsum("nq,nqr->nr", columns[:, source == j], slopes[:, source == j][folds])
        for j in range(len(sources))
    ]

    def by_batch(values: Array) -> Array:
        return np.add.reduceat(values, starts, axis=0) * (batches / cells)

    blocks = tuple(
        Block(name, FIRST, by_batch(draws[:, j, [SUM, SQUARES]]))
        for j, name in enumerate(line.streams)
    )
    learned = Observables(sources, by_batch(y), by_batch(np.stack(parts, axis=2)))
    counts = +draw_counts(Trace(timeline=line))
    return Candidates(blocks, (learned,), tuple(compress(line.states, ~timed)), counts)


def _cross_fitted(columns: Array, y: Array, weights: Array, folds: Indices) -> Array:
    """The slopes without each fold, as (folds, columns, responses)."""
    both, q = np.c_[columns, y - y.mean(axis=0)], columns.shape[1]
    scales = standardised(both[:, q:])
    grams, df = [], []
    for fold in range(folds.max() + 1):
        rows, own = both[folds != fold], weights[folds != fold]
        rows = (rows - np.average(rows, axis=0, weights=own)) * np.sqrt(own)[:, None]
        grams.append(rows.T @ rows)
        df.append(len(rows) - 1.0)
    gram = np.array(grams)
    length = np.sqrt(np.einsum("fqq->fq", gram)[:, None, q:]).clip(min=1e-150)
    fitted = ridge(
        np.linalg.eigh(gram[:, :q, :q]), gram[:, :q, q:] / length, np.array(df)[:, None], q
    )
    return fitted.slopes * length * scales
