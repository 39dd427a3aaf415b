"""Estimates and their intervals: one fit's, a forest of them, or the standings of a choice."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cvreg.errors import counted, level_text
from cvreg.plots import style
from cvreg.plots.panels import Panel
from cvreg.plots.scenarios import measures_of_choice
from cvreg.results.best import Best, full_name, headline, verdict
from cvreg.results.fit import Fit
from cvreg.results.fitset import FitSet
from cvreg.results.summaries import named_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_LABELLED = 40  # rows
_MOST_DESCRIBED = 12
LONGEST_LABEL = 20  # characters a line
_NEAR = 5  # spans; a zero farther off than this would squeeze the intervals to dots


class Row(NamedTuple):
    """A fit, drawn at ``(value - origin) / scale``."""

    label: str
    fit: Fit
    origin: float = 0.0
    scale: float = 1.0

    def positions(self, fit: Fit) -> list[float]:
        low, high = fit.conf_int()
        return [(x - self.origin) / self.scale for x in (low, fit.estimate, high)]


def interval(fit: Fit, room: int) -> list[Panel]:
    named = named_estimates(fit)
    size = counted(fit.nobs, fit._noun)
    panel = Panel(
        partial(_draw_one, named),
        title=f"{fit._heading}, {size}",
        xlabel=f"{style.subject(fit)} ({level_text(fit.level)} interval)",
        ylabel="",
        description=f"Estimate and {level_text(fit.level)} interval of {style.subject(fit)}. "
        + "; ".join(f"{name}: {style.figures(shown, fit)}" for name, shown in named.items())
        + ".",
        note=style.gain(fit),
        height=1.6 + 0.55 * len(named),
    )
    return [panel]


def forest(fits: FitSet, room: int) -> list[Panel]:
    """A panel for each response, since their units differ; without room, one for all."""
    if not fits._by and len(fits._entries) <= room:
        return [panel for fit in fits._each for panel in interval(fit, 1)]
    by_response: dict[str, list[Row]] = {name: [] for name in fits._responses}
    together = len(by_response) > room
    for member in fits._entries:
        label = fits._label(member) if together else fits._group_name(member.group)
        by_response[member.fit.response].append(Row(label, member.fit))
    if not together:
        return [
            _forest(rows, rows[0].fit._heading + fits._by_phrase, name)
            for name, rows in by_response.items()
        ]
    what = "Mean of" if fits.baseline is None else "Difference in mean"
    if any(fit._estimand for fit in fits._each):
        what = "Estimate of" if fits.baseline is None else "Difference in"
    rows = [row for own in by_response.values() for row in _on_one_scale(own)]
    origin = "the middle" if fits.baseline is None else "zero"
    panel = _forest(rows, f"{what} each response{fits._by_phrase}", f"half-widths from {origin}")
    return [panel.with_note("Each response has its own scale.")]


def _on_one_scale(rows: list[Row]) -> list[Row]:
    """One response's rows, in units of their widest interval."""
    origin = 0.0 if rows[0].fit._systems else float(np.mean([row.fit.estimate for row in rows]))
    widths = (fit.half_width() for row in rows for fit in (row.fit, row.fit.crude))
    scale = max(filter(math.isfinite, widths), default=0.0)
    scale = scale or max(abs(row.fit.estimate - origin) for row in rows) or 1.0
    return [row._replace(origin=origin, scale=scale) for row in rows]


def _forest(rows: list[Row], title: str, xlabel: str) -> Panel:
    level = level_text(rows[0].fit.level)
    told = [f"{row.label} {style.figures(row.fit)}".strip() for row in rows[:_MOST_DESCRIBED]]
    if len(rows) > _MOST_DESCRIBED:
        told.append(f"and {len(rows) - _MOST_DESCRIBED:,} more")
    return Panel(
        partial(_draw_forest, rows),
        title=title,
        xlabel=f"{xlabel} ({level} intervals)",
        ylabel="",
        description=f"{title}, with {level} intervals: {'; '.join(told)}.",
        height=1.7 + 0.55 * len(rows) if len(rows) <= MOST_LABELLED else 12,
        indent=indent_for([row.label for row in rows]),
    )


def indent_for(labels: list[str]) -> int:
    return min(max(map(len, labels)), LONGEST_LABEL) // 2


def _has_rival(fit: Fit) -> bool:
    return bool(fit.controls or fit.selection)


def _draw_one(named: dict[str, Fit], ax: Axes) -> None:
    fit = next(iter(named.values()))
    for y, (name, shown) in enumerate(named.items()):
        _bars(ax, [Row("", shown).positions(shown)], [y], crude=name == "without")
    _captions(ax, [(shown.estimate, style.figures(shown, fit)) for shown in named.values()], 0, fit)
    ax.set_yticks(range(len(named)), [name.replace(" ", "\n") for name in named])
    ax.set_ylim(len(named) - 0.55, -0.7)


def _draw_forest(rows: list[Row], ax: Axes) -> None:
    rivals = [y for y, row in enumerate(rows) if _has_rival(row.fit)]
    lift, small = (0.1 if rivals else 0.0), len(rows) > MOST_LABELLED
    own = [row.positions(row.fit) for row in rows]
    _bars(ax, own, [y - lift for y in range(len(rows))], crude=False, small=small)
    if rivals:
        crude = [rows[y].positions(rows[y].fit.crude) for y in rivals]
        _bars(ax, crude, [y + 0.18 for y in rivals], crude=True, small=small)
    captions = [(x[1], style.figures(row.fit)) for x, row in zip(own, rows, strict=True)]
    _captions(ax, [] if small else captions, lift, rows[0].fit)
    ticks = [y for y in range(0, len(rows), math.ceil(len(rows) / MOST_LABELLED)) if rows[y].label]
    labels = [style.wrap(rows[y].label, LONGEST_LABEL, lines=1 if small else 3) for y in ticks]
    ax.set_yticks(ticks, labels, size="small", **style.PLAIN)
    strip = max(0.5, 0.03 * len(rows)) if rivals else 0.0
    ax.set_ylim(len(rows) - 0.5, -0.7 - strip)
    if rivals:
        ax.legend(loc="upper center", ncols=2, fontsize="small", borderaxespad=0, columnspacing=1)


def _bars(
    ax: Axes, positions: list[list[float]], y: list[float], *, crude: bool, small: bool = False
) -> None:
    ends = np.transpose(positions)
    is_open, known = np.isinf(ends), ends[np.isfinite(ends)]
    reach = np.ptp(known) / 2 or abs(known[0]) / 2 or 1.0
    low, centre, high = ends = ends.clip(known.min() - reach, known.max() + reach)
    look = style.WITHOUT if crude else style.WITH
    ax.hlines(y, low, high, linewidth=1 if small else 2, **look)
    heights = np.array([y, y])
    if not small:
        closed = ~is_open[::2]
        ax.plot(ends[::2][closed], heights[closed], "|", color=look["color"], markersize=8, mew=1.5)
    for side, arrow in ((0, "<"), (2, ">")):
        if is_open[side].any():
            ax.plot(
                ends[side, is_open[side]], heights[0, is_open[side]], arrow, color=look["color"]
            )
    ax.plot(
        centre, y, "s" if crude else "o", color=look["color"], markersize=3 if small else 7,
        markerfacecolor="white" if crude else look["color"],
        label="without" if crude else "with controls",
    )  # fmt: skip


def _captions(ax: Axes, captions: list[tuple[float, str]], lift: float, fit: Fit) -> None:
    """Settle the scale, then write each row's figures above its estimate."""
    ax.margins(x=0.08)
    ax.tick_params(axis="y", length=0)
    low, high = ax.get_xlim()
    if fit._systems and max(low, -high) < _NEAR * (high - low):
        ax.axvline(0, **style.REFERENCE)
        ax.autoscale_view()
        low, high = ax.get_xlim()
    for y, (x, text) in enumerate(captions):
        # Near an edge, centred text would run out of the axes.
        share = (x - low) / (high - low)
        side, at = (
            ("left", 0.02) if share < 0.3 else ("right", 1) if share > 0.7 else ("center", share)
        )
        ax.annotate(
            text, (at, y - lift), (0, 6), xycoords=ax.get_yaxis_transform(),
            textcoords="offset points", ha=side, va="bottom", size="small", **style.PLAIN,
        )  # fmt: skip


_LONGEST_TITLE = 56
_LOOKS: dict[str, dict[str, Any]] = {
    "winner": {"color": style.BLUE, "marker": "D", "mfc": style.YELLOW, "mec": "black"},
    "contender": {"color": style.BLUE, "marker": "o"},
    "ruled out": {"color": style.FAINT, "marker": "x"},
}


def systems_forest(choice: Best, room: int) -> list[Panel]:
    return forest(choice._fits, room)


def standings(choice: Best, room: int) -> list[Panel]:
    """With constraints, or without differences, the measures say more."""
    count, fit = len(choice._standings), choice._standings[0].fit
    if choice._constraints or math.isnan(choice._standings[0].low):
        return measures_of_choice(choice, room)
    better = "Lower" if choice._goal == "min" else "Higher"
    panel = Panel(
        partial(_draw_standings, choice),
        title=_title(choice),
        xlabel=f"{fit._quantity} minus the best of the others",
        ylabel=", ".join(map(str, choice._by)),
        description=f"{headline(choice)}. {verdict(choice)}",
        note=f"{better} is better. The {level_text(fit.level)} intervals hold together.",
        height=2.2 + 0.24 * min(count, MOST_LABELLED),
        indent=indent_for([standing.name for standing in choice._standings]),
    )
    return [panel]


def _title(choice: Best) -> str:
    """The headline, unless its cut would fall in the winner's name."""
    title = headline(choice)
    return (
        title
        if len(title) <= _LONGEST_TITLE
        else f"Winner: {full_name(choice, choice._standings[0])}"
    )


def _draw_standings(choice: Best, ax: Axes) -> None:
    rows, small = choice._standings, len(choice._standings) > MOST_LABELLED
    ends = np.array([(row.low, row.difference, row.high) for row in rows])
    ends = np.clip(ends, *(1.1 * np.abs(ends[np.isfinite(ends)]).max() * np.array([-1, 1])))
    for name, look in _LOOKS.items():
        y = [place for place, row in enumerate(rows) if choice._verdict(row) == name]
        if y:
            low, centre, high = ends[y].T
            ax.hlines(y, low, high, color=look["color"], linewidth=1 if small else 2)
            size = 3 if small and name != "winner" else 7
            ax.plot(centre, y, linestyle="", markersize=size, label=name, **look)
    ax.axvline(0, **style.REFERENCE)
    ticks = range(0, len(rows), math.ceil(len(rows) / MOST_LABELLED))
    labels = [style.shorten(rows[y].name, LONGEST_LABEL) for y in ticks]
    ax.set_yticks(ticks, labels, size="small", **style.PLAIN)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(rows) - 0.4, -0.6 - max(1.0, 0.1 * len(rows)))
    ax.legend(loc="upper center", ncols=3, fontsize="small", borderaxespad=0, columnspacing=0.8,
              handletextpad=0.1, framealpha=1)  # fmt: skip
