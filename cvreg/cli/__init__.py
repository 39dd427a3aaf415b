"""The ``cvreg`` command: flags in, one call of the library, text out.

Results go to stdout and cautions to stderr, and bad input exits with status 2. A command is a row
of `COMMANDS` and two functions in the file that the row names: ``NAME_arguments(parser)`` declares
its flags, and ``NAME_command(arguments)`` returns the text to print. Any ``arguments.remarks``
that it leaves follow on stderr. Only the file of the command that was typed is imported, so
``--help`` and ``--version`` load no library.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Container, Sequence
from importlib import import_module

from cvreg.cli.wording import in_flags
from cvreg.errors import CvregError, CvregWarning
from cvreg.version import __version__

COMMANDS = {
    "run": ("run", "run a Python model as it stands, and estimate its means"),
    "fit": ("tables", "estimate a mean with control variates"),
    "compare": ("tables", "estimate each system's mean minus a baseline's"),
    "best": ("tables", "find the best system, and those that cannot be ruled out"),
    "regress": ("tables", "estimate the effects of factors"),
    "rank": ("tables", "rank every set of controls"),
    "columns": ("tables", "show how a file is read, and how to name its columns"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    words = sys.argv[1:] if argv is None else argv
    arguments = _parsed(words)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    told = set()  # Every scenario of a grid, and every run of a model, may say the same.

    def tell(opening: str, message: object) -> None:
        if (text := in_flags(str(message), vars(arguments))) not in told:
            told.add(text)
            print(opening + text, file=sys.stderr, flush=True)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CvregWarning)
            warnings.showwarning = lambda message, *_: tell("Note: ", message)
            print(arguments.execute(arguments), flush=True)
            for remark in getattr(arguments, "remarks", ()):
                tell("", remark)
    except (CvregError, CvregWarning) as error:
        tell("cvreg: error: ", error)
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    parser = build_parser(__version__, needed=words)
    arguments, rest = parser.parse_known_args(words)
    # Before Python 3.12, argparse gives up on an optional formula at the first flag.
    if len(rest) == 1 and "~" in rest[0] and getattr(arguments, "formula", "") is None:
        arguments.formula = rest.pop()
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def build_parser(version: str, *, needed: Container[str] = COMMANDS) -> argparse.ArgumentParser:
    """Every command is listed, but only the `needed` are imported, so that start-up is quick."""
    parser = argparse.ArgumentParser(
        prog="cvreg",
        description="A tighter estimate from the simulation runs you have.",
        epilog='example: cvreg fit "wait ~ cv(service, mu=1.5)" runs.csv',
    )
    parser.add_argument("--version", action="version", version=f"cvreg {version}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (file, purpose) in COMMANDS.items():
        # An abbreviation would stop working when a later flag shared its start.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in needed:
            module = import_module(f"cvreg.cli.{file}")
            getattr(module, f"{name}_arguments")(command)
            command.set_defaults(execute=getattr(module, f"{name}_command"))
    return parser
