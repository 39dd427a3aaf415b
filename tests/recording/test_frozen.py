import math

import numpy as np
import pytest
from scipy import stats

from cvreg import CvregError, Streams


def mean_of(law):
    rng = Streams()
    rng["x"].draw(law)
    return rng.controls()["x"].mean


# SciPy's formula gives the first a negative mean, and the second a plausible one.
@pytest.mark.parametrize("law", [stats.invweibull(0.7), stats.invweibull(0.4), stats.zipf(1.9)])
def test_a_mean_that_does_not_exist_gives_no_control(law):
    assert math.isnan(mean_of(law))


@pytest.mark.parametrize(
    "law", [stats.pareto(1.01), stats.lognorm(4), stats.vonmises(2), stats.t(1.5, 1e9)]
)
def test_a_mean_that_exists_is_kept(law):
    assert mean_of(law) == law.mean()


class Faulty(stats.rv_continuous):
    def _pdf(self, x, excess):
        return np.ones_like(x)

    def _ppf(self, u, excess):
        return np.where(u < 0.9, u, 1 + excess)

    def _stats(self, excess):
        return 0.5, None, None, None


@pytest.mark.filterwarnings("ignore")
def test_a_value_outside_the_support_is_corrected_if_near_and_else_refused():
    assert Streams()["x"].draw(Faulty(a=0, b=1)(1e-12), 100).max() == 1
    assert Streams()["x"].draw(stats.geom(1), 5).tolist() == [1] * 5
    with pytest.raises(CvregError, match="cannot take"):
        Streams()["x"].draw(Faulty(a=0, b=1)(0.5), 100)


def test_narrow_parameters_are_widened():
    assert mean_of(stats.randint(np.uint8(100), np.uint8(200))) == 149.5
    assert mean_of(stats.beta(np.uint8(200), b=np.uint8(200))) == 0.5


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="needs SciPy 1.15")
def test_truncated_and_transformed_variables_draw():
    normal = stats.Normal(mu=1, sigma=0.5)
    twins = [
        (stats.truncate(normal, lb=0), stats.truncnorm(-2, np.inf, 1, 0.5)),
        (stats.exp(normal), stats.lognorm(0.5, scale=math.e)),
        (2 * normal + 1, stats.norm(3, 1)),
    ]
    for law, twin in twins:
        np.testing.assert_allclose(Streams()["x"].draw(law, 5), Streams()["x"].draw(twin, 5))
        assert mean_of(law) == pytest.approx(twin.mean())
