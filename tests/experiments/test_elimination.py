"""The sequential tests hold their levels on normal data, however often they look."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from cvreg.experiments.elimination import Contest, log_ratios


@pytest.mark.parametrize(("lead", "n"), [(0.3, 50), (1.0, 12)])
def test_the_mixture_is_the_mean_of_the_likelihood_ratios(lead, n):
    def ratio(theta):
        return np.exp(theta * n * lead - theta**2 * n / 2) * stats.halfnorm.pdf(theta, scale=0.5)

    found = log_ratios(np.array([lead]), np.ones(1), n, 1e12, 0.0)[0]
    assert found == pytest.approx(np.log(integrate.quad(ratio, 0, 10)[0]))


@pytest.mark.parametrize("indifference", [0.0, 0.3])
def test_the_best_is_dropped_no_more_often_than_promised(indifference):
    differences = np.random.default_rng(0).normal(-indifference, 1, (4000, 300))
    dropped = np.zeros(len(differences), bool)
    for n in range(10, 300, 2):
        so_far = differences[:, :n]
        logs = log_ratios(so_far.mean(1), so_far.var(1, ddof=1), n, n - 1, indifference)
        dropped |= logs >= np.log(20)
    assert 0.015 < dropped.mean() <= 0.055


def test_a_constraint_on_its_bound_is_called_no_more_often_than_promised():
    contest, n = Contest(1, 1, None, 0.9), np.arange(10, 500)
    z = np.random.default_rng(0).normal(size=(4000, 500)).cumsum(axis=1)[:, n - 1] / np.sqrt(n)
    limits = -special.ndtri([contest.tail(own) for own in n])
    assert 0.015 < (z > limits).any(axis=1).mean() <= contest.chance


def test_systems_that_beat_each_other_in_a_circle_leave_one_standing():
    contest, leads = Contest(3, 0, 1.0, 0.95), np.array([[0, 9, -9], [-9, 0, 9], [9, -9, 0.0]])
    contest.weigh(np.arange(3), np.zeros(3), leads, np.zeros((3, 3)), 10, 9)
    contest.eliminate()
    assert contest.alive.sum() == 1
