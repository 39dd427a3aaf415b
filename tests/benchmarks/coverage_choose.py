"""How often `choose` is right, and in how many runs, beside sim-tools' Kim-Nelson and OCBA.

The procedure's constants were chosen on normal and exponential systems like those of the first
rows, and the clinic showed how to treat auto()'s allowance. The queues and the staffing problem
played no part.
"""

import heapq
import math
import random
import time
import warnings
from functools import partial

import numpy as np
import simpy

import cvreg
from cvreg.experiments import choose
from cvreg.sim import waiting_times
from tests.benchmarks.measuring import markdown_table

EXPERIMENTS = 500
FIRST_STAGE = 10


class Peer:
    """Systems as sim-tools wants them. ``draw(design, run)`` gives a result; larger is better."""

    def __init__(self, draw, k):
        self.draw, self.runs, self.observers = draw, np.zeros(k, int), []

    def register_observer(self, observer):
        self.observers.append(observer)

    def simulate(self, design):
        result = self.draw(design, self.runs[design])
        self.runs[design] += 1
        for observer in self.observers:
            observer.feedback(self, design, result)


def kim_nelson(draw, k, indifference):
    peer = Peer(draw, k)
    from sim_tools.ovs.indifference_zone import KN  # the extra `benchmarks`

    return KN(peer, k, indifference, n_0=FIRST_STAGE).solve()[0], peer.runs.sum()


def ocba(draw, k, budget):
    peer = Peer(draw, k)
    from sim_tools.ovs.fixed_budget import OCBA

    return OCBA(peer, k, budget, 10, n_0=FIRST_STAGE, obj="max").solve(), peer.runs.sum()


def chosen(seed, formula, systems, **options):
    choice = choose(formula, systems, seed=seed, max_runs=10**6, progress=False, **options)
    probes = choice.runs.__cvreg_record__().probes().values()  # They count as runs here.
    return choice.winner, len(choice.runs) + sum(map(len, probes))


def row(case, procedure, results, good):
    right = np.mean([winner in good for winner, _ in results])
    runs = np.mean([runs for _, runs in results])
    return [case, procedure, f"{len(results):,}", f"{right:.1%}", f"{runs:,.0f}"]


def normal(rng, own, mean, sd):
    return {"y": mean + sd * rng[own].normal()}


def normal_systems(means, sd):
    return {at: partial(normal, own=f"z{at}", mean=mean, sd=sd) for at, mean in enumerate(means)}


def spread_out(experiments):
    case, systems = "10 normal, means 0 to 9, sd 6", normal_systems(range(10), 6)
    ours = [
        chosen(seed, "y ~ 1", systems, goal="max", indifference=1) for seed in range(experiments)
    ]
    rng = np.random.default_rng(0)

    def draw(design, run):
        return rng.normal(design, 6)

    yield row(case, "`choose`", ours, [9])
    yield row(case, "Kim-Nelson", [kim_nelson(draw, 10, 1) for _ in range(experiments)], [9])
    yield row(case, "OCBA", [ocba(draw, 10, 820) for _ in range(experiments)], [9])


def queue(rng, own, charge):
    """20 customers at load 0.8. The mean wait has a deviation of about 1.25, and skewness 2."""
    gaps, services = (
        rng[f"{name}{own}"].exponential(mean, 20) for name, mean in (("g", 1), ("s", 0.8))
    )
    return {"y": waiting_times(gaps, services).mean() + charge}


def slippage(experiments, k, skewed):
    """All the others lie just outside the indifference zone, which is the hardest case."""
    goal, indifference = ("min", 0.6) if skewed else ("max", 1.0)
    gaps = [1.001 * indifference] * (k - 1) + [0.0]
    systems = normal_systems([-gap for gap in gaps], 2.5)
    if skewed:
        systems = {at: partial(queue, own=at, charge=gap) for at, gap in enumerate(gaps)}
    options = {"goal": goal, "indifference": indifference}
    ours = [chosen(seed, "y ~ 1", systems, **options) for seed in range(experiments)]
    kind = "short queues" if skewed else "normal"
    yield row(f"{k} {kind}, all but one just outside", "`choose`", ours, [k - 1])


def ladder(experiments):
    """Near-best systems may knock out the best, and then lose to one that is not near it."""
    systems = normal_systems([0, 0, 0, 0.35, 0.5, 0.7, 1.001], 2.5)
    ours = [
        chosen(seed, "y ~ 1", systems, goal="max", indifference=1) for seed in range(experiments)
    ]
    yield row("7 normal, three within the zone", "`choose`", ours, [3, 4, 5, 6])


LOAD, LIMIT = 8.0, 0.25


def present(servers):
    """The long-run chances of 0, 1, 2, ... customers in an M/M/c queue."""
    weights = np.cumprod([1, *(LOAD / np.minimum(np.arange(1, 300), servers))])
    return weights / weights.sum()


def share_in_time(servers):
    """Erlang's formula."""
    return 1 - present(servers)[servers:].sum() * math.exp(-(servers - LOAD) * LIMIT)


def call_centre(rng, servers):
    """It starts in its steady state, so its pooled share is Erlang's."""
    ahead = int(np.searchsorted(present(servers).cumsum(), rng["start"].random()))
    arrivals = np.sort(rng["arrival"].uniform(0, 25, rng["calls"].poisson(25 * LOAD)))
    times = np.r_[np.zeros(ahead), arrivals].tolist()
    free, waits = [0.0] * servers, []
    for now, service in zip(times, rng["service"].exponential(1, len(times)).tolist(), strict=True):
        waits.append(max(free[0] - now, 0.0))
        heapq.heapreplace(free, now + waits[-1] + service)
    return {"wait": np.array(waits[ahead:]), "cost": servers}


def staffing(experiments, target):
    """With 9 to 14 servers, the true shares are 0.49, 0.75, 0.88, 0.95, 0.98 and 0.99."""
    staff = range(9, 15)
    fewest = min(servers for servers in staff if share_in_time(servers) >= target)
    systems = cvreg.grid(call_centre, servers=staff)
    options = {"goal": "min", "subject_to": f"share(wait < {LIMIT}) >= {target}"}
    ours = [chosen(seed, "cost ~ 1", systems, **options) for seed in range(experiments)]
    yield row(f"fewest M/M/c servers for {target:.0%} in time", "`choose`", ours, [(fewest,)])


def clinic(seed, nurses, doctors, scanners):
    """A day of about 200 patients, as a user would write it."""
    env, stays = simpy.Environment(), []
    triage, rooms, xray = (simpy.Resource(env, count) for count in (nurses, doctors, scanners))

    def patient():
        came = env.now
        with triage.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / 4))
        if random.random() < 0.3:
            with xray.request() as turn:
                yield turn
                yield env.timeout(random.uniform(4, 10))
        with rooms.request() as turn:
            yield turn
            yield env.timeout(random.lognormvariate(2.0, 0.5))
        stays.append(env.now - came)

    def arrivals():
        while env.now < 600:
            yield env.timeout(random.expovariate(1 / 3))
            env.process(patient())

    env.process(arrivals())
    env.run()
    return {"cost": sum(stays) / len(stays) + 2.5 * nurses + 1.5 * doctors + 2 * scanners}


def pooled(rng, costs, at):
    return {"cost": costs[rng["day"].integers(len(costs)), at]}


def designs(experiments, pool=150, indifference=0.25):
    """Most experiments draw their runs from a pool. Kim-Nelson is charged the time those took."""
    levels = {"nurses": [2, 3], "doctors": [3, 4, 5], "scanners": [1, 2]}
    systems = cvreg.grid(cvreg.adopt(clinic), **levels)
    keys, rng, case = list(systems), np.random.default_rng(0), "12 designs of a SimPy clinic"

    def near_best(means):
        return np.flatnonzero(means <= means.min() + indifference)

    plain, start = np.empty((pool, len(keys))), time.process_time()
    for seed, at in np.ndindex(plain.shape):
        random.seed(seed)
        plain[seed, at] = clinic(seed, *keys[at])["cost"]
    a_run = (time.process_time() - start) / plain.size

    def their_choice():
        seeds = rng.integers(pool, size=10**5)
        return kim_nelson(lambda at, run: 100 - plain[seeds[run], at], len(keys), indifference)

    theirs = [their_choice() for _ in range(experiments // 10)]
    yield row(case, "Kim-Nelson, one shared seed", theirs, near_best(plain.mean(axis=0)))

    supplied = cvreg.grid(cvreg.adopt(clinic, synchronize=True), **levels)
    runs = cvreg.replicate(supplied, pool, seed=10**6, progress=False)
    costs, options = (
        runs.data["cost"].to_numpy().reshape(pool, -1),
        {"goal": "min", "indifference": indifference},
    )
    drawn = {at: partial(pooled, costs=costs, at=at) for at in range(len(keys))}
    ours = [chosen(seed, "cost ~ 1", drawn, **options) for seed in range(experiments)]
    yield row(case, "`choose`, on pooled runs", ours, near_best(costs.mean(axis=0)))

    truth = cvreg.fit("cost ~ auto()", runs).to_frame()["estimate"].to_numpy()
    their_time = a_run * np.mean([runs for _, runs in theirs])
    for formula in ("cost ~ 1", "cost ~ auto()"):
        start = time.process_time()
        ours = [chosen(seed, formula, systems, **options) for seed in range(experiments // 100)]
        share = (time.process_time() - start) / len(ours) / their_time
        label = f"`{formula}`, in {share:.0%} of Kim-Nelson's time"
        yield row(case, label, ours, [keys[at] for at in near_best(truth)])


def own_time(k=1000):
    """The time that `choose` adds to each run, where the runs themselves take next to none."""
    systems = normal_systems(np.random.default_rng(0).normal(0, 3, k), 6)
    start = time.process_time()
    _, runs = chosen(0, "y ~ 1", systems, goal="max", indifference=1)
    each = 1000 * (time.process_time() - start) / runs
    return (
        f"With {k:,} normal systems `choose` made {runs:,} runs, and spent {each:.2f} ms on each."
    )


def run(experiments=EXPERIMENTS):
    warnings.simplefilter("ignore", cvreg.CvregWarning)
    studies = [spread_out(experiments), ladder(experiments * 2 // 5)]
    for skewed in (False, True):
        studies += [slippage(experiments // (20 if k > 10 else 1), k, skewed) for k in (2, 10, 100)]
    studies += [staffing(experiments // 5, 0.8), staffing(experiments // 25, 0.9)]
    studies += [designs(experiments * 2 // 5)]
    header = ["Systems", "Procedure", "Experiments", "Right", "Mean runs"]
    table = markdown_table(header, [own for study in studies for own in study])
    return f"{table}\n\n{own_time()}"
