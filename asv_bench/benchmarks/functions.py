"""Every matrix function, on bands whose eigenvectors are those of the DST."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import matrix_power

from scipy_hss import HSSMatrix

from . import common, problems

# For each method: its arguments, its scalar function, and a shift of the matrix.
CALLS = {
    "inv": ((), np.reciprocal, 1e-4),
    "expm": ((-100.0,), lambda x: np.exp(-100 * x), 0),
    "sqrtm": ((), np.sqrt, 1e-4),
    "sqrtm_inv": ((), lambda x: x**-0.5, 1e-4),
    "logm": ((), np.log, 1e-4),
    "fractional_power": ((0.3,), lambda x: x**0.3, 1e-4),
    "sign": ((), np.sign, -0.31),
    "funm": ((np.tanh,), np.tanh, 0),
}


class _Function(common._Measured):
    def prepare(self, method, n, bandwidth, tol):
        arguments, f, shift = CALLS[method]
        a = matrix_power(problems.second_difference(n) / 4, bandwidth)
        A = HSSMatrix(a + shift * sp.eye_array(n))
        self.values = f(
            (problems.second_difference_eigenvalues(n) / 4) ** bandwidth + shift
        )
        self.call = lambda: getattr(A, method)(*arguments, tol=tol)

    def error(self, F):
        x = common.vector(F.shape[0])
        return common.relative(F @ x, problems.sine_apply(self.values, x))


class Function(_Function):
    params = [list(CALLS), [2**12], [1, 4], [1e-6, 1e-10]]
    param_names = ["method", "n", "bandwidth", "tol"]

    def setup(self, *parameters):
        self.prepare(*parameters)


class AtScale(_Function):
    params = [["inv", "expm", "sqrtm_inv"], [2**16, 100_000, 2**20]]
    param_names = ["method", "n"]

    def setup(self, method, n):
        self.prepare(method, n, 1, 1e-10)


LISTS = {
    "unlike times": [lambda x, t=t: np.exp(-t * x) for t in (0.1, 10)],
    "times in a decade": [
        lambda x, t=t: np.exp(-t * x) for t in np.geomspace(1, 10, 16)
    ],
    "cos, sin": [np.cos, np.sin],
    "exp, sqrt, inverse": [np.exp, np.sqrt, np.reciprocal],
}


class Lists:
    params = [list(LISTS), ["funm", "funm_diagonal", "funm_trace"], [1, 4]]
    param_names = ["functions", "method", "bandwidth"]

    def setup(self, name, method, bandwidth):
        a = problems.random_band(2**13, bandwidth) / bandwidth
        self.functions, self.call = LISTS[name], getattr(HSSMatrix(a), method)

    def time_list(self, *_):
        self.call(self.functions)

    def track_list_over_one_by_one(self, *_):
        apart = common.best_seconds(lambda _: [self.call(f) for f in self.functions])
        return common.best_seconds(lambda _: self.call(self.functions)) / apart

    track_list_over_one_by_one.unit = "ratio of times"


class OnePass:
    params, param_names = [2**12, 2**14], ["n"]

    def setup(self, n):
        self.A = HSSMatrix(problems.random_diffusion(n))

    def time_sixteen_times(self, n):
        self.A.expm(-np.geomspace(1e3, 1e4, 16))

    def time_diagonal(self, n):
        self.A.funm_diagonal(np.log)

    def time_trace(self, n):
        self.A.funm_trace(np.log)

    def peakmem_trace(self, n):
        self.A.funm_trace(np.log)
