"""Estimators for scikit-learn pipelines.

Each is a thin class over a function of the package: `cvreg.fit`, a rule for ``select=``, or
`least_median_of_squares`. Nothing else in the package imports this module, which would load
scikit-learn.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from cvreg import fitting
from cvreg.arrays import ROUNDING
from cvreg.arrays.moments import Moments, Reweighter
from cvreg.arrays.values import NotANumberError, as_floats, is_date
from cvreg.errors import CvregError, check_count, counted, listing, warn
from cvreg.estimation.screening import redundancies
from cvreg.results import Fit
from cvreg.robust import least_median_of_squares
from cvreg.selection import Candidates, Criterion, Stepwise, selector

__all__ = ["ControlSelector", "ControlVariateRegressor", "LMSRegressor"]


class ControlVariateRegressor(RegressorMixin, BaseEstimator):
    """Estimate the mean of y, with the columns of X as controls whose means are known.

    ``predict([mu])`` is the estimate. `estimate_` and `std_error_` hold only if `mu` is the
    true mean of the columns as this step sees them, and no earlier step was fitted to the
    data: after a ``StandardScaler``, ``mu=0`` is the *sample* mean, which adjusts nothing.

    Parameters
    ----------
    mu : float, sequence or mapping
        The known means: one for all columns, one for each, or by column name.
    select, method, interval
        As for `cvreg.fit`.

    Attributes
    ----------
    estimate_, std_error_ : float
    coef_ : ndarray of shape (n_features,)
        The slopes; 0 for a column that was not used.
    intercept_ : float
        ``estimate_ - coef_ @ mu``.
    result_ : Fit
        The whole result, with its interval, summary and notes.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> import cvreg
    >>> queue = cvreg.datasets.load("queue")
    >>> model = ControlVariateRegressor(mu={"service": 1.5, "interarrival": 5})
    >>> model.fit(queue[["service", "interarrival"]], queue["wait"]).result_.controls
    ('service', 'interarrival')
    >>> model.std_error_ < model.result_.crude.std_error
    True
    """

    def __init__(
        self,
        *,
        mu: ArrayLike | Mapping[str, float] = 0.0,
        select: str | Criterion | Stepwise | None = None,
        method: Any = "ols",
        interval: str = "auto",
    ) -> None:
        self.mu = mu
        self.select = select
        self.method = method
        self.interval = interval

    def fit(self, X: ArrayLike, y: ArrayLike) -> "ControlVariateRegressor":
        """Fit to independent runs: `X` has shape (n_runs, n_controls), `y` shape (n_runs,)."""
        x, response = training_arrays(self, X, y)
        names = feature_names(self)
        labels = X.columns if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(names))
        mu = _known_means(_in_column_order(self.mu, names, labels), len(names))
        label = str(getattr(y, "name", None) or "y")
        while label in names:
            label += "_"
        index = X.index if isinstance(X, pd.DataFrame) else None
        table = pd.DataFrame(np.column_stack([response, x]), index, [label, *names])
        terms = (f"cv(Q({name!r}), mu={m!r})" for name, m in zip(names, mu.tolist(), strict=True))
        result = fitting.fit(
            f"Q({label!r}) ~ {' + '.join(terms)}",
            table,
            select=self.select,
            method=self.method,
            interval=self.interval,
        )
        assert isinstance(result, Fit)
        self.result_, self.estimate_, self.std_error_ = result, result.estimate, result.std_error
        self.coef_ = result.params.reindex(names, fill_value=0.0).to_numpy(copy=True)
        self.intercept_ = float(result.estimate - self.coef_ @ mu)
        self._mu = mu
        self._labels = labels if isinstance(X, pd.DataFrame) else None
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The mean of y, were the controls' means the rows of `X`."""
        check_is_fitted(self, "result_")
        # scikit-learn checks the order of the columns only if they are named by text.
        labels = None if hasattr(self, "feature_names_in_") else getattr(self, "_labels", None)
        if labels is not None and isinstance(X, pd.DataFrame) and same_labels(labels, X.columns):
            X = X[labels]
        # Measured from mu, so that a control near 1e9 costs the estimate no digits.
        return self.estimate_ + (matching_array(self, X) - self._mu) @ self.coef_


def _in_column_order(mu: Any, names: list[str], labels: pd.Index) -> Any:
    """Means that have labels, as a list. Anything else is taken by position."""
    if not isinstance(mu, Mapping | pd.Series):
        return mu
    for keys in (list(labels), names):
        if all(key in mu for key in keys):
            return [mu[key] for key in keys]
    if isinstance(mu, pd.Series) and not all(isinstance(key, str) for key in mu.index):
        unlabelled = mu.index.equals(pd.RangeIndex(len(mu)))
        if unlabelled or not mu.index.isin(labels).any() or isinstance(labels, pd.RangeIndex):
            return mu.to_numpy()
    keys = list(labels) if any(label in mu for label in labels) else names
    raise CvregError(
        f"mu has no mean for {listing(key for key in keys if key not in mu)}. Give one for each "
        "column of X; names reach this step only in a DataFrame."
    )


def _known_means(mu: Any, columns: int) -> np.ndarray:
    """One finite mean for each column."""
    try:
        means = as_floats(mu)
    except CvregError:
        means = np.array(np.nan)
    if not np.isfinite(means).all():
        raise CvregError(f"mu must hold finite numbers, the columns' known means; got {mu!r}.")
    if means.shape not in ((), (columns,)):
        raise CvregError(
            f"X has {counted(columns, 'column')}, but mu has shape {means.shape}. Give a flat "
            "list with one mean a column. To choose among columns, use select= in this step."
        )
    return np.broadcast_to(means, columns).copy()


_FEWEST_ROWS = 4  # the loss factor of one control is finite from here


class ControlSelector(SelectorMixin, BaseEstimator):
    """Keep the columns that `cvreg.fit` would choose as controls.

    The choice does not depend on the controls' known means, so none are needed. It may be
    empty. A later step cannot know that its columns were chosen, so for a standard error use
    ``ControlVariateRegressor(select=...)`` instead.

    Parameters
    ----------
    select : {"criterion", "stepwise", "auto"}, Criterion or Stepwise
        With several responses the criterion chooses one set for all; stepwise keeps every
        column chosen for any of them.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features,)
        The columns kept. Constant and redundant ones never are.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> import cvreg
    >>> queue = cvreg.datasets.load("queue")
    >>> step = ControlSelector(select=cvreg.Criterion(max_controls=1))
    >>> step.fit(queue[["service", "interarrival"]], queue["wait"]).get_feature_names_out()
    array(['service'], dtype=object)
    """

    def __init__(self, *, select: str | Criterion | Stepwise = "criterion") -> None:
        self.select = select

    def fit(self, X: ArrayLike, y: ArrayLike) -> "ControlSelector":
        """Choose among the columns of `X`; `y` has one column for each response."""
        rule = selector(self.select)
        x, responses = training_arrays(self, X, y, fewest=_FEWEST_ROWS, several=True)
        kept, values = _screen_controls(np.column_stack([x, responses]).T, x.shape[1])
        names = feature_names(self)
        candidates = Candidates(
            tuple(names[j] for j in kept),
            _response_names(y, len(values) - len(kept)),
            len(x),
            np.zeros((0, len(kept))),
            "row",
        )
        choice = rule.explain(candidates, Reweighter(values)(np.ones((1, len(x)))))
        for note in choice.notes:
            warn(note)
        self.support_ = np.zeros(len(names), dtype=bool)
        self.support_[kept] = choice.chosen.any(axis=0)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """The kept columns of `X`, with durations in seconds."""
        return super().transform(as_features(X))

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _screen_controls(values: np.ndarray, q: int) -> tuple[list[int], np.ndarray]:
    """Which of the first q variables add something, and their values with the responses'."""
    moments = Moments.of(values)
    noise = ROUNDING * np.abs(moments.mean)
    found = redundancies(moments, noise, range(q), pairs_only=q > moments.n - 2)
    kept = sorted(set(range(q)) - {redundancy.control for redundancy in found})
    # Round-off in a constant response must not pass for something to explain.
    values = np.where((moments.spreads() > noise)[:, None], values, values[:, :1])
    return kept, np.vstack([values[kept], values[q:]])


def _response_names(y: Any, count: int) -> tuple[str, ...]:
    """The names by which ``Criterion(weights={...})`` and the cautions know the responses."""
    if hasattr(y, "columns"):
        return tuple(map(str, y.columns))
    if count == 1:
        return (str(getattr(y, "name", None) or "y"),)
    return tuple(f"y{j}" for j in range(count))


class LMSRegressor(RegressorMixin, BaseEstimator):
    """Least median of squares: a linear fit that nearly half the rows cannot spoil.

    It finds the plane whose h-th smallest squared residual is least, flags the rows far
    from that plane, and refits the rest by least squares.

    Parameters
    ----------
    quantile : int, optional
        h, a count of rows. With p coefficients, the default is ``(n + p + 1) // 2``.
    search : {"auto", "exact", "random"}
        ``"auto"`` is exact up to 120,000 subsets of p + 1 rows, and random beyond.
    n_subsets : int, optional
        Subsets that a random search draws; by default 20,000.
    reweight : bool
        Whether to refit the inliers by least squares.
    cutoff : float
        Rows more than ``cutoff * scale_`` from the raw fit are outliers.
    fit_intercept : bool
    random_state : int, Generator, RandomState or None
        Seeds the random search. None draws fresh entropy, never NumPy's global state.

    Attributes
    ----------
    coef_, intercept_ : ndarray of shape (n_features,), float
        The final fit. A constant or redundant feature has slope 0.
    raw_coef_, raw_intercept_ : ndarray of shape (n_features,), float
        The fit before reweighting.
    objective_ : float
        The raw fit's h-th smallest squared residual.
    scale_ : float
        Robust standard deviation of the raw fit's residuals; 0 for an exact fit.
    inlier_mask_ : ndarray of bool, shape (n_samples,)
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> X = np.arange(1.0, 17.0)[:, None]
    >>> y = np.append(X[:-1, 0], 1000)
    >>> model = LMSRegressor().fit(X, y)
    >>> model.predict([[20]]).round(6), np.flatnonzero(~model.inlier_mask_)
    (array([20.]), array([15]))
    """

    def __init__(
        self,
        *,
        quantile: int | None = None,
        search: str = "auto",
        n_subsets: int | None = None,
        reweight: bool = True,
        cutoff: float = 2.5,
        fit_intercept: bool = True,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    ) -> None:
        self.quantile = quantile
        self.search = search
        self.n_subsets = n_subsets
        self.reweight = reweight
        self.cutoff = cutoff
        self.fit_intercept = fit_intercept
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> "LMSRegressor":
        """Fit `y`, of shape (n_samples,), to `X`, of shape (n_samples, n_features)."""
        x, y = training_arrays(self, X, y)
        found = least_median_of_squares(
            x,
            y,
            quantile=self.quantile,
            search=self.search,
            n_subsets=self.n_subsets,
            reweight=self.reweight,
            cutoff=self.cutoff,
            fit_intercept=self.fit_intercept,
            seed=self._seed(),
        )
        self.coef_, self.intercept_ = found.coef, found.intercept
        self.raw_coef_, self.raw_intercept_ = found.raw_coef, found.raw_intercept
        self.objective_, self.scale_ = found.objective, found.scale
        self.inlier_mask_ = found.inliers
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The fitted plane's value at each row of `X`."""
        check_is_fitted(self, "coef_")
        return matching_array(self, X) @ self.coef_ + self.intercept_

    def _seed(self) -> int | np.random.Generator | None:
        state = self.random_state
        if isinstance(state, np.random.RandomState):
            return int(state.randint(2**31 - 1))
        if state is None or isinstance(state, np.random.Generator):
            return state
        return check_count("random_state", state, minimum=0)


# ---- scikit-learn's checks of input, raising this package's error ----


def as_features(values: Any, name: str = "X") -> Any:
    """`values` with masks and durations read as everywhere in cvreg, and any labels kept.

    scikit-learn would drop a mask, and count a duration in whatever unit it is stored in.
    """
    if isinstance(values, pd.DataFrame):
        unusual = [j for j, dtype in enumerate(values.dtypes) if dtype.kind in "mMO"]
        values = values.copy(deep=False) if unusual else values
        for j in unusual:
            values.isetitem(j, as_features(values.iloc[:, j], f"Column {values.columns[j]!r}"))
        return values
    if hasattr(values, "get_columns"):  # Polars
        columns = values.get_columns()
        if all(column.dtype.is_numeric() for column in columns):
            return values
        return as_features(pd.DataFrame({column.name: column.to_numpy() for column in columns}))
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if values is None or (kind not in "mMO" and not np.ma.isMaskedArray(values)):
        return values
    try:
        return as_floats(values, name)
    except NotANumberError as error:
        if is_date(error.cell) or kind == "m":
            raise
        return values  # scikit-learn's own checks expect its own words for this


def _in_order_of(X: Any, y: Any) -> Any:
    """`y` in the order of `X`, if the two have the same row labels."""
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)):
        return y
    if X.index.equals(y.index) or not same_labels(X.index, y.index):
        return y
    warn(
        "X and y have the same row labels in different orders, so they were matched by label. "
        "To match them by position, pass y.to_numpy()."
    )
    return y.reindex(X.index)


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether the two hold the same labels, each once, in any order."""
    return len(first) == len(second) and first.is_unique and bool(first.isin(second).all())


def training_arrays(
    estimator: BaseEstimator, X: Any, y: Any, *, fewest: int = 2, several: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`X` and `y` as floats, recording the features' names and number on `estimator`."""
    try:
        X, y = validate_data(
            estimator,
            as_features(X),
            as_features(_in_order_of(X, y), "y"),
            dtype=np.float64,
            y_numeric=True,
            multi_output=several,
            ensure_min_samples=fewest,
        )
    except ValueError as error:
        raise CvregError(str(error)) from error
    # scikit-learn lets a text or sparse y through, and turns None into NaN after its check.
    if not isinstance(y, np.ndarray) or y.dtype.kind not in "biuf" or not np.isfinite(y).all():
        raise CvregError("y must hold numbers, none missing, in a dense array. Convert it first.")
    return X, y.astype(np.float64, copy=False)


def matching_array(estimator: BaseEstimator, X: Any) -> np.ndarray:
    """`X` as floats, if it has the features that `estimator` was fitted to."""
    try:
        return validate_data(estimator, as_features(X), reset=False, dtype=np.float64)
    except ValueError as error:
        raise CvregError(str(error)) from error


def feature_names(estimator: BaseEstimator) -> list[str]:
    """The names seen in fitting, or scikit-learn's x0, x1, ... for a bare array."""
    numbered = (f"x{j}" for j in range(estimator.n_features_in_))
    names = [str(name) for name in getattr(estimator, "feature_names_in_", numbered)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise CvregError(f"X has more than one column named {listing(repeated)}. Rename them.")
    return names
