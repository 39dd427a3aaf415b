"""Experiments: named random streams, sampling plans, replication and stopping."""

from cvreg.experiments.choosing import choose
from cvreg.experiments.proposals import cross_entropy
from cvreg.experiments.replication import replicate
from cvreg.experiments.runs import Runs
from cvreg.experiments.stopping import Precision
from cvreg.experiments.systems import grid
from cvreg.streams.importance import tilt
from cvreg.streams.named import Streams
from cvreg.streams.plans import Antithetic, Dagger, LatinHypercube, Sobol, Stratified

__all__ = [
    "Antithetic",
    "Dagger",
    "LatinHypercube",
    "Precision",
    "Runs",
    "Sobol",
    "Stratified",
    "Streams",
    "choose",
    "cross_entropy",
    "grid",
    "replicate",
    "tilt",
]
