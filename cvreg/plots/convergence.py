"""The estimate and its interval, had the experiment stopped earlier.

Repeating a selection, a robust search or a bootstrap at every size would take far too long, so
the path is least squares on the fit's final controls. Where that is not the fit's own method,
the plot says so; the fit's own interval is always drawn at the end. Shrunk controls may outnumber
the units, so their adjustments are held as they ended.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cvreg.arrays import Array, Indices
from cvreg.arrays.moments import Moments
from cvreg.errors import counted, level_text, plural_of
from cvreg.estimation.intervals import Difference, Interval, TInterval, Widened
from cvreg.estimation.least_squares import least_squares
from cvreg.estimation.screening import redundancies
from cvreg.plots import style
from cvreg.plots.panels import Inapplicable, Panel, kept_units
from cvreg.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_SIZES, _FEWEST_SIZES = 100, 8
_BUDGET = 2e9  # a refit costs about the cube of the number of controls
_SETTLED = 0.2  # the share of the units from which intervals set the scale


def convergence(fit: Fit, room: int) -> list[Panel]:
    if np.isinf(fit.half_width()):
        raise Inapplicable("The convergence plot needs an interval with both ends. Add runs.")
    sizes = _sizes(fit)
    x, path = np.sum(sizes, axis=0), _path(fit, sizes)
    crude = _path(fit.crude, sizes) if fit.controls else None
    low, high = fit.conf_int()
    tolerance = 1e-3 * (high - low) + 1e-12 * abs(fit.estimate)
    agrees = np.allclose(path[:, -1], (low, fit.estimate, high), rtol=0, atol=tolerance)
    note = ""
    shrunk = any(sample._shrinkage for sample in fit._samples)
    if fit._estimand:
        note = "The band is a linear approximation about the final estimate, which has the bar."
    elif not agrees or fit.selection or shrunk:
        basis = "refits the final controls by least squares" if fit.controls else "is classical"
        basis = "holds the final adjustments fixed" if shrunk and fit.controls else basis
        note = f"The band {basis}. This fit's own procedure gives the bar at the end."

    def draw(ax: Axes) -> None:
        _band(
            ax,
            x,
            path,
            "with controls" if fit.controls else "estimate" if fit._estimand else "mean",
            style.WITH,
        )
        if crude is not None:
            _band(ax, x, crude, "without", style.WITHOUT)
        ax.errorbar(
            x[-1], fit.estimate, [[fit.estimate - low], [high - fit.estimate]], fmt="D", capsize=4,
            color=style.YELLOW, mec="black", ecolor=ax.xaxis.label.get_color(), label="this fit",
        )  # fmt: skip
        _scale(ax, x, [path] if crude is None else [path, crude], (low, high))
        style.count_axis(ax.xaxis)
        style.legend(ax)

    panel = Panel(
        draw,
        title=f"Estimate and {level_text(fit.level)} interval as {plural_of(fit._noun)} are added",
        xlabel=plural_of(fit._noun) + " of both systems" * bool(fit._parts),
        ylabel=style.subject(fit),
        description=f"The estimate of {style.subject(fit)} and its interval, from {x[0]:,} to "
        f"{counted(int(x[-1]), fit._noun)}. The fit ends at {style.figures(fit)}.",
        note=note,
    )
    return [panel]


def _sizes(fit: Fit) -> list[Indices]:
    """For each independent sample, the numbers of its first units to refit on."""
    parts = fit._samples
    for part in parts:
        kept_units(part, "convergence")
    fewest = [2 if part._shrinkage else int(part._slopes_spent) + 2 for part in parts]
    if any(part.nobs <= least for part, least in zip(parts, fewest, strict=True)):
        raise Inapplicable(
            f"The convergence plot needs at least {counted(max(fewest) + 1, fit._noun)} for this "
            "formula. Add more."
        )
    steps = int(np.clip(_BUDGET / max(fewest) ** 3, _FEWEST_SIZES, _MOST_SIZES))
    start = max(1 / steps, *(least / part.nobs for part, least in zip(parts, fewest, strict=True)))
    sizes = np.rint(np.outer([part.nobs for part in parts], np.linspace(start, 1, steps)))
    return list(np.unique(sizes.astype(np.intp), axis=1))


def _path(fit: Fit, sizes: list[Indices]) -> Array:
    """Low end, estimate and high end at each size, as (3, sizes)."""
    refits = [_refits(part, own) for part, own in zip(fit._samples, sizes, strict=True)]
    results = refits[0]
    if fit._parts:
        results = [(a - b, Difference(i, j)) for (a, i), (b, j) in zip(*refits, strict=True)]
    rows = []
    for estimate, interval in results:
        whole = Widened(interval, fit._mean_error) if fit._mean_errors else interval
        below, above = whole.margins(fit.level)
        rows.append((estimate - below, estimate, estimate + above))
    return np.transpose(rows)


def _variables(fit: Fit) -> Array:
    """The controls to refit, then the response less all other adjustments."""
    if fit._shrinkage:
        return fit.adjusted.to_numpy()[None, :]
    units, fixed = kept_units(fit, "convergence"), fit._is_fixed
    return np.vstack([units.c[~fixed], units.y - fit._betas[fixed] @ units.c[fixed]])


def _refits(fit: Fit, sizes: Indices) -> list[tuple[float, Interval]]:
    """Least squares on the first units; one pass over them serves every size."""
    values = _variables(fit)
    q, noise = len(values) - 1, 1e-13 * np.abs(values.mean(axis=1))
    moments, results = Moments.of(values[:, : sizes[0]]), list[tuple[float, Interval]]()
    for size in sizes:
        if size > moments.n:
            moments = moments.merge(Moments.of(values[:, moments.n : size]))
        # A control that varies in the whole sample, such as a rare event, may not have yet.
        idle = {found.control for found in redundancies(moments, noise, range(q))}
        used = [j for j in range(q + 1) if j not in idle]
        refit = least_squares(moments.take(used), noise[used])
        results.append((refit.estimate, TInterval(refit.std_error, refit.df)))
    return results


def _band(ax: Axes, x: Indices, path: Array, label: str, look: dict[str, Any]) -> None:
    ax.plot(x, path[1], label=label, linewidth=1.8, **look)
    if look is style.WITH:
        ax.fill_between(x, path[0], path[2], color=look["color"], alpha=0.22, linewidth=0)
    else:
        ax.plot(x, path[0], x, path[2], linewidth=0.8, **look)


def _scale(ax: Axes, x: Indices, paths: list[Array], own: tuple[float, float]) -> None:
    """The first intervals are so wide that they would flatten the rest."""
    settled = x >= x[0] + _SETTLED * (x[-1] - x[0])
    values = np.concatenate([own, *(path[:, settled].ravel() for path in paths)])
    low, high = values.min(), values.max()
    if high - low > 1e-12 * max(abs(low), abs(high)):
        ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
