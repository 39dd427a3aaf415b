"""The least that makes a workbook of each format, given numbers by (row, column) from 0.

A merge is (top, bottom, column).
"""

import io
import re
import struct
import zipfile

import openpyxl


def archive(parts):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return saved.getvalue()


def xlsx(cells, merges=()):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for (row, column), value in cells.items():
        book.active.cell(row + 1, column + 1, value)
    for top, bottom, column in merges:
        book.active.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    book.save(saved)
    return saved.getvalue()


def unusual_xlsx(cells, merges=()):
    """With the sheet under another path, and each cell's address after its other attributes."""
    with zipfile.ZipFile(io.BytesIO(xlsx(cells, merges))) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    sheet = parts.pop("xl/worksheets/sheet1.xml")
    parts["xl/worksheets/a/b.xml"] = re.sub(rb'<c (r="\w+") ([^>/]+)', rb"<c \2 \1", sheet)
    links = "xl/_rels/workbook.xml.rels"
    return archive(parts | {links: parts[links].replace(b"sheet1.xml", b"a/b.xml")})


def ods(cells, merges=()):
    heights = {(top, column): bottom - top + 1 for top, bottom, column in merges}
    body, next_row = "", 0
    for row in sorted({row for row, _ in cells}):
        if row > next_row:
            body += f'<table:table-row table:number-rows-repeated="{row - next_row}">'
            body += "<table:table-cell/></table:table-row>"
        body, next_row, next_column = body + "<table:table-row>", row + 1, 0
        for column in sorted(column for at, column in cells if at == row):
            if column > next_column:
                body += (
                    f'<table:table-cell table:number-columns-repeated="{column - next_column}"/>'
                )
            body += (
                f'<table:table-cell office:value-type="float" office:value="{cells[row, column]}"'
            )
            body += f' table:number-rows-spanned="{heights.get((row, column), 1)}"/>'
            next_column = column + 1
        body += "</table:table-row>"
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f'<document><table:table table:name="S">{body}</table:table></document>',
        }
    )


def xlsb(cells, merges=()):
    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(body)])
            + body
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (row, column), value in sorted(cells.items()):
        sheet += record(0, struct.pack("<I13x", row))
        sheet += record(5, struct.pack("<I4xd", column, value))
    sheet += record(146)
    sheet += b"".join(record(176, struct.pack("<4I", *merge, merge[2])) for merge in merges)
    book = record(156, bytes(8) + text("r") + text("S")) + record(144) + record(132)
    links = '<Relationships><Relationship Id="r" Target="worksheets/s.bin"/></Relationships>'
    parts = {"workbook.bin": book, "_rels/workbook.bin.rels": links, "worksheets/s.bin": sheet}
    return archive({f"xl/{name}": content for name, content in parts.items()})


def xls(cells, merges=()):
    def record(kind, body=b""):
        return struct.pack("<2H", kind, len(body)) + body

    def part(kind, body):
        return record(0x809, struct.pack("<2H12x", 0x600, kind)) + body + record(0x0A)

    sheet = b"".join(
        record(0x203, struct.pack("<2H2xd", *place, value))
        for place, value in sorted(cells.items())
    )
    sheet += b"".join(record(0xE5, struct.pack("<5H", 1, *merge, merge[2])) for merge in merges)
    stream = part(5, record(0x85, struct.pack("<I2x2Bc", 37, 1, 0, b"S"))) + part(16, sheet)
    return compound_file(stream.ljust(4096, b"\0"))


def compound_file(stream):
    """Sector 0 links the sectors, sector 1 is the directory, and the next eight are the stream."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def entry(name, kind, child, start, size):
        name = (name + "\0").encode("utf-16-le")
        return struct.pack(
            "<64sHBB3I36xIQ", name, len(name), kind, 1, free, free, child, start, size
        )

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10I", 0, 1, 1, 0, 4096, end, 0, end, 0, 0)
    links = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end)
    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, len(stream))
    return header.ljust(512, b"\xff") + links.ljust(512, b"\xff") + directory + bytes(256) + stream
