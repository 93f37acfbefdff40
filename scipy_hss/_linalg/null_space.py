"""A few eigenvectors whose eigenvalues are all but zero."""

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._telescope.products import matmat, probes
from .._telescope.scaling.negligible import rounding
from .._telescope.telescope import Telescope
from .elimination import Elimination

_MOST_STEPS = 12


def null_space(A: Telescope, count: int, cut: float) -> Array | None:
    """Return a basis for the `count` eigenvalues within `cut` of zero.

    This is inverse iteration. It returns None unless a wide gap lets that converge.
    """
    factors = Elimination(A, -2 * cut, "pinv")
    if factors.has_zero_pivot:
        return None
    basis, change = np.linalg.qr(probes(A.n, count)).Q, np.inf
    for _ in range(_MOST_STEPS):
        old, basis = basis, np.linalg.qr(cut * factors.solve(basis)).Q
        before, change = (
            change,
            stacks.frobenius(old - basis @ (stacks.adjoint(basis) @ old)),
        )
        if change <= 1e-14 or (before < 1e-4 and change > before / 2):
            image = matmat(A, basis)
            residual = image - basis @ (stacks.adjoint(basis) @ image)
            converged = stacks.frobenius(residual) <= 4 * rounding(A) * np.sqrt(count)
            return basis if converged else None
    return None
