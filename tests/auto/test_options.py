"""``auto()`` and ``method="ridge"`` with every option that they can meet."""

import json
import math
import pickle
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cvreg
from cvreg import CvregError
from cvreg.cli import main
from cvreg.models import MMC, MachineRepair
from tests.benchmarks.watched_models import clinic, stockroom
from tests.samples import AB, candidates, figures, fit, linear, noted, ols, quietly

MEANS = {"a": 1, "b": -2}
QUEUE = MMC(interarrival=1, service=0.8, length=400, warmup=200)  # settled by then, nearly
LENGTH = QUEUE.exact()["queue_length"]


@cache
def queue_runs(**options):
    return cvreg.replicate(QUEUE, 20, seed=1, **options)


def holds(result, truth):
    low, high = result.conf_int(0.999)
    return low <= truth <= high


def gain(result):
    return (result.crude.std_error / result.std_error) ** 2


def test_a_watched_queue_gains_far_more_than_from_sums():
    result = fit("queue_length ~ auto()", queue_runs())
    assert holds(result, LENGTH)
    assert result.std_error < fit("queue_length ~ .", queue_runs()).std_error / 2
    assert set(result.contributions.index) == {"interarrival", "service"}
    assert result.contributions.sum() == pytest.approx(1)


def test_a_plain_loop_with_watched_functions_gains():
    assert gain(fit("cost ~ auto()", cvreg.replicate(stockroom, 30))) > 1.5


def test_every_response_gets_the_fit_that_it_gets_alone():
    for name, result in fit(". ~ auto()", queue_runs()).items():
        assert figures(result) == pytest.approx(figures(fit(f"{name} ~ auto()", queue_runs())))


def test_workers_files_and_checkpoints_change_nothing(tmp_path):
    expected = figures(fit("wait ~ auto()", queue_runs()))
    cvreg.replicate(QUEUE, 7, seed=1, checkpoint=tmp_path / "part")
    resumed = cvreg.replicate(QUEUE, 20, seed=1, checkpoint=tmp_path / "part", n_jobs=2)
    for runs in (resumed, cvreg.Runs.load(tmp_path / "part"), pickle.loads(pickle.dumps(resumed))):
        assert figures(fit("wait ~ auto()", runs)) == pytest.approx(expected, rel=1e-9)


def test_runs_without_a_trace_use_their_sums_and_say_so():
    result = fit("queue_length ~ auto()", queue_runs(trace=False))
    assert noted(result, "no trace")
    assert holds(result, LENGTH)
    assert result.estimate != result.crude.estimate


@pytest.mark.parametrize("plan", ["antithetic", cvreg.LatinHypercube(2), cvreg.Dagger(2)])
def test_blocks_of_a_sampling_plan_are_the_units(plan):
    result = fit("queue_length ~ auto()", cvreg.replicate(QUEUE, 30, sampling=plan))
    assert (result.nobs, holds(result, LENGTH), gain(result) > 2) == (15, True, True)


@pytest.mark.parametrize("draws", [2, 3, 4])
def test_blocks_of_runs_with_few_draws(draws):
    def model(rng):
        return {"y": rng["x"].exponential(2.0, size=draws).max() + rng["late"].bernoulli(0.5)}

    assert holds(
        fit("y ~ auto()", cvreg.replicate(model, 40, sampling="antithetic")),
        sum(2 / k for k in range(1, draws + 1)) + 0.5,
    )


def test_a_vectorized_model_is_adjusted_by_position_and_squares():
    def model(rng):
        x = rng["x"].normal(size=8)
        return {"y": x[..., 0] - x[..., -1] + (x**2).sum(axis=-1)}

    runs = cvreg.replicate(model, 500, vectorized=True)
    assert fit("y ~ auto()", runs).estimate == pytest.approx(8, abs=1e-4)
    assert gain(fit("y ~ .", runs)) < 1.1


def test_a_heavy_tailed_stream_is_used_through_its_uniforms():
    law = stats.lomax(1.5)

    def model(rng):
        return {"y": min(rng["x"].draw(law), 3.0)}

    result = fit("y ~ auto()", cvreg.replicate(model, 200))
    assert (holds(result, 1.0), gain(result) > 4) == (True, True)


def test_importance_weights_leave_the_trace_out():
    def model(rng):
        return {"y": rng["z"].importance(stats.norm(), stats.norm(3)) > 3}

    result = fit("y ~ auto()", cvreg.replicate(model, 400))
    assert noted(result, "importance weights")
    assert holds(result, stats.norm.sf(3))


def test_a_response_with_gaps_keeps_each_run_with_its_own_trace():
    runs = cvreg.replicate(QUEUE, 30, seed=2)
    runs.data.loc[::3, "queue_length"] = np.nan
    result = fit("queue_length ~ auto()", runs, missing="drop")
    assert (result.nobs, holds(result, LENGTH), gain(result) > 4) == (30, True, True)


@pytest.mark.parametrize("common", [True, False])
def test_systems_are_fitted_and_compared(common):
    lighter = MMC(interarrival=1, service=0.6, length=400, warmup=200)
    runs = cvreg.replicate({"light": lighter, "heavy": QUEUE}, 20, common=common)
    fits = fit("queue_length ~ auto()", runs)
    assert holds(fits["light"], 0.9)
    assert holds(fits["heavy"], LENGTH)
    (difference,) = quietly(cvreg.compare, "queue_length ~ auto()", runs).values()
    assert (holds(difference, LENGTH - 0.9), gain(difference) > 3) == (True, True)


def test_precision_needs_fewer_runs():
    counts = [
        len(quietly(cvreg.replicate, clinic, until=cvreg.Precision(formula, relative=0.025)))
        for formula in ("stay ~ auto()", "stay ~ 1")
    ]
    assert counts[0] < counts[1] / 2


def test_one_long_run_is_learned_from_its_cells():
    model = MMC(interarrival=1, service=0.8)
    result = quietly(cvreg.steady_state, "wait ~ auto()", model, length=6000)
    assert (holds(result, 3.2), gain(result) > 30) == (True, True)


def test_one_long_run_of_a_network():
    model = MachineRepair()
    formula = "operating + minor_utilization ~ auto()"
    for name, result in quietly(cvreg.steady_state, formula, model, length=4000).items():
        assert holds(result, model.exact()[name])


def test_with_many_rows_ridge_is_least_squares():
    table = linear(5000)
    expected = ols(table.y, table[["a", "b"]] - [1, -2])
    result = fit(AB, table, method="ridge")
    assert result.estimate == pytest.approx(expected.params[0], abs=1e-4)
    assert result.std_error == pytest.approx(expected.bse[0], rel=0.01)
    assert list(result.params) == pytest.approx(expected.params[1:], rel=0.002)
    assert fit("y ~ auto()", table, means=MEANS).estimate == pytest.approx(result.estimate)
    regressor = cvreg.ControlVariateRegressor(mu=[1, -2], method="ridge")
    assert quietly(regressor.fit, table[["a", "b"]], table.y).intercept_ is not None
    assert regressor.coef_ == pytest.approx(list(result.params))


def test_a_listed_term_beside_auto_is_not_shrunk():
    table = linear(12).assign(z=np.random.default_rng(1).normal(size=12))
    result = fit("y ~ auto() + cv(z, mu=0)", table)
    assert result.estimate == pytest.approx(ols(table.y, table.z).params[0])
    fixed = fit("y ~ auto() + cv(a, mu=1, beta=2)", table, means={"b": -2})
    by_hand = fit("I(y - 2 * (a - 1)) ~ auto()", table, means={"b": -2})
    assert figures(fixed) == pytest.approx(figures(by_hand))


def test_selection_chooses_among_the_listed_terms_only():
    table = linear(60).assign(z=np.random.default_rng(1).normal(size=60))
    result = fit("y ~ auto() + cv(a, 1) + cv(z, 0)", table, means={"b": -2}, select="stepwise")
    assert (list(result.params.index), list(result.contributions.index)) == (["a"], ["b"])


def test_an_estimated_mean_widens_a_ridge_interval():
    known = fit(AB, linear(200), method="ridge")
    result = fit("y ~ cv(a, mu=1, se=0.5) + cv(b, mu=-2)", linear(200), method="ridge")
    assert result.std_error == pytest.approx(math.hypot(known.std_error, 0.5 * known.params["a"]))


def test_more_controls_than_rows():
    formula, table = candidates(15, 60, betas=(5.0,))
    result = fit(formula, table, method="ridge")
    assert (holds(result, 10), gain(result) > 5) == (True, True)


@pytest.mark.parametrize("options", [{"by": "g"}, {"unit": "u"}, {"batch": 20}])
def test_groups_units_and_batches_of_a_table(options):
    table = linear(400).assign(g=np.arange(400) % 2, u=np.arange(400) // 4)
    result = fit("y ~ auto()", table, means=MEANS, **options)
    for own in result.values() if "by" in options else [result]:
        assert (holds(own, 5), gain(own) > 2) == (True, True)


@given(st.sampled_from([1e-150, 1e-3, 1e150]), st.sampled_from([1e-100, 7.0]), st.integers(0, 9))
def test_units_of_measure_do_not_matter(size, control_size, seed):
    table = linear(12, seed)
    scaled = table.assign(y=-size * table.y, a=control_size * table.a)
    expected = fit("y ~ auto()", table, means=MEANS).conf_int()
    result = fit("y ~ auto()", scaled, means={"a": control_size, "b": -2})
    assert -np.array(result.conf_int())[::-1] / size == pytest.approx(expected, rel=1e-6)


def test_useless_controls_cost_little_and_the_interval_covers():
    results = [fit(*candidates(10, 6, seed, betas=(0.0,)), method="ridge") for seed in range(300)]
    errors = np.array([[own.estimate, own.crude.estimate] for own in results]) - 10
    assert (errors[:, 0] ** 2).sum() < 1.15 * (errors[:, 1] ** 2).sum()
    assert 0.93 < np.mean([own.conf_int()[0] <= 10 <= own.conf_int()[1] for own in results]) < 0.99


@pytest.mark.parametrize(
    ("table", "means", "note"),
    [
        (linear(), None, "found no controls"),
        (linear(3), MEANS, "at least 4"),
        (linear(), {"a": 60}, "mu"),
        (linear().assign(y=3.0), MEANS, "width"),
    ],
)
def test_what_is_doubtful_gets_a_note(table, means, note):
    assert noted(fit("y ~ auto()", table, means=means), note)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(fit, "y ~ auto()", linear(), method="lms"), "shrinks its own"),
        (partial(fit, "y ~ auto()", linear(), interval="classical"), "what auto.. learns"),
        (partial(fit, AB, linear(), method="ridge", select="auto"), "needs no select"),
        (partial(fit, AB, linear(), method="ridge", interval="bootstrap"), "bootstrap"),
        (lambda: fit("y ~ auto()", iter([linear(), linear()])), "all the rows at once"),
        (lambda: fit(AB, iter([linear(), linear()]), method="ridge"), "chunks|rows"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(CvregError, match=message):
        call()


def test_the_command_fits_saved_runs(tmp_path, capsys):
    queue_runs().save(tmp_path / "runs.jsonl")
    main(["fit", "wait ~ auto()", str(tmp_path / "runs.jsonl"), "--json"])
    (printed,) = json.loads(capsys.readouterr().out)
    assert printed["estimate"] == pytest.approx(fit("wait ~ auto()", queue_runs()).estimate)
