"""Threads, executors, interruptions, and BLAS's thread count."""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import hilbert
from scipy.special import ive
from threadpoolctl import threadpool_info, threadpool_limits

from asv_bench.benchmarks.problems import (
    kernel_points,
    random_band,
    random_diffusion,
    squared_exponential,
)
from scipy_hss import HSSMatrix, set_workers
from scipy_hss._runtime import blas, limits
from scipy_hss._runtime.scratch import recycling, scratch
from tests.helpers import assert_close, toeplitz_band, without_band

N = 9000
A = HSSMatrix(random_diffusion(N))
X = np.random.default_rng(0).standard_normal(N)


def results(workers):
    return [
        A.sqrtm_inv(workers=workers) @ X,
        A.inv(workers=workers) @ X,
        A.funm(np.cos, workers=workers) @ X,
        A.funm_trace(np.log, workers=workers),
    ]


def assert_same_as_one_thread(workers):
    for got, expected in zip(results(workers), results(1), strict=True):
        assert np.array_equal(got, expected)


class FailsElsewhere:
    def __init__(self):
        self.home = os.getpid()

    def __call__(self, x):
        if os.getpid() != self.home:
            raise KeyError("raised by a worker")
        return np.cos(x)


@pytest.mark.quick("3")
@pytest.mark.parametrize("workers", [None, 3])
def test_the_result_does_not_depend_on_the_threads(workers):
    assert_same_as_one_thread(workers)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"spawn", multiprocessing.get_start_method()})
)
def test_a_process_pool(method):
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        with pytest.raises(KeyError, match="raised by a worker"):
            A.funm(FailsElsewhere(), workers=pool)
        assert_same_as_one_thread(pool)


@pytest.mark.slow
def test_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        executor = client.get_executor()
        F = A.funm(lambda x: np.cos(x), workers=executor)
        assert np.array_equal(F @ X, A.funm(np.cos) @ X)
        with pytest.raises(KeyError, match="raised by a worker"):
            A.funm(FailsElsewhere(), workers=executor)
        assert_same_as_one_thread(executor)


def test_a_task_carries_its_subtree_only():
    sizes = []

    class Weighing(ThreadPoolExecutor):
        def submit(self, *task):
            sizes.append(len(pickle.dumps(task)))
            return super().submit(*task)

    large = HSSMatrix(random_diffusion(2**16))
    with Weighing(2) as pool:
        large.expm(workers=pool)
    assert max(sizes) < large.nbytes / 4 and sum(sizes) < 1.2 * large.nbytes


def blas_threads():
    return [
        library["num_threads"]
        for library in threadpool_info()
        if library["user_api"] == "blas"
    ]


def test_one_matrix_serves_several_threads_at_once():
    def calls(M):
        return [
            lambda: M.solve(X),
            lambda: M.inv() @ X,
            lambda: M.logm() @ X,
            lambda: M @ X,
        ] * 2

    expected = [call() for call in calls(HSSMatrix(A))]
    before = blas_threads()
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda call: call(), calls(HSSMatrix(A))))
    assert blas_threads() == before
    for got, wanted in zip(found, expected, strict=True):
        assert_close(got, wanted, 1e-10)


@pytest.fixture
def interruptible():
    """A process that is started in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.quick("2")
@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_the_work_and_restores_blas(workers):
    large, seen = HSSMatrix(random_diffusion(2**18)), []
    once = threading.Lock()

    def f(x):
        seen.append(len(x))
        if sum(seen) > 2**17 + 2**15 and once.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        return np.cos(x)

    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            large.funm(f, workers=workers)
        assert blas_threads() == before
    # The whole sweep would have evaluated f at over 2**18 further points.
    assert sum(seen) < 2**17 + 2**17


def test_progress_bars_reach_the_end(capsys):
    A.expm()
    assert not capsys.readouterr().err
    for call in (
        lambda: A.expm(progress=True),
        lambda: A.inv(progress=True),
        lambda: HSSMatrix.from_kernel(
            squared_exponential, kernel_points(500), progress=True
        ),
        lambda: HSSMatrix.from_operator(A, progress=True),
    ):
        call()
        assert "100%" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.slow
def test_equal_tasks_on_a_dask_cluster_do_not_share_their_results():
    from distributed import Client, LocalCluster

    A = HSSMatrix(toeplitz_band(20_000, 1, -2, 1))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        E = A.expm(workers=client.get_executor())
    assert np.allclose(E.diagonal()[20:-20], ive(0, 2), 0, 1e-10)


class Sharing(ThreadPoolExecutor):
    """An executor that gives equal tasks one result, and guards what it has seen."""

    def __init__(self):
        super().__init__(1)
        self.seen = {}

    def submit(self, task, function, named):
        item = named[0]
        key = pickle.dumps((function, item))
        if key not in self.seen:
            future = super().submit(task, function, named)
            self.seen[key] = function, item, future, pickle.dumps(future.result())
        return self.seen[key][2]

    def assert_nothing_changed(self):
        for key, (function, item, future, result) in self.seen.items():
            assert pickle.dumps((function, item)) == key
            assert pickle.dumps(future.result()) == result


@pytest.mark.quick("general")
@pytest.mark.parametrize(
    "bands",
    [(1, -2.5, 1), (1j, 0.5, -1j), (1, -3, 1.5)],
    ids=["symmetric", "hermitian", "general"],
)
def test_nothing_is_written_into_what_an_executor_holds(bands):
    a = sp.diags_array(
        bands, offsets=[-1, 0, 1], shape=(2**15,) * 2, dtype=type(bands[0] * 1.0)
    )
    x = np.cos(np.arange(a.shape[0]))

    def calls(workers):
        A = without_band(a)
        found = [
            A.inv(workers=workers) @ x,
            A.solve(x, workers=workers),
            A.slogdet(workers=workers),
        ]
        if A.is_hermitian:
            found += [F @ x for F in A.expm([1, 1j], workers=workers)]
            found += [A.inertia(workers=workers)]
        return found

    with Sharing() as executor:
        for got, expected in zip(calls(executor), calls(1), strict=True):
            assert np.array_equal(got, expected)
        executor.assert_nothing_changed()


def threads_used(call):
    names = set()
    threading.setprofile(lambda *_: names.add(threading.current_thread().name))
    try:
        call()
    finally:
        threading.setprofile(None)
    return len(names)


def test_set_workers_governs_methods_and_operators():
    B = A.inv()
    for call in A.expm, lambda: B @ B, lambda: B + A:
        with set_workers(1):
            assert threads_used(call) == 0
            with set_workers(2):
                assert threads_used(call) > 0
    with set_workers(1):
        assert threads_used(lambda: A.expm(workers=2)) > 0
    with pytest.raises(ValueError, match="workers"), set_workers(0):
        pass


@pytest.mark.slow
def test_the_callers_limit_on_blas_holds_for_our_threads_too():
    with threadpool_limits(1):
        assert threads_used(A.expm) == 0
    program = "from scipy_hss._runtime.blas import default_threads as f; print(f())"
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    environment.pop("OPENBLAS_NUM_THREADS", None)
    assert (
        subprocess.check_output(
            [sys.executable, "-c", program], env=environment
        ).strip()
        == b"1"
    )


@pytest.mark.parametrize(
    "membership, files",
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "50000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "1000000",
            },
        ),
        (
            "2:cpu,cpuacct:/job\n1:memory:/job",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "1000000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_containers_quota_holds(tmp_path, monkeypatch, membership, files):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    for name in "_core_quota", "_memory_quota":
        monkeypatch.setattr(limits, name, getattr(limits, name).__wrapped__)
    seen = []
    assert threads_used(A.expm) == 0
    HSSMatrix(np.eye(2)).funm(lambda x: seen.extend(blas_threads()) or x)
    assert set(seen) <= {1}
    with pytest.raises(ValueError, match=r"may use 0\.001 GB"):
        A.toarray()


def test_each_thread_sets_its_own_limit_where_limits_are_per_thread(monkeypatch):
    class Library(threading.local):
        internal_api, num_threads = "mkl", 4

        @contextmanager
        def limit(self, limits):
            before, self.num_threads = self.num_threads, limits
            yield
            self.num_threads = before

    library, seen = Library(), set()
    monkeypatch.setattr(blas, "_libraries", lambda: {library: library.limit})

    def f(x):
        if threading.current_thread() is not threading.main_thread():
            seen.add(library.num_threads)
        return np.cos(x)

    monkeypatch.setattr(blas, "usable_cores", lambda: 4)
    A.funm(f, workers=2)
    assert seen == {1} and library.num_threads == 4


def test_every_long_call_takes_workers_and_progress(capsys):
    a = toeplitz_band(300, -1, 3, -1)
    M, x = HSSMatrix(a), np.ones(300)
    for call in (
        partial(HSSMatrix, a),
        partial(HSSMatrix.from_sparse, a),
        partial(HSSMatrix.from_dense, hilbert(300)),
        partial(HSSMatrix.from_banded, [x, x]),
        partial(HSSMatrix.from_toeplitz, 1 / np.arange(1, 300)),
        partial(HSSMatrix.from_generators, M.generators()),
        partial(M.copy().solve, x),
        partial(M.dot, M.inv()),
        partial(M.funm_trace, np.cos),
        M.copy().slogdet,
        M.inertia,
        M.pinv,
        M.compress,
        M.toarray,
        M.tosparse,
    ):
        call(workers=1, progress=True)
        assert "100%" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize("method", ["expm", "inv", "sign", "pinv", "slogdet"])
def test_a_matrix_is_freed_without_the_cycle_collector(method):
    A = HSSMatrix(random_band(2000, 1))
    held = weakref.ref(A._telescope)
    gc.disable()
    try:
        result = getattr(A, method)()
        del A
        assert result is not None and held() is None
    finally:
        gc.enable()


def test_scratch_memory_is_used_again_only_once_no_view_is_left():
    with recycling():
        view = scratch((10**5,))[10:].reshape(-1, 10)
        address = view.base.ctypes.data
        assert not np.shares_memory(view, other := scratch((9, 10**4)))
        del view
        again = scratch((4, 10**4), complex)
        assert again.ctypes.data == address != other.ctypes.data
        assert (again.shape, again.dtype) == ((4, 10**4), complex)


def test_an_array_that_outlives_its_task_keeps_no_other_scratch_memory():
    tracemalloc.start()
    try:
        with recycling():
            kept, *others = (scratch((2**17,)) for _ in range(8))
            others.pop()
        del others
        assert tracemalloc.get_traced_memory()[0] < 1.5 * kept.nbytes
    finally:
        tracemalloc.stop()
