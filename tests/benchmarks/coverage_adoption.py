"""What ``auto()`` gains on adopted models, and how often its interval covers.

Each model is run once into a pool, and an experiment is a sample from the pool. The truth is the
estimate from the whole pool, checked against its plain mean. To keep the pools between studies,
name a folder in CVREG_POOLS, and empty it when the recording changes.
"""

import os
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import cvreg
from tests.adoption.checks import assert_centred
from tests.adoption.styles import event_loop
from tests.benchmarks.adopted_models import MODELS, one_desk
from tests.benchmarks.measuring import markdown_table
from tests.benchmarks.pools import subsets

SEED, POOL, EXPERIMENTS = 2, 1500, 200
_LOOP = partial(event_loop, until=1000)
# Each model, and the sizes of its experiments.
CASES = {
    "M/M/3": (cvreg.adopt(MODELS["M/M/3"]), (20, 50)),
    "treat-sim": (cvreg.adopt(MODELS["treat-sim"]), (20,)),
    "Ciw network": (cvreg.adopt(MODELS["Ciw network"]), (20,)),
    "M/M/1 in SimPy": (cvreg.adopt(one_desk), (20,)),
    "M/M/1 by hand": (cvreg.adopt(_LOOP), (20,)),
    "M/M/1 by hand, watched": (cvreg.adopt(_LOOP, clock="now", watch=["queue"]), (20,)),
}
# The others, or their like, were used in tuning auto(), with other seeds.
NOT_TUNED_ON = {"Ciw network"}


def pool_of(name, model):
    folder = os.environ.get("CVREG_POOLS")
    path = Path(folder, re.sub(r"\W", "", name) + ".jsonl") if folder else None
    return cvreg.replicate(model, n=POOL, seed=SEED, checkpoint=path)


def true_means(pool):
    """The pool's plain mean would be too rough a truth for estimates that are this precise."""
    assert_centred(pool)
    truth = cvreg.fit(". ~ auto()", pool).to_frame().set_index("response")["estimate"]
    values = pool.data[truth.index]
    assert (np.abs(truth - values.mean()) < 4 * values.sem()).all()
    return truth


def figures(pool, truth, n, model):
    """For each response: the gain in squared error, the relative width, and the coverage."""
    fits = [
        cvreg.fit(". ~ auto()", sample).to_frame()
        for sample in subsets(pool, n, EXPERIMENTS, model)
    ]
    estimates, lows, highs = (
        np.array([fit[column] for fit in fits]) for column in ("estimate", "conf_low", "conf_high")
    )
    # A sample lies closer to its own pool than to the truth, by the finite-population factor.
    errors = (truth.to_numpy() - estimates) / np.sqrt(1 - n / len(pool))
    plain = pool.data[truth.index].var().to_numpy() / n
    plain_width = 2 * stats.t.ppf(0.975, n - 1) * np.sqrt(plain)
    return (
        plain / np.mean(errors**2, axis=0),
        np.mean(highs - lows, axis=0) / plain_width,
        np.mean((lows <= estimates + errors) & (estimates + errors <= highs), axis=0),
    )


def row(name, n, gains, widths, covered):
    gain, coverage = f"{np.median(gains):.1f}", f"{covered.mean():.1%}"
    if len(gains) > 1:
        gain += f" ({gains.min():.2f} to {gains.max():.1f})"
        coverage += f" ({covered.min():.1%})"
    mark = " *" if name in NOT_TUNED_ON else ""
    return [name + mark, n, gain, f"{np.median(widths):.0%}", coverage]


def run():
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    rows = []
    for name, (model, sizes) in CASES.items():
        pool = pool_of(name, model)
        truth = true_means(pool)
        prepared = model.__cvreg_prepare__(pool.__cvreg_record__().settings)  # for the probes
        rows += [row(name, n, *figures(pool, truth, n, prepared)) for n in sizes]
    return markdown_table(["Model", "Runs", "Gain (range)", "Width", "Coverage (lowest)"], rows)
