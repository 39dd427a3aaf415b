"""Sampling plans: rules for the uniforms inside a block of runs.

Every plan leaves each run, taken alone, with independent uniforms, so no plan can bias an
estimate. Runs depend on each other only within a block, and blocks are the units of a fit.
A new plan is one class here, and one line in `PLANS`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from cvreg.errors import CvregError, check_count, suggest

# source(name, width) gives independent uniforms, shaped (draws, blocks, width).
Source = Callable[[str, int], np.ndarray]


class Plan(ABC):
    """A rule that spreads independent uniforms over the runs of a block."""

    @property
    @abstractmethod
    def block_size(self) -> int:
        """The number of runs in a block."""

    @abstractmethod
    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        """A stream's uniforms from draw `start` on, shaped (draws, blocks, block_size)."""

    def _named_streams(self) -> tuple[str, ...]:
        return ()

    def _as_code(self) -> str:
        return f"cvreg.{self!r}"


@dataclass(frozen=True, repr=False)
class Independent(Plan):
    """Every run on its own."""

    @property
    def block_size(self) -> int:
        return 1

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        return source(name, 1)

    def __repr__(self) -> str:
        return "'independent'"


@dataclass(frozen=True, kw_only=True)
class Antithetic(Plan):
    """Pairs of runs, the second with ``1 - u`` wherever the first had ``u``.

    Parameters
    ----------
    swap
        Two streams that trade uniforms in the second run instead, such as a queue's
        arrivals and services. Any other stream is still mirrored.

    Examples
    --------
    >>> import cvreg
    >>> runs = cvreg.replicate(lambda rng: {"y": rng["u"].random()}, 2, sampling=Antithetic())
    >>> float(runs.data["y"].sum())
    1.0
    """

    swap: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        if self.swap is None:
            return
        names = tuple(self.swap) if isinstance(self.swap, tuple | list) else ()
        if len(names) != 2 or names[0] == names[1] or not all(isinstance(n, str) for n in names):
            raise CvregError(
                "swap must name two different streams, such as swap=('arrival', 'service'); "
                f"got {self.swap!r}."
            )
        object.__setattr__(self, "swap", names)

    @property
    def block_size(self) -> int:
        return 2

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        first = source(name, 1)
        if self.swap is not None and name in self.swap:
            second = source(self.swap[1 - self.swap.index(name)], 1)
        else:
            second = 1.0 - first
        return np.concatenate([first, second], axis=-1)

    def _named_streams(self) -> tuple[str, ...]:
        return self.swap or ()


@dataclass(frozen=True)
class Dagger(Plan):
    """Cycles of runs made from one uniform, shifted by ``1 / cycle`` from run to run.

    An event of probability ``1 / cycle`` or less then happens at most once a cycle.

    Parameters
    ----------
    cycle
        The cycle length of every stream, or a mapping from stream to its own length.
        With a mapping, other streams are sampled independently, and a block is the least
        common multiple of the lengths, so that it holds whole cycles of each.

    Examples
    --------
    >>> import cvreg
    >>> def model(rng):
    ...     return {"failed": rng["pump"].bernoulli(0.1)}
    >>> float(cvreg.replicate(model, 50, sampling=Dagger(10)).data["failed"].sum())
    5.0
    >>> Dagger({"pump": 10, "valve": 4}).block_size
    20
    """

    cycle: int | Mapping[str, int]

    def __post_init__(self) -> None:
        cycle: int | dict[str, int]
        if not isinstance(self.cycle, Mapping):
            cycle = check_count("cycle", self.cycle, minimum=2)
        elif self.cycle and all(isinstance(name, str) for name in self.cycle):
            lengths = sorted(self.cycle.items())
            cycle = {name: check_count(f"The cycle of {name!r}", m) for name, m in lengths}
        else:
            raise CvregError(
                f"cycle must map stream names to lengths, as in {{'pump': 10}}; got {self.cycle!r}."
            )
        object.__setattr__(self, "cycle", cycle)

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def block_size(self) -> int:
        return math.lcm(*self.cycle.values()) if isinstance(self.cycle, Mapping) else self.cycle

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        cycle = self.cycle.get(name, 1) if isinstance(self.cycle, Mapping) else self.cycle
        shifted = source(name, self.block_size // cycle)[..., None] + np.arange(cycle) / cycle
        shifted -= shifted >= 1.0
        return shifted.reshape(*shifted.shape[:2], self.block_size)

    def _named_streams(self) -> tuple[str, ...]:
        return tuple(self.cycle) if isinstance(self.cycle, Mapping) else ()


@dataclass(frozen=True)
class Stratified(Plan):
    """Blocks in which run ``j`` takes one stream's first draw from stratum ``j``.

    Parameters
    ----------
    stream
        The stream whose first draw matters most. Every other draw is independent.
    strata
        The number of equally likely strata, and so of runs in a block.

    Examples
    --------
    >>> import cvreg
    >>> def model(rng):
    ...     return {"quarter": rng["season"].integers(4)}
    >>> cvreg.replicate(model, 4, sampling=Stratified("season", 4)).data["quarter"].tolist()
    [0.0, 1.0, 2.0, 3.0]
    """

    stream: str
    strata: int

    def __post_init__(self) -> None:
        if not isinstance(self.stream, str):
            raise CvregError(
                f"stream must be a name, as in Stratified('demand', 10); got {self.stream!r}."
            )
        object.__setattr__(self, "strata", check_count("strata", self.strata, minimum=2))

    @property
    def block_size(self) -> int:
        return self.strata

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        uniforms = source(name, self.strata)
        if name == self.stream and start == 0:
            uniforms[0] = (np.arange(self.strata) + uniforms[0]) / self.strata
        return uniforms

    def _named_streams(self) -> tuple[str, ...]:
        return (self.stream,)


@dataclass(frozen=True)
class LatinHypercube(Plan):
    """Blocks in which every draw of every stream visits each stratum once, in random order.

    Parameters
    ----------
    size
        The number of strata, and so of runs in a block.

    Examples
    --------
    >>> import cvreg
    >>> def model(rng):
    ...     return {"pips": rng["dice"].integers(1, 7, size=3).sum()}
    >>> float(cvreg.replicate(model, 6, sampling=LatinHypercube(6)).data["pips"].mean())
    10.5
    """

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", check_count("size", self.size, minimum=2))

    @property
    def block_size(self) -> int:
        return self.size

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        uniforms = source(name, 2 * self.size)
        # (stratum + u) / size, with the strata in the random order that sorts other uniforms.
        strata = np.argsort(uniforms[..., : self.size], axis=-1, kind="stable")
        return (strata + uniforms[..., self.size :]) / self.size


PLANS: dict[str, type[Plan]] = {
    "independent": Independent,
    "antithetic": Antithetic,
    "dagger": Dagger,
    "stratified": Stratified,
    "latin-hypercube": LatinHypercube,
}
_BY_NAME: dict[str, Plan] = {"independent": Independent(), "antithetic": Antithetic()}


def as_plan(sampling: object) -> Plan:
    """The plan that a ``sampling=`` argument stands for."""
    if isinstance(sampling, Plan):
        return sampling
    if isinstance(sampling, str) and sampling in _BY_NAME:
        return _BY_NAME[sampling]
    close = suggest(sampling, _BY_NAME)
    raise CvregError(
        "sampling must be 'independent', 'antithetic', Antithetic(swap=...), Dagger(cycle), "
        f"Stratified(stream, strata) or LatinHypercube(size); got {sampling!r}."
        + (f" {close}" if close.endswith("?") else "")
    )


# Users see a plan's fields and its block size. The package uses these functions.


def spread(plan: Plan, name: str, source: Source, start: int) -> np.ndarray:
    """A stream's uniforms from draw `start` on, shaped (draws, blocks, block_size)."""
    return plan._spread(name, source, start)


def named_streams(plan: Plan) -> tuple[str, ...]:
    """The streams that the plan mentions, and so expects the model to draw from."""
    return plan._named_streams()


def as_code(plan: Plan) -> str:
    """The plan as a program would write it."""
    return plan._as_code()
