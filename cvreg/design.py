"""How a data source tells `fit` the way its table was sampled.

`Runs` and `BatchMeans` hand over a table with its design, so that nobody can analyse
one wrongly by forgetting an argument, and `fit` need not import either.

Every run is keyed by its design point (the system) and its replication (the `unit` label). One
system is a design with one point. Runs of two systems are a pair when they have the same label and
the design is `paired`. Labels need not start at 0 or be consecutive, since runs can be sliced,
added and lost, and systems need not have the same ones.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from cvreg.arrays.digests import Digest
    from cvreg.arrays.traces import Trace


@dataclass(frozen=True)
class RecordedStream:
    """A random stream's ready-made control.

    Attributes
    ----------
    total
        Column with each row's sum of ``value - mean`` over the stream's draws.
    count
        Column with each row's number of draws.
    means
        The mean of one draw, by system (the key is None without systems). A mean is NaN
        where it changed from draw to draw; a system that never drew is absent.
    """

    total: str
    count: str
    means: Mapping[Hashable, float]


@dataclass(frozen=True)
class RecordedSeries:
    """Columns with each row's sum of ``value - origin``, and its count of values.

    For a `timed` series, a level, they hold its integral and the time it was known for.
    """

    total: str
    count: str
    timed: bool
    origin: float = 0.0


@dataclass(frozen=True)
class Recording:
    """One long run, kept as totals: each row is the stretch from `start` to `end`.

    `deleted` is the length of a warm-up that went by before the first row. A `trace` has a
    timeline whose stretches are the rows.
    """

    start: str
    end: str
    series: Mapping[str, RecordedSeries]
    max_batches: int = 60
    deleted: float = 0.0
    trace: Trace | None = field(default=None, compare=False, repr=False)


class Probe(NamedTuple):
    """An extra call of a model, with one `input` forced to a value that has a small `chance`.

    It shows what the runs have not, and is never one of them. `misses` are how far its
    responses lie from what the controls predict, and `events` the rare outcomes that it drew.
    """

    input: str
    kind: str
    side: int
    chance: float
    responses: dict[str, float]
    misses: dict[str, float]
    events: list[str]


class ScarceEvent(NamedTuple):
    """An outcome of a stream, expected `rate` times a run, that occurred in `sightings` runs."""

    stream: str
    outcome: str
    rate: float
    sightings: int


@dataclass(frozen=True)
class Design:
    """What `fit` must know about a table beyond its numbers.

    Attributes
    ----------
    unit
        Column whose rows form one independent block of runs.
    by
        Column naming the system, when there are several.
    paired
        Whether systems share random numbers within a `unit` label.
    likelihood_ratio
        Column of importance weights.
    streams
        The recorded streams by name; only those whose mean is finite.
    recording
        Set when the rows are stretches of one long run, not runs.
    responses
        The columns that a model returned, which a ``.`` before the ``~`` stands for.
    traces
        Each system's traces in the order of its runs, under the same keys as a stream's `means`.
        One trace may hold a range of runs. None unless every run has one.
    cautions
        Notes that the runs themselves give rise to, such as an event that was never seen, under
        the same keys as a stream's `means`. Every fit of that system repeats them.
    factors
        Columns that together identify the system, as `by` does alone. Fits are grouped by them.
    sequences
        For a response or a recorded series whose values were kept, a digest of them for each row.
    units
        Each system's unit labels, in the order of its `traces`; None if they are 0, 1, 2, ...
    probes, unseen
        Each system's probes, and the outcomes of its streams that no run had.
    filtered
        Whether rows were removed, perhaps for their results. The controls may then not have mean 0.
    sequential
        Whether `choose` made the runs, and so gave some systems fewer than others.
    about
        How the runs were made, for a report: text under headings such as ``"Seed"``.
    """

    unit: str | None = None
    by: str | None = None
    paired: bool = False
    likelihood_ratio: str | None = None
    streams: Mapping[str, RecordedStream] = field(default_factory=dict)
    recording: Recording | None = None
    responses: tuple[str, ...] = ()
    traces: Mapping[Hashable, Sequence[Trace]] | None = field(
        default=None, compare=False, repr=False
    )
    cautions: Mapping[Hashable, tuple[str, ...]] | None = None
    factors: tuple[str, ...] = ()
    sequences: Mapping[str, Sequence[Digest]] | None = field(
        default=None, compare=False, repr=False
    )
    units: Mapping[Hashable, np.ndarray] | None = field(default=None, compare=False, repr=False)
    probes: Mapping[Hashable, Sequence[Probe]] | None = field(default=None, repr=False)
    unseen: Mapping[Hashable, Sequence[ScarceEvent]] | None = field(default=None, repr=False)
    filtered: bool = False
    sequential: bool = False
    about: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"about": {}} | state)  # Older pickles lack it.

    def positions(self, system: Hashable, labels: Any) -> np.ndarray:
        """Where the units with these labels come among those of a system's `traces`."""
        labels = np.asarray(labels, np.intp)
        return labels if self.units is None else np.searchsorted(self.units[system], labels)


@runtime_checkable
class Designed(Protocol):
    """Data that knows its own design."""

    def __cvreg_table__(self) -> tuple[pd.DataFrame, Design]: ...
