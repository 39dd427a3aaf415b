"""``clock=`` and ``watch=`` on hand-written event loops."""

import random
from dataclasses import dataclass, field

import numpy as np
import pytest

import cvreg
from tests.adoption.checks import assert_centred, assert_unchanged, one_run
from tests.adoption.styles import event_loop


def timeline_of(model, **options):
    runs = cvreg.replicate(cvreg.adopt(model, **options), n=1)
    return runs.__cvreg_record__().outcomes[0].trace.timeline


def test_an_event_loop_gains_from_its_clock_and_queue():
    seen = cvreg.replicate(cvreg.adopt(event_loop, clock="now", watch=["queue", "busy"]), n=30)
    unseen = cvreg.replicate(cvreg.adopt(event_loop), n=30)
    assert_unchanged(seen, event_loop, 3)
    assert_centred(seen)
    assert seen.data.equals(unseen.data)
    errors = [cvreg.fit("wait ~ auto()", runs).std_error for runs in (seen, unseen)]
    assert errors[0] < 0.6 * errors[1]


@dataclass
class Demand:
    mean: float

    def sample(self):
        return random.gauss(self.mean, 1)


@dataclass
class Shop:
    day: int = 0
    stock: int = 50
    shelves: dict = field(default_factory=lambda: {"back": [1, 2, 3]})

    def trade(self):
        Demand(3).sample()
        self.stock -= 2


def test_attributes_and_items_are_read_from_the_frame_that_has_them():
    def model():
        shop = Shop()
        for shop.day in range(8):
            shop.trade()
        return random.random()

    line = timeline_of(model, clock="shop.day", watch=["self.stock", "shop.shelves['back']"])
    assert line.states[:2] == ("self.stock", "shop.shelves['back']")
    seen = np.unique(line.edges[:-1, :3], axis=0)
    assert seen.tolist() == [[day, 50 - 2 * day, 3] for day in range(8)]
    assert line.edges[-1, 1] == 34  # The last draw is out of the method's reach.


def test_a_scripts_globals_are_read(tmp_path):
    (tmp_path / "tank.py").write_text(
        "import random\nlevel = 9\ndef use():\n    return random.random()\n"
        "for hour in range(4):\n    used = use()\n    level -= 1\n"
    )
    line = timeline_of(tmp_path / "tank.py", responses=["used"], clock="hour", watch="level")
    assert np.unique(line.edges[:-1, :2], axis=0).tolist() == [[0, 9], [1, 8], [2, 7], [3, 6]]


def test_a_uniform_that_is_yet_to_be_compared_is_no_state():
    def model():
        wins = 0
        for _ in range(50):
            u = random.random()
            wins += u < 0.5
        return wins

    assert_centred(cvreg.replicate(cvreg.adopt(model, watch=["u", "wins"]), n=40))


def test_the_warm_up_is_on_the_named_clock():
    def model():
        draws = []
        for day in range(10):  # noqa: B007
            draws.append(random.gauss(0, 1))
        return {"late": sum(draws[4:])}

    results, controls = one_run(model, clock="day", warmup=4)
    assert controls["model: gauss"][:2] == (pytest.approx(results["late"]), 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"watch": ["qeue"]}, "no number or collection 'qeue'.*Did you mean 'queue'"),
        ({"clock": "kind"}, "no number or collection 'kind'"),
        ({"clock": "queue"}, "clock 'queue' goes back"),
        ({"clock": "until"}, "clock 'until' never moves"),
        ({"clock": lambda: 0}, "clock must be the name"),
        ({"watch": ["len(queue)"]}, "watch must list the names"),
        ({"watch": ["class"]}, "watch must list the names"),
        ({"warmup": 5}, 'as in clock="now"'),
    ],
)
def test_a_bad_name_is_refused(options, message):
    with pytest.raises(cvreg.CvregError, match=message):
        one_run(event_loop, **options)
