"""Supply a model's random numbers: each input from a stream of its own, by inversion.

On one shared generator, two scenarios fall out of step at the first draw that one makes and the
other does not. Here draw number k of an input is the quantile of uniform number k of that input's
stream, whatever the other inputs do. A sampling plan can then spread those uniforms, as it does for
named streams. The model's results keep their distribution, but not their digits.

A supplied call must behave as the one that it replaces:

- Most methods of ``random.Random`` already invert ``self.random()``. Python's own code runs for
  them, on the input's uniforms, and only the few that use rejection are replaced.
- A call of NumPy's or SciPy's is first made for real, on a spare generator. That raises its own
  errors, and shows the shape and type to give back. The values come from the table's inverse.
- What has no inverse, such as a shuffle, is drawn by a real generator that the input has to itself.

Values are only made here. They are recorded in the same way as those of a model's own generator.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache, partial
from operator import index, length_hint
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator, RandomState
from scipy import special, stats

from cvreg.adoption import adapters
from cvreg.errors import CvregError
from cvreg.recording import families
from cvreg.recording.choices import Composition
from cvreg.recording.distributions import Distribution, Shifted
from cvreg.streams.named import Streams, blocks_of, fetch_of, forced_names, over_paths, run_of
from cvreg.streams.plans import Sobol
from cvreg.streams.sobol import rotated
from cvreg.streams.uniforms import read_ahead

Shape = tuple[int, ...]

_NORMAL = families.NORMAL.at(0.0, 1.0)
_FEW = 16  # An array this short takes its uniforms from those read ahead for single draws.
_MOST_ROTATED = 2**22  # normals that are made ahead of the calls that ask for them
# A run replaces these names and methods, so they are taken before any.
_RVS = stats.rv_continuous.rvs
_COMPILED_RANDOM = random.Random.__mro__[1]
_SPARES: dict[bool, Any] = {False: Generator(PCG64(0)), True: RandomState(0)}
# These give no control, so they have no adapter, but they have a quick inverse.
_ALSO_INVERTED: dict[str, adapters.Adapter] = {
    "f": lambda dfnum, dfden, size=None: adapters.rvs("f", dfnum, dfden),
    "noncentral_chisquare": lambda df, nonc, size=None: adapters.rvs("ncx2", df, nonc),
    "standard_cauchy": lambda size=None: adapters.rvs("cauchy"),
}


class Supplier:
    """The numbers of one run.

    Parameters
    ----------
    paths
        How many paths one call of the model simulates, if a plan is to spread over them.
    everything
        Whether to supply every input, or only one that a probe forces.
    counts
        How many values each input drew in a pilot run. Sobol points can then be rotated for a
        path that is drawn a step at a time. A wrong count only costs precision.
    """

    def __init__(
        self,
        rng: Streams,
        paths: int | None = None,
        everything: bool = True,
        counts: Mapping[str, int] | None = None,
    ) -> None:
        self._everything, self._forced, self._counts = everything, forced_names(rng), counts or {}
        self._shared, self._each = over_paths(rng, paths) if paths else (rng, None)
        self._inputs: dict[str, _Input] = {}

    def supplies(self, name: str) -> bool:
        return self._everything or name in self._forced

    def python(self, name: str, method: str) -> Callable[..., Any]:
        """A method of ``random.Random``, which draws for the input `name`."""
        return getattr(self._input(name, "").random, method)

    def numpy(self, name: str, method: str, legacy: bool, place: str) -> Callable[..., Any]:
        """A method of NumPy's ``Generator``, or of the `legacy` ``RandomState``."""
        source = self._input(name, place)
        special_case = {"choice": source.choice, "multivariate_normal": source.correlated_normal}
        if method in special_case:
            return partial(special_case[method], legacy)
        return partial(source.draw, method, legacy)

    def scipy(self, name: str, family: Any, place: str) -> Callable[..., Any]:
        """``family.rvs``, without its ``random_state``."""
        return partial(self._input(name, place).draw, f"scipy.{family.name}", False)

    def found_paths(self) -> bool:
        """False if a plan was to spread over paths, and no draw had an axis of that length."""
        return self._each is None or any(source.spread for source in self._inputs.values())

    def _input(self, name: str, place: str) -> _Input:
        if name not in self._inputs:
            count = self._counts.get(name, 0)
            self._inputs[name] = _Input(name, place, self._shared, self._each, count)
        return self._inputs[name]


class _Uniforms:
    """One stream's uniforms, in order: for one run, or along a first axis for each path.

    Attributes
    ----------
    next
        Gives the next single uniform.
    """

    def __init__(self, rng: Streams, name: str, expected: int) -> None:
        plan = blocks_of(rng).plan
        self._sobol = isinstance(plan, Sobol)
        self.rotate = isinstance(plan, Sobol) and plan.rotate
        self._fetch, self._fetched, self._lead, self._expected = (
            fetch_of(rng, name),
            0,
            rng.shape,
            expected,
        )
        self._last: Distribution | None = None  # of the latest single draw
        self._quantiles: dict[float, Any] = {}  # of the next few uniforms, under `_last`
        self._steps: dict[Shape, list[np.ndarray]] = {}  # normals made ahead, the next ones last
        self.next = itertools.chain.from_iterable(iter(self._read_ahead, None)).__next__

    def _read_ahead(self) -> Iterator[float]:
        self._chunk = self._take(read_ahead(self._fetched, self._sobol))
        self._unused = iter(self._chunk.tolist())
        return self._unused

    def _take(self, count: int) -> np.ndarray:
        self._fetched += count
        return self._fetch(self._fetched - count, count)

    def _take_normals(self, count: int) -> np.ndarray:
        uniforms = self._take(count)
        return special.ndtri(uniforms, out=uniforms)

    def quantile(self, distribution: Distribution) -> Any:
        """One value. Hundreds of quantiles take little longer than one, so this works ahead."""
        if self.rotate and (from_normal := distribution.family.from_normal):
            return from_normal(float(self.normals(())), *distribution.parameters)
        u = self.next()
        if distribution is not self._last:
            self._last, self._quantiles = distribution, {}
            return distribution.quantile(u)
        if u not in self._quantiles:
            # The longer the parameters have stayed the same, the further ahead.
            ahead = self._chunk[-1 - length_hint(self._unused) :][: 8 + 4 * len(self._quantiles)]
            values = distribution.quantile(ahead)
            self._quantiles = dict(zip(ahead.tolist(), values.tolist(), strict=True))
        return self._quantiles[u]

    def uniforms(self, shape: Shape) -> np.ndarray:
        count = math.prod(shape)
        if count == 0 or (count <= _FEW and not self._sobol and not self._lead):
            taken = np.array([self.next() for _ in range(count)])
        else:
            taken = self._take(count)
        return taken.reshape(self._lead + shape)

    def normals(self, shape: Shape, axes: int | None = None) -> np.ndarray:
        """Standard normals. Under rotation, time may run along any of the first `axes`."""
        count = math.prod(shape)
        if not self.rotate or not count:
            return special.ndtri(self.uniforms(shape))
        if steps := self._steps.get(shape):
            return steps.pop()
        # Time runs along the longest axis, or from call to call if there are more calls than that.
        longest, calls = (
            max(shape[:axes], default=1),
            self._expected // (count * math.prod(self._lead)),
        )
        if calls > longest and self._expected <= _MOST_ROTATED and self._steps.keys() <= {shape}:
            path = rotated(self._take_normals(calls * count), (calls, *shape), 0)
            self._steps[shape] = list(np.moveaxis(path, len(self._lead), 0).copy())[::-1]
            return self._steps[shape].pop()
        normals = self._take_normals(count)
        if longest == 1:
            return normals.reshape(self._lead + shape)
        return rotated(normals, shape, shape.index(longest))


class _Random:
    """``random.Random``'s methods as they are outside a run, on an input's uniforms."""

    def __init__(self, uniforms: _Uniforms, seed: Callable[[], int]) -> None:
        self.random, self._quantile, self._seed = uniforms.next, uniforms.quantile, seed

    @cached_property
    def getrandbits(self) -> Callable[[int], int]:
        return _COMPILED_RANDOM(self._seed()).getrandbits

    def _randbelow(self, n: int) -> int:
        # Beyond this, 53 bits would not make all values equally likely to seven digits.
        if 0 < n <= 2**29:
            return int(self.random() * n)
        return _PYTHON["_randbelow_with_getrandbits"](self, n)

    def normalvariate(self, mu: Any = 0.0, sigma: Any = 1.0) -> Any:
        return mu + float(self._quantile(_NORMAL)) * sigma

    gauss = normalvariate

    def gammavariate(self, alpha: Any, beta: Any) -> Any:
        if _is_number(alpha) and _is_number(beta) and 0 < alpha < math.inf and beta > 0:
            return float(self._quantile(families.GAMMA.at(alpha, 1.0))) * beta
        return _PYTHON["gammavariate"](self, alpha, beta)

    def betavariate(self, alpha: Any, beta: Any) -> Any:
        if _is_number(alpha) and _is_number(beta) and families.BETA.valid(alpha, beta):
            return float(self._quantile(families.BETA.at(alpha, beta)))
        return _PYTHON["betavariate"](self, alpha, beta)

    def binomialvariate(self, n: Any = 1, p: Any = 0.5) -> Any:
        if isinstance(n, int | np.integer) and _is_number(p) and families.BINOMIAL.valid(n, p):
            return int(self._quantile(families.BINOMIAL.at(n, p)))
        return _PYTHON["binomialvariate"](self, n, p)


_PYTHON = {name: x for name, x in vars(random.Random).items() if isinstance(x, FunctionType)}
for _name in _PYTHON.keys() & set(random.__all__) - set(vars(_Random)):
    setattr(_Random, _name, _PYTHON[_name])


def _is_number(parameter: Any) -> bool:
    return isinstance(parameter, float | int | np.integer)


class _Call(NamedTuple):
    """What a call of NumPy's or SciPy's gives: ``loc + scale * standard``, in this form.

    `kind` is the type of a single value, or an array's dtype. A single value has no `shape`.
    """

    standard: Any
    loc: Any
    scale: Any
    kind: Any
    shape: Shape | None


def _really(generator: Any, method: str, given: Any, named: Any) -> Any:
    if method.startswith("scipy."):
        family = getattr(stats, method[6:])
        named = {**named, "discrete": isinstance(family, stats.rv_discrete)}  # as its rvs adds
        return _RVS(family, *given, **named, random_state=generator)
    return getattr(generator, method)(*given, **named)


def _described(method: str, legacy: bool, /, *given: Any, **named: Any) -> _Call | None:
    """None if the call has no inverse."""
    adapter = adapters.NUMPY.get(method) or _ALSO_INVERTED.get(method)
    if method.startswith("scipy."):
        adapter = partial(adapters.rvs, method[6:])
    if adapter is None:
        return None
    example = _really(_SPARES[legacy], method, given, named)
    try:
        found = adapter(*given, **named)
    except (adapters.NoDistribution, ArithmeticError, LookupError, TypeError, ValueError):
        return None
    form = (
        (example.dtype, example.shape) if isinstance(example, np.ndarray) else (type(example), None)
    )
    if not isinstance(found, Shifted):
        return _Call(found, 0, 1, *form)
    if found.family.kind is int and np.max(np.abs(found.loc)) > 2**52:  # A float would round it.
        return None
    return _Call(found.standard, found.loc, found.scale, *form)


_remembered = lru_cache(maxsize=1024, typed=True)(_described)


class _Input:
    """The draws of one input.

    Attributes
    ----------
    spread
        Whether any of them had an axis of paths.
    """

    def __init__(
        self, name: str, place: str, shared: Streams, each: Streams | None, expected: int
    ) -> None:
        self._name, self._place, self.spread = name, place, False
        self._seed = partial(blocks_of(shared).own_seed, run_of(shared), name)  # type: ignore[arg-type]
        self._shared = _Uniforms(shared, name, expected)
        self._each = each and _Uniforms(each, name, expected)
        self._paths = each.shape[0] if each else None
        self._generators: dict[bool, Any] = {}

    @cached_property
    def random(self) -> _Random:
        return _Random(self._shared, self._seed)

    def draw(self, method: str, legacy: bool, /, *given: Any, **named: Any) -> Any:
        try:
            hash((given, *named.values()))
            describe: Any = _remembered
        except TypeError:  # An array cannot be a key.
            describe = _described
        call = describe(method, legacy, *given, **named)
        if call is None:
            return _really(self._own(legacy), method, given, named)
        standard, loc, scale, kind, shape = call
        if shape is None and type(standard.mean) is float:
            value = loc + scale * self._shared.quantile(standard)
            return kind(value if type(value) is float else np.asarray(value).item())
        values = self._values(standard, shape or ())
        if np.ndim(loc) or np.ndim(scale) or (loc, scale) != (0, 1):
            values = loc + scale * values
        if shape is None:
            return kind(np.asarray(values).item())
        values = np.asarray(values, order="C").astype(kind, copy=False)
        if method == "random" and kind == np.float32:  # Rounding must not take it up to 1.
            np.minimum(values, np.nextafter(kind.type(1), kind.type(0)), out=values)
        out = _out_of(method, given, named)
        if out is None:
            return values
        out[...] = values
        return out

    def choice(self, legacy: bool, /, *given: Any, **named: Any) -> Any:
        example = self._own(legacy).choice(*given, **named)
        names = ("a", "size", "replace", "p", "axis")
        arguments = dict(zip(names, given, strict=False)) | named
        items, size, p = np.asarray(arguments["a"]), arguments.get("size"), arguments.get("p")
        shape = () if size is None else tuple(map(index, np.atleast_1d(size)))
        axis = arguments.get("axis", 0)
        count = items.shape[axis] if items.ndim else index(items.item())
        draws = math.prod(shape)
        if draws == 0 or count > 2**29 or (draws > 1 and not arguments.get("replace", True)):
            return example
        u = self._shared.next() if size is None else self._spread("uniforms", shape)
        if p is None:
            positions = np.int64(u * count)
        else:
            bounds = np.cumsum(np.asarray(p), dtype=float)
            positions = bounds.searchsorted(u * bounds[-1])
        if size is None:
            return items.take(positions, axis) if items.ndim else type(example)(positions)
        example[...] = items.take(np.asarray(positions), axis) if items.ndim else positions
        return example

    def correlated_normal(self, legacy: bool, /, *given: Any, **named: Any) -> Any:
        """``multivariate_normal``. Its principal components take the uniforms, largest first."""
        shape = _SPARES[legacy].multivariate_normal(*given, **named).shape
        arguments = dict(zip(("mean", "cov"), given, strict=False)) | named
        _, variances, directions = np.linalg.svd(np.asarray(arguments["cov"], dtype=float))
        # The sign of a singular vector is arbitrary, and similar systems should get the same.
        directions *= np.where(directions.sum(axis=1, keepdims=True) < -1e-9, -1, 1)
        normals = self._spread("normals", shape, vector=True)
        return np.asarray(arguments["mean"]) + normals @ (directions * variances[:, None] ** 0.5)

    def _values(self, distribution: Any, shape: Shape) -> np.ndarray:
        if isinstance(distribution, Composition):
            shape = (*shape[:-1], shape[-1] - 1)
            return distribution.quantile(self._spread("uniforms", shape, vector=True))
        if distribution is _NORMAL:
            return self._spread("normals", shape)
        if from_normal := distribution.family.from_normal:
            return from_normal(self._spread("normals", shape), *distribution.parameters)
        return distribution.quantile(self._spread("uniforms", shape))

    def _spread(self, what: str, shape: Shape, vector: bool = False) -> np.ndarray:
        """Uniforms or normals of `shape`. The last axis of a `vector` is neither paths nor time."""
        axes = [axis for axis, n in enumerate(shape[: len(shape) - vector]) if n == self._paths]
        if len(axes) > 1:
            raise CvregError(
                f"{self._place} draws an array of shape {shape}, in which more than one axis "
                f"could be that of the paths={self._paths}. Simulate another number of paths."
            )
        source = self._shared
        if axes and self._each:
            source, self.spread = self._each, True
            shape = shape[: axes[0]] + shape[axes[0] + 1 :]
        drawn = (
            source.normals(shape, -1 if vector else None)
            if what == "normals"
            else source.uniforms(shape)
        )
        return np.moveaxis(drawn, 0, axes[0]) if any(axes) else drawn

    def _own(self, legacy: bool) -> Any:
        if legacy not in self._generators:
            bits = PCG64([self._seed(), legacy])
            self._generators[legacy] = RandomState(bits) if legacy else Generator(bits)
        return self._generators[legacy]


def _out_of(method: str, given: tuple[Any, ...], named: Mapping[str, Any]) -> Any:
    """The array that a ``Generator``'s method was asked to fill, if any."""
    position = {"random": 2, "standard_normal": 2, "standard_exponential": 3, "standard_gamma": 3}
    return (
        given[position[method]] if len(given) > position.get(method, math.inf) else named.get("out")
    )
