"""The routes to principal powers, the logarithm and the sign."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace

from ..._construct.linear_map import Operator
from ..._kernels.stacks import TINY
from ..._linalg.solver import Solver
from ..._linalg.source import shifted_factors, source_of
from ..._telescope import budget
from ..._telescope.algebra import by_squaring, hermitian_part
from ..._telescope.products import norm_estimate
from ..._telescope.result import Result, linear
from ..._telescope.scaling.negligible import resolution, rounding
from ..._telescope.telescope import Telescope
from ..problem import Declined, Evaluate, Problem, Wanted
from ..scalar import catalogue
from . import newton
from .quadrature import power_or_log
from .steps import (
    Arithmetic,
    combined,
    distance,
    finished,
    inverse,
    measured,
    operator,
    shifted,
    times,
)

# The check of a power applies the matrix that many times.
MOST_POWER = 4096
# An iteration runs with each of these factors in its scalings, so that the two runs
# round differently. Any near 1 serve, if their ratio is no power of two.
_DETUNINGS = 1.0, budget.DETUNING
# The quadrature's terms grow as exp(π |Im p|), so it serves only up to this |Im p|.
MOST_IMAGINARY = 1.0
# The exponential multiplies a logarithm's relative error by up to about this norm.
_USUAL_LOG = 32.0


def _part(
    evaluate: Evaluate, problem: Problem, A: Telescope, p: complex, tol: float
) -> Result[Telescope]:
    """Return Aᵖ, or log A for p = 0, as a step towards the problem's own function."""
    f = catalogue.power(p, problem.functions[0].name) if p else catalogue.LOG
    limit = Arithmetic.of(problem).max_rank
    part = problem.on(A, functions=[f], wanted=Wanted.MATRIX, tol=tol, max_rank=limit)
    (result,) = evaluate(part)
    return result.with_value(result.value.telescope)


def _twice(problem: Problem, run: Callable[[float], Result]) -> list[Result]:
    """Iterate along two different paths, whose results differ by about their error."""
    first, second = map(run, _DETUNINGS)
    F = Arithmetic.of(problem).within(first.value, problem.tol / 4)
    result = replace(
        first,
        value=F,
        error=first.error + distance(F, operator(second.value), first.norm),
        excused=min(first.excused, budget.MOST_FLOOR),
        sensitivity=linear(first.excused / (budget.RANK_FLOOR * problem.A.scale)),
        method="iteration",
        spectrum=None,
    )
    return finished(problem, result)


def _of_limit(limit: newton.Limit, index: int) -> Result[Telescope]:
    F = limit.matrices[index]
    return measured(F, norm_estimate(F), 0.0, limit.floor, 0.0, degree=limit.steps)


def sign(problem: Problem) -> list[Result]:
    """Compute sign(A) by Newton's iteration."""
    A, ops, name = problem.A, Arithmetic.of(problem), problem.functions[0].name
    return _twice(problem, lambda k: _of_limit(newton.sign(A, ops, name, k), 0))


def _half_plane(A: Telescope) -> int:
    """Return 1 or −1 if all eigenvalues surely lie above or below the real axis.

    Return 0 if they do not, or if they lie in the right half-plane anyway.
    """
    if A.dtype.kind == "f" or source_of(hermitian_part(A)).is_definite(-rounding(A)):
        return 0
    imaginary, margin = source_of(hermitian_part(times(A, -1j))), resolution(A)
    return next((s for s in (1, -1) if imaginary.is_definite(s * margin, s)), 0)


def rotated_quadrature(problem: Problem) -> list[Result] | Declined:
    """Turn the eigenvalues of an absorbing medium away from the cut, and integrate."""
    (f,), ops = problem.functions, Arithmetic.of(problem)
    if not (side := _half_plane(problem.A)):
        return Declined("No quarter turn takes the eigenvalues away from the cut.")
    p, turn = f.exponent or 0.0, 1j * side * math.pi / 2
    F = power_or_log(times(problem.A, -1j * side), p, problem.tol / 2, ops, f.name)
    if isinstance(F, Declined):
        return F
    if not p:
        return finished(problem, combined([F], shifted(F.value, turn)))
    factor = cmath.exp(turn * p)
    return finished(
        problem, replace(F, value=times(F.value, factor), norm=abs(factor) * F.norm)
    )


def quadrature(problem: Problem) -> list[Result] | Declined:
    """Compute Aᵖ for |Re p| < 1, or log A, as a sum of shifted inverses."""
    (f,), ops = problem.functions, Arithmetic.of(problem)
    F = power_or_log(problem.A, f.exponent or 0.0, problem.tol, ops, f.name)
    return F if isinstance(F, Declined) else finished(problem, F)


def through_root(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Do the same after a square root, which takes eigenvalues away from the cut."""
    (f,), ops = problem.functions, Arithmetic.of(problem)
    p = f.exponent or 0.0

    def run(detuning: float) -> Result:
        limit = newton.roots(problem.A, ops, f.name, detuning)
        if p in (0.5, -0.5):
            return _of_limit(limit, int(p.real < 0))
        F = _part(evaluate, problem, limit.matrices[0], 2 * p, problem.tol / 8)
        if not p:
            F = replace(F, value=times(F.value, 2.0), norm=2 * F.norm)
        return replace(F, excused=F.excused + limit.floor, degree=limit.steps)

    return _twice(problem, run)


def through_log(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Compute Aᵖ as exp(p log A), for a p so far from real that sums would cancel."""
    p, tol = problem.functions[0].exponent or 0.0, problem.tol
    L = _part(evaluate, problem, problem.A, 0.0, tol / (4 * abs(p) * _USUAL_LOG))
    functions = [catalogue.exponential(p)]
    (E,) = evaluate(
        problem.on(L.value, functions=functions, wanted=Wanted.MATRIX, tol=tol / 2)
    )

    def passed_on(error: float) -> float:
        return E.amplified(error * L.norm)

    result = replace(
        E,
        value=E.value.core,
        error=E.error + passed_on(L.own),
        excused=E.excused + min(passed_on(L.excused), budget.MOST_FLOOR),
        sensitivity=lambda *errors: passed_on(L.amplified(*errors)),
        spectrum=None,
    )
    return finished(problem, result)


def whole_power(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Compute Aᵖ as a whole power times a fraction of the same sign."""
    A, (f,), ops = problem.A, problem.functions, Arithmetic.of(problem)
    p, tol = f.exponent or 0.0, problem.tol
    if abs(k := math.trunc(p.real)) > MOST_POWER:
        raise ValueError(
            f"{f.name} of a matrix that is not Hermitian takes powers up to "
            f"±{MOST_POWER}. For a whole power, use A ** k."
        )
    part = _part(evaluate, problem, A, p - k, tol / 4) if p != k else None
    base, step, condition, floor = times(A, 1.0), operator(A), 1.0, budget.ROUNDING
    if k < 0:
        (solver := Solver(A)).require_nonsingular()
        solve = shifted_factors(A, 0.0).solve
        base = inverse(base) or base
        step = Operator(A.n, solve, lambda x: solve(x, True))
        condition, floor = A.scale * norm_estimate(base), solver.floor
    F = whole = (
        by_squaring(base, abs(k), ops.product) if k else shifted(times(A, 0.0), 1.0)
    )
    exact = step ** abs(k)
    if part:
        F, exact = ops.product(whole, part.value), exact @ operator(part.value)
    F = ops.within(F, tol / 4)
    norm = max(norm_estimate(F), TINY)
    excused = budget.STEP_FLOOR * (1 + abs(k) * condition)
    slope = abs(k) * condition / max(A.scale, TINY)
    result = measured(F, norm, distance(F, exact, norm), excused, slope)
    result = replace(result, method="squaring", degree=abs(k).bit_length())
    if part:
        result = combined(
            [replace(part, norm=part.norm * norm_estimate(whole)), result], F
        )
    excused = min(result.excused, budget.MOST_FLOOR) + floor
    return finished(problem, replace(result, floor=floor, excused=excused))
