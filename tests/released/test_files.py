"""A release's saved runs open whole, its checkpoints resume, and its calls keep their numbers."""

import gzip
import json
from pathlib import Path

import pandas as pd
import pytest

import cvreg
from tests.released.calls import EXPERIMENTS, RESULTS, RUNS, figures, response_of

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
HERE = Path(__file__).parent


def content(release, name):
    return gzip.decompress((HERE / release / f"{name}.gz").read_bytes())


def recorded(file):
    return [
        pytest.param(path.parent.name, name, answer, id=f"{path.parent.name}-{name}")
        for path in sorted(HERE.glob(f"*/{file}.gz"))
        for name, answer in json.loads(content(path.parent.name, file)).items()
    ]


def assert_holds(runs, answer):
    expected = pd.DataFrame(answer["data"])
    pd.testing.assert_frame_equal(
        runs.data[list(expected)].astype(expected.dtypes), expected, rtol=1e-9, atol=1e-9
    )
    assert runs.inputs["name"].tolist() == answer["inputs"]


def assert_auto_agrees(runs, answer):
    """auto()'s numbers may change, but it needs every run's trace, and must not stray."""
    then = pd.DataFrame(answer["auto"])
    now = cvreg.fit(f"{response_of(runs)} ~ auto()", runs).to_frame()
    assert (abs(now.estimate - then.estimate) <= 2 * then.std_error).all()
    _, design = runs.__cvreg_table__()
    assert design.traces is not None


@pytest.mark.parametrize(("release", "name", "answer"), recorded("runs.json"))
def test_saved_runs_open_and_survive_another_save(release, name, answer, tmp_path):
    (tmp_path / "old.jsonl").write_bytes(content(release, f"{name}.jsonl"))
    runs = cvreg.Runs.load(tmp_path / "old.jsonl")
    assert_holds(runs, answer)
    assert_auto_agrees(runs, answer)
    runs.save(tmp_path / "new.jsonl")
    again = cvreg.Runs.load(tmp_path / "new.jsonl")
    assert_holds(again, answer)
    formula = f"{response_of(runs)} ~ auto()"
    assert figures(cvreg.fit(formula, again)) == figures(cvreg.fit(formula, runs))


@pytest.mark.parametrize(("release", "name", "answer"), recorded("runs.json"))
def test_a_half_finished_checkpoint_resumes(release, name, answer, tmp_path):
    path = tmp_path / "half.jsonl"
    path.write_bytes(content(release, f"{name}.checkpoint"))
    assert 0 < len(cvreg.Runs.load(path)) < len(answer["data"]["run"])
    runs = EXPERIMENTS[name](RUNS, checkpoint=path)
    assert_holds(runs, answer)
    assert_auto_agrees(runs, answer)
    assert_holds(cvreg.Runs.load(path), answer)


@pytest.mark.parametrize(("release", "name", "expected"), recorded("numbers.json"))
def test_a_released_call_keeps_its_numbers(release, name, expected):
    assert figures(RESULTS[name]()) == pytest.approx(expected, rel=1e-7, nan_ok=True)
