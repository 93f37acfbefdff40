"""
Sampling a Gaussian Markov random field
=======================================

A field with sparse precision matrix Q is sampled as ``Q^(-1/2) z`` for white noise z.
This one lives on a long strip, and its correlation length grows from left to right.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from scipy_hss import HSSMatrix

rows, columns = 12, 1000
n = rows * columns


def path(size):
    difference = sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1)
    return difference.T @ difference


length = np.tile(np.geomspace(1, 30, columns), rows)
q = sp.kronsum(path(columns), path(rows)) + sp.diags_array(length**-2)

# %%
# The unknowns are numbered along the strip, which is the worst way. The constructor
# finds a better order on its own, and keeps it to itself.

Q = HSSMatrix(q)
root = Q.sqrtm_inv(tol=1e-8)
samples = root @ np.random.default_rng(0).standard_normal((n, 200))
variance = Q.inv().diagonal()
print(Q, root, sep="\n")

fig, axes = plt.subplots(
    4, figsize=(9, 5), sharex=True, height_ratios=[1, 1, 1, 3], layout="constrained"
)
for ax, sample in zip(axes[:3], samples.T, strict=False):
    ax.imshow(
        sample.reshape(rows, columns), cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto"
    )
    ax.set_yticks([])
axes[0].set_title("Three samples")
axes[3].plot(
    samples.var(axis=1).reshape(rows, columns)[6], ".", ms=2, label="200 samples"
)
axes[3].plot(variance.reshape(rows, columns)[6], label="Q.inv().diagonal()")
axes[3].set(xlabel="position along the strip", ylabel="variance")
axes[3].legend()
plt.show()

# %%
# Applied twice, the root must solve with Q.

b = np.ones(n)
exact = splu(q.tocsc()).solve(b)
error = np.linalg.norm(root @ (root @ b) - exact) / np.linalg.norm(exact)
print(f"difference from a sparse LU solve: {error:.1e}")
assert error < 2e-8
