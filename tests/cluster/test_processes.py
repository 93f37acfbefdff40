"""DaskHSSMatrix on worker processes, which the tests start on the loopback address."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin, futures_of, wait
from scipy.fft import dst

from asv_bench.benchmarks import problems
from scipy_hss import AccuracyWarning, DaskHSSMatrix, HSSMatrix
from scipy_hss._funm.pole_sums import _Reader
from tests.helpers import assert_close

pytestmark = pytest.mark.slow
N = 2**15 - 1
X = np.random.default_rng(0).standard_normal(N)
EIGENVALUES = 2.01 - 2 * np.cos(np.pi * np.arange(1, N + 1) / (N + 1))


def laplacian(n=N, chunks=3000):
    rows = [da.full(n, value, chunks=chunks) for value in (-1.0, 2.01)]
    return DaskHSSMatrix.from_banded(da.stack(rows))


def assert_is(f, product):
    exact = dst(f(EIGENVALUES) * dst(X, 1, norm="ortho"), 1, norm="ortho")
    assert_close(np.asarray(product), exact, 1e-10)


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # By default, a killed worker is given up unless it is back within 15 seconds.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"})
    with patience, LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def eventually(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.05)
    return False


def held(client):
    return {key for keys in client.has_what().values() for key in keys}


def test_shards_stay_on_the_workers_and_give_the_sine_transform(client, capsys):
    A = laplacian(chunks=((1, 2, 20_000, N - 20_003),))
    cosine, root = A.funm([lambda x: np.exp(1j * x), np.sqrt], progress=True)
    assert "matrix function: 100%" in capsys.readouterr().err
    assert len(wait(root).done) == len(futures_of(root)) > 1
    assert_is(lambda x: np.exp(1j * x), cosine @ da.from_array(X, 5000))
    assert_is(np.sqrt, root @ X)
    assert_is(np.sqrt, client.compute(root).result() @ X)
    assert_is(np.reciprocal, client.persist(A.H / 2).solve(da.from_array(X, 999) / 2))
    assert np.isclose(A.funm_diagonal(np.log).sum().compute(), A.slogdet()[1], 1e-9)
    with pytest.warns(AccuracyWarning, match="stiff"):
        A.add_diagonal(1e12 * (da.arange(N) == 0)).expm(-1)


def test_round_trips_do_not_grow_with_the_size(client, cluster):
    class Counter(SchedulerPlugin):
        def update_graph(self, *_, **__):
            trips[-1] += 1

    trips = []
    matrices = laplacian(300), laplacian(2**17, 1000)
    cluster.scheduler.add_plugin(Counter(), name="counter")
    for A in matrices:
        trips.append(0)
        A.expm(-10), A.solve(da.ones(A.shape[0]))
    cluster.scheduler.remove_plugin("counter")
    assert 0 < trips[1] <= trips[0]


def test_errors_reach_the_caller_and_leave_nothing_on_the_workers(client):
    caller, A = os.getpid(), laplacian()

    def fails_on_a_worker(x):
        if os.getpid() != caller:
            raise KeyError("raised by a worker")
        return np.exp(-3000 * x)

    broken = da.where(da.arange(N, chunks=999) == 30_000, np.nan, 1.0)
    cases = [
        (
            ValueError,
            "nan at index .30000, 30000",
            DaskHSSMatrix.from_banded,
            broken[None],
        ),
        (ValueError, "b must be finite.*30000", A.solve, broken),
        (KeyError, "raised by a worker", A.funm, [np.sqrt, fails_on_a_worker]),
        (ValueError, "past max_rank=5", lambda f: A.funm(f, max_rank=5), np.sqrt),
        (ValueError, "singular", (0 * A).solve, X),
    ]
    for kind, message, call, argument in cases:
        with pytest.raises(kind, match=message) as caught:
            call(argument)
        assert eventually(lambda: held(client) == set(A.__dask_keys__())), caught
    assert_is(np.exp, A.expm() @ X)


def test_a_killed_worker_costs_only_time(client, tmp_path):
    caller, A, token = os.getpid(), laplacian(), tmp_path / "token"
    token.touch()

    def kills_once(x):
        try:
            if os.getpid() != caller:
                token.unlink()
                os._exit(1)
        except FileNotFoundError:
            pass
        return np.sqrt(x)

    F = A.funm(kills_once)
    assert not token.exists()
    assert_is(np.sqrt, F @ X)
    G, _ = F.logm(), A.solve(X)
    G.save(tmp_path / "saved")
    loaded = DaskHSSMatrix.load(tmp_path / "saved")
    client.wait_for_workers(2, timeout=60)
    client.restart_workers(list(client.has_what()))
    for B in G, loaded:
        assert_is(lambda x: np.log(x) / 2, B @ X)
    assert_is(np.reciprocal, A.solve(X))


def test_a_closed_client_is_named_as_the_cause(cluster):
    with Client(cluster) as client:
        lost = laplacian(300)
        client.cancel(futures_of(lost))  # As a restart does.
        with pytest.raises(RuntimeError, match="has restarted"):
            lost.trace()
        A = laplacian(300)
    for call in A.trace, A.compute, A.expm:
        with pytest.raises(RuntimeError, match="Client is closed"):
            call()


def test_an_executor_gets_a_mesh_once_for_each_worker(client, monkeypatch):
    sent = []
    monkeypatch.setattr(
        _Reader, "__getstate__", lambda self: sent.append(1) or vars(self), False
    )
    A = HSSMatrix(problems.delaunay_laplacian(8000))
    found = A.funm_diagonal(np.exp, workers=client.get_executor())
    assert np.array_equal(found, A.funm_diagonal(np.exp))
    assert 0 < len(sent) <= 2
    assert eventually(lambda: not held(client))


def test_a_scheduler_and_workers_from_the_command_line(tmp_path):
    file = ["--scheduler-file", str(tmp_path / "scheduler.json")]
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    worker = ["worker", "--no-nanny", "--nthreads", "2", "--local-directory", tmp_path]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with ExitStack() as stack:
        for command in ["scheduler", "--port", "0"], worker, worker, worker:
            words = [sys.executable, "-m", "dask", *command, *local, *file]
            process = stack.enter_context(subprocess.Popen(words, env=environment))
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=file[1], timeout=120))
        client.wait_for_workers(3, timeout=120)
        laplacian().funm(lambda x: np.exp(-x)).save(tmp_path / "saved")
        assert_is(lambda x: np.exp(-x), DaskHSSMatrix.load(tmp_path / "saved") @ X)
