"""Networks and meshes. Times include the construction."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from scipy_hss import HSSMatrix

from . import common, problems

MESH_POINTS, MESH_SHIFT = 60_000, 0.01
GRID_SIDE, SCATTERED_ENTRIES = 100, 30_000


def superlu(a):
    """The yardstick: a factorization of a definite matrix."""
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(a.tocsc(), permc_spec="MMD_AT_PLUS_A", **options)


def shifted(laplacian):
    return sp.csr_array(laplacian + MESH_SHIFT * sp.eye_array(laplacian.shape[0]))


def mesh(n=MESH_POINTS):
    return shifted(problems.delaunay_laplacian(n))


def inverse_diagonal(a):
    return HSSMatrix(a).funm_diagonal(np.reciprocal)


def solve(a):
    return HSSMatrix(a).solve(common.vector(a.shape[0]))


def likelihood(a):
    return (A := HSSMatrix(a)).slogdet(), A.solve(common.vector(a.shape[0]))


def heat_diagonal(a):
    return HSSMatrix(a).funm_diagonal(lambda x: np.exp(-10 * x))


def heat_pattern(a):
    return HSSMatrix(a).funm_pattern(lambda x: np.exp(-10 * x))


def sample(a):
    return HSSMatrix(a).funm_operator(lambda x: x**-0.5) @ common.vector(a.shape[0])


def whole_inverse(a):
    return HSSMatrix(a).inv()


def scattered_indices():
    return tuple(
        np.random.default_rng(0).integers(GRID_SIDE**2, size=(2, SCATTERED_ENTRIES))
    )


# Each has its matrix, its call, its yardstick, and its target in multiples of that.
CALLS = {
    "inverse's diagonal": (mesh, inverse_diagonal, superlu, 2),
    "the same, 250²": (
        lambda: shifted(problems.grid(250)),
        inverse_diagonal,
        superlu,
        2.5,
    ),
    "the same, 22³": (
        lambda: shifted(problems.grid(22, 3)),
        inverse_diagonal,
        superlu,
        2.5,
    ),
    "slogdet and solve": (mesh, likelihood, superlu, 1.5),
    "power flow": (problems.power_flow_jacobian, solve, lambda a: splu(a.tocsc()), 10),
    "heat diagonal": (mesh, heat_diagonal, superlu, 10),
    "heat pattern": (mesh, heat_pattern, superlu, None),
    "sample": (mesh, sample, superlu, 10),
    "whole inverse": (mesh, whole_inverse, superlu, 6),
}


class PowerGrid(common._Timed):
    def setup(self):
        self.a = problems.power_grid()
        self.call = lambda: HSSMatrix(self.a).expm()

    def track_rank(self):
        return HSSMatrix(self.a).rank

    track_rank.unit = "rank"


class Mesh(common._Timed):
    params, param_names = [list(CALLS)], ["call"]

    def setup(self, name):
        make, call, peer, _ = CALLS[name]
        self.call, self.peer = partial(call, a := make()), partial(peer, a)

    def track_factorizations(self, _):
        ours, peer = (
            common.best_seconds(lambda _, f=f: f()) for f in (self.call, self.peer)
        )
        return ours / peer

    track_factorizations.unit = "times SuperLU"


class SmallMesh(common._Timed):
    params, param_names = [["heat diagonal", "sample"], [4096]], ["call", "n"]

    def setup(self, name, n):
        self.call = partial(CALLS[name][1], mesh(n))


class LargeGrid:
    timeout = 900

    def peakmem_inverse_diagonal(self):
        inverse_diagonal(problems.grid(1000))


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
