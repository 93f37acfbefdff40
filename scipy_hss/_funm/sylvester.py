"""The equation A X + X B = Q, by the ADI iteration."""

from dataclasses import replace

from .._kernels.stacks import TINY
from .._runtime.errors import check_rank, warn_accuracy
from .._runtime.progress import progress_bar
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.info import Info
from .._telescope.products import norm_estimate
from .._telescope.telescope import Telescope
from . import adi
from .general.steps import Arithmetic, inverse, operator, shifted, times
from .outcome import FunctionOptions, warn_if_inaccurate


def _iterate(plan: adi.Plan, Q: Telescope, tol: float, ops: Arithmetic) -> Telescope:
    """Repeat X ← C X C' + 2p (A + p)⁻¹ Q (B + p)⁻¹. The truncations share `tol`."""
    X, share = None, tol / (3 * len(plan.shifts))
    with progress_bar("ADI", len(plan.shifts) * Q.nodes) as advance:
        for p in plan.shifts.tolist():
            G, H = (inverse(times(shifted(Y, p), 0.5 / p)) for Y in (plan.A, plan.B))
            assert G and H  # Their solves have contracted.
            term = times(ops.product(ops.product(G, Q), H), plan.factor * 0.5 / p)
            if X is not None:
                norm = norm_estimate(X, 2)
                cut = budget.node_cut(share * norm, norm, X.nodes)
                X = ops.product(shifted(G, -1.0), X, cut=cut)
                X = ops.product(X, shifted(H, -1.0), cut=cut)
            X = term if X is None else ops.sum([X, term], cut)
            advance(Q.nodes)
    assert X is not None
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
