"""The arrangements in which tools write their results, with one module for each simulator.

To add one, write its `Layout` in that simulator's module, and enter it in `LAYOUTS`.
"""

import re

import pandas as pd

from cvreg.errors import CvregError, suggest
from cvreg.io.findings import argument
from cvreg.io.grid import Grid, Layout
from cvreg.io.layouts import arena, ciw, jaamsim, netlogo, omnetpp, simio, simmer, stan, table
from cvreg.io.layouts.table import NO_ROWS
from cvreg.io.options import Options

__all__ = ["LAYOUTS", "NO_ROWS", "joined_sheets", "read"]


# The first that matches is used.
LAYOUTS: dict[str, Layout] = {
    "arena-report": arena.REPORT,
    "arena-workbook": arena.WORKBOOK,
    "arena-observations": arena.OBSERVATIONS,
    "arena": arena.STATISTICS,
    "jaamsim-log": jaamsim.LOG,
    "netlogo-spreadsheet": netlogo.SPREADSHEET,
    "netlogo": netlogo.TABLE,
    "omnetpp-blocks": omnetpp.BLOCKS,
    "omnetpp-records": omnetpp.RECORDS,
    "omnetpp-vectors": omnetpp.VECTORS,
    "omnetpp": omnetpp.SCALARS,
    "simio": simio.SIMIO,
    "stan": stan.STAN,
    "jaamsim": jaamsim.OUTPUTS,
    "simmer": simmer.SIMMER,
    "ciw": ciw.CIW,
    "table": table.TABLE,
}


def read(grid: Grid) -> pd.DataFrame:
    """The results in `grid`, under the layout that the caller named or that it matches."""
    layout = _choose_layout(grid)
    if grid.options.rows and not layout.offers_rows:
        raise CvregError(
            f"rows applies only to NetLogo and OMNeT++ files that hold both, and this is read as: "
            f"{layout.title}. Leave it out."
        )
    if grid.more_sheets and layout is not arena.WORKBOOK:
        grid.findings.note("Read only the first of several sheets of results. Choose with sheet=.")
    grid.findings.detected.insert(0, f"layout: {layout.title}")
    return layout.read(grid)


def joined_sheets(options: Options, names: list[str]) -> list[str]:
    """Those of a workbook's sheets that a layout reads as one table, if any."""
    automatic = options.layout is None and not options.names and options.header is not None
    return arena.sheets(names) if automatic or options.layout == "arena-workbook" else []


def _choose_layout(grid: Grid) -> Layout:
    name = grid.options.layout
    if name is None:
        if grid.options.names or grid.options.header is None:
            return table.TABLE
        if not jaamsim.LOG.matches(grid):  # a log opens as the report that is refused does
            _refuse_unreadable(grid)
        return next(layout for layout in LAYOUTS.values() if layout.matches(grid))
    if not isinstance(name, str) or name not in LAYOUTS:
        raise CvregError(f"No layout is named {name!r}. {suggest(name, LAYOUTS, most=20)}")
    if not LAYOUTS[name].matches(grid):
        raise CvregError(
            f"The file lacks the header of this layout: {LAYOUTS[name].title}. Leave out layout, "
            f"or pass {argument('layout', 'table')}."
        )
    return LAYOUTS[name]


# ---- Simulators' files that hold no table of runs, and what to export in their place ----

# Each pattern is matched against the first rows, with single spaces between the cells.
_REFUSALS = {
    r"\Aversion \d\nrun \S+": (
        "The file is in OMNeT++'s own format. Convert it first: "
        "opp_scavetool export -F CSV-R -o results.csv *.sca"
    ),
    r"\Arun .*stddev .*rowtype": (
        "The file holds only OMNeT++ histograms. Export scalars or vectors, or choose CSV "
        "Records (CSV-R)."
    ),
    r"^Simulation SoftwareName JaamSim": (
        "The file is JaamSim's report (.rep). Set RunOutputList, and read the .dat file."
    ),
    r"^export-(world|plot|all-plots) data \(NetLogo": (
        "The file is NetLogo's export of a world or a plot. Run a BehaviorSpace experiment, and "
        "read its table output."
    ),
}


def _refuse_unreadable(grid: Grid) -> None:
    text = "\n".join(" ".join(row.cells[:50])[:500] for row in grid.head[:20])
    for pattern, refusal in _REFUSALS.items():
        if re.search(pattern, text, re.MULTILINE):
            raise CvregError(refusal)
