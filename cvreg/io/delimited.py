"""A text file as a grid: its delimiter, its comments and its quotation marks.

Lines that are left out are blanked, never removed, so that every message can give the number
that an editor shows.
"""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import NoReturn

import pandas as pd

from cvreg.errors import CvregError, counted
from cvreg.io import limits
from cvreg.io.cells import is_number, is_word
from cvreg.io.findings import Findings, excerpt
from cvreg.io.grid import HEAD_ROWS, WHOLE_LINES, Grid, Row
from cvreg.io.options import Options
from cvreg.io.parsing import BLOCK, Body, regular_frame
from cvreg.io.source import Source, as_utf8

# The head stops early in a very wide file, but never before it has passed a usual preamble.
_HEAD_BYTES, _HEAD_LEAST_ROWS = 2**17, 25
# Spreadsheet errors such as #N/A and #DIV/0! are cells, and so is a column named #.
_COMMENT = rb"(?:#(?!N/?A\b|[A-Z/0]+[!?]|#*[,;\t][^,;\s])|```)"
_SPACED_COMMENT = rb"(?:#\s|```)"
_DECLARED = re.compile(rb'"?sep=(.)"?\r?\n', re.IGNORECASE)
_END = "\x1e\x1bend"


class _InMemory:
    def __init__(self, data: bytes, offset: int) -> None:
        self.data, self.offset, self.size = data, offset, len(data) - offset

    def stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.data)
        stream.seek(self.offset)
        return stream

    def blocks(self) -> Iterator[bytes]:
        return iter(partial(self.stream().read, BLOCK), b"")

    def for_pandas(self) -> tuple[io.BytesIO, int]:
        return self.stream(), 0


class TextGrid(Grid):
    """Delimited text, given in UTF-8."""

    def __init__(self, data: bytes, options: Options, findings: Findings) -> None:
        super().__init__(options, findings)
        limits.check_lines(data)
        self._data = _without(data, options.skip_lines)
        self._comment = _COMMENT
        declared = self._take_declaration()
        self._lines = self._first_lines()
        if self._hashes_are_labels():
            self._comment = _SPACED_COMMENT
        given = options.delimiter or declared
        self._unwrap()
        self.delimiter: str = given or guess_delimiter(self._sample(), options.decimal)
        self._read_head()

    def _take_declaration(self) -> str | None:
        """The delimiter on a first line such as ``sep=;``, which is there for Excel."""
        if not (declared := _DECLARED.match(self._data)):
            return None
        self._data = b"\n" + self._data[declared.end() :]
        self.findings.skipped.append("line 1, which declares the delimiter")
        return declared[1].decode()

    def _first_lines(self) -> list[bytes]:
        lines, size, count = [], 0, 0
        asked = self.options.header if isinstance(self.options.header, int) else 0
        for line in io.BytesIO(self._data):
            lines.append(line)
            if len(lines) > asked and line.strip() and not line.startswith((b"# ", b"##")):
                size, count = size + len(line), count + 1
            wide = size > _HEAD_BYTES and count >= _HEAD_LEAST_ROWS
            if wide or count >= HEAD_ROWS or len(lines) > asked + limits.MAX_PREAMBLE_LINES:
                break
        return lines

    def _is_comment(self, line: bytes) -> bool:
        return line.startswith((b"#", b"`")) and bool(re.match(self._comment, line))

    def _hashes_are_labels(self) -> bool:
        """Whether the rows themselves start with a hash, as in ``#1``."""
        hashed = [bool(re.match(rb"#\w", line)) for line in self._lines if line.strip()]
        return 2 * sum(hashed) > len(hashed) and all(hashed[-2:])

    def _sample(self) -> list[str]:
        return [
            line.decode().replace("\r", "")
            for line in self._lines
            if line.strip() and not self._is_comment(line)
        ]

    def _unwrap(self) -> None:
        if outer := wrapper(self._sample()):
            rows = split(self.lines(), outer)
            self._data = "".join(f"{cells[0] if cells else ''}\n" for _, cells in rows).encode()
            self._lines = self._first_lines()
            self.findings.detected.append("quoting: each whole line, as a spreadsheet re-saves it")

    def _read_head(self) -> None:
        lines = [line.decode().replace("\r", "") for line in self._lines]
        for index, line in enumerate(self._lines):
            if self._is_comment(line):
                self.comments.append(Row(index + 1, self._cells(lines[index].lstrip("#` "))))
                lines[index] = "\n"
        rows = split(lines, self.delimiter)
        self.head = [Row(index + 1, cells) for index, cells in rows if any(cells)]
        if not self.head:
            raise CvregError(
                f"The file has no rows in its first {counted(len(lines), 'line')}, only comments "
                "or empty cells. Export it again."
            )

    def _cells(self, line: str) -> list[str]:
        return next(split([line], self.delimiter))[1]

    def lines(self) -> list[str]:
        return [line.decode() for line in self._data.splitlines()]

    def starts_quoted(self, line: int) -> bool:
        return self._lines[line - 1].lstrip().startswith(b'"')

    def rows(self, start: int = 1) -> Iterator[Row]:
        body = self._without_comments(start)
        # An open quotation mark swallows the rest of the file, and so this last line too.
        lines = chain(io.TextIOWrapper(body.stream(), encoding="utf-8"), [_END])
        quoted = body.data.find(b'"', body.offset) >= 0
        for index, cells in split(lines, self.delimiter):
            if len(cells) == 1 and cells[0] == _END.strip():
                return
            if quoted and "\n" in "".join(cells):
                self._check_quotes(start + index, cells)
            if any(cells):
                yield Row(start + index, cells)
        raise _open_quote(start + index, self.options)

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        """Refuse a cell of several lines if those look like rows that a stray quote ate."""
        for cell in cells:
            inner = [part.split(self.delimiter) for part in cell.splitlines()[1:]]
            eaten = any(len(part) >= len(cells) and any(map(is_number, part)) for part in inner)
            if cell.endswith(_END) or (eaten and self.delimiter != " "):
                raise _open_quote(line, self.options)

    def frame(self, start: int, width: int) -> pd.DataFrame:
        limits.check_columns(width)
        name = NAMES.get(self.delimiter, repr(self.delimiter))
        if self.delimiter != WHOLE_LINES:
            self.findings.detected.append(f"delimiter: {name}")
        if not any(row.line < start for row in self.head):  # no header parts comments from rows
            above = [self._lines[row.line - 1] for row in self.comments if row.line < start]
            self._note_hashed_rows([line.decode().strip() for line in above], start)
        frame = regular_frame(self, self._body(start), start=start, width=width)
        return super().frame(start, width) if frame is None else frame

    def _offset(self, line: int) -> int:
        return sum(map(len, self._lines[: line - 1]))

    def _body(self, start: int) -> Body:
        return self._without_comments(start)

    def _without_comments(self, start: int) -> _InMemory:
        """The lines from `start` on, with the comments blanked."""
        data, offset = self._data, self._offset(start)
        if data.find(b"#", offset) < 0 and data.find(b"`", offset) < 0:
            return _InMemory(data, offset)
        body = b"\n" + data[offset:]
        comment = re.compile(rb"\n" + self._comment + rb"[^\n]*")
        if found := comment.findall(body):
            self.findings.skipped.append(f"{counted(len(found), 'comment line')} among the rows")
            self._note_hashed_rows([line.decode().strip() for line in found], start)
        return _InMemory(comment.sub(b"\n", body), 1)

    def _note_hashed_rows(self, lines: list[str], start: int) -> None:
        """Caution if skipped comments are like the rows: ``# servers = 2`` may be a label."""
        model = next((row.cells for row in self.head if row.line >= start), [])
        rows = [line for line in lines if _is_like(self._cells(line[1:]), model, line)]
        if rows:
            self.findings.note(
                f"Skipped {counted(len(rows), 'line')} starting with # as comments, though "
                f"{excerpt(rows[0])} looks like a row. To keep such rows, remove the #, or put "
                "their first cell in quotes."
            )


def _is_like(cells: list[str], model: list[str], line: str) -> bool:
    """Whether a comment has a row's width, and numbers where the `model` row has them."""
    if len(cells) != len(model) or not any(map(is_number, cells)):
        return False
    pairs = zip(cells[1:], model[1:], strict=True)
    return bool(line[1:2].strip()) or not any(is_word(a) and is_number(b) for a, b in pairs)


def _open_quote(line: int, options: Options) -> CvregError:
    return CvregError(
        f"A quotation mark on line {line} is not closed there: the file is cut short, or the mark "
        f"is a stray. Export it again, or pass {options.also('skip_lines', line)}."
    )


def _without(data: bytes, skipped: frozenset[int]) -> bytes:
    """Blank the skipped lines, so that the others keep their numbers."""
    if not skipped:
        return data
    lines = enumerate(io.BytesIO(data), start=1)
    return b"".join(b"\n" if number in skipped else line for number, line in lines)


# ---- Which character separates the cells ----

# In order of preference: a tab or a semicolon is seldom in a file for any other reason.
NAMES = {"\t": "tab", ";": "semicolon", "|": "vertical bar", ",": "comma", " ": "spaces"}

_CELLS_JUDGED = 30
_CHARACTERS_JUDGED = 2**16
_ONE_QUOTED_CELL = re.compile(r'(?:"[^"]*")+[,;\s]*')
_RUN_TOGETHER = re.compile(r"[-+.,\d]+(?:[ \t;|]+[-+.,\d]+)+")


@contextmanager
def long_cells() -> Iterator[None]:
    """Let the csv module take cells as long as our lines. Its limit is global, so restore it."""
    before = csv.field_size_limit(limits.MAX_LINE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line, counted from 0, and its trimmed cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = 0
    for cells in reader:
        yield first, list(map(str.strip, cells))
        first = reader.line_num


def guess_delimiter(lines: list[str], decimal: str | None = None) -> str:
    """The delimiter that cuts the most `lines` into the same number of sensible cells."""
    lines = [line[:_CHARACTERS_JUDGED] for line in lines]
    present = [mark for mark in NAMES if any(mark in line for line in lines)]
    scores = {mark: _score(lines, mark) for mark in present}
    best = max(present, key=scores.__getitem__, default=WHOLE_LINES)
    numeric, agreeing = scores.get(best, (False, 0))
    whole = [is_number(line.strip().strip('"')) for line in lines]
    if not any(whole):
        return best if agreeing else WHOLE_LINES
    # One column of decimal commas also splits evenly, but its name does not.
    first = whole.index(True)
    named = first > 0 and best not in lines[first - 1]
    single = sum(whole) + (named or best == decimal)
    return WHOLE_LINES if single > agreeing or not numeric else best


def _score(lines: list[str], delimiter: str) -> tuple[bool, float]:
    """Whether the delimiter sets any number apart, and how many lines agree on a width."""
    rows = [cells for _, cells in split(lines, delimiter) if len(cells) > 1]
    numeric = [cells for cells in rows if any(map(is_number, cells[:_CELLS_JUDGED]))]
    if not rows:
        return False, 0
    width = Counter(map(len, numeric or rows)).most_common(1)[0][0]
    weights = [0.5 if _runs_together(cells) else 1 for cells in rows if len(cells) == width]
    # Spaces also set apart the numbers in a title, which the other delimiters rarely do.
    enough = len(numeric) > (len(lines) / 3 if delimiter == " " else 0)
    return enough, sum(weights)


def _runs_together(cells: list[str]) -> bool:
    """Whether a cell is like ``5;2``: what is left of two numbers cut at their decimal commas."""
    return any(
        _RUN_TOGETHER.fullmatch(cell) and not is_number(cell) for cell in cells[:_CELLS_JUDGED]
    )


def wrapper(lines: list[str]) -> str | None:
    """The outer delimiter, if a spreadsheet took each line for one cell and saved it quoted."""
    quoted = [line for line in lines if '"' in line]
    if 2 * len(quoted) < max(len(lines), 1) or not all(map(_ONE_QUOTED_CELL.fullmatch, quoted)):
        return None
    padding = quoted[0].rstrip("\n")[-1]  # a spreadsheet may add empty cells to every line
    outer = padding if padding in ",;\t" else WHOLE_LINES
    return outer if is_delimited([cells[0] for _, cells in split(lines, outer) if cells]) else None


def is_delimited(cells: list[str]) -> bool:
    """Whether the cells of one column are really the lines of a table."""
    return not all(map(is_number, cells)) and guess_delimiter(cells) not in (WHOLE_LINES, " ")


# ---- A large file, read where it lies ----
#
# Given a path, pandas needs no copy of the file in memory, and recent versions parse on several
# cores. So every guess is made from the file's start, and the rest is only checked as it streams
# by. If it holds anything that needs editing first, the caller starts again with the whole file.

LARGE_BYTES = 2**22
_START_BYTES = 2**19
_IRREGULAR = (b"\0", b"#", b"\xef")  # binary data, comments, and the start of a byte-order mark
_IRREGULAR_ENDS = (b"`", b"\x1a")  # a closing code fence, and the end-of-file mark of DOS


class WholeFileNeeded(Exception):
    """The file cannot be parsed as it lies."""


class _OnDisk:
    def __init__(self, path: str, offset: int, lines: int) -> None:
        self.path, self.offset, self.lines = path, offset, lines
        self.size = os.path.getsize(path) - offset
        self._version = _version(path)

    def blocks(self) -> Iterator[bytes]:
        with open(self.path, "rb", buffering=0) as file:
            file.seek(self.offset)
            while block := file.read(BLOCK):
                overlong = len(block) == BLOCK and b"\n" not in block
                near_end = file.tell() + BLOCK > self.offset + self.size
                marks = _IRREGULAR + _IRREGULAR_ENDS if near_end else _IRREGULAR
                if overlong or any(character in block for character in marks):
                    raise WholeFileNeeded
                yield block

    def for_pandas(self) -> tuple[str, int]:
        if _version(self.path) != self._version:
            raise CvregError(f"{self.path!r} has changed since it was read. Read it again.")
        return self.path, self.lines


def _version(path: str) -> tuple[int, float] | None:
    return (os.path.getsize(path), os.path.getmtime(path)) if os.path.isfile(path) else None


class LargeGrid(TextGrid):
    """The grid of a large file of UTF-8, of which only the start is in memory."""

    def __init__(self, source: Source, options: Options, findings: Findings) -> None:
        if options.skip_lines or options.encoding or options.sheet is not None:
            raise WholeFileNeeded
        self._path, start = _start_of(source)
        data = as_utf8(start, None, findings)
        super().__init__(data, options, findings)
        self._mark_size = len(start) - len(data)
        edited = self._data != start.removeprefix(codecs.BOM_UTF8)
        if edited or self._offset(len(self._lines) + 1) == len(data):
            raise WholeFileNeeded

    def _body(self, start: int) -> Body:
        return _OnDisk(self._path, self._mark_size + self._offset(start), start - 1)

    def rows(self, start: int = 1) -> NoReturn:
        raise WholeFileNeeded

    def lines(self) -> NoReturn:
        raise WholeFileNeeded


def _start_of(source: Source) -> tuple[str, bytes]:
    """The file's absolute path, which pandas cannot take for a URL, and its first whole lines."""
    if not isinstance(source, (str, os.PathLike)):
        raise WholeFileNeeded
    path = os.path.expanduser(os.fsdecode(source))
    if not os.path.isfile(path) or not LARGE_BYTES < os.path.getsize(path) <= limits.MAX_BYTES:
        raise WholeFileNeeded
    with open(path, "rb") as file:
        start = file.read(_START_BYTES)
    return os.path.realpath(path), start[: start.rfind(b"\n") + 1]
