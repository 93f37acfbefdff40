"""The paper's tables, and the calls on the manual's page on performance."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded

from scipy_hss import HSSMatrix, set_workers

from . import common, problems


class Table(NamedTuple):
    method: str
    make: Callable
    published: dict  # Seconds and relative Frobenius error, by n or by a.
    timed_at: int


TABLES = {
    1: Table(
        "inv",
        problems.laplacian,
        {1024: (0.09, 7.56e-13), 2048: (0.11, 6.15e-13), 4096: (0.14, 9.47e-12)}
        | {8192: (0.27, 8.15e-12), 16384: (0.66, None), 32768: (1.18, None)},
        4096,
    ),
    2: Table(
        "inv",
        problems.fractional_column,
        {1024: (0.11, 5.5e-13), 2048: (0.21, 4.78e-13), 4096: (0.36, 2.08e-12)}
        | {8192: (0.62, 4.99e-12)},
        4096,
    ),
    3: Table(
        "expm",
        lambda a: problems.even_spectrum(4096, a),
        {0: (0.82, 1.04e-11), 2: (0.67, 2.89e-10), 4: (0.76, 2.5e-12)}
        | {6: (0.52, 2.84e-10), 8: (0.53, 3.36e-8)},
        4,
    ),
    4: Table(
        "expm",
        lambda n: -problems.laplacian(n),
        {1024: (0.33, 4.58e-10), 2048: (0.59, 2.01e-9), 4096: (1.02, 6.16e-9)}
        | {8192: (2.03, 2.75e-8)},
        4096,
    ),
    5: Table(
        "sqrtm_inv",
        problems.gmrf,
        {512: (0.13, 6.67e-14), 1024: (0.29, 1.32e-13), 2048: (0.57, 6e-11)}
        | {4096: (1.24, 1.99e-13), 8192: (3.36, 1.11e-13), 16384: (6.9, None)}
        | {32768: (13.83, None), 65536: (27.21, None), 131072: (54.5, None)},
        4096,
    ),
    6: Table(
        "sqrtm_inv",
        problems.laplacian,
        {1024: (1.44, 1.32e-11), 2048: (1.71, 1.13e-11), 4096: (4.68, 1.31e-10)}
        | {8192: (7.87, None), 16384: (16.3, None)},
        4096,
    ),
    7: Table(
        "sign",
        lambda a: problems.gapped_spectrum(4096, a),
        {-1: (1.73, 3.75e-10), -3: (4.13, 2.6e-10), -5: (9.72, 2.7e-10)}
        | {-7: (18.24, 2.99e-8), -9: (14.08, 7.45e-2)},
        -5,
    ),
}


def build(a):
    """Return the HSSMatrix of a table's matrix, or of its Toeplitz column."""
    return HSSMatrix.from_toeplitz(a) if a.ndim == 1 else HSSMatrix(a)


class Call(NamedTuple):
    call: Callable
    prepare: Callable = HSSMatrix  # From the sparse matrix K to the call's argument.


def _with_phases(k):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, k.shape[0] - 1)
    off = k.diagonal(1) * np.exp(1j * angles)
    return HSSMatrix(problems.tridiagonal(k.diagonal(), off))


_decay = partial(HSSMatrix.expm, t=-1e4)
CALLS = {
    "inv": Call(HSSMatrix.inv),
    "expm": Call(_decay),
    "sqrtm_inv": Call(HSSMatrix.sqrtm_inv),
    "exp as a lambda": Call(lambda K: K.funm(lambda x: np.exp(-1e4 * x))),
    "complex expm": Call(_decay, prepare=_with_phases),
    "E @ E": Call(lambda E: E @ E, prepare=lambda k: _decay(HSSMatrix(k))),
}


def likelihood(kernel, points):
    """Build a kernel matrix, and return its log-determinant and one solve."""
    A = HSSMatrix.from_kernel(kernel, points, problems.NOISE)
    return A.slogdet()[1], A.solve(np.sin(points))


def product_over_dense(F):
    """Return the time of F @ x over that of a dense product of as many bytes."""
    side = int(np.sqrt(F.nbytes / F.dtype.itemsize))
    dense, x = np.ones((side, side), F.dtype), np.ones(F.shape[0], F.dtype)
    ours = common.best_seconds(lambda _: F @ x)
    return ours / common.best_seconds(lambda _: dense @ x[:side])


def band_over_lapack(k, call):
    """Return the time of a first call on tridiagonal k, over LAPACK's banded solve."""
    bands = [np.pad(k.diagonal(j), (max(j, 0), max(-j, 0))) for j in (1, 0, -1)]
    solve, x = partial(solve_banded, (1, 1), np.stack(bands)), np.ones(k.shape[0])
    ours = common.best_seconds(call, partial(HSSMatrix, k), 1.5)
    return ours / common.best_seconds(solve, x.copy, 1.5)


class Paper(common._Timed):
    params, param_names = list(TABLES), ["table"]

    def setup(self, number):
        table = TABLES[number]
        self.call = getattr(build(table.make(table.timed_at)), table.method)


class Strip(common._Timed):
    """exp(−10 A) on a grid of 8 × 1000, whose nodes have some 250 rows."""

    def setup(self):
        a = sp.kronsum(*map(problems.second_difference, (8, 1000)), format="csr")
        self.call = partial(HSSMatrix(a).expm, -10)


class Diffusion(common._Timed):
    params, param_names = [list(CALLS), [2**16, 2**20]], ["call", "n"]
    timeout = 180

    def setup(self, name, n):
        call, prepare = CALLS[name]
        self.fresh = partial(prepare, problems.random_diffusion(n))
        self.call = partial(call, self.fresh())

    def track_bytes_a_row(self, name, n):
        return self.call().nbytes / n

    def track_all_cores_over_one(self, name, n):
        with set_workers(1):
            one = common.best_seconds(CALLS[name].call, self.fresh)
        return common.best_seconds(CALLS[name].call, self.fresh) / one

    def track_product_over_dense(self, name, n):
        return product_over_dense(self.call())

    track_bytes_a_row.unit = "bytes"
    track_all_cores_over_one.unit = track_product_over_dense.unit = "ratio of times"


class Likelihood(common._Timed):
    params, param_names = [list(problems.KERNELS), [2**14, 2**17]], ["kernel", "n"]

    def setup(self, name, n):
        kernel, points = problems.KERNELS[name], problems.kernel_points(n)
        self.call = partial(likelihood, kernel, points)


class NarrowBand:
    params, param_names = [2**16, 2**20], ["n"]
    number, warmup_time = 1, 0

    def setup(self, n):
        self.k, self.x = problems.random_diffusion(n), np.ones(n)
        self.K = HSSMatrix(self.k)

    def time_first_solve(self, n):
        self.K.solve(self.x)

    def time_first_slogdet(self, n):
        self.K.slogdet()

    def track_solve_over_lapack(self, n):
        return band_over_lapack(self.k, partial(HSSMatrix.solve, b=self.x))

    def track_slogdet_over_lapack(self, n):
        return band_over_lapack(self.k, HSSMatrix.slogdet)

    track_solve_over_lapack.unit = track_slogdet_over_lapack.unit = "ratio of times"


class Product:
    params, param_names = [2**16, 2**20], ["n"]

    def setup(self, n):
        self.E, self.x = _decay(HSSMatrix(problems.random_diffusion(n))), np.ones(n)

    def time_matvec(self, n):
        self.E @ self.x
