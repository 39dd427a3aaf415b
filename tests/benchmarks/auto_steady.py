"""steady_state with auto(), on systems whose means are known exactly."""

from functools import partial

import numpy as np

import cvreg
from cvreg.models import MMC, MachineRepair
from tests.benchmarks.measuring import markdown_table
from tests.samples import quietly

EXPERIMENTS = 500
TO_7_5 = {"until": cvreg.Precision(relative=0.075)}
TO_10 = {"until": cvreg.Precision(relative=0.1)}


def lognormal_service(sim):
    """M/G/1 with arrivals at rate 0.5. Pollaczek and Khinchine give its wait."""
    desk = sim.station("desk", service=partial(sim.rng["service"].lognormal, 0, 0.9))
    sim.arrivals(partial(sim.rng["gap"].exponential, 2.0), desk.arrive)


def rework(sim):
    """A Jackson network: 30% of the jobs go round again, so both stations see a rate of 1 / 0.7."""
    cut = sim.station("cut", service=partial(sim.rng["cut"].exponential, 0.5))
    test = sim.station("test", service=partial(sim.rng["test"].exponential, 0.56))
    cut.on_leave = lambda _: test.arrive()
    test.on_leave = lambda _: sim.rng["again"].bernoulli(0.3) and cut.arrive()
    sim.arrivals(partial(sim.rng["gap"].exponential, 1.0), cut.arrive)


REPAIR = MachineRepair()
LOGNORMAL_WAIT = 0.5 * np.exp(2 * 0.81) / (2 * (1 - 0.5 * np.exp(0.405)))
CASES = {
    "M/M/1 at load 0.9, to ±7.5%": (MMC(interarrival=1, service=0.9), "wait", 8.1, TO_7_5),
    "machine repair, `operating`": (
        REPAIR,
        "operating",
        REPAIR.exact()["operating"],
        {"length": 7400, "warmup": 1000},
    ),
    "M/G/1 with lognormal service, to ±10%*": (
        lognormal_service,
        "desk_wait",
        LOGNORMAL_WAIT,
        TO_10,
    ),
    "two stations with rework, to ±10%*": (rework, "test_wait", 0.56 * 0.8 / 0.2, TO_10),
}


def row(name, model, response, truth, options):
    fits = (
        quietly(cvreg.steady_state, f"{response} ~ auto()", model, seed=seed, **options)
        for seed in range(EXPERIMENTS)
    )
    found = np.array(
        [(f.estimate, f.crude.estimate, *f.conf_int(), f.batching.edges[-1]) for f in fits]
    )
    errors, plain, low, high = found[:, :4].T - truth
    cells = [
        name,
        f"{found[:, 4].mean():,.0f}",
        f"{np.mean(plain**2) / np.mean(errors**2):.3g}",
        f"{100 * np.mean((low <= 0) & (high >= 0)):.1f}",
        f"{errors.mean() / errors.std():+.2f}",
    ]
    print(*cells, sep=" | ", flush=True)
    return cells


def run():
    rows = [row(name, *details) for name, details in CASES.items()]
    return f"""\
{markdown_table(["One long run", "Mean length", "Gain", "Coverage, %", "Bias"], rows)}

Each row is {EXPERIMENTS} experiments against an exact mean. The M/M/1 queue has one customer a time
unit. The models marked * played no part in tuning.
"""


if __name__ == "__main__":
    print(run())
