"""A setting gives what the same edit of the file would give."""

import importlib
import sys

import pytest

import cvreg

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
ENDING = "\n\ndef day(seed):\n    return {{'y': {} + random.random()}}\n"

# The top of a module, what its model reads, and the setting that stands for changing 7 into 20.
EDITS = [
    ("N = 7", "N", "N"),
    ("N: int = 7\nM = N * 2\nK = M + 1", "K", "N"),
    ("N = 7\nN = N * 60", "N", "N"),
    ("A, N = 1, 7", "A + N", "N"),
    ("N = 7\ndef twice():\n    return 2 * N\nM = twice()", "M", "N"),
    ("N = 7\ndef size(n=N):\n    return n", "size()", "N"),
    ("N = 7\nTABLE = [N * k for k in range(3)]", "sum(TABLE)", "N"),
    ("class g:\n    n = 7\n    m = n * 2", "g.m", "g.n"),
    ("class g:\n    n = 7\nM = g.n + 1", "M", "n"),
    ("N = 7\nclass g:\n    m = N + 1", "g.m", "N"),
    ("@dataclass(frozen=True)\nclass C:\n    n: int = 7\nc = C()", "c.n", "C.n"),
    ("@dataclass\nclass C:\n    n: int = 7", "C().n", "C.n"),
    ("params = {'n': 7, 'm': 1}", "params['n']", "params['n']"),
    ("params = dict(n=7)\ndef size(n):\n    return n", "size(**params)", "params.n"),
    ("def size(n=7):\n    return n", "size()", "size.n"),
]
EDITS_OF_A_FILE = [
    ("M = N = 7\nM = 1", "M + N", "N"),
    ("def size(n=3):\n    return n", "size(7)", "size.n"),
    ("def size():\n    n = 7\n    return n", "size()", "n"),
    ("class C:\n    def __init__(self):\n        self.n = 7", "C().n", "C.n"),
    ("@dataclass\nclass C:\n    n: int = 3\nc = C(n=7)", "c.n", "C.n"),
]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def model(form, top, read, name="shop"):
        text = f"import random\nfrom dataclasses import dataclass\n{top}{ENDING.format(read)}"
        path = tmp_path / f"{name}.py"
        path.write_text(text + ("result = day(0)\n" if form == "script" else ""))
        if form != "memory":
            return f"{path}:day" if form == "function" else path
        importlib.invalidate_caches()
        return importlib.import_module(name).day

    yield model
    for name in ("shop", "edited"):
        sys.modules.pop(name, None)


def results(model, n_jobs=1, **options):
    return list(cvreg.replicate(cvreg.adopt(model, **options), n=2, n_jobs=n_jobs).data.iloc[:, 2])


@pytest.mark.parametrize(
    ("form", "top", "read", "name"),
    [(form, *edit) for form in ("script", "function", "memory") for edit in EDITS]
    + [(form, *edit) for form in ("script", "function") for edit in EDITS_OF_A_FILE],
)
def test_a_setting_is_an_edit_and_leaves_no_mark(model, form, top, read, name):
    asked = {"responses": ["result.y" if form == "script" else "y"]}
    shop = model(form, top, read)
    before = results(shop, **asked)
    edited = results(
        model(form, top.replace("7", "20"), read.replace("7", "20"), "edited"), **asked
    )
    assert results(shop, settings={name: 20}, **asked) == edited != before
    assert results(shop, **asked) == before


@pytest.mark.parametrize("form", ["script", "function", "memory"])
@pytest.mark.parametrize(
    ("top", "read", "name", "message"),
    [
        ("STAFF = 7", "STAFF", "STAF", "Did you mean 'STAFF'"),
        ("N = 7", "1", "N", "never uses"),
        ("N = 7\nM = N + 1", "1", "N", "never uses"),
        ("N = 7\nprint(f'{N} tills', N)", "1", "N", "never uses"),
        ("N = 7\ndef spare():\n    return N", "1", "N", "never uses"),
        ("N = 7\ndef size(N=3):\n    return N", "size()", "N", "never uses"),
        ("class g:\n    n = 7\n    m = 1", "g.m", "g.n", "never uses"),
        ("N = 7\ndef size():\n    global N\n    N = 3\n    return N", "size()", "N", "line 6"),
        ("N = 7\nfor N in (1, 2):\n    pass", "N", "N", "another value"),
        ("class C:\n    n = 7\nclass D:\n    n = 7", "C.n + D.n", "n", "'C.n', 'D.n'"),
        ("def size(n=7):\n    return n", "size(1) + size(2)", "size.n", "another value"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(model, form, top, read, name, message):
    with pytest.raises(cvreg.CvregError, match=message):
        cvreg.adopt(model(form, top, read), settings={name: 20})


def test_an_argument_that_is_ignored_is_refused():
    def day(seed, staff=1):
        return 1.0

    with pytest.raises(cvreg.CvregError, match="never uses it"):
        cvreg.adopt(day, settings={"staff": 2})


@pytest.mark.parametrize("form", ["script", "function", "memory"])
def test_a_grid_varies_settings_on_workers_too(model, form):
    shop = cvreg.adopt(model(form, "N = 7\nM = 10 * N", "M"))
    runs = cvreg.replicate(cvreg.grid(shop, N=[1, 2]), n=2, n_jobs=2)
    assert list(runs.data.iloc[:, 4] // 1) == [10, 20, 10, 20]


def test_a_constant_beside_the_script_can_be_set(model, tmp_path):
    (tmp_path / "config.py").write_text("FEE = 7\nTOTAL = 2 * FEE\n")
    shop = model("script", "from config import TOTAL", "TOTAL")
    assert [y // 1 for y in results(shop, settings={"FEE": 20})] == [40, 40]


@pytest.mark.parametrize("form", ["script", "memory"])
def test_a_list_that_the_model_changes_is_fresh_in_every_run(model, form):
    shop, stock = model(form, "STOCK = [1] * 50", "STOCK.pop()"), [1, 2, 3]
    runs = cvreg.replicate(cvreg.adopt(shop, settings={"STOCK": stock}), n=2)
    assert list(runs.data["result_y" if form == "script" else "y"] // 1) == [3, 3]
    assert stock == [1, 2, 3]


def test_a_checkpoint_is_not_continued_with_another_setting(model, tmp_path):
    shop = model("script", "LIMIT = 7", "(random.random() > LIMIT)")
    cvreg.replicate(cvreg.adopt(shop), n=2, checkpoint=tmp_path / "runs")
    with pytest.raises(cvreg.CvregError, match="model"):
        cvreg.replicate(cvreg.adopt(shop, settings={"LIMIT": 8}), n=3, checkpoint=tmp_path / "runs")
