"""Levels that are mostly zeros, as those of a mesh or a network are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import stacks
from .._kernels.stacks import Array
from .._kernels.supernodal import Fill
from .._runtime import tuning
from .blocks import Blocks


def is_worth_scattering(rank: int, nonzeros: int, leaf_entries: float) -> bool:
    """Tell whether a sparse matrix with no narrow band should be held scattered."""
    return bool(rank >= tuning.INDEXED_RANK and 4 * nonzeros < leaf_entries)


def _starts(sizes: Array) -> Array:
    return np.concatenate([[0], np.cumsum(sizes)])


@dataclass
class Shared:
    """What is found only once for a sparse matrix and all its shifts and multiples.

    Attributes
    ----------
    arrange : callable or None
        If the matrix is a single leaf that waits for its tree, the map from such a
        `Telescope` to the `Ordered` that has one.
    fill : Fill or None
        The structure of its factors, once they have been needed.
    """

    arrange: Any = None
    fill: Fill | None = None

    def __reduce__(self) -> tuple:
        return Shared, (self.arrange,)


class Scattered(Blocks):
    """Blocks held as one sparse `matrix`. Their stacks are formed when first used.

    A slice is again scattered, so a pass over the tree forms only a task at a time.
    """

    __slots__ = ("_columns", "_rows", "matrix", "shared")

    def __init__(
        self,
        matrix: sp.csr_array,
        rows: Array,
        columns: Array,
        shared: Shared | None = None,
    ) -> None:
        self.matrix, self._rows, self._columns = matrix, rows, columns
        self.shared = shared or Shared()
        runs = stacks.constant_runs(rows, columns) if len(rows) else []
        zero = np.zeros((), matrix.dtype)
        self._describe(
            np.broadcast_to(
                zero, (run.stop - run.start, rows[run.start], columns[run.start])
            )
            for run in runs
        )

    @classmethod
    def from_entries(
        cls, rows: Array, columns: Array, node: Array, i: Array, j: Array, values: Array
    ) -> Scattered:
        """Return blocks of the given shapes, with `values` at (i, j) of each `node`."""
        top, left = _starts(rows), _starts(columns)
        where = top[node] + i, left[node] + j
        return cls(sp.csr_array((values, where), (top[-1], left[-1])), rows, columns)

    @classmethod
    def of(cls, blocks: Blocks) -> Scattered:
        """Return the same blocks without their zeros."""
        parts = []
        for first, stack in zip(blocks.starts, blocks.stacks, strict=False):
            node, i, j = np.nonzero(stack)
            parts.append((first + node, i, j, stack[node, i, j]))
        entries = map(np.concatenate, zip(*parts, strict=True))
        return cls.from_entries(blocks.sizes(0), blocks.sizes(1), *entries)

    def with_matrix(self, matrix: sp.sparray) -> Scattered:
        """Return blocks of the same shapes with other entries."""
        return Scattered(sp.csr_array(matrix), self._rows, self._columns, self.shared)

    def __getattr__(self, name: str) -> Any:
        if name != "stacks":
            raise AttributeError(name)
        assert not self.shared.arrange, (
            "A matrix that waits for its tree has no blocks."
        )
        rows, columns, a = self._rows, self._columns, self.matrix.tocoo()
        node = np.repeat(np.arange(len(rows)), rows)[a.row]
        entries = (
            node,
            a.row - _starts(rows)[node],
            a.col - _starts(columns)[node],
            a.data,
        )
        self.stacks = (
            Blocks.from_entries(rows, columns, *entries).stacks if len(rows) else []
        )
        return self.stacks

    def __reduce__(self) -> tuple:
        return Scattered, (self.matrix, self._rows, self._columns, self.shared)

    def __getitem__(self, nodes: slice) -> Scattered:
        start, stop, _ = nodes.indices(len(self))
        rows, columns = (
            slice(sizes[:start].sum(), sizes[:stop].sum())
            for sizes in (self._rows, self._columns)
        )
        return Scattered(
            self.matrix[rows, columns], self._rows[nodes], self._columns[nodes]
        )

    def diagonals(self) -> list[Array]:
        """Return the main diagonal, in one piece."""
        return [self.matrix.diagonal()]

    def with_diagonal_added(self, d: Array) -> Scattered:
        """Return the sum with diag(d)."""
        return self.with_matrix(self.matrix + sp.diags_array(d))

    def is_real(self) -> bool:
        """Tell whether all imaginary parts are zero."""
        return not self.matrix.data.imag.any()

    def real(self) -> Scattered:
        """Return the real parts."""
        return self.with_matrix(self.matrix.real.copy())

    def conj(self) -> Scattered:
        """Return the complex conjugates."""
        return self.with_matrix(self.matrix.conj())

    def hermitian_part(self) -> Scattered:
        """Return the mean with the adjoint."""
        return self.with_matrix(self.matrix / 2 + self.H.matrix / 2)

    def times(self, factor: complex) -> Scattered:
        """Return a multiple."""
        return self.with_matrix(factor * self.matrix)

    @property
    def H(self) -> Scattered:
        """The adjoint."""
        return Scattered(
            sp.csr_array(self.matrix.conj().T), self._columns, self._rows, self.shared
        )
