"""Sampling plans: rules for the uniforms inside a block of runs.

Every plan leaves each run, taken alone, with independent uniforms, so no plan can bias an
estimate. Runs depend on each other only within a block, and blocks are the units of a fit.
A new plan is one class here, and one line in `PLANS`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import numpy as np

from cvreg.errors import CvregError, check_count, suggest
from cvreg.streams.sobol import MOST_DIMENSIONS, bits_of, scrambled_points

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


@dataclass(frozen=True, repr=False)
class Sobol(Plan):
    """Blocks of scrambled Sobol points, which cover the inputs evenly, and their combinations too.

    A run's draws take the points' coordinates in the order in which it makes them. The first
    coordinates are the most even, so draw what matters most first. Draws beyond the 21,201st are
    ordinary.

    Parameters
    ----------
    size
        The number of points, and so of runs in a block. A power of two does best.
    rotate
        Whether to treat an array of normal draws as the steps of a path, and give the first
        coordinates to its overall rise and its slowest waves. The draws stay independent.
    order
        The streams that get coordinates, with how many each: ``{"rate": 1, "shocks": 52}``. Other
        draws are then ordinary. `replicate` sets it if systems that share their numbers draw in
        different orders.

    Examples
    --------
    >>> import cvreg
    >>> def model(rng):
    ...     return {"both": (rng["a"].random() < 0.5) and (rng["b"].random() < 0.25)}
    >>> float(cvreg.replicate(model, 64, sampling=Sobol(16)).data["both"].mean())
    0.125
    """

    size: int
    _: KW_ONLY
    rotate: bool = True
    order: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", check_count("size", self.size, minimum=2))
        if self.size > 2**30:
            raise CvregError(f"size must be at most 2**30; got {self.size}.")
        if not isinstance(self.rotate, bool):
            raise CvregError(f"rotate must be True or False; got {self.rotate!r}.")
        if self.order is None:
            return
        try:
            order = dict(self.order)
        except (TypeError, ValueError):
            order = {}
        if not order or not all(isinstance(name, str) for name in order):
            raise CvregError(
                f"order must map names to counts, as in {{'shocks': 52}}; got {self.order!r}."
            )
        counts = [(name, check_count(f"The count of {name!r}", n)) for name, n in order.items()]
        object.__setattr__(self, "order", tuple(counts))

    @property
    def block_size(self) -> int:
        return self.size

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        # Without an order, `start` counts the draws of all the run's streams.
        first, room = start, MOST_DIMENSIONS
        if self.order is not None:
            offset, room = 0, 0
            for listed, count in self.order:
                if listed == name:
                    first, room = offset + start, min(offset + count, MOST_DIMENSIONS)
                offset += count
        # A scrambling belongs to the draw and not to the coordinate. So it is new to the run,
        # whichever coordinate the run's earlier draws have led to.
        scramblings = source(name, bits_of(self.size) + 1)
        count = min(max(room - first, 0), len(scramblings))
        if count == len(scramblings):
            return scrambled_points(first, self.size, scramblings)
        uniforms = source(f"{name}\0ordinary", self.size)
        if count:
            uniforms[:count] = scrambled_points(first, self.size, scramblings[:count])
        return uniforms

    def _named_streams(self) -> tuple[str, ...]:
        return tuple(dict(self.order or ()))

    def _as_code(self) -> str:
        order = f", order={dict(self.order)!r})" if self.order else ")"
        return f"cvreg.{self!r}"[:-1] + order

    def __repr__(self) -> str:
        return f"Sobol(size={self.size}{'' if self.rotate else ', rotate=False'})"


@dataclass(frozen=True, repr=False)
class OverPaths(Plan):
    """`plan`, spread over the paths that one call of an adopted model simulates.

    Calls are independent of each other, and so are the draws that a call's paths share.
    """

    plan: Plan
    paths: int

    def __post_init__(self) -> None:
        size = self.plan.block_size
        if self.paths % size:
            raise CvregError(
                f"{self.plan!r} works in blocks of {size}, and paths={self.paths} is not a whole "
                "number of blocks. Use a plan whose block divides the paths, or sampling='sobol'."
            )

    @property
    def block_size(self) -> int:
        return 1

    def _spread(self, name: str, source: Source, start: int) -> np.ndarray:
        return source(name, 1)

    def _named_streams(self) -> tuple[str, ...]:
        return self.plan._named_streams()

    def _as_code(self) -> str:
        return self.plan._as_code()  # The model knows its own paths.

    def __repr__(self) -> str:
        return f"{self.plan!r} over {self.paths} paths"


PLANS: dict[str, type[Plan]] = {
    "independent": Independent,
    "antithetic": Antithetic,
    "dagger": Dagger,
    "stratified": Stratified,
    "latin-hypercube": LatinHypercube,
    "sobol": Sobol,
}
_BY_NAME: dict[str, Plan] = {"independent": Independent(), "antithetic": Antithetic()}
_FEWEST_SOBOL_BLOCKS = 16


def as_plan(sampling: object, *, n: int | None = None, paths: int | None = None) -> Plan:
    """The plan that a ``sampling=`` argument stands for, in `n` calls of `paths` paths each."""
    plan = sampling
    if isinstance(sampling, str):
        plan = Sobol(paths or _sobol_size(n)) if sampling == "sobol" else _BY_NAME.get(sampling)
    if not isinstance(plan, Plan):
        close = suggest(sampling, [*_BY_NAME, "sobol"])
        raise CvregError(
            "sampling must be 'independent', 'antithetic', 'sobol', Antithetic(swap=...), "
            "Dagger(cycle), Stratified(stream, strata), LatinHypercube(size) or Sobol(size); "
            f"got {sampling!r}." + (f" {close}" if close.endswith("?") else "")
        )
    return OverPaths(plan, paths) if paths and plan.block_size > 1 else plan


def _sobol_size(n: int | None) -> int:
    """The largest power of two that divides `n` and leaves enough blocks for an interval."""
    if n is None:
        raise CvregError("Sobol points need a size here. Give one, as in sampling=Sobol(64).")
    enough = 2 ** max((n // _FEWEST_SOBOL_BLOCKS).bit_length() - 1, 0)
    size = math.gcd(n, enough)
    if size < 2:
        better = max(2 ** bits_of(n), 2 * _FEWEST_SOBOL_BLOCKS)
        raise CvregError(
            f"sampling='sobol' splits the runs into {_FEWEST_SOBOL_BLOCKS} or more blocks whose "
            f"size is a power of two, and n={n} cannot be split so. Use n={better}."
        )
    return size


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


def is_planned(plan: Plan) -> bool:
    """Whether any uniforms depend on each other: those of a block's runs, or of a call's paths."""
    return not isinstance(plan, Independent)


def plan_as_dict(plan: Any) -> dict[str, Any]:
    """The plan as a saved file has it."""
    if isinstance(plan, OverPaths):
        return plan_as_dict(plan.plan) | {"paths": plan.paths}
    kind = next(name for name, known in PLANS.items() if isinstance(plan, known))
    return {"plan": kind, **asdict(plan)}


def plan_from_dict(saved: Mapping[str, Any]) -> Plan:
    options = dict(saved)
    kind, paths = PLANS[options.pop("plan")], options.pop("paths", None)
    return as_plan(kind(**options), paths=paths and check_count("paths", paths))
