import pickle
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvreg

legacy = np.random  # The global generator is what these tests are about.


def start(used):
    random.seed(3)
    legacy.seed(3)
    draw(used)


def draw(count):
    return sum(random.gauss(0, 1) for _ in range(count)) + legacy.normal(size=count).sum()


def states():
    return pickle.dumps((random.getstate(), legacy.get_state()))


@pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
@given(st.integers(0, 700), st.integers(0, 400))
def test_watching_changes_no_number_and_leaves_no_mark(used, count):
    start(used)
    expected, after = [draw(count) for _ in range(6)], states()
    start(used)
    assert cvreg.replicate(lambda rng: {"y": draw(count)}, 6).data["y"].tolist() == expected
    assert states() == after


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_leaves_no_mark(error):
    def failing(rng):
        raise error

    before = states()
    with pytest.raises((KeyboardInterrupt, cvreg.CvregError)):
        cvreg.replicate(failing, 2)
    assert states() == before
