"""Published models, unedited. Each test skips unless its package is installed (extra ``outside``).

SimPy's examples are in its source distribution only. Unpack that, and name its folder
``docs/examples/code`` in the variable CVREG_SIMPY_EXAMPLES.
"""

# ruff: noqa: NPY002

import inspect
import os
import runpy
from pathlib import Path

import numpy as np
import pytest

import cvreg
from tests.adoption.checks import assert_centred, assert_unchanged, control_names

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


def heard(model, n=12):
    """The names of the controls and of the states, once the runs are known to be right."""
    runs = cvreg.replicate(cvreg.adopt(model), n=n)
    assert_unchanged(runs, model, n)
    assert_centred(runs, most=5)
    timeline = runs.__cvreg_record__().outcomes[0].trace.timeline
    return control_names(runs), set(timeline.states if timeline else ())


def test_treat_sim():
    centre = pytest.importorskip("treat_sim.model")

    def day(seed):
        return dict(centre.single_run(centre.Scenario(), random_no_set=seed).iloc[0])

    controls, states = heard(day)
    assert len(controls) == 10
    assert {"arrival_dist", "thinning_rng", "triage_dist", "p_trauma_dist"} <= controls
    assert {"triage queue", "exam busy", "cubicle_2 queue"} <= states


def test_sim_tools():
    distributions = pytest.importorskip("sim_tools.distributions")
    from sim_tools.datasets import load_banks_et_al_nspp
    from sim_tools.time_dependent import NSPPThinning

    def workload(seed):
        seeds = np.random.SeedSequence(seed).spawn(5)
        arrivals = NSPPThinning(
            load_banks_et_al_nspp(), random_seed1=seeds[0], random_seed2=seeds[1]
        )
        kind = distributions.DiscreteEmpirical(["minor", "major"], [3, 1], seeds[2])
        minor = distributions.Lognormal(5, 2, seeds[3])
        major = distributions.Erlang(20, 10, random_seed=seeds[4])
        time = work = 0.0
        while (time := time + arrivals.sample(time)) < 400:
            work += minor.sample() if kind.sample() == "minor" else major.sample()
        return work

    assert heard(workload)[0] == {
        "arrivals, exponential",
        "arrivals, uniform",
        "kind",
        "minor",
        "major",
    }


def test_mesa():
    examples = pytest.importorskip("mesa.examples")
    name = "rng" if "rng" in inspect.signature(examples.VirusOnNetwork).parameters else "seed"

    def outbreak(seed):
        model = examples.VirusOnNetwork(num_nodes=20, initial_outbreak_size=4, **{name: seed + 1})
        for _ in range(10):
            model.step()
        return model.datacollector.model_vars["Infected"][-1]

    controls, states = heard(outbreak)
    assert "VirusAgent.try_to_infect_neighbors: random" in controls
    assert {"Infected", "Susceptible"} <= states


def test_the_clock_of_a_mesa_model_of_events():
    mesa = pytest.importorskip("mesa")

    class Door(mesa.Model):
        def __init__(self, seed):
            super().__init__(rng=seed + 1)
            self.late = 0
            if hasattr(self, "run_until"):
                self.later, self.now = self.schedule_event, lambda: self.time
            else:  # Before Mesa 3.5, events needed a simulator.
                from mesa.experimental.devs import DEVSimulator

                simulator = self.simulator = DEVSimulator()
                simulator.setup(self)
                self.later = lambda event, after: simulator.schedule_event_relative(event, after)
                self.now, self.run_until = lambda: simulator.time, simulator.run_until

        def arrive(self):
            self.late += self.now() >= 20
            self.later(self.arrive, after=self.random.expovariate(2))

    def day(seed):
        door = Door(seed)
        door.arrive()
        door.run_until(50)
        return door.late

    table = cvreg.replicate(cvreg.adopt(day, warmup=20), n=3).data
    assert list(table.filter(regex="_n$").squeeze()) == list(table["value"])
    assert table["value"].min() > 30


def test_salabim():
    sim = pytest.importorskip("salabim")

    def bank(seed):
        class Customer(sim.Component):
            def process(self):
                self.request(clerks)
                self.hold(service.sample())
                self.to_store(served, self)

        env = sim.Environment(random_seed=seed)
        service, clerks, served = (
            sim.Uniform(15, 35),
            sim.Resource("clerks", 3),
            env.Store("served"),
        )
        sim.ComponentGenerator(Customer, iat=sim.Exponential(10))
        env.run(till=500)
        return clerks.requesters().length.mean()

    controls, states = heard(bank)
    assert "service" in controls
    assert {"clerks", "served"} <= states


def test_code_that_numba_compiles_during_a_run():
    numba = pytest.importorskip("numba")

    @numba.njit
    def noise(seed):
        np.random.seed(seed + 1)
        return np.random.normal()

    assert heard(lambda seed: noise(seed) + np.random.exponential())[0] == {"model: exponential"}


EXAMPLES = {
    "machine_shop": lambda g: sum(machine.parts_made for machine in g["machines"]),
    "bank_renege": lambda g: g["env"].now,
    "carwash": lambda g: g["env"].peek(),
    "gas_station_refuel": lambda g: g["station_tank"].level,
    "movie_renege": lambda g: sum(g["theater"].num_renegers.values()),
    "process_communication": lambda g: g["env"].peek(),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_simpy_examples(name):
    script = Path(os.environ.get("CVREG_SIMPY_EXAMPLES", ""), f"{name}.py")
    if not script.is_file():
        pytest.skip("CVREG_SIMPY_EXAMPLES does not name the folder of SimPy's examples")
    response = EXAMPLES[name]
    kept = cvreg.replicate(cvreg.adopt(script, responses=response, reseed=False), n=1)
    assert kept.data["value"].item() == response(runpy.run_path(str(script), run_name="__main__"))
    varied = cvreg.replicate(cvreg.adopt(script, responses=response), n=10)
    assert len(control_names(varied)) == len(varied.inputs) >= 2
    assert_centred(varied, most=5)
