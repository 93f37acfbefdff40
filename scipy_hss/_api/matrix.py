"""The public class, which joins the groups of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._construct.options import DEFAULT_MAX_RANK
from .._runtime.errors import check_rank
from .._runtime.workers import Workers, team
from . import inputs, numpy_protocols
from .eigenvalues import Eigenvalues
from .keywords import MATRIX_TOL, Seed, compression_options, described, public
from .solvers import Solvers


@public
class HSSMatrix(Solvers, Eigenvalues):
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
    %(keywords)s

    See Also
    --------
    HSSMatrix.from_kernel, HSSMatrix.from_toeplitz : For matrices too large to form.

    Notes
    -----
    At rank r, the matrix takes O(n·r) of memory. It is held as the telescopic
    decomposition of [1]_.

    References
    ----------
    %(paper)s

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
        max_rank: int = DEFAULT_MAX_RANK,
        rng: Seed = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> None:
        options = compression_options(tol, leaf_size, max_rank, rng)
        shared: dict[str, Any] = {
            "tol": tol,
            "leaf_size": leaf_size,
            "max_rank": max_rank,
        }
        with team(workers, progress):
            if inputs.is_hss(a):
                check_rank(a.rank, options.max_rank)
            elif inputs.is_spread(a):
                raise TypeError(
                    "This needs a matrix in memory, and would gather a DaskHSSMatrix. "
                    "If that fits, pass its compute()."
                )
            elif hasattr(a, "matvec"):
                a = HSSMatrix.from_operator(a, rng=rng, **shared)
            elif inputs.is_sparse(a):
                a = HSSMatrix.from_sparse(a, **shared)
            else:
                a = HSSMatrix.from_dense(a, **shared)
        self._adopt(a._given, a._info)

    __doc__ = described(__doc__, __init__)

    # Indexing alone would make the matrix iterable, and so let it densify unasked.
    __iter__ = None
    # pandas would take the matrix for a sequence of rows. This outranks a DataFrame.
    __pandas_priority__ = 5000
    __array__ = property(numpy_protocols.array_for_pandas)
    __array_ufunc__ = numpy_protocols.ArrayUfunc()

    def __array_function__(
        self, function: Callable, types: Any, args: tuple, kwargs: dict
    ) -> Any:
        return numpy_protocols.array_function(function, args, kwargs)
