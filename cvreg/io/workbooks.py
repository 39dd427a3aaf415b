"""A workbook's sheets as grids, opened so that no sheet can exhaust the memory.

`Book` hides the format, and `sheet_grid` chooses the sheet. A cell that is merged down a column
shows one value beside several rows, so each of those rows gets it.
"""

import io
import struct
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from typing import Any
from xml.parsers.expat import ExpatError

from cvreg.errors import CvregError, counted, listing, suggest
from cvreg.io import limits
from cvreg.io.cells import LARGEST_EXACT, is_number
from cvreg.io.delimited import TextGrid, is_delimited
from cvreg.io.findings import Findings, argument
from cvreg.io.grid import HEAD_ROWS, Grid, Row, RowGrid
from cvreg.io.options import Options
from cvreg.io.outlines import Merge, Outline, xls_outlines, zipped_outlines

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _COMPOUND)
# A sheet stores a duration as a number of days. Formatted as h:mm:ss, without the brackets, one of
# a day or more comes back as a date just after the start of the calendar.
_DAY_ZERO, _END_OF_DURATIONS = datetime(1899, 12, 31), datetime(1900, 3, 1)
_DAMAGED = "The workbook is cut short, damaged or locked by a password. Save it again as .xlsx."
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, ExpatError, SyntaxError, EOFError)


class Book:
    """The sheets of a workbook of any format, by name."""

    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        with _refusing_damage():
            outlines, loads_all = _outlines(data)
            if loads_all:
                _check_span(outlines, "a sheet")
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names: list[str] = self._book.sheet_names
        self._outlines = dict(zip(self.names, outlines, strict=False))
        sheets = self._book.sheets_metadata
        sheets.sort(key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
        self.worksheets = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]

    def rows(self, name: str, most: int | None = None) -> tuple[list[Row], int]:
        """The sheet's rows that are not empty, and how many columns lie to their left."""
        _check_span([self._outlines.get(name, Outline())], f"the sheet {name!r}")
        with _refusing_damage():
            sheet = self._book.get_sheet_by_name(name)
            cells = sheet.to_python(nrows=most)
        top, left = sheet.start or (0, 0)
        rows = (
            Row(line, list(map(_plain, row)))
            for line, row in enumerate(cells, start=top + 1)
            if row.count("") < len(row)
        )
        return [row for row in rows if row.cells.count("") < len(row.cells)], left

    def merges(self, name: str) -> list[Merge]:
        """The sheet's merged cells that span several rows."""
        merges = self._outlines.get(name, Outline()).merges
        return [merge for merge in merges if merge.bottom > merge.top]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except CvregError:
        raise
    except (CalamineError, *_DAMAGE, OSError, RuntimeError, LookupError, ValueError) as error:
        raise CvregError(_DAMAGED) from error


def _outlines(data: bytes) -> tuple[list[Outline], bool]:
    """The outline of each sheet, and whether calamine loads all sheets on opening the file."""
    if data.startswith(_COMPOUND):
        return xls_outlines(data), True
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_size(sum(part.file_size for part in archive.infolist()), packed=len(data))
        if (outlines := zipped_outlines(archive)) is None:
            raise CvregError(
                "The file is a zip archive, not a workbook. Unpack it, and read a file from it."
            )
        return outlines, "content.xml" in archive.namelist()


def _check_span(outlines: list[Outline], where: str) -> None:
    area, filled = sum(sheet.area for sheet in outlines), sum(sheet.filled for sheet in outlines)
    if area > limits.most_cells(filled):
        corner = max(outlines, key=lambda sheet: sheet.area).corner
        raise CvregError(
            f"The cells of {where} reach as far as {corner}, and the {area:,} up to there are too "
            "many to load. Delete stray cells far from the table, or save the table as CSV."
        )


def _plain(cell: Any) -> str | float:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < LARGEST_EXACT else cell
    if isinstance(cell, date):
        moment = datetime.fromisoformat(cell.isoformat())
        cell = moment - _DAY_ZERO if _DAY_ZERO <= moment < _END_OF_DURATIONS else cell
    if isinstance(cell, timedelta):
        minutes, rest = divmod(abs(cell), timedelta(minutes=1))
        sign, fraction = "-" * (cell.days < 0), f".{rest.microseconds:06}" * bool(rest.microseconds)
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}{fraction}"
    return cell if type(cell) is int else str(cell).strip()


# ---- One sheet as a grid ----

_FEWEST_DATA_ROWS = 3


class SheetGrid(RowGrid):
    """The cells of a sheet. Those stored as numbers stay numbers, whatever the locale."""

    def __init__(self, book: Book, name: str, options: Options, findings: Findings) -> None:
        rows, left = book.rows(name)
        rows, margin = _without_margin(rows, options.skip_lines)
        super().__init__(rows, options, findings)
        if self.head and (merges := book.merges(name)):
            # Names merged over two rows stay as they are, or a row of units would pass for names.
            merges = [
                merge._replace(column=merge.column - left - margin)
                for merge in merges
                if merge.top + 1 >= self.header.start
            ]
            fill_down(self._rows, merges, findings)
            self._read_head()


def sheet_grid(
    book: Book, options: Options, findings: Findings, joined: Callable[[list[str]], list[str]]
) -> Grid:
    """The sheet that the caller named, or else the first that holds data.

    Given the names of the sheets, `joined` returns any that a layout reads as one table.
    """
    if options.sheet is None and (names := _sheets_to_join(book, joined)):
        grids = (SheetGrid(book, name, options, findings) for name in names)
        if filled := [grid for grid in grids if grid.head]:
            findings.detected.append(f"sheets: {listing(names)}")
            if others := [name for name in book.worksheets if name not in names]:
                findings.skipped.append(f"other sheets: {listing(others)}")
            filled[0].more_sheets = list(filled[1:])
            return filled[0]
    sheet = options.sheet
    name = _default_sheet(book, findings) if sheet is None else _named_sheet(book, sheet)
    findings.detected.append(f"sheet: {name!r}")
    grid = SheetGrid(book, name, options, findings)
    if not grid.head:
        raise CvregError(f"The sheet {name!r} is empty. Choose another with sheet= (--sheet).")
    if len(grid.head[0].cells) == 1 and is_delimited([row.cells[0] for row in grid.head]):
        findings.detected.append("cells: whole lines of text, all in one column")
        return TextGrid("\n".join(grid.lines()).encode(), options, findings)
    return grid


def _sheets_to_join(book: Book, joined: Callable[[list[str]], list[str]]) -> list[str]:
    """A cover sheet does not hide a layout's sheets, but a sheet of the user's own data does."""
    names = book.worksheets
    for start in range(len(names)):
        if found := joined(names[start:]):
            counts = (_numeric_rows(book.rows(name, HEAD_ROWS)[0]) for name in names[:start])
            return found if max(counts, default=0) < _FEWEST_DATA_ROWS else []
    return []


def _named_sheet(book: Book, sheet: str | int) -> str:
    names = book.names
    if isinstance(sheet, str):
        alike = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        if alike:
            return sheet if sheet in names else alike[0]
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise CvregError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")


def _default_sheet(book: Book, findings: Findings) -> str:
    if not (names := book.worksheets):
        raise CvregError("The workbook has no sheet of cells. Export the results again.")
    if len(names) == 1:
        return names[0]
    counts = {name: _numeric_rows(book.rows(name, HEAD_ROWS)[0]) for name in names}
    # A cover sheet may hold a number or two, such as a seed.
    chosen = max(names, key=lambda name: min(counts[name], _FEWEST_DATA_ROWS))
    others = [name for name in names if name != chosen]
    findings.skipped.append(f"other sheets: {listing(others)}")
    if filled := [name for name in others if counts[name] > 1]:
        findings.note(
            f"Read the sheet {chosen!r}, but there are also data in {listing(filled)}. "
            f"Choose with {argument('sheet', filled[0])}."
        )
    return chosen


def _numeric_rows(rows: list[Row]) -> int:
    return sum(any(is_number(str(cell)) for cell in row.cells) for row in rows)


def _without_margin(rows: list[Row], skipped: frozenset[int]) -> tuple[list[Row], int]:
    """The rows that are not `skipped`, less the empty columns to their left; and how many."""
    rows = [row for row in rows if row.line not in skipped]
    starts = (next(at for at, cell in enumerate(row.cells) if cell != "") for row in rows)
    margin = min(starts, default=0)
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows, margin


def fill_down(rows: list[Row], merges: list[Merge], findings: Findings) -> None:
    """Give each row the value of the merged cell that covers it."""
    lines, filled = [row.line for row in rows], []
    for merge in merges:
        covered = rows[bisect_left(lines, merge.top + 1) : bisect_right(lines, merge.bottom + 1)]
        inside = len(covered) > 1 and 0 <= merge.column < len(covered[0].cells)
        if inside and covered[0].line == merge.top + 1:
            value = covered[0].cells[merge.column]
            for row in covered[1:]:
                row.cells[merge.column] = value
            filled.append((merge, value))
    if filled:
        findings.detected.append(f"{counted(len(filled), 'merged cell')}, filled down")
    # Settings stand to the left of the results. A merged result would be counted once a row.
    columns = {merge.column for merge, _ in filled}
    for merge, value in filled:
        if isinstance(value, float) and not columns.issuperset(range(merge.column)):
            findings.note(
                f"A merged cell gave its {value:g} to rows {merge.top + 1} to {merge.bottom + 1}. "
                "If that is one result, and no setting, a fit of its column counts it too often."
            )
            return
