"""The solution of an equation, compressed from its products by ADI."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.linear_map import Operator
from .._construct.operator import NotLinear, from_operator
from .._construct.options import CompressionOptions
from .._construct.units import in_units
from .._funm.general.steps import gain, operator, shifted, times
from .._kernels.stacks import TINY, Array, narrowest
from .._linalg.spectrum import Spectrum
from .._telescope import budget
from .._telescope.algebra import hermitian_part
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from .._telescope.result import Result
from .._telescope.scaling.negligible import resolution
from .._telescope.telescope import Telescope
from . import adi, shifts
from .adi import Side
from .equation import Equation


def _balancing_shift(A: Telescope, B: Telescope) -> float | None:
    """Return s that gives A − s and B + s definite Hermitian parts, if there is one."""
    edges = [Spectrum(hermitian_part(X), None, False).lower for X in (A, B)]
    finest = resolution(A) + resolution(B)
    while (gap := sum(edge.inner for edge in edges)) > 2 * finest:
        if sum(edge.outer for edge in edges) > gap / 2:
            return edges[0].outer / 2 - edges[1].outer / 2
        max(edges, key=lambda edge: edge.width).halve()
    return None


def _side(A: Ordered, E: Ordered | None) -> Side:
    """Keep the similarity that A is held in, as undoing it rounds in a larger norm."""
    if not A.scaling or A.scaling.symmetric or (E and E.hermitian):
        return Side(A.telescope, E.telescope if E else None, None)
    units = A.scaling.similarity()
    return Side(in_units(A, units).core, in_units(E, units).core if E else None, units)


def _turned(equation: Equation) -> Iterator[tuple[list[Side], complex, float]]:
    """Yield sides that may have all eigenvalues on the right, with a factor and shift.

    The mean eigenvalue shows on which side of an axis all of them would have to lie.
    """
    left, *others = (_side(*pair) for pair in equation.sides)
    A, E = left.A, left.E
    if not others:
        weights = 1 / E.diagonal() if E and not equation.is_discrete else 1.0
        sign = float(np.sign(np.mean(A.diagonal().real * weights))) or -1.0
        sign = 1.0 if equation.is_discrete else sign
        for factor in (sign, -sign)[: 2 if E else 1]:
            yield [left.times(factor)], factor, 0.0
        return
    B = (right := others[0]).A
    mean = complex(np.mean(A.diagonal() / 2) + np.mean(B.diagonal().conj() / 2))
    real = 1.0 if mean.real > 0 else -1.0
    factors = [real, -1j * np.sign(mean.imag)][: 2 if mean.imag else 1]
    for factor in sorted(factors, key=lambda c: -(c * mean).real):
        first, second = times(A, factor), times(B, factor.conjugate())
        s = _balancing_shift(first, second) or 0.0
        moved = (shifted(first, -s), left), (shifted(second, s), right)
        yield [Side(X, None, side.similarity) for X, side in moved], factor, s


def _refuse(
    equation: Equation, failure: shifts.Failure, factor: complex, shift: float
) -> NoReturn:
    if (value := failure.eigenvalue) is None:
        raise LinAlgError(
            "The equation is too hard, though no unstable eigenvalue was found: "
            f"{failure.steps} steps have gained too little, as the damping is very "
            f"light, or transients grow hugely. {equation.remedy}, which damps them."
        )
    value = (value.conjugate() - shift if failure.side else value + shift) / factor
    if equation.is_discrete:
        value = (1 - value) / (1 + value) if value != -1 else np.inf
    name = "b" if failure.side else "M⁻¹a" if "M" in equation.matrices else "a"
    found = f"{name} has an eigenvalue near {narrowest(complex(value)):.4g}"
    if "b" in equation.matrices:
        equation.refuse(
            f"no line parallel to an axis was found between them, and {found}."
        )
    edge = "unit circle" if equation.is_discrete else "imaginary axis"
    equation.refuse(f"its eigenvalues lie on the {edge}, or on both sides; {found}.")


def _plan(
    equation: Equation, goal: float, most: int
) -> tuple[list[Side], complex, shifts.Plan]:
    failures = []
    for sides, factor, shift in _turned(equation):
        try:
            return sides, factor, shifts.plan(sides, goal, most)
        except shifts.Failure as failure:
            failures.append((failure, factor, shift))
    _refuse(equation, *min(failures, key=lambda x: x[0].eigenvalue is not None))


def run(equation: Equation, tol: float, max_rank: int, most: int) -> Result:
    """Solve an equation whose matrices are on one tree, in up to `most` steps."""
    goal = max(tol / 4, budget.CHECK_FLOOR)
    sides, factor, (steps, contraction) = _plan(equation, goal, most)
    Q = narrowest(factor) * adi.products(equation.Q.telescope)
    op = adi.solution(sides, Q, steps)
    with np.errstate(all="ignore"):
        if not (norm := max(gain(op)[0], TINY)) < np.inf:
            raise LinAlgError(f"The solution overflows. {equation.remedy}, or scale q.")
    like, share = equation.Q, max(tol / 8, budget.SAMPLED_TOL)
    tree, rng = like.core.tree if like.keep_tree else None, np.random.default_rng(0)
    options = CompressionOptions(share, tree, max_rank, rng, False)
    try:
        X, _ = from_operator(op, options, equation.is_hermitian, norm)
    except NotLinear:
        raise LinAlgError(
            "The equation is singular to working precision: rounding decides its "
            f"solution. {equation.remedy}."
        ) from None
    norm = max(norm_estimate(X), TINY)

    x, left, right = operator(X), sides[0], sides[-1]
    terms = left.stiffness @ x @ right.mass.H + left.mass @ x @ right.stiffness.H
    size = sum(
        a.stiffness.norm(2) * b.mass.norm(2) for a, b in [(left, right), (right, left)]
    )
    residual = budget.CHECK_MARGIN * (terms - Q).norm() / (size * norm)
    # A multiple of the equation rounds otherwise in every step.
    c = budget.DETUNING
    again = adi.solution(
        [side.times(c) for side in sides], c * Q, [c * p for p in steps]
    )
    moved = budget.CHECK_MARGIN * gain(x - again)[0] / norm
    sampling = min(X.accuracy.total / norm, moved)
    error = contraction + sampling + budget.RERUN_MARGIN * (moved - sampling)
    inward = Operator(X.n, like.inward, like.outward)

    def for_diagonal(d: Array) -> Operator:
        source = Operator.of_diagonal(like.inward(d))
        return inward.H @ adi.solution(sides, source, steps) @ inward

    growth = gain(for_diagonal(np.ones(X.n)))[0] if error > tol else 0.0
    floor = budget.STEP_FLOOR * (len(steps) + size * growth)
    return Result(
        value=like.with_telescope(X),
        tol=tol,
        error=max(error, residual),
        floor=budget.ROUNDING,
        excused=floor + budget.SAMPLED_TOL,
        cause=(
            f"Its relative residual is {residual:.1e}, and the equation is "
            f"ill-conditioned. {equation.remedy}, or loosen tol to accept that."
        ),
        norm=norm,
        method="ADI",
        degree=len(steps),
        **equation.inherited(inward.H @ x @ inward, for_diagonal),
    )
