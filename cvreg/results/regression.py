"""The result of `regress`: the factors' effects, their tests, predictions, and the summary.

Names with a leading underscore are the package's own, as in `Fit`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvreg.arrays import Array
from cvreg.errors import CvregError, counted, general, level_text, warn
from cvreg.estimation.regression import Bounds, Effects
from cvreg.formula.factors import Factors, point_name
from cvreg.preparation.sources import open_data
from cvreg.results.document import Result, Summary, Table, formatter, p_value, percent, plots
from cvreg.results.fit import checked_level
from cvreg.results.records import Coefficient
from cvreg.results.summaries import coefficient_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Result):
    """The effects of factors on a response. Made by `cvreg.regress`.

    Attributes
    ----------
    response : str
        What the factors act on, as the formula names it.
    nobs : int
        The units that were fitted: runs, or blocks of runs.
    level : float
        The intervals' confidence level.
    interval : str
        ``"hc3"`` or ``"classical"``.
    controls : tuple of str
        The controls in use.
    notes : tuple of str
        Every caution raised.

    Examples
    --------
    >>> import cvreg
    >>> data = {"staff": [2, 3, 4] * 3, "wait": [9.1, 7.2, 4.8, 8.7, 6.9, 5.3, 9.2, 7.0, 4.9]}
    >>> model = cvreg.regress("wait ~ staff", data)
    >>> model.params.round(2).to_dict()
    {'Intercept': 13.01, 'staff': -2.0}
    >>> model.predict({"staff": [2.5]}).round(2)
       estimate  std_error  conf_low  conf_high
    0      8.01       0.11      7.76       8.26
    """

    response: str
    nobs: int
    level: float
    interval: str
    _factors: Factors
    _effects: Effects  # of the factors' kept columns
    _means: Array  # each design point's own estimate
    _errors: Array  # and its standard error; 0 where it was run once
    _size: str  # such as "9 design points, 20 replications"
    _remarks: tuple[str, ...] = ()  # how the errors were found
    controls: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _coefficients: tuple[Coefficient, ...] = ()  # of the controls, if all points share them
    _crude: Regression | None = None
    _about: Mapping[str, str] | None = None  # how the runs were made

    def __repr__(self) -> str:
        return f"<Regression of {self.response} on {self._factors.terms.text}>"

    @cached_property
    def _bounds(self) -> Bounds:
        return self._effects.bounds(self._factors.coefficients)

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._factors.info.column_names, name=self.response, copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients of the factors' terms, under patsy's names."""
        return self._series(self._bounds.estimate)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._series(self._bounds.std_error)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each coefficient against zero. It agrees with `conf_int`."""
        return self._series(self._bounds.p_values())

    @property
    def crude(self) -> Regression:
        """The same regression without controls."""
        return self._crude or self

    def conf_int(self, level: float | None = None) -> pd.DataFrame:
        """Columns ``conf_low`` and ``conf_high``, a row a coefficient."""
        low, high = self._bounds.ends(checked_level(level, self.level))
        return pd.DataFrame({"conf_low": low, "conf_high": high}, self._factors.info.column_names)

    def anova(self) -> pd.DataFrame:
        """A test of each term, given all the others that do not contain it (type II).

        Returns
        -------
        DataFrame
            For independent runs, statsmodels' table: ``sum_sq``, ``df``, ``F`` and ``PR(>F)``,
            with a last row ``Residual``. Runs that share numbers have no one residual variance,
            so each term has its own ``df_denom`` in place of those sums. A term with more
            coefficients than there are replications cannot be tested, and has NaN.
        """
        effects, columns = self._effects, self._factors.term_columns
        rows = {}
        for term, own in columns.items():
            higher = [
                j
                for other in columns
                if set(term.factors) < set(other.factors)
                for j in columns[other]
            ]
            if term.factors and own:
                rows[term.name()] = (float(len(own)), *effects.type_two(own, higher))
        names = ["df", "F", "df_denom", "PR(>F)"]
        table = pd.DataFrame(list(rows.values()), list(rows), names, dtype=float)
        if effects.geometry is not None:
            return table[["df", "df_denom", "F", "PR(>F)"]]
        table["sum_sq"] = table["F"] * table["df"] * effects.residual_squares / effects.df
        table.loc["Residual", ["sum_sq", "df"]] = effects.residual_squares, effects.df
        return table[["sum_sq", "df", "F", "PR(>F)"]]

    def predict(self, new: Any = None, *, level: float | None = None) -> pd.DataFrame:
        """The mean response at new points, with the controls at their known means.

        Parameters
        ----------
        new
            A table with a column for each factor, or a mapping; one value stands for all rows. By
            default, the design points. A point outside the design gives a warning, which is also
            kept in the frame's ``attrs["notes"]``. A level that was never run is refused.
        level
            By default, the regression's own.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. The interval is for the
            mean, not for one run.
        """
        factors, level = self._factors, checked_level(level, self.level)
        if new is None:
            index = pd.MultiIndex.from_frame(factors.points) if factors.points.size else None
            return _frame(self._effects.bounds(factors.matrix), level, index)
        table = _as_points(new)
        points = factors.columns_of(table)
        frame = _frame(self._effects.bounds(factors.at(points)), level, table.index)
        frame.attrs["notes"] = ()
        if len(outside := np.flatnonzero(factors.outside(points))):
            others = f", as do {len(outside) - 1:,} more" if len(outside) > 1 else ""
            frame.attrs["notes"] = (
                f"The point {point_name(points, outside[0])} lies outside the design{others}. The "
                f"runs had {factors.ranges()}. Beyond the points that were run, the interval "
                "holds only if the formula does. Add runs there.",
            )
            warn(frame.attrs["notes"][0])
        return frame

    def to_frame(self) -> pd.DataFrame:
        """One row a coefficient.

        The columns are ``term``, ``estimate``, ``std_error``, ``df``, ``conf_low``,
        ``conf_high``, ``p_value`` and ``variance_ratio``, which is against `crude`.
        """
        frame = _frame(self._bounds, self.level, None)
        frame.insert(0, "term", self._factors.info.column_names)
        frame.insert(3, "df", self._bounds.df)
        return frame.assign(p_value=self._bounds.p_values(), variance_ratio=self._variance_ratios)

    def summary(self) -> Summary:
        """The coefficients and the gain; it has ``as_text``, ``as_html`` and ``as_latex``."""
        return summarise_regression(self)

    def plot(self, kind: str = "effects", ax: Axes | Sequence[Axes] | None = None) -> Any:
        """Draw the result, and return the axes: an array of them for several panels.

        Parameters
        ----------
        kind
            ``"effects"`` has a line for each level in an interaction, contours for two numeric
            factors, and a panel for each other factor. ``"factors"`` has a panel for every
            factor. Factors that a panel leaves out are averaged over the design.
            ``"residuals"`` shows how far each design point lies from the formula.
        ax
            Where to draw, one axes or several; by default a new matplotlib figure.
        """
        return plots().draw(self, kind, ax)

    @property
    def _variance_ratios(self) -> Array:
        own, plain = self._bounds.std_error, self.crude._bounds.std_error
        with np.errstate(all="ignore"):
            return np.where(own == plain, 1.0, (own / plain) ** 2)

    def _notes_by_row(self) -> list[tuple[str, ...]]:
        return [self.notes] * len(self._bounds.estimate)


def _as_points(new: Any) -> pd.DataFrame:
    if isinstance(new, pd.Series):  # one row of a table, or one named column
        new = {new.name: new} if isinstance(new.index, pd.RangeIndex) else new.to_dict()
    if isinstance(new, Mapping) and not any(map(np.ndim, new.values())):
        return pd.DataFrame(dict(new), [0])
    try:
        return open_data(new).table
    except CvregError as error:
        raise CvregError(
            f'predict takes a table of new points, such as {{"staff": [2.5, 3.5]}}. {error}'
        ) from None


def _frame(bounds: Bounds, level: float, index: pd.Index | None) -> pd.DataFrame:
    values = np.column_stack([bounds.estimate, bounds.std_error, *bounds.ends(level)])
    return pd.DataFrame(values, index, ["estimate", "std_error", "conf_low", "conf_high"])


def summarise_regression(model: Regression) -> Summary:
    controls = counted(len(model.controls), "control")
    if "auto()" in model.controls:
        controls = "automatic controls"
    blocks: list[str | Table] = [_table(model)]
    if model.controls:
        blocks.append(_gain(model))
    if model._coefficients:
        blocks.append(coefficient_table(model._coefficients))
    blocks.append(" ".join([*_explained(model), *model._remarks]))
    title = f"Effects on {model.response}, {model._size}, {controls}"
    return Summary(title, tuple(filter(None, blocks)), model.notes)


def anova_summary(model: Regression) -> Summary:
    tests = model.anova().drop("Residual", errors="ignore")
    rows = [
        [str(term), general(row["df"]), general(row["F"], 4), p_value(row["PR(>F)"])]
        for term, row in tests.iterrows()
    ]
    return Summary("Tests of the terms", (Table(["", "df", "F", "p"], rows),))


def _table(model: Regression) -> Table:
    rows = []
    for row in model.to_frame().itertuples():
        show = formatter(row.estimate, row.std_error, digits=3)
        interval = f"{show(row.conf_low)} to {show(row.conf_high)}"
        cells = [row.term, show(row.estimate), show(row.std_error), interval, p_value(row.p_value)]
        rows.append(cells)
    return Table(["", "estimate", "std. error", f"{level_text(model.level)} interval", "p"], rows)


def _gain(model: Regression) -> str:
    ratios = pd.Series(model._variance_ratios, model.params.index)
    effects = ratios.drop("Intercept", errors="ignore")
    parts = [f"{_change(effects)} for the effect{'s' * (len(effects) > 1)}"] * bool(len(effects))
    if "Intercept" in ratios:
        parts.append(f"{_change(ratios[['Intercept']])} for the intercept")
    return f"With {', '.join(model.controls)}, the variance is {', and '.join(parts)}."


def _change(ratios: pd.Series) -> str:
    def words(ratio: float) -> str:
        if abs(ratio - 1) < 0.005:
            return "the same"
        size = f"{percent(abs(1 - ratio))} " if math.isfinite(ratio) else ""
        return size + ("lower" if ratio < 1 else "higher")

    worst, best = words(ratios.max()), words(ratios.min())
    if worst == best:
        return worst
    if "the same" in (worst, best):
        return f"up to {best if worst == 'the same' else worst}"
    if worst.endswith("lower"):
        return f"{worst.removesuffix(' lower')} to {best}"
    if best.endswith("higher"):
        return f"{best.removesuffix(' higher')} to {worst}"
    return f"from {worst} to {best}"


def _explained(model: Regression) -> list[str]:
    """R², of the design points' means."""
    factors, means = model._factors, model._means
    scale = np.ptp(means)
    if len(means) <= factors.matrix.shape[1] or not scale:
        return []
    gaps = (
        means - factors.matrix @ model._effects.params,
        means - np.average(means, weights=factors.counts),
    )
    left, whole = (factors.counts @ (gap / scale) ** 2 for gap in gaps)
    between = "the design points" if factors.counts.max() > 1 else "the runs"
    after = ", after the controls" * bool(model.controls)
    return [f"R² is {percent(float(1 - left / whole))} between {between}{after}."]
