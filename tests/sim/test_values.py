import math

import pytest
from pytest import approx

import cvreg
from cvreg import CvregError
from cvreg.sim import Simulation
from tests.estimands.samples import covers, least_with_share

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


def desk(sim, on_leave=None, count=None):
    """M/M/1 at load 0.5, where the time in the system is exponential with mean 1."""
    stay = sim.tally("stay")

    def leave(visit):
        stay.observe(visit.time)
        if on_leave:
            on_leave(visit)

    service, gap = sim.rng["service"], sim.rng["gap"]
    station = sim.station("desk", service=lambda: service.exponential(0.5), on_leave=leave)
    sim.arrivals(lambda: gap.exponential(1.0), station.arrive, count=count)


def test_kept_values_are_those_since_the_warmup():
    visits = []

    def model(rng):
        sim = Simulation(rng, warmup=30)
        desk(sim, visits.append, count=100)
        sim.alias(wait="desk_wait")
        sim.keep_values("stay", "wait", "desk_time", "desk_wait_if_queued")
        sim.run()
        return sim.results()

    runs = cvreg.replicate(model, 5)
    stays = [visit.time for visit in visits if visit.left >= 30]
    waits = [visit.wait for visit in visits if visit.started >= 30]
    queued = [wait for wait in waits if wait > 0]
    for name, values in {
        "stay": stays,
        "desk_time": stays,
        "wait": waits,
        "desk_wait": waits,
        "desk_wait_if_queued": queued,
    }.items():
        fit = cvreg.fit(f"quantile({name}, 0.8) ~ 1", runs)
        assert fit.estimate == least_with_share(values, 0.8)
    assert (runs.data["stay"] * runs.data["stay_count"]).sum() == approx(sum(stays))


def test_only_values_that_are_yet_to_come_can_be_kept():
    sim = Simulation()
    tally, _ = sim.tally("stay"), sim.accumulator("stock")
    for keys in ([], ["stock"], ["stay_max"]):
        with pytest.raises(CvregError, match="Choose from 'stay'"):
            sim.keep_values(*keys)
    tally.observe(1)
    with pytest.raises(CvregError, match="has had values already"):
        sim.keep_values("stay")


@pytest.mark.parametrize("controls", [".", "auto()"])
def test_a_steady_state_has_quantiles_and_ratios(controls):
    truths = {
        "quantile(stay, 0.9)": math.log(10),
        "quantile(desk_wait, 0.95)": math.log(10),
        "ratio(desk_wait, stay)": 0.5,
    }
    formula = f"{' + '.join(truths)} ~ {controls}"
    fits = cvreg.steady_state(formula, desk, length=2000, max_length=8000, warmup=20,
                              until=cvreg.Precision(relative=0.01))  # fmt: skip
    for name, truth in truths.items():
        assert covers(fits[name], truth)
        assert fits[name].half_width() < 0.15 * truth
        assert fits[name].variance_ratio < 0.7 or controls == "."


def test_a_steady_state_has_no_quantile_of_a_level():
    with pytest.raises(CvregError, match="keeps those of a tally"):
        cvreg.steady_state("quantile(desk_queue_length, 0.9) ~ 1", desk, length=500)
