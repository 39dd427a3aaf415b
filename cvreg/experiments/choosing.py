"""`choose`: run several systems in stages, and spend the runs on those still in doubt.

All systems get common random numbers. After each stage those that ran are fitted, as `fit` would,
which gives one value a run whatever the estimand and the controls. The means and variances of the
differences go to `elimination.Contest`, which says who runs on.

Stages depend on the runs alone. So workers and checkpoints change nothing: a resumed call goes
through the same stages again, and finds their runs in the file.
"""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cvreg.arrays import Array, Indices
from cvreg.errors import CvregError, check_count, counted, listing, warn
from cvreg.experiments import hooks
from cvreg.experiments.elimination import Contest
from cvreg.experiments.hooks import Model
from cvreg.experiments.inputs import unseen_events
from cvreg.experiments.job import Progress, UnevenJob
from cvreg.experiments.outcomes import Outcome
from cvreg.experiments.record import Record
from cvreg.experiments.runs import Runs
from cvreg.experiments.systems import checked_settings

if TYPE_CHECKING:
    from cvreg.formula import Formula
    from cvreg.results import Best, Fit

_SIGNS = {"max": 1, "min": -1}
# No verdict rests on fewer runs than the first stage has. Stages that grow by 20% spend about 10%
# more runs than a look after every run would, and need only a few dozen fits.
_FIRST_RUNS, _GROWTH, _LEAST_STEP = 10, 1.2, 4
_FEWEST_RUNS = 3
# Systems that agree in this many runs are taken to be the same: by the rule of three, they differ
# in under 1% of all runs.
_SAME_AFTER = 300
_ROUNDING = 1e-14  # of a mean, over the largest value
_MOST_WARNINGS = 5  # The result's notes have them all.


def choose(
    formula: str,
    systems: Mapping[Any, Model],
    *,
    goal: str,
    subject_to: str | Iterable[str] = (),
    indifference: float | None = None,
    level: float = 0.95,
    max_runs: int = 10_000,
    seed: int = 0,
    n_jobs: int | None = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | str = "auto",
    missing: str | None = None,
) -> Best:
    """Find the best system that meets the constraints, in as few runs as will show it.

    The systems run in stages, on common random numbers, and those that are ruled out get no more
    runs. Adopted models are synchronized, unless they were adopted with ``synchronize=False``.

    Parameters
    ----------
    formula
        The objective and its controls, as for `fit`: ``"cost ~ auto()"``.
    systems
        A dict of models, such as `grid` makes.
    goal
        ``"min"`` if a low objective is best, or ``"max"``.
    subject_to
        Constraints such as ``"share(wait < 15) >= 0.9"``. They use the formula's controls.
    indifference
        The largest difference in the objective that does not matter to you. Without it the true
        best is sought, and two systems that tie are run until `max_runs`.
    level
        The probability that the winner meets the constraints, and is within `indifference` of the
        best system that does.
    max_runs
        Where to give up, with a warning. It counts the runs of all systems, but not their few
        probes (see `replicate`).
    seed, n_jobs, checkpoint, progress
        As for `replicate`.
    missing
        As for `fit`.

    Returns
    -------
    Best
        Its ``winner`` is None if no system was shown to be feasible. ``converged`` says whether
        the guarantee holds, and ``runs`` has the runs.

    Raises
    ------
    CvregError
        If a run fails. The error's ``runs`` attribute holds the finished `Runs`, as does that of
        a `KeyboardInterrupt`.

    Examples
    --------
    >>> import cvreg
    >>> def day(rng, staff):
    ...     work = rng["job"].exponential(0.5, size=50).sum()
    ...     return {"cost": 100 * staff, "hours": work / staff}
    >>> systems = cvreg.grid(day, staff=[2, 3, 4, 5])
    >>> choice = choose("cost ~ 1", systems, goal="min", subject_to="hours <= 7.5")
    >>> choice.winner, choice.converged, choice.infeasible
    ((4,), True, ((2,), (3,)))
    """
    if not isinstance(systems, Mapping):
        raise CvregError(
            "choose takes a formula and then a dict of models, such as grid(model, staff=[2, 3]); "
            f"got a {type(systems).__name__}. To judge runs that exist, use best."
        )
    settings, models = checked_settings(systems, 1, seed, "independent", True, (), False)
    choice = _Choice(formula, goal, subject_to, indifference, level, missing, len(models))
    budget = check_count("max_runs", max_runs, minimum=_FEWEST_RUNS * len(models))
    job = UnevenJob(settings, n_jobs=n_jobs, formulas=choice.formulas)
    bar = Progress(progress, min(_FIRST_RUNS * len(models), budget))
    trace = choice.formulas[0].auto is not None and "auto"  # Nothing else has a use for one.
    with job.started(list(map(hooks.synchronized, models)), bar, checkpoint, trace):
        counts, running = np.zeros(len(models), int), np.arange(len(models))
        while len(running) and (count := _next_count(counts, running, budget)):
            bar.report(f"{counted(int(choice.contest.alive.sum()), 'system')} left")
            counts[running] = count
            runs = job.probed(job.run_each(dict.fromkeys(running.tolist(), count)))
            running = choice.after(runs, running, budget // len(models))
        bar.report(f"{counted(int(choice.contest.alive.sum()), 'system')} left")
        bar.close()
        runs = job.run_each(dict(enumerate(counts.tolist())))
        job.conclude(runs, choice.contest.decided)
        return choice.result(runs, budget)


def _next_count(counts: Indices, running: Indices, budget: int) -> int:
    """How many runs the running systems are to have after the next stage; 0 if none are left."""
    have = int(counts[running].max())
    wanted = max(math.ceil(have * _GROWTH), have + _LEAST_STEP, _FIRST_RUNS)
    count = min(wanted, int(budget - counts.sum() + counts[running].sum()) // len(running))
    return count if count >= have and count > counts[running].min() else 0


class _Choice:
    """The question, checked before any run, and what the stages so far have made of it."""

    def __init__(
        self,
        formula: str,
        goal: str,
        subject_to: Any,
        indifference: float | None,
        level: float,
        missing: str | None,
        k: int,
    ) -> None:
        from cvreg.estimands import read_formula
        from cvreg.fitting.options import checked
        from cvreg.formula import parse_constraints

        if not isinstance(goal, str) or goal not in _SIGNS:
            raise CvregError(f'goal must be "min" (lower is better) or "max"; got {goal!r}.')
        number = isinstance(indifference, Real) and not isinstance(indifference, bool)
        if indifference is not None and not (number and 0 < indifference < math.inf):
            raise CvregError(
                "indifference must be a positive number, in the objective's units; got "
                f"{indifference!r}. Leave it out to seek the true best."
            )
        self._options = checked(level=level, missing=missing, interval="cautious")
        if level <= 0.5:
            raise CvregError(f"level must be above 0.5 to rule systems out; got {level}.")
        objective = read_formula(formula)
        self._constraints = parse_constraints(subject_to, objective)
        self.formulas = [
            objective,
            *(read_formula(own.formula, trusted=objective.trusted) for own in self._constraints),
        ]
        for own in self.formulas:
            if own.response_dot or len({term.part_of or term for term in own.responses}) > 1:
                raise CvregError(
                    f"choose needs one response before the ~, and {own.text!r} has more. Weigh "
                    "them into one, as in I(wait + 20 * staff), or bound the others in subject_to."
                )
        self._goal, self._indifference = goal, indifference
        self._response = objective.text.partition("~")[0].strip()
        self.contest = Contest(k, len(self._constraints), indifference, level)
        self._bounds = np.full((k, len(self._constraints), 2), np.nan)

    def after(self, runs: Runs, running: Indices, most: int) -> Indices:
        """The systems that run on after this stage. `most` is an even share of the budget."""
        record, objective = runs.__cvreg_record__(), self.formulas[0]
        groups = list(record.by_system().values())
        streams = max(len(_streams_for(objective, own)) for own in groups) if objective.dot else 0
        if record.count < max(_FIRST_RUNS, 2 * (len(objective.controls) + streams) + 2):
            return running
        # An outcome that no run has had may change everything, and is worth waiting for if it can
        # be expected to come. If it cannot, the fits' notes name it.
        ready = running[
            [all(event.rate * most < 1 for event in unseen_events(own)) for own in groups]
        ]
        for place in range(len(self._constraints)):
            self._judge(record, ready[self.contest.met[ready, place] == 0], place)
        ready = ready[(self.contest.met[ready] >= 0).all(axis=1)]
        if len(ready):
            self._weigh(record, ready)
        return self.contest.eliminate()

    def _fits(
        self, record: Record, formula: Formula, wanted: Iterable[int], cautions: Any = None
    ) -> list[Fit]:
        """Each wanted system's fit.

        Systems with the same streams share a table. One table for a thousand systems that each
        have their own would have thousands of columns, nearly all empty.
        """
        from cvreg.experiments.table import tabulate
        from cvreg.fitting.systems import Systems
        from cvreg.preparation.sources import Source

        by_system, names = record.by_system(), [record.settings.systems[at] for at in wanted]
        tables: dict[tuple[str, ...], list[Outcome]] = defaultdict(list)
        for name in names:
            kept = _streams_for(formula, by_system[name])
            tables[kept] += (
                own._replace(streams={key: own.streams[key] for key in kept if key in own.streams})
                for own in by_system[name]
            )
        fits: dict[Any, Fit] = {}
        for outcomes in tables.values():
            source = Source(*tabulate(record.holding(outcomes), cautions or {}))
            systems = Systems.of(formula, source, "system", None, self._options)
            fits |= {own.system: systems.fits(key)[0] for key, own in systems.samples.items()}
        return [fits[name] for name in names]

    def _judge(self, record: Record, systems: Indices, place: int) -> None:
        """Settle a constraint for each system whose interval lies on one side of its bound."""
        constraint, contest, probes = self._constraints[place], self.contest, record.probes()
        fits = self._fits(record, self.formulas[1 + place], systems)
        for system, fit in zip(systems, fits, strict=True):
            low, high = fit.conf_int(1 - 2 * contest.tail(record.count))
            # The rule of three, at our level: an event of chance p stays away with (1 - p)^n.
            unseen = (
                _unseen_step(fit, record.settings.factors) * -math.log(contest.chance) / fit.nobs
            )
            low, high = min(low, fit.estimate - unseen), max(high, fit.estimate + unseen)
            if self.formulas[0].auto is None:  # which allows for its probes itself
                low, high = [low, high] + _probed(record, probes, system, fit.response) * [-1, 1]
            self._bounds[system, place] = low, high
            sign = 1 if constraint.operator == ">=" else -1
            least, most = sorted(
                (sign * (low - constraint.bound), sign * (high - constraint.bound))
            )
            rounding = _ROUNDING * abs(constraint.bound)
            contest.met[system, place] = 1 if least >= -rounding else -1 if most < -rounding else 0

    def _weigh(self, record: Record, systems: Indices) -> None:
        """Each pair is compared with controls or without, whichever is the more precise.

        Slopes that are fitted to each system apart can add more noise to the difference of two
        similar systems than common numbers had left in it.
        """
        sign, n = _SIGNS[self._goal], record.count
        plain, controlled = self._objective(record, systems)
        estimates, unit = sign * controlled.estimates, float(np.abs(plain.values).max()) or 1.0
        has_controls, plain, controlled = (
            controlled is not plain,
            plain.over(unit),
            controlled.over(unit),
        )
        leads, variances = plain.differences()
        probes = record.probes()
        found = np.array(
            [_probed(record, probes, at, self._response).max() / 2 / unit for at in systems]
        )
        if has_controls:
            others, their_variances = controlled.differences()
            # auto() allows for outcomes not seen, as a share of what its controls took off. Of a
            # difference they take off less. What a probe has found counts in full, below.
            taken = np.atleast_2d(np.cov(plain.values - controlled.values))
            apart = np.add.outer(np.diag(taken), np.diag(taken))
            blind = np.maximum(controlled.unseen - found, 0.0) ** 2
            share = 1 - 2 * taken / np.where(apart, apart, 1)
            their_variances += share * np.add.outer(blind, blind)
            leads = np.where(their_variances < variances, others, leads)
            variances = np.fmin(their_variances, variances)
        leads[np.abs(leads) <= _ROUNDING] = 0.0
        same = (leads == 0) & (variances <= _ROUNDING**2) & (n >= _SAME_AFTER)
        # Systems on common numbers may differ in only a few runs, none of them seen yet. So the
        # variance is as if one more run had differed by a standard deviation.
        spreads = math.sqrt(n) * plain.errors + plain.steps
        with np.errstate(invalid="ignore"):
            variances += np.outer(spreads, spreads) / n**2 + np.add.outer(found**2, found**2)
        variances[same | (variances <= _ROUNDING**2)] = 0.0
        variances[np.isnan(variances)] = math.inf
        self.contest.weigh(systems, estimates, sign * leads, variances, n, controlled.df, unit)

    def _objective(self, record: Record, systems: Indices) -> tuple[_Estimates, _Estimates]:
        """The estimates without controls, and with them."""
        formula, by_system = self.formulas[0], record.by_system()
        name = self._response
        if not (formula.controls or formula.dot or formula.auto or name in record.settings.factors):
            # The plain mean of a response needs no fit, which costs as much as 50 cheap runs.
            groups = (by_system[record.settings.systems[at]] for at in systems)
            values = np.array([[run.responses.get(name, np.nan) for run in own] for own in groups])
            if np.isfinite(values).all():
                return (means := _Estimates.of_means(values)), means
        fits = self._fits(record, formula, systems)
        plain = _Estimates.of([fit.crude for fit in fits], record.settings.factors)
        return plain, _Estimates.of(fits, record.settings.factors)

    def result(self, runs: Runs, budget: int) -> Best:
        from cvreg.experiments.table import STOPPED, about, cautions_of
        from cvreg.results.best import Best, Check, Standing

        contest, record = self.contest, runs.__cvreg_record__()
        settings, noted = record.settings, cautions_of(record)
        names, factors = settings.systems, settings.factors
        fitted, remarks = [], []
        for formula in self.formulas:
            fits = self._fits(record, formula, range(len(names)), noted)
            if all(_is_constant(fit) and not _unseen_step(fit, factors) for fit in fits):
                remarks.append(
                    f"{fits[0].response!r} never varied, and was taken to have no noise."
                )
                fits = [
                    replace(fit, notes=noted[name]) for fit, name in zip(fits, names, strict=True)
                ]
            fitted.append(fits)
        objective, *checked = fitted
        cautions = [] if contest.decided else [self._shortfall(names, budget)]
        standings = []
        for at, name in enumerate(names):
            checks = tuple(
                Check(fits[at], float(bounds[0]), float(bounds[1]), bool(met > 0) if met else None)
                for fits, bounds, met in zip(
                    checked, self._bounds[at], contest.met[at], strict=True
                )
            )
            key, unknown = settings.levels[at] if factors else (name,), (math.nan,) * 3
            fit, contends = objective[at], bool(contest.alive[at])
            standings.append(
                Standing(key if factors else name, key, fit, *unknown, contends, checks)
            )
        standings.sort(key=lambda own: -_SIGNS[self._goal] * own.fit.estimate)
        # A system that was dropped early may have kept a better estimate than the winner's.
        if feasible := [at for at, own in enumerate(standings) if own.feasible]:
            winner = next(at for at in feasible if standings[at].contends)
            standings.insert(feasible[0], standings.pop(winner))
        result = Best(
            tuple(standings),
            "system" if factors else None,
            factors or ("system",),
            self._goal,
            True,
            (*cautions, *remarks),
            self._constraints,
            self._indifference,
            {"Formula": self.formulas[0].text, **about(record)},
            runs,
            contest.decided,
        )
        # The others are part of any such answer, and ask for no action.
        loud = [
            note for note in result.notes if not any(own in note for own in (STOPPED, *remarks))
        ]
        for note in loud[:_MOST_WARNINGS]:
            warn(note)
        return result

    def _shortfall(self, names: Sequence[Any], budget: int) -> str:
        contest, doubts = self.contest, []
        for constraint, met in zip(self._constraints, contest.met.T, strict=True):
            if open_ := [*compress(names, contest.alive & (met == 0))]:
                doubts.append(f"whether {constraint.text} holds for {listing(open_, most=4)}")
        remedy = "Raise max_runs"
        if doubts:
            remedy += ", or move the bound: a system that lies exactly on it is never decided"
        else:
            left = compress(names, contest.alive)
            doubts.append(f"which of {listing(left, most=4)} is best")
            remedy += f", or give {'a larger' if self._indifference else 'an'} indifference="
        return (
            f"No decision was reached in max_runs={budget:,} runs. It is still open "
            f"{', and '.join(doubts)}. {remedy}."
        )


def _probed(record: Record, probes: Any, system: int, response: str) -> Array:
    """What the outcomes that only probes have shown could take off a mean, and add to it."""
    from cvreg.auto.unseen import probed_allowance

    own: Any = probes.get(record.settings.systems[system])
    return probed_allowance([own], response, record.count)[0] if own else np.zeros(2)


def _streams_for(formula: Formula, outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    """Those of a system's streams that a formula may use."""
    drawn = sorted(set().union(*(outcome.streams for outcome in outcomes)))
    return tuple(name for name in drawn if formula.dot or formula.auto or name in formula.text)


class _Estimates(NamedTuple):
    """Several systems' estimates from the same n replications.

    Attributes
    ----------
    values : (systems, n)
        One value a run, whose mean is about the estimate.
    errors, unseen
        The estimates' standard errors, and the part that ``auto()`` allows for outcomes not seen.
    steps
        As `_unseen_step` gives them.
    """

    estimates: Array
    values: Array
    errors: Array
    unseen: Array
    steps: Array
    df: float

    @classmethod
    def of(cls, fits: Sequence[Fit], factors: Sequence[str]) -> _Estimates:
        return cls(
            np.array([fit.estimate for fit in fits]),
            np.array([fit.adjusted if fit._held_out is None else fit._held_out for fit in fits]),
            np.array([fit.std_error for fit in fits]),
            np.array([max(fit._allowance) / 2 for fit in fits]),  # from a 95% margin
            np.array([_unseen_step(fit, factors) for fit in fits]),
            min(fits[0].nobs - 1, *(fit.df for fit in fits)),
        )

    @classmethod
    def of_means(cls, values: Array) -> _Estimates:
        k, n = values.shape
        events = (values == 0).all(axis=1) | (values == 1).all(axis=1)
        # The values will give the errors.
        return cls(values.mean(axis=1), values, np.zeros(k), np.zeros(k), 1.0 * events, n - 1)

    def over(self, unit: float) -> _Estimates:
        """The same in multiples of `unit`, with errors no smaller than the values show."""
        estimates, values, errors, unseen, steps = (np.divide(own, unit) for own in self[:5])
        errors = np.maximum(errors, values.std(axis=1, ddof=1) / math.sqrt(values.shape[1]))
        return _Estimates(estimates, values, errors, unseen, steps, self.df)

    def differences(self) -> tuple[Array, Array]:
        """By how much each estimate j exceeds each estimate i, and the variance of that.

        The runs' own values give the variance, with what common numbers remove. Whatever else a
        fit counts in its error, such as that of its slopes, is taken to be the system's own.
        """
        covariances = np.atleast_2d(np.cov(self.values)) / self.values.shape[1]
        own = np.maximum(self.errors**2 - self.unseen**2, np.diag(covariances))
        leads = self.estimates - self.estimates[:, None]
        return leads, np.maximum(own + own[:, None] - 2 * covariances, 0.0)


def _is_constant(fit: Fit) -> bool:
    return fit.crude.std_error <= _ROUNDING * abs(fit.estimate)


def _unseen_step(fit: Fit, factors: Sequence[str]) -> float:
    """By how much a run might yet differ, if none has so far.

    A response that was always 0 or always 1 may be an event. Any other constant, such as a wage
    bill, is taken to have no noise.
    """
    from cvreg.results.planning import unseen_step

    if _is_constant(fit) and (fit.estimate not in (0, 1) or fit.response in factors):
        return 0.0
    return unseen_step(fit, absolute=True)
