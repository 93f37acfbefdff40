"""Tables 1 to 7 of Casulli, Kressner and Robol, beside their published figures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, toeplitz

from asv_bench.benchmarks import problems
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


class Table(NamedTuple):
    method: str
    make: Callable
    published: dict  # Seconds and relative Frobenius error, by n or by a.
    timed_at: int
    target: float  # In Y.


TABLES = {
    1: Table(
        "inv",
        problems.laplacian,
        {1024: (0.09, 7.56e-13), 2048: (0.11, 6.15e-13), 4096: (0.14, 9.47e-12)}
        | {8192: (0.27, 8.15e-12), 16384: (0.66, None), 32768: (1.18, None)},
        4096,
        0.6,
    ),
    2: Table(
        "inv",
        problems.fractional_column,
        {1024: (0.11, 5.5e-13), 2048: (0.21, 4.78e-13), 4096: (0.36, 2.08e-12)}
        | {8192: (0.62, 4.99e-12)},
        4096,
        1.3,
    ),
    3: Table(
        "expm",
        lambda a: problems.even_spectrum(4096, a),
        {0: (0.82, 1.04e-11), 2: (0.67, 2.89e-10), 4: (0.76, 2.5e-12)}
        | {6: (0.52, 2.84e-10), 8: (0.53, 3.36e-8)},
        4,
        1.7,
    ),
    4: Table(
        "expm",
        lambda n: -problems.laplacian(n),
        {1024: (0.33, 4.58e-10), 2048: (0.59, 2.01e-9), 4096: (1.02, 6.16e-9)}
        | {8192: (2.03, 2.75e-8)},
        4096,
        1.7,
    ),
    5: Table(
        "sqrtm_inv",
        problems.gmrf,
        {512: (0.13, 6.67e-14), 1024: (0.29, 1.32e-13), 2048: (0.57, 6e-11)}
        | {4096: (1.24, 1.99e-13), 8192: (3.36, 1.11e-13), 16384: (6.9, None)}
        | {32768: (13.83, None), 65536: (27.21, None), 131072: (54.5, None)},
        4096,
        6.0,
    ),
    6: Table(
        "sqrtm_inv",
        problems.laplacian,
        {1024: (1.44, 1.32e-11), 2048: (1.71, 1.13e-11), 4096: (4.68, 1.31e-10)}
        | {8192: (7.87, None), 16384: (16.3, None)},
        4096,
        3.5,
    ),
    7: Table(
        "sign",
        lambda a: problems.gapped_spectrum(4096, a),
        {-1: (1.73, 3.75e-10), -3: (4.13, 2.6e-10), -5: (9.72, 2.7e-10)}
        | {-7: (18.24, 2.99e-8), -9: (14.08, 7.45e-2)},
        -5,
        8.0,
    ),
}


def run(table, key, budget, **options):
    a = table.make(key)
    build = HSSMatrix.from_toeplitz if a.ndim == 1 else HSSMatrix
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
        row(f"Table {number}", every.seconds, every.Y, one.Y, table.target)
