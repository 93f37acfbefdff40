"""The public class: its state, and the list of its methods."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._kernels.stacks import Array
from .._linalg.solver import Solver
from .._storage.format import from_arrays, to_arrays
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from .._telescope.telescope import Telescope
from . import (
    constructors,
    eigenvalues,
    functions,
    inputs,
    numpy_protocols,
    operators,
    reading,
    solvers,
)
from .indexing import get_item
from .keywords import SamplingKeywords, described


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

    __doc__ = described(__doc__, SamplingKeywords)

    def __new__(cls, *args: Any, **keywords: Any) -> Self:  # noqa: D102
        return super().__new__(cls)

    __init__ = constructors.__init__
    __new__.__signature__ = inspect.signature(__init__)  # type: ignore[attr-defined]
    from_dense = classmethod(constructors.from_dense)
    from_banded = classmethod(constructors.from_banded)
    from_sparse = classmethod(constructors.from_sparse)
    from_kernel = classmethod(constructors.from_kernel)
    from_toeplitz = classmethod(constructors.from_toeplitz)
    from_operator = classmethod(constructors.from_operator)
    from_generators = classmethod(constructors.from_generators)

    inv = functions.inv
    pinv = functions.pinv
    expm = functions.expm
    sqrtm = functions.sqrtm
    sqrtm_inv = functions.sqrtm_inv
    logm = functions.logm
    fractional_power = functions.fractional_power
    sign = functions.sign
    funm = functions.funm
    funm_diagonal = functions.funm_diagonal
    funm_trace = functions.funm_trace

    solve = solvers.solve
    slogdet = solvers.slogdet
    inertia = solvers.inertia
    symmetric_factor = solvers.symmetric_factor
    eigvalsh = eigenvalues.eigvalsh
    eigh = eigenvalues.eigh

    toarray = reading.toarray
    tosparse = reading.tosparse
    diagonal = reading.diagonal
    trace = reading.trace
    generators = reading.generators
    plot_ranks = reading.plot_ranks

    add_diagonal = operators.add_diagonal
    add_low_rank = operators.add_low_rank
    multiply = operators.multiply
    compress = operators.compress
    dot = operators.dot
    conj = conjugate = operators.conj
    __add__ = __radd__ = operators.plus
    __sub__ = operators.minus
    __mul__ = operators.times
    __rmul__ = operators.times_on_left
    __truediv__ = operators.divided
    __pow__ = operators.power

    # Indexing alone would make the matrix iterable, and so let it densify unasked.
    __iter__ = None
    # pandas would take the matrix for a sequence of rows. This outranks a DataFrame.
    __pandas_priority__ = 5000
    __array__ = property(numpy_protocols.array_for_pandas)

    def _adopt(self, ordered: Ordered, info: Info) -> None:
        super().__init__(ordered.core.dtype, (ordered.core.n,) * 2)
        self._ordered, self._info = ordered, info
        self._solver: Solver | None = None
        self._cached_adjoint: Any = None

    @classmethod
    def _of(cls, ordered: Ordered, info: Info) -> Self:
        matrix = cls.__new__(cls)
        matrix._adopt(ordered, info)
        return matrix

    def _like(self, telescope: Telescope, info: Info) -> Self:
        return self._of(self._ordered.with_telescope(telescope), info)

    def _with_core(self, core: Telescope, transposed: bool = False) -> Self:
        return self._of(self._ordered.with_core(core, transposed), self._info)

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
        """The memory that the matrix takes, without a cached factorization.

        A mesh or a network takes far less, until a call needs all its blocks at once.
        """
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

        See Also
        --------
        scipy_hss.save_npz

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> print(HSSMatrix(sp.eye_array(1000)).copy().trace())
        1000.0
        """
        return self._of(self._ordered, self._info)

    __copy__ = copy

    def __getstate__(self) -> dict[str, Array]:
        return to_arrays(self._ordered, self._info)

    def __setstate__(self, state: dict[str, Array]) -> None:
        self._adopt(*from_arrays(state))

    def __getitem__(self, key: Any) -> Any:
        return get_item(self._ordered, key)

    def __matmul__(self, other: Any) -> Any:
        return operators.times(self, inputs.not_scalar(other))

    def __rmatmul__(self, other: Any) -> Any:
        return operators.times_on_left(self, inputs.not_scalar(other))

    def __rsub__(self, other: Any) -> Any:
        return operators.plus(-self, other)

    def __neg__(self) -> HSSMatrix:
        return operators.scaled(self, -1.0)

    def __pos__(self) -> Self:
        return self

    def _adjoint(self) -> Self:
        if self.is_hermitian:
            return self
        # Some of SciPy's solvers ask in every iteration, and complex blocks are copied.
        if self._cached_adjoint is None:
            self._cached_adjoint = self._with_core(self._ordered.core.adjoint(), True)
        return self._cached_adjoint

    def _transpose(self) -> Self:
        return self._with_core(self._ordered.core.transpose(), True)

    def _matmat(self, x: Any) -> Array:
        return self._ordered.apply(inputs.operand(x, self.shape[0]))

    def _rmatmat(self, x: Any) -> Array:
        return self._ordered.apply_adjoint(inputs.operand(x, self.shape[0]))

    def _matvec(self, x: Any) -> Array:
        return self._matmat(inputs.as_columns(x, self.shape[0])).reshape(x.shape)

    def _rmatvec(self, x: Any) -> Array:
        return self._rmatmat(inputs.as_columns(x, self.shape[0])).reshape(x.shape)

    def __array_function__(
        self, function: Callable, types: Any, args: tuple, kwargs: dict
    ) -> Any:
        return numpy_protocols.array_function(function, args, kwargs)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, **kwargs: Any
    ) -> Any:
        return numpy_protocols.array_ufunc(ufunc, method, operands, kwargs)
