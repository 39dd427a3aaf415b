"""How a choice is worded, on verdicts that are given."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from cvreg.formula import parse_constraints
from cvreg.results.best import Best, Check, Standing
from tests.samples import fit

NOISE = np.linspace(-1, 1, 12)


def staffing(verdicts=(False, None, True, True), contends=(False, True, True, False), **fields):
    standings = []
    for staff, met, contending in zip((2, 3, 4, 5), verdicts, contends, strict=True):
        cost, wait = fit(
            "cost + wait ~ 1", {"cost": 10 * staff + NOISE, "wait": 15 / staff + NOISE}
        ).values()
        checks = (Check(wait, *wait.conf_int(), met),)
        standings.append(Standing(staff, (staff,), cost, *[math.nan] * 3, contending, checks))
    constraints = parse_constraints("wait <= 5", "cost ~ 1")
    choice = Best(tuple(standings), None, ("staff",), "min", True, (), constraints)
    return replace(choice, _about={"Model": "<clinic>.py"}, **fields)


def words(choice):
    assert max(map(len, str(choice).splitlines())) <= 80
    return " ".join(str(choice).split())


def test_the_winner_is_the_first_that_is_shown_feasible_and_the_doubt_is_named():
    choice = pickle.loads(pickle.dumps(staffing()))
    assert (choice.winner, choice.contenders) == (4, (4, 3))
    assert (choice.feasible, choice.infeasible, choice.undecided) == ((4, 5), (2,), (3,))
    assert "More runs could change the answer: staff 3 may also meet the target" in words(choice)
    frame = choice.to_frame()
    assert frame.feasibility.tolist() == ["infeasible", "undecided", "feasible", "feasible"]
    assert frame.wait_estimate.tolist() == pytest.approx([7.5, 5, 3.75, 3])
    assert frame["wait <= 5"].tolist() == ["missed", "undecided", "met", "met"]


@pytest.mark.parametrize(
    ("last", "opening"),
    [(False, "No system meets the target"), (None, "No system is yet shown to meet the target")],
)
def test_there_may_be_no_winner(last, opening):
    choice = staffing((False, False, False, last), (False, False, False, last is None))
    assert choice.winner is None
    assert words(choice).startswith(opening)


def test_only_a_sequential_choice_that_converged_claims_its_guarantee():
    done = staffing((False, False, True, None), (False, False, True, False), _indifference=2.5)
    claim = "With 95% confidence, it truly meets the target, and is within 2.5 of the best"
    assert claim in words(replace(done, converged=True))
    stopped = words(staffing(converged=False, _indifference=2.5))
    assert stopped.startswith("No decision yet: staff 4 leads")
    assert "confidence" not in stopped
