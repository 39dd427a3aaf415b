"""What ``auto()`` may learn from, beyond a sample's units."""

from collections.abc import Hashable

import numpy as np

from cvreg.auto.candidates import Traced
from cvreg.batching import Batching
from cvreg.batching.series import CellSeries
from cvreg.design import Design, Recording


def traced_runs(design: Design | None, system: Hashable, *, weighted: bool) -> Traced:
    if design is None:
        return Traced()
    remedy = "Draw from rng's named streams, or see runs.inputs for why none gave a control."
    if design.traces is None:
        note = (
            "These runs have no trace, so auto() used each stream's sum alone. It gains far more "
            "from runs made afresh, without trace=False."
        )
        return Traced(note=note if design.streams else "", remedy=remedy)
    traces = design.traces[system]
    heavy = frozenset(name for trace in traces for name in trace.heavy)
    if weighted:
        note = (
            "With importance weights auto() uses each stream's sum alone, since the weights would "
            "give its other controls heavy tails."
        )
        return Traced(heavy=heavy, note=note, remedy=remedy)
    return Traced(traces, heavy=heavy, remedy=remedy)


def traced_recording(recording: Recording, whole: CellSeries, batching: Batching) -> Traced:
    if recording.trace is None or (line := recording.trace.timeline) is None or not line.streams:
        return Traced()
    edges = whole.data.edges
    starts = np.searchsorted(edges, batching.edges[:-1])
    kept = slice(int(starts[0]), None)
    series = CellSeries(whole.data, kept.start)
    y = series.values(series.totals(len(edges) - 1 - kept.start))[len(series.controls) :]
    line = line._replace(sums=line.sums[kept], edges=line.edges[kept])
    return Traced(cells=(line, y.T, starts - kept.start), heavy=frozenset(recording.trace.heavy))
