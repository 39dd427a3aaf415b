import pytest

import cvreg
from cvreg import CvregWarning, Precision, Runs, replicate

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

BREAKDOWNS = {
    "bernoulli": lambda stream: stream.bernoulli(0.002),
    "nearly sure": lambda stream: 1 - stream.bernoulli(0.998),
    "choice": lambda stream: stream.choice([0, 1], p=[0.998, 0.002]),
    "poisson": lambda stream: stream.poisson(0.002),
}


def plant(breakdown):
    return lambda rng: {"cost": rng["base"].normal(10, 0.1) + 5000 * breakdown(rng["fail"])}


def unlucky_seed(model, **options):
    """The first seed whose first hundred runs have no breakdown."""
    tables = (replicate(model, seed=seed, **options).data for seed in range(20))
    return next(seed for seed, table in enumerate(tables) if table["cost"].max() < 100)


@pytest.mark.parametrize("kind", BREAKDOWNS)
def test_precision_waits_for_a_rare_input(kind):
    model = plant(BREAKDOWNS[kind])
    until, seed = Precision("cost ~ cv(fail)", relative=0.03), unlucky_seed(model, vectorized=True)
    runs = replicate(model, seed=seed, vectorized=True, until=until)
    assert runs.converged
    assert (runs.data["cost"] > 100).sum() >= 5
    assert cvreg.fit("cost ~ cv(fail)", runs).estimate == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_fit_notes_what_was_never_drawn_until_it_is(tmp_path, vectorized):
    model, path = plant(BREAKDOWNS["bernoulli"]), tmp_path / "runs"
    seed = unlucky_seed(model, vectorized=vectorized)
    options = {"seed": seed, "vectorized": vectorized, "trace": False}
    costs = replicate(model, 1500, checkpoint=path, **options).data["cost"]
    first = int((costs > 100).idxmax())
    for n, unseen in [(first, True), (first + 1, False)]:
        replicate(model, n, **options).save(tmp_path / "saved")
        for runs in Runs.load(tmp_path / "saved"), replicate(model, n, checkpoint=path, **options):
            notes = " ".join(cvreg.fit("cost ~ 1", runs).notes)
            assert ("fail (0.2% a run) never happened in these" in notes) is unseen


@pytest.mark.parametrize(("p", "runs"), [(1e-4, 2000), (1e-9, 100)])
def test_giving_up_on_an_event_says_so(p, runs):
    model, until = plant(lambda stream: stream.bernoulli(p)), Precision(relative=0.1, max_runs=2000)
    with pytest.warns(CvregWarning, match="not reached.*But fail .*importance sampling"):
        made = replicate(model, vectorized=True, until=until)
    assert (len(made), made.converged) == (runs, False)


def test_a_die_that_has_not_shown_every_face_is_no_cause_for_a_note():
    runs = replicate(lambda rng: {"y": rng["die"].choice([1, 2, 3, 4, 5, 6])}, 4)
    assert runs.__cvreg_table__()[1].cautions is None


def test_precision_does_not_stop_on_an_accidental_exact_fit():
    def model(rng):
        demand = rng["demand"].exponential(10)
        return {"cost": demand + 500 * (demand > 46)}  # One run in a hundred.

    until = Precision("cost ~ .", relative=0.2)
    runs = replicate(model, seed=unlucky_seed(model, vectorized=True), vectorized=True, until=until)
    assert len(runs) >= 300


def test_a_true_exact_fit_still_stops():
    until = Precision(half_width=1e-6)
    runs = replicate(lambda rng: {"y": 2 * rng["x"].normal()}, vectorized=True, until=until)
    assert (runs.converged, len(runs)) == (True, 300)
