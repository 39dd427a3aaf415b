"""What ``statistics=True`` adds to the processor time of an adopted run."""

import gc
import random
import statistics
import time

import simpy

import cvreg
from cvreg.streams.named import traced_streams
from tests.adoption.statistics.test_simpy import staffed
from tests.benchmarks.adopted_models import MODELS
from tests.benchmarks.measuring import duration, markdown_table

ROUNDS = 25


def buffer_between_machines(seed):
    env = simpy.Environment()
    buffer = simpy.Store(env, 5)

    def machine(step):
        while True:
            yield env.timeout(random.expovariate(1))
            yield step()

    env.process(machine(buffer.get))
    env.process(machine(lambda: buffer.put("part")))
    env.run(until=2000)
    return len(buffer.items)


def salabim_desk(seed):
    import salabim as sim

    sim.yieldless(False)
    env = sim.Environment(random_seed=seed)
    clerk = sim.Resource("clerk")

    class Customer(sim.Component):
        def process(self):
            yield self.request(clerk)
            yield self.hold(sim.Exponential(0.8)())

    sim.ComponentGenerator(Customer, iat=sim.Exponential(1))
    env.run(till=400)
    return clerk.requesters().length_of_stay.mean()


def seconds_a_run(model, measured):
    """A function that times one more run. The pilots are left out."""
    adopted = cvreg.adopt(model, statistics=measured)._planned()

    def timed(run):
        rng = traced_streams(run)
        gc.collect(1)
        start = time.process_time()
        adopted(rng)
        return time.process_time() - start

    return timed


def run():
    models = {
        **MODELS,
        "salabim M/M/1": salabim_desk,
        "A store as a buffer": buffer_between_machines,
        "A store as a pool of staff": staffed("store"),
    }
    rows = []
    for name, model in models.items():
        without, measuring = (seconds_a_run(model, measured) for measured in (False, True))
        times = [(without(run), measuring(run)) for run in range(ROUNDS)]
        ratio = statistics.median(second / first for first, second in times)
        plain = statistics.median(first for first, _ in times)
        rows.append([name, duration(plain), f"{ratio - 1:.0%}"])
    return markdown_table(["Model", "One adopted run", "Statistics add"], rows)
