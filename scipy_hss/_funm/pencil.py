"""Functions of a pair, as f(M⁻¹A) = F⁻ᴴ f(B) Fᴴ. See `pair` for the notation."""

from dataclasses import replace

from .._kernels.stacks import TINY
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from .._telescope.result import Result
from .._telescope.scaling import rescaled
from .pair import Pencil, product_of_three
from .problem import Evaluate, Problem, Wanted


def _back(pencil: Pencil, result: Result[Ordered], tol: float, max_rank: int) -> Result:
    """Return f(M⁻¹A), given f(B)."""
    X = result.value.core
    size = norm_estimate(X)
    if pencil.factors:
        F, G = pencil.factors
        X = product_of_three(G.adjoint(), X, F.adjoint(), False)
    X = replace(rescaled(X, pencil.d, 1 / pencil.d, False), accuracy=Accuracy())
    norm = max(norm_estimate(X), TINY)
    X = compress_to(X, tol / 4 * norm, norm, X.n)
    check_rank(X.rank, max_rank, of="f(A)")
    # B has only rounding errors, so what they do to f(B) is part of the floor.
    gain, lost = size * pencil.condition / norm, X.accuracy.total / norm
    own = gain * (result.estimate + budget.ROUNDING) + lost
    return replace(
        result,
        value=pencil.reduced.with_telescope(algebra.recognize_hermitian(X)),
        tol=tol,
        error=gain * result.error + lost,
        floor=own - gain * result.error - lost,
        excused=own - (result.own - result.excused) * (tol / result.tol),
        given=Accuracy(noise=result.given.uncertainty),
        norm=norm,
    )


def reduce(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Compute functions of a pair from those of B."""
    assert problem.M is not None
    pencil, tol = Pencil(problem.matrix, problem.M), problem.tol
    pair = pencil if pencil.factors else None
    reduced = replace(problem, matrix=pencil.reduced, M=None, solver=None, pair=pair)
    # A similarity keeps the trace, and a diagonal one the diagonal too.
    if problem.wanted in (Wanted.TRACE, Wanted.TRACE if pair else Wanted.DIAGONAL):
        return evaluate(reduced)
    tighter = min(max(tol / (2 * pencil.condition), budget.CHECK_FLOOR), tol)
    results = evaluate(replace(reduced, wanted=Wanted.MATRIX, tol=tighter))
    return [_back(pencil, result, tol, problem.max_rank) for result in results]
