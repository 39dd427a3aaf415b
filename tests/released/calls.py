"""Must only grow: the experiments and fits whose files, pickles and numbers a release leaves."""

import io
import re
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats

import cvreg
from cvreg import models as ready
from tests.released import models

QUEUE = "wait ~ cv(service, 1.5) + cv(interarrival, 5)"
SHOP = "regular_time + rush_time ~ cv(service, 5, n=service_n) + cv(rush_interarrival, 10)"
RUNS = 12
load = cache(cvreg.datasets.load)

# Each takes the number of runs, and any other arguments of `replicate`.
EXPERIMENTS = {
    "named": partial(cvreg.replicate, models.desk),
    "grid": lambda n, **more: cvreg.replicate(
        cvreg.grid(models.desk, service=[0.6, 0.8], channels=[1, 2]), n, **more
    ),
    "unpaired": partial(
        cvreg.replicate,
        {"slow": models.desk, "fast": partial(models.desk, service=0.5)},
        common=False,
    ),
    "sequences": partial(cvreg.replicate, models.orders, seed=3),
    "antithetic": partial(cvreg.replicate, models.desk, sampling="antithetic"),
    "vectorized": partial(cvreg.replicate, models.project, vectorized=True),
    "importance": partial(cvreg.replicate, models.tail),
    "adopted": lambda n, **more: cvreg.replicate(cvreg.adopt(models.bank), n, **more),
    "adopted_numpy": lambda n, **more: cvreg.replicate(cvreg.adopt(models.stock), n, **more),
    "adopted_grid": lambda n, **more: cvreg.replicate(
        cvreg.grid(cvreg.adopt(models.bank), tellers=[2, 3]), n, **more
    ),
    "sobol": partial(cvreg.replicate, models.project, sampling=cvreg.Sobol(2)),
    "synchronized": lambda n, **more: cvreg.replicate(
        cvreg.grid(cvreg.adopt(models.bank, synchronize=True, statistics=True), tellers=[2, 3]),
        n,
        **more,
    ),
}


@cache
def runs(name):
    return EXPERIMENTS[name](RUNS)


def response_of(runs):
    return next(name for name in ("wait", "days", "sizes", "beyond", "income") if name in runs.data)


def figures(thing):
    """The numbers that a user reads off an object."""
    if isinstance(thing, cvreg.FitSet):
        return [value for fit in thing.values() for value in figures(fit)]
    if isinstance(thing, cvreg.Fit):
        interval = [thing.estimate, thing.std_error, thing.df, *thing.conf_int()]
        return [*interval, *thing.conf_int(0.8), *thing.crude.conf_int(), *thing.params]
    if isinstance(thing, cvreg.Runs):
        return figures(cvreg.fit(f"{response_of(thing)} ~ .", thing))
    if isinstance(thing, cvreg.BatchMeans):
        return figures(cvreg.fit("wait ~ 1", thing, batch=10))
    if hasattr(thing, "contenders"):
        bounds = thing.to_frame()[["estimate", "conf_low", "conf_high"]]
        return [len(thing.contenders), *figures(bounds)]
    if isinstance(thing, cvreg.Regression):
        return [*figures(thing.to_frame()), *figures(thing.predict()), *figures(thing.anova())]
    if isinstance(thing, cvreg.io.Reading):
        return figures(thing.table)
    if isinstance(thing, pd.DataFrame):
        return thing.select_dtypes("number").to_numpy(float).ravel()[:60].tolist()
    if isinstance(thing, cvreg.ControlSelector):
        return list(map(float, thing.get_support()))
    if hasattr(thing, "predict"):
        return list(thing.predict(load("queue")[["service", "interarrival"]])[:5])
    if isinstance(thing, np.ndarray):
        return thing.astype(float).tolist()
    text = thing.as_text() if hasattr(thing, "as_text") else repr(thing)
    return [float(number) for number in re.findall(r"\d+\.?\d*", text)]


def of_queue(formula=QUEUE, rows=40, verb=cvreg.fit, **options):
    table = load("queue")[:rows].assign(day=np.arange(rows) // 3, line=np.arange(rows) % 2)
    return verb(formula, table, **options)


def of_runs(formula, name, verb=cvreg.fit, **options):
    return verb(formula, runs(name), **options)


def of_long_run(formula="wait ~ cv(service, 1.5)", **options):
    return cvreg.fit(formula, load("long_run"), **options)


def of_estimator(estimator):
    return estimator.fit(load("queue")[["service", "interarrival"]], load("queue")["wait"])


def of_model(model, formula, n=8, **options):
    return cvreg.fit(formula, cvreg.replicate(model, n, **options))


def recorder():
    batches = cvreg.BatchMeans()
    for time, wait in enumerate(load("long_run")["wait"][:400]):
        batches.observe("wait", time, wait)
    return batches


def draws():
    stream = cvreg.Streams(seed=5, run=2)["x"]
    calls = {
        "random": (),
        "uniform": (1, 3),
        "exponential": (2,),
        "normal": (1, 2),
        "lognormal": (0, 0.5),
        "gamma": (2, 3),
        "triangular": (1, 2, 5),
        "weibull": (1.5,),
        "beta": (2, 3),
        "poisson": (4,),
        "bernoulli": (0.3,),
        "binomial": (10, 0.3),
        "geometric": (0.2,),
        "negative_binomial": (3, 0.4),
        "integers": (2, 9),
        "choice": ([1, 5, 7],),
        "draw": (stats.t(5),),
    }
    values = [
        getattr(stream, name)(*given, size=size)
        for name, given in calls.items()
        for size in (None, 2)
    ]
    return np.hstack([*values, stream.permutation(5)])


# Results, whose numbers every later release must give again.
RESULTS = {
    "fit": of_queue,
    "plain": partial(of_queue, "I(wait > 0.6) ~ 1"),
    "fixed slope": partial(of_queue, "wait ~ cv(service, 1.5, beta=1) + cv(interarrival, 5)"),
    "estimated mean": partial(of_queue, "wait ~ cv(service, 1.5, se=0.01)"),
    **{
        name: partial(of_queue, interval=name)
        for name in ("hc3", "leave-one-out", "cautious", "bootstrap")
    },
    **{
        name: partial(of_queue, rows=20, method=name)
        for name in ("jackknife", "split", "lms", "caris-janssens")
    },
    **{name: partial(of_queue, select=name) for name in ("stepwise", "criterion")},
    "ridge": partial(of_queue, method="ridge"),
    "units": partial(of_queue, unit="day"),
    "groups": partial(of_queue, by="line"),
    "ratio": partial(of_queue, "ratio(wait, service) ~ cv(interarrival, 5)"),
    "quantile": partial(of_queue, "quantile(wait, 0.75) ~ cv(service, 1.5)", rows=100),
    "compared rows": partial(of_queue, verb=cvreg.compare, between="line"),
    "ranking": partial(cvreg.rank, QUEUE, load("queue")),
    "responses": lambda: cvreg.fit(SHOP, load("job_shop"), select="criterion"),
    "batched": partial(of_long_run, batch="auto", warmup="auto"),
    "timed batches": partial(of_long_run, batch=20, time="time", warmup=500),
    "steady": lambda: cvreg.steady_state("wait ~ .", ready.MMC(), length=3000),
    "pooled quantile": partial(of_runs, "quantile(sizes, 0.75) ~ .", "sequences"),
    "ratio of runs": partial(of_runs, "ratio(wait, served) ~ .", "grid"),
    "paired": partial(of_runs, "wait ~ .", "grid", cvreg.compare),
    "unpaired": partial(of_runs, "wait ~ .", "unpaired", cvreg.compare),
    "paired ratios": partial(of_runs, "ratio(wait, served) ~ 1", "grid", cvreg.compare),
    "paired quantiles": partial(of_runs, "quantile(wait, 0.5) ~ 1", "grid", cvreg.compare),
    "share": partial(of_runs, "100 * share(sizes < 4) ~ .", "sequences"),
    "tail mean": partial(of_queue, "tail_mean(wait, 0.8) ~ cv(service, 1.5)", rows=100),
    "sd": partial(of_queue, "sd(wait) ~ cv(service, 1.5)"),
    "regression": partial(of_queue, "wait ~ C(line) + day + cv(service, 1.5)", verb=cvreg.regress),
    "paired regression": partial(of_runs, "wait ~ service * C(channels)", "grid", cvreg.regress),
    "dagger": partial(of_model, models.project, "days ~ 1", 40, sampling=cvreg.Dagger(5)),
    "latin": partial(of_model, models.project, "days ~ .", 40, sampling=cvreg.LatinHypercube(4)),
    "strata": partial(
        of_model, models.project, "days ~ 1", 40, sampling=cvreg.Stratified("task", 4)
    ),
    "gg1": partial(of_model, ready.GG1(customers=30), "wait ~ ."),
    "job shop": partial(of_model, ready.JobShop(), "rush_time ~ 1", 3),
    "machine repair": partial(of_model, ready.MachineRepair(), "operating ~ 1", 3),
    "draws": draws,
    "regressor": lambda: of_estimator(cvreg.ControlVariateRegressor(mu=[1.5, 5])),
    "selector": lambda: of_estimator(cvreg.ControlSelector()),
    "lms regressor": lambda: of_estimator(cvreg.LMSRegressor(random_state=0)),
    "recorder": recorder,
    "reading": lambda: cvreg.io.inspect(io.BytesIO(cvreg.datasets.path("queue").read_bytes())),
    **{f"{name} runs": partial(runs, name) for name in EXPERIMENTS},
}

# Pickles of these must keep their numbers too, but a new call may give better ones.
OTHERS = {
    **{f"auto {name}": partial(of_runs, ". ~ auto()", name) for name in EXPERIMENTS},
    "auto table": partial(of_queue, "wait ~ auto()", means={"service": 1.5, "interarrival": 5}),
    "auto selection": partial(of_queue, select="auto"),
    "auto quantile": partial(of_runs, "quantile(sizes, 0.75) ~ auto()", "sequences"),
    "auto ratio": partial(of_runs, "ratio(wait, served) ~ auto()", "named"),
    "auto paired": partial(of_runs, "wait ~ auto()", "adopted_grid", cvreg.compare),
    "auto best": partial(of_runs, "wait ~ auto()", "grid", cvreg.best, goal="min"),
    "auto steady": lambda: cvreg.steady_state("wait ~ auto()", ready.MMC(), length=3000),
    "best": partial(of_runs, "wait ~ .", "grid", cvreg.best, goal="min"),
    "constrained": partial(
        of_runs, "served ~ 1", "grid", cvreg.best, goal="max", subject_to=["wait <= 1"]
    ),
    "chosen": lambda: cvreg.choose(
        "wait ~ auto()", cvreg.grid(models.desk, channels=[1, 2]), goal="min", indifference=0.5
    ),
    "auto regression": partial(
        of_runs, "wait ~ service + channels + auto()", "grid", cvreg.regress
    ),
    "summary": lambda: of_queue().summary(),
    "precision": lambda: cvreg.Precision("wait ~ .", relative=0.1, select=cvreg.Criterion(2)),
    "plan": lambda: cvreg.LatinHypercube(4),
    "model": lambda: ready.GG1(customers=20),
}
