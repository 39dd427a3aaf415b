import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cvreg import CvregError, Streams
from cvreg.recording import families
from cvreg.recording.distributions import judge_tail

ARITY = {
    **dict.fromkeys(["exponential", "weibull", "poisson", "geometric", "standard_gamma"], 1),
    **dict.fromkeys(["uniform", "normal", "lognormal", "gamma", "beta", "integers"], 2),
    **{"binomial": 2, "negative_binomial": 2, "triangular": 3},
}
EDGES = [-1, 0, 1, 3, 0.5, -0.5, 1e-300, 1e19, 2**63, 1e308, -1e308, math.inf, math.nan]
ODD = [None, "a", 1 + 0j, [1, 2], [1, -1], [[1], [1, 2]], np.timedelta64(1, "s"), np.int8(-3)]


@pytest.mark.parametrize("name", ARITY)
@settings(max_examples=30, derandomize=True, deadline=None)
@given(data=st.data())
@pytest.mark.filterwarnings("ignore")
def test_what_numpy_refuses_is_refused_and_the_rest_is_drawn_or_explained(name, data):
    arguments = [data.draw(st.sampled_from(EDGES + ODD)) for _ in range(ARITY[name])]
    size = data.draw(st.sampled_from([None, None, 2, (0,), -1, 1.5, True]))
    try:
        expected = getattr(np.random.default_rng(0), name)(*arguments, size=size)
    except (OverflowError, TypeError, ValueError):
        expected = None
    try:
        values = getattr(Streams()["x"], name)(*arguments, size=size)
    except CvregError:
        return
    assert expected is not None
    assert np.shape(values) == np.shape(expected)


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.uint64, np.float16])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("uniform", (100, 200)),
        ("triangular", (100, 200, 250)),
        ("gamma", (250, 255)),
        ("beta", (200, 100)),
        ("lognormal", (1, 17)),
        ("integers", (200, 255)),
        ("binomial", (255, 1)),
    ],
)
def test_narrow_numbers_draw_as_wide_ones_do(kind, name, arguments):
    wide = Streams()
    expected = getattr(wide["x"], name)(*arguments, size=200)
    for narrowed in ([kind(x) for x in arguments], [np.full(200, x, kind) for x in arguments]):
        rng = Streams()
        np.testing.assert_allclose(getattr(rng["x"], name)(*narrowed, size=200), expected)
        assert rng.controls()["x"] == pytest.approx(wide.controls()["x"])


def test_narrow_sizes_and_endpoints_do_not_wrap_around():
    stream = Streams()["x"]
    assert stream.random((np.uint8(20), np.uint8(20))).shape == (20, 20)
    assert stream.integers(np.uint8(254), np.uint8(255), 50, endpoint=True).max() == 255
    assert stream.integers(254, np.full(50, 255, np.uint8), endpoint=True).max() == 255
    assert stream.integers(2**63 - 2, 2**63 - 1, 50, endpoint=True).max() == 2**63 - 1


def test_counts_invert_exactly_when_each_has_its_own_parameters():
    n, p = np.repeat([0, 1, 7, 400, 10**7], 60), np.tile([0, 1e-7, 0.2, 0.5, 0.999, 1], 50)
    u = Streams()["x"].random(300)
    expected = np.where(p == 1, n, stats.binom.ppf(u, n, p) * (p > 0))
    np.testing.assert_array_equal(Streams()["x"].binomial(n, p), expected)
    stream = Streams()["x"]
    assert [stream.binomial(*law) for law in zip(n, p, strict=True)] == expected.tolist()
    n, p = n + 0.5, np.maximum(p, 0.01)
    expected = stats.nbinom.ppf(u, n, p) * (p < 1)
    np.testing.assert_array_equal(Streams()["x"].negative_binomial(n, p), expected)


@pytest.mark.parametrize("size", [None, 3])
def test_certain_draws(size):
    stream = Streams()["x"]
    assert np.all(stream.geometric(1, size) == 1)
    assert np.all(stream.gamma(0, 2, size) == 0)
    assert np.all(stream.negative_binomial(2, 1, size) == 0)


@pytest.mark.parametrize(
    ("family", "parameters", "law"),
    [
        (families.UNIFORM, (2, 6), stats.uniform(2, 4)),
        (families.EXPONENTIAL, (3,), stats.expon(scale=3)),
        (families.NORMAL, (1, 3), stats.norm(1, 3)),
        (families.LOGNORMAL, (1, 0.7), stats.lognorm(0.7, scale=math.e)),
        (families.GAMMA, (0.7, 3), stats.gamma(0.7, scale=3)),
        (families.TRIANGULAR, (1, 2, 5), stats.triang(0.25, 1, 4)),
        (families.WEIBULL, (0.8,), stats.weibull_min(0.8)),
        (families.BETA, (2, 5), stats.beta(2, 5)),
        (families.POISSON, (3,), stats.poisson(3)),
        (families.INTEGERS, (2, 9), stats.randint(2, 9)),
        (families.BERNOULLI, (0.2,), stats.bernoulli(0.2)),
        (families.BINOMIAL, (9, 0.2), stats.binom(9, 0.2)),
        (families.GEOMETRIC, (0.2,), stats.geom(0.2)),
        (families.NEGATIVE_BINOMIAL, (2.5, 0.3), stats.nbinom(2.5, 0.3)),
    ],
)
def test_moments_agree_with_scipy(family, parameters, law):
    moments = family.moments(*map(np.float64, parameters))
    np.testing.assert_allclose(np.array(moments), law.stats("vsk"), atol=1e-12)


def test_a_tail_is_judged_alike_in_arrays():
    laws = [stats.norm(), stats.bernoulli(0.3), stats.lognorm(1), stats.lognorm(1.3)]
    variances, heavy = judge_tail(*np.array([law.stats("vsk") for law in laws]).T)
    np.testing.assert_array_equal(variances, [1, math.nan, math.nan, math.nan])
    assert heavy.tolist() == [False, False, False, True]
