"""A summary as paragraphs and tables, its three renderings, and what every result does with one.

Figures get the digits that their errors deserve. Every cell is plain text until it is rendered, so
a user's names are escaped in one place. statsmodels' SimpleTable is not used: it cannot keep a
table within 80 columns, it leaves "<" bare in HTML, and its LaTeX needs booktabs.
"""

from __future__ import annotations

import html
import math
import os
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType

from cvreg.errors import general
from cvreg.results.latex import escape_latex

WIDTH = 80
_GAP = 3
_LEAST_NAME = 8  # characters that the figures must leave for a row's name


@dataclass(frozen=True)
class Table:
    """The first column is names; the others are figures, aligned on the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True, repr=False)
class Summary:
    """A result for people to read. Printing it gives `as_text`; a notebook shows `as_html`.

    Examples
    --------
    >>> import cvreg
    >>> summary = cvreg.fit("y ~ 1", {"y": [1, 2, 3, 4]}).summary()
    >>> summary.as_text().splitlines()[0]
    'Mean of y, 4 runs, 0 controls'
    """

    _title: str
    _body: tuple[str | Table, ...]
    _notes: tuple[str, ...] = ()

    @property
    def _blocks(self) -> tuple[str | Table, ...]:
        return (*self._body, *(f"Note: {note}" for note in self._notes))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide."""
        blocks = (self._title, *self._blocks)
        return "\n\n".join(
            _wrap(block) if isinstance(block, str) else _text_table(block) for block in blocks
        )

    def as_html(self) -> str:
        """An HTML fragment."""
        return _html(self._blocks, f"<p><strong>{html.escape(self._title)}</strong></p>")

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no package."""
        parts = [rf"\noindent\textbf{{{_latex(self._title)}}}"]
        for block in self._blocks:
            body = _latex(block) if isinstance(block, str) else _latex_table(block)
            parts.append(rf"\medskip\noindent {body}")
        return "\n\n".join(parts) + "\n"


def title_of(summary: Summary) -> str:
    return summary._title


def body_html(summary: Summary, reword: Callable[[str], str] = str) -> str:
    """For a page that sets the title and the notes itself."""
    return _html(without_notes(summary, reword)._body)


def without_notes(summary: Summary, reword: Callable[[str], str] = str) -> Summary:
    """For a reader who is shown the notes elsewhere, and may need advice in other words."""
    body = (reword(block) if isinstance(block, str) else block for block in summary._body)
    return replace(summary, _body=tuple(body), _notes=())


def formatter(value: float, error: float, digits: int = 4) -> Callable[[float], str]:
    """One format for an estimate and its like: `digits` of it, and two of its error."""
    error = error if math.isfinite(error) else 0.0
    size = max(abs(value), error)
    if size == 0 or not math.isfinite(size):
        return general
    leading = math.floor(math.log10(size))
    last = leading - digits + 1
    if error > 0:
        last = max(min(last, math.floor(math.log10(error)) - 1), leading - 14)
    if -4 <= leading <= 11:
        return lambda number: f"{number + 0.0:.{max(-last, 0)}f}"

    def scientific(number: float) -> str:
        if number == 0 or not math.isfinite(number):
            return general(number + 0.0)
        return f"{number:.{max(math.floor(math.log10(abs(number))) - last, 0)}e}"

    return scientific


def p_value(p: float) -> str:
    return "" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def percent(share: float) -> str:
    """Never rounded up to a hundred, which would claim that nothing is left."""
    if 0.995 <= share < 1:
        return f"{100 * share:.2f}%" if share < 0.9999 else "over 99.99%"
    return f"{round(100 * share, 0) + 0.0:,.0f}%"  # adding zero turns -0 into 0


def fits_width(table: Table) -> bool:
    """Whether each row takes one line of text."""
    columns = zip(table.header, *table.rows, strict=True)
    return sum(max(map(len, column)) + 2 for column in columns) - 2 <= WIDTH


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _wrap(text: str) -> str:
    return textwrap.fill(_printable(text), WIDTH, break_on_hyphens=False)


def _text_table(table: Table) -> str:
    """Figures that are too wide for the page continue in a second table, under the same names."""
    rows = [[_printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    least = min(widths[0], _LEAST_NAME) + sum(widths[1:]) + 2 * (len(widths) - 1)
    if len(widths) > 2 and least > WIDTH:
        half = (len(widths) + 1) // 2
        halves = [row[:half] for row in rows], [[row[0], *row[half:]] for row in rows]
        return "\n\n".join(_text_table(Table(header, body)) for header, *body in halves)
    gap = _GAP if sum(widths) + _GAP * (len(widths) - 1) <= WIDTH else 2
    room = max(min(widths[0], WIDTH - sum(widths[1:]) - gap * (len(widths) - 1)), 0)
    lines = []
    for name, *figures in rows:
        if len(name) > room:  # a long name gets a line of its own
            lines.append(_wrap(name))
            name = ""
        cells = (cell.rjust(width + gap) for cell, width in zip(figures, widths[1:], strict=True))
        lines.append((name.ljust(room) + "".join(cells)).rstrip())
    return "\n".join(filter(None, lines))


def _html(blocks: Sequence[str | Table], *opening: str) -> str:
    parts = [
        f"<p>{html.escape(block)}</p>" if isinstance(block, str) else _html_table(block)
        for block in blocks
    ]
    # The classes stop notebooks from reading dollar signs as mathematics.
    return "\n".join(
        ['<div class="cvreg tex2jax_ignore mathjax_ignore">', *opening, *parts, "</div>"]
    )


def _html_table(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ["left", *["right"] * (len(cells) - 1)]
        tagged = (
            f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    body = "\n".join(line("td", row) for row in table.rows)
    return (
        f"<table>\n<thead>{line('th', table.header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
    )


def _latex(text: str) -> str:
    return escape_latex(_printable(text))


def _latex_table(table: Table) -> str:
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "l" + "r" * (len(table.header) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def plots() -> ModuleType:
    """The package's one call upward, made only when something is drawn."""
    import cvreg.plots

    return cvreg.plots


class Result(ABC):
    """What every result can do: print itself, show itself in a notebook, and write a report."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __str__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the answer, the notes and every plot that applies.

        The page needs no other file, no network and no script. An existing file is replaced.

        Examples
        --------
        >>> import cvreg
        >>> fit = cvreg.fit("wait ~ cv(service, mu=1.5)", cvreg.datasets.load("queue"))
        >>> fit.report("wait.html")  # doctest: +SKIP
        """
        plots().write_report(self, path)
