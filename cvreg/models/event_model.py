"""What the models on the event loop share: how one is run, and how its fields are checked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import inf
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

from cvreg.errors import CvregError
from cvreg.sim import Simulation
from cvreg.sim.clock import check_time

if TYPE_CHECKING:
    from cvreg.streams import Streams


class EventModel(ABC):
    """A model that `build` sets up, and that runs until `length`, warm-up included."""

    responses: ClassVar[tuple[str, ...]]
    length: float
    warmup: float

    @abstractmethod
    def build(self, sim: Simulation) -> None:
        """Set the system up on `sim`, without running it."""

    def __call__(self, rng: Streams) -> dict[str, float]:
        sim = Simulation(rng, warmup=self.warmup)
        self.build(sim)
        sim.run(until=self.length)
        results = sim.results()
        return {name: results[name] for name in self.responses}

    def exact(self) -> dict[str, float]:
        """The known answers by response; empty for a model that has none."""
        return {}

    def _check(self, *positive: str) -> None:
        for name in (*positive, "length"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 < float(value) < inf:
                raise CvregError(f"{name} must be a positive number; got {value!r}.")
        if check_time("warmup", self.warmup) >= self.length:
            raise CvregError(
                f"length includes the warm-up, so it must be more than warmup={self.warmup:g}; "
                f"got {self.length:g}."
            )
