"""
A drop-in preconditioner for cg
===============================

The inverse of a rough approximation is cheap, and is a LinearOperator. Here it
preconditions an ill-conditioned integral equation, of which cg sees only the fast
Toeplitz product.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import matmul_toeplitz, solve_toeplitz
from scipy.sparse.linalg import LinearOperator, cg

from scipy_hss import AccuracyWarning, HSSMatrix

# A preconditioner may be far from the true inverse.
warnings.filterwarnings("ignore", "inv may have no correct digit", AccuracyWarning)

n = 8192
column = np.exp(-np.sqrt(np.arange(n) / 2000))
a = LinearOperator((n, n), lambda x: matmul_toeplitz(column, x), dtype=float)
b = np.random.default_rng(0).standard_normal(n)


def solve(M):
    residuals = [1.0]

    def record(x):
        residuals.append(np.linalg.norm(a @ x - b) / np.linalg.norm(b))

    return cg(a, b, M=M, rtol=1e-10, maxiter=60, callback=record)[0], residuals


fig, ax = plt.subplots(layout="constrained")
ax.semilogy(solve(None)[1], "k", label="no preconditioner")
for tol in 1e-4, 1e-5, 1e-7:
    M = HSSMatrix.from_toeplitz(column, tol=tol).inv()
    x, residuals = solve(M)
    ax.semilogy(residuals, ".-", label=f"tol = {tol:.0e}, rank {M.rank}")
ax.set(xlabel="iteration", ylabel="relative residual")
ax.legend()
plt.show()

# %%
# Check against Levinson's O(n²) solver.

exact = solve_toeplitz(column, b)
error = np.linalg.norm(x - exact) / np.linalg.norm(exact)
print(f"difference from solve_toeplitz: {error:.1e}")
assert error < 1e-8
