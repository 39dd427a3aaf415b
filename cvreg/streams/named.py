"""The named random streams of one run."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvreg.arrays.traces import Trace
from cvreg.errors import CvregError, check_count
from cvreg.recording.rare import Record
from cvreg.recording.sums import (
    Control,
    Input,
    Parts,
    Sums,
    control_of,
    distribution_of,
    restart,
    sums_of,
)
from cvreg.recording.trace import Recorder
from cvreg.streams.advice import StreamsAdvice
from cvreg.streams.plans import OverPaths, Plan, Sobol, as_plan
from cvreg.streams.stream import Stream
from cvreg.streams.uniforms import Blocks, Coordinates, Fetch, with_forced

RESERVED = ("run", "unit", "system")
_PILOT_RUNS = 2
# So many Sobol points leave a trace little to find. On a project network and an Asian option it
# narrowed auto()'s interval by 2% at most, and took 40% of the vectorized network's time.
_UNTRACED_SOBOL = 64


class Streams(StreamsAdvice):
    """The random numbers of one run: ``rng["name"]`` is the stream of one input.

    `replicate` hands these to the model. Make one yourself to try a model, or to replay
    a run. A stream depends on its name and on the arguments below, never on other streams;
    only `Sobol` points go to the draws in the order in which they are made.

    Parameters
    ----------
    seed, sampling
        As given to `replicate`.
    run
        The run's number. A range stands for the runs of one call to a vectorized model.
    system
        The system's name, in an experiment with ``common=False``.
    mirror
        Whether the system was named in ``mirror``.

    Attributes
    ----------
    shape
        The leading shape of every draw: ``()``, or ``(runs,)`` in a vectorized model.

    Examples
    --------
    >>> rng = Streams(seed=1)
    >>> times = rng["service"].exponential(1.5, size=200)
    >>> control = rng.controls()["service"]
    >>> control.count, control.mean, bool(np.isclose(control.total, (times - 1.5).sum()))
    (200, 1.5, True)
    """

    __slots__ = (
        *("_blocks", "_coordinates", "_forced", "_inputs", "_parts"),
        *("_recorder", "_run", "_signatures", "_streams", "shape"),
    )

    def __init__(
        self,
        seed: int = 0,
        *,
        run: int | range = 0,
        sampling: str | Plan = "independent",
        system: object = None,
        mirror: bool = False,
    ) -> None:
        plan, seed = as_plan(sampling), check_count("seed", seed, minimum=0)
        size = plan.block_size
        blocks: int | range
        if not isinstance(run, range):
            run = check_count("run", run, minimum=0)
            blocks = run // size
        elif run and run.step == 1 and run.start >= 0 and run.start % size == run.stop % size == 0:
            blocks = range(run.start // size, run.stop // size)
        else:
            raise CvregError(f"run must cover whole blocks of {size}, in order; got {run!r}.")
        name = None if system is None else str(system)
        self._open(Blocks(seed, blocks, plan, name, mirror), run)

    def _open(self, blocks: Blocks, run: int | range, trace: bool = False) -> None:
        self._blocks, self._run = blocks, run
        self._streams: dict[str, Stream] = {}
        self.shape: tuple[int, ...] = (len(run),) if isinstance(run, range) else ()
        self._recorder = Recorder(self.shape) if trace else None
        self._coordinates: Coordinates | None = None
        if type(blocks.plan) is Sobol:
            self._coordinates = None if blocks.plan.order else Coordinates()
            if self._recorder and self.shape and blocks.size >= _UNTRACED_SOBOL:
                self._recorder.most_streams = 0
        self._parts = parts = Parts()
        parts.runs, parts.recorder = self.shape, self._recorder
        self._signatures: tuple[tuple[str, str], ...] = ()
        self._inputs: tuple[Input, ...] = ()
        self._forced: Mapping[str, Mapping[int, float]] | None = None

    def __getitem__(self, name: str) -> Stream:
        return self._streams.get(name) or self._new_stream(name)

    def _new_stream(self, name: str) -> Stream:
        if not isinstance(name, str) or not name:
            raise CvregError(f"A stream's name must be text, as in rng['service']; got {name!r}.")
        if name in RESERVED:
            raise CvregError(f"{name!r} is a column of every table. Give the stream another name.")
        channel = self._recorder.channel(name) if self._recorder else None
        stream = Stream(
            self._fetch(name), self.shape, channel, self._blocks.plan, name, self._parts
        )
        self._streams[name] = stream
        return stream

    def _sums(self) -> Mapping[str, Sums]:
        return {**self._streams, **self._parts} if self._parts else self._streams

    def _fetch(self, name: str) -> Fetch:
        blocks = self._blocks
        if isinstance(self._run, range):
            fetch = partial(blocks.of_all_runs, name)
        elif blocks.size == 1:
            fetch = partial(blocks.of_lone_run, name)
        else:
            fetch = partial(blocks.of_run, self._run % blocks.size, name)
        if self._coordinates:
            fetch = partial(self._coordinates.fetch, fetch, name)
        if self._forced and name in self._forced:
            fetch = partial(with_forced, fetch, self._forced[name])
        return fetch

    @property
    def seed(self) -> Any:
        """This run's own integer, below 2**31, for a simulator that has its own generator.

        Systems with common numbers get the same one. A vectorized model gets an array.
        """
        run = self._run
        if isinstance(run, range):
            return self._blocks.seeds(np.arange(run.start, run.stop, dtype=np.int64))
        return self._blocks.seeds(run)

    def controls(self) -> dict[str, Control]:
        """Each stream's ``total`` of ``value - mean``, its ``count`` and one draw's ``mean``."""
        return {name: control_of(stream) for name, stream in self._sums().items()}

    def watch(self, /, clock: Any = None, **states: Any) -> None:
        """Record the system's state at every draw from now on, so that ``auto()`` can use it.

        Parameters
        ----------
        clock
            A SimPy environment, or a function that returns the time. By default it is the
            count of draws.
        **states
            SimPy resources, stores and containers, or functions that return a number. None
            may look at a draw that the model has not made yet.

        Examples
        --------
        >>> import simpy
        >>> env = simpy.Environment()
        >>> Streams().watch(env, desk=simpy.Resource(env, 2), stock=lambda: 10)
        """
        (self._recorder or Recorder(self.shape)).watch(clock, states)

    def restart_controls(self) -> None:
        """Zero every stream's total and count, as at the end of a warm-up.

        The draws that follow and the likelihood ratio are not affected.
        """
        for stream in self._sums().values():
            restart(stream)
        if self._recorder:
            self._recorder.restart()

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # Pickles of earlier releases lack some attributes.
        self._open(Blocks(0, 0, as_plan("independent"), None, False), state[1]["_run"])
        for name, value in state[1].items():
            setattr(self, name, value)

    def __deepcopy__(self, memo: object) -> Streams:
        return self  # As for a single stream.

    def __repr__(self) -> str:
        return f"<Streams of run {self._run}: {', '.join(self._streams) or 'none used yet'}>"


class Drawn(NamedTuple):
    """What the streams of a run, or of a vectorized range of runs, have recorded.

    Attributes
    ----------
    streams
        For each stream: the count of draws, their sum, the sum of ``value - mean``, and
        the mean of one draw.
    log_ratio, uncovered
        The logarithm of the likelihood ratio, None without importance draws; and whether a
        proposal left out values that its target can take.
    rare
        The outcomes that had a small probability, and whether they occurred.
    """

    run: Any
    streams: dict[str, tuple[int, Any, Any, float]]
    log_ratio: Any
    uncovered: bool
    trace: Trace | None
    inputs: tuple[Input, ...]
    rare: Record


# The rest of the package uses these functions, so that users see only the methods above.


def open_streams(blocks: Blocks, run: int | range, trace: bool = False) -> Streams:
    """The streams of a run whose block is already at hand."""
    rng = Streams.__new__(Streams)
    rng._open(blocks, run, trace)
    return rng


def traced_streams(seed: int) -> Streams:
    """``Streams(seed)``, recording a trace."""
    return open_streams(Streams(seed)._blocks, 0, trace=True)


def forced(rng: Streams, uniforms: Mapping[str, Mapping[int, float]]) -> Streams:
    """`rng`, not yet drawn from, with some uniforms replaced: by stream, then by position from 0.

    Such a run is a probe of the model, and no sample of it. Every other draw keeps its uniform.
    """
    rng._forced = uniforms
    return rng


def forced_names(rng: Streams) -> Iterable[str]:
    return rng._forced or ()


def fetch_of(rng: Streams, name: str) -> Fetch:
    """The uniforms of a stream, for those who make its values and enter them themselves."""
    return rng._fetch(name)


def blocks_of(rng: Streams) -> Blocks:
    return rng._blocks


def for_systems(plan: Plan, models: Sequence[Callable[[Streams], Any]]) -> Plan:
    """`plan`, with the order of a Sobol point's coordinates fixed if the systems need that.

    A run hands them out as it draws. Systems that draw in different orders would then give one
    input different coordinates, and no longer share their numbers. A few pilot runs tell.
    """
    sobol = plan.plan if isinstance(plan, OverPaths) else plan
    if not isinstance(sobol, Sobol) or sobol.order or len(models) < 2:
        return plan
    orders, most = set(), Counter[str]()
    for model, run in itertools.product(models, range(_PILOT_RUNS)):
        rng = Streams(run=run, sampling=plan, system="pilot")
        # A real run will fail too, and say how to replay it.
        with suppress(Exception):
            model(rng)
        taken = rng._coordinates.taken if rng._coordinates else []
        orders.add(tuple(taken))
        counts = Counter[str]()
        for name, count in taken:
            counts[name] += count
        most |= counts
    if len(orders) == 1:
        return plan
    fixed = replace(sobol, order=most)
    return replace(plan, plan=fixed) if isinstance(plan, OverPaths) else fixed


def over_paths(rng: Streams, paths: int) -> tuple[Streams, Streams | None]:
    """The streams that a call's paths share, and under a plan the vectorized ones of the paths."""
    plan, run = as_plan(rng._blocks.plan, paths=paths), rng._run
    if rng._recorder:
        rng._recorder.serial = False
    if not isinstance(plan, OverPaths):
        return rng, None
    if rng._recorder and isinstance(plan.plan, Sobol) and plan.plan.size >= _UNTRACED_SOBOL:
        rng._recorder.most_streams = 0
    own = rng._blocks.remade(range(paths // plan.plan.block_size), plan.plan, f"paths/{run}/")
    each = open_streams(own, range(paths))
    rng._coordinates = each._coordinates  # for `for_systems` to read
    return open_streams(rng._blocks.remade(run, plan), run), each


def run_of(rng: Streams) -> int | range:
    return rng._run


def drawn(rng: Streams) -> Drawn:
    """All that a finished run has recorded."""
    sums, log_ratio, uncovered, rare = sums_of(rng._sums(), rng._run)
    trace = rng._recorder.finish() if rng._recorder else None
    # tuple.__new__ takes half the time of a named tuple's own, and this is called for every run.
    return tuple.__new__(Drawn, (rng._run, sums, log_ratio, uncovered, trace, rng._inputs, rare))


def is_weighted(rng: Streams) -> bool:
    """Whether any stream has made an importance draw."""
    return sums_of(rng._streams, rng._run)[1] is not None


def distribution_names(rng: Streams) -> dict[str, str]:
    """For each stream, a distribution that it drew from; empty for draws made elsewhere."""
    return {name: distribution_of(stream) for name, stream in rng._sums().items()}


def recorder_of(rng: Streams) -> Recorder | None:
    """What records this run's trace, if anything does."""
    return rng._recorder


def describe_inputs(rng: Streams, inputs: Iterable[Input]) -> None:
    """Say what this run drew from generators of its own."""
    rng._inputs = tuple(inputs)


def sign(rng: Streams, signatures: tuple[tuple[str, str], ...]) -> None:
    """Say where this run seeded such generators, with a digest of each one's first state."""
    rng._signatures = signatures


def signatures_of(rng: Streams) -> tuple[tuple[str, str], ...]:
    return rng._signatures
