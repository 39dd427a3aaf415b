"""Models in the styles that people write, none of them with cvreg in mind.

Each has a response that a bare ``cvreg run`` must give, and its true mean from a closed form.
"""

import json
import math
from typing import NamedTuple


class Script(NamedTuple):
    files: dict[str, str]  # The first is the model.
    response: str
    truth: float
    answers: str = ""


def notebook(*cells):
    """A cell that begins with ``# `` is text."""
    listed = [
        {
            "cell_type": "markdown" if cell.startswith("# ") else "code",
            "source": cell.splitlines(True),
        }
        for cell in cells
    ]
    return json.dumps({"nbformat": 4, "metadata": {}, "cells": listed})


# In the queues, every customer is served at last, and the loads are light enough that a start from
# empty moves the mean wait by under 1%. An M/M/1 queue's is load * service / (1 - load).

PRINTS_EVENTS = """
import random
import simpy

SEED = 7
PUMPS = 1
random.seed(SEED)

def car(env, name, pumps):
    print(f"{name} arrives at {env.now:.1f}")
    with pumps.request() as request:
        yield request
        yield env.timeout(random.expovariate(1 / 2))
        print("%s leaves at %.1f" % (name, env.now))

def road(env, pumps):
    count = 0
    while True:
        yield env.timeout(random.expovariate(1 / 5))
        count += 1
        env.process(car(env, f"Car {count}", pumps))

print("Filling station")
env = simpy.Environment()
env.process(road(env, simpy.Resource(env, capacity=PUMPS)))
env.run(until=1500)
"""

TRIAL_OF_A_CLASS = """
import random
import pandas as pd
import simpy

class g:
    gap = 10
    consult = 4
    nurses = 1
    patients = 150
    number_of_runs = 3

class Model:
    def __init__(self):
        self.env = simpy.Environment()
        self.nurse = simpy.Resource(self.env, capacity=g.nurses)
        self.rows = []

    def arrivals(self):
        for number in range(g.patients):
            self.env.process(self.attend(number))
            yield self.env.timeout(random.expovariate(1 / g.gap))

    def attend(self, number):
        start = self.env.now
        with self.nurse.request() as turn:
            yield turn
            self.rows.append({"Patient": number, "Q Time": self.env.now - start})
            yield self.env.timeout(random.expovariate(1 / g.consult))

    def run(self):
        self.env.process(self.arrivals())
        self.env.run()
        return pd.DataFrame(self.rows)["Q Time"].mean()

class Trial:
    def __init__(self):
        self.results = pd.DataFrame({"Mean Q Time": [0.0]})

    def run_trial(self):
        for run in range(g.number_of_runs):
            self.results.loc[run] = [Model().run()]
        print(self.results)

trial = Trial()
trial.run_trial()
"""

INSIDE_MAIN = """
import random
import statistics
import simpy

def caller(env, line, waits):
    start = env.now
    with line.request() as turn:
        yield turn
        waits.append(env.now - start)
        yield env.timeout(random.expovariate(1))

def calls(env, line, waits):
    for _ in range(300):
        yield env.timeout(random.expovariate(0.4))
        env.process(caller(env, line, waits))

def main():
    random.seed(1)
    agents = 1
    waits = []
    env = simpy.Environment()
    env.process(calls(env, simpy.Resource(env, agents), waits))
    env.run()
    print("Average wait:", round(statistics.mean(waits), 2))

if __name__ == "__main__":
    main()
"""

ASKS = """
import random

def ask():
    while True:
        try:
            return int(input("How many dice? "))
        except ValueError:
            print("A whole number, please.")

dice = ask()
highest = max(random.randint(1, 6) for _ in range(dice))
"""

EVENT_LOOP = """
import heapq
import random

LAM, MU = 0.5, 1.0
now, queue, busy, served, total = 0.0, [], False, 0, 0.0
events = [(random.expovariate(LAM), "arrive")]
while served < 600:
    now, kind = heapq.heappop(events)
    if kind == "arrive":
        queue.append(now)
        heapq.heappush(events, (now + random.expovariate(LAM), "arrive"))
    else:
        busy = False
    if queue and not busy:
        total += now - queue.pop(0)
        served += 1
        busy = True
        heapq.heappush(events, (now + random.expovariate(MU), "leave"))
print(f"Mean time in the queue: {total / served:.3f} minutes")
"""

GLOBAL_DICT = """
import numpy as np

params = {"price": 5, "cost": 3, "order": 60, "days": 30}
results = {"profit": [], "stockouts": 0}
rng = np.random.default_rng(2024)

for day in range(params["days"]):
    demand = rng.uniform(0, 100)
    sold = min(demand, params["order"])
    results["profit"].append(params["price"] * sold - params["cost"] * params["order"])
    if demand > params["order"]:
        results["stockouts"] += 1
"""

LIST_OF_OBJECTS = """
import random
from dataclasses import dataclass
import simpy

@dataclass
class Settings:
    life: float = 40.0
    hours: float = 400.0

class Lamp:
    def __init__(self, env, settings):
        self.life = settings.life
        self.failures = 0
        env.process(self.burn(env))

    def burn(self, env):
        while True:
            yield env.timeout(random.expovariate(1 / self.life))
            self.failures += 1

settings = Settings()
env = simpy.Environment()
lamps = [Lamp(env, settings) for _ in range(8)]
env.run(until=settings.hours)
"""

WITH_NEIGHBOURS = """
import csv
import random
import tally
from config import *

with open("tasks.csv") as file:
    means = [float(row["mean"]) for row in csv.DictReader(file)]
for mean in means:
    tally.days += SLOWDOWN * random.expovariate(1 / mean)
"""

PLOTS_AND_WRITES = """
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

np.random.seed(0)
N_REPS = 5
finals = []
for rep in range(N_REPS):
    price = 100 * np.exp(np.cumsum(np.random.normal(0, 0.02, 50)))
    finals.append(price[-1])
plt.figure()
plt.show()
pd.DataFrame({"final": finals}).to_csv("finals.csv")
"""

PRINTS_SCENARIOS = """
import random

def uptime(parts):
    return sum(max(random.expovariate(1) for _ in range(parts)) for _ in range(20)) / 20

for parts in (1, 2, 3):
    print(f"With {parts} parts the life is {uptime(parts):.4f} years")
"""

ARGUMENTS = """
import argparse
import logging
import random
import sys

class Outbreak:
    def __init__(self, generations):
        self.generations, self.cases = generations, 10

    def run(self):
        for _ in range(self.generations):
            self.cases = sum(random.random() < 0.6 for _ in range(2 * self.cases))
            logging.info("%d cases", self.cases)

def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--generations", type=int, default=3)
    args = parser.parse_args()
    logging.basicConfig(level=logging.INFO, stream=sys.stdout)
    outbreak = Outbreak(args.generations)
    outbreak.run()
    return 0

sys.exit(main())
"""

PATIENTS = notebook(
    "# A minor injuries unit",
    "!pip install simpy\n%matplotlib inline\nimport random\nimport pandas as pd\nimport simpy",
    "DOCTORS = 1\nlog = []",
    """def patient(env, doctors):
    row = {"arrived": env.now, "kind": "walk-in"}
    with doctors.request() as turn:
        yield turn
        row["wait"] = env.now - row["arrived"]
        yield env.timeout(random.expovariate(1 / 3))
    log.append(row)

def door(env, doctors):
    for _ in range(300):
        yield env.timeout(random.expovariate(1 / 10))
        env.process(patient(env, doctors))""",
    "env = simpy.Environment()\nenv.process(door(env, simpy.Resource(env, DOCTORS)))",
    "%%time\nenv.run()",
    "df = pd.DataFrame(log)\ndisplay(df.head())\ndf.describe()",
)

LAST_EXPRESSION = notebook(
    "import numpy as np",
    "def simulate(darts=200):\n    x, y = np.random.rand(2, darts)\n"
    "    return 4 * np.mean(x * x + y * y < 1)",
    "%%bash\nls",
    "simulate?",
    "%time simulate()",
)

SCRIPTS = {
    "prints events": Script({"station.py": PRINTS_EVENTS}, "resource_utilization", 0.4),
    "a trial": Script({"clinic.py": TRIAL_OF_A_CLASS}, "trial_results_Mean Q Time", 8 / 3),
    "inside main": Script({"calls.py": INSIDE_MAIN}, "waits", 2 / 3),
    "asks": Script({"dice.py": ASKS}, "highest", 161 / 36, answers="two\n2\n"),
    "event loop": Script({"loop.py": EVENT_LOOP}, "printed_mean_time_queue", 1.0),
    "global dict": Script({"papers.py": GLOBAL_DICT}, "results_profit", 30.0),
    "list of objects": Script({"lamps.py": LIST_OF_OBJECTS}, "lamps_failures", 10.0),
    "neighbours": Script(
        {
            "plan/project.py": WITH_NEIGHBOURS,
            "plan/config.py": "SLOWDOWN = 1.5\n",
            "plan/tally.py": "days = 0\n",
            "plan/tasks.csv": "mean\n2\n3\n5\n",
        },
        "tally_days",
        15.0,
    ),
    "plots and writes": Script({"prices.py": PLOTS_AND_WRITES}, "finals", 100 * math.exp(0.01)),
    "prints scenarios": Script({"life.py": PRINTS_SCENARIOS}, "printed_3_parts_life", 11 / 6),
    "arguments": Script({"outbreak.py": ARGUMENTS}, "outbreak_cases", 10 * 1.2**3),
    "notebook of patients": Script({"unit.ipynb": PATIENTS}, "df_wait", 9 / 7),
    "notebook's last line": Script({"pi.ipynb": LAST_EXPRESSION}, "simulate_result", math.pi),
}
