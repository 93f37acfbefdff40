"""The factors of a matrix that is held as a sparse one, each with its check.

Without pivoting, one order serves all shifts. That is stable for a definite matrix, and
for most others. Where a residual shows otherwise, a method that pivots takes over.
"""

import numpy as np

from .._kernels import dispatch
from .._kernels.stacks import TINY, Array, frobenius
from .._kernels.supernodal import LDU, Fill, SuperLU
from .._telescope import budget
from .._telescope.products import probes
from .._telescope.scattered import Scattered
from .._telescope.telescope import Telescope

# Stable factors leave a residual below this multiple of each row's size.
_STABLE = 2 * budget.ROUNDING
# Refinement converges if one step leaves the first share of the error, or the last
# of several the second.
_PLAINLY, _CONVERGES, _STEPS = 1e-6, 0.25, 4


def fill_of(A: Telescope) -> Fill:
    """Return the structure of A's factors, which its shifts and multiples share."""
    assert isinstance(D := A.D[0], Scattered) and A.sparse is not None
    fill = D.shared.fill
    if not fill or fill.places_of(A.sparse).min(initial=0) < 0:
        fill = D.shared.fill = Fill(A.sparse)
    return fill


def is_symmetric(A: Telescope) -> bool:
    """Tell whether a sparse matrix is its own transpose, with no conjugation."""
    assert (a := A.sparse) is not None
    return (A.hermitian and a.dtype.kind == "f") or not (a != a.T).nnz


class Unpivoted:
    """A = L D U.

    Attributes
    ----------
    has_zero_pivot, is_definite : bool
    """

    def __init__(self, A: Telescope) -> None:
        assert A.sparse is not None
        self._matrix = a = A.sparse
        self._use(
            LDU(a, fill_of(A), is_symmetric(A))
            if dispatch.is_compiled()
            else SuperLU(a, pivoting=False)
        )
        self.negative = int(np.count_nonzero(self.factors.pivots.real < 0))
        self.is_definite = (
            A.hermitian and not self.has_zero_pivot and self.negative in (0, A.n)
        )

    def _use(self, factors: LDU | SuperLU) -> None:
        self.factors = factors
        self.has_zero_pivot = not (
            factors.pivots.all() and np.isfinite(factors.pivots).all()
        )

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        """Return A⁻¹ b or A⁻ᴴ b, for b of shape (n, k)."""
        dtype, solve = self._matrix.dtype, self.factors.solve
        if dtype.kind == "c":
            b = b.astype(dtype, copy=False)
            return solve(b.conj(), True).conj() if adjoint else solve(b, False)
        if np.iscomplexobj(b):
            return solve(b.real, adjoint) + 1j * solve(b.imag, adjoint)
        return solve(b.astype(dtype, copy=False), adjoint)

    def is_stable(self) -> bool:
        """Tell whether solutions are those of a matrix within rounding of this one."""
        if self.is_definite or self.has_zero_pivot:
            return self.is_definite
        # A random right-hand side tries the small eigenvalues; a random solution, all.
        a, z = self._matrix, probes(self._matrix.shape[0], 1)
        sizes = np.maximum(abs(a).sum(axis=1), TINY)[:, None]
        with np.errstate(all="ignore"):
            return all(
                frobenius((b - a @ (x := self.solve(b))) / sizes)
                <= _STABLE * frobenius(x)
                < np.inf
                for b in (a @ z, z)
            )

    def has_sure_inertia(self) -> bool:
        """Tell whether the pivots have the signs of the eigenvalues.

        They do if refinement converges: then no matrix between A and L D U is singular.
        """
        if self.is_definite or self.has_zero_pivot:
            return self.is_definite
        error = probes(self._matrix.shape[0], 1)
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                before, error = error, error - self.solve(self._matrix @ error)
                rate = frobenius(error) / frobenius(before)
                if not rate > _PLAINLY:
                    break
        return bool(rate < _CONVERGES)


class SparseFactors(Unpivoted):
    """Factors whose solves are stable: as they are, refined, or by pivoting."""

    def __init__(self, A: Telescope) -> None:
        super().__init__(A)
        for self._refines in False, True:
            if self.is_stable():
                return
        self._refines = False
        self._use(SuperLU(self._matrix, pivoting=True))

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        """Return A⁻¹ b or A⁻ᴴ b, for b of shape (n, k)."""
        x, a = super().solve(b, adjoint), self._matrix
        if self._refines:
            x += super().solve(
                b - ((a.T @ x.conj()).conj() if adjoint else a @ x), adjoint
            )
        return x

    def slogdet(self) -> tuple[complex, float]:
        """Return the determinant's sign and the logarithm of its magnitude."""
        # No refinement mends a determinant.
        factors = SuperLU(self._matrix, True) if self._refines else self.factors
        if not (sizes := np.abs(factors.pivots)).all():
            return 0.0, -np.inf
        sign = factors.sign * np.prod(factors.pivots / sizes)
        return (sign / abs(sign)).item(), np.log(sizes).sum()

    def has_steady_determinant(self) -> bool:
        """Deny it: the check on these factors is in the norm."""
        return False
