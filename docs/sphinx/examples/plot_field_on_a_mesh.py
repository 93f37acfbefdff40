"""
Variances and samples of a field on a mesh
==========================================

A Matérn field on a triangulated domain has the sparse precision matrix
``Q = K C⁻¹ K``. Here ``K = κ² C + G`` comes from the stiffness matrix G and the lumped
mass matrix C of linear finite elements. The variances are the diagonal of Q⁻¹. With
``Q = F Fᴴ`` and white noise z, a sample solves ``Fᴴ x = z``.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from scipy_hss import HSSMatrix

# Points on a spiral cover a disc evenly. We cut a hole into it.
k = np.arange(6000)
z = np.sqrt((k + 0.5) / len(k)) * np.exp(1j * np.pi * (3 - 5**0.5) * k)
z = z[np.abs(z - 0.3) > 0.25]
triangles = Delaunay(np.column_stack([z.real, z.imag])).simplices
edges = np.roll(z[triangles], 1, axis=1) - np.roll(z[triangles], -1, axis=1)
short = np.abs(edges).max(axis=1) < 0.06
triangles, edges = triangles[short], edges[short]

n, kappa = len(z), 10.0
areas = np.abs((edges[:, 0] * edges[:, 1].conj()).imag) / 2
local = (edges[:, :, None] * edges[:, None].conj()).real / (4 * areas[:, None, None])
where = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
mass = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))
K = sp.csr_array((local.ravel(), where)) + sp.diags_array(kappa**2 * mass)
q = K @ sp.diags_array(1 / mass) @ K / (4 * np.pi * kappa**2)

# %%
# In this scaling, the field has the variance 1 far from any boundary. A boundary
# reflects it, which doubles the variance there.

Q = HSSMatrix(q)
variance = Q.inv().diagonal()
noise = np.random.default_rng(0).standard_normal((n, 200))
samples = Q.symmetric_factor().H.solve(noise)

fig, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
styles = {"cmap": "RdBu_r", "vmin": -3.5, "vmax": 3.5}, {"cmap": "viridis"}
fields = {"A sample": samples[:, 0], "The variance": variance}
for ax, (title, field), style in zip(axes, fields.items(), styles, strict=True):
    image = ax.tripcolor(z.real, z.imag, triangles, field, shading="gouraud", **style)
    ax.set(aspect="equal", title=title, xticks=[], yticks=[])
    fig.colorbar(image)
plt.show()

# %%
# A sparse LU factorization gives a variance for each solve. The samples must agree with
# the variances too, as far as 200 of them can.

some = np.arange(0, n, 100)
exact = splu(q.tocsc()).solve(1.0 * (np.arange(n)[:, None] == some))[some].diagonal()
error = np.abs(variance[some] - exact).max()
ratio = np.mean(samples**2 / variance[:, None])
print(f"difference from sparse LU: {error:.0e}; sampled over exact: {ratio:.3f}")
assert error < 1e-8 and abs(ratio - 1) < 0.05
