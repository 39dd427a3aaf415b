"""What a release pickled opens, whole."""

import gzip
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvreg
from tests.released import calls, freeze_0_1

HERE = Path(__file__).parent
INSTALLED = (int(np.__version__[0]), int(pd.__version__[0]))


def stored_objects():
    """Those that this NumPy and pandas can open: neither reads what its next version wrote."""
    for path in sorted(HERE.glob("*/*.pickle.gz")):
        numpy, pandas = map(int, re.findall(r"\d", path.name))
        if numpy <= INSTALLED[0] and pandas <= INSTALLED[1]:
            release = path.parent.name
            for name, stored in pickle.loads(gzip.decompress(path.read_bytes())).items():
                yield pytest.param(release, *stored, id=f"{release}-numpy{numpy}-{name}")


@pytest.mark.skipif(INSTALLED[0] < 2, reason="NumPy 2 wrote these")
def test_results_still_open():
    for result, expected in pickle.loads((HERE / "0.1.0" / "results.pickle").read_bytes()):
        fit = next(iter(result.values())) if isinstance(result, cvreg.FitSet) else result
        assert (*fit.conf_int(), fit.adjusted.mean()) == pytest.approx(expected)
        assert fit.response in str(result)


@pytest.mark.filterwarnings("ignore::UserWarning")  # scikit-learn remarks on its own version
@pytest.mark.parametrize(("release", "pickled", "expected"), list(stored_objects()))
def test_every_kind_of_object_still_opens(release, pickled, expected):
    figures = freeze_0_1.figures if release == "0.1.0" else calls.figures
    thing = pickle.loads(pickled)
    assert figures(thing) == pytest.approx(expected, nan_ok=True)
    assert figures(pickle.loads(pickle.dumps(thing))) == pytest.approx(expected, nan_ok=True)
    if hasattr(thing, "summary"):
        assert len(thing.to_frame()) > 0
        assert "%" in thing.summary().as_text()
        assert "<table" in thing.summary().as_html()
    if isinstance(thing, cvreg.Fit):
        members = [name for name in dir(thing) if name[0] != "_" and name != "regression"]
        assert "estimate" in {name: getattr(thing, name) for name in members}
