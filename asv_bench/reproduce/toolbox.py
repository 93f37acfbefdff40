"""Matrices that are not Hermitian, eigenvalues, updates and equations."""

from functools import partial

from asv_bench.benchmarks.toolbox import CALLS, DRIFT_TARGET, SIZES, drift, kernel
from scipy_hss import HSSMatrix

from .measure import in_new_process, peak_megabytes, row, target, timed


def _drift(n):
    seconds, Y, F = timed(n, lambda A: A.expm(-1e4), partial(drift, n), budget=12)
    return seconds, Y, target(DRIFT_TARGET), F.nbytes // n, round(peak_megabytes())


def with_drift():
    """expm(1e4) of −K with a drift of 1e-3"""
    row("", "s", "Y", "target", "B a row", "peak MB")
    for n in 2**16, 10 * 2**16:
        row(f"n={n}", *in_new_process(_drift, n))


def growth():
    """seconds at two sizes"""
    row("", *SIZES)
    for name, (make, call) in CALLS.items():
        row(name, *(timed(n, call, partial(make, n), 0.5).seconds for n in SIZES))


def at_full_size():
    """seconds for ten interior eigenpairs; factors of a kernel matrix, n = 65 536"""
    for name, n in ("eigh, band", 10**6), ("eigh, kernel", 10**5):
        make, call = CALLS[name]
        row(name, n, timed(n, call, partial(make, n), budget=0).seconds)
    A = kernel(2**16)
    row("", "s", "rank")
    for call in HSSMatrix.symmetric_factor, HSSMatrix.inv, HSSMatrix.sqrtm:
        seconds, _, F = timed(2**16, call, A.copy)
        row(call.__name__, seconds, F.rank)
