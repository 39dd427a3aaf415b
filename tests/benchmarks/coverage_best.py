"""How often `best` keeps the true best system.

The systems' means are equal, which is the hardest case. The first table calls the array code with
each system's own interval, and the second `cvreg.best` itself. The paired normal cases set
`PairedErrors.shrinkage`; no other case tuned the method.
"""

import math
import warnings
from functools import partial

import numpy as np
from scipy import special, stats

import cvreg
from cvreg.estimation.comparisons import IndependentErrors, PairedErrors, Tails, upper_bounds
from cvreg.estimation.intervals import TInterval
from cvreg.sim import waiting_times
from tests.benchmarks.measuring import markdown_table

RUNS, LEVEL = 20, 0.95
SYSTEMS = (2, 5, 20, 50)
EXPERIMENTS = {"normal": 3000, "skewed": 1000, "queue": 500}
LOADS, CUSTOMERS = (0.5, 0.6, 0.7, 0.8, 0.9), 60

# The standard deviations of k systems; the first is the true best.
SPREADS = {
    "equal": lambda k: np.ones(k),
    "the best is noisiest": lambda k: np.geomspace(5, 1, k),
    "the best is quietest": lambda k: np.geomspace(1, 5, k),
}
# Name, spreads, correlation between systems, whether the output is exponential, the interval.
CASES = [
    *(("normal", spreads, rho, False, False) for rho in (0, 0.8) for spreads in SPREADS),
    ("skewed", "equal", 0, True, False),
    *(("skewed", "the best is noisiest", rho, True, False) for rho in (0, 0.8)),
    *(("skewed, cautious", "the best is noisiest", rho, True, True) for rho in (0, 0.8)),
]


def keeps_the_best(values, paired, cautious):
    """Whether the first system contends, with the largest mean as the goal."""
    k, n = values.shape
    leans = stats.skew(values, axis=1) / (6 * math.sqrt(n)) * cautious
    errors = values.std(axis=1, ddof=1) / math.sqrt(n)
    intervals = [TInterval(error, n - 1, lean) for error, lean in zip(errors, leans, strict=True)]
    joint = IndependentErrors(intervals, np.zeros((k, 0)), 1)
    if paired:
        joint = PairedErrors(intervals, np.zeros((k, 0)), values, cautious)
    gaps = values[0].mean() - values.mean(axis=1)
    if (gaps + joint.allowances(0, 1 - LEVEL)).min() >= 0:  # the narrowest bounds there can be
        return True
    return upper_bounds(0, gaps, Tails(joint, k, 1 - LEVEL)).min() >= 0


def coverage(k, spreads, rho, skewed, cautious):
    rng = np.random.default_rng(k)
    kept, experiments = 0, EXPERIMENTS["skewed" if skewed else "normal"]
    for _ in range(experiments):
        noise = math.sqrt(rho) * rng.normal(size=RUNS)
        noise = noise + math.sqrt(1 - rho) * rng.normal(size=(k, RUNS))
        if skewed:
            noise = -special.log_ndtr(-noise) - 1
        kept += keeps_the_best(SPREADS[spreads](k)[:, None] * noise, rho > 0, cautious)
    return kept / experiments


def array_table():
    rows = [
        [name, spreads, "yes" if rho else "no"]
        + [f"{coverage(k, spreads, rho, *options):.1%}" for k in SYSTEMS]
        for name, spreads, rho, *options in CASES
    ]
    header = ["Output", "Variances", "Paired", *(f"{k} systems" for k in SYSTEMS)]
    return markdown_table(header, rows)


def queue(rng, load, shift=0.0):
    intervals = rng["arrival"].exponential(1.0, size=CUSTOMERS)
    services = rng["service"].exponential(load, size=CUSTOMERS)
    return {"wait": waiting_times(intervals, services).mean(axis=-1) - shift}


def level_queues():
    """Queues with different loads, each less its own mean wait as 100,000 runs estimate it."""
    systems = cvreg.grid(queue, load=LOADS)
    runs = cvreg.replicate(systems, 100_000, seed=10**6, vectorized=True, trace=False)
    fits = zip(LOADS, cvreg.fit("wait ~ .", runs).values(), strict=True)
    return {load: partial(queue, load=load, shift=fit.estimate) for load, fit in fits}


def queue_table():
    systems = level_queues()
    kept = {formula: [] for formula in ("wait ~ 1", "wait ~ .", "wait ~ auto()")}
    for seed in range(EXPERIMENTS["queue"]):
        runs = cvreg.replicate(systems, RUNS, seed=seed, vectorized=True)
        for formula, own in kept.items():
            contenders = cvreg.best(formula, runs, goal="min").contenders
            own.append([load in contenders for load in LOADS])
    rows = [
        [f"`{formula}`", *(f"{share:.1%}" for share in np.mean(own, axis=0))]
        for formula, own in kept.items()
    ]
    return markdown_table(["Formula", *(f"Load {load}" for load in LOADS)], rows)


def run():
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    return (
        f"{array_table()}\n\nA cell has {EXPERIMENTS['normal']:,} experiments, or "
        f"{EXPERIMENTS['skewed']:,} for skewed output.\n\n"
        f"Short runs of a queue are skewed too. Here five M/M/1 queues serve {CUSTOMERS} customers "
        "each, on common numbers, and each has its own mean wait subtracted. The table shows how "
        f"often each stayed a contender for the lowest, in {EXPERIMENTS['queue']} experiments."
        f"\n\n{queue_table()}\n"
    )
