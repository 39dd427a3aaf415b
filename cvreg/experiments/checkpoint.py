"""A file that grows with an experiment, and from which the same call carries on."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from cvreg.errors import CvregError, listing, warn
from cvreg.experiments import file_format
from cvreg.experiments.fingerprint import Comparison
from cvreg.experiments.hooks import Model
from cvreg.experiments.outcomes import Outcome
from cvreg.experiments.record import Record

_SYNC_SECONDS = 5.0

Replay = Callable[[Record], list[Outcome]]

_held: set[int] = set()


class Checkpoint:
    """An open checkpoint. Nothing is written to it until there is something to add."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._intact = 0
        self._header = b""
        self._synced = time.monotonic()
        with self._reporting(), contextlib.ExitStack() as stack:
            stack.enter_context(locked(path, "name another checkpoint"))
            self._file: BinaryIO = os.fdopen(os.open(path, _FLAGS, 0o666), "r+b")
            self._lock = stack.pop_all()

    def resume(self, fresh: Record, models: Sequence[Model], replay: Replay) -> Record:
        """The saved record if it is of this very experiment; `fresh` if there is none.

        `replay` makes some of the saved runs again.
        """
        self._header = file_format.header_line(fresh)
        if file_format.is_torn_header(self._file.readline()):
            return fresh
        self._file.seek(0)
        saved, intact = file_format.parse(self._file, str(self.path))
        if not saved.count:
            return fresh
        self._check_settings(saved, fresh)
        self._check_models(saved, fresh, models, replay)
        self._file.seek(intact - 1)
        self._header = b"" if self._file.read(1) == b"\n" else b"\n"
        self._intact = intact
        return saved

    def append(self, lines: Iterable[bytes]) -> None:
        with self._reporting():
            if self._intact >= 0:
                self._file.seek(self._intact)
                self._file.truncate()
                self._file.write(self._header)
                self._intact = -1
            self._file.writelines(lines)
            # Flushing survives a killed process; only the dearer sync survives a power cut.
            self._file.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def close(self) -> None:
        # Every append was flushed, or has reported why it could not be.
        with self._lock, contextlib.suppress(OSError), self._file:
            os.fsync(self._file.fileno())

    def _check_settings(self, saved: Record, fresh: Record) -> None:
        for field in dataclasses.fields(saved.settings):
            before, now = getattr(saved.settings, field.name), getattr(fresh.settings, field.name)
            if before != now:
                raise self._refusal(f"with {field.name}={before!r}, not {now!r}")

    def _check_models(
        self,
        saved: Record,
        fresh: Record,
        models: Sequence[Model],
        replay: Replay,
    ) -> None:
        try:
            comparisons = list(map(Comparison, saved.fingerprints, models, fresh.fingerprints))
        except (KeyError, TypeError, AttributeError) as error:
            raise CvregError(f"The first line of {self.path} is damaged. Restore it.") from error
        for comparison in comparisons:
            if comparison.difference:
                raise self._refusal(f"by another model: {comparison.difference}")
        for outcome in replay(saved):
            for again in outcome.singly():
                if again.run >= saved.count:
                    break
                if not _agree(saved.outcomes[again.run * len(models) + again.system], again):
                    raise self._refusal(
                        "by another model, or by one with random numbers that do not come from "
                        f"rng: run {again.run} now gives other results"
                    )
        self._warn_of_doubts(comparisons)

    def _warn_of_doubts(self, comparisons: list[Comparison]) -> None:
        changed, unknown = (
            sorted(set().union(*names))
            for names in zip(*(comparison.doubts() for comparison in comparisons), strict=True)
        )
        doubts = []
        if changed:
            doubts.append(f"reads {listing(changed)}, changed since {self.path} was started")
        if unknown := [name for name in unknown if name not in changed]:
            doubts.append(f"reads {listing(unknown)}, which cannot be compared with {self.path}")
        if versions := [c.other_python for c in comparisons if c.other_python]:
            doubts.append(
                f"was compiled by Python {versions[0]} for {self.path}, so its code cannot be "
                "compared"
            )
        if doubts:
            warn(
                f"The model {', and '.join(doubts)}. The first run is the same, so the experiment "
                "goes on; if a change can affect other runs, delete the file and start again."
            )

    def _refusal(self, how: str) -> CvregError:
        return CvregError(
            f"{self.path} holds runs made {how}. The file is untouched: repeat the original "
            "call, or name another checkpoint."
        )

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CvregError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. Try another path."
            ) from error


_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


def _agree(saved: Outcome, again: Outcome) -> bool:
    """Whether two outcomes are equal, but for another machine's rounding."""
    before, now = _figures(saved), _figures(again)
    return before.keys() == now.keys() and all(
        math.isclose(value, now[key], rel_tol=1e-9) or (math.isnan(value) and math.isnan(now[key]))
        for key, value in before.items()
    )


def _figures(outcome: Outcome) -> dict[object, float]:
    figures: dict[object, float] = {None: outcome.log_ratio or 0.0}
    figures.update(outcome.responses.items())
    for name, (count, added, _, mean) in outcome.streams.items():
        figures.update({(name, "n"): count, (name, "sum"): added, (name, "mu"): mean})
    return figures


@contextlib.contextmanager
def locked(path: Path, remedy: str) -> Iterator[None]:
    """Keep other writers from `path`, which is created if it is missing."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    # A network file system grants the lock only on a file that is open for writing.
    mode = os.O_RDONLY if path.exists() and not os.access(path, os.W_OK) else os.O_RDWR
    descriptor = os.open(path, mode | os.O_CREAT | os.O_NONBLOCK, 0o666)
    _held.add(descriptor)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # `save` puts a new file in the old one's place, and may just have done so.
            busy = not os.path.samestat(os.fstat(descriptor), path.stat())
        except OSError as error:
            busy = isinstance(error, BlockingIOError)
        if busy:
            raise CvregError(f"Another experiment is writing to {path}. Wait for it, or {remedy}.")
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)


def _disown() -> None:
    """A forked helper shares its parent's locks, and would hold them if the parent were killed."""
    while _held:
        os.close(_held.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)
