"""Counts of eigenvalues that do not depend on units, by Sylvester's law of inertia."""

import numpy as np

from .._kernels.stacks import EPS, TINY, Array
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.algebra import with_diagonal_added
from .._telescope.result import Result
from .._telescope.scaling import Magnitudes, Scaling
from .._telescope.telescope import Telescope
from .solver import Solver
from .source import source_of

# A relative error up to this counts as the entries' rounding, and draws no warning.
_SINGLE_PRECISION = 1e-6
# `budget.SCATTER` covers up to this many copies of an eigenvalue.
_FEW_COPIES = 4
# A sum of n terms rounds by up to this multiple of √n·eps.
_LONG_SUMS = 2.0


def _counts(
    A: Telescope, shifts: Array, scaling: Scaling | None
) -> tuple[int, int, int]:
    weights = scaling.rows**2 if scaling else np.ones(A.n)
    B, shifts = scaling.of(A) if scaling else A, weights * shifts
    rounding = budget.ROUNDING * np.maximum(B.scale, np.abs(shifts)) + TINY
    # Over the long sums that made the bases, rounding adds up, as on a constant vector.
    growth = max(_LONG_SUMS * A.n**0.5 * EPS / max(A.accuracy.precision, EPS), 1.0)
    margin = growth * A.accuracy.perturbation * weights
    if noise := A.accuracy.noise:  # It goes by the size of each entry.
        margin += noise / max(A.off_diagonal_scale, TINY) * B.off_diagonal_scale

    def counts(radius: Array) -> tuple[int, int, int]:
        with progress_bar("inertia", 2) as advance:
            less = source_of(B).count_below(shifts - radius)
            advance(1)
            not_more = max(source_of(B).count_below(shifts + radius), less)
            advance(1)
        return less, not_more - less, A.n - not_more

    found = counts(margin + rounding)
    # The copies of an eigenvalue are put off, and then diagonalized in one block. Its
    # rounding grows with the root of their number.
    scatter = budget.SCATTER * max(1.0, (found[1] / _FEW_COPIES) ** 0.5)
    return counts(margin + scatter * rounding) if found[1] > 1 else found


def _is_rough(A: Telescope, size: Magnitudes) -> bool:
    """Tell whether the matrix's error is more than the rounding of any of its rows."""
    sums, accuracy = size.rows(np.ones((A.n, 1))), A.accuracy
    least = sums.min(where=sums > 0, initial=np.inf)
    approximated = accuracy.perturbation if accuracy.precision > EPS else 0.0
    return (
        max(approximated / least, accuracy.noise / max(A.scale, TINY))
        > _SINGLE_PRECISION
    )


def inertia(A: Telescope, shifts: Array | None = None) -> Result[tuple[int, int, int]]:
    """Count the negative, zero and positive eigenvalues of A − diag(shifts)."""
    shifts = np.zeros(A.n) if shifts is None else shifts
    size = Magnitudes.of(A).with_diagonal_added(np.abs(shifts))
    # Where errors are uniform, scaling rows up gains nothing and spreads rounding.
    is_exact = not A.accuracy.perturbation
    floor = np.full(A.n, 0.0 if is_exact else A.off_diagonal_scale)
    scaling = size.with_diagonal_added(floor).equilibrated()
    counts = _counts(A, shifts, scaling)
    # Even sums are the best scaling only for a definite matrix.
    may_be_indefinite = np.any(A.diagonal() <= shifts) and np.any(
        A.diagonal() >= shifts
    )
    if counts[1] and is_exact and may_be_indefinite:
        solver = Solver(with_diagonal_added(A, -shifts))
        if not solver.is_singular:
            other = _counts(A, shifts, solver.scaling)
            counts = min(counts, other, key=lambda found: found[1])
    doubt = (
        f"inertia cannot place {counts[1]} eigenvalues: they lie within the matrix's "
        f"own error, {A.accuracy.uncertainty:.1e}, of the shift, and are counted as at "
        "it. Make the matrix with a smaller tol or from more precise entries."
    )
    return Result(value=counts, doubt=doubt if counts[1] and _is_rough(A, size) else "")
