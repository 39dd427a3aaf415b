"""A run's generators: where their seeds came from, and whether their next numbers are new.

A control has mean zero only if its draw is independent of all that the model knew before it. Two
things break that.

A seed may not follow the run's. Pilot runs judge each place that seeds a generator, and `Seeds`
then mixes the run's seed in, or leaves the draws as fixed data that give no control.

And numbers may repeat within a run. Generators with one seed, a copy and its original, and a
generator that is seeded twice all read one `Sequence`. Each has a `Cursor` in it, and only the
cursor in front gives controls.
"""

from __future__ import annotations

import random
import sys
from collections.abc import Mapping
from hashlib import blake2b
from numbers import Integral
from types import FrameType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from cvreg.adoption.plan import Plan, SeedSite
from cvreg.adoption.sites import is_entry, is_library, is_ours, place_of

# Taken now, since the names lead to wrappers while a model runs.
Generator = np.random.Generator
RandomState = np.random.RandomState
_seed_numpy = np.random.seed
_getstate, _setstate, _seed = random.Random.getstate, random.Random.setstate, random.Random.seed
_random, _getrandbits = random.Random.random, random.Random.getrandbits

PYTHON_GLOBAL: random.Random = random.getrandbits.__self__  # type: ignore[attr-defined]
NUMPY_GLOBAL: np.random.RandomState = np.random.normal.__self__  # type: ignore[attr-defined]
GLOBALS = (PYTHON_GLOBAL, NUMPY_GLOBAL)

REPEATED = "its numbers repeat earlier ones, from the same seed"
FIXED = "its seed is the same in every run"
UNTRACED = "its seed could not be traced to the run's"

# Generators that keep falling behind each other are sharing a seed, not taking turns.
_MOST_CHASES = 2
# A Mersenne Twister is slow to read, so one that is a block behind is left for so many draws.
_PAUSE = 32
_SITE_DEPTH = 8
# Beyond so many, generators are one an agent or one a draw, and are not told apart.
_MOST_NUMBERED = 64
_MOST_SIGNED = 15


class Seeding(NamedTuple):
    """A seeding with something other than the run's own seed."""

    site: SeedSite
    place: str
    start: Position
    sequence: Sequence
    number: int


class Seeds:
    """The generators of one run, whose own seed is `seed`.

    Attributes
    ----------
    aliases
        By ``id``, generators that stand for others: a pickled model holds copies of the globals.
    doubts
        The seedings that pilot runs must judge.
    older
        The generators made before the run: where each was first used, and its state then.
    """

    def __init__(self, seed: int, plan: Plan) -> None:
        self._seed, self._plan = seed, plan
        self._reseed = plan.options.reseed is not False
        self.aliases: Mapping[int, Any] = {}
        self.doubts: list[Seeding] = []
        self.older: list[tuple[Any, str, Any]] = []
        self._cursors: dict[int, Cursor] = {}  # by the id of the generator, which each keeps alive
        self._sequences: dict[Position, Sequence] = {}
        self._own = {seed}
        self._ranks: dict[Position, int] = {}
        self._saved: list[tuple[Any, Any]] = []
        self._seedings = 0

    def seed_globals(self) -> None:
        seed_globals(self._seed)
        for generator in GLOBALS:
            cursor = self._follow(generator, position_of(generator))
            # Some libraries reach the global generators unseen, so assume that they have.
            cursor.sequence.cursor = cursor

    def entropy(self) -> int:
        """A seed for a generator that asks for none, so that the run can be repeated."""
        seed = _mixed_seed(self._seed, "entropy", len(self._own))
        self._own.add(seed)
        return seed

    def before_seeding(self, generator: Any) -> None:
        if cursor := self._cursors.get(id(generator)):
            cursor.retire()

    def seeded(self, generator: Any, seed: object) -> Cursor:
        """Take note that the model has just given `generator` this seed or state."""
        start = position_of(generator)
        if start in self._sequences or self._is_own(seed):
            return self._follow(generator, start)
        site, place = _seeding_site()
        verdict, reason = self._plan.verdicts.get(site, "varied" if self._plan.pilot else None), ""
        if verdict in ("fixed", "carried") and self._reseed:
            self._mix(generator, start if verdict == "fixed" else self._rank(start))
        elif verdict != "varied":
            reason = FIXED if verdict == "fixed" else UNTRACED
        mixed = start if verdict in ("varied", None) else position_of(generator)
        cursor = self._follow(generator, mixed, reason)
        self.doubts.append(Seeding(site, place, start, cursor.sequence, cursor.number))
        return cursor

    def cursor(self, generator: Any) -> Cursor:
        return self._cursors.get(id(generator)) or self._adopt_older(generator)

    def met(self, generator: Any) -> None:
        """Take note of a NumPy generator that no wrapper made, and no search found.

        SciPy's distributions hold the global one, so a deep copy of a distribution has a copy of
        it. That must not be taken for a generator from before the run, and reseeded.
        """
        if id(generator) not in self._cursors:
            self.state_taken(NUMPY_GLOBAL)
            known, state = position_of(generator) in self._sequences, state_of(generator)
            sequence = self.seeded(generator, state).sequence
            if self._plan.verdicts.get(_seeding_site()[0]) == "carried":
                self._saved.append((generator, state))
            elif not known and type(generator) is RandomState and not sequence.reason:
                sequence.give_up()
                self.cursor(NUMPY_GLOBAL).sequence.give_up()

    def state_taken(self, generator: Any) -> None:
        """A generator that is given this one's present state is on the same sequence."""
        cursor = self.cursor(generator)
        cursor.fresh = None  # so that a supplied generator moves on from this state
        self._sequences.setdefault(position_of(generator), cursor.sequence)

    def seeded_unrecorded(self, generator: Any) -> None:
        """A generator that is not intercepted may show the model any of its sequence's numbers."""
        self._sequences.setdefault(position_of(generator), Sequence()).give_up()

    def note_unrecorded_globals(self) -> None:
        """Find a global generator that a library has drawn from behind the wrappers' backs."""
        for generator in GLOBALS:
            sequence = self._cursors[id(generator)].sequence
            moved = position_of(generator) not in self._sequences
            if moved and sequence.users and id(generator) not in sequence.users:
                sequence.users.add(id(generator))
                sequence.give_up()

    def has_fresh_draws(self, stale: set[Sequence]) -> bool:
        return any(each.users and each not in stale for each in self._sequences.values())

    def signatures(self, least: Mapping[int, int]) -> tuple[tuple[str, str], ...]:
        """For the generators that keep the model's seed, what two runs share if their numbers do.

        That is the starting state. Runs that start apart and overlap most likely share the `least`
        hash of their values, which is given by the generator's number (Broder et al., 1997).
        """
        signed: dict[tuple[str, str], None] = {}
        for site, place, start, sequence, number in self.doubts:
            kept = self._plan.verdicts.get(site) == "varied" and not sequence.reason
            if kept and sequence.users and len(signed) < _MOST_SIGNED:
                signed[place, f"{_mixed_seed(start):x}"] = None
                if number in least:
                    signed[place, f"{least[number]:x}"] = None
        return tuple(signed)

    def restore(self) -> None:
        """Leave the generators that are older than the run as they were found."""
        for generator, state in reversed(self._saved):
            set_state(generator, state)

    def _adopt_older(self, generator: Any) -> Cursor:
        # Left alone it would carry on from the last run, and start afresh in each worker.
        self._saved.append((generator, state_of(generator)))
        if self._reseed:
            self._mix(generator, self._rank(position_of(generator)))
        self.older.append((generator, _seeding_site()[1], state_of(generator)))
        return self._follow(generator, position_of(generator), "" if self._reseed else FIXED)

    def _rank(self, start: Position) -> int:
        """Stands for a state that may differ between workers. Equal states stay equal."""
        return self._ranks.setdefault(start, len(self._ranks))

    def _mix(self, generator: Any, key: object) -> None:
        seed = _mixed_seed(self._seed, key)
        if isinstance(generator, random.Random):
            _seed(generator, seed)
        else:
            set_state(generator, type(bit_generator_of(generator))(seed).state)

    def _follow(self, generator: Any, start: Position, reason: str = "") -> Cursor:
        sequence = self._sequences.setdefault(start, Sequence(reason))
        self._seedings += 1
        cursor = Cursor(generator, sequence, min(self._seedings, _MOST_NUMBERED), self._sequences)
        self._cursors[id(generator)] = cursor
        return cursor

    def _is_own(self, seed: object) -> bool:
        if isinstance(seed, np.random.SeedSequence):
            seed = seed.entropy
        return seed is None or (isinstance(seed, Integral) and int(seed) in self._own)


def _seeding_site() -> tuple[SeedSite, str]:
    """The model's calls that led here, and the place among them that its author would look at."""
    frame: FrameType | None = sys._getframe()
    frames: list[FrameType] = []
    while frame and len(frames) < _SITE_DEPTH and not is_entry(frame.f_code):
        if not is_ours(frame.f_code):
            frames.append(frame)
        frame = frame.f_back
    shown = [frame for frame in frames if not is_library(frame)] or frames
    installed = "site-packages"
    shown = [frame for frame in shown if installed not in frame.f_code.co_filename] or shown
    site = tuple((frame.f_code.co_name, frame.f_lineno) for frame in frames)
    return site, place_of(shown[0]) if shown else "the model"


def _mixed_seed(*parts: object) -> int:
    """A 128-bit seed that depends on all of `parts`, and is the same in every process."""
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=16).digest(), "little")


# Numbers that repeat


class Sequence:
    """The numbers that follow from one seed.

    Attributes
    ----------
    reason
        Why no draw from it gives a control; empty while they may.
    repeats
        Whether any of its numbers was drawn twice, or may have been.
    cursor
        The last to draw from it.
    supplied
        Whether cvreg has given the model other numbers in place of these.
    users
        The ``id`` of each generator that has drawn from it.
    """

    __slots__ = ("chases", "cursor", "reason", "repeats", "supplied", "users")

    def __init__(self, reason: str = "") -> None:
        self.reason, self.repeats, self.supplied = reason, False, False
        self.cursor: Cursor | None = None
        self.chases = 0
        self.users: set[int] = set()

    def give_up(self) -> None:
        self.reason, self.repeats = self.reason or REPEATED, True
        if self.cursor:
            self.cursor.fresh = None


class Cursor:
    """One generator, from one seeding until the next.

    Attributes
    ----------
    fresh
        The generator, while it is known to be in front. If None, ask `objection` before each draw.
    number
        Its place among the run's seedings, which tells like generators apart.
    """

    __slots__ = (
        *("_front", "_left_at", "_near", "_pause", "_seen_at", "_sequences"),
        *("fresh", "generator", "number", "sequence"),
    )

    def __init__(
        self, generator: Any, sequence: Sequence, number: int, sequences: dict[Position, Sequence]
    ) -> None:
        self.generator, self.sequence, self.number = generator, sequence, number
        self.fresh: Any = None
        self._sequences = sequences
        self._front: Position | None = None  # where new numbers begin, while it is behind
        self._near, self._pause = False, 0
        self._left_at: Position | None = None
        self._seen_at: Position | None = None

    def objection(self) -> str:
        """Why the next draw can give no control; empty if it can."""
        sequence = self.sequence
        sequence.users.add(id(self.generator))
        if self._seen_at and self._seen_at != self._position():
            sequence.give_up()
            self._sequences.get(self._position(), sequence).give_up()  # It has another's state.
        if self._seen_at and _holders(self.generator) <= _OUR_HOLDERS:
            self._seen_at = None
        if sequence.cursor is not self and not sequence.reason:
            self._take_over()
        if sequence.reason:
            return sequence.reason
        if not self._is_in_front():
            sequence.repeats = True
            return REPEATED
        self.fresh = None if self._seen_at else self.generator
        return ""

    def leads(self) -> bool:
        """Whether no other generator has drawn from its sequence since its own last draw."""
        return self.sequence.cursor is self and not self.sequence.reason

    def retire(self) -> None:
        """Note how far it came, before its generator is seeded again."""
        self.fresh = None
        if self.sequence.cursor is self:
            self._left_at = self._position()

    def expose(self) -> None:
        """The model holds its bit generator, and could wind that back unseen."""
        self._seen_at, self.fresh = self._seen_at or self._position(), None

    def after_draw(self) -> None:
        if self._seen_at:
            self._seen_at = self._position()

    def _take_over(self) -> None:
        sequence, last = self.sequence, self.sequence.cursor
        if last is not None:
            last.fresh = None
            self._front, self._near, self._pause = last._position(), False, 0
            sequence.chases += not self._is_in_front()
            if sequence.chases > _MOST_CHASES or not last._is_in_front():
                sequence.give_up()
        sequence.cursor = self

    def _is_in_front(self) -> bool:
        if self._pause:
            self._pause -= 1
        elif self._front is not None:
            here = self._position()
            level = here.block == self._front.block
            passed = here.offset >= self._front.offset if level else self._near
            self._near = self._near or level
            if passed and not here.held:
                self._front = None
            elif not level and isinstance(self.generator, random.Random):
                self._pause = _PAUSE
        return self._front is None

    def _position(self) -> Position:
        return self._left_at or position_of(self.generator)


# One way to read and set the state of a Random, a Generator and a RandomState


class Position(NamedTuple):
    """A place in a generator's sequence.

    The Mersenne Twister makes its numbers a `block` at a time, and `offset` counts those used.
    Any other generator's block is its whole state. `held` says that a normal value, made from
    earlier numbers, is waiting to be handed out.
    """

    block: Any
    offset: int
    held: bool

    def __repr__(self) -> str:
        # This text is mixed into the seed that replaces a fixed one, so it can never change.
        return "Mark(block={!r}, offset={!r}, held={!r})".format(*self)


def position_of(generator: Any) -> Position:
    if isinstance(generator, random.Random):
        _, words, held = _getstate(generator)
        return Position(words[1:5], words[-1], held is not None)
    state = _numpy_state(generator)
    held = bool(state.get("has_gauss") or state.get("has_uint32"))
    if state["bit_generator"] == "MT19937":
        return Position(tuple(state["state"]["key"][1:5].tolist()), state["state"]["pos"], held)
    # Philox hands out four numbers for each value of its counter.
    return Position(repr(state["state"]), state.get("buffer_pos", 0), held)


def state_of(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return _getstate(generator)
    state = _numpy_state(generator)
    if state["bit_generator"] == "MT19937":  # A list is set twenty times as fast.
        state["state"]["key"] = state["state"]["key"].tolist()
    return state


def _numpy_state(generator: Any) -> Any:
    if isinstance(generator, RandomState):
        return generator.get_state(legacy=False)
    return generator.bit_generator.state


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        _setstate(generator, state)
    elif isinstance(generator, RandomState):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state


def advance(generator: Any) -> None:
    _random(generator) if isinstance(generator, random.Random) else generator.random()


def seed_globals(seed: int) -> None:
    _seed(PYTHON_GLOBAL, seed)
    _seed_numpy(seed)


def bit_generator_of(generator: Any) -> Any:
    if isinstance(generator, RandomState):
        return generator._bit_generator  # It has no public name.
    return generator.bit_generator


def _holders(generator: Any) -> int:
    return sys.getrefcount(bit_generator_of(generator))


# A generator and its wrapper. With no other holder, as after ``Generator(PCG64(seed))``, the state
# cannot be changed unseen, and need not be read at every draw.
_OUR_HOLDERS = _holders(Generator(np.random.PCG64(0))) + 1


class Unrecorded:
    """A ``random.Random``'s own methods, with no wrapper in their way.

    One call is then one draw, however many numbers it takes.
    """

    def __init__(self, generator: random.Random) -> None:
        self._generator = generator
        self.random, self.getrandbits = _random.__get__(generator), _getrandbits.__get__(generator)

    @property
    def gauss_next(self) -> float | None:
        return self._generator.gauss_next  # type: ignore[attr-defined]

    @gauss_next.setter
    def gauss_next(self, value: float | None) -> None:
        self._generator.gauss_next = value  # type: ignore[attr-defined]


for _name, _method in vars(random.Random).items():
    if isinstance(_method, FunctionType) and not _name.startswith("__"):
        setattr(Unrecorded, _name, _method)
