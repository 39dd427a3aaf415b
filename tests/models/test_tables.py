import runpy
from pathlib import Path

import pandas as pd
import pytest

import cvreg

DATA = Path(__file__).parents[2] / "data"
TABLES = runpy.run_path(str(DATA / "make_tables.py"))["TABLES"]


@pytest.mark.parametrize("make", TABLES, ids=lambda make: make.__name__)
def test_a_committed_table_is_what_the_script_makes(make):
    committed = pd.read_csv(DATA / f"{make.__name__}.csv")
    pd.testing.assert_frame_equal(committed, make(), check_dtype=False, rtol=0, atol=1e-6)


def test_the_readme_describes_every_table():
    readme = (DATA / "README.md").read_text(encoding="utf-8")
    assert [path.stem for path in DATA.glob("*.csv") if f"`{path.stem}`" not in readme] == []


def test_a_renamed_table_loads_under_its_old_name():
    assert cvreg.datasets.path("arena_study_corrected").name == "arena_study_refit.csv"
    assert cvreg.datasets.load("arena_study_corrected")["estimate"][0] == 0.7661
