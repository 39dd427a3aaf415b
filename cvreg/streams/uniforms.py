"""Where every uniform comes from.

A uniform is addressed by seed, system, stream, block and position, never taken from a
shared generator. That is why no result depends on the order of calls or on the workers.
Saved runs are extended by later releases, so these addresses must never change.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.random import PCG64DXSM, Generator
from numpy.random.bit_generator import ISeedSequence

from cvreg.streams.plans import Plan, spread

# fetch(start, count) gives a stream's uniforms from draw `start` on, shaped (*runs, count).
Fetch = Callable[[int, int], np.ndarray]

_LOWEST, _HIGHEST = 2.0**-53, 1.0 - 2.0**-53
_PERIOD = 2**128
# The period over the golden ratio, made odd: its multiples lie far apart, and unlike those
# of a power of two they share no low bits of the generator's state.
_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
_MOST_CACHED = 2**22
_WORD = np.dtype("<u8")


class _Address(ISeedSequence):
    """Seeds a generator from a hash, several times faster than `SeedSequence` does."""

    def __init__(self, text: str) -> None:
        self.digest = blake2b(text.encode("utf-8", "surrogatepass"), digest_size=32).digest()

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> np.ndarray:
        words = np.frombuffer(self.digest, _WORD)
        return words if _WORD.isnative else words.astype(np.uint64)


class Blocks:
    """The uniforms of one block of runs, or of a range of blocks for a vectorized model.

    Parameters
    ----------
    system
        The system's name if it has numbers of its own, None if they are common.
    """

    __slots__ = ("_cache", "_cached", "blocks", "mirror", "plan", "root", "size")

    def __init__(
        self, seed: int, blocks: int | range, plan: Plan, system: str | None, mirror: bool
    ) -> None:
        self.blocks, self.plan, self.mirror = blocks, plan, mirror
        self.size = plan.block_size
        self.root = f"{seed}/" if system is None else f"{seed}:{len(system)}:{system}/"
        self._cache: dict[tuple[str, int, int, int | None], np.ndarray] = {}
        self._cached = 0

    def of_lone_run(self, name: str, start: int, count: int) -> np.ndarray:
        """`count` uniforms of a run that is its whole block, from draw `start` on."""
        uniforms = self._sequence(name, start, count)
        if self.mirror or uniforms[uniforms.argmin()] < _LOWEST:
            return self._clip_and_mirror(uniforms)
        return uniforms

    def of_run(
        self, member: int, name: str, start: int, count: int, place: int | None = None
    ) -> np.ndarray:
        """`count` uniforms of one run in the block, from draw `start` on.

        The plan takes the first of them for draw number `place`, if that is given.
        """
        table = self._cache.get((name, start, count, place))
        if table is None:
            table = self._table(name, start, count, place)
            # The block's other runs will probably ask for the very same draws.
            if self._cached + table.size <= _MOST_CACHED:
                self._cache[name, start, count, place] = table
                self._cached += table.size
        return table[:, member].copy()

    def of_all_runs(
        self, name: str, start: int, count: int, place: int | None = None
    ) -> np.ndarray:
        """As `of_run`, for every run: shaped (runs, count)."""
        return self._table(name, start, count, place).T

    def remade(self, blocks: int | range, plan: Plan, branch: str = "") -> Blocks:
        """Other blocks of the same seed and system. A `branch` has uniforms of its own."""
        other = Blocks(0, blocks, plan, None, self.mirror)
        other.root = self.root + branch
        return other

    def own_seed(self, run: int, name: str) -> int:
        """A seed for those draws of a stream that cannot be made from its uniforms."""
        return int.from_bytes(_Address(f"{self.root}own/{run}/{name}").digest, "little")

    def seeds(self, runs: Any) -> Any:
        """A seed below 2**31 for each run number; no two runs get the same one."""
        mixed = runs
        for key in _Address(f"{self.root}seed").generate_state(4).tolist():
            # Each step is one-to-one on 31 bits.
            mixed = ((mixed ^ key % 2**31) * 0x45D9F3B) % 2**31
            mixed ^= mixed >> 15
        return mixed

    def _table(self, name: str, start: int, count: int, place: int | None) -> np.ndarray:
        def source(name: str, width: int) -> np.ndarray:
            if isinstance(self.blocks, range):
                return self._across(self.blocks, name, start, count, width)
            return self._sequence(name, start * width, count * width).reshape(count, 1, width)

        uniforms = spread(self.plan, name, source, start if place is None else place)
        return self._clip_and_mirror(uniforms.reshape(count, -1))

    def _sequence(self, name: str, start: int, count: int) -> np.ndarray:
        bits = PCG64DXSM(_Address(f"{self.root}{self.blocks}/{name}"))  # type: ignore[arg-type]
        if start:
            bits.advance(start)
        return Generator(bits).random(count)

    def _across(self, blocks: range, name: str, start: int, count: int, width: int) -> np.ndarray:
        """One stretch of the generator for each draw, along which the blocks lie in order."""
        bits = PCG64DXSM(_Address(f"{self.root}vectorized/{name}"))  # type: ignore[arg-type]
        bits.advance((start * _STRIDE + blocks.start * width) % _PERIOD)
        fill = Generator(bits).random
        uniforms = np.empty((count, len(blocks), width))
        for draw in uniforms:
            fill(out=draw)
            bits.advance(_STRIDE - draw.size)
        return uniforms

    def _clip_and_mirror(self, uniforms: np.ndarray) -> np.ndarray:
        """Strictly inside (0, 1), where every quantile is finite, and mirrored if asked."""
        # Looking is cheaper than clipping, and all but one uniform in 2**53 need none.
        flat = uniforms.ravel()
        if flat[flat.argmin()] < _LOWEST or (self.size > 1 and flat.max() > _HIGHEST):
            np.clip(uniforms, _LOWEST, _HIGHEST, out=uniforms)
        return np.subtract(1.0, uniforms, out=uniforms) if self.mirror else uniforms


class Coordinates:
    """Hands the coordinates of a Sobol point to one run's draws, in the order in which they come.

    Attributes
    ----------
    taken
        That order: each stream's name, and how many it took before another had its turn.
    """

    def __init__(self) -> None:
        self.taken: list[tuple[str, int]] = []
        self._used = 0

    def fetch(
        self, fetch: Callable[..., np.ndarray], name: str, start: int, count: int
    ) -> np.ndarray:
        before = self.taken.pop()[1] if self.taken and self.taken[-1][0] == name else 0
        self.taken.append((name, before + count))
        self._used += count
        return fetch(start, count, self._used - count)


def with_forced(fetch: Fetch, forced: Mapping[int, float], start: int, count: int) -> np.ndarray:
    """`fetch`, with the uniforms at some positions replaced."""
    uniforms = fetch(start, count)
    for position, uniform in forced.items():
        if start <= position < start + count:
            uniforms[..., position - start] = uniform
    return uniforms


def read_ahead(fetched: int, sobol: bool) -> int:
    """How many uniforms a stream fetches for single draws, when it has had `fetched` in a row.

    A fetch costs as much as hundreds of uniforms. But a Sobol point has few good coordinates, and
    those that are fetched and not used are lost to the other streams.
    """
    return min(1 + fetched // 4 if sobol else 16 + 3 * fetched, 4096)
