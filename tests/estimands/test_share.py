import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import cvreg
from tests.estimands.samples import TASKS, customers, network, queue
from tests.samples import fit, noted, quietly


@given(st.integers(2, 60), st.floats(0, 1), st.sampled_from([0.8, 0.95]))
def test_a_share_of_runs_has_the_exact_binomial_interval(n, part, level):
    k = round(part * n)
    result = fit("share(y > 0) ~ 1", {"y": np.arange(n) < k}, level=level)
    assert result.estimate == approx(k / n)
    assert result.conf_int() == approx(tuple(stats.binomtest(k, n).proportion_ci(level)), abs=1e-9)


def test_customers_are_pooled_as_a_ratio_of_totals():
    table = customers(30, 100).query("time < 90").assign(quick=lambda own: own.wait < 2)
    totals = table.groupby("run").agg(quick=("quick", "sum"), all=("quick", "size"))
    share, ratio = (
        fit("share(wait < 2) ~ 1", table, unit="run"),
        fit("ratio(quick, all) ~ 1", totals),
    )
    assert (share.estimate, share.std_error) == approx((table.quick.mean(), ratio.std_error))
    other = fit("share(wait >= 2) ~ 1", table, unit="run")
    assert other.conf_int() == approx(1 - np.array(share.conf_int()[::-1]))


def test_a_sequence_is_judged_value_by_value():
    runs = cvreg.replicate(queue, 30)
    counted = cvreg.replicate(lambda rng: {"quick": queue(rng)["wait"] < 3}, 30)
    for controls in ("1", "."):
        expected = fit(f"quick ~ {controls}", counted).estimate
        assert fit(f"share(wait < 3) ~ {controls}", runs).estimate == approx(expected)


@pytest.mark.parametrize("controls", ["1", "cv(service, mu=0.7)"])
@pytest.mark.parametrize("limit", [9, 14, 1000])
def test_the_interval_has_a_width_and_stays_inside(controls, limit):
    low, high = fit(
        f"share(wait < {limit}) ~ {controls}", customers(10, 200), unit="run"
    ).conf_int()
    assert 0.8 < low < high <= 1


def test_a_share_that_every_customer_met_says_what_it_allows_for():
    result = fit("share(wait < 1000) ~ cv(service, mu=0.7)", customers(10, 100), unit="run")
    assert (result.estimate, result.controls) == (1, ())
    assert noted(result, "fails for none of the 1,000 values")
    assert not noted(result, "zero width")


def test_auto_adds_no_second_note_on_it():
    result = fit("share(wait < 1000) ~ auto()", cvreg.replicate(queue, 10))
    assert len(result.notes) == 1


def test_two_systems_that_both_always_pass_may_still_differ():
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.2, 0.3]), 10)
    low, high = quietly(cvreg.compare, "share(wait < 50) ~ .", runs)[0.3].conf_int()
    assert -0.1 < low < 0 < high < 0.1


def test_a_perfect_control_leaves_room_for_an_exception():
    result = fit("share(a < 1) ~ cv(a < 1, mu=1 - exp(-1))", network(100))
    assert result.estimate == approx(1 - np.exp(-1))
    assert 0.01 < result.half_width() < 0.05


def test_importance_weights_reach_a_rare_share():
    x = np.random.default_rng(0).normal(4, 1, 2000)
    table = {"x": x, "weight": np.exp(8 - 4 * x)}
    rare = fit("share(x > 4) ~ 1", table, likelihood_ratio="weight")
    mean = fit("I(x > 4) ~ 1", table, likelihood_ratio="weight")
    assert (rare.estimate, rare.std_error) == approx(
        (mean.estimate, mean.std_error), rel=1e-9, abs=0
    )
    assert rare.conf_int() == approx(mean.conf_int(), rel=0.02, abs=0)
    common = fit("share(x <= 4) ~ 1", table, likelihood_ratio="weight")
    assert 1 - common.estimate == approx(rare.estimate)


def test_a_share_of_time():
    log = {"run": [1, 1, 1, 2, 2, 2], "t": [0, 1, 4, 0, 2, 4], "queue": [3, 0, 0, 2, 1, 0]}
    assert fit("share(time_average(queue > 1)) ~ 1", log, time="t", unit="run").estimate == 3 / 8


def test_a_share_in_a_steady_state():
    model = cvreg.models.MMC(interarrival=1, service=0.5)
    result = quietly(cvreg.steady_state, "share(wait > 1) ~ auto()", model, length=5000)
    low, high = result.conf_int()
    assert 0.15 < low < 0.5 * np.exp(-1) < high < 0.22


def test_it_takes_a_condition():
    with pytest.raises(cvreg.CvregError, match=r"share\(y < 15\)"):
        fit("share(y) ~ .", network(20), means=TASKS)
