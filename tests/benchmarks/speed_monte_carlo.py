"""Time to a given precision with Sobol points: cvreg, SciPy by hand, and QMCPy if it is there."""

import importlib.util
import math
import time
from functools import partial

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

import cvreg
from tests.benchmarks.measuring import DETAILS, duration, markdown_table
from tests.benchmarks.monte_carlo_models import STEPS, longest, network, network_in_numpy, payoff

POINTS, ROUNDS = 2**18, 7
WEEKS = np.arange(1, STEPS + 1)

# Each way takes a seed and the size of a block, and gives the standard error of `POINTS` paths.


def asian_in_numpy(seed, paths):
    return {"y": payoff(np.random.default_rng(seed).standard_normal((paths, STEPS))).mean()}


def named(seed, size):
    runs = cvreg.replicate(network, POINTS, sampling=cvreg.Sobol(size), vectorized=True, seed=seed)
    return cvreg.fit("y ~ 1", runs).std_error


def adopted(model, seed, size):
    model = cvreg.adopt(partial(model, paths=size), paths=size)
    runs = cvreg.replicate(model, POINTS // size, sampling="sobol", seed=seed)
    return cvreg.fit("y ~ 1", runs).std_error


def plain(model, seed, size):
    return stats.sem([model([seed, block], size)["y"] for block in range(POINTS // size)])


def scipy_blocks(dimensions, seed, size):
    rng = np.random.default_rng(seed)
    return (qmc.Sobol(dimensions, seed=rng).random(size) for _ in range(POINTS // size))


def scipy_network(seed, size):
    return stats.sem([longest(*-np.log1p(-u.T)).mean() for u in scipy_blocks(5, seed, size)])


def scipy_asian(seed, size):
    variances, directions = np.linalg.eigh(np.minimum.outer(WEEKS, WEEKS))
    to_steps = np.diff((directions * variances**0.5)[:, ::-1], axis=0, prepend=0).T
    blocks = scipy_blocks(STEPS, seed, size)
    return stats.sem([payoff(special.ndtri(u) @ to_steps).mean() for u in blocks])


def qmcpy_network(seed, size):
    import qmcpy

    u = qmcpy.DigitalNetB2(5, replications=POINTS // size, seed=seed).gen_samples(size)
    return stats.sem(longest(*np.moveaxis(-np.log1p(-u), -1, 0)).mean(axis=1))


def qmcpy_asian(seed, size):
    import qmcpy

    points = qmcpy.DigitalNetB2(STEPS, replications=POINTS // size, seed=seed)
    walks = qmcpy.BrownianMotion(points, t_final=STEPS).gen_samples(size)
    return stats.sem([payoff(np.diff(block, prepend=0)).mean() for block in walks])


NETWORK = scipy_network, qmcpy_network, partial(plain, network_in_numpy)
ASIAN = partial(adopted, asian_in_numpy), scipy_asian, qmcpy_asian, partial(plain, asian_in_numpy)
CASES = [
    ("longest path, named streams", 0.0005, 1024, (named, *NETWORK)),
    ("longest path, adopted", 0.0001, 16_384, (partial(adopted, network_in_numpy), *NETWORK)),
    ("Asian call, adopted", 0.001, 1024, ASIAN),
    ("Asian call, adopted", 0.0005, 4096, ASIAN),
]


def run():
    rows, details, labels = [], [], ["cvreg", "SciPy by hand", "QMCPy", "Plain NumPy"]
    kept = [label for label in labels if label != "QMCPy" or importlib.util.find_spec("qmcpy")]
    for name, precision, size, ways in CASES:
        seconds, variances = dict.fromkeys(kept, math.inf), dict.fromkeys(kept, 0.0)
        for seed in range(ROUNDS):
            for label in kept:
                start = time.process_time()
                variances[label] += ways[labels.index(label)](seed, size) ** 2 / ROUNDS
                seconds[label] = min(seconds[label], time.process_time() - start)
        needed = [seconds[label] * variances[label] * (1.96 / precision) ** 2 for label in kept]
        rows.append([f"{name}, ±{precision}", f"{size:,}", *map(duration, needed)])
        details += [
            f"{name}, {size}, {label}: {seconds[label] / seconds[kept[-1]]:.2f} times the plain "
            f"time, error {variances[label] ** 0.5:.3g}"
            for label in kept
        ]
    method = (
        f"Processor time to a 95% interval of the given width, scaled from the best of {ROUNDS} "
        f"timings of {POINTS:,} paths, and their variance. All three rotate the Asian call's "
        "steps. cvreg's time includes its pilots, its table of runs and the fit."
    )
    table = markdown_table(["Model", "Block", *kept], rows)
    return "\n\n".join([method, table, DETAILS, "\n".join(details)])
