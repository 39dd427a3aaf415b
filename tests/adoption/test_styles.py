# ruff: noqa: NPY002

import random
from functools import partial

import numpy as np
import pytest
import simpy
from scipy import stats

import cvreg
from tests.adoption import styles
from tests.adoption.checks import (
    assert_centred,
    assert_unchanged,
    control_names,
    reasons,
    weighted_sums,
)

HEARD = {
    partial(styles.nurses, customers=10): {"arrivals: expovariate", "patient: expovariate"},
    styles.clinic: {"arrival_dist", "triage_dist", "thinning"},
    styles.bound_early: 7,
    styles.option: {"option: normal", "state: rand", "state: randint"},
    styles.with_scipy: {
        "with_scipy: weibull_min",
        "with_scipy: poisson",
        "REPAIR",
        "fisk",
    },
    styles.with_copies: {"service", "other: betavariate"},
    styles.epidemic: {"epidemic: random"},
    styles.routing: {
        *("routing: random", "routing: random, second test", "routing: random, later tests"),
        *("routing: choice", "routing: choices"),
    },
    styles.sly: {"sly: random"},
    partial(styles.ciw_network, until=4): {
        *("node 1 arrivals", "node 1 batches", "node 1 service", "node 2 service"),
        *("node 1 routing", "node 2 routing"),
    },
}


@pytest.mark.parametrize("model", HEARD, ids=lambda model: getattr(model, "func", model).__name__)
def test_a_style_is_heard_unchanged_with_centred_controls(model):
    runs = cvreg.replicate(cvreg.adopt(model), n=100)
    assert_unchanged(runs, model, 10)
    heard = control_names(runs)
    assert (len(heard) if isinstance(HEARD[model], int) else heard) == HEARD[model]
    assert_centred(runs)


def timeline_of(runs):
    return runs.__cvreg_record__().outcomes[0].trace.timeline


def test_a_queue_is_watched_and_gains_from_it():
    model = partial(styles.nurses, customers=300)
    runs = cvreg.replicate(cvreg.adopt(model), n=30)
    assert_unchanged(runs, model, 3)
    assert timeline_of(runs).states[:2] == ("nurse queue", "nurse busy")
    assert cvreg.fit("wait ~ auto()", runs).variance_ratio < 0.4


def test_stores_containers_and_ciw_nodes_are_found():
    def depot():
        env = simpy.Environment()
        tank = simpy.Container(env, init=7)
        shelf = simpy.Store(env)
        bays = [simpy.Resource(env) for _ in range(30)]
        return tank.level + len(shelf.items) + len(bays) + random.random()

    line = timeline_of(cvreg.replicate(cvreg.adopt(depot), n=2))
    assert {"tank", "shelf", "resource (all)"} <= set(line.states)
    assert line.edges[0, 1 + line.states.index("tank")] == 7
    line = timeline_of(cvreg.replicate(cvreg.adopt(styles.ciw_network), n=2))
    assert line.states[:2] == ("node 1", "node 2")


def test_thinned_arrivals_are_traced_as_the_martingale_of_those_let_in():
    def arrivals():
        time = count = 0
        while (time := time + random.expovariate(1)) < 200:
            chance = 0.2 if time < 100 else 0.9
            if random.random() < chance:
                count += 1
        return count

    runs = cvreg.replicate(cvreg.adopt(arrivals), n=30)
    lines = [outcome.trace.positions for outcome in runs.__cvreg_record__().outcomes]
    martingale = np.array([line["arrivals: random"].sums[..., 0].sum() for line in lines])
    # The count less its compensator, 0.2 * 100 + 0.9 * 100, but for the gaps at the changes.
    assert np.abs(runs.data["value"] - 110 - martingale).max() < 6 < runs.data["value"].std()


def test_no_state_knows_a_thinned_gap_before_its_term_is_traced():
    def day():
        def arrivals():
            while True:
                yield env.timeout(random.expovariate(1))
                chance = 0.4 if env.now < 20 else 0.9
                let_in.append(random.random() < chance)

        env, let_in = simpy.Environment(), []
        env.process(arrivals())
        env.run(until=40)
        return sum(let_in)

    runs = cvreg.replicate(cvreg.adopt(day), n=80)
    assert runs.inputs["distribution"].tolist() == ["expovariate", "event"]
    assert "arrivals: random by arrivals: expovariate: time left" in weighted_sums(runs)
    assert_centred(runs)


def test_one_line_that_draws_several_inputs_is_split():
    def duration(mean):
        return random.expovariate(1 / mean)

    runs = cvreg.replicate(cvreg.adopt(lambda: duration(2) - duration(5)), n=3)
    assert control_names(runs) == {"duration: expovariate, mean 2", "duration: expovariate, mean 5"}


def test_inputs_say_where_each_draw_is_and_why_it_gave_no_control():
    def lottery():
        tickets = [1, 2, 3]
        random.shuffle(tickets)
        return tickets[0] + random.gauss(0, 1) + random.gauss(0, 1) * random.paretovariate(0.9)

    runs = cvreg.replicate(cvreg.adopt(lottery), n=5)
    assert reasons(runs).keys() == {"lottery: shuffle", "lottery: paretovariate"}
    line = lottery.__code__.co_firstlineno + 2
    assert list(runs.inputs.iloc[0, 1:4]) == ["shuffle", f"test_styles.py:{line}", 1]
    with pytest.warns(cvreg.CvregWarning, match="2 inputs gave no control"):
        cvreg.fit("value ~ auto()", runs)


def test_hearing_nothing_is_a_warning():
    with pytest.warns(cvreg.CvregWarning, match="No draw was heard"):
        cvreg.replicate(cvreg.adopt(lambda seed: seed % 7), n=2)
    with pytest.warns(cvreg.CvregWarning, match="None of the model's draws"):
        cvreg.replicate(cvreg.adopt(lambda: random.getrandbits(8)), n=2)


@pytest.mark.parametrize(
    "fails",
    [
        lambda: random.random() < 1e-5,
        lambda: random.random() > 1 - 1e-5,
        lambda: (np.random.rand(2) < 1e-5).any(),
        lambda: np.random.binomial(1, 1e-5),
        lambda: stats.bernoulli.rvs(1e-5),
        lambda: random.choices(["up", "down"], [1e5, 1]) == ["down"],
    ],
)
def test_a_failure_that_never_happened_is_noted_and_does_not_move_the_estimate(fails):
    def plant():
        days = random.randint(8, 12)
        return days + sum(1000 * fails() for _ in range(days))

    runs = cvreg.replicate(cvreg.adopt(plant), n=12)
    with pytest.warns(cvreg.CvregWarning, match="never happened"):
        assert cvreg.fit("value ~ auto()", runs).estimate == pytest.approx(10, abs=1)
