import numpy as np
import pandas as pd
import pytest

from cvreg import CvregError

RUNS = "run,wait,served\n1,0.52,10\n2,1.31,14\n3,4.17,11\n4,2.05,19\n"
NAMED = "policy,wait\nfifo,0.52\nlifo,1.31\nspt,4.17\nedd,2.05\n"
WAITS = [0.52, 1.31, 4.17, 2.05]


@pytest.mark.parametrize(
    "text",
    [
        RUNS + "Total,8.05,54\n",
        RUNS + "\nAverage,2.01,13.5\nStd. dev.,1.57,4.04\nHalf width,2.5,6.4\n",
        RUNS + "Mean:,9,9\n",
        RUNS + "Mean,2.0125\n",
        RUNS + "Gemiddelde,2.0125,13.5\n",
        RUNS + ",2.0125,13.5\n,1.57,4.04\n",
        RUNS + ",1.57,4.04\n,8.05,54\n",
        RUNS.replace("3,4.17", "Subtotal,1.83,24\n3,4.17") + "Subtotal,6.22,30\n",
        RUNS.replace("3,4.17", ",0.915,12\n3,4.17") + ",3.11,15\n",
        RUNS + "2.5,2.0125,13.5\n",
        RUNS + "Mean,,\n,2.0125,13.5\n",
        NAMED + "Average,2.01\n",
        NAMED + "Grand Total,8.05\n",
    ],
)
def test_summary_rows_are_left_out_with_a_caution(look, text):
    reading = look(text)
    assert reading.table["wait"].tolist() == WAITS
    assert reading.table.iloc[:, 0].tolist() in ([1, 2, 3, 4], ["fifo", "lifo", "spt", "edd"])
    assert [note for note in reading.notes if 'summary_rows="keep"' in note]
    assert len(look(text, summary_rows="keep").table) > 4


def test_the_columns_get_their_types_back(look):
    assert look(RUNS + "Average,2.01,13.5\n").table.dtypes.tolist() == [np.int64, float, np.int64]


def test_a_last_row_that_only_sounds_like_a_summary_is_refused(look):
    text = NAMED + "Average,3.3\n"
    with pytest.raises(CvregError, match="--summary-rows drop.*--summary-rows keep"):
        look(text)
    assert look(text, summary_rows="drop").table["wait"].tolist() == WAITS
    assert look(text, summary_rows="keep").table["wait"].tolist() == [*WAITS, 3.3]


@pytest.mark.parametrize("order", [sorted, list])
def test_a_scenario_may_be_called_average(look, order):
    demand = order(["Low", "High", "Average"] * 6)
    waits = np.random.default_rng(0).exponential(size=18)
    reading = look(pd.DataFrame({"demand": demand, "wait": waits}).to_csv(index=False))
    assert reading.table["demand"].tolist() == demand
    assert reading.notes == ()


def test_a_row_that_may_equal_the_mean_by_chance_is_kept(look):
    reading = look("wait\n1.5\n2.5\n3.5\n2.5\n")
    assert len(reading.table) == 4
    assert "Row 4 equals the mean" in reading.notes[0]


def test_a_rounded_mean_without_a_label_is_cautioned(look):
    text = "wait,service\n1.51,2.2\n2.53,3.9\n7.2,4.1\n\n3.75,3.4\n"
    assert "Row 4 equals the mean" in look(text).notes[0]
    assert len(look(text, summary_rows="drop").table) == 3


def test_a_label_to_the_right_of_the_numbers(look):
    reading = look("a,b,c,d,\n1.5,2,1,1,\n2.5,3,2,2,\n7.2,4.1,3,4,\n3.73,3.03,2,2.33,Average\n")
    assert reading.table["a"].tolist() == [1.5, 2.5, 7.2]


def test_honest_replications_are_never_dropped(look):
    rng = np.random.default_rng(1)
    for _ in range(150):
        size = rng.integers(3, 25)
        table = pd.DataFrame(
            {"lost": rng.poisson(3, size), "wait": rng.gamma(9, size=size).round(rng.integers(4))}
        ).astype(float)
        table.loc[rng.integers(size), "lost"] = np.nan
        assert len(look(table.to_csv(index=False)).table) == size


SAMPLE = np.array([6.31, 2.84, 9.07, 4.46, 5.92, 3.18, 7.75])
STATISTICS = {
    "mean": SAMPLE.mean(),
    "sd": SAMPLE.std(ddof=1),
    "low": SAMPLE.min(),
    "high": SAMPLE.max(),
    "other": 1.234,
}
BLOCKS = [
    {"Keskiarvo": "mean", "Keskihajonta": "sd"},
    {"Vinous": "other", "Keskiarvo": "mean", "Yläraja": "other"},
    {"平均": "mean", "最小": "low", "最大": "high", "歪度": "other"},
    {"Mean": "mean", "Skew": "other", "P95": "other", "Max": "high"},
    {f"moment {letter}": "other" for letter in "abcdefgh"} | {"Średnia": "mean"},
]
RUN_LABELS = {
    "numbers": list(range(1, 8)),
    "numbered": [f"Lauf {run}" for run in range(1, 8)],
    "scenarios": list("AAAABBB"),
    "names": ["fifo", "lifo", "spt", "edd", "lpt", "random", "slack"],
}


def labelled_text(labels, waits):
    return pd.DataFrame({"label": labels, "wait": waits}).to_csv(index=False)


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("labels", RUN_LABELS.values(), ids=RUN_LABELS)
def test_a_closing_block_goes_whole_in_any_language(look, labels, block):
    waits = [*SAMPLE, *(STATISTICS[name] for name in block.values())]
    reading = look(labelled_text([*labels, *block], waits))
    assert reading.table.to_dict("list") == {"label": labels, "wait": SAMPLE.tolist()}
    assert f"Left out {len(block)} summary rows" in " ".join(reading.notes)


@pytest.mark.parametrize("block", [*BLOCKS, {"Pienin": "low", "Suurin": "high"}])
@pytest.mark.parametrize("kind", ["numbers", "numbered"])
def test_among_numbered_runs_rounded_statistics_are_proof_enough(look, kind, block):
    waits = [*SAMPLE, *(round(STATISTICS[name], 2) for name in block.values())]
    assert len(look(labelled_text([*RUN_LABELS[kind], *block], waits)).table) == 7


def test_unknown_labels_after_a_known_one_go_with_it(look):
    assert len(look(NAMED + "Average,2.01\nLCL,0.3\nUCL,3.7\n").table) == 4


def test_a_block_without_any_labels(look):
    text = pd.DataFrame({"wait": [*SAMPLE, 7, *STATISTICS.values()]}).to_csv(index=False)
    assert look(text).table["wait"].tolist() == SAMPLE.tolist()


def test_the_block_that_pandas_describes(look):
    runs = pd.DataFrame({"wait": SAMPLE[:4], "served": [10, 14, 11, 19]})
    table = look(pd.concat([runs, runs.describe()]).to_csv()).table
    pd.testing.assert_frame_equal(table, runs.reset_index(names="row_name"))


def test_a_block_after_each_scenario(look):
    parts = [(scale * SAMPLE, [scale * SAMPLE.mean(), 0.77]) for scale in (1, 3)]
    labels = [*range(1, 8), "Keskiarvo", "Vinous"] * 2
    table = look(labelled_text(labels, np.concatenate([np.append(*part) for part in parts]))).table
    assert table["wait"].tolist() == [*SAMPLE, *(3 * SAMPLE)]


def test_a_closing_mean_for_each_scenario(look):
    rows = [
        (name, run, scale * wait)
        for name, scale in (("A", 1), ("B", 3))
        for run, wait in enumerate(SAMPLE)
    ]
    rows += [("A", "Keskiarvo", SAMPLE.mean()), ("B", "Keskiarvo", 3 * SAMPLE.mean())]
    text = pd.DataFrame(rows, columns=["scenario", "run", "wait"]).to_csv(index=False)
    assert len(look(text).table) == 14


def test_runs_after_a_mean_stay(look):
    labels = [*RUN_LABELS["numbered"], "Mean", "Lauf 8", "Lauf 9"]
    table = look(labelled_text(labels, [*SAMPLE, SAMPLE.mean(), 4.4, 8.1])).table
    assert table["wait"].tolist() == [*SAMPLE, 4.4, 8.1]


def test_odd_last_rows_that_the_numbers_do_not_explain_are_kept_with_a_caution(look):
    text = labelled_text([*RUN_LABELS["numbered"], "rerun", "pilot"], [*SAMPLE, 4.11, 8.13])
    reading = look(text)
    assert len(reading.table) == 9
    assert "labelled 'rerun', 'pilot', kept as data" in reading.notes[0].replace(" and", ",")
    assert len(look(text, summary_rows="drop").table) == 7


@pytest.mark.parametrize("later", [3, 1500])
def test_a_subtotal_is_found_however_many_rows_follow(look, later):
    waits = [*SAMPLE, SAMPLE.mean(), *np.random.default_rng(0).random(later)]
    assert (
        len(look(labelled_text(["A"] * 7 + ["Average"] + ["B"] * later, waits)).table) == 7 + later
    )


@pytest.mark.parametrize("form", ["{}", "seed {}"])
def test_a_block_under_seeds_goes_as_one_under_run_numbers_does(look, form):
    waits = [4.1, 5.3, 3.8, 6.2, 4.9, 5.5, 4.4, 7.0]
    rows = [f"{form.format(7919 * at % 1009)},{wait}\n" for at, wait in enumerate(waits, 1)]
    block = "Среднее,5.15\nСт. откл.,1.08\nМин,3.8\nМакс,7.0\n"
    assert look("seed,wait\n" + "".join(rows) + block).table["wait"].tolist() == waits
