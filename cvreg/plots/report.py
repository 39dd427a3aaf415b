"""A result as one HTML page that needs no other file, no network and no script.

One fit's page has its summary, its notes and its plots. The page of several scenarios is for a
client: the decision, one table, a figure a measure and how it was run, with the analyst's
diagnostics folded away. Each panel is an SVG image inside the page. The same result gives the same
bytes, and a failure to write them leaves an old file whole.
"""

from __future__ import annotations

import base64
import io
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from itertools import accumulate
from pathlib import Path
from typing import Any

from cvreg.errors import CvregError, counted, import_extra
from cvreg.plots import scenarios
from cvreg.plots.kinds import FIT_KINDS, SET_KINDS, kinds_of
from cvreg.plots.panels import MOST_PANELS, WIDTH, Inapplicable, Panel, first
from cvreg.results.best import Best, has_differences, size_of_each, verdict
from cvreg.results.document import Result, Summary, body_html, title_of
from cvreg.results.fit import Fit
from cvreg.results.fitset import FitSet
from cvreg.results.regression import Regression, anova_summary
from cvreg.results.summaries import size_text, summarise_fit
from cvreg.version import __version__

_MOST_PLOTTED = 12  # fits of a set that get plots of their own; each takes a second or two
_MOST_DIAGNOSED = 2  # likewise, on a page of scenarios
_MOST_NOTES = 3  # shown to a client; the others are folded
_MOST_BYTES = 930_000  # so that a page of several fits can be mailed

# With several fits, plots are added in this order for as long as there is room.
_BY_WORTH = ("controls", "warmup", "residuals", "autocorrelation", "convergence", "histogram")

# Text stays text, which the browser can set in any script; a fixed salt gives fixed element ids.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "cvreg"}

_TAG = re.compile(r"<[^<>]*>(?:\n\s*)?")  # users' text lies between tags, and is left alone

SECTIONS = {
    "interval": ("Interval", "The shorter the bar, the more precise the estimate."),
    "forest": ("Intervals", "Each interval holds on its own, not all of them together."),
    "standings": (
        "Standings",
        "These intervals hold all together. A system whose interval stops at zero on its better "
        "side is ruled out.",
    ),
    "controls": (
        "Controls",
        "In a scatter plot, the estimate is the line's height at the known mean, mu. If mu lies "
        "far from the middle of the points, check it. Bars show which inputs gave the gain.",
    ),
    "histogram": ("Histogram", "Useful controls make the adjusted values narrower than the raw."),
    "residuals": (
        "Residuals",
        "Look for a curve, a funnel, a trend or a long tail. With few runs, any of them makes the "
        "interval less reliable.",
    ),
    "effects": ("Effects", "Lines that are not parallel show an interaction."),
    "factors": ("Each factor", "The other factors are averaged over the design."),
    "selection": ("Selection", "How the controls were chosen."),
    "convergence": (
        "Convergence",
        "The estimate should settle as the band narrows. Late jumps point to rare, large values "
        "that need more runs.",
    ),
    "warmup": ("Warm-up", "After the warm-up, the run should wander about one level."),
    "autocorrelation": (
        "Autocorrelation",
        "The interval assumes independence. A few marks outside the band are chance; high marks "
        "at the first lags mean that the interval is too narrow.",
    ),
}

STYLE = """
body { margin: 0 auto; max-width: 62rem; padding: 1rem; background: #fff; color: #1a1a1a;
  font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.25; }
h1 + .cvreg > p:first-child { font-size: 1.15rem; }
h2 { font-size: 1.2rem; margin: 2rem 0 0.25rem; }
h3 { font-size: 1rem; margin: 1.5rem 0 0.25rem; }
dl { margin-top: 2rem; display: grid; grid-template-columns: max-content 1fr; gap: 0.25rem 1rem; }
dd { margin: 0; }
dt, footer, .hint { color: #555; }
.hint { margin: 0 0 0.75rem; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 1rem 0;
  font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.25rem 0.6rem; border-bottom: 1px solid #ccc; }
.notes { border-left: 0.3rem solid #d55e00; background: #fff6ee; padding: 0.1rem 1rem; }
.notes h2, .notes h3 { margin-top: 0.75rem; }
.notes ul { padding-left: 1.2rem; }
.panels { display: grid; gap: 1rem; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); }
img { width: 100%; max-width: 34rem; break-inside: avoid; }
details { border-top: 1px solid #ccc; padding: 0.6rem 0; }
summary { cursor: pointer; font-weight: 600; }
footer { margin-top: 2rem; font-size: 0.875rem; }
.lead { font-size: 1.15rem; }
.scenarios th, .scenarios td { text-align: right; vertical-align: baseline; }
.scenarios th:first-child { text-align: left; }
.scenarios small { font-weight: 400; color: #555; }
.scenarios thead small { display: block; }
.wide { font-size: 0.9em; }
.wide .interval, .wide .mark { display: block; min-width: 0; text-align: right; }
.wide thead th { overflow-wrap: anywhere; }
.winner { background: #fbf7c9; print-color-adjust: exact; }
.interval, .change { color: #555; font-size: 0.875em; white-space: nowrap; }
.change .interval { font-size: 1em; }
.mark { display: inline-block; min-width: 6.5em; text-align: left; white-space: nowrap; }
.met { color: #005a8c; }
.missed { color: #a84a00; }
.measures { margin-top: 1.5rem; }
h2 + dl { margin-top: 0; }
.diagnostics { margin-top: 2rem; }
@page { margin: 14mm; }
@media print {
  html { font-size: 9.5pt; }
  body { max-width: none; padding: 0; line-height: 1.3; }
  table { display: table; }
  th, td { padding: 0.15rem 0.5rem; }
  tr, dl, .notes { break-inside: avoid; }
  h2 { break-after: avoid; }
  .panels { grid-template-columns: 1fr 1fr; }
  .many { grid-template-columns: 1fr 1fr 1fr; }
  .diagnostics:not([open]), main:has(.diagnostics) + footer { display: none; }
}
@media screen and (max-width: 30rem) {
  body { padding: 0.6rem; }
  table { font-size: 0.8rem; }
  th, td { padding: 0.25rem 0.3rem; }
}
"""


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    formula: str = "",
    source: str = "",
    reword: Callable[[str], str] = str,
) -> None:
    """Write the summary, the notes and every plot that applies.

    `source` names the data; ``"-"`` is standard input. Each note goes through `reword`. The same
    result gives the same bytes.
    """
    if not isinstance(path, str | os.PathLike):
        raise CvregError(f'A report needs the name of a file, such as "out.html"; got {path!r}.')
    facts = dict(getattr(result, "_about", None) or {})
    if formula:
        facts["Formula"] = formula
    if source and source not in facts.values():
        facts["Data"] = "standard input" if source == "-" else source
    save_page(Page(facts, reword).html(result), path)


@dataclass(frozen=True)
class Page:
    """`facts` say where the result came from; `reword` fits a note to its reader."""

    facts: Mapping[str, str]
    reword: Callable[[str], str]

    def html(self, result: Any) -> str:
        summary = result.summary()
        title = escape(title_of(summary))
        if isinstance(result, Best) or (isinstance(result, FitSet) and result._by):
            body = self._for_client(result, summary)
        else:
            body = [body_html(summary, self.reword), *self._notes(result.notes, "h2")]
            if isinstance(result, Regression):
                body += ["<h2>Tests of the terms</h2>", body_html(anova_summary(result))]
            body += [_section(result, name, "h2") for name in kinds_of(result)]
            if isinstance(result, FitSet):
                body += self._each_fit(result, _MOST_BYTES - _size(body), _MOST_PLOTTED)
            body += _facts(self.facts)
        lines = [
            "<!DOCTYPE html>",
            '<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',  # or a browser asks the server for one
            f"<title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<main>",
            f"<h1>{title}</h1>",
            *filter(None, body),
            f"</main>\n<footer>Made by cvreg {__version__}.</footer>\n</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def _for_client(self, result: Best | FitSet, summary: Summary) -> list[str]:
        if isinstance(result, Best):
            fits, table, lead = result._fits, scenarios.of_choice(result), verdict(result)
            runs = f"{size_of_each(result)} of each of {counted(len(fits), 'scenario')}"
        else:
            fits, table, lead = result, scenarios.of_set(result), scenarios.finding(result)
            runs = "; ".join(list(dict.fromkeys(map(size_text, fits._each)))[:_MOST_NOTES])
        notes = result.notes[:_MOST_NOTES]
        if more := len(result.notes) - len(notes):
            notes = (
                *notes,
                f"There {'is' if more == 1 else 'are'} {more:,} more under Diagnostics.",
            )
        panels = first(scenarios.panels_of(table), MOST_PANELS)
        body = [f'<p class="lead">{escape(lead)}</p>' * bool(lead), scenarios.table_html(table)]
        body += self._notes(notes, "h2")
        crowded = " many" * (len(panels) > (4 if len(table.names) <= 10 else 2))
        body += [f'<div class="panels measures{crowded}">', *map(image_of, panels), "</div>"]
        facts = {**self.facts, "Runs": self.facts.get("Runs", runs)}
        body += ["<h2>How it was run</h2>", *_facts(facts | {"Version": f"cvreg {__version__}"})]
        body += ['<details class="diagnostics">\n<summary>Diagnostics</summary>']
        body += [body_html(summary, self.reword), *self._notes(result.notes[_MOST_NOTES:], "h2")]
        if isinstance(result, FitSet):
            body.append(_section(result, "selection", "h2"))
        elif has_differences(result) and not result._constraints:  # else they are the measures
            body.append(_section(result, "standings", "h2"))
        body += self._each_fit(fits, _MOST_BYTES - _size(body), _MOST_DIAGNOSED)
        return [*body, "</details>"]

    def _notes(self, notes: tuple[str, ...], heading: str) -> Iterator[str]:
        if notes:
            yield f'<section class="notes">\n<{heading}>Notes</{heading}>\n<ul>'
            yield from (f"<li>{escape(self.reword(note))}</li>" for note in notes)
            yield "</ul>\n</section>"

    def _each_fit(self, fits: FitSet, room: int, most_plotted: int) -> Iterator[str]:
        texts = ["\n".join(self._fit_text(fit)) for fit in fits._each]
        sizes = accumulate(_size([text]) for text in texts)
        texts = texts[: sum(size <= room for size in sizes)]
        plotted = fits._each[: min(len(texts), most_plotted)]
        sections, left_out = _sections_within(plotted, room - _size(texts))
        yield "<h2>Each fit</h2>"
        if len(texts) < len(fits._entries):
            shown = f"The first {len(texts):,} of {len(fits._entries):,} have a section."
            yield f'<p class="hint">{shown}</p>'
        if len(plotted) < len(texts):
            yield f'<p class="hint">The first {len(plotted)} of {len(texts):,} have plots.</p>'
        if left_out:
            names = ", ".join(SECTIONS[name][0].lower() for name in left_out)
            yield f'<p class="hint">Plots left out to keep the page small: {names}.</p>'
        for place, (member, text) in enumerate(zip(fits._entries, texts, strict=False)):
            yield f"<details{' open' * (len(texts) == 1)}>"
            yield f"<summary>{escape(fits._label(member))}</summary>\n{text}"
            if place < len(plotted):
                yield from (sections[name][place] for name in FIT_KINDS if name in sections)
            yield "</details>"

    def _fit_text(self, fit: Fit) -> Iterator[str]:
        summary = summarise_fit(fit)
        yield f"<p>{escape(title_of(summary))}</p>\n{body_html(summary, self.reword)}"
        yield from self._notes(fit.notes, "h3")


def _facts(facts: Mapping[str, str]) -> list[str]:
    lines = []
    for name, text in facts.items():
        html = f"<code>{escape(text)}</code>" if name == "Formula" else escape(text)
        lines.append(f"<dt>{escape(name)}</dt><dd>{html}</dd>")
    return ["<dl>", *lines, "</dl>"] if lines else []


def _sections_within(fits: list[Fit], room: int) -> tuple[dict[str, list[str]], list[str]]:
    """Each kind of plot for all the fits or for none; and the kinds that had no room."""
    kinds = dict.fromkeys((*_BY_WORTH, *FIT_KINDS))
    sections, left_out = {}, []
    for name in (name for name in kinds if name not in (*SET_KINDS, "interval")):
        drawn: list[str] = []
        for fit in fits:
            drawn.append(_section(fit, name, "h3"))
            if _size(drawn) / len(drawn) * len(fits) > max(room, 0):
                left_out.append(name)
                break
        else:
            sections[name] = drawn
            room -= _size(drawn)
    return sections, left_out


def _section(result: Any, name: str, heading: str) -> str:
    """One kind of plot under its heading; empty where the kind does not apply."""
    try:
        panels = kinds_of(result)[name](result, MOST_PANELS)
    except Inapplicable:
        return ""
    title, hint = SECTIONS[name]
    lines = [f'<section>\n<{heading}>{title}</{heading}>\n<p class="hint">{escape(hint)}</p>']
    lines += ['<div class="panels">', *map(image_of, panels), "</div>\n</section>"]
    return "\n".join(lines)


def _size(parts: list[str]) -> int:
    return sum(len(part.encode("utf-8", "replace")) for part in parts)


def image_of(panel: Panel) -> str:
    """A panel is an image of its own, so that a narrow screen can stack them."""
    figures = import_extra("matplotlib.figure", "plot", "A report")
    styles = import_extra("matplotlib.style", "plot", "A report")
    drawing = io.BytesIO()
    with styles.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = figures.Figure((WIDTH, panel.height), layout="constrained")
        panel.paint(figure.add_subplot())
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(drawing, format="svg", dpi=150, metadata=metadata)
    data = base64.b64encode(_compact(drawing.getvalue().decode("utf-8")).encode("utf-8")).decode(
        "ascii"
    )
    description = ": ".join(filter(None, (panel.owner, panel.description)))
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def _compact(svg: str) -> str:
    """Half the size, without matplotlib's indents, group names and millionths of a point."""

    def compact_tag(found: re.Match[str]) -> str:
        tag = re.sub(r"\s+", " ", found[0]).rstrip()
        tag = re.sub(r"^<g id=\"[^\"]*\"", "<g", tag)
        tag = re.sub(r"font-family: '[^;\"]*", "font-family: 'DejaVu Sans', sans-serif", tag)
        return tag if tag.startswith("<image") else re.sub(r"(\d\.\d\d)\d+", r"\1", tag)

    return _TAG.sub(compact_tag, svg)


def save_page(page: str, path: str | os.PathLike[str]) -> None:
    try:
        _save(page.encode("utf-8", "backslashreplace"), Path(path).expanduser())
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CvregError(
            f"Cannot write the report to {os.fspath(path)!r}: {cause}. Name a file in a folder "
            "that exists and that you may write to."
        ) from error


def _save(content: bytes, path: Path) -> None:
    """Write beside the file and then swap, so that a failure leaves it as it was."""
    if path.exists() and not path.is_file():  # a pipe must not be swapped, and a folder refuses
        path.write_bytes(content)
        return
    path = Path(os.path.realpath(path))
    if path.exists():
        path.open("ab").close()  # a swap would get round a read-only file's protection
    draft = path.with_name(f".cvreg-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
