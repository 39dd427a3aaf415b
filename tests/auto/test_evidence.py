"""Each piece of the shrinkage against its definition, worked out the slow way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from cvreg.auto import shrinkage as evidence
from cvreg.auto.dynamics import sparse_slopes
from cvreg.auto.shrinkage import Folds, Tiers, standardised
from tests.samples import ols


def sample(n, q, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, q)) + rng.normal(size=(n, 1))
    y = x[:, 0] + rng.normal(size=n)
    return x, y / np.linalg.norm(y)


def normal_prior(x, y, covariance):
    """The log evidence and mean slopes, from y ~ N(0, s² (I + X V X')) with p(s²) = 1 / s²."""
    whole = np.eye(len(y)) + x @ covariance @ x.T
    solved = np.linalg.solve(whole, y)
    log = -np.linalg.slogdet(whole)[1] / 2 - len(y) / 2 * np.log(y @ solved)
    return log, covariance @ x.T @ solved


def averaged(models):
    logs = np.array([np.log(prior) + log for prior, (log, _) in models])
    return logsumexp(logs), np.exp(logs - logsumexp(logs)) @ [slopes for _, (_, slopes) in models]


@given(st.integers(6, 20), st.integers(1, 4), st.integers(0, 99))
def test_ridge_is_the_posterior_mean(n, q, seed):
    x, y = sample(n, q, seed)
    priors = evidence._PENALTY_PRIOR / evidence._PENALTY_PRIOR.sum()
    log, slopes = averaged(
        [
            (prior, normal_prior(x, y, np.eye(q) / (q * penalty)))
            for prior, penalty in zip(priors, evidence._PENALTIES, strict=True)
        ]
    )
    spectrum = np.linalg.eigh((x.T @ x)[None])
    found = evidence.ridge(spectrum, (x.T @ y)[None, :, None], np.full((1, 1), n), q)
    assert found.log_evidence.item() == pytest.approx(log, abs=1e-4)
    assert found.slopes.ravel() == pytest.approx(slopes, abs=1e-4)


@given(st.integers(8, 20), st.integers(3, 6), st.integers(0, 99))
def test_subsets_are_those_of_a_forward_search(n, q, seed):
    x, y = sample(n, q, seed)
    first = int(np.argmax((x.T @ y) ** 2 / (x * x).sum(axis=0)))
    tried = [([j], 1 / q) for j in range(q)]
    tried += [([first, j], 2 / (q * (q - 1))) for j in range(q) if j != first]
    priors, models = evidence._SIGNAL_PRIOR / evidence._SIGNAL_PRIOR.sum(), []
    for chosen, chance in tried:
        zellner = np.zeros((q, q))
        zellner[np.ix_(chosen, chosen)] = np.linalg.inv(x[:, chosen].T @ x[:, chosen])
        for prior, g in zip(priors, evidence._SIGNALS, strict=True):
            models.append((prior * chance / 2, normal_prior(x, y, g * zellner)))
    log, slopes = averaged(models)
    found = evidence.subsets((x.T @ x)[None], (x.T @ y)[None, :, None], np.full((1, 1), n), 2)
    assert found.log_evidence.item() == pytest.approx(log, abs=1e-4)
    assert found.slopes.ravel() == pytest.approx(slopes, abs=1e-4)


@given(st.integers(8, 30), st.sampled_from([3, 40]), st.integers(0, 99))
def test_a_fold_has_no_say_in_its_own_slopes(n, q, seed):
    x, y = sample(n, q + 1, seed)
    folds = Folds(x[:, -1:])
    other_x, other_y = x[:, :q].copy(), y.copy()
    other_x[folds.of_unit == 2] *= -3
    other_y[folds.of_unit == 2] += 5
    before, after = (
        Tiers(columns, [2, q], 3, folds).posterior(response[:, None]).slopes
        for columns, response in ((x[:, :q], y), (other_x, other_y))
    )
    assert after[2] == pytest.approx(before[2], abs=1e-6)
    assert after[-1] != pytest.approx(before[-1], abs=1e-6)


def test_unshrunk_terms_get_their_least_squares_slopes():
    x, y = sample(25, 2, 0)
    folds = Folds(x + 1e6)
    for kept, slopes in zip(folds.kept, folds.slopes(y[:, None]), strict=True):
        assert slopes.ravel() == pytest.approx(ols(y[kept], x[kept]).params[1:])


@pytest.mark.parametrize("size", [1e-250, 1.0, 1e250])
def test_controls_of_any_size_get_a_root_mean_square_of_one(size):
    columns = size * np.array([[3.0, 0, np.inf], [4.0, 0, 1]])
    assert standardised(columns)[0] == pytest.approx(size * 12.5**0.5, abs=0)
    assert (columns**2).mean(axis=0) == pytest.approx([1, 0, 0])


def test_sparse_slopes_beat_least_squares_when_few_columns_matter():
    rng = np.random.default_rng(0)
    x, truth = rng.normal(size=(200, 150)), np.zeros((150, 20))
    truth[rng.integers(150, size=(3, 20)), np.arange(20)] = 1
    y = x @ truth + rng.normal(size=(200, 20))
    scales = np.linalg.norm(y, axis=0) / np.linalg.norm(x, axis=0)[:, None]
    x1, y1 = x / np.linalg.norm(x, axis=0), y / np.linalg.norm(y, axis=0)
    sparse = sparse_slopes(x1.T @ x1, x1.T @ y1, 200, np.zeros(150, bool)) * scales
    plain = np.linalg.lstsq(x, y, rcond=None)[0]
    assert ((sparse - truth) ** 2).sum() < ((plain - truth) ** 2).sum() / 8
