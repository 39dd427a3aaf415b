"""Must stay as it is: version 0.1.0 ran two runs of these to make version1_arguments.jsonl."""

import dataclasses
import datetime
from functools import partial

import numpy as np

FLOOR = 0.25


def shop(rng, scale, weights, limits, shift, tasks=3):
    times = rng["service"].exponential(scale, size=tasks) * weights
    return {"y": max(times[:2].sum(), FLOOR) + limits["late"] + shift.total_seconds()}


def closure(scale):
    return lambda rng: {"y": rng["service"].exponential(scale)}


@dataclasses.dataclass(frozen=True)
class Desk:
    scale: float

    def __call__(self, rng):
        return closure(self.scale)(rng)


def systems(scale=2.0):
    settings = {"limits": {"late": 1}, "shift": datetime.timedelta(seconds=2)}
    return {
        "partial": partial(shop, scale=scale, weights=np.array([1.0, 2.0, 3.0]), **settings),
        "closure": closure(1.5),
        "object": Desk(0.5),
    }
