"""Structured matrices and functions, which expose what random ones hide."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

from scipy_hss import HSSMatrix
from tests.helpers import without_band


def _constant(n, rng):
    coefficients = rng.integers(-2, 3, rng.integers(2, 5)).astype(float)
    a = sum(c * np.eye(n, k=k) for k, c in enumerate(coefficients))
    return a + a.T


def _periodic(n, rng):
    hopping = np.resize(rng.choice([0.1, 0.5, 1, 2], rng.integers(1, 4)), n)
    a = np.roll(np.diag(hopping), 1, axis=1) + np.diag(
        np.resize(rng.integers(-1, 2, 2), n)
    )
    return a + a.T


def _magnetic(n, rng):
    a = np.diag(np.exp(1j * rng.random() * np.arange(n - 1)), 1)
    return a + a.conj().T


def _graph(n, rng):
    """The Laplacian of a forest, so singular, with weights over many decades."""
    children = np.arange(1, n)
    parents = np.maximum(children - rng.integers(1, 4, n - 1), 0)
    weights = 10.0 ** rng.uniform(-rng.choice([0, 3]), 0, n - 1) * (
        rng.random(n - 1) > 0.005
    )
    a = sp.coo_array((weights, (children, parents)), (n, n))
    return laplacian(a + a.T).toarray()


def _graded(n, rng):
    d = np.geomspace(1, 10.0 ** rng.choice([-2, -6, 4]), n)
    return np.outer(d, d) * (2.5 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))


def _clustered(n, rng):
    """Glued copies of Wilkinson's matrix."""
    glue = np.where(np.arange(1, n) % 21, 1, 10.0 ** rng.choice([-14, -8, -2]))
    return (
        np.diag(np.abs(np.arange(n) % 21 - 10.0)) + np.diag(glue, 1) + np.diag(glue, -1)
    )


def _kernel(n, rng):
    x = np.sort(rng.uniform(0, rng.choice([1, 30]), n))
    distance = np.abs(x[:, None] - x)
    return np.exp(-(distance ** rng.choice([1, 2]))) + rng.choice(
        [0, 1e-6, 0.1]
    ) * np.eye(n)


def _low_rank(n, rng):
    u = rng.standard_normal((n, 2)) / np.sqrt(n)
    return rng.choice([0, 1]) * np.eye(n) + (u * [1, -3]) @ u.T


def _noisy(n, rng):
    return _kernel(n, rng).astype(np.float32).astype(float)


def _convection(n, rng):
    peclet = rng.choice([0.01, 0.5, 1, 3])
    return (
        2 * np.eye(n) - (1 + peclet) * np.eye(n, k=-1) - (1 - peclet) * np.eye(n, k=1)
    )


def _markov(n, rng):
    a = np.diag(rng.uniform(0.3, 0.5, n - 1), -1) + np.diag(
        rng.uniform(0.1, 0.5, n - 1), 1
    )
    return a + np.diag(1 - a.sum(axis=1))


def _triangular(n, rng):
    return np.eye(n) + rng.choice([-1, 0.5, 3]) * np.tri(n, k=-1) / rng.choice([n, 20])


HERMITIAN = [
    _constant,
    _periodic,
    _magnetic,
    _graph,
    _graded,
    _clustered,
    _kernel,
    _low_rank,
    _noisy,
]
NONNORMAL = [_convection, _markov, _triangular]


def wrapped(a, rng):
    """An HSSMatrix of `a`, from any source that suits it, with several levels."""
    leaf_size = int(rng.choice([8, 16, 21]))
    sources = [
        HSSMatrix,
        lambda a, leaf_size: HSSMatrix(aslinearoperator(a), leaf_size=leaf_size),
    ]
    if np.count_nonzero(a) < 10 * len(a):
        sources += [
            without_band,
            lambda a, leaf_size: HSSMatrix(sp.csr_array(a), leaf_size=leaf_size),
        ] * 2
    return sources[rng.integers(len(sources))](a, leaf_size=leaf_size)


def scalar_function(w, rng):
    """A function whose feature lies somewhere among the eigenvalues `w`."""
    width = np.ptp(w) or 1.0
    c, s = rng.uniform(w[0], w[0] + width), width * 10.0 ** rng.uniform(-3, 0)
    below = w[0] - width * 10.0 ** rng.uniform(-7, 0)
    functions = [
        lambda x: np.exp((w[0] - x) / s),
        lambda x: np.exp(-(((x - c) / s) ** 2)),
        lambda x: expit((c - x) / s),
        lambda x: 1 / (x - c - 1j * s),
        lambda x: 1 / (x - c),
        lambda x: np.sign(x - c),
        lambda x: np.abs(x - c),
        lambda x: 1.0 * ((x > c - s) & (x < c + s)),
        lambda x: np.log(x - below),
        lambda x: (x - below) ** -0.5,
        lambda x: (x - below) ** 2.5,
        lambda x: np.exp(20j * x / width),
    ]
    return functions[rng.integers(len(functions))]


def generators():
    """Seeded generators. Hypothesis would waste its few examples on simple values."""
    return st.integers(0, 2**32).map(lambda seed: np.random.default_rng([seed, 1]))


def structured(rng, kinds, n=None):
    return kinds[rng.integers(len(kinds))](n or int(rng.integers(30, 260)), rng)
