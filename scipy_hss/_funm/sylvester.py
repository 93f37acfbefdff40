"""The equation A X + X B = Q, by the ADI iteration."""

from dataclasses import replace

import numpy as np

from .._kernels.stacks import TINY, Array
from .._linalg.elimination import Elimination
from .._runtime import tuning
from .._runtime.errors import check_rank
from .._runtime.progress import progress_bar
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from .._telescope.result import Result, linear
from .._telescope.telescope import Telescope
from . import adi
from .general.steps import Arithmetic, gain, operator, shifted, times, unfolded_product


def _iterate(
    plan: adi.Plan, Q: Telescope, cuts: Array, ops: Arithmetic
) -> tuple[Telescope, float]:
    """Repeat X ← C X C' + 2p (A + p)⁻¹ Q (B + p)⁻¹, with cuts relative to ‖X‖.

    Return X and its norm.
    """
    X = times(Q, 0.0)
    with progress_bar("ADI", len(cuts) * Q.nodes) as advance:
        for step, p in enumerate(plan.shifts.tolist()):
            G, H = (
                times(Elimination(Y, -p).unfinished, 2 * p) for Y in (plan.A, plan.B)
            )
            terms = [unfolded_product(G, times(Q, plan.factor * 0.5 / p), H)]
            if step:
                terms.append(unfolded_product(shifted(G, -1.0), X, shifted(H, -1.0)))
            # No iterate is more than twice as large as the solution.
            X = ops.sum(terms, cuts[step] * norm_estimate(X, 1))
            advance(Q.nodes)
    return X, max(norm_estimate(X), TINY)


def _truncated(
    plan: adi.Plan, Q: Telescope, tol: float, floor: float, ops: Arithmetic
) -> tuple[Telescope, float, float]:
    """Iterate with truncations that share `tol`. Return X, its norm, and their error.

    The first attempt counts on later steps to damp them, and on errors that do not line
    up. If a check shows otherwise, the second allows for the worst.
    """
    steps = len(plan.shifts)
    if not plan.certain:
        return *_iterate(plan, Q, np.zeros(steps), ops), 0.0
    cuts = budget.ADI_SHARE * tol / np.sqrt(steps) / plan.damping
    X, norm = _iterate(plan, Q, np.minimum(cuts, budget.ROUGHEST_CUT), ops)
    lost = (
        budget.CHECK_MARGIN * gain(operator(X) - plan.solution(operator(Q)))[0] / norm
    )
    if lost <= tol + floor:
        return X, norm, max(lost, tol)
    cut = budget.node_cut(tol / steps, 0.0, Q.nodes)
    return *_iterate(plan, Q, np.full(steps, cut), ops), tol


def solve(matrices: list[Ordered], tol: float, max_rank: int, name: str) -> Result:
    """Return X, for A, B and Q on one tree. Without B, that is Aᴴ."""
    A, *others, Q = (matrix.telescope for matrix in matrices)
    B, ops = (
        others[0] if others else A.adjoint(),
        Arithmetic(max(max_rank, tuning.PASSING_RANK), matrices[0].keep_tree),
    )
    plan = adi.plan(A, B, max(tol / 8, budget.CHECK_FLOOR))
    a, b, steps = operator(A), operator(B), len(plan.shifts)
    size = a.norm() + b.norm()
    rounding = budget.ROUNDING * (steps + size / plan.separation)
    X, norm, lost = _truncated(plan, Q, tol / 4, rounding, ops)
    if not others and Q.hermitian:
        X = algebra.hermitian_part(X)

    x = operator(X)
    residual = (
        budget.CHECK_MARGIN * (a @ x + x @ b - operator(Q)).norm() / (size * norm)
    )
    # A large solution shows a condition that the coefficients' singular values hide.
    growth = max(
        1 / plan.separation, norm / max(norm_estimate(Q), TINY) * bool(Q.scale)
    )
    floor = budget.STEP_FLOOR * (steps + size * growth)
    error = plan.contraction + budget.ROUNDING * (steps + size * growth)
    error = (
        max(error + lost, residual)
        if plan.certain
        else error + residual * size * growth
    )
    X = compress_to(replace(X, accuracy=Accuracy()), tol / 4 * norm, norm, X.n)
    check_rank(X.rank, max_rank, of="the solution")
    result = Result(
        value=X,
        name=name,
        tol=tol,
        error=error,
        excused=floor if plan.certain else min(floor, budget.MOST_FLOOR),
        cause=(
            f"Its relative residual is {residual:.1e}, and the equation is "
            "ill-conditioned. Shift a coefficient, or loosen tol to accept that."
        ),
        given=A.accuracy + B.accuracy + Q.accuracy * (1 / norm),
        sensitivity=linear(growth),
        norm=norm,
        method="ADI",
        degree=steps,
    )
    return result.with_value(matrices[0].with_telescope(X), X.accuracy.total / norm)
