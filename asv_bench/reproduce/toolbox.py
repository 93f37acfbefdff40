"""Matrices that are not Hermitian, eigenvalues, updates and equations."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from asv_bench.benchmarks import problems
from asv_bench.benchmarks.algebra import InnerProduct
from asv_bench.benchmarks.toolbox import (
    CALLS,
    SIZES,
    Gramian,
    drift,
    kernel,
)
from scipy_hss import HSSMatrix

from .measure import in_new_process, peak_megabytes, row, timed


def _drift(n):
    seconds, F = timed(lambda A: A.expm(-1e4), partial(drift, n), budget=12)
    return seconds, F.nbytes // n, round(peak_megabytes())


def with_drift():
    """expm(1e4) of −K with a drift of 1e-3"""
    row("", "s", "B a row", "peak MB")
    for n in 2**16, 10 * 2**16:
        row(f"n={n}", *in_new_process(_drift, n))


def growth():
    """seconds at two sizes"""
    row("", *SIZES)
    for name, (make, call) in CALLS.items():
        row(name, *(timed(call, partial(make, n), 0.5).seconds for n in SIZES))
    for call, benchmark, given, sizes in [
        ("Gramian of a chain", Gramian(), (), Gramian.params),
        *((f"vdot, {x}", InnerProduct(), (x,), SIZES) for x in InnerProduct.params[0]),
    ]:
        times = []
        for n in sizes:
            setup = partial(benchmark.setup, *given, n)
            times.append(timed(benchmark.time_call, setup, 0.5).seconds)
        row(call, *times, *(sizes if sizes != SIZES else ()))


def compression():
    """compress(1e-10) after a function, for K and for a grid of 8 × 2048"""
    strip = sp.kronsum(*map(problems.second_difference, (8, 2048)))
    row("", "call s", "compress s", "smaller by", "F @ x by")
    for name, a in [
        ("K", problems.random_diffusion(2**16)),
        ("strip", strip),
    ]:
        A, n = HSSMatrix(a).add_diagonal(0.01), a.shape[0]
        for call in HSSMatrix.inv, HSSMatrix.sqrtm_inv, partial(HSSMatrix.expm, t=-10):
            seconds, F = timed(call, A.copy, 0.5)
            more, G = timed(lambda F: F.compress(1e-10), F.copy, 0.5)
            f, g = (timed(X.dot, partial(np.ones, n), 0.3).seconds for X in (F, G))
            label = f"{getattr(call, 'func', call).__name__}, {name}"
            row(label, seconds, more, F.nbytes / G.nbytes, f / g)


def at_full_size():
    """seconds for ten interior eigenpairs; factors of a kernel matrix, n = 65 536"""
    for name, n in ("eigh, band", 10**6), ("eigh, kernel", 10**5):
        make, call = CALLS[name]
        row(name, n, timed(call, partial(make, n), budget=0).seconds)
    A = kernel(2**16)
    row("", "s", "rank")
    for call in HSSMatrix.symmetric_factor, HSSMatrix.inv, HSSMatrix.sqrtm:
        seconds, F = timed(call, A.copy)
        row(call.__name__, seconds, F.rank)
