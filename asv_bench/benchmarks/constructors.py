"""Every constructor. Errors are those of a product with a random vector."""

import numpy as np
from scipy.linalg import matmul_toeplitz, toeplitz
from scipy.sparse.linalg import aslinearoperator

from scipy_hss import HSSMatrix

from . import common, problems


class Exact(common._Measured):
    params = [["banded", "sparse", "shuffled", "generators"], [2**12, 2**16], [1, 8]]
    param_names = ["source", "n", "bandwidth"]

    def setup(self, source, n, bandwidth):
        a = problems.random_band(n, bandwidth)
        if source == "shuffled":
            order = np.random.default_rng(0).permutation(n)
            a = a[order][:, order]
        self.a, self.call = a, lambda: HSSMatrix.from_sparse(a)
        if source == "banded":
            bands = [np.pad(a.diagonal(k), (k, 0)) for k in range(bandwidth, -1, -1)]
            self.call = lambda: HSSMatrix.from_banded(bands)
        elif source == "generators":
            generators = HSSMatrix(a).generators()
            self.call = lambda: HSSMatrix.from_generators(generators)

    def error(self, A):
        x = common.vector(A.shape[0])
        return common.relative(A @ x, self.a @ x)


class Compressed(common._Measured):
    params = [["dense", "toeplitz", "operator"], [2**10, 2**12], [1e-6, 1e-12]]
    param_names = ["source", "n", "tol"]

    def setup(self, source, n, tol):
        self.column = problems.fractional_column(n)
        given = self.column if source == "toeplitz" else toeplitz(self.column)
        given = aslinearoperator(given) if source == "operator" else given
        self.call = lambda: getattr(HSSMatrix, f"from_{source}")(given, tol=tol)

    def error(self, A):
        x = common.vector(A.shape[0])
        return common.relative(A @ x, matmul_toeplitz(self.column, x))


class Kernel(common._Measured):
    params = [list(problems.KERNELS), [2**12, 2**14], [1e-6, 1e-12]]
    param_names = ["kernel", "n", "tol"]

    def setup(self, kernel, n, tol):
        self.kernel, self.points = problems.KERNELS[kernel], problems.kernel_points(n)
        self.call = lambda: HSSMatrix.from_kernel(self.kernel, self.points, tol=tol)

    def error(self, A):
        x, rows = common.vector(A.shape[0]), slice(None, None, 64)
        return common.relative(
            (A @ x)[rows], self.kernel(self.points[rows], self.points) @ x
        )
