"""The result for one response, and the figures that follow from what it stores.

A fit stores its estimate, an `Interval` that can give margins at any level, its units, and the same
fit without controls. Everything else is worked out from those when it is asked for.

Names with a leading underscore are the package's own: the other results, the summaries and the
plots read them, and they are no promise to users. Stored ones are named in users' pickles, so a
field may be added, with a default, but never renamed.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array, norm
from cvreg.batching import Batching
from cvreg.errors import CvregError, check_fraction
from cvreg.estimation.intervals import Interval, Widened
from cvreg.results.document import Result, Summary, plots
from cvreg.results.planning import runs_needed
from cvreg.results.records import (
    Coefficient,
    Selection,
    Shrinkage,
    UnitValues,
    system_name,
    tag_control,
)
from cvreg.results.summaries import summarise_fit
from cvreg.selection import loss_factor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_GAIN = 0.995  # a variance ratio that a summary rounds to "0% lower"

COLUMNS = (
    "response",
    "estimate",
    "std_error",
    "df",
    "conf_low",
    "conf_high",
    "nobs",
    "variance_ratio",
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """An estimate of one mean, ratio or quantile, with its interval. Made by `cvreg.fit`.

    Like every result it is immutable, and can be pickled.

    Attributes
    ----------
    response : str
        What was estimated, as the formula names it.
    estimate : float
        The answer.
    nobs : int
        Independent units: runs, blocks of runs, pairs or batches.
    level : float
        The interval's confidence level.
    method, interval : str
        The method and the interval that were used.
    net_variance_ratio : float
        ``var(adjusted) / var(y)`` in this sample, as Caris and Janssens report it. It flatters
        a small sample; `variance_ratio` is the fair figure.
    selection : Selection or None
        What ``select=`` decided.
    outliers : Index or None
        The labels of the units that a robust method left out of the slopes.
    batching : Batching or None
        How one long run was cut into batches.
    pairing_variance_ratio : float or None
        In a paired comparison, the difference's variance over that of independent runs.
    notes : tuple of str
        Every caution raised.

    Examples
    --------
    >>> import cvreg
    >>> fit = cvreg.fit("wait ~ cv(service, mu=1.5)", cvreg.datasets.load("queue"))
    >>> low, high = fit.conf_int()
    >>> low < fit.estimate < high, fit.nobs, fit.df
    (True, 100, 98)
    """

    response: str
    estimate: float
    nobs: int
    level: float
    method: str
    interval: str
    _sampling: Interval  # what the runs alone give, before the errors of estimated means
    _noun: str = "run"  # what a unit is called
    _runs_each: float = 1  # how much simulation a unit is
    _coefficients: tuple[Coefficient, ...] = ()
    _mean_errors: tuple[tuple[Hashable, float], ...] = ()  # beta * se, by the error's source
    _units: UnitValues | None = None  # None for chunks, and for an unpaired comparison
    _crude: Fit | None = None  # the fit without controls; None in that fit itself
    _systems: tuple[Hashable, Hashable] | None = None  # in a difference, first minus second
    _parts: tuple[Fit, ...] = ()  # the two independent fits behind an unpaired difference
    net_variance_ratio: float = 1.0
    selection: Selection | None = None
    outliers: pd.Index | None = None
    batching: Batching | None = None
    pairing_variance_ratio: float | None = None
    notes: tuple[str, ...] = ()
    _cautious_sampling: Interval | None = None  # where a note recommends the cautious interval
    _shrinkage: Shrinkage | None = None
    _estimand: str = ""  # such as "0.95 quantile of wait"; empty for a mean
    _quantile_of: int = 0  # how many values a quantile was taken from
    _pooled: int = 0  # likewise for a share, a tail mean or a standard deviation
    _held_out: Array | None = None  # each unit, adjusted by slopes from the other units
    _allowance: tuple[float, float] = (0.0, 0.0)  # the 95% margins' part for outcomes not seen

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a `Best` that 0.2.0 pickled, the fits' fields have no underscores."""
        for name, value in state.items():
            name = "_crude" if name == "plain" else name
            vars(self)[name if name in self.__dataclass_fields__ else f"_{name}"] = value

    def __repr__(self) -> str:
        low, high = self.conf_int()
        return (
            f"<Fit of {self.response}: {self.estimate:.6g}, "
            f"{100 * self.level:g}% interval {low:.6g} to {high:.6g}>"
        )

    @property
    def std_error(self) -> float:
        """The estimate's standard error, with that of any estimated mean."""
        return self._whole_interval.std_error

    @property
    def df(self) -> float:
        """The interval's degrees of freedom."""
        return self._sampling.df

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The interval as ``(low, high)``, by default at the fit's own level.

        A cautious interval is not centred on the estimate.
        """
        below, above = self._margins(level)
        return self.estimate - below, self.estimate + above

    def half_width(self, level: float | None = None) -> float:
        """Half the interval's length."""
        return sum(self._margins(level)) / 2

    @property
    def controls(self) -> tuple[str, ...]:
        """The controls in use; for ``auto()``, the streams that it drew on."""
        streams = (name for shrinkage in self._automatic for name, _ in shrinkage.shares)
        return (*(term.name for term in self._coefficients), *dict.fromkeys(streams))

    @property
    def params(self) -> pd.Series:
        """The coefficients of the ``cv()`` terms: ``adjusted = y - params @ (c - mu)``.

        ``auto()`` adjusts further, and has `contributions` in place of coefficients.
        """
        names = [term.name for term in self._coefficients]
        return pd.Series(self._betas, index=names, name=self.response)

    @property
    def contributions(self) -> pd.Series:
        """Each stream's share of the variance that ``auto()`` removed, largest first.

        Without ``auto()`` it is each control's share: the covariance of its term with the whole
        adjustment, over that adjustment's variance. The shares sum to 1; they are all 0 if
        ``auto()`` gained nothing. One is negative where a term mainly offsets the others.

        Examples
        --------
        >>> import cvreg
        >>> formula = "wait ~ cv(interarrival, mu=5) + cv(service, mu=1.5)"
        >>> cvreg.fit(formula, cvreg.datasets.load("queue")).contributions.index.tolist()
        ['service', 'interarrival']
        """
        return pd.Series(dict(self._shares), name=self.response, dtype=float)

    @property
    def adjusted(self) -> pd.Series:
        """One adjusted value a unit; by system for an unpaired comparison.

        It is ``y - params @ (c - mu)``, less what ``auto()`` takes off. Its mean is the estimate,
        except with the methods ``"jackknife"``, ``"split"`` and ``"caris-janssens"``.

        A ratio or a quantile has no value in one unit. Linearised values take its place: they
        average to the estimate, and their spread gives its standard error.
        """
        if self._parts:
            names = [
                system_name(own) if isinstance(own, tuple) else own for own in self._systems or ()
            ]
            return pd.concat([part.adjusted for part in self._parts], keys=names)
        units = self._kept_units("adjusted")
        values = units.y - self._betas @ units.c
        for shrinkage in self._automatic:
            values -= shrinkage.adjustments.sum(axis=0)
        return pd.Series(values, index=units.labels, name=self.response)

    @property
    def crude(self) -> Fit:
        """The fit without controls; for a mean, with the classical interval."""
        return self._crude or self

    @property
    def r_squared(self) -> float:
        """The share of the response's sample variance that the controls remove.

        It is ``1 - net_variance_ratio``, and likewise flatters a small sample.
        """
        return 1 - self.net_variance_ratio

    @property
    def loss_factor(self) -> float:
        """``(n - 2) / (n - q - 2)``, the price of estimating q coefficients.

        Shrunk coefficients count by the degrees of freedom that they spend.
        """
        return max(loss_factor(fit.nobs, fit._slopes_spent) for fit in self._samples)

    @property
    def variance_ratio(self) -> float:
        """``std_error**2 / crude.std_error**2``; below 1 where the controls helped.

        It includes the price of estimating and choosing slopes.
        """
        if self.std_error == self.crude.std_error:  # also if both are zero, or both unbounded
            return 1.0
        if self.crude.std_error == 0:
            return math.inf
        return (self.std_error / self.crude.std_error) ** 2

    @property
    def regression(self) -> Any:
        """statsmodels' least-squares results, for its diagnostics.

        The controls are centred on mu, fixed terms are taken off the response, and outliers
        are left out. Its intervals know nothing of selection; use `conf_int`. A fit with
        shrunk slopes has none.
        """
        from statsmodels.regression.linear_model import OLS

        units, fixed = self._kept_units("regression"), self._is_fixed
        if self._shrinkage is not None:
            raise CvregError(
                "Shrunk slopes are not least squares, so this fit has no regression. See its "
                "contributions, or fit cv() terms by least squares."
            )
        y = units.y - self._betas[fixed] @ units.c[fixed]
        x = pd.DataFrame(units.c.T, units.labels, list(self.controls)).loc[:, ~fixed]
        x.insert(0, "Intercept", 1.0, allow_duplicates=True)
        keep = ~np.isin(np.arange(len(y)), units.outliers)
        return OLS(pd.Series(y, units.labels, name=self.response)[keep], x[keep]).fit()

    def runs_needed(self, half_width: float | None = None, relative: float | None = None) -> int:
        """The total number of runs that would give a half-width, absolute or relative.

        For a comparison it counts the runs of each system; for a table with ``unit=``, units;
        for batch means, the run's whole length in rows or time units.
        """
        return runs_needed(self, half_width, relative)

    def summary(self) -> Summary:
        """The result in words and tables; it has ``as_text``, ``as_html`` and ``as_latex``."""
        return summarise_fit(self)

    def to_frame(self) -> pd.DataFrame:
        """The result as one row.

        The columns are ``response``, ``estimate``, ``std_error``, ``df``, ``conf_low``,
        ``conf_high``, ``nobs`` and ``variance_ratio``.
        """
        return pd.DataFrame([self._row], columns=list(COLUMNS))

    def plot(self, kind: str = "interval", ax: Axes | Sequence[Axes] | None = None) -> Any:
        """Draw the result, and return the axes: an array of them for several panels.

        Parameters
        ----------
        kind
            ``"interval"``, ``"controls"``, ``"histogram"``, ``"residuals"``, ``"selection"``,
            ``"convergence"``, ``"warmup"`` or ``"autocorrelation"``.
        ax
            Where to draw, one axes or several; by default a new matplotlib figure.
        """
        return plots().draw(self, kind, ax)

    @property
    def _row(self) -> tuple[Any, ...]:
        """The values of `COLUMNS`."""
        figures = (self.estimate, self.std_error, self.df, *self.conf_int())
        return (self.response, *figures, self.nobs, self.variance_ratio)

    def _notes_by_row(self) -> list[tuple[str, ...]]:
        return [self.notes]

    @property
    def _mean_error(self) -> float:
        return math.hypot(*(error for _, error in self._mean_errors))

    @property
    def _whole_interval(self) -> Interval:
        return Widened(self._sampling, self._mean_error) if self._mean_errors else self._sampling

    def _margins(self, level: float | None = None) -> tuple[float, float]:
        return self._whole_interval.margins(checked_level(level, self.level))

    @property
    def _cautious(self) -> Fit | None:
        """The same estimate with the cautious interval, where a note recommends that."""
        if self._cautious_sampling is None:
            return None
        return replace(self, _sampling=self._cautious_sampling, _cautious_sampling=None)

    @property
    def _samples(self) -> tuple[Fit, ...]:
        """The fits that have units of their own: this one, or the two that it compares."""
        return self._parts or (self,)

    @property
    def _automatic(self) -> tuple[Shrinkage, ...]:
        """What ``auto()`` did in each of the `_samples`; empty without that term."""
        return tuple(
            fit._shrinkage for fit in self._samples if fit._shrinkage and fit._shrinkage.automatic
        )

    @property
    def _betas(self) -> Array:
        return np.array([term.beta for term in self._coefficients], dtype=float)

    @property
    def _is_fixed(self) -> np.ndarray:
        return np.array([term.fixed for term in self._coefficients], dtype=bool)

    @property
    def _slopes_spent(self) -> float:
        """The degrees of freedom that went on slopes."""
        free = sum(not term.fixed for term in self._coefficients)
        if self._shrinkage is None:
            return free
        return self._shrinkage.effective + (free if self._shrinkage.automatic else 0)

    @property
    def _shares(self) -> list[tuple[str, float]]:
        """Each stream's or control's share of the variance removed, largest first."""
        shares = self._unsorted_shares()
        if self._automatic and self.variance_ratio >= _NO_GAIN:
            shares = dict.fromkeys(shares, 0.0)
        return sorted(shares.items(), key=lambda share: -share[1])

    def _unsorted_shares(self) -> dict[str, float]:
        if self._parts:
            return self._pooled_shares()
        if self._shrinkage is not None:
            return dict(self._shrinkage.shares)
        if not self._coefficients:
            return {}
        # share[j] = cov(term[j], total) / var(total), where term[j] = beta[j] * c[j].
        terms = self._betas[:, None] * self._kept_units("contributions").c
        terms -= terms.mean(axis=1, keepdims=True)
        total = terms.sum(axis=0)
        length = norm(total) or 1.0
        return dict(zip(self.controls, (terms @ (total / length) / length).tolist(), strict=True))

    def _pooled_shares(self) -> dict[str, float]:
        """Each system's shares count by the variance that its controls removed."""
        errors = [part.crude.std_error for part in self._parts]
        scale = max((error for error in errors if error < math.inf), default=0.0) or 1.0
        shares: dict[str, float] = defaultdict(float)
        for system, part in zip(self._systems or (), self._parts, strict=True):
            removed = min(part.crude.std_error / scale, 1.0) ** 2 * max(part.r_squared, 0)
            for name, share in part._shares:
                shares[name if part._automatic else tag_control(name, system)] += removed * share
        total = sum(shares.values()) or 1.0
        return {name: share / total for name, share in shares.items()}

    def _kept_units(self, what: str) -> UnitValues:
        if self._parts:
            raise CvregError(
                f"An unpaired comparison has no single {what}. Fit each system with by= for theirs."
            )
        if self._units is None:
            raise CvregError(
                f"This fit read its data in chunks and kept no rows, so it has no {what}. Pass "
                "one whole table for that."
            )
        return self._units

    @property
    def _quantity(self) -> str:
        """``mean wait``, or the estimand."""
        return self._estimand or f"mean {self.response}"

    @property
    def _heading(self) -> str:
        """What was estimated, to open a title."""
        if self._systems:
            return f"Difference in {self._quantity}"
        return self._estimand[:1].upper() + self._estimand[1:] or f"Mean of {self.response}"

    @property
    def _contrast(self) -> str:
        """``new - old`` for a difference; else empty."""
        return " - ".join(map(system_name, self._systems or ()))


def checked_level(level: float | None, default: float) -> float:
    return default if level is None else check_fraction("level", level, example=0.95)


FitView = Fit  # its name in a `Best` that 0.2.0 pickled
