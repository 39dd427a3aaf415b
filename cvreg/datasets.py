"""Sample tables, simulated with cvreg's own models or taken from the publications' figures."""

from pathlib import Path

import pandas as pd

from cvreg.errors import CvregError, suggest

__all__ = ["load", "names", "path"]

# A wheel carries the tables inside the package; a checkout keeps them beside it.
_INSTALLED = Path(__file__).with_name("data")
_FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[1] / "data"

# Tables that were released under another name, which still loads.
_RENAMED = {"arena_study_corrected": "arena_study_refit"}


def names() -> list[str]:
    """The names of the tables.

    >>> "queue" in names()
    True
    """
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def path(name: str) -> Path:
    """Where a table's CSV file is.

    >>> path("queue").name
    'queue.csv'
    """
    name = _RENAMED.get(name, name) if isinstance(name, str) else name
    if name not in names():
        raise CvregError(f"There is no sample table named {name!r}. {suggest(name, names())}")
    return _FOLDER / f"{name}.csv"


def load(name: str) -> pd.DataFrame:
    """A table, as a new DataFrame.

    >>> load("queue").columns.tolist()
    ['wait', 'service', 'interarrival']
    """
    return pd.read_csv(path(name))
