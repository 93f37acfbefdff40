"""The matrix functions of an HSSMatrix."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .._construct import arithmetic
from .._funm import kinds, route
from .._funm.outcome import FunctionOptions
from .._funm.pencil import Pencil
from .._funm.pseudoinverse import pseudoinverse
from .._funm.scalar import catalogue
from .._funm.scalar.catalogue import Function
from .._kernels.stacks import Array
from .._linalg.inverse import inverse
from .._runtime import checks
from .._runtime.errors import check_rank
from .._telescope.info import Info
from .._telescope.telescope import Telescope
from .keywords import FunctionKeywords, function_options, method
from .operators import computed, like, pencil_of

if TYPE_CHECKING:
    from .matrix import HSSMatrix

ScalarFunction = Callable[[Any], Any]


def _of_pair(
    A: HSSMatrix,
    compute: Callable[[Telescope, FunctionOptions], list[tuple[Telescope, Info]]],
    keywords: FunctionKeywords,
) -> list[HSSMatrix]:
    """Compute functions of A, or of M⁻¹A."""
    options = function_options(keywords, A._ordered.keep_tree)
    if not (pencil := pencil_of(A, keywords["M"])):
        return [A._like(*result) for result in compute(A._telescope, options)]
    results = compute(pencil.reduced.core, pencil.options(options))
    return [A._of(*pencil.back(*result, options)) for result in results]


def _apply(
    A: HSSMatrix, functions: Sequence[Function], keywords: FunctionKeywords
) -> list[HSSMatrix]:
    return _of_pair(
        A, lambda B, options: kinds.matrix_functions(B, functions, options), keywords
    )


@method(FunctionKeywords)
def inv(self: HSSMatrix, **keywords: Unpack[FunctionKeywords]) -> HSSMatrix:
    """Compute the inverse of a definite, indefinite or non-Hermitian matrix.

    It is exact up to rounding, whatever `tol` is.

    Parameters
    ----------
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is singular to working precision.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[1, 2], [3, 4]]).inv().toarray()
    array([[-2. ,  1. ],
           [ 1.5, -0.5]])
    """
    options = function_options(keywords, self._ordered.keep_tree)
    if options.poles:
        return _apply(self, [catalogue.RECIPROCAL], keywords)[0]
    check_rank(self.rank, options.max_rank, "Raise max_rank.")
    M = None if keywords["M"] is None else like(self, keywords["M"], "M")
    B = self._telescope if M is None else Pencil(self._ordered, M).reduced.core
    spectrum = route.enclosure(B, options)
    matrix, error = inverse(self._ordered, self._solver, options.tol)
    if M is not None:  # A⁻¹M is more accurate than the way through the pair.
        matrix = arithmetic.product(matrix, M)
        error = max(error, computed(self, matrix).info.error_estimate)
    check_rank(matrix.core.rank, options.max_rank, "Raise max_rank.")
    info = Info(error_estimate=error, spectrum=spectrum, degree=1, method="elimination")
    return self._of(matrix, info)


@method(FunctionKeywords)
def pinv(
    self: HSSMatrix,
    *,
    atol: float | None = None,
    rtol: float | None = None,
    **keywords: Unpack[FunctionKeywords],
) -> HSSMatrix:
    """Compute the pseudo-inverse of a Hermitian matrix, as `scipy.linalg.pinvh` does.

    Eigenvalues up to ``atol + rtol·‖A‖₂`` in magnitude count as zero. With a small
    null space, such as a graph Laplacian's, the cost is a few times that of `inv`.

    Parameters
    ----------
    atol : float, optional
        By default 0.
    rtol : float, optional
        By default the matrix's own error: its rounding, its compression, and the
        noise in its entries. No cut is lower than rounding can resolve.
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Examples
    --------
    The resistance between the ends of a chain of 999 unit resistors:

    >>> import scipy.sparse as sp
    >>> from scipy.sparse.csgraph import laplacian
    >>> from scipy_hss import HSSMatrix
    >>> chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(1000, 1000))
    >>> P = HSSMatrix(laplacian(chain)).pinv()
    >>> print((P[0, 0] + P[-1, -1] - 2 * P[0, -1]).round(5))
    999.0
    """
    atol = None if atol is None else checks.nonnegative(atol, "atol")
    rtol = None if rtol is None else checks.nonnegative(rtol, "rtol")

    def compute(A: Telescope, options: FunctionOptions) -> list[tuple[Telescope, Info]]:
        return [pseudoinverse(route.as_hermitian(A, "pinv"), atol, rtol, options)]

    return _of_pair(self, compute, keywords)[0]


@overload
def expm(
    self: HSSMatrix, t: complex = 1.0, **keywords: Unpack[FunctionKeywords]
) -> HSSMatrix: ...
@overload
def expm(
    self: HSSMatrix, t: Sequence[complex] | Array, **keywords: Unpack[FunctionKeywords]
) -> list[HSSMatrix]: ...
@method(FunctionKeywords)
def expm(
    self: HSSMatrix, t: ArrayLike = 1.0, **keywords: Unpack[FunctionKeywords]
) -> HSSMatrix | list[HSSMatrix]:
    """Compute exp(tA) for a Hermitian matrix.

    For real `t` the cost hardly depends on the norm of tA. For imaginary `t`
    the ranks grow in proportion to it.

    Parameters
    ----------
    t : scalar or sequence of scalars, optional
        Real or complex. Several times share one pass, and their bases.
    %(keywords)s

    Returns
    -------
    HSSMatrix or list of HSSMatrix

    Raises
    ------
    ValueError
        If the matrix is not Hermitian, or the result overflows.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[0, 1], [1, 0]]).expm(np.log(2)).toarray()
    array([[1.25, 0.75],
           [0.75, 1.25]])
    """
    times = checks.finite(t, "t")
    if times.ndim > 1:
        raise ValueError(
            f"t must be a scalar or a 1-D sequence; got shape {times.shape}."
        )
    functions = [catalogue.exponential(checks.scalar(time, "t")) for time in times.flat]
    results = _apply(self, functions, keywords)
    return results if times.ndim else results[0]


@method(FunctionKeywords)
def sqrtm(self: HSSMatrix, **keywords: Unpack[FunctionKeywords]) -> HSSMatrix:
    """Compute the square root of a positive semidefinite matrix.

    Parameters
    ----------
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If an eigenvalue is negative beyond rounding.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[5, 4], [4, 5]]).sqrtm().toarray()
    array([[2., 1.],
           [1., 2.]])
    """
    return _apply(self, [catalogue.SQRT], keywords)[0]


@method(FunctionKeywords)
def sqrtm_inv(self: HSSMatrix, **keywords: Unpack[FunctionKeywords]) -> HSSMatrix:
    """Compute the inverse square root of a positive definite matrix.

    Parameters
    ----------
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is not positive definite to working precision.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> 3 * HSSMatrix([[5, 4], [4, 5]]).sqrtm_inv().toarray()
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    return _apply(self, [catalogue.INVERSE_SQRT], keywords)[0]


@method(FunctionKeywords)
def logm(self: HSSMatrix, **keywords: Unpack[FunctionKeywords]) -> HSSMatrix:
    """Compute the logarithm of a positive definite matrix.

    Parameters
    ----------
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is not positive definite to working precision.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[1, 2], [2, 3]]).expm().logm().toarray()
    array([[1., 2.],
           [2., 3.]])
    """
    return _apply(self, [catalogue.LOG], keywords)[0]


@method(FunctionKeywords)
def fractional_power(
    self: HSSMatrix, p: complex, **keywords: Unpack[FunctionKeywords]
) -> HSSMatrix:
    """Compute any power of a positive definite matrix.

    Parameters
    ----------
    p : scalar
        The exponent.
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is not positive definite, or for ``p > 0`` semidefinite.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[5, 4], [4, 5]]).fractional_power(1.5).toarray()
    array([[14., 13.],
           [13., 14.]])
    """
    power = catalogue.power(checks.scalar(p, "p"), f"fractional_power({p})")
    return _apply(self, [power], keywords)[0]


@method(FunctionKeywords)
def sign(self: HSSMatrix, **keywords: Unpack[FunctionKeywords]) -> HSSMatrix:
    """Compute the sign function of a Hermitian matrix.

    The gap around zero is found for you. The cost grows with the logarithm of
    its width.

    Parameters
    ----------
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If an eigenvalue is zero to working precision.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[3, 4], [4, -3]]).sign().toarray()
    array([[ 0.6,  0.8],
           [ 0.8, -0.6]])
    """
    return _apply(self, [catalogue.SIGN], keywords)[0]


@overload
def funm(
    self: HSSMatrix, f: ScalarFunction, **keywords: Unpack[FunctionKeywords]
) -> HSSMatrix: ...
@overload
def funm(
    self: HSSMatrix, f: Iterable[ScalarFunction], **keywords: Unpack[FunctionKeywords]
) -> list[HSSMatrix]: ...
@method(FunctionKeywords)
def funm(
    self: HSSMatrix,
    f: ScalarFunction | Iterable[ScalarFunction],
    **keywords: Unpack[FunctionKeywords],
) -> HSSMatrix | list[HSSMatrix]:
    """Compute any function of a Hermitian matrix.

    `f` is sampled between the extreme eigenvalues. It may jump, or be undefined,
    where the spectrum has a gap. ``np.exp``, ``np.sqrt``, ``np.log``,
    ``np.sign`` and ``np.reciprocal`` give what the named methods give.

    Parameters
    ----------
    f : callable or sequence of callables
        Real- or complex-valued, on 1-D arrays or on scalars only. Several
        functions share one pass, and their bases; each meets `tol` on its own.
    %(keywords)s

    Returns
    -------
    HSSMatrix or list of HSSMatrix

    Raises
    ------
    ValueError
        If the matrix is not Hermitian, or `f` jumps or is not finite at an
        eigenvalue.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_hss import HSSMatrix
    >>> C, S = HSSMatrix([[2, 1], [1, 3]]).funm([np.cos, np.sin])
    >>> np.allclose((C @ C + S @ S).toarray(), np.eye(2))
    True
    """
    if f is np.reciprocal:
        return inv(self, **keywords)
    results = _apply(self, catalogue.from_callables(f), keywords)
    return results[0] if callable(f) else results


@method(FunctionKeywords)
def funm_diagonal(
    self: HSSMatrix,
    f: ScalarFunction | Iterable[ScalarFunction],
    **keywords: Unpack[FunctionKeywords],
) -> Any:
    """Compute the diagonal of f(A), without holding the whole of it.

    Where the ranks of f(A) would be high, as on a mesh, this adds up the diagonals of
    a few shifted inverses, and so reaches as far as `inv` does. The logger
    ``"scipy_hss"`` tells the route. Each entry is within ``tol·‖f(A)‖₂``.

    Parameters
    ----------
    f : callable or sequence of callables
        As for `funm`.
    %(keywords)s

    Returns
    -------
    (n,) ndarray or list of ndarray

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[1, 2], [2, 3]]).funm_diagonal(lambda x: x**2)
    array([ 5., 13.])
    """
    if f is np.reciprocal:
        return inv(self, **keywords).diagonal()
    options = function_options(keywords, self._ordered.keep_tree)
    functions, pencil = catalogue.from_callables(f), pencil_of(self, keywords["M"])
    matrix = pencil.reduced if pencil else self._ordered
    if pencil and not pencil.is_diagonal:
        whole = kinds.matrix_functions(matrix.core, functions, pencil.options(options))
        results = [pencil.back(*result, options)[0].diagonal() for result in whole]
    else:
        results = kinds.diagonals(matrix.telescope, functions, options)
        results = list(map(matrix.outward, results))
    return results[0] if callable(f) else results


@method(FunctionKeywords)
def funm_trace(
    self: HSSMatrix,
    f: ScalarFunction | Iterable[ScalarFunction],
    **keywords: Unpack[FunctionKeywords],
) -> Any:
    """Compute the trace of f(A), of which no block is formed.

    At low ranks, the working memory does not grow with n. At high ones, this takes
    the shifted inverses of `funm_diagonal`. The error is at most ``n·tol·‖f(A)‖₂``,
    and as a rule far less.

    Parameters
    ----------
    f : callable or sequence of callables
        As for `funm`.
    %(keywords)s

    Returns
    -------
    scalar or list of scalars

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_hss import HSSMatrix
    >>> print(np.exp(HSSMatrix([[2, 1], [1, 2]]).funm_trace(np.log)).round(9))
    3.0
    """
    options = function_options(keywords, self._ordered.keep_tree)
    functions, pencil = catalogue.from_callables(f), pencil_of(self, keywords["M"])
    matrix = pencil.reduced if pencil else self._ordered
    results = kinds.traces(matrix.telescope, functions, options)
    return results[0] if callable(f) else results
