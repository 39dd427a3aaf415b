"""The results for several responses, scenarios or systems, and what each is called.

Names with a leading underscore are the package's own, as in `Fit`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from cvreg.errors import CvregError, group_label
from cvreg.results.document import Result, Summary, plots
from cvreg.results.fit import COLUMNS, Fit, checked_level
from cvreg.results.records import Selection, join_searches, system_name
from cvreg.results.summaries import summarise_set

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 20  # fits that one remark names
_MOST_ALIKE = 4  # notes that differ only in their figures, and are still told one by one
_FIGURE = re.compile(r"(?<= )-?\d[\d.,]*(e[-+]\d+)?")


class Entry(NamedTuple):
    """A fit, and its values of the grouping columns."""

    group: tuple[Hashable, ...]
    fit: Fit


@dataclass(frozen=True, eq=False, repr=False)
class FitSet(Result, Mapping[Any, Fit]):
    """A mapping to `Fit`: by response, by group, or by ``(group, response)`` with both.

    With several ``by`` columns a group is a tuple, and in a comparison it ends with the system.
    With both groups and responses, ``fits[group]`` is that group's own `FitSet`.

    Attributes
    ----------
    baseline
        In a comparison, the system that was subtracted; else None.

    Examples
    --------
    >>> import cvreg
    >>> fits = cvreg.fit("wait + I(wait / 60) ~ cv(service, 1.5)", cvreg.datasets.load("queue"))
    >>> list(fits), fits["wait"].controls
    (['wait', 'I(wait / 60)'], ('service',))
    """

    _entries: tuple[Entry, ...]
    _by: tuple[Hashable, ...]
    baseline: Hashable | None = None
    _between: int = 1  # in a comparison, how many of the last `_by` name the system
    _about: Mapping[str, str] | None = None  # how the runs were made
    # In a comparison, fits each system on its own. Only a report needs that, so it waits till then.
    _fit_each: Callable[[], FitSet] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fit_each": None}

    @cached_property
    def _fits(self) -> dict[Any, Fit]:
        if not self._by:
            return {fit.response: fit for _, fit in self._entries}
        several = len({fit.response for _, fit in self._entries}) > 1
        fits = {}
        for group, fit in self._entries:
            key = group if len(self._by) > 1 else group[0]
            fits[(key, fit.response) if several else key] = fit
        return fits

    def __getitem__(self, key: Any) -> Any:
        if key in self._fits:
            return self._fits[key]
        group = key if len(self._by) > 1 else (key,)
        if entries := tuple(Entry((), fit) for own, fit in self._entries if own == group):
            return replace(self, _entries=entries, _by=())
        raise KeyError(f"No fit for {key!r}; the keys begin {list(self)[:6]}.")

    def __contains__(self, key: object) -> bool:
        return key in self._fits

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<FitSet of {list(self)}>"

    @property
    def notes(self) -> tuple[str, ...]:
        """Every caution, once; one that does not concern all the fits names those it does.

        Many that differ only in their figures are told as one. Each fit has its own in full.
        """
        alike: dict[str, dict[str, list[Entry]]] = {}
        for note, own in self._owners(fit.notes for fit in self._each).items():
            pattern = _FIGURE.sub("", note.replace(repr(own[0].fit.response), ""))
            alike.setdefault(pattern, {})[note] = own
        notes = []
        for owners in alike.values():
            told = [
                self._address_remark(note, self._names(own), own) for note, own in owners.items()
            ]
            if len(told) > _MOST_ALIKE:
                others = [entry for own in list(owners.values())[1:] for entry in own]
                everyone = [entry for own in owners.values() for entry in own]
                responses = {entry.fit.response for entry in everyone}
                rest = _joined(self._names(others))
                if len(everyone) == len(self):
                    rest = "all the others"
                elif len(responses) == 1 and len(everyone) * len(self._responses) == len(self):
                    rest = f"{others[0].fit.response} in every other group"
                told = [f"{told[0]} Likewise for {rest}."]
            notes += told
        return tuple(notes)

    def conf_int(self, level: float | None = None, simultaneous: bool = False) -> pd.DataFrame:
        """Columns ``conf_low`` and ``conf_high``, a row a fit.

        With `simultaneous`, all the intervals hold together at `level` (Bonferroni).
        """
        level = checked_level(level, self._entries[0].fit.level)
        if simultaneous:
            level = 1 - (1 - level) / len(self)
        ends = [fit.conf_int(level) for fit in self.values()]
        return pd.DataFrame(ends, index=pd.Index(list(self)), columns=["conf_low", "conf_high"])

    def to_frame(self) -> pd.DataFrame:
        """One row a fit: the grouping columns, then those of `Fit.to_frame`."""
        by = [f"by_{name}" if name in (*COLUMNS, "notes") else name for name in self._by]
        rows = [(*group, *fit._row) for group, fit in self._entries]
        return pd.DataFrame(rows, columns=[*by, *COLUMNS])

    def summary(self) -> Summary:
        """A table of the fits; it has ``as_text``, ``as_html`` and ``as_latex``."""
        return summarise_set(self)

    def plot(self, kind: str = "forest", ax: Axes | Sequence[Axes] | None = None) -> Any:
        """Draw the ``"forest"`` of intervals, or the ``"selection"``, as `Fit.plot` does."""
        return plots().draw(self, kind, ax)

    @property
    def selection(self) -> Selection | None:
        """The choice of controls for all responses; stepwise searches are joined in one."""
        fits = self._of_one_group("selection")
        own = {fit.response: fit.selection for fit in fits if fit.selection}
        first = next(iter(own.values()), None)
        return first if first is None or first.weights is not None else join_searches(own)

    @property
    def weights(self) -> pd.Series:
        """The responses' weights: the criterion's, or else their coefficients of variation."""
        fits = self._of_one_group("weights")
        if fits[0].selection and (weights := fits[0].selection.weights) is not None:
            return weights
        variation = pd.Series({fit.response: _variation(fit.crude) for fit in fits}, name="weight")
        return variation / variation.sum() if variation.any() else variation + 1 / len(fits)

    @property
    def global_net_variance_ratio(self) -> float:
        """The weighted mean of the responses' net variance ratios."""
        fits = self._of_one_group("global_net_variance_ratio")
        pairs = zip(self.weights, fits, strict=True)
        return float(sum(weight * fit.net_variance_ratio for weight, fit in pairs if weight))

    def _of_one_group(self, what: str) -> list[Fit]:
        if len({entry.group for entry in self._entries}) > 1:
            remedy = f"Ask for one: fits[group].{what}"
            if len(self._responses) == 1 and what != "selection":  # fits[group] is then a Fit
                remedy = "It weighs several responses, so name more than one in the formula."
            raise _PerGroup(f"Each group has its own {what}. {remedy}")
        return self._each

    def _notes_by_row(self) -> list[tuple[str, ...]]:
        return [fit.notes for fit in self._each]

    @property
    def _each(self) -> list[Fit]:
        return [member.fit for member in self._entries]

    @cached_property
    def _responses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(fit.response for fit in self._each))

    def _group_name(self, group: tuple[Hashable, ...]) -> str:
        if self.baseline is None or not group:
            return ", ".join(map(str, group))
        system = group[-1] if self._between == 1 else group[-self._between :]
        contrast = f"{system_name(system)} - {system_name(self.baseline)}"
        return ", ".join([*map(str, group[: -self._between]), contrast])

    def _label(self, member: Entry) -> str:
        """How a summary or plot names a fit."""
        if not member.group:
            return member.fit.response
        name = self._group_name(member.group)
        return f"{name}, {member.fit.response}" if len(self._responses) > 1 else name

    @property
    def _by_phrase(self) -> str:
        """`` by staff, policy``, to end a title."""
        return f" by {', '.join(map(str, self._by))}" if self._by else ""

    def _owners(self, remarks: Iterable[Iterable[str]]) -> dict[str, list[Entry]]:
        """Each remark once, with the fits it concerns, given each fit's own remarks."""
        owners: dict[str, list[Entry]] = {}
        for member, own in zip(self._entries, remarks, strict=True):
            for remark in dict.fromkeys(own):
                owners.setdefault(remark, []).append(member)
        return owners

    def _address_remark(self, remark: str, names: Sequence[str], owners: list[Entry]) -> str:
        if len(owners) == len(self._entries):
            return remark
        return f"For {_joined(names)}: {remark}"

    def _names(self, members: list[Entry]) -> list[str]:
        groups = dict.fromkeys(member.group for member in members)
        if self._by and len(groups) * len(self._responses) == len(members):
            return [group_label(self._by, group) for group in groups]
        return [self._label(member) for member in members]


class _PerGroup(CvregError, AttributeError):
    """Also an AttributeError, so that hasattr and tab completion carry on."""


def _joined(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def _variation(crude: Fit) -> float:
    size = max(abs(crude.estimate), crude.std_error)
    return crude.std_error * crude.nobs**0.5 / size if 0 < size < math.inf else 0.0
