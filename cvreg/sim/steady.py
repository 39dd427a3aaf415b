"""Steady-state means from one run, continued until its answer can be trusted.

The run is cut into short time intervals, the *cells*, of which only the totals are kept. `fit`
makes batches of those. When there are too many they merge in pairs, so memory stays constant
however long the run grows.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cvreg.arrays.digests import EMPTY, Digest
from cvreg.arrays.traces import Timeline, Trace
from cvreg.batching.procedure import IndependentBatches
from cvreg.design import Design, RecordedSeries, RecordedStream, Recording
from cvreg.errors import CvregError, CvregWarning, warn
from cvreg.estimands import read_formula
from cvreg.experiments import Precision
from cvreg.experiments.job import Progress
from cvreg.fitting import fit
from cvreg.fitting.options import checked
from cvreg.formula import Formula, FormulaError
from cvreg.formula.columns import match_name
from cvreg.results import Fit, FitSet
from cvreg.results.building import stretched, with_note
from cvreg.sim.simulation import Simulation, collectors_of, keepable_results, start_keeping
from cvreg.streams import Streams
from cvreg.streams.named import is_weighted, recorder_of, traced_streams

_FIRST_EVENTS = 20_000
_MOST_EVENTS = 10_000_000
# A queue that has been quiet looks both short and precise, so stopping at the first narrow
# interval covers too rarely. The target must still hold after the run has grown this much.
_LOOK_AHEAD = 1.25
# Even so, the cautious interval then covers about 92% at load 0.9. Widening it by a tenth
# gains more coverage than a longer look-ahead does, for fewer customers.
_ALLOWANCE = 1.1
_CLEARLY_MET = 0.5
_MOST_GROWTH = 2.0
_SPARE = 0.2  # of the run, which a pilot may be and still be deleted whole


def steady_state(
    formula: str,
    build: Any,
    *,
    length: float | None = None,
    until: Precision | None = None,
    max_length: float | None = None,
    warmup: float | str | None = "auto",
    select: Any = "stepwise",
    level: float = 0.95,
    seed: int = 0,
    interval: str = "auto",
    progress: str | bool = "auto",
) -> Fit | FitSet:
    """Estimate steady-state means, ratios or quantiles from one long run, by batch means.

    The run goes on until its batches pass as independent and `until` is met, or until the
    budget ends, which gives a warning.

    Parameters
    ----------
    formula
        Responses are the means in the simulation's ``results()``; controls are its streams.
        ``auto()`` also learns from its states, and usually needs a far shorter run.
        ``quantile()`` takes a tally, or a station's ``wait``, ``wait_if_queued`` or ``time``.
    build
        A function that sets the model up on a `cvreg.sim.Simulation`, or a model with such
        a ``build`` method. The model's own length and warm-up are not used.
    length
        The run's length in time units, warm-up included. With `until` or `max_length` it is
        only the first stage, which by default is about 20,000 events.
    until
        A `Precision`.
    max_length
        The budget in time units; by default, whatever ten million events come to.
    warmup
        Time to delete from the start, or ``"auto"``. That is MSER-5's choice, until the run is
        five times as long as when its batches first passed; then all up to that point goes.
    select, level
        As for `fit`.
    seed
        For the model's streams.
    interval
        As for `fit`, but with `until`, ``"auto"`` is the *sequential* interval: the cautious
        one, a tenth wider, since a run tends to stop while it is quiet.
    progress
        Whether to show a bar; by default, where a person is watching.

    Examples
    --------
    >>> import cvreg
    >>> model = cvreg.models.MachineRepair()
    >>> result = steady_state("operating ~ .", model, until=cvreg.Precision(half_width=0.03))
    >>> result.half_width() <= 0.03, round(result.estimate, 1)
    (True, 4.8)
    """
    formulas = _parsed(formula, until)
    warmup = checked(select=select, interval=interval, warmup=warmup, level=level, seed=seed).warmup
    start = 0.0 if warmup is None or isinstance(warmup, str) else warmup
    limit = _limit(length, until, max_length, start)
    judge = _Judge(formula, until, select, interval, level, automatic=warmup == "auto")
    sim = _built(build, seed, trace=any(parsed.auto for parsed in formulas))
    _keep_for_quantiles(sim, formulas)
    run = LongRun(sim, start)
    run.begin(length, limit)
    bar = Progress(progress, math.ceil(run.first_length), unit=" time units")
    try:
        shortcoming = _continue(run, judge, bar, limit, piloting=length is None)
    finally:
        bar.close()
    result = judge.fit(run, final=True)
    if shortcoming and (until or length is None or max_length is not None):
        budget = f"max_length={limit:g}" if limit < math.inf else f"{_MOST_EVENTS:,} events"
        note = f"The budget of {budget} ended at time {run.sim.now:g}, before {shortcoming}."
        result = with_note(result, f"{note} Raise max_length, and check that the system is stable.")
    for note in result.notes:
        warn(note)
    return result


@dataclass
class _Judge:
    """Fits the run at each stage, and remembers when its batches first passed.

    MSER deletes any early burst of congestion, however typical, and keeps an early lull. That
    lowers the estimate and narrows its interval. So once the run can spare it, the whole pilot
    that showed the transient to be over is deleted, and what is kept had no say in the cut.
    """

    formula: str
    until: Precision | None
    select: Any
    interval: str
    level: float
    automatic: bool
    pilot: float = math.inf

    def fit(self, run: LongRun, *, final: bool = False) -> Fit | FitSet:
        formula, select = self.formula, self.select
        if self.until is not None and not final:
            formula, select = self.until.formula or formula, self.until.select or select
        # The target's own formula may have other responses, whose warm-up says nothing of these.
        spared = self.pilot <= _SPARE * run.sim.now and (not final or self._watches_all())
        warmup = None if not self.automatic else self.pilot if spared else "auto"
        settings: dict[str, Any] = {"select": select, "level": self.level, "warmup": warmup}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CvregWarning)  # only the last fit's are raised
            if self.interval != "auto" or self.until is None:
                return fit(formula, run, interval=self.interval, **settings)
            result = fit(formula, run, interval="cautious", batch=IndependentBatches(), **settings)
        return stretched(result, _ALLOWANCE, "sequential")

    def _watches_all(self) -> bool:
        return self.until is None or self.until.formula in (None, self.formula)

    def verdict(self, run: LongRun, bar: Progress) -> tuple[bool, float]:
        """Whether the batches pass, and the precision over its target."""
        try:
            result = self.fit(run)
        except FormulaError:
            raise
        except CvregError:  # too few observations so far; the last fit says so if it lasts
            return False, math.inf
        fits = [result] if isinstance(result, Fit) else list(result.values())
        passed = all(each.batching is not None and each.batching.passed for each in fits)
        self.pilot = min(self.pilot, run.sim.now) if passed else math.inf
        if self.until is None:
            return passed, 0.0
        worst = max(fits, key=self.until.shortfall)
        bar.report(f"{worst.estimate:.4g}, half-width {worst.half_width(self.until.level):.3g}")
        return passed, self.until.shortfall(worst)


def _continue(run: LongRun, judge: _Judge, bar: Progress, limit: float, *, piloting: bool) -> str:
    """Grow the run stage by stage. Returns what the budget did not suffice for, if anything."""
    target, held, shortcoming = run.first_length, False, "the batches passed their tests"
    while True:
        bar.aim(math.ceil(min(target, limit)))
        if not run.advance(target, limit, lambda now: bar.reach(int(now))):
            return shortcoming
        target = _MOST_GROWTH * run.sim.now
        if piloting and run.events < _FIRST_EVENTS and target <= limit:
            continue
        passed, shortfall = judge.verdict(run, bar)
        met = passed and shortfall <= 1
        if met and (held or shortfall <= _CLEARLY_MET):
            return ""
        held = met
        shortcoming = "the precision was reached" if passed else "the batches passed their tests"
        shortcoming = "" if met else shortcoming
        if limit == math.inf and run.events >= _MOST_EVENTS:
            return shortcoming
        growth = max(min(shortfall**2, _MOST_GROWTH), _LOOK_AHEAD if passed else 1.5)
        if limit == math.inf:
            growth = min(growth, max(_MOST_EVENTS / run.events, 1.01))
        target = growth * run.sim.now


def _limit(length: Any, until: Any, max_length: Any, warmup: float) -> float:
    """The time that the run must not pass."""
    if until is not None and not isinstance(until, Precision):
        raise CvregError(
            f"until must be a target, such as Precision(relative=0.05); got {until!r}. For a fixed "
            "time, use length=."
        )
    if until is not None and until.max_runs != Precision.max_runs:
        raise CvregError("max_runs counts replications. For one long run, use max_length=.")
    for name, value in (("length", length), ("max_length", max_length)):
        if value is not None and not (isinstance(value, Real) and warmup < float(value) < math.inf):
            raise CvregError(
                f"{name} must be a finite time beyond the warm-up ({warmup:g}); got {value!r}."
            )
    if max_length is None:
        return float(length) if length is not None and until is None else math.inf
    if length is not None and length > max_length:
        raise CvregError(f"length={length:g} is over max_length={max_length:g}. Raise max_length.")
    return float(max_length)


def _parsed(formula: str, until: Any) -> list[Formula]:
    """The formula, and the target's own if it has one."""
    texts = [formula, *([until.formula] if isinstance(until, Precision) and until.formula else [])]
    return [read_formula(text) for text in texts]


def _keep_for_quantiles(sim: Simulation, formulas: list[Formula]) -> None:
    """A name that has no values to keep is left for the fit to explain."""
    responses = [parsed.responses[place] for parsed in formulas for place in parsed.pooled]
    names = {name.text for response in responses for name in response.expression.names}
    keepable = keepable_results(sim)
    start_keeping(sim, filter(None, (match_name(name, keepable) for name in names)))


def _built(build: Any, seed: int, *, trace: bool) -> Simulation:
    if isinstance(build, str | os.PathLike) or hasattr(build, "__cvreg_prepare__"):
        raise CvregError(
            "steady_state decides how long its run goes on, but an adopted model or a script ends "
            "its own. For its steady state, replicate long runs without their warm-up: "
            "cvreg.replicate(cvreg.adopt(model, warmup=..., statistics=True), n=20), and fit "
            "those. The model must leave the warm-up out of its own results. Or keep one long run "
            'as a table, a row a customer, and fit that with batch="auto" and warmup="auto".'
        )
    set_up = getattr(build, "build", build)
    if (
        isinstance(build, type)
        or not callable(set_up)
        or (set_up is build and hasattr(build, "exact"))
    ):
        raise CvregError(
            "build must be a function of a Simulation, or a model with a build method, such as "
            f"cvreg.models.MMC(); got {build!r}."
        )
    sim = Simulation(traced_streams(seed) if trace else Streams(seed))
    set_up(sim)
    return sim


# ---- The run, advanced in cells ----

CELLS = 480  # cells in the first stage; at twice as many, they merge in pairs
_STEP = 60  # cells added at a time, so that 60 batches stay equal
_EVENTS_A_CELL = 40


class LongRun:
    """Keeps the running totals of every mean and stream at the end of each cell."""

    def __init__(self, sim: Simulation, warmup: float) -> None:
        self.sim, self._start, self._width = sim, warmup, 0.0
        self._timed: dict[str, bool] = {}
        if warmup:
            self._run_to(warmup)
        self._recorder = recorder_of(sim.rng)
        self._marks = [self._snapshot()]
        self._lines: list[Timeline] = []  # of one cell each; the first is the warm-up's
        self._digests: list[dict[str, Digest]] = []  # likewise
        self._cut()

    @property
    def events(self) -> int:
        """About how many events have been scheduled."""
        return next(self.sim._eid)

    def begin(self, length: float | None, limit: float) -> None:
        """Set the cells' width from the first stage's length, or else from its events."""
        if length is not None:
            self._width = (length - self._start) / CELLS
            return
        self._width = (limit - self._start) / CELLS
        for _ in range(_EVENTS_A_CELL):
            if self._check_alive() >= self._start + self._width:
                return
            self.sim.step()
        while self.sim.now == self._start:
            if self._check_alive() >= self._start + self._width:
                return
            self.sim.step()
        self._width = self.sim.now - self._start

    @property
    def first_length(self) -> float:
        return self._start + CELLS * self._width

    def advance(self, target: float, limit: float, report: Callable[[float], None]) -> bool:
        """Run to `target` or just beyond, never past `limit`. False if there was no room."""
        before = self.sim.now
        slack = 1e-9 * self._width
        while (self.sim.now < target - slack or (len(self._marks) - 1) % _STEP) and (
            end := self._start + len(self._marks) * self._width
        ) <= limit + slack:
            self._run_to(min(end, limit))
            self._marks.append(self._snapshot())
            self._cut()
            if len(self._marks) > 2 * CELLS:
                self._lines[1:] = map(
                    _joined, zip(self._lines[1::2], self._lines[2::2], strict=True)
                )
                self._digests[1:] = map(_merged, self._digests[1::2], self._digests[2::2])
                self._marks, self._width = self._marks[::2], 2 * self._width
            report(self.sim.now)
        if is_weighted(self.sim.rng):
            raise CvregError(
                "importance() cannot be used in one long run, whose likelihood ratio degenerates. "
                "Draw from the target itself, or use replicate() with short runs."
            )
        return self.sim.now > before

    def _run_to(self, time: float) -> None:
        if time > self.sim.now:
            self.sim.run(until=time)
        self._check_alive()

    def _check_alive(self) -> float:
        upcoming = self.sim.peek()
        if upcoming == np.inf:
            raise CvregError(
                f"The model ended by time {self.sim.now:g}, so it has no steady state. build(sim) "
                "must set up events that go on for ever; for runs that end, use replicate()."
            )
        return upcoming

    def _cut(self) -> None:
        collectors = collectors_of(self.sim)
        digests = {values: values.digest() for values in set(collectors.values())}
        self._digests.append({name: digests[values] for name, values in collectors.items()})
        for values in digests:
            values.clear()
        if self._recorder and (line := self._recorder.cut()):
            self._lines.append(_joined([line]))

    def _trace(self) -> Trace | None:
        if not self._recorder:
            return None
        line = _in_a_row(self._lines)
        line = line._replace(sums=line.sums[1:], edges=line.edges[1:])
        return Trace(timeline=line, heavy=self._recorder.heavy())

    def _snapshot(self) -> dict[str, float]:
        mark = {}
        for name, (total, count, timed) in self.sim.totals().items():
            self._timed[name] = timed
            mark[f"sum {name}"], mark[f"n {name}"] = total, count
        for name, control in self.sim.rng.controls().items():
            mark[f"stream {name}"], mark[f"draws {name}"] = control.total, control.count
        return mark

    def __cvreg_table__(self) -> tuple[pd.DataFrame, Design]:
        # A statistic or stream that appears late had totals of zero until then.
        names = list(self._marks[-1])
        totals = np.array([[mark.get(name, 0.0) for name in names] for mark in self._marks])
        edges = self._start + self._width * np.arange(len(totals))
        table = pd.DataFrame(np.diff(totals, axis=0), columns=names)
        series = {
            name: RecordedSeries(f"sum {name}", f"n {name}", timed)
            for name, timed in self._timed.items()
        }
        streams = {
            name: RecordedStream(f"stream {name}", f"draws {name}", {None: control.mean})
            for name, control in self.sim.rng.controls().items()
            if np.isfinite(control.total)
        }
        recording = Recording("start", "end", series, deleted=self._start, trace=self._trace())
        table = table.assign(start=edges[:-1], end=edges[1:])
        sequences = {
            name: [cell.get(name, EMPTY) for cell in self._digests[1:]]
            for name in self._digests[-1]
        }
        return table, Design(streams=streams, recording=recording, sequences=sequences)


def _merged(first: dict[str, Digest], second: dict[str, Digest]) -> dict[str, Digest]:
    return {name: Digest.merged([first.get(name, EMPTY), own]) for name, own in second.items()}


def _in_a_row(lines: Sequence[Timeline]) -> Timeline:
    """Successive timelines of one cell as one. A later one may have more streams and states."""
    last = lines[-1]
    sums = np.zeros((len(lines), *last.sums.shape[1:]))
    edges = np.zeros((len(lines) + 1, last.edges.shape[1]))
    for at, line in enumerate(lines):
        sums[at, : line.sums.shape[1], : line.sums.shape[2]] = line.sums.sum(axis=0)
        edges[at + 1, : line.edges.shape[1]] = line.edges[-1]
    return last._replace(sums=sums, edges=edges)


def _joined(lines: Sequence[Timeline]) -> Timeline:
    """Successive timelines as one cell, with the sums and the last edge only."""
    line = _in_a_row(lines)
    return line._replace(sums=line.sums.sum(axis=0, keepdims=True), edges=line.edges[-1:])
