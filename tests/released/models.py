"""Must stay as it is: the releases' saved runs and checkpoints know these models by their code."""

import random

import numpy as np
import simpy
from scipy import stats

from cvreg.sim import Simulation


def desk(rng, service=0.7, channels=1):
    sim = Simulation(rng)
    station = sim.station(
        "desk", channels=channels, service=lambda: rng["service"].exponential(service)
    )
    sim.arrivals(lambda: rng["gap"].exponential(1.0), station.arrive)
    sim.run(until=60)
    results = sim.results()
    return {"wait": results["desk_wait"], "served": results["desk_arrivals"]}


def project(rng):
    tasks = rng["task"].exponential(2.0, size=3)
    return {"days": tasks.max(axis=-1) + 4 * rng["late"].bernoulli(0.2)}


def orders(rng):
    sizes = rng["size"].gamma(2.0, 3.0, size=5 + rng["count"].poisson(12))
    return {"sizes": np.maximum.accumulate(sizes) - sizes, "largest": sizes.max()}


def tail(rng):
    return {"beyond": rng["z"].importance(stats.norm(), stats.norm(2)) > 2}


def bank(tellers=2):
    env, waits = simpy.Environment(), []
    counter = simpy.Resource(env, capacity=tellers)

    def customer(arrived):
        with counter.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1 / 6) + (3 if random.random() < 0.2 else 0))

    def door():
        for _ in range(60):
            yield env.timeout(random.expovariate(1 / 4))
            env.process(customer(env.now))

    env.run(env.process(door()))
    return {"wait": sum(waits) / len(waits)}


def stock(seed):
    generator = np.random.default_rng(seed)
    demand = generator.poisson(8, size=20)
    price = np.random.normal(5, 1) + stats.gamma(2).rvs(random_state=generator)  # noqa: NPY002
    return {"income": price * np.minimum(demand, 9).sum()}
