"""NumPy's indexing rules, for a matrix whose entries are computed on demand."""

from typing import Any

import numpy as np

from .._kernels.stacks import Array
from .._runtime.limits import check_memory
from .._telescope.ordered import Ordered


def _pair(key: Any) -> list[Any]:
    parts = list(key) if isinstance(key, tuple) else [key]
    dots = [k for k, part in enumerate(parts) if part is Ellipsis]
    at = dots[0] if dots else len(parts)
    parts[at : at + 1] = [slice(None)] * (2 - len(parts) + len(dots[:1]))
    if len(parts) != 2:
        raise IndexError(f"A matrix takes at most 2 indices; got {len(parts)}.")
    return parts


def _indices(index: Any, n: int, axis: int) -> Array:
    if isinstance(index, slice):
        return np.arange(*index.indices(n))
    array = np.asarray(index)
    if array.dtype == bool and array.shape == (n,):
        return np.flatnonzero(array)
    if array.dtype.kind not in "iu" and array.size:
        raise IndexError(
            "An index must be an integer, a slice, an array of integers, or a mask of "
            f"length {n}; got {index!r}."
        )
    if (outside := (array < -n) | (array >= n)).any():
        first = array[outside].flat[0]
        raise IndexError(f"Index {first} is out of bounds for axis {axis} of size {n}.")
    return array.astype(np.intp) % n


def get_item(matrix: Ordered, key: Any) -> Any:
    """Return what ``dense[key]`` would."""
    keys = _pair(key)
    rows, columns = (_indices(k, matrix.core.n, axis) for axis, k in enumerate(keys))
    if any(isinstance(k, slice) for k in keys):
        shape, is_block = rows.shape + columns.shape, True
    else:
        try:
            shape = np.broadcast_shapes(rows.shape, columns.shape)
        except ValueError as error:
            raise IndexError(f"The index arrays do not broadcast: {error}") from None
        is_block = min(rows.size, columns.size) <= 1 or (
            rows.shape[1:] == (1,) and columns.shape[:-1] in ((), (1,))
        )
    check_memory(
        32 * np.prod(shape, dtype=float), f"A block of shape {shape}", "Ask for less."
    )
    if is_block:
        return matrix.submatrix(rows.reshape(-1), columns.reshape(-1)).reshape(shape)[
            ()
        ]
    rows, columns = np.broadcast_arrays(rows, columns)
    return matrix.pointwise(rows.reshape(-1), columns.reshape(-1)).reshape(shape)
