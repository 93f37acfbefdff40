"""What a user would pick instead, timed in the same run."""

import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import expm

from asv_bench.benchmarks import problems, small
from asv_bench.benchmarks.common import best_seconds
from asv_bench.benchmarks.targets import likelihood
from scipy_hss import HSSMatrix

from . import figures
from .measure import in_new_process, peak_megabytes, row, timed

# Seconds after which a peer is given up.
LIMIT = 30


def by_eigh(a):
    w, v = np.linalg.eigh(a)
    return (v * np.exp(w)) @ v.T


def by_tridiagonal_eigh(a):
    w, v = eigh_tridiagonal(a.diagonal(), a.diagonal(1))
    return (v * np.exp(w)) @ v.T


def _sparse_expm_seconds(n):
    return timed(expm, lambda: -100 * problems.random_diffusion(n).tocsc(), 0.3).seconds


def crossover():
    """seconds for all of exp(−100 K), construction included"""
    row("n", "ours", "eigh", "eigh_tri", "sp. expm")
    table, sparse = [], 0.0
    for n in 2 ** np.array([6, 7, 8, 9, 10, 11, 12, 14, 16, 18, 20]):
        a = -100 * problems.random_diffusion(n)
        times = [timed(lambda a: HSSMatrix(a).expm(), a.copy, 0.5).seconds]
        for call, setup in (by_eigh, a.toarray), (by_tridiagonal_eigh, a.copy):
            times.append(timed(call, setup, 0.3).seconds if n <= 4096 else None)
        if sparse is not None:
            sparse = in_new_process(_sparse_expm_seconds, n, limit=LIMIT)
        table.append([n, *times, sparse])
        row(*table[-1])
    figures.speed(np.array(table, float))


def small_bands():
    """the slowest of four functions of a random band, over dense eigh"""
    widths = 1, 4, 16, 64
    row("n (target 1.5)", *(f"band {width}" for width in widths))
    for n in (256, 512, 1024):
        ratios = []
        for width in widths:
            a = problems.random_band(n, width)
            shifted = a - a.diagonal().mean() * sp.eye_array(n)
            calls = [(HSSMatrix.inv, a), (HSSMatrix.expm, -a), (HSSMatrix.sqrtm_inv, a)]
            slowest = max(
                timed(call, partial(HSSMatrix, b), budget=0.4).seconds
                for call, b in [*calls, (HSSMatrix.sign, shifted)]
            )
            ratios.append(slowest / timed(by_eigh, (-a).toarray, budget=0.4).seconds)
        row(n, *ratios)


def beside_dense():
    """milliseconds with construction, and SciPy's; the target is 3 times, plus 10"""
    warnings.filterwarnings("ignore", "logm result")
    sizes = 10, 100, 400, 1000
    row("", *(f"{who}, {n}" for n in sizes for who in ("ours", "peer")))
    for name, (make, ours, theirs) in small.CALLS.items():
        times = []
        for n in sizes:
            given = make(n)
            for call, inputs in (ours, given), (theirs, [a.toarray() for a in given]):
                times.append(
                    1e3 * best_seconds(lambda _, f=call, x=inputs: f(*x), budget=0.3)
                )
        row(name, *times)


def roads():
    """seconds for exp of the Minnesota road network, construction included"""
    from pygsp.graphs import Minnesota

    a = sp.csr_array(Minnesota().W, dtype=float)
    ours = timed(lambda _: HSSMatrix(a).expm())
    row("", "ours", "eigh")
    row(f"n={a.shape[0]}", ours.seconds, timed(by_eigh, a.toarray).seconds)


def _ours(name, n):
    fit = partial(likelihood, problems.KERNELS[name])
    seconds = timed(fit, partial(problems.kernel_points, n), budget=3).seconds
    peak, points = peak_megabytes(), problems.kernel_points(n)
    return seconds, peak, HSSMatrix.from_kernel(problems.KERNELS[name], points).rank


def _george(name, n):
    import george

    kernel = {
        "squared_exponential": lambda: george.kernels.ExpSquaredKernel(1.0),
        "rational_quadratic": lambda: george.kernels.RationalQuadraticKernel(0.0, 1.0),
        "matern32": lambda: george.kernels.Matern32Kernel(1.0),
    }[name]()

    def fit(x):
        process = george.GP(kernel, solver=george.HODLRSolver, tol=1e-10)
        process.compute(x, np.sqrt(problems.NOISE))
        return process.solver.log_determinant, process.apply_inverse(np.sin(x))

    return timed(fit, lambda: np.sort(problems.kernel_points(n))).seconds


def _celerite2(n):
    from celerite2 import GaussianProcess, terms

    def fit(x):
        term = terms.Matern32Term(sigma=1.0, rho=1.0)
        return GaussianProcess(term, x, diag=problems.NOISE).log_likelihood(np.sin(x))

    return timed(fit, lambda: np.sort(problems.kernel_points(n))).seconds


def kernels():
    """build, log-determinant and one solve, beside george and celerite2"""
    row("", "n", "s", "peak MB", "george s", "rank")
    for n in (2**14, 2**17):
        for name in problems.KERNELS:
            seconds, peak, rank = in_new_process(_ours, name, n)
            george = None
            # At the larger size, george can exhaust the machine's memory.
            if n == 2**14 and find_spec("george"):
                george = in_new_process(_george, name, n, limit=LIMIT) or f">{LIMIT}"
            row(name, n, seconds, round(peak), george, rank)
        if find_spec("celerite2"):
            row("celerite2, matern32", n, _celerite2(n))
