"""A model that is an object can take part in replicate."""

import pytest

import cvreg
from cvreg.recording.sums import Input
from cvreg.streams.named import describe_inputs


class Shop:
    def __init__(self, source="a", ready=False, fails_at=None):
        self.source, self.ready, self.fails_at = source, ready, fails_at

    def __cvreg_prepare__(self, settings):
        if settings.vectorized:
            raise cvreg.CvregError("A shop makes one run at a time.")
        return Shop(self.source, True, self.fails_at)

    def __cvreg_fingerprint__(self):
        return self.source, 3

    def __cvreg_explain__(self, error):
        return f"shop.py, line 3: {error}"

    def __cvreg_replay__(self, rng):
        return f"shop({rng.seed})"

    def __call__(self, rng):
        if rng.seed == self.fails_at:
            raise KeyError("till")
        spin = Input("spin", "vonmises", "shop.py:9", rng.seed % 2, "its mean is not known")
        describe_inputs(rng, [Input("sales", "normal", "shop.py:7", 1), spin])
        return {"ready": self.ready, "odd": rng.seed % 2, "y": rng["sales"].normal()}


def test_the_prepared_model_makes_the_runs():
    assert cvreg.replicate(Shop(), 3).data["ready"].all()


def test_a_model_can_refuse_the_settings():
    with pytest.raises(cvreg.CvregError, match="^A shop makes"):
        cvreg.replicate(Shop(), 3, vectorized=True)


def test_a_model_words_its_own_failure():
    seed = cvreg.Streams(5, run=2).seed
    with pytest.raises(cvreg.CvregError, match=rf"Run 2 failed. shop.py, line 3.*\n.*shop\({seed}"):
        cvreg.replicate(Shop(fails_at=seed), 3, seed=5)


def test_a_model_says_what_identifies_it(tmp_path):
    cvreg.replicate(Shop("a"), 3, checkpoint=tmp_path / "runs")
    assert len(cvreg.replicate(Shop("a", fails_at=-1), 4, checkpoint=tmp_path / "runs")) == 4
    with pytest.raises(cvreg.CvregError, match="another model"):
        cvreg.replicate(Shop("b"), 5, checkpoint=tmp_path / "runs")


def test_inputs_are_merged_over_the_runs(tmp_path):
    runs = cvreg.replicate(Shop(), 20)
    runs.save(tmp_path / "runs")
    assert cvreg.Runs.load(tmp_path / "runs").inputs.values.tolist() == [
        ["sales", "normal", "shop.py:7", 1.0, ""],
        ["spin", "vonmises", "shop.py:9", runs.data["odd"].mean(), "its mean is not known"],
    ]


@pytest.mark.parametrize("vectorized", [False, True])
def test_inputs_list_the_streams_of_each_system(vectorized):
    def model(size):
        return lambda rng: {"y": rng["x"].random(size).sum(axis=-1)}

    inputs = cvreg.replicate({"a": model(2), "b": model(5)}, 300, vectorized=vectorized).inputs
    assert inputs[["system", "name", "draws"]].values.tolist() == [["a", "x", 2], ["b", "x", 5]]
    assert set(inputs["distribution"]) == {"random"}


def test_a_models_notes_reach_every_fit_and_its_overhead_stays_out_of_the_file(tmp_path):
    class Noted(Shop):
        __cvreg_prepare__ = None
        __cvreg_notes__, __cvreg_overhead__ = ("The till was not recorded.",), 1.25

    runs = cvreg.replicate(Noted(), 8)
    runs.save(tmp_path / "runs")
    loaded = cvreg.Runs.load(tmp_path / "runs")
    assert (runs.overhead, runs[:4].overhead, loaded.overhead) == (1.25, 1.25, None)
    assert cvreg.replicate(Shop(), 2).overhead is None
    with pytest.warns(cvreg.CvregWarning, match="The till was not recorded"):
        cvreg.fit("y ~ 1", loaded)
