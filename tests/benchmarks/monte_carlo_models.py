"""Models as their authors would write them, for the studies of supplied numbers."""
# ruff: noqa: NPY002

import random

import numpy as np
import simpy

PATHS, STEPS = 1024, 52
DRIFT, VOLATILITY = (0.05 - 0.2**2 / 2) / STEPS, 0.2 / STEPS**0.5


def clinic(doctors=3, triage=4.0, xray_share=0.3):
    """About 200 patients pass through triage, perhaps an x-ray, and a doctor."""
    env = simpy.Environment()
    nurse, scanner, doctor = (simpy.Resource(env, count) for count in (1, 1, doctors))
    stays = []

    def patient():
        arrived = env.now
        with nurse.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / triage))
        if random.random() < xray_share:
            with scanner.request() as turn:
                yield turn
                yield env.timeout(random.triangular(5, 20, 10))
        with doctor.request() as turn:
            yield turn
            yield env.timeout(random.lognormvariate(2.4, 0.5))
        stays.append(env.now - arrived)

    def arrivals():
        while env.now < 1000:
            yield env.timeout(random.expovariate(1 / 5))
            env.process(patient())

    env.process(arrivals())
    env.run()
    return {"stay": sum(stays) / len(stays)}


def longest(a, b, c, d, e):
    return np.maximum(np.maximum(a + b, d + e), a + c + e)


def network(rng):
    """The longest path through five tasks, on named streams."""
    return {"y": longest(*(rng[task].exponential() for task in "abcde"))}


def network_in_numpy(seed, paths):
    return {"y": longest(*np.random.default_rng(seed).exponential(size=(5, paths))).mean()}


def payoff(shocks):
    """An Asian call at the money, from standard normal steps along the last axis."""
    prices = 100 * np.exp(np.cumsum(DRIFT + VOLATILITY * shocks, axis=-1))
    return np.exp(-0.05) * np.maximum(prices.mean(axis=-1) - 100, 0)


def asian(seed):
    return {"y": payoff(np.random.default_rng(seed).standard_normal((PATHS, STEPS))).mean()}


def asian_by_the_week():
    price, total = np.full(PATHS, 100.0), 0
    for _ in range(STEPS):
        price = price * np.exp(np.random.normal(DRIFT, VOLATILITY, PATHS))
        total = total + price
    return {"y": np.exp(-0.05) * np.maximum(total / STEPS - 100, 0)}


def venture():
    """Whether a five-year investment loses money."""
    outlay = np.random.triangular(80, 100, 140, PATHS)
    sales = np.random.lognormal(4, 0.3, PATHS)
    growth = np.random.normal(0.03, 0.04, PATHS)
    margin = np.random.uniform(0.4, 0.7, PATHS)
    income = sum(sales * margin * (1 + growth) ** year / 1.08**year for year in range(1, 6))
    return {"y": (income < outlay).mean()}
