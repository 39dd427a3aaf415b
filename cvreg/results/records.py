"""What a fit stores: its coefficients, its units, and what chose or shrank its controls.

Users' pickles name these classes and their fields, so a field may be added, with a default, but
never renamed.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from cvreg.arrays import Array
from cvreg.estimation.problem import Shrinkage as Shrinkage


class Coefficient(NamedTuple):
    """One control in use. `std_error` and `p` are NaN unless least squares gave `beta`."""

    name: str
    mu: float
    sample_mean: float
    beta: float
    std_error: float
    p: float
    fixed: bool


@dataclass(frozen=True, eq=False)
class UnitValues:
    """A fit's units: `values` has a row a variable, of which it uses some."""

    values: Array
    labels: pd.Index
    response_row: int
    control_rows: tuple[int, ...]
    outliers: tuple[int, ...] = ()  # by position, since labels may repeat

    @property
    def y(self) -> Array:
        return self.values[self.response_row]

    @property
    def c(self) -> Array:
        """The controls that have coefficients, centred on mu, as (controls, units)."""
        return self.values[list(self.control_rows)]


@dataclass(frozen=True, eq=False)
class Selection:
    """What ``select=`` decided.

    Attributes
    ----------
    rule
        ``"criterion"``, ``"adjusted criterion"`` or ``"stepwise"``.
    candidates, controls
        The controls that were considered, and those chosen. Fixed terms are in neither.
    exact
        Whether every subset was tried.

    Examples
    --------
    >>> import cvreg
    >>> formula = "wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)"
    >>> cvreg.fit(formula, cvreg.datasets.load("queue"), select="criterion").selection.controls
    ('service', 'interarrival')
    """

    rule: str
    candidates: tuple[str, ...]
    controls: tuple[str, ...]
    exact: bool
    _columns: dict[str, Any] = field(repr=False)
    _weights: dict[str, float] | None = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """The best 5,000 sets (controls, size, criterion), or the steps of a stepwise search."""
        return pd.DataFrame(self._columns, copy=True)

    @property
    def weights(self) -> pd.Series | None:
        """Each response's weight in the criterion; None for a stepwise search."""
        return None if self._weights is None else pd.Series(self._weights, name="weight")


def join_searches(searches: Mapping[str, Selection]) -> Selection:
    """The responses' stepwise searches as one."""
    first = next(iter(searches.values()))
    steps = [
        {"response": response, **step}
        for response, search in searches.items()
        for step in search.table.to_dict("records")
    ]
    columns = {name: [step[name] for step in steps] for name in ("response", *first._columns)}
    chosen = {name for search in searches.values() for name in search.controls}
    controls = tuple(name for name in first.candidates if name in chosen)
    return replace(first, controls=controls, _columns=columns)


def system_name(system: Hashable) -> str:
    """A system of several factors reads ``(3, fifo)``."""
    return f"({', '.join(map(str, system))})" if isinstance(system, tuple) else str(system)


def tag_control(control: str, system: Hashable) -> str:
    """One system's control in a comparison."""
    return f"{control}[{system_name(system)}]"
