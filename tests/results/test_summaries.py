import pickle
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from pytest import approx

import cvreg
from cvreg import CvregError
from cvreg.formula import quote
from cvreg.results.building import build_difference
from cvreg.results.document import Summary, Table
from tests.samples import AB, fit, linear, quietly

AWKWARD = "<b>R&D</b> 5%_of $x^{2}$ \\ #~"


def awkward(**options):
    data = linear().assign(k=1, g=["[*]", AWKWARD] * 20).rename(columns={"y": AWKWARD, "a": "a<&"})
    return fit(f"{quote(AWKWARD)} ~ cv(`a<&`, 9) + cv(k, 1)", data, **options).summary()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("options", [{}, {"by": "g"}])
def test_names_stay_text_in_html(options):
    page = Page(awkward(**options).as_html())
    assert page.tags <= {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}
    assert AWKWARD in page.text
    assert "'a<&' has sample mean" in page.text


@pytest.mark.parametrize("options", [{}, {"by": "g"}])
def test_names_stay_text_in_latex(options):
    latex = awkward(**options).as_latex()
    assert r"\textless{}b\textgreater{}R\&D" in latex
    assert r"5\%\_of \$x\textasciicircum{}\{2\}\$ \textbackslash{} \#\textasciitilde{}" in latex
    assert not re.search(r"(?<!\\)[%_#<>^~]|\\\\\n[\[*]", latex)


def test_the_summary_leads_with_the_answer_and_its_figures_are_the_fits():
    result = fit(AB, linear())
    lines = str(result.summary()).splitlines()
    assert lines[0] == "Mean of y, 40 runs, 2 controls"
    assert lines[2].startswith(f"{result.estimate:.3f} ± {result.half_width():.3f} (95%")
    for line, each in ((lines[5], result), (lines[6], result.crude)):
        shown = [float(figure) for figure in re.findall(r"[\d.]+", line)]
        assert shown == approx([each.estimate, each.std_error, *each.conf_int()], abs=6e-4)
    assert f"as good as {round(40 / result.variance_ratio)} runs" in lines[8]
    assert result._repr_html_() == result.summary()._repr_html_() == result.summary().as_html()


def test_a_precise_estimate_of_a_large_mean_shows_its_error():
    result = fit("I(y / 1000 + 1e6) ~ cv(a, 1)", linear())
    assert f"{result.estimate:.5f} ± {result.half_width():.5f}" in str(result)


@pytest.mark.parametrize("options", [{}, {"by": "g"}, {"select": "auto", "method": "lms"}])
def test_long_names_fit_eighty_columns(options):
    name = "the mean time that a customer spends " * 3
    data = linear().assign(g=[name, "x"] * 20, **{name: lambda data: data.a * 1e-7})
    text = str(fit(f"y ~ cv(`{name}`, 1e-7)", data, **options))
    assert max(map(len, text.splitlines())) <= 80


def test_a_fitset_is_a_mapping_with_frames_and_simultaneous_intervals():
    fits = fit("y + b ~ cv(a, 1)", linear().assign(response=["p", "q"] * 20), by="response")
    frame = pickle.loads(pickle.dumps(fits)).to_frame()
    assert frame.columns[:2].tolist() == ["by_response", "response"]
    assert frame.estimate.tolist() == [each.estimate for each in fits.values()]
    ends = fits.conf_int(0.9, simultaneous=True)
    assert tuple(ends.loc["q", "b"]) == approx(fits["q", "b"].conf_int(1 - 0.1 / 4))
    assert np.allclose(fits.conf_int(), frame[["conf_low", "conf_high"]])
    assert list(fits["q"]) == ["y", "b"]
    assert fits["q"].weights.sum() == approx(1)
    with pytest.raises(CvregError, match=r"fits\[group\].weights"):
        _ = fits.weights
    with pytest.raises(KeyError, match="No fit for 'r'"):
        fits["r"]


def test_a_note_names_the_group_it_concerns():
    data = linear().assign(g=["p", "q"] * 20)
    data.loc[data.g == "q", "a"] += 10
    (note,) = fit(AB, data, by="g").notes
    assert note.startswith("For g q: The control 'a'")


def skewed():
    return linear().assign(y=lambda data: np.exp(data.y / 2), g=["p", "q"] * 20)


def cautious_ends(result):
    rows = [line for line in str(result).splitlines() if line.split()[:1] == ["cautious"]]
    return [[float(row.split()[j]) for j in (-3, -1)] for row in rows]


@pytest.mark.parametrize("formula", ["y ~ 1", AB, "y ~ cv(a, 1, se=0.1)"])
def test_a_note_on_skew_brings_the_cautious_interval_as_a_row(formula):
    expected = fit(formula, skewed(), interval="cautious")
    assert cautious_ends(fit(formula, skewed())) == [approx(expected.conf_int(), abs=0.006)]
    assert cautious_ends(expected) == cautious_ends(fit(formula, linear())) == []


def test_a_comparison_has_the_cautious_row_too():
    result, expected = (
        quietly(
            cvreg.compare,
            "y ~ 1",
            skewed().eval("y = y ** 3 / 1e3"),
            between="g",
            interval=interval,
        )
        for interval in ("auto", "cautious")
    )
    assert cautious_ends(result) == [approx(expected["q"].conf_int(), rel=0.002)]


def test_an_estimand_is_named_in_place_of_the_mean():
    result = replace(fit("y ~ 1", linear()), _estimand="ratio of y to a")
    assert str(result).startswith("Ratio of y to a, 40 runs")
    assert str(build_difference(result, result, (1, 2))).startswith("Difference in ratio of y to a")
    assert "mean" not in str(result).lower()


@pytest.mark.parametrize("pair", [None, "run"])
def test_systems_of_several_factors_are_named_by_their_values(pair):
    data = linear().assign(staff=[2, 3] * 20, rule="fifo", run=np.arange(40) // 2)
    fits = quietly(cvreg.compare, AB, data, between=["staff", "rule"], pair=pair)
    assert "\n(3, fifo) - (2, fifo) " in str(fits)
    assert fits[3, "fifo"].controls[0] == "a[(3, fifo)]"
    assert len(fits[3, "fifo"].adjusted) == (20 if pair else 40)


def test_notes_that_differ_only_in_their_figures_are_told_once():
    fits = fit("y ~ 1", {"y": [*range(1, 7)] * 3, "g": [*range(6)] * 3}, by="g")
    (note,) = fits.notes
    assert note == f"For g 0: {fits[0].notes[0]} Likewise for all the others."
    assert "constant at 6" in fits[5].notes[0]


def test_figures_too_wide_for_the_page_continue_below():
    cells = [f"{j}" * 18 for j in range(7)]
    lines = Summary("Wide", (Table(["", *"abcdefg"], [["row", *cells]]),)).as_text().splitlines()
    assert max(map(len, lines)) <= 80
    assert [cell for line in lines if line.startswith("row") for cell in line.split()[1:]] == cells


def test_one_response_by_group_is_not_sent_to_weights_that_its_fits_lack():
    with pytest.raises(CvregError, match="name more than one"):
        _ = fit("y ~ 1", linear().assign(g=["p", "q"] * 20), by="g").weights


def test_many_responses_in_groups_stand_under_a_heading_each():
    fits = fit("y + a + b + I(2 * y) ~ 1", linear().assign(g=["p", "q"] * 20), by="g")
    rows = [line.split() for line in str(fits).splitlines()[3:9]]
    assert [row[0] for row in rows] == ["y", "p", "q", "a", "p", "q"]
    assert float(rows[5][1]) == approx(fits["q", "a"].estimate, abs=1e-3)
