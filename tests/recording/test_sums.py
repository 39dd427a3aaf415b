"""Draws entered in bulk leave what the same draws of a named stream would."""

import numpy as np
import pytest
from scipy import stats

from cvreg.recording import families
from cvreg.recording.choices import Composition
from cvreg.recording.distributions import Shifted
from cvreg.recording.sums import enter
from cvreg.streams.named import drawn, recorder_of, traced_streams

RATES = np.tile([0.0, 0.1, 0.4, 2.0], 25)
CALLS = {
    "gap": ("exponential", families.EXPONENTIAL, lambda x: (x,)),
    "claim": ("lognormal", families.LOGNORMAL, lambda x: (0 * x, x)),  # heavy at sigma = 2
    "faults": ("poisson", families.POISSON, lambda x: (x,)),
}


@pytest.mark.parametrize("watched", [False, True])
def test_bulk_entry_agrees_with_single_draws(watched):
    named, bulk, step = traced_streams(0), traced_streams(0), 0
    for rng in (named, bulk) if watched else ():
        rng.watch(lambda: step / 3, level=lambda: step % 5)
    values, readings, recorder = [], [], recorder_of(bulk)
    for step, rate in enumerate(RATES):  # noqa: B007
        for name, (method, _, arguments) in CALLS.items():
            readings.append(recorder.read())
            values.append(getattr(named[name], method)(*arguments(rate)))
    figures = np.empty((3, len(values)))
    for at, (name, (_, family, arguments)) in enumerate(CALLS.items()):
        figures[:, at::3] = enter(bulk[name], values[at::3], family.at(*arguments(RATES)))
        if not watched:
            recorder.add_positions(name, *figures[:2, at::3])
    recorder.add_rows(list(CALLS), np.arange(len(values)) % 3, figures, np.transpose(readings))

    expected, found = drawn(named), drawn(bulk)
    np.testing.assert_allclose(list(found.streams.values()), list(expected.streams.values()))
    assert found.trace.heavy == expected.trace.heavy == ("claim",)
    assert found.rare["faults"]["anything but 0"] == (pytest.approx(10.62, abs=0.01), (0,))
    if watched:
        arrays = [trace.timeline.sums for trace in (found.trace, expected.trace)]
    else:
        arrays = [np.array(trace.arrays()) for trace in (found.trace, expected.trace)]
    np.testing.assert_allclose(*arrays, atol=1e-4)


@pytest.mark.parametrize(("loc", "kind"), [(0.0, float), (0.0, np.float32), (5.0, float)])
def test_values_that_round_to_their_lower_end_keep_the_control_centred(loc, kind):
    distribution = Shifted(families.GAMMA.at(0.002, 1.0), loc, 3.0)
    values = distribution.quantile((np.arange(20_000) + 0.5) / 20_000).astype(kind)
    deviations, variances, _ = enter(traced_streams(0)["x"], values, distribution)
    assert (values == loc).mean() > 0.2
    assert abs(deviations.mean()) < 1e-4
    assert (deviations**2 / variances).mean() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("trials", [None, 12])
@pytest.mark.parametrize("weights", [[0.2, 0.0, 0.5, 0.3], np.arange(1, 21) / 210])
def test_a_composition_has_the_moments_of_its_distribution(weights, trials):
    weights, composition = np.array(weights), Composition(weights, trials)
    values = composition.quantile(np.random.default_rng(0).random((4000, len(weights) - 1)))
    np.testing.assert_allclose(values.sum(axis=-1), trials or 1)
    covariance = (np.diag(weights) - np.outer(weights, weights)) * (trials or 1 / 2)
    np.testing.assert_allclose(np.cov(values.T), covariance, atol=0.12 * covariance.max())
    parts = list(composition.parts("x", values))
    assert 2 <= len(parts) <= 7
    for _, part, distribution in parts:
        assert abs(part.mean() - distribution.mean) <= 4 * stats.sem(part)
