"""The old names of a result's fields, for the callers that have yet to move to the new ones."""

from dataclasses import replace
from typing import Any

import cvreg.results.building as _building
import cvreg.results.fit as _fit
from cvreg.results.best import Best
from cvreg.results.fit import Fit


def view_of(result: Any) -> Any:
    return result


def _stored(name: str) -> str:
    name = "crude" if name == "plain" else name
    return name if name in Fit.__dataclass_fields__ else f"_{name}"


def _init(self: Any, *args: Any, **fields: Any) -> None:
    old = {_stored(name): value for name, value in fields.items() if _stored(name) != name}
    _new_init(self, *args, **{k: v for k, v in fields.items() if _stored(k) == k} | old)


def _forward(self: Any, name: str) -> Any:
    if name.startswith("_") or not (
        hasattr(type(self), _stored(name)) or _stored(name) in vars(self)
    ):
        raise AttributeError(name)
    return getattr(self, _stored(name))


def _best_init(self: Any, *args: Any, **fields: Any) -> None:
    if len(args) == 1:
        vars(self).update(vars(args[0]))
    else:
        _new_best_init(self, *args, **fields)


_new_init, _new_best_init = Fit.__init__, Best.__init__
for _owner, _name, _value in (
    (Fit, "__init__", _init),
    (Fit, "__getattr__", _forward),
    (Fit, "__cvreg_view__", view_of),
    (Best, "__init__", _best_init),
    (Best, "__getattr__", _forward),
    (_building, "revised", replace),
    (_fit, "fit_from", view_of),
):
    setattr(_owner, _name, _value)
