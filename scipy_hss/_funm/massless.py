"""Pairs whose M is only semidefinite, so that some eigenvalues are infinite.

Masses far below rounding move those to huge finite places, of either sign, and no other
eigenvalue notices. What remains is a stiff pair, like one with penalties.
"""

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.arithmetic import with_diagonal_added
from .._construct.units import magnitudes_of
from .._kernels.stacks import TINY, Array
from .._linalg.inertia import inertia
from .._telescope import budget
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .pair import combination

# Beside the largest quotient A[i, i] / M[i, i], eigenvalues are finite up to the first
# multiple at most, and a row without mass gets the second.
_FINITE, _INFINITE = 1e8, 1e20
# The first of those limits is lowered by this factor, until no huge one is within it.
_LOWER = 100.0
# Where the null space is not one of rows, all masses grow by this many roundings.
_LIFT = 16.0


def _counts(A: Ordered, M: Ordered, shift: float) -> Result[tuple[int, int, int]]:
    core = combination(A, M, shift).core
    return inertia(core, np.zeros(core.n))


def _with_masses(A: Ordered, M: Ordered, nullity: int) -> tuple[Ordered, Array]:
    """Return a definite M, and the rows' quotients."""
    given, size = M.diagonal().real, magnitudes_of(A)
    blur = _LIFT * M.telescope.accuracy.uncertainty * bool(M.core.off_diagonal_scale)
    has_mass = given > blur
    added = blur + (nullity > np.sum(~has_mass)) * _LIFT * budget.ROUNDING * abs(given)
    root = np.where(has_mass, given, np.inf) ** -0.5
    own = abs(A.diagonal())
    quotients = (root * (size.rows(root[:, None])[:, 0] + own * root))[has_mass]
    top = _INFINITE * (quotients.max(initial=0.0) or 1.0)
    masses = np.where(has_mass, given, own / top)
    # A constraint has no diagonal, and gets its eigenvalues from the rows that it ties.
    root = np.where(masses > 0, masses, np.inf) ** -0.5
    tied = (size.rows(root[:, None])[:, 0] / top) ** 2
    added += np.where(has_mass, 0, np.maximum(masses, tied) + TINY**0.5 - given)
    return with_diagonal_added(M, added), quotients[quotients > 0]


def finite_part(A: Ordered, M: Ordered) -> tuple[Ordered, range]:
    """Return a definite M with the same finite eigenvalues, and their indices."""
    n = A.core.n
    negative, nullity, _ = inertia(M.core, np.zeros(n)).value
    if negative:
        raise LinAlgError(
            f"M must be positive definite or semidefinite, but has {negative} negative "
            "eigenvalues. If the other matrix is positive definite, as in buckling, "
            "swap the matrices: that gives the reciprocal eigenvalues."
        )
    if not nullity:
        return M, range(n)
    definite, quotients = _with_masses(A, M, nullity)
    low, high = (np.median(quotients), quotients.max()) if len(quotients) else (1, 1)
    limit = _FINITE * high
    while limit > low / _LOWER:
        ends = [
            [_counts(A, X, x).value for x in (-limit, limit)] for X in (M, definite)
        ]
        (first, at, _), (stop, more, _) = ends[0]
        if ends[0] == ends[1] and not at + more:
            return definite, range(first, stop)
        limit /= _LOWER
    raise LinAlgError(
        "The pair is singular: the matrix and M have a null vector in common, so every "
        "number is an eigenvalue. Remove rows that are empty in both, and constraints "
        "that repeat others."
    )


def pair_inertia(A: Ordered, M: Ordered, shift: float) -> Result[tuple[int, int, int]]:
    """Count the finite eigenvalues below a shift, at it, and above it."""
    _, finite = finite_part(A, M)
    # The product of the shift and M rounds, however much of it cancels.
    radius = budget.SCATTER * budget.ROUNDING * abs(shift)
    below, above = (_counts(A, M, shift + x) for x in (-radius, radius))
    less, not_more = np.clip(
        [below.value[0] - finite.start, sum(above.value[:2]) - finite.start],
        0,
        len(finite),
    ).tolist()
    counts = less, max(not_more - less, 0), len(finite) - max(not_more, less)
    return Result(value=counts, doubt=below.doubt or above.doubt)
