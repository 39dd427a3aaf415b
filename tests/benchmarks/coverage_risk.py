"""How often the intervals of shares, tail means and standard deviations cover.

Their constants were set on M/M/1 queues and on normal, exponential and lognormal values, with an
eye on the network, and the paired warehouses showed the need for an allowance at tied values. The
insurer, the single warehouse and the M/G/1 queue played no part.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import cvreg
from tests.benchmarks.coverage_estimands import lognormal_queue
from tests.benchmarks.measuring import markdown_table
from tests.estimands.samples import TASKS, customers, network

EXPERIMENTS, TRUE_SEED = 400, 10**7


def insurer(years, seed):
    """A year's loss: a Poisson number of gamma claims, less what reinsurance takes above 60."""
    rng = np.random.default_rng(seed)
    claims = rng.poisson(4, years)
    gross = rng.gamma(0.8 * claims, 10)
    return {"y": gross - 0.5 * np.maximum(gross - 60, 0), "claims": claims, "gross": gross}


def warehouse(runs, seed, cover=26):
    """100 days' backorders, with stock to `cover` the demand of a lead time of five days."""
    demand = np.random.default_rng(seed).gamma(2, 2, (runs, 104))
    owed = np.lib.stride_tricks.sliding_window_view(demand, 5, axis=1).sum(axis=2) - cover
    columns = {"y": np.maximum(owed, 0).ravel(), "demand": demand[:, 4:].ravel()}
    return pd.DataFrame(columns | {"run": np.repeat(np.arange(runs), 100)})


def queue(runs, seed, load=0.8):
    return customers(runs, 200, load, seed).rename(columns={"wait": "y"})


def true_values(y, limit):
    y, cut = np.asarray(y), np.quantile(y, 0.9)
    return np.array([np.mean(y < limit), cut + np.maximum(y - cut, 0).mean() / 0.1, y.std()])


def cells(fits, truth):
    """For each estimand, its coverage, and any gain in squared error."""
    for own, true in zip(zip(*fits, strict=True), truth, strict=True):
        low, high = np.array([fit.conf_int() for fit in own]).T
        errors = np.array([(fit.crude.estimate, fit.estimate) for fit in own]) - true
        plain, ours = (errors**2).mean(axis=0)
        gain = "" if plain == ours else f" ({plain / ours:.1f})"
        yield f"{np.mean((low <= true) & (true <= high)):.0%}{gain}"


def formula(limit, controls):
    return f"share(y < {limit}) + tail_mean(y, 0.9) + sd(y) ~ {controls}"


def one_system(name, model, n, limit, controls, **options):
    truth = true_values(model(20_000 if "unit" in options else 2_000_000, TRUE_SEED)["y"], limit)
    fit = partial(cvreg.fit, formula(limit, controls), **options)
    fits = [list(fit(model(n, seed)).values()) for seed in range(EXPERIMENTS)]
    return [f"{name}, {n} runs", f"`{controls}`", *cells(fits, truth)]


def two_systems(name, model, settings, limit):
    old, new = (true_values(model(20_000, TRUE_SEED, own)["y"], limit) for own in settings)
    fits = []
    for seed in range(EXPERIMENTS):
        tables = [model(20, seed, own).assign(system=own) for own in settings]
        fits.append(list(cvreg.compare(formula(limit, "1"), tables, pair="run").values()))
    return [f"paired {name}, 20 runs", "`1`", *cells(fits, new - old)]


def run():
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    claims, pooled = {"claims": 4, "gross": 32}, {"unit": "run"}
    rows = [
        one_system("network†", network, 20, 5, "1"),
        one_system("network†", network, 200, 5, ".", means=TASKS),
        one_system("M/M/1†", queue, 20, 12, "1", **pooled),
        one_system("insurer", insurer, 200, 60, "auto()", means=claims),
        one_system("warehouse", warehouse, 20, 10, ".", means={"demand": 4}, **pooled),
        one_system(
            "M/G/1", lognormal_queue, 20, 10, "auto()", means={"gap": 1, "service": 0.7}, **pooled
        ),
        two_systems("M/M/1†", queue, (0.7, 0.75), 6),
        two_systems("warehouse†", warehouse, (26, 29), 5),
    ]
    table = markdown_table(["Case", "Controls", "`share`", "`tail_mean`", "`sd`"], rows)
    return f"{table}\n\nA row has {EXPERIMENTS} experiments."
