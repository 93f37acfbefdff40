"""
Gaussian-process regression on Mauna Loa CO₂
============================================

The weekly measurements of Keeling and Whorf, as statsmodels ships them, are fitted
with a scikit-learn kernel. The kernel matrix is compressed once; trying another noise
level costs only a factorization.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import RBF, ExpSineSquared, RationalQuadratic
from statsmodels.datasets import co2

from scipy_hss import HSSMatrix

series = co2.load_pandas().data["co2"].dropna()
years = (series.index.year + series.index.day_of_year / 365.25).to_numpy()[:, None]
y = series.to_numpy() - series.mean()

kernel = (
    50.0**2 * RBF(50.0)
    + 2.5**2 * RBF(100.0) * ExpSineSquared(1.3, 1.0)
    + 0.6**2 * RationalQuadratic(1.0, 0.8)
)
K = HSSMatrix.from_kernel(kernel, years)
print(K)


def log_likelihood(C):
    return -0.5 * (y @ C.solve(y) + C.slogdet().logabsdet + len(y) * np.log(2 * np.pi))


noise = max(np.geomspace(0.03, 1, 15), key=lambda s: log_likelihood(K.add_diagonal(s)))
C = K.add_diagonal(noise)
print(f"best noise variance: {noise:.2f} ppm²")

# %%
# The forecast, with two standard deviations.

future = np.linspace(1990, 2015, 600)[:, None]
cross = kernel(years, future)
mean = cross.T @ C.solve(y) + series.mean()
spread = 2 * np.sqrt(kernel.diag(future) - np.sum(cross * C.solve(cross), axis=0))

fig, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(years, series.to_numpy(), "k.", ms=1.5, label="measured")
ax.plot(future, mean, lw=0.8, label="posterior mean")
ax.fill_between(future[:, 0], mean - spread, mean + spread, alpha=0.3)
ax.set(xlabel="year", ylabel="CO₂ (ppm)")
ax.legend()
plt.show()

# %%
# Check against the dense likelihood.

exact = multivariate_normal.logpdf(y, cov=kernel(years) + noise * np.eye(len(y)))
print(f"log-likelihood: {log_likelihood(C):.5f}, dense: {exact:.5f}")
assert abs(log_likelihood(C) - exact) < 1e-3
