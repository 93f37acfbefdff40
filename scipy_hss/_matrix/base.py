"""What an HSSMatrix holds, and how it is read."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .. import _format, _generators, _plot, _validate
from .._docs import with_options
from .._funm.spectrum import spectral_norm
from .._generators import Generators
from .._indexing import get_item
from .._info import Info
from .._linalg.solver import Solver
from .._ordered import Ordered
from .._runtime.limits import check_memory
from .._runtime.workers import Workers, team
from .._telescope import products
from .._telescope.sparsify import large_entries
from .._telescope.stacks import TINY, Array
from .._telescope.telescope import Telescope

# The default tolerances. A function's is looser, as it amplifies its input's error.
MATRIX_TOL, FUNCTION_TOL = _validate.DefaultTol(1e-12), 1e-10


class Base(LinearOperator):
    """The state of an HSSMatrix, and the methods that only read it."""

    _ordered: Ordered
    _info: Info
    _factors: Solver | None
    _cached_adjoint: Any

    def _adopt(self, ordered: Ordered, info: Info) -> None:
        n = ordered.core.n
        super().__init__(ordered.core.dtype, (n, n))
        self._ordered, self._info = ordered, info
        self._factors = self._cached_adjoint = None

    @classmethod
    def _of(cls, ordered: Ordered, info: Info) -> Self:
        matrix = cls.__new__(cls)
        matrix._adopt(ordered, info)
        return matrix

    def _like(self, telescope: Telescope, info: Info | None = None) -> Self:
        return self._of(self._ordered.holding(telescope), info or self._info)

    def _with_core(self, core: Telescope, transposed: bool = False) -> Self:
        return self._of(self._ordered.with_core(core, transposed), self._info)

    def _computed(self, ordered: Ordered) -> Self:
        A = ordered.core
        error = A.accuracy.total
        return self._of(
            ordered, Info(error_estimate=error and error / max(A.scale, TINY))
        )

    @property
    def _telescope(self) -> Telescope:
        return self._ordered.telescope

    @property
    def info(self) -> Info:
        """How the matrix was made, and how accurate it is; an `Info`."""
        return self._info

    @property
    def rank(self) -> int:
        """The HSS rank: the most that any off-diagonal block row is stored with."""
        return self._ordered.core.rank

    @property
    def nbytes(self) -> int:
        """The memory that the matrix takes, without a cached factorization."""
        return self._ordered.nbytes

    @property
    def is_hermitian(self) -> bool:
        """Whether the matrix is Hermitian (for a real one: symmetric)."""
        return bool(self._ordered.hermitian)

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "not Hermitian"
        power = min((len(str(self.nbytes)) - 1) // 3, 3)
        size = f"{self.nbytes / 1000**power:.1f} {('B', 'kB', 'MB', 'GB')[power]}"
        n = self.shape[0]
        return f"<{n}x{n} HSSMatrix, {self.dtype}, {kind}, rank {self.rank}, {size}>"

    def copy(self) -> Self:
        """Return the same matrix. Both share their storage, which never changes.

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1, 2], [3, 4]]).copy().toarray()
        array([[1., 2.],
               [3., 4.]])
        """
        return self._of(self._ordered, self._info)

    __copy__ = copy

    @with_options
    def toarray(self, *, workers: Workers = None, progress: bool = False) -> Array:
        """Return the matrix as a dense array, which takes n² entries.

        Parameters
        ----------
        %(worker_options)s

        Returns
        -------
        (n, n) ndarray

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1, 2], [3, 4]]).toarray()
        array([[1., 2.],
               [3., 4.]])
        """
        check_memory(
            self.dtype.itemsize
            * self.shape[0] ** 2
            * (1 if self._ordered.order is None else 2),
            "The dense matrix",
            "Use A[i, j], A.diagonal() or A.tosparse(drop_tol).",
        )
        with team(workers, progress):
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
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1, 2], [3, 4]]).diagonal()
        array([1., 4.])
        """
        if not isinstance(offset, Integral):
            raise TypeError(f"offset must be an integer; got {offset!r}.")
        return self._ordered.diagonal(int(offset))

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
        >>> from scipy_hss import HSSMatrix
        >>> print(HSSMatrix([[1, 2], [3, 4]]).trace())
        5.0
        """
        return self.diagonal(offset).sum()

    def __getitem__(self, key: Any) -> Any:
        return get_item(self._ordered, key)

    # Indexing alone would make the matrix iterable, and so let it densify unasked.
    __iter__ = None

    @with_options
    def tosparse(
        self,
        drop_tol: float = 0.0,
        format: str = "csr",
        *,
        workers: Workers = None,
        progress: bool = False,
    ) -> Any:
        """Return the large entries as a sparse matrix.

        Blocks too small to hold such an entry are never formed. A result with more
        than 8192 entries a row is refused.

        Parameters
        ----------
        drop_tol : float, optional
            Entries whose magnitude is at most this are dropped. It is absolute.
        format : str, optional
            A `scipy.sparse` format, or "pydata" for a ``sparse.COO``.
        %(worker_options)s

        Returns
        -------
        scipy.sparse.sparray or sparse.COO

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> HSSMatrix(a).inv().tosparse(1e-6).nnz // 999
        18
        """
        drop_tol = _validate.nonnegative(drop_tol, "drop_tol")
        if format not in (
            formats := ("csr", "csc", "coo", "bsr", "dia", "dok", "lil", "pydata")
        ):
            raise ValueError(f"format must be one of {formats}; got {format!r}.")
        with team(workers, progress):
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
        >>> from scipy_hss import HSSMatrix
        >>> ax = HSSMatrix(hilbert(512)).plot_ranks()
        """
        return _plot.plot_ranks(self._ordered.core, ax)

    def _norm(self, spectral: bool) -> float:
        with team():
            return (spectral_norm if spectral else products.frobenius_norm)(
                self._telescope
            )

    def generators(self) -> Generators:
        """Return copies of the classical HSS generators, with orthonormal bases.

        Returns
        -------
        Generators

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1, 2], [3, 4]], leaf_size=1).generators().D
        [array([[1.]]), array([[4.]])]
        """
        return _generators.to_generators(self._ordered)

    def __getstate__(self) -> dict[str, Array]:
        return _format.to_arrays(self._ordered, self._info)

    def __setstate__(self, state: dict[str, Array]) -> None:
        self._adopt(*_format.from_arrays(state))
