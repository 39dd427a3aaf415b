import random
from functools import partial

import numpy as np
import pytest
from scipy import stats

import cvreg
from cvreg import CvregWarning, Runs, replicate

pytestmark = pytest.mark.filterwarnings("error::cvreg.CvregWarning")
legacy = np.random  # The global generator is what these tests are about.


def cautions(runs):
    return runs.__cvreg_table__()[1].cautions


def frozen_python(rng):
    random.seed(42)
    return {"y": rng["x"].normal() + random.random()}


def frozen_numpy(rng):
    legacy.seed(42)
    return {"y": rng["x"].normal() + legacy.random(rng.shape)}


def frozen_long(rng):
    random.seed(42)
    return {"y": sum(random.random() for _ in range(rng["x"].integers(2000, 6000)))}


def frozen_halfway(rng):
    random.seed(rng.seed)
    first = random.random()
    random.seed(1)
    return {"y": first + random.random()}


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        (frozen_python, {"n": 2}, "random"),
        (frozen_numpy, {"n": 4, "sampling": "antithetic"}, "numpy.random"),
        (frozen_numpy, {"n": 300, "vectorized": True}, "numpy.random"),
        (frozen_long, {"n": 20}, "random"),
        (frozen_halfway, {"n": 5}, "random"),
    ],
)
def test_a_fixed_seed_is_named_even_if_the_model_has_run_before(model, options, name):
    model(cvreg.Streams())
    with pytest.warns(CvregWarning, match=rf"same numbers from {name},.* {name}.seed\(rng.seed\)"):
        replicate(model, **options)


def test_the_fault_stays_with_its_system_through_a_file_and_reaches_the_fit(tmp_path):
    with pytest.warns(CvregWarning, match="For 'bad': Several runs") as caught:
        replicate({"good": seeded, "bad": frozen_python}, 10, checkpoint=tmp_path / "runs")
    assert len(caught) == 1
    runs = Runs.load(tmp_path / "runs")
    assert list(cautions(runs)) == ["bad"]
    with pytest.warns(CvregWarning, match="fixed seed"):
        fits = cvreg.fit("y ~ 1", runs)
    assert any("fixed seed" in note for note in fits["bad"].notes)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_generator_copied_to_the_workers_is_named(make):
    outer = make(1)
    with pytest.warns(CvregWarning, match="generator in 'outer'.*each worker gets a copy"):
        replicate(lambda rng: {"y": rng["x"].normal() + outer.random()}, 12, n_jobs=2)


def test_a_distributions_own_generator_is_found_too():
    law = stats.expon()
    law.random_state = np.random.RandomState(1)

    def model(rng, service):
        service.random_state.seed(7)
        return {"y": rng["x"].normal() + service.rvs()}

    with pytest.warns(CvregWarning, match="generator in 'service'"):
        replicate(partial(model, service=law), 5)


@pytest.mark.parametrize("summary", [np.mean, lambda draws: int(draws.sum())])
def test_identical_runs_are_pointed_out(summary):
    with pytest.warns(CvregWarning, match="identical results.*rng.seed"):
        replicate(lambda rng: {"y": summary(np.random.default_rng(1).exponential(9, 50))}, 5)


def test_a_vectorized_model_with_its_own_fixed_seed_repeats_its_runs():
    def model(rng):
        return {"y": np.random.default_rng(1).poisson(3, rng.shape)}

    with pytest.warns(CvregWarning, match="repeat the 'y' of runs"):
        replicate(model, 300, vectorized=True)


def carrying(memory, noise):
    level = [0.0]

    def model(rng):
        level[0] = memory * level[0] + rng["demand"].normal()
        return {"y": level[0] + noise * rng["noise"].normal()}

    return model


@pytest.mark.parametrize(
    ("memory", "noise", "n", "where"),
    [(0.9, 0, 60, "to the next "), (0.9, 50, 100, "after controls"), (-0.9, 0, 60, r"\(-0")],
)
def test_state_that_survives_a_run_is_pointed_out(memory, noise, n, where):
    with pytest.warns(CvregWarning, match=f"'y' is correlated .*{where}.*State probably survives"):
        replicate(carrying(memory, noise), n)


def test_a_slow_drift_shows_in_a_long_experiment():
    made = [0]

    def model(rng):
        made[0] += 1
        return {"y": rng["x"].normal() + 0.2 * (made[0] > 8)}

    with pytest.warns(CvregWarning, match="one group of 1,000 to the next"):
        replicate(model, 64_000, vectorized=True)


def seeded(rng):
    random.seed(rng.seed)
    legacy.seed(rng.seed)
    return {"y": random.gauss(0, 1) + legacy.normal()}


def unused_seed(rng):
    random.seed(1)
    legacy.seed(1)
    return {"y": rng["x"].normal()}


def unseeded(rng):
    return {"y": random.gauss(0, 1) + legacy.normal() + legacy.random(400).sum()}


def odd_values(rng):
    x = rng["x"].random()
    return {"gap": np.nan if x < 0.5 else x, "huge": 1e308 * x, "none": np.nan, "end": np.inf}


@pytest.mark.parametrize(
    "model",
    [seeded, unused_seed, unseeded, odd_values, {"a": seeded, "b": seeded}, lambda rng: {"y": 10}],
)
def test_a_correct_model_is_left_in_peace(model):
    random.seed(0)
    legacy.seed(0)
    assert cautions(replicate(model, 90)) is None


@pytest.mark.parametrize("plan", ["antithetic", cvreg.Dagger(6), cvreg.Stratified("x", 6)])
def test_a_plans_own_dependence_is_no_fault(plan):
    assert cautions(replicate(unused_seed, 120, sampling=plan)) is None


def test_a_checkpoint_is_not_extended_with_numbers_that_it_already_holds(tmp_path):
    def script(model, n):
        random.seed(1)
        return replicate(model, n, checkpoint=tmp_path / model.__name__)

    script(seeded, 5)
    assert len(script(seeded, 10)) == 10
    script(borrowing, 5)
    with pytest.raises(cvreg.CvregError, match="do not come from rng: run 4"):
        script(borrowing, 10)


def borrowing(rng):
    return {"y": rng["x"].normal() + random.random()}


def test_a_model_that_seeds_the_global_generators_on_purpose_is_not_watched():
    class Deliberate:
        __cvreg_seeds_globals__ = True

        def __call__(self, rng):
            return frozen_python(rng)

    assert cautions(replicate(Deliberate(), 10)) is None


@pytest.mark.parametrize(
    ("make", "draw"),
    [
        (cvreg.Streams, lambda outer: outer["x"].normal()),
        (lambda: cvreg.Streams()["x"], lambda outer: outer.normal()),
        (partial(np.random.PCG64, 1), lambda outer: np.random.Generator(outer).normal()),
    ],
    ids=["Streams", "a stream", "a bit generator"],
)
def test_other_sources_of_numbers_are_watched_like_generators(make, draw):
    outer = make()

    def model(rng):
        return {"y": draw(outer) + rng["noise"].normal()}

    assert not cautions(replicate(model, 8))
    with pytest.warns(CvregWarning, match="the generator in 'outer'"):
        replicate(model, 8, n_jobs=2)
