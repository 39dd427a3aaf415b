"""``select="auto"`` against no controls, on many normal samples at once."""

import numpy as np
import pytest

from cvreg.arrays.moments import Replicas
from cvreg.selection import Candidates, selector


def squared_error_ratio(n, betas, samples=2_000):
    """For independent standard normal controls it is (1 + |slopes - betas|²) / (1 + |betas|²)."""
    rng, q = np.random.default_rng(n), len(betas)
    c = rng.normal(size=(samples, n - 1, q))  # n - 1 rows stand for n centred ones
    values = np.dstack([c, c @ betas + rng.normal(size=(samples, n - 1))])
    products = values.transpose(0, 2, 1) @ values
    length = np.sqrt(np.einsum("bii->bi", products))
    correlation = products / length[:, None] / length[:, :, None]
    sizes = np.full(samples, n)
    replicas = Replicas(sizes * 1.0, sizes, np.ones_like(length), length, correlation)
    candidates = Candidates(tuple(map(str, range(q))), ("y",), n, np.zeros((0, q)))
    chosen = selector("auto").choose(candidates, replicas)[:, 0]
    slopes = (np.linalg.pinv(c * chosen[:, None]) @ values[:, :, q:])[:, :, 0]
    return (1 + ((slopes - betas) ** 2).sum(axis=1).mean()) / (1 + np.dot(betas, betas))


@pytest.mark.parametrize(("n", "most"), [(7, 1.2), (10, 0.95), (20, 0.5), (50, 0.4)])
def test_useless_controls_cost_little_and_useful_ones_pay(n, most):
    assert squared_error_ratio(n, [0] * 6) < 1.35
    assert squared_error_ratio(n, [1, 1, 0, 0, 0, 0]) < most
