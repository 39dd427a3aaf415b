"""Queues, stations and statistics on SimPy's event loop, and a fast single-server queue."""

from cvreg.sim.lindley import GG1Result, gg1, waiting_times
from cvreg.sim.simulation import Simulation
from cvreg.sim.stations import Queue, Station, Visit
from cvreg.sim.statistics import Accumulator, Tally, Total

__all__ = [
    "Accumulator",
    "GG1Result",
    "Queue",
    "Simulation",
    "Station",
    "Tally",
    "Total",
    "Visit",
    "gg1",
    "waiting_times",
]
