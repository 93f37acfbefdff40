"""The public class, and the ways to make one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _generators, _sources, _validate
from .._construct.common import DEFAULT_MAX_RANK as MAX_RANK
from .._docs import with_options
from .._generators import Generators
from .._info import Info
from .._runtime.errors import check_rank
from .._runtime.workers import Workers, team
from .base import MATRIX_TOL
from .operators import Operators

Seed = int | np.random.Generator | None


@with_options
class HSSMatrix(Operators):
    """A square matrix in hierarchically semiseparable (HSS) form.

    Off-diagonal blocks are held at low rank, so storage, products, solves and whole
    matrix functions all take time and memory near O(n). The matrix is immutable,
    computes in double precision, and is a `scipy.sparse.linalg.LinearOperator`.

    ``A + B``, ``A - B``, ``c * A``, ``A / c``, ``A @ B``, ``A ** k``, ``A.T`` and
    ``A.H`` give another HSSMatrix, and ``A[i, j]`` gives NumPy values.

    Parameters
    ----------
    a : array_like, sparse matrix, LinearOperator or HSSMatrix
        Passed to `from_dense`, `from_sparse` or `from_operator`. An HSSMatrix is
        taken as it is; `compress` lowers its ranks.
    tol : float, optional
        Where `a` is compressed, ``‖H − a‖₂ ≤ tol·‖a‖₂``.
    leaf_size : int, optional
        The size of the dense diagonal blocks. By default it is chosen for speed.
    max_rank : int, optional
        Raise ValueError rather than go past this off-diagonal rank.
    rng : int or numpy.random.Generator, optional
        The source of the samples of a LinearOperator.
    %(worker_options)s

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix
    >>> a = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(5000, 5000))
    >>> A = HSSMatrix(a)
    >>> A
    <5000x5000 HSSMatrix, float64, Hermitian, rank 2, 1.5 MB>
    >>> R = A.sqrtm()
    >>> x = np.ones(5000)
    >>> np.allclose(R @ (R @ x), a @ x)
    True
    """

    def __init__(
        self,
        a: Any,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        rng: Seed = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> None:
        settings = _validate.settings(tol, leaf_size, max_rank, rng)
        with team(workers, progress):
            if isinstance(a, HSSMatrix):
                check_rank(a.rank, max_rank)
                self._adopt(a._ordered, a._info)
            elif _validate.is_sparse(a):
                self._adopt(*_sources.from_sparse(a, settings, reorder=True))
            elif hasattr(a, "matvec"):
                self._adopt(*_sources.from_operator(a, None, settings))
            else:
                self._adopt(*_sources.from_dense(a, settings))

    @classmethod
    @with_options
    def from_dense(
        cls,
        a: ArrayLike,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compress a dense matrix, in O(n² · rank).

        Parameters
        ----------
        a : (n, n) array_like
        %(compression_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix.from_dense(hilbert(1000), tol=1e-8).rank < 20
        True
        """
        with team(workers, progress):
            return cls._of(
                *_sources.from_dense(a, _validate.settings(tol, leaf_size, max_rank))
            )

    @classmethod
    @with_options
    def from_banded(
        cls,
        ab: ArrayLike,
        lower: bool = False,
        l_and_u: tuple[int, int] | None = None,
        *,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Take a banded matrix exactly, in O(n).

        Parameters
        ----------
        ab : (bands, n) array_like
            The bands of a Hermitian matrix, as `scipy.linalg.eig_banded` takes them.
        lower : bool, optional
            Whether `ab` holds the lower bands rather than the upper.
        l_and_u : (int, int), optional
            The numbers of lower and upper bands of a general matrix. Then `ab` is as
            `scipy.linalg.solve_banded` takes it.
        %(tree_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix.from_banded([[0, -1, -1], [2, 2, 2]]).toarray()
        array([[ 2., -1.,  0.],
               [-1.,  2., -1.],
               [ 0., -1.,  2.]])
        """
        a = _validate.banded_matrix(ab, lower, l_and_u)
        return cls.from_sparse(
            a,
            reorder=False,
            leaf_size=leaf_size,
            max_rank=max_rank,
            workers=workers,
            progress=progress,
        )

    @classmethod
    @with_options
    def from_sparse(
        cls,
        a: Any,
        reorder: bool = True,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Take a sparse matrix exactly, without ever making it dense.

        The rank is the number of rows that touch the other side when the rows are
        cut in two. A periodic corner or a dense row adds little to it.

        Parameters
        ----------
        a : scipy.sparse or pydata sparse matrix
            In any format.
        reorder : bool, optional
            Reorder the rows internally, if that lowers the ranks. This never shows:
            all that goes in or comes out is in the caller's order.
        tol : float, optional
            Input that is Hermitian to within `tol` is taken as Hermitian.
        %(tree_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(999, 999)).tocsr()
        >>> shuffle = np.random.default_rng(0).permutation(999)
        >>> HSSMatrix.from_sparse(path[shuffle][:, shuffle]).rank
        2
        """
        settings = _validate.settings(tol, leaf_size, max_rank)
        with team(workers, progress):
            return cls._of(*_sources.from_sparse(a, settings, reorder))

    @classmethod
    @with_options
    def from_kernel(
        cls,
        kernel: Callable[[Any, Any], ArrayLike],
        points: ArrayLike,
        noise: ArrayLike = 0.0,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        rng: Seed = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compress a kernel matrix from O(n log n) of its entries.

        The result is checked on fresh rows and refined where it falls short. If it
        still does, there is an `AccuracyWarning`.

        Parameters
        ----------
        kernel : callable
            ``kernel(x, y)`` returns the ``len(x) × len(y)`` block for two arrays of
            points. A scikit-learn kernel works as it is: the diagonal comes from its
            ``diag``, and so includes a ``WhiteKernel`` term. If the kernel is not
            thread-safe, pass ``workers=1``.
        points : (n,) or (n, d) array_like
            In any order. Points may repeat.
        noise : float or (n,) array_like, optional
            Added to the diagonal, on top of the kernel's own.
        %(sampling_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_hss import HSSMatrix
        >>> def kernel(x, y):
        ...     return np.exp(-np.abs(x[:, None] - y))
        >>> x = np.random.default_rng(0).uniform(0, 100, 5000)
        >>> K = HSSMatrix.from_kernel(kernel, x, noise=0.1)
        >>> np.allclose(K[0, 1:], kernel(x[:1], x[1:]))
        True
        """
        settings = _validate.settings(tol, leaf_size, max_rank, rng)
        with team(workers, progress):
            return cls._of(*_sources.from_kernel(kernel, points, noise, settings))

    @classmethod
    @with_options
    def from_toeplitz(
        cls,
        c: ArrayLike,
        r: ArrayLike | None = None,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        rng: Seed = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compress a Toeplitz matrix without forming it.

        Parameters
        ----------
        c : (n,) array_like
            The first column.
        r : (n,) array_like, optional
            The first row, by default ``conj(c)``. As in `scipy.linalg.toeplitz`,
            ``r[0]`` is ignored.
        %(sampling_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_hss import HSSMatrix
        >>> T = HSSMatrix.from_toeplitz(1 / np.arange(1, 5001))
        >>> print(T[4000, 1].round(9))
        0.00025
        """
        settings = _validate.settings(tol, leaf_size, max_rank, rng)
        with team(workers, progress):
            return cls._of(*_sources.from_toeplitz(c, r, settings))

    @classmethod
    @with_options
    def from_operator(
        cls,
        op: Any,
        hermitian: bool | None = None,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        rng: Seed = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compress a matrix that is known by its products alone.

        This is the method of Levitt and Martinsson. It finds the rank itself, and
        takes a number of products that is a small multiple of it, whatever n is.
        Rows are not reordered, so number neighbouring unknowns consecutively.

        Parameters
        ----------
        op : LinearOperator
            Or anything that `scipy.sparse.linalg.aslinearoperator` takes.
        hermitian : bool, optional
            By default the products tell. A Hermitian operator needs no adjoint.
        %(sampling_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.sparse.linalg import LinearOperator
        >>> from scipy_hss import HSSMatrix
        >>> centering = LinearOperator((999, 999), lambda x: x - x.mean(), dtype=float)
        >>> A = HSSMatrix.from_operator(centering)
        >>> A.rank, A.is_hermitian
        (1, True)
        """
        settings = _validate.settings(tol, leaf_size, max_rank, rng)
        with team(workers, progress):
            return cls._of(*_sources.from_operator(op, hermitian, settings))

    @classmethod
    @with_options
    def from_generators(
        cls,
        g: Generators,
        *,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Take a matrix from its classical HSS generators, orthonormal or not.

        Parameters
        ----------
        g : Generators
        leaf_size : int, optional
            Merge neighbouring leaves for as long as they stay within this size.
        max_rank : int, optional
            Raise ValueError if a rank is past this.
        %(worker_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> g = HSSMatrix([[1, 2], [3, 4]], leaf_size=1).generators()
        >>> HSSMatrix.from_generators(g._replace(D=[0 * d for d in g.D])).toarray()
        array([[0., 2.],
               [3., 0.]])
        """
        settings = _validate.settings(MATRIX_TOL, leaf_size, max_rank)
        with team(workers, progress):
            return cls._of(_generators.from_generators(g, settings), Info())
