"""Networks and meshes. Times include the construction."""

import numpy as np
import scipy.sparse as sp

from scipy_hss import HSSMatrix

from . import common, problems

MESH_POINTS, MESH_SHIFT = 60_000, 0.01
GRID_SIDE, SCATTERED_ENTRIES = 100, 30_000


def inverse_diagonal(laplacian):
    shifted = laplacian + MESH_SHIFT * sp.eye_array(laplacian.shape[0])
    return HSSMatrix(shifted).inv().diagonal()


def heat_diagonal(laplacian):
    return HSSMatrix(laplacian).funm_diagonal(lambda x: np.exp(-10 * x))


def scattered_indices():
    return tuple(
        np.random.default_rng(0).integers(GRID_SIDE**2, size=(2, SCATTERED_ENTRIES))
    )


# Each with its target, in factorizations by SuperLU.
DIAGONALS = {"inverse": (inverse_diagonal, 6), "heat kernel": (heat_diagonal, 60)}


class PowerGrid(common._Timed):
    def setup(self):
        self.a = problems.power_grid()
        self.call = lambda: HSSMatrix(self.a).expm()

    def track_rank(self):
        return HSSMatrix(self.a).rank

    track_rank.unit = "rank"


class Mesh(common._Timed):
    params, param_names = [list(DIAGONALS), [4096, MESH_POINTS]], ["diagonal", "n"]

    def setup(self, name, n):
        laplacian = problems.delaunay_laplacian(n)
        self.call = lambda: DIAGONALS[name][0](laplacian)


class LargeGrid:
    timeout = 900

    def peakmem_inverse_diagonal(self):
        HSSMatrix(problems.grid(1000)).inv().diagonal()


class Entries:
    def setup(self):
        a = problems.grid(GRID_SIDE)
        self.F, self.pattern = HSSMatrix(a).inv(), a.nonzero()
        self.scattered = scattered_indices()

    def time_scattered(self):
        self.F[self.scattered]

    def time_on_the_pattern(self):
        self.F[self.pattern]

    def time_toarray(self):
        self.F.toarray()
