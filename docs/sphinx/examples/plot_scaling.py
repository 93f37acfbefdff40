"""
Time against size
=================

The exponential of a tridiagonal matrix, beside the fastest way to it in SciPy.
One takes time in proportion to n, and the other to n³.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal

from scipy_hss import HSSMatrix


def matrix(n):
    c = 100 + 100 * np.random.default_rng(0).random(n + 1)
    return sp.diags_array([c[1:-1], -c[:-1] - c[1:], c[1:-1]], offsets=[-1, 0, 1])


def ours(a):
    return HSSMatrix(a).expm()


def dense(a):
    w, v = eigh_tridiagonal(a.diagonal(), a.diagonal(1))
    return (v * np.exp(w)) @ v.T


def seconds(function, n):
    a, start = matrix(n), time.perf_counter()
    function(a)
    return time.perf_counter() - start


fig, ax = plt.subplots(layout="constrained")
for function, top, label in (
    (ours, 17, "HSSMatrix(a).expm()"),
    (dense, 11, "eigh_tridiagonal and a product"),
):
    sizes = 2 ** np.arange(7, top + 1)
    times = [
        min(seconds(function, n) for _ in range(3 if n < 2000 else 1)) for n in sizes
    ]
    ax.loglog(sizes, times, "o-", label=label)
ax.set(xlabel="n", ylabel="seconds")
ax.grid(alpha=0.3)
ax.legend()
plt.show()

# %%
# Both give the same matrix.

error = np.linalg.norm(ours(matrix(1024)).toarray() - dense(matrix(1024)), 2)
print(f"difference at n = 1024: {error:.1e}")
assert error < 1e-10
