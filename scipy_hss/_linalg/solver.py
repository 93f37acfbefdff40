"""Solves, determinants and inverses that ignore units, and check themselves."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import probes
from .._telescope.result import Result, Sensitivity
from .._telescope.scaling import Magnitudes, Scaling, best_factors
from .._telescope.telescope import Telescope
from .elimination import Elimination
from .source import Source, source_of

T = TypeVar("T")

REFINEMENTS = 6
# A solution's relative residual must come down to this.
_RESIDUAL = EPS**0.5
# From this floor on, a residual's rounding is worth avoiding.
_SPOILED = 1e-10
# Dense products in extended precision are slow, and limited to this many terms.
_MOST_EXTENDED = 2**26
# An error past the first size is reported if uneven rows make it the second factor
# larger than it would be had the matrix been scaled before it was approximated.
_NOTICEABLE, _LOST_TO_UNITS = 1e-7, 1e3
# An error is measured on this many vectors. The residuals round too, so it may be
# larger by the second number.
_PROBES, _MARGIN = 4, 8.0


class Solver:
    """The factorization of a matrix, in the best scaling found.

    Only the factors on the tree, which `for_inverse` asks for, give an `inverse`.

    Attributes
    ----------
    scaling : Scaling or None
    is_singular : bool
        Whether the matrix is singular to its own precision, however it is scaled.
    floor : float
        The relative error that rounding may cause in the inverse: a bound, or a
        measurement where the bound would leave fewer than three digits.
    apply_inverse : callable
        Solves with no refinement and no check.
    """

    def __init__(self, A: Telescope, for_inverse: bool = False) -> None:
        self._matrix, self._size, self._source = A, Magnitudes.of(A), source_of(A)
        source = Source(A) if for_inverse else self._source
        self._best = best = best_factors(source, self._source, self._size, for_inverse)
        self.scaling, self.is_singular = best.scaling, best.is_singular(A)
        self.apply_inverse = best.solve
        self.floor = budget.ROUNDING / 2 * best.condition
        self._directions = 1.0
        if self.floor > budget.FEW_DIGITS and not self.is_singular:
            self._measure_floor()

    def _measure_floor(self) -> None:
        """Replace the bound, which lets all roundings line up, by what they do."""
        best, z = self._best, probes(self._matrix.n, _PROBES)
        b = z / self.scaling.rows[:, None] if self.scaling else z
        with np.errstate(all="ignore"):
            x = best.solve(b * best.norm)
            error, size = self._error(x, b * best.norm - self._source.product()(x))
        # A residual can vanish by luck. The entries' own roundings only average out.
        least = self.floor / (_MARGIN * self._matrix.n**0.5)
        measured = stacks.frobenius(error) / stacks.frobenius(size)
        self.floor = min(self.floor, max(measured, least))
        # This is ‖A⁻¹‖_F² / ‖A⁻¹‖₂², the number of singular values near the least.
        self._directions = max(np.mean((size / best.condition) ** 2), 1.0)

    def _error(self, x: Array, residual: Array) -> Array:
        """Return the norms of a solution's errors, by one more solve; and its own."""
        columns = self.scaling.columns[:, None] if self.scaling else 1.0
        parts = _MARGIN * self._best.solve(residual), x
        return np.array([[stacks.frobenius(y) for y in (p / columns).T] for p in parts])

    def _sharp_residual(self, b: Array, x: Array) -> Array:
        """Return it in extended precision, if the entries are at hand."""
        A = self._matrix
        is_small_array = len(A.D) == 1 and A.n * x.size <= _MOST_EXTENDED
        if (a := A.exact) is None and not is_small_array:
            return b - self._source.product()(x)
        a = A.D[0].block(0) if a is None else a
        return (b - a @ x.astype(np.result_type(x, np.longdouble))).astype(x.dtype)

    def _unscaling(self, x: Array) -> float:
        """Return the most by which unscaling raises a solution's relative error."""
        if not self.scaling:
            return 1.0
        columns = self.scaling.columns[:, None]
        scaled, own = (np.abs(y).max(axis=0) for y in (x / columns, x))
        return float(columns.max() * np.max(scaled / np.maximum(own, TINY)))

    def _unscaled_error(self, residual: Array, size: Array, x: Array) -> float:
        """Measure what a residual, and rounding in rows of this size, do to x."""
        noise = EPS / 2 * size * probes(len(x), 1)
        error, own = (
            np.abs(y).max(axis=0) for y in (self._best.solve(residual + noise), x)
        )
        return float(np.max(error / np.maximum(own, TINY)))

    @property
    def has_inverse(self) -> bool:
        """Whether factors that were made for solves serve for the `inverse` too."""
        return isinstance(self._best.factors, Elimination) and self._best.suits_inverse

    @property
    def inverse_norm(self) -> float:
        """About ‖A⁻¹‖₂, from below."""
        return self._best.unscaled_inverse_norm

    def require_nonsingular(self) -> None:
        """Refuse a singular matrix."""
        if self.is_singular:
            raise singular(self.inverse_norm, self._matrix.scale)

    def result(self, name: str, value: T) -> Result[T]:
        """Describe something that is as sensitive as the inverse."""
        A, best, doubt = self._matrix, self._best, ""
        given = A.accuracy
        gain = self.inverse_norm if given.uncertainty else 0.0
        # This is the gain for an error that goes by the size of each entry.
        entrywise = given.uncertainty and best.condition / max(
            A.off_diagonal_scale, TINY
        )
        if entrywise < gain:
            given = replace(given, noise=given.noise * entrywise / gain)
        inherited = given.perturbation and given.perturbation * gain
        approximated = self.scaling and given.precision > EPS
        if (
            approximated
            and inherited > _NOTICEABLE
            and gain > _LOST_TO_UNITS * entrywise
        ):
            doubt = (
                f"{name} may have a relative error of {inherited:.1e}: the matrix was "
                "approximated in the norm, and its rows or columns differ widely in "
                "size. Scale them alike first, or give the whole matrix to "
                "from_sparse, from_dense or from_kernel, which do."
            )
        return Result(
            value=value,
            name=name,
            floor=self.floor,
            excused=self.floor,
            given=given,
            sensitivity=of_inverse(A.scale, gain),
            doubt=doubt,
        )

    def slogdet(self) -> Result[tuple[np.inexact, np.float64]]:
        """Return the determinant's sign and the logarithm of its magnitude."""
        A, (sign, log) = self._matrix, self._best.factors.slogdet()
        if self.scaling is not None:
            log -= self.scaling.log_determinant
        if A.hermitian or A.dtype.kind == "f":
            sign = np.sign(sign.real)
        value = A.dtype.type(sign), np.float64(log)
        floor = self.floor * self._directions**0.5  # Each adds an error of its own.
        if floor > budget.FEW_DIGITS and self._has_certain_determinant():
            return Result(value=value)
        return replace(self.result("slogdet", value), floor=floor, excused=floor)

    def _has_certain_determinant(self) -> bool:
        """Tell whether the determinant is right, though the condition allows none."""
        factors, one = self._best.factors, np.ones(self._matrix.n)
        if self._matrix.accuracy.perturbation:
            return False
        has_empty_line = not np.all(self._size.sums(one, one))
        return (
            factors.has_steady_determinant()
            or factors.has_zero_pivot
            and has_empty_line
        )

    def inverse(self, overwrite: bool, held: Scaling | None = None) -> Ordered:
        """Return the inverse, `held` in a scaling; by default that of the factors.

        `overwrite` spoils the factorization.
        """
        best, estimate = self._best, self.result("inv", None).estimate
        assert isinstance(best.factors, Elimination)
        accuracy = Accuracy.of_result(2 * EPS, estimate, best.inverse_norm)
        own = best.scaling and best.scaling.of_inverse()
        if held is None:
            core = best.factors.inverse(overwrite, own is not None)
        else:
            core = best.factors.scaled_inverse(held.after_undoing(own))
        return Ordered(replace(core, accuracy=accuracy), scaling=held or own)

    def refined(self, b: Array) -> Array:
        """Return the value alone of `solve`."""
        return self.solve(b).value

    def sharpened(self, b: Array) -> Array:
        """Refine that once more, which takes it below the floor for exact entries."""
        x = self.refined(b)
        return x + self._best.solve(self._sharp_residual(b, x))

    def solve(self, b: Array) -> Result[Array]:
        """Solve A x = b for b of shape (n, k), and refine x row by row."""
        self.require_nonsingular()
        A, solve, apply = self._matrix, self._best.solve, self._source.product()
        if not b.size:
            return self.result("solve", b.astype(np.result_type(A.dtype, b)))
        with np.errstate(all="ignore"):
            x, backward = solve(b), np.inf
            size = np.maximum(self._size.rows(np.abs(x)) + np.abs(b), TINY)
            for _ in range(REFINEMENTS):
                residual = b - apply(x)
                before, backward = backward, stacks.largest(residual / size)
                if not budget.ROUNDING / 2 < backward < before / 2:
                    break
                x += solve(
                    self._sharp_residual(b, x) if self.floor > _SPOILED else residual
                )
            # In the caller's units, an entry that is small in the scaling may dominate.
            gain, lost = self._unscaling(x), 0.0
            if gain > _LOST_TO_UNITS and gain * self.floor > _SPOILED:
                x += solve(self._sharp_residual(b, x))
                lost = self._unscaled_error(self._sharp_residual(b, x), size, x)
        if not np.isfinite(x).all():
            raise LinAlgError("The solution overflows. Scale b down.")
        if not backward <= _RESIDUAL:
            # Judge in the norm: a row's own size is no guide where x all but vanishes.
            rows = self.scaling.rows[:, None] if self.scaling else 1.0
            backward = stacks.largest(rows * residual / (rows * size).max(axis=0))
        floor, bound = self.floor, budget.ROUNDING / 2 * self._best.condition
        if floor < bound:  # It was measured for other right-hand sides.
            error, size = self._error(x, b - apply(x))
            floor = min(max(floor, np.max(error / np.maximum(size, TINY))), bound)
        floor = max(floor, lost)
        return replace(
            self.result("solve", x),
            floor=floor,
            excused=floor,
            tol=_RESIDUAL,
            error=backward,
            cause="The matrix is nearly singular. Regularize it with add_diagonal.",
        )


def singular(inverse_norm: float, norm: float) -> LinAlgError:
    """Return the refusal of a singular matrix."""
    return LinAlgError(
        "The matrix is singular to working precision: its least singular value is "
        f"about {1 / inverse_norm:.1e}, and its norm about {norm:.1e}. Regularize it "
        "with add_diagonal (or noise= for a kernel), or use pinv if it is Hermitian."
    )


def of_inverse(scale: float, norm: float) -> Sensitivity:
    """Return the sensitivity of an inverse of this norm, for a matrix of a scale."""
    scale = max(scale, TINY)
    return lambda perturbation, rest: (
        (perturbation and perturbation * norm) + min(rest / scale, 1.0)
    )
