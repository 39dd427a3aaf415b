"""Rows of cells: what a text file and a sheet have in common, and all that a layout sees.

Every guess about structure is made from the first rows, the *head*, so that it costs the same
in a file of any length. The chief guess is which row names the columns.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, counted
from cvreg.io import limits
from cvreg.io.cells import PLACEHOLDERS, is_number, is_word
from cvreg.io.findings import Findings, excerpt
from cvreg.io.options import Options

HEAD_ROWS = 120
# A delimiter that no text holds, so that the csv module leaves each line whole.
WHOLE_LINES = "\x1f"


class Row(NamedTuple):
    """A line's number, from 1, and its cells: trimmed text, or a sheet's own numbers."""

    line: int
    cells: list[Any]


def frame_of_cells(rows: Sequence[Sequence[Any]], names: Sequence[Any]) -> pd.DataFrame:
    """A frame of cells as they stand, each row cut or padded to fit `names`."""
    width = len(names)
    block = np.full((len(rows), width), "", dtype=object)
    if rows:
        block[:] = [
            row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for row in rows
        ]
    return pd.DataFrame(block, columns=list(names), dtype=object)


def describe_rows(rows: Sequence[Row], where: str) -> str:
    """One line for the list of what was skipped."""
    first, last = rows[0].line, rows[-1].line
    span = f"line {first}" if first == last else f"lines {first} to {last}"
    return f"{span}, {where}: {excerpt(' '.join(map(str, rows[0].cells)).strip())}"


class Grid(ABC):
    """A file's rows, without the empty ones and the comments.

    Attributes
    ----------
    head : list of Row
        The first rows, all as text. Every guess about structure is made from these.
    comments : list of Row
        The comment lines among them.
    delimiter : str or None
    marks : set of str
        The decimal marks proved by cells that `frame` has already made numbers.
    cell_readers : dict
        For each column of `frame` that pandas parsed, a function that fetches its text.
    keeps_text : bool
        Whether `frame` must leave every cell as text.
    trimmed : bool
        Whether it is known that no cell of `frame` has spaces around it.
    more_sheets : list of Grid
        The other sheets of a layout that takes several.
    """

    def __init__(self, options: Options, findings: Findings) -> None:
        self.options, self.findings = options, findings
        self.head: list[Row] = []
        self.comments: list[Row] = []
        self.delimiter: str | None = None
        self.marks: set[str] = set()
        self.cell_readers: dict[int, Callable[[], pd.Series]] = {}
        self.keeps_text = self.trimmed = False
        self.more_sheets: list[Grid] = []

    @abstractmethod
    def rows(self, start: int = 1) -> Iterator[Row]:
        """Every row from line `start` on."""

    def lines(self) -> list[str]:
        """Every line as text, for a report that is not a table."""
        found = {row.line: " ".join(map(str, row.cells)) for row in self.rows()}
        return [found.get(line, "") for line in range(1, max(found) + 1)]

    def starts_quoted(self, line: int) -> bool:
        """Whether the first cell of a line of the head is in quotation marks."""
        return False

    @cached_property
    def header(self) -> Header:
        """Where the table starts, were the file an ordinary table."""
        return locate(self)

    def find(self, test: Callable[[list[str]], object]) -> Row | None:
        """The first row of the head whose cells pass `test`."""
        return next((row for row in self.head if test(row.cells)), None)

    def frame(self, start: int, width: int) -> pd.DataFrame:
        """The rows from line `start` on as `width` numbered columns, not all typed yet."""
        limits.check_columns(width)
        rows = list(self.rows(start))
        self._drop_footer(rows, width)
        self.check_widths(rows, width)
        return frame_of_cells([row.cells for row in rows], range(width))

    def _drop_footer(self, rows: list[Row], width: int) -> None:
        end = len(rows)
        while width > 1 and end and _is_remark(rows[end - 1].cells):
            end -= 1
        # A label with nothing after it may be a run that failed, so look at the rows above.
        labelled = end and is_word(str(rows[end - 1].cells[0]))
        if end < len(rows) and end and not (labelled and rows[end].line == rows[end - 1].line + 1):
            self.findings.skipped.append(describe_rows(rows[end:], "below the table"))
            del rows[end:]

    def check_widths(self, rows: list[Row], width: int) -> None:
        """Refuse rows with too many cells, and judge those with too few."""
        uneven = [row for row in rows if len(row.cells) != width]
        for line, cells in uneven:
            if any(cell != "" for cell in cells[width:]):
                raise CvregError(
                    f"Line {line} has {len(cells)} fields, but the table has "
                    f"{counted(width, 'column')}. Put quotes around cells that hold the "
                    f"delimiter, such as decimal commas, or pass "
                    f"{self.options.also('skip_lines', line)}."
                )
        if short := [row for row in uneven if len(row.cells) < width]:
            self._judge_short(short, rows[-1], width)

    def _judge_short(self, short: list[Row], last: Row, width: int) -> None:
        line, cells = short[0]
        problem = f"Line {line} has {counted(len(cells), 'field')} of {width}"
        remedy = self.options.also("skip_lines", line)
        summary = is_word(str(cells[0])) and is_number(str(self.head[len(self.head) // 2].cells[0]))
        if line == last.line and not summary:
            raise CvregError(
                f"{problem}: the file seems cut short. Export it again, or pass {remedy}."
            )
        if self.delimiter == " ":
            raise CvregError(
                f"{problem}, and spaces cannot show which are missing. Write NA in the gaps, "
                f"or pass {remedy}."
            )
        others = f" ({counted(len(short), 'line')} in all are short)" if len(short) > 1 else ""
        self.findings.note(f"{problem}{others}. The last columns were taken to be missing there.")


class RowGrid(Grid):
    """Rows that are all in memory: a sheet, or one block of a file."""

    def __init__(self, rows: list[Row], options: Options, findings: Findings) -> None:
        super().__init__(options, findings)
        self._rows = rows
        self._read_head()

    def _read_head(self) -> None:
        asked = self.options.header if isinstance(self.options.header, int) else 0
        rows = self._rows[: HEAD_ROWS + asked]
        self.head = [Row(line, list(map(str, cells))) for line, cells in rows]

    def rows(self, start: int = 1) -> Iterator[Row]:
        return (row for row in self._rows if row.line >= start)


class Layout(NamedTuple):
    """One arrangement in which a tool writes its results.

    `matches` looks only at the head. `offers_rows` says whether ``rows=`` has a choice to make.
    """

    title: str
    matches: Callable[[Grid], bool]
    read: Callable[[Grid], pd.DataFrame]
    offers_rows: bool = False


def _is_remark(cells: list[Any]) -> bool:
    return is_word(str(cells[0])) and all(cell == "" for cell in cells[1:])


# ---- The header, among titles, export details, group names and units ----
#
# The typical row shows which columns hold numbers. The names are then the nearest row above the
# data that has words in those columns.

_COLUMNS_JUDGED = 60
_UNIT = re.compile(
    r"[\[(].*[\])]|[-=_:–— ]+|[%#$€£]|\w{1,7}/\w{1,7}|[mµunk]?[smg]|secs?|seconds?|mins?|minutes?"
    r"|h|hrs?|hours?|d|days?|weeks?|years?|units?|count|pcs|percent|usd|eur|gbp",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The row of names, if there is one, and the line on which the rows of data start."""

    row: Row | None
    start: int
    doubt: str | None = None

    @property
    def names(self) -> list[str]:
        return self.row.cells if self.row else []


class _Shape:
    """What the typical row of a head looks like: its width, and where its numbers are."""

    def __init__(self, head: list[Row]) -> None:
        rows = [row.cells for row in head if any(map(is_number, row.cells[:_COLUMNS_JUDGED]))]
        widths = Counter(map(len, rows or [row.cells for row in head]))
        self.width = max(widths, key=lambda width: (widths[width], width))
        rows = [cells for cells in rows if len(cells) == self.width][-40:]
        self.numeric = [
            index
            for index in range(min(self.width, _COLUMNS_JUDGED))
            if (count := sum(is_number(cells[index]) for cells in rows)) >= len(rows) / 3
            and count > sum(is_word(cells[index]) for cells in rows)
        ]
        labelled = [at for at in range(min(self.width, _COLUMNS_JUDGED)) if at not in self.numeric]
        self.labels = {(at, cells[at]) for cells in rows for at in labelled if is_word(cells[at])}

    def _numeric_cells(self, row: Row) -> list[str]:
        return [row.cells[index] for index in self.numeric if index < len(row.cells)]

    def words(self, row: Row) -> int:
        """How many words the row has where the table has numbers."""
        return sum(map(is_word, self._numeric_cells(row)))

    def is_names(self, row: Row) -> bool:
        return 2 * self.words(row) > len(self.numeric) and not row.cells[0].endswith(":")

    def has_label(self, row: Row) -> bool:
        """Whether the row shares a label, such as a scenario's name, with the rows of data."""
        return not self.labels.isdisjoint(enumerate(row.cells[:_COLUMNS_JUDGED]))

    def is_data(self, row: Row) -> bool:
        numbers = sum(map(is_number, self._numeric_cells(row)))
        return 2 * numbers > len(self.numeric) and not row.cells[0].endswith(":")


def locate(grid: Grid) -> Header:
    """The header that the caller named, or else the likeliest one."""
    asked, head = grid.options.header, grid.head
    if isinstance(asked, int):
        row = next((row for row in [*head, *grid.comments] if row.line == asked), None)
        if row is None:
            raise CvregError(f"header={asked}, but line {asked} is empty or past the file's end.")
        return below(grid, row)
    if asked is None:
        return Header(None, head[0].line)
    shape = _Shape(head)
    if not shape.numeric:
        return below(grid, max(head, key=_distinct))
    row = _names_row(head, shape)
    return _doubtful_header(grid, shape) if row is None else _header_at(grid, row, shape)


def below(grid: Grid, row: Row) -> Header:
    """The header with these names, whose data start after any units or rules under them."""
    after = [other.line for other in [*grid.head, *grid.comments] if other.line > row.line]
    start = min(after, default=row.line + 1)  # a name may run over several lines
    for later in grid.head:
        if later.line >= start:
            if not _is_units(later.cells):
                break
            start = later.line + 1
    return Header(row, start)


def _distinct(row: Row) -> int:
    return len(set(row.cells) - {""})


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if any(map(is_number, filled)) or (len(cells) == 1 and cells[0] in PLACEHOLDERS):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def _names_row(head: list[Row], shape: _Shape) -> Row | None:
    """The best row of names in the text above the longest run of data rows."""
    data = [index for index, row in enumerate(head) if shape.is_data(row)]
    named = [index for index, row in enumerate(head) if shape.is_names(row)]
    middle = data[(len(data) - 1) // 2] if data else len(head)
    named = [index for index in named if index < middle]
    named = [index for index in named if not shape.has_label(head[index])] or named
    if not named:
        return None
    # A short block of settings may come first; an empty line then announces the real table.
    opening = [
        index
        for index in named[1:]
        if head[index].line > head[index - 1].line + 1
        and set(head[index].cells) != set(head[named[0]].cells)
    ]
    first = opening[0] if opening else named[0]
    end = next((index for index in data if index > first), len(head))
    block = [head[index] for index in named if first <= index < end]
    if first > named[0] and not any(named[0] < index < first for index in data):
        block = [head[index] for index in named if index < end]
    fitting = [row for row in block if len(row.cells) <= shape.width] or block
    names = [row for row in fitting if not _is_units(row.cells)] or fitting
    return max(reversed(names), key=_distinct)


def _header_at(grid: Grid, row: Row, shape: _Shape) -> Header:
    above = [other for other in grid.head if other.line < row.line and shape.is_data(other)]
    rows = [other for other in above if len(other.cells) == shape.width and not shape.words(other)]
    doubt = f"Line {rows[0].line} has numbers like a row's, but was skipped" if rows else None
    return below(grid, row)._replace(doubt=doubt and f"{doubt}: the table starts lower down.")


def _doubtful_header(grid: Grid, shape: _Shape) -> Header:
    """The header of a table above which no row is plainly names."""
    first = next((row for row in grid.head if shape.is_data(row)), grid.head[0])
    above = [row for row in grid.head if row.line < first.line]
    if shape.words(first) or _counts_columns(first.cells, grid.head):
        doubt = f"Line {first.line} was taken as the column names, though it holds numbers."
        return Header(first, first.line + 1, doubt)
    for comment in reversed(grid.comments):
        fits = len(comment.cells) == shape.width and shape.is_names(comment)
        if fits and comment.line == first.line - 1:
            return Header(comment, first.line)
    if above and _names_some(above[-1], first, grid):
        return below(grid, above[-1])
    # Rows with few numbers are still rows.
    sparse = [row for row in above if len(row.cells) == shape.width and not shape.words(row)]
    start = next((row.line for row in sparse if any(map(is_number, row.cells))), first.line)
    return Header(None, start, _whole_first_row(first, grid.head))


def _names_some(row: Row, first: Row, grid: Grid) -> bool:
    """Whether a row just above the data names only some columns, and is not a title."""
    if row.cells[0].endswith(":"):
        return False
    if len(row.cells) == len(first.cells):
        return _distinct(row) > 1 or not row.cells[0]
    if len(row.cells) == len(first.cells) - 1 and grid.starts_quoted(first.line):
        return True
    return len(row.cells) > 1 and grid.delimiter != " " and not any(map(is_number, row.cells))


def _counts_columns(cells: list[str], head: list[Row]) -> bool:
    """Whether the row is 0, 1, 2..., as pandas writes for columns without names."""
    counting = cells[1:] if cells[0] == "" else cells
    fractions = any("." in cell for cell in head[-1].cells)
    return len(cells) > 1 and fractions and counting == list(map(str, range(len(counting))))


def _whole_first_row(first: Row, head: list[Row]) -> str | None:
    later = [row for row in head if row.line > first.line][:10]
    fractional = [any("." in cell or "," in cell for cell in row.cells) for row in later]
    if later and all(fractional) and all(cell.isdecimal() for cell in first.cells):
        return f"Line {first.line} was taken as data, though it alone holds only whole numbers."
    return None
