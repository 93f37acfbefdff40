"""Diagonal scalings of rows and columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._kernels.stacks import Array
from ..bases import orthonormal_sum
from ..blocks import Blocks, blockwise
from ..scattered import Scattered
from ..telescope import Telescope

# The product of two factors must not overflow.
LARGEST_EXPONENT = 500


@dataclass(frozen=True, eq=False)
class Scaling:
    """The map from A to diag(rows) · A · diag(columns).

    The factors are powers of two, so that it causes no rounding.
    """

    rows: Array
    columns: Array

    @classmethod
    def nearest(cls, rows: Array, columns: Array) -> Scaling:
        """Round positive factors to powers of two."""
        limits = -LARGEST_EXPONENT, LARGEST_EXPONENT
        r, c = (np.exp2(np.clip(np.rint(np.log2(x)), *limits)) for x in (rows, columns))
        return cls(r, r if rows is columns else c)

    @cached_property
    def symmetric(self) -> bool:
        """Whether Hermitian matrices stay so."""
        return self.rows is self.columns or np.array_equal(self.rows, self.columns)

    @property
    def largest(self) -> float:
        """The most by which an error can grow."""
        return float(self.rows.max()) * float(self.columns.max())

    @property
    def log_determinant(self) -> float:
        """What the scaling adds to log |det A|."""
        exponents = np.frexp(self.rows)[1] + np.frexp(self.columns)[1] - 2
        return float(np.log(2) * exponents.sum(dtype=np.int64))

    def inverse(self) -> Scaling:
        """Return the scaling that undoes this one."""
        return Scaling(1 / self.rows, 1 / self.columns)

    def of_inverse(self) -> Scaling:
        """Return the scaling of A⁻¹ that gives the inverse of the scaled A."""
        return Scaling(1 / self.columns, 1 / self.rows)

    def transpose(self) -> Scaling:
        """Return the same scaling for Aᵀ."""
        return Scaling(self.columns, self.rows)

    def similarity(self) -> Scaling:
        """Return the part that keeps eigenvalues. The rest is symmetric."""
        d = (self.columns / self.rows) ** 0.5
        d = Scaling.nearest(d, d).rows
        return Scaling(1 / d, d)

    def after_undoing(self, old: Scaling | None) -> Scaling:
        """Return the change from the `old` scaling to this one."""
        if old is None:
            return self
        return Scaling(self.rows / old.rows, self.columns / old.columns)

    def of_dense(self, a: Array) -> Array:
        """Scale an array."""
        scaled = a * self.rows[:, None]
        scaled *= self.columns
        return scaled

    def of_sparse(self, a: sp.csr_array) -> sp.csr_array:
        """Scale a sparse matrix."""
        rows = np.repeat(self.rows, np.diff(a.indptr))
        entries = a.data * rows * self.columns[a.indices]
        return sp.csr_array((entries, a.indices, a.indptr), a.shape)

    def of(self, A: Telescope) -> Telescope:
        """Scale a decomposition. That is exact if its bases only select rows."""
        return rescaled(A, self.rows, self.columns, self.symmetric)


def compose(first: Scaling | None, second: Scaling | None) -> Scaling | None:
    """Return both scalings in one. None is the identity."""
    if first is None or second is None:
        return first or second
    return Scaling(first.rows * second.rows, first.columns * second.columns)


def _scattered(A: Telescope, rows: Array, columns: Array) -> tuple[Blocks, ...]:
    """Scale the D of a sparse matrix. Each of their rows is one of its own."""
    levels = []
    for D, U, _ in A.levels:
        assert isinstance(D, Scattered) and isinstance(U, Scattered)
        levels.append(
            D.with_matrix(sp.diags_array(rows) @ D.matrix @ sp.diags_array(columns))
        )
        rows, columns = U.matrix.T @ rows, U.matrix.T @ columns
    return tuple(levels)


def with_scaled_leaves(
    A: Telescope, rows: Array, columns: Array, symmetric: bool
) -> Telescope:
    """Do as `rescaled`, but leave bases that are no longer orthonormal."""
    left, right = (A.D[0].rows_of(factors[:, None]) for factors in (rows, columns))
    D = blockwise(lambda r, D, c: r * D * c.swapaxes(1, 2), left, A.D[0], right)
    U = V = (blockwise(np.multiply, left, A.U[0]), *A.U[1:])
    if not (symmetric and A.V is A.U):
        V = (blockwise(np.multiply, right.conj(), A.V[0]), *A.V[1:])
    return Telescope((D, *A.D[1:]), U, V)


def rescaled(A: Telescope, rows: Array, columns: Array, symmetric: bool) -> Telescope:
    """Return diag(rows) · A · diag(columns). `symmetric` says that both are equal."""
    growth = float(np.abs(rows).max()) * float(np.abs(columns).max())
    if A.sparse is not None:
        levels, hermitian = _scattered(A, rows, columns), symmetric and A.hermitian
        return replace(A, D=levels, hermitian=hermitian, accuracy=A.accuracy * growth)
    scaled = with_scaled_leaves(A, rows, columns, symmetric)
    result = orthonormal_sum(
        [scaled], symmetric and A.hermitian, graded=True, standard=True
    )
    band = A.band and A.band.rescaled(rows, columns)
    return replace(result, accuracy=A.accuracy * growth, band=band)
