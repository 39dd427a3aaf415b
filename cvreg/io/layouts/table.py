"""An ordinary table, and what the simulators' layouts share.

Most of those start from its `cells`, rearrange them into one row a run, and end with the
cautions that say when rows are not independent replications of one system.
"""

import re
from collections.abc import Iterable
from copy import copy

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, counted, listing
from cvreg.io import limits
from cvreg.io.cells import is_blank, with_whole_numbers
from cvreg.io.columns import with_types
from cvreg.io.findings import Findings, argument, excerpt, unique
from cvreg.io.grid import WHOLE_LINES, Grid, Header, Layout, Row, below, describe_rows
from cvreg.io.summaries import summary_rows

NO_ROWS = "The file has no rows of results under its header. Check that the export finished."
ROW_NAMES = "row_name"
_RUN = re.compile(r"(run|rep|replication|trial)([_ ]?(id|no|number))?", re.IGNORECASE)
_SCENARIO = re.compile(r"scenario([_ ]?(id|name))?|system", re.IGNORECASE)
_TWO_OR_ONE = re.compile(r"-?\d+,\d+")


def _matches(grid: Grid) -> bool:
    return True


def _read(grid: Grid) -> pd.DataFrame:
    table = results(grid)
    _note_commas(grid)
    _report_groups(grid, table)
    return table


def results(grid: Grid, names: Row | None = None) -> pd.DataFrame:
    """The table's `cells`, as `typed_results`."""
    return typed_results(cells(grid, names), grid)


def typed_results(frame: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """`frame`, typed, and searched for rows that someone added to the results."""
    trial = copy(grid)
    trial.findings = Findings()
    table = with_types(frame, trial)
    if rows := summary_rows(table, grid):
        # The summaries had a say in the types of their columns, so start again without them.
        table = with_whole_numbers(with_types(frame.drop(index=frame.index[rows]), grid))
    else:
        grid.findings.add(trial.findings)
    _note_strays(grid, table)
    return table


def cells(grid: Grid, names: Row | None = None) -> pd.DataFrame:
    """The table under `names`, or under the likeliest header: named, but not all typed.

    The index counts rows before any were dropped, so it has a gap at each repeated header.
    """
    asked = isinstance(grid.options.header, int)
    header = grid.header if names is None or asked else below(grid, names)
    body = [row for row in grid.head if row.line >= header.start]
    if not body and any(row.line >= header.start for row in grid.comments):
        raise CvregError(
            "The file has no rows under its header, only lines that start with #, which are "
            "comments. If they are rows, remove the #, or put their first cell in quotes."
        )
    if not body:
        raise CvregError(NO_ROWS)
    _report_preamble(grid, header)
    labels = _labels(grid, header, body)
    frame = _without_repeats(grid.frame(header.start, len(labels)), header, grid)
    return _with_names(frame, labels, grid)


def text_cells(grid: Grid, names: Row | None = None) -> pd.DataFrame:
    """As `cells`, but none is a number yet: for a layout that will rearrange them."""
    grid.keeps_text = True
    return cells(grid, names)


def _report_preamble(grid: Grid, header: Header) -> None:
    findings, top = grid.findings, header.row.line if header.row else header.start
    if above := sorted(row for row in [*grid.head, *grid.comments] if row.line < top):
        findings.skipped.append(describe_rows(above, "above the table"))
    if units := [row for row in grid.head if top < row.line < header.start]:
        findings.skipped.append(describe_rows(units, "units or a rule under the names"))
    if header.doubt:
        findings.note(
            f"{header.doubt} If that is wrong, give the line of the names, as in "
            f"{argument('header', 1)}, or {argument('header', None)}."
        )


def _labels(grid: Grid, header: Header, body: list[Row]) -> list[str]:
    """A name, or nothing, for each column of the rows."""
    names, widths = list(header.names), [len(row.cells) for row in body]
    width = max(set(widths), key=lambda size: (widths.count(size), size))
    if header.row is None or grid.options.names:
        return [""] * max(width, len(names) if grid.delimiter != " " else 0)
    if width == len(names) + 1 and _has_row_names(grid, body):
        grid.findings.detected.append(f"row names: the first column, as {ROW_NAMES!r}")
        return [ROW_NAMES, *names]
    if width < len(names) and grid.delimiter == " ":
        raise CvregError(
            f"Line {header.row.line} has {len(names)} words for {counted(width, 'column')}. Put "
            "quotes around names that hold spaces, or give them as names= (--names)."
        )
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def _has_row_names(grid: Grid, body: list[Row]) -> bool:
    """Whether the unnamed extra column is R's. Unquoted decimal commas also make one."""
    firsts = [row.cells[0] for row in body]
    quoted = grid.starts_quoted(body[0].line)
    ends_filled = any(row.cells[-1] for row in body)
    return ends_filled and len(set(firsts)) == len(firsts) and (quoted or grid.delimiter != ",")


def _without_repeats(frame: pd.DataFrame, header: Header, grid: Grid) -> pd.DataFrame:
    """Without the copies of the header that joining files leaves."""
    named = {index: name for index, name in enumerate(header.names[: frame.shape[1]]) if name}
    if not named or any(frame[index].dtype.kind != "O" for index in named):
        return frame
    repeats = np.ones(len(frame), dtype=bool)
    for index, name in named.items():
        if repeats.any():
            repeats[repeats] = _is_name(frame[index][repeats], name)
    if repeats.any():
        count = counted(int(repeats.sum()), "repeat")
        grid.findings.skipped.append(f"{count} of the header")
        grid.findings.note(
            f"Skipped {count} of the header, and joined the blocks into one table. If the blocks "
            "are different scenarios, read each from a file of its own.",
            unless=("by", "between"),
        )
    return frame[~repeats]


def _is_name(column: pd.Series, name: str) -> np.ndarray:
    spellings = [cell for cell in column.unique() if str(cell).strip() == name]
    return column.isin(spellings).to_numpy(bool)


def _with_names(frame: pd.DataFrame, labels: list[str], grid: Grid) -> pd.DataFrame:
    spacers = [at for at, label in enumerate(labels) if not label and is_blank(frame[at]).all()]
    if len(grid.options.names) == len(labels):
        spacers = []
    if spacers:
        grid.findings.skipped.append(f"{counted(len(spacers), 'empty column')} without a name")
        frame = frame.drop(columns=spacers)
    names = grid.options.names or [_name(at, labels) for at in frame]
    if len(names) != frame.shape[1]:
        raise CvregError(
            f"names has {counted(len(names), 'name')}, but the table has "
            f"{counted(frame.shape[1], 'column')}. Give one for each."
        )
    if not any(labels) and not grid.options.names:
        grid.findings.detected.append("header: none")
    names = unique(names, grid.findings)
    for at, name in zip(frame, names, strict=True):
        if at in grid.cell_readers:
            grid.findings.spellings[name] = grid.cell_readers[at]
    frame.columns = pd.Index(names)
    return frame


def _name(at: int, labels: list[str]) -> str:
    if labels[at]:
        return re.sub(r"\s*\n\s*", " ", labels[at])
    return ROW_NAMES if at == 0 and len(labels) > 1 and labels[1] else f"column_{at + 1}"


def _note_strays(grid: Grid, table: pd.DataFrame) -> None:
    """Text among numbers can mark a row that is no result, even in a column the fit ignores."""
    mixed = [
        name
        for name, dtype in table.dtypes.items()
        if dtype == np.dtype(object) and pd.api.types.infer_dtype(table[name]).startswith("mixed")
    ]
    if mixed:
        row, cell = next((at, c) for at, c in enumerate(table[mixed[0]]) if isinstance(c, str))
        others = f" There is also text in {listing(mixed[1:], most=3)}." if mixed[1:] else ""
        grid.findings.note(
            f"Column {mixed[0]!r} has text among its numbers, first {excerpt(cell)} in row "
            f"{row + 1}.{others} Correct it, or if it means a missing value, pass "
            f"{grid.options.also('na_values', cell[:50])}."
        )


def _report_groups(grid: Grid, table: pd.DataFrame) -> None:
    """Hint at stacked runs or scenarios. A name is too little to warn on."""
    for name in table:
        if _RUN.fullmatch(name) and table[name].iloc[:5].nunique() == 1 and len(table) > 5:
            grid.findings.detected.append(f"several rows a run, it seems: {argument('unit', name)}")
        elif _SCENARIO.fullmatch(name) and table[name].iloc[:1000].nunique() > 1:
            grid.findings.detected.append(f"several scenarios, it seems: {argument('by', name)}")


def _note_commas(grid: Grid) -> None:
    """``1,5`` on every line is one column or two, and only a header can hint which."""
    if grid.options.delimiter or grid.options.decimal:
        return
    rows = [row.cells for row in grid.head if row.line >= grid.header.start]
    lines = [",".join(cells) for cells in rows]
    if grid.starts_quoted(grid.head[-1].line) or not all(map(_TWO_OR_ONE.fullmatch, lines)):
        return
    if grid.delimiter == WHOLE_LINES:
        reading, other = "one number each", f"two columns, pass {argument('delimiter', ',')}"
    elif grid.delimiter == "," and grid.header.row is None:
        reading, other = "two columns", f"one number each, pass {argument('decimal', ',')}"
    else:
        return
    grid.findings.note(f"Read lines such as {lines[0]!r} as {reading}. If they are {other}.")


# ---- Records of one value each, to one row a run ----


def one_row_a_run(
    grid: Grid, keys: pd.DataFrame, names: pd.Series, values: pd.Series
) -> pd.DataFrame:
    """One row for each distinct row of `keys`, and a column for each of `names`, in file order."""
    rows = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    columns, labels = pd.factorize(names)
    limits.check_columns(len(labels))
    limits.check_size(8 * len(labels) * (int(rows.max()) + 1))
    places = pd.MultiIndex.from_arrays([rows, columns])
    if places.has_duplicates:
        raise CvregError(
            f"The file gives {names[places.duplicated()].iloc[0]!r} more than once for the same "
            f"run. Export one experiment at a time, or pass {argument('layout', 'table')}."
        )
    wide = pd.Series(values.to_numpy(object), index=places, dtype=object).unstack()
    table = pd.concat([keys.drop_duplicates().reset_index(drop=True), wide], axis=1)
    return table.set_axis(unique([*keys, *labels], grid.findings), axis=1)


# ---- Cautions about rows that are not independent replications of one system ----


# Names that people give to a setting which only sets the seed, or counts the replications.
_SEED = re.compile(
    r"((random|rng|rand|rnd|my|the|run)[-_ ]?)?(seed|rs|rep|replicat(e|ion)|repetition|trial|run)"
    r"([-_ ]?(set|id|no|num|number|value))?",
    re.IGNORECASE,
)
_FEWEST_SEEDS = 10  # with fewer values, a setting that is not named like a seed is a factor


def note_scenarios(
    grid: Grid, table: pd.DataFrame, settings: Iterable[str], run: str | None = None
) -> None:
    """Caution that the rows pool several systems, if any of the `settings` columns varies.

    `run` names the column of runs, if a run has several rows.
    """
    settings = [name for name in settings if name in table and not _SEED.fullmatch(name)]
    varied = [name for name in settings if table[name].nunique(dropna=False) > 1]
    if not varied:
        return
    runs = table[[*varied, run]].drop_duplicates() if run else table
    if seed := _likely_seed(runs[varied]):
        varied.remove(seed)
        if "seed" not in seed.lower():
            grid.findings.note(
                f"No two runs{' of a scenario' * bool(varied)} share a value of {seed!r}, so it "
                "was taken for a seed. If it changes the system, a mean over these runs describes "
                "none of them: make several runs at each value.",
            )
    if varied:
        count = len(runs[varied].drop_duplicates())
        by = argument("by", varied[0]) if len(varied) == 1 else f"by={varied!r}"
        first = "make several runs of each, and " if count == len(runs) else ""
        grid.findings.note(
            f"The rows come from {count:,} scenarios, which differ in {listing(varied, most=6)}. "
            f"A mean over all of them describes none: {first}fit each with {by}.",
            unless=("by", "between"),
            apart=varied,
        )


def _likely_seed(runs: pd.DataFrame) -> str | None:
    """The setting that tells replications apart, if no two `runs` have the same settings.

    It holds whole numbers, and has "seed" in its name or else the most values.
    """
    if runs.duplicated().any():
        return None
    whole = [name for name, dtype in runs.dtypes.items() if dtype.kind in "iu"]
    whole = [name for name in whole if not _SCENARIO.fullmatch(name)]
    named = [name for name in whole if "seed" in name.lower()]
    many = [name for name in whole if runs[name].nunique() >= _FEWEST_SEEDS]
    return max(named or many, key=lambda name: runs[name].nunique(), default=None)


def note_observations(
    grid: Grid, table: pd.DataFrame, what: str, run: str | None, other_way: str = ""
) -> None:
    """Caution that each row is one `what` within a run, and so is like its neighbours."""
    unless: tuple[str, ...]
    if run is not None and table[run].nunique() > 1:
        remedy, unless = f"Fit with {argument('unit', run)}{other_way}", ("unit", "batch")
    else:
        remedy, unless = f"Fit with {argument('batch', 'auto')}", ("batch", "time", "unit")
    grid.findings.note(
        f"Each row is one {what}, not an independent replication, so a plain interval would be "
        f"too narrow. {remedy}.",
        unless=unless,
        apart=[run] if run else [],
    )


def note_means(grid: Grid, remedy: str) -> None:
    """Caution that each row is already a mean of replications."""
    grid.findings.note(
        f"Each row is a mean over replications, so no interval from these rows is valid. {remedy}."
    )


TABLE = Layout("table", _matches, _read)
