"""
Centrality on the roads of Minnesota
====================================

A junction's subgraph centrality counts the closed walks through it, with long walks
weighted less. It is the diagonal of exp(A), for the adjacency matrix A. The network
is David Gleich's, as PyGSP ships it.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from pygsp.graphs import Minnesota
from scipy.sparse.linalg import expm_multiply

from scipy_hss import HSSMatrix

with warnings.catch_warnings(action="ignore", category=FutureWarning):  # PyGSP's own.
    graph = Minnesota()
a = sp.csr_array(graph.W, dtype=float)
A = HSSMatrix(a)
centrality = A.funm_diagonal(np.exp)
print(A)
print(f"Estrada index: {centrality.sum():.2f}")

order = np.argsort(centrality)
fig, ax = plt.subplots(figsize=(6.5, 6), layout="constrained")
roads = graph.coords[np.column_stack(sp.triu(a).nonzero())]
ax.add_collection(LineCollection(roads, colors="0.7", linewidths=0.6, zorder=0))
dots = ax.scatter(
    *graph.coords[order].T,
    c=centrality[order],
    s=centrality[order] ** 2,
    cmap="plasma_r",
)
ax.set(aspect=1.4, xlabel="longitude", ylabel="latitude")
fig.colorbar(dots, label="subgraph centrality")
plt.show()

# %%
# Check the ten most central junctions, one column at a time.

top = order[-10:]
exact = expm_multiply(a, sp.eye_array(len(order), format="csc")[:, top].toarray())[top]
error = np.abs(centrality[top] - exact.diagonal()).max()
print(f"difference from expm_multiply: {error:.1e}")
assert error < 1e-8
