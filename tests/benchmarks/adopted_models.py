"""The models of the adoption studies. None knows of cvreg."""

import random

import numpy as np
import simpy

from tests.adoption.styles import nurses


def treatment_centre(seed):
    """treat-sim 3.0.0, from the extra ``outside``."""
    from treat_sim.model import Scenario, single_run

    return single_run(Scenario(), random_no_set=seed)


def repair_network(seed):
    """Three Ciw nodes with rework, at loads 0.78, 0.7 and 0.71. The mean wait at each."""
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0), None, None],
        service_distributions=[
            ciw.dists.Exponential(1.5),
            ciw.dists.Gamma(2, 0.75),
            ciw.dists.Uniform(0.5, 2.0),
        ],
        routing=[[0.0, 0.8, 0.2], [0.0, 0.0, 0.36], [0.3, 0.0, 0.0]],
        number_of_servers=[1, 2, 1],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(250)
    records = simulation.get_all_records()
    return {
        f"wait_{node}": np.mean([visit.waiting_time for visit in records if visit.node == node])
        for node in (1, 2, 3)
    }


MODELS = {"M/M/3": nurses, "treat-sim": treatment_centre, "Ciw network": repair_network}


def one_desk(seed, until=1000):
    """`event_loop` in SimPy. From one seed, the two have the same customers."""
    env, waits = simpy.Environment(), []
    desk = simpy.Resource(env)

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1.0))

    def door():
        while True:
            yield env.timeout(random.expovariate(0.9))
            env.process(customer())

    env.process(door())
    env.run(until)
    return {"wait": sum(waits) / len(waits)}


# Loops that do little but draw.


def dice(seed):
    """Games of craps, won or lost."""
    wins = 0
    for _ in range(3000):
        point = random.randint(1, 6) + random.randint(1, 6)
        if point in (2, 3, 7, 11, 12):
            wins += point in (7, 11)
            continue
        while (roll := random.randint(1, 6) + random.randint(1, 6)) not in (7, point):
            pass
        wins += roll == point
    return wins / 3000


def gillespie(seed):
    """An SIS epidemic by Gillespie's direct method, with its path kept."""
    people, sick, now = 200, 60, 0.0
    times, counts = [now], [sick]
    while now < 60 and sick:
        infection, recovery = 2.0 * sick * (people - sick) / people, 1.0 * sick
        total = infection + recovery
        now += random.expovariate(total)
        if random.random() < infection / total:
            sick += 1
        else:
            sick -= 1
        times.append(now)
        counts.append(sick)
    return sum(counts) / len(counts)


def weather(seed):
    """A Markov chain of weighted choices."""
    following = {"sun": [6, 3, 1], "cloud": [3, 4, 3], "rain": [2, 4, 4]}
    kinds, today, wet = list(following), "sun", 0
    for _ in range(8000):
        today = random.choices(kinds, following[today])[0]
        wet += today == "rain"
    return wet / 8000


def inventory(seed):
    """An (s, S) policy that draws arrays of size 1."""
    stock, due, cost = 60, {}, 0.0
    for day in range(4000):
        stock += due.pop(day, 0) - np.random.poisson(8, size=1)[0]  # noqa: NPY002
        if stock < 25 and not due:
            due[day + np.random.randint(1, 4, size=1)[0]] = 60 - stock  # noqa: NPY002
        cost += stock if stock > 0 else -5 * stock
    return cost / 4000


LOOPS = {"dice": dice, "Gillespie": gillespie, "weighted choices": weather, "inventory": inventory}
