"""auto() the slow way, from the equations in the manual's page on how it works.

It shares no arithmetic with the package. Every fold, model and segment is a turn of a loop.
"""

import itertools
import math

import numpy as np
from scipy import special, stats

PENALTIES = {10.0**k: 0.02 for k in (-12, -10, -8, -6, -5, -4, -3.5)}
PENALTIES |= {10.0**k: 1.0 for k in np.arange(-3, 2.1, 0.5)}
SIGNALS = {1: 1, 10**0.7: 1, 10**1.4: 1, 10**2.1: 1, 1e3: 0.7, 1e4: 0.3, 1e6: 0.1, 1e9: 0.01}
SIGNALS[1e12] = 0.01
MULTIPLES = {0: 0.1, 1: 0.9}


def learned(panel):
    """Step 2: each run's observables and their controls, both (runs, observables)."""
    runs, segments, inputs, _ = panel.sums.shape
    sums, levels = panel.sums.astype(float), panel.watched.astype(float)
    m, states = np.delete(sums, [2, 3], axis=3), np.concatenate([levels, panel.time_left], axis=2)
    s = levels - levels.mean(axis=(0, 1))
    wide = [k for k in range(s.shape[2]) if len(np.unique(s[..., k])) > 2]
    products = [s[..., a] * s[..., b] for a, b in itertools.combinations_with_replacement(wide, 2)]
    x = np.dstack([s, panel.time_left, *products, panel.time_left * s.sum(axis=2, keepdims=True)])
    a = np.dstack([panel.areas.sum(axis=2), panel.areas, sums[..., 2], sums[..., 3]])
    durations = np.diff(panel.times.astype(float), axis=1)
    a -= durations[..., None] * a.sum(axis=(0, 1)) / durations.sum()
    crowding = (levels[:, :-1] - levels[:, :-1][panel.alive].min(axis=0)).sum(axis=2)
    w = panel.alive / (1 + crowding / crowding[panel.alive].mean())

    p, terms = x.shape[2], m.shape[3]
    likely = [k < states.shape[2] for k in range(p)] + [k == 0 for k in range(terms)] * inputs
    floors = np.zeros((inputs, terms))
    for k in range(inputs):
        squares = (states[:, :-1][panel.alive] ** 2).mean(axis=0)
        floors[k, 2:] = 0.3 * (w * m[:, :, k, 0] ** 2).sum() / runs * squares
    m = m.reshape(runs, segments, -1)
    controls = np.zeros((runs, a.shape[2] + s.shape[2]))
    for fold in range(10):
        others = np.arange(runs) % 10 != fold
        rows, df = [], 0
        for j in range(segments):
            if alive := panel.alive[others, j].sum():
                row = np.c_[x[others, j], m[others, j], x[others, j + 1], a[others, j]]
                row -= np.average(row, axis=0, weights=w[others, j])
                rows.append(row * np.sqrt(w[others, j])[:, None])
                df += alive - 1
        columns, targets = np.split(np.vstack(rows), [p + m.shape[2]], axis=1)
        floor = np.r_[np.zeros(p), floors.ravel()] * others.sum()
        slopes = twice_ridge(columns, targets, np.array(likely), floor, df)
        step, direct = slopes[:, :p], np.pad(slopes[:, p:], ((0, 0), (0, s.shape[2])))
        final = np.eye(p, controls.shape[1], a.shape[2])
        v, running = final, [*panel.alive[others].sum(axis=0), 0]
        for j in reversed(range(segments)):
            going_on = running[j + 1] / max(running[j], 1)
            both = direct + step @ (going_on * v + (1 - going_on) * final)
            controls[~others] += m[~others, j] @ both[p:]
            v = both[:p]
    return np.c_[a.sum(axis=1), levels[:, -1]], controls


def twice_ridge(columns, targets, likely, floor, df):
    used = np.abs(columns).max(axis=0) > 1e-9
    lengths = np.sqrt(np.maximum((columns**2).sum(axis=0), floor))[used]
    x, slopes = columns[:, used] / lengths, np.zeros((columns.shape[1], targets.shape[1]))
    gram = x.T @ x
    np.fill_diagonal(gram, 1)
    first = np.where(likely[used], 0.003, min(used.sum() / 500, 0.2))
    inverse = np.linalg.inv(gram + np.diag(first))
    spent = 1 - first * np.diag(inverse)
    for k, y in enumerate(targets.T):
        if np.abs(y).max() > 1e-9:
            b = inverse @ x.T @ y
            variance = (y @ y - 2 * b @ x.T @ y + b @ gram @ b) / (df - spent.sum())
            second = np.maximum(np.where(likely[used], 1, 2) * spent * variance / b**2, 0.001)
            slopes[used, k] = np.linalg.solve(gram + np.diag(second), x.T @ y) / lengths
    return slopes


def averaged(x, y, ends, searched, most):
    """Step 3: the log evidence, mean slopes and degrees of freedom of all the regressions."""
    x, y, df = x - x.mean(axis=0), y - y.mean(), len(y) - 1
    ends, q = sorted(set(ends) - {0}), x.shape[1]
    models = [(1 / 3, 0.0, y @ y, np.zeros(q), 0.0)]  # prior, log determinant, residual, ...
    for end in ends:
        u, d, vt = np.linalg.svd(x[:, :end], full_matrices=False)
        d[d < 1e-7 * d[0]] = 0
        for penalty, prior in PENALTIES.items():
            prior *= (1 / 2 if searched > 1 else 2 / 3) / len(ends) / sum(PENALTIES.values())
            share, slopes = d**2 / (d**2 + end * penalty), np.zeros(q)
            slopes[:end] = vt.T @ (d / (d**2 + end * penalty) * (u.T @ y))
            left = max(y @ y - share @ (u.T @ y) ** 2, 1e-14 * y @ y)
            models.append(
                (prior, np.log1p(d**2 / (end * penalty)).sum(), left, slopes, share.sum())
            )
    chosen, most = [], min(most, searched) if searched > 1 else 0
    for size in range(1, most + 1):
        explained = {}
        for j in range(searched):
            own = x[:, [*chosen, j]]
            if np.linalg.matrix_rank(own, 1e-4) < size:
                continue
            slopes = np.zeros(q)
            slopes[[*chosen, j]] = np.linalg.lstsq(own, y, rcond=None)[0]
            explained[j] = y @ x @ slopes
            for g, prior in SIGNALS.items():
                prior /= 6 * most * math.comb(searched, size) * sum(SIGNALS.values())
                kept = g / (1 + g)
                left = y @ y - kept * explained[j]
                models.append((prior, size * np.log1p(g), left, kept * slopes, size * kept))
        if not explained:
            break
        chosen.append(max(explained, key=explained.get))
    logs = [np.log(prior) - det / 2 - df / 2 * np.log(left) for prior, det, left, *_ in models]
    weights = special.softmax(logs)
    slopes, spent = (weights @ np.array([model[k] for model in models]) for k in (3, 4))
    return special.logsumexp(logs), slopes, spent


def adjustment(y, tiers, observables, rows):
    """Step 3: what the slopes from `rows` take off every unit, and their degrees of freedom."""
    n, x = len(y), np.hstack(tiers)
    x = x / np.where(x.any(axis=0), np.sqrt((x**2).mean(axis=0)), 1)
    ends = np.cumsum([tier.shape[1] for tier in tiers])
    most = min(8 if observables is None else 5, (n - math.ceil(n / 10) - 1) // 2)
    if observables is None:
        _, slopes, spent = averaged(x[rows], y[rows], ends, ends[1], most)
        return x @ slopes, spent
    values = np.c_[tiers[0], observables]
    values -= values.mean(axis=0)
    scales, q = np.where(values.any(axis=0), values.std(axis=0), 1), values.shape[1]
    link = averaged(values[rows] / scales, y[rows], [q], q, most)[1] / scales
    composite = np.hstack(tiers)[:, :q] @ link
    fits = [averaged(x[rows], (y - k * composite)[rows], ends, ends[1], most) for k in MULTIPLES]
    weights = special.softmax(
        [fit[0] + np.log(p) for fit, p in zip(fits, MULTIPLES.values(), strict=True)]
    )
    taken = [k * composite + x @ fit[1] for k, fit in zip(MULTIPLES, fits, strict=True)]
    return weights @ np.array(taken), weights @ [fit[2] for fit in fits]


def interval(y, tiers, observables=None, draws=None):
    """Steps 4 to 6: the estimate and the ends of its 95% interval. `draws` is (runs, inputs)."""
    n, folds = len(y), np.arange(len(y)) % 10
    a, spent = adjustment(y, tiers, observables, folds >= 0)
    without = [adjustment(y, tiers, observables, folds != fold)[0] for fold in range(10)]
    h = np.array([without[fold][i] for i, fold in enumerate(folds)])
    jackknife = 3 * np.std([own.mean() for own in without])
    s, bias = y.std(ddof=1), a.mean() - h.mean()
    left = (y - h).var(ddof=1) / s**2
    risk = (left + n * (jackknife**2 / 4 + 3 * bias**2) / s**2) * np.clip(spent / 2, 0.3, 1.5)
    kept = np.clip((2.5 - risk) / 1.5, 0, 1)
    if draws is not None and stats.variation(draws.sum(axis=1)) > 0.6:
        kept *= n / (n + 100 * min(4 * left, 1))
    estimate, z = y.mean() - kept * (a.mean() + 2 * h.mean()) / 3, y - kept * h
    error, t = math.hypot(stats.sem(z), kept * jackknife / 2), stats.t.ppf(0.975, n - 1)
    lean = stats.skew(z) * (2 * t * t + 1) / (6 * math.sqrt(n))
    allowance = 3.5 * math.sqrt(max(s**2 - z.var(ddof=1), 0)) * 3 / (n + 50)
    if observables is not None:
        sums = np.c_[np.ones(n), tiers[0]]
        linear = 1 - np.linalg.lstsq(sums, y, rcond=None)[1][0] / (n - sums.shape[1]) / s**2
        allowance *= min(
            max((100 / draws.mean(axis=0).min()) ** (n / (n + 20)), max(linear, 0) ** 4), 1
        )
    below, above = (
        math.hypot(error * (t + np.clip(side * lean, 0, t)), allowance) for side in (-1, 1)
    )
    return estimate, estimate - below, estimate + above
