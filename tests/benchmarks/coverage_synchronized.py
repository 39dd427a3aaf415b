"""What supplying each input's numbers gains in comparisons of an unedited SimPy clinic."""

import random
import statistics
import time
import warnings
from functools import partial

import numpy as np

import cvreg
from tests.benchmarks.measuring import markdown_table
from tests.benchmarks.monte_carlo_models import clinic

RUNS, EXPERIMENTS = 20, 60
CHANGES = {
    "triage 2.5% quicker": {"triage": 3.9},
    "triage 10% quicker": {"triage": 3.6},
    "25% x-rayed, not 30%": {"xray_share": 0.25},
    "a fourth doctor": {"doctors": 4},
}
FORMULAS = ("stay ~ 1", "stay ~ auto()")


def experiments(synchronize):
    """Each change's estimates and intervals under each formula, and its differences run by run."""
    systems = {
        name: cvreg.adopt(partial(clinic, **change), synchronize=synchronize)
        for name, change in {"now": {}, **CHANGES}.items()
    }
    pool = cvreg.replicate(systems, RUNS * EXPERIMENTS, progress=False)
    stays = pool.data.pivot(index="run", columns="system", values="stay")
    found = {(name, formula): [] for name in CHANGES for formula in FORMULAS}
    for start in range(0, RUNS * EXPERIMENTS, RUNS):
        for formula in FORMULAS:
            fits = cvreg.compare(formula, pool[start : start + RUNS], baseline="now")
            for name, fit in zip(CHANGES, fits.values(), strict=True):
                found[name, formula].append((fit.estimate, *fit.conf_int()))
    truths = cvreg.compare(FORMULAS[1], pool, baseline="now").values()
    truths = {name: fit.estimate for name, fit in zip(CHANGES, truths, strict=True)}
    return found, stays.sub(stays["now"], axis=0), truths


def time_ratio():
    def alone():
        for run in range(50):
            random.seed(run)
            clinic()

    def synchronized():
        cvreg.replicate(cvreg.adopt(clinic, synchronize=True), 50, progress=False)

    def seconds(call):
        start = time.process_time()
        call()
        return time.process_time() - start

    return statistics.median(seconds(synchronized) / seconds(alone) for _ in range(7))


def run():
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    (listened, shared, _), (supplied, own, truths) = experiments(False), experiments(True)
    rows = []
    for name, truth in truths.items():
        cells = [name]
        for found, formula in ((listened, FORMULAS[1]), *((supplied, f) for f in FORMULAS)):
            errors, low, high = (np.array(found[name, formula]) - truth).T
            squared = own[name].var() / RUNS if formula == FORMULAS[0] else np.mean(errors**2)
            gain = float(f"{shared[name].var() / RUNS / squared:.2g}")
            cells.append(f"{gain:g} ({np.mean((low <= 0) & (high >= 0)):.0%})")
        rows.append(cells)
    header = ["Change", "Listening, `auto()`", "Synchronized", "Synchronized, `auto()`"]
    return "\n\n".join(
        [
            "A SimPy clinic of three stations and about 200 patients is compared with a changed "
            f"one, in {EXPERIMENTS} experiments of {RUNS} runs. Each cell has the variance of the "
            "plain difference on one shared seed over the estimate's squared error, and the "
            "coverage. The truth is estimated from all the synchronized runs.",
            markdown_table(header, rows),
            f"Fifty synchronized runs, pilots included, took {time_ratio():.2f} times the "
            "processor time of plain ones.",
        ]
    )
