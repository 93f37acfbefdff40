"""Small matrices with their construction, and stiff ones at size."""

from functools import partial

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

import scipy_hss
from scipy_hss import HSSMatrix

from . import common, problems


def upwind(n):
    return sp.diags_array([-1.2, 3.0, -0.8], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def wave(n):
    eye, a = sp.eye_array(n // 2), problems.second_difference(n // 2)
    return 50 * sp.block_array([[None, eye], [-a, -0.1 * eye]]).tocsr()


def penalized(n):
    walls = np.r_[1e20, np.zeros(n - 2), 1e20]
    return problems.second_difference(n) + sp.diags_array(walls)


def graded(n):
    return problems.finite_elements(np.geomspace(1e-6, 1, n + 1))


def even(n):
    return problems.finite_elements(np.ones(n + 1))


def by_eigenvectors(k, m):
    w, v = sl.eigh(k, m)
    return v * np.exp(-w) @ v.T @ m


def heat(k, m=None):
    return HSSMatrix(k).expm(-1, M=m)


def modes(k, m=None):
    return HSSMatrix(k).eigvalsh(M=m, subset_by_index=(0, 2))


def _alone(make):
    return lambda n: [make(n)]


# Each name has the function that makes its inputs, our call, and SciPy's dense one.
CALLS = {
    "expm": (_alone(upwind), lambda a: HSSMatrix(a).expm(), sl.expm),
    "expm, wave": (_alone(wave), lambda a: HSSMatrix(a).expm(), sl.expm),
    "sqrtm": (_alone(upwind), lambda a: HSSMatrix(a).sqrtm(), sl.sqrtm),
    "logm": (_alone(upwind), lambda a: HSSMatrix(a).logm(), sl.logm),
    "Lyapunov": (
        lambda n: [upwind(n), sp.eye_array(n)],
        scipy_hss.solve_continuous_lyapunov,
        sl.solve_continuous_lyapunov,
    ),
    "expm with M": (even, heat, by_eigenvectors),
    "modes with M": (even, modes, partial(sl.eigvalsh, subset_by_index=(0, 2))),
    "expm, penalty": (_alone(penalized), heat, lambda a: sl.expm(-a)),
    "expm, graded": (graded, heat, by_eigenvectors),
    "modes, penalty": (
        _alone(penalized),
        modes,
        partial(sl.eigvalsh, subset_by_index=(0, 2)),
    ),
}


class Small(common._Timed):
    params, param_names = [list(CALLS), [100, 400]], ["call", "n"]

    def setup(self, name, n):
        make, call, _ = CALLS[name]
        self.call = partial(call, *make(n))


class Stiff(Small):
    params = [list(CALLS)[-3:], [4096, 40960]]
