"""What Sobol points gain on Monte Carlo models, and how well their intervals cover."""

import math
import warnings

import numpy as np
import pandas as pd

import cvreg
from tests.benchmarks.measuring import DETAILS, markdown_table
from tests.benchmarks.monte_carlo_models import PATHS, asian, asian_by_the_week, network, venture

POOL, PLAIN_POOL, BLOCKS, EXPERIMENTS = 1600, 800, 16, 1000
ROTATED, UNROTATED = cvreg.Sobol(PATHS), cvreg.Sobol(PATHS, rotate=False)
CASES = {
    "longest path of five tasks, named streams": (network, ROTATED),
    "chance of a loss, four inputs": (venture, ROTATED),
    "Asian call, 52 steps in one array": (asian, ROTATED),
    "the same, drawn a step at a time": (asian_by_the_week, ROTATED),
    "the same in one array, `rotate=False`": (asian, UNROTATED),
}


def block_means(model, sampling, count):
    options = {"sampling": sampling, "progress": False, "trace": False}
    if model is network:
        table = cvreg.replicate(model, count * PATHS, vectorized=True, **options).data
        return table["y"].to_numpy().reshape(count, PATHS).mean(axis=1)
    return cvreg.replicate(cvreg.adopt(model, paths=PATHS), count, **options).data["y"].to_numpy()


def run():
    rows, scores, plain, rng = [], [], {}, np.random.default_rng(0)
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    for name, (model, plan) in CASES.items():
        if model not in plain:
            plain[model] = block_means(model, "independent", PLAIN_POOL)
        means, covered = block_means(model, plan, POOL), 0
        for _ in range(EXPERIMENTS):
            sample = pd.DataFrame({"y": rng.choice(means, BLOCKS, replace=False)})
            low, high = cvreg.fit("y ~ 1", sample).conf_int()
            covered += low <= means.mean() <= high
        gain = float(f"{plain[model].var() / means.var():.2g}")
        rows.append([name, f"{gain:,.0f}", f"{covered / EXPERIMENTS:.1%}"])
        error = math.sqrt(plain[model].var() / PLAIN_POOL + means.var() / POOL)
        scores.append(f"{(means.mean() - plain[model].mean()) / error:+.1f}")
    return "\n\n".join(
        [
            f"Each block has {PATHS:,} Sobol points; all but the first model are adopted with "
            f"`paths=`. The gain is the variance of {PLAIN_POOL} plain blocks over that of "
            f"{POOL:,} such blocks. Coverage is of their mean, in {EXPERIMENTS:,} samples of "
            f"{BLOCKS} of them.",
            markdown_table(["Model", "Gain", "Coverage"], rows),
            DETAILS,
            f"Sobol mean less plain mean, in standard errors: {', '.join(scores)}.",
        ]
    )
