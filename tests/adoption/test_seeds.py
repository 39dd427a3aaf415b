"""Draws that are not fresh, and what `reseed` does about a fixed seed."""

import copy
import functools
import itertools
import pickle
import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvreg
from tests.adoption.checks import (
    assert_centred,
    assert_unchanged,
    control_names,
    one_run,
    reasons,
)

pytestmark = pytest.mark.filterwarnings("error::cvreg.CvregWarning")


def same_seed(seed):
    return np.random.default_rng(seed), np.random.default_rng(seed)


def same_child(seed):
    return [np.random.default_rng(seed).spawn(1)[0] for _ in range(2)]


def same_python_seed(seed):
    return random.Random(seed + 1), random.Random(seed + 1)


def same_twister(seed):
    return random.Random(seed + 1), np.random.RandomState([seed + 1])


def copied(how, make):
    def generators(seed):
        original = make(seed + 1)
        original.random()
        return how(original), original

    return generators


def given_state(seed):
    original, other = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    original.random()
    other.bit_generator.state = original.bit_generator.state
    return other, original


TWINS = [
    *(same_seed, same_child, same_python_seed, same_twister, given_state),
    copied(copy.deepcopy, lambda seed: np.random.default_rng(seed)),
    copied(copy.deepcopy, lambda seed: np.random.RandomState(seed)),
    copied(copy.copy, random.Random),
    copied(lambda rng: pickle.loads(pickle.dumps(rng)), lambda seed: np.random.default_rng(seed)),
]


@pytest.mark.parametrize("twins", TWINS)
def test_a_draw_that_the_model_has_seen_coming_gives_no_control(twins):
    def model(seed):
        scout, main = twins(seed)
        preview = scout.random()
        return main.uniform(0, 1) if preview > 0.5 else 0.0

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvreg.CvregWarning)
        runs = cvreg.replicate(cvreg.adopt(model), n=6)
    assert_unchanged(runs, model, 6)
    assert "repeat earlier ones" in reasons(runs)["main: uniform"]
    assert "main: uniform" not in control_names(runs)


STEPS = st.lists(st.tuples(st.sampled_from("dddrscl"), st.integers(0, 2)), max_size=25)


@given(STEPS, st.sampled_from(["Random", "RandomState"]))
def test_no_number_is_entered_after_the_model_has_had_it(steps, kind):
    """Generators draw, are reseeded, save and load states, and are copied, in any order."""

    def model(seed):
        make = random.Random if kind == "Random" else np.random.RandomState
        get, put = ("getstate", "setstate") if kind == "Random" else ("get_state", "set_state")
        generators = [make(seed + 1), make(seed + 1), make(seed + 2)]
        saved, seen, repeats = getattr(generators[0], get)(), set(), 0
        for step, at in steps:
            if step == "d":
                before = entered()
                value = generators[at].random()
                repeats += value in seen and entered() > before
                seen.add(value)
            elif step == "r":
                generators[at].seed(seed + 1)
            elif step == "s":
                saved = getattr(generators[at], get)()
            elif step == "l":
                getattr(generators[at], put)(saved)
            else:
                generators[at] = copy.deepcopy(generators[at - 1])
        return repeats

    def entered():
        return sum(control.count for control in rng.controls().values())

    rng = cvreg.Streams()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvreg.CvregWarning)
        assert cvreg.adopt(model)(rng) == {"value": 0}


def test_after_a_reseed_only_the_numbers_beyond_the_old_ones_count():
    def model(seed):
        random.seed(seed)
        early = sum([random.expovariate(1) for _ in range(400)])
        random.seed(seed)
        for _ in range(1000):
            early += random.uniform(0, 1)
        return early

    controls = one_run(model)[1]
    assert [control.count for control in controls.values()] == [400, 600]


def test_a_generator_that_echoes_the_seeded_global_one_is_warned_of():
    with pytest.warns(cvreg.CvregWarning, match="seed \\+ 1"):
        one_run(lambda seed: random.random() - random.Random(seed).random())


def fixed():
    random.seed(42)
    return random.expovariate(1) + np.random.default_rng(42).normal()


def with_map(seed):
    towns = np.random.default_rng(7)
    return {"distance": towns.uniform(1, 9), "delay": random.expovariate(1)}


def test_a_fixed_seed_is_varied_with_a_note_if_all_runs_would_be_alike():
    with pytest.warns(cvreg.CvregWarning, match=r"test_seeds.py:\d+ is the same in every run"):
        runs = cvreg.replicate(cvreg.adopt(fixed), n=40)
    assert runs.data["value"].nunique() == 40
    assert len(control_names(runs)) == 2
    assert_centred(runs)
    assert cvreg.replicate(cvreg.adopt(fixed, reseed=True), n=4).data.equals(runs.data.head(4))


def test_a_fixed_seed_beside_changing_ones_needs_a_choice():
    line = with_map.__code__.co_firstlineno + 1
    with pytest.raises(cvreg.CvregError, match=f"test_seeds.py:{line} .*reseed=True.*reseed=False"):
        cvreg.replicate(cvreg.adopt(with_map), n=3)
    kept = cvreg.replicate(cvreg.adopt(with_map, reseed=False), n=3)
    assert_unchanged(kept, with_map, 3)
    assert reasons(kept) == {"towns: uniform": "its seed is the same in every run"}
    varied = cvreg.replicate(cvreg.adopt(with_map, reseed=True), n=3)
    assert varied.data["distance"].nunique() == 3
    assert varied.data["delay"].equals(kept.data["delay"])
    assert not reasons(varied)


def test_a_fixed_seed_that_the_pilots_never_met_gives_no_control():
    unlucky = cvreg.Streams(0, run=1).seed

    def model(seed):
        extra = random.Random(5).uniform(0, 1) if seed == unlucky else 0
        return extra + random.gauss(0, 1)

    runs = cvreg.replicate(cvreg.adopt(model), n=3)
    assert_unchanged(runs, model, 3)
    assert control_names(runs) == {"model: gauss"}


def test_a_generator_made_before_the_runs_follows_each_seed_and_is_put_back():
    shared = np.random.default_rng(3)
    with pytest.warns(cvreg.CvregWarning, match="made before the runs"):
        runs = cvreg.replicate(cvreg.adopt(lambda: shared.normal()), n=4)
    again = cvreg.replicate(cvreg.adopt(lambda: shared.normal(), reseed=True), n=4)
    assert runs.data.equals(again.data)
    assert runs.data["value"].nunique() == 4
    assert type(shared) is np.random.Generator
    assert shared.normal() == np.random.default_rng(3).normal()


def test_runs_can_be_repeated_if_the_seed_is_a_counter_or_is_left_out():
    counter = itertools.count()

    def model():
        own = random.Random(next(counter))
        return own.gauss(0, 1) + np.random.default_rng().normal() + random.Random().random()

    with pytest.warns(cvreg.CvregWarning, match="depends on earlier runs"):
        first, second = (cvreg.replicate(cvreg.adopt(model), n=3).data for _ in range(2))
    assert first.equals(second)
    assert first["value"].nunique() == 3


class OwnRandom(random.Random):
    def choice(self, seq):
        return seq[0]


class OwnState(np.random.RandomState):
    pass


class OwnGenerator(np.random.Generator):
    pass


@pytest.mark.parametrize(
    "pair",
    [
        lambda seed: (random.Random(seed + 1), OwnRandom(seed + 1)),
        lambda seed: (np.random.RandomState(seed + 1), OwnState(seed + 1)),
        lambda seed: (np.random.default_rng(seed), OwnGenerator(np.random.PCG64(seed))),
        # This is how SciPy and scikit-learn reach the global generator.
        lambda seed: (np.random.RandomState(seed), np.random.mtrand._rand),
    ],
)
def test_a_draw_that_an_unheard_generator_has_shown_gives_no_control(pair):
    def model(seed):
        main, scout = pair(seed)
        main.random()
        previews = scout.random(), scout.random()
        return main.uniform(0, 1) if previews[1] > 0.5 else 0.0

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvreg.CvregWarning)
        runs = cvreg.replicate(cvreg.adopt(model), n=40)
    assert_unchanged(runs, model, 40)
    assert "repeat earlier ones" in reasons(runs)["main: uniform"]
    assert not control_names(runs)


def test_one_line_that_gives_a_fixed_and_a_changing_seed_needs_a_choice():
    def model(seed):
        return sum(np.random.default_rng(own).normal() for own in (42, seed + 1))

    with pytest.raises(cvreg.CvregError, match="while others change"):
        one_run(model)


def keeps_a_total():
    totals = []
    return lambda: totals.append(random.random()) or sum(totals)


def keeps_its_first_draws():
    demand = functools.cache(lambda: random.expovariate(1))
    return lambda: demand() + random.random()


def keeps_a_hidden_generator():
    def draws(rng):
        while True:
            yield rng.normal()

    hidden = draws(np.random.default_rng(1))
    return lambda: next(hidden) + random.random()


@pytest.mark.parametrize("make", [keeps_a_total, keeps_its_first_draws, keeps_a_hidden_generator])
def test_what_outlives_a_call_is_warned_of(make):
    with pytest.warns(cvreg.CvregWarning, match="same seed differed in"):
        one_run(make())


def test_a_seed_that_goes_to_some_other_argument_is_refused_before_any_call():
    calls = []
    with pytest.raises((cvreg.CvregError, cvreg.CvregWarning), match="'n_customers'"):
        one_run(lambda n_customers: calls.append(n_customers))
    assert not calls
    assert one_run(lambda run_number: random.random())[1]


def test_a_seed_that_is_too_large_for_the_model_has_a_remedy():
    with pytest.raises(cvreg.CvregError, match=r"seed % 10\*\*7"):
        cvreg.replicate(cvreg.adopt(lambda seed: np.random.RandomState(seed * 100).rand()), n=2)


@pytest.mark.parametrize(
    "generator",
    [
        lambda seed: random.Random(seed % 30),
        lambda seed: np.random.Generator(np.random.PCG64(7).advance(seed % 100_000 // 100)),
    ],
)
def test_runs_that_share_their_numbers_are_warned_of(generator):
    def model(seed):
        own = generator(seed)
        return sum(own.random() for _ in range(2000))

    with pytest.warns(cvreg.CvregWarning, match=r"earlier run had.*test_seeds.py:\d+"):
        cvreg.replicate(cvreg.adopt(model), n=20)


def test_seeds_that_follow_the_runs_are_not_warned_of():
    def model(seed):
        own = np.random.default_rng(seed + 1)
        return own.gamma(0.002, size=50).sum() + own.random(dtype=np.float32) + own.poisson(2)

    cvreg.replicate(cvreg.adopt(model), n=100)


def test_a_seed_is_traced_through_a_function_whose_first_call_differs():
    ways = {}

    def prepare(seed):
        ways["made"] = True
        return random.Random(seed)

    def model(seed):
        return (random.Random(seed + 1) if ways else prepare(seed + 1)).gauss(0, 1)

    assert not reasons(cvreg.replicate(cvreg.adopt(model), n=3))
