"""
Stiff heat flow
===============

A rod of layered materials is heated by a moving flame: u' = A u + g(t). On 20 000
cells an explicit method would need some 10⁸ steps. An exponential integrator takes
200, with three functions of A that come from one call.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.special import hyp1f1

from scipy_hss import HSSMatrix

n, steps, end = 20_000, 200, 1.0
x, dt = np.arange(1, n + 1) / (n + 1), end / steps
layers = np.resize([0.05, 0.002], 7)
k = layers[np.arange(n + 1) * 7 // (n + 1)] * (n + 1) ** 2
a = sp.diags_array([k[1:-1], -k[:-1] - k[1:], k[1:-1]], offsets=[-1, 0, 1])


def flame(t):
    return np.exp(-(((x - 0.5 + 0.35 * np.cos(2 * np.pi * t)) / 0.05) ** 2))


# %%
# The second-order scheme needs exp(z), φ₁(z) = (exp(z) − 1) / z and
# φ₂(z) = (φ₁(z) − 1) / z. The confluent hypergeometric function gives those without
# cancellation near zero.

E, phi1, phi2 = HSSMatrix(dt * a).funm(
    [np.exp, lambda z: hyp1f1(1, 2, z), lambda z: hyp1f1(1, 3, z) / 2], tol=1e-8
)
history = [np.zeros(n)]
for t in dt * np.arange(steps):
    g, change = flame(t), flame(t + dt) - flame(t)
    history.append(E @ history[-1] + dt * (phi1 @ g + phi2 @ change))

fig, ax = plt.subplots(layout="constrained")
image = ax.imshow(
    np.array(history)[:, ::20], cmap="inferno", origin="lower", extent=(0, 1, 0, end)
)
ax.set(xlabel="position", ylabel="time", title="Heat lingers in the insulating layers")
ax.set_aspect("auto")
fig.colorbar(image, label="temperature")
plt.show()

# %%
# Check against SciPy's implicit solver. What remains is the scheme's error in time.

reference = solve_ivp(
    lambda t, u: a @ u + flame(t),
    (0, end),
    np.zeros(n),
    "BDF",
    [end],
    jac=a,
    rtol=1e-5,
    atol=1e-8,
).y[:, 0]
error = np.abs(history[-1] - reference).max() / reference.max()
print(f"difference from BDF: {error:.1e}")
assert error < 1e-3
