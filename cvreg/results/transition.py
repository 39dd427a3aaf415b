"""The old names of a result's fields, for the callers that have yet to move to the new ones."""

from dataclasses import replace
from typing import Any

from cvreg.results import best, building, fit


def view_of(result: Any) -> Any:
    return result


def _stored(name: str) -> str:
    name = "crude" if name == "plain" else name
    return name if name in fit.Fit.__dataclass_fields__ else f"_{name}"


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


_new_init, _new_best_init = fit.Fit.__init__, best.Best.__init__
for _owner, _name, _value in (
    (fit.Fit, "__init__", _init),
    (fit.Fit, "__getattr__", _forward),
    (fit.Fit, "__cvreg_view__", view_of),
    (best.Best, "__init__", _best_init),
    (best.Best, "__getattr__", _forward),
    (building, "revised", replace),
    (fit, "fit_from", view_of),
):
    setattr(_owner, _name, _value)
