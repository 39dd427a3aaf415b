"""How a model is called, and what is taken from its result."""

import random
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import pandas as pd
import pytest

import cvreg
from tests.adoption.checks import one_run

pytestmark = pytest.mark.filterwarnings("ignore:No draw was heard")
SEED = cvreg.Streams().seed


@pytest.mark.parametrize(
    "model",
    [
        lambda run: run,
        lambda run, /, size=3: run,
        lambda size=3, seed=None: seed,
        lambda *, seed: seed,
        lambda size=3: SEED * (random.random() == random.Random(SEED).random()),
    ],
)
@pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
def test_the_model_gets_the_seed(model):
    assert one_run(model, reseed=False)[0] == {"value": SEED}


@dataclass
class Result:
    wait: float
    label: str


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        ({"wait": 2, "log": ["a"], "label": "a", "run": 3}, {"wait": 2, "run_": 3}),
        (pd.Series({"wait": 2}), {"wait": 2}),
        (pd.DataFrame({"wait": [2], "label": ["a"]}), {"wait": 2}),
        (Result(2, "a"), {"wait": 2}),
        (namedtuple("Result", "wait label")(2, "a"), {"wait": 2}),
        ((2, 3), {"value_1": 2, "value_2": 3}),
        (2, {"value": 2}),
    ],
)
def test_every_number_is_a_response(result, expected):
    assert one_run(lambda: result)[0] == expected


@pytest.mark.parametrize(
    "result", [{"wait": [1, 3]}, SimpleNamespace(wait=2), pd.DataFrame({"wait": [1, 3]})]
)
def test_responses_are_picked_by_name(result):
    runs = cvreg.replicate(cvreg.adopt(lambda: result, responses=["wait"]), n=2)
    assert list(runs.data["wait"]) == [2, 2]


def process(env):
    yield env


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (3.5, {}, "without calling it"),
        (process, {}, "one process of a simulation"),
        (lambda scenario, seed: 1, {}, "needs 'scenario'. Give settings="),
        (lambda scenario: scenario.beds, {}, "was passed as 'scenario'"),
        (lambda rng: rng["x"].normal(), {}, "goes to cvreg.replicate as it is"),
        (lambda: None, {}, "has no numbers"),
        (lambda: {"wait": 1}, {"responses": ["wiat"]}, "Did you mean 'wait'"),
        (lambda: 1, {"responses": lambda _: "text"}, "must give named numbers"),
        (lambda: 1, {"responses": []}, "responses must be a list"),
        (lambda: 1, {"warmup": -1}, "warmup must be a time"),
        (lambda: 1, {"reseed": "yes"}, "reseed must be True"),
        (cvreg.adopt(lambda: 1), {}, "adopted already"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* gets each run's seed")
def test_a_mistake_is_explained(model, options, message):
    with pytest.raises(cvreg.CvregError, match=message):
        cvreg.replicate(cvreg.adopt(model, **options), n=2)
