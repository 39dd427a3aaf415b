"""The means of the studies' models, where they can be had exactly, with nothing of ours."""

import numpy as np
from scipy import stats


def epidemic_cases():
    """Exactly, by the chance of reaching each number of cases and of recoveries."""
    reach, mean = np.zeros((62, 64)), 0.0
    reach[0, 0] = 1
    for cases in range(61):
        odds = 1.8 * (60 - cases) / 62
        for recovered in range(cases + 2):
            reach[cases + 1, recovered] += reach[cases, recovered] * odds / (1 + odds)
            reach[cases, recovered + 1] += reach[cases, recovered] / (1 + odds)
        mean += cases * reach[cases, cases + 2]
    return mean


def family_members():
    """Exactly, from Borel's distribution of a Poisson branching process's size."""
    sizes = np.arange(1, 150)
    chances = stats.poisson.pmf(sizes - 1, 1.2 * sizes) / sizes
    return sizes @ chances + 150 * (1 - chances.sum())


KNOWN = {
    "epidemic": epidemic_cases,
    "branching process": family_members,
    "courier": lambda: 40 * 6 + 15 + 70 * 0.025,
    "harvest": lambda: 800 * 0.98,
    "shipyard": lambda: 240 + 90 * stats.gamma.sf(76, 60),
    "server room": lambda: 72 + 20 * stats.weibull_min.cdf(0.17, 2),
    "reservoir": lambda: 1080 - 400 * (1 - stats.gamma.cdf(270, 5, scale=20) ** 12),
}
