import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import cvreg
from cvreg import CvregError
from tests.estimands.samples import (
    NETWORK_QUANTILES,
    TASKS,
    covers,
    customers,
    least_with_share,
    network,
    queue,
)

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

LATE = "quantile(y, 0.9) ~ ."


@given(
    st.integers(2, 400),
    st.sampled_from([0.01, 0.1, 0.25, 0.5, 0.9, 0.95, 0.999]),
    st.sampled_from([0.8, 0.95, 0.999]),
    st.sampled_from([0, 9]),
)
def test_a_plain_quantile_has_the_exact_interval(n, p, level, decimals):
    y = np.random.default_rng(n).normal(size=n).round(decimals)
    fit = cvreg.fit("quantile(y, p) ~ 1", {"y": y})
    low, high = stats.quantile_test(y, p=p).confidence_interval(level)
    assert fit.estimate == least_with_share(y, p)
    expected = -math.inf if np.isnan(low) else low, math.inf if np.isnan(high) else high
    assert fit.conf_int(level) == approx(expected)


def test_controls_invert_the_weighted_distribution_function():
    """Hesterberg and Nelson (1998) give each run the weight that regression implies."""
    runs = network(2000).sort_values("y")
    design = np.c_[np.ones(2000), runs[list(TASKS)] - 1]
    rank = np.argmax(np.cumsum(np.linalg.pinv(design)[0]) >= 0.9)
    fit = cvreg.fit(LATE, runs, means=TASKS)
    assert rank not in range(1797, 1803)
    assert fit.estimate in runs.y[rank - 1 : rank + 2].tolist()
    assert fit.adjusted.mean() == approx(fit.estimate)
    assert fit.crude.conf_int() == cvreg.fit("quantile(y, 0.9) ~ 1", runs).conf_int()


def test_controls_cut_the_error_and_the_intervals_cover():
    fits = [cvreg.fit(LATE, network(300, seed), means=TASKS) for seed in range(100)]
    truth = NETWORK_QUANTILES[0.9]
    errors = np.array([(fit.estimate, fit.crude.estimate) for fit in fits]) - truth
    ours, plain = (errors**2).mean(axis=0)
    assert plain > 1.3 * ours
    assert sum(covers(fit, truth) for fit in fits) >= 93
    assert np.median([fit.std_error for fit in fits]) == approx(math.sqrt(ours), rel=0.3)


@pytest.mark.parametrize(
    ("controls", "options"),
    [
        ("auto()", {}),
        *((".", {"method": name}) for name in ("jackknife", "split", "ridge")),
        *((".", {"interval": name}) for name in ("classical", "hc3", "cautious", "bootstrap")),
        *((".", {"select": name}) for name in ("auto", "stepwise", "criterion")),
    ],
    ids=str,
)
def test_every_procedure_finds_the_quantiles(controls, options):
    formula = f"y + quantile(y, 0.5) + quantile(y, 0.95) ~ {controls}"
    fits = cvreg.fit(formula, network(600, 3), means=TASKS, **options)
    for p in (0.5, 0.95):
        fit = fits[f"quantile(y, {p})"]
        assert covers(fit, NETWORK_QUANTILES[p])
        assert 0.3 < fit.variance_ratio < 0.95
        assert not any("residuals" in note for note in fit.notes)


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e9), (-1, 0)])
def test_a_quantile_follows_the_units_of_its_response(scale, shift):
    runs = network(301)
    ends = np.array(cvreg.fit(LATE, runs, means=TASKS).conf_int())
    formula = f"quantile(y * scale + shift, {0.9 if scale > 0 else 0.1}) ~ ."
    moved = (np.array(cvreg.fit(formula, runs, means=TASKS).conf_int()) - shift) / scale
    assert sorted(moved) == approx(ends, rel=1e-6)


def test_an_estimated_mean_widens_the_interval():
    runs = network(1000)
    known = cvreg.fit("quantile(y, 0.9) ~ cv(a, mu=1)", runs)
    guessed = cvreg.fit("quantile(y, 0.9) ~ cv(a, mu=1, se=0.1)", runs)
    assert guessed.std_error == approx(math.hypot(known.std_error, 0.1 * known.params["a"]))
    assert guessed.half_width() > 1.4 * known.half_width()


def test_too_few_values_leave_the_controls_out_and_say_what_would_do():
    fit = cvreg.fit("quantile(y, 0.95) ~ auto()", network(40), means=TASKS)
    assert (fit.controls, fit.conf_int()[1], fit.std_error) == ((), math.inf, math.inf)
    assert "too few values above it, so the controls were not used: 2 of 40" in fit.notes[0]
    assert "about 200 runs" in fit.notes[0]
    assert "no upper end" in fit.notes[1]
    assert "about 72 runs" in fit.notes[1]
    for n, is_open in ((71, True), (72, False)):
        assert math.isinf(cvreg.fit("quantile(y, 0.95) ~ 1", network(n)).half_width()) == is_open
    assert cvreg.fit("quantile(y, 0.95) ~ .", network(200), means=TASKS).controls


def test_ties_close_the_interval_on_one_value():
    fit = cvreg.fit("quantile(wait, 0.1) ~ cv(gap, 1)", customers(20, 100), unit="run")
    assert (fit.conf_int(), fit.std_error, fit.notes) == ((0, 0), 0, ())
    assert fit.runs_needed(half_width=0.1) == 20


@pytest.mark.parametrize("p", [0.855, 0.86])
def test_a_count_is_covered_on_either_side_of_a_step(p):
    covered = 0
    for seed in range(40):
        u = np.random.default_rng(seed).random(200)
        data = {"y": stats.poisson.ppf(u, 2), "u": u}
        fit = cvreg.fit("quantile(y, p) ~ cv(u > 0.85, mu=0.15)", data)
        assert fit.estimate in (3, 4)
        covered += covers(fit, stats.poisson.ppf(p, 2))
    assert covered >= 37


def test_units_pool_their_rows_and_allow_for_their_clustering():
    rows = customers(30, 200).sample(frac=0.7, random_state=0).sort_index()
    fit = cvreg.fit("quantile(wait, 0.9) ~ 1", rows, unit="run")
    assert (fit.estimate, fit.nobs) == (least_with_share(rows.wait, 0.9), 30)
    unaware = cvreg.fit("quantile(wait, 0.9) ~ 1", rows)
    assert fit.half_width() > 2 * unaware.half_width()
    assert any("batch" in note for note in unaware.notes)
    assert "pools the 4,200 values" in fit.summary().as_text()


@pytest.mark.parametrize(
    ("runs", "options", "kept"),
    [
        (8, {"unit": "run", "warmup": 50}, "index % 500 >= 50"),
        (8, {"unit": "run", "warmup": 80, "time": "time"}, "time >= 80"),
        (1, {"batch": 7, "warmup": 50}, "index >= 50"),
        (1, {"warmup": 50}, "index >= 50"),
        (1, {"batch": "auto", "warmup": 80, "time": "time"}, "time >= 80"),
    ],
)
def test_the_warmup_is_left_out_of_the_pool(runs, options, kept):
    rows = customers(runs, 500)
    fit = cvreg.fit("quantile(wait, 0.8) ~ 1", rows, **options)
    assert fit.estimate == least_with_share(rows.query(kept).wait, 0.8)


def test_one_long_run_covers_the_steady_state():
    run = customers(1, 60_000)
    fit = cvreg.fit("quantile(wait, 0.95) ~ cv(service, 0.7) + cv(gap, 1)", run, batch=30)
    assert covers(fit, math.log(0.7 / 0.05) / (1 / 0.7 - 1))
    assert fit.half_width() < 0.15 * fit.estimate


@pytest.mark.parametrize("options", [{"batch": 20}, {"unit": "run"}])
def test_a_level_counts_for_as_long_as_it_holds(options):
    # The level is 0 for 7 time units, then 1 for 2 and 2 for 1; as many rows have each.
    time = np.cumsum([0, *[7, 2, 1] * 400])
    log = {"time": time, "level": np.arange(1201) % 3, "run": np.arange(1201) // 601}
    terms = " + ".join(f"quantile(time_average(level), {p})" for p in (0.68, 0.72, 0.88, 0.92))
    fits = cvreg.fit(f"{terms} ~ 1", log, time="time", **options)
    assert [fit.estimate for fit in fits.values()] == [0, 1, 1, 2]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("controls", ["1", "auto()"])
def test_importance_weights_reach_a_far_tail(sign, controls):
    def model(rng):
        return {"y": rng["x"].importance(stats.norm(), stats.norm(4.7 * sign)) + 0.0}

    p = stats.norm.cdf(4.75 * sign)
    fit = cvreg.fit(f"quantile(y, p) ~ {controls}", cvreg.replicate(model, 2000, vectorized=True))
    assert covers(fit, stats.norm.ppf(p))
    assert 0 < fit.half_width() < 0.04
    assert not any("too few" in note or "degenerate" in note for note in fit.notes)


def test_a_proposal_that_misses_the_quantile_gives_no_narrow_interval():
    x = np.random.default_rng(0).normal(6, size=500)
    data = {"x": x, "weight": np.exp(18 - 6 * x)}
    fits = cvreg.fit("quantile(x, 0.6) + ratio(x, x + 1) ~ 1", data, likelihood_ratio="weight")
    assert covers(fits["quantile(x, 0.6)"], stats.norm.ppf(0.6))
    assert all(any("degenerate" in note for note in fit.notes) for fit in fits.values())


@pytest.mark.parametrize(
    ("sampling", "most"),
    [("antithetic", 1.3), (cvreg.LatinHypercube(10), 0.5), (cvreg.Stratified("x", 10), 0.5)],
    ids=str,
)
def test_a_sampling_plans_blocks_are_the_units(sampling, most):
    def model(rng):
        return {"y": rng["x"].exponential(1.0)}

    planned, plain = (
        cvreg.fit("quantile(y, 0.9) ~ 1", cvreg.replicate(model, 1000, vectorized=True, **plan))
        for plan in ({"sampling": sampling}, {})
    )
    assert covers(planned, math.log(10))
    assert planned.nobs < 1000
    assert 0 < planned.half_width() < most * plain.half_width()


def test_precision_goes_on_until_the_quantile_has_both_ends_and_is_narrow():
    def model(rng):
        return {"y": rng["x"].exponential(1.0)}

    target = cvreg.Precision("quantile(y, 0.99) ~ 1", relative=0.1)
    runs = cvreg.replicate(model, until=target, vectorized=True)
    fit = cvreg.fit(target.formula, runs)
    assert runs.converged
    assert fit.half_width() <= 0.1 * fit.estimate
    assert covers(fit, math.log(100))
    assert len(runs) / 3 < fit.runs_needed(relative=0.1) <= len(runs)
    with pytest.warns(cvreg.CvregWarning, match="Too few values lie beyond"):
        cvreg.replicate(model, until=cvreg.Precision(target.formula, variation=0.5, max_runs=200))


def test_precision_is_met_by_a_quantile_that_ties_at_zero():
    runs = cvreg.replicate(
        queue, 20, until=cvreg.Precision("quantile(wait, 0.1) ~ 1", relative=0.1)
    )
    assert (runs.converged, len(runs)) == (True, 60)


def test_a_fit_survives_pickling():
    fit = cvreg.fit(LATE, network(200), means=TASKS)
    assert pickle.loads(pickle.dumps(fit)).conf_int(0.8) == fit.conf_int(0.8)


@pytest.mark.parametrize(
    ("controls", "options", "reason"),
    [
        ("cv(a, 1)", {"method": "lms"}, "for outliers"),
        ("cv(a, 1)", {"method": "caris-janssens"}, "no value in one run"),
        ("cv(a, 1, beta=1)", {}, "Leave out beta="),
    ],
)
def test_what_has_no_meaning_is_refused(controls, options, reason):
    with pytest.raises(CvregError, match=reason):
        cvreg.fit(f"quantile(y, 0.5) ~ {controls}", network(50), **options)


def test_data_that_keep_no_values_are_refused():
    with pytest.raises(CvregError, match="needs all the rows at once"):
        cvreg.fit("quantile(y, 0.5) ~ 1", iter([network(50)] * 2))
    recorder = cvreg.BatchMeans()
    recorder.observe("y", np.arange(500), network(500).y)
    with pytest.raises(CvregError, match="Only totals"):
        cvreg.fit("quantile(y, 0.5) ~ 1", recorder)
