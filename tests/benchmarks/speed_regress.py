"""`regress` on a million rows with 20 terms, beside statsmodels' formula interface."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import cvreg
from tests.benchmarks.measuring import best_times, duration, markdown_table

ROWS = 1_000_000


def cases():
    """The name, the factors' terms and a table. Each has a control ``c`` with mean zero."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame({f"x{j}": rng.normal(size=ROWS) for j in range(18)})
    yield "18 continuous factors", " + ".join(numbers), numbers.assign(y=numbers.sum(axis=1))
    policy, staff = rng.choice([*"abcdef"], ROWS), rng.integers(2, 9, ROWS)
    grid = pd.DataFrame({"policy": policy, "staff": staff, "load": rng.integers(5, 10, ROWS) / 10})
    terms = "C(policy) * (staff + load) + I(staff ** 2)"
    yield "a grid of 210 points", terms, grid.assign(y=staff * (policy == "a"))


def race(name, terms, data):
    c, noise = np.random.default_rng(1).normal(size=(2, ROWS))
    data = data.assign(c=c, y=data.y + c + noise)
    ours, classical, robust = best_times(
        lambda: cvreg.regress(f"y ~ {terms} + cv(c, 0)", data).conf_int(),
        lambda: smf.ols(f"y ~ {terms} + c", data).fit().conf_int(),
        lambda: smf.ols(f"y ~ {terms} + c", data).fit(cov_type="HC3").conf_int(),
        repeat=3,
    )
    return [name, duration(ours), duration(classical), duration(robust), f"{classical / ours:.1f}"]


def run():
    header = ["A million rows, 20 columns", "`regress`", "statsmodels", "with HC3", "Ratio"]
    return (
        markdown_table(header, [race(*case) for case in cases()])
        + "\n\n`regress` makes two fits with HC3 errors, with and without the control, and runs "
        "its checks. The ratio is against statsmodels' quicker fit, with classical errors."
    )
