"""Adopted models with each of `replicate`'s options."""

import random
from functools import partial
from random import expovariate

import joblib
import numpy as np
import pytest
import simpy
from scipy import stats

import cvreg
from tests.adoption import styles
from tests.adoption.checks import one_run


def mixed_model():
    """A closure, so that workers get copies of everything that it draws from."""
    frozen, early, old = stats.expon(), expovariate, np.random.default_rng(1)

    pair = stats.multivariate_normal([1, 2])

    def model(seed):
        extra = (
            pair.rvs().sum()
            + frozen.rvs()
            + early(2)
            + old.normal()
            + np.random.default_rng().random()
        )
        return styles.clinic(seed) | {"extra": extra}

    return cvreg.adopt(model, reseed=True)


@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_workers_give_the_same_runs(backend, request):
    if backend == "dask":
        distributed = pytest.importorskip("distributed")
        options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
        request.addfinalizer(distributed.Client(processes=False, **options).close)
    alone = cvreg.replicate(mixed_model(), n=8)
    with joblib.parallel_config(backend):
        shared = cvreg.replicate(mixed_model(), n=8, n_jobs=2)
    assert shared.data.equals(alone.data)
    assert shared.inputs.equals(alone.inputs)


def test_a_checkpoint_carries_on_and_knows_its_model(tmp_path):
    path, model = tmp_path / "runs.jsonl", cvreg.adopt(styles.clinic)
    cvreg.replicate(model, n=3, checkpoint=path)
    resumed, whole = cvreg.replicate(model, n=6, checkpoint=path), cvreg.replicate(model, n=6)
    assert resumed.data.equals(whole.data)
    assert cvreg.Runs.load(path).inputs.equals(whole.inputs)
    for other in (cvreg.adopt(styles.clinic, warmup=2), cvreg.adopt(styles.routing)):
        with pytest.raises(cvreg.CvregError, match="model"):
            cvreg.replicate(other, n=7, checkpoint=path)


def test_until_stops_at_an_interval_around_the_truth():
    model = cvreg.adopt(lambda: np.exp(random.uniform(0, 1)))
    runs = cvreg.replicate(model, until=cvreg.Precision(half_width=0.01))
    assert runs.converged
    assert len(runs) < 1000  # The plain mean would need 9,000.
    assert cvreg.fit("value ~ auto()", runs).estimate == pytest.approx(np.e - 1, abs=0.015)


def test_systems_are_compared_on_common_seeds():
    def job(seed, speed):
        return {
            "time": np.random.default_rng(seed).exponential(1 / speed)
            + random.random() ** (2 * speed)
        }

    systems = {"slow": partial(job, speed=1), "fast": partial(job, speed=2)}
    runs = cvreg.replicate({name: cvreg.adopt(model) for name, model in systems.items()}, n=20)
    gain = cvreg.compare("time ~ auto()", runs, baseline="slow").to_frame()
    assert gain["estimate"].item() == pytest.approx(-1 / 2 + 1 / 5 - 1 / 3, abs=0.05)
    on_grid = cvreg.replicate(cvreg.grid(cvreg.adopt(job), speed=[1, 2]), n=20)
    assert on_grid.data["time"].equals(runs.data["time"])
    assert cvreg.best("time ~ auto()", on_grid, goal="min").winner == (2,)


@pytest.mark.parametrize("option", [{"sampling": "antithetic"}, {"vectorized": True}])
def test_a_plan_that_needs_our_uniforms_is_refused(option):
    with pytest.raises(cvreg.CvregError, match="draws from its own generators"):
        cvreg.replicate(cvreg.adopt(styles.clinic, synchronize=False), n=4, **option)


def ticks():
    env, draws = simpy.Environment(), []

    def tick():
        while True:
            draws.append(random.gauss(0, 1))
            yield env.timeout(1)

    env.process(tick())
    env.run(until=10)
    return {"late": sum(draws[4:])}


def test_controls_start_when_the_warm_up_ends():
    results, controls = one_run(ticks, warmup=4)
    assert controls["tick: gauss"][:2] == (pytest.approx(results["late"]), 6)
    with pytest.warns(cvreg.CvregWarning, match="within the warm-up"):
        assert one_run(ticks, warmup=50)[1]["tick: gauss"].total == 0
    with pytest.raises(cvreg.CvregError, match="made no SimPy"):
        one_run(styles.routing, warmup=4)


def test_a_sequence_is_a_response():
    model = cvreg.adopt(
        lambda: [random.expovariate(1) for _ in range(100)], responses=lambda waits: {"wait": waits}
    )
    fit = cvreg.fit("quantile(wait, 0.9) ~ auto()", cvreg.replicate(model, n=20))
    assert fit.estimate == pytest.approx(np.log(10), abs=4 * fit.std_error)
    assert fit.std_error < 0.1


def test_a_failure_gives_the_line_and_a_seed_that_replays_it():
    def fragile():
        def process(env):
            yield env.timeout(1 / (random.random() < 0.7))

        env = simpy.Environment()
        env.run(env.process(process(env)))
        return env.now

    model, line = cvreg.adopt(fragile), fragile.__code__.co_firstlineno + 2
    with pytest.raises(cvreg.CvregError, match=f'test_experiments.py", line {line}') as failure:
        cvreg.replicate(model, n=30)
    seed = cvreg.Streams(run=len(failure.value.runs)).seed
    assert f"model.replay({seed})" in str(failure.value)
    with pytest.raises(ZeroDivisionError):
        model.replay(seed)
