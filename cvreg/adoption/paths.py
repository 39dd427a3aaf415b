"""A control for a model that simulates many paths in a call, learned across those paths.

Twenty calls are too few to learn how a response depends on fifty draws, but their paths are not.
Write e[j] for a path's draw number j minus its mean, and v[j] for its variance. Pilot calls give
the weights w of a regression of each path's response on its e, and then the slope b of what is
left on the square. A path's control is

    M + b * (M**2 - V),  where M = sum of w[j] * e[j]  and  V = sum of w[j]**2 * v[j].

M is a martingale and V its predictable variation, so the control has mean zero whatever the
weights are. The square follows the kink of an option or of a stock-out. Draws whose variance is
not known enter the first term only.

The weights owe nothing to the real calls, and calls stay the units of a fit. So a model that
pairs, sorts or rescales its paths may gain less, but is not biased.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvreg.adoption.adapters import Adapter, distribution_of
from cvreg.arrays import Array
from cvreg.recording.distributions import Distribution
from cvreg.recording.families import NORMAL
from cvreg.recording.sums import enter
from cvreg.streams.named import Streams

_PILOT_PATHS, _MOST_PILOTS = 4000, 8
_PATHS_A_WEIGHT = 16  # Successive draws share a weight, if the pilots had fewer paths than this.
_MOST_WEIGHTS, _MOST_RESPONSES = 256, 8
_MOST_HELD = 2**23  # deviations of one call; later ones are left out

# An input's name, and whether the variance of these draws is known.
Key = tuple[str, bool]


class PathDraws:
    """One call's draws that have an axis of paths."""

    def __init__(self, paths: int) -> None:
        self.paths, self._held = paths, 0
        self._draws: dict[Key, list[tuple[Array, Array]]] = {}

    def keeping(self, name: str, adapter: Adapter, draw: Callable[..., Any]) -> Callable[..., Any]:
        """`draw`, which also keeps what it draws."""

        def keep(*given: Any, **named: Any) -> Any:
            values = draw(*given, **named)
            along = type(values) is np.ndarray and values.shape.count(self.paths) == 1
            if along and values.dtype.kind in "biuf" and self._held < _MOST_HELD:
                found = distribution_of(adapter, given, named)[0]
                if isinstance(found, Distribution) and not found.score:
                    self._keep(name, values, found)
            return values

        return keep

    def _keep(self, name: str, values: np.ndarray, distribution: Distribution) -> None:
        deviations, variances = values - distribution.mean, distribution.variance
        if np.any(distribution.heavy):
            uniforms, variances = distribution.uniform_behind(values)
            deviations = uniforms - 0.5
        axis = values.shape.index(self.paths)
        by_path = (
            np.moveaxis(np.broadcast_to(figures, values.shape), axis, 0).reshape(self.paths, -1)
            for figures in (deviations, variances)
        )
        known = bool(np.isfinite(variances).all())
        self._draws.setdefault((name, known), []).append((next(by_path), next(by_path)))
        self._held += values.size

    def counts(self) -> dict[Key, int]:
        """How many draws a path had."""
        return {key: sum(e.shape[1] for e, _ in draws) for key, draws in self._draws.items()}

    def segments(self, key: Key, width: int, count: int) -> Array:
        """Each path's sums of `width` successive deviations, as (paths, count)."""
        sums = np.zeros((self.paths, count))
        if draws := self._draws.get(key):
            deviations = np.hstack([e for e, _ in draws])
            found = np.add.reduceat(deviations, np.arange(0, deviations.shape[1], width), axis=1)
            sums[:, : found.shape[1]] = found
        return sums

    def terms(self, weights: Mapping[Key, Array]) -> tuple[Array, Array]:
        """Each path's M, and its M**2 - V."""
        total, known, variation = np.zeros((3, self.paths))
        for key, left in weights.items():
            for deviations, variances in self._draws.get(key, ()):
                own, left = left[: deviations.shape[1]], left[deviations.shape[1] :]
                part = deviations[:, : len(own)] @ own
                total += part
                if key[1]:
                    known += part
                    variation += variances[:, : len(own)] @ own**2
        return total, known**2 - variation


class PathControl(NamedTuple):
    """The weights w of one response, by input and position, and its slope b."""

    weights: dict[Key, Array]
    slope: float


def learned(
    pilot: Callable[[int], tuple[PathDraws, Mapping[str, Array]]],
) -> dict[str, PathControl]:
    """A control for each response that has a value for each path.

    ``pilot(number)`` makes a call with a seed of its own, and gives its draws and responses.
    """
    pilots = [pilot(0)]
    paths = pilots[0][0].paths
    if not any(values.shape == (paths,) for values in pilots[0][1].values()):
        return {}
    pilots += map(pilot, range(1, min(-(-_PILOT_PATHS // paths), _MOST_PILOTS)))
    calls = [draws for draws, _ in pilots]
    names = [
        name
        for name in pilots[0][1]
        if all(
            np.shape(own.get(name, 0)) == (paths,) and np.isfinite(own[name]).all()
            for _, own in pilots
        )
    ][:_MOST_RESPONSES]
    counts: dict[Key, int] = {}
    for call in calls:
        counts |= {key: max(count, counts.get(key, 0)) for key, count in call.counts().items()}
    room = min(len(calls) * paths // _PATHS_A_WEIGHT, _MOST_WEIGHTS)
    if not names or not 0 < len(counts) <= room:
        return {}
    width = -(-sum(counts.values()) // room)
    sizes = {key: -(-count // width) for key, count in counts.items()}
    x = np.block(
        [[call.segments(key, width, size) for key, size in sizes.items()] for call in calls]
    )
    if not np.isfinite(x).all():
        return {}
    x -= x.mean(axis=0)
    scales = np.where(x.any(axis=0), x.std(axis=0), 1.0)
    y = np.block([[own[name][:, None] for name in names] for _, own in pilots])
    y -= y.mean(axis=0)
    slopes = np.linalg.lstsq(x / scales, y, rcond=1e-9)[0] / scales[:, None]

    controls = {}
    for name, own, residuals in zip(names, slopes.T, (y - x @ slopes).T, strict=True):
        pieces = np.split(own, np.cumsum(list(sizes.values()))[:-1])
        weights = {key: piece.repeat(width) for key, piece in zip(sizes, pieces, strict=True)}
        squares = np.concatenate([call.terms(weights)[1] for call in calls])
        spread = squares @ squares
        if own.any():
            controls[name] = PathControl(
                weights, float(residuals @ squares / spread) if spread else 0.0
            )
    return controls


def enter_controls(rng: Streams, draws: PathDraws, controls: Mapping[str, PathControl]) -> None:
    """Give a call one more input for each control, as ``payoff: paths``."""
    for name, (weights, slope) in controls.items():
        linear, square = draws.terms(weights)
        enter(rng[f"{name}: paths"], linear + slope * square, NORMAL.at(0.0, 1.0), singly=False)
