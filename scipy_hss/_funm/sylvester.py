"""The equation A X + X B = Q: by the ADI iteration, or else as a dense one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.conversion import on_one_tree, on_one_tree_or_dense
from .._kernels.stacks import EPS, TINY, Array, gaussian, hermitian_part, largest
from .._linalg.elimination import Elimination
from .._runtime import tuning
from .._runtime.errors import RankError, check_rank
from .._runtime.progress import progress_bar
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import array_norm, norm_estimate
from .._telescope.result import Result, linear
from .._telescope.scaling.negligible import is_graded
from .._telescope.telescope import Telescope, from_array
from . import adi
from .general.schur import Form
from .general.steps import Arithmetic, gain, operator, shifted, times, unfolded_product

_REFINEMENTS = 8
# Rounding may cost this multiple of what one random sample of it does.
_SPREAD = 64.0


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


def _by_adi(
    matrices: list[Ordered], tol: float, max_rank: int, passing_rank: int
) -> Result:
    A, *others, Q = (matrix.telescope for matrix in matrices)
    B, ops = (
        others[0] if others else A.adjoint(),
        Arithmetic(max(max_rank, passing_rank), matrices[0].keep_tree),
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


def _by_schur_forms(matrices: list[Ordered], tol: float, is_stiff: bool) -> Result:
    """Use the method of Bartels and Stewart. Refinement shows its error."""
    dense = [matrix.to_dense() for matrix in matrices]
    a, *others, q = dense
    b = others[0] if others else a.conj().T
    if np.iscomplexobj(a) != np.iscomplexobj(b):
        a, b = a.astype(complex), b.astype(complex)
    with progress_bar("matrix equation", 1) as advance, np.errstate(all="ignore"):
        left = Form.of(a)
        right = Form.of(b) if others else left.adjoint()
        size = array_norm(a) + array_norm(b)
        w, v = left.eigenvalues()[:, None], right.eigenvalues()
        separation = np.abs(w + v).min()
        if not np.all(
            np.abs(w + v)
            > budget.ROUNDING * (np.abs(w) + np.abs(v) if is_stiff else size)
        ):
            adi.refuse(
                "an eigenvalue of a equals one of −b (for a Lyapunov equation, −aᴴ)."
            )
        x, moved = left.sylvester(right, q), np.inf
        for _ in range(_REFINEMENTS):
            x = x + (step := left.sylvester(right, q - a @ x - x @ b))
            norm = max(array_norm(x), TINY)
            before, moved = moved, array_norm(step) / norm
            if not tol / 16 < moved < before / 2:
                break
        # It can also come to rest, however far rounding has moved the solution.
        terms = np.abs(a) @ np.abs(x) + np.abs(x) @ np.abs(b)
        noise = left.sylvester(right, EPS * terms * gaussian(*x.shape))
        advance(1)
        # Nor would it see a fault of the solver that it uses.
        gains = np.abs(a).sum(axis=1)[:, None] + np.abs(b).sum(axis=0)
        moved = max(moved, largest((q - a @ x - x @ b) / gains) / norm)
    if not np.isfinite(x).all():
        raise LinAlgError(
            "The solution overflows. Scale q down, or shift a coefficient."
        )
    hermitian = not others and matrices[-1].hermitian
    growth = max(1 / separation, norm / max(array_norm(q), TINY) * q.any())
    A, *_, Q = given = [matrix.telescope.accuracy for matrix in matrices]
    X = from_array(hermitian_part(x[None])[0] if hermitian else x, hermitian)
    return Result(
        value=Ordered(X),
        tol=tol,
        error=budget.CHECK_MARGIN * moved,
        floor=(floor := budget.ROUNDING + array_norm(noise) / norm),
        excused=_SPREAD * floor,
        cause="The equation is ill-conditioned. Shift a coefficient, or loosen tol.",
        given=A + given[-2] + Q * (1 / norm),
        sensitivity=linear(growth),
        norm=norm,
        method="dense",
        degree=len(x),
    )


def solve(matrices: list[Ordered], tol: float, max_rank: int, name: str) -> Result:
    """Return X, for A, B and Q. Without B, that is Aᴴ."""
    n = matrices[0].core.n
    if n > min(2 * max_rank, tuning.LARGEST_DENSE):
        result = _by_adi(on_one_tree(matrices), tol, max_rank, tuning.PASSING_RANK)
        return replace(result, name=name)
    # ADI works in the norm, and would lose the small rows of a stiff coefficient.
    is_stiff, found = any(is_graded(x.telescope) for x in matrices[:-1]), []
    terms = [] if is_stiff else on_one_tree_or_dense(matrices, tuning.SMALL_EQUATION)
    if terms and len(terms[0].core.D) > 1:
        keep_tree = any(matrix.keep_tree for matrix in matrices)
        limit = max_rank if keep_tree else int(tuning.DENSE_RANK * n)
        with suppress(RankError, LinAlgError):
            found.append(_by_adi(terms, tol, limit, limit))
    if not found or found[0].misses:
        found.append(_by_schur_forms(matrices, tol, is_stiff))
    return replace(min(found, key=lambda x: x.own), name=name)
