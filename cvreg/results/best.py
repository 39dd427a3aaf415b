"""The result of choosing the best of several systems, and its summary.

Names with a leading underscore are the package's own, as in `Fit`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from cvreg.errors import counted, group_label
from cvreg.results.document import Result, Summary, Table, plots
from cvreg.results.figures import formatter, level_text
from cvreg.results.fit import Fit
from cvreg.results.fitset import Entry, FitSet
from cvreg.results.summaries import remarks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("estimate", "std_error", "difference", "conf_low", "conf_high", "contender", "nobs")
_MOST_NAMED = 8


class Constraint(NamedTuple):
    """``share(wait < 15) >= 0.9``: as it was written, its ``<=`` or ``>=``, and its number."""

    text: str
    operator: str
    bound: float


class Check(NamedTuple):
    """One system against one constraint. `met` is None while it is undecided.

    `low` and `high` bound the estimand of `fit` at the level that all the verdicts share.
    """

    fit: Fit
    low: float
    high: float
    met: bool | None


class Standing(NamedTuple):
    """One system. `difference` is its mean minus the best of the others, from `low` to `high`.

    `group` has its values of the columns that tell the systems apart. It `contends` if it could
    be the best of those that meet the constraints, and has one of `checks` for each of them.
    """

    system: Hashable
    group: tuple[Hashable, ...]
    fit: Fit
    difference: float
    low: float
    high: float
    contends: bool
    checks: tuple[Check, ...] = ()

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.group))

    @property
    def feasible(self) -> bool | None:
        """Whether it meets every constraint; None if it misses none but some are undecided."""
        verdicts = {check.met for check in self.checks}
        return False if False in verdicts else None if None in verdicts else True


@dataclass(frozen=True, eq=False, repr=False)
class Best(Result):
    """Which system is best, and which others might be. Made by `cvreg.best` or `cvreg.choose`.

    Attributes
    ----------
    runs : Runs or None
        From `choose`, the runs that it made.
    converged : bool or None
        From `choose`, whether it reached a decision before ``max_runs``. If so, then with
        probability ``level`` the winner meets the constraints, and is within ``indifference`` of
        the best system that does.

    Examples
    --------
    >>> import cvreg
    >>> data = {"system": ["a", "b", "c"] * 3, "cost": [5, 4, 9, 6, 5, 11, 4, 5, 10]}
    >>> choice = cvreg.best("cost ~ 1", data, goal="min")
    >>> choice.to_frame()[["system", "estimate", "contender"]].round(2)
      system  estimate  contender
    0      b      4.67       True
    1      a      5.00       True
    2      c     10.00      False
    """

    _standings: tuple[Standing, ...]  # best first
    _key_column: Hashable | None  # the column of a grid's keys
    _by: tuple[Hashable, ...]  # the columns of a system's `group`
    _goal: str
    _paired: bool
    _cautions: tuple[str, ...]  # on the comparison; each system's fit has notes of its own
    _constraints: tuple[Constraint, ...] = ()
    _indifference: float | None = None
    _about: Mapping[str, str] | None = None  # how the runs were made
    runs: Any = None
    converged: bool | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """0.2.0 pickled the fields without underscores, in an object of their own."""
        for name, value in (vars(state["_view"]) if "_view" in state else state).items():
            vars(self)[name if name in self.__dataclass_fields__ else f"_{name}"] = value

    def __repr__(self) -> str:
        return f"<Best: winner {self.winner!r}, contenders {self.contenders!r}>"

    @property
    def winner(self) -> Hashable | None:
        """The feasible system with the best estimate, or None; of several that tie, the first."""
        return self._winner.system if self._winner else None

    @property
    def contenders(self) -> tuple[Hashable, ...]:
        """The systems that cannot be ruled out, the winner first.

        They include the true best with the probability given as ``level``.
        """
        return tuple(standing.system for standing in self._contending)

    @property
    def feasible(self) -> tuple[Hashable, ...]:
        """The systems shown to meet every constraint; all of them, if there are no constraints."""
        return tuple(own.system for own in self._standings if own.feasible)

    @property
    def infeasible(self) -> tuple[Hashable, ...]:
        """The systems shown to miss a constraint."""
        return tuple(own.system for own in self._standings if own.feasible is False)

    @property
    def undecided(self) -> tuple[Hashable, ...]:
        """The systems that the runs show to be neither feasible nor infeasible."""
        return tuple(own.system for own in self._standings if own.feasible is None)

    @property
    def notes(self) -> tuple[str, ...]:
        """Every caution raised."""
        return (*self._cautions, *self._fits.notes)

    def to_frame(self) -> pd.DataFrame:
        """One row a system, best first, led by its name and any factors.

        ``difference`` is its mean minus the best of the others. ``conf_low`` and ``conf_high``
        bound that, for all rows together. They always take in zero: they say how far behind or
        ahead a system could be, not how far it must be. With one system these three are NaN.
        """
        keyed = self._key_column is not None
        rows = [
            (
                *((own.system, *own.group) if keyed else own.group),
                *(own.fit.estimate, own.fit.std_error, own.difference, own.low, own.high),
                *(own.contends, own.fit.nobs),
            )
            for own in self._standings
        ]
        names = (self._key_column, *self._by) if keyed else self._by
        labels = [f"by_{name}" if name in (*_COLUMNS, "notes") else name for name in names]
        return pd.DataFrame(rows, columns=[*labels, *_COLUMNS])

    def summary(self) -> Summary:
        """The verdict in words, then a table; it has ``as_text``, ``as_html`` and ``as_latex``."""
        return summarise_best(self)

    def plot(self, kind: str = "standings", ax: Axes | Sequence[Axes] | None = None) -> Any:
        """Draw the systems, best first, and return the axes.

        ``"standings"`` shows each one minus the best of the others, and marks the contenders.
        ``"forest"`` shows their own means.
        """
        return plots().draw(self, kind, ax)

    @property
    def _winner(self) -> Standing | None:
        return next((own for own in self._standings if own.feasible), None)

    @property
    def _contending(self) -> list[Standing]:
        winner = self._winner
        return sorted(
            (own for own in self._standings if own.contends), key=lambda own: own is not winner
        )

    @property
    def _worst_shortfall(self) -> float:
        """How much worse than the true best the winner could be."""
        winner = self._standings[0]
        return abs(winner.high if self._goal == "min" else winner.low)

    @property
    def _fits(self) -> FitSet:
        return FitSet(tuple(Entry(own.group, own.fit) for own in self._standings), self._by)

    def _verdict(self, standing: Standing) -> str:
        if standing is self._winner:
            return "winner"
        return "contender" if standing.contends else "ruled out"

    def _notes_by_row(self) -> list[tuple[str, ...]]:
        return [(*self._cautions, *own.fit.notes) for own in self._standings]


BestView = Best  # the name of its fields in a pickle of 0.2.0


def summarise_best(choice: Best) -> Summary:
    blocks: list[str | Table] = [verdict(choice), _table(choice), *_explanation(choice)]
    return Summary(headline(choice), (*blocks, *remarks(choice._fits)), choice.notes)


def headline(choice: Best) -> str:
    winner, count = full_name(choice, choice._standings[0]), len(choice._standings)
    if count == 1:
        return f"There is only one system: {winner}"
    if ties := len(_tied_with_winner(choice)):
        return f"A tie: {winner} and {counted(ties, 'other')} lead the {count:,} systems"
    if rivals := len(choice._contending) - 1:
        return f"The winner is {winner}, but {counted(rivals, 'other')} cannot be ruled out"
    return f"The best of the {count:,} systems is {winner}"


def verdict(choice: Best) -> str:
    fit, show = choice._standings[0].fit, number_format(choice)
    if len(choice._standings) == 1:
        return f"Its {fit._quantity} is {show(fit.estimate)}. There is nothing to compare it with."
    extreme = "lowest" if choice._goal == "min" else "highest"
    text = f"The winner's {fit._quantity}, {show(fit.estimate)}, is the {extreme} estimate. "
    text += f"With {level_text(fit.level)} confidence, "
    rivals = [full_name(choice, standing) for standing in choice._contending[1:]]
    if not rivals:
        return text + "every other system is ruled out."
    shortfall = f"at most {show(choice._worst_shortfall)} worse than the true best"
    if choice._worst_shortfall == float("inf"):
        shortfall = "worse than the true best by an amount that these runs cannot bound"
    more = f" and {len(rivals) - _MOST_NAMED:,} more" if len(rivals) > _MOST_NAMED else ""
    return text + f"it is {shortfall}. Not ruled out: {'; '.join(rivals[:_MOST_NAMED])}{more}."


def full_name(choice: Best, standing: Standing) -> str:
    """A bare number or a list of values would say nothing in a sentence."""
    if len(choice._by) == 1 and isinstance(standing.group[0], str):
        return standing.name
    return group_label(choice._by, standing.group)


def number_format(choice: Best) -> Callable[[float], str]:
    """Digits for the estimates, and enough of them for the gaps that matter."""
    winner = choice._standings[0]
    widths = (winner.fit.std_error, (winner.high - winner.low) / 2)
    size = max(abs(standing.fit.estimate) for standing in choice._standings[:2])
    return formatter(size, min((width for width in widths if width > 0), default=0.0))


def _tied_with_winner(choice: Best) -> list[Standing]:
    return [standing for standing in choice._standings[1:] if standing.difference == 0]


def _table(choice: Best) -> Table:
    show, compared = number_format(choice), len(choice._standings) > 1
    header = [", ".join(map(str, choice._by)), "estimate", "std. error"]
    header += ["minus best other", "verdict"] * compared
    rows = [
        [own.name, show(own.fit.estimate), show(own.fit.std_error)]
        + [f"{show(own.low)} to {show(own.high)}", choice._verdict(own)] * compared
        for own in choice._standings
    ]
    return Table(header, rows)


def _explanation(choice: Best) -> list[str]:
    if len(choice._standings) == 1:
        return []
    fits = choice._fits._each
    fewest, most = min(fit.nobs for fit in fits), max(fit.nobs for fit in fits)
    noun = "run" if fits[0]._noun == "unit" and choice._paired else fits[0]._noun
    noun = "block" if noun == "run" and fits[0]._runs_each > 1 else noun
    size = counted(most, noun) if fewest == most else f"{fewest:,} to {counted(most, noun)}"
    design = "paired across the systems" if choice._paired else "taken as independent"
    return [
        "The intervals are for each system minus the best of the others, and hold all together "
        f"(Hsu's method). Each system has {size}, {design}."
    ]
