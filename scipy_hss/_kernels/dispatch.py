"""The kernels' interface: each stack goes to a compiled kernel or to its NumPy twin."""

import math

import numpy as np

from .._runtime import tuning
from . import backend, compiled, nodes
from .stacks import TINY, Array, adjoint, block_diag, svd


def diagonalize(D: Array, Z: Array, S: Array) -> nodes.Diagonalized:
    """Begin the sweep's work on nodes with blocks D, bases Z and couplings S."""
    if backend.suits(len(D), D.shape[1], tuning.SWEEP_LANE_BONUS):
        return compiled.diagonalize(D, Z, np.result_type(D, Z, S))
    return nodes.diagonalize(D, Z)


def multiply(a: Array, b: Array) -> Array:
    """Return a @ b, for stacks of equal length."""
    count, rows, depth = a.shape
    small = 0 < rows * depth * b.shape[2] <= tuning.LANE_PRODUCT
    if (
        backend.name == "numpy"
        or not small
        or count < tuning.LANE_COUNT
        or a.dtype != b.dtype
    ):
        return a @ b
    out = np.empty((count, rows, b.shape[2]), a.dtype)
    backend.lanes.multiply(a, b, out)
    return out


def multiply_pair(first: Array, second: Array, b: Array) -> Array:
    """Return [[first, 0], [0, second]] @ b."""
    _, rows, depth = first.shape
    if 4 * rows * depth * b.shape[2] <= tuning.LANE_PRODUCT:
        return multiply(block_diag(first, second), b)
    shape = len(b), rows + second.shape[1], b.shape[2]
    out = np.empty(shape, np.result_type(first, second, b))
    np.matmul(first, b[:, :depth], out=out[:, :rows])
    np.matmul(second, b[:, depth:], out=out[:, rows:])
    return out


def _suits_qr(a: Array) -> bool:
    count, rows, columns = a.shape
    return backend.suits(count, int(np.sqrt(rows * columns)))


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
    if not backend.suits(count, tuning.JACOBI_COST * columns):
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
    if backend.name == "numpy":
        return -1
    size, exponent = math.frexp(max(scale, abs(shift), TINY))
    return backend.lanes.count_negative(
        band[None], shift, 2.0**-exponent, growth * size
    )
