"""CmdStan's output: draws between comments, which say whether the first rows are draws too."""

import math
import re

import numpy as np
import pandas as pd

from cvreg.errors import counted
from cvreg.io.columns import with_types
from cvreg.io.grid import Grid, Layout
from cvreg.io.layouts import table


def _is_header(cells: list[str]) -> bool:
    return "lp__" in cells[:3]


def _settings(grid: Grid) -> dict[str, str]:
    lines = (re.match(r"(\w+) ?= ?(\S+)", " ".join(row.cells)) for row in grid.comments[::-1])
    return {found[1]: found[2] for found in lines if found}


def _matches(grid: Grid) -> bool:
    return _is_header(grid.head[0].cells) or "stan_version_major" in _settings(grid)


def _read(grid: Grid) -> pd.DataFrame:
    cells, settings = table.cells(grid, grid.head[0]), _settings(grid)
    # Files of several chains that were joined have a header before each.
    chains = pd.Series(1 + np.cumsum(np.diff(cells.index, prepend=-1) > 1), index=cells.index)
    if chains.nunique() > 1 and "chain" not in cells:
        cells = cells.assign(chain=chains)
    count, what = _leading_rows(settings)
    if count:
        cells = cells[chains.groupby(chains).cumcount() >= count]
        grid.findings.skipped.append(f"the first {counted(count, 'row')} of each chain: {what}")
    draws = with_types(cells, grid)
    if settings.get("method", "sample") in ("sample", "generate_quantities"):
        if settings.get("algorithm") != "fixed_param":
            table.note_observations(grid, draws, "draw from a Markov chain", None)
    else:
        grid.findings.note(
            f"Stan's method was {settings['method']!r}, so the rows are not draws from the exact "
            "posterior, and an interval leaves out that error."
        )
    return draws


def _leading_rows(settings: dict[str, str]) -> tuple[int, str]:
    """How many rows come before the draws, and what they are."""
    if settings.get("method") == "variational":
        return 1, "the mean of the approximation"
    warmup, thin = (
        settings.get("num_warmup") or settings.get("warmup", ""),
        settings.get("thin", "1"),
    )
    saved = settings.get("save_warmup") in ("1", "true") and warmup.isdecimal() and thin.isdecimal()
    if saved and settings.get("algorithm") != "fixed_param":
        return math.ceil(int(warmup) / max(int(thin), 1)), "warm-up"
    return 0, ""


STAN = Layout("Stan draws", _matches, _read)
