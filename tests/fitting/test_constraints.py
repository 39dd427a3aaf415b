import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvreg
from cvreg import CvregError
from cvreg.formula import parse
from tests.estimands.samples import queue
from tests.samples import noted, quietly


def best(formula, data, subject_to, goal="min", **options):
    return quietly(cvreg.best, formula, data, goal=goal, subject_to=subject_to, **options)


def systems(waits, n=30, seed=0, noise=0.0):
    """System j costs 10 (j + 1), and has a normal wait with the given mean and deviation 1."""
    rng, k = np.random.default_rng(seed), len(waits)
    table = pd.DataFrame({"system": np.repeat(range(k), n), "run": np.tile(range(n), k)})
    return table.assign(
        cost=10.0 * (table.system + 1) + noise * rng.normal(size=k * n),
        wait=np.repeat(waits, n) + rng.normal(size=k * n),
    )


@pytest.mark.parametrize("pair", [None, "run"])
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("constraint", ["wait <= 5", "-5 <= -wait", "wait / 60 < 5 / 60"])
def test_the_cheapest_that_is_shown_to_meet_the_target_wins(constraint, noise, pair):
    choice = best("cost ~ 1", systems([9, 5, 3, 1], noise=noise), constraint, pair=pair)
    assert (choice.infeasible, choice.undecided, choice.feasible) == ((0,), (1,), (2, 3))
    assert (choice.winner, choice.contenders) == (2, (2, 1))
    assert noted(choice, "system 1 would take")
    assert not noted(choice, "zero width")


@pytest.mark.parametrize(("noise", "alpha"), [(0, 0.05), (1, 0.025)])
def test_the_bounds_are_bonferronis(noise, alpha):
    table = systems([9, 5, 3], noise=noise).assign(twice=lambda own: 2 * own.wait)
    choice = best("cost ~ 1", table, ["wait <= 5", "twice >= 0"], interval="classical")
    check, waits = choice._standings[0].checks[0], table.wait[:30]
    expected = stats.t.interval(1 - 2 * alpha / 6, 29, waits.mean(), stats.sem(waits))
    assert (check.low, check.high) == approx(expected)


def test_systems_on_the_bound_are_rarely_given_a_verdict():
    wrong = [
        best("cost ~ 1", systems([5.001] * 4, 10, seed), "wait <= 5").feasible
        for seed in range(150)
    ]
    assert np.mean([bool(found) for found in wrong]) < 0.09


def test_no_feasible_system():
    choice = best("cost ~ 1", systems([9, 8]), "wait <= 5")
    assert (choice.winner, choice.contenders, choice.infeasible) == (None, (), (0, 1))
    assert "No system meets" in str(choice.summary())


def test_the_objective_may_be_bounded_and_a_response_twice():
    table = systems([9, 5, 3, 1], noise=1)
    choice = best("cost ~ 1", table, ["cost <= 35", "wait >= 2", "`wait` <= 7"], goal="max")
    assert (choice.winner, set(choice.infeasible)) == (2, {0, 3})


def test_a_limit_without_noise_is_met_on_its_bound():
    table = systems([9, 5, 3]).assign(cost=lambda own: 0.1 * 3 * own.cost)
    assert best("wait ~ 1", table, "cost <= 6").winner == 1


def test_an_event_that_was_never_seen_is_not_ruled_out():
    table = systems([1, 1], n=20).assign(lost=0)
    assert best("cost ~ 1", table, "lost <= 0.01").undecided == (0, 1)
    assert best("cost ~ 1", table, "lost <= 0.5").feasible == (0, 1)


@pytest.mark.parametrize("controls", ["1", ".", "auto()"])
def test_a_factor_as_the_objective_and_a_share_of_customers(controls):
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.3, 0.5, 0.9]), 20)
    choice = best(f"load ~ {controls}", runs, "share(wait < 3) >= 0.9", goal="max")
    assert (choice.winner, choice.contenders, choice.infeasible) == ((0.5,), ((0.5,),), ((0.9,),))


def test_a_factor_that_is_off_or_on_has_no_noise():
    runs = cvreg.replicate(cvreg.grid(lambda rng, on: queue(rng, 0.5 - 0.1 * on), on=[0, 1]), 10)
    choice = best("on ~ auto()", runs, "wait <= 5")
    assert (choice.contenders, choice.to_frame().std_error.max()) == (((0,),), 0)


def test_files_and_chunks(tmp_path):
    systems([9, 3, 1]).to_csv(path := tmp_path / "runs.csv", index=False)
    for data in (path, iter([pd.read_csv(path)])):
        assert best("cost ~ 1", data, "wait <= 5").winner == 1


@pytest.mark.parametrize(
    ("formula", "constraint", "advice"),
    [
        ("cost ~ 1", "wiat <= 5", "Did you mean 'wait'"),
        ("cost ~ 1", "wait", "then a number"),
        ("cost + run ~ 1", "wait <= 5", "one response"),
        (parse("cost ~ 1", trusted=False), "wait.abs() <= 5", "On the command line"),
    ],
)
def test_refusals(formula, constraint, advice):
    with pytest.raises(CvregError, match=advice):
        best(formula, systems([9, 3]), constraint)
