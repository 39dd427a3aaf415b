"""What an error or a note advises is accepted by the call that gave the advice."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import cvreg
from cvreg import CvregError
from tests.estimands.samples import customers
from tests.samples import linear, quietly

VERBS = {
    "fit": cvreg.fit,
    "rank": cvreg.rank,
    "compare": cvreg.compare,
    "best": partial(cvreg.best, goal="min"),
}
TABLE = pd.concat([linear(30, seed).assign(system=seed, run=range(30)) for seed in (1, 2)])
LOG = pd.concat([customers(1, 400, seed=seed).assign(system=seed) for seed in (1, 2)])


def sometimes(rng, shift):
    x = rng["x"].normal()
    return {"y": x + shift + rng["z"].normal() if x > -1 else np.nan}


def advice(verb, *arguments, **options):
    try:
        return " ".join(quietly(verb, *arguments, **options).notes)
    except CvregError as error:
        return str(error)


@pytest.mark.parametrize("verb", VERBS)
def test_arguments(verb):
    call = VERBS[verb]
    runs = cvreg.replicate(cvreg.grid(sometimes, shift=[0, 1]), 30)
    log = LOG if verb in ("compare", "best") else LOG[LOG.system == 1]
    level, timed = "time_average(wait) ~ cv(gap, 1)", {"time": "time"}
    for formula, data, given, words, remedy in [
        ("y ~ .", runs, {}, 'missing="drop"', {"missing": "drop"}),
        ("y ~ cv(a)", TABLE, {}, "means={'a': ...}", {"means": {"a": 1}}),
        (level, log, {"batch": 10}, "time=", timed),
        (level, log, timed, 'batch="auto"', {"batch": "auto"}),
    ]:
        assert words in advice(call, formula, data, **given)
        quietly(call, formula, data, **given, **remedy)


@pytest.mark.parametrize("verb", ["compare", "best"])
def test_pairs(verb):
    same = TABLE.assign(y=np.tile(TABLE.y[:30], 2) + 0.1 * TABLE.b)
    assert "pair='run'" in advice(VERBS[verb], "y ~ 1", same)
    assert 'missing="drop"' in advice(VERBS[verb], "y ~ 1", same[1:], pair="run", missing="raise")
    quietly(VERBS[verb], "y ~ 1", same[1:], pair="run", missing="drop")


@pytest.mark.parametrize(
    "response",
    ["y - a", "y ** 2", "y * a", "y / a", "2 / y", "y.sum() / a.sum()", "share(y)", "y - a > 0"],
)
def test_responses(response):
    message = advice(cvreg.fit, f"{response} ~ 1", TABLE).splitlines()[-1]
    offered = re.findall(r"\b(?:I|ratio|share)\([^()]+\)", message)
    assert offered
    for own in offered:
        quietly(cvreg.fit, f"{own} ~ 1", TABLE)


@pytest.mark.parametrize("response", ["ratio(y, a) ** 2", "2 / sd(y)", "sd(y) / sd(a)"])
def test_an_estimand_is_not_sent_inside_i(response):
    message = advice(cvreg.fit, f"{response} ~ 1", TABLE)
    assert "only a constant may scale" in message
    assert "I(" not in message


def test_runs_are_not_told_to_name_a_clock():
    runs = cvreg.replicate(partial(sometimes, shift=0), 5)
    assert "time=" not in advice(cvreg.fit, "time_average(y) ~ 1", runs)
