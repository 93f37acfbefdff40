"""Sums and products of arrays in nearly twice the precision, with BLAS's products.

A value is a pair of arrays: its rounding, and the rest.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .._kernels.stacks import TINY, Array

# Each splitting of the factors gains about 20 bits.
_SPLITTINGS = 2


def total(parts: Iterable[Array]) -> tuple[Array, Array]:
    """Add arrays, and collect what each addition rounds off (Knuth's two-sum)."""
    high = low = np.zeros(())
    for part in parts:
        old, high = high, high + part
        taken = high - old
        low = low + ((old - (high - taken)) + (part - taken))
    return high, low


def _leading(p: Array, axis: int) -> Array:
    """Round to so few bits that sums of products along this axis are exact."""
    bits = (np.finfo(float).nmant - p.shape[axis].bit_length()) // 2
    exponents = np.frexp(np.abs(p).max(axis=axis, keepdims=True))[1]
    unit = np.maximum(np.ldexp(1.0, exponents - bits), TINY)
    return np.round(p / unit) * unit


def _parts(p: Array, q: Array, splittings: int) -> Iterator[Array]:
    """Yield arrays that add up to p q. Only the smallest ones are rounded."""
    if not splittings:
        yield p @ q
        return
    left, right = _leading(p, 1), _leading(q, 0)
    yield left @ right
    yield from _parts(left, q - right, splittings - 1)
    yield from _parts(p - left, q, splittings - 1)


def product(*factors: Array | None) -> tuple[Array, Array]:
    """Multiply arrays. None stands for the identity."""
    high, *others = (x for x in factors if x is not None)
    low = np.zeros_like(high)
    for q in others:
        carried = low @ q if low.any() else 0.0
        high, low = total(_parts(high, q, _SPLITTINGS))
        low = low + carried
    return high, low
