import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from cvreg.estimation.comparisons import IndependentErrors, PairedErrors, Tails, compare_with_best
from cvreg.estimation.intervals import Difference, TInterval


def independent(errors, df=1e9, sign=1):
    return IndependentErrors([TInterval(e, df) for e in errors], np.zeros((len(errors), 0)), sign)


def paired(values, cautious=False):
    k, n = values.shape
    intervals = [TInterval(error, n - 1) for error in stats.sem(values, axis=1)]
    return PairedErrors(intervals, np.zeros((k, 0)), values, cautious)


@pytest.mark.parametrize(("k", "dunnett"), [(2, 1.645), (3, 1.916), (5, 2.160), (10, 2.417)])
def test_equal_known_variances_give_dunnetts_one_sided_values(k, dunnett):
    found = compare_with_best(np.zeros(k), independent(np.ones(k)), 0.95)
    assert found.high / np.sqrt(2) == approx(dunnett, abs=0.025)
    assert found.low / np.sqrt(2) == approx(-dunnett, abs=0.025)


@pytest.mark.parametrize("i", [0, 3])
def test_unequal_correlated_errors_match_scipys_integral(i):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(4, 4)) @ rng.normal(size=(4, 30)) * [[1], [2], [3], [9]]
    critical = stats.norm.isf(Tails(paired(values), 4, 0.05).for_system(i))
    correlations = np.corrcoef(np.delete(values - values[i], i, axis=0))
    share = 3 / (3 + values.shape[1] - 1)
    joint = stats.multivariate_normal(cov=(1 - share) * correlations + share * np.eye(3), seed=0)
    assert joint.cdf(np.full(3, critical)) == approx(0.95, abs=0.004)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lopsided_interval_reaches_as_far_as_in_a_difference(sign):
    first, second = TInterval(1.0, 9, lean=0.08), TInterval(2.0, 14, lean=0.03)
    errors = IndependentErrors([first, second], np.zeros((2, 0)), sign)
    below, above = Difference(first, second).margins(0.9)
    assert errors.allowances(0, 0.05)[1] == approx(above if sign == 1 else below)


def test_skewed_paired_differences_lengthen_only_the_doubtful_side():
    values = np.random.default_rng(0).exponential(size=(2, 20)) * [[5], [0.1]]
    plain, cautious = paired(values), paired(values, cautious=True)
    assert cautious.allowances(0, 0.05)[1] > 1.05 * plain.allowances(0, 0.05)[1]
    assert cautious.allowances(1, 0.05)[0] == approx(plain.allowances(1, 0.05)[0])


def test_a_system_with_an_open_interval_is_never_ruled_out():
    values = np.random.default_rng(0).normal(size=(3, 20)) + np.array([[9], [0], [0]])
    intervals = [TInterval(error, 19) for error in (0.2, 0.2, np.inf)]
    none = np.zeros((3, 0))
    for errors in (
        IndependentErrors(intervals, none, 1),
        PairedErrors(intervals, none, values, False),
    ):
        found = compare_with_best(values.mean(axis=1), errors, 0.95)
        assert found.contending.tolist() == [True, False, True]
        assert found.low[0] == -np.inf


@given(st.integers(0, 999), st.integers(2, 6), st.sampled_from([1e-200, 1, 1e200]), st.booleans())
def test_the_intervals_hold_zero_and_the_lead_at_any_scale(seed, k, scale, is_paired):
    values = np.random.default_rng(seed).normal(np.arange(k)[:, None] / 2, size=(k, 8))
    unit = paired(values) if is_paired else independent(stats.sem(values, axis=1), 7)
    intervals = [TInterval(own.std_error * scale, 7) for own in unit.intervals]
    errors = IndependentErrors(intervals, unit.mean_errors, 1)
    if is_paired:
        errors = PairedErrors(intervals, unit.mean_errors, values * scale, False)
    found = compare_with_best(values.mean(axis=1) * scale, errors, 0.95)
    assert (found.low <= np.minimum(found.lead, 0)).all()
    assert (found.high >= np.maximum(found.lead, 0)).all()
    assert found.contending[values.mean(axis=1).argmax()]
    assert found.high / scale == approx(compare_with_best(values.mean(axis=1), unit, 0.95).high)
