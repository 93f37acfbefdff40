"""
Gaussian-process regression on Mauna Loa CO₂
============================================

The weekly measurements of Keeling and Whorf, as statsmodels ships them, are modelled as
a trend with a yearly cycle, irregularities and noise. The size of each, and the length
scale of the irregularities, are fitted by maximum likelihood.

With the covariance matrix C and α = C⁻¹y, the derivative of the negative log-likelihood
is (trace(C⁻¹ ∂C) − αᵀ ∂C α) / 2. ``np.vdot`` gives that trace in linear time, and with
no random probes.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.sparse import eye_array
from sklearn.gaussian_process.kernels import RBF, ExpSineSquared, Matern
from statsmodels.datasets import co2

from scipy_hss import HSSMatrix

series = co2.load_pandas().data["co2"].dropna()
years = (series.index.year + series.index.day_of_year / 365.25).to_numpy()[:, None]
y, n = series.to_numpy() - series.mean(), len(series)

trend = 50.0**2 * RBF(50.0) + 2.5**2 * RBF(100.0) * ExpSineSquared(1.3, 1.0)
T = HSSMatrix.from_kernel(trend, years)


def cost(logs):
    """Return the negative log-likelihood and its gradient, for logs of parameters."""
    a, b, length, noise = np.exp(logs)

    def slope(s, t):  # The derivative of the Matérn kernel by log(length).
        r = np.sqrt(3) * np.abs(s - t.T) / length
        return b * r**2 * np.exp(-r)

    M = HSSMatrix.from_kernel(Matern(length, nu=1.5), years)
    C = (a * T + b * M).add_diagonal(noise)
    alpha, inverse = C.solve(y), C.inv()
    derivatives = (
        a * T,
        b * M,
        HSSMatrix.from_kernel(slope, years),
        noise * eye_array(n),
    )
    gradient = [np.vdot(inverse, D) - alpha @ D @ alpha for D in derivatives]
    value = y @ alpha + C.slogdet().logabsdet + n * np.log(2 * np.pi)
    return value / 2, np.array(gradient) / 2


fit = minimize(cost, np.log([1, 0.3, 0.5, 0.1]), jac=True, method="L-BFGS-B", tol=1e-5)
a, b, length, noise = np.exp(fit.x)
kernel = a * trend + b * Matern(length, nu=1.5)
print(f"after {fit.nfev} evaluations: {a=:.2f}, {b=:.2f}, {length=:.2f}, {noise=:.3f}")

# %%
# The forecast at 5000 times, with two standard deviations. One HSS matrix K holds the
# covariances of all old and new points, so no dense block between them is formed. The
# new points count as measured with so much noise that they tell nothing. With
# F Fᵀ = K + noise and G = F⁻¹K, the posterior covariance is K − GᵀG.

future = np.linspace(1990, 2015, 5000)[:, None]
K = HSSMatrix.from_kernel(kernel, np.vstack([years, future]))
C = K.add_diagonal(np.r_[np.full(n, noise), np.full(len(future), 1e30)])
mean = (K @ C.solve(np.pad(y, (0, len(future)))))[n:] + series.mean()
G = C.symmetric_factor().inv() @ K
variance = (K.diagonal() - (G.T @ G).diagonal())[n:]
spread = 2 * np.sqrt(variance)

fig, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(years, series.to_numpy(), "k.", ms=1.5, label="measured")
ax.plot(future, mean, lw=0.8, label="posterior mean")
ax.fill_between(future[:, 0], mean - spread, mean + spread, alpha=0.3)
ax.set(xlabel="year", ylabel="CO₂ (ppm)")
ax.legend()
plt.show()

# %%
# Check the likelihood, and every hundredth forecast, against dense algebra.

L = np.linalg.cholesky(kernel(years) + noise * np.eye(n))
z, g = (solve_triangular(L, x, lower=True) for x in (y, kernel(years, future[::100])))
exact = z @ z / 2 + np.log(np.sqrt(2 * np.pi) * L.diagonal()).sum()
print(f"negative log-likelihood: {fit.fun:.5f}, dense: {exact:.5f}")
assert abs(fit.fun - exact) < 1e-3
assert np.allclose(mean[::100], z @ g + series.mean(), rtol=0, atol=1e-3)
assert np.allclose(variance[::100], kernel.diag(future[::100]) - sum(g**2), rtol=1e-3)
