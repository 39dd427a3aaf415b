"""The flags of ``cvreg run``: how they are read, which go together, and the model they make."""

import argparse
import ast
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

import cvreg
from cvreg.adoption import AdoptedModel, adopt
from cvreg.adoption.files import split_path
from cvreg.adoption.responses import variables_of
from cvreg.cli.options import (
    CHOICE_FLAGS,
    FIT_FLAGS,
    OUTPUT_FLAGS,
    RULE_FLAGS,
    Flags,
    add_flags,
    check_outputs,
    fit_options,
    given,
    positive_count,
)
from cvreg.errors import CvregError
from cvreg.estimands import read_formula
from cvreg.fitting.options import checked
from cvreg.formula import parse_constraint

RUNS = 20
_SWITCH = argparse.BooleanOptionalAction
_PLANS = {"latin-hypercube": "LatinHypercube", "sobol": "Sobol"}


def _setting(text: str) -> tuple[str, list[Any]]:
    """``staff=2,3``. A comma inside brackets or quotes belongs to its value."""
    name, equals, values = (part.strip() for part in text.partition("="))
    if not (name and equals and values):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE or NAME=VALUE,VALUE; got {text!r}")
    try:
        listed: Any = ast.parse(code := f"[{values}]", mode="eval").body
        words = [str(ast.get_source_segment(code, item)) for item in listed.elts]
    except (SyntaxError, AttributeError):
        words = [word.strip() for word in values.split(",")]
    return name, list(map(_value, words))


def _value(word: str) -> Any:
    """A literal or a sum such as ``8*60``. Anything else is text."""
    if word.lower() in ("true", "false", "none", "inf"):
        return {"true": True, "false": False, "none": None, "inf": math.inf}[word.lower()]
    with suppress(SyntaxError, ArithmeticError, TypeError):
        tree = ast.parse(word, mode="eval")
        if not any(
            isinstance(node, ast.Name | ast.Attribute | ast.Call) for node in ast.walk(tree)
        ):
            return eval(compile(tree, "--set", "eval"), {})
    return word


def _fraction(text: str) -> float:
    with suppress(ValueError):
        if 0 < (share := float(text.rstrip("%")) / (100 if text.endswith("%") else 1)) < 1:
            return share
    raise argparse.ArgumentTypeError(
        f"write a share of the estimate, such as 0.02 or 2%, or use --half-width; got {text!r}"
    )


def _plan(text: str) -> Any:
    name, colon, size = text.partition(":")
    if not colon and name in ("independent", "antithetic", "sobol"):
        return name
    if name in _PLANS and size.isdecimal():
        try:
            return getattr(cvreg, _PLANS[name])(int(size))
        except CvregError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError(
        f"write independent, antithetic, sobol, sobol:SIZE or latin-hypercube:SIZE; got {text!r}"
    )


def _run(text: str) -> tuple[bool, int]:
    """Whether a run is named by its number and not by its seed, and that number or seed."""
    if not text.removeprefix("run:").isdecimal():
        raise argparse.ArgumentTypeError(f"write a seed, or a run such as run:7; got {text!r}")
    return text.startswith("run:"), int(text.removeprefix("run:"))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


_MODEL_FLAGS: Flags = {
    "responses": {
        "action": "append",
        "metavar": "NAME,...|NAME=CODE",
        "help": "what to measure, such as wait,cost or 'wait=mean(waits)'; may be repeated "
        "(default: every result that the model gives)",
    },
    "set": {
        "type": _setting,
        "action": "append",
        "metavar": "NAME=VALUE[,VALUE...]",
        "help": "change a constant or an argument; may be repeated, and lists make scenarios",
    },
    "statistics": {
        "action": _SWITCH,
        "help": "add each resource's utilization, queue and waits (default: if there is no result)",
    },
    "warmup": {"type": float, "metavar": "TIME", "help": "when the model's own warm-up ends"},
    "reseed": {
        "action": _SWITCH,
        "help": "vary a seed that is the same in every run, or keep its draws as fixed data",
    },
    "clock": {"metavar": "NAME", "help": "the time's variable in a hand-written event loop"},
    "watch": {
        "type": _names,
        "action": "extend",
        "metavar": "NAME,...",
        "help": "the variables that hold such a loop's state",
    },
    "paths": {"type": positive_count, "metavar": "COUNT", "help": "simulated at once, in arrays"},
}
_RUN_FLAGS: Flags = {
    "runs": {"type": positive_count, "metavar": "COUNT", "help": f"default: {RUNS} a scenario"},
    "precision": {
        "type": _fraction,
        "metavar": "SHARE",
        "help": "go on until each half-width is this share of its estimate, such as 0.02 or 2%%",
    },
    "half_width": {"type": float, "metavar": "WIDTH", "help": "the same, in the response's units"},
    "max_runs": {"type": positive_count, "metavar": "COUNT", "help": "give up on a target or goal"},
    "seed": {"type": int, "default": 0, "help": "decides every run's own seed (default: 0)"},
    "synchronize": {
        "action": _SWITCH,
        "help": "give each input its own stream (default: for scenarios and sampling plans)",
    },
    "sampling": {
        "type": _plan,
        "metavar": "PLAN",
        "help": "antithetic, sobol, sobol:SIZE or latin-hypercube:SIZE",
    },
    "listen": {"action": _SWITCH, "help": "record the draws (default), or make plain runs"},
    "jobs": {"type": int, "default": 1, "metavar": "COUNT", "help": "workers; -1 for all cores"},
    "progress": {"action": _SWITCH, "help": "show a bar (default: at a terminal)"},
    "checkpoint": {"metavar": "FILE", "help": "keep finished runs, and carry on from them"},
    "save": {"metavar": "FILE", "help": "write the runs, for cvreg fit and the other commands"},
    "replay": {
        "type": _run,
        "metavar": "SEED|run:NUMBER",
        "help": "only repeat one run, with its printing",
    },
}
_SCENARIO_FLAGS: Flags = {
    "baseline": {"metavar": "SYSTEM", "help": "the scenario to subtract (default: the first)"},
    "goal": {"choices": ("min", "max"), "help": "choose the scenario with the lowest or highest"},
    "subject_to": CHOICE_FLAGS["subject_to"],
    "indifference": {"type": float, "metavar": "GAP", "help": "a difference too small to matter"},
}
_ESTIMATE_FLAGS: Flags = {
    **{name: FIT_FLAGS[name] for name in ("level", "interval", "method", "select", "means")},
    **RULE_FLAGS,
    "missing": {"choices": ("drop", "raise"), "help": "runs in which a response has no value"},
    "inputs": {"action": "store_true", "help": "also list the random inputs, on stderr"},
}


def run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "This command runs the file's code, so give it only a file that you trust."
    parser.add_argument(
        "model", metavar="MODEL[:FUNCTION]", help="a script or a notebook, or a function in it"
    )
    parser.add_argument("formula", nargs="?", help="default: '. ~ auto()'")
    add_flags(parser.add_argument_group("the model"), _MODEL_FLAGS)
    add_flags(parser.add_argument_group("the runs"), _RUN_FLAGS)
    add_flags(parser.add_argument_group("scenarios"), _SCENARIO_FLAGS)
    add_flags(parser.add_argument_group("the answer"), _ESTIMATE_FLAGS, OUTPUT_FLAGS)


def check_flags(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    """Refuse what would otherwise be refused after the runs. Returns the settings that vary."""
    check_outputs(arguments, split_path(arguments.model)[0])
    read_formula(arguments.formula)
    checked(**estimate_options(arguments))
    for constraint in arguments.subject_to or ():
        parse_constraint(constraint)
    names = [name for name, _ in arguments.set or ()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise CvregError(f"--set names {twice[0]!r} twice. List its values once, with commas.")
    factors = {name: values for name, values in arguments.set or () if len(values) > 1}
    used = {f"--{name.replace('_', '-')}" for name in given(arguments, vars(arguments))}
    used |= {"a list of values, as in --set staff=2,3,4"} if factors else set()
    targets = {"--precision", "--half-width"}
    for flags, needed in (
        ({"--goal", "--baseline"}, {"a list of values, as in --set staff=2,3,4"}),
        ({"--subject-to", "--indifference"}, {"--goal"}),
        ({"--max-runs"}, {"--goal", *targets}),
    ):
        if used & flags and not used & needed:
            raise CvregError(f"{min(used & flags)} needs {' or '.join(sorted(needed))}.")
    clashes = [targets, {"--goal", "--baseline"}, *({"--goal", each} for each in targets)]
    if arguments.listen is False:
        used.add("--no-listen")
        needing = (
            "sampling",
            "paths",
            "clock",
            "watch",
            *["synchronize"] * bool(arguments.synchronize),
        )
        clashes += [{"--no-listen", f"--{name}"} for name in needing]
    if "--runs" in used:  # The runs are fixed, and judged as they are.
        clashes += [{"--indifference", "--runs"}, {"--goal", "--max-runs", "--runs"}]
    elif "--goal" in used and (fixed := used & _FOR_FIXED_RUNS):
        raise CvregError(f"With --goal, {min(fixed)} needs a fixed number of runs. Add --runs.")
    for flags in clashes:
        if flags <= used:
            raise CvregError(f"{' and '.join(sorted(flags))} cannot go together. Leave one out.")
    return factors


_FOR_FIXED_RUNS = {"--sampling", "--interval", "--method", "--select", "--means"}


def estimate_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Here ``--seed`` and ``--warmup`` are the experiment's, and not those of `fit`."""
    options = fit_options(arguments)
    return {name: options[name] for name in options if name not in ("seed", "warmup")}


def adopted(arguments: argparse.Namespace, factors: dict[str, list[Any]]) -> AdoptedModel:
    names = ("warmup", "reseed", "statistics", "clock", "watch", "paths", "synchronize")
    options = given(arguments, names)
    if factors or arguments.listen is False:
        options.setdefault("synchronize", arguments.listen is not False)
    if arguments.responses:
        options["responses"] = _Responses.read(arguments.responses)
    # The first value of a list stands in for the others, so that its name is checked at once.
    settings = {name: values[0] for name, values in arguments.set or ()}
    model = adopt(arguments.model, settings=settings, **options)
    return model._unrecorded() if arguments.listen is False else model


@dataclass(frozen=True)
class _Responses:
    """Each response's name, and the Python expression for it if it is not just looked up."""

    wanted: tuple[tuple[str, str | None], ...]

    @classmethod
    def read(cls, flags: list[str]) -> "_Responses":
        wanted: list[tuple[str, str | None]] = []
        for text in flags:
            if "=" not in text:
                wanted += [(name, None) for name in _names(text)]
                continue
            # NAME=CODE,NAME=CODE reads as the arguments of a call.
            try:
                call = ast.parse(f"f({text})", mode="eval").body
            except SyntaxError:
                call = None
            keywords = call.keywords if isinstance(call, ast.Call) else []
            if not keywords or not all(keyword.arg for keyword in keywords):
                raise CvregError(
                    f"Write --responses as wait,cost or 'wait=mean(waits)'; got {text!r}."
                )
            assert isinstance(call, ast.Call)
            wanted += [(ast.unparse(name), None) for name in call.args]
            wanted += [(str(keyword.arg), ast.unparse(keyword.value)) for keyword in keywords]
        return cls(tuple(wanted))

    @property
    def __cvreg_names__(self) -> tuple[str, ...]:
        """All the names. The survey of the model finds those that a call does not give."""
        return tuple(name for name, _ in self.wanted)

    def __call__(self, result: Any) -> Mapping[str, Any]:
        return {name: _evaluate(code, result) for name, code in self.wanted if code}


def _evaluate(code: str, result: Any) -> Any:
    variables = {"np": np, "mean": np.mean, "result": result, **variables_of(result)}
    try:
        return eval(code, variables)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    raise CvregError(f"The response {code!r} could not be worked out. {reason}.")
