import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from pytest import approx

from cvreg import CvregError, regress
from tests.fitting.test_regress import scattered, shared
from tests.plots.test_plots import band, line
from tests.plots.test_report import Page

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_an_interaction_has_a_line_and_a_band_for_each_level():
    model = regress("y ~ policy * staff", shared(), pair="seed")
    ax = model.plot()
    for policy in "ab":
        x, y = line(ax, f"policy {policy}")
        assert y == approx(model.predict({"policy": policy, "staff": x}).estimate)
    ends = model.predict({"policy": "a", "staff": 2}).iloc[0]
    assert band(ax, 2) == approx((ends.conf_low, ends.conf_high))


def test_two_numeric_factors_get_contours_of_the_predictions():
    model = regress("y ~ x * staff", scattered())
    (_, lines) = (own for own in model.plot().collections if isinstance(own, ContourSet))
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        points = pd.DataFrame(path.vertices, columns=["x", "staff"])
        assert model.predict(points).estimate.to_numpy() == approx(level, abs=1e-3)
    assert sum(len(path.vertices) for path in lines.get_paths()) > 100


def test_a_factor_that_a_panel_leaves_out_is_averaged():
    data = shared()
    _, staff = regress("y ~ policy * C(staff)", data).plot("factors")
    assert staff.lines[0].get_ydata() == approx(data.groupby("staff").y.mean())


def test_residuals_are_the_points_misses_and_a_saturated_formula_has_none():
    data = shared()
    means = data.groupby("staff").y.mean()
    expected = means - np.polyval(np.polyfit(means.index, means, 1), means.index)
    assert regress("y ~ staff", data).plot("residuals").lines[0].get_ydata() == approx(expected)
    with pytest.raises(CvregError, match="more design points than coefficients"):
        regress("y ~ C(staff)", data).plot("residuals")


def test_the_report_has_the_tests_and_plots_and_keeps_names_as_text(tmp_path):
    data = shared().replace({"policy": {"b": "<b>$^$"}}).rename(columns={"staff": "<i>"})
    regress("y ~ policy * `<i>` + cv(c, 0)", data, pair="seed").report(path := tmp_path / "a.html")
    page = Page(path)
    assert page.under("h2") == ["Tests of the terms", "Effects", "Each factor", "Residuals"]
    assert not {"b", "i"} & set(dict(page.tags))
    assert "policy[T.a]:Q('<i>')" in page.under("td")
