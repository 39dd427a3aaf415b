"""A checkpoint notices changes that its first run does not feel, and only those."""

import collections
import dataclasses
import datetime
import enum
import json
import shutil
import sys
import threading
import types
import warnings
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from cvreg import CvregError, CvregWarning, Runs, replicate
from tests.experiments import format1_models
from tests.experiments.test_file_format import as_version_2

pytestmark = pytest.mark.filterwarnings("error::cvreg.CvregWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def verdict(path, first, second):
    replicate(first, 2, checkpoint=path)
    try:
        replicate(second, 3, checkpoint=path)
    except CvregError:
        return "refused"
    except CvregWarning:
        return "warned"
    return "resumed"


def deaf(rng, setting):
    if hasattr(setting, "ppf"):  # Use must not make it another distribution.
        setting.mean(), setting.rvs(), setting.ppf(0.5)
    return {"y": rng["x"].random()}


class Shift(enum.IntEnum):
    EARLY = 1
    LATE = 2


@dataclasses.dataclass
class Plain:
    limit: object


@dataclasses.dataclass(frozen=True)
class Frozen:
    limit: object


class Slotted:
    __slots__ = ("limit",)

    def __init__(self, limit):
        self.limit = limit


CONSTANTS = [
    lambda k: datetime.timedelta(hours=k),
    lambda k: datetime.datetime(2020, 1, k, tzinfo=datetime.timezone.utc),
    lambda k: pd.Timestamp(2020, 1, k),
    lambda k: np.timedelta64(1, "Dh"[k - 1]),
    lambda k: np.array(["a", "b"][:k]),
    lambda k: np.array([None, k]),
    lambda k: np.ma.masked_equal([1, 2], k),
    lambda k: np.zeros(1, ["int64", "float64"][k - 1]),
    lambda k: slice(k),
    lambda k: Path(str(k)),
    lambda k: [np.min, np.max][k - 1],
    lambda k: [min, max][k - 1],
    lambda k: [np.sin, np.cos][k - 1],
    lambda k: [lambda x: x + 1, lambda x: x + 2][k - 1],
    lambda k: stats.gamma(k),
    lambda k: [stats.expon, stats.norm][k - 1](),
    lambda k: stats.rv_discrete(values=([0, 1, 5], [0.5, 0.1 * k, 0.5 - 0.1 * k])),
    lambda k: stats.rv_histogram(([1, k], [0, 1, 2]), density=False),
    lambda k: Frozen(Decimal(k)),
    lambda k: (((((((k,),),),),),),),
    Shift,
    Fraction,
]
CHANGEABLE = [
    lambda k: pd.Series({"hours": k}),
    lambda k: pd.Series({k: 1}),
    lambda k: pd.DataFrame({"shift": pd.Categorical(["a", "ab"[k - 1]])}),
    lambda k: types.SimpleNamespace(limit=k),
    lambda k: collections.deque([k]),
    lambda k: collections.defaultdict(lambda: k),
    lambda k: {"service": stats.expon(scale=k)},
    lambda k: {"a": 1} if k == 1 else {"a": 1, "b": 2},
    lambda k: [{Shift(k)}],
    lambda k: partial(round, ndigits=k),
    lambda k: lambda x: x + k,
    lambda k: lru_cache(lambda x: x + k),
    lambda k: Frozen([k]),
    lambda k: np.random.default_rng(k),
    lambda k: list(range(50_000 + k)),
    Plain,
    Slotted,
]
if hasattr(stats, "Normal"):
    CONSTANTS.append(lambda k: stats.Normal(mu=k, sigma=1) * 2)


@pytest.mark.parametrize("make", CONSTANTS + CHANGEABLE)
def test_an_argument_of_any_type_is_compared(path, make):
    def model(k):
        return partial(deaf, setting=make(k))

    assert verdict(path, model(1), model(1)) == "resumed"
    noticed = {"refused"} if make in CONSTANTS[:10] else {"refused", "warned"}
    assert verdict(path, model(1), model(2)) in noticed


def defined(source):
    namespace = {"__name__": "notebook"}
    exec(f"{source}\ndef model(rng):\n part\n return dict(y=rng['x'].random())", namespace)
    return namespace["model"]


@pytest.mark.parametrize(
    ("template", "old", "new", "expected"),
    [
        ("def part(x): return x[:{}]", "5", "20", "refused"),
        ("def part(x): return x[{}]", "5:", ":5", "refused"),
        ("def part(x): return f(x, {}=3)", "hard", "soft", "refused"),
        ("def part(x): return {}", "[x, x]", "(x, x)", "refused"),
        ("def part(x): return x in {}", "{'a', 'b'}", "{'a', 'c'}", "refused"),
        ("def part(x): return {}", "f(g(x), x)", "f(g(x, x))", "refused"),
        ("def part(x):\n if x:\n  f()\n{}g()", " ", "  ", "refused"),
        ("def part(x):\n for y in x:\n  if y: {}\n  f()", "break", "continue", "refused"),
        ("def part(x): return lambda: {}", "1", "1.0", "refused"),
        ("class part:\n @property\n def limit(self): return {}", "3", "5", "refused"),
        ("class part:\n @staticmethod\n def limit(): return {}", "3", "5", "refused"),
        ("class Base:\n def f(self): return {}\nclass part(Base): pass", "3", "5", "refused"),
        ("import functools\n@functools.cache\ndef part(): return {}", "3", "5", "refused"),
        ("class part:\n limit = {}", "3", "5", "warned"),
        ("part = {{'limit': {}}}", "3", "5", "warned"),
        ("part = {}", "None", "lambda: 1", "warned"),
        ("class part(dict):\n {}", "pass", "def get(self): pass", "refused"),
        ("part = [{}]", "3", "5", "warned"),
        (
            "class C:\n def set(self, k): self.limit = k\npart = C()\npart.set({})",
            *("3", "5", "warned"),
        ),
        ("def part(x, y): return f(x,{}y)", " ", "\n ", "resumed"),
        ("def part():{}\n class C:\n  'Text.'\n  x = 1", "", "\n # A remark.\n", "resumed"),
    ],
)
def test_an_edit_is_judged(path, template, old, new, expected):
    assert verdict(path, defined(template.format(old)), defined(template.format(new))) == expected


def test_the_users_other_modules_count(path, monkeypatch):
    def model_with(source):
        module = types.ModuleType("shop_settings")
        exec(source, vars(module))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        return lambda rng: {"y": rng["x"].random() > module.LIMIT + module.extra()}

    source = "LIMIT = {}\ndef extra(): return {}"
    first = model_with(source.format(3, 0))
    assert verdict(path, first, model_with(source.format(4, 0))) == "warned"
    assert verdict(path, first, model_with(source.format(3, 1))) == "refused"


def test_a_counter_does_not_hide_the_parameter_beside_it(path):
    state = {"calls": 0, "limit": 30}

    def model(rng):
        state["calls"] += 1
        return {"y": rng["x"].random() > state["limit"]}

    assert verdict(path, model, model) == "resumed"
    state["limit"] = 31
    with pytest.warns(CvregWarning, match="reads 'state', changed since"):
        replicate(model, 4, checkpoint=path)


@pytest.mark.parametrize("setting", [threading.Lock(), iter([1]), Plain(threading.Lock())])
def test_what_cannot_be_compared_is_named(path, setting):
    replicate(partial(deaf, setting=setting), 2, checkpoint=path)
    with pytest.warns(CvregWarning, match="'argument setting', which cannot be compared"):
        replicate(partial(deaf, setting=setting), 3, checkpoint=path)


def test_code_from_another_python_is_said_not_to_be_compared(path):
    model = partial(deaf, setting=1)
    replicate(model, 2, checkpoint=path)
    version = f'"python": "{sys.version_info.major}.{sys.version_info.minor}"'
    path.write_text(as_version_2(path.read_text()).replace(version, '"python": "3.9"'))
    with pytest.warns(CvregWarning, match="Python 3.9 .*code cannot be compared"):
        replicate(model, 3, checkpoint=path)


def test_a_format_1_checkpoint_resumes_and_says_what_it_cannot_see(path):
    shutil.copy(Path(__file__).parent / "format1" / "version1_arguments.jsonl", path)
    with pytest.raises(CvregError, match="arguments differ"):
        replicate(format1_models.systems(scale=3.0), 4, checkpoint=path)
    with pytest.warns(CvregWarning, match="reads 'argument shift', which cannot") as caught:
        resumed = replicate(format1_models.systems(), 4, checkpoint=path)
    assert len(caught) == 1
    pd.testing.assert_frame_equal(resumed.data, replicate(format1_models.systems(), 4).data)
    assert not any("trace" in json.loads(line) for line in path.read_text().splitlines())


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("before", "now"), [(True, False), (False, "auto"), (False, True)])
def test_a_file_keeps_its_trace_or_its_lack_of_one(path, before, now, vectorized):
    run = partial(replicate, partial(deaf, setting=1), checkpoint=path, vectorized=vectorized)
    run(3, trace=before)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resumed = run(6, trace=now)
    assert ["have no trace" in str(warning.message) for warning in caught] == [True] * (now is True)
    assert resumed.__cvreg_table__()[1].traces is None
    assert (Runs.load(path).__cvreg_table__()[1].traces is not None) is before


def test_a_model_that_resists_inspection_still_runs(path):
    class Prickly:
        __slots__ = ("secret",)

        def __getattr__(self, name):
            raise RuntimeError(name)

        def __call__(self, rng):
            return {"y": rng["x"].random()}

    class Sealed(Prickly):
        @property
        def __dict__(self):
            raise RuntimeError("sealed")

    assert verdict(path, Prickly(), Prickly()) == "resumed"  # Its __getattr__ is never asked.
    path.unlink()
    assert verdict(path, Sealed(), Sealed()) == "warned"


@pytest.mark.parametrize(("limit", "expected"), [(30, "resumed"), (50, "warned")])
def test_a_cache_does_not_hide_the_parameters_in_its_object(path, limit, expected):
    def late(rng, limits):
        return {"late": rng["x"].exponential() > limits.sum()}  # sum() leaves a flag in the array

    first, second = (partial(late, limits=sparse.csr_array([[size]])) for size in (30, limit))
    assert verdict(path, first, second) == expected
