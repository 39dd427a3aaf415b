import numpy as np
import pytest
from pytest import approx

import cvreg
from cvreg import CvregError, CvregWarning
from tests.samples import AB, candidates, figures, fit, linear, noted


@pytest.mark.parametrize("n", [30, 5000])
@pytest.mark.parametrize("select", [None, "auto"])
@pytest.mark.parametrize(
    ("extra", "mu", "reason"),
    [
        ("0.1 + 0 * a", 0.1, "constant"),
        ("(a + 0.1) - a + 7", 7.1, "constant"),
        ("0 * a", 0.01, "constant"),
        ("60 * a", 60, "a multiple of 'a'"),
        ("1e9 - a", 1e9 - 1, "a multiple of 'a'"),
        ("a + b", -1, "a linear combination of 'a', 'b'"),
    ],
)
def test_a_control_that_adds_nothing_is_dropped_by_name(n, select, extra, mu, reason):
    data = linear(n).eval(f"extra = {extra}")
    with pytest.warns(CvregWarning, match=f"'extra' is {reason}"):
        result = cvreg.fit(f"{AB} + cv(extra, {mu})", data, select=select)
    assert result.controls == ("a", "b")
    assert figures(result) == approx(figures(fit(AB, data, select=select)))


def test_contradictory_means_are_an_error():
    with pytest.raises(CvregError, match="makes its mean 60, but its mu is 50"):
        cvreg.fit(f"{AB} + cv(60 * a, 50)", linear())
    with pytest.raises(CvregError, match="contradict"):
        cvreg.fit("y ~ cv(a, 1) + cv(a, 2)", linear())


def test_a_multiple_is_found_among_more_candidates_than_runs():
    formula, data = candidates(7, 12)
    result = fit(f"{formula} + cv(2 * c11, 0)", data, select="auto")
    assert len(result.selection.candidates) == 12
    assert noted(result, "'2 * c11' is a multiple of 'c11'")


def times(n, mean, seed=0, averaged=1):
    rng = np.random.default_rng(seed)
    x = rng.gamma(averaged, mean / averaged, size=n)
    return {"x": x, "y": x + rng.normal(size=n)}


@pytest.mark.parametrize(
    ("mean", "mu", "hint"),
    [(5, 0.2, "rate"), (0.2, 5, "rate"), (90, 1.5, "mu * 60"), (1.5, 90, "mu / 60")],
)
@pytest.mark.parametrize(("n", "averaged"), [(10, 1), (100, 1), (7, 200)])
def test_a_wrong_mu_gets_the_likely_cause(mean, mu, hint, n, averaged):
    assert noted(fit(f"y ~ cv(x, {mu})", times(n, mean, averaged=averaged)), hint)


def test_a_wrong_mu_without_a_familiar_cause():
    assert noted(fit("y ~ cv(x, 2.2)", times(50, 2, averaged=200)), "Check mu")
    assert not fit("y ~ cv(x, 2.2, se=0.15)", times(50, 2, averaged=200)).notes


@pytest.mark.parametrize("n", [5, 20])
def test_a_right_mu_is_rarely_doubted_even_when_skewed(n):
    alarms = sum(noted(fit("y ~ cv(x, 5)", times(n, 5, seed)), "mu") for seed in range(600))
    assert alarms <= 6


@pytest.mark.parametrize("mu", ["x.mean()", "round(x.mean(), 4)"])
def test_mu_taken_from_the_data(mu):
    assert noted(fit(f"y ~ cv(x, mu={mu})", times(40, 2)), "equals its mu")


def test_a_count_may_hit_its_mean_exactly():
    data = linear(16).assign(x=np.arange(1, 17), coin=[0, 1] * 8)
    assert not noted(fit("y ~ cv(x, 8.5) + cv(coin, 0.5)", data), "equals its mu")


def in_two_units(n, seed):
    """One input in grams and in pounds, each rounded as a log would, and an unrelated one."""
    rng = np.random.default_rng(seed)
    grams, other = rng.normal(500, 40, n), rng.normal(size=n)
    table = {"grams": grams.round(1), "pounds": (grams / 453.6).round(3), "other": other}
    return table | {"y": grams + rng.normal(0, 20, n)}


@pytest.mark.parametrize("n", [12, 300])
@pytest.mark.parametrize("options", [{}, {"select": "auto"}, {"method": "ridge"}])
def test_nearly_collinear_controls_whose_means_disagree_are_named(n, options):
    formula = "y ~ cv(other, 0) + cv(grams, 500) + cv(pounds, {})"
    for seed in range(5):
        table = in_two_units(n, seed)
        rounded = fit(formula.format(1.1), table, **options)
        assert noted(
            rounded, "'pounds' is nearly collinear with 'grams', which makes its mean 1.10"
        )
        for remedy in (
            formula.format(500 / 453.6),
            formula.format("1.1, se=0.005"),
            "y ~ cv(grams, 500)",
        ):
            assert not noted(fit(remedy, table, **options), "collinear")


def test_a_control_and_its_square_with_right_means_rarely_disagree():
    samples = np.random.default_rng(0).normal(100, 1, (300, 12))
    fits = (fit("y ~ cv(x, 100) + cv(x**2, 10001)", {"x": x, "y": np.sin(x)}) for x in samples)
    assert sum(noted(own, "collinear") for own in fits) <= 1
