"""Damage to a file of runs is named, and costs only the runs that it touches."""

import re
import warnings
import zlib
from functools import partial

import numpy as np
import pytest

import cvreg
from cvreg import CvregError, CvregWarning, Runs, replicate


def model(rng, scale=1.5):
    return {"y": rng["x"].exponential(scale, size=3).max(axis=-1)}


PAIR = {"a": model, "b": partial(model, scale=2)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def as_version_2(text):
    return re.sub(r', "check": "\w+"', "", text).replace('"version": 3', '"version": 2')


def spoil(path, *numbers):
    lines = path.read_bytes().splitlines(keepends=True)
    for number in numbers:
        lines[number - 1] = lines[number - 1].replace(b'"y": ', b'"y": 1', 1)
    path.write_bytes(b"".join(lines))


def test_the_check_is_as_the_manual_says(path):
    replicate(model, 2).save(path)
    for line in path.read_bytes().splitlines():
        before, _, check = line.rpartition(b', "check": "')
        assert int(check[:8], 16) == zlib.crc32(before)


def test_no_flipped_bit_goes_unnoticed(path):
    runs = replicate(model, 3)
    runs.save(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                record = Runs.load(path).__cvreg_record__()
            except CvregError as error:
                told, record = str(error), None
            else:
                told = " ".join(str(each.message) for each in caught)
        if record is None:
            assert place <= whole.index(b"\n")
        else:
            assert all(own.responses["y"] == runs.data["y"][own.run] for own in record.outcomes)
        assert "damaged" in told or len(record) == 3


def test_the_sound_blocks_are_recovered_and_every_fit_says_so(path):
    runs = replicate(PAIR, 20, sampling="antithetic")
    runs.save(path)
    spoil(path, 7)
    with pytest.warns(CvregWarning, match="Line 7 .* damaged .* loses runs 2, 3.*36 runs"):
        loaded = Runs.load(path)
    sound = runs[:2] + runs[4:]
    assert loaded.data.equals(sound.data)
    with pytest.warns(CvregWarning, match="damaged"):
        found = cvreg.compare("y ~ 1", loaded)["b"]
    assert found.conf_int() == cvreg.compare("y ~ 1", sound)["b"].conf_int()


@pytest.mark.parametrize("runs", [replicate(model, 6), replicate(model, 9)[3:]])
def test_a_deleted_line_is_noticed(path, runs):
    runs.save(path)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:2] + lines[3:]))
    with pytest.warns(CvregWarning, match="lines are missing"):
        assert len(Runs.load(path)) == 5


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("lines", [(2,), (7, 30), (41,)])
def test_a_checkpoint_makes_only_the_damaged_runs_again(path, vectorized, lines):
    run = partial(replicate, PAIR, sampling="antithetic", vectorized=vectorized)
    run(20, checkpoint=path)
    spoil(path, *lines)
    with pytest.warns(CvregWarning, match="damaged.*made again"):
        assert run(24, checkpoint=path).data.equals(run(24).data)
    assert len(path.read_bytes().splitlines()) <= 1 + 48 + 5 * len(lines)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Runs.load(path).data.equals(run(24).data)
        assert run(30, checkpoint=path).data.equals(run(30).data)


def test_the_remedy_for_a_damaged_header_works(path, tmp_path):
    replicate(model, 6, seed=4).save(path)
    path.write_bytes(path.read_bytes().replace(b'"seed": 4', b'"seed": 5'))
    with pytest.raises(CvregError, match="first line .* is damaged.*with fewer runs"):
        Runs.load(path)
    replicate(model, 1, seed=4, checkpoint=tmp_path / "other")
    header = (tmp_path / "other").read_bytes().splitlines(keepends=True)[0]
    path.write_bytes(header + path.read_bytes().partition(b"\n")[2])
    assert Runs.load(path).data.equals(replicate(model, 6, seed=4).data)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"run": 1,', '"run": 7,', "Line 3 .* is damaged"),
        ('"run": 1,', "oops", "Line 3 .* is damaged"),
        ('"version": 2', '"version": 4', "Upgrade cvreg"),
        ('"seed"', '"sead"', "first line .* is damaged"),
    ],
)
def test_damage_to_an_older_file_is_located(path, old, new, message):
    replicate(model, 4).save(path)
    path.write_text(as_version_2(path.read_text()).replace(old, new))
    with pytest.raises(CvregError, match=message):
        Runs.load(path)


def test_an_older_files_damaged_last_line_is_left_out_with_a_warning(path):
    replicate(model, 4).save(path)
    path.write_text(as_version_2(path.read_text()).replace('"run": 3,', "oops"))
    with pytest.warns(CvregWarning, match="last line .* is damaged"):
        assert len(Runs.load(path)) == 3
