"""Jacobi's elliptic functions, at the points that Zolotarev's problems need."""

import numpy as np
from scipy.special import ellipk, ellipkm1

from ..._kernels.stacks import EPS, Array


def jacobi(reciprocal: np.ufunc, count: int, complement: float) -> Array:
    """Return dn (for cosh) or cs (for sinh) at the midpoints of `count` parts of K.

    These series use the complementary modulus itself, so they stay accurate where
    the parameter 1 − complement² rounds to 1.
    """
    K, K_prime = ellipkm1(complement**2), ellipk(complement**2)
    reach = int(-np.log(EPS) * K_prime / (np.pi * K)) + 2
    u = K * (np.arange(count)[:, None] + 0.5) / count - 2 * K * np.arange(
        -reach, reach + 1
    )
    with np.errstate(over="ignore"):
        terms = 1 / reciprocal(np.pi * u / (2 * K_prime))
        return np.pi / (2 * K_prime) * terms.sum(axis=1)
