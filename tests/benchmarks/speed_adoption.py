"""What listening costs: `replicate` on an adopted model, against a plain loop of as many runs.

Pilots, the repeat without the listener and probes are included.
"""

import random
import statistics
import time
import warnings

import numpy as np

import cvreg
from tests.benchmarks.adopted_models import LOOPS, MODELS
from tests.benchmarks.measuring import duration, markdown_table

ROUNDS = 3
CASES = [
    *((name, model, 50) for name, model in MODELS.items()),
    ("treat-sim", MODELS["treat-sim"], 20),
    *((name, model, 50) for name, model in LOOPS.items()),
]


def alone(model, n):
    for run in range(n):
        random.seed(seed := cvreg.Streams(run=run).seed)
        np.random.seed(seed)  # noqa: NPY002
        model(seed)


def adopted(model, n):
    cvreg.replicate(cvreg.adopt(model), n=n, progress=False)


def processor_time(call, model, n):
    start = time.process_time()
    call(model, n)
    return time.process_time() - start


def run(cases=CASES, rounds=ROUNDS):
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    rows = []
    for name, model, n in cases:
        adopted(model, 2)  # The first call imports what it needs.
        times = [
            [processor_time(call, model, n) for call in (alone, adopted)] for _ in range(rounds)
        ]
        ratio = statistics.median(recorded / plain for plain, recorded in times)
        rows.append([name, n, duration(min(times)[0] / n), f"{ratio:.2f}"])
    return markdown_table(["Model", "Runs", "One run alone", "Adopted, times as long"], rows)
