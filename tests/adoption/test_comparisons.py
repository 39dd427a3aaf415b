# ruff: noqa: SIM300

import math
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvreg
from tests.adoption.checks import assert_centred, one_run

FIRST = random.Random(cvreg.Streams().seed).random()


def heard_as(body):
    """The distributions under which a function with this body is heard."""
    namespace = {"random": random.random, "math": math, "np": np, "pd": pd}
    exec(f"def model(p=0.3, rates=np.array([0.3, 0.6])):\n    {body}", namespace)
    return set(cvreg.replicate(cvreg.adopt(namespace["model"]), n=2).inputs["distribution"])


@pytest.mark.parametrize(
    "body",
    [
        "return random() < p",
        "return p >= random()",
        "return random() < rates[0] / math.exp(p)",
        "return rates[1] > random()",
        "return 0.1 < random() <= p",
        "return 1 if random() > p else 0",
        "u = random(); return (u < p) + (u < 0.9)",
        "u = random(); return (u < p) + (0.5 < u <= 0.9)",
        "return (random() < rates).sum()",
        "return (np.random.rand(2) < rates).sum()",
        "return (pd.Series(rates) > np.random.rand(2)).sum()",
        "return (rates > np.random.uniform(0, 2, size=2)).sum()",
    ],
)
def test_a_uniform_that_is_only_compared_is_heard_as_an_event(body):
    assert heard_as(body) == {"event"}


@pytest.mark.parametrize(
    "body",
    [
        "return random() * 2 < p",
        "return abs(random()) < p",
        "return max(random(), p) < 0.5",
        "return (random(), 1) < (p, 1)",
        "u = random(); return u * (u < p)",
        "u = random(); return u < u * u + p",
        "u = random(); limit = lambda: u / 2; return u < p + limit()",
        "u = random(); return len(f'{u}') + (u < p)",
        "return (u := random()) < p + u / 2",
        "u = v = random(); return u < p + v / 2",
        "return p < random() < 0.9",
        "return next(iter(random, None)) < p",
        "return __import__('collections').defaultdict(random)[1] < p",
        "return (0.5 if p > 1 else p) < random() < 0.9",
        "u = random(); return ((p if p < 1 else 0.5) > u) + (u < 0.9)",
    ],
)
def test_a_uniform_that_is_used_in_any_other_way_is_not(body):
    assert heard_as(body) == {"random"}


@given(st.lists(st.floats(-0.2, 1.2), min_size=1, max_size=5))
def test_each_chance_is_conditional_on_the_earlier_answers(cuts):
    def model():
        u = random.random()
        count = 0
        for cut in cuts:
            count += u < cut
        return count + 0 * random.gauss(0, 1)

    low, high, expected = 0.0, 1.0, 0.0
    for cut in cuts:
        if low < cut < high:
            expected += (FIRST < cut) - (cut - low) / (high - low)
            low, high = (low, cut) if FIRST < cut else (cut, high)
    results, controls = one_run(model)
    assert results["value"] == sum(FIRST < cut for cut in cuts)
    events = [control.total for name, control in controls.items() if "random" in name]
    assert sum(events) == pytest.approx(expected, abs=1e-12)


def test_two_uniforms_compared_with_each_other_give_no_event():
    def model():
        u = random.random()
        return random.gauss(0, 1) + (u < random.random() and u < 0.5)

    assert list(one_run(model)[1]) == ["model: gauss"]


@pytest.mark.parametrize("first", [Fraction(2, 5), Decimal("0.4"), np.ma.array(0.4)])
def test_a_threshold_that_answers_for_itself_does_not_mislead_the_next_test(first):
    def model():
        count = 0
        for _ in range(20):
            u = random.random()
            count += 1 if first > u else 2 * (u < 0.7)
        return count

    assert_centred(cvreg.replicate(cvreg.adopt(model), n=30))
