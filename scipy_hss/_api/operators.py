"""The algebra of an HSSMatrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._construct import arithmetic
from .._construct.conversion import sparse_like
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


def computed(A: HSSMatrix, result: Ordered) -> HSSMatrix:
    """Wrap the result of some algebra, with its running estimate of the error."""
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
    return arithmetic.plus_constant(sparse_like(A._ordered, csr), fill)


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

    See Also
    --------
    add_low_rank

    Notes
    -----
    The result shares all but its dense diagonal blocks with A.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix
    >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    >>> HSSMatrix(a).add_diagonal(np.arange(1000))[500, 499:502]
    array([ -1., 502.,  -1.])
    """
    d = checks.diagonal(d, self.shape[0], "d")
    with team():
        return computed(self, arithmetic.with_diagonal_added(self._ordered, d))


@method(WorkerKeywords)
def add_low_rank(
    self: HSSMatrix,
    u: ArrayLike,
    v: ArrayLike | None = None,
    **keywords: Unpack[WorkerKeywords],
) -> HSSMatrix:
    """Return ``A + u @ v.conj().T``, without forming the second term.

    Parameters
    ----------
    u : (n,) or (n, k) array_like
    v : (n,) or (n, k) array_like, optional
        By default `u`, which keeps a Hermitian matrix so. With ``-u``, the term is
        subtracted.
    %(keywords)s

    Returns
    -------
    HSSMatrix

    See Also
    --------
    add_diagonal

    Notes
    -----
    The rank r grows by at most k, which may be up to 2000. The cost is O(n·(r + k)²).

    Examples
    --------
    Give the constant vector, on which a Laplacian is singular, the eigenvalue 1:

    >>> import numpy as np, scipy.sparse as sp
    >>> from scipy.sparse.csgraph import laplacian
    >>> from scipy_hss import HSSMatrix
    >>> chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(400, 400))
    >>> A = HSSMatrix(laplacian(chain)).add_low_rank(np.full(400, 400**-0.5))
    >>> A.rank, A.solve(np.ones(400))[:3].round(8)
    (3, array([1., 1., 1.]))
    """
    rows = inputs.factor(u, self.shape[0], "u")
    columns = rows if v is None else inputs.factor(v, self.shape[0], "v")
    if rows.shape != columns.shape:
        raise ValueError(
            f"u and v must have equal shapes; got {rows.shape} and {columns.shape}."
        )
    return computed(self, arithmetic.plus_low_rank(self._ordered, rows, columns))


@method(WorkerKeywords)
def multiply(self: HSSMatrix, other: Any, **keywords: Unpack[WorkerKeywords]) -> Any:
    """Return the entrywise product, as the method of `scipy.sparse` arrays does.

    Parameters
    ----------
    other : HSSMatrix, sparse matrix, array_like or scalar
        Of the same shape, or a row or a column, which is broadcast.
    %(keywords)s

    Returns
    -------
    HSSMatrix or ndarray
        An array only for an (n, n) array, as with ``+``.

    See Also
    --------
    dot : The matrix product.

    Notes
    -----
    For two HSS matrices of ranks r and s, the result has a rank of at most r·s, and as
    a rule far less. The cost is O(n·r·s·(r + s)). A sparse factor costs far less.

    Examples
    --------
    The product of two Gaussian kernels is a narrower one:

    >>> import numpy as np
    >>> from scipy_hss import HSSMatrix
    >>> x = np.linspace(0, 20, 2001)
    >>> K = HSSMatrix.from_kernel(lambda x, y: np.exp(-((x[:, None] - y) ** 2)), x)
    >>> print(np.log(K.multiply(K)[0, 100]).round(8))
    -2.0
    """
    n, A = self.shape[0], self._ordered
    if not (inputs.is_sparse(other) or isinstance(other, LinearOperator)):
        other = checks.finite(other, "The other factor")
    if (shape := tuple(other.shape)) == self.shape and n > 1:
        if isinstance(other, np.ndarray):
            return self.toarray() * other
        if inputs.is_sparse(other):
            csr, fill = inputs.sparse_matrix(other)
            masked = computed(self, arithmetic.masked(A, csr))
            return masked + fill * self if fill else masked
        return computed(self, arithmetic.entrywise(A, type(self)(other)._ordered))
    if shape not in ((), (1,), (1, 1), (n,), (1, n), (n, 1)):
        raise ValueError(f"The shapes {self.shape} and {shape} cannot be broadcast.")
    d = (other.toarray() if inputs.is_hss(other) else inputs.densified(other)).reshape(
        -1
    )
    if len(d) == 1:
        return scaled(self, d[0])
    factors = [A, like(self, sp.diags_array(d), "The other factor")]
    return computed(self, arithmetic.product(*factors[:: -1 if shape == (n, 1) else 1]))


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

    See Also
    --------
    rank, nbytes

    Notes
    -----
    This truncates singular values from the leaves up, in O(n·r²) at rank r.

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

    See Also
    --------
    dot

    Notes
    -----
    The adjoint is ``A.H``, and the transpose ``A.T``. A real matrix is not copied.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix
    >>> A = HSSMatrix((1 + 2j) * sp.eye_array(100, k=1))
    >>> A.conj()[0, :3] + 0
    array([0.+0.j, 1.-2.j, 0.+0.j])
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

    See Also
    --------
    multiply : The entrywise product.

    Notes
    -----
    This is ``A @ x``, with options. At rank r, a vector takes O(n·r), and an HSSMatrix
    O(n·r²).

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix
    >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    >>> A = HSSMatrix(a)
    >>> A.dot(np.arange(1000.0) ** 2)[1:4]
    array([-2., -2., -2.])
    >>> A.dot(A)[500, 498:503]
    array([ 1., -4.,  6., -4.,  1.])
    """
    return times(self, x)


def times(A: HSSMatrix, x: Any) -> Any:
    """Return A x."""
    if inputs.is_hss(x):
        _check_shape(A, x)
        with team():
            return computed(A, arithmetic.product(A._ordered, x._ordered))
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
        return computed(
            A, arithmetic.power((A.inv() if k < 0 else A)._ordered, abs(int(k)))
        )


def plus(A: HSSMatrix, other: Any) -> Any:
    """Return A + other."""
    if inputs.is_scalar(other):
        if other == 0:  # As the builtin sum starts with.
            return A
        raise TypeError(
            "Adding a scalar is ambiguous. To add a multiple of the identity, use "
            "A.add_diagonal(c). To add c to every entry, use A.add_low_rank(c * ones, "
            "ones)."
        )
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
            return computed(A, arithmetic.add(A._ordered, other._ordered))
        if isinstance(other, LinearOperator):
            return LinearOperator.__add__(A, other)
        csr, fill = inputs.sparse_matrix(other)
        total = arithmetic.add(A._ordered, sparse_like(A._ordered, csr))
        return computed(A, arithmetic.plus_constant(total, fill))


def minus(A: HSSMatrix, other: Any) -> Any:
    """Return A − other."""
    if isinstance(other, LinearOperator):
        return plus(A, -other)
    # Negating the operand would wrap around if it is unsigned.
    difference = plus(-A, other)
    return difference if difference is NotImplemented else -difference
