"""An inverse that elimination on the tree has spoiled, made again from solves.

Without symmetry the tree's factors may grow, and undoing a scaling amplifies their
errors. Solves are refined, so an inverse compressed from them has neither fault.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._construct.conversion import options_on
from .._construct.linear_map import Operator
from .._construct.operator import from_operator
from .._linalg.inverse import error_measure
from .._linalg.solver import Solver
from .._runtime import tuning
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.scaling import compose
from .problem import Problem

# An inverse may err by this multiple of what one solve by LU does. A new one must be
# better by the second factor.
_SLACK, _GAIN = 32.0, 4.0
# The number of columns on which the two are compared.
_COLUMNS = 32


def _loses_digits(problem: Problem, solver: Solver, old: Ordered, new: Ordered) -> bool:
    """Compare some columns entry by entry, which no choice of units affects."""
    n = old.core.n
    x = np.zeros((n, _COLUMNS))
    x[np.random.default_rng(0).integers(n, size=_COLUMNS), range(_COLUMNS)] = 1
    exact = problem.matrix.solve(solver.sharpened, x)
    before, after = (np.abs(X.apply(x) - exact) for X in (old, new))
    allowed = _SLACK * (before + problem.tol * np.abs(exact))
    return bool(np.any((after > allowed) & (before < budget.FEW_DIGITS * abs(exact))))


def _rebuilt(problem: Problem, result: Result[Ordered]) -> Result[Ordered]:
    matrix, X, tol = problem.matrix, result.value, problem.tol
    solver = problem.solver or Solver(matrix.core)
    error_of = error_measure(matrix, solver)
    floor = min(error_of(partial(matrix.solve, solver.apply_inverse)), result.floor)
    error = error_of(X.apply)
    if error <= tol + _SLACK * floor and not result.misses:
        return result

    # The inverse of B is the old one's core, in its scaling.
    A, units = matrix.core, X.scaling and X.scaling.transpose()
    B = Ordered(A, scaling=compose(matrix.scaling, units))
    adjoint = solver if A.hermitian else Solver(A.adjoint())
    op = Operator(
        A.n,
        partial(B.solve, solver.sharpened),
        partial(B.with_core(A, transposed=True).solve, adjoint.sharpened),
    )
    core, norm = from_operator(op, options_on(A.tree, problem.max_rank), B.hermitian)
    Y = X.with_core(core)
    found = error_of(Y.apply)
    if not found < error / _GAIN or X.scaling and _loses_digits(problem, solver, X, Y):
        return result
    new = replace(result, error=found, floor=floor, excused=error, method="solves")
    accuracy = core.accuracy + Accuracy(total=new.estimate * norm)
    return new.with_value(X.with_core(replace(core, accuracy=accuracy)))


def improved(problem: Problem, result: Result[Ordered]) -> Result[Ordered]:
    """Return the inverse as it is, or a far more accurate one."""
    X = result.value
    # A small matrix answers to SciPy's inverse, which may be far below the floor.
    is_small = X.core.n <= tuning.LARGEST_DENSE and (X.scaling or not X.hermitian)
    if result.own > problem.tol + (0 if is_small else 2 * result.floor):
        with suppress(ValueError):  # Its samples may be too noisy, or too many.
            return _rebuilt(problem, result)
    return result
