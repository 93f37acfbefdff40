"""Unitary matrices [Z, P] that complete the orthonormal bases Z of a stack of nodes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._runtime import tuning
from .dispatch import fills_lanes
from .stacks import Array, adjoint


def selected_rows(basis: Array) -> Array | None:
    """Return the row of each column's 1, if the bases do nothing but select rows."""
    count, _, rank = basis.shape
    if not basis.size or np.count_nonzero(basis[0]) != rank:
        return None
    node, row, column = np.nonzero(basis == 1)
    if not len(node) == count * rank == np.count_nonzero(basis):
        return None
    rows = np.empty((count, rank), int)
    rows[node, column] = row
    return rows


class Unitary:
    """Any completion."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def inward(self, D: Array, right: Unitary) -> Array:
        """Return Qᴴ D R, where Q is this completion and R the other."""
        return adjoint(self.matrix) @ D @ right.matrix

    def outward(self, corner: Array, right: Unitary) -> Array:
        """Return Q [[0, 0], [0, corner]] Rᴴ."""
        k = self.matrix.shape[1] - corner.shape[1]
        return self.matrix[:, :, k:] @ corner @ adjoint(right.matrix[:, :, k:])

    def reduced_basis(self, X: Array) -> Array:
        """Return Q [I; −X]."""
        k = X.shape[2]
        return self.matrix[:, :, :k] - self.matrix[:, :, k:] @ X


class Permutation(Unitary):
    """The completion of bases that select rows. It indexes where others multiply."""

    def __init__(self, rows: Array, size: int) -> None:
        self._nodes = np.arange(len(rows))[:, None]
        others = np.ones((len(rows), size), bool)
        others[self._nodes, rows] = False
        self._order = np.hstack([rows, np.nonzero(others)[1].reshape(len(rows), -1)])

    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        """The permutation matrices."""
        return np.eye(self._order.shape[1])[self._order].swapaxes(1, 2)

    def inward(self, D: Array, right: Unitary) -> Array:
        """Return Qᴴ D Q."""
        out = np.empty(D.shape, D.dtype)
        for block, order, target in zip(D, self._order, out, strict=True):
            block.take(order, axis=0).take(order, axis=1, out=target, mode="clip")
        return out

    def outward(self, corner: Array, right: Unitary) -> Array:
        """Return Q [[0, 0], [0, corner]] Qᴴ."""
        count, size = self._order.shape
        out = np.zeros((count, size, size), corner.dtype)
        for block, rows, target in zip(
            corner, self._order[:, size - corner.shape[1] :], out, strict=True
        ):
            target[rows[:, None], rows] = block
        return out

    def reduced_basis(self, X: Array) -> Array:
        """Return Q [I; −X]."""
        k = X.shape[2]
        out = np.zeros((*self._order.shape, k), X.dtype)
        out[self._nodes, self._order[:, :k], np.arange(k)] = 1
        out[self._nodes, self._order[:, k:]] = -X
        return out


def by_indexing(U: Array, V: Array) -> Permutation | None:
    """Return the completion of bases that select rows, if indexing is faster."""
    count, size, rank = U.shape
    small = rank < tuning.INDEXED_RANK or size <= tuning.INDEXED_SIZE
    if V is not U or (small and fills_lanes(count, size)):
        return None
    return by_selection(U)


def by_selection(basis: Array) -> Permutation | None:
    """Complete bases, if they only select rows."""
    rows = selected_rows(basis)
    return None if rows is None else Permutation(rows, basis.shape[1])


def by_reflections(basis: Array) -> Unitary:
    """Complete any bases."""
    full = np.linalg.qr(basis, mode="complete").Q
    full[:, :, : basis.shape[2]] = basis
    return Unitary(full)
