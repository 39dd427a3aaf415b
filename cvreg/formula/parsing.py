"""Formula text to responses and control terms. No data is needed yet.

patsy finds the terms. Its algebra of interactions has no meaning for controls, so each
operator but ``+`` becomes an error that says what to write instead.
"""

import ast
import json
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from patsy import PatsyError
from patsy.parse_formula import parse_formula

from cvreg.errors import CvregError, suggest
from cvreg.formula.expression import Expression, Term, is_call
from cvreg.formula.operators import ESTIMANDS
from cvreg.formula.origin import FormulaError, Origin, mask_ticks, quote, without_ticks

_USAGE = {
    "ratio": "ratio() takes a numerator and a denominator, such as: ratio(cost, served)",
    "quantile": "quantile() takes a response and a probability, such as: quantile(wait, 0.95)",
}
# Their quantile() gives one number for a whole column, which could never be a response.
_LIBRARIES = ("numpy", "scipy", "pandas", "polars", "torch", "jax")
_TOTAL = re.compile(r"(?:np\.)?(?:sum|mean)\((.+)\)|(.+)\.(?:sum|mean)\(\)")
_EXAMPLE = "wait ~ cv(service, mu=1.5)"
_CONTROL = re.compile(r"\.|(?:cv|auto) *\(.*\)")
_FACTOR = re.compile(r"(?:C|bs|cc|cr|te|center|scale|standardize) *\(")  # patsy's own functions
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
    reader = _Reader.of(text, trusted, functions)
    text, (left, right) = reader.text, reader.sides()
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


def controls_text(formula: str | Formula) -> str:
    """What follows the ``~``, as it was typed.

    >>> controls_text("cost ~ auto() + cv(x, mu=1)")
    'auto() + cv(x, mu=1)'
    """
    reader = _Reader.of(formula.text if isinstance(formula, Formula) else formula)
    return reader.locate(reader.sides()[1]).text


def split_factors(text: str) -> tuple[str, str]:
    """The formula with its controls alone, and its other terms as patsy's right-hand side.

    >>> split_factors("cost ~ C(policy) * `staff on` + auto()")
    ('cost ~ auto()', "C(policy) * Q('staff on')")
    """
    reader = _Reader.of(text)
    left, right = reader.sides()
    controls = [reader.locate(node).text for node in _leaves(right) if reader.is_control(node)]
    return f"{reader.locate(left).text} ~ {' + '.join(controls) or 1}", reader.factors(right) or "1"


class Constraint(NamedTuple):
    """A bound on an estimand: `response`, then `operator` (``<=`` or ``>=``), then `bound`.

    `formula` fits that response with the controls of the objective, where there is one.
    """

    text: str
    operator: str
    bound: float
    response: str = ""
    formula: str = ""


def parse_constraints(subject_to: Any, objective: str | Formula) -> tuple[Constraint, ...]:
    """What a ``subject_to=`` argument stands for: one constraint, several, or none."""
    several = isinstance(subject_to, Iterable) and not isinstance(subject_to, str | Mapping)
    texts = subject_to if several else [] if subject_to is None else [subject_to]
    return tuple(
        own._replace(formula=f"{own.response} ~ {controls_text(objective)}")
        for own in dict.fromkeys(map(parse_constraint, texts))
    )


def parse_constraint(text: str) -> Constraint:
    """Read a constraint. A strict bound counts as the other kind, as no sample tells them apart.

    >>> parse_constraint("0.9 <= share(wait < 15)")[1:4]
    ('>=', 0.9, 'share(wait < 15)')
    """
    usage = (
        "A constraint is one estimand, then <= or >=, then a number, such as: "
        "share(wait < 15) >= 0.9"
    )
    if not isinstance(text, str):
        raise CvregError(f"{usage}. Give it as text; got a {type(text).__name__}.")
    text = " ".join(text.splitlines()).strip()
    term = Term(Origin(text, 0, len(text)), mask_ticks(text), trusted=True)
    try:
        tree = term.parse()
    except FormulaError:
        raise term.origin.error(usage) from None
    match tree:
        case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as sign], [right]):
            at_most = isinstance(sign, ast.Lt | ast.LtE)
        case ast.Compare(ops=[_, _, *_]) | ast.BoolOp():
            raise term.origin.error(f"Give each bound as a constraint of its own. {usage}")
        case _:
            raise term.origin.error(usage)
    if _number(left) is not None:
        left, right, at_most = right, left, not at_most
    if (bound := _number(right)) is None or _number(left) is not None:
        raise term.locate(right).error(usage)
    response = term.locate(left).text
    if not isinstance(left, ast.Name | ast.Call):  # to patsy, a + b would be two responses
        response = f"I({response})"
    return Constraint(text, "<=" if at_most else ">=", bound, response)


def _number(node: ast.expr) -> float | None:
    """The value of arithmetic on numbers alone, such as ``-5`` or ``15 / 60``, if it is finite."""
    match node:
        case ast.Constant(int() | float() as value) if abs(value) < 1e300:
            return float(value)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            number = _number(operand)
            return number and (-number if isinstance(sign, ast.USub) else number)
        case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right):
            first, second = _number(left), _number(right)
            if first is not None and second:
                number = first * second if isinstance(sign, ast.Mult) else first / second
                return number if abs(number) < 1e300 else None
    return None


def _leaves(node: Any) -> Iterator[Any]:
    """The operands in a tree of patsy's, from left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        pending.extend(reversed(node.args))
        if not node.args:
            yield node


@dataclass(frozen=True)
class _Reader:
    text: str
    masked: str
    trusted: bool
    functions: frozenset[str]

    @classmethod
    def of(
        cls, text: str, trusted: bool = True, functions: frozenset[str] = frozenset()
    ) -> "_Reader":
        text = re.sub(r"[\t\r\n]", " ", text).strip()
        return cls(text, mask_ticks(text), trusted, functions)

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
        if node.type != "ZERO" and not any(map(self.is_control, _leaves(node))):
            return f"fit takes only controls, each in a cv(). {self._regress_advice()}"
        if node.type == "ZERO" or (node.type == "-" and node.args[-1].type == "ONE"):
            return "The intercept is the estimate, so it cannot be removed. Leave this out."
        if node.type == "-":
            return "A control cannot be subtracted. List the ones you want, joined by +."
        return (
            f"Controls are joined by + only, not {node.type}. A product or ratio is a control "
            "of its own, with its own known mean: cv(a * b, mu=...)"
        )

    def _regress_advice(self) -> str:
        call = f"cvreg.regress({json.dumps(self.text, ensure_ascii=False)}, data)"
        command = f"cvreg regress {shlex.quote(self.text)} FILE"
        return f"For the effects of factors, use: {call if self.trusted else command}"

    def is_control(self, node: Any) -> bool:
        """Whether a term is ``cv()``, ``auto()`` or the dot."""
        return not node.args and bool(_CONTROL.fullmatch(self._term(node).masked))

    def factors(self, node: Any) -> str:
        """The text of `node` without its controls."""
        controls = list(filter(self.is_control, _leaves(node)))
        if not controls:
            return without_ticks(self.locate(node).text)
        if node.type == "+" or not node.args:
            return " + ".join(filter(None, map(self.factors, node.args)))
        if node.type == "-" and not any(map(self.is_control, _leaves(node.args[-1]))):
            return f"{self.factors(node.args[0]) or 1} - {self.factors(node.args[1])}"
        raise self.locate(controls[-1]).error(
            "A control is a term of its own, joined to the others by +. It cannot be subtracted, "
            "or be part of an interaction."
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
        if _FACTOR.match(term.masked):
            raise term.origin.error(f"This is a factor, not a control. {self._regress_advice()}")
        tree = term.parse()
        if not (is_call(tree, "cv") and isinstance(tree, ast.Call)):
            raise term.origin.error(
                f"A control needs its known mean. Write: cv({term.origin.text}, mu=...). "
                + self._regress_advice()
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
