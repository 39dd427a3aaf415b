import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from statsmodels.stats.anova import anova_lm

import cvreg
from cvreg import CvregError, CvregWarning, regress
from cvreg.fitting.regress import regression_of
from cvreg.sim import waiting_times
from tests.samples import quietly

pytestmark = pytest.mark.filterwarnings("error::cvreg.CvregWarning")

NEW = pd.DataFrame({"policy": ["b", "a", "c"], "staff": [2, 4, 3], "x": [0.3, 0.5, 0.7]})


def scattered(n=120, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"policy": rng.choice([*"abc"], n), "staff": rng.integers(2, 5, n)})
    data = data.assign(x=rng.random(n), c=rng.normal(data.staff, 1), e=rng.normal(size=n))
    signal = data.staff * (data.policy == "b") + np.sin(3 * data.x) + 2 * (data.c - data.staff)
    return data.assign(y=signal + data.e * data.staff / 2, centred=data.c - data.staff)


def shared(n=12, seed=0):
    """Six points on common numbers. The mean is 10 - 2 staff + 3 (policy is b)."""
    rng = np.random.default_rng(seed)
    levels = [range(n), ["a", "b"], [2, 3, 4]]
    data = pd.MultiIndex.from_product(levels, names=["seed", "policy", "staff"]).to_frame(False)
    c, luck = rng.normal(size=(2, n))[:, data.seed]
    mean = 10 - 2 * data.staff + 3 * (data.policy == "b")
    return data.assign(c=c, y=mean + c * data.staff + 2 * luck + rng.normal(0, 0.2, len(data)))


def queue(rng, load, gap=1.0):
    gaps = rng["gap"].exponential(gap, size=100)
    work = rng["work"].exponential(load, size=100)
    waits = waiting_times(gaps, work)
    return {"wait": waits.mean(axis=-1), "late": (waits > 2).sum(axis=-1), "busy": work.sum(-1)}


@pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
@pytest.mark.parametrize("interval", ["hc3", "classical"])
@pytest.mark.parametrize(
    "terms",
    [
        "C(policy) * staff + x",
        "C(policy, Sum) * C(staff, Poly) + center(x) + I(x ** 2)",
        "C(policy, Treatment('b')) + bs(x, df=4) + np.log(staff)",
        "0 + policy + policy:standardize(x) + cr(x, df=3, constraints='center'):staff",
        "(policy + staff + x) ** 2 - policy:x",
    ],
)
def test_independent_rows_agree_with_statsmodels(terms, interval):
    data = scattered()
    ours = regress(f"y ~ {terms} + cv(c, mu=staff)", data, interval=interval)
    robust = "hc3" if interval == "hc3" else None
    theirs = smf.ols(f"y ~ {terms} + centred", data)
    theirs = theirs.fit(cov_type="HC3" if robust else "nonrobust", use_t=True)
    for name in ("params", "bse", "pvalues"):
        expected = getattr(theirs, name).drop("centred")
        assert dict(getattr(ours, name)) == approx(dict(expected), rel=1e-9)
    assert ours.conf_int(0.9).to_numpy() == approx(
        theirs.conf_int(0.1).loc[ours.params.index].values
    )
    table = anova_lm(theirs, typ=2, robust=robust).drop("centred")
    pd.testing.assert_frame_equal(ours.anova(), table, rtol=1e-8, check_like=True)
    predicted = theirs.get_prediction(NEW.assign(centred=0.0)).summary_frame().iloc[:, :4]
    assert ours.predict(NEW).to_numpy() == approx(predicted.to_numpy(), rel=1e-9)
    assert dict(ours.crude.params) == approx(dict(smf.ols(f"y ~ {terms}", data).fit().params))


def test_long_data_agree_with_statsmodels():
    data = scattered(10_000)
    ours = regress("y ~ policy * staff + x + cv(c, staff)", data)
    theirs = smf.ols("y ~ policy * staff + x + centred", data).fit(cov_type="HC3")
    assert dict(ours.bse) == approx(dict(theirs.bse.drop("centred")), rel=1e-9)


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_a_spline_that_holds_the_intercept_is_fitted_as_statsmodels_fits_it():
    data, formula = scattered(), "y ~ policy + cr(x, df=4)"
    ours, theirs = regress(formula, data, interval="classical"), smf.ols(formula, data).fit()
    assert dict(ours.params) == approx(dict(theirs.params))
    assert dict(ours.bse) == approx(dict(theirs.bse))
    assert ours.predict(NEW).estimate.to_numpy() == approx(theirs.predict(NEW))
    f, _, df = theirs.compare_f_test(smf.ols("y ~ policy", data).fit())
    assert ours.anova().loc["cr(x, df=4)", ["df", "F"]].tolist() == approx([df, f])


@pytest.mark.parametrize("n", [3, 12])
def test_common_numbers_give_kleijnens_errors(n):
    data = shared(n)
    ours = regress("y ~ policy * staff", data, pair="seed", interval="classical")
    each = data.groupby("seed").apply(
        lambda own: smf.ols("y ~ policy * staff", own).fit().params, include_groups=False
    )
    assert dict(ours.params) == approx(dict(each.mean()))
    assert dict(ours.bse) == approx(dict(each.sem()))
    assert ours.pvalues.to_numpy() == approx(stats.ttest_1samp(each, 0).pvalue)
    assert ours.anova().loc["policy:staff", "PR(>F)"] == approx(ours.pvalues.iloc[-1])


def test_a_term_of_several_columns_gets_hotellings_test():
    data = shared().query("policy == 'a'")
    steps = data.pivot(index="seed", columns="staff", values="y").diff(axis=1).iloc[:, 1:]
    t2 = 12 * steps.mean() @ np.linalg.solve(steps.cov(), steps.mean())
    test = regress("y ~ C(staff)", data, pair="seed").anova().iloc[0]
    assert (test["F"], test["df_denom"]) == approx((t2 * 10 / 22, 10))


def test_under_common_numbers_an_effect_gains_as_it_does_in_compare():
    data = shared().query("policy == 'a' and staff < 4")
    ours = regress("y ~ staff + cv(c, 0)", data, pair="seed")
    theirs = quietly(cvreg.compare, "y ~ cv(c, 0)", data, between="staff", pair="seed")[3]
    assert ours.params["staff"] == approx(theirs.estimate)
    assert ours.bse["staff"] < 0.5 * ours.crude.bse["staff"]


def test_with_few_and_uneven_runs_the_errors_are_the_jackknifes():
    data = shared(6).drop([0, 7, 8, 20])
    ours = regress("y ~ policy + staff + cv(c, 0)", data, pair="seed")
    fits = [smf.ols("y ~ policy + staff + c", data[data.seed != j]).fit().params for j in range(6)]
    shifts = (pd.DataFrame(fits) - ours.params)[ours.params.index]
    assert dict(ours.bse) == approx(dict(np.sqrt((shifts**2).sum() * 5 / 6)))


@pytest.mark.parametrize("options", [{}, {"mirror": [(0.6,)]}, {"sampling": "antithetic"}])
def test_runs_know_their_pairs_mirrors_and_blocks(options):
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.5, 0.6]), 20, **options)
    ours, theirs = regress("wait ~ load", runs), quietly(cvreg.compare, "wait ~ 1", runs)[0.6]
    assert (ours.params["load"], ours.bse["load"]) == approx(
        (10 * theirs.estimate, 10 * theirs.std_error)
    )
    low, high = ours.conf_int(1 - ours.pvalues["load"]).loc["load"]
    assert low == approx(0, abs=1e-6 * high)


@pytest.mark.parametrize("common", [True, False])
def test_auto_narrows_a_slope_about_the_right_value(common):
    systems = cvreg.grid(queue, load=[0.6, 0.7])
    many = cvreg.replicate(systems, 20_000, vectorized=True, trace=False, seed=1)
    truth = regress("wait ~ load", many).params["load"]
    model = quietly(regress, "wait ~ load + auto()", cvreg.replicate(systems, 80, common=common))
    low, high = model.conf_int().loc["load"]
    assert low < truth < high
    assert model.bse["load"] < 0.85 * model.crude.bse["load"]
    assert "With auto(), the variance is" in str(model)


def test_auto_keeps_a_difference_that_common_numbers_made_exact():
    def shifted(rng, fee):
        return {"cost": queue(rng, 0.7)["wait"] + fee * (1 + 1e-3 * rng["tax"].normal())}

    model = quietly(
        regress, "cost ~ fee + auto()", cvreg.replicate(cvreg.grid(shifted, fee=[1, 2]), 12)
    )
    assert model.bse["fee"] <= model.crude.bse["fee"]


def test_a_ratio_is_that_of_each_point_and_a_quantile_is_refused():
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.6, 0.7]), 30)
    ours = regress("ratio(late, busy) ~ C(load)", runs)
    theirs = quietly(cvreg.compare, "ratio(late, busy) ~ 1", runs)[0.7]
    assert (ours.params.iloc[1], ours.bse.iloc[1]) == approx((theirs.estimate, theirs.std_error))
    with pytest.raises(CvregError, match="a mean, a ratio or a share"):
        regress("quantile(wait, 0.9) ~ load", runs)
    with pytest.raises(CvregError, match="estimated at each design point"):
        regress("ratio(y, c) ~ x", scattered())


def test_a_random_input_may_be_a_factor_but_not_beside_auto():
    def model(rng):
        demand = rng["draw"].normal()
        return {"demand": demand, "y": 3 * demand + rng["noise"].normal()}

    runs = cvreg.replicate(model, 40)
    theirs = smf.ols("y ~ demand", runs.data).fit(cov_type="HC3")
    assert dict(regress("y ~ demand", runs).bse) == approx(dict(theirs.bse))
    with pytest.raises(CvregError, match="could take its effect away"):
        regress("y ~ demand + auto()", runs)


def test_a_units_rows_are_averaged():
    runs = shared().assign(run=lambda data: data.index)
    rows = pd.concat([runs.assign(y=runs.y + step) for step in (-1, 0.25, 0.75)])
    for options in ({}, {"pair": "seed"}):
        ours = regress("y ~ policy + staff", rows, unit="run", **options)
        expected = quietly(regress, "y ~ policy + staff", runs, **options)
        assert ours.to_frame().iloc[:, 1:].values == approx(expected.to_frame().iloc[:, 1:].values)


@pytest.mark.parametrize("pair", [None, "seed"])
def test_fixed_slopes_and_estimated_means(pair):
    data = shared()
    fixed = quietly(regress, "y ~ policy + staff + cv(c, 0, beta=3)", data, pair=pair)
    by_hand = quietly(regress, "I(y - 3 * c) ~ policy + staff", data, pair=pair)
    assert dict(fixed.bse) == approx(dict(by_hand.bse))
    vague = quietly(regress, "y ~ policy + staff + cv(c, 0, beta=3, se=0.5)", data, pair=pair)
    assert (vague.bse**2 - fixed.bse**2).tolist() == approx([1.5**2, 0, 0], abs=1e-9)


@pytest.mark.parametrize("mu", ["50", "before.mean()", "own"])
def test_an_ab_table_gets_no_warning(mu):
    rng = np.random.default_rng(1)
    before, arm = rng.gamma(5, 10, 3_000), rng.choice(["A", "B"], 3_000)
    data = {"arm": arm, "before": before, "spend": rng.exponential(before + 2 * (arm == "B"))}
    own = before.mean()  # noqa: F841
    assert not regress(f"spend ~ arm + cv(before, mu={mu})", data).notes
    assert not regress("spend ~ arm * np.round(before / 10)", data).notes


@pytest.mark.parametrize("common", [True, False])
def test_a_line_through_a_hockey_stick_gets_a_note_and_its_remedy_works(common):
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.3, 0.5, 0.7, 0.9, 1.1]), 10, common=common)
    with pytest.warns(CvregWarning, match="Lack of fit"):
        regress("wait ~ load", runs)
    assert not regress("wait ~ C(load)", runs).notes


def test_a_factor_that_is_left_out_is_named():
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.4, 0.6], gap=[0.8, 1.6]), 30)
    with pytest.warns(CvregWarning, match="also differ in 'gap'"):
        regress("wait ~ load", runs)


def test_shared_seeds_and_a_mean_that_follows_a_factor_are_noticed():
    with pytest.warns(CvregWarning, match="pair='seed'"):
        regress("y ~ policy + staff", shared())
    data = scattered(300)
    notes = quietly(regress, "y ~ policy * staff + cv(c, 3)", data).notes
    assert any("differs between design points" in note for note in notes)


def test_advice_names_only_arguments_that_regress_takes():
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.5, 0.6]), 4)
    assert not regress("wait ~ C(load) + cv(work)", runs.data, pair="run").notes
    weighted = runs.data.assign(likelihood_ratio=1.0)
    (note,) = quietly(regress, "wait ~ C(load)", weighted, pair="run").notes
    assert note.endswith("Pass the Runs themselves.")


def test_predictions_outside_the_design_are_noted_and_unknown_levels_refused():
    data = scattered().assign(z=lambda data: data.x + data.e / 20)
    model = regress("y ~ C(policy) + x + z", data)
    assert model.predict({"policy": "a", "x": 0.5, "z": 0.5}).attrs["notes"] == ()
    for x, z in ((1.5, 1.5), (0.1, 0.9)):  # beyond a range, and in an empty corner
        with pytest.warns(CvregWarning, match=f"x {x}, z {z} lies outside the design"):
            model.predict({"policy": "a", "x": [0.5, x], "z": [0.5, z]})
    for new, message in [
        ({"policy": "d", "x": 0.5, "z": 0.5}, "policy 'd' is not a level that was run"),
        ({"policy": "a", "x": 0.5}, "lack the factor 'z'"),
        ({"policy": "a", "x": None, "z": 0.5}, "Give a value"),
        (3, "predict takes a table"),
    ]:
        with pytest.raises(CvregError, match=message):
            model.predict(new)


def test_a_term_of_a_whole_column_is_fitted_but_not_carried_to_new_points():
    data = scattered()
    model = quietly(regress, "y ~ I(staff - staff.mean())", data)
    assert model.params.iloc[0] == approx(data.y.mean())
    with pytest.raises(CvregError, match=r"Use center\(x\)"):
        model.predict(NEW)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ staff + I(2 * staff)", r"separate 'I\(2 \* staff\)' from 'staff'"),
        ("y ~ staff + I(staff ** 2) + I(staff ** 3)", r"separate 'I\(staff \*\* 3\)' from"),
        ("y ~ cr(staff, df=5)", "3 design points, for 6 coefficients"),
        ("y ~ staf", "Did you mean 'staff'"),
        ("y ~ lg(x)", "No function named 'lg'"),
        ("y ~ log(staff - 2)", "comes to -inf at staff 2"),
        ("y ~ x.cumsum()", "order of the rows"),
        ("y + c ~ staff", "one response"),
        ("y ~ staff * cv(c, 3)", "term of its own"),
        ("y ~ 0", "no term left"),
        ("y ~ x + C(site)", "only one level"),
        ("y ~ typed", "holds numbers, and also '0,5'"),
        ("y ~ staff on", "as `staff on`"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(formula, message):
    data = scattered().assign(site="a", typed=lambda data: ["0,5", *data.x[1:]], **{"staff on": 1})
    with pytest.raises(CvregError, match=message):
        regress(formula, data)


def test_a_level_that_one_replication_alone_ran_is_refused():
    data = shared().query("policy == 'a' or seed == 0")
    with pytest.raises(CvregError, match="one replication alone"):
        regress("y ~ policy + staff", data, pair="seed")


def test_blanks_are_dropped_or_refused():
    data = scattered().astype({"staff": "Int64", "policy": "category"})
    data.loc[3, "staff"], data.loc[5, "policy"], data.loc[7, "y"] = None, None, np.nan
    with pytest.warns(CvregWarning, match="Dropped"):
        ours = regress("y ~ policy * staff + x", data)
    assert dict(ours.bse) == approx(dict(regress("y ~ policy * staff + x", data.dropna()).bse))
    with pytest.raises(CvregError, match="'policy' is missing in 1 row"):
        regress("x ~ policy", data, missing="raise")


@pytest.mark.parametrize("term", ["C(policy, exit)", "x.abs()", "eval('1')", "np.save('a', x)"])
def test_a_command_lines_formula_keeps_to_the_allow_list(term):
    data = scattered().rename(columns={"staff": "Staff on"})
    allowed = "y ~ C(policy, Treatment('b')) * log(`Staff on`) + bs(x, knots=[0.5])"
    assert len(regression_of(allowed, data, trusted=False).params) == 10
    with pytest.raises(CvregError, match="command line|No (function|column) named"):
        regression_of(f"y ~ {term}", data, trusted=False)


def test_a_pickle_still_predicts():
    knots = [0.4]  # noqa: F841
    model = regress("y ~ policy * np.log(staff) + bs(x, knots=knots) + cv(c, staff)", scattered())
    again = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(again.predict(NEW), model.predict(NEW))
    assert str(again) == str(model)
    assert max(map(len, str(model).splitlines())) <= 80


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(-120, 120), st.sampled_from([None, "seed"]))
def test_neither_the_order_of_rows_nor_the_scale_nor_the_coding_changes_a_prediction(
    seed, power, pair
):
    data, new = shared(8, seed).iloc[seed % 3 :], NEW[:2]
    first = quietly(regress, "y ~ policy * staff + cv(c, 0)", data, pair=pair)
    other = data.sample(frac=1, random_state=seed).assign(y=data.y * 10.0**power)
    second = quietly(regress, "y ~ cv(c, 0) + center(staff) * C(policy, Sum)", other, pair=pair)
    assert second.predict(new).values / 10.0**power == approx(first.predict(new).values)


def test_exact_data_get_a_note_and_no_round_off_for_an_error():
    data = shared().assign(y=lambda data: 0.1 * data.staff)
    for pair in (None, "seed"):
        model = quietly(regress, "y ~ staff", data.drop(columns=[] if pair else "seed"), pair=pair)
        assert not model.bse.any()
        assert any("zero width" in note for note in model.notes)
        assert not any("Lack of fit" in note for note in model.notes)


def test_the_columns_are_patsys():
    terms = "C(staff, Helmert) * I(x > 0.5) + policy"
    names = patsy.dmatrix(terms, scattered()).design_info.column_names
    assert regress(f"y ~ {terms}", scattered()).params.index.tolist() == names


def test_a_share_that_never_failed_at_a_point_is_not_taken_for_certain():
    def waits(rng, load):
        return {"wait": rng["wait"].exponential(load, size=50)}

    runs = cvreg.replicate(cvreg.grid(waits, load=[0.1, 3]), 12)
    model = quietly(regress, "share(wait < 5) ~ C(load)", runs)
    low, _ = model.conf_int().iloc[0]
    assert low < model.params.iloc[0] == approx(1)
    assert model.params.iloc[1] == approx(-np.exp(-5 / 3), abs=3 * model.bse.iloc[1])


def test_a_response_that_some_runs_lack_is_estimated_without_bias():
    def sometimes(rng, k):
        x = rng["x"].normal()
        return {"y": k * x if x > 0 else np.nan}

    runs = cvreg.replicate(cvreg.grid(sometimes, k=[1, 2]), 300)
    model = quietly(regress, "y ~ k + .", runs, missing="drop")
    assert model.params["k"] == approx(np.sqrt(2 / np.pi), abs=3 * model.bse["k"])


def test_more_controls_than_replications_can_bear_are_refused():
    runs = cvreg.replicate(cvreg.grid(queue, load=[0.5, 0.6, 0.7]), 3)
    with pytest.raises(CvregError, match="need 4 replications"):
        regress("wait ~ load + .", runs)


def test_fixed_controls_on_independent_runs_get_the_cautions_of_fit():
    def nearly_linear(rng, k):
        return {"y": k + rng["x"].normal() + 1e-3 * rng["z"].normal() ** 2}

    runs = cvreg.replicate(cvreg.grid(nearly_linear, k=[1, 2]), 30, common=False)
    assert any("rare outcome" in note for note in quietly(regress, "y ~ k + .", runs).notes)
    runs.data.drop(runs.data.index[runs.data.x_cv < 0], inplace=True)
    assert any("may be biased" in note for note in quietly(regress, "y ~ k + .", runs).notes)


def test_only_skewed_residuals_move_independent_intervals_off_students():
    rng, x = np.random.default_rng(0), np.tile([1, 2, 3, 4], 20)
    c, formula = rng.exponential(size=80), "y ~ x + cv(c, 1)"
    for noise, leans in ((rng.normal(size=80), False), (rng.exponential(size=80), True)):
        model = regress(formula, {"x": x, "c": c, "y": x + 5 * c + noise})
        estimate, _, low, high = model.predict({"x": 2.5}).iloc[0]
        assert (high - estimate != approx(estimate - low)) == leans
