"""Learning inside the runs, on systems whose value functions are known."""

import numpy as np
import pytest

from cvreg.arrays.traces import PLAIN_TERMS, SUM, Timeline
from cvreg.auto.candidates import ENDS, candidates_of_long_run
from cvreg.auto.dynamics import observables_of, panel_of


def autoregression(shocks, memory=0.8, warmup=0.0):
    """One draw a segment moves a level, which then holds until the next."""
    levels = [0.0]
    for shock in shocks:
        levels.append(memory * levels[-1] + shock)
    sums = np.zeros((len(shocks), 1, PLAIN_TERMS + 1))
    sums[:, 0, SUM] = shocks
    edges = np.c_[np.arange(len(levels)), levels]
    return Timeline(1.0, warmup, ("shock",), ("level",), sums, edges, edges[1:, 1:])


@pytest.mark.parametrize("warmup", [0.0, 12.0])
def test_a_linear_system_is_learned_from_six_runs(warmup):
    shocks = np.random.default_rng(0).normal(size=(6, 30))
    found = observables_of(panel_of([autoregression(s, 0.8, warmup) for s in shocks]), np.arange(6))
    for name in ("area level", "last level"):
        place = found.names.index(name)
        values, controls = found.values[:, place], found.controls[:, place, 0]
        assert np.std(values - controls) < 0.02 * np.std(values)


def test_a_runs_control_ignores_what_that_run_showed():
    shocks = np.random.default_rng(0).normal(size=(6, 30))
    lines = [autoregression(own) for own in shocks]
    odd = [autoregression(shocks[0], memory=-0.5), *lines[1:]]
    usual, changed = (observables_of(panel_of(own), np.arange(6)).controls for own in (lines, odd))
    assert changed[0] == pytest.approx(usual[0], abs=0.01)
    assert changed[1] != pytest.approx(usual[1], abs=0.5)


def test_runs_with_other_widths_and_names_line_up():
    line = autoregression(np.ones(4), memory=0)
    other = line._replace(width=2.0, streams=("other",), states=("shock: time left",))
    panel = panel_of([line, None, other])
    assert (panel.streams, panel.states) == (("shock", "other"), ("level",))
    assert panel.sums[..., SUM].tolist() == [
        [[2, 0], [2, 0], [0, 0], [0, 0]],
        [[0, 0]] * 4,
        [[0, 1]] * 4,
    ]
    assert panel.alive.sum(axis=1).tolist() == [2, 0, 4]


@pytest.mark.parametrize(
    ("memory", "drift", "settled"), [(0.8, 0, True), (1, 0, False), (1, 1, False)]
)
def test_only_a_settled_states_change_is_a_control(memory, drift, settled):
    line = autoregression(np.random.default_rng(0).normal(drift, size=600), memory)
    line.sums[:, 0, SUM] -= drift
    (learned,) = candidates_of_long_run(line, line.areas, np.arange(0, 600, 20)).learned
    parts = dict(zip(learned.streams, learned.controls[:, 0].T, strict=True))
    assert parts.get(ENDS, np.zeros(1)).any() == settled
    if settled:
        assert np.std(learned.values[:, 0] - sum(parts.values())) < 0.01 * np.std(learned.values)
