"""A decomposition together with the order of its rows, seen in the caller's order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._telescope import entries
from ._telescope.products import adjoint_matmat, matmat
from ._telescope.stacks import Array
from ._telescope.telescope import Telescope


@dataclass(frozen=True, eq=False)
class Ordered:
    """The matrix M with M[order[i], order[j]] = telescope[i, j].

    An `order` of None is the caller's own. `keep_tree` says that the caller chose the
    leaves, so that no speed-up may merge them.
    """

    telescope: Telescope
    order: Array | None = None
    keep_tree: bool = False

    @cached_property
    def _position(self) -> Array:
        assert self.order is not None
        position = np.empty_like(self.order)
        position[self.order] = np.arange(len(position))
        return position

    def holding(self, telescope: Telescope) -> Ordered:
        """Return another matrix in the same order."""
        return replace(self, telescope=telescope)

    def same_order(self, other: Ordered) -> bool:
        """Tell whether both matrices order their rows alike."""
        if self.order is None or other.order is None:
            return self.order is other.order
        return np.array_equal(self.order, other.order)

    def inward(self, x: Array) -> Array:
        """Put rows from the caller's order into the decomposition's."""
        return x if self.order is None else x.take(self.order, axis=0)

    def outward(self, x: Array) -> Array:
        """Put rows from the decomposition's order into the caller's."""
        return x if self.order is None else x.take(self._position, axis=0)

    def inner_indices(self, indices: Array) -> Array:
        """Return where the caller's rows are in the decomposition."""
        return indices if self.order is None else self._position[indices]

    def outer_indices(self, indices: Array) -> Array:
        """Return which of the caller's rows those of the decomposition are."""
        return indices if self.order is None else self.order[indices]

    def through(self, apply: Callable[[Array], Array], x: Array) -> Array:
        """Apply a map of the decomposition's to x: (n,), (n, k) or a stack of those."""
        moved = np.moveaxis(x, max(x.ndim - 2, 0), 0)
        columns = moved.reshape(len(moved), moved.size // len(moved))
        y = self.outward(apply(self.inward(columns))).reshape(moved.shape)
        return np.moveaxis(y, 0, max(x.ndim - 2, 0))

    def apply(self, x: Array) -> Array:
        """Return M @ x."""
        return self.through(lambda x: matmat(self.telescope, x), x)

    def apply_adjoint(self, x: Array) -> Array:
        """Return Mᴴ @ x."""
        return self.through(lambda x: adjoint_matmat(self.telescope, x), x)

    def apply_transpose(self, x: Array) -> Array:
        """Return Mᵀ @ x."""
        return self.through(lambda x: matmat(self.telescope, x, transpose=True), x)

    def to_dense(self) -> Array:
        """Return M as an array."""
        dense = self.outward(entries.to_dense(self.telescope))
        return dense if self.order is None else dense.take(self._position, axis=1)

    def pointwise(self, rows: Array, columns: Array) -> Array:
        """Return M[rows, columns], for 1-D indices of equal length."""
        return entries.pointwise(
            self.telescope, *map(self.inner_indices, (rows, columns))
        )

    def submatrix(self, rows: Array, columns: Array) -> Array:
        """Return M[np.ix_(rows, columns)]."""
        return entries.submatrix(
            self.telescope, *map(self.inner_indices, (rows, columns))
        )

    def diagonal(self, offset: int = 0) -> Array:
        """Return a diagonal of M."""
        if not offset:
            return self.outward(entries.diagonal(self.telescope))
        steps = np.arange(self.telescope.n - abs(offset))
        return self.pointwise(steps + max(-offset, 0), steps + max(offset, 0))
