"""The commands that analyse a file: fit, compare, best, rank and columns.

The file is a table, a simulator's export or saved runs. A formula typed here may come from anyone,
so it is parsed as untrusted: columns and arithmetic, but no other Python.
"""

import argparse
import math
import sys
import warnings

import numpy as np
import pandas as pd

from cvreg.cli.options import (
    FIT_FLAGS,
    JSON_FLAG,
    OUTPUT_FLAGS,
    RULE_FLAGS,
    SYSTEM_FLAGS,
    Flags,
    add_flags,
    as_json,
    check_report,
    fit_options,
    given,
    positive_count,
    present,
)
from cvreg.cli.wording import flag_of
from cvreg.errors import CvregError, CvregWarning, counted
from cvreg.experiments import Runs
from cvreg.experiments.storage.file_format import holds_runs
from cvreg.fitting import best, compare, fit, rank
from cvreg.formula import Formula, FormulaError, parse, quote, with_quoting_hint
from cvreg.io import Reading, inspect
from cvreg.io.options import OPTIONS
from cvreg.preparation.tables import Source, open_data, source_of
from cvreg.results.document import Summary, Table
from cvreg.results.figures import general

_COMPARE_FLAGS: Flags = {
    **SYSTEM_FLAGS,
    "baseline": {"metavar": "SYSTEM", "help": "the system to subtract (default: the first)"},
}
_CHOICE_FLAGS: Flags = {
    "goal": {"choices": ("min", "max"), "required": True, "help": "whether low or high is best"},
    **SYSTEM_FLAGS,
}
_RANK_FLAGS: Flags = {**RULE_FLAGS, "means": FIT_FLAGS["means"], "unit": FIT_FLAGS["unit"]}


def fit_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    add_flags(parser, FIT_FLAGS, RULE_FLAGS, OUTPUT_FLAGS)


def fit_command(arguments: argparse.Namespace) -> str:
    options = fit_options(arguments)
    check_report(arguments, arguments.file)
    return present(fit(*_formula_and_data(arguments), **options), arguments, arguments.file)


def compare_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    add_flags(parser, _COMPARE_FLAGS, FIT_FLAGS, RULE_FLAGS, OUTPUT_FLAGS)


def compare_command(arguments: argparse.Namespace) -> str:
    options = fit_options(arguments) | given(arguments, _COMPARE_FLAGS)
    check_report(arguments, arguments.file)
    return present(compare(*_formula_and_data(arguments), **options), arguments, arguments.file)


def best_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    fit_flags = {name: settings for name, settings in FIT_FLAGS.items() if name != "by"}
    add_flags(parser, _CHOICE_FLAGS, fit_flags, RULE_FLAGS, OUTPUT_FLAGS)


def best_command(arguments: argparse.Namespace) -> str:
    options = fit_options(arguments) | given(arguments, _CHOICE_FLAGS)
    check_report(arguments, arguments.file)
    return present(best(*_formula_and_data(arguments), **options), arguments, arguments.file)


def rank_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    add_flags(parser, JSON_FLAG, _RANK_FLAGS)
    parser.add_argument(
        "--top", type=positive_count, metavar="COUNT", help="sets to show (default: 20; JSON: all)"
    )


def rank_command(arguments: argparse.Namespace) -> str:
    ranking = rank(*_formula_and_data(arguments), **given(arguments, _RANK_FLAGS))
    shown = ranking.head(arguments.top or (len(ranking) if arguments.json else 20))
    if arguments.json:
        return as_json(shown)
    rows = [
        [" + ".join(controls) or "(none)", str(size), f"{score:.4f}"]
        for controls, size, score in shown.itertuples(index=False)
    ]
    title = (
        f"The best {len(shown):,} of {counted(len(ranking), 'set')} of controls; lower is better"
    )
    return Summary(title, (Table(list(ranking.columns), rows),)).as_text()


def columns_arguments(parser: argparse.ArgumentParser) -> None:
    _add_file(parser)
    add_flags(parser, JSON_FLAG)


def columns_command(arguments: argparse.Namespace) -> str:
    if (runs := _saved_runs(arguments)) is not None:
        table, findings = runs.data, ["Detected: runs that cvreg saved"]
    else:
        reading = _read_file(arguments)
        table = reading.table
        findings = [f"Detected: {finding}" for finding in reading.detected]
        findings += [f"Skipped: {part}" for part in reading.skipped]
        for note in reading.notes:
            warnings.warn(note, CvregWarning, stacklevel=1)
    described = pd.DataFrame(
        [_describe(name, table[name]) for name in table.columns],
        columns=["column", "formula", "kind", "missing", "mean"],
    )
    if arguments.json:
        return as_json(described)
    lines = [f"{counted(len(table), 'row')}, {counted(table.shape[1], 'column')}", *findings]
    # Names come last and are never wrapped, so that they can be copied as they stand.
    lines += ["", f"{'kind':7}{'missing':>9}{'mean':>13}  in a formula"]
    for _, typed, kind, missing, mean in described.itertuples(index=False):
        lines.append(f"{kind:7}{missing:9,}{general(mean, 6):>13}  {typed}")
    return "\n".join(lines)


def _describe(name: str, column: pd.Series) -> tuple[str, str, str, int, float]:
    kind = {"f": "number", "i": "number", "u": "number", "b": "0/1", "M": "date", "m": "time"}.get(
        column.dtype.kind, "text"
    )
    with np.errstate(all="ignore"):
        mean = float(column.astype(float).mean()) if kind in ("number", "0/1") else math.nan
    return name, quote(name), kind, int(column.isna().sum()), mean


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a table or a simulator's export; - for standard input")
    reading = parser.add_argument_group("reading the file (each is guessed unless given)")
    for name, option in OPTIONS.items():
        reading.add_argument(flag_of(name), help=option.help.replace("%", "%%"))


def _add_formula_and_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", help="such as 'wait ~ cv(service, mu=1.5)'")
    _add_file(parser)


def _read_file(arguments: argparse.Namespace) -> Reading:
    file = sys.stdin.buffer if arguments.file == "-" else arguments.file
    settings = given(arguments, OPTIONS)
    return inspect(file, **{name: OPTIONS[name].parse(text) for name, text in settings.items()})


def _saved_runs(arguments: argparse.Namespace) -> Runs | None:
    if not holds_runs(arguments.file):
        return None
    if given(arguments, OPTIONS):
        raise CvregError("The file holds saved runs, so leave out the flags for reading tables.")
    return Runs.load(arguments.file)


def _formula_and_data(arguments: argparse.Namespace) -> tuple[Formula, Source]:
    runs = _saved_runs(arguments)
    source = source_of(_read_file(arguments)) if runs is None else open_data(runs)
    try:
        return parse(arguments.formula, trusted=False), source
    except FormulaError as error:
        raise with_quoting_hint(error, source.table.columns) from None
