"""A diagonal similarity that lowers the norm, and with it every route's floor."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from ..._telescope import budget
from ..._telescope.ordered import Ordered
from ..._telescope.products import norm_estimate
from ..._telescope.result import Result
from ..._telescope.scaling import Magnitudes, Scaling, rescaled
from ..problem import Declined, Evaluate, Problem, Wanted
from ..scalar.catalogue import SIGN

# Balancing must lower the norm by this factor, within so many steps.
_GAIN, _MOST_STEPS = 8.0, 200
# Undoing it seldom amplifies errors by more than this.
_USUAL_LOSS = 16.0
_BALANCED = Declined("No diagonal similarity helps.")


def similarity(matrix: Ordered, least: float) -> tuple[Array, float]:
    """Return d that balances D⁻¹ A D, and by how much that lowers the norm.

    No row's sum counts as below `least`.
    """
    size, one = Magnitudes.of(matrix.core), np.ones(matrix.core.n)
    undo = (matrix.scaling or Scaling(one, one)).inverse()
    before = np.max(size.sums(undo.rows, undo.columns)) + least
    if before < _GAIN * stacks.largest(matrix.diagonal()):  # That stays as it is.
        return one, 1.0
    d = size.similarity(undo.rows, undo.columns, least, _MOST_STEPS)
    after = np.max(size.sums(undo.rows / d, undo.columns * d)) + least
    return Scaling.nearest(d, d).rows, float(before / after)


def run(further: Evaluate, problem: Problem) -> list[Result] | Declined:
    """Compute f(A) as D f(D⁻¹ A D) D⁻¹, by the `further` routes."""
    (f,), matrix = problem.functions, problem.matrix
    # Entries that are small beside 1/t do no harm to an exponential.
    has_time = f.exponent is None and f is not SIGN
    least = 1 / max(abs(getattr(f.evaluate, "t", 1.0)), TINY) if has_time else 0.0
    d, gain = similarity(matrix, max(least, TINY))
    if not gain > _GAIN:
        return _BALANCED
    change = Scaling(1 / d, d).after_undoing(matrix.scaling)
    A, B = matrix.core, rescaled(matrix.core, change.rows, change.columns, False)
    if not A.accuracy.total:  # Sparse input has only rounded, each row to its own size.
        share = B.off_diagonal_scale / max(A.off_diagonal_scale, TINY)
        B = replace(B, accuracy=A.accuracy * share)
    balanced = problem.on(B)

    def attempt(loss: float) -> tuple[Result, float]:
        tol = min(max(problem.tol / loss, budget.CHECK_FLOOR), problem.tol)
        (result,) = further(replace(balanced, tol=tol))
        F = rescaled(result.value.telescope, d, 1 / d, False)
        norm = max(norm_estimate(F), TINY)
        loss = float(result.norm / norm * d.max() / d.min())
        if problem.wanted is not Wanted.MATRIX:  # The diagonal stays as it is.
            loss = min(loss, result.norm / norm)
        result = replace(result.amplified_by(loss), tol=problem.tol, norm=norm)
        return result.with_value(matrix.with_telescope(F)), loss

    result, loss = attempt(_USUAL_LOSS)
    if loss > _USUAL_LOSS and result.error > problem.tol:
        result, _ = attempt(2 * loss)
    if loss > _USUAL_LOSS and result.own > problem.tol:
        with suppress(ValueError):
            return min([result], further(problem), key=lambda found: found[0].own)
    return [result]
