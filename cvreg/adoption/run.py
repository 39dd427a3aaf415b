"""One run of a model: put the wrappers in place, call it, and leave everything as it was."""

from __future__ import annotations

import importlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import get_ident
from typing import Any

from cvreg.adoption import generators, wrappers
from cvreg.adoption.listener import Listener, unrecorded
from cvreg.adoption.patches import Patches
from cvreg.adoption.paths import enter_controls
from cvreg.adoption.plan import Plan
from cvreg.adoption.references import Redirection
from cvreg.adoption.states import Watch
from cvreg.adoption.targets import Target
from cvreg.adoption.wrappers import PROCESS
from cvreg.errors import CvregError
from cvreg.recording.sums import Input
from cvreg.streams.named import Streams, describe_inputs, sign


class Run:
    """Calls `target` with `seed`, and enters its draws in `rng`.

    Attributes
    ----------
    inputs
        What it drew, once it has ended.
    seconds
        The processor time of the model's own call.
    """

    def __init__(self, target: Target, rng: Streams, seed: int, plan: Plan) -> None:
        self._target, self._rng, self._seed, self._plan = target, rng, seed, plan
        self.patches = Patches()
        self.listener = Listener(rng, seed, plan)
        self.watch = Watch(rng, plan, self.patches)
        self.inputs: list[Input] = []
        self.seconds = 0.0
        self._names = Patches()  # those that Numba must not see
        self._model: Any = None
        self._knows_numba = False

    def perform(self, before: Callable[[], object] | None = None) -> Any:
        """What the model returns. `before` is called last thing before the model."""
        listener, warmup = self.listener, self._plan.options.warmup
        with _alone(self.patches):
            self._model = self._loaded()
            model = self._intercept()
            if warmup and not self._plan.pilot:
                listener.log.restart_when(
                    lambda: bool(self.watch.now and self.watch.now() >= warmup)
                )
            if before:
                before()
            start = time.process_time()
            result = self._target.call_model(model, self._seed)
            self.seconds = time.process_time() - start
            listener.stop()
            self.inputs = listener.log.finish()
        self._check_supply()
        if listener.path_draws and self._plan.path_controls:
            enter_controls(self._rng, listener.path_draws, self._plan.path_controls)
        describe_inputs(self._rng, self.inputs)
        if not self._plan.supplied:
            sign(self._rng, listener.seeds.signatures(listener.log.inputs.least))
        return result

    def _check_supply(self) -> None:
        listener = self.listener
        if listener.repeated_at:
            raise CvregError(
                f"This run repeats its own numbers at {listener.repeated_at}, which the pilot runs "
                "did not. Supplying new ones would change the model. Use synchronize=False, and no "
                "sampling plan."
            )
        if listener.supplier and not listener.supplier.found_paths():
            raise CvregError(
                f"No draw has an axis of length paths={self._plan.options.paths}, so the plan has "
                "nothing to spread over. Set paths to the number that one call simulates."
            )

    def before_first_draw(self, callback: Callable[[], object]) -> None:
        self.listener.before_first_draw = callback

    def seed_argument(self) -> str | None:
        """The argument that would get the seed. The model is loaded, but not called."""
        with _alone(self.patches):
            return self._target.seed_argument(self._loaded())

    @contextmanager
    def importing(self) -> Iterator[None]:
        """Import a module in the middle of a pilot, as later runs will before they begin."""
        states = [generators.state_of(generator) for generator in generators.GLOBALS]
        seeds, PROCESS.seeds = PROCESS.seeds, None
        self._names.undo()
        try:
            with unrecorded():
                generators.seed_globals(0)
                yield
        finally:
            for generator, state in zip(generators.GLOBALS, states, strict=True):
                generators.set_state(generator, state)
            PROCESS.seeds = seeds
            self._redirect()
            self._meet_libraries()

    def _loaded(self) -> Any:
        self._target.enter(self.patches)
        # A module may seed or draw as it is imported, which must not fall into a worker's first
        # run, and must give every worker the same data.
        if "random" not in self._plan.ignored:
            wrappers.intercept_random_class(self.patches)
        PROCESS.lend(self.patches)
        missing = [name for name in self._plan.imports if name not in sys.modules]
        if missing or not self._target.is_loaded():
            generators.seed_globals(0)
        for name in missing:
            with suppress(Exception):  # The model will meet the error itself, and may expect it.
                importlib.import_module(name)
        return self._target.load()

    def _intercept(self) -> Any:
        """The model to call, with everything in place."""
        listener, patches = self.listener, self.patches
        patches.later(self._names.undo)
        listener.seeds.aliases = self._target.aliases()
        model = self._redirect()
        wrappers.intercept_copies(patches)
        if "states" not in self._plan.ignored:
            self.watch.follow_variables()
        self._meet_libraries()
        patches.later(listener.seeds.restore)
        listener.seeds.seed_globals()
        PROCESS.seeds = listener.seeds
        patches.later(listener.close)
        listener.start()
        return model

    def _redirect(self) -> Any:
        ignored = self._plan.ignored
        if "random" not in ignored:
            wrappers.intercept_random(self._names)
        if "numpy" not in ignored:
            wrappers.intercept_numpy(self._names)
        wrappers.make_repeatable(self._names)
        redirection = Redirection(self._names, self.listener.seeds.aliases, ignored)
        redirection.in_modules()
        return redirection.in_model(self._model, self._plan.cache)

    def _meet_libraries(self) -> None:
        if "states" not in self._plan.ignored:
            self.watch.install()
        if not self._knows_numba and "numba.core.event" in sys.modules:
            self._knows_numba = True
            wrappers.lift_while_compiling(self.patches, self._names.undo, self._redirect)


@contextmanager
def _alone(patches: Patches) -> Iterator[None]:
    """Let one thread at a time use the global generators, and undo its patches afterwards."""
    if PROCESS.owner == get_ident():
        raise CvregError("An adopted model cannot run another. Adopt only the outer one.")
    with PROCESS.lock:
        try:
            yield
        finally:
            patches.undo()
