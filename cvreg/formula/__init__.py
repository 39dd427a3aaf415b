"""Text and a table in, named arrays out."""

from cvreg.formula.evaluation import Evaluated, evaluate
from cvreg.formula.origin import FormulaError, quote, with_quoting_hint
from cvreg.formula.parsing import Formula, parse
from cvreg.formula.scope import TableScope, caller_variables

__all__ = [
    "Evaluated",
    "Formula",
    "FormulaError",
    "TableScope",
    "caller_variables",
    "evaluate",
    "parse",
    "quote",
    "with_quoting_hint",
]
