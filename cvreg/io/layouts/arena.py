"""Arena's four exports: summary statistics, the text report, the report workbook, observations.

The first three give each replication's statistics beside summaries over all replications. Those
are left out, since they would pass for one more replication.
"""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cvreg.errors import CvregError, counted, listing
from cvreg.io.cells import is_blank
from cvreg.io.columns import with_types
from cvreg.io.findings import argument, excerpt, unique
from cvreg.io.grid import Grid, Layout, frame_of_cells
from cvreg.io.layouts import table

# ---- Summary statistics: a row for each statistic, and a column for each replication ----

_REPLICATION = re.compile(r"Rep (\d+)")


def _is_statistics_header(cells: list[str]) -> bool:
    return cells[0] == "Statistic Name" and "Statistic Type" in cells


def _is_statistics(grid: Grid) -> bool:
    return bool(
        grid.find(
            lambda cells: _is_statistics_header(cells) and any(map(_REPLICATION.match, cells))
        )
    )


def _read_statistics(grid: Grid) -> pd.DataFrame:
    statistics = table.text_cells(grid, grid.find(_is_statistics_header))
    names = statistics["Statistic Name"].astype(str)
    kinds = statistics["Statistic Type"].astype(str)
    names = names.where(~names.duplicated(keep=False), names + " (" + kinds + ")")
    runs = [
        [int(found[1]), *statistics[column].tolist()]
        for column in statistics
        if (found := _REPLICATION.fullmatch(column))
    ]
    grid.findings.detected.append("replications: in columns, turned into rows")
    return with_types(frame_of_cells(runs, unique(["Replication", *names], grid.findings)), grid)


# ---- The text report (.out): a block of fixed-width tables for each replication ----


_OPENING = re.compile(r"\s*Summary for Replication\s+(\d+)\s+of\s+(\d+)")
_CLOSING = re.compile(r"\s*(Output Summary for|Simulation run (time|complete))")
_HEADING = re.compile(
    r"Average|Half[- ]Width|Variation|Minimum|Maximum|Observations|Final Value|Count|Limit|Value",
    re.IGNORECASE,
)
# These describe the run's own precision or its settings, and are not results.
_IGNORED = ("half width", "half-width", "variation", "limit")
# A wide negative number can touch the one before it.
_NUMBER = r"(?:\s+|(?<=\d)(?=-))(-?(?:\d+[.,]?\d*|[.,]\d+)(?:E[-+]\d+)?|--|\(\w+\)|Infinite)"

Line = tuple[int, str]
# Arena cuts long names short, so a name also needs the count of its earlier namesakes.
Run = dict[tuple[str, int], str]


def _is_report(grid: Grid) -> bool:
    return bool(grid.find(lambda cells: _OPENING.match(" ".join(cells[:8])))) or any(
        "ARENA Simulation Results" in " ".join(row.cells) for row in grid.head[:5]
    )


def _read_report(grid: Grid) -> pd.DataFrame:
    lines = grid.lines()
    blocks = list(_blocks(lines))
    runs = [_run(number, block, grid) for number, _, block in blocks]
    if not any(len(run) > 1 for run in runs):
        raise CvregError(
            "The Arena report has no summary of a replication. Let the run finish, with "
            "the SIMAN summary report (.out) as its default report."
        )
    if len(runs[-1]) < len(runs[0]) and not any(map(_CLOSING.match, lines)):
        raise CvregError(f"The Arena report is cut short in replication {blocks[-1][0]}. Rerun it.")
    if len(runs) != blocks[-1][1]:
        grid.findings.note(
            f"The report holds {counted(len(runs), 'replication')}, but announces {blocks[-1][1]}."
        )
    keys = list(dict.fromkeys(key for run in runs for key in run))
    names = unique([name for name, _ in keys], grid.findings)
    grid.findings.detected.append("precision: about five digits, as Arena prints")
    grid.findings.skipped.append("half-widths, limits and the summary over replications")
    return with_types(
        frame_of_cells([[run.get(key, "") for key in keys] for run in runs], names), grid
    )


def _blocks(lines: list[str]) -> Iterator[tuple[int, int, list[Line]]]:
    """Each replication's number, the number announced, and its lines."""
    ends = [at for at, line in enumerate(lines) if _OPENING.match(line) or _CLOSING.match(line)]
    for start, end in zip(ends, [*ends[1:], len(lines)], strict=False):
        if opening := _OPENING.match(lines[start]):
            yield int(opening[1]), int(opening[2]), list(enumerate(lines[start:end], start + 1))


def _run(number: int, block: list[Line], grid: Grid) -> Run:
    run: Run = {("Replication", 1): str(number)}
    seen = Counter[str]()
    # A skipped line is blank, and must not pass for the empty line that ends a table.
    block = [line for line in block if line[0] not in grid.options.skip_lines]
    for heading, lines in _sections(block):
        if "Category" in heading or not (columns := _HEADING.findall(heading)):
            grid.findings.skipped.append(f"tables headed {excerpt(' '.join(heading.split()))}")
            continue
        for line in lines:
            for name, value in _statistics(line, columns, grid):
                seen[name] += 1
                run[name, seen[name]] = "" if value == "--" else value
    return run


def _sections(block: list[Line]) -> Iterator[tuple[str, list[Line]]]:
    """Each table's heading, and its lines from the rule to the next empty line."""
    for at, (_, heading) in enumerate(block):
        if heading.split()[:1] == ["Identifier"]:
            lines: list[Line] = []
            for number, text in block[at + 1 :]:
                if text.strip(" _\t\f"):
                    lines.append((number, text))
                elif lines:
                    break
            # An empty table is followed at once by the next one's title, which has no digit.
            yield heading, lines if lines and re.search(r"\d|--", lines[0][1][20:]) else []


def _statistics(line: Line, columns: list[str], grid: Grid) -> Iterator[tuple[str, str]]:
    number, text = line
    found = re.fullmatch(rf"(.{{0,200}}?\S){_NUMBER * len(columns)}", text.strip())
    if not found:
        raise CvregError(
            f"Line {number} of the Arena report does not hold a name and {listing(columns)}: it "
            f"may be cut short. Rerun the model, or pass {grid.options.also('skip_lines', number)}."
        )
    name, *values = found.groups()
    for column, value in zip(columns, values, strict=True):
        if column.lower() not in _IGNORED:
            yield name if column in ("Count", "Value") else f"{name} ({column})", value


# ---- The report workbook, or one sheet of it: a record a replication and statistic ----
#
# Tallies, time-persistent statistics, counters, outputs and frequencies each have a sheet, whose
# name ends in ``StatsByRep``. Beside a replication's own values, each record repeats the mean and
# the half-width over all replications.

_OTHER_SHEETS = ("ProjectInformation", "AcrossReplicationsSummary")
_RUN = ["ProjectName", "Project RunDateTime", "Replication"]
_NAMING, _MOST_COLUMNS = ["Name", "Type", "Category", "Source"], 60
# Where a record has a RecordedValue, its Average and the rest are over all replications.
_VALUE, _COUNT = "RecordedValue", "NumberObservations"
_MEASURES = ["Average", "Minimum", "Maximum", _COUNT, "LastRecordedValue", "StandardPercentage"]
_MEASURES += ["RestrictedPercentage", "AverageTimeInCategory", "FrequencyCategoryCount"]


def sheets(names: list[str]) -> list[str]:
    """The sheets to read as one table, if these are the names in a report workbook."""
    records = [name for name in names if name.endswith("StatsByRep")]
    return records if records and names[0] in (*records, *_OTHER_SHEETS) else []


def _key(name: str) -> str:
    return name.replace(" ", "").replace("_", "").lower()


_FIELDS = {_key(name): name for name in [*_RUN, *_MEASURES, _VALUE, *_NAMING]}


def _field(name: str) -> str:
    """Arena's own spelling of a column's name, which other programs may have tidied."""
    return _FIELDS.get(_key(name), name)


def _is_workbook_header(cells: list[str]) -> bool:
    cells = list(map(_field, cells[:_MOST_COLUMNS]))
    kind = not {"Type", "Category"}.isdisjoint(cells)
    measured = not {_VALUE, *_MEASURES}.isdisjoint(cells)
    return kind and measured and {"Replication", "Name", "Source"} <= set(cells)


def _is_summary(cells: list[str]) -> bool:
    means = {"Average Of Replication Averages", "Average Across Replications"}
    return {"Name", "Source"} <= set(cells) and not means.isdisjoint(cells)


def _is_workbook(grid: Grid) -> bool:
    return any(_is_workbook_header(row.cells) or _is_summary(row.cells) for row in grid.head[:10])


def _read_workbook(grid: Grid) -> pd.DataFrame:
    if not grid.find(_is_workbook_header):
        raise CvregError(
            "These are Arena's means over replications, one row a statistic. Read the whole "
            "report workbook, or one of its StatsByRep sheets; or for the cells as they stand, "
            f"pass {argument('layout', 'table')}."
        )
    parts = [part for sheet in [grid, *grid.more_sheets] for part in _records(sheet)]
    if not any(map(len, parts)):
        raise CvregError(table.NO_ROWS)
    records = pd.concat(parts, ignore_index=True)
    settings = [name for name in _RUN[:-1] if name in records and records[name].nunique() > 1]
    runs = table.one_row_a_run(
        grid, records[[*settings, "Replication"]], _names(records), records["value"]
    )
    grid.findings.skipped.append("half-widths and the summaries over replications")
    results = with_types(runs, grid)
    table.note_scenarios(grid, results, settings)
    return results


def _records(grid: Grid) -> Iterator[pd.DataFrame]:
    """For each of the sheet's measures, its values under the names of their statistics."""
    header = grid.find(_is_workbook_header)
    if header is None or header == grid.head[-1]:
        return
    cells = table.text_cells(grid, header)
    cells = cells.rename(columns=_field)
    cells = cells.loc[:, ~cells.columns.duplicated()]
    strays = is_blank(cells["Replication"]) | is_blank(cells["Name"])
    if strays.any():
        grid.findings.skipped.append("rows without a replication or a statistic's name")
        cells = cells[~strays]
    name, kind = cells["Name"].astype(str), cells["Type" if "Type" in cells else "Category"]
    records = cells.filter(_RUN).assign(source=cells["Source"].astype(str) + " " + kind.astype(str))
    if _VALUE in cells:
        yield records.assign(name=name, value=cells[_VALUE])
        return
    # A tally that observed nothing has no average, whatever its cell shows.
    unobserved = cells.get(_COUNT, pd.Series("", cells.index)).isin([0, "0", "0.0"])
    for measure in cells.columns.intersection(_MEASURES, sort=False):
        values = cells[measure] if measure == _COUNT else cells[measure].mask(unobserved, "")
        yield records.assign(name=name + "." + kind.astype(str) + f" ({measure})", value=values)


def _names(records: pd.DataFrame) -> pd.Series:
    """Each statistic's name, with its source and type where several share the name."""
    shared = records.groupby("name")["source"].transform("nunique") > 1
    return records["name"].where(~shared, records["name"] + " (" + records["source"] + ")")


# ---- The observations of one statistic, from the Output Analyzer ----
#
# A few lines name the project and the data item. Then each row holds a time and a value, but for
# the row with time -k, which only marks the end of replication k.

_NAMES = ["Time", "Observation"]


def _is_observations_header(cells: list[str]) -> bool:
    return sorted(cell.title() for cell in cells if cell) == sorted(_NAMES)


def _names_its_item(grid: Grid) -> bool:
    openings = [" ".join(row.cells).lstrip('"').lower() for row in grid.head[:20]]
    return all(
        any(line.startswith(key) for line in openings) for key in ("data item:", "run date:")
    )


def _is_observations(grid: Grid) -> bool:
    return _names_its_item(grid) or grid.find(_is_observations_header) is not None


def _read_observations(grid: Grid) -> pd.DataFrame:
    cells = table.cells(grid, grid.find(_is_observations_header))
    if list(cells) == ["column_1", "column_2"]:
        cells.columns = pd.Index(_NAMES)
    if cells.shape[1] < 2:
        raise CvregError(
            "Arena's observations lack their times, which mark the end of each replication. "
            "Export them again, with both columns."
        )
    cells = cells[sorted(cells, key=lambda name: name.title() != "Time")]
    times = with_types(cells.iloc[:, :1], grid).iloc[:, 0]
    times = pd.to_numeric(times, errors="coerce").to_numpy(float)
    ends = times < 0
    counting = ends.any() and np.array_equal(-times[ends], np.arange(1, ends.sum() + 1))
    if not (counting or _names_its_item(grid)):
        grid.findings.detected[0] = f"layout: {table.TABLE.title}"  # only the names are Arena's
        return table.typed_results(cells, grid)
    if ends.all():
        raise CvregError(table.NO_ROWS)
    results = with_types(cells[~ends], grid)
    if "Replication" not in results:
        results = results.assign(Replication=_replications(-times[ends], np.cumsum(ends)[~ends]))
    grid.findings.skipped.append(f"{counted(int(ends.sum()), 'row')} that end a replication")
    _note_dependence(grid, results, ended=bool(ends[-1]) or not ends.any())
    return results


def _replications(marked: np.ndarray, ends_above: np.ndarray) -> np.ndarray:
    """The numbers on the marks; or 1, 2, 3..., if joined files repeat those."""
    if len(marked) and (np.diff(marked) > 0).all() and (marked % 1 == 0).all():
        return np.append(marked, marked[-1] + 1).astype(np.int64)[ends_above]
    return ends_above + 1


def _note_dependence(grid: Grid, results: pd.DataFrame, *, ended: bool) -> None:
    if not ended:
        grid.findings.note("The last replication has no end mark, so it may be cut short.")
    later = results["Replication"].duplicated()
    if not later.any():  # an output, recorded once a replication
        return
    table.note_observations(grid, results, "observation in a replication", "Replication")
    time, value = results.columns[:2]
    if (results.loc[~later, time] == 0).all():
        grid.findings.note(
            "Each replication starts at time 0, as a state such as a queue's length does. For "
            f"its mean over time, fit time_average({value}) with {argument('time', time)}.",
            unless=("time",),
        )


STATISTICS = Layout("Arena summary statistics", _is_statistics, _read_statistics)
REPORT = Layout("Arena report", _is_report, _read_report)
WORKBOOK = Layout("Arena report workbook", _is_workbook, _read_workbook)
OBSERVATIONS = Layout("Arena observations", _is_observations, _read_observations)
