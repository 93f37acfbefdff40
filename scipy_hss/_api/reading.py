"""The entries of an HSSMatrix, in other forms."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.stacks import Array
from .._runtime import checks
from .._runtime.errors import optional
from .._runtime.limits import check_memory
from .._runtime.workers import Workers, team
from .._storage.generators import Generators, to_generators
from .._telescope.sparsify import large_entries
from . import plot
from .base import Base
from .indexing import get_item
from .keywords import public

_FORMATS = "csr", "csc", "coo", "bsr", "dia", "dok", "lil", "pydata"


@public
class Reading(Base):
    """The methods of HSSMatrix that give entries."""

    def __getitem__(self, key: Any) -> Any:
        return get_item(self._given, key)

    def toarray(self, *, workers: Workers = None, progress: bool = False) -> Array:
        """Return the matrix as a dense array, which takes n² entries.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        (n, n) ndarray

        See Also
        --------
        tosparse, diagonal

        Notes
        -----
        At rank r this takes O(n²·r). For a part of the matrix, index it.

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2.5, -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> G = HSSMatrix(a).inv()
        >>> np.allclose(G.toarray() @ a, np.eye(1000))
        True
        """
        copies = 1 if self._ordered.order is None else 2
        nbytes = copies * self.dtype.itemsize * self.shape[0] ** 2
        advice = "Use A[i, j], A.diagonal() or A.tosparse(drop_tol)."
        check_memory(nbytes, "The dense matrix", advice)
        with team(workers, progress):
            return self._ordered.to_dense()

    def diagonal(self, offset: int = 0) -> Array:
        """Return a diagonal.

        Parameters
        ----------
        offset : int, optional
            Positive above the main diagonal, and negative below.

        Returns
        -------
        ndarray

        See Also
        --------
        trace, funm_diagonal

        Notes
        -----
        The main diagonal is stored, and takes O(n). Any other is computed entry by
        entry: at rank r, in O(n·r) near the main one, and in up to O(n·r²·log n) far
        from it.

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2.5, -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> G = HSSMatrix(a).inv()
        >>> print(G.diagonal()[500].round(6), G.diagonal(2)[500].round(6))
        0.666667 0.166667
        """
        if not isinstance(offset, Integral):
            raise TypeError(f"offset must be an integer; got {offset!r}.")
        return self._given.diagonal(int(offset))

    def trace(self, offset: int = 0) -> np.inexact:
        """Return the sum of a diagonal.

        Parameters
        ----------
        offset : int, optional
            Positive above the main diagonal, and negative below.

        Returns
        -------
        scalar

        See Also
        --------
        diagonal, funm_trace

        Notes
        -----
        The cost is that of `diagonal`.

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2.5, -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> print(HSSMatrix(a).trace(), HSSMatrix(a).trace(1))
        2500.0 -999.0
        """
        return self.diagonal(offset).sum()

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
        %(keywords)s

        Returns
        -------
        scipy.sparse.sparray or sparse.COO

        See Also
        --------
        toarray

        Notes
        -----
        Where the entries decay away from the diagonal, the cost is about in proportion
        to the number that are kept.

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> HSSMatrix(a).inv().tosparse(1e-6).nnz // 999
        18
        """
        if format not in _FORMATS:
            raise ValueError(f"format must be one of {_FORMATS}; got {format!r}.")
        drop_tol = checks.nonnegative(drop_tol, "drop_tol")
        with team(workers, progress):
            *inner, values = large_entries(self._telescope, drop_tol)
        places = tuple(map(self._ordered.outer_indices, inner))
        coo = sp.coo_array((values, places), self.shape)
        if format != "pydata":
            return coo.asformat(format)
        return optional("sparse", "format='pydata'").COO.from_scipy_sparse(coo)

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

        See Also
        --------
        rank

        Notes
        -----
        A block's rank counts its singular values above about ``1e-10·‖A‖₂``. `rank` is
        higher: it is that of a whole block row, as stored. Only the top eight levels of
        the tree are drawn.

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> from scipy_hss import HSSMatrix
        >>> ax = HSSMatrix(hilbert(512)).plot_ranks()
        """
        return plot.plot_ranks(self._ordered.core, ax)

    def generators(self) -> Generators:
        """Return copies of the classical HSS generators, with orthonormal bases.

        Returns
        -------
        Generators

        See Also
        --------
        from_generators

        Notes
        -----
        The copies take about `nbytes`, in one small array for each node of the tree.

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(128, 128))
        >>> g = HSSMatrix(a, leaf_size=32).generators()
        >>> len(g.D), g.D[0].shape
        (4, (32, 32))
        """
        return to_generators(self._ordered)
