"""Añonuevo and Nelson's machine-repair system."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from cvreg.errors import check_count, check_fraction
from cvreg.models.event_model import EventModel
from cvreg.sim import Simulation, Station

_SHOPS = ("major", "minor", "inspection")


@dataclass(frozen=True, kw_only=True)
class MachineRepair(EventModel):
    """Machines fail, get a major or a minor repair, are inspected, and go back to work.

    One that fails inspection gets a minor repair; one that is not needed waits as a spare.
    Each shop has one worker. The defaults are from section 4 of Añonuevo and Nelson.

    The responses are the mean numbers ``operating`` and of ``spares``, and for each shop
    its utilization and its wait before service (``minor_utilization``, ``major_wait``...).

    Parameters
    ----------
    machines, spares
        How many machines can operate at once, and how many more there are.
    failure, major, minor, inspection
        Mean exponential times, each with a stream of the same name.
    needs_major, passes
        The probabilities of the two routing decisions, each with a stream of the same name.
    length, warmup
        When a run ends, and when its statistics start.

    Examples
    --------
    >>> round(MachineRepair().exact()["operating"], 6)
    4.780883
    """

    machines: int = 5
    spares: int = 2
    failure: float = 10.0
    major: float = 1.5
    minor: float = 1.0
    inspection: float = 0.5
    needs_major: float = 0.25
    passes: float = 0.9
    length: float = 7400.0
    warmup: float = 1000.0

    responses = (
        "operating",
        "spares",
        *(f"{shop}_{figure}" for figure in ("utilization", "wait") for shop in _SHOPS),
    )

    def __post_init__(self) -> None:
        check_count("machines", self.machines)
        check_count("spares", self.spares, minimum=0)
        check_fraction("needs_major", self.needs_major, example=0.25)
        check_fraction("passes", self.passes, example=0.9)
        self._check("failure", *_SHOPS)

    def build(self, sim: Simulation) -> None:
        """Set the system up on `sim`. The ``floor`` is a station too: spares queue for it."""

        def station(name: str, stream: str, mean: float, channels: int = 1) -> Station:
            service = partial(sim.rng[stream].exponential, mean)
            return sim.station(name, channels=channels, service=service)

        floor = station("floor", "failure", self.failure, self.machines)
        major, minor, inspection = (station(name, name, getattr(self, name)) for name in _SHOPS)
        needs_major = partial(sim.rng["needs_major"].bernoulli, self.needs_major)
        passes = partial(sim.rng["passes"].bernoulli, self.passes)

        floor.on_leave = lambda _: (major if needs_major() else minor).arrive()
        major.on_leave = minor.on_leave = lambda _: inspection.arrive()
        inspection.on_leave = lambda _: (floor if passes() else minor).arrive()
        for _ in range(self.machines + self.spares):
            floor.arrive()
        sim.alias(operating="floor_working", spares="floor_queue_length")

    def exact(self) -> dict[str, float]:
        """The steady-state value of every response, from the network's product form."""
        inspections = 1 / self.passes  # visits are counted per failure
        visits = (1, self.needs_major, inspections - self.needs_major, inspections)
        means = (self.failure, self.major, self.minor, self.inspection)
        working, waiting = _closed_network(
            self.machines + self.spares,
            demands=[count * mean for count, mean in zip(visits, means, strict=True)],
            channels=(self.machines, 1, 1, 1),
        )
        waits = waiting / (working / means)  # Little's law: length over throughput
        values = (working[0], waiting[0], *working[1:], *waits[1:])
        return dict(zip(self.responses, map(float, values), strict=True))


def _closed_network(
    customers: int, demands: Sequence[float], channels: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Mean numbers in service and waiting at each station of a closed exponential network.

    `demands` are visit ratios times mean service times. A state's probability is
    proportional to a product over stations (Gordon and Newell).
    """
    others = product(range(customers + 1), repeat=len(demands) - 1)
    states = np.array([(customers - sum(rest), *rest) for rest in others if sum(rest) <= customers])
    present = np.arange(1, customers + 1)
    log_weights = np.zeros(len(states))
    for station, (demand, count) in enumerate(zip(demands, channels, strict=True)):
        factors = np.cumsum(np.log(demand / np.minimum(present, count)))
        log_weights += np.append(0.0, factors)[states[:, station]]
    weights = np.exp(log_weights - log_weights.max())
    working = np.minimum(states, channels)
    return weights @ working / weights.sum(), weights @ (states - working) / weights.sum()
