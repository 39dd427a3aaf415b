import pytest

from cvreg import Streams, models
from cvreg.recording.trace import Recorder
from cvreg.sim import Simulation


@pytest.fixture
def watched(monkeypatch):
    """The clock and the readers that a traced run is asked to follow."""
    readers = {}

    def watch(self, clock, states):
        readers.update(states, **({} if clock is None else {"clock": clock}))

    monkeypatch.setattr(Recorder, "watch", watch)
    monkeypatch.setattr("cvreg.sim.simulation.recorder_of", lambda rng: Recorder(()))
    return readers


def test_stations_queues_and_accumulators_are_watched(watched):
    sim = Simulation(Streams(), warmup=1)
    desk, orders = sim.station("desk", channels=2, service=5), sim.queue("orders")
    stock = sim.accumulator("stock", initial=4)
    sim.tally("sales")
    sim.arrivals(0.5, desk.arrive, count=5)
    sim.run(until=3)
    orders.put()
    stock.add(3)
    assert watched.pop("clock") is sim
    assert {name: read() for name, read in watched.items()} == {
        "desk queue": 3,
        "desk busy": 2,
        "orders queue": 1,
        "stock": 7,
    }


def test_the_watched_stock_grows_while_the_machine_runs(watched):
    sim = Simulation(Streams())
    models.ProductionInventory(rate=0.5).build(sim)
    sim.run(until=50)
    while not (watched["utilization"]() and sim.peek() > sim.now + 0.1):
        sim.step()
    before = watched["stock"]()
    sim.run(until=sim.now + 0.1)
    assert (watched["stock"]() - before, watched["broken"]()) == (pytest.approx(0.05), False)


def test_the_watched_rush_jobs_are_those_not_yet_packed(watched):
    rng = Streams()
    sim = Simulation(rng)
    models.JobShop().build(sim)
    sim.run(until=300)
    arrived = rng.controls()["rush_interarrival"].count - 1
    assert watched["rush_jobs"]() == arrived - sim.results()["rush_packed"]
