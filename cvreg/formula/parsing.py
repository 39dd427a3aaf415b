"""Formula text to responses and control terms. No data is needed yet.

patsy finds the terms. Its algebra of interactions has no meaning for controls, so each
operator but ``+`` becomes an error that says what to write instead.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from patsy import PatsyError
from patsy.parse_formula import parse_formula

from cvreg.errors import CvregError, suggest
from cvreg.formula.expression import Expression, Term, is_call
from cvreg.formula.operators import ESTIMANDS
from cvreg.formula.origin import Origin, mask_ticks, quote

_USAGE = {
    "ratio": "ratio() takes a numerator and a denominator, such as: ratio(cost, served)",
    "quantile": "quantile() takes a response and a probability, such as: quantile(wait, 0.95)",
}
# Their quantile() gives one number for a whole column, which could never be a response.
_LIBRARIES = ("numpy", "scipy", "pandas", "polars", "torch", "jax")
_TOTAL = re.compile(r"(?:np\.)?(?:sum|mean)\((.+)\)|(.+)\.(?:sum|mean)\(\)")
_EXAMPLE = "wait ~ cv(service, mu=1.5)"
_SETTINGS = ("mu", "n", "beta", "se")


@dataclass(frozen=True)
class EstimandTerm:
    """A ratio, or with a `probability` a quantile."""

    origin: Origin
    probability: Expression | None = None


@dataclass(frozen=True)
class Target:
    """One thing to estimate.

    Attributes
    ----------
    name
        Its key in results.
    wording
        Such as ``"0.95 quantile of wait"``; empty for a mean.
    columns
        The evaluated responses that it is made of: two for a ratio, and otherwise one.
    probability
        Set for a quantile.
    """

    name: str
    wording: str
    columns: tuple[int, ...]
    probability: float | None = None


def own_functions(variables: Mapping[str, Any]) -> frozenset[str]:
    """The estimands' names that the caller has given to functions, which then come first."""
    return frozenset(
        name
        for name in ESTIMANDS
        if callable(function := variables.get(name))
        and str(getattr(function, "__module__", "")).partition(".")[0] not in _LIBRARIES
    )


def read_estimand(
    term: Term, node: ast.expr, taken: frozenset[str]
) -> tuple[EstimandTerm | None, list[ast.expr]]:
    """The estimand that `node` calls for, if any, and the responses to evaluate for it."""
    match node:
        case ast.Call(ast.Name(kind), arguments, keywords) if kind in ESTIMANDS.keys() - taken:
            origin = term.locate(node)
        case _:
            return None, [node]
    named = [word.value for word in keywords if kind == "quantile" and word.arg in ("p", "q")]
    arguments = [*arguments, *named]
    starred = any(isinstance(argument, ast.Starred) for argument in arguments)
    if len(arguments) != 2 or len(named) != len(keywords) or starred:
        raise origin.error(_USAGE[kind])
    if kind == "ratio":
        return EstimandTerm(origin), arguments
    if isinstance(arguments[1], ast.List | ast.Tuple):
        raise term.locate(arguments[1]).error(
            "Give each probability its own term, such as: quantile(wait, 0.5) + quantile(wait, 0.9)"
        )
    return EstimandTerm(origin, term.compile(arguments[1])), arguments[:1]


def ratio_advice(numerator: str, denominator: str) -> str:
    """What to write for ``numerator / denominator`` before the ``~``."""
    totals = [_TOTAL.fullmatch(side) for side in (numerator, denominator)]
    if all(totals):
        top, bottom = (total[1] or total[2] for total in totals if total)
        return f"For total over total, write ratio({top}, {bottom})"
    return (
        f"Say which ratio you mean. For total over total, write ratio({numerator}, {denominator}). "
        f"For the mean of each row's own ratio, write I({numerator} / {denominator})"
    )


@dataclass(frozen=True)
class Variable:
    """A response or a control's value.

    It is `held` if written inside ``time_average()``, and `part_of` the ``ratio()`` or
    ``quantile()`` that it is an argument of.
    """

    expression: Expression
    held: bool
    origin: Origin
    part_of: EstimandTerm | None = None


@dataclass(frozen=True)
class ControlTerm:
    variable: Variable
    origin: Origin
    mu: Expression | None = None
    n: Expression | None = None
    beta: Expression | None = None
    se: Expression | None = None


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    dot, auto
        Where ``.`` and ``auto()`` stand among the controls. With both, only `auto` is set.
    response_dot
        Where ``.`` stands before the ``~``, until `with_responses` has spelled it out.
    trusted
        Whether the formula may see the caller's variables.
    has_estimands
        Whether any response is a ``ratio()`` or a ``quantile()``.
    """

    text: str
    responses: tuple[Variable, ...]
    controls: tuple[ControlTerm, ...]
    dot: Origin | None
    trusted: bool
    auto: Origin | None = None
    response_dot: Origin | None = None
    has_estimands: bool = False

    @property
    def has_levels(self) -> bool:
        variables = (*self.responses, *(term.variable for term in self.controls))
        return any(variable.held for variable in variables)

    @property
    def quantiles(self) -> list[int]:
        """The places of the responses that a quantile is taken of."""
        terms = enumerate(response.part_of for response in self.responses)
        return [place for place, term in terms if term and term.probability]

    def with_responses(self, names: Sequence[str]) -> "Formula":
        """The formula with `names` in place of a ``.`` before the ``~``.

        A name that the formula already lists, as a response or a control, is left out.
        """
        if self.response_dot is None:
            return self
        if not names:
            raise self.response_dot.error(
                "A dot before the ~ stands for all that a model returned, but a table does not "
                "say which columns those are. Name them, such as: cbind(wait, cost) "
                + self.text[self.text.index("~", self.response_dot.end) :]
            )
        variables = (*self.responses, *(term.variable for term in self.controls))
        whole = (variable for variable in variables if variable.part_of is None)
        listed = {bare.text for variable in whole if (bare := variable.expression.bare)}
        added = [column_variable(name) for name in names if name not in listed]
        if not added and not self.responses:
            raise self.response_dot.error("Every response is a control here. Name a response.")
        return replace(self, responses=(*self.responses, *added), response_dot=None)


def column_variable(name: str) -> Variable:
    """The variable that stands for a column, as if its name had been typed."""
    text = quote(name)
    term = Term(Origin(text, 0, len(text)), mask_ticks(text), trusted=True)
    return Variable(term.compile(term.parse()), False, term.origin)


def parse(
    text: str, *, trusted: bool = True, variables: Mapping[str, Any] | None = None
) -> Formula:
    """Parse a formula; an untrusted one may use only the allow-list of the command line.

    Among the caller's `variables` may be a function named ``ratio`` or ``quantile``.
    """
    if not isinstance(text, str):
        raise CvregError(
            f'The formula comes first and is text, such as "{_EXAMPLE}"; '
            f"got a {type(text).__name__}."
        )
    if variables is not None and ("ratio" in text or "quantile" in text):
        return _parse(text, trusted, own_functions(variables))
    return _parse(text, trusted)


@lru_cache(maxsize=256)
def _parse(text: str, trusted: bool, functions: frozenset[str] = frozenset()) -> Formula:
    text = re.sub(r"[\t\r\n]", " ", text).strip()
    reader = _Reader(text, mask_ticks(text), trusted, functions)
    left, right = reader.sides()
    responses: list[Variable] = []
    controls, dot, auto, response_dot = [], None, None, None
    for node in reader.terms(left, True):
        if reader.locate(node).text == ".":
            response_dot = reader.locate(node)
        else:
            responses += reader.responses(node)
    for node in reader.terms(right, False):
        if reader.locate(node).text == ".":
            dot = reader.locate(node)
        elif reader.is_auto(node):
            auto = reader.locate(node)
        elif node.type != "ONE":
            controls.append(reader.control(node))
    dot = None if auto else dot
    parts = any(response.part_of for response in responses)
    return Formula(text, tuple(responses), tuple(controls), dot, trusted, auto, response_dot, parts)


@dataclass(frozen=True)
class _Reader:
    text: str
    masked: str
    trusted: bool
    functions: frozenset[str]

    def locate(self, node: Any) -> Origin:
        return Origin(self.text, node.origin.start, node.origin.end)

    def sides(self) -> tuple[Any, Any]:
        whole = Origin(self.text, 0, len(self.text))
        if "~" not in self.masked:
            raise whole.error(f"A formula has a response, a ~ and controls, such as: {_EXAMPLE}")
        if self.masked.endswith("~"):
            raise whole.error(f"Nothing follows the ~. For the plain mean, write: {self.text} 1")
        try:
            tree = parse_formula(self.masked)
        except Exception as error:  # patsy lets its tokenizer's own errors through
            where = self.locate(error) if getattr(error, "origin", None) else whole
            cause = error.message if isinstance(error, PatsyError) else "unbalanced brackets"
            raise where.error(f"Cannot read this ({cause}). An example: {_EXAMPLE}") from None
        if len(tree.args) != 2:
            raise whole.error(f"Name a response before the ~, such as: {_EXAMPLE}")
        return tree.args[0], tree.args[1]

    def terms(self, node: Any, left: bool) -> Iterator[Any]:
        pending = [node]
        while pending:
            node = pending.pop()
            if node.type == "+":
                pending.extend(reversed(node.args))
            elif node.args or node.type == "ZERO":
                raise self.locate(node).error(self._operator_advice(node, left))
            else:
                yield node

    def _operator_advice(self, node: Any, left: bool) -> str:
        if node.type == "~":
            return "A formula has only one ~."
        if left and node.type == "/" and node.args[1].type not in ("NUMBER", "ONE"):
            return ratio_advice(*(self.locate(side).text for side in node.args))
        if left:
            return f"Arithmetic on a response goes inside I(). Write: I({self.locate(node).text})"
        if node.type == "ZERO" or (node.type == "-" and node.args[-1].type == "ONE"):
            return "The intercept is the estimate, so it cannot be removed. Leave this out."
        if node.type == "-":
            return "A control cannot be subtracted. List the ones you want, joined by +."
        return (
            f"Controls are joined by + only, not {node.type}. A product or ratio is a control "
            "of its own, with its own known mean: cv(a * b, mu=...)"
        )

    def _term(self, node: Any) -> Term:
        origin = self.locate(node)
        return Term(origin, self.masked[origin.start : origin.end], self.trusted)

    def responses(self, node: Any) -> list[Variable]:
        term = self._term(node)
        if node.type != "PYTHON_EXPR":
            raise term.origin.error(f"Name a column as the response, such as: {_EXAMPLE}")
        tree = term.parse()
        if not (is_call(tree, "cbind") and isinstance(tree, ast.Call)):
            return self._parts(term, tree)
        if tree.keywords or not tree.args:
            raise term.origin.error("cbind() lists the responses, without names: cbind(a, b)")
        return [part for argument in tree.args for part in self._parts(term, argument)]

    def _parts(self, term: Term, node: ast.expr) -> list[Variable]:
        estimand, arguments = read_estimand(term, node, self.functions)
        return [replace(_variable(term, argument), part_of=estimand) for argument in arguments]

    def is_auto(self, node: Any) -> bool:
        term = self._term(node)
        if term.masked == "auto":
            raise term.origin.error("Write auto() with its brackets, or cv(auto, mu=...).")
        call = re.fullmatch(r"auto *\((.*)\)", term.masked)
        if call and call[1].strip():
            raise term.origin.error(
                "auto() takes no arguments. List a control of your own beside it, such as: "
                "wait ~ auto() + cv(service, mu=1.5)"
            )
        return call is not None

    def control(self, node: Any) -> ControlTerm:
        term = self._term(node)
        tree = term.parse()
        if not (is_call(tree, "cv") and isinstance(tree, ast.Call)):
            raise term.origin.error(
                f"A control needs its known mean. Write: cv({term.origin.text}, mu=...)"
            )
        if not 1 <= len(tree.args) <= 2:
            raise term.origin.error(
                "cv() takes a control and its mean, then n=, beta= or se= by name, "
                "such as: cv(service, mu=1.5, n=count)"
            )
        settings = {"mu": term.compile(tree.args[1])} if len(tree.args) == 2 else {}
        for keyword in tree.keywords:
            if keyword.arg in settings:
                raise term.locate(keyword).error(f"{keyword.arg} is given twice. Keep one.")
            if keyword.arg is None or keyword.arg not in _SETTINGS:
                hint = "Write mu=." if keyword.arg == "mean" else suggest(keyword.arg, _SETTINGS)
                raise term.locate(keyword).error(f"cv() has no argument {keyword.arg!r}. {hint}")
            settings[keyword.arg] = term.compile(keyword.value)
        return ControlTerm(_variable(term, tree.args[0]), term.origin, **settings)


def _variable(term: Term, node: ast.expr) -> Variable:
    origin = term.locate(node)
    if not (is_call(node, "time_average") and isinstance(node, ast.Call)):
        return Variable(term.compile(node), False, origin)
    if len(node.args) != 1 or node.keywords:
        raise origin.error("time_average() takes one level, such as: time_average(queue)")
    return Variable(term.compile(node.args[0]), True, origin)
