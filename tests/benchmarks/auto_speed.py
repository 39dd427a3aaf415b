"""The time to a given precision against plain SimPy with a t interval, and what auto() costs."""

import random
import time
from functools import partial

import numpy as np
import simpy
from scipy import stats

import cvreg
from cvreg.models import MMC
from cvreg.sim import Simulation
from tests.benchmarks.measuring import best_times, duration, markdown_table, peak_memory
from tests.benchmarks.watched_models import clinic, three_stations
from tests.samples import fit, quietly

PRECISION, SEEDS = 0.01, 5
BUSY = MMC(interarrival=1, service=0.9, length=3000)


def plain_queue(seed):
    env, draws, waits = simpy.Environment(), random.Random(seed), []
    desk = simpy.Resource(env)

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(draws.expovariate(1 / 0.9))

    def arrivals():
        while True:
            env.process(customer())
            yield env.timeout(draws.expovariate(1.0))

    env.process(arrivals())
    env.run(until=3000)
    return sum(waits) / len(waits)


def plain_stations(seed):
    env, draws, stays = simpy.Environment(), random.Random(seed), []
    triage, doctor, pharmacy = (simpy.Resource(env, servers) for servers in (1, 2, 1))

    def patient():
        arrived = env.now
        with triage.request() as turn:
            yield turn
            yield env.timeout(draws.expovariate(1 / 3.65))
        with doctor.request() as turn:
            yield turn
            yield env.timeout(draws.expovariate(1 / 8))
        with pharmacy.request() as turn:
            yield turn
            yield env.timeout(draws.uniform(1.2, 6))
        stays.append(env.now - arrived)

    def arrivals():
        for _ in range(400):
            yield env.timeout(draws.expovariate(1 / 5))
            env.process(patient())

    env.process(arrivals())
    env.run()
    return sum(stays) / len(stays)


def our_stations(rng):
    sim = Simulation(rng)
    triage = sim.station("triage", service=partial(rng["triage"].exponential, 3.65))
    doctor = sim.station("doctor", channels=2, service=partial(rng["doctor"].exponential, 8.0))
    pharmacy = sim.station("pharmacy", service=partial(rng["pharmacy"].uniform, 1.2, 6.0))
    triage.on_leave = lambda _: doctor.arrive()
    doctor.on_leave = lambda _: pharmacy.arrive()
    sim.arrivals(partial(rng["arrival"].exponential, 5.0), triage.arrive, count=400)
    sim.run()
    results = sim.results()
    return {"stay": sum(results[f"{name}_time"] for name in ("triage", "doctor", "pharmacy"))}


def plain_time(model):
    """Seconds and runs until the first t interval, from 100 runs on, that is narrow enough."""
    start, values = time.process_time(), [model(seed) for seed in range(100)]
    while stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) > PRECISION * np.mean(values):
        values += [model(seed) for seed in range(len(values), len(values) + 10)]
    return time.process_time() - start, len(values)


def our_time(model, response):
    """The same with `Precision` and a last fit, averaged since so few runs vary more."""
    formula, start, counts = f"{response} ~ auto()", time.process_time(), []
    for seed in range(SEEDS):
        target = cvreg.Precision(formula, relative=PRECISION)
        counts.append(fit(formula, quietly(cvreg.replicate, model, until=target, seed=seed)).nobs)
    return (time.process_time() - start) / SEEDS, np.mean(counts)


def precision_table():
    rows = []
    for name, plain, ours, response in (
        ("M/M/1, load 0.9", plain_queue, BUSY, "wait"),
        ("three stations", plain_stations, our_stations, "stay"),
    ):
        seconds, runs = plain_time(plain)
        times = our_time(cvreg.adopt(plain), "value"), our_time(ours, response)
        cells = [f"{seconds / own:.3g} times as fast ({count:.0f} runs)" for own, count in times]
        rows.append([name, f"{duration(seconds)} ({runs:,} runs)", *cells])
    header = [f"Time to ±{PRECISION:.0%}", "SimPy, t interval", "Adopted", "On `cvreg.sim`"]
    return markdown_table(header, rows)


def network(rng):
    """Ten streams and six states: three stations, each with three kinds of service."""
    env, stays = simpy.Environment(), []
    desks = {name: simpy.Resource(env, 2) for name in "abc"}
    rng.watch(env, **desks)

    def patient(kind):
        arrived = env.now
        for name, desk in desks.items():
            with desk.request() as turn:
                yield turn
                yield env.timeout(rng[f"{name}{kind}"].exponential(1 + kind / 2))
        stays.append(env.now - arrived)

    def arrivals():
        for number in range(400):
            yield env.timeout(rng["gap"].exponential(1.0))
            env.process(patient(number % 3))

    env.process(arrivals())
    env.run()
    return {"stay": np.mean(stays)}


def longest_path(rng):
    a, b, c, d, e = (rng[name].exponential() for name in "abcde")
    return {"time": np.maximum(np.maximum(a + b, a + c + e), d + e)}


def recording_cost(model, n):
    calls = (partial(cvreg.replicate, model, n, trace=trace) for trace in (True, False))
    traced, untraced = best_times(*calls, repeat=9)
    return f"{traced / untraced:.2f}"


def fitting_cost(n):
    start = time.perf_counter()
    runs = cvreg.replicate(network, n)
    running = time.perf_counter() - start
    return f"{best_times(partial(fit, 'stay ~ auto()', runs), repeat=2)[0] / running:.2f}"


def vectorized_memory(n):
    def experiment():
        fit("time ~ auto()", cvreg.replicate(longest_path, n, vectorized=True))

    return f"{peak_memory(experiment) / 1e6:,.0f} MB"


def cost_table():
    rows = [
        ["Traced over untraced: three stations in SimPy", recording_cost(three_stations, 10)],
        ["The same: M/M/1 at load 0.9 on `cvreg.sim`", recording_cost(BUSY, 10)],
        ["The same: the clinic, whose runs have 120 draws", recording_cost(clinic, 100)],
        [
            "Fit over runs: 10 streams, 6 states; 100 / 1,000 runs",
            " / ".join(map(fitting_cost, (100, 1000))),
        ],
        [
            "Peak memory: 5 streams, 1 / 10 million vectorized runs",
            " / ".join(map(vectorized_memory, (10**6, 10**7))),
        ],
    ]
    return markdown_table(["Cost", "Measured"], rows)


def run():
    return f"{precision_table()}\n\n{cost_table()}\n"


if __name__ == "__main__":
    print(run())
