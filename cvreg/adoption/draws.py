"""What happens at a draw: call the generator, and keep what the arithmetic will need.

A `Source` serves one line of the model and one generator. It never changes what the model gets,
with one exception: a uniform that is only compared comes as a subclass of ``float``, so that
``random() < p`` can be recorded as the event that it decides. The control 1{u < p} - p is far
better than u - 1/2. It has mean zero only if the model knows nothing of u but its earlier
comparisons, which is why the code must show that u is used in no other way.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from cvreg.adoption.adapters import NO_MEAN, Adapter, distribution_of, event
from cvreg.adoption.generators import RandomState
from cvreg.adoption.inputs import (
    IMMUTABLE,
    MOST_HELD,
    Arrays,
    Log,
    Numbers,
    Origin,
    Shares,
    Skipped,
    Tests,
    Whole,
)
from cvreg.recording.distributions import widened

Given = tuple[Any, ...]
Named = Mapping[str, Any]
_SPREAD = "it spreads one draw over an array"
# Their arguments describe a whole vector, and not each of its entries.
_OF_VECTORS = ("dirichlet", "multinomial", "multivariate_normal")
_OF_THE_RESULT = ("size", "dtype", "method", "out")
_MOST_WHOLE = 64
_FAR = 10**300  # A whole number may be too large for a float.
_THRESHOLDS = (float, int, np.floating, np.integer)


@dataclass(frozen=True, eq=False)
class Method:
    """A generator's method. `library` is ``"random"``, ``"numpy"`` or ``"scipy"``.

    `parameters` names the arguments that may come by position, as far as they bear on the
    distribution.
    """

    library: str
    name: str
    distribution: str
    adapter: Adapter | None
    parameters: tuple[str, ...] = ()

    def supplied(self, supplier: Any, name: str, generator: Any, place: str) -> Callable[..., Any]:
        """The `supplier`'s version of this method of `generator`, for the input `name`."""
        if self.library == "random":
            return supplier.python(name, self.name)
        if self.library == "numpy":
            return supplier.numpy(name, self.name, isinstance(generator, RandomState), place)
        return supplier.scipy(name, getattr(stats, self.distribution), place)


class Source:
    """Makes and records the calls of one method.

    Attributes
    ----------
    draw, cursor
        The generator's bound method, or what supplies its values; and the generator's `Cursor`.
    kind, count, named, numbers
        Of the first call that gave one number: its type, the count of its positional arguments,
        and its keyword ones. The wrappers add calls like it to the batch `numbers` themselves.
    """

    __slots__ = (
        *("_batches", "count", "cursor", "draw", "kind"),
        *("log", "method", "named", "numbers", "origin"),
    )
    draw: Callable[..., Any]
    numbers: Numbers

    def __init__(self, method: Method, origin: Origin, log: Log) -> None:
        self.method, self.origin, self.log = method, origin, log
        self.cursor: Any = None
        self.kind: type | None = None
        self.count, self.named = 0, dict[str, Any]()
        self._batches: dict[Any, Any] = {}

    def call(self, given: Given, named: Named) -> Any:
        return self.record(self.draw(*given, **named), given, named)

    def record(self, value: Any, given: Given, named: Named) -> Any:
        """Record a call that gave `value`, and return what the model gets."""
        kind, arguments = type(value), (*given, *named.values()) if named else given
        plain = IMMUTABLE.issuperset(map(type, arguments))
        if self.kind is None and plain and kind in IMMUTABLE and self._is_inlined():
            assert self.method.adapter
            self.kind, self.count, self.named = kind, len(given), dict(named)
            self.numbers = Numbers(self.log, self.origin, partial(self.method.adapter, **named))
        if plain and kind is self.kind and len(given) == self.count and named == self.named:
            self.numbers.add(value, given)
            return value
        key = (kind, len(given), *named)
        batch = self._batches.get(key) or self._batch(key)
        if batch and kind is np.ndarray:
            # Only an array by itself keeps its shape, and so its axis of paths.
            small = 0 < value.size < MOST_HELD and self.log.paths not in value.shape[:-1]
            batch = batch if small else None
        if batch and (plain or (arguments := self._copies(arguments, value, len(given), named))):
            batch.add(value, arguments)
        else:
            self.record_whole(value, given, named)
        return value

    def _is_inlined(self) -> bool:
        """Whether the wrapper may draw and record by itself."""
        return type(self) is Source and self.method.library != "scipy"

    def record_whole(self, value: Any, given: Given, named: Named) -> None:
        """Record a call by itself. That takes any arguments, and is slow."""
        if self.method.name in ("dirichlet", "multinomial") and value.ndim == 1:
            arguments = dict(zip(self.method.parameters, given, strict=False)) | dict(named)
            weights = np.array(arguments.get("pvals", arguments.get("alpha")), dtype=float)
            if weights.all() or "n" in arguments:
                key = (Shares, len(value))
                batch = self._batches.get(key) or Shares(self.log, self.origin)
                self._batches[key] = batch
                batch.add(value.copy(), (weights, arguments.get("n")))
                return
        later = self.method.name in _OF_VECTORS and np.size(value) < MOST_HELD
        if later:
            value, given = value.copy(), tuple(map(_detached, given))
            named = {name: _detached(argument) for name, argument in named.items()}
        with np.errstate(all="ignore"):
            found, reason = distribution_of(self.method.adapter, given, named)
        if found is None:
            self.skip(value, reason)
        elif self.method.library == "random" and np.ndim(found.mean):
            self.skip(value, _SPREAD)
        elif np.asarray(value).dtype.kind not in "biuf":
            self.skip(value, NO_MEAN)
        elif np.size(value):
            self._add_whole(self.origin, value, found, later)

    def skip(self, value: Any, reason: str) -> None:
        batch = self._batches.get(reason)
        if batch is None:
            batch = self._batches[reason] = Skipped(self.log, self.origin, reason)
        batch.add(value.size if isinstance(value, np.ndarray) else 1, ())

    def _add_whole(self, origin: Origin, value: Any, found: Any, later: bool = False) -> None:
        batch = self._batches.get(origin) or self._batches.setdefault(
            origin, Whole(self.log, origin)
        )
        batch.add(value, (found,))
        if not later or len(batch.values) > _MOST_WHOLE:
            self.log.flush()  # before the model can change the value or the parameters

    def _batch(self, key: tuple[Any, ...]) -> Numbers | None:
        """A new batch for calls like this one, if they can be worked out together."""
        kind, _, *keywords = key
        method = self.method
        arrays = kind is np.ndarray and method.library != "random"
        if not method.adapter or method.name in _OF_VECTORS or not (arrays or kind in IMMUTABLE):
            return None
        batch = (Arrays if arrays else Numbers)(self.log, self.origin, method.adapter, (*keywords,))
        self._batches[key] = batch
        return batch

    def _copies(self, arguments: Given, value: Any, count: int, named: Named) -> Given:
        """Arguments that will not change before the arithmetic; none if they are not understood.

        The first `count` of them were given by position.
        """
        copies: list[Any] = []
        names = (*self.method.parameters[:count], *["size"] * count)[:count] + tuple(named)
        for name, argument in zip(names, arguments, strict=True):
            if type(argument) in IMMUTABLE:
                copies.append(argument)
            elif name in _OF_THE_RESULT:
                copies.append(None)
            elif isinstance(argument, Real | Decimal):
                copies.append(int(argument) if isinstance(argument, int) else float(argument))
            else:
                try:
                    copy = widened(argument, exact=True).copy()
                except (TypeError, ValueError):
                    return ()
                if copy.ndim and type(value) is not np.ndarray:
                    return ()
                copies.append(copy if copy.ndim else copy.item())
        return tuple(copies)


def _detached(argument: Any) -> Any:
    return (
        np.array(argument) if isinstance(argument, list) or hasattr(argument, "ndim") else argument
    )


class Skipping(Source):
    """A source whose calls give no control."""

    __slots__ = ("_reason",)

    def __init__(self, method: Method, origin: Origin, log: Log, reason: str) -> None:
        super().__init__(method, origin, log)
        self._reason = reason if method.adapter else NO_MEAN

    def record(self, value: Any, given: Given, named: Named) -> Any:
        self.skip(value, self._reason)
        return value


class Passing(Source):
    """A source whose calls are not recorded at all."""

    __slots__ = ()

    def record(self, value: Any, given: Given, named: Named) -> Any:
        return value


# Uniforms that are only compared


class Comparing(Source):
    """A source of uniforms that are only compared, and perhaps only `once`.

    Attributes
    ----------
    tests
        A batch for the first comparisons, one for the second, and one for all later ones.
    keeps_certain
        Whether to record comparisons whose answer was certain. Only thinning has a use for them.
    """

    __slots__ = ("_last", "keeps_certain", "tests")

    def __init__(self, method: Method, origin: Origin, log: Log, once: bool) -> None:
        super().__init__(method, origin, log)
        self.tests = [Tests(log, self._ranked(rank)) for rank in range(1 if once else 3)]
        self.keeps_certain = log.inputs.may_thin(origin.name)
        self._last: tuple[Any, ...] = (None, None, None)  # arguments, and the ends that they give
        self.kind = Tested if once else Uniform

    def record(self, value: Any, given: Given, named: Named) -> Any:
        last_given, last_named, ends = self._last
        if type(value) is not float or given != last_given or named != last_named:
            ends = self._ends(given, named)
            self._last = (given, named, ends) if ends and type(value) is float else self._last
        proxy: _Compared
        if ends and type(value) is float:
            proxy = Uniform(value)
        elif ends and type(value) is np.ndarray:
            proxy = value.view(Uniforms)
        else:
            return super().record(value, given, named)
        proxy.value = value
        proxy.known = ends[0], ends[1], 0, self, self.cursor
        return proxy

    def record_array(self, values: Any, cuts: Any, low: float, high: float, rank: int) -> None:
        if cuts.dtype.kind not in "fiu" or np.isnan(cuts).any():
            return
        cuts = cuts.astype(float)
        below, chances = np.asarray(values < cuts), (cuts - low) / (high - low)
        if not below.size or not ((chances > 0) & (chances < 1)).any():
            return
        chances = chances.clip(0, 1) if chances.ndim else float(chances)
        # One uniform against many thresholds gives events that are not independent, but centred.
        if below.size >= MOST_HELD:
            self._add_whole(self._ranked(rank), below, event(chances))
            return
        batch = self._batches.get(rank)
        if batch is None:
            batch = self._batches[rank] = Arrays(self.log, self._ranked(rank), event)
        batch.add(below, (chances,))

    def _ranked(self, rank: int) -> Origin:
        return self.origin._replace(telling=False, rank=1 + min(rank, 2))

    def _ends(self, given: Given, named: Named) -> tuple[float, float] | None:
        if self.method.name != "uniform":
            return 0.0, 1.0
        low = given[0] if given else named.get("low", 0.0)
        high = given[1] if len(given) > 1 else named.get("high", 1.0)
        plain = type(low) in IMMUTABLE and type(high) in IMMUTABLE
        return (float(low), float(high)) if plain and low < high else None


def _threshold(other: Any) -> float | None:
    if type(other) is int:
        return float(min(max(other, -_FAR), _FAR))
    return float(other) if isinstance(other, _THRESHOLDS) else None


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    orders = test not in (operator.eq, operator.ne)

    def compare(self: Any, other: Any) -> Any:
        value, known, cut = self.value, self.known, other
        if type(other) is not float:
            if isinstance(other, _Compared):
                self.known = other.known = known = None
                other = other.value
            cut = _threshold(other)
        answer = test(value, other)
        if not (known and orders):
            return answer
        low, high, rank, source, cursor = known
        single = cut is not None and type(value) is float
        uncertain = single and low < cut < high
        if single and not uncertain and (rank or not source.keeps_certain):
            return answer
        self.known = None
        # A generator with the same seed may since have shown the model this very number.
        if cursor.fresh is None and not cursor.leads():
            return answer
        if not single:
            source.record_array(value, np.asarray(other), low, high, rank)
            return answer
        tests, below = source.tests[rank], value < cut
        tests.note(tests.number)
        tests.values.append(below)
        tests.arguments.append((cut - low) / (high - low))
        if len(tests.values) > MOST_HELD:
            tests.log.flush()
        if not uncertain:
            self.known = known
        elif len(source.tests) > 1:
            # In an elif chain, the next chance is conditional on this answer.
            low, high = (low, cut) if below else (cut, high)
            self.known = low, high, rank + (rank < 2), source, cursor
        return answer

    return compare


class _Compared:
    """A uniform, or an array of them, of which only the first comparison with an array is recorded.

    Attributes
    ----------
    value
        The plain number or array.
    known
        The ends between which the value is uniform for all the model knows, the number of
        comparisons that narrowed them, the source and its cursor. None once it may know more.
    """

    __slots__ = ()
    value: Any
    known: Any
    # NumPy and pandas then leave ``p > u`` to us, rather than answering it unseen.
    __array_priority__ = __pandas_priority__ = 10_000
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)


class Uniform(_Compared, float):
    __slots__ = ("known", "value")


def _only_comparison(test: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """`_comparison` in a third of the time, for the commonest case."""
    usual = _comparison(test)

    def compare(self: Any, other: Any) -> Any:
        value, source = self.value, self.source
        if type(other) is not float or source.cursor.fresh is None:
            self.known = 0.0, 1.0, 0, source, source.cursor
            return usual(self, other)
        tests = source.tests[0]
        tests.note(tests.number)
        tests.values.append(value < other)
        tests.arguments.append(other)
        if len(tests.values) > MOST_HELD:
            tests.log.flush()
        return test(value, other)

    return compare


class Tested(Uniform):
    """What ``random()`` gives where its value goes straight into one comparison."""

    __slots__ = ("source",)
    __lt__, __le__ = _only_comparison(operator.lt), _only_comparison(operator.le)
    __gt__, __ge__ = _only_comparison(operator.gt), _only_comparison(operator.ge)

    def __eq__(self, other: object) -> Any:
        return self.value == other

    def __ne__(self, other: object) -> Any:
        return self.value != other


class Uniforms(_Compared, np.ndarray):  # type: ignore[misc]
    def __array_finalize__(self, parent: Any) -> None:
        self.value, self.known = self.view(np.ndarray), None
