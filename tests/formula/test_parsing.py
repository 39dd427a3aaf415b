import shlex

import pytest

from cvreg import CvregError
from cvreg.formula import parse, parse_constraint, split_factors


@pytest.mark.parametrize(
    ("text", "response", "operator", "bound"),
    [
        ("share(wait < 15) >= 0.9", "share(wait < 15)", ">=", 0.9),
        ("`Wait Time`<15/60", "`Wait Time`", "<=", 0.25),
        ("-5 <= profit", "profit", ">=", -5),
        ("mean(wait) <= 5", "wait", "<=", 5),
        ("0 > a - b", "I(a - b)", "<=", 0),
    ],
)
def test_a_constraint(text, response, operator, bound):
    assert parse_constraint(text)[:4] == (text, operator, bound, response)


@pytest.mark.parametrize(
    "text",
    ["", "wait", "wait = 3", "wait == 3", "1 < wait < 3", "a < b", "1 < 2", "a <= 90%", "a<1/0", 3],
)
def test_a_malformed_constraint_shows_a_good_one(text):
    with pytest.raises(CvregError, match=r"share\(wait < 15\) >= 0.9"):
        parse_constraint(text)


@pytest.mark.parametrize(
    ("right", "controls", "factors"),
    [
        ("a * b", "1", "a * b"),
        ("auto()", "auto()", "1"),
        ("cv(x, mu=1) + (a + b) * c + .", "cv(x, mu=1) + .", "(a + b) * c"),
        ("0 + C(a) + cv(x)", "cv(x)", "0 + C(a)"),
        ("C(a) + cv(x) - 1", "cv(x)", "C(a) - 1"),
        ("a + (b - a) + cv(x)", "cv(x)", "a + (b - a)"),
    ],
)
def test_factors_are_told_from_controls(right, controls, factors):
    assert split_factors(f"y ~ {right}") == (f"y ~ {controls}", factors)


@pytest.mark.parametrize("right", ["a * cv(x)", "a - auto()", "(a + cv(x)) ** 2"])
def test_a_control_is_no_part_of_an_interaction(right):
    with pytest.raises(CvregError, match="term of its own"):
        split_factors(f"y ~ {right}")


@pytest.mark.parametrize("right", ["C(policy) * staff + cv(x, 1)", 'C(Q("a b"))', "staff", "a:b"])
def test_a_factor_gets_the_call_to_copy(right):
    formula = f"y ~ {right}"
    with pytest.raises(CvregError) as error:
        parse(formula)
    call = str(error.value).partition("use: ")[2]
    assert eval(call.removeprefix("cvreg.regress"), {"data": 0}) == (formula, 0)
    with pytest.raises(CvregError) as error:
        parse(formula, trusted=False)
    assert shlex.split(str(error.value).partition("use: ")[2]) == [
        "cvreg",
        "regress",
        formula,
        "FILE",
    ]
