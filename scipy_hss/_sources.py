"""From each kind of input that users hold to a matrix and its info."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from . import _arithmetic, _validate
from ._construct import dense, kernel, operator, sparse, toeplitz
from ._construct.common import Settings, judge
from ._info import Info
from ._ordered import Ordered
from ._telescope.algebra import with_diagonal_added
from ._telescope.stacks import TINY, Array
from ._telescope.telescope import Telescope

Built = tuple[Ordered, Info]


def _built(A: Telescope, order: Array | None, norm: float, settings: Settings) -> Built:
    matrix = Ordered(A, order, keep_tree=settings.leaf_size is not None)
    return matrix, Info(error_estimate=float(A.error / max(norm, TINY)))


def from_dense(a: Any, settings: Settings) -> Built:
    """Compress an array-like."""
    array = _validate.finite(_validate.densified(a), "The matrix")
    _validate.square(array.shape)
    A, norm = dense.from_dense(np.array(array, order="C"), settings)
    return _built(A, None, norm, settings)


def from_sparse(a: Any, settings: Settings, reorder: bool) -> Built:
    """Decompose a sparse matrix of any format."""
    csr, fill = _validate.sparse_matrix(a)
    A, order = sparse.from_sparse(csr, settings, reorder=reorder)
    A = _arithmetic.plus_constant(Ordered(A), fill).telescope
    return _built(A, order, A.scale if A.error else 1.0, settings)


def from_kernel(
    function: Callable[[Any, Any], Any], points: Any, noise: Any, settings: Settings
) -> Built:
    """Compress a kernel matrix, and add the noise."""
    points = np.asarray(points)
    checked = _validate.finite(points, "points")
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(
            f"points must be a non-empty (n,) or (n, d) array; got {points.shape}."
        )
    noise = _validate.diagonal(noise, len(points), "noise")
    # Signed integers may be indices, and stay. Their squares must not overflow.
    points = points.astype(np.int64) if points.dtype.kind in "iu" else checked
    A, order, norm = kernel.from_kernel(function, points, settings)
    judge("from_kernel", A.error, norm, settings.tol)
    matrix, info = _built(A, order, norm, settings)
    if noise.any():
        matrix = replace(matrix, telescope=with_diagonal_added(A, matrix.inward(noise)))
    return matrix, info


def from_toeplitz(c: Any, r: Any, settings: Settings) -> Built:
    """Compress a Toeplitz matrix."""
    column = np.atleast_1d(_validate.finite(c, "c"))
    row = column.conj() if r is None else np.atleast_1d(_validate.numbers(r, "r"))
    if column.ndim != 1 or row.ndim != 1:
        raise ValueError(
            f"c and r must be 1-D; got shapes {column.shape} and {row.shape}."
        )
    _validate.square((len(column), len(row)))
    _validate.finite(np.append(0, row[1:]), "r")
    A, order, norm = toeplitz.from_toeplitz(column, row, settings)
    judge("from_toeplitz", A.error, norm, settings.tol)
    return _built(A, order, norm, settings)


def from_operator(op: Any, hermitian: bool | None, settings: Settings) -> Built:
    """Compress a LinearOperator."""
    A, norm = operator.from_operator(_validate.operator(op), settings, hermitian)
    judge("from_operator", A.error, norm, settings.tol)
    return _built(A, None, norm, settings)
