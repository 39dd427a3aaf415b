import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.linear_model import HuberRegressor, LinearRegression, RANSACRegressor, Ridge
from sklearn.tree import DecisionTreeRegressor

import cvreg
from cvreg import CvregError
from tests.samples import AB, candidates, figures, fit, linear, noted, ols


def test_an_outlier_leaves_the_slope_but_stays_in_the_mean():
    x = np.arange(1, 17)
    data = pd.DataFrame({"x": x, "y": [*x[:-1], 1000]}, index=[f"r{i}" for i in x])
    result = fit("y ~ cv(x, 8.5)", data, method="lms")
    assert (result.estimate, result.params["x"]) == approx((70, 1))
    assert result.outliers.tolist() == ["r16"]
    assert "slopes only: r16" in str(result)
    assert result.std_error > 60


def test_outliers_are_known_by_position_where_labels_repeat():
    data = pd.DataFrame({"x": range(20), "y": [1000, *range(1, 20)]}, index=[*range(10)] * 2)
    assert fit("y ~ cv(x, 9)", data, method="lms").regression.nobs == 19


def test_lms_uses_the_regressors_slopes():
    data = linear(30)
    data.loc[:3, "y"] += 30
    result = fit(AB, data, method="lms")
    assert result.params.to_numpy() == approx(
        cvreg.LMSRegressor().fit(data[["a", "b"]], data.y).coef_
    )
    assert result.estimate == approx(result.adjusted.mean())
    assert result.regression.params[1:].to_numpy() == approx(result.params.to_numpy())
    assert set(result.outliers) >= {0, 1, 2, 3}


@pytest.mark.parametrize("select", [None, "criterion"])
def test_a_least_squares_regressor_is_least_squares_with_leave_one_out(select):
    formula, data = candidates(14, 4, responses=2)
    ours = fit(formula, data, select=select, interval="leave-one-out").to_frame()
    pd.testing.assert_frame_equal(
        fit(formula, data, select=select, method=LinearRegression()).to_frame(), ours
    )


@pytest.mark.parametrize("template", [HuberRegressor(), RANSACRegressor()])
def test_regressors_are_cloned_seeded_and_report_outliers(template):
    data = linear(25)
    data.loc[4, "y"] += 40
    first, second = (fit(AB, data, method=template) for _ in range(2))
    assert figures(first) == figures(second)
    assert 4 in first.outliers
    assert not hasattr(template, "n_features_in_")


def test_what_robust_methods_refuse():
    with pytest.raises(CvregError, match="linear"):
        cvreg.fit(AB, linear(), method=DecisionTreeRegressor())
    with pytest.raises(CvregError, match="only for least-squares"):
        cvreg.fit(AB, linear(), method="lms", interval="classical")


@pytest.mark.parametrize("method", ["lms", "caris-janssens"])
@pytest.mark.parametrize("n", [4, 5, 12])
@pytest.mark.parametrize("select", [None, "auto"])
def test_tied_and_tiny_samples_give_a_finite_fit(method, n, select):
    data = linear(n).assign(a=np.arange(n) % 2, b=np.arange(n) // 2 == 0).round()
    result = fit("y ~ cv(a, 0.5) + cv(b, 0.3)", data, method=method, select=select)
    assert np.isfinite(result.conf_int()).all()


def test_caris_janssens_keeps_least_squares_when_every_slope_is_significant():
    result = fit(AB, linear(), method="caris-janssens")
    plain = fit(AB, linear())
    assert figures(result) == approx((plain.estimate, stats.sem(plain.adjusted), 39))
    assert noted(result, "too narrow")
    assert not noted(result, "median")


def test_caris_janssens_turns_to_a_robust_fit_and_the_median():
    data = linear(20).assign(useless=np.random.default_rng(2).normal(size=20))
    data.loc[0, "y"] += 200
    result = fit("y ~ cv(a, 1) + cv(useless, 0)", data, method="caris-janssens")
    clean = data.drop(result.outliers)
    assert result.params.to_dict() == approx({"a": ols(clean.y, clean.a).params[1]})
    assert result.estimate == approx(result.adjusted.median())
    assert noted(result, "does not estimate the mean")


def test_caris_janssens_with_nothing_significant_is_the_plain_mean():
    formula, data = candidates(30, 1, betas=(0.0,))
    result = fit(formula, data, method="caris-janssens")
    assert (result.controls, figures(result)) == ((), approx(figures(result.crude)))


def test_the_bootstrap_refits_the_methods_own_slopes():
    """A method whose slopes are zero must get the plain mean's interval, resample for resample."""
    flat = fit(AB, linear(30), method=Ridge(alpha=1e15), interval="bootstrap")
    plain = fit("y ~ 1", linear(30), interval="bootstrap")
    errors, expected = (result._sampling.errors for result in (flat, plain))
    assert errors == approx(expected[: len(errors)])
