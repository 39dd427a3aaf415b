import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvreg
from cvreg import CvregError
from tests.samples import figures, fit, noted, ols, quietly


def systems(n=30, shared=True, sign=1):
    rng = np.random.default_rng(4)
    a = rng.normal(size=n)
    b = a if shared else rng.normal(size=n)
    old = pd.DataFrame({"system": "old", "x": a, "y": 3 + 2 * a + rng.normal(size=n)})
    new = pd.DataFrame({"system": "new", "x": b, "y": 5 + 3 * sign * b + rng.normal(size=n)})
    return old.assign(seed=range(n)), new.assign(seed=range(n))


def compare(formula, *tables, **options):
    return quietly(cvreg.compare, formula, pd.concat(tables, ignore_index=True), **options)


def test_unpaired_is_welchs_test():
    old, new = systems(shared=False)
    result = compare("y ~ 1", old, new[:20])["new"]
    welch = stats.ttest_ind(new.y[:20], old.y, equal_var=False)
    assert result.conf_int() == approx(tuple(welch.confidence_interval()))
    assert (result.df, result.nobs) == (approx(welch.df), 50)


def test_unpaired_combines_each_systems_own_fit():
    old, new = systems(shared=False)
    result = compare("y ~ cv(x, 0)", old, new)["new"]
    first, second = ols(new.y, new.x), ols(old.y, old.x)
    assert result.estimate == approx(first.params[0] - second.params[0])
    assert result.std_error == approx(np.hypot(first.bse[0], second.bse[0]))
    assert result.crude.estimate == approx(new.y.mean() - old.y.mean())
    assert result.adjusted["new"].mean() == approx(first.params[0])


def test_unpaired_keeps_a_cautious_intervals_lean():
    old, new = systems()
    new = new.assign(y=np.exp(new.y / 3))
    result = compare("y ~ 1", old.assign(y=0.0), new, interval="cautious")["new"]
    assert result.conf_int() == approx(fit("y ~ 1", new, interval="cautious").conf_int())


def test_paired_is_the_paired_t_test_in_any_row_order():
    old, new = systems()
    result = compare("y ~ 1", old, new[::-1], pair="seed")["new"]
    assert result.conf_int() == approx(tuple(stats.ttest_rel(new.y, old.y).confidence_interval()))
    gain = (new.y - old.y).var() / (new.y.var() + old.y.var())
    assert result.pairing_variance_ratio == approx(gain)
    assert "Pairing made the variance" in str(result)


def test_paired_uses_a_shared_control_once_and_silently():
    old, new = systems()
    result, expected = (
        compare("y ~ cv(x, 0)", old, new, pair="seed")["new"],
        ols(new.y - old.y, old.x),
    )
    assert figures(result) == approx((expected.params[0], expected.bse[0], 28))
    assert (result.controls, result.notes) == (("x",), ())


def test_paired_uses_both_systems_controls():
    old, new = systems(shared=False)
    result = compare("y ~ cv(x, 0)", old, new, pair="seed")["new"]
    expected = ols(new.y - old.y, np.c_[new.x, old.x])
    assert figures(result) == approx((expected.params[0], expected.bse[0], 27))
    assert result.controls == ("x[new]", "x[old]")


def test_paired_takes_each_systems_fixed_term_off():
    old, new = systems(shared=False)
    result = compare("y ~ cv(x, 0, beta=2)", old, new, pair="seed")["new"]
    assert result.estimate == approx((new.y - 2 * new.x - old.y + 2 * old.x).mean())


@pytest.mark.parametrize("pair", [None, "seed"])
def test_one_estimated_mean_is_one_error_for_both_systems(pair):
    tables = systems(shared=False)
    sure = compare("y ~ cv(x, 0)", *tables, pair=pair)["new"]
    unsure = compare("y ~ cv(x, 0, se=0.5)", *tables, pair=pair)["new"]
    assert unsure.std_error**2 == approx(sure.std_error**2 + (0.5 * sure.params.sum()) ** 2)


def test_pairing_that_backfires_says_so():
    assert noted(compare("y ~ 1", *systems(sign=-1), pair="seed"), "backfired")


def test_a_run_without_a_partner_is_dropped_with_a_note():
    old, new = systems()
    result = compare("y ~ 1", old, new[2:], pair="seed")["new"]
    assert (result.nobs, result.estimate) == (28, approx((new.y - old.y)[2:].mean()))
    assert noted(result, "2 runs had no partner")
    with pytest.raises(CvregError, match="no partner"):
        compare("y ~ 1", old, new[2:], pair="seed", missing="raise")


def test_baseline_several_systems_and_scenarios():
    old, new = systems()
    third = old.assign(system="third", y=old.y + 1)
    fits = compare("y ~ 1", old, new, third, baseline="third", pair="seed")
    assert list(fits) == ["old", "new"]
    assert (fits["old"].estimate, fits["old"].std_error) == (approx(-1), 0)
    both = [table.assign(load=load) for load in (1, 2) for table in (old, new)]
    assert list(compare("y ~ 1", *both, by="load")) == [(1, "new"), (2, "new")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "sytem"}, "Did you mean 'system'"),
        ({"baseline": "odl"}, "Did you mean 'old'"),
        ({"pair": "y"}, "share no label"),
        ({"pair": "seed", "batch": 5}, "cannot go with"),
        ({"by": "system"}, "both between= and by="),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(CvregError, match=message):
        compare("y ~ 1", *systems(), **options)


def test_one_system_is_no_comparison():
    with pytest.raises(CvregError, match="needs two systems"):
        compare("y ~ 1", systems()[0])
