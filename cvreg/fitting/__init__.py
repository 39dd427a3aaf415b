"""The verbs that turn a formula and data into a result, a file for each."""

from cvreg.fitting.best import best
from cvreg.fitting.compare import compare
from cvreg.fitting.fit import fit
from cvreg.fitting.rank import rank
from cvreg.fitting.regress import regress

__all__ = ["best", "compare", "fit", "rank", "regress"]
