import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvreg
from cvreg.estimands import ESTIMANDS
from tests.estimands.samples import TASKS, network

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

WRITTEN = {
    "ratio": "ratio(y, a + 1)",
    "quantile": "quantile(y, 0.8)",
    "share": "share(y < 4)",
    "tail_mean": "tail_mean(y, 0.8)",
    "sd": "sd(y)",
}
RUNS = network(120, 0).assign(run=range(120))
SYSTEMS = pd.concat(
    [RUNS.assign(system=k, y=RUNS.y + k / 10 * network(120, k).a) for k in (1, 2, 3)]
)


def test_every_estimand_is_tried():
    assert WRITTEN.keys() == ESTIMANDS.keys()


@pytest.mark.parametrize("estimand", ["y", *WRITTEN.values()])
@pytest.mark.parametrize("controls", ["1", ".", "cv(a, mu=1, se=0.1)"])
@pytest.mark.parametrize(("scale", "shift"), [(100, 0), (-2, 7)])
def test_a_constant_scales_the_estimate_and_its_interval(estimand, controls, scale, shift):
    plain = cvreg.fit(f"{estimand} ~ {controls}", RUNS, means=TASKS)
    scaled = cvreg.fit(f"{estimand} * ({scale}) + {shift} ~ {controls}", RUNS, means=TASKS)
    for before, after in ((plain, scaled), (plain.crude, scaled.crude)):
        assert_allclose(after.estimate, scale * before.estimate + shift)
        assert_allclose(after.conf_int(), np.sort(scale * np.array(before.conf_int()) + shift))
        assert_allclose(after.adjusted, scale * before.adjusted + shift)
    assert_allclose(scaled.params, scale * plain.params)


@pytest.mark.parametrize("estimand", WRITTEN.values())
@pytest.mark.parametrize("pair", [None, "run"])
def test_a_shift_cancels_between_systems(estimand, pair):
    options = {"means": TASKS, "pair": pair}
    plain = cvreg.compare(f"{estimand} ~ .", SYSTEMS, **options)[3]
    scaled = cvreg.compare(f"5 - 2 * {estimand} ~ .", SYSTEMS, **options)[3]
    assert_allclose(scaled.estimate, -2 * plain.estimate)
    assert_allclose(scaled.conf_int(), -2 * np.array(plain.conf_int()[::-1]), rtol=0.05)
    lowest = cvreg.best(f"{estimand} ~ .", SYSTEMS, goal="min", **options)
    highest = cvreg.best(f"1 - {estimand} ~ .", SYSTEMS, goal="max", **options)
    assert lowest.contenders == highest.contenders


def test_a_level_can_be_scaled():
    log = {"run": [1, 1, 1, 2, 2, 2], "t": [0, 1, 4, 0, 3, 4], "busy": [1, 0, 0, 1, 0, 0]}
    assert cvreg.fit("100 * time_average(busy) ~ 1", log, time="t", unit="run").estimate == 50
