"""Ciw and salabim, against their own records and monitors."""

import math

import ciw
import numpy as np
import pytest

from tests.adoption.statistics.measuring import figures, measured

FIXED = ciw.dists.Deterministic


class Once(ciw.dists.Distribution):
    def sample(self, t=None, ind=None):
        return 99 if t else 1


def network(until, **settings):
    def model(seed):
        ciw.seed(seed)
        simulation = ciw.Simulation(ciw.create_network(**settings))
        simulation.simulate_until_max_time(until)
        return simulation

    return model


def test_ciw_with_blocking_and_reneging():
    times = ciw.dists.Exponential
    simulation, statistics = measured(
        network(
            300,
            arrival_distributions=[times(1), None],
            service_distributions=[times(0.7), times(1.2)],
            reneging_time_distributions=[times(0.2), None],
            number_of_servers=[2, 1],
            queue_capacities=[math.inf, 1],
            routing=[[0.0, 0.8], [0.1, 0.0]],
        )
    )
    found, records = statistics.responses(), simulation.get_all_records()
    for node in simulation.transitive_nodes:
        name, own = f"node_{node.id_number}", [r for r in records if r.node == node.id_number]
        served = [record.waiting_time for record in own if record.record_type == "service"]
        present = [
            (300 if each.service_start_date is False else each.service_start_date)
            - each.arrival_date
            for each in node.all_individuals
        ]
        assert found[f"{name}_utilization"] == pytest.approx(node.server_utilisation)
        assert found[f"{name}_served"] == len(served)
        assert set(served) <= set(found[f"{name}_wait"])
        assert len(found[f"{name}_wait"]) == len(served) + node.number_in_service
        queued = sum(record.waiting_time for record in own) + sum(present)
        assert found[f"{name}_queue"] == pytest.approx(queued / 300)
    assert "'node_1' leave the queue unserved" in statistics.notes()[-1]


def test_ciw_with_shifts_that_interrupt():
    # One job comes at 1, is served until 3, waits for the shift at 5, and is done at 7.
    shifts = ciw.Schedule([1, 0, 2], [3, 5, 100], preemption="resume")
    model = network(
        10,
        arrival_distributions=[Once()],
        service_distributions=[FIXED(4)],
        number_of_servers=[shifts],
    )
    assert list(figures(model).values()) == [4 / (3 + 2 * 5), 0.2, [0, 2], 1]
    assert list(figures(model, warmup=4).values()) == [2 / 10, 1 / 6, [2], 1]


def test_ciw_with_unlimited_servers():
    model = network(
        10.5,
        arrival_distributions=[FIXED(1)],
        service_distributions=[FIXED(3)],
        number_of_servers=[math.inf],
    )
    assert figures(model, warmup=4)["node_1_level"] == 3


@pytest.mark.parametrize("preemptive", [False, True])
def test_salabim_against_its_monitors(preemptive):
    sim = pytest.importorskip("salabim")
    sim.yieldless(False)

    def model(seed, monitored=True):
        env, waits, served = sim.Environment(random_seed=seed), [], []
        clerks = sim.Resource(capacity=2, preemptive=preemptive, monitor=monitored)
        hall, shelf = sim.Queue("main hall", monitor=monitored), sim.Store("shelf")
        fuel = sim.Resource("fuel", capacity=1000, anonymous=True)

        class Customer(sim.Component):
            def process(self):
                came = self.enter(hall).env.now()
                yield self.request((clerks, 1, sim.IntUniform(0, 2)()), fail_delay=2)
                if not self.failed():
                    waits.append((env.now(), env.now() - came))
                    yield self.hold(sim.Exponential(1.8)())
                    if self.isclaiming(clerks):
                        served.append(env.now())
                        self.release(clerks)
                        self.enter(shelf)
                        yield self.get((fuel, 1))
                self.leave(hall)

        sim.ComponentGenerator(Customer, iat=sim.Exponential(1))
        env.run(till=20)
        for each in (clerks, hall, shelf, fuel):
            each.reset_monitors()
        env.run(till=100)
        return {
            "clerks_utilization": clerks.occupancy.mean(),
            "clerks_queue": clerks.requesters().length.mean(),
            "clerks_wait": np.mean([wait for time, wait in waits if time >= 20]),
            "clerks_served": sum(time >= 20 for time in served),
            "main_hall_queue": hall.length.mean(),
            "main_hall_wait": hall.length_of_stay.mean(),
            "shelf_level": shelf.length.mean(),
            "fuel_level": fuel.available_quantity.mean(),
        }

    own = measured(model)[0]
    for run in (model, lambda seed: model(seed, monitored=False)):
        found = measured(run, warmup=20)[1].responses()
        assert {name: np.mean(value) for name, value in found.items()} == pytest.approx(own)
