"""The factorization on the tree, and the counts of eigenvalues that it gives."""

from dataclasses import replace

import numpy as np

from .._kernels.elimination import Eliminate
from .._kernels.stacks import TINY, Array
from .._runtime.blas import blas_for
from .._telescope.bases import orthonormal_sum
from .._telescope.passes import Results, climb, standardize
from .._telescope.products import adjoint_matmat, matmat
from .._telescope.scaling import Scaling
from .._telescope.telescope import Telescope, from_levels


def _eliminate(
    A: Telescope, shift: complex, keep: bool, label: str | None
) -> tuple[list[Results], Array]:
    hermitian, scale = A.hermitian and not shift.imag, max(A.scale, abs(shift), TINY)
    rule = Eliminate(hermitian, scale, keep, determinant=not shift)
    levels = climb(A, rule, shift=shift, label=label)
    return levels, np.sum([level.total for level in levels], axis=0)


def factors(levels: list[Results], hermitian: bool) -> Telescope:
    """Collect the blocks and bases that a pass has kept."""
    kept = [level.kept() for level in levels]
    return from_levels([(k[0], k[1], k[-1]) for k in kept], hermitian)


def count_negative(A: Telescope, shift: float) -> int:
    """Count the negative eigenvalues of A − shift·I."""
    return int(_eliminate(A, shift, False, None)[1][2])


class Elimination:
    """The factorization of A − shift·I.

    That is `unfinished`: the inverse, neither standard nor with orthonormal bases.
    """

    def __init__(
        self, A: Telescope, shift: complex = 0.0, label: str | None = None
    ) -> None:
        levels, total = _eliminate(A, shift, True, label)
        self.unfinished = factors(levels, A.hermitian and not shift.imag)
        self._log, self._turn = total[:2]
        self.has_zero_pivot = bool(total[3])
        self.is_definite = self.unfinished.hermitian and total[2] in (0, A.n)

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        """Return A⁻¹ b or A⁻ᴴ b, for b of shape (n, k)."""
        return (adjoint_matmat if adjoint else matmat)(self.unfinished, b)

    def slogdet(self) -> tuple[complex, float]:
        """Return the determinant's sign and the logarithm of its size; for no shift."""
        if self.has_zero_pivot:
            return 0.0, -np.inf
        return np.exp(1j * np.pi * (self._turn % 2)), self._log

    def has_steady_determinant(self) -> bool:
        """Deny it: unlike a band's, these factors are accurate in the norm alone."""
        return False

    def standard(self, overwrite: bool = True) -> Telescope:
        """Return the inverse with its blocks handed down, on the bases that it has."""
        A = self.unfinished
        if not overwrite:
            A = replace(A, D=tuple(level.each(np.copy) for level in A.D))
        return standardize(A)

    def inverse(self, overwrite: bool, graded: bool = False) -> Telescope:
        """Return the inverse in standard form. `overwrite` spoils the factorization."""
        with blas_for(self.unfinished.rank):
            A = self.standard(overwrite)
            return orthonormal_sum([A], A.hermitian, graded, standard=True)

    def scaled_inverse(self, scaling: Scaling) -> Telescope:
        """Return the inverse in a scaling that is applied before any rows are mixed."""
        with blas_for(self.unfinished.rank), np.errstate(all="ignore"):
            return scaling.of(self.standard(False))
