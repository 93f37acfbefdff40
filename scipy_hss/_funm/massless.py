"""Pairs whose M is only semidefinite, so that some eigenvalues are infinite.

There is no reduced matrix. But counts need only A − σM, and Fᴴ (A − σM)⁻¹ F needs no
inverse of the factor F of M. It has zeros where the pair's eigenvalues are infinite.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.conversion import on_one_tree_or_dense
from .._construct.units import magnitudes_of
from .._kernels.stacks import Array
from .._linalg.inertia import inertia
from .._linalg.inverse import inverse
from .._linalg.solver import Solver
from .._linalg.symmetric_factor import symmetric_factor
from .._runtime import tuning
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import matmat
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .pair import Pair, combination, product_of_three, scaled

# An eigenvalue counts as finite up to this multiple of the largest row of M⁻¹A. That
# limit is lowered by the second factor, until M's rounding leaves the counts sure.
_FINITE, _LOWER = 1e8, 100.0
# Where M's null space is not one of rows, F is that of masses this many errors larger.
_LIFT = 4.0


def _nullity(M: Ordered) -> int:
    negative, nullity, _ = inertia(M.core).value
    if negative:
        raise LinAlgError(
            f"M must be positive definite or semidefinite, but has {negative} negative "
            "eigenvalues. If the other matrix is positive definite, as in buckling, "
            "swap the matrices: that gives the reciprocal eigenvalues."
        )
    return nullity


def _units(M: Ordered) -> Array:
    """Return the factors that scale M to a unit diagonal; 0 for a massless row."""
    masses, errors = M.diagonal().real, M.outward(np.ones(M.core.n))
    if M.scaling:
        errors = M.outward(M.scaling.rows**-2)
    errors *= M.core.accuracy.uncertainty * bool(M.core.off_diagonal_scale)
    return np.where(masses > errors, masses, np.inf) ** -0.5


def _rows(A: Ordered, d: Array) -> Array:
    """Return the sizes of the scaled A's rows, but for those that are zero."""
    sums = d * (magnitudes_of(A).rows(d[:, None])[:, 0] + abs(A.diagonal()) * d)
    # In a mixed form, the rows with mass are tied to those without alone.
    return (
        sums[sums > 0]
        if sums.any()
        else np.array([A.telescope.scale * d.max() ** 2 or 1.0])
    )


def _finite(A: Ordered, M: Ordered, rows: Array) -> tuple[range, float]:
    """Return the indices that the counts give the finite eigenvalues, and a bound."""
    limit = _FINITE * rows.max()
    while limit > rows.min() / _LOWER:
        (first, at, _), (stop, more, _) = (
            inertia(combination(A, M, x).core).value for x in (-limit, limit)
        )
        if not at + more:
            return range(first, stop), limit
        limit /= _LOWER
    raise LinAlgError(
        "The pair is singular: up to their errors, the matrix and M have a null vector "
        "in common, so every number is an eigenvalue. Remove rows that are empty in "
        "both, and constraints or basis functions that repeat others."
    )


class Massless(Pair):
    """The pair (A, M), for its eigenvalues alone."""

    has_small_entries, is_reduced = True, False

    def __init__(self, A: Ordered, M: Ordered) -> None:
        nullity, d = _nullity(M), _units(M)
        self.least_row = (rows := _rows(A, d)).min()
        self.indices, self._top = _finite(A, M, rows)
        self.A, self.M = A, M
        A, M = self._terms = tuple(on_one_tree_or_dense([A, M], tuning.SMALL_EIGH))
        self._frame, d = A.with_telescope(A.core), A.inward(d)
        self._roots = np.divide(1, d, where=d > 0, out=0 * d)
        mass = scaled(M, d)
        error = (
            budget.SCATTER * budget.ROUNDING * mass.scale + mass.accuracy.uncertainty
        )
        self._lift = _LIFT * error * (nullity != np.sum(d == 0))
        mass = algebra.with_diagonal_added(mass, np.where(d > 0, self._lift, 1.0))
        self._F = symmetric_factor(Ordered(mass), "M").telescope

    @property
    def top(self) -> float:
        """A bound on the size of all finite eigenvalues."""
        return self._top

    def resolvent(self, shifted: Ordered, solver: Solver) -> Result[Telescope]:
        """Return Fᴴ (A − σM)⁻¹ F, given A − σM and its factors.

        The lift reaches M's null space, where the inverse may be far larger.
        """
        result = inverse(shifted, solver, 0.0, in_the_norm=True)
        X = scaled(result.value, self._roots)
        C = product_of_three(self._F.adjoint(), X, self._F, True)
        return result.with_value(
            replace(C, accuracy=Accuracy(2 * self._lift * X.scale))
        )

    def from_resolvent(self, y: Array, solve: Callable[[Array], Array]) -> Array:
        """Return eigenvectors, by a solve that also fills in the massless rows."""
        b = self._frame.outward(self._roots[:, None] * matmat(self._F, y))
        return self.normalized(solve(b))


def pair_inertia(A: Ordered, M: Ordered, shift: float) -> Result[tuple[int, int, int]]:
    """Count the finite eigenvalues below a shift, at it, and above it."""
    finite, limit = range(A.core.n), np.inf
    if _nullity(M):
        finite, limit = _finite(A, M, _rows(A, _units(M)))
    shift = float(np.clip(shift, -limit, limit))
    # The product of the shift and M rounds, however much of it cancels.
    radius = budget.SCATTER * budget.ROUNDING * abs(shift)
    below, above = (
        inertia(combination(A, M, shift + x).core) for x in (-radius, radius)
    )
    less = max(below.value[0], finite.start)
    not_more = min(max(sum(above.value[:2]), less), finite.stop)
    counts = less - finite.start, not_more - less, finite.stop - not_more
    return Result(value=counts, doubt=below.doubt or above.doubt)
