"""Runs can be sliced, added and edited, and each row keeps its own trace."""

import copy
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvreg
from cvreg import CvregError, CvregWarning, Runs, replicate

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


def day(rng, scale=1.0):
    work = rng["job"].exponential(scale, size=8)
    return {"longest": work.max(axis=-1), "stay": work.cumsum(axis=-1)}


GRID = cvreg.grid(day, scale=[1.0, 2.0])
POOLS = [
    replicate(day, 12),
    replicate(GRID, 12, common=False),
    replicate(day, 300, vectorized=True),
    replicate(GRID, 300, vectorized=True),
]
ends = st.none() | st.integers(-20, 20) | st.integers(120, 140)


def interval(runs, formula="stay ~ auto()"):
    return cvreg.fit(formula, runs).to_frame()[["conf_low", "conf_high"]].to_numpy()


def reloaded(runs, folder):
    runs.save(folder / "runs.jsonl")
    return Runs.load(folder / "runs.jsonl")


@settings(max_examples=40)
@given(st.sampled_from(POOLS), ends, ends, st.sampled_from([None, 2, 5]))
def test_a_slice_has_those_rows_and_the_rest_completes_it(runs, start, stop, step):
    wanted = runs.data["run"].unique()[start:stop:step]
    part = runs[start:stop:step]
    expected = runs.data[runs.data["run"].isin(wanted)].reset_index(drop=True)
    assert len(part) == len(expected)
    if len(part):
        pd.testing.assert_frame_equal(part.data, expected)
    cut = start or 0
    assert (runs[cut:] + runs[:cut]).data.equals(runs.data)


@pytest.mark.parametrize("options", [{}, {"sampling": "antithetic"}, {"vectorized": True}])
def test_the_first_runs_are_a_smaller_experiment(options, tmp_path):
    first, small = replicate(GRID, 40, **options)[:20], replicate(GRID, 20, **options)
    np.testing.assert_allclose(interval(first), interval(small))
    first.save(path := tmp_path / "first")
    assert len(replicate(GRID, 30, checkpoint=path, **options)) == 60


@pytest.mark.parametrize("options", [{}, {"sampling": "antithetic"}, {"vectorized": True}])
def test_later_runs_and_sums_keep_their_own_traces(options, tmp_path):
    runs, more = replicate(GRID, 60, **options), replicate(GRID, 20, seed=1, **options)
    both = runs[20:] + more
    assert repr(both).endswith("seeds 0 and 1>")
    assert both.data["run"].unique().tolist() == list(range(20, 80))
    for own in runs[20:], both:
        # The mean stay is linear in the draws, so only the right traces explain it.
        for fit in cvreg.fit("stay ~ auto()", own).values():
            assert fit.adjusted.std() < 0.1 * fit.crude.adjusted.std()
        np.testing.assert_allclose(interval(reloaded(own, tmp_path)), interval(own))
    with pytest.raises(CvregError, match="sliced, added or edited"):
        replicate(GRID, 80, checkpoint=tmp_path / "runs.jsonl", **options)


def test_a_run_never_counts_twice(tmp_path):
    runs, more = replicate(day, 10), replicate(day, 10, seed=1)
    both = reloaded(runs[:5] + more, tmp_path)
    assert (both + runs[5:]).data.equals(sum([runs, more]).data)
    for again in (runs[4:], more[9:], replicate(day, 12, seed=1)):
        with pytest.raises(CvregError, match="Both hold run .* another seed="):
            both + again


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (partial(replicate, day, sampling="antithetic"), "sampling='independent', not"),
        (partial(replicate, GRID), "systems="),
        (partial(replicate, partial(day, scale=2.0)), "another model"),
        (partial(replicate, lambda rng: {"y": 1}), "only one of these has"),
    ],
)
def test_runs_of_another_experiment_are_not_added(other, message):
    with pytest.raises(CvregError, match=message):
        replicate(day, 4) + other(4, seed=1)


def test_bad_indices_are_explained():
    runs = replicate(day, 8, sampling="antithetic")
    with pytest.raises(CvregError, match="multiples of 2"):
        runs[1:]
    for index in ("stay", 3, slice(2.5), slice(0, 4, 0)):
        with pytest.raises(CvregError, match="use runs.data"):
            runs[index]


@pytest.mark.parametrize("vectorized", [False, True])
def test_new_units_reach_every_value_and_the_file(vectorized, tmp_path):
    runs, formula = replicate(GRID, 30, vectorized=vectorized), "quantile(stay, 0.9) + longest ~ ."
    before = interval(runs, formula)
    runs.data[["stay", "longest"]] *= 60
    runs.data = runs.data.sort_values(["system", "longest"], ignore_index=True)
    for own in runs, reloaded(runs, tmp_path), pickle.loads(pickle.dumps(runs)), runs[:]:
        np.testing.assert_allclose(interval(own, formula), 60 * before)


def test_new_renamed_and_dropped_columns_are_saved(tmp_path):
    runs = replicate({"a": day, "b": day}, 6)
    data = runs.data
    data["busy"], data["label"] = data["longest"] > 2, ["x", "y", None] * 4
    data["system"] = data["system"].map({"a": "old", "b": "new"})
    data["run"] += 1
    del data["job"], data["longest"]
    loaded = reloaded(runs, tmp_path)
    pd.testing.assert_frame_equal(loaded.data.fillna(""), data.fillna(""))
    assert list(cvreg.compare(". ~ auto()", loaded)) == ["new"]


def test_a_change_that_single_values_cannot_follow_refuses_their_quantile(tmp_path):
    runs = replicate(day, 10)
    runs.data["stay"] = np.log(runs.data["stay"])
    for own in runs, reloaded(runs, tmp_path):
        assert cvreg.fit("stay ~ 1", own).estimate == pytest.approx(runs.data["stay"].mean())
        with pytest.raises(CvregError, match="changed after the runs"):
            cvreg.fit("quantile(stay, 0.5) ~ 1", own)


def test_dropping_the_first_rows_is_a_slice(tmp_path):
    runs = replicate(day, 30)
    expected, whole = interval(runs[10:]), runs.data.copy()
    runs.data = runs.data.drop(index=range(10))
    assert len(runs) == 20
    np.testing.assert_allclose(interval(runs), expected)
    np.testing.assert_allclose(interval(reloaded(runs, tmp_path)), expected)
    runs.data = whole
    assert len(runs[:]) == 30


def test_rows_picked_by_their_results_are_pointed_out(tmp_path):
    runs = replicate(day, 40)
    runs.data = runs.data[runs.data["longest"] > 2]
    for own in runs, reloaded(runs, tmp_path):
        with pytest.warns(CvregWarning, match="removed from runs.data"):
            assert cvreg.fit("stay ~ .", own).nobs == len(runs.data)


@pytest.mark.parametrize("twice", [False, True])
def test_rows_that_have_lost_their_runs_are_fitted_without_traces_and_not_saved(twice, tmp_path):
    runs = replicate(day, 20)
    before = interval(copy.copy(runs), "stay ~ .")
    runs.data = pd.concat([runs.data] * (1 + twice)).sort_values("stay", ignore_index=True)
    if not twice:
        runs.data["run"] = runs.data["unit"] = range(20)
    with pytest.warns(CvregWarning, match="no longer match"):
        np.testing.assert_allclose(interval(runs, "stay ~ ."), before)
    with pytest.raises(CvregError, match="no longer match.*to_csv"):
        runs.save(tmp_path / "runs")


def test_sobol_points_are_saved_resumed_and_sliced(tmp_path):
    run = partial(replicate, GRID, sampling=cvreg.experiments.Sobol(4))
    run(8, checkpoint=tmp_path / "runs")
    resumed = run(16, checkpoint=tmp_path / "runs")
    assert resumed.data.equals(run(16).data)
    assert Runs.load(tmp_path / "runs")[:8].data.equals(run(8).data)
    assert "Sobol(" in repr(replicate(day, 64, sampling="sobol"))


def shift(rng):
    return {"hours": rng["work"].normal(8) + 30 * (rng["fault"].random() < 0.002)}


def probes_of(runs):
    return runs.__cvreg_table__()[1].probes


def test_probes_are_made_when_asked_for_and_never_enter_the_table():
    plain, probed = replicate(shift, 20), replicate(shift, 20, probe=True)
    assert probed.data.equals(plain.data)
    assert probes_of(plain) is None
    assert any(own.misses["hours"] > 20 for own in probes_of(probed)[None])
    until = cvreg.Precision("hours ~ auto()", half_width=5)
    assert probes_of(replicate(shift, 20, until=until))
    assert probes_of(replicate(shift, 20, until=until, probe=False)) is None
    with pytest.raises(CvregError, match="Leave out probe="):
        replicate(day, 20, probe=True, vectorized=True)


def test_probes_are_kept_resumed_and_dropped_for_an_edited_response(tmp_path):
    calls = []

    def counted(rng):
        calls.append(None)
        return shift(rng)

    run = partial(replicate, counted, 20, probe=True, checkpoint=tmp_path / "checkpoint")
    runs, made = run(), len(calls)
    more = runs + replicate(counted, 1, seed=1)
    for own in run(), reloaded(runs, tmp_path), runs[5:], more:
        assert probes_of(own) == probes_of(runs)
    assert len(calls) == made + 2  # One more run, and the checkpoint's replay.
    assert (tmp_path / "checkpoint").read_bytes() == (tmp_path / "runs.jsonl").read_bytes()
    runs.data["hours"] *= 60
    assert not any(own.misses for own in probes_of(runs)[None])


def test_an_index_links_rows_only_if_their_figures_bear_it_out():
    runs = replicate(day, 20)
    expected, shuffled = interval(runs), runs.data[["stay"]].sample(frac=1, random_state=0)
    runs.data = shuffled
    np.testing.assert_allclose(runs[:].data["stay"], shuffled["stay"].sort_index())
    assert interval(runs).mean() == pytest.approx(expected.mean(), rel=0.01)
    runs.data = shuffled.reset_index(drop=True)
    with pytest.raises(CvregError, match="no longer match"):
        interval(runs)
