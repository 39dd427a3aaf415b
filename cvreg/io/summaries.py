"""Rows that sum up other rows, and would pass for replications.

A label such as ``Average`` does not prove it, for a scenario may be called that; and a
spreadsheet's mean may have no label. So the arithmetic is checked against the rows above.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, counted, listing
from cvreg.io.findings import argument
from cvreg.io.grid import Grid

# Numeric columns by name, with NaN in place of any text.
Values = dict[str, np.ndarray]

_CENTRAL = (
    r"(grand |sub-?|overall )?(totals?|sum|mean|average|avg)|overall|all"
    r"|summe|gesamt|mittelwert|durchschnitt|moyenne|somme|promedio|media|média|suma|soma|totale"
)
_SPREAD = (
    r"median|min(imum)?|max(imum)?|count|n|var(iance)?|sd|se|st(an)?d(ard)?\.? ?(dev\w*|err\w*)?"
    r"|stdev\S*|half[- ]?width|\d\d ?%.*|ci|(lower|upper)( .*)?|summary"
)
_SUMS_UP = re.compile(rf"({_CENTRAL})\b.{{0,30}}|.{{1,30}} (total|average|mean)", re.IGNORECASE)
_LABEL = re.compile(rf"{_SUMS_UP.pattern}|({_SPREAD})[.:]?", re.IGNORECASE)
_RUN_LABEL = re.compile(r"(?<![\dPpQq])\d+$")  # Rep 12, but not P95 or Q1
_UNLABELLED = "with the mean or total of the rows above"
_TAIL, _SEARCHED_ROWS = 6, 1000
_LABEL_COLUMNS, _CHECKED_COLUMNS = 3, 20


def summary_rows(table: pd.DataFrame, grid: Grid) -> list[int]:
    """The positions of the totals and averages; a caution or a refusal where that is unsure."""
    if grid.options.summary_rows == "keep" or len(table) < 3:
        return []
    values = _numeric_columns(table)
    block = summary_blocks(table, values, _label_columns(table))
    if block is None or not (block.proved or grid.options.summary_rows == "drop"):
        rows = _single_summaries(table, values, grid)
        if block and (kept := sorted(set(block.rows) - set(rows))):
            grid.findings.note(
                f"The table ends with {counted(len(kept), 'row')} {_what(table, block.label, kept)}"
                ", kept as data. If they sum up the others, pass "
                f"{argument('summary_rows', 'drop')}."
            )
        return rows
    _report(block.rows, _what(table, block.label, block.rows), grid)
    rest = np.setdiff1d(np.arange(len(table)), block.rows)
    values = {name: column[rest] for name, column in values.items()}
    return [*block.rows, *rest[_single_summaries(table.iloc[rest], values, grid)].tolist()]


def _label_columns(table: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys([*table.columns[:_LABEL_COLUMNS], table.columns[-1]]))


def _what(table: pd.DataFrame, label: str | None, rows: list[int]) -> str:
    cells = table[label].iloc[rows] if label else []
    words = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    return f"labelled {listing(words, most=4)}" if words else _UNLABELLED


def _single_summaries(table: pd.DataFrame, values: Values, grid: Grid) -> list[int]:
    """The rows that a known label gives away, or that equal the mean of all above them."""
    if len(table) < 3:
        return []
    found = _labelled_summaries(table, values, grid) or _unlabelled_summaries(values, grid)
    if found:
        _report(*found, grid)
    return found[0] if found else []


def _report(rows: list[int], what: str, grid: Grid) -> None:
    count = counted(len(rows), "summary row")
    grid.findings.skipped.append(f"{count} {what}")
    if grid.options.summary_rows != "drop":
        keep = argument("summary_rows", "keep")
        grid.findings.note(f"Left out {count} {what}. If that is wrong, pass {keep}.")


def _numeric_columns(table: pd.DataFrame) -> Values:
    """The first columns that hold numbers, with NaN in place of any text."""
    found = {}
    for name, column in table.iloc[:, :_CHECKED_COLUMNS].items():
        if column.dtype.kind in "iuf":
            masked = not isinstance(column.dtype, np.dtype)
            found[name] = column.to_numpy(float, na_value=np.nan) if masked else column.to_numpy()
        elif column.dtype.kind == "m":
            found[name] = column.dt.total_seconds().to_numpy()
        elif column.dtype == object and pd.api.types.infer_dtype(column) != "string":
            found[name] = pd.to_numeric(column, errors="coerce").to_numpy(float)
    return found


def _labelled_summaries(
    table: pd.DataFrame, values: Values, grid: Grid
) -> tuple[list[int], str] | None:
    for name in _label_columns(table):
        column = table[name]
        labels = _over_numbers(_labels(column), values) if name in values else _labels(column)
        if not labels or len(labels) > len(table) - 2:
            continue
        rows, what = list(labels), f"labelled {listing(dict.fromkeys(labels.values()), most=4)}"
        central = [at for at in rows if _SUMS_UP.fullmatch(labels[at]) and _has_numbers(values, at)]
        last = rows[0] == len(table) - len(rows) and len(set(labels.values())) == len(rows)
        if grid.options.summary_rows == "drop" or add_up(values, central, rows):
            rows = _with_rest_of_block(column, rows, central)
            return rows, _what(table, name, rows)
        if last and name in values:
            return rows, what
        if _are_scenarios(column, labels):
            continue
        problem = f"Column {name!r} has {counted(len(rows), 'row')} {what}"
        drop, keep = argument("summary_rows", "drop"), argument("summary_rows", "keep")
        if last or name in values:
            raise CvregError(
                f"{problem}, which may sum up the others, though the numbers do not show it. "
                f"Pass {drop} or {keep}."
            )
        grid.findings.note(f"{problem}, kept as data. To leave out such rows, pass {drop}.")
    return None


def _with_rest_of_block(column: pd.Series, rows: list[int], central: list[int]) -> list[int]:
    """`rows`, and those with the unknown labels that follow the last mean or total."""
    if not central or len(column) - central[-1] > LONGEST_BLOCK:
        return rows
    labels = column.iloc[central[-1] :].dropna()
    same = column.isin(labels).to_numpy(bool)
    # Runs that follow a summary carry numbers, or repeat a scenario's name.
    numbered = any(not isinstance(label, str) or _RUN_LABEL.search(label) for label in labels)
    if numbered or not labels.is_unique or same.sum() > len(central) * len(labels):
        return rows
    return sorted({*rows, *np.flatnonzero(same).tolist()})


def _has_numbers(values: Values, row: int) -> bool:
    return not all(np.isnan(column[row]) for column in values.values())


def _over_numbers(labels: dict[int, str], values: Values) -> dict[int, str]:
    """`labels`, where one that stands alone in its row also covers the row under it."""
    size = len(next(iter(values.values())))
    alone = [row for row in labels if row + 1 < size and not _has_numbers(values, row)]
    under = {row + 1: labels[row] for row in alone if size - row <= 2 * _TAIL}
    return dict(sorted((under | labels).items()))


def _are_scenarios(column: pd.Series, labels: dict[int, str]) -> bool:
    """Whether the labels repeat as the column's other values do, or twice running."""
    if any(labels.get(row + 1) == label for row, label in labels.items()):
        return True
    sizes = column.value_counts()
    labelled = sizes.index.isin(list(labels.values()))
    return bool(1 < sizes[~labelled].median() <= 2 * sizes[labelled].min() - 1)


def _labels(column: pd.Series) -> dict[int, str]:
    """Position and text of each cell that reads like the label of a summary."""
    if column.dtype.kind != "O":
        return {}
    distinct = column.iloc[-_SEARCHED_ROWS:].unique()
    # Only a column of names or dates, each used once, is too costly to search from end to end.
    if 2 * sum(isinstance(cell, str) for cell in distinct.tolist()) < _SEARCHED_ROWS:
        distinct = column.unique()
    found = [cell for cell in distinct if isinstance(cell, str) and _LABEL.fullmatch(cell)]
    rows = np.flatnonzero(column.isin(found)).tolist() if found else []
    return dict(zip(rows, column.iloc[rows], strict=True))


def _unlabelled_summaries(values: Values, grid: Grid) -> tuple[list[int], str] | None:
    if not values:
        return None
    size = len(next(iter(values.values())))
    for row in suspects(values, max(3, size - _TAIL)):
        # A match to the decimals shown means something only if several columns have them.
        rounded = (
            sum(column[row] % 1 > 0 for column in values.values() if np.isfinite(column[row])) > 1
        )
        if sums_up(
            values, row, slice(0, row), tolerance=None if rounded else 1e-4, everywhere=True
        ):
            if grid.options.summary_rows == "drop" or beyond_chance(values, row):
                return list(range(row, size)), _UNLABELLED
            grid.findings.note(
                f"Row {row + 1} equals the mean or total of the rows above it, but was kept. If it "
                f"is no replication, pass {argument('summary_rows', 'drop')}."
            )
            break
    return None


# ---- Blocks of summary rows, found by their place and their numbers, in whatever language ----
#
# A block is suspected where the labels of the rows change their form, as from ``Rep 8`` to
# ``Mittelwert``, or where a row near the end is the mean of the rows before the block. It is
# proved if chance would hardly make its rows equal statistics of those rows. Then it goes whole,
# with the rows that no arithmetic of ours explains, such as the limits of an interval.

LONGEST_BLOCK = 30
_LONGEST_UNEXPLAINED = 6
_FEWEST_SEEDS = 5
_CHECKED_BLOCKS, _SAMPLE = 10, 1000
# The chance of coincidence that is accepted. The odder a block's labels, the less it takes.
_AMONG_RUN_NUMBERS, _AMONG_SCENARIOS, _ANYWHERE = 0.05, 0.005, 1e-5
_DIGITS = re.compile(r"\d+")


class Suspects(NamedTuple):
    """Positions of rows that look like summaries, and whether their numbers prove it."""

    rows: list[int]
    proved: bool
    label: str | None = None


def summary_blocks(table: pd.DataFrame, values: Values, labels: list[str]) -> Suspects | None:
    """The best-founded suspicion, given the names of the columns that may label the rows."""
    doubtful = None
    for name in labels if values else []:
        measures = {other: column for other, column in values.items() if other != name}
        groups = [table[other] for other in labels if other != name and other not in values]
        found = _among_run_numbers(table[name], measures, groups)
        found = found or _among_scenarios(table[name], measures)
        if found and found.proved:
            return found._replace(label=name)
        doubtful = doubtful or (found and found._replace(label=name))
    return (_closing_block(table, values, labels) if values else None) or doubtful


def _form(label: object) -> str:
    """A label with 0 for each of its numbers, so that ``Rep 8`` and ``Rep 12`` are alike."""
    if pd.isna(label):
        return ""
    return _DIGITS.sub("0", label) if isinstance(label, str) else "0"


def _rows_without_number(column: pd.Series) -> np.ndarray | None:
    """Which rows lack a run's number, if the column counts runs or holds their seeds."""
    if column.dtype.kind not in "fO" or "0" not in (form := _form(column.iloc[0])):
        return None
    if column.dtype.kind == "f":
        numbers, odd = column.iloc[:_SAMPLE].dropna().to_numpy(), column.isna().to_numpy()
        return odd if odd.any() and counts(numbers) else None
    if isinstance(column.iloc[0], str) and _form(column.iloc[-1]) == form:
        return None  # if blocks of runs have summaries, so has the last, which spares a search
    odd = np.array([_form(label) != form for label in column.tolist()])
    numbered = column[~odd].iloc[:_SAMPLE].astype(str).str.extract(r"(\d+)\D*$")[0]
    seeds = len(numbered) >= _FEWEST_SEEDS and numbered.is_unique
    return odd if odd.any() and (seeds or counts(numbered.astype(float).to_numpy())) else None


def _among_run_numbers(
    column: pd.Series, values: Values, groups: list[pd.Series]
) -> Suspects | None:
    if not values or (odd := _rows_without_number(column)) is None:
        return None
    rows = np.flatnonzero(odd)
    blocks = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    starts = [0, *(block[-1] + 1 for block in blocks)]
    chances = []
    for start, block in list(zip(starts, blocks, strict=False))[-_CHECKED_BLOCKS:]:
        # A block may sum up the runs since the last block, all runs, or one scenario's runs.
        above = np.flatnonzero(~odd[: block[0]])
        scopes = [above[above >= start], above] if start else [above]
        scopes += [above[same[above]] for same in _same_groups(groups, block[0])]
        checked = block[: 2 * LONGEST_BLOCK]
        chances.append(min(evidence(values, checked, scope).chance for scope in scopes))
    proved = [chance < _AMONG_RUN_NUMBERS for chance in chances]
    if 2 * sum(proved) > len(proved):
        # A run with a name of its own, such as a pilot, is in no block like the proved ones.
        sure = [block for block, yes in zip(blocks[-len(proved) :], proved, strict=True) if yes]
        alike = column.isin(column.iloc[np.concatenate(sure)]).to_numpy(bool)
        return Suspects(
            np.concatenate([part for part in blocks if alike[part].any()]).tolist(), True
        )
    if not odd[-1] or len(last := blocks[-1].tolist()) > LONGEST_BLOCK:
        return None
    worded = column.iloc[last].nunique() > 1 or chances[-1] < 0.5
    return Suspects(last, proved[-1]) if worded else None


def _same_groups(groups: list[pd.Series], row: int) -> list[np.ndarray]:
    return [group.isin([group.iloc[row]]).to_numpy(bool) for group in groups]


def _among_scenarios(column: pd.Series, values: Values) -> Suspects | None:
    """The last rows, if each has a label of its own, or none, where other labels repeat."""
    if not values or column.dtype.kind != "O":
        return None
    tail = column.iloc[-_SAMPLE:]
    *before, last = tail.iloc[-LONGEST_BLOCK:].tolist()
    if isinstance(last, str) and last in map(str, before):
        return None
    odd = (~tail.duplicated(keep=False) | tail.isna()).to_numpy(bool)
    length = int(np.argmin(odd[::-1]))
    if not 0 < length <= LONGEST_BLOCK or 2 * odd[:-length].sum() > len(tail) - length:
        return None
    start = len(column) - length
    block = np.arange(start, len(column))
    chance = evidence(values, block, np.arange(start), tries=length).chance
    return Suspects(block.tolist(), chance < _AMONG_SCENARIOS) if chance < 0.05 else None


def _closing_block(table: pd.DataFrame, values: Values, labels: list[str]) -> Suspects | None:
    """The last rows, if one is the mean or total of all before them to many digits."""
    size = len(table)
    for start in suspected_starts(values, max(3, size - LONGEST_BLOCK)):
        block = np.arange(start, size)
        found = evidence(values, block, np.arange(start), tries=len(block), everywhere=True)
        sure = found.has_mean and found.chance * len(block) < _ANYWHERE
        if sure and not _runs_go_on(table[labels], start, found):
            return Suspects(block.tolist(), True)
    return None


def _runs_go_on(labels: pd.DataFrame, start: int, found: Evidence) -> bool:
    """Whether the block is rather one scenario's summary, followed by the next one's runs."""
    texts = [column for _, column in labels.items() if column.dtype.kind == "O"]
    if any(_is_fresh(column, start) for column in texts):
        return False
    numbered = any(counts(labels[name].iloc[start:].to_numpy()) for name in _numeric(labels))
    return bool(texts) or numbered or len(labels) - start - found.rows > _LONGEST_UNEXPLAINED


def _numeric(table: pd.DataFrame) -> list[str]:
    return [name for name, dtype in table.dtypes.items() if dtype.kind in "if"]


def _is_fresh(column: pd.Series, start: int) -> bool:
    """Whether no label of the block repeats, or has the form of one above the block."""
    block = column.iloc[start:].dropna()
    above = set(map(_form, column.iloc[:start].iloc[-_SAMPLE:]))
    return block.is_unique and above.isdisjoint(map(_form, block))


# ---- How unlikely it is that rows equal statistics of other rows by coincidence ----

_MEAN_OR_TOTAL = "mean or total"
# With more statistics to choose from, one is likelier to match by chance. So the common ones
# are charged as one of four, and the others as one of twelve.
_CHOICES = {_MEAN_OR_TOTAL: 1, "deviation": 4, "minimum": 4, "maximum": 4, "median": 4}
_OTHER_CHOICES = 12


class Evidence(NamedTuple):
    """The rough chance of as good a match by coincidence, and what matched."""

    chance: float
    rows: int
    has_mean: bool


def evidence(
    values: Values,
    block: np.ndarray,
    runs: np.ndarray,
    *,
    tries: int = 1,
    everywhere: bool = False,
) -> Evidence:
    """How well the rows of `block` match statistics of the rows of `runs`.

    A row matches if most of the columns that vary do, or with `everywhere` all. Each statistic
    counts once, at `tries` times the chance of its best row.
    """
    judged = np.zeros(len(block), dtype=int)
    # For a statistic and a row: the chance of each cell that matches.
    matches: dict[tuple[str, int], list[float]] = {}
    for column in values.values():
        above = column[runs].astype(float)
        above = above[np.isfinite(above)]
        if len(above) < 2 or above.min() == above.max():
            continue
        cells = column[block].astype(float)
        judged += np.isfinite(cells)
        for statistic, row, chance in _matching_cells(cells, above):
            matches.setdefault((statistic, row), []).append(chance)
    best: dict[int, tuple[float, str]] = {}
    for (statistic, row), chances in matches.items():
        if len(chances) >= judged[row] / (1 if everywhere else 2):
            # Equal chances come from columns that repeat each other, and are no new evidence.
            chance = tries * _CHOICES.get(statistic, _OTHER_CHOICES) * np.prod(list(set(chances)))
            best[row] = min(best.get(row, (1.0, "")), (float(chance), statistic))
    found = {statistic: chance for chance, statistic in sorted(best.values(), reverse=True)}
    return Evidence(float(np.prod(list(found.values()))), len(best), _MEAN_OR_TOTAL in found)


def _matching_cells(cells: np.ndarray, above: np.ndarray) -> list[tuple[str, int, float]]:
    """The statistic, the place and the chance of each cell that shows a statistic of `above`."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread, statistics = np.ptp(above), _statistics(above)
    found = []
    for row in np.flatnonzero(np.isfinite(cells) & np.isfinite(spread)).tolist():
        value = float(cells[row])
        slack = min(max(rounding(value), 1e-9 * abs(value)), 0.02 * spread)
        for name, choices in statistics.items():
            if any(abs(value - choice) <= slack for choice in choices):
                # Another run lands this close with about the window's share of the range, or,
                # where values repeat, with the share of the runs that did.
                ties = np.count_nonzero(abs(above - value) <= slack) - 1
                found.append((name, row, max(2 * slack / spread, ties / len(above))))
    return found


def _statistics(above: np.ndarray) -> dict[str, list[float]]:
    """What spreadsheets put under a column, with each of the usual definitions."""
    size, variance = len(above), above.var(ddof=1)
    low, first, median, third, high = np.quantile(above, [0, 0.25, 0.5, 0.75, 1])
    return {
        _MEAN_OR_TOTAL: [above.mean(), above.sum()],
        "deviation": [np.sqrt(variance), above.std()],
        "minimum": [low],
        "maximum": [high],
        "median": [median],
        "variance": [variance, above.var()],
        "standard error": [np.sqrt(variance / size)],
        "range": [high - low],
        "first quartile": [first],
        "third quartile": [third],
        "count": [size],
    }


# ---- Whether a row holds the mean or the sum of other rows ----

_CHECKED_ROWS = 30


def _near_mean_or_total(values: Values, first: int) -> np.ndarray:
    """At [i, j]: whether row ``first + j`` may sum up the rows before row ``first + i``.

    One pass over one column clears nearly every pair.
    """
    columns = sorted(values.values(), key=lambda column: column.dtype.kind != "f")
    varying = [column for column in columns if _varies(column)] or columns
    column = next((cells for cells in varying if np.isfinite(cells[first:]).all()), varying[0])
    top, tail = column[:first], column[first:].astype(float)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        total, count = top.sum(dtype=float), len(top)
        if np.isnan(total):
            total, count = np.nansum(top), int(np.count_nonzero(~np.isnan(top)))
        totals = total + np.nancumsum(np.append(0, tail))[:-1, None]
        sizes = count + np.cumsum(np.append(0, ~np.isnan(tail)))[:-1, None]
        distance = np.minimum(abs(tail - totals), abs(tail - totals / sizes))
        slack = 1e-3 * abs(tail) + np.minimum([rounding(value) for value in tail], 0.06)
        return np.triu(distance <= slack) | np.diag(np.isnan(tail))


def suspects(values: Values, first: int) -> list[int]:
    """The rows from `first` on that may sum up all the rows above them."""
    return (first + np.flatnonzero(_near_mean_or_total(values, first).diagonal())).tolist()


def suspected_starts(values: Values, first: int) -> list[int]:
    """The rows from `first` on that may open a block with the mean or total of the rows above."""
    return (first + np.flatnonzero(_near_mean_or_total(values, first).any(axis=1))).tolist()


def rounding(value: float) -> float:
    """How far a number may lie from the one that was rounded to its decimals."""
    return 0.51 * 10.0 ** -len(np.format_float_positional(value, trim="-").partition(".")[2])


def counts(column: np.ndarray) -> bool:
    """Whether the column mostly goes up by one."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(column[:1000])
    return bool(2 * np.count_nonzero(steps == 1) > len(steps))


def beyond_chance(values: Values, row: int) -> bool:
    """Whether a row matches to more digits than coincidence would give."""
    digits = sum(
        len(f"{column[row]:.9g}".strip("-0.")) for column in values.values() if _varies(column)
    )
    return digits >= 8 and sums_up(values, row, slice(0, row), tolerance=1e-7, everywhere=True)


def _varies(column: np.ndarray) -> bool:
    return bool((column[:1000] != column[0]).any())


def add_up(values: Values, checked: list[int], summaries: list[int]) -> bool:
    """Whether most `checked` rows sum up the block of ordinary rows above them, or all above."""
    ordinary = np.ones(len(next(iter(values.values()), [])), dtype=bool)
    if not checked or not len(ordinary):
        return False
    ordinary[summaries] = False
    agreeing = 0
    for row in checked[:_CHECKED_ROWS]:
        above = np.flatnonzero(ordinary[:row])
        breaks = np.flatnonzero(np.diff(above) > 1)
        block = above[breaks[-1] + 1 :] if len(breaks) else above
        agreeing += sums_up(values, row, block) or sums_up(values, row, above)
    return 2 * agreeing > len(checked[:_CHECKED_ROWS])


def sums_up(
    values: Values,
    row: int,
    block: slice | np.ndarray,
    *,
    tolerance: float | None = None,
    everywhere: bool = False,
) -> bool:
    """Whether `row` holds the mean or the sum of `block` in most columns that vary, or in all.

    Without a relative `tolerance`, the row may be rounded to the decimals it shows.
    """
    verdicts = []
    for column in values.values():
        value, above = float(column[row]), column[block]
        if not np.isfinite(value) or len(above) < 2:
            continue
        verdict = _matches(value, above, tolerance)
        if verdict is False and everywhere:
            return False
        if verdict is not None:
            verdicts.append(verdict)
    return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)


def _matches(value: float, above: np.ndarray, tolerance: float | None) -> bool | None:
    """None where the column tells nothing: it is constant, or just goes on counting."""
    above = above[np.isfinite(above)].astype(float, copy=False)
    if len(above) < 2 or (spread := float(above.max()) - float(above.min())) == 0:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(above.sum())
    if tolerance is None:
        slack = min(max(rounding(value), 1e-9 * abs(value)), 0.02 * spread)
    else:
        slack = tolerance * min(abs(value), spread)
    agrees = min(abs(value - total), abs(value - total / len(above))) <= slack
    return None if agrees and value == above[-1] + 1 and counts(above) else agrees
