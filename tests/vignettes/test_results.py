"""What each page says, checked on a smaller run of its script."""

from types import SimpleNamespace

import numpy as np
import pytest

import cvreg
from tests.samples import noted


@pytest.fixture
def results(small):
    return lambda paper: SimpleNamespace(**small(paper).variables)


def near(fit, truth):
    return abs(fit.estimate - truth) < 4 * fit.std_error


def test_the_printed_criteria_are_those_of_five_runs(results):
    page = results("caris_janssens")
    assert page.criteria["K=5"].tolist() == pytest.approx(
        page.criteria.criterion.tolist(), abs=2e-4
    )
    assert page.agreeing == {5: 16, 7: 0}
    for _, table in page.variances.groupby("table"):
        assert table.weight @ table.net_variance_ratio == pytest.approx(
            table.global_ratio.max(), abs=2e-4
        )


def test_the_published_procedure_promises_more_than_it_delivers(results):
    page = results("caris_janssens")
    assert np.mean(page.inside) > 0.75
    for system in page.models:
        promised, true, coverage = page.findings[system, "published, two controls"]
        assert promised.value < true.value
        assert coverage.value < 0.9 < page.findings[system, 'select="auto"'][2].value


def test_auto_beats_the_published_procedure_at_seven_runs(results):
    page = results("caris_janssens")
    for system in page.models:
        _, true, coverage = page.findings[system, "auto()"]
        assert true.value < min(1, page.findings[system, "published, two controls"][1].value)
        assert coverage.value > 0.9


def test_the_published_batch_means_give_the_printed_half_widths(results):
    page = results("anonuevo_nelson")
    for response in page.RESPONSES:
        ours = page.results["as published", response]
        for figure in ("crude_half_width", "half_width"):
            assert (
                abs(ours[figure].mean() - page.printed[response, figure]) < 4 * ours[figure].sem()
            )


def test_allowing_for_the_search_widens_the_interval_and_keeps_the_estimate(results):
    page = results("anonuevo_nelson")
    for response in page.RESPONSES:
        published = page.results["as published", response]
        widened = page.results["leave-one-out interval", response]
        assert widened.error.tolist() == pytest.approx(published.error.tolist())
        assert widened.half_width.mean() > 1.02 * published.half_width.mean()


def test_batch_averages_raise_the_estimate_of_the_utilization(results):
    page = results("anonuevo_nelson")
    averages = page.results["as published", "minor_utilization"].error
    sums = page.results["sums for averages", "minor_utilization"].error
    assert (averages - sums).mean() > 0.001


def test_routing_controls_and_auto_remove_most_of_the_remaining_error(results):
    page = results("anonuevo_nelson")
    published = page.gains["as published", "minor_utilization"].value
    for method in ("steady_state, ~ .", "steady_state, ~ auto()"):
        assert page.gains[method, "minor_utilization"].value > max(0.85, published)


def test_sklenars_means_and_variations(results):
    page = results("sklenar")
    shorter = np.sqrt(100_000 / page.CUSTOMERS)  # variation falls with the root of a run's length
    studies = (
        (page.antithetic, page.exact_length),
        (page.differences, page.exact_difference),
        (page.controlled, page.exact_controlled),
    )
    for fits, exact in studies:
        for name, fit in fits.items():
            assert near(fit, exact), name
            if name in page.printed.variation.dropna():
                variation = page.variation(fit.adjusted) / shorter
                assert variation == pytest.approx(page.printed.variation[name], rel=0.25), name


def test_a_pilot_finds_another_coefficient_than_regression(results):
    page = results("sklenar")
    assert page.limits["service"] == pytest.approx(page.pilot["service"], abs=0.005)
    assert page.regression.params.to_dict() == pytest.approx(
        {"service": 0.33, "interarrival": -0.33}, abs=0.1
    )
    assert 0 < page.gain.value < 0.15


def test_the_replay_gives_the_arena_studys_data_file(results, sample_files):
    theirs = cvreg.read(sample_files / "arena_ControlVariates.csv")
    ours = results("arena_study").study
    np.testing.assert_allclose(ours[["wait", "finished"]], theirs[["X", "Y"]], rtol=0, atol=5e-7)


def test_the_replay_gives_the_printed_and_the_corrected_figures(results):
    page = results("arena_study")
    for method in ("independent runs", "antithetic variates"):
        assert page.interval(page.table2[method]) == page.quoted(2, method)
    assert round(page.study.wait.corr(page.study.finished), 4) == page.claim.correlation
    assert round(page.mistake.params["finished"], 4) == -page.claim.beta
    stored = cvreg.datasets.load("arena_study_refit").set_index("interval")
    for name, fit in {"classical": page.table3[page.formulas[1]][0], "hc3": page.hc3}.items():
        assert [fit.estimate, fit.half_width()] == pytest.approx(list(stored.loc[name]), abs=1e-5)


def test_the_arena_studys_half_width_follows_from_its_mistake(results):
    page = results("arena_study")
    assert round(page.mistaken, 4) == page.claim.half_width
    assert page.right == pytest.approx(page.table3[page.formulas[1]][0].half_width(), rel=0.02)
    assert noted(page.mistake, "equals its mu")


def test_the_mean_of_finished_services_is_a_biased_control(results):
    page = results("arena_study")
    assert page.finished_mean.conf_int()[1] < 1.95
    _, finished, begun = (many.estimate for _, many in page.table3.values())
    assert finished > begun + 0.04


def test_small_seeds_would_explain_the_arena_studys_first_table(results):
    page = results("arena_study")
    for method, printed in page.printed.loc[1].estimate.items():
        low, high = np.quantile(page.table1[method, "seeds 1 to 4"], [0.025, 0.975])
        assert low < printed < high
        assert printed < np.quantile(page.table1[method, "sound"], 0.025)


def test_each_change_of_measure_finds_its_rare_event(results):
    for name, (fit, exact) in results("arena_study").rare.items():
        assert near(fit, exact), name
        assert fit.std_error < 0.1 * exact, name


def test_conditioning_stratification_and_mirroring(results):
    page = results("arena_study")
    assert all(near(fit, 4 / 7) for fit in page.second_waits.values())
    assert page.per_run["plain"].value == pytest.approx(96 / 49, rel=0.15)
    assert page.per_run["conditioning"].value == pytest.approx(50 / 147, rel=0.05)
    assert page.per_run["stratification"].value < 0.8 * page.per_run["plain"].value
    independent, common, rule, naive = (own.std_error for own in page.terms.values())
    for own in list(page.terms.values())[:3]:
        assert (abs(own.estimate - list(page.true_effects.values())) < 4 * own.std_error).all()
    for effect in ("effect of s", "effect of a"):
        assert rule[effect] < min(independent[effect], naive[effect])
    assert naive["overall mean"] < rule["overall mean"] < common["overall mean"]
    assert rule["interaction"] > max(independent["interaction"], naive["interaction"])


def test_every_method_of_table_8_beats_simple_sampling(results):
    page = results("kth_lecture")
    assert page.income == pytest.approx(page.simplified["net_income"])
    assert round(100 * page.risk, 2) == page.simplified["missed_delivery"]
    incomes = page.table8.query("response == 'net_income'").groupby("method").estimate
    assert ((incomes.mean() - page.exact["net_income"]).abs() < 4 * incomes.sem()).all()
    assert (incomes.var().drop("simple sampling") < 0.6 * incomes.var()["simple sampling"]).all()


def test_the_stopping_rule_needs_fewer_days_with_the_control(results):
    stopped = results("kth_lecture").stops.query("response == 'net_income' and length != 'fixed'")
    assert (stopped.half_width < 2 * 0.0052).all()
    assert (stopped.error.abs() < 2 * stopped.half_width).all()
    days = stopped.groupby("method").days.mean()
    assert days["control variate"] < 0.3 * days["simple sampling"]


def test_the_stopping_rule_waits_for_the_two_models_to_disagree(results):
    stops = results("kth_lecture").stops
    stopped = stops.query("response == 'missed_delivery' and length != 'fixed'")
    assert (stopped.half_width > 0.1).all()
    assert (stopped.days > 1000).all()


def test_the_risks_quoted_for_the_two_ice_cream_models(results):
    page = results("kth_lecture")
    assert page.exact["missed_delivery"] - page.risk == pytest.approx(0.05**6, rel=0.01)
    scarce, _ = page.cases["missed_delivery"]
    assert round(100 * scarce.exact()["missed_delivery"], 2) == 0.73


def test_correlated_sampling_sharpens_table_9(results):
    page = results("kth_lecture")
    for setup, runs in page.tables9_10.query("response == 'net_income'").groupby("setup"):
        changes = runs.groupby("method").estimate
        assert ((changes.mean() - page.truths[setup]).abs() < 4 * changes.sem()).all()
        assert changes.var()["correlated sampling"] < 0.25 * changes.var()["simple sampling"]
