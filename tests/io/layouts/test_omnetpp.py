"""OMNeT++'s export for spreadsheets, when it mixes kinds of result or someone has typed in it."""

import io

import pandas as pd
import pytest

from cvreg import CvregError

SCALARS = """
**** SCALARS ****
run,load,repetition,Module,load,sent:count
A,0.5,0,_runattrs_,0.5,
A,0.5,0,Net.sink,,70
B,0.5,1,_runattrs_,0.5,
B,0.5,1,Net.sink,,95
"""
VECTORS = """
**** VECTORS ****
"delay:vector Net.sink ($load=0.5, #0 - A)",,"delay:vector Net.sink ($load=0.5, #1 - B)",
1.5,0.25,2.5,1.75
2.5,0.5,,
"""
REST = """
**** STATISTICS ****
run,load,repetition,module,name,count,sumweights,mean,stddev,min,max
A,0.5,0,Net.sink,hops,4,,2.5,0.5,2,3
B,0.5,1,Net.sink,hops,8,,2.75,0.5,2,4

**** HISTOGRAMS ****
run,load,repetition,module,name,count,sumweights,mean,stddev,min,max,rowtype,data...
A,0.5,0,Net.sink,size,4,,10.5,0.5,9,12,bins,9,10,11
A,0.5,0,Net.sink,size,,,,,,,,counters,1,1,2
"""


def as_workbook(text):
    saved = io.BytesIO()
    pd.read_csv(io.StringIO(text), names=range(16)).to_excel(saved, header=False, index=False)
    return saved.getvalue()


@pytest.mark.parametrize("save", [str, lambda text: text.replace('"', "'"), as_workbook])
def test_blocks_give_runs_or_observations(look, save):
    content = save(SCALARS + VECTORS + REST)
    runs = look(content)
    columns = ["run", "load", "sent:count", "hops:mean", "size:mean"]
    assert runs.table[columns].fillna(0).to_numpy().tolist() == [
        ["A", 0.5, 70, 2.5, 10.5],
        ["B", 0.5, 95, 2.75, 0],
    ]
    assert runs.notes == ()
    observations = look(content, rows="observations").table
    assert observations[["time", "delay:vector", "run"]].to_numpy().tolist() == [
        [1.5, 0.25, "A"],
        [2.5, 0.5, "A"],
        [2.5, 1.75, "B"],
    ]


def test_blocks_without_the_kind_that_was_asked_for(look):
    settings_only = "".join(line for line in SCALARS.splitlines(True) if "sink" not in line)
    assert len(look(settings_only + VECTORS).table) == 3
    with pytest.raises(CvregError, match="no scalars"):
        look(settings_only + VECTORS, rows="runs")
    with pytest.raises(CvregError, match="no vectors"):
        look(SCALARS + REST, rows="observations")
    with pytest.raises(CvregError, match="second block of SCALARS"):
        look(SCALARS + VECTORS + SCALARS)


def test_cells_typed_beside_and_under_a_vector(look):
    reading = look(
        '"delay:vector Net.sink (#0 - A)",,,,\n1.5,0.25,,,\n2.5,0.5,,Mean,0.5\n4,0.75,,,\n'
        "Total,1.5,,,\n"
    )
    assert reading.table["delay:vector"].tolist() == [0.25, 0.5, 0.75]
    assert "beside 'Total'" in reading.notes[0]


def test_decimal_commas_are_not_taken_for_cells_beside_a_vector(look):
    with pytest.raises(CvregError, match="decimal commas"):
        look('"delay:vector Net.sink (#0 - A)",\n1,5,0,25\n2,5,0,5\n')
