import numpy as np
import pytest
from pytest import approx
from scipy import stats
from statsmodels.stats.stattools import durbin_watson

from cvreg.batching.hypotheses import independence, normality
from cvreg.batching.series import mser_scores


def test_fishmans_statistic_is_durbin_and_watsons():
    y = np.random.default_rng(0).normal(size=30).cumsum()
    c, p = independence(y)
    assert c == approx(1 - durbin_watson(y - y.mean()) / 2)
    assert p < 1e-4


@pytest.mark.parametrize("k", [10, 20, 60])
def test_the_independence_test_holds_its_level(k):
    samples = np.random.default_rng(k).normal(size=(3000, k))
    assert 0.03 < np.mean([independence(each)[1] < 0.05 for each in samples]) < 0.07


@pytest.mark.parametrize("k", [10, 50])
@pytest.mark.parametrize("dimensions", range(1, 7))
def test_the_normality_test_holds_its_level(k, dimensions):
    rng = np.random.default_rng([7, k, dimensions])
    mix = rng.normal(size=(dimensions, dimensions))
    samples = mix @ rng.normal(size=(1500, dimensions, k)) + 100
    assert 0.03 < np.mean([normality(each)[1] < 0.05 for each in samples]) < 0.07


def test_w_is_shapiro_and_wilks_towards_the_farthest_point():
    x = np.random.default_rng(0).exponential(size=(3, 40))
    centred = x - x.mean(axis=1, keepdims=True)
    directions = np.linalg.solve(np.cov(x), centred)
    farthest = (directions * centred).sum(axis=0).argmax()
    w, p = normality(x)
    assert w == approx(stats.shapiro(directions[:, farthest] @ x).statistic, abs=1e-6)
    assert p < 0.01
    assert normality(np.vstack([x, x[0] - x[1]])) == approx((w, p))


def test_in_one_dimension_the_p_value_is_the_usual_one():
    y = np.random.default_rng(3).normal(size=30)
    assert normality(y[None])[1] == approx(stats.shapiro(y).pvalue, abs=0.025)


def test_mser_scores():
    z = np.random.default_rng(0).normal(size=40) + 1e6
    scores, expected = mser_scores(z), np.array([z[d:].var() / (40 - d) for d in range(35)])
    assert scores / scores[0] == approx(expected / expected[0])
