"""Notes that depend on the controls as a whole, and the cautious interval behind them."""

import numpy as np
import pytest
from pytest import approx
from sklearn.dummy import DummyRegressor

from tests.samples import AB, candidates, fit, linear, noted


def copied(x, mu):
    return noted(fit(f"y ~ cv(x, {mu})", {"x": x, "y": np.sin(range(len(x)))}), "equals its mu")


@pytest.mark.parametrize(("mean", "n", "least"), [(80, 50, 0.9), (6, 37, 0.9), (0.3, 400, 0.7)])
def test_a_count_whose_mu_is_its_sample_mean_is_noted(mean, n, least):
    samples = np.random.default_rng(0).poisson(mean, (40, n))
    assert np.mean([copied(x, x.mean()) for x in samples]) >= least


@pytest.mark.parametrize(
    ("x", "mu"),
    [
        ([1, 1, 2, 4, 5, 5, 6, 4], 3.5),
        ([1] * 6 + [0] * 14, 0.3),
        ([1] * 5 + [0] * 25, 1 / 6),
        (np.arange(1, 101), 50.5),
    ],
)
def test_a_true_mu_that_chance_or_design_can_hit_is_not(x, mu):
    assert not copied(np.array(x), mu)


def test_several_estimated_means_are_said_to_be_independent():
    assert noted(fit("y ~ cv(a, 1, se=0.1) + cv(b, -2, se=0.1, beta=1)", linear()), "independent")
    assert not fit("y ~ cv(a, 1, se=0.1) + cv(b, -2)", linear()).notes


@pytest.mark.parametrize(("n", "q", "many"), [(60, 12, True), (200, 12, False), (10, 4, False)])
def test_many_controls_get_a_note(n, q, many):
    formula, data = candidates(n, q)
    assert noted(fit(formula, data), "controls are many") == many
    assert noted(fit(formula, iter([data])), "controls are many") == many


def test_a_note_on_the_residuals_brings_the_cautious_interval():
    data = linear().assign(y=lambda table: np.exp(table.a * 2))
    carried = fit(AB, data)._cautious
    assert carried.conf_int() == approx(fit(AB, data, interval="cautious").conf_int())
    assert fit(AB, linear())._cautious is None


class NoSlopes(DummyRegressor):
    def fit(self, X, y):
        self.coef_ = np.zeros(X.shape[1])
        return super().fit(X, y)


def test_the_bootstrap_repeats_the_methods_own_slopes():
    """A method that never adjusts must get the plain mean's interval, however good the controls."""
    data = linear(15)
    result = fit(AB, data, method=NoSlopes(), interval="bootstrap")
    y = data.y.to_numpy()
    resamples = y[np.random.default_rng(0).integers(15, size=(399, 15))]
    pivots = (resamples.mean(axis=1) - y.mean()) / resamples.std(axis=1)
    ends = y.mean() - y.std() * np.quantile(pivots, [0.975, 0.025], method="weibull")
    assert result.conf_int() == approx(tuple(ends))


@pytest.mark.parametrize(
    ("options", "chunked"),
    [
        ({}, False),
        ({}, True),
        ({"select": "criterion"}, False),
        ({"method": "caris-janssens"}, False),
    ],
)
def test_the_notes_advise_only_what_the_call_accepts(options, chunked):
    formula, table = candidates(40, 8, betas=(30.0,) * 8)
    data = (lambda: iter([table[:20], table[20:]])) if chunked else (lambda: table)
    result = fit(formula, data(), **options)
    assert noted(result, "are many for")
    assert noted(result, "rare outcome")
    if noted(result, 'interval="cautious"'):
        assert fit(formula, data(), interval="cautious", **options).interval == "cautious"
    if noted(result, "auto()"):
        means = dict.fromkeys(table.columns[:8], 0)
        assert fit("y0 ~ auto()", data(), means=means, **options).std_error > result.std_error
