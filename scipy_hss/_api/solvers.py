"""Solves, the determinant and the inertia of an HSSMatrix."""

from __future__ import annotations

from typing import Any, NamedTuple, Self, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._funm.massless import pair_inertia
from .._kernels.stacks import Array
from .._linalg.inertia import inertia
from .._linalg.solver import Solver
from .._linalg.symmetric_factor import symmetric_factor
from .._runtime import checks
from .._runtime.workers import Workers, team
from .._telescope.budget import ROUNDING
from .._telescope.result import Result, deliver
from . import inputs
from .base import Base
from .keywords import public
from .operators import Algebra


class SlogdetResult(NamedTuple):
    """What `numpy.linalg.slogdet` returns."""

    sign: np.inexact
    logabsdet: np.float64


@public
class Solvers(Algebra):
    """The methods of HSSMatrix that factor it."""

    def _factored(self) -> Solver:
        # Two threads may both factor; either result serves.
        self._solver = self._solver or Solver(self._given.core)
        return self._solver

    @overload
    def solve(
        self, b: Base, *, workers: Workers = ..., progress: bool = ...
    ) -> Self: ...
    @overload
    def solve(
        self, b: ArrayLike | sp.sparray, *, workers: Workers = ..., progress: bool = ...
    ) -> Array: ...
    def solve(self, b: Any, *, workers: Workers = None, progress: bool = False) -> Any:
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

        See Also
        --------
        inv : The whole inverse, as a LinearOperator.
        slogdet : It shares the factorization.

        Notes
        -----
        At rank r, the factorization takes O(n·r²), and each right-hand side O(n·r). A
        narrow band goes to LAPACK's banded LU, and a mesh or a network is factored as a
        sparse matrix.

        Examples
        --------
        A string under an even load hangs as a parabola:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> HSSMatrix(a).solve(np.full(999, 2.0))[[0, 1, 499]].round(3)
        array([   999.,   1996., 250000.])
        """
        with team(workers, progress):
            if isinstance(b, Base):
                return self.inv() @ b
            b = checks.finite(inputs.operand(b, self.shape[0]), "b")
            solver = self._factored()
            return self._given.solve(lambda b: deliver(solver.solve(b))[0], b)

    def slogdet(
        self, *, workers: Workers = None, progress: bool = False
    ) -> SlogdetResult:
        """Compute the determinant's sign and logarithm, as `numpy.linalg.slogdet` does.

        There is an `AccuracyWarning` if rounding, or the matrix's own error, decides
        it.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        sign : scalar
            Of magnitude 1, or 0 if elimination meets a pivot of exactly zero.
        logabsdet : float

        See Also
        --------
        solve : It shares the factorization.
        inertia

        Notes
        -----
        At rank r, the factorization takes O(n·r²).

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> sign, logabsdet = HSSMatrix(-a).slogdet()
        >>> print(sign, np.exp(logabsdet).round(4))
        -1.0 1000.0
        """
        with team(workers, progress):
            (sign, log), _ = deliver(self._factored().slogdet())
        scaling = self._given.scaling
        return SlogdetResult(sign, log - scaling.log_determinant if scaling else log)

    def symmetric_factor(
        self, *, workers: Workers = None, progress: bool = False
    ) -> Self:
        """Compute a matrix F with ``F @ F.H == A``, for positive definite A.

        It serves where a Cholesky factor would: for white noise z, ``F @ z`` has the
        covariance A, and ``F.solve`` turns such a sample into white noise. It is
        neither triangular nor Hermitian, and not unique: for a compressed matrix, a
        change in the last digits can give another factor. To repeat a sample on any
        machine, save F, or use `sqrtm`.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        HSSMatrix
            Of the same rank. ``F @ F.H`` equals A up to rounding, whatever the units of
            its rows.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is not positive definite.

        See Also
        --------
        sqrtm : The Hermitian factor. It costs more, and takes a singular matrix too.

        Notes
        -----
        This is Cholesky's method in coordinates that each node of the tree rotates. At
        rank r it takes O(n·r²), somewhat less than `inv`.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_hss import HSSMatrix
        >>> x = np.linspace(0, 100, 5000)
        >>> K = HSSMatrix.from_kernel(lambda x, y: np.exp(-abs(x[:, None] - y)), x)
        >>> F = K.symmetric_factor()
        >>> sample = F @ np.random.default_rng(0).standard_normal(5000)
        >>> white = F.solve(sample)
        >>> np.allclose(white @ white, sample @ K.solve(sample))
        True
        """
        with team(workers, progress):
            F = symmetric_factor(
                self._ordered.as_hermitian("symmetric_factor"), "The matrix"
            )
        bound = self.info.error_estimate + ROUNDING
        return self._delivered(
            Result(value=F, bound=bound, method="elimination", degree=1)
        )

    def inertia(
        self,
        shift: float = 0.0,
        *,
        M: Any = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> tuple[int, int, int]:
        """Count the eigenvalues of a Hermitian matrix on either side of a point.

        Parameters
        ----------
        shift : float, optional
        M : sparse matrix, array_like or HSSMatrix, optional
            A positive semidefinite mass matrix. The counts are then those of the finite
            eigenvalues of ``A @ v = w * M @ v``.
        %(keywords)s

        Returns
        -------
        below, at, above : int
            "At" means to within rounding and the matrix's own error, whatever the
            units of its rows.

        See Also
        --------
        eigvalsh : The eigenvalues themselves.

        Notes
        -----
        By Sylvester's law of inertia, this takes two factorizations, in O(n·r²) at rank
        r. Eigenvalues at the shift take a few more, to confirm their number.

        Examples
        --------
        This spectrum is symmetric about 2:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> HSSMatrix(a).inertia(2)
        (499, 1, 499)
        """
        shift = checks.real(shift, "shift")
        with team(workers, progress):
            matrix = self._given.as_hermitian("inertia")
            if M is not None:
                mass = self._alike(M, "M", may_wait=True).as_hermitian("M=")
                return deliver(pair_inertia(matrix, mass, shift))[0]
            shifts = matrix.scaled_diagonal(np.full(self.shape[0], shift))
            return deliver(inertia(matrix.core, shifts))[0]
