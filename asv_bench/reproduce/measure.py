"""Times in seconds and in Y, errors, and tables."""

import multiprocessing
import time
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import svds
from threadpoolctl import threadpool_limits

from scipy_hss._kernels import backend

_LEAVES = np.random.default_rng(0).standard_normal((64, 64, 64))


class Timing(NamedTuple):
    seconds: float
    Y: float
    result: Any


def _clock(call, *arguments):
    start = time.perf_counter()
    result = call(*arguments)
    return time.perf_counter() - start, result


def unit():
    """Return Y in seconds a row: eigh of 64 × 64 blocks, on one BLAS thread."""
    with threadpool_limits(1):
        return min(_clock(np.linalg.eigh, _LEAVES)[0] for _ in range(3)) / 64**2


def target(Y):
    """Return a target for this processor: 1.6 times as much without AVX-512."""
    return Y if "avx512" in backend.available() else 1.6 * Y


def timed(n, call, setup=lambda: None, budget=1.5):
    """Return the best time of call(setup()), and of Y beside it, within a budget."""
    times, units, start = [], [], time.perf_counter()
    while not times or time.perf_counter() - start < budget:
        result = None
        subject = setup()
        units.append(unit())
        seconds, result = _clock(call, subject)
        times.append(seconds)
    return Timing(min(times), min(times) / (n * min(units)), result)


def in_new_process(function, *arguments, limit=None):
    """Return a function's result, or None if it passes the time limit or is killed."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except (multiprocessing.TimeoutError, MemoryError):
            return None


def peak_megabytes():
    """Return this process's peak resident memory, where Linux tells it."""
    try:
        with open("/proc/self/status") as status:
            return (
                next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1e3
            )
    except OSError:
        return np.nan


def spectral_norm(a):
    return svds(a, k=1, tol=0.1, return_singular_vectors=False)[0]


def row(*cells):
    """Print one line of a table."""
    text = [
        "" if c is None else f"{c:.3g}" if isinstance(c, float) else str(c)
        for c in cells
    ]
    print(text[0].ljust(22) + "".join(c.rjust(11) for c in text[1:]), flush=True)
