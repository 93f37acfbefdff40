"""What is too small to count: eigenvalues that are zero, and skew parts of noise."""

import numpy as np

from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from .. import budget
from ..blocks import map_chunks
from ..products import adjoint_matmat, asymmetry, matmat, probes
from ..scattered import Scattered
from ..telescope import Telescope
from .magnitudes import Magnitudes

# Working in the norm may cost the small rows this factor in accuracy, but no more.
GRADED = 1024.0
# Fewer signs than this can agree by chance.
_LEAST_PATTERN = 8
# A row's product with a Gaussian vector stays below this multiple of its sum.
_LARGEST_PROBE = 16.0


def rounding(A: Telescope) -> float:
    """Return the distance below which computed eigenvalues cannot be told apart."""
    return max(budget.ROUNDING * A.scale, TINY)


def own_error(A: Telescope) -> float:
    """Return the part of a matrix's error that can make it count as singular."""
    error = A.accuracy.perturbation
    return error and min(error, budget.MOST_OWN_ERROR * A.off_diagonal_scale)


def resolution(A: Telescope) -> float:
    """Return the distance below which an eigenvalue counts as lying on a point."""
    return max(rounding(A), own_error(A))


def null_radius(A: Telescope) -> float:
    """Return how far a semidefinite matrix's eigenvalues may lie across zero."""
    return max(budget.NULL_RADIUS * rounding(A), 4 * A.accuracy.uncertainty)


def least_line(A: Telescope) -> float:
    """Return about the size of the smallest row or column, in bounded memory."""

    def least(size: Array) -> float:
        sums = [size.sum(axis=k) for k in ([-1] if A.hermitian else [-1, -2])]
        return min(x.min(where=(x > 0) | is_exact, initial=usual) for x in sums)

    # A line that is empty within its leaf counts only if the rest of it is exact.
    usual, is_exact = A.off_diagonal_scale or np.inf, not A.accuracy.perturbation
    if isinstance(D := A.D[0], Scattered):
        found = least(abs(D.matrix))
    else:
        found = min(map_chunks(lambda a: least(np.abs(a)), D))
    if not found:
        sums = np.array(Magnitudes.of(A).sums(one := np.ones(A.n), one))
        found = sums.min(where=sums > 0, initial=usual)
    return float(found)


def is_graded(A: Telescope) -> bool:
    """Tell whether some rows are so small that `rounding` overstates their errors."""
    ends = [f(d.real) for d in A.D[0].diagonals() for f in (np.min, np.max)]
    if GRADED * max(min(ends), -max(ends)) >= A.scale:  # That costs next to nothing.
        return False
    return GRADED * least_line(A) < A.scale


def usual_size(A: Telescope) -> float:
    """Return the norm without any penalties, which would hide all other entries."""
    return A.off_diagonal_scale + float(np.abs(A.diagonal()).min())


def slight_skew(A: Telescope) -> float:
    """Return the greatest norm of a skew part that may be noise."""
    return max(budget.SLIGHT_SKEW * usual_size(A), A.accuracy.noise)


def skew_from_roundoff(A: Telescope, roundoff: float) -> float:
    """Return the skew part that this much roundoff in forming A explains."""
    return min(roundoff, budget.MOST_SKEW * A.off_diagonal_scale)


def skew_to_drop(A: Telescope, allowed: float) -> float:
    """Return the norm of a skew part that is rounding or `allowed`; else infinity.

    Any row can veto it, however small beside the others.
    """
    D = A.D[0]  # As a rule, one leaf settles it.
    leaf = D.matrix if isinstance(D, Scattered) else D.block(0)
    least = abs(leaf - leaf.conj().T).max() / 2
    if least > max(allowed, budget.SKEW * A.scale):
        return np.inf
    diagonal = A.diagonal()
    apart = A.plus_diagonal(-diagonal)
    skew = max(asymmetry(apart) / 2, stacks.largest(diagonal.imag))
    if skew > max(allowed, budget.SKEW * usual_size(A)):
        return np.inf
    x, errors = probes(A.n, 1), A.accuracy.uncertainty + A.accuracy.roundoff
    if skew <= errors:
        return skew
    sizes = Magnitudes.of(apart).rows(np.ones((A.n, 1)))[:, 0]
    share = max(budget.SLIGHT_SKEW, allowed / max(usual_size(A), TINY))
    rows = np.abs(matmat(apart, x) - adjoint_matmat(apart, x))[:, 0] / _LARGEST_PROBE
    if is_damped(diagonal, skew):
        limits = budget.SKEW * (sizes + np.abs(diagonal))
    else:
        limits = share * (sizes + np.abs(diagonal))
    is_noise = (rows <= share * sizes + errors) & (
        abs(diagonal.imag) <= limits + errors
    )
    return skew if is_noise.all() else np.inf


def is_damped(diagonal: Array, skew: float) -> bool:
    """Tell whether a skew part of this norm is mostly a diagonal of one sign."""
    damping = diagonal.imag[diagonal.imag != 0]
    if not len(damping) or stacks.largest(damping) < skew / 2:
        return False
    is_rounding = np.all(np.abs(diagonal.imag) <= budget.SKEW * np.abs(diagonal))
    by_chance = is_rounding and len(damping) < _LEAST_PATTERN
    return not by_chance and bool(damping.min() > 0 or damping.max() < 0)


def _has_a_pattern(skew: Array) -> bool:
    """Tell whether entries repeat their neighbours' signs or sizes, unlike noise."""
    if len(skew) < _LEAST_PATTERN:
        return False
    sizes, signs = np.abs(skew), np.sign(skew)
    limit = min(4 * np.sqrt(len(skew)), len(skew) - 1.5)
    return bool(
        abs(np.vdot(signs[1:], signs[:-1])) > limit or sizes.min() > 0.9 * sizes.max()
    )


def is_skew_noise(
    rows: Array,
    columns: Array,
    values: Array,
    mirrored: Array,
    tol: float,
    exact: float,
) -> bool:
    """Tell whether a sparse matrix's entries are those of its adjoint, up to `tol`.

    Each entry answers to its own row and column, whatever the size of the others. A
    drift or a damping is no noise, unless it is below the share `exact`.
    """
    sizes = np.minimum(np.abs(values), np.abs(mirrored))
    skew = values / 2 - mirrored / 2

    def exceeds(share: float, sizes: Array) -> Array:
        peaks = np.zeros(rows.max() + 1)
        np.maximum.at(peaks, rows, sizes)
        return np.abs(skew) > share * np.minimum(peaks[rows], peaks[columns])

    if exceeds(tol, sizes).any():
        return False
    if exact < tol and is_damped(values[rows == columns], stacks.largest(skew)):
        return False
    # A shift inflates the diagonal, and must not hide a drift.
    drift = skew[exceeds(exact, sizes * (rows != columns)) & (rows < columns)]
    return not _has_a_pattern(drift)
