"""Matrices from applications, of about a hundred rows, in their natural units.

Each is written so that exp(−A) does not grow much.
"""

import numpy as np
import scipy.sparse as sp

from asv_bench.benchmarks.problems import finite_elements, tridiagonal

from ..helpers import dimer, grid_laplacian, path_laplacian, toeplitz_band

N = 96
X = np.linspace(0, 12, N)
DISTANCE = np.abs(X[:, None] - X)


def uniform(low, high, size=N):
    return np.random.default_rng(size).uniform(low, high, size)


def string(n=N):
    return toeplitz_band(n, -1, 2, -1)


def plate(m, dimension=2):
    a = string(m)
    for _ in range(dimension - 1):
        a = sp.kronsum(a, string(m))
    return a


def lumped(lengths):
    """The Laplacian on a mesh of these cells, made symmetric by its lumped mass."""
    d = sp.diags_array((lengths[:-1] / 2 + lengths[1:] / 2) ** -0.5)
    a = d @ finite_elements(lengths)[0] @ d
    return (a + a.T) / 2


def cantilever(count):
    """The stiffness and mass of a unit beam of Hermite elements, clamped at one end."""
    h, units = 1 / count, np.tile([1, 1 / count], 2)
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    rows, columns = (
        x.ravel() + 2 * np.arange(count)[:, None] for x in np.indices((4, 4))
    )
    return [
        sp.csr_array(
            (
                np.tile((e * np.outer(units, units)).ravel(), count),
                (rows.ravel(), columns.ravel()),
            )
        )[2:, 2:]
        for e in (k / h**3, np.multiply(m, h / 420))
    ]


def saddle_point(m, viscosity):
    """Darcy flow on an m × m grid, with one pressure held."""
    step = sp.eye_array(m, m - 1) - sp.eye_array(m, m - 1, k=-1)
    eye = sp.eye_array(m)
    b = sp.hstack([sp.kron(eye, step), sp.kron(step, eye)]).tocsr()[1:]
    return sp.block_array(
        [[viscosity * sp.eye_array(b.shape[1]), b.T], [b, None]]
    ).tocsr()


def ring(n, hopping=-1.0):
    a = hopping * (sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n))
    return a + a.conj().T


def ring_of_cliques(count, size):
    a = sp.block_diag([np.ones((size, size)) - np.eye(size)] * count).tolil()
    last = size * np.arange(count) + size - 1
    a[last, (last + 1) % (count * size)] = a[(last + 1) % (count * size), last] = 1
    return sp.csr_array(a)


def wheel():
    a = ring(N, 1.0).tolil()
    a[0, 1:] = a[1:, 0] = 1
    return sp.diags_array(sp.csr_array(a).sum(axis=1) + 0.5) - a


def binary_tree():
    children = np.arange(1, N)
    a = sp.coo_array((np.ones(N - 1), ((children - 1) // 2, children)), (N, N))
    return a + a.T


def generator(rates):
    """Minus the generator of a Markov chain with these rates."""
    return sp.diags_array(rates.sum(axis=1)) - rates


def birth_and_death():
    up, down = np.full(N - 1, 0.9), 1 + np.arange(N - 1) / N
    return generator(sp.diags_array([down, up], offsets=[-1, 1]).tocsr())


def decay_chains(n, decades, length=6):
    """Minus a decay matrix, whose nuclides branch into their next two."""
    rng = np.random.default_rng(n)
    rates = rng.permutation(np.geomspace(10.0**-4, 10.0 ** (decades - 4), n))
    place = np.arange(n) % length
    second = 0.3 * (place < length - 2)
    first = (1 - second) * (place < length - 1)
    bands = [-(second * rates)[:-2], -(first * rates)[:-1], rates]
    return sp.diags_array(bands, offsets=[-2, -1, 0]).tocsr()


def wave(m, speed=1.0, damping=0.0):
    eye = sp.eye_array(m)
    return sp.block_array([[None, -eye], [speed**2 * string(m), damping * eye]]).tocsr()


def absorbing_layer():
    return 1j * string() + sp.diags_array(0.01 + np.maximum(X - 9, 0) ** 2 / 4)


MATRICES = {
    "string": string,
    "free string": lambda: path_laplacian(N),
    "layered rod": lambda: finite_elements(np.repeat([1, 300, 0.5], 32))[0],
    "graded mesh": lambda: lumped(np.geomspace(1e-8, 1, N + 1)),
    "boundary layer": lambda: lumped(np.r_[np.full(20, 1e-5), np.ones(N - 19)]),
    "beam": lambda: string() @ string() + 0.01 * sp.eye_array(N),
    "cantilever": lambda: cantilever(24)[0] / 24**3,
    "membrane": lambda: plate(10),
    "free membrane": lambda: grid_laplacian(10),
    "cube": lambda: plate(5, 3),
    "Helmholtz": lambda: plate(10) - 1.1 * sp.eye_array(100),
    "Darcy": lambda: saddle_point(6, 1.0),
    "constrained chain": lambda: sp.block_array(
        [
            [string(80), sp.eye_array(80).tocsr()[:, ::8]],
            [sp.eye_array(80).tocsr()[::8], None],
        ]
    ),
    "dimer": lambda: dimer(N),
    "Anderson": lambda: tridiagonal(uniform(-1, 1), np.ones(N - 1)),
    "flux ring": lambda: ring(N, -np.exp(0.3j)),
    "oscillator": lambda: 8 * string() + sp.diags_array((X - 6) ** 2 / 8),
    "cliques": lambda: -ring_of_cliques(12, 8) / 4,
    "wheel": wheel,
    "binary tree": binary_tree,
    "Gaussian kernel": lambda: np.exp(-(DISTANCE**2)) + 0.01 * np.eye(N),
    "Matern kernel": lambda: (1 + 4 * DISTANCE) * np.exp(-4 * DISTANCE),
    "Cauchy kernel": lambda: 1 / (1 + DISTANCE**2) + np.diag(uniform(0.01, 1)),
    "drift": lambda: toeplitz_band(N, -1.03, 2, -0.97),
    "upwind": lambda: toeplitz_band(N, -1.2, 3, -0.8),
    "convection in a plane": lambda: sp.kronsum(
        string(10), toeplitz_band(10, -1.3, 2, -0.7)
    ),
    "birth and death": birth_and_death,
    "cycle": lambda: (
        1.1 * sp.eye_array(N) - sp.eye_array(N, k=1) - sp.eye_array(N, k=1 - N)
    ),
    "decay": lambda: decay_chains(N, 24),
    "wave": lambda: wave(N // 2),
    "damped wave": lambda: wave(N // 2, damping=0.3),
    "absorbing layer": absorbing_layer,
}
# Dense LAPACK cannot resolve these.
STIFF = {"graded mesh", "boundary layer", "decay"}
