import numpy as np
import pytest
from pytest import approx

import cvreg
from tests.estimands.samples import covers
from tests.samples import fit, noted, quietly


def sale(rng, floor=1.0):
    """A price only on the days when demand passes a floor. Its mean there is floor + 1."""
    demand = rng["demand"].exponential()
    return {"price": demand + rng["haggling"].normal(0, 0.1) if demand > floor else np.nan}


RUNS = cvreg.replicate(sale, 300)


@pytest.mark.parametrize("controls", [".", "auto()"])
@pytest.mark.parametrize(
    ("response", "truth"),
    [
        ("price", 2),
        ("2 * price", 4),
        ("ratio(1, price)", 0.5),
        ("quantile(price, 0.5)", 1.7),
        ("share(price > 2)", np.exp(-1)),
    ],
)
def test_runs_without_a_response_do_not_bias_the_controls(response, truth, controls):
    result = fit(f"{response} ~ {controls}", RUNS, missing="drop")
    assert covers(result, truth)
    assert result.half_width() < 0.35 * truth
    assert noted(result, "is missing in")


def test_without_controls_it_is_the_interval_of_the_runs_that_have_it():
    plain = fit("price ~ 1", RUNS.data[["price"]].dropna())
    assert fit("price ~ .", RUNS, missing="drop").crude.conf_int() == approx(plain.conf_int())


@pytest.mark.parametrize("controls", ["1", "."])
def test_each_system_has_the_mean_of_its_own_runs(controls):
    runs = cvreg.replicate(cvreg.grid(sale, floor=[0.2, 1.2]), 300)
    assert covers(quietly(cvreg.compare, f"price ~ {controls}", runs, missing="drop")[1.2], 1)


def test_auto_does_the_same_on_a_table():
    table = RUNS.data[["price", "demand"]]
    assert covers(fit("price ~ auto()", table, means={"demand": 1}), 2)
