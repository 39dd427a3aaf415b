import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sklearn.linear_model import Ridge

import cvreg
from cvreg import CvregError
from tests.estimands.samples import covers, customers, shop

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

RENT = "ratio(cost, served) ~ cv(rent, mu=20)"
CITY = {
    "u": [138, 93, 61, 179, 48, 37, 29, 23, 30, 2],
    "x": [143, 104, 69, 260, 75, 63, 50, 48, 111, 50],
}


def intercept(y, control):
    return sm.OLS(np.asarray(y, float), sm.add_constant(np.asarray(control))).fit()


def test_the_city_data_agree_with_the_survey_package():
    fit = cvreg.fit("ratio(x, u) ~ 1", CITY)
    assert (fit.estimate, fit.std_error, fit.df) == approx((1.5203125, 0.189993, 9), abs=1e-6)
    assert not fit.notes
    assert fit.summary().as_text().startswith("Ratio of x to u")


def test_both_means_are_adjusted():
    days = shop(40)
    fit, rent = cvreg.fit(RENT, days), days.rent - 20
    cost, served = (intercept(days[name], rent).params[0] for name in ("cost", "served"))
    residuals = intercept((days.cost - cost / served * days.served) / served, rent)
    assert (fit.estimate, fit.std_error) == approx((cost / served, residuals.bse[0]))
    assert fit.adjusted.mean() == approx(fit.estimate)
    plain = cvreg.fit("ratio(cost, served) ~ 1", days)
    assert fit.crude.conf_int() == approx(plain.conf_int())


def test_a_ratio_of_two_controls_is_exact():
    fit = cvreg.fit("ratio(rent, served) ~ .", shop(12), means={"rent": 20, "served": 10})
    assert fit.conf_int() == approx((2, 2))


@given(st.sampled_from([1e-90, -3.0, 1e90]), st.sampled_from([1e-100, -1.0, 7e90]))
def test_a_ratio_follows_the_units_of_its_parts(top, bottom):
    days = shop(15)
    fit = cvreg.fit(RENT, days)
    scaled = cvreg.fit(RENT, days.assign(cost=days.cost * top, served=days.served * bottom))
    expected = fit.estimate * top / bottom, fit.std_error * abs(top / bottom)
    assert (scaled.estimate, scaled.std_error) == approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("jackknife", "split", "ridge", "lms", Ridge())),
        *({"interval": name} for name in ("hc3", "cautious", "bootstrap")),
        *({"select": name} for name in ("auto", "stepwise", cvreg.Criterion(weights=[1]))),
    ],
    ids=str,
)
def test_every_procedure_finds_the_ratio(options):
    days = shop(60)
    fit = cvreg.fit("ratio(cost, served) ~ .", days, means={"rent": 20, "served": 10}, **options)
    assert covers(fit, 5)
    assert fit.variance_ratio < 0.7


def test_a_fixed_coefficient_is_the_ratios_own():
    days = shop(50)
    fit = cvreg.fit("ratio(cost, served) ~ cv(rent, mu=20, beta=0.1)", days)
    assert fit.estimate == approx(fit.crude.estimate - 0.1 * (days.rent.mean() - 20))


def test_units_of_unequal_size_give_total_over_total():
    days = shop(200).assign(week=np.random.default_rng(1).geometric(0.15, 200))
    fits = cvreg.fit("ratio(cost, served) + cost + ratio(cost, 1) ~ 1", days, unit="week")
    totals = cvreg.fit("ratio(cost, served) ~ 1", days.groupby("week").sum())
    assert fits["ratio(cost, served)"].conf_int() == approx(totals.conf_int())
    assert fits["cost"].estimate == approx(days.groupby("week").cost.mean().mean())
    assert fits["ratio(cost, 1)"].estimate == approx(days.cost.mean())


def test_batches_and_a_recorder_give_total_over_total():
    run = customers(1, 3000)
    fit = cvreg.fit("ratio(wait, service) ~ 1", run, batch=10, warmup=100)
    kept = run[100:]
    sums = kept.groupby(np.arange(2900) // 290).sum()
    assert fit.conf_int() == approx(cvreg.fit("ratio(wait, service) ~ 1", sums).conf_int())
    recorder = cvreg.BatchMeans()
    for name in ("wait", "service"):
        recorder.observe(name, run.time, run[name])
    recorded = cvreg.fit("ratio(wait, service) ~ 1", recorder)
    assert recorded.estimate == approx(run.wait.sum() / run.service.sum())


def test_chunks_give_what_the_table_does():
    days = shop(90).assign(shift=[0, 1] * 45)
    whole = cvreg.fit(RENT, days, by="shift").to_frame()
    chunked = cvreg.fit(RENT, (days[at : at + 20] for at in range(0, 90, 20)), by="shift")
    pd.testing.assert_frame_equal(chunked.to_frame(), whole)


def test_importance_weights_give_a_conditional_mean():
    x = np.random.default_rng(2).exponential(10, 4000)
    data = {"x": x, "weight": 10 * np.exp(-0.9 * x)}
    fit = cvreg.fit("ratio(x * (x > 9), x > 9) ~ 1", data, likelihood_ratio="weight")
    assert covers(fit, 10)
    assert fit.half_width() < 0.15


def two_shops(n=30):
    old = shop(n).assign(system="old", day=range(n))
    return pd.concat([old, old.assign(system="new", cost=old.cost + shop(n, 1).rent)])


def test_a_paired_difference_is_between_the_ratios_of_the_shared_runs():
    both = two_shops()[1:]
    difference = cvreg.compare(RENT, both, pair="day")["new"]
    own = cvreg.fit(RENT, both[both.day > 0], by="system")
    assert difference.estimate == approx(own["new"].estimate - own["old"].estimate)
    assert difference.crude.estimate == approx(
        own["new"].crude.estimate - own["old"].crude.estimate
    )
    assert covers(difference, 2)
    assert difference.std_error < cvreg.compare(RENT, both)["new"].std_error
    assert any("no partner" in note for note in difference.notes)
    assert difference.summary().as_text().startswith("Difference in ratio of cost to served")


def test_best_and_rank_take_a_ratio():
    choice = cvreg.best(RENT, two_shops()[1:], goal="min", pair="day")
    assert choice.contenders == ("old",)
    days = shop(80).assign(noise=np.random.default_rng(5).normal(size=80))
    table = cvreg.rank("ratio(cost, served) ~ .", days, means={"rent": 20, "noise": 0})
    assert "rent" in table["controls"][0]
    assert table["criterion"][0] < 0.7


def test_a_denominator_near_zero_is_noted_and_zero_is_refused():
    data = {"a": [1, 2, 3, 4], "b": [1, -1, 2, -1], "zero": [0.1, 0.2, -0.3, 0]}
    assert "errors from zero" in cvreg.fit("ratio(a, b) ~ 1", data).notes[0]
    with pytest.raises(CvregError, match="mean of 'zero' is zero"):
        cvreg.fit("ratio(a, zero) ~ 1", data)


def test_a_median_of_adjusted_values_is_refused():
    with pytest.raises(CvregError, match="no value in one run"):
        cvreg.fit(RENT, shop(20), method="caris-janssens")


def test_the_note_comes_whenever_fiellers_interval_is_unbounded():
    few = {"a": [1.0, 2.0, 4.0], "b": [1.0, 2.0, 3.0]}  # 3.5 errors from zero, and t is 4.3
    assert any("denominator" in note for note in cvreg.fit("ratio(a, b) ~ 1", few).notes)
