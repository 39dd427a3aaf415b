import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvreg

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

TABLE = pd.DataFrame(
    {"a": [1.0, np.nan, -3, 0, 5, 2.5], "b": [2.0, 1, 4, 0, 1, 8], "c": [7.0, 6, 5, 4, 3, 2]}
)


@pytest.mark.parametrize("index", [range(6), [9, 3, 5, 1, 0, 2], list("xxyyzz")])
@pytest.mark.parametrize(
    "expression",
    [
        "(a / b).fillna(0)",
        "(a / b).fillna(c) + a.fillna(value=b)",
        "(a - c).abs().fillna(1).round(1)",
        "(b - 3).clip(lower=0) - (b - 3).clip(upper=c)",
        "(b - 3).clip(0, 2)",
        "(b + c).between(6, 9)",
        "(b + c).isin([4, 9])",
        "(b + c).where(c > 4, b)",
        "(b + c).mask(c > 4, 0)",
        "np.sqrt(b).pow(3)",
        "(c / b).replace(np.inf, 0)",
        "(a * 2).isna()",
    ],
)
def test_an_expression_has_the_methods_of_a_column(expression, index):
    table = TABLE.set_axis(index)
    fit = cvreg.fit(f"I({expression}) ~ 1", table)
    assert_allclose(fit.adjusted, eval(expression, {"np": np, **table}).astype(float))
    assert not any("whole column" in note for note in fit.notes)


def test_a_method_that_leaves_a_gap_drops_the_row():
    assert cvreg.fit("I((a - 1).abs()) ~ 1", TABLE).nobs == 5


def test_a_method_that_looks_at_other_rows_is_noticed():
    fit = cvreg.fit("I((b + c).rank()) ~ 1", TABLE)
    assert any("whole column" in note for note in fit.notes)
