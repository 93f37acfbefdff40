"""Threads, executors, interruptions, and BLAS's thread count."""

import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from asv_bench.benchmarks.problems import (
    kernel_points,
    random_diffusion,
    squared_exponential,
)
from scipy_hss import HSSMatrix
from tests.helpers import assert_close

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


@pytest.mark.parametrize("workers", [None, 3])
def test_the_result_does_not_depend_on_the_threads(workers):
    assert_same_as_one_thread(workers)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"spawn", multiprocessing.get_start_method()})
)
def test_a_process_pool(method):
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        with pytest.raises(KeyError, match="raised by a worker"):
            A.funm(FailsElsewhere(), workers=pool)
        assert_same_as_one_thread(pool)


def test_a_dask_cluster():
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
    return [library["num_threads"] for library in threadpool_info()]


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
