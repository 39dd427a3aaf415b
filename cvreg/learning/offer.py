"""Every control that a sample offers, in tiers, with the stream that each comes from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from cvreg.arrays import Indices
from cvreg.arrays.traces import SQUARES, SUM, Trace, mean_zero
from cvreg.learning.dynamics import Observables, observables_of
from cvreg.learning.folds import fold_count
from cvreg.learning.panel import Panel, panel_of, position_names, position_sums

SUMS, FIRST, SMOOTH, RICH = TIERS = range(4)
_MOST_RICH = 600  # a tier costs the cube of its size
_CANCELLED = 1e-5  # of a run's own spread; 32-bit sums leave about 1e-7


class Block(NamedTuple):
    """Controls of one stream and tier, as (units, controls)."""

    stream: str
    tier: int
    columns: np.ndarray


@dataclass(frozen=True)
class Offer:
    """`learned` has an entry for each watched system."""

    blocks: tuple[Block, ...] = ()
    learned: tuple[Observables, ...] = ()
    states: tuple[str, ...] = ()

    @property
    def streams(self) -> tuple[str, ...]:
        names = [block.stream for block in self.blocks]
        return tuple(dict.fromkeys(names + [name for one in self.learned for name in one.streams]))

    def __add__(self, other: Offer) -> Offer:
        states = tuple(dict.fromkeys(self.states + other.states))
        return Offer(self.blocks + other.blocks, self.learned + other.learned, states)


def offer_of(traces: Sequence[Trace], runs: Indices) -> Offer:
    """What the traces offer for units made of `runs`, which is (units, runs in a unit)."""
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
    offer = Offer()
    if any(trace.timeline for trace in traces) and (
        panel := panel_of([traces[run].timeline for run in chosen.tolist()])
    ):
        blocks += _by_time(panel)
        found = observables_of(panel, np.repeat(np.arange(units) % fold_count(units), size))
        values = found.values.reshape(units, size, -1).mean(axis=1)
        found = replace(found, values=values, controls=_by_unit(found.controls, size))
        offer = Offer((), (found,), panel.states)
    blocks = [block._replace(columns=_by_unit(block.columns, size)) for block in blocks]
    return replace(offer, blocks=tuple(blocks))


def paired_offer(first: Offer, second: Offer) -> Offer:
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
    return Offer(learned=(Observables(streams, values, controls),)) + first + second


def _by_position(name: str, sums: np.ndarray) -> Iterator[Block]:
    """The cosine transform orders the stretches' contrasts from smooth to rough."""
    waves = fft.dct(sums, axis=1, norm="ortho")
    yield Block(name, FIRST, waves[:, 0])
    yield Block(name, SMOOTH, waves[:, 1:3, SUM])
    yield Block(name, RICH, waves[:, 3:, SUM])
    yield Block(name, RICH, waves[:, 1:, SQUARES])


def _by_time(panel: Panel) -> Iterator[Block]:
    """Each sum over the run: unweighted, with a trend, and weighted towards the end."""
    draws = mean_zero(panel.sums)
    _, stretches, streams, terms = draws.shape
    time = (np.arange(stretches) + 0.5) / stretches
    weights = np.array([np.ones(stretches), time - 0.5, time**6], np.float32)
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
