import numpy as np
import pandas as pd
import pytest

import cvreg
from tests.samples import AB, fit, linear, noted, quietly

REPEATS = "repeat others"


def shuffled(table):
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


def stacked(*tables):
    return pd.concat(tables, ignore_index=True)


RUNS = linear(40)
COINS = RUNS.assign(y=(RUNS.y > 5) * 1, a=1 + np.sign(RUNS.a - 1), b=-2)
COPIED = {
    "twice": stacked(RUNS, RUNS),
    "five runs with their numbers": stacked(*[RUNS[:5].assign(run=range(5))] * 3),
    "overlapping seeds": stacked(RUNS[:25], RUNS[15:]),
    "overlapping and shuffled": shuffled(stacked(RUNS[:28], RUNS[12:])),
    "rounded and shuffled": shuffled(stacked(RUNS, RUNS, RUNS).round(2)),
    "discrete, in order": stacked(COINS, COINS),
    "discrete, shuffled with seeds": shuffled(stacked(*[COINS.assign(seed=range(40))] * 2)),
    "long": stacked(*[linear(50_000)] * 2),
    "long and discrete": stacked(*[linear(50_000).round()] * 2),
}


@pytest.mark.parametrize("name", COPIED)
def test_copies_are_noticed_and_the_rows_named_are_equal(name):
    table = COPIED[name]
    (note,) = (note for note in fit(AB, table).notes if REPEATS in note)
    words = note.partition("do: ")[2].replace(",", "").split()
    assert table.loc[int(words[1])].equals(table.loc[int(words[4])])


DISCRETE = {
    "coin": lambda rng, n: rng.random(n) < 0.3,
    "count": lambda rng, n: rng.poisson(20, n),
    "cost": lambda rng, n: 1.37 * rng.poisson(200, n) + 2.9 * rng.poisson(9, n),
    "share": lambda rng, n: rng.poisson(16, n) / rng.poisson(200, n),
    "logarithm": lambda rng, n: np.log(rng.poisson(50, n)),
    "tree": lambda rng, n: 100 * np.exp(0.03 * rng.binomial(100, 0.5, n)),
    "rounded": lambda rng, n: rng.normal(size=n).round(2),
    "clipped": lambda rng, n: rng.normal(size=n).clip(-np.pi / 3, np.e / 3),
}


@pytest.mark.parametrize("kind", DISCRETE)
def test_repeats_by_chance_are_not(kind):
    rng = np.random.default_rng(0)
    for n in (8, 20, 50, 300, 6000) * 4:
        y = DISCRETE[kind](rng, n)
        for own in (y, np.sort(y)):
            assert not noted(fit("y ~ 1", {"y": own, "run": np.arange(n) % (n // 2)}), REPEATS)


def test_whole_runs_of_customers_can_repeat():
    customers = linear(600).assign(run=np.arange(600) // 30)
    again = shuffled(customers).assign(run=lambda table: table.run + 20)
    assert noted(fit(AB, stacked(customers, again), unit="run"), "units repeat others")
    assert not noted(fit(AB, customers, unit="run"), REPEATS)


def test_each_system_is_judged_alone():
    systems = stacked(RUNS.assign(system="a"), RUNS.assign(system="b"))
    assert not noted(quietly(cvreg.compare, AB, systems), REPEATS)
    assert noted(quietly(cvreg.best, AB, stacked(systems, systems), goal="min"), REPEATS)
