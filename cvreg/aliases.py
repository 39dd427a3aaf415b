"""Where released modules are now.

Only those are listed that hold a public name, or a class that a user's pickle may name.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_ROOT = Path(__file__).parent

# Each old module, and the modules that now hold its names.
MOVED = {
    "experiments.bounded": "streams.importance.bounded",
    "experiments.choices": "streams.distributions.choices",
    "experiments.distributions": "streams.distributions.scipy_laws",
    "experiments.families": "streams.distributions.family streams.distributions.families",
    "experiments.ledger": "streams.ledger",
    "experiments.plans": "streams.plans",
    "experiments.stream": "streams.stream",
    "experiments.streams": "streams.named",
    "experiments.tilting": "streams.importance.tilting",
    "experiments.uniforms": "streams.uniforms",
}


for _listing in sorted(_ROOT.glob("*/moved*.txt")):
    _lines = _listing.read_text(encoding="utf-8").splitlines()
    MOVED.update(line.split(maxsplit=1) for line in _lines if line.strip())  # type: ignore[misc]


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
    # No finder is asked for the modules of a package that has become a single file.
    for old in MOVED:
        if "." in old and _ROOT.joinpath(*old.split(".")[:-1]).with_suffix(".py").exists():
            sys.modules[f"cvreg.{old}"] = _OldModule(f"cvreg.{old}")
