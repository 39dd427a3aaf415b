import json
import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import cvreg
from cvreg.cli import main
from cvreg.plots.kinds import FIT_KINDS
from cvreg.plots.panels import Inapplicable
from tests.estimands.samples import TASKS, covers, network, queue

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

HIGH = "quantile(y, 0.9) ~ 1"
Z = stats.norm.ppf(0.9)


def systems(n, spreads, correlation, seed=0):
    """Normal outputs with mean zero, whose 0.9 quantiles are Z times their spreads."""
    rng = np.random.default_rng(seed)
    shared, own = rng.normal(size=n), rng.normal(size=(len(spreads), n))
    noise = math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own
    system, run = np.indices(noise.shape).reshape(2, -1)
    y = (np.c_[spreads] * noise).ravel()
    return pd.DataFrame({"system": system, "run": run, "y": y, "shared": shared[run]})


@pytest.fixture(scope="module")
def queues():
    return cvreg.replicate({"slow": partial(queue, load=0.7), "fast": partial(queue, load=0.6)}, 24)


@pytest.mark.parametrize(("correlation", "pair"), [(0, None), (0.95, "run")])
def test_a_difference_covers(correlation, pair):
    tables = (systems(200, [1, 1.5], correlation, seed) for seed in range(40))
    fits = [cvreg.compare(HIGH, table, pair=pair)[1] for table in tables]
    assert sum(covers(fit, 0.5 * Z) for fit in fits) >= 38
    spread = np.std([fit.estimate for fit in fits])
    assert 1.5 * spread < np.median([fit.half_width() for fit in fits]) < 4 * spread


def test_a_shift_is_found_exactly_by_pairing():
    old = network(200).assign(system="old", run=range(200))
    both = pd.concat([old, old.assign(system="new", y=old.y + 2)])
    fit = cvreg.compare("quantile(y, 0.9) ~ .", both, pair="run", means=TASKS)["new"]
    assert fit.conf_int() == approx((2, 2))


def test_a_difference_of_counts_has_whole_ends():
    table = systems(150, [3, 4], 0.5)
    for pair in (None, "run"):
        fit = cvreg.compare("quantile(floor(y), 0.9) ~ cv(shared, 0)", table, pair=pair)[1]
        assert all(end.is_integer() for end in (fit.estimate, *fit.conf_int()))
        assert covers(fit, math.floor(4 * Z) - math.floor(3 * Z))


@pytest.mark.parametrize(("controls", "method"), [("1", "ols"), ("auto()", "ols"), (".", "ridge")])
def test_a_paired_difference_is_that_of_the_systems_own_fits(queues, controls, method):
    formula = f"quantile(wait, 0.9) ~ {controls}"
    own = cvreg.fit(formula, queues, method=method)
    fit = cvreg.compare(formula, queues, method=method)["fast"]
    assert fit.estimate == own["fast"].estimate - own["slow"].estimate
    assert fit.adjusted.to_numpy() == approx(own["fast"].adjusted - own["slow"].adjusted)
    assert (fit.nobs, fit.pairing_variance_ratio < 0.6, fit.conf_int()[1] < 0) == (24, True, True)


def test_a_mean_beside_a_quantile_keeps_its_own_difference(queues):
    both = cvreg.compare("quantile(wait, 0.9) + wait ~ .", queues)
    assert both["fast", "wait"].conf_int() == approx(
        cvreg.compare("wait ~ .", queues)["fast"].conf_int()
    )


def test_runs_without_a_partner_leave_the_pool():
    table = systems(200, [1, 2], 0.9)
    lonely = table[(table.system == 0) | (table.run >= 50)]
    shared = table[table.run >= 50]
    fits = [cvreg.compare(HIGH, own, pair="run")[1] for own in (lonely, shared)]
    assert fits[0].conf_int() == fits[1].conf_int()
    choices = [cvreg.best(HIGH, own, goal="min", pair="run") for own in (lonely, shared)]
    pd.testing.assert_frame_equal(*(choice.to_frame() for choice in choices))


@pytest.mark.parametrize("pair", [None, "run"])
@pytest.mark.parametrize(("goal", "contenders"), [("min", {0, 1}), ("max", {3})])
def test_best_goes_by_the_quantile(pair, goal, contenders):
    choice = cvreg.best(HIGH, systems(400, [1, 1, 2, 4], 0.8 * bool(pair)), goal=goal, pair=pair)
    assert set(choice.contenders) == contenders
    assert "0.9 quantile of y" in choice.summary().as_text()


def test_an_open_end_rules_nobody_out():
    table = systems(15, [1, 1.1, 1.2], 0)
    assert len(cvreg.best(HIGH, table, goal="min").contenders) == 3
    assert cvreg.compare(HIGH, table)[1].conf_int() == (-math.inf, math.inf)


@pytest.mark.parametrize(
    "response", ["quantile(wait, 0.9)", "quantile(wait, 0.9999)", "ratio(wait, gap)"]
)
def test_plots_name_the_estimand(queues, response):
    fit = cvreg.compare(f"{response} ~ .", queues)["fast"]
    drawn = 0
    for kind in FIT_KINDS:
        ax = Figure().subplots()
        try:
            fit.plot(kind, ax)
        except Inapplicable:
            continue
        drawn += 1
        assert (
            response in (ax.get_title() + ax.get_xlabel() + ax.get_ylabel()).replace("\n", " ")
            or kind == "residuals"
        )
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
    assert drawn >= 4


def test_the_command_line_takes_both(tmp_path, capsys):
    runs = network(30)
    runs.to_csv(path := tmp_path / "runs.csv", index=False)
    formula = "ratio(y, a) + quantile(y, 0.99) ~ cv(b, 1)"
    assert main(["fit", formula, str(path), "--json"]) == 0
    ratio, quantile = json.loads(capsys.readouterr().out)
    assert ratio["estimate"] == approx(cvreg.fit(formula, runs)["ratio(y, a)"].estimate)
    assert (quantile["estimate"], quantile["conf_high"]) == (approx(runs.y.max()), None)
