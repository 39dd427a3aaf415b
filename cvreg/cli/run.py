"""``cvreg run``: from a model's file to an answer.

The command is `adopt`, `replicate` and `fit`. Lists of settings make a grid and compare it, and a
goal chooses among its scenarios. Runs are the expensive part. So whatever can be checked is checked
before the first of them, and those that were finished are saved if anything goes wrong later.
"""

import argparse
import ctypes
import math
import os
import statistics
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cvreg.adoption import AdoptedModel
from cvreg.adoption.targets import explain, is_refusal
from cvreg.cli.options import (
    given,
    present,
    text_of,
)
from cvreg.cli.run_flags import RUNS, adopted, check_flags, estimate_options, run_arguments
from cvreg.errors import CvregError, CvregWarning, counted, listing, warn
from cvreg.estimands import read_formula
from cvreg.experiments import Precision, Runs, Streams, choose, grid, replicate
from cvreg.experiments.stopping import Expecting
from cvreg.fitting import best, compare, fit
from cvreg.formula import FormulaError, controls_text, quote
from cvreg.results import Best, Fit, FitSet
from cvreg.results.fitset import Entry
from cvreg.streams.plans import as_plan, is_planned

__all__ = ["run_arguments", "run_command"]


def run_command(arguments: argparse.Namespace) -> str:
    arguments.formula = ". ~ auto()" if arguments.formula is None else arguments.formula
    if arguments.listen is False and read_formula(arguments.formula).auto:
        arguments.formula = f"{arguments.formula.rpartition('~')[0]}~ 1"
    factors = check_flags(arguments)
    # The library only warns of this, but here nobody can have meant it, and the run may never end.
    warnings.filterwarnings("error", ".* seems to be a count", CvregWarning)
    model = adopted(arguments, factors)
    systems = grid(model, **factors) if factors else model
    if arguments.replay is not None:
        return _replayed(systems, arguments)
    finished: list[Runs] = []
    arguments.temporaries = model._temporaries  # The pilots will fill it.
    try:
        with _own_output():
            result, runs = _answer(arguments, systems, finished)
        text = present(result, arguments, arguments.model)
    except (CvregError, KeyboardInterrupt) as error:
        _rescue(getattr(error, "runs", None), finished, arguments)
        cause = error.__cause__
        if cause and is_refusal(cause) and hasattr(error, "runs"):  # A replay would not help.
            raise CvregError(str(cause)) from error
        if isinstance(error, FormulaError) and model._unmeasured:
            raise CvregError(f"{error}\nThe resources' responses need --statistics.") from error
        raise
    for note in result.notes if isinstance(result, Best) else ():  # choose warns of only some.
        warn(note)
    arguments.remarks = list(_remarks(result, runs, model, arguments))
    if arguments.json:
        return text
    if isinstance(result, FitSet) and factors:
        with warnings.catch_warnings():  # The comparison has given the same notes.
            warnings.simplefilter("ignore", CvregWarning)
            text = f"{text_of(_estimates(fit, arguments, runs), arguments)}\n\n{text}"
    return text + _heard(runs)


def _replayed(systems: Any, arguments: argparse.Namespace) -> str:
    """Repeat one run, of each scenario in turn."""
    numbered, number = arguments.replay
    plan = as_plan(
        arguments.sampling or "independent", n=arguments.runs or RUNS, paths=arguments.paths
    )
    for model in systems.values() if isinstance(systems, Mapping) else [systems]:
        try:
            if numbered:
                rng = Streams(arguments.seed, run=number, sampling=plan)
                (model.__cvreg_synchronized__() if is_planned(plan) else model)._replay(
                    rng, int(rng.seed)
                )
            else:
                model.replay(number)
        except (Exception, SystemExit) as error:
            raise CvregError(explain(error)) from error
    return f"{'Run' if numbered else 'The run with seed'} {number} ended without an error."


def _answer(
    arguments: argparse.Namespace, systems: Any, finished: list[Runs]
) -> tuple[Fit | FitSet | Best, Runs]:
    """Make the runs, add them to `finished`, and analyse them."""
    formula, options = arguments.formula, estimate_options(arguments)
    shared = given(arguments, ("seed", "checkpoint", "progress")) | {"n_jobs": arguments.jobs}
    goal = given(arguments, ("goal", "subject_to"))
    if goal and not arguments.runs:
        limits = given(arguments, ("indifference", "max_runs", "level", "missing"))
        choice = choose(formula, systems, **goal, **limits, **shared)
        _keep(choice.runs, finished, arguments)
        return choice, choice.runs
    count, shared = arguments.runs or RUNS, shared | given(arguments, ["sampling"])
    until: Any = Expecting(formula)
    if arguments.precision or arguments.half_width is not None:
        until = _precision(arguments, formula)
        count = arguments.runs or min(count, until.max_runs)
        if read_formula(formula).response_dot:
            first = replicate(systems, count, until=Expecting(formula), **shared)  # type: ignore[arg-type]
            until = _precision(arguments, _reachable(arguments, first))
    runs = replicate(systems, count, until=until, **shared)
    _keep(runs, finished, arguments)
    if goal:
        return best(formula, runs, **goal, **options), runs
    if not isinstance(systems, Mapping):
        return _estimates(fit, arguments, runs), runs
    _warn_if_alike(runs)
    return _estimates(compare, arguments, runs, **given(arguments, ["baseline"])), runs


def _precision(arguments: argparse.Namespace, formula: str) -> Precision:
    options = estimate_options(arguments)
    fitting = {
        name: options[name]
        for name in ("level", "select", "missing", "interval")
        if name in options
    }
    limits = given(arguments, ("half_width", "max_runs"))
    return Precision(formula, relative=arguments.precision, **fitting, **limits)


def _reachable(arguments: argparse.Namespace, first: Runs) -> str:
    """The formula, for those of all the responses that could ever meet the target.

    Among a script's variables are some that never vary, are often missing or average zero. To wait
    for them would take all of ``max_runs``.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CvregWarning)
        fits = _fits(_estimates(compare if "system" in first.data else fit, arguments, first))
    shown = _shown(arguments, first)
    varying = [name for name in _whole(first) if name in shown and first.data[name].nunique() > 1]
    near_zero = {own.response for own in fits if abs(own.estimate) <= own.half_width()}
    names = [name for name in varying if not (arguments.precision and name in near_zero)] or varying
    if names and (others := [name for name in shown if name not in names]):
        warn(
            f"The target does not apply to {listing(others)}: in the first runs each was constant, "
            "sometimes missing, or could not be told from zero. To insist, name it in the formula."
        )
    return _spelled_out(arguments.formula, names) if names else str(arguments.formula)


def _fits(result: Fit | FitSet) -> list[Fit]:
    return [result] if isinstance(result, Fit) else list(result.values())


def _responses(runs: Runs) -> list[str]:
    return list(runs.__cvreg_table__()[1].responses)


def _shown(arguments: argparse.Namespace, runs: Runs) -> list[str]:
    """The responses worth a reader's time. JSON has them all."""
    lasting = [name for name in _responses(runs) if name not in arguments.temporaries]
    return lasting if lasting and not arguments.json else _responses(runs)


def _whole(runs: Runs) -> list[str]:
    """The responses that have a value in every run."""
    return [name for name in _responses(runs) if np.isfinite(runs.data[name]).all()]


def _spelled_out(formula: str, names: list[str]) -> str:
    return f"{' + '.join(map(quote, names))} ~ {controls_text(formula)}"


def _estimates(verb: Any, arguments: argparse.Namespace, runs: Runs, **more: Any) -> Fit | FitSet:
    """Fit the formula. Among all of a model's responses, one with gaps must not stop the rest."""
    formula, options = arguments.formula, estimate_options(arguments) | more
    names = _shown(arguments, runs)
    whole = [name for name in _whole(runs) if name in names]
    if (
        formula.partition("~")[0].strip() != "."
        or whole == _responses(runs)
        or arguments.missing == "raise"
    ):
        return verb(formula, runs, **options)  # type: ignore[no-any-return]
    results = [verb(_spelled_out(formula, whole), runs, **options)] if whole else []
    failed = []
    for name in (name for name in names if name not in whole):
        try:
            results.append(
                verb(_spelled_out(formula, [name]), runs, **options | {"missing": "drop"})
            )
        except CvregError:
            failed.append(name)
    if not results:
        return verb(formula, runs, **options)  # type: ignore[no-any-return]
    if failed:
        warn(f"There is no estimate of {listing(failed)}: too few runs have a finite value.")
    sets = [own if isinstance(own, FitSet) else FitSet((Entry((), own),), ()) for own in results]
    entries = [entry for own in sets for entry in own._entries]
    groups = list(dict.fromkeys(entry.group for entry in entries))
    entries.sort(key=lambda entry: (groups.index(entry.group), names.index(entry.fit.response)))
    return replace(sets[0], _entries=tuple(entries))


def _warn_if_alike(runs: Runs) -> None:
    """A setting that the code reads may still come to nothing."""
    table, factors = runs.data, runs.__cvreg_table__()[1].factors
    for factor in factors:
        rest = ["run", *(other for other in factors if other != factor)]
        if table.groupby(rest)[_responses(runs)].nunique(dropna=False).to_numpy().max() == 1:
            warn(
                f"Every run gave the same results for all the values of {factor!r}. Check that the "
                "model uses it, and that no other line overrules it."
            )


def _keep(runs: Runs, finished: list[Runs], arguments: argparse.Namespace) -> None:
    if arguments.save:
        runs.save(arguments.save)
    else:
        finished.append(runs)


def _rescue(partial: Runs | None, finished: list[Runs], arguments: argparse.Namespace) -> None:
    """Save the runs that an error would otherwise lose, and say where."""
    runs = finished[0] if finished else partial
    if runs is None or arguments.checkpoint or runs.__cvreg_record__().count < 2:
        return
    path = arguments.save
    with suppress(CvregError, OSError):
        if not path or os.path.exists(path):  # Some of the runs are no reason to replace a file.
            handle, path = tempfile.mkstemp(".jsonl", "cvreg-runs-")
            os.close(handle)
        runs.save(path)
        warn(f"The {counted(len(runs), 'finished run')} are saved in {path}, for cvreg fit.")


@contextmanager
def _own_output() -> Iterator[None]:
    """Keep standard output for the answer. Compiled code and other programs write past Python."""
    sys.stdout.flush()
    real, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 1)
        yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(real, 1)
        os.close(real)
        os.close(nowhere)


def _remarks(
    result: Fit | FitSet | Best, runs: Runs, model: AdoptedModel, arguments: argparse.Namespace
) -> Iterator[str]:
    """What is worth knowing about this experiment, but is no part of its answer."""
    if arguments.inputs:
        yield runs.inputs.to_string(index=False)
    hidden = [name for name in _responses(runs) if name not in _shown(arguments, runs)]
    if hidden and arguments.formula.partition("~")[0].strip() == ".":
        yield f"Not shown, as they hold only a loop's last values: {listing(hidden)}."
    if arguments.statistics is None and model._unmeasured:
        yield "Add --statistics for each resource's utilization, queue and waits."
    if runs.overhead and not isinstance(result, Best) and arguments.listen is not False:
        # Plain runs would lose what supplying the numbers has gained, which no fit can see.
        supplied = arguments.synchronize or arguments.sampling or "system" in runs.data
        if verdict := _verdict(_fits(result), runs.overhead, bool(supplied)):
            yield textwrap.fill(verdict, 80, break_on_hyphens=False)


def _verdict(fits: list[Fit], overhead: float, supplied: bool) -> str:
    """Whether plain runs would have reached the same precision in less time."""
    varying = [own for own in fits if own.crude.half_width() > 0]
    gains = [(own.crude.half_width() / max(own.half_width(), 1e-300)) ** 2 for own in varying]
    if not gains or not math.isfinite(gain := min(statistics.median_high(gains), 1e6)):
        return ""
    repaid = sum(own >= overhead for own in gains)
    worth = "over a million" if gain == 1e6 else f"{gain:,.1f}"
    cost = f"a run took {overhead:.1f} times as long, and was worth {worth} plain runs"
    if 0 < repaid < len(gains):
        return f"Listening repaid its time for {repaid} of {len(gains)} estimates: {cost} (median)."
    if repaid:
        return f"Listening repaid its time: {cost}."
    if supplied:
        return ""
    return f"Listening did not repay its time: {cost}. Pass --no-listen for plain runs."


def _heard(runs: Runs) -> str:
    inputs = runs.inputs
    names = inputs.loc[inputs["reason"] == "", "name"].unique()
    shown = "; ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
    return "\n" + textwrap.fill(f"Inputs heard: {shown}.", 80) if len(names) else ""
