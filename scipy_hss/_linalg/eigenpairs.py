"""The eigenpairs of a Hermitian matrix within one interval, whose number is known."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, qr
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from .._kernels import stacks
from .._kernels.stacks import Array, adjoint
from .._runtime.workers import checkpoint
from .._telescope.products import matmat
from .._telescope.scaling import Factors
from .._telescope.telescope import Telescope
from .source import shifted_factors

# ARPACK gets this many restarts. If it needs more, a narrower interval is cheaper.
_RESTARTS = 4
# It always meets this tolerance, however narrow the interval is.
_ROUGHEST = 1e-4
# Steps of inverse iteration within a cluster.
_CLUSTER_STEPS = 3
# A shift this share of ‖A‖ off the real axis keeps the solves accurate.
_SAFE_DISTANCE = 1e-6


class Pairs(NamedTuple):
    """Eigenvalues, and orthonormal eigenvectors as columns."""

    values: Array
    vectors: Array

    def select(self, which: Array | slice) -> "Pairs":
        """Return some of them."""
        return Pairs(self.values[which], self.vectors[:, which])

    def joined(self, *others: "Pairs") -> "Pairs":
        """Return these, followed by others."""
        return Pairs(*map(np.hstack, zip(self, *others, strict=True)))

    def complement(self, x: Array) -> Array:
        """Return the part of x that is orthogonal to the vectors."""
        if not len(self.values):
            return x
        return x - self.vectors @ adjoint(adjoint(x) @ self.vectors)


def no_pairs(A: Telescope) -> Pairs:
    """Return an empty set."""
    return Pairs(np.zeros(0), np.zeros((A.n, 0), A.dtype))


def rayleigh_ritz(A: Telescope, x: Array) -> tuple[Pairs, Array]:
    """Return the best pairs within the span of x, and the norms of their residuals."""
    Q = qr(x, mode="economic", check_finite=False)[0]
    image = matmat(A, Q)
    values, rotation = eigh(stacks.hermitian_part(adjoint(Q) @ image), driver="ev")
    vectors = Q @ rotation
    residuals = image @ rotation - vectors * values
    return Pairs(values, vectors), np.array(list(map(stacks.frobenius, residuals.T)))


def _polished(
    A: Telescope, x: Array, known: Pairs, allowed: float
) -> tuple[Pairs, Array]:
    """Do as `rayleigh_ritz`, and lower residuals that are above `allowed`.

    Solves within a cluster have large multipliers, whose rounding leaves a little of
    every eigenvector in x. A solve at a safe distance filters the far ones out.
    """
    pairs, residuals = rayleigh_ritz(A, known.complement(x))
    if not allowed < residuals.max() < _SAFE_DISTANCE * A.scale:
        return pairs, residuals
    shift = np.median(pairs.values) + 1j * _SAFE_DISTANCE * A.scale
    x = pairs.vectors
    step = shifted_factors(A, shift).solve(matmat(A, x) - x * pairs.values)
    x = x - (step if A.dtype.kind == "c" else step.real)
    return rayleigh_ritz(A, known.complement(x))


def _factors_within(A: Telescope, low: float, high: float) -> Factors:
    """Factor near the middle of an interval, but not right on an eigenvalue."""
    shifts = low + (high - low) * np.array([0.5, 0.37, 0.61, 0.83])
    candidates = (shifted_factors(A, shift) for shift in shifts)
    return next(factors for factors in candidates if not factors.has_zero_pivot)


def _start(A: Telescope, count: int, known: Pairs, seed: int) -> Array:
    x = np.random.default_rng([seed, len(known.values)]).standard_normal((A.n, count))
    return known.complement(x.astype(A.dtype))


def in_interval(
    A: Telescope, low: float, high: float, count: int, known: Pairs, allowed: float
) -> Pairs | None:
    """Find all `count` pairs in an interval, with residuals up to `allowed`, or none.

    They are the nearest to its middle, so shift-and-invert Lanczos finds them first. It
    can miss copies of a multiple eigenvalue, which another run then looks for. The
    vectors are orthogonal to those that are `known`.
    """
    solve, found = _factors_within(A, low, high).solve, no_pairs(A)
    tol = min(allowed / (high - low) / 16, _ROUGHEST)
    while missing := count - len(found.values):
        taken = known.joined(found)

        def apply(x: Array, taken: Pairs = taken) -> Array:
            checkpoint()
            x = (high - low) * taken.complement(x.reshape(A.n, -1))
            return taken.complement(solve(x))

        op = LinearOperator((A.n, A.n), apply, dtype=A.dtype)
        start = _start(A, 1, taken, 0)
        try:
            x = eigsh(op, missing, v0=start[:, 0], maxiter=_RESTARTS, tol=tol)[1]
        except ArpackNoConvergence as partial:
            x = partial.eigenvectors
        except ArpackError:
            return None
        if not x.size:
            return None
        # One more solve takes out the far eigenvectors, which make most of a residual.
        new, residuals = _polished(A, apply(x), taken, allowed)
        inside = (low - allowed / 8 <= new.values) & (new.values <= high + allowed / 8)
        if not (good := inside & (residuals <= allowed)).any():
            return None
        found = found.joined(new.select(good))
    return found.select(np.argsort(found.values))


def in_cluster(
    A: Telescope, low: float, high: float, count: int, known: Pairs, seed: int
) -> Pairs:
    """Find any `count` pairs in an interval too narrow to tell them apart."""
    solve, x = _factors_within(A, low, high).solve, _start(A, count, known, seed)
    for _ in range(_CLUSTER_STEPS):
        x = known.complement(known.complement(solve((high - low) * x)))
        x = qr(x, mode="economic", check_finite=False)[0]
    return _polished(A, x, known, 2 * (high - low))[0]
