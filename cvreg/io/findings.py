"""The account of how a file was read.

No step decides silently. A routine fact is `detected`, whatever is left out is `skipped`, and a
decision that could be wrong is a note, which names the argument that overrules it.
"""

import shlex
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from cvreg.errors import listing

# A column's cells as the file spells them, or a function that fetches them.
Spelling: TypeAlias = pd.Series | Callable[[], pd.Series]


@dataclass(frozen=True, eq=False)
class Reading:
    """A table, with an account of how it was read.

    Attributes
    ----------
    table : pandas.DataFrame
    detected : tuple of str
        Routine facts: layout, encoding, delimiter, decimal mark, units.
    skipped : tuple of str
        The parts of the file that are not in the table.
    notes : tuple of str
        Cautions: doubtful decisions, and rows that are not independent replications.

    Examples
    --------
    >>> from io import StringIO
    >>> from cvreg.io import inspect
    >>> inspect(StringIO("Bank model\\nrun,wait\\n1,0.5\\n2,0.7\\n")).skipped
    ("line 1, above the table: 'Bank model'",)
    """

    table: pd.DataFrame
    detected: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _answers: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    _spellings: Mapping[str, Spelling] | None = field(default=None, repr=False)
    _file_rows: pd.Index | None = field(default=None, repr=False)
    _groupings: Mapping[str, list[str]] | None = field(default=None, repr=False)

    def notes_given(self, arguments: Collection[str]) -> tuple[str, ...]:
        """The notes that still apply to a fit that was given these arguments, such as ``by``."""
        given = set(arguments)
        return tuple(note for note in self.notes if given.isdisjoint(self._answers.get(note, ())))


def unanswered(reading: Reading, given: Collection[str], by: Sequence[Any], unit: Any) -> list[str]:
    """The notes that still apply to a fit with the `given` arguments.

    `by` and `unit` answer a note only if their columns do keep apart the scenarios, or the runs,
    that it speaks of.
    """
    table = reading.table

    def answers(name: str, note: str) -> bool:
        if name not in ("by", "unit"):
            return True
        groups = [each for each in (*by, *[unit] * (name == "unit")) if each in table]
        if others := [own for own in (reading._groupings or {}).get(note, ()) if own not in groups]:
            rows = table[[*dict.fromkeys(groups), *others]].drop_duplicates()
            return bool(groups) and not rows.duplicated(groups).any()
        return True

    return [
        note
        for note in reading.notes
        if not any(answers(name, note) for name in reading._answers.get(note, ()) if name in given)
    ]


def cells_of(reading: Reading, column: str) -> pd.Series | None:
    """A column as the file spells it, row for row; None if the file does not spell it."""
    spelling = (reading._spellings or {}).get(column)
    if spelling is None:
        return None
    cells = spelling if isinstance(spelling, pd.Series) else spelling()
    return cells.loc[reading._file_rows].reset_index(drop=True)


@dataclass
class Findings:
    """What the steps of one reading have decided so far."""

    detected: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    spellings: dict[str, Spelling] = field(default_factory=dict)
    groupings: dict[str, list[str]] = field(default_factory=dict)

    def note(
        self, caution: str, *, unless: tuple[str, ...] = (), apart: Sequence[str] = ()
    ) -> None:
        """Record a caution. Any argument of `fit` named in `unless` answers it.

        ``by`` and ``unit`` do so only if they keep apart the rows that differ in `apart`.
        """
        self.notes[caution], self.groupings[caution] = unless, list(apart)

    def add(self, other: "Findings") -> None:
        self.detected += other.detected
        self.skipped += other.skipped
        self.notes |= other.notes
        self.spellings |= other.spellings
        self.groupings |= other.groupings

    def about(self, table: pd.DataFrame) -> Reading:
        """The account of `table`, whose index tells which of the rows first read are in it."""
        rows, table.index = table.index, pd.RangeIndex(len(table))
        detected, skipped = (tuple(dict.fromkeys(facts)) for facts in (self.detected, self.skipped))
        return Reading(
            table,
            detected,
            skipped,
            tuple(self.notes),
            self.notes,
            self.spellings,
            rows,
            self.groupings,
        )


def argument(name: str, value: object) -> str:
    """An argument as it is typed in Python, and then on the command line."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, str):
        return f'{name}="{value}" ({flag} {shlex.quote(value)})'
    typed = ",".join(map(str, value)) if isinstance(value, list) else str(value).lower()
    return f"{name}={value!r} ({flag} {shlex.quote(typed)})"


def excerpt(text: object, most: int = 50) -> str:
    """The start of a cell or a line, quoted."""
    text = str(text)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def unique(names: Sequence[str], findings: Findings) -> list[str]:
    """`names`, with the second ``wait`` as ``wait_2``, and a caution if any repeats."""
    taken, seen = set(names), Counter[str]()
    result, renamed = [], {}
    for name in names:
        seen[name] += 1
        if seen[name] == 1:
            result.append(name)
            continue
        while (other := f"{name}_{seen[name]}") in taken:
            seen[name] += 1
        taken.add(other)
        result.append(other)
        renamed[other] = name
    if renamed:
        findings.note(
            f"More than one column is named {listing(dict.fromkeys(renamed.values()), most=4)}. "
            f"The first keeps the name; the others are {listing(renamed, most=4)}."
        )
    return result
