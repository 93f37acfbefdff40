"""The four figures that are recorded for every call."""

import numpy as np


# The underscore keeps asv from running this class itself.
class _Measured:
    """Subclasses give `call`, which returns an HSSMatrix, and `error`."""

    # `setup` runs before each sample, so that no call finds anything cached.
    number, repeat, warmup_time = 1, (2, 7, 5.0), 0

    def time_call(self, *_):
        self.call()

    def peakmem_call(self, *_):
        self.call()

    def track_rank(self, *_):
        return self.call().rank

    def track_error(self, *_):
        return self.error(self.call())

    track_rank.unit = "rank"
    track_error.unit = "relative error"


def vector(n):
    return np.random.default_rng(0).standard_normal(n)


def relative(got, expected):
    return float(np.linalg.norm(got - expected) / np.linalg.norm(expected))
