"""How often the intervals of ratios and quantiles cover, and what controls gain for them.

The allowances for pooled values were set on M/M/1 queues of 20 to 2,000 customers a run. Nothing
was set on the other cases.
"""

import math
import warnings
from functools import partial

import numpy as np
from scipy import stats

import cvreg
from cvreg.arrays.digests import Digest
from cvreg.experiments.record import Record
from cvreg.sim import Simulation, waiting_times
from tests.benchmarks.measuring import markdown_table
from tests.estimands.samples import NETWORK_QUANTILES, TASKS, customers, network, shop

RUNS, POOL = 20, 3000
_MOST_WITH_AUTO = 500


def desk(rng):
    """M/M/1 at load 0.8, for 1,000 customers."""
    sim = Simulation(rng)
    station = sim.station("desk", service=partial(rng["service"].exponential, 0.8))
    sim.arrivals(partial(rng["gap"].exponential, 1.0), station.arrive, count=1000)
    sim.keep_values("desk_wait")
    sim.run()
    return {"wait": sim.results()["desk_wait"]}


def switchboard(rng):
    """Two operators with three places to wait in, for 200 time units."""
    sim = Simulation(rng)
    talk = partial(rng["talk"].gamma, 2.0, 0.9)
    station = sim.station("calls", channels=2, capacity=3, service=talk)
    sim.arrivals(partial(rng["gap"].exponential, 1.0), station.arrive)
    sim.run(until=200)
    return {name: sim.results()[f"calls_{name}"] for name in ("lost", "arrivals")}


def lognormal_queue(runs, seed):
    """300 customers a run at load 0.7, whose service times have a long tail."""
    rng = np.random.default_rng(seed)
    gap, service = rng.exponential(1, (runs, 300)), 0.7 * rng.lognormal(-0.32, 0.8, (runs, 300))
    stay, run = waiting_times(gap, service) + service, np.repeat(np.arange(runs), 300)
    return {"run": run, "y": stay.ravel(), "gap": gap.ravel(), "service": service.ravel()}


def drawn_from(pool, seed):
    """An experiment of runs picked from a pool, which is far cheaper than new ones."""
    record = pool.__cvreg_record__()
    picked = np.random.default_rng(seed).choice(record.count, RUNS, replace=False)
    outcomes = [record.outcomes[old]._replace(run=new) for new, old in enumerate(picked)]
    return cvreg.Runs(Record(record.settings, record.fingerprints, outcomes, RUNS))


def two_networks(n, seed):
    """The same runs, without and with a delay to the first task."""
    old = network(n, seed).assign(system="old", run=range(n))
    a = old.a + 0.5 * network(n, 10**6 + seed).a
    longest = np.maximum.reduce([a + old.b, a + old.c + old.e, old.d + old.e])
    return [old, old.assign(system="new", y=longest)]


def row(case, formula, data, truth, experiments, verb=cvreg.fit, **options):
    experiments = min(experiments, _MOST_WITH_AUTO) if "auto" in formula else experiments
    fits = [verb(formula, data(seed), **options) for seed in range(experiments)]
    low, high = np.array([fit.conf_int() for fit in fits]).T
    errors = np.array([(fit.crude.estimate, fit.estimate) for fit in fits]) - truth
    plain, ours = (errors**2).mean(axis=0)
    controls = formula.partition("~ ")[2]
    gain = "" if controls == "1" else f"{plain / ours:.1f}"
    shares = (f"{np.mean(hit):.1%}" for hit in ((low <= truth) & (truth <= high), np.isinf(high)))
    return [case, f"`{controls}`", f"{experiments:,}", *shares, gain]


def ratios():
    case, means = "cost per customer, 20 days", {"rent": 20, "served": 10}
    for controls in ("1", "auto()"):
        yield row(
            case, f"ratio(cost, served) ~ {controls}", partial(shop, RUNS), 5, 1000, means=means
        )
    pool, formula = cvreg.replicate(switchboard, POOL), "ratio(lost, arrivals) ~ auto()"
    truth = cvreg.fit(formula, pool).estimate
    yield row("share of calls lost, 20 runs", formula, partial(drawn_from, pool), truth, 500)


def single_values():
    for n, p, controls in (
        (100, 0.9, "1"),
        (100, 0.9, "auto()"),
        (200, 0.95, "."),
        (1000, 0.9, "."),
    ):
        case, formula = f"network, {p}, {n:,} runs", f"quantile(y, {p}) ~ {controls}"
        yield row(case, formula, partial(network, n), NETWORK_QUANTILES[p], 1000, means=TASKS)
    old, new = (np.quantile(runs.y, 0.9) for runs in two_networks(2_000_000, 10**7))
    yield row(
        "paired difference of networks, 0.9, 200 runs",
        "quantile(y, 0.9) ~ .",
        partial(two_networks, 200),
        new - old,
        400,
        lambda *arguments: cvreg.compare(*arguments, pair="run", means=TASKS)["new"],
    )


def pooled_values():
    truth = np.quantile(customers(40_000, 200, 0.8, 10**7).wait, [0.95, 0.99])
    for p, own in zip((0.95, 0.99), truth, strict=True):
        case, formula = f"M/M/1, {p}, 20 runs of 200", f"quantile(wait, {p}) ~ 1"
        yield row(case, formula, partial(customers, RUNS, 200, 0.8), own, 1000, unit="run")
    truth = np.quantile(lognormal_queue(30_000, 10**7)["y"], 0.9)
    for controls in ("1", "auto()"):
        case, formula = "M/G/1, 0.9, 20 runs of 300", f"quantile(y, 0.9) ~ {controls}"
        options = {"unit": "run", "means": {"gap": 1, "service": 0.7}}
        yield row(case, formula, partial(lognormal_queue, RUNS), truth, 1000, **options)
    truth = np.quantile(customers(20_000, 1000, 0.8, 10**7).wait, 0.95)
    runs, formula = (
        partial(drawn_from, cvreg.replicate(desk, POOL)),
        "quantile(wait, 0.95) ~ auto()",
    )
    yield row("watched M/M/1, 0.95, 20 runs of 1,000", formula, runs, truth, 500)
    model = cvreg.models.MMC(interarrival=1, service=0.8)
    yield row(
        "`steady_state` of M/M/1, 0.95, 20,000 time units",
        formula,
        lambda seed: seed,
        4 * math.log(0.8 / 0.05),  # P(wait > x) = 0.8 exp(-x / 4)
        300,
        lambda formula, seed: cvreg.steady_state(formula, model, length=20_000, seed=seed),
    )


def digest_error(p, n=20_000):
    """What digests add to a count of independent values, over its sampling error."""
    rng, cut, errors = np.random.default_rng(0), stats.expon.ppf(p), []
    for _ in range(300):
        values = rng.exponential(size=n)
        points, counts = Digest.of(values).points()
        errors.append(counts[points > cut].sum() - (values > cut).sum())
    return math.sqrt(np.mean(np.square(errors)) / (n * p * (1 - p)))


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvreg.CvregWarning)
        rows = [*ratios(), *single_values(), *pooled_values()]
    header = ["Case", "Controls", "Experiments", "Covered", "No upper end", "Gain"]
    errors = ", ".join(f"{digest_error(p):.0%} at {p}" for p in (0.5, 0.95, 0.99))
    return (
        f"{markdown_table(header, rows)}\n\nFor runs of 20,000 independent values, the error from "
        f"keeping 512 of them, as a share of the sampling error, was {errors}."
    )
