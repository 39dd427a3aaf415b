"""The factors of a regression: patsy's terms, as a matrix for the design points or for new ones.

patsy does the work, so the columns have its names and codings. Around it this module finds the
table's columns that the terms use, keeps a command line's formula to an allow-list, refuses terms
that the design cannot tell apart, and says when a new point lies outside the design.

The matrix is built for the distinct points only, which are often thousands of times fewer than
the rows. Transforms that learn from the data, such as ``center()`` and ``bs()``, still see each
point as often as it was run.
"""

from __future__ import annotations

import ast
import builtins
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from cvreg.arrays import Array, Indices
from cvreg.errors import CvregError, counted, general, group_label, listing, suggest
from cvreg.estimation.regression import tall_triangle
from cvreg.formula.columns import match_name
from cvreg.formula.operators import CONSTANTS, FUNCTIONS
from cvreg.formula.origin import quote

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_HARMLESS = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_ALIASED = 1e-10  # the share of a column's length that must be its own
_MOST_IN_HULL = (5, 2_000)  # numeric factors and points; a convex hull grows fast with both


@dataclass(frozen=True)
class Terms:
    """patsy's right-hand side, and what its names stand for.

    Attributes
    ----------
    by_factor
        For the code of each of patsy's factors, the names of the data that it uses.
    levelled
        The names that stand alone inside a ``C()``.
    variables
        The other names: functions, contrasts, knots.
    elementary
        Whether it keeps to the command line's operators and functions, which work row by row.
    """

    text: str
    by_factor: Mapping[str, tuple[str, ...]]
    levelled: frozenset[str]
    variables: Mapping[str, Any]
    elementary: bool

    def __getstate__(self) -> dict[str, Any]:
        """Modules cannot be pickled, nor can patsy's transforms, so they go by name."""
        own = {key: value for key, value in self.variables.items() if value is not _known(key)}
        modules = {key: own.pop(key).__name__ for key in [*own] if isinstance(own[key], ModuleType)}
        return vars(self) | {"variables": (list(self.variables), own, modules)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        names, own, modules = state["variables"]
        own |= {key: import_module(module) for key, module in modules.items()}
        vars(self).update(state, variables={key: own.get(key, _known(key)) for key in names})


def _known(name: str) -> Any:
    return (FUNCTIONS | CONSTANTS | _PATSY).get(name)


def read_terms(
    text: str, table: pd.DataFrame, variables: Mapping[str, Any] | None
) -> tuple[Terms, pd.DataFrame]:
    """The terms, and the data that they use. Without `variables`, only the allow-list may run."""
    remedy = "Correct it, or compute it as a column first."
    if odd := [name for name in map(str, table.columns) if name in text and quote(name) != name]:
        remedy = f"Write a name with spaces or signs as {quote(max(odd, key=len))}."
    with _explaining(text, remedy):
        codes = [
            f.code for term in patsy.ModelDesc.from_formula(text).rhs_termlist for f in term.factors
        ]
        trees = {code: ast.parse(code, mode="eval") for code in codes}
    data: dict[str, Any] = {}
    by_factor, levelled, others = {}, set(), {}
    for code, tree in trees.items():
        if variables is None and not _is_elementary(tree):
            raise CvregError(
                f"Cannot run {code}: on the command line a factor may hold only columns, numbers, "
                f"text, lists, arithmetic, comparisons, {', '.join(_PATSY)} and "
                f"{', '.join(FUNCTIONS)}. For anything else, call cvreg.regress from Python."
            )
        names = []
        for name, is_function in _names_in(tree):
            value = _meaning(name, is_function, table, variables)
            if _is_column(value, table):
                data[name] = value if isinstance(value, pd.Series) else np.asarray(value)
                names.append(name)
            else:
                others[name] = value
        by_factor[code] = tuple(dict.fromkeys(names))
        match tree.body:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]) if name := _name_of(first):
                levelled.add(name)
    columns = {name: getattr(value, "array", value) for name, value in data.items()}
    frame = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
    elementary = all(map(_is_elementary, trees.values())) and all(
        value is _known(name) for name, value in others.items()
    )
    return Terms(text, by_factor, frozenset(levelled), others, elementary), frame


def _name_of(node: ast.AST) -> str:
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))]):
            return name
    return ""


def _names_in(tree: ast.AST) -> Iterator[tuple[str, bool]]:
    """Each name that the code looks up, and whether it is called."""
    nodes = list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {_name_of(node) for node in nodes if isinstance(getattr(node, "ctx", 0), ast.Store)}
    for node in nodes:
        if (name := _name_of(node)) and name not in bound:
            yield name, node in called


def _meaning(
    name: str, is_function: bool, table: pd.DataFrame, variables: Mapping[str, Any] | None
) -> Any:
    """A column comes first, then patsy's own names, the caller's, and a column spelled loosely."""
    columns = table.columns.tolist()
    if not is_function and name in columns:
        return table[match_name(name, columns)]
    if name in _PATSY:
        return _PATSY[name]
    own = (variables or {}).get(name)
    # `from math import *` must not stop log(x) from working on a column.
    if own is not None and callable(own) >= is_function and getattr(own, "__module__", 0) != "math":
        return own
    if not is_function and (label := match_name(name, columns)) is not None:
        return table[label]
    if (known := _known(name)) is not None:
        return known
    if is_function and variables is not None and hasattr(builtins, name):
        return getattr(builtins, name)
    if is_function:
        hint = suggest(name, [*_PATSY, *FUNCTIONS], most=40)
        raise CvregError(f"No function named {name!r}. {hint}")
    raise CvregError(f"No column named {name!r}. {suggest(name, columns)}")


def _is_column(value: Any, table: pd.DataFrame) -> bool:
    if isinstance(value, pd.Series) and len(value) == len(table):
        if not value.index.equals(table.index):
            raise CvregError(
                f"The index of {value.name or 'a factor'} is not the table's. Align the two, or "
                "make it a column."
            )
        return True
    return isinstance(value, np.ndarray) and value.shape == (len(table),)


def _is_elementary(tree: ast.AST) -> bool:
    def is_allowed(node: ast.AST) -> bool:
        match node:
            case ast.Attribute(value=ast.Name(id="np"), attr=name):
                return name in FUNCTIONS
            case ast.Call(func=ast.Name(id="Q")):
                return bool(_name_of(node))
            case ast.Call(func=ast.Name() | ast.Attribute()):
                return True
        return isinstance(node, _HARMLESS) and not isinstance(node, ast.MatMult)

    return all(map(is_allowed, ast.walk(tree)))


@contextmanager
def _explaining(text: str, remedy: str = "Correct it, or compute it as a column first.") -> Any:
    """patsy's errors, and those of the user's code inside them, as ours."""
    try:
        with np.errstate(all="ignore"):
            yield
    except CvregError:
        raise
    except Exception as error:
        origin = getattr(error, "origin", None)
        where = origin.relevant_code() if origin else text
        cause = str(getattr(error, "message", error)).removeprefix("Error evaluating factor: ")
        raise CvregError(f"Cannot work out {where} ({cause.strip()}). {remedy}") from error


@dataclass(frozen=True, eq=False)
class Factors:
    """Terms on a design: its distinct `points`, with the `counts` of units at each."""

    terms: Terms
    points: pd.DataFrame
    counts: Indices

    def __getstate__(self) -> dict[str, Any]:
        """patsy's objects cannot be pickled, and are made again when they are needed."""
        return {"terms": self.terms, "points": self.points, "counts": self.counts}

    @cached_property
    def numeric(self) -> list[str]:
        """The factors that may take values between those that were run."""
        kinds = {name: getattr(dtype, "kind", "O") for name, dtype in self.points.dtypes.items()}
        return [name for name in kinds if kinds[name] in "fiu" and name not in self.terms.levelled]

    @cached_property
    def info(self) -> patsy.DesignInfo:
        for name in self.points.columns.difference([*self.numeric, *self.terms.levelled]):
            _check_is_no_number(self.points[name])
        variables = self.terms.variables
        learns = any(hasattr(own, "__patsy_stateful_transform__") for own in variables.values())
        data = _plain(self._repeated() if learns else self.points)
        with _explaining(self.terms.text):
            terms = patsy.ModelDesc.from_formula(self.terms.text).rhs_termlist
            environment = patsy.EvalEnvironment([dict(variables)])
            info = patsy.design_matrix_builders([terms], lambda: iter([data]), environment)[0]
        for term, own in info.term_name_slices.items():
            if own.start == own.stop:
                raise CvregError(
                    f"The design cannot separate {term!r} from the intercept: a factor in it has "
                    "only one level. Drop the term, or run another level."
                )
        if not info.column_names:
            raise CvregError("The formula has no term left to estimate. Keep the intercept.")
        return info

    def _repeated(self) -> pd.DataFrame:
        return self.points.iloc[np.repeat(np.arange(len(self.counts)), self.counts)]

    def _build(self, points: pd.DataFrame, *remedy: str) -> Array:
        info, keep = self.info, patsy.NAAction(NA_types=[])
        if not len(points) or not info.factor_infos:
            return np.ones((len(points), len(info.column_names)))
        with _explaining(self.terms.text, *remedy):
            matrix = np.asarray(patsy.build_design_matrices([info], _plain(points), keep)[0])
        if not np.isfinite(matrix.sum()):
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            raise CvregError(
                f"{info.column_names[column]} comes to {matrix[row, column]} at "
                f"{point_name(points, row)}. Change the term so that it is a finite number there."
            )
        return matrix

    @cached_property
    def _at_points(self) -> tuple[Array, bool]:
        """Every column at the design points, and whether each row depends on its point alone."""
        matrix, ends = self._build(self.points), (0, len(self.points) - 1)
        if self.terms.elementary:
            return matrix, True
        try:
            alone = np.vstack([self._build(self.points.iloc[[end]]) for end in ends])
            if np.allclose(alone, matrix[list(ends)], rtol=1e-9, atol=1e-12):
                return matrix, True
        except CvregError:  # such as x / x.std()
            pass
        rows = self._repeated()
        matrix = self._build(rows)
        if not np.allclose(matrix, self._build(rows.iloc[::-1])[::-1]):
            raise CvregError(
                f"{self.terms.text} depends on the order of the rows. Compute it as a column first."
            )
        return matrix[np.cumsum(self.counts) - 1], False

    @cached_property
    def kept(self) -> Indices:
        """The columns to fit: all, but for one that a spline basis shares with the intercept."""
        matrix = self._at_points[0]
        aliased = _aliased(matrix)
        if aliased and not self._is_spline_with_constant(len(aliased)):
            raise self._inseparable(*next(iter(aliased.items())))
        return np.array([j for j in range(matrix.shape[1]) if j not in aliased], dtype=np.intp)

    @property
    def matrix(self) -> Array:
        """The `kept` columns at the design points, as (points, columns)."""
        whole = self._at_points[0]
        return whole if len(self.kept) == whole.shape[1] else whole[:, self.kept]

    @property
    def term_columns(self) -> dict[patsy.Term, list[int]]:
        """Each term's places among the `kept` columns."""
        return {
            term: np.flatnonzero((own.start <= self.kept) & (self.kept < own.stop)).tolist()
            for term, own in self.info.term_slices.items()
        }

    @cached_property
    def coefficients(self) -> Array:
        """Takes the `kept` columns' coefficients to the shortest that fit alike with them all."""
        whole = self._at_points[0]
        if len(self.kept) == whole.shape[1]:
            return np.eye(len(self.kept))
        return np.linalg.lstsq(whole, self.matrix, rcond=_ALIASED)[0].astype(float)

    def _is_spline_with_constant(self, aliased: int) -> bool:
        """The columns of ``cr()`` add up to 1, so no design separates them from the intercept."""
        if not {"cr", "cc", "te", "bs"} & set(self.terms.variables) or not self._at_points[1]:
            return False
        rng, size = np.random.default_rng(0), 50 * len(self.info.column_names)
        scattered = {
            name: rng.uniform(column.min(), column.max(), size)
            if name in self.numeric
            else rng.choice(np.asarray(column.unique()), size)
            for name, column in self.points.items()
        }
        found = _aliased(self._build(pd.DataFrame(scattered)))
        owners = [{self._term_of(j) for j in (column, *own)} for column, own in found.items()]
        splines = ("cr(", "cc(", "te(", "bs(")
        return len(found) == aliased and all(
            any(spline in term for term in terms for spline in splines) for terms in owners
        )

    def _term_of(self, column: int) -> str:
        slices = self.info.term_name_slices
        return next(term for term, own in slices.items() if own.start <= column < own.stop)

    def _inseparable(self, column: int, earlier: list[int]) -> CvregError:
        term, name = self._term_of(column), self.info.column_names[column]
        others = [own for own in dict.fromkeys(map(self._term_of, earlier)) if own != term]
        cause = f"cannot separate {term!r} from {listing(others)}"
        if not others:
            cause = f"has no run that tells of {name!r}"
        size = counted(len(self.points), "design point")
        return CvregError(
            f"The design {cause}: it has {size}, for {len(self.info.column_names)} coefficients. "
            "Drop a term or make it simpler, or add runs at other combinations of the factors."
        )

    def at(self, new: pd.DataFrame) -> Array:
        """The `kept` columns at new points, whose columns are those of `points`."""
        if not self._at_points[1]:
            raise CvregError(
                f"{self.terms.text} uses a whole column, which would be another at new points. "
                "Use center(x) or standardize(x), which remember the design."
            )
        for name in self.points.columns.difference(self.numeric):
            levels = self.points[name].unique().tolist()
            if len(unknown := new[name][~new[name].isin(levels)]):
                level = unknown.tolist()[0]
                raise CvregError(
                    f"{name} {level!r} is not a level that was run, so it has no estimate. "
                    + suggest(level, levels)
                )
        remedy = "Predict only within the values that were run."
        return self._build(new, remedy)[:, self.kept]

    def columns_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """A user's table of new points, under the names and types of `points`."""
        columns = {}
        for name in self.points.columns:
            label = match_name(name, table.columns.tolist())
            if label is None:
                raise CvregError(
                    f"The new points lack the factor {name!r}. Give {listing(self.points.columns)}."
                )
            column = table[label].astype(object)
            if name in self.numeric:
                column = pd.to_numeric(column, errors="coerce")
            if len(bad := table[label][column.isna().to_numpy()]):
                raise CvregError(
                    f"The new points have {bad.tolist()[0]!r} for {name}. Give a value."
                )
            columns[name] = column.infer_objects().to_numpy()
        return pd.DataFrame(columns, pd.RangeIndex(len(table)))

    def outside(self, new: pd.DataFrame) -> np.ndarray:
        """Which new points lie beyond a factor's range, or outside the design's convex hull."""
        run, wanted = (table[self.numeric].to_numpy(float) for table in (self.points, new))
        low, width = run.min(axis=0), np.ptp(run, axis=0)
        run, wanted = ((own - low) / np.where(width > 0, width, 1.0) for own in (run, wanted))
        beyond = ((wanted < -1e-9) | (wanted > run.max(axis=0) + 1e-9)).any(axis=1)
        if 1 < run.shape[1] <= _MOST_IN_HULL[0] and len(run) <= _MOST_IN_HULL[1]:
            from scipy.spatial import ConvexHull, QhullError

            try:
                faces = ConvexHull(run).equations
            except QhullError:  # the points lie in a plane; shaken a little, they have a hull
                faces = (
                    ConvexHull(run, qhull_options="QJ").equations if len(run) > run.shape[1] else []
                )
            for face in faces:
                beyond |= wanted @ face[:-1] + face[-1] > 1e-7
        return beyond

    def ranges(self) -> str:
        """``staff 2 to 5, load 0.5 to 0.9``."""
        ends = {name: self.points[name].agg(["min", "max"]) for name in self.numeric}
        return ", ".join(f"{name} {' to '.join(map(general, own))}" for name, own in ends.items())


def point_name(points: pd.DataFrame, row: int) -> str:
    """``staff 2, policy fifo``."""
    cells = (points[name].iloc[[row]].tolist()[0] for name in points.columns)
    values: tuple[Hashable, ...] = tuple(general(v) if isinstance(v, float) else v for v in cells)
    return group_label(tuple(points.columns), values)


def _plain(points: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns in the types that patsy knows, with no level that was never run."""

    def plain(column: pd.Series) -> pd.Series:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        if isinstance(column.dtype, np.dtype):
            return column
        return column.astype(
            getattr(column.dtype, "numpy_dtype", object) if column.dtype.kind in "fiub" else object
        )

    return {name: plain(column) for name, column in points.reset_index(drop=True).items()}


def _check_is_no_number(column: pd.Series) -> None:
    """One bad cell makes a column of numbers text, and each number would become a level."""
    levels = pd.Series(column.unique(), dtype=object)
    words = levels[pd.to_numeric(levels, errors="coerce").isna()]
    if 0 < len(words) <= len(levels) / 5:
        raise CvregError(
            f"The factor {column.name!r} holds numbers, and also {words.iloc[0]!r}. Correct that, "
            f"or write C({quote(column.name)}) to make each value a level."
        )


def _aliased(matrix: Array) -> dict[int, list[int]]:
    """Each column that earlier ones explain, with those that do."""
    root = tall_triangle(matrix)
    lengths = np.hypot.reduce(root, axis=0, initial=0.0)
    root = root / np.where(lengths > 0, lengths, 1.0)
    kept: list[int] = []
    aliased = {}
    if len(root) == root.shape[1] and np.abs(np.diag(root)).min() > _ALIASED:
        return {}
    for j, column in enumerate(root.T):
        weights = np.linalg.lstsq(root[:, kept], column, rcond=None)[0]
        if np.linalg.norm(column - root[:, kept] @ weights) > _ALIASED:
            kept.append(j)
        else:
            aliased[j] = [i for i, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-6]
    return aliased
