"""Read a model's text: a script or a notebook, and the modules beside it that it imports.

The text is read once for an experiment and travels with the model, so every run and every worker
has the same code, whatever is edited meanwhile. A notebook is a script in several parts. Each cell
is compiled under a name of its own, so that errors and inputs give the cell and the line in it.
"""

from __future__ import annotations

import ast
import json
import re
import tokenize
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cvreg.errors import CvregError

# Magics that only time or hide the Python that they are given.
_TRANSPARENT = ("time", "capture", "prun")
_TIMED_LINE = re.compile(r"(\s*(?:[\w, ]+=\s*)?)%time\s+(.*)")
_IPYTHON_LINE = re.compile(
    r"(\s*)([%!?].*|[\w, ]+=\s*[%!].*|[\w.]+\?\??\s*|(?:pip|conda|cd|ls|pwd)\s+[^=(].*)"
)


class Part(NamedTuple):
    """A file or a cell. Tracebacks show it as `name`."""

    name: str
    text: str

    def tree(self) -> ast.Module:
        """A new tree, which the caller may change."""
        return ast.parse(self.text, self.name)


def read_model(path: str) -> tuple[tuple[Part, ...], list[str]]:
    """A script's one part or a notebook's cells, and the lines of IPython that were skipped."""
    try:
        if path.lower().endswith(".ipynb"):
            return _read_notebook(path)
        with tokenize.open(path) as file:
            part = Part(path, file.read())
        compile(part.text, path, "exec", dont_inherit=True)
    except OSError as error:
        raise CvregError(f"Cannot read the model {path!r}: {error.strerror}.") from None
    except CvregError:
        raise
    except (SyntaxError, ValueError) as error:
        raise CvregError(f"{path!r} is not a Python file that can be run: {error}.") from None
    return (part,), []


def _read_notebook(path: str) -> tuple[tuple[Part, ...], list[str]]:
    try:
        book = json.loads(Path(path).read_bytes())
        language = book.get("metadata", {}).get("kernelspec", {}).get("language") or "python"
        cells = book["cells"] if "cells" in book else book["worksheets"][0]["cells"]
        texts = {
            number: "".join(cell.get("source", cell.get("input", "")))
            for number, cell in enumerate(cells, start=1)
            if cell["cell_type"] == "code"
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        raise CvregError(
            f"{path!r} is not a notebook that can be read. Open it in Jupyter, and save it again."
        ) from None
    if not str(language).lower().startswith("python"):
        raise CvregError(f"{path!r} is a notebook in {language}, and cvreg runs only Python.")
    skipped: list[str] = []
    parts = [_python_in(Part(f"{path}, cell {at}", text), skipped) for at, text in texts.items()]
    if not any(part.text.strip() for part in parts):
        raise CvregError(f"{path!r} has no cell of Python to run.")
    return tuple(parts), skipped


def _python_in(cell: Part, skipped: list[str]) -> Part:
    """The cell with each line of IPython made harmless, and every other line in its place.

    A line counts as IPython only if Python refuses it, since ``%`` and ``!=`` may also begin a line
    inside brackets or a string.
    """
    lines = cell.text.replace("\r\n", "\n").split("\n")
    first = next((at for at, line in enumerate(lines) if line.strip()), 0)
    if magic := re.match(r"\s*%%(\w+)", lines[first]):
        if magic[1] not in _TRANSPARENT:
            skipped.append(magic[0].strip())
            return cell._replace(text="")
        lines[first] = ""
    elif indent := lines[first][: -len(lines[first].lstrip())]:  # IPython allows that.
        lines = [line.removeprefix(indent) for line in lines]
    while True:
        try:
            compile(text := "\n".join(lines), cell.name, "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            at = min(getattr(error, "lineno", None) or 1, len(lines)) - 1
            if timed := _TIMED_LINE.fullmatch(lines[at]):
                lines[at] = timed[1] + timed[2]
            elif found := _IPYTHON_LINE.fullmatch(lines[at]):
                skipped.append(found[2].strip())
                while lines[at].endswith("\\") and at + 1 < len(lines):
                    lines[at], at = "", at + 1
                lines[at] = f"{found[1]}pass"
            else:
                raise CvregError(
                    f"{cell.name}, line {at + 1} is not Python that can be run: "
                    f"{getattr(error, 'msg', error)}. Mend or delete it.\n    {lines[at].strip()}"
                ) from None
        else:
            return cell._replace(text=text)


def imports_in(tree: ast.AST) -> Iterator[str]:
    """The dotted names that `tree` imports. The last word of one may be no module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = getattr(node, "module", None)
            yield from filter(None, [package])
            yield from (f"{package}.{each.name}" if package else each.name for each in node.names)


def neighbours(part: Part, folder: Path, seen: set[Path]) -> Iterator[Part]:
    """The modules in `folder` that `part` imports, directly or not."""
    for name in imports_in(part.tree()):
        stem = folder.joinpath(name.partition(".")[0])
        # All of a package counts, since its modules import each other by relative names.
        paths = sorted(stem.rglob("*.py")) if (stem / "__init__.py").is_file() else []
        for path in paths or [folder.joinpath(*name.split(".")).with_suffix(".py")]:
            if path not in seen and path.is_file():
                seen.add(path)
                with suppress(CvregError):  # If it is needed, the run will say what is wrong.
                    (neighbour,), _ = read_model(str(path))
                    yield neighbour
                    yield from neighbours(neighbour, folder, seen)


def top_level(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """The statements of `body` that run at most once: those in no loop, function or class."""
    for statement in body:
        if isinstance(statement, ast.If | ast.Try | ast.With):
            handlers = [handler.body for handler in getattr(statement, "handlers", ())]
            blocks = [getattr(statement, name, []) for name in ("body", "orelse", "finalbody")]
            for block in blocks + handlers:
                yield from top_level(block)
        else:
            yield statement


def in_scope(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes below `node`, but not those inside the functions and classes that it defines."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, ast.FunctionDef | ast.ClassDef | ast.Lambda | ast.comprehension):
            yield from in_scope(child)


def dotted(node: ast.AST) -> str | None:
    """``g.nurses`` or ``params.rate`` for a name and its attributes or text keys; else None."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute):
        key = node.attr
    elif isinstance(node, ast.Subscript) and isinstance(getattr(node.slice, "value", 0), str):
        key = node.slice.value  # type: ignore[attr-defined]
    else:
        return None
    return (owner := dotted(node.value)) and f"{owner}.{key}"
