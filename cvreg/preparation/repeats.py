"""Whether a table holds some of its runs more than once.

A table that was exported twice, or runs made again on the same seeds, add no information and still
narrow the interval. Equal rows alone prove nothing, since discrete output repeats by chance. So
each test here asks for a pattern that chance would hardly give:

- a whole sequence of rows comes again, in order;
- every row occurs an even number of times, or a multiple of three, and so on;
- a run's number or seed comes again, and always with the same values;
- values with many digits are equal far more often than they are nearly equal.

A few repeats of rounded or discrete rows, shuffled and without their numbers, pass all four.
"""

import math
import re
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import special

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.units import Units
from cvreg.errors import counted, plural_of

_RARE = 1e-4  # chance that independent rows show one of the patterns that discrete ones could
_RARE_WITH_DIGITS = 5e-3  # for the last pattern, which only irrational discrete values could show
_MOST_JUDGED = 4_000  # units; of more, a part is judged
_MOST_NAMED = 3
_RUN_NUMBER = re.compile(r"(?:.*[\W_])?(?:seed|run|rep|replication|replicate)(?:[\W_].*)?", re.I)


def run_numbers(table: pd.DataFrame) -> np.ndarray | None:
    """The column that seems to hold each run's seed, or else its number."""
    names = [name for name in table.columns.tolist() if _RUN_NUMBER.fullmatch(str(name))]
    for name in sorted(names, key=lambda name: "seed" not in str(name).lower()):
        if (column := table[name].to_numpy()).ndim == 1 and column.dtype.kind in "iu":
            return column
    return None


def repeat_notes(units: Units, numbers: np.ndarray | None) -> list[str]:
    """A note if some units are copies of others. `numbers` are theirs, from `run_numbers`."""
    if units.values is None or len(units) < 4:
        return []
    judged = _judged(units.values)
    values = units.values[:, judged]
    codes = _equal_rows(values, units.moments.spreads())
    if codes is None:
        return []
    if sequence := repeated_sequence(codes, _RARE, np.diff(codes, prepend=-1) != 0):
        pairs = np.add.outer(np.arange(sequence[2]), sequence[:2])
    elif numbers is not None and len(found := _same_numbers(codes, numbers[judged])):
        pairs = found
    else:
        counts, means = np.bincount(codes), np.nan_to_num([own.mu for own in units.controls])
        distinct = np.zeros((len(values), len(counts)))
        distinct[:, codes] = values
        distinct[: len(means)] += means[:, None]
        if not (_are_multiples(counts) or any(_only_ties(own, counts) for own in distinct)):
            return []
        pairs = _copies(codes)
    copies = len(codes) - int(codes.max()) - 1 if len(judged) == len(units) else None
    return [_note(units, judged[pairs], copies)]


def _copies(values: np.ndarray) -> Indices:
    """For each value that came before, the place of the first and its own, as (copies, 2)."""
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[codes] != np.arange(len(values)))
    return np.column_stack([firsts[codes[later]], later])


def _judged(values: Array) -> Indices:
    """All the units; of many, those in a narrow band of one variable, which parts no copies."""
    n = values.shape[1]
    if n <= _MOST_JUDGED:
        return np.arange(n)
    glances = (np.unique(row[:: n // 512]) for row in values)
    variable, distinct = max(enumerate(glances), key=lambda glance: len(glance[1]))
    if len(distinct) > 200:
        start = len(distinct) // 2
        low, high = distinct[start], distinct[start + 1 + len(distinct) * 500 // n]
        band = np.flatnonzero((values[variable] >= low) & (values[variable] < high))
        if len(band) > 30:
            return band[: 5 * _MOST_JUDGED]
    half = np.arange(_MOST_JUDGED // 2)  # a table that was written twice starts again half way
    return np.r_[half, n // 2 + half]


def _equal_rows(values: Array, spreads: Array) -> Indices | None:
    """A number for each unit that its equals share; None if all differ, or none does."""
    weights = np.sqrt(np.arange(len(values)) + math.pi) / np.where(spreads > 0, spreads, np.inf)
    key = weights @ (values - values[:, :1])
    order = key.argsort()
    steps = np.diff(key[order]) > 1e-13  # sums in another order differ in their last digits
    if steps.all() or not steps.any():
        return None
    codes = np.zeros(len(key), dtype=np.intp)
    codes[order[1:]] = np.cumsum(steps)
    return codes


def repeated_sequence(
    values: np.ndarray, alpha: float, counts_for: Mask | bool = True
) -> tuple[int, int, int] | None:
    """The two starts and the length of a sequence that recurs, if chance cannot explain that.

    Among n independent values, the chance that some sequence of probability at most p occurs twice
    is under n²p, by Boole's inequality. Lengths 2, 4, 8, ... share `alpha`. Only the values that
    `counts_for` marks make a sequence less probable: in a sorted table, equal neighbours must not.
    """
    n = len(values)
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    surprise = np.append(0.0, np.cumsum(np.log(n / counts[codes]) * counts_for))
    needed = math.log(n * n * math.log2(n) / alpha)
    if surprise[-1] <= needed:
        return None
    length = 1
    while 1 < len(counts) < len(codes) and 2 * length < n:
        halves = codes[:-length] * n + codes[length:]  # a sequence is the pair of its halves
        _, codes, counts = np.unique(halves, return_inverse=True, return_counts=True)
        length *= 2
        recurring = np.where(counts[codes] > 1, surprise[length:] - surprise[:-length], 0.0)
        if recurring.max() > needed:
            first, second = np.flatnonzero(codes == codes[recurring.argmax()])[:2]
            return int(first), int(second), length
    return None


def _same_numbers(codes: Indices, numbers: np.ndarray) -> Indices:
    """The pairs of units with one number, if they always agree and chance would not have it so."""
    pairs = _copies(numbers)
    if not len(pairs) or (codes[pairs[:, 0]] != codes[pairs[:, 1]]).any():
        return pairs[:0]
    shares = np.bincount(np.delete(codes, pairs[:, 1])) / (len(codes) - len(pairs))
    return pairs if float(shares @ shares) ** len(pairs) < _RARE else pairs[:0]


def _are_multiples(counts: Indices) -> bool:
    """Each of m counts is a multiple of r with chance about 1 / r, and the last follows."""
    common = int(np.gcd.reduce(counts))
    return common > 1 and (len(counts) - 1) * math.log(common) > -math.log(_RARE)


def _only_ties(values: Array, counts: Indices) -> bool:
    """Whether equal pairs outnumber close ones, in values that are no simple fractions.

    Of the pairs of discrete values that are at most one step apart, a third are equal.
    """
    pairs = np.flatnonzero(counts == 2)
    if len(pairs) < 5 * np.count_nonzero(counts > 2) or not len(gaps := np.diff(np.unique(values))):
        return False
    close = np.count_nonzero(gaps <= 1.5 * gaps.min())
    tied = sum(map(_has_many_digits, values[pairs[:40]].tolist()))
    return bool(tied and special.bdtrc(tied - 1, tied + close, 1 / 3) < _RARE_WITH_DIGITS)


def _has_many_digits(value: float) -> bool:
    simple = float(f"{value:.8g}"), Fraction(value).limit_denominator(20_000)
    return not any(math.isclose(value, other, rel_tol=1e-13) for other in simple)


def _note(units: Units, pairs: Indices, copies: int | None) -> str:
    noun = "unit" if units.noun == "unit" else "row"
    labels = [units.labels[places].tolist() for places in pairs[:_MOST_NAMED]]
    named = ", ".join(f"{noun} {second!r} equals {noun} {first!r}" for first, second in labels)
    share = f" {copies:,} of {counted(len(units), noun)} equal an earlier one." if copies else ""
    return (
        f"Some {plural_of(noun)} repeat others, beyond what chance would do: {named}, and so on."
        f"{share} A run that was exported twice, or made again with the same seed, adds nothing, "
        "so the interval is too narrow. Keep one copy of each, and give new runs new seeds."
    )
