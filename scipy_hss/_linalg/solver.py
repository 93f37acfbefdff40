"""Solves, determinants and inverses that ignore units, and check themselves."""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._runtime.errors import warn_accuracy
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.scaling import Magnitudes, Scaling, best_factors
from .._telescope.telescope import Telescope
from .elimination import Elimination
from .source import Source, source_of

_REFINEMENTS = 6
# An error past the first size is reported if uneven rows make it the second factor
# larger than it would be had the matrix been scaled before it was approximated.
_NOTICEABLE, _LOST_TO_UNITS = 1e-7, 1e3


class Solver:
    """The factorization of a matrix, in the best scaling found.

    Only the factors on the tree, which `for_inverse` asks for, give an `inverse`.
    """

    def __init__(self, A: Telescope, for_inverse: bool = False) -> None:
        self._matrix, self._size, fastest = A, Magnitudes.of(A), source_of(A)
        source = Source(A) if for_inverse else fastest
        self._best = best_factors(source, fastest, self._size, for_inverse)
        self.has_inverse = isinstance(self._best.factors, Elimination)

    @property
    def scaling(self) -> Scaling | None:
        """The scaling that was factored."""
        return self._best.scaling

    @property
    def floor(self) -> float:
        """The relative error that rounding may cause in the inverse."""
        return budget.ROUNDING / 2 * self._best.condition

    def _amplified(self, error: float) -> float:
        return error and error * self._best.unscaled_inverse_norm

    @property
    def inherited_error(self) -> float:
        """The relative error that the matrix's own may cause in the inverse."""
        return self._amplified(self._matrix.accuracy.perturbation)

    @property
    def _amplified_noise(self) -> float:
        """The same for the rounding of the user's entries, which goes by their size."""
        A = self._matrix
        noise = A.accuracy.noise
        return noise and min(
            self._amplified(noise),
            noise / max(A.off_diagonal_scale, TINY) * self._best.condition,
        )

    @property
    def inverse_error(self) -> float:
        """The estimated relative error of the inverse, from all causes."""
        A = self._matrix
        return self.floor + self.inherited_error + A.accuracy.proportional(A.scale)

    @property
    def is_singular(self) -> bool:
        """Whether the matrix is singular to its own precision, however it is scaled."""
        return self._best.is_singular(self._matrix)

    def _require_nonsingular(self) -> None:
        if self.is_singular:
            least = 1 / self._best.unscaled_inverse_norm
            raise LinAlgError(
                "The matrix is singular to working precision: its least singular value "
                f"is about {least:.1e}, and its norm about {self._matrix.scale:.1e}. "
                "Regularize it with add_diagonal (or noise= for a kernel), or use pinv "
                "if it is Hermitian."
            )

    def warn_of_lost_digits(self, name: str) -> None:
        """Warn if rounding or the matrix's own error leaves too little."""
        A, inherited = self._matrix, self.inherited_error
        if self.floor > budget.NO_DIGITS:
            warn_accuracy(
                f"{name} may have no correct digit: the matrix is singular or so "
                f"ill-conditioned, at about {self._best.condition:.1e} after scaling, "
                "that rounding decides the result. Regularize it with add_diagonal."
            )
        elif max(inherited, self._amplified_noise) > budget.NO_DIGITS:
            warn_accuracy(
                f"{name} may have no correct digit: the matrix is known to within "
                f"{A.accuracy.uncertainty:.1e}, and its least singular value is about "
                f"{1 / self._best.unscaled_inverse_norm:.1e}. Make it with a smaller "
                "tol or from more precise entries, or regularize it. For a "
                "preconditioner, ignore this."
            )
        elif inherited > _NOTICEABLE and self.scaling and A.accuracy.precision > EPS:
            relative = A.accuracy.perturbation / max(A.off_diagonal_scale, TINY)
            if inherited > _LOST_TO_UNITS * relative * self._best.condition:
                warn_accuracy(
                    f"{name} may have a relative error of {inherited:.1e}: the matrix "
                    "was approximated in the norm, and its rows or columns differ "
                    "widely in size. Scale them alike first, or give the whole matrix "
                    "to from_sparse, from_dense or from_kernel, which do."
                )

    def slogdet(self) -> tuple[np.number, np.float64]:
        """Return the determinant's sign and the logarithm of its magnitude."""
        A, factors = self._matrix, self._best.factors
        sign, log = factors.slogdet()
        if not (self.floor > budget.NO_DIGITS and self._is_certain()):
            self.warn_of_lost_digits("slogdet")
        if self.scaling is not None:
            log -= self.scaling.log_determinant
        if A.hermitian or A.dtype.kind == "f":
            sign = np.sign(sign.real)
        return A.dtype.type(sign), np.float64(log)

    def _is_certain(self) -> bool:
        """Tell whether the determinant is right, though the condition allows none."""
        factors, one = self._best.factors, np.ones(self._matrix.n)
        if self._matrix.accuracy.perturbation:
            return False
        if factors.has_steady_determinant():
            return True
        return factors.has_zero_pivot and not np.all(self._size.sums(one, one))

    def require_inverse(self) -> None:
        """Refuse or warn, unless the matrix has an accurate inverse."""
        self._require_nonsingular()
        self.warn_of_lost_digits("inv")

    def inverse(self, overwrite: bool, held: Scaling | None = None) -> Ordered:
        """Return the inverse, `held` in a scaling; by default that of the factors.

        `overwrite` spoils the factorization.
        """
        best = self._best
        assert isinstance(best.factors, Elimination)
        accuracy = Accuracy.of_result(2 * EPS, self.inverse_error, best.inverse_norm)
        own = best.scaling and best.scaling.of_inverse()
        if held is None:
            core = best.factors.inverse(overwrite, own is not None)
        else:
            core = best.factors.scaled_inverse(held.after_undoing(own))
        return Ordered(replace(core, accuracy=accuracy), scaling=held or own)

    def solve(self, b: Array) -> Array:
        """Solve A x = b for b of shape (n, k), and refine x row by row."""
        self._require_nonsingular()
        self.warn_of_lost_digits("solve")
        return self.refined(b)

    def refined(self, b: Array) -> Array:
        """Solve, for a matrix that is known to be fit for it."""
        A, solve = self._matrix, self._best.solve
        if not b.size:
            return b.astype(np.result_type(A.dtype, b))
        apply = source_of(A).product()
        with np.errstate(all="ignore"):
            x, backward = solve(b), np.inf
            size = np.maximum(self._size.rows(np.abs(x)) + np.abs(b), TINY)
            for _ in range(_REFINEMENTS):
                residual = b - apply(x)
                before, backward = backward, stacks.largest(residual / size)
                if not budget.ROUNDING / 2 < backward < before / 2:
                    break
                x += solve(residual)
        if not np.isfinite(x).all():
            raise LinAlgError("The solution overflows. Scale b down.")
        if backward > np.sqrt(EPS):
            self._check_residual(residual, size)
        return x

    def _check_residual(self, residual: Array, size: Array) -> None:
        """Judge in the norm: rows where x all but vanishes cannot be met singly."""
        rows = self.scaling.rows[:, None] if self.scaling else 1.0
        worst = stacks.largest(rows * residual / (rows * size).max(axis=0))
        if worst > np.sqrt(EPS):
            warn_accuracy(
                f"solve reached a relative residual of only {worst:.1e}, because the "
                "matrix is nearly singular. Regularize it with add_diagonal."
            )
