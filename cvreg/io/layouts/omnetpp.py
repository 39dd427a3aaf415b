"""OMNeT++'s exports: for spreadsheets (CSV-S), and as records (CSV-R).

A *scalar* is one number a run, a *statistic* a few, and a *vector* a series of times and values.
Scalars and statistics become one row a run; vectors, one row an observation.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from cvreg.errors import CvregError, counted, listing
from cvreg.io import limits
from cvreg.io.cells import is_blank, is_word
from cvreg.io.columns import with_types
from cvreg.io.findings import Findings, argument, unique
from cvreg.io.grid import Grid, Layout, Row, RowGrid, below, describe_rows, frame_of_cells
from cvreg.io.layouts import table

# ---- Scalars, exported for spreadsheets or copied from the IDE's table ----
#
# The columns up to ``repetition`` identify the run, and those between ``run`` and it are the
# iteration variables. A run takes several rows if the scalars are not all grouped into columns.

_NO_VECTORS = "The OMNeT++ export holds no vectors. Export the results you need."
_NO_SCALARS = "The OMNeT++ export holds no scalars. Export the .sca files too."
_RUN_NUMBERS = ("repetition", "replication")


def _is_scalars_header(cells: list[str]) -> bool:
    keys = [cell.lower() for cell in cells[:60]]
    exported = cells[0] == "run" and "repetition" in cells
    copied = {"module", "name", "value"} <= set(keys) and bool({"run", "replication"} & set(keys))
    return copied or (exported and any(key == "module" or ":" in key for key in keys))


def _is_scalars(grid: Grid) -> bool:
    return any(_is_scalars_header(row.cells) for row in grid.head[:10])


def _read_scalars(grid: Grid) -> pd.DataFrame:
    cells = table.text_cells(grid, grid.find(_is_scalars_header))
    identity = _identity(cells)
    if identity and ("name" in map(str.lower, cells) or cells.duplicated(identity).any()):
        return _one_row_a_run(grid, *_recorded_values(cells))
    return _runs(grid, cells, identity)


def _labels(cells: pd.DataFrame) -> dict[str, str]:
    """The columns that hold a result's module and its name, of those that there are."""
    return {
        name.lower(): name for name in cells.columns[::-1] if name.lower() in ("module", "name")
    }


def _identity(cells: pd.DataFrame) -> list[str]:
    """The columns that say which run a row is of."""
    names, labels = list(cells), _labels(cells).values()
    return names[: min(map(names.index, labels)) if labels else names.index("repetition") + 1]


def _recorded_values(cells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For each filled cell: its run; and its module, name and value."""
    identity, labels = _identity(cells), _labels(cells)
    measures = [name for name in cells.columns[len(identity) :] if name not in labels.values()]
    rows = cells.loc[cells.index.repeat(len(measures))].reset_index(drop=True)
    values = pd.Series(cells[measures].to_numpy(object).ravel(), dtype=object)
    names = pd.Series(measures * len(cells), dtype=object)
    if "name" in labels:
        own = rows[labels["name"]].astype(str)
        names = own if len(measures) == 1 else own + ":" + names
    modules = rows[labels["module"]] if "module" in labels else ""
    records = pd.DataFrame({"module": modules, "name": names, "value": values})
    filled = ~is_blank(values)
    return rows.loc[filled, identity], records[filled]


def _one_row_a_run(grid: Grid, runs: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    names = _qualified_names(records["module"], records["name"])
    return _runs(grid, table.one_row_a_run(grid, runs, names, records["value"]), list(runs))


def _runs(grid: Grid, cells: pd.DataFrame, identity: list[str]) -> pd.DataFrame:
    results = table.typed_results(cells, grid)
    known = ("run", "file", "folder", "directory", "run id", "run number", *_RUN_NUMBERS)
    table.note_scenarios(grid, results, [name for name in identity if name.lower() not in known])
    return results


def _qualified_names(modules: pd.Series, names: pd.Series) -> pd.Series:
    """Each result's name, after its module's where several modules record it."""
    shared = modules.groupby(names).transform("nunique") > 1
    return names.where(~shared, modules.astype(str) + "." + names)


# ---- Vectors, exported for spreadsheets ----
#
# They come in three arrangements: a pair of columns for each vector, of which only the times have
# a title; one column of times for all; or a row of times and a row of values for each.

_TITLE = re.compile(
    r"(?P<name>.+?) (?P<module>\S+?) ?\((?:(?P<settings>.*), )?#(?P<repetition>\d*) - (?P<run>.+)\)"
)
_SETTING = re.compile(r"\$(\w+)=(.*?)(?=, \$|$)")


class Vector(NamedTuple):
    module: str
    name: str
    run: dict[str, Any]
    times: Sequence[Any]
    values: Sequence[Any]


def _is_title(cell: str) -> bool:
    return len(cell) < 2000 and " - " in cell and "#" in cell and bool(_TITLE.fullmatch(cell))


def _is_vectors_header(cells: list[str]) -> bool:
    return any(map(_is_title, cells[:2])) or (cells[0] == "run" and "rowtype" in cells)


def _unquoted(row: Row) -> Row:
    """The exporter may be set to single quotes, and then a title was split at its commas."""
    cells: list[Any] = []
    inside = False
    for cell in row.cells:
        if inside:
            cells[-1] += f", {cell}"
        else:
            cells.append(cell)
        if inside or (isinstance(cell, str) and cell.startswith("'")):
            inside = not cells[-1][1:].endswith("'")
            cells[-1] = cells[-1] if inside else cells[-1][1:-1]
    return row if inside else Row(row.line, cells)


def _is_vectors(grid: Grid) -> bool:
    return any(_is_vectors_header(_unquoted(row).cells) for row in grid.head[:10])


def _read_vectors(grid: Grid) -> pd.DataFrame:
    header = next(row for row in map(_unquoted, grid.head) if _is_vectors_header(row.cells))
    if above := [row for row in grid.head if row.line < header.line]:
        grid.findings.skipped.append(describe_rows(above, "above the table"))
    arrangement = _in_rows if header.cells[0] == "run" else _in_columns
    return _stacked(grid, list(arrangement(grid, header)))


def _in_columns(grid: Grid, header: Row) -> Iterator[Vector]:
    paired = _is_title(header.cells[0])
    titles = {
        at: found for at, cell in enumerate(header.cells) if (found := _TITLE.fullmatch(cell))
    }
    width = max(titles) + 1 + paired
    # A spreadsheet pads every line, the titles' too, as far as the last cell that was typed in.
    frame = grid.frame(below(grid, header).start, max(width, len(header.cells)))
    if not all(is_blank(frame[at]).all() for at in frame.columns[width:]):
        grid.findings.skipped.append("cells without a title, to the right of the vectors")
    for at, title in titles.items():
        times, values = (frame[at], frame[at + 1]) if paired else (frame[0], frame[at])
        recorded = ~is_blank(times if paired else values)
        if times.dtype.kind == "O":  # a label such as Sum, typed in under the times
            words = [cell for cell in times.dropna().unique() if is_word(str(cell).strip())]
            recorded &= ~times.isin(words).to_numpy(bool)
            if words:
                grid.findings.note(
                    f"Left out the cells beside {listing(words, most=3)}, which is no time."
                )
        settings = dict(_SETTING.findall(title["settings"] or ""))
        # A variable without a name is numbered, as in $0, and keeps its sign.
        run = {f"${name}" if name.isdecimal() else name: value for name, value in settings.items()}
        run = {"run": title["run"], **run, "repetition": title["repetition"]}
        yield Vector(title["module"], title["name"], run, times[recorded], values[recorded])


def _in_rows(grid: Grid, header: Row) -> Iterator[Vector]:
    kind = header.cells.index("rowtype")
    rows = [row.cells for row in grid.rows(header.line + 1)]
    if [cells[kind : kind + 1] for cells in rows] != [["TIME"], ["VALUE"]] * (len(rows) // 2):
        raise CvregError("The OMNeT++ vectors lack a row of times or of values. Export them again.")
    for first, second in zip(rows[::2], rows[1::2], strict=True):
        run = dict(zip(header.cells[: kind - 2], first, strict=False))
        times, values = ([c for c in cells[kind + 1 :] if c != ""] for cells in (first, second))
        yield Vector(first[kind - 2], first[kind - 1], run, times, values)


def _stacked(grid: Grid, vectors: list[Vector]) -> pd.DataFrame:
    """One row an observation: its time, a column for each kind of vector, then its run."""
    vectors = [vector for vector in vectors if len(vector.times) or len(vector.values)]
    if not vectors:
        raise CvregError(table.NO_ROWS)
    names = _qualified_names(
        *(pd.Series([str(vector[part]) for vector in vectors]) for part in (0, 1))
    )
    limits.check_size(8 * names.nunique() * sum(len(vector.times) for vector in vectors))
    pieces = [_observations(vector, name) for vector, name in zip(vectors, names, strict=True)]
    results = pd.concat(pieces, ignore_index=True)
    measured = ["time", *names.unique()]
    identity = [name for name in results if name not in measured]
    results = with_types(results[measured + identity], grid)
    table.note_observations(grid, results, "observation in a run", "run")
    settings = [name for name in identity[1:] if name != "repetition"]
    table.note_scenarios(grid, results, settings, run="run")
    return results


def _observations(vector: Vector, name: str) -> pd.DataFrame:
    if len(vector.times) != len(vector.values):
        raise CvregError(f"The OMNeT++ vector {name!r} is cut short. Export it again.")
    columns = {**vector.run, "time": list(vector.times), name: list(vector.values)}
    return pd.DataFrame(columns, dtype=object)


# ---- Several kinds of result, exported for spreadsheets: each a block under a banner ----

_BANNER = re.compile(r"'?\*{4} ([A-Z]+) \*{4}'?", re.IGNORECASE)
# The exporter offers the iteration variables as scalars of this module, too.
_NO_MODULE = "_runattrs_"


def _is_blocks(grid: Grid) -> bool:
    banners = (_BANNER.fullmatch(" ".join(row.cells).strip()) for row in grid.head[:20])
    return any(
        found[1].upper() in ("SCALARS", "VECTORS", "STATISTICS") for found in banners if found
    )


def _read_blocks(grid: Grid) -> pd.DataFrame:
    blocks = _blocks(grid)
    vectors = blocks.pop("VECTORS", None)
    parts = [_recorded_values(_block_cells(block)) for block in blocks.values()]
    if parts:
        runs, records = (pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True))
        kept = records["module"] != _NO_MODULE
        if kept.any() and grid.options.rows != "observations":
            if vectors:
                observations = argument("rows", "observations")
                grid.findings.skipped.append(f"the vectors; {observations} reads them")
            # A block lists only the iteration variables of its own runs.
            runs = runs.groupby("run").transform("first").assign(run=runs["run"])[list(runs)]
            return _one_row_a_run(grid, runs[kept], records[kept])
    if vectors is None or grid.options.rows == "runs":
        raise CvregError(_NO_VECTORS if grid.options.rows == "observations" else _NO_SCALARS)
    if blocks:
        grid.findings.skipped.append(f"the blocks {listing(blocks)}")
    return _read_vectors(vectors)


def _blocks(grid: Grid) -> dict[str, Grid]:
    """The rows under each banner, for the kinds of result that have any."""
    found: dict[str, list[Row]] = {}
    rows: list[Row] = []
    for row in grid.rows():
        first = str(row.cells[0])
        if "****" in first and (banner := _BANNER.fullmatch(" ".join(map(str, row.cells)).strip())):
            if banner[1].upper() in found:
                raise CvregError(
                    f"Line {row.line} starts a second block of {banner[1]}, as in exports that "
                    "were joined. Export all the runs to one file."
                )
            rows = found[banner[1].upper()] = []
        else:
            rows.append(_unquoted(row))
    grids = {kind: RowGrid(rows, grid.options, grid.findings) for kind, rows in found.items()}
    for kind, block in grids.items():
        block.delimiter = grid.delimiter
        is_header = _is_vectors_header if kind == "VECTORS" else _is_scalars_header
        if block.head and not is_header(block.head[0].cells):
            raise CvregError(f"The block of {kind} has no header. Export it with column names.")
    return {kind: block for kind, block in grids.items() if len(block.head) > 1}


def _block_cells(block: Grid) -> pd.DataFrame:
    """A block of scalars or statistics; of histograms, their statistics without the bins."""
    line, names = block.head[0]
    rows = list(block.rows(line + 1))
    if "rowtype" in names:
        names = names[: names.index("rowtype")]
        block.findings.skipped.append("the bins of the histograms")
    else:
        names = names[: max(at for at, name in enumerate(names) if name) + 1]
        block.check_widths(rows, len(names))
    # An iteration variable's name comes twice, if it is also offered as a scalar.
    return frame_of_cells([row.cells for row in rows], unique(names, Findings()))


# ---- Records: a line for each attribute, scalar, statistic or whole vector ----

_FIELDS = ("count", "mean", "stddev", "min", "max")


def _is_records_header(cells: list[str]) -> bool:
    return cells[:6] == ["run", "type", "module", "name", "attrname", "attrvalue"]


def _is_records(grid: Grid) -> bool:
    return grid.find(_is_records_header) is not None


def _read_records(grid: Grid) -> pd.DataFrame:
    records = table.text_cells(grid, grid.find(_is_records_header))
    settings = _settings(records)
    scalars, vectors = _scalars(records), records[records["type"] == "vector"]
    if grid.options.rows == "observations" or (scalars.empty and grid.options.rows is None):
        if vectors.empty:
            raise CvregError(_NO_VECTORS)
        return _stacked(grid, [_vector(record, settings) for _, record in vectors.iterrows()])
    if scalars.empty:
        raise CvregError(_NO_SCALARS)
    if len(vectors):
        observations = argument("rows", "observations")
        grid.findings.skipped.append(
            f"{counted(len(vectors), 'vector')}; {observations} reads them"
        )
    labels = list(dict.fromkeys(name for run in settings.values() for name in run))
    described = {
        run: [run, *(settings.get(run, {}).get(label, "") for label in labels)]
        for run in scalars["run"].unique()
    }
    keys = frame_of_cells([described[run] for run in scalars["run"]], ["run", *labels])
    names = _qualified_names(scalars["module"], scalars["name"])
    results = with_types(table.one_row_a_run(grid, keys, names, scalars["value"]), grid)
    table.note_scenarios(grid, results, [name for name in labels if name != "repetition"])
    return results


def _settings(records: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each run's configuration, iteration variables and repetition."""
    wanted = (records["type"] == "runattr") & records["attrname"].isin(["configname", "repetition"])
    rows = records.loc[wanted | (records["type"] == "itervar"), ["run", "attrname", "attrvalue"]]
    settings: dict[str, dict[str, str]] = {}
    for run, name, value in rows.to_numpy(object):
        settings.setdefault(run, {})[name] = value.strip('"') if isinstance(value, str) else value
    return settings


def _scalars(records: pd.DataFrame) -> pd.DataFrame:
    """The scalars, and the fields of statistics under names such as ``delay:stats:mean``."""
    columns = ["run", "module", "name", "value"]
    found = [records.loc[records["type"] == "scalar", columns]] if "value" in records else []
    statistics = records[records["type"].isin(["statistic", "histogram"])]
    for field in (field for field in _FIELDS if field in records):
        names = statistics["name"].astype(str) + f":{field}"
        found.append(statistics.assign(name=names, value=statistics[field])[columns])
    found = [part.astype(object) for part in found if len(part)]
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=columns)


def _vector(record: pd.Series, settings: dict[str, dict[str, str]]) -> Vector:
    times, values = (
        "" if pd.isna(cell) else str(cell) for cell in record.reindex(["vectime", "vecvalue"])
    )
    run = {"run": record["run"], **settings.get(record["run"], {})}
    return Vector(record["module"], record["name"], run, times.split(), values.split())


SCALARS = Layout("OMNeT++ scalars", _is_scalars, _read_scalars)
VECTORS = Layout("OMNeT++ vectors", _is_vectors, _read_vectors)
BLOCKS = Layout("OMNeT++ results in blocks", _is_blocks, _read_blocks, offers_rows=True)
RECORDS = Layout("OMNeT++ records", _is_records, _read_records, offers_rows=True)
