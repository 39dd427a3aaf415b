"""Several systems, or design points, as the verbs that compare them see them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cvreg.estimands import read_formula
from cvreg.estimands.linearisation import unit_values
from cvreg.fitting.analysis import fits_of, paired_fits
from cvreg.fitting.options import Options
from cvreg.formula import Formula
from cvreg.preparation.observations import Key, observe
from cvreg.preparation.pairing import (
    aligned,
    baseline_of,
    compared_columns,
    comparison,
    pairing_notes,
)
from cvreg.preparation.reduction import Sample, Study, naming, reduce_to_units
from cvreg.preparation.sources import Source, open_data
from cvreg.results import Fit
from cvreg.results.building import build_difference


@dataclass(frozen=True)
class Systems:
    """A sample for each system, whose units are labelled by replication.

    A sample's key is its scenario, then its values of the `between` columns. If the systems are
    `paired`, the units that share a label had the same random numbers.
    """

    study: Study[Options]
    source: Source
    formula: Formula
    between: tuple[Hashable, ...]
    paired: bool
    _fits: dict[Key, list[Fit]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        formula: str | Formula,
        data: Any,
        between: str | Sequence[str],
        pair: str | None,
        options: Options,
    ) -> Systems:
        """The first three steps, as in `fit`: parse, evaluate, and reduce to units."""
        source = open_data(data)
        settings, is_paired = comparison(source, options, between, pair)
        parsed = read_formula(formula, names=source.names)
        observations = observe(parsed, source, settings)
        study = reduce_to_units(observations)
        count = len(compared_columns(source.design, between, options.by))
        return cls(study, source, parsed, study.by[-count:], is_paired)

    @property
    def samples(self) -> dict[Key, Sample]:
        return self.study.samples

    @property
    def by(self) -> tuple[Hashable, ...]:
        return self.study.by

    @property
    def about(self) -> dict[str, str]:
        """How the runs were made, for a report."""
        design = self.source.design
        return {"Formula": self.formula.text, **(design.about if design else {})}

    def scenario(self, key: Key) -> Key:
        return key[: -len(self.between)]

    def system(self, key: Key) -> Hashable:
        return key[-len(self.between) :] if len(self.between) > 1 else key[-1]

    def baseline(self, wanted: Any) -> Hashable:
        """The system that a ``baseline=`` argument means."""
        aliases = {sample.system: self.system(key) for key, sample in self.samples.items()}
        return baseline_of(wanted, list(map(self.system, self.samples)), self.between, aliases)

    def aligned(self, keys: Sequence[Key] | None = None) -> tuple[Systems, list[str]]:
        """These systems, or all, with only the replications that they share, and any note."""
        if not self.paired:
            return self, []
        samples = {key: self.samples[key] for key in keys or self.samples}
        uneven = self.source.design is not None and self.source.design.sequential  # on purpose
        samples, notes = aligned(samples, self.by, "drop" if uneven else self.study.options.missing)
        return replace(self, study=replace(self.study, samples=samples), _fits={}), notes

    def fits(self, key: Key) -> list[Fit]:
        """One system's own fit of each response."""
        if key not in self._fits:
            self._fits[key] = fits_of(self.study, key)
        return self._fits[key]

    def difference(self, key: Key, base: Key) -> list[Fit]:
        """One system minus another, for each response."""
        study, names = self.study, (self.system(key), self.system(base))
        if self.paired:
            with naming(study.by, key):
                both, notes = self.aligned([base, key])
                first, second = both.samples[key], both.samples[base]
                return paired_fits(first, second, names, study.options, study.notes + notes)
        parts = zip(self.fits(key), self.fits(base), strict=True)
        differences = [build_difference(*both, names) for both in parts]
        hint = self.pairing_notes(key, base)
        return [replace(fit, notes=(*fit.notes, *hint)) for fit in differences]

    def pairing_notes(self, key: Key, other: Key) -> list[str]:
        """A note if two systems that were taken as independent look paired."""
        if self.paired or self.source.design is not None:
            return []
        first, second = unit_values(self.samples[key]), unit_values(self.samples[other])
        return pairing_notes(self.source, first, second, self.study.options)
