"""Scenarios by measures, for a client: one table, and one figure a measure with its target.

A choice and a comparison are both laid out as `Scenarios`, so that they get the same table and
the same figures. Nothing here speaks of controls or standard errors.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cvreg.errors import CvregError, general, level_text
from cvreg.formula import Constraint
from cvreg.plots import style
from cvreg.plots.panels import Panel, first
from cvreg.results.best import MET, Best
from cvreg.results.document import formatter
from cvreg.results.fit import Fit
from cvreg.results.fitset import FitSet
from cvreg.results.records import system_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SCENARIOS = 16  # more would not print on two pages
_MOST_COLUMNS = 7  # that fit across a page; with more measures than that, the table is turned
_SIGNS = {"<=": "≤", ">=": "≥"}
_MARKS = {"met": "✓ met", "missed": "✗ missed", "undecided": "? undecided"}
_LOOKS: dict[str, dict[str, Any]] = {
    "": {"color": style.BLUE, "marker": "o"},
    "met": {"color": style.BLUE, "marker": "o"},
    "undecided": {"color": style.GREY, "marker": "o", "mfc": "white"},
    "missed": {"color": style.ORANGE, "marker": "x", "mew": 2},
}


class Cell(NamedTuple):
    """One scenario's value of one measure; `change` is its difference from the baseline."""

    estimate: float
    low: float
    high: float
    verdict: str = ""
    change: Cell | None = None

    @classmethod
    def of(cls, fit: Fit) -> Cell:
        return cls(fit.estimate, *fit.conf_int())

    def figures(self) -> tuple[str, str]:
        """The value and its interval, to two digits of the half-width; an exact value has none."""
        if self.low == self.high:
            return general(self.estimate, 6), ""
        show = formatter(self.estimate, (self.high - self.low) / 2, digits=3)
        return show(self.estimate), f"{show(self.low)} to {show(self.high)}"


class Measure(NamedTuple):
    """A column of the table. A scenario that lacks the measure has None."""

    name: str
    cells: Sequence[Cell | None]
    target: Constraint | None = None

    @property
    def target_text(self) -> str:
        if self.target is None:
            return ""
        return f"target {_SIGNS[self.target.operator]} {general(self.target.bound, 8)}"


class Scenarios(NamedTuple):
    """`factors` names what tells the scenarios apart; `verdicts` has a word on each, or none."""

    factors: str
    names: list[str]
    measures: list[Measure]
    verdicts: list[str]
    level: float
    left_out: int = 0


def of_choice(choice: Best) -> Scenarios:
    """With too many to show, those that are ruled out go first."""
    winner = choice._winner
    ranked = sorted(choice._standings, key=lambda own: (own is not winner, not own.contends))
    shown = {id(own) for own in ranked[:MOST_SCENARIOS]}
    standings = [own for own in choice._standings if id(own) in shown]
    fit = standings[0].fit
    measures = [Measure(fit._quantity, [Cell.of(own.fit) for own in standings])]
    for place, constraint in enumerate(choice._constraints):
        checks = [own.checks[place] for own in standings]
        cells = [Cell(check.fit.estimate, *check.ends, MET[check.met]) for check in checks]
        measures.append(Measure(checks[0].fit._quantity, cells, constraint))
    return Scenarios(
        factors=", ".join(map(str, choice._by)),
        names=[own.name for own in standings],
        measures=measures,
        verdicts=[choice._verdict(own) for own in standings],
        level=fit.level,
        left_out=len(ranked) - len(standings),
    )


def of_set(fits: FitSet) -> Scenarios:
    """A comparison shows each system's own value with its change, or else the changes alone."""
    own = fits
    with suppress(CvregError):  # a difference can be had from fewer runs than two fits
        own = fits._fit_each() if fits._fit_each else fits
    cells = {(group, fit.response): Cell.of(fit) for group, fit in own._entries}
    for group, fit in fits._entries if own is not fits else ():
        cells[group, fit.response] = cells[group, fit.response]._replace(change=Cell.of(fit))
    groups = list(dict.fromkeys(group for group, _ in cells))
    shown = groups[:MOST_SCENARIOS]
    names = {
        fit.response: f"difference in {fit._quantity}" if fit._systems else fit._quantity
        for fit in own._each
    }
    return Scenarios(
        factors=", ".join(map(str, fits._by)),
        names=[own._group_name(group) for group in shown],
        measures=[
            Measure(name, [cells.get((group, response)) for group in shown])
            for response, name in names.items()
        ],
        verdicts=[_role(group, fits) for group in shown] if own is not fits else [],
        level=fits._each[0].level,
        left_out=len(groups) - len(shown),
    )


def _role(group: tuple[Hashable, ...], fits: FitSet) -> str:
    system = group[-1] if fits._between == 1 else group[-fits._between :]
    return "baseline" if system == fits.baseline else ""


def finding(fits: FitSet) -> str:
    """What a comparison without a goal shows, in a sentence."""
    if fits.baseline is None:
        return ""
    clear = sum(low > 0 or high < 0 for low, high in (fit.conf_int() for fit in fits._each))
    verb = "is" if clear == 1 else "are"
    return (
        f"Of the {len(fits):,} changes from the baseline, {system_name(fits.baseline)}, {clear:,} "
        f"{verb} clear of zero."
        if len(fits) > 1
        else f"The change from the baseline, {system_name(fits.baseline)}, is "
        f"{'clear of zero' if clear else 'too small for these runs to tell from zero'}."
    )


def table_html(scenarios: Scenarios) -> str:
    names = [
        escape(name) + f" <small>{verdict}</small>" * bool(verdict)
        for name, verdict in zip(
            scenarios.names, scenarios.verdicts or [""] * len(scenarios.names), strict=True
        )
    ]
    columns = [[escape(scenarios.factors), *names]]
    for measure in scenarios.measures:
        heading = escape(measure.name) + f"<small>{measure.target_text}</small>"
        columns.append([heading, *(_cell_html(cell) for cell in measure.cells)])
    turned = len(scenarios.measures) > max(_MOST_COLUMNS, len(names))
    rows = columns if turned else [list(row) for row in zip(*columns, strict=True)]
    won = [not turned and verdict == "winner" for verdict in scenarios.verdicts]
    starts = range(1, len(rows[0]), _MOST_COLUMNS)
    lines = [
        _table([[row[0], *row[at : at + _MOST_COLUMNS]] for row in rows], won) for at in starts
    ]
    hint = f"Each estimate has its {level_text(scenarios.level)} interval in brackets."
    if any(measure.target for measure in scenarios.measures):
        hint += " Each target is judged so that all the verdicts hold together."
    if scenarios.left_out:
        hint += f" The other {scenarios.left_out:,} scenarios are under Diagnostics."
    return "\n".join([*lines, f'<p class="hint">{hint}</p>'])


def _table(rows: list[list[str]], won: list[bool]) -> str:
    header, *body = rows
    wide = " wide" * (len(header) > 4)
    lines = [f'<table class="scenarios{wide}">\n<thead><tr>{_tagged("th", header)}</tr></thead>']
    lines.append("<tbody>")
    for place, (name, *cells) in enumerate(body):
        opening = '<tr class="winner">' if any(won[place : place + 1]) else "<tr>"
        lines.append(f'{opening}<th scope="row">{name}</th>{_tagged("td", cells)}</tr>')
    return "\n".join([*lines, "</tbody>\n</table>"])


def _tagged(tag: str, cells: Sequence[str]) -> str:
    return "".join(f"<{tag}>{cell}</{tag}>" for cell in cells)


def _cell_html(cell: Cell | None) -> str:
    def figures(cell: Cell, sign: str = "") -> str:
        value, interval = cell.figures()
        value = sign * (cell.estimate > 0) + value
        return value + f' <span class="interval">({interval})</span>' * bool(interval)

    if cell is None:
        return ""
    text = figures(cell)
    if cell.verdict:
        text += f' <span class="mark {cell.verdict}">{_MARKS[cell.verdict]}</span>'
    if cell.change:
        text += f'<div class="change">change {figures(cell.change, "+")}</div>'
    return text


def measures_of_choice(choice: Best, room: int) -> list[Panel]:
    return first(panels_of(of_choice(choice)), room)


def panels_of(scenarios: Scenarios) -> list[Panel]:
    panels = []
    for measure in scenarios.measures:
        told = (
            f"{name}: {cell.figures()[0]} {cell.verdict}".strip()
            for name, cell in zip(scenarios.names, measure.cells, strict=True)
            if cell
        )
        title = ", ".join(filter(None, (measure.name, measure.target_text)))
        panel = Panel(
            partial(_draw, scenarios, measure),
            title=title[:1].upper() + title[1:],
            xlabel=f"estimate and {level_text(scenarios.level)} interval",
            ylabel=scenarios.factors,
            description=f"{title}, by {scenarios.factors}. {'; '.join(told)}.",
            note=f"{scenarios.left_out:,} more are not shown." if scenarios.left_out else "",
            height=1.5 + 0.2 * max(len(scenarios.names), 4),
        )
        panels.append(panel)
    return panels


def _draw(scenarios: Scenarios, measure: Measure, ax: Axes) -> None:
    cells = {y: cell for y, cell in enumerate(measure.cells) if cell}
    ends = np.array([cell[:3] for cell in cells.values()])
    known = ends[np.isfinite(ends)]
    reach = np.ptp(known) / 10 or 1.0  # an open end runs a little past all the others
    for y, cell in cells.items():
        look = _LOOKS[cell.verdict]
        low, high = max(cell.low, known.min() - reach), min(cell.high, known.max() + reach)
        ax.hlines(y, low, high, color=look["color"], linewidth=2)
        ax.plot(cell.estimate, y, linestyle="", markersize=6, **look)
    if measure.target is not None:
        ax.axvline(measure.target.bound, color="black", linestyle="--", linewidth=1, label="target")
    elif measure.name.startswith("difference in"):
        ax.axvline(0, **style.REFERENCE)
    labels = [style.shorten(name, 20) for name in scenarios.names]
    for y, verdict in enumerate(scenarios.verdicts):
        if verdict in ("winner", "baseline"):
            ax.axhspan(y - 0.45, y + 0.45, color=style.YELLOW, alpha=0.35, linewidth=0, zorder=0)
            labels[y] += f" ({verdict})"
    ax.set_yticks(range(len(labels)), labels, size="small", **style.PLAIN)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(labels) - 0.4, -0.6)
