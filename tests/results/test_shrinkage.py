"""How a fit with shrunk controls is shown, on records whose right figures are known."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

from cvreg import CvregError
from cvreg.estimation.intervals import TInterval
from cvreg.plots import FIT_KINDS
from cvreg.plots.panels import Inapplicable
from cvreg.results.building import build_difference, build_set
from cvreg.results.records import Shrinkage
from tests.samples import AB, fit, linear

DATA = linear()


def shrunk(formula="y ~ 1", shares=(("b", 0.25), ("a", 0.75)), response="y"):
    """Each stream takes its share of 2 (a - 1) off the response."""
    plain = fit(formula, DATA)
    adjustments = np.outer([share for _, share in shares], 2 * (DATA.a - 1))
    adjusted = plain.adjusted - adjustments.sum(axis=0)
    return replace(
        plain,
        response=response,
        estimate=adjusted.mean(),
        _sampling=TInterval(adjusted.sem(), 36.5),
        net_variance_ratio=adjusted.var() / DATA.y.var(),
        _shrinkage=Shrinkage(tuple(shares), adjustments, 60, 2.5, ("desk",), True),
    )


def test_the_summary_has_a_line_a_stream_and_no_coefficients():
    result = shrunk()
    text = str(result)
    assert [line.split() for line in text.split("\n\n")[4].splitlines()[1:]] == [
        ["a", "75%"],
        ["b", "25%"],
    ]
    assert "60 controls from 2 inputs. Watched states: desk." in text
    assert "beta" not in text
    assert (result.controls, len(result.params)) == (("b", "a"), 0)
    assert list(result.contributions.items()) == [("a", 0.75), ("b", 0.25)]
    assert result.loss_factor == approx(38 / 35.5)
    assert result.runs_needed(result.half_width()) == 40


def test_an_explicit_term_keeps_its_coefficient():
    result = shrunk("y ~ cv(b, -2)", [("a", 1.0)])
    expected = DATA.y - result.params["b"] * (DATA.b + 2) - 2 * (DATA.a - 1)
    assert result.adjusted.to_numpy() == approx(expected)
    assert (result.controls, result.loss_factor) == (("b", "a"), approx(38 / 34.5))
    assert "beta" in str(result)
    assert len(result.plot("controls")) == 2
    plt.close("all")
    with pytest.raises(CvregError, match="not least squares"):
        _ = result.regression


def test_small_shares_are_added_up():
    text = str(shrunk(shares=[(f"s{j}", 0.04) for j in range(25)]))
    assert "the other 15 60%" in " ".join(text.split())


def test_the_controls_plot_has_the_shares_largest_first():
    ax = shrunk().plot("controls")
    assert [bar.get_width() for bar in ax.patches] == [75, 25]
    plt.close("all")


@pytest.mark.parametrize("shares", [[("a", 1.0)], [("a", 0.0)]])
def test_an_unpaired_difference_has_every_plot_that_applies(shares):
    difference = build_difference(shrunk(shares=shares), shrunk(shares=shares), ("new", "old"))
    assert dict(difference.contributions) == dict(shares)
    assert difference.runs_needed(difference.half_width()) == 40
    for name, kind in FIT_KINDS.items():
        try:
            assert kind(difference, 12)
        except Inapplicable:
            assert name in ("selection", "warmup")


def test_sixteen_responses_are_one_compact_table():
    fits = [shrunk(response=f"{j:02}_trauma_waiting_time") for j in range(16)]
    lines = str(build_set({(): fits}, ())).splitlines()
    assert lines[0] == "Means of 16 responses, 40 runs"
    assert (len(lines), lines[-1]) == (21, "Controls: auto() (classical interval).")
    assert max(map(len, lines)) <= 80


def test_an_ordinary_fit_shares_out_its_gain_by_covariance():
    result = fit(AB, DATA)
    terms = DATA[["a", "b"]] * result.params
    total = terms.sum(axis=1)
    assert dict(result.contributions) == approx(dict(terms.apply(total.cov) / total.var()))
    assert fit("y ~ 1", DATA).contributions.empty


def test_no_gain_is_shared_out_where_there_was_none():
    result = replace(shrunk(), _sampling=TInterval(1.01 * shrunk().crude.std_error, 39))
    assert not result.contributions.any()
    assert "share of the gain" not in str(result)


def test_the_runs_that_auto_is_worth_follow_its_interval():
    error = shrunk().crude.std_error / 4
    plain, leaning = (replace(shrunk(), _sampling=TInterval(error, 39, a)) for a in (0, 0.1))
    worth = 40 * (leaning.crude.half_width() / leaning.half_width()) ** 2
    assert worth < 400
    assert "as precise as 640 runs without controls, though" in " ".join(str(plain).split())
    assert f"as precise as {worth:.0f} runs" in " ".join(str(leaning).split())


def test_a_model_that_showed_no_state_is_told_once_what_to_pass():
    def blind(name):
        seen = shrunk(response=name)
        return replace(seen, _shrinkage=replace(seen._shrinkage, states=(), stateless=True))

    assert "watch=" not in str(shrunk())
    assert str(blind("y")).count("watch=") == 1
    assert str(build_set({(): [blind("y"), blind("z")]}, ())).count("clock=") == 1


def test_long_names_of_many_responses_keep_one_line_each_and_their_order():
    names = ["own", *(f"{j}_trauma_treatment_rooms_utilization" for j in range(8))]
    lines = str(build_set({(): [shrunk(response=name) for name in names]}, ())).splitlines()
    assert [line.split()[0] for line in lines[3:12]] == names
    assert max(map(len, lines)) <= 80


def test_a_shrunk_fit_is_not_sent_to_select_which_it_would_refuse():
    with pytest.raises(CvregError, match=r'see a fit\'s plot\("controls"\)'):
        (result := fit(AB, DATA, method="ridge")).plot("selection")
    assert len(result.plot("controls")) == 2
    plt.close("all")
