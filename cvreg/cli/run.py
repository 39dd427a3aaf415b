"""``cvreg run``: adopt a Python model, replicate it and fit."""

import argparse
import ast
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvreg.adoption import adopt
from cvreg.adoption.files import split_path
from cvreg.adoption.responses import look_up, variables_of
from cvreg.adoption.targets import explain, is_refusal
from cvreg.cli.options import (
    FIT_FLAGS,
    OUTPUT_FLAGS,
    Flags,
    add_flags,
    check_report,
    given,
    positive_count,
    present,
)
from cvreg.errors import CvregError
from cvreg.experiments import Runs, replicate
from cvreg.fitting import fit
from cvreg.formula import parse

_FLAGS: Flags = {
    "runs": {"type": positive_count, "default": 20, "metavar": "COUNT", "help": "default: 20"},
    "responses": {
        "action": "append",
        "metavar": "NAME,...|NAME=CODE",
        "help": "what to measure, such as wait,cost or 'wait=mean(waits)'; may be repeated "
        "(default: every number that the model gives)",
    },
    "seed": {"type": int, "default": 0, "help": "decides every run's own seed (default: 0)"},
    "jobs": {"type": int, "default": 1, "metavar": "COUNT", "help": "workers; -1 for all cores"},
    "warmup": {"type": float, "metavar": "TIME", "help": "when the model's own warm-up ends"},
    "reseed": {
        "action": argparse.BooleanOptionalAction,
        "help": "vary a seed that is the same in every run, or keep its draws as fixed data",
    },
    "checkpoint": {"metavar": "FILE", "help": "keep finished runs, and carry on from them"},
    "replay": {"type": int, "metavar": "SEED", "help": "only repeat one run, with its printing"},
    "level": FIT_FLAGS["level"],
}


def run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "This command runs the file's code, so give it only a file that you trust."
    parser.add_argument("model", metavar="MODEL.py[:FUNCTION]", help="a script, or its function")
    parser.add_argument("formula", nargs="?", default=". ~ auto()", help="default: '. ~ auto()'")
    add_flags(parser, _FLAGS, OUTPUT_FLAGS)


def run_command(arguments: argparse.Namespace) -> str:
    check_report(arguments, split_path(arguments.model)[0], arguments.checkpoint)
    responses = _Responses.read(arguments.responses) if arguments.responses else None
    model = adopt(arguments.model, responses=responses, **given(arguments, ("warmup", "reseed")))
    if arguments.replay is not None:
        try:
            model.replay(arguments.replay)
        except Exception as error:
            raise CvregError(explain(error)) from error
        return f"The run with seed {arguments.replay} ended without an error."
    parse(arguments.formula)  # A slip in it should not cost the runs.
    try:
        runs = replicate(
            model,
            arguments.runs,
            seed=arguments.seed,
            n_jobs=arguments.jobs,
            checkpoint=arguments.checkpoint,
        )
    except CvregError as error:
        if error.__cause__ and is_refusal(error.__cause__):  # A replay would not help.
            raise CvregError(str(error.__cause__)) from error
        raise CvregError(_for_the_shell(str(error))) from error
    result = fit(arguments.formula, runs, **given(arguments, ("level",)))
    text = present(result, arguments, arguments.model)
    return text if arguments.json else text + _heard(runs)


def _heard(runs: Runs) -> str:
    inputs = runs.inputs
    names = inputs.loc[inputs["reason"] == "", "name"]
    return "\n" + textwrap.fill(f"Inputs heard: {'; '.join(names)}.", 80) if len(names) else ""


def _for_the_shell(message: str) -> str:
    message = re.sub(r"\nThis error's `runs` attribute.*", "", message)
    return re.sub(r"Call model\.replay\((\d+)\).*", r"Add --replay \1 to this command.", message)


@dataclass(frozen=True)
class _Responses:
    """Each response's name, and the Python expression for it if it is not just looked up."""

    wanted: tuple[tuple[str, str | None], ...]

    @classmethod
    def read(cls, flags: list[str]) -> "_Responses":
        wanted: list[tuple[str, str | None]] = []
        for text in flags:
            if "=" not in text:
                wanted += [(name.strip(), None) for name in text.split(",") if name.strip()]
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

    def __call__(self, result: Any) -> Mapping[str, Any]:
        return {
            name: look_up(result, name) if code is None else _evaluate(code, result)
            for name, code in self.wanted
        }


def _evaluate(code: str, result: Any) -> Any:
    variables = {"np": np, "mean": np.mean, "result": result, **variables_of(result)}
    try:
        return eval(code, variables)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    raise CvregError(f"The response {code!r} could not be worked out. {reason}.")
