import csv
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from cvreg import CvregError

ROWS = [["run", "wait"], [1, 1.234], [2, 2.345], [3, 7.125]]
EXPECTED = {"run": [1, 2, 3], "wait": [1.234, 2.345, 7.125]}


def workbook(far_cell=None, **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if far_cell:
            sheet[far_cell] = 1
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Bank model"], [], *ROWS, [], ["Checked on Monday"]],
        [["Seed", 42], ["Hours", 8], [], *ROWS],
        [[], *([None, *row] for row in ROWS)],
        [[str(cell) for cell in row] for row in ROWS],
        [[f"{run},{wait}"] for run, wait in ROWS],
    ],
)
def test_forms_of_one_sheet(look, rows):
    reading = look(workbook(runs=rows))
    assert reading.table.to_dict("list") == EXPECTED
    assert reading.notes == ()


def test_stored_numbers_keep_their_point_beside_text_with_decimal_commas(look):
    table = look(workbook(runs=[["a", "b"], [1.234, "0,5"], [2.345, "1.200,5"]])).table
    assert table.to_dict("list") == {"a": [1.234, 2.345], "b": [0.5, 1200.5]}


def test_other_sheets_with_data_are_cautioned(look):
    data = workbook(cover=[["Seed", 42]], base=ROWS, Faster=[["x"], [5], [6]])
    reading = look(data)
    assert reading.table.to_dict("list") == EXPECTED
    assert reading.notes == (
        "Read the sheet 'base', but there are also data in 'Faster'. "
        'Choose with sheet="Faster" (--sheet Faster).',
    )
    for sheet in ("Faster", "faster", 2, "2"):
        chosen = look(data, sheet=sheet)
        assert (chosen.table["x"].tolist(), chosen.notes) == ([5, 6], ())
    with pytest.raises(CvregError, match="Did you mean 'base'"):
        look(data, sheet="bse")


def test_a_sheets_rows_are_numbered_as_on_screen(look):
    data = workbook(runs=[[], [9, 9], *ROWS, [9, 9]])
    assert look(data, header=3, skip_lines=[7]).table.to_dict("list") == EXPECTED


def test_an_average_under_the_runs(look):
    reading = look(workbook(runs=[*ROWS, [], [None, 3.568]]))
    assert reading.table.to_dict("list") == EXPECTED
    assert "summary row" in reading.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "arena.csv",
        "netlogo_table.csv",
        "netlogo_spreadsheet.csv",
        "jaamsim.dat",
        "jaamsim.log",
        "arena_observations.txt",
    ],
)
def test_layouts_survive_being_saved_as_a_workbook(look, fixtures, name):
    text = (fixtures / name).read_text()
    rows = csv.reader(text.splitlines(), delimiter="\t" if "\t" in text else ",")
    stored = [[float(c) if c.replace(".", "", 1).isdecimal() else c for c in row] for row in rows]
    found = look(workbook(runs=stored)).table
    pd.testing.assert_frame_equal(found, look(text).table, check_dtype=False)


def test_unreadable_workbooks(look):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("runs.csv", "a\n1\n")
    for data, message in [
        (workbook(runs=ROWS)[:-200], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (workbook(runs=[]), "is empty"),
        (workbook(runs=ROWS, far_cell="XFD1048576"), "reach as far as XFD1048576"),
        (archive.getvalue(), "zip archive"),
    ]:
        with pytest.raises(CvregError, match=message):
            look(data)
