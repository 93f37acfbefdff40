"""
A Matérn field of fractional order on a mesh
============================================

A Matérn field of smoothness ν solves (κ² − Δ)^β u = white noise, where β = (ν + 1) / 2
in the plane. With the stiffness matrix G and the lumped mass matrix C of linear finite
elements, the operator is ``L = κ² + C^(-1/2) G C^(-1/2)``. For white noise z, a sample
is ``C^(-1/2) L^(-β) z``.

Only a whole 2β gives a sparse precision matrix. Here ν = 0.6, on over 100 000 points.
The whole of ``L^(-β)`` would not fit, so we take it as an operator.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from scipy_hss import HSSMatrix

# Points on a spiral cover a disc evenly. We cut a hole into it.
k = np.arange(108_000)
z = np.sqrt((k + 0.5) / len(k)) * np.exp(1j * np.pi * (3 - 5**0.5) * k)
z = z[np.abs(z - 0.3) > 0.25]
triangles = Delaunay(np.column_stack([z.real, z.imag])).simplices
edges = np.roll(z[triangles], 1, axis=1) - np.roll(z[triangles], -1, axis=1)
short = np.abs(edges).max(axis=1) < 0.013
triangles, edges = triangles[short], edges[short]

n, kappa, nu = len(z), 10.0, 0.6
areas = np.abs((edges[:, 0] * edges[:, 1].conj()).imag) / 2
local = (edges[:, :, None] * edges[:, None].conj()).real / (4 * areas[:, None, None])
where = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
root = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3)) ** -0.5
d = sp.diags_array(root)
L = HSSMatrix(d @ sp.csr_array((local.ravel(), where)) @ d).add_diagonal(kappa**2)


def amplitude(x):
    """In this scaling, the field has the variance 1 far from any boundary."""
    return np.sqrt(4 * np.pi * nu) * kappa**nu * x ** (-(nu + 1) / 2)


# %%
# The operator factors once, so each sample is cheap. The variances are a diagonal.
# A boundary reflects the field, which doubles the variance there.

R = L.funm_operator(amplitude)
samples = root[:, None] * (R @ np.random.default_rng(0).standard_normal((n, 64)))
variance = root**2 * L.funm_diagonal(lambda x: amplitude(x) ** 2)

fig, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
styles = {"cmap": "RdBu_r", "vmin": -3.5, "vmax": 3.5}, {"cmap": "viridis"}
fields = {"A sample": samples[:, 0], "The variance": variance}
for ax, (title, field), style in zip(axes, fields.items(), styles, strict=True):
    image = ax.tripcolor(z.real, z.imag, triangles, field, shading="gouraud", **style)
    ax.set(aspect="equal", title=title, xticks=[], yticks=[])
    fig.colorbar(image)
plt.show()

# %%
# A row of the operator gives a variance in another way. The samples must agree with the
# variances too, as far as 64 of them can.

some = np.arange(0, n, 10_000)
rows = root[some] * (R @ (np.arange(n)[:, None] == some))
error = np.abs(variance[some] - np.sum(rows**2, axis=0)).max()
ratio = np.mean(samples**2 / variance[:, None])
print(f"{n} points, {R.info.degree} poles; the two ways differ by {error:.0e}")
print(f"sampled over exact variance: {ratio:.3f}; least variance: {variance.min():.3f}")
assert error < 1e-6 and abs(ratio - 1) < 0.08 and abs(variance.min() - 1) < 0.05
