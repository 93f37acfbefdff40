"""
A quantum wave packet meets two barriers
========================================

The propagator ``exp(−i H dt)`` is computed once, and then every step is one product.
Its ranks grow with ``dt·‖H‖``, so many short steps are cheaper than one long one.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

from scipy_hss import HSSMatrix

n, dt, steps = 4000, 8.0, 250
x = np.arange(n)
potential = 0.3 * (((x >= 1800) & (x < 1804)) | ((x >= 2300) & (x < 2304)))
h = sp.diags_array([-1.0, 2 + potential, -1.0], offsets=[-1, 0, 1], shape=(n, n))

U = HSSMatrix(h).expm(-1j * dt)
print(U)

start = np.exp(-(((x - 1300) / 80) ** 2) + 0.5j * x)
states = [start / np.linalg.norm(start)]
for _ in range(steps):
    states.append(U @ states[-1])

fig, ax = plt.subplots(layout="constrained")
extent = 0, n, 0, steps * dt
image = ax.imshow(
    np.abs(states), cmap="magma", origin="lower", extent=extent, aspect="auto"
)
ax.vlines([1802, 2302], 0, steps * dt, colors="w", linewidths=0.7, linestyles="--")
ax.set(xlabel="site", ylabel="time", title="Tunnelling and reflection")
fig.colorbar(image, label="|ψ|")
plt.show()

# %%
# Check the last state. Each step may add an error of ``tol``.

exact = expm_multiply(-1j * steps * dt * h.tocsr(), states[0])
error = np.linalg.norm(states[-1] - exact)
print(f"difference from expm_multiply: {error:.1e}")
assert error < steps * 1e-10
