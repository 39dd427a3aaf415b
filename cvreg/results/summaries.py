"""What the summary of a fit, or of several, says: the answer first, then how it was reached.

One fit gets its interval, the same without controls, and the gain in runs. Several get one table,
and each remark once, addressed to the fits that it concerns.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from cvreg.batching import Batching
from cvreg.errors import counted, general, level_text, plural_of
from cvreg.results.document import WIDTH, Summary, Table, fits_width, formatter, p_value, percent
from cvreg.results.records import Coefficient, system_name

if TYPE_CHECKING:
    from cvreg.results.fit import Fit
    from cvreg.results.fitset import Entry, FitSet


MOST_SHARES = 10
_MOST_STATES = 8
_MOST_OUTLIERS = 20
_FEW_RESPONSES = 3  # beyond that, long names take the standard errors' room
_MOST_PAIRINGS = 3  # told one by one
_INTERVAL_NAMES = {"pseudovalues": "jackknife"}


def summarise_fit(fit: Fit) -> Summary:
    controls = counted(len(fit.controls), "control")
    if fit._automatic and fit.controls:
        controls = "automatic controls"
    title = ", ".join(filter(None, (fit._heading, fit._contrast, size_text(fit), controls)))
    blocks: list[str | Table] = [_headline(fit), _estimates(fit)]
    if fit.controls:
        blocks += [_gain(fit), *_automatic_controls(fit)]
    if fit._coefficients:
        blocks.append(coefficient_table(fit._coefficients))
    if fit.pairing_variance_ratio is not None:
        blocks.append(pairing_sentence([fit.pairing_variance_ratio]))
    blocks += pooling(fit, with_count=not fit._systems)
    return Summary(title, (*blocks, *decisions(fit)), fit.notes)


def _headline(fit: Fit) -> str:
    show = formatter(fit.estimate, fit.std_error)
    below, above = map(show, fit._margins())
    margin = f"± {above}" if below == above else f"+{above} -{below}"
    if math.isinf(fit.half_width()):
        margin = "in an open interval"
    return f"{show(fit.estimate)} {margin} ({level_text(fit.level)}, {procedure(fit)})"


def figures(fit: Fit, like: Fit) -> list[str]:
    """The estimate, its error and its interval, to the digits that `like` deserves."""
    show = formatter(like.estimate, like.std_error or like.crude.std_error)
    low, high = fit.conf_int()
    return [show(fit.estimate), show(fit.std_error), f"{show(low)} to {show(high)}"]


def named_estimates(fit: Fit) -> dict[str, Fit]:
    """The fit, and those to set beside it."""
    first = "estimate" if fit._estimand else "mean"
    if fit.controls or fit.selection:
        first = "with controls" if fit.controls else "after selection"
    named = {first: fit}
    if cautious := fit._cautious:
        named["cautious"] = cautious
    if fit.controls or fit.selection:
        named["without"] = fit.crude
    return named


def _estimates(fit: Fit) -> Table:
    rows = [[name, *figures(estimate, fit)] for name, estimate in named_estimates(fit).items()]
    return Table(["", "estimate", "std. error", f"{level_text(fit.level)} interval"], rows)


def _gain(fit: Fit) -> str:
    ratio = fit.variance_ratio
    if fit._quantile_of and not 0 < fit.std_error * fit.crude.std_error < math.inf:
        return "An interval here is one value or has an open end, so there is no gain to measure."
    if ratio == 0:
        return "The controls remove all the variance in this sample."
    if ratio >= 1:
        change = f"{percent(ratio - 1)} higher" if math.isfinite(ratio) else "higher"
        return f"Variance is {change}: the controls do not pay for themselves here."
    opening = f"Variance is {percent(1 - ratio)} lower"
    if fit._automatic and 0 < fit.crude.half_width() < math.inf:
        # Its interval allows for skew and for outcomes not yet seen, and so must the promise.
        ratio = max(ratio, (fit.half_width() / fit.crude.half_width()) ** 2)
    if ratio >= 1:
        return f"{opening}, but the cautious interval is no narrower than the plain one."
    if fit.batching and fit._noun == "batch":
        worth, seen = f"a run {general(1 / ratio, 2)} times as long", "this run"
    else:
        noun = fit._noun if fit._runs_each == 1 or fit._noun == "pair" else "run"
        count = fit.nobs * (fit._runs_each if noun == "run" else 1)
        worth, seen = counted(round(count / ratio), noun), counted(round(count), noun)
    if fit._automatic:
        return (
            f"{opening}: as precise as {worth} without controls, though it has seen only what "
            f"{seen} can show."
        )
    return f"{opening}: as good as {worth} without controls."


def largest_shares(fit: Fit, most: int = MOST_SHARES) -> list[tuple[str, float]]:
    """The contributions, with the smallest added up in one."""
    shares = fit._shares
    if len(shares) <= most + 1:
        return shares
    rest = sum(share for _, share in shares[most:])
    return [*shares[:most], (f"the other {len(shares) - most:,}", rest)]


def _automatic_controls(fit: Fit) -> Iterator[str | Table]:
    shares = largest_shares(fit) if fit._automatic else []
    if not shares:
        return
    if any(share for _, share in shares):
        rows = [[name, percent(share)] for name, share in shares]
        yield Table(["input", "share of the gain"], rows)
    count = sum(shrinkage.n_controls for shrinkage in fit._automatic)
    text = f"auto() weighed {counted(count, 'control')}"
    text += f" from {counted(len(fit._shares), 'input')}."
    states = list(dict.fromkeys(state for own in fit._automatic for state in own.states))
    if states:
        more = f" and {len(states) - _MOST_STATES:,} more" if len(states) > _MOST_STATES else ""
        text += f" Watched states: {', '.join(states[:_MOST_STATES])}{more}."
    yield text
    yield from _state_advice([fit])


def _state_advice(fits: Iterable[Fit]) -> Iterator[str]:
    found = [shrinkage for fit in fits for shrinkage in fit._automatic]
    if found and all(shrinkage.stateless for shrinkage in found):
        yield (
            "auto() saw no state, such as a queue's length, and gains more when it does. Name an "
            'adopted model\'s own variables, as in clock="now", watch=["queue"]. With named '
            "streams, call rng.watch."
        )


def coefficient_table(coefficients: Iterable[Coefficient]) -> Table:
    rows = []
    for term in coefficients:
        gap = abs(term.sample_mean - term.mu)
        digits = 5 if not 0 < gap < 1e-4 * abs(term.mu) else 2 + int(math.log10(abs(term.mu) / gap))
        means = [general(term.mu, 10) or "varies", general(term.sample_mean, min(digits, 12))]
        if len(means[0]) > len(means[1]) + 2:
            means[0] = general(term.mu, min(digits, 12)) or "varies"
        error = "fixed" if term.fixed else general(term.std_error, 3)
        rows.append([term.name, *means, general(term.beta, 4), error, p_value(term.p)])
    header = ["control", "mu", "sample mean", "beta", "std. error", "p"]
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return Table([header[j] for j in used], [[row[j] for j in used] for row in rows])


def summarise_set(fits: FitSet) -> Summary:
    automatic = any(fit._automatic for fit in fits._each)
    # auto() is often asked for every response; their long names need the room of the column n.
    sizes = {size_text(fit) for fit in fits._each}
    size = sizes.pop() if automatic and len(sizes) == 1 else ""
    table = _table(fits, with_n=not size)
    if len(fits._responses) > _FEW_RESPONSES and not fits_width(table):
        table = _table(fits, with_n=not size, with_error=False)
    blocks: list[str | Table] = [table, *remarks(fits), *_pairings(fits)]
    blocks += _state_advice(fits._each)
    one_group = len(fits._responses) > 1 and not fits._by
    if one_group and not automatic and any(fit.controls for fit in fits._each):
        weights = ", ".join(f"{name} {weight:.3f}" for name, weight in fits.weights.items())
        blocks.append(
            f"Global net variance ratio: {fits.global_net_variance_ratio:.4f} (weights: {weights})."
        )
    return Summary(_title(fits, size), tuple(blocks), fits.notes)


def _title(fits: FitSet, size: str) -> str:
    means = not any(fit._estimand for fit in fits._each)
    if fits.baseline is None:
        opening = "Means of" if means else "Estimates of"
    else:
        opening = "Differences in mean" if means else "Differences in"
    ending = fits._by_phrase + (f", {size}" if size else "")
    title = f"{opening} {', '.join(fits._responses)}{ending}"
    if len(title) <= WIDTH or len(fits._responses) == 1:
        return title
    return f"{opening.removesuffix(' mean')} {counted(len(fits._responses), 'response')}{ending}"


def _table(fits: FitSet, *, with_n: bool, with_error: bool = True) -> Table:
    interval = f"{level_text(fits._each[0].level)} interval"
    header = ["", "estimate", "std. error", interval, *["n"] * with_n, "var. ratio"]
    entries, rows = list(fits._entries), list[list[str]]()
    # Many responses in several groups are easier to compare under a heading each.
    headed = bool(fits._by) and len(fits._responses) > _FEW_RESPONSES
    if headed:
        entries.sort(key=lambda entry: fits._responses.index(entry.fit.response))
    for place, (group, fit) in enumerate(entries):
        if headed and (not place or entries[place - 1].fit.response != fit.response):
            rows.append([fit.response, *[""] * (len(header) - 1)])
        name = f"  {fits._group_name(group)}" if headed else fits._label(entries[place])
        n = [f"{fit.nobs:,}"] * with_n
        rows.append([name, *figures(fit, fit), *n, general(fit.variance_ratio, 2)])
        if cautious := fit._cautious:
            name = "  " * headed + "  cautious"
            rows.append([name, "", *figures(cautious, fit)[1:], *[""] * with_n, ""])
    if not with_error:
        header, *rows = (row[:2] + row[3:] for row in (header, *rows))
    return Table(header, rows)


def remarks(fits: FitSet) -> Iterator[str]:
    """How the fits were made."""
    owners = fits._owners(
        [basis(fit), *pooling(fit, with_count=False), *decisions(fit)] for fit in fits._each
    )
    return (_remark_for(fits, remark, members) for remark, members in owners.items())


def _pairings(fits: FitSet) -> Iterator[str]:
    """Many pairings are told as a range: one for those that gained, one for the others."""
    groups: dict[object, list[tuple[Entry, float]]] = {}
    for member in fits._entries:
        if (ratio := member.fit.pairing_variance_ratio) is not None:
            key = pairing_sentence([ratio]) if len(fits._entries) <= _MOST_PAIRINGS else ratio > 1
            groups.setdefault(key, []).append((member, ratio))
    for group in groups.values():
        remark = pairing_sentence([ratio for _, ratio in group])
        yield _remark_for(fits, remark, [member for member, _ in group])


def _remark_for(fits: FitSet, remark: str, members: list[Entry]) -> str:
    return fits._address_remark(remark, [fits._label(member) for member in members], members)


def size_text(fit: Fit) -> str:
    if fit._parts:
        return f"{fit._parts[0].nobs:,} and {size_text(fit._parts[1])}"
    blocks = fit._noun in ("unit", "pair") and fit._runs_each > 1
    return counted(fit.nobs, fit._noun) + (f" of {fit._runs_each:g} runs" if blocks else "")


def procedure(fit: Fit) -> str:
    text = f"{_INTERVAL_NAMES.get(fit.interval, fit.interval)} interval"
    if fit._quantile_of:
        text += "" if fit.interval == "order-statistic" else ", Woodruff"
    elif fit._parts:
        text += ", Welch"
    return text if fit.method == "ols" or fit._automatic else f"{text}, method {fit.method}"


def basis(fit: Fit) -> str:
    names = [term.name for term in fit._coefficients] + ["auto()"] * bool(fit._automatic)
    controls = f"Controls: {', '.join(names)}" if fit.controls else "No controls"
    return f"{controls} ({procedure(fit)})."


def decisions(fit: Fit) -> Iterator[str]:
    for system, part in zip(fit._systems or (), fit._parts, strict=False):
        yield from (f"In {system_name(system)}: {decision}" for decision in decisions(part))
    if fit.batching is not None:
        yield _batching_sentence(fit.batching, fit._noun == "batch")
    if fit.selection is not None:
        chosen, offered = len(fit.selection.controls), len(fit.selection.candidates)
        yield f"Selection ({fit.selection.rule}) kept {chosen} of {counted(offered, 'candidate')}."
    if fit.outliers is not None:
        shown = ", ".join(map(str, fit.outliers[:_MOST_OUTLIERS])) or "none"
        more = len(fit.outliers) - _MOST_OUTLIERS
        shown += f" and {more:,} more" if more > 0 else ""
        yield f"Outliers, left out of the slopes only: {shown}."


def pooling(fit: Fit, *, with_count: bool) -> Iterator[str]:
    """Whether the estimand is of the runs' own values, or of all their customers."""
    count, subject = fit._quantile_of or fit._pooled, "The quantile" if fit._quantile_of else "It"
    if count == fit.nobs * (2 if fit._systems and not fit._parts else 1):
        yield f"{subject} is of one value a {fit._noun}."
    elif count:
        values = counted(count, "value") if with_count else "values"
        yield f"{subject} pools the {values} of all the {plural_of(fit._noun)}."


def pairing_sentence(ratios: list[float]) -> str:
    """One sentence for pairings that all gained, or all backfired."""
    changes = sorted(abs(1 - ratio) for ratio in ratios)
    change = " to ".join(dict.fromkeys((percent(changes[0]), percent(changes[-1]))))
    if ratios[0] <= 1:
        return f"Pairing made the variance {change} lower than for independent runs."
    return f"Pairing backfired: the variance is {change} higher than for independent runs."


def _batching_sentence(batching: Batching, batched: bool) -> str:
    def length(value: float) -> str:
        return f"{general(value)} time units" if batching.timed else counted(int(value), "row")

    warmup = f"a warm-up of {length(batching.warmup)}" if batching.warmup else "no warm-up"
    if not batched:
        return f"Deleted {warmup}."
    text = f"{batching.count} batches of {length(batching.size)}, after {warmup}."
    tests = batching.tests
    for test, fault in (("independence", "were correlated"), ("normality", "were not normal")):
        attempts = list(tests[tests["test"] == test].itertuples())
        failed = dict.fromkeys(attempt.batches for attempt in attempts if not attempt.passed)
        if failed:
            text += f" The means of {', '.join(map(str, failed))} batches {fault}."
        if any(attempt.batches not in failed for attempt in attempts):
            text += f" The {test} test passed with {attempts[-1].batches}."
    return text
