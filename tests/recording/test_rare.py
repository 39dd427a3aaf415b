import json

import numpy as np
import pytest
from scipy import stats

from cvreg import Streams
from cvreg.recording.rare import pool_rare, rare_within
from cvreg.streams.named import drawn


@pytest.mark.parametrize(
    ("name", "arguments", "chances", "occurred"),
    [
        ("bernoulli", (0.1,), {"1": 0.1}, lambda x: x == 1),
        ("bernoulli", (0.9,), {"0": 0.1}, lambda x: x == 0),
        ("poisson", (0.1,), {"anything but 0": 1 - np.exp(-0.1)}, lambda x: x > 0),
        ("binomial", (2, 0.95), {"anything but 2": 1 - 0.95**2}, lambda x: x < 2),
        ("geometric", (0.9,), {"anything but 1": 0.1}, lambda x: x > 1),
        ("draw", (stats.nbinom(1, 0.9),), {"anything but 0": 0.1}, lambda x: x > 0),
        ("choice", (["ok"] * 9 + ["bad"],), {"'bad'": 0.1}, lambda x: x == "bad"),
        ("choice", ([*range(49), 9000],), {"9000": 0.02}, lambda x: x == 9000),
    ],
)
@pytest.mark.parametrize("run", [3, range(20, 40)])
def test_a_rare_outcome_is_listed_with_the_runs_that_saw_it(
    name, arguments, chances, occurred, run
):
    rng = Streams(run=run)
    draw = getattr(rng["x"], name)
    values = np.stack([draw(*arguments) for _ in range(3)], axis=-1)
    values = np.concatenate([values, draw(*arguments, size=4)], axis=-1)
    runs = np.atleast_1d(run)[np.atleast_1d(occurred(values).any(axis=-1))][:10].tolist()
    expected = {label: [pytest.approx(7 * p), runs] for label, p in chances.items()}
    assert json.loads(json.dumps(drawn(rng).rare)) == {"x": expected}


def test_common_certain_and_warm_up_outcomes_are_not_listed():
    rng = Streams()
    rng["early"].bernoulli(0.01)
    rng.restart_controls()
    rng["never"].bernoulli(0)
    rng["many"].poisson(30)
    rng["smooth"].normal()
    assert drawn(rng).rare == {}


def test_changing_probabilities_add_up():
    rng = Streams()
    for p in (1e-9, 2e-9, 3e-9):
        rng["x"].bernoulli(p)
    rng["x"].bernoulli([4e-9, 0])
    assert drawn(rng).rare == {"x": {"1": (pytest.approx(1e-8), ())}}


def test_any_first_runs_of_a_call_can_be_pooled():
    rng = Streams(run=range(500))
    fired = rng["x"].bernoulli(0.05)
    record = drawn(rng).rare
    for n in (1, 30, 100, 500):
        parts = [(len(runs), rare_within(record, runs)) for runs in (range(1), range(1, n))]
        assert pool_rare(parts)["x"]["1"] == (pytest.approx(0.05 * n), min(fired[:n].sum(), 10))
