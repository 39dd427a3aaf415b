"""Durations, as sheets store them and as programs write them."""

import io
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvreg.io.reader import labels_of
from tests.samples import fit

HOURS = [0.5, 13.25, 30.75, 24, 0, 100.125]


def sheet(hours, number_format, numbered=True, last=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    rows = [["run", "stay"], *([run, stay / 24] for run, stay in enumerate(hours, 1))]
    for row in rows + ([last] if last else []):
        book.active.append(row if numbered else row[1:])
        book.active.cell(book.active.max_row, 1 + numbered).number_format = number_format
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "[mm]:ss", "h:mm:ss", "mm:ss.0", "h:mm"])
def test_a_sheet_gives_the_whole_length_whatever_it_shows(look, number_format, numbered):
    table = look(sheet(HOURS, number_format, numbered)).table
    assert table["stay"].dt.total_seconds().tolist() == [3600 * hours for hours in HOURS]
    assert fit("stay ~ 1", table).estimate == pytest.approx(3600 * np.mean(HOURS))


def test_the_average_under_durations_is_no_run(look):
    reading = look(sheet(HOURS, "[h]:mm:ss", last=["Average", np.mean(HOURS) / 24]))
    assert len(reading.table) == len(HOURS)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=4), st.booleans())
def test_what_python_and_pandas_write(look, milliseconds, by_pandas):
    lengths = [timedelta(milliseconds=count) for count in milliseconds]
    cells = lengths if by_pandas else list(map(str, lengths))
    written = pd.DataFrame({"run": range(len(cells)), "stay": cells}).to_csv(index=False)
    assert look(written, summary_rows="keep").table["stay"].tolist() == lengths


def test_blanks_strays_and_two_fields(look):
    text = "run,a,b,c\n1,1:30:00,1:30:00,1:30\n2,NA,failed,2:15\n3,,26:00:00,0:45\n"
    reading = look(text)
    assert reading.table["a"].isna().tolist() == [False, True, True]
    assert reading.table["c"].tolist() == ["1:30", "2:15", "0:45"]  # hours, or minutes?
    assert any('na_values="failed"' in fact for fact in reading.detected)
    assert look(text, na_values="failed").table["b"][2] == timedelta(hours=26)


def test_times_of_day_still_label_groups(look):
    reading = look("shift,wait\n06:00:00,1.5\n14:00:00,2.5\n06:00:00,3.5\n")
    assert labels_of(reading, "shift").tolist() == ["06:00:00", "14:00:00", "06:00:00"]
