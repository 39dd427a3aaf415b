"""Checks of what an interval assumes: that the units are roughly normal, and independent.

The histogram and the residuals show the shape. The warm-up and the autocorrelation show the units
in their order.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from cvreg.arrays import Array, spread
from cvreg.batching import Batching
from cvreg.batching.procedure import local_means
from cvreg.errors import counted, general, level_text, plural_of
from cvreg.plots import style
from cvreg.plots.panels import Inapplicable, Panel, Points, first, kept_units, points_of
from cvreg.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_FEWEST_BINS, _MOST_BINS = 8, 60
_FITTED = "fitted value"
_QUANTILES = 500  # from each tail
_MOST_LAGS = 30
_FEWEST_UNITS = 4
_MOST_BATCHES = 240  # more would be finer than the trace itself


def histogram(fit: Fit, room: int) -> list[Panel]:
    raw, adjusted = kept_units(fit, "histogram").y, fit.adjusted.to_numpy()
    edges = _edges(raw, adjusted)
    deviations = f"Standard deviation {general(spread(raw), 3)}"
    if fit.controls:
        deviations += f" raw, {general(spread(adjusted) if fit.std_error else 0, 3)} adjusted"

    def draw(ax: Axes) -> None:
        label = "adjusted" if fit.controls else "raw"
        counts = np.histogram(adjusted, edges)[0]
        ax.stairs(counts, edges, fill=True, color=style.BLUE, alpha=0.55, label=label)
        if fit.controls:
            counts = np.histogram(raw, edges)[0]
            ax.stairs(counts, edges, color=style.ORANGE, hatch="//", linewidth=1.5, label="raw")
        ax.axvline(fit.estimate, label="estimate", **style.REFERENCE)
        style.count_axis(ax.yaxis)
        style.legend(ax)

    title = f"{'Raw and adjusted values' if fit.controls else 'Values'} of {fit.response}"
    description = f"Histogram of {style.subject(fit)} in {counted(fit.nobs, fit._noun)}."
    labels = style.subject(fit), plural_of(fit._noun)
    return [Panel(draw, title, *labels, f"{description} {deviations}.", note=f"{deviations}.")]


def _edges(raw: Array, adjusted: Array) -> Array:
    low, high = min(raw.min(), adjusted.min()), max(raw.max(), adjusted.max())
    bins = int(np.clip(2 * math.sqrt(len(raw)), _FEWEST_BINS, _MOST_BINS))
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        return low + (abs(low) or 1.0) * np.linspace(-0.5, 0.5, 16)
    if bins / 4 < high - low < 10 * bins and (raw == raw.round()).all():
        # Bins that held two whole numbers and three by turns would show a comb that is not there.
        width, start = math.ceil((high - low) / bins), math.floor(low + 0.5) - 0.5
        return start + width * np.arange((high - start) // width + 2)
    return np.linspace(low, high, bins + 1)


def residuals(fit: Fit, room: int) -> list[Panel]:
    y = kept_units(fit, "residuals").y
    adjusted = fit.adjusted
    left = adjusted.to_numpy() - fit.estimate
    if not fit._sampling.std_error or is_constant(adjusted.to_numpy(), y):
        raise Inapplicable(
            f"The residuals plot needs residuals, and {fit.response!r} is constant or fitted "
            "exactly. It applies where some variance is left."
        )
    points = points_of(fit, adjusted, y - left)
    order = f"{fit._noun}, in order"
    panels = [
        _normal(fit, left, points),
        _against(fit, np.linspace(1, len(y), len(y)), left, points, order),
    ]
    if fit.controls:
        panels.insert(0, _against(fit, y - left, left, points, _FITTED))
    return first(panels, room)


def is_constant(values: Array, raw: Array) -> bool:
    """Whether `values` vary by no more than the round-off of working them out from `raw`."""
    return bool(np.ptp(values) <= 1e-14 * np.abs(raw).max() + 1e-12 * np.ptp(raw))


def _against(fit: Fit, x: Array, left: Array, points: Points, xlabel: str) -> Panel:
    def draw(ax: Axes) -> None:
        points.draw(ax, x, left)
        ax.axhline(0, **style.REFERENCE)
        if xlabel != _FITTED:
            style.count_axis(ax.xaxis)
        style.legend(ax)

    description = (
        f"Residuals of {style.subject(fit)} against {xlabel}. They run from "
        f"{general(left.min(), 3)} to {general(left.max(), 3)}."
    )
    title = f"Residuals of {fit.response}"
    return Panel(draw, title, xlabel, "residual", description, note=points.note)


def _normal(fit: Fit, left: Array, points: Points) -> Panel:
    n, scores = len(left), (left - left.mean()) / spread(left)
    ranks = np.empty(n, dtype=np.intp)
    order = np.argsort(left, kind="stable")
    ranks[order] = np.arange(n)
    expected = special.ndtri((ranks + 0.625) / (n + 0.25))  # Blom's positions
    if points.note:  # the tails matter most here, and a random sample would miss them
        tail = np.geomspace(1, n // 2, _QUANTILES).astype(np.intp) - 1
        points = replace(points, shown=order[np.union1d(tail, n - 1 - tail)])
    skewness = f"Skewness {np.mean(scores**3) / np.mean(scores**2) ** 1.5:.2f}."

    def draw(ax: Axes) -> None:
        points.draw(ax, expected, scores)
        ends = expected[order[[0, -1]]]
        ax.plot(ends, ends, label="normal", **style.REFERENCE)
        style.legend(ax)

    description = f"Normal quantile plot of the residuals of {style.subject(fit)}. {skewness}"
    labels = "normal quantile", "standardised residual"
    return Panel(draw, "Normal quantile plot of the residuals", *labels, description, note=skewness)


def warmup(fit: Fit, room: int) -> list[Panel]:
    batching = fit.batching
    if batching is None:
        raise Inapplicable(
            "The warmup plot needs one long run. Fit its rows with batch= or warmup=, and without "
            "unit= or pair=."
        )
    units = kept_units(fit, "warmup")
    edges, traces = local_means(batching)
    trace, batched = traces[units.response_row - len(units.values)], fit._noun == "batch"
    account = _account(batching, batched)

    def draw(ax: Axes) -> None:
        middles = (edges[:-1] + edges[1:]) / 2
        ax.plot(middles, trace, color=style.FAINT, linewidth=0.8, label="local mean")
        if batched and batching.count <= _MOST_BATCHES:
            look = {"baseline": None, "linewidth": 1.8, "zorder": 3, **style.WITH}
            ax.stairs(units.y, batching.edges, label="batch means", **look)
        ax.axhline(fit.estimate, label="estimate", **style.REFERENCE)
        if batching.edges[0] > edges[0]:
            ax.axvspan(
                edges[0], batching.edges[0], fill=False, hatch="///", edgecolor=style.ORANGE,
                alpha=0.6, label="warm-up, deleted",
            )  # fmt: skip
        if not batching.timed:
            style.count_axis(ax.xaxis)
        style.legend(ax)

    labels = "time" if batching.timed else "row", fit.response
    description = f"{fit.response} over the whole run. {account}"
    return [Panel(draw, f"{fit.response} over the run", *labels, description, note=account)]


def _account(batching: Batching, batched: bool) -> str:
    length = f"{general(batching.warmup)} time units"
    if not batching.timed:
        length = counted(int(batching.warmup), "row")
    text = f"Warm-up of {length}" if batching.warmup else "No warm-up"
    if batching.warmup and batching.edges[0] <= local_means(batching)[0][0]:
        text += " (not recorded)"
    text += f"; {counted(batching.count, 'batch')}." if batched else "."
    return text if batching.passed else f"{text} The run failed its checks; see the fit's notes."


def autocorrelation(fit: Fit, room: int) -> list[Panel]:
    raw, nouns = kept_units(fit, "autocorrelation").y, plural_of(fit._noun)
    named = {"adjusted": fit.adjusted.to_numpy(), "raw": raw} if fit.controls else {"raw": raw}
    varying = {name: values for name, values in named.items() if not is_constant(values, raw)}
    if not fit._sampling.std_error:  # what is left of an exact fit is round-off
        varying.pop("adjusted" if fit.controls else "raw", None)
    if fit.nobs < _FEWEST_UNITS or not varying:
        raise Inapplicable(
            f"The autocorrelation plot needs at least {_FEWEST_UNITS} {nouns} whose values vary. "
            "Add more."
        )
    lags = np.arange(1, min(max(fit.nobs // 4, 2), _MOST_LAGS) + 1)
    found = {name: _correlations(values, len(lags)) for name, values in varying.items()}
    bound = special.ndtri((1 + fit.level) / 2) / math.sqrt(fit.nobs)

    def draw(ax: Axes) -> None:
        for name, values in found.items():
            rival = name == "raw" and bool(fit.controls)
            look = style.WITHOUT if rival else style.WITH
            x = lags + (0.15 if rival else -0.15) * (len(found) - 1)
            ax.vlines(x, 0, values, linewidth=1, **look)
            face, colour = "white" if rival else look["color"], look["color"]
            ax.plot(x, values, "s" if rival else "o", ms=4, color=colour, mfc=face, label=name)
        chance = f"chance alone ({level_text(fit.level)})"
        ax.axhspan(-bound, bound, color=style.GREY, alpha=0.15, linewidth=0, label=chance)
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.set_xlim(0.3, lags[-1] + 0.7)
        ax.margins(y=0.08)
        ax.set_xticks(lags if len(lags) <= 10 else [1, *lags[4::5]])
        style.legend(ax)

    lag_one = ", ".join(f"{round(values[0], 2) + 0.0:.2f} {name}" for name, values in found.items())
    note = f"At lag 1: {lag_one}."
    title = f"Autocorrelation of {fit.response}, {counted(fit.nobs, fit._noun)}"
    description = f"{title}. {note} Chance alone gives up to {bound:.2g} either way."
    return [Panel(draw, title, f"lag, in {nouns}", "autocorrelation", description, note=note)]


def _correlations(values: Array, lags: int) -> Array:
    centred = values - values.mean()
    centred /= np.abs(centred).max()
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred)
