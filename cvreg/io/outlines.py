"""Where a sheet's cells lie, measured from the file's own bytes before the sheet is loaded.

Calamine fills the whole rectangle around a sheet's cells, at 32 bytes a cell, and ends the
process if it cannot. One stray cell far from the table is enough for that. The same pass finds
the merged cells.
"""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile


class Merge(NamedTuple):
    """Cells of one column that show the value of the top one. All count from 0."""

    top: int
    bottom: int
    column: int


@dataclass
class Outline:
    """The rectangle around a sheet's filled cells, how many those are, and which are merged."""

    filled: int = 0
    rows: Sequence[int] = ()
    columns: Sequence[int] = ()
    merges: list[Merge] = field(default_factory=list)

    @property
    def area(self) -> int:
        return _extent(self.rows) * _extent(self.columns)

    @property
    def corner(self) -> str:
        """The bottom right corner, as a spreadsheet names it."""
        letters, column = "", max(self.columns) + 1
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{max(self.rows) + 1}"


def _extent(places: Sequence[int]) -> int:
    return max(places) - min(places) + 1 if places else 0


# ---- The formats that are zip archives: xlsx, xlsb and ods ----

_FILLED = rb"[^>]*(?<!/)>\s*<(?!/)"
_CELL = re.compile(rb"<(?:\w+:)?c\s(?:[^>]*?\s)??r=[\"']([A-Za-z]+)(\d+)" + _FILLED)
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?:>|\s(?!r=|[^>]*\sr=))")
_ROW = re.compile(rb"<(?:\w+:)?row\b([^>]*)>")
_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+)(\d+):[A-Z]+(\d+)")
# Record types of [MS-XLSB], section 2.3.2.
_ROW_HEADER, _XLSB_VALUES, _XLSB_SHEET, _XLSB_MERGE = 0, range(2, 12), 156, 176


def zipped_outlines(archive: ZipFile) -> list[Outline] | None:
    """One for each sheet, in the workbook's order; None if the archive is no workbook."""
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def read(name: str) -> bytes:
        return archive.read(parts[name.lower()]) if name.lower() in parts else b""

    if book := read("xl/workbook.xml"):
        sheets = (tag for tag in ElementTree.fromstring(book).iter() if tag.tag.endswith("sheet"))
        links = [tag.get(key, "") for tag in sheets for key in tag.attrib if key.endswith("}id")]
        return [_xlsx_outline(read(path)) for path in _paths(links, "xml", read)]
    if book := read("xl/workbook.bin"):
        links = [_wide_text(body, 8) for kind, body in _xlsb_records(book) if kind == _XLSB_SHEET]
        return [_xlsb_outline(read(path)) for path in _paths(links, "bin", read)]
    return _OpenDocument().outlines(read("content.xml")) if "content.xml" in parts else None


def _paths(links: list[str], extension: str, read: Callable[[str], bytes]) -> list[str]:
    relations = ElementTree.fromstring(read(f"xl/_rels/workbook.{extension}.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    return ["xl/" + targets[link].lstrip("/").removeprefix("xl/") for link in links]


def _column_number(letters: bytes) -> int:
    return reduce(lambda total, code: 26 * total + code - 64, letters.upper(), 0) - 1


def _xlsx_outline(sheet: bytes) -> Outline:
    letters, rows, filled = set(), set(), 0
    for cell in _CELL.finditer(sheet):
        letters.add(cell[1])
        rows.add(cell[2])
        filled += 1
    outline = Outline(filled, [int(row) - 1 for row in rows], list(map(_column_number, letters)))
    if _UNPLACED_CELL.search(sheet):
        _add_unplaced(outline, sheet)
    for column, top, bottom in _MERGE.findall(sheet) if b"mergeCell" in sheet else []:
        outline.merges.append(Merge(int(top) - 1, int(bottom) - 1, _column_number(column)))
    return outline


def _add_unplaced(outline: Outline, sheet: bytes) -> None:
    """A cell or row without an address follows the one before it."""
    pieces, row, rows, widest = _ROW.split(sheet), -1, [], 0
    for attributes, cells in zip(pieces[1::2], pieces[2::2], strict=True):
        address = re.search(rb"\br=[\"'](\d+)", attributes)
        row = int(address[1]) - 1 if address else row + 1
        if count := len(_UNPLACED_CELL.findall(cells)):
            rows.append(row)
            widest, outline.filled = max(widest, count), outline.filled + count
    outline.rows = [*outline.rows, *rows]
    outline.columns = [0, max(outline.columns, default=-1) + widest]


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _seven_bit_number(data, at)
        size, at = _seven_bit_number(data, at)
        yield kind, data[at : at + size]
        at += size


def _seven_bit_number(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes, whose high bits say that another follows; and its end."""
    value = 0
    for place in range(4):
        value |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            break
    return value, at + place + 1


def _wide_text(body: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + 2 * length].decode("utf-16-le")


def _xlsb_outline(sheet: bytes) -> Outline:
    rows, columns, merges, row, filled = set(), set(), [], 0, 0
    for kind, body in _xlsb_records(sheet):
        if kind == _ROW_HEADER:
            row = int.from_bytes(body[:4], "little")
        elif kind in _XLSB_VALUES:
            rows.add(row)
            columns.add(int.from_bytes(body[:4], "little"))
            filled += 1
        elif kind == _XLSB_MERGE:
            merges.append(Merge(*struct.unpack_from("<3I", body)))
    return Outline(filled, list(rows), list(columns), merges)


class _OpenDocument:
    """Follows the rows and cells of an ods file, each of which may stand for many alike."""

    def __init__(self) -> None:
        self.found: list[Outline] = []
        self.rows = self.columns = range(0)  # those of the latest row and cell

    def outlines(self, content: bytes) -> list[Outline]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.Parse(content, True)
        return self.found

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.found.append(Outline())
            self.rows = range(0)
        elif tag == "table:table-row":
            count = int(attributes.get("table:number-rows-repeated", 1))
            self.rows, self.columns = range(self.rows.stop, self.rows.stop + count), range(0)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            count = int(attributes.get("table:number-columns-repeated", 1))
            self.columns = range(self.columns.stop, self.columns.stop + count)
            if any(key.startswith(("office:", "table:formula")) for key in attributes):
                self._fill(int(attributes.get("table:number-rows-spanned", 1)))

    def _fill(self, height: int) -> None:
        outline, top = self.found[-1], self.rows.start
        outline.filled += 1  # repeats do not count, or a few bytes could excuse any size
        outline.rows = [min(outline.rows, default=top), self.rows.stop - 1]
        columns = [*outline.columns, self.columns.start, self.columns.stop - 1]
        outline.columns = [min(columns), max(columns)]
        if height > 1:
            outline.merges.append(Merge(top, top + height - 1, self.columns.start))


# ---- xls, a stream of records in a compound file ----
#
# The container is described in [MS-CFB], and the records in [MS-XLS], section 2.3.

_LAST_SECTOR, _HEADER_BYTES, _ENTRY_BYTES = 0xFFFFFFFA, 512, 128
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64
_BEGIN, _END, _PASSWORD, _SHEET, _MERGED_CELLS, _NUMBERS = 0x809, 0x0A, 0x2F, 0x85, 0xE5, 0xBD
_VALUES = {0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _NUMBERS}


def xls_outlines(data: bytes) -> list[Outline]:
    """One for each sheet, in the workbook's order."""
    stream, starts = _workbook_stream(data), []
    for kind, body in _xls_records(stream, 0):
        if kind == _PASSWORD:
            raise ValueError("The records are encrypted.")
        if kind == _SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
    return [_xls_outline(stream, start) for start in starts]


def _xls_outline(stream: bytes, start: int) -> Outline:
    columns: set[int] = set()
    rows, merges, filled = set(), [], 0
    for kind, body in _xls_records(stream, start):
        if kind in _VALUES:
            row, column = struct.unpack_from("<2H", body)
            count = (len(body) - 6) // 6 if kind == _NUMBERS else 1
            rows.add(row)
            columns.update((column, column + count - 1))
            filled += count
        elif kind == _MERGED_CELLS:
            merges += [Merge(*edges[:3]) for edges in struct.iter_unpack("<4H", body[2:])]
    return Outline(filled, list(rows), list(columns), merges)


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the part that begins at `at`, without those of the charts inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<2H", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth == 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory_start, _, _, small_links_start = struct.unpack_from("<4I", data, 48)
    sectors = data[size:]
    links = _links(data, sectors, size)
    directory = _chain(sectors, size, links, directory_start)
    entries = [directory[at : at + _ENTRY_BYTES] for at in range(0, len(directory), _ENTRY_BYTES)]
    streams = {
        entry[:64].decode("utf-16-le", "replace").partition("\0")[0].lower(): entry
        for entry in reversed(entries)
    }
    start, length = struct.unpack_from("<2I", streams.get("workbook") or streams["book"], 116)
    if length >= _SMALL_STREAM:
        return _chain(sectors, size, links, start)
    small_sectors = _chain(sectors, size, links, struct.unpack_from("<I", entries[0], 116)[0])
    small_links = _numbers(_chain(sectors, size, links, small_links_start))
    return _chain(small_sectors, _SMALL_SECTOR, small_links, start)


def _links(data: bytes, sectors: bytes, size: int) -> Sequence[int]:
    """For each sector, the next of its stream. The header lists where most of this table is."""
    places, more = list(_numbers(data[76:_HEADER_BYTES])), _numbers(data[68:72])[0]
    while more < _LAST_SECTOR and len(places) * size < len(data):
        *further, more = _numbers(sectors[more * size : (more + 1) * size])
        places += further
    return _numbers(b"".join(sectors[at * size : (at + 1) * size] for at in places))


def _numbers(data: bytes) -> Sequence[int]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)


def _chain(sectors: bytes, size: int, links: Sequence[int], at: int) -> bytes:
    pieces: list[bytes] = []
    while at < _LAST_SECTOR and len(pieces) * size < len(sectors):  # a damaged chain may loop
        pieces.append(sectors[at * size : (at + 1) * size])
        at = links[at]
    return b"".join(pieces)
