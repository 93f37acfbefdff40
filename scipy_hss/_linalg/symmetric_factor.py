"""A factor F with F Fᴴ = A, on the matrix's own bases."""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels.cholesky import Cholesky
from .._kernels.stacks import EPS
from .._runtime.blas import blas_for
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.passes import climb, standardize
from .._telescope.scaling import Magnitudes, Scaling, compose
from .elimination import factors


def symmetric_factor(matrix: Ordered, name: str) -> Ordered:
    """Factor a Hermitian matrix, in even units. `name` is how messages refer to it.

    This is Cholesky's method in rotated coordinates, and as backward stable.
    """
    scaling = Magnitudes.of(matrix.core).equilibrated()
    A = scaling.of(matrix.core) if scaling else matrix.core
    try:
        levels = climb(A, Cholesky(1.0, keep=True), label="factorization")
    except LinAlgError:
        raise LinAlgError(
            f"{name} must be positive definite, but is not: its Cholesky factorization "
            "meets a pivot that is not positive. Check its sign, or regularize it with "
            "add_diagonal (or noise= for a kernel)."
        ) from None
    with blas_for(A.rank):
        F = standardize(factors(levels, False))
    size = A.scale**0.5
    F = replace(F, accuracy=Accuracy.measured(2 * EPS * size, size))
    whole = compose(matrix.scaling, scaling)
    return replace(matrix, core=F, scaling=whole and Scaling(whole.rows, np.ones(A.n)))
