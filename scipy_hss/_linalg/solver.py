"""Solves, determinants and inverses that ignore units, and check themselves."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._runtime.errors import warn_accuracy
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.scaling import Scaling
from .._telescope.telescope import Telescope
from .elimination import Elimination, own_error
from .equilibrate import Magnitudes, equilibrate, from_inverse, with_lower_peaks
from .source import Source, source_of

_REFINEMENTS = 6
# Past the first condition number, a matrix with units may hide a better scaling, and
# past the second any matrix is worth the search. It must gain the third factor.
_SUSPECT, _DESPERATE, _GAIN = 1e5, 1e13, 30.0
# Factors resolve 16 digits of the inverse's growth at a time.
_RESCALINGS = 8
# An error past the first size is reported if uneven rows make it the second factor
# larger than it would be had the matrix been scaled before it was approximated.
_NOTICEABLE, _LOST_TO_UNITS = 1e-7, 1e3


def inverse_norm(solve: Callable[..., Array], n: int) -> float:
    """Estimate ‖A⁻¹‖₂ from below; sharply if A is nearly singular."""
    with np.errstate(all="ignore"):
        # Uniform numbers serve as well as Gaussian ones, which cost as much as a solve.
        x = solve(np.random.default_rng(n).uniform(-0.5, 0.5, (n, 1)))
        x /= stacks.frobenius(x)
        norm = stacks.frobenius(solve(x, adjoint=True))
    return norm if 0 < norm < np.inf else np.inf


def _unscaled(
    solve: Callable[..., Array],
    scaling: Scaling | None,
    b: Array,
    adjoint: bool = False,
) -> Array:
    """Solve with A, given a solver for its scaled form."""
    if scaling is None:
        return solve(b, adjoint)
    scaling = scaling.transpose() if adjoint else scaling
    return scaling.columns[:, None] * solve(scaling.rows[:, None] * b, adjoint)


class _Scaled:
    """The factors of one scaling of a matrix, with its condition number."""

    def __init__(self, source: Source, scaling: Scaling | None) -> None:
        A, self.scaling = source.matrix, scaling
        self.factors, self.norm = source.scaled_factors(scaling)
        self.solve = partial(_unscaled, self.factors.solve, scaling)
        self.inverse_norm = np.inf
        if not self.factors.has_zero_pivot:
            self.inverse_norm = inverse_norm(self.factors.solve, A.n)
        self.condition = max(self.norm, TINY) * self.inverse_norm

    @cached_property
    def unscaled_inverse_norm(self) -> float:
        """‖A⁻¹‖₂ before scaling, which is where A's own error is uniform."""
        if self.scaling is None or self.inverse_norm == np.inf:
            return self.inverse_norm
        return inverse_norm(self.solve, len(self.scaling.rows))

    @property
    def amplification(self) -> float:
        """The most by which unscaling raises the inverse's relative error."""
        if self.scaling is None or self.unscaled_inverse_norm == np.inf:
            return 1.0
        return self.scaling.largest * (self.inverse_norm / self.unscaled_inverse_norm)


class Solver:
    """The factorization of a matrix, in the best scaling found.

    Parameters
    ----------
    A : Telescope
    banded : bool
        Whether a narrow band goes to LAPACK, whose factors give no `inverse`.
    """

    def __init__(self, A: Telescope, banded: bool = True) -> None:
        self._matrix, self._size = A, Magnitudes.of(A)
        self._source = source_of(A) if banded else Source(A)
        self.banded = self._source.pivots_by_rows
        best = _Scaled(self._source, equilibrate(self._size))
        plain = self.banded or (A.hermitian and best.scaling is None)
        for _ in range(_RESCALINGS):
            if best.condition <= (_DESPERATE if plain else _SUSPECT):
                break
            if not (better := self._rescale(best)):
                break
            best = better
        if not banded and best.scaling and _GAIN < best.amplification < np.inf:
            lower = with_lower_peaks(self._size, best.scaling, best.amplification)
            other = _Scaled(self._source, lower)
            best = min(best, other, key=lambda x: x.condition * x.amplification)
        self._best = best

    def _rescale(self, old: _Scaled) -> _Scaled | None:
        A = self._matrix
        # LAPACK's factors of a band resolve all of the growth at once.
        source = source_of(A)
        guide = (
            _Scaled(source, old.scaling) if source.pivots_by_rows > self.banded else old
        )
        if guide.factors.has_zero_pivot:
            return None
        scaling = from_inverse(self._size, guide.solve, old.scaling)
        if scaling is None:
            return None
        sums = self._size.sums(scaling.rows, scaling.columns)[0]
        solve = partial(_unscaled, guide.solve, scaling.inverse())
        if not _GAIN * float(sums.max()) * inverse_norm(solve, A.n) < old.condition:
            return None
        new = _Scaled(self._source, scaling)
        return new if new.condition < old.condition else None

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
        A = self._matrix
        if budget.ROUNDING * self._best.condition >= 1:
            return True
        return self._amplified(own_error(A)) >= 1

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
