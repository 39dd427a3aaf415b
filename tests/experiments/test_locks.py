import multiprocessing
import sys

import pytest

from cvreg import CvregError, Runs, replicate

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="files are not locked there")


def model(rng):
    return {"y": rng["x"].random()}


def test_save_leaves_a_checkpoint_in_use_alone(tmp_path):
    path, link, other = tmp_path / "runs", tmp_path / "link", replicate(model, 1)
    link.symlink_to(path)

    def meddling(rng):
        with pytest.raises(CvregError, match="Another experiment is writing.*save to another"):
            other.save(link)
        return model(rng)

    replicate(meddling, 4, checkpoint=path)
    assert len(Runs.load(path)) == 4
    assert sorted(file.name for file in tmp_path.iterdir()) == ["link", "runs"]
    other.save(path)
    assert len(Runs.load(path)) == 1


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_helper_neither_keeps_the_lock_nor_lifts_it(tmp_path):
    context, path = multiprocessing.get_context("fork"), tmp_path / "runs"
    started, finish = context.Event(), context.Event()
    helper = context.Process(target=lambda: (started.set(), finish.wait()))

    def forking(rng):
        helper.start()
        started.wait()
        with pytest.raises(CvregError, match="Another experiment"):
            replicate(model, 1).save(path)
        return model(rng)

    try:
        replicate(forking, 1, checkpoint=path)
        replicate(model, 3).save(path)
    finally:
        finish.set()
        helper.join()
    assert len(Runs.load(path)) == 3


def test_a_refusal_frees_the_file(tmp_path):
    replicate(model, 2, checkpoint=tmp_path / "runs")
    with pytest.raises(CvregError, match="seed") as kept:
        replicate(model, 2, seed=1, checkpoint=tmp_path / "runs")
    assert kept.value.__traceback__
    assert len(replicate(model, 3, checkpoint=tmp_path / "runs")) == 3
