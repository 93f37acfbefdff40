"""The algebra of an HSSMatrix."""

from __future__ import annotations

from typing import Any, Self, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._construct import arithmetic
from .._construct.conversion import sparse_like
from .._kernels.stacks import TINY, Array
from .._runtime import checks
from .._runtime.workers import Workers, team
from .._telescope import algebra
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from .._telescope.result import Result, of_arithmetic
from . import inputs
from .base import Base
from .keywords import MATRIX_TOL, public
from .numpy_protocols import refuse_pandas_method
from .parts import Parts
from .reading import Reading


@public
class Algebra(Parts, Reading):
    """The methods of HSSMatrix that form sums and products."""

    def _computed(self, matrix: Ordered) -> Self:
        return self._delivered(of_arithmetic(matrix))

    def _check_shape(self, other: Any) -> None:
        if tuple(other.shape) != self.shape:
            raise ValueError(
                f"The shapes {self.shape} and {tuple(other.shape)} must be equal."
            )

    def _scaled(self, factor: Any) -> Self:
        core = algebra.scaled(self._given.core, checks.scalar(factor, "A factor"))
        matrix = self._given.with_core(core)
        return self._delivered(Result(value=matrix, bound=self.info.error_estimate))

    def add_diagonal(self, d: ArrayLike) -> Self:
        """Return ``A + diag(d)``, in O(n) and exactly.

        Parameters
        ----------
        d : scalar or (n,) array_like

        Returns
        -------
        HSSMatrix

        See Also
        --------
        add_low_rank

        Notes
        -----
        The result shares all but its dense diagonal blocks with A. Only where `d`
        dwarfs some of A's uneven rows or columns is it scaled anew, which rounds.

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2., -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> HSSMatrix(a).add_diagonal(np.arange(1000))[500, 499:502]
        array([ -1., 502.,  -1.])
        """
        d = checks.diagonal(d, self.shape[0], "d")
        with team():
            return self._computed(arithmetic.with_diagonal_added(self._given, d))

    def add_low_rank(
        self,
        u: ArrayLike,
        v: ArrayLike | None = None,
        *,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Return ``A + u @ v.conj().T``, without forming the second term.

        Parameters
        ----------
        u : (n,) or (n, k) array_like
        v : (n,) or (n, k) array_like, optional
            By default `u`, which keeps a Hermitian matrix so. With ``-u``, the term is
            subtracted.
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        add_diagonal

        Notes
        -----
        The rank r grows by at most k, which may be up to 2000. The cost is O(n·(r +
        k)²).

        Examples
        --------
        Give the constant vector, on which a Laplacian is singular, the eigenvalue 1:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy.sparse.csgraph import laplacian
        >>> from scipy_hss import HSSMatrix
        >>> chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(400, 400))
        >>> A = HSSMatrix(laplacian(chain)).add_low_rank(np.full(400, 400**-0.5))
        >>> A.rank, A.solve(np.ones(400))[:3].round(8)
        (3, array([1., 1., 1.]))
        """
        u = inputs.factor(u, self.shape[0], "u")
        v = u if v is None else inputs.factor(v, self.shape[0], "v")
        if u.shape != v.shape:
            raise ValueError(
                f"u and v must have equal shapes; got {u.shape} and {v.shape}."
            )
        with team(workers, progress):
            return self._computed(arithmetic.plus_low_rank(self._ordered, u, v))

    @overload
    def multiply(
        self, other: Base | complex, *, workers: Workers = ..., progress: bool = ...
    ) -> Self: ...
    @overload
    def multiply(
        self, other: Any, *, workers: Workers = ..., progress: bool = ...
    ) -> Any: ...
    def multiply(
        self, other: Any, *, workers: Workers = None, progress: bool = False
    ) -> Any:
        """Return the entrywise product, as the method of `scipy.sparse` arrays does.

        Parameters
        ----------
        other : HSSMatrix, sparse matrix, array_like or scalar
            Of the same shape, or a row or a column, which is broadcast.
        %(keywords)s

        Returns
        -------
        HSSMatrix or ndarray
            An array only for an (n, n) array, as with ``+``.

        See Also
        --------
        dot : The matrix product.

        Notes
        -----
        For two HSS matrices of ranks r and s, the result has a rank of at most r·s, and
        as a rule far less. The cost is O(n·r·s·(r + s)). A sparse factor costs far
        less.

        Examples
        --------
        The product of two Gaussian kernels is a narrower one:

        >>> import numpy as np
        >>> from scipy_hss import HSSMatrix
        >>> x = np.linspace(0, 20, 2001)
        >>> K = HSSMatrix.from_kernel(lambda x, y: np.exp(-((x[:, None] - y) ** 2)), x)
        >>> print(np.log(K.multiply(K)[0, 100]).round(8))
        -2.0
        """
        n, A = self.shape[0], self._ordered
        if not (inputs.is_sparse(other) or isinstance(other, LinearOperator)):
            other = checks.finite(other, "The other factor")
        with team(workers, progress):
            if (shape := tuple(other.shape)) == self.shape and n > 1:
                if isinstance(other, np.ndarray):
                    return self.toarray() * other
                if inputs.is_sparse(other):
                    csr, fill = inputs.sparse_matrix(other)
                    masked = self._computed(arithmetic.masked(A, csr))
                    return masked + fill * self if fill else masked
                return self._computed(
                    arithmetic.entrywise(A, type(self)(other)._ordered)
                )
            if shape not in ((), (1,), (1, 1), (n,), (1, n), (n, 1)):
                raise ValueError(
                    f"The shapes {self.shape} and {shape} cannot be broadcast."
                )
            d = other.toarray() if inputs.is_hss(other) else inputs.densified(other)
            if d.size == 1:
                return self._scaled(d.item())
            D = self._alike(sp.diags_array(d.reshape(-1)), "The other factor")
            factors = (D, A) if shape == (n, 1) else (A, D)
            return self._computed(arithmetic.product(*factors))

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
        %(keywords)s

        Returns
        -------
        HSSMatrix

        See Also
        --------
        rank, nbytes

        Notes
        -----
        This truncates singular values from the leaves up, in O(n·r²) at rank r.

        Examples
        --------
        >>> from scipy.linalg import hilbert
        >>> from scipy_hss import HSSMatrix
        >>> A = HSSMatrix(hilbert(1000))
        >>> A.compress(1e-4).rank < A.rank
        True
        """
        tol = checks.tolerance(tol)
        with team(workers, progress):
            norm = max(norm_estimate(A := self._telescope), TINY)
            A = compress_to(A, tol * norm, norm, A.rank, "compress")
        matrix = self._ordered.with_telescope(A)
        return self._delivered(Result(value=matrix, bound=A.accuracy.total / norm))

    def conj(self) -> Self:
        """Return the complex conjugate.

        Returns
        -------
        HSSMatrix

        See Also
        --------
        dot

        Notes
        -----
        The adjoint is ``A.H``, and the transpose ``A.T``. A real matrix is not copied.

        Examples
        --------
        >>> import scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> A = HSSMatrix((1 + 2j) * sp.eye_array(100, k=1))
        >>> A.conj()[0, :3] + 0
        array([0.+0.j, 1.-2.j, 0.+0.j])
        """
        return self._with_core(self._given.core.conjugate())

    conjugate = conj

    @overload
    def dot(
        self, x: Base | complex, *, workers: Workers = ..., progress: bool = ...
    ) -> Self: ...
    @overload
    def dot(
        self, x: Array, *, workers: Workers = ..., progress: bool = ...
    ) -> Array: ...
    @overload
    def dot(self, x: Any, *, workers: Workers = ..., progress: bool = ...) -> Any: ...
    def dot(self, x: Any, *, workers: Workers = None, progress: bool = False) -> Any:
        """Return the product with a scalar, an array, or another operator.

        Parameters
        ----------
        x : scalar, array_like, sparse matrix, HSSMatrix or LinearOperator
        %(keywords)s

        Returns
        -------
        HSSMatrix, ndarray or LinearOperator
            An HSSMatrix for a scalar or an HSSMatrix, SciPy's lazy product for
            another LinearOperator, and otherwise an array.

        See Also
        --------
        multiply : The entrywise product.

        Notes
        -----
        This is ``A @ x``, with options. At rank r, a vector takes O(n·r), and an
        HSSMatrix O(n·r²).

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2., -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> A = HSSMatrix(a)
        >>> A.dot(np.arange(1000.0) ** 2)[1:4]
        array([-2., -2., -2.])
        >>> A.dot(A)[500, 498:503]
        array([ 1., -4.,  6., -4.,  1.])
        """
        with team(workers, progress):
            return self.__mul__(x)

    @overload
    def __mul__(self, other: Base | complex) -> Self: ...
    @overload
    def __mul__(self, other: Array) -> Array: ...
    @overload
    def __mul__(self, other: Any) -> Any: ...
    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Base):
            self._check_shape(other)
            with team():
                return self._computed(arithmetic.product(self._ordered, other._ordered))
        if isinstance(other, LinearOperator):
            return LinearOperator.dot(self, other)
        if inputs.is_scalar(other):
            return self._scaled(other)
        refuse_pandas_method()
        y = self._matmat(other)
        return y.view(np.matrix) if isinstance(other, np.matrix) else y

    @overload
    def __rmul__(self, other: complex) -> Self: ...
    @overload
    def __rmul__(self, other: Any) -> Any: ...
    def __rmul__(self, other: Any) -> Any:
        if inputs.is_scalar(other):
            return self._scaled(other)
        if isinstance(other, LinearOperator):
            return other.dot(self)
        refuse_pandas_method()
        x = inputs.operand(other, self.shape[0], on_left=True)
        y = self._given.apply_transpose(x if x.ndim == 1 else x.mT)
        y = y if x.ndim == 1 else y.mT
        return y.view(np.matrix) if isinstance(other, np.matrix) else y

    @overload
    def __matmul__(self, other: Base) -> Self: ...
    @overload
    def __matmul__(self, other: Array) -> Array: ...
    @overload
    def __matmul__(self, other: Any) -> Any: ...
    def __matmul__(self, other: Any) -> Any:
        return self.__mul__(inputs.not_scalar(other))

    def __rmatmul__(self, other: Any) -> Any:
        return self.__rmul__(inputs.not_scalar(other))

    def __truediv__(self, divisor: complex) -> Self:
        if not inputs.is_scalar(divisor):
            raise ValueError(
                "A matrix can be divided only by a scalar. Use solve or inv."
            )
        return self._scaled(1 / checks.scalar(divisor, "A divisor"))

    def __pow__(self, k: int) -> Self:
        if not inputs.is_scalar(k) or (exponent := checks.real(k, "The exponent")) % 1:
            raise ValueError(
                f"A ** k needs an integer; got {k!r}. Use fractional_power."
            )
        with team():
            base = self.inv() if exponent < 0 else self
            return self._computed(arithmetic.power(base._ordered, abs(int(exponent))))

    @overload
    def __add__(self, other: Base) -> Self: ...
    @overload
    def __add__(self, other: Array) -> Array: ...
    @overload
    def __add__(self, other: Any) -> Any: ...
    def __add__(self, other: Any) -> Any:
        if inputs.is_scalar(other):
            if other == 0:  # As the builtin sum starts with.
                return self
            raise TypeError(
                "Adding a scalar is ambiguous. To add a multiple of the identity, use "
                "A.add_diagonal(c). To add c to every entry, use "
                "A.add_low_rank(c * ones, ones)."
            )
        refuse_pandas_method()
        A, is_sparse = self._given, inputs.is_sparse(other)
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
                return self._computed(arithmetic.add(A, other._given))
            if isinstance(other, LinearOperator):
                return LinearOperator.__add__(self, other)
            csr, fill = inputs.sparse_matrix(other)
            total = arithmetic.add(A, sparse_like(A, csr))
            return self._computed(arithmetic.plus_constant(total, fill))

    __radd__ = __add__

    @overload
    def __sub__(self, other: Base) -> Self: ...
    @overload
    def __sub__(self, other: Array) -> Array: ...
    @overload
    def __sub__(self, other: Any) -> Any: ...
    def __sub__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return self.__add__(-other)
        # Negating the operand would wrap around if it is unsigned.
        difference = self.__rsub__(other)
        return difference if difference is NotImplemented else -difference

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __neg__(self) -> Self:
        return self._scaled(-1.0)

    def __pos__(self) -> Self:
        return self
