import numpy as np
import pytest
from scipy import stats

import cvreg
from cvreg import Antithetic, CvregError, CvregWarning, Dagger, LatinHypercube, Stratified

PLANS = [
    "independent",
    "antithetic",
    Antithetic(swap=("a", "b")),
    Dagger(4),
    Dagger({"a": 4, "b": 6}),
    Stratified("a", 4),
    LatinHypercube(4),
    cvreg.Sobol(4),
    cvreg.Sobol(6, order={"b": 2, "a": 1}),
]
both_ways = pytest.mark.parametrize("vectorized", [False, True])


def uniforms(rng):
    draws = {name: rng[name].random(2) for name in "abc"}
    return {f"{name}{i}": values[..., i] for name, values in draws.items() for i in (0, 1)}


def blocks(plan, vectorized, count=200):
    """Each response, shaped (blocks, runs in a block)."""
    table = cvreg.replicate(uniforms, count * plan.block_size, sampling=plan, vectorized=vectorized)
    assert table.data["unit"].tolist() == np.repeat(range(count), plan.block_size).tolist()
    return {name: column.to_numpy().reshape(count, -1) for name, column in table.data.items()}


def one_in_each_stratum(values):
    strata = np.sort((values * values.shape[-1]).astype(int), axis=-1)
    return (strata == np.arange(values.shape[-1])).all()


@both_ways
def test_antithetic_pairs_mirror(vectorized):
    drawn = blocks(Antithetic(), vectorized)
    assert all((drawn[name].sum(axis=1) == 1).all() for name in ("a0", "a1", "c1"))


@both_ways
def test_swapped_pairs_trade_two_streams_and_mirror_the_rest(vectorized):
    drawn = blocks(Antithetic(swap=["a", "b"]), vectorized)
    np.testing.assert_array_equal(drawn["a1"], drawn["b1"][:, ::-1])
    assert (drawn["c0"].sum(axis=1) == 1).all()


@both_ways
def test_dagger_shifts_one_uniform(vectorized):
    drawn = blocks(Dagger(5), vectorized)["b1"]
    np.testing.assert_allclose(np.diff(drawn) % 1, 0.2)
    assert (drawn > 1 - 0.17).sum(axis=1).max() == 1


@both_ways
def test_dagger_gives_each_stream_its_own_cycle(vectorized):
    drawn = blocks(Dagger({"a": 4, "b": 6}), vectorized, 20)
    assert one_in_each_stratum(drawn["a1"].reshape(-1, 4))
    assert one_in_each_stratum(drawn["b0"].reshape(-1, 6))
    assert not np.allclose(np.diff(drawn["c0"], 2) % 1, 0)
    assert len(np.unique(drawn["a0"])) == 240


@both_ways
def test_stratified_touches_only_the_first_draw_of_its_stream(vectorized):
    drawn = blocks(Stratified("a", 4), vectorized)
    assert ((drawn["a0"] * 4).astype(int) == range(4)).all()
    assert not any(one_in_each_stratum(drawn[name]) for name in ("a1", "b0"))


def test_stratified_leaves_later_reads_of_its_stream_alone():
    later = [cvreg.Streams(run=4 * b, sampling=Stratified("a", 4))["a"] for b in range(30)]
    assert max([stream.random() for _ in range(17)][-1] for stream in later) > 0.25


@both_ways
def test_latin_hypercube_stratifies_every_draw(vectorized):
    drawn = blocks(LatinHypercube(4), vectorized)
    assert all(one_in_each_stratum(drawn[name]) for name in ("a0", "a1", "b0", "c1"))


@pytest.mark.parametrize("plan", PLANS, ids=repr)
def test_within_a_run_draws_are_independent_uniforms(plan):
    table = cvreg.replicate(uniforms, 48_000, sampling=plan, vectorized=True).data
    one_a_block = table.iloc[::13][["a0", "a1", "b0", "b1", "c0"]].to_numpy()
    assert all(stats.kstest(column, "uniform").pvalue > 1e-4 for column in one_a_block.T)
    assert np.abs(np.corrcoef(one_a_block.T) - np.eye(5)).max() < 4 / len(one_a_block) ** 0.5


@pytest.mark.parametrize("plan", PLANS, ids=repr)
@both_ways
def test_a_smaller_experiment_is_a_prefix(plan, vectorized):
    def model(rng):
        # In a vectorized call, the number of draws depends on which runs share it.
        level = rng["a"].exponential()
        while np.any(level < 3):
            level = level + rng["a"].exponential()
        return {"y": level + rng["b"].normal(size=20).mean(axis=-1)}

    small, large = (
        cvreg.replicate({"x": model, "y": model}, n, sampling=plan, vectorized=vectorized).data
        for n in ((132, 600) if vectorized else (12, 36))
    )
    assert small.equals(large.iloc[: len(small)])


def test_runs_that_draw_differently_still_share_their_block(monkeypatch):
    def model(rng):
        count = 1 + int(rng["a"].random() * 40)
        return {"y": np.append(rng["b"].random(count), rng["b"].random(41 - count))[-1]}

    cached = cvreg.replicate(model, 40, sampling=LatinHypercube(8)).data
    assert one_in_each_stratum(cached["y"].to_numpy().reshape(5, 8))
    monkeypatch.setattr("cvreg.streams.uniforms._MOST_CACHED", 0)
    assert cached.equals(cvreg.replicate(model, 40, sampling=LatinHypercube(8)).data)


def test_n_must_be_whole_blocks():
    with pytest.raises(CvregError, match=r"blocks of 12.*Use n=96 or n=108"):
        cvreg.replicate(uniforms, 100, sampling=Dagger({"a": 4, "b": 6}))
    with pytest.raises(CvregError, match=r"Use n=2\."):
        cvreg.replicate(uniforms, 1, sampling="antithetic")


@pytest.mark.parametrize("plan", [Stratified("aa", 2), Dagger({"aa": 2})])
def test_a_misspelt_stream_is_pointed_out(plan):
    with pytest.warns(CvregWarning, match="no run drew from. Did you mean 'a'"):
        cvreg.replicate(uniforms, 2, sampling=plan)


def test_a_plan_cannot_reach_a_third_party_generator():
    with pytest.warns(CvregWarning, match="had no effect"):
        runs = cvreg.replicate(lambda rng: {"y": rng.seed}, 4, sampling="antithetic")
    assert runs.data["y"].nunique() == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Antithetic(swap="ab"), "two different streams"),
        (lambda: Antithetic(swap=("a", "a")), "two different streams"),
        (lambda: Dagger(1), "at least 2"),
        (lambda: Dagger({}), "map stream names"),
        (lambda: Dagger({"a": 2.5}), "cycle of 'a'"),
        (lambda: Stratified(10, "a"), "must be a name"),
        (lambda: LatinHypercube(0), "at least 2"),
        (lambda: cvreg.Streams(sampling="antithetical"), "Did you mean 'antithetic'"),
        (lambda: cvreg.Streams(sampling=Dagger), r"Dagger\(cycle\)"),
    ],
)
def test_bad_plans_are_explained(make, message):
    with pytest.raises(CvregError, match=message):
        make()
