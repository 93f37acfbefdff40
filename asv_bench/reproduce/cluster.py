"""A Dask cluster on this machine, beside the same number of threads."""

import math
from functools import partial

import numpy as np

from asv_bench.benchmarks import problems
from scipy_hss import HSSMatrix

from .measure import row, timed

WORKERS = 2


def in_python(x):
    """exp(−x), for one number at a time, and slowly."""
    return math.prod(math.exp(-x / 64) for _ in range(64))


def dask():
    """seconds on two threads, and on two Dask processes"""
    from distributed import Client, LocalCluster

    line, mesh = problems.random_diffusion, problems.delaunay_laplacian(60_000)
    cases = {
        "expm, n=2^20": (line(2**20), partial(HSSMatrix.expm, t=-1e4)),
        "f in Python, n=2^18": (line(2**18), partial(HSSMatrix.funm, f=in_python)),
        "diagonal on a mesh": (-10 * mesh, partial(HSSMatrix.funm_diagonal, f=np.exp)),
    }
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    row("", "threads", "Dask")
    with (
        LocalCluster(n_workers=WORKERS, **options) as cluster,
        Client(cluster) as client,
    ):
        for name, (a, call) in cases.items():
            A, teams = HSSMatrix(a), (WORKERS, client.get_executor())
            calls = [partial(call, workers=team) for team in teams]
            row(name, *(timed(a.shape[0], f, A.copy, 5).seconds for f in calls))
