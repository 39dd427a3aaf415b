"""What an error or a note says of a file is true, and what it advises can be done."""

import ast
import io
import re
import shlex
from itertools import product

import numpy as np
import pytest

import cvreg
from cvreg.cli import main
from cvreg.io.findings import unanswered
from cvreg.io.options import OPTIONS
from cvreg.io.reader import inspect_for_fit
from tests.samples import fit

ROWS = "".join(f"{run},{run * 7 % 11}.5\n" for run in range(1, 9))
ADVICE = re.compile(rf"""\b({"|".join(OPTIONS)})=("[^"]*"|\[.*?\]|\w+) \((--.*?)\)""")


def said(look, content, **options):
    try:
        return " ".join(look(content, **options).notes)
    except cvreg.CvregError as error:
        return str(error)


@pytest.mark.parametrize(
    "content",
    [
        'run,cost\n1,"1,234"\n2,"2,345"\n',
        "run,wait\n" + ROWS + "9,1,2\n" + ROWS + "9,1,2\n10,3.5\n",
        "run,wait\n" + ROWS + '9,"1.5\n' + ROWS,
        "run,wait\n" + ROWS + "9,failed\n10,crashed\n",
        "run,wait\n" + ROWS + "9\n",
        "wait\n1,5\n2,25\n3,5\n",
    ],
)
def test_following_the_advice_ends_in_a_table(look, content, tmp_path, capsys):
    (path := tmp_path / "runs.csv").write_text(content)
    options, flags = {}, {}
    for _ in range(3):
        if advice := ADVICE.search(said(look, content, **options)):
            options[advice[1]], flags[advice[1]] = ast.literal_eval(advice[2]), advice[3]
    assert options
    assert not ADVICE.search(said(look, content, **options))
    assert not main(["columns", str(path), *shlex.split(" ".join(flags.values()))])
    assert capsys.readouterr().out.startswith(f"{len(look(content, **options).table)} rows")


def test_a_fit_is_told_where_to_pass_an_option_of_read():
    with pytest.raises(cvreg.CvregError, match=r"cvreg.read\(path, decimal=...\)"):
        inspect_for_fit(io.StringIO('run,cost\n1,"1,234"\n2,"2,345"\n'))
    (note,) = inspect_for_fit(io.StringIO("run,wait\n" + ROWS + "9,failed\n")).notes
    assert "cvreg.read(path, na_values=...)" in note


def test_a_line_skipped_in_an_arena_report_costs_only_itself(look, fixtures):
    lines = (fixtures / "arena_report.out").read_text().splitlines(keepends=True)
    rule = next(at for at, line in enumerate(lines) if line.startswith("____"))
    first = next(at for at in range(rule + 1, len(lines)) if lines[at].strip())
    damaged = [*lines[: first + 1], "Part.Cut   1.5\n", *lines[first + 1 :]]
    assert f"skip_lines=[{first + 2}]" in said(look, "".join(damaged))
    assert look("".join(damaged), skip_lines=[first + 2]).table.equals(look("".join(lines)).table)


def experiment(repeats=1, steps=1, **settings):
    """A BehaviorSpace table with every combination of the settings."""
    rng, rows = np.random.default_rng(0), [["[run number]", *settings, "[step]", "cover"]]
    for run, (*values, _) in enumerate(product(*settings.values(), range(repeats)), 1):
        rows += [[run, *values, step, round(rng.normal(), 5)] for step in range(steps)]
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize("name", ["RS", "random-seed", "my_seed_2", "replicate"])
def test_a_seed_is_no_scenario(look, name):
    assert look(experiment(**{name: range(5)})).notes == ()


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("seed", ["RS", "k"])
def test_the_factor_beside_a_seed_is_advised_alone(look, seed, steps):
    content = experiment(steps=steps, density=[0.3, 0.6], **{seed: range(100, 112)})
    notes = " ".join(look(content).notes)
    assert "2 scenarios, which differ in 'density'" in notes
    assert ("'k', so it was taken for a seed" in notes) == (seed == "k")
    fits = fit("cover ~ 1", io.StringIO(content), by="density", unit="[run number]")
    assert [each.nobs for each in fits.values()] == [12, 12]


def test_a_factor_is_no_seed_for_its_name(look):
    (note,) = look(experiment(repeats=4, **{"initial-seeds": [10, 20]})).notes
    assert 'fit each with by="initial-seeds"' in note


def test_scenarios_of_one_run_need_more_runs_first(look):
    (note,) = look(experiment(density=[0.1, 0.2, 0.3])).notes
    assert "make several runs of each" in note


@pytest.mark.parametrize(
    ("given", "groups", "left"),
    [
        ([], [], ["Each row", "The rows"]),
        (["unit"], ["[run number]"], ["The rows"]),
        (["unit"], ["[step]"], ["Each row", "The rows"]),
        (["by", "unit"], ["density", "wind", "[run number]"], []),
        (["by", "batch"], ["density"], ["The rows"]),
        (["by", "unit"], ["density", "[run number]"], ["The rows"]),
    ],
)
def test_a_note_goes_only_when_it_is_answered(look, given, groups, left):
    reading = look(experiment(repeats=2, steps=2, density=[0.3, 0.6], wind=[1, 2]))
    by = [name for name in groups if "[" not in name]
    unit = next((name for name in groups if "[" in name), None)
    assert [note[:8] for note in unanswered(reading, given, by, unit)] == left
