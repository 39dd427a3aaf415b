import dataclasses
import io
import math
import pickle
import re
import sys
import types
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvreg
from cvreg import CvregError, replicate


def model(rng):
    return {"y": rng["service"].exponential(1.5, size=5).max(axis=-1)}


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_table_holds_each_streams_mean_count_and_control(vectorized):
    def totals(rng):
        return {"y": rng["service"].exponential(1.5, size=5).sum(axis=-1)}

    runs = replicate(totals, 300, vectorized=vectorized)
    table, design = runs.__cvreg_table__()
    assert list(table) == ["run", "unit", "y", "service", "service_n", "service_cv"]
    assert (len(runs), runs.converged) == (300, None)
    assert table["run"].tolist() == table["unit"].tolist() == list(range(300))
    assert (table["service_n"] == 5).all()
    np.testing.assert_allclose(table["service"], table["y"] / 5)
    np.testing.assert_allclose(table["service_cv"], table["y"] - 7.5, atol=1e-12)
    assert (design.unit, design.by, design.paired) == ("unit", None, False)
    assert design.streams["service"].means == {None: 1.5}
    assert pickle.loads(pickle.dumps(runs)).data.equals(table)


def test_a_run_that_never_drew_counts_zero():
    def sometimes(rng):
        return {"y": rng["repair"].exponential(2) if rng["fails"].bernoulli(0.5) else 0}

    table, design = replicate(sometimes, 20).__cvreg_table__()
    idle = table[table["fails"] == 0]
    assert 0 < len(idle) < 20
    assert (idle[["repair_n", "repair_cv"]] == 0).all(axis=None)
    assert idle["repair"].isna().all()
    assert design.streams["repair"].means == {None: 2}


def test_a_mean_that_differs_between_runs_is_nan():
    runs = replicate(lambda rng: {"y": rng["b"].exponential(rng["a"].uniform(1, 2))}, 5)
    assert math.isnan(runs.__cvreg_table__()[1].streams["b"].means[None])


@pytest.mark.parametrize("size", [None, 2])
def test_a_distribution_without_a_mean_gives_no_control(size):
    def wild(rng):
        return {"y": np.sum(rng["a"].draw(stats.cauchy(), size) + rng["b"].draw(stats.pareto(1)))}

    table, design = replicate(wild, 3).__cvreg_table__()
    assert list(table) == ["run", "unit", "y", "a", "a_n", "b", "b_n"]
    assert not design.streams


def test_a_response_may_have_a_streams_name():
    table = replicate(lambda rng: {"x": 7 + rng["x"].random()}, 3).data
    np.testing.assert_allclose(table["x"], table["x_cv"] + 7.5)


def test_common_mirrored_and_independent_numbers():
    def draw(rng):
        return {"u": rng["x"].random(), "seed": rng.seed}

    def wide(column, **options):
        runs = replicate(dict.fromkeys("cab", draw), 6, **options)
        assert len(runs) == 18
        assert runs.data["system"].tolist() == list("cab") * 6
        assert runs.__cvreg_table__()[1].paired == options.get("common", True)
        return runs.data.pivot(index="run", columns="system", values=column)

    mirrored = wide("u", mirror="b")
    assert mirrored["a"].tolist() == mirrored["c"].tolist() == (1 - mirrored["b"]).tolist()
    assert mirrored["a"].tolist() == replicate(draw, 6).data["u"].tolist()
    assert wide("seed").stack().nunique() == 6
    assert wide("u", common=False).stack().nunique() == 18
    assert wide("seed", common=False).stack().nunique() == 18
    alone = replicate({"a": draw}, 6, common=False).data["u"]
    assert alone.tolist() == wide("u", common=False)["a"].tolist()


def test_vectorized_systems_stay_in_step_when_one_draws_more():
    def drawing(size):
        return lambda rng: {"y": rng["x"].random(size)[..., 2]}

    table = replicate({1: drawing(3), 2: drawing(50)}, 300, vectorized=True).data
    assert table["y"][::2].tolist() == table["y"][1::2].tolist()
    assert table["system"].tolist()[:3] == [1, 2, 1]


def test_vectorized_calls_narrow_when_runs_draw_a_lot(monkeypatch):
    monkeypatch.setattr("cvreg.experiments.execution._MOST_DRAWS", 256 * 5)
    widths = []
    replicate(lambda rng: widths.append(rng.shape[0]) or model(rng), 1000, vectorized=True)
    assert widths == [128, 128, 256, 256, 256]


def test_systems_may_return_different_responses():
    table = replicate({"a": lambda rng: {"y": 1}, "b": lambda rng: {"y": 2, "z": 3}}, 1).data
    np.testing.assert_array_equal(table["z"], [np.nan, 3])


@pytest.mark.parametrize(
    "result",
    [
        {"a": True, "b": np.float32(2)},
        {"a": np.True_, "b": np.array(2)},
        namedtuple("Pair", "a b")(1, 2),
        dataclasses.make_dataclass("Pair", ["a", "b"])(1, 2),
        pd.Series({"a": 1, "b": 2}),
    ],
)
def test_any_named_numbers_will_do(result):
    assert replicate(lambda rng: result, 1).data[["a", "b"]].values.tolist() == [[1, 2]]


def test_a_model_may_reuse_its_dict_and_its_arrays():
    result = {"y": np.zeros(128)}

    def reusing(rng):
        result["y"][:] = rng["x"].random()
        return result

    table = replicate({"a": reusing, "b": reusing}, 256, vectorized=True, common=False).data
    assert table["y"].nunique() == 512


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampling": cvreg.LatinHypercube(3), "common": False},
        {"sampling": cvreg.Antithetic(swap=("x", "z")), "mirror": ["b"]},
        {"sampling": cvreg.Dagger({"x": 3}), "vectorized": True},
    ],
)
def test_a_failure_names_the_run_and_its_replay_works(options):
    def fragile(rng):
        value = np.max(rng["x"].random())
        if value > 0.998:
            raise KeyError(float(value))
        return {"y": rng["z"].random()}

    def sound(rng):
        return {"y": rng["z"].random()}

    with pytest.raises(CvregError, match=r"Runs? \d+.* of system 'b' failed. KeyError") as caught:
        replicate({"a": sound, "b": fragile}, 6000, seed=4, **options)
    code = re.search("To replay it: (.*)", str(caught.value))[1]
    with pytest.raises(KeyError) as again:
        eval(code, {"model": fragile, "cvreg": cvreg})
    assert again.value.args == caught.value.__cause__.args


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"z": 1}, r"returned \['z'\], but earlier runs returned \['y'\]"),
        ({"y": None}, "'y' must be a number; got None. Return NaN"),
        ({"y": "3"}, "'y' must be a number"),
        ({"y": 1j}, "'y' must be a number"),
        ({"y": np.ones((3, 2))}, "a number or a flat sequence"),
        (1.5, "must return named numbers"),
    ],
)
def test_a_bad_result_keeps_the_finished_runs(bad, message):
    results = iter([*({"y": k} for k in range(5)), bad])
    with pytest.raises(CvregError, match=f"Run 5 failed. .*{message}") as caught:
        replicate(lambda rng: next(results), 10, sampling="antithetic")
    assert "run=5" in str(caught.value)
    assert caught.value.runs.data["y"].tolist() == [0, 1, 2, 3]


def test_a_failure_in_the_first_run_leaves_an_empty_table():
    with pytest.raises(CvregError, match="Run 0 failed. ZeroDivisionError") as caught:
        replicate(lambda rng: 1 / 0)
    assert len(caught.value.runs) == len(caught.value.runs.data) == 0


@pytest.mark.parametrize(
    ("bad", "options", "message"),
    [
        (lambda rng: {"unit": 1}, {}, "own column 'unit'"),
        (lambda rng: {"x_cv": rng["x"].random()}, {}, "own column 'x_cv'. Rename that response"),
        (lambda rng: {"y": rng["x"].random() + rng["x_n"].random()}, {}, "Rename that stream"),
        (lambda rng: {1: 1}, {}, "name must be text"),
        (lambda rng: rng.exponential(2), {}, "Draw from a named stream"),
        (lambda rng: rng["x"].expovariate(2), {}, r"exponential\(1 / rate"),
        (lambda rng: {}, {}, "no responses"),
        (lambda rng: {"y": rng["x"].random(3).sum()}, {"vectorized": True}, "axis=-1"),
        ({"y": 1.5}, {}, "without calling it"),
        ({frozenset([1]): model}, {}, "text or numbers"),
        ({1: model, "1": model}, {}, "distinct names"),
        (model, {"n": 0}, "n must be"),
        (model, {"seed": -1}, "seed must be"),
        (model, {"n_jobs": 0}, "n_jobs must be"),
        (model, {"until": 0.05}, r"Precision\(relative"),
        (model, {"progress": "yes"}, "progress must be"),
        (model, {"common": "no"}, "True or False"),
        (model, {"checkpoint": True}, "must name a file"),
        (model, {"mirror": ["a"]}, "sampling='antithetic'"),
        ({"a": model}, {"mirror": ["a"], "common": False}, "common=True"),
        ({"fast": model}, {"mirror": ["fats"]}, "Did you mean 'fast'"),
    ],
)
def test_bad_arguments_are_explained(bad, options, message):
    with pytest.raises(CvregError, match=message):
        replicate(bad, **options)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("where", "progress", "shown"),
    [
        ("pipe", "auto", False),
        ("pipe", True, True),
        ("terminal", "auto", True),
        ("terminal", False, False),
        ("notebook", "auto", True),
    ],
)
def test_the_bar_shows_only_where_someone_looks(monkeypatch, where, progress, shown):
    import tqdm.auto  # noqa: F401  (before the stand-in for IPython is in place)

    stderr = Terminal() if where == "terminal" else io.StringIO()
    monkeypatch.setattr(sys, "stderr", stderr)
    monkeypatch.setattr("cvreg.experiments.job._DELAY", 0)
    if where == "notebook":
        shell = types.SimpleNamespace(kernel=object())
        ipython = types.SimpleNamespace(get_ipython=lambda: shell)
        monkeypatch.setitem(sys.modules, "IPython", ipython)
    replicate({"a": model, "b": model}, 7, progress=progress)
    assert "14/14" in stderr.getvalue() if shown else not stderr.getvalue()


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("changed", ["run", "unit", "a_n", "b_n"])
def test_equal_columns_can_be_changed_apart(vectorized, changed):
    def model(rng):
        return {"y": rng["a"].random() + rng["b"].random()}

    table = cvreg.replicate(model, 5, vectorized=vectorized).data
    before = table.copy()
    table.loc[2, changed] = 99
    assert table.drop(columns=changed).equals(before.drop(columns=changed))
