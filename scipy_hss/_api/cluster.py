"""The public class for matrices on a Dask cluster."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._cluster import conversion
from .._cluster.solver import SpreadSolver
from .._construct.options import DEFAULT_MAX_RANK
from .._funm.problem import Wanted
from .._kernels.stacks import Array
from .._runtime import checks
from .._runtime.graphs import Pieces, computed, each, serving
from .._runtime.workers import Workers
from .._storage import folder as folders
from .._telescope.algebra import check_multiple
from .._telescope.info import Info
from .._telescope.result import Result, deliver, of_arithmetic
from . import inputs
from .cluster_base import DaskBase, NotOnACluster, as_array
from .keywords import MATRIX_TOL, compression_options, public
from .matrix import HSSMatrix
from .parts import Diagonals
from .solvers import SlogdetResult

_OPTIONS = compression_options(MATRIX_TOL, None, 2**62)


def _kind(x: Array) -> tuple:
    return np.isfinite(x).all(), not x.imag.any()


@public
class DaskHSSMatrix(Diagonals, DaskBase):
    """An HSS matrix whose blocks stay on the workers of a Dask cluster.

    It is to `HSSMatrix` what a Dask array is to a NumPy array. The methods that it has
    take the same arguments, but for ``M``, and keep the same promise. They return a
    DaskHSSMatrix for an HSSMatrix, and a Dask array for a diagonal. Any other method
    raises an error; `compute` gives the HSSMatrix that has it.

    It runs on the current ``distributed.Client``, or else on Dask's local threads, of
    which ``workers=`` sets the number. Make one with `from_banded`, `from_hss` or
    `load`.

    See Also
    --------
    HSSMatrix

    Notes
    -----
    ``A @ x``, ``c * A``, ``A.H``, ``A.T`` and `diagonal` are lazy. All else is computed
    at once, so that its errors and warnings come from the call itself. Functions need a
    Hermitian matrix. A stiff or badly scaled one may warn where an HSSMatrix would not.

    Examples
    --------
    >>> import dask.array as da
    >>> from scipy_hss import DaskHSSMatrix
    >>> n = 10_000
    >>> ab = da.stack([da.ones(n, chunks=2000), da.full(n, -2.0, chunks=2000)])
    >>> E = DaskHSSMatrix.from_banded(ab).expm()
    >>> print((E @ da.ones(n))[5000].compute().round(8))
    1.0
    """

    _serving = staticmethod(serving)

    def _subject(self, wanted: Wanted, M: Any) -> dict[str, Any]:
        if M is not None:
            raise NotOnACluster("M=")
        return {"matrix": self._matrix, "solver": self._solver}

    def _presented(self, wanted: Wanted, value: Any, info: Info) -> Any:
        if wanted is Wanted.MATRIX:
            return self._of(value, info)
        if wanted is Wanted.TRACE:
            return value.compute() if hasattr(value, "dask") else value
        sizes = self._spread.sizes  # The diagonal alone is kept, and not its matrix.
        d = Pieces.of_array(value, sizes)
        return computed(each("size", len, d), d)[1][0].array(sizes, value.dtype)

    @classmethod
    def from_banded(
        cls,
        ab: Any,
        lower: bool = False,
        l_and_u: tuple[int, int] | None = None,
        *,
        leaf_size: int | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Take a banded matrix exactly. No process sees all of it.

        Parameters
        ----------
        ab : (bands, n) Dask array
            In any chunks, laid out as for `HSSMatrix.from_banded`. Smaller chunks give
            smaller tasks, down to a sixteenth of the usual size.
        lower : bool, optional
            Whether `ab` holds the lower bands of a Hermitian matrix, not the upper.
        l_and_u : (int, int), optional
            The numbers of lower and upper bands of a general matrix.
        %(keywords)s

        Returns
        -------
        DaskHSSMatrix

        See Also
        --------
        from_hss

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> DaskHSSMatrix.from_banded(da.ones((2, 4096), chunks=1000))
        <4096x4096 DaskHSSMatrix, float64, Hermitian, rank 2, 100.5 kB in 8 shards>
        """
        ab = as_array(ab, "ab")
        upper = inputs.upper_bands(ab.shape, lower, l_and_u)
        options = compression_options(MATRIX_TOL, leaf_size, max_rank)
        with serving(workers, progress):
            A = conversion.from_band(ab, upper, l_and_u is None, options)
            return cls._of(*deliver(of_arithmetic(A.ordered())))

    @classmethod
    def from_hss(
        cls, A: HSSMatrix, *, workers: Workers = None, progress: bool = False
    ) -> Self:
        """Spread a matrix whose functions would not fit on one machine.

        Dask's scheduler keeps a copy, from which it replaces what a worker loses.

        Parameters
        ----------
        A : HSSMatrix
        %(keywords)s

        Returns
        -------
        DaskHSSMatrix

        See Also
        --------
        compute : The way back.

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> from scipy_hss import DaskHSSMatrix, HSSMatrix
        >>> A = DaskHSSMatrix.from_hss(HSSMatrix(hilbert(500)))
        >>> print(A.trace().round(6))
        4.089059
        """
        if not isinstance(A, HSSMatrix):
            raise TypeError(
                f"from_hss takes an HSSMatrix; got {type(A).__name__}. Make one with "
                "HSSMatrix(a)."
            )
        with serving(workers, progress):
            spread = conversion.from_telescope(A._telescope, _OPTIONS)
            return cls._of(spread.ordered(A._ordered.order), A.info)

    @classmethod
    def load(
        cls,
        folder: str | os.PathLike[str],
        *,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Load what `save` wrote. The workers read and check their own shards.

        Dask reads a lost shard again, so keep the files while the matrix is in use.

        Parameters
        ----------
        folder : str or path
        %(keywords)s

        Returns
        -------
        DaskHSSMatrix

        Raises
        ------
        ValueError
            If the save was cut off, is from a newer release, or has a file that is
            missing or damaged. The message says which.

        See Also
        --------
        save

        Examples
        --------
        >>> import tempfile
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     DaskHSSMatrix.from_banded(da.ones((2, 1000))).save(folder)
        ...     print(DaskHSSMatrix.load(folder).trace())
        1000.0
        """
        with serving(workers, progress):
            return cls._of(*folders.load(folder))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        workers: Workers = None,
        progress: bool = False,
    ) -> None:
        """Have the workers write their shards, in a form that later releases can open.

        An earlier save in the folder is replaced only once the new one is whole.

        Parameters
        ----------
        folder : str or path
            All workers and the caller must see it under this path. It is made if it
            does not exist.
        %(keywords)s

        See Also
        --------
        load

        Examples
        --------
        >>> import os, tempfile
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     DaskHSSMatrix.from_banded(da.ones((2, 1000))).save(folder)
        ...     print(min(os.listdir(folder)))
        manifest.npz
        """
        with serving(workers, progress):
            folders.save(folder, self._spread, self._matrix.order, self.info)

    def _factored(self) -> SpreadSolver:
        return self._solver or SpreadSolver(self._spread)

    def _checked(self, x: Any, name: str, given: Any) -> tuple[Pieces, bool]:
        """Keep finite rows, made from those `given`. Tell if they are real, too."""
        pieces = Pieces.of_array(x, self._spread.sizes)
        kinds, (pieces,) = computed(each("check", _kind, pieces), pieces)
        is_finite, is_real = np.all(kinds, axis=0).tolist()
        if not is_finite:
            place: Any = np.unravel_index(int(np.isfinite(given).argmin()), given.shape)
            raise checks.not_finite(name, np.asarray(given[place]).item(), place)
        return pieces, is_real

    def _solved(self, given: Any, b: Any) -> Any:
        pieces, _ = self._checked(b, "b", given)
        x, _ = deliver((solver := self._factored()).solve(pieces))
        self._solver = solver
        return self._like(b, x)

    def solve(self, b: Any, *, workers: Workers = None, progress: bool = False) -> Any:
        """Solve ``A @ x = b``. The first call leaves the factors on the workers.

        Parameters
        ----------
        b : (n,) or (n, k) Dask array or array_like
        %(keywords)s

        Returns
        -------
        Dask array or ndarray
            Of the kind and shape of `b`.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular to working precision.

        See Also
        --------
        inv, slogdet

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> ab = da.stack([da.full(999, -1.0), da.full(999, 2.0)])
        >>> x = DaskHSSMatrix.from_banded(ab).solve(da.full(999, 2.0))
        >>> print(x[499].compute().round(3))
        250000.0
        """
        if isinstance(b, LinearOperator):
            raise NotOnACluster("solve for a matrix")
        b = inputs.fitting(as_array(b, "b"), self.shape[0])
        with serving(workers, progress):
            return self._matrix.solve(partial(self._solved, b), b)

    def _determinant(self) -> SlogdetResult:
        value, _ = deliver((solver := self._factored()).slogdet())
        self._solver = solver
        return SlogdetResult(*value)

    def slogdet(
        self, *, workers: Workers = None, progress: bool = False
    ) -> SlogdetResult:
        """Compute the determinant's sign and logarithm, as `HSSMatrix.slogdet` does.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        sign : scalar
        logabsdet : float

        See Also
        --------
        solve : It shares the factorization.

        Examples
        --------
        >>> import dask.array as da, numpy as np
        >>> from scipy_hss import DaskHSSMatrix
        >>> ab = da.stack([da.full(999, -1.0), da.full(999, 2.0)])
        >>> print(np.exp(DaskHSSMatrix.from_banded(ab).slogdet()[1]).round(4))
        1000.0
        """
        with serving(workers, progress):
            return self._determinant()

    def add_diagonal(self, d: Any) -> Self:
        """Return ``A + diag(d)``.

        Parameters
        ----------
        d : scalar, or (n,) Dask array or array_like

        Returns
        -------
        DaskHSSMatrix

        See Also
        --------
        persist : The sum is formed anew in each call, unless it is kept.

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> A = DaskHSSMatrix.from_banded(da.ones((2, 1000)))
        >>> print(A.add_diagonal(da.arange(1000)).trace())
        500500.0
        """
        A, d = self._spread, as_array(d, "d")
        with serving():
            if not d.ndim:
                d = checks.scalar(d, "d")
                B = A.plus_diagonal(d, not d.imag)
            elif d.shape == (A.n,):
                B = A.plus_diagonal(*self._checked(self._matrix.inward(d), "d", d))
            else:
                raise ValueError(
                    f"d must be a scalar or have shape ({A.n},); got shape {d.shape}."
                )
            if not A.hermitian and np.iscomplexobj(d):
                B = conversion.recognized(B, _OPTIONS)
            return self._of(*deliver(of_arithmetic(B.ordered(self._matrix.order))))

    def _scaled(self, factor: Any) -> Self:
        A, factor = self._spread, checks.scalar(factor, "A factor")
        with serving():
            if abs(factor) > 1:
                check_multiple(factor, A.scale)
            B = replace(
                A.with_method("times", factor),
                hermitian=A.hermitian and not factor.imag,
                accuracy=A.accuracy * abs(factor),
            )
            if factor.imag and not A.hermitian:
                B = conversion.recognized(B, _OPTIONS)
        matrix = B.ordered(self._matrix.order)
        return self._of(*deliver(Result(value=matrix, bound=self.info.error_estimate)))

    def diagonal(self, offset: int = 0) -> Any:
        """Return the main diagonal.

        Parameters
        ----------
        offset : int, optional
            It must be 0.

        Returns
        -------
        Dask array

        See Also
        --------
        funm_diagonal, trace

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> A = DaskHSSMatrix.from_banded(da.arange(2000).reshape(2, 1000))
        >>> A.diagonal()[:3].compute()
        array([1000., 1001., 1002.])
        """
        if offset:
            raise NotOnACluster("diagonal but the main one")
        return self._matrix.diagonal()

    def trace(self, offset: int = 0) -> np.inexact:
        """Return the sum of a diagonal.

        Parameters
        ----------
        offset : int, optional
            As for `diagonal`.

        Returns
        -------
        scalar

        See Also
        --------
        funm_trace

        Examples
        --------
        >>> import dask.array as da
        >>> from scipy_hss import DaskHSSMatrix
        >>> print(DaskHSSMatrix.from_banded(da.ones((2, 1000))).trace())
        1000.0
        """
        return self.diagonal(offset).sum().compute()

    def __mul__(self, other: Any) -> Any:
        return self._scaled(other) if inputs.is_scalar(other) else self @ other

    def __rmul__(self, other: Any) -> Any:
        return (
            self._scaled(other) if inputs.is_scalar(other) else self.__rmatmul__(other)
        )

    def __truediv__(self, divisor: complex) -> Self:
        return self._scaled(1 / checks.scalar(divisor, "A divisor"))

    def __neg__(self) -> Self:
        return self._scaled(-1.0)

    dot = __mul__
