"""What is too small to count: eigenvalues that are zero, and skew parts of noise."""

import numpy as np

from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from .. import budget
from ..products import asymmetry
from ..telescope import Telescope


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


def _usual_size(A: Telescope) -> float:
    """Return the norm without any penalties, which would hide all other entries."""
    return A.off_diagonal_scale + float(np.abs(A.diagonal()).min())


def slight_skew(A: Telescope) -> float:
    """Return the skew part that a function, accurate in the norm, may ignore."""
    return max(budget.SLIGHT_SKEW * _usual_size(A), A.accuracy.noise)


def skew_from_roundoff(A: Telescope, roundoff: float) -> float:
    """Return the skew part that this much roundoff in forming A explains."""
    return min(roundoff, budget.MOST_SKEW * A.scale)


def skew_to_drop(A: Telescope, allowed: float) -> float:
    """Return the norm of a skew part that is rounding or `allowed`; else infinity."""
    leaf = A.D[0][:1].block(0)  # As a rule, one leaf settles it.
    least = stacks.largest(leaf - stacks.adjoint(leaf)) / 2
    if least > max(allowed, budget.SKEW * A.scale):
        return np.inf
    skew = asymmetry(A) / 2
    return np.inf if skew > max(allowed, budget.SKEW * _usual_size(A)) else skew


def is_skew_noise(
    rows: Array, columns: Array, values: Array, mirrored: Array, tol: float
) -> bool:
    """Tell whether a sparse matrix's entries are those of its adjoint, up to `tol`.

    Each entry answers to its own row and column, whatever the size of the others.
    """
    peaks = np.zeros(rows.max() + 1)
    np.maximum.at(peaks, rows, np.minimum(np.abs(values), np.abs(mirrored)))
    skew = np.abs(values / 2 - mirrored / 2)
    return bool(np.all(skew <= tol * np.minimum(peaks[rows], peaks[columns])))
