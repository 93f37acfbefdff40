"""
Effective resistance on the roads of Minnesota
==============================================

Take every road for a resistor of one ohm. The resistance between two junctions is then
low if many routes join them. With the pseudo-inverse P of the graph's Laplacian, it is
``P[i, i] + P[j, j] − 2 P[i, j]``. The network is David Gleich's, as PyGSP ships it.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from pygsp.graphs import Minnesota
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from scipy_hss import HSSMatrix

with warnings.catch_warnings(action="ignore", category=FutureWarning):  # PyGSP's own.
    graph = Minnesota()
a = sp.csr_array(graph.W, dtype=bool).astype(float)
L = sp.csc_array(laplacian(a))
P = HSSMatrix(L).pinv()

i, j = sp.triu(a).nonzero()
diagonal = P.diagonal()
resistance = diagonal[i] + diagonal[j] - 2 * P[i, j]
print(f"{np.sum(resistance > 1 - 1e-8)} of the {len(i)} roads have no detour.")

fig, ax = plt.subplots(figsize=(6.5, 6), layout="constrained")
roads = LineCollection(
    graph.coords[np.column_stack([i, j])], array=resistance, cmap="viridis_r"
)
ax.add_collection(roads)
ax.autoscale()
ax.set(aspect=1.4, xlabel="longitude", ylabel="latitude")
fig.colorbar(roads, label="resistance between the ends of a road (Ω)")
plt.show()

# %%
# By Foster's theorem, the resistances across all edges of a connected graph add up to
# n − 1. And a sparse solve gives the voltage of a unit current from the first junction
# to the last, which is grounded.

n = a.shape[0]
voltage = spsolve(L[:-1, :-1], 1.0 * (np.arange(n - 1) == 0))[0]
ours = diagonal[0] + diagonal[-1] - 2 * P[0, -1]
print(f"sum over the roads: {resistance.sum():.6f}, for n = {n}")
print(f"first to last junction: {ours:.8f} Ω; by a sparse solve: {voltage:.8f} Ω")
assert abs(resistance.sum() - (n - 1)) < 1e-6 and abs(ours - voltage) < 1e-8
