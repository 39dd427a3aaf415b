import datetime

import numpy as np
import pandas as pd
import pytest

from cvreg import CvregError, replicate


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.ma.masked_all(3).mean(), np.nan),
        (np.ma.masked_array(7.0, mask=True), np.nan),
        (pd.NA, np.nan),
        (pd.NaT, np.nan),
        (np.timedelta64(1500, "ms"), 1.5),
        (np.array(np.timedelta64(10**9, "ns")), 1),
        (datetime.timedelta(minutes=2), 120),
        (pd.Timedelta(hours=1), 3600),
    ],
)
def test_a_masked_result_is_missing_and_a_duration_is_seconds(value, expected):
    np.testing.assert_equal(replicate(lambda rng: {"y": value}, 1).data["y"][0], expected)


def test_so_they_are_in_a_vectorized_model():
    def model(rng):
        x = rng["x"].integers(10)
        return {"high": np.ma.masked_less(x, 5), "time": x.astype("timedelta64[m]")}

    table = replicate(model, 200, vectorized=True).data
    assert table["high"].equals(table["x"].where(table["x"] >= 5))
    assert table["time"].equals(60 * table["x"])


@pytest.mark.parametrize("value", [np.datetime64("2020-01-01"), 10**400])
def test_a_date_and_a_number_beyond_floats_are_refused(value):
    with pytest.raises(CvregError, match="Run 0 failed. Response 'y' must be a number"):
        replicate(lambda rng: {"y": value}, 1)


@pytest.mark.parametrize(
    ("size", "reduce", "advice"),
    [
        (3, lambda x: x.T, "runs lie along axis 1"),
        (3, lambda x: x.sum(axis=0), "not axis=0"),
        (3, lambda x: x[0], r"x\[\.\.\., 0\] for x\[0\]"),
        (128, lambda x: x.sum(axis=0), "not axis=0"),  # As many draws as runs in the first call.
        (3, lambda x: x - x.mean(axis=-1), r"x\[\.\.\., None\]"),
    ],
)
def test_runs_on_the_wrong_axis_are_explained(size, reduce, advice):
    with pytest.raises(CvregError, match=advice):
        replicate(lambda rng: {"y": reduce(rng["x"].random(size))}, 100, vectorized=True)


def test_as_many_draws_as_runs_are_fine_on_the_right_axis():
    runs = replicate(lambda rng: {"y": rng["x"].random(128).mean(axis=-1)}, 100, vectorized=True)
    np.testing.assert_allclose(runs.data["y"], runs.data["x"])
