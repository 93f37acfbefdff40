"""Networks and meshes, beside one factorization by SuperLU."""

import time
from importlib.util import find_spec

import numpy as np
import scipy.linalg as sl
import scipy.sparse.linalg as spla

from asv_bench.benchmarks import common, graphs, problems
from scipy_hss import HSSMatrix

from .measure import in_new_process, peak_megabytes, row, timed


def superlu(a):
    """Return the seconds that a factorization of a definite matrix takes."""
    return timed(graphs.superlu, a.tocsc).seconds


def _selinv(a):
    from selinv import selinv

    return selinv(a.tocsc())


def _krylov(a):
    b = common.vector(a.shape[0])
    return spla.funm_multiply_krylov(
        _inverse_root, a, b, assume_a="her", rtol=1e-10, max_restarts=200
    )


def _inverse_root(a):
    return np.linalg.inv(sl.sqrtm(a))


def _peer(call):
    """Return another library's way to the same result, if one is installed."""
    if call is graphs.inverse_diagonal and find_spec("selinv"):
        return _selinv
    return (
        _krylov
        if call is graphs.sample and hasattr(spla, "funm_multiply_krylov")
        else None
    )


def meshes():
    """times with construction; ratios to SuperLU, also for SelInv and Krylov"""
    row("", "s", "ratio", "target", "peer")
    for name, (make, call, yardstick, goal) in graphs.CALLS.items():
        a, turns = make(), [f for f in (yardstick, call, _peer(call)) if f]
        runs = [[timed(f, a.copy, budget=0).seconds for f in turns] for _ in range(3)]
        unit, *times = np.min(runs, axis=0)
        row(name, times[0], times[0] / unit, goal, *(x / unit for x in times[1:]))
    F, where = (
        HSSMatrix(problems.grid(graphs.GRID_SIDE)).inv(),
        graphs.scattered_indices(),
    )
    seconds, whole = (
        timed(f).seconds for f in (lambda _: F[where], lambda _: F.toarray())
    )
    row("entries over toarray", seconds, seconds / whole, 0.3)


def _large_grid(side):
    start = time.perf_counter()
    A = HSSMatrix(problems.grid(side))
    built, diagonal = time.perf_counter(), A.funm_diagonal(np.reciprocal)
    times = built - start, time.perf_counter() - built
    peak = peak_megabytes() / 1e3
    error = np.abs(diagonal - problems.grid_diagonal(np.reciprocal, side)).max()
    return *times, peak, 3, error / diagonal.max()


def large_grid():
    """the inverse's diagonal on a 1000 × 1000 grid, against its closed form"""
    row("", "build s", "diagonal s", "peak GB", "target", "error", "SuperLU s")
    row("n=1000000", *in_new_process(_large_grid, 1000), superlu(problems.grid(1000)))


def fit():
    """seconds with construction: a solve, inv, and exp(−A) and its diagonal"""
    row("", "n", "rank", "SuperLU", "solve", "inv", "diagonal", "expm", "expm rank")
    cases = [
        ("1-D grid", problems.grid(10_000, 1)),
        ("power grid", problems.laplacian_of(problems.power_grid())),
        *(("2-D grid", problems.grid(side)) for side in (100, 250)),
        ("2-D mesh", problems.delaunay_laplacian(graphs.MESH_POINTS)),
        ("3-D grid", problems.grid(22, 3)),
    ]
    for name, a in cases:
        n = a.shape[0]
        a = graphs.shifted(a)
        solve, inverse = (
            timed(f, a.copy).seconds for f in (graphs.solve, graphs.whole_inverse)
        )
        diagonal = timed(lambda a: HSSMatrix(-a).funm_diagonal(np.exp), a.copy)
        A = HSSMatrix(a)
        whole = []
        if A.rank < 200:
            seconds, E = timed(lambda a: HSSMatrix(-a).expm(), a.copy, budget=0)
            whole = [seconds, E.rank]
        row(name, n, A.rank, superlu(a), solve, inverse, diagonal.seconds, *whole)
