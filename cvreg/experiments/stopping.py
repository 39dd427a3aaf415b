"""How precise an answer must be, and how many more runs to make for it.

The half-width falls as 1/sqrt(n), so a fit that is r times too wide needs about r² times the runs.
But to stop at the first interval that is narrow enough favours samples whose spread is low by
chance, or that have not met a rare outcome yet. `Stages` holds the rules that guard against both.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from cvreg.design import ScarceEvent
from cvreg.errors import CvregError, CvregWarning, check_count, check_fraction, warn
from cvreg.experiments import hooks
from cvreg.experiments.inputs import ENOUGH_SIGHTINGS, describe, scarce_events
from cvreg.experiments.runs import Runs

_TARGETS = ("half_width", "relative", "variation")

# Stopping at the first narrow interval favours samples whose spread is low by chance. So
# the first stage is never small, and a target that is only just met must hold again after
# a look-ahead. The coverage study measures these choices.
_FIRST_RUNS, _FIRST_UNITS = 60, 20
_LOOK_AHEAD, _LOOK_AHEAD_RUNS = 1.1, 30
_CLEARLY_MET = 0.5
_MOST_GROWTH = 2.0
# A standard error this small, over the estimate, is rounding.
_CONSTANT = 1e-14
# Controls that explain a response exactly may just not have met the exception yet. By the rule
# of three, these many units would have shown one that has a chance of 1% or of 0.1%.
_EXACT_UNITS = 300, 3000
# The error left by an exact fit, over the error without controls. Shrinkage leaves more.
_EXACT_FIT, _EXACT_SHRUNK_FIT = 1e-7, 1e-3
# An event expected less often than this in all of max_runs is not worth waiting for.
_HOPELESS = 0.1


@dataclass(frozen=True)
class Precision:
    """A target for ``until=``: keep running until the estimates are this precise.

    Give one of `half_width`, `relative` and `variation`. It must hold for every response,
    after controls; with several systems, for every difference from the first system.

    Parameters
    ----------
    formula
        What to fit. By default every response, on all streams; for an adopted model,
        ``". ~ auto()"``.
    half_width
        The largest half-width of the interval, in the response's units.
    relative
        The largest half-width as a fraction of the estimate.
    variation
        The largest coefficient of variation: the standard error over the estimate.
    level, select, interval, missing
        As for `fit`.
    max_runs
        Where to give up, with a warning. It counts the runs of each system.

    Examples
    --------
    >>> import cvreg
    >>> def model(rng):
    ...     return {"longest": rng["task"].exponential(2.0, size=5).max()}
    >>> runs = cvreg.replicate(model, until=Precision(relative=0.05))
    >>> fit = cvreg.fit("longest ~ .", runs)
    >>> runs.converged, fit.half_width() <= 0.05 * fit.estimate
    (True, True)
    """

    formula: str | None = None
    _: KW_ONLY
    half_width: float | None = None
    relative: float | None = None
    variation: float | None = None
    level: float = 0.95
    select: Any = None
    max_runs: int = 100_000
    interval: str = field(default="auto", repr=False)
    missing: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(getattr(self.formula, "text", self.formula), str | None):
            raise CvregError(
                f"Precision's first argument is a formula; got {self.formula!r}. Name the target, "
                "as in Precision(relative=0.05)."
            )
        given = [name for name in _TARGETS if getattr(self, name) is not None]
        if len(given) != 1:
            raise CvregError(
                "Give Precision exactly one of half_width, relative and variation, as in "
                "Precision(relative=0.05)."
            )
        width = self.half_width
        if width is None:
            check_fraction(given[0], getattr(self, given[0]), example=0.05)
        elif not isinstance(width, Real) or not 0 < width < math.inf:
            raise CvregError(f"half_width must be a positive number; got {width!r}.")
        check_fraction("level", self.level, example=0.95)
        check_count("max_runs", self.max_runs, minimum=2)
        from cvreg.fitting.options import checked

        checked(select=self.select, interval=self.interval, missing=self.missing)

    def shortfall(self, fit: Any) -> float:
        """The precision of a `Fit` over the target; for a `FitSet`, of its worst member.

        The target is met at 1 or less. Otherwise it takes about ``shortfall ** 2`` times
        as much data.
        """
        return max(map(self._shortfall, _members(fit)))

    def _shortfall(self, fit: Any) -> float:
        from cvreg.results.planning import unseen_step

        error = fit.half_width(self.level) if self.variation is None else fit.std_error
        if step := unseen_step(fit, absolute=self.half_width is not None):
            # The event is taken to be as likely as the sample lets it be: the rule of three.
            error = -math.log1p(-self.level) / fit.nobs * step
        elif fit._quantile_of and not error:
            return 0.0
        allowed = self.half_width or (self.relative or self.variation or 0.0) * abs(fit.estimate)
        return float(error / allowed) if allowed > 0 and error >= 0 else math.inf


@dataclass(frozen=True)
class Expecting:
    """For ``until=``: just the `n` runs, but refused early if they cannot serve this formula."""

    formula: str

    def __post_init__(self) -> None:
        has_auto(self.formula)


def check_responses(formula: str, runs: Runs) -> None:
    """Refuse a formula that names a response which these first runs do not have.

    The controls are not checked, since a stream may be drawn from in only a few runs.
    """
    from cvreg import fitting
    from cvreg.estimands import read_formula
    from cvreg.formula import controls_text

    text = getattr(formula, "text", formula).rstrip()
    responses = text.removesuffix(controls_text(formula).strip())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            trusted = getattr(formula, "trusted", True)
            fitting.fit(read_formula(f"{responses}1", trusted=trusted), runs)
        except CvregError as error:  # One run is too few for any fit.
            if re.search("No (column|function) named", str(error)):
                raise


def _members(fit: Any) -> list[Any]:
    return [fit] if hasattr(fit, "std_error") else list(fit.values())


class Stages:
    """The sizes that an experiment grows through, each decided by the runs so far."""

    def __init__(
        self, target: Precision, n: int, block_size: int, models: Sequence[hooks.Model]
    ) -> None:
        self.target, self._block_size = target, block_size
        self._most = target.max_runs - target.max_runs % block_size
        if n > target.max_runs:
            raise CvregError(
                f"The first stage, n={n}, is larger than max_runs={target.max_runs}. "
                "Lower n or raise max_runs."
            )
        self._formula = target.formula or next(filter(None, map(hooks.default_formula, models)), "")
        self._automatic = has_auto(self._formula)
        fewest = _FIRST_UNITS * block_size
        self.first = self._whole(max(n, fewest if self._automatic else max(fewest, _FIRST_RUNS)))
        self.converged = False
        self._worst: Any = None
        self._count = 0
        self._doubt = ""
        self._notes: tuple[str, ...] = ()

    def after(self, runs: Runs) -> int | None:
        """The size of the stage after these runs, or None to stop."""
        count = self._count = runs.__cvreg_record__().count
        needed = self._runs_to_fit(runs)
        if count < min(needed, self._most):
            return self._whole(needed)
        fits = _members(result := self._fit(runs))
        # Unless the user chose the formula, an exact fit is no news: it has been waited out.
        exact = not self._formula and not any(fit.std_error for fit in fits)
        self._notes = () if exact else result.notes
        self._worst = max(fits, key=self.target.shortfall)
        shortfall = self.target.shortfall(self._worst)
        held, self.converged, self._doubt = self.converged, shortfall <= 1, ""
        forecast = count * shortfall * shortfall
        if self.converged:
            self._doubt, forecast = self._reason_to_go_on(runs, fits)
            self.converged = not self._doubt
            if self._doubt and not forecast:
                return None
        if count >= self._most or (self.converged and (held or shortfall <= _CLEARLY_MET)):
            return None
        forecast = min(forecast, count * _MOST_GROWTH)
        return self._whole(max(forecast, count * _LOOK_AHEAD, count + _LOOK_AHEAD_RUNS))

    def _reason_to_go_on(self, runs: Runs, fits: list[Any]) -> tuple[str, float]:
        """Why a narrow interval may be luck, and the runs that should settle it (0 if none can)."""
        record = runs.__cvreg_record__()
        events: list[ScarceEvent] = []
        for outcomes in record.by_system().values():
            events += scarce_events(outcomes, record.count)
        if events:
            event = max(events, key=lambda event: event.rate)
            needed = ENOUGH_SIGHTINGS / event.rate
            doubt = (
                f"But {describe(event, record.count)}, so its effect is unknown. Raise max_runs "
                f"above {max(2 * needed, 2 * record.count):,.0f}, or use importance sampling."
            )
            return doubt, needed if event.rate * self._most >= _HOPELESS else 0
        return self._exact_fit(fits)

    def _exact_fit(self, fits: list[Any]) -> tuple[str, float]:
        limit = _EXACT_SHRUNK_FIT if self._automatic else _EXACT_FIT
        fewest, most = _EXACT_UNITS
        relative = self.target.relative or self.target.variation or 1.0
        needed = min(max(math.ceil(3 / relative), fewest), most) * self._block_size
        for fit in fits:
            varies = fit.crude.std_error > _CONSTANT * abs(fit.estimate)
            varies = varies and not fit._quantile_of  # which ties can pin down
            if varies and fit.std_error < limit * fit.crude.std_error and self._count < needed:
                doubt = (
                    f"But the controls explain {fit.response} exactly, which a rare run may yet "
                    f"disprove. Raise max_runs to {needed:,.0f}."
                )
                return doubt, needed
        return "", 0

    def status(self) -> str:
        """The least precise estimate so far, for the progress bar."""
        if self._worst is None:
            return ""
        width = self._worst.half_width(self.target.level)
        return f"{self._worst.estimate:.4g}, half-width {width:.3g}"

    def warn(self, told: list[str]) -> None:
        """Pass on the last fit's notes, but for those `told` already; and say if it fell short."""
        for note in self._notes:
            if not any(fault in note for fault in told):
                warn(note)
        if self.converged:
            return
        worst, shortfall = self._worst, self.target.shortfall(self._worst)
        if self._doubt:
            remedy = self._doubt
        elif math.isinf(worst.half_width(self.target.level)):
            remedy = "Too few values lie beyond that quantile to bound it: raise max_runs."
        elif self.target.half_width is None and abs(worst.estimate) <= worst.half_width():
            remedy = "Its mean may be zero, which no relative target can reach: use half_width=."
        else:
            needed = self._count * shortfall * shortfall
            remedy = f"That takes roughly {needed:,.0f}: raise max_runs."
        limit = f"max_runs={self.target.max_runs:,}" if self._count >= self._most else self._count
        warn(
            f"The precision was not reached in {limit} runs: "
            f"{worst.response} is {self.status()}. {remedy}"
        )

    def _whole(self, count: float) -> int:
        return min(math.ceil(count / self._block_size) * self._block_size, self._most)

    def _runs_to_fit(self, runs: Runs) -> int:
        """Enough runs that least squares on many streams leaves degrees of freedom."""
        design = runs.__cvreg_table__()[1]
        controls = len(design.streams) * (2 if design.paired else 1)
        return 0 if self._automatic else 2 * controls * self._block_size

    def _fit(self, runs: Runs) -> Any:
        from cvreg import fitting

        several = len(runs.__cvreg_record__().settings.systems) > 1
        analyse = fitting.compare if several else fitting.fit
        formula, target = self._formula or _every_response(runs), self.target
        with warnings.catch_warnings():
            # Only the last stage's notes are of use.
            warnings.simplefilter("ignore", CvregWarning)
            try:
                return analyse(
                    formula,
                    runs,
                    select=target.select,
                    level=target.level,
                    interval=target.interval,
                    missing=target.missing,
                )
            except CvregError as error:
                raise CvregError(
                    f"Precision cannot fit {formula!r}.\n{error}\n"
                    "This error's `runs` attribute has the runs so far."
                ) from None


def has_auto(formula: Any) -> bool:
    """Raises an error if the formula cannot be read."""
    from cvreg.estimands import read_formula

    return bool(formula) and read_formula(formula).auto is not None


def _every_response(runs: Runs) -> str:
    record, design = runs.__cvreg_record__(), runs.__cvreg_table__()[1]
    first_run = record.outcomes[: len(record.settings.systems)]
    shared = [
        name for name in design.responses if all(name in outcome.responses for outcome in first_run)
    ]
    if not shared:
        raise CvregError("The systems return no response in common, so there is none to compare.")
    return f"{' + '.join(f'Q({name!r})' for name in shared)} ~ {'.' if design.streams else '1'}"
