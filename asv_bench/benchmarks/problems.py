"""The test problems, with their exact answers where those are known."""

import os
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.fft import dst
from scipy.io import mmread
from scipy.linalg import lapack
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree


def tridiagonal(diagonal, off):
    return sp.diags_array(
        [off, diagonal, np.conj(off)], offsets=[-1, 0, 1], format="csr"
    )


def second_difference(n, shift=0.0):
    """tridiag(−1, 2 + shift, −1)."""
    return tridiagonal(np.full(n, 2.0 + shift), -np.ones(n - 1))


def second_difference_eigenvalues(n):
    return 4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * (n + 1))) ** 2


def sine_apply(values, x):
    """Apply the matrix with these eigenvalues and the eigenvectors of the DST-I."""
    return dst(values * dst(x.T, 1, norm="ortho"), 1, norm="ortho").T


def laplacian(n):
    """The matrix of Tables 1, 4 and 6."""
    return (n + 1.0) ** 2 * second_difference(n)


def fractional_column(n, order=1.5):
    """The first column of Table 2's symmetric Grünwald-Letnikov matrix."""
    g = np.cumprod(np.r_[1, 1 - (order + 1) / np.arange(1, n + 1)])
    column = -g[1:]
    column[0] *= 2
    column[1] -= g[0]
    return (n + 1.0) ** order * column


def with_spectrum(eigenvalues):
    """The tridiagonal form of Q diag(eigenvalues) Qᵀ, for a random orthogonal Q.

    That form depends on the first row of Q alone, so Q is never made.
    """
    bordered = np.diag(np.r_[0, eigenvalues])
    bordered[1:, 0] = np.random.default_rng(0).standard_normal(len(eigenvalues))
    _, diagonal, off, _, _ = lapack.dsytrd(bordered, lower=1, lwork=64 * len(bordered))
    return tridiagonal(diagonal[1:], off[1:])


@cache
def even_spectrum(n, a):
    """Table 3: eigenvalues evenly spaced in [−10**a, 0]."""
    return with_spectrum(np.linspace(-(10.0**a), 0, n))


@cache
def gapped_spectrum(n, a):
    """Table 7: eigenvalues ±logspace(a, 0)."""
    half = np.logspace(a, 0, n // 2)
    return with_spectrum(np.r_[half, -half])


def gmrf(n):
    """Table 5: the precision matrix of a Gaussian Markov random field."""
    points = np.sort(np.random.default_rng(0).random(n))
    pairs = KDTree(points[:, None]).query_pairs(10.24 / n, output_type="ndarray")
    half = sp.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(n, n))
    edges = half + half.T
    return (sp.diags_array(1 + 3 * edges.sum(axis=1)) - 3 * edges).tocsr()


def random_diffusion(n):
    """The tridiagonal matrix K, no two of whose nodes are equal."""
    c = 1 + np.random.default_rng(0).random(n + 1)
    return tridiagonal(c[:-1] + c[1:] + 1e-6, -c[1:-1])


def _diffusion_columns(start, stop):
    stream = np.random.PCG64(0).advance(start)
    c = 1 + np.random.Generator(stream).random(stop - start + 1)
    return np.array([-c[:-1], c[:-1] + c[1:] + 1e-6])


def diffusion_in_chunks(n, chunk=2**18):
    """The upper band of K as a Dask array, of which each worker makes its own part."""
    import dask.array as da

    def columns(block_info):
        return _diffusion_columns(*block_info[None]["array-location"][1])

    chunks = da.core.normalize_chunks((2, chunk), (2, n))
    return da.map_blocks(columns, chunks=chunks, meta=np.zeros((0, 0)))


def drifting_diffusion(n):
    """−K, plus 1e-3 below the diagonal and −1e-3 above."""
    drift = sp.diags_array([1e-3, -1e-3], offsets=[-1, 1], shape=(n, n))
    return sp.csr_array(drift - random_diffusion(n))


def finite_elements(widths):
    """The stiffness and mass matrices of P1 elements, with zero boundary values."""
    h = np.asarray(widths)
    return (
        tridiagonal(1 / h[:-1] + 1 / h[1:], -1 / h[1:-1]),
        tridiagonal((h[:-1] + h[1:]) / 3, h[1:-1] / 6),
    )


def random_band(n, bandwidth):
    """A positive definite band of random weights."""
    rng = np.random.default_rng(0)
    offsets = np.arange(1, bandwidth + 1)
    half = sp.diags_array([rng.random(n - k) for k in offsets], offsets=offsets)
    edges = half + half.T
    return (sp.diags_array(0.01 + edges.sum(axis=1)) - edges).tocsr()


def grid(side, dimension=2):
    """The Laplacian of a regular grid, with zero boundary values."""
    a = line = second_difference(side)
    for _ in range(dimension - 1):
        a = sp.kronsum(a, line)
    return sp.csr_array(a)


def grid_diagonal(f, side):
    """The diagonal of f(grid(side)), from its eigenvectors."""
    w = second_difference_eigenvalues(side)
    squares = dst(np.eye(side), 1, norm="ortho") ** 2
    return (squares @ f(w[:, None] + w) @ squares).reshape(-1)


def laplacian_of(a):
    """The Laplacian of the graph of a matrix's pattern."""
    edges = sp.triu(abs(a) + abs(a.T), 1).astype(bool).astype(float)
    edges = edges + edges.T
    return sp.csr_array(sp.diags_array(edges.sum(axis=1)) - edges)


def _triangulation(n):
    """The lengths of the edges between random points, each edge once."""
    points = np.random.default_rng(0).random((n, 2))
    corners = Delaunay(points).simplices
    ends = np.sort(
        [corners.reshape(-1), np.roll(corners, 1, axis=1).reshape(-1)], axis=0
    )
    i, j = np.unique(ends, axis=1)
    return sp.csr_array((np.linalg.norm(points[i] - points[j], axis=1), (i, j)), (n, n))


def delaunay_laplacian(n):
    return laplacian_of(_triangulation(n))


def power_flow_jacobian(buses=3500):
    """Two unsymmetric equations for each bus of a made-up network."""
    lines, rng = _network(buses), np.random.default_rng(0)

    def part(size):
        flows = lines.copy()
        flows.data = size * rng.uniform(0.5, 1.5, lines.nnz)
        return sp.diags_array(1.001 * flows.sum(axis=1)) - flows

    return sp.block_array([[part(1), part(0.2)], [part(-0.2), part(1)]], format="csr")


def power_grid():
    """The adjacency matrix of a power grid.

    That is the file that SCIPY_HSS_POWER_GRID names, such as Newman/power of the
    SuiteSparse collection; or else a made-up network of the same size.
    """
    if path := os.environ.get("SCIPY_HSS_POWER_GRID"):
        return sp.csr_array(mmread(path), dtype=float)
    return _network(4941)


def _network(n):
    lines = _triangulation(n)
    tree = minimum_spanning_tree(lines)
    lines.data *= np.random.default_rng(0).random(lines.nnz) < 0.15
    edges = (tree + lines > 0).astype(float)
    return sp.csr_array(edges + edges.T)


def squared_exponential(x, y):
    return np.exp(-0.5 * (x[:, None] - y) ** 2)


def rational_quadratic(x, y):
    return 1 / (1 + 0.5 * (x[:, None] - y) ** 2)


def matern32(x, y):
    r = np.sqrt(3) * np.abs(x[:, None] - y)
    return (1 + r) * np.exp(-r)


KERNELS = {f.__name__: f for f in (squared_exponential, rational_quadratic, matern32)}
NOISE = 0.01


def kernel_points(n):
    """Fifty random points per length scale."""
    return np.random.default_rng(0).uniform(0, n / 50, n)


def damped_chain(n, ratio):
    """Grounded masses on springs, as a first-order system of n rows.

    Rayleigh's damping has about this `ratio` in all modes.
    """
    eye = sp.eye_array(n // 2)
    k = second_difference(n // 2) + 0.25 * eye
    return sp.block_array([[None, eye], [-k, -ratio * (eye + k)]], format="csr")
