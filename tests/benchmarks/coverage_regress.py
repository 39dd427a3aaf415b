"""How often `regress` covers the true coefficients and predictions, and what `auto()` gains.

Each design has two factors at two levels, and the formula has their interaction, so it is right.
The allowance for skew was tuned on normal and gamma data and on M/M/1 queues like these. The stock
model and the clinic played no part in that.
"""

import random
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import simpy
import statsmodels.formula.api as smf

import cvreg
from cvreg.sim import waiting_times
from tests.benchmarks.measuring import DETAILS, markdown_table

EXPERIMENTS, WITH_AUTO, POOL = 600, 300, 400
TERMS = "center(a) * center(b)"


def queue(rng, a, b):
    """The mean wait of 200 customers, with mean service `a` and mean gap `b`."""
    gaps, work = rng["gap"].exponential(b, size=200), rng["work"].exponential(a, size=200)
    return {"y": waiting_times(gaps, work).mean(axis=-1)}


def stock(rng, a, b):
    """A year's weekly cost, ordering up to `a`, with a penalty of `b` for each unit short."""
    demand = rng["demand"].gamma(4, 25, size=52)
    return {"y": (np.maximum(a - demand, 0) + b * np.maximum(demand - a, 0)).mean(axis=-1)}


def normal(rng, a, b):
    """The spread differs fourfold between the points, and half the variance has a control."""
    noise = rng["shared"].normal() + rng["own"].normal(size=4)[..., 2 * a + b]
    return {"y": a - b + (1 + a) * (1 + b) * noise}


def clinic(seed, a, b):
    """The manual's M/M/3, with mean treatment `a` and mean gap `b`."""
    random.seed(seed)
    env, waits = simpy.Environment(), []
    nurses = simpy.Resource(env, capacity=3)

    def patient():
        arrived = env.now
        with nurses.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1 / a))

    def arrivals():
        for _ in range(1000):
            yield env.timeout(random.expovariate(1 / b))
            env.process(patient())

    env.process(arrivals())
    env.run()
    return {"y": sum(waits) / len(waits)}


MODELS = {
    "normal": cvreg.grid(normal, a=[0, 1], b=[0, 1]),
    "M/M/1": cvreg.grid(queue, a=[0.6, 0.75], b=[1.0, 1.2]),
    "stock": cvreg.grid(stock, a=[110, 150], b=[2, 6]),
}
# Each has 10 replications: of one run, or of one block.
DESIGNS = {
    "common numbers": {},
    "independent": {"common": False},
    "mirrored": {"mirror": slice(1, 3)},
    "antithetic": {"sampling": "antithetic", "n": 20},
    "Latin hypercube": {"sampling": cvreg.LatinHypercube(4), "n": 40},
    "10 to 30 runs, common": {"n": 30, "uneven": True},
    "10 to 30 runs, independent": {"n": 30, "uneven": True, "common": False},
}
CASES = [
    # The normal model is linear, so its antithetic pairs are exact.
    *(("normal", design, "1") for design in DESIGNS if design != "antithetic"),
    *(("M/M/1", design, "1") for design in DESIGNS),
    ("normal", "common numbers", "cv(shared)"),
    *(("M/M/1", design, ".") for design in ("common numbers", "independent")),
    *(("M/M/1", design, "auto()") for design in ("common numbers", "independent")),
    *(("stock", "common numbers", controls) for controls in ("1", ".", "auto()")),
]


def ends(model, corners):
    """The intervals of the four coefficients, then of the predictions at the four corners."""
    return np.vstack([model.conf_int(), model.predict(corners)[["conf_low", "conf_high"]]])


def covered(intervals, truth):
    return (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])


def span(shares):
    return f"{100 * min(shares):.1f} to {100 * max(shares):.1f}"


def experiment(systems, controls, seed, *, n=10, uneven=False, mirror=slice(0), **options):
    """The runs' regression. With `uneven`, the noisiest points keep the fewest runs."""
    mirrored, trace = list(systems)[mirror], controls == "auto()"
    runs = cvreg.replicate(
        systems, n, seed=seed, vectorized=True, trace=trace, mirror=mirrored, **options
    )
    if not uneven:
        return runs, partial(cvreg.regress, data=runs)
    kept = runs.data[runs.data.run < np.tile([30, 20, 15, 10], n)][["run", "a", "b", "y"]]
    return runs, partial(
        cvreg.regress, data=kept, pair="run" if options.get("common", True) else None
    )


def coverage(name, design, controls):
    systems = MODELS[name]
    corners = pd.DataFrame(list(systems), columns=["a", "b"])
    terms = "I(a - {}) * I(b - {})".format(*corners.mean())
    many = cvreg.replicate(systems, 100_000, seed=10**6, vectorized=True, trace=False)
    exact = cvreg.regress(f"y ~ {terms} + .", many)
    truth = np.r_[exact.params, exact.predict(corners).estimate]
    ours, ordinary = [], []
    for seed in range(WITH_AUTO if controls == "auto()" else EXPERIMENTS):
        runs, regress = experiment(systems, controls, seed, **DESIGNS[design])
        ours.append(ends(regress(f"y ~ {terms} + {controls}"), corners))
        if controls == "1" and design in ("common numbers", "mirrored"):
            ordinary.append(smf.ols(f"y ~ {terms}", runs.data).fit().conf_int())
    shares = covered(np.array(ours), truth).mean(axis=0)
    theirs = span(covered(np.array(ordinary), truth[:4]).mean(axis=0)) if ordinary else ""
    return [name, design, f"`{controls}`", span(shares[:4]), span(shares[4:]), theirs]


class Drawn:
    """Some replications of a pool. If not `paired`, each point draws its own."""

    def __init__(self, pool, rng, n, paired):
        table, design = pool.__cvreg_table__()
        k = len(design.traces)
        picks = rng.choice(len(table) // k, (1 if paired else k, n), replace=False)
        picks, numbers = np.broadcast_to(picks, (k, n)), np.arange(n).repeat(k)
        self._table = table.iloc[(k * picks.T + range(k)).ravel()].reset_index(drop=True)
        self._table = self._table.assign(run=numbers, unit=numbers)
        traces = zip(design.traces.items(), picks, strict=True)
        traces = {system: [own[run] for run in runs] for (system, own), runs in traces}
        self._design = replace(design, traces=traces, paired=paired)

    def __cvreg_table__(self):
        return self._table, self._design


def clinic_pool(synchronize):
    adopted = cvreg.adopt(clinic, synchronize=synchronize)
    return cvreg.replicate(cvreg.grid(adopted, a=[9, 10], b=[4, 4.4]), POOL)


def gain(name, pool, paired, n=20):
    """The truth is the whole pool's estimate, whose error is a small part of an experiment's."""
    rng, formula = np.random.default_rng(0), f"y ~ {TERMS} + auto()"
    truth = cvreg.regress(formula, pool).params.to_numpy()
    models = [cvreg.regress(formula, Drawn(pool, rng, n, paired)) for _ in range(WITH_AUTO // 2)]
    errors = np.mean([(model.params - truth) ** 2 for model in models], axis=0)
    plain = np.var([model.crude.params for model in models], axis=0)
    widths = np.mean(
        [[np.ptp(own.conf_int().values, 1) for own in (model, model.crude)] for model in models],
        axis=0,
    )
    shares = covered(np.array([model.conf_int() for model in models]), truth).mean(axis=0)
    ratios = (
        ", ".join(f"{ratio:.2f}" for ratio in own[1:])
        for own in (errors / plain, widths[0] / widths[1])
    )
    return [name, *ratios, span(shares)]


def false_alarms(name, common):
    """How often a right straight line, through four points of unequal variance, gets the note."""
    shapes = {
        "normal": lambda rng, size: rng.normal(size=size),
        "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    }
    x, seed, noted = np.tile([1, 2, 3, 4], 10), np.arange(10).repeat(4), 0
    for rng in map(np.random.default_rng, range(EXPERIMENTS)):
        y = x * (1 + shapes[name](rng, 40) + common * shapes[name](rng, 10)[seed])
        model = cvreg.regress(
            "y ~ x", {"x": x, "y": y, "run": seed}, pair="run" if common else None
        )
        noted += any("Lack of fit" in note for note in model.notes)
    return [name, "common" if common else "independent", f"{noted / EXPERIMENTS:.1%}"]


def run():
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    header = [
        "Model",
        "Design",
        "Controls",
        "Coefficients, %",
        "Predictions, %",
        "Least squares, %",
    ]
    covers = markdown_table(header, [coverage(*case) for case in CASES])
    pools = {synchronize: clinic_pool(synchronize) for synchronize in (False, True)}
    rows = [
        gain("independent", pools[False], False),
        gain("one shared seed", pools[False], True),
        gain("synchronized", pools[True], True),
    ]
    gains = markdown_table(["Numbers", "Squared error", "Width", "Coverage, %"], rows)
    rows = [false_alarms(name, common) for name in ("normal", "exponential") for common in (0, 1)]
    return (
        f"{covers}\n\nA row has {EXPERIMENTS:,} experiments of 10 replications, or {WITH_AUTO} "
        "with `auto()`. It gives the range over four coefficients, and over four predictions.\n\n"
        f"Next is `auto()` on [the clinic](your-model.md) at two arrival and two treatment rates, "
        f"with 20 runs a point: {WITH_AUTO // 2} experiments drawn from {POOL} replications. The "
        "ratios to no controls are for the two slopes and their interaction."
        f"\n\n{gains}\n{DETAILS}\nFalse notes of lack of fit:\n\n"
        + markdown_table(["Noise", "Numbers", "Noted"], rows)
    )
