"""Ordinary tables, as people, R and spreadsheets write them."""

import numpy as np
import pytest

from cvreg import CvregError

NAN = np.nan
TABLE = "run,wait\n1,0.5\n2,1.25\n3,4.0\n"
EXPECTED = {"run": [1, 2, 3], "wait": [0.5, 1.25, 4.0]}


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.rstrip(),
        TABLE.replace("\n", "\r"),
        TABLE.replace("\n", "\r\n") + "\x1a",
        TABLE.replace(",", " , "),
        TABLE.replace(",", "|"),
        TABLE.replace("\n", ",\n"),
        TABLE.replace("\n", ",\n").replace("wait,", "wait"),
        TABLE.replace("\n", "\n\n  \n"),
        TABLE + ",\n,\n",
        TABLE + "\nEnd of report\n",
        TABLE + "# done, in 3 s\n",
        f"```csv\n{TABLE}```\n",
        "sep=:\n" + TABLE.replace(",", ":"),
        "Results, final\n" + TABLE,
        "Bank model, 3 tellers, 8 hours\n\n" + TABLE,
        "Model:,bank\nSeed:,42\n" + TABLE,
        "Model,bank\nSeed,42\n\n" + TABLE,
        "# a comment\n" * 500 + TABLE,
        "Inputs,Outputs\n" + TABLE,
        TABLE.replace("wait\n", "wait\n-,min\n"),
        TABLE.replace("wait\n", "wait\n,[widgets]\n"),
        "# run wait\n1 0.5\n2 1.25\n3 4.0\n",
        "  run    wait\n-----  ------\n    1    0.5\n    2    1.25  \n    3    4.0\n",
        "run wait\n1 0,5\n2 1,25\n3 4\n",
        "run;wait\n1;0,5\n2;1,25\n3;4\n",
        'run,wait\n1,"0,5"\n2,"1,25"\n3,4\n',
        '"run,""wait""";;\n"1,""0.5""";;\n"2,""1.25""";;\n"3,""4""";;\n',
        "run,wait\n1,０.５\n2,1.25E0\n3,+4.\n",
    ],
)
def test_forms_of_one_table_read_alike_and_without_cautions(look, text):
    reading = look(text)
    assert reading.table.to_dict("list") == EXPECTED
    assert reading.table["run"].dtype == np.int64
    assert reading.notes == ()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("wait\n1.5\n2.5\n", {"wait": [1.5, 2.5]}),
        ("Wait in 1 queue\n1.5\n2.5\n", {"Wait in 1 queue": [1.5, 2.5]}),
        ("wait\n1,5\n2\n2,25\n", {"wait": [1.5, 2, 2.25]}),
        ("1.5\n2.5\n", {"column_1": [1.5, 2.5]}),
        ("1,5;2,5\n3,5;4,5\n", {"column_1": [1.5, 3.5], "column_2": [2.5, 4.5]}),
        ("1,5 2,5\n3,5 4,5\n", {"column_1": [1.5, 3.5], "column_2": [2.5, 4.5]}),
        ("Title\na,1.5\nb,2.5\n", {"column_1": ["a", "b"], "column_2": [1.5, 2.5]}),
        ('"wait"\n"1" 0.5\n"2" 0.7\n', {"row_name": [1, 2], "wait": [0.5, 0.7]}),
        ('"a","b"\n"x",1,2\n"y",3,4\n', {"row_name": ["x", "y"], "a": [1, 3], "b": [2, 4]}),
        ("a\tb\n1\t5\t2\n2\t3\t4\n", {"row_name": [1, 2], "a": [5, 3], "b": [2, 4]}),
        (",wait\n0,0.5\n1,0.7\n", {"row_name": [0, 1], "wait": [0.5, 0.7]}),
        ("#,wait\n1,0.5\n2,0.7\n", {"#": [1, 2], "wait": [0.5, 0.7]}),
        ("run,wait\n#1,0.5\n#2,0.7\n", {"run": ["#1", "#2"], "wait": [0.5, 0.7]}),
        ("min,max\n1,2\n3,4\n", {"min": [1, 3], "max": [2, 4]}),
        ("Title\nmin,max\n1,2\n3,4\n", {"min": [1, 3], "max": [2, 4]}),
        ('"mean\nwait",b\n1,2\n3,4\n', {"mean wait": [1, 3], "b": [2, 4]}),
        ('a,b\n"x,\ny",2\nz,4\n', {"a": ["x,\ny", "z"], "b": [2, 4]}),
        ("a,b\nx;y,2\nz;w,4\n", {"a": ["x;y", "z;w"], "b": [2, 4]}),
        ("policy,b\nNone,2\nFIFO,4\n", {"policy": ["None", "FIFO"], "b": [2, 4]}),
        ("id,b\n1_0,2\n1_1,4\n", {"id": ["1_0", "1_1"], "b": [2, 4]}),
        ("late,b\nTRUE,2\nFALSE,4\n", {"late": [True, False], "b": [2, 4]}),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        ("a;b\n1;1 234,5\n2;2'000\n", {"a": [1, 2], "b": [1234.5, 2000]}),
        ('a,b\n1,"12,34,567"\n2,−3\n', {"a": [1, 2], "b": [1234567, -3]}),
        ("a,b\n1,Inf\n2,-Infinity\n", {"a": [1, 2], "b": [np.inf, -np.inf]}),
    ],
)
def test_shapes(look, text, expected):
    assert look(text).table.to_dict("list") == expected


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "#N/A", "null", "None", "-nan"])
@pytest.mark.parametrize("position", [0, 1, 3])
def test_missing_values(look, spelling, position):
    cells = ["0.5", "1.5", "7.5"]
    cells.insert(position, spelling)
    reading = look("wait,run\n" + "".join(f"{cell},{run}\n" for run, cell in enumerate(cells)))
    np.testing.assert_equal(
        reading.table["wait"].to_numpy(), np.insert([0.5, 1.5, 7.5], position, NAN)
    )
    assert reading.notes == ()


def test_a_dash_is_missing_with_a_caution_for_it_may_mean_zero(look):
    reading = look(TABLE.replace("1.25", "-"))
    np.testing.assert_equal(reading.table["wait"].to_numpy(), [0.5, NAN, 4])
    assert "not as zero" in reading.notes[0]


@pytest.mark.parametrize("stray", ["about 3", "#DIV/0!", "10²"])
@pytest.mark.parametrize("position", [0, 2, 3, 250])
def test_stray_text_stays_among_real_numbers(look, stray, position):
    cells, expected = ["0,5", "1.200,5"] * 150, [0.5, 1200.5] * 150
    cells[position] = expected[position] = stray
    reading = look("wait;run\n" + "".join(f"{cell};{run}\n" for run, cell in enumerate(cells)))
    assert reading.table["wait"].tolist() == expected
    assert f"{stray!r} in row {position + 1}" in reading.notes[0]


def test_a_first_row_with_text_for_its_only_number_is_not_the_header(look):
    table = look("policy,wait\nA,failed\nA,3.5\nB,4.5\n").table
    assert table["wait"].tolist() == ["failed", 3.5, 4.5]


def test_a_run_with_no_results_is_a_row_but_bare_delimiters_are_not(look):
    table = look("a,b\n1.5,2\nNA,NA\n,\n3.5,4\n").table
    np.testing.assert_equal(table["a"].to_numpy(), [1.5, NAN, 3.5])


def test_stacked_runs_and_scenarios_are_pointed_out(look):
    rows = "".join(f"{at // 5},{'AB'[at // 10]},{at * at}.5\n" for at in range(20))
    detected = " ".join(look("run,scenario,wait\n" + rows).detected)
    assert 'unit="run"' in detected
    assert 'by="scenario"' in detected


def test_more_spellings_of_missing(look):
    table = look("a,b\n1,-999\n2,failed\n3,4.5\n", na_values=[-999, "failed"]).table
    np.testing.assert_equal(table["b"].to_numpy(), [NAN, NAN, 4.5])


@pytest.mark.parametrize(
    ("text", "values", "noted"),
    [
        ('a,b\n"1,234",0.5\n987,0.7\n', [1234, 987], True),
        ("a;b\n1,234;0,5\n2,345;0,7\n", [1.234, 2.345], True),
        ("a;b\n1.234;0,5\n987;0,7\n", [1234, 987], True),
        ("a;b\n1,234;1\n2,345;2\n", [1.234, 2.345], True),
        ("a;b\n1.234;1\n2.345;2\n", [1.234, 2.345], True),
        ("a\tb\n1.234\t1\n987\t2\n", [1.234, 987], True),
        ("a;b\n1,234;1\n2,5;2\n", [1.234, 2.5], False),
        ("a;b\n1.234;0.5\n2.345;0.7\n", [1.234, 2.345], False),
        ("a,b\n1.234,1\n987,2\n", [1.234, 987], False),
    ],
)
def test_ambiguous_numbers_follow_the_rest_of_the_file(look, text, values, noted):
    reading = look(text)
    assert reading.table["a"].tolist() == values
    assert any("decimal=" in note for note in reading.notes) == noted


@pytest.mark.parametrize(
    "text", ['a,b\n"1,234",1\n987,2\n', "a;b\n1,234;1\n987;2\n", "a;b;c\n1,234;0.5;0,5\n987;1;1\n"]
)
def test_what_the_file_leaves_open_is_refused_until_an_argument_settles_it(look, text):
    with pytest.raises(CvregError, match=r"'1,234' could mean 1234 or 1.234.*--decimal ,"):
        look(text)
    assert look(text, decimal=",").table["a"].tolist() == [1.234, 987]
    assert look(text, decimal=".").table["a"].tolist() == [1234, 987]
    assert look(text, thousands=",").table["a"].tolist() == [1234, 987]


@pytest.mark.parametrize("early", ["0,5", "7"])
def test_thousands_points_far_down_are_not_read_as_decimals(look, early):
    table = look("a;b\n" + f"900;{early}\n" * 500 + "1.234;0,75\n950;0,5\n").table
    assert table["a"].max() == 1234
    assert table["b"].iloc[-2] == 0.75


def test_one_column_of_decimal_commas_or_two_of_integers(look):
    assert "two columns" in look("1,5\n2,25\n").notes[0]
    assert look("1,5\n2,25\n", decimal=",").table.to_dict("list") == {"column_1": [1.5, 2.25]}
    assert "one number each" in look("wait\n1,5\n2,25\n").notes[0]


def test_percentages_and_units(look):
    reading = look("a,b,c\n12.5%,2[min],1[h]\n50%,3.5[min],30[min]\n")
    expected = {"a": [0.125, 0.5], "b": [2, 3.5], "c": ["1[h]", "30[min]"]}
    assert reading.table.to_dict("list") == expected
    assert "unit [min]: 'b'" in reading.detected
    assert len(reading.notes) == 2


def test_money(look):
    reading = look("a\tb\tc\n$1,200.50\t3,5\u00a0€\t$1\n-$3\t-2 €\t£1\n")
    expected = {"a": [1200.5, -3], "b": [3.5, -2], "c": ["$1", "£1"]}
    assert reading.table.to_dict("list") == expected
    assert "unit $: 'a'" in reading.detected
    assert "mixes units" in reading.notes[0]


def test_repeated_headers_are_skipped_with_a_caution(look):
    reading = look(TABLE + "\n" + TABLE + "\ufeff" + TABLE)
    assert reading.table["wait"].tolist() == EXPECTED["wait"] * 3
    assert "2 repeats of the header" in reading.notes[0]


def test_a_second_table_with_its_columns_swapped_is_not_joined_silently(look):
    reading = look(TABLE + "wait,run\n0.5,1\n")
    assert "wait" in reading.table["run"].tolist()
    assert "text among its numbers" in reading.notes[0]


def test_repeated_names_become_distinct(look):
    reading = look("a,a,a_2,b\n1,2,3,4\n")
    assert reading.table.to_dict("list") == {"a": [1], "a_3": [2], "a_2": [3], "b": [4]}
    assert "More than one column is named 'a'" in reading.notes[0]


@pytest.mark.parametrize("names", ["run,10,20", "0,1,2"])
def test_numbers_as_names_are_cautioned(look, names):
    reading = look(f"{names}\n1,0.5,0.6\n2,0.7,0.8\n")
    assert list(reading.table) == names.split(",")
    assert "header=None" in reading.notes[0]


def test_a_row_commented_out_is_cautioned(look):
    reading = look(TABLE.replace("2,", "#2,"))
    assert reading.table["run"].tolist() == [1, 3]
    assert "looks like a row" in reading.notes[0]


def test_short_rows_are_padded_with_a_caution(look):
    reading = look("a,b,c\n1,2,3\n4,5\n6,7,8\n")
    np.testing.assert_equal(reading.table["c"].to_numpy(), [3, NAN, 8])
    assert "Line 3 has 2 fields of 3" in reading.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 has 2 fields of 3: the file seems cut short"),
        ("a,b,c\n" + "1,2,3\n" * 300 + "7,8", "Line 302 .* cut short"),
        ("a,b\n" + "1,2\n" * 300 + "7,8,9\n1,2\n", r"Line 302 has 3 fields.*--skip-lines 302"),
        ("run,wait\n1,2,5\n2,3,25\n", "Line 2 has 3 fields.*decimal commas"),
        ("a,b\n1,5,2,5\n2,5,3,25\n", "Line 2 has 4 fields"),
        ('a,b\n1,2\n3,"4', "quotation mark on line 3"),
        ('a,b\n"x,2\ny,3\nz",4\nw,5\n', "quotation mark on line 2"),
        ("a b c\n1 2 3\n4   6\n7 8 9\n", "spaces cannot show which"),
        ("Mean wait  Mean service\n1.5  2.5\n3.5  4.5\n", "4 words for 2 columns"),
        ("a,b\n", "no rows"),
        ("# only\n# comments\n", "no rows"),
    ],
)
def test_broken_structure_is_refused(look, text, message):
    with pytest.raises(CvregError, match=message):
        look(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("7,8\n9,9\n" + TABLE, {"header": 3}),
        ("7,8\n" * 400 + TABLE, {"header": 401}),
        (TABLE.replace("wait\n", "wait\nid,widgets\n") + "4", {"skip_lines": [2, 6]}),
        (TABLE.replace(",", "~"), {"delimiter": "~"}),
        (TABLE.replace(",", "\t"), {"delimiter": "tab"}),
        (TABLE.replace("run,wait", "x,y"), {"names": ["run", "wait"]}),
        (TABLE.replace("run,wait\n", ""), {"names": ["run", "wait"], "header": None}),
    ],
)
def test_arguments_override_guesses(look, text, options):
    assert look(text, **options).table.to_dict("list") == EXPECTED


def test_no_header_keeps_the_first_line_as_data(look):
    assert look("0,1\n0.5,2\n", header=None).table["column_2"].tolist() == [1, 2]


@pytest.mark.parametrize("top", ["", "policy,wait\n"])
@pytest.mark.parametrize("position", [0, 2, 200])
def test_rows_whose_label_starts_with_a_hash_are_not_lost_silently(look, top, position):
    rows = [f"fifo,{at % 9}.5\n" for at in range(200)]
    rows[position:position] = ["# of bays: 3,1.75\n", "# of bays: 3,0.25\n"]
    (note,) = look(top + "".join(rows)).notes
    assert "Skipped 2 lines starting with #" in note
    quoted = "".join(rows).replace("# of bays: 3", '"# of bays: 3"')
    assert len(look(top + quoted).table) == 202


def test_a_table_of_nothing_but_such_rows_says_why_it_is_empty(look):
    with pytest.raises(CvregError, match="only lines that start with #"):
        look("policy,wait\n# of bays: 3,1.75\n# of bays: 3,0.25\n")
