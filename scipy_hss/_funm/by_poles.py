"""Diagonals and traces as sums of shifted inverses, at the matrix's own rank."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._kernels.stacks import Array
from .._linalg.elimination import shifted_inverse_diagonal
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._runtime.limits import usable_memory
from .._runtime.progress import progress_bar
from .._runtime.workers import allowed_threads, has_executor, task_map
from .._telescope import budget
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .approximation import MOST_POLES, Approximation
from .problem import Declined, Problem, Wanted
from .scalar.fractions import partial_fractions


def is_faster(problem: Problem) -> bool:
    """Predict that shifted inverses beat the sweep."""
    return problem.wanted is not Wanted.MATRIX and problem.A.rank >= tuning.POLE_RANK


def cost(A: Telescope, degree: int) -> float:
    """Predict the time, in units where one eigendecomposition takes n³."""
    work = sum(np.sum(D.sizes(0) ** 3.0) for D in A.D) + tuning.POLE_NODE_WORK * A.nodes
    return float(tuning.POLE_COST * degree * work)


def _resolvents(A: Telescope, shifts: list[complex]) -> tuple[Array, Array]:
    """Return the diagonal of each shifted inverse as a column, and their errors."""
    # A single pole, or one whose factors fill the memory, shares out its subtrees.
    fits = tuning.POLE_MEMORY * A.nbytes * allowed_threads() < usable_memory()
    together = has_executor() or (fits and len(shifts) > 1)
    # A copy leaves behind what A has cached, which no task needs.
    task = partial(shifted_inverse_diagonal, replace(A))
    columns, errors = np.empty((A.n, len(shifts)), complex), np.empty(len(shifts))
    with progress_bar("shifted inverses", len(shifts)) as advance:
        for k, result in enumerate((task_map if together else map)(task, shifts)):
            columns[:, k], errors[k] = result
            advance(1)
    return columns, errors


def run(
    fitted: Approximation, problem: Problem, *, only_if_accurate: bool
) -> list[Result] | Declined:
    """Factor the matrix once for each pole, or pair of conjugate poles."""
    if not fitted.allows_poles:
        return Declined("The functions need too many poles.")
    A, fit, floors = problem.A, fitted.fit, fitted.plan.floors
    allowed = budget.POLE_SHARE * (problem.tol + floors) + fit.roughness
    rounding = budget.POLE_ROUNDING * fitted.domain.spectrum.rounding
    with serial_blas:
        unbridged = replace(fit.family, members=tuple(fitted.domain.members))
        fractions = partial_fractions(fit, unbridged, allowed, rounding, MOST_POLES)
    excused = budget.POLE_FLOORS * floors + fit.roughness
    if only_if_accurate and not np.all(fractions.errors <= problem.tol + excused):
        return Declined("The partial fractions miss tol.")

    shifts = [z if z.imag else z.real for z in fractions.shifts.tolist()]
    resolvents, measured = _resolvents(A, shifts)
    diagonals = problem.matrix.outward(fractions.combine(A.diagonal(), resolvents))
    values = (
        diagonals.T.copy() if problem.wanted is Wanted.DIAGONAL else diagonals.sum(0)
    )
    errors = np.maximum(fractions.errors, fractions.amplified(measured) / fit.scales)
    degree = sum(2 if z.imag else 1 for z in shifts)
    return fitted.results(
        fitted.typed(values),
        errors,
        errors - excused,
        method="poles",
        degree=degree,
    )
