"""A study that cannot run R leaves the guide's figures as they are."""

import pytest

from tests.benchmarks import speed_robust, speed_selection
from tests.benchmarks.measuring import DETAILS
from tests.benchmarks.recorded import recorded


@pytest.mark.parametrize(("study", "peer"), [(speed_robust, "lqs"), (speed_selection, "leaps")])
def test_figures_of_r_outlast_a_run_without_it(monkeypatch, study, peer):
    monkeypatch.setattr("shutil.which", lambda _: None)
    monkeypatch.setattr(speed_robust, "CASES", [])
    monkeypatch.setattr(speed_robust, "growth", str)
    monkeypatch.setattr(speed_selection, "Q", 3)
    monkeypatch.setattr(speed_selection, "selected_fit", lambda rows: int)
    shown = study.run().partition(DETAILS)[0].strip()
    assert peer in shown
    assert shown == recorded(study.__name__.rpartition(".")[2])
