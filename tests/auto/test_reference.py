"""The fast code against the manual's equations, and each heuristic against its absence."""

from functools import cache

import numpy as np
import pytest

import cvreg
from cvreg.auto.candidates import TIERS, candidates_of_runs, draw_counts
from cvreg.auto.dynamics import panel_of
from tests.auto import reference
from tests.benchmarks import auto_models, watched_models
from tests.benchmarks.coverage_auto_heuristics import HEURISTICS, without
from tests.samples import fit, quietly


def jams(rng):
    """A watched level, and a rare event that these runs never show twice in a row."""
    level, jammed, total = 0.0, 0, 0.0
    rng.watch(level=lambda: level, jammed=lambda: jammed)
    for _ in range(30):
        jammed = rng["jam"].bernoulli(0.03)
        level = 0.7 * level + rng["load"].exponential(1.0) + 3 * jammed
        total += level
    return {"y": total**1.5}


MODELS = {
    "clinic": (lambda rng: {"y": watched_models.clinic(rng)["stay"]}, 20, 0),
    "jams": (jams, 12, 0),
    "epidemic": (lambda rng: {"y": watched_models.epidemic(rng)["cases"]}, 50, 1),
    "base stock": (auto_models.base_stock, 23, 0),
    "ladders": (auto_models.ladders, 10, 5),
}


@cache
def runs_of(name):
    model, n, seed = MODELS[name]
    return quietly(cvreg.replicate, model, n, seed=seed)


@cache
def slow(name):
    table, design = runs_of(name).__cvreg_table__()
    traces, y = design.traces[None], table["y"].to_numpy()
    blocks = candidates_of_runs(traces, np.arange(len(y))[:, None]).blocks
    tiers = [[block.columns for block in blocks if block.tier == tier] for tier in TIERS]
    tiers[0] = [table[[stream.total]].to_numpy() for stream in design.streams.values()]
    observables = None
    if panel := panel_of([trace.timeline for trace in traces]):
        observables, controls = reference.learned(panel)
        tiers[1].insert(0, controls)
    tiers = [np.hstack(parts).astype(float) for parts in tiers]
    draws = [[draw_counts(trace)[name] for name in design.streams] for trace in traces]
    return reference.interval(y, tiers, observables, np.array(draws))


def gap(name):
    """The largest difference in the estimate and the interval's ends, in standard errors."""
    result = fit("y ~ auto()", runs_of(name))
    found = np.array([result.estimate, *result.conf_int()])
    return np.abs(found - slow(name)).max() / result.std_error


@pytest.mark.parametrize("name", MODELS)
def test_the_fast_code_follows_the_equations(name):
    assert gap(name) < 1e-3


@pytest.mark.parametrize("heuristic", HEURISTICS)
def test_that_comparison_fails_without_any_one_heuristic(heuristic):
    for name in MODELS:
        slow(name)
    with without(heuristic):
        assert any(gap(name) > 1e-2 for name in MODELS)
