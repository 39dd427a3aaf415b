"""How the pickles in ``0.1.0/`` were made, by that release. ``freeze.py`` serves later ones."""

import gzip
import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cvreg
from cvreg.models import GG1, MMC

FORMULA = "wait ~ cv(service, 1.5) + cv(interarrival, 5)"


def figures(thing):
    """The numbers that must survive pickling."""
    queue = cvreg.datasets.load("queue")
    if isinstance(thing, cvreg.FitSet):
        return [value for fit in thing.values() for value in figures(fit)]
    if isinstance(thing, cvreg.Fit):
        return [thing.estimate, *thing.conf_int(), thing.adjusted.mean(), *thing.params]
    if isinstance(thing, cvreg.Runs):
        return [*thing.data["wait"], *figures(cvreg.fit("wait ~ 1", thing))]
    if isinstance(thing, cvreg.BatchMeans):
        return figures(cvreg.fit("wait ~ 1", thing, batch=10))
    if isinstance(thing, cvreg.io.Reading):
        return list(thing.table.mean())
    if isinstance(thing, cvreg.ControlSelector):
        return list(map(float, thing.get_support()))
    if hasattr(thing, "predict"):
        return list(thing.predict(queue[["service", "interarrival"]])[:5])
    return [float(len(repr(thing)))]


def objects():
    queue, long_run = cvreg.datasets.load("queue"), cvreg.datasets.load("long_run")
    x, y = queue[["service", "interarrival"]], queue["wait"]
    systems = {"one": MMC(length=200), "two": MMC(length=200, servers=2, service=5)}
    recorder = cvreg.BatchMeans()
    for time, wait in enumerate(long_run["wait"][:400]):
        recorder.observe("wait", time, wait)
    tabled = cvreg.replicate(systems, 8)
    assert np.isfinite(tabled.data["wait"]).all()
    short = GG1(customers=20)
    return {
        "fit": cvreg.fit(FORMULA, queue),
        "selected": cvreg.fit(FORMULA, queue, select="stepwise", interval="bootstrap"),
        "robust": cvreg.fit(FORMULA, queue[:20], method="lms"),
        "batched": cvreg.fit("wait ~ 1", long_run, batch="auto", warmup="auto"),
        "steady": cvreg.steady_state("wait ~ .", MMC(), until=cvreg.Precision(relative=0.3)),
        "by system": cvreg.fit("wait + queue_length ~ .", tabled),
        "paired": cvreg.compare("wait ~ 1", tabled),
        "unpaired": cvreg.compare("wait ~ 1", cvreg.replicate(systems, 8, common=False)),
        "tabled runs": tabled,
        "antithetic runs": cvreg.replicate(short, 8, sampling="antithetic"),
        "dagger runs": cvreg.replicate(short, 8, sampling=cvreg.Dagger(2)),
        "vectorized runs": cvreg.replicate(short, 8, vectorized=True),
        "recorder": recorder,
        "reading": cvreg.io.inspect(io.BytesIO(cvreg.datasets.path("queue").read_bytes())),
        "regressor": cvreg.ControlVariateRegressor(mu=[1.5, 5]).fit(x, y),
        "selector": cvreg.ControlSelector().fit(x, y),
        "lms": cvreg.LMSRegressor(random_state=0).fit(x, y),
        "precision": cvreg.Precision(relative=0.1, select=cvreg.Criterion(2)),
        "plan": cvreg.LatinHypercube(4),
        "model": short,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {name: (pickle.dumps(thing), figures(thing)) for name, thing in objects().items()}
    name = f"0.1.0/numpy{np.__version__[0]}-pandas{pd.__version__[0]}.pickle.gz"
    (Path(__file__).parent / name).write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
