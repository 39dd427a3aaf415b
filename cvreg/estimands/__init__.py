"""What a formula can estimate. A new estimand is a file here, and a row of `ESTIMANDS`."""

from collections.abc import Hashable, Iterable

from cvreg.estimands.estimand import Arguments, Estimand
from cvreg.estimands.quantile import Quantile
from cvreg.estimands.ratio import Ratio
from cvreg.estimands.sd import StandardDeviation
from cvreg.estimands.share import Share
from cvreg.estimands.tail_mean import TailMean
from cvreg.formula import Formula, FormulaError, caller_variables, parse, with_quoting_hint

__all__ = ["ESTIMANDS", "Arguments", "Estimand", "read_formula"]

ESTIMANDS: dict[str, type[Estimand]] = {
    "ratio": Ratio,
    "quantile": Quantile,
    "share": Share,
    "tail_mean": TailMean,
    "sd": StandardDeviation,
}


def read_formula(
    formula: str | Formula, *, trusted: bool = True, names: Iterable[Hashable] = ()
) -> Formula:
    """The first step of every verb: parse a formula, with the estimands of the table.

    The data's `names` serve to tell the user when one of them needs quoting.
    """
    if isinstance(formula, Formula):
        trusted, formula = trusted and formula.trusted, formula.text
    named = trusted and isinstance(formula, str) and any(name in formula for name in ESTIMANDS)
    try:
        variables = caller_variables() if named else None
        return parse(formula, trusted=trusted, variables=variables, estimands=ESTIMANDS)
    except FormulaError as error:
        raise with_quoting_hint(error, names) from error.__cause__
