"""Turn a stream's uniforms into values of a distribution, and add them to its sums.

Every value is the quantile of exactly one uniform, and a stream's uniforms are used in order. So
draw number k of a stream has the same uniform in two systems, however each asked for the draws
before it. Single draws come from a list that is read ahead, since NumPy is slow over one number.
"""

from __future__ import annotations

import math
from math import inf
from typing import Any

import numpy as np

from cvreg.errors import CvregError
from cvreg.recording.choices import Composition, EvenWeights, Weights
from cvreg.recording.distributions import NUMBERS, Distribution, Family, at_numbers, special
from cvreg.recording.frozen import Frozen
from cvreg.recording.sums import Parts, Sums
from cvreg.recording.trace import Channel
from cvreg.streams.choices import random_order
from cvreg.streams.importance import covers
from cvreg.streams.plans import Plan, Sobol
from cvreg.streams.sobol import rotated
from cvreg.streams.uniforms import Fetch, read_ahead

Size = int | tuple[int, ...] | None
_UNJUDGED = (math.nan, False)  # Only a trace needs a distribution's variance and tail.


class Sampler(Sums):
    """The work behind `Stream`'s methods. It hands out the stream's uniforms in order.

    Parameters
    ----------
    fetch, plan
        Where the uniforms come from, and the plan that they follow.
    name, parts
        Where the parts of a Dirichlet or multinomial vector are added up.
    """

    # _refill_size counts the uniforms that were read ahead since the last array.
    __slots__ = (
        *("_ahead", "_buffer", "_fetch", "_fetched", "_name"),
        *("_numbers", "_parts", "_refill_size", "_sobol"),
    )

    def __init__(
        self,
        fetch: Fetch,
        runs: tuple[int, ...],
        channel: Channel | None,
        plan: Plan | None = None,
        name: str = "",
        parts: Parts | None = None,
    ) -> None:
        super().__init__(runs, channel)
        self._fetch, self._fetched, self._refill_size = fetch, 0, 0
        self._name, self._parts = name, parts
        self._sobol = plan if type(plan) is Sobol else None
        self._buffer: list[float] = []  # Uniforms read ahead, the next one last.
        # Parameter types that allow a draw without arrays: none, in a vectorized model.
        self._numbers = frozenset() if runs else NUMBERS
        # The last distribution drawn from, and its quantiles of the uniforms in one buffer.
        self._ahead: tuple[Frozen | None, list[float] | None, list[float]] = (None, None, [])

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        self._sobol, self._name, self._parts = (
            None,
            "",
            None,
        )  # Earlier releases' pickles lack them.
        super().__setstate__(state)

    def _refill(self) -> float:
        """Read ahead, and return the next uniform."""
        size = read_ahead(self._refill_size, self._sobol is not None)
        self._buffer = self._fetch(self._fetched, size)[::-1].tolist()
        self._fetched += size
        self._refill_size += size
        return self._buffer.pop()

    def _uniforms(self, size: Size, *parameters: Any) -> np.ndarray:
        """The next uniforms, in the shape that `size` and the parameters ask for."""
        shape = self._shape(size, [np.shape(parameter) for parameter in parameters])
        count = math.prod(shape)
        if count <= len(self._buffer):
            taken = np.array([self._buffer.pop() for _ in range(count)])
        else:
            start = self._fetched - len(self._buffer)
            taken = self._fetch(start, count)
            self._buffer, self._fetched, self._refill_size = [], start + count, 0
        return taken.reshape(self._runs + shape)

    def _shape(self, size: Size, shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        """The shape of one run's share of a draw."""
        given = np.broadcast_shapes(*shapes) if any(shapes) else ()
        if size is None:
            if given and given[: len(self._runs)] != self._runs:
                raise CvregError(
                    f"In a vectorized model a parameter of shape {given} must have one row for "
                    f"each of the {self._runs[0]} runs. If all runs share it, add size={given}."
                )
            return given[len(self._runs) :]
        if type(size) is int and size >= 0 and not given:
            return (size,)
        several = isinstance(size, tuple | list) or getattr(size, "ndim", 0) == 1
        shape: tuple[Any, ...] = tuple(size) if several else (size,)  # type: ignore[arg-type]
        if not all(
            type(n) is not bool and isinstance(n, int | np.integer) and n >= 0 for n in shape
        ):
            raise CvregError(f"size must be a whole number or a tuple of them; got {size!r}.")
        shape = tuple(map(int, shape))  # The product of narrow integers would wrap around.
        whole = self._runs + shape
        fits = all(n in (1, m) for n, m in zip(given[::-1], whole[::-1], strict=False))
        if len(given) > len(whole) or not fits:
            hint = " Write a parameter with one value a run as x[..., None]." if self._runs else ""
            raise CvregError(f"Parameters of shape {given} do not fit draws of {whole}.{hint}")
        return shape

    def _sample(self, family: Family, given: tuple[Any, ...], size: Size) -> Any:
        self._distribution = family.name
        try:
            distribution = at_numbers(family, *given)
        except TypeError:  # An array cannot be a key. This is faster than looking at the types.
            distribution = None
        if distribution is None:
            distribution = family.at(*given)
            return self._sample_many(distribution, self._uniforms(size, *distribution.parameters))
        mean = distribution.mean
        if size is not None or self._runs or mean == inf:
            return self._sample_many(distribution, self._uniforms(size))
        u = self._buffer.pop() if self._buffer else self._refill()
        value = family.kind(family.quantile(u, *distribution.parameters))
        # The branches that follow spell out the usual cases, where a call would add a fifth.
        if self._channel:
            variance, heavy = distribution.tail
            self._record_one(value, mean, variance, u if heavy else None)
        elif mean != self._mean:
            self._record_one(value, mean)
        else:
            self._sum += value
            self._total += value - mean
            self._count += 1
        if family.rare and distribution.rare:
            sightings = self._sightings
            if sightings is not None and sightings.rare is distribution.rare:
                sightings.draws += 1
                sightings.values.add(value)
            else:
                self._sight_one(distribution.rare, value)
        return value

    def _sample_many(self, distribution: Distribution, uniforms: np.ndarray) -> Any:
        shape, from_normal = uniforms.shape[len(self._runs) :], distribution.family.from_normal
        if from_normal and self._sobol and self._sobol.rotate and math.prod(shape) > 1:
            normals = rotated(special().ndtri(uniforms).reshape(*self._runs, -1), shape)
            values = from_normal(normals, *distribution.parameters)
            if self._channel and np.any(distribution.heavy):
                uniforms = special().ndtr(normals)
        else:
            values = np.asarray(distribution.quantile(uniforms))
        self._sight(distribution.rare, values)
        tail = distribution.tail if self._channel else _UNJUDGED
        return self._enter(values, uniforms, distribution.mean, *tail)

    def _sample_scipy(self, distribution: Frozen, size: Size) -> Any:
        self._distribution = distribution.name
        uniforms = self._uniforms(size, distribution.mean)
        values = _as_drawn(distribution, uniforms)
        self._sight(distribution.rare, values)
        return self._enter(
            values,
            uniforms,
            distribution.mean,
            *(distribution.tail if self._channel else _UNJUDGED),
        )

    def _sample_scipy_once(self, distribution: Frozen) -> Any:
        """SciPy takes as long over one quantile as over hundreds, so work ahead."""
        u = self._buffer.pop() if self._buffer else self._refill()
        last, buffer, values = self._ahead
        if last is not distribution:
            self._ahead, self._distribution = (distribution, None, []), distribution.name
            value = float(distribution.quantile(u))
        else:
            if buffer is not self._buffer:
                values = distribution.quantile(np.array([*self._buffer, u])).tolist()
                self._ahead = (distribution, self._buffer, values)
            value = values[len(self._buffer)]
        if self._channel:
            variance, heavy = distribution.tail
            self._record_one(value, distribution.mean, variance, u if heavy else None)
        else:
            self._record_one(value, distribution.mean)
        if not distribution.discrete:
            return value
        if distribution.rare:
            self._sight_one(distribution.rare, value)
        return int(value) if value % 1 == 0 else value

    def _sample_weighted(self, target: Frozen, proposal: Frozen, size: Size) -> Any:
        if target.discrete != proposal.discrete:
            raise CvregError("target and proposal must be both continuous or both discrete.")
        self._distribution = target.name
        uniforms = self._uniforms(size, target.mean, proposal.mean)
        values = _as_drawn(proposal, uniforms)
        with np.errstate(invalid="ignore"):
            log_ratio = np.asarray(target.log_density(values) - proposal.log_density(values))
        before = 0.0 if self._log_ratio is None else self._log_ratio
        self._log_ratio = before + self._by_run(log_ratio)
        self._uncovered = self._uncovered or not covers(proposal, target)
        # A deviation from the target's mean is centred only once it is weighted. The trace
        # gets the uniform, which is centred as it is drawn.
        channel, self._channel = self._channel, None
        drawn = self._enter(values, uniforms, target.mean, *_UNJUDGED)
        self._channel = channel
        if channel and uniforms.size:
            channel.note_many(uniforms - 0.5, 1 / 12)
        return drawn

    def _sample_positions(self, weights: Weights | EvenWeights, size: Size, replace: bool) -> Any:
        uniforms = self._uniforms(size)
        if replace or size is None:
            positions = weights.positions(uniforms)
            scores = weights.score(positions)
            self._record(scores, weights.mean, weights.variance if self._channel else math.nan)
            self._sight(weights.rare, scores)
            return positions
        positions, means = weights.without_replacement(uniforms.reshape(*self._runs, -1))
        self._record(weights.score(positions), means)
        return positions.reshape(uniforms.shape)

    def _sample_composition(self, family: str, composition: Composition, size: Size) -> np.ndarray:
        self._distribution = family
        *lead, count = composition.weights.shape
        shape = self._shape(size, [tuple(lead), np.shape(composition.trials)])
        values = composition.quantile(self._uniforms((*shape, count - 1)))
        if self._parts is not None:
            self._parts.add(self._name, values, composition, family)
        return values

    def _sample_order(self, count: int) -> np.ndarray:
        self._distribution = "permutation"
        order, means = random_order(self._uniforms(count))
        self._record(order, means)
        return order

    def _enter(
        self, values: np.ndarray, uniforms: np.ndarray, mean: Any, variance: Any, heavy: Any
    ) -> Any:
        """Record the values, and return them as a model gets them."""
        if not (math.isfinite(mean) if type(mean) is float else np.isfinite(mean).all()):
            mean, heavy = math.nan, True
        proxies = uniforms if heavy is not False and np.any(heavy) else None
        self._record(values, mean, variance, proxies, heavy)
        return values if values.ndim else values.item()


def _as_drawn(distribution: Frozen, uniforms: np.ndarray) -> np.ndarray:
    values = distribution.quantile(uniforms)
    whole = distribution.discrete and (values % 1 == 0).all() and (abs(values) < 2.0**63).all()
    return np.asarray(values.astype(np.int64) if whole else values)
