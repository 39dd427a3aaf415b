"""The design of an experiment: its systems, and all else but the models that decides its numbers.

A system is one design point: a model under a name, perhaps with a level of each factor. A lone
model is a design with one point, named None. A run is keyed by its system and its number, and
`Settings` turns that key into uniforms. Systems with common numbers get the same uniforms for the
same run number, which is all that pairing means.
"""

from __future__ import annotations

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cvreg.errors import CvregError, check_count, listing, suggest
from cvreg.experiments import hooks
from cvreg.experiments.hooks import Model
from cvreg.experiments.inspection import PLAIN, detached, preserved
from cvreg.streams.named import RESERVED, Streams
from cvreg.streams.plans import Plan, as_code, as_plan, is_planned
from cvreg.streams.uniforms import Blocks

Level = bool | int | float | str
_LONGEST_LABEL = 40


class Combination(tuple[Level, ...]):
    """One level of each factor. Like a named tuple, it has the factors' names as `_fields`."""

    _fields: tuple[str, ...]


def grid(model: Model, /, **factors: Any) -> dict[tuple[Any, ...], Model]:
    """A system for every combination of the factors' values, to pass to `replicate`.

    Each system is `model` with one value of each factor as a keyword argument. The table of
    runs gains a column for each factor. Every run starts from the values as they were given:
    what a run changes in a list, an array or an object is undone when it ends.

    Parameters
    ----------
    model
        A function of the random streams and the factors, or an adopted model.
    **factors
        The values of each factor. Numbers, booleans and text stand for themselves in the
        table; anything else gets a label, such as an enum's or a function's name. To choose
        the labels, give a dict of values by label.

    Returns
    -------
    A dict of models, keyed by tuples of those labels. Any part of it works as well.

    Examples
    --------
    >>> import cvreg
    >>> def shop(rng, staff, policy):
    ...     return {"wait": rng["work"].exponential(6 / staff)}
    >>> systems = grid(shop, staff=[2, 3], policy=["fifo", "priority"])
    >>> list(systems)
    [(2, 'fifo'), (2, 'priority'), (3, 'fifo'), (3, 'priority')]
    >>> list(cvreg.replicate(systems, n=10).data)[:6]
    ['run', 'unit', 'system', 'staff', 'policy', 'wait']
    """
    if not callable(model) or not factors:
        raise CvregError(
            "grid takes a model and the values of each factor, as in grid(model, staff=[2, 3, 4])."
        )
    _check_factor_names(factors)
    levels = [_levels(name, values) for name, values in factors.items()]
    systems: dict[tuple[Any, ...], Model] = {}
    for chosen in product(*(level.items() for level in levels)):
        labels, values = zip(*chosen, strict=True)
        key = Combination(labels)
        key._fields = tuple(factors)
        systems[key] = _bound(model, dict(zip(factors, values, strict=True)))
    return systems


class _DesignPoint(partial[Any]):
    """A model with its factors' values, which no run may leave changed for the next."""

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        with preserved(*self.keywords.values()):
            # The result may hold a list that is about to be put back.
            return detached(super().__call__(*args, **named))


def _bound(model: Model, factors: dict[str, Any]) -> Model:
    if (own := hooks.bind(model, factors)) is not None:
        return own
    fixed = all(type(value) in PLAIN for value in factors.values())
    return (partial if fixed else _DesignPoint)(model, **factors)


def _check_factor_names(names: Iterable[str]) -> None:
    for name in names:
        if name in RESERVED:
            raise CvregError(f"{name!r} is a column of every table. Give the factor another name.")


def _levels(factor: str, values: Any) -> dict[Level, Any]:
    """A factor's values by label."""
    if isinstance(values, Mapping):
        named, values = list(values), list(values.values())
    elif isinstance(values, set | frozenset):  # A set's own order changes from process to process.
        named = values = sorted(values, key=lambda value: (_is_text(value), _label(value)))
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes):
        named = values = list(values)
    else:
        named = values = [values]
    if not values:
        raise CvregError(f"The factor {factor!r} has no values. Give it at least one.")
    levels = dict(zip(_labels(named), values, strict=True))
    if len(levels) < len(values):
        raise CvregError(f"The factor {factor!r} has the same value twice, in {named}. Drop one.")
    return levels


def _is_text(value: object) -> bool:
    return isinstance(_label(value), str)


def _labels(values: Sequence[Any]) -> list[Level]:
    """Objects that would share a label, as lambdas do, are numbered by their place."""
    labels = [_label(value) for value in values]
    shared = Counter(labels)
    return [
        f"{label} {place}" if shared[label] > 1 and not _is_plain(value) else label
        for place, (label, value) in enumerate(zip(labels, values, strict=True), start=1)
    ]


def _is_plain(value: object) -> bool:
    return value is None or isinstance(value, Level | Enum | np.number | np.bool_)


def _label(value: Any) -> Level:
    if isinstance(value, Enum):
        return str(value.name)
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, Level) and not (isinstance(value, float) and math.isnan(value)):
        return value
    if isinstance(value, partial):
        return _call_text(_label(value.func), value.args, value.keywords)
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # A SciPy distribution.
        return _call_text(value.dist.name, value.args, value.kwds)
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__).strip("<>")
    text = str(value)
    # An address would differ in the next process, and no checkpoint would resume.
    unfit = len(text) > _LONGEST_LABEL or re.search(r"\n|0x[0-9a-fA-F]{6}", text)
    return type(value).__name__ if unfit or isinstance(value, set | frozenset) else text


def _call_text(name: object, args: Iterable[Any], keywords: Mapping[str, Any]) -> str:
    given = [*map(_label, args), *(f"{key}={_label(value)}" for key, value in keywords.items())]
    return f"{name}({', '.join(map(str, given))})"


class Systems(NamedTuple):
    """The models of an experiment, with their keys as given and their names in the table.

    `levels` has, for each system, its label of each of the `factors`.
    """

    models: tuple[Model, ...]
    keys: tuple[Any, ...]
    names: tuple[Any, ...]
    factors: tuple[str, ...] = ()
    levels: tuple[tuple[Level, ...], ...] = ()


def systems_of(model: object) -> Systems:
    """The systems that `replicate`'s first argument stands for. A lone model is named None."""
    if callable(model):
        return Systems((model,), (None,), (None,))
    if not isinstance(model, Mapping) or not model or not all(map(callable, model.values())):
        raise CvregError(
            "model must be a function of the random streams, or a dict of them by system. "
            f"Pass the function itself, without calling it; got {model!r}."
        )
    keys = tuple(model)
    factors, levels = _factors(keys)
    if factors:
        fields = [f"{factor}=" if hasattr(keys[0], "_fields") else "" for factor in factors]
        names = [", ".join(map("{}{}".format, fields, level)) for level in levels]
    else:
        names = [_name(key) for key in keys]
    plain = all(isinstance(name, Level) and name == name for name in names)
    if not plain or len(set(map(str, names))) < len(names):
        raise CvregError(
            f"Systems need distinct names: text or numbers, or tuples of them; got {names}."
        )
    return Systems(tuple(model.values()), keys, tuple(names), factors, levels)


def _name(key: Any) -> Any:
    if isinstance(key, tuple):
        return ", ".join(str(_label(part)) for part in key)
    return key.item() if isinstance(key, np.generic) else key


def _factors(keys: Sequence[Any]) -> tuple[tuple[str, ...], tuple[tuple[Level, ...], ...]]:
    """Factors and levels, if the keys are tuples of one length and one set of names."""
    if not all(isinstance(key, tuple) and key for key in keys):
        return (), ()
    numbered = [tuple(f"factor_{place + 1}" for place in range(len(key))) for key in keys]
    fields = {getattr(key, "_fields", own) for key, own in zip(keys, numbered, strict=True)}
    if len(fields) > 1:
        return (), ()
    (factors,) = fields
    _check_factor_names(factors)
    columns = []
    for column in zip(*keys, strict=True):
        distinct = list(dict.fromkeys(column))
        label_of = dict(zip(distinct, _labels(distinct), strict=True))
        columns.append([label_of[value] for value in column])
    return factors, tuple(zip(*columns, strict=True))


@dataclass(frozen=True)
class Settings:
    """The arguments of `replicate`, checked. A lone model's system is named None.

    `levels` has, for each system, its label of each of the `factors`.
    """

    seed: int
    sampling: Plan
    systems: tuple[Any, ...]
    common: bool
    mirror: tuple[Any, ...]
    vectorized: bool
    factors: tuple[str, ...] = ()
    levels: tuple[tuple[Any, ...], ...] = ()

    @property
    def named(self) -> bool:
        return self.systems != (None,)

    def difference(self, other: Settings) -> str | None:
        """``seed=0, not 1``: the first setting that the other does not share."""
        for field in dataclasses.fields(self):
            if (mine := getattr(self, field.name)) != (theirs := getattr(other, field.name)):
                return f"{field.name}={mine!r}, not {theirs!r}"
        return None

    def blocks(self, blocks: int | range, system: int) -> Blocks:
        name = self.systems[system]
        own = None if self.common else str(name)
        return Blocks(self.seed, blocks, self.sampling, own, name in self.mirror)

    def streams(self, run: int | range, system: int) -> Streams:
        """Fresh streams of one run, with the numbers that `replicate` gives it."""
        name = self.systems[system]
        own = None if self.common else name
        mirror = name in self.mirror
        return Streams(self.seed, run=run, sampling=self.sampling, system=own, mirror=mirror)

    def describe(self, run: int | range, system: int) -> str:
        """``Run 7 of system 'a'``."""
        text = f"Runs {run[0]} to {run[-1]}" if isinstance(run, range) else f"Run {run}"
        return f"{text} of system {self.systems[system]!r}" if self.named else text

    def replay(self, run: int | range, system: int) -> str:
        """Code that repeats a run."""
        name = self.systems[system]
        arguments = f"seed={self.seed}, run={run!r}"
        if is_planned(self.sampling):
            arguments += f", sampling={as_code(self.sampling)}"
        if not self.common:
            arguments += f", system={name!r}"
        if name in self.mirror:
            arguments += ", mirror=True"
        return f"model(cvreg.Streams({arguments}))"


def checked_settings(
    model: object, n: int, seed: int, sampling: object, common: bool, mirror: Any, vectorized: bool
) -> tuple[Settings, tuple[Model, ...]]:
    """The settings, and the model of each system."""
    systems = systems_of(model)
    for name, flag in (("common", common), ("vectorized", vectorized)):
        if not isinstance(flag, bool | np.bool_):
            raise CvregError(f"{name} must be True or False; got {flag!r}.")
    paths = set(map(hooks.paths, systems.models))
    plan = as_plan(sampling, n=n, paths=max(paths, key=lambda own: own or 0))
    if len(paths) > 1 and is_planned(plan):
        raise CvregError(
            f"{plan!r} needs every system to have the same paths=; got {listing(paths)}."
        )
    settings = Settings(
        seed=check_count("seed", seed, minimum=0),
        sampling=plan,
        systems=systems.names,
        common=bool(common) or None in systems.names,
        mirror=_mirror_names(mirror, systems, common),
        vectorized=bool(vectorized),
        factors=systems.factors,
        levels=systems.levels,
    )
    return settings, systems.models


def _mirror_names(mirror: Any, given: Systems, common: bool) -> tuple[Any, ...]:
    systems, name_of = given.names, dict(zip(given.keys, given.names, strict=True))
    several = isinstance(mirror, Iterable) and not isinstance(mirror, str)
    several = several and not (isinstance(mirror, tuple) and mirror in given.keys)
    keys = list(mirror) if several else [] if mirror is None else [mirror]
    names = [name_of[key] if key in given.keys else key for key in keys]
    if names and (systems == (None,) or not common):
        raise CvregError(
            "mirror names systems that get 1 - u where the others get u, so it needs a dict of "
            "models and common=True. For mirrored runs of one model, use sampling='antithetic'."
        )
    for name in names:
        if name not in systems:
            raise CvregError(f"mirror names no system {name!r}. {suggest(name, systems)}")
    return tuple(name for name in systems if name in names)
