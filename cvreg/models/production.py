"""Caris and Janssens's two systems: a job shop, and a stock refilled by an unreliable machine."""

from dataclasses import dataclass
from functools import partial

from simpy import Event

from cvreg.models.event_model import EventModel
from cvreg.sim import Simulation, Visit


@dataclass(frozen=True, kw_only=True)
class JobShop(EventModel):
    """One packer takes rush jobs before regular ones, but never drops a job in hand.

    The defaults, in minutes, are from section 3.1 of Caris and Janssens. The shop starts
    empty and is overloaded, so it has no steady state. The responses count finished jobs
    only: ``regular_packed`` and ``rush_packed``, and their mean times in the shop,
    ``regular_time`` and ``rush_time``.

    Parameters
    ----------
    regular_interarrival, rush_interarrival, service
        Mean exponential times, each with a stream of the same name.
    length, warmup
        When a run ends, and when its statistics start.

    Examples
    --------
    >>> import cvreg
    >>> day = JobShop()(cvreg.Streams(seed=1))
    >>> day["rush_time"] < day["regular_time"]
    True
    """

    regular_interarrival: float = 3.0
    rush_interarrival: float = 10.0
    service: float = 5.0
    length: float = 480.0
    warmup: float = 0.0

    responses = ("regular_packed", "rush_packed", "regular_time", "rush_time")

    def __post_init__(self) -> None:
        self._check("regular_interarrival", "rush_interarrival", "service")

    def build(self, sim: Simulation) -> None:
        """Set the shop up on `sim`, with the station ``packer``."""
        times = {"regular": sim.tally("regular_time"), "rush": sim.tally("rush_time")}
        in_shop = {"regular": 0, "rush": 0}
        # The station counts jobs of both kinds together, and a rush job waits only for its own.
        sim.rng.watch(rush_jobs=partial(in_shop.get, "rush"))

        def arrive(kind: str, priority: int) -> None:
            in_shop[kind] += 1
            packer.arrive(kind, priority=priority)

        def packed(visit: Visit) -> None:
            in_shop[visit.customer] -= 1
            times[visit.customer].observe(visit.time)

        service = partial(sim.rng["service"].exponential, self.service)
        regular = partial(sim.rng["regular_interarrival"].exponential, self.regular_interarrival)
        rush = partial(sim.rng["rush_interarrival"].exponential, self.rush_interarrival)
        packer = sim.station("packer", discipline="priority", service=service, on_leave=packed)
        sim.arrivals(regular, partial(arrive, "regular", 2))
        sim.arrivals(rush, partial(arrive, "rush", 1))
        sim.alias(regular_packed="regular_time_count", rush_packed="rush_time_count")


@dataclass(frozen=True, kw_only=True)
class ProductionInventory(EventModel):
    """An unreliable machine refills a stock; demand that the stock cannot meet is lost.

    The machine produces continuously while the stock is below `threshold`, and ages only
    while it runs. The defaults, in minutes, are from section 3.2 of Caris and Janssens,
    who give no threshold: 100 units, starting full, is our choice.

    The responses are ``service_level`` (the share of customers served in full),
    ``utilization`` (the share of the time spent producing) and ``lost_sales`` (the units
    short in the whole run).

    Parameters
    ----------
    interarrival, demand, failure, repair
        Exponential means, each with a stream of the same name: the time between customers,
        the units each wants, the running time to a failure, and the time to repair it.
    rate, threshold
        Units made per unit of time, and the stock at which production pauses.
    length, warmup
        When a run ends, and when its statistics start.

    Examples
    --------
    >>> import cvreg
    >>> ProductionInventory(threshold=1000)(cvreg.Streams(seed=1))["lost_sales"]
    0.0
    """

    interarrival: float = 1 / 0.3
    demand: float = 3.0
    failure: float = 9.0
    repair: float = 3.0
    rate: float = 1.0
    threshold: float = 100.0
    length: float = 720.0
    warmup: float = 0.0

    responses = ("service_level", "utilization", "lost_sales")

    def __post_init__(self) -> None:
        self._check("interarrival", "demand", "failure", "repair", "rate", "threshold")

    def build(self, sim: Simulation) -> None:
        """Set the system up on `sim`. ``shortfall`` is the mean of units lost per customer."""
        plant = _Plant(self, sim)
        served, shortfall = sim.tally("service_level"), sim.tally("shortfall")

        def customer() -> None:
            wanted = sim.rng["demand"].exponential(self.demand)
            missing = wanted - plant.take(wanted)
            served.observe(missing == 0)
            shortfall.observe(missing)

        sim.arrivals(partial(sim.rng["interarrival"].exponential, self.interarrival), customer)
        sim.alias(lost_sales="shortfall_total")


class _Plant:
    """The stock and its machine, which is full and idle, or running, or under repair."""

    def __init__(self, model: ProductionInventory, sim: Simulation) -> None:
        self.model, self.sim = model, sim
        self.running = sim.accumulator("utilization")
        self.stock, self.updated, self.broken = model.threshold, sim.now, False
        self.next_halt: Event | None = None
        sim.rng.watch(stock=self.stock_now, broken=partial(getattr, self, "broken"))
        self.life = sim.rng["failure"].exponential(model.failure)

    def stock_now(self) -> float:
        """The stock, with what has been made since it was last booked."""
        if self.next_halt is None:
            return self.stock
        made = (self.sim.now - self.updated) * self.model.rate
        return min(self.model.threshold, self.stock + made)

    def take(self, wanted: float) -> float:
        """Hand over as much of `wanted` as the stock allows."""
        self.halt()
        taken = min(wanted, self.stock)
        self.stock -= taken
        if not self.broken:
            self.start()
        return taken

    def start(self) -> None:
        self.running.set(1)
        self.updated = self.sim.now
        until_full = (self.model.threshold - self.stock) / self.model.rate
        action = self.fail if self.life < until_full else self.halt
        self.next_halt = self.sim.schedule_in(min(self.life, until_full), action)

    def halt(self) -> None:
        """Book what was made since `start`, if the machine is running."""
        if self.next_halt is None:
            return
        self.sim.cancel(self.next_halt)
        self.stock, self.next_halt = self.stock_now(), None
        self.running.set(0)
        self.life = max(0.0, self.life - (self.sim.now - self.updated))

    def fail(self) -> None:
        self.halt()
        self.broken = True
        self.sim.schedule_in(self.sim.rng["repair"].exponential(self.model.repair), self.repaired)

    def repaired(self) -> None:
        self.broken = False
        self.life = self.sim.rng["failure"].exponential(self.model.failure)
        self.start()
