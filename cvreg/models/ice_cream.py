"""The KTH lecture's ice-cream company."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import isclose
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cvreg.errors import CvregError

if TYPE_CHECKING:
    from cvreg.streams import Streams

_USUAL = (0.25, 0.5, 0.25)
# Each flavour's low, average and high demand in litres, and their probabilities.
_DEMANDS = {
    **dict.fromkeys(("vanilla", "chocolate", "strawberry"), ((50, 125, 200), _USUAL)),
    **dict.fromkeys(("lemon", "mango", "pistachio"), ((0, 50, 100), _USUAL)),
    "licorice": ((0, 50, 100), (0.5, 0.25, 0.25)),
}
_PRICE, _INGREDIENTS, _MACHINE_DAY = 3.0, 1.0, 15.0  # euros: a litre, a litre, a machine used


@dataclass(frozen=True, kw_only=True)
class IceCream:
    """One day of an ice-cream maker, by a full and a simplified model of the same orders.

    The simplified model is the KTH lecture's: ``net_income_simplified`` is €2 for each
    litre ordered, and ``missed_delivery_simplified`` is 1 if orders exceed the capacity.

    The lecture's full model is not published, so ``net_income`` and ``missed_delivery``
    come from our own. Of the flavours whose ingredients are in stock, the largest order
    goes to the largest machine, and so on down. Spare capacity replaces what is short
    with another flavour, at half of the €3 price. Ingredients cost €1 a litre, and each
    machine used €15. A delivery is missed if even replacements fall short.

    A flavour's demand is the stream of its name (``vanilla``, ``chocolate``,
    ``strawberry``, ``lemon``, ``mango``, ``pistachio``, ``licorice``), and its ingredients
    are ``vanilla_in_stock`` and so on. It also runs with ``vectorized=True``.

    Parameters
    ----------
    licorice, new_machine
        Whether to add the lecture's seventh flavour, and a seventh machine of 150 litres
        to those of 200, 150, 150, 100, 100 and 100.
    in_stock
        The probability that a flavour's ingredients are available.
    proposal
        For importance sampling: the probabilities with which to draw low, average and high
        demand. The runs are weighted, so the answers stay the same.

    Examples
    --------
    >>> exact = IceCream().exact()
    >>> round(exact["net_income_simplified"], 6), round(exact["missed_delivery_simplified"], 7)
    (1050.0, 0.0031738)
    """

    licorice: bool = False
    new_machine: bool = False
    in_stock: float = 0.95
    proposal: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.in_stock, Real) or not 0 <= self.in_stock <= 1:
            raise CvregError(f"in_stock must be a probability, from 0 to 1; got {self.in_stock!r}.")
        if self.proposal is not None:
            object.__setattr__(self, "proposal", _checked_proposal(self.proposal))

    def __call__(self, rng: Streams) -> dict[str, Any]:
        demand = [self._demand(rng, flavour) for flavour in self._flavours]
        stocked = [rng[f"{name}_in_stock"].bernoulli(self.in_stock) for name in self._flavours]
        return self._day(np.stack(demand, axis=-1), np.stack(stocked, axis=-1))

    def exact(self) -> dict[str, float]:
        """The mean of every response, by enumerating all possible days."""
        litres, chances = np.array([_DEMANDS[name] for name in self._flavours]).swapaxes(0, 1)
        flavours = np.arange(len(litres))
        level, stocked = np.divmod(np.indices([6] * len(flavours)).reshape(len(flavours), -1).T, 2)
        weights = chances[flavours, level] * np.where(stocked, self.in_stock, 1 - self.in_stock)
        days, probability = self._day(litres[flavours, level], stocked), weights.prod(axis=-1)
        return {name: float(probability @ values) for name, values in days.items()}

    @property
    def _flavours(self) -> list[str]:
        return [name for name in _DEMANDS if self.licorice or name != "licorice"]

    def _demand(self, rng: Streams, flavour: str) -> Any:
        litres, chances = _DEMANDS[flavour]
        if self.proposal is None:
            return rng[flavour].choice(litres, p=chances)
        return rng[flavour].importance(_discrete(litres, chances), _discrete(litres, self.proposal))

    def _day(self, demand: np.ndarray, stocked: np.ndarray) -> dict[str, Any]:
        """The responses, from arrays whose last axis is the flavours."""
        machines = np.array([200, 150, 150, *([150] if self.new_machine else []), 100, 100, 100])
        orders = -np.sort(-demand * stocked, axis=-1)[..., : len(machines)]
        as_ordered = np.minimum(orders, machines[: orders.shape[-1]]).sum(axis=-1)
        ordered = demand.sum(axis=-1)
        made = np.minimum(ordered, machines.sum()) * stocked.any(axis=-1)
        needed_for_volume = (made[..., None] > machines.cumsum() - machines).sum(axis=-1)
        used = np.maximum((orders > 0).sum(axis=-1), needed_for_volume)
        sales = _PRICE * as_ordered + _PRICE / 2 * (made - as_ordered)
        return {
            "net_income": sales - _INGREDIENTS * made - _MACHINE_DAY * used,
            "missed_delivery": 1.0 * (made < ordered),
            "net_income_simplified": (_PRICE - _INGREDIENTS) * ordered,
            "missed_delivery_simplified": 1.0 * (ordered > machines.sum()),
        }


@lru_cache(maxsize=64)
def _discrete(litres: tuple[int, ...], chances: tuple[float, ...]) -> Any:
    from scipy.stats import rv_discrete

    return rv_discrete(values=(litres, chances))()


def _checked_proposal(proposal: Any) -> tuple[float, ...]:
    try:
        chances = tuple(map(float, proposal))
    except (TypeError, ValueError):
        chances = ()
    if len(chances) != 3 or not min(chances) > 0 or not isclose(sum(chances), 1):
        raise CvregError(
            "proposal must be three positive probabilities that add up to 1, for low, average "
            f"and high demand, such as (0.05, 0.25, 0.7); got {proposal!r}."
        )
    return chances
