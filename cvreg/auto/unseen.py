"""The allowance for outcomes that no run has shown.

Let a response be nearly linear in its inputs, plus a cost that strikes 2% of runs. Two samples of
20 in three never see that cost. The controls then explain almost everything, and an interval from
the residuals shrinks around the mean *without* it. The plain interval covers only because the
noise that the controls remove makes it wide. No statistic of the residuals can tell, so the
interval allows for three things that are known beside them:

- what n runs have not shown may have a chance of about 3 / n (Hanley and Lippman-Hand, 1983);
- a probe, a call with one input forced to a rare value, may have found such an outcome;
- an event of known chance may never have happened, and then nothing is known of its effect.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cvreg.arrays import Array

CHANCES = (0.001, 0.01, 0.03)  # at which a probe is made, each only after a miss at the one before

# The hidden outcome is taken to cost _SIZE standard deviations, and its chance to be
# 3 / (n + _HEAD_START). A likelier or dearer one would upset the plain interval too. Both were
# tuned on five models with a rare cost, of which four cover under 70% without the allowance.
_SIZE, _HEAD_START = 3.5, 50
FEW_DRAWS, MANY_DRAWS = 8, 100  # a run; with more than that many, an input shows its own tails


class Surprise(NamedTuple):
    """A probe's result: by how much the runs failed to predict each response, by its name."""

    input: str
    kind: str
    side: int
    chance: float
    misses: Mapping[str, float]


def blind_allowance(removed: float, n: int, weight: float = 1.0) -> float:
    """For n units from whose response the controls have `removed` this standard deviation."""
    return weight * _SIZE * removed * 3 / (n + _HEAD_START)


def exposure(
    n: int, draws: Mapping[str, float], linear: float, surprises: Sequence[Surprise], response: str
) -> float:
    """The weight of the blind allowance where controls were learned inside the runs.

    Thousands of service times have shown their tails, so it falls with the `draws` a run of the
    scarcest input, and faster as the `n` units grow: at a fixed rate, a queue needed a tenth more
    runs to reach 1%. An input with a few draws does not count if probes found nothing in its tails,
    as with a queue's first arrival. A penalty on a total is hidden however many draws make that up,
    so the weight stays near 1 if the plain sums alone explain nearly all, as `linear` says.
    """
    cleared = {each.input for each in surprises if draws.get(each.input, 0) <= FEW_DRAWS}
    cleared -= {each.input for each in surprises if each.misses.get(response)}
    scarcest = min((count for name, count in draws.items() if name not in cleared), default=1)
    return min(max((MANY_DRAWS / max(scarcest, 1)) ** (n / (n + 20)), max(linear, 0) ** 4), 1.0)


def probed_allowance(
    systems: Sequence[Sequence[Surprise]], response: str, runs: int
) -> tuple[Array, str]:
    """What the probes' misses could take off the mean and add to it, and a word on the largest.

    A miss at one chance may persist up to the next of `CHANCES`, so it counts for all the chance
    between them, as far as 3 / runs. An input's ways of probing find the same outcomes, so only
    the largest counts. With two `systems`, the second is subtracted.
    """
    misses: dict[tuple[str, str, int, float], float] = defaultdict(float)
    for sign, surprises in zip((1, -1), systems, strict=False):
        for each in surprises:
            misses[each[:4]] += sign * each.misses.get(response, 0.0)
    edges = np.minimum([0.0, *CHANCES[1:], 1.0], 3 / runs)
    masses = dict(zip(CHANCES, np.diff(edges).tolist(), strict=True))
    ways: dict[tuple[str, str, int], Array] = defaultdict(lambda: np.zeros(2))
    for (name, kind, side, chance), miss in misses.items():
        ways[name, kind, side][int(miss > 0)] += abs(miss) * masses.get(chance, 0.0)
    inputs: dict[tuple[str, int], Array] = defaultdict(lambda: np.zeros(2))
    for (name, _, side), allowance in ways.items():
        inputs[name, side] = np.maximum(inputs[name, side], allowance)
    if not any(misses.values()):
        return np.zeros(2), ""
    worst = max(ways, key=lambda way: ways[way].sum())
    name, kind, side = worst
    what = {"one": "a rare {} draw of", "sum": "a rare {} total of", "start": "{} first draws of"}
    found = what[kind].format("high" if side > 0 else "low")
    miss = max((misses.get((*worst, chance), 0.0) for chance in CHANCES), key=abs)
    return np.sum(list(inputs.values()), axis=0), (
        f"With {found} {name!r}, a probe of the model gave {response!r} {abs(miss):.3g} "
        f"{'more' if miss > 0 else 'less'} than the runs predict."
    )
