"""Factors, counts and bounds for A − σI, from the cheapest form of A that gives them.

`Source` answers on the tree, which serves any matrix. A matrix that was given as a
sparse or a banded one has a subclass with faster answers. `source_of` picks it, so
that no caller needs to know the form.
"""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import eigvals_banded, eigvalsh_tridiagonal, get_lapack_funcs
from scipy.linalg.lapack import dstebz

from .._kernels import dispatch, stacks
from .._kernels.cholesky import Cholesky
from .._kernels.elimination import GROWTH
from .._kernels.stacks import TINY, Array
from .._kernels.supernodal import SuperLU
from .._runtime import tuning
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.algebra import with_diagonal_added
from .._telescope.band import Band
from .._telescope.entries import to_dense
from .._telescope.ordered import Ordered
from .._telescope.passes import climb
from .._telescope.products import matmat, ritz_range
from .._telescope.scaling import Factors, Scaling
from .._telescope.telescope import Telescope
from .band_lu import BandLU
from .elimination import Elimination, count_negative
from .sparse_factors import SparseFactors, Unpivoted, fill_of, is_symmetric

Interval = tuple[float, float]

# Columns of a band that are handled at a time, which bounds the working memory.
_WINDOW = 2**15


class Source:
    """The answers that the tree gives. Those on eigenvalues need a Hermitian matrix.

    Attributes
    ----------
    pivots_by_rows : bool
        Whether the factors come from elimination on the matrix's own entries.
        Unlike those on the tree, they hardly depend on the scaling.
    is_tridiagonal : bool
        Whether `some_eigenvalues` costs in proportion to their number.
    """

    pivots_by_rows = is_tridiagonal = False
    _lanczos_steps = 16

    def __init__(self, A: Telescope) -> None:
        self.matrix = A

    def product(self) -> Callable[[Array], Array]:
        """Return the most accurate map x ↦ A x, for residuals."""
        return partial(matmat, self.matrix)

    def shifted_factors(self, shift: complex) -> Factors:
        """Factor A − shift·I."""
        return Elimination(self.matrix, shift)

    def scaled_factors(self, scaling: Scaling | None) -> tuple[Factors, float]:
        """Factor A in a scaling. Also return about its norm there."""
        B = scaling.of(self.matrix) if scaling else self.matrix
        return Elimination(B, label="factorization"), B.scale

    def factor_bytes(self) -> float:
        """Return about the memory that the factors take."""
        return 2 * self.matrix.nbytes

    def count_below(self, shift: Array | float, low_memory: bool = False) -> int:
        """Count the negative eigenvalues of A − shift·I, or of A − diag(shift).

        `low_memory` forbids vectors of length n, for a shift that is a number.
        """
        if np.ptp(shift):
            shifted = with_diagonal_added(self.matrix, -np.asarray(shift))
            return source_of(shifted).count_below(0.0)
        return self._count_below(float(np.max(shift)))

    def _count_below(self, shift: float) -> int:
        return count_negative(self.matrix, shift)

    def is_definite(self, shift: float, sign: float = 1.0) -> bool:
        """Tell whether sign · (A − shift·I) is positive definite, in bounded memory."""
        try:
            climb(self.matrix, Cholesky(sign), shift=shift)
        except LinAlgError:
            return False
        return True

    def enclosure(self) -> Interval:
        """Return an interval that holds all eigenvalues."""
        radius = sum(self.matrix.level_norms)
        return -radius, radius

    def inner_range(self, low_memory: bool) -> tuple[Interval, bool]:
        """Return an interval within the eigenvalues' hull, and whether it is sharp."""
        A = self.matrix
        if low_memory:
            return _range_of(A.D[0].diagonals()), False
        return ritz_range(self.product(), A.n, min(self._lanczos_steps, A.n)), True

    def eigenvalue_cost(self) -> float:
        """Return the time of `eigenvalues` for each row, where a dense one takes n²."""
        n = self.matrix.n
        return n**2 if n <= tuning.LARGEST_DENSE else np.inf

    def eigenvalues(self) -> Array:
        """Return all eigenvalues, in ascending order."""
        return np.linalg.eigvalsh(to_dense(self.matrix, mirror=False))

    def some_eigenvalues(self, wanted: range) -> Array:
        """Return the eigenvalues of these indices."""
        return self.eigenvalues()[wanted.start : wanted.stop]


def _range_of(pieces: list[Array]) -> Interval:
    low, high = zip(*((x.real.min(), x.real.max()) for x in pieces), strict=True)
    return float(min(low)), float(max(high))


class _SparseSource(Source):
    """A mesh or a network."""

    # Its products are so cheap that sharper ends of the spectrum, which save a
    # factorization, are worth many more steps.
    _lanczos_steps = 100

    pivots_by_rows = True

    def __init__(self, A: Telescope, entries: sp.csr_array) -> None:
        super().__init__(A)
        self._entries = entries

    def _shifted(self, shift: complex) -> Telescope:
        A = self.matrix
        return with_diagonal_added(A, np.full(A.n, -shift)) if shift else A

    def shifted_factors(self, shift: complex) -> Factors:
        return SparseFactors(self._shifted(shift))

    def scaled_factors(self, scaling: Scaling | None) -> tuple[Factors, float]:
        B = scaling.of(self.matrix) if scaling else self.matrix
        with progress_bar("factorization", 1) as advance:
            factors = SparseFactors(B)
            advance(1)
        return factors, B.scale

    def factor_bytes(self) -> float:
        A, size = self.matrix, self.matrix.dtype.itemsize
        if dispatch.is_compiled():
            return fill_of(A).size * (2 - is_symmetric(A)) * size
        dominant = self._shifted(-2 * sum(A.level_norms) - 1)
        return SuperLU(dominant.sparse, pivoting=False).nbytes

    def _count_below(self, shift: float) -> int:
        if (found := Unpivoted(B := self._shifted(shift))).has_sure_inertia():
            return found.negative
        return count_negative(Ordered(B).arranged.core, 0.0)

    def is_definite(self, shift: float, sign: float = 1.0) -> bool:
        found = Unpivoted(self._shifted(shift))
        return found.is_definite and bool(found.negative) == (sign < 0)

    def enclosure(self) -> Interval:
        center = self.matrix.diagonal()
        radius = abs(self._entries).sum(axis=1) - np.abs(center)
        radius *= 1 + budget.ROUNDING / 4
        return _range_of([center - radius, center + radius])


def is_definite_band(band: Array, shift: float, sign: float) -> bool:
    """Do as `Source.is_definite`, for the lower half of a band."""
    # Cholesky's method, in windows that overlap by the bandwidth. There, the Schur
    # complement that one window ends on replaces the first entries of the next.
    width, n = len(band) - 1, band.shape[1]
    pttrf, pbtrf = get_lapack_funcs(("pttrf", "pbtrf"), (band,))
    schur = None
    for start in range(0, max(n - width, 1), _WINDOW):
        window = band[:, start : start + _WINDOW + width]
        if width == 1:
            diagonal = sign * (window[0].real - shift)
            if schur is not None:
                diagonal[0] = schur
            diagonal, _, failed = pttrf(diagonal, window[1, :-1], overwrite_d=True)
            schur = diagonal[-1]
        else:
            window = np.multiply(sign, window, order="F")
            window[0] -= sign * shift
            if schur is not None:
                i, j = np.tril_indices(width)
                window[i - j, j] = schur[i, j]
            factor, failed = pbtrf(window, lower=True, overwrite_ab=True)
            if start + _WINDOW < n - width:
                i, j = np.tril_indices(width)
                corner = np.zeros((width, width), band.dtype)
                corner[i, j] = factor[i - j, _WINDOW + j]
                schur = corner @ corner.conj().T
        if failed:
            return False
    return True


class _BandSource(Source):
    """A narrow band, for LAPACK. ``_half[k, j]`` is the entry (j + k, j)."""

    pivots_by_rows = True

    def __init__(self, A: Telescope, band: Band) -> None:
        super().__init__(A)
        self._band, self._half, self._width = band, band.lower_half, band.lower
        self.is_tridiagonal = band.lower <= 1

    def product(self) -> Callable[[Array], Array]:
        return self._band.tosparse().dot

    def factor_bytes(self) -> float:
        return 3 * self._band.entries.nbytes

    def shifted_factors(self, shift: complex) -> Factors:
        return BandLU(self._band.plus_diagonal(-shift))

    def scaled_factors(self, scaling: Scaling | None) -> tuple[Factors, float]:
        band = self._band
        band = band.rescaled(scaling.rows, scaling.columns) if scaling else band
        with progress_bar("factorization", 1) as advance:
            factors = BandLU(band)
            advance(1)
        return factors, band.one_norm()

    def _tridiagonal(self) -> tuple[Array, Array]:
        """Return the diagonals of a real matrix with the same eigenvalues."""
        beside = self._half[1, :-1] if self._width else np.zeros(self.matrix.n - 1)
        return self._half[0].real, np.abs(beside)

    def count_below(self, shift: Array | float, low_memory: bool = False) -> int:
        if low_memory or not self.is_tridiagonal:
            return super().count_below(shift)
        diagonal, beside = self._tridiagonal()
        diagonal = diagonal - shift
        if not self._width:
            return int(np.count_nonzero(diagonal < 0))
        unit = max(stacks.largest(diagonal), stacks.largest(beside), TINY)
        # This is Sturm's count: a tolerance as wide as the interval (−4, 0] stops
        # LAPACK's bisection after its first step.
        return dstebz(diagonal / unit, beside / unit, 1, -4.0, 0.0, 1, 1, 8.0, "B")[0]

    def _count_below(self, shift: float) -> int:
        count = dispatch.count_along_band(self._half, shift, self.matrix.scale, GROWTH)
        return count if count >= 0 else super()._count_below(shift)

    def is_definite(self, shift: float, sign: float = 1.0) -> bool:
        return is_definite_band(self._half, shift, sign)

    def enclosure(self) -> Interval:
        ends = []
        for start in range(0, self.matrix.n, _WINDOW):  # Gershgorin's discs.
            first, stop = max(start - self._width, 0), start + _WINDOW
            size = np.abs(self._half[1:, first:stop])
            radius = size.sum(axis=0)
            for k in range(1, self._width + 1):
                radius[k:] += size[k - 1, :-k]
            radius, center = radius[start - first :], self._half[0, start:stop]
            ends.append(_range_of([center - radius, center + radius]))
        return _range_of([np.array(ends)])

    def inner_range(self, low_memory: bool) -> tuple[Interval, bool]:
        return _range_of([self._half[0]]), False

    def eigenvalue_cost(self) -> float:
        n = self.matrix.n
        own = tuning.BAND_ROWS * len(self._half) * n
        return min(
            super().eigenvalue_cost(), own if n <= tuning.LARGEST_BAND else np.inf
        )

    def eigenvalues(self) -> Array:
        if self.eigenvalue_cost() == super().eigenvalue_cost():
            return super().eigenvalues()
        return eigvals_banded(self._half, lower=True)

    def some_eigenvalues(self, wanted: range) -> Array:
        n = self.matrix.n
        many = len(wanted) > tuning.MANY_EIGENVALUES * n and n <= tuning.LARGEST_BAND
        if many or not self.is_tridiagonal:
            return super().some_eigenvalues(wanted)
        ends = wanted.start, wanted.stop - 1
        return eigvalsh_tridiagonal(*self._tridiagonal(), "i", ends)


@singledispatch
def source_of(A: Any) -> Source:
    """Return the cheapest source of answers about a Telescope, or what stands in."""
    if A.band is not None:
        return _BandSource(A, A.band)
    return Source(A) if A.sparse is None else _SparseSource(A, A.sparse)


def shifted_factors(A: Telescope, shift: complex) -> Factors:
    """Factor A − shift·I in the fastest way, with no scaling and no check."""
    return source_of(A).shifted_factors(stacks.narrowest(shift))
