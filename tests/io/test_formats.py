"""Merged cells and far cells, in every format of workbook."""

import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from cvreg import CvregError
from tests.io import writers

WRITERS = [writers.xlsx, writers.unusual_xlsx, writers.xlsb, writers.xls, writers.ods]
WAITS = [0.5, 1.25, 4.75, 2.25, 9.5]
CELLS = {(2, 1): 7, (5, 1): 8} | {(2 + at, 2): wait for at, wait in enumerate(WAITS)}


@pytest.mark.parametrize("write", WRITERS)
def test_merged_cells_cover_their_rows_and_no_others(look, write):
    reading = look(write(CELLS, [(2, 3, 1), (5, 6, 1)]))
    assert reading.table.fillna(0).to_numpy().T.tolist() == [[7, 7, 0, 8, 8], WAITS]
    assert reading.notes == ()


@pytest.mark.parametrize("write", WRITERS)
def test_a_far_cell_is_named_before_the_sheet_is_loaded(look, write, monkeypatch):
    data = write(CELLS | {(65_000, 250): 1})
    monkeypatch.setattr("python_calamine.CalamineWorkbook", NeverLoads(write))
    with pytest.raises(CvregError, match="reach as far as IQ65001"):
        look(data)


class NeverLoads:
    """A calamine that fails the test where the real one would fill the sheet's rectangle."""

    def __init__(self, write):
        from python_calamine import CalamineWorkbook

        self.real, self.loads_on_opening = CalamineWorkbook, write in (writers.xls, writers.ods)

    def from_filelike(self, file):
        assert not self.loads_on_opening
        book = self.real.from_filelike(file)
        self.sheet_names, self.sheets_metadata = book.sheet_names, book.sheets_metadata
        return self


def test_a_far_cell_without_an_address(look):
    with zipfile.ZipFile(io.BytesIO(writers.xlsx(CELLS))) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    name, far = (
        "xl/worksheets/sheet1.xml",
        b'<row r="900000">' + b"<c><v>1</v></c>" * 99 + b"</row>",
    )
    parts[name] = re.sub(b"(?=</sheetData>)", far, parts[name])
    with pytest.raises(CvregError, match="900000"):
        look(writers.archive(parts))


@pytest.mark.parametrize("write", [writers.xlsx, writers.xlsb])
def test_a_table_that_is_far_as_a_whole_is_read(look, write):
    cells = {(row + 10**6, column + 16_000): value for (row, column), value in CELLS.items()}
    assert look(write(cells)).table.iloc[:, 1].tolist() == WAITS


def test_a_far_cell_spoils_only_its_own_sheet(look):
    book, saved = openpyxl.load_workbook(io.BytesIO(writers.xlsx(CELLS))), io.BytesIO()
    other = book.create_sheet("other")
    other["A1"] = other["ZZ900000"] = 1
    book.save(saved)
    assert len(look(saved.getvalue(), sheet=0).table) == 5


def test_the_index_that_pandas_merges(look):
    index = pd.MultiIndex.from_product([["fifo", "lifo"], [0.5, 0.9], [1, 2]], names=list("abc"))
    table, saved = pd.DataFrame({"wait": [*WAITS, 3.5, 0.25, 6.5]}, index=index), io.BytesIO()
    table.to_excel(saved)
    reading = look(saved.getvalue())
    assert reading.table.to_dict("list") == table.reset_index().to_dict("list")
    assert reading.notes == ()


def test_a_name_merged_over_a_row_of_units_stays_a_name(look):
    cells = {(0, 0): "run", (0, 1): "wait", (1, 1): "min", (2, 0): 1, (2, 1): 0.5}
    assert look(writers.xlsx(cells, [(0, 1, 0)])).table.to_dict("list") == {
        "run": [1],
        "wait": [0.5],
    }


def test_a_merged_result_is_cautioned(look):
    reading = look(writers.xlsx(CELLS | {(2, 3): 3.65}, [(2, 6, 3)]))
    assert "counts it too often" in reading.notes[0]


@pytest.mark.parametrize("write", WRITERS)
def test_a_workbook_cut_short_is_refused(look, write):
    with pytest.raises(CvregError, match="cut short"):
        look(write(CELLS)[:300])
