"""Where released modules are now.

Only those are listed that hold a public name, or a class that a user's pickle may name.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the modules that now hold its names.
MOVED = {
    "arrays.replicas": "arrays.moments",
    "batching.plan": "batching.procedure",
    "estimation.estimands.differences": "estimands.quantile",
    "estimation.estimands.woodruff": "estimands.quantile",
    "estimation.joint_errors": "estimation.comparisons",
    "estimation.regressors": "estimation.methods",
    "estimation.resampling": "estimation.problem",
    "estimation.response": "estimation.analysis",
    "estimators.lms": "estimators",
    "estimators.regressor": "estimators",
    "estimators.selector": "estimators",
    "experiments.bounded": "streams.bounded_tilts",
    "experiments.choices": "streams.choices",
    "experiments.distributions": "recording.frozen",
    "experiments.families": "recording.distributions recording.families",
    "experiments.ledger": "recording.sums",
    "experiments.plans": "streams.plans",
    "experiments.settings": "experiments.systems",
    "experiments.stream": "streams.stream",
    "experiments.streams": "streams.named",
    "experiments.tilting": "streams.importance",
    "experiments.uniforms": "streams.uniforms",
    "formula.table": "formula.scope",
    "formula.terms": "formula.evaluation",
    "io.text.delimited": "io.delimited",
    "io.text.large": "io.delimited",
    "io.text.parsing": "io.parsing",
    "models.gg1": "models.queues",
    "models.job_shop": "models.production",
    "models.laws": "models.queues",
    "models.mmc": "models.queues",
    "models.production_inventory": "models.production",
    "preparation.arrangement": "preparation.sources",
    "preparation.tables": "preparation.sources",
    "results.choice": "results.records",
    "results.views.best": "results.best",
    "results.views.fit": "results.records results.fit",
    "results.views.records": "results.records",
    "selection.multiresponse": "selection.best_subset",
    "selection.search": "selection.best_subset",
    "sim.long_run": "sim.steady",
    "sim.queues": "sim.stations",
    "sim.visits": "sim.stations",
    "streams.distributions": "recording.frozen",
    "streams.distributions.family": "recording.distributions",
    "streams.distributions.rare": "recording.rare",
    "streams.distributions.scipy_laws": "recording.frozen",
    "streams.distributions.weights": "recording.choices",
    "streams.importance.bounded": "streams.bounded_tilts",
    "streams.importance.tilting": "streams.importance",
    "streams.inputs": "recording.sums",
    "streams.ledger": "recording.sums",
    "streams.plans.antithetic": "streams.plans",
    "streams.plans.dagger": "streams.plans",
    "streams.plans.independent": "streams.plans",
    "streams.plans.latin_hypercube": "streams.plans",
    "streams.plans.plan": "streams.plans",
    "streams.plans.stratified": "streams.plans",
    "streams.trace.log": "recording.trace",
    "streams.trace.positions": "recording.trace",
    "streams.trace.recorder": "recording.trace",
    "streams.trace.time_left": "recording.states",
    "streams.trace.timeline": "recording.trace",
}
_NOW_FILES = ("estimators.", "streams.importance.", "streams.plans.")


class _OldModule(ModuleType):
    """An old module, which looks each name up in its new homes."""

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__"):
            for new in MOVED.get(self.__name__.removeprefix("cvreg."), "").split():
                if hasattr(home := import_module(f"cvreg.{new}"), name):
                    return getattr(home, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Forwarder:
    """Imports an old module, or an old package that held one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package == "cvreg" and any(f"{each}.".startswith(f"{old}.") for each in MOVED):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run."""


def install() -> None:
    """Make the old paths importable. Python asks this finder last, so it slows no import."""
    sys.meta_path.append(_Forwarder())
    # Where a package has become a single file, Python asks no finder for its old modules, or
    # else binds them over that file's own names.
    for old in MOVED:
        if old.startswith(_NOW_FILES):
            sys.modules[f"cvreg.{old}"] = _OldModule(f"cvreg.{old}")
