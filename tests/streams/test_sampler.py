"""What draws tell the trace, and that their controls are centred."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import cvreg
from cvreg.streams.stream import Stream


class Notebook:
    """A channel that keeps all it is told."""

    def __init__(self):
        self.heavy, self.deviations, self.variances = False, [], []

    def note(self, deviation, variance, duration=0.0):
        self.deviations.append(deviation)
        self.variances.append(variance)

    def note_many(self, deviations, variances):
        self.deviations.extend(np.ravel(deviations))
        self.variances.extend(np.broadcast_to(variances, np.shape(deviations)).flat)


UNIFORMS = cvreg.Streams()["x"].random(200)


def traced():
    notebook = Notebook()
    return Stream(lambda start, count: UNIFORMS[start : start + count], (), notebook), notebook


def noted(name, arguments):
    stream, notebook = traced()
    draw = getattr(stream, name)
    return np.array([draw(*arguments), draw(*arguments), *draw(*arguments, size=5)]), notebook


@pytest.mark.parametrize(
    ("name", "arguments", "mean", "variance"),
    [
        ("random", (), 0.5, 1 / 12),
        ("uniform", (1, 7), 4, 3),
        ("exponential", (3,), 3, 9),
        ("normal", (1, 2), 1, 4),
        ("poisson", (3,), 3, 3),
        ("choice", ([0, 3, 6],), 3, 6),
        ("choice", (101,), 50, 850),
        ("draw", (stats.gamma(2, scale=3),), 6, 18),
        ("bernoulli", (0.001,), 0.001, math.nan),
        ("integers", (2,), 0.5, math.nan),
        ("choice", ([0, 5, 5, 5],), 3.75, math.nan),
        ("poisson", (0.001,), 0.001, math.nan),
        ("lognormal", (0, 1), math.exp(0.5), math.nan),
        ("draw", (stats.pareto(4),), 4 / 3, math.nan),
        ("draw", (stats.vonmises(2),), 0, math.nan),
    ],
)
def test_a_draw_notes_its_deviation_and_a_sound_variance(name, arguments, mean, variance):
    values, notebook = noted(name, arguments)
    np.testing.assert_allclose(notebook.deviations, values - mean, atol=1e-9)
    np.testing.assert_allclose(notebook.variances, [variance] * 7)
    assert not notebook.heavy


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("lognormal", (0, 1.3)),
        ("weibull", (0.3,)),
        ("weibull", (0.005,)),
        ("draw", (stats.pareto(2.9),)),
        ("draw", (stats.cauchy(),)),
        ("draw", (stats.invweibull(0.4),)),
    ],
)
def test_a_heavy_draw_notes_its_uniform(name, arguments):
    notebook = noted(name, arguments)[1]
    np.testing.assert_allclose(notebook.deviations, UNIFORMS[:7] - 0.5)
    assert notebook.variances == [1 / 12] * 7
    assert notebook.heavy


def test_each_draw_of_an_array_is_judged_by_its_own_parameters():
    stream, notebook = traced()
    values = stream.lognormal(0, [0, 0.1, 2])
    deviations = [0, values[1] - math.exp(0.005), UNIFORMS[2] - 0.5]
    np.testing.assert_allclose(notebook.deviations, deviations)
    np.testing.assert_allclose(notebook.variances, [math.nan, stats.lognorm(0.1).var(), 1 / 12])


@pytest.mark.parametrize(
    ("name", "arguments"), [("exponential", (0,)), ("uniform", (2, 2)), ("bernoulli", (1,))]
)
def test_a_constant_is_not_noted(name, arguments):
    assert noted(name, arguments)[1].deviations == []


def new_draws(rng):
    people = rng["binomial"].binomial(20, 0.3)
    rng["nested"].binomial(people, 0.4)
    rng["beta"].beta(0.5, 3, size=2)
    rng["geometric"].geometric(0.3)
    rng["negative_binomial"].negative_binomial(2.5, 0.4)
    rng["standard_gamma"].standard_gamma(people)
    rng["sample"].choice(200, 3, replace=False)
    rng["mix"].dirichlet([0.3, 2, 1])
    rng["moves"].multinomial(people, [0.6, 0.3, 0.1])
    return {"first": rng["permutation"].permutation(5)[..., 0]}


@pytest.mark.parametrize(
    "sampling",
    [
        "independent",
        "antithetic",
        cvreg.Dagger(4),
        cvreg.Stratified("permutation", 4),
        cvreg.LatinHypercube(4),
        cvreg.Sobol(4),
    ],
)
@pytest.mark.parametrize(("vectorized", "n"), [(False, 200), (True, 4000)])
def test_controls_have_mean_zero_under_every_plan(sampling, vectorized, n):
    table = cvreg.replicate(new_draws, n, sampling=sampling, vectorized=vectorized).data
    units = table.filter(like="_cv").assign(first=table["first"] - 2).groupby(table["unit"]).mean()
    assert units.shape[1] == 13
    assert (units.mean().abs() <= 4 * units.sem() + 1e-9).all()


def test_a_pickle_without_the_newer_fields_goes_on_drawing():
    rng = cvreg.Streams()
    rng["x"].draw(stats.poisson(0.1))
    stream = pickle.loads(pickle.dumps(rng))["x"]
    for field in ("_channel", "_distribution", "_sightings"):
        delattr(stream, field)
    assert pickle.loads(pickle.dumps(stream)).normal() == rng["x"].normal()
