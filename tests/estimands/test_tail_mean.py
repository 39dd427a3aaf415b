import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cvreg
from tests.estimands.samples import covers, customers, network, queue
from tests.samples import fit, noted, quietly


@given(st.lists(st.integers(-5, 30), min_size=2, max_size=30), st.integers(1, 19))
def test_it_is_the_mean_of_the_values_in_the_tail(values, twentieths):
    ordered, cut = np.sort(np.repeat(values, 20)), twentieths * len(values)
    tail = ordered[cut:] if twentieths >= 10 else ordered[:cut]
    assert fit(f"tail_mean(y, {twentieths / 20}) ~ 1", {"y": values}).estimate == approx(
        tail.mean()
    )


def test_controls_close_in_on_the_exponentials_closed_form():
    result = fit("tail_mean(a, 0.9) ~ cv(a, mu=1) + cv(a**2, mu=2)", network(3000))
    assert covers(result, 1 + math.log(10))
    assert result.variance_ratio < 0.2


def test_the_lower_tail_is_the_mirror_image():
    upper, lower = (fit(f"tail_mean({y}) ~ 1", network(205)) for y in ("y, 0.9", "-y, 0.1"))
    assert lower.conf_int() == approx(-np.array(upper.conf_int()[::-1]))


def test_customers_are_pooled():
    table = customers(20, 100)
    expected = table.wait.nlargest(200).mean()
    assert fit("tail_mean(wait, 0.9) ~ 1", table, unit="run").estimate == approx(expected)


def test_long_sequences_keep_their_tail():
    kept = []
    runs = cvreg.replicate(lambda rng: kept.append(queue(rng, each=5000)) or kept[-1], 10)
    waits = np.sort(np.concatenate([own["wait"] for own in kept[-10:]]))
    fits = fit("tail_mean(wait, 0.99) + sd(wait) ~ 1", runs).values()
    assert [own.estimate for own in fits] == approx([waits[-500:].mean(), waits.std()], rel=2e-3)


def test_too_few_values_in_the_tail_leave_it_open_and_say_so():
    result = fit("tail_mean(y, 0.95) ~ cv(a, mu=1)", network(20))
    low, high = result.conf_int()
    assert low < result.estimate < high == math.inf
    assert noted(result, "too few values above it, so the controls were not used")
    assert "open interval" in str(result.summary())


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("n", [10, 20])
def test_open_tails_settle_no_comparison(common, n):
    model = cvreg.grid(lambda rng, scale: {"y": rng["x"].exponential(scale)}, scale=[1, 3])
    runs, formula = cvreg.replicate(model, n, common=common), "tail_mean(y, 0.95) ~ ."
    assert quietly(cvreg.compare, formula, runs)[3].conf_int() == (-math.inf, math.inf)
    assert len(quietly(cvreg.best, formula, runs, goal="min").contenders) == 2


def test_precision_runs_until_the_tail_is_known():
    formula = "tail_mean(y, 0.9) ~ ."
    target = cvreg.Precision(formula, relative=0.1)
    runs = quietly(cvreg.replicate, lambda rng: {"y": rng["x"].exponential()}, until=target)
    assert runs.converged
    assert covers(fit(formula, runs), 1 + math.log(10))
