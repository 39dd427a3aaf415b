"""The commands that analyse a file: fit, compare, best, regress, rank and columns.

The file is a table, a simulator's export or saved runs. A formula typed here may come from anyone,
so it is parsed as untrusted: columns and arithmetic, but no other Python.
"""

import argparse
import math
import sys
import warnings
from inspect import signature

import numpy as np
import pandas as pd

from cvreg.cli.options import (
    CHOICE_FLAGS,
    FIT_FLAGS,
    JSON_FLAG,
    OUTPUT_FLAGS,
    RULE_FLAGS,
    SYSTEM_FLAGS,
    Flags,
    add_flags,
    as_json,
    check_outputs,
    fit_options,
    given,
    positive_count,
    present,
)
from cvreg.cli.wording import flag_of
from cvreg.errors import CvregError, CvregWarning, counted, general
from cvreg.estimands import read_formula
from cvreg.experiments import Runs
from cvreg.experiments.file_format import holds_runs
from cvreg.fitting import best, compare, fit, rank
from cvreg.fitting.regress import regression_of
from cvreg.formula import Formula, quote
from cvreg.io import Reading, inspect
from cvreg.io.options import OPTIONS
from cvreg.preparation.sources import Source, open_data, source_of
from cvreg.results.document import Summary, Table

# By NumPy's letter for the column's type. The mean of a time is in seconds.
_KINDS = {"f": "number", "i": "number", "u": "number", "b": "0/1", "M": "date", "m": "time"}
_COMPARE_FLAGS: Flags = {
    **SYSTEM_FLAGS,
    "baseline": {"metavar": "SYSTEM", "help": "the system to subtract (default: the first)"},
}
_CHOICE_FLAGS: Flags = {**CHOICE_FLAGS, **SYSTEM_FLAGS}
_RANK_FLAGS: Flags = {
    **RULE_FLAGS,
    **{name: FIT_FLAGS[name] for name in signature(rank).parameters if name in FIT_FLAGS},
}
_REGRESS_FLAGS: Flags = {
    **{name: FIT_FLAGS[name] for name in ("means", "unit", "level", "missing")},
    "pair": SYSTEM_FLAGS["pair"],
    "interval": {"choices": ("hc3", "classical"), "help": "which errors (default: hc3)"},
}


def fit_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    add_flags(parser, FIT_FLAGS, RULE_FLAGS, OUTPUT_FLAGS)


def fit_command(arguments: argparse.Namespace) -> str:
    options = fit_options(arguments)
    check_outputs(arguments, arguments.file)
    return present(fit(*_formula_and_data(arguments), **options), arguments, arguments.file)


def compare_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    add_flags(parser, _COMPARE_FLAGS, FIT_FLAGS, RULE_FLAGS, OUTPUT_FLAGS)


def compare_command(arguments: argparse.Namespace) -> str:
    options = fit_options(arguments) | given(arguments, _COMPARE_FLAGS)
    check_outputs(arguments, arguments.file)
    return present(compare(*_formula_and_data(arguments), **options), arguments, arguments.file)


def best_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    fit_flags = {name: settings for name, settings in FIT_FLAGS.items() if name != "by"}
    add_flags(parser, _CHOICE_FLAGS, fit_flags, RULE_FLAGS, OUTPUT_FLAGS)


def best_command(arguments: argparse.Namespace) -> str:
    options = fit_options(arguments) | given(arguments, _CHOICE_FLAGS)
    check_outputs(arguments, arguments.file)
    return present(best(*_formula_and_data(arguments), **options), arguments, arguments.file)


def regress_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", help="such as 'cost ~ C(policy) * staff + cv(demand, mu=8)'")
    _add_file(parser)
    add_flags(parser, _REGRESS_FLAGS, OUTPUT_FLAGS)


def regress_command(arguments: argparse.Namespace) -> str:
    check_outputs(arguments, arguments.file)
    options = given(arguments, _REGRESS_FLAGS)
    result = regression_of(arguments.formula, _data(arguments), trusted=False, **options)
    return present(result, arguments, arguments.file)


def rank_arguments(parser: argparse.ArgumentParser) -> None:
    _add_formula_and_file(parser)
    add_flags(parser, JSON_FLAG, _RANK_FLAGS)
    parser.add_argument(
        "--top", type=positive_count, metavar="COUNT", help="sets to show (default: 20; JSON: all)"
    )


def rank_command(arguments: argparse.Namespace) -> str:
    ranking = rank(*_formula_and_data(arguments), **given(arguments, _RANK_FLAGS))
    top = arguments.top or (len(ranking) if arguments.json else 20)
    by = list(ranking.columns[:-3])
    shown = (ranking.groupby(by, sort=False, dropna=False) if by else ranking).head(top)
    if arguments.json:
        return as_json(shown)
    rows = [
        [*map(str, group), " + ".join(controls) or "(none)", str(size), f"{score:.4f}"]
        for *group, controls, size, score in shown.itertuples(index=False)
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
    kind = _KINDS.get(column.dtype.kind, "text")
    values = column.dt.total_seconds() if kind == "time" else column
    with np.errstate(all="ignore"):
        mean = math.nan if kind in ("date", "text") else float(values.astype(float).mean())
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


def _data(arguments: argparse.Namespace) -> Source:
    runs = _saved_runs(arguments)
    return source_of(_read_file(arguments)) if runs is None else open_data(runs)


def _formula_and_data(arguments: argparse.Namespace) -> tuple[Formula, Source]:
    source = _data(arguments)
    return read_formula(arguments.formula, trusted=False, names=source.names), source
