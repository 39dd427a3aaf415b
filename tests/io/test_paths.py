"""Neither the way through a file nor its length changes what its cells become."""

import io
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvreg import CvregError
from cvreg.io import inspect
from cvreg.io.reader import labels_of

USUAL = {
    "measured": lambda row: f"{row * 37 % 101}.{row % 7}5",
    "precise": lambda row: repr(1e-4 / (row + 3)),
    "counted": lambda row: str(row * 53 % 997),
    "setting": lambda row: ["1.1", "1.2", "7"][row % 3],
    "servers": lambda row: str(1 + row // 50),
    "seed": lambda row: str(2**61 + row),
    "policy": lambda row: ["fifo", "lifo"][row % 2],
    "flag": lambda row: ["TRUE", "false"][row % 2],
    "date": lambda row: f"2024-03-01T{row // 60:02}:{row % 60:02}:00",
    "nothing": lambda row: "None",
}
ODD = [
    *["", " ", "NA", "NA ", "None", "nan", "-", "inf", "-Infinity", "True", "fifo ", " fifo"],
    *[
        "fifo\xa0",
        "1.10",
        "007",
        "+7",
        "7.",
        "7.0",
        "1e3",
        " 7",
        "7 ",
        "-0",
        "1.234",
        "1_0",
        "0x1F",
    ],
    *['"7"', '" 7 "', '"0,5"', '"1,234"', "50%", "1.5000000001", "０", "1e400", "2024-03-01"],
    *[str(2**53 + 1), str(2**63 + 1), str(-(2**63) - 1), str(2**70)],
]


@st.composite
def files(draw):
    size = draw(st.sampled_from([4, 30, 260]))
    kinds = draw(st.lists(st.sampled_from(list(USUAL)), min_size=1, max_size=3))
    rows = [[USUAL[kind](row) for kind in ["measured", *kinds]] for row in range(size)]
    place = st.tuples(st.sampled_from([1, size // 2, size - 2]), st.integers(0, len(kinds)))
    for (row, column), cell in draw(st.lists(st.tuples(place, st.sampled_from(ODD)), max_size=3)):
        rows[row][column] = rows[row + 1][column] = cell
    delimiter = draw(st.sampled_from(",;\t"))
    text = "".join(delimiter.join(row) + "\n" for row in [list("abcd")[: len(rows[0])], *rows])
    return text.replace(".", ",") if delimiter == ";" and draw(st.booleans()) else text


def outcome(source):
    try:
        reading = inspect(source)
    except CvregError as error:
        return [], str(error)
    labels = pd.DataFrame({name: labels_of(reading, name) for name in reading.table})
    return [reading.table, labels], reading.notes


@settings(max_examples=100)
@given(files())
def test_every_way_gives_the_same_table_labels_and_notes(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "ways.csv"
    path.write_bytes(text.encode())
    with mock.patch("cvreg.io.delimited.regular_frame", return_value=None):
        expected, notes = outcome(io.StringIO(text))
    with mock.patch("cvreg.io.delimited.LARGE_BYTES", 0):
        in_place = outcome(path)
    for tables, found in (outcome(io.StringIO(text)), in_place):
        assert found == notes
        for table, other in zip(tables, expected, strict=True):
            pd.testing.assert_frame_equal(table, other, check_exact=True)


@pytest.mark.parametrize(
    ("usual", "odd"),
    [("fifo", "fifo "), ("fifo", "007"), ("None", "fifo"), ("7", "007"), ("TRUE", ""), ("1", "b")],
)
def test_a_longer_file_gives_the_same_labels(look, usual, odd):
    def labels(length):
        cells = [usual] * length + [odd] * 2 + [usual] * length
        text = "key,wait\n" + "".join(f"{cell},{at % 7}.25\n" for at, cell in enumerate(cells))
        return labels_of(look(text), "key").iloc[length - 1 : length + 3].tolist()

    assert repr(labels(2)) == repr(labels(400))


@pytest.mark.parametrize("size", [5, 400])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f+01:00"])
@pytest.mark.parametrize("gap", ["", ",\n"], ids=["quick", "cell by cell"])
def test_iso_dates_come_back_as_written(look, size, form, gap):
    dates = pd.date_range("2024-02-27", periods=size, freq="25h").strftime(form).tolist()
    text = "at,queue\n" + "".join(f"{date},{at % 3}\n" for at, date in enumerate(dates))
    assert look(text + gap).table["at"].tolist() == dates
