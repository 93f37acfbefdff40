"""The units in which arithmetic rounds, so that small rows and columns keep digits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._kernels.stacks import Array
from .._linalg.solver import Solver
from .._telescope import algebra
from .._telescope.ordered import Ordered
from .._telescope.products import Apply, probes
from .._telescope.scaling import Magnitudes, Scaling, compose, units_of

# Rows and columns that differ by less than this share are scaled alike.
_NEARLY_SYMMETRIC = 1e-2


def reordered(scaling: Scaling | None, move: Apply) -> Scaling | None:
    """Return a scaling in another order of the rows."""
    return scaling and Scaling(move(scaling.rows), move(scaling.columns))


def in_units(A: Ordered, scaling: Scaling | None) -> Ordered:
    """Return the same matrix, held in this scaling."""
    if scaling is A.scaling:
        return A
    change = compose(A.scaling and A.scaling.inverse(), scaling)
    assert change is not None
    return replace(A, core=change.of(A.core), scaling=scaling)


def _is_accurate_by_entry(A: Ordered) -> bool:
    return not (A.scaling or A.core.accuracy.perturbation)


def in_own_units(A: Ordered) -> Ordered:
    """Return the same matrix, held so that rounding in the norm harms no row."""
    units = _is_accurate_by_entry(A) and units_of(A.core)
    if not (units and units.scaling):
        return A
    # Even sums leave the scaling of a saddle point open. Its inverse settles it.
    if not A.core.diagonal().all() and not (solver := Solver(A.core, True)).is_singular:
        return in_units(A, solver.scaling)
    return in_units(A, units.scaling)


def apart(A: Ordered) -> tuple[Ordered, Array]:
    """Return the core without its diagonal, and that in the caller's order.

    A diagonal is never sampled, so that a penalty cannot swamp other entries.
    """
    d = A.core.diagonal()
    return A.with_telescope(algebra.with_diagonal_added(A.core, -d)), A.outward(d)


def magnitudes_of_low_rank(u: Array, v: Array, symmetric: bool) -> Magnitudes:
    """Bound u vᴴ without its diagonal."""

    def product(u: Array, v: Array, x: Array) -> Array:
        return np.einsum("ik,ik->i", u, np.maximum(x.T @ v - x * v, 0))[:, None]

    u, v = np.abs(u), np.abs(v)
    columns = None if symmetric else partial(product, v, u)
    return Magnitudes(len(u), partial(product, u, v), columns)


def magnitudes_of(A: Ordered) -> Magnitudes:
    """Bound a matrix without its diagonal, in the caller's order.

    Where errors are uniform, no entry counts as small: that would scale them up.
    """
    n = A.core.n
    if not _is_accurate_by_entry(A):
        own = reordered(A.scaling, A.outward) or Scaling(*np.ones((2, n)))
        u, v = A.core.off_diagonal_scale / n / own.rows, 1 / own.columns
        return magnitudes_of_low_rank(u[:, None], v[:, None], own.symmetric)
    size = Magnitudes.without_diagonal(A.core)

    def outside(product: Apply) -> Apply:
        return lambda x: A.outward(product(A.inward(x)))

    return Magnitudes(n, outside(size.rows), size.columns and outside(size.columns))


def units_of_sum(terms: Sequence[Magnitudes], diagonal: Array) -> Scaling | None:
    """Return the scaling for a sum with this diagonal, unless the norm will do."""

    def rows(x: Array) -> Array:
        return np.sum([term.rows(x) for term in terms], axis=0)

    def columns(x: Array) -> Array:
        return np.sum([(term.columns or term.rows)(x) for term in terms], axis=0)

    n = len(diagonal)
    symmetric = not any(term.columns for term in terms)
    units = Magnitudes(n, rows, None if symmetric else columns).units(diagonal)
    if units and units.scaling and not units.scaling.symmetric:
        x = np.abs(probes(n, 1))  # The sum may be Hermitian, though no term is.
        if np.allclose(rows(x), columns(x), _NEARLY_SYMMETRIC, 0):
            units = Magnitudes(n, rows, None).units(diagonal)
    return units.scaling if units else None
