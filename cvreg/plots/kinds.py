"""The kinds of plot. A new one is a function that returns panels, and a row of a table here.

A kind is told its `room`, the most panels it may return, and decides what to keep. It raises
`Inapplicable` before anything is drawn.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from cvreg.errors import CvregError, listing, suggest
from cvreg.plots import controls, convergence, diagnostics, effects, intervals, scenarios
from cvreg.plots.panels import Panel, each_system, show
from cvreg.results.best import Best
from cvreg.results.document import Result
from cvreg.results.fit import Fit
from cvreg.results.fitset import FitSet
from cvreg.results.regression import Regression

FIT_KINDS: Mapping[str, Callable[[Fit, int], list[Panel]]] = {
    "interval": intervals.interval,
    "controls": controls.controls,
    "histogram": each_system(diagnostics.histogram),
    "residuals": each_system(diagnostics.residuals),
    "selection": each_system(controls.selection, shows_units=False),
    "convergence": convergence.convergence,
    "warmup": each_system(diagnostics.warmup),
    "autocorrelation": each_system(diagnostics.autocorrelation),
}
SET_KINDS: Mapping[str, Callable[[FitSet, int], list[Panel]]] = {
    "forest": intervals.forest,
    "selection": controls.selections,
}
BEST_KINDS: Mapping[str, Callable[[Best, int], list[Panel]]] = {
    "standings": intervals.standings,
    "forest": intervals.systems_forest,
    "measures": scenarios.measures_of_choice,
}
REGRESSION_KINDS: Mapping[str, Callable[[Regression, int], list[Panel]]] = {
    "effects": effects.effects,
    "factors": effects.each_factor,
    "residuals": effects.residuals,
}
_KINDS: Mapping[type, Mapping[str, Callable[[Any, int], list[Panel]]]] = {
    Fit: FIT_KINDS,
    FitSet: SET_KINDS,
    Best: BEST_KINDS,
    Regression: REGRESSION_KINDS,
}


def kinds_of(result: object) -> Mapping[str, Callable[[Any, int], list[Panel]]]:
    return _KINDS[type(result)]


def draw(result: Result, kind: str, ax: Any = None) -> Any:
    """Draw one kind, and return the axes, or an array of them for several panels."""
    kinds = kinds_of(result)
    if not isinstance(kind, str):
        raise CvregError(f"kind must be one of {listing(kinds)}; got {kind!r}. Pass axes as ax=.")
    if kind not in kinds:
        hint = suggest(kind, kinds)
        if isinstance(result, Fit) and kind in SET_KINDS:
            hint = 'It draws a FitSet; for one fit, use "interval".'
        elif isinstance(result, Mapping) and kind in FIT_KINDS:
            hint = f"It draws one fit: use fits[{next(iter(result))!r}].plot({kind!r})."
        raise CvregError(f"This result has no {kind!r} plot. {hint}")
    return show(lambda room: kinds[kind](result, room), ax)
