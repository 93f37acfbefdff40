"""Selected entries of an inverse, of which no more is formed."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._kernels import dispatch
from .._kernels.stacks import Array, frobenius, largest
from .._kernels.supernodal import LDU
from .._runtime.blas import blas_for
from .._telescope import algebra, budget
from .._telescope.ordered import Ordered
from .._telescope.products import Apply, probes
from .._telescope.scaling import Magnitudes, compose
from .._telescope.scaling.negligible import is_graded
from .._telescope.telescope import Telescope
from .elimination import Elimination
from .sparse_factors import Unpivoted

# The largest of many Gaussian errors is at least this multiple of their deviation.
_PEAK = 2.0
# Errors were seen to grow as the fourth power of the multipliers. Up to this size, that
# is still rounding.
_MODEST = 4.0
# Up to this relative residual, an inverse can measure its own error.
_SOUND = 1e-5


def solution_errors(matrix: Ordered, solve: Apply, mass: Apply) -> Array:
    """Return a random combination of the columns of the error in A⁻¹M."""
    b = mass(probes(matrix.core.n, 1))
    with np.errstate(all="ignore"):
        residual = b - matrix.apply(solve(b))
        # An inverse that has lost a part of the matrix would not see its own error.
        is_sound = frobenius(residual) <= _SOUND * frobenius(b)
        return solve(residual) if is_sound else np.full(b.shape, np.inf)


def _inverse_of(matrix: Ordered, core: Telescope) -> Ordered:
    """Return a `core` in the order and the scaling of a matrix's inverse."""
    return replace(
        matrix, core=core, scaling=matrix.scaling and matrix.scaling.of_inverse()
    )


def _entries(
    matrix: Ordered, found: Unpivoted, rows: Array, columns: Array
) -> Array | None:
    assert isinstance(found.factors, LDU)
    i, j = map(matrix.inner_indices, (rows, columns))
    if (values := found.factors.inverse_entries(i, j)) is None:
        return None
    return _inverse_of(matrix, matrix.core).unscaled(values, i, j)


def _by_takahashi(
    matrix: Ordered, rows: Array, columns: Array, allowed: float, mass: Apply
) -> tuple[Array, float] | None:
    if (found := Unpivoted(matrix.core)).has_zero_pivot:
        return None
    # One small pivot spoils only a few rows, so the worst one counts.
    errors = solution_errors(matrix, partial(matrix.solve, found.solve), mass)
    if not ((error := largest(errors) / _PEAK) <= allowed or found.is_stable()):
        return None
    assert isinstance(found.factors, LDU)
    growth = 0.0 if found.is_definite else found.factors.largest_multiplier()
    if error == np.inf or (values := _entries(matrix, found, rows, columns)) is None:
        return None
    # The inversion can lose a product of multipliers, which no solve shows.
    weight = largest(mass(np.ones((matrix.core.n, 1))))
    if not growth <= _MODEST:
        other = matrix.with_core(algebra.scaled(matrix.core, budget.DETUNING))
        if (again := _entries(other, Unpivoted(other.core), rows, columns)) is None:
            return None
        moved = _PEAK * weight * largest(values - budget.DETUNING * again)
        if not moved <= max(allowed, budget.RERUN_MARGIN * error):
            return None
        error = max(error, moved)
    return values, error


def inverse_entries(
    matrix: Ordered, rows: Array, columns: Array, allowed: float, mass: Apply
) -> tuple[Array, float]:
    """Return entries of the inverse, in the caller's order, and a row's error in A⁻¹M.

    Sparse factors give those on their pattern, unless they are unstable and also err by
    more than is `allowed`. Else the factors on the tree do, which pivot.
    """
    suits = dispatch.is_compiled() and matrix.core.sparse is not None
    if suits and (found := _by_takahashi(matrix, rows, columns, allowed, mass)):
        return found
    matrix = matrix.arranged
    if is_graded(matrix.core) and (
        scaling := Magnitudes.of(matrix.core).equilibrated()
    ):
        matrix = replace(
            matrix,
            core=scaling.of(matrix.core),
            scaling=compose(matrix.scaling, scaling),
        )
    with blas_for(matrix.core.rank):
        X = _inverse_of(matrix, core := Elimination(matrix.core).standard())
        error = frobenius(solution_errors(matrix, X.apply, mass)) / core.n**0.5
        is_diagonal = len(rows) == core.n and np.array_equal(rows, columns)
        return X.diagonal()[rows] if is_diagonal else X.pointwise(rows, columns), error
