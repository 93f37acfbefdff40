"""Kernels on a whole level: a list of stacks, whose shapes may differ."""

import numpy as np

from .._runtime import tuning
from . import backend
from .stacks import Array


def _is_compiled(level: list[Array]) -> bool:
    """Tell whether the compiled kernels take a level, and beat BLAS on it."""
    return backend.name != "numpy" and all(
        stack.dtype == float and stack.shape[1] <= tuning.LARGEST_IN_LANES
        for stack in level
    )


def hand_down(
    parents: list[Array], D: list[Array], U: list[Array], V: list[Array]
) -> bool:
    """Move the parents' diagonal blocks into D. Tell whether a kernel did so."""
    if compiled := _is_compiled(D):
        backend.lanes.hand_down(parents, D, U, V)
    return compiled


def add_product(level: list[Array], x: Array, out: Array, transpose: bool) -> None:
    """Add the block-diagonal matrix, or its transpose, times x to `out`.

    Both x and `out` are contiguous, of one type, and of shape (rows, k).
    """
    if x.shape[1] == 1 and x.dtype == float and _is_compiled(level):
        backend.lanes.add_matvec(level, transpose, x, out)
        return
    read = written = 0
    for stack in level:
        stack = stack.swapaxes(1, 2) if transpose else stack
        (count, rows, columns), width = stack.shape, x.shape[1]
        source = x[read : (read := read + count * columns)].reshape(
            count, columns, width
        )
        target = out[written : (written := written + count * rows)].reshape(
            count, rows, width
        )
        if stack.dtype != x.dtype:
            # Real blocks see complex columns as twice as many real ones.
            source, target = source.view(float), target.view(float)
        target += np.matmul(stack, source)
