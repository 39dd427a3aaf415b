import json
import pickle
from collections import deque

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pytest import approx
from scipy import stats

import cvreg
from cvreg import CvregError, replicate
from tests.estimands.samples import covers, least_with_share, queue
from tests.experiments.test_file_format import as_version_2

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

HIGH = "quantile(wait, 0.9) ~ ."


def arrivals(rng):
    """Runs of unequal size, some empty. The more customers, the longer they wait."""
    count = rng["count"].integers(0, 8)
    return {"wait": [count + rng["wait"].random() for _ in range(count)], "count": count}


def long_queue(rng):
    return queue(rng, each=3000)


def returned(model, n, name="wait"):
    return [model(cvreg.Streams(seed=0, run=run))[name] for run in range(n)]


@pytest.mark.parametrize("kind", [list, tuple, deque, np.array, pd.Series, np.ma.masked_invalid])
def test_the_table_has_a_sequences_mean(kind):
    runs = replicate(lambda rng: {"y": kind([1, np.nan, 2, 9])}, 3)
    assert runs.data["y"].tolist() == [4] * 3
    assert cvreg.fit("quantile(y, 0.5) ~ 1", runs).estimate == 2


def test_a_quantile_pools_the_customers_and_an_empty_run_is_not_missing():
    runs, waits = replicate(arrivals, 60), returned(arrivals, 60)
    assert [] in waits
    rows = pd.DataFrame({"wait": waits}).explode("wait").dropna().astype(float)
    fit = cvreg.fit("quantile(wait, 0.5) ~ 1", runs)
    assert (fit.estimate, fit.nobs) == (least_with_share(rows.wait, 0.5), 60)
    falling = cvreg.fit("quantile(-60 * wait, 0.25) ~ 1", runs)
    assert falling.estimate == least_with_share(-60 * rows.wait, 0.25)
    with pytest.raises(CvregError, match="'wait' is missing"):
        cvreg.fit("wait + quantile(wait, 0.5) ~ 1", runs)


def test_each_system_pools_its_own_runs_without_those_that_were_dropped():
    def model(rng, scale):
        result = arrivals(rng)
        return {"wait": scale * np.array(result["wait"]), "z": result["count"] % 3 or np.nan}

    runs = replicate(cvreg.grid(model, scale=[1, 10]), 40)
    fits = cvreg.fit("quantile(wait, 0.7) + z ~ 1", runs, missing="drop")
    waits = np.concatenate([own for own in returned(arrivals, 40) if len(own) % 3])
    for scale in (1, 10):
        assert fits[scale, "quantile(wait, 0.7)"].estimate == least_with_share(scale * waits, 0.7)


def test_importance_weights_apply_to_each_of_a_runs_values():
    def model(rng):
        level = rng["level"].importance(stats.expon(), stats.expon(scale=4))
        return {"wait": [level] * (1 + (level > 1))}

    # P(wait > x) = 2 exp(-x) / (1 + exp(-1)) for x > 1.
    truth = np.log(2 / (1 + np.exp(-1)) / 0.001)
    fit = cvreg.fit("quantile(wait, 0.999) ~ 1", replicate(model, 400))
    assert covers(fit, truth)
    assert (fit.half_width() < 0.1 * truth, fit.notes) == (True, ())


def test_runs_agree_with_a_table_of_their_customers():
    rows = pd.DataFrame({"wait": returned(queue, 20)}).explode("wait").astype(float)
    table = cvreg.fit("quantile(wait, 0.9) ~ 1", rows.reset_index(), unit="index")
    runs = cvreg.fit("quantile(wait, 0.9) ~ 1", replicate(queue, 20))
    assert runs.conf_int() == approx(table.conf_int())


def test_a_long_run_is_kept_in_bounded_memory_with_a_small_error():
    def model(rng):
        return {"wait": rng["x"].exponential(1.0, size=50_000)}

    runs = replicate(model, 8, trace=False)
    assert len(pickle.dumps(runs)) < 8 * 8000
    everything = np.concatenate(returned(model, 8))
    for p in (0.5, 0.95, 0.999):
        error = cvreg.fit("quantile(wait, p) ~ 1", runs).estimate - np.quantile(everything, p)
        assert abs(error) < 0.4 * np.sqrt(p / (1 - p) / len(everything))


def test_a_vectorized_model_returns_a_row_a_run(tmp_path):
    def model(rng):
        x = rng["x"].random(5)
        return {"wait": np.where(x < 0.8, x, np.nan)}

    runs = replicate(model, 300, vectorized=True, checkpoint=tmp_path / "runs.jsonl")
    fit = cvreg.fit(HIGH, runs)
    assert fit.conf_int()[0] < 0.72 < fit.conf_int()[1]
    assert cvreg.fit(HIGH, cvreg.Runs.load(tmp_path / "runs.jsonl")).conf_int() == fit.conf_int()


def test_runs_broadcast_against_runs_are_not_taken_for_sequences():
    with pytest.raises(CvregError, match="every pair of runs"):
        replicate(lambda rng: {"y": rng["a"].random(1) + rng["b"].random()}, 10, vectorized=True)
    assert len(replicate(lambda rng: {"y": rng["a"].random(128)}, 10, vectorized=True)) == 10


def test_workers_checkpoints_and_files_change_nothing(tmp_path):
    expected = cvreg.fit(HIGH, replicate(long_queue, 12)).conf_int()
    replicate(long_queue, 5, checkpoint=tmp_path / "checkpoint.jsonl")
    with parallel_config(backend="threading"):
        resumed = replicate(long_queue, 12, checkpoint=tmp_path / "checkpoint.jsonl", n_jobs=2)
    resumed.save(tmp_path / "saved.jsonl")
    for runs in (
        resumed,
        cvreg.Runs.load(tmp_path / "saved.jsonl"),
        pickle.loads(pickle.dumps(resumed)),
    ):
        assert cvreg.fit(HIGH, runs).conf_int() == expected


@pytest.mark.parametrize("damage", [{"values": [2, 1]}, {"values": [1, 2], "counts": [1]}])
def test_a_damaged_sequence_is_refused(tmp_path, damage):
    replicate(queue, 3).save(path := tmp_path / "runs.jsonl")
    lines = as_version_2(path.read_text()).splitlines()
    lines[1] = json.dumps(json.loads(lines[1]) | {"sequences": {"wait": damage}})
    path.write_text("\n".join(lines) + "\n")
    with pytest.raises(CvregError, match="Line 2 .* is damaged"):
        cvreg.Runs.load(path)


@pytest.mark.parametrize(
    ("value", "reason"),
    [([1, np.inf], "infinite"), ([1, "soon"], "not a number"), ({1, 2}, "Return a list")],
)
def test_a_bad_sequence_is_refused(value, reason):
    with pytest.raises(CvregError, match=f"Run 0 failed.*{reason}"):
        replicate(lambda rng: {"y": value}, 1)


def test_what_the_kept_values_cannot_answer_is_refused_or_noted():
    runs = replicate(queue, 10)
    with pytest.raises(CvregError, match="cannot be matched"):
        cvreg.fit("quantile(wait + service, 0.5) ~ 1", runs)
    assert "each run's mean" in cvreg.fit("I(wait > 2) ~ 1", runs).notes[0]
    assert not any("each run's mean" in note for note in cvreg.fit("I(60 * wait) ~ 1", runs).notes)
    assert any("not its total" in note for note in cvreg.fit("ratio(wait, gap) ~ 1", runs).notes)
    runs.data["wait"] **= 2
    with pytest.raises(CvregError, match="changed after the runs"):
        cvreg.fit(HIGH, runs)
    mixed = {"all": queue, "mean": lambda rng: {"wait": queue(rng)["wait"].mean()}}
    with pytest.raises(CvregError, match="one number in others"):
        cvreg.compare(HIGH, replicate(mixed, 10))
