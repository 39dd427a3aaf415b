"""Every heard distribution's mean, against the average of what the generator itself draws."""

import math
import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvreg
from cvreg.adoption import adapters
from tests.adoption.checks import assert_unchanged, control_names, one_run, reasons

PYTHON = {
    "betavariate": (2, 5),
    "binomialvariate": (7, 0.3),
    "choice": ((1, 2, 9),),
    "choices": ((1, 2, 9), (5, 1, 2)),
    "expovariate": (-4,),
    "gammavariate": (0.7, 3),
    "gauss": (3, 2),
    "lognormvariate": (1, 0.5),
    "normalvariate": (-3, 2),
    "paretovariate": (6,),
    "randint": (2, 5),
    "random": (),
    "randrange": (20, 3, -5),
    "triangular": (9, 1, 2),
    "uniform": (7, 2),
    "weibullvariate": (3, 1.5),
}
NUMPY = {
    **dict.fromkeys(("random", "random_sample", "standard_normal", "standard_exponential"), ()),
    **dict.fromkeys(("gumbel", "laplace", "logistic", "normal", "uniform", "wald"), (2, 5)),
    **dict.fromkeys(("beta", "gamma", "integers", "randint"), (2, 5)),
    **dict.fromkeys(("chisquare", "exponential", "pareto", "poisson", "power", "rayleigh"), (6,)),
    **dict.fromkeys(("choice", "standard_gamma", "standard_t", "weibull"), (6,)),
    **dict.fromkeys(("binomial", "negative_binomial"), (7, 0.3)),
    "geometric": (0.3,),
    "hypergeometric": (9, 4, 5),
    "lognormal": (1, 0.5),
    "triangular": (1, 2, 9),
}
SHAPES = {
    **dict.fromkeys(("bernoulli", "geom", "triang", "lognorm", "invgauss"), (0.3,)),
    **dict.fromkeys(("binom", "nbinom"), (7, 0.3)),
    **dict.fromkeys(("beta", "randint", "truncnorm"), (1, 4)),
    **dict.fromkeys(("betabinom", "hypergeom"), (13, 9, 5)),
}


def assert_heard_rightly(draw):
    """`draw(seed)` gives many values from one distribution."""
    results, controls = one_run(draw, responses=lambda values: {"values": values})
    values, (control,) = np.ravel(results["values"]), controls.values()
    assert control.count == len(values)
    assert control.total == pytest.approx((values - control.mean).sum(), abs=1e-6)
    assert abs(values.mean() - control.mean) < 4 * stats.sem(values)


def test_every_law_is_tested():
    assert PYTHON.keys() == adapters.PYTHON.keys()
    assert adapters.NUMPY.keys() - NUMPY.keys() == {
        "rand",
        "randn",
        "multivariate_normal",
        "dirichlet",
        "multinomial",
    }


@pytest.mark.parametrize("name", [name for name in PYTHON if hasattr(random, name)])
def test_the_random_module(name):
    assert_heard_rightly(lambda: [getattr(random, name)(*PYTHON[name]) for _ in range(600)])


@pytest.mark.parametrize("make", ["default_rng", "RandomState"])
def test_numpy(make):
    for name in filter(dir(getattr(np.random, make)()).__contains__, NUMPY):
        assert_heard_rightly(
            lambda seed, name=name: getattr(getattr(np.random, make)(seed), name)(
                *NUMPY[name], size=20_000
            )
        )


@pytest.mark.parametrize("name", sorted(adapters.SCIPY_NAMES))
def test_scipy(name):
    family = getattr(stats, name)
    shapes = SHAPES.get(name, (6,) * family.numargs)
    scale = (3,) if isinstance(family, stats.rv_continuous) else ()
    assert_heard_rightly(lambda: family.rvs(*shapes, 2, *scale, size=3000))


def test_parameters_that_are_arrays_or_change_in_place():
    def model(seed):
        rng, means = np.random.default_rng(seed), np.array([1.0, 50.0])
        total = 0.0
        for _ in range(3):
            total += (rng.exponential(scale=means) - means).sum()
            total += (rng.multivariate_normal(means, np.eye(2)) - means).sum()
            means *= 2
        return total

    results, controls = one_run(model)
    assert sum(control.total for control in controls.values()) == pytest.approx(results["value"])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_cauchy(),
        lambda rng: rng.pareto(1),
        lambda rng: rng.choice(5, 3, replace=False).sum(),
        lambda rng: rng.choice([[1, 2], [3, 4]]).sum(),
        lambda rng: rng.integers(2**31),
        lambda rng: random.triangular(0, 1, 3),  # The mode is outside, which Python allows.
        lambda rng: random.choice(pd.Series([5, 6], index=[1, 0])),
        lambda rng: stats.poisson.rvs(3, loc=0.5),
        lambda rng: random.gauss(np.zeros(3), 1).sum(),
        lambda rng: random.uniform(0, pd.Series([1, 2])).sum(),
    ],
)
def test_a_draw_with_no_sure_mean_gives_no_control(draw):
    with pytest.warns(cvreg.CvregWarning, match="None of the model's draws"):
        results, controls = one_run(lambda seed: draw(np.random.default_rng(seed)))
    assert math.isfinite(results["value"])
    assert not controls


def test_a_heavy_tail_is_left_out_of_auto():
    runs = cvreg.replicate(cvreg.adopt(lambda: random.paretovariate(1.5)), n=2)
    assert runs.__cvreg_record__().outcomes[0].trace.heavy == ("model: paretovariate",)


def test_a_subclass_is_recorded_where_it_reaches_the_standard_methods():
    class Shifted(random.Random):
        def normalvariate(self, mu, sigma):
            return super().normalvariate(mu + 1, sigma)

    results, controls = one_run(lambda seed: Shifted(seed + 1).lognormvariate(0, 1))
    assert results["value"] == Shifted(cvreg.Streams().seed + 1).lognormvariate(0, 1)
    (control,) = controls.values()
    assert (control.mean, control.total) == (1, pytest.approx(math.log(results["value"]) - 1))


def test_a_subclass_that_makes_its_own_numbers_is_listed_with_the_reason():
    def model(seed):
        class Lehmer(random.Random):
            def seed(self, a):
                self.state = a

            def random(self):
                self.state = self.state * 16807 % (2**31 - 1)
                return self.state / (2**31 - 1)

        own = Lehmer(seed)
        return own.expovariate(2) + own.random() + random.gauss(0, 1)

    runs = cvreg.replicate(cvreg.adopt(model), n=3)
    assert_unchanged(runs, model, 3)
    assert set(reasons(runs).values()) == {"its class, Lehmer, makes its own numbers"}
    assert control_names(runs) == {"model: gauss"}
