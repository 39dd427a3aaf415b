"""The models on which auto() is judged. Each returns one response, ``y``.

They are short, so that a pool of thousands of runs takes seconds.
"""

import math
from typing import NamedTuple

import numpy as np
import simpy

from cvreg.models import MMC
from tests.benchmarks import watched_models


def _only(model, response, **settings):
    return lambda rng: {"y": model(rng, **settings)[response]}


# Queues


def priority_desk(rng):
    """One clerk, and urgent jobs that go first. The wait of the others."""
    env, waits = simpy.Environment(), []
    clerk = simpy.PriorityResource(env)
    rng.watch(env, clerk=clerk)

    def job(urgent):
        arrived = env.now
        with clerk.request(priority=not urgent) as turn:
            yield turn
            if not urgent:
                waits.append(env.now - arrived)
            yield env.timeout(rng["work"].gamma(2, 0.38))

    def door():
        for _ in range(120):
            yield env.timeout(rng["gap"].exponential(1.0))
            env.process(job(rng["urgent"].bernoulli(0.3)))

    env.process(door())
    env.run()
    return {"y": np.mean(waits)}


def lindley_loop(rng):
    """A single server as a recursion, with nothing watched."""
    wait = total = 0.0
    for work, gap in zip(
        rng["work"].exponential(0.75, 150), rng["gap"].exponential(1.0, 150), strict=True
    ):
        wait = max(wait + work - gap, 0.0)
        total += wait
    return {"y": total / 150}


def tool_crib(rng):
    """Twelve machines and one fitter, as a Markov chain. The mean number that are down."""
    now, down, area = 0.0, 0, 0.0
    rng.watch(lambda: now, down=lambda: down)
    while now < 100:
        failing, mending = 0.07 * (12 - down), float(down > 0)
        step = rng["step"].exponential(1 / (failing + mending))
        area += down * min(step, 100 - now)
        now += step
        down += 2 * int(rng["failure"].bernoulli(failing / (failing + mending))) - 1
    return {"y": area / 100}


# Unlike queues


def bakery(rng):
    """Bread is baked to a fixed level, and what is left is waste. Nothing is watched."""
    demand = rng["demand"].gamma(6, 10.0, 30)
    return {"y": np.mean(3 * np.minimum(demand, 66) - 2 * np.maximum(demand - 66, 0)) - 66}


def base_stock(rng):
    """Each sale is reordered, and comes four days later. Nothing is watched."""
    stock, coming, cost = 46.0, [0.0] * 4, 0.0
    for _ in range(100):
        demand = rng["demand"].poisson(10.0)
        stock += coming.pop(0) - demand
        coming.append(demand)
        cost += max(stock, 0) + 8 * max(-stock, 0)
    return {"y": cost / 100}


def factory_line(rng):
    """Four machines with small buffers, which block each other and jam. The output in a shift."""
    env, made = simpy.Environment(), []
    buffers = [simpy.Store(env, 3) for _ in range(3)]
    rng.watch(env, **{f"buffer {k}": buffer for k, buffer in enumerate(buffers)})

    def machine(k, mean):
        while True:
            if k:
                yield buffers[k - 1].get()
            yield env.timeout(rng[f"cycle {k}"].gamma(4, mean / 4))
            if rng[f"jam {k}"].bernoulli(0.04):
                yield env.timeout(rng[f"clearing {k}"].exponential(5.0))
            if k < 3:
                yield buffers[k].put(1)
            else:
                made.append(env.now)

    for k, mean in enumerate([1.0, 1.1, 0.9, 1.05]):
        env.process(machine(k, mean))
    env.run(until=100)
    return {"y": len(made)}


def daily_ward(rng):
    """Twenty beds, a day at a time, with nothing watched. The patients turned away."""
    leaving, refused = [], 0
    for day in range(60):
        leaving = [when for when in leaving if when > day]
        for _ in range(rng["admissions"].poisson(3.4)):
            if len(leaving) < 20:
                leaving.append(day + rng["stay"].lognormal(1.4, 0.7))
            else:
                refused += 1
    return {"y": refused}


def stroke_unit(rng):
    """Two kinds of patient share ten beds, after a warm-up. The share of days with none free."""
    env, full = simpy.Environment(), []
    beds = simpy.Resource(env, 10)
    rng.watch(env, beds=beds)

    def patient(kind, typical):
        with beds.request() as bed:
            yield bed
            yield env.timeout(rng[f"{kind} stay"].lognormal(typical, 0.8))

    def arrivals(kind, gap, typical):
        while True:
            yield env.timeout(rng[f"{kind} gap"].exponential(gap))
            env.process(patient(kind, typical))

    env.process(arrivals("stroke", 1.3, 1.7))
    env.process(arrivals("other", 2.0, 1.0))
    env.run(until=30)
    rng.restart_controls()
    for day in range(31, 131):
        env.run(until=day)
        full.append(beds.count == 10)
    return {"y": np.mean(full)}


_JUMPS = {3: 11, 8: 19, 17: 7, 21: 32, 29: 14, 36: 44, 41: 30, 47: 26}


def ladders(rng, watched=False):
    """Snakes and ladders on 50 squares. The turns that one player needs."""
    square = turns = 0
    if watched:
        rng.watch(square=lambda: square)
    while square < 50:
        square += rng["die"].integers(1, 7)
        square, turns = _JUMPS.get(square, square), turns + 1
    return {"y": turns}


def pig(rng):
    """The dice game: a one loses the turn's points, and 20 are banked. The turns to reach 100."""
    banked = turns = 0
    while banked < 100:
        points, turns = 0, turns + 1
        while points < 20 and (die := rng["die"].integers(1, 7)) > 1:
            points += die
        banked += points * (die > 1)
    return {"y": turns}


def building_site(rng):
    """The longest path through nine tasks."""
    a, b, c, d, e, f, g, h, i = (
        rng[f"task {k}"].triangular(0.6 * days, days, 2 * days)
        for k, days in enumerate([5, 8, 7, 4, 9, 6, 5, 3, 6])
    )
    return {"y": a + max(max(b, c) + e, c + d + f) + max(g + h, i)}


def asian_call(rng):
    steps = 0.03 / 24 - 0.25**2 / 48 + 0.25 / math.sqrt(24) * rng["shock"].normal(size=24)
    return {"y": max(100 * np.exp(steps.cumsum()).mean() - 97, 0.0)}


def pumps(rng):
    """A station lasts while two of its three pumps do, and its motor or the spare."""
    second = np.sort(rng["pump"].weibull(1.8, 3))[1] * 10
    return {"y": min(second, rng["motor"].exponential(9.0) + rng["spare"].exponential(6.0))}


def insurer(rng):
    """A year's claims, less a deductible and up to a cap."""
    claims = rng["size"].lognormal(1.0, 0.9, rng["claims"].poisson(25))
    return {"y": np.clip(claims - 1, 0, 15).sum()}


# Runs that end early


def gambler(rng):
    """Five chips on red, until they are gone, tripled, or 100 spins have passed."""
    chips, spins = 5, 0
    rng.watch(chips=lambda: chips)
    while 0 < chips < 15 and spins < 100:
        chips += 2 * int(rng["red"].bernoulli(18 / 37)) - 1
        spins += 1
    return {"y": spins}


# Rare outcomes


def courier(rng):
    """A round of 40 stops. One in 40 has a flat tyre, decided by a bare uniform."""
    minutes = rng["stop"].gamma(2, 3.0, 40).sum() + rng["loading"].uniform(10, 20)
    return {"y": minutes + 70 * (rng["tyre"].random() < 0.025)}


def harvest(rng):
    """Yield times price. Hail, one year in 50, is an event of known chance, and takes it all."""
    income = rng["yield"].normal(80, 5) * rng["price"].normal(10, 0.4)
    return {"y": income * (1 - rng["hail"].bernoulli(0.02))}


def shipyard(rng):
    """Sixty jobs at a daily rate, and a fine on the 2.4% of hulls that take over 76 days."""
    days = rng["job"].exponential(1.0, 60).sum()
    return {"y": 4 * days + 90 * (days > 76)}


def oil_tank(rng):
    """A watched tank is filled at a steady rate. It costs what it holds, and more if it empties."""
    day, level, cost, emptied = 0, 68.0, 0.0, False
    rng.watch(lambda: day, level=lambda: level)
    for day in range(60):  # noqa: B007
        level += 10 - rng["use"].normal(10, 4)
        cost, emptied = cost + max(level, 0) / 60, emptied or level < 0
    return {"y": cost + 50 * emptied}


def rumour(rng):
    """Four people know it, and most of 150 will. In 1 run of 80 it dies at once."""
    telling, unaware = 4, 146
    while telling:
        odds = 3 * unaware / 150
        told = int(rng["meeting"].bernoulli(odds / (1 + odds)))
        telling, unaware = telling + 2 * told - 1, unaware - told
    return {"y": 150 - unaware}


def server_room(rng):
    """A watched queue's busy time, and an outage if a disk's life ends within the run."""
    now = free = busy = 0.0
    rng.watch(lambda: now, work=lambda: max(free - now, 0.0))
    for _ in range(120):
        now += rng["gap"].exponential(1.0)
        work = rng["work"].exponential(0.6)
        free, busy = max(free, now) + work, busy + work
    return {"y": busy + 20 * (rng["disk"].weibull(2.0) < 0.17)}


def reservoir(rng):
    """A year's power from monthly inflows. A month over the spillway, 3% of years, does damage."""
    inflows = rng["inflow"].gamma(5, 20.0, 12)
    return {"y": 0.9 * inflows.sum() - 400 * (inflows.max() > 270)}


class Model(NamedTuple):
    model: object
    kind: str
    tuned_on: bool
    pool: int = 4000


QUEUE, OTHER, EARLY, RARE = "queue", "other", "ends early", "rare outcome"
MODELS = {
    "M/M/1, load 0.9": Model(
        _only(MMC(interarrival=1, service=0.9, length=1000), "wait"), QUEUE, True, 3000
    ),
    "M/M/1, load 0.8, short": Model(
        _only(MMC(interarrival=1, service=0.8, length=200), "wait"), QUEUE, True
    ),
    "clinic": Model(_only(watched_models.clinic, "stay"), QUEUE, True),
    "three stations": Model(
        _only(watched_models.three_stations, "stay", patients=120), QUEUE, True, 2000
    ),
    "unwatched queue": Model(lindley_loop, QUEUE, True),
    "call centre": Model(_only(watched_models.call_centre, "wait"), QUEUE, False, 2000),
    "priority desk": Model(priority_desk, QUEUE, False, 2000),
    "tool crib": Model(tool_crib, QUEUE, False, 3000),
    "stockroom": Model(_only(watched_models.stockroom, "cost"), OTHER, True),
    "bakery": Model(bakery, OTHER, True),
    "base stock": Model(base_stock, OTHER, True),
    "factory line": Model(factory_line, OTHER, True, 2000),
    "daily ward": Model(daily_ward, OTHER, True, 3000),
    "snakes and ladders": Model(ladders, OTHER, True),
    "building site": Model(building_site, OTHER, True),
    "Asian call": Model(asian_call, OTHER, True),
    "stroke unit": Model(stroke_unit, OTHER, False, 2000),
    "Pig": Model(pig, OTHER, False),
    "pumps": Model(pumps, OTHER, False),
    "insurer": Model(insurer, OTHER, False),
    "epidemic": Model(_only(watched_models.epidemic, "cases"), EARLY, True),
    "branching process": Model(_only(watched_models.family, "members"), EARLY, True),
    "gambler": Model(gambler, EARLY, False),
    "courier": Model(courier, RARE, True, 10_000),
    "harvest": Model(harvest, RARE, True, 10_000),
    "shipyard": Model(shipyard, RARE, True, 10_000),
    "oil tank": Model(oil_tank, RARE, True, 6000),
    "rumour": Model(rumour, RARE, True, 5000),
    "server room": Model(server_room, RARE, False, 6000),
    "reservoir": Model(reservoir, RARE, False, 10_000),
}
