"""An adopted model gets exactly what it gets alone, and its controls have mean zero."""

# ruff: noqa: NPY002

import copy
import pickle
import random
import re
import time
import warnings
import zlib
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvreg
from tests.adoption.checks import assert_centred, assert_unchanged, control_names, reasons

# In these, `r` is the module random or a Random, `g` a Generator, `s` numpy.random or a
# RandomState, and `n` either of the last two. `k` grows from 1 as the model loops.
DRAWS = [
    *("r.random()", "r.uniform(2, 1 + k)", "r.expovariate(lambd=k)", "r.gauss(k, 2)"),
    *("r.normalvariate(0, sigma=k - 1)", "r.lognormvariate(0, k / 4)", "r.triangular(0, 5)"),
    *("r.gammavariate(k / 2, 2)", "r.betavariate(k, 2)", "r.weibullvariate(2, k)"),
    *("r.paretovariate(k + 2)", "r.vonmisesvariate(0, 1)", "r.expovariate(Fraction(k, 3))"),
    *("r.randint(1, k)", "r.randrange(3, 20 * k, 4)", "r.getrandbits(9)", "r.randbytes(2)"),
    *("r.choice('abca')", "r.choice([1, 2.5, k])", "r.choice(range(k, 9, 2))", "r.choice(long)"),
    *("r.choice([[1], {2}, None])", "r.choice(rates)", "r.sample(range(9), k)", "r.shuffle(long)"),
    *("r.choices(['a', 'b'], [k, 2])", "r.choices(population=(1, 5), weights=rates[:2], k=k)"),
    *("r.choices(long, cum_weights=totals, k=2)", "r.choices(range(4), iter([1, 2, 3, 4]))"),
    *("r.choices(long, totals)", "r.choices([1, 2], k=k - 1)", "r.gauss(rates, 1)"),
    *("r.random() < 0.2 * k", "Fraction(1, 3) >= r.random()", "r.uniform(0, k) > 0.5"),
    *(
        "0.1 < r.random() <= 0.7",
        "r.random() < rates",
        "r.random() == 0.5",
        "r.random() < k",
        "r.random() < 10**400",
    ),
    *("max(map(r.uniform, [0, 0], [1, 2])) < 1", "long.append(r.random())"),
    *("n.random()", "n.random(k) < rates[0] / 9", "table > n.random(3)", "n.uniform(high=k) < 1"),
    *("n.normal(rates, k)", "n.normal(scale=k, size=(2, k))", "n.exponential(table, size=(2, 3))"),
    *("n.poisson(k - 1)", "n.poisson(rates * (k - 1))", "n.poisson(lam=(1, 2), size=(k, 2))"),
    *("n.binomial(k, 0.3, size=1)", "n.binomial([5, k], p=0.4)", "n.gamma(0.002 * k, size=3)"),
    *("n.lognormal(table, 0.5 * k)", "n.beta(a=k, b=2)", "n.triangular(0, 1, k + 1, 0)"),
    *("n.weibull(a=k)", "n.standard_normal(size=())", "n.standard_t(k + 2)", "n.zipf(3)"),
    *("n.geometric(p=0.5)", "n.laplace(loc=k)", "n.wald(mean=1, scale=k)", "n.chisquare(df=k)"),
    *("n.hypergeometric(ngood=4, nbad=k, nsample=3)", "n.negative_binomial(n=k, p=0.5)"),
    *("n.multivariate_normal(rates, np.eye(3))", "n.dirichlet(rates)", "n.permutation(4)"),
    *("n.multinomial(k, [0.2, 0.3, 0.5], size=2)", "n.normal(size=20_000)[-1]", "n.bytes(3)"),
    *("n.choice(k)", "n.choice(3, p=rates / rates.sum())", "n.choice(a=['x', 'yy'], size=(k, 2))"),
    *("n.choice(table)", "n.choice(months)", "n.choice(5, 2, replace=False)", "n.choice(long, 2)"),
    *(
        "n.choice([1, 'a'], 1, False, [0.5, 0.5])",
        "n.choice(rates, size=())",
        "n.choice([1], 0)",
        "n.choice(long, (2, 200)).sum()",
        "n.choice(['a', 'b'], 300, p=[0.1, 0.9])[-1]",
    ),
    *(
        "g.integers(k, endpoint=True)",
        "g.integers(0, [3, 9], dtype='int8')",
        # Not from g: in NumPy 1 a copy forgets its seed, and spawns from fresh entropy.
        "np.random.default_rng([seed, k]).spawn(1)[0].random()",
    ),
    *("g.random(dtype=np.float32)", "g.random(out=rates)", "g.choice([[1, 2], [3, 4]], axis=1)"),
    *("s.rand(k, 2)", "s.randn()", "s.randint(1, 4, size=1)", "s.random_sample() < 0.5"),
    *("stats.expon.rvs(scale=k)", "stats.gamma(k).rvs(2, random_state=g)", "stats.fisk.rvs(5)"),
    *("stats.poisson.rvs(rates, random_state=g)", "copy.deepcopy(stats.norm(k)).rvs()"),
    *("stats.multivariate_normal(rates).rvs(random_state=g)", "table.sample(random_state=g).sum()"),
    # Mistakes, which must raise what they raise alone.
    *(
        "r.choice([])",
        "r.expovariate(0)",
        "r.choices([1, 2], [1])",
        "r.randint(3)",
        "n.normal(0, -1)",
    ),
    *("n.choice(3, p=[0.5, 0.2])", "n.choice([])", "n.poisson('a')", "r.random() < 'a'"),
]
CHANGES = [
    *("rates *= 1.5", "long[k] = -k", "totals[-1] += 100", "r.seed(seed + k)", "s.seed(seed + 9)"),
    *("r.setstate(r.getstate())", "s.set_state(s.get_state())", "g = n = copy.deepcopy(g)"),
    *("g = pickle.loads(pickle.dumps(g))", "g = copy.copy(g)", "g.bit_generator.advance(3)"),
    *(
        "r = copy.deepcopy(random.Random(seed + 5))",
        "r = pickle.loads(pickle.dumps(random.Random(seed - 1)))",
    ),
    *("note(copy.deepcopy(r.random)())", "note(copy.deepcopy(r.gauss)(0, 1))"),
    *("note(copy.deepcopy(n.normal)())", "note(pickle.loads(pickle.dumps(r.random))())"),
]
GENERATORS = {
    "r": ["random", "random.Random(seed + 1)", "Logged(seed + 1)"],
    "g": ["np.random.default_rng(seed)", "np.random.Generator(np.random.PCG64DXSM(seed + 2))"],
    "s": ["np.random", "np.random.RandomState(seed + 3)"],
    "n": ["g", "s"],
}
SOURCE = """
def model(seed):
    {generators}
    rates, table = np.array([1.0, 2.0, 4.0]), pd.Series([0.2, 0.5, 0.9], index=list("abc"))
    long, totals, seen = [i % 7 for i in range(300)], list(range(1, 301)), []
    note = lambda value: seen.append((type(value), np.shape(value), repr(value)))
    for k in range(1, 4):
{body}
    return {{"digest": zlib.crc32(repr(seen).encode())}}
"""
STEP = """\
        try:
            {}
        except Exception as error:
            note(type(error))
"""


class Logged(random.Random):
    def seed(self, a=None, version=2):
        self.first = a
        super().seed(a, version)


def written(number, steps):
    """A model of these steps, with generators that depend on `number`."""
    chooser = random.Random(number)
    generators = [f"{name} = {chooser.choice(ways)}" for name, ways in GENERATORS.items()]
    body = "".join(STEP.format(step if step in CHANGES else f"note({step})") for step in steps)
    namespace = {"random": random, "np": np, "pd": pd, "stats": stats, "zlib": zlib, "copy": copy}
    namespace |= {"pickle": pickle, "Fraction": Fraction, "Logged": Logged, "__name__": "written"}
    namespace["months"] = pd.Series(pd.period_range("2024-01", periods=6, freq="M"))
    exec(SOURCE.format(generators="; ".join(generators), body=body), namespace)
    return namespace["model"]


def recorded(model, n, **options):
    """The runs, which the repeat without the listener must have found no fault with."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = cvreg.replicate(cvreg.adopt(model, **options), n=n, probe=False)
    assert not [each for each in caught if "gave other results" in str(each.message)]
    return runs


@pytest.mark.parametrize("number", range(40))
def test_a_model_of_any_calls_gets_what_it_gets_alone(number):
    chooser = random.Random(number)
    steps = [*DRAWS[number % 20 :: 20], *chooser.sample(DRAWS, 3), *chooser.sample(CHANGES, 3)]
    chooser.shuffle(steps)
    model = written(number, steps)
    assert_unchanged(recorded(model, 2), model, 2)


@pytest.mark.parametrize("number", range(5))
def test_the_controls_of_any_calls_have_mean_zero(number):
    steps = [step for step in DRAWS[number::5] if not re.search("20_000|stats|0.002", step)]
    assert_centred(recorded(written(number, [*steps, *CHANGES[:3]]), 40), most=4.5)


def test_what_changes_the_results_is_left_out_with_a_note():
    def model(seed):
        plain = type(np.random.default_rng(seed)).__module__.startswith("numpy")
        return np.random.normal() + plain + random.gauss(0, 1)

    with pytest.warns(cvreg.CvregWarning, match="numpy.random and SciPy give no controls"):
        runs = cvreg.replicate(cvreg.adopt(model), n=4)
    assert_unchanged(runs, model, 4)
    assert control_names(runs) == {"model: gauss"}
    with pytest.raises(cvreg.CvregError, match="cannot be run synchronized"):
        cvreg.replicate(cvreg.adopt(model, synchronize=True), n=4)


def test_a_uniform_whose_type_is_seen_is_recorded_as_a_plain_one():
    def model(seed):
        u = random.random()
        return (u < 0.5) + (type(locals()["u"]) is float)

    with pytest.warns(cvreg.CvregWarning, match="recorded as plain uniforms"):
        runs = cvreg.replicate(cvreg.adopt(model), n=4)
    assert_unchanged(runs, model, 4)
    assert list(runs.inputs["distribution"]) == ["random"]


def test_a_model_that_differs_from_itself_is_still_recorded():
    def model(seed):
        return {"took": time.perf_counter(), "time": random.expovariate(1)}

    assert control_names(recorded(model, 3)) == {"model: expovariate"}


def test_a_long_list_that_changes_never_biases_its_control():
    def model(seed):
        sizes, total = [1.0] * 500 + [9.0] * 500, 0.0
        for at in range(1, 200):
            total += random.choice(sizes)
            sizes[at] = sizes[at + 200] = 30.0
        for _ in range(40):
            total += random.choice(sizes := [*sizes, 5.0])
        return total

    runs = recorded(model, 40)
    assert_unchanged(runs, model, 40)
    assert_centred(runs)
    assert list(reasons(runs).values()) == ["it chooses from a long list that keeps changing"]


def test_a_long_run_is_worked_out_in_parts_to_the_same_sums():
    def model(seed):
        return sum(random.expovariate(1 + k % 9) - 1 / (1 + k % 9) for k in range(40_000))

    table = recorded(model, 1).data
    assert table["model: expovariate_cv"].item() == pytest.approx(table["value"].item())
    assert table["model: expovariate_n"].item() == 40_000


def test_an_argument_that_is_changed_in_place_later_gives_no_false_mean():
    def model(seed):
        scale, total = np.array(1.0), 0.0
        for step in range(5):
            total += np.random.exponential(scale if step else 1.0)
            scale *= 3
        return total

    assert_centred(recorded(model, 30))


def test_the_global_generator_may_be_given_other_bits():
    def model(seed):
        usual = np.random.get_bit_generator()
        np.random.set_bit_generator(np.random.SFC64(seed))
        np.random.seed(seed + 1)
        first = np.random.normal()
        if seed % 2:
            np.random.set_bit_generator(usual)
        return first

    callers = np.random.get_bit_generator()
    runs = recorded(model, 4)
    assert np.random.get_bit_generator() is callers
    assert control_names(runs) == {"model: normal"}
    assert_unchanged(runs, model, 4)
    np.random.set_bit_generator(callers)


def test_a_long_pilot_runs_to_its_end_and_tidies_up():
    basket = []

    def model(seed):
        basket.extend(random.random() for _ in range(25_000))
        count = len(basket)
        basket.clear()
        return count

    assert list(recorded(model, 2).data["value"]) == [25_000] * 2


def test_the_overhead_is_higher_where_a_draw_is_all_that_a_model_does():
    def model(seed, work):
        return sum(random.gauss(0, 1) + sum(range(work)) for _ in range(2000))

    busy, idle = (recorded(model, 1, settings={"work": work}).overhead for work in (3000, 0))
    assert 0.5 < busy < idle


@pytest.mark.parametrize("answer", [lambda name: 1.5, {}.__getitem__], ids=["answers", "raises"])
def test_a_model_may_hold_a_proxy_that_is_asked_for_any_name(answer):
    class Proxy:
        __slots__ = ("empty", "scale")

        def __getattr__(self, name):
            return answer(name)

    proxy = Proxy()
    proxy.scale = 2.0

    def model(seed):
        return {"y": proxy.scale * random.expovariate(1)}

    assert_unchanged(cvreg.replicate(cvreg.adopt(model), n=6), model, 6)
