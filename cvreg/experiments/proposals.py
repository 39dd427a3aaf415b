"""The cross-entropy method: learn importance-sampling proposals from pilot runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cvreg.errors import CvregError, check_count, check_fraction, counted, suggest
from cvreg.experiments.outcomes import LIKELIHOOD_RATIO
from cvreg.experiments.replication import replicate
from cvreg.streams.importance import next_level, next_proposal, tilt

if TYPE_CHECKING:
    import pandas as pd


def cross_entropy(
    model: Callable[..., Any],
    targets: Mapping[str, Any],
    *,
    response: str,
    threshold: float,
    n: int = 1000,
    rarity: float = 0.1,
    max_rounds: int = 30,
    seed: int = 0,
    vectorized: bool = False,
    n_jobs: int | None = 1,
) -> dict[str, Any]:
    """Choose proposals under which ``response >= threshold`` is no longer rare.

    Each round makes `n` pilot runs, and tilts every stream towards the weighted mean of its
    draws in the runs with the largest response. The pilots share no random numbers with
    `replicate`, whatever its seed.

    Parameters
    ----------
    model
        ``model(rng, proposals)``, which draws from each stream in `targets` with
        ``rng[name].importance(targets[name], proposals[name])``.
    targets
        The true distribution of each stream to be tilted; any that `tilt` takes.
    response, threshold
        The rare event. The response must say how near a run came, so not be 0 or 1. For
        a low tail, have the model return its negative.
    rarity
        The fraction of a round's runs to learn from, until more reach the threshold.
    max_rounds
        Where to give up, with an error.
    seed, vectorized, n_jobs
        As for `replicate`.

    Returns
    -------
    The proposal of each stream, to pass to `model`.

    Examples
    --------
    >>> from scipy import stats
    >>> targets = {"z": stats.norm()}
    >>> def model(rng, proposals):
    ...     return {"x": rng["z"].importance(targets["z"], proposals["z"])}
    >>> found = cross_entropy(model, targets, response="x", threshold=5, vectorized=True)
    >>> round(float(found["z"].mean()))
    5
    """
    _check(targets, threshold, check_count("n", n), check_fraction("rarity", rarity, example=0.1))
    proposals, level = dict(targets), -math.inf
    for stage in range(check_count("max_rounds", max_rounds)):
        runs = replicate(
            {f"cross-entropy round {stage + 1}": _with_proposals(model, proposals)},
            n,
            seed=seed,
            common=False,
            vectorized=vectorized,
            n_jobs=n_jobs,
        )
        scores = _scores(runs.data, response, targets)
        # A second round at the threshold learns from many more runs than the first did.
        last = level >= threshold
        level = min(next_level(scores, level, rarity), threshold)
        best = runs.data[scores >= level]
        proposals = {
            name: next_proposal(
                target,
                proposals[name],
                best[LIKELIHOOD_RATIO],
                best[f"{name}_n"],
                best[f"{name}_cv"],
            )
            for name, target in targets.items()
        }
        if last and level >= threshold:
            return proposals
    raise CvregError(
        f"After {counted(max_rounds, 'round')} {response!r} reaches {level:.6g}, and has not "
        f"settled on {threshold:.6g}. Check that the model can get there and that the response "
        "grows as it gets closer; else raise n or max_rounds."
    )


def _check(targets: Any, threshold: Any, n: int, rarity: float) -> None:
    if not isinstance(targets, Mapping) or not targets:
        raise CvregError(
            "targets must map streams to distributions, as in {'claim': scipy.stats.expon()}."
        )
    for name, target in targets.items():
        if np.ndim(tilt(target, 0.0).mean()):
            raise CvregError(f"{name!r} has arrays as parameters. Give each its own stream.")
    if not isinstance(threshold, Real) or not math.isfinite(threshold):
        raise CvregError(f"threshold must be a finite number; got {threshold!r}.")
    if n < (fewest := math.ceil(10 / rarity - 1e-9)):
        raise CvregError(f"n={n} leaves under 10 runs to learn from. Use n >= {fewest}.")


def _with_proposals(model: Callable[..., Any], proposals: dict[str, Any]) -> Callable[..., Any]:
    return lambda rng: model(rng, proposals)


def _scores(pilot: pd.DataFrame, response: str, targets: Mapping[str, Any]) -> np.ndarray:
    if response not in pilot:
        raise CvregError(f"The model returns no {response!r}. {suggest(response, pilot.columns)}")
    for name in targets:
        if LIKELIHOOD_RATIO not in pilot or f"{name}_cv" not in pilot:
            raise CvregError(
                f"The model must draw with rng[{name!r}].importance(targets[{name!r}], "
                f"proposals[{name!r}]), and every proposal must cover its target."
            )
    scores = pilot[response].to_numpy(dtype=float)
    if np.isnan(scores).any():
        raise CvregError(f"{response!r} is NaN in some pilot runs. Return a number in every run.")
    return scores
