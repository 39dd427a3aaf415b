"""What ``auto()`` may learn from, beyond a sample's units."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cvreg.arrays import Array
from cvreg.arrays.units import Units
from cvreg.auto.candidates import Traced
from cvreg.auto.unseen import Surprise, probed_allowance
from cvreg.batching import Batching
from cvreg.batching.series import CellSeries
from cvreg.design import Design, Probe, Recording
from cvreg.errors import CvregError

# An event that is expected less often than this in all the runs is no likelier to spoil the
# adjusted interval than the plain one. It gets its note, and no more.
_HOPELESS = 0.01

Evaluate = Callable[[pd.DataFrame], Array]  # other rows, to the formula's (responses, rows)


def traced_runs(
    design: Design | None,
    system: Hashable,
    *,
    weighted: bool,
    responses: Sequence[str] = (),
    evaluate: Evaluate | None = None,
) -> Traced:
    """One system's record."""
    if design is None:
        return Traced()
    probes = (design.probes or {}).get(system, ())
    traces = () if design.traces is None else design.traces[system]
    probed = {stream for probe in probes for stream in probe.events}
    runs = sum(trace.runs for trace in traces) or math.inf
    unseen = [
        event.stream
        for event in (design.unseen or {}).get(system, ())
        if event.stream not in probed and event.rate * runs >= _HOPELESS
    ]
    traced = Traced(
        heavy=frozenset(name for trace in traces for name in trace.heavy),
        remedy="See runs.inputs for why no input gave a control.",
        surprises=_surprises(probes, responses, evaluate),
        unseen=unseen,
    )
    if design.traces is None:
        note = (
            "These runs have no trace, so auto() used each stream's sum alone. It gains far more "
            "from runs made afresh, which record one by default."
        )
        return replace(traced, note=note if design.streams else "")
    if weighted:
        note = (
            "With importance weights auto() uses each stream's sum alone, since the weights would "
            "give its other controls heavy tails."
        )
        return replace(traced, note=note)
    return replace(traced, traces=traces, blocks=design.units[system] if design.units else None)


def probe_notes(
    design: Design | None,
    system: Hashable,
    units: Units,
    responses: Sequence[str],
    evaluate: Evaluate | None,
) -> list[str]:
    """For a fixed formula, what the probes found, if it is over a tenth of the plain margin."""
    probes = design.probes.get(system) if design and design.probes and units.controls else None
    if not probes:
        return []
    surprises, notes = _surprises(probes, responses, evaluate), []
    errors = units.moments.spreads()[len(units.controls) :] / math.sqrt(len(units))
    for name, error in zip(responses, errors, strict=False):
        allowance, finding = probed_allowance(
            [surprises], name, round(len(units) * units.runs_each)
        )
        if allowance.max() > error / 5:
            notes.append(
                f"{finding} This interval does not allow for that; the one of auto() does."
            )
    return notes


def _surprises(
    probes: Sequence[Probe],
    responses: Sequence[str],
    evaluate: Evaluate | None,
) -> list[Surprise]:
    """The probes' misses. That of an expression is its value less its value at the predictions."""
    misses = [probe.misses for probe in probes]
    found = any(any(own.values()) for own in misses)
    if found and evaluate and any(name not in probes[0].responses for name in responses):
        actual = pd.DataFrame([probe.responses for probe in probes])
        predicted = actual - pd.DataFrame(misses, columns=actual.columns).fillna(0.0)
        with suppress(CvregError), np.errstate(all="ignore"):  # it may need other columns
            gaps = np.nan_to_num(evaluate(actual) - evaluate(predicted), posinf=0.0, neginf=0.0)
            named = (dict(zip(responses, row, strict=True)) for row in gaps.T.tolist())
            misses = [raw | own for raw, own in zip(misses, named, strict=True)]
    return [Surprise(*probe[:4], own) for probe, own in zip(probes, misses, strict=True)]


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
