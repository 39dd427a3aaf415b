"""A sample of the estimands' arguments becomes one of the estimands, with one value a unit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from cvreg.arrays import Array
from cvreg.arrays.moments import Moments
from cvreg.arrays.units import Units, make_units
from cvreg.auto.candidates import Traced
from cvreg.batching.procedure import with_local_means
from cvreg.errors import CvregError
from cvreg.estimands.estimand import Arguments, Estimand
from cvreg.estimands.mean import Mean
from cvreg.estimands.ratio import MeanWherePresent
from cvreg.estimation.analysis import too_few
from cvreg.preparation.pools import Pool
from cvreg.preparation.reduction import Sample


def unit_values(sample: Sample) -> Sample:
    """The sample with a response for each estimand, linearised at its plain estimate."""
    return Linearisation.of(sample).sample if sample.targets else sample


@dataclass(frozen=True)
class Linearisation:
    """An estimand for each target of `source`, whose responses are their arguments."""

    source: Sample
    estimands: Sequence[Estimand]

    @classmethod
    def of(cls, source: Sample) -> Linearisation:
        """At the estimates without controls."""
        if len(source.units) < 2:
            raise too_few(len(source.units), source.units.noun, ())
        estimands, means = [], (Mean, MeanWherePresent)
        for data in cls(source, ()).arguments:
            kind = cast(type[Estimand], data.target.kind or means[len(data.names) - 1])
            if kind.pooled and not data.pool.weights.any():
                raise CvregError(f"There are no values to take the {data.target.wording} from.")
            estimands.append(kind.of(data))
        return cls(source, estimands)

    @property
    def arguments(self) -> list[Arguments]:
        units, pools = self.source.units, self.source.pools
        return [Arguments(own, units, pools.get(own.columns[0])) for own in self.source.targets]

    @property
    def lopsided(self) -> list[int]:
        return [j for j, estimand in enumerate(self.estimands) if estimand.own_interval]

    @cached_property
    def sample(self) -> Sample:
        """Its responses are the estimands' values, scaled and shifted as the formula says."""
        source, (mix, offset) = self.source, self._linear_map()
        changes: dict[str, Any] = {"units": self._units(mix, offset), "targets": ()}
        if source.steps is not None:
            changes["steps"] = source.steps.transform(_beside_controls(mix, source.units))
        if source.batching is not None:
            changes["batching"] = with_local_means(source.batching, mix, offset)
        if source.traced is not None:
            changes["traced"] = tuple(self._traced(own, mix, offset) for own in source.traced)
        return replace(source, **changes)

    def companions(self) -> Sample:
        """The sample of each estimand's companion. A fixed coefficient is the estimand's own."""
        sample = Linearisation(self.source, [own.companion() for own in self.estimands]).sample
        controls = tuple(
            control if control.beta is None else replace(control, beta=0.0)
            for control in sample.units.controls
        )
        return replace(sample, units=replace(sample.units, controls=controls))

    def _linear_map(self) -> tuple[Array, Array]:
        """``mix @ arguments + offset`` gives the functions of means, and a pooled one's column."""
        targets = self.source.targets
        mix, offset = np.zeros((len(targets), len(self.source.units.responses))), []
        for j, (target, estimand) in enumerate(zip(targets, self.estimands, strict=True)):
            weights, constant = (1.0, 0.0) if estimand.pooled else estimand.weights()
            mix[j, list(target.columns)] = target.scale * weights
            offset.append(target.scale * constant + target.shift)
        return mix, np.array(offset)

    def _pooled(self, pools: Mapping[int, Pool]) -> Iterator[tuple[int, Array]]:
        """The place of each pooled estimand, and its value in each group of its pool."""
        for j, (target, own) in enumerate(zip(self.source.targets, self.estimands, strict=True)):
            if own.pooled:
                yield j, target.scale * own.values(pools[target.columns[0]]) + target.shift

    def _units(self, mix: Array, offset: Array) -> Units:
        units = self.source.units
        q, weights = len(units.controls), _beside_controls(mix, units)
        noise, shift = np.abs(weights) @ units.noise, np.r_[np.zeros(q), offset]
        data: Array | Moments
        if units.values is None:
            moments = units.moments.transform(weights)
            data = replace(moments, mean=moments.mean + shift)
        else:
            data = np.vstack([units.values[:q], mix @ units.values[q:] + offset[:, None]])
            for j, values in self._pooled(self.source.pools):
                data[q + j] = values
                noise[q + j] = abs(self.source.targets[j].scale) * self.estimands[j].round_off()
        return make_units(
            units.controls,
            self.source.responses,
            data,
            noise=noise,
            labels=units.labels,
            runs_each=units.runs_each,
            noun=units.noun,
        )

    def _traced(self, traced: Traced, mix: Array, offset: Array) -> Traced:
        if traced.cells is None:
            surprises = [
                own._replace(misses=self._misses(own.misses, mix)) for own in traced.surprises
            ]
            return replace(traced, surprises=surprises)
        line, columns, starts = traced.cells
        y = columns @ mix.T + offset
        for j, values in self._pooled(self.source.cell_pools):
            y[:, j] = values
        return replace(traced, cells=(line, y, starts))

    def _misses(self, misses: Mapping[str, float], mix: Array) -> dict[str, float]:
        """What a probe's misses in the arguments come to in the functions of means."""
        moves = mix @ [misses.get(name, 0.0) for name in self.source.units.responses]
        named = zip(self.source.responses, self.estimands, moves.tolist(), strict=True)
        return {name: move for name, estimand, move in named if not estimand.pooled}


def _beside_controls(mix: Array, units: Units) -> Array:
    """A map of the responses as one of all the variables, which leaves the controls alone."""
    q = len(units.controls)
    weights = np.zeros((q + len(mix), q + mix.shape[1]))
    weights[:q, :q], weights[q:, q:] = np.eye(q), mix
    return weights
