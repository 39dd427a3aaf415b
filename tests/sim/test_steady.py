import random

import pytest
from pytest import approx

import cvreg
from cvreg import CvregError, CvregWarning, Precision
from cvreg.models import GG1, MMC, MachineRepair
from cvreg.results.building import with_note
from tests.samples import noted, quietly

QUEUE = MMC(interarrival=1, service=0.6)


def steady(*arguments, **options):
    return quietly(cvreg.steady_state, *arguments, **options)


def test_a_fixed_length_sees_the_run_that_the_model_makes():
    fits = steady("operating + minor_wait ~ .", MachineRepair(), length=7400, warmup=1000, seed=3)
    whole = MachineRepair()(cvreg.Streams(seed=3))
    for name, result in fits.items():
        assert result.crude.estimate == approx(whole[name])
        assert abs(result.estimate - MachineRepair().exact()[name]) < 2 * result.half_width()
        assert (result.batching.warmup, result.batching.edges[-1]) == approx((1000, 7400))


def test_it_continues_one_run_until_precise():
    builds = []

    def build(sim):
        builds.append(sim)
        QUEUE.build(sim)

    result = steady("wait ~ .", build, length=300, until=Precision(relative=0.05))
    assert len(builds) == 1
    assert builds[0].now == approx(result.batching.edges[-1])
    assert result.batching.passed
    assert result.half_width() <= 0.05 * result.estimate
    assert abs(result.estimate - 0.9) < 2 * result.half_width()
    assert not noted(result, "budget")


def test_it_finds_the_time_scale_and_the_warm_up_itself():
    def crowded(scale):
        def build(sim):
            draw = sim.rng["service"].exponential
            desk = sim.station("desk", service=lambda: draw(0.5 * scale))
            sim.arrivals(lambda: sim.rng["gap"].exponential(scale), desk.arrive)
            for _ in range(200):
                desk.arrive()

        return steady("desk_wait ~ .", build)

    unit, tiny = crowded(1), crowded(1e-6)
    assert 150 < unit.batching.warmup < 0.5 * unit.batching.edges[-1]
    assert abs(unit.estimate - 0.5) < 2 * unit.half_width()
    assert tiny.conf_int() == approx(tuple(1e-6 * end for end in unit.conf_int()))


def test_a_run_that_can_spare_its_pilot_deletes_it_whole():
    pilot = steady("wait ~ .", QUEUE, length=960)
    assert pilot.batching.passed
    assert pilot.batching.warmup < 480
    result = steady("wait ~ .", QUEUE, length=960, until=Precision(relative=0.05))
    stretch = result.batching.edges[-1] / 480
    assert 960 <= result.batching.warmup < 960 + stretch


def test_stopping_on_precision_widens_the_cautious_interval_unless_told():
    until = Precision(relative=0.2)
    assert steady("wait ~ .", QUEUE, length=2000).interval == "leave-one-out"
    same_run = {"length": 2000, "max_length": 2000, "until": until}
    stopped = steady("wait + queue_length ~ 1", QUEUE, **same_run)["wait"]
    batches = {"y": stopped.crude.adjusted}
    cautious = quietly(cvreg.fit, "y ~ 1", batches, interval="cautious")
    assert (stopped.interval, stopped.std_error) == ("sequential", approx(cautious.std_error))
    assert stopped.half_width(0.9) == approx(1.1 * cautious.half_width(0.9))
    assert stopped.batching.normal is False
    assert (stopped.batching.tests["test"] == "normality").sum() == 1
    assert steady("wait ~ .", QUEUE, length=2000, until=until, interval="hc3").interval == "hc3"


def test_the_budget_ends_with_a_warning():
    with pytest.warns(CvregWarning, match="budget of max_length=3000 .* precision"):
        result = cvreg.steady_state(
            "wait ~ .", QUEUE, until=Precision(relative=1e-3), max_length=3000
        )
    assert 2980 < result.batching.edges[-1] <= 3000
    assert noted(result, "budget")


def test_an_unstable_system_never_passes():
    result = steady("wait ~ .", MMC(interarrival=1, service=1.3), length=500, max_length=4000)
    assert not result.batching.passed
    assert noted(result, "before the batches passed")


def test_progress_shows_the_half_width_when_asked(capsys):
    steady("wait ~ .", QUEUE, length=500, until=Precision(relative=0.3))
    assert capsys.readouterr().err == ""
    steady("wait ~ .", QUEUE, length=500, until=Precision(relative=0.3), progress=True)
    shown = capsys.readouterr().err
    assert "half-width" in shown
    assert "time units" in shown


def finite(sim):
    sim.arrivals(1, sim.station("desk", service=0.5).arrive, count=10)


def weighted(sim):
    from scipy import stats

    draw, laws = sim.rng["x"].importance, (stats.expon(), stats.expon(scale=2))
    tally = sim.tally("wait")
    sim.arrivals(1, lambda: tally.observe(draw(*laws)))


@pytest.mark.parametrize(
    ("formula", "build", "options", "message"),
    [
        ("I(wait > 2) ~ .", QUEUE, {"length": 100}, "nonlinear"),
        ("wiat ~ .", QUEUE, {"length": 100}, "Did you mean 'wait'"),
        ("wait ~ cv(service, 2)", QUEUE, {"length": 100}, "drawn with mean 0.6"),
        ("wait ~ .", QUEUE, {"length": 100, "warmup": 100}, "beyond the warm-up"),
        ("wait ~ .", QUEUE, {"length": 100, "max_length": 50}, "over max_length"),
        ("wait ~ .", QUEUE, {"until": 1000}, "length="),
        ("wait ~ .", QUEUE, {"until": Precision(relative=0.1, max_runs=9)}, "max_length="),
        ("wait ~ .", GG1(), {}, "build method"),
        ("wait ~ .", MMC, {}, "build method"),
        ("desk_wait ~ 1", finite, {}, "no steady state"),
        ("wait ~ 1", weighted, {"length": 5}, "importance"),
    ],
)
def test_bad_input(formula, build, options, message):
    with pytest.raises(CvregError, match=message):
        cvreg.steady_state(formula, build, **options)


def test_an_adopted_model_is_told_what_to_do():
    def desk(seed):
        return {"wait": random.expovariate(1)}

    for model in (cvreg.adopt(desk), "desk.py"):
        with pytest.raises(CvregError, match=r"steady_state decides.*replicate\(cvreg.adopt"):
            cvreg.steady_state("wait ~ auto()", model)


def test_the_notes_of_the_last_fit_are_raised_and_kept(monkeypatch):
    def fit_with_a_note(*arguments, **options):
        return with_note(cvreg.fit(*arguments, **options), "A note of auto().")

    monkeypatch.setattr("cvreg.sim.steady.fit", fit_with_a_note)
    with pytest.warns(CvregWarning, match="A note of auto"):
        result = cvreg.steady_state("wait ~ auto()", QUEUE, until=Precision(relative=0.5))
    assert noted(result, "A note of auto")
