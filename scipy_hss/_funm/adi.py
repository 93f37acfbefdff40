"""The shifts of the ADI iteration for A X + X B = Q.

With the Cayley transforms C = (A − p)(A + p)⁻¹ and C' of B, a step takes the error E to
C E C'. That contracts if A and B have their eigenvalues to the right of the imaginary
axis, where a common factor and a shift between them may first have to move them. For an
interval, the best p are Zolotarev's. They are put in an order in which the later steps
always damp the whole spectrum, so that the earlier ones may be rough.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.linear_map import Operator
from .._kernels.stacks import TINY, Array
from .._linalg.source import shifted_factors
from .._linalg.spectrum import Spectrum
from .._telescope import budget
from .._telescope.algebra import hermitian_part
from .._telescope.products import norm_estimate, operator_norm
from .._telescope.scaling.negligible import resolution
from .._telescope.telescope import Telescope
from .general.steps import gain, shifted, times
from .scalar.elliptic import jacobi

MOST_STEPS = 250
# A product of transforms is sampled at this many points for each shift.
_SAMPLES = 16


class Plan(NamedTuple):
    """The coefficients factor · A − s and factor · B + s, and the shifts for them.

    The iteration leaves the share `contraction` of X, and about the share `damping` of
    each step's error. `separation` is about the least singular value of the equation,
    and `certain` says that no step amplifies errors.
    """

    A: Telescope
    B: Telescope
    factor: complex
    shifts: Array
    damping: Array
    contraction: float
    separation: float
    certain: bool

    def solution(self, Q: Operator) -> Operator:
        """Return the last iterate without any truncation, by steps on vectors."""

        def through(x: Array, adjoint: bool) -> Array:
            A, B = (self.B, self.A) if adjoint else (self.A, self.B)
            source, sources = (self.factor * Q).H if adjoint else self.factor * Q, []
            for p in self.shifts[::-1]:
                step = 2 * p * shifted_factors(B, -p).solve(x, adjoint)
                sources.append(source.apply(step))
                x = x - step
            y = 0 * x
            for p in self.shifts:
                y = y + shifted_factors(A, -p).solve(sources.pop() - 2 * p * y, adjoint)
            return y

        return Operator(Q.n, lambda x: through(x, False), lambda x: through(x, True))


def _balancing_shift(A: Telescope, B: Telescope) -> float | None:
    """Return s that gives A − s and B + s definite Hermitian parts, if there is one."""
    edges = [
        Spectrum(X if X.hermitian else hermitian_part(X), None, False).lower
        for X in (A, B)
    ]
    finest = resolution(A) + resolution(B)
    while (gap := sum(edge.inner for edge in edges)) > 2 * finest:
        if sum(edge.outer for edge in edges) > gap / 2:
            return edges[0].outer / 2 - edges[1].outer / 2
        max(edges, key=lambda edge: edge.width).halve()
    return None


def _cayley(A: Telescope, shifts: Array) -> Operator:
    def through(x: Array, adjoint: bool) -> Array:
        for p in shifts:
            x = x - 2 * p * shifted_factors(A, -p).solve(x, adjoint)
        return x

    return Operator(A.n, lambda x: through(x, False), lambda x: through(x, True))


def _shifts(low: float, high: float, count: int) -> tuple[Array, Array]:
    """Return Zolotarev's shifts in reverse Leja order, and logarithms for `damping`.

    The last logarithm is that of the whole contraction. All hold for real eigenvalues.
    """
    shifts = jacobi(np.cosh, count, low / high)
    x = np.geomspace(low / high, 1, _SAMPLES * count)
    factors = np.log(np.abs((x - shifts[:, None]) / (x + shifts[:, None])) + TINY)
    left, order, product, peaks = list(range(count)), [], np.zeros(len(x)), [0.0]
    while left:
        order.append(left.pop(np.argmin(factors[left, product.argmax()])))
        product += factors[order[-1]]
        peaks.append(2 * product.max())
    return high * shifts[order[::-1]], np.array(peaks)


def _least_singular_value(A: Telescope) -> float:
    if (factors := shifted_factors(A, 0.0)).has_zero_pivot:
        return 0.0
    return 1 / operator_norm(factors.solve, lambda x: factors.solve(x, True), A.n)


def _tried(
    A: Telescope, B: Telescope, factor: complex, certain: bool, goal: float
) -> Plan | None:
    """Find shifts whose transforms contract by `goal`, as random vectors show."""
    least = [_least_singular_value(X) for X in (A, B)]
    low = min(least) / budget.ESTIMATE_MARGIN
    high = budget.ESTIMATE_MARGIN * max(norm_estimate(A), norm_estimate(B))
    if not low > resolution(A) + resolution(B):
        return None
    count = math.ceil(math.log(4 * high / low) * math.log(16 / goal) / np.pi**2)
    while count <= MOST_STEPS:
        shifts, logs = _shifts(low, high, count)
        with np.errstate(all="ignore"):
            sides = (gain(_cayley(X, shifts))[0] for X in (A, B))
            contraction = budget.CHECK_MARGIN * math.prod(sides)
        if contraction <= goal:
            speed = min(math.log(max(contraction, TINY)) / logs[-1], 1.0)
            damping = np.exp(speed * logs[-2::-1])
            return Plan(A, B, factor, shifts, damping, contraction, sum(least), certain)
        # Eigenvalues off the real axis slow the iteration, and a hump delays it.
        ratio = math.log(goal) / math.log(min(contraction, goal**0.25))
        if count == MOST_STEPS or not contraction < 1 / TINY:
            break
        count = min(math.ceil(1.1 * ratio * count), MOST_STEPS)
    return None


def refuse(reason: str) -> NoReturn:
    """Raise LinAlgError for coefficients whose spectra are too close."""
    raise LinAlgError(
        f"The spectra of the coefficients are not separated: {reason} The solution may "
        "then not exist, and as a rule has no low ranks. Shift a coefficient with "
        "add_diagonal, or check its sign."
    )


def plan(A: Telescope, B: Telescope, goal: float) -> Plan:
    """Plan an iteration that leaves a relative error of `goal`, or refuse."""
    hermitian, real = A.hermitian and B.hermitian, A.dtype.kind == B.dtype.kind == "f"
    mean = complex(np.mean(A.diagonal() / 2) + np.mean(B.diagonal() / 2))
    factors = [1.0, -1.0] if hermitian or real else [1.0, -1.0, 1j, -1j]
    # The mean eigenvalue shows on which side all of them would have to lie.
    factors = sorted(
        (c for c in factors if (c * mean).real > 0), key=lambda c: -(c * mean).real
    )
    for factor in factors:
        first, second = times(A, factor), times(B, factor)
        s = _balancing_shift(first, second)
        if s is None and hermitian:
            break
        first, second = shifted(first, -(s or 0.0)), shifted(second, s or 0.0)
        if found := _tried(first, second, factor, s is not None, goal):
            return found
    if hermitian:
        refuse(
            "the ranges of the eigenvalues of a and of −b (for a Lyapunov equation, "
            "−aᴴ) overlap or touch."
        )
    refuse(
        "the eigenvalues of a and of −b (for a Lyapunov equation, −aᴴ) do not lie on "
        "opposite sides of a line parallel to an axis, or lie so close to it that "
        f"{MOST_STEPS} steps do not converge."
    )
