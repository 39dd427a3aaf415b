"""Columns of cells to columns of numbers.

``1,234`` means different numbers in different countries. A column is read under the decimal
mark that its own cells prove (``0,5`` or ``1,234.5``), else the one that the other columns
prove. Text that is no number is never made missing: it stays, among the numbers, for `fit`
to point at.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, listing
from cvreg.io.cells import (
    FIRST_CELLS,
    MISSING,
    PLACEHOLDERS,
    TRUTH,
    Number,
    as_text,
    is_word,
    merges,
    narrow_type,
    number,
    opens_like_labels,
    repeats_like_labels,
    seconds,
    with_columns,
    with_unit,
)
from cvreg.io.findings import argument, excerpt
from cvreg.io.grid import Grid

_NOT_PLAIN = re.compile(r"[^-+.\deE\n]", re.ASCII)
_PROVES_POINT = re.compile(r"\.(?!\d{3}$)|^0\.|\d{4}\.", re.MULTILINE)
_SAMPLE = 200
_LONGEST_SEED = 100


class _Survey:
    """The distinct cells of one column, and what each could mean."""

    def __init__(self, column: pd.Series, na_values: frozenset[str]) -> None:
        self.codes, distinct = _distinct_cells(column)
        self.cells = [_clean_cell(cell, na_values) for cell in distinct.tolist()]
        self.spellings = self.cells
        self.units = self._take_units()
        self.numbers = [number(cell) if isinstance(cell, str) else None for cell in self.cells]
        self.proofs = Counter(value.proves for value in self.numbers if value and value.proves)
        self.ambiguous = [
            cell
            for cell, value in zip(self.cells, self.numbers, strict=True)
            if value and value.ambiguous
        ]

    def _take_units(self) -> set[str]:
        """The units glued to the numbers, which are taken off if all agree."""
        texts = [cell for cell in self.cells if isinstance(cell, str)]
        bare = {cell: parts for cell in texts if (parts := with_unit(cell))}
        units = {unit for _, unit in bare.values()}
        if units and any(not isinstance(cell, str) or number(cell) for cell in self.cells):
            units.add("no unit")
        if len(units) == 1:
            self.cells = [bare[cell][0] if cell in bare else cell for cell in self.cells]
        return units

    def is_numeric(self) -> bool:
        """Whether numbers are at least as common as words."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.cells)).tolist()
        numbers = words = 0
        for cell, value, count in zip(self.cells, self.numbers, counts, strict=True):
            if value or not isinstance(cell, (str, bool)):
                numbers += count
            elif cell not in MISSING and cell not in PLACEHOLDERS:
                words += count
        return numbers >= words and len(self.units) < 2

    def has_small_integers(self) -> bool:
        """Whether it is like 987 beside 1,234, as whole numbers with separators would be."""
        return any(re.fullmatch(r"-?\d{1,3}", str(cell)) for cell in self.cells)

    def values(self, mark: str) -> list[Any]:
        """What each distinct cell is under a decimal mark."""
        scale = 100 if self.units == {"%"} else 1
        pairs = zip(self.cells, self.numbers, strict=True)
        return [_value(cell, value, mark, scale) for cell, value in pairs]

    def labels(self) -> list[Any]:
        """True and false as such; other text as it stands, for ``None`` may name a policy."""
        words = {str(cell).lower() for cell in self.cells if cell not in MISSING}
        if words <= TRUTH.keys():
            return [TRUTH.get(str(cell).lower(), np.nan) for cell in self.cells]
        return [np.nan if cell == "" else str(cell) for cell in self.spellings]

    def spread(self, values: list[Any]) -> Any:
        """The whole column, given a value for each distinct cell."""
        # The code of a cell that was missing already is -1, the last place.
        gap = [np.nan] if self.codes.min(initial=0) < 0 else []
        distinct = narrow_type(np.array([*values, *gap], dtype=object))
        if distinct.dtype != object:
            return distinct[self.codes]
        return pd.Series(distinct).take(self.codes).array  # pandas has its own type for text


def _distinct_cells(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's place among the distinct cells, and those cells."""
    if isinstance(cells := column.array, pd.Categorical):
        codes = cells.codes.astype(np.intp)
        if codes.min(initial=0) >= 0 and np.bincount(codes, minlength=len(cells.categories)).all():
            return codes, cells.categories
    return pd.factorize(column)


def _clean_cell(cell: Any, na_values: frozenset[str]) -> Any:
    cell = cell.strip() if isinstance(cell, str) else cell
    return "" if na_values and str(cell) in na_values else cell


def _value(cell: Any, spelled: Number | None, mark: str, scale: int) -> Any:
    if spelled is None:
        return np.nan if cell in MISSING or cell in PLACEHOLDERS else cell
    value = spelled.under(mark)
    if value is None:
        return cell
    if scale == 1 and value == spelled.point == spelled.comma and cell.lstrip("+-").isdecimal():
        return int(cell) if len(cell) < _LONGEST_SEED else value  # seeds keep every digit
    return value / scale


def with_types(frame: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """`frame` with each column as numbers, durations, truth values or text."""
    done, surveys, findings = {}, {}, grid.findings
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        findings.spellings[name] = column = frame[name]
        quick = _durations(column, grid)
        if quick is None and not grid.options.na_values:
            quick = _plain_column(column, grid)
        if quick is not None:
            done[name] = quick
        elif (survey := _Survey(column, grid.options.na_values)).is_numeric():
            surveys[name] = survey
        else:
            done[name] = survey.spread(survey.labels())
            if len(survey.units) > 1:
                units = listing(sorted(survey.units))
                findings.note(f"Column {name!r} mixes units ({units}), so it stays text.")
    proved = grid.marks.union(*(survey.proofs for survey in surveys.values()))
    for name, survey in list(surveys.items()):
        values = survey.values(_mark(name, survey, proved, grid))
        cells = survey.spellings
        if merges(cells, values) and repeats_like_labels(frame[name], cells, survey.codes):
            findings.detected.append(f"labels: {name!r}, as numbers would merge some of them")
            values = as_text(cells, values)
            del surveys[name]
        done[name] = survey.spread(values)
    _report(surveys, proved, grid)
    return with_columns(frame, done)


def _durations(column: pd.Series, grid: Grid) -> Any:
    """The column as durations, if every cell is one or is missing; else None."""
    blanks = MISSING | grid.options.na_values
    filled = (cell for cell in column if cell == cell and str(cell).strip() not in blanks)
    if seconds(str(next(filled, "")).strip()) is None:
        return None
    codes, distinct = _distinct_cells(column)
    cells = [str(cell).strip() for cell in distinct.tolist()]
    lengths = [np.nan if cell in blanks else seconds(cell) for cell in cells]
    if None in lengths:
        stray = cells[lengths.index(None)]
        grid.findings.detected.append(
            f"text: {column.name!r}, for {excerpt(stray)} among its durations; if that means a "
            f"missing value, pass {grid.options.also('na_values', stray[:50])}"
        )
        return None
    grid.findings.detected.append(f"durations, which count in seconds: {column.name!r}")
    # The code of a cell that was missing already is -1, the last place.
    return pd.to_timedelta(np.array([*lengths, np.nan]), unit="s").round("us").to_numpy()[codes]


def _plain_column(column: pd.Series, grid: Grid) -> Any:
    """The column, if it is plainly all labels or all ordinary numbers; else None."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    sample = [*column.iloc[: _SAMPLE // 2], *column.iloc[-_SAMPLE // 2 :]]
    filled = [cell for cell in sample if cell == cell and cell != ""]
    if len(column) > _SAMPLE and filled and all(map(_is_label, filled)):
        return column if grid.trimmed else _trimmed_text(column)
    if opens_like_labels(column.iloc[:FIRST_CELLS].tolist()):
        return None
    try:
        cells = column.tolist()
        text = "\n".join(cells)
        if _NOT_PLAIN.search(text):
            return None
        if "." not in text:
            return np.array(list(map(int, cells)), dtype=np.int64)
        if grid.options.decimal == "," or not _PROVES_POINT.search(text):
            return None
        values = np.array(list(map(float, cells)))
    except (TypeError, ValueError, OverflowError):
        return None
    grid.marks.add(".")
    return values


def _trimmed_text(column: pd.Series) -> pd.Series | None:
    if pd.api.types.infer_dtype(column) != "string":
        return None
    trimmed = column.str.strip()
    empty = trimmed == ""
    return (trimmed.mask(empty) if empty.any() else trimmed).infer_objects()


def _is_label(cell: object) -> bool:
    return isinstance(cell, str) and is_word(cell.strip()) and cell.strip().lower() not in TRUTH


def _mark(name: str, survey: _Survey, proved: set[str], grid: Grid) -> str:
    """The decimal mark of one column, with a caution if that took judgement."""
    if grid.options.decimal:
        return grid.options.decimal
    own = survey.proofs.most_common(1)[0][0] if survey.proofs else None
    if not survey.ambiguous:
        return own or "."
    if own or len(proved) == 1:
        mark = own or next(iter(proved))
        doubtful = [
            cell for cell in survey.ambiguous if mark not in cell or (mark, own) == (",", None)
        ]
        if doubtful:
            _note_mark(doubtful[0], mark, "to match the other numbers in the file", grid)
        return mark
    return _unproved_mark(name, survey, grid, conflict=bool(proved))


def _unproved_mark(name: str, survey: _Survey, grid: Grid, *, conflict: bool) -> str:
    example = next((cell for cell in survey.ambiguous if "," in cell), survey.ambiguous[0])
    whole = survey.has_small_integers()
    if not conflict and "." in example:
        if grid.delimiter == ";" or (whole and grid.delimiter != ","):
            _note_mark(example, ".", "though nothing in the file confirms it", grid)
        return "."
    if not conflict and not whole and grid.delimiter == ";":
        _note_mark(example, ",", "as is usual between semicolons", grid)
        return ","
    value = number(example) or Number(None, None)
    raise CvregError(
        f"In column {name!r}, {example!r} could mean {value.point:g} or {value.comma:g}, and the "
        f"rest of the file does not settle it. Pass {argument('decimal', '.')} for the first, "
        f"or {argument('decimal', ',')} for the second."
    )


def _note_mark(example: str, mark: str, reason: str, grid: Grid) -> None:
    remedy = f"If that is wrong, pass {argument('decimal', ',' if mark == '.' else '.')}."
    if not any(note.endswith(remedy) for note in grid.findings.notes):
        value = (number(example) or Number(None, None)).under(mark)
        grid.findings.note(f"Read {example!r} as {value:g}, {reason}. {remedy}")


def _report(surveys: dict[str, _Survey], proved: set[str], grid: Grid) -> None:
    findings = grid.findings
    if marks := [grid.options.decimal] if grid.options.decimal else sorted(proved):
        words = " and ".join("point" if mark == "." else "comma" for mark in marks)
        findings.detected.append(f"decimal mark: {words}")
    for unit in sorted({unit for survey in surveys.values() for unit in survey.units}):
        names = listing([name for name in surveys if unit in surveys[name].units], most=3)
        if unit == "%":
            findings.note(f"Read the percentages in {names} as fractions: 50% is 0.5.")
        else:
            findings.detected.append(f"unit {unit}: {names}")
    blanks = {name: PLACEHOLDERS.intersection(survey.cells) for name, survey in surveys.items()}
    if names := listing([name for name in blanks if blanks[name]], most=3):
        spellings = listing(sorted(frozenset().union(*blanks.values())))
        findings.note(f"Read {spellings} in {names} as missing, not as zero.")
