"""Outcomes that no run has shown, and samples whose controls cannot be trusted."""

import random

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import cvreg
from cvreg.auto.unseen import Surprise, probed_allowance
from tests.benchmarks import auto_models, true_means
from tests.benchmarks.pools import Subset, subsets
from tests.samples import candidates, figures, fit, noted, quietly


def covers(result, truth):
    low, high = result.conf_int()
    return low <= truth <= high


def wedding(rng, cost=900):
    """Its mean is 10 * 80 + 0.02 * cost, and its standard deviation is 40 without the storm."""
    return {"bill": 10 * rng["guests"].normal(80, 4) + cost * (rng["weather"].random() > 0.98)}


def calm_runs(model=wedding, **options):
    runs = quietly(cvreg.replicate, model, 20, seed=CALM, **options)
    assert runs.data["weather"].max() < 0.98
    return runs


CALM = 2  # a seed whose runs have no storm


@pytest.mark.parametrize("name", ["courier", "shipyard"])
def test_a_rare_cost_is_covered_and_the_interval_still_gains(name):
    pool = cvreg.replicate(auto_models.MODELS[name].model, 600)
    fits = [fit("y ~ auto()", runs) for runs in subsets(pool, 20, 30)]
    assert sum(covers(own, true_means.KNOWN[name]()) for own in fits) >= 27
    assert np.mean([own.half_width() / own.crude.half_width() for own in fits]) < 0.7


def test_an_exact_fit_has_the_allowance_as_its_width():
    runs = calm_runs()
    result = fit("bill ~ auto()", runs)
    assert result.half_width() == pytest.approx(3.5 * runs.data["bill"].std() * 3 / 70, rel=1e-3)
    assert result.half_width(0.999) > 2 * result.half_width()
    assert noted(result, "too rare to have been seen")
    assert noted(fit("bill ~ .", runs), "zero width")


def test_a_fixed_formula_keeps_its_interval_and_gets_a_note():
    x, noise = np.random.default_rng(0).normal(size=(2, 20))
    close, loose = (fit("y ~ cv(x, 0)", {"x": x, "y": x + size * noise}) for size in (0.03, 0.3))
    assert (close.interval, noted(close, "rare outcome"), loose.notes) == ("classical", True, ())
    assert noted(fit("y ~ auto()", {"x": x, "y": x + 0.03 * noise}, means={"x": 0}), "allowance")


def test_probes_find_a_cost_too_large_for_the_allowance():
    blind, runs = fit("bill ~ auto()", calm_runs()), calm_runs(probe=True)
    probed = fit("bill ~ auto()", runs)
    assert (covers(blind, 818), covers(probed, 818)) == (False, True)
    assert (probed.estimate, probed.conf_int()[0]) == (blind.estimate, blind.conf_int()[0])
    assert probed.conf_int()[1] < 800 + 900 * 0.04
    assert noted(probed, "rare high draw of 'weather', a probe of the model gave 'bill' 900 more")
    assert runs.data.equals(calm_runs().data)


def test_probes_follow_an_expression_and_cancel_in_a_difference():
    assert covers(fit("I(1000 - 2 * bill) ~ auto()", calm_runs(probe=True)), 1000 - 2 * 818)
    runs = calm_runs(cvreg.grid(wedding, cost=[900, 900.001, 0]), probe=True)
    alike, other = quietly(cvreg.compare, "bill ~ auto()", runs).values()
    assert alike.half_width() < 0.001
    assert covers(other, -18)


def test_an_adopted_model_is_probed_for_an_early_end():
    def blaze():
        burning, standing = 3, 300
        while burning and standing:
            spread = random.random() < 0.8
            burning, standing = burning + 2 * spread - 1, standing - spread
        return {"lost": 300 - standing + random.gauss(0, 1)}

    runs = quietly(cvreg.replicate, cvreg.adopt(blaze), 10)
    assert runs.data["lost"].min() > 250
    result = fit("lost ~ auto()", runs)
    assert covers(result, 300 * (1 - 0.25**3))
    assert noted(result, "first draws")


def test_probes_clear_a_first_arrival_that_is_drawn_on_its_own():
    def model(rng):
        now, free, total = rng["first"].exponential(1.0), 0.0, 0.0
        rng.watch(lambda: now, work=lambda: max(free - now, 0.0))
        for _ in range(900):
            total += max(free - now, 0.0)
            free = max(free, now) + rng["work"].exponential(0.8)
            now += rng["gap"].exponential(1.0)
        return {"wait": total / 900}

    runs = (cvreg.replicate(model, 20, probe=probe) for probe in (False, True))
    blind, probed = (fit("wait ~ auto()", own)._allowance[0] for own in runs)
    assert probed < blind / 2


def test_a_bad_start_that_ends_no_run_early_is_no_miss():
    runs = cvreg.replicate(
        cvreg.models.MMC(interarrival=1, service=0.8, length=150), 20, probe=True
    )
    starts = [own for own in runs.__cvreg_table__()[1].probes[None] if own.kind == "start"]
    assert len(starts) == 4
    assert not any(miss for own in starts for miss in own.misses.values())


def test_probes_are_few_and_a_failing_one_is_passed_over():
    calls = []

    def model(rng):
        calls.append(None)
        draws = [rng[f"x{k}"].normal() for k in range(40)]
        return {"y": sum(draws) + np.sqrt(1 / int(abs(draws[0]) < 3))}

    assert len(quietly(cvreg.replicate, model, 10, probe=True)) == 10
    assert 10 < len(calls) <= 10 + 24 + 12 + 8


def test_a_miss_counts_for_the_chance_up_to_the_next_probe():
    found = [
        Surprise("x", "one", 1, q, {"y": miss})
        for q, miss in ((0.001, 50), (0.01, -20), (0.03, 10))
    ]
    assert probed_allowance([found], "y", 20)[0] == pytest.approx(
        [20 * 0.02, 50 * 0.01 + 10 * 0.12]
    )
    assert probed_allowance([found], "y", 1000)[0] == pytest.approx([0, 50 * 0.003])


def test_an_event_that_never_happened_leaves_the_plain_interval_unless_probed():
    def model(rng):
        return {"y": rng["x"].normal() + 0 * rng["flood"].bernoulli(0.004)}

    result = fit("y ~ auto()", cvreg.replicate(model, 20))
    (low, high), (plain_low, plain_high) = result.conf_int(), result.crude.conf_int()
    assert (low - plain_low < 1e-12, high - plain_high > -1e-12) == (True, True)
    assert noted(result, "claims no more")
    probed = fit("y ~ auto()", cvreg.replicate(model, 20, probe=True))
    assert probed.half_width() < result.half_width() / 2


@pytest.mark.parametrize(("value", "ends"), [(0, (0, 0.139)), (1, (0.861, 1)), (7, (7, 7))])
def test_a_constant_that_may_be_an_event_gets_the_rule_of_three(value, ends):
    runs = cvreg.replicate(lambda rng: {"y": value + 0 * rng["x"].normal()}, 20)
    assert fit("y ~ auto()", runs).conf_int() == pytest.approx(ends, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_runs_that_were_filtered_get_the_plain_mean_and_a_remedy_that_works():
    def model(rng):
        x = rng["x"].normal()
        return {"cost": x, "busy": x > 0}

    runs = cvreg.replicate(model, 200)
    assert covers(fit("ratio(cost * busy, busy) ~ auto()", runs), np.sqrt(2 / np.pi))
    table = runs.data.query("busy == 1")
    runs.data.query("busy == 1", inplace=True)
    for kept in (table, runs):
        result = fit("cost ~ auto()", kept)
        assert result.estimate == pytest.approx(table["cost"].mean())
        assert noted(result, "ratio(cost * busy, busy)")


def test_recorded_controls_are_tested_against_zero():
    pool = cvreg.replicate(lambda rng: {"y": rng["x"].normal()}, 60)
    high = Subset(pool, np.flatnonzero(pool.data["y"] > 0))
    result = fit("y ~ auto()", high)
    assert result.estimate == pytest.approx(result.crude.estimate)
    assert noted(result, "far from their known mean")
    assert noted(fit("y ~ .", high), "may be biased")


def test_an_event_that_never_happened_is_no_sign_of_filtering():
    def model(rng):
        days = rng["days"].integers(8, 13)
        return {"y": days + 1000 * rng["failure"].bernoulli(1e-5, size=days).sum()}

    result = fit("y ~ auto()", cvreg.replicate(model, 12))
    assert (noted(result, "never happened"), noted(result, "far from")) == (True, False)


@settings(max_examples=15)
@given(st.integers(11, 40), st.booleans(), st.integers(0, 99))
def test_the_order_of_rows_changes_nothing(n, discrete, seed):
    table = candidates(n, 5, seed)[1]
    table, means = (
        np.sign(table - table.median()) if discrete else table,
        dict.fromkeys(table.columns[:5], 0),
    )
    shuffled = table.sample(frac=1, random_state=seed, ignore_index=True)
    expected = figures(fit("y0 ~ auto()", table, means=means))
    assert figures(fit("y0 ~ auto()", shuffled, means=means)) == pytest.approx(expected)


def test_a_warm_up_that_the_response_counts_costs_no_gain():
    def desk(rng, restart):
        env, waits = simpy.Environment(), []
        clerk = simpy.Resource(env)
        rng.watch(env, clerk=clerk)

        def customer(arrived):
            with clerk.request() as turn:
                yield turn
                waits.append(env.now - arrived)
                yield env.timeout(rng["work"].exponential(0.8))

        def door():
            while True:
                yield env.timeout(rng["gap"].exponential(1.0))
                env.process(customer(env.now))

        env.process(door())
        env.run(until=100)
        if restart:
            rng.restart_controls()
        env.run(until=200)
        return {"wait": np.mean(waits)}

    runs = cvreg.replicate(cvreg.grid(desk, restart=[False, True]), 30, probe=True)
    fits = fit("wait ~ auto()", runs)
    assert {probe.kind for probe in list(runs.__cvreg_table__()[1].probes.values())[1]} == {"start"}
    whole, restarted = (own.net_variance_ratio for own in fits.values())
    assert restarted < 1.5 * whole < 0.15


def test_a_rare_draw_does_not_explode_the_learned_controls():
    result = fit("y ~ auto()", cvreg.replicate(auto_models.factory_line, 20))
    assert result.variance_ratio < 0.6
