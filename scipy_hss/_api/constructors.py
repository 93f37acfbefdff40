"""The ways to make an HSSMatrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._construct import arithmetic, dense, sparse, toeplitz
from .._construct import kernel as kernels
from .._construct import operator as operators
from .._construct.conversion import sparse_like
from .._construct.noise import unit_roundoff
from .._construct.options import (
    DEFAULT_MAX_RANK,
    Compressed,
    CompressionOptions,
    checked,
)
from .._runtime import checks
from .._runtime.errors import RankError
from .._runtime.workers import Workers, team
from .._storage import generators
from .._storage.generators import Generators
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from . import inputs
from .base import Base
from .keywords import MATRIX_TOL, Seed, compression_options, public

# Rows with about this many entries in all tell the precision of an array.
_SAMPLED_ENTRIES = 2**20


@contextmanager
def _reordering(reorder: bool) -> Iterator[bool]:
    """Check the flag, and let a refusal in the given order mention it."""
    try:
        yield (reorder := checks.flag(reorder, "reorder"))
    except RankError as error:
        if reorder:
            raise
        raise RankError(
            f"{error} Or let reorder=True look for a better order."
        ) from None


@public
class Constructors(Base):
    """The class methods of HSSMatrix."""

    @classmethod
    def _built(cls, name: str, found: Compressed, options: CompressionOptions) -> Self:
        matrix = replace(found.matrix, keep_tree=options.leaves is not None)
        return cls._delivered(checked(name, found._replace(matrix=matrix), options.tol))

    def _alike(self, other: Any, name: str, may_wait: bool = False) -> Ordered:
        """Return a matrix of this shape; on this tree, if it is sparse and fits."""
        if np.ndim(other) != 2 or tuple(np.shape(other)) != self.shape:
            raise ValueError(
                f"{name} must have shape {self.shape}; got {np.shape(other)}."
            )
        if not inputs.is_sparse(other):
            B = type(self)(other)
            return B._given if may_wait else B._ordered
        csr, fill = inputs.sparse_matrix(other)
        like = self._given if may_wait else self._ordered
        return arithmetic.plus_constant(sparse_like(like, csr), fill)

    @classmethod
    def from_dense(
        cls,
        a: ArrayLike,
        reorder: bool = True,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compress a dense matrix, in O(n² · rank).

        Parameters
        ----------
        a : (n, n) array_like
        reorder : bool, optional
            Whether to look for an order of the rows with lower ranks, as for a kernel
            on unsorted points. It stays invisible.
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        from_kernel, from_toeplitz : They never form the dense matrix.

        Notes
        -----
        The blocks off the diagonal are compressed from the leaves up, and the result is
        checked on random vectors. A narrow band is taken exactly.

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix.from_dense(hilbert(1000), tol=1e-8).rank < 20
        True
        """
        given = inputs.densified(a)
        array = checks.finite(given, "The matrix")
        checks.square(array.shape)
        rows = np.asarray(given)[:: array.size // _SAMPLED_ENTRIES | 1]
        options = compression_options(tol, leaf_size, max_rank)
        options = replace(options, roundoff=unit_roundoff(rows[rows != 0]))
        with team(workers, progress), _reordering(reorder) as wanted:
            found = dense.from_dense(array, options, wanted)
        return cls._built("from_dense", found, options)

    @classmethod
    def from_banded(
        cls,
        ab: ArrayLike,
        lower: bool = False,
        l_and_u: tuple[int, int] | None = None,
        *,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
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
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        from_sparse

        Notes
        -----
        A band with b diagonals on either side has rank 2b.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_hss import HSSMatrix
        >>> ab = np.array([np.full(1000, -1.0), np.full(1000, 2.0)])
        >>> HSSMatrix.from_banded(ab)[500, 498:503]
        array([ 0., -1.,  2., -1.,  0.])
        """
        a = inputs.banded_matrix(ab, lower, l_and_u)
        with team(workers, progress):
            return cls.from_sparse(a, False, leaf_size=leaf_size, max_rank=max_rank)

    @classmethod
    def from_sparse(
        cls,
        a: Any,
        reorder: bool = True,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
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
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        from_banded

        Notes
        -----
        The search for an order tries a breadth-first one and recursive bisections, and
        takes about O(nnz·log n). A band in its own order needs no search. For a mesh or
        a network, the bisections wait for the first call that needs the tree. `solve`,
        `slogdet`, `inertia`, `funm_operator`, `funm_pattern`, `funm_diagonal` and
        `funm_trace` do not: they factor the matrix as a sparse one.

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(999, 999)).tocsr()
        >>> shuffle = np.random.default_rng(0).permutation(999)
        >>> HSSMatrix.from_sparse(path[shuffle][:, shuffle]).rank
        2
        """
        csr, fill = inputs.sparse_matrix(a)
        options = compression_options(tol, leaf_size, max_rank)
        options = replace(options, roundoff=unit_roundoff(csr.data))
        with team(workers, progress), _reordering(reorder) as wanted:
            matrix = sparse.from_sparse(csr, options, reorder=wanted, may_wait=True)
            found = Compressed.exact(arithmetic.plus_constant(matrix, fill))
        return cls._built("from_sparse", found, options)

    @classmethod
    def from_kernel(
        cls,
        kernel: Callable[[Any, Any], ArrayLike],
        points: ArrayLike,
        noise: ArrayLike = 0.0,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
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
            The variance of the measurements, or nugget. It is added to the diagonal,
            on top of the kernel's own.
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        from_toeplitz : For a stationary kernel on evenly spaced points.
        symmetric_factor, slogdet, solve

        Notes
        -----
        Points are ordered by a k-d tree, and each node keeps a few rows that give all
        its others. On a line, the rank is 2 to 60 for the usual kernels, whatever n is.
        In 2-D and 3-D it grows with n.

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
        options = compression_options(tol, leaf_size, max_rank, rng)
        x = inputs.points(points)
        diagonal = checks.diagonal(noise, len(x), "noise")
        with team(workers, progress):
            found = kernels.from_kernel(kernel, x, diagonal, options)
        return cls._built("from_kernel", found, options)

    @classmethod
    def from_toeplitz(
        cls,
        c: ArrayLike,
        r: ArrayLike | None = None,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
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
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        from_kernel

        Notes
        -----
        The matrix is sampled as in `from_kernel`, and checked with products by the FFT.
        That takes about O(n·log n) at a fixed rank.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_hss import HSSMatrix
        >>> T = HSSMatrix.from_toeplitz(1 / np.arange(1, 5001))
        >>> print(T[4000, 1].round(9))
        0.00025
        """
        column, row = inputs.toeplitz(c, r)
        options = compression_options(tol, leaf_size, max_rank, rng)
        options = replace(options, roundoff=unit_roundoff(column[column != 0]))
        with team(workers, progress):
            found = toeplitz.from_toeplitz(column, row, options)
        return cls._built("from_toeplitz", found, options)

    @classmethod
    def from_operator(
        cls,
        op: Any,
        hermitian: bool | None = None,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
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
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        from_sparse, from_kernel : More accurate and faster, where they apply.

        Notes
        -----
        Beside the products, the cost is O(n·r²) at rank r.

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
        options = compression_options(tol, leaf_size, max_rank, rng)
        hermitian = None if hermitian is None else checks.flag(hermitian, "hermitian")
        with team(workers, progress):
            A, norm = operators.from_operator(inputs.operator(op), options, hermitian)
        return cls._built("from_operator", Compressed.of(A, norm), options)

    @classmethod
    def from_generators(
        cls,
        g: Generators,
        *,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Take a matrix from its classical HSS generators, orthonormal or not.

        Neighbouring leaves are merged for as long as they stay within a given
        `leaf_size`.

        Parameters
        ----------
        g : Generators
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        generators

        Notes
        -----
        Making the bases orthonormal takes O(n·r²) at rank r.

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(128, 128))
        >>> g = HSSMatrix(a, leaf_size=32).generators()
        >>> A = HSSMatrix.from_generators(g._replace(D=[0 * d for d in g.D]))
        >>> A[31, 30:34].round() + 0
        array([ 0.,  0., -1.,  0.])
        """
        options = compression_options(MATRIX_TOL, leaf_size, max_rank)
        with team(workers, progress):
            matrix = generators.from_generators(g, leaf_size or 0, options)
        return cls._delivered(Result(value=matrix))
