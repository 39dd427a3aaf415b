import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvreg
from cvreg import CvregError
from cvreg.experiments import grid
from cvreg.fitting import best as choose
from tests.benchmarks.coverage_best import keeps_the_best
from tests.samples import noted, quietly

CONTROLLED = "y ~ cv(c, mu=0)"


def best(*arguments, goal="max", **options):
    return quietly(choose, *arguments, goal=goal, **options)


def systems(means, n=15, seed=0, spreads=1.0):
    """Systems a, b, ... that share a control c and some further noise in each run."""
    rng, k = np.random.default_rng(seed), len(means)
    c, shared = rng.normal(size=(2, n))
    y = np.c_[means] + (rng.normal(size=(k, n)) + c + shared) * np.c_[np.broadcast_to(spreads, k)]
    names = np.repeat(list("abcdefghij"[:k]), n)
    return pd.DataFrame({"system": names, "run": [*range(n)] * k, "c": [*c] * k, "y": y.ravel()})


def ends(choice, system):
    row = choice.to_frame().set_index("system").loc[system]
    return row.conf_low, row.conf_high


@pytest.mark.parametrize(("pair", "test"), [(None, stats.ttest_ind), ("run", stats.ttest_rel)])
def test_two_systems_get_one_sided_t_bounds(pair, test):
    data = systems([0, 0.1], spreads=[1, 3])
    a, b = data.y.to_numpy().reshape(2, -1)
    expected = test(a, b, **({} if pair else {"equal_var": False})).confidence_interval(0.9)
    assert expected.low < 0 < expected.high
    assert ends(best("y ~ 1", data, pair=pair), "a") == approx(tuple(expected))


@pytest.mark.parametrize("pair", [None, "run"])
@pytest.mark.parametrize("formula", [CONTROLLED, "y ~ cv(c, 0, se=0.3)", "y ~ cv(c, 0, beta=1)"])
def test_two_systems_agree_with_compare(formula, pair):
    data = systems([0, 0.1], spreads=[1, 3])
    expected = quietly(cvreg.compare, formula, data, pair=pair)["b"].conf_int(0.9)
    assert ends(best(formula, data, pair=pair), "b") == approx(expected)


@pytest.mark.parametrize("pair", [None, "run"])
@pytest.mark.parametrize("interval", ["auto", "cautious"])
def test_the_lowest_is_the_highest_of_the_negatives_in_any_order(pair, interval):
    data = systems([0, 0.2, 0.4, 3], spreads=[1, 2, 1, 1]).assign(y=lambda d: np.exp(d.y / 3))
    high = best("y ~ 1", data, pair=pair, interval=interval).to_frame()
    turned = data.sample(frac=1, random_state=0).assign(y=lambda d: -d.y)
    low = best("y ~ 1", turned, goal="min", pair=pair, interval=interval).to_frame()
    assert low[["system", "contender"]].equals(high[["system", "contender"]])
    mirrored = -low[["estimate", "difference", "conf_high", "conf_low"]].to_numpy()
    figures = high[["estimate", "difference", "conf_low", "conf_high"]].to_numpy()
    assert mirrored == approx(figures, rel=0.02, abs=0.005)


@pytest.mark.parametrize("pair", [None, "run"])
def test_the_study_measures_what_best_does(pair):
    kept = []
    for seed in range(8):
        data = systems([0, 0.7, 0.8, 0.9], seed=seed, spreads=0.6 if pair is None else 1)
        kept.append("a" in best("y ~ 1", data, pair=pair).contenders)
        assert keeps_the_best(data.y.to_numpy().reshape(4, -1), bool(pair)) == kept[-1]
    assert set(kept) == {True, False}


def test_the_verdict_names_the_winner_its_rivals_and_its_worst_shortfall():
    choice = best(CONTROLLED, systems([0, 5.1, 5, 1], seed=3), pair="run")
    winner, rival = choice.contenders
    assert ({winner, rival}, choice.winner) == ({"b", "c"}, winner)
    title, verdict, table, *_ = str(choice).split("\n\n")
    assert title == f"The winner is {winner}, but 1 other cannot be ruled out"
    assert f"at most {-ends(choice, winner)[0]:.3f} worse" in " ".join(verdict.split())
    assert verdict.endswith(f"out: {rival}.")
    assert [line.split()[-1] for line in table.splitlines()[1:]] == [
        *("winner", "contender", "out", "out")
    ]
    assert str(pickle.loads(pickle.dumps(choice))) == str(choice)


def test_a_clear_winner_stands_alone():
    choice = best("y ~ 1", systems([9, 0, 5]), goal="min")
    assert (choice.contenders, ends(choice, "b")[1], ends(choice, "a")[0]) == (("b",), 0, 0)
    assert str(choice).startswith("The best of the 3 systems is b\n")


@pytest.mark.parametrize("pair", [None, "run"])
def test_one_system_ties_and_constants(pair):
    alone = best(CONTROLLED, systems([1]), pair=pair)
    assert (alone.winner, alone.contenders) == ("a", ("a",))
    assert "nothing to compare" in str(alone)
    data = systems([0, 0, -9])
    data.loc[data.system == "b", "y"] = data.y[:15].to_numpy() * 0.1 / 0.1
    tied = best(CONTROLLED, data, pair=pair)
    assert (tied.contenders, str(tied)[:6]) == (("a", "b"), "A tie:")
    constant = best("y ~ 1", data.assign(y=np.repeat([0.1 + 0.2, 0.3, 0.2], 15)), pair=pair)
    assert constant.contenders == ("a", "b")
    assert noted(constant, "zero width")


def test_a_tie_within_round_off_goes_to_the_first():
    data = systems([0, 0]).assign(y=np.repeat([0.3, 0.1 + 0.2], 15))
    assert best("y ~ 1", data).winner == "a"


def test_runs_without_a_partner_are_dropped_from_every_system():
    data = systems([0, 0.1, 0.2])
    holed = data.assign(y=data.y.mask((data.system == "b") & (data.run == 4)))
    choice = best(CONTROLLED, holed, pair="run")
    whole = best(CONTROLLED, data[data.run != 4], pair="run")
    pd.testing.assert_frame_equal(choice.to_frame(), whole.to_frame())
    assert noted(choice, "2 runs had no partner in some system (system b has the fewest)")
    with pytest.raises(CvregError, match="no partner"):
        best(CONTROLLED, holed.dropna(), pair="run", missing="raise")


def test_several_columns_can_name_a_system():
    data = systems([0, 9, 3, 4]).assign(
        staff=np.repeat([2, 3], 30), rule=[*"x" * 15, *"z" * 15] * 2
    )
    choice = best("y ~ 1", data, between=["staff", "rule"], pair="run")
    assert choice.winner == (2, "z")
    assert choice.to_frame().iloc[0].tolist()[:2] == [2, "z"]
    assert str(choice).startswith("The best of the 4 systems is staff 2, rule z")


def shop(rng, staff, rule="x"):
    return {"y": rng["work"].exponential() * 5 + rng["own"].normal(0, 0.01) + abs(staff - 3) / 10}


def test_a_grids_winner_is_its_key():
    models = grid(shop, staff=[2, 3, 4], rule=["x"])
    runs = cvreg.replicate(models, n=10)
    choice = best("y ~ 1", runs, goal="min")
    assert choice.winner == (3, "x")
    assert choice.winner in models
    assert choice.to_frame().iloc[0][["system", "staff", "rule"]].tolist() == [(3, "x"), 3, "x"]
    with pytest.raises(CvregError, match="chooses among them all"):
        best("y ~ 1", runs, between="staff")


def test_plainly_paired_rows_draw_a_hint():
    assert noted(best("y ~ 1", systems([0, 1, 2], n=40)), "pair=")


def test_a_system_without_any_value_is_not_passed_over():
    data = systems([0, 1, 2])
    with pytest.raises(CvregError, match="system c"):
        best("y ~ 1", data.assign(y=data.y.mask(data.system == "c")))


def test_runs_bring_their_own_pairing():
    models = {staff: lambda rng, staff=staff: shop(rng, staff) for staff in (2, 3, 4)}
    assert best("y ~ 1", cvreg.replicate(models, n=10), goal="min").contenders == (3,)
    apart = cvreg.replicate(models, n=10, common=False)
    assert len(best("y ~ 1", apart, goal="min").contenders) > 1


@pytest.mark.parametrize(
    "options",
    [
        {"select": "auto"},
        {"method": "lms"},
        {"method": "jackknife"},
        {"interval": "bootstrap"},
        {"batch": 10, "pair": None},
        {"unit": "run", "pair": None},
    ],
)
def test_each_estimate_is_the_systems_own_fit(options):
    data = systems([0, 5, 2], n=30)
    choice = best(CONTROLLED, data, **{"pair": "run", **options})
    own = {name: value for name, value in options.items() if name != "pair"}
    fits = quietly(cvreg.fit, CONTROLLED, data, by="system", **own)
    assert choice.contenders == ("b",)
    assert choice.to_frame().estimate.tolist() == approx([fits[name].estimate for name in "bca"])


def test_chunks_give_the_tables_answer():
    data = systems([0, 0.3, 0.2])
    chunked = best(CONTROLLED, iter([data[:20], data[20:]]))
    pd.testing.assert_frame_equal(chunked.to_frame(), best(CONTROLLED, data).to_frame())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {"goal": "low"}, 'goal must be "min"'),
        ("y + c ~ 1", {}, "by one response"),
        ("y ~ 1", {"by": "run"}, "takes no by="),
        ("y ~ 1", {"level": 0.4}, "above 0.5"),
        ("y ~ 1", {"between": "sytem"}, "Did you mean 'system'"),
        ("y ~ 1", {"between": []}, "is empty"),
        ("y ~ 1", {"pair": "y"}, "no label in the pair column"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(CvregError, match=message):
        best(formula, systems([0, 1]), **options)


@pytest.mark.parametrize("pair", [None, "run"])
def test_skewed_output_widens_the_side_of_the_long_tail(pair):
    runs = np.random.default_rng(0).exponential(size=20)
    table = {"system": np.repeat([1, 2], 20), "run": [*range(20)] * 2, "y": [*5 * runs, *runs + 4]}
    bounds = [
        choose("y ~ 1", table, goal="max", pair=pair, interval=interval).to_frame()
        for interval in ("classical", "auto")
    ]
    plain, ours = (frame.set_index("system").loc[1] for frame in bounds)
    assert ours.conf_low == approx(plain.conf_low)
    assert ours.conf_high - ours.difference > 1.3 * (plain.conf_high - plain.difference)


def test_auto_is_left_out_where_common_numbers_leave_it_nothing_to_remove():
    def shifted(rng, extra):
        return {"y": np.maximum(rng["x"].normal(size=5), -extra).sum() + 0.1 * extra}

    for seed in range(4):
        runs = cvreg.replicate(cvreg.grid(shifted, extra=[0, 0.02, 0.04]), 10, seed=seed)
        ours, plain = (choose(f"y ~ {own}", runs, goal="min").to_frame() for own in ("auto()", "1"))
        assert (ours.conf_high - ours.conf_low).sum() <= 1.1 * (
            plain.conf_high - plain.conf_low
        ).sum()
