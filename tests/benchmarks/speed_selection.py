"""Ranking every subset, beside a statsmodels loop and R's leaps; and a selected fit."""

import shutil
import subprocess
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
from statsmodels.regression.linear_model import OLS

import cvreg
from tests.benchmarks.measuring import DETAILS, best_times, duration, markdown_table
from tests.benchmarks.recorded import WITHOUT_R, recorded
from tests.samples import candidates

Q, RESPONSES, RUNS = 12, 4, 200
LEAPS = """
library(leaps)
d <- read.csv(commandArgs(TRUE)[1]); x <- as.matrix(d[1:12])
every <- function() for (y in d[13:16]) regsubsets(x, y, nbest = 924, nvmax = 12, really.big = TRUE)
cat(min(replicate(5, system.time(for (i in 1:5) every())[["elapsed"]])) / 5)
"""


def statsmodels_ranking(data):
    x, y = np.c_[np.ones(RUNS), data.iloc[:, :Q]], data.iloc[:, Q:].to_numpy().T
    weights = y.std(axis=1) / y.mean(axis=1)
    scores = []
    for size in range(Q + 1):
        for subset in combinations(range(1, Q + 1), size):
            explained = np.array([OLS(row, x[:, [0, *subset]]).fit().rsquared for row in y])
            scores.append(
                np.average(1 - explained, weights=weights) * (RUNS - 2) / (RUNS - size - 2)
            )
    return sorted(scores)


def leaps_seconds(data):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder) / "leaps.R", Path(folder) / "runs.csv"
        script.write_text(LEAPS)
        data.to_csv(table, index=False)
        done = subprocess.run(["Rscript", script, table], capture_output=True, text=True)
    return None if done.returncode else float(done.stdout)


def selected_fit(rows):
    formula, data = candidates(rows, Q, responses=RESPONSES)
    return lambda: cvreg.fit(formula, data, select="criterion").conf_int()


def run():
    formula, data = candidates(RUNS, Q, responses=RESPONSES)
    scores = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvreg.CvregWarning)
        (loop,) = best_times(lambda: scores.extend(statsmodels_ranking(data)), repeat=1)
        np.testing.assert_allclose(cvreg.rank(formula, data).criterion, scores)
        ranking, fitting = best_times(
            lambda: cvreg.rank(formula, data), selected_fit(RUNS), number=5
        )
        short, long = best_times(selected_fit(10_000), selected_fit(100_000), repeat=3)
    leaps = leaps_seconds(data)

    def row(case, ours, peer, other, ratio):
        return [case, duration(ours), f"{peer}: {duration(other)}", f"{ratio:.1f}"]

    beside_r = [row("`rank`", ranking, "R's `leaps`", leaps, leaps / ranking)] if leaps else []
    peers = [row("`rank`", ranking, "statsmodels", loop, loop / ranking), *beside_r]
    own = [
        row("selected fit", fitting, "`rank`", ranking, fitting / ranking),
        row("the same, 100,000 rows", long, "10,000 rows", short, long / short),
    ]
    header = ["Case", "cvreg", "Beside", "Ratio"]
    shown = (
        f"{markdown_table(header, peers)}\n\n"
        f"Each scores every subset of {Q} candidates, for {RESPONSES} responses and {RUNS} runs."
    )
    details = (
        f"{markdown_table(header, own)}\n\n"
        "`leaps` (`regsubsets`, once a response) does not combine the responses or sort. The "
        'selected fit is `select="criterion"` with its leave-one-out intervals.'
    )
    if not leaps:
        shown, details = recorded("speed_selection"), f"{WITHOUT_R}\n\n{shown}\n\n{details}"
    return f"{shown}\n\n{DETAILS}\n\n{details}"
