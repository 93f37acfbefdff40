"""Temporary arrays that share their memory over time.

Dask's workers tell malloc to return all free memory at once. Each array of over 128 kB
then needs new pages, which makes a sweep half as slow again.
"""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import DTypeLike

_unused: ContextVar[dict[int, list] | None] = ContextVar("scratch", default=None)
# Malloc itself keeps arrays of fewer bytes.
_LEAST = 2**16


@contextmanager
def recycling() -> Iterator[None]:
    """Keep what `scratch` has handed out in this thread, until the context ends."""
    unused: dict[int, list] = {}
    token = _unused.set(unused)
    try:
        yield
    finally:
        _unused.reset(token)
        unused.clear()


def _give_back(unused: dict[int, list], bits: int, memory: np.ndarray) -> None:
    unused.get(bits, []).append(memory)


def scratch(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Do as `np.empty`. An array that is kept may hold twice its own memory."""
    if (unused := _unused.get()) is None:
        return np.empty(shape, dtype)
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) < _LEAST:
        return np.empty(shape, dtype)
    spare = unused.setdefault(bits := int(size - 1).bit_length(), [])
    memory = spare.pop() if spare else np.empty(1 << bits, np.uint8)
    # Views lead back no further than a buffer, so this array outlives them all.
    array = np.frombuffer(memory[:size].data, dtype)
    weakref.finalize(array, _give_back, unused, bits, memory)
    return array.reshape(shape)
