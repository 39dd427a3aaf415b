"""`adopt`, and the model that it returns.

An adopted model does nothing until an experiment prepares it. Then its text is read, its settings
are checked, and pilot runs decide how it is recorded (a `Plan`) and what it reports (`Measures`).
The prepared copy carries those decisions to every run and every worker.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from cvreg.adoption.files import File, split_path
from cvreg.adoption.pilots import make_plan
from cvreg.adoption.plan import Options, Plan
from cvreg.adoption.responses import Responses, checked_responses
from cvreg.adoption.run import Run
from cvreg.adoption.settings import checked_settings
from cvreg.adoption.statistics import Statistics
from cvreg.adoption.survey import Measures, Survey
from cvreg.adoption.targets import Target, check_seed_argument, explain, is_refusal
from cvreg.errors import CvregError, check_count
from cvreg.experiments.inspection import preserved
from cvreg.streams.named import Streams, blocks_of
from cvreg.streams.plans import is_planned

if TYPE_CHECKING:
    from cvreg.experiments.systems import Settings


def adopt(
    model: Callable[..., Any] | str | os.PathLike[str],
    *,
    responses: Callable[[Any], Any] | Iterable[str] | None = None,
    warmup: float = 0,
    reseed: bool | None = None,
    quiet: bool = True,
    statistics: bool | None = None,
    settings: Mapping[str, Any] | None = None,
    clock: str | None = None,
    watch: Sequence[str] = (),
    synchronize: bool | None = None,
    paths: int | None = None,
) -> AdoptedModel:
    """Make a model for `replicate` out of one that draws from generators of its own.

    Each run seeds the global ``random`` and ``numpy.random`` with the run's seed, and calls the
    model with it. cvreg listens to the draws and watches the queues; the model's results are
    those that it would give alone. A few pilot runs, whose results are not kept, come first.

    Parameters
    ----------
    model
        A function, the path of a script or a notebook, or ``"path.py:function"``. A function gets
        the seed as ``seed=`` if it has such an argument, and otherwise as its first required one.
    responses
        A list of names in what the model returns (a script's variables), or a function of that
        which gives named numbers. By default, all the numbers, lists and tables in it, but for a
        script's constants.
    warmup
        The time on the model's clock at which the controls and the statistics start. The model
        itself must leave the warm-up out of its own results.
    reseed
        What to do with a generator that gets the same seed in every run. True mixes in the run's
        seed. False keeps it as fixed data, which gives no control. None reseeds it, with a
        warning, if all runs would otherwise be identical, and else refuses to run.
    quiet
        Whether to hide what the model prints and plots.
    statistics
        Whether to add responses for each resource, such as ``tellers_wait``. None adds them if
        the model gives no response of its own.
    settings
        New values for the function's arguments, or for what the script or the function's module
        assigns, as in ``{"STAFF": 8, "g.nurses": 3}``. `grid` varies the same names.
    clock, watch
        For a hand-written event loop, the names of its time and of its states, as in
        ``clock="now", watch=["queue", "self.stock"]``. They are read at every draw, and a
        collection counts as its length.
    synchronize
        False only listens. True gives each input its own stream of numbers, which keeps scenarios
        in step: results then have the model's distribution, but not its digits. None listens,
        unless a sampling plan or `choose` needs to supply the numbers.
    paths
        How many paths one call simulates at once, in arrays with an axis of that length. A
        sampling plan then spreads over the paths of each call.

    Examples
    --------
    >>> import random
    >>> import cvreg
    >>> def project(tasks=2):
    ...     design = random.expovariate(1 / 3)
    ...     builds = [random.uniform(4, 8) for _ in range(tasks)]
    ...     return {"days": design + max(builds), "builds": builds}
    >>> runs = cvreg.replicate(adopt(project, settings={"tasks": 5}), n=20)
    >>> list(runs.data)[:4]
    ['run', 'unit', 'days', 'builds']
    >>> list(runs.inputs["distribution"])
    ['expovariate', 'uniform']
    """
    if isinstance(model, AdoptedModel):
        raise CvregError("This model is adopted already. Pass it to replicate.")
    options = Options(reseed, warmup, clock, watch, synchronize, paths)  # type: ignore[arg-type]
    if statistics is not None and not isinstance(statistics, bool):
        raise CvregError(f"statistics must be True, False or None; got {statistics!r}.")
    target = _target_of(model, quiet)
    target = target.bound({} if settings is None else checked_settings(settings)).refreshed()
    target.check_arguments()
    return AdoptedModel(target, checked_responses(responses), options, statistics)


def _target_of(model: object, quiet: bool) -> Target:
    if isinstance(model, str | os.PathLike):
        path, name = split_path(model)
        return File(None, quiet=quiet, path=path, name=name).refreshed().runnable()
    if not callable(model):
        raise CvregError(
            "adopt needs a function, or the path of a Python file. Pass the function itself, "
            f"without calling it; got {type(model).__name__}."
        )
    return Target(model, quiet=quiet)


@dataclass(frozen=True, eq=False, repr=False)
class AdoptedModel:
    """What `adopt` returns: a model for `replicate`."""

    _target: Target
    _responses: Responses
    _options: Options
    _statistics: bool | None = None
    _plan: Plan | None = None
    _measures: Measures | None = None
    # For the command line, what prepared copies have found: the resources that are left without
    # statistics, and the responses that are only a loop's temporaries.
    _unmeasured: set[str] = field(default_factory=set)
    _temporaries: set[str] = field(default_factory=set)

    __cvreg_seeds_globals__ = True
    __cvreg_formula__ = ". ~ auto()"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_quiet" in state:  # from 0.2.0
            state["_target"] = replace(state["_target"], quiet=state.pop("_quiet"))
            state["_options"] = Options(state.pop("_reseed"), state.pop("_warmup"))
        vars(self).update({"_unmeasured": set(), "_temporaries": set()}, **state)

    def __call__(self, rng: Streams) -> dict[str, Any]:
        if not isinstance(rng, Streams) or rng.shape:
            raise CvregError(
                "An adopted model takes the streams of one run, as in "
                f"model(cvreg.Streams(seed=0, run=3)); got {rng!r}."
            )
        if self._plan is None:
            blocks = blocks_of(rng)
            planned = is_planned(blocks.plan) or blocks.mirror
            return (self.__cvreg_synchronized__() if planned else self)._planned()(rng)
        run, measures = self._run(rng, int(rng.seed)), self._measures
        gauges = measures and measures.gauges
        statistics = Statistics(run.watch, self._options.warmup, gauges) if gauges else None
        try:
            result = run.perform(statistics.install if statistics else None)
        except SystemExit as stop:
            raise RuntimeError(f"the model called exit({stop.code!r})") from stop
        if measures is None:  # Every pilot failed, and yet this run did not.
            survey = self._survey()
            survey.measure(result)
            measures = survey.conclusion()
        return measures.read(result, statistics)

    def replay(self, seed: int) -> Any:
        """Repeat the run that had `seed`, with its printing shown, and return the model's result.

        An error reaches you as the model raised it, so that a debugger can stop at it.
        """
        seed = check_count("seed", seed, minimum=0)
        if self._options.synchronize:
            raise CvregError(
                "A synchronized run depends on its streams, and not only on its seed. Call the "
                "adopted model with them, as the error that ended the experiment shows."
            )
        return self._replay(Streams(), seed)

    def _replay(self, rng: Streams, seed: int) -> Any:
        model = self if self._plan else self._planned(measured=False)
        aloud = replace(model, _target=replace(model._target, quiet=False))
        return aloud._run(rng, seed).perform()

    def _unrecorded(self) -> AdoptedModel:
        """The model for plain runs, which are seeded alike but leave no controls."""
        return replace(self, _options=replace(self._options, listen=False), _plan=None)

    def _run(self, rng: Streams, seed: int) -> Run:
        assert self._plan is not None
        return Run(self._target, rng, seed, self._plan)

    def _survey(self) -> Survey:
        return Survey(self._target, self._responses, self._statistics, self._options.warmup)

    def _planned(self, measured: bool = True) -> AdoptedModel:
        target = self._target.refreshed()
        pilot = replace(self, _target=replace(target, quiet=True), _plan=Plan())
        if not target.is_script:
            check_seed_argument(pilot._seed_argument(), str(target))
        survey = pilot._survey()
        # What a model keeps between calls is put back only if the pilots show that it matters. A
        # cache that says a table is loaded must not outlive the table.
        with preserved(target.function, code=True) as marks:
            plan = make_plan(pilot._target, self._options, survey.measure)
            pilot = replace(pilot, _plan=replace(plan, supplied=False))
            measures = (
                survey.measures(lambda seed: pilot._run(Streams(), seed)) if measured else None
            )
            if not plan.carries_over:
                marks.cancel()
        if plan.carries_over and isinstance(target, File):
            target.unload()
        unmeasured = plan.resources and measures and not (measures.gauges or self._options.watch)
        self._unmeasured.update(plan.resources if unmeasured else ())
        self._temporaries.update(survey.temporaries)
        target = replace(survey.target, quiet=target.quiet)
        return replace(pilot, _target=target, _plan=plan, _measures=measures)

    def _seed_argument(self) -> str | None:
        try:
            return self._run(Streams(), 0).seed_argument()
        except (Exception, SystemExit) as error:
            if is_refusal(error):
                raise
            return None  # A run will report it.

    def __cvreg_prepare__(self, settings: Settings) -> AdoptedModel:
        if settings.vectorized:
            raise CvregError(
                "vectorized=True is for a model that draws from rng['name'], but an adopted "
                "model draws from its own generators. If it simulates many paths at once, adopt it "
                "with paths= instead."
            )
        if not (is_planned(settings.sampling) or settings.mirror):
            return self._planned()
        if self._options.synchronize is False:
            option = "mirror" if settings.mirror else f"sampling={settings.sampling!r}"
            raise CvregError(
                f"{option} needs cvreg to supply the numbers, but with synchronize=False the model "
                "draws from its own generators. Leave one of the two out."
            )
        return self.__cvreg_synchronized__()._planned()

    def __cvreg_synchronized__(self) -> AdoptedModel:
        if self._options.synchronize is not None:
            return self
        return replace(self, _options=replace(self._options, synchronize=True), _plan=None)

    @property
    def __cvreg_paths__(self) -> int | None:
        return self._options.paths

    @property
    def __cvreg_overhead__(self) -> float | None:
        return self._plan.overhead if self._plan else None

    @property
    def __cvreg_notes__(self) -> tuple[str, ...]:
        return self._plan.notes if self._plan else ()

    def __cvreg_resume__(self, names: Sequence[str]) -> AdoptedModel:
        """Go on with the responses of a file of runs, which an earlier release may have made."""
        measures = self._measures
        if measures is None or not measures.complete or set(names) == set(measures.names):
            return self
        return replace(self, _measures=measures.only(names))

    def __cvreg_fingerprint__(self) -> tuple[Any, ...]:
        target, options = self._target, self._options
        released = (
            *target.identity(),
            self._responses,
            options.warmup,
            options.reseed is not False,
        )
        # A file from before these options has no entry for them, and so is not held to them.
        changes = tuple(sorted(target.changes.items()))
        recording = (
            options.clock,
            options.watch,
            bool(options.synchronize),
            options.paths,
            options.listen,
        )
        return (*released, changes, tuple(target.answers.lines), self._statistics, *recording)

    def __cvreg_about__(self) -> dict[str, str]:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._target.factors.items())
        return {"Model": str(self._target)} | ({"Settings": settings} if settings else {})

    def __cvreg_bind__(self, **factors: Any) -> AdoptedModel:
        return replace(self, _target=self._target.bound(checked_settings(factors)), _plan=None)

    def __cvreg_explain__(self, error: BaseException) -> str:
        return explain(error)

    def __cvreg_replay__(self, rng: Streams) -> str | None:
        if self._options.synchronize:
            return None  # It is replayed from its streams, like any other model.
        return f"its seed was {rng.seed}. Call model.replay({rng.seed}) on the adopted model."

    def __repr__(self) -> str:
        return f"<Adopted model {self._target}>"
