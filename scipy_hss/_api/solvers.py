"""Solves, the determinant and the inertia of an HSSMatrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from .._funm.route import as_hermitian
from .._kernels.stacks import Array
from .._linalg.inertia import inertia as count_eigenvalues
from .._linalg.solver import Solver
from .._runtime import checks
from . import inputs
from .keywords import WorkerKeywords, method

if TYPE_CHECKING:
    from .matrix import HSSMatrix


class SlogdetResult(NamedTuple):
    """What `numpy.linalg.slogdet` returns."""

    sign: Any
    logabsdet: Any


def _solver(A: HSSMatrix) -> Solver:
    # Two threads may both factor; either result serves.
    A._solver = A._solver or Solver(A._ordered.core)
    return A._solver


@method(WorkerKeywords)
def solve(self: HSSMatrix, b: Any, **keywords: Unpack[WorkerKeywords]) -> Array:
    """Solve ``A @ x = b``. The first call factors the matrix for later ones.

    Rows and columns are scaled first, and x is refined until every equation holds
    to its own rounding, so their units do not matter.

    Parameters
    ----------
    b : (n,) or (n, k) array_like
    %(keywords)s

    Returns
    -------
    ndarray
        Of the shape of `b`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the matrix is singular to working precision.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix([[2, 1], [1, 2]]).solve([3, 3])
    array([1., 1.])
    """
    if inputs.is_hss(b):
        return self.inv() @ b
    b = checks.finite(inputs.operand(b, self.shape[0]), "b")
    return self._ordered.solve(_solver(self).solve, b)


@method(WorkerKeywords)
def slogdet(self: HSSMatrix, **keywords: Unpack[WorkerKeywords]) -> SlogdetResult:
    """Compute the determinant's sign and logarithm, as `numpy.linalg.slogdet` does.

    There is an `AccuracyWarning` if rounding, or the matrix's own error, decides it.

    Parameters
    ----------
    %(keywords)s

    Returns
    -------
    sign : scalar
        Of magnitude 1, or 0 if elimination meets a pivot of exactly zero.
    logabsdet : float

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> sign, logabsdet = HSSMatrix([[0, 1], [1, 0]]).slogdet()
    >>> print(sign, logabsdet)
    -1.0 0.0
    """
    (sign, log), scaling = _solver(self).slogdet(), self._ordered.scaling
    return SlogdetResult(sign, log - scaling.log_determinant if scaling else log)


@method(WorkerKeywords)
def inertia(
    self: HSSMatrix, shift: float = 0.0, **keywords: Unpack[WorkerKeywords]
) -> tuple[int, int, int]:
    """Count the eigenvalues of a Hermitian matrix on either side of a point.

    Parameters
    ----------
    shift : float, optional
    %(keywords)s

    Returns
    -------
    below, at, above : int
        "At" means to within rounding and the matrix's own error, whatever the
        units of its rows.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_hss import HSSMatrix
    >>> HSSMatrix(np.diag([1, 2, 2, 3])).inertia(2)
    (1, 2, 1)
    """
    matrix, shifts = self._ordered, np.full(self.shape[0], checks.real(shift, "shift"))
    if not matrix.hermitian:
        matrix = matrix.with_telescope(as_hermitian(self._telescope, "inertia"))
    return count_eigenvalues(matrix.core, matrix.scaled_diagonal(shifts))
