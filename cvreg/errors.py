"""The package's one error and one warning, with the phrases and checks that messages share."""

import difflib
import math
import os
import sys
import warnings
from collections.abc import Hashable, Iterable
from importlib import import_module
from numbers import Integral, Real
from types import FrameType, ModuleType

_PACKAGE = os.path.dirname(__file__) + os.sep


class CvregError(ValueError):
    """Input that cvreg cannot use. The message names the cause and the remedy.

    Examples
    --------
    >>> import cvreg
    >>> try:
    ...     cvreg.fit("wait ~ 1", {"wait": [1.0, 2.0]}, level=95)
    ... except cvreg.CvregError as error:
    ...     print(error)
    level must lie between 0 and 1, such as 0.95; got 95.
    """


class CvregWarning(UserWarning):
    """A caution about a result. A fit also keeps each one in its ``notes``.

    Examples
    --------
    >>> import warnings, cvreg
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", cvreg.CvregWarning)  # or "error", to stop at one
    ...     fit = cvreg.fit("lost ~ 1", {"lost": [0, 0, 0, 0]})
    >>> fit.notes[0].split(",")[0]
    "'lost' is 0 throughout: no event was seen"
    """


def warn(message: str) -> None:
    """Raise a `CvregWarning` that points at the user's line, however deep we are."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CvregWarning, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise CvregError(
            f"{purpose} needs {package}. Install cvreg with its '{extra}' extra "
            f"(cvreg[{extra}]), or run: pip install {package}"
        ) from error


def suggest(name: object, known: Iterable[object], *, most: int = 12) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    names = [str(name) for name in known]
    if close := difflib.get_close_matches(str(name), names, n=1):
        return f"Did you mean {close[0]!r}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {listing(names, most=most)}."


def listing(names: Iterable[object], *, most: int = 12) -> str:
    """Quoted names joined by commas, cut short after `most`."""
    shown = [repr(str(name)) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """``1 row``, ``2 rows``."""
    return f"{count:,} {noun if count == 1 else plural or plural_of(noun)}"


def plural_of(noun: str) -> str:
    return noun + ("es" if noun.endswith("ch") else "s")


def general(number: float, digits: int = 5) -> str:
    """A figure of unknown precision; empty if there is none."""
    if math.isnan(number):
        return ""
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e12 else f"{number:.{digits}g}"


def level_text(level: float) -> str:
    return f"{100 * level:.6g}%"


def group_label(by: tuple[Hashable, ...], group: tuple[Hashable, ...]) -> str:
    """``servers 2, load 0.8``."""
    return ", ".join(f"{name} {value}" for name, value in zip(by, group, strict=True))


def check_count(name: str, value: object, *, minimum: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise CvregError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def check_fraction(name: str, value: object, *, example: float) -> float:
    """`value` as a float, if it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise CvregError(f"{name} must lie between 0 and 1, such as {example}; got {value!r}.")
    return float(value)
