"""What the factors do: a regression's predictions over its design, and its residuals.

A panel varies one or two factors. The others are averaged over the design, so that no level of
theirs is singled out, and the intervals are those of that average.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations, cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array
from cvreg.errors import CvregError, general, level_text
from cvreg.estimation.regression import Bounds
from cvreg.plots import style
from cvreg.plots.panels import Inapplicable, Panel, first
from cvreg.results.regression import Regression

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 41
_MOST_AVERAGED = 60  # combinations of the other factors
_MOST_LINES = 7
_MOST_MARKED = 2_000
_COLOURS = (style.BLUE, style.ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black")
_MARKERS = "os^Dv<>"
_DASHES = ("-", "--", "-.", ":")


def effects(model: Regression, room: int) -> list[Panel]:
    """A panel for each pair of factors that interact, and for each factor that is in no pair."""
    factors = model._factors
    names, numeric = _names(model), factors.numeric
    uses = [
        {name for factor in term.factors for name in factors.terms.by_factor[factor.code]}
        for term in factors.info.terms
    ]
    pairs = [two for two in combinations(names, 2) if any(set(two) <= own for own in uses)]
    if len(names) == 2 or len(numeric) == 2:
        a, b = names if len(names) == 2 else numeric
        pairs = list(dict.fromkeys([*pairs, (a, b)]))
    panels = []
    for a, b in pairs:
        if a in numeric and b in numeric:
            panels.append(_contours(model, a, b))
        else:  # along the numeric factor, or else the one with more levels
            ranked = sorted(
                (a, b), key=lambda own: (own not in numeric, -factors.points[own].nunique())
            )
            panels.append(_lines(model, *ranked))
    panels += [_lines(model, name) for name in names if not any(name in two for two in pairs)]
    return first(panels, room)


def each_factor(model: Regression, room: int) -> list[Panel]:
    return first([_lines(model, name) for name in _names(model)], room)


def _names(model: Regression) -> list[str]:
    if not model._factors.points.size:
        raise Inapplicable("The effects plot needs a factor. Add one to the formula.")
    return list(model._factors.points.columns)


def _values(model: Regression, name: str) -> list[Any]:
    """A numeric factor's range in small steps, or the levels of another."""
    column = model._factors.points[name]
    if name in model._factors.numeric:
        return np.linspace(column.min(), column.max(), _STEPS).tolist()
    try:
        return column.drop_duplicates().sort_values().tolist()
    except TypeError:  # numbers beside text
        return column.unique().tolist()


def _averaged(model: Regression, values: dict[str, list[Any]]) -> Bounds:
    """The predictions at every combination of `values`, the last changing fastest."""
    factors = model._factors
    grid = pd.MultiIndex.from_product(list(values.values()), names=list(values)).to_frame(
        index=False
    )
    others, weights = factors.points.drop(columns=list(values)), factors.counts
    if len(others) > _MOST_MARKED:
        others = others.sample(_MOST_AVERAGED, weights=weights, random_state=0, replace=True)
        weights = np.ones(len(others), np.intp)
    if others.size:
        groups = others.assign(**{"": weights}).groupby(list(others), observed=True)[""].sum()
        groups = (
            groups.sample(_MOST_AVERAGED, random_state=0)
            if len(groups) > _MOST_AVERAGED
            else groups
        )
        grid, weights = (
            grid.merge(groups.index.to_frame(index=False), how="cross"),
            groups.to_numpy(),
        )
    else:
        weights = np.ones(1, np.intp)
    try:
        rows = factors.at(grid)
    except CvregError as error:
        raise Inapplicable(f"The effects plot needs predictions. {error}") from None
    rows = np.average(rows.reshape(-1, len(weights), rows.shape[1]), axis=1, weights=weights)
    return model._effects.bounds(rows)


def _observed(model: Regression, shown: list[str]) -> pd.DataFrame | None:
    """The design points' own means, where they can fairly be set beside the averaged formula."""
    factors = model._factors
    points, others = factors.points, [name for name in factors.points if name not in shown]
    if len(points) > _MOST_MARKED:
        return None
    if others:
        sizes = [len(points[names].drop_duplicates()) for names in (shown, others)]
        if sizes[0] * sizes[1] != len(points) or np.ptp(factors.counts):
            return None
    return (
        points[shown]
        .assign(**{"": model._means})
        .groupby(shown, observed=True, as_index=False)
        .mean()
    )


def _note(model: Regression, shown: list[str], *parts: str) -> str:
    others = [name for name in model._factors.points if name not in shown]
    return " ".join(filter(None, [*parts, f"Averaged over {', '.join(others)}." * bool(others)]))


def _lines(model: Regression, along: str, by: str | None = None) -> Panel:
    x, levels = _values(model, along), _values(model, by) if by else [None]
    left_out, levels = len(levels) - _MOST_LINES, levels[:_MOST_LINES]
    shown = [along, by] if by else [along]
    bounds = _averaged(model, {by: levels, along: x} if by else {along: x})
    curves = np.reshape([bounds.estimate, *bounds.ends(model.level)], (3, len(levels), len(x)))
    observed, smooth = _observed(model, shown), along in model._factors.numeric

    def draw(ax: Axes) -> None:
        looks = zip(levels, _COLOURS, _MARKERS, cycle(_DASHES), strict=False)
        for place, (level, colour, marker, dash) in enumerate(looks):
            middle, low, high = curves[:, place]
            label = None if by is None else style.shorten(f"{by} {level}", 28)
            at = (
                np.array(x)
                if smooth
                else np.arange(len(x)) + 0.06 * (place - (len(levels) - 1) / 2)
            )
            ax.plot(at, middle, color=colour, linestyle=dash if smooth or by else "", label=label)
            if smooth:
                ax.fill_between(at, low, high, color=colour, alpha=0.2, linewidth=0)
            else:
                ax.vlines(at, low, high, color=colour, linewidth=2)
                ax.plot(at, middle, "_", color=colour, markersize=12, mew=2)
            if observed is not None:
                own = observed if by is None else observed[observed[by] == level]
                places = own[along] if smooth else at[[x.index(value) for value in own[along]]]
                size = 5 if len(observed) < 100 else 2
                ax.plot(places, own[""], marker, color=colour, mfc="white", markersize=size)
        if not smooth:
            names = [style.shorten(str(value), 14) for value in x]
            ax.set_xticks(range(len(x)), names, rotation=45 * (len(x) > 5), **style.PLAIN)
            ax.set_xlim(-0.5, len(x) - 0.5)
        style.legend(ax)

    parts = [f"With {level_text(model.level)} intervals."]
    parts += ["Open marks are the runs' own means."] * (observed is not None)
    parts += [f"{left_out:,} more levels are not shown."] * (left_out > 0)
    title = f"{model.response} by {' and '.join(shown)}"
    span = f"It runs from {general(curves[0].min(), 4)} to {general(curves[0].max(), 4)}."
    return Panel(
        draw,
        title,
        along,
        model.response,
        f"Predicted {title}. {span}",
        _note(model, shown, *parts),
    )


def _contours(model: Regression, a: str, b: str) -> Panel:
    x, y = _values(model, a), _values(model, b)
    bounds = _averaged(model, {b: y, a: x})
    low, high = bounds.ends(model.level)
    widths = (high - low) / 2
    run = model._factors.points[[a, b]].head(_MOST_MARKED).drop_duplicates()
    spread = " to ".join(dict.fromkeys(general(own, 2) for own in (widths.min(), widths.max())))
    parts = f"The {level_text(model.level)} intervals are ±{spread}.", "Dots are design points."
    title = f"{model.response} by {a} and {b}"
    span = f"from {general(bounds.estimate.min(), 4)} to {general(bounds.estimate.max(), 4)}"
    draw = partial(_draw_contours, x, y, bounds.estimate.reshape(len(y), -1), run.to_numpy(float))
    return Panel(draw, title, a, b, f"Contours of {title}, {span}.", _note(model, [a, b], *parts))


def _draw_contours(x: list[float], y: list[float], heights: Array, run: Array, ax: Axes) -> None:
    if np.ptp(heights) > 1e-12 * np.abs(heights).max():
        filled = ax.contourf(x, y, heights, levels=8, cmap="Blues", alpha=0.55)
        lines = ax.contour(
            x, y, heights, filled.levels, colors="black", linewidths=0.8, linestyles="-"
        )
        ax.clabel(lines, fmt=partial(general, digits=4), fontsize="small")
    size = 5 if len(run) < 100 else 1.5
    ax.plot(*run.T, "o", color=style.ORANGE, markersize=size, clip_on=False)


def residuals(model: Regression, room: int) -> list[Panel]:
    factors = model._factors
    if len(factors.points) <= factors.matrix.shape[1]:
        raise Inapplicable(
            "The residuals plot needs more design points than coefficients. This formula passes "
            "through the mean of each."
        )
    shown = slice(None, None, 1 + len(factors.points) // _MOST_MARKED)
    fitted = factors.matrix[shown] @ model._effects.params
    left, errors = model._means[shown] - fitted, model._errors[shown]

    def draw(ax: Axes) -> None:
        ax.vlines(fitted, left - 2 * errors, left + 2 * errors, color=style.BLUE, linewidth=1)
        ax.plot(fitted, left, "o", color=style.BLUE, markersize=4.5 if len(left) < 300 else 2)
        ax.axhline(0, **style.REFERENCE)

    note = "Bars reach two standard errors of each point's own mean." * bool(errors.any())
    note += f" A sample of {len(left):,} points." * (len(left) < len(factors.points))
    description = (
        f"Each design point's mean {model.response} minus the formula's. They run from "
        f"{general(left.min(), 3)} to {general(left.max(), 3)}."
    )
    title = f"Residuals of {model.response}"
    return [Panel(draw, title, "fitted value", "own mean minus fitted", description, note.strip())]
