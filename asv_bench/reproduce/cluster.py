"""A Dask cluster on this machine, beside the same number of threads."""

import math
import os
import threading
import time
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from scipy.fft import dst

from asv_bench.benchmarks import problems
from scipy_hss import DaskHSSMatrix, HSSMatrix

from .measure import peak_megabytes, row, timed

WORKERS, TIME = 2, -1e4
# The manual's option. It gives the workers the malloc that the threads have.
NO_TRIM = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


@contextmanager
def cluster(memory="auto", settings=None):
    import dask
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        patch.dict(os.environ),  # Dask leaves its workers' variables there.
        dask.config.set(settings or {}),
        LocalCluster(n_workers=WORKERS, memory_limit=memory, **options) as workers,
        Client(workers) as client,
    ):
        DaskHSSMatrix.from_banded(problems.diffusion_in_chunks(2**16)).expm()
        yield client


@contextmanager
def metered(client):
    """Measure a call. This process is the scheduler too, and its memory counts."""
    import psutil
    from distributed import SchedulerPlugin

    class Counter(SchedulerPlugin):
        def update_graph(self, *_, **__):
            meter.trips += 1

    def sent():
        counters = psutil.net_io_counters(pernic=True)
        return sum(x.bytes_sent for name, x in counters.items() if name[:2] == "lo")

    def watch():
        while not done.wait(0.01):
            meter.peak = max(meter.peak, psutil.Process().memory_info().rss - idle)

    meter, done = SimpleNamespace(trips=0, peak=0), threading.Event()
    idle, before = psutil.Process().memory_info().rss, sent()
    client.cluster.scheduler.add_plugin(Counter(), name="counter")
    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    yield meter
    meter.seconds, meter.sent = time.perf_counter() - start, sent() - before
    done.set()
    client.cluster.scheduler.remove_plugin("counter")


def report(name, client, meter, F=None):
    workers = max(client.run(peak_megabytes).values())
    megabytes = F and F.nbytes / 1e6, meter.sent / 1e6, meter.peak / 1e6, workers
    row(name, meter.seconds, meter.trips, *(x and round(x, 1) for x in megabytes))


HEAD = "", "seconds", "trips", "result MB", "sent MB", "caller MB", "worker MB"


def decay(x):
    return np.exp(TIME * x)


def spread(n):
    return DaskHSSMatrix.from_banded(problems.diffusion_in_chunks(n))


def beside_memory():
    """expm(-1e4) on two processes. Targets: 1.3 times two threads, 1% sent, 400 MB"""
    row(*HEAD)
    with cluster() as client:
        for power in 18, 20, 22:
            A = spread(2**power)
            with metered(client) as meter:
                F = A.expm(TIME)
            report(f"expm, n=2^{power}", client, meter, F)
    H = HSSMatrix(problems.random_diffusion(2**22))
    row("n=2^22, best of five", "cluster", "threads", "ratio")
    for name, settings in {"Dask's defaults": {}, "with no trimming": NO_TRIM}.items():
        ours, theirs = [], []
        with cluster(settings=settings):
            for _ in range(5):
                ours += [timed(lambda A: A.expm(TIME), partial(spread, 2**22), 0)[0]]
                theirs += [timed(lambda A: A.expm(TIME, workers=2), H.copy, 0)[0]]
        row(name, min(ours), min(theirs), min(ours) / min(theirs))


def errors():
    """errors on the cluster, for a shifted Laplacian, against the sine transform"""
    import dask.array as da

    n, shift = 2**22 - 1, 1e-6
    w = 4 * np.sin(np.pi / 2 * np.arange(1, n + 1) / (n + 1)) ** 2 + shift
    x = da.random.default_rng(0).standard_normal(n, chunks=2**18)
    modes = dst(x.compute(), 1, norm="ortho")
    row("", "error", "estimate")
    with cluster():
        A = DaskHSSMatrix.from_banded(da.stack([-1 + 0 * x, 2 + shift + 0 * x]))
        for name, f in {"expm": decay, "inv": np.reciprocal}.items():
            F, exact = A.funm(f), dst(f(w) * modes, 1, norm="ortho")
            error = np.linalg.norm((F @ x).compute() - exact) / np.linalg.norm(exact)
            row(f"{name} @ x", error, F.info.error_estimate)
        row("funm_trace", abs(A.funm_trace(decay) / decay(w).sum() - 1))


def spilling():
    """expm and a product at 2^25 rows, with 4 GB for each worker"""
    import dask.array as da

    n = 2**25
    row(*HEAD)
    with cluster("4GB") as client:
        with metered(client) as meter:
            F = spread(n).expm(TIME)
        report("from_banded, expm", client, meter, F)
        with metered(client) as meter:
            # Away from the ends, the constant vector has the eigenvalue 1e-6.
            y = (F @ da.ones(n, chunks=2**18))[10**4 : -(10**4)]
            error = abs(y / decay(1e-6) - 1).max().compute()
        report("product", client, meter)
        row("its error", error)


def long_trace():
    """funm_trace at 2^27 rows, with 1 GB for each worker"""
    row(*HEAD)
    with cluster("1GB") as client:
        for power in 20, 27:
            with metered(client) as meter:
                trace = spread(2**power).funm_trace(decay)
            report(f"with input, n=2^{power}", client, meter)
            row("trace / n", f"{trace / 2**power:.6g}")


def in_python(x):
    """exp(−x), for one number at a time, and slowly."""
    return math.prod(math.exp(-x / 64) for _ in range(64))


def executor():
    """seconds on two threads, and with a Dask executor of two processes"""
    line, mesh = problems.random_diffusion, problems.delaunay_laplacian(60_000)
    cases = {
        "f in Python, n=2^18": (line(2**18), partial(HSSMatrix.funm, f=in_python)),
        "diagonal on a mesh": (-10 * mesh, partial(HSSMatrix.funm_diagonal, f=np.exp)),
    }
    row("", "threads", "Dask")
    with cluster() as client:
        for name, (a, call) in cases.items():
            A, teams = HSSMatrix(a), (WORKERS, client.get_executor())
            calls = [partial(call, workers=team) for team in teams]
            row(name, *(timed(f, A.copy, 5).seconds for f in calls))
