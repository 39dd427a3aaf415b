"""An experiment under way: make the missing runs, check them, and keep them.

A `Job` stands between those who decide how many runs there should be (`replicate`, `Precision`,
`choose`) and those who make them. Each run is checked and written to the checkpoint as it arrives,
so whatever goes wrong later, the error carries the runs that were finished.
"""

from __future__ import annotations

import contextlib
import dataclasses
import statistics
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from cvreg.errors import CvregError, counted, warn
from cvreg.experiments import file_format, hooks
from cvreg.experiments.checkpoint import Checkpoint
from cvreg.experiments.dependence import is_place
from cvreg.experiments.execution import Experiment, RunFailure, Step
from cvreg.experiments.fingerprint import fingerprint
from cvreg.experiments.outcomes import Columns, Outcome
from cvreg.experiments.probes import make_probes
from cvreg.experiments.record import Probing, Record
from cvreg.experiments.runs import Runs, as_path
from cvreg.experiments.stopping import check_responses
from cvreg.experiments.systems import Settings
from cvreg.experiments.workers import Workers
from cvreg.streams.named import for_systems

# Repeats show within the first runs or hardly ever, and a long experiment must stay small.
_MOST_SIGNATURES = 100_000
_MOST_NAMED = 4

# Unasked, a bar appears only once there is something to wait for.
_DELAY = 0.5


class Job:
    """The runs of one call to `replicate`, which gives every system the same ones."""

    sequential = False

    def __init__(
        self, settings: Settings, *, n_jobs: int | None, formulas: Iterable[Any] = ()
    ) -> None:
        """The responses of the `formulas` are looked for in the first run."""
        self.settings, self.systems = settings, len(settings.systems)
        self.record = Record(settings, [{}] * self.systems, sequential=self.sequential)
        self.columns = Columns(settings)
        self.checkpoint: Checkpoint | None = None
        self._workers = Workers(n_jobs, self._watching)
        self._unchecked = list(formulas)
        self._signatures: set[tuple[int, str, str]] = set()
        self._probings: list[Probing] = []
        self._wants_trace = True

    @contextlib.contextmanager
    def started(
        self, models: Sequence[hooks.Model], bar: Progress, checkpoint: object, trace: bool | str
    ) -> Iterator[None]:
        """Prepare the models and resume. Any error within gets the finished runs as `runs`."""
        self.bar, self._wants_trace = bar, bool(trace)
        with contextlib.ExitStack() as stack:
            stack.enter_context(closing(bar))
            try:
                if checkpoint is not None:
                    self.checkpoint = Checkpoint(as_path("checkpoint", checkpoint))
                    stack.enter_context(closing(self.checkpoint))
                self._prepare(models)
                if self.checkpoint is not None:
                    self._resume(self.checkpoint, insist_on_trace=trace is True)
                yield
            except RunFailure as failure:
                raise self._error_for(failure) from failure.cause
            except BaseException as error:
                error.runs = self.finished_runs()  # type: ignore[attr-defined]
                raise

    def _watching(self) -> contextlib.AbstractContextManager[None]:
        return self.checkpoint.watching() if self.checkpoint else contextlib.nullcontext()

    def _prepare(self, models: Sequence[hooks.Model]) -> None:
        with self._watching():
            prepared = tuple(hooks.prepare(model, self.settings) for model in models)
        if self.settings.common:
            plan = for_systems(self.settings.sampling, prepared)
            self.record.settings = self.settings = dataclasses.replace(self.settings, sampling=plan)
        self.experiment = Experiment(self.settings, prepared, self._wants_trace)
        overheads = list(filter(None, map(hooks.overhead, prepared)))
        self.record.fingerprints = list(map(fingerprint, prepared))
        self.record.overhead = statistics.fmean(overheads) if overheads else None
        self.record.about = _about(prepared, self.settings)
        self.record.notes = tuple({note: None for own in prepared for note in hooks.notes(own)})

    def _resume(self, checkpoint: Checkpoint, insist_on_trace: bool) -> None:
        self.record = checkpoint.resume(self.record, self.experiment.models, self._replay)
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
        self._check_formulas(self.record.outcomes[: self.systems])
        self._fill_gaps(checkpoint)

    def _fill_gaps(self, checkpoint: Checkpoint) -> None:
        """Make the runs again that damage has cost, and add them at the end of the file."""
        record, made = self.record, []
        if not record.complete and not self.sequential:
            size, numbers = self.settings.sampling.block_size, record.numbers()
            lost = set(range(numbers[-1])).difference(numbers.tolist())
            first = record.outcomes[: self.systems]
            steps = (
                self.experiment.steps(run, run + size, first)[0] for run in sorted(lost)[::size]
            )
            for outcomes in self._workers.perform(self.experiment, list(dict.fromkeys(steps))):
                singles = (single for own in self._admit(outcomes) for single in own.singly())
                made += [single for single in singles if single.run in lost]
            self.record = record.holding(record.outcomes + made)
            checkpoint.append(file_format.run_lines(self.settings, made))
        if checkpoint.damaged:
            checkpoint.append([file_format.replaced_line(checkpoint.damaged)])

    def _replay(self, saved: Record) -> list[Outcome]:
        """Some of the saved runs, made again."""
        returned = {outcome.system: list(outcome.responses) for outcome in saved.outcomes}
        models = tuple(
            hooks.resume(model, returned[system]) if system in returned else model
            for system, model in enumerate(self.experiment.models)
        )
        self.experiment = dataclasses.replace(self.experiment, models=models)

        def step_of(outcome: Outcome) -> Step:
            if self.sequential:
                return outcome.run, outcome.system
            size = self.settings.sampling.block_size
            start = outcome.run - outcome.run % size
            return self.experiment.steps(start, start + size, saved.outcomes[: self.systems])[0]

        firsts = list(dict.fromkeys(step_of(own[0]) for own in saved.by_system().values()))
        outcomes = [outcome for own in self.experiment.perform(firsts) for outcome in own]
        # A generator that is seeded once, outside the model, gives the first run again, and
        # would then give the new runs the numbers of the old ones. The last run shows that.
        last_step = step_of(saved.outcomes[-1])
        outside = any(not is_place(name) for own in outcomes for name, _ in own.signatures)
        if outside and last_step not in firsts:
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
            self._perform([self.experiment.first_step()], count, here=True)
        if record.count < count:
            steps = self.experiment.steps(record.count, count, record.outcomes[: self.systems])
            self._perform(steps, count)
        return self._first(count)

    def probed(self, runs: Runs) -> Runs:
        """The same runs, with the probes that they call for. A checkpoint may have them already."""
        record = runs.__cvreg_record__()
        saved = {probing[:2]: probing for probing in self.record.probings}
        latest = {probing.system: probing for probing in self._probings}
        for outcomes in record.by_system().values():
            system, after = outcomes[0].system, len(outcomes)
            earlier = latest[system].probes if system in latest else ()
            if (probing := saved.get((after, system))) is None:
                probes = make_probes(
                    self.experiment.models[system], self.settings, system, outcomes, earlier
                )
                probing = Probing(after, system, tuple(probes))
            if len(probing.probes) > len(earlier):
                self._probings.append(probing)
                if self.checkpoint and (after, system) not in saved:
                    self.checkpoint.append([file_format.probes_line(self.settings, probing)])
        return Runs(dataclasses.replace(record, probings=tuple(self._probings)))

    def conclude(self, runs: Runs, converged: bool) -> None:
        """Note whether the target was reached."""
        record = runs.__cvreg_record__()
        record.converged = converged
        whole_file = len(self.finished_runs()) == len(record)
        if self.checkpoint and whole_file and self.record.converged != converged:
            self.checkpoint.append([file_format.verdict_line(converged)])

    def finished_runs(self) -> Runs:
        return self._first(self.record.count) if self.record.complete else Runs(self.record)

    def _error_for(self, failure: RunFailure) -> CvregError:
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
        record.probings = tuple(self._probings)
        if not self._wants_trace and record.outcomes and record.outcomes[0].trace is not None:
            record.outcomes = [outcome._replace(trace=None) for outcome in record.outcomes]
        return Runs(record)

    def _perform(self, steps: Sequence[Step], stop: int, *, here: bool = False) -> None:
        with closing(self._workers.perform(self.experiment, steps, here=here)) as results:
            for outcomes in results:
                self._keep(outcomes := self._admit(outcomes), stop)
                if self._unchecked:
                    self._check_formulas(outcomes)

    def _check_formulas(self, outcomes: list[Outcome]) -> None:
        formulas, self._unchecked = self._unchecked, []
        for formula in formulas:
            check_responses(formula, Runs(self.record.holding(outcomes)))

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


class UnevenJob(Job):
    """The runs of one call to `choose`. Each is made, and kept, on its own."""

    sequential = True

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._made: dict[tuple[int, int], Outcome] = {}

    def _resume(self, checkpoint: Checkpoint, insist_on_trace: bool) -> None:
        super()._resume(checkpoint, insist_on_trace)
        self._made = {(outcome.run, outcome.system): outcome for outcome in self.record.outcomes}

    def run_each(self, counts: dict[int, int]) -> Runs:
        """So many runs of each of these systems, making those that are not there yet."""
        keys = [(run, at) for at, count in counts.items() for run in range(count)]
        if steps := [key for key in keys if key not in self._made]:
            self.bar.aim(len(self._made) + len(steps))
            self.record.converged = None
            self._perform(steps, 0)
        return self._runs_of(map(self._made.__getitem__, keys))

    def finished_runs(self) -> Runs:
        return self._runs_of(self._made.values())

    def _runs_of(self, outcomes: Iterable[Outcome]) -> Runs:
        return Runs(self.record.holding(outcomes, probings=tuple(self._probings)))

    def _keep(self, outcomes: list[Outcome], stop: int) -> None:
        (outcome,) = outcomes
        self._made[outcome.run, outcome.system] = outcome
        if self.checkpoint is not None:
            self.checkpoint.append(file_format.run_lines(self.settings, outcomes))
        self.bar.reach(len(self._made))


def _about(models: Sequence[hooks.Model], settings: Settings) -> dict[str, str]:
    """What a report says of the models: their names, their common settings, and the factors."""
    described = list(map(hooks.about, models))
    names = dict.fromkeys(own["Model"] for own in described if "Model" in own)
    about = dict(
        item for item in described[0].items() if all(item in own.items() for own in described)
    )
    about["Model"] = ", ".join(list(names)[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
    if settings.factors:
        about["Factors"] = "; ".join(
            f"{factor} = {', '.join(map(str, dict.fromkeys(levels)))}"
            for factor, levels in zip(
                settings.factors, zip(*settings.levels, strict=True), strict=True
            )
        )
    return about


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
