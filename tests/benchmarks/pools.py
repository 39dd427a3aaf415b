"""Experiments drawn from one large pool of runs, which costs far less than making each afresh."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from cvreg.estimation.intervals import TInterval


class Subset:
    """Some of a pool's runs, which `fit` takes for an experiment of their own."""

    def __init__(self, pool, rows):
        table, design = pool.__cvreg_table__()
        numbers = np.arange(len(rows))
        self._table = table.iloc[rows].reset_index(drop=True).assign(run=numbers, unit=numbers)
        self._design = replace(design, traces={None: [design.traces[None][row] for row in rows]})

    def __cvreg_table__(self):
        return self._table, self._design


def subsets(pool, n, count):
    """The pool is dealt out and shuffled again, so that all its runs are used equally often."""
    rng, size = np.random.default_rng(n), len(pool) // n * n
    deals = [rng.permutation(len(pool))[:size] for _ in range(-(-count * n // size))]
    return [Subset(pool, rows) for rows in np.concatenate(deals).reshape(-1, n)[:count]]


@dataclass(frozen=True)
class Score:
    """The gain in squared error, coverage in %, width over the t interval's, and bias in SDs."""

    gain: float
    coverage: float
    plain_coverage: float
    width: float
    over_cautious: float
    bias: float


def score(fits, truth):
    errors, low, high = (np.array([(own.estimate, *own.conf_int()) for own in fits]) - truth).T
    plain, margins = np.array(
        [(own.crude.estimate - truth, own.crude.half_width()) for own in fits]
    ).T
    cautious = []
    for crude in (own.crude for own in fits):
        lean = stats.skew(crude.adjusted.to_numpy()) / (6 * np.sqrt(crude.nobs))
        cautious.append(sum(TInterval(crude.std_error, crude.df, lean).margins(0.95)))
    return Score(
        gain=float(np.mean(plain**2) / np.mean(errors**2)),
        coverage=float(100 * np.mean((low <= 0) & (high >= 0))),
        plain_coverage=float(100 * np.mean(np.abs(plain) <= margins)),
        width=float(np.mean(high - low) / (2 * margins.mean())),
        over_cautious=float(np.mean(high - low) / np.mean(cautious)),
        bias=float(errors.mean() / errors.std()),
    )
