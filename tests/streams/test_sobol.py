import math
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import cvreg
from cvreg import CvregError, Sobol, Streams
from cvreg.streams.plans import as_code, as_plan, plan_as_dict, plan_from_dict
from cvreg.streams.sobol import MOST_DIMENSIONS, rotated, scrambled_points


def points(plan, count, blocks=1):
    return Streams(run=range(plan.size * blocks), sampling=plan)["x"].random(count)


def test_without_scrambling_the_points_are_scipys():
    ours = scrambled_points(70, 64, np.zeros((9, 1, 7)))[:, 0].T - 2.0**-53
    theirs = qmc.Sobol(79, scramble=False).random(64)[:, 70:]
    assert sorted(ours.tolist()) == sorted(theirs.tolist())


def test_every_block_is_a_net_and_each_is_scrambled_anew():
    blocks = points(Sobol(64), 2, blocks=5).reshape(5, 64, 2)
    for bits in range(7):
        cells = (blocks * [2**bits, 2 ** (6 - bits)]).astype(int) @ [2 ** (6 - bits), 1]
        assert (np.sort(cells) == range(64)).all()
    assert len(np.unique(blocks)) == blocks.size


@pytest.mark.parametrize("shape", [(7,), (130,), (2, 5), (4, 1, 3)])
def test_the_rotation_is_orthogonal_and_leads_with_the_principal_components(shape):
    count = math.prod(shape)
    matrix = rotated(np.eye(count), shape).reshape(count, count)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(count), atol=1e-12)
    walks = rotated(np.eye(52), (52,)).cumsum(axis=1)
    best = np.linalg.eigvalsh(np.minimum.outer(range(1, 53), range(1, 53)))[::-1]
    np.testing.assert_allclose((walks**2).sum(axis=1)[:4], best[:4], rtol=0.01)


def longest_path(rng):
    a, b, c, d, e = (rng[name].exponential() for name in "abcde")
    return {"y": np.maximum(np.maximum(a + b, d + e), a + c + e)}


def asian(rng):
    steps = rng["z"].normal(0.03 / 52, 0.2 / 52**0.5, size=52)
    return {"y": np.maximum(100 * np.exp(steps.cumsum(axis=-1)).mean(axis=-1) - 100, 0)}


@pytest.mark.parametrize(
    ("model", "rotate", "least"), [(longest_path, True, 25), (asian, False, 4), (asian, True, 120)]
)
def test_blocks_are_unbiased_and_far_steadier(model, rotate, least):
    plain = cvreg.replicate(model, 60_000, vectorized=True, trace=False).data["y"]
    runs = cvreg.replicate(model, 128 * 100, sampling=Sobol(128, rotate=rotate), vectorized=True)
    means = runs.data.groupby("unit")["y"].mean()
    assert abs(means.mean() - plain.mean()) < 4 * math.hypot(plain.sem(), means.sem())
    assert plain.var() / 128 / means.var() > least


def test_runs_that_draw_in_different_orders_are_still_right():
    def model(rng):
        total, stops = 0.0, 0
        while total < 1:  # It takes e draws on average.
            total, stops = total + rng["ab"[total > 0.3]].random(), stops + 1
            rng["c"].normal(size=int(total * 4))
        return {"stops": stops}

    fit = cvreg.fit("stops ~ 1", cvreg.replicate(model, 2400, sampling=Sobol(8)))
    assert abs(fit.estimate - math.e) < 3.5 * fit.std_error


def test_draws_past_the_last_dimension_are_ordinary():
    drawn = points(Sobol(4), MOST_DIMENSIONS + 3000)
    even = (range(4) == np.sort((drawn * 4).astype(int), axis=0).T).all(axis=1)
    assert even[:MOST_DIMENSIONS].all()
    assert even[MOST_DIMENSIONS:].mean() == pytest.approx(24 / 256, abs=0.02)
    assert stats.kstest(drawn[0], "uniform").pvalue > 0.001


def test_a_run_can_be_replayed_alone():
    table = cvreg.replicate(longest_path, 32, sampling=Sobol(16)).data
    assert longest_path(Streams(run=21, sampling=Sobol(16)))["y"] == table["y"][21]


@pytest.mark.parametrize(("n", "size"), [(32, 2), (100, 4), (1000, 8), (1024, 64), (1536, 64)])
def test_the_size_leaves_sixteen_blocks(n, size):
    assert as_plan("sobol", n=n) == Sobol(size)


@pytest.mark.parametrize("paths", [None, 24])
def test_a_plan_is_saved_and_written_whole(paths):
    sobol = Sobol(12, rotate=False, order={"b": 2, "a": 1})
    plan = as_plan(sobol, paths=paths)
    assert plan_from_dict(plan_as_dict(plan)) == plan
    assert eval(as_code(plan), {"cvreg": cvreg}) == sobol


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (partial(Sobol, 1), "at least 2"),
        (partial(Sobol, 8, rotate="no"), "True or False"),
        (partial(Sobol, 8, order=["a"]), "map names to counts"),
        (partial(as_plan, "sobol", n=20), "Use n=32"),
        (partial(as_plan, "sobol", n=101), "Use n=128"),
        (partial(as_plan, "sobel", n=64), "Did you mean 'sobol'"),
        (partial(as_plan, Sobol(64), paths=100), "paths=100 is not a whole"),
        (partial(Streams, sampling="sobol"), "need a size"),
    ],
)
def test_bad_sizes_are_explained(make, message):
    with pytest.raises(CvregError, match=message):
        make()


def test_auto_takes_blocks_whose_trace_has_only_their_sums():
    def model(rng):
        return {"y": rng["mix"].dirichlet([1, 2, 3])[..., 1] * rng["x"].exponential()}

    fit = cvreg.fit("y ~ auto()", cvreg.replicate(model, 1024, sampling="sobol", vectorized=True))
    assert abs(fit.estimate - 1 / 3) < 4 * fit.std_error < 0.02
