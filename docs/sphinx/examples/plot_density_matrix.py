"""
A density matrix, cold and warm
===============================

Electrons hop along a disordered chain with alternating bonds, which opens a gap. At
zero temperature the density matrix is ``(I − sign(H)) / 2``; at any other it is the
Fermi-Dirac function of H.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal
from scipy.special import expit

from scipy_hss import HSSMatrix

n = 3000
sites = np.random.default_rng(0).uniform(-0.05, 0.05, n)
bonds = np.resize([-1.0, -0.9], n - 1)
H = HSSMatrix(sp.diags_array([bonds, sites, bonds], offsets=[-1, 0, 1]))

cold = (-H.sign() / 2).add_diagonal(0.5)
temperatures = [0.02, 0.1]
warm = H.funm([lambda e, T=T: expit(-e / T) for T in temperatures])

# %%
# A trace needs no matrix at all, so the filling curve is cheap.

potentials = np.linspace(-0.4, 0.4, 21)
electrons = H.funm_trace([lambda e, mu=mu: expit((mu - e) / 0.01) for mu in potentials])

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
distance = np.arange(1, 160, 2)
for T, density in zip([0, *temperatures], [cold, *warm], strict=True):
    left.semilogy(
        distance, np.abs(density[n // 2, n // 2 + distance]), label=f"T = {T}"
    )
left.set(xlabel="distance", ylabel="|density matrix|", ylim=(1e-9, 1))
left.set_title("Heat makes electrons more nearsighted")
left.legend()
right.plot(potentials, np.array(electrons) / n, "o-")
right.set(
    xlabel="chemical potential",
    ylabel="electrons per site",
    title="The gap is a plateau",
)
plt.show()

# %%
# Check against the occupied orbitals.

energies, orbitals = eigh_tridiagonal(sites, bonds)
occupied = orbitals[:, energies < 0]
error = np.abs(cold[::10, :] - occupied[::10] @ occupied.T).max()
print(f"electrons: {cold.trace():.6f}, largest error of an entry: {error:.1e}")
assert error < 1e-10
