"""What a run records for `auto()`: sums of its draws over segments of the run.

Write e for a draw minus its mean. For any weight w that is fixed before the draw, the sum of
``w * e`` over a run has mean zero (Henderson and Glynn, 2002). Every sum here is of that kind.
Segments are cut at multiples of a width, which doubles as the run goes on. They are never
fractions of a run's own length, which depends on later draws.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

SUM, SQUARES, WORK, COUNT, PLAIN_TERMS = range(5)  # places in a timeline's sums
# The third of a stream's sums by position: of z[t] * (z[t-1] + 0.7 z[t-2] + 0.49 z[t-3] ...), where
# z is e over its standard deviation. It is large when high draws come several in a row.
RECENT = 2
TIME_LEFT = ": time left"  # after a stream's name, it names the state that its durations give


class Positions(NamedTuple):
    """One stream's draws, in segments of `width` successive draws.

    `sums` is (segments, terms). The terms are the sums of e and of ``e**2 / variance - 1``. A
    single run adds `RECENT`, unless release 0.2 made it. A range of runs adds a leading axis.
    """

    width: int
    sums: np.ndarray


class Timeline(NamedTuple):
    """A watched run, in segments of `width` on its clock.

    Attributes
    ----------
    warmup
        When the controls were last restarted, from the time that watching began.
    states
        Those that were watched, and those that end in `TIME_LEFT`.
    sums : (segments, streams, 4 + states)
        Of e, of ``e**2 / variance - 1``, of the durations, the count of draws, and then of e times
        each state as it was just before the draw. All but the work and the count have mean zero.
    edges : (segments + 1, 1 + states)
        The time and the states at each segment's first draw, and at the end.
    areas : (segments, states)
        Each state's integral over time, from edge to edge.
    """

    width: float
    warmup: float
    streams: tuple[str, ...]
    states: tuple[str, ...]
    sums: np.ndarray
    edges: np.ndarray
    areas: np.ndarray


@dataclass(frozen=True, eq=False)
class Trace:
    """The record of one run, or of a vectorized range of runs.

    Attributes
    ----------
    heavy
        Streams with tails too heavy for a control. Their sums are of a bounded proxy.
    """

    positions: Mapping[str, Positions] = field(default_factory=dict)
    timeline: Timeline | None = None
    heavy: tuple[str, ...] = ()

    @property
    def runs(self) -> int:
        """How many runs it holds. A range that drew nothing has a trace of none."""
        sums = self.arrays()
        return len(sums[0]) if sums and sums[0].ndim == 3 else 1

    def arrays(self) -> list[np.ndarray]:
        """A range's figures that differ from run to run."""
        return [stream.sums for stream in self.positions.values()]

    def layout(self) -> str:
        """All but `arrays`. Ranges that agree in this can be joined."""
        shapes = [
            (name, stream.width, stream.sums.shape[1:]) for name, stream in self.positions.items()
        ]
        return repr((shapes, self.heavy))

    def remade(self, change: Callable[[np.ndarray], np.ndarray]) -> Trace:
        """A range's trace for other runs, with `change` applied to each of `arrays`."""
        positions = {
            name: Positions(stream.width, change(stream.sums))
            for name, stream in self.positions.items()
        }
        return Trace(positions, None, self.heavy)


def squares(deviations: np.ndarray, variances: Any) -> np.ndarray:
    """``e**2 / variance - 1``, which has mean zero; zero where the variance is NaN or zero."""
    values = np.square(deviations)
    plain = isinstance(variances, float) and 0 < variances < np.inf
    known = plain or np.greater(variances, 0) & np.isfinite(variances)
    values /= variances if plain else np.where(known, variances, 1.0)
    values -= 1
    return values if plain or np.all(known) else np.where(known, values, 0.0)


def mean_zero(sums: np.ndarray) -> np.ndarray:
    """The sums of a timeline that may serve as controls."""
    return np.delete(sums, [WORK, COUNT], axis=-1)


def merged(sums: np.ndarray, factor: int = 2) -> np.ndarray:
    """Each `factor` neighbours on the first axis, added up."""
    if not len(sums):
        return sums
    return np.add.reduceat(sums, np.arange(0, len(sums), min(factor, len(sums))), axis=0)


def coarser(line: Timeline, width: float) -> Timeline:
    """The same run in segments of `width`, a power of two times its own."""
    if width == line.width:
        return line
    factor = int(min(width / line.width, max(len(line.sums), 1)))
    return line._replace(
        width=width,
        sums=merged(line.sums, factor),
        edges=np.concatenate([line.edges[:-1:factor], line.edges[-1:]]),
        areas=merged(line.areas, factor),
    )
