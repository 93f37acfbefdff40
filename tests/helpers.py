"""Independent answers, and matrices to try."""

import warnings
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

from asv_bench.benchmarks.problems import tridiagonal
from scipy_hss import AccuracyWarning, HSSMatrix
from scipy_hss._construct import sparse
from scipy_hss._funm import pair_poles
from scipy_hss._kernels import backend
from scipy_hss._telescope.scattered import Shared

EPS = np.finfo(float).eps
# The "modest multiple" of eps that the promise allows for rounding.
ROUNDING = 50 * EPS


def norm(a):
    """The 2-norm; for a large matrix, within a few percent by subspace iteration."""
    scale = np.abs(a).max(initial=0)
    if scale == 0:
        return 0.0
    a = a / scale
    if min(a.shape) > 300:
        x = np.random.default_rng(0).standard_normal((a.shape[1], 8))
        for _ in range(4):
            x = np.linalg.qr((((a @ x).conj().T) @ a).conj().T).Q
        a = a @ x
    return scale * np.linalg.norm(a, 2)


def dense(a):
    return a.toarray() if hasattr(a, "toarray") else np.asarray(a)


def assert_close(result, expected, tol, scale=None):
    """Assert an error of at most `tol`, relative to `scale` or to what is expected."""
    result, expected = dense(result), dense(expected)
    assert result.shape == expected.shape
    scale = norm(np.atleast_2d(expected)) if scale is None else scale
    assert norm(np.atleast_2d(result - expected)) <= tol * scale


def assert_promise(F, a, f, tol=1e-10, eig=None, any_route=False):
    """Assert the promise against dense LAPACK, an honest estimate, and the route."""
    assert any_route or F.info.method in ("sweep", "elimination")
    w, v = np.linalg.eigh(dense(a)) if eig is None else eig
    values = f(w)
    size, blur = np.abs(values).max(), ROUNDING * np.abs(w).max()
    floor = ROUNDING * size
    if len(w) > 1 and blur:
        floor += np.max(np.abs(np.diff(values)) * (blur / np.maximum(np.diff(w), blur)))
    with np.errstate(all="ignore"):
        nudged = np.abs(f(w + blur) - values)
    floor += np.max(nudged, where=np.isfinite(nudged), initial=0)
    error = norm(F.toarray() - (v * values) @ v.conj().T)
    assert error <= tol * size + floor
    assert error <= F.info.error_estimate * size + floor


def dimer(n):
    """Condition number 4, but every diagonal block of odd size is singular."""
    return tridiagonal(np.zeros(n), np.resize([1.0, 0.6], n - 1))


def path_laplacian(n):
    return tridiagonal(np.r_[1.0, np.full(n - 2, 2.0), 1.0], -np.ones(n - 1))


def gaussian(rng, shape, is_complex=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if is_complex else real


def band_plus_low_rank(n, bandwidth, rank, is_complex, hermitian, seed=0):
    """A dense array of HSS rank at most 2 (bandwidth + rank), with a few cuts."""
    rng = np.random.default_rng(seed)
    a = np.triu(np.tril(gaussian(rng, (n, n), is_complex), bandwidth), -bandwidth)
    cut = rng.integers(n)
    a[:cut, cut:] = a[cut:, :cut] = 0
    a += gaussian(rng, (n, rank), is_complex) @ gaussian(rng, (rank, n), is_complex) / n
    return a + a.conj().T if hermitian else a


def shuffled(a, seed=0):
    order = np.random.default_rng(seed).permutation(a.shape[0])
    return sp.csr_array(a)[order][:, order]


@st.composite
def matrices(draw, n=None, hermitian=None, leaf_sizes=(None, 1, 3, 8, 16, 21)):
    """An HSSMatrix of any size, tree, rank, type and order, with its dense twin."""
    n = draw(st.integers(1, 200)) if n is None else n
    rank = draw(st.integers(0, 2))
    a = band_plus_low_rank(
        n,
        draw(st.integers(0, 3)),
        rank,
        draw(st.booleans()),
        draw(st.booleans()) if hermitian is None else hermitian,
        draw(st.integers(0, 2**16)),
    )
    leaf_size = draw(st.sampled_from(leaf_sizes))
    if rank:
        return HSSMatrix(a, leaf_size=leaf_size, tol=1e-15), a
    source = shuffled(a) if draw(st.booleans()) else sp.csr_array(a)
    return HSSMatrix(source, leaf_size=leaf_size), source.toarray()


def toeplitz_band(n, lower, diagonal, upper):
    """The tridiagonal matrix with these constant diagonals."""
    return sp.diags_array(
        [lower, diagonal, upper], offsets=[-1, 0, 1], shape=(n, n), dtype=float
    ).tocsr()


def grid_laplacian(m):
    return sp.csr_array(sp.kronsum(path_laplacian(m), path_laplacian(m)))


def mixed_units(n, bits):
    """Random powers of two, which scale a matrix exactly."""
    return 2.0 ** np.random.default_rng(0).integers(-bits, bits + 1, n)


def without_band(a, leaf_size=None):
    """An exact HSSMatrix that does not know its band, and so uses the tree alone."""
    A = HSSMatrix.from_sparse(sp.csr_array(a), reorder=False, leaf_size=leaf_size)
    return A._with_core(replace(A._ordered.core, band=None))


def outcome(call):
    """Return what a call gives, or None if it warns of its accuracy or refuses."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        try:
            return call()
        except (AccuracyWarning, ValueError):  # LinAlgError is a ValueError.
            return None


@contextmanager
def kernels(name):
    before = backend.name
    backend.use(name)
    try:
        yield
    finally:
        backend.use(before)


@contextmanager
def waiting():
    """Treat every sparse matrix as a mesh, which has no tree until it needs one."""
    with (
        mock.patch.object(sparse._Plan, "waiting", lambda plan: Shared(plan)),
        mock.patch.object(pair_poles, "loses_to_dense", lambda *_: False),
    ):
        yield
