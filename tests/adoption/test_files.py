"""Scripts, and functions in files."""

import random
import sys

import pytest

import cvreg
from tests.adoption.checks import control_names

SHOP = """
import random
from settings import JOBS, log

RATE = 1 / 2

def day(seed, speed=1):
    return sum(random.expovariate(RATE * speed) for _ in range(JOBS))

if __name__ == "__main__":
    for number in range(JOBS):
        log.append(random.expovariate(RATE))
    total, jobs = sum(log), len(log)
    print(total)
"""


def write_shop(folder, jobs=3):
    folder.mkdir(exist_ok=True)
    (folder / "settings.py").write_text(f"JOBS = {jobs}\nlog = []\n")
    (folder / "shop.py").write_text(SHOP)
    return str(folder / "shop.py")


def total_alone(run, jobs=3):
    rng = random.Random(cvreg.Streams(run=run).seed)
    return sum(rng.expovariate(0.5) for _ in range(jobs))


def test_a_script_starts_afresh_and_its_results_are_its_responses(tmp_path):
    runs = cvreg.replicate(cvreg.adopt(write_shop(tmp_path)), n=3)
    assert list(runs.data["total"]) == [total_alone(run) for run in range(3)]
    assert list(runs.data)[2:6] == ["total", "log", "jobs", "shop: expovariate"]
    assert "settings" not in sys.modules


@pytest.mark.parametrize(("function", "response"), [("", "total"), (":day", "value")])
def test_each_model_has_its_own_neighbours(tmp_path, function, response):
    paths = {jobs: write_shop(tmp_path / str(jobs), jobs) + function for jobs in (2, 5)}
    runs = cvreg.replicate({str(jobs): cvreg.adopt(paths[jobs]) for jobs in paths}, n=2)
    expected = [total_alone(run, jobs) for run in range(2) for jobs in paths]
    assert list(runs.data[response]) == expected
    assert len(control_names(runs)) == 1


def test_an_edited_neighbour_is_read_again_by_workers_too(tmp_path):
    model = cvreg.adopt(write_shop(tmp_path) + ":day")
    for jobs in (3, 10):
        write_shop(tmp_path, jobs)
        runs = cvreg.replicate(model, n=4, n_jobs=2)
        assert list(runs.data["value"]) == [total_alone(run, jobs) for run in range(4)]


@pytest.mark.parametrize("edited", ["shop.py", "settings.py"])
def test_an_edit_but_not_a_comment_changes_the_model_of_a_checkpoint(tmp_path, edited):
    model = cvreg.adopt(write_shop(tmp_path))
    checkpoint, file = tmp_path / "runs", tmp_path / edited
    cvreg.replicate(model, n=2, checkpoint=checkpoint)
    file.write_text("# A comment.\n" + file.read_text())
    assert len(cvreg.replicate(model, n=3, checkpoint=checkpoint)) == 3
    file.write_text(file.read_text() + "LIMIT = 4\n")
    with pytest.raises(cvreg.CvregError, match="model"):
        cvreg.replicate(model, n=4, checkpoint=checkpoint)


def test_a_function_in_a_file_takes_factors(tmp_path):
    path = write_shop(tmp_path)
    runs = cvreg.replicate(cvreg.grid(cvreg.adopt(path + ":day"), speed=[1, 2]), n=1)
    assert list(runs.data["value"]) == [total_alone(0), total_alone(0) / 2]


@pytest.mark.parametrize(
    ("text", "function", "message"),
    [
        (None, "", "Cannot read the model"),
        ("def day(:", "", "not a Python file that can be run"),
        ("def day(): pass", ":dya", "Did you mean 'day'"),
        ("import random\nRATE = 2\nrandom.expovariate(RATE)", "", "Its numbers, 'RATE', seem"),
        ("x = 1\nraise SystemExit(3)", "", "SystemExit: 3"),
        ("x = 1\ny = x / 0\ndef day(): pass", ":day", 'model.py", line 2'),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, function, message):
    if text:
        (tmp_path / "model.py").write_text(text)
    with pytest.raises(cvreg.CvregError, match=message):
        cvreg.replicate(cvreg.adopt(f"{tmp_path / 'model.py'}{function}"), n=2)


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")
def test_pilots_leave_nothing_in_what_a_model_keeps(tmp_path, in_memory):
    text = (
        "import random\nlog = []\ndef day():\n    log.append(random.random())\n    return len(log)"
    )
    (tmp_path / "shop.py").write_text(text)
    exec(text, variables := {"__name__": "shop"})
    model = variables["day"] if in_memory else f"{tmp_path}/shop.py:day"
    assert list(cvreg.replicate(cvreg.adopt(model), n=3).data["value"]) == [1, 2, 3]


def test_a_module_in_another_folder_is_read_again_too(tmp_path):
    (tmp_path / "lib").mkdir()
    text = "import random, sys\nsys.path.insert(0, 'lib')\nimport fees\n"
    (tmp_path / "shop.py").write_text(text + "def day():\n    return fees.FEE + random.random()")
    model = cvreg.adopt(f"{tmp_path}/shop.py:day")
    for fee in (1, 100):
        (tmp_path / "lib" / "fees.py").write_text(f"FEE = {fee}")
        assert list(cvreg.replicate(model, n=2).data["value"] // 1) == [fee, fee]
