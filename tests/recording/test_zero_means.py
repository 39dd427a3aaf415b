"""Every recorded control has mean zero, however a run ends and however it is sampled."""

import itertools
from functools import partial

import numpy as np
import pytest
import simpy
from scipy import stats

import cvreg
from cvreg.arrays.traces import mean_zero
from cvreg.auto.candidates import position_names, position_sums
from cvreg.auto.dynamics import panel_of

RUNS, TOLL = 600, stats.lomax(1.5)


def shop(rng, servers=1):
    """It has a warm-up, reneging, a mean that follows the state, and a random length."""
    env = simpy.Environment()
    desk, closed, served = simpy.Resource(env, servers), env.event(), []
    rng.watch(env, desk=desk, served=served.__len__)

    def customer():
        with desk.request() as turn:
            if turn in (yield turn | env.timeout(rng["patience"].uniform(0, 4))):
                work = rng["work"].exponential(1 / (1 + len(desk.queue)))
                served.append(work)
                if (work > 2 or len(served) == 8) and not closed.triggered:
                    closed.succeed()
                yield env.timeout(work)

    def arrivals():
        while True:
            yield env.timeout(rng["gap"].exponential(0.8))
            env.process(customer())

    env.process(arrivals())
    env.run(until=env.timeout(1) | closed)
    rng.restart_controls()
    env.run(until=closed)
    return {"served": len(served)}


def walk(rng):
    """Unwatched. It stops at a barrier, and has a stream too heavy-tailed for its own sum."""
    place = steps = 0
    while abs(place) < 3:
        place, steps = place + rng["step"].normal(0.3), steps + rng["toll"].draw(TOLL)
    return {"steps": steps}


def controls_of(traces):
    """A column for each sum's whole-run total, and for its first stretch."""
    sums = [position_sums(traces, name) for name in position_names(traces)]
    if panel := panel_of([trace.timeline for trace in traces]):
        sums.append(mean_zero(panel.sums))
    parts = [part for own in sums for part in (own.sum(axis=1), own[:, :2].sum(axis=1))]
    return np.hstack([part.reshape(len(traces), -1) for part in parts])


def largest_score(columns, block=1):
    means = columns.reshape(-1, block, columns.shape[1]).mean(axis=1)
    means = means[:, (np.abs(means) > 1e-5).sum(axis=0) >= 50]
    assert means.shape[1] >= 4
    return np.abs(means.mean(axis=0) / means.std(axis=0) * len(means) ** 0.5).max()


def traces_of(model, **options):
    runs = cvreg.replicate(model, RUNS, seed=3, **options)
    return runs.__cvreg_table__()[1].traces


@pytest.mark.parametrize("model", [shop, walk])
@pytest.mark.parametrize(
    ("plan", "block"),
    [
        ("independent", 1),
        ("antithetic", 2),
        (cvreg.Dagger(3), 3),
        (cvreg.LatinHypercube(3), 3),
        ("stratified", 3),
        (cvreg.Sobol(3), 3),
    ],
)
def test_under_every_plan(model, plan, block):
    if plan == "stratified":
        plan = cvreg.Stratified("work" if model is shop else "step", 3)
    assert largest_score(controls_of(traces_of(model, sampling=plan)[None]), block) < 4.2


def test_with_common_numbers():
    one, two = traces_of({"one": shop, "two": partial(shop, servers=2)}).values()
    assert largest_score(np.hstack([controls_of(one), controls_of(two)])) < 4.2


def test_the_check_would_catch_a_state_that_sees_the_draw():
    numbers = itertools.count()

    def cheat(rng):
        ahead = cvreg.Streams(3, run=next(numbers))["x"].normal()
        rng.watch(ahead=lambda: ahead)
        return {"y": rng["x"].normal()}

    assert largest_score(controls_of(traces_of(cheat)[None])) > 10
