import random
import warnings
from functools import partial

import numpy as np
import pytest

import cvreg
from cvreg import CvregError, CvregWarning, Runs, grid
from cvreg.experiments import choose

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


def shop(rng, staff):
    """The mean of `hours` is 25 / staff, and `cost` is least with 5 staff."""
    hours = rng["job"].exponential(0.5, size=50).sum() / staff
    noise = rng[f"own {staff}"].normal()
    return {"wages": 100 * staff, "hours": hours, "cost": hours + staff + 0.3 * noise}


SHOPS = grid(shop, staff=[2, 3, 4, 5, 8])


def counts(choice):
    return choice.runs.data.groupby("system", sort=False).size().tolist()


@pytest.mark.parametrize("formula", ["cost ~ 1", "cost ~ .", "cost ~ auto()"])
def test_the_runs_go_to_the_systems_in_doubt(formula):
    choice = choose(formula, SHOPS, goal="min", indifference=0.1)
    assert (choice.winner, choice.contenders, choice.converged) == ((5,), ((5,),), True)
    assert counts(choice)[0] <= 14 <= counts(choice)[2] == counts(choice)[3]
    assert any("lean in favour of the winner" in note for note in choice.notes)
    assert choose(formula, SHOPS, goal="max").winner == (2,)


@pytest.mark.parametrize("seed", range(3))
def test_the_quick_way_to_a_plain_mean_decides_as_the_fits_do(seed):
    quick, fitted = (choose(f"{y} ~ 1", SHOPS, goal="min", seed=seed) for y in ("cost", "I(cost)"))
    assert counts(quick) == counts(fitted)


def test_its_runs_are_those_of_replicate_and_can_be_fitted():
    runs = choose("cost ~ 1", SHOPS, goal="min", seed=3).runs
    whole = cvreg.replicate(SHOPS, runs.data["run"].max() + 1, seed=3).data
    merged = runs.data.merge(whole, on=["run", "system"])
    assert merged["cost_x"].tolist() == merged["cost_y"].tolist() == runs.data["cost"].tolist()
    assert cvreg.best("cost ~ auto()", runs, goal="min").winner in [(4,), (5,)]
    assert len(cvreg.compare("cost ~ 1", runs)) == 4


@pytest.mark.filterwarnings("error")
def test_the_cheapest_that_meets_the_target_needs_no_verdict_on_dearer_ones():
    # With 5 staff the second constraint lies exactly on its bound, and would never be decided.
    def own(rng, staff):
        return shop(rng, staff) | {"edge": rng["z"].normal() + 9 * (staff < 5)}

    systems = grid(own, staff=[2, 3, 4, 5])
    choice = choose("wages ~ 1", systems, goal="min", subject_to=["hours <= 7.5", "edge >= 0"])
    assert (choice.winner, choice.converged) == ((4,), True)
    assert (choice.infeasible, choice.undecided) == (((2,), (3,)), ((5,),))
    assert len(choice.runs) < 150


def test_a_system_that_waits_behind_an_infeasible_one_comes_back():
    def own(rng, level):
        return {"gain": level + rng[f"y{level}"].normal(), "load": level + rng["z"].normal()}

    choice = choose("gain ~ 1", grid(own, level=[0, 0.5, 5.2]), goal="max", subject_to="load <= 5")
    assert (choice.winner, choice.converged) == ((0.5,), True)
    assert counts(choice)[0] < counts(choice)[2]


def test_no_feasible_system_is_an_answer():
    choice = choose("cost ~ 1", SHOPS, goal="min", subject_to="hours <= 1")
    assert (choice.winner, choice.converged, len(choice.infeasible)) == (None, True, 5)
    assert "hours" in choice.summary().as_text()


def test_a_system_on_the_bound_ends_at_max_runs_with_what_is_known():
    with pytest.warns(
        CvregWarning, match="max_runs=400.*whether hours <= 6.25 holds for 'staff=4'"
    ):
        choice = choose("wages ~ 1", SHOPS, goal="min", subject_to="hours <= 6.25", max_runs=400)
    assert (choice.winner, choice.converged, choice.undecided) == ((5,), False, ((4,),))
    assert set(choice.contenders) == {(4,), (5,)}
    assert len(choice.runs) == 400


def test_ties_end_by_indifference_or_by_being_identical():
    def noisy(rng, name):
        return {"y": rng[name].normal()}

    apart = {name: partial(noisy, name=name) for name in "ab"}
    assert choose("y ~ 1", apart, goal="min", indifference=0.5).converged
    with pytest.warns(CvregWarning, match="which of 'a', 'b' is best.*give an indifference="):
        assert not choose("y ~ 1", apart, goal="min", max_runs=300).converged
    for model in (apart["a"], lambda rng: {"y": 7}):
        same = choose("y ~ 1", {"first": model, "second": model}, goal="max")
        assert (same.winner, same.converged) == ("first", True)


def test_an_event_that_has_not_happened_yet_is_not_taken_to_be_impossible():
    def risky(rng, chance):
        return {"price": 5 - chance, "late": rng["u"].random() < chance}

    systems = grid(risky, chance=[0.001, 0.05])
    for seed in range(2):
        choice = choose("price ~ 1", systems, goal="min", subject_to="late <= 0.02", seed=seed)
        assert choice.winner == (0.001,)
        assert choose("late ~ 1", systems, goal="max", indifference=0.03, seed=seed).winner == (
            0.05,
        )


@pytest.mark.parametrize("fire", [lambda own: own.bernoulli(0.02), lambda own: own.random() < 0.02])
def test_a_rare_cost_is_waited_for(fire):
    """A stream knows of the first kind of event. Only a probe can find the second."""

    def plant(rng, cover):
        loss = 300 * fire(rng["fire"])
        return {"cost": rng["work"].normal() + (1 if cover else loss), "premium": cover}

    systems = grid(plant, cover=[False, True])
    assert cvreg.replicate(systems, 10).data["cost"].max() < 10
    assert choose("cost ~ 1", systems, goal="min").winner == (True,)
    assert choose("premium ~ 1", systems, goal="min", subject_to="cost <= 3").winner == (True,)


@pytest.mark.parametrize("estimand", ["quantile(wait, 0.9)", "ratio(busy, jobs)", "I(2 * busy)"])
def test_any_estimand_can_be_the_objective_or_a_constraint(estimand):
    def desk(rng, scale):
        wait = rng["wait"].exponential(scale, size=40)
        return {"wait": wait, "busy": wait.sum() / 80, "jobs": rng["jobs"].uniform(0.4, 0.6)}

    systems, bound = grid(desk, scale=[1, 2, 4]), 7 if "quantile" in estimand else 3
    assert choose(f"{estimand} ~ 1", systems, goal="min").winner == (1,)
    limited = choose("scale ~ auto()", systems, goal="max", subject_to=f"{estimand} <= {bound}")
    assert limited.winner == (2,)


def test_workers_and_a_broken_checkpoint_give_the_same_answer(tmp_path):
    calls, path = [], tmp_path / "runs.jsonl"

    def interrupted(rng, staff):
        calls.append(staff)
        if len(calls) == 37:
            raise KeyboardInterrupt
        return shop(rng, staff)

    run = partial(choose, "cost ~ 1", goal="min", indifference=0.1)
    systems, expected = grid(interrupted, staff=[2, 3, 4, 5, 8]), run(SHOPS)
    with pytest.raises(KeyboardInterrupt) as caught:
        run(systems, checkpoint=path)
    assert len(caught.value.runs) == len(Runs.load(path)) == 36
    for choice in run(systems, checkpoint=path), run(SHOPS, n_jobs=2):
        assert choice.to_frame().equals(expected.to_frame())
    probes = sum(map(len, expected.runs.__cvreg_table__()[1].probes.values()))
    assert len(calls) == len(expected.runs) + probes + 1 + 4  # Four first runs are replayed.
    whole = path.read_bytes()
    run(systems, checkpoint=path)
    assert path.read_bytes() == whole
    assert Runs.load(path).data.equals(expected.runs.data)
    with pytest.raises(CvregError, match="made by choose"):
        cvreg.replicate(systems, checkpoint=path)


@pytest.mark.parametrize("synchronize", [None, False])
def test_an_adopted_model_is_synchronized_unless_told_otherwise(synchronize):
    def line(seed, checks):
        for _ in range(checks):
            random.random()
        return {"hours": random.expovariate(1) + checks}

    systems = grid(cvreg.adopt(line, synchronize=synchronize), checks=[1, 2])
    data = choose("hours ~ 1", systems, goal="min").runs.data
    gaps = np.diff(data["hours"])[::2]
    assert np.allclose(gaps, 1) is (synchronize is None)


def test_the_bar_counts_the_systems_left(capsys):
    choose("cost ~ 1", SHOPS, goal="min", progress=True)
    shown = capsys.readouterr().err
    assert "5 systems left" in shown
    assert "1 system left" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "least"}, "goal must be"),
        ({"subject_to": "hours = 5"}, "<="),
        ({"subject_to": ["hours + cost"]}, "<="),
        ({"indifference": 0}, "positive number"),
        ({"level": 95}, "level"),
        ({"max_runs": 5}, "at least 6"),
        ({"formula": "cost + hours ~ 1"}, "one response"),
        ({"formula": ". ~ auto()"}, "one response"),
        ({"systems": shop}, "dict of models"),
    ],
)
def test_a_bad_question_is_refused_before_any_run(options, message):
    given = {"formula": "cost ~ 1", "systems": {1: pytest.fail, 2: pytest.fail}, "goal": "min"}
    with pytest.raises(CvregError, match=message):
        choose(**given | options)


def test_a_misspelt_response_in_a_constraint_costs_one_run():
    with pytest.raises(CvregError, match="Did you mean 'hours'") as caught:
        choose("cost ~ 1", SHOPS, goal="min", subject_to="huors <= 5")
    assert len(caught.value.runs) == 1


def test_the_advice_for_a_missing_response_works():
    def night(rng, scale):
        return {"wait": rng["x"].exponential(scale) if rng["calls"].poisson(2) else np.nan}

    run = partial(choose, "wait ~ 1", grid(night, scale=[1, 2]), goal="min")
    with pytest.raises(CvregError, match='missing="drop"'):
        run()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert run(missing="drop").winner == (1,)


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e11)])
def test_the_objectives_units_change_nothing(scale, shift):
    def moved(rng, staff):
        return {"cost": shift + scale * shop(rng, staff)["cost"]}

    systems = grid(moved, staff=[2, 3, 4, 5, 8])
    choice = choose("cost ~ 1", systems, goal="min", indifference=0.1 * scale)
    assert counts(choice) == counts(choose("cost ~ 1", SHOPS, goal="min", indifference=0.1))
