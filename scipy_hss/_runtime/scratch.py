"""Temporary arrays that share their memory over time.

Dask's workers tell malloc to return all free memory at once. Each array of over 128 kB
then needs new pages, which makes a sweep a quarter slower.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_unused: ContextVar[dict[int, list] | None] = ContextVar("scratch", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    """Keep what `scratch` has handed out in this thread, until the context ends."""
    token = _unused.set({})
    try:
        yield
    finally:
        _unused.reset(token)


def scratch(size: int) -> np.ndarray:
    """Do as `np.empty`."""
    if (unused := _unused.get()) is None:
        return np.empty(size)
    spare = unused.setdefault(bits := size.bit_length(), [])
    memory = spare.pop() if spare else np.empty(1 << bits)
    # Views lead back no further than a buffer, so this array outlives them all.
    array = np.frombuffer(memory.data, count=size)
    weakref.finalize(array, spare.append, memory)
    return array
