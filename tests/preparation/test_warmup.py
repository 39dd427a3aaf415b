import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.samples import fit, noted


def log(starts, end=500):
    """Three runs of each scenario, whose response is the time since the scenario's day began."""
    runs = [
        pd.DataFrame({"line": line, "run": run, "t": day + (t := np.arange(first, end)), "y": t})
        for line, (day, first) in enumerate(starts)
        for run in range(3)
    ]
    return pd.concat(runs, ignore_index=True)


def estimates(table, **options):
    table = table if "unit" in options else table[table.run == 0]
    fits = fit("y ~ 1", table, by="line", time="t", warmup=100, **options)
    return [own.estimate for own in fits.values()]


@pytest.mark.parametrize("options", [{"unit": "run"}, {"batch": 5}])
@pytest.mark.parametrize(
    "starts", [[(0, 1), (0, 60)], [(0, 30), (0, 45), (0, 80)], [(9000, 0), (9000, 70)]]
)
def test_a_warm_up_ends_at_one_time_in_every_scenario(starts, options):
    assert estimates(log(starts), **options) == approx([299.5] * len(starts))


@pytest.mark.parametrize("options", [{"unit": "run"}, {"batch": 5}])
def test_scenarios_on_successive_days_each_have_their_own_start(options):
    assert estimates(log([(1000, 0), (2000, 0), (3000, 0)]), **options) == approx([299.5] * 3)


def test_a_doubtful_origin_is_named_with_a_remedy_that_works():
    table = log([(0, 40)]).query("run == 0")
    assert noted(fit("y ~ 1", table, time="t", batch=5, warmup=100), "pass warmup=60")
    assert fit("y ~ 1", table, time="t", batch=5, warmup=60).estimate == approx(299.5)
