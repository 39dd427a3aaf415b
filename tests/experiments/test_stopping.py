import dataclasses
import math
import warnings
from functools import partial

import numpy as np
import pytest

import cvreg
from cvreg import CvregError, CvregWarning, Precision, Runs, replicate
from cvreg.experiments.stopping import Expecting

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


def model(rng, scale=1.0):
    times = rng["x"].exponential(scale, size=3)
    return {"longest": times.max(axis=-1), "the `shortest'": times.min(axis=-1)}


def test_shortfall_is_the_precision_over_the_target():
    fits = cvreg.fit("a + b ~ 1", {"a": [-1.0, -2, -6], "b": [1.0, 1.1, 1.2]})
    error = math.sqrt(7 / 3)
    assert Precision(variation=0.1).shortfall(fits) == pytest.approx(error / 3 / 0.1)
    assert Precision(half_width=2).shortfall(fits["a"]) == pytest.approx(4.302653 * error / 2)
    wider = Precision(relative=0.5, level=0.99).shortfall(fits["a"])
    assert wider == pytest.approx(9.924843 * error / 1.5)


@pytest.mark.parametrize("target", [{"half_width": 0.05}, {"relative": 0.03}, {"variation": 0.015}])
@pytest.mark.parametrize("options", [{}, {"sampling": cvreg.Dagger(3), "vectorized": True}])
def test_it_stops_soon_after_the_controlled_estimate_is_precise(target, options):
    until = Precision("longest ~ .", **target)
    runs = replicate(model, 30, until=until, **options)
    fit = cvreg.fit("longest ~ .", runs)
    assert runs.converged
    assert 0.7 < until.shortfall(fit) <= 1 < until.shortfall(fit.crude)
    assert runs.data.equals(replicate(model, len(runs), **options).data)


def test_without_a_formula_every_response_must_be_precise():
    runs = replicate(model, until=Precision(relative=0.05))
    worst = cvreg.fit('Q("the `shortest\'") ~ .', runs)
    assert 0.035 < worst.half_width() / worst.estimate <= 0.05


def test_with_several_systems_every_difference_must_be():
    systems = {scale: partial(model, scale=scale) for scale in (1.0, 1.1, 3.0)}
    runs = replicate(systems, until=Precision("longest ~ .", half_width=0.1))
    widths = [each.half_width() for each in cvreg.compare("longest ~ .", runs).values()]
    assert 0.07 < max(widths) <= 0.1


def test_a_model_without_streams_and_one_with_many():
    def outside(rng):
        return {"y": np.random.default_rng(rng.seed).normal(10)}

    def many(rng):
        return {"y": max(rng[f"x{k}"].random() for k in range(70))}

    assert len(replicate(outside, until=Precision(relative=0.1))) == 100
    assert len(replicate(many, 2, until=Precision(relative=0.1, select="stepwise"))) == 140


def test_a_lucky_first_stage_is_not_enough():
    assert len(replicate(model, 2, until=Precision(half_width=100))) == 60
    blocks = replicate(model, 50, sampling=cvreg.Dagger(50), until=Precision(half_width=100))
    assert len(blocks) == 20 * 50
    barely = 1.01 * cvreg.fit("longest ~ 1", replicate(model, 100)).half_width()
    assert len(replicate(model, 100, until=Precision("longest ~ 1", half_width=barely))) > 100


def test_an_event_not_yet_seen_does_not_count_as_certain():
    def rare(rng):
        return {"y": rng["x"].bernoulli(0.0005)}

    assert replicate(rare, 100, vectorized=True).data["y"].sum() == 0
    runs = replicate(rare, vectorized=True, until=Precision("y ~ 1", half_width=0.0005))
    assert runs.converged
    assert len(runs) >= 3 / 0.0005


@pytest.mark.parametrize("seed", range(6))
def test_a_control_that_has_matched_a_rare_event_so_far_does_not_stop_the_runs(seed):
    def rare(rng):
        u = rng["u"].random()
        return {"missed": u < 0.007, "simple": u < 0.003}

    until = Precision("missed ~ cv(simple, mu=0.003, beta=1)", variation=0.2)
    runs = replicate(rare, 200, seed=seed, vectorized=True, until=until)
    assert runs.converged
    assert cvreg.fit(until.formula, runs).estimate == pytest.approx(0.007, rel=0.5)


def test_an_exact_answer_does_stop():
    until = Precision(relative=0.01)
    runs = replicate(lambda rng: {"y": rng["u"].random()}, sampling="antithetic", until=until)
    assert runs.converged
    assert len(runs) < 1000


@pytest.mark.parametrize("draw", [lambda rng: rng["z"].normal(), lambda rng: 0 * rng["z"].random()])
def test_a_mean_of_zero_ends_at_max_runs_with_one_warning(draw):
    until = Precision("y ~ 1", relative=0.1, max_runs=501)
    with pytest.warns(CvregWarning, match="not reached.*mean may be zero") as caught:
        runs = replicate(lambda rng: {"y": draw(rng)}, until=until, sampling=cvreg.Dagger(5))
    assert (len(runs), runs.converged) == (500, False)
    assert sum("not reached" in str(each.message) for each in caught) == 1


def test_running_out_says_how_many_runs_it_takes():
    with pytest.warns(CvregWarning, match=r"roughly 1\d,\d{3}: raise max_runs"):
        replicate(model, until=Precision("longest ~ 1", relative=0.01, max_runs=400))


def test_the_stages_own_warnings_stay_quiet():
    def linear(rng):
        return {"y": 1 + rng["x"].exponential()}

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        runs = replicate(linear, until=Precision(relative=0.01))
    assert cvreg.fit("y ~ .", runs).notes


def test_a_checkpoint_resumes_to_the_same_stop(tmp_path):
    path, until = tmp_path / "runs.jsonl", Precision(relative=0.08)
    unbroken = replicate(model, until=until, checkpoint=path)
    whole = path.read_bytes()
    assert Runs.load(path).converged is True
    for size in (len(whole) // 2, len(whole) - 5, len(whole)):
        path.write_bytes(whole[:size])
        assert replicate(model, until=until, checkpoint=path).data.equals(unbroken.data)
        assert path.read_bytes() == whole
    replicate(model, 2 * len(unbroken), checkpoint=path)
    assert Runs.load(path).converged is None
    assert replicate(model, until=until, checkpoint=path).data.equals(unbroken.data)
    unbroken.save(path)
    assert path.read_bytes() == whole


def test_the_bar_shows_the_half_width(capsys):
    runs = replicate(model, until=Precision("longest ~ .", relative=0.05), progress=True)
    width = cvreg.fit("longest ~ .", runs).half_width()
    assert f"half-width {width:.3g}" in capsys.readouterr().err


@pytest.mark.parametrize("target", [partial(Precision, relative=0.1), Expecting])
def test_a_misspelt_response_costs_one_run(target):
    with pytest.raises(CvregError, match="Did you mean 'longest'") as caught:
        replicate(model, until=target("quantile(longst, 0.5) ~ ."))
    assert len(caught.value.runs) == 1
    with pytest.raises(CvregError, match="~"):
        replicate(pytest.fail, until=target("longest"))


def test_a_control_that_cannot_be_fitted_keeps_the_runs():
    with pytest.raises(CvregError, match="Precision cannot fit") as caught:
        replicate(model, until=Precision("longest ~ cv(z, mu=1)", relative=0.1))
    assert len(caught.value.runs) == 100


def test_a_note_made_an_error_keeps_the_runs_and_its_advice_works():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(CvregWarning, match='interval="cautious" allows') as caught:
            replicate(model, until=(until := Precision("longest ~ 1", relative=0.5)))
        assert replicate(model, until=dataclasses.replace(until, interval="cautious")).converged
    assert len(caught.value.runs) == 100


def test_the_last_fits_notes_are_passed_on_once():
    def day(rng):
        return {"wait": rng["x"].exponential(size=20)}

    with pytest.warns(CvregWarning) as caught:
        runs = replicate(day, until=Precision("I(wait < 1) ~ 1", half_width=0.05))
    told = [str(each.message) for each in caught]
    assert told == list(cvreg.fit("I(wait < 1) ~ 1", runs).notes)
    assert "each run's mean" in told[0]


def test_the_advice_for_a_missing_response_works():
    def night(rng):
        return {"wait": rng["x"].exponential() if rng["calls"].poisson(2) else math.nan}

    with pytest.raises(CvregError, match='missing="drop"'):
        replicate(night, until=Precision("wait ~ 1", relative=0.1))
    assert replicate(night, until=Precision("wait ~ 1", relative=0.1, missing="drop")).converged


def test_the_formula_sees_the_callers_variables():
    limit = 2.0
    runs = replicate(model, until=Precision("I(longest > limit) ~ .", half_width=0.05))
    assert cvreg.fit(f"I(longest > {limit}) ~ .", runs).half_width() <= 0.05


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Precision(), "exactly one"),
        (lambda: Precision(relative=0.1, half_width=1), "exactly one"),
        (lambda: Precision(0.05), "Name the target"),
        (lambda: Precision(relative=5), "between 0 and 1"),
        (lambda: Precision(half_width=0), "positive"),
        (lambda: Precision(half_width=1, level=95), "level"),
        (lambda: replicate(model, 100, until=Precision(relative=0.1, max_runs=50)), "Lower n"),
    ],
)
def test_bad_targets_are_explained(make, message):
    with pytest.raises(CvregError, match=message):
        make()


def test_auto_may_start_from_twenty_runs_however_many_streams_there_are():
    def many(rng):
        return {"y": 10 + max(rng[f"x{k}"].random() for k in range(12))}

    assert len(replicate(many, 2, until=Precision("y ~ auto()", relative=0.1))) == 20
    assert len(replicate(many, 25, until=Precision(". ~ auto()", relative=0.1))) == 25


def test_a_model_may_bring_its_own_default_formula():
    class Choosy:
        __cvreg_formula__ = "longest ~ 1"
        __call__ = staticmethod(model)

    own = replicate(Choosy(), until=Precision(relative=0.08))
    assert len(own) == len(replicate(model, until=Precision("longest ~ 1", relative=0.08)))


def test_the_max_runs_advised_for_an_exact_fit_is_enough():
    def linear(rng):
        return {"y": 1 + rng["x"].exponential()}

    with pytest.warns(CvregWarning, match="Raise max_runs to 334"):
        replicate(linear, until=Precision(relative=0.009, max_runs=200))
    assert replicate(linear, until=Precision(relative=0.009, max_runs=334)).converged
