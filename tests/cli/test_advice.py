"""What a command advises can be typed, and then helps."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import cvreg
from cvreg.cli import build_parser, main
from cvreg.cli.wording import in_flags
from tests.samples import AB, linear

TABLE = linear(120).assign(
    t=np.arange(120.0),
    run=np.arange(120) // 2,
    system=[1, 2] * 60,
    drift=np.sin(np.arange(120) / 4),
    gappy=[np.nan, *range(119)],
    centred=lambda table: table.y - table.y.mean(),
)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("runs.csv", index=False)
    TABLE.iloc[1:].to_csv("lonely.csv", index=False)

    def call(line):
        return main(shlex.split(line)), capsys.readouterr().err

    return call


@pytest.mark.parametrize(
    ("line", "advice", "completion"),
    [
        ("fit 'exp(y) ~ 1' runs.csv", "--interval cautious", ""),
        ("fit 'drift ~ 1' runs.csv", "--batch auto", ""),
        ("fit 'y ~ cv(a, 1)' runs.csv --time t", "--batch auto", ""),
        ("fit 'y ~ .' runs.csv", "--means ", "a=1"),
        ("rank 'y ~ .' runs.csv", "--means ", "a=1"),
        ("fit 'y ~ cv(a)' runs.csv", "--means a=", "1"),
        ("fit 'time_average(y) ~ 1' runs.csv --batch 10", "--time", " t"),
        ("fit 'gappy ~ 1' runs.csv --missing raise", "--missing drop", ""),
        ("fit 'y + centred ~ cv(a, 1)' runs.csv --select criterion", "--weights", " y=1,centred=1"),
        (f"compare '{AB}' lonely.csv --pair run --missing raise", "--missing drop", ""),
        (f"best '{AB}' lonely.csv --goal min --pair run --missing raise", "--missing drop", ""),
    ],
)
def test_following_the_advice_ends_the_message(command, line, advice, completion):
    told = [each for each in command(line)[1].splitlines() if advice in each]
    assert told
    status, again = command(f"{line} {advice}{completion}")
    assert status == 0
    assert told[0] not in again


def test_columns_opens_saved_runs(command):
    cvreg.replicate(lambda rng: {"y": rng["x"].normal()}, 4).save("saved.jsonl")
    assert command("columns saved.jsonl") == (0, "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('Pass means={"a b": 1.5}.', "Pass --means 'a b=1.5'."),
        ("Choose with sheet= (--sheet).", "Choose with --sheet."),
        ("Pass header=None (--header none).", "Pass --header none."),
        ("Pass reseed=False (--no-reseed) to keep", "Pass --no-reseed to keep"),
        ('Pass watch=["queue", "self.stock"].', "Pass --watch queue,self.stock."),
        ('Pass by=["a", "b"].', "Pass --by a --by b."),
        ('Pass settings={"N": 2}.', "Pass --set N=2."),
        ("Use n=16, or name it with n= in cv().", "Use --runs 16, or name it with n= in cv()."),
        ("Lower n or raise max_runs.", "Lower --runs or raise --max-runs."),
        ("Not in max_runs=100,000 runs.", "Not in --max-runs 100000 runs."),
        ("Or use n_jobs=1.", "Or use --jobs 1."),
        ("Use compare(..., between=).", "Use cvreg compare ... --between."),
        ('Try cvreg.regress("y ~ C(a)", data).', "Try cvreg regress 'y ~ C(a)' FILE."),
        ("It failed.\nThis error's `runs` attribute has 3 finished runs.", "It failed."),
    ],
)
def test_advice_is_shown_as_it_is_typed(text, expected):
    flags = "means sheet header reseed watch by set runs max_runs jobs"
    assert in_flags(text, flags.split()) == expected


def messages():
    """Every text in the package that is no docstring."""
    for path in Path(cvreg.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
        yield from (text for text in texts if isinstance(text, str) and " " in text)


def test_every_choice_that_a_message_names_is_a_choice_of_its_flag():
    commands = build_parser("")._subparsers._group_actions[0].choices.values()
    choices = {}
    for action in (action for command in commands for action in command._actions):
        choices.setdefault(action.dest, set()).update(action.choices or ())
    named = {pair for text in messages() for pair in re.findall(r'(\w+)="([\w-]+)"', text)}
    checked = [(name, value) for name, value in named if choices.get(name)]
    assert len(checked) > 5
    assert [(name, value) for name, value in checked if value not in choices[name]] == []
