"""Places in a formula's text, and the quoting of names within it.

Every part of a parsed formula remembers where it was typed, so that an error can underline it, as
patsy's do. A column's name that is no Python name goes in back-ticks. Those are hidden from the
parsers by a name of equal length, which leaves every position as it was.
"""

import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass

from cvreg.errors import CvregError

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_QUOTED = re.compile(rf"(?P<ticked>`[^`]*`)|{_STRING}|(?P<open>`)")


@dataclass(frozen=True)
class Origin:
    """Characters `start` to `end` of `formula`."""

    formula: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.formula[self.start : self.end]

    def error(self, message: str) -> "FormulaError":
        carets = " " * self.start + "^" * max(self.end - self.start, 1)
        error = FormulaError(f"\n{self.formula}\n{carets}\n{message}")
        error.origin = self
        return error


class FormulaError(CvregError):
    """A fault in a formula's text. It opens with a line break, so the carets line up."""

    origin: Origin


def quote(name: object) -> str:
    """A column's name as it would be typed in a formula.

    >>> [quote(name) for name in ("wait", "Wait Time", "a`b")]
    ['wait', '`Wait Time`', "Q('a`b')"]
    """
    text = str(name)
    if text.isidentifier() and not keyword.iskeyword(text):
        return text
    return f"`{text}`" if text and text.isprintable() and "`" not in text else f"Q({text!r})"


def mask_ticks(formula: str) -> str:
    """The formula with each back-ticked name turned into a Python name of equal length."""

    def mask(found: re.Match[str]) -> str:
        if found["open"]:
            raise Origin(formula, *found.span()).error("This back-tick is never closed.")
        return "_" * len(found[0]) if found["ticked"] else found[0]

    return _QUOTED.sub(mask, formula)


def without_ticks(code: str) -> str:
    """The code with each back-ticked name as ``Q('name')``, which patsy can read."""
    return _QUOTED.sub(
        lambda found: f"Q({found[0][1:-1]!r})" if found["ticked"] else found[0], code
    )


def with_quoting_hint(error: FormulaError, columns: Iterable[object]) -> FormulaError:
    """A better error, if at the fault stands a column's name that needed quoting."""
    fault, formula = error.origin, error.origin.formula
    blanked = _QUOTED.sub(lambda found: "\0" * len(found[0]), formula)
    for name in sorted(map(str, columns), key=len, reverse=True):
        bare = name.strip()
        if quote(bare) == bare or not re.search(r"[^\W\d]", bare):
            continue
        for found in re.finditer(rf"(?<![\w.]){re.escape(bare)}(?![\w.])", blanked, re.IGNORECASE):
            if found.start() < fault.end and fault.start < found.end():
                fixed = formula[: found.start()] + quote(name) + formula[found.end() :]
                return Origin(formula, *found.span()).error(
                    f"The column {name!r} is not a plain name, so it needs quoting. Write: {fixed}"
                )
    return error
