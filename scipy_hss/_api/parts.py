"""The parts of a matrix function, its products, and the pseudo-inverse."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self, Unpack, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._construct.conversion import nonzeros
from .._construct.options import DEFAULT_MAX_RANK
from .._funm.problem import Wanted
from .._funm.scalar import catalogue
from .._funm.scalar.catalogue import Function
from .._kernels.stacks import Array
from .._kernels.supernodal import pattern_of, rows_of
from .._runtime import checks
from .._runtime.workers import Workers
from .._telescope.info import Info
from .constructors import Constructors
from .function_operator import FunctionOperator
from .functions import Formula, Functions
from .keywords import FUNCTION_TOL, FunctionKeywords, PatternKeywords, public


@public
class Diagonals(Functions):
    """The methods that need not form all of f(A), in memory and on a cluster."""

    @overload
    def funm_diagonal(
        self, f: Formula, **options: Unpack[FunctionKeywords]
    ) -> Array: ...
    @overload
    def funm_diagonal(
        self, f: Iterable[Formula], **options: Unpack[FunctionKeywords]
    ) -> list[Array]: ...
    def funm_diagonal(
        self,
        f: Formula | Iterable[Formula],
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Array | list[Array]:
        """Compute the diagonal of f(A), without holding the whole of it.

        Where the ranks of f(A) would be high, as on a mesh, this adds up the diagonals
        of a few shifted inverses, and so reaches as far as `solve` does. The logger
        ``"scipy_hss"`` tells the route. Each entry is within ``tol·‖f(A)‖₂``.

        Parameters
        ----------
        f : callable or sequence of callables
            As for `funm`.
        %(keywords)s

        Returns
        -------
        (n,) ndarray or list of ndarray

        See Also
        --------
        funm, funm_trace
        diagonal : That of a matrix at hand.

        Notes
        -----
        At a low rank this is the sweep [1]_. From rank 24 on, each of some 5 to 50
        poles costs a factorization and a selected inversion. All of f(A) is formed for
        a matrix that the sweep does not take; and at a low rank, for an `M` that is not
        diagonal.

        References
        ----------
        %(paper)s

        Examples
        --------
        The closed walks from each vertex of a path, weighted by 1 / length!:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(1000, 1000))
        >>> HSSMatrix(a).funm_diagonal(np.exp)[:4].round(4)
        array([1.5906, 2.2289, 2.278 , 2.2796])
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        results = self._apply(catalogue.from_callables(f), Wanted.DIAGONAL, *options)
        return results[0] if callable(f) else results

    @overload
    def funm_trace(
        self, f: Formula, **options: Unpack[FunctionKeywords]
    ) -> np.inexact: ...
    @overload
    def funm_trace(
        self, f: Iterable[Formula], **options: Unpack[FunctionKeywords]
    ) -> list[np.inexact]: ...
    def funm_trace(
        self,
        f: Formula | Iterable[Formula],
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> np.inexact | list[np.inexact]:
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

        See Also
        --------
        funm_diagonal
        slogdet : The trace of the logarithm, exact up to rounding.

        Notes
        -----
        The cost is that of `funm_diagonal` or less, by the same method [1]_. For a
        matrix that the sweep does not take, all of f(A) is formed.

        References
        ----------
        %(paper)s

        Examples
        --------
        A log-determinant, whose exact value is log(n + 1):

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> print(np.exp(HSSMatrix(a).funm_trace(np.log)).round(3))
        1000.0
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        results = self._apply(catalogue.from_callables(f), Wanted.TRACE, *options)
        return results[0] if callable(f) else results


@public
class Parts(Diagonals, Constructors):
    """The matrix functions that only an HSSMatrix has."""

    def _subject(self, wanted: Wanted, M: Any) -> dict[str, Any]:
        may_wait = wanted is not Wanted.MATRIX
        matrix = self._given if may_wait else self._ordered
        return {
            "matrix": matrix,
            "M": None if M is None else self._alike(M, "M", may_wait),
            "solver": self._solver if matrix is self._given else None,
        }

    def _presented(self, wanted: Wanted, value: Any, info: Info) -> Any:
        if wanted is Wanted.OPERATOR:
            return FunctionOperator(value, info)
        return self._of(value, info) if wanted is Wanted.MATRIX else value

    def pinv(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute a Hermitian matrix's pseudo-inverse, like `scipy.linalg.pinvh`.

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

        See Also
        --------
        inv
        add_low_rank : Fill a null space that you know.

        Notes
        -----
        A null space of up to 48 dimensions is found by inverse iteration and taken out.
        A larger one takes the sweep of `funm`.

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
        f = Function("pinv", catalogue.Pseudoinverse(atol, rtol), known=False)
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([f], Wanted.MATRIX, *options)[0]

    def funm_operator(
        self,
        f: Formula,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> LinearOperator:
        """Return an operator that applies f(A), even where `funm` would not fit.

        For a Hermitian matrix this reaches as far as `solve` does: to meshes of a
        million points. It factors once, so further products are cheap.

        Parameters
        ----------
        f : callable
            As for `funm`.
        %(keywords)s

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It takes vectors and blocks, and has an adjoint and an ``info``. It cannot
            be pickled. Its products use the threads of `set_workers`.

        Raises
        ------
        ValueError
            As for `funm`; or if the factors would not fit in memory.

        See Also
        --------
        funm : The whole matrix, whose products are faster.
        funm_pattern, funm_diagonal

        Notes
        -----
        From rank 24 on, f is approximated by some 5 to 50 partial fractions, and a
        product takes one solve for each. A rational f takes its own poles, or a ring of
        a few around a multiple one. At a lower rank, or without symmetry, the operator
        holds the result of `funm`.

        Examples
        --------
        A random field whose precision matrix is a shifted Laplacian:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(80, 80))
        >>> q = sp.kronsum(line, line)
        >>> R = HSSMatrix(q).funm_operator(lambda x: x**-0.5)
        >>> noise = np.random.default_rng(0).standard_normal(6400)
        >>> field = R @ noise
        >>> np.allclose(field @ q @ field, noise @ noise)
        True
        """
        if not callable(f):
            raise TypeError(f"funm_operator takes one callable as f; got {f!r}.")
        options = M, tol, spectrum, None, max_rank, workers, progress
        return self._apply([catalogue.from_callable(f)], Wanted.OPERATOR, *options)[0]

    @overload
    def funm_pattern(
        self, f: Formula, **options: Unpack[PatternKeywords]
    ) -> sp.csr_array: ...
    @overload
    def funm_pattern(
        self, f: Iterable[Formula], **options: Unpack[PatternKeywords]
    ) -> list[sp.csr_array]: ...
    def funm_pattern(
        self,
        f: Formula | Iterable[Formula],
        *,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> sp.csr_array | list[sp.csr_array]:
        """Compute the entries of f(A) where a sparse A has some, and on the diagonal.

        These give forces from a density matrix, the covariances of neighbours, and any
        ``trace(f(A) @ B)`` for a B within A's pattern. Each is within ``tol·‖f(A)‖₂``.

        Parameters
        ----------
        f : callable or sequence of callables
            As for `funm`.
        %(keywords)s

        Returns
        -------
        scipy.sparse.csr_array or list of csr_array
            A zero that was stored in A does not count as an entry.

        Raises
        ------
        ValueError
            As for `funm`; or if the matrix was not given as a sparse or a banded one.

        See Also
        --------
        funm_diagonal, funm_operator
        tosparse : The large entries of a matrix at hand.

        Notes
        -----
        The method and the cost are those of `funm_diagonal`.

        Examples
        --------
        The covariances of a grid point with its neighbours:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(80, 80))
        >>> C = HSSMatrix(sp.kronsum(line, line)).funm_pattern(np.reciprocal)
        >>> C[[3240]].data.round(4)
        array([0.1658, 0.1658, 0.396 , 0.1658, 0.1658])
        """
        if (own := nonzeros(self._given)) is None:
            raise ValueError(
                "funm_pattern needs a matrix that was given as a sparse or a banded "
                "one. For any other, index the result of funm."
            )
        own, both = own + sp.eye_array(self.shape[0], dtype=bool), pattern_of(own)
        options = None, tol, spectrum, None, max_rank, workers, progress
        found = self._apply(catalogue.from_callables(f), Wanted.PATTERN, *options, both)
        kept = own[rows_of(both), both.indices]
        results = [
            sp.csr_array((x[kept], own.indices, own.indptr), own.shape, copy=True)
            for x in found
        ]
        return results[0] if callable(f) else results
