"""LAPACK's faster answers about the spectrum of a narrow Hermitian band.

``band[k, j]`` is the entry (j + k, j), as LAPACK stores a lower band.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.linalg.lapack import dstebz

from .._kernels.stacks import TINY, Array, largest

# Columns handled at a time.
_WINDOW = 2**15


def gershgorin(band: Array) -> tuple[float, float]:
    """Return an interval that holds all eigenvalues."""
    width, n = len(band) - 1, band.shape[1]
    low, high = np.inf, -np.inf
    for start in range(0, n, _WINDOW):
        first = max(start - width, 0)
        size = np.abs(band[1:, first : start + _WINDOW])
        radius = size.sum(axis=0)
        for k in range(1, width + 1):
            radius[k:] += size[k - 1, :-k]
        radius, center = radius[start - first :], band[0, start : start + _WINDOW].real
        low = min(low, np.min(center - radius))
        high = max(high, np.max(center + radius))
    return float(low), float(high)


def is_definite(band: Array, shift: float, sign: float) -> bool:
    """Tell whether sign · (A − shift) is positive definite, by Cholesky.

    Windows overlap by the bandwidth: there, the Schur complement that one window
    ends on replaces the first entries of the next.
    """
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


def count_below(band: Array, shift: Array | float) -> int:
    """Count the eigenvalues of a tridiagonal matrix below `shift`, as Sturm does."""
    diagonal = band[0].real - shift
    if len(band) == 1:
        return int(np.count_nonzero(diagonal < 0))
    coupling = np.abs(band[1, :-1])
    unit = max(largest(diagonal), largest(coupling), TINY)
    # A tolerance as wide as the interval stops the bisection after its first count.
    return dstebz(diagonal / unit, coupling / unit, 1, -4.0, 0.0, 1, 1, 8.0, "B")[0]
