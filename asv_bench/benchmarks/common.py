"""The four figures that are recorded for every call."""

import time

import numpy as np


# The underscores keep asv from running these classes themselves.
class _Timed:
    """Subclasses give `call`."""

    # `setup` runs before each sample, so that no call finds anything cached.
    number, repeat, warmup_time = 1, (2, 7, 5.0), 0

    def time_call(self, *_):
        self.call()

    def peakmem_call(self, *_):
        self.call()


class _Measured(_Timed):
    """`call` returns an HSSMatrix, and subclasses also give its `error`."""

    def track_rank(self, *_):
        return self.call().rank

    def track_error(self, *_):
        return self.error(self.call())

    track_rank.unit = "rank"
    track_error.unit = "relative error"


def best_seconds(call, setup=lambda: None, budget=0.7):
    """Return the least time of call(setup()), within a budget."""
    times, start = [], time.perf_counter()
    while not times or time.perf_counter() - start < budget:
        subject, before = setup(), time.perf_counter()
        call(subject)
        times.append(time.perf_counter() - before)
    return min(times)


def vector(n):
    return np.random.default_rng(0).standard_normal(n)


def relative(got, expected):
    return float(np.linalg.norm(got - expected) / np.linalg.norm(expected))
