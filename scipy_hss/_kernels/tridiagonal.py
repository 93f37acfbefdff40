"""The LU factors of a tridiagonal matrix.

LAPACK's solves wait for a division in every row. The compiled ones multiply by
reciprocals, and are several times faster.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs

from . import backend
from .stacks import TINY, Array


class TridiagonalLU:
    """The factors of a matrix of three rows or more, with partial pivoting.

    Attributes
    ----------
    multipliers, pivots : ndarray
    exchanges : int
        How many times two rows were exchanged.
    """

    def __init__(self, below: Array, diagonal: Array, above: Array) -> None:
        n = len(diagonal)
        gttrf, self._gttrs = get_lapack_funcs(("gttrf", "gttrs"), (diagonal,))
        # These are the rows of `TridiagonalFactors`, with zeros to fill the short ones.
        self._table = table = np.zeros((5, n), diagonal.dtype)
        table[0, :-1], table[2, :-1] = below, above
        self.multipliers, self.pivots, first, second, self._rows, _ = gttrf(
            table[0, :-1], diagonal, table[2, :-1], overwrite_dl=True, overwrite_du=True
        )
        # The first two cost nothing if LAPACK has worked in place.
        table[0, :-1], table[2, :-1], table[3, :-2] = self.multipliers, first, second
        self._upper = table[2, :-1], table[3, :-2]
        table[4] = exchanged = self._rows != np.arange(1, n + 1, dtype=np.int32)
        self.exchanges = np.count_nonzero(exchanged)
        sizes = np.abs(self.pivots)
        self._has_reciprocals = sizes.min() > TINY and sizes.max() < 1 / TINY
        if self._has_reciprocals:
            np.divide(1, self.pivots, out=table[1])

    def solve(self, b: Array, adjoint: bool) -> Array:
        """Return A⁻¹ b or A⁻ᴴ b, for b of shape (n, k) and of the matrix's type."""
        if backend.name == "numpy" or not self._has_reciprocals:
            factors = self.multipliers, self.pivots, *self._upper, self._rows
            return self._gttrs(*factors, b, trans="NC"[adjoint])[0]
        x = np.conjugate(b, order="F") if adjoint else np.array(b, order="F")
        backend.lanes.solve_tridiagonal(self._table[None], adjoint, x.T[None])
        return x.conj() if adjoint else x
