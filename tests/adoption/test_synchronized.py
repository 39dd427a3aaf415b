"""Which stream each draw of a synchronized model comes from."""

import random

import numpy as np
import pytest
import simpy

import cvreg
from tests.adoption import styles
from tests.adoption.checks import assert_centred, control_names, reasons


def exp(mean):
    return random.expovariate(1 / mean)


def clinic(seed, triage=3.0, xray=0.3):
    """One helper draws every time."""
    env, stays = simpy.Environment(), []
    nurse = simpy.Resource(env)

    def patient():
        arrived = env.now
        with nurse.request() as turn:
            yield turn
            yield env.timeout(exp(triage))
        if random.random() < xray:
            yield env.timeout(exp(10))
        stays.append(env.now - arrived)

    def door():
        for _ in range(60):
            yield env.timeout(exp(5))
            env.process(patient())

    env.process(door())
    env.run()
    return {"stay": np.mean(stays)}


def by_system(model, n=6, **factors):
    runs = cvreg.replicate(cvreg.grid(cvreg.adopt(model, synchronize=True), **factors), n=n)
    return runs, [table for _, table in runs.data.groupby("system")]


def test_a_helpers_callers_name_its_inputs_whatever_the_scenario():
    runs, (quick, slow) = by_system(clinic, triage=[2.0, 5.0])
    gaps, triage = "exp: expovariate in door", "exp: expovariate in patient (1)"
    assert control_names(runs) == {
        gaps,
        triage,
        "exp: expovariate in patient (2)",
        "patient: random",
    }
    assert list(quick[gaps]) == list(slow[gaps])
    np.testing.assert_allclose(quick[triage] / 2, slow[triage] / 5)


def test_one_line_in_a_loop_keeps_its_inputs_in_step_when_a_mean_changes():
    def line(seed, second=2.0):
        return {"time": sum(random.expovariate(1 / mean) for mean in (1.0, second, 7.0) * 4)}

    runs, (one, other) = by_system(line, second=[2.0, 3.0])
    names = sorted(control_names(runs))
    assert [name[-2:] for name in names] == ["#1", "#2", "#3"]
    np.testing.assert_allclose(one[names].to_numpy() * [1, 1.5, 1], other[names])


@pytest.mark.parametrize("model", [styles.clinic, styles.option, styles.routing])
def test_an_input_with_one_caller_has_the_name_that_listening_gives_it(model):
    listened, supplied = (
        cvreg.replicate(cvreg.adopt(model, synchronize=choice), n=40) for choice in (False, True)
    )
    assert control_names(supplied) == control_names(listened)
    assert_centred(supplied)


def test_workers_and_resumes_supply_the_same_numbers(tmp_path):
    model = cvreg.adopt(clinic, synchronize=True)
    cvreg.replicate(model, n=2, checkpoint=tmp_path / "runs")
    resumed = cvreg.replicate(model, n=5, n_jobs=2, checkpoint=tmp_path / "runs")
    assert resumed.data.equals(cvreg.replicate(model, n=5).data)
    with pytest.raises(cvreg.CvregError, match="model"):
        cvreg.replicate(cvreg.adopt(clinic), n=6, checkpoint=tmp_path / "runs")


def test_numbers_that_the_model_repeats_on_purpose_are_left_alone():
    def model(seed):
        one, twin = np.random.default_rng(seed), np.random.default_rng(seed)
        return {"gap": one.normal() - twin.normal(), "delay": random.expovariate(1)}

    with pytest.warns(cvreg.CvregWarning, match="'one: normal'.* repeat .* not synchronized"):
        runs = cvreg.replicate(cvreg.adopt(model, synchronize=True), n=4)
    assert (runs.data["gap"] == 0).all()
    assert "twin: normal" in reasons(runs)


@pytest.mark.parametrize("restart", [lambda g, s: g.setstate(s), lambda g, s: g.seed(g.first)])
def test_a_repeat_that_the_pilots_missed_is_refused(restart):
    def model(seed):
        own = random.Random(seed + 1)
        own.first, before = seed + 1, own.gauss(0, 1)
        state, first = own.getstate(), own.random()
        if seed == cvreg.Streams(run=2).seed:
            restart(own, state)
        return before + first - own.random()

    with pytest.raises(cvreg.CvregError, match="repeats its own numbers") as refusal:
        cvreg.replicate(cvreg.adopt(model, synchronize=True), n=4)
    assert len(refusal.value.runs) == 2
