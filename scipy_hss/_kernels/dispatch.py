"""The one switch: each call goes to a compiled kernel or to its NumPy twin."""

import math

import numpy as np

from .._runtime import tuning
from . import backend, barycentric, compiled, interpolation, nodes
from .stacks import TINY, Array, adjoint, svd


def is_compiled() -> bool:
    """Tell whether compiled kernels are in use."""
    return backend.name != "numpy"


def fills_lanes(count: int, size: int, bonus: int = 0) -> bool:
    """Tell whether a stack of blocks is faster in SIMD lanes than with LAPACK.

    A kernel with a `bonus` keeps its lead for that many more rows.
    """
    if not (is_compiled() and count * size):
        return False
    filled = count / -(-count // backend.lanes.LANES)
    return size - bonus <= min(tuning.LANE_SIZE * filled, tuning.LARGEST_IN_LANES)


def diagonalize(D: Array, Z: Array, S: Array) -> nodes.Diagonalized:
    """Begin the sweep's work on nodes with blocks D, bases Z and couplings S."""
    if fills_lanes(len(D), D.shape[1], tuning.SWEEP_LANE_BONUS):
        return compiled.diagonalize(D, Z, np.result_type(D, Z, S))
    return nodes.diagonalize(D, Z)


def _suits_qr(a: Array) -> bool:
    count, rows, columns = a.shape
    return fills_lanes(count, int(np.sqrt(rows * columns)))


def qr(a: Array) -> tuple[Array, Array]:
    """Return the reduced Q and R."""
    if not _suits_qr(a):
        return np.linalg.qr(a)
    count, rows, columns = a.shape
    Q = np.empty((count, rows, min(rows, columns)), a.dtype)
    R = np.empty((count, Q.shape[2], columns), a.dtype)
    backend.lanes.qr(a, Q, R)
    return Q, R


def triangular_factor(a: Array) -> Array:
    """Return the R of a = QR."""
    if not _suits_qr(a):
        return np.asarray(np.linalg.qr(a, mode="r"))
    count, rows, columns = a.shape
    R = np.empty((count, min(rows, columns), columns), a.dtype)
    backend.lanes.qr(a, np.empty((count, rows, 0), a.dtype), R)
    return R


def left_singular(a: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values."""
    if a.shape[2] > a.shape[1]:
        a = adjoint(triangular_factor(adjoint(a)))
    count, _, columns = a.shape
    if not fills_lanes(count, tuning.JACOBI_COST * columns):
        vectors, values, _ = svd(a)
        return vectors, values
    vectors, values = np.empty(a.shape, a.dtype), np.empty((count, columns))
    backend.lanes.left_singular(a, vectors, values[:, :, None])
    return vectors, values


def count_along_band(band: Array, shift: float, scale: float, growth: float) -> int:
    """Count a band's eigenvalues below `shift`, or return −1 if only the tree can.

    ``band[k, j]`` is the entry (j + k, j), and `scale` is about the norm. A pivot waits
    while eliminating it would add more than `growth` times that.
    """
    if not is_compiled():
        return -1
    size, exponent = math.frexp(max(scale, abs(shift), TINY))
    return backend.lanes.count_negative(
        band[None], shift, 2.0**-exponent, growth * size
    )


def interpolate(
    samples: interpolation.Samples, floor: float
) -> interpolation.Interpolation:
    """Fit the weighted rows to their `cut`, or to `floor` times the longest of them."""
    block, rows, columns, split, cut = samples
    size = len(block)
    if not is_compiled() or block.dtype != float or size > tuning.MOST_FITTED:
        return interpolation.interpolate(samples, floor)
    basis, weights = np.empty((1, size, size)), np.empty((size, 1))
    misses = np.empty((len(columns) - split, 1))
    pivots, rank, cut = backend.lanes.interpolate(
        block[None], rows[:, None], columns[:, None], cut, floor, basis, weights, misses
    )
    return interpolation.Interpolation(
        np.array(pivots, int),
        basis[0, :, :rank].copy(),
        weights[:, 0],
        cut,
        misses[:, 0],
    )


def on_panels(points: Array, weights: Array, values: Array, places: Array) -> Array:
    """Do as `barycentric.on_panels`."""
    if not is_compiled():
        return barycentric.on_panels(points, weights, values, places)
    values = np.ascontiguousarray(values)
    out = np.empty((1, len(places), values.shape[2]), values.dtype)
    backend.lanes.barycentric(
        points[:, None], weights[:, None], values.view(float), places, out.view(float)
    )
    return out[0]


def move_down(
    parents: list[Array], D: list[Array], U: list[Array], V: list[Array]
) -> bool:
    """Move the parents' diagonal blocks into D. Tell whether a kernel did so."""
    suits = is_compiled() and all(
        stack.dtype == float and stack.shape[1] <= tuning.LARGEST_IN_LANES
        for stack in D
    )
    if suits:
        backend.lanes.hand_down(parents, D, U, V)
    return suits


def is_one_vector(x: Array) -> bool:
    """Tell whether `matvec` takes x. Two real columns pass for a complex one."""
    return is_compiled() and x.shape[1] * x.itemsize <= 16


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
