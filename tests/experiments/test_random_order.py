from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cvreg.experiments.dependence import serial_correlation
from cvreg.preparation.repeats import repeated_sequence


def test_the_correlation_is_that_of_the_ranks():
    walk = np.random.default_rng(0).normal(size=400).cumsum()
    expected = stats.spearmanr(walk[:-1], walk[1:]).statistic
    assert serial_correlation(walk, 0.01) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("events", [2, 3])
def test_rare_events_are_flagged_no_more_often_than_the_level(events):
    flagged = []
    for places in combinations(range(24), events):
        values = np.zeros(24)
        values[list(places)] = 1
        flagged.append(serial_correlation(values, 0.05) is not None)
    assert np.mean(flagged) <= 0.05


def test_a_spell_of_rare_events_is_found():
    assert serial_correlation(np.repeat([0.0, 1.0, 0.0], [90, 6, 104]), 1e-4) > 0.5


@given(st.integers(0, 2**32), st.integers(0, 40), st.integers(60, 90))
def test_a_copied_stretch_is_located(seed, first, second):
    values = np.random.default_rng(seed).random(100)
    values[second : second + 8] = values[first : first + 8]
    start, again, length = repeated_sequence(values, 0.001)
    assert again - start == second - first
    assert (values[start : start + length] == values[again : again + length]).all()


@given(st.integers(0, 2**32), st.sampled_from([0.01, 0.5, 3.0, 500.0]))
def test_equal_values_of_a_discrete_response_are_no_repeat(seed, mean):
    assert repeated_sequence(np.sqrt(np.random.default_rng(seed).poisson(mean, 300)), 1e-4) is None
