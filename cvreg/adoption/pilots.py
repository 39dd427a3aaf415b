"""Pilot runs, which find out how a model is seeded, what it draws, and that listening is harmless.

One run cannot tell whether a seed of 42 would be 42 in the next, and workers must all decide
alike. So a few runs with constant seeds come first, and their results are thrown away:

1. A recorded run shows the inputs and the seedings.
2. The same run without the listener must give the same results. If it does not, the part of the
   listener that is to blame is left out of the experiment.
3. One more recorded run repeats the first, to time it. If the model seeds a generator with anything
   but the run's seed, it has another seed instead, to see whether that generator's follows.

More are made only if these disagree, or the seeds must be changed. Each runs to its end, since a
model may tidy up there.
"""

from __future__ import annotations

import builtins
import math
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from cvreg.adoption.generators import GLOBALS, REPEATED, Seeding, set_state, state_of
from cvreg.adoption.listener import THREAD
from cvreg.adoption.paths import learned
from cvreg.adoption.plan import Options, Part, Plan, SeedSite, Variant, Verdict
from cvreg.adoption.references import MODULES
from cvreg.adoption.run import Run
from cvreg.adoption.targets import Target, is_refusal
from cvreg.adoption.wrappers import PROCESS
from cvreg.errors import CvregError, listing, suggest, warn
from cvreg.recording.sums import Input
from cvreg.streams.named import drawn, traced_streams

_PILOT_SEEDS = (1_414_213_562, 1_732_050_807, *range(1_259_921_049, 2**31, 111_111_111))
_MOST_VARIANTS = 8
_FEW_DRAWS = 20  # A run may end so soon that its clock has not moved.
# A model with noise of its own may agree with itself by chance, but hardly so many times.
_CONFIRMATIONS = 4
_EVERYTHING = frozenset[Part]({"events", "states", "numpy", "random"})
# What to leave out if listening changes the results, from the smallest loss to the largest.
_RETREATS: dict[frozenset[Part], str] = {
    frozenset({"events"}): "tests such as random() < p are recorded as plain uniforms",
    frozenset({"states"}): "its clock and queues are not watched",
    frozenset({"numpy"}): "its draws from numpy.random and SciPy give no controls",
    frozenset({"random"}): "its draws from the module random give no controls",
    _EVERYTHING: "none of its draws gives a control",
}

# Gives the named responses in what the model returned.
Measure = Callable[[Any], dict[str, Any]]


class Pilot:
    """One whole run. `older` gives generators from before the run the states that they start from.

    Attributes
    ----------
    failure
        The error that the model raised, which a real run will then report.
    responses
        As arrays; none if they cannot be had.
    imports
        The modules that it imported.
    disturbed
        Whether another thread drew from the global generators meanwhile.
    seconds
        The processor time of the run and of its arithmetic.
    """

    def __init__(
        self,
        trials: _Trials,
        plan: Plan,
        number: int = 0,
        older: Iterable[tuple[Any, str, Any]] = (),
    ) -> None:
        self.imports = dict.fromkeys(plan.imports)
        self.failure: BaseException | None = None
        self.responses: dict[str, np.ndarray] = {}
        self.rng = traced_streams(number)
        self.run = Run(trials.target, self.rng, _PILOT_SEEDS[number], plan)
        self.seeds = self.run.listener.seeds
        self._trials, self._older, self._plain = trials, older, plan.ignored == _EVERYTHING
        start = time.process_time()
        try:
            result = self.run.perform(self._begin)
        except (Exception, SystemExit) as error:
            if is_refusal(error):
                raise
            self.failure = error
        else:
            drawn(self.rng)
        self.seconds, self.disturbed = time.process_time() - start, PROCESS.was_shared()
        if self.failure is None:
            self._measure(result)

    def draws(self) -> dict[str, int]:
        return {source.name: source.draws for source in self.run.inputs}

    def differences(self, other: Pilot) -> list[str]:
        """The responses in which the two differ at all."""
        if self.failure or other.failure:
            return [] if type(self.failure) is type(other.failure) else ["whether it fails"]
        ours, theirs = self.responses, other.responses
        return [
            name
            for name in ours | theirs
            if name not in ours
            or name not in theirs
            or not np.array_equal(ours[name], theirs[name], equal_nan=True)
        ]

    def _measure(self, result: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                responses = self._trials.measure(result)
            except CvregError:
                raise
            except Exception:  # A real run will explain it.
                return
            for name, value in responses.items():
                with suppress(Exception):
                    self.responses[name] = np.array(value, dtype=float)

    def _begin(self) -> None:
        patches = self.run.patches
        for generator, _, state in self._older:
            patches.later(set_state, generator, state_of(generator))
            set_state(generator, state)
        if not self._plain:
            patches.set(builtins, "__import__", self._importer(builtins.__import__))
            patches.later(self.seeds.note_unrecorded_globals)

    def _importer(self, original: Callable[..., Any]) -> Callable[..., Any]:
        """Notes the model's imports. A new module must not find the wrappers, and keep them."""

        def importer(name: str, globals: Any = None, *rest: Any, **named: Any) -> Any:
            package, caller = name.partition(".")[0], str((globals or {}).get("__name__"))
            level = rest[2] if len(rest) > 2 else named.get("level", 0)
            outside = package not in sys.stdlib_module_names and not caller.startswith(package)
            new = outside and not level and name not in self.imports and THREAD.listener
            if new and not self._trials.target.imports_afresh(name):
                self.imports[name] = None
                if name not in sys.modules:
                    with self.run.importing():
                        return original(name, globals, *rest, **named)
            return original(name, globals, *rest, **named)

        return importer


class _Trials:
    """The pilots of one model, and the plan as far as they have settled it."""

    def __init__(self, target: Target, options: Options, measure: Measure) -> None:
        self.target, self.measure = target, measure
        self.plan = Plan(options, pilot=True)

    def recorded(self, number: int = 0, **changes: Any) -> Pilot:
        pilot = Pilot(self, replace(self.plan, **changes), number)
        self.decide(imports=tuple(pilot.imports))
        return pilot

    def plain(self, like: Pilot) -> Pilot:
        """The run without the listener. Generators that `like` reseeded get the same states."""
        return Pilot(self, replace(self.plan, ignored=_EVERYTHING), 0, like.seeds.older)

    def decide(self, **decisions: Any) -> None:
        self.plan = replace(self.plan, **decisions)


def make_plan(target: Target, options: Options, measure: Measure) -> Plan:
    """Raises an error if the options do not suit the model, or `measure` refuses its result."""
    MODULES.forget()
    trials = _Trials(target, options, measure)
    first = trials.recorded()
    _check_variables(first, options.clock)
    # Without the wrappers, a thread that draws at the same time would take the model's numbers.
    plain, repeat = first if first.disturbed else trials.plain(first), None
    if first.differences(plain) or not first.seeds.doubts:
        repeat = trials.recorded()
        if changed := _changed_by_listening(trials, first, plain, repeat):
            first = repeat = _retreat(trials, plain, changed)
    changes, timed = _changes(first, repeat or first), repeat or first
    if first.seeds.doubts:
        other = trials.recorded(1)
        first, timed = _settle_seeds(trials, first, other, repeat), repeat or other
    carried = "carried" in trials.plan.verdicts.values()
    trials.decide(carries_over=carried or bool(changes))
    if changes and not carried:
        warn(
            f"Two pilot runs with the same seed differed in {listing(changes[:4])}, so the runs "
            "may not be independent. Look for something that outlives a call, such as a global "
            "list, a cache or a buffer of draws, and make it afresh in each."
        )
    if options.reseed is None and first.seeds.older:
        warn(
            f"The generator used at {first.seeds.older[0][1]} was made before the runs, so each "
            "run reseeds it from its own seed. Pass reseed=True to say that this is intended."
        )
    if not first.failure:
        _check_warmup(first, options.warmup)
        _warn_if_nothing_is_recorded(first, trials.plan)
        _warn_if_globals_are_echoed(first)
    if not options.listen:
        return _without_recording(trials.plan, first)
    if short := _short_names(first):
        trials.decide(short=short)
        first = trials.recorded()
    plan = replace(_with_inputs(trials.plan, first), overhead=_overhead(first, timed, plain))
    if options.synchronize and plan.repeating:
        warn(
            f"{listing(sorted(plan.repeating), most=4)} repeat numbers from one seed, which new "
            "ones would not. So they are not synchronized. If that is not intended, give each "
            "generator a seed of its own."
        )
    if options.paths and not first.failure:
        plan = replace(plan, path_controls=learned(partial(_paths_of, trials, plan)) or None)
    return plan


def _paths_of(trials: _Trials, plan: Plan, number: int) -> tuple[Any, dict[str, np.ndarray]]:
    pilot = Pilot(trials, replace(plan, path_controls={}), number)
    return pilot.run.listener.path_draws, pilot.responses


def _without_recording(plan: Plan, pilot: Pilot) -> Plan:
    """The wrappers are needed only to reseed generators that do not follow the run's seed."""
    follow = set(plan.verdicts.values()) <= {"varied"} and not pilot.seeds.older
    return replace(
        plan, pilot=False, ignored=plan.ignored | {"numpy", "random"} if follow else plan.ignored
    )


def _overhead(first: Pilot, timed: Pilot, plain: Pilot) -> float | None:
    """The first pilot pays for reading the model's code, so a later one is timed if it can be."""
    if first.failure or timed.failure or plain is first or plain.run.seconds <= 0:
        return None
    draws, timed_draws = sum(first.draws().values()), sum(timed.draws().values())
    # With another seed, a run may be of another length.
    like = 0.8 * draws <= timed_draws <= 1.25 * draws
    seconds = timed.seconds * max(draws, 1) / max(timed_draws, 1) if like else first.seconds
    return min(seconds, first.seconds) / plain.run.seconds


# Whether listening changes the results


def _changed_by_listening(trials: _Trials, first: Pilot, plain: Pilot, repeat: Pilot) -> list[str]:
    """The responses that are always one thing with the listener, and always another without.

    One that differs from itself, as a timing does, says nothing of the listener.
    """
    suspects = [name for name in first.differences(plain) if name not in first.differences(repeat)]
    for _ in range(_CONFIRMATIONS):
        if not suspects:
            break
        unsteady = plain.differences(trials.plain(first))
        if set(suspects) - set(unsteady):
            unsteady += first.differences(trials.recorded())
        suspects = [name for name in suspects if name not in unsteady]
    return suspects


def _retreat(trials: _Trials, plain: Pilot, changed: list[str]) -> Pilot:
    """Leave out as little of the listener as makes the model behave as it does alone."""
    loss = ""
    for ignored in _RETREATS:
        pilot = trials.recorded(ignored=ignored)
        if set(changed).isdisjoint(pilot.differences(plain)):
            loss = _RETREATS[ignored]
            break
    fault = f"The model gave other results ({listing(changed[:4])}) while cvreg listened to it"
    if not loss or (trials.plan.options.synchronize and ignored & {"numpy", "random"}):
        raise CvregError(
            f"{fault}, and cannot be run {'synchronized' if loss else 'faithfully'}. It may test "
            "the exact type of a generator, or pickle one of its functions. Call it in a loop of "
            "your own, and pass a table of its results to cvreg.fit."
        )
    note = (
        f"{fault}, perhaps because it tests the exact type of a generator or of a draw. So "
        f"{loss}, and its results are its own."
    )
    warn(note)
    trials.decide(ignored=ignored, notes=(*trials.plan.notes, note))
    return pilot


def _changes(first: Pilot, repeat: Pilot) -> list[str]:
    """The responses, and the inputs' counts of draws, in which two runs with one seed differ."""
    if first.failure or repeat.failure:
        return []
    draws, redraws = (
        {source.name: source.draws for source in pilot.run.inputs if not source.reason}
        for pilot in (first, repeat)
    )
    return [
        *(
            name
            for name in first.differences(repeat)
            if not _is_round_off(first.responses.get(name), repeat.responses.get(name))
        ),
        *(name for name in draws | redraws if draws.get(name) != redraws.get(name)),
    ]


def _is_round_off(one: Any, other: Any) -> bool:
    """A set may be added up in another order, for one."""
    if one is None or other is None or one.shape != other.shape:
        return False
    return np.allclose(np.sort(one, axis=None), np.sort(other, axis=None), 1e-9, 0, equal_nan=True)


# How the model is seeded


def _settle_seeds(trials: _Trials, first: Pilot, other: Pilot, repeat: Pilot | None) -> Pilot:
    """Judge each doubtful seeding, and return a pilot that draws as real runs will.

    `other` had another seed than `first`, and `repeat` had the same.
    """
    starts, elsewhere = _starts(first), _starts(other)
    sites = starts.keys() & elsewhere.keys()
    if repeat is None and any(starts[site] != elsewhere[site] for site in sites):
        repeat = trials.recorded()
    again, verdicts = _starts(repeat or first), dict[SeedSite, Verdict]()
    for site in sites:
        if starts[site] != again.get(site):
            verdicts[site] = "carried"
        else:
            verdicts[site] = "fixed" if starts[site] & elsewhere[site] else "varied"
    if starts.keys() - sites and elsewhere.keys() - sites:
        # NetworkX, for one, takes another way through its code on a function's first call.
        warm, again = _starts(trials.recorded()), _starts(trials.recorded())
        for site in warm.keys() & elsewhere.keys() - sites:
            if warm[site] == again.get(site) and not warm[site] & elsewhere[site]:
                verdicts[site] = "varied"
    trials.decide(verdicts=verdicts)
    if trials.plan.options.reseed is None and not first.failure:
        _explain_seeds(verdicts, first, other)
    drawn_from = {doubt.site for doubt in first.seeds.doubts if doubt.sequence.users}
    if all(verdicts.get(site) == "varied" for site in drawn_from):
        return first
    return trials.recorded()


def _starts(pilot: Pilot) -> dict[SeedSite, set[Any]]:
    starts = defaultdict(set)
    for seeding in pilot.seeds.doubts:
        starts[seeding.site].add(seeding.start)
    return starts


def _explain_seeds(verdicts: dict[SeedSite, Verdict], pilot: Pilot, other: Pilot) -> None:
    """Say that seeds will be changed, or refuse where the user must choose."""

    def used(verdict: Verdict) -> list[Seeding]:
        doubts = [d for d in pilot.seeds.doubts if verdict != "fixed" or d.start not in varied]
        return [d for d in doubts if d.sequence.users and verdicts.get(d.site) == verdict]

    # One line may give a fixed seed to one generator, and a changing one to the next.
    varied = {d.start for d in pilot.seeds.doubts} - {d.start for d in other.seeds.doubts}
    if fixed := used("fixed"):
        place = fixed[0].place
        if pilot.seeds.has_fresh_draws({seeding.sequence for seeding in fixed}):
            raise CvregError(
                f"The generator seeded at {place} gets the same seed in every run, while others "
                "change. If its draws are part of the model's randomness, pass reseed=True to vary "
                "them. If they are fixed data, such as a map, pass reseed=False to keep them."
            )
        warn(
            f"The seed at {place} is the same in every run, so all runs would be identical. Each "
            "run's own seed is mixed in. Pass reseed=True to say that this is intended."
        )
    if carried := used("carried"):
        warn(
            f"The seed at {carried[0].place} depends on earlier runs or on the time, so runs could "
            "not be repeated, and workers could repeat each other. Each run's own seed replaces it."
        )


def _warn_if_globals_are_echoed(pilot: Pilot) -> None:
    """``Random(seed)`` gives the same numbers as ``random``, once we have seeded that."""
    for generator in GLOBALS:
        names = {
            name
            for name, sequence in pilot.run.listener.sequences
            if id(generator) in sequence.users and len(sequence.users) > 1
        }
        if names:
            warn(
                "The model draws from the global generator and from one of its own that has the "
                f"same seed, so {listing(sorted(names)[:4])} may share their numbers. That can "
                "distort its results. Give the model another seed, such as seed + 1."
            )


# Whether the options suit the model


def _check_variables(pilot: Pilot, clock: str | None) -> None:
    variables = pilot.run.watch.variables
    if variables is None or pilot.failure or not pilot.run.inputs:
        return
    for name in variables.names:
        if name not in variables.found:
            known = [each for each in variables.known if each[0] not in "_."]
            raise CvregError(
                f"The model has no number or collection {name!r} when it draws. clock= and watch= "
                "name variables of a function that draws or of its callers, or globals; write an "
                f'attribute as "self.stock". {suggest(name, known)}'
            )
    # A script's own replications set the clock back now and then.
    if (
        clock
        and variables.rises <= 2 * variables.falls
        and sum(pilot.draws().values()) > _FEW_DRAWS
    ):
        fault = "goes back about as often as it goes on" if variables.falls else "never moves"
        raise CvregError(
            f"The clock {clock!r} {fault} while the model draws. Name the variable that holds its "
            "present time, or leave clock out to go by the count of draws."
        )


def _check_warmup(pilot: Pilot, warmup: float) -> None:
    now = pilot.run.watch.now
    if warmup and now is None:
        raise CvregError(
            "warmup is a time on the model's clock, but the model made no SimPy, Ciw, salabim or "
            'Mesa simulation. Name the variable that holds its time, as in clock="now". Or leave '
            "warmup out: the controls are right without it."
        )
    if warmup and now is not None and now() <= warmup:
        warn(
            f"A pilot run ended at time {now():g}, within the warm-up of {warmup:g}. Such a run "
            "gives no controls. Give warmup in the model's own unit of time."
        )


def _warn_if_nothing_is_recorded(pilot: Pilot, plan: Plan) -> None:
    accounts = pilot.run.inputs
    if not plan.options.listen:
        return
    if not accounts and not plan.ignored:
        warn(
            "No draw was heard, so there are no controls and the estimates are plain means. cvreg "
            "hears random, numpy.random and scipy.stats, but not compiled code or other threads."
        )
    elif accounts and all(account.reason for account in accounts):
        warn("None of the model's draws gives a control. runs.inputs says why.")


# What the inputs are called, so that all runs name and treat them alike


def _short_names(pilot: Pilot) -> dict[str, str]:
    """Drop the callers from the name of an input that has only one chain of them."""
    own = pilot.run.listener.own_names
    chains = Counter(own.values())
    return {
        name: short for name, short in own.items() if short and short != name and chains[short] == 1
    }


def _with_inputs(plan: Plan, pilot: Pilot) -> Plan:
    listener = pilot.run.listener
    inputs, numbered = listener.log.inputs, bool(plan.options.synchronize)
    variants = {
        base: _split(base, sorted(kinds, key=kinds.__getitem__), numbered)
        for base, kinds in inputs.variants.items()
    }
    shared = {name for name, sequence in listener.sequences if sequence.reason == REPEATED}
    sources = pilot.run.inputs
    controlled = [source for source in sources if not source.reason]
    return replace(
        plan,
        pilot=False,
        supplied=bool(plan.options.synchronize),
        variants={base: names for base, names in variants.items() if names and base not in shared},
        shared=frozenset(shared),
        repeating=frozenset(name for name, sequence in listener.sequences if sequence.repeats),
        descriptions={
            source.name: (source.distribution, source.place) for source in sources + controlled
        },
        controlled=frozenset({source.name for source in controlled} - shared),
        counts={source.name: source.draws for source in controlled},
        thinned=_thinned(controlled, inputs.tests, pilot.rng.controls()),
        simulators=plan.simulators & pilot.run.watch.used if not pilot.failure else plan.simulators,
        resources=dict(pilot.run.watch.counts),
    )


def _thinned(sources: list[Input], tests: Counter[str], controls: dict[str, Any]) -> dict[str, str]:
    """Exponential gaps that are each followed by an event whose chance varies."""
    thinned: dict[str, str] = {}
    for gaps, event in combinations(sources, 2):
        kinds = gaps.distribution.startswith("expo") and event.distribution == "event"
        paired = event.draws > 4 and 0 <= gaps.draws - tests[event.name] <= 1
        if kinds and paired and math.isnan(controls[event.name].mean):
            thinned.setdefault(event.name, gaps.name)
    return {gaps: event for event, gaps in thinned.items()}


def _split(base: str, kinds: list[Variant], numbered: bool) -> dict[Variant, str]:
    """Names for the inputs that one line draws, if there are a few.

    Left together, an arrival's gap and a service time would cancel in their sum. Supplied inputs
    are `numbered`, since a scenario that changes a mean must not change the name.
    """
    if len(kinds) > _MOST_VARIANTS:
        kinds = list(dict.fromkeys((family, moments, None) for family, moments, _ in kinds))
    if not 1 < len(kinds) <= _MOST_VARIANTS:
        return {}
    families = Counter(family for family, _, _ in kinds)
    labels = [
        f"mean {moments.partition(' ')[0]}" if moments and families[family] > 1 else family
        for family, moments, _ in kinds
    ]
    if len(set(labels)) < len(kinds) or (numbered and max(families.values()) > 1):
        labels = [f"#{rank + 1}" for rank in range(len(kinds))]
    return {kind: f"{base}, {label}" for kind, label in zip(kinds, labels, strict=True)}
