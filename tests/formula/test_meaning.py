"""An expression means what it seems to, and is worked out row by row."""

import datetime as dt
import re
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import cvreg
from cvreg import CvregError
from cvreg.formula import TableScope, evaluate, parse

NAN = np.nan
RNG = np.random.default_rng(5)
DATA = pd.DataFrame(
    {
        "x": RNG.integers(0, 4, 30),
        "z": RNG.integers(0, 9, 30),
        "y": RNG.gamma(2, size=30),
        "flag": RNG.random(30) < 0.5,
        "state": RNG.choice(["lost", "served"], 30),
    }
)


def evaluated(formula, table=DATA, *, chunked=False, trusted=True, **variables):
    scope = TableScope(pd.DataFrame(table), variables, chunked=chunked)
    return evaluate(parse(formula, trusted=trusted), scope, {}, {})


def values(expression, table=DATA, **options):
    result = evaluated(f"I({expression}) ~ 1", table, **options)
    assert result.notes == []
    return result.rows.values[0]


CONDITIONS = ["x > 1", "z < 5", "1 < z <= 6", "x + 1 == z", "flag", "state == 'lost'", "(y > 2)"]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from("&|"), st.sampled_from(CONDITIONS)), min_size=2, max_size=4),
    st.booleans(),
)
def test_conditions_need_no_brackets(steps, trusted):
    text = " ".join(word for step in steps for word in step)[2:]
    python = text.replace("&", "and").replace("|", "or")
    expected = [eval(python, row) for row in DATA.to_dict("records")]
    assert_allclose(values(text, trusted=trusted), expected)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("~x > 1", DATA.x <= 1),
        ("(x > 1) & (z < 5) == 0", ~((DATA.x > 1) & (DATA.z < 5))),
        ("((x > 1) | flag) < (z > 3)", ((DATA.x > 1) | DATA.flag) < (DATA.z > 3)),
        ("maximum(x, y, z)", DATA[["x", "y", "z"]].max(axis=1)),
        ("np.fmin(x, y, z, 2)", DATA[["x", "y", "z"]].min(axis=1).clip(upper=2)),
        ("np.logical_and(x > 0, z > 2, flag)", (DATA.x > 0) & (DATA.z > 2) & DATA.flag),
        ("np.array([5, 6, 7, 8])[x.astype(int)]", DATA.x + 5),
        ("y.map(lambda v: v > 1 and v < 3)", DATA.y.between(1, 3)),
        ("[2 * v for v in y if v > 0 or v < 1]", 2 * DATA.y),
    ],
)
def test_expressions(expression, expected):
    assert_allclose(values(expression), expected.astype(float))


@pytest.mark.parametrize(
    ("response", "advice"),
    [
        ("log(y, x)", r"log\(x\) / log\(base\)"),
        ("np.subtract(x, y, z)", "takes 2 arguments"),
        ("clip(y, 1, 2, x)", "two limits"),
        ("I(x == 1 | 2)", "whole condition"),
        ("I(state == 'lost' or 'gone')", "whole condition"),
        ("I(y == np.nan)", "isnan"),
        ("I(x == '1')", "Leave out the quotes"),
        ("y / (x + 1)", r"total over total, write ratio\(y, \(x \+ 1\)\).*I\(y / \(x \+ 1\)\)"),
        ("60 / y / 2", r"I\(60 / y / 2\)"),
        (f"I({'y**' * 900}y)", "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_what_would_mislead_is_refused(response, advice):
    with pytest.raises(CvregError, match=advice):
        evaluated(f"{response} ~ 1")


@pytest.mark.parametrize("trusted", [True, False])
def test_long_chains(trusted):
    assert_allclose(values(" + ".join(["y - x"] * 400), trusted=trusted), 400 * (DATA.y - DATA.x))
    assert_allclose(values(" | ".join(f"z == {k}" for k in range(5, 605))), DATA.z > 4)


GAPS = {"n": [0, 2, 3, NAN, 1], "w": [NAN, 2, NAN, 7, 9], "r": [np.inf, 1, 1, 1, 1]}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("where(n > 0, w, 0)", [0, 2, NAN, NAN, 9]),
        ("np.where(n == 0, -1, w > 5)", [-1, 0, NAN, NAN, 1]),
        ("w.where(n > 0, 0)", [0, 2, NAN, NAN, 9]),
        ("w.mask(n == 0, other=n)", [0, 2, NAN, NAN, 9]),
        ("np.select([n == 0, n == 3], [5, 6], w)", [5, 2, 6, NAN, 9]),
        ("where(n > 0, r, 0)", [0, 1, 1, NAN, 1]),
        ("n > 0 and w > 5", [0, 0, NAN, NAN, 1]),
        ("w > 5 | n > 2", [NAN, 0, 1, 1, 1]),
        ("where(isnan(w), 0, w) + (n > 1)", [0, 3, 1, NAN, 9]),
        ("isnan(w) + (w > 5)", [1, 0, 1, 1, 1]),
        ("where(n > 0, w, np.nan)", [NAN, 2, NAN, NAN, 9]),
        ("w.where(n.map(lambda v: v > 0), 0)", [0, 2, NAN, NAN, 9]),
        ("np.fmax(n, w)", [0, 2, 3, 7, 9]),
    ],
)
def test_a_row_is_lost_only_for_a_value_that_it_needs(expression, expected):
    assert_allclose(values(expression, GAPS), expected)


def test_an_infinity_that_is_needed_is_refused():
    with pytest.raises(CvregError, match="'r' holds inf in row 0"):
        values("where(n == 0, 1 / r, 0)", GAPS)


def test_a_variable_that_loses_to_a_column_in_another_case():
    result = evaluated("I(Z * y) ~ 1", Z=2.0)
    assert_allclose(result.rows.values[0], DATA.z * DATA.y)
    assert "Z was read as the column 'z', not as the variable" in result.notes[0]
    assert evaluated("I(Z * y) ~ 1", y=2.0).notes == []


def standardised(column):
    return (column - np.mean(column)) / np.std(column)


@pytest.mark.parametrize(
    "expression",
    [
        "y / x.mean()",
        "x / np.max(x)",
        "y > np.median(y)",
        "minimum(y, y.quantile(0.99))",
        "y.rank()",
        "np.cumsum(y)",
        "y / len(y)",
        "y.groupby(flag).transform('mean')",
        "own(y)",
        "log(y)",
    ],
)
def test_a_whole_column_draws_a_note_and_is_refused_over_chunks(expression):
    functions = {"own": standardised, "log": standardised}
    (note,) = evaluated(f"I({expression}) ~ 1", **functions).notes
    assert "whole column" in note
    with pytest.raises(CvregError, match="chunk to chunk"):
        evaluated(f"I({expression}) ~ 1", chunked=True, **functions)


def test_a_chunk_of_one_row_is_enough_to_tell():
    with pytest.raises(CvregError, match="chunk to chunk"):
        evaluated("I(y / np.max(y)) ~ 1", DATA[:1], chunked=True)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("rows", [1, 3, 30])
@pytest.mark.parametrize(
    "expression",
    [
        "y.clip(1, 2)",
        "np.max([x, z], axis=0)",
        "np.column_stack([x, y, z]) @ [0.1, 0.2, 0.3]",
        "state.map({'lost': 1, 'served': 0})",
        "x.map({0: 5, 1: 6, 2: 7, 3: 8})",
        "np.interp(y, grid, np.sqrt(grid))",
        "y / pilot.mean()",
        "y + rng.normal(size=len(y))",
        "y + noise(y)",
    ],
)
def test_work_on_rows_draws_no_note(expression, rows, chunked):
    rng = np.random.default_rng(0)
    variables = {"grid": np.arange(20), "pilot": pd.Series(np.arange(99.0)), "rng": rng}
    variables["noise"] = lambda column: rng.normal(size=len(column))
    assert len(values(expression, DATA[:rows], chunked=chunked, **variables)) == rows


@pytest.mark.parametrize(
    "mu",
    ["x.mean()", "np.mean(x)", "round(sum(x) / 30, 2)", "d.x.mean()", "m['x'].mean()", "v.mean()"],
)
def test_a_mu_from_the_data_draws_a_note(mu):
    variables = {"d": DATA, "m": {"x": DATA.x.to_numpy()}, "v": DATA.x.to_numpy()}
    (note,) = evaluated(f"y ~ cv(x, mu={mu})", **variables).notes
    assert f"mu={mu} is computed from these data" in note


@pytest.mark.parametrize("size", [30, 500])
def test_a_mu_from_a_pilot_is_the_mean_of_all_of_it(size):
    pilot = pd.Series(np.random.default_rng(1).normal(size=size))
    result = evaluated("y ~ cv(x, mu=pilot.mean(), se=pilot.sem())", pilot=pilot)
    assert (result.rows.controls[0].mu, result.notes) == (approx(pilot.mean()), [])


MINUTES = pd.to_timedelta([1, 2, 3], unit="min")
START = pd.Series(pd.date_range("2026-03-29", periods=3, freq="h", tz="Europe/Paris"))
LONG = np.array([2**62, 2**62 + 5, 2**62 + 9])


@pytest.mark.parametrize(
    ("expression", "a", "b", "expected"),
    [
        ("a - b", np.uint8([1, 2, 3]), np.uint8([3, 3, 3]), [-2, -1, 0]),
        ("np.square(a) + -b", np.int8([100, 2, 3]), np.uint8([1, 1, 1]), [9999, 3, 8]),
        ("a * b", np.full(3, 10**10), np.full(3, 10**10), [1e20] * 3),
        ("abs(b - a)", LONG + 3, LONG, [3, 3, 3]),
        ("a > b", LONG + np.array([1, 0, -1]), LONG, [1, 0, 0]),
        ("a + b", np.array([True, True, False]), np.array([True, False, False]), [2, 1, 0]),
        ("a + (b > 1)", np.ones(3), np.ma.masked_equal([1, -9, 3], -9), [1, NAN, 2]),
        ("where(a, b, 0)", np.ones(3), np.ma.masked_equal([1, -9, 3], -9), [1, NAN, 3]),
        ("a + b", [1, np.ma.masked, 3], [Decimal("0.5"), 1, None], [1.5, NAN, NAN]),
        ("a > b", pd.Series([1, None, 3], dtype="UInt8"), np.full(3, 2), [0, NAN, 1]),
        ("a + b", MINUTES.as_unit("ns"), MINUTES.as_unit("s").to_numpy(), [120, 240, 360]),
        ("a / np.timedelta64(1, 'm') + b", MINUTES, np.zeros(3), [1, 2, 3]),
        ("a > limit", MINUTES, np.zeros(3), [0, 1, 1]),
        ("b - a", START, START + MINUTES, [60, 120, 180]),
        ("a + b - a", START, pd.Series(MINUTES), [60, 120, 180]),
    ],
)
def test_values_mean_the_same_in_a_column_and_in_a_variable(expression, a, b, expected):
    limit, rows = dt.timedelta(seconds=90), {"row": range(3)}
    assert_allclose(values(expression, {"a": a, "b": b}, limit=limit), expected)
    assert_allclose(values(expression, rows, a=a, b=b, limit=limit), expected)
    if not isinstance(a, list):
        of_items = re.sub(r"\b([ab])\b", r"d['\1']", expression)
        assert_allclose(values(of_items, rows, d={"a": a, "b": b}, limit=limit), expected)


def test_narrow_integers_do_not_wrap_in_the_callers_function():
    assert_allclose(values("twice(a)", a=np.full(30, 200, np.uint8), twice=lambda v: 2 * v), 400)


def test_a_callers_series_is_matched_by_label():
    shuffled = DATA.sample(frac=1, random_state=0)
    longer = pd.concat([DATA.z, DATA.z.set_axis(range(30, 60))])[::-1]
    for expression in ("y * s", "y * d.z", "y * d['z']", "y * longer"):
        found = values(expression, s=shuffled.z, d=shuffled, longer=longer)
        assert_allclose(found, DATA.y * DATA.z)
    foreign = DATA.z.set_axis(range(100, 130))
    assert_allclose(values("y * s.to_numpy()", s=foreign), DATA.y * DATA.z)
    for expression in ("y * s", "y * s.abs()"):
        with pytest.raises(CvregError, match=r"s\.to_numpy"):
            values(expression, s=foreign)


@pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
def test_durations_as_a_control_and_its_mean():
    table = DATA.assign(stay=pd.to_timedelta(DATA.z, unit="min"))
    mean = dt.timedelta(minutes=4)
    expected = cvreg.fit("y ~ cv(z, 4)", table).estimate
    assert cvreg.fit("y ~ cv(stay, mean)", table).estimate == approx(expected)
    assert cvreg.fit("y ~ .", table, means={"stay": mean}).estimate == approx(expected)
    with pytest.raises(CvregError, match="a date, not a quantity"):
        cvreg.fit("at ~ 1", {"at": START})


CLOCK = pd.Series(pd.date_range("2026-03-28 20:00", periods=200, freq="7min", tz="Europe/Paris"))
LEVELS = np.random.default_rng(2).gamma(2, size=200)


def time_average(clock):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvreg.CvregWarning)
        table = {"y": LEVELS, "at": clock}
        return cvreg.fit("time_average(y) ~ 1", table, time="at", batch=10, warmup=4200).estimate


@pytest.mark.parametrize(
    "clock",
    [
        CLOCK,
        CLOCK.astype(str),
        [time.isoformat() for time in CLOCK],
        pd.Series([time.to_pydatetime() for time in CLOCK], dtype=object),
        CLOCK.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%MZ").astype("category"),
        CLOCK.dt.tz_convert(None).astype(str),
        (CLOCK - CLOCK[0]).astype(object),
    ],
)
def test_clocks_across_a_change_to_summer_time(clock):
    assert time_average(clock) == approx(LEVELS[10:-1].mean())


@pytest.mark.parametrize(
    ("cell", "cause"), [("03/04/2026", "not a date"), ("2026-03-28 20:21", "without a time zone")]
)
def test_a_doubtful_time_is_refused(cell, cause):
    clock = CLOCK.astype(str)
    clock[3] = cell
    with pytest.raises(CvregError, match=f"row 3 .*{cause}"):
        time_average(clock)


def test_iso_dates_give_durations():
    table = {"a": ["2026-01-01", "", "2026-01-03"], "b": ["2026-01-01 00:01"] * 3}
    assert_allclose(values("b - a", table), [60, NAN, 60 - 2 * 86400])
