"""The inertia of a Hermitian band, by elimination along it.

Rows enter a small dense *front* one by one. As on the tree, a pivot waits while
eliminating it would add too much. Jacobi's rotations among those that wait take the
place of 2 × 2 pivots. The twin in NumPy is the count on the tree.
"""

import math

from . import backend
from .elimination import GROWTH
from .stacks import TINY, Array


def count_below(band: Array, shift: float, scale: float) -> int | None:
    """Count the eigenvalues below `shift`, or return None if only the tree can.

    ``band[k, j]`` is the entry (j + k, j), and `scale` is about the norm.
    """
    if backend.name == "numpy":
        return None
    size, exponent = math.frexp(max(scale, abs(shift), TINY))
    count = backend.lanes.count_negative(
        band[None], shift, 2.0**-exponent, GROWTH * size
    )
    return count if count >= 0 else None
