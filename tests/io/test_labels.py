"""Cells that differ in a file still differ as labels, by whatever way the file is read."""

import gzip
import io
import pickle

import numpy as np
import pandas as pd
import pytest

from cvreg import CvregError
from cvreg.io import inspect
from cvreg.io.reader import labels_of

SEED = 2**60


def as_list(labels):
    return [None if pd.isna(label) else label for label in labels.tolist()]


def table_text(cells):
    return "key,wait\n" + "".join(f"{cell},{at * at % 11}.25\n" for at, cell in enumerate(cells))


def as_workbook(text):
    saved = io.BytesIO()
    pd.read_csv(io.StringIO(text), dtype=str, na_filter=False).to_excel(saved, index=False)
    return saved.getvalue()


SAVERS = {
    "plain": str.encode,
    "packed": lambda text: gzip.compress(text.encode()),
    "cell by cell": lambda text: text.replace("\n", "\n,\n", 2).encode(),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
@pytest.mark.parametrize("copies", [1, 70])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "2", "3"], [1, 2, 3]),
        (["0.50", "2", "2.0"], [0.5, 2, 2]),
        (["01", "02", "NA"], [1, 2, None]),
        (["1.1", "1.10", "1.2"], ["1.1", "1.10", "1.2"]),
        (["007", "7", ""], ["007", "7", None]),
        (["1e3", "1000", "NA"], ["1e3", "1000", None]),
        (["2", "3", "base"], ["2", "3", "base"]),
        (["5", "10", "None"], ["5", "10", "None"]),
        (["base", " base ", "fast\xa0"], ["base", "base", "fast"]),
        ([SEED, SEED + 1, ""], [SEED, SEED + 1, None]),
        ([SEED << 3, (SEED << 3) + 1, ""], [SEED << 3, (SEED << 3) + 1, None]),
        ([SEED**2, SEED**2 + 1, "NA"], [SEED**2, SEED**2 + 1, None]),
        ([SEED, SEED + 1, "0.5"], [str(SEED), str(SEED + 1), "0.5"]),
    ],
)
def test_labels_keep_their_identity(look, save, copies, cells, expected):
    reading = look(save(table_text(np.repeat(np.array(cells, dtype=object), copies))))
    assert as_list(labels_of(reading, "key")) == [
        label for label in expected for _ in range(copies)
    ]


def test_the_table_keeps_labels_that_repeat_but_not_measurements_as_text(look):
    labels = ["1.1"] * 300 + ["1.2"] * 2 + ["1.10"] * 2
    assert look(table_text(labels)).table["key"].tolist() == labels
    assert look(table_text(["2.5", "2.50", "3.1", "0.4"])).table["key"].sum() == 8.5


@pytest.mark.parametrize("first", [SEED, SEED << 3, SEED**2])
def test_the_table_keeps_every_digit_of_a_seed(look, first):
    assert as_list(look(table_text([first + 1, "", first + 3])).table["key"]) == [
        first + 1,
        None,
        first + 3,
    ]


def test_labels_follow_the_rows_that_a_layout_sorts_and_drops(look):
    rows = [(3, "1.2", 0), (1, "1.1", 0), (2, "1.10", 0), (1, "1.1", 1)]
    text = "[run number],version,[step],food\n" + "".join(f"{r},{v},{s},4.5\n" for r, v, s in rows)
    assert labels_of(look(text, rows="runs"), "version").tolist() == ["1.1", "1.10", "1.2"]


def test_labels_of_records_that_a_layout_turns_into_rows(look, fixtures):
    text = (fixtures / "simio_details.csv").read_text()
    reading = look(text.replace("One bay", "1.1").replace("Two bays", "1.10"))
    assert labels_of(reading, "Scenario").tolist() == ["1.1", "1.1", "1.10"]


def test_labels_in_parquet(look):
    seeds = pd.array([SEED, None, SEED + 1], dtype="Int64")
    arrow = pytest.importorskip("pyarrow")
    saved = io.BytesIO()
    stored = arrow.table({"seed": arrow.array(seeds), "policy": ["a", "a ", ""]})
    pytest.importorskip("pyarrow.parquet").write_table(stored, saved)
    reading = look(saved.getvalue())
    assert as_list(labels_of(reading, "seed")) == [SEED, None, SEED + 1]
    assert as_list(labels_of(reading, "policy")) == ["a", "a", None]


def test_a_pickled_reading_still_knows_its_labels(look):
    reading = pickle.loads(pickle.dumps(look(table_text(["1.1", "1.10"]))))
    assert labels_of(reading, "key").tolist() == ["1.1", "1.10"]


def test_labels_of_a_file_read_where_it_lies(tmp_path, monkeypatch):
    monkeypatch.setattr("cvreg.io.delimited.LARGE_BYTES", 0)
    cells, path = [f"2024001.{at}" for at in range(300)], tmp_path / "runs.csv"
    path.write_text(table_text(cells))
    reading = inspect(path)
    assert labels_of(reading, "key").tolist() == cells
    path.write_text(table_text(cells[:9]))
    with pytest.raises(CvregError, match="has changed since it was read"):
        labels_of(reading, "key")
