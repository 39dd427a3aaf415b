"""Results: each stores its numbers, and can summarise, draw and report itself."""

from cvreg.results.best import Best
from cvreg.results.fit import Fit
from cvreg.results.fitset import FitSet
from cvreg.results.regression import Regression

__all__ = ["Best", "Fit", "FitSet", "Regression"]
