"""A plot is a list of panels; here they get their axes, their wording and their shared marks.

A kind of plot only describes its panels. They are painted later, on a user's axes, on a new figure
or as a report's images, so every kind serves all three, and a refusal leaves no figure half drawn.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cvreg.arrays import Array, Indices
from cvreg.errors import CvregError, counted, import_extra
from cvreg.plots.style import BLUE, ORANGE, PLAIN, few_ticks, shorten, wrap
from cvreg.results.fit import Fit
from cvreg.results.records import UnitValues, system_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_PANELS = 12
WIDTH = 5.0  # inches; the wording is wrapped to fit, and is still legible on a phone
_WIDTH_ALONE = 6.4
_NOTE_LINE = 11  # points


class Inapplicable(CvregError):
    """This result has nothing for this kind of plot to show."""


@dataclass(frozen=True)
class Panel:
    """What goes on one pair of axes.

    Attributes
    ----------
    description
        What it shows, for those who cannot see it.
    note
        What a reader must know so as not to misread it.
    owner
        The system or scenario, where a plot has several.
    height
        In inches.
    indent
        The characters' worth of width that tick labels take from the title.
    """

    draw: Callable[[Axes], None]
    title: str
    xlabel: str
    ylabel: str
    description: str
    note: str = ""
    owner: str = ""
    height: float = 3.8
    indent: int = 0

    def paint(self, ax: Axes) -> None:
        few_ticks(ax.xaxis)
        self.draw(ax)
        width = 46 - self.indent
        title = "\n".join(wrap(line, width) for line in (self.owner, self.title) if line)
        note = wrap(self.note, 60, lines=5)
        pad = 6 + _NOTE_LINE * len(note.splitlines())
        ax.set_title(title, pad=pad, fontsize="medium", fontweight="bold", **PLAIN)
        if note:
            above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            ax.annotate(
                note, (0.5, 1), (0, 3), ha="center", va="bottom", size="small", **above, **PLAIN
            )
        ax.set_xlabel(wrap(self.xlabel, width - 4), **PLAIN)
        ax.set_ylabel(wrap(self.ylabel, 34), **PLAIN)
        ax.spines[["top", "right"]].set_visible(False)

    def with_note(self, note: str) -> Panel:
        return replace(self, note=f"{self.note} {note}".strip())

    def of(self, owner: str) -> Panel:
        return replace(self, owner=": ".join(filter(None, (owner, self.owner))))


Kind = Callable[[Fit, int], list[Panel]]


def kept_units(fit: Fit, kind: str) -> UnitValues:
    if fit._units is None:
        raise Inapplicable(
            f"The {kind} plot needs the rows, and this fit read its data in chunks and kept none. "
            "Pass one whole table."
        )
    return fit._units


def linearised(fit: Fit) -> str:
    """A ratio or quantile has no value in one run, so the plots show its linearised value."""
    return f"Each {fit._noun}'s value is its linearised share." if fit._estimand else ""


def each_system(kind: Kind, *, shows_units: bool = True) -> Kind:
    """An unpaired comparison has no units of its own, so its systems share the room."""

    def own_panels(fit: Fit, room: int) -> list[Panel]:
        found = kind(fit, room)
        return [panel.with_note(linearised(fit)) for panel in found] if shows_units else found

    def panels(fit: Fit, room: int) -> list[Panel]:
        if not fit._parts:
            return own_panels(fit, room)
        found, refusals = [], []
        for system, part in zip(fit._systems or (), fit._parts, strict=True):
            try:
                found += [
                    panel.of(system_name(system)) for panel in own_panels(part, max(room // 2, 1))
                ]
            except Inapplicable as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0]
        return first(found, room)

    return panels


def first(panels: list[Panel], room: int) -> list[Panel]:
    """As many as there is room for; the last says so if any are left out."""
    if len(panels) <= room:
        return panels
    left_out = f"Not shown: {len(panels) - room:,} more of {len(panels):,} panels."
    return [*panels[: room - 1], panels[room - 1].with_note(left_out)]


def show(make: Callable[[int], list[Panel]], ax: Any) -> Any:
    """Paint the panels on the given axes, or on a new figure."""
    given = None if ax is None else _axes_array(ax)
    panels = make(MOST_PANELS if given is None else len(given))
    axes = _new_axes(panels) if given is None else given[: len(panels)]
    for panel, own in zip(panels, axes, strict=True):
        panel.paint(own)
    return axes[0] if len(axes) == 1 else axes


def _axes_array(ax: Any) -> Any:
    axes_type = import_extra("matplotlib.axes", "plot", "Plotting").Axes
    axes = np.asarray(ax, dtype=object).ravel()
    if not len(axes) or not all(isinstance(item, axes_type) for item in axes):
        raise CvregError(
            f"ax must be a matplotlib Axes, or a sequence of them; got {ax!r}. Make them with "
            "figure, ax = matplotlib.pyplot.subplots()."
        )
    return axes


def _new_axes(panels: list[Panel]) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    count = len(panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (max(WIDTH * columns, _WIDTH_ALONE), rows * max(panel.height for panel in panels))
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.1)
    for spare in grid.ravel()[count:]:
        spare.remove()
    return grid.ravel()[:count]


_MOST_POINTS = 2_000
_MOST_NAMED = 8
_CROWDED = 300
LONGEST_BAR_LABEL = 54  # characters

SOLID: dict[str, Any] = {"color": BLUE}
HOLLOW: dict[str, Any] = {"fill": False, "edgecolor": BLUE}
HATCHED: dict[str, Any] = {"fill": False, "edgecolor": ORANGE, "hatch": "////"}


@dataclass(frozen=True)
class Points:
    """The positions of the units to draw, and of the outliers among them."""

    shown: Indices
    outliers: Indices
    labels: pd.Index
    note: str

    @property
    def look(self) -> dict[str, Any]:
        if len(self.shown) > _CROWDED:
            return {"markersize": 2.5, "alpha": 0.45, "linestyle": "", "rasterized": True}
        return {"markersize": 4.5, "alpha": 0.8, "linestyle": ""}

    def draw(self, ax: Axes, x: Array, y: Array, label: str | None = None) -> None:
        plain = np.setdiff1d(self.shown, self.outliers)
        ax.plot(x[plain], y[plain], marker="o", color=BLUE, mew=0, label=label, **self.look)
        if len(self.outliers):
            few = len(self.outliers) <= _MOST_NAMED
            ax.plot(
                x[self.outliers], y[self.outliers], "x", color=ORANGE, mew=1.8 if few else 1,
                markersize=7 if few else 4, label="outlier",
            )  # fmt: skip
            for unit in self.outliers if few else ():
                name, at = shorten(str(self.labels[unit]), 12), (x[unit], y[unit])
                ax.annotate(name, at, (5, 3), textcoords="offset points", size=8, **PLAIN)


def points_of(fit: Fit, adjusted: pd.Series, *variables: Array) -> Points:
    """All the units, or a fixed random sample that keeps the extremes of `variables`."""
    n, values = len(adjusted), adjusted.to_numpy()
    shown, note = np.arange(n), ""
    if n > _MOST_POINTS:
        sample = np.random.default_rng(0).choice(n, _MOST_POINTS, replace=False)
        ends = [end for row in (values, *variables) for end in (row.argmin(), row.argmax())]
        shown = np.union1d(sample, ends)
        note = f"A sample of {_MOST_POINTS:,} of {counted(n, fit._noun)}, and the extremes."
    outliers = np.array(fit._kept_units("outliers").outliers, dtype=np.intp)
    return Points(shown, np.intersect1d(shown, outliers), adjusted.index, note)


class Bar(NamedTuple):
    label: str
    figure: str
    length: float
    look: dict[str, Any]


def height_of(bars: list[Bar]) -> float:
    """In inches."""
    return 1.5 + 0.36 * max(len(bars), 2)


def draw_bars(bars: list[Bar], if_none: str, ax: Axes) -> None:
    """Labels stand above their bars, where long names have the whole width."""
    text: dict[str, Any] = {"va": "bottom", "size": "small", **PLAIN}
    across = ax.get_yaxis_transform()
    for y, bar in enumerate(bars):
        ax.barh(y, bar.length, height=0.3, **bar.look)
        ax.text(0.01, y - 0.18, shorten(bar.label, LONGEST_BAR_LABEL), transform=across, **text)
        ax.text(1, y - 0.18, bar.figure, ha="right", transform=across, **text)
    if not bars:
        ax.text(0.5, 0.5, if_none, ha="center", transform=ax.transAxes, **text)
        ax.set_xticks([])
    ax.set_yticks([])
    ax.set_ylim(len(bars) - 0.6, -0.8)
