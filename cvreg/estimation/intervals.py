"""Standard errors and intervals. A new one is a function and a row of `INTERVALS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from cvreg.arrays import Array, norm, skewness, spread
from cvreg.errors import CvregError
from cvreg.estimation.problem import Problem, Solution


class Interval(Protocol):
    @property
    def std_error(self) -> float: ...

    @property
    def df(self) -> float: ...

    def margins(self, level: float) -> tuple[float, float]:
        """How far the interval reaches below and above the estimate."""


def t_quantile(df: float, level: float) -> float:
    return float(special.stdtrit(df, (1 + level) / 2))


@dataclass(frozen=True)
class TInterval:
    """Student's interval. With a `lean`, each end moves out to Willink's if that is farther."""

    std_error: float
    df: float
    lean: float = 0.0

    def margins(self, level: float) -> tuple[float, float]:
        t = t_quantile(self.df, level)
        below, above = max(t, willink(t, self.lean)), max(t, -willink(-t, self.lean))
        return below * self.std_error, above * self.std_error


def willink(r: float, a: float) -> float:
    """The quantile r of a t statistic, corrected for skewness (Willink, 2005).

    G(r) = (cbrt(1 + 6 a (r - a)) - 1) / (2 a), with a = skew / (6 sqrt(n)).
    """
    if abs(a) < 1e-8:
        return r
    return (float(np.cbrt(1 + 6 * a * (r - a))) - 1) / (2 * a)


@dataclass(frozen=True)
class LeaningInterval:
    """The cautious interval for shrunk fits.

    A skew g moves a quantile t out by g (2 t**2 + 1) / (6 sqrt(n)) (Johnson, 1978), times the
    `inflation`. The samples that miss are those without an extreme run, and they show little of
    their skew, so by default that is 1 + 50 / n, and at most 3.5. Those with such a run need no
    help, so no end reaches more than twice as far as Student's. Each end follows whichever of
    `skews` points its way.
    """

    std_error: float
    df: float
    skews: tuple[float, ...]
    n: int
    inflation: float | None = None

    def margins(self, level: float) -> tuple[float, float]:
        t = t_quantile(self.df, level)
        inflation = self.inflation or min(1 + 50 / self.n, 3.5)
        step = inflation * (2 * t * t + 1) / (6 * math.sqrt(self.n))
        below, above = (
            t + min(step * max(0.0, skew), t) for skew in (-min(self.skews), max(self.skews))
        )
        return below * self.std_error, above * self.std_error


@dataclass(frozen=True)
class BootstrapInterval:
    """`errors` are the resampled pivots, times the sample's own standard error."""

    errors: Array
    df: float

    @property
    def std_error(self) -> float:
        # The central part only: a few resamples with nearly equal units have no variance.
        return sum(self.margins(0.6827)) / 2 / t_quantile(self.df, 0.6827)

    def margins(self, level: float) -> tuple[float, float]:
        low, high = np.quantile(self.errors, [(1 - level) / 2, (1 + level) / 2], method="weibull")
        return max(float(high), 0.0), max(-float(low), 0.0)


@dataclass(frozen=True)
class Widened:
    """An interval with an independent normal error added, such as an estimated mean's."""

    inner: Interval
    extra: float

    @property
    def std_error(self) -> float:
        return math.hypot(self.inner.std_error, self.extra)

    @property
    def df(self) -> float:
        return self.inner.df

    def margins(self, level: float) -> tuple[float, float]:
        extra = self.extra * t_quantile(self.df, level)
        below, above = self.inner.margins(level)
        return math.hypot(below, extra), math.hypot(above, extra)


@dataclass(frozen=True)
class Guarded:
    """An interval that also allows for outcomes that no unit has shown.

    At 95% it allows `below` and `above`. The chance of what n units have missed is at most
    -log(1 - level) / n, so other levels scale in that way. It may also have to include the `plain`
    interval, whose centre lies `offset` above the estimate.
    """

    inner: Interval
    below: float
    above: float
    plain: Interval | None = None
    offset: float = 0.0

    @property
    def std_error(self) -> float:
        allowed = (self.below + self.above) / 2 / t_quantile(self.df, 0.95)
        own = math.hypot(self.inner.std_error, allowed)
        return max(own, self.plain.std_error) if self.plain else own

    @property
    def df(self) -> float:
        return self.inner.df

    def margins(self, level: float) -> tuple[float, float]:
        scale = math.log1p(-level) / math.log(0.05)
        below, above = self.inner.margins(level)
        below, above = math.hypot(below, scale * self.below), math.hypot(above, scale * self.above)
        if self.plain is None:
            return below, above
        low, high = self.plain.margins(level)
        return max(below, low - self.offset), max(above, high + self.offset)


@dataclass(frozen=True)
class Stretched:
    """An interval that reaches `factor` times as far, with the same standard error."""

    inner: Interval
    factor: float

    @property
    def std_error(self) -> float:
        return self.inner.std_error

    @property
    def df(self) -> float:
        return self.inner.df

    def margins(self, level: float) -> tuple[float, float]:
        below, above = self.inner.margins(level)
        return self.factor * below, self.factor * above


@dataclass(frozen=True)
class Difference:
    """Welch's interval for one independent estimate minus another.

    Whatever a part's own interval reaches beyond Student's is carried over in proportion.
    """

    first: Interval
    second: Interval

    @property
    def std_error(self) -> float:
        return math.hypot(self.first.std_error, self.second.std_error)

    @property
    def df(self) -> float:
        parts, total = (self.first, self.second), self.std_error
        if total == 0:
            return sum(part.df for part in parts)
        # Welch and Satterthwaite: (s1² + s2²)² / (s1⁴ / df1 + s2⁴ / df2).
        return 1 / sum((part.std_error / total) ** 4 / part.df for part in parts)

    def margins(self, level: float) -> tuple[float, float]:
        first, second = (
            np.divide(part.margins(level), t_quantile(part.df, level))
            for part in (self.first, self.second)
        )
        # The second is subtracted, so its upper end makes the difference's lower one.
        below, above = t_quantile(self.df, level) * np.hypot(first, second[::-1])
        return float(below), float(above)


def _error_of_mean(values: Array) -> float:
    return spread(values) / math.sqrt(len(values))


def _beyond_rounding(problem: Problem, error: float) -> float:
    """Zero where an exact fit has left only round-off."""
    size = float(np.abs(problem.y).max()) if problem.fit.sigma == 0 else 0.0
    return error if error > 1e-11 * size else 0.0


def classical(problem: Problem, solution: Solution) -> TInterval:
    """The intercept's t interval, exact for normal data."""
    return TInterval(problem.fit.std_error, problem.fit.df)


def hc3(problem: Problem, solution: Solution) -> TInterval:
    """The root of the summed squared changes in the estimate as each unit is left out.

    That is MacKinnon and White's (1985) HC3 in its usual form, sqrt(sum((w e / (1 - h))²)).
    """
    return TInterval(_beyond_rounding(problem, norm(problem.deletion.shifts)), problem.fit.df)


def leave_one_out(problem: Problem, solution: Solution) -> TInterval:
    """The error of the held-out adjusted values' mean, or HC3's if that is larger."""
    if solution.cross_fit is not None:
        return TInterval(solution.cross_fit.std_error, problem.fit.df)
    error = max(_error_of_mean(problem.held_out), norm(problem.deletion.shifts))
    return TInterval(_beyond_rounding(problem, error), problem.fit.df)


def cautious(problem: Problem, solution: Solution) -> Interval:
    """Leave-one-out, stretched on the side that skewness makes doubtful."""
    if (crossed := solution.cross_fit) is not None and crossed.std_error:
        return LeaningInterval(
            crossed.std_error, problem.fit.df, crossed.skews, problem.fit.n, crossed.inflation
        )
    if crossed is not None:
        return leave_one_out(problem, solution)
    lean = skewness(problem.held_out) / (6 * math.sqrt(problem.fit.n))
    return replace(leave_one_out(problem, solution), lean=lean)


def pseudovalues(problem: Problem, solution: Solution) -> TInterval:
    """Tukey's jackknife: the error of the mean of n * estimate - (n - 1) * estimate without i."""
    n = problem.fit.n
    return TInterval(
        _beyond_rounding(problem, (n - 1) * _error_of_mean(problem.deletion.shifts)), n - 1
    )


def published(problem: Problem, solution: Solution) -> TInterval:
    """Caris and Janssens treat the adjusted values as independent."""
    adjusted = problem.y - solution.beta @ problem.candidates[solution.used]
    return TInterval(_beyond_rounding(problem, _error_of_mean(adjusted)), problem.fit.n - 1)


def bootstrap(problem: Problem, solution: Solution) -> Interval:
    """The studentized bootstrap, choosing the controls again in each resample.

    Resampled units have the sample's means as their true ones, so each resample adjusts
    towards the controls' sample means, and its error is measured from the plain mean.
    """
    if problem.fit.sigma == 0:
        return leave_one_out(problem, solution)
    repeats, q = problem.repeats, problem.repeats.n_controls
    refits = repeats.resampled
    beta, errors = refits.beta[:, problem.response], refits.errors[:, problem.response]
    own_error = problem.fit.std_error
    if problem.refit is not None:
        beta, errors = _robust_resamples(problem)
        own_error = _error_of_mean(problem.y - solution.beta @ problem.c)
    gaps = refits.means - repeats.values.mean(axis=1)
    deviations = gaps[:, q + problem.response] - np.einsum("bj,bj->b", beta, gaps[:, :q])
    usable = errors > 1e-6 * own_error
    if usable.mean() < 0.5:
        raise CvregError(
            f"Most resamples of these {repeats.n} units fit exactly, so the bootstrap has nothing "
            'to measure. Add runs, drop controls, or use interval="cautious".'
        )
    return BootstrapInterval(deviations[usable] / errors[usable] * own_error, problem.fit.df)


def _robust_resamples(problem: Problem) -> tuple[Array, Array]:
    """The method's own slopes on each resample, and the error of its adjusted mean."""
    resamples = (units for group in problem.repeats.resamples() for units in group)
    chosen = problem.repeats.resampled.chosen[:, problem.response]
    betas, errors = [], []
    for units, mask in zip(resamples, chosen, strict=True):
        betas.append(problem.slopes(units, mask))
        errors.append(_error_of_mean((problem.y - betas[-1] @ problem.candidates)[units]))
    return np.array(betas), np.array(errors)


INTERVALS: dict[str, Callable[[Problem, Solution], Interval]] = {
    "classical": classical,
    "hc3": hc3,
    "leave-one-out": leave_one_out,
    "cautious": cautious,
    "bootstrap": bootstrap,
    "pseudovalues": pseudovalues,
    "published": published,
}
