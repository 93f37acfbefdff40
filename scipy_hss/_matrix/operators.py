"""The algebra of an HSSMatrix, and the protocols of NumPy and SciPy."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import _arithmetic, _numpy_api, _validate
from .._docs import with_options
from .._info import Info
from .._runtime.workers import Workers, team
from .._telescope import algebra, products
from .._telescope.compress import compress_to
from .._telescope.stacks import TINY, Array
from .base import MATRIX_TOL, Base
from .functions import Functions


class Operators(Functions):
    """Products, sums, and what LinearOperator and NumPy call."""

    # pandas would take the matrix for a sequence of rows. This outranks a DataFrame.
    __pandas_priority__ = 5000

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
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[0, 1], [1, 0]]).add_diagonal([2, 3]).toarray()
        array([[2., 1.],
               [1., 3.]])
        """
        d = _validate.diagonal(d, self.shape[0], "d")
        with team():
            return self._computed(_arithmetic.with_diagonal_added(self._ordered, d))

    @with_options
    def compress(
        self,
        tol: float = MATRIX_TOL,
        *,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Return a matrix of lower rank within ``tol·‖A‖₂`` of this one.

        Parameters
        ----------
        tol : float, optional
        %(worker_options)s

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> from scipy_hss import HSSMatrix
        >>> A = HSSMatrix(hilbert(1000))
        >>> A.compress(1e-4).rank < A.rank
        True
        """
        tol, A = _validate.tolerance(tol), self._telescope
        with team(workers, progress):
            norm = max(products.norm_estimate(A), TINY)
            result = compress_to(A, tol * norm, norm, A.rank, "compress")
        error = result.accuracy.total
        return self._like(result, Info(error_estimate=error / norm))

    def conj(self) -> Self:
        """Return the complex conjugate.

        Returns
        -------
        HSSMatrix

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1 + 2j]]).conj().toarray()
        array([[1.-2.j]])
        """
        return self._with_core(self._ordered.core.conjugate())

    conjugate = conj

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
                f"The shapes {self.shape} and {tuple(other.shape)} must be equal."
            )

    def _scaled(self, factor: Any) -> Self:
        scaled = algebra.scaled(
            self._ordered.core, _validate.scalar(factor, "A factor")
        )
        return self._of(
            self._ordered.with_core(scaled),
            replace(self._info, spectrum=None, degree=None),
        )

    @with_options
    def dot(self, x: Any, *, workers: Workers = None, progress: bool = False) -> Any:
        """Return the product with a scalar, an array, or another operator.

        Parameters
        ----------
        x : scalar, array_like, sparse matrix, HSSMatrix or LinearOperator
        %(worker_options)s

        Returns
        -------
        HSSMatrix, ndarray or LinearOperator
            An HSSMatrix for a scalar or an HSSMatrix, SciPy's lazy product for
            another LinearOperator, and otherwise an array.

        Examples
        --------
        >>> from scipy_hss import HSSMatrix
        >>> HSSMatrix([[1, 2], [3, 4]]).dot([1, 1])
        array([3., 7.])
        """
        if isinstance(x, Base):
            self._check_shape(x)
            with team(workers, progress):
                return self._computed(_arithmetic.product(self._ordered, x._ordered))
        if isinstance(x, LinearOperator):
            return super().dot(x)
        if _validate.is_scalar(x):
            return self._scaled(x)
        with nullcontext() if workers is None else team(workers):
            y = self._matmat(x)
        return y.view(np.matrix) if isinstance(x, np.matrix) else y

    def __mul__(self, other: Any) -> Any:
        return self.dot(other)

    def __rmul__(self, other: Any) -> Any:
        if _validate.is_scalar(other):
            return self._scaled(other)
        return self.__rmatmul__(other)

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
        is_sparse = _validate.is_sparse(other)
        if isinstance(other, list | tuple) or (
            hasattr(other, "__array__") and not is_sparse
        ):
            other = np.asanyarray(other)
        if not is_sparse and not isinstance(other, LinearOperator | np.ndarray):
            return NotImplemented
        self._check_shape(other)
        if isinstance(other, np.ndarray):
            return self.toarray() + other
        with team():
            if isinstance(other, Base):
                return self._computed(_arithmetic.add(self._ordered, other._ordered))
            if isinstance(other, LinearOperator):
                return super().__add__(other)
            csr, fill = _validate.sparse_matrix(other)
            term = _arithmetic.sparse_like(self._ordered, csr)
            total = _arithmetic.add(self._ordered, term)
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

    @property
    def __array__(self) -> Callable[..., Array]:
        return _numpy_api.array_for_pandas(self)

    def __array_function__(
        self, function: Callable, types: Any, args: tuple, kwargs: dict
    ) -> Any:
        return _numpy_api.array_function(function, args, kwargs)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any
    ) -> Any:
        return _numpy_api.array_ufunc(ufunc, method, inputs, kwargs)
