from functools import partial

import pytest
from scipy import stats

import cvreg
from cvreg import CvregError, cross_entropy

TARGETS = {"x": stats.expon(), "noise": stats.norm()}


def total(rng, proposals):
    rng["noise"].importance(TARGETS["noise"], proposals["noise"])
    return {"total": rng["x"].importance(TARGETS["x"], proposals["x"], size=4).sum(axis=-1)}


learn = partial(cross_entropy, response="total", threshold=30, vectorized=True)


def test_the_proposal_has_the_conditional_mean_and_spares_an_idle_stream():
    proposals = learn(total, TARGETS, n=4000)
    conditional = stats.gamma(5).sf(30) / stats.gamma(4).sf(30)
    assert proposals["x"].mean() == pytest.approx(conditional, rel=0.03)
    assert abs(proposals["noise"].mean()) < 0.3
    runs = cvreg.replicate(partial(total, proposals=proposals), 20_000, vectorized=True)
    result = cvreg.fit("I(total >= 30) ~ 1", runs)
    assert result.std_error < 0.05 * result.estimate
    assert abs(result.estimate - stats.gamma(4).sf(30)) < 3 * result.std_error


def test_ties_in_a_discrete_response_do_not_stall_it():
    target = stats.bernoulli(0.01)

    def failures(rng, proposals):
        return {"total": rng["x"].importance(target, proposals["x"], size=5).sum(axis=-1)}

    assert 0.98 < learn(failures, {"x": target}, threshold=5)["x"].mean() < 1


def test_pilots_share_no_numbers_with_the_main_experiment():
    seeds = []

    def spying(rng, proposals):
        seeds.append(rng["u"].random()[0])
        return total(rng, proposals)

    learn(spying, TARGETS, n=128, threshold=8)
    seeds.append(cvreg.Streams(run=range(1))["u"].random()[0])
    assert len(set(seeds)) == len(seeds) > 2


@pytest.mark.parametrize(
    ("model", "targets", "options", "message"),
    [
        (total, TARGETS, {"response": "totl"}, "Did you mean 'total'"),
        (total, TARGETS, {"max_rounds": 1}, "After 1 round "),
        (total, TARGETS, {"n": 50}, "Use n >= 100"),
        (total, TARGETS, {"threshold": None}, "finite number"),
        (total, stats.expon(), {}, "map streams"),
        (total, {"x": stats.lognorm(1)}, {}, "how to tilt"),
        (total, {"x": stats.expon(scale=[1, 2])}, {}, "its own stream"),
        (lambda rng, _: {"total": rng["x"].random()}, TARGETS, {}, "must draw with"),
    ],
)
def test_bad_arguments_are_explained(model, targets, options, message):
    with pytest.raises(CvregError, match=message):
        learn(model, targets, **options)


def test_the_number_of_pilot_runs_that_is_advised_is_accepted():
    targets = {"z": stats.norm()}

    def model(rng, proposals):
        return {"x": rng["z"].importance(targets["z"], proposals["z"])}

    options = {"response": "x", "threshold": 1, "rarity": 0.3, "vectorized": True}
    with pytest.raises(cvreg.CvregError, match="Use n >= 34"):
        cvreg.cross_entropy(model, targets, n=33, **options)
    assert cvreg.cross_entropy(model, targets, n=34, **options)["z"].mean() > 1
