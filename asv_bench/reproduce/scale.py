"""Large matrices: time, memory, and how both grow."""

import time
import tracemalloc
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from asv_bench.benchmarks import problems
from asv_bench.benchmarks.targets import CALLS, band_over_lapack, product_over_dense
from scipy_hss import HSSMatrix

from .measure import in_new_process, peak_megabytes, row, timed


def _one_call(name, n):
    """Return the cells of a row of `at_scale`."""
    call, prepare = CALLS[name]
    fresh = partial(prepare, problems.random_diffusion(n))
    call(fresh())
    peak = round(peak_megabytes())
    seconds, F = timed(call, fresh, budget=3)
    return seconds, F.nbytes // n, peak, product_over_dense(F)


def at_scale():
    """the matrix K; F @ x is over a dense product of as many bytes"""
    row("", "s", "B a row", "peak MB", "F @ x")
    for n in (2**16, 2**20):
        built = timed(HSSMatrix, partial(problems.random_diffusion, n))
        row(f"HSSMatrix, n={n}", built.seconds)
        for name in CALLS:
            row(name, *in_new_process(_one_call, name, n))


def narrow_band():
    """a first solve and slogdet of K, over LAPACK's banded solve"""
    row("", "solve", "slogdet")
    for n in (2**16, 2**20):
        k, x = problems.random_diffusion(n), np.ones(n)
        calls = partial(HSSMatrix.solve, b=x), HSSMatrix.slogdet
        row(f"n={n}", *(band_over_lapack(k, call) for call in calls))


def million_rows_error():
    """2-norm errors for tridiag(−1, 2.001, −1) at n = 1 048 576, against the DST"""
    n = 2**20
    A = HSSMatrix(problems.second_difference(n, 1e-3))
    w = problems.second_difference_eigenvalues(n) + 1e-3
    row("", "error", "estimate")
    for name, call, values in [
        ("sqrtm_inv", A.sqrtm_inv, w**-0.5),
        ("expm(-100)", lambda: A.expm(-100), np.exp(-100 * w)),
    ]:
        F, x = call(), np.random.default_rng(0).standard_normal(n)
        for _ in range(8):
            x /= np.linalg.norm(x)
            x = F @ x - problems.sine_apply(values, x)
        row(name, np.linalg.norm(x) / values.max(), F.info.error_estimate)


def flat_cost():
    """expm(-1e4) of K for awkward sizes, and with one dense block of 256 rows"""
    row("", "build s", "s", "B a row")
    cases = [(f"n={n}", n, 0) for n in (100_000, 2**17 + 1, 1_000_000, 4_000_000)]
    for label, n, block in [*cases, ("n=100000, dense block", 100_000, 256)]:
        a = problems.random_diffusion(n)
        if block:
            before = sp.coo_array((n // 3, n // 3))
            after = sp.coo_array((n - n // 3 - block,) * 2)
            a = a + sp.block_diag(
                [before, problems.random_band(block, block - 1), after]
            )
        # The rank needs the tree, which the constructor may put off.
        built, (A, _) = timed(lambda a: (A := HSSMatrix(a), A.rank), a.copy, 0)
        seconds, F = timed(CALLS["expm"].call, A.copy)
        row(label, built, seconds, F.nbytes // n)


def families():
    """exp(tK) at n = 65 536, for sixteen times over a decade"""
    n = 2**16
    A = HSSMatrix(problems.random_diffusion(n))
    one = timed(lambda _: A.expm(-1e4), budget=4)
    many = timed(lambda _: A.expm(-np.geomspace(1e3, 1e4, 16)), budget=6)
    row("", "one, s", "sixteen, s")
    row("expm", one.seconds, many.seconds)


def long_trace():
    """trace of exp(−A) for A = tridiag(−1, 2, −1), against its eigenvalues"""
    row("", "s", "error", "work MB")
    for n in (100_000, 10_000_000):
        A = HSSMatrix(problems.second_difference(n))
        tracemalloc.start()
        start = time.perf_counter()
        trace = A.funm_trace(lambda x: np.exp(-x))
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        exact = np.exp(-problems.second_difference_eigenvalues(n)).sum()
        row(f"n={n}", seconds, abs(trace / exact - 1), peak / 1e6)


def dimensions():
    """ranks of the kernel exp(−distance) at tol=1e-8"""
    row("", "n", "rank", "MB", "build s")
    for n, dimension in [(10_000, 1), (2500, 2), (10_000, 2), (2500, 3)]:
        points = np.random.default_rng(0).uniform(0, 10, (n, dimension))
        build = partial(
            HSSMatrix.from_kernel, lambda x, y: np.exp(-cdist(x, y)), tol=1e-8
        )
        seconds, A = timed(build, lambda points=points: points, budget=0)
        row(f"{dimension}-D points", n, A.rank, A.nbytes / 1e6, seconds)
