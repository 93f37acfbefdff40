"""Tables 1 to 7 of Casulli, Kressner and Robol, beside their published figures."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, toeplitz

from asv_bench.benchmarks import problems
from asv_bench.benchmarks.targets import TABLES, build
from scipy_hss import HSSMatrix

from .measure import row, spectral_norm, target, timed

# Errors need the dense answer, so larger matrices are only timed.
LARGEST_CHECKED = 4096
FUNCTIONS = {
    "inv": np.reciprocal,
    "expm": np.exp,
    "sqrtm_inv": lambda x: x**-0.5,
    "sign": np.sign,
}


def run(table, key, budget, **options):
    a = table.make(key)
    method = getattr(HSSMatrix, table.method)
    return a, timed(
        a.shape[0], lambda A: method(A, **options), lambda: build(a), budget
    )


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
    row("", "s", "paper s", "Y", "Frobenius", "paper", "2-norm", "floor", "estimate")
    for number, table in TABLES.items():
        for key, (seconds, error) in table.published.items():
            a, (ours, Y, F) = run(table, key, budget=0.3)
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
            row(label, ours, seconds, Y, frobenius, error, spectral, floor, estimate)


def targets():
    """whole calls at n = 4096"""
    row("", "s", "Y", "Y, 1 core", "target")
    for number, table in TABLES.items():
        _, every = run(table, table.timed_at, budget=3)
        _, one = run(table, table.timed_at, budget=2, workers=1)
        row(f"Table {number}", every.seconds, every.Y, one.Y, target(table.target))
