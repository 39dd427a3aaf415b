"""Share an experiment's steps among joblib's workers or a Dask cluster, and hand back the results.

Every uniform is addressed by its run, so it does not matter which worker makes which run. Results
come back in order, and the table is the same as from one process.

With joblib's "dask" backend we talk to the client ourselves, because that backend waits for ever
on a task that cannot be sent or that kills its worker.
"""

from __future__ import annotations

import pickle
import re
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from itertools import islice
from numbers import Integral
from pickle import PicklingError
from typing import Any

from cvreg.errors import CvregError
from cvreg.experiments.execution import Batch, Experiment, Step
from cvreg.experiments.outcomes import Outcome

# Long enough to hide the cost of sending a task; short enough to lose little to Ctrl-C.
_TASK_SECONDS = 0.25

# How long a cluster may be without any worker, as while it restarts them.
_PATIENCE_SECONDS = 30.0
_POLL_SECONDS = 1.0


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise CvregError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")


def perform(
    experiment: Experiment, steps: Sequence[Step], n_jobs: int | None
) -> Generator[list[Outcome], None, None]:
    """Each step's outcomes, in order."""
    return (
        experiment.perform(steps) if n_jobs == 1 else _perform_on_workers(experiment, steps, n_jobs)
    )


def _perform_on_workers(
    experiment: Experiment, steps: Sequence[Step], n_jobs: int | None
) -> Generator[list[Outcome], None, None]:
    from joblib.parallel import get_active_backend

    tasks, backend = _Tasks(steps, n_jobs), get_active_backend()[0]
    if hasattr(backend, "client") and hasattr(backend, "submit_kwargs"):
        batches = _on_cluster(backend, experiment, iter(tasks), tasks.workers)
    else:
        batches = _results(experiment, tasks, n_jobs)
    try:
        for done, failure, seconds in batches:
            yield from done
            if failure is not None:
                raise failure
            tasks.seconds_a_step = seconds / len(done)
    except PicklingError as error:
        raise _cannot_send() from error
    except BrokenExecutor as error:
        if "task has failed to un-serialize" not in str(error):
            raise _worker_died() from error
        # The cause is the text of the worker's traceback.
        reasons = re.findall(r"^\w[\w.]*: .*", str(error.__cause__), re.MULTILINE)
        raise _cannot_load(reasons[-1] if reasons else str(error)) from error
    finally:
        with warnings.catch_warnings():
            # joblib remarks on the tasks that we abandon after a failure.
            warnings.simplefilter("ignore", UserWarning)
            batches.close()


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


def _results(
    experiment: Experiment, tasks: _Tasks, n_jobs: int | None
) -> Generator[Batch, None, None]:
    from joblib import Parallel, delayed

    calls = map(delayed(experiment.perform_batch), tasks)
    try:
        parallel = Parallel(n_jobs, batch_size=1, return_as="generator")
    except ValueError:
        # Some backends return results only all at once; they get the tasks in waves.
        with Parallel(n_jobs, batch_size=1) as parallel:
            while wave := list(islice(calls, 4 * tasks.workers)):
                yield from parallel(wave)
    else:
        yield from parallel(calls)


def _on_cluster(
    backend: Any, experiment: Experiment, tasks: Iterator[Sequence[Step]], workers: int
) -> Generator[Batch, None, None]:
    """Each task's result, in order."""
    import cloudpickle

    try:
        parcel = cloudpickle.dumps(experiment)
    except Exception as error:
        raise _cannot_send() from error
    client, options = backend.client, {**backend.submit_kwargs, "pure": False}
    patience = max(_PATIENCE_SECONDS, backend.wait_for_workers_timeout or 0)
    pending: deque[Any] = deque()
    try:
        with backend.retrieval_context():
            while True:
                # Enough ahead that one slow task leaves no worker idle.
                for steps in islice(tasks, 4 * workers - len(pending)):
                    # Steps go as bytes too, since Dask looks inside lists and tuples.
                    pending.append(client.submit(_perform, parcel, pickle.dumps(steps), **options))
                if not pending:
                    return
                yield _result(client, pending.popleft(), patience)
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _perform(parcel: bytes, steps: bytes) -> Batch:
    try:
        experiment: Experiment = pickle.loads(parcel)
    except Exception as error:
        raise _cannot_load(f"{type(error).__name__}: {error}") from None
    return experiment.perform_batch(pickle.loads(steps))


def _result(client: Any, future: Any, patience: float) -> Batch:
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
        batch: Batch = future.result()
    except distributed.KilledWorker as error:
        raise _worker_died() from error
    except ImportError as error:  # Of cvreg itself: the model's imports are caught in the task.
        raise _cannot_load(f"{type(error).__name__}: {error}") from error
    return batch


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
    return CvregError(f"The workers cannot load the model ({reason}). {remedy}. Or use n_jobs=1.")


def _worker_died() -> CvregError:
    return CvregError(
        "A worker process died. A run may have crashed it or ended it, which n_jobs=1 would "
        "show; if it was killed for lack of memory, use fewer workers."
    )
