"""Learning, inside the runs, how much each draw adds to what can be observed of a run.

Ten runs are too few to fit a hundred controls, but they hold some 250 segments. Write x for
the states and their products at a segment's first draw, m for its sums of draws, and a for an
observable's part in it, such as the area under a queue. Over all segments we fit

    x[j + 1] = x[j] @ A + m[j] @ B,        a[j] = x[j] @ C + m[j] @ D.

What x[j] adds to the rest of the run is then v[j] = C + A @ v[j + 1], backwards from the end,
and the observable's control is the sum over j of m[j] @ (D + B @ v[j + 1]). That is the
martingale of an approximate value function (Henderson and Glynn, 2002). It has mean zero however
wrong the linear system is, as long as other runs were used to fit it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.traces import (
    COUNT,
    PLAIN_TERMS,
    SUM,
    TIME_LEFT,
    WORK,
    Timeline,
    coarser,
    mean_zero,
)

_MOST_FITTED = 8_000_000  # values in the segments that are learned from; more only cost time
_LARGEST = 1e35  # controls are 32-bit floats, and a figure whose sum would overflow gets none
# A state-weighted sum is taken to vary by at least this share of what the state's size suggests.
# If no jam fell while a buffer was full, their sum is small and smooth, its slope is huge, and the
# first such jam in another run explodes: a factory line's control explained 6%, and now 80%.
_LEAST_VARIANCE = 0.3


_MOST_PAIRED = 4  # watched states whose products in pairs are used
_LEAST_PENALTY = 1e-3
_MOST_KEPT = 32
# Penalties of the first pass, and the multiples of MacKay's that the second pass uses.
_LIKELY, _DOUBTFUL = (0.003, 1.0), (0.2, 2.0)
_CROWDED = 100  # columns; with fewer, the doubtful ones' first penalty is less in proportion
MOST_STREAMS, _MOST_STATES, _MOST_TIMED = 32, 20, 12  # runs may each have had others


@dataclass(frozen=True)
class Panel:
    """Many runs' timelines in one shape: the arrays of `Timeline`, with a leading axis of runs.

    `states` are the watched ones. They come first in `sums`, and alone have `areas`. The edges
    are parted into `times`, `watched` and `time_left`.

    After a run has ended its sums and areas are zero, its edges stand still, and it is not
    `alive`. `counted` (segments,) is the share of each segment that follows the warm-up.
    """

    streams: tuple[str, ...]
    states: tuple[str, ...]
    sums: np.ndarray
    times: Array
    watched: Array
    time_left: Array
    areas: np.ndarray
    alive: Mask
    counted: Array


def panel_of(lines: Sequence[Timeline | None]) -> Panel | None:
    """None if no run was watched while it drew."""
    drawn = [line for line in lines if line is not None and line.streams]
    if not drawn:
        return None
    width = max(line.width for line in drawn)
    lines = [line and coarser(line, width) for line in lines]
    streams = commonest((name for line in drawn for name in line.streams), MOST_STREAMS)
    names = [name for line in drawn for name in line.states]
    watched = commonest((name for name in names if not name.endswith(TIME_LEFT)), _MOST_STATES)
    timed = commonest((name for name in names if name.endswith(TIME_LEFT)), _MOST_TIMED)
    states = watched + timed
    shape = len(lines), max(len(line.sums) for line in lines if line)
    # Each has a spare last place, where whatever is not kept goes.
    sums = np.zeros((*shape, len(streams) + 1, PLAIN_TERMS + len(states) + 1), np.float32)
    edges = np.zeros((shape[0], shape[1] + 1, len(states) + 2), np.float32)
    areas = np.zeros((*shape, len(states) + 1), np.float32)
    alive = np.zeros(shape, bool)
    for run, line in enumerate(lines):
        if line is None:
            continue
        k, rows, columns = len(line.sums), _at(line.streams, streams), _at(line.states, states)
        terms = np.concatenate([np.arange(PLAIN_TERMS), PLAIN_TERMS + columns])
        sums[run][:k, rows[:, None], terms] = line.sums
        edges[run][: k + 1, np.append(0, 1 + columns)] = line.edges
        edges[run, k:] = edges[run, k]
        areas[run][:k, columns], alive[run, :k] = line.areas, True
    warmup = float(np.median([line.warmup for line in drawn]))
    counted = np.clip(np.arange(1, shape[1] + 1) - warmup / width, 0, 1)
    times, levels, left = np.split(_finite(edges[..., :-1]), [1, 1 + len(watched)], axis=2)
    sums, areas = _finite(sums[:, :, :-1, :-1]), _finite(areas[..., : len(watched)])
    return Panel(streams, watched, sums, times[..., 0], levels, left, areas, alive, counted)


def commonest(names: Iterable[str], most: int) -> tuple[str, ...]:
    return tuple(name for name, _ in Counter(names).most_common(most))


@lru_cache(256)
def _at(names: tuple[str, ...], kept: tuple[str, ...]) -> np.ndarray:
    """Each name's place among those kept, or the spare one after them."""
    return np.array([kept.index(name) if name in kept else len(kept) for name in names], np.intp)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, copy=False, nan=0.0, posinf=0.0, neginf=0.0)


@dataclass(frozen=True)
class Observables:
    """Figures of each run, (runs, figures), with their controls, (runs, figures, streams)."""

    streams: tuple[str, ...]
    values: Array
    controls: Array
    names: tuple[str, ...] = ()


def observables_of(panel: Panel, folds: Indices) -> Observables:
    """Areas, work, counts and final states; a run's controls come from the other `folds`."""
    draws, parts = mean_zero(panel.sums), _parts(panel)
    _, segments, streams, terms = draws.shape
    names = [f"area {name}" for name in ("", *panel.states)]
    names += [f"{figure} {name}" for figure in ("work", "count") for name in panel.streams]
    # A model may count its warm-up all the same, so each area is also taken over the whole run.
    whole = np.arange(1 + len(panel.states) if panel.counted.min() < 1 else 0)
    figures = np.r_[: len(names), whole]
    counted = np.c_[np.tile(panel.counted[:, None], len(names)), np.ones((segments, len(whole)))]
    names += [f"whole {names[j]}" for j in whole] + [f"last {name}" for name in panel.states]
    values = np.c_[np.einsum("kf,nkf->nf", counted, parts[..., figures]), panel.watched[:, -1]]
    controls = np.zeros((*values.shape, streams), np.float32)
    system = _System(panel, draws, parts)
    for fold, slopes, alive in system.cross_fitted(folds):
        weights = system.backwards(slopes, alive, figures, counted)
        by_stream = weights.reshape(segments, streams, terms, -1).transpose(1, 0, 2, 3)
        own = draws[folds == fold].transpose(2, 0, 1, 3).reshape(streams, -1, segments * terms)
        products = own @ by_stream.reshape(streams, segments * terms, -1)
        with np.errstate(over="ignore"):
            controls[folds == fold] = products.transpose(1, 2, 0)
    controls[:, ~(np.abs(controls).max(axis=(0, 2)) < _LARGEST)] = 0
    return Observables(panel.streams, values, controls, tuple(names))


def _parts(panel: Panel) -> Array:
    """Each segment's total area, areas, work and counts, less what its duration accounts for.

    The linear system knows nothing of when a run ends. A response that depends on that finds it
    in the streams' plain sums.
    """
    areas = panel.areas.astype(float)
    drawn = panel.sums[..., WORK], panel.sums[..., COUNT]
    parts = np.concatenate([areas.sum(2, keepdims=True), areas, *drawn], axis=2)
    durations = np.diff(panel.times.astype(float), axis=1)
    return parts - durations[..., None] * (parts.sum(axis=(0, 1)) / (durations.sum() or 1.0))


class _System:
    """The regression of (x[j + 1], a[j]) on (x[j], m[j]), with a mean for each segment j."""

    def __init__(self, panel: Panel, draws: Array, parts: Array) -> None:
        runs, segments, streams, terms = draws.shape
        fitted = slice(max(_MOST_FITTED // (segments * (streams + 6) * terms), 20))
        x, states = state_terms(panel.watched[fitted], panel.time_left[fitted])
        m = draws.reshape(runs, segments, -1)[fitted]
        self._watched, self._p = len(panel.states), x.shape[2]
        self._likely = np.r_[np.arange(self._p) < states, np.tile(np.arange(terms) == SUM, streams)]
        self._alive = panel.alive[fitted]
        self._weights = calm_weights(panel.watched[fitted, :-1], self._alive)
        # The least sum of squares of each column, for each run.
        levels = np.concatenate([panel.watched, panel.time_left], axis=2)[fitted, :-1][self._alive]
        plain = np.einsum("nk,nks->s", self._weights, draws[fitted, ..., SUM].astype(float) ** 2)
        least = np.zeros((streams, terms))
        least[:, terms - levels.shape[1] :] = np.outer(plain, np.mean(levels.astype(float) ** 2, 0))
        self._least = _LEAST_VARIANCE / len(x) * np.r_[np.zeros(self._p), least.ravel()]
        self._rows = np.concatenate([x[:, :-1], m, x[:, 1:], parts[fitted]], axis=2)
        sizes = np.abs(self._rows).max(axis=(0, 1))
        self._rows -= _totals(self._rows, self._weights) / _positive(self._weights.sum(0))[:, None]
        self._varies = np.abs(self._rows[self._alive]).max(axis=0) > 1e-9 * sizes

    def cross_fitted(self, folds: Indices) -> Iterator[tuple[int, Array, Mask]]:
        """Each fold, with the other runs' slopes [[A, C], [B, D]] and when they were alive."""
        q, used = len(self._likely), np.flatnonzero(self._varies)
        columns, targets = used[used < q], used[used >= q]
        rows, weights = self._rows[..., used], self._weights
        rooted = rows * np.sqrt(weights)[..., None]
        flat = rooted.reshape(weights.size, -1)
        whole, size = flat.T @ flat, len(columns)
        for fold in np.unique(folds).tolist():
            out = folds[: len(rows)] == fold
            # Leaving the fold out also moves each segment's mean.
            rest = weights[~out].sum(axis=0)
            shift = (
                _totals(rows[out], weights[out]) * ((rest > 0) / _positive(rest) ** 0.5)[:, None]
            )
            own = np.concatenate([*rooted[out], shift])
            gram = whole - own.T @ own
            left = gram.diagonal().copy()
            left[:size] = np.maximum(left[:size], self._least[columns] * (~out).sum())
            np.fill_diagonal(gram, left)
            lengths = np.sqrt(np.where(left > 1e-9 * np.diag(whole), left, np.inf))
            gram /= lengths * lengths[:, None]
            df = self._alive[~out].sum() - np.count_nonzero(rest)
            found = sparse_slopes(gram[:size, :size], gram[:size, size:], df, self._likely[columns])
            slopes = np.zeros((q, len(self._varies) - q))
            slopes[columns[:, None], targets - q] = (
                found * np.sqrt(left[size:].clip(min=0)) / lengths[:size, None]
            )
            yield fold, slopes, self._alive[~out]

    def backwards(self, slopes: Array, alive: Mask, figures: Indices, counted: Array) -> Array:
        """The weights of the draws' sums, D + B @ v[j + 1], as (segments, sums, observables).

        The observables are the parts numbered in `figures`, of which the shares `counted`
        (segments, figures) count, and then the final states.
        """
        p, parts, finals = self._p, len(figures), ((0, 0), (0, self._watched))
        step, direct = slopes[:, :p], np.pad(slopes[:, p + figures], finals)
        running = np.append(alive.sum(axis=0), 0)
        going_on = running[1:] / running[:-1].clip(min=1)
        final = np.eye(p, parts + self._watched, parts)
        value, weights = np.zeros_like(final), []
        for share, counts in zip(going_on[::-1], np.pad(counted, finals)[::-1], strict=True):
            both = counts * direct + step @ (share * value + (1 - share) * final)
            value = both[:p]
            weights.append(both[p:])
        return np.array(weights[::-1])


def _totals(rows: Array, weights: Array) -> Array:
    return np.einsum("nk,nkq->kq", weights, rows)


def _positive(totals: Array) -> Array:
    return np.where(totals > 0, totals, 1.0)


def state_terms(watched: Array, time_left: Array) -> tuple[Array, int]:
    """The states and then their products, on the last axis; and how many states there are.

    The waiting that a queue still has in store grows as the square of its work, and roughly so
    in a network. So the products are each watched state with itself, those that vary most with
    each other, and each time left with the watched states' total.
    """
    flat = watched.reshape(int(np.prod(watched.shape[:-1])), -1).astype(float)
    centred = watched - flat.mean(axis=0)
    # A state with two values is a linear function of its own square.
    wide = np.flatnonzero([len(np.unique(values[:5000])) > 2 for values in flat.T])
    widest = wide[np.argsort(-flat.std(axis=0)[wide])[:_MOST_PAIRED]]
    first, second = (widest[places] for places in np.triu_indices(len(widest), 1))
    total = centred.sum(axis=-1, keepdims=True) if watched.shape[-1] else time_left
    terms = [centred, time_left, centred[..., wide] ** 2]
    terms += [centred[..., first] * centred[..., second], time_left * total]
    return np.concatenate(terms, axis=-1), watched.shape[-1] + time_left.shape[-1]


def calm_weights(watched: Array, alive: Mask) -> Array:
    """Regression weights: a segment that starts congested is noisier."""
    level = (watched - watched[alive].min(axis=0)).sum(axis=-1, dtype=float).clip(min=0)
    return alive / (1 + level / (level[alive].mean() or 1.0))


def sparse_slopes(gram: Array, products: Array, df: float, likely: np.ndarray) -> Array:
    """Ridge regression twice, the second time with a penalty for each slope, as (q, targets).

    After the first pass, with penalties k, column j has spent g = 1 - k[j] inv(X'X + k)[j, j]
    degrees of freedom. Its penalty for a target becomes g s**2 / b**2, where b is its slope and
    s**2 the residual variance: one step of MacKay's (1992) relevance determination. More steps
    did no better. Only the columns with the least penalties are kept.

    Parameters
    ----------
    gram, products : (q, q) and (q, targets)
        X'X and X'Y, for columns and targets of about unit length.
    likely : (q,)
        The columns that are expected to matter.
    """
    penalties, doubt = np.where(likely[:, None], _LIKELY, _DOUBTFUL).T
    penalties[~likely] *= min(len(likely) / _CROWDED, 1)
    inverse = np.linalg.inv(gram + np.diag(penalties))
    first = inverse @ products
    spent = (1 - penalties * np.diag(inverse)).clip(min=1e-9)
    unexplained = 1 - np.einsum("qt,qt->t", first, 2 * products - gram @ first)
    variance = unexplained.clip(min=1e-9) / max(df - spent.sum(), 1)
    own = (doubt * spent * variance[:, None] / (first.T**2 + 1e-30)).clip(_LEAST_PENALTY, 1e8)

    kept = np.argsort(own, axis=1)[:, :_MOST_KEPT]
    targets = np.arange(len(own))[:, None]
    systems = gram[kept[:, :, None], kept[:, None, :]]
    systems += own[targets, kept][:, :, None] * np.eye(kept.shape[1])
    slopes = np.zeros(own.shape)
    slopes[targets, kept] = np.linalg.solve(systems, products.T[targets, kept, None])[..., 0]
    return slopes.T
