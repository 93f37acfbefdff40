"""Check the fitted constants: ``python -m asv_bench.calibrate [section ...]``.

Each section prints what it measured beside what the constants assume, and the command
fails if an assumption about accuracy does not hold. The constants are in
``scipy_hss/_telescope/budget.py`` and ``scipy_hss/_runtime/tuning.py``.
"""

import argparse
import sys
import timeit
import warnings

import numpy as np

from scipy_hss import AccuracyWarning, HSSMatrix
from scipy_hss._telescope import budget
from tests.helpers import ROUNDING, norm, outcome
from tests.strategies import HERMITIAN, scalar_function, structured, wrapped

from .benchmarks.problems import random_band, squared_exponential


def sweep(cases):
    """The nodes' residuals, and the tightening for terms of second order."""
    of_tol, of_estimate = [], []
    for seed in range(cases):
        rng = np.random.default_rng(seed)
        A = wrapped(structured(rng, HERMITIAN), rng)
        w, v = np.linalg.eigh(A.toarray())
        f, tol = scalar_function(w, rng), rng.choice([1e-3, 1e-7, 1e-10])
        F = outcome(lambda A=A, f=f, tol=tol: A.funm(f, tol=tol))
        if F is None or not (size := np.abs(f(w)).max()):
            continue
        floor = np.abs(f(w + ROUNDING * np.abs(w).max()) - f(w)).max() / size + ROUNDING
        error = norm(F.toarray() - (v * f(w)) @ v.conj().T) / size
        of_tol.append(error / (tol + floor))
        of_estimate.append(error / (F.info.error_estimate + floor))
    for name, ratios in ("tol", of_tol), ("estimate", of_estimate):
        print(f"error / {name}: median {np.median(ratios):.2f}, most {max(ratios):.2f}")
    return max(of_tol + of_estimate) <= 1


def noise(_):
    """How far a skeleton amplifies noise, per root of the number of noisy entries."""
    worst = 0.0
    for n in 1000, 4000, 16_000:
        x = np.random.default_rng(n).uniform(0, 10, n)
        A = HSSMatrix.from_kernel(lambda x, y: squared_exponential(x, y).round(8), x)
        accuracy = A._telescope.accuracy
        worst = max(worst, accuracy.total / (accuracy.noise / 2 * np.sqrt(n)))
    print(f"amplification: most {worst:.2f}, assumed {budget.NOISE_AMPLIFICATION}")
    return worst <= budget.NOISE_AMPLIFICATION


def crossover(_):
    """Where the sweep overtakes one eigendecomposition."""

    def seconds(call):
        return min(timeit.repeat(call, number=1, repeat=3))

    print("bandwidth     n  sweep / dense  chosen")
    for bandwidth, leaf_size in (1, 32), (4, 64), (16, 128):
        for n in 192, 256, 384, 512, 768, 1024:
            a = random_band(n, bandwidth)
            A, on_tree = HSSMatrix(a), HSSMatrix(a, leaf_size=leaf_size)
            whole = HSSMatrix(a, leaf_size=n)
            ratio = seconds(on_tree.sqrtm) / seconds(whole.sqrtm)
            dense = A.sqrtm().info.method == "diagonalization"
            print(f"{bandwidth:9} {n:5} {ratio:14.2f}  {'dense' if dense else 'sweep'}")
    return True


SECTIONS = {f.__name__: f for f in (sweep, noise, crossover)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--cases", type=int, default=2000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)
    held = [SECTIONS[name](arguments.cases) for name in arguments.sections or SECTIONS]
    sys.exit(not all(held))
