"""A file that grows with an experiment, and from which the same call carries on.

The danger is that a changed model adds its runs to those of the old one. Three checks stand against
that: the model's fingerprint, a repeat of the first saved block, and digests of the other files
that the model reads. What is certainly another model is refused; what only may be gets a warning.

One process at a time may write. Where there are no locks, the user is trusted.
"""

from __future__ import annotations

import ast
import builtins
import contextlib
import dataclasses
import io
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from hashlib import blake2b
from importlib.machinery import SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, BinaryIO

from cvreg.errors import CvregError, listing, warn
from cvreg.experiments import file_format, hooks
from cvreg.experiments.fingerprint import Comparison
from cvreg.experiments.hooks import Model
from cvreg.experiments.inspection import is_installed_file, reachable, read_code
from cvreg.experiments.outcomes import Outcome
from cvreg.experiments.record import Record

_SYNC_SECONDS = 5.0
# Libraries read their own settings and caches from here, and from hidden folders.
_SYSTEM_FOLDERS = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/")

Replay = Callable[[Record], list[Outcome]]

_held: set[int] = set()


class Checkpoint:
    """An open checkpoint. Nothing is written to it until there is something to add."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged: list[int] = []
        self._intact = 0
        self._fresh: Record | None = None  # Its header is still to be written.
        self._ends_in_newline = True
        self._opened: dict[str, bool] | None = {}  # Whether each file was only ever read.
        self._imported: set[str] = set()
        self._models: Sequence[Model] = ()
        self._synced = time.monotonic()
        with self._reporting(), contextlib.ExitStack() as stack:
            stack.enter_context(locked(path, "name another checkpoint"))
            self._file: BinaryIO = os.fdopen(os.open(path, _FLAGS, 0o666), "r+b")
            self._lock = stack.pop_all()

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Note the files that the model opens or imports, until the header is written."""
        opened, original = self._opened, builtins.open
        if opened is None:
            yield
            return

        def noting(file: Any, mode: str = "r", *args: Any, **named: Any) -> Any:
            if builtins.open is noting and isinstance(file, str | os.PathLike):
                path = os.path.abspath(os.fsdecode(file))
                opened[path] = opened.get(path, True) and not set("wax+").intersection(mode)
            return original(file, mode, *args, **named)

        def importing(loader: SourceFileLoader, name: str) -> Any:
            if name.partition(".")[0] != "cvreg" and not is_installed_file(loader.path):
                self._imported.add(loader.path)
            return get_code(loader, name)

        loaders: Any = SourceFileLoader
        get_code, loaders.get_code = loaders.get_code, importing
        builtins.open = io.open = noting  # type: ignore[assignment]
        try:
            yield
        finally:
            builtins.open = io.open = original
            loaders.get_code = get_code

    def resume(self, fresh: Record, models: Sequence[Model], replay: Replay) -> Record:
        """The saved record if it is of this very experiment; `fresh` if there is none.

        `replay` makes some of the saved runs again.
        """
        self._fresh, self._models = fresh, models
        if file_format.is_torn_header(self._file.readline()):
            return fresh
        self._file.seek(0)
        saved, intact, damaged, loss, resumable = file_format.parse(self._file, str(self.path))
        if not saved.count:
            return fresh
        self._fresh = self._opened = None
        if not resumable:
            raise self._refusal("earlier, and then sliced, added or edited")
        if saved.sequential != fresh.sequential:
            raise self._refusal(f"by {'choose' if saved.sequential else 'replicate'}")
        if setting := saved.settings.difference(fresh.settings):
            raise self._refusal(f"with {setting}")
        self._check_models(saved, fresh, models, replay)
        if loss:
            warn(f"{loss}. What is lost is made again.")
        self._file.seek(intact - 1)
        self._ends_in_newline = self._file.read(1) == b"\n"
        self._intact, self.damaged = intact, damaged
        return dataclasses.replace(saved, about=fresh.about, overhead=fresh.overhead)

    def append(self, lines: Iterable[bytes]) -> None:
        with self._reporting():
            if self._intact >= 0:
                self._file.seek(self._intact)
                self._file.truncate()
                self._file.write(self._opening())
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

    def _opening(self) -> bytes:
        """What must come before the first new line."""
        if self._fresh is None:
            return b"" if self._ends_in_newline else b"\n"
        read = [path for path, only_read in (self._opened or {}).items() if only_read]
        files = {*filter(_is_own_data, read), *self._imported, *_imported_late(self._models)}
        folder = self.path.resolve().parent
        self._fresh.files = {_from(folder, path): _file_digest(path) for path in sorted(files)}
        self._opened = None
        return file_format.header_line(self._fresh)

    def _changed_files(self, saved: Record) -> list[str]:
        """One that is not there tells nothing: the checkpoint may have been moved."""
        folder = self.path.resolve().parent
        return [
            os.path.basename(name)
            for name, digest in (saved.files or {}).items()
            if _file_digest(folder / name) not in (digest, "")
        ]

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
            raise file_format.damaged_header(self.path) from error
        for comparison in comparisons:
            if comparison.difference:
                raise self._refusal(f"by another model: {comparison.difference}")
        before = {(outcome.run, outcome.system): outcome for outcome in saved.outcomes}
        for outcome in replay(saved):
            for again in outcome.singly():
                if (own := before.get((again.run, again.system))) and own.differences(again):
                    raise self._refusal(
                        "by another model, or by one with random numbers that do not come from "
                        f"rng: run {again.run} now gives other results"
                    )
        self._warn_of_doubts(comparisons, self._changed_files(saved))

    def _warn_of_doubts(self, comparisons: list[Comparison], files: list[str]) -> None:
        changed, unknown = (
            sorted(set().union(*names))
            for names in zip(*(comparison.doubts() for comparison in comparisons), strict=True)
        )
        doubts = []
        if changed := changed + files:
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


def _is_own_data(path: str) -> bool:
    rest = path.removeprefix(os.getcwd() + os.sep)  # The work itself may be in such a folder.
    foreign = rest.startswith((*_SYSTEM_FOLDERS, ".")) or os.sep + "." in rest
    return os.path.isfile(path) and not (foreign or path.endswith(".py") or is_installed_file(path))


def _imported_late(models: Sequence[Model]) -> set[str]:
    """The user's modules that functions import as they run, which a fingerprint cannot reach."""
    waiting = {
        name
        for place in reachable([hooks.identity(model) for model in models])
        if isinstance(place.value, FunctionType)
        and not is_installed_file(place.value.__code__.co_filename)
        for name in read_code(place.value.__code__).imports
    }
    files: set[str] = set()
    while waiting:
        for path in _own_sources(waiting.pop().partition(".")[0]) - files:
            files.add(path)
            with contextlib.suppress(OSError, SyntaxError, ValueError):
                waiting |= read_code(compile(Path(path).read_bytes(), path, "exec")).imports
    return files


def _own_sources(package: str) -> set[str]:
    """The files of a module or package, unless it is a library."""
    with contextlib.suppress(ImportError, ValueError):
        if package != "cvreg" and (spec := find_spec(package)):
            folders = [
                path
                for path in spec.submodule_search_locations or ()
                if not is_installed_file(path)
            ]
            paths = {str(path) for folder in folders for path in Path(folder).rglob("*.py")}
            return {
                path
                for path in paths or [spec.origin or ""]
                if path.endswith(".py") and not is_installed_file(path)
            }
    return set()


def _from(folder: Path, path: str) -> str:
    """A project's folder may be moved as a whole."""
    with contextlib.suppress(ValueError):  # It is on another drive.
        path = os.path.relpath(os.path.realpath(path), folder)
    return Path(path).as_posix()


def _file_digest(path: str | Path) -> str:
    """Of a Python file, without its comments and layout. Empty if it cannot be read."""
    digest = blake2b(digest_size=8)
    try:
        with open(path, "rb") as file:
            if str(path).endswith(".py"):
                digest.update(ast.unparse(ast.parse(file.read())).encode())
            while chunk := file.read(2**20):
                digest.update(chunk)
    except OSError:
        return ""
    except (SyntaxError, ValueError):
        return "not Python"
    return digest.hexdigest()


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
