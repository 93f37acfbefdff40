"""The state of a DaskHSSMatrix, as a LinearOperator and as a Dask collection."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._cluster import conversion
from .._cluster.shards import Shard
from .._cluster.solver import SpreadSolver
from .._cluster.spread import Spread, require_same
from .._kernels.backend import tell_if_slow
from .._kernels.stacks import Array
from .._runtime import checks
from .._runtime.graphs import Pieces, computed, dask, serving
from .._runtime.workers import Workers
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from . import inputs, numpy_protocols
from .base import summary
from .keywords import public
from .matrix import HSSMatrix


class NotOnACluster(NotImplementedError, AttributeError):
    """Only an HSSMatrix has this. `hasattr` takes it for a missing attribute."""

    def __str__(self) -> str:
        return (
            f"A DaskHSSMatrix has no {self.args[0]}. If the matrix fits in memory, "
            "A.compute() gives the HSSMatrix, which has."
        )


def as_array(x: Any, name: str) -> Any:
    """Return a Dask array of numbers as it is, and anything else as a NumPy array."""
    if not isinstance(x, dask("array").Array):
        return checks.numbers(inputs.densified(x), name)
    if np.isnan(x.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown sizes. Call its compute_chunk_sizes()."
        )
    checks.numbers(np.zeros(0, x.dtype), name)
    meta = np.zeros((0,) * x.ndim, complex if x.dtype.kind == "c" else float)
    if isinstance(x._meta, np.ma.MaskedArray):
        x = x.map_blocks(checks.numbers, name, meta=meta)
    return x.astype(meta.dtype)


def _gathered(
    shards: Sequence[Shard], A: Spread, order: Array | None, info: Info
) -> HSSMatrix:
    for shard, label in zip(shards, A.labels, strict=True):
        require_same(shard, label.seal)
    with serving():
        core = conversion.joined(A.top, A.joints, shards).telescope
    return HSSMatrix._of(Ordered(replace(core, accuracy=A.accuracy), order), info)


@public
class DaskBase(LinearOperator):
    """What all methods of DaskHSSMatrix build on."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        raise TypeError("Make a DaskHSSMatrix with from_banded, from_hss or load.")

    @classmethod
    def _of(cls, matrix: Ordered, info: Info) -> Self:
        A = object.__new__(cls)
        A._adopt(matrix, info)
        return A

    def _adopt(self, matrix: Ordered, info: Info) -> None:
        super().__init__(matrix.core.dtype, (matrix.core.n,) * 2)
        tell_if_slow(matrix.core.n)
        self._matrix, self._info = matrix, info
        self._spread: Spread = matrix.core  # type: ignore[assignment]
        self._solver: SpreadSolver | None = None

    def _with(self, A: Spread) -> Self:
        return self._of(A.ordered(self._matrix.order), self._info)

    @property
    def info(self) -> Info:
        """How the matrix was made, and how accurate it is; an `Info`."""
        return self._info

    @property
    def rank(self) -> int:
        """The HSS rank: the most that any off-diagonal block row is stored with."""
        return self._spread.rank

    @property
    def nbytes(self) -> int:
        """The memory that the matrix takes on all workers. A band keeps no tree."""
        return self._spread.nbytes

    @property
    def is_hermitian(self) -> bool:
        """Whether the matrix is Hermitian (for a real one: symmetric)."""
        return bool(self._spread.hermitian)

    def __repr__(self) -> str:
        return (
            f"<{summary(self, 'DaskHSSMatrix')} in {len(self._spread.labels)} shards>"
        )

    def _adjoint(self) -> Self:
        return self if self.is_hermitian else self._with(self._spread.adjoint())

    def _transpose(self) -> Self:
        A = self._spread.adjoint()
        return self._with(A.with_method("conjugate") if A.dtype == complex else A)

    def _like(self, x: Any, y: Pieces) -> Any:
        """Return pieces as an array of the shape and the kind of x."""
        dtype = np.result_type(self.dtype, x.dtype)
        if isinstance(x, np.ndarray):
            return np.vstack(computed(y)[0], dtype=dtype)
        return y.array(self._spread.sizes, dtype, x.shape[1])

    def _product(self, x: Any) -> Any:
        A = self._spread
        return self._like(x, A.product(Pieces.of_array(x, A.sizes)))

    def _matmat(self, x: Any) -> Any:
        x = inputs.fitting(as_array(x, "The operand"), self.shape[0])
        with serving():
            return self._matrix.solve(self._product, x)

    def _matvec(self, x: Any) -> Any:
        return self._matmat(inputs.as_columns(x, self.shape[0])).reshape(x.shape)

    def _rmatmat(self, x: Any) -> Any:
        return self._adjoint()._matmat(x)

    def _rmatvec(self, x: Any) -> Any:
        return self._adjoint()._matvec(x)

    def _foreign(self, other: Any, what: str) -> LinearOperator:
        """Return an operator that stays lazy in a sum or product, as SciPy needs."""
        if isinstance(other, HSSMatrix | DaskBase) or not isinstance(
            other, LinearOperator
        ):
            raise NotOnACluster(what)
        return other

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return LinearOperator.dot(self, self._foreign(other, "product of matrices"))
        return self._matmat(inputs.not_scalar(other))

    def __rmatmul__(self, other: Any) -> Any:
        x = as_array(inputs.not_scalar(other), "The operand")
        if inputs.fitting(x, self.shape[0], on_left=True).ndim == 1:
            return self._transpose()._matmat(x)
        return self._transpose()._matmat(x.swapaxes(-1, -2)).swapaxes(-1, -2)

    def __add__(self, other: Any) -> Any:
        return super().__add__(self._foreign(other, "sum but add_diagonal"))

    def __sub__(self, other: Any) -> Any:
        return self + -self._foreign(other, "sum but add_diagonal")

    def __radd__(self, other: Any) -> NoReturn:
        raise NotOnACluster("sum but add_diagonal")

    __rsub__ = __radd__

    def __pow__(self, k: Any) -> NoReturn:
        raise NotOnACluster("whole power but fractional_power")

    def __getitem__(self, key: Any) -> NoReturn:
        raise NotOnACluster("indexing")

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A DaskHSSMatrix cannot be pickled. Use its save, or pickle A.compute()."
        )

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(HSSMatrix, name):
            raise NotOnACluster(name)
        raise AttributeError(f"'DaskHSSMatrix' object has no attribute {name!r}")

    # With these, NumPy and Dask leave their operators to us, and nothing iterates.
    __array_ufunc__ = __iter__ = None

    def __array_function__(
        self, function: Callable, types: Any, args: tuple, kwargs: dict
    ) -> Any:
        if function not in numpy_protocols.FOR_ANY_CLASS:
            raise NotOnACluster(f"{function.__module__}.{function.__name__}")
        return numpy_protocols.array_function(function, args, kwargs)

    def compute(
        self, *, scheduler: Any = None, workers: Workers = None, progress: bool = False
    ) -> HSSMatrix:
        """Gather the matrix in this process.

        Parameters
        ----------
        scheduler : optional
            As for any Dask collection.
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        ValueError
            If it would not fit in memory.

        See Also
        --------
        from_hss, save

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> DaskHSSMatrix.from_banded(da.ones((2, 1000))).compute()[500, 498:503]
        array([0., 1., 1., 1., 0.])
        """
        conversion.require_room(self._spread)
        finish, arguments = self.__dask_postcompute__()
        chosen = {"scheduler": scheduler} if scheduler else {}
        with serving(workers, progress), dask("config").set(chosen):
            return finish(computed(self._spread.shards, label="gather")[0], *arguments)

    def persist(self) -> Self:
        """Keep a multiple, a shift or a transpose on the workers. All else is already.

        Returns
        -------
        DaskHSSMatrix

        See Also
        --------
        compute

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> A = DaskHSSMatrix.from_banded(da.ones((2, 1000)))
        >>> print((2 * A).persist().trace())
        2000.0
        """
        return dask("base").persist(self, traverse=False)[0]

    def _rebuilt(self, graph: Mapping, *, rename: Mapping | None = None) -> Self:
        keys = self.__dask_keys__()
        keys = [((rename or {}).get(name, name), k) for name, k in keys]
        return self._with(replace(self._spread, shards=Pieces(dict(graph), keys)))

    def __dask_graph__(self) -> Mapping:
        return self._spread.shards.graph

    def __dask_keys__(self) -> list:
        return self._spread.shards.keys

    def __dask_tokenize__(self) -> str:
        return self.__dask_keys__()[0][0]

    @staticmethod
    def __dask_optimize__(graph: Mapping, keys: list, **options: Any) -> Mapping:
        return graph

    @property
    def __dask_scheduler__(self) -> Callable:
        return dask("threaded").get

    def __dask_postcompute__(self) -> tuple[Callable, tuple]:
        rest = replace(self._spread, shards=Pieces({}, []))
        return partial(_gathered, A=rest, order=self._matrix.order, info=self.info), ()

    def __dask_postpersist__(self) -> tuple[Callable, tuple]:
        return self._rebuilt, ()
