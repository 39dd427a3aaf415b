import collections
import dataclasses
import random
import types
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cvreg.experiments.inspection import preserved, reachable

Pair = collections.namedtuple("Pair", "first second")


@dataclasses.dataclass(frozen=True, slots=True)
class Slotted:
    held: object


def defined(source, **variables):
    variables["__name__"] = "__main__"
    exec(source, variables)
    return variables["model"]


@pytest.mark.parametrize(
    "holding",
    [
        lambda x: lambda: x,
        lambda x: lambda own=x: own,
        lambda x: lambda *, own=x: own,
        lambda x: partial(lambda own: own, x),
        lambda x: partial(lambda own: own, own=x),
        lambda x: partial(lambda own: own["a"][0].second[0], {"a": [Pair(1, (x,))]}),
        lambda x: partial(lambda own: own.held, Slotted(x)),
        lambda x: partial(lambda own: own.held, types.SimpleNamespace(held=x)),
        lambda x: defined("def part(): return X\ndef model(): return part()", X=x),
        lambda x: defined("class A:\n own = X\n def get(s): return s.own\nmodel = A().get", X=x),
    ],
)
def test_a_value_is_found_and_replaced_wherever_it_is_held(holding):
    old, new = random.Random(1), random.Random(2)
    model = holding(old)
    (place,) = (place for place in reachable(model) if place.value is old)
    place.put(new)
    assert model() is place.get() is new


def test_a_distributions_own_generator_is_found_under_its_variable():
    demand = stats.norm()
    demand.random_state = source = np.random.default_rng(1)
    assert [place.name for place in reachable(lambda: demand) if place.value is source] == [
        "demand"
    ]


def test_containers_are_put_back_even_after_an_error():
    def made():
        return [{1}, collections.Counter("aab"), collections.deque([1], 3), bytearray(b"a"), {}]

    level, frame = made(), pd.DataFrame({"a": [1, 2]})

    def spoil():
        for container in level[:4]:
            container.clear()
        level.pop()["new"] = 1
        frame["b"] = frame.pop("a") * 2
        raise KeyError

    with pytest.raises(KeyError), preserved(level, frame):
        spoil()
    assert level == made()
    assert frame.to_dict("list") == {"a": [1, 2]}


def test_variables_are_put_back_only_with_code():
    model = defined(
        "def model():\n global N\n N += 1\n LOG.append(N)\n return sum(LOG)", N=0, LOG=[]
    )
    with preserved(model, code=True):
        model()
    with preserved(model):
        assert model() == 1
    assert model() == 3
