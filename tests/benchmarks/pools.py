"""Experiments drawn from one large pool of runs, which costs far less than making each afresh."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

import cvreg
from tests.samples import fit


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


def fits_by_response(formula, data, **options):
    result = fit(formula, data, **options)
    return {result.response: result} if isinstance(result, cvreg.Fit) else dict(result)


@dataclass(frozen=True)
class Score:
    """The gain in squared error, coverage in %, width over the t interval's, and bias in SDs."""

    gain: float
    coverage: float
    width: float
    bias: float


def score(fits, truth, variance):
    """`variance` is that of one run, so the plain mean's squared error is variance / n."""
    n = fits[0].nobs
    errors, low, high = (np.array([(own.estimate, *own.conf_int()) for own in fits]) - truth).T
    plain = 2 * stats.t.ppf(0.975, n - 1) * np.mean([own.crude.std_error for own in fits])
    return Score(
        gain=variance / n / np.mean(errors**2),
        coverage=100 * np.mean((low <= 0) & (high >= 0)),
        width=np.mean(high - low) / plain,
        bias=errors.mean() / errors.std(),
    )
