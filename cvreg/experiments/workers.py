"""Share an experiment's steps among joblib's workers or a Dask cluster, and hand back the results.

Every uniform is addressed by its run, so it does not matter which worker makes which run. Results
come back in order, and the table is the same as from one process, provided that the workers have
the same model. They may not: a worker imports the model's modules for itself, perhaps before they
were last edited, and misses a setting that was changed since. So each worker reports digests of
what it imported, and the first run is made here as well. If either differs, the workers are
restarted. If that does not help, the runs are made in this process, with a warning. That is slow
but never wrong, whereas a refusal would be wrong for a model that differs by chance.

With joblib's "dask" backend we talk to the client ourselves, because that backend waits for ever
on a task that cannot be sent or that kills its worker.
"""

from __future__ import annotations

import contextlib
import inspect
import io
import os
import pickle
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager
from functools import cache, partial
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cvreg.errors import CvregError, listing, warn
from cvreg.experiments.execution import Batch, Experiment, RunFailure, Step
from cvreg.experiments.fingerprint import imported_parts, name_in
from cvreg.experiments.outcomes import Outcome

# Long enough to hide the cost of sending a task; short enough to lose little to Ctrl-C.
_TASK_SECONDS = 0.25

# How long a cluster may be without any worker, as while it restarts them.
_PATIENCE_SECONDS = 30.0
_POLL_SECONDS = 1.0
# An array of this many bytes goes beside the pickle, for joblib to share as a mapped file.
_LARGE = 2**20
# The systems of a grid share their code, so a few of them speak for all.
_MOST_COMPARED = 8
# How often a run is repeated here to see whether it differs from itself, as a timing does.
_MOST_REPEATS = 5

# In a worker: the experiments whose models it has reported on.
_reported: set[str] = set()


class _OtherModel(Exception):
    """The workers' model is not this process's. The text says how that shows."""


class _CannotLoad(CvregError):
    pass


class _Parcel(NamedTuple):
    """An experiment, pickled before any run in this process can change its models.

    `parent` is the process that the worker must not outlive, if it runs on the same machine.
    """

    content: bytes
    arrays: list[np.ndarray]
    compared: Sequence[int]
    token: str
    parent: int | None


# Digests of what a process has imported, by system and path.
Parts = dict[tuple[int, str], str]
# A worker's batch; and with its first, its parts.
Answer = tuple[Batch, Parts | None]


class Workers:
    """Whoever makes an experiment's runs. `watch` is entered around the first that is made here."""

    def __init__(
        self, n_jobs: int | None, watch: Callable[[], AbstractContextManager[Any]]
    ) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise CvregError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
        self._n_jobs: int | None = n_jobs
        self._watch = watch
        self._token = uuid.uuid4().hex
        self._check: _Check | None = None
        self._restarted = False

    def perform(
        self, experiment: Experiment, steps: Sequence[Step], *, here: bool = False
    ) -> Generator[list[Outcome], None, None]:
        """Each step's outcomes, in order."""
        while steps and not here and self._n_jobs != 1:
            done = 0
            try:
                with contextlib.closing(self._elsewhere(experiment, steps)) as results:
                    for outcomes in results:
                        done += 1
                        yield outcomes
            except _CannotLoad:
                if not self._restart():
                    raise
            except _OtherModel as difference:
                if not self._restart():
                    self._n_jobs = 1
                    warn(
                        f"The workers do not have the same model as this process: {difference}. So "
                        "the runs are made here, one at a time. A worker imports the model's "
                        "modules afresh; pass settings as arguments, not by changing a module."
                    )
            steps = steps[done:]
        if steps:
            with contextlib.closing(experiment.perform(steps)) as results:
                with self._watch():
                    first = next(results)
                yield first
                yield from results

    def _restart(self) -> bool:
        """Whether there will be new workers, which import the modules as they are now."""
        if self._restarted or not _is_loky(_backend()):
            return False
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
        self._restarted, self._check = True, None
        return True

    def _elsewhere(
        self, experiment: Experiment, steps: Sequence[Step]
    ) -> Generator[list[Outcome], None, None]:
        tasks, backend = _Tasks(steps, self._n_jobs), _backend()
        on_dask = hasattr(backend, "client") and hasattr(backend, "submit_kwargs")
        if not on_dask and (tasks.workers == 1 or getattr(backend, "uses_threads", False)):
            answers = _with_joblib(
                lambda own: (experiment.perform_batch(own), None), tasks, self._n_jobs
            )
        else:
            self._check = self._check or _Check(experiment, steps, self._watch)
            local = type(backend).__name__ in ("LokyBackend", "MultiprocessingBackend")
            parent = os.getpid() if local else None
            parcel = _Parcel(*_packed(experiment), self._check.compared, self._token, parent)
            if on_dask:
                answers = _on_cluster(backend, parcel, iter(tasks), tasks.workers)
            else:
                answers = _with_joblib(partial(_perform, parcel), tasks, self._n_jobs)
        try:
            next(answers)  # The workers are under way, so the repeat costs no waiting.
            if self._check:
                self._check.repeat()
            for (done, failure, seconds), report in filter(None, answers):
                if self._check:
                    self._check.compare(done, failure, report)
                yield from done
                if failure is not None:
                    raise failure
                tasks.seconds_a_step = seconds / len(done)
        except BrokenExecutor as error:
            raise _worker_died() from error
        finally:
            with warnings.catch_warnings():
                # joblib remarks on the tasks that we abandon after a failure.
                warnings.simplefilter("ignore", UserWarning)
                answers.close()


class _Check:
    """Whether the workers have the model that this process has."""

    def __init__(
        self,
        experiment: Experiment,
        steps: Sequence[Step],
        watch: Callable[[], AbstractContextManager[Any]],
    ) -> None:
        self.compared = experiment.systems_in(steps)[:_MOST_COMPARED]
        self._experiment, self._step, self._watch = experiment, steps[0], watch
        self._parts = _imported(experiment, self.compared)
        self._mine: Outcome | None = None
        self._repeated = False

    def repeat(self) -> None:
        if self._repeated:
            return
        self._repeated = True
        with self._watch():
            self._mine = self._again()
        # What a run changes is the model's scratch space, and no setting.
        after = _imported(self._experiment, self.compared)
        self._parts = dict(self._parts.items() & after.items())

    def _again(self) -> Outcome | None:
        with contextlib.suppress(RunFailure):  # It may need what only a cluster's machines have.
            return self._experiment.first_of(self._step)
        return None

    def compare(
        self, done: list[list[Outcome]], failure: RunFailure | None, report: Parts | None
    ) -> None:
        """Raise `_OtherModel` if a worker's answer shows that it has one."""
        theirs = report or {}
        if paths := [key[1] for key, text in theirs.items() if self._parts.get(key, text) != text]:
            raise _OtherModel(
                f"they differ in {listing(dict.fromkeys(map(name_in, paths)), most=4)}"
            )
        mine, self._mine = self._mine, None
        if mine is None:
            return
        run = self._experiment.settings.describe(mine.run, mine.system).replace("R", "r", 1)
        if not done:
            if failure and (failure.run, failure.system) == (mine.run, mine.system):
                raise _OtherModel(f"{run} works here, and fails there ({failure.reason})")
            return
        names = [
            name
            for name in mine.differences(done[0][0])
            if not np.array_equal(mine.responses.get(name, 0), os.getpid())  # It says where it ran.
        ]
        for _ in range(_MOST_REPEATS):
            if names and (again := self._again()) is not None:
                names = [name for name in names if name not in mine.differences(again)]
        if names:
            raise _OtherModel(f"{run} gives other values of {listing(names, most=4)} there")


def _imported(experiment: Experiment, systems: Sequence[int]) -> Parts:
    return {
        (system, path): text
        for system in systems
        for path, text in imported_parts(experiment.models[system]).items()
    }


def _backend() -> Any:
    from joblib.parallel import get_active_backend

    return get_active_backend()[0]


def _is_loky(backend: Any) -> bool:
    return type(backend).__name__ == "LokyBackend"


def _packed(experiment: Experiment) -> tuple[bytes, list[np.ndarray]]:
    """A pickle of the experiment, and the large arrays that it leaves out."""
    try:
        import cloudpickle
    except ImportError:  # Before version 1.6, joblib has its own copy.
        from joblib.externals import cloudpickle  # type: ignore[no-redef]
    arrays: list[np.ndarray] = []
    places: dict[int, tuple[int, object]] = {}

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: Any) -> int | None:
            kind = type(value)
            if kind is np.memmap or (
                kind is np.ndarray and value.nbytes > _LARGE and not value.dtype.hasobject
            ):
                if id(value) not in places:
                    places[id(value)] = len(arrays), value
                    arrays.append(value if kind is np.memmap else value.copy(order="K"))
                return places[id(value)][0]
            return None

    content = io.BytesIO()
    try:
        Packer(content).dump(experiment)
    except Exception as error:
        raise _cannot_send() from error
    return content.getvalue(), arrays


def _perform(parcel: _Parcel, steps: Sequence[Step]) -> Answer:
    """A worker's task."""
    if parcel.parent is not None:
        _end_with(parcel.parent)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> np.ndarray:
            return parcel.arrays[place]

    try:
        experiment: Experiment = Unpacker(io.BytesIO(parcel.content)).load()
    except Exception as error:
        raise _cannot_load(f"{type(error).__name__}: {error}") from None
    report = None
    if parcel.token not in _reported:
        _reported.add(parcel.token)
        report = _imported(experiment, parcel.compared)
    return experiment.perform_batch(steps), report


@cache
def _end_with(parent: int) -> None:
    """End this worker when `parent` ends. A parent that is killed has no chance to end it."""
    first = os.getppid()

    def watch() -> None:
        with contextlib.suppress(ProcessLookupError):
            while os.getppid() == first:
                os.kill(parent, 0)  # No signal: it asks whether the process is there.
                time.sleep(_POLL_SECONDS / 4)
        os._exit(1)

    if os.name == "posix" and parent != os.getpid():
        threading.Thread(target=watch, daemon=True).start()


class _Tasks:
    """Cuts the steps into tasks as they are asked for, by how long steps have been taking."""

    def __init__(self, steps: Sequence[Step], n_jobs: int | None) -> None:
        import joblib

        self.workers = max(joblib.effective_n_jobs(n_jobs), 1)
        self.seconds_a_step = _TASK_SECONDS
        self._left = steps

    def __iter__(self) -> Iterator[Sequence[Step]]:
        while self._left:
            # Tasks shrink towards the end, so that the workers finish together.
            share = len(self._left) // (4 * self.workers)
            count = max(min(int(_TASK_SECONDS / max(self.seconds_a_step, 1e-6)), share), 1)
            steps, self._left = self._left[:count], self._left[count:]
            yield steps


def _with_joblib(
    perform: Callable[[Sequence[Step]], Answer], tasks: _Tasks, n_jobs: int | None
) -> Generator[Answer | None, None, None]:
    """None once the work has begun, and then each task's answer, in order."""
    from joblib import Parallel, delayed

    # Mapped arrays are copied on writing, since a model may well write to its own.
    options: dict[str, Any] = {"batch_size": 1, "mmap_mode": "c"}
    backend = _backend()
    takes_more = "backend_kwargs" in inspect.signature(Parallel).parameters  # since joblib 1.5
    if takes_more and _is_loky(backend) and "initializer" not in backend.backend_kwargs:
        options |= {"initializer": _end_with, "initargs": (os.getpid(),)}  # for idle ones too
    calls = map(delayed(perform), tasks)
    try:
        parallel = Parallel(n_jobs, return_as="generator", **options)
    except ValueError:
        # Some backends return results only all at once; they get the tasks in waves.
        yield None
        with Parallel(n_jobs, **options) as parallel:
            while wave := list(islice(calls, 4 * tasks.workers)):
                yield from parallel(wave)
    else:
        with contextlib.closing(parallel(calls)) as answers:
            yield None
            yield from answers


def _on_cluster(
    backend: Any, parcel: _Parcel, tasks: Iterator[Sequence[Step]], workers: int
) -> Generator[Answer | None, None, None]:
    """As `_with_joblib`."""
    client, options = backend.client, {**backend.submit_kwargs, "pure": False}
    patience = max(_PATIENCE_SECONDS, backend.wait_for_workers_timeout or 0)
    pending: deque[Any] = deque()
    packed = pickle.dumps(parcel)  # Dask would look inside a tuple or a list.

    def top_up() -> None:
        """Keep enough ahead that one slow task leaves no worker idle."""
        for steps in islice(tasks, 4 * workers - len(pending)):
            pending.append(client.submit(_perform_packed, packed, pickle.dumps(steps), **options))

    try:
        with backend.retrieval_context():
            top_up()
            yield None
            while pending:
                yield _result(client, pending.popleft(), patience)
                top_up()
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _perform_packed(parcel: bytes, steps: bytes) -> Answer:
    return _perform(pickle.loads(parcel), pickle.loads(steps))


def _result(client: Any, future: Any, patience: float) -> Answer:
    import distributed

    staffed = time.monotonic()
    while True:
        try:
            distributed.wait([future], timeout=_POLL_SECONDS)
            break
        except distributed.TimeoutError:
            if client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > patience:
                raise CvregError(
                    f"The cluster has had no worker for {patience:.0f} seconds. If a run ends its "
                    "worker's process, look for it with n_jobs=1; else start workers again."
                ) from None
    try:
        answer: Answer = future.result()
    except distributed.KilledWorker as error:
        raise _worker_died() from error
    except ImportError as error:  # Of cvreg itself: the model's imports are caught in the task.
        raise _cannot_load(f"{type(error).__name__}: {error}") from error
    return answer


def _cannot_send() -> CvregError:
    return CvregError(
        "The model cannot be sent to other processes: it holds something such as an open "
        "file, a lock or a generator. Create that inside the model, or use n_jobs=1."
    )


def _cannot_load(reason: str) -> CvregError:
    """`reason` is the last line of the worker's traceback."""
    if reason.startswith(("ModuleNotFoundError", "ImportError")):
        remedy = (
            "They must be able to import that module: install it where they run, or put its "
            "folder on sys.path before they start"
        )
    else:
        remedy = "If its module has changed since they started, restart Python"
    return _CannotLoad(f"The workers cannot load the model ({reason}). {remedy}. Or use n_jobs=1.")


def _worker_died() -> CvregError:
    return CvregError(
        "A worker process died. A run may have crashed it or ended it, which n_jobs=1 would "
        "show; if it was killed for lack of memory, use fewer workers."
    )
