"""Times, errors, and tables."""

import multiprocessing
import time
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import svds


class Timing(NamedTuple):
    seconds: float
    result: Any


def timed(call, setup=lambda: None, budget=1.5):
    """Return the best time of call(setup()) within a budget, and the last result."""
    times, start = [], time.perf_counter()
    while not times or time.perf_counter() - start < budget:
        result = None  # A large one would crowd out the next.
        subject, before = setup(), time.perf_counter()
        result = call(subject)
        times.append(time.perf_counter() - before)
    return Timing(min(times), result)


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
