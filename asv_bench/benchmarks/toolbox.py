"""Calls beyond the Hermitian sweep, at two sizes that show their growth."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import scipy_hss
from scipy_hss import HSSMatrix

from . import common, problems

SIZES = [4096, 40960]


def kernel(n):
    points = problems.kernel_points(n)
    return HSSMatrix.from_kernel(problems.squared_exponential, points, problems.NOISE)


def unequal_kernels(n):
    """Two blocks that must be rebuilt: a power of two of leaves would be kept as is."""
    return kernel(5 * n // 8), kernel(3 * n // 8)


def band(n):
    return HSSMatrix(problems.random_band(n, 3))


def drift(n):
    return HSSMatrix(-problems.drifting_diffusion(n))


def diffusion(n):
    return HSSMatrix(problems.random_diffusion(n)).add_diagonal(0.01)


def elements(n):
    stiffness, mass = problems.finite_elements(
        1 + np.random.default_rng(0).random(n + 1)
    )
    return HSSMatrix(stiffness), mass


def massless(n):
    return diffusion(n), sp.diags_array(np.arange(n) % 2.0)


def middle(A):
    return A.shape[0] // 2, A.shape[0] // 2 + 9


def noise(A):
    return sp.diags_array(np.linspace(1, 2, A.shape[0]))


# Each name has the function that makes its input for a size, and the call.
CALLS = {
    "expm, skew": (lambda n: -1j * diffusion(n), HSSMatrix.expm),
    "sqrtm, with drift": (drift, HSSMatrix.sqrtm),
    "sign, with drift": (
        lambda n: drift(n).add_diagonal(np.resize([2, -8], n)),
        HSSMatrix.sign,
    ),
    "expm with M": (elements, lambda pair: pair[0].expm(-1e4, M=pair[1])),
    "symmetric_factor": (kernel, HSSMatrix.symmetric_factor),
    "eigvalsh, band": (band, lambda A: A.eigvalsh(subset_by_index=middle(A))),
    "eigh, band": (band, lambda A: A.eigh(subset_by_index=middle(A))),
    "eigh, kernel": (kernel, lambda A: A.eigh(subset_by_index=middle(A))),
    "cond": (band, np.linalg.cond),
    "multiply": (kernel, lambda A: A.multiply(A)),
    "add_low_rank": (kernel, lambda A: A.add_low_rank(common.vector(A.shape[0]))),
    "block_diag": (unequal_kernels, lambda pair: scipy_hss.block_diag(*pair)),
    "solve_sylvester": (
        diffusion,
        lambda A: scipy_hss.solve_sylvester(A, 2 * A, noise(A)),
    ),
    "solve_lyapunov": (
        diffusion,
        lambda A: scipy_hss.solve_continuous_lyapunov(A, noise(A)),
    ),
    "Lyapunov with M": (
        elements,
        lambda pair: scipy_hss.solve_continuous_lyapunov(*pair, M=pair[1]),
    ),
    "discrete Lyapunov": (
        lambda n: HSSMatrix(problems.second_difference(n) / 4.1),
        lambda A: scipy_hss.solve_discrete_lyapunov(A, noise(A)),
    ),
    "massless modes": (
        massless,
        lambda pair: pair[0].eigh(M=pair[1], subset_by_index=(0, 9)),
    ),
    "inertia with M": (massless, lambda pair: pair[0].inertia(1.0, M=pair[1])),
}


class Toolbox(common._Timed):
    params, param_names = [list(CALLS), SIZES], ["call", "n"]
    timeout = 300

    def setup(self, name, n):
        make, call = CALLS[name]
        self.call = partial(call, make(n))


class Gramian(common._Timed):
    """A chain with 2 percent of damping takes some hundreds of steps."""

    params, param_names = [1000, 10_000], ["n"]
    timeout = 600

    def setup(self, n):
        A = HSSMatrix(problems.damped_chain(n, 0.02))
        self.call = partial(scipy_hss.solve_continuous_lyapunov, A, -noise(A))


class Drift(common._Timed):
    params, param_names = [2**16, 10 * 2**16], ["n"]
    timeout = 600

    def setup(self, n):
        self.call = partial(drift(n).expm, -1e4)
