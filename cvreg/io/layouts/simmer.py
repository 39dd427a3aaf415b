"""simmer's monitors, saved from R: arrivals, resources or attributes."""

import pandas as pd

from cvreg.io.findings import argument
from cvreg.io.grid import Grid, Layout
from cvreg.io.layouts import table

# What a row is, and the columns that show it.
_MONITORS = {
    "arrival": {"name", "start_time", "end_time", "activity_time"},
    "change in a resource": {"resource", "time", "server", "queue", "capacity", "queue_size"},
    "change in an attribute": {"time", "name", "key", "value"},
}


def _monitor(grid: Grid) -> str | None:
    names = set(grid.header.names)
    return next((kind for kind, columns in _MONITORS.items() if columns <= names), None)


def _matches(grid: Grid) -> bool:
    return _monitor(grid) is not None


def _read(grid: Grid) -> pd.DataFrame:
    results, kind = table.results(grid), str(_monitor(grid))
    run = "replication" if "replication" in results else None
    table.note_observations(grid, results, kind, run)
    if "queue_size" in results:
        grid.findings.note(
            "A resource's state holds until its next row, so a mean of rows is not a mean over "
            f"time. Fit time_average(queue) with {argument('time', 'time')}.",
            unless=("time",),
        )
    for name in ("resource", "key"):
        if name in results and results[name].nunique() > 1:
            grid.findings.note(
                f"The rows are of more than one {name}. Fit each with {argument('by', name)}.",
                unless=("by",),
                apart=[name],
            )
    if (
        "finished" in results
        and results["finished"].dtype == bool
        and not results["finished"].all()
    ):
        grid.findings.note(
            f"{(~results['finished']).sum():,} of the arrivals did not finish, and their times "
            "are incomplete. They are in the table, with finished = False."
        )
    return results


SIMMER = Layout("simmer monitor", _matches, _read)
