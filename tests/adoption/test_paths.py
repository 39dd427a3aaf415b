"""The control that is learned across the paths of pilot calls."""

import numpy as np
import pytest
from scipy import stats

from cvreg import Streams
from cvreg.adoption.adapters import NUMPY
from cvreg.adoption.paths import PathDraws, enter_controls, learned

PATHS = 500


def option(draw):
    prices = np.exp(draw("normal")(0, 0.03, (PATHS, 30)).cumsum(axis=1))
    return np.maximum(prices.mean(axis=1) - 1, 0)


def stock(draw):
    """Drawn a day at a time, with parameters that follow the state, and a heavy tail."""
    level, short = np.full(PATHS, 30.0), 0
    for _ in range(10):
        level = level + 4 - draw("poisson")(4 + (level > 25)) - draw("lognormal")(-2, 1.3, PATHS)
        short = short + np.maximum(25 - level, 0)
    return short


def sorted_paths(draw):
    return np.sort(option(draw))


def call(model, seed):
    draws, generator = PathDraws(PATHS), np.random.default_rng(seed)
    values = model(lambda name: draws.keeping(name, NUMPY[name], getattr(generator, name)))
    return draws, {"y": values, "mean": values.mean()}


@pytest.mark.parametrize(("model", "least"), [(option, 10), (stock, 2), (sorted_paths, 0.8)])
def test_it_has_mean_zero_and_follows_the_response(model, least):
    controls, rows = learned(lambda number: call(model, 1000 + number)), []
    assert list(controls) == ["y"]
    for seed in range(150):
        (draws, responses), rng = call(model, seed), Streams()
        enter_controls(rng, draws, controls)
        rows.append([responses["mean"], rng.controls()["y: paths"].total / PATHS])
    means, control = np.transpose(rows)
    assert stats.ttest_1samp(control, 0).pvalue > 0.001
    assert means.var() / (means - control).var() > least


def test_a_model_that_returns_only_its_mean_needs_no_more_pilots():
    made = []
    assert not learned(lambda n: (made.append(n) or PathDraws(PATHS), {"mean": np.array(1.0)}))
    assert made == [0]
