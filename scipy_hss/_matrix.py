"""HSSMatrix: it checks arguments, documents, and delegates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _arithmetic, _format, _generators, _numpy_api, _plot, _sources, _validate
from ._construct.common import DEFAULT_MAX_RANK as MAX_RANK
from ._docs import with_options
from ._errors import check_memory, check_rank
from ._funm import driver, functions
from ._funm.functions import Function
from ._funm.options import Options
from ._funm.spectrum import spectral_norm
from ._generators import Generators
from ._indexing import get_item
from ._info import Info
from ._ordered import Ordered
from ._parallel import Workers, team
from ._telescope import algebra, factor, products
from ._telescope.compress import compress_to
from ._telescope.sparsify import large_entries
from ._telescope.stacks import TINY, Array
from ._telescope.telescope import Telescope

ScalarFunction = Callable[[Any], Any]
Interval = tuple[float, float]
Seed = int | np.random.Generator | None

# The default tolerances. A function's is looser, as it amplifies its input's error.
MATRIX_TOL, FUNCTION_TOL = 1e-12, 1e-10


class HSSMatrix(LinearOperator):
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

    _ordered: Ordered
    _info: Info
    _factors: factor.Factorization | None

    def __init__(
        self,
        a: Any,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
        rng: Seed = None,
    ) -> None:
        settings = _validate.settings(tol, leaf_size, max_rank, rng)
        with team():
            if isinstance(a, HSSMatrix):
                check_rank(a.rank, max_rank)
                self._adopt(a._ordered, a._info)
            elif _validate.is_sparse(a):
                self._adopt(*_sources.from_sparse(a, settings, reorder=True))
            elif hasattr(a, "matvec"):
                self._adopt(*_sources.from_operator(a, None, settings))
            else:
                self._adopt(*_sources.from_dense(a, settings))

    def _adopt(self, ordered: Ordered, info: Info) -> None:
        n = ordered.telescope.n
        super().__init__(ordered.telescope.dtype, (n, n))
        self._ordered, self._info, self._factors = ordered, info, None

    @classmethod
    def _of(cls, ordered: Ordered, info: Info) -> Self:
        matrix = cls.__new__(cls)
        matrix._adopt(ordered, info)
        return matrix

    def _like(self, telescope: Telescope, info: Info | None = None) -> Self:
        return self._of(self._ordered.holding(telescope), info or self._info)

    def _computed(self, ordered: Ordered) -> Self:
        A = ordered.telescope
        return self._of(ordered, Info(error_estimate=A.rounding / max(A.scale, TINY)))

    @property
    def _telescope(self) -> Telescope:
        return self._ordered.telescope

    # Constructors

    @classmethod
    @with_options
    def from_dense(
        cls,
        a: ArrayLike,
        *,
        tol: float = MATRIX_TOL,
        leaf_size: int | None = None,
        max_rank: int = MAX_RANK,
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
        >>> HSSMatrix.from_dense(hilbert(1000), tol=1e-8).rank < 20
        True
        """
        with team():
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
        >>> HSSMatrix.from_banded([[0, -1, -1], [2, 2, 2]]).toarray()
        array([[ 2., -1.,  0.],
               [-1.,  2., -1.],
               [ 0., -1.,  2.]])
        """
        a = _validate.banded_matrix(ab, lower, l_and_u)
        return cls.from_sparse(a, reorder=False, leaf_size=leaf_size, max_rank=max_rank)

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
        >>> path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(999, 999)).tocsr()
        >>> shuffle = np.random.default_rng(0).permutation(999)
        >>> HSSMatrix.from_sparse(path[shuffle][:, shuffle]).rank
        2
        """
        settings = _validate.settings(tol, leaf_size, max_rank)
        with team():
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
            points. A scikit-learn kernel works as it is, except for its
            ``WhiteKernel`` term, which is zero when called so: give that as `noise`.
            If the kernel is not thread-safe, pass ``workers=1``.
        points : (n,) or (n, d) array_like
            In any order. Points may repeat.
        noise : float or (n,) array_like, optional
            Added to the diagonal.
        %(sampling_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> import numpy as np
        >>> def kernel(x, y):
        ...     return np.exp(-np.abs(x[:, None] - y))
        >>> x = np.random.default_rng(0).uniform(0, 100, 5000)
        >>> K = HSSMatrix.from_kernel(kernel, x, noise=0.1)
        >>> np.allclose(K[0, 1:], kernel(x[:1], x[1:]))
        True
        """
        settings = _validate.settings(tol, leaf_size, max_rank, rng, progress)
        with team(workers):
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
        >>> T = HSSMatrix.from_toeplitz(1 / np.arange(1, 5001))
        >>> print(T[4000, 1].round(9))
        0.00025
        """
        settings = _validate.settings(tol, leaf_size, max_rank, rng, progress)
        with team(workers):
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
        >>> centering = LinearOperator((2000, 2000), lambda x: x - x.mean(), dtype=float)
        >>> A = HSSMatrix.from_operator(centering)
        >>> A.rank, A.is_hermitian
        (1, True)
        """
        settings = _validate.settings(tol, leaf_size, max_rank, rng, progress)
        with team(workers):
            return cls._of(*_sources.from_operator(op, hermitian, settings))

    @classmethod
    def from_generators(
        cls, g: Generators, *, leaf_size: int | None = None, max_rank: int = MAX_RANK
    ) -> Self:
        """Take a matrix from its classical HSS generators, orthonormal or not.

        Parameters
        ----------
        g : Generators
        leaf_size : int, optional
            Merge neighbouring leaves for as long as they stay within this size.
        max_rank : int, optional
            Raise ValueError if a rank is past this.

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> g = HSSMatrix([[1, 2], [3, 4]], leaf_size=1).generators()
        >>> HSSMatrix.from_generators(g._replace(D=[0 * d for d in g.D])).toarray()
        array([[0., 2.],
               [3., 0.]])
        """
        settings = _validate.settings(MATRIX_TOL, leaf_size, max_rank)
        with team():
            return cls._of(_generators.from_generators(g, settings), Info())

    def generators(self) -> Generators:
        """Return copies of the classical HSS generators, with orthonormal bases.

        Returns
        -------
        Generators

        Examples
        --------
        >>> HSSMatrix([[1, 2], [3, 4]], leaf_size=1).generators().D
        [array([[1.]]), array([[4.]])]
        """
        return _generators.to_generators(self._ordered)

    # Reading

    @property
    def info(self) -> Info:
        """How the matrix was made, and how accurate it is; an `Info`."""
        return self._info

    @property
    def rank(self) -> int:
        """The HSS rank: the most that any off-diagonal block row is stored with."""
        return self._telescope.rank

    @property
    def nbytes(self) -> int:
        """The memory that the matrix takes, without a cached factorization."""
        order = self._ordered.order
        return self._telescope.nbytes + (0 if order is None else order.nbytes)

    @property
    def is_hermitian(self) -> bool:
        """Whether the matrix is Hermitian (for a real one: symmetric)."""
        return bool(self._telescope.hermitian)

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "not Hermitian"
        power = min((len(str(self.nbytes)) - 1) // 3, 3)
        size = f"{self.nbytes / 1000**power:.1f} {('B', 'kB', 'MB', 'GB')[power]}"
        n = self.shape[0]
        return f"<{n}x{n} HSSMatrix, {self.dtype}, {kind}, rank {self.rank}, {size}>"

    def toarray(self) -> Array:
        """Return the matrix as a dense array, which takes n² entries.

        Returns
        -------
        (n, n) ndarray

        Examples
        --------
        >>> HSSMatrix([[1, 2], [3, 4]]).toarray()
        array([[1., 2.],
               [3., 4.]])
        """
        check_memory(
            self.dtype.itemsize * self.shape[0] ** 2,
            "The dense matrix",
            "Use A[i, j], A.diagonal() or A.tosparse(drop_tol).",
        )
        with team():
            return self._ordered.to_dense()

    def diagonal(self, offset: int = 0) -> Array:
        """Return a diagonal, in O(n).

        Parameters
        ----------
        offset : int, optional
            Positive above the main diagonal, and negative below.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> HSSMatrix([[1, 2], [3, 4]]).diagonal()
        array([1., 4.])
        """
        if not isinstance(offset, Integral):
            raise TypeError(f"offset must be an integer; got {offset!r}.")
        return self._ordered.diagonal(offset)

    def trace(self, offset: int = 0) -> np.number:
        """Return the sum of a diagonal.

        Parameters
        ----------
        offset : int, optional
            Positive above the main diagonal, and negative below.

        Returns
        -------
        scalar

        Examples
        --------
        >>> print(HSSMatrix([[1, 2], [3, 4]]).trace())
        5.0
        """
        return self.diagonal(offset).sum()

    def __getitem__(self, key: Any) -> Any:
        return get_item(self._ordered, key)

    # Indexing alone would make the matrix iterable, and so let it densify unasked.
    __iter__ = None

    def tosparse(self, drop_tol: float = 0.0, format: str = "csr") -> Any:
        """Return the large entries as a sparse matrix.

        Blocks too small to hold such an entry are never formed. A result with more
        than 8192 entries a row is refused.

        Parameters
        ----------
        drop_tol : float, optional
            Entries whose magnitude is at most this are dropped. It is absolute.
        format : str, optional
            A `scipy.sparse` format, or "pydata" for a ``sparse.COO``.

        Returns
        -------
        scipy.sparse.sparray or sparse.COO

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> a = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(9999, 9999))
        >>> HSSMatrix(a).inv().tosparse(1e-6).nnz // 9999
        18
        """
        if (drop_tol := _validate.real(drop_tol, "drop_tol")) < 0:
            raise ValueError(f"drop_tol must not be negative; got {drop_tol}.")
        if format not in (
            formats := ("csr", "csc", "coo", "bsr", "dia", "dok", "lil", "pydata")
        ):
            raise ValueError(f"format must be one of {formats}; got {format!r}.")
        *places, values = large_entries(self._telescope, drop_tol)
        coo = sp.coo_array(
            (values, tuple(map(self._ordered.outer_indices, places))), self.shape
        )
        if format != "pydata":
            return coo.asformat(format)
        import sparse  # It loads numba, so it is imported only on use.

        return sparse.COO.from_scipy_sparse(coo)

    def plot_ranks(self, ax: Any = None) -> Any:
        """Draw the off-diagonal blocks with their ranks, in the internal order.

        Dense diagonal blocks, and blocks too small to draw, are orange. This needs
        matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> ax = HSSMatrix(hilbert(512)).plot_ranks()
        """
        return _plot.plot_ranks(self._telescope, ax)

    def _norm(self, spectral: bool) -> float:
        with team():
            return (spectral_norm if spectral else products.frobenius_norm)(
                self._telescope
            )

    # Matrix functions

    def _options(self, *given: Any) -> Options:
        return replace(_validate.options(*given), keep_tree=self._ordered.keep_tree)

    def _functions(
        self, wanted: Sequence[Function], options: Options, workers: Workers
    ) -> list[Self]:
        with team(workers):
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
        >>> HSSMatrix([[0, 2], [4, 0]]).inv().toarray()
        array([[0.  , 0.25],
               [0.5 , 0.  ]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        if poles is not None:
            return self._functions([functions.RECIPROCAL], options, workers)[0]
        with team(workers):
            return self._like(*driver.inverse(self._telescope, options, self._factors))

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
        >>> HSSMatrix([[0, 1], [1, 0]]).expm(np.log(2)).toarray()
        array([[1.25, 0.75],
               [0.75, 1.25]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        times = _validate.finite(t, "t")
        if times.ndim > 1:
            raise ValueError(
                f"t must be a scalar or a 1-D sequence; got shape {times.shape}."
            )
        wanted = [
            functions.exponential(_validate.scalar(time, "t")) for time in times.flat
        ]
        results = self._functions(wanted, options, workers)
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
        >>> HSSMatrix([[5, 4], [4, 5]]).sqrtm().toarray()
        array([[2., 1.],
               [1., 2.]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        return self._functions([functions.SQRT], options, workers)[0]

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
        >>> 3 * HSSMatrix([[5, 4], [4, 5]]).sqrtm_inv().toarray()
        array([[ 2., -1.],
               [-1.,  2.]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        return self._functions([functions.INVERSE_SQRT], options, workers)[0]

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
        >>> HSSMatrix([[1, 2], [2, 3]]).expm().logm().toarray()
        array([[1., 2.],
               [2., 3.]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        return self._functions([functions.LOG], options, workers)[0]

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
        >>> HSSMatrix([[5, 4], [4, 5]]).fractional_power(1.5).toarray()
        array([[14., 13.],
               [13., 14.]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        power = functions.power(_validate.scalar(p, "p"), f"fractional_power({p})")
        return self._functions([power], options, workers)[0]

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
        >>> HSSMatrix([[3, 4], [4, -3]]).sign().toarray()
        array([[ 0.6,  0.8],
               [ 0.8, -0.6]])
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        return self._functions([functions.SIGN], options, workers)[0]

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
        options = self._options(tol, spectrum, poles, max_rank, progress)
        results = self._functions(functions.from_callables(f), options, workers)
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
        >>> HSSMatrix([[1, 2], [2, 3]]).funm_diagonal(lambda x: x**2)
        array([ 5., 13.])
        """
        results = self.funm(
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
        >>> print(np.exp(HSSMatrix([[2, 1], [1, 2]]).funm_trace(np.log)).round(9))
        3.0
        """
        options = self._options(tol, spectrum, poles, max_rank, progress)
        with team(workers):
            results = driver.traces(
                self._telescope, functions.from_callables(f), options
            )
        return results[0] if callable(f) else results

    # Solving

    def _factorization(self) -> factor.Factorization:
        # Two threads may both factor; either result serves.
        if self._factors is None:
            self._factors = factor.Factorization(self._telescope)
        return self._factors

    def solve(self, b: ArrayLike, *, workers: Workers = None) -> Array:
        """Solve ``A @ x = b``. The first call factors the matrix; later ones reuse that.

        Parameters
        ----------
        b : (n,) or (n, k) array_like
        workers : int or concurrent.futures.Executor, optional
            As for `inv`.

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
        >>> HSSMatrix([[2, 1], [1, 2]]).solve([3, 3])
        array([1., 1.])
        """
        if isinstance(b, HSSMatrix):
            return self.inv(workers=workers) @ b
        b = _validate.finite(_validate.operand(b, self.shape[0]), "b")
        with team(workers):
            return self._ordered.through(self._factorization().solve, b)

    def slogdet(self, *, workers: Workers = None) -> tuple[Any, Any]:
        """Compute the determinant's sign and logarithm, as `numpy.linalg.slogdet` does.

        Parameters
        ----------
        workers : int or concurrent.futures.Executor, optional
            As for `inv`.

        Returns
        -------
        sign : scalar
            Of magnitude 1, or 0 if elimination meets a pivot of exactly zero.
        logabsdet : float

        Examples
        --------
        >>> sign, logabsdet = HSSMatrix([[0, 1], [1, 0]]).slogdet()
        >>> print(sign, logabsdet)
        -1.0 0.0
        """
        with team(workers):
            return _numpy_api.SlogdetResult(*self._factorization().slogdet())

    def inertia(
        self, shift: float = 0.0, *, workers: Workers = None
    ) -> tuple[int, int, int]:
        """Count the eigenvalues of a Hermitian matrix on either side of a point.

        Parameters
        ----------
        shift : float, optional
        workers : int or concurrent.futures.Executor, optional
            As for `inv`.

        Returns
        -------
        below, at, above : int
            "At" means to within rounding.

        Examples
        --------
        >>> import numpy as np
        >>> HSSMatrix(np.diag([1, 2, 2, 3])).inertia(2)
        (1, 2, 1)
        """
        shift = _validate.real(shift, "shift")
        with team(workers):
            driver.require_hermitian(self._telescope, "inertia")
            return factor.inertia(self._telescope, shift)

    # Algebra

    def add_diagonal(self, d: ArrayLike) -> Self:
        """Return ``A + diag(d)``, in O(n) and exactly.

        Parameters
        ----------
        d : scalar or (n,) array_like

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> HSSMatrix([[0, 1], [1, 0]]).add_diagonal([2, 3]).toarray()
        array([[2., 1.],
               [1., 3.]])
        """
        d = self._ordered.inward(_validate.diagonal(d, self.shape[0], "d"))
        with team():
            return self._like(algebra.with_diagonal_added(self._telescope, d), Info())

    def compress(self, tol: float = MATRIX_TOL) -> Self:
        """Return a matrix of lower rank within ``tol·‖A‖₂`` of this one.

        Parameters
        ----------
        tol : float, optional

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> A = HSSMatrix(hilbert(1000))
        >>> A.compress(1e-4).rank < A.rank
        True
        """
        tol, A = _validate.tolerance(tol), self._telescope
        with team():
            norm = max(products.norm_estimate(A), TINY)
            result = compress_to(A, tol * norm, norm, A.rank)
        return self._like(result, Info(error_estimate=(result.error - A.error) / norm))

    def conj(self) -> Self:
        """Return the complex conjugate.

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> HSSMatrix([[1 + 2j]]).conj().toarray()
        array([[1.-2.j]])
        """
        return self._like(self._telescope.conjugate())

    conjugate = conj

    def _adjoint(self) -> Self:
        return self if self.is_hermitian else self._like(self._telescope.adjoint())

    def _transpose(self) -> Self:
        return self._like(self._telescope.transpose())

    def _matmat(self, x: Any) -> Array:
        return self._ordered.apply(_validate.operand(x, self.shape[0]))

    def _rmatmat(self, x: Any) -> Array:
        return self._ordered.apply_adjoint(_validate.operand(x, self.shape[0]))

    def _matvec(self, x: Any) -> Array:
        return self._matmat(_validate.as_columns(x, self.shape[0])).reshape(x.shape)

    def _rmatvec(self, x: Any) -> Array:
        return self._rmatmat(_validate.as_columns(x, self.shape[0])).reshape(x.shape)

    def _check_shape(self, other: Any) -> None:
        if tuple(other.shape) != self.shape:
            raise ValueError(
                f"The operands' shapes {self.shape} and {tuple(other.shape)} must be equal."
            )

    def _scaled(self, factor: Any) -> Self:
        scaled = algebra.scaled(self._telescope, _validate.scalar(factor, "A factor"))
        return self._like(scaled, replace(self._info, spectrum=None, degree=None))

    def dot(self, x: Any) -> Any:
        """Return the product with a scalar, an array, or another operator.

        Parameters
        ----------
        x : scalar, array_like, sparse matrix, HSSMatrix or LinearOperator

        Returns
        -------
        HSSMatrix, ndarray or LinearOperator
            An HSSMatrix for a scalar or an HSSMatrix, SciPy's lazy product for
            another LinearOperator, and otherwise an array.

        Examples
        --------
        >>> HSSMatrix([[1, 2], [3, 4]]).dot([1, 1])
        array([3., 7.])
        """
        if isinstance(x, HSSMatrix):
            self._check_shape(x)
            with team():
                return self._computed(_arithmetic.product(self._ordered, x._ordered))
        if isinstance(x, LinearOperator):
            return super().dot(x)
        if _validate.is_scalar(x):
            return self._scaled(x)
        y = self._matmat(x)
        return y.view(np.matrix) if isinstance(x, np.matrix) else y

    def __mul__(self, other: Any) -> Any:
        return self.dot(other)

    def __rmul__(self, other: Any) -> Any:
        return (
            self._scaled(other)
            if _validate.is_scalar(other)
            else self.__rmatmul__(other)
        )

    def __matmul__(self, other: Any) -> Any:
        _validate.not_scalar(other)
        return self.dot(other)

    def __rmatmul__(self, other: Any) -> Any:
        _validate.not_scalar(other)
        if isinstance(other, LinearOperator):
            return other.dot(self)
        x = _validate.operand(other, self.shape[0], on_left=True)
        y = self._ordered.apply_transpose(x if x.ndim == 1 else x.mT)
        y = y if x.ndim == 1 else y.mT
        return y.view(np.matrix) if isinstance(other, np.matrix) else y

    def __truediv__(self, other: Any) -> Self:
        if not _validate.is_scalar(other):
            raise ValueError(
                "A matrix can be divided only by a scalar. Use solve or inv."
            )
        return self._scaled(1 / _validate.scalar(other, "A divisor"))

    def __neg__(self) -> Self:
        return self._scaled(-1.0)

    def __pos__(self) -> Self:
        return self

    def __pow__(self, k: Any) -> Self:
        if not _validate.is_scalar(k) or (k := _validate.real(k, "The exponent")) % 1:
            raise ValueError(
                f"A ** k needs an integer; got {k!r}. Use fractional_power."
            )
        base = self.inv() if k < 0 else self
        with team():
            return self._computed(_arithmetic.power(base._ordered, abs(int(k))))

    def __add__(self, other: Any) -> Any:
        if _validate.is_scalar(other):
            if other == 0:  # As the builtin sum starts with.
                return self
            raise TypeError("To add a multiple of the identity, use A.add_diagonal(c).")
        if isinstance(other, list | tuple):
            other = np.asarray(other)
        if not isinstance(
            other, LinearOperator | np.ndarray
        ) and not _validate.is_sparse(other):
            return NotImplemented
        self._check_shape(other)
        if isinstance(other, np.ndarray):
            return self.toarray() + other
        with team():
            if isinstance(other, HSSMatrix):
                return self._computed(_arithmetic.add(self._ordered, other._ordered))
            if isinstance(other, LinearOperator):
                return super().__add__(other)
            csr, fill = _validate.sparse_matrix(other)
            total = _arithmetic.add(
                self._ordered, _arithmetic.sparse_like(self._ordered, csr)
            )
            return self._computed(_arithmetic.plus_constant(total, fill))

    def __radd__(self, other: Any) -> Any:
        return self.__add__(other)

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return self.__add__(-other)
        # Negating the operand would wrap around if it is unsigned.
        difference = (-self).__add__(other)
        return difference if difference is NotImplemented else -difference

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    # Protocols

    def __array_function__(
        self, function: Callable, types: Any, args: tuple, kwargs: dict
    ) -> Any:
        return _numpy_api.array_function(function, args, kwargs)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any
    ) -> Any:
        return _numpy_api.array_ufunc(ufunc, method, inputs, kwargs)

    def __getstate__(self) -> dict[str, Array]:
        return _format.to_arrays(self._ordered, self._info)

    def __setstate__(self, state: dict[str, Array]) -> None:
        self._adopt(*_format.from_arrays(state))

    def __copy__(self) -> Self:
        return self._like(self._telescope)
