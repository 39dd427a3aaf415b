"""Control variates by formula: a tighter answer from the simulation runs you have.

Start with `fit`. Public names load their module on first use, so that importing
the package costs nothing a program does not need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvreg import aliases as _aliases
from cvreg.errors import CvregError, CvregWarning
from cvreg.version import __version__ as __version__

if TYPE_CHECKING:
    from cvreg import datasets, models, sim
    from cvreg import io as io
    from cvreg.adoption import adopt
    from cvreg.batching import Batches, BatchMeans
    from cvreg.estimators import ControlSelector, ControlVariateRegressor, LMSRegressor
    from cvreg.experiments import Precision, Runs, choose, cross_entropy, grid, replicate
    from cvreg.fitting.best import best
    from cvreg.fitting.compare import compare
    from cvreg.fitting.fit import fit
    from cvreg.fitting.rank import rank
    from cvreg.fitting.regress import regress
    from cvreg.io import read
    from cvreg.results import Fit, FitSet, Regression
    from cvreg.selection import Criterion, Stepwise, criterion
    from cvreg.sim.steady import steady_state
    from cvreg.streams import Antithetic, Dagger, LatinHypercube, Sobol, Stratified, Streams, tilt

_aliases.install()

__all__ = [
    "Antithetic",
    "BatchMeans",
    "Batches",
    "ControlSelector",
    "ControlVariateRegressor",
    "Criterion",
    "CvregError",
    "CvregWarning",
    "Dagger",
    "Fit",
    "FitSet",
    "LMSRegressor",
    "LatinHypercube",
    "Precision",
    "Regression",
    "Runs",
    "Sobol",
    "Stepwise",
    "Stratified",
    "Streams",
    "adopt",
    "best",
    "choose",
    "compare",
    "criterion",
    "cross_entropy",
    "datasets",
    "fit",
    "grid",
    "models",
    "rank",
    "read",
    "regress",
    "replicate",
    "sim",
    "steady_state",
    "tilt",
]

_SUBPACKAGES = ("datasets", "io", "models", "sim")
_NAMES_BY_MODULE = {
    "adoption": "adopt",
    "batching": "Batches BatchMeans",
    "estimators": "ControlSelector ControlVariateRegressor LMSRegressor",
    "experiments": "Precision Runs choose cross_entropy grid replicate",
    "fitting": "best compare fit rank",
    "fitting.regress": "regress",
    "io": "read",
    "results": "Fit FitSet Regression",
    "selection": "Criterion Stepwise criterion",
    "sim.steady": "steady_state",
    "streams": "Antithetic Dagger LatinHypercube Sobol Stratified Streams tilt",
}
_HOMES = {name: home for home, names in _NAMES_BY_MODULE.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"cvreg.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'cvreg' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"cvreg.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
