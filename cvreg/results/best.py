"""The result of choosing the best of several systems, and its summary.

Names with a leading underscore are the package's own, as in `Fit`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from cvreg.errors import counted, general, group_label, level_text
from cvreg.formula import Constraint
from cvreg.results.document import Result, Summary, Table, formatter, plots
from cvreg.results.fit import Fit
from cvreg.results.fitset import Entry, FitSet
from cvreg.results.summaries import remarks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("estimate", "std_error", "difference", "conf_low", "conf_high", "contender", "nobs")
_MOST_NAMED = 8
_FEASIBILITY = {True: "feasible", False: "infeasible", None: "undecided"}
MET = {True: "met", False: "missed", None: "undecided"}


class Check(NamedTuple):
    """One system against one constraint. `met` is None while it is undecided.

    `low` and `high` bound the estimand of `fit` at the level that all the verdicts share.
    """

    fit: Fit
    low: float
    high: float
    met: bool | None

    @property
    def ends(self) -> tuple[float, float]:
        """The bounds behind the verdict, or the fit's own where a sequential test has none."""
        return self.fit.conf_int() if math.isnan(self.low) else (self.low, self.high)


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
        checked = (self._fits_for(place) for place in range(len(self._constraints)))
        notes = (note for fits in (self._fits, *checked) for note in fits.notes)
        return tuple(dict.fromkeys((*self._cautions, *notes)))

    def to_frame(self) -> pd.DataFrame:
        """One row a system, best first, led by its name and any factors.

        ``difference`` is its mean minus the best of the others. ``conf_low`` and ``conf_high``
        bound that, for all rows together. They always take in zero: they say how far behind or
        ahead a system could be, not how far it must be. With one system these three are NaN.

        With constraints, ``feasibility`` follows. Then each has its estimand's ``_estimate``,
        ``_low`` and ``_high``, and under its own text "met", "missed" or "undecided".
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
        added: dict[str, list[Any]] = {}
        for place, constraint in enumerate(self._constraints):
            checks = [own.checks[place] for own in self._standings]
            added["feasibility"] = [_FEASIBILITY[own.feasible] for own in self._standings]
            added[f"{constraint.response}_estimate"] = [check.fit.estimate for check in checks]
            added[f"{constraint.response}_low"] = [check.ends[0] for check in checks]
            added[f"{constraint.response}_high"] = [check.ends[1] for check in checks]
            added[constraint.text] = [MET[check.met] for check in checks]
        frame = pd.DataFrame(rows, columns=[*labels, *_COLUMNS])
        return pd.concat([frame, pd.DataFrame(added)], axis=1) if added else frame

    def summary(self) -> Summary:
        """The verdict in words, then a table; it has ``as_text``, ``as_html`` and ``as_latex``."""
        return summarise_best(self)

    def plot(self, kind: str = "standings", ax: Axes | Sequence[Axes] | None = None) -> Any:
        """Draw the systems, best first, and return the axes.

        ``"standings"`` shows each one minus the best of the others, and marks the contenders.
        ``"forest"`` shows their own means. ``"measures"`` has a panel for the objective and for
        each constraint, with its target as a line.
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
    def _fits(self) -> FitSet:
        return FitSet(tuple(Entry(own.group, own.fit) for own in self._standings), self._by)

    def _fits_for(self, constraint: int) -> FitSet:
        entries = (Entry(own.group, own.checks[constraint].fit) for own in self._standings)
        return FitSet(tuple(entries), self._by)

    def _verdict(self, standing: Standing) -> str:
        if standing is self._winner:
            return "winner"
        if standing.feasible is False:
            return "infeasible"
        if not standing.contends:
            return "ruled out"
        return "contender" if standing.feasible else "undecided"

    def _notes_by_row(self) -> list[tuple[str, ...]]:
        fits = ((own.fit, *(check.fit for check in own.checks)) for own in self._standings)
        notes = ([*self._cautions, *(note for fit in own for note in fit.notes)] for own in fits)
        return [tuple(dict.fromkeys(own)) for own in notes]


BestView = Best  # the name of its fields in a pickle of 0.2.0


def summarise_best(choice: Best) -> Summary:
    blocks: list[str | Table] = [verdict(choice), _table(choice)]
    blocks += [_constraint_table(choice, place) for place in range(len(choice._constraints))]
    blocks += [*_explanation(choice), *remarks(choice._fits)]
    return Summary(headline(choice), tuple(blocks), choice.notes)


def headline(choice: Best) -> str:
    """The decision, in a sentence."""
    count, targets = len(choice._standings), _targets(choice)
    if choice._winner is None:
        if choice.undecided:
            return f"No system is yet shown to meet {targets}"
        return f"No system meets {targets}"
    winner, rivals = full_name(choice, choice._winner), _rivals(choice)
    doubt = f"but {counted(len(rivals), 'other')} cannot be ruled out"
    if choice.converged is False:
        return f"No decision yet: {winner} leads, {doubt}" if rivals else f"So far {winner} leads"
    if choice._constraints:
        if rivals and not choice.converged:
            return f"The best system shown to meet {targets} is {winner}, {doubt}"
        return f"The best system that meets {targets} is {winner}"
    if count == 1:
        return f"There is only one system: {winner}"
    if ties := sum(standing.difference == 0 for standing in choice._standings[1:]):
        return f"A tie: {winner} and {counted(ties, 'other')} lead the {count:,} systems"
    if rivals and not choice.converged:
        return f"The winner is {winner}, {doubt}"
    return f"The best of the {count:,} systems is {winner}"


def verdict(choice: Best) -> str:
    """What the headline rests on, how sure it is, and what more runs could change."""
    winner, show = choice._winner, number_format(choice)
    confidence = f"With {level_text(choice._standings[0].fit.level)} confidence"
    wanted = " and ".join(constraint.text for constraint in choice._constraints)
    if winner is None:
        if not choice.undecided:
            return f"{confidence}, every system fails to reach {wanted}."
        undecided = [own for own in choice._standings if own.feasible is None]
        return f"The runs cannot yet tell whether {wanted} holds for {_named(choice, undecided)}."
    quantity, value = winner.fit._quantity, show(winner.fit.estimate)
    extreme = "lowest" if choice._goal == "min" else "highest"
    if choice._constraints:
        text = f"The winner meets {wanted}, and its {quantity} is {value}."
    elif len(choice._standings) == 1:
        return f"Its {quantity} is {value}. There is nothing to compare it with."
    elif choice.converged is None:
        text = f"The winner's {quantity}, {value}, is the {extreme} estimate."
    else:
        text = f"The winner's {quantity} is {value}."
    return " ".join([text, *_assurance(choice, winner, confidence)])


def _assurance(choice: Best, winner: Standing, confidence: str) -> Iterator[str]:
    show, rivals = number_format(choice), _rivals(choice)
    best = "the best system that does" if choice._constraints else "the true best"
    if choice.converged:
        within = f"within {general(choice._indifference)} of " if choice._indifference else ""
        meets = f"truly meets {_targets(choice)}, and " * bool(choice._constraints)
        yield f"{confidence}, it {meets}is {within}{best}."
        return
    if choice.converged is False:
        yield "The runs ran out before a decision, so there is no guarantee."
    elif not rivals:
        yield f"{confidence}, every other system is ruled out."
    if feasible := [own for own in rivals if own.feasible]:
        shortfall = abs(winner.high if choice._goal == "min" else winner.low)
        best = "the best system that meets " + _targets(choice) if choice._constraints else best
        if choice.converged is None and math.isfinite(shortfall) and len(feasible) == len(rivals):
            yield f"{confidence}, it is at most {show(shortfall)} worse than {best}."
        elif choice.converged is None and math.isinf(shortfall):
            yield (
                f"{confidence}, it is worse than {best} by an amount that these runs cannot bound."
            )
        yield f"Not ruled out: {_named(choice, feasible)}."
    if undecided := [own for own in rivals if not own.feasible]:
        yield (
            f"More runs could change the answer: {_named(choice, undecided)} may also meet "
            f"{_targets(choice)}, and be better."
        )


def _targets(choice: Best) -> str:
    return "the target" if len(choice._constraints) == 1 else "the targets"


def _rivals(choice: Best) -> list[Standing]:
    winner = choice._winner
    return [standing for standing in choice._contending if standing is not winner]


def _named(choice: Best, standings: list[Standing]) -> str:
    more = f" and {len(standings) - _MOST_NAMED:,} more" if len(standings) > _MOST_NAMED else ""
    return "; ".join(full_name(choice, standing) for standing in standings[:_MOST_NAMED]) + more


def full_name(choice: Best, standing: Standing) -> str:
    """A bare number or a list of values would say nothing in a sentence."""
    if len(choice._by) == 1 and isinstance(standing.group[0], str):
        return standing.name
    return group_label(choice._by, standing.group)


def number_format(choice: Best) -> Callable[[float], str]:
    """Digits for the estimates, and enough of them for the gaps that matter."""
    winner = choice._winner or choice._standings[0]
    widths = (winner.fit.std_error, (winner.high - winner.low) / 2)
    size = max(abs(standing.fit.estimate) for standing in choice._standings[:2])
    return formatter(size, min((width for width in widths if width > 0), default=0.0))


def _table(choice: Best) -> Table:
    show, standings = number_format(choice), choice._standings
    name = choice._standings[0].fit._quantity if choice._constraints else "estimate"
    columns = {
        name: [show(own.fit.estimate) for own in standings],
        "std. error": [show(own.fit.std_error) for own in standings],
    }
    if choice.converged is not None:
        columns["n"] = [f"{own.fit.nobs:,}" for own in standings]
    if has_differences(choice):
        columns["minus best other"] = [
            "" if math.isnan(own.low) else f"{show(own.low)} to {show(own.high)}"
            for own in standings
        ]
    if len(standings) > 1 or choice._constraints:
        columns["verdict"] = [choice._verdict(own) for own in standings]
    rows = zip((own.name for own in standings), *columns.values(), strict=True)
    return Table([", ".join(map(str, choice._by)), *columns], list(rows))


def has_differences(choice: Best) -> bool:
    return any(not math.isnan(own.low) for own in choice._standings)


def _constraint_table(choice: Best, place: int) -> Table:
    constraint, rows = choice._constraints[place], []
    for own in choice._standings:
        check = own.checks[place]
        show = formatter(check.fit.estimate, check.fit.std_error)
        bounds = " to ".join(map(show, check.ends))
        rows.append([own.name, show(check.fit.estimate), bounds, MET[check.met]])
    return Table([constraint.text, "estimate", "bounds", "target"], rows)


def size_of_each(choice: Best) -> str:
    """``20 runs``, or ``10 to 85 runs``."""
    fits = choice._fits._each
    fewest, most = min(fit.nobs for fit in fits), max(fit.nobs for fit in fits)
    noun = "run" if fits[0]._noun == "unit" and choice._paired else fits[0]._noun
    noun = "block" if noun == "run" and fits[0]._runs_each > 1 else noun
    return counted(most, noun) if fewest == most else f"{fewest:,} to {counted(most, noun)}"


def _explanation(choice: Best) -> list[str]:
    if len(choice._standings) == 1:
        return []
    sentences = []
    if has_differences(choice):
        sentences.append(
            "The intervals are for each system minus the best of the others, and hold all together "
            "(Hsu's method)."
        )
    if choice._constraints and choice.converged is None:
        sentences.append("The verdicts on the targets and on the winner hold together.")
    if sentences:
        sentences.append(f"The confidence level is {level_text(choice._fits._each[0].level)}.")
    design = "paired across the systems" if choice._paired else "taken as independent"
    return [" ".join([*sentences, f"Each system has {size_of_each(choice)}, {design}."])]
