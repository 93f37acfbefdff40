"""LAPACK's LU factorization of a narrow band."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._telescope.band import Band

# A determinant that moves by less than this, when all entries move by some units in
# their last place, is right.
_STEADY = 1e-6


class BandLU:
    """The factors of a band, or of its adjoint where that is cheaper or safer.

    Attributes
    ----------
    has_zero_pivot : bool
    underflows : bool
        Whether a pivot is lost to underflow, and not to cancellation. Row exchanges
        can gather the whole growth of a nonnormal matrix's inverse in one pivot.
    """

    is_definite = False  # Row exchanges hide it.

    def __init__(self, band: Band) -> None:
        self._band = band
        first = band.lower > band.upper
        for self._of_adjoint in first, not first:
            self._factor(band.adjoint() if self._of_adjoint else band)
            if not self.underflows:
                break

    def _factor(self, band: Band) -> None:
        entries, lower, upper = band.entries, band.lower, band.upper
        n, self._dtype = entries.shape[1], entries.dtype
        if lower == upper == 1 and n > 2:
            gttrf, gttrs = get_lapack_funcs(("gttrf", "gttrs"), (entries,))
            *parts, _ = gttrf(entries[2, :-1], entries[1], entries[0, 1:])
            self._solve = lambda b, flip: gttrs(*parts, b, trans="NC"[flip])[0]
            multipliers, self._pivots, exchanges = parts[0], parts[1], parts[-1] - 1
        else:
            gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (entries,))
            factors = np.zeros((lower + len(entries), n), entries.dtype, order="F")
            factors[lower:] = entries
            factors, exchanges, _ = gbtrf(factors, lower, upper, overwrite_ab=True)
            self._solve = lambda b, flip: gbtrs(
                factors, lower, upper, b, exchanges, trans=2 * flip
            )[0]
            multipliers, self._pivots = factors[len(entries) :], factors[lower + upper]
        self._exchanges = np.count_nonzero(exchanges != np.arange(n))
        sizes = np.abs(self._pivots)
        self.has_zero_pivot = not sizes.min()
        self.underflows = bool(sizes.min() < TINY * max(sizes.max(), 1)) and any(
            np.any((x != 0) & (np.abs(x) < TINY)) for x in (multipliers, sizes)
        )

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        """Return A⁻¹ b or A⁻ᴴ b, for b of shape (n, k)."""
        flip = adjoint != self._of_adjoint
        if np.iscomplexobj(b) and self._dtype.kind == "f":
            return self._solve(b.real, flip) + 1j * self._solve(b.imag, flip)
        return self._solve(b.astype(self._dtype, copy=False), flip)

    def slogdet(self) -> tuple[complex, float]:
        """Return the determinant's sign and the logarithm of its magnitude."""
        if self.has_zero_pivot:
            return 0.0, -np.inf
        sizes = np.abs(self._pivots)
        sign = (-1) ** self._exchanges * np.prod(self._pivots / sizes)
        sign = sign / abs(sign)
        return sign.conjugate() if self._of_adjoint else sign, np.log(sizes).sum()

    def has_steady_determinant(self) -> bool:
        """Tell whether the determinant is right, whatever the condition number is."""
        if self.has_zero_pivot or self.underflows:
            return not self.underflows
        entries = self._band.entries
        moved = entries * (1 + 16 * EPS * stacks.gaussian(*entries.shape))
        sign, log = self.slogdet()
        other = BandLU(self._band.with_entries(moved)).slogdet()
        return abs(sign - other[0]) + abs(log - other[1]) <= _STEADY
