import datetime
import enum
import tracemalloc
from collections import Counter, deque

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cvreg import CvregError, Streams

Size = enum.IntEnum("Size", {"SMALL": 1, "LARGE": 10})
Colour = enum.Enum("Colour", {"RED": "red", "BLUE": "blue"}, type=str)


@pytest.mark.parametrize(
    "items",
    [
        list(Size),
        Size,
        list(Colour),
        [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)],
        np.array(["2024-01-01", "2024-01-02"], dtype="datetime64[ns]"),
        [np.timedelta64(1, "ns"), np.timedelta64(2, "ns")],
        deque(Size),
        pd.Series(list(Colour), dtype=object),
        [(1, 2), (3, 4)],
    ],
)
def test_choice_and_permutation_keep_their_items(items):
    stream = Streams()["x"]
    drawn = [stream.choice(items), *stream.choice(items, 3), *stream.choice(items, 2, False)]
    drawn += list(Streams(run=range(3))["x"].choice(items))
    if not isinstance(next(iter(items)), tuple):  # NumPy takes those as the rows of a table.
        drawn += list(stream.permutation(items))
    assert {type(item) for item in drawn} == {type(next(iter(items)))}
    assert all(item in list(items) for item in drawn)


def test_the_control_of_numbered_enums_adds_their_values():
    rng = Streams()
    rng["x"].choice(list(Size))
    assert rng.controls()["x"].mean == 5.5


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(65, 1_000_000))
def test_a_long_range_gives_the_positions_of_a_table(count):
    table = np.full(count, 1 / count).cumsum()
    expected = (table / table[-1]).searchsorted(Streams()["x"].random(20_001))
    stream = Streams()["x"]
    np.testing.assert_array_equal([stream.choice(count), *stream.choice(count, 20_000)], expected)


def test_a_long_range_without_replacement_agrees_with_its_list():
    items = range(5, 500, 5)
    ranged, listed = Streams(run=range(9)), Streams(run=range(9))
    np.testing.assert_array_equal(
        ranged["x"].choice(items, 99, False), listed["x"].choice(list(items), 99, False)
    )
    np.testing.assert_allclose(ranged.controls()["x"].total, listed.controls()["x"].total)


def test_a_huge_count_needs_no_table():
    stream = Streams()["x"]
    tracemalloc.start()
    drawn = [stream.choice(10**12), *stream.choice(np.int64(10**8), 5, replace=False)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(set(drawn)) == 6
    assert peak < 1e6


@pytest.mark.parametrize(
    "arguments",
    [
        {"a": 3.0},
        {"a": -1},
        {"a": "abc"},
        {"a": {1, 2}},
        {"a": 2, "p": {0.25, 0.75}},
        {"a": 2, "p": [1.5, -0.5]},
        {"a": 2, "p": [np.nan, 1]},
        {"a": 2, "p": [[0.5, 0.5]]},
        {"a": 100, "p": [1.0]},
        {"a": 100, "size": 101, "replace": False},
        {"a": 3, "size": 2, "replace": False, "p": [1, 0, 0]},
    ],
)
def test_choice_refuses_what_numpy_does(arguments):
    with pytest.raises((TypeError, ValueError)):
        np.random.default_rng(0).choice(**arguments)
    with pytest.raises(CvregError, match="choice"):
        Streams()["x"].choice(**arguments)


def test_every_order_is_equally_likely():
    orders = Counter(map(tuple, Streams(run=range(12_000))["x"].permutation(4).tolist()))
    assert len(orders) == 24
    assert stats.chisquare(list(orders.values())).pvalue > 0.001


def test_shuffle_gives_the_order_of_permutation():
    order = Streams()["x"].permutation(6)
    letters, table = list("abcdef"), np.arange(12).reshape(2, 6)
    Streams()["x"].shuffle(letters)
    Streams()["x"].shuffle(table, axis=1)
    assert letters == ["abcdef"[position] for position in order]
    np.testing.assert_array_equal(table, [order, order + 6])
    assert Streams()["x"].permutation([]).size == 0


def test_each_vectorized_run_reorders_its_own_rows():
    orders = Streams(run=range(5))["x"].permutation(4)
    decks = np.arange(40).reshape(5, 4, 2)
    expected = [deck[order] for deck, order in zip(decks, orders, strict=True)]
    Streams(run=range(5))["x"].shuffle(decks)
    np.testing.assert_array_equal(decks, expected)


@pytest.mark.parametrize(
    ("run", "call", "message"),
    [
        (0, lambda s: s.shuffle((1, 2)), "use permutation"),
        (0, lambda s: s.permutation("abc"), "list of items"),
        (0, lambda s: s.permutation(3, axis=1), "axis must be"),
        (0, lambda s: s.choice(2, 3, [0.5, 0.5]), "as p="),
        (range(4), lambda s: s.shuffle([1, 2]), "a row for each run"),
        (range(4), lambda s: s.shuffle(np.arange(4)), "each of the 4 runs"),
    ],
)
def test_what_cannot_be_reordered_is_explained(run, call, message):
    with pytest.raises(CvregError, match=message):
        call(Streams(run=run)["x"])
