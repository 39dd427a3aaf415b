"""Which systems are compared, and how their runs are paired.

Every unit is keyed by its design point and its replication. A design point is a `Sample`, and the
labels of its units are the replications. Under common random numbers, the units that share a label
are paired, and `aligned` is the one way in which they are matched. A difference between two paired
systems is then a sample like any other, with the controls of both.

Systems that are taken as independent may have shared their numbers all the same, which gives an
interval of the wrong width. `pairing_notes` looks for the signs.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cvreg.arrays import Array, Indices, norm, spread
from cvreg.arrays.units import Control, Units, make_units
from cvreg.design import Design
from cvreg.errors import CvregError, counted, group_label, listing, suggest
from cvreg.formula.columns import named_column
from cvreg.preparation.labels import find_label
from cvreg.preparation.observations import Key
from cvreg.preparation.reduction import Sample
from cvreg.preparation.sources import Arrangement, Given, Source

_CLEAR = 2.0  # standard errors by which a correlation must be negative to have backfired
_RARE = 0.005  # chance of the note for one matching of independent normal runs
_MOSTLY = 0.8  # share of the runs that must find a partner
Matching = tuple[Hashable | None, Indices, Indices]


def comparison(
    source: Source, options: Given, between: str | Sequence[str], pair: str | None
) -> tuple[Given, bool]:
    """The options that give one sample a system, and whether those are paired.

    The columns that name a system come last in the options' `by`.
    """
    design, compared = source.design, compared_columns(source.design, between, options.by)
    if design is not None:
        if design.by is None:
            raise CvregError(
                "These data hold one system. Use fit, or run several: "
                'replicate({"one": a, "two": b}, n=100).'
            )
        named = not design.factors and (compared != (design.by,) or options.by)
        if named or pair not in (None, design.paired and design.unit):
            raise CvregError(
                "Runs know their systems and pairs. Leave out between=, pair= and by=."
            )
        held = [name for name in (*options.by, *design.factors) if name not in compared]
        return replace(options, by=(*dict.fromkeys(held), *compared)), design.paired
    scenario = [named_column(source.table, name, "by").name for name in options.by]
    for name in compared:
        if named_column(source.table, name, "between").name in scenario:
            raise CvregError(f"{name!r} cannot be both between= and by=. Leave it out of by=.")
    options = replace(options, by=(*options.by, *compared))
    if pair is None:
        return options, False
    named_column(source.table, pair, "pair")
    if options.unit not in (None, pair) or options.batch is not None or source.more is not None:
        raise CvregError(
            "pair= makes the rows with one label a unit, so it cannot go with another unit=, with "
            "batch= or with an iterator of chunks. Leave one of them out."
        )
    return replace(options, unit=pair), True


def compared_columns(
    design: Design | None, between: str | Sequence[str], by: Sequence[Any]
) -> tuple[str, ...]:
    """The columns in which compared systems differ. In a grid, `by` holds some factors equal."""
    wanted: tuple[Any, ...] = tuple(between) if isinstance(between, list | tuple) else (between,)
    if not wanted:
        raise CvregError("between= is empty. Name the column of systems.")
    if design is None or not design.factors:
        return wanted
    wanted = design.factors if wanted == (design.by,) else wanted
    for argument, names in (("between", wanted), ("by", by)):
        for name in names:
            if name not in design.factors:
                raise CvregError(
                    f"{argument}={name!r} is no factor of these runs. "
                    + suggest(name, design.factors)
                )
    compared = tuple(name for name in dict.fromkeys(wanted) if name not in by)
    if not compared:
        raise CvregError(f"by= leaves nothing to compare. Leave {wanted[-1]!r} out of it.")
    return compared


def baseline_of(
    baseline: Any,
    systems: Sequence[Hashable],
    between: tuple[Hashable, ...],
    aliases: Mapping[Hashable, Hashable],
) -> Hashable:
    """The system meant: by its values in the `between` columns, or by one of its `aliases`."""
    systems = list(dict.fromkeys(systems))
    if len(systems) < 2:
        raise CvregError(
            f"A comparison needs two systems, and {listing(between)} holds only "
            f"{listing(systems)}. Name the column of systems with between=."
        )
    if baseline is None:
        return systems[0]
    wanted = baseline
    if isinstance(baseline, Mapping) and set(baseline) == set(between):
        wanted = tuple(baseline[name] for name in between)
        wanted = wanted if len(between) > 1 else wanted[0]
    found = find_label(wanted, systems) or [aliases[name] for name in find_label(wanted, aliases)]
    if not found and isinstance(wanted, str):  # as typed on a command line: 2,fifo
        found = find_label(wanted.strip("()[]").split(","), systems)
    if not found and len(between) == 1 and isinstance(wanted, tuple) and len(wanted) == 1:
        found = find_label(wanted[0], systems)
    if len(found) > 1:
        raise CvregError(
            f"baseline={baseline!r} could be any of {listing(found)}. Give it as text."
        )
    if not found:
        raise CvregError(f"baseline={baseline!r} is no system. {suggest(baseline, systems)}")
    return found[0]


def shared_replications(labels: Iterable[pd.Index]) -> pd.Index:
    """The labels that every design point has, in the order of the first."""
    return reduce(lambda kept, own: kept if kept.equals(own) else kept[kept.isin(own)], labels)


def aligned(
    samples: Mapping[Key, Sample], by: tuple[Hashable, ...], missing: str | None
) -> tuple[dict[Key, Sample], list[str]]:
    """Paired samples with only the replications that they all have, in one order, and any note."""
    sizes = {key: len(sample.units) for key, sample in samples.items()}
    shared = shared_replications(sample.units.labels for sample in samples.values())
    if not len(shared):
        raise CvregError(
            "The systems share no label in the pair column. Name the column that matches their "
            "runs, or leave out pair= if the runs are independent."
        )
    notes = []
    if lonely := sum(sizes.values()) - len(sizes) * len(shared):
        fewest = group_label(by, min(sizes, key=sizes.__getitem__))
        found = f"{counted(lonely, 'run')} had no partner in some system ({fewest} has the fewest)"
        if missing == "raise":
            raise CvregError(f'{found}. Supply the partners, or pass missing="drop".')
        notes = [f"{found}, so only the {len(shared):,} that the systems share were used."]
    return {key: sample.only(shared) for key, sample in samples.items()}, notes


@dataclass(frozen=True)
class Pair:
    """Two systems that were run on the same random numbers; the second is subtracted."""

    names: tuple[str, str]

    def sample(self, first: Sample, second: Sample) -> Sample:
        """The differences between matched samples' responses, with the controls of both."""
        system, baseline = first.units, second.units
        assert system.values is not None
        assert baseline.values is not None
        r = len(system.responses)
        controls, values, noise = _both_controls(
            (system, baseline), (system.values, baseline.values), self.names
        )
        units = make_units(
            tuple(controls),
            system.responses,
            np.array([*values, *(system.values[-r:] - baseline.values[-r:])]),
            noise=np.array([*noise, *(system.noise[-r:] + baseline.noise[-r:]) * 1e-2]),
            labels=baseline.labels,
            runs_each=system.runs_each,
            noun="pair",
        )
        notes = self.addressed(first.notes, second.notes) + _backfire_notes(first, second)
        traced = first.traced and second.traced and first.traced + second.traced
        return Sample(units, notes=notes, traced=traced, filtered=first.filtered or second.filtered)

    def addressed(self, first: list[str], second: list[str]) -> list[str]:
        """Two systems' notes, each once. One that is not about both names its system."""
        notes = (
            note if note in first and note in second else f"In {name}: {note}"
            for name, own in zip(self.names, (first, second), strict=True)
            for note in own
        )
        return list(dict.fromkeys(notes))


def pairing_ratios(first: Sample, second: Sample) -> list[float]:
    """For each response of matched samples, the variance with pairing over that without."""
    assert first.units.values is not None
    assert second.units.values is not None
    r = len(first.units.responses)
    return list(map(_variance_ratio, first.units.values[-r:], second.units.values[-r:]))


def _backfire_notes(first: Sample, second: Sample) -> list[str]:
    clear = 1 + min(_CLEAR / math.sqrt(len(first.units)), 0.5)
    return [
        f"Pairing backfired for {response!r}: the systems move in opposite directions, so the "
        f"difference has {ratio:.2f} times the variance of independent runs. The interval is "
        "still valid; independent random numbers would narrow it."
        for response, ratio in zip(
            first.units.responses, pairing_ratios(first, second), strict=True
        )
        if ratio > clear
    ]


def _both_controls(
    systems: tuple[Units, Units], values: tuple[Array, Array], names: tuple[Hashable, Hashable]
) -> tuple[list[Control], list[Array], list[float]]:
    """Each system's controls with their values and noise; one that they share comes once."""
    copies: dict[str, list[tuple[Control, Array, float]]] = defaultdict(list)
    for units, rows, name, sign in zip(systems, values, names, (1, -1), strict=True):
        for control, row, noise in zip(units.controls, rows, units.noise, strict=False):
            beta = None if control.beta is None else sign * control.beta
            own = replace(control, name=f"{control.name}[{name}]", origin=control.name, beta=beta)
            copies[control.name].append((own, row, noise))
    kept = []
    for name, found in copies.items():
        (control, row, _), noise = found[0], sum(copy[2] for copy in found)
        same = len(found) > 1 and all(np.abs(row - copy[1]).max() <= 10 * noise for copy in found)
        if same and control.beta is None:
            found = [(replace(control, name=name, origin=None), row, noise)]
        kept += found
    return [copy[0] for copy in kept], [copy[1] for copy in kept], [copy[2] for copy in kept]


def pairing_notes(source: Source, first: Sample, second: Sample, options: Arrangement) -> list[str]:
    """A note if two systems that were taken as independent look paired."""
    if first.positions is None or second.positions is None:  # runs, batches or chunks
        return []
    if options.unit is not None:
        matchings = _label_matchings(options.unit, first.units.labels, second.units.labels)
    else:
        tables = source.table.iloc[first.positions], source.table.iloc[second.positions]
        matchings = _column_matchings(*tables)
    return _shared_numbers_notes(first.units, second.units, matchings)


def _variance_ratio(first: Array, second: Array) -> float:
    independent = math.hypot(spread(first), spread(second))
    return (spread(first - second) / independent) ** 2 if independent else 1.0


def _shared_numbers_notes(first: Units, second: Units, matchings: Iterator[Matching]) -> list[str]:
    """A note if, matched in one of these ways, the two systems' units plainly go together."""
    assert first.values is not None
    assert second.values is not None
    for name, mine, theirs in matchings:
        # Matched by a response, or sorted by one, any two samples go together.
        last = first.values[-1, mine], second.values[-1, theirs]
        if name in first.responses or np.array_equal(*last) or (name is None and _is_sorted(last)):
            continue
        # Responses come last, so they line up even if one system has lost a control.
        both = zip(first.values[::-1, mine], second.values[::-1, theirs], strict=False)
        least = min(_independence(a, b) for a, b in both)
        if "seed" in str(name).lower() or least < _RARE / len(first.values):
            how = "in the order of their rows" if name is None else f"by {name!r}"
            remedy = "number them in a column for pair=" if name is None else f"pass pair={name!r}"
            return [
                f"The systems were compared as independent, but their runs look paired {how}. If "
                f"they share random numbers, {remedy}: this interval is then the wrong width."
            ]
    return []


def _column_matchings(first: pd.DataFrame, second: pd.DataFrame) -> Iterator[Matching]:
    """The columns that could be run numbers or seeds, and last the rows' own order."""
    for place, name in enumerate(first.columns):
        mine, theirs = first.iloc[:, place], second.iloc[:, place]
        measured = mine.dtype.kind == "f" and (mine.iloc[:100] % 1 > 0).any()
        if not measured:
            yield from _label_matchings(name, pd.Index(mine), pd.Index(theirs))
    if len(first) == len(second):
        yield None, np.arange(len(first)), np.arange(len(first))


def _label_matchings(name: Hashable, mine: pd.Index, theirs: pd.Index) -> Iterator[Matching]:
    try:
        if not (mine[:100].is_unique and mine.is_unique and theirs.is_unique):
            return
    except (TypeError, NotImplementedError):  # a column of lists
        return
    partners = theirs.get_indexer(mine)
    matched = np.flatnonzero(partners >= 0)
    if len(matched) >= _MOSTLY * min(len(mine), len(theirs)):
        yield name, matched, partners[matched]


def _is_sorted(samples: tuple[Array, Array]) -> bool:
    steps = np.diff(samples)
    return steps.shape[1] > 4 and bool((steps >= 0).all() or (steps <= 0).all())


def _independence(first: Array, second: Array) -> float:
    """The p-value of Pearson's correlation r: 1 - r² is Beta((n - 2) / 2, 1 / 2) without any."""
    first, second = first - first.mean(), second - second.mean()
    lengths = norm(first), norm(second)
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 1.0
    r = float((first / lengths[0]) @ (second / lengths[1]))
    return float(special.betainc((len(first) - 2) / 2, 0.5, max(1 - r * r, 0.0)))
