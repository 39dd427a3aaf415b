"""Tables written in random dialects come back as they were."""

import csv
import gzip
import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvreg import CvregError
from cvreg.io import inspect

NAMES = ["wait", "Entity 1.Time", "durée", "cost, total", "a;b", 'the "best"', "n (%)", "x"]
LABELS = ["base", "two tellers", "naïve", "a,b", "c;d", 'say "no"']

dialects = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t |"),
        "decimal": st.sampled_from(".,"),
        "thousands": st.sampled_from(["", "", "other", "\xa0", "'"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "missing": st.sampled_from(["NA", "NaN", "n/a", "#N/A", ""]),
        "above": st.sampled_from(["", "Résultats\n\n", "# seed = 1, fast\n", "Bank, 3 tellers\n"]),
        "between": st.sampled_from(["", "", "\n", "# warm\n"]),
        "header": st.booleans(),
        "packed": st.booleans(),
    }
)


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.sampled_from([5, 12, 260]))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    makers = {
        "small": lambda: rng.normal(size=size).round(5),
        "large": lambda: rng.normal(0, 1e6, size).round(2),
        "count": lambda: rng.integers(0, 50_000, size),
        "gappy": lambda: np.where(np.arange(size) == 2, np.nan, rng.random(size).round(4)),
        "label": lambda: rng.choice(LABELS, size),
    }
    kinds = ["small", *(draw(st.sampled_from(list(makers))) for _ in names[1:])]
    kinds = draw(st.permutations(kinds))
    return pd.DataFrame({name: makers[kind]() for name, kind in zip(names, kinds, strict=True)})


def spelled(cell, dialect):
    if isinstance(cell, str):
        return cell
    if np.isnan(cell):
        return dialect["missing"] or ("NA" if dialect["delimiter"] == " " else "")
    decimal, thousands = dialect["decimal"], dialect["thousands"]
    thousands = {".": ",", ",": "."}[decimal] if thousands == "other" else thousands
    return f"{cell:,}".translate({ord(","): thousands, ord("."): decimal})


def written(table, dialect):
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=dialect["delimiter"], quoting=dialect["quoting"], lineterminator="\n"
    )
    if dialect["header"]:
        text.write(dialect["above"])
        writer.writerow(table.columns)
    for at, row in enumerate(table.astype(object).to_numpy()):
        writer.writerow([spelled(cell, dialect) for cell in row])
        text.write(dialect["between"] if at == 1 else "")
    data = text.getvalue().replace("\n", dialect["newline"]).encode(dialect["encoding"])
    return gzip.compress(data) if dialect["packed"] else data


@settings(max_examples=150)
@given(tables(), dialects)
def test_round_trip(look, table, dialect):
    found = look(written(table, dialect)).table
    if not dialect["header"]:
        table.columns = [f"column_{at + 1}" for at in range(table.shape[1])]
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True)


@settings(max_examples=50)
@given(tables(), dialects)
def test_the_quick_way_agrees_with_reading_cell_by_cell(look, table, dialect):
    data = written(table, dialect)
    quick = look(data)
    with mock.patch("cvreg.io.delimited.regular_frame", return_value=None):
        slow = look(data)
    pd.testing.assert_frame_equal(quick.table, slow.table, check_exact=True)
    assert quick.notes == slow.notes


@settings(max_examples=50)
@given(tables(), dialects)
def test_a_file_read_in_place_agrees_with_one_read_whole(look, tmp_path_factory, table, dialect):
    dialect |= {"packed": False, "encoding": dialect["encoding"].replace("16-be", "8")}
    path = tmp_path_factory.getbasetemp() / "large.csv"
    path.write_bytes(written(pd.concat([table] * (300 // len(table) + 1)), dialect))
    with mock.patch("cvreg.io.delimited.LARGE_BYTES", 0):
        in_place, whole = inspect(path), look(path.read_bytes())
    pd.testing.assert_frame_equal(in_place.table, whole.table, check_exact=True)
    assert (in_place.notes, in_place.skipped) == (whole.notes, whole.skipped)


@pytest.mark.parametrize(
    ("late", "outcome"),
    [
        (b"", None),
        (b"# a comment\n", None),
        (b"\xef\xbb\xbfrun,policy,wait\n", "repeat of the header"),
        (b"9,caf\xe9,0.5\n", "cp1252"),
        (b"9,fifo,0.5,7\n", "Line 26003 has 4 fields"),
        (b"9,fifo\n", "Line 26003 has 2 fields"),
        (b"9,\0,1\n", "binary"),
    ],
)
def test_nothing_far_down_a_large_file_goes_unseen(tmp_path, monkeypatch, late, outcome):
    monkeypatch.setattr("cvreg.io.delimited.LARGE_BYTES", 2**16)
    monkeypatch.setattr("cvreg.io.delimited._START_BYTES", 2**16)
    monkeypatch.setattr("cvreg.io.delimited.BLOCK", 2**16)
    monkeypatch.setattr("cvreg.io.parsing._THREADED_BYTES", 2**16)
    path, row = tmp_path / "large.csv", b"7,priority,0.1255\n"
    path.write_bytes(b"Title\nrun,policy,wait\n" + row * 26_000 + late + row * 9)
    try:
        reading = inspect(path)
    except CvregError as error:
        account = str(error)
    else:
        account = " ".join(reading.notes + reading.detected)
        assert (reading.table["wait"] == 0.1255).sum() == 26_009
    assert (outcome or "layout: table") in account


@pytest.mark.parametrize("end", [b"8, fifo, 2\n", b"8,fifo,2\n\x1a", b"8,fifo,2\n```\n"])
def test_the_end_of_a_large_file_is_read_like_a_small_ones(tmp_path, end):
    path = tmp_path / "large.csv"
    path.write_bytes(b"run,policy,wait\n" + b"7,priority,0.1255\n" * 250_000 + end)
    table = inspect(path).table
    assert (len(table), table.iloc[-1].tolist()) == (250_001, [8, "fifo", 2])


def test_a_clean_large_file_is_never_held_in_memory(tmp_path):
    path = tmp_path / "large.csv"
    path.write_bytes(b"\xef\xbb\xbfrun,wait\r\n" + b"7,0.12345678\r\n8,1.5\r\n" * 250_000)
    with mock.patch("cvreg.io.reader.load", side_effect=AssertionError):
        assert inspect(path).table["run"].sum() == 15 * 250_000


def test_a_clean_file_takes_the_quick_way(look):
    table = pd.DataFrame({"run": range(500), "policy": "a, b", "wait": np.linspace(0.01, 9, 500)})
    with mock.patch("cvreg.io.delimited.TextGrid.rows", side_effect=AssertionError):
        pd.testing.assert_frame_equal(look(table.to_csv(index=False)).table, table)


@settings(max_examples=400)
@given(st.text('ab1052.,;\t\n\n\r "#-%[]é', max_size=60))
def test_any_text_gives_a_table_or_one_line_of_refusal(look, text):
    check_outcome(look, text)


def test_so_does_any_part_of_any_layout(look, fixtures):
    for path in sorted(fixtures.iterdir()):
        data = path.read_bytes()
        for end in range(1, len(data), 37):
            check_outcome(look, data[:end])


def check_outcome(look, content):
    try:
        table, refusal = look(content).table, ""
    except CvregError as error:
        table, refusal = None, str(error)
    assert "\n" not in refusal
    if table is not None:
        assert len(table)
        assert table.columns.is_unique
        assert all(isinstance(name, str) for name in table)
