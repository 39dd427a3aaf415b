"""Small models, one for each way in which published models draw. None knows of cvreg."""

# ruff: noqa: B008, NPY002

import copy
import heapq
import random
from collections import deque
from functools import partial
from random import expovariate, gauss
from random import random as uniform

import numpy as np
import simpy
from numpy.random import default_rng, poisson
from scipy import stats


def nurses(seed, customers=1000, servers=3, load=5 / 6):
    """An M/M/c queue in plain SimPy."""
    env = simpy.Environment()
    nurse = simpy.Resource(env, servers)
    waits = []

    def patient():
        arrived = env.now
        with nurse.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(0.1))

    def arrivals():
        for _ in range(customers):
            yield env.timeout(random.expovariate(0.1 * servers * load))
            env.process(patient())

    env.process(arrivals())
    env.run()
    return {"wait": sum(waits) / len(waits)}


def event_loop(seed, until=300):
    """An M/M/1 queue at load 0.9, as a textbook writes it."""
    now, queue, busy, waits = 0.0, deque(), False, []
    events = [(random.expovariate(0.9), "arrival")]
    while events[0][0] < until:
        now, kind = heapq.heappop(events)
        if kind == "arrival":
            heapq.heappush(events, (now + random.expovariate(0.9), "arrival"))
            queue.append(now)
        else:
            busy = False
        if queue and not busy:
            waits.append(now - queue.popleft())
            busy = True
            heapq.heappush(events, (now + random.expovariate(1.0), "departure"))
    return {"wait": sum(waits) / len(waits)}


class Exponential:
    def __init__(self, mean, seed):
        self.mean, self.rng = mean, np.random.default_rng(seed)

    def sample(self):
        return self.rng.exponential(self.mean)


class Chance:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def sample(self):
        return self.rng.uniform(low=0.0, high=1.0)


class Scenario:
    """A generator for each input, as models in health care often have."""

    def __init__(self, seed=None, triage=0.8):
        seeds = np.random.SeedSequence(seed).spawn(3)
        self.arrival_dist = Exponential(1.0, seeds[0])
        self.triage_dist = Exponential(triage, seeds[1])
        self.thinning = Chance(seeds[2])


def clinic_day(scenario, hours=12):
    env = simpy.Environment()
    scenario.triage = simpy.Resource(env, 1)
    rates, done = np.array([0.3, 0.9, 0.6]), []

    def patient():
        with scenario.triage.request() as turn:
            yield turn
            yield env.timeout(scenario.triage_dist.sample())
        done.append(env.now)

    def arrivals():
        while True:
            gap, u = 0.0, np.inf
            while u >= rates[int(env.now) % 3]:
                gap += scenario.arrival_dist.sample()
                u = scenario.thinning.sample()
            yield env.timeout(gap)
            env.process(patient())

    env.process(arrivals())
    env.run(until=hours)
    return {"seen": len(done), "last": max(done, default=0.0)}


def clinic(seed, triage=0.8):
    return clinic_day(Scenario(seed, triage))


def bound_early(seed, lead_time=partial(random.uniform, 1, 3), noise=np.random.normal):
    """Names that were bound before cvreg came: by import, as a default and in a partial."""
    total = sum(expovariate(2) + gauss(1, 2) + lead_time() for _ in range(3))
    if uniform() < 0.3:
        total += poisson(4) + noise(2.0)
    return {"total": total + default_rng(seed).gamma(2.0)}


def option(seed):
    """Arrays from the global generator, and from a RandomState."""
    steps = np.random.normal(0.0, 0.1, size=(5, 4))
    state = np.random.RandomState(seed + 1)
    defaults = state.rand(5) < np.linspace(0.1, 0.5, 5)
    payoff = np.maximum(np.exp(steps.sum(axis=1)) - 1, 0) * ~defaults
    return {"price": payoff.mean() + state.randint(3)}


REPAIR = stats.lognorm(0.5, scale=2)


def with_scipy(seed):
    rng = np.random.default_rng(seed)
    life = stats.weibull_min.rvs(1.5, scale=10, size=3, random_state=rng)
    odd = stats.fisk.rvs(5)  # SciPy makes this one from a uniform.
    return {"down": REPAIR.rvs() / life.sum() + stats.poisson(3).rvs() + odd}


def with_copies(seed):
    """Distributions are copied before they are used, as Ciw does."""
    service, other = copy.deepcopy((Exponential(2.0, seed), random.Random(f"{seed}")))
    return {"time": service.sample() + other.betavariate(2, 3)}


def epidemic(seed):
    """One Random for a model of agents, who decide by comparing uniforms."""
    rng = random.Random(seed + 1)
    sick = [True] + [False] * 5
    for _ in range(3):
        order = list(range(len(sick)))
        rng.shuffle(order)
        for agent in order:
            if not sick[agent] and rng.random() < 0.1 * sum(sick):
                sick[agent] = True
    return {"sick": sum(sick)}


def routing(seed):
    """An elif chain on one uniform, and choices among labels and numbers."""
    cost, limits = 0.0, np.array([0.2, 0.7])
    for _ in range(4):
        u = random.random()
        if u < limits[0]:
            cost += 5
        elif u < limits[1]:
            cost += random.choice([1, 2, 7])
        elif 0.8 <= u < 0.95:
            cost += len(random.choices(["a", "bb", "a"], [1, 5, 2])[0])
    return {"cost": cost}


def sly(seed):
    """It looks at the uniform in another way first, so the comparison tells nothing new."""
    total = 0.0
    for _ in range(4):
        u = random.random()
        if np.sqrt(u) > 0.5 and u < 0.3:
            total += 1
    return {"total": total}


def ciw_network(seed, until=15):
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0), None],
        service_distributions=[ciw.dists.Exponential(1.5), ciw.dists.Exponential(1.5)],
        routing=[[0.0, 0.6], [0.2, 0.0]],
        number_of_servers=[1, 1],
        batching_distributions=[ciw.dists.Poisson(1.0), ciw.dists.Deterministic(1)],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    return {"waited": sum(record.waiting_time for record in simulation.get_all_records())}
