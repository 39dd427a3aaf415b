"""Each input's running totals, from which its control comes.

The control is the sum of ``value - mean`` over every draw that a run made. That has mean zero
even when the number of draws depends on their values (Wald's identity), and when the distribution
changes from draw to draw. An average of the draws has neither property.

A named stream is a `Sums` that also draws. Values that a model's own generator drew are handed in
with `enter`, many at a time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from cvreg.recording.choices import Composition
from cvreg.recording.distributions import Distribution
from cvreg.recording.rare import Rare, Record, Sightings
from cvreg.recording.trace import Channel, Recorder


class Control(NamedTuple):
    """What a stream has drawn so far.

    Attributes
    ----------
    total
        The sum of ``value - mean``, whose expectation is zero. NaN if a draw had no mean.
    count
        The number of draws.
    mean
        The mean of one draw; NaN if it varied.
    """

    total: Any
    count: int  # type: ignore[assignment]
    mean: float


class Input(NamedTuple):
    """One source of draws in one run of a model that has generators of its own.

    Attributes
    ----------
    name
        The stream's name, if it gave a control.
    place
        The file and line that drew.
    reason
        Why these draws gave no control; empty if they did.
    """

    name: str
    distribution: str
    place: str
    draws: int
    reason: str = ""


class Sums:
    """The totals of one input's draws.

    Parameters
    ----------
    runs
        The leading shape of every draw: empty, or ``(runs,)`` for a vectorized model.
    channel
        Where to report each draw, if the run is traced.
    """

    __slots__ = (
        *("_channel", "_count", "_distribution", "_log_ratio", "_mean", "_runs"),
        *("_sightings", "_sum", "_total", "_uncovered", "_varied"),
    )

    def __init__(self, runs: tuple[int, ...], channel: Channel | None) -> None:
        self._runs, self._channel = runs, channel
        self._mean = math.nan
        self._distribution = ""
        self._log_ratio: Any = None
        self._uncovered = False
        self._restart()

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # A pickle of version 0.1 lacks these.
        defaults = {"_channel": None, "_distribution": "", "_sightings": None}
        for name, value in (defaults | state[1]).items():
            setattr(self, name, value)

    def _restart(self) -> None:
        self._sum: Any = 0.0
        self._total: Any = 0.0
        self._count = 0
        self._varied = False
        self._sightings: Sightings | None = None

    def _change_mean(self, mean: float) -> None:
        self._varied = self._varied or self._count > 0
        self._mean = float(mean)

    def _record_one(
        self, value: float, mean: float, variance: float = math.nan, uniform: float | None = None
    ) -> None:
        """Enter one draw. Only a heavy-tailed one comes with its `uniform`, which may be NaN."""
        deviation = value - mean
        if channel := self._channel:
            if uniform is None and -inf < deviation < inf:
                if variance:
                    channel.note(deviation, variance, value)
            else:
                channel.heavy = True
                if uniform is not None and uniform == uniform:
                    channel.note(uniform - 0.5, 1 / 12)
        if mean != self._mean:
            self._change_mean(mean)
        self._sum += value
        self._total += deviation
        self._count += 1

    def _record(
        self,
        values: np.ndarray,
        mean: Any,
        variance: Any = math.nan,
        uniform: Any = None,
        heavy: Any = True,
    ) -> None:
        """Enter an array of draws. If `uniform` is given, those marked `heavy` are heavy-tailed."""
        if values.size == 0:
            return
        self._add_mean(mean)
        deviations = values - mean
        total = self._by_run(deviations)
        if channel := self._channel:
            deviations, variance = _traced(channel, deviations, variance, heavy, uniform)
            if isinstance(variance, np.ndarray) and variance.ndim:
                channel.note_many(deviations, np.where(variance > 0, variance, math.nan))
            elif variance:
                channel.note_many(deviations, float(variance))
        # Not in place: earlier snapshots of a vectorized stream hold the old arrays.
        self._total = self._total + total if self._count else total
        self._sum = self._sum + self._by_run(values)
        self._count += values.size // math.prod(self._runs)

    def _add_mean(self, mean: Any) -> None:
        if np.ndim(mean):
            mean = mean.flat[0] if (mean == mean.flat[0]).all() else math.nan
        if mean != self._mean:
            self._change_mean(mean)

    def _sight_one(self, rare: tuple[Rare, ...], value: float) -> None:
        sightings = self._sightings
        if sightings is None:
            sightings = self._sightings = Sightings()
        if sightings.rare is not rare:
            sightings.switch(rare)
        sightings.draws += 1
        sightings.values.add(value)

    def _sight(self, rare: tuple[Rare, ...], values: np.ndarray) -> None:
        if rare and values.size:
            self._sightings = self._sightings or Sightings()
            self._sightings.add_many(rare, values, self._runs)

    def _by_run(self, values: np.ndarray) -> Any:
        """The sum of each run's values."""
        if not self._runs:
            return float(values.sum(dtype=float))
        if values.ndim == 1:
            return values.astype(float, copy=False)
        return values.sum(axis=tuple(range(1, values.ndim)), dtype=float)


class Parts(dict[str, Sums]):
    """The sums of the parts of a run's `Composition` draws, each under a name of its own."""

    __slots__ = ("recorder", "runs")
    recorder: Recorder | None
    runs: tuple[int, ...]

    def add(self, name: str, values: np.ndarray, composition: Composition, family: str) -> None:
        for label, part, distribution in composition.parts(name, values):
            if label not in self:
                channel = self.recorder.channel(label) if self.recorder else None
                self[label] = Sums(self.runs, channel)
            sums = self[label]
            sums._distribution = family
            sums._record(part, distribution.mean, distribution.variance)
            sums._sight(distribution.rare, part)


def _traced(
    channel: Channel,
    deviations: np.ndarray,
    variance: Any,
    heavy: Any,
    uniform: Any,
    spread: Any = 1 / 12,
) -> tuple[np.ndarray, Any]:
    """The deviations and variances that the trace gets.

    A heavy-tailed draw gives way to its `uniform`, whose variance is `spread`. A deviation that is
    not finite would spoil the trace's sums, and counts as a constant.
    """
    if uniform is not None:
        deviations = np.where(heavy, uniform - 0.5, deviations)
        variance = np.where(heavy, spread, variance)
        channel.heavy = True
    finite = np.isfinite(deviations)
    if not finite.all():
        channel.heavy = True
        deviations, variance = np.where(finite, deviations, 0.0), np.where(finite, variance, 0.0)
    return deviations, variance


def enter(sums: Sums, values: Any, distribution: Distribution, singly: bool = True) -> np.ndarray:
    """Enter draws that were made elsewhere, in all but the trace.

    Parameters
    ----------
    values
        Each of the distribution's figures is a number, or an array that fits them.
    singly
        Whether to add them one by one, so that the rounding does not depend on how many come at a
        time. That is slower, and only of use for values that were drawn one by one.

    Returns
    -------
    (3, values)
        What `Channel.note` takes, for the `Recorder`, which needs all inputs' draws in their true
        order. A constant has variance 0.
    """
    score = distribution.score
    values = score(values) if score else np.asarray(values, dtype=float)
    if not values.size:
        return np.zeros((3, 0))
    sums._add_mean(distribution.mean)
    deviations = values - distribution.mean
    if singly:
        sums._total = float(np.append(sums._total, deviations).cumsum()[-1])
        sums._sum = float(np.append(sums._sum, values).cumsum()[-1])
    else:
        sums._total += float(deviations.sum())
        sums._sum += float(values.sum())
    sums._count += values.size
    sums._sight(distribution.rare, values)
    channel = sums._channel
    heavy = channel and distribution.heavy is not False and np.any(distribution.heavy)
    if channel and heavy:
        channel.heavy = True
    if not (channel and channel.recorded):
        return np.broadcast_to(0.0, (3, values.size))
    proxy = distribution.uniform_behind(values) if heavy else (None, None)
    figures = np.empty((3, *values.shape))
    figures[0], figures[1] = _traced(
        channel, deviations, distribution.variance, distribution.heavy, *proxy
    )
    figures[2] = np.where(distribution.heavy, 0.0, values) if heavy else values
    return figures.reshape(3, -1)


# A stream's public names are its draws, so the package reads its sums through these.


def control_of(stream: Sums) -> Control:
    return Control(stream._total, stream._count, math.nan if stream._varied else stream._mean)


def restart(stream: Sums) -> None:
    """Zero the sums."""
    stream._restart()


def distribution_of(stream: Sums) -> str:
    """The name of a distribution that was drawn from; empty for draws made elsewhere."""
    return stream._distribution


def sums_of(
    streams: Mapping[str, Sums], run: int | range
) -> tuple[dict[str, tuple[int, Any, Any, float]], Any, bool, Record]:
    """The fields ``streams``, ``log_ratio``, ``uncovered`` and ``rare`` of a `Drawn`."""
    sums, log_ratio, uncovered, rare = {}, None, False, {}
    for name, stream in streams.items():
        if stream._count:
            mean = math.nan if stream._varied else stream._mean
            sums[name] = (stream._count, stream._sum, stream._total, mean)
        if stream._log_ratio is not None:
            log_ratio = stream._log_ratio + (0.0 if log_ratio is None else log_ratio)
            uncovered = uncovered or stream._uncovered
        if stream._sightings:
            rare[name] = stream._sightings.record(run)
    return sums, log_ratio, uncovered, rare
