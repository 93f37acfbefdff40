"""Pairs of a Hermitian A and a positive definite M, as one Hermitian matrix.

With M = F Fᴴ and B = F⁻¹ A F⁻ᴴ, f(M⁻¹A) = F⁻ᴴ f(B) Fᴴ. M is first scaled to a unit
diagonal, which makes a mass matrix well conditioned on any mesh.
"""

from dataclasses import replace

from numpy.linalg import LinAlgError

from .._construct.conversion import on_one_tree
from .._kernels.stacks import TINY, Array
from .._linalg.inverse import inverse
from .._linalg.symmetric_factor import symmetric_factor
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import adjoint_matmat, norm_estimate
from .._telescope.result import Result, deliver
from .._telescope.scaling import rescaled
from .._telescope.telescope import Telescope
from .general.steps import distance, operator
from .problem import Evaluate, Problem, Wanted


def _scaled(matrix: Ordered, d: Array, name: str) -> Ordered:
    """Return diag(d) · matrix · diag(d), which must be Hermitian."""
    rows = columns = matrix.inward(d)
    if scaling := matrix.scaling:
        rows, columns = rows / scaling.rows, columns / scaling.columns
    core = rescaled(matrix.core, rows, columns, not scaling or scaling.symmetric)
    return matrix.with_telescope(algebra.as_hermitian(core, name))


class Pencil:
    """The pair (A, M).

    Attributes
    ----------
    reduced : Ordered
        The matrix B.
    is_diagonal : bool
        Whether M is, so that f(B) and f(M⁻¹A) have the same diagonal.
    condition : float
        The most by which the way back from f(B) amplifies its errors.
    """

    def __init__(self, A: Ordered, M: Ordered) -> None:
        diagonal = M.diagonal().real
        if not diagonal.min() > 0:
            raise LinAlgError(
                "M must be positive definite, but its diagonal entry "
                f"{diagonal.argmin()} is {diagonal.min():.3g}."
            )
        d = diagonal**-0.5
        A, M = _scaled(A, d, "A call with M="), _scaled(M, d, "M=")
        self.is_diagonal = M.core.off_diagonal_scale == 0
        self._factors: tuple[Telescope, Telescope] | None = None
        self.condition = float(d.max() / d.min())
        if not self.is_diagonal:
            A, M = on_one_tree([A, M])
            A = A.with_telescope(self._reduce(A.telescope, M))
        self.reduced, self._d = A, A.inward(d)

    def _reduce(self, A: Telescope, M: Ordered) -> Telescope:
        factor = symmetric_factor(M, "M")
        F, G = factor.telescope, deliver(inverse(factor, None, 0.0))[0].telescope
        small = norm_estimate(G) ** -2
        if small <= max(budget.ROUNDING * M.core.scale, M.core.accuracy.uncertainty):
            raise LinAlgError(
                f"M must be positive definite, but is singular to its own precision: "
                f"scaled to a unit diagonal, it has an eigenvalue of {small:.1e}. "
                "Regularize it with add_diagonal."
            )
        self._factors = F, G
        self.condition *= norm_estimate(F) / small**0.5
        B = algebra.product(algebra.product(G, A), G.adjoint())
        B = B if B.hermitian else algebra.hermitian_part(B)
        exact = operator(G) @ operator(A) @ operator(G).H
        accuracy = Accuracy.measured(distance(B, exact, 1.0), B.scale)
        # An error in M moves each eigenvalue in proportion.
        more = Accuracy(total=M.core.accuracy.total / small * B.scale)
        return replace(B, accuracy=accuracy + A.accuracy * (1 / small) + more)

    def back(self, result: Result[Ordered], tol: float, max_rank: int) -> Result:
        """Return f(M⁻¹A), given f(B)."""
        X = result.value.core
        size = norm_estimate(X)
        if self._factors:
            F, G = self._factors
            G, X, F = algebra.on_coarsest_tree([G, X, F])
            X = algebra.product(algebra.product(G.adjoint(), X), F.adjoint())
        X = replace(rescaled(X, self._d, 1 / self._d, False), accuracy=Accuracy())
        norm = max(norm_estimate(X), TINY)
        X = compress_to(X, tol / 4 * norm, norm, X.n)
        check_rank(X.rank, max_rank, of="f(A)")
        # B has only rounding errors, so what they do to f(B) is part of the floor.
        gain, lost = size * self.condition / norm, X.accuracy.total / norm
        own = gain * (result.estimate + budget.ROUNDING) + lost
        return replace(
            result,
            value=self.reduced.with_telescope(algebra.recognize_hermitian(X)),
            tol=tol,
            error=gain * result.error + lost,
            floor=own - gain * result.error - lost,
            excused=own - (result.own - result.excused) * (tol / result.tol),
            given=Accuracy(noise=result.given.uncertainty),
            norm=norm,
        )

    def eigenvectors(self, y: Array) -> Array:
        """Return those of the pair, given those of B in its inner order."""
        y = adjoint_matmat(self._factors[1], y) if self._factors else y
        return self.reduced.outward(self._d[:, None] * y)


def reduce(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Compute functions of a pair from those of B."""
    assert problem.M is not None
    pencil, tol = Pencil(problem.matrix, problem.M), problem.tol
    reduced = replace(problem, matrix=pencil.reduced, M=None, solver=None)
    # A similarity keeps the trace, and a diagonal one the diagonal too.
    keeps = Wanted.DIAGONAL if pencil.is_diagonal else Wanted.TRACE
    if problem.wanted in (Wanted.TRACE, keeps):
        return evaluate(reduced)
    tighter = min(max(tol / (2 * pencil.condition), budget.CHECK_FLOOR), tol)
    results = evaluate(replace(reduced, wanted=Wanted.MATRIX, tol=tighter))
    return [pencil.back(result, tol, problem.max_rank) for result in results]
