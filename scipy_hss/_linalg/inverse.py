"""The inverse of a matrix, held in the scaling in which it is accurate.

A penalty λ on the diagonal makes that row and column of X = A⁻¹ as small as 1/λ, and
the right-hand sides that go with it are as large as λ. No scaling in which A can be
factored keeps those entries above the rounding of the others. But they follow from the
others. Let O be A without its diagonal, L hold 1/λ in the rows with a penalty, and E
select the rest. Then

    X = (E − L O) X (E − O L) − L O L + L,

and scaled by λ in those rows and columns, no term but the diagonal L is large.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels.stacks import Array, frobenius
from .._telescope import algebra
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import Apply, matmat, probes
from .._telescope.result import Result
from .._telescope.scaling import Scaling, compose, rescaled, units_of
from .._telescope.telescope import Telescope
from .solver import Solver
from .symmetric_factor import symmetric_factor

# So many random vectors underestimate an error by less than this factor.
_PROBES, MISS_TO_ERROR = 4, 8.0
# Undoing a scaling may raise the error by this factor before that counts as a loss.
_SLACK = 64.0
# From this floor on, a residual may be this multiple of it, as that of LU is.
WORTH_A_CHECK, RESIDUAL_SLACK = 1e-10, 16.0


def _miss(ours: Array, exact: Array, weights: Array | float = 1.0) -> float:
    """Compare an inverse's products with refined solves, which no scaling affects."""
    with np.errstate(all="ignore"):
        return frobenius(weights * (ours - exact)) / frobenius(weights * exact)


def error_measure(
    matrix: Ordered, solver: Solver, M: Ordered | None = None
) -> Callable[[Apply], float]:
    """Return what estimates the relative error of a map that stands for matrix⁻¹ M."""
    x = probes(matrix.core.n, _PROBES)
    exact = matrix.solve(solver.sharpened, M.apply(x) if M else x)
    return lambda apply: MISS_TO_ERROR * _miss(apply(x), exact)


def _with_penalties(
    A: Telescope, solver: Solver, units: Scaling, rows: Array, allowed: float
) -> Ordered:
    """Return the inverse, raised in these `rows`. In `units`, all else is even."""
    diagonal = np.where(rows, A.diagonal() * units.rows * units.columns, 1.0)
    weights = Scaling.nearest(np.abs(diagonal), np.abs(diagonal)).rows
    held = Scaling(weights / units.columns, weights / units.rows)

    # Bases that only select rows give factors that are accurate entry by entry. One
    # vector tests that for the raised columns, and one for the raised rows.
    direct, sides = solver.inverse(False, held), np.column_stack([weights, ~rows])
    b = sides * probes(A.n, 2) / units.rows[:, None]
    with np.errstate(all="ignore"):
        x = direct.apply(b)
    if _miss(x, solver.refined(b), sides[:, ::-1] / units.columns[:, None]) <= allowed:
        return direct

    found, L = solver.inverse(False), rows * weights / diagonal
    X = units.of_inverse().after_undoing(found.scaling).of(found.core)
    apart = algebra.with_diagonal_added(A, -A.diagonal())

    def part(left: Array | float, right: Array | float) -> Telescope:
        return rescaled(apart, left * units.rows, right * units.columns, False)

    left = algebra.with_diagonal_added(part(-L, 1.0), 1.0 * ~rows)
    right = algebra.with_diagonal_added(part(1.0, -L), 1.0 * ~rows)
    Y = algebra.add(algebra.product(algebra.product(left, X), right), part(-L, L))
    Y = algebra.hermitian_part(Y) if X.hermitian else replace(Y, hermitian=False)
    rounding = Accuracy.measured(Y.accuracy.roundoff, Y.scale)
    Y = replace(Y, accuracy=found.core.accuracy + rounding)
    return Ordered(algebra.with_diagonal_added(Y, weights * L), scaling=held)


def _by_symmetric_factor(A: Telescope, X: Telescope, floor: float) -> Telescope:
    """Return a definite matrix's inverse X, or one with a smaller residual.

    Elimination may leave a residual of the squared condition, which trace(X B) inherits
    for a smooth B, as in a likelihood's gradient. A factor has the root of it.
    """
    if not (A.hermitian and A.exact is None and floor > WORTH_A_CHECK):
        return X
    x = probes(A.n, 1)
    if _miss(matmat(A, matmat(X, x)), x) > RESIDUAL_SLACK * floor:
        with suppress(LinAlgError):
            G = inverse(symmetric_factor(Ordered(A), ""), None, 0.0).value.telescope
            Y = algebra.hermitian_part(algebra.product(G.adjoint(), G))
            return replace(Y, accuracy=X.accuracy)
    return X


def _growth(A: Telescope, X: Telescope, floor: float) -> float:
    """Return an inverse's error if it is past the floor, as when its factors grew."""
    y = matmat(X, x := probes(A.n, 1))
    miss = _miss(y + matmat(X, x - matmat(A, y)), y)
    return MISS_TO_ERROR * miss if miss > floor else 0.0


def inverse(
    matrix: Ordered, cached: Solver | None, tol: float, *, in_the_norm: bool = False
) -> Result[Ordered]:
    """Return the inverse; from the `cached` factors, if they can serve.

    `in_the_norm` says that the tiny entries beside a penalty are not needed.
    """
    A, outer = matrix.core, matrix.scaling and matrix.scaling.of_inverse()
    solver = cached if cached and cached.has_inverse else Solver(A, for_inverse=True)
    solver.require_nonsingular()
    allowed = solver.result("inv", None).estimate + tol
    units = units_of(A) if solver.scaling and not in_the_norm else None
    if units and 0 < (rows := units.penalties(A.diagonal())).sum() < A.n:
        found = _with_penalties(A, solver, units.normalized(A.n), rows, allowed)
    else:
        found = solver.inverse(solver is not cached and not (solver.scaling or outer))
        if not (found.scaling or in_the_norm):
            found = Ordered(_by_symmetric_factor(A, found.core, solver.floor))
    X = replace(matrix, core=found.core, scaling=compose(found.scaling, outer))
    result = replace(solver.result("inv", X), tol=tol, method="elimination", degree=1)
    if not X.scaling:
        if A.hermitian or in_the_norm:
            return result
        cause = "Its factors have grown. Use solve, which refines each solution."
        return replace(result, error=_growth(A, X.core, result.floor), cause=cause)
    # Its errors are uniform only in the scaling, so they are measured outside it.
    return replace(
        result,
        error=error_measure(matrix, solver)(X.apply),
        excused=result.floor + _SLACK * allowed,
        cause="The rows and columns differ too widely in size. Scale them "
        "first, or use solve.",
    )
