"""The gain, coverage, width and bias of auto() on thirty models, and on tables."""

from functools import cache

import numpy as np

import cvreg
from tests.benchmarks import true_means
from tests.benchmarks.auto_models import MODELS, RARE
from tests.benchmarks.coverage_intervals import Case, normal
from tests.benchmarks.measuring import markdown_table
from tests.benchmarks.pools import score, subsets
from tests.samples import fit, quietly

SIZES, EXPERIMENTS, TABLE_EXPERIMENTS = (10, 20, 50), 400, 1000
# These are slow to fit or to probe, and get half as many experiments.
COSTLY = {
    "three stations",
    "call centre",
    "priority desk",
    "tool crib",
    "stockroom",
    "factory line",
}
COSTLY |= {"stroke unit", "epidemic", "branching process", "gambler", "oil tank", "server room"}
COSTLY |= {name for name, model in MODELS.items() if model.kind == RARE}
PROBED = ("rumour",)
TABLES = {
    "table: 6 useless controls": Case(normal([0] * 6), 0),
}


@cache
def pool_of(name):
    return quietly(cvreg.replicate, MODELS[name].model, MODELS[name].pool, seed=2027)


@cache
def truth_of(name):
    """The whole pool's estimate, which shares the pool's luck with the experiments dealt from it.

    It must agree with the pool's plain mean, and with the true mean where that is known.
    """
    whole = fit("y ~ auto()", pool_of(name))
    assert abs(whole.estimate - whole.crude.estimate) < 4 * whole.crude.std_error, name
    if name in true_means.KNOWN:
        assert abs(whole.estimate - true_means.KNOWN[name]()) < 4 * whole.std_error, name
    return whole.estimate


def experiments(name, n, count=None, *, probed=False):
    pool, count = pool_of(name), count or EXPERIMENTS // (1 + (name in COSTLY))
    dealt = subsets(pool, n, count, MODELS[name].model if probed else None)
    return score([fit("y ~ auto()", own) for own in dealt], truth_of(name))


def table_scores(case):
    rng = np.random.default_rng(2027)
    for n in SIZES:
        fits = []
        for _ in range(TABLE_EXPERIMENTS):
            y, c = case.draw(rng, n)
            controls = {f"c{j}": control for j, control in enumerate(c)}
            fits.append(fit("y ~ auto()", {"y": y, **controls}, means=dict.fromkeys(controls, 0)))
        yield score(fits, case.truth)


def row(name, scores):
    forms = {"gain": ".1f", "coverage": ".0f", "plain_coverage": ".0f", "width": ".2f"}
    cells = ["/".join(format(getattr(own, key), forms[key]) for own in scores) for key in forms]
    cells.append(f"{max((own.bias for own in scores), key=abs):+.2f}")
    print(name, *cells, scores, sep=" | ", flush=True)
    return [name, *cells], max(own.over_cautious for own in scores)


def run():
    rows = []
    for name, model in MODELS.items():
        label = name + "*" * (not model.tuned_on)
        rows.append(row(label, [experiments(name, n) for n in SIZES]))
        if name in PROBED:
            rows.append(row("probed", [experiments(name, n, probed=True) for n in SIZES]))
    rows += [row(name, list(table_scores(case))) for name, case in TABLES.items()]
    header = ["10/20/50 runs", "Gain", "Coverage, %", "Plain, %", "Width", "Bias"]
    widest = max(ratio for _, ratio in rows)
    return f"""\
{markdown_table(header, [cells for cells, _ in rows])}

The gain is the plain mean's squared error over that of `auto()`. The width is over that of the
plain t interval; it is at most {widest:.2f} of the plain cautious one. The bias is the largest of
the three, in standard deviations of the estimate. A model's {EXPERIMENTS // 2} or {EXPERIMENTS}
experiments are dealt from a pool of 2,000 runs or more, whose estimate stands for the truth.
Coverage is good to about ±3 points, and bias to ±0.15. A table has {TABLE_EXPERIMENTS:,}.
The models marked * played no part in tuning.
"""
