"""Ciw's records: one for each visit of a customer to a node, in no useful order."""

import re

import numpy as np
import pandas as pd

from cvreg.io.cells import number
from cvreg.io.findings import argument
from cvreg.io.grid import Grid, Layout
from cvreg.io.layouts import table

_TIMES = ["arrival_date", "waiting_time", "service_start_date", "service_time"]
_TIMES += ["service_end_date", "time_blocked", "exit_date"]
_LATER = ["destination", "queue_size_at_arrival", "queue_size_at_departure", "server_id"]
_LATER += ["record_type"]
# The fields of early and of recent versions. Each version has a leading part of one list.
_FIELDS = (
    ["id_number", "customer_class", "node", *_TIMES, *_LATER],
    ["id_number", "customer_class", "original_customer_class", "node", *_TIMES, *_LATER],
)
_RUN = re.compile(r"run|rep(lication|etition)?|trial|seed", re.IGNORECASE)


def _key(name: str) -> str:
    """``I.D. Number`` and ``id_number`` alike."""
    return name.lower().replace(".", "").replace(" ", "_")


def _fields(grid: Grid) -> list[str] | None:
    """The names for a file without a header, if its times add up as Ciw's do."""
    rows = [row.cells for row in grid.head[:20]]
    for fields in _FIELDS:
        first = fields.index("arrival_date")
        if all(first + len(_TIMES) <= len(cells) <= len(fields) for cells in rows):
            found = [[number(cell) for cell in cells[first:][: len(_TIMES)]] for cells in rows]
            times = np.array(
                [[value and value.point for value in row] for row in found], dtype=float
            )
            sums = times[:, 0:5:2] + times[:, 1:6:2]
            if times[:, 3].any() and np.allclose(sums, times[:, 2::2], rtol=1e-9):
                return fields[: len(rows[0])]
    return None


def _matches(grid: Grid) -> bool:
    if grid.header.row is None:
        return _fields(grid) is not None
    return {"id_number", "node", "arrival_date", "exit_date"} <= set(map(_key, grid.header.names))


def _read(grid: Grid) -> pd.DataFrame:
    if grid.header.row is None and not grid.options.names:
        grid.options.names = _fields(grid)
        grid.findings.detected.append("header: none; Ciw's own names fit the times")
    records = table.results(grid)
    names = {_key(name): name for name in records}
    run = next((name for name in records if _RUN.fullmatch(name)), None)
    table.note_observations(grid, records, "visit of a customer", run)
    for key in ("node", "record_type"):
        if key in names and records[names[key]].nunique() > 1:
            by = argument("by", names[key])
            grid.findings.note(
                f"The records are of more than one {key.replace('_', ' ')}. Fit each with {by}.",
                unless=("by",),
                apart=[names[key]],
            )
    needed = [names.get(key) for key in ("id_number", "arrival_date", "exit_date")]
    if any(name is None or records[name].dtype.kind == "O" for name in needed):
        return records
    return _in_order(grid, records, [run] if run else [], *map(str, needed))


def _in_order(
    grid: Grid, records: pd.DataFrame, run: list[str], customer: str, arrival: str, leaving: str
) -> pd.DataFrame:
    """Sorted by arrival, as batches and a warm-up need, unless that would shuffle runs together."""
    ordered = records.sort_values([*run, arrival], kind="stable")
    left = ordered.groupby([*run, customer])[leaving].shift()
    interrupted = ordered.duplicated([*run, customer, arrival])
    if ((ordered[arrival] < left) & ~interrupted).any():
        grid.findings.note(
            "The records seem to come from several runs, but no column says which. Add one "
            "named 'run', and fit with it as unit."
        )
        return records
    grid.findings.detected.append(f"order: sorted by {arrival!r}")
    return ordered


CIW = Layout("Ciw records", _matches, _read)
