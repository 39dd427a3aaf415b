import dataclasses
import json
import math
import shutil
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cvreg
from cvreg import CvregError, CvregWarning, Runs, replicate

HERE = Path(__file__).parent / "format1"


def model(rng, scale=1.5):
    return {"y": rng["x"].exponential(scale, size=3).max(axis=-1)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def same(runs, other):
    (table, design), (other_table, other_design) = runs.__cvreg_table__(), other.__cvreg_table__()
    return table.equals(other_table) and repr(design) == repr(other_design)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("systems", [model, {"ä\n": model, "b": partial(model, scale=2)}])
def test_a_larger_n_extends_and_a_smaller_one_reads(path, vectorized, systems):
    run = partial(replicate, systems, sampling=cvreg.Dagger({"x": 3}), vectorized=vectorized)
    run(30, checkpoint=path)
    start = path.read_bytes()
    assert same(run(300, checkpoint=path), run(300))
    whole = path.read_bytes()
    assert whole.startswith(start)
    assert same(run(60, checkpoint=path), run(60))
    assert path.read_bytes() == whole
    assert same(Runs.load(path), run(300))
    run(300).save(path)
    assert path.read_bytes() == whole


def test_ctrl_c_then_the_same_call_makes_only_the_missing_runs(path):
    calls = 0

    def interrupted(rng):
        nonlocal calls
        calls += 1
        if calls == 16:
            raise KeyboardInterrupt
        return model(rng)

    run = partial(replicate, interrupted, 40, sampling="antithetic", checkpoint=path)
    with pytest.raises(KeyboardInterrupt) as caught:
        run()
    assert len(caught.value.runs) == len(Runs.load(path)) == 14
    assert same(run(), replicate(model, 40, sampling="antithetic"))
    assert calls == 16 + 2 + 26  # The first pair is replayed, to check the model.


def test_a_killed_process_resumes(path):
    script = """if True:
        import os, signal, sys, cvreg
        def model(rng):
            if rng.seed == cvreg.Streams(run=25).seed and sys.argv[2] == "die":
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return {"y": rng["x"].exponential(1.5, size=3).max()}
        cvreg.replicate(model, 40, checkpoint=sys.argv[1])
    """
    assert subprocess.run([sys.executable, "-c", script, path, "die"]).returncode != 0
    assert len(Runs.load(path)) == 25
    subprocess.run([sys.executable, "-W", "error", "-c", script, path, "live"], check=True)
    assert same(Runs.load(path), replicate(model, 40))


@given(st.floats(0, 1), st.sampled_from([b"", b"\0\0\0"]))
def test_a_file_cut_anywhere_resumes_to_the_same_bytes(tmp_path_factory, share, debris):
    path = tmp_path_factory.mktemp("cut") / "runs.jsonl"
    run = partial(replicate, {"a": model, "b": model}, 6, sampling="antithetic", checkpoint=path)
    unbroken, whole = run(), path.read_bytes()
    cut = min(int(share * len(whole)), len(whole) - 2)
    path.write_bytes(whole[:cut] + (debris if cut > 30 else b""))
    assert same(run(), unbroken)
    assert path.read_bytes() == whole


def test_a_file_that_lacks_only_its_last_newline_extends(path):
    replicate(model, 3, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-1])
    replicate(model, 5, checkpoint=path)
    assert same(Runs.load(path), replicate(model, 5))


def test_a_file_that_went_through_a_windows_editor_extends(path):
    replicate(model, 3, checkpoint=path)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    replicate(model, 5, checkpoint=path)
    assert same(Runs.load(path), replicate(model, 5))


def rare(rng, limit=20):
    return {"y": rng["x"].exponential() > limit}


@dataclasses.dataclass(frozen=True)
class Rare:
    limit: float

    def __call__(self, rng):
        return rare(rng, self.limit)


def from_table(table):
    return lambda rng: model(rng, table["scale"])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"seed": 1}, "seed=0, not 1"),
        ({}, {"sampling": "antithetic"}, "sampling='independent', not Antithetic"),
        ({}, {"vectorized": True}, "vectorized=False"),
        ({}, {"model": {"a": model}}, "systems="),
        ({"model": {"a": model}}, {"model": {"a": model}, "common": False}, "common=True"),
        ({"model": {"a": model}}, {"model": {"a": model}, "mirror": "a"}, "mirror="),
        ({"model": from_table({"scale": 1})}, {"model": from_table({"scale": 2})}, "run 0 now"),
        # No saved run tells the following pairs apart.
        ({"model": partial(rare, limit=30)}, {"model": partial(rare, limit=31)}, "arguments"),
        ({"model": Rare(30)}, {"model": Rare(31)}, "arguments differ"),
        ({"model": lambda r: rare(r, 30)}, {"model": lambda r: rare(r, 31)}, "code differs"),
    ],
)
def test_another_experiment_is_refused_and_the_file_untouched(path, first, second, message):
    replicate(**{"model": model, **first}, n=4, checkpoint=path)
    path.write_bytes(before := path.read_bytes() + b'{"run": 4, "resp')
    with pytest.raises(CvregError, match=message):
        replicate(**{"model": model, **second}, n=8, checkpoint=path)
    assert path.read_bytes() == before


def test_comments_and_layout_do_not_make_another_model(path):
    def defined(source):
        namespace = {}
        exec(source, namespace)
        return namespace["f"]

    replicate(defined("def f(rng): return {'y': 2 * rng['x'].random()}"), 2, checkpoint=path)
    tidy = "def f(rng):\n 'Twice.'\n # A remark.\n return {\n'y':\n 2 * rng['x'].random()}"
    assert len(replicate(defined(tidy), 4, checkpoint=path)) == 4


@pytest.mark.filterwarnings("error")
def test_a_models_own_bookkeeping_does_not_make_it_another(path):
    class Counting:
        def __init__(self):
            self.calls, self.log = 0, []

        def __call__(self, rng):
            self.calls += 1
            self.log.append(rng.seed)
            return model(rng)

    counting = Counting()
    replicate(counting, 2, checkpoint=path)
    assert len(replicate(counting, 4, checkpoint=path)) == 4


def test_a_changed_dict_of_arguments_is_pointed_out(path):
    def limited(rng, limits):
        return rare(rng, limits["x"])

    replicate(partial(limited, limits={"x": 30}), 2, checkpoint=path)
    with pytest.warns(CvregWarning, match="reads 'argument limits', changed since"):
        replicate(partial(limited, limits={"x": 31}), 4, checkpoint=path)


def test_a_changed_outer_variable_is_pointed_out(path):
    def limited(limit):
        return lambda rng: rare(rng, limit)

    replicate(limited(30), 2, checkpoint=path)
    with pytest.warns(CvregWarning, match="reads 'limit', changed since"):
        replicate(limited(31), 4, checkpoint=path)


@pytest.mark.parametrize("text", ["a,b\n1,2\n", "notes", '{"a": 1}\n', "[1]\n", "\n\nnotes\n"])
def test_somebody_elses_file_is_never_overwritten(path, text):
    path.write_text(text)
    with pytest.raises(CvregError, match="not a file of cvreg runs"):
        replicate(model, 2, checkpoint=path)
    assert path.read_text() == text


def test_unusable_paths_are_explained(tmp_path):
    missing = tmp_path / "no" / "runs.jsonl"
    with pytest.raises(CvregError, match="Cannot read"):
        Runs.load(missing)
    with pytest.raises(CvregError, match="Cannot write the checkpoint"):
        replicate(model, checkpoint=missing)
    (tmp_path / "folder").mkdir()
    with pytest.raises(CvregError, match="Cannot write"):
        replicate(model, 1).save(tmp_path / "folder")
    assert [each.name for each in tmp_path.iterdir()] == ["folder"]


@pytest.mark.skipif(sys.platform == "win32", reason="files are not locked there")
def test_two_experiments_cannot_share_a_checkpoint(path):
    with pytest.raises(CvregError, match="Another experiment is writing"):
        replicate(lambda rng: replicate(model, 1, checkpoint=path), 1, checkpoint=path)


def test_odd_values_survive_as_strict_json(path):
    def odd(rng):
        rng["z"].importance(stats.norm(), stats.norm(1))
        rng["wild"].draw(stats.cauchy())
        return {"a": math.nan, "b": math.inf, "c": -math.inf, "d": 5e-324}

    runs = replicate({1: odd, 2: odd}, 2)
    runs.save(path)
    for line in path.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)
    assert same(Runs.load(path), runs)


def fixture_model(rng, scale):
    """Must stay as it is: it made the version 1 files."""
    work = rng["service"].exponential(scale, size=3).sum(axis=-1)
    return {"work": work + rng["shock"].importance(stats.norm(), stats.norm(0.5)), "gap": work * 0}


def fixture_runs(n, vectorized, **options):
    systems = {"a": partial(fixture_model, scale=1.0), "b": partial(fixture_model, scale=2.0)}
    plan = cvreg.LatinHypercube(2)
    return replicate(
        systems, n, seed=7, sampling=plan, mirror="b", vectorized=vectorized, **options
    )


@pytest.mark.parametrize("name", ["version1.jsonl", "version1_vectorized.jsonl"])
def test_a_version_1_file_opens_and_extends(path, name):
    vectorized = "vectorized" in name
    saved = Runs.load(HERE / name).data
    lines = [json.loads(line) for line in (HERE / name).read_text().splitlines()[1:]]
    assert saved["work"].tolist() == [line["responses"]["work"] for line in lines]
    np.testing.assert_allclose(saved["likelihood_ratio"], np.exp(0.125 - saved["shock"] / 2))
    shutil.copy(HERE / name, path)
    extended = fixture_runs(8, vectorized, checkpoint=path).data
    assert extended.iloc[:8].equals(saved)
    pd.testing.assert_frame_equal(extended, fixture_runs(8, vectorized).data, rtol=1e-12)


def test_an_edit_to_a_module_that_is_imported_in_a_run_is_pointed_out(path, monkeypatch):
    def fined(rng):
        import late_fines

        return {"y": late_fines.fine(rng["x"].random())}

    (path.parent / "late_fines.py").write_text(
        "from late_rates import *\nfine = lambda x: x > RATE"
    )
    (rates := path.parent / "late_rates.py").write_text("RATE = 5")
    monkeypatch.syspath_prepend(path.parent)
    replicate(fined, 3, checkpoint=path)
    rates.write_text("RATE = (5)  # per hour")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        replicate(fined, 4, checkpoint=path)
    rates.write_text("RATE = 6")
    with pytest.warns(CvregWarning, match="reads 'late_rates.py', changed since"):
        replicate(fined, 5, checkpoint=path)


def test_an_edit_to_a_data_file_is_pointed_out_but_not_one_to_a_log(path):
    (limits := path.parent / "limits.csv").write_text("x\n30\n")

    def limited(rng):
        with open(path.parent / "log.txt", "a+") as log:
            log.write("run")
        return rare(rng, pd.read_csv(limits)["x"][0])

    replicate(limited, 3, checkpoint=path)
    limits.write_text("x\n31\n")
    with pytest.warns(CvregWarning, match="reads 'limits.csv', changed since"):
        replicate(limited, 4, checkpoint=path)


def test_an_edit_to_a_scripts_module_in_another_folder_is_noticed(path):
    (path.parent / "parts").mkdir()
    (limits := path.parent / "parts" / "far_limits.py").write_text("MOST = 50")
    (script := path.parent / "yard.py").write_text(
        f"import random, sys\nsys.path.append({str(limits.parent)!r})\n"
        "from far_limits import MOST\nload = min(random.expovariate(1), MOST)"
    )
    replicate(cvreg.adopt(script, responses=["load"]), 3, checkpoint=path)
    limits.write_text("MOST = 600")
    with pytest.warns(CvregWarning, match="'far_limits.py', changed since"):
        replicate(cvreg.adopt(script, responses=["load"]), 4, checkpoint=path)
