"""The equation A X + X B = Q, by the ADI iteration."""

from dataclasses import replace

from .._kernels.stacks import TINY
from .._linalg.elimination import Elimination
from .._runtime.errors import check_rank, warn_accuracy
from .._runtime.progress import progress_bar
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.info import Info
from .._telescope.products import norm_estimate
from .._telescope.telescope import Telescope
from . import adi
from .general.steps import Arithmetic, operator, shifted, times, unfolded_product
from .outcome import FunctionOptions, warn_if_inaccurate


def _iterate(plan: adi.Plan, Q: Telescope, tol: float, ops: Arithmetic) -> Telescope:
    """Repeat X ← C X C' + 2p (A + p)⁻¹ Q (B + p)⁻¹. The truncations share `tol`."""
    X, share = times(Q, 0.0), tol / len(plan.shifts)
    with progress_bar("ADI", len(plan.shifts) * Q.nodes) as advance:
        for step, p in enumerate(plan.shifts.tolist()):
            G, H = (
                times(Elimination(Y, -p).unfinished, 2 * p) for Y in (plan.A, plan.B)
            )
            terms = [unfolded_product(G, times(Q, plan.factor * 0.5 / p), H)]
            if step:
                terms.append(unfolded_product(shifted(G, -1.0), X, shifted(H, -1.0)))
            # No iterate is more than twice as large as the solution.
            cut = budget.node_cut(share * norm_estimate(X, 1), 0.0, X.nodes)
            X = ops.sum(terms, cut)
            advance(Q.nodes)
    return X


def solve(
    A: Telescope, B: Telescope | None, Q: Telescope, options: FunctionOptions, name: str
) -> tuple[Telescope, Info]:
    """Return X. Without B, that is Aᴴ. All are on one tree."""
    tol, ops, lyapunov = options.tol, Arithmetic(options), B is None
    B = B or A.adjoint()
    plan = adi.plan(A, B, max(tol / 8, budget.CHECK_FLOOR))
    X = _iterate(plan, Q, tol / 4 * plan.certain, ops)
    if lyapunov and Q.hermitian:
        X = algebra.hermitian_part(X)

    a, b, x, norm = operator(A), operator(B), operator(X), max(norm_estimate(X), TINY)
    size = a.norm() + b.norm()
    residual = (
        budget.CHECK_MARGIN * (a @ x + x @ b - operator(Q)).norm() / (size * norm)
    )
    # A large solution shows a condition that the coefficients' singular values hide.
    gain = max(1 / plan.separation, norm / max(norm_estimate(Q), TINY) * bool(Q.scale))
    floor = budget.STEP_FLOOR * (len(plan.shifts) + size * gain)
    error = plan.contraction + budget.ROUNDING * (len(plan.shifts) + size * gain)
    error = (
        max(error + tol / 4, residual)
        if plan.certain
        else error + residual * size * gain
    )
    if not error <= tol + (floor if plan.certain else min(floor, budget.MOST_FLOOR)):
        warn_accuracy(
            f"{name} has a relative residual of {residual:.1e}, and an estimated "
            f"relative error of {error:.1e}, above tol={tol:g}. The equation is "
            "ill-conditioned. Shift a coefficient, or loosen tol to accept that."
        )
    else:
        unsure = (
            A.accuracy.uncertainty
            + B.accuracy.uncertainty
            + Q.accuracy.uncertainty / norm
        )
        warn_if_inaccurate(name, error, tol, inherited=gain * unsure)
    X = compress_to(replace(X, accuracy=Accuracy()), tol / 4 * norm, norm, X.n)
    check_rank(X.rank, options.max_rank, of="the solution")
    error += X.accuracy.total / norm
    inherited = gain * (A.accuracy.total + B.accuracy.total + Q.accuracy.total / norm)
    accuracy = replace(
        Accuracy.measured(error * norm, norm), total=(error + inherited) * norm
    )
    info = Info(error_estimate=error + inherited, degree=len(plan.shifts), method="ADI")
    return replace(X, accuracy=accuracy), info
