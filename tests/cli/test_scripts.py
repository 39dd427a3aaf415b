"""A bare ``cvreg run FILE`` answers for models as people write them."""

import json

import pytest

from tests.cli.scripts import SCRIPTS

CONSTANTS = {"SEED", "PUMPS", "g_gap", "agents", "dice", "LAM", "params_order", "N_REPS", "means"}
CONSTANTS |= {"lamps_life", "settings_hours", "SLOWDOWN", "DOCTORS", "day", "outbreak_generations"}


@pytest.mark.parametrize("style", SCRIPTS)
def test_the_answer_is_right_and_holds_no_constant(shell, style):
    files, response, truth, answers = SCRIPTS[style]
    status, out, err = shell("run", next(iter(files)), "--json", files=files, answers=answers)
    assert status == 0, err
    rows = {row["response"].strip("`"): row for row in json.loads(out)}
    assert abs(rows[response]["estimate"] - truth) < 3.5 * rows[response]["std_error"]
    assert rows[response]["std_error"] < 0.1 * truth
    assert not CONSTANTS & set(rows)


def test_what_a_script_repeats_is_noted_with_a_remedy_that_works(shell):
    files = SCRIPTS["plots and writes"].files
    _, _, err = shell("run", "prices.py", "--runs", "3", files=files)
    assert "draws its plots in every run" in err
    assert "writes 'finals.csv' in every run" in err
    assert "sooner with --set N_REPS=2." in err
    status, _, err = shell("run", "prices.py", "--runs", "3", "--set", "N_REPS=2")
    assert (status, "its own replications" in err) == (0, False)


def test_a_question_is_asked_once_or_refused_with_its_line(shell):
    files = SCRIPTS["asks"].files
    assert shell("run", "dice.py", files=files, answers="3\n")[2].count("How many dice?") == 1
    status, _, err = shell("run", "dice.py")
    assert status == 2
    assert 'dice.py", line 7, in ask' in err
    assert "--set NAME=..." in err
    status, _, err = shell("run", "dice.py", "--set", "dice=2")
    assert (status, "How many" in err) == (0, False)


def test_a_log_of_events_is_the_last_resort(shell):
    script = (
        "import random, simpy\n"
        "def ferry(env):\n"
        "    for _ in range(random.randint(1, 5)):\n"
        "        yield env.timeout(trip := random.uniform(2, 4))\n"
        "        print(f'Crossed in {trip:.3f}')\n"
        "env = simpy.Environment()\n"
        "env.run(env.process(ferry(env)))\n"
    )
    rows = json.loads(shell("run", "ferry.py", "--json", files={"ferry.py": script})[1])
    assert [row["response"] for row in rows] == ["printed_crossed_count", "printed_crossed"]
    assert [row["estimate"] for row in rows] == pytest.approx([3, 3], abs=0.3)


def test_with_no_response_the_flag_to_copy_works(shell):
    script = "import random\nRATE = 2\nrandom.expovariate(RATE)\n"
    status, _, err = shell("run", "none.py", files={"none.py": script})
    assert (status, err.split()[-2:]) == (2, ["--responses", "RATE."])
    assert shell("run", "none.py", "--responses", "RATE")[0] == 0


def test_a_pause_needs_no_answer_and_a_written_out_loop_is_noted(shell):
    script = "import random\nmeans = [random.random() for rep in range(20)]\ninput('Press Enter')\n"
    status, _, err = shell("run", "loop.py", "--runs", "3", files={"loop.py": script})
    assert (status, "if that loop is cut to one" in err) == (0, True)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("Served: {:.1f} cars, lost: {:.1f}", ["printed_served", "printed_lost"]),
        ("It takes {:.1f} hours and {:.1f} minutes", ["printed_it_takes", "printed_minutes"]),
        ("{:.1f} customers left", ["printed_customers_left"]),
        ("Cost: ${:,.2f} ± {:.2f}", ["printed_cost"]),
    ],
)
def test_a_printed_figure_is_named_by_its_words(shell, line, names):
    script = f"from random import uniform\nprint({line!r}.format(uniform(1e3, 3e3), uniform(0, 9)))"
    rows = json.loads(shell("run", "p.py", "--json", files={"p.py": script})[1])
    assert [row["response"] for row in rows] == names
    assert rows[0]["estimate"] == pytest.approx(2000, rel=0.05)


def test_a_file_that_only_defines_a_model_is_run_as_that_function(shell):
    text = (
        "import random\nRATE = 1 / 4\nrandom.seed(1)\n"
        "def gap():\n    return random.expovariate(RATE)\n"
        "def day(calls=2):\n    return {'length': sum(gap() for _ in range(calls))}\n"
    )
    status, out, err = shell(
        "run", "desk.py", "--set", "calls=5", "--json", files={"desk.py": text}
    )
    assert (status, "so desk.py:day is run" in err, "No draw" in err) == (0, True, False)
    assert json.loads(out)[0]["estimate"] == pytest.approx(20, rel=0.02)
    out = shell("run", "desk.py", "--json", files={"desk.py": text + "first = random.random()"})[1]
    assert [row["response"] for row in json.loads(out)] == ["first"]


def test_a_loops_temporaries_are_kept_but_not_shown(shell):
    status, out, err = shell("run", "papers.py", files=SCRIPTS["global dict"].files)
    assert (status, "results_profit" in out, "sold" in out) == (0, True, False)
    assert "last values: 'demand', 'sold'" in err
    assert shell("run", "papers.py", "sold ~ 1")[0] == 0
