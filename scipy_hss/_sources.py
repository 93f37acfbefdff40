"""From each kind of input that users hold to a matrix and its info."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from . import _arithmetic, _validate
from ._construct import dense, kernel, operator, sparse, toeplitz
from ._construct.common import Compressed, Settings, judge
from ._construct.noise import unit_roundoff
from ._info import Info
from ._ordered import Ordered
from ._telescope.stacks import TINY, Array

Built = tuple[Ordered, Info]


def _built(name: str, result: Compressed, settings: Settings) -> Built:
    judge(name, result, settings.tol)
    matrix = replace(result.matrix, keep_tree=settings.leaf_size is not None)
    return matrix, Info(error_estimate=float(result.error / max(result.norm, TINY)))


def _with_precision_of(values: Array, settings: Settings) -> Settings:
    return replace(settings, roundoff=unit_roundoff(values))


def from_dense(a: Any, settings: Settings) -> Built:
    """Compress an array-like."""
    given = _validate.densified(a)
    array = _validate.finite(given, "The matrix")
    _validate.square(array.shape)
    settings = _with_precision_of(np.asarray(given)[array != 0], settings)
    return _built("from_dense", dense.from_dense(array, settings), settings)


def from_sparse(a: Any, settings: Settings, reorder: bool) -> Built:
    """Decompose a sparse matrix of any format."""
    csr, fill = _validate.sparse_matrix(a)
    settings = _with_precision_of(csr.data, settings)
    matrix = sparse.from_sparse(
        csr, settings, reorder=_validate.flag(reorder, "reorder")
    )
    return _built(
        "from_sparse",
        Compressed.exact(_arithmetic.plus_constant(matrix, fill)),
        settings,
    )


def from_kernel(
    function: Callable[[Any, Any], Any], points: Any, noise: Any, settings: Settings
) -> Built:
    """Compress a kernel matrix, and add the noise."""
    checked = _validate.finite(points, "points")
    points = np.asarray(points)
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(
            f"points must be a non-empty (n,) or (n, d) array; got {points.shape}."
        )
    noise = _validate.diagonal(noise, len(points), "noise")
    # Signed integers may be indices, and stay. Their squares must not overflow.
    points = points.astype(np.int64) if points.dtype.kind in "iu" else checked
    return _built(
        "from_kernel", kernel.from_kernel(function, points, noise, settings), settings
    )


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
    settings = _with_precision_of(column[column != 0], settings)
    return _built(
        "from_toeplitz", toeplitz.from_toeplitz(column, row, settings), settings
    )


def from_operator(op: Any, hermitian: bool | None, settings: Settings) -> Built:
    """Compress a LinearOperator."""
    hermitian = None if hermitian is None else _validate.flag(hermitian, "hermitian")
    A, norm = operator.from_operator(_validate.operator(op), settings, hermitian)
    return _built("from_operator", Compressed.of(A, norm), settings)
