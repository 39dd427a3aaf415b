"""One Python expression inside a formula, compiled to mean what its author does.

Python's syntax tree is rewritten before it is compiled. A comparison counts as 0 or 1 in arithmetic
(NumPy would add two as a logical or), and ``and``, ``or``, ``not`` and chained comparisons work row
by row. Python would read ``x > 1 & z < 5`` as ``x > (1 & z) < 5``; R and ``DataFrame.query`` bind
``&``, ``|`` and ``~`` looser than a comparison, and so does a formula. On the way the rewriter
notes which names the code uses, and which of them each part needs.
"""

import ast
import builtins
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from types import CodeType
from typing import Literal, Protocol, TypeGuard

import numpy as np
import pandas as pd

from cvreg.formula.operators import FUNCTIONS, MISSING_AWARE, PLACED, Gate, Needs
from cvreg.formula.origin import Origin

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_OPERATORS = (*_ARITHMETIC, ast.BitAnd, ast.BitOr, ast.BitXor)
_TOO_LONG = "This is too long to read. Compute it as a column first."
Piece = ast.expr | ast.cmpop | ast.operator
IsBracketed = Callable[[ast.expr], bool]
Role = Literal["number", "text", "object", "container", "function"]
_MEMBERSHIP = (ast.In, ast.NotIn, ast.Is, ast.IsNot)


class Signature(Protocol):
    """How an estimand is written. `cvreg.estimands.Estimand` explains each attribute."""

    takes: str
    example: str
    wording: str
    arity: int
    has_probability: bool
    pooled: bool


@dataclass(frozen=True)
class Name:
    """A name in an expression; `key` stands for it in the compiled code.

    `estimand` is the one that is spelled so, if any.
    """

    text: str
    key: str
    role: Role
    origin: Origin
    estimand: Signature | None = None


@dataclass(frozen=True)
class Expression:
    """Compiled code, and what can be told without running it.

    Attributes
    ----------
    bare, constant
        Set when the expression is one name, or one finite number, and nothing else.
    needs
        The values that a row cannot do without.
    elementary
        Whether it keeps to the command line's operators and functions, which work row by row.
    draws
        Whether it mentions ``random``, so that running it again would use up random numbers.
    arithmetic
        Whether it only adds, subtracts, multiplies and divides.
    """

    origin: Origin
    code: CodeType
    names: tuple[Name, ...]
    bare: Name | None
    constant: float | None
    needs: Needs
    elementary: bool
    draws: bool
    arithmetic: bool


@dataclass(frozen=True)
class Term:
    """A part of the formula that is Python code; `masked` is that with back-ticks hidden.

    Without a table of `estimands`, any function that neither formulas nor Python know may be one.
    """

    origin: Origin
    masked: str
    trusted: bool
    estimands: Mapping[str, Signature] | None = None

    def is_estimand(self, name: str) -> bool:
        if self.estimands is not None:
            return name in self.estimands
        return not (name in (*FUNCTIONS, *PLACED, "Q") or hasattr(builtins, name))

    def parse(self) -> ast.expr:
        try:
            tree = ast.parse(self.masked, mode="eval").body
        except (RecursionError, MemoryError):
            raise self.origin.error(_TOO_LONG) from None
        except (SyntaxError, ValueError):
            raise self.origin.error(
                "This is not a valid expression. Check its commas and brackets, and put a "
                "column name with spaces or signs in back-ticks: `Wait Time`"
            ) from None
        if not self.trusted and (node := _beyond_elementary(tree, self.is_estimand)):
            terms = ", ".join((*PLACED, *(self.estimands or ()), "Q"))
            raise self.locate(node).error(
                "On the command line a formula may hold only columns, numbers, arithmetic, "
                f"comparisons, {terms} and {', '.join(FUNCTIONS)}. "
                "For anything else, call cvreg.fit from Python."
            )
        return tree

    def locate(self, node: ast.expr | ast.keyword) -> Origin:
        encoded = self.masked.encode()  # the parser counts bytes
        start, end = (len(encoded[:at].decode()) for at in (node.col_offset, node.end_col_offset))
        return Origin(self.origin.formula, self.origin.start + start, self.origin.start + end)

    def is_bracketed(self, node: ast.expr) -> bool:
        encoded = self.masked.encode()
        before, after = encoded[: node.col_offset], encoded[node.end_col_offset :]
        return before.rstrip().endswith(b"(") and after.lstrip().startswith(b")")

    def compile(self, node: ast.expr) -> Expression:
        origin = self.locate(node)
        elementary = _beyond_elementary(node, self.is_estimand) is None
        draws = any(_spelling(part) in ("random", "rvs") for part in ast.walk(node))
        arithmetic = all(map(_is_arithmetic, ast.walk(node)))
        rewriter = _Rewriter(self, node)
        try:
            body = rewriter.visit(node)
            code = compile(ast.fix_missing_locations(ast.Expression(body)), "<formula>", "eval")
        except RecursionError:
            raise origin.error(_TOO_LONG) from None
        except SyntaxError as error:
            raise origin.error(f"This is not a valid expression ({error.msg}).") from None
        names = tuple(rewriter.names)
        bare = names[0] if isinstance(body, ast.Name) else None
        needs = tuple(rewriter.needs)
        return Expression(
            origin, code, names, bare, _constant(node), needs, elementary, draws, arithmetic
        )


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return is_call(node, "I") or is_call(node, "Q")
    return not isinstance(
        node, ast.Compare | ast.BoolOp | ast.IfExp | ast.Pow | ast.FloorDiv | ast.Mod
    )


def _constant(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return float(number)
    return None


def _beyond_elementary(tree: ast.expr, is_estimand: Callable[[str], bool]) -> ast.expr | None:
    """The first part that is not a name, a number, an operator or a function of formulas."""
    pending = [(tree, False)]
    while pending:
        node, may_be_text = pending.pop()
        children: list[ast.expr]
        match node:
            case ast.Name() | ast.Constant(value=int() | float()):
                children = []
            case ast.Constant(value=str()) if may_be_text:
                children = []
            case ast.BinOp(op=op) if isinstance(op, _OPERATORS):
                children = [node.left, node.right]
            case ast.UnaryOp():
                children = [node.operand]
            case ast.BoolOp():
                children = node.values
            case ast.Compare():
                children = [node.left, *node.comparators]
            case ast.Call() if _is_formula_function(node.func, is_estimand):
                children = [*node.args, *(keyword.value for keyword in node.keywords)]
            case _:
                return node
        # Python reads a == "x" & b as a == ("x" & b), so the text may stand under the &.
        logical = isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr)
        text = isinstance(node, ast.Compare) or is_call(node, "Q") or (logical and may_be_text)
        pending += [(child, text) for child in reversed(children)]
    return None


def _is_formula_function(node: ast.expr, is_estimand: Callable[[str], bool]) -> bool:
    match node:
        case ast.Name(id=name):
            return name in (*FUNCTIONS, *PLACED, "Q") or is_estimand(name)
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return name in FUNCTIONS
    return False


def _regrouped(node: ast.Compare, is_bracketed: IsBracketed) -> ast.expr:
    """The comparison, or the ``and``, ``or`` and ``not`` of the several that it spells."""
    pieces: list[Piece] = []
    for position, side in enumerate([node.left, *node.comparators]):
        parts = _parts(side, is_bracketed)
        first, last = position == 0, position == len(node.ops)
        facing = parts[-1:] if first else parts[:1] if last else [parts[0], parts[-1]]
        # In (a > 1) & (b > 1) == 0 the brackets show that Python's order is meant.
        pieces += [side] if all(isinstance(part, ast.Compare) for part in facing) else parts
        pieces += node.ops[position : position + 1]
    alternatives = [
        _joined(ast.And(), [_comparison(run, is_bracketed) for run in _split(clause, ast.BitAnd)])
        for clause in _split(pieces, ast.BitOr)
    ]
    return ast.copy_location(_joined(ast.Or(), alternatives), node)


def _parts(side: ast.expr, is_bracketed: IsBracketed) -> list[Piece]:
    """The operands and the ``&`` and ``|`` between them, in order, as far as no brackets bind."""
    parts: list[Piece] = []
    pending: list[Piece] = [side]
    while pending:
        match piece := pending.pop():
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right) if not is_bracketed(
                piece
            ):
                pending += [right, op, left]
            case _:
                parts.append(piece)
    return parts


def _split(pieces: list[Piece], separator: type) -> list[list[Piece]]:
    runs: list[list[Piece]] = [[]]
    for piece in pieces:
        if isinstance(piece, separator):
            runs.append([])
        else:
            runs[-1].append(piece)
    return runs


def _comparison(pieces: list[Piece], is_bracketed: IsBracketed) -> ast.expr:
    first, *others = (piece for piece in pieces if isinstance(piece, ast.expr))
    ops = [piece for piece in pieces if isinstance(piece, ast.cmpop)]
    match first:
        case ast.UnaryOp(ast.Invert(), negated) if ops and not is_bracketed(first):
            return ast.UnaryOp(ast.Not(), Comparison(negated, ops, others))
    return Comparison(first, ops, others) if ops else first


def _joined(op: ast.boolop, conditions: list[ast.expr]) -> ast.expr:
    return ast.BoolOp(op, conditions) if len(conditions) > 1 else conditions[0]


class Comparison(ast.Compare):
    """A comparison whose sides are settled."""


def is_call(node: ast.expr, function: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == function


def _spelling(node: ast.AST) -> str:
    """The last word of ``log`` or ``np.log``; empty for any other node."""
    return getattr(node, "attr", getattr(node, "id", ""))


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    """Visit a tree once; `names` and `needs` then describe the result."""

    def __init__(self, source: Term, tree: ast.expr) -> None:
        self.source = source
        self.names: list[Name] = []
        self.needs: list[str | Gate] = []
        self._keys = (f"<kept {number}>" for number in count())
        nodes = list(ast.walk(tree))
        # Variables of a lambda or comprehension are the expression's own.
        self._own = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        self._nested = False  # inside one of those, where code sees a row at a time
        self._indices = _inside(node.slice for node in nodes if isinstance(node, ast.Subscript))
        self._pandas_only = {node.func for node in nodes if _calls_pandas_method(node)}
        # Code that asks whether a name is missing has decided for itself what that means.
        aware = _inside(node for node in nodes if _is_missing_aware(node))
        self._looked_after = {self._text(node) for node in aware if self._is_name(node)}

    def _is_name(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            return node.id not in self._own
        return isinstance(node, ast.Call) and is_call(node, "Q")

    def _text(self, node: ast.AST) -> str:
        assert isinstance(node, ast.expr)
        match node:
            case ast.Name():
                return self.source.locate(node).text.strip("`")
            case ast.Call(args=[ast.Constant(value=str() as text)], keywords=[]):
                return text
        raise self.source.locate(node).error('Q() takes one name in quotes: Q("Wait Time")')

    def _operand(self, node: ast.expr, role: Role) -> ast.expr:
        if isinstance(node, ast.Attribute | ast.Subscript):
            return self._part(node, role)
        if not self._is_name(node):
            return node if isinstance(node, ast.Name) else self.visit(node)
        text = self._text(node)
        estimand = (self.source.estimands or {}).get(text) if role == "function" else None
        name = Name(text, f"<{len(self.names)}>", role, self.source.locate(node), estimand)
        self.names.append(name)
        if name.text not in self._looked_after:
            self.needs.append(name.key)
        return ast.Name(name.key, ast.Load())

    def _with_methods(self, node: ast.expr) -> ast.expr:
        """``node``, with pandas' methods even if it is worked out, as in ``(a / b).fillna(0)``."""
        code = self._operand(node, "object")
        if self._is_name(node) or self._nested:
            return code
        return _call("<series>", code, ast.Name("<index>", ast.Load()))

    def _part(self, node: ast.Attribute | ast.Subscript, role: Role) -> ast.expr:
        """``other.wait`` or ``other["wait"]``, which may be a column as much as a name is."""
        part: ast.expr
        if node in self._pandas_only and isinstance(node, ast.Attribute):
            part = ast.Attribute(self._with_methods(node.value), node.attr, ast.Load())
        elif isinstance(node, ast.Attribute):
            part = ast.Attribute(self._operand(node.value, "object"), node.attr, ast.Load())
        else:
            container = self._operand(node.value, "container")
            part = ast.Subscript(container, self.visit(node.slice), ast.Load())
        if role == "function":
            return part
        part = _call("<part>", part)
        return self._needed(part) if role in ("number", "text") else part

    def _needed(self, code: ast.expr) -> ast.expr:
        """The code, with its value kept so that its own gaps count."""
        if self._nested:
            return code
        self.needs.append(key := next(self._keys))
        return ast.NamedExpr(ast.Name(key, ast.Store()), code)

    @contextmanager
    def _apart(self, collected: list[Needs]) -> Iterator[None]:
        """Collect what the code visited meanwhile needs, apart from the rest."""
        outer, self.needs = self.needs, []
        yield
        collected.append(tuple(self.needs))
        self.needs = outer

    def _gated(
        self,
        kind: Literal["and", "or", "choice"],
        conditions: list[ast.expr],
        branches: list[ast.expr],
    ) -> tuple[list[ast.expr], list[ast.expr]]:
        """The conditions and branches rewritten, with a gate for what they need."""
        needs: list[Needs] = []
        code = []
        for part in (*conditions, *branches):
            with self._apart(needs):
                code.append(self.visit(part))
        k = len(conditions)
        if self._nested:
            self.needs += [need for part_needs in needs for need in part_needs]
            return code[:k], code[k:]
        keys = tuple(next(self._keys) for _ in conditions)
        self.needs.append(Gate(kind, keys, tuple(needs[:k]), tuple(needs[k:])))
        kept = zip(keys, code, strict=False)
        return [ast.NamedExpr(ast.Name(key, ast.Store()), part) for key, part in kept], code[k:]

    def visit_Name(self, node: ast.expr) -> ast.expr:
        return self._operand(node, "number")

    visit_Attribute = visit_Subscript = visit_Name

    def visit_Lambda(self, node: ast.expr) -> ast.AST:
        outer, self._nested = self._nested, True
        code = self.generic_visit(node)
        self._nested = outer
        return code

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_Lambda

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if is_call(node, "Q"):
            return self._operand(node, "number")
        if isinstance(node.func, ast.Name) and node.func.id in PLACED:
            raise self.source.locate(node).error(PLACED[node.func.id])
        if not _is_missing_aware(node):
            return self._choice(node) or self._plain_call(node)
        with self._apart([]):
            code = self._plain_call(node)
        return self._needed(code)

    def _plain_call(self, node: ast.Call) -> ast.expr:
        code = _call("<call>", self._operand(node.func, "function"), *map(self.visit, node.args))
        code.keywords = [self.visit(keyword) for keyword in node.keywords]
        return code

    def _choice(self, node: ast.Call) -> ast.expr | None:
        """``where(c, a, b)``, ``a.where(c, b)``, ``b.mask(c, a)`` or ``np.select``, gated."""
        if any(isinstance(argument, ast.Starred) for argument in node.args):
            return None
        named = [keyword.value for keyword in node.keywords if keyword.arg in ("other", "default")]
        if len(named) != len(node.keywords):
            return None
        arguments: list[ast.expr]
        match _spelling(node.func), [*node.args, *named], node.func:
            case "where", [condition, taken, other], _:
                conditions, branches = self._gated("choice", [condition], [taken, other])
                arguments = [*conditions, *branches]
            case "where" | "mask" as method, [condition, other], ast.Attribute(own) if (
                not self._nested
            ):
                return self._method_choice(method, own, condition, other)
            case "select", [ast.List([_, *_] as tests), ast.List(choices), *rest], _ if (
                len(tests) == len(choices) and len(rest) < 2
            ):
                default = rest or [ast.Constant(0)]
                conditions, branches = self._gated("choice", tests, [*choices, *default])
                lists = (ast.List(parts, ast.Load()) for parts in (conditions, branches[:-1]))
                arguments = [*lists, branches[-1]]
            case _:
                return None
        return _call("<call>", self._operand(node.func, "function"), *arguments)

    def _method_choice(
        self, method: str, own: ast.expr, condition: ast.expr, other: ast.expr
    ) -> ast.expr:
        needs: list[Needs] = []
        with self._apart(needs):
            function = ast.Attribute(self._with_methods(own), method, ast.Load())
        order = 1 if method == "where" else -1
        conditions, others = self._gated("choice", [condition], [other])
        gate = self.needs.pop()
        assert isinstance(gate, Gate)
        self.needs.append(replace(gate, branches=(*needs, *gate.branches)[::order]))
        return _call("<call>", function, *conditions, *others)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        return self.visit(_regrouped(node, self.source.is_bracketed))

    def visit_Comparison(self, node: Comparison) -> ast.expr:
        sides = [node.left, *node.comparators]
        text = any(isinstance(getattr(side, "value", None), str) for side in sides)
        code = [self._operand(side, "text" if text else "number") for side in sides]
        if not text and not any(isinstance(op, _MEMBERSHIP) for op in node.ops):
            convert = "<number>" if self._nested else "<compared>"
            code = [_call(convert, side) for side in code]
        pairs = zip(code, node.ops, code[1:], strict=False)
        links = [ast.Compare(left, [op], [right]) for left, op, right in pairs]
        return _call("<and>", *links) if len(links) > 1 else links[0]

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return self._logic("and" if isinstance(node.op, ast.And) else "or", node.values)

    def _logic(self, word: Literal["and", "or"], conditions: list[ast.expr]) -> ast.expr:
        compares = any(isinstance(condition, ast.Compare) for condition in conditions)
        for condition in conditions:
            value = condition.value if isinstance(condition, ast.Constant) else None
            if type(value) in (int, float) or (compares and isinstance(value, str)):
                raise self.source.locate(condition).error(
                    f"Each side of '{word}' is a whole condition, such as: x == 1 {word} z == 2"
                )
        return _call(f"<{word}>", *self._gated(word, conditions, [])[0])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("<not>", operand)
        return ast.UnaryOp(
            node.op, operand if node in self._indices else _call("<number>", operand)
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.BitXor):
            raise self.source.locate(node).error("For a power, write ** in place of ^.")
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            first, steps = _chain(node, (type(node.op),))
            word: Literal["and", "or"] = "and" if isinstance(node.op, ast.BitAnd) else "or"
            return self._logic(word, [first, *(step.right for step in steps)])
        if node in self._indices or not isinstance(node.op, _ARITHMETIC):
            return ast.BinOp(self.visit(node.left), node.op, self.visit(node.right))
        first, steps = _chain(node, _ARITHMETIC)
        arguments = [self.visit(first)]
        for step in steps:
            arguments += [ast.Constant(type(step.op).__name__), self.visit(step.right)]
        return _call("<arithmetic>", *arguments)


def _chain(node: ast.expr, ops: tuple[type, ...]) -> tuple[ast.expr, list[ast.BinOp]]:
    """``a + b - c`` as its first operand and its steps: nested, a long sum exhausts the stack."""
    steps = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ops):
        steps.append(node)
        node = node.left
    return node, steps[::-1]


def _inside(roots: Iterator[ast.AST]) -> set[ast.AST]:
    return {node for root in roots for node in ast.walk(root) if isinstance(node, ast.expr)}


def _is_missing_aware(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and _spelling(node.func) in MISSING_AWARE


def _calls_pandas_method(node: ast.AST) -> TypeGuard[ast.Call]:
    """Whether this calls a method that a Series has and an array has not, or not in this form."""
    match node:
        case ast.Call(ast.Attribute(attr=name), _, keywords) if hasattr(pd.Series, name):
            limits = any(keyword.arg in ("lower", "upper") for keyword in keywords)
            return limits or not hasattr(np.ndarray, name)
    return False
