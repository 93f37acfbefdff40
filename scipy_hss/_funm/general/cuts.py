"""Branch cuts, and the search for an eigenvalue on one."""

from enum import Enum
from typing import NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from ..._kernels.stacks import Array, frobenius
from ..._linalg.solver import Solver
from ..._linalg.source import shifted_factors
from ..._telescope.products import matmat
from ..._telescope.scaling import Factors, inverse_norm
from ..._telescope.scaling.negligible import is_graded, resolution
from ..._telescope.telescope import Telescope
from .steps import shifted

# Rayleigh quotient iteration needs about this many steps from a fair start.
_SEARCH_STEPS = 8


class Cut(Enum):
    """Where a principal branch is not defined."""

    NEGATIVE = "the negative real axis or zero"
    IMAGINARY = "the imaginary axis"

    def nearest(self, z: complex) -> complex:
        """Return the point of the cut that is closest to z."""
        return min(z.real, 0.0) if self is Cut.NEGATIVE else 1j * z.imag

    def refuse(self, name: str, point: complex | None = None) -> NoReturn:
        """Raise LinAlgError for an eigenvalue on the cut, if known at `point`."""
        where = "" if point is None else f", at {point + 0:.6g}"
        raise LinAlgError(
            f"{name} is not defined for a matrix with an eigenvalue on {self.value}, "
            f"and this one is within rounding of having one{where}. Shift the matrix "
            "with add_diagonal, or check its sign."
        )

    def factors(
        self, A: Telescope, point: complex, name: str, shown: complex | None = None
    ) -> tuple[Factors, float]:
        """Factor A − point·I for a point of the cut. Also return the inverse's norm.

        A refusal names the point, or that `shown`.
        """
        factors = shifted_factors(A, point)
        norm = np.inf if factors.has_zero_pivot else inverse_norm(factors.solve, A.n)
        if norm * resolution(A) >= 1 and (
            not is_graded(A) or Solver(shifted(A, -point)).is_singular
        ):
            self.refuse(name, point if shown is None else shown)
        return factors, norm

    def search(self, A: Telescope, x: Array, name: str) -> None:
        """Refuse if Rayleigh quotient iteration from x finds an eigenvalue on it."""
        for _ in range(_SEARCH_STEPS):
            x = x / frobenius(x)
            point = self.nearest(complex(np.vdot(x, matmat(A, x))))
            x = self.factors(A, point, name)[0].solve(x)
