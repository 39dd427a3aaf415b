"""The quick way through a regular file: pandas' parser, and proof that it misread nothing.

pandas pads short rows, lets a stray quotation mark swallow lines, and reads 1.234 without
asking what the point means. So it is used only where the first rows settle the decimal mark,
and its result is kept only if the file's delimiters and line ends all tally. Anything else
goes cell by cell, which gives the same table or says what is wrong.
"""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from cvreg.io.cells import (
    FIRST_CELLS,
    LABEL_BYTES,
    LARGEST_EXACT,
    MISSING,
    MOST_LABELS,
    is_blank,
    is_word,
    number,
    opens_like_labels,
    with_columns,
)
from cvreg.io.grid import WHOLE_LINES, Grid

# Cells of fixed width cost pandas no more than numbers do; text or categories take twice as long.
_SHORT_CELL = f"S{LABEL_BYTES + 1}"


class Body(Protocol):
    """The rows of a table as bytes, in memory or on disk."""

    size: int

    def blocks(self) -> Iterator[bytes]: ...

    def for_pandas(self) -> tuple[str | IO[bytes], int]:
        """What to give `pandas.read_csv`, and how many lines it must skip."""


@dataclass(frozen=True)
class Parser:
    """One body in one dialect. `missing` holds each column's spellings of a missing value."""

    body: Body
    delimiter: str
    mark: str
    missing: Mapping[int, frozenset[str]]
    padded: bool

    def frame(self, short: Collection[int]) -> pd.DataFrame | None:
        """Numbers where pandas finds only numbers, else text; and text in the `short` columns."""
        try:
            frame = self._parse(dtype=dict.fromkeys(short, _SHORT_CELL), na_values=self.missing)
            if frame.shape[1] != len(self.missing):
                return None
            columns = {at: _categories(frame[at]) for at in short}
            if many := [at for at in short if columns[at] is None]:
                columns.update(self._parse(usecols=many, na_values=self.missing).items())
            frame = with_columns(frame, columns)
            if lossy := [at for at in frame if self._is_lossy(frame[at], at)]:
                frame = with_columns(frame, dict(self._text(lossy).items()))
        except (ValueError, OverflowError, IndexError):
            return None
        return frame

    def text_frame(self) -> pd.DataFrame | None:
        """Every cell as text."""
        try:
            frame = self._parse(dtype=object, na_filter=False)
        except ValueError:
            return None
        return frame if frame.shape[1] == len(self.missing) else None

    def cells(self, at: int) -> pd.Series:
        """The text of one column, parsed anew."""
        return self._text([at])[at]

    def _text(self, columns: list[int]) -> pd.DataFrame:
        return self._parse(usecols=columns, dtype=object, na_filter=False)

    def _is_lossy(self, column: pd.Series, at: int) -> bool:
        """Whether pandas may have rounded a long whole number, or converted part of some text."""
        if column.dtype.kind == "f":
            values = column.to_numpy()
            large = np.fmax.reduce(values) >= LARGEST_EXACT
            large |= np.fmin.reduce(values) <= -LARGEST_EXACT
            return bool(large and (np.isfinite(values) & (abs(values) >= LARGEST_EXACT)).any())
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            return False
        # A column that opened with None or NA, and turns out to be labels, needs those back.
        blanked = len(self.missing[at]) > 1 and column.hasnans
        return blanked or pd.api.types.infer_dtype(column) != "string"

    def _parse(self, **options: Any) -> pd.DataFrame:
        source, skipped = self.body.for_pandas()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.filterwarnings("ignore", ".*float_precision")
            return pd.read_csv(
                source,
                compression=None,
                skiprows=skipped,
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                header=None,
                decimal=self.mark,
                skipinitialspace=self.padded,
                keep_default_na=False,
                float_precision="round_trip",  # before pandas 3.1, the default can miss a digit
                **options,
            )


def _categories(column: pd.Series) -> pd.Series | None:
    """Cells of fixed width as text, unless one may have been cut, or they are many."""
    codes, words = pd.factorize(np.ascontiguousarray(column, dtype=_SHORT_CELL).view(np.uint64))
    if len(words) > MOST_LABELS:
        return None
    cells = words.view(_SHORT_CELL).tolist()
    if max(map(len, cells)) > LABEL_BYTES:
        return None
    texts = pd.Index([cell.decode() for cell in cells], dtype=object)
    return pd.Series(pd.Categorical.from_codes(codes, texts), index=column.index)


# ---- The proof ----

BLOCK = 2**19  # small enough to stay in the processor's cache while it is searched
_THREADED_BYTES = 2**22
_WATCHED = {b".", b" ", b"\t", b'"'}


class _Census(NamedTuple):
    delimiters: int
    present: set[bytes]
    ascii: bool


def regular_frame(grid: Grid, body: Body, *, start: int, width: int) -> pd.DataFrame | None:
    """The table that starts on line `start`, or None if in any doubt."""
    sample = [row.cells for row in grid.head if row.line >= start]
    if not sample or grid.options.na_values or any(len(cells) != width for cells in sample):
        return None
    columns, delimiter = list(zip(*sample, strict=True)), grid.delimiter or WHOLE_LINES
    mark = grid.options.decimal or _settled_mark(columns, delimiter)
    numeric = [index for index, cells in enumerate(columns) if not any(map(is_word, cells[:20]))]
    missing = dict.fromkeys(range(width), frozenset({""})) | dict.fromkeys(numeric, MISSING)
    short = [at for at in numeric if opens_like_labels(columns[at][:FIRST_CELLS])]
    parse = Parser.text_frame if grid.keeps_text else partial(Parser.frame, short=short)
    spaced = delimiter != " " and b" " in next(body.blocks(), b"")
    parser = Parser(body, delimiter, mark or ".", missing, padded=spaced)
    frame, census = _with_census(parser, parse)
    if not spaced and delimiter != " " and b" " in census.present:
        parser = replace(parser, padded=True)
        frame = parse(parser)
    if mark is None and b"." in census.present:
        return None
    if frame is None or not _tallies(frame, body, census, delimiter) or _has_empty_row(frame):
        return None
    texts = [at for at, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]
    if grid.keeps_text:
        return frame.apply(lambda column: column.str.strip()).astype(object)
    if any(_has_other_mark(frame[at], mark or ".") for at in texts if at in numeric):
        return None
    if mark and any(_proved_mark(cells) == mark for cells in columns):
        grid.marks.add(mark)
    spaces = census.present & {b" ", b"\t"} - {delimiter.encode()}
    grid.trimmed = (
        census.ascii and not spaces and not (delimiter in " \t" and b'"' in census.present)
    )
    grid.cell_readers = {at: partial(parser.cells, at) for at in range(width)}
    return frame


def _proved_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that the first telling cell proves."""
    marked = (number(cell) for cell in cells if "." in cell or "," in cell)
    return next((value.proves for value in marked if value and value.proves), None)


def _settled_mark(columns: list[tuple[str, ...]], delimiter: str | None) -> str | None:
    commas = [cells for cells in columns if any("," in cell and number(cell) for cell in cells)]
    if not commas:
        return "." if delimiter == "," or any(map(_proved_mark, columns)) else None
    return "," if all(_proved_mark(cells) == "," for cells in commas) else None


def _with_census(
    parser: Parser, parse: Callable[[Parser], pd.DataFrame | None]
) -> tuple[pd.DataFrame | None, _Census]:
    """Parse, and count the delimiters. Long bodies do both at once."""
    if parser.body.size < _THREADED_BYTES:
        census = _census(parser.body, parser.delimiter)
        return parse(parser), census
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(_census, parser.body, parser.delimiter)
        return parse(parser), pending.result()


def _census(body: Body, delimiter: str) -> _Census:
    count, unseen, ascii_only = 0, _WATCHED, True
    for block in body.blocks():
        count += _count([block], delimiter)
        unseen = {character for character in unseen if character not in block}
        ascii_only = ascii_only and block.isascii()
    return _Census(count, _WATCHED - unseen, ascii_only)


def _count(blocks: Iterable[bytes], character: str) -> int:
    """As ``bytes.count``, but several times as fast."""
    code = ord(character)
    return sum(int(np.count_nonzero(np.frombuffer(block, np.uint8) == code)) for block in blocks)


def _tallies(frame: pd.DataFrame, body: Body, census: _Census, delimiter: str) -> bool:
    """Whether every line became one row, with all its cells."""
    rows, width = frame.shape
    if width > 1 and all(is_blank(frame[at].iloc[-1:])[0] for at in range(1, width)):
        return False  # perhaps a remark below the table
    quoted, uncounted = b'"' in census.present, delimiter in (" ", WHOLE_LINES)
    if (quoted or uncounted) and _lines(body) != rows:
        return False
    if uncounted:
        return width == 1 or not is_blank(frame[width - 1]).any()
    expected = rows * (width - 1)
    return census.delimiters == expected or (
        quoted and _count(_outside_quotes(body), delimiter) == expected
    )


def _lines(body: Body) -> int:
    """How many lines there are, up to the last that is not empty."""
    count, block = 1, b""
    for block in body.blocks():
        count += _count([block], "\n")
    return count - block.count(b"\n", len(block.rstrip()))


def _outside_quotes(body: Body) -> Iterator[bytes]:
    inside = 0
    for block in body.blocks():
        pieces = block.split(b'"')
        yield b"".join(pieces[inside::2])
        inside = (inside + len(pieces) - 1) % 2


def _has_empty_row(frame: pd.DataFrame) -> bool:
    """pandas cannot tell bare delimiters, which are no row, from a run whose results are NA."""
    if any(dtype.kind in "iub" for dtype in frame.dtypes):
        return False
    empty = np.ones(len(frame), dtype=bool)
    columns = sorted(frame, key=lambda at: frame[at].dtype.kind == "O")  # numbers are quickest
    return all((empty := empty & is_blank(frame[at])).any() for at in columns)


def _has_other_mark(column: pd.Series, mark: str) -> bool:
    """Whether a late cell has the other decimal mark, which puts the parsed columns in doubt."""
    other = "," if mark == "." else "."
    return any(isinstance(cell, str) and other in cell for cell in column.unique())
