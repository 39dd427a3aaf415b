"""One run of a model, with its statistics."""

from cvreg import Streams
from cvreg.adoption.plan import Plan
from cvreg.adoption.run import Run
from cvreg.adoption.statistics import Statistics
from cvreg.adoption.targets import Target


def measured(model, warmup=0.0, layout=None, seed=1):
    """What the model returns, and its `Statistics`."""
    run = Run(Target(model), Streams(), seed, Plan())
    statistics = Statistics(run.watch, warmup, layout)
    return run.perform(statistics.install), statistics


def figures(model, warmup=0.0, layout=None):
    """The responses, with the waits as sorted lists."""
    responses = measured(model, warmup, layout)[1].responses()
    return {name: v if isinstance(v, float) else sorted(v) for name, v in responses.items()}
