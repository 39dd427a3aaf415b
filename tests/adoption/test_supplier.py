"""Every supplied call, against the real one and against its exact distribution."""

import copy
import math
import random

import numpy as np
import pytest
from scipy import stats

from cvreg import CvregError, LatinHypercube, Sobol, Streams
from cvreg.adoption import adapters
from cvreg.adoption.supplier import Supplier
from cvreg.streams.named import forced

LISTED = stats.rv_discrete(values=([1, 4, 9], [0.2, 0.5, 0.3]))
PYTHON = {
    "betavariate": ((2, 5), stats.beta(2, 5)),
    "binomialvariate": ((7, 0.3), stats.binom(7, 0.3)),
    "choice": (([3, 4, 5],), stats.randint(3, 6)),
    "choices": (([1, 4, 9], [2, 5, 3]), LISTED),
    "expovariate": ((4,), stats.expon(scale=0.25)),
    "gammavariate": ((0.7, 3), stats.gamma(0.7, scale=3)),
    "gauss": ((3, 2), stats.norm(3, 2)),
    "lognormvariate": ((1, 0.5), stats.lognorm(0.5, scale=math.e)),
    "normalvariate": ((-3, 2), stats.norm(-3, 2)),
    "paretovariate": ((0.8,), stats.pareto(0.8)),
    "randint": ((2, 5), stats.randint(2, 6)),
    "random": ((), stats.uniform()),
    "randrange": ((20,), stats.randint(0, 20)),
    "triangular": ((1, 9, 3), stats.triang(0.25, 1, 8)),
    "uniform": ((2, 7), stats.uniform(2, 5)),
    "weibullvariate": ((3, 1.5), stats.weibull_min(1.5, scale=3)),
}
NUMPY = {
    **dict.fromkeys(("random", "random_sample"), ((), stats.uniform())),
    **dict.fromkeys(("integers", "randint"), ((-2, 5), stats.randint(-2, 5))),
    "beta": ((2, 5), stats.beta(2, 5)),
    "binomial": ((7, 0.3), stats.binom(7, 0.3)),
    "chisquare": ((6,), stats.chi2(6)),
    "choice": ((6,), stats.randint(0, 6)),
    "exponential": ((6,), stats.expon(scale=6)),
    "f": ((3, 7), stats.f(3, 7)),
    "gamma": ((2, 5), stats.gamma(2, scale=5)),
    "geometric": ((0.3,), stats.geom(0.3)),
    "gumbel": ((2, 5), stats.gumbel_r(2, 5)),
    "hypergeometric": ((9, 4, 5), stats.hypergeom(13, 9, 5)),
    "laplace": ((2, 5), stats.laplace(2, 5)),
    "logistic": ((2, 5), stats.logistic(2, 5)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=math.e)),
    "negative_binomial": ((7, 0.3), stats.nbinom(7, 0.3)),
    "noncentral_chisquare": ((3, 2), stats.ncx2(3, 2)),
    "normal": ((2, 5), stats.norm(2, 5)),
    "pareto": ((0.8,), stats.lomax(0.8)),
    "poisson": ((6,), stats.poisson(6)),
    "power": ((6,), stats.powerlaw(6)),
    "rayleigh": ((6,), stats.rayleigh(scale=6)),
    "standard_cauchy": ((), stats.cauchy()),
    "standard_exponential": ((), stats.expon()),
    "standard_gamma": ((6,), stats.gamma(6)),
    "standard_normal": ((), stats.norm()),
    "standard_t": ((6,), stats.t(6)),
    "triangular": ((1, 3, 9), stats.triang(0.25, 1, 8)),
    "uniform": ((2, 5), stats.uniform(2, 3)),
    "wald": ((2, 5), stats.invgauss(0.4, scale=5)),
    "weibull": ((6,), stats.weibull_min(6)),
}
SHAPES = {
    **dict.fromkeys(("bernoulli", "geom", "triang", "lognorm", "invgauss"), (0.3,)),
    **dict.fromkeys(("binom", "nbinom"), (7, 0.3)),
    **dict.fromkeys(("beta", "randint"), (1, 4)),
    **dict.fromkeys(("betabinom", "hypergeom"), (13, 9, 5)),
    "truncnorm": (-1, np.inf),
}
UNIFORMS = Streams()["x"].random(80)
REAL = {False: np.random.default_rng(0), True: np.random.RandomState(0)}


def numpy(method, legacy=False, rng=None, **options):
    return Supplier(rng or Streams(), **options).numpy("x", method, legacy, "model.py:7")


def form(value):
    return type(value), np.shape(value), np.asarray(value).dtype


def test_every_adapter_is_tested():
    assert PYTHON.keys() == adapters.PYTHON.keys()
    elsewhere = {"rand", "randn", "dirichlet", "multinomial", "multivariate_normal"}
    assert adapters.NUMPY.keys() - NUMPY.keys() == elsewhere


@pytest.mark.parametrize("method", [name for name in PYTHON if hasattr(random, name)])
def test_pythons_values_are_the_quantiles_of_the_inputs_uniforms(method):
    (arguments, exact), draw = PYTHON[method], Supplier(Streams()).python("x", method)
    values = [draw(*arguments) for _ in UNIFORMS]
    np.testing.assert_allclose(np.ravel(values), exact.ppf(UNIFORMS), rtol=1e-9)
    assert {form(value) for value in values} == {form(getattr(random.Random(), method)(*arguments))}


def assert_inverts(make, real, arguments, exact):
    draw = make()
    values = [draw(*arguments) for _ in UNIFORMS]
    np.testing.assert_allclose(values, exact.ppf(UNIFORMS), rtol=1e-7)
    assert {form(value) for value in values} == {form(real(*arguments))}
    spread = [np.full((2, 40), argument) for argument in arguments]
    calls = [(arguments, {"size": (2, 40)})] + [(spread, {})] * bool(arguments)
    for given, named in calls[: 1 if real.__name__ == "choice" else 2]:
        values = make()(*given, **named)
        np.testing.assert_allclose(values.ravel(), exact.ppf(UNIFORMS), rtol=1e-7)
        assert form(values) == form(real(*given, **named))


@pytest.mark.parametrize(
    ("method", "legacy"),
    [(m, legacy) for m in NUMPY for legacy in REAL if hasattr(REAL[legacy], m)],
)
def test_so_are_numpys(method, legacy):
    (arguments, exact), real = NUMPY[method], getattr(REAL[legacy], method)
    assert_inverts(lambda: numpy(method, legacy), real, arguments, exact)
    # And the exact distribution is indeed that of the real call.
    sample, quartile = real(*arguments, size=4000), exact.ppf(0.75)
    assert (sample <= quartile).mean() == pytest.approx(exact.cdf(quartile), abs=0.03)


@pytest.mark.parametrize("name", sorted(adapters.SCIPY_NAMES))
def test_so_are_scipys(name):
    family = getattr(stats, name)
    scale = (3,) if isinstance(family, stats.rv_continuous) else ()
    arguments = (*SHAPES.get(name, (6,) * family.numargs), 2, *scale)
    make = lambda: Supplier(Streams()).scipy("x", family, "")  # noqa: E731
    assert_inverts(make, family.rvs, arguments, family(*arguments))


TABLE = np.arange(24).reshape(2, 3, 4)
CALLS = [
    ("rand", (2, 3), {}),
    ("randn", (), {}),
    ("random", (3, np.float32), {}),
    ("random", (None, float, np.empty(3)), {}),
    ("standard_normal", (), {"out": np.empty((2, 2), "f4"), "dtype": "f4"}),
    ("standard_gamma", ([1, 2],), {"dtype": "f4"}),
    ("normal", (np.array(1.0), 2), {}),
    ("normal", (0, 1, ()), {}),
    ("normal", (0, 1, 0), {}),
    ("normal", (0, math.nan), {}),
    ("normal", (0, -1), {}),
    ("normal", ([1, 2], 1, 3), {}),
    ("exponential", (0,), {}),
    ("exponential", ("a",), {}),
    ("poisson", (1e17,), {}),
    ("poisson", (np.array(2),), {}),
    ("binomial", (2.5, 0.5), {}),
    ("integers", (2,), {"size": 3, "dtype": bool}),
    ("integers", (0, 255, 4, np.uint8, True), {}),
    ("integers", (2**62, 2**62 + 3), {}),
    ("integers", (0,), {}),
    ("randint", (2**31 - 1,), {}),
    ("choice", (["a", "bb"],), {"p": [0.2, 0.8]}),
    ("choice", ([None, 1], (2, 2)), {}),
    ("choice", ([1.5, 2], ()), {}),
    ("choice", ([1, 2], 0), {}),
    ("choice", (TABLE, 5), {"axis": 1}),
    ("choice", (TABLE,), {}),
    ("choice", (9, 3, False), {}),
    ("choice", (2,), {"p": [0.5, 0.6]}),
    ("dirichlet", ([1, 2, 3], 4), {}),
    ("dirichlet", ([1],), {}),
    ("multinomial", (5, [0.2, 0.8]), {}),
    ("multinomial", ([5, 6], [0.2, 0.8]), {"size": (3, 2)}),
    ("multinomial", (5, [0.7, 0.7, 0.1]), {}),
    ("multivariate_normal", ([1, 2], np.eye(2), 3), {}),
    ("multivariate_normal", ([1, 2], np.eye(3)), {}),
    ("permutation", (5,), {}),
    ("zipf", (2, 3), {}),
    ("uniform", (), {"sise": 3}),
]


@pytest.mark.parametrize(("method", "given", "named"), CALLS)
@pytest.mark.parametrize("sampling", ["independent", Sobol(4)])
def test_odd_calls_give_numpys_types_shapes_and_errors(method, given, named, sampling):
    def outcome(draw):
        own, own_named = copy.deepcopy((given, named))
        try:
            value = draw(*own, **own_named)
        except (TypeError, ValueError) as error:
            return type(error), str(error)
        filled = any(
            value is argument for argument in (*own, *own_named.values()) if np.ndim(value)
        )
        return (() if method == "choice" and not np.ndim(value) else form(value)), filled

    for legacy, real in REAL.items():
        if hasattr(real, method):
            supplied = numpy(method, legacy, Streams(sampling=sampling))
            assert outcome(supplied) == outcome(getattr(real, method))


@pytest.mark.parametrize(
    ("method", "arguments"),
    [("gammavariate", (0, 1)), ("betavariate", (1, -1)), ("choice", ([],)), ("randrange", (0,))],
)
def test_pythons_errors_are_its_own(method, arguments):
    with pytest.raises((IndexError, ValueError)) as real:
        getattr(random.Random(), method)(*arguments)
    with pytest.raises(real.type, match=str(real.value)[:12]):
        Supplier(Streams()).python("x", method)(*arguments)


def test_vectors_have_their_moments():
    mean, covariance = np.array([1, -2]), [[4, -1.5], [-1.5, 1]]
    for method, arguments, exact in [
        ("multivariate_normal", (mean, covariance), stats.multivariate_normal(mean, covariance)),
        ("dirichlet", ([0.5, 2, 1],), stats.dirichlet([0.5, 2, 1])),
        ("multinomial", (9, [0.2, 0.5, 0.3]), stats.multinomial(9, [0.2, 0.5, 0.3])),
    ]:
        values, real = numpy(method)(*arguments, size=5000), exact.rvs(5000, random_state=1)
        for weights in ([1, 0, 0], [1, 2, -1]):
            samples = (sample @ weights[: sample.shape[1]] for sample in (values, real))
            assert stats.ks_2samp(*samples).pvalue > 0.001


def test_what_has_no_inverse_still_has_its_own_stream():
    def orders(run, busy):
        supplier, cards = Supplier(Streams(run=run)), list(range(30))
        for _ in range(busy):
            supplier.numpy("other", "permutation", False, "")(5)
        supplier.python("cards", "shuffle")(cards)
        bits = supplier.python("bits", "randrange")(2**80)
        return cards, bits, supplier.numpy("x", "permutation", False, "")(30).tolist()

    assert orders(0, busy=0) == orders(0, busy=3)
    assert all(a != b for a, b in zip(orders(0, 0), orders(1, 0), strict=True))


def test_parameters_may_change_between_draws_that_are_worked_out_ahead():
    shapes, draw = np.arange(80) // 7 % 3 + 1, numpy("gamma")
    np.testing.assert_allclose(
        [draw(a, 2) for a in shapes], stats.gamma.ppf(UNIFORMS, shapes, 0, 2)
    )


def test_a_listening_run_is_supplied_only_where_it_is_forced():
    supplier = Supplier(forced(Streams(), {"x": {0: 0.999}}), everything=False)
    assert (supplier.supplies("x"), supplier.supplies("y")) == (True, False)
    assert supplier.python("x", "gauss")(0, 1) == pytest.approx(stats.norm.ppf(0.999))


@pytest.mark.parametrize(("shape", "axis"), [((16,), 0), ((3, 16), 1), ((2, 16, 5), 1)])
def test_a_plan_spreads_over_the_axis_of_paths(shape, axis):
    values = numpy("random", rng=Streams(run=3, sampling=LatinHypercube(16)), paths=16)(shape)
    strata = np.sort(np.moveaxis(values * 16, axis, -1).astype(int))
    assert (strata == range(16)).all()
    assert values.flags.c_contiguous


def test_a_draw_without_that_axis_is_shared_and_one_with_two_is_refused():
    supplier = Supplier(Streams(run=3, sampling=Sobol(16)), paths=16)
    draw = supplier.numpy("x", "random", False, "model.py:7")
    np.testing.assert_array_equal(draw(20), Streams(run=3)["x"].random(20))
    assert not supplier.found_paths()
    with pytest.raises(CvregError, match=r"model.py:7 draws .* \(16, 16\)"):
        draw((16, 16))


@pytest.mark.parametrize("by_step", [False, True])
def test_a_path_is_rotated_whether_drawn_whole_or_by_the_step(by_step):
    def walks(run):
        rng = Streams(run=run, sampling=Sobol(256))
        draw = numpy("standard_normal", rng=rng, paths=256, counts={"x": 256 * 12})
        return np.array([draw(256) for _ in range(12)]) if by_step else draw((12, 256))

    steps = np.array([walks(run) for run in range(30)])
    np.testing.assert_allclose(np.cov(np.hstack(steps)), np.eye(12), atol=0.03)
    payoffs = np.maximum(steps.cumsum(axis=1).mean(axis=1), 0)
    assert payoffs.var() / 256 / payoffs.mean(axis=1).var() > 150
