import importlib
import os
import select
import subprocess
import sys
import threading
import time
import types
import warnings

import joblib
import numpy as np
import pytest

import cvreg
from cvreg import CvregError, replicate


def closure(scale):
    return lambda rng: {"y": rng["x"].exponential(scale, size=30).max(axis=-1), "seed": rng.seed}


SYSTEMS = {"slow": closure(2.0), "fast": closure(1.5)}


def picklable(rng):
    return {"y": rng["x"].normal()}


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize(
    "options",
    [
        {"n": 101},
        {"n": 60, "sampling": cvreg.LatinHypercube(5), "common": False},
        {"n": 3000, "sampling": "antithetic", "vectorized": True},
    ],
)
def test_workers_give_the_same_table(backend, options):
    with joblib.parallel_config(backend=backend):
        parallel = replicate(SYSTEMS, n_jobs=2, **options)
    assert parallel.data.equals(replicate(SYSTEMS, **options).data)


def test_a_backend_that_cannot_stream_results_works_too():
    class AllAtOnce(joblib.parallel.ThreadingBackend):
        supports_retrieve_callback = supports_return_generator = False

    with joblib.parallel_config(backend=AllAtOnce(), n_jobs=2):
        assert replicate(picklable, 50, n_jobs=None).data.equals(replicate(picklable, 50).data)


def test_a_grid_goes_to_the_workers():
    systems = cvreg.experiments.grid(lambda rng, k: {"y": k * rng["x"].random()}, k=[1, 2])
    assert replicate(systems, 6, n_jobs=2).data.equals(replicate(systems, 6).data)


def test_the_runs_really_leave_this_process():
    table = replicate(lambda rng: {"pid": os.getpid()}, 8, n_jobs=2).data
    assert os.getpid() not in table["pid"].tolist()


@pytest.mark.parametrize("payload", [lambda: "plain", threading.Lock])
def test_a_workers_failure_is_the_one_a_single_process_meets(payload):
    def fragile(rng):
        if rng["x"].random() > 0.97:
            raise RuntimeError(payload())
        return {"y": 1}

    errors = []
    for n_jobs in (1, 2):
        with pytest.raises(CvregError, match="failed. RuntimeError") as caught:
            replicate(fragile, 500, n_jobs=n_jobs)
        errors.append(caught.value)
    assert len(errors[0].runs) > 0
    assert errors[1].runs.data.equals(errors[0].runs.data)
    cause = errors[1].__cause__
    assert "in fragile" in str(cause.__cause__ or cause)


def test_a_model_that_cannot_be_sent_is_explained():
    lock = threading.Lock()
    with pytest.raises(CvregError, match="cannot be sent to other processes"):
        replicate(lambda rng: {"y": lock.locked()}, 4, n_jobs=2)


def test_a_dead_process_is_explained():
    here = os.getpid()
    with pytest.raises(CvregError, match="worker process died") as caught:
        replicate(lambda rng: os.getpid() == here or os._exit(1), 4, n_jobs=2)
    assert len(caught.value.runs) == 0


LACKING = "cannot load the model .*No module named 'only_here'.*install it where they run"


@pytest.fixture
def only_here(monkeypatch):
    """A model from a module that no other process can import."""
    module = types.ModuleType("only_here")
    exec("def model(rng): return {'y': 1}", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    return module.model


def test_a_module_that_the_workers_lack_is_reported_as_that(only_here):
    with pytest.raises(CvregError, match=LACKING):
        replicate(only_here, 4, n_jobs=2)


TARIFF = """
import os
FINE = 1
def model(rng):
    x = rng["x"].random()
    return {"cost": FEE + x + FINE * (x > 0.9999) + float(os.environ.get("SURCHARGE", 0))}
"""


@pytest.fixture
def tariff(tmp_path, monkeypatch):
    """A module that the workers have imported already."""
    name = f"tariff_{tmp_path.name}"
    (tmp_path / f"{name}.py").write_text(TARIFF.replace("FEE", "1"))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module(name)
    replicate(module.model, 8, n_jobs=2)
    return module


def test_workers_with_stale_code_or_surroundings_are_replaced(tariff, monkeypatch):
    with open(tariff.__file__, "w") as file:
        file.write(TARIFF.replace("FEE", "100"))
    importlib.reload(tariff)
    with warnings.catch_warnings():
        warnings.simplefilter("error", cvreg.CvregWarning)
        assert replicate(tariff.model, 8, n_jobs=2).data["cost"].min() > 100
        monkeypatch.setenv("SURCHARGE", "1000")
        assert replicate(tariff.model, 8, n_jobs=2).data["cost"].min() > 1100


def test_a_setting_that_the_workers_miss_is_named_even_if_few_runs_feel_it(tariff):
    tariff.FINE = 1000
    with pytest.warns(cvreg.CvregWarning, match="differ in 'FINE'.*made here"):
        runs = replicate(tariff.model, 8, n_jobs=2)
    assert runs.data.equals(replicate(tariff.model, 8).data)


@pytest.mark.filterwarnings("error:The workers")
def test_a_model_that_differs_from_itself_stays_on_the_workers():
    def timed(rng):
        return {
            "clock": time.perf_counter(),
            "y": np.random.default_rng().random(),
            "pid": os.getpid(),
        }

    assert os.getpid() not in replicate(timed, 4, n_jobs=2).data["pid"].tolist()


def test_a_model_may_write_to_its_own_large_array():
    field = np.zeros((600, 600))

    def sowing(rng):
        field[:] = rng["seed"].random()
        return {"y": field.sum()}

    assert replicate(sowing, 6, n_jobs=2).data.equals(replicate(sowing, 6).data)


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_workers_end_with_a_terminated_parent():
    script = """if True:
        import os, time, cvreg
        here = os.getpid()
        def slow(rng):
            if os.getpid() != here:
                print("running", flush=True)
                time.sleep(40)
            return {"y": 1}
        cvreg.replicate(slow, 2, n_jobs=2)
    """
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.readline() == parent.stdout.readline() == b"running\n"
        parent.terminate()
        parent.wait()
        # The pipe stays open for as long as any worker lives.
        assert select.select([parent.stdout], [], [], 20)[0]
        assert parent.stdout.read() == b""


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    # Workers must be processes: Dask's in-process transport looks up an outside address.
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        distributed.Client(local),
    ):
        yield local


def test_a_dask_cluster_gives_the_same_table(cluster):
    options = {"n": 60, "sampling": cvreg.Dagger(3)}
    with joblib.parallel_config(backend="dask"):
        remote = replicate(SYSTEMS, n_jobs=-1, **options)
        pids = replicate(lambda rng: {"pid": os.getpid()}, 8, n_jobs=-1).data["pid"]
    assert remote.data.equals(replicate(SYSTEMS, **options).data)
    assert os.getpid() not in pids.tolist()


def test_a_dask_cluster_gives_the_same_choice(cluster):
    with joblib.parallel_config(backend="dask"):
        remote = cvreg.choose("y ~ 1", SYSTEMS, goal="min", n_jobs=-1)
    assert remote.to_frame().equals(cvreg.choose("y ~ 1", SYSTEMS, goal="min").to_frame())


def test_a_dask_worker_may_be_lost_midway(cluster, tmp_path):
    marker, here = tmp_path / "died", os.getpid()
    fatal = cvreg.Streams(run=30).seed
    model = SYSTEMS["slow"]

    def deadly(rng):
        time.sleep(0.005)
        if rng.seed == fatal and os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return model(rng)

    with joblib.parallel_config(backend="dask"):
        survived = replicate(deadly, 60, n_jobs=-1)
    assert marker.exists()
    assert survived.data.equals(replicate(model, 60).data)


def test_dask_explains_a_model_that_cannot_be_sent(cluster):
    lock = threading.Lock()
    with joblib.parallel_config(backend="dask"), pytest.raises(CvregError, match="cannot be sent"):
        replicate(lambda rng: {"y": lock.locked()}, 4, n_jobs=-1)


def test_dask_reports_a_module_that_the_workers_lack(cluster, only_here):
    with joblib.parallel_config(backend="dask"), pytest.raises(CvregError, match=LACKING):
        replicate(only_here, 4, n_jobs=-1)


def test_a_run_that_kills_every_dask_worker_ends_in_an_error(cluster):
    cluster.scheduler.allowed_failures = 0  # Else each of four deaths takes a restart.
    fatal = cvreg.Streams(run=3).seed

    def deadly(rng):
        if rng.seed == fatal:
            time.sleep(0.5)  # The runs before it finish meanwhile.
            os._exit(1)
        return {"y": rng["x"].random()}

    with joblib.parallel_config(backend="dask"), pytest.raises(CvregError, match="died") as caught:
        replicate(deadly, 4, n_jobs=-1)
    assert len(caught.value.runs) == 3
