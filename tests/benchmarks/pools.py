"""Experiments drawn from one large pool of runs, which costs far less than making each afresh."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from cvreg.estimation.intervals import TInterval
from cvreg.experiments.inputs import scarce_events
from cvreg.experiments.probes import make_probes


class Subset:
    """Some of a pool's runs, which `fit` takes for an experiment of their own.

    With the `model` that made them, they are probed.
    """

    def __init__(self, pool, rows, model=None):
        table, design = pool.__cvreg_table__()
        numbers = np.arange(len(rows))
        self._table = table.iloc[rows].reset_index(drop=True).assign(run=numbers, unit=numbers)
        record = pool.__cvreg_record__()
        outcomes = [record.outcomes[row] for row in rows]
        self._design = replace(
            design,
            traces={None: [outcome.trace for outcome in outcomes]},
            unseen={None: [own for own in scarce_events(outcomes, len(rows)) if not own.sightings]},
            probes={None: make_probes(model, record.settings, 0, outcomes)}
            if model
            else design.probes,
        )

    def __cvreg_table__(self):
        return self._table, self._design


def subsets(pool, n, count, model=None):
    """The pool is dealt out and shuffled again, so that all its runs are used equally often."""
    rng, size = np.random.default_rng(n), len(pool) // n * n
    deals = [rng.permutation(len(pool))[:size] for _ in range(-(-count * n // size))]
    return [Subset(pool, rows, model) for rows in np.concatenate(deals).reshape(-1, n)[:count]]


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
