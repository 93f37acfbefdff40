"""The exponential of a stiff decay or rate matrix, as a sum of shifted inverses.

Squaring loses the slow rates beside the fast ones, but a shifted inverse can be scaled.
The sum is Cauchy's integral, by the trapezoidal rule on a parabola around the negative
axis (Trefethen, Weideman and Schmelzer, 2006). A second parabola checks it. Both would
miss an eigenvalue far from that axis, so a filter first shows that there is none.
"""

import math
from dataclasses import replace

import numpy as np

from ..._construct import arithmetic
from ..._kernels.stacks import TINY, Array, frobenius
from ..._linalg.solver import Solver
from ..._runtime.progress import progress_bar
from ..._telescope import algebra, budget
from ..._telescope.ordered import Ordered
from ..._telescope.products import matmat, norm_estimate, probes
from ..._telescope.result import Result
from ..._telescope.scaling import compose
from ..._telescope.scaling.negligible import is_graded
from ..._telescope.telescope import Telescope
from ..problem import Declined, Problem
from ..scalar.catalogue import Exponential
from .steps import Arithmetic, combined, finished, shifted, times

# The numbers of nodes to try. Each gains a factor of 2.85 on the negative axis.
_NODES = range(32, 56, 8)
# The filter's shifts are this factor apart, and each is applied this often. That leaves
# 6e-11 of an eigenvector on the negative axis, and the third number at 45° from it.
_RATIO, _REPEATS, _LEAK = 8.0, 14, 1e-7
# The search for the rightmost eigenvalue takes so many shifts, and steps at each.
_MOVES, _STEPS = 8, 8
# The logarithm of the largest norm that a result, or its reciprocal, may have here.
_LARGEST_LOG = 700.0
_PROBES = 4
_NO_CONTOUR = Declined("The eigenvalues are not near a line to the left.")


class _Resolvent:
    """(z − B)⁻¹, in the scaling that suits it."""

    def __init__(self, B: Ordered, z: complex, for_inverse: bool = False) -> None:
        self._matrix = arithmetic.with_diagonal_added(B, np.full(B.core.n, -z))
        self.solver = Solver(self._matrix.core, for_inverse)

    def __call__(self, x: Array) -> Array:
        return -self._matrix.solve(self.solver.apply_inverse, x)

    def whole(self) -> Telescope:
        X, outer = self.solver.inverse(True), self._matrix.scaling
        scaling = compose(X.scaling, outer and outer.of_inverse())
        return times(replace(X, scaling=scaling).telescope, -1.0)


def _abscissa(B: Ordered) -> float:
    """Estimate the greatest real part of an eigenvalue, by inverse iteration."""
    x, right = probes(B.core.n, 1), max(float(B.diagonal().real.max()), 0.0)
    for _ in range(_MOVES):
        solve = _Resolvent(B, right + 1.0137)  # A round shift may be an eigenvalue.
        for _ in range(_STEPS):
            old = x / frobenius(x)
            x = solve(old)
        step = 1.0137 - math.copysign(1 / max(frobenius(x), TINY), np.vdot(old, x).real)
        if not abs(right := right + step) < _LARGEST_LOG or abs(step) < 0.25:
            break
    return right


def _is_sectorial(B: Ordered, vertex: float) -> bool:
    """Tell whether all eigenvalues are within 45° of the axis to the left of a point.

    A product of Cayley transforms damps those, and no others.
    """
    x, bound = probes(B.core.n, 2), sum(B.telescope.level_norms) + abs(vertex)
    for _ in range(
        2
    ):  # The first pass may show a large n or a hump, and no eigenvalue.
        for shift in _RATIO ** np.arange(math.log(max(bound, 2), _RATIO) + 1):
            solve = _Resolvent(B, vertex + shift)
            for _ in range(_REPEATS):
                x = x - 2 * shift * solve(x)
        if frobenius(x) <= _LEAK:
            return True
        x /= frobenius(x)
    return False


def _rule(count: int, real: bool) -> list[tuple[complex, complex]]:
    """Return nodes and weights; for a real matrix, one of each conjugate pair."""
    angles = np.pi * np.arange(1 if real else 1 - count, count, 2) / count
    nodes = count * (0.1309 - 0.1194 * angles**2 + 0.25j * angles)
    weights = (1 + real) * np.exp(nodes) * (0.25 + 0.2388j * angles)
    return list(zip(nodes.tolist(), weights.tolist(), strict=True))


def _summed(B: Ordered, shift: float, count: int, x: Array) -> tuple[Array, float]:
    """Return the rule's product with x, and what rounding may do to a unit vector's."""
    real, total, noise = B.core.dtype.kind == "f", 0 * x, 0.0
    for z, weight in _rule(count, real):
        solve = _Resolvent(B, shift + z)
        total = total + weight * solve(x)
        noise += abs(weight / z) * solve.solver.floor
    return total.real if real else total, noise


def run(problem: Problem) -> list[Result] | Declined:
    """Compute exp(tA) or exp(A) − I, where uneven rows would spoil the squarings."""
    (f,), A, tol = problem.functions, problem.A, problem.tol
    less_identity = f.formula is np.expm1
    t = f.evaluate.t if isinstance(f.evaluate, Exponential) else float(less_identity)
    if not tol / budget.STEP_FLOOR < abs(t) * A.scale < TINY**-0.5 or not is_graded(A):
        return _NO_CONTOUR
    core = algebra.scaled(problem.matrix.core, t)
    B, x = Ordered(core, scaling=problem.matrix.scaling), probes(A.n, _PROBES)
    with np.errstate(all="ignore"):
        shift = _abscissa(B)
        if not (abs(shift) < _LARGEST_LOG and _is_sectorial(B, shift + 1)):
            return _NO_CONTOUR
        finer, _ = _summed(B, shift, _NODES[0], x)
        for count in _NODES:
            coarser, (finer, noise) = finer, _summed(B, shift, count + _NODES.step, x)
            # The shift makes the norm about 1, or more far from normal.
            size = max(frobenius(finer) / frobenius(x), 0.5)
            if frobenius(coarser - finer) <= (tol / 2 + noise) * size:
                break
        else:
            return _NO_CONTOUR

    real, ops = core.dtype.kind == "f", Arithmetic.of(problem)
    total: list[Telescope] = []
    rule = _rule(count, real)
    with progress_bar("shifted inverses", len(rule), "poles") as advance:
        for z, weight in rule:
            term = times(_Resolvent(B, shift + z, True).whole(), weight)
            total = [ops.sum([*total, algebra.real_part(term) if real else term])]
            advance(1)
    F = ops.within(total[0], tol / 8)
    norm = max(norm_estimate(F), TINY)
    error = (
        budget.CHECK_MARGIN
        * frobenius(matmat(F, x) - finer)
        / math.sqrt(_PROBES)
        / norm
    )
    # The result depends on the entries about as much as the nearest resolvent does.
    near = _Resolvent(B, shift + 1).solver.result(f.name, None)
    result = Result(
        value=times(F, math.exp(shift)),
        error=error,
        floor=near.floor,
        excused=min(noise, budget.MOST_FLOOR) + near.floor,
        sensitivity=near.sensitivity,
        norm=norm * math.exp(shift),
        method="quadrature",
        degree=count,
    )
    if less_identity:
        result = combined([result], shifted(result.value, -1.0))
    return [replace(finished(problem, result)[0], given=near.given)]
