"""JaamSim's two exports: the outputs of its runs, and the log of what happened within them."""

import re
from bisect import bisect

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, counted
from cvreg.io.cells import is_word
from cvreg.io.columns import with_types
from cvreg.io.findings import argument, unique
from cvreg.io.grid import Grid, Layout, Row, describe_rows, frame_of_cells
from cvreg.io.layouts import table
from cvreg.io.summaries import sums_up

# ---- Run outputs (.dat) ----
#
# After a scenario's replications comes a row of their means. Its Replication cell is empty, and
# the unnamed column after each output holds a half-width. The run's settings can switch off the
# labels, the half-widths or the replications themselves.

_OUTPUT = re.compile(r"\[[^\[\]]+\]\.[A-Za-z]|\bthis\.[A-Za-z]")
_UNNAMED = re.compile(r"column_\d+")


def _is_outputs(grid: Grid) -> bool:
    names = grid.header.names
    labelled = names[:2] == ["Scenario", "Replication"] and "" in names[2:-1]
    return labelled or any(map(_OUTPUT.search, names))


def _read_outputs(grid: Grid) -> pd.DataFrame:
    cells = table.text_cells(grid)
    spacers = [name for name in cells if _UNNAMED.fullmatch(name)]
    summaries = _summaries(cells, spacers)
    cells = cells.drop(columns=spacers)
    if spacers:
        grid.findings.skipped.append(f"{counted(len(spacers), 'column')} of half-widths")
    one_each = "Scenario" in cells and "Replication" not in cells and cells["Scenario"].is_unique
    if summaries.all() or one_each:
        table.note_means(grid, "Set PrintReplications to TRUE, and run the model again")
        return with_types(cells, grid)
    if not {"Scenario", "Replication"} & set(cells) and summaries[:-1].any():
        cells.insert(0, "Scenario", 1 + np.cumsum(summaries) - summaries)
    if summaries.any() and grid.options.summary_rows != "keep":
        count = counted(int(summaries.sum()), "summary row")
        grid.findings.skipped.append(f"{count}, with the means of each scenario")
        cells = cells[~summaries]
    results = table.typed_results(cells, grid)
    indices = [name for name in results if re.search(r"RunIndex|ScenarioNumber", name)]
    # The last of several run indices customarily counts the replications.
    table.note_scenarios(grid, results, ["Scenario"] if "Scenario" in results else indices[:-1])
    if "SimTime" in results.columns[0] and results.iloc[:, 0].nunique() > 1:
        table.note_observations(grid, results, "entry in a log", None)
    return results


def _is_filled(cells: pd.DataFrame) -> np.ndarray:
    return (cells.notna() & (cells != "")).any(axis=1).to_numpy(bool)


def _summaries(cells: pd.DataFrame, spacers: list[str]) -> np.ndarray:
    if "Replication" in cells:
        return ~_is_filled(cells[["Replication"]])
    return _is_filled(cells[spacers]) if spacers else _periodic_means(cells)


def _periodic_means(cells: pd.DataFrame) -> np.ndarray:
    """With no labels and no half-widths, only arithmetic shows the rows of means."""
    size = len(cells)
    values = {
        name: pd.to_numeric(cells[name].replace(r"\[.*\]$", "", regex=True), errors="coerce")
        .astype(float)
        .to_numpy()
        for name in cells.columns[:20]
    }
    for period in (length for length in range(3, size + 1) if size % length == 0):
        ends = range(period - 1, size, period)
        if all(
            sums_up(values, end, slice(end + 1 - period, end), tolerance=1e-9, everywhere=True)
            for end in ends
        ):
            return np.arange(size) % period == period - 1
    return np.zeros(size, dtype=bool)


# ---- A logger's file (.log): a row for each entity or moment that was logged ----
#
# It opens with the run's settings. Then each run has a banner, if there are several runs, and the
# names of the columns; in older versions also their units.

_TIME = re.compile(r"SimTime|this\.SimTime ?/ ?1 ?\[\w+\]")
# Older versions number a run by its indices, of which the last customarily counts replications.
_BANNER = re.compile(r"(?:SCENARIO (\S+) - REPLICATION |RUN (?:([\d-]+)-)?)(\d+) #####")


def _is_log_header(cells: list[str]) -> bool:
    return bool(_TIME.fullmatch(cells[0]))


def _is_log(grid: Grid) -> bool:
    if (header := grid.find(_is_log_header)) is None:
        return False
    above = [" ".join(row.cells) for row in [*grid.head, *grid.comments] if row.line < header.line]
    return any(line.startswith("Simulation ") or _BANNER.search(line) for line in above)


def _read_log(grid: Grid) -> pd.DataFrame:
    header = grid.find(_is_log_header) or grid.head[0]
    if above := [row for row in grid.head if row.line < header.line]:
        grid.findings.skipped.append(describe_rows(above, "the settings above the log"))
    names = _without_padding(header.cells)
    runs = {
        line: banner.groups()
        for line, text in enumerate(grid.lines(), start=1)
        if text.lstrip('"').startswith("#####") and (banner := _BANNER.search(text))
    }
    entries = _entries([row for row in grid.rows(header.line) if row.line not in runs], names)
    if not entries:
        raise CvregError(table.NO_ROWS)
    grid.check_widths(entries, len(names))
    cells = frame_of_cells([row.cells for row in entries], unique(names, grid.findings))
    results = with_types(_with_runs(cells, entries, runs), grid)
    _note_dependence(grid, results)
    return results


def _without_padding(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell != "") + 1]


def _entries(rows: list[Row], names: list[str]) -> list[Row]:
    """`rows` without each run's names and units."""
    entries, after_names = [], False
    for row in rows:
        first = str(row.cells[0])
        if _TIME.fullmatch(first):
            if _without_padding(row.cells) != names:
                raise CvregError(
                    f"Line {row.line} names other columns than the log's first header. Read the "
                    "log of each logger from a file of its own."
                )
        elif first != "Simulation" and not (after_names and is_word(first)):
            entries.append(row)
        after_names = bool(_TIME.fullmatch(first))
    return entries


def _with_runs(
    cells: pd.DataFrame, entries: list[Row], runs: dict[int, tuple[str, ...]]
) -> pd.DataFrame:
    """`cells` with the scenario and replication on the banner above each entry."""
    if not runs:
        return cells
    lines, banners = list(runs), [("", "", ""), *runs.values()]
    above = [banners[bisect(lines, row.line)] for row in entries]
    columns = {
        "Scenario": [scenario or indices or "" for scenario, indices, _ in above],
        "Replication": [replication for *_, replication in above],
    }
    new = {name: labels for name, labels in columns.items() if name not in cells and any(labels)}
    return cells.assign(**new)


def _note_dependence(grid: Grid, results: pd.DataFrame) -> None:
    run = "Replication" if "Replication" in results else None
    table.note_observations(grid, results, "entry in a log", run)
    table.note_scenarios(grid, results, ["Scenario"], run)
    if not {"this.obj", "Entity", "Object"} & set(results):
        grid.findings.note(
            "If a state was logged as it changed, a mean of rows is not its mean over time. Fit "
            f"time_average(...) with {argument('time', results.columns[0])}.",
            unless=("time",),
        )


OUTPUTS = Layout("JaamSim run outputs", _is_outputs, _read_outputs)
LOG = Layout("JaamSim log", _is_log, _read_log)
