"""Products with vectors, solves, reading, and algebra that stays HSS."""

import numpy as np

from scipy_hss import HSSMatrix

from . import common, problems


class Vectors:
    params, param_names = [[2**12, 2**16], [1, 8]], ["n", "bandwidth"]

    def setup(self, n, bandwidth):
        self.a = problems.random_band(n, bandwidth)
        self.A, self.x = HSSMatrix(self.a), common.vector(n)
        self.A.solve(self.x)

    def time_matvec(self, *_):
        self.A @ self.x

    def time_matmat(self, *_):
        self.A @ np.ones((len(self.x), 16))

    def time_factor_and_solve(self, *_):
        HSSMatrix(self.A).solve(self.x)

    def peakmem_factor_and_solve(self, *_):
        HSSMatrix(self.A).solve(self.x)

    def time_solve_again(self, *_):
        self.A.solve(self.x)

    def time_inertia(self, *_):
        self.A.inertia(1.0)

    def time_entry(self, *_):
        self.A[17, -42]

    def time_tosparse(self, *_):
        self.A.tosparse(1e-9)

    def track_residual(self, *_):
        return common.relative(self.a @ self.A.solve(self.x), self.x)


class InnerProduct(common._Timed):
    params = [["same tree", "other tree", "sparse"], [10_000, 100_000]]
    param_names = ["other", "n"]

    def setup(self, other, n):
        a = problems.random_band(n, 4)
        self.A = HSSMatrix(a).inv()
        leaf_size = 48 if other == "other tree" else None
        self.B = a if other == "sparse" else HSSMatrix(a, leaf_size=leaf_size).inv()

    def call(self):
        return np.vdot(self.A, self.B)


class Algebra(common._Measured):
    params = [["sum", "product", "other tree", "compress"], [2**12, 2**14], [1, 8]]
    param_names = ["operation", "n", "bandwidth"]

    def setup(self, operation, n, bandwidth):
        a = problems.random_band(n, bandwidth)
        A = HSSMatrix(a, leaf_size=48 if operation == "other tree" else None)
        F, self.x = HSSMatrix(a).inv(), common.vector(n)
        y = F @ self.x
        self.call, self.expected = {
            "sum": (lambda: A + F, a @ self.x + y),
            "other tree": (lambda: A + F, a @ self.x + y),
            "product": (lambda: F @ F, F @ y),
            "compress": (lambda: F.compress(1e-6), y),
        }[operation]

    def error(self, M):
        return common.relative(M @ self.x, self.expected)
