"""Principal powers, the logarithm and the sign: by the cheapest way that converges."""

import cmath
import math
from collections.abc import Callable

from ..._construct.linear_map import Operator
from ..._kernels.stacks import TINY
from ..._linalg.solver import Solver
from ..._linalg.source import shifted_factors, source_of
from ..._telescope import budget
from ..._telescope.algebra import by_squaring, hermitian_part
from ..._telescope.products import norm_estimate
from ..._telescope.scaling.negligible import resolution, rounding
from ..._telescope.telescope import Telescope
from . import newton
from .quadrature import power_or_log
from .steps import (
    Arithmetic,
    Estimated,
    combined,
    distance,
    inverse,
    operator,
    shifted,
    times,
)

# The check of a power applies the matrix that many times.
MOST_POWER = 4096
# Any two factors near 1 serve, if their ratio is no power of two.
_TWISTS = 1.0, 1.03


def _twice(
    A: Telescope, run: Callable[[float], Estimated], tol: float, ops: Arithmetic
) -> Estimated:
    """Iterate along two different paths, whose results differ by about their error."""
    first, second = map(run, _TWISTS)
    F = ops.within(first.matrix, tol / 4)
    error = first.error + distance(F, operator(second.matrix), first.norm)
    return first._replace(
        matrix=F,
        error=error,
        floor=min(first.floor, budget.MOST_FLOOR),
        sensitivity=first.floor / (budget.RANK_FLOOR * A.scale),
        method="iteration",
    )


def _of_limit(limit: newton.Limit, index: int) -> Estimated:
    F = limit.matrices[index]
    return Estimated(F, norm_estimate(F), 0.0, limit.floor, 0.0, "", limit.steps)


def sign(A: Telescope, tol: float, ops: Arithmetic, name: str) -> Estimated:
    """Return sign(A)."""
    return _twice(A, lambda k: _of_limit(newton.sign(A, ops, name, k), 0), tol, ops)


def _half_plane(A: Telescope) -> int:
    """Return 1 or −1 if all eigenvalues surely lie above or below the real axis.

    They do so in a medium that absorbs, where they may come close to the cut. Turning
    them into the right half-plane then helps, unless they are there already.
    """
    if A.dtype.kind == "f" or source_of(hermitian_part(A)).is_definite(-rounding(A)):
        return 0
    imaginary, margin = source_of(hermitian_part(times(A, -1j))), resolution(A)
    return next((s for s in (1, -1) if imaginary.is_definite(s * margin, s)), 0)


def fraction(
    A: Telescope, p: complex, tol: float, ops: Arithmetic, name: str
) -> Estimated:
    """Return Aᵖ for |Re p| < 1, or log A for p = 0.

    A square root takes eigenvalues that are near the cut into the right half-plane.
    """

    def through_root(twist: float) -> Estimated:
        limit = newton.roots(A, ops, name, twist)
        if p in (0.5, -0.5):
            return _of_limit(limit, int(p.real < 0))
        if p:
            F = power(limit.matrices[0], 2 * p, tol / 8, ops, name)
        else:
            F = fraction(limit.matrices[0], 0.0, tol / 8, ops, name)
            F = F._replace(matrix=times(F.matrix, 2.0), norm=2 * F.norm)
        return F._replace(floor=F.floor + limit.floor, degree=limit.steps)

    if side := _half_plane(A):
        F = power_or_log(times(A, -1j * side), p, tol / 2, ops, name)
        turn = 1j * side * math.pi / 2
        if F and p:
            factor = cmath.exp(turn * p)
            return F._replace(matrix=times(F.matrix, factor), norm=abs(factor) * F.norm)
        if F:
            return combined([F], shifted(F.matrix, turn))
    return power_or_log(A, p, tol, ops, name) or _twice(A, through_root, tol, ops)


def power(
    A: Telescope, p: complex, tol: float, ops: Arithmetic, name: str
) -> Estimated:
    """Return Aᵖ, as a whole power times a fraction of the same sign."""
    k = math.trunc(p.real)
    if abs(k) > MOST_POWER:
        raise ValueError(
            f"{name} of a matrix that is not Hermitian takes powers up to "
            f"±{MOST_POWER}. For a whole power, use A ** k."
        )
    part = fraction(A, p - k, tol / 4 if k else tol, ops, name) if p != k else None
    if part and not k:
        return part
    base, step, condition = times(A, 1.0), operator(A), 1.0
    if k < 0:
        Solver(A).require_inverse()
        solve = shifted_factors(A, 0.0).solve
        base, step = (
            inverse(base) or base,
            Operator(A.n, solve, lambda x: solve(x, True)),
        )
        condition = A.scale * norm_estimate(base)
    F = whole = (
        by_squaring(base, abs(k), ops.product) if k else shifted(times(A, 0.0), 1.0)
    )
    exact = step ** abs(k)
    if part:
        F, exact = ops.product(whole, part.matrix), exact @ operator(part.matrix)
    F = ops.within(F, tol / 4)
    norm = max(norm_estimate(F), TINY)
    own = Estimated(
        F,
        norm,
        error=distance(F, exact, norm),
        floor=budget.STEP_FLOOR * (1 + abs(k) * condition),
        sensitivity=abs(k) * condition / max(A.scale, TINY),
        method="squaring",
        degree=abs(k).bit_length(),
    )
    if part:
        own = combined([part._replace(norm=part.norm * norm_estimate(whole)), own], F)
    return own._replace(floor=min(own.floor, budget.MOST_FLOOR))
