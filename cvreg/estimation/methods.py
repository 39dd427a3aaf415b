"""The ways to a point estimate. A new one is a function and a row of `METHODS`.

Every method finds slopes, and estimates the mean of y - slopes @ c over all the units. An outlier
in simulation output is a real outcome, so a robust method leaves it out of the slopes only: a
mean without it is biased, and so is its interval.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvreg.arrays import ROUNDING, Array, Mask
from cvreg.arrays.moments import Moments
from cvreg.auto.method import shrink
from cvreg.errors import CvregError, suggest
from cvreg.estimation.least_squares import LeastSquares, least_squares
from cvreg.estimation.problem import Problem, Refit, Regressand, Solution
from cvreg.estimation.screening import redundancies

_HONEST = ("leave-one-out", "cautious", "bootstrap")
_ANY = ("classical", "hc3", *_HONEST)
_COSTLY = 60  # units that a robust fit leaves out one by one


@dataclass(frozen=True)
class Method:
    """How to estimate, and which intervals go with it.

    Attributes
    ----------
    interval, interval_after_selection
        What ``interval="auto"`` means.
    allows
        The intervals that may be asked for by name.
    refit, singly
        For slopes that are not least squares: how to repeat them, and on how many units.
    shrinks
        Whether it shrinks the slopes of the listed controls.
    jointly
        Whether `solve` takes the `Regressand` and all its problems, so that they share their work.
    """

    name: str
    solve: Callable[..., Any]
    interval: str = "leave-one-out"
    interval_after_selection: str = "leave-one-out"
    allows: tuple[str, ...] = _ANY
    refit: Refit | None = None
    singly: int | None = None
    shrinks: bool = False
    jointly: bool = False

    def solutions(self, regressand: Regressand, problems: Sequence[Problem]) -> list[Solution]:
        return self.solve(regressand, problems) if self.jointly else list(map(self.solve, problems))


def _least_squares_slopes(problem: Problem, estimate: float) -> Solution:
    return Solution(estimate, problem.chosen, problem.fit.beta, problem.fit)


def ordinary(problem: Problem) -> Solution:
    return _least_squares_slopes(problem, problem.fit.estimate)


def jackknife(problem: Problem) -> Solution:
    """The mean of the pseudovalues n * estimate - (n - 1) * estimate without unit i.

    The chosen controls stay fixed: choosing again would multiply each switch by n - 1.
    """
    correction = (problem.fit.n - 1) * float(problem.deletion.shifts.mean())
    return _least_squares_slopes(problem, problem.fit.estimate + correction)


def split(problem: Problem) -> Solution:
    """Each unit is adjusted with slopes from the others, so the mean is exactly unbiased."""
    return _least_squares_slopes(problem, float(problem.held_out.mean()))


# Least median of squares

_SIGNIFICANCE = 0.05
_QUICK_SUBSETS = 300


def _fit(y: Array, c: Array, seed: int, *, quick: bool = False) -> tuple[Array, Mask]:
    """Reweighted slopes, and the outliers."""
    from cvreg.robust import least_median_of_squares

    if not quick:
        fit = least_median_of_squares(c.T, y, seed=seed)
    elif math.comb(len(y), len(c) + 2) <= _QUICK_SUBSETS:
        fit = least_median_of_squares(c.T, y, search="exact", seed=seed)
    else:
        subsets = _QUICK_SUBSETS * len(c)
        fit = least_median_of_squares(c.T, y, search="random", n_subsets=subsets, seed=seed)
    return fit.coef, ~fit.inliers


def quick(y: Array, c: Array, seed: int) -> Array:
    """A shorter search for the interval's many refits. Its extra noise can only widen it."""
    if len(y) < len(c) + 2:
        return np.zeros(len(c))
    return _fit(y, c, seed, quick=True)[0]


def lms(problem: Problem) -> Solution:
    """Robust slopes, and the mean of all the adjusted values."""
    y, c = problem.y, problem.c
    if not len(c):
        return Solution(
            problem.fit.estimate, problem.chosen, np.zeros(0), None, np.zeros(len(y), bool)
        )
    beta, outliers = _fit(y, c, problem.repeats.seed)
    return Solution(float((y - beta @ c).mean()), problem.chosen, beta, outliers=outliers)


def caris_janssens(problem: Problem) -> Solution:
    """The published procedure, which centres on the median once it turns to a robust fit."""
    y, c, fit = problem.y, problem.c, problem.fit
    if (fit.p_values < _SIGNIFICANCE).all():
        return Solution(fit.estimate, problem.chosen, fit.beta, fit, np.zeros(len(y), bool))
    outliers = _fit(y, c, problem.repeats.seed)[1]
    kept, refit = _significant(Moments.of(np.vstack([c, y])[:, ~outliers]))
    if refit is None:
        return Solution(float(y.mean()), problem.chosen[:0], np.zeros(0), outliers=outliers)
    note = (
        "The centre is the median of the adjusted values, as published. It does not estimate "
        'the mean, and is biased for skewed output; method="lms" does estimate it.'
    )
    centre = float(np.median(y - refit.beta @ c[kept]))
    return Solution(centre, problem.chosen[kept], refit.beta, refit, outliers, [note])


def _significant(moments: Moments) -> tuple[list[int], LeastSquares | None]:
    """Drop insignificant controls until all that remain are significant."""
    q = len(moments.mean) - 1
    noise = ROUNDING * np.abs(moments.mean)
    redundant = {found.control for found in redundancies(moments, noise, range(q))}
    kept = [j for j in range(q) if j not in redundant]
    while kept and moments.n > len(kept) + 1:
        fit = least_squares(moments.take([*kept, q]), noise[[*kept, q]])
        if (fit.p_values < _SIGNIFICANCE).all():
            return kept, fit
        kept = [j for j, p in zip(kept, fit.p_values, strict=True) if p < _SIGNIFICANCE]
    return [], None


# Any linear regressor of scikit-learn

_ADVICE = "Only a linear adjustment keeps the mean; use a linear one, such as HuberRegressor()."


def is_regressor(method: object) -> bool:
    has_interface = all(hasattr(method, name) for name in ("fit", "predict", "get_params"))
    return has_interface and not isinstance(method, type)


@dataclass(frozen=True)
class Regressor:
    """The user's own `template` is only ever cloned."""

    template: Any

    def solve(self, problem: Problem) -> Solution:
        y, c = problem.y, problem.c
        if not len(c):
            return Solution(problem.fit.estimate, problem.chosen, np.zeros(0))
        model = self._fitted(y, c, problem.repeats.seed)
        beta = _slopes_of(model, c)
        last = model.steps[-1][1] if hasattr(model, "steps") else model
        outliers = getattr(last, "outliers_", None)
        if hasattr(last, "inlier_mask_"):
            outliers = ~last.inlier_mask_
        return Solution(float((y - beta @ c).mean()), problem.chosen, beta, outliers=outliers)

    def slopes(self, y: Array, c: Array, seed: int) -> Array:
        return _slopes_of(self._fitted(y, c, seed), c)

    def _fitted(self, y: Array, c: Array, seed: int) -> Any:
        from sklearn.base import clone

        model = clone(self.template)
        settings = model.get_params().items()
        model.set_params(
            **{
                name: seed
                for name, now in settings
                if name.endswith("random_state") and now is None
            }
        )
        try:
            return model.fit(c.T.copy(), y.copy())
        except ValueError as error:
            raise CvregError(
                f"{type(model).__name__} failed on {len(y)} units: {error} The interval refits it "
                "with some units left out, so add runs, or use another method."
            ) from error


def _slopes_of(model: Any, c: Array) -> Array:
    inner, transforms = _unwrapped(model)
    beta = np.ravel(getattr(inner, "coef_", [])).astype(float)
    if len(beta) and (transforms or len(beta) != len(c)):
        beta = _slopes_of_predictions(model, c)
    if beta.shape != (len(c),) or not np.isfinite(beta).all():
        raise CvregError(
            f"{type(model).__name__} gives no coef_ with one finite slope a control. {_ADVICE}"
        )
    return beta


def _unwrapped(model: Any) -> tuple[Any, bool]:
    """The regressor inside any searches and pipelines, and whether its data are transformed."""
    transforms = False
    while True:
        if hasattr(model, "steps"):
            model, transforms = model.steps[-1][1], True
        elif hasattr(model, "regressor_"):
            model, transforms = model.regressor_, True
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "estimator_"):
            model = model.estimator_
        else:
            return model, transforms


def _slopes_of_predictions(model: Any, c: Array) -> Array:
    """The plane through the model's predictions, which must all lie on it.

    Its coef_ belongs to transformed controls. Here beta[j] = (f(m + s[j] e[j]) - f(m)) / s[j],
    with m and s the controls' means and spreads, checked at every unit and halfway to it.
    """
    centre, steps = c.mean(axis=1), c.std(axis=1)
    steps[steps == 0] = 1.0
    offsets = np.vstack([np.zeros(len(c)), np.diag(steps), c.T - centre, (c.T - centre) / 2])
    try:
        predicted = np.ravel(model.predict(centre + offsets)).astype(float)
    except ValueError:  # such as an encoder, which knows only the values that it has seen
        predicted = np.full(len(offsets), np.nan)
    rises = predicted - predicted[0]
    beta = rises[1 : len(c) + 1] / steps
    round_off = 1e-6 * np.abs(rises).max() + 1e-12 * abs(predicted[0])
    if not np.abs(rises - offsets @ beta).max() <= round_off:
        raise CvregError(f"This {type(model).__name__} is not linear in the controls. {_ADVICE}")
    return beta


# The table

# The row that an auto() term chooses. Terms listed beside it keep least squares, hence its name.
AUTO = Method("ols", shrink, "cautious", "cautious", ("leave-one-out", "cautious"), jointly=True)
METHODS = {
    method.name: method
    for method in (
        Method("ols", ordinary, interval="classical"),
        Method("jackknife", jackknife, interval="pseudovalues"),
        Method("split", split),
        replace(AUTO, name="ridge", shrinks=True),
        Method("lms", lms, allows=_HONEST, refit=quick, singly=_COSTLY),
        Method("caris-janssens", caris_janssens, "published", "published", allows=()),
    )
}


def method_for(method: object) -> Method:
    """The method that a ``method=`` argument stands for."""
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    if is_regressor(method):
        regressor = Regressor(method)
        name = type(method).__name__
        return Method(name, regressor.solve, allows=_HONEST, refit=regressor.slopes, singly=_COSTLY)
    raise CvregError(
        f"method={method!r} is not known. {suggest(method, METHODS)} An instance of a "
        "scikit-learn linear regressor, such as HuberRegressor(), also works."
    )
