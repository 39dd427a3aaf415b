import random
import re

import numpy as np
import pytest
import scipy.stats

from cvreg import Streams

NAMES = {*dir(np.random.Generator), *dir(np.random.RandomState), *random.__all__}
NAMES = {name for name in NAMES if not name.startswith("_")}


def test_every_name_of_numpy_or_random_exists_or_says_what_to_write():
    rng = Streams()
    for owner in (rng, rng["x"]):
        for name in NAMES - set(dir(owner)):
            if not name.startswith("_"):
                with pytest.raises(AttributeError, match=rf"no '{name}'.*(rng|seed=)"):
                    getattr(owner, name)
    assert all(hasattr(rng["x"], name) for name in dir(rng["x"]))


@pytest.mark.parametrize(
    ("name", "advice"),
    [("expovariate", "exponential(1 / rate)"), ("randint", "endpoint"), ("pareto", "lomax")],
)
def test_the_advice_is_for_that_name(name, advice):
    with pytest.raises(AttributeError) as refusal:
        getattr(Streams()["x"], name)
    assert advice in str(refusal.value)


VALUES = {"a": 3, "b": 2, "n": 4, "p": 0.3, "df": 5, "dfnum": 4, "dfden": 9, "nonc": 1, "loc": 1}
VALUES |= {"scale": 2, "mean": 1.5, "mu": 0.5, "kappa": 2, "ngood": 6, "nbad": 5, "nsample": 4}
VALUES |= {"length": 3, "items": range(9), "k": 3, "probabilities": [1 / 9] * 9, "rate": 2}
VALUES |= {"shape": 2, "sigma": 1, "alpha": 3, "row": [1, 2], "low": 1, "high": 6, "size": 2}
VALUES |= {"start": 1, "stop": 9, "np": np, "scipy": scipy}


@pytest.mark.parametrize("name", sorted(NAMES - set(dir(Streams()["x"]))))
def test_the_advice_runs_and_draws_as_numpy_would(name):
    with pytest.raises(AttributeError) as refusal:
        getattr(Streams()["x"], name)
    found = re.search(
        r"Write (rng\['name'\].*?)(,? (for|with|and|or|which) .*)?\.$", str(refusal.value)
    )
    if not found:
        return
    values = VALUES | {"rng": Streams()}
    if name == "multivariate_normal":
        values |= {"mean": [1, 2], "cov": np.eye(2)}
    drawn = eval(found[1], values)
    real = getattr(np.random.default_rng(0), name, None)
    if real and np.ndim(drawn) == 0 and name != "bytes":
        parameters = re.match(rf"\s*{name}\((.*?),? ?size=", real.__doc__)[1]
        arguments = [VALUES[word] for word in re.findall(r"[a-z]+", parameters)]
        sample = [eval(found[1], values) for _ in range(60)]
        assert scipy.stats.ks_2samp(sample, real(*arguments, size=2000)).pvalue > 0.001
