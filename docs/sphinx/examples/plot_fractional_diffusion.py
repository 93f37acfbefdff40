"""
Fractional diffusion
====================

Particles that make rare long jumps spread by a fractional derivative. Its matrix is
dense but Toeplitz, and here has 10⁹ entries. It is never formed.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import levy_stable, norm

from scipy_hss import HSSMatrix

n, order = 2**15 - 1, 1.5
x, h = np.linspace(-200, 200, n, retstep=True)

# Centered differences: the Fourier coefficients of |2 sin(θ/2)|^order.
theta = np.linspace(0, np.pi, 16 * n)
column = np.fft.irfft((2 * np.sin(theta / 2)) ** order)[:n] / h**order
A = HSSMatrix.from_toeplitz(column, tol=1e-10)
print(A)

# %%
# One call gives the propagator for several times. Its middle column is the density
# of a particle that starts at zero.

times = [0.1, 1.0, 10.0]
densities = [E[:, n // 2] / h for E in A.expm(-np.array(times), tol=1e-8)]

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for t, density in zip(times, densities, strict=True):
    (line,) = left.semilogy(x, density, label=f"t = {t:g}")
    left.semilogy(x, norm.pdf(x, scale=np.sqrt(2 * t)), ":", color=line.get_color())
left.set(xlim=(-40, 40), ylim=(1e-6, 3), xlabel="x", ylabel="density")
left.set_title("Heavy tails, against ordinary diffusion (dotted)")
left.legend()
A.plot_ranks(right).set_title("Ranks of the dense matrix")
plt.show()

# %%
# On the whole line, the exact answer is Lévy's stable density.

near = slice(n // 2, n // 2 + 800, 40)
error = np.abs(densities[1][near] - levy_stable.pdf(x[near], order, 0)).max()
print(f"difference from the stable density: {error:.1e}")
assert error < 1e-4
