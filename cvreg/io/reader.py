"""`read` and `inspect`: the steps from a file to a table, joined.

A large regular file is first tried where it lies. Any other is loaded, and becomes a grid of
cells for a layout to read; Parquet, whose columns have names and types already, skips those steps.
"""

import csv
import re
from collections.abc import Iterable
from copy import copy
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, counted, import_extra, suggest, warn
from cvreg.io import layouts, limits
from cvreg.io.cells import LARGEST_EXACT, NAMES_OF_NOTHING, as_text, merges, narrow_type
from cvreg.io.delimited import LargeGrid, TextGrid, WholeFileNeeded, long_cells
from cvreg.io.findings import Findings, Reading, cells_of, unique
from cvreg.io.grid import Grid
from cvreg.io.options import OPTIONS, Options
from cvreg.io.source import Source, as_utf8, load
from cvreg.io.workbooks import SIGNATURES, Book, sheet_grid


def read(
    path: Source,
    *,
    sheet: str | int | None = None,
    layout: str | None = None,
    rows: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | str | None = "auto",
    names: Iterable[str] | None = None,
    skip_lines: Iterable[int] | None = None,
    na_values: str | Iterable[object] | None = None,
    summary_rows: str = "auto",
) -> pd.DataFrame:
    """Read a table, or a simulator's export, with one row a replication or observation.

    Everything is worked out from the file's content, and each argument overrides one guess.
    A guess that took judgement raises a `CvregWarning`, as do rows that are not independent
    replications. What the file leaves open raises a `CvregError` that names the argument.

    Parameters
    ----------
    path : str, path or open file
        Local delimited text, a workbook or Parquet; plain, or packed by gzip, bzip2 or xz.
    sheet : str or int, optional
        A sheet's name, or its position from 0. The default is the first that holds data.
    layout : str, optional
        ``"arena"``, ``"arena-observations"``, ``"arena-report"``, ``"arena-workbook"``,
        ``"ciw"``, ``"jaamsim"``, ``"jaamsim-log"``, ``"netlogo"``, ``"netlogo-spreadsheet"``,
        ``"omnetpp"``, ``"omnetpp-blocks"``, ``"omnetpp-records"``, ``"omnetpp-vectors"``,
        ``"simio"``, ``"simmer"``, ``"stan"``, or ``"table"`` for the cells as they stand.
    rows : {"runs", "observations"}, optional
        Where a file holds both: the last step or every step of NetLogo's runs, and the
        scalars or the vectors of OMNeT++.
    encoding : str, optional
    delimiter : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of spaces.
    decimal : {".", ","}, optional
    thousands : {",", ".", " ", "'"}, optional
        A comma implies a decimal point, and a point a decimal comma.
    header : int, None or "auto"
        The line that names the columns, counted from 1 as in an editor; None if none does.
    names : list of str, optional
        Names for all the columns, in place of the file's.
    skip_lines : list of int, optional
        Lines to leave out, counted from 1.
    na_values : str or list, optional
        More spellings of a missing value.
    summary_rows : {"auto", "drop", "keep"}
        What to do with rows that look like totals or averages.

    Returns
    -------
    pandas.DataFrame
        Its column names are distinct strings. Stray text among numbers is kept as it is.
        Cells such as ``26:15:00`` become durations, which a fit counts in seconds.

    Examples
    --------
    >>> from io import StringIO
    >>> read(StringIO("Bank model\\n\\nrun;wait\\n1;0,5\\n2;1.204,25\\n"))
       run     wait
    0    1     0.50
    1    2  1204.25
    """
    reading = inspect(**locals())
    for note in reading.notes:
        warn(note)
    return reading.table


def inspect(path: Source, **options: Any) -> Reading:
    """Read a file as `read` does, but return the account of it in place of any warning.

    Examples
    --------
    >>> from io import StringIO
    >>> inspect(StringIO("run;wait\\n1;0,5\\n2;0,75\\n")).detected
    ('layout: table', 'delimiter: semicolon', 'decimal mark: comma')
    """
    known = [field.name for field in fields(Options)]
    for name in options.keys() - set(known):
        raise CvregError(f"read has no option {name!r}. {suggest(name, known)}")
    checked = Options(**options)
    try:
        with long_cells():
            table, findings = _in_place(path, checked) or _in_memory(path, checked)
    except csv.Error as error:
        raise CvregError(f"The file is not delimited text ({error}). Export it as CSV.") from error
    limits.check_columns(table.shape[1])
    if table.empty:
        raise CvregError(layouts.NO_ROWS)
    return findings.about(table)


def inspect_for_fit(path: Source) -> Reading:
    """`inspect`, for a caller such as `fit`, which takes a path but none of the options of `read`.

    An error or a note that advises such an option also says where to pass it.
    """
    try:
        reading = inspect(path)
    except CvregError as error:
        raise CvregError(_by_way_of_read(str(error))) from error.__cause__
    answers = {_by_way_of_read(note): unless for note, unless in reading._answers.items()}
    groupings = {_by_way_of_read(note): own for note, own in (reading._groupings or {}).items()}
    return replace(reading, notes=tuple(answers), _answers=answers, _groupings=groupings)


def _by_way_of_read(advice: str) -> str:
    if not (option := re.search(rf"(?<![\w'])({'|'.join(OPTIONS)})=", advice)):
        return advice
    return f"{advice} To pass that, use cvreg.read(path, {option[1]}=...) as the data."


def _in_place(path: Source, options: Options) -> tuple[pd.DataFrame, Findings] | None:
    """The table of a large regular file. Any failure is left for the full reading to explain."""
    findings = Findings()
    try:
        return layouts.read(LargeGrid(path, copy(options), findings)), findings
    except (WholeFileNeeded, CvregError, OSError):
        return None


def _in_memory(path: Source, options: Options) -> tuple[pd.DataFrame, Findings]:
    findings = Findings()
    content = load(path, findings)
    if isinstance(content, bytes) and _is_parquet(content):
        return _read_parquet(content, options, findings), findings
    if options.skip_lines:
        findings.skipped.append(f"{counted(len(options.skip_lines), 'line')}, as asked")
    return layouts.read(_grid(content, options, findings)), findings


def _grid(content: bytes | str, options: Options, findings: Findings) -> Grid:
    if isinstance(content, bytes) and content.startswith(SIGNATURES):
        return sheet_grid(Book(content), options, findings, partial(layouts.joined_sheets, options))
    data = as_utf8(content, options.encoding, findings)
    if options.sheet is not None:
        raise CvregError("The file is text, not a workbook, so it has no sheets. Leave out sheet.")
    return TextGrid(data, options, findings)


# ---- Parquet ----

_PARQUET = b"PAR1\x15"  # the byte after the magic tells it from a CSV column named PAR1


def _is_parquet(data: bytes) -> bool:
    return data.startswith(_PARQUET) or (data.startswith(b"PAR1") and data.endswith(b"\0PAR1"))


def _read_parquet(data: bytes, options: Options, findings: Findings) -> pd.DataFrame:
    """The stored table, with any stored index as columns."""
    if options != Options():
        raise CvregError("A Parquet file carries its own names and types. Read it with no options.")
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        facts = file.metadata
        limits.check_columns(facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        stored = sum(group.total_byte_size for group in groups)
        limits.check_size(max(stored, 8 * facts.num_rows * facts.num_columns))
        table = _with_every_digit(file.read(), arrow)
    except (arrow.ArrowException, OSError) as error:
        raise CvregError("The Parquet file is cut short or damaged. Export it again.") from error
    named = any(name is not None for name in table.index.names)
    table = table.reset_index(drop=not named, allow_duplicates=True)
    findings.detected.append("layout: Parquet")
    return table.set_axis(unique(list(map(str, table.columns)), findings), axis=1)


def _with_every_digit(stored: Any, arrow: Any) -> pd.DataFrame:
    """Arrow would make floats of whole numbers beside a gap, and so round long seeds."""
    table = stored.to_pandas(integer_object_nulls=True)
    gappy = {field.name for field in stored.schema if arrow.types.is_integer(field.type)}
    for at, (name, dtype) in enumerate(table.dtypes.items()):
        if str(name) in gappy and dtype == np.dtype(object):
            table.isetitem(at, narrow_type(table.iloc[:, at].to_numpy()))
    return table


# ---- A column as labels, for the arguments of `fit` that group rows ----


def labels_of(reading: Reading, column: str) -> pd.Series:
    """A column of ``reading.table``, in which cells that differ in the file still differ.

    The labels are the table's own numbers where that loses nothing. Otherwise they are all the
    file's text: 1.1 beside 1.10, 007 beside 7, or 2 beside ``base``.

    Examples
    --------
    >>> from io import StringIO
    >>> from cvreg.io import inspect
    >>> labels_of(inspect(StringIO("v,wait\\n1.1,4\\n1.10,5\\n")), "v").tolist()
    ['1.1', '1.10']
    """
    values = reading.table[column]
    kind = pd.api.types.infer_dtype(values)
    if kind in ("string", "categorical"):
        return _without_spaces(values)
    cells = cells_of(reading, column)
    if cells is None or kind == "boolean":
        return values
    if values.dtype.kind == "m":  # such as the times at which shifts start
        return _without_spaces(cells.astype(object).where(values.notna())).rename(column)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    first_rows = np.unique(codes, return_index=True)[1]
    texts = [str(cell).strip() if pd.notna(cell) else "" for cell in distinct.tolist()]
    numbers = values.iloc[first_rows].tolist()
    numbers = [np.nan if value is pd.NA else value for value in numbers]
    if not any(map(_is_lost, texts, numbers)) and not merges(texts, numbers):
        return values
    labels = as_text(texts, numbers)
    return pd.Series(np.array(labels, dtype=object)[codes], index=values.index, name=column)


def _is_lost(text: str, value: object) -> bool:
    """Whether `value` is no number that stands for `text`."""
    rounded = isinstance(value, float) and abs(value) >= LARGEST_EXACT
    long = rounded and text.lstrip("+-").isdecimal()
    return long or isinstance(value, str) or text in NAMES_OF_NOTHING


def _without_spaces(values: pd.Series) -> pd.Series:
    """Text is trimmed as it is read, but for Parquet's, and that inside a simulator's quotes."""
    texts = [cell for cell in values.unique() if isinstance(cell, str)]
    trimmed = {text: text.strip() or np.nan for text in texts if not text or text != text.strip()}
    return values.astype(object).map(lambda cell: trimmed.get(cell, cell)) if trimmed else values
