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
from .._linalg.inverse import MISS_TO_ERROR, error_measure
from .._linalg.solver import Solver
from .._runtime import tuning
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.scaling import compose
from .problem import Problem

# An inverse may err by this multiple of what one solve by LU does. A new one must be
# better by the second factor. Past the third, the old one breaks the promise.
_SLACK, _GAIN, _MOST_SLACK = 32.0, 4.0, 128.0
# An entry loses if its error grows by this factor. Against an inverse that breaks the
# promise, so many may lose for each that gains.
_LOSS, _LOSSES_PER_GAIN = 32.0, 4
# The number of columns on which the two are compared.
_COLUMNS = 32


def _loses_digits(
    problem: Problem, solver: Solver, old: Ordered, new: Ordered, is_rough: bool
) -> bool:
    """Compare some columns entry by entry, which no choice of units affects."""
    n = old.core.n
    x = np.zeros((n, _COLUMNS))
    x[np.random.default_rng(0).integers(n, size=_COLUMNS), range(_COLUMNS)] = 1
    exact = problem.matrix.solve(solver.sharpened, x)
    before, after = (np.abs(X.apply(x) - exact) for X in (old, new))
    size = np.abs(exact)
    losses, gains = (
        np.sum((a > _LOSS * (b + problem.tol * size)) & (b < budget.FEW_DIGITS * size))
        for a, b in ((after, before), (before, after))
    )
    return bool(losses > is_rough * _LOSSES_PER_GAIN * gains)


def _from_solves(problem: Problem, solver: Solver, X: Ordered) -> tuple[Ordered, float]:
    """Return a new inverse in the scaling of X, and its norm there."""
    matrix = problem.matrix
    A, units = matrix.core, X.scaling and X.scaling.transpose()
    B = Ordered(A, scaling=compose(matrix.scaling, units))
    adjoint = solver if A.hermitian else Solver(A.adjoint())
    op = Operator(
        A.n,
        partial(B.solve, solver.sharpened),
        partial(B.with_core(A, transposed=True).solve, adjoint.sharpened),
    )
    core, norm = from_operator(op, options_on(A.tree, problem.max_rank), B.hermitian)
    return X.with_core(core), norm


def improved(problem: Problem, result: Result[Ordered]) -> Result[Ordered]:
    """Return the inverse as it is, or a far more accurate one."""
    matrix, X, tol = problem.matrix, result.value, problem.tol
    # A small matrix answers to SciPy's inverse, which may be far below the floor.
    is_small = X.core.n <= tuning.LARGEST_DENSE and (X.scaling or not X.hermitian)
    if result.own <= tol + (0 if is_small else 2 * result.floor):
        return result
    solver = problem.solver or Solver(matrix.core)
    error_of = error_measure(matrix, solver)
    floor = min(error_of(partial(matrix.solve, solver.apply_inverse)), result.floor)
    error = error_of(X.apply)
    if error <= tol + _SLACK * floor and not result.misses:
        return result

    is_rough = error > MISS_TO_ERROR * tol + _MOST_SLACK * floor
    with suppress(ValueError):  # Its samples may be too noisy, or too many.
        Y, norm = _from_solves(problem, solver, X)
        if (found := error_of(Y.apply)) < error / _GAIN and not (
            X.scaling and _loses_digits(problem, solver, X, Y, is_rough)
        ):
            new = replace(result, error=found, floor=floor, excused=error)
            accuracy = Y.core.accuracy + Accuracy(total=new.estimate * norm)
            Y = Y.with_core(replace(Y.core, accuracy=accuracy))
            return replace(new, value=Y, method="solves")
    if is_rough and not result.misses:
        return replace(result, error=error, floor=floor, excused=floor)
    return result
