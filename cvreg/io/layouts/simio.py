"""Simio's exports of an experiment.

The details have a record for each scenario, replication and statistic. The summaries and the
design grid have only each scenario's means.
"""

import pandas as pd

from cvreg.io.columns import with_types
from cvreg.io.grid import Grid, Layout
from cvreg.io.layouts import table

_PARTS = ("objectname", "datasource", "category", "dataitem", "statistic", "statistictype")
_REMEDY = "In the experiment's Pivot Grid, choose Export Details"


def _key(name: str) -> str:
    """Versions differ in the spaces within names."""
    return name.replace(" ", "").lower()


def _is_design(cells: list[str]) -> bool:
    return any(cell.endswith("_ExperimentResponse") for cell in cells) or (
        "InstanceName" in cells and "ReplicationsCompleted" in cells
    )


def _is_records(cells: list[str]) -> bool:
    keys = set(map(_key, cells[:30]))
    return {"objectname", "datasource", "dataitem"} <= keys and bool(keys & {"value", "average"})


def _matches(grid: Grid) -> bool:
    return any(_is_design(row.cells) or _is_records(row.cells) for row in grid.head[:10])


def _read(grid: Grid) -> pd.DataFrame:
    if header := grid.find(_is_design):
        table.note_means(grid, _REMEDY)
        return with_types(table.cells(grid, header), grid)
    records = table.text_cells(grid, grid.find(_is_records))
    columns = {_key(name): name for name in records}
    keys = [columns[key] for key in ("scenario", "replication") if key in columns]
    parts = records[[columns[key] for key in _PARTS if key in columns]].fillna("").astype(str)
    names = pd.Series([".".join(filter(None, row)) for row in parts.to_numpy()], records.index)
    values = records[columns.get("value") or columns["average"]]
    runs = records[keys] if keys else pd.DataFrame({"Replication": 1}, index=records.index)
    results = with_types(table.one_row_a_run(grid, runs, names, values), grid)
    if "value" in columns:
        table.note_scenarios(grid, results, [columns.get("scenario", "")])
    else:
        table.note_means(grid, _REMEDY)
    return results


SIMIO = Layout("Simio experiment", _matches, _read)
