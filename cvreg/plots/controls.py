"""What the controls did: their shares of the gain, their scatter plots, and their selection."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvreg.arrays import spread
from cvreg.errors import counted, general, group_label
from cvreg.plots import style
from cvreg.plots.panels import (
    HATCHED,
    HOLLOW,
    LONGEST_BAR_LABEL,
    SOLID,
    Bar,
    Inapplicable,
    Panel,
    draw_bars,
    each_system,
    first,
    height_of,
    kept_units,
    points_of,
)
from cvreg.results.document import p_value, percent
from cvreg.results.fit import Fit
from cvreg.results.fitset import FitSet
from cvreg.results.records import Selection
from cvreg.results.summaries import largest_shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_SHARES = 20
_MOST_SETS = 10
_MOST_STEPS = 30


def controls(fit: Fit, room: int) -> list[Panel]:
    """The shares of ``auto()``, and a scatter plot for each ``cv()`` term."""
    if not (fit._automatic and fit._shares):
        return each_system(_scatter_plots)(fit, room)
    terms = each_system(_scatter_plots)(fit, max(room - 1, 1)) if fit._coefficients else []
    return first([_shares(fit), *terms], room)


def _shares(fit: Fit) -> Panel:
    shares = largest_shares(fit, _MOST_SHARES)
    bars = [
        Bar(name, percent(share), 100 * share, SOLID if share >= 0 else HATCHED)
        for name, share in shares
        if any(share for _, share in shares)
    ]
    nothing = "No input removed any variance."
    told = "; ".join(f"{bar.label}: {bar.figure}" for bar in bars) or nothing
    return Panel(
        partial(draw_bars, bars, nothing),
        title=f"Where the gain for {style.subject(fit)} comes from",
        xlabel="share of the variance removed (%)",
        ylabel="",
        description=f"Each input's share of the variance removed from {fit.response}. {told}",
        note=style.gain(fit),
        height=height_of(bars),
    )


def _scatter_plots(fit: Fit, room: int) -> list[Panel]:
    """A panel a control, in the formula's order; without room, those that adjust the most."""
    units = kept_units(fit, "controls")
    if not fit._coefficients:
        remedy = "Add one to the formula with cv(x, mu=...)."
        if fit.method == "caris-janssens":
            remedy = 'That method drops insignificant controls; method="lms" keeps them.'
        elif fit.selection and fit.selection.candidates:
            remedy = 'Selection kept none: see plot("selection"), or fit without select=.'
        raise Inapplicable(f"The controls plot needs a control, and this fit uses none. {remedy}")
    effects = np.abs(fit._betas) * [spread(units.values[j]) for j in units.control_rows]
    strongest = np.sort(np.argsort(-effects, kind="stable")[:room])
    adjusted = fit.adjusted
    panels = [_panel(fit, int(j), adjusted) for j in strongest]
    if len(panels) < len(effects):
        count = f"{len(panels)} strongest" if len(panels) > 1 else "strongest"
        panels[0] = panels[0].with_note(f"Showing the {count} of {len(effects):,} controls.")
    return panels


def _panel(fit: Fit, j: int, adjusted: pd.Series) -> Panel:
    units, control = kept_units(fit, "controls"), fit._coefficients[j]
    centred, varies = units.values[units.control_rows[j]], math.isnan(control.mu)
    mu, alone = 0.0 if varies else control.mu, len(fit.controls) == 1
    points = points_of(fit, adjusted, centred, units.y)
    slope = f"{'fixed ' * control.fixed}slope {general(control.beta, 3)}"
    known = "mu (varies)" if varies else f"mu = {general(mu)}"

    def draw(ax: Axes) -> None:
        x = mu + centred
        if not alone:
            at = x[points.shown], units.y[points.shown]
            ax.plot(*at, marker="+", color=style.FAINT, mew=0.8, label="observed", **points.look)
        # The slope is a partial one, so it goes with the response less the other controls.
        remainder = units.y if alone else adjusted.to_numpy() + control.beta * centred
        points.draw(ax, x, remainder, "observed" if alone else "less other controls")
        ends = np.array([min(centred.min(), 0), max(centred.max(), 0)])
        ax.plot(mu + ends, fit.estimate + control.beta * ends, color=style.GREY, label=slope)
        ax.axvline(mu, label=known, **style.REFERENCE)
        ax.plot(
            mu, fit.estimate, "D", color=style.YELLOW, mec="black", markersize=7, label="estimate"
        )
        style.legend(ax)

    return Panel(
        draw,
        title=f"{style.shorten(fit.response, 36)} against {style.shorten(control.name, 36)}",
        xlabel=f"{control.name}, less its known mean" if varies else control.name,
        ylabel=style.subject(fit),
        description=f"Scatter plot of {style.subject(fit)} against {control.name}. A line of "
        f"{slope} crosses {known} at the estimate, {general(fit.estimate)}."
        + (f" Outliers marked: {len(points.outliers):,}." if len(points.outliers) else ""),
        note=points.note,
    )


def selection(fit: Fit, room: int) -> list[Panel]:
    if fit.selection is None:
        raise _no_selection(fit)
    return [_selection_panel(fit.selection, fit.response)]


def selections(fits: FitSet, room: int) -> list[Panel]:
    """Each choice once: the criterion makes one for all responses, and systems share a baseline."""
    choices: dict[tuple[Any, ...], tuple[Selection, str]] = {}
    for group, fit in fits._entries:
        owners = [(group, fit)]
        if fit._parts:
            systems = zip(fit._systems or (), fit._parts, strict=True)
            owners = [(_group_of(system, group, fits), part) for system, part in systems]
        for key, owner in owners:
            if (found := owner.selection) is not None:
                shared = found.weights is not None and len(fits._responses) > 1
                name = group_label(fits._by, key) if fits._by else ", ".join(map(str, key))
                choices[key, "all responses" if shared else owner.response] = found, name
    if not choices:
        raise _no_selection(fits._each[0])
    panels = [
        _selection_panel(choice, subject).of(name)
        for (_, subject), (choice, name) in choices.items()
    ]
    return first(panels, room)


def _group_of(system: Any, group: tuple[Any, ...], fits: FitSet) -> tuple[Any, ...]:
    """The grouping columns' values for one system of a difference."""
    return (*group[: -fits._between], *(system if fits._between > 1 else [system]))


def _no_selection(fit: Fit) -> Inapplicable:
    remedy = 'Fit with select="auto", "criterion" or "stepwise".'
    if any(sample._shrinkage for sample in fit._samples):
        remedy = 'Shrunk controls are weighed, not chosen: see a fit\'s plot("controls").'
    return Inapplicable(f"The selection plot needs a choice of controls. {remedy}")


def _selection_panel(selection: Selection, response: str) -> Panel:
    kept = f"Kept {len(selection.controls)} of {counted(len(selection.candidates), 'candidate')}."
    if selection.weights is None:
        bars, note = _steps(selection)
        title, xlabel = f"Stepwise search for {response}", "partial F statistic"
    else:
        bars, note = _ranking_bars(selection)
        title, xlabel = f"Sets of controls for {response}", f"{selection.rule} (lower is better)"
    return Panel(
        partial(draw_bars, bars, "No control was significant enough to enter."),
        title=title,
        xlabel=xlabel,
        ylabel="",
        description=f"{title}. {kept} " + "; ".join(f"{bar.label}: {bar.figure}" for bar in bars),
        note=f"{kept} {note}".strip(),
        height=height_of(bars),
    )


def _ranking_bars(selection: Selection) -> tuple[list[Bar], str]:
    table = selection.table
    sets, scores = table["controls"].tolist(), table["criterion"].tolist()
    best = list(zip(sets[:_MOST_SETS], scores[:_MOST_SETS], strict=True))
    note = f"The best {_MOST_SETS} sets tried." if len(sets) > _MOST_SETS else ""
    if all(names for names, _ in best):
        best.append(((), 1.0))  # by the criterion's definition
    bars = []
    for rank, (names, score) in enumerate(best):
        label = " + ".join(names) or "no controls"
        look = HOLLOW if names else HATCHED
        if rank == 0:
            label = label if len(label) <= LONGEST_BAR_LABEL - 8 else counted(len(names), "control")
            label, look = f"chosen: {label}", SOLID
        elif len(label) > LONGEST_BAR_LABEL:
            label = _difference(names, selection.controls)
        bars.append(Bar(label, general(score, 4), score, look))
    return bars, note


def _difference(names: tuple[str, ...], chosen: tuple[str, ...]) -> str:
    """Long lists that differ in one name are easier to tell apart by that name."""
    added = [f"+ {name}" for name in names if name not in chosen]
    dropped = [f"− {name}" for name in chosen if name not in names]
    return min(" ".join(["chosen", *added, *dropped]), " + ".join(names), key=len)


def _steps(selection: Selection) -> tuple[list[Bar], str]:
    steps = selection.table[["step", "action", "control", "F", "p"]]
    bars = [
        Bar(
            f"{step}. {action} {name}",
            f"p = {p_value(p)}".replace("= <", "< "),
            f,
            SOLID if action == "enter" else HATCHED,
        )
        for step, action, name, f, p in steps.itertuples(index=False)
    ]
    more = f"The first {_MOST_STEPS} of {len(bars)} steps." if len(bars) > _MOST_STEPS else ""
    return bars[:_MOST_STEPS], more
