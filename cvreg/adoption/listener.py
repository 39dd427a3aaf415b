"""Decide where a draw is recorded, the first time that a line of the model makes one.

The answer is kept with the line's `Site`, where the wrappers find it for themselves from then on.
They come back here only if the line draws from another generator, or its generator's numbers may
no longer be new.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from cvreg.adoption import choices
from cvreg.adoption.adapters import distribution_of
from cvreg.adoption.draws import Comparing, Given, Method, Named, Passing, Skipping, Source
from cvreg.adoption.generators import REPEATED, Cursor, Seeds, Sequence, advance
from cvreg.adoption.inputs import IMMUTABLE, Log, Origin
from cvreg.adoption.paths import PathDraws
from cvreg.adoption.plan import Plan
from cvreg.adoption.sites import Site, site_of
from cvreg.adoption.supplier import Supplier
from cvreg.streams.named import Streams, blocks_of, forced_names
from cvreg.streams.plans import is_planned

_UNIFORMS = ("rand", "random", "random_sample", "uniform")
# A script's modules are compiled anew for each run, so their sites would pile up.
_MOST_SITES_KEPT = 20_000
_MOST_REMEMBERED = 512

# Gives a generator's method, bound to it, as it is without a wrapper.
Binder = Callable[[Any], Callable[..., Any]]


class _Thread(threading.local):
    """What the wrappers need to know of the calling thread. Only the model's has a listener."""

    listener: Listener | None = None
    sites: dict[int, Site] = {}  # noqa: RUF012


THREAD = _Thread()


class Listener:
    """Records one run.

    Attributes
    ----------
    supplier
        What gives some or all of the values in place of the model's generators, if anything does.
    path_draws
        Keeps the draws of each path, for a control that was learned across paths.
    repeated_at
        Where the model meant to repeat numbers that had been supplied, if it did.
    before_first_draw
        Called once, if it is set.
    sequences
        Each place that drew, by name, with each sequence that it drew from.
    own_names
        For each of those names, what `Site.own_name` says.
    """

    def __init__(self, rng: Streams, seed: int, plan: Plan) -> None:
        self._plan, self._cache = plan, plan.cache
        self.seeds, self.log = Seeds(seed, plan), Log(rng, plan)
        paths, supplied = plan.options.paths, plan.supplied or forced_names(rng)
        self.supplier = Supplier(rng, paths, plan.supplied, plan.counts) if supplied else None
        learns = plan.path_controls is not None and not is_planned(blocks_of(rng).plan)
        self.path_draws = PathDraws(paths) if paths and learns else None
        self.repeated_at = ""
        self.before_first_draw: Callable[[], object] | None = None
        self.sequences: set[tuple[str, Sequence]] = set()
        self.own_names: dict[str, str | None] = {}
        self._sources: dict[tuple[Any, ...], Source] = {}

    def start(self) -> None:
        """Record this thread's draws from now on."""
        if self._cache.size > _MOST_SITES_KEPT:
            self._cache.sites, self._cache.size = {}, 0
        THREAD.listener, THREAD.sites = self, self.sites_of(None)

    def stop(self) -> None:
        THREAD.listener, THREAD.sites = None, _Thread.sites

    def close(self) -> None:
        self.stop()
        for site, *_ in self._sources:
            site.source = None
        self._sources.clear()
        self.log.close()

    def sites_of(self, label: str | None) -> dict[int, Site]:
        """While ``THREAD.sites`` is this, draws are named by `label` and not by their code."""
        return self._cache.sites.setdefault(label, {})

    def draw(
        self,
        method: Method,
        generator: Any,
        bind: Binder,
        frame: FrameType,
        given: Given,
        named: Named,
        reason: str = "",
    ) -> Any:
        """Make and record a call from `frame`. With a `reason` it gives no control."""
        site = site_of(frame, THREAD.sites, method.name, bool(self._plan.options.synchronize))
        if site.ignored:
            return bind(generator)(*given, **named)
        if first := self.before_first_draw:
            self.before_first_draw = None
            first()
        cursor = _UNFOLLOWED if reason else self.seeds.cursor(generator)
        resumed = not reason and cursor.fresh is None
        if resumed:
            reason = cursor.objection()
        key = (site, method, cursor.number, reason)
        source = self._sources.get(key)
        if source is None:
            source = self._sources[key] = self._source(site, method, cursor.number, reason)
        suppliable = source.origin.name not in self._plan.repeating
        if source.cursor is not cursor or cursor is _UNFOLLOWED:
            source.cursor, source.draw = cursor, bind(generator)
            self.sequences.add((source.origin.name, cursor.sequence))
            if self.supplier and suppliable and not reason:
                source.draw = self._supplied(source, generator)
            if self.path_draws and method.adapter and method.library != "random" and not reason:
                source.draw = self.path_draws.keeping(
                    source.origin.name, method.adapter, source.draw
                )
        if resumed and self._plan.supplied and reason == REPEATED and cursor.sequence.supplied:
            self.repeated_at = self.repeated_at or site.place
        elif resumed and self._plan.supplied and suppliable and not reason:
            # The generator would stand still, and a return to an earlier state would not show.
            cursor.sequence.supplied = True
            advance(generator)
        site.source = None if reason else source
        if method.library == "scipy":
            with unrecorded():  # It may call another distribution's rvs.
                value = source.call(given, named)
        else:
            value = source.call(given, named)
        cursor.after_draw()
        return value

    def _source(self, site: Site, method: Method, generator: int, reason: str) -> Source:
        self._cache.size += 1
        label = next(label for label, sites in self._cache.sites.items() if sites is THREAD.sites)
        name = label or site.name(method.name, method.distribution)
        self.own_names[name] = label or site.own_name(method.name, method.distribution)
        origin = Origin(
            self._plan.short.get(name, name), method.distribution, site.place, generator
        )
        if not (self._plan.options.listen or self._plan.pilot):
            return Passing(method, origin, self.log)
        if reason or not method.adapter:
            return Skipping(method, origin, self.log, reason)
        if choosing := choices.SOURCES.get((method.library, method.name)):
            return choosing(method, origin, self.log)
        compared = site.fate in ("tested", "compared") and "events" not in self._plan.ignored
        if compared and method.name in _UNIFORMS:
            return Comparing(method, origin, self.log, once=site.fate == "tested")
        return Source(method, origin, self.log)

    def _supplied(self, source: Source, generator: Any) -> Callable[..., Any]:
        """What draws for `source`: the supplier, for any input that it has taken over."""
        supplier, own, method, origin = self.supplier, source.draw, source.method, source.origin

        def draw_for(found: Any) -> Callable[..., Any]:
            name = self.log.inputs.name_of(origin, found if hasattr(found, "mean") else None)
            if supplier is None or not supplier.supplies(name):
                return own
            return method.supplied(supplier, name, generator, origin.place)

        by_arguments = origin.name in self._plan.variants and origin.telling
        if not by_arguments or isinstance(source, Comparing):
            return draw_for(None)
        known: dict[Any, Callable[..., Any]] = {}

        def draw(*given: Any, **named: Any) -> Any:
            plain = IMMUTABLE.issuperset(map(type, (*given, *named.values())))
            key = (given, *named.items()) if plain else None
            if key is None or key not in known:
                if len(known) > _MOST_REMEMBERED:
                    known.clear()
                known[key] = draw_for(distribution_of(method.adapter, given, named)[0])
            return known[key](*given, **named)

        return draw


@contextmanager
def unrecorded() -> Iterator[None]:
    """Let this thread's draws pass for a while."""
    found = THREAD.listener, THREAD.sites
    try:
        THREAD.listener, THREAD.sites = None, _Thread.sites
        yield
    finally:
        THREAD.listener, THREAD.sites = found


_UNFOLLOWED = Cursor(None, Sequence(), 0, {})  # for a generator whose state cannot be read
