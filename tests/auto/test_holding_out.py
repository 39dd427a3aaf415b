"""Samples on which a shrunk fit could look better than it is."""

import numpy as np
import pytest

import cvreg
from tests.benchmarks import true_means, watched_models
from tests.benchmarks.pools import subsets
from tests.samples import fit, noted, quietly


def test_runs_that_mostly_end_early_do_not_mislead_the_fit():
    pool = quietly(cvreg.replicate, watched_models.family, 400)
    fits = [fit("members ~ auto()", runs) for runs in subsets(pool, 10, 40)]
    errors = np.array([(own.estimate, own.crude.estimate) for own in fits])
    ours, plain = ((errors - true_means.family_members()) ** 2).mean(axis=0)
    assert ours < 2 * plain  # the evidence alone gives five times the plain error


def test_an_exact_fit_through_the_trace_is_called_exact():
    runs = cvreg.replicate(lambda rng: {"y": rng["x"].exponential(1.0) ** 2}, 20)
    result = fit("y ~ auto()", runs)
    assert result.estimate == pytest.approx(2, rel=1e-5)
    assert noted(result, "exactly")


def test_a_state_that_overflows_is_left_out():
    def model(rng):
        state, total = [1.0], 0.0
        rng.watch(huge=lambda: state[0])
        for _ in range(40):
            share = rng["share"].uniform(0, 1)
            total += share**3
            state[0] *= 1e5 * (share + 0.1)
        return {"total": total}

    for runs in subsets(cvreg.replicate(model, 150), 30, 5):
        low, high = fit("total ~ auto()", runs).conf_int(0.999)
        assert 9.2 < low < 10 < high < 10.8
