"""Data whose ratios and quantiles are known."""

import numpy as np
import pandas as pd

from cvreg.sim import waiting_times

TASKS = dict.fromkeys("abcde", 1.0)
NETWORK_QUANTILES = {0.5: 3.16117, 0.9: 5.72189, 0.95: 6.66446}


def network(n, seed=0):
    """The longest of three paths through five tasks with exponential times."""
    a, b, c, d, e = times = np.random.default_rng(seed).exponential(size=(5, n))
    longest = np.maximum.reduce([a + b, a + c + e, d + e])
    return pd.DataFrame(dict(zip(TASKS, times, strict=True))).assign(y=longest)


def shop(n, seed=0):
    """Days of a shop. Cost over customers is (20 + 3 * 10) / 10 = 5."""
    rng = np.random.default_rng(seed)
    served, rent = rng.poisson(10, n), rng.gamma(4, 5, n)
    return pd.DataFrame({"served": served, "rent": rent, "cost": rent + rng.gamma(served, 3)})


def customers(runs, each, load=0.7, seed=0):
    """The customers of M/M/1 runs that start empty, a row each."""
    rng = np.random.default_rng(seed)
    gaps, services = rng.exponential(1, (runs, each)), rng.exponential(load, (runs, each))
    columns = {"wait": waiting_times(gaps, services), "gap": gaps, "service": services}
    columns["time"] = gaps.cumsum(axis=1)
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.assign(run=np.repeat(np.arange(runs), each))


def queue(rng, load=0.7, each=200):
    gaps, services = rng["gap"].exponential(1, each), rng["service"].exponential(load, each)
    return {"wait": waiting_times(gaps, services)}


def least_with_share(values, p):
    return np.quantile(values, p, method="inverted_cdf")


def covers(fit, truth):
    low, high = fit.conf_int()
    return low <= truth <= high
