"""Newton's iteration for the sign, and that of Denman and Beavers for the roots.

Both replace each of their matrices by its mean with the inverse of the last or the
first, until the product M of those two is I. See chapters 5 and 6 of Higham, *Functions
of Matrices* (2008).
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import EPS
from ..._runtime import tuning
from ..._runtime.progress import progress_bar
from ..._telescope import budget
from ..._telescope.products import norm_estimate, probes
from ..._telescope.telescope import Telescope
from .cuts import Cut
from .steps import Arithmetic, inverse, operator, shifted, times

# Within this distance of M from I, the convergence is quadratic and needs no scaling.
_NEAR = 1e-2
# Eigenvalues near the cut jump about, and scaling by them would only undo the progress
# of the others. It ends once it has failed this often to bring the magnitudes closer.
_MOST_FAILURES = 3
# The search for an eigenvalue on the cut is repeated after this many steps.
_SEARCH_INTERVAL = 3


class Limit(NamedTuple):
    """What an iteration converged to, and about how far rounding can have moved it."""

    matrices: list[Telescope]
    floor: float
    steps: int


def _iterate(
    A: Telescope,
    X: list[Telescope],
    cut: Cut,
    ops: Arithmetic,
    name: str,
    detuning: float,
) -> Limit:
    """Iterate from X. Every scaling is off by the factor `detuning`."""
    floor, steps, miss, spreads = 0.0, 0, np.inf, []
    with progress_bar("iteration", tuning.USUAL_STEPS * A.nodes) as advance:
        while True:
            inverses = [Y for Y in map(inverse, X[::-1]) if Y]
            if len(inverses) < len(X):
                cut.refuse(name)
            M, N = (operator(Y[0]) @ operator(Y[-1]) for Y in (X, inverses))
            before, miss = miss, (M - M**0).norm()
            condition = max(
                norm_estimate(Y, 2) * norm_estimate(Z, 2)
                for Y, Z in zip(X[::-1], inverses, strict=True)
            )
            # A step doubles the angle between an eigenvalue and the cut, and with it
            # any angle that is only rounding. That also bounds the number of steps.
            floor = 2 * floor + budget.RANK_FLOOR * condition
            if not floor < 1:
                cut.refuse(name)
            steps += 1
            if miss > _NEAR and steps % _SEARCH_INTERVAL == 0:
                x = probes(A.n, 2) @ [[1], [1j]]
                cut.search(A, (M - M**0).apply(x), name)
            large, small = M.norm(2), N.norm(2)
            spreads.append(large * small)
            failures = np.count_nonzero(np.diff(spreads) > 0)
            scales = miss > _NEAR and failures < _MOST_FAILURES
            mu = detuning * small**0.25 / large**0.25 if scales else 1.0
            X = [
                ops.sum([times(Y, mu / 2), times(Z, 0.5 / mu)])
                for Y, Z in zip(X, inverses, strict=True)
            ]
            advance(A.nodes)
            stalled = before < _NEAR and miss > before / 4
            if stalled or miss**2 < 8 * EPS:
                return Limit(X, floor, steps)


def sign(A: Telescope, ops: Arithmetic, name: str, detuning: float) -> Limit:
    """Return sign(A). Another `detuning` near 1 gives other iterates and rounding."""
    Cut.IMAGINARY.factors(A, 0.0, name)
    return _iterate(
        A, [times(A, detuning / A.scale)], Cut.IMAGINARY, ops, name, detuning
    )


def roots(A: Telescope, ops: Arithmetic, name: str, detuning: float) -> Limit:
    """Return the square root and its inverse, likewise."""
    factor = detuning / A.scale
    start = [times(A, factor), shifted(times(A, 0.0), 1.0)]
    limit = _iterate(A, start, Cut.NEGATIVE, ops, name, detuning)
    factors = factor**-0.5, factor**0.5
    return limit._replace(matrices=list(map(times, limit.matrices, factors)))
