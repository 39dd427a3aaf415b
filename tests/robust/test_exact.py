from itertools import combinations, product
from math import comb

import numpy as np
import pytest
from scipy.optimize import linprog

from cvreg.robust import least_median_of_squares
from cvreg.robust.search import numbered_subsets, random_subsets, subset_slopes


def by_linear_programs(design, y, h):
    """The definition itself: the least Chebyshev error over all sets of h rows."""
    cost = np.append(np.zeros(design.shape[1]), 1)
    errors = []
    for rows in map(list, combinations(range(len(y)), h)):
        sides = np.column_stack([np.vstack([design[rows], -design[rows]]), -np.ones(2 * h)])
        errors.append(linprog(cost, sides, np.append(y[rows], -y[rows]), bounds=(None, None)).fun)
    return min(errors) ** 2


def by_vertices(design, y, h):
    """Every way to put p + 1 rows on a strip's edges, which needs no care for ties."""
    size = design.shape[1] + 1
    rows = np.array(list(combinations(range(len(y)), size)))
    best = np.inf
    for sides in product([-1.0, 1.0], repeat=size - 1):
        column = np.broadcast_to(np.append(sides, 1)[:, None], (len(rows), size, 1))
        systems = np.concatenate([design[rows], column], axis=2)
        regular = np.abs(np.linalg.det(systems)) > 1e-9
        fits = np.linalg.solve(systems[regular], y[rows[regular], None])[:, :-1, 0]
        best = np.sort((y - fits @ design.T) ** 2)[:, h - 1].min(initial=best)
    return best


def sample(kind, seed, n, q, intercept):
    rng = np.random.default_rng(seed)
    while True:
        x = rng.normal(size=(n, q)) if kind == "smooth" else rng.integers(kind, size=(n, q))
        design = np.column_stack([x, np.ones(n)]) if intercept else x.astype(float)
        if np.linalg.matrix_rank(design) == design.shape[1]:
            y = x.sum(axis=1) + rng.standard_t(2, size=n)
            return x, design, y.round() if seed % 3 == 2 else y


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", ["smooth", 2, 3])
def test_objective_is_the_least_chebyshev_error(kind, intercept):
    x, design, y = sample(kind, 0, 8, 2, intercept)
    fit = least_median_of_squares(x, y, quantile=6, fit_intercept=intercept)
    assert fit.objective == pytest.approx(by_linear_programs(design, y, 6), rel=1e-7)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("q", [1, 2, 3])
@pytest.mark.parametrize("kind", ["smooth", 2, 3])
def test_no_vertex_beats_the_exact_search(kind, q, intercept):
    for seed in range(24):
        x, design, y = sample(kind, seed, 10, q, intercept)
        h = 5 + seed % 6
        fit = least_median_of_squares(x, y, quantile=h, fit_intercept=intercept)
        assert fit.objective == pytest.approx(by_vertices(design, y, h), rel=1e-7, abs=1e-18)


def test_a_search_of_many_chunks_finds_the_best_vertex():
    x, design, y = sample("smooth", 1, 28, 2, True)
    fit = least_median_of_squares(x, y, search="exact")
    assert fit.objective == pytest.approx(by_vertices(design, y, 16))


def test_auto_is_exact_at_110_000_subsets(monkeypatch):
    monkeypatch.delattr("cvreg.robust.lms.random_search")
    x, design, y = sample("smooth", 0, 89, 1, True)
    assert comb(89, 3) > 110_000
    assert least_median_of_squares(x, y).objective == pytest.approx(by_vertices(design, y, 46))


@pytest.mark.parametrize(("n", "size"), [(5, 1), (7, 3), (6, 6), (90, 89)])
def test_numbered_subsets_lists_each_once(n, size):
    total = comb(n, size)
    chunks = [numbered_subsets(n, size, at, min(at + 4, total)) for at in range(0, total, 4)]
    assert sorted(map(tuple, np.hstack(chunks).T)) == list(combinations(range(n), size))


def test_random_subsets_are_uniform():
    rows = np.sort(random_subsets(np.random.default_rng(0), 6, 3, 40_000), axis=0)
    seen, counts = np.unique(rows, axis=1, return_counts=True)
    assert list(map(tuple, seen.T)) == list(combinations(range(6), 3))
    assert counts == pytest.approx(2000, rel=0.1)


def test_subset_slopes_match_lapack():
    block = np.random.default_rng(0).normal(size=(4, 7, 5))
    for each, slopes in enumerate(subset_slopes(block.copy(), True)):
        design = np.column_stack([block[:-1, :, each].T, np.ones(7)])
        assert slopes == pytest.approx(
            np.linalg.lstsq(design, block[-1, :, each], rcond=None)[0][:3]
        )
