import numpy as np
import pytest
from pytest import approx

import cvreg
from cvreg import CvregError

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

DATA = {
    "a": [1.0, 2, 3, 6],
    "b": [2.0, 2, 4, 8],
    "ratio": [5.0, 6, 7, 8],
    "quantile": [1.0, 1, 2, 2],
}


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("ratio(a, b)", 0.75),
        ("ratio(60 * a, b + 1)", 36),
        ("ratio(1, b)", 0.25),
        ("quantile(a, 0.5)", 2),
        ("quantile(-a, p=1 - 0.25)", -2),
        ("100 * ratio(a, b)", 75),
        ("I(ratio(a, b) / 3 + 1)", 1.25),
        ("100 * (1 - ratio(a, b))", 25),
        ("-quantile(a, 0.5) * pi", -2 * np.pi),
        ("ratio(a, b) + 1", 1.75),
        ("a / 60 - 1", -0.95),
        ("ratio", 6.5),
        ("I(ratio * quantile)", 10.25),
        ("ratio(ratio, quantile)", 6.5 / 1.5),
        ("quantile(quantile, 0.75)", 2),
    ],
)
def test_what_a_response_means(response, expected):
    fit = cvreg.fit(f"{response} ~ 1", DATA)
    assert (fit.response, fit.estimate) == (response, approx(expected))


def test_responses_of_every_kind_go_together():
    fits = cvreg.fit("cbind(ratio(a, b), a) + quantile(a, 0.5) + ratio(b, a) ~ 1", DATA)
    assert list(fits) == ["ratio(a, b)", "a", "quantile(a, 0.5)", "ratio(b, a)"]
    assert [fit.estimate for fit in fits.values()] == approx([0.75, 3, 2, 4 / 3])


def test_a_dot_still_gives_the_mean_of_a_quantiles_response():
    runs = cvreg.replicate(lambda rng: {"y": rng["x"].normal()}, 30)
    assert list(cvreg.fit(". + quantile(y, 0.5) ~ 1", runs)) == ["quantile(y, 0.5)", "y"]


def test_the_callers_own_functions_come_first():
    def ratio(top, bottom, extra=0):
        return top / bottom + extra

    def quantile(values):
        return 2 * values

    fits = cvreg.fit("ratio(a, b) + ratio(a, b, extra=1) + quantile(a) ~ 1", DATA)
    assert [fit.estimate for fit in fits.values()] == approx([0.75, 1.75, 6])
    assert cvreg.fit("ratio(b, a) ~ 1", DATA).estimate == approx(17 / 12)


def test_numpys_quantile_does_not_get_in_the_way():
    quantile = np.quantile  # noqa: F841
    assert cvreg.fit("quantile(a, 0.5) ~ 1", DATA).estimate == 2
    assert cvreg.fit("I(a > quantile(b, 0.5)) ~ 1", DATA).estimate == 0.25


def test_a_function_that_hides_quantile_is_pointed_out():
    def quantile(values, p):
        return float(np.quantile(values, p))

    with pytest.raises(CvregError, match="quantile is your own function"):
        cvreg.fit("quantile(a, 0.5) ~ 1", DATA)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("sum(a) / b.sum() ~ 1", r"write ratio\(a, b\)"),
        ("median(a) ~ 1", r"Write quantile\(wait, 0.5\)"),
        ("ratio(a) ~ 1", "a numerator and a denominator"),
        ("ratio(a, b=b) ~ 1", "a numerator and a denominator"),
        ("quantile(a) ~ 1", "a response and a probability"),
        ("quantile(a, 95) ~ 1", "For 95%, write 0.95"),
        ("quantile(a, 1) ~ 1", "greatest value"),
        ("quantile(a, b) ~ 1", "one number between 0 and 1"),
        ("quantile(a, [0.5, 0.9]) ~ 1", "its own term"),
        ("quantile(3, 0.5) ~ 1", "This is one number"),
        ("log(ratio(a, b)) ~ 1", "whole response"),
        ("1 / ratio(a, b) ~ 1", "only a constant may scale"),
        ("ratio(a, b) - ratio(b, a) ~ 1", "only a constant may scale"),
        ("b * ratio(a, b) ~ 1", "Only a constant may scale"),
        ("0 * ratio(a, b) ~ 1", "cannot be zero"),
        ("quantile(ratio(a, b), 0.5) ~ 1", "whole response"),
        ("a ~ cv(quantile(b, 0.5), mu=1)", "whole response"),
        ("ratio(a, b) + ratio(a, b) ~ 1", "listed twice"),
        ("a + ratio(a, b) + a ~ 1", "listed twice"),
        ("ratio(a, bb) ~ 1", "No column named 'bb'"),
    ],
)
def test_a_mistake_says_what_to_write(formula, advice):
    with pytest.raises(CvregError, match=advice):
        cvreg.fit(formula, DATA)
