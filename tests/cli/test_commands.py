import inspect
import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import cvreg
from cvreg.cli import main
from cvreg.cli.options import FIT_FLAGS
from cvreg.cli.wording import in_flags
from tests.samples import AB, fit, linear, quietly

DATA = linear(120).assign(
    t=np.arange(120.0), run=np.arange(120) // 2, system=[1, 2] * 60, w=1.1, **{"Wait, total": 1.0}
)


@pytest.fixture
def run(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "runs.csv", index=False)

    def call(*arguments):
        try:
            status = main([str(path) if each == "FILE" else each for each in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_every_argument_of_fit_has_a_flag():
    assert list(FIT_FLAGS) == list(inspect.signature(cvreg.fit).parameters)[2:]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--select auto --level 0.9", {"select": "auto", "level": 0.9}),
        ("--select stepwise --max-controls 1", {"select": cvreg.Stepwise(max_controls=1)}),
        ("--interval bootstrap --seed 4", {"interval": "bootstrap", "seed": 4}),
        ("--method split --unit run", {"method": "split", "unit": "run"}),
        ("--batch 10 --warmup 7.5 --time t", {"batch": 10, "warmup": 7.5, "time": "t"}),
        ("--batch auto --warmup auto", {"batch": "auto", "warmup": "auto"}),
        ("--by system --likelihood-ratio w", {"by": "system", "likelihood_ratio": "w"}),
    ],
)
def test_json_is_the_librarys_result(run, flags, options):
    status, out, _ = run("fit", AB, "FILE", "--json", *flags.split())
    rows, expected = json.loads(out), fit(AB, DATA, **options).to_frame().to_dict("records")
    assert status == 0
    assert all(isinstance(row.pop("notes"), list) for row in rows)
    assert rows == [approx(row) for row in expected]


@pytest.mark.parametrize(
    "flags",
    [
        ["a=1,b=-2"],
        ["a=1", "--means", "`b` = -2"],
        ['{"a": 1, "b": -2}'],
        ["a=1,b=-2,Wait, total=1"],
    ],
)
def test_means(run, flags):
    _, out, _ = run("fit", "y ~ .", "FILE", "--json", "--means", *flags)
    assert json.loads(out)[0]["estimate"] == approx(fit(AB, DATA).estimate)


def test_results_go_to_stdout_and_cautions_to_stderr(run):
    status, out, err = run("fit", "y ~ cv(a, 5)", "FILE")
    assert (status, out.splitlines()[0]) == (0, "Mean of y, 120 runs, 1 control")
    assert "standard errors from mu=5" in err
    assert "Note" not in out


def test_compare_and_rank(run):
    _, out, _ = run("compare", AB, "FILE", "--pair", "run", "--baseline", "2", "--json")
    (row,), expected = json.loads(out), quietly(cvreg.compare, AB, DATA, pair="run", baseline=2)
    assert (row["system"], row["estimate"]) == (1, approx(expected[1].estimate))
    _, out, _ = run("rank", AB, "FILE", "--max-controls", "1", "--json")
    assert [row["controls"] for row in json.loads(out)] == [["a"], ["b"], []]
    assert run("rank", AB, "FILE")[1].splitlines()[3].startswith("a + b")


def test_columns_gives_names_as_typed_in_a_formula(run):
    status, out, _ = run("columns", "FILE")
    assert (status, out.splitlines()[0]) == (0, "120 rows, 8 columns")
    assert out.splitlines()[-1].endswith("  `Wait, total`")
    assert json.loads(run("columns", "FILE", "--json")[1])[0]["mean"] == approx(DATA.y.mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "y ~ a", "FILE"], "cv(a, mu=...)"),
        (["fit", "Wait, total ~ 1", "FILE"], "`Wait, total` ~ 1"),
        (["fit", "y ~ cv(a, __import__('os').getpid())", "FILE"], "On the command line"),
        (["fit", "y ~ cv(a, DATA)", "FILE"], "No column named 'DATA'"),
        (["fit", AB, "absent.csv"], "absent.csv"),
        (["fit", AB, "FILE", "--level", "95"], "between 0 and 1"),
        (["fit", AB, "FILE", "--means", "a"], "NAME=NUMBER"),
        (["fit", AB, "FILE", "--batch", "many"], "a number or auto"),
        (["fit", AB, "FILE", "--max-controls", "1"], "needs --select"),
        (["fit", AB, "FILE", "--report", "FILE"], "would overwrite"),
        ([], "required"),
    ],
)
def test_bad_input_exits_2(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_standard_input_on_a_terminal_without_unicode(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = subprocess.run(
        [sys.executable, "-m", "cvreg", "fit", AB, "-"],
        input=DATA.to_csv(index=False).encode(),
        capture_output=True,
        check=True,
    )
    assert f"{fit(AB, DATA).estimate:.3f}".encode() in done.stdout


def test_the_arena_study(run, sample_files):
    _, out, _ = run("fit", "X ~ cv(Y, mu=2)", str(sample_files / "arena_ControlVariates.csv"))
    assert "0.7661 ± 0.1646" in out


def test_saved_runs_are_fitted_with_their_design(run, tmp_path):
    runs = cvreg.replicate(
        lambda rng: {"y": rng["u"].exponential() ** 2}, 40, sampling="antithetic"
    )
    runs.save(path := str(tmp_path / "saved.jsonl"))
    _, out, _ = run("fit", "y ~ .", path, "--json")
    (row,) = json.loads(out)
    assert (row["estimate"], row["nobs"]) == (approx(fit("y ~ .", runs).estimate), 20)
    assert run("fit", "y ~ .", path, "--decimal", ",")[0] == 2
    with pytest.raises(cvreg.CvregError, match=r"Runs\.load"):
        cvreg.fit("y ~ .", path)


def test_best(run):
    status, out, _ = run("best", AB, "FILE", "--goal", "min", "--pair", "run", "--json")
    expected = quietly(cvreg.fitting.best, AB, DATA, goal="min", pair="run").to_frame()
    rows = json.loads(out)
    assert (status, [type(row.pop("notes")) for row in rows]) == (0, [list, list])
    assert rows == [approx(row) for row in expected.to_dict("records")]
    assert run("best", AB, "FILE", "--goal", "max")[1].startswith("The winner is system ")
    assert "--goal" in run("best", AB, "FILE")[2]


def test_notes_name_flags_on_the_terminal_and_in_the_report(run, tmp_path, monkeypatch):
    monkeypatch.setattr("cvreg.plots.report.image_of", lambda panel: "")
    _, _, err = run("fit", "exp(y) ~ 1", "FILE", "--report", str(page := tmp_path / "out.html"))
    for text in (err, page.read_text(encoding="utf-8")):
        assert "--interval cautious" in text
        assert "interval=" not in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Add unit=, or batch=10.", "Add --unit, or --batch 10."),
        (
            'The run\'s rows need batch="auto" or unit=.',
            "The run's rows need --batch auto or --unit.",
        ),
        ('Pass decimal=",".', 'Pass --decimal ",".'),
        ("The column 'unit=3' is far from mu=5.", None),
        ("Call fit(f(x), unit=2), or write `unit=2`.", None),
        ("y ~ cv(x, unit=3\n          ^^^^", None),
        ("Rows where unit==2.", None),
    ],
)
def test_only_arguments_are_reworded(text, expected):
    assert in_flags(text, {"unit", "batch", "decimal"}) == (expected or text)


def test_the_version_loads_no_library():
    code = "import sys, cvreg.cli\ntry: cvreg.cli.main(['--version'])\nfinally: print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"numpy", "pandas"} & set(done.stdout.split())
