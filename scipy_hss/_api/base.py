"""The state of an HSSMatrix, and what makes it a LinearOperator."""

from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._kernels.backend import tell_if_slow
from .._kernels.stacks import Array
from .._linalg.solver import Solver
from .._storage.format import from_arrays, to_arrays
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from .._telescope.result import Result, deliver
from .._telescope.telescope import Telescope
from . import inputs
from .keywords import public


def summary(A: Any, name: str) -> str:
    """Describe a matrix in a line."""
    kind, n = "Hermitian" if A.is_hermitian else "not Hermitian", A.shape[0]
    power = min((len(str(A.nbytes)) - 1) // 3, 3)
    size = f"{A.nbytes / 1000**power:.1f} {('B', 'kB', 'MB', 'GB')[power]}"
    return f"{n}x{n} {name}, {A.dtype}, {kind}, rank {A.rank}, {size}"


@public
class Base(LinearOperator):
    """What all methods of HSSMatrix build on."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    # In scipy-stubs, LinearOperator.__new__ takes only its own arguments.
    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        return super().__new__(cls)

    def _adopt(self, ordered: Ordered, info: Info) -> None:
        super().__init__(ordered.core.dtype, (ordered.core.n,) * 2)
        tell_if_slow(ordered.core.n)
        self._given, self._info = ordered, info
        self._solver: Solver | None = None
        self._cached_adjoint: Any = None

    @classmethod
    def _of(cls, ordered: Ordered, info: Info) -> Self:
        matrix = cls.__new__(cls)
        matrix._adopt(ordered, info)
        return matrix

    @classmethod
    def _delivered(cls, result: Result[Ordered]) -> Self:
        return cls._of(*deliver(result))

    def _with_core(self, core: Telescope, transposed: bool = False) -> Self:
        return self._of(self._given.with_core(core, transposed), self._info)

    @property
    def _ordered(self) -> Ordered:
        """The matrix on its tree, which a mesh gets on first use; unlike `_given`."""
        return self._given.arranged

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
        return bool(self._given.hermitian)

    @property
    def T(self) -> Self:
        """The transpose."""
        return self._transpose()

    @property
    def H(self) -> Self:
        """The adjoint."""
        return self._adjoint()

    def __repr__(self) -> str:
        return f"<{summary(self, 'HSSMatrix')}>"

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
        return self._of(self._given, self._info)

    __copy__ = copy

    def __getstate__(self) -> dict[str, Array]:
        return to_arrays(self._given, self._info)

    def __setstate__(self, state: dict[str, Array]) -> None:
        self._adopt(*from_arrays(state))

    def _adjoint(self) -> Self:
        if self.is_hermitian:
            return self
        # Some of SciPy's solvers ask in every iteration, and complex blocks are copied.
        if self._cached_adjoint is None:
            self._cached_adjoint = self._with_core(self._given.core.adjoint(), True)
        return self._cached_adjoint

    def _transpose(self) -> Self:
        return self._with_core(self._given.core.transpose(), True)

    def _matmat(self, x: Any) -> Array:
        return self._given.apply(inputs.operand(x, self.shape[0]))

    def _rmatmat(self, x: Any) -> Array:
        return self._given.apply_adjoint(inputs.operand(x, self.shape[0]))

    def _matvec(self, x: Any) -> Array:
        return self._matmat(inputs.as_columns(x, self.shape[0])).reshape(x.shape)

    def _rmatvec(self, x: Any) -> Array:
        return self._rmatmat(inputs.as_columns(x, self.shape[0])).reshape(x.shape)
