"""Finding the controls that add nothing: constants, and combinations of earlier ones."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from cvreg.arrays import Array
from cvreg.arrays.moments import Moments
from cvreg.arrays.units import Control, Units
from cvreg.errors import CvregError, listing, plural_of

_COLLINEAR = 1e-7  # the share of a control's spread that must be its own
_NEARLY_COLLINEAR = 0.05  # with less of its own, the others all but fix its mean
_CHANCE = 1e-6  # of a gap in means that is taken for a contradiction; skew makes gaps likelier


@dataclass(frozen=True)
class Redundancy:
    """``control = weights @ earlier + gap``; a constant has no `earlier`.

    `left` is the share of its spread that this leaves out: zero unless it is only nearly so.
    """

    control: int
    earlier: list[int]
    weights: Array
    gap: float
    left: float = 0.0


def redundancies(
    moments: Moments,
    noise: Array,
    controls: Iterable[int],
    *,
    pairs_only: bool = False,
    nearly: float = 0.0,
) -> list[Redundancy]:
    """Go through the controls in order, keeping each that the kept ones do not explain.

    With about as many controls as units, some combination always explains the next one by
    accident; `pairs_only` then looks for multiples of a single control. A control with less
    than the share `nearly` of its own is kept, but listed too.
    """
    spreads = moments.spreads()
    found: list[Redundancy] = []
    kept: list[int] = []
    basis = np.zeros((0, len(moments.root)))
    directions = moments.root.T / np.where(spreads > 0, spreads, 1)[:, None]
    directions /= math.sqrt(max(moments.n - 1, 1))
    for j in controls:
        if spreads[j] <= noise[j]:
            found.append(Redundancy(j, [], np.zeros(0), float(moments.mean[j])))
            continue
        among = kept
        if pairs_only and kept:
            among = [kept[int(np.abs(directions[kept] @ directions[j]).argmax())]]
            basis = directions[among]
        own = directions[j] - (basis @ directions[j]) @ basis
        own -= (basis @ own) @ basis
        length = math.sqrt(own @ own)
        left = length if length > _COLLINEAR + noise[j] / spreads[j] else 0.0
        if left:
            kept = [*kept, j]
            basis = np.concatenate([basis, own[None] / length])
        if left > nearly:
            continue
        shares = np.linalg.lstsq(directions[among].T, directions[j], rcond=None)[0]
        earlier = [i for i, share in zip(among, shares, strict=True) if abs(share) > 1e-6]
        weights = shares[np.abs(shares) > 1e-6] * spreads[j] / spreads[earlier]
        gap = float(moments.mean[j] - weights @ moments.mean[earlier])
        found.append(Redundancy(j, earlier, weights, gap, left))
    return found


def screen(units: Units, free: Sequence[int]) -> tuple[list[int], list[str]]:
    """The controls among `free` that are worth fitting, and a note for each that is not."""
    if not free:
        return [], []
    pairs_only = len(free) > len(units) - 2
    search = partial(redundancies, units.moments, units.noise, free, nearly=_NEARLY_COLLINEAR)
    found = search(pairs_only=pairs_only)
    dropped = {each.control for each in found if not each.left}
    if pairs_only and len(free) - len(dropped) <= len(units) - 1:
        found = search()
        dropped = {each.control for each in found if not each.left}
    notes = [(_disagreement if each.left else _explain)(each, units) for each in found]
    return [j for j in free if j not in dropped], [note for note in notes if note]


def _explain(redundancy: Redundancy, units: Units) -> str:
    control = units.controls[redundancy.control]
    if not redundancy.earlier:
        return _explain_constant(control, redundancy.gap, units.noise[redundancy.control], units)
    others = [units.controls[j] for j in redundancy.earlier]
    relation = "a multiple of" if len(others) == 1 else "a linear combination of"
    relation += f" {listing(other.name for other in others)}"
    if not all(other.recorded for other in (control, *others)):
        _refuse_contradiction(redundancy, relation, units)
    if control.origin and any(other.origin == control.origin for other in others):
        return ""  # two systems sharing random numbers, as they should
    return f"The control {control.name!r} is {relation}, so it was dropped."


def _explain_constant(control: Control, gap: float, noise: float, units: Units) -> str:
    note = f"The control {control.name!r} is constant over the {plural_of(units.noun)}, "
    note += "so it was dropped."
    if abs(gap) > noise and not control.recorded:
        note += f" It is always {control.mu + gap:.6g}, but its mu is {control.mu:.6g}."
    return note


def _refuse_contradiction(redundancy: Redundancy, relation: str, units: Units) -> None:
    j, weights = redundancy.control, np.abs(redundancy.weights)
    control = units.controls[j]
    doubt = control.se + weights @ [units.controls[i].se for i in redundancy.earlier]
    negligible = 1e-3 * units.moments.spreads()[j] / math.sqrt(len(units))
    rounding = units.noise[j] + weights @ units.noise[redundancy.earlier]
    if abs(redundancy.gap) > 4 * doubt + negligible + rounding:
        raise CvregError(
            f"The control {control.name!r} is {relation}, which makes its mean "
            f"{control.mu + redundancy.gap:.8g}, but its mu is {control.mu:.8g}. The means "
            "contradict each other: correct the wrong mu, or remove one of these controls."
        )


def _disagreement(redundancy: Redundancy, units: Units) -> str:
    """A note if a control nearly repeats others, and their known means do not.

    Each mean may pass its own test. But the control's regression on the others has an intercept
    of zero if all are right, and so little noise that a rounded mu shows. Least squares would
    multiply that gap by a slope that was fitted to the noise.
    """
    j, earlier, n = redundancy.control, redundancy.earlier, len(units)
    control, df, spreads = units.controls[j], n - len(earlier) - 1, units.moments.spreads()
    if df < 1 or all(units.controls[i].recorded for i in (j, *earlier)):
        return ""
    weights = np.abs(redundancy.weights)
    doubt = control.se + weights @ [units.controls[i].se for i in earlier]
    error = math.hypot(redundancy.left * spreads[j] * (n - 1) / df / math.sqrt(n), doubt)
    if 2 * special.stdtr(df, -abs(redundancy.gap) / error) > _CHANCE:
        return ""
    weighty = np.array(earlier)[weights * spreads[earlier] > 2 * redundancy.left * spreads[j]]
    others = listing(units.controls[i].name for i in weighty)
    return (
        f"The control {control.name!r} is nearly collinear with {others}, which makes its mean "
        f"{control.mu + redundancy.gap:.6g}, but its mu is {control.mu:.6g}. The means disagree, "
        "and even a small gap can throw the estimate far off. Remove one of these controls, or "
        "give each mu in full."
    )
