"""How often `best` keeps the true best system.

The systems' means are equal, which is the hardest case. The first table calls the array code with
each system's own interval, and the second `cvreg.best` itself. The paired normal cases set
`PairedErrors.shrinkage`, and the exponential ones and the queues set the allowance for skew.
"""

import math
import warnings
from functools import partial

import numpy as np
from scipy import special

import cvreg
from cvreg.estimation.comparisons import (
    IndependentErrors,
    PairedErrors,
    Tails,
    shared_skew,
    upper_bounds,
)
from cvreg.estimation.intervals import TInterval
from cvreg.sim import waiting_times
from tests.benchmarks.measuring import markdown_table

RUNS, LEVEL = 20, 0.95
SYSTEMS = (2, 5, 20)
EXPERIMENTS = {"arrays": 1500, "queue": 300}
LOADS, CUSTOMERS = (0.5, 0.6, 0.7, 0.8, 0.9), 60

# The standard deviations of k systems; the first is the true best.
SPREADS = {
    "equal": lambda k: np.ones(k),
    "the best is noisiest": lambda k: np.geomspace(5, 1, k),
    "the best is quietest": lambda k: np.geomspace(1, 5, k),
}
# Output from standard normal scores, with mean zero and any long tail on the good side.
OUTPUTS = {
    "normal": lambda z: z,
    "exponential†": lambda z: -special.log_ndtr(-z) - 1,
    "lognormal": lambda z: np.exp(0.6 * z) - math.exp(0.18),
    "rare bonus": lambda z: z + 4 * (z > 1.5) - 4 * special.ndtr(-1.5),
}
# Output, spreads, and the correlation between systems.
CASES = [
    ("normal", "equal", 0),
    ("normal", "the best is quietest", 0.8),
    ("exponential†", "the best is noisiest", 0),
    *((output, "the best is noisiest", 0.8) for output in list(OUTPUTS)[1:]),
]


def keeps_the_best(values, paired):
    """Whether the first system contends, with the largest mean as the goal."""
    k, n = values.shape
    intervals = [TInterval(error, n - 1) for error in values.std(axis=1, ddof=1) / math.sqrt(n)]
    skew = shared_skew(list(values), paired)
    joint = IndependentErrors(intervals, np.zeros((k, 0)), 1, skew=skew)
    if paired:
        joint = PairedErrors(intervals, np.zeros((k, 0)), values, cautious=False, skew=skew)
    gaps = values[0].mean() - values.mean(axis=1)
    if (gaps + joint.allowances(0, 1 - LEVEL)).min() >= 0:  # the narrowest bounds there can be
        return True
    return upper_bounds(0, gaps, Tails(joint, k, 1 - LEVEL)).min() >= 0


def coverage(k, output, spreads, rho):
    rng, kept = np.random.default_rng(1000 + k), 0
    for _ in range(EXPERIMENTS["arrays"]):
        noise = math.sqrt(rho) * rng.normal(size=RUNS)
        noise = noise + math.sqrt(1 - rho) * rng.normal(size=(k, RUNS))
        kept += keeps_the_best(SPREADS[spreads](k)[:, None] * OUTPUTS[output](noise), rho > 0)
    return kept / EXPERIMENTS["arrays"]


def array_table():
    rows = [
        [output, spreads, "yes" if rho else "no"]
        + [f"{coverage(k, output, spreads, rho):.1%}" for k in SYSTEMS]
        for output, spreads, rho in CASES
    ]
    header = ["Output", "Variances", "Paired", *(f"{k} systems" for k in SYSTEMS)]
    return markdown_table(header, rows)


def queue(rng, load, shift=0.0):
    intervals = rng["arrival"].exponential(1.0, size=CUSTOMERS)
    services = rng["service"].exponential(load, size=CUSTOMERS)
    return {
        "wait": waiting_times(intervals, services).mean(axis=-1) - shift,
        "load": load + 0 * services[..., 0],
    }


def level_queues():
    """Queues with different loads, each less its own mean wait as 100,000 runs estimate it."""
    systems = cvreg.grid(queue, load=LOADS)
    runs = cvreg.replicate(systems, 100_000, seed=10**6, vectorized=True, trace=False)
    fits = zip(LOADS, cvreg.fit("wait ~ .", runs).values(), strict=True)
    return {load: partial(queue, load=load, shift=fit.estimate) for load, fit in fits}


def queue_table():
    """With every mean wait on the bound, a verdict of "met" is as wrong as it can be likely."""
    systems = level_queues()
    kept = {controls: [] for controls in ("1", ".", "auto()")}
    for seed in range(EXPERIMENTS["queue"]):
        runs = cvreg.replicate(systems, RUNS, seed=seed, vectorized=True)
        for controls, own in kept.items():
            contenders = cvreg.best(f"wait ~ {controls}", runs, goal="min").contenders
            bounded = cvreg.best(f"load ~ {controls}", runs, goal="max", subject_to="wait <= 0")
            own.append([*(load in contenders for load in LOADS[::2]), not bounded.feasible])
    rows = [
        [f"`{controls}`", *(f"{share:.1%}" for share in np.mean(own, axis=0))]
        for controls, own in kept.items()
    ]
    header = ["Controls", *(f"Load {load}" for load in LOADS[::2]), "None called feasible"]
    return markdown_table(header, rows)


def run():
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    return (
        f"{array_table()}\n\nA cell has {EXPERIMENTS['arrays']:,} experiments. Below, five M/M/1 "
        f"queues† serve {CUSTOMERS} customers each on common numbers, less their own mean "
        "waits, in "
        f"{EXPERIMENTS['queue']} experiments. In the last column, each is on a "
        "constraint's bound."
        f"\n\n{queue_table()}\n"
    )
