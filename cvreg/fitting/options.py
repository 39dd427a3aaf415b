"""The arguments of `fit`, checked once: alone and against each other."""

import math
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from cvreg.arrays.values import as_float
from cvreg.batching import Batches
from cvreg.errors import CvregError, check_count, check_fraction, listing, suggest
from cvreg.estimation.analysis import Procedure
from cvreg.estimation.methods import METHODS, Method, method_for
from cvreg.formula.evaluation import checked_means
from cvreg.preparation.sources import Arrangement
from cvreg.selection import Selector, selector

INTERVAL_NAMES = ("auto", *METHODS["ols"].allows)

_LONG_RUN = "one long run has one likelihood ratio, not one a row"
_CLASHES = {
    ("batch", "unit"): "batches cut up one long run, while units are independent already",
    ("batch", "likelihood_ratio"): _LONG_RUN,
    ("warmup", "likelihood_ratio"): _LONG_RUN,
    ("time", "likelihood_ratio"): _LONG_RUN,
}


@dataclass(frozen=True)
class Options(Arrangement):
    """The arrangement of the rows, and what to do with the units that come of it."""

    select: Selector | None
    method: Method
    interval: str
    level: float
    seed: int

    def procedure(self, *, normal: bool = True, filtered: bool = False) -> Procedure:
        """The arguments that estimation reads, with what it should know of the sample."""
        weighted = self.likelihood_ratio is not None
        settings = self.method, self.interval, self.level, self.seed, self.select
        return Procedure(*settings, weighted=weighted, normal=normal, filtered=filtered)

    def needing_all_rows(self) -> list[str]:
        names = self.given("select") + super().needing_all_rows()
        names += ["method"] * (self.method.name != "ols")
        return names + ["interval"] * (self.interval not in ("auto", "classical"))


def checked(
    *,
    means: Any = None,
    select: Any = None,
    method: Any = "ols",
    interval: Any = "auto",
    batch: Any = None,
    warmup: Any = None,
    time: Any = None,
    unit: Any = None,
    by: Any = None,
    likelihood_ratio: Any = None,
    missing: Any = None,
    level: Any = 0.95,
    seed: Any = 0,
) -> Options:
    for name, column in (("time", time), ("unit", unit), ("likelihood_ratio", likelihood_ratio)):
        if not isinstance(column, str | int | None):
            raise CvregError(f"{name}= takes one column's name; got a {type(column).__name__}.")
    if missing not in (None, "drop", "raise"):
        raise CvregError(f'missing must be "drop" or "raise"; got {missing!r}.')
    options = Options(
        means=checked_means(means),
        select=None if select is None else selector(select),
        method=method_for(method),
        interval=interval,
        batch=_batch(batch),
        warmup=_warmup(warmup, timed=time is not None),
        time=time,
        unit=unit,
        by=() if by is None else tuple(by) if isinstance(by, list | tuple) else (by,),
        likelihood_ratio=likelihood_ratio,
        missing=missing,
        level=check_fraction("level", level, example=0.95),
        seed=check_count("seed", seed, minimum=0),
    )
    _check_interval(options)
    if options.method.shrinks and options.select is not None:
        raise CvregError(
            'method="ridge" shrinks useless controls to nearly nothing, so it needs no select=. '
            "Leave one out."
        )
    for pair, reason in _CLASHES.items():
        if len(options.given(*pair)) == 2:
            raise CvregError(f"{pair[0]}= cannot go with {pair[1]}=: {reason}. Leave one out.")
    return options


def _batch(batch: Any) -> int | Batches | None:
    if batch is None or isinstance(batch, Batches):
        return batch
    if not isinstance(batch, str):
        return check_count("batch, the number of batches,", batch, minimum=2)
    if batch != "auto":
        raise CvregError(f'batch must be a count, "auto" or Batches(...); got {batch!r}.')
    return Batches()


def _warmup(warmup: Any, *, timed: bool) -> float | str | None:
    if isinstance(warmup, timedelta | np.timedelta64):
        if not timed:
            raise CvregError("A duration as warmup= needs a clock. Name its column with time=.")
        warmup = as_float(warmup, "warmup")
    if warmup is None or (isinstance(warmup, str) and warmup == "auto"):
        return warmup
    if (
        isinstance(warmup, bool)
        or not isinstance(warmup, Real)
        or not 0 <= float(warmup) < math.inf
    ):
        raise CvregError(f'warmup must be "auto" or a length of 0 or more; got {warmup!r}.')
    return float(warmup)


def _check_interval(options: Options) -> None:
    interval, method = options.interval, options.method
    if not isinstance(interval, str) or interval not in INTERVAL_NAMES:
        raise CvregError(f"interval={interval!r} is not known. {suggest(interval, INTERVAL_NAMES)}")
    if interval == "auto" or interval in method.allows:
        return
    if not method.allows:
        raise CvregError(
            f"method={method.name!r} is a published procedure with its own interval. Leave out "
            'interval=, or use method="lms" for robust slopes with an honest one.'
        )
    raise CvregError(
        f"interval={interval!r} holds only for least-squares slopes, not for method "
        f"{method.name!r}. Choose from {listing(('auto', *method.allows))}."
    )
