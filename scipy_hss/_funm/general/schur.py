"""Principal branches and Sylvester's equation for dense matrices, by Schur's form.

SciPy's logarithm and powers draw from NumPy's global random numbers, which are the
user's. So these are built from its square root and its exponential.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from ..._kernels.stacks import Array, adjoint, largest
from ..._runtime.workers import checkpoint

# Within this distance of I, so many of Gauss's nodes give the logarithm to rounding.
_NEAR, _NODES = 0.3, 8
# This many square roots take any finite matrix that near.
_MOST_ROOTS = 1100
# LAPACK's triangular solver has no blocks, and is slow above this size.
_BLOCK = 64
# The ranges of sizes that count as even, among divisors and among rows.
_EVEN, _EVEN_ROWS = 1e12, 1e3


def _eigenvalues(T: Array) -> Array:
    parts = np.sqrt(np.abs(T.diagonal(-1))) * np.sqrt(np.abs(T.diagonal(1)))
    return T.diagonal() + 1j * (np.append(parts, 0) - np.append(0, parts))


def _are_even(S: Array, T: Array) -> bool:
    """Tell whether LAPACK can be trusted, which raises divisors below eps·‖T‖."""
    least = np.abs(_eigenvalues(S)[:, None] + _eigenvalues(T)).min()
    return bool(max(largest(S), largest(T)) < _EVEN * least)


def _is_one_block(T: Array) -> bool:
    return len(T) == 1 or len(T) == 2 and bool(T[1, 0])


def _middle(T: Array) -> int:
    """Return where to halve T. A pair of conjugate eigenvalues stays together."""
    k = len(T) // 2
    return k + bool(T[k, k - 1])


def _triangular_sylvester(S: Array, T: Array, C: Array) -> Array:
    """Solve S X + X T = C by halves, which leaves nearly all work to products."""
    whole = _is_one_block(S), _is_one_block(T)
    if all(whole) or max(C.shape) <= _BLOCK and _are_even(S, T):
        X, scale, _ = sl.get_lapack_funcs("trsyl", (S, T, C))(S, T, C)
        return X / scale
    checkpoint()
    by_rows = whole[1] or not whole[0] and len(S) >= len(T)
    k = _middle(S if by_rows else T)
    if by_rows:
        lower = _triangular_sylvester(S[k:, k:], T, C[k:])
        return np.vstack(
            [_triangular_sylvester(S[:k, :k], T, C[:k] - S[:k, k:] @ lower), lower]
        )
    left = _triangular_sylvester(S, T[:k, :k], C[:, :k])
    return np.hstack(
        [left, _triangular_sylvester(S, T[k:, k:], C[:, k:] - left @ T[:k, k:])]
    )


class Form(NamedTuple):
    """The matrix Z T Zᴴ, with a unitary Z and a T that is (block) upper triangular.

    The first `left` eigenvalues have negative real parts, if they were sorted.
    """

    T: Array
    Z: Array
    left: int = 0

    @classmethod
    def of(cls, a: Array, by_sign: bool = False) -> Form:
        """Decompose a matrix. A real one stays real."""
        checkpoint()
        # Diagonalizing is faster, but loses the small eigenvalues of a graded matrix.
        sums = np.abs(a).sum(axis=1)
        is_even = sums.max() <= _EVEN_ROWS * sums.min()
        if is_even and not by_sign and np.array_equal(a, adjoint(a)):
            w, Z = np.linalg.eigh(a)
            return cls(np.diag(w).astype(a.dtype), Z)
        return cls(*sl.schur(a, sort="lhp" if by_sign else None, check_finite=False))

    def adjoint(self) -> Form:
        """Return the form of the adjoint, whose eigenvalues are in reverse order."""
        return Form(adjoint(self.T)[::-1, ::-1].copy(), self.Z[:, ::-1].copy())

    def eigenvalues(self) -> Array:
        """Return the eigenvalues."""
        return _eigenvalues(self.T)

    def _back(self, F: Array) -> Array:
        return self.Z @ F @ adjoint(self.Z)

    def _log(self) -> Array:
        """Take square roots until a Padé approximant serves (Higham, 2008)."""
        T, eye, roots = self.T, np.eye(len(self.T)), 0
        while roots < _MOST_ROOTS and np.linalg.norm(T - eye, 1) > _NEAR:
            checkpoint()
            T, roots = _root(T), roots + 1
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        X, w = T - eye, _eigenvalues(self.T)
        # After many roots, the diagonal would be lost in that subtraction.
        (k,) = np.nonzero(w == self.T.diagonal())
        X[k, k] = np.expm1(np.log(self.T[k, k].astype(X.dtype)) * 0.5**roots)
        terms = (
            w * np.linalg.solve(2 * eye + (x + 1) * X, X)
            for x, w in zip(nodes, weights, strict=True)
        )
        return np.float64(2) ** roots * sum(terms, 0 * X)

    def log(self) -> Array:
        """Return the logarithm."""
        return self._back(self._log())

    def power(self, p: complex) -> Array:
        """Return a power."""
        if p in (0.5, -0.5):
            root = _root(self.T)
            return self._back(root if p == 0.5 else np.linalg.inv(root))
        return self._back(sl.expm(p * self._log()))

    def sign(self) -> Array:
        """Return the sign, from a sorted form."""
        T, k = self.T, self.left
        F = np.diag(np.where(np.arange(len(T)) < k, -1, 1).astype(T.dtype))
        if 0 < k < len(T):
            F[:k, k:] = _triangular_sylvester(T[:k, :k], -T[k:, k:], -2 * T[:k, k:])
        return self._back(F)

    def sylvester(self, other: Form, q: Array) -> Array:
        """Solve A X + X B = Q, where B is the `other` matrix."""
        if np.iscomplexobj(q) and not np.iscomplexobj(self.T):
            return self.sylvester(other, q.real) + 1j * self.sylvester(other, q.imag)
        C = adjoint(self.Z) @ q @ other.Z
        return self.Z @ _triangular_sylvester(self.T, other.T, C) @ adjoint(other.Z)


def _root(T: Array) -> Array:
    """Return the square root; real if T is, unless an eigenvalue is negative."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.LinAlgWarning)  # The result is checked.
        R = sl.sqrtm(T)
    w = _eigenvalues(T)
    R = R.real if T.dtype == float and np.all((w.real > 0) | (w.imag != 0)) else R
    if _is_one_block(T) or _are_even(R, R):
        return R
    k = _middle(T)
    R[:k, :k], R[k:, k:] = _root(T[:k, :k]), _root(T[k:, k:])
    R[:k, k:] = _triangular_sylvester(R[:k, :k], R[k:, k:], T[:k, k:])
    return R
