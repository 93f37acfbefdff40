"""The entries of an HSSMatrix, in other forms."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import scipy.sparse as sp

from .._kernels.stacks import Array
from .._runtime import checks
from .._runtime.limits import check_memory
from .._storage.generators import Generators, to_generators
from .._telescope.sparsify import large_entries
from . import plot
from .keywords import WorkerKeywords, method

if TYPE_CHECKING:
    from .matrix import HSSMatrix

_FORMATS = "csr", "csc", "coo", "bsr", "dia", "dok", "lil", "pydata"


@method(WorkerKeywords)
def toarray(self: HSSMatrix, **keywords: Unpack[WorkerKeywords]) -> Array:
    """Return the matrix as a dense array, which takes n² entries.

    Parameters
    ----------
    %(keywords)s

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
    copies = 1 if self._ordered.order is None else 2
    advice = "Use A[i, j], A.diagonal() or A.tosparse(drop_tol)."
    check_memory(
        copies * self.dtype.itemsize * self.shape[0] ** 2, "The dense matrix", advice
    )
    return self._ordered.to_dense()


@method()
def diagonal(self: HSSMatrix, offset: int = 0) -> Array:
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


@method()
def trace(self: HSSMatrix, offset: int = 0) -> np.number:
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


@method(WorkerKeywords)
def tosparse(
    self: HSSMatrix,
    drop_tol: float = 0.0,
    format: str = "csr",
    **keywords: Unpack[WorkerKeywords],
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
    *places, values = large_entries(
        self._telescope, checks.nonnegative(drop_tol, "drop_tol")
    )
    coo = sp.coo_array(
        (values, tuple(map(self._ordered.outer_indices, places))), self.shape
    )
    if format != "pydata":
        return coo.asformat(format)
    import sparse  # It loads numba, so it is imported only on use.

    return sparse.COO.from_scipy_sparse(coo)


@method()
def plot_ranks(self: HSSMatrix, ax: Any = None) -> Any:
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
    return plot.plot_ranks(self._ordered.core, ax)


@method()
def generators(self: HSSMatrix) -> Generators:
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
    return to_generators(self._ordered)
