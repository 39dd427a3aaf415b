"""Controls that should not be trusted: those that add nothing, and those whose mu is wrong.

A constant, or a combination of earlier controls, is dropped. A wrong mu is the commonest mistake,
and it gives a narrow interval around a wrong number, so each sample mean is tested against its mu.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import special

from cvreg.arrays import Array
from cvreg.arrays.moments import Moments
from cvreg.arrays.units import Control, Units
from cvreg.errors import CvregError, listing, plural_of

_COLLINEAR = 1e-7  # the share of a control's spread that must be its own
_NEARLY_COLLINEAR = 0.05  # with less of its own, the others all but fix its mean
_CHANCE = 1e-6  # of a gap in means that is taken for a contradiction
_SKEWED = 24  # residual spreads over n: without them, x and its square raise 1% of false alarms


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
    residual = redundancy.left * spreads[j] * (n - 1) / df
    error = math.hypot(residual / math.sqrt(n), doubt)
    if abs(redundancy.gap) < -special.stdtrit(df, _CHANCE / 2) * error + _SKEWED * residual / n:
        return ""
    weighty = np.array(earlier)[weights * spreads[earlier] > 2 * redundancy.left * spreads[j]]
    others = listing(units.controls[i].name for i in weighty)
    return (
        f"The control {control.name!r} is nearly collinear with {others}, which makes its mean "
        f"{control.mu + redundancy.gap:.6g}, but its mu is {control.mu:.6g}. The means disagree, "
        "and even a small gap can throw the estimate far off. Remove one of these controls, or "
        "give each mu in full."
    )


_RARE = 5e-4  # chance of a false alarm in one fit, for normal controls
_RARE_RECORDED = 1e-4  # the same, for controls that a stream recorded
_SUSPICIOUS = 0.03  # enough when a familiar slip would explain a fivefold gap
_FACTORS = {
    60: "minutes for hours, or seconds for minutes",
    3600: "seconds for hours",
    24: "hours for days",
    100: "a percentage for a fraction",
    1000: "a metric prefix",
}


def check_means(units: Units, among: Sequence[int]) -> list[str]:
    """A note for each control in `among` whose mu is doubtful."""
    tested = [j for j in among if not units.controls[j].recorded]
    spreads = units.moments.spreads() if tested else np.zeros(0)
    notes = (
        _check(units, j, float(spreads[j]), _RARE / len(tested))
        for j in tested
        if spreads[j] > units.noise[j]
    )
    return [note for note in notes if note]


def recorded_doubt(units: Units, among: Sequence[int], *, filtered: bool) -> tuple[str, str] | None:
    """Why the recorded controls may not have mean zero in these units, and the remedy.

    They have by construction, unless runs were taken out or repeated, or draws were misread. A
    skewed control lies to one side until its rare values come, so three standard deviations over
    n are allowed for those. What is beyond that too is a reason to do without, whatever its cause.
    """
    if filtered and among:
        return (
            "Runs were taken out. If that was for what happened in them, the controls no longer "
            "have their known means.",
            "Keep all the runs, and estimate the mean over some as in ratio(cost * busy, busy).",
        )
    recorded, n = [j for j in among if units.controls[j].recorded], len(units)
    if not recorded:
        return None
    spreads, means = units.moments.spreads()[recorded], np.abs(units.moments.mean[recorded])
    reach = -special.stdtrit(n - 1, _RARE_RECORDED / 2 / len(recorded)) / math.sqrt(n) + 3 / n
    off = (spreads > units.noise[recorded]) & (means > reach * spreads)
    # An event that never happened, or always did, has a note of its own.
    draws = units.moments.mean[recorded] + [units.controls[j].mu for j in recorded]
    off &= ~(np.minimum(np.abs(draws), np.abs(draws - 1)) < 1e-6 * means)
    if not off.any():
        return None
    names = listing(units.controls[recorded[j]].name for j in np.flatnonzero(off))
    return (
        f"The draws of {names} are far from their known mean. Runs were filtered or share their "
        "random numbers, or an outcome that matters has not been seen.",
        "Fit all the runs of one experiment, check the model's seeds, or make more runs.",
    )


def estimated_mean_notes(controls: Sequence[Control]) -> list[str]:
    """A note when the variance adds up the errors of several estimated means."""
    estimated = {control.error_source: control.name for control in controls if control.se > 0}
    if len(estimated) < 2:
        return []
    return [
        f"The se= errors of {listing(estimated.values())} were taken as independent. If their "
        "means come from the same pilot runs, the interval may be too narrow: estimate each from "
        "runs of its own, or combine them into one control with one se=."
    ]


def _check(units: Units, j: int, spread: float, rare: float) -> str:
    control, n, gap = units.controls[j], len(units), float(units.moments.mean[j])
    error = math.hypot(spread / math.sqrt(n), control.se)
    t, mean = gap / error, control.mu + gap
    if 0.02 < abs(t) < 2:
        return ""
    values = None if units.values is None else units.values[j] + control.mu
    if abs(t) <= 0.02:
        return _equal_note(control) if _was_copied(control, mean, t, values) else ""
    if values is not None and control.mu > 0 and values.min() >= -units.noise[j] and mean > 0:
        # Positive data are skewed: a low sample has a low spread too, which inflates t.
        t = math.log(mean / control.mu) * mean / error
    p = 2 * float(special.stdtr(n - 1, -abs(t)))
    slip = _slip(control.mu, mean, error)
    far = bool(slip) and not 0.2 < mean / control.mu < 5
    if p > (_SUSPICIOUS if far else rare):
        return ""
    return (
        f"The control {control.name!r} has sample mean {mean:.5g}, which is "
        f"{abs(gap) / error:.1f} standard errors from mu={control.mu:.6g}. A wrong mu makes the "
        f"estimate wrong. {slip or 'Check mu and its units.'}"
    )


def _slip(mu: float, mean: float, error: float) -> str:
    """The familiar mistake that would explain the sample mean, if one does."""
    if mu == 0 or mean / mu <= 0:
        return ""
    options = [(1 / mu, f"Is mu a rate? The mean is then 1/mu = {1 / mu:.6g}.")]
    for factor, cause in _FACTORS.items():
        for sign, value in (("*", mu * factor), ("/", mu / factor)):
            question = f"Are the units mixed ({cause})? mu {sign} {factor} = {value:.6g} would fit."
            options.append((value, question))
    misses = [abs(math.log(value / mean)) for value, _ in options]
    allowed = min(4 * error / abs(mean) + 0.02, abs(math.log(mu / mean)) / 2)
    # Several may fit a small sample, and then the likelier slip comes first.
    fitting = (text for (_, text), miss in zip(options, misses, strict=True) if miss < allowed)
    return next(fitting, "")


def _was_copied(control: Control, mean: float, t: float, values: Array | None) -> bool:
    """Whether mu is the sample mean, in full or rounded to four digits or more."""
    if control.se > 0:
        return False
    digits = len(f"{control.mu:.11e}".partition("e")[0].strip("-").replace(".", "").rstrip("0"))
    rounded = digits >= 4 and float(f"{mean:.{digits}g}") == control.mu
    if not (abs(t) < 1e-6 or rounded):
        return False
    return values is None or not _may_be_true(control.mu, digits, values)


def _may_be_true(mu: float, digits: int, values: Array) -> bool:
    """Whether a true mu could well equal the sample mean, by design or by chance.

    The sum of n counts on a grid of some step hits its mean with a probability of about
    step / (s * sqrt(2 pi n)), by the local limit theorem. The rounder mu is, the likelier it
    came from the model, and the smaller that probability must be.
    """
    width = np.ptp(values)
    steps = np.diff(np.sort(values))
    steps = steps[steps > 1e-9 * width]
    step = steps.min()
    if width > 200 * step or not np.allclose(steps / step, (steps / step).round(), 0, 1e-6):
        return False
    frequencies = np.bincount(((values - values.min()) / step).round().astype(np.intp))
    if np.array_equal(frequencies, frequencies[::-1]):  # a balanced design
        return True
    chance = step / (values.std() * math.sqrt(2 * math.pi * len(values)))
    fraction = Fraction(mu).limit_denominator(12)
    is_fraction = math.isclose(fraction, mu, rel_tol=1e-9)
    if is_fraction and fraction.denominator <= 2:  # such as 80 or 3.5
        return chance > 0.002
    if digits <= 2 or (is_fraction and abs(fraction.numerator) < 100):  # 0.35 or 1/6
        return chance > 0.01
    return digits == 3 and chance > 0.05


def _equal_note(control: Control) -> str:
    return (
        f"The sample mean of {control.name!r} equals its mu to rounding. If mu was computed from "
        "these data, the control adjusts nothing and the interval is too narrow. Use the true "
        "mean of its distribution."
    )
