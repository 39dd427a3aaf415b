"""Runs, analysed by `fit` and `compare`."""

import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import cvreg
from cvreg import CvregError, CvregWarning, compare, fit, replicate
from tests.streams.test_plans import PLANS

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
NORMAL = stats.norm()


def smooth(rng, scale=1.0):
    return {"y": scale * np.exp(rng["a"].random() + rng["b"].random() / 2)}


def intercept(y, controls):
    found = sm.OLS(np.asarray(y), sm.add_constant(np.asarray(controls))).fit()
    return pytest.approx((found.params[0], found.bse[0]))


def test_antithetic_pairs_of_a_uniform_are_exact():
    runs = replicate(lambda rng: {"y": rng["u"].random()}, 20, sampling="antithetic")
    result = fit("y ~ 1", runs)
    assert (result.estimate, result.std_error, result.nobs) == (0.5, 0, 10)
    assert any("zero width" in note for note in result.notes)


@pytest.mark.parametrize("plan", PLANS, ids=repr)
def test_every_plan_regresses_its_block_means(plan):
    def model(rng):
        return {"y": np.sqrt(rng["a"].exponential(2.0) + rng["b"].gamma(2, 0.5))}

    runs = replicate(model, 600, sampling=plan)
    blocks = runs.data.groupby("unit").mean()
    result = fit("y ~ .", runs)
    assert result.nobs == len(blocks)
    assert (result.estimate, result.std_error) == intercept(
        blocks["y"], blocks[["a", "b"]] - [2, 1]
    )
    assert fit("y ~ .", runs, select="stepwise").nobs == len(blocks)


def test_a_control_that_a_pair_cancels_is_not_regressed_on():
    def model(rng):
        return {"y": np.exp(rng["z"].normal(0.3, 0.7) + rng["u"].uniform(0.1, 0.8))}

    runs = replicate(model, 100, sampling="antithetic")
    assert runs.data.groupby("unit")["z_cv"].sum().abs().max() > 0  # Round-off, not zero.
    result = fit("y ~ .", runs)
    assert result.controls == ()
    assert result.conf_int() == fit("y ~ 1", runs).conf_int()


def completions(rng):
    """A Poisson count with mean 3, whose last draw is started but does not finish."""
    clock, count = rng["gap"].exponential(1.0), 0
    while clock < 3:
        clock, count = clock + rng["gap"].exponential(1.0), count + 1
    return {"y": count}


def test_a_random_number_of_draws_is_summed_not_averaged():
    runs = replicate(completions, 4000)
    assert stats.ttest_1samp(runs.data["gap"], 1).statistic > 10  # The average is biased.
    result = fit("y ~ cv(gap)", runs)
    control = runs.data["gap_cv"] / runs.data["gap_n"].mean()
    assert (result.estimate, result.std_error) == intercept(runs.data["y"], control)
    assert abs(result.estimate - 3) < 3 * result.std_error
    assert fit("y ~ cv(gap, mu=1)", runs).estimate == result.estimate
    with pytest.raises(CvregError, match="mu"):
        fit("y ~ cv(gap, mu=2)", runs)


def test_an_exported_table_gives_the_same_answer(tmp_path):
    runs = replicate(completions, 60, sampling="antithetic")
    runs.data.to_csv(tmp_path / "runs.csv", index=False)
    exported = fit("y ~ cv(gap_cv, mu=0)", tmp_path / "runs.csv", unit="unit")
    assert exported.conf_int() == pytest.approx(fit("y ~ .", runs).conf_int())


def test_a_missing_response_raises_and_dropping_takes_its_block():
    values = iter([1, 2, 3, math.nan, 5, 6, 7, 9])
    runs = replicate(lambda rng: {"y": next(values)}, 8, sampling="antithetic")
    with pytest.raises(CvregError, match="missing"):
        fit("y ~ 1", runs)
    result = fit("y ~ 1", runs, missing="drop")
    assert (result.estimate, result.nobs) == (pytest.approx(5), 3)


SYSTEMS = {"old": smooth, "new": partial(smooth, scale=1.1)}


def wide(runs, column):
    return runs.data.pivot_table(index="unit", columns="system", values=column)


def test_common_numbers_regress_differences_on_each_control_once():
    runs = replicate(SYSTEMS, 60, sampling=cvreg.Stratified("a", 2))
    y, result = wide(runs, "y"), compare("y ~ .", runs)["new"]
    controls = pd.concat([wide(runs, name)["old"] for name in ("a_cv", "b_cv")], axis=1)
    assert (result.estimate, result.std_error) == intercept(y["new"] - y["old"], controls)
    gained = (y["new"] - y["old"]).var() / y.var().sum()
    assert result.pairing_variance_ratio == pytest.approx(gained)
    assert "airing" in result.summary().as_text()
    assert list(fit("y ~ .", runs)) == ["old", "new"]


def test_independent_numbers_are_compared_as_welch_does():
    runs = replicate(SYSTEMS, 30, common=False)
    y = wide(runs, "y")
    welch = stats.ttest_ind(y["new"], y["old"], equal_var=False).confidence_interval()
    assert compare("y ~ 1", runs)["new"].conf_int() == pytest.approx(tuple(welch))


def test_mirrored_numbers_stay_paired_and_backfire_for_a_difference():
    runs = replicate(SYSTEMS, 100, mirror=["new"])
    with pytest.warns(CvregWarning, match="backfired"):
        result = compare("y ~ 1", runs)["new"]
    y = wide(runs, "y")
    assert result.conf_int() == pytest.approx(
        tuple(stats.ttest_rel(y["new"], y["old"]).confidence_interval())
    )


def test_a_stream_that_only_one_system_uses_is_still_a_control():
    def extra(rng):
        return {"y": smooth(rng)["y"] + rng["c"].exponential(2.0) ** 1.1}

    runs = replicate({"old": smooth, "new": extra}, 50)
    y, result = wide(runs, "y"), compare("y ~ cv(c)", runs)["new"]
    expected = intercept(y["new"] - y["old"], wide(runs, "c_cv")["new"])
    assert (result.estimate, result.std_error) == expected


def tail(rng, proposal):
    return {"y": rng["z"].importance(NORMAL, proposal) > 5}


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ ."])
def test_five_sigma_from_ten_thousand_runs_without_a_false_alarm(formula):
    runs = replicate(partial(tail, proposal=cvreg.tilt(NORMAL, 5)), 10_000, vectorized=True)
    result = fit(formula, runs)
    assert result.std_error / result.estimate < 0.03
    assert abs(result.estimate - 2.8665e-7) < 3 * result.std_error
    assert not [note for note in result.notes if "degenerate" in note or "mu" in note.split()]


def test_weights_multiply_the_response_and_controls_centred_on_the_target():
    target, proposal = stats.expon(scale=1), stats.expon(scale=1.5)

    def model(rng):
        return {"y": rng["x"].importance(target, proposal, size=2).max(axis=-1)}

    runs = replicate(model, 400, vectorized=True, sampling="antithetic")
    data = runs.data
    weight = 1.5**2 * np.exp(-2 * data["x"] * (1 - 1 / 1.5))
    np.testing.assert_allclose(data["likelihood_ratio"], weight)
    pairs = pd.DataFrame({"y": weight * data["y"], "c": weight * (data["x"] - 1)})
    pairs = pairs.groupby(data["unit"]).mean()
    result = fit("y ~ .", runs)
    assert (result.estimate, result.std_error) == intercept(pairs["y"], pairs["c"])
    with pytest.raises(CvregError, match="batch"):
        fit("y ~ 1", runs, batch=10)


def test_the_ratio_survives_densities_whose_product_underflows():
    def long(rng):
        return {"y": rng["b"].importance(NORMAL, stats.norm(0.01), size=3000).sum()}

    data = replicate(long, 3).data
    np.testing.assert_allclose(data["likelihood_ratio"], np.exp(0.15 - 0.01 * data["y"]))


def test_degenerate_weights_raise_a_warning():
    runs = replicate(partial(tail, proposal=stats.norm(9)), 2000, vectorized=True)
    with pytest.warns(CvregWarning, match="degenerate"):
        fit("y ~ 1", runs)


def test_a_proposal_may_change_from_draw_to_draw():
    """Steering a gambler by the chance of winning from each state gives zero variance."""

    def chance(fortune):
        return (1.5**fortune - 1) / (1.5**4 - 1)

    target = stats.bernoulli(0.4)
    steered = {k: stats.bernoulli(min(0.4 * chance(k + 1) / chance(k), 1)) for k in (2, 3)}
    steered[1] = stats.bernoulli(1)

    def gamble(rng):
        fortune = 1
        while 0 < fortune < 4:
            fortune += 2 * rng["bet"].importance(target, steered[fortune]) - 1
        return {"won": fortune == 4}

    with pytest.warns(CvregWarning, match="cannot draw some values"):
        runs = replicate(gamble, 20)
    assert runs.data["bet_n"].nunique() > 1
    np.testing.assert_allclose(runs.data["likelihood_ratio"], chance(1))


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (NORMAL, stats.expon(loc=5, scale=0.2)),
        (stats.randint(0, 3), stats.rv_discrete(values=([0, 2], [0.5, 0.5]))),
    ],
)
def test_a_proposal_that_misses_values_gives_a_warning_and_no_controls(target, proposal):
    def model(rng):
        return {"y": rng["z"].importance(target, proposal) + rng["u"].random()}

    with pytest.warns(CvregWarning, match="cannot draw some values"):
        runs = replicate(model, 5)
    assert not runs.__cvreg_table__()[1].streams
    assert "z_cv" not in runs.data


def test_a_covering_proposal_raises_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        runs = replicate(partial(tail, proposal=stats.t(3, 5)), 2)
    assert "z" in runs.__cvreg_table__()[1].streams
