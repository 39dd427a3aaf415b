"""The recorder's sums, against the definition applied to every draw."""

import math
import pickle

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import cvreg
from cvreg import CvregError
from cvreg.recording.trace import MOST_STATES, Recorder


@given(
    st.lists(st.just(0) | st.integers(0, 40), min_size=1, max_size=24), st.sampled_from([(), (3,)])
)
def test_positions_are_sums_over_equal_stretches(sizes, runs):
    rng, recorder, drawn = np.random.default_rng(0), Recorder(runs), []
    for size in sizes:
        drawn.append(rng.normal(size=(*runs, max(size, 1))))
        if size or runs:
            recorder.channel("x").note_many(drawn[-1], 2.0)
        else:
            recorder.channel("x").note(float(drawn[-1][0]), 2.0)
    width, sums = recorder.finish().positions["x"]
    e = np.concatenate(drawn, axis=-1)
    assert sums.shape[-2] == math.ceil(e.shape[-1] / width) <= 16
    for stretch in range(sums.shape[-2]):
        part = e[..., stretch * width : (stretch + 1) * width]
        expected = np.stack([part.sum(-1), (part**2 / 2 - 1).sum(-1)], axis=-1)
        assert sums[..., stretch, :2] == pytest.approx(expected, abs=1e-4)
    if not runs:
        lags = np.subtract.outer(range(len(e)), range(len(e)))
        recent = e * (((lags > 0) & (lags <= 16)) * 0.7 ** (lags - 1.0) @ e) / 2
        expected = np.add.reduceat(recent, range(0, len(e), width))
        assert sums[:, 2] == pytest.approx(expected, abs=1e-4)


@given(st.integers(2, 300), st.sampled_from([1e-3, 1.0, 1e4]), st.integers(0, 9))
def test_a_timeline_does_not_depend_on_when_the_log_is_summed(draws, pace, seed):
    rng, recorder = np.random.default_rng(seed), Recorder(())
    times = np.cumsum(rng.exponential(pace, draws) * (rng.random(draws) < 0.8)) + 1e3
    levels, e, streams = rng.integers(0, 9, draws), rng.normal(size=draws), np.arange(draws) % 2
    at = 0
    recorder.watch(lambda: times[at], {"level": lambda: levels[at]})
    for at in range(draws):
        recorder.channel("ab"[streams[at]]).note(e[at], 1.0, 0.0)
        if rng.random() < 0.1:
            recorder.watch(None, {"level": lambda: levels[at]})  # noqa: B023
    line = recorder.finish().timeline
    stretches = ((times - times[0]) // line.width).astype(int)
    assert len(line.sums) == stretches[-1] + 1 <= 32
    slices = np.append(np.diff(times) * (levels[1:] + levels[:-1]) / 2, 0)
    for stretch, sums in enumerate(line.sums):
        for stream in (0, 1):
            own = (stretches == stretch) & (streams == stream)
            expected = [e[own].sum(), (e[own] ** 2 - 1).sum(), 0, own.sum(), e[own] @ levels[own]]
            assert sums[stream] == pytest.approx(expected, abs=1e-3)
        assert line.areas[stretch, 0] == pytest.approx(slices[stretches == stretch].sum())
        assert line.edges[stretch, 1] == levels[(stretches >= stretch).argmax()]
    assert line.edges[-1] == pytest.approx([times[-1] - times[0], levels[-1]])


def trace_of(model, **options):
    return cvreg.replicate(model, 2, **options).__cvreg_table__()[1].traces[None][0]


def test_memory_is_bounded_however_long_the_run_or_large_the_model():
    def model(draws, size):
        def run(rng):
            rng.watch(**{f"s{j}": lambda: 1 for j in range(size)})
            return {"y": sum(rng[f"x{k % size}"].random() for k in range(draws))}

        return run

    for sizes in ((1000, 40), (20_000, 40), (8000, 200)):
        trace = trace_of(model(*sizes))
        assert trace.timeline.sums.shape[1:] == (32, 4 + MOST_STATES)
        assert len(pickle.dumps(trace)) < 110_000


def test_a_vectorized_run_keeps_at_most_128_bytes():
    def model(rng):
        return {"y": sum(rng[f"x{j}"].random(20).sum(axis=-1) for j in range(9))}

    trace = trace_of(model, vectorized=True)
    assert len(trace.positions) == 9
    assert sum(each[0].nbytes for each in trace.arrays()) <= 128


def test_simpy_objects_are_read_before_the_draw():
    def model(rng):
        env = simpy.Environment()
        desk, shelf = simpy.Resource(env, 2), simpy.Store(env)
        rng.watch(env, desk=desk, shelf=shelf, tank=simpy.Container(env, init=7))
        shelf.items = ["a", "b", "c", "d"]
        for _ in range(5):
            desk.request()
        return {"y": rng["x"].random() - 0.5}

    line = trace_of(model).timeline
    seen = dict(zip(line.states, line.sums[0, 0, 4:] / line.sums[0, 0, 0], strict=True))
    expected = {"desk queue": 3, "desk busy": 2, "shelf": 4, "tank": 7}
    assert seen == pytest.approx(expected | {"shelf queue": 0, "tank queue": 0})


@pytest.mark.parametrize(
    ("watch", "message"),
    [
        (lambda rng: rng.watch(3.0), "clock must be"),
        (lambda rng: rng.watch(stock=5), "stock=lambda"),
        (lambda rng: rng.watch(stock=lambda: "many"), "state 'stock' cannot be read"),
        (lambda rng: rng.watch(stock=lambda: [][0]), "state 'stock' .*IndexError"),
    ],
)
def test_what_cannot_be_watched_is_refused(watch, message):
    def model(rng):
        watch(rng)
        return {"y": rng["x"].random()}

    with pytest.raises(CvregError, match=message):
        cvreg.replicate(model, 2)


def test_a_state_without_a_value_weighs_nothing():
    def model(rng):
        rng.watch(average=lambda: math.nan, last=lambda: None)
        return {"y": rng["x"].random()}

    assert not trace_of(model).timeline.sums[..., 4:].any()


def test_a_vectorized_model_cannot_watch():
    with pytest.raises(CvregError, match="follows one run"):
        cvreg.replicate(lambda rng: rng.watch(level=lambda: 1), 2, vectorized=True)


@given(st.integers(2, 200), st.sampled_from([0.1, 3.0, 300.0]), st.integers(0, 9))
def test_time_left_is_that_of_earlier_draws_only(draws, length, seed):
    rng, recorder = np.random.default_rng(seed), Recorder(())
    times = np.cumsum(rng.exponential(1, draws) * (rng.random(draws) < 0.7))
    durations, e = rng.normal(length, length, draws), rng.normal(size=draws)
    durations[:2], streams, at = length, np.arange(draws) % 2, 0
    recorder.watch(lambda: times[at], {})
    for at in range(draws):
        recorder.channel("ab"[streams[at]]).note(e[at], 1.0, durations[at])
        if rng.random() < 0.1:
            recorder.watch(None, {f"late {at % 3}": lambda: 1})
    line = recorder.finish().timeline
    left = np.tril(times + durations - times[:, None], -1).clip(min=0)
    for stream, name in enumerate("ab"):
        weights, place = left @ (streams == stream), line.states.index(f"{name}: time left")
        expected = [(weights * e) @ (streams == other) for other in (0, 1)]
        assert line.sums[:, :, 4 + place].sum(axis=0) == pytest.approx(expected, abs=length * 0.01)


def test_only_a_streams_first_draws_count_as_recent():
    recorder = Recorder(())
    recorder.channel("x").note_many(np.ones(16_384), 1.0)
    recent = recorder.finish().positions["x"].sums[:, 2]
    assert recent[1:] == pytest.approx([1024 * (1 - 0.7**16) / 0.3] * 7 + [0] * 8)
