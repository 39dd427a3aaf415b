import collections
import enum
import math
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

import cvreg
from cvreg import CvregError, Precision, Runs, replicate
from cvreg.experiments import grid

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")


def shop(rng, staff, policy="fifo"):
    return {"wait": rng["work"].random() / staff + (policy == "priority")}


def anything(rng, **factors):
    return {"y": rng["x"].random()}


class Rule(str, enum.Enum):
    FIFO = "f"
    LIFO = "l"


@pytest.mark.parametrize("options", [{}, {"vectorized": True}])
def test_each_row_has_the_factors_that_made_it(options):
    table = replicate(grid(shop, staff=[1, 2, 4], policy=["fifo", "priority"]), 5, **options).data
    assert len(table) == 30
    assert table["system"][1] == "staff=1, policy=priority"
    expected = table["work"] / table["staff"] + (table["policy"] == "priority")
    np.testing.assert_allclose(table["wait"], expected)


def test_fits_are_keyed_by_the_factors():
    systems = grid(shop, staff=[1, 2], policy=["fifo", "priority"])
    fits = cvreg.fit("wait ~ .", replicate(systems, 10))
    assert {key: fits[key].estimate for key in systems} == pytest.approx(
        {(1, "fifo"): 0.5, (1, "priority"): 1.5, (2, "fifo"): 0.25, (2, "priority"): 1.25}
    )


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (np.arange(2), [0, 1]),
        ([True, False], [True, False]),
        ([None, 5], ["None", 5]),
        ([2.5, math.inf], [2.5, math.inf]),
        ([math.nan, 1], ["nan", 1]),
        (Rule, ["FIFO", "LIFO"]),
        ([min, shop], ["min", "shop"]),
        ([lambda: 1, lambda: 2], ["lambda 1", "lambda 2"]),
        ([object(), object()], ["object 1", "object 2"]),
        ([(1, 2), [3]], ["(1, 2)", "[3]"]),
        ([stats.expon(scale=2), partial(shop, staff=1)], ["expon(scale=2)", "shop(staff=1)"]),
        ({"few": [1], "many": [9]}, ["few", "many"]),
        ({10, 9}, [9, 10]),
        ("fifo", ["fifo"]),
    ],
)
def test_any_values_get_labels_that_survive_a_file_and_a_fit(tmp_path, values, labels):
    systems, path = grid(anything, level=values), tmp_path / "runs"
    replicate(systems, 2, checkpoint=path)
    runs = replicate(systems, 4, checkpoint=path)
    assert runs.data["level"].tolist() == labels * 4
    assert Runs.load(path).data.equals(runs.data)
    assert set(cvreg.fit("y ~ 1", Runs.load(path))) == set(labels)


def test_part_of_a_grid_keeps_its_factors():
    systems = pickle.loads(pickle.dumps(grid(shop, staff=[1, 2, 3], policy=["fifo"])))
    table = replicate({key: model for key, model in systems.items() if key[0] > 1}, 1).data
    assert table[["staff", "policy"]].values.tolist() == [[2, "fifo"], [3, "fifo"]]


def test_a_mapping_may_be_keyed_by_tuples():
    keys = [(1, "fifo"), (2, "priority")]
    systems = {key: partial(shop, staff=key[0], policy=key[1]) for key in keys}
    runs = replicate(systems, 6, mirror=keys[1])
    assert runs.data[["factor_1", "factor_2"]][:2].values.tolist() == list(map(list, keys))
    assert runs.data["work"][:2].sum() == pytest.approx(1)
    assert list(cvreg.fit("wait ~ 1", runs)) == keys
    named = collections.namedtuple("Key", "staff policy")
    assert "staff" in replicate({named(*key): systems[key] for key in keys}, 1).data
    assert replicate({(1, 2): anything, "base": anything}, 1).data["system"][0] == "1, 2"


def test_a_factor_may_share_its_name_with_a_stream_or_be_returned():
    def model(rng, service):
        return {"y": 2 * rng["service"].exponential(service), "service": service}

    runs = replicate(grid(model, service=[1, 3]), 10)
    assert runs.data["service"].tolist() == [1, 3] * 10
    assert cvreg.fit("y ~ cv(service)", runs)[3].estimate == pytest.approx(6)


def test_precision_and_a_models_own_binding_work_with_a_grid():
    class Bindable:
        __call__ = anything

        def __cvreg_bind__(self, **factors):
            return lambda rng: shop(rng, 2 * factors["pairs"])

    runs = replicate(grid(Bindable(), pairs=[1, 2]), until=Precision("wait ~ 1", half_width=0.01))
    (difference,) = cvreg.compare("wait ~ 1", runs).values()
    assert runs.converged
    assert difference.estimate == pytest.approx(-0.125, abs=0.015)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: grid(shop), "values of each factor"),
        (lambda: grid(shop, staff=[]), "no values"),
        (lambda: grid(shop, staff=[1, 1.0]), "same value twice"),
        (lambda: grid(anything, run=[1]), "another name"),
        (lambda: replicate(grid(anything, y=[2])), "factor and a response"),
        (lambda: replicate(grid(anything, x_n=[2])), "Rename that factor"),
        (lambda: replicate(grid(shop, staf=[2])), "unexpected keyword argument 'staf'"),
    ],
)
def test_a_bad_grid_is_explained(make, message):
    with pytest.raises(CvregError, match=message):
        make()


class Yard:
    def __init__(self):
        self.stock, self.moves = {"steel": [1.0]}, 0


def test_every_run_starts_from_the_levels_as_they_were_given():
    yard, backlog, field = Yard(), [2.0], np.zeros(3)

    def model(rng, staff, own, queue, grown):
        found = len(queue) + len(own.stock["steel"]) + own.moves + grown.sum()
        queue.append(rng["job"].random())
        own.stock["steel"].append(1.0)
        own.moves += 1
        grown += 1
        return {"found": found, "same": own is yard, "jobs": queue}

    systems = grid(model, staff=[1, 2], own=[yard], queue=[backlog], grown={"zeros": field})
    data = cvreg.replicate(systems, 4).data
    assert data["found"].tolist() == [2] * 8
    assert data["same"].all()
    assert data["jobs"].tolist() == pytest.approx(((2 + data["job"]) / 2).tolist())
    assert (backlog, vars(yard), field.sum()) == ([2.0], vars(Yard()), 0)


def test_a_generator_in_a_level_moves_on():
    level = {"source": np.random.default_rng(1)}
    systems = grid(lambda rng, own: {"y": own["source"].random()}, own={"a": level})
    assert cvreg.replicate(systems, 5).data["y"].tolist() == list(
        np.random.default_rng(1).random(5)
    )
