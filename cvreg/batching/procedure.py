"""Añonuevo and Nelson's procedure BMCV: merge batches until they pass as independent and normal.

Longer batches are less correlated and more nearly normal, but fewer of them leave fewer degrees
of freedom for the controls. So the most batches are tried first, and merged only after a failed
test. `Batches` is what the user may ask for, and `Batching` the record of what was decided.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvreg.arrays import Array
from cvreg.arrays.units import Totals, Units, make_units
from cvreg.batching.hypotheses import independence, normality
from cvreg.batching.series import Series, TimeSeries, even_starts, without_transient
from cvreg.errors import CvregError, check_count, check_fraction, counted


@dataclass(frozen=True)
class Batches:
    """Choose the number of batches by testing them, as ``batch="auto"`` does.

    Parameters
    ----------
    max_batches
        The first number tried. After a failed test, a half of it, a third, and so on.
    min_batches
        The fewest to try.
    alpha
        The level of the independence and normality tests.

    Examples
    --------
    >>> import cvreg, numpy as np
    >>> data = {"y": np.random.default_rng(1).normal(size=1200)}
    >>> cvreg.fit("y ~ 1", data, batch=cvreg.Batches(max_batches=40)).batching.count
    40
    """

    max_batches: int = 60
    min_batches: int = 10
    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_count("min_batches", self.min_batches, minimum=3)
        check_count("max_batches", self.max_batches, minimum=self.min_batches)
        check_fraction("alpha", self.alpha, example=0.05)


class IndependentBatches(Batches):
    """Merges batches for independence only, for an interval that allows for their skewness.

    Merging until they look normal would hide that skewness, and leave too few batches to
    choose controls from.
    """


class Attempt(NamedTuple):
    test: str
    response: str
    batches: int
    statistic: float
    p: float
    passed: bool


@dataclass(frozen=True, eq=False)
class Batching:
    """How one long run was cut up. Lengths are in rows, or in time units with a clock.

    Attributes
    ----------
    count, size
        The number of batches and the length of one. Where rows do not divide evenly, some
        batches have one more. Without ``batch=``, every row is a batch of size 1.
    warmup
        The length deleted from the start.
    edges
        Where each batch starts, and the last one ends.
    passed
        Whether the batch means passed as independent, and an automatic warm-up ended in the
        first half of the run. If not, the run is too short.
    normal
        Whether they passed as normal; None if that was not tested.

    Examples
    --------
    >>> import cvreg, numpy as np
    >>> data = {"y": np.random.default_rng(1).normal(size=1200)}
    >>> batching = cvreg.fit("y ~ 1", data, batch=40, warmup=200).batching
    >>> batching.count, batching.size, batching.warmup
    (40, 25, 200)
    """

    count: int
    size: float
    warmup: float
    passed: bool
    normal: bool | None
    timed: bool
    edges: Array = field(repr=False)
    _attempts: tuple[Attempt, ...] = field(repr=False)
    _trace: tuple[Array, Array] = field(repr=False)  # edges and responses, warm-up included

    @property
    def tests(self) -> pd.DataFrame:
        """One row an attempt: test, response, batches, statistic, p, passed."""
        return pd.DataFrame(list(self._attempts), columns=list(Attempt._fields))


def local_means(batching: Batching) -> tuple[Array, Array]:
    """Edges along the whole run, warm-up included, and each response's mean between them."""
    return batching._trace


def with_local_means(batching: Batching, mix: Array, offset: Array) -> Batching:
    """The same account for other responses, ``mix @ responses + offset``."""
    edges, means = batching._trace
    mixed = [weights[weights != 0] @ means[weights != 0] for weights in mix]
    return replace(batching, _trace=(edges, mixed + offset[:, None]))


# ---- The procedure ----

_ALPHA = Batches().alpha
_AMPLE = 30  # batches; with fewer, a useless control costs real precision
_TRACE_POINTS = 240


@dataclass
class _Trials:
    """The series at each number of batches tried, and the tests on them."""

    series: Series
    alpha: float
    attempts: list[Attempt] = field(default_factory=list)
    _totals: dict[int, Totals] = field(default_factory=dict)

    def totals(self, k: int) -> Totals:
        if k not in self._totals:
            finer = next((kept for count, kept in self._totals.items() if count % k == 0), None)
            self._totals[k] = (
                finer.merged(even_starts(len(finer), k)[:-1]) if finer else self.series.totals(k)
            )
        return self._totals[k]

    def units(self, k: int) -> Units:
        series = self.series
        first, last = series.edges(1)
        return make_units(
            series.controls,
            series.data.responses,
            series.values(self.totals(k)),
            noise=series.noise(),
            labels=pd.RangeIndex(k, name="batch"),
            runs_each=(last - first) / k,
            noun="batch",
        )

    def empty(self, k: int) -> int:
        """Batches in which some response was never observed."""
        return int((self.totals(k).counts[len(self.series.controls) :] == 0).any(axis=0).sum())

    def independent(self, k: int) -> bool:
        units = self.units(k)
        assert units.values is not None
        q, passed = len(units.controls), True
        varying = np.flatnonzero((units.moments.spreads() > units.noise)[q:] & (k > 2))
        for response in varying:
            c, p = independence(units.values[q + response])
            # Bonferroni: independent batches fail on some response with chance alpha at most.
            ok = p >= self.alpha / len(varying)
            self.attempts.append(Attempt("independence", units.responses[response], k, c, p, ok))
            passed &= ok
        return passed

    def normal(self, k: int) -> bool | None:
        units = self.units(k)
        assert units.values is not None
        result = normality(units.values[units.moments.spreads() > units.noise])
        if result is None:
            return None
        w, p = result
        self.attempts.append(Attempt("normality", "all", k, w, p, p >= self.alpha))
        return p >= self.alpha


def warmed_up(series: Series, warmup: float | str | None) -> tuple[Series, list[str]]:
    """The series without its warm-up, and a note if it never settled."""
    if not isinstance(warmup, str):
        return (series.after(warmup) if warmup else series), []
    series, settled = without_transient(series)
    note = (
        "The run is too short: it was still drifting after half its length, so the estimate is "
        "biased by the starting state. Run for longer, and check that the system is stable."
    )
    return series, [] if settled else [note]


def batch_means(
    whole: Series, batch: int | Batches, warmup: float | str | None
) -> tuple[Units, Batching, list[str]]:
    """Delete the warm-up, cut the rest into batches, and test them."""
    series, notes = warmed_up(whole, warmup)
    settled = not notes
    trials = _Trials(series, batch.alpha if isinstance(batch, Batches) else _ALPHA)
    counts = _counts(trials, batch)
    independent = next((k for k in counts if trials.independent(k)), None)
    k, normal = counts[-1], None
    if independent is not None:
        fewer = counts[counts.index(independent) :]
        k, normal = _first_normal(
            trials, fewer[:1] if isinstance(batch, IndependentBatches) else fewer
        )
    notes += _notes(trials, k, independent is not None, batch)
    passed = settled and independent is not None
    return trials.units(k), record(whole, series, k, passed, normal, trials.attempts), notes


def record(
    whole: Series,
    series: Series,
    k: int,
    passed: bool,
    normal: bool | None = None,
    attempts: list[Attempt] | None = None,
) -> Batching:
    """The account of `series`, which is `whole` without its warm-up, in k batches."""
    edges, points = series.edges(k), max(min(whole.observations, _TRACE_POINTS), 1)
    size = float(edges[-1] - edges[0]) / k
    trace = whole.local_means(points)
    return Batching(
        count=k,
        size=size if series.timed else int(size),
        warmup=series.deleted,
        passed=passed,
        normal=normal,
        timed=series.timed,
        edges=edges,
        _attempts=tuple(attempts or ()),
        _trace=(whole.edges(points), trace),
    )


def _counts(trials: _Trials, batch: int | Batches) -> list[int]:
    """The numbers of batches to try, most first."""
    available = trials.series.observations
    most, fewest = (
        (batch.max_batches, batch.min_batches) if isinstance(batch, Batches) else (batch, batch)
    )
    if available < fewest:
        raise CvregError(
            f"{fewest} batches need at least {fewest} observations, and the run has {available}"
            f"{' after its warm-up' if trials.series.deleted else ''}. Run for longer, or fit "
            "with fewer batches."
        )
    most = min(most, available)
    counts = sorted({most // merged for merged in range(1, most // fewest + 1)}, reverse=True)
    counts = [k for k in counts if not trials.empty(k)] or counts[-1:]
    if trials.empty(counts[0]) > counts[0] / 2:
        remedy = "Run for longer"
        if isinstance(trials.series, TimeSeries):
            remedy = "Ask for fewer batches, or batch by count: leave out time="
        raise CvregError(
            f"{trials.empty(counts[0])} of the {counts[0]} time batches have no observation. "
            f"{remedy}."
        )
    return counts


def _first_normal(trials: _Trials, counts: list[int]) -> tuple[int, bool | None]:
    """The most batches that pass as normal; failing that, the most that are independent."""
    verdict = None
    for k in counts:
        normal = trials.normal(k)
        if normal is None:
            break
        if normal:
            return k, True
        verdict = False
    return counts[0], verdict


def _notes(trials: _Trials, k: int, independent: bool, batch: int | Batches) -> list[str]:
    notes, automatic = [], isinstance(batch, Batches)
    if not independent:
        remedy = "Run for longer" if automatic else 'Use fewer batches or batch="auto", run longer'
        notes.append(
            f"The {k} batch means failed the independence test: the run is too short for them, or "
            f"has a trend, and the interval is too narrow. {remedy}, or delete a longer warm-up."
        )
    elif isinstance(batch, Batches) and k <= _AMPLE < batch.max_batches:
        notes.append(
            f"Only {k} batches were kept. Controls work best with more than {_AMPLE}, which a "
            "longer run would give."
        )
    if empty := trials.empty(k):
        notes.append(
            f"{counted(empty, 'time batch', 'time batches')} of {k} had no observation. The "
            "estimate still pools every observation, but check the run for gaps."
        )
    return notes
