"""The look that all plots share. Series differ in shape or line as well as in colour."""

from __future__ import annotations

import math
import re
import textwrap
from typing import TYPE_CHECKING, Any

from cvreg.results.document import formatter, percent
from cvreg.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# From Okabe and Ito's palette, which survives the common kinds of colour blindness.
BLUE, ORANGE, YELLOW = "#0072b2", "#d55e00", "#f0e442"
GREY, FAINT = "#6e6e6e", "#8c8c8c"

WITH: dict[str, Any] = {"color": BLUE, "linestyle": "-"}
WITHOUT: dict[str, Any] = {"color": ORANGE, "linestyle": "--"}
REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1.3}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # names are not mathematics

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def shorten(text: str, most: int) -> str:
    """Cut in the middle, since long names tend to differ at their ends."""
    text = _UNPRINTABLE.sub(" ", text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def wrap(text: str, width: int, *, lines: int = 2) -> str:
    return textwrap.fill(shorten(text, width * lines - width // 4), width, break_on_hyphens=False)


def legend(ax: Axes) -> None:
    """A key in a strip of its own at the top, so that it hides no data."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (high - low) * (0.04 + 0.09 * ((len(handles) + 1) // 2)))
    key = ax.legend(
        handles, labels, loc="upper center", ncols=2, fontsize="small", columnspacing=1.2,
        framealpha=0.95, borderaxespad=0.1,
    )  # fmt: skip
    for text in key.get_texts():
        text.set(**PLAIN)


def few_ticks(axis: Any, **settings: bool) -> None:
    """Long figures run into each other at the usual spacing."""
    locator = axis.get_major_locator()
    if hasattr(locator, "default_params"):  # a user's logarithmic or fixed ticks have none
        locator.set_params(nbins=5, **settings)


def count_axis(axis: Any) -> None:
    """Whole numbers, written out."""
    few_ticks(axis, integer=True)
    axis.set_major_formatter(lambda value, _: f"{value + 0.0:,.0f}")


def subject(fit: Fit) -> str:
    """What one unit's value is."""
    return f"{fit.response}, {fit._contrast}" if fit._systems else fit.response


def gain(fit: Fit) -> str:
    if fit.half_width() == 0 and fit._quantile_of:
        return "The interval has no width, since many values tie there."
    if math.isinf(fit.half_width()):
        return "The interval has an open end; see the fit's notes."
    if fit.half_width() == 0:
        return "The interval has no width; see the fit's notes."
    if not fit.controls or not math.isfinite(fit.variance_ratio):
        return ""
    change = "lower" if fit.variance_ratio < 1 else "higher"
    return f"Variance is {percent(abs(1 - fit.variance_ratio))} {change} with controls."


def figures(fit: Fit, like: Fit | None = None) -> str:
    """``0.641 (0.629 to 0.653)``, to the digits that the summary of `like` has."""
    like = like or fit
    show = formatter(like.estimate, like.std_error or like.crude.std_error)
    low, high = fit.conf_int()
    return f"{show(fit.estimate)} ({show(low)} to {show(high)})"
