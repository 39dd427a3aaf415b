"""Whole models with supplied numbers, against known truths and their own plain runs."""
# ruff: noqa: NPY002

import math
import random

import numpy as np
import pytest
from scipy import stats

import cvreg
from cvreg import CvregError

pytestmark = pytest.mark.filterwarnings("ignore:.*shuffle")


def shop(seed, delay=0.2):
    """It draws from every library, and how often depends on `delay`."""
    generator, total = np.random.default_rng(seed + 1), 0.0
    for _ in range(3):
        if random.random() < delay:
            total += random.gammavariate(2, 0.5)
        total += np.random.exponential(2.0) + generator.triangular(0, 1, 5)
    cards = [0, 1, 2]
    random.shuffle(cards)
    return {"total": total + stats.poisson.rvs(1.5) + cards[0]}


SHOP_MEAN = 3 * (0.2 + 2 + 2) + 1.5 + 1


def assert_agrees(fit, truth):
    assert abs(fit.estimate - truth) < 4 * fit.std_error + 1e-9


@pytest.mark.parametrize(
    ("sampling", "least"),
    [
        ("independent", 0.6),
        ("antithetic", 1.5),
        (cvreg.Dagger(4), 1.5),
        (cvreg.LatinHypercube(8), 2),
        (cvreg.Sobol(8), 1.5),
    ],
)
def test_every_plan_keeps_the_mean(sampling, least):
    runs = cvreg.replicate(cvreg.adopt(shop, synchronize=True), 256, sampling=sampling)
    plain = cvreg.fit("total ~ 1", runs)
    assert_agrees(plain, SHOP_MEAN)
    assert_agrees(cvreg.fit("total ~ auto()", runs), SHOP_MEAN)
    assert runs.data["total"].var() / 256 / plain.std_error**2 > least


def season():
    return {"quarter": int(4 * random.random()), "noise": random.gauss(0, 1)}


def test_a_plan_names_inputs_as_the_runs_do():
    name = cvreg.replicate(cvreg.adopt(season), 2).inputs["name"][0]
    runs = cvreg.replicate(cvreg.adopt(season), 8, sampling=cvreg.Stratified(name, 4))
    assert runs.data["quarter"].tolist() == [0, 1, 2, 3] * 2


def test_a_mirrored_system_gets_the_opposite_draws():
    table = cvreg.replicate(dict.fromkeys("ab", cvreg.adopt(season)), 4, mirror=["b"]).data
    np.testing.assert_allclose(
        table.groupby("run")[["quarter", "noise"]].sum(), [[3, 0]] * 4, atol=1e-9
    )


def test_scenarios_stay_in_step_where_one_draws_more():
    runs = cvreg.replicate(cvreg.grid(cvreg.adopt(shop, synchronize=True), delay=[0.2, 0.3]), 40)
    differences = np.diff(runs.data["total"].to_numpy().reshape(40, 2)).ravel()
    assert (differences > -1e-9).all()
    assert (differences < 1e-9).mean() > 0.5


@pytest.mark.parametrize("adopted", [False, True])
def test_sobol_systems_that_draw_in_different_orders_share_their_numbers(adopted):
    def named(rng, insured):
        premium = rng["premium"].random() if insured else 0
        return {"loss": rng["loss"].exponential(), "premium": premium}

    def plain(insured):
        premium = random.random() if insured else 0
        return {"loss": random.expovariate(1), "premium": premium}

    systems = cvreg.grid(cvreg.adopt(plain) if adopted else named, insured=[False, True])
    losses = cvreg.replicate(systems, 16, sampling=cvreg.Sobol(8)).data["loss"].to_numpy()
    np.testing.assert_array_equal(losses[::2], losses[1::2])
    assert (np.sort((8 * (1 - np.exp(-losses[:16:2]))).astype(int)) == range(8)).all()


PATHS = 128
# The mean of max(Z, 0) for the average Z of a walk of 12 standard steps.
WALK_MEAN = math.sqrt(sum(k * k for k in range(1, 13)) / 144 / (2 * math.pi))


def walk():
    return {"y": np.maximum(np.random.randn(PATHS, 12).cumsum(axis=1).mean(axis=1), 0)}


def paired_walk():
    steps = np.random.randn(PATHS, 12)
    return {"y": np.maximum(np.vstack([steps, -steps]).cumsum(axis=1).mean(axis=1), 0).mean()}


@pytest.mark.parametrize(
    ("model", "sampling", "formula", "least"),
    [
        (walk, "sobol", "y ~ 1", 30),
        (walk, cvreg.LatinHypercube(64), "y ~ auto()", 1.5),
        (paired_walk, "sobol", "y ~ 1", 30),
    ],
)
def test_calls_of_many_paths_are_the_units(model, sampling, formula, least):
    runs = cvreg.replicate(cvreg.adopt(model, paths=PATHS), 20, sampling=sampling)
    fit, variance = cvreg.fit(formula, runs), WALK_MEAN**2 * (math.pi - 1)
    assert fit.nobs == 20
    assert_agrees(fit, WALK_MEAN)
    assert variance / (20 * PATHS) / fit.std_error**2 > least


@pytest.mark.parametrize(("paths", "message"), [(100, "No draw has an axis"), (None, "=12")])
def test_a_wrong_number_of_paths_is_refused(paths, message):
    model = walk if paths else lambda: {"y": np.random.rand(12, 12).sum()}
    with pytest.raises(CvregError, match=message):
        cvreg.replicate(cvreg.adopt(model, paths=paths or 12), 4, sampling="sobol")


@pytest.mark.parametrize("paths", [None, PATHS])
def test_workers_resumes_and_saved_files_give_the_same_runs(paths, tmp_path):
    def replicate(n, **options):
        model = cvreg.adopt(walk if paths else shop, paths=paths)
        return cvreg.replicate(model, n, sampling=cvreg.Sobol(4), **options)

    whole = replicate(16)
    replicate(8, checkpoint=tmp_path / "runs.jsonl")
    resumed = replicate(16, checkpoint=tmp_path / "runs.jsonl", n_jobs=2)
    for runs in (resumed, cvreg.Runs.load(tmp_path / "runs.jsonl")):
        assert runs.data.equals(whole.data)
        assert repr(runs) == repr(whole)


def test_precision_adds_whole_blocks():
    target = cvreg.Precision("total ~ 1", relative=0.03)
    runs = cvreg.replicate(cvreg.adopt(shop), 64, sampling="sobol", until=target)
    assert runs.converged
    assert len(runs) % 4 == 0
    assert_agrees(cvreg.fit("total ~ 1", runs), SHOP_MEAN)


@pytest.mark.parametrize("how", ["named", False, True])
def test_dirichlet_and_multinomial_draws_give_controls(how):
    def cost(mix, moves):
        shares, counts = mix.dirichlet([2, 3, 5]), moves.multinomial(20, [0.5, 0.3, 0.2])
        return {"y": shares @ [40, -10, 20] + counts @ [1, 5, 0]}

    def adopted(seed):
        return cost(generator := np.random.default_rng(seed), generator)

    def named(rng):
        return cost(rng["mix"], rng["moves"])

    model = named if how == "named" else cvreg.adopt(adopted, synchronize=how)
    assert cvreg.fit("y ~ .", cvreg.replicate(model, 12)).estimate == pytest.approx(15 + 40)


def test_auto_learns_across_the_paths_of_a_few_calls():
    fit = cvreg.fit("y ~ auto()", cvreg.replicate(cvreg.adopt(walk, paths=PATHS), 12))
    assert_agrees(fit, WALK_MEAN)
    assert fit.half_width() < 0.5 * fit.crude.half_width()
