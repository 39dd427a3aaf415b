import numpy as np
import pytest
from scipy import stats

from cvreg import CvregError, tilt
from cvreg.recording.frozen import as_frozen
from cvreg.streams.importance import covers

TARGETS = [
    stats.norm(1, 2),
    stats.expon(1, scale=2),
    stats.gamma(2.5, scale=0.5),
    stats.erlang(a=3),
    stats.chi2(4, scale=0.5),
    stats.uniform(2, 4),
    stats.poisson(3, loc=1),
    stats.bernoulli(0.1),
    stats.binom(9, p=0.3),
    stats.geom(0.6),
    stats.nbinom(3, 0.6),
    stats.randint(1, 7),
    stats.rv_discrete(values=([-1, 0.5, 4], [0.6, 0.3, 0.1])),
    stats.rv_discrete(values=([-1, 1], [0.6, 0.4]))(loc=3),
]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("theta", [-0.7, 0.3])
def test_the_density_is_multiplied_by_the_exponential(target, theta):
    x = np.unique(target.ppf(np.linspace(0.02, 0.98, 9)))
    tilted = tilt(target, theta)
    discrete = isinstance(getattr(target, "dist", target), stats.rv_discrete)
    ratio = (tilted.pmf(x) / target.pmf(x)) if discrete else (tilted.pdf(x) / target.pdf(x))
    np.testing.assert_allclose(np.diff(np.log(ratio)) / np.diff(x), theta)
    by_mean = tilt(target, mean=tilted.mean())
    np.testing.assert_allclose(by_mean.cdf(x), tilted.cdf(x))


@pytest.mark.parametrize("theta", [-900, -2, 1e-7, 3, 900])
def test_the_tilted_uniform_is_a_distribution(theta):
    tilted, u = tilt(stats.uniform(), theta), (np.arange(20_000) + 0.5) / 20_000
    x = tilted.ppf(u)
    np.testing.assert_allclose(tilted.cdf(x), u, atol=1e-8)
    assert tilted.mean() == pytest.approx(x.mean(), abs=1e-6)
    np.testing.assert_allclose((tilted.pdf(x) * np.gradient(x, u))[999:-999], 1, rtol=1e-4)


def test_arrays_tilt_each_run_by_its_own_amount():
    np.testing.assert_allclose(tilt(stats.expon(), mean=np.array([2, 5])).mean(), [2, 5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tilt(stats.norm()), "either theta or mean"),
        (lambda: tilt(stats.norm(), 1, mean=1), "either theta or mean"),
        (lambda: tilt(stats.norm(), "1"), "finite number"),
        (lambda: tilt(stats.expon(scale=2), 0.5), "smaller theta"),
        (lambda: tilt(stats.expon(scale=2), 3), "smaller theta"),
        (lambda: tilt(stats.geom(0.5), 1), "smaller theta"),
        (lambda: tilt(stats.bernoulli(0.5), mean=1), "strictly between 0 and 1"),
        (lambda: tilt(stats.lognorm(1), 1), "how to tilt 'lognorm'"),
        (lambda: tilt(stats.binom, 1), "how to tilt"),
        (lambda: tilt(stats.binom, mean=1), "how to tilt"),
        (lambda: tilt("normal", 1), "how to tilt"),
        (lambda: tilt(stats.uniform(), [1, 2]), "single numbers"),
    ],
)
def test_impossible_tilts_are_explained(call, message):
    with pytest.raises(CvregError, match=message):
        call()


def histogram(bins, empty=()):
    heights = np.ones(bins)
    heights[list(empty)] = 0
    return stats.rv_histogram((heights, np.linspace(0, 1, bins + 1)), density=False)


def listed(*values):
    return stats.rv_discrete(values=(values, np.full(len(values), 1 / len(values))))


class Even(stats.rv_discrete):
    def _pmf(self, k):
        return (k % 2 == 0) / 6


@pytest.mark.parametrize(
    ("proposal", "target", "expected"),
    [
        (histogram(5), stats.uniform(), True),
        (histogram(5, [2]), stats.uniform(), False),
        (histogram(2000, [1717]), stats.uniform(), False),
        (histogram(10, [8]), stats.beta(1, 12), False),  # where the target has 4e-9 of its mass
        (histogram(5, [2]), histogram(5, [2, 3]), True),
        (histogram(5, [2]), stats.beta([1, 2], 1), False),
        (stats.dweibull(2), stats.norm(), True),  # zero at one point only
        (stats.expon(), stats.norm(), False),
        (listed(0, 2)(), stats.randint(0, 3), False),
        (listed(0, 1, 2)(loc=1), stats.randint(1, 4), True),
        (listed(0, 2), listed(0, 2)(), True),
        (Even(a=0, b=10), stats.binom(10, 0.5), False),
        (Even(a=0, b=10), listed(2, 4), True),
        (stats.poisson(3, loc=-0.5), stats.poisson(3), False),
        (stats.bernoulli(1), stats.bernoulli(0.5), False),
    ],
)
def test_a_proposal_covers_its_target_only_without_gaps(proposal, target, expected):
    assert covers(as_frozen(proposal), as_frozen(target)) is expected
