"""Sequential selection: which systems the runs so far rule out. Larger is better here.

The procedure is Paulson's (1964). Let a rival j lead system i by D on average over n common runs,
and let v be the variance of one run's difference. If i is really better by the indifference δ, then

    E[i, j] = exp(2 (δ - λ) n (D + λ) / v),    0 <= λ < δ,

is a supermartingale that starts at 1: the likelihood ratio of Wald's test. By Ville's inequality it
ever reaches 1 / p with a chance of at most p, however often we look. Paulson drops i when any of
its k - 1 ratios reaches (k - 1) / α. We depart from him in four ways:

1. The ratios' *sum* is a supermartingale too, so it is the sum that must reach (k - 1) / α.
2. A tenth of each ratio is Robbins's (1970) mixture over all sizes of lead. It costs almost
   nothing, and stops far sooner when δ is much smaller than the real gaps. Without δ it is all
   there is, and the winner is the true best.
3. v is estimated afresh at each stage, from the differences, so common random numbers count. A log
   ratio L then becomes (ν / 2) log(1 + 2 L / ν), with ν degrees of freedom, which is Paulson's own
   allowance for a variance from a first stage. So the guarantee is exact only as n grows.
4. Constraints take half of α. Each is tested by the same mixture. Only a system that is known to
   be feasible rules another out; one that is behind an undecided rival waits, and makes no runs.

The proof covers a best system that leads by δ. That the winner is within δ when others lie closer
is measured, by the study coverage_choose.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from cvreg.arrays import Array, Indices, Mask

# λ over δ. On normal systems, 0 lets ties run a tenth longer, and Paulson's 1/4 costs 4% more runs
# where the means are spread out.
_LAMBDA = 1 / 8
_MIXED = 0.1
# The mixture's ρ: its prior on the lead is worth this many runs, which suits stops at 10 to 300.
_PRIOR_RUNS = 4.0


class Contest:
    """The standing of k systems.

    Attributes
    ----------
    met : (systems, constraints)
        1 where a constraint is met, -1 where it is missed, and 0 while that is not known.
    alive
        The systems that could still be the answer.
    chance
        That of a wrong verdict on one constraint of one system.
    """

    def __init__(self, k: int, constraints: int, indifference: float | None, level: float) -> None:
        self.met = np.zeros((k, constraints), np.int8)
        self.alive: Mask = np.ones(k, bool)
        self._indifference = indifference or 0.0
        alpha = (1 - level) / (2 if constraints else 1)
        self.chance = alpha / max(self.met.size, 1)  # It can be wrong in just one direction.
        self._enough = max(k - 1, 1) / alpha
        # Each ratio over `_enough`. That of a pair which is no longer run stays as it was.
        self._evidence = np.zeros((k, k))
        self._estimates = np.zeros(k)

    @property
    def feasible(self) -> Mask:
        return np.asarray((self.met > 0).all(axis=1))

    @property
    def decided(self) -> bool:
        """Whether one feasible system is left, or none at all."""
        return bool(self.alive.sum() <= 1 and self.feasible[self.alive].all())

    def tail(self, n: int) -> float:
        """The tail of a fixed-size interval at which n runs settle a constraint.

        The mixture reaches 1 / p only beyond z² = 2 (1 + ρ / n) log(1 + sqrt(1 + n / ρ) / (2 p))
        standard errors, or very nearly.
        """
        odds = 1 + math.sqrt(1 + n / _PRIOR_RUNS) / (2 * self.chance)
        return float(special.ndtr(-math.sqrt(2 * (1 + _PRIOR_RUNS / n) * math.log(odds))))

    def weigh(
        self,
        systems: Indices,
        estimates: Array,
        leads: Array,
        variances: Array,
        n: int,
        df: float,
        unit: float = 1.0,
    ) -> None:
        """Enter a stage. ``leads[i, j]`` is by how much j is ahead of i, with that variance.

        Both are in multiples of `unit`, so that squares neither overflow nor vanish.
        """
        self._estimates[systems] = estimates
        logs = log_ratios(leads, n * variances, n, df, self._indifference / unit) - math.log(
            self._enough
        )
        # Only a rival that is ahead counts; of two that tie, the one that was given first.
        ahead = (leads > 0) | ((leads == 0) & (systems < systems[:, None]))
        self._evidence[np.ix_(systems, systems)] = ahead * np.exp(np.minimum(logs, 0.0))

    def eliminate(self) -> Indices:
        """Rule out what can be, and return the systems that need more runs."""
        alive, feasible = self.alive, self.feasible
        alive &= (self.met >= 0).all(axis=1)
        # One at a time, the worst first, so that no systems rule each other out.
        for system in np.argsort(-self._estimates, kind="stable")[::-1]:
            alive[system] &= self._evidence[system] @ (alive & feasible) < 1
        waiting = feasible & (self._evidence @ alive >= 1)
        return np.flatnonzero(alive & ~waiting & (not self.decided))


def log_ratios(leads: Array, variances: Array, n: int, df: float, indifference: float) -> Array:
    """The log of each E[i, j], from n runs whose differences have these means and variances."""
    exact = variances <= 0
    variances = np.where(exact, 1.0, variances)
    with np.errstate(over="ignore"):
        z = n * (leads + indifference) / np.sqrt(variances * (n + _PRIOR_RUNS))
        logs = np.log(2 * special.ndtr(np.maximum(z, 0))) + np.maximum(z, 0) ** 2 / 2
        logs = np.where(z > 0, logs - math.log1p(n / _PRIOR_RUNS) / 2, -math.inf)
        if indifference:
            slack = _LAMBDA * indifference
            paulson = 2 * (indifference - slack) * n * (leads + slack) / variances
            logs = np.logaddexp(math.log(_MIXED) + logs, math.log1p(-_MIXED) + paulson)
    logs = np.minimum(logs, df / 2 * np.log1p(2 * np.maximum(logs, 0) / df))
    return np.where(exact, np.where(leads >= 0, math.inf, -math.inf), logs)
