"""A decomposition with the order and the scaling of its rows, as the caller sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._kernels.stacks import Array
from . import algebra, entries
from .pointwise import pointwise
from .products import adjoint_matmat, matmat
from .scaling import Scaling
from .scattered import Scattered
from .telescope import Telescope, from_array


@dataclass(frozen=True, eq=False)
class Ordered:
    """The matrix M of which `core` is M[np.ix_(order, order)], scaled by `scaling`.

    An `order` of None is the caller's own, and a `scaling` of None is the identity.
    The core's errors are uniform, so a scaling keeps small rows and columns accurate.
    `keep_tree` says that the caller chose the leaves, so no speed-up may merge them.
    """

    core: Telescope
    order: Array | None = None
    keep_tree: bool = False
    scaling: Scaling | None = None

    @cached_property
    def telescope(self) -> Telescope:
        """M[np.ix_(order, order)], for all that is accurate in the norm alone."""
        return self.scaling.inverse().of(self.core) if self.scaling else self.core

    @property
    def arranged(self) -> Ordered:
        """The matrix on a tree, even if its core still `waits` for one."""
        return self._arranged if self.core.waits else self

    @cached_property
    def _arranged(self) -> Ordered:
        assert isinstance(D := self.core.D[0], Scattered)
        return D.shared.arrange(self.core)

    @property
    def hermitian(self) -> bool:
        """Whether M is Hermitian."""
        return self.core.hermitian and (self.scaling is None or self.scaling.symmetric)

    @property
    def nbytes(self) -> int:
        """The size of all that describes M."""
        extras = [self.order] + (
            [self.scaling.rows, self.scaling.columns] if self.scaling else []
        )
        return self.core.nbytes + sum(x.nbytes for x in extras if x is not None)

    @cached_property
    def _position(self) -> Array:
        assert self.order is not None
        position = np.empty_like(self.order)
        position[self.order] = np.arange(len(position))
        return position

    def with_telescope(self, telescope: Telescope) -> Ordered:
        """Return another matrix in the same order."""
        return replace(self, core=telescope, scaling=None)

    def with_core(self, core: Telescope, transposed: bool = False) -> Ordered:
        """Return another matrix in the same order and scaling, or its transpose's."""
        scaling = self.scaling and (
            self.scaling.transpose() if transposed else self.scaling
        )
        return replace(self, core=core, scaling=scaling)

    def scaled_diagonal(self, d: Array) -> Array:
        """Return what diag(d) in the caller's terms is in those of the core."""
        d = self.inward(d)
        return d * self.scaling.rows * self.scaling.columns if self.scaling else d

    def unscaled(self, values: Array, rows: Array, columns: Array) -> Array:
        """Turn the core's entries at these inner indices into those of M."""
        if self.scaling is None:
            return values
        return values / self.scaling.rows[rows] / self.scaling.columns[columns]

    def same_order(self, other: Ordered) -> bool:
        """Tell whether both matrices order their rows alike."""
        if self.order is None or other.order is None:
            return self.order is other.order
        return np.array_equal(self.order, other.order)

    def inward(self, x: Array) -> Array:
        """Put rows from the caller's order into the decomposition's."""
        return x if self.order is None else np.take(x, self.order, axis=0)

    def outward(self, x: Array) -> Array:
        """Put rows from the decomposition's order into the caller's."""
        return x if self.order is None else np.take(x, self._position, axis=0)

    def inner_indices(self, indices: Array) -> Array:
        """Return where the caller's rows are in the decomposition."""
        return indices if self.order is None else self._position[indices]

    def outer_indices(self, indices: Array) -> Array:
        """Return which of the caller's rows those of the decomposition are."""
        return indices if self.order is None else self.order[indices]

    def _through(
        self, apply: Callable[[Array], Array], x: Array, scaling: Scaling | None
    ) -> Array:
        """Apply a map of the core's to x: (n,), (n, k) or a stack of those.

        `scaling` is the one that the map is held in.
        """
        moved = np.moveaxis(x, max(x.ndim - 2, 0), 0)
        y = self.inward(moved.reshape(len(moved), moved.size // len(moved)))
        if scaling is None:
            y = apply(y)
        else:
            y = apply(y / scaling.columns[:, None]) / scaling.rows[:, None]
        return np.moveaxis(self.outward(y).reshape(moved.shape), 0, max(x.ndim - 2, 0))

    def apply(self, x: Array) -> Array:
        """Return M @ x."""
        return self._through(partial(matmat, self.core), x, self.scaling)

    def apply_adjoint(self, x: Array) -> Array:
        """Return Mᴴ @ x."""
        scaling = self.scaling and self.scaling.transpose()
        return self._through(partial(adjoint_matmat, self.core), x, scaling)

    def apply_transpose(self, x: Array) -> Array:
        """Return Mᵀ @ x."""
        scaling = self.scaling and self.scaling.transpose()
        return self._through(partial(matmat, self.core, transpose=True), x, scaling)

    def solve(self, solve: Callable[[Array], Array], b: Array) -> Array:
        """Return M⁻¹ b, given a solver for the core."""
        return self._through(solve, b, self.scaling and self.scaling.of_inverse())

    def solve_either(
        self, inverse: Callable[[Array, bool], Array], b: Array, adjoint: bool = False
    ) -> Array:
        """Return M⁻¹ b or M⁻ᴴ b, given a solver for the core that does either."""
        side = self.with_core(self.core, transposed=adjoint)
        return side.solve(lambda b: inverse(b, adjoint), b)

    def to_dense(self) -> Array:
        """Return M as an array."""
        return self._outer(entries.to_dense(self.core))

    def _outer(self, dense: Array) -> Array:
        if self.scaling is not None:
            dense /= self.scaling.rows[:, None]
            dense /= self.scaling.columns
        dense = self.outward(dense)
        return dense if self.order is None else dense.take(self._position, axis=1)

    def as_leaf(self) -> Ordered:
        """Return M as a single leaf, in the caller's order and with no scaling."""
        exact = self.core.exact
        a = self.to_dense() if exact is None else self._outer(exact.toarray())
        leaf = from_array(a, self.hermitian)
        return Ordered(replace(leaf, accuracy=self.telescope.accuracy))

    def as_hermitian(self, name: str) -> Ordered:
        """Drop a skew part of noise, and refuse any other for the call of this name."""
        if self.scaling and not self.scaling.symmetric:
            return self.with_telescope(algebra.as_hermitian(self.telescope, name))
        return (
            self
            if self.hermitian
            else self.with_core(algebra.as_hermitian(self.core, name))
        )

    def pointwise(self, rows: Array, columns: Array) -> Array:
        """Return M[rows, columns], for 1-D indices of equal length."""
        i, j = map(self.inner_indices, (rows, columns))
        return self.unscaled(pointwise(self.core, i, j), i, j)

    def submatrix(self, rows: Array, columns: Array) -> Array:
        """Return M[np.ix_(rows, columns)]."""
        i, j = map(self.inner_indices, (rows, columns))
        return self.unscaled(entries.submatrix(self.core, i, j), i[:, None], j)

    def diagonal(self, offset: int = 0) -> Array:
        """Return a diagonal of M."""
        if offset:
            steps = np.arange(self.core.n - abs(offset))
            return self.pointwise(steps + max(-offset, 0), steps + max(offset, 0))
        values = self.core.diagonal().astype(self.core.dtype, copy=False)
        if self.scaling:
            values = values / self.scaling.rows / self.scaling.columns
        return self.outward(values)
