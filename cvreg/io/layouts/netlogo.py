"""The two outputs of NetLogo's BehaviorSpace: the table and the spreadsheet."""

from itertools import groupby, takewhile
from typing import Any

import pandas as pd

from cvreg.errors import CvregError
from cvreg.io.cells import is_number, with_columns
from cvreg.io.columns import with_types
from cvreg.io.findings import argument, unique
from cvreg.io.grid import Grid, Layout, Row, describe_rows, frame_of_cells
from cvreg.io.layouts import table

# ---- The table: settings, then ``[step]``, then what each reporter gave ----

RUN, STEP = "[run number]", "[step]"


def _is_table_header(cells: list[str]) -> bool:
    statistics = any(cell.startswith("(mean) ") for cell in cells) if STEP in cells else False
    return RUN in cells or statistics


def _is_table(grid: Grid) -> bool:
    if grid.find(_is_table_header):
        return True
    if grid.head[0].cells[0].startswith("BehaviorSpace results") and len(grid.head) < 8:
        raise CvregError(table.NO_ROWS)
    return False


def _read_table(grid: Grid) -> pd.DataFrame:
    results = table.results(grid, grid.find(_is_table_header))
    if RUN not in results:
        table.note_means(grid, "Export BehaviorSpace's table output, not its statistics")
        return results
    names = list(results)
    # The settings stand between these two, unless someone has moved the columns.
    settings = names[names.index(RUN) : names.index(STEP)] if STEP in names else []
    if results[RUN].dtype.kind != "O":
        # Runs that NetLogo makes in parallel are written as they go, interleaved.
        results = results.sort_values(RUN, kind="stable")
    if grid.options.rows == "runs":
        keys = [name for name in (RUN, "[reporter]") if name in results]
        results = results.drop_duplicates(keys, keep="last")
        grid.findings.skipped.append("every step of a run but its last")
    return _finished(grid, results, [name for name in settings if name != RUN])


def _finished(grid: Grid, results: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """`results` without NetLogo's own quotes around strings, and with its cautions."""
    texts = [name for name in results if pd.api.types.infer_dtype(results[name]) == "string"]
    results = with_columns(results, {name: results[name].str.strip('"') for name in texts})
    if results[RUN].duplicated().any():
        last = f" to average each run, or read last steps only with {argument('rows', 'runs')}"
        table.note_observations(grid, results, "step of a run", RUN, last)
    table.note_scenarios(grid, results, settings, run=RUN)
    return results


# ---- The spreadsheet: runs side by side, a column for each reporter ----
#
# Under the run numbers come a row for each setting, filled in each run's first column only; then
# rows in brackets, such as ``[final]`` and ``[steps]``; then a block of measurements, whose rows
# have no label. Which rows in brackets there are depends on the version, and on whether the
# experiment measured at every step.

_BLOCKS = ("[all run data]", "[initial & final values]", "[final value]")
_CUT_SHORT = "The BehaviorSpace spreadsheet is cut short, or its rows differ in length. Rerun it."


def _is_spreadsheet_header(cells: list[str]) -> bool:
    return cells[0] == RUN and len(cells) > 1 and is_number(cells[1])


def _is_spreadsheet(grid: Grid) -> bool:
    return grid.find(_is_spreadsheet_header) is not None


def _read_spreadsheet(grid: Grid) -> pd.DataFrame:
    start = (grid.find(_is_spreadsheet_header) or grid.head[0]).line
    if above := [row for row in grid.head if row.line < start]:
        grid.findings.skipped.append(describe_rows(above, "above the table"))
    numbers, *rows = grid.rows(start)
    labelled = {row.cells[0]: row.cells for row in rows if row.cells[0] != ""}
    steps = labelled.get("[total steps]") or labelled.get("[steps]")
    spans = _spans(numbers.cells)
    if steps is None or any(len(row.cells) < spans[-1].stop for row in rows):
        raise CvregError(_CUT_SHORT)
    settings = list(takewhile(lambda label: not str(label).startswith("["), labelled))
    reporters, measurements = _measurements(rows, labelled, spans, grid)
    counted = [] if STEP in reporters else [STEP]
    records = []
    for span in spans:
        fixed = [numbers.cells[span.start], *(labelled[name][span.start] for name in settings)]
        taken = [cells[span] for cells in measurements if any(cell != "" for cell in cells[span])]
        if grid.options.rows == "observations":
            records += [[*fixed, *[at] * len(counted), *step] for at, step in enumerate(taken)]
        else:
            last = taken[-1] if taken else []
            records.append([*fixed, *[steps[span.start]] * len(counted), *last])
    names = unique([RUN, *map(str, settings), *counted, *reporters], grid.findings)
    return _finished(
        grid, with_types(frame_of_cells(records, names), grid), names[1 : len(settings) + 1]
    )


def _spans(numbers: list[Any]) -> list[slice]:
    """The columns of each run."""
    filled = [at for at, number in enumerate(numbers) if at and number != ""]
    groups = (list(group) for _, group in groupby(filled, key=numbers.__getitem__))
    return [slice(group[0], group[-1] + 1) for group in groups]


def _measurements(
    rows: list[Row], labelled: dict[Any, list[Any]], spans: list[slice], grid: Grid
) -> tuple[list[str], list[list[Any]]]:
    """The reporters' names, and the rows that hold their values."""
    block = next((labelled[label] for label in _BLOCKS if label in labelled), None)
    every_step = grid.options.rows == "observations"
    if every_step and "[all run data]" not in labelled:
        raise CvregError("The experiment measured only the end of each run. Leave out rows.")
    if "[final]" in labelled and not every_step:
        heading, measurements = labelled.get("[reporter]"), [labelled["[final]"]]
        grid.findings.detected.append("values: each run's [final] row")
        observations = argument("rows", "observations")
        grid.findings.skipped.append(f"[min], [max], [mean]; the steps, which {observations} reads")
    else:
        heading, measurements = block, [row.cells for row in rows if row.cells[0] == ""]
    if heading is None:
        return [], []
    reporters = heading[spans[0]]
    if not measurements or any(heading[span] != reporters for span in spans):
        raise CvregError(_CUT_SHORT)
    return list(map(str, reporters)), measurements


TABLE = Layout("NetLogo BehaviorSpace table", _is_table, _read_table, offers_rows=True)
SPREADSHEET = Layout(
    "NetLogo BehaviorSpace spreadsheet", _is_spreadsheet, _read_spreadsheet, offers_rows=True
)
