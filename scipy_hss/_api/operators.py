"""The algebra of an HSSMatrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._construct import arithmetic
from .._funm.pencil import Pencil
from .._kernels.stacks import TINY
from .._runtime import checks
from .._runtime.workers import team
from .._telescope import algebra
from .._telescope.compress import compress_to
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from . import inputs
from .keywords import MATRIX_TOL, WorkerKeywords, method

if TYPE_CHECKING:
    from .matrix import HSSMatrix


def _computed(A: HSSMatrix, result: Ordered) -> HSSMatrix:
    error = result.core.accuracy.total
    return A._of(
        result, Info(error_estimate=error and error / max(result.core.scale, TINY))
    )


def _check_shape(A: HSSMatrix, other: Any) -> None:
    if tuple(other.shape) != A.shape:
        raise ValueError(
            f"The shapes {A.shape} and {tuple(other.shape)} must be equal."
        )


def like(A: HSSMatrix, other: Any, name: str) -> Ordered:
    """Return another matrix of A's shape; on A's tree, if it is sparse and fits."""
    if np.ndim(other) != 2 or tuple(np.shape(other)) != A.shape:
        raise ValueError(f"{name} must have shape {A.shape}; got {np.shape(other)}.")
    if not inputs.is_sparse(other):
        return type(A)(other)._ordered
    csr, fill = inputs.sparse_matrix(other)
    return arithmetic.plus_constant(arithmetic.sparse_like(A._ordered, csr), fill)


def pencil_of(A: HSSMatrix, M: Any) -> Pencil | None:
    """Return the pair for the keyword M, if that is given."""
    return None if M is None else Pencil(A._ordered, like(A, M, "M"))


def scaled(A: HSSMatrix, factor: Any) -> HSSMatrix:
    """Return factor · A."""
    core = algebra.scaled(A._ordered.core, checks.scalar(factor, "A factor"))
    return A._of(A._ordered.with_core(core), Info(error_estimate=A.info.error_estimate))


@method()
def add_diagonal(self: HSSMatrix, d: ArrayLike) -> HSSMatrix:
    """Return ``A + diag(d)``, in O(n) and exactly.

    Parameters
    ----------
    d : scalar or (n,) array_like

    Returns
    -------
    HSSMatrix

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[0, 1], [1, 0]]).add_diagonal([2, 3]).toarray()
    array([[2., 1.],
           [1., 3.]])
    """
    d = checks.diagonal(d, self.shape[0], "d")
    with team():
        return _computed(self, arithmetic.with_diagonal_added(self._ordered, d))


@method(WorkerKeywords)
def compress(
    self: HSSMatrix, tol: float = MATRIX_TOL, **keywords: Unpack[WorkerKeywords]
) -> HSSMatrix:
    """Return a matrix of lower rank within ``tol·‖A‖₂`` of this one.

    Parameters
    ----------
    tol : float, optional
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Examples
    --------
    >>> from scipy.linalg import hilbert
    >>> from scipy_hss import HSSMatrix
    >>> A = HSSMatrix(hilbert(1000))
    >>> A.compress(1e-4).rank < A.rank
    True
    """
    tol, A = checks.tolerance(tol), self._telescope
    norm = max(norm_estimate(A), TINY)
    result = compress_to(A, tol * norm, norm, A.rank, "compress")
    return self._like(result, Info(error_estimate=result.accuracy.total / norm))


@method()
def conj(self: HSSMatrix) -> HSSMatrix:
    """Return the complex conjugate.

    Returns
    -------
    HSSMatrix

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[1 + 2j]]).conj().toarray()
    array([[1.-2.j]])
    """
    return self._with_core(self._ordered.core.conjugate())


@method(WorkerKeywords)
def dot(self: HSSMatrix, x: Any, **keywords: Unpack[WorkerKeywords]) -> Any:
    """Return the product with a scalar, an array, or another operator.

    Parameters
    ----------
    x : scalar, array_like, sparse matrix, HSSMatrix or LinearOperator
    %(keywords)s

    Returns
    -------
    HSSMatrix, ndarray or LinearOperator
        An HSSMatrix for a scalar or an HSSMatrix, SciPy's lazy product for
        another LinearOperator, and otherwise an array.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[1, 2], [3, 4]]).dot([1, 1])
    array([3., 7.])
    """
    return times(self, x)


def times(A: HSSMatrix, x: Any) -> Any:
    """Return A x."""
    if inputs.is_hss(x):
        _check_shape(A, x)
        with team():
            return _computed(A, arithmetic.product(A._ordered, x._ordered))
    if isinstance(x, LinearOperator):
        return LinearOperator.dot(A, x)
    if inputs.is_scalar(x):
        return scaled(A, x)
    y = A._matmat(x)
    return y.view(np.matrix) if isinstance(x, np.matrix) else y


def times_on_left(A: HSSMatrix, other: Any) -> Any:
    """Return other · A."""
    if inputs.is_scalar(other):
        return scaled(A, other)
    if isinstance(other, LinearOperator):
        return other.dot(A)
    x = inputs.operand(other, A.shape[0], on_left=True)
    y = A._ordered.apply_transpose(x if x.ndim == 1 else x.mT)
    y = y if x.ndim == 1 else y.mT
    return y.view(np.matrix) if isinstance(other, np.matrix) else y


def divided(A: HSSMatrix, divisor: Any) -> HSSMatrix:
    """Return A / divisor."""
    if not inputs.is_scalar(divisor):
        raise ValueError("A matrix can be divided only by a scalar. Use solve or inv.")
    return scaled(A, 1 / checks.scalar(divisor, "A divisor"))


def power(A: HSSMatrix, k: Any) -> HSSMatrix:
    """Return an integer power of A."""
    if not inputs.is_scalar(k) or (k := checks.real(k, "The exponent")) % 1:
        raise ValueError(f"A ** k needs an integer; got {k!r}. Use fractional_power.")
    with team():
        return _computed(
            A, arithmetic.power((A.inv() if k < 0 else A)._ordered, abs(int(k)))
        )


def plus(A: HSSMatrix, other: Any) -> Any:
    """Return A + other."""
    if inputs.is_scalar(other):
        if other == 0:  # As the builtin sum starts with.
            return A
        raise TypeError("To add a multiple of the identity, use A.add_diagonal(c).")
    is_sparse = inputs.is_sparse(other)
    if isinstance(other, list | tuple) or (
        hasattr(other, "__array__") and not is_sparse
    ):
        other = np.asanyarray(other)
    if not is_sparse and not isinstance(other, LinearOperator | np.ndarray):
        return NotImplemented
    _check_shape(A, other)
    if isinstance(other, np.ndarray):
        return A.toarray() + other
    with team():
        if inputs.is_hss(other):
            return _computed(A, arithmetic.add(A._ordered, other._ordered))
        if isinstance(other, LinearOperator):
            return LinearOperator.__add__(A, other)
        csr, fill = inputs.sparse_matrix(other)
        total = arithmetic.add(A._ordered, arithmetic.sparse_like(A._ordered, csr))
        return _computed(A, arithmetic.plus_constant(total, fill))


def minus(A: HSSMatrix, other: Any) -> Any:
    """Return A − other."""
    if isinstance(other, LinearOperator):
        return plus(A, -other)
    # Negating the operand would wrap around if it is unsigned.
    difference = plus(-A, other)
    return difference if difference is NotImplemented else -difference
