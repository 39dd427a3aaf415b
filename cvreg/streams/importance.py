"""Proposals for importance sampling: how to make one, to improve it, and to check it.

A rare event is made common by drawing from a *proposal* g in place of the *target* f, and each
run is weighted by the product of f/g over its draws.

- `tilt` makes the usual proposal: f(x) times ``exp(theta * x)``, rescaled to integrate to 1.
- `next_level` and `next_proposal` are the two steps of a round of the cross-entropy method, which
  finds theta from pilot runs.
- `covers` checks that g can draw every value that f can. If it cannot, the estimate is biased.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvreg.errors import CvregError
from cvreg.recording.frozen import Frozen, is_named

# Each round keeps a little of the last proposal, so that no probability reaches 0 or 1.
_STEP = 0.9
_QUANTILES, _POINTS_BETWEEN, _MOST_POINTS = 200, 100, 10**6
_OFFSET = 0.381966  # No round number, at which a density might touch zero without a gap.


def tilt(distribution: Any, theta: Any = None, *, mean: Any = None) -> Any:
    """Tilt a SciPy distribution exponentially, to make a proposal for importance sampling.

    Parameters
    ----------
    distribution
        A frozen ``norm``, ``expon``, ``gamma``, ``erlang``, ``chi2``, ``uniform``,
        ``poisson``, ``bernoulli``, ``binom``, ``geom`` or ``nbinom``, or any discrete
        distribution with finitely many values.
    theta
        The density is multiplied by ``exp(theta * x)``: above 0 favours large values.
    mean
        Instead of `theta`, the mean that the tilted distribution is to have.

    Returns
    -------
    A SciPy distribution with the same support.

    Examples
    --------
    >>> from scipy import stats
    >>> float(tilt(stats.norm(0, 1), 5).mean())
    5.0
    >>> float(tilt(stats.expon(scale=2), mean=8).std())
    8.0
    """
    if (theta is None) == (mean is None):
        raise CvregError("Give tilt either theta or mean, as in tilt(target, mean=5).")
    name = getattr(getattr(distribution, "dist", None), "name", None)
    if name is None and not hasattr(distribution, "xk"):
        raise CvregError(
            f"tilt does not know how to tilt {distribution!r}. Give it a SciPy distribution with "
            "its parameters, such as scipy.stats.expon(scale=2)."
        )
    if mean is not None:
        _check_mean(distribution, mean)
    elif np.asarray(theta).dtype.kind not in "iuf" or not np.isfinite(theta).all():
        raise CvregError(f"theta must be a finite number; got {theta!r}.")
    if name not in _RULES:
        from cvreg.streams.bounded_tilts import tilt_bounded

        return tilt_bounded(distribution, theta, mean)
    rule, parameters = _RULES[name], _parameters(distribution)
    with np.errstate(all="ignore"):
        if theta is None:
            # Every rule is written for a distribution that starts from loc = 0.
            loc = parameters["loc"]
            theta = rule.theta(parameters, distribution.mean() - loc, mean - loc)
        tilted = distribution.dist(**{**parameters, **rule.changes(parameters, np.asarray(theta))})
        if np.isfinite(tilted.mean()).all():
            return tilted
    raise CvregError(
        f"This {name} distribution cannot be tilted by theta={theta}: its moment generating "
        "function is not finite there. Use a smaller theta, or give mean= instead."
    )


def _check_mean(distribution: Any, mean: Any) -> None:
    if np.asarray(mean).dtype.kind not in "iuf":
        raise CvregError(f"mean must be a number; got {mean!r}.")
    low, high = distribution.support()
    if not np.all((low < mean) & (mean < high)):
        raise CvregError(f"mean must lie strictly between {low} and {high}; got {mean!r}.")


def _parameters(frozen: Any) -> dict[str, Any]:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    return {name: np.asarray(value)[()] for name, value in given.items()}


class _Rule(NamedTuple):
    """How one family tilts: its new parameters, and the theta that moves its mean."""

    changes: Callable[[dict[str, Any], Any], dict[str, Any]]
    theta: Callable[[dict[str, Any], Any, Any], Any]


def _scale(parameters: dict[str, Any]) -> Any:
    return parameters.get("scale", 1.0)


def _gamma_rule(unit: float) -> _Rule:
    """For a gamma distribution whose true scale is `unit` times SciPy's."""
    return _Rule(
        lambda given, theta: {"scale": _scale(given) / (1 - theta * unit * _scale(given))},
        lambda given, old, new: (1 - old / new) / (unit * _scale(given)),
    )


_BINOMIAL = _Rule(
    lambda given, theta: {"p": given["p"] / (given["p"] + (1 - given["p"]) * np.exp(-theta))},
    lambda given, old, new: np.log(
        new * (given.get("n", 1) - old) / (old * (given.get("n", 1) - new))
    ),
)


def _fewer_successes(given: dict[str, Any], theta: Any) -> dict[str, Any]:
    return {"p": 1 - (1 - given["p"]) * np.exp(theta)}


# A tilt multiplies the density by exp(theta * x), which leaves each of these in its family:
# a normal's mean gains theta * variance, a gamma's rate loses theta, and a Poisson mean, a
# binomial's odds and a geometric's chance of failure are multiplied by exp(theta).
_RULES = {
    "norm": _Rule(
        lambda given, theta: {"loc": given["loc"] + theta * _scale(given) ** 2},
        lambda given, old, new: (new - old) / _scale(given) ** 2,
    ),
    "expon": _gamma_rule(1),
    "gamma": _gamma_rule(1),
    "erlang": _gamma_rule(1),
    "chi2": _gamma_rule(2),
    "poisson": _Rule(
        lambda given, theta: {"mu": given["mu"] * np.exp(theta)},
        lambda given, old, new: np.log(new / old),
    ),
    "bernoulli": _BINOMIAL,
    "binom": _BINOMIAL,
    "geom": _Rule(
        _fewer_successes, lambda given, old, new: np.log((1 - 1 / new) / (1 - given["p"]))
    ),
    "nbinom": _Rule(
        _fewer_successes,
        lambda given, old, new: np.log(new / (new + given["n"]) / (1 - given["p"])),
    ),
}


def next_level(scores: np.ndarray, level: float, rarity: float) -> float:
    """The score that the best runs reach; past a tie that would hold the level still."""
    best = float(np.sort(scores)[-math.ceil(rarity * len(scores))])
    higher = scores[scores > level]
    return float(higher.min()) if best <= level and higher.size else best


def next_proposal(target: Any, proposal: Any, ratios: Any, counts: Any, totals: Any) -> Any:
    """The tilt of `target` to use after `proposal`, learned from the runs that reached the level.

    Among tilts, the least cross-entropy belongs to the one whose mean is the weighted mean
    draw, ``target's mean + sum(ratios * totals) / sum(ratios * counts)``.

    Parameters
    ----------
    ratios, counts, totals
        Each run's likelihood ratio, number of draws, and sum of ``draw - target's mean``.
    """
    draws = ratios @ counts
    if not draws > 0:
        return proposal
    mean = target.mean() + ratios @ totals / draws
    mean = _STEP * mean + (1 - _STEP) * proposal.mean()
    low, high = target.support()
    return tilt(target, mean=mean) if low < mean < high else proposal


def covers(proposal: Frozen, target: Frozen) -> bool:
    """Whether `proposal` reaches both ends of `target`, and leaves no gap between them."""
    checked, answer = proposal.covered
    if checked is not target:
        answer = _covers(proposal, target)
        proposal.covered = (target, answer)
    return answer


def _covers(proposal: Frozen, target: Frozen) -> bool:
    if target.listed:
        values, chances = target.listed
        return not _misses(proposal, target, _column(values[chances > 0], proposal, target))
    if proposal.listed:
        values, chances = proposal.listed
        held = np.exp(target.log_density(_column(values[chances > 0], proposal, target)))
        return bool((held.sum(axis=0) > 1 - 1e-12).all())
    (low, high), (lowest, highest) = _reach(proposal), _reach(target)
    if not np.all((low <= lowest) & (high >= highest)):
        return False
    if is_named(proposal.source):
        # These have no gaps, but whole numbers can be shifted off the target's.
        return not (proposal.discrete and _misses(proposal, target, target.median))
    return not _misses(proposal, target, _probes(proposal, target))


def _reach(distribution: Frozen) -> tuple[Any, Any]:
    """The lowest and the highest value that can be drawn."""
    low, high = distribution.support
    if not distribution.discrete:
        return low, high
    # SciPy gives bernoulli(1) the support (0, 1), though it never draws a 0.
    certain = distribution.log_density(distribution.median) == 0
    return np.where(certain, distribution.median, low), np.where(certain, distribution.median, high)


def _probes(proposal: Frozen, target: Frozen) -> np.ndarray:
    """Points at and between the quantiles of both. A gap lies between two of the proposal's."""
    distributions = np.broadcast(proposal.mean, target.mean)
    count = int(np.clip(_MOST_POINTS // (2 * _POINTS_BETWEEN * distributions.size), 4, _QUANTILES))
    levels = np.array([1e-4, *((np.arange(count) + _OFFSET) / count), 1 - 1e-4])
    levels = _column(levels, proposal, target)
    quantiles = np.broadcast_arrays(proposal.quantile(levels), target.quantile(levels))
    knots = np.sort(np.concatenate(quantiles), axis=0)
    between = int(np.clip(_MOST_POINTS // knots.size, 1, _POINTS_BETWEEN))
    fractions = _column((np.arange(between) + _OFFSET) / between, proposal, target)[:, None]
    steps = fractions * np.diff(knots, axis=0)
    points = knots[:-1] + (np.floor(steps) if target.discrete else steps)
    return np.concatenate([quantiles[1], *points])


def _column(values: np.ndarray, *distributions: Frozen) -> np.ndarray:
    """`values` along a new first axis, ahead of any array of parameters."""
    return values.reshape(
        -1, *[1] * max(np.ndim(distribution.mean) for distribution in distributions)
    )


def _misses(proposal: Frozen, target: Frozen, points: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        # Far out in a tail, a density that underflows is no gap.
        wanted = target.log_density(points) > -100
        return bool((wanted & (proposal.log_density(points) == -np.inf)).any())
