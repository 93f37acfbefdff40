"""An inverse that elimination on the tree has spoiled, made again from solves.

Without symmetry the tree's factors may grow, and undoing a scaling amplifies their
errors. Solves are refined, so an inverse compressed from them has neither fault.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from .._construct.conversion import options_on
from .._construct.linear_map import Operator
from .._construct.operator import from_operator
from .._linalg.inverse import measured_error
from .._linalg.solver import Solver
from .._runtime import tuning
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.scaling import Scaling, compose
from .problem import Problem

# An inverse may err by this multiple of what one solve by LU does. A new one must be
# better by the second factor.
_SLACK, _GAIN = 32.0, 4.0


def _held(A: Ordered, scaling: Scaling | None) -> Ordered:
    """Return a matrix times a scaling, in its inner order."""
    return Ordered(A.core, scaling=compose(A.scaling, scaling and scaling.inverse()))


def _rebuilt(problem: Problem, result: Result[Ordered]) -> Result[Ordered]:
    matrix, X, tol = problem.matrix, result.value, problem.tol
    solver = problem.solver or Solver(matrix.core)
    plain = partial(matrix.solve, solver.apply_inverse)
    floor = min(measured_error(plain, matrix, solver), result.floor)
    error = measured_error(X.apply, matrix, solver)
    if error <= tol + _SLACK * floor and not result.misses:
        return result

    def error_in_units(Y: Ordered) -> float:
        inverted = _held(matrix, X.scaling and X.scaling.of_inverse())
        return measured_error(_held(Y, X.scaling).apply, inverted, solver)

    A = matrix.core
    adjoint = solver if A.hermitian else Solver(A.adjoint())
    for units in dict.fromkeys([X.scaling, None]):
        B = _held(matrix, units and units.of_inverse())
        op = Operator(
            A.n,
            partial(B.solve, solver.sharpened),
            partial(B.with_core(A, transposed=True).solve, adjoint.sharpened),
        )
        options = options_on(A.tree, problem.max_rank)
        core, norm = from_operator(op, options, B.hermitian)
        Y = replace(X, core=core, scaling=units)
        found = measured_error(Y.apply, matrix, solver)
        # Small rows and columns must not pay for the gain.
        if found < error / _GAIN and error_in_units(Y) <= tol + 2 * error_in_units(X):
            new = replace(result, error=found, floor=floor, excused=error)
            accuracy = core.accuracy + Accuracy(total=new.estimate * norm)
            Y = Y.with_core(replace(core, accuracy=accuracy))
            return replace(new, value=Y, method="solves")
    return result


def improved(problem: Problem, result: Result[Ordered]) -> Result[Ordered]:
    """Return the inverse as it is, or a far more accurate one."""
    X = result.value
    # A small matrix answers to SciPy's inverse, which may be far below the floor.
    is_small = X.core.n <= tuning.LARGEST_DENSE and (X.scaling or not X.hermitian)
    if result.own > problem.tol + (0 if is_small else 2 * result.floor):
        with suppress(ValueError):  # Its samples may be too noisy, or too many.
            return _rebuilt(problem, result)
    return result
