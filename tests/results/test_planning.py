import numpy as np
import pytest

import cvreg
from cvreg import CvregError
from tests.samples import fit, linear, quietly

EVENT = np.arange(50) % 10 == 0


@pytest.mark.parametrize(
    ("formula", "lost"),
    [("lost ~ 1", 0.0), ("lost ~ 1", 1.0), ("lost ~ cv(a, 1)", 0.0), ("lost ~ cv(c, 0.1)", EVENT)],
)
@pytest.mark.parametrize("target", [{"half_width": 0.001}, {"relative": 0.1}])
def test_no_plan_comes_of_a_variance_that_was_never_seen(formula, lost, target):
    result = fit(formula, linear(50).assign(lost=lost, c=EVENT))
    with pytest.raises(CvregError, match="no variance to plan from"):
        result.runs_needed(**target)


def test_nor_of_systems_that_never_differed():
    data = {"system": [1] * 50 + [2] * 50, "run": [*range(50)] * 2, "lost": [*EVENT] * 2}
    with pytest.raises(CvregError, match="never varied in 50 pairs"):
        quietly(cvreg.compare, "lost ~ 1", data, pair="run")[2].runs_needed(0.001)


def test_an_exact_formula_needs_only_the_runs_that_fit_it():
    assert fit("I(2 * a) ~ cv(a, 1)", linear()).runs_needed(0.001) == 3


def test_a_relative_target_for_a_mean_of_zero_names_a_remedy_that_works():
    result = fit("y ~ 1", {"y": [-1, 1, -2, 2]})
    with pytest.raises(CvregError, match="near zero give half_width= instead"):
        result.runs_needed(relative=0.1)
    assert result.runs_needed(half_width=0.5) > 4
