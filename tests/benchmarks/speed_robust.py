"""Least median of squares beside R's MASS::lqs, RANSAC and Theil-Sen."""

import shutil
import subprocess
import tempfile
from collections import defaultdict
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from sklearn.linear_model import RANSACRegressor, TheilSenRegressor

from cvreg import LMSRegressor
from tests.benchmarks.measuring import DETAILS, best_times, duration, markdown_table, peak_memory
from tests.benchmarks.recorded import WITHOUT_R, recorded

# Rows, columns, subsets (the number lqs draws by default), and rounds of how many calls.
CASES = [(100, 3, 2000, (3, 10)), (1000, 5, 3000, (2, 1)), (10_000, 5, 3000, (1, 1))]
DATA_SETS = 10
THEIL_SEN_SETS = 3  # it would otherwise take a quarter of the study's time


def spoiled(n, q, seed):
    """All slopes are 1, but 40% of the rows are moved far along the first column."""
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 10, size=(n, q))
    y = 1 + x.sum(axis=1) + rng.normal(size=n)
    x[rng.permutation(n)[: n * 2 // 5], 0] += 100
    return x, y


def lqs(x, y, h, subsets, timing):
    """R's best time, its slopes and its objective."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        np.vstack([x.T, y]).tofile(path)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, len(y), h, subsets, *timing]
        printed = subprocess.check_output(list(map(str, command)), text=True)
    seconds, intercept, *slopes = map(float, printed.split())
    return seconds, np.array(slopes), np.sort((y - intercept - x @ slopes) ** 2)[h - 1]


def measure(n, q, subsets, timing):
    """Each method's times and largest slope errors, and our objectives over those of lqs."""
    h = (n + q + 2) // 2
    models = {
        "cvreg": LMSRegressor(quantile=h, search="random", n_subsets=subsets),
        "RANSAC": RANSACRegressor(random_state=0),
        "Theil–Sen": TheilSenRegressor(random_state=0),
    }
    times, errors, objectives = defaultdict(list), defaultdict(list), []
    for seed in range(DATA_SETS):
        x, y = spoiled(n, q, seed)
        for name, model in models.items():
            if name == "Theil–Sen" and seed >= THEIL_SEN_SETS:
                continue
            repeat, number = timing if name == "cvreg" else (1, 1)
            times[name] += best_times(partial(model.fit, x, y), repeat=repeat, number=number)
            errors[name].append(np.abs(getattr(model, "estimator_", model).coef_ - 1).max())
        if shutil.which("Rscript"):
            seconds, slopes, objective = lqs(x, y, h, subsets, timing)
            times["lqs"].append(seconds)
            errors["lqs"].append(np.abs(slopes - 1).max())
            objectives.append(models["cvreg"].objective_ / objective)
    return times, errors, np.array(objectives)


def lqs_row(size, times, objectives):
    ours, theirs = np.median(times["cvreg"]), np.median(times["lqs"])
    no_worse = int((objectives <= 1 + 1e-9).sum())
    return [
        size,
        duration(ours),
        duration(theirs),
        f"{theirs / ours:.1f}×",
        f"{np.median(objectives):.2f}",
        f"{no_worse} of {DATA_SETS}",
    ]


def comparisons():
    beside_lqs, beside_others = [], []
    for n, q, subsets, timing in CASES:
        times, errors, objectives = measure(n, q, subsets, timing)
        if len(objectives):
            beside_lqs.append(lqs_row(f"{n:,} × {q}", times, objectives))
        for name in times:
            figures = (f"{summary(errors[name]):.3f}" for summary in (np.median, np.max))
            beside_others.append([f"{n:,} × {q}", name, duration(np.median(times[name])), *figures])
    header = ["Data", "cvreg", "lqs", "Ratio", "Objective ratio", "No worse"]
    return (
        markdown_table(header, beside_lqs) if beside_lqs else None,
        markdown_table(["Data", "Method", "Time", "Median error", "Worst error"], beside_others),
    )


def growth():
    sizes = [100, 1000, 10_000, 100_000, 1_000_000]
    calls = [partial(LMSRegressor().fit, *spoiled(n, 5, 0)) for n in sizes]
    times = best_times(*calls, repeat=2)
    steps = [f"{b / a:.1f}×" for a, b in pairwise(times)]
    rows = [
        [f"{n:,}", f"{peak_memory(call) / 1e6:.0f} MB", duration(seconds), step]
        for n, call, seconds, step in zip(sizes, calls, times, ["", *steps], strict=True)
    ]
    return markdown_table(["Rows", "Peak memory", "Time", "Growth"], rows)


def run():
    beside_lqs, beside_others = comparisons()
    shown = f"""\
`LMSRegressor` beside R's `MASS::lqs`, with the same h and lqs's default number of subsets. Figures
are medians over {DATA_SETS} data sets in which 40% of the rows are wrong in `X`.

{beside_lqs}"""
    return f"""\
{shown if beside_lqs else recorded("speed_robust")}

{DETAILS}

{"" if beside_lqs else WITHOUT_R}

cvreg's time includes polishing and reweighting. It discards most subsets by a score that needs no
sort, from 512 rows up on a sample of the rows; lqs sorts every residual.

The same data, with scikit-learn's robust regressors at their defaults (Theil–Sen on the first
{THEIL_SEN_SETS} sets). The error is the largest over the slopes, which are all 1.

{beside_others}

Default settings, 5 columns:

{growth()}
"""
