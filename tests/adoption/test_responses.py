"""How a model is called, and what is taken from its result."""

import random
from collections import Counter, namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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


def draws(count):
    return [random.random() for _ in range(count)]


class Ward:
    def __init__(self):
        self.stays, self._private, self.name = draws(20), 1.0, "east"
        self.itself = self


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: draws(30), lambda u: {"value": u[:30]}),
        (
            lambda: np.array(draws(2)),
            lambda u: {"value": u[:2], "value_1": u[0], "value_2": u[1]},
        ),
        (lambda: {"waits": draws(3)}, lambda u: {"waits": u[:3]}),
        (lambda: {"a": {"b": {"c": random.random()}}}, lambda u: {"a_b_c": u[0]}),
        (
            lambda: (random.random(), draws(20), {"lost": random.random()}),
            lambda u: {"value_1": u[0], "value_2": u[1:21], "value_3_lost": u[21]},
        ),
        (
            lambda: pd.DataFrame({"stay": draws(5), "kind": list("abcde")}),
            lambda u: {"stay": u[:5]},
        ),
        (lambda: [{"stay": u, "kind": "a"} for u in draws(40)], lambda u: {"stay": u[:40]}),
        (lambda: [Result(u, "a") for u in draws(40)], lambda u: {"wait": u[:40]}),
        (
            lambda: {"log": [(u, 1 - u) for u in draws(40)]},
            lambda u: {"log_1": u[:40], "log_2": 1 - u[:40]},
        ),
        (lambda: {"by": [draws(20), draws(30)]}, lambda u: {"by": u[:50]}),
        (lambda: {"by": dict(enumerate(draws(40)))}, lambda u: {"by": u[:40]}),
        (lambda: {"by": dict(enumerate(draws(2)))}, lambda u: {"by_0": u[0], "by_1": u[1]}),
        (lambda: {"by": {1: draws(20), 2: draws(9)}}, lambda u: {"by_1": u[:20], "by_2": u[20:29]}),
        (lambda: dict.fromkeys("ab", draws(20)), lambda u: {"a": u[:20], "b": u[:20]}),
        (lambda: {"waits": [None, *draws(20), np.nan]}, lambda u: {"waits": u[:20]}),
        (Ward, lambda u: {"stays": u[:20]}),
        (
            lambda: {"a_b": random.random(), "a": {"b": random.random()}},
            lambda u: {"a_b": u[0], "a_b_": u[1]},
        ),
    ],
)
def test_results_are_read_as_models_return_them(model, expected):
    runs = cvreg.replicate(cvreg.adopt(model), n=3)
    for run in range(3):
        random.seed(cvreg.Streams(run=run).seed)
        wanted = {name: np.mean(own) for name, own in expected(np.array(draws(60))).items()}
        assert list(runs.__cvreg_table__()[1].responses) == list(wanted)
        assert dict(runs.data.loc[run, list(wanted)]) == pytest.approx(wanted)


def test_a_count_that_a_run_lacks_is_zero():
    runs = cvreg.replicate(cvreg.adopt(lambda: Counter(random.choices("ab", k=3))), n=30)
    assert (runs.data["a"] + runs.data["b"] == 3).all()
    assert runs.data["a"].min() == 0


@pytest.mark.parametrize("usual", [{}, {"rare": []}, {"rare": None}])
def test_numbers_that_no_pilot_had_are_not_dropped_in_silence(usual):
    def model():
        return {"wait": (u := random.random())} | ({"rare": [u]} if u > 0.97 else usual)

    with pytest.warns(cvreg.CvregWarning, match="numbers in 'rare'"):
        cvreg.replicate(cvreg.adopt(model), n=150)
    usual = {"rare": np.nan}
    assert cvreg.replicate(cvreg.adopt(model), n=150).data["rare"].max() > 0.97


def test_a_rare_result_of_a_script_is_kept_and_its_constants_are_not(tmp_path):
    (tmp_path / "risk.py").write_text(
        "import math, random\n"
        "LIMIT, limits = math.log(1e9), {'low': 0, 'high': math.inf}\n"
        "class g:\n    floor = 0\n    crashes = 0\n"
        "tally, capital = {'late': 0, 'days': 0.0}, 100\n"
        "def add(counts, key, amount):\n    counts[key] += amount\n"
        "_ = add(tally, 'days', loss := random.expovariate(1))\n"
        "if loss > LIMIT + g.floor + limits['low']:\n"
        "    capital -= loss; g.crashes += 1; _ = add(tally, 'late', 1)\n"
        "ruined = loss > LIMIT\n"
        "alarms = {'fires': 0}\nif ruined: alarms['fires'] += 1\nrung = 2 * g.crashes\n"
        "BINS = 10\nSTEP = round(LIMIT / BINS) + limits['low']\n"
    )
    names = cvreg.adopt(tmp_path / "risk.py")(cvreg.Streams())
    assert (
        " ".join(names) == "g_crashes tally_late tally_days capital loss ruined alarms_fires rung"
    )


def test_a_checkpoint_with_fewer_responses_goes_on_with_those(tmp_path):
    prepared = cvreg.adopt(lambda: {"waits": draws(20), "last": random.random()})._planned()
    assert list(prepared.__cvreg_resume__(["last"])(cvreg.Streams())) == ["last"]


def test_keys_that_a_script_makes_afresh_are_found_in_every_run(tmp_path):
    (tmp_path / "kinds.py").write_text(
        "import enum, random\n"
        "Kind = enum.Enum('Kind', 'NEW OLD')\n"
        "class Odd:\n    def __getattr__(self, name): raise RuntimeError\n"
        "odd, waits = [Odd()], {kind: [kind.value + random.random()] for kind in Kind}\n"
    )
    table = cvreg.replicate(cvreg.adopt(tmp_path / "kinds.py"), n=3).data
    assert (table[["waits_Kind.NEW", "waits_Kind.OLD"]] // 1 == [1, 2]).all(axis=None)


TREES = st.recursive(
    st.sampled_from(["number", "list"]),
    lambda inner: st.one_of(
        st.dictionaries(
            st.sampled_from(["a", "b", "a_b", 1, 2, "k1", (1, "x")]), inner, min_size=1
        ),
        st.lists(inner, min_size=1, max_size=3).map(tuple),
    ),
    max_leaves=5,
).filter(lambda tree: depth(tree) < 5)


def depth(tree):
    parts = tree.values() if isinstance(tree, dict) else () if isinstance(tree, str) else tree
    return 1 + max(map(depth, parts), default=0)


def grown(tree, means):
    if isinstance(tree, dict):
        return {key: grown(part, means) for key, part in tree.items()}
    if isinstance(tree, tuple):
        return tuple(grown(part, means) for part in tree)
    value = random.random() if tree == "number" else draws(15)
    means.append(np.mean(value))
    return value


@settings(max_examples=60, deadline=None, derandomize=True)
@given(TREES)
def test_every_number_and_list_in_a_result_is_one_response(tree):
    found = one_run(lambda: grown(tree, []))[0]
    random.seed(SEED)
    grown(tree, means := [])
    assert [np.mean(value) for value in found.values()] == means
