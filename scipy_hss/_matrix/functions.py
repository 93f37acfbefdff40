"""The matrix functions and the solvers of an HSSMatrix."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _numpy_api, _validate
from .._construct.common import DEFAULT_MAX_RANK as MAX_RANK
from .._docs import with_options
from .._funm import driver
from .._funm.options import Options
from .._funm.pseudoinverse import pseudoinverse
from .._funm.scalar import catalogue as functions
from .._funm.scalar.catalogue import Function
from .._funm.spectrum import Interval
from .._info import Info
from .._linalg.inertia import inertia
from .._linalg.solver import Solver, check_unscaled
from .._runtime.errors import check_rank
from .._runtime.workers import Workers, team
from .._telescope.scaling import compose
from .._telescope.stacks import Array
from .base import FUNCTION_TOL, Base

ScalarFunction = Callable[[Any], Any]


class Functions(Base):
    """The methods that sweep or factor the matrix."""

    def _options(self, *given: Any) -> Options:
        return replace(_validate.options(*given), keep_tree=self._ordered.keep_tree)

    def _functions(
        self,
        wanted: Sequence[Function],
        options: Options,
        workers: Workers,
        progress: bool,
    ) -> list[Self]:
        with team(workers, progress):
            results = driver.matrix_functions(self._telescope, wanted, options)
        return [self._like(*result) for result in results]

    @with_options
    def inv(
        self,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
        """Compute the inverse of a definite, indefinite or non-Hermitian matrix.

        It is exact up to rounding, whatever `tol` is.

        Parameters
        ----------
        %(function_options)s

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
        >>> HSSMatrix([[0, 2], [4, 0]]).inv().toarray()
        array([[0.  , 0.25],
               [0.5 , 0.  ]])
        """
        options = self._options(tol, spectrum, poles, max_rank)
        if poles is not None:
            return self._functions([functions.RECIPROCAL], options, workers, progress)[
                0
            ]
        with team(workers, progress):
            return self._inverse(options)

    def _inverse(self, options: Options) -> Self:
        matrix, solver = self._ordered, self._factors
        check_rank(self.rank, options.max_rank, "Raise max_rank.")
        enclosure = driver.enclosure(self._telescope, options)
        if solver is None or solver.banded:
            solver = Solver(matrix.core, banded=False)
        core, scaling = solver.inverse(
            overwrite=solver is not self._factors
            and not (solver.scaling or matrix.scaling)
        )
        check_rank(core.rank, options.max_rank, "Raise max_rank.")
        scaling = compose(
            scaling, matrix.scaling and matrix.scaling.inverse().transpose()
        )
        inverse, error = (
            replace(matrix, core=core, scaling=scaling),
            solver.inverse_error,
        )
        if scaling is not None:
            error += check_unscaled(
                inverse.apply,
                partial(matrix.solve, solver.refined),
                self.shape[0],
                error + options.tol,
            )
        return self._of(
            inverse, Info(error_estimate=error, spectrum=enclosure, degree=1)
        )

    @with_options
    def pinv(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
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
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        atol = None if atol is None else _validate.nonnegative(atol, "atol")
        rtol = None if rtol is None else _validate.nonnegative(rtol, "rtol")
        with team(workers, progress):
            A = driver.as_hermitian(self._telescope, "pinv")
            return self._like(*pseudoinverse(A, atol, rtol, options))

    @overload
    def expm(self, t: complex = 1.0, **options: Any) -> Self: ...
    @overload
    def expm(self, t: Sequence[complex] | Array, **options: Any) -> list[Self]: ...
    @with_options  # type: ignore[misc]
    def expm(
        self,
        t: ArrayLike = 1.0,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self | list[Self]:
        """Compute exp(tA) for a Hermitian matrix.

        For real `t` the cost hardly depends on the norm of tA. For imaginary `t`
        the ranks grow in proportion to it.

        Parameters
        ----------
        t : scalar or sequence of scalars, optional
            Real or complex. Several times share one pass, and their bases.
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        times = _validate.finite(t, "t")
        if times.ndim > 1:
            raise ValueError(
                f"t must be a scalar or a 1-D sequence; got shape {times.shape}."
            )
        wanted = [
            functions.exponential(_validate.scalar(time, "t")) for time in times.flat
        ]
        results = self._functions(wanted, options, workers, progress)
        return results if times.ndim else results[0]

    @with_options
    def sqrtm(
        self,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
        """Compute the square root of a positive semidefinite matrix.

        Parameters
        ----------
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        return self._functions([functions.SQRT], options, workers, progress)[0]

    @with_options
    def sqrtm_inv(
        self,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
        """Compute the inverse square root of a positive definite matrix.

        Parameters
        ----------
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        return self._functions([functions.INVERSE_SQRT], options, workers, progress)[0]

    @with_options
    def logm(
        self,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
        """Compute the logarithm of a positive definite matrix.

        Parameters
        ----------
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        return self._functions([functions.LOG], options, workers, progress)[0]

    @with_options
    def fractional_power(
        self,
        p: complex,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
        """Compute any power of a positive definite matrix.

        Parameters
        ----------
        p : scalar
            The exponent.
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        power = functions.power(_validate.scalar(p, "p"), f"fractional_power({p})")
        return self._functions([power], options, workers, progress)[0]

    @with_options
    def sign(
        self,
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self:
        """Compute the sign function of a Hermitian matrix.

        The gap around zero is found for you. The cost grows with the logarithm of
        its width.

        Parameters
        ----------
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        return self._functions([functions.SIGN], options, workers, progress)[0]

    @overload
    def funm(self, f: ScalarFunction, **options: Any) -> Self: ...
    @overload
    def funm(self, f: Iterable[ScalarFunction], **options: Any) -> list[Self]: ...
    @with_options  # type: ignore[misc]
    def funm(
        self,
        f: ScalarFunction | Iterable[ScalarFunction],
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Self | list[Self]:
        """Compute any function of a Hermitian matrix.

        `f` is sampled between the extreme eigenvalues. It may jump, or be undefined,
        where the spectrum has a gap. ``np.exp``, ``np.sqrt``, ``np.log``,
        ``np.sign`` and ``np.reciprocal`` give what the named methods give.

        Parameters
        ----------
        f : callable or sequence of callables
            Real- or complex-valued, on 1-D arrays or on scalars only. Several
            functions share one pass, and their bases; each meets `tol` on its own.
        %(function_options)s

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
            return self.inv(
                tol=tol,
                spectrum=spectrum,
                poles=poles,
                workers=workers,
                progress=progress,
                max_rank=max_rank,
            )
        options = self._options(tol, spectrum, poles, max_rank)
        results = self._functions(
            functions.from_callables(f), options, workers, progress
        )
        return results[0] if callable(f) else results

    @with_options
    def funm_diagonal(
        self,
        f: ScalarFunction | Iterable[ScalarFunction],
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Any:
        """Compute the diagonal of f(A).

        Parameters
        ----------
        f : callable or sequence of callables
            As for `funm`.
        %(function_options)s

        Returns
        -------
        (n,) ndarray or list of ndarray

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1, 2], [2, 3]]).funm_diagonal(lambda x: x**2)
        array([ 5., 13.])
        """
        results: Any = self.funm(
            f,
            tol=tol,
            spectrum=spectrum,
            poles=poles,
            workers=workers,
            progress=progress,
            max_rank=max_rank,
        )
        if isinstance(results, list):
            return [result.diagonal() for result in results]
        return results.diagonal()

    @with_options
    def funm_trace(
        self,
        f: ScalarFunction | Iterable[ScalarFunction],
        *,
        tol: float = FUNCTION_TOL,
        spectrum: Interval | None = None,
        poles: ArrayLike | None = None,
        workers: Workers = None,
        progress: bool = False,
        max_rank: int = MAX_RANK,
    ) -> Any:
        """Compute the trace of f(A), in working memory that does not grow with n.

        No block of f(A) is formed. The error is at most ``n·tol·‖f(A)‖₂``, and as a
        rule far less.

        Parameters
        ----------
        f : callable or sequence of callables
            As for `funm`.
        %(function_options)s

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
        options = self._options(tol, spectrum, poles, max_rank)
        with team(workers, progress):
            results = driver.traces(
                self._telescope, functions.from_callables(f), options
            )
        return results[0] if callable(f) else results

    def _factorization(self) -> Solver:
        # Two threads may both factor; either result serves.
        if self._factors is None:
            self._factors = Solver(self._ordered.core)
        return self._factors

    @with_options
    def solve(
        self, b: ArrayLike, *, workers: Workers = None, progress: bool = False
    ) -> Array:
        """Solve ``A @ x = b``. The first call factors the matrix for later ones.

        Rows and columns are scaled first, and x is refined until every equation holds
        to its own rounding, so their units do not matter.

        Parameters
        ----------
        b : (n,) or (n, k) array_like
        %(worker_options)s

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
        if isinstance(b, Base):
            return self.inv(workers=workers, progress=progress).dot(
                b, workers=workers, progress=progress
            )
        b = _validate.finite(_validate.operand(b, self.shape[0]), "b")
        with team(workers, progress):
            return self._ordered.solve(self._factorization().solve, b)

    @with_options
    def slogdet(
        self, *, workers: Workers = None, progress: bool = False
    ) -> tuple[Any, Any]:
        """Compute the determinant's sign and logarithm, as `numpy.linalg.slogdet` does.

        There is an `AccuracyWarning` if rounding, or the matrix's own error, decides it.

        Parameters
        ----------
        %(worker_options)s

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
        with team(workers, progress):
            sign, log = self._factorization().slogdet()
        scaling = self._ordered.scaling
        return _numpy_api.SlogdetResult(
            sign, log - scaling.log_determinant if scaling else log
        )

    @with_options
    def inertia(
        self, shift: float = 0.0, *, workers: Workers = None, progress: bool = False
    ) -> tuple[int, int, int]:
        """Count the eigenvalues of a Hermitian matrix on either side of a point.

        Parameters
        ----------
        shift : float, optional
        %(worker_options)s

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
        shift = _validate.real(shift, "shift")
        with team(workers, progress):
            matrix = self._ordered
            if not matrix.hermitian:
                matrix = matrix.holding(driver.as_hermitian(self._telescope, "inertia"))
            shifts = matrix.scaled_diagonal(np.full(self.shape[0], shift))
            return inertia(matrix.core, shifts)
