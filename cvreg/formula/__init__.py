"""Text and a table in, named arrays out."""

from cvreg.formula.evaluation import Evaluated, evaluate
from cvreg.formula.origin import FormulaError, quote, with_quoting_hint
from cvreg.formula.parsing import (
    Constraint,
    Formula,
    controls_text,
    parse,
    parse_constraint,
    parse_constraints,
    split_factors,
    with_more_responses,
)
from cvreg.formula.scope import TableScope, caller_variables

__all__ = [
    "Constraint",
    "Evaluated",
    "Formula",
    "FormulaError",
    "TableScope",
    "caller_variables",
    "controls_text",
    "evaluate",
    "parse",
    "parse_constraint",
    "parse_constraints",
    "quote",
    "split_factors",
    "with_more_responses",
    "with_quoting_hint",
]
