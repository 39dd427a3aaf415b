import copy
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cvreg
from cvreg import CvregError, Streams
from cvreg.streams.named import forced
from cvreg.streams.stream import Stream
from cvreg.streams.uniforms import Blocks

LISTED = stats.rv_discrete(values=([1, 4, 9], [0.2, 0.5, 0.3]))
FAMILIES = [
    ("random", {}, stats.uniform()),
    ("uniform", {"low": 2, "high": 6}, stats.uniform(2, 4)),
    ("exponential", {"scale": 1.5}, stats.expon(scale=1.5)),
    ("normal", {"loc": 3, "scale": 2}, stats.norm(3, 2)),
    ("lognormal", {"mean": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=math.e)),
    ("gamma", {"shape": 0.7, "scale": 3}, stats.gamma(0.7, scale=3)),
    ("triangular", {"left": 1, "mode": 2, "right": 5}, stats.triang(0.25, 1, 4)),
    ("triangular", {"left": 1, "mode": 1, "right": 5}, stats.triang(0, 1, 4)),
    ("weibull", {"a": 1.7}, stats.weibull_min(1.7)),
    ("beta", {"a": 2, "b": 0.5}, stats.beta(2, 0.5)),
    ("standard_normal", {}, stats.norm()),
    ("standard_exponential", {}, stats.expon()),
    ("standard_gamma", {"shape": 2.5}, stats.gamma(2.5)),
    ("binomial", {"n": 12, "p": 0.3}, stats.binom(12, 0.3)),
    ("binomial", {"n": 10**9, "p": 0.7}, stats.binom(10**9, 0.7)),
    ("geometric", {"p": 0.02}, stats.geom(0.02)),
    ("negative_binomial", {"n": 0.6, "p": 0.1}, stats.nbinom(0.6, 0.1)),
    ("choice", {"a": 1000}, stats.randint(0, 1000)),
    ("poisson", {"lam": 3.5}, stats.poisson(3.5)),
    ("poisson", {"lam": 2e5}, stats.poisson(2e5)),
    ("bernoulli", {"p": 0.3}, stats.bernoulli(0.3)),
    ("integers", {"low": -2, "high": 5}, stats.randint(-2, 5)),
    ("integers", {"low": 6, "endpoint": True}, stats.randint(0, 7)),
    ("choice", {"a": 5}, stats.randint(0, 5)),
    ("choice", {"a": [1, 4, 9], "p": [0.2, 0.5, 0.3]}, LISTED),
    ("draw", {"distribution": stats.beta(2, 5)}, stats.beta(2, 5)),
    ("draw", {"distribution": LISTED}, LISTED),
]


@pytest.mark.parametrize(("method", "arguments", "law"), FAMILIES)
@pytest.mark.parametrize("run", [0, range(3)])
def test_every_value_is_scipys_quantile_of_one_uniform(method, arguments, law, run):
    expected = law.ppf(Streams(5, run=run)["x"].random(100))
    rng = Streams(5, run=run)
    draw = getattr(rng["x"], method)
    singles = np.stack([draw(**arguments) for _ in range(40)], axis=-1)
    values = np.concatenate([singles, draw(**arguments, size=60)], axis=-1)
    np.testing.assert_allclose(values, expected, rtol=1e-10)
    assert values.dtype.kind == ("i" if hasattr(law, "pmf") else "f")
    total, count, mean = rng.controls()["x"]
    assert (count, mean) == (100, pytest.approx(law.mean()))
    np.testing.assert_allclose(
        total, (expected - law.mean()).sum(axis=-1), atol=1e-7 * max(1, law.std())
    )


@given(st.lists(st.none() | st.integers(0, 70), max_size=30), st.sampled_from([0, 3, range(4)]))
def test_the_uniforms_do_not_depend_on_how_they_are_asked_for(sizes, run):
    def stream():
        return Streams(run=run, sampling=cvreg.LatinHypercube(4))["x"]

    piecewise, lead = stream(), (4,) if isinstance(run, range) else ()
    parts = [np.reshape(piecewise.random(n), (*lead, 1 if n is None else n)) for n in [0, *sizes]]
    joined = np.concatenate(parts, axis=-1)
    np.testing.assert_array_equal(joined, stream().random(joined.shape[-1]))


def test_working_ahead_keeps_mixed_draws_in_step():
    first, second = stats.beta(2, 5), stats.gamma(3)
    uniforms, stream = iter(Streams()["x"].random(300)), Streams()["x"]
    for step in range(100):
        law = second if step % 17 == 0 else first
        assert stream.draw(law) == pytest.approx(law.ppf(next(uniforms)))
        if step % 7 == 0:
            assert stream.random(3).tolist() == [next(uniforms) for _ in range(3)]


def test_a_stream_ignores_the_other_streams():
    busy = Streams(1)
    busy["other"].normal(size=9)
    assert busy["x"].random() == Streams(1)["x"].random()


def test_seed_run_name_and_system_each_give_unrelated_numbers():
    sources = [Streams(0), Streams(1), Streams(0, run=1), Streams(0, system="a")]
    draws = [rng[name].random(4000) for rng in sources for name in ("x", "y")]
    draws += list(Streams(run=range(4000))["x"].random(4).T)
    draws.append(np.array([Streams(run=run)["x"].random() for run in range(2, 4002)]))
    correlations = np.corrcoef(draws) - np.eye(len(draws))
    assert np.abs(correlations).max() < 4 / math.sqrt(4000)
    assert stats.kstest(np.concatenate(draws), "uniform").pvalue > 0.001


def test_numbers_ignore_the_hash_seed_and_the_import_is_light():
    code = (
        "import sys, cvreg; print(cvreg.Streams(3)['x'].random(), cvreg.Streams(3).seed);"
        "print([m for m in ('scipy', 'joblib', 'tqdm', 'pandas') if m in sys.modules])"
    )
    env = {**os.environ, "PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert printed.splitlines() == [f"{Streams(3)['x'].random()} {Streams(3).seed}", "[]"]


@pytest.mark.parametrize("sampling", ["independent", "antithetic", cvreg.Dagger(2)])
@pytest.mark.parametrize("raw", [0.0, 0.5, 1 - 2**-53])
def test_uniforms_stay_strictly_inside_the_unit_interval(monkeypatch, sampling, raw):
    monkeypatch.setattr(Blocks, "_sequence", lambda self, name, start, count: np.full(count, raw))
    for run, mirror in [(0, False), (0, True), (1, False), (1, True)]:
        stream = Streams(run=run, sampling=sampling, mirror=mirror)["x"]
        assert 0 < stream.random() < 1
        assert np.isfinite([stream.normal(), stream.exponential(), stream.poisson(3)]).all()
        assert 0 <= stream.integers(3) < 3


def test_third_party_seeds_never_repeat():
    seeds = Streams(run=range(200_000)).seed
    assert len(np.unique(seeds)) == 200_000
    assert 0 <= seeds.min() <= seeds.max() < 2**31
    assert type(Streams(run=77).seed) is int
    assert Streams(run=77).seed == seeds[77] != Streams(1, run=77).seed


def test_a_mean_that_varies_is_nan_but_the_total_stays_centred():
    rng = Streams()
    total = rng["x"].exponential(2.0) - 2 + (rng["x"].poisson([1, 50]) - [1, 50]).sum()
    control = rng.controls()["x"]
    assert (control.total, control.count) == (pytest.approx(total), 3)
    assert math.isnan(control.mean)


def test_poisson_with_an_array_of_means_inverts_exactly():
    means = np.repeat([0, 0.01, 1, 30, 1e6], 200)
    expected = stats.poisson.ppf(Streams()["x"].random(1000), means)
    np.testing.assert_array_equal(Streams()["x"].poisson(means), expected)


def test_restarting_controls_leaves_draws_and_likelihood_ratio():
    def model(rng, restart):
        rng["x"].importance(stats.norm(), stats.norm(1))
        if restart:
            rng.restart_controls()
        return {"y": rng["x"].exponential(2.0)}

    models = {"kept": lambda rng: model(rng, False), "restarted": lambda rng: model(rng, True)}
    table, design = cvreg.replicate(models, 1).__cvreg_table__()
    kept, restarted = table.itertuples()
    assert (restarted.y, restarted.likelihood_ratio) == (kept.y, kept.likelihood_ratio)
    assert (restarted.x_n, restarted.x_cv) == (1, restarted.y - 2)
    assert design.streams["x"].means["restarted"] == 2


def test_a_simulator_that_copies_a_stream_still_draws_from_it():
    rng = Streams()
    stream, streams = copy.deepcopy([rng["x"], rng])
    assert [stream.random(), streams["x"].random()] == Streams()["x"].random(2).tolist()
    assert rng.controls()["x"].count == 2


def test_a_snapshot_does_not_follow_later_draws():
    rng = Streams(run=range(3))
    values = rng["x"].random()
    before, expected = rng.controls()["x"], values - 0.5
    values += 1
    rng["x"].random()
    np.testing.assert_array_equal(before.total, expected)


def test_choice_returns_the_items_themselves():
    items = ["walk", 3, (1, 2), None]
    stream = Streams()["x"]
    assert {stream.choice(items) for _ in range(60)} == set(items)
    assert type(stream.choice([1, 2])) is int
    assert type(stream.choice([1.0, 2.0])) is float


def test_choice_without_replacement_follows_numpy_and_stays_centred():
    rng, p = Streams(run=range(20_000)), [0.1, 0.2, 0.7]
    pairs = rng["x"].choice([0, 1, 5], 2, replace=False, p=p)
    assert (pairs[:, 0] != pairs[:, 1]).all()
    assert (pairs == [5, 0]).all(axis=1).mean() == pytest.approx(0.7 * 0.1 / 0.3, abs=0.01)
    assert stats.ttest_1samp(rng.controls()["x"].total, 0).pvalue > 0.001


def test_vectorized_parameters_may_differ_by_run():
    rng, scale = Streams(run=range(4)), np.array([1.0, 2, 3, 4])
    standard = Streams(run=range(4))["x"].exponential(size=7)
    assert rng.shape == (4,)
    np.testing.assert_allclose(rng["x"].exponential(scale), standard[:, 0] * scale)
    drawn = rng["x"].exponential(scale[:, None], size=3)
    np.testing.assert_allclose(drawn, standard[:, 1:4] * scale[:, None])
    np.testing.assert_allclose(rng["x"].exponential([1, 2, 3], size=3), standard[:, 4:] * [1, 2, 3])
    with pytest.raises(CvregError, match=r"add size=\(3,\)"):
        rng["x"].exponential([1, 2, 3])
    with pytest.raises(CvregError, match=r"x\[..., None\]"):
        rng["x"].exponential(scale, size=3)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipys_newer_distributions_work_too():
    assert Streams()["x"].draw(stats.Normal(mu=2, sigma=3)) == pytest.approx(
        Streams()["x"].normal(2, 3)
    )
    runs = cvreg.replicate(
        lambda rng: {"y": rng["z"].importance(stats.Normal(), stats.Normal(mu=1, sigma=1))}, 3
    )
    np.testing.assert_allclose(runs.data["likelihood_ratio"], np.exp(0.5 - runs.data["y"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.exponential(-1), "scale >= 0"),
        (lambda s: s.exponential(math.nan), "finite"),
        (lambda s: s.exponential("2"), "finite numbers"),
        (lambda s: s.uniform(3, 1), "low <= high"),
        (lambda s: s.normal(0, [1, -1]), "scale >= 0"),
        (lambda s: s.normal([1, 2], [1, 2, 3]), "do not fit"),
        (lambda s: s.triangular(1, 9, 5), "left <= mode <= right"),
        (lambda s: s.bernoulli(30), "0 <= p <= 1"),
        (lambda s: s.integers(0), "low < high"),
        (lambda s: s.integers(2.5), "whole"),
        (lambda s: s.random(2.5), "size must be"),
        (lambda s: s.random(dtype=int), "float32 or float64"),
        (lambda s: s.random(dtype="single precision"), "types"),
        (lambda s: s.random(out=[0.0]), "writable array"),
        (lambda s: s.random(3, out=np.empty(2)), "Leave size out"),
        (lambda s: s.integers(257, dtype=np.uint8), "wider dtype"),
        (lambda s: s.choice([]), "list of items"),
        (lambda s: s.dirichlet([1, -1]), "positive numbers"),
        (lambda s: s.dirichlet(3), "positive numbers"),
        (lambda s: s.multinomial(5, [0.7, 0.7, 0.1]), "add up to 1"),
        (lambda s: s.multinomial(2.5, [0.5, 0.5]), "a whole"),
        (lambda s: s.choice([1, 2], p=[0.5, 0.6]), "add up to 1"),
        (lambda s: s.choice(2, 3, replace=False), "cannot take 3 of 2"),
        (lambda s: s.draw(stats.gamma), "with its parameters"),
        (lambda s: s.draw("normal"), "SciPy distribution"),
        (lambda s: s.draw(stats.norm(0, -1)), "rejects"),
        (lambda s: s.importance(stats.norm(), stats.poisson(1)), "both continuous"),
        (lambda s: Streams()["run"], "another name"),
        (lambda s: Streams()[0], "must be text"),
        (lambda s: Streams(None), "seed must be"),
        (lambda s: Streams(run=range(3), sampling="antithetic"), "whole blocks"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(CvregError, match=message):
        call(Streams()["x"])


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("random", {"size": 3, "dtype": np.float32}),
        ("random", {"dtype": "float32"}),
        ("random", {"out": np.empty((2, 3))}),
        ("standard_normal", {"size": 3, "dtype": "f4", "out": np.empty(3, "f4")}),
        ("standard_exponential", {"size": 3, "dtype": "f4", "method": "zig"}),
        ("standard_gamma", {"shape": [1, 2], "dtype": "f4"}),
        ("integers", {"low": 0, "high": 256, "size": 3, "dtype": np.uint8}),
        ("integers", {"low": 5, "dtype": np.int16}),
        ("integers", {"low": 2, "size": 3, "dtype": bool}),
        ("choice", {"a": np.arange(24).reshape(2, 3, 4), "size": (5, 6), "axis": 1}),
        ("choice", {"a": np.arange(6).reshape(2, 3), "axis": -1}),
        ("choice", {"a": 5, "size": 3, "replace": False, "shuffle": False}),
    ],
)
def test_numpys_options_give_numpys_types_and_shapes(method, arguments):
    expected = getattr(np.random.default_rng(0), method)(**copy.deepcopy(arguments))
    values = getattr(Streams()["x"], method)(**arguments)
    assert (type(values), np.shape(values)) == (type(expected), np.shape(expected))
    assert np.asarray(values).dtype == np.asarray(expected).dtype
    assert values is arguments.get("out", values)


def test_a_narrow_type_only_rounds_the_same_draws():
    narrow = Streams()["x"].standard_normal(9, np.float32)
    np.testing.assert_allclose(narrow, Streams()["x"].standard_normal(9), rtol=1e-7)
    assert Stream(lambda start, count: np.full(count, 1 - 1e-12), (), None).random(dtype="f4") < 1
    table = np.arange(6).reshape(2, 3)
    columns = Streams(run=range(4))["x"].choice(table, 5, axis=1)
    np.testing.assert_array_equal(columns[:, 0], Streams(run=range(4))["x"].choice(3, 5))


@pytest.mark.parametrize("sampling", ["independent", "antithetic"])
def test_a_forced_draw_leaves_the_others_alone(sampling):
    rng = forced(Streams(sampling=sampling), {"x": {1: 0.999, 30: 0.001}})
    expected = Streams(sampling=sampling)["x"].random(40)
    expected[[1, 30]] = 0.999, 0.001
    values = [rng["x"].normal() for _ in range(20)] + list(rng["x"].normal(size=20))
    np.testing.assert_allclose(values, stats.norm.ppf(expected))
    assert rng["y"].random() == Streams(sampling=sampling)["y"].random()
