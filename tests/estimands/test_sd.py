import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.estimands.samples import covers, customers, network
from tests.samples import fit, linear, noted


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
def test_it_is_the_sample_standard_deviation(scale, shift):
    y = linear(50).y
    result = fit("sd(y) ~ 1", {"y": scale * y + shift})
    assert result.estimate / scale == approx(y.std(ddof=1))
    assert 0 < result.conf_int()[0] < result.estimate < result.conf_int()[1]


def test_customers_are_pooled():
    table = customers(20, 100)
    assert fit("sd(wait) ~ 1", table, unit="run").estimate == approx(table.wait.std())


def test_many_normal_values_give_the_chi_square_interval():
    y = linear(20_000).y
    exact = y.std() * np.sqrt(19_999 / stats.chi2.ppf([0.975, 0.025], 19_999))
    assert fit("sd(y) ~ 1", {"y": y}).conf_int() == approx(exact, abs=0.1 * np.ptp(exact))


def test_known_moments_give_the_exact_answer():
    assert fit("sd(a) ~ cv(a, mu=1) + cv(a**2, mu=2)", network(30)).estimate == approx(1)


def test_controls_narrow_it():
    result = fit("sd(y) ~ cv((2 * a - b - 4)**2, mu=5)", linear(500))
    assert covers(result, 6**0.5)
    assert result.variance_ratio < 0.5


def test_a_constant_and_a_lone_outlier_get_notes():
    constant = fit("sd(y) ~ 1", {"y": [0.1] * 9})
    assert constant.estimate == 0
    assert noted(constant, "zero width")
    assert noted(fit("sd(y) ~ 1", {"y": [*range(20), 500]}), "rests on about 1 run")
