"""The scaling in which a matrix is best factored, and whether it is singular."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from .. import budget
from ..telescope import Telescope
from .diagonal import Scaling
from .magnitudes import Magnitudes
from .negligible import own_error

# Past the first condition number, a better scaling is sought for factors that depend on
# it; past the second, for any. It must gain the third factor.
_HIGH_CONDITION, _EXTREME_CONDITION, _GAIN = 1e5, 1e13, 30.0
# Each round resolves at most 16 digits of the inverse's growth.
_ROUNDS = 8


class Factors(Protocol):
    """What the tree's elimination and LAPACK's banded LU both offer."""

    has_zero_pivot: bool
    is_definite: bool  # False if the factors do not tell.

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        """Return A⁻¹ b or A⁻ᴴ b, for b of shape (n, k)."""

    def slogdet(self) -> tuple[complex, float]:
        """Return the determinant's sign and the logarithm of its magnitude."""

    def has_steady_determinant(self) -> bool:
        """Tell whether the determinant is right, whatever the condition number is."""


class Factorer(Protocol):
    """A way to factor one matrix in any scaling."""

    matrix: Telescope
    pivots_by_rows: bool

    def scaled_factors(self, scaling: Scaling | None) -> tuple[Factors, float]:
        """Return the factors, and about the norm of the scaled matrix."""


def inverse_norm(solve: Callable[..., Array], n: int) -> float:
    """Estimate ‖A⁻¹‖₂ from below; sharply if A is nearly singular."""
    with np.errstate(all="ignore"):
        # Uniform numbers serve as well as Gaussian ones, which cost as much as a solve.
        x = solve(np.random.default_rng(n).uniform(-0.5, 0.5, (n, 1)))
        x /= stacks.frobenius(x)
        norm = stacks.frobenius(solve(x, adjoint=True))
    return norm if 0 < norm < np.inf else np.inf


def solve_unscaled(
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


class ScaledFactors:
    """The factors of one scaling of a matrix, with its condition number."""

    def __init__(self, source: Factorer, scaling: Scaling | None) -> None:
        A, self.scaling = source.matrix, scaling
        self.factors, self.norm = source.scaled_factors(scaling)
        self.solve = partial(solve_unscaled, self.factors.solve, scaling)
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

    @property
    def suits_inverse(self) -> bool:
        """Whether an inverse survives being unscaled."""
        return not _GAIN < self.amplification < np.inf

    def is_singular(self, A: Telescope) -> bool:
        """Tell whether the matrix is singular to its own precision."""
        if budget.ROUNDING * self.condition >= 1:
            return True
        return bool(error := own_error(A)) and error * self.unscaled_inverse_norm >= 1


def _is_pinned(A: Telescope, found: ScaledFactors) -> bool:
    """Tell whether even sums leave no better scaling open, as a saddle point's do."""
    return A.hermitian and (
        found.factors.is_definite
        or _GAIN * float(np.abs(A.diagonal()).min()) >= found.norm
    )


def best_factors(
    source: Factorer, guide: Factorer, size: Magnitudes, for_inverse: bool
) -> ScaledFactors:
    """Factor a matrix with these magnitudes, in the best scaling that can be found.

    Even sums come first. While the condition stays high, solves by the `guide` lead
    towards Bauer's optimal scaling. An inverse must also survive being unscaled.
    """
    A, best = source.matrix, ScaledFactors(source, size.equilibrated())
    # Even sums make a triangular matrix or a saddle point drift, maybe for no gain.
    if not (best.factors.is_definite or source.pivots_by_rows or best.suits_inverse):
        plain = ScaledFactors(source, None)
        best = plain if plain.condition <= _GAIN * best.condition else best
    robust = source.pivots_by_rows or (best.scaling is None and _is_pinned(A, best))
    for _ in range(_ROUNDS):
        if best.condition <= (_EXTREME_CONDITION if robust else _HIGH_CONDITION):
            break
        same = guide.pivots_by_rows == source.pivots_by_rows
        known = best if same else ScaledFactors(guide, best.scaling)
        if known.factors.has_zero_pivot:
            break
        if not (scaling := size.towards_optimal(known.solve, best.scaling)):
            break
        # The factors at hand predict the condition there, which may save new ones.
        norm = float(size.sums(scaling.rows, scaling.columns)[0].max())
        solve = partial(solve_unscaled, known.solve, scaling.inverse())
        if not _GAIN * norm * inverse_norm(solve, A.n) < best.condition:
            break
        if not (trial := ScaledFactors(source, scaling)).condition < best.condition:
            break
        best = trial
    if for_inverse and best.scaling and not best.suits_inverse:
        lower = size.with_lower_peaks(best.scaling, best.amplification)
        trials = best, ScaledFactors(source, lower)
        best = min(trials, key=lambda x: x.condition * x.amplification)
    return best
