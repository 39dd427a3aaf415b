"""Each tool's layouts, in small files whose right reading can be seen at a glance."""

import csv
import io

import ciw
import numpy as np
import pandas as pd
import pytest

from cvreg import CvregError
from cvreg.io import inspect

NAN = np.nan


def check(table, expected):
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)


def test_real_files_match_their_index(sample_files):
    index = pd.read_csv(sample_files / "INDEX.tsv", sep="\t")
    assert len(index) >= 17
    for entry in index.itertuples():
        table = inspect(sample_files / entry.file).table
        name = table.columns[int(entry.column[1:]) - 1] if entry.column[0] == "#" else entry.column
        found = len(table), table[name].mean()
        assert found == (entry.rows, pytest.approx(entry.mean, rel=1e-8)), entry.file


def test_arena_statistics(fixtures):
    reading = inspect(fixtures / "arena.csv")
    expected = {
        "Replication": [1, 2, 3],
        "Car.NumberOut": [41, 38, 47],
        "Car.WaitTime": [1.5, 2.25, 4.75],
        "Washed (COUNTER VALUE)": [40, 38, 45],
        "Washed (TALLY AVERAGE)": [6.5, NAN, 7.25],
    }
    check(reading.table, expected)
    assert reading.notes == ()


def test_a_layout_can_be_switched_off(fixtures):
    assert inspect(fixtures / "arena.csv", layout="table").table.shape == (4, 8)


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_arena_report(look, fixtures, newline):
    reading = look(newline.join((fixtures / "arena_report.out").read_bytes().splitlines()))
    expected = {
        "Replication": [1, 2],
        "Bay 1.Queue.WaitingTime (Average)": [1.5, 2.5e-4],
        "Bay 1.Queue.WaitingTime (Maximum)": [12345, 0.75],
        "Bay 1.Queue.WaitingTime (Observations)": [41, 38],
        "Dryer 2 (Average)": [NAN, 3],
        "Stock of soap (Average)": [4.5, -0.5],
        "Stock of soap (Minimum)": [-0.002, -4],
        "Cars sent to bay 2": [7, 8],
        "System.NumberOut": [41, 38],
    }
    check(reading.table[list(expected)], expected)
    assert (reading.table.shape[1], reading.notes) == (15, ())


def test_arena_report_cut_short(look, fixtures):
    text = (fixtures / "arena_report.out").read_text()
    assert "announces 2" in look(text[: text.index("Beginning")]).notes[0]
    for end in ("-4.0000", "Cars sent to bay 2                               8"):
        with pytest.raises(CvregError, match="cut short"):
            look(text[: text.index(end)])


NETLOGO_STEPS = {
    "[run number]": [1, 1, 2, 2, 2],
    "ants": [10, 10, 20, 20, 20],
    "trail": ["weak"] * 5,
    "[step]": [0, 1, 0, 1, 2],
    "food": [0, 3, 0, 5, 11],
    "mean [energy] of ants": [9.5, 8.25, 9.5, 8.5, 7.75],
}


def requoted(text):
    saved = io.StringIO()
    csv.writer(saved).writerows([line] if line else [] for line in text.splitlines())
    return saved.getvalue()


@pytest.mark.parametrize("save", [str, requoted])
@pytest.mark.parametrize(
    ("name", "rows"), [("table", "runs"), ("spreadsheet", None), ("final_values", None)]
)
def test_netlogo_runs(look, fixtures, save, name, rows):
    reading = look(save((fixtures / f"netlogo_{name}.csv").read_text()), rows=rows)
    check(reading.table, {name: [cells[1], cells[4]] for name, cells in NETLOGO_STEPS.items()})
    (note,) = reading.notes
    assert "2 scenarios, which differ in 'ants'." in note
    assert reading.notes_given(["by"]) == ()


@pytest.mark.parametrize(("name", "rows"), [("table", None), ("spreadsheet", "observations")])
def test_netlogo_steps(fixtures, name, rows):
    reading = inspect(fixtures / f"netlogo_{name}.csv", rows=rows)
    check(reading.table, NETLOGO_STEPS)
    (note,) = reading.notes_given(["by"])
    assert 'unit="[run number]"' in note
    assert reading.notes_given(["by", "unit"]) == ()


def test_netlogo_statistics_are_not_replications(look):
    reading = look('"[step]","(mean) food","(std) food"\n"0","0","0"\n"1","4.5","1.25"\n')
    assert "mean over replications" in reading.notes[0]


def test_netlogo_spreadsheet_cut_short(look, fixtures):
    text = (fixtures / "netlogo_spreadsheet.csv").read_text()
    with pytest.raises(CvregError, match="cut short"):
        look(text[: text.index('"11","7.75"')])


@pytest.mark.parametrize(
    "columns",
    [[0, 1, 2, 3, 4, 5, 6], [0, 1, 2, 3, 5], [2, 3, 4, 5, 6], [2, 3, 5]],
    ids=["all", "no half-widths", "no labels", "neither"],
)
def test_jaamsim_drops_each_scenarios_summary(look, fixtures, columns):
    rows = [line.split("\t") for line in (fixtures / "jaamsim.dat").read_text().splitlines()]
    reading = look("".join("\t".join(row[at] for at in columns) + "\n" for row in rows))
    expected = {
        "Scenario": [1, 1, 2, 2],
        "[Bay].Capacity": [1, 1, 2, 2],
        "[Queue].AverageQueueTime": [4.5, 6.5, 1.25, 0.75],
        "[Sink].NumberAdded": [40, 43, 44, 48],
    }
    check(reading.table.drop(columns="Replication", errors="ignore"), expected)
    assert "unit [min]: '[Queue].AverageQueueTime'" in reading.detected
    (note,) = reading.notes
    assert 'by="Scenario"' in note


def test_jaamsim_without_replications_is_cautioned(look):
    reading = look("Scenario\t[Sink].NumberAdded\t\n1\t41.5\t19.1\n2\t46.0\t25.4\n")
    check(reading.table, {"Scenario": [1, 2], "[Sink].NumberAdded": [41.5, 46]})
    assert "PrintReplications" in reading.notes[0]


def test_simio_details(fixtures):
    reading = inspect(fixtures / "simio_details.csv")
    expected = {
        "Scenario": ["One bay", "One bay", "Two bays"],
        "Replication": [1, 2, 1],
        "Car.[Population].FlowTime.TimeInSystem.Average": [4.5, 6.5, 1.25],
        "Car.[Population].FlowTime.TimeInSystem.Maximum": [9.25, 11, 3.5],
    }
    check(reading.table, expected)
    assert 'by="Scenario"' in reading.notes[0]


@pytest.mark.parametrize("name", ["simio_design.csv", "simio_summaries.csv"])
def test_simio_means_are_not_replications(fixtures, name):
    reading = inspect(fixtures / name)
    assert reading.table.iloc[:, -1].tolist() == [5.5, 1.25]
    assert "Export Details" in reading.notes_given(["by", "unit", "batch"])[0]


@pytest.mark.parametrize("name", ["scalars", "ungrouped", "records"])
def test_omnetpp_scalars(fixtures, name):
    reading = inspect(fixtures / f"omnetpp_{name}.csv")
    expected = {
        "load": [0.5, 0.9],
        "repetition": [0, 0],
        "Net.host[0].delay:mean": [0.25, 1.5],
        "Net.host[1].delay:mean": [0.5, 2.75],
        "sent:count": [70, 95],
    }
    if name == "records":
        expected["hops:stats:mean"] = [2.5, 2.75]
    check(reading.table[list(expected)], expected)
    (note,) = reading.notes
    assert 'by="load"' in note


def test_omnetpp_result_given_twice_is_refused(look, fixtures):
    lines = (fixtures / "omnetpp_ungrouped.csv").read_text().splitlines(keepends=True)
    with pytest.raises(CvregError, match="'sent:count' more than once"):
        look("".join(lines + lines[-1:]))


@pytest.mark.parametrize(
    ("name", "rows"),
    [("vertical", None), ("joined", None), ("horizontal", None), ("records", "observations")],
)
def test_omnetpp_vectors(fixtures, name, rows):
    reading = inspect(fixtures / f"omnetpp_{name}.csv", rows=rows)
    expected = {
        "time": [1.5, 2.5, 4, 2.5, 3],
        "delay:vector": [0.25, 0.5, 0.125, 1.75, 2.25],
        "run": list("AAABB"),
        "load": [0.5, 0.5, 0.5, 0.9, 0.9],
    }
    check(reading.table.drop(columns="repetition"), expected)
    assert 'unit="run"' in reading.notes[0]


def test_simmer_arrivals(fixtures):
    reading = inspect(fixtures / "simmer_arrivals.csv")
    assert reading.table["end_time"].tolist() == [3.25, 6, 2, 4]
    assert 'unit="replication"' in reading.notes[0]
    assert "1 of the arrivals did not finish" in reading.notes[1]


def test_simmer_resources_need_a_time_average(look):
    reading = look(
        "resource,time,server,queue,capacity,queue_size,system,limit,replication\n"
        "bay,0.5,1,0,1,Inf,1,Inf,1\nbay,1.5,1,1,1,Inf,2,Inf,1\n"
    )
    assert reading.table["queue_size"].tolist() == [np.inf, np.inf]
    assert any("time_average" in note for note in reading.notes)
    assert reading.notes_given(["time"]) == ()


def test_ciw_without_a_header_gets_its_names_and_its_order(look, fixtures):
    text = (fixtures / "ciw_no_header.csv").read_text()
    reading = look(text)
    assert reading.table["waiting_time"].tolist() == [0, 1, 1.25]
    assert 'batch="auto"' in reading.notes[0]
    assert list(look(text.replace("0.75", "0.8")).table)[4] == "column_5"


def ciw_records(seed):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.5)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[2],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(30)
    return pd.DataFrame(simulation.get_all_records())


@pytest.mark.parametrize("header", [True, False])
def test_records_that_ciw_writes_today(look, header):
    records = ciw_records(0)
    table = look(records.to_csv(index=False, header=header)).table
    assert list(table) == list(records)
    assert (
        table["waiting_time"].tolist() == records.sort_values("arrival_date").waiting_time.tolist()
    )


def test_ciw_runs_are_not_shuffled_together(look):
    records = pd.concat([ciw_records(seed).assign(trial=seed) for seed in range(2)])
    labelled = look(records.to_csv(index=False))
    assert labelled.table["trial"].is_monotonic_increasing
    assert 'unit="trial"' in labelled.notes[0]
    unlabelled = look(records.drop(columns="trial").to_csv(index=False))
    assert unlabelled.table["arrival_date"].tolist() == records["arrival_date"].tolist()
    assert "several runs" in unlabelled.notes[-1]


def test_stan_leaves_out_the_warm_up_of_each_chain(look, fixtures):
    text = (fixtures / "stan.csv").read_text()
    reading = look(text)
    assert reading.table["theta"].tolist() == [0.25, 0.35]
    assert "Markov chain" in reading.notes[0]
    check(
        look(text * 2).table[["theta", "chain"]], {"theta": [0.25, 0.35] * 2, "chain": [1, 1, 2, 2]}
    )
    assert len(look(text.replace("= true", "= false")).table) == 4


def test_stan_variational_starts_with_a_mean(look, fixtures):
    reading = look((fixtures / "stan.csv").read_text().replace("= sample", "= variational"))
    assert reading.table["theta"].tolist() == [0.85, 0.25, 0.35]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("version 3\nrun Base-0\nattr repetition 0\nscalar Net.sink n 4\n", "opp_scavetool"),
        ("run,repetition,module,name,mean,stddev,max,rowtype\nA,0,Net,h,1,2,3,bins\n", "CSV-R"),
        (
            "Simulation\tSoftwareName\tJaamSim\t-\nSimulation\tRunDuration\t8.0\th\n",
            "RunOutputList",
        ),
        ('"export-world data (NetLogo 6.4.0)"\n"ants.nlogo"\n"a","b"\n"1","2"\n', "BehaviorSpace"),
    ],
)
def test_files_without_a_table_of_runs_name_the_right_export(look, text, remedy):
    with pytest.raises(CvregError, match=remedy):
        look(text)


@pytest.mark.parametrize("delimiter", [",", "\t", "   "])
@pytest.mark.parametrize("top", [0, 6])
def test_arena_observations(look, fixtures, delimiter, top):
    lines = (fixtures / "arena_observations.txt").read_text().splitlines(keepends=True)
    reading = look("".join(lines[top:6]) + "".join(lines[6:]).replace(",", delimiter))
    expected = {
        "Time": [0.75, 2.5, 4.125, 1.25, 3, 0.5],
        "Observation": [0, 1.25, 3.5, 0.5, 2.75, 4.25],
        "Replication": [1, 1, 1, 2, 2, 3],
    }
    check(reading.table, expected)
    (note,) = reading.notes
    assert 'unit="Replication"' in note


def test_arena_observations_cut_short_or_joined(look, fixtures):
    text = (fixtures / "arena_observations.txt").read_text()
    assert "no end mark" in look(text[: text.index("-3,")]).notes[0]
    joined = look(text + text[text.index("Time,Obs") :]).table
    assert joined["Replication"].unique().tolist() == [1, 2, 3, 4, 5, 6]


def test_a_table_that_only_shares_arenas_names_keeps_its_negative_times(look):
    reading = look("Time,Observation\n-2,0.5\n-1,1.75\n0,4.5\n")
    assert (reading.table["Time"].tolist(), reading.notes) == ([-2, -1, 0], ())


def test_one_sheet_of_arenas_workbook_saved_as_text(fixtures):
    table = inspect(fixtures / "arena_tallies.csv").table
    expected = {
        "Replication": [1, 2],
        "Car.Wait Time (Average)": [1.5, 2.75],
        "Dryer.Queue.Waiting Time (Average)": [NAN, 0.75],
        "Dryer.Queue.Waiting Time (NumberObservations)": [0, 3],
    }
    check(table[list(expected)], expected)


def test_arenas_workbook_joins_its_sheets(look, fixtures):
    outputs = {"Replication": [2, 1], "Name": "Washed", "Type": "Count", "Source": "User"}
    sheets = {
        "AcrossReplicationsSummary": {
            "Name": ["Car"],
            "Source": "Entity",
            "Average Across Replications": 2,
        },
        "ContinuousTimeStatsByRep": {name: [] for name in [*outputs, "Average"]},
        "DiscreteTimeStatsByRep": pd.read_csv(fixtures / "arena_tallies.csv"),
        "CounterStatsByRep": outputs | {"RecordedValue": [37, 40], "Average": 38.5},
    }
    saved = io.BytesIO()
    with pd.ExcelWriter(saved) as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    reading = look(saved.getvalue())
    expected = {"Replication": [1, 2], "Car.Wait Time (Maximum)": [4.25, 6.5], "Washed": [40, 37]}
    check(reading.table[list(expected)], expected)
    assert (reading.table.shape[1], reading.notes) == (10, ())
    assert list(look(saved.getvalue(), sheet=3).table) == ["Replication", "Washed"]
    with pytest.raises(CvregError, match="means over replications"):
        look(saved.getvalue(), sheet=0)


def older_log(text):
    text = text.replace("SCENARIO ", "RUN ").replace(" - REPLICATION ", "-")
    return text.replace("this.SimTime/1[h]", "SimTime").replace("1[h]\n", "1[h]\nh\t\t-\n")


@pytest.mark.parametrize("version", [str, older_log])
def test_jaamsim_log(look, fixtures, version):
    reading = look(version((fixtures / "jaamsim.log").read_text()))
    expected = {
        "this.obj.TotalTime / 1[h]": [0.5, 1.25, 0.875, 0.25, 0.125],
        "Scenario": [1, 1, 1, 2, 2],
        "Replication": [1, 1, 2, 1, 1],
    }
    check(reading.table.iloc[:, 2:], expected)
    assert len(reading.notes) == 2
    assert reading.notes_given(["by", "unit"]) == ()


def test_jaamsim_log_cut_short(look, fixtures):
    with pytest.raises(CvregError, match="cut short"):
        look((fixtures / "jaamsim.log").read_text().removesuffix("\t0.125"))


def test_arenas_files_after_another_program_has_tidied_them(look, fixtures):
    header, records = (fixtures / "arena_tallies.csv").read_text().split("\n", 1)
    table = look(f"{header.lower()}\n{records}Total,6,,,,5,,,,82,\n").table
    assert table["Car.Wait Time (Average)"].tolist() == [1.5, 2.75]
    swapped = look("observation,time\n2.5,0.5\n0,-1\n1.75,3\n0,-2\n").table
    assert swapped["observation"].tolist() == [2.5, 1.75]


@pytest.mark.parametrize(("front", "rows"), [(["Made on Monday"], 2), ([0.5, 1.5, 2.25, 4.5], 4)])
def test_only_a_sheet_of_data_goes_before_arenas_own(look, fixtures, front, rows):
    saved = io.BytesIO()
    with pd.ExcelWriter(saved) as book:
        pd.DataFrame({"mine": front}).to_excel(book, sheet_name="Mine", index=False)
        for name in ("DiscreteTimeStatsByRep", "OtherStatsByRep"):
            tallies = pd.read_csv(fixtures / "arena_tallies.csv").assign(Type=name)
            tallies.to_excel(book, sheet_name=name, index=False)
    table = look(saved.getvalue()).table
    assert (len(table), any("Other" in name for name in table)) == (rows, rows == 2)


def test_arenas_records_without_names_are_refused(look, fixtures):
    text = pd.read_csv(fixtures / "arena_tallies.csv").assign(Name="").to_csv(index=False)
    with pytest.raises(CvregError, match="no rows of results"):
        look(text)
