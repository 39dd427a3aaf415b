"""How the user wants a model recorded, and what pilot runs found out about it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

from cvreg.errors import CvregError, check_count

# The functions and lines that led to a seeding, innermost first.
SeedSite = tuple[tuple[str, int], ...]
# A seed follows the run's own, is the same in every run, or depends on earlier runs or the time.
Verdict = Literal["varied", "fixed", "carried"]
# A distribution, its mean and variance as text, and its generator's number if that matters.
Variant = tuple[str, str, int | None]
# What can be intercepted, or left alone, apart from the rest.
Part = Literal["events", "states", "numpy", "random"]

_VARIABLE = re.compile(r"""[^\W\d]\w*(\.[^\W\d]\w*|\[(-?\d+|'[^'\\]*'|"[^"\\]*")\])*""")
_MOST_WATCHED = 12


@dataclass(frozen=True)
class Options:
    """The options of `adopt` that bear on recording. They are checked as they are given.

    Only ``cvreg run --no-listen`` turns `listen` off. Generators are then still reseeded.
    """

    reseed: bool | None = None
    warmup: float = 0.0
    clock: str | None = None
    watch: tuple[str, ...] = ()
    synchronize: bool | None = None
    paths: int | None = None
    listen: bool = True

    def __post_init__(self) -> None:
        warmup: object = self.warmup
        if (
            isinstance(warmup, bool)
            or not isinstance(warmup, Real)
            or not 0 <= self.warmup < math.inf
        ):
            raise CvregError(
                f"warmup must be a time on the model's clock, from 0 up; got {warmup!r}."
            )
        for name in ("reseed", "synchronize"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise CvregError(f"{name} must be True, False or None; got {value!r}.")
        if self.clock is not None and not _is_variable(self.clock):
            raise CvregError(
                f'clock must be the name of a variable in the model, as in clock="now" or '
                f'clock="self.time"; got {self.clock!r}.'
            )
        object.__setattr__(self, "warmup", float(self.warmup))
        object.__setattr__(self, "watch", _checked_watch(self.watch))
        if self.paths is not None:
            object.__setattr__(self, "paths", check_count("paths", self.paths, minimum=2))


def _is_variable(name: object) -> bool:
    if not isinstance(name, str) or not _VARIABLE.fullmatch(name):
        return False
    try:
        compile(name, "", "eval")
    except SyntaxError:  # a keyword
        return False
    return name not in ("None", "True", "False")


def _checked_watch(watch: Any) -> tuple[str, ...]:
    names = tuple(watch) if isinstance(watch, list | tuple) else (watch,)
    if not all(map(_is_variable, names)):
        raise CvregError(
            'watch must list the names of variables in the model, as in watch=["queue", '
            f'"self.stock"]; got {watch!r}.'
        )
    if len(set(names)) > _MOST_WATCHED:
        raise CvregError(f"watch takes at most {_MOST_WATCHED} names; got {len(set(names))}.")
    return tuple(dict.fromkeys(names))


class Cache:
    """What one process has found in a model's code and objects. Another starts afresh.

    Attributes
    ----------
    sites
        A tree of `Site` for each label that a simulator gives its draws, and one under None.
    size
        How many times a site has been put to use.
    model, places
        What was last searched for references to generators, and where they are.
    """

    def __init__(self) -> None:
        self.sites: dict[str | None, dict[int, Any]] = {}
        self.size = 0
        self.model: Any = None
        self.places: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()


@dataclass(frozen=True)
class Plan:
    """The decisions that no single run could make, or make alike in every worker.

    Attributes
    ----------
    pilot
        Whether this is a pilot run, which trusts any seed that has no verdict yet.
    supplied
        Whether cvreg supplies the draws.
    ignored
        What is not intercepted, since that changed the model's results.
    verdicts
        For each place that seeds a generator with something other than the run's seed.
    short
        For an input that is named by its callers, but has only one, its name without them.
    variants
        For a place that draws several inputs, such as a class with three instances, their names.
    shared
        The names of inputs whose generators share a seed.
    repeating
        The places, by name, whose generators repeat some numbers. Supplying would undo that.
    descriptions
        Each input's distribution and place.
    controlled
        The names of inputs that gave a control, for some of their draws at least.
    counts
        How many values each input drew, in the order of first use.
    thinned
        For the gaps between candidate arrivals, the name of the event that accepts them.
    resources
        How many resources the model makes under each name.
    simulators
        Those that the model uses, or may use.
    imports
        The modules that the model imports as it runs.
    path_controls
        With ``paths``, the controls that were learned across them; empty while they are learned.
    carries_over
        Whether a call depends on the calls before it, so that the pilots' marks must be undone.
    overhead
        The processor time of a recorded run over that of a plain one.
    notes
        What every fit of the runs should repeat.
    """

    options: Options = field(default_factory=Options)
    pilot: bool = False
    supplied: bool = False
    ignored: frozenset[Part] = frozenset()
    verdicts: dict[SeedSite, Verdict] = field(default_factory=dict)
    short: dict[str, str] = field(default_factory=dict)
    variants: dict[str, dict[Variant, str]] = field(default_factory=dict)
    shared: frozenset[str] = frozenset()
    repeating: frozenset[str] = frozenset()
    descriptions: dict[str, tuple[str, str]] = field(default_factory=dict)
    controlled: frozenset[str] = frozenset()
    counts: dict[str, int] = field(default_factory=dict)
    thinned: dict[str, str] = field(default_factory=dict)
    resources: dict[str, int] = field(default_factory=dict)
    simulators: frozenset[str] = frozenset({"ciw", "mesa", "salabim", "simpy"})
    imports: tuple[str, ...] = ()
    path_controls: dict[str, Any] | None = None
    carries_over: bool = False
    overhead: float | None = None
    notes: tuple[str, ...] = ()
    cache: Cache = field(default_factory=Cache, compare=False, repr=False)
