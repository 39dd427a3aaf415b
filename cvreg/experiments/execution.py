"""Call the models: a block of runs at a time, or a range of them if vectorized."""

from __future__ import annotations

import pickle
import re
import time
import traceback
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from cvreg.errors import CvregError
from cvreg.experiments import hooks
from cvreg.experiments.dependence import GeneratorWatch
from cvreg.experiments.hooks import Model
from cvreg.experiments.outcomes import DESCRIBED_RUNS, Outcome, responses_of
from cvreg.experiments.systems import Settings
from cvreg.streams.named import distribution_names, drawn, open_streams, signatures_of
from cvreg.streams.uniforms import Blocks

# These fix which runs share a vectorized call, and so belong to the file format.
_FIRST_CALL, _WIDEST_CALL, _MOST_DRAWS = 128, 2**15, 2**22

# One block of every system, by its number; the range of blocks that one vectorized call makes;
# or one run of one system, as (run, system).
Step = int | range | tuple[int, int]


class RunFailure(Exception):
    """A run that went wrong, in a form that can come back from another process."""

    def __init__(self, run: int | range, system: int, reason: str, cause: BaseException | None):
        super().__init__(reason)
        self.run, self.system, self.reason, self.cause = run, system, reason, cause

    def __reduce__(self) -> tuple[Any, ...]:
        cause = self.cause
        if cause is None:
            return RunFailure, (self.run, self.system, self.reason, None)
        trace = "".join(traceback.format_exception(cause))
        try:
            pickled = pickle.dumps(cause)
        except Exception:
            pickled = b""
        return _unpickle_failure, (self.run, self.system, self.reason, pickled, trace)


class WorkerTraceback(Exception):
    """The text of a traceback from another process."""


def _unpickle_failure(
    run: int | range, system: int, reason: str, pickled: bytes, trace: str
) -> RunFailure:
    cause: BaseException = WorkerTraceback(f"\n{trace}")
    try:
        original = pickle.loads(pickled)
    except Exception:
        return RunFailure(run, system, reason, cause)
    original.__cause__ = cause
    return RunFailure(run, system, reason, original)


# A worker's answer: each step's outcomes up to any failure, that failure, and the seconds taken.
Batch = tuple[list[list[Outcome]], RunFailure | None, float]


@dataclass(frozen=True)
class Experiment:
    """Models with their settings: all that a worker needs."""

    settings: Settings
    models: tuple[Model, ...]
    trace: bool

    def perform(self, steps: Sequence[Step]) -> Generator[list[Outcome], None, None]:
        """Each step's outcomes, by run and then by system."""
        size, blocks = self.settings.sampling.block_size, self.settings.blocks
        usual = size == 1 == len(self.models) and not self.settings.vectorized
        with closing(GeneratorWatch([self.models[at] for at in self.systems_in(steps)])) as watch:
            for step in steps:
                if isinstance(step, tuple):
                    yield [self._run(blocks(*step), *step, watch)]
                    continue
                if usual:
                    yield [self._run(blocks(step, 0), step, 0, watch)]
                    continue
                runs: Sequence[int | range]
                if isinstance(step, range):
                    runs = [range(step.start * size, step.stop * size)]
                else:
                    runs = range(step * size, (step + 1) * size)
                sources = [blocks(step, system) for system in range(len(self.models))]
                yield [
                    self._run(source, run, system, watch)
                    for run in runs
                    for system, source in enumerate(sources)
                ]

    def systems_in(self, steps: Sequence[Any]) -> Sequence[int]:
        if steps and isinstance(steps[0], tuple):
            return sorted({system for _, system in steps})
        return range(len(self.models))

    def first_of(self, step: Step) -> Outcome:
        """The first of a step's outcomes, without the others."""
        size, system = self.settings.sampling.block_size, 0
        if isinstance(step, tuple):
            step, system = step
        run = range(step.start * size, step.stop * size) if isinstance(step, range) else step * size
        with closing(GeneratorWatch(())) as watch:
            return self._run(self.settings.blocks(step, system), run, system, watch)

    def perform_batch(self, steps: Sequence[Step]) -> Batch:
        """A worker's task."""
        done: list[list[Outcome]] = []
        start = time.perf_counter()
        try:
            for outcomes in self.perform(steps):
                done.append(outcomes)
        except RunFailure as failure:
            return done, failure, time.perf_counter() - start
        return done, None, time.perf_counter() - start

    def _run(self, blocks: Blocks, run: int | range, system: int, watch: GeneratorWatch) -> Outcome:
        rng = open_streams(blocks, run, self.trace)
        try:
            result = self.models[system](rng)
        except Exception as error:
            reason = hooks.explanation(self.models[system], error) or _reason(error, rng.shape)
            raise RunFailure(run, system, reason, error) from None
        try:
            responses, sequences = responses_of(result, rng.shape)
        except CvregError as error:
            raise RunFailure(run, system, str(error), None) from None
        signatures = watch.signatures() if watch.active else signatures_of(rng)
        _, streams, log_ratio, uncovered, trace, inputs, rare = drawn(rng)
        if rng.shape and (sequences or any(own[0] % rng.shape[0] == 0 for own in streams.values())):
            self._check_axis(run, system, sequences)
        first = run if isinstance(run, int) else run.start
        named = (distribution_names(rng) or None) if first < DESCRIBED_RUNS else None
        figures = responses, streams, log_ratio, uncovered, trace, inputs, rare or None
        return Outcome(run, system, *figures, (), named, signatures, sequences or None)

    def _check_axis(self, runs: Any, system: int, sequences: dict[str, Any]) -> None:
        """With as many draws as runs, a sum over the wrong axis has the right shape by luck.

        And runs that were broadcast against runs look like a sequence for each.
        """
        if runs.start:
            return
        narrow = range(3 * self.settings.sampling.block_size)
        try:
            result = self.models[system](self.settings.streams(narrow, system))
        except Exception:
            return  # The model was never promised a call of this width.
        try:
            _, again = responses_of(result, (len(narrow),))
        except CvregError as error:
            raise RunFailure(narrow, system, str(error), None) from None
        for name in sequences.keys() & again.keys():
            if (sequences[name][0].count, again[name][0].count) == (len(runs), len(narrow)):
                reason = (
                    f"Response {name!r} has a value for every pair of runs. An array of shape "
                    "(runs, 1) met one of shape (runs,): write x[..., 0] for the first."
                )
                raise RunFailure(narrow, system, reason, None)

    def first_step(self) -> Step:
        size = self.settings.sampling.block_size
        return range(max(_FIRST_CALL // size, 1)) if self.settings.vectorized else 0

    def steps(self, start: int, stop: int, first: Sequence[Outcome]) -> Sequence[Step]:
        """The steps that make runs `start` up to `stop`, given the outcomes of run 0."""
        size = self.settings.sampling.block_size
        blocks = range(start // size, stop // size)
        if not self.settings.vectorized:
            return blocks
        draws = max(sum(stream[0] for stream in outcome.streams.values()) for outcome in first)
        widest = max(min(_MOST_DRAWS // max(draws, 1), _WIDEST_CALL), _FIRST_CALL)
        return list(_calls(blocks, max(_FIRST_CALL // size, 1), max(widest // size, 1)))


def _reason(error: Exception, shape: tuple[int, ...]) -> str:
    reason = f"{type(error).__name__}: {error}"
    if shape and type(error) is ValueError and re.search("broadcast|truth value", reason):
        return (
            f"{reason.rstrip('. ')}. With vectorized=True, every draw has the {shape[0]} runs on "
            "its first axis: write x[..., None] to combine one value a run with several, and "
            "numpy.where in place of if."
        )
    return reason


def _calls(blocks: range, narrowest: int, widest: int) -> Iterator[range]:
    """The vectorized calls that touch `blocks`.

    Calls double in width, and are always made whole, whatever `n` is. A model that loops
    until its slowest run ends depends on which runs share a call, and so does the rounding
    of some array operations; either would keep a small experiment from being a prefix.
    """
    start = 0
    while start < blocks.stop:
        stop = start + min(max(start, narrowest), widest)
        if stop > blocks.start:
            yield range(start, stop)
        start = stop
