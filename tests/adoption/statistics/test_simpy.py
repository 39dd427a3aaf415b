"""SimPy's resources: small schedules worked by hand, brute force, and closed forms."""

import copy
import pickle
import random
from contextlib import suppress
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import cvreg
from tests.adoption.statistics.measuring import figures, measured


def visit(env, desk, at, service, patience=99, **priority):
    yield env.timeout(at)
    with suppress(simpy.Interrupt), desk.request(**priority) as turn:
        if turn in (yield turn | env.timeout(patience)):
            yield env.timeout(service)


def test_three_customers_and_one_who_still_waits():
    def model():
        env = simpy.Environment()
        till = simpy.Resource(env)
        for at, service in [(1, 3), (2, 2), (3, 9), (8, 1)]:
            env.process(visit(env, till, at, service))
        env.run(until=10)

    assert figures(model) == {
        "till_utilization": 0.9,
        "till_queue": (2 + 3 + 2) / 10,
        "till_wait": [0, 2, 3],
        "till_served": 2,
    }
    assert figures(model, warmup=5) == {
        "till_utilization": 1,
        "till_queue": (1 + 2) / 5,
        "till_wait": [3],
        "till_served": 1,
    }


JOBS = st.tuples(st.integers(0, 12), st.integers(1, 6), st.integers(0, 8), st.integers(0, 2))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([simpy.Resource, simpy.PriorityResource, simpy.PreemptiveResource]),
    st.integers(1, 3),
    st.lists(JOBS, min_size=1, max_size=10),
    st.integers(0, 9),
)
def test_areas_equal_those_from_looking_between_events(kind, capacity, jobs, warmup):
    def model():
        env = simpy.Environment()
        desk, seen = kind(env, capacity), []
        for at, service, patience, rank in jobs:
            priority = {} if kind is simpy.Resource else {"priority": rank}
            env.process(visit(env, desk, at, service, patience, **priority))
        for time in range(15):
            env.run(until=time + 0.5)
            seen.append((desk.count / capacity, len(desk.queue)))
        env.run(until=15)
        return seen

    with mock.patch("cvreg.adoption.statistics.gauges._MOST_KEPT", 1):
        seen, statistics = measured(model, warmup)
    found = statistics.responses()
    assert seen == model()
    expected = np.mean(seen[warmup:], axis=0)
    assert (found["desk_utilization"], found["desk_queue"]) == pytest.approx(expected)


def test_those_who_renege_or_are_preempted_are_not_served():
    def model():
        env = simpy.Environment()
        bay = simpy.PreemptiveResource(env)
        env.process(visit(env, bay, 0, 5, priority=1))
        env.process(visit(env, bay, 1, 5, patience=2, priority=2))
        env.process(visit(env, bay, 4, 2, priority=0))
        env.run(until=10)

    assert figures(model) == {
        "bay_utilization": 0.6,
        "bay_queue": 0.2,
        "bay_wait": [0, 0],
        "bay_served": 1,
    }
    assert "leave the queue unserved" in measured(model)[1].notes()[0]


def test_a_capacity_that_changes_with_the_shift():
    def model():
        env = simpy.Environment()
        nurses = simpy.Resource(env, 1)
        env.process(visit(env, nurses, 0, 2))
        env.run(until=6)
        nurses._capacity = 3
        env.run(until=10)
        return nurses

    nurses, statistics = measured(model)
    assert statistics.responses()["nurses_utilization"] == 2 / (6 * 1 + 4 * 3)
    assert vars(nurses).keys() == vars(simpy.Resource(simpy.Environment())).keys()
    assert "_capacity" not in vars(simpy.Resource)


def test_levels_of_a_buffer_and_a_tank():
    def model():
        env = simpy.Environment()
        buffer, tank = simpy.Store(env), simpy.Container(env, 100, init=50)

        def flow():
            yield env.timeout(2)
            yield buffer.put("part") & buffer.put("part") & tank.get(30)
            yield env.timeout(3)
            yield buffer.get() & tank.put(10)

        env.process(flow())
        env.run(until=10)

    assert figures(model) == {
        "buffer_level": (2 * 3 + 5) / 10,
        "tank_level": (50 * 2 + 20 * 3 + 30 * 5) / 10,
    }


@pytest.mark.parametrize("kinds", [["part"], ["left", "right"]])
def test_a_buffer_of_like_parts_is_no_pool(kinds):
    def model():
        env = simpy.Environment()
        buffer = simpy.Store(env)
        buffer.items += kinds

        def machine(step):
            while True:
                yield env.timeout(random.expovariate(1))
                yield step()

        env.process(machine(buffer.get))
        env.process(machine(lambda: buffer.put(random.choice(kinds))))
        env.run(until=200)

    assert list(figures(model)) == ["buffer_level"]


def staffed(pool):
    """The same M/M/2 queue, with its two servers kept in one of several ways."""

    def model(seed):
        rng, env, waits = random.Random(seed), simpy.Environment(), []
        if pool == "resource":
            staff = simpy.Resource(env, 2)
        elif pool == "container":
            staff = simpy.Container(env, 2, init=2)
        else:
            staff = simpy.FilterStore(env) if pool == "filter" else simpy.Store(env)
            staff.items = ["nurse"] * 2 if pool == "tokens" else [object(), object()]

        def patient(service):
            came = env.now
            amount = [1] * (pool == "container")
            turn = staff.request() if pool == "resource" else staff.get(*amount)
            nurse = yield turn
            waits.append(env.now - came)
            yield env.timeout(service)
            staff.release(turn) if pool == "resource" else staff.put(*amount or [nurse])

        def door():
            while True:
                yield env.timeout(rng.expovariate(1))
                env.process(patient(rng.expovariate(1 / 1.4)))

        env.process(door())
        env.run(until=400)
        return waits

    return model


@pytest.mark.parametrize("pool", ["store", "tokens", "filter", "container"])
def test_a_pool_of_staff_has_the_figures_of_a_resource(pool):
    expected = figures(staffed("resource"), warmup=50)
    layout = pickle.loads(pickle.dumps(measured(staffed(pool), seed=2)[1].layout()))
    for found in (figures(staffed(pool), 50), figures(staffed(pool), 50, layout)):
        assert found.pop("staff_level") == pytest.approx(2 * (1 - expected["staff_utilization"]))
        assert found == {name: pytest.approx(value) for name, value in expected.items()}


def test_waits_are_the_models_own_and_means_are_erlangs():
    waits, statistics = measured(staffed("resource"))
    assert sorted(statistics.responses()["staff_wait"]) == sorted(waits)
    runs = [measured(staffed("resource"), 50, seed=seed)[1].responses() for seed in range(60)]
    exact = cvreg.models.MMC(servers=2, interarrival=1, service=1.4).exact()
    truths = {"utilization": 0.7, "queue": exact["queue_length"], "wait": exact["wait"]}
    for figure, truth in {**truths, "served": 350}.items():
        values = [np.mean(run[f"staff_{figure}"]) for run in runs]
        assert abs(np.mean(values) - truth) < 3 * np.std(values) / np.sqrt(len(values))


class Station:
    def __init__(self, env, name=None, server=None):
        self.name, self.server = name, server or simpy.Resource(env)


def reported(model):
    return [name.removesuffix("_served") for name in figures(model) if name.endswith("_served")]


def test_resources_are_named_by_the_way_to_them():
    def model():
        env = simpy.Environment()
        tills = [simpy.Resource(env) for _ in range(2)]
        rooms = {name: simpy.Resource(env) for name in ("triage", "x-ray")}
        drill, lathe = Station(env), Station(env)
        ovens = [Station(env, name) for name in ("small", "large")]
        lanes = []
        for _ in range(2):
            lane = simpy.Resource(env)
            lanes.append(lane)
        beds = [simpy.Resource(env) for _ in range(20)]
        env.run(until=1)
        return tills, rooms, drill, lathe, ovens, beds

    assert sorted(reported(model)) == sorted(
        [
            *("tills_0", "tills_1", "triage", "x_ray", "drill_server", "lathe_server"),
            *("small_server", "large_server", "lanes_0", "lanes_1", "beds"),
        ]
    )


def test_resources_made_as_the_clock_runs_are_reported_together():
    def model(count=3):
        env = simpy.Environment()
        for time in range(count):
            mailbox = simpy.Store(env)
            mailbox.put("letter")
            env.run(until=time + 1)

    layout = measured(model)[1].layout()
    assert figures(lambda: model(5), layout=layout) == {"mailbox_level": (5 + 4 + 3 + 2 + 1) / 5}


def day(service, servers=1):
    env = simpy.Environment()
    desk = simpy.Resource(env, servers)
    env.process(visit(env, desk, 0, service))
    env.run(until=10)


def test_a_scripts_own_replications_are_pooled():
    def model():
        for replication in range(3):
            env = simpy.Environment()
            desk = simpy.Resource(env)
            env.process(visit(env, desk, 0, 2 + replication))
            env.run(until=10)

    found = figures(model)
    assert (found["desk_utilization"], found["desk_served"]) == (0.3, 1)
    assert "pooled" in measured(model)[1].notes()[0]


def test_a_resource_that_nobody_asks_for_has_no_waits():
    def model():
        env = simpy.Environment()
        spare = simpy.Resource(env)
        env.run(until=1)
        return spare.count

    assert figures(model) == {"spare_utilization": 0, "spare_queue": 0, "spare_served": 0}
    assert "no request for 'spare'" in measured(model)[1].notes()[0]


def test_its_scenarios_are_not():
    def by_rate():
        for service in (2.0, 6.0):
            for _ in range(2):
                day(service)

    def by_capacity():
        for servers in (1, 2):
            day(4, servers)

    for model, expected in ((by_rate, [0.2, 0.6]), (by_capacity, [0.4, 0.2])):
        found = figures(model, layout=measured(model)[1].layout())
        assert [found[f"desk_sim{number}_utilization"] for number in (1, 2)] == expected
    assert "sim1 has service 2.0; sim2 has service 6.0" in measured(by_rate)[1].notes()[0]


def test_adopt_reports_them_for_every_run():
    model = cvreg.adopt(staffed("store"), statistics=True, warmup=50)
    runs = cvreg.replicate(model, n=3, progress=False).data
    for run, row in runs.iterrows():
        seed = cvreg.Streams(run=run).seed
        own = measured(staffed("resource"), 50, seed=seed)[1].responses()
        assert row[list(own)].tolist() == pytest.approx([np.mean(value) for value in own.values()])


def test_money_and_times_may_be_decimals():
    def model():
        env = simpy.Environment()
        cash, till = simpy.Container(env, 9, init=Decimal("2.5")), simpy.Resource(env)

        def sale():
            with till.request() as turn:
                yield turn & env.timeout(Decimal("0.5"))
                yield cash.get(Decimal("1.5")) & env.timeout(Decimal("0.5"))
                yield cash.put(Decimal(3))

        env.process(sale())
        env.run(until=2)

    found = figures(model, warmup=0.25)
    assert found["cash_level"] == pytest.approx((2.5 * 0.25 + 1 * 0.5 + 4 * 1) / 1.75)
    assert found["till_utilization"] == pytest.approx(0.75 / 1.75)


def test_a_copy_of_a_resource_serves_its_own_queue():
    def model():
        env = simpy.Environment()
        first = simpy.Resource(env)
        second = copy.deepcopy(first, {id(env): env})
        second.request()
        return first.count, second.count

    assert measured(model)[0] == (0, 1)
