"""A script runs as it would alone, and leaves the process as it found it."""

import decimal
import json
import logging
import os
import signal
import subprocess
import sys
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import cvreg
from tests.cli.scripts import notebook

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
DRAW = "\nimport random\ny = random.random()\n"
VANDAL = """
import atexit, decimal, io, logging, os, signal, sys, warnings
import matplotlib.pyplot as plt, numpy as np, pandas as pd
os.chdir("..")
os.environ["VANDAL"] = "1"
sys.path.append("elsewhere")
sys.setrecursionlimit(5432)
sys.stdout = io.TextIOWrapper(sys.stdout.buffer, encoding="utf-8")
sys.stderr.close()
signal.signal(signal.SIGINT, signal.SIG_IGN)
warnings.simplefilter("ignore")
logging.basicConfig(stream=sys.stdout, level=logging.DEBUG)
logging.getLogger("vandal").addHandler(logging.StreamHandler())
logging.disable(logging.INFO)
decimal.getcontext().prec = 3
np.seterr(all="raise")
np.set_printoptions(precision=1)
pd.set_option("display.max_rows", 3)
plt.rcParams["font.size"] = 33
atexit.register(print, "goodbye")
print("hello")
"""


def process_state():
    return {
        "os": (os.getcwd(), dict(os.environ), signal.getsignal(signal.SIGINT)),
        "sys": (sys.path[:], sys.argv, sys.getrecursionlimit(), sys.modules["__main__"]),
        "streams": (sys.stdin, sys.stdout, sys.stderr, sys.stdout.closed, sys.stderr.closed),
        "warnings": list(warnings.filters),
        "logging": (logging.root.handlers[:], logging.root.level, logging.root.manager.disable),
        "logger": logging.getLogger("vandal").handlers[:],
        "numbers": (decimal.getcontext().prec, np.geterr(), np.get_printoptions()),
        "looks": (pd.get_option("display.max_rows"), mpl.rcParams["font.size"]),
    }


@pytest.mark.parametrize("ending", [DRAW, "1 / 0"])
@pytest.mark.parametrize("quiet", [True, False])
def test_nothing_that_a_script_does_reaches_the_caller(tmp_path, capsys, ending, quiet):
    (tmp_path / "vandal.py").write_text(VANDAL + ending)
    before = process_state()
    try:
        runs = cvreg.replicate(cvreg.adopt(tmp_path / "vandal.py", quiet=quiet), n=2)
    except cvreg.CvregError as error:
        runs = error.runs
    assert len(runs) == (2 if ending == DRAW else 0)
    assert process_state() == before
    assert (capsys.readouterr().out == "") == quiet


def test_what_a_functions_file_sets_up_holds_in_every_run(tmp_path):
    (tmp_path / "tariffs").mkdir()
    (tmp_path / "tariffs" / "fee").write_text("5")
    text = "import os, numpy\nos.chdir('tariffs')\nnumpy.seterr(all='ignore')\n"
    text += "def day():\n    return int(open('fee').read()) + (numpy.geterr()['over'] == 'ignore')"
    (tmp_path / "shop.py").write_text(text)
    runs = cvreg.replicate(cvreg.adopt(f"{tmp_path}/shop.py:day"), n=3)
    assert list(runs.data["value"]) == [6, 6, 6]


def test_a_script_sees_what_it_sees_alone(tmp_path, monkeypatch):
    (tmp_path / "json_extras.py").write_text("FEE = 1")
    (tmp_path / "probe.py").write_text(
        "import json, os, pickle, sys, json_extras\n"
        "class Order: pass\n"
        "seen = [__name__, sys.modules['__main__'].Order is Order, os.getcwd(), sys.path[0],\n"
        "        len(sys.argv), type(pickle.loads(pickle.dumps(Order()))).__name__]\n"
        "print(json.dumps([*seen, json_extras.FEE]))\n"
    )
    alone = subprocess.run([sys.executable, "probe.py"], cwd=tmp_path, capture_output=True)
    monkeypatch.setitem(sys.modules, "json_extras", json)  # The caller has one of that name.
    result = cvreg.adopt(tmp_path / "probe.py").replay(1)
    assert json.loads(result.printed) == json.loads(alone.stdout)
    assert sys.modules["json_extras"] is json


@pytest.mark.parametrize("folders", [["."], [".", "models"], ["models"]])
def test_a_path_leads_from_the_callers_folder_or_else_the_scripts(tmp_path, monkeypatch, folders):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models").mkdir()
    for folder, fee in zip(folders, "50", strict=False):
        (tmp_path / folder / "fee.txt").write_text(fee)
    (tmp_path / "models" / "shop.py").write_text(DRAW + "y += int(open('fee.txt').read())")
    assert cvreg.adopt("models/shop.py")(cvreg.Streams())["y"] > 5


def test_workers_get_the_answers_that_were_typed_once(tmp_path, monkeypatch):
    (tmp_path / "ask.py").write_text(DRAW + "y += int(input('Fee? ')) * int(input('Days? '))")
    answers = {"Fee? ": "5", "Days? ": "2"}
    monkeypatch.setattr("builtins.input", answers.pop)
    runs = cvreg.replicate(cvreg.adopt(tmp_path / "ask.py"), n=3, n_jobs=2)
    assert list(runs.data["y"] // 1) == [10, 10, 10]


def test_a_loop_that_swallows_the_end_of_input_ends(tmp_path):
    text = "while True:\n    try:\n        n = int(input())\n        break\n    except Exception:\n"
    (tmp_path / "ask.py").write_text(text + "        pass\n")
    with pytest.raises(cvreg.CvregError, match=r"(?s)no answer to read.*line 3"):
        cvreg.replicate(cvreg.adopt(tmp_path / "ask.py"), n=2)


def test_a_script_that_reads_back_its_own_file_stays_in_one_process(tmp_path):
    text = DRAW + "open('out', 'w').write(str(y))\nagain = float(open('out').read())\n"
    (tmp_path / "shop.py").write_text(text)
    model = cvreg.adopt(tmp_path / "shop.py")
    with pytest.warns(cvreg.CvregWarning, match="each other's results"):
        table = cvreg.replicate(model, n=4, n_jobs=2).data
    assert list(table["again"]) == list(table["y"])


def adopted(tmp_path, *cells):
    (tmp_path / "book.ipynb").write_text(notebook(*cells))
    return cvreg.adopt(tmp_path / "book.ipynb", responses=["y"])


@pytest.mark.parametrize(
    "cell",
    [
        "%load_ext autoreload\ny = 3",
        "if True:\n    !echo one \\\n    two\ny = 3",
        "files = !ls\npip install simpy\nlen?\ny = 3",
        "%%time\ny = 3",
        "%time y = 3",
        "y = (13\n% 10)",
        "text = '''\n%abc\n!'''\ny = len(text.split()) + 1",
        "from __future__ import annotations\ny: Unknown = 3",
        "  get_ipython().run_line_magic('matplotlib', 'inline')\n  y = 3",
    ],
)
def test_a_cell_runs_without_its_magics(tmp_path, cell):
    assert adopted(tmp_path, "y = 0", cell, "%%bash\ny=1")(cvreg.Streams()) == {"y": 3}


def test_skipped_lines_are_noted_and_an_error_names_its_cell(tmp_path):
    with pytest.warns(cvreg.CvregWarning, match="2 lines .*'%cd data', '!ls'"):
        adopted(tmp_path, "%cd data\n!ls\ny = 1")(cvreg.Streams())
    with pytest.raises(cvreg.CvregError, match=r'ipynb", cell 3, line 2, in <module>\n +y = 1 / 0'):
        cvreg.replicate(adopted(tmp_path, "# Text", "y = 1", "%pwd\ny = 1 / 0"), n=2)
    with pytest.raises(cvreg.CvregError, match="cell 2, line 1 is not Python"):
        adopted(tmp_path, "y = 1", "y = = 2")


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"cells": [3]}', '{"cells": []}'])
def test_a_damaged_notebook_is_refused(tmp_path, text):
    (tmp_path / "book.ipynb").write_text(text)
    with pytest.raises(cvreg.CvregError, match="book.ipynb"):
        cvreg.adopt(tmp_path / "book.ipynb")
