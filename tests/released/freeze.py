"""Store what a release writes, in a folder named for its version, for later releases to open.

Run ``python -m tests.released.freeze`` with the release itself, twice: first with the lowest
versions of its dependencies, then with the newest. A pickle holds NumPy's and pandas' objects,
which only the same or later versions of those can open, so each run leaves its own.
"""

import gzip
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cvreg
from tests.released.calls import EXPERIMENTS, OTHERS, RESULTS, RUNS, figures, response_of, runs

FOLDER = Path(__file__).with_name(cvreg.__version__)


def store(name, content):
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


def freeze_files(scratch):
    answers = {}
    for name, experiment in EXPERIMENTS.items():
        saved, checkpoint = scratch / f"{name}.jsonl", scratch / f"{name}.checkpoint"
        runs(name).save(saved)
        store(saved.name, saved.read_bytes())
        experiment(RUNS, checkpoint=checkpoint)
        # As a killed process leaves it: cut off half-way, in the middle of a line.
        whole = checkpoint.read_bytes()
        store(checkpoint.name, whole[: (whole.index(b"\n") + len(whole)) // 2])
        loaded = cvreg.Runs.load(saved)
        answers[name] = {
            "data": loaded.data.to_dict("list"),
            "inputs": loaded.inputs["name"].tolist(),
            "auto": cvreg.fit(f"{response_of(loaded)} ~ auto()", loaded).to_frame().to_dict("list"),
        }
    store("runs.json", json.dumps(answers).encode())


def freeze_objects():
    things = {name: call() for name, call in (RESULTS | OTHERS).items()}
    stored = {
        name: (pickle.dumps(thing), [float(value) for value in figures(thing)])
        for name, thing in things.items()
    }
    store(f"numpy{np.__version__[0]}-pandas{pd.__version__[0]}.pickle", pickle.dumps(stored))
    store("numbers.json", json.dumps({name: stored[name][1] for name in RESULTS}).encode())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        freeze_files(Path(folder))
    freeze_objects()
