"""The calls in a model that draw, and names for them that its author would recognise.

A name must be the same in every run and worker, so it is made from the code alone: from the
variable that holds the distribution (``triage_dist``), or else from the function and the method
(``arrivals: expovariate``). Line numbers and the order of first use play no part.

The names come from compiled code. The source would be easier to read, but a worker has none for a
notebook's functions. The same reading shows whether a uniform is only ever compared, which lets
``random() < p`` be recorded as an event. Code that is not understood gets the cautious answer.
"""

from __future__ import annotations

import dis
import inspect
import os
import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from functools import lru_cache, partial
from itertools import pairwise
from types import CodeType, FrameType, FunctionType, MemberDescriptorType, MethodType
from typing import Any, Literal, NamedTuple

from cvreg.streams.named import RESERVED

# Code that draws for its caller, whose line says what the draw is for.
_LIBRARIES = frozenset(
    {"cvreg", "networkx", "numpy", "pandas", "random", "salabim", "scipy", "sim_tools", "simpy"}
)
_SCHEDULERS = _LIBRARIES | {"ciw", "mesa"}
_SAMPLER = re.compile(r"_?(sample|draw|rvs|next|__call__|__next__|<lambda>|<\w+comp>|<genexpr>)")
# Names that say nothing of what is drawn.
_VAGUE = re.compile(
    r"_?(.{1,2}|self|random|p?rng|rnd|rand|gen|generator|random_state|env|stream|stats|dist|"
    r"distribution|randomstream|mtrand|inst)_?",
    re.IGNORECASE,
)
_PROCESS = inspect.CO_GENERATOR | inspect.CO_COROUTINE
_OWN_FOLDER = os.path.dirname(__file__) + os.sep
_MOST_CALLERS = 3  # in a name, so that a recursive model has few inputs

_IDLE = ("EXTENDED_ARG", "NOP", "NOT_TAKEN")
_VARIABLES = ("LOAD_FAST", "LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
_PUSHES = (*_VARIABLES, *_CONSTANTS, "PUSH_NULL")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_STORES = ("STORE_FAST", "STORE_NAME", "STORE_GLOBAL", "STORE_DEREF")
# These take their operands from the top of the stack and leave a result there.
_COMPUTES = (*_ATTRIBUTES, "BINARY_", "UNARY_", "CALL", "PRECALL", "KW_NAMES", "BUILD_TUPLE")
# How ``a < value < b`` keeps the value for its second comparison, before and since Python 3.11.
_CHAINS = (("DUP_TOP", "ROT_THREE", "COMPARE_OP"), ("SWAP", "COPY", "COMPARE_OP"))

Fate = Literal["tested", "compared", "returned", "used"]
"""A value is compared once, only ever compared, returned at once, or used in any other way."""


class Site:
    """One call in the model's code. Sites form a tree, from the draw out through its callers.

    Each level of the tree is a dictionary by the call's offset in its code, which a frame gives
    more cheaply than anything else.

    Parameters
    ----------
    callee
        The site that this one called, or else the name of the method that drew.
    by_callers
        Whether to tell a function's draws apart by the calls that led to it.

    Attributes
    ----------
    other
        The next site that has the same offset, in other code.
    passes_on
        Whether the draw belongs to one of `callers`.
    fate
        What becomes of the drawn value by the time it has left this call.
    source
        Where the present run records the draws that were last made here.
    """

    fate: Fate

    def __init__(
        self, frame: FrameType, callee: Site | str, other: Site | None, by_callers: bool
    ) -> None:
        self.code, self.other = frame.f_code, other
        self.callers: dict[int, Site] = {}
        self.source: Any = None
        self.place = place_of(frame)
        # tempfile draws its names, which are no input of the model.
        self.ignored = package_of(frame) == "tempfile"
        self._call = Call(frame.f_code, frame.f_lasti)
        self._callee = None if isinstance(callee, str) else callee
        self._names: dict[tuple[str, str], str] = {}
        self._scheduler = package_of(frame) in _SCHEDULERS
        self.passes_on = _draws_for_caller(frame)
        self._shared: bool = False  # whether the name is to take in its callers
        self._depth: int = self._callee._depth + self._callee._shared if self._callee else 0
        if self._callee and self._depth:
            self.place, self.fate = self._callee.place, self._callee.fate
            self.passes_on = self.passes_on and not self._scheduler
        else:
            self.fate = self._fate(
                frame, callee if isinstance(callee, str) else callee.code.co_name
            )
        if by_callers and not self.passes_on and self._depth < _MOST_CALLERS:
            self._shared = self.passes_on = not self._scheduler and _may_be_shared(frame)

    def name(self, method: str, distribution: str) -> str:
        """``triage_dist`` for a named distribution, else the like of ``arrivals: expovariate``."""
        if (method, distribution) not in self._names:
            self._names[method, distribution] = self._name(method, distribution)
        return self._names[method, distribution]

    def own_name(self, method: str, distribution: str) -> str | None:
        """The name without callers; None for a helper such as ``exp(mean)``, which needs them."""
        site = self
        while site._callee and site._depth:
            site = site._callee
        return None if site._shared and site.fate == "returned" else site.name(method, distribution)

    def _fate(self, frame: FrameType, called: str) -> Fate:
        if self._callee and self._callee.fate != "returned":
            return self._callee.fate
        fate = self._call.fate()
        return fate if fate == "used" or self._call.is_direct(frame, called) else "used"

    def _name(self, method: str, distribution: str) -> str:
        callee = self._callee
        called = callee.code.co_name if callee else method
        receiver, target = self._call.receiver(called), self._call.target()
        suffix = self._among_like_calls(called, receiver)
        if callee and self._depth:
            inner = callee.name(method, distribution)
            told = receiver and not _VAGUE.fullmatch(receiver)
            caller = f"{_function_name(self.code)}{f', {receiver}' if told else ''}{suffix}"
            if self._scheduler:
                return inner
            anonymous = self.passes_on and not _is_named(self.code)
            return inner + suffix if anonymous else f"{inner} in {caller}"
        if receiver and receiver != distribution and not _VAGUE.fullmatch(receiver):
            if callee and receiver not in RESERVED:
                return receiver
            return f"{receiver}: {distribution}{suffix}"
        if target and not _VAGUE.fullmatch(target) and not _is_named(self.code):
            return f"{target}: {distribution}"
        owner = callee.code if callee and self.code.co_name == "<lambda>" else self.code
        return f"{_function_name(owner)}: {distribution}{suffix}"

    def _among_like_calls(self, called: str, receiver: str | None) -> str:
        """What sets this call apart from the function's others. One variable means one input."""
        rank, mentions = self._call.rank(called, receiver)
        target = self._call.target()
        if mentions < 2 or (target and self._call.stores(target) >= mentions):
            return ""
        return f" ({target or rank})"


def site_of(frame: FrameType, sites: dict[int, Site], method: str, by_callers: bool) -> Site:
    """The site that a draw made from `frame` belongs to. New ones are added to the tree."""
    callee: Site | str = method
    while True:
        site = first = sites.get(frame.f_lasti)
        while site and site.code is not frame.f_code:
            site = site.other
        if site is None:
            site = sites[frame.f_lasti] = Site(frame, callee, first, by_callers)
        if not site.passes_on or frame.f_back is None:
            return site
        frame, sites, callee = frame.f_back, site.callers, site


def place_of(frame: FrameType) -> str:
    return f"{os.path.basename(frame.f_code.co_filename)}:{frame.f_lineno}"


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def is_library(frame: FrameType) -> bool:
    return package_of(frame) in _LIBRARIES


def is_ours(code: CodeType) -> bool:
    return code.co_filename.startswith(_OWN_FOLDER)


def is_entry(code: CodeType) -> bool:
    """Whether this is where the model was called from."""
    return code.co_name == "call_model" and is_ours(code)


def _draws_for_caller(frame: FrameType) -> bool:
    code, caller = frame.f_code, frame.f_back
    if caller is None or is_entry(caller.f_code) or is_entry(code):
        return False
    if code.co_flags & _PROCESS and code.co_name != "<genexpr>":
        return False  # Its caller is the scheduler.
    return is_library(frame) or bool(_SAMPLER.fullmatch(code.co_name))


def _may_be_shared(frame: FrameType) -> bool:
    """Whether different callers may have this function draw different inputs."""
    code = frame.f_code
    return frame.f_back is not None and code.co_argcount + code.co_kwonlyargcount > 0


def _is_named(code: CodeType) -> bool:
    return not code.co_name.startswith("<")


def _function_name(code: CodeType) -> str:
    if code.co_name == "<module>":
        return os.path.splitext(os.path.basename(code.co_filename))[0].strip("<>")
    qualified = getattr(code, "co_qualname", code.co_name)  # since Python 3.11
    name = qualified.rpartition("<locals>.")[2].removesuffix(".__init__")
    return name if _is_named(code) else "model"


# Reading compiled code


class Step(NamedTuple):
    """An instruction, with its net effect on the height of the stack and its place in the source.

    Python compiles the condition of a ``while`` twice, and both copies have the same place.
    """

    offset: int
    operation: str
    argument: Any
    effect: int
    place: Any
    joins: bool  # whether a jump may lead here


def _steps(code: CodeType) -> tuple[Step, ...]:
    steps, place = [], None
    for instruction in dis.get_instructions(code):
        offset, name, argument = instruction.offset, instruction.opname, instruction.argval
        joins = instruction.is_jump_target
        # Python 3.10 knows only the line.
        place = getattr(instruction, "positions", instruction.starts_line) or place
        if "_FAST" in name and isinstance(argument, tuple):  # two fused, since Python 3.13
            first = ("STORE_FAST", -1) if name.startswith("STORE") else ("LOAD_FAST", 1)
            second = ("STORE_FAST", -1) if name.endswith("STORE_FAST") else ("LOAD_FAST", 1)
            steps.append(Step(offset, first[0], argument[0], first[1], place, joins))
            steps.append(Step(offset, second[0], argument[1], second[1], place, False))
        elif name not in _IDLE:
            plain = "LOAD_FAST" if name.startswith("LOAD_FAST") else name
            effect = dis.stack_effect(instruction.opcode, instruction.arg)
            steps.append(Step(offset, plain, argument, effect, place, joins))
    return tuple(steps)


class _Listing:
    """A function's instructions, indexed so that a question about one call needs no search.

    Attributes
    ----------
    mentions
        The steps at which each variable or attribute is loaded.
    stores
        For each variable, how many calls have their value put straight into it.
    """

    def __init__(self, code: CodeType) -> None:
        self.steps = _steps(code)
        self.mentions: dict[str, list[int]] = defaultdict(list)
        self._ranks: dict[tuple[str, str | None], tuple[list[int], dict[Any, int]]] = {}
        for at, step in enumerate(self.steps):
            if step.operation in (*_VARIABLES, *_ATTRIBUTES):
                self.mentions[step.argument].append(at)
        self.stores = Counter(
            step.argument
            for before, step in pairwise(self.steps)
            if before.operation.startswith("CALL") and step.operation in _STORES
        )

    def ranks(self, function: str, receiver: str | None) -> tuple[list[int], dict[Any, int]]:
        """The steps that load `receiver`'s `function`, and the rank of each one's place, from 1."""
        if (function, receiver) not in self._ranks:
            loads = [at for at in self.mentions[function] if self.receiver_at(at) == receiver]
            places = dict.fromkeys(self.steps[at].place for at in loads)
            self._ranks[function, receiver] = loads, {at: n for n, at in enumerate(places, 1)}
        return self._ranks[function, receiver]

    def receiver_at(self, load: int) -> str | None:
        if self.steps[load].operation not in _ATTRIBUTES:
            return None
        at = load - 1
        if self.steps[at].operation in ("BINARY_SUBSCR", "BINARY_OP"):
            key = self.steps[at - 1]
            at -= 1 if key.operation == "LOAD_CONST" and isinstance(key.argument, str) else 2
        step = self.steps[at]
        named = step.operation in (*_VARIABLES, *_ATTRIBUTES, "LOAD_CONST")
        return step.argument if named and isinstance(step.argument, str) else None


_listing = lru_cache(maxsize=512)(_Listing)


class Call:
    """The call that a frame of `code` is making at `offset`, its ``f_lasti``."""

    def __init__(self, code: CodeType, offset: int) -> None:
        self._listing = _listing(code)
        self._steps, self._mentions = self._listing.steps, self._listing.mentions
        self._at = bisect_right(self._steps, offset, key=lambda step: step.offset) - 1
        if self._steps[self._at].operation == "PRECALL":  # Python 3.11 may call from here
            self._at += 1

    def receiver(self, function: str) -> str | None:
        """``triage`` in ``self.triage.sample()`` and ``dists["triage"].sample()``."""
        loads = self._mentions[function]
        earlier = bisect_left(loads, self._at)
        return self._listing.receiver_at(loads[earlier - 1]) if earlier else None

    def rank(self, function: str, receiver: str | None) -> tuple[int, int]:
        """Which mention of `receiver`'s `function` this is, from 1, and how many the code has."""
        loads, ranks = self._listing.ranks(function, receiver)
        earlier = bisect_left(loads, self._at)
        return ranks[self._steps[loads[earlier - 1]].place] if earlier else 0, len(ranks)

    def stores(self, name: str) -> int:
        return self._listing.stores[name]

    def target(self) -> str | None:
        """``desk`` in ``desk = call()``, ``self.desk = call()`` and ``x["desk"] = call()``."""
        at = self._at + 1
        if self._steps[at].operation in _STORES:
            return str(self._steps[at].argument)
        if self._steps[at].operation not in _VARIABLES:
            return None
        at += 1
        while self._steps[at].operation == "LOAD_ATTR":
            at += 1
        step = self._steps[at]
        keyed = step.operation == "LOAD_CONST" and self._steps[at + 1].operation == "STORE_SUBSCR"
        stored = keyed or step.operation == "STORE_ATTR"
        return step.argument if stored and isinstance(step.argument, str) else None

    def fate(self) -> Fate:
        following = self._steps[self._at + 1]
        if following.operation == "RETURN_VALUE":
            return "returned"
        stored = following.operation == "STORE_FAST"
        uses = [self._at]
        if stored:
            uses = self._mentions[following.argument]
            uses = [at for at in uses if self._steps[at].operation == "LOAD_FAST"]
        if not uses or not all(map(self._feeds_comparison, uses)):
            return "used"
        # A comparison that we did not see would leave us with the wrong chance for the next.
        if following.operation != "COMPARE_OP" and any(map(self._may_go_unseen, uses)):
            return "used"
        return "compared" if stored or self._is_chained(self._at) else "tested"

    def is_direct(self, frame: FrameType, called: str) -> bool:
        """Whether the call's value is that of the function `called`, with no built-in between.

        ``max(map(random.uniform, lows, highs))`` and a ``defaultdict(random.random)`` draw too,
        and leave no frame to show it.
        """
        step = self._steps[self._at]
        if not step.operation.startswith("CALL"):
            return step.operation == "LOAD_ATTR" and step.argument == called  # a property
        function = _looked_up(frame, self._callee())
        while isinstance(function, partial | staticmethod | classmethod):
            function = function.func if isinstance(function, partial) else function.__func__
        if function is None or isinstance(function, FunctionType | MethodType | property):
            return True
        return isinstance(inspect.getattr_static(type(function), "__call__", None), FunctionType)

    def _callee(self) -> list[str]:
        """``["self", "rng", "random"]`` for ``self.rng.random()``; empty if it is less simple."""
        start, height = self._at + 1, 0
        while height < 1 and start:
            start -= 1
            height += self._steps[start].effect
        steps = [step for step in self._steps[start : self._at] if step.operation != "PUSH_NULL"]
        if not steps or steps[0].operation not in _VARIABLES:
            return []
        names, above = [steps[0].argument], 0  # how many arguments lie on top of the function
        for step in steps[1:-1] if steps[-1].operation == "PRECALL" else steps[1:]:
            if not above and step.operation in _ATTRIBUTES:
                names.append(step.argument)
            elif step.operation != "KW_NAMES" and (
                (above := above + step.effect) < 1 or step.joins
            ):
                return []
        return names

    def _may_go_unseen(self, at: int) -> bool:
        """In ``p > u`` it is p that answers, and a Fraction, for one, does so without asking u."""
        on_the_right = self._steps[at + 1].operation == "COMPARE_OP" or self._is_chained(at)
        return on_the_right and not self._follows_constant(at)

    def _follows_constant(self, at: int) -> bool:
        """Whether a constant lies under the value that step `at` leaves on the stack."""
        height = 0
        for before in range(at, 0, -1):
            if self._steps[before].joins:
                break
            height += self._steps[before].effect
            if height >= 1 and self._steps[before].operation in _PUSHES:
                return height == 1 and self._steps[before - 1].operation in _CONSTANTS
        return False

    def _is_chained(self, at: int) -> bool:
        return tuple(step.operation for step in self._steps[at + 1 : at + 4]) in _CHAINS

    def _feeds_comparison(self, at: int) -> bool:
        """Whether the value that step `at` leaves on the stack is taken by a comparison."""
        if self._is_chained(at):
            return True
        above = 0  # how many values lie on top of ours
        for step in self._steps[at + 1 :]:
            if step.operation == "COMPARE_OP":
                return above <= 1
            computes = step.operation.startswith(_COMPUTES) and above > 0
            if not computes and step.operation not in _PUSHES:
                return False
            above += step.effect
            if above <= 0:
                return False
        return False


def _looked_up(frame: FrameType, names: list[str]) -> Any:
    """A variable's attribute's attribute, read without running the model's code; else None."""
    scopes = (frame.f_locals, frame.f_globals, frame.f_builtins) if names else ()
    value = next((scope[names[0]] for scope in scopes if names[0] in scope), None)
    for name in names[1:]:
        owner, value = value, inspect.getattr_static(value, name, None)
        if isinstance(value, MemberDescriptorType):  # a slot
            value = getattr(owner, name, None)
    return value
