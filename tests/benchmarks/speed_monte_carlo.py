"""Time to a given precision with Sobol points: cvreg, SciPy by hand, and QMCPy if it is there."""

import importlib.util
import math
import time

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

import cvreg
from tests.benchmarks.measuring import DETAILS, duration, markdown_table
from tests.benchmarks.monte_carlo_models import PATHS, STEPS, asian, longest, network, payoff

BLOCKS, ROUNDS = 200, 5
WEEKS = np.arange(1, STEPS + 1)


def ours_network(seed):
    plan = cvreg.Sobol(PATHS)
    runs = cvreg.replicate(network, BLOCKS * PATHS, sampling=plan, vectorized=True, seed=seed)
    return cvreg.fit("y ~ 1", runs).std_error


def ours_asian(seed, sampling="sobol"):
    runs = cvreg.replicate(cvreg.adopt(asian, paths=PATHS), BLOCKS, sampling=sampling, seed=seed)
    return cvreg.fit("y ~ 1", runs).std_error


def scipy_blocks(dimensions, seed):
    rng = np.random.default_rng(seed)
    return (qmc.Sobol(dimensions, seed=rng).random(PATHS) for _ in range(BLOCKS))


def scipy_network(seed):
    return stats.sem([longest(*-np.log1p(-u.T)).mean() for u in scipy_blocks(5, seed)])


def scipy_asian(seed):
    variances, directions = np.linalg.eigh(np.minimum.outer(WEEKS, WEEKS))
    to_steps = np.diff((directions * variances**0.5)[:, ::-1], axis=0, prepend=0).T
    blocks = scipy_blocks(STEPS, seed)
    return stats.sem([payoff(special.ndtri(u) @ to_steps).mean() for u in blocks])


def qmcpy_network(seed):
    import qmcpy

    u = qmcpy.DigitalNetB2(5, replications=BLOCKS, seed=seed).gen_samples(PATHS)
    return stats.sem(longest(*np.moveaxis(-np.log1p(-u), -1, 0)).mean(axis=1))


def qmcpy_asian(seed):
    import qmcpy

    points = qmcpy.DigitalNetB2(STEPS, replications=BLOCKS, seed=seed)
    walks = qmcpy.BrownianMotion(points, t_final=STEPS).gen_samples(PATHS)
    return stats.sem([payoff(np.diff(block, prepend=0)).mean() for block in walks])


def plain_network(seed):
    rng = np.random.default_rng(seed)
    return stats.sem([longest(*rng.exponential(size=(5, PATHS))).mean() for _ in range(BLOCKS)])


def plain_asian(seed):
    return stats.sem([asian(seed * BLOCKS + block)["y"] for block in range(BLOCKS)])


MODELS = {
    "longest path, ±0.0005": (0.0005, ours_network, scipy_network, qmcpy_network, plain_network),
    "Asian call, ±0.001": (0.001, ours_asian, scipy_asian, qmcpy_asian, plain_asian),
}


def run():
    rows, details = [], []
    has_qmcpy = importlib.util.find_spec("qmcpy") is not None
    for name, (precision, *ways) in MODELS.items():
        ways = [way for way in ways if has_qmcpy or "qmcpy" not in way.__name__]
        seconds, variances = dict.fromkeys(ways, math.inf), dict.fromkeys(ways, 0.0)
        for seed in range(ROUNDS):
            for way in ways:
                start = time.process_time()
                variances[way] += way(seed) ** 2 / ROUNDS
                seconds[way] = min(seconds[way], time.process_time() - start)
        needed = [seconds[way] * variances[way] * (1.96 / precision) ** 2 for way in ways]
        rows.append([name, *map(duration, needed)])
        details += [
            f"{way.__name__}: {duration(seconds[way] / BLOCKS)} a block, "
            f"{seconds[way] / seconds[ways[-1]]:.2f} times plain, error {variances[way] ** 0.5:.3g}"
            for way in ways
        ]
    header = ["Model", "cvreg", "SciPy by hand", *["QMCPy"] * has_qmcpy, "Plain NumPy"]
    method = (
        f"Processor time to a 95% interval of the given width, scaled from the best of {ROUNDS} "
        f"timings of {BLOCKS} blocks of {PATHS:,} paths, and their variance. All three rotate the "
        "Asian call's steps. cvreg's time includes its table of runs and the fit."
    )
    return "\n\n".join([method, markdown_table(header, rows), DETAILS, "\n".join(details)])
