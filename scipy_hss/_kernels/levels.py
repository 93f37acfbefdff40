"""Kernels on whole levels: lists of stacks, whose shapes may differ."""

import numpy as np

from .._runtime import tuning
from . import backend
from .stacks import Array


def move_down(
    parents: list[Array], D: list[Array], U: list[Array], V: list[Array]
) -> bool:
    """Move the parents' diagonal blocks into D. Tell whether a kernel did so."""
    compiled = backend.name != "numpy" and all(
        stack.dtype == float and stack.shape[1] <= tuning.LARGEST_IN_LANES
        for stack in D
    )
    if compiled:
        backend.lanes.hand_down(parents, D, U, V)
    return compiled


def is_one_vector(x: Array) -> bool:
    """Tell whether `matvec` takes x. Two real columns pass for a complex one."""
    return backend.name != "numpy" and x.shape[1] * x.itemsize <= 16


def matvec(
    D: list[list[Array]],
    U: list[list[Array]],
    V: list[list[Array]],
    transpose: bool,
    threads: int,
    x: Array,
) -> Array:
    """Multiply the decomposition with these levels, or its transpose, by x.

    That is contiguous, and complex if any block is.
    """
    y, height = np.empty_like(x), max(len(D) - tuning.MATVEC_TOP_LEVELS, 1)
    backend.lanes.matvec(
        D, U, V, transpose, height, threads, x.view(float), y.view(float)
    )
    return y


def product(
    level: list[Array], x: Array, out: Array, transpose: bool, add: bool
) -> None:
    """Put the block-diagonal matrix, or its transpose, times x in `out`; or `add` it.

    Both x and `out` are contiguous, of one type, and of shape (rows, k).
    """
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
        if add:
            target += np.matmul(stack, source)
        else:
            np.matmul(stack, source, out=target)
