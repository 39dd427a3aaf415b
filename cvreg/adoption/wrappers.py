"""The wrappers that intercept ``random``, ``numpy.random`` and SciPy's ``rvs`` during a run.

A wrapper calls the real method on the real generator, so the model gets its own numbers. The
methods of ``random.Random`` are replaced in the class, where every instance finds them. NumPy's
classes cannot be changed, so the model is handed subclasses that pass each call to a plain
generator. In another thread, or after the run, a wrapper does nothing more.

A process has one run at a time, as it has one global generator.
"""

from __future__ import annotations

import copy
import inspect
import random
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial, update_wrapper, wraps
from numbers import Integral
from threading import get_ident
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any

import numpy as np
from scipy import stats

from cvreg.adoption import adapters, generators
from cvreg.adoption.draws import Method, Tested, Uniform
from cvreg.adoption.generators import (
    GLOBALS,
    NUMPY_GLOBAL,
    PYTHON_GLOBAL,
    Generator,
    RandomState,
    Seeds,
    Unrecorded,
    bit_generator_of,
)
from cvreg.adoption.inputs import MOST_HELD
from cvreg.adoption.listener import THREAD, Binder
from cvreg.adoption.patches import Patches
from cvreg.adoption.sites import package_of
from cvreg.experiments.inspection import is_installed

Random = random.Random
_set_bit_generator = np.random.set_bit_generator  # type: ignore[attr-defined]
_get_bit_generator = np.random.get_bit_generator  # type: ignore[attr-defined]
_default_rng, _seed_numpy = np.random.default_rng, np.random.seed
_RVS_OWNER = next(kind for kind in reversed(stats.rv_continuous.__mro__) if "rvs" in vars(kind))
_plain_rvs = _RVS_OWNER.rvs  # type: ignore[attr-defined]


class _Process:
    """Lends the global generators to one run, and gives them back as they were.

    Attributes
    ----------
    owner
        The model's thread.
    seeds
        The run's `Seeds`, once the model has been loaded.
    bystanders
        The threads that were there before the run. They get spare global generators, which carry
        on from where the real ones were, so that neither they nor the model see the other's draws.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.owner: int | None = None
        self.seeds: Seeds | None = None
        self.bystanders: frozenset[int | None] = frozenset()
        self._found: dict[int, Any] = {}  # the states, by the id of the generator
        self._spares: dict[int, Any] = {}
        self._bits: Any = None

    def lend(self, patches: Patches) -> None:
        others = frozenset(thread.ident for thread in threading.enumerate()) - {get_ident()}
        self._found = {id(real): generators.state_of(real) for real in GLOBALS}
        self._spares, self._bits = {}, _get_bit_generator()
        patches.later(self._give_back)
        self.bystanders, self.owner = others, get_ident()

    def _give_back(self) -> None:
        self.seeds = self.owner = None
        if _get_bit_generator() is not self._bits:
            _set_bit_generator(self._bits)
        for real in GLOBALS:
            spare = self._spares.get(id(real))
            state = self._found[id(real)] if spare is None else generators.state_of(spare)
            generators.set_state(real, state)
        self.bystanders = frozenset()

    def was_shared(self) -> bool:
        """Whether a bystander drew during the last run."""
        return bool(self._spares)

    def used(self, generator: Any) -> Any:
        """The generator that the calling thread uses in place of `generator`."""
        if id(generator) not in self._found or get_ident() not in self.bystanders:
            return generator
        if id(generator) not in self._spares:
            python = generator is PYTHON_GLOBAL
            spare = Random(0) if python else RandomState(type(self._bits)(0))
            generators.set_state(spare, self._found[id(generator)])
            self._spares.setdefault(id(generator), spare)
        return self._spares[id(generator)]


PROCESS = _Process()


def _seeds() -> Seeds | None:
    """The present run's `Seeds`, if this is its thread and its draws are being recorded."""
    listener = THREAD.listener
    return listener.seeds if listener else None


# A model may draw millions of times, and do little else. Each further call here, and each tuple
# of arguments, would slow it by a tenth. So every method gets its own copy of this source.
_WRAPPER = """
def wrapper(self, {parameters}):
    try:
        frame = getframe(1)
        site = THREAD.sites[frame.f_lasti]
        while site.code is not frame.f_code:
            site = site.other
        while site.passes_on:
            frame = frame.f_back
            site = site.callers[frame.f_lasti]
            while site.code is not frame.f_code:
                site = site.other
        source = site.source
        if source.method is not method or source.cursor.fresh is not {generator}:
            source = None
    except (AttributeError, KeyError, ValueError):
        source = None
    if source is None:
        return first_draw({generator}, {arguments})
{record}
"""
# A call like the last, which gave one number, goes straight into its batch.
_RECORD_NUMBER = """
    if source.kind is None:
        return source.call({arguments})
    value = {draw}
    if type(value) is not source.kind{or_unlike}:
        return source.record(value, {arguments})
    batch = source.numbers
    batch.note(batch.number)
    batch.values.append(value)
    {keep}
    if len(batch.values) > MOST_HELD:
        batch.log.flush()
    return value
"""
_RECORD_TEST = """
    if source.kind is Tested:
        proxy = Tested(value := source.draw())
        proxy.value = value
        proxy.source = source
        return proxy
    if source.kind is Uniform:
        proxy = Uniform(value := source.draw())
        proxy.value = value
        proxy.known = 0.0, 1.0, 0, source, source.cursor
        return proxy
"""


def _signature_of(method: Method, original: Any) -> Any:
    """A function with exactly the method's parameters; None if there is none to be sure of."""
    if method.adapter is None or method.name == "choices":
        return None
    if method.library == "random":
        return original if isinstance(original, FunctionType) else lambda self: None
    # NumPy's compiled methods do not tell. An adapter that ends with the size has them all.
    return method.adapter if method.parameters[-1:] == ("size",) else None


def _source_of(method: Method, like: Any, generator: str) -> str:
    """The text of a method's wrapper, with the parameters of the function `like`."""
    parts = {"parameters": "/, *given, **named", "arguments": "given, named"}
    record = _RECORD_NUMBER
    if like:
        names = like.__code__.co_varnames[method.library == "random" : like.__code__.co_argcount]
        record = record if names else _RECORD_TEST + record
        parts["parameters"], parts["or_unlike"] = ", ".join(names), ""
        parts["arguments"] = f"({''.join(f'{name}, ' for name in names)}), NO_KEYWORDS"
        parts["draw"] = f"source.draw({', '.join(names)})"
        parts["keep"] = "; ".join(f"batch.arguments.append({name})" for name in names)
    else:
        parts["draw"] = "source.draw(*given, **named) if named else source.draw(*given)"
        parts["or_unlike"] = " or named != source.named or len(given) != source.count"
        parts["keep"] = "batch.arguments += given"
    return _WRAPPER.format(generator=generator, record=record.format(**parts), **parts)


def _wrapper(
    method: Method, original: Any, bind: Binder, generator: str = "self"
) -> Callable[..., Any]:
    """A method that records its calls. `generator` is the source for the one that it draws from."""

    def first_draw(generator: Any, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        listener = THREAD.listener
        if listener is None:
            return original(PROCESS.used(generator), *given, **named)
        if method.library == "random" and not _draws_as_usual(generator.__class__, method.name):
            return original(generator, *given, **named)  # The draws that it makes are recorded.
        return listener.draw(method, generator, bind, sys._getframe(2), given, named)

    like = _signature_of(method, original)
    namespace = {"__name__": __name__, "getframe": sys._getframe, "THREAD": THREAD}
    namespace |= {"MOST_HELD": MOST_HELD, "NO_KEYWORDS": {}, "Tested": Tested, "Uniform": Uniform}
    namespace |= {"method": method, "first_draw": first_draw}
    exec(_compiled(_source_of(method, like, generator)), namespace)
    wrapper: Any = update_wrapper(namespace["wrapper"], original)  # type: ignore[arg-type]
    if method.library != "random":  # NumPy 1 leaves this out, and its examples would pass for ours.
        wrapper.__module__ = getattr(original, "__module__", "numpy.random")
    wrapper.__code__ = wrapper.__code__.replace()  # Python tunes each copy to its own use.
    wrapper.__defaults__ = like.__defaults__ if like else None
    plain = bind(PYTHON_GLOBAL) if method.library == "random" else None
    wrapper.is_builtin = isinstance(plain or _NUMPY_METHOD, BuiltinMethodType)
    return wrapper


_compiled = cache(partial(compile, filename=__file__, mode="exec"))
_NUMPY_METHOD = NUMPY_GLOBAL.normal


def _copy_method(usual: Callable[..., Any], method: Any, memo: Any) -> Any:
    """A deep copy of ``random.random`` is the same function. One of ``random.gauss`` is not."""
    return method if getattr(method.__func__, "is_builtin", False) else usual(method, memo)


def intercept_copies(patches: Patches) -> None:
    copiers = copy._deepcopy_dispatch  # type: ignore[attr-defined]
    usual = copiers[MethodType]
    patches.later(copiers.__setitem__, MethodType, usual)
    copiers[MethodType] = partial(_copy_method, usual)


# Seeds that come from the operating system


def make_repeatable(patches: Patches) -> None:
    """Seed from the run's seed any generator that is given none. Unrecorded runs do this too."""
    patches.set(Random, "seed", _seed)
    patches.swap(random, {"seed": _PYTHON_FUNCTIONS["seed"]})
    # Every NumPy generator that is given no seed gets one from this name.
    seeding = np.random.bit_generator
    if hasattr(seeding, "randbits"):
        patches.set(seeding, "randbits", partial(_entropy, seeding.randbits))


def _entropy(original: Callable[[int], int], bits: int) -> int:
    seeds = PROCESS.seeds if PROCESS.owner == get_ident() else None
    return seeds.entropy() if seeds else original(bits)


# random


_PLAIN = {name: getattr(Random, name) for name in dir(Random) if not name.startswith("__")}


@wraps(Random.seed)
def _seed(self: Any, a: Any = None, version: int = 2) -> None:
    seeds, maker = PROCESS.seeds, sys._getframe(1).f_back
    # tempfile draws its names, which are no input of the model.
    if not seeds or PROCESS.owner != get_ident() or (maker and package_of(maker) == "tempfile"):
        return _PLAIN["seed"](PROCESS.used(self), a, version)
    a = seeds.entropy() if a is None else a
    if Random.random is _PLAIN["random"]:  # This run leaves the module alone.
        return _PLAIN["seed"](self, a, version)
    seeds.before_seeding(self)
    _PLAIN["seed"](self, a, version)
    seeds.seeded(self, a)
    return None


@wraps(Random.getstate)
def _getstate(self: Any) -> Any:
    if seeds := _seeds():
        seeds.state_taken(self)
    return _PLAIN["getstate"](PROCESS.used(self))


@wraps(Random.setstate)
def _setstate(self: Any, state: Any) -> None:
    if seeds := _seeds():
        seeds.before_seeding(self)
    _PLAIN["setstate"](PROCESS.used(self), state)
    if seeds:
        seeds.seeded(self, state)


@lru_cache(maxsize=256)
def _draws_as_usual(kind: Any, name: str) -> bool:
    """Whether the method `name` of ``Random`` calls nothing that the subclass `kind` replaces."""
    own = {name for base in kind.__mro__[: kind.__mro__.index(Random)] for name in vars(base)}
    code = getattr(_PLAIN[name], "__code__", None)
    called = _PLAIN.keys() & set(code.co_names if code else ()) - {name}
    return not own & called and all(_draws_as_usual(kind, inner) for inner in called)


def _count_own_numbers(patches: Patches, kind: type) -> None:
    """Have ``runs.inputs`` list the draws of a subclass that makes its numbers in its own way."""
    if kind is not random.SystemRandom and is_installed(kind.__module__):
        return
    for name in ("random", "getrandbits"):
        own = vars(kind).get(name)
        if not isinstance(own, FunctionType) or hasattr(own, "is_builtin"):
            continue
        if {"super", "random", "getrandbits"}.isdisjoint(own.__code__.co_names):
            patches.set(kind, name, _counting(own, kind.__name__))


def _counting(own: Any, kind: str) -> Callable[..., Any]:
    method = Method("random", own.__name__, kind, adapters.PYTHON["random"])
    reason = f"its class, {kind}, makes its own numbers"

    @wraps(own)
    def counting(self: Any, /, *given: Any, **named: Any) -> Any:
        if listener := THREAD.listener:
            return listener.draw(method, self, own.__get__, sys._getframe(1), given, named, reason)
        return own(self, *given, **named)

    counting.is_builtin = False  # type: ignore[attr-defined]
    return counting


def intercept_random_class(patches: Patches) -> None:
    """Done before the model is loaded, so that other threads keep their own numbers meanwhile."""
    patches.set_all(Random, _PYTHON_WRAPPERS)


def intercept_random(patches: Patches) -> None:
    """The module's functions are methods that were bound to its generator at import."""
    patches.swap(random, _PYTHON_FUNCTIONS)
    for kind in Random.__subclasses__():
        _count_own_numbers(patches, kind)
    usual = vars(Random)["__init_subclass__"].__func__

    def on_subclass(kind: type, /, **named: Any) -> None:
        usual(kind, **named)
        _count_own_numbers(patches, kind)

    patches.set(Random, "__init_subclass__", classmethod(on_subclass))


def _python_wrapper(name: str) -> Callable[..., Any]:
    def bind(generator: Any) -> Any:
        return getattr(Unrecorded(generator), name)

    return _wrapper(Method("random", name, name, adapters.PYTHON.get(name)), _PLAIN[name], bind)


_PYTHON_WRAPPERS: dict[str, Any] = {
    **{name: _python_wrapper(name) for name in random.__all__ if name in _PLAIN},
    "seed": _seed,
    "getstate": _getstate,
    "setstate": _setstate,
}
_PYTHON_FUNCTIONS = {
    name: (getattr(random, name), MethodType(wrapper, PYTHON_GLOBAL))
    for name, wrapper in _PYTHON_WRAPPERS.items()
}


# numpy.random


class _StandsForPlain(type):
    """While NumPy's names lead to our classes, a plain generator must still be an instance."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return cls.__subclasscheck__(type(instance))

    def __subclasscheck__(cls, subclass: type) -> bool:
        return type.__subclasscheck__(vars(cls).get("plain_class", cls), subclass)


class _Wrapped:
    plain_class: Any
    plain: Any

    def __init__(self, *given: Any, **named: Any) -> None:
        self._hold(self.plain_class(*given, **named))
        _announce(self.plain, next(iter((*given, *named.values())), None))

    def _hold(self, plain: Any) -> None:
        self.plain = plain
        self.plain_class.__init__(self, bit_generator_of(plain))

    def __deepcopy__(self, memo: Any) -> Any:
        if seeds := _seeds():
            seeds.state_taken(self.plain)
        twin = copy.deepcopy(self.plain, memo)
        if not seeds:
            return twin
        seeds.seeded(twin, self)
        return wrapped(twin)

    def __reduce__(self) -> Any:
        if seeds := _seeds():  # The copy will repeat these numbers unseen.
            seeds.cursor(self.plain).sequence.give_up()
        return self.plain.__reduce__()

    def __repr__(self) -> str:
        return repr(self.plain)

    def __str__(self) -> str:
        return str(self.plain)


class WrappedGenerator(_Wrapped, Generator, metaclass=_StandsForPlain):
    plain_class = Generator

    @property
    def bit_generator(self) -> Any:
        _expose(self.plain)
        return self.plain.bit_generator

    def spawn(self, n_children: int) -> list[Any]:
        children = self.plain.spawn(n_children)
        return [_made(child, child.bit_generator.seed_seq) for child in children]


class WrappedRandomState(_Wrapped, RandomState, metaclass=_StandsForPlain):
    plain_class = RandomState

    def seed(self, seed: Any = None) -> None:
        _restart(self.plain, PROCESS.used(self.plain).seed, seed)

    def set_state(self, state: Any) -> None:
        _restart(self.plain, PROCESS.used(self.plain).set_state, state)

    def get_state(self, legacy: bool = True) -> Any:
        if seeds := _seeds():
            seeds.state_taken(self.plain)
        return PROCESS.used(self.plain).get_state(legacy)


def _numpy_wrapper(kind: type, name: str) -> Callable[..., Any]:
    adapter = adapters.NUMPY.get(name)
    parameters = inspect.signature(adapter).parameters.values() if adapter else ()
    names = tuple(each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD)

    def bind(generator: Any) -> Any:
        return getattr(generator, name)

    method = Method("numpy", name, name, adapter, names)
    return _wrapper(method, getattr(kind, name), bind, "self.plain")


for _kind in (WrappedGenerator, WrappedRandomState):
    _kind.__name__ = _kind.plain_class.__name__
    for _name in dir(_kind.plain_class):
        if not _name.startswith("_") and _name not in vars(_kind):
            setattr(_kind, _name, _numpy_wrapper(_kind.plain_class, _name))


def wrapped(plain: Any) -> Any:
    """A wrapper that draws from the very same generator."""
    kind = WrappedGenerator if type(plain) is Generator else WrappedRandomState
    wrapper = kind.__new__(kind)
    wrapper._hold(plain)
    return wrapper


def _restart(plain: Any, how: Callable[[Any], object], seed: Any) -> None:
    if seeds := _seeds():
        seeds.before_seeding(plain)
    how(seed)
    _announce(plain, seed)


def _announce(plain: Any, seed: Any) -> None:
    if seeds := _seeds():
        cursor = seeds.seeded(plain, seed)
        if isinstance(seed, np.random.BitGenerator):
            cursor.expose()


def _expose(plain: Any) -> None:
    if seeds := _seeds():
        seeds.state_taken(plain)
        seeds.cursor(plain).expose()


def _made(plain: Any, seed: Any) -> Any:
    if _seeds() is None:
        return plain
    _announce(plain, seed)
    return wrapped(plain)


@wraps(_default_rng)
def default_rng(seed: Any = None) -> Any:
    if isinstance(seed, Generator | RandomState):
        return _default_rng(seed)
    return _made(_default_rng(seed), seed)


class _Functions:
    """Functions of ``numpy.random``, as methods, so that a class cannot bind them again."""

    def seed(self, seed: Any = None) -> None:
        used = PROCESS.used(NUMPY_GLOBAL)
        _restart(NUMPY_GLOBAL, _seed_numpy if used is NUMPY_GLOBAL else used.seed, seed)

    def set_bit_generator(self, bitgen: Any) -> None:
        _restart(NUMPY_GLOBAL, _set_bit_generator, bitgen)

    def get_bit_generator(self) -> Any:
        _expose(NUMPY_GLOBAL)
        return _get_bit_generator()


def _seeding_unrecorded(original: Callable[..., None]) -> Callable[..., None]:
    def seeding(generator: Any, /, *given: Any, **named: Any) -> None:
        original(generator, *given, **named)
        if seeds := _seeds():
            seeds.seeded_unrecorded(generator)

    return seeding


def intercept_numpy(patches: Patches) -> None:
    # A model's own subclass draws unseen, but may share its seed with one that is recorded.
    for kind in (*Generator.__subclasses__(), *RandomState.__subclasses__()):
        for name in ("__init__", "seed", "set_state"):
            if not issubclass(kind, _Wrapped) and hasattr(kind, name):
                patches.set(kind, name, _seeding_unrecorded(getattr(kind, name)))
    patches.swap(np.random, _NUMPY_FUNCTIONS)
    patches.set(_RVS_OWNER, "rvs", rvs)


GLOBAL = wrapped(NUMPY_GLOBAL)
_NUMPY_WRAPPERS = {
    **{name: getattr(GLOBAL, name) for name in np.random.__all__ if hasattr(GLOBAL, name)},
    **dict.fromkeys(("ranf", "sample"), GLOBAL.random_sample),
    **{name: getattr(_Functions(), name) for name in vars(_Functions) if name[0] != "_"},
    "default_rng": default_rng,
    "Generator": WrappedGenerator,
    "RandomState": WrappedRandomState,
}
_NUMPY_FUNCTIONS = {name: (getattr(np.random, name), new) for name, new in _NUMPY_WRAPPERS.items()}
# For the names that a model has imported from numpy.random.
WRAPPERS_BY_ID = {id(plain): wrapper for plain, wrapper in _NUMPY_FUNCTIONS.values()}


# scipy.stats


@cache
def _scipy_method(name: str) -> Method:
    family = getattr(stats, name)
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    names = (*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous))
    return Method("scipy", "rvs", name, partial(adapters.rvs, name), names)


@wraps(_plain_rvs)
def rvs(self: Any, /, *given: Any, **named: Any) -> Any:
    listener = THREAD.listener
    if listener is None:
        if get_ident() in PROCESS.bystanders and named.get("random_state") is None:
            named["random_state"] = PROCESS.used(self.random_state)
        return _plain_rvs(self, *given, **named)
    source = named.pop("random_state", None)
    source = self.random_state if source is None else source
    source = listener.seeds.aliases.get(id(source), source)
    if isinstance(source, Integral):
        source = WrappedRandomState(source)
    elif source is np.random or source is NUMPY_GLOBAL:
        source = GLOBAL
    elif type(source) in (Generator, RandomState):
        listener.seeds.met(source)
        source = wrapped(source)
    known = self.name in adapters.SCIPY_NAMES and type(self) is type(getattr(stats, self.name))
    if not known or type(source) not in (WrappedGenerator, WrappedRandomState):
        return _plain_rvs(self, *given, **named, random_state=source)

    def bind(generator: Any) -> Callable[..., Any]:
        return partial(_plain_rvs, self, random_state=generator)

    method, frame = _scipy_method(self.name), sys._getframe(1)
    return listener.draw(method, source.plain, bind, frame, given, named)


# Numba


def lift_while_compiling(
    patches: Patches, lift: Callable[[], object], put_back: Callable[[], object]
) -> None:
    """Take the wrappers away while Numba compiles, since it knows NumPy's functions by identity."""
    events: Any = sys.modules["numba.core.event"]
    thread, depth = get_ident(), 0

    class Compilations(events.Listener):  # type: ignore[misc]
        def on_start(self, event: Any) -> None:
            nonlocal depth
            if get_ident() == thread and (depth := depth + 1) == 1:
                lift()

        def on_end(self, event: Any) -> None:
            nonlocal depth
            if get_ident() == thread and (depth := depth - 1) == 0:
                put_back()

    def stop_listening() -> None:
        with suppress(ValueError):
            events.unregister("numba:compiler_lock", compilations)

    compilations = Compilations()
    patches.later(stop_listening)
    events.register("numba:compiler_lock", compilations)
