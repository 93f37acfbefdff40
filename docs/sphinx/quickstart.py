"""The inverse square root of a large matrix, checked against the exact answer."""

import time

import numpy as np
import scipy.sparse as sp
from scipy.fft import dst

from scipy_hss import HSSMatrix

n = 2**18 - 1
a = sp.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(n, n))

start = time.perf_counter()
F = HSSMatrix(a).sqrtm_inv()
print(f"A^(-1/2) = {F}")
print(f"time: {time.perf_counter() - start:.1f} s")

# The sine transform diagonalizes this matrix, which gives an independent answer.
eigenvalues = 2.001 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
x = np.random.default_rng(0).standard_normal(n)
exact = dst(dst(x, 1, norm="ortho") / np.sqrt(eigenvalues), 1, norm="ortho")
print(f"relative error: {np.linalg.norm(F @ x - exact) / np.linalg.norm(exact):.1e}")
