"""Turn the raw values that a run recorded into the controls of named inputs.

While the model runs, a draw costs only a few appends: its value and arguments to a `Batch`, and the
batch's number, the clock and the states to the `Log`. Everything else is done here, by NumPy, for
thousands of draws at a time: the means, the names, the sums and the trace.

One rule keeps every control's mean at zero. Whether a draw is entered, and under which name,
depends only on what was known before it was made: its place, its arguments and its generator.
"""

from __future__ import annotations

import math
import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from cvreg.adoption.adapters import NO_MEAN, Adapter, distribution_of, event
from cvreg.adoption.generators import REPEATED
from cvreg.adoption.plan import Plan, Variant
from cvreg.arrays import Array, Indices
from cvreg.recording.choices import Composition
from cvreg.recording.distributions import Distribution
from cvreg.recording.states import in_place
from cvreg.recording.sums import Input, enter
from cvreg.recording.trace import BULK, MOST_STREAMS
from cvreg.streams.named import Streams, recorder_of

# A batch that holds this many values is worked out at once, which bounds a long run's memory.
MOST_HELD = 16_384
# Numbers that cannot be changed in place between a draw and the arithmetic.
IMMUTABLE = frozenset(
    {type(None), bool, int, float, *(np.dtype(code).type for code in "?bhilqpBHILQPefd")}
)
_OVERFLOW = "other draws"  # Inputs for which a trace has no room share its last stream.
_MOST_VARIANTS_KEPT = 64
_TINY, _SCRAMBLER = np.uint64(1 << 60), np.uint64(0x9E3779B97F4A7C15)
_RANKS = ("", "", ", second test", ", later tests")


class Origin(NamedTuple):
    """Where draws were made.

    Attributes
    ----------
    generator
        The number of their generator's `Cursor`.
    telling
        Whether their mean says which input they are. That of a choice says how long the list was.
    rank
        For a uniform that is only compared, which of its comparisons they are, from 1 to 3.
    """

    name: str
    distribution: str
    place: str
    generator: int
    telling: bool = True
    rank: int = 0


class Log:
    """The order of a run's draws, with the clock and the states at each."""

    def __init__(self, rng: Streams, plan: Plan) -> None:
        self.inputs, self.paths = Inputs(rng, plan), plan.options.paths
        self._rng, self._recorder = rng, recorder_of(rng)
        self._batches: list[Batch] = []
        self._order: list[int] = []  # if nothing is watched
        self._rows = bytearray()  # if something is: of doubles
        self._width = 0
        self._is_warm: Callable[[], bool] | None = None
        self._note: Callable[[int], None] = self._connect
        if self._recorder:
            self._recorder.before_change = self._disconnect

    def add(self, batch: Batch) -> None:
        batch.number, batch.note = len(self._batches), self._note
        self._batches.append(batch)

    def restart_when(self, is_warm: Callable[[], bool]) -> None:
        """Restart the controls before the first draw at which `is_warm` says so."""
        self._is_warm = is_warm

    def finish(self) -> list[Input]:
        self.flush()
        if self._is_warm:
            # No draw came after the warm-up. To keep the earlier ones only then would bias them.
            self._rng.restart_controls()
        return self.inputs.described()

    def close(self) -> None:
        """Let go of everything, which would otherwise wait for the garbage collector."""
        self._use(_ignore)
        self._batches.clear()
        if self._recorder:
            self._recorder.before_change = None

    def flush(self) -> None:
        """Enter all that has been recorded so far."""
        readings = None
        if self._rows:
            table = np.frombuffer(bytes(self._rows)).reshape(-1, self._width)
            numbers, readings = table[:, 0].astype(np.int32), table[:, 1:]
        elif not self._order:
            return
        elif len(self._batches) <= 256:
            numbers = np.frombuffer(bytes(self._order), np.uint8)
        else:
            numbers = np.array(self._order)
        self._rows.clear()
        self._order.clear()
        rows, start = np.argsort(numbers, kind="stable"), 0
        with np.errstate(all="ignore"):
            for batch, count in zip(self._batches, np.bincount(numbers).tolist(), strict=False):
                if count:
                    batch.report(rows[start : (start := start + count)], self.inputs)
                    batch.clear()
            self.inputs.enter(len(numbers), readings)

    def _disconnect(self) -> None:
        self.flush()
        if self._note != self._connect:
            self._use(self._connect)

    def _connect(self, number: int) -> None:
        """Log the first draw since the states changed, and set up the logging of those to come."""
        readers = self._recorder.readers() if self._recorder else []
        note: Callable[[int], None] = self._order.append
        if readers:
            forms, objects = zip(*map(in_place, readers), strict=True)
            self._width = 1 + len(readers)
            note = _row_writer(forms)(self._rows, self._careful_row, *objects)
        is_warm = self._is_warm

        def note_in_warmup(number: int) -> None:
            if is_warm and is_warm():
                self._is_warm = None
                self._disconnect()
                self._rng.restart_controls()
                self._connect(number)
            else:
                note(number)

        self._use(note_in_warmup if is_warm else note)
        self._note(number)

    def _use(self, note: Callable[[int], None]) -> None:
        self._note = note
        for batch in self._batches:
            batch.note = note

    def _careful_row(self, number: int) -> bytes:
        assert self._recorder
        return np.array([number, *self._recorder.read()], dtype=float).tobytes()


def _ignore(number: int) -> None:
    """A uniform may be compared after its run has ended."""


@cache
def _row_writer(forms: tuple[str, ...]) -> Callable[..., Callable[[int], None]]:
    """Makes functions that log a row. A loop over the states would double its cost."""
    names = [f"state{number}" for number in range(len(forms))]
    readings = ", ".join(form.format(name) for form, name in zip(forms, names, strict=True))
    namespace: dict[str, Any] = {"pack": struct.Struct(f"{1 + len(forms)}d").pack}
    source = f"""
def make(rows, careful_row, {", ".join(names)}):
    def note(number):
        nonlocal rows
        try:
            rows += pack(number, {readings})
        except Exception:
            rows += careful_row(number)
    return note
"""
    exec(compile(source, __file__, "exec"), namespace)
    return namespace["make"]


# The raw values


class Batch:
    """Like calls from one `Origin`, as they were made.

    Where every call counts, the wrappers and the comparisons spell `add` out.
    """

    __slots__ = ("arguments", "log", "note", "number", "origin", "values")
    note: Callable[[int], None]
    number: int

    def __init__(self, log: Log, origin: Origin) -> None:
        self.log, self.origin = log, origin
        self.values: list[Any] = []
        self.arguments: list[Any] = []
        log.add(self)

    def add(self, value: Any, arguments: Sequence[Any]) -> None:
        self.note(
            self.number
        )  # This comes first, since it may end the warm-up and empty the batch.
        self.values.append(value)
        self.arguments += arguments
        if len(self.values) > MOST_HELD:
            self.log.flush()

    def report(self, rows: Indices, inputs: Inputs) -> None:
        """Hand the calls to `inputs`. `rows` are their places in the log."""
        raise NotImplementedError

    def clear(self) -> None:
        self.values.clear()
        self.arguments.clear()


class Skipped(Batch):
    """Calls that give no control, for one `reason`. The values are their sizes."""

    __slots__ = ("reason",)

    def __init__(self, log: Log, origin: Origin, reason: str) -> None:
        super().__init__(log, origin)
        self.reason = reason

    def report(self, rows: Indices, inputs: Inputs) -> None:
        name = inputs.name_of(self.origin, None, rows[0])
        inputs.skip(name, self.origin, rows, sum(self.values), self.reason)


class Whole(Batch):
    """Calls whose distributions were worked out at once, and are the `arguments`."""

    __slots__ = ()

    def report(self, rows: Indices, inputs: Inputs) -> None:
        for at, (value, found) in enumerate(zip(self.values, self.arguments, strict=True)):
            composed, row = isinstance(found, Composition), rows[at : at + 1]
            name = inputs.name_of(self.origin, None if composed else found, row[0])
            for part, values, own in (
                found.parts(name, value) if composed else [(name, value, found)]
            ):
                if not own.is_constant():
                    inputs.add(
                        part, self.origin, row, np.asarray(values), own, np.array([np.size(values)])
                    )


class Shares(Batch):
    """Calls that each gave one Dirichlet or multinomial vector, with their weights and trials."""

    __slots__ = ()

    def report(self, rows: Indices, inputs: Inputs) -> None:
        weights, trials = self.arguments[::2], self.arguments[1::2]
        found = Composition(weights, None if trials[0] is None else np.array(trials))
        for name, values, own in found.parts(
            inputs.name_of(self.origin, None, rows[0]), self.values
        ):
            inputs.add(name, self.origin, rows, values, own, np.ones(len(rows), np.intp))


class Tests(Batch):
    """Comparisons of uniforms: whether each lay below its threshold, and the chance of that."""

    __slots__ = ()

    def report(self, rows: Indices, inputs: Inputs) -> None:
        below = np.frombuffer(bytes(self.values), np.uint8)
        chances = np.fmin(np.fmax(floats(self.arguments), 0.0), 1.0)
        name = inputs.name_of(self.origin, None, rows[0])
        inputs.tested(name, rows, chances)
        uncertain = (chances > 0) & (chances < 1)
        if not uncertain.all():
            rows, below, chances = rows[uncertain], below[uncertain], chances[uncertain]
        if len(rows):
            found = (
                _event_at(float(chances[0])) if (chances == chances[0]).all() else event(chances)
            )
            inputs.add(name, self.origin, rows, below, found, None)


_event_at = lru_cache(maxsize=1024)(event)


class Numbers(Batch):
    """Calls that each gave one number. The last of each call's arguments had `keywords`."""

    __slots__ = ("adapter", "keywords")

    def __init__(
        self, log: Log, origin: Origin, adapter: Adapter, keywords: tuple[str, ...] = ()
    ) -> None:
        super().__init__(log, origin)
        self.adapter, self.keywords = adapter, keywords

    def report(self, rows: Indices, inputs: Inputs) -> None:
        width = len(self.arguments) // len(rows)
        columns = [_column(self.arguments[at::width]) for at in range(width)]
        try:
            values = floats(self.values)
        except struct.error:  # Whole numbers too large for a float, which the adapter will refuse.
            values = np.zeros(len(rows))
        self._report(Calls(rows, values, None, columns), inputs)

    def _report(self, calls: Calls, inputs: Inputs, telling: bool = True) -> None:
        """Split the calls until each part has one name, and is wholly entered or left out."""
        origin, varied = self.origin, any(isinstance(each, np.ndarray) for each in calls.columns)
        given = len(calls.columns) - len(self.keywords)
        named = dict(zip(self.keywords, calls.columns[given:], strict=True))
        found, reason = distribution_of(self.adapter, calls.columns[:given], named)
        if found is None and varied and len(calls.rows) > 1:
            first = np.arange(len(calls.rows)) < len(calls.rows) // 2
            parts = [first, ~first]
        elif found is None:
            name = inputs.name_of(origin, None, calls.rows[0])
            return inputs.skip(name, origin, calls.rows, len(calls.values), reason or NO_MEAN)
        else:
            names, which = inputs.names_of(origin, found if telling else None, calls)
            constant = calls.by_call(np.logical_and, found.variance == 0)
            if len(names) > 1:
                parts = [which == at for at in range(len(names))]
            elif np.all(constant):
                parts = []
            elif np.any(constant):
                parts = [~constant]
            else:
                return inputs.add(names[0], origin, calls.rows, calls.values, found, calls.sizes)
        for part in parts:
            self._report(calls.only(part), inputs, telling)
        return None


class Arrays(Numbers):
    """Calls that each gave a small array. An argument may be an array that fits it."""

    __slots__ = ("held",)

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.held = 0

    def add(self, value: Any, arguments: Sequence[Any]) -> None:
        self.note(self.number)
        self.values.append(value.copy())
        self.arguments += arguments
        self.held += value.size
        if self.held > 4 * MOST_HELD:
            self.log.flush()

    def report(self, rows: Indices, inputs: Inputs) -> None:
        arrays, width = self.values, len(self.arguments) // len(rows)
        sizes, columns, telling = np.array([array.size for array in arrays]), [], True
        for at in range(width):
            column = self.arguments[at::width]
            if np.ndarray in map(type, column):
                pairs = zip(column, arrays, strict=True)
                columns.append(np.concatenate([_spread(*pair) for pair in pairs], axis=None))
                telling = False
            else:
                found = _column(column)
                columns.append(found.repeat(sizes) if isinstance(found, np.ndarray) else found)
        values = np.concatenate(arrays, axis=None, dtype=float)
        self._report(Calls(rows, values, sizes, columns), inputs, telling)
        self.held = 0


def floats(numbers: list[Any]) -> Array:
    """The numbers as an array, three times as fast as NumPy makes one."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _column(arguments: list[Any]) -> Any:
    """One argument of many calls: itself if it never changed, else an array."""
    first = arguments[0]
    if arguments[-1] == first and arguments.count(first) == len(arguments):
        return first
    if np.ndarray in map(type, arguments):  # of no dimensions, and it may have changed since
        arguments = [math.nan if type(each) is np.ndarray else each for each in arguments]
    try:
        return floats(arguments) if type(first) is float else np.array(arguments)
    except (ValueError, struct.error):
        return np.array(arguments, dtype=object)


def _spread(argument: Any, value: np.ndarray) -> np.ndarray:
    fits = type(argument) is np.ndarray and argument.shape == value.shape
    return argument if fits else np.broadcast_to(argument, value.shape)


class Calls(NamedTuple):
    """Calls at `rows` of the log, which gave `sizes` values each, or one if that is None.

    Each of the arguments in `columns` is common to all calls, or an array along the values.
    """

    rows: Indices
    values: Array
    sizes: Indices | None
    columns: list[Any]

    def by_call(self, how: np.ufunc, figure: Any) -> Any:
        if self.sizes is None or not np.ndim(figure):
            return figure
        return how.reduceat(figure, self.sizes.cumsum() - self.sizes)

    def only(self, kept: np.ndarray) -> Calls:
        each = kept if self.sizes is None else kept.repeat(self.sizes)
        columns = [own[each] if isinstance(own, np.ndarray) else own for own in self.columns]
        sizes = None if self.sizes is None else self.sizes[kept]
        return Calls(self.rows[kept], self.values[each], sizes, columns)


# The inputs


class Account:
    """The draws of one input in one run: all entered, or all left out for one `reason`."""

    def __init__(self, name: str, distribution: str, place: str, reason: str) -> None:
        self.name, self.distribution, self.place, self.reason = name, distribution, place, reason
        self.skipped = 0


class _Piece(NamedTuple):
    """Calls that belong to one account. `figures` has a column for each value, as `enter` gives."""

    name: str
    rows: np.ndarray
    figures: Array
    sizes: Indices | None
    variance: float | None = None  # if all have the same


class Inputs:
    """Names a run's draws, and enters them in its streams.

    Attributes
    ----------
    variants
        The kinds of draw that each name stood for, with the first draw of each. From these a
        pilot run learns to split it.
    tests
        How often each event was decided, certain ones included.
    least
        By the generator's number, the least hash of its continuous values.
    """

    def __init__(self, rng: Streams, plan: Plan) -> None:
        self._rng, self._plan, self._recorder = rng, plan, recorder_of(rng)
        self.variants: dict[str, dict[Variant, int]] = defaultdict(dict)
        self.tests: Counter[str] = Counter()
        self._accounts: dict[tuple[str, str], Account] = {}
        self._waiting: list[tuple[Any, ...]] = []
        self._chances: dict[str, list[tuple[Indices, Array]]] = defaultdict(list)
        self._streams = self._entered = 0
        self.least: dict[int, int] = {}
        self._signed = "varied" in plan.verdicts.values()
        if self._recorder and plan.options.paths:
            self._recorder.serial = False  # Neighbouring values belong to different paths.

    def name_of(self, origin: Origin, found: Distribution | None, row: int = 0) -> str:
        """The origin's name, or that of the one of its variants which has this distribution."""
        if not self._plan.pilot and origin.name not in self._plan.variants:
            return origin.name + _RANKS[origin.rank]
        telling = found and origin.telling and found.is_plain()
        return self._variant(origin, (found.mean, found.variance) if found and telling else (), row)

    def names_of(
        self, origin: Origin, found: Distribution | None, calls: Calls
    ) -> tuple[list[str], Any]:
        """The names that the calls go by and, if there are several, each call's among them."""
        split = self._plan.pilot or origin.name in self._plan.variants
        if not (split and origin.telling and found) or found.is_plain():
            return [self.name_of(origin, found, calls.rows[0])], None
        pairs = np.empty(len(calls.rows), complex)
        pairs.real = calls.by_call(np.maximum, found.mean)
        pairs.imag = np.nan_to_num(calls.by_call(np.maximum, found.variance), nan=-1.0)
        if origin.name not in self._plan.variants:
            pairs = pairs[: MOST_HELD // 2]
        kinds, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
        if origin.name not in self._plan.variants:
            kinds = kinds[:: -(-len(kinds) // _MOST_VARIANTS_KEPT)]  # That is far too many anyway.
        each = [
            self._variant(origin, (kind.real, kind.imag if kind.imag >= 0 else math.nan), row)
            for kind, row in zip(kinds.tolist(), calls.rows[firsts].tolist(), strict=False)
        ]
        names = list(dict.fromkeys(each))
        return names, np.array([names.index(name) for name in each])[which] if names[1:] else None

    def _variant(self, origin: Origin, moments: tuple[float, ...], row: int) -> str:
        text = " ".join(f"{moment:.4g}" for moment in moments)
        kind, seen = (origin.distribution, text, origin.generator), self.variants[origin.name]
        if len(seen) < _MOST_VARIANTS_KEPT:
            seen[kind] = min(seen.get(kind, self._entered + row), self._entered + row)
        names = self._plan.variants.get(origin.name, {})
        return (names.get(kind) or names.get((*kind[:2], None), origin.name)) + _RANKS[origin.rank]

    def add(
        self,
        name: str,
        origin: Origin,
        rows: Indices,
        values: Any,
        found: Distribution,
        sizes: Indices | None,
    ) -> None:
        if name in self._plan.shared:
            self.skip(name, origin, rows, len(rows) if sizes is None else sizes.sum(), REPEATED)
        else:
            self._waiting.append((rows, name, origin, "", values, found, sizes))

    def skip(self, name: str, origin: Origin, rows: Indices, count: int, reason: str) -> None:
        self._waiting.append((rows, name, origin, reason, int(count), None, None))

    def may_thin(self, name: str) -> bool:
        return self._plan.pilot or name in self._plan.thinned.values()

    def tested(self, name: str, rows: Indices, chances: Array) -> None:
        self.tests[name] += len(rows)
        if name in self._plan.thinned.values():
            self._chances[name].append((rows, chances))

    def enter(self, count: int, readings: Array | None) -> None:
        """Enter what was added since the last call, which took `count` rows of the log."""
        waiting, self._waiting = sorted(self._waiting, key=lambda entry: entry[0][0]), []
        pieces = []
        for rows, name, origin, reason, values, found, sizes in waiting:
            account = self._account(name, origin, reason)
            if reason:
                account.skipped += values
                continue
            figures = enter(self._rng[account.name], values, found, sizes is None)
            if self._signed and values.dtype == float and hasattr(found, "family"):
                self._sign(origin.generator, values)
            variance = found.variance if found.is_plain() and not found.heavy else None
            pieces.append(
                _Piece(account.name, rows, self._by_time(figures, values), sizes, variance)
            )
            if name in self._plan.thinned and sizes is None and self._recorder:
                pieces.append(self._thinning(self._plan.thinned[name], rows, values / found.mean))
        for name, chances in self._chances.items():
            self._chances[name] = [(np.array([-1]), _in_order(chances)[1][-1:])] if chances else []
        self._entered += count
        if pieces and self._recorder:
            self._add_positions(pieces, readings is not None)
            if readings is not None:
                self._add_rows(pieces, readings)

    def _sign(self, generator: int, values: Array) -> None:
        bits = np.ravel(values).view(np.uint64)
        # Round or tiny values, and those of single precision, repeat by chance.
        bits = bits[(bits << np.uint64(40) > 0) & (bits << np.uint64(1) > _TINY)]
        if len(bits):
            least = int((bits * _SCRAMBLER).min())
            self.least[generator] = min(least, self.least.get(generator, least))

    def _by_time(self, figures: Array, values: np.ndarray) -> Array:
        """The figures with the axis of paths last, so that a value's position stands for time."""
        if values.ndim < 2 or values.shape.count(self._plan.options.paths or -1) != 1:
            return figures
        axis = 1 + values.shape.index(self._plan.options.paths)  # type: ignore[arg-type]
        return np.moveaxis(figures.reshape(3, *values.shape), axis, -1).reshape(3, -1)

    def _account(self, name: str, origin: Origin, reason: str) -> Account:
        if account := self._accounts.get((name, reason)):
            return account
        if not reason and self._streams >= MOST_STREAMS - 1 and name != _OVERFLOW:
            return self._account(_OVERFLOW, Origin(_OVERFLOW, "several", "several", 0), "")
        own = "event" if origin.rank else origin.distribution, origin.place
        distribution, place = self._plan.descriptions.get(name, own)
        shown = f"{name}, in part" if reason and name in self._plan.controlled else name
        account = self._accounts[name, reason] = Account(shown, distribution, place, reason)
        self._streams += not reason
        return account

    def _thinning(self, event: str, rows: Indices, gaps: Array) -> _Piece:
        """Terms that make the trace of `event`, which thins arrivals, that of those it lets in.

        A candidate with gap G and chance p adds 1{accepted} - p * G / mean to their martingale
        (Lewis and Shedler, 1979). That is the event's deviation plus p * (1 - G / mean). The
        last candidate's chance stands for p, which may itself depend on G.
        """
        assert self._recorder
        self._recorder.channel(event)
        tested, chances = _in_order([(np.array([-2]), np.zeros(1)), *self._chances[event]])
        figures = np.zeros((3, len(rows)))
        figures[0], figures[1] = chances[tested.searchsorted(rows) - 1] * (1 - gaps), math.nan
        # Each comes just before its gap. After it, the gap's "time left" is a state that knows it.
        return _Piece(event, rows - 0.5, figures, None)

    def _add_positions(self, pieces: list[_Piece], watched: bool) -> None:
        """Record each input's values by their order. With a timeline, only long arrays need it."""
        assert self._recorder
        by_name = defaultdict(list)
        for piece in pieces:
            rows, figures, sizes = piece[1:4]
            if watched and sizes is not None and not (long := sizes >= BULK).all():
                kept = figures[:, long.repeat(sizes)]
                piece = _Piece(piece.name, rows[long], kept, sizes[long], piece.variance)
            if not watched or (sizes is not None and len(piece.rows)):
                by_name[piece.name].append(piece)
        for name, parts in by_name.items():
            figures, variance = parts[0].figures, parts[0].variance
            if len(parts) > 1:
                each = [
                    (p.rows if p.sizes is None else p.rows.repeat(p.sizes), p.figures[:2])
                    for p in parts
                ]
                figures, variance = _in_order(each)[1], None
            self._recorder.add_positions(
                name, figures[0], figures[1] if variance is None else variance
            )

    def _add_rows(self, pieces: list[_Piece], readings: Array) -> None:
        """Add a row to the timeline for each call. An array's values share one state."""
        assert self._recorder
        parts = []
        for number, (_, rows, figures, sizes, _) in enumerate(pieces):
            own = np.empty((4, len(rows)))
            own[3] = number
            if sizes is None:
                own[:3] = figures
            else:
                own[:3] = np.add.reduceat(figures, sizes.cumsum() - sizes, axis=1)
                own[2] *= sizes == 1  # Several values are no duration.
            parts.append((rows, own))
        rows, table = _in_order(parts)
        if len(rows) != len(readings) or (rows != np.arange(len(rows))).any():
            readings = readings[np.ceil(rows).astype(np.intp)]
        names = [piece.name for piece in pieces]
        self._recorder.add_rows(names, table[3].astype(np.intp), table[:3], readings.T)

    def described(self) -> list[Input]:
        controls, described = self._rng.controls(), []
        for account in self._accounts.values():
            draws = account.skipped if account.reason else controls[account.name].count
            if draws:
                figures = account.distribution, account.place, draws, account.reason
                described.append(Input(account.name, *figures))
        return described


def _in_order(parts: Sequence[tuple[np.ndarray, Array]]) -> tuple[np.ndarray, Array]:
    """Pairs of rows and figures (along the last axis), as one pair in the order of the rows."""
    rows = np.concatenate([rows for rows, _ in parts])
    order = rows.argsort(kind="stable")
    return rows[order], np.concatenate([own for _, own in parts], axis=-1).take(order, axis=-1)
