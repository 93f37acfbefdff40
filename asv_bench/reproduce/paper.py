"""Tables 1 to 7 of Casulli, Kressner and Robol, beside their published figures."""

from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal, toeplitz

from asv_bench.benchmarks import problems
from asv_bench.benchmarks.targets import TABLES, build
from scipy_hss import HSSMatrix

from .measure import row, spectral_norm, timed

# Errors need the dense answer, so larger matrices are only timed.
LARGEST_CHECKED = 4096
FUNCTIONS = {
    "inv": np.reciprocal,
    "expm": np.exp,
    "sqrtm_inv": lambda x: x**-0.5,
    "sign": np.sign,
}


def eigenpairs(number, a):
    n = a.shape[0]
    if number in (1, 4, 6):
        values = a[0, 0] / 2 * problems.second_difference_eigenvalues(n)
        return values, problems.dst(np.eye(n), 1, norm="ortho")
    if number in (3, 7):
        return eigh_tridiagonal(a.diagonal(), a.diagonal(1))
    return np.linalg.eigh(toeplitz(a) if a.ndim == 1 else a.toarray())


def tables():
    """time and relative error; the floor is eps · ‖A‖ · slope between eigenvalues"""
    row("", "s", "paper s", "Frobenius", "paper", "2-norm", "floor", "estimate")
    for number, table in TABLES.items():
        for key, (seconds, error) in table.published.items():
            a, method = table.make(key), getattr(HSSMatrix, table.method)
            ours, F = timed(method, partial(build, a), budget=0.5)
            frobenius = spectral = floor = None
            if a.shape[0] <= LARGEST_CHECKED:
                w, v = eigenpairs(number, a)
                values = FUNCTIONS[table.method](w)
                difference, size = (
                    F.toarray() - (v * values) @ v.T,
                    np.abs(values).max(),
                )
                frobenius = np.linalg.norm(difference) / np.linalg.norm(values)
                spectral = spectral_norm(difference) / size
                blur = np.finfo(float).eps * np.abs(w).max()
                gaps = np.maximum(np.abs(np.diff(w)), blur)
                nudged = np.abs(FUNCTIONS[table.method](w + blur) - values).max()
                floor = (
                    max(blur * np.max(np.abs(np.diff(values)) / gaps), nudged) / size
                )
            label = f"Table {number}, {'a' if number in (3, 7) else 'n'}={key}"
            estimate = F.info.error_estimate
            row(label, ours, seconds, frobenius, error, spectral, floor, estimate)
