"""An experiment under way: make the missing runs, check them, and keep them."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from cvreg.errors import CvregError, counted, warn
from cvreg.experiments import file_format, hooks, workers
from cvreg.experiments.checkpoint import Checkpoint
from cvreg.experiments.execution import Experiment, RunFailure, Step
from cvreg.experiments.fingerprint import fingerprint
from cvreg.experiments.outcomes import Columns, Outcome
from cvreg.experiments.record import Record
from cvreg.experiments.runs import Runs
from cvreg.experiments.stopping import Stages

# Repeats show within the first runs or hardly ever, and a long experiment must stay small.
_MOST_SIGNATURES = 100_000

# Unasked, a bar appears only once there is something to wait for.
_DELAY = 0.5


class Job:
    """The runs of one call to `replicate`."""

    def __init__(self, experiment: Experiment, n_jobs: int | None, bar: Progress) -> None:
        self.experiment, self.n_jobs, self.bar = experiment, n_jobs, bar
        self.settings, self.systems = experiment.settings, len(experiment.models)
        self.record = Record(self.settings, [fingerprint(model) for model in experiment.models])
        self.columns = Columns(self.settings)
        self.checkpoint: Checkpoint | None = None
        self._wants_trace = experiment.trace
        self._signatures: set[tuple[int, str, str]] = set()

    def resume(self, checkpoint: Checkpoint, insist_on_trace: bool) -> None:
        self.record = checkpoint.resume(self.record, self.experiment.models, self._replay)
        self.checkpoint = checkpoint
        for outcome in self.record.outcomes:
            self.columns.admit(outcome)
        if not self.record.count:
            return
        # Traces are of use only if every run has one, so the file goes on as it began.
        traced = self.record.outcomes[0].trace is not None
        self.experiment = dataclasses.replace(self.experiment, trace=traced)
        if insist_on_trace and not traced:
            warn(
                f"The runs in {checkpoint.path} have no trace, so auto() has only each stream's "
                "sum to use. For a trace, name another checkpoint."
            )

    def _replay(self, saved: Record) -> list[Outcome]:
        """Some of the saved runs, made again."""
        first_step = self.experiment.first_step()
        (outcomes,) = self.experiment.perform([first_step])
        # A generator that is seeded once, outside the model, gives the first run again, and
        # would then give the new runs the numbers of the old ones. The last run shows that.
        if any(outcome.signatures for outcome in outcomes):
            start = saved.count - self.settings.sampling.block_size
            (last_step,) = self.experiment.steps(start, saved.count, outcomes)
            if last_step != first_step:
                (last,) = self.experiment.perform([last_step])
                outcomes += last
        return self._with_repeats(outcomes)

    def run(self, count: int) -> Runs:
        """The first `count` runs, making those that are not there yet."""
        record = self.record
        self.bar.aim(count * self.systems)
        self.bar.reach(min(record.count, count) * self.systems)
        if self.settings.vectorized and not record.count:
            # The first call shows how much a run draws, and so how wide the others may be.
            self._perform([self.experiment.first_step()], count, n_jobs=1)
        if record.count < count:
            steps = self.experiment.steps(record.count, count, record.outcomes[: self.systems])
            self._perform(steps, count, self.n_jobs)
        return self._first(count)

    def run_until(self, stages: Stages) -> Runs:
        count: int | None = stages.first
        while count is not None:
            runs = self.run(count)
            count = stages.after(runs)
            self.bar.report(stages.status())
        record = runs.__cvreg_record__()
        record.converged = stages.converged
        whole_file = self.record.count == record.count
        if self.checkpoint and whole_file and self.record.converged != stages.converged:
            self.checkpoint.append([file_format.verdict_line(stages.converged)])
        return runs

    def finished_runs(self) -> Runs:
        return self._first(self.record.count)

    def error_for(self, failure: RunFailure) -> CvregError:
        runs, where = self.finished_runs(), (failure.run, failure.system)
        replay = hooks.replay(self.experiment.models[failure.system], self.settings.streams(*where))
        message = (
            f"{self.settings.describe(*where)} failed. {failure.reason}\n"
            f"To replay it: {replay or self.settings.replay(*where)}"
        )
        if len(runs):
            message += f"\nThis error's `runs` attribute has {counted(len(runs), 'finished run')}."
        error = CvregError(message)
        error.runs = runs  # type: ignore[attr-defined]
        return error

    def _first(self, count: int) -> Runs:
        record = self.record.first(count)
        if self.experiment.trace and not self._wants_trace:
            record.outcomes = [outcome._replace(trace=None) for outcome in record.outcomes]
        return Runs(record)

    def _perform(self, steps: Sequence[Step], stop: int, n_jobs: int | None) -> None:
        with closing(workers.perform(self.experiment, steps, n_jobs)) as results:
            for outcomes in results:
                self._keep(self._admit(outcomes), stop)

    def _admit(self, outcomes: list[Outcome]) -> list[Outcome]:
        signed = False
        for outcome in outcomes:
            try:
                self.columns.admit(outcome)
            except CvregError as error:
                raise RunFailure(outcome.run, outcome.system, str(error), None) from None
            if outcome.signatures:
                signed = True
        return self._with_repeats(outcomes) if signed else outcomes

    def _with_repeats(self, outcomes: list[Outcome]) -> list[Outcome]:
        """The outcomes, each with the generators whose numbers an earlier run has had."""
        checked = []
        for outcome in outcomes:
            # A vectorized call that a smaller n cut short is made a second time.
            again = isinstance(outcome.run, range) and outcome.run.start < self.record.count
            keys = [] if again else [(outcome.system, *signed) for signed in outcome.signatures]
            repeated = tuple(key[1] for key in keys if key in self._signatures)
            if len(self._signatures) < _MOST_SIGNATURES:
                self._signatures.update(keys)
            checked.append(outcome._replace(signatures=(), repeated=repeated))
        return checked

    def _keep(self, outcomes: list[Outcome], stop: int) -> None:
        if self.settings.vectorized:
            outcomes = [outcome.part(self.record.count, stop) for outcome in outcomes]
            self.record.add_range(outcomes, stop)
        else:
            self.record.add(outcomes)
        if self.checkpoint is not None:
            self.checkpoint.append(file_format.run_lines(self.settings, outcomes))
        self.bar.reach(self.record.count * self.systems)


class Progress:
    """A bar on standard error or in a notebook; does nothing when it is not wanted."""

    def __init__(self, progress: object, total: int, unit: str = "run") -> None:
        if progress != "auto" and not isinstance(progress, bool):
            raise CvregError(f"progress must be 'auto', True or False; got {progress!r}.")
        self._bar: Any = None
        self._delay = 0 if progress is True else _DELAY
        if progress is True or (progress == "auto" and _is_watched()):
            with warnings.catch_warnings():
                # Without ipywidgets, tqdm complains and then draws a good text bar.
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm
            self._bar = tqdm(total=total, unit=unit, delay=self._delay)

    def aim(self, total: int) -> None:
        if self._bar is not None:
            self._bar.total = total
            if hasattr(self._bar, "container"):  # A notebook's widget keeps its own maximum.
                self._bar.container.children[1].max = total

    def reach(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def report(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=not self._delay)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    """Whether a person sees standard error: at a terminal, or in a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())
