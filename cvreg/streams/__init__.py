"""Where numbers come from: named streams, sampling plans and importance sampling.

A draw starts as a uniform with a fixed address (``uniforms``), which a plan may spread over a
block of runs (``plans``). A stream turns it into a value (``stream``, ``sampler``), and
`cvreg.recording` keeps what the controls need. ``named`` holds the streams of one run.
"""

from cvreg.streams.importance import tilt
from cvreg.streams.named import Streams
from cvreg.streams.plans import Antithetic, Dagger, LatinHypercube, Sobol, Stratified

__all__ = ["Antithetic", "Dagger", "LatinHypercube", "Sobol", "Stratified", "Streams", "tilt"]
