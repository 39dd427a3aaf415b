import json
import re

import pytest

BANK = """
import random

random.seed(42)
waits = [random.expovariate(1) for _ in range(5)]
longest, fee = max(waits), random.uniform(1, 3) ** 2
print("Closing time")
"""


@pytest.fixture
def run(shell):
    def run(*words, script=BANK):
        return shell("run", "bank.py", *words, files={"bank.py": script})

    return run


def test_a_script_gives_one_table_and_a_report(run, tmp_path):
    status, out, err = run("--runs", "8", "--report", "bank.html")
    assert status == 0
    assert re.search(r"8 runs\n.*^longest .*^fee .*Inputs heard: .*uniform", out, re.S | re.M)
    assert "Closing time" not in out
    assert "The seed at bank.py:4 is the same in every run" in err
    assert "longest" in (tmp_path / "bank.html").read_text(encoding="utf-8")


def test_responses_formula_seed_and_checkpoint(run):
    flags = "--responses", "fee,total=sum(waits)", "--reseed", "--json", "--checkpoint", "runs"
    _, out, err = run("total ~ auto()", *flags)
    (row,) = json.loads(out)
    assert row["estimate"] == pytest.approx(5, abs=0.01)
    assert "same in every run" not in err
    assert run("total ~ auto()", *flags)[1] == out
    assert run("total ~ auto()", *flags, "--seed", "1")[0] == 2


def test_a_failure_gives_the_line_and_the_flag_that_replays_it(run):
    script = BANK + "assert longest < 3, 'too long'\n"
    status, _, err = run("--reseed", script=script)
    assert status == 2
    assert 'bank.py", line 8' in err
    seed = re.search(r"Add --replay (\d+)", err)[1]
    status, out, err = run("--reseed", "--replay", seed, script=script)
    assert (status, out) == (2, "Closing time\n")
    assert "too long" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--responses", "longets"], "Did you mean 'longest'"),
        (["--responses", "x=1+"], "Write --responses as"),
        (["--responses", "x=nothing"], "could not be worked out"),
        (["--report", "bank.py"], "overwrite"),
        (["--warmup", "5"], "made no SimPy"),
        (["longest ~ auto("], "auto("),
    ],
)
def test_a_mistake_is_explained(run, words, message):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert message in err
    assert "--replay" not in err


DESK = """
import os
import random

import simpy

STAFF = 1
HOURS = 2
LENGTH = HOURS * 60
POLICY = "fifo"
UNUSED = 1

def customer(env, staff):
    start = env.now
    with staff.request() as turn:
        yield turn
        wait.append(env.now - start)
        yield env.timeout(random.expovariate(1 / 3))

def door(env, staff):
    while env.now < LENGTH and POLICY != "shut":
        env.process(customer(env, staff))
        yield env.timeout(random.expovariate(1 / 4))

with open("calls.txt", "a") as file:
    file.write("x")
os.write(1, b"past Python")
wait = []
env = simpy.Environment()
staff = simpy.Resource(env, STAFF)
env.process(door(env, staff))
env.run()
cost = 30 * STAFF + sum(wait) / len(wait)
"""


def rows(out):
    return {row["response"]: row for row in json.loads(out)}


def test_statistics_follow_the_models_own_responses_when_asked_for(run):
    _, out, err = run("--json", "--runs", "5", script=DESK)
    assert list(rows(out)) == ["wait", "cost"]
    assert "Add --statistics" in err
    found = rows(run(". ~ 1", "--json", "--runs", "5", "--statistics", script=DESK)[1])
    assert list(found)[:3] == ["wait", "cost", "staff_utilization"]
    assert found["staff_wait"]["estimate"] == pytest.approx(found["wait"]["estimate"])
    named = run("--json", "--runs", "5", "--responses", "staff_wait,n=len(wait)", script=DESK)
    assert list(rows(named[1])) == ["staff_wait", "n"]


def test_lists_compare_scenarios_and_what_was_saved_gives_the_same(run, shell):
    flags = "--set", "STAFF=1,2", "--set", "HOURS=3/2", "--runs", "10", "--save", "runs.jsonl"
    status, out, _ = run("cost ~ auto()", *flags, "--json", script=DESK)
    (row,) = json.loads(out)
    assert (status, row["STAFF"]) == (0, 2)
    assert 20 < row["estimate"] < 30
    (again,) = json.loads(shell("compare", "cost ~ auto()", "runs.jsonl", "--json")[1])
    assert again["estimate"] == row["estimate"]
    assert shell("regress", "cost ~ STAFF", "runs.jsonl")[0] == 0


def test_scenarios_that_come_to_the_same_are_pointed_out(run):
    _, _, err = run("--set", "POLICY=fifo,lifo", "--runs", "4", script=DESK)
    assert "the same results for all the values of 'POLICY'" in err


def test_a_precision_is_reached_and_not_held_up_by_a_constant(run):
    script = BANK + "never = sum(wait > 50 for wait in waits)\n"
    flags = "--precision", "10%", "--checkpoint", "runs", "--max-runs", "2000", "--json"
    _, out, err = run(*flags, script=script)
    found = rows(out)
    assert "not reached" not in err
    assert found["never"]["estimate"] == 0
    longest = found["longest"]
    assert longest["conf_high"] - longest["conf_low"] <= 0.2 * longest["estimate"]


def test_a_response_with_gaps_leaves_the_others_whole(run):
    script = BANK + "long = [wait for wait in waits if wait > 1.2]\n"
    found = rows(run("--json", "--runs", "40", script=script)[1])
    assert found["fee"]["nobs"] == 40
    assert found["long"]["estimate"] == pytest.approx(2.2, abs=0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set STAF=2", "Did you mean 'STAFF'"),
        ("--set UNUSED=2,3", "never uses it"),
        ("--set STAFF=2 --set STAFF=3", "twice"),
        ("--set STAFF", "NAME=VALUE"),
        ("--level 95", "between 0 and 1"),
        ("--report nowhere/out.html", "folder does not exist"),
        ("--save bank.py", "overwrite"),
        ("--save runs --checkpoint runs", "overwrite"),
        ("--precision 5", "such as 0.02"),
        ("--goal min", "needs a list of values"),
        ("--set STAFF=1,2 --subject-to wait<3", "needs --goal"),
        ("--set STAFF=1,2 --goal min --subject-to wait", "wait"),
        ("--precision 0.1 --half-width 2", "cannot go together"),
        ("--sampling latin-hypercube", "latin-hypercube:SIZE"),
    ],
)
def test_a_bad_flag_costs_no_run(run, tmp_path, words, message):
    status, out, err = run(*words.split(), script=DESK)
    assert (status, out) == (2, "")
    assert message in err
    assert not (tmp_path / "calls.txt").exists()


def test_a_misspelt_response_costs_only_the_pilots_and_one_run(run, tmp_path):
    status, _, err = run("cots ~ auto()", "--runs", "50", script=DESK)
    assert (status, "Did you mean 'cost'" in err) == (2, True)
    assert len((tmp_path / "calls.txt").read_text()) < 10


@pytest.mark.parametrize("flags", [(), ("--synchronize",), ("--sampling", "antithetic")])
def test_finished_runs_outlive_a_failure_which_can_be_replayed(run, shell, flags):
    script = BANK + "assert longest < 5, 'too long'\n"
    status, _, err = run("--runs", "400", "--save", "runs", "--reseed", *flags, script=script)
    assert status == 2
    assert "are saved in runs" in err
    assert "`runs`" not in err
    assert shell("fit", "fee ~ 1", "runs")[0] == 0
    replay = re.search(r"--replay \S+", err)[0].split()
    status, out, err = run("--reseed", *flags, *replay, script=script)
    assert (status, out, "too long" in err) == (2, "Closing time\n", True)


def test_listening_that_does_not_pay_is_said_and_can_be_left_out(run):
    script = "import random\nlast = [random.random() for _ in range(3000)][-1] % 0.01\n"
    _, _, err = run("--json", script=script)
    assert "Listening did not repay its time" in " ".join(err.split())
    assert "--no-listen" in err
    status, plain, err = run("--json", "--no-listen", script=script)
    assert (status, err) == (0, "")
    assert (
        rows(plain)["last"]["estimate"]
        == rows(run(". ~ 1", "--json", script=script)[1])["last"]["estimate"]
    )


def test_a_count_does_not_get_the_seed(shell):
    files = {"shop.py": "import random\ndef day(n_tills):\n    return random.random() / n_tills\n"}
    status, _, err = shell("run", "shop.py:day", files=files)
    assert (status, "--set n_tills=..." in err) == (2, True)
    assert shell("run", "shop.py:day", "--set", "n_tills=2")[0] == 0


def test_a_goal_chooses_and_the_formula_may_follow_the_flags(run, shell):
    goal = "--goal", "min", "--subject-to", "share(wait < 2) >= 0.8"
    flags = "--set", "STAFF=1,3,4", "cost ~ auto()", *goal, "--save", "runs"
    status, out, _ = run(*flags, script=DESK)
    assert (status, "STAFF 3" in out.splitlines()[0]) == (0, True)
    assert "STAFF 3" in run(*flags, "--runs", "30", script=DESK)[1].splitlines()[0]
    assert "STAFF 3" in shell("best", "cost ~ auto()", "runs", *goal)[1].splitlines()[0]
