"""A sample whose responses stand in for ratios and quantiles, one value a unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cvreg.arrays import ROUNDING, Array
from cvreg.arrays.moments import Moments
from cvreg.arrays.units import Units, make_units
from cvreg.batching.plan import with_local_means
from cvreg.errors import CvregError
from cvreg.estimation.estimands.pools import Pool
from cvreg.estimation.estimands.quantiles import Quantile
from cvreg.estimation.estimands.ratios import Ratio
from cvreg.formula.parsing import Target
from cvreg.preparation.reduction import Sample, too_few
from cvreg.preparation.traced import Traced

Point = Ratio | Quantile | None  # where an estimand is linearised; a mean needs none


@dataclass(frozen=True)
class Parts:
    """What a sample's estimands are made of.

    Attributes
    ----------
    sample
        Its responses are the `targets`' columns.
    pools
        By column, the values of a quantile, grouped by unit.
    cell_pools
        The same grouped by cell, where ``auto()`` learns from the cells of one long run.
    """

    sample: Sample
    targets: tuple[Target, ...]
    pools: Mapping[int, Pool]
    cell_pools: Mapping[int, Pool] | None = None

    def plain(self) -> Linearised:
        """The sample linearised at the estimates without controls."""
        units = self.sample.units
        if len(units) < 2:
            raise too_few(len(units), units.noun, ())
        return self.at([self._plain_point(target) for target in self.targets])

    def at(self, points: Sequence[Point]) -> Linearised:
        sample, (mix, offset) = self.sample, self._linear_map(points)
        changes: dict[str, Any] = {"units": self._units(points, mix, offset)}
        if sample.steps is not None:
            changes["steps"] = sample.steps.transform(_beside_controls(mix, sample.units))
        if sample.batching is not None:
            changes["batching"] = with_local_means(sample.batching, mix, offset)
        if sample.traced is not None:
            changes["traced"] = tuple(self._traced(traced, points) for traced in sample.traced)
        kept = {field.name: getattr(sample, field.name) for field in fields(Sample)}
        return Linearised(**kept | changes, parts=self, points=tuple(points))

    def _plain_point(self, target: Target) -> Point:
        units = self.sample.units
        if target.probability is not None:
            pool = self.pools[target.columns[0]]
            if not pool.weights.any():
                raise CvregError(f"There are no values to take the {target.wording} from.")
            return Quantile.of(pool, target.probability)
        if not target.wording:
            return None
        top, bottom = (len(units.controls) + column for column in target.columns)
        numerator, denominator = units.moments.mean[[top, bottom]].tolist()
        if abs(denominator) <= ROUNDING * units.moments.spreads()[bottom]:
            raise CvregError(
                f"The mean of {units.responses[target.columns[1]]!r} is zero, so {target.name} has "
                "no value. Add runs if it is rarely other than zero, or else check the denominator."
            )
        return Ratio(numerator / denominator, denominator)

    def _linear_map(self, points: Sequence[Point]) -> tuple[Array, Array]:
        """``mix @ columns + offset`` gives the means and ratios, and a quantile's own column."""
        mix = np.zeros((len(points), len(self.sample.units.responses)))
        offset = np.zeros(len(points))
        for j, (target, point) in enumerate(zip(self.targets, points, strict=True)):
            mix[j, list(target.columns)] = point.weights if isinstance(point, Ratio) else 1.0
            offset[j] = point.value if isinstance(point, Ratio) else 0.0
        return mix, offset

    def _units(self, points: Sequence[Point], mix: Array, offset: Array) -> Units:
        units = self.sample.units
        q, weights = len(units.controls), _beside_controls(mix, units)
        noise, shift = np.abs(weights) @ units.noise, np.r_[np.zeros(q), offset]
        data: Array | Moments
        if units.values is None:
            moments = units.moments.transform(weights)
            data = replace(moments, mean=moments.mean + shift)
        else:
            data = np.vstack([units.values[:q], mix @ units.values[q:] + offset[:, None]])
            for j, point in enumerate(points, start=q):
                if isinstance(point, Quantile):
                    data[j], noise[j] = point.stand_ins(), ROUNDING * point.scale * point.tail
        return make_units(
            units.controls,
            tuple(target.name for target in self.targets),
            data,
            noise=noise,
            labels=units.labels,
            runs_each=units.runs_each,
            noun=units.noun,
        )

    def _traced(self, traced: Traced, points: Sequence[Point]) -> Traced:
        if traced.cells is None:
            return traced
        line, columns, starts = traced.cells
        mix, offset = self._linear_map(points)
        y = columns @ mix.T + offset
        for j, (target, point) in enumerate(zip(self.targets, points, strict=True)):
            if isinstance(point, Quantile):
                assert self.cell_pools is not None
                y[:, j] = point.stand_ins(self.cell_pools[target.columns[0]])
        return replace(traced, cells=(line, y, starts))


@dataclass(frozen=True, kw_only=True)
class Linearised(Sample):
    """A sample with one response for each of its parts' targets, linearised at `points`."""

    parts: Parts
    points: tuple[Point, ...]

    @property
    def quantiles(self) -> list[int]:
        """The responses that stand in for quantiles."""
        return [j for j, point in enumerate(self.points) if isinstance(point, Quantile)]

    def denominators(self) -> Sample:
        """The same sample with each ratio's denominator in the ratio's place."""
        targets = tuple(replace(own, columns=own.columns[-1:]) for own in self.parts.targets)
        points = [None if isinstance(point, Ratio) else point for point in self.points]
        sample = replace(self.parts, targets=targets).at(points)
        # A fixed coefficient is the ratio's own.
        controls = tuple(
            control if control.beta is None else replace(control, beta=0.0)
            for control in sample.units.controls
        )
        return replace(sample, units=replace(sample.units, controls=controls))


def only(sample: Sample, labels: Any, notes: Sequence[str] = ()) -> Sample:
    """The sample of the units with these labels, in their order, and with further `notes`."""
    places = sample.units.labels.get_indexer(labels)
    if isinstance(sample, Linearised):
        parts, numbers = sample.parts, np.full(len(sample.units), -1)
        numbers[places] = np.arange(len(places))
        pools = {key: pool.regrouped(numbers, len(places)) for key, pool in parts.pools.items()}
        return replace(parts, sample=only(parts.sample, labels, notes), pools=pools).plain()
    assert sample.units.values is not None
    values = sample.units.values[:, places]
    units = replace(sample.units, values=values, moments=Moments.of(values), labels=labels)
    return replace(sample, units=units, notes=[*sample.notes, *notes])


def _beside_controls(mix: Array, units: Units) -> Array:
    """A map of the responses as one of all the variables, which leaves the controls alone."""
    q = len(units.controls)
    weights = np.zeros((q + len(mix), q + mix.shape[1]))
    weights[:q, :q], weights[q:, q:] = np.eye(q), mix
    return weights
