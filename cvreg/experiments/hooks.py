"""How a model that is an object, such as an adopted one, takes part in `replicate`.

A model is any callable of `Streams`. It may also have any of these attributes:

``__cvreg_prepare__(settings) -> model``
    Called once for each system, in the calling process, before any run and before the
    fingerprint is taken. It may refuse the `Settings` with a `CvregError`, make pilot runs
    and warn. What it returns is the model from then on.
``__cvreg_fingerprint__() -> object``
    What identifies the model to a checkpoint: a function, text, or a tuple of such things.
``__cvreg_explain__(error) -> str``
    Why a run failed, in place of the exception's type and text.
``__cvreg_replay__(rng) -> str``
    Code that repeats the run whose `Streams` are `rng`.
``__cvreg_bind__(**factors) -> model``
    The model with those keyword arguments fixed, for `grid`.
``__cvreg_seeds_globals__ = True``
    The model seeds `random` and `numpy.random` itself, so they are not watched.
``__cvreg_formula__``
    What `Precision` fits when it is given no formula.
``__cvreg_paths__``
    How many paths one call simulates, for a sampling plan to spread over.
``__cvreg_synchronized__() -> model``
    The model with its numbers supplied, unless its user has said otherwise. `choose` asks for it.
``__cvreg_resume__(names) -> model``
    The model that returns the responses that a checkpoint has, if it now returns more by default.
``__cvreg_about__() -> dict``
    Text for a report, under ``"Model"`` and ``"Settings"``.
``__cvreg_notes__``
    Of a prepared model: cautions for every fit of its runs to repeat.
``__cvreg_overhead__``
    Of a prepared model: the time of a recorded run over that of a plain one, or None.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType
from typing import Any

Model = Callable[..., Any]


def _hook(model: object, name: str) -> Any:
    # Asked of the class, as Python does for its own special methods: an object that answers
    # to every attribute has no hooks.
    name = f"__cvreg_{name}__"
    return getattr(model, name) if hasattr(type(model), name) else None


def prepare(model: Model, settings: object) -> Model:
    hook = _hook(model, "prepare")
    return hook(settings) if hook else model


def identity(model: object) -> object:
    hook = _hook(model, "fingerprint")
    return hook() if hook else model


def explanation(model: Model, error: Exception) -> str | None:
    hook = _hook(model, "explain")
    return hook(error) if hook else None


def replay(model: Model, rng: object) -> str | None:
    hook = _hook(model, "replay")
    return hook(rng) if hook else None


def bind(model: Model, factors: dict[str, Any]) -> Model | None:
    hook = _hook(model, "bind")
    return hook(**factors) if hook else None


def seeds_globals(model: Model) -> bool:
    return bool(_hook(model, "seeds_globals"))


def default_formula(model: Model) -> str | None:
    return _hook(model, "formula")


def paths(model: Model) -> int | None:
    return _hook(model, "paths")


def synchronized(model: Model) -> Model:
    hook = _hook(model, "synchronized")
    return hook() if hook else model


def resume(model: Model, names: list[str]) -> Model:
    hook = _hook(model, "resume")
    return hook(names) if hook else model


def about(model: Any) -> dict[str, str]:
    if hook := _hook(model, "about"):
        return dict(hook())
    while isinstance(model, partial):
        model = model.func
    named = model if isinstance(model, FunctionType | MethodType) else type(model)
    return {"Model": str(getattr(named, "__name__", ""))}


def notes(model: Model) -> tuple[str, ...]:
    return tuple(_hook(model, "notes") or ())


def overhead(model: Model) -> float | None:
    return _hook(model, "overhead")


def has_pilots(model: Model) -> bool:
    """Whether the model is called more often than `n` says in any case."""
    return seeds_globals(model) and _hook(model, "prepare") is not None
