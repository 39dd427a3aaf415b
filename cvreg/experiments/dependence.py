"""Signs that one system's runs are not independent, each with its cause and its cure.

There are two kinds of evidence. The responses may repeat themselves or be serially correlated,
which two tests show for any distribution, ties included. Surer than that, `GeneratorWatch` looks at
the generators that a model can use besides its streams, for numbers used twice.

After each run, every generator that the run used gets a *signature*. Two runs with the same
signature drew the same numbers, whether from a fixed seed or from copies of one generator.

A run that reseeds a generator and then draws as many numbers as the run before leaves the
state just as it found it. To tell that from a run that drew nothing, we mark the state. Both
global generators are Mersenne Twisters, whose recurrence takes only the top bit of the first
of its 624 words (Matsumoto and Nishimura, 1998). Once that word has been handed out, its
lowest bit can be flipped without changing any later number. Seeding rewrites the word, and so
does moving on to the next 624.
"""

from __future__ import annotations

import math
import pickle
import random
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cvreg.experiments import hooks
from cvreg.experiments.fingerprint import digest
from cvreg.experiments.inspection import SOURCES, generator_state, reachable
from cvreg.experiments.outcomes import Outcome, count_runs

GLOBAL_GENERATORS = ("random", "numpy.random")
# Runs to watch in each batch: a few if they use no generator, else enough to meet a repeat.
_IDLE_RUNS, _MOST_RUNS = 3, 64
# The generators are looked for in every task that a worker gets, which must be quick.
_MOST_OBJECTS = 1000
# One thread's marks would look like draws to another.
_watching = threading.Lock()

Signatures = tuple[tuple[str, str], ...]

# The chance of a false alarm in a whole experiment, shared among its systems and responses.
_ALPHA_CORRELATION, _ALPHA_REPEATS = 0.005, 0.0005
_FEWEST_UNITS, _FIRST_UNITS = 5, 1024
_GROUPS, _SMALLEST_GROUP = 64, 4
_MOST_CONTROLS = 50
# A seed such as `seed % 10**7` recurs once in thousands of runs, which does no harm.
_HARMLESS_REPEATS = 0.02
_NO_DRAWS = (0, 0.0, 0.0, math.nan)
_CONSEQUENCE = "so the runs are not independent and an interval from them cannot be trusted"


class GeneratorWatch:
    """A watch over the first of a batch of runs. It must be closed, to take the marks off."""

    def __init__(self, models: Sequence[hooks.Model]) -> None:
        self._watched: list[tuple[str, _Twister | _Sequence]] = []
        self._runs_left, self._used = 0, False
        wanted = bool(models) and not any(map(hooks.seeds_globals, models))
        self.active = wanted and _watching.acquire(False)
        if not self.active:
            return
        try:
            self._watched += [(name, _watcher(found)) for name, found in _generators(models)]
        except BaseException:
            self.close()
            raise
        self._runs_left = _IDLE_RUNS * len(models)
        self._extension = (_MOST_RUNS - _IDLE_RUNS) * len(models)

    def signatures(self) -> Signatures:
        """The name and signature of each generator used since the last call."""
        found = tuple(
            (name, signature)
            for name, watcher in self._watched
            if (signature := watcher.signature()) is not None
        )
        self._runs_left -= 1
        if found and not self._used:
            self._runs_left, self._used = self._runs_left + self._extension, True
        if not self._runs_left:
            self.close()
        return found

    def close(self) -> None:
        if self.active:
            self.active = False
            try:
                for _, watcher in self._watched:
                    watcher.close()
            finally:
                _watching.release()


def _generators(models: Sequence[hooks.Model]) -> list[tuple[str, Any]]:
    owners = random.random.__self__, np.random.random.__self__  # type: ignore[attr-defined]
    found = {
        id(owner): (name, owner) for name, owner in zip(GLOBAL_GENERATORS, owners, strict=True)
    }
    for model in models:
        for place in reachable(hooks.identity(model), most=_MOST_OBJECTS):
            if isinstance(place.value, SOURCES):
                found.setdefault(id(place.value), (place.name or "model", place.value))
    return list(found.values())


def _watcher(generator: Any) -> _Twister | _Sequence:
    if type(generator) is random.Random:
        return _PythonTwister(generator)
    if isinstance(generator, np.random.RandomState) and "(MT19937)" in str(generator):
        return _NumpyTwister(generator)
    return _Sequence(generator)


class _Sequence:
    """A generator that is not reseeded in place: a run is known by the state it starts from."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator
        self._state = self._read()

    def _read(self) -> str:
        return digest(pickle.dumps(generator_state(self._generator)))

    def signature(self) -> str | None:
        before, self._state = self._state, self._read()
        return None if before == self._state else before

    def close(self) -> None:
        pass


class _Twister(ABC):
    """A Mersenne Twister, known by its first three words and its position among the 624."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator
        self._state: Any = None
        self._mark(*self._read())

    @abstractmethod
    def _read(self) -> tuple[tuple[int, ...], int]:
        """The first words and the position. The whole state is kept for `_flip`."""

    @abstractmethod
    def _flip(self) -> None:
        """Flip the lowest bit of the state just read."""

    def _mark(self, words: tuple[int, ...], position: int) -> None:
        self._marked = position > 0
        if self._marked:
            self._flip()
        self._words, self._position = (words[0] ^ self._marked, *words[1:]), position

    def signature(self) -> str | None:
        words, position = self._read()
        if words == self._words:  # The run went on from where the generator stood.
            start, self._position = self._position, position
            return None if start == position else f"{words[1:]} from {start}"
        self._mark(words, position)
        # Runs that share a seed end within the same 624 words, or some of them do.
        return None if _is_just_seeded(words) else str(words[1:])

    def close(self) -> None:
        if self._marked and self._read()[0] == self._words:
            self._flip()


def _is_just_seeded(words: tuple[int, ...]) -> bool:
    """A seed that nothing draws from does no harm."""
    # Seeding from an array ends by setting the first word to 2**31; seeding from one
    # number fills the words by Knuth's recurrence.
    second = (1812433253 * (words[0] ^ words[0] >> 30) + 1) % 2**32
    return words[0] == 2**31 or words[1] == second


class _PythonTwister(_Twister):
    def _read(self) -> tuple[tuple[int, ...], int]:
        self._state = self._generator.getstate()
        return self._state[1][:3], self._state[1][-1]

    def _flip(self) -> None:
        version, words, spare = self._state
        self._generator.setstate((version, (words[0] ^ 1, *words[1:]), spare))


class _NumpyTwister(_Twister):
    def _read(self) -> tuple[tuple[int, ...], int]:
        self._state = self._generator.get_state(legacy=False)
        return tuple(self._state["state"]["key"][:3].tolist()), self._state["state"]["pos"]

    def _flip(self) -> None:
        words = self._state["state"]["key"].tolist()  # NumPy takes a list faster than an array.
        self._state["state"]["key"] = [words[0] ^ 1, *words[1:]]
        self._generator.set_state(self._state)


def dependence(outcomes: Sequence[Outcome], block_size: int, systems: int) -> list[str]:
    """What is wrong with one system's runs. One fault shows in several ways; the surest is told."""
    if reused := list(_reused_generators(outcomes)):
        return reused
    if block_size > 1 and count_runs(outcomes) % block_size:
        return []  # The user has broken up the blocks.
    units = {
        name: _unit_means([outcome.responses[name] for outcome in outcomes], block_size)
        for name in outcomes[0].responses
    }
    if len(next(iter(units.values()), ())) < _FEWEST_UNITS:
        return []
    share = 1 / (systems * len(units))
    found = (
        _identical(outcomes, units)
        or _repeats(units, block_size, _ALPHA_REPEATS * share)
        or _correlation(units, _controls(outcomes, block_size), _ALPHA_CORRELATION * share)
    )
    return [found] if found else []


def is_place(name: str) -> bool:
    """Whether a generator is known by where an adopted model seeds it, as in ``shop.py:12``."""
    return name.rpartition(":")[2].isdigit() and ":" in name


def _reused_generators(outcomes: Sequence[Outcome]) -> Iterator[str]:
    for name, count in Counter(
        name for own in outcomes for name in dict.fromkeys(own.repeated)
    ).items():
        if is_place(name):
            if count >= max(2, _HARMLESS_REPEATS * len(outcomes)):
                yield (
                    f"{count:,} of the {len(outcomes):,} runs drew numbers that an earlier run "
                    f"had, from the generator seeded at {name}, {_CONSEQUENCE}. It has too few "
                    "seeds, or its runs overlap. Seed it with the run's own seed, or with that "
                    "plus a constant."
                )
        elif name in GLOBAL_GENERATORS:
            yield (
                f"Several runs drew the same numbers from {name}, {_CONSEQUENCE}. The model calls "
                f"{name}.seed with a fixed seed, or each worker starts from the same one. Draw "
                f"from rng's streams, or begin each run with {name}.seed(rng.seed). Make any "
                "fixed data outside the model."
            )
        else:
            yield (
                f"Several runs drew the same numbers from the generator in {name!r}, "
                f"{_CONSEQUENCE}. It is made outside the model, and each worker gets a copy or "
                "each run gives it a fixed seed. Draw from rng's streams, or make it inside the "
                "model, as in numpy.random.default_rng(rng.seed)."
            )


def _identical(outcomes: Sequence[Outcome], units: dict[str, np.ndarray]) -> str | None:
    """Equal results also come of an event that has not happened, but those are round numbers."""
    if any(outcome.streams for outcome in outcomes):
        return None
    values = [series[0] for series in units.values() if math.isfinite(series[0])]
    if all(math.isclose(value, float(f"{value:.2g}")) for value in values):
        return None
    if any(np.isfinite(series).any() and np.ptp(series) != 0 for series in units.values()):
        return None
    return (
        "All runs gave identical results, and no draw was recorded. If the model is random, it has "
        "a fixed seed and these are copies of one run. Seed its generator with the run's own "
        "seed: rng.seed, or an adopted model's argument."
    )


def _repeats(units: dict[str, np.ndarray], block_size: int, alpha: float) -> str | None:
    from cvreg.preparation.repeats import repeated_sequence  # It brings in pandas.

    for name, series in units.items():
        if stretch := repeated_sequence(series[:_FIRST_UNITS], alpha):
            first, second, length = (block_size * count for count in stretch)
            return (
                f"Runs {second} to {second + length - 1} repeat the {name!r} of runs {first} to "
                f"{first + length - 1}, {_CONSEQUENCE}. A generator has a fixed seed or was "
                "copied to the workers, or state survives from one run to the next. Make the "
                "generator inside the model, from the run's own seed: rng.seed, or an adopted "
                "model's argument."
            )
    return None


def _correlation(units: dict[str, np.ndarray], controls: np.ndarray, alpha: float) -> str | None:
    for name, series in units.items():
        views = list(_views(series, controls))
        for what, values in views:
            if correlation := serial_correlation(values, alpha / len(views)):
                return (
                    f"{name!r} is correlated {what} ({correlation:.2f}), {_CONSEQUENCE}. State "
                    "probably survives a run, in a global variable, a list or an object made "
                    "outside the model. Create or reset it inside the model. If it does not, "
                    "this is chance, and another seed will not repeat it."
                )
    return None


def _views(series: np.ndarray, controls: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Sequences that are in random order if the runs are independent."""
    known = np.isfinite(series[:_FIRST_UNITS])
    first = series[:_FIRST_UNITS][known]
    if len(first) < _FEWEST_UNITS or first.min() == first.max():
        return
    yield "from one run to the next", first
    # Controls remove the fresh noise, and with it what hides a slow drift.
    if 0 < controls.shape[1] < len(first) / 4:
        centred = first / np.abs(first).max()
        centred -= centred.mean()
        regressors = controls[known] - controls[known].mean(axis=0)
        residuals = centred - regressors @ np.linalg.lstsq(regressors, centred, rcond=None)[0]
        # Rounding errors may depend on a value's place in the array.
        yield "from one run to the next, after controls", residuals.round(9)
    # A weak but lasting dependence shows better in the means of long groups.
    if (size := len(series) // _GROUPS) >= _SMALLEST_GROUP:
        means = _unit_means([series[: size * _GROUPS]], size)
        if np.isfinite(means).all():
            yield f"from one group of {size:,} to the next", means


def _controls(outcomes: Sequence[Outcome], block_size: int) -> np.ndarray:
    """The streams' totals in the first units, a column each, scaled to at most 1."""
    first, room = [], _FIRST_UNITS * block_size
    for outcome in outcomes:
        runs = outcome.runs
        first.append(outcome.part(runs.start, runs.start + room) if len(runs) > room else outcome)
        if (room := room - len(runs)) <= 0:
            break
    ranged = any(isinstance(outcome.run, range) for outcome in first)
    columns = []
    for name in sorted(first[0].streams)[:_MOST_CONTROLS]:
        totals = [outcome.streams.get(name, _NO_DRAWS)[2] for outcome in first]
        if ranged:
            totals = [np.broadcast_to(t, len(o.runs)) for t, o in zip(totals, first, strict=True)]
        column = _unit_means(totals, block_size)
        if np.isfinite(column).all() and column.any():
            columns.append(column / np.abs(column).max())
    return np.column_stack(columns) if columns else np.empty((0, 0))


def _unit_means(values: list[Any], block_size: int) -> np.ndarray:
    """From a number for each single run and an array for each range."""
    if np.ndarray in set(map(type, values)):
        runs = values[0] if len(values) == 1 else np.hstack(values)
    else:
        runs = np.array(values, dtype=float)
    return runs if block_size == 1 else runs.reshape(-1, block_size).mean(axis=1)


def serial_correlation(values: np.ndarray, alpha: float) -> float | None:
    """The correlation of each value's rank with the next, if it is significant at `alpha`."""
    n = len(values)
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return None
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[codes] - (n + 1) / 2
    squares = float(ranks @ ranks)
    steps = np.diff(ranks)
    # The rank von Neumann ratio has mean 2 and about this variance (Bartels, 1982).
    ratio = float(steps @ steps) / squares
    variance = 20 / (5 * n + 7)
    if math.erfc(abs(ratio - 2) / math.sqrt(2 * variance)) >= alpha:
        return None
    # With mostly equal values the ratio is far from normal: two neighbouring events would do.
    if counts.max() > n / 2 and _runs_test(codes != counts.argmax()) >= alpha:
        return None
    return 1 - ratio / 2


def _runs_test(events: np.ndarray) -> float:
    """The exact two-sided p-value of the number of unbroken groups that the events form.

    Of the C(n, m) ways to place m events, C(m - 1, g - 1) C(n - m + 1, g) make g groups
    (Wald and Wolfowitz, 1940).
    """
    n, m = len(events), int(events.sum())
    groups = m - int((events[1:] & events[:-1]).sum())
    ways = [math.comb(m - 1, g - 1) * math.comb(n - m + 1, g) for g in range(1, m + 1)]
    return 2 * min(sum(ways[:groups]), sum(ways[groups - 1 :])) / math.comb(n, m)
