"""Networks and meshes, beside one factorization by SuperLU."""

import time

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from asv_bench.benchmarks import graphs, problems
from scipy_hss import HSSMatrix

from .measure import in_new_process, peak_megabytes, row, target, timed


def superlu(a):
    """Return the seconds that a factorization of a definite matrix takes."""
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return timed(
        1, lambda a: splu(a, permc_spec="MMD_AT_PLUS_A", **options), a.tocsc
    ).seconds


def meshes():
    """times with construction; those of diagonals in factorizations by SuperLU"""
    row("", "s", "ratio", "target")
    a = problems.power_grid()
    seconds, Y, _ = timed(a.shape[0], lambda _: HSSMatrix(a).expm())
    row("power grid, rank", None, HSSMatrix(a).rank, 45)
    row("power grid, expm (Y)", seconds, Y, target(20.0))
    L = problems.delaunay_laplacian(graphs.MESH_POINTS)
    unit = superlu(L + graphs.MESH_SHIFT * sp.eye_array(L.shape[0]))
    row("Delaunay, SuperLU", unit)
    for name, (call, goal) in graphs.DIAGONALS.items():
        seconds = timed(L.shape[0], call, lambda: L, budget=5).seconds
        row(f"Delaunay, {name}", seconds, seconds / unit, goal)
    F, where = (
        HSSMatrix(problems.grid(graphs.GRID_SIDE)).inv(),
        graphs.scattered_indices(),
    )
    seconds, whole = (
        timed(1, f).seconds for f in (lambda _: F[where], lambda _: F.toarray())
    )
    row("entries over toarray", seconds, seconds / whole, 0.3)


def _large_grid(side):
    start = time.perf_counter()
    A = HSSMatrix(problems.grid(side))
    built, diagonal = time.perf_counter(), A.inv().diagonal()
    times = built - start, time.perf_counter() - built
    error = np.abs(diagonal - problems.grid_diagonal(np.reciprocal, side)).max()
    return A.rank, *times, peak_megabytes() / 1e3, 12, error / diagonal.max()


def large_grid():
    """the inverse's diagonal on a 1000 × 1000 grid, against its closed form"""
    row("", "rank", "build s", "inv s", "peak GB", "target", "error", "SuperLU s")
    row("n=1000000", *in_new_process(_large_grid, 1000), superlu(problems.grid(1000)))


def fit():
    """seconds to build Laplacians, to invert them, and for exp(−A) and its diagonal"""
    row("", "n", "rank", "SuperLU", "build", "inv", "diagonal", "expm", "expm rank")
    cases = [
        ("1-D grid", problems.grid(10_000, 1)),
        ("power grid", problems.laplacian_of(problems.power_grid())),
        *(("2-D grid", problems.grid(side)) for side in (100, 250)),
        ("2-D mesh", problems.delaunay_laplacian(graphs.MESH_POINTS)),
        ("3-D grid", problems.grid(22, 3)),
    ]
    for name, a in cases:
        n = a.shape[0]
        a = a + graphs.MESH_SHIFT * sp.eye_array(n)
        built, _, A = timed(n, HSSMatrix, lambda a=a: a, budget=0)
        inverse = timed(n, HSSMatrix.inv, A.copy, budget=0).seconds
        diagonal = timed(n, lambda B: B.funm_diagonal(np.exp), (-A).copy, budget=0)
        whole = []
        if A.rank < 200:
            seconds, _, E = timed(n, HSSMatrix.expm, (-A).copy, budget=0)
            whole = [seconds, E.rank]
        row(name, n, A.rank, superlu(a), built, inverse, diagonal.seconds, *whole)
