"""Formula text to responses and control terms. No data is needed yet.

patsy finds the terms. Its algebra of interactions has no meaning for controls, so each
operator but ``+`` becomes an error that says what to write instead. Before the ``~``, a call such
as ``ratio(a, b)`` asks for an estimand other than the mean. Its arguments are evaluated like any
other response, and constants may scale or shift it.
"""

import ast
import json
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from patsy import PatsyError
from patsy.parse_formula import parse_formula

from cvreg.errors import CvregError, suggest
from cvreg.formula.expression import Expression, Signature, Term, is_call
from cvreg.formula.origin import FormulaError, Origin, mask_ticks, quote, without_ticks

# Their quantile() gives one number for a whole column, which could never be a response.
_LIBRARIES = ("numpy", "scipy", "pandas", "polars", "torch", "jax")
_TOTAL = re.compile(r"(?:np\.)?(?:sum|mean)\((.+)\)|(.+)\.(?:sum|mean)\(\)")
_EXAMPLE = "wait ~ cv(service, mu=1.5)"
_CONTROL = re.compile(r"\.|(?:cv|auto) *\(.*\)")
_FACTOR = re.compile(r"(?:C|bs|cc|cr|te|center|scale|standardize) *\(")  # patsy's own functions
_MOST_STEPS = 20  # of scaling; a long sum is no scaling, and would take long to take apart
_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_SETTINGS = ("mu", "n", "beta", "se")


@dataclass(frozen=True)
class EstimandTerm:
    """An estimand as it was typed. Its `kind` is None for a mean that a constant scales.

    `scaling` is the arithmetic around it, from the inside out: each step is ``+``, ``-``, ``*`` or
    ``/`` with a constant, or a change of sign without one.
    """

    kind: Signature | None
    origin: Origin
    probability: Expression | None = None
    scaling: tuple[tuple[str, Expression | None], ...] = ()


@dataclass(frozen=True)
class Variable:
    """A response or a control's value.

    It is `held` if written inside ``time_average()``, and `part_of` the estimand that it is an
    argument of.
    """

    expression: Expression
    held: bool
    origin: Origin
    part_of: EstimandTerm | None = None

    @property
    def kind(self) -> Signature | None:
        """The estimand that it is an argument of, unless that is a mean."""
        return self.part_of.kind if self.part_of else None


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
        Whether any response is part of an `EstimandTerm`.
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
    def pooled(self) -> list[int]:
        """The places of the responses whose every value is needed, as for a quantile."""
        return [place for place, own in enumerate(self.responses) if own.kind and own.kind.pooled]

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
    text: str,
    *,
    trusted: bool = True,
    variables: Mapping[str, Any] | None = None,
    estimands: Mapping[str, Signature] | None = None,
) -> Formula:
    """Parse a formula; an untrusted one may use only the allow-list of the command line.

    `estimands` are the functions that ask for something other than a mean, as
    `cvreg.estimands.read_formula` supplies them. A function among the caller's `variables` comes
    before an estimand of its name.
    """
    if not isinstance(text, str):
        raise CvregError(
            f'The formula comes first and is text, such as "{_EXAMPLE}"; '
            f"got a {type(text).__name__}."
        )
    own = frozenset(
        name
        for name in estimands or ()
        if name in text and variables and _is_own_function(variables.get(name))
    )
    rows: Any = None if estimands is None else tuple(estimands.items())  # as a key of the cache
    return _parse(text, trusted, rows, own)


def _is_own_function(value: Any) -> bool:
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    return callable(value) and library not in _LIBRARIES


@lru_cache(maxsize=256)
def _parse(
    text: str,
    trusted: bool,
    estimands: tuple[tuple[str, Any], ...] | None,
    functions: frozenset[str],
) -> Formula:
    table = None if estimands is None else dict(estimands)
    reader = replace(_Reader.of(text), trusted=trusted, estimands=table, functions=functions)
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


def with_more_responses(formula: Formula, responses: Sequence[str]) -> tuple[Formula, list[int]]:
    """A formula of one response with these after it, each once, and the place of each."""
    if not responses:
        return formula, []
    if formula.response_dot is not None:
        raise formula.response_dot.error("With constraints, name the response that is to be best.")
    reader = _Reader.of(formula.text)
    left, right = (reader.locate(side).text for side in reader.sides())

    def spelling(text: str) -> str:
        return text.strip("`") if text.startswith("`") else "".join(text.split())

    distinct: dict[str, str] = {}
    for text in (left, *responses):
        distinct.setdefault(spelling(text), text)
    places = [list(distinct).index(spelling(text)) for text in responses]
    return parse(f"{' + '.join(distinct.values())} ~ {right}", trusted=formula.trusted), places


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
    match left:
        case ast.Call(ast.Name("mean"), [argument], []):  # which a response stands for anyway
            left = argument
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


def _is_number(node: Any) -> bool:
    return all(leaf.type != "PYTHON_EXPR" for leaf in _leaves(node))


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
    trusted: bool = True
    estimands: Mapping[str, Signature] | None = None
    functions: frozenset[str] = frozenset()  # the caller's own, named as estimands are

    @classmethod
    def of(cls, text: str) -> "_Reader":
        text = re.sub(r"[\t\r\n]", " ", text).strip()
        return cls(text, mask_ticks(text))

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
            if node.type == "+" and not (left and any(map(_is_number, node.args))):
                pending.extend(reversed(node.args))
            elif node.type == "~" or (not left and (node.args or node.type == "ZERO")):
                raise self.locate(node).error(self._operator_advice(node, left))
            else:
                yield node

    def _operator_advice(self, node: Any, left: bool) -> str:
        if node.type == "~":
            return "A formula has only one ~."
        if left and node.type == "/" and node.args[1].type not in ("NUMBER", "ONE"):
            return _ratio_advice(*(self.locate(side).text for side in node.args))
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
        return Term(origin, self.masked[origin.start : origin.end], self.trusted, self.estimands)

    def responses(self, node: Any) -> list[Variable]:
        term = self._term(node)
        if _is_number(node):
            raise term.origin.error(f"Name a column as the response, such as: {_EXAMPLE}")
        if node.args:  # arithmetic without I(), which may only scale or shift
            scaled = None if node.type == ":" else self._estimand(term, term.parse(), True)
            if not scaled:
                raise term.origin.error(self._operator_advice(node, True))
            return scaled
        tree = term.parse()
        listed = [tree]
        if is_call(tree, "cbind") and isinstance(tree, ast.Call):
            if tree.keywords or not tree.args:
                raise term.origin.error("cbind() lists the responses, without names: cbind(a, b)")
            listed = tree.args
        parts = (self._estimand(term, own, False) or [_variable(term, own)] for own in listed)
        return [variable for part in parts for variable in part]

    def _estimand(self, term: Term, node: ast.expr, is_arithmetic: bool) -> list[Variable] | None:
        """The responses to evaluate for `node`, if it is an estimand or a constant's multiple."""

        def has_estimand(part: ast.AST) -> bool:
            calls = (own.func for own in ast.walk(part) if isinstance(own, ast.Call))
            names = {own.id for own in calls if isinstance(own, ast.Name)} - self.functions
            return any(map(term.is_estimand, names))

        origin = term.origin if is_arithmetic else term.locate(node)
        if not has_estimand(node):
            core, scaling = _unscaled(node, lambda part: _number(part) is None)
            is_level = is_call(core, "time_average")
            if isinstance(core, ast.BinOp) or not (scaling and (is_arithmetic or is_level)):
                return None
            return [replace(_variable(term, core), part_of=_scaled(term, None, origin, scaling))]
        core, scaling = _unscaled(node, has_estimand)
        name = getattr(getattr(core, "func", None), "id", "")
        if self.estimands is None or name in self.functions or name not in self.estimands:
            return [_variable(term, node)]  # evaluating it says what is wrong
        assert isinstance(core, ast.Call)
        estimand = _scaled(term, self.estimands[name], origin, scaling)
        arguments, probability = _arguments(term, core, self.estimands[name])
        estimand = replace(estimand, probability=probability)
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


def _unscaled(
    node: ast.expr, is_inner: Callable[[ast.expr], bool]
) -> tuple[ast.expr, list[tuple[str, ast.expr | None]]]:
    """What is left of `node` without constants that scale or shift it, and those steps."""
    steps: list[tuple[str, ast.expr | None]] = []
    while len(steps) < _MOST_STEPS:
        match node:
            case ast.Call(ast.Name("I"), [inner], []) | ast.UnaryOp(ast.UAdd(), inner):
                pass
            case ast.UnaryOp(ast.USub(), inner):
                steps.append(("-", None))
            case ast.BinOp(inner, op, constant) if type(op) in _SIGNS and not is_inner(constant):
                steps.append((_SIGNS[type(op)], constant))
            case ast.BinOp(constant, ast.Add() | ast.Mult() as op, inner) if not is_inner(constant):
                steps.append((_SIGNS[type(op)], constant))
            case ast.BinOp(constant, ast.Sub(), inner) if not is_inner(constant):
                steps += [("+", constant), ("-", None)]
            case _:
                break
        node = inner
    return node, steps[::-1]


def _scaled(
    term: Term, kind: Signature | None, origin: Origin, steps: list[tuple[str, ast.expr | None]]
) -> EstimandTerm:
    scaling = tuple(
        (sign, term.compile(constant) if constant else None) for sign, constant in steps
    )
    return EstimandTerm(kind, origin, scaling=scaling)


def _arguments(
    term: Term, call: ast.Call, kind: Signature
) -> tuple[list[ast.expr], Expression | None]:
    """An estimand's responses, and its probability if it takes one."""
    name = term.locate(call.func).text
    named = [own.value for own in call.keywords if kind.has_probability and own.arg in ("p", "q")]
    arguments = [*call.args, *named]
    unknown = len(named) < len(call.keywords) or any(type(own) is ast.Starred for own in arguments)
    if unknown or len(arguments) != kind.arity + kind.has_probability:
        raise term.locate(call).error(
            f"{name}() takes {kind.takes}, such as: {kind.example or name + '(wait)'}"
        )
    if not kind.has_probability:
        return arguments, None
    if isinstance(arguments[-1], ast.List | ast.Tuple):
        example = " + ".join(f"{name}(wait, {p})" for p in (0.5, 0.9))
        raise term.locate(arguments[-1]).error(
            f"Give each probability its own term, such as: {example}"
        )
    return arguments[:-1], term.compile(arguments[-1])


def _variable(term: Term, node: ast.expr) -> Variable:
    origin = term.locate(node)
    if not (is_call(node, "time_average") and isinstance(node, ast.Call)):
        return Variable(term.compile(node), False, origin)
    if len(node.args) != 1 or node.keywords:
        raise origin.error("time_average() takes one level, such as: time_average(queue)")
    return Variable(term.compile(node.args[0]), True, origin)


def _ratio_advice(numerator: str, denominator: str) -> str:
    """What to write for ``numerator / denominator`` before the ``~``."""
    totals = [_TOTAL.fullmatch(side) for side in (numerator, denominator)]
    if all(totals):
        top, bottom = (total[1] or total[2] for total in totals if total)
        return f"For total over total, write ratio({top}, {bottom})"
    return (
        f"Say which ratio you mean. For total over total, write ratio({numerator}, {denominator}). "
        f"For the mean of each row's own ratio, write I({numerator} / {denominator})"
    )
