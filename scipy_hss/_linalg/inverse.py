"""The inverse of a matrix, held in the scaling in which it is accurate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime.errors import warn_accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import probes
from .._telescope.scaling import compose
from .penalties import Penalties
from .solver import Solver


def inverse(
    matrix: Ordered, cached: Solver | None, tol: float
) -> tuple[Ordered, float]:
    """Return the inverse and its relative error; from `cached`, if that can serve."""
    solver = (
        cached if cached and not cached.banded else Solver(matrix.core, banded=False)
    )
    outer = matrix.scaling and matrix.scaling.of_inverse()
    solver.require_inverse()
    error = solver.inverse_error
    if solver.scaling and (penalties := Penalties.of(matrix.core)):
        found = penalties.inverse(solver, error + tol)
    else:
        found = solver.inverse(solver is not cached and not (solver.scaling or outer))
    result = replace(matrix, core=found.core, scaling=compose(found.scaling, outer))
    if result.scaling is not None:
        error += _check_unscaled(
            result.apply,
            partial(matrix.solve, solver.refined),
            found.core.n,
            error + tol,
        )
    return result, error


def _check_unscaled(
    inverse: Callable[[Array], Array],
    solve: Callable[[Array], Array],
    n: int,
    allowed: float,
) -> float:
    """Return the relative error of an inverse held in a scaling, and warn if large.

    Its errors are uniform only there. Refined solves do not depend on the scaling.
    """
    x = probes(n, 4)
    exact = solve(x)
    error = 8 * stacks.frobenius(inverse(x) - exact) / stacks.frobenius(exact)
    if error > 64 * allowed:
        warn_accuracy(
            f"inv has an estimated relative error of {error:.1e}, because the rows and "
            "columns differ too widely in size. Scale them first, or use solve."
        )
    return error
