"""What the commands share: their flags, and how they give back a result.

A flag has the name of the library's argument that it sets, and is passed on only if it was typed.
So defaults and checks stay in the library, and `wording` can turn its advice into flags.
"""

import argparse
import json
import math
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cvreg.cli.wording import flag_of, in_flags
from cvreg.errors import CvregError, import_extra
from cvreg.estimation.methods import METHODS
from cvreg.fitting.options import INTERVAL_NAMES
from cvreg.results.document import without_notes
from cvreg.selection import SELECTORS, Criterion, Stepwise

Flags = Mapping[str, Mapping[str, Any]]  # an argument's name, and argparse's settings for it


def _named_numbers(text: str) -> dict[str, float]:
    """``a=1,b=2``, or a JSON object. A comma without an = before it belongs to a name."""
    try:
        if text.lstrip().startswith("{"):
            return {name: float(value) for name, value in json.loads(text).items()}
        pairs, pending = {}, ""
        for part in text.split(","):
            name, equals, value = (pending + part).rpartition("=")
            pending = "" if equals else f"{pending}{part},"
            if equals:
                pairs[name.strip().strip("`")] = float(value)
        if pending:
            raise ValueError(pending)
    except (ValueError, TypeError):
        raise argparse.ArgumentTypeError(f"write NAME=NUMBER,NAME=NUMBER; got {text!r}") from None
    return pairs


class _Merge(argparse.Action):
    """Lets a flag of named numbers be repeated."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, {**(getattr(namespace, self.dest) or {}), **values})


def _auto_or_number(text: str) -> str | float:
    try:
        return text if text == "auto" else int(text) if text.isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a number or auto; got {text!r}") from None


def positive_count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"write a whole number above 0; got {text!r}")
    return int(text)


_NAMED: dict[str, Any] = {"type": _named_numbers, "action": _Merge, "metavar": "NAME=NUMBER,..."}

FIT_FLAGS: Flags = {
    "means": {**_NAMED, "help": "known means, for cv(x) and ."},
    "select": {"choices": list(SELECTORS), "help": "choose among the controls"},
    "method": {"choices": list(METHODS), "help": "how to estimate (default: ols)"},
    "interval": {"choices": INTERVAL_NAMES, "help": "which interval (default: auto)"},
    "batch": {"type": _auto_or_number, "metavar": "COUNT|auto", "help": "batch one long run"},
    "warmup": {"type": _auto_or_number, "metavar": "LENGTH|auto", "help": "delete its start"},
    "time": {"metavar": "COLUMN", "help": "the clock: batch by time, not by count"},
    "unit": {"metavar": "COLUMN", "help": "rows with one value here form an independent unit"},
    "by": {"metavar": "COLUMN", "action": "append", "help": "one fit a scenario; may be repeated"},
    "likelihood_ratio": {"metavar": "COLUMN", "help": "importance weights"},
    "missing": {"choices": ("drop", "raise"), "help": "rows with missing values (default: drop)"},
    "level": {"type": float, "help": "confidence level (default: 0.95)"},
    "seed": {"type": int, "help": "for the bootstrap and robust searches (default: 0)"},
}
RULE_FLAGS: Flags = {
    "max_controls": {"type": int, "metavar": "COUNT", "help": "the largest set to consider"},
    "weights": {**_NAMED, "help": "the responses' weights in the criterion"},
}
SYSTEM_FLAGS: Flags = {
    "between": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "names each row's system (default: system); repeat it for several factors",
    },
    "pair": {"metavar": "COLUMN", "help": "matches runs with the same random numbers"},
}
CHOICE_FLAGS: Flags = {
    "goal": {"choices": ("min", "max"), "required": True, "help": "whether low or high is best"},
    "subject_to": {
        "metavar": "CONSTRAINT",
        "action": "append",
        "help": "what the winner must meet, such as 'share(wait < 15) >= 0.9'; may be repeated",
    },
}
JSON_FLAG: Flags = {"json": {"action": "store_true", "help": "print JSON"}}
OUTPUT_FLAGS: Flags = {
    **JSON_FLAG,
    "report": {"metavar": "OUT.html", "help": "also write a page with the summary and plots"},
}


def add_flags(parser: argparse._ActionsContainer, *tables: Flags) -> None:
    for table in tables:
        for name, settings in table.items():
            parser.add_argument(flag_of(name), **settings)


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The named flags that were used."""
    return {name: value for name in names if (value := vars(arguments).get(name)) is not None}


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `fit` that `FIT_FLAGS` and `RULE_FLAGS` gave."""
    return given(arguments, FIT_FLAGS) | _selection_rule(arguments)


def _selection_rule(arguments: argparse.Namespace) -> dict[str, Any]:
    """``select=`` with the settings of ``--max-controls`` and ``--weights``, if any."""
    settings = given(arguments, RULE_FLAGS)
    if not settings:
        return {}
    if arguments.select in ("criterion", "auto"):
        return {"select": Criterion(**settings, adjusted=arguments.select == "auto")}
    if arguments.select == "stepwise" and "weights" not in settings:
        return {"select": Stepwise(**settings)}
    raise CvregError("--max-controls needs --select; --weights needs --select criterion or auto.")


def check_outputs(arguments: argparse.Namespace, source: str) -> None:
    """Refuse, before any work is done, a file that can't be written or would replace another."""
    taken = {"the data file": Path(source)}
    for name, text in given(arguments, ("checkpoint", "save", "report")).items():
        path, flag = Path(text).expanduser(), flag_of(name)
        for owner, other in taken.items():
            if _is_same_file(path, other):
                raise CvregError(
                    f"{flag} names {owner} {text!r}, which it would overwrite. Choose another."
                )
        if path.is_dir():
            raise CvregError(f"{flag} names the folder {text!r}. Name a file in it.")
        if not path.parent.is_dir():
            raise CvregError(f"Cannot write {text}: its folder does not exist. Check the path.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise CvregError(f"Cannot write {text}: permission denied. Try another path.")
        taken[f"the file of {flag},"] = path
    if arguments.report:
        import_extra("matplotlib", "plot", "A report")


def present(result: Any, arguments: argparse.Namespace, source: str) -> str:
    """Write the report, if one was asked for, and return what to print."""
    reword = partial(in_flags, flags=vars(arguments))
    if arguments.report:
        from cvreg.plots import write_report

        write_report(
            result, arguments.report, formula=arguments.formula, source=source, reword=reword
        )
    if arguments.json:
        notes = [list(map(reword, row)) for row in result._notes_by_row()]
        return as_json(result.to_frame().assign(notes=notes))
    return text_of(result, arguments)


def text_of(result: Any, arguments: argparse.Namespace) -> str:
    """The summary without its notes, which went to stderr."""
    return without_notes(result.summary(), partial(in_flags, flags=vars(arguments))).as_text()


def as_json(table: pd.DataFrame) -> str:
    rows = [
        {name: None if _is_undefined(value) else value for name, value in row.items()}
        for row in table.to_dict("records")
    ]
    return json.dumps(rows, indent=2, default=str, allow_nan=False)


def _is_undefined(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.absolute() == second.absolute()  # a checkpoint that is yet to be written
